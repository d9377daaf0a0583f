"""A Smith predictor: a PID that acts on what the measurement will be once the dead time has passed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.analysis.uncertainty import REGION_MS, region_of
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.pid import Pid
from plantloop.core import progress
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import TimeUnit, per, show
from plantloop.core.presentation import Highlight, Presentation, Table
from plantloop.core.settings import setting
from plantloop.core.values import Value
from plantloop.data.dataset import Dataset
from plantloop.design.pid.aim import TOLERATED, Aim, Event
from plantloop.design.pid.loop_card import LoopCard
from plantloop.design.pid.one_loop import controller_setting
from plantloop.design.pid.rules import by_rule
from plantloop.design.pid.vendor_export import Export
from plantloop.design.structures.carded_loop import CardedLoop
from plantloop.design.structures.predictor import DeadTimePredictor, LimitedPlant, PredictorSearch, smith_diagram
from plantloop.design.structures.result import StructureDesign
from plantloop.design.structures.settings import SignalName, StructureSettings, signal_setting
from plantloop.design.structures.shared import judged
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.margins import FRAGILE_MS
from plantloop.models.conversion import continuous_path
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.models.model import Model

SMITH = "Smith predictor"
# A predictor is one more model to keep up, so it must cut an error to this share, and raise none past the next.
_WORTHWHILE, _NO_WORSE = 0.9, 1.02
# Shares of the best gain to try, until the settings as rounded keep within the limits.
_LOWER_GAINS = (1.0, 0.997, 0.99, 0.98, 0.96, 0.93, 0.9, 0.85, 0.8, 0.7)
# A discrete pole this small is a sample of dead time.
_ONLY_A_SHIFT = 1e-6


class SmithSettings(StructureSettings):
    output: SignalName = signal_setting(None, "PV", "What is held at its SP.", "output")
    input: SignalName = signal_setting(None, "OP", "What is moved.", "input")
    max_sensitivity: float = setting(
        1.6, "Peak sensitivity limit", "Of the whole loop: 1.2 is calm, 2 is aggressive.", ge=1.02, le=20
    )
    dead_time_error: float = setting(
        30.0,
        "Dead-time error (%)",
        "How far the plant's dead time may be from the model's, either way, as when the throughput changes.",
        gt=0,
        lt=100,
    )
    gain_error: float = setting(10.0, "Gain error (%)", "How far the plant's gain may be off.", ge=0, lt=90)
    controller: Literal["pi", "pid"] = controller_setting()


class ErrorsUnderDoubt(Value):
    """The IAE after a unit step, on the model and on the worst of the wrong plants. It is None if one is unstable."""

    on_model: float | None
    at_worst: float | None


class Contest(Value):
    """A predictor and the PID that is best for the same step within the same Ms."""

    event: Event
    predictor: ErrorsUnderDoubt
    plain: ErrorsUnderDoubt

    @property
    def ratio(self) -> float:
        """Of their worst errors."""
        if self.predictor.at_worst is None:
            return math.inf
        return self.predictor.at_worst / (self.plain.at_worst or math.inf)

    @property
    def in_words(self) -> str:
        event = "an upset" if self.event == "load" else "an SP step"
        percent = round(100 * abs(self.ratio - 1))
        change = f"{percent} % {'less' if self.ratio < 1 else 'more'}" if percent else "the same"
        return f"{change} error after {event}"


class SmithDesign(StructureDesign):
    """A predictor with the model `path` and the filter (lead s + 1)/(lag s + 1), and its `contests` with a PID."""

    compared_when = "After a set-point step"
    remedy = "Give it no PID, so that one is tuned for it, or lower the gain of the one that you gave."
    back_out = "Give the PID the PV itself again, in the same step as its old settings."

    kind: str = "smith"
    path: TransferFunction
    filter_lead: float = 0.0
    filter_lag: float = 0.0
    plain_name: str = "PI"
    dead_time_error: float = 30.0
    gain_error: float = 0.0
    contests: tuple[Contest, ...] = ()

    @property
    def pid(self) -> Pid:
        return self.loops[0]

    @property
    def delay_margins(self) -> tuple[float, float] | None:
        """How much shorter, and how much longer, the plant's dead time may be before the loop is unstable."""
        margins = self.margins
        if margins.lower_delay_margin is None or margins.delay_margin is None:
            return None
        return min(margins.lower_delay_margin, self.path.dead_time), margins.delay_margin

    @property
    def is_recommended(self) -> bool:
        """Whether, with the model wrong, it clearly beats the best plain PID on one kind of step and loses on none."""
        ratios = [contest.ratio for contest in self.contests]
        is_safe = self.grade != "unusable" and all(notice.code != "lost-with-errors" for notice in self.notices)
        return is_safe and bool(ratios) and min(ratios) <= _WORTHWHILE and max(ratios) <= _NO_WORSE

    @property
    def _finding(self) -> str:
        if any(math.isinf(contest.ratio) for contest in self.contests):
            return "With the model off, the predictor's loop is unstable."
        found = " and ".join(contest.in_words for contest in self.contests)
        return f"With the model off, it has {found} than the best {self.plain_name} within the same Ms."

    @property
    def verdict(self) -> str:
        run = self.trial.runs[0]
        if not (self.contests and run.totals):
            return super().verdict
        advice = "It is recommended." if self.is_recommended else f"It is not recommended: keep to a {self.plain_name}."
        return f"{run.label}: {run.verdict_on('this model')}. {advice} {self._finding}"

    @property
    def reason(self) -> str:
        return f"A predictor allows for the dead time. {self._finding}" if self.is_recommended else ""

    def design_figures(self) -> dict[str, float]:
        names = ("lower_delay_margin", "delay_margin")
        return {"recommended": float(self.is_recommended), **dict(zip(names, self.delay_margins or (), strict=False))}

    def design_highlights(self, time: TimeUnit) -> list[Highlight]:
        if not self.delay_margins:
            return []
        shorter, longer = self.delay_margins
        shortest, longest = (
            show(end / time.size, digits=3) for end in (self.path.dead_time - shorter, self.path.dead_time + longer)
        )
        return [Highlight("Stable for dead times of", f"{shortest} to {longest} {time.symbol}")]

    def other_settings(self, time: TimeUnit) -> dict[str, str]:
        path = self.path
        if path.sample_time or path.zeros or any(pole.imag for pole in path.poles):
            settings = {f"Model without its dead time, in {time.symbol}": _written(path.replace(dead_time=0.0), time)}
        else:
            pv, op = self.trial.outputs[self.diagram.held[0]], self.trial.inputs[self.diagram.moved[0]]
            settings = {"Model gain": show(path.gain, per(pv.unit, op.unit))}
            for number, lag in enumerate(sorted((-1 / pole.real for pole in path.poles), reverse=True), 1):
                settings["Model lag" if number == 1 else f"Model lag {number}"] = time.show(lag)
        settings["Model dead time"] = time.show(path.dead_time)
        if self.filter_lag:
            settings |= {"Filter lead": time.show(self.filter_lead), "Filter lag": time.show(self.filter_lag)}
        return settings

    @property
    def settings_note(self) -> str:
        if self.filter_lag:
            wiring = (
                "Pass the limited OP through the dead time and the filter, subtract that from the limited OP, and feed "
                "the difference to the model's gain and lags. Add their output to the PV, after a second such filter. "
                "The first lag stands for the ramp."
            )
        else:
            wiring = (
                "Feed the limited OP to the model's gain and lags. Add their output to the PV, and subtract the same "
                "output after the dead time."
            )
        return f"{wiring} The sum is the PID's PV. Never run these settings without the predictor."

    def entry_steps(self) -> list[str]:
        return [
            "Before automatic, hold the OP still until the predicted PV equals the PV.",
            "Measure the dead time again whenever the throughput changes much.",
        ]

    def design_tables(self, time: TimeUnit) -> list[Table]:
        tables = super().design_tables(time)
        if not self.contests:
            return tables
        rows = []
        for contest in self.contests:
            event = "Unit upset" if contest.event == "load" else "Unit SP step"
            for where, name in (("on the model", "on_model"), ("with the model off", "at_worst")):
                errors = (getattr(side, name) for side in (contest.predictor, contest.plain))
                rows.append((f"{event}, {where}", *(show(iae / time.size) if iae else "Unstable" for iae in errors)))
        text = (
            f"With time in {time.symbol}. The worst is taken with the dead time off by {self.dead_time_error:g} % and "
            f"the gain by {self.gain_error:g} %, each either way."
        )
        header = ("IAE after", SMITH, f"Best {self.plain_name}")
        return [*tables, Table("Is it worth having?", header, tuple(rows), note=text)]

    def present(self, time: TimeUnit) -> Presentation:
        page = super().present(time)
        is_advised_against = self.contests and not self.is_recommended
        return replace(page, tone="caution") if page.tone == "good" and is_advised_against else page


