"""A polynomial NARX model's terms: their values on a record, their network, and their equation.

y[k] = Σ θ · Π factors, where a factor is an earlier output or input, or its size or sign (Billings, "Nonlinear System
Identification: NARMAX Methods in the Time, Frequency, and Spatio-Temporal Domains").
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from plantloop.core.numbers import counted
from plantloop.core.values import Floats
from plantloop.identify.record import Record, Samples
from plantloop.identify.recurrent.estimate import NetworkForm
from plantloop.identify.recurrent.groundwork import transmitter_ends
from plantloop.identify.recurrent.template import Drawing, Template, Weights
from plantloop.identify.recurrent.wording import legend, sum_in_words, symbols_of
from plantloop.models.model import values_of

# A sign turns from -1 to 1 within this share of its argument's standard deviation. That of an output is fed back, and
# is wider, so that friction can hold a plant still and does not chatter.
_INPUT_SIGN_WIDTH = 1e-6
_OUTPUT_SIGN_WIDTH = 1e-2


class Factor(NamedTuple):
    """Signals are numbered with the inputs first. A change is since the sample before."""

    signal: int
    lag: int
    is_change: bool = False
    shape: Literal["sum", "abs", "sign"] = "sum"

    @property
    def reach(self) -> int:
        return self.lag + 1 if self.is_change else self.lag


Product = tuple[Factor, ...]


@dataclass(frozen=True)
class NarxScaling:
    """Each signal is taken from its origin, in its standard deviations on `record`. So is each signal's change."""

    record: Record
    origins: Floats

    @cached_property
    def spreads(self) -> Floats:
        return np.append(self.record.input_spreads, self.record.output_spreads)

    @cached_property
    def change_spreads(self) -> Floats:
        """As shares of the `spreads`."""
        changes = np.hstack([np.diff(self.scaled(run)) for run in self.record.runs])
        return np.asarray(np.sqrt(np.mean(changes**2, axis=1)))

    @cached_property
    def ends(self) -> list[tuple[float, float]]:
        return transmitter_ends(self.record)

    def scaled(self, run: Samples) -> Floats:
        means = values_of((*self.record.inputs, *self.record.outputs))
        return np.asarray(
            (np.vstack([run.inputs, run.outputs]) + means - self.origins[:, None]) / self.spreads[:, None]
        )

    def steepness(self, factor: Factor) -> float:
        """What its scaled signal, or that signal's change, is multiplied by before it is shaped."""
        steepness = 1 / self.change_spreads[factor.signal] if factor.is_change else 1.0
        if factor.shape != "sign":
            return steepness
        return steepness / (_INPUT_SIGN_WIDTH if factor.signal < len(self.record.inputs) else _OUTPUT_SIGN_WIDTH)

    def unit(self, factor: Factor) -> float:
        """In the plant's units."""
        return 1.0 if factor.shape == "sign" else self.spreads[factor.signal] / self.steepness(factor)

    def regressors(self, terms: Sequence[Product], signals: Floats, first: int) -> Floats:
        """A row for each term, on `scaled` signals from that sample on."""
        rows = signals.shape[1] - first
        known: dict[Product, Floats] = {(): np.ones(rows)}
        for factor in {factor for term in terms for factor in term}:
            row = signals[factor.signal]
            values = row[first - factor.lag :][:rows]
            if factor.is_change:
                values = values - row[first - factor.reach :][:rows]
            values = values * self.steepness(factor)
            known[factor,] = {"sum": values, "abs": np.abs(values), "sign": values.clip(-1, 1)}[factor.shape]
        found = np.empty((len(terms), rows))
        for row, term in zip(found, terms, strict=True):
            if term[:-1] in known and term:
                np.multiply(known[term[:-1]], known[term[-1:]], out=row)
            else:
                row[:] = math.prod((known[factor,] for factor in term), start=known[()])
            known[term] = row
        return found


