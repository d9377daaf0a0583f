"""A design for a plant that varies, beside the other ways to hold it, over the whole range."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from plantloop.analysis.variation import Variation
from plantloop.blocks.arithmetic import Characteriser
from plantloop.blocks.pid import Pid
from plantloop.core.numbers import TimeUnit, listed, show
from plantloop.core.presentation import Chart, Highlight, Panel, Presentation, Series, Table
from plantloop.core.values import Array, Value
from plantloop.design.pid.loop_result import CURRENT
from plantloop.design.pid.vendor_export import Export
from plantloop.design.structures.inverse_curves import UndoneCurve
from plantloop.design.structures.result import StructureDesign
from plantloop.loop.margins import BRISK_MS, FRAGILE_MS, Margins

Answer = Literal["schedule", "characteriser", "fixed"]
OptionName = Literal["schedule", "characteriser", "fixed", "current", "low-gain"]
TITLES: dict[OptionName, str] = {
    "schedule": "Schedule",
    "characteriser": "Characteriser",
    "fixed": "One safe setting",
    "current": CURRENT,
    "low-gain": "Tuned at the low-gain end",
}
# Another answer is as good as the schedule if it nowhere has more than this many times its error.
AS_GOOD = 1.5
# Beyond these, a curve would flatten the others in its plot.
_HIGHEST_PLOTTED_MS = 4.0
_HIGHEST_PLOTTED_RATIO = 20.0
_FINE_DIGITS = 7


class Breakpoint(Value):
    place: float
    export: Export


class RangeOption(Value):
    """One way to hold the plant. `ms` and `iae` are given at each place, and are infinite where it is unstable.

    The IAE follows a small load at the OP, and is for each unit of that. Each of the `margins` is its worst
    anywhere. A schedule has no one `export`.
    """

    name: OptionName
    ms: Array
    iae: Array
    margins: Margins
    export: Export | None = None

    @property
    def title(self) -> str:
        return TITLES[self.name]

    @property
    def worst_ms(self) -> float:
        return float(self.ms.max())

    @property
    def ms_in_words(self) -> str:
        return show(self.worst_ms, digits=3) if math.isfinite(self.worst_ms) else "unstable"


class ScheduleDesign(StructureDesign):
    """The diagram is the `chosen` answer, and its margins are the worst over the range.

    `options` has every answer by its name, `breakpoints` the schedule, and `characteriser` the valve's table, from the
    demand y to the OP x. The schedule reads its variable through a lag of `filter_time`.
    """

    title = "Gain scheduling"
    compared_when = "Over the range"
    remedy = "Narrow the range to where one PI can hold the plant, or raise the limit on the peak sensitivity."
    back_out = "Switch off any schedule or characteriser that was entered."

    kind: str = "schedule"
    chosen: Answer
    is_worthwhile: bool
    variation: Variation
    options: dict[OptionName, RangeOption]
    breakpoints: tuple[Breakpoint, ...]
    characteriser: Characteriser | None = None
    filter_time: float

    @property
    def places(self) -> Array:
        """The values of the scheduling variable at which the options were judged."""
        return self.variation.over_range.places

    @property
    def loops(self) -> tuple[Pid, ...]:
        """Of a schedule, the PID at each breakpoint."""
        return tuple(row.export.pid for row in self.breakpoints) if self.chosen == "schedule" else super().loops

    def error_ratios(self, name: OptionName) -> Array:
        """At each place, that option's error after an upset as a multiple of the schedule's."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self.options[name].iae / self.options["schedule"].iae, nan=1.0, posinf=math.inf)

    def _worst_of(self, name: OptionName) -> str:
        ratios = self.error_ratios(name)
        where = self.variation.at(self.places[ratios.argmax()])
        return f"up to {show(ratios.max(), digits=2)} times the schedule's error, at {where}"

    def _margin_of(self, option: RangeOption) -> str:
        unstable = self.places[np.isinf(option.ms)]
        if unstable.size > 1:
            variable = self.variation.variable
            return f"unstable for {variable.name} from {show(unstable[0])} to {show(unstable[-1], variable.unit)}"
        where = self.variation.at(self.places[option.ms.argmax()])
        return f"unstable at {where}" if unstable.size else f"Ms up to {option.ms_in_words}, at {where}"

    @property
    def verdict(self) -> str:
        chosen = self.options[self.chosen]
        sentences = [self.variation.sentence]
        if not self.is_worthwhile:
            sentences.append("That is too little to be worth a schedule.")
        if math.isfinite(chosen.worst_ms):
            sentences.append(f"{chosen.title}: Ms is at most {chosen.ms_in_words} over that range.")
        else:
            sentences.append(f"{chosen.title}: {self._margin_of(chosen)}.")
        if self.chosen != "schedule" and self.error_ratios(self.chosen).max() > AS_GOOD:
            sentences.append(f"It has {self._worst_of(self.chosen)}.")
        elif self.is_worthwhile and self.chosen != "fixed":
            fixed = self.options["fixed"]
            if fixed.worst_ms > max(chosen.worst_ms, BRISK_MS):
                sentences.append(f"The best single setting: {self._margin_of(fixed)}.")
            else:
                sentences.append(f"One safe setting has {self._worst_of('fixed')}.")
            if self.chosen == "schedule" and self.characteriser and self.error_ratios("characteriser").max() <= AS_GOOD:
                sentences.append("A characteriser with one setting does about as well as the schedule.")
        if current := self.options.get("current"):
            sentences.append(f"Current settings: {self._margin_of(current)}.")
        return " ".join(sentences)

    @property
    def reason(self) -> str:
        current = self.options.get("current")
        is_unsafe = current and current.worst_ms > FRAGILE_MS
        return self.variation.sentence + (
            f" Current settings: {self._margin_of(current)}." if current and is_unsafe else ""
        )

    def records(self) -> list[dict[str, Any]]:
        """The plant and every option at each place."""
        known = self.variation.over_range
        columns = {"at": known.places, "gain": known.gains, "lag": known.lags, "dead_time": known.dead_times}
        for name, option in self.options.items():
            key = name.replace("-", "_")
            columns |= {f"ms_{key}": option.ms, f"iae_{key}": option.iae}
        return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]

    def design_figures(self) -> dict[str, float]:
        peaks = {f"ms_{name.replace('-', '_')}": option.worst_ms for name, option in self.options.items()}
        figures = self.variation.figures() | peaks | {"fixed_error_ratio": float(self.error_ratios("fixed").max())}
        return {name: value for name, value in figures.items() if math.isfinite(value)}

    def design_highlights(self, time: TimeUnit) -> list[Highlight]:
        return self.variation.highlights()

    def _comparison_chart(self) -> Chart:
        peaks, errors = [], []
        for colour, (name, option) in enumerate(self.options.items()):
            ratios = self.error_ratios(name)
            peaks.append(
                Series(
                    option.title,
                    self.places,
                    np.where(option.ms < _HIGHEST_PLOTTED_MS, option.ms, np.nan),
                    colour=colour,
                )
            )
            errors.append(
                Series(
                    option.title, self.places, np.where(ratios < _HIGHEST_PLOTTED_RATIO, ratios, np.nan), colour=colour
                )
            )
        panels = (
            Panel("Peak sensitivity Ms", tuple(peaks), least_range=1.0),
            Panel("Error (schedule = 1)", tuple(errors), least_range=1.0),
        )
        return Chart("Over the range", self.variation.variable.label, panels)

    def design_charts(self, time: TimeUnit) -> list[Chart]:
        charts = [self._comparison_chart(), self.variation.chart(time)]
        if self.chosen == "characteriser":
            charts.append(self._undone_curve().chart())
        return charts

    def _undone_curve(self) -> UndoneCurve:
        assert self.characteriser
        return UndoneCurve("PID's output", "To the valve", self.variation.op, self.characteriser)

    def _comparison_table(self) -> Table:
        rows = []
        for name, option in self.options.items():
            ratios = self.error_ratios(name)
            least, most = (
                show(end, digits=2) if math.isfinite(end) else "unstable" for end in (ratios.min(), ratios.max())
            )
            settings = _terms(option.export) if option.export else "–"
            if name == "schedule":
                settings = f"{len(self.breakpoints)} breakpoints"
            rows.append((option.title, settings, option.ms_in_words, least if least == most else f"{least} to {most}"))
        note = (
            f"For {self.variation.range_in_words}, at {len(self.places)} places. The error is the IAE after a small "
            "upset, as a multiple of the schedule's at the same place."
        )
        header = ("Option", "Settings", "Worst Ms", "Error")
        return Table("Options over the range", header, tuple(rows), list(self.options).index(self.chosen), note)

    def _schedule_table(self) -> Table:
        variable = self.variation.variable
        names = (entry.name for entry in self.breakpoints[0].export.entries[:2])
        rows = tuple(
            (show(row.place, variable.unit, _FINE_DIGITS), *(entry.text for entry in row.export.entries[:2]))
            for row in self.breakpoints
        )
        return Table("Schedule", (variable.name, *names), rows, note=self._how_scheduled)

    @property
    def _how_scheduled(self) -> str:
        return (
            f"Schedule by {self.variation.variable.name}, read through a lag of {self.held_time.show(self.filter_time)}"
            ". Go straight between the rows, and hold the end rows. The PID must take a new gain without a bump."
        )

    def design_tables(self, time: TimeUnit) -> list[Table]:
        (change,) = self.pid_changes
        pid = change.table()
        if self.chosen == "schedule":
            pid = replace(pid, title=f"{pid.title}, with the schedule off")
            return [self._schedule_table(), self._comparison_table(), pid]
        curves = [self._undone_curve().table()] if self.chosen == "characteriser" else []
        return [pid, *curves, self._comparison_table()]

    def other_settings(self, time: TimeUnit) -> dict[str, str]:
        variable = self.variation.variable
        if self.chosen == "schedule":
            rows = {
                f"At {show(row.place, variable.unit, _FINE_DIGITS)}": _terms(row.export) for row in self.breakpoints
            }
            return rows | {"Schedule's lag": time.show(self.filter_time)}
        if self.chosen == "characteriser":
            return {f"Valve for {demand}": op for demand, op in self._undone_curve().table().rows}
        return {}

    @property
    def settings_note(self) -> str:
        if self.chosen == "schedule":
            return f"The PID's own settings are safe everywhere, for when the schedule is off. {self._how_scheduled}"
        return (
            "The characteriser gives the valve for each output of the PID, and is straight in between."
            if self.chosen == "characteriser"
            else ""
        )

    def entry_steps(self) -> list[str]:
        steps = {
            "schedule": ["Enter the schedule, and check that the PID shows the gain of the present operating point."],
            "characteriser": [
                "Enter the characteriser with the loop in manual. It changes the valve for the same PID output, so set "
                "that output to where the valve stays put."
            ],
            "fixed": [],
        }
        return [*steps[self.chosen], f"Try a small SP step near both ends of {self.variation.range_in_words}."]

    def effects(self, time: TimeUnit) -> tuple[Highlight, ...]:
        new, old, *_ = self.trial.runs
        options = {option.title: option for option in self.options.values()}
        effects = [
            Highlight("Worst peak sensitivity", " → ".join(options[run.label].ms_in_words for run in (old, new)))
        ]
        if ratio := self.error_ratio:
            effects.append(
                Highlight("Error in this run", f"{100 * abs(ratio - 1):.0f} % {'less' if ratio < 1 else 'more'}")
            )
        return tuple(effects)

    def present(self, time: TimeUnit) -> Presentation:
        """What the trial says of margins at one place gives way to the comparison over the range."""
        page = super().present(time)
        if self.grade == "unusable":
            return page
        response, *_ = page.charts
        comparison, *others = self.design_charts(time)
        worst = Highlight("Worst Ms", self.options[self.chosen].ms_in_words, self.margins.tone)
        return replace(
            page,
            highlights=(worst, *self.design_highlights(time)),
            charts=(comparison, response, *others),
            tables=tuple(self.design_tables(time)),
        )


def _terms(export: Export) -> str:
    """The proportional and the integral setting, and the derivative one if it acts."""
    p, i, d = export.entries[:3]
    return listed(f"{entry.name} {entry.text}" for entry in ([p, i, d] if d.value else [p, i]))
