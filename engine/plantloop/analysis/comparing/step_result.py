"""The result of running controllers against one plant, and how it is shown."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from plantloop.analysis.grading import MODEL_CAUTION, ModelBased, design_grade, graded, next_steps
from plantloop.blocks.pid import Pid
from plantloop.core.displayable import frame_of
from plantloop.core.notices import Grade, Notice
from plantloop.core.numbers import TimeUnit, labelled, show
from plantloop.core.presentation import (
    Chart,
    Highlight,
    Panel,
    Presentation,
    Series,
    SeriesColumn,
    Table,
    TimeSeries,
    Tone,
    from_rest,
)
from plantloop.core.values import Array, Value
from plantloop.loop.margins import BRISK_MS, FRAGILE_MS, Margins
from plantloop.models.model import Channel, columns_for
from plantloop.simulation.performance import Performance

# Two controllers whose errors differ by less than this are as good as each other.
_NOTABLE_PERCENT = 1


class StepRun(Value):
    """One controller's run on one loop, in the plant's units. `pid` is None for any other controller.

    An unstable run is cut short, and has no performance.

    `worst_ms` is the largest Ms on the model and across its 95 % region, if it has one; infinite if unstable there.
    """

    label: str
    pid: Pid | None
    margins: Margins
    time: Array
    setpoint: Array
    output: Array
    moves: Array
    setpoint_performance: Performance | None
    load_performance: Performance | None
    frequencies: Array
    sensitivity: Array
    worst_ms: float | None = None

    @property
    def tone(self) -> Tone:
        ms = self.margins.ms
        if ms is None or ms > FRAGILE_MS:
            return "bad"
        return "caution" if ms > BRISK_MS or self.is_fragile_in_region else "good"

    @property
    def is_fragile_in_region(self) -> bool:
        return self.worst_ms is not None and self.worst_ms > FRAGILE_MS

    @property
    def robustness(self) -> str:
        ms = self.margins.ms
        if ms is None:
            return "unstable"
        if ms > FRAGILE_MS:
            return "stable but fragile"
        if ms > BRISK_MS:
            return "stable but lightly damped"
        return "stable but with too little room for error" if self.is_fragile_in_region else "stable and robust"

    def trace(self) -> TimeSeries:
        return TimeSeries.of_loop(self.time, self.setpoint, self.output, self.moves)

    def to_frame(self) -> Any:
        """A pandas DataFrame with the columns r1, y1, u1 and so on."""
        return frame_of(self.trace())

    def sensitivity_highlights(self, worst_ms: float | None) -> list[Highlight]:
        """Where a worst case is known, a low Ms on the model alone earns no green."""
        if not self.margins.stable:
            return [Highlight("Peak sensitivity", "Unstable", "bad")]
        if worst_ms is None:
            return [Highlight("Peak sensitivity", show(self.margins.ms), self.tone)]
        worst_tone = self.tone
        if math.isinf(worst_ms):
            worst_tone = "bad"
        elif worst_ms > FRAGILE_MS and worst_tone == "good":
            worst_tone = "caution"
        return [
            Highlight("Peak sensitivity", show(self.margins.ms)),
            Highlight("Worst-case Ms", _shown_peak(worst_ms), worst_tone),
        ]

    def figures(self) -> dict[str, float]:
        figures = {"stable": float(self.margins.stable)} | self.margins.classical()
        for name, performance in (("setpoint", self.setpoint_performance), ("load", self.load_performance)):
            figures |= {f"{name}_{key}": value for key, value in dict(performance or {}).items()}
        figures["worst_ms"] = self.worst_ms
        return {name: value for name, value in figures.items() if value is not None}


def _shown_peak(ms: float | None) -> str:
    return "Unstable" if ms == math.inf else show(ms)


def _against(first: StepRun, other: StepRun) -> str:
    """How the error of the controller that is being judged compares with another's, as a sentence."""
    ours, theirs = (run.load_performance or run.setpoint_performance for run in (first, other))
    if not (ours and theirs and theirs.iae):
        return f"{other.label}: {other.robustness}."
    change = 100 * (ours.iae / theirs.iae - 1)
    if change <= -_NOTABLE_PERCENT:
        amount = f"{-change:.0f} % less"
    elif change >= _NOTABLE_PERCENT:
        amount = f"{change:.0f} % more"
    else:
        amount = "no less"
    event = "load" if first.load_performance else "set-point"
    text = f"After a {event} step, {amount} error than with {other.label}"
    if other.tone != "good":
        text += f" ({other.robustness})"
    if change >= _NOTABLE_PERCENT and (first.margins.ms or 0) < (other.margins.ms or 0):
        text += ", in return for wider margins"
    return f"{text}."


