"""A record cut into unbroken runs of one input and one output, as the process fit needs it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from plantloop.core.errors import DataError
from plantloop.core.numbers import counted, listed, show
from plantloop.core.values import Floats
from plantloop.data.dataset import Dataset, Role, Signal, median_step
from plantloop.identify.record import choose_signals

FEWEST_ROWS = 10
# In a regular record, a gap of this many samples may hide input moves, so nothing is carried across it.
_LONG_GAP = 20


@dataclass(frozen=True)
class Run:
    """The output at the times it was measured, and the input as the changes that it made.

    `levels` are departures from `input_before`. Nothing is resampled, so jitter costs no accuracy.
    """

    time: Floats
    output: Floats
    change_times: Floats
    levels: Floats
    input_before: float
    is_known_at_rest: bool

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    @cached_property
    def longest_unattended(self) -> float:
        """The longest time for which the input stood still while the output moved by a good part of its range."""
        starts = np.unique(np.append(0, np.searchsorted(self.time, self.change_times)).clip(max=len(self.time) - 1))
        swings = np.maximum.reduceat(self.output, starts) - np.minimum.reduceat(self.output, starts)
        durations = np.diff(self.time[starts], append=self.time[-1])
        return float(durations[swings > 0.2 * np.ptp(self.output)].max(initial=0.0))

    @cached_property
    def first_moves(self) -> list[float]:
        """The times of the first four moves that are more than a ripple beside the input's whole range."""
        least, times, start, level = 0.1 * np.ptp(np.append(0.0, self.levels)), list[float](), 0, 0.0
        while len(times) < 4 and (far := np.flatnonzero(np.abs(self.levels[start:] - level) > least)).size:
            start += int(far[0])
            times.append(float(self.change_times[start]))
            level = self.levels[start]
        return times

    @property
    def quiet_start(self) -> float:
        """The time before the first move."""
        return max(self.first_moves[0] - self.time[0], 0.0) if self.first_moves else self.duration

    def input_at(self, times: Floats) -> Floats:
        return self.input_before + np.append(0.0, self.levels)[np.searchsorted(self.change_times, times, "right")]

    def rows(self, kept: slice | NDArray[np.bool_]) -> Self:
        """The same run, scored on fewer rows."""
        time = self.time[kept]
        needed = self.change_times <= time[-1]
        return replace(
            self,
            time=time,
            output=self.output[kept],
            change_times=self.change_times[needed],
            levels=self.levels[needed],
        )

    def cropped(self, kept: slice) -> Self:
        """Some rows as a run of their own, which knows nothing of what came before."""
        part = self.rows(kept)
        before, later = float(part.input_at(part.time[:1])[0]), part.change_times > part.time[0]
        levels = part.levels[later] + part.input_before - before
        return replace(
            part, change_times=part.change_times[later], levels=levels, input_before=before, is_known_at_rest=False
        )


def choose_signal(data: Dataset, names: tuple[str, ...], role: Role, warnings: list[str]) -> Signal:
    """The one signal that was named for a role, or else the one that has it."""
    signal, *others = choose_signals(data, names, role, warnings)
    if others:
        raise DataError(
            f"This step fits one input and one output, not {len(others) + 1} {role}s "
            f"({listed(own.name for own in (signal, *others))}). For several, use the method 'fit-model'."
        )
    return signal


def split_into_runs(
    data: Dataset, input: str, output: str, input_before: float | None, warnings: list[str]
) -> list[Run]:
    commands, measured = data[input], data[output]
    known = ~np.isnan(commands)
    for name, values in ((input, commands), (output, measured)):
        if np.isnan(values).all():
            raise DataError(f"{name} has no values in {data.name}.")
    if skipped := int(np.isnan(measured).sum()):
        warnings.append(f"Not scored: {counted(skipped, 'row')} of {data.name} with no value of {output}.")
    if held := int((~known & ~np.isnan(measured)).sum()):
        warnings.append(f"In {data.name}, the value before stands in for {counted(held, 'missing value')} of {input}.")

    rows = np.flatnonzero(known | ~np.isnan(measured))
    steps, step = np.diff(data.time[rows]), median_step(data.time[rows]) or 1.0
    is_regular = steps.size and np.mean(np.abs(steps / step - 1) < 0.3) > 0.9
    long = steps > _LONG_GAP * step
    # Long steps that follow each other are a slower rate, not gaps.
    lone = long & ~np.append(long[1:], False) & ~np.append(False, long[:-1]) if steps.size else long
    is_break = np.diff(np.searchsorted(data.breaks, rows, "right")) > 0
    gaps = lone & ~is_break & bool(is_regular)
    pieces = np.split(rows, np.flatnonzero(gaps | is_break) + 1)
    if gaps.any():
        longest = show(steps[gaps].max(), "s")
        warnings.append(
            f"{data.name} has {counted(gaps.sum(), 'gap')} of up to {longest}; the parts are separate runs."
        )

    runs = []
    for index, piece in enumerate(pieces):
        commanded = piece[known[piece]]
        scored = piece[~np.isnan(measured[piece]) & (piece >= (commanded[0] if commanded.size else np.inf))]
        if len(scored) >= FEWEST_ROWS:
            given = input_before if index == 0 else None
            before = commands[commanded[0]] if given is None else given
            changes = commanded[np.diff(commands[commanded], prepend=before) != 0]
            levels = commands[changes] - before
            runs.append(Run(data.time[scored], measured[scored], data.time[changes], levels, before, given is not None))
    if not runs:
        raise DataError(
            f"{data.name} has too few rows: a fit needs {FEWEST_ROWS} or more with both {input} and {output}."
        )
    return runs


def sample_time_of(runs: list[Run]) -> float:
    return min(median_step(run.time) or 1.0 for run in runs)


def fit_percent(measured: Floats, simulated: Floats) -> float:
    """100 (1 - |y - simulated| / |y - mean y|) over the rows where y is known: 100 is perfect, 0 is the mean."""
    known = ~np.isnan(measured)
    if not known.any() or np.ptp(measured[known]) == 0:
        return np.nan
    spread = np.linalg.norm(measured[known] - measured[known].mean())
    return float(100 * (1 - np.linalg.norm(measured[known] - simulated[known]) / spread))
