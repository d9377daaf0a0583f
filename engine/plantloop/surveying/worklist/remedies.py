"""What a loop's action needs from its record. The costly parts are worked out only for the loops that need them."""

import cmath
import hashlib
import math
from typing import Any

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.identify.process.control_law import LoopLog, best_law
from plantloop.models.evidence import RunningPid
from plantloop.surveying.operation import OperatingRows, Rows, longest_stretch
from plantloop.surveying.proposal import Cycling, recorded_response
from plantloop.surveying.record import FEWEST_ROWS, LoopRecord
from plantloop.surveying.row import LoopRow
from plantloop.surveying.tag_names import kind_of
from plantloop.surveying.variance import USUAL_DEAD_TIMES
from plantloop.surveying.worklist.cards import is_in_percent
from plantloop.surveying.worklist.detuning import detuning_for
from plantloop.surveying.worklist.entries import BumpTest, Detuning

_SPECTRUM_BANDS = 90
_ORBIT_POINTS = 400
_ORBIT_CYCLES = 6

# A law that leaves more than this share of the output's moves unexplained is not offered as the current settings.
_EXACT_LAW = 0.25
_MOST_ROWS_FOR_LAW = 3000
# A PI lags by less than 90°. A record whose tags are logged a little apart can show more, or none.
_LAGS_OF_A_PI = (math.radians(3), math.radians(80))
# The loop's gain at a cycle that the output's limits bound: the most that is believed, and what is taken unmeasured.
_MOST_EXCESS = 3.0
_USUAL_EXCESS = 1.5
# An output with this share of its rows at its highest or its lowest value is being limited.
_CLIPPED_SHARE = 0.05

# A step stands out at so many standard deviations of the signal's wander. That of an OP in percent has bounds too.
_SP_DEVIATIONS = 5
_OP_DEVIATIONS = 3
_OP_PERCENT = (5.0, 10.0)
_LEAST_SHARE_OF_VALUE = 0.02
# A step is held for so many of the usual dead times of its kind of loop, and for so many rows at least.
_HELD_DEAD_TIMES = 25
_HELD_ROWS = 60
_HELD_SWINGS = 2


def with_remedies(row: LoopRow, record: LoopRecord, operation: OperatingRows, calm: Rows) -> LoopRow:
    shown = calm if row.is_judged else operation.in_service
    found: dict[str, Any] = {"digest": _digest(record)}
    if shown.sum() >= FEWEST_ROWS:
        found["spectrum"] = _spectrum(record, shown)
        found["orbit"] = _orbit(record, shown, row.figures.get("period"))
    kind = kind_of(row.name) or kind_of(row.tags["pv"])
    if row.findings and record.data.has_time:
        found["bump_test"] = _bump_test(record, operation, kind)
    is_too_tight = bool(row.verdict and row.verdict.cause == "tuning") and "op" in record.values
    if (row.proposal and row.findings) or is_too_tight:
        running = found["running"] = _running_pid(record, operation)
        if is_too_tight:
            found["detuning"] = _detuning(record, Cycling(row.figures["period"], calm), running, kind)
    return row.replace(**found)


def _digest(record: LoopRecord) -> str:
    digest = hashlib.sha256(repr(record.data.origin).encode())
    digest.update(np.nan_to_num(record.pv).tobytes())
    return digest.hexdigest()[:16]


def _spectrum(record: LoopRecord, rows: Rows) -> Floats:
    """Periods in rising order, and the percentages of the error's and the output's variance in the band round each."""
    signals = np.array([record.error, record.values.get("op", np.zeros(len(rows)))])
    signals = np.where(rows, signals - signals[:, rows].mean(axis=1, keepdims=True), 0.0)
    size = scipy.fft.next_fast_len(len(rows), real=True)
    power = np.abs(scipy.fft.rfft(signals, size)) ** 2
    edges = np.unique(np.geomspace(1, power.shape[1], _SPECTRUM_BANDS).round().astype(int))
    firsts, lasts = edges[:-1], edges[1:] - 1
    bands = np.add.reduceat(power, firsts, axis=1)
    totals = bands.sum(axis=1, keepdims=True)
    periods = size * record.step / np.sqrt(firsts * lasts)
    return np.vstack([periods, 100 * bands / np.where(totals > 0, totals, 1.0)])[:, ::-1]