def design_smith(
    model: Model,
    settings: SmithSettings,
    feedback: Diagram | None = None,
    card: LoopCard | None = None,
    data: Dataset | None = None,
) -> SmithDesign:
    """With a right model, y/r = C G₀/(1 + C G₀) exp(-L s), where G₀ is the model without its dead time L.

    C is the `feedback`, or else the best that keeps the whole loop's Ms within the limit, and 3 with the errors.
    """
    if feedback and not feedback.pid:
        raise SettingsError(f"'{feedback.name}' is more than one PID. A Smith predictor is put round a single one.")
    if feedback and feedback.scan_time and not (settings.scan_time or (card and card.scan_time)):
        settings = settings.replace(scan_time=feedback.scan_time)
    warnings: list[str] = []
    output, input = settings.place("output", model), settings.place("input", model)
    loop = CardedLoop.of(model, output, input, settings, card, data, "A Smith predictor", warnings)
    plant, scan_time = _predictable(loop.plant), loop.scan_time
    wrong = _wrong_plants(plant, settings, 1.0)
    region = region_of(loop.path.model, scan_time)
    limit = settings.max_sensitivity
    # A predictor can be lost between two dead times that it bears.
    doubted = [*wrong, *_wrong_plants(plant, settings, 0.5)]
    plants = [LimitedPlant(plant, limit), *(LimitedPlant(other, max(FRAGILE_MS, limit)) for other in doubted)]
    plants += [LimitedPlant(other, max(REGION_MS, limit)) for other in region]
    search = PredictorSearch(plants, scan_time, settings.controller == "pid")
    if feedback and feedback.pid:
        export = loop.rounded(feedback.pid, warnings)
        predictor = min(search.predictors(), key=lambda each: max(search.excess_with(each)(export.pid), 1.0))
    else:
        pid, predictor = search.best()
        export = _rounded(pid, predictor, search, loop, limit, warnings)
        if settings.controller == "pid" and not pid.td:
            warnings.append(note("no-derivative", "The model has no second lag to cancel, so Td is 0."))

    alone = _diagram(export.pid, predictor)
    if any(_closed(other, alone, scan_time).linear.unstable_poles() for other in (*doubted, *region)):
        text = (
            f"The loop is unstable if the dead time is off by {show(settings.dead_time_error, '%')}, or within what "
            "the model's fit leaves open. Calm the PID, or measure the plant more closely."
        )
        warnings.append(warning("lost-with-errors", text))
    # The plain PID is told of the same errors, or the contest would not be fair.
    aim = Aim(settings.controller == "pid", limit, scan_time, region_limit=max(FRAGILE_MS, limit))
    plain = _best_plain(plant, aim, [*wrong, *region])
    contests = (
        Contest(
            event=event,
            predictor=_errors(alone, event, plant, wrong, scan_time),
            plain=_errors(Diagram.single(pid), event, plant, wrong, scan_time),
        )
        for event, pid in plain.items()
    )
    name = settings.controller.upper()
    diagrams = {
        SMITH: _diagram(export.pid, predictor, output, input),
        **loop.current,
        f"Best {name}": Diagram.single(plain["setpoint"], path=(output, input)),
    }
    # The filter is there for loads, so with one they are shown too.
    loads = () if predictor.lag and model.shape == (1, 1) else 0
    scenario = ComparisonSettings(setpoint_steps=loop.setpoint_step or (), load_steps=loads)
    design = judged(
        SmithDesign,
        loop.model,
        diagrams,
        scan_time,
        loop.within_limits(scenario),
        warnings,
        pid_changes=(loop.change(export),),
        path=predictor.path,
        filter_lead=predictor.lead,
        filter_lag=predictor.lag,
        plain_name=name,
        dead_time_error=settings.dead_time_error,
        gain_error=settings.gain_error,
        contests=tuple(contests),
    )
    if design.is_recommended or design.grade == "unusable":
        return design
    text = f"A predictor does not clearly beat the best {name} here once the model is off. Tune a plain {name} instead."
    return design.replace(warnings=(*design.warnings, warning("not-recommended", text)))


