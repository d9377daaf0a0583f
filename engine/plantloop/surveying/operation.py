"""What a loop was doing at each row: out of service, in manual, at a limit, or in control."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from plantloop.core.numbers import listed
from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.surveying.exports import Trend
from plantloop.surveying.record import LoopRecord
from plantloop.surveying.tag_names import MANUAL_FLAGS

Rows = NDArray[np.bool_]

_SHORTEST_REST = 30
# Manual is 0 in most systems, and 8 in Foundation Fieldbus and DeltaV, whose other codes are powers of 2.
_FIELDBUS_MANUAL, _FIELDBUS_AUTOMATIC = {1, 2, 4, 8, 128}, {16, 32, 64}


@dataclass(frozen=True)
class Operation:
    """No row is in two of these. Those in none have no data. `frozen` is a dead measurement under a live output."""

    stopped: Rows
    frozen: Rows
    manual: Rows
    limited: Rows
    controlled: Rows

    @property
    def in_service(self) -> Rows:
        return self.manual | self.limited | self.controlled


def operation_of(
    record: LoopRecord, mode: Trend | None, manual_codes: tuple[float, ...], notes: list[str]
) -> Operation:
    pv, op = record.pv, record.values.get("op")
    known, nowhere = ~np.isnan(record.error + (0.0 if op is None else op)), np.zeros(len(pv), dtype=bool)
    flat, bridged = _long_rests(pv), _straight_lines(pv)
    shut, at_end = (nowhere, nowhere) if op is None else _ends_of_travel(op)
    moves = nowhere if op is None else np.abs(np.diff(op, prepend=np.nan)) > 0
    sound = known & ~flat & ~bridged
    if mode is not None and "mode" in record.values:
        manual = _manual_by_mode(record, mode, moves, sound & ~at_end, manual_codes, notes)
        limited = ~manual & (at_end | (nowhere if op is None else _clamps(op, ~manual & known, is_told=True)))
    elif op is not None:
        limited = at_end | _clamps(op, known, is_told=False)
        manual = _standing(record, moves, sound & ~limited) & ~limited
        if (manual & sound).any():
            notes.append(
                "There is no mode tag, so manual is where the output stands still while the measurement moves."
            )
    else:
        manual = limited = nowhere
    stopped = known & _shut_down(record, shut, manual, flat)
    # A measurement may well stand still while nothing moves it.
    is_driven = nowhere.copy()
    for first, after in stretches(flat & ~stopped):
        is_driven[first:after] = np.mean(moves[first:after] | limited[first:after]) > 0.3 and moves[first:after].any()
    live = known & ~stopped & ~bridged & (~flat | (manual & (mode is not None) & ~_all_flat(record, flat)))
    return Operation(stopped, known & is_driven, live & manual, live & limited & ~manual, live & ~manual & ~limited)


def _as_rows(spans: np.ndarray, count: int) -> Rows:
    """From the stretches of a signal's differences."""
    rows = np.zeros(count, dtype=bool)
    for first, after in spans:
        rows[first : after + 1] = True
    return rows


def _outstanding(spans: np.ndarray) -> np.ndarray:
    """Coarse rounding and a sticking valve both hold a signal often, so a rest must be far longer than those."""
    lengths = spans[:, 1] - spans[:, 0]
    return np.asarray(spans[lengths > max(_SHORTEST_REST, 8 * np.sort(lengths)[-6] if len(lengths) >= 6 else 0)])


def _long_rests(values: Floats) -> Rows:
    return _as_rows(_outstanding(stretches(np.diff(values) == 0)), len(values))


def _all_flat(record: LoopRecord, flat: Rows) -> Rows:
    """Rests of a measurement that is otherwise noisy, which even manual does not explain."""
    steps = np.diff(record.pv, prepend=np.nan)[~flat]
    return flat & bool(not steps.size or np.mean(steps == 0) < 0.3)


def _straight_lines(values: Floats) -> Rows:
    """Where a historian has drawn a line across an outage."""
    bends = np.abs(np.diff(values, 2, prepend=np.nan))
    if not (bends > 0).any():
        return np.zeros(len(values), dtype=bool)
    spans = _outstanding(stretches(bends <= 0.1 * np.quantile(bends[bends > 0], 0.75)))
    return _as_rows(np.array([span for span in spans if _is_line(values, span, bends)]), len(values))


def _is_line(values: Floats, span: np.ndarray, bends: Floats) -> bool:
    own = values[span[0] : span[1]]
    off = np.abs(own - np.linspace(own[0], own[-1], len(own))).max()
    return bool(own[0] != own[-1] and off <= 0.2 * np.quantile(bends[bends > 0], 0.75))


def _ends_of_travel(op: Floats) -> tuple[Rows, Rows]:
    """Where an output in percent is shut, and where it is shut or wide open. One that passes them is not in percent."""
    low, high = np.nanmin(op), np.nanmax(op)
    if low < -10 or high > 110 or (low < 0 < high < 10 and np.mean(op == low) < 0.02):
        return np.zeros(len(op), dtype=bool), np.zeros(len(op), dtype=bool)
    shut = op <= (0.05 if high > 1.1 else 0.0)
    if low < 0:
        shut &= op <= low + 0.05
    return shut, shut | ((op >= 99.95) & (op >= high - 0.05))