def _orbit(record: LoopRecord, rows: Rows, period: float | None) -> Floats | None:
    """OP and PV at the same moments, which the sketch's extremes are not: a few cycles, or else all the rows."""
    if "op" not in record.values:
        return None
    kept = np.flatnonzero(rows)
    if period:
        kept = np.array(longest_stretch(rows)[: math.ceil(_ORBIT_CYCLES * period / record.step)])
    kept = kept[:: math.ceil(len(kept) / _ORBIT_POINTS)]
    return np.array([record.values["op"][kept], record.pv[kept]])


def _running_pid(record: LoopRecord, operation: OperatingRows) -> RunningPid | None:
    """From the last rows in control, since the settings may have been changed during the record."""
    rows = np.flatnonzero(operation.controlled)[-_MOST_ROWS_FOR_LAW:]
    if len(rows) < FEWEST_ROWS:
        return None
    sp = record.values["sp"][rows] if "sp" in record.values else None
    log = LoopLog(record.data.time[rows], record.values["op"][rows], record.pv[rows], sp)
    # Rows on either side of a short stay at a limit are too near in time to be taken for a gap.
    law = best_law(log, np.diff(rows, prepend=rows[0]) == 1)
    return law.pid if law.unexplained < _EXACT_LAW else None


def _detuning(record: LoopRecord, cycle: Cycling, running: RunningPid | None, kind: str) -> Detuning | None:
    """Without the running settings, OP/PV at the cycle still shows how much the controller lags."""
    frequency = 2 * math.pi / cycle.period
    plant = recorded_response(record, cycle)
    if running:
        integral = 1 / (frequency * running.ti) if running.ti else 0.0
        derivative = frequency * running.td
        # Summing the error row by row adds half a row's integral action to the gain.
        gain = 1 + integral * frequency * running.row_time / 2
        integral, derivative = integral / gain, derivative / gain
        loop_gain = abs(running.kc * gain * complex(1, derivative - integral) * plant)
        return detuning_for(integral, derivative, min(max(loop_gain, 1.0), _MOST_EXCESS), kind)
    # The controller's sign is unknown, so its lag is only known up to half a turn: it is taken from -45° to 135°.
    lag = (cmath.phase(plant) + math.pi / 4) % math.pi - math.pi / 4
    op = record.values["op"][cycle.rows]
    is_clipped = np.isin(op, (op.min(), op.max())).mean() > _CLIPPED_SHARE
    return detuning_for(math.tan(np.clip(lag, *_LAGS_OF_A_PI)), 0.0, _USUAL_EXCESS if is_clipped else 1.0, kind)


def _bump_test(record: LoopRecord, operation: OperatingRows, kind: str) -> BumpTest | None:
    """Steps of the OP in manual; but a level would run away then, so its set point is stepped if it is in automatic."""
    in_service = operation.in_service
    if in_service.sum() < FEWEST_ROWS:
        return None
    hold = max(_HELD_DEAD_TIMES * USUAL_DEAD_TIMES.get(kind, 0.0), _HELD_ROWS * record.step)
    is_controlled = operation.controlled.sum() >= FEWEST_ROWS
    if "op" in record.values and not (kind == "level" and is_controlled):
        op = record.values["op"][in_service]
        size = _OP_DEVIATIONS * float(op.std())
        if is_in_percent(op, record.data.with_role("input")[0].unit):
            size = float(np.clip(round(size), *_OP_PERCENT))
        size = max(size, _LEAST_SHARE_OF_VALUE * float(np.abs(op).mean()))
        return BumpTest(signal="op", size=_rounded(size), hold=_whole_time(hold)) if size else None
    error = record.error[operation.controlled if is_controlled else in_service]
    wander = scipy.ndimage.uniform_filter1d(error - error.mean(), 5)
    swing = 2 * record.step * len(error) / max(int(np.count_nonzero(np.diff(wander > 0))), 2)
    size = _SP_DEVIATIONS * float(error.std())
    hold = max(hold, min(_HELD_SWINGS * swing, record.data.duration / 4))
    return BumpTest(signal="sp", size=_rounded(size), hold=_whole_time(hold)) if size else None


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")


def _whole_time(seconds: float) -> float:
    """Whole minutes, unless it is under one."""
    return 60.0 * math.ceil(seconds / 60) if seconds > 60 else _rounded(seconds)
