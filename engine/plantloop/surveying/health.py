"""The wear and the size of a loop's valve, the state of its measurement, and how often operators step in."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.surveying.operation import OperatingRows, Rows, longest_stretch
from plantloop.surveying.record import LoopRecord

HealthFinding = Literal["oversized", "undersized", "noisy", "interventions"]

_HOUR, _DAY = 3600, 86400
_FEWEST_ROWS = 100

# In percent of travel: a valve controls well between these. It is too large or small if it works outside them so often.
_NEARLY_SHUT = 10
_NEARLY_OPEN = 90
_OUTSIDE_SHARE = 0.75
# A valve that is wide open for this share of the time is too small, wherever it is for the rest.
_WIDE_OPEN_SHARE = 0.1
# An output is in percent if it stays between the first two and passes the third, since it may run from 0 to 1.
_LOWEST_PERCENT = -2
_HIGHEST_PERCENT = 110
_HIGHEST_FRACTION = 1.1

# Differences of this order leave little of a cycle of eight rows or more.
_NOISE_ORDER = 4
# Steps make a few large differences, so the largest are left out. White noise keeps the second share of its variance.
_KEPT_SHARE = 0.95
_KEPT_VARIANCE = 0.759
# White noise moves by this many deviations a row.
_MEAN_MOVE = 2 / math.sqrt(math.pi)
# In percent of travel: noise this large passes the dead band of a usual valve, and moves the stem at every scan.
_WEARING_NOISE = 1.0
_MOSTLY_NOISE = 50

# In seconds: changes that follow each other sooner are one visit by the operator.
_VISIT = 300
# A loop is taken into manual often if it is so many times in the record, and so many times a day: twice a shift.
_FEWEST_TAKEOVERS = 4
_TAKEOVERS_A_DAY = 6

# Beside the other findings these are slow troubles, which wait for a shutdown or a talk.
_POINTS: dict[HealthFinding, float] = {"undersized": 32, "noisy": 32, "oversized": 30, "interventions": 30}


def health_figures(
    record: LoopRecord, operation: OperatingRows, setpoint_steps: Rows, rows_a_point: float, is_compressed: bool
) -> dict[str, float]:
    """`rows_a_point` is for each point that the historian kept. Compression takes the noise away."""
    figures = {"longest_freeze": len(longest_stretch(operation.frozen)) * record.step}
    if operation.in_service.sum() < _FEWEST_ROWS:
        return figures
    figures |= {"compression": rows_a_point, "over_compressed": is_compressed}
    if not is_compressed:
        figures |= _noise(record, operation.controlled)
    if "op" in record.values:
        figures |= _valve_size(record, operation)
    if record.data.has_time:
        figures |= _interventions(record, operation, setpoint_steps)
        if "op" in record.values:
            figures |= _travel(record, operation.in_service)
    return {name: float(value) for name, value in figures.items()}


def health_findings(figures: Mapping[str, float], is_at_limit: bool) -> dict[HealthFinding, float]:
    """With their points. A loop that is listed as at a limit is already told to check its valve's size."""
    takeovers_a_day = figures.get("takeovers_per_day", 0.0)
    is_found: dict[HealthFinding, bool] = {
        "oversized": bool(figures.get("valve_too_large")) and not is_at_limit,
        "undersized": bool(figures.get("valve_too_small")) and not is_at_limit,
        # A cycle of a few rows looks like noise.
        "noisy": bool(figures.get("noise_wears_valve")) and not figures.get("oscillating"),
        "interventions": takeovers_a_day >= _TAKEOVERS_A_DAY and figures["takeovers"] >= _FEWEST_TAKEOVERS,
    }
    return {finding: _POINTS[finding] for finding in is_found if is_found[finding]}


def _moves(values: Floats, rows: Rows) -> Floats:
    return np.asarray(np.diff(values)[rows[1:] & rows[:-1]])


def _travel(record: LoopRecord, rows: Rows) -> dict[str, float]:
    moves = _moves(record.values["op"], rows)
    if not moves.size:
        return {}
    hours = len(moves) * record.step / _HOUR
    reversals = np.count_nonzero(np.diff(np.sign(moves[moves != 0])))
    return {"travel_per_hour": np.abs(moves).sum() / hours, "reversals_per_hour": reversals / hours}