def _predictable(plant: TransferFunction) -> TransferFunction:
    """An integrating one is made continuous, as its filter is."""
    lags = plant.replace(poles=tuple(pole for pole in plant.poles if pole != plant.origin))
    if not lags.is_stable or plant.integrators not in (0, 1):
        raise ModelError("A Smith predictor needs a plant that settles by itself, or ramps as a level does.")
    plant = _with_shifts_as_dead_time(plant)
    if not plant.dead_time:
        raise ModelError("This model has no dead time, so a Smith predictor has nothing to predict. Tune a PID.")
    return continuous_path(plant) if plant.integrators else plant


def _with_shifts_as_dead_time(plant: TransferFunction) -> TransferFunction:
    """A discrete state-space model holds its dead time as poles at z = 0. One sample's wait is left to the hold."""
    if not plant.sample_time:
        return plant
    poles = sorted(plant.poles, key=abs)
    shifts = min(sum(abs(pole) < _ONLY_A_SHIFT for pole in poles), len(poles) - len(plant.zeros) - 1)
    if shifts <= 0:
        return plant
    return plant.replace(poles=tuple(poles[shifts:]), dead_time=plant.dead_time + shifts * plant.sample_time)


def _wrong_plants(plant: TransferFunction, settings: SmithSettings, share: float) -> list[TransferFunction]:
    """With that share of the dead time's error, and the gain's, each way. A discrete dead time stays whole samples."""
    found = []
    for side in (-1, 1):
        dead_time = plant.dead_time * (1 + side * share * settings.dead_time_error / 100)
        if step := plant.sample_time:
            dead_time = step * max(round(dead_time / step), 1)
        for factor in sorted({1 - settings.gain_error / 100, 1 + settings.gain_error / 100}):
            found.append(plant.replace(gain=factor * plant.gain, dead_time=dead_time))
    return found


