"""A state-space model with further terms in its states and inputs: x[k+1] = A x + B u + E φ(x, u), y = C x + D u + F φ.

φ holds products (Paduart and others, "Identification of nonlinear systems using polynomial nonlinear state space
models") or the tanh of weighted sums. It starts as the subspace model, with E and F at zero. Those are held near zero
by a prior, as far as the record leaves them open.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from plantloop.core.errors import DataError
from plantloop.core.values import Floats
from plantloop.identify.candidate_search import CandidateSearch
from plantloop.identify.linear.subspace import Recipe, fit_subspace, longest_horizon
from plantloop.identify.record import Record
from plantloop.identify.recurrent.estimate import NetworkForm, RecurrentEstimate
from plantloop.identify.recurrent.groundwork import plausible_delays, searched_part, transmitter_ends
from plantloop.identify.recurrent.template import Drawing, Template, Unknown, Weights
from plantloop.identify.recurrent.wording import legend, sum_in_words, symbols_of
from plantloop.identify.validation.ranking import Ranked, free_run
from plantloop.models.linear.filters import states_of
from plantloop.models.linear.matrices import System
from plantloop.models.model import values_of
from plantloop.models.recurrent.first_state import UsualStates

_HORIZON = 15
# A further term may change a state by this many times the pace of its linear terms. A unit's weights are about as
# large as the second.
_TERM_PRIOR = 3.0
_UNIT_PRIOR = 1.0
_HIGHEST_ORDER = 6
# A linear model also uses states to mimic what is not linear. So the orders tried are the lowest two whose linear
# models miss by less than the first factor of the least, and the lowest within the second.
_FAIR = 2.0
_ADEQUATE = 1.1
_USUAL_UNITS = 8
# Unless they were asked for, terms that make more parameters than this are left out.
_MOST_PARAMETERS = 250
_MOST_ASKED_FOR = 1500


class FurtherTerms(NamedTuple):
    """`size` is the degree of a polynomial, or the number of a network's units."""

    kind: Literal["polynomial", "network"]
    size: int


@dataclass(frozen=True)
class StatesForm(NetworkForm):
    """`sums` has each fitted sum's name, and its parameter for each name in it."""

    record: Record
    terms: FurtherTerms
    template: Template
    sums: dict[str, dict[str, int]]
    structure: str = "nonlinear-state-space"

    @classmethod
    def of(cls, record: Record, linear: System, delays: tuple[int, ...], terms: FurtherTerms) -> Self:
        """The `linear` model is between scaled signals, and its states have a standard deviation of 1."""
        a, b, c, d = linear
        order, width = b.shape
        symbols = symbols_of(record)
        drawing = Drawing(record, order)
        states = {f"x{n + 1}(k)": node for n, node in enumerate(drawing.states)}
        inputs = {
            f"{symbol}(k{-delay or ''})": node
            for symbol, delay, node in zip(symbols, delays, drawing.inputs, strict=False)
        }
        sums: dict[str, dict[str, int]] = {}

        def fitted_sum(name: str, *groups: tuple[dict[str, int], Floats, float]) -> Weights:
            weights: dict[int, Unknown] = {}
            sums[name] = {}
            for nodes, starts, prior in groups:
                unknowns = drawing.unknowns(nodes.values(), starts, prior)
                sums[name] |= {source: unknowns[node].slot for source, node in nodes.items()}
                weights |= unknowns
            return weights

        variables, one = states | inputs, {"1": drawing.one}
        further = {}
        if terms.kind == "polynomial":
            for power in range(2, terms.size + 1):
                for names in itertools.combinations_with_replacement(variables, power):
                    further["*".join(names)] = drawing.product([variables[name] for name in names])
        else:
            random = np.random.default_rng(0)
            for unit in range(1, terms.size + 1):
                weights = random.normal(size=len(variables) + 1) / math.sqrt(len(variables) + 1)
                further[f"tanh(z{unit})"] = drawing.node(
                    "tanh", fitted_sum(f"z{unit}", (variables | one, weights, _UNIT_PRIOR))
                )
        at_zero = np.zeros(len(further))
        outputs = []
        for i, ends in enumerate(transmitter_ends(record)):
            seen = variables if d.any() else states
            straight = (seen | one, np.append(np.append(c[i], d[i])[: len(seen)], 0.0), math.inf)
            node = drawing.node("sum", fitted_sum(f"{symbols[width + i]}(k)", straight))
            outputs.append(drawing.within_range(i, node, ends))
        following = []
        for n in range(order):
            pace = float(np.linalg.norm(np.append(a[n] - np.eye(order)[n], b[n])))
            straight = (variables | one, np.concatenate([a[n], b[n], [0.0]]), math.inf)
            following.append(fitted_sum(f"x{n + 1}(k+1)", straight, (further, at_zero, _TERM_PRIOR * pace)))
        return cls(record, terms, drawing.finished(outputs, following, delays), sums)

    @property
    def size(self) -> int:
        """Any change of the states' coordinates leaves the model the same."""
        order = self.template.network.states
        return len(self.template.start) - order * (order + 1)

    @property
    def orders(self) -> str:
        kind, count = self.terms
        return f"order {self.template.network.states}, " + (
            f"degree {count}" if kind == "polynomial" else f"{count} units"
        )

    @property
    def choices(self) -> dict[str, float]:
        kind, count = self.terms
        return {"order": self.template.network.states, "degree" if kind == "polynomial" else "units": count}

    def equation(self, values: Floats) -> tuple[str, ...]:
        record = self.record
        lines = [
            f"{name} = {sum_in_words({source: values[slot] for source, slot in slots.items()})}"
            for name, slots in self.sums.items()
        ]
        means, spreads = (
            values_of((*record.inputs, *record.outputs))[:, 0],
            np.append(record.input_spreads, record.output_spreads),
        )
        return (*lines, *legend(record, means, transmitter_ends(record), spreads))


