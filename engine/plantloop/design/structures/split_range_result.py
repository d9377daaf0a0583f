"""How a split range is shown."""

import numpy as np

from plantloop.blocks.split_range import SplitRange, Stroke
from plantloop.core.numbers import TimeUnit, per, show
from plantloop.core.presentation import Chart, Highlight, Panel, Series
from plantloop.design.structures.regimes import RegimeDesign
from plantloop.models.model import Channel


class SplitRangeDesign(RegimeDesign):
    """One PID on two valves. `split`, `overlap` and `gap` are in percent of the range of its `op`.

    `valves` are the places of the first and the second among the plant's inputs. `compared_strokes` are those of the
    split range that it is compared with.
    """

    title = "Split range"
    compared_when = "After upsets that cross the split"
    remedy = "Check that the PV and the two valves are the ones that you meant, and try a PID or a smaller overlap."
    back_out = "Put the old break points back in the splitter, with the loop in manual."

    kind: str = "split-range"
    split: float
    overlap: float
    gap: float
    op: Channel
    valves: tuple[int, int]
    compared_strokes: tuple[Stroke, ...]

    @property
    def strokes(self) -> tuple[Stroke, ...]:
        return self.diagram.of_kind(SplitRange)[0].strokes

    @property
    def _valve_channels(self) -> list[Channel]:
        return [self.plant.inputs[valve] for valve in self.valves]

    def _gains(self, strokes: tuple[Stroke, ...]) -> list[float]:
        """From the OP to the PV, or to its rate if it integrates, through each valve alone."""
        paths = (self.plant.element(self.diagram.held[0], valve) for valve in self.valves)
        return [path.gain * stroke.slope for path, stroke in zip(paths, strokes, strict=True)]

    @property
    def gains(self) -> list[float]:
        return self._gains(self.strokes)

    def _unevenness(self, strokes: tuple[Stroke, ...]) -> float:
        lower, higher = sorted(map(abs, self._gains(strokes)))
        return higher / lower

    @property
    def verdict(self) -> str:
        new, old, *_ = self.trial.runs
        where = "on both sides and in the overlap" if self.overlap else "on both sides"
        if new.tone != "good":
            where = f"at its worst ({self.worst_regime.name})"
        verdict = f"Split at {show(self.split)} %: {new.in_words} {where}."
        if old.is_unstable or old.cycles:
            return f"{verdict} '{old.label}' is {old.in_words} in part of the range."
        if (ratio := self.error_ratio) is None:
            return verdict
        percent = round(100 * (ratio - 1))
        change = f"{abs(percent)} % {'less' if percent < 0 else 'more'} error than" if percent else "the same error as"
        caveat = "" if old.tone == "good" else f", which is {old.in_words} (Ms {old.margins.ms:.3g})"
        return f"{verdict} {self.compared_when}, {change} '{old.label}'{caveat}."

    @property
    def reason(self) -> str:
        before, after = (self._unevenness(strokes) for strokes in (self.compared_strokes, self.strokes))
        return (
            f"The process gain differs by a factor of {before:.3g} between the two valves. A split at "
            f"{show(self.split)} % makes that factor {after:.3g}, and the settings suit both sides."
        )

    @property
    def conditions(self) -> str:
        first, second = self.compared_strokes
        ends = f"{show(first.end)} and the second starts at {show(second.start, self.op.unit)}"
        return f"{super().conditions} In '{self.trial.runs[1].label}', the first valve ends at an OP of {ends}."

    def design_figures(self) -> dict[str, float]:
        names = ("ms_first", "ms_overlap", "ms_second") if self.overlap else ("ms_first", "ms_second")
        peaks = zip(names, (regime.margins.ms for regime in self.regimes), strict=True)
        return {"split": self.split, "overlap": self.overlap, "gap": self.gap} | {n: ms for n, ms in peaks if ms}

    def design_highlights(self, time: TimeUnit) -> list[Highlight]:
        before, after = (self._unevenness(strokes) for strokes in (self.compared_strokes, self.strokes))
        return [Highlight("Split", show(self.split, "%")), Highlight("Gain ratio", f"{before:.3g} → {after:.3g}")]

    def effects(self, time: TimeUnit) -> tuple[Highlight, ...]:
        """One valve's travel says nothing here."""
        return (
            *self.design_highlights(time)[1:],
            *(each for each in super().effects(time) if "travel" not in each.title),
        )

    def other_settings(self, time: TimeUnit) -> dict[str, str]:
        return {
            valve.name: (
                f"{show(stroke.at_start)} to {show(stroke.at_end, valve.unit)} as the OP goes from "
                f"{show(stroke.start, digits=6)} to {show(stroke.end, self.op.unit, 6)}"
            )
            for valve, stroke in zip(self._valve_channels, self.strokes, strict=True)
        }

    @property
    def settings_note(self) -> str:
        return "Outside its part of the OP's range, each valve stays at the end of its stroke."

    def entry_steps(self) -> list[str]:
        first, second = (valve.name for valve in self._valve_channels)
        return [
            f"Note where {first} and {second} are, and hold both in manual: new break points would move them.",
            "Enter the break points and the PID's settings together. Neither suits the old values of the other.",
            "Set the OP to the value that gives the valves' present positions, and go back to automatic.",
            "Step the SP on each side of the split, and watch a crossing for a cycle.",
        ]

    def design_charts(self, time: TimeUnit) -> list[Chart]:
        corners = np.unique([end for stroke in self.strokes for end in (stroke.start, stroke.end)])
        positions = tuple(
            Series(valve.label, corners, np.array([stroke.position(op) for op in corners]), colour=colour)
            for colour, (valve, stroke) in enumerate(zip(self._valve_channels, self.strokes, strict=True), 2)
        )
        both = zip(self.trial.runs, (self.strokes, self.compared_strokes), strict=False)
        gains = tuple(self._gain_series(run.label, strokes, colour) for colour, (run, strokes) in enumerate(both))
        unit = per(self.plant.outputs[self.diagram.held[0]].unit, self.op.unit)
        is_rate = self.plant.element(self.diagram.held[0], self.valves[0]).integrators
        title = "Gain of the rate" if is_rate else Channel(name="Gain", unit=unit).label
        panels = (Panel("Valve", positions, height=3), Panel(title, gains, height=2, least_range=abs(self.gains[0])))
        return [Chart("Split", self.op.label, panels)]

    def _gain_series(self, name: str, strokes: tuple[Stroke, ...], colour: int) -> Series:
        corners = np.unique([end for stroke in strokes for end in (stroke.start, stroke.end)])
        middles = (corners[:-1] + corners[1:]) / 2
        gains = np.zeros(len(middles))
        for stroke, gain in zip(strokes, self._gains(strokes), strict=True):
            gains += np.where((stroke.start < middles) & (middles < stroke.end), gain, 0.0)
        return Series(name, corners, np.append(gains, gains[-1]), "steps", colour)