@dataclass(frozen=True)
class NarxForm(NetworkForm):
    """`terms` has each output's. If it `integrates`, they add up to the output's change, and not to the output."""

    scaling: NarxScaling
    terms: tuple[tuple[Product, ...], ...]
    integrates: bool = False
    structure: str = "narx"

    @cached_property
    def factors(self) -> list[Factor]:
        return sorted({factor for terms in self.terms for term in terms for factor in term})

    @property
    def is_linear(self) -> bool:
        is_straight = all(factor.shape == "sum" for factor in self.factors) and self._degree <= 1
        return is_straight and bool(np.isinf(self.scaling.ends).all())

    @property
    def _degree(self) -> int:
        return max(len(term) for terms in self.terms for term in terms)

    @cached_property
    def delays(self) -> list[int]:
        """One sample of each input's delay is a state, so that the model has no direct term that it does not need."""
        inputs = range(len(self.scaling.record.inputs))
        return [max(min((f.lag for f in self.factors if f.signal == j), default=0) - 1, 0) for j in inputs]

    @cached_property
    def remembered(self) -> list[tuple[int, int]]:
        """The signal and the lag that each state holds."""
        firsts = [*self.delays, *[0] * len(self.terms)]
        found = []
        for signal, first in enumerate(firsts):
            least = first if signal < len(self.delays) else 1
            last = max((factor.reach for factor in self.factors if factor.signal == signal), default=least)
            found += [(signal, lag) for lag in range(first + 1, last + 1)]
        return found

    @cached_property
    def template(self) -> Template:  # type: ignore[override]
        scaling, width = self.scaling, len(self.delays)
        drawing = Drawing(scaling.record, len(self.remembered), scaling.origins)
        past = dict(zip(self.remembered, drawing.states, strict=True))
        past |= dict(zip(enumerate(self.delays), drawing.inputs, strict=True))
        nodes = {}
        for factor in self.factors:
            steepness = scaling.steepness(factor)
            weights = {past[factor.signal, factor.lag]: steepness}
            if factor.is_change:
                weights[past[factor.signal, factor.reach]] = -steepness
            is_plain = factor.shape == "sum" and not factor.is_change
            nodes[factor] = past[factor.signal, factor.lag] if is_plain else drawing.node(factor.shape, weights)
        every_term = dict.fromkeys(itertools.chain(*self.terms))
        products = {term: drawing.product([nodes[factor] for factor in term]) for term in every_term}
        for i, terms in enumerate(self.terms):
            node = drawing.node("sum", drawing.unknowns((products[term] for term in terms), np.zeros(len(terms))))
            if self.integrates:
                node = drawing.node("sum", {past[width + i, 1]: 1.0, node: scaling.change_spreads[width + i]})
            past[width + i, 0] = drawing.within_range(i, node, scaling.ends[i])
        outputs = [past[width + i, 0] for i in range(len(self.terms))]
        following: list[Weights] = [{past[signal, lag - 1]: 1.0} for signal, lag in self.remembered]
        return drawing.finished(outputs, following, self.delays)

    @property
    def loads(self) -> list[int]:
        return [slot for slot, term in enumerate(itertools.chain(*self.terms)) if self.integrates and not term]

    def target(self, output: int) -> Factor:
        """What an output's terms add up to."""
        return Factor(len(self.delays) + output, 0, self.integrates)

    @property
    def orders(self) -> str:
        words = [counted(self.size, "term"), f"degree {self._degree}"]
        words += [f"with {shape}" for shape in ("abs", "sign") if any(f.shape == shape for f in self.factors)]
        return ", ".join([*words, "integrating"] if self.integrates else words)

    @property
    def choices(self) -> dict[str, float]:
        return {"terms": self.size, "degree": self._degree}

    def _coefficients(self, values: Floats) -> list[dict[str, float]]:
        """For each output, by the terms' names."""
        unit, left = self.scaling.unit, iter(values.tolist())
        return [
            {self._name(term): next(left) * unit(self.target(i)) / math.prod(map(unit, term)) for term in terms}
            for i, terms in enumerate(self.terms)
        ]

    def _name(self, term: Product) -> str:
        symbols = symbols_of(self.scaling.record)
        names = []
        for factor, power in Counter(term).items():
            name = f"{'Δ' if factor.is_change else ''}{symbols[factor.signal]}(k{-factor.lag or ''})"
            name = name if factor.shape == "sum" else f"{factor.shape}({name})"
            names.append(name if power == 1 else f"{name}^{power}")
        return "*".join(names) or "1"

    def parameters(self, values: Floats) -> dict[str, float]:
        outputs = symbols_of(self.scaling.record)[len(self.delays) :]
        return {
            name if len(outputs) == 1 else f"{output}: {name}": value
            for output, named in zip(outputs, self._coefficients(values), strict=True)
            for name, value in named.items()
        }

    def equation(self, values: Floats) -> tuple[str, ...]:
        lines = [
            f"{self._name((self.target(i),))} = {sum_in_words(named)}"
            for i, named in enumerate(self._coefficients(values))
        ]
        if self.integrates or any(factor.is_change for factor in self.factors):
            lines.append("Δ is the change since the sample before")
        return (*lines, *legend(self.scaling.record, self.scaling.origins, self.scaling.ends))