def without_settings(notices: Iterable[Notice]) -> Presentation:
    """The page of a PID on an unusable model: that model's own advice, in place of settings and figures."""
    cautions = [notice.text for notice in notices if (notice.code, notice.level) == (MODEL_CAUTION, "warning")]
    table = next_steps([*cautions, "Fit the model again, and tune on that. Until then, leave the controller as it is."])
    verdict = "No settings are given, because the model is unusable."
    return Presentation(verdict, "bad", tables=(table,), leads_with_tables=True)


class StepSimulation(ModelBased):
    """Runs of one or more controllers on one scenario. The first is the one that is being judged.

    `allowed_dead_time` is the dead time of the first run, if that is longer than the model's.
    """

    title = "Closed-loop simulation"

    input: Channel
    output: Channel
    setpoint_step: float
    load_step: float
    load_time: float
    runs: tuple[StepRun, ...]
    allowed_dead_time: float | None = None

    @property
    def design_grade(self) -> Grade:
        """Of the controller that is being judged."""
        first = self.runs[0]
        return design_grade(self.model_grade, first.margins.stable, first.tone == "bad")

    def time_series(self) -> Sequence[TimeSeries]:
        def columns(run: StepRun) -> list[SeriesColumn]:
            setpoint = columns_for([self.output], [run.setpoint], "set point")
            return setpoint + columns_for([self.output, self.input], [run.output, run.moves])

        return [TimeSeries(run.time, columns(run), label=run.label) for run in self.runs]

    def figures(self) -> dict[str, float]:
        """The first run's figures under their own names; those of run n with the suffix _n."""
        figures = self.runs[0].figures()
        for number, run in enumerate(self.runs[1:], 2):
            figures |= {f"{name}_{number}": value for name, value in run.figures().items()}
        return figures

    @property
    def verdict(self) -> str:
        first, *others = self.runs
        text = f"{first.label}: {first.robustness} on this model{first.margins.proviso}."
        if not first.margins.stable:
            return f"{text} Do not use these settings."
        return f"{text} {_against(first, others[0])}" if others else text

    def charts(self, time: TimeUnit) -> tuple[Chart, ...]:
        longest = max(self.runs, key=lambda run: run.time[-1])
        outputs = [Series("SP", longest.time / time.size, longest.setpoint, "reference")]
        moves, sensitivities = [], []
        for colour, run in enumerate(self.runs):
            before, held = from_rest(run.time, run.moves, self.input.operating_value, longest.time[-1])
            name = run.label if run.margins.stable else f"{run.label} (unstable)"
            outputs.append(Series(name, run.time / time.size, run.output, colour=colour))
            moves.append(Series(name, before / time.size, held, "steps", colour))
            if run.margins.stable:
                sensitivities.append(Series(name, run.frequencies * time.size, run.sensitivity, colour=colour))
        charts = [
            Chart(
                "Response",
                time.axis,
                (Panel(self.output.label, tuple(outputs), 3), Panel(self.input.label, tuple(moves), 2)),
            )
        ]
        if sensitivities:
            panel = Panel("Sensitivity |1/(1 + L)|", tuple(sensitivities))
            charts.append(Chart("Sensitivity", labelled("Frequency", f"rad/{time.symbol}"), (panel,), log_x=True))
        return tuple(charts)

    def margin_table(self, time: TimeUnit) -> Table:
        rows: dict[str, Callable[[Margins], str]] = {
            "Peak sensitivity Ms": lambda margins: show(margins.ms),
            "Gain margin": lambda margins: show(margins.gain_margin),
            "Lower gain margin": lambda margins: show(margins.lower_gain_margin),
            "Phase margin": lambda margins: show(margins.phase_margin, "°"),
            "Delay margin": lambda margins: time.show(margins.delay_margin),
        }
        if all(run.margins.lower_gain_margin is None for run in self.runs):
            del rows["Lower gain margin"]
        verdicts = ("Verdict", *(run.robustness.capitalize() for run in self.runs))
        cells = [(title, *(cell(run.margins) for run in self.runs)) for title, cell in rows.items()]
        note = "Ms up to 2 is robust. A gain margin of 3 means that the plant's gain may triple before the loop cycles."
        if self.allowed_dead_time:
            note += f" The margins are for a dead time of {time.show(self.allowed_dead_time)}."
        if any(run.worst_ms for run in self.runs):
            cells.insert(1, ("Worst-case Ms", *(_shown_peak(run.worst_ms) for run in self.runs)))
            note += " The worst case is over the model's 95 % region, where up to 2.5 will do."
        return Table("Margins", self._header("Figure"), (verdicts, *cells), note=note)

    def performance_tables(self, time: TimeUnit) -> tuple[Table, ...]:
        unit = self.output.unit
        squared_unit = f"({unit})²" if "/" in unit else f"{unit}²"
        shared: dict[str, Callable[[Performance], str]] = {
            "Settling time (2 %)": lambda p: (
                "Does not settle" if p.settling_time is None else time.show(p.settling_time)
            ),
            "IAE": lambda p: time.show_integral(p.iae, unit),
            "ISE": lambda p: time.show_integral(p.ise, squared_unit if unit else ""),
            "ITAE": lambda p: time.show_integral(p.itae, unit, 2),
            "Valve travel": lambda p: show(p.valve_travel, self.input.unit),
        }

        def table(title: str, note: str, first: dict[str, Callable[[Performance], str]], field: str) -> Table:
            found = [getattr(run, field) for run in self.runs]
            rows = ((name, *(cell(p) if p else "–" for p in found)) for name, cell in (first | shared).items())
            return Table(title, self._header("Figure"), tuple(rows), note=note)

        tables = []
        if self.setpoint_step:
            note = f"The set point steps by {show(self.setpoint_step, unit)} at time 0."
            first = {"Overshoot": lambda p: show(round(p.overshoot, 2), "%")}
            tables.append(table("Set-point step", note, first, "setpoint_performance"))
        if self.load_step:
            note = f"A load of {show(self.load_step, self.input.unit)} joins the OP at {time.show(self.load_time)}."
            tables.append(
                table("Load step", note, {"Peak error": lambda p: show(p.peak_error, unit)}, "load_performance")
            )
        return tuple(tables)

    def _header(self, corner: str) -> tuple[str, ...]:
        return (corner, *(run.label for run in self.runs))

    def present(self, time: TimeUnit) -> Presentation:
        if self.model_grade == "unusable":
            return without_settings(self.notices)
        first = self.runs[0]
        highlights = first.sensitivity_highlights(first.worst_ms)
        if (tracking := first.setpoint_performance) is not None:
            settling = "Does not settle" if tracking.settling_time is None else time.show(tracking.settling_time)
            highlights += [Highlight("Overshoot", show(round(tracking.overshoot or 0, 2), "%"))]
            highlights += [Highlight("Settling time", settling)]
        if (rejection := first.load_performance) is not None:
            highlights += [Highlight("Peak error after load", show(rejection.peak_error, self.output.unit))]
            highlights += [Highlight("IAE after load", time.show_integral(rejection.iae, self.output.unit))]
        tables = (*self.performance_tables(time), self.margin_table(time))
        shown = Presentation(self.verdict, first.tone, tuple(highlights), self.charts(time), tables)
        return graded(shown, self.model_grade)