def _is_in_percent(record: LoopRecord) -> bool:
    op = record.values["op"]
    (unit,) = (signal.unit for signal in record.data.signals if signal.role == "input")
    if np.nanmin(op) < _LOWEST_PERCENT or np.nanmax(op) > _HIGHEST_PERCENT:
        return False
    return "%" in unit if unit else bool(np.nanmax(op) > _HIGHEST_FRACTION)


def _valve_size(record: LoopRecord, operation: OperatingRows) -> dict[str, float]:
    if operation.controlled.sum() < _FEWEST_ROWS:
        return {}
    op = record.values["op"]
    working = op[operation.controlled]
    figures = {"usual_output": float(np.median(working))}
    # An output that passes through zero while it controls is no valve's opening.
    if not _is_in_percent(record) or working.min() < 0:
        return figures
    automatic = operation.controlled | operation.limited
    wide_open = operation.limited & (op > _NEARLY_OPEN)
    is_often_wide_open = wide_open.sum() >= _WIDE_OPEN_SHARE * automatic.sum()
    figures["valve_too_large"] = float(np.mean(op[automatic] < _NEARLY_SHUT) >= _OUTSIDE_SHARE)
    figures["valve_too_small"] = float(np.mean(op[automatic] > _NEARLY_OPEN) >= _OUTSIDE_SHARE or is_often_wide_open)
    return figures


def noise_in(values: Floats, rows: Rows) -> float | None:
    """The deviation s of the white part of a signal, whose n-th differences have the variance s² (2n)!/(n!)²."""
    squares = np.diff(np.where(rows, values, np.nan), _NOISE_ORDER) ** 2
    squares = np.sort(squares[~np.isnan(squares)])
    if len(squares) < _FEWEST_ROWS:
        return None
    variance = squares[: int(_KEPT_SHARE * len(squares))].mean() / _KEPT_VARIANCE
    return math.sqrt(variance / math.comb(2 * _NOISE_ORDER, _NOISE_ORDER))


def _noise(record: LoopRecord, rows: Rows) -> dict[str, float]:
    noise = noise_in(record.pv, rows)
    if noise is None:
        return {}
    figures = {"noise": noise}
    if variance := float(np.var(record.error[rows])):
        figures["noise_percent"] = min(100 * noise**2 / variance, 100.0)
    if "op" in record.values and (in_output := noise_in(record.values["op"], rows)):
        share = min(100 * _MEAN_MOVE * in_output / np.abs(_moves(record.values["op"], rows)).mean(), 100.0)
        figures |= {"output_noise": in_output, "noise_travel_percent": share}
        if _is_in_percent(record):
            figures["noise_wears_valve"] = float(in_output >= _WEARING_NOISE and share >= _MOSTLY_NOISE)
    return figures


def _interventions(record: LoopRecord, operation: OperatingRows, setpoint_steps: Rows) -> dict[str, float]:
    """A mode that is only inferred from the output is too unsure to count its changes."""
    days = operation.in_service.sum() * record.step / _DAY
    manual = operation.manual
    automatic = operation.controlled | operation.limited
    changes = {}
    figures = {}
    if "sp" in record.values:
        changes["setpoint_changes_per_day"] = setpoint_steps & automatic
    if "op" in record.values:
        moved = np.diff(record.values["op"], prepend=np.nan) != 0
        changes["output_changes_per_day"] = moved & _after(manual) & manual
    if "mode" in record.values:
        taken = _after(automatic) & manual
        changes["mode_changes_per_day"] = taken | (_after(manual) & automatic)
        figures = {"takeovers": float(taken.sum()), "takeovers_per_day": taken.sum() / days}
    # A ramp over several rows is one change.
    figures |= {name: len(stretches(rows)) / days for name, rows in changes.items()}
    times = record.step * np.flatnonzero(np.any(list(changes.values()), axis=0))
    visits = np.count_nonzero(np.diff(times, prepend=-np.inf) > _VISIT)
    return figures | {"interventions_per_day": visits / days}


def _after(rows: Rows) -> Rows:
    return np.append(False, rows[:-1])
