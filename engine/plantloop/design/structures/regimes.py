"""Structures whose loop changes with where they work, so that one set of margins does not tell it all."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from plantloop.analysis.comparing.comparison_result import ComparedRun
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.pid import Pid
from plantloop.core.notices import warning
from plantloop.core.numbers import TimeUnit, show
from plantloop.core.presentation import Table
from plantloop.core.values import Value
from plantloop.design.pid.aim import TOLERATED
from plantloop.design.pid.loop_card import LoopCard
from plantloop.design.pid.vendor_export import Export
from plantloop.design.structures.carded_loop import CardedLoop
from plantloop.design.structures.result import StructureDesign
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.margins import Margins
from plantloop.models.any_model import AnyModel
from plantloop.models.model import Channel, Model

PERCENT = (0.0, 100.0)
# A gain is divided by each of these in turn, and the step that ends within the limit is then halved so often.
_CALMING_FACTORS = [1.3**power for power in range(16)]
_HALVINGS = 5
# The tuner's quick margins and the exact ones differ by less than this factor.
_SAME_MS = 1.001


class Regime(Value):
    """One way in which a structure works, with its `margins` there, and those of what it is `compared` with."""

    name: str
    margins: Margins
    compared: Margins | None = None


class RegimeDesign(StructureDesign):
    """Its `margins` are those of the worst of its `regimes`. `plant` is the model, at rest where the proof starts."""

    plant: AnyModel
    regimes: tuple[Regime, ...] = ()

    @property
    def worst_regime(self) -> Regime:
        return max(self.regimes, key=lambda regime: peak_of(regime.margins))

    def design_tables(self, time: TimeUnit) -> list[Table]:
        def peak(margins: Margins | None) -> str:
            if margins is None:
                return "–"
            return show(margins.ms, digits=3) if margins.stable else "Unstable"

        rows = tuple(
            (
                regime.name,
                peak(regime.margins),
                show(regime.margins.gain_margin, digits=3),
                show(regime.margins.phase_margin, "°", 3),
                time.show(regime.margins.delay_margin),
                peak(regime.compared),
            )
            for regime in self.regimes
        )
        header = ("Where", "Ms", "Gain margin", "Phase margin", "Delay margin", f"Ms of '{self.trial.runs[1].label}'")
        note = "Ms is the peak sensitivity. The margins that are shown elsewhere are those of the worst row."
        return [*super().design_tables(time), Table("Margins over the range", header, rows, note=note)]


Design = TypeVar("Design", bound=RegimeDesign)


def peak_of(margins: Margins) -> float:
    return margins.ms if margins.stable and margins.ms else math.inf


def margins_on(model: Model, diagram: Diagram, scan_time: float | None) -> Margins:
    return ClosedLoop.of(model, diagram, scan_time).margins()


def as_linear(model: Model, warnings: list[str]) -> Model:
    """These structures are run far from the operating point, so a curve there would matter."""
    if model.is_nonlinear:
        text = (
            "The model is not linear, and the design uses its slopes at the operating point. Check the result on "
            "the whole model with a closed-loop comparison, or straighten the valves with characterisers."
        )
        warnings.append(warning("slopes-only", text))
    return model.linearise()


def resting_at(model: Model, inputs: Mapping[int, float], outputs: Mapping[int, float]) -> Model:
    """The same dynamics, with these signals at other operating values."""

    def placed(channels: Sequence[Channel], values: Mapping[int, float]) -> tuple[Channel, ...]:
        return tuple(
            channel.replace(operating_value=float(values.get(place, channel.operating_value)))
            for place, channel in enumerate(channels)
        )

    return model.replace(inputs=placed(model.inputs, inputs), outputs=placed(model.outputs, outputs))


def inner_op(card: LoopCard | None, span: float | None) -> tuple[Channel, float, float]:
    """An OP that goes to no valve, and the ends of its range: the card's, or else from 0 over the span, or percent."""
    low, high = (0.0, span) if span else PERCENT
    unit = "%" if (low, high) == PERCENT else ""
    if card and card.op_low is not None and card.op_high is not None:
        low, high = card.op_low, card.op_high
        unit = card.op_unit or ("%" if (low, high) == PERCENT else "")
    return Channel(name="OP", unit=unit), low, high


def calmed(loop: CardedLoop, tuned: Export, peak: Callable[[Pid], float], limit: float) -> Export:
    """The boldest settings, from the `tuned` ones down, whose `peak` is within the limit; or else those of the least.

    A lower gain alone makes a plant with a long lag swing slowly, so a longer integral time is tried with each.
    """
    pid = tuned.pid
    tried = [(peak(pid), tuned)]
    if tried[0][0] <= _SAME_MS * limit:
        return tuned

    def will_do(factor: float, is_stretched: bool) -> bool:
        ti = pid.ti * factor if pid.ti and is_stretched else pid.ti
        export = loop.rounded(pid.replace(kc=pid.kc / factor, ti=ti), [])
        tried.append((peak(export.pid), export))
        return tried[-1][0] <= limit

    for too_little, enough in itertools.pairwise(_CALMING_FACTORS):
        for is_stretched in (False, True):
            if will_do(enough, is_stretched):
                for _ in range(_HALVINGS):
                    middle = math.sqrt(too_little * enough)
                    too_little, enough = (too_little, middle) if will_do(middle, is_stretched) else (middle, enough)
                return next(export for found, export in reversed(tried) if found <= limit)
    least = min(found for found, _ in tried)
    return next(export for found, export in tried if found <= TOLERATED * least)


def in_regimes(design: Design, regimes: Sequence[Regime], limit: float, compared: Iterable[Margins]) -> Design:
    """With each run judged by its worst regime, and not only by the one in which it starts.

    `compared` has the margins in all regimes of what the design is compared with.
    """

    def rejudged(run: ComparedRun, found: Sequence[Margins]) -> ComparedRun:
        worst = max(found, key=peak_of, default=run.margins)
        if worst.stable and tuple(loop.output for loop in worst.loops) != run.held:
            # A chart would put the wrong names to its curves.
            worst = worst.replace(responses=None)
        return run.replace(robustness=worst)

    new, old, *others = design.trial.runs
    new = rejudged(new, [regime.margins for regime in regimes])
    old = rejudged(old, list(compared))
    design = design.replace(regimes=tuple(regimes), trial=design.trial.replace(runs=(new, old, *others)))
    worst = design.worst_regime
    is_told = any(notice.code == "limit-out-of-reach" for notice in design.notices)
    if peak_of(worst.margins) <= TOLERATED * limit or is_told:
        return design
    found = f"the peak sensitivity is {worst.margins.ms:.3g}" if worst.margins.stable else "the loop is unstable"
    text = f"{worst.name}: {found}, though the limit is {limit:g}. Check the model, or ask for a lower limit."
    return design.replace(warnings=[*design.warnings, warning("past-the-limit", text)])