def _clamps(op: Floats, rows: Rows, is_told: bool) -> Rows:
    """Where the output rests on its own extreme for far longer than anywhere else.

    With no mode, an operator may have left it there, so it must also return there or be a round number.
    """
    found = np.zeros(len(op), dtype=bool)
    spans = stretches((np.diff(op) == 0) & rows[1:] & rows[:-1])
    if not len(spans) or len(np.unique(op[rows][:20_000])) < 12:
        return found
    lengths, levels, extremes = spans[:, 1] - spans[:, 0], op[spans[:, 0]], (op[rows].min(), op[rows].max())
    elsewhere = lengths[~np.isin(levels, extremes)]
    usual = np.quantile(elsewhere, 0.95) if len(elsewhere) >= 20 else 0.0
    for extreme in extremes:
        own = lengths[levels == extreme]
        is_likely = is_told or len(own) >= 3 or extreme % 5 == 0 or extreme == 1
        if is_likely and own.sum() >= 0.01 * rows.sum() and own.max(initial=0) >= max(3, 4 * usual):
            found |= rows & (op == extreme)
    return found


def _standing(record: LoopRecord, moves: Rows, rows: Rows) -> Rows:
    """Rests of the output that rounding or logging by exception do not explain."""
    op = record.values["op"]
    spans = stretches(np.diff(op) == 0)
    lengths = spans[:, 1] - spans[:, 0]
    changes = np.abs(np.diff(op))[moves[1:]]
    is_rounded = len(changes) >= 20 and np.mean(changes < 1.5 * changes.min()) > 0.5
    if moves[rows].sum() < 0.03 * rows.sum() and not is_rounded and len(changes) < 60:
        return np.ones(len(op), dtype=bool)
    usual = np.quantile(lengths, 0.9) if len(lengths) >= 30 else 0.0
    return _as_rows(spans[lengths > max(_SHORTEST_REST, 10 * usual)], len(op))


def _manual_by_mode(
    record: LoopRecord, tag: Trend, moves: Rows, rows: Rows, given: tuple[float, ...], notes: list[str]
) -> Rows:
    """Every system numbers its modes in its own way, so a code is judged by whether the output moves under it."""
    mode = record.values["mode"]
    codes = np.unique(mode[~np.isnan(mode)])
    is_flag = tag.tag is not None and tag.tag.word in MANUAL_FLAGS and codes.max() <= 1
    if tag.is_worded and set(codes) <= {0, 1, 2} and not is_flag:
        return np.asarray(mode == 0)
    if given:
        return np.isin(mode, given)
    is_fieldbus = set(codes) <= _FIELDBUS_MANUAL | _FIELDBUS_AUTOMATIC and codes.max() >= 8
    usual = {1} if is_flag else _FIELDBUS_MANUAL if is_fieldbus else {0}
    rates = {code: moves[own].mean() for code in codes[:20] if (own := rows & (mode == code)).sum() >= 10}
    busiest = max(rates.values(), default=0.0)
    manual = []
    for code in codes:
        if code not in rates or "op" not in record.values:
            is_manual = code in usual
        elif busiest < 0.03:
            # The output hardly moves under any code.
            is_manual = code in usual or (not usual & set(codes) and rates[code] < 0.01)
        else:
            is_manual = rates[code] < 0.2 * busiest or (
                code in usual and len(rates) > 1 and rates[code] < 0.9 * busiest
            )
        manual += [code] * bool(is_manual)
    if manual != [code for code in codes if code in usual] or (manual and usual != {0}):
        told = listed(f"{code:g}" for code in manual) or "no code"
        notes.append(f"By how the output moves, {told} in {tag.name} was taken as manual.")
    return np.isin(mode, manual)


def _shut_down(record: LoopRecord, shut: Rows, manual: Rows, flat: Rows) -> Rows:
    """The valve is shut by hand or with nothing asked for; or nothing flows, whatever the output says."""
    pv, sp = record.pv, record.values.get("sp")
    running = np.nanquantile(np.abs(pv), 0.95)
    is_idle = np.abs(pv) <= 0.03 * running
    # A signal that swings about zero, such as a furnace's draught, is not idle there.
    if np.nanmin(pv) < -0.1 * running:
        is_idle[:] = False
    unwanted = np.zeros(len(pv), dtype=bool) if sp is None else (np.abs(sp) <= 0.03 * running) & (sp >= 0)
    rows = (shut & (manual | is_idle | flat | (unwanted & bool(sp is not None and np.nanmax(sp) > 0)))) | (
        is_idle & (manual | flat) & bool(np.nanmax(pv) > 0)
    )
    if "mode" not in record.values and sp is not None:
        # With no mode to say so: far below a set point with the valve shut, though opening it raises the measurement.
        rows |= shut & (pv < 0.5 * sp) & (sp > 0)
    spans = stretches(rows)
    return _as_rows(spans[spans[:, 1] - spans[:, 0] >= _SHORTEST_REST] - [0, 1], len(pv))