def _diagram(pid: Pid, predictor: DeadTimePredictor, output: int = 0, input: int = 0) -> Diagram:
    return smith_diagram(pid, predictor.path, output, input, predictor.lead, predictor.lag)


def _closed(plant: TransferFunction, diagram: Diagram, scan_time: float | None) -> ClosedLoop:
    return ClosedLoop.of(TransferMatrix.of([[plant]]), diagram, scan_time)


def _rounded(
    pid: Pid, predictor: DeadTimePredictor, search: PredictorSearch, loop: CardedLoop, limit: float, warnings: list[str]
) -> Export:
    """The search's grid of frequencies can miss a little of a peak, so Ms is that of the diagram itself."""
    excess = search.excess_with(predictor)
    for share in _LOWER_GAINS:
        for export in loop.roundings(pid.replace(kc=share * pid.kc)):
            if excess(export.pid) <= TOLERATED:
                ms = _closed(search.plant, _diagram(export.pid, predictor), loop.scan_time).margins().ms
                if ms and ms <= limit:
                    warnings += export.warnings
                    return export
    raise SettingsError(f"No settings of {loop.target.form.title} keep within the limit on Ms. Check the spans.")


def _best_plain(plant: TransferFunction, aim: Aim, region: Sequence[TransferFunction]) -> dict[Event, Pid]:
    """For each kind of step. On an integrator the best for set points has no integral, so that for loads serves."""
    for_loads = by_rule("robust", plant, aim, [], region=region)
    if plant.integrators:
        return {"setpoint": for_loads, "load": for_loads}
    return {"setpoint": by_rule("robust", plant, aim._replace(event="setpoint"), [], region=region), "load": for_loads}


def _errors(
    diagram: Diagram, event: Event, plant: TransferFunction, wrong: Sequence[TransferFunction], scan_time: float | None
) -> ErrorsUnderDoubt:
    setpoint, load = (np.zeros(1), np.ones(1)) if event == "load" else (np.ones(1), np.zeros(1))

    def iae(plant: TransferFunction) -> float:
        progress.checkpoint()
        loop = replace(_closed(plant, diagram, scan_time), is_quick=True)
        return float(loop.settled(setpoint, load).iae[0]) if loop.margins().stable else math.inf

    on_model = iae(plant)
    on_model_or_none, at_worst = (
        error if math.isfinite(error) else None for error in (on_model, max(on_model, *map(iae, wrong)))
    )
    return ErrorsUnderDoubt(on_model=on_model_or_none, at_worst=at_worst)


def _written(path: TransferFunction, time: TimeUnit) -> str:
    if path.sample_time:
        numerator, denominator = (", ".join(map(show, part)) for part in path.polynomials())
        return f"[{numerator}] / [{denominator}] in falling powers of z, every {time.show(path.sample_time)}"
    return path.slowed(1 / time.size).expression(4)
