"""Runs of typed equations, and how they are shown."""

from collections.abc import Sequence

import numpy as np

from plantloop.analysis.grading import ModelBased, graded
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import TimeUnit, listed, show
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
)
from plantloop.core.values import Array, Floats, Value
from plantloop.models.model import Channel, columns_for

_MOST_LEADING_PANELS = 6
_MOST_OTHER_PANELS = 4
_MOST_HIGHLIGHTS = 5
# A run that fails is drawn until a signal is this many times its size in the first half.
_RUNAWAY = 30
# A signal that stands still gets an axis that spans this share of its value, and not the solver's error.
_LEAST_RANGE = 1e-5


class Held(Value):
    """How a controller held one signal. `overshoot`, in percent, and `settling_time` are those of its first step."""

    signal: int
    setpoint: Array
    settling_time: float | None = None
    overshoot: float | None = None
    iae: float | None = None
    has_settled: bool = False

    @property
    def timing(self) -> str:
        """With no set-point step, the time is that of the recovery from an upset."""
        return "Recovery" if self.overshoot is None else "Settling"


class Track(Value):
    """One run, with a row of `values` for each signal. `is_stable` is about small departures under its controller."""

    label: str
    time: Array
    values: Array
    held: tuple[Held, ...]
    estimates: dict[str, Array]
    failure: str
    is_stable: bool
    is_doubtful: bool = False


