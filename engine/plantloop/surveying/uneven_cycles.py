"""Cycles that come unevenly, or only for a while, and so do not repeat themselves over a whole record.

An `Oscillation` from here is therefore not `is_significant`, which says that a cycle is regular.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.surveying.operation import Rows
from plantloop.surveying.oscillation import FEWEST_CYCLES, Oscillation, centred, strongest_cycle

# The liveliest such share of the record is searched alone. It must show so many cycles that repeat themselves so well.
_WINDOW_SHARES = (0.4, 0.15)
_FEWEST_WINDOW_ROWS = 100
_FEWEST_IN_WINDOW = 6
_REGULARITY_IN_WINDOW = 0.72
# Its variance must be so many times the whole record's. Ringing after one upset is no cycle, so its quieter half must
# have this share of the other's variance.
_LIVELIER = 1.3
_LASTING = 0.3

# The error is averaged over each of so many rows. A swing lasts so many times as long, and so many rows at least.
_SMOOTHINGS = (1, 5, 15)
_SWING_OVER_SMOOTHING = 2
_SHORTEST_SWING = 4
# A swing ends where the signal turns back by one of these shares of its range, and counts if it is twice as large.
_TURN_SHARES = (0.25, 0.12, 0.06)
# Two swings are alike if their sizes are within this ratio, as those of noise are up to this often.
_ALIKE = 1.3
_ALIKE_BY_CHANCE = 0.36
# A cycle has this share of like swings, which noise would give this seldom, and they fill this share of the time.
_LEAST_ALIKE = 0.5
_CHANCE = 5e-4
_LEAST_TIME = 0.3
# A cycle's length is measured where it passes from this many standard deviations on one side to as many on the other.
_SWING_DEVIATIONS = 0.5
# A loop is cycling while its amplitude is above this share of that which it reaches for a tenth of the time.
_CYCLING_AMPLITUDE = 0.4


class CycleHabit(NamedTuple):
    """The standard deviations of a cycle's length and amplitude over their means, and its share of the time."""

    period_spread: float
    amplitude_spread: float
    time_share: float


def uneven_cycle(error: Floats, op: Floats | None, rows: Rows) -> Oscillation | None:
    """Noise swings by any amount, but a cycle swings about as far each time, however long it takes.

    Forsman and Stattin, "A new criterion for detecting oscillations in control loops", likewise compare each swing with
    the next and ask for no period. The output is tried too, since it shows a cycle that noise hides in the error.
    """
    signal = error[rows]
    searched = [(scipy.ndimage.uniform_filter1d(signal, smoothing), smoothing) for smoothing in _SMOOTHINGS]
    if op is not None:
        searched.append((op[rows], 1))
    found = [_like_swings(values, share, smoothing) for values, smoothing in searched for share in _TURN_SHARES]
    chance, period = min(found)
    return cycle_with_period(error, rows, period) if chance < _CHANCE else _intermittent(error, rows)


