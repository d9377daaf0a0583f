"""A period's error, valve travel, cycling and time at limits, each with its 95 % interval.

Each figure is a mean over the rows in automatic. Rows near each other are alike, so the interval comes from the scatter
of that mean between a few long pieces of the record: the method of batch means.
"""

import math

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.surveying.assessment import extremes_in_bins
from plantloop.surveying.before_after.periods import Period
from plantloop.surveying.before_after.result import Interval, PeriodFigures, RelativeChange
from plantloop.surveying.oscillation import centred
from plantloop.surveying.proposal import setpoint_steps

_PIECES = 10
# Student's t for 95 % and so many pieces.
_T = 2.262
_HOUR = 3600.0
# A cycle is what lies within this factor of its frequency.
_CYCLE_WIDTH = 1.4
# In standard deviations of a row's noise: a bump is so large, and its overshoot is read through so many rows.
_SMALLEST_BUMP = 5
_ROWS_OF_A_PEAK = 5
_MOST_SKETCHED = 4000


def measure(before: Period, after: Period) -> tuple[PeriodFigures, PeriodFigures]:
    # A quicker log shows more travel, so both are read at the slower pace.
    pace = max(before.step, after.step)
    return _figures(before, pace, after.cycle_time), _figures(after, pace, before.cycle_time)


def relative_changes(before: PeriodFigures, after: PeriodFigures) -> dict[str, RelativeChange]:
    """Of the figures that have intervals, and were not zero before."""
    changes = {}
    for name, (_, old_high) in before.intervals.items():
        old = before.values[name]
        if name not in after.intervals or not old > 0:
            continue
        new = after.values[name]
        _, new_high = after.intervals[name]
        spread = math.exp(math.hypot(math.log(old_high / old), math.log(new_high / new) if new else 0.0))
        low, ratio, high = (100 * (new / old * factor - 1) for factor in (1 / spread, 1.0, spread))
        changes[name] = RelativeChange(percent=ratio, interval=(low, high))
    return changes


def _figures(period: Period, pace: float, other_cycle_time: float | None) -> PeriodFigures:
    record, rows, cycle_time = period.record, period.automatic, period.cycle_time
    by_row = {"error": np.abs(period.error)}
    if "op" in record.values:
        by_row["travel"] = _travel(period, pace)
        by_row["limit_percent"] = 100.0 * period.operation.limited
    if rows.any():
        # Where only one period has a cycle, the other shows what is left at that frequency.
        looked_for = cycle_time or other_cycle_time
        by_row["cycling"] = _cycle_amplitude(period, looked_for) if looked_for else np.zeros(len(rows))
    in_service = int(np.sum(rows | period.operation.manual))
    values = {
        "duration": record.data.duration,
        "manual_percent": 100 * np.count_nonzero(period.operation.manual) / max(in_service, 1),
    }
    intervals = {}
    if rows.sum() >= _PIECES:
        for name, samples in by_row.items():
            values[name], intervals[name] = _mean_with_interval(samples[rows])
        values |= _bump_figures(period)
    if cycle_time:
        values["period"] = cycle_time
    return PeriodFigures(values=values, intervals=intervals, sketch=_sketch(period), clock=period.clock)


def _mean_with_interval(samples: Floats) -> tuple[float, Interval]:
    """The interval is a factor either way, since none of these can be negative."""
    mean = float(samples.mean())
    scatter = np.std([piece.mean() for piece in np.array_split(samples, _PIECES)], ddof=1) / math.sqrt(_PIECES)
    factor = math.exp(_T * scatter / mean) if mean else 1.0
    return mean, (mean / factor, mean * factor)


def _travel(period: Period, pace: float) -> Floats:
    """In the output's unit an hour."""
    rows = max(round(pace / period.step), 1)
    return np.asarray(np.abs(scipy.ndimage.uniform_filter1d(period.moves("op"), rows)) * _HOUR / period.step)


def _cycle_amplitude(period: Period, cycle_time: float) -> Floats:
    """The envelope of the error near that cycle's frequency."""
    transform = scipy.fft.fft(centred(period.record.error, period.automatic))
    relative = scipy.fft.fftfreq(len(transform), period.step) * cycle_time
    is_near = (relative > 1 / _CYCLE_WIDTH) & (relative < _CYCLE_WIDTH)
    return np.asarray(2 * np.abs(scipy.fft.ifft(np.where(is_near, transform, 0))))


def _bump_figures(period: Period) -> dict[str, float]:
    """Of the largest move of the set point, until its next."""
    record = period.record
    spans = stretches(setpoint_steps(record, period.automatic))
    if not len(spans):
        return {}
    moves = period.moves("sp")
    sizes = [moves[first:after].sum() for first, after in spans]
    largest = int(np.argmax(np.abs(sizes)))
    starts = [*(first for first, _ in spans), len(moves)]
    size, error = sizes[largest], period.error[starts[largest] : starts[largest + 1]]
    if not abs(size) > _SMALLEST_BUMP * np.median(np.abs(period.moves("pv"))):
        return {}
    beyond = scipy.ndimage.median_filter(-error / size, min(_ROWS_OF_A_PEAK, len(error)), mode="nearest").max()
    return {
        "bump": float(size),
        "bump_error": float(np.abs(error / size).sum() * period.step),
        "overshoot": 100 * max(float(beyond), 0.0),
    }


def _sketch(period: Period) -> Floats:
    record = period.record
    nothing = np.full(record.data.rows, np.nan)
    table = np.array([record.data.time, *(record.values.get(part, nothing) for part in ("pv", "sp", "op"))])
    return extremes_in_bins(table, _MOST_SKETCHED // 2)