class EquationRun(ModelBased):
    """`shown` are the places of the `signals` that lead the plots."""

    title = "Run of the equations"

    signals: tuple[Channel, ...]
    shown: tuple[int, ...]
    tracks: tuple[Track, ...]
    settling_band: float

    @property
    def time(self) -> Floats:
        """The first run's."""
        return self.tracks[0].time

    def signal(self, name: str, run: int = 0) -> Floats:
        names = [signal.name for signal in self.signals]
        if name not in names:
            raise SettingsError(f"The run recorded {listed(names)}, but not '{name}'. Ask for it with 'show'.")
        return np.asarray(self.tracks[run].values[names.index(name)])

    def time_series(self) -> Sequence[TimeSeries]:
        def columns(track: Track) -> list[SeriesColumn]:
            held = [self.signals[loop.signal] for loop in track.held]
            setpoints = columns_for(held, [loop.setpoint for loop in track.held], "set point")
            estimates = [SeriesColumn(f"{name} estimate", "", values) for name, values in track.estimates.items()]
            return [*setpoints, *columns_for(self.signals, track.values), *estimates]

        return [TimeSeries(track.time, columns(track), label=track.label) for track in self.tracks]

    def figures(self) -> dict[str, float]:
        """The first run's figures under their own names; those of run n with the prefix run_n_."""
        found = self._figures_of(self.tracks[0])
        for number, track in enumerate(self.tracks[1:], 2):
            found |= {f"run_{number}_{name}": value for name, value in self._figures_of(track).items()}
        return found

    def _figures_of(self, track: Track) -> dict[str, float]:
        found: dict[str, float | None] = {"completed": not track.failure}
        for place, held in enumerate(track.held):
            suffix = f"_{self.signals[held.signal].name}" if place else ""
            found[f"{held.timing.lower()}_time{suffix}"] = held.settling_time
            found[f"overshoot{suffix}"] = held.overshoot
            found[f"iae{suffix}"] = held.iae
        if not track.failure:
            for n in self.shown:
                name, values = self.signals[n].name, track.values[n]
                found |= {f"final_{name}": values[-1], f"lowest_{name}": values.min(), f"highest_{name}": values.max()}
        return {name: float(value) for name, value in found.items() if value is not None}

    def verdict(self) -> tuple[str, Tone]:
        are_several = len(self.tracks) > 1
        if failed := next((track for track in self.tracks if track.failure), None):
            return f"{failed.label}: {failed.failure}" if are_several else failed.failure, "bad"
        if unstable := [track.label for track in self.tracks if not track.is_stable]:
            return f"{listed(unstable, 4)}: the loop is unstable at the operating point.", "bad"
        if not self.tracks[0].held:
            starts = " from every start" if are_several else ""
            return f"The equations ran to the end{starts}, with no controller.", "neutral"
        if late := [track.label for track in self.tracks if not all(held.has_settled for held in track.held)]:
            return f"{listed(late, 4)}: not yet at the set point when the run ends.", "caution"
        verdict = f"{'Every' if are_several else 'The'} run ends at its set point, on the full equations."
        if any(track.is_doubtful for track in self.tracks):
            return f"{verdict} Not all is well on the way: read the warnings.", "caution"
        return verdict, "good"

    def highlights(self, time: TimeUnit) -> tuple[Highlight, ...]:
        first = self.tracks[0]
        if first.failure:
            return ()
        if not first.held:
            ends = ((self.signals[n], first.values[n, -1]) for n in self.shown[:_MOST_HIGHLIGHTS])
            return tuple(Highlight(f"{signal.name} at the end", show(value, signal.unit, 6)) for signal, value in ends)
        found = []
        for track in self.tracks[:2]:
            held = track.held[0] if track.held else None
            if held is None or held.iae is None:
                continue
            whose = f", {track.label}" if len(self.tracks) > 1 else ""
            found.append(Highlight(f"{held.timing} time{whose}", _settling(held, time)))
            found.append(Highlight(f"IAE{whose}", time.show_integral(held.iae, self.signals[held.signal].unit)))
        return tuple(found)

    def charts(self, time: TimeUnit) -> tuple[Chart, ...]:
        if not any(len(track.time) > 1 for track in self.tracks):
            return ()
        begun = [track for track in self.tracks if len(track.time)]
        moving = [n for n in range(len(self.signals)) if any(np.ptp(track.values[n]) for track in begun)]
        leading = self.shown[:_MOST_LEADING_PANELS]
        others = [n for n in moving if n not in leading][:_MOST_OTHER_PANELS]
        groups = {"Response": leading, "Other signals": others}
        return tuple(
            Chart(title, time.axis, tuple(self._panel(n, time) for n in places))
            for title, places in groups.items()
            if places
        )

    def _panel(self, n: int, time: TimeUnit) -> Panel:
        signal = self.signals[n]
        series = []
        has_setpoint = False
        for colour, track in enumerate(self.tracks):
            if len(track.time) < 2:
                continue
            x = track.time / time.size
            values = track.values[n]
            if track.failure:
                # The end of a runaway would flatten every other curve.
                usual = np.abs(values[track.time <= track.time[-1] / 2] - values[0]).max() + abs(values[0])
                values = np.where(np.abs(values - values[0]) <= _RUNAWAY * usual, values, np.nan)
            series.append(Series(track.label, x, values, colour=colour))
            if signal.name in track.estimates:
                estimate = track.estimates[signal.name]
                series.append(Series(f"Estimate, {track.label}", x, estimate, colour=colour + len(self.tracks)))
            held = next((held for held in track.held if held.signal == n), None)
            if held and not has_setpoint:
                series.append(Series("Set point", x, held.setpoint, "reference"))
                has_setpoint = True
        height = 2 if has_setpoint else 1
        return Panel(signal.label, tuple(series), height, _LEAST_RANGE * abs(signal.operating_value))

    def tables(self, time: TimeUnit) -> tuple[Table, ...]:
        loops = tuple(
            (
                track.label,
                self.signals[held.signal].name,
                _settling(held, time),
                show(held.overshoot, "%", 3),
                time.show_integral(held.iae, self.signals[held.signal].unit),
            )
            for track in self.tracks
            for held in track.held
            if held.iae is not None
        )
        tables = []
        if loops:
            header = ("Run", "Output", "Settling or recovery time", "Overshoot", "IAE")
            note = f"Settling to within {self.settling_band:g} % of the first step, or else of the peak error."
            tables.append(Table("Performance", header, loops, note=note))
        rows = tuple(
            (track.label, self.signals[n].label, *(show(v, digits=6) for v in (x[0], x.min(), x.max(), x[-1])))
            for track in self.tracks
            for n in self.shown
            if len(x := track.values[n])
        )
        return (*tables, Table("Ranges", ("Run", "Signal", "First", "Lowest", "Highest", "Last"), rows))

    def present(self, time: TimeUnit) -> Presentation:
        shown = Presentation(*self.verdict(), self.highlights(time), self.charts(time), self.tables(time))
        return graded(shown, self.model_grade)


def _settling(held: Held, time: TimeUnit) -> str:
    return "Not settled" if held.settling_time is None else time.show(held.settling_time)