def _like_swings(signal: Floats, turn_share: float, smoothing: int) -> tuple[float, float]:
    """The chance that noise would swing so evenly, and the usual period."""
    from plantloop.surveying.kernels import turning_rows

    lowest, highest = np.sort(signal)[[len(signal) // 100, -1 - len(signal) // 100]]
    least_travel = turn_share * (highest - lowest)
    turns = turning_rows(signal, least_travel).astype(int)
    sizes, lengths = np.abs(np.diff(signal[turns])), np.diff(turns)
    smaller, larger = np.minimum(sizes[1:], sizes[:-1]), np.maximum(sizes[1:], sizes[:-1])
    periods = lengths[1:] + lengths[:-1]
    is_long = periods >= 2 * max(_SHORTEST_SWING, _SWING_OVER_SMOOTHING * smoothing)
    is_alike = (larger <= _ALIKE * smaller) & (smaller >= 2 * least_travel) & is_long
    alike = int(is_alike.sum())
    is_lasting = periods[is_alike].sum() / 2 >= _LEAST_TIME * len(signal)
    if alike < max(2 * FEWEST_CYCLES - 1, _LEAST_ALIKE * len(periods)) or not is_lasting:
        return 1.0, 0.0
    return float(scipy.special.bdtrc(alike - 1, len(periods), _ALIKE_BY_CHANCE)), float(np.median(periods[is_alike]))


def cycle_with_period(error: Floats, rows: Rows, period: float) -> Oscillation:
    """Its size is that of the error without what is much quicker or slower."""
    signal = centred(error, rows)[rows]
    lag = round(period)
    smooth = scipy.ndimage.uniform_filter1d(signal, max(lag // 8, 1)) - scipy.ndimage.uniform_filter1d(signal, 3 * lag)
    power = float(smooth @ smooth) or math.inf
    return Oscillation(
        period=period,
        regularity=max(float(smooth[lag:] @ smooth[:-lag]) / power, 0.0),
        share=min(float(smooth.var() / (signal.var() or math.inf)), 1.0),
        amplitude=math.sqrt(2 * smooth.var()),
        is_significant=False,
    )


def _swing_starts(signal: Floats) -> Floats:
    """The rows at which it has crossed to the other side."""
    beyond = np.flatnonzero(np.abs(signal) > _SWING_DEVIATIONS * signal.std())
    return np.asarray(beyond[1:][np.diff(signal[beyond] > 0)])


def _intermittent(error: Floats, rows: Rows) -> Oscillation | None:
    squares = centred(error, rows) ** 2
    sums = np.append(0.0, np.cumsum(squares))
    for share in _WINDOW_SHARES:
        length = int(share * len(error))
        if length < _FEWEST_WINDOW_ROWS or not sums[-1] > 0:
            break
        first = int(np.argmax(sums[length:] - sums[:-length]))
        window = slice(first, first + length)
        halves = np.diff(sums[[first, first + length // 2, first + length]])
        is_lively = halves.sum() / length >= _LIVELIER * sums[-1] / rows.sum()
        if not (is_lively and halves.min() >= _LASTING * halves.max() and rows[window].mean() > 0.5):
            continue
        cycle = strongest_cycle(error[window], rows[window])
        if not (cycle and cycle.is_significant):
            continue
        if cycle.regularity >= _REGULARITY_IN_WINDOW and rows[window].sum() >= _FEWEST_IN_WINDOW * cycle.period:
            return cycle._replace(share=float(cycle.share * halves.sum() / sums[-1]), is_significant=False)
    return None


def habit_of(error: Floats, rows: Rows, period: float) -> CycleHabit:
    signal = centred(error, rows)[rows]
    width = max(round(period), 2)
    signal = signal - scipy.ndimage.uniform_filter1d(signal, 2 * width)
    turned = signal * np.exp(2j * np.pi * np.arange(len(signal)) / period)
    amplitudes = np.abs(scipy.ndimage.uniform_filter1d(turned, width))
    is_cycling = amplitudes >= _CYCLING_AMPLITUDE * np.quantile(amplitudes, 0.9)
    starts = _swing_starts(scipy.ndimage.uniform_filter1d(signal, max(width // 6, 1)))
    lengths = starts[2:] - starts[:-2]
    period_spread = 0.0
    if len(lengths):
        # By the quartiles, which the pauses of an intermittent cycle do not move. In a normal law they are 1.35 apart.
        lower, middle, upper = np.quantile(lengths, (0.25, 0.5, 0.75))
        period_spread = float((upper - lower) / 1.35 / middle)
    return CycleHabit(period_spread, float(amplitudes.std() / (amplitudes.mean() or 1.0)), float(is_cycling.mean()))


def cycle_figures(cycle: Oscillation, error: Floats, rows: Rows, step: float) -> dict[str, float]:
    habit = habit_of(error, rows, cycle.period)
    return {
        "oscillating": 1.0,
        "period": cycle.period * step,
        "amplitude": cycle.amplitude,
        "regularity": cycle.regularity,
        "oscillation_percent": 100 * cycle.share,
        "period_spread": habit.period_spread,
        "amplitude_spread": habit.amplitude_spread,
        "cycling_percent": 100 * habit.time_share,
    }