class _LinearStart(NamedTuple):
    """A subspace model between scaled signals, with uncorrelated states of standard deviation 1."""

    system: System
    delays: tuple[int, ...]
    error: float


def candidates(search: CandidateSearch, structure: str) -> list[Ranked]:
    """The order and the delays are chosen with one kind of terms, and the other kinds are then tried on those."""
    settings = search.settings
    first, *others = _terms_to_try(settings.degree, settings.units)
    starts = [
        start
        for delays in plausible_delays(search.hold_out.fitted, settings.delay)
        for start in _starts(search, delays)
    ]
    found = [(ranked, start) for start in starts for ranked in search.tried(_fitted, search, start, first)]
    if found:
        starts = [min(found, key=lambda pair: pair[0].error)[1]]
    ranking = [ranked for ranked, _ in found]
    for start, terms in itertools.product(starts[:1], others):
        if ranking and search.is_out_of_time():
            break
        ranking += search.tried(_fitted, search, start, terms)
    return ranking


def _terms_to_try(degree: int | None, units: int | None) -> list[FurtherTerms]:
    networks = [FurtherTerms("network", count) for count in ([units] if units else [_USUAL_UNITS, _USUAL_UNITS // 2])]
    polynomials = [FurtherTerms("polynomial", count) for count in ([degree] if degree else [2, 3])]
    if bool(degree) == bool(units):
        return networks + polynomials
    return polynomials if degree else networks


def _starts(search: CandidateSearch, delays: tuple[int, ...]) -> list[_LinearStart]:
    record = search.once(_searched)
    orders = [search.settings.order] if search.settings.order else range(1, min(search.highest, _HIGHEST_ORDER) + 1)
    starts = [start for order in orders if (start := search.unless_refused(_linear_start, record, order, delays))]
    least = min((start.error for start in starts), default=0.0)
    fair, adequate = (
        next((place for place, start in enumerate(starts) if start.error <= factor * least), 0)
        for factor in (_FAIR, _ADEQUATE)
    )
    return [start for place, start in enumerate(starts) if place in (fair, fair + 1, adequate)]


def _searched(search: CandidateSearch) -> Record:
    return searched_part(search.hold_out.fitted)


def _linear_start(record: Record, order: int, delays: tuple[int, ...]) -> _LinearStart:
    # One sample of a delay is the states' own.
    waits = tuple(max(delay - 1, 0) for delay in delays)
    horizon = max(min(_HORIZON, longest_horizon(record, 2)), math.ceil(order / len(record.outputs)) + 1)
    recipe = Recipe(order, horizon, "cva", waits, (0,) * len(record.outputs), 0 in delays, True, focus="simulation")
    estimate = record.once(fit_subspace, recipe)
    a, b, c, d, *_ = estimate.found
    states = np.hstack([states_of(a, b, run.inputs / record.input_spreads[:, None]) for run in record.runs])
    axes = UsualStates.of(states.T).axes
    run = free_run(estimate.model, record)
    error = float(np.mean((run.measured - run.simulated).std(axis=1) / record.output_spreads))
    return _LinearStart(System(np.linalg.solve(axes, a @ axes), np.linalg.solve(axes, b), c @ axes, d), waits, error)


def _fitted(search: CandidateSearch, start: _LinearStart, terms: FurtherTerms) -> RecurrentEstimate:
    record = search.once(_searched)
    order, width = start.system.b.shape
    count = math.comb(order + width + terms.size, terms.size) if terms.kind == "polynomial" else 2 * terms.size
    most = _MOST_ASKED_FOR if search.settings.degree or search.settings.units else _MOST_PARAMETERS
    if order * count > most:
        raise DataError(f"The model would have over {most:,} parameters. Lower the order, the degree or the units.")
    form = StatesForm.of(record, start.system, start.delays, terms)
    return RecurrentEstimate.fitted(record, form, form.template.start).refit(search.hold_out.fitted, is_final=False)
