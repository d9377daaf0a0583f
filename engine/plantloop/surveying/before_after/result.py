"""A loop's figures before and after a change, and the verdict."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from plantloop.core.numbers import TimeUnit, labelled, show
from plantloop.core.presentation import Chart, Highlight, Panel, Presentation, Series, Table, Tone
from plantloop.core.result import Result
from plantloop.core.values import Array, Value
from plantloop.core.wall_clock import WallClock

ChangeOutcome = Literal["better", "worse", "unclear"]
Interval = tuple[float, float]

_TONES: dict[ChangeOutcome, Tone] = {"better": "good", "worse": "bad", "unclear": "caution"}
_MAIN_FIGURES = {
    "error": "Mean error",
    "travel": "Valve travel",
    "cycling": "Cycling",
    "limit_percent": "Time at limits",
}
_OTHER_FIGURES = {
    "period": "Period of the cycle",
    "bump": "Largest SP step",
    "overshoot": "Its overshoot",
    "bump_error": "Its summed error over its size",
    "kc": "Gain that the record shows",
    "ti": "Integral time that the record shows",
    "stiction_band": "OP travel that the valve ignores",
    "manual_percent": "Time in manual",
    "duration": "Length",
}
_TIMES = ("period", "bump_error", "ti", "duration")
# The gap that is drawn between the two periods, as a share of their lengths.
_GAP_SHARE = 0.02


class RelativeChange(Value):
    """In percent of the value before."""

    percent: float
    interval: Interval

    def __str__(self) -> str:
        low, high = self.interval
        return f"{self.percent:+z.0f} % ({low:+z.0f} to {high:+z.0f})"


class PeriodFigures(Value):
    """`sketch` has rows for the time, PV, SP and OP."""

    values: dict[str, float]
    intervals: dict[str, Interval]
    sketch: Array
    clock: WallClock | None = None


class BeforeAfter(Result):
    """`changes` are as measured. `like_for_like` is the change in error that new settings make on the same upsets."""

    title = "Before and after"

    outcome: ChangeOutcome
    reason: str
    periods: tuple[PeriodFigures, PeriodFigures]
    changes: dict[str, RelativeChange]
    like_for_like: RelativeChange | None = None
    units: dict[str, str] = Field(default_factory=dict)

    @property
    def before(self) -> dict[str, float]:
        return self.periods[0].values

    @property
    def after(self) -> dict[str, float]:
        return self.periods[1].values

    @property
    def change(self) -> float:
        """Of the mean error, as measured and in percent."""
        return self.changes["error"].percent if "error" in self.changes else math.nan

    @property
    def interval(self) -> Interval:
        return self.changes["error"].interval if "error" in self.changes else (math.nan, math.nan)

    @property
    def summary(self) -> str:
        return f"{self.outcome.capitalize()}. {self.reason}"

    def figures(self) -> dict[str, float]:
        figures = {"outcome": {"better": 1.0, "unclear": 0.0, "worse": -1.0}[self.outcome]}
        figures |= {f"{name}_change": change.percent for name, change in self.changes.items()}
        if self.like_for_like:
            figures["like_for_like"] = self.like_for_like.percent
        for side, values in (("before", self.before), ("after", self.after)):
            figures |= {f"{name}_{side}": value for name, value in values.items()}
        return figures

    def present(self, time: TimeUnit) -> Presentation:
        tone = _TONES[self.outcome]
        highlights = [Highlight("Outcome", self.outcome.capitalize(), tone)]
        if self.like_for_like:
            highlights.append(Highlight("Error on the same upsets", str(self.like_for_like)))
        for name, title in _MAIN_FIGURES.items():
            if name in self.changes:
                highlights.append(Highlight(title, f"{self.changes[name].percent:+z.0f} %"))
        charts = (
            self._both(time),
            *(self._trend(*side, time) for side in zip(("Before", "After"), self.periods, strict=True)),
        )
        return Presentation(self.summary, tone, tuple(highlights), charts, (self._table(time),))

    def _table(self, time: TimeUnit) -> Table:
        pv, op = self.units.get("pv", ""), self.units.get("op", "")
        units = {"error": pv, "cycling": pv, "bump": pv, "travel": f"{op} an hour".strip(), "stiction_band": op}
        units |= dict.fromkeys(("limit_percent", "manual_percent", "overshoot"), "%")

        def cell(period: PeriodFigures, name: str) -> str:
            value = period.values.get(name)
            if name in _TIMES:
                return time.show(value)
            text = show(value, units.get(name, ""), 3)
            if value and name in period.intervals:
                text += f" ({' to '.join(show(end, digits=3) for end in period.intervals[name])})"
            return text

        rows = tuple(
            (title, *(cell(period, name) for period in self.periods), str(self.changes.get(name, "")))
            for name, title in (_MAIN_FIGURES | _OTHER_FIGURES).items()
            if name in self.before or name in self.after
        )
        note = "As measured in automatic, with 95 % intervals. They follow the day's upsets as well as the control."
        return Table("Figures", ("Figure", "Before", "After", "Change"), rows, note=note)

    def _trend(self, title: str, period: PeriodFigures, time: TimeUnit) -> Chart:
        seconds, pv, sp, op = period.sketch
        x = seconds / time.size
        measured = Series("PV", x, pv), Series("SP", x, sp, "reference")
        return Chart.trend(title, self._stacked(measured, (Series("OP", x, op, colour=1),)), time, period.clock)

    def _both(self, time: TimeUnit) -> Chart:
        """End to end on the same scales, with the change at time 0."""
        (old_time, old_pv, old_sp, old_op), (new_time, new_pv, new_sp, new_op) = (side.sketch for side in self.periods)
        half_gap = _GAP_SHARE * (old_time[-1] + new_time[-1]) / 2
        old_x, new_x = (old_time - old_time[-1] - half_gap) / time.size, (new_time + half_gap) / time.size
        setpoint = Series("SP", np.r_[old_x, 0.0, new_x], np.r_[old_sp, np.nan, new_sp], "reference")
        measured = Series("PV before", old_x, old_pv, colour=1), Series("PV after", new_x, new_pv), setpoint
        outputs = Series("OP before", old_x, old_op, colour=1), Series("OP after", new_x, new_op)
        return Chart("Before and after", f"Time from the change ({time.symbol})", self._stacked(measured, outputs))

    def _stacked(self, measured: tuple[Series, ...], outputs: tuple[Series, ...]) -> tuple[Panel, ...]:
        """Without the signals that were not logged."""
        panels = []
        for name, curves, height in (("PV", measured, 2), ("OP", outputs, 1)):
            if logged := tuple(curve for curve in curves if np.isfinite(curve.y).any()):
                panels.append(Panel(labelled(name, self.units.get(name.lower(), "")), logged, height))
        return tuple(panels)
