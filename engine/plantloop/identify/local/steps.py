"""Finding the steps in records, and sorting them by the operating point at which each was made."""

import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.data.dataset import Dataset
from plantloop.identify.runs import FEWEST_ROWS

# What the scheduling variable does after a step.
Motion = Literal["settles", "ramps", "steady"]

# No change that white noise makes is this many times the median one.
_BEYOND_NOISE = 6.0
# A change of less than this share of the signal's range is no step.
_LEAST_STEP = 0.01
# A signal is stepped if it rests for this share of its rows, and wanders by no more than this share of its range there.
_MOSTLY_STILL = 0.6
_MOST_WANDERING = 0.03
# Moves are nudges of one step if they are nearer than this share of the longest rest, and than so many rows.
_NUDGE_SHARE = 0.1
_NUDGE_ROWS = 30
# Steps within this share of the whole range are at one operating point.
_SAME_POINT = 0.08
# A step over more than this share of the range, such as the return to the start, says nothing of any one point.
_TOO_WIDE = 0.6
# A further signal counts as steady within this share of its range, once a median of so many rows has smoothed it.
_STEADY = 0.05
_SMOOTHED_ROWS = 9


class StepWindow(NamedTuple):
    """The rows round one step, over which the scheduling variable went between `low` and `high`."""

    record: Dataset
    first: int
    after: int
    low: float
    high: float

    @property
    def place(self) -> float:
        return (self.low + self.high) / 2

    @property
    def data(self) -> Dataset:
        return self.record.rows_in(slice(self.first, self.after))


def _filled(values: Floats) -> Floats:
    """Each missing value is the one before it, or at the start the first that is known."""
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        return np.zeros(len(values))
    return np.asarray(values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]])


def rests_of(signal: Floats) -> list[range]:
    """The rows in which a signal stands still between its steps. There are none if it is not moved in steps."""
    values = _filled(signal)
    changes = np.abs(np.diff(values))
    noise = _BEYOND_NOISE * float(np.median(changes))
    is_moving = changes > noise
    if not is_moving.any() or np.mean(~is_moving) < _MOSTLY_STILL:
        return []
    edges = [0, *(np.flatnonzero(is_moving) + 1).tolist(), len(values)]
    stills = [range(first, after) for first, after in itertools.pairwise(edges)]
    shortest = min(_NUDGE_SHARE * max(map(len, stills)), _NUDGE_ROWS)
    span = float(np.ptp(values))
    rests = stills[:1]
    for still in (still for still in stills[1:] if len(still) > shortest):
        since = values[rests[-1].stop - 1 : still.start + 1]
        if np.ptp(since) < _LEAST_STEP * span:
            rests[-1] = range(rests[-1].start, still.stop)
        else:
            rests.append(still)
    wandering = np.median([np.ptp(np.quantile(values[rest.start : rest.stop], [0.05, 0.95])) for rest in rests])
    return rests if len(rests) > 1 and wandering <= _MOST_WANDERING * span + noise else []


def _settled_level(values: Floats, rest: range) -> float:
    return float(np.median(values[rest.stop - max(len(rest) // 3, 1) : rest.stop]))


def windows_in(record: Dataset, stepped: Sequence[str], variable: str, motion: Motion) -> list[StepWindow]:
    """Each runs from half way through the rest before a step to the end of the rest after it.

    The steps are those of the first of the `stepped` signals that has any. A record with none is one window. A
    variable that ramps is read at the step, since that is where the slope changes. Where one is steady, as a
    throughput is, a window stops short of its changes.
    """
    values = _filled(record[variable])
    rests = next(filter(None, (rests_of(record[name]) for name in stepped)), [])
    if not rests:
        return [StepWindow(record, 0, record.rows, *np.quantile(values, [0.25, 0.75]).tolist())]
    smooth = scipy.ndimage.median_filter(values, _SMOOTHED_ROWS, mode="nearest")
    scatter = _BEYOND_NOISE * float(np.median(np.abs(np.diff(values))))
    tolerance = max(_STEADY * float(np.ptp(smooth)), scatter, _STEADY * float(np.abs(smooth).max()))
    windows = []
    for before, later in itertools.pairwise(rests):
        first, after = before.start + len(before) // 2 if before.start else 0, later.stop
        levels = sorted(_settled_level(values, rest) for rest in (before, later))
        if motion == "ramps":
            levels = 2 * [float(smooth[later.start])]
        elif motion == "steady":
            elsewhere = np.flatnonzero(np.abs(smooth - smooth[later.start]) > tolerance)
            first = int(elsewhere[elsewhere < later.start].max(initial=first - 1)) + 1
            after = int(elsewhere[elsewhere > later.start].min(initial=after))
            levels = 2 * [float(np.median(values[first:after]))]
        if first < before.stop and after - later.start >= FEWEST_ROWS:
            windows.append(StepWindow(record, first, after, *levels))
    return windows


def by_operating_point(windows: Sequence[StepWindow]) -> list[list[StepWindow]]:
    """From the lowest point to the highest. Steps up and down, and those of other records, join the same point."""
    if not windows:
        return []
    span = max(window.high for window in windows) - min(window.low for window in windows)
    narrow = [window for window in windows if window.high - window.low <= _TOO_WIDE * span]
    groups = _grouped(narrow, _SAME_POINT * span)
    return groups if len(groups) > 1 else _grouped(windows, _SAME_POINT * span)


def _grouped(windows: Sequence[StepWindow], width: float) -> list[list[StepWindow]]:
    groups: list[list[StepWindow]] = []
    for window in sorted(windows, key=lambda window: window.place):
        if groups and window.place - groups[-1][0].place <= width:
            groups[-1].append(window)
        else:
            groups.append([window])
    return groups


def joined(windows: Sequence[StepWindow]) -> list[Dataset]:
    """Their rows, with windows that overlap made one, so that no row counts twice."""
    runs: list[StepWindow] = []
    for window in sorted(windows, key=lambda window: window.first):
        for index, run in enumerate(runs):
            if run.record is window.record and window.first <= run.after:
                runs[index] = run._replace(after=max(run.after, window.after))
                break
        else:
            runs.append(window)
    return [run.data for run in runs]
