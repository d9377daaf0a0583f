"""What a loop was doing at each row: out of service, in manual, at a limit, or in control."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from plantloop.core.numbers import listed
from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.surveying.exports import MANUAL_STATE, Trend
from plantloop.surveying.record import LoopRecord
from plantloop.surveying.tag_names import MANUAL_FLAGS

Rows = NDArray[np.bool_]
# A row for each stretch, with its first row and the row after its last.
Spans = NDArray[np.integer]

# In rows. Anything shorter is part of normal control.
_SHORTEST_REST = 30
# A rest stands out if it is this many times as long as the rest that has this place by length.
_OUTSTANDING_RATIO = 8
_USUAL_REST_PLACE = 6
# A flat measurement is frozen if the output is busy in this share of its rows.
_DRIVEN_SHARE = 0.3
# A measurement that repeats itself in fewer rows than this is noisy.
_NOISY_REPEATS = 0.3
# As shares of a brisk bend of the signal: the most that a drawn line bends, and the most that it strays.
_LINE_BEND = 0.1
_LINE_STRAY = 0.2

# An output in percent may pass 0 and 100 by a little, and is at an end when it is this near.
_LOWEST_PERCENT = -10
_HIGHEST_PERCENT = 110
_AT_END = 0.05
_WIDE_OPEN = 99.95
# An output that stays under this runs from 0 to 1.
_HIGHEST_FRACTION = 1.1
# A small output that swings about zero has no end there, unless it spends this share of its time at its lowest.
_SMALL_OUTPUT = 10
_RESTING_SHARE = 0.02

# An output with fewer levels, in so many rows, is a switch or a stepper, and always rests somewhere.
_FEWEST_LEVELS = 12
_ROWS_SEARCHED_FOR_LEVELS = 20_000
# A clamp holds this share of the rows, and once for so many rows and so many times as long as other rests.
_CLAMPED_SHARE = 0.01
_SHORTEST_CLAMP = 3
_CLAMP_RATIO = 4
_FEWEST_RETURNS = 3
# Fewer rests or moves than this show no habit.
_FEWEST_FOR_HABIT = 20

# An output that moves in a smaller share of its rows hardly moves, and under the second it stands still.
_HARDLY_MOVING = 0.03
_STANDING_STILL = 0.01
# No operator makes more moves than this in a record.
_MOST_MOVES_BY_HAND = 60
# With no mode tag, manual is a rest this many times as long as most, if there are enough to compare it with.
_MANUAL_REST_RATIO = 10
_FEWEST_RESTS = 30

# Manual is 0 in most systems, and 8 in Foundation Fieldbus and DeltaV, whose other codes are powers of 2.
_FIELDBUS_MANUAL = {1, 2, 4, 8, 128}
_FIELDBUS_AUTOMATIC = {16, 32, 64}
_FIELDBUS_PLAIN_MANUAL = 8
_MOST_CODES = 20
_FEWEST_ROWS_OF_CODE = 10
# Beside the busiest code's rate of moves: any code is manual below the first, and a usual one below the second.
_PLAINLY_QUIETER = 0.2
_SOMEWHAT_QUIETER = 0.9

# As shares of the running measurement: what counts as nothing, and how far below zero shows a signed quantity.
_IDLE_SHARE = 0.03
_SIGNED_SHARE = 0.1


@dataclass(frozen=True)
class OperatingRows:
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
) -> OperatingRows:
    op = record.values.get("op")
    known = ~np.isnan(record.error)
    shut = at_end = moves = manual = limited = _no_rows(record.pv)
    if op is not None:
        known &= ~np.isnan(op)
        shut, at_end = _ends_of_travel(op)
        moves = np.abs(np.diff(op, prepend=np.nan)) > 0
    flat = _long_rests(record.pv)
    bridged = _straight_lines(record.pv)
    sound = known & ~flat & ~bridged

    if mode is not None and "mode" in record.values:
        manual = _manual_by_mode(record, mode, moves, sound & ~at_end, manual_codes, notes)
        if op is not None:
            limited = ~manual & (at_end | _clamps(op, ~manual & known, has_mode=True))
    elif op is not None:
        limited = at_end | _clamps(op, known, has_mode=False)
        manual = _standing(op, moves, sound & ~limited) & ~limited
        if (manual & sound).any():
            notes.append(
                "There is no mode tag, so manual is where the output stands still while the measurement moves."
            )
    stopped = known & _shut_down(record, shut, manual, flat)

    # A measurement may well stand still while nothing moves it.
    driven = _no_rows(record.pv)
    for first, after in stretches(flat & ~stopped):
        busy_share = np.mean(moves[first:after] | limited[first:after])
        driven[first:after] = busy_share > _DRIVEN_SHARE and moves[first:after].any()
    # Manual explains a rest, unless the measurement is otherwise noisy.
    credible = ~flat
    if mode is not None and not _is_noisy(record.pv, ~flat):
        credible |= manual
    live = known & ~stopped & ~bridged & credible
    return OperatingRows(
        stopped=stopped,
        frozen=known & driven,
        manual=live & manual,
        limited=live & limited & ~manual,
        controlled=live & ~manual & ~limited,
    )


def longest_stretch(rows: Rows) -> range:
    """The first of them if several are as long, and an empty one if there are no rows."""
    return max((range(*span) for span in stretches(rows).tolist()), key=len, default=range(0))


def _no_rows(values: Floats) -> Rows:
    return np.zeros(len(values), dtype=bool)


def _lengths(spans: Spans) -> NDArray[np.integer]:
    firsts, afters = spans.T
    return np.asarray(afters - firsts)


def _as_rows(spans: Spans, count: int) -> Rows:
    """From the stretches of a signal's differences, each of which covers one more row of the signal."""
    rows = np.zeros(count, dtype=bool)
    for first, after in spans:
        rows[first : after + 1] = True
    return rows


def _outstanding(spans: Spans) -> Spans:
    """Coarse rounding and a sticking valve both hold a signal often, so a rest must be far longer than those."""
    lengths = _lengths(spans)
    usual = np.sort(lengths)[-_USUAL_REST_PLACE] if len(lengths) >= _USUAL_REST_PLACE else 0
    return np.asarray(spans[lengths > max(_SHORTEST_REST, _OUTSTANDING_RATIO * usual)])


def _long_rests(values: Floats) -> Rows:
    return _as_rows(_outstanding(stretches(np.diff(values) == 0)), len(values))


def _is_noisy(pv: Floats, rows: Rows) -> bool:
    steps = np.diff(pv, prepend=np.nan)[rows]
    return bool(not steps.size or np.mean(steps == 0) < _NOISY_REPEATS)


def _straight_lines(values: Floats) -> Rows:
    """Where a historian has drawn a line across an outage."""
    bends = np.abs(np.diff(values, 2, prepend=np.nan))
    if not (bends > 0).any():
        return _no_rows(values)
    brisk_bend = np.quantile(bends[bends > 0], 0.75)
    spans = _outstanding(stretches(bends <= _LINE_BEND * brisk_bend))
    lines = [(first, after) for first, after in spans if _is_ramp(values[first:after], _LINE_STRAY * brisk_bend)]
    return _as_rows(np.array(lines), len(values))


def _is_ramp(values: Floats, tolerance: float) -> bool:
    stray = np.abs(values - np.linspace(values[0], values[-1], len(values))).max()
    return bool(values[0] != values[-1] and stray <= tolerance)


def _ends_of_travel(op: Floats) -> tuple[Rows, Rows]:
    """Where an output in percent is shut, and where it is shut or wide open. One that passes them is not in percent."""
    low, high = np.nanmin(op), np.nanmax(op)
    passes_the_ends = low < _LOWEST_PERCENT or high > _HIGHEST_PERCENT
    swings_about_zero = low < 0 < high < _SMALL_OUTPUT and np.mean(op == low) < _RESTING_SHARE
    if passes_the_ends or swings_about_zero:
        return _no_rows(op), _no_rows(op)
    shut = op <= (_AT_END if high > _HIGHEST_FRACTION else 0.0)
    if low < 0:
        shut &= op <= low + _AT_END
    wide_open = (op >= _WIDE_OPEN) & (op >= high - _AT_END)
    return shut, shut | wide_open


def _clamps(op: Floats, rows: Rows, has_mode: bool) -> Rows:
    """Where the output rests on its own extreme for far longer than anywhere else.

    With no mode an operator may have left it there, and if it rests long elsewhere too, so may a dead band in the
    controller. It must then also return there or be a round number.
    """
    found = _no_rows(op)
    rests = stretches((np.diff(op) == 0) & rows[1:] & rows[:-1])
    if not len(rests) or len(np.unique(op[rows][:_ROWS_SEARCHED_FOR_LEVELS])) < _FEWEST_LEVELS:
        return found
    firsts, afters = rests.T
    lengths = afters - firsts
    levels = op[firsts]
    extremes = (op[rows].min(), op[rows].max())
    elsewhere = lengths[~np.isin(levels, extremes)]
    usual = np.quantile(elsewhere, 0.95) if len(elsewhere) >= _FEWEST_FOR_HABIT else 0.0
    rests_only_at_limits = has_mode and elsewhere.max(initial=0) < _SHORTEST_REST
    for extreme in extremes:
        stays = lengths[levels == extreme]
        is_round = extreme % 5 == 0 or extreme == 1
        is_likely = rests_only_at_limits or len(stays) >= _FEWEST_RETURNS or is_round
        is_often = stays.sum() >= _CLAMPED_SHARE * rows.sum()
        is_long = stays.max(initial=0) >= max(_SHORTEST_CLAMP, _CLAMP_RATIO * usual)
        if is_likely and is_often and is_long:
            found |= rows & (op == extreme)
    return found


def _standing(op: Floats, moves: Rows, rows: Rows) -> Rows:
    """Rests of the output that rounding or logging by exception do not explain."""
    changes = np.abs(np.diff(op))[moves[1:]]
    # Most of its moves are then one step of the rounding.
    is_rounded = len(changes) >= _FEWEST_FOR_HABIT and np.mean(changes < 1.5 * changes.min()) > 0.5
    hardly_moves = moves[rows].sum() < _HARDLY_MOVING * rows.sum()
    if hardly_moves and not is_rounded and len(changes) < _MOST_MOVES_BY_HAND:
        return np.ones(len(op), dtype=bool)
    rests = stretches(np.diff(op) == 0)
    lengths = _lengths(rests)
    usual = np.quantile(lengths, 0.9) if len(lengths) >= _FEWEST_RESTS else 0.0
    return _as_rows(rests[lengths > max(_SHORTEST_REST, _MANUAL_REST_RATIO * usual)], len(op))


def _manual_by_mode(
    record: LoopRecord, tag: Trend, moves: Rows, rows: Rows, given: tuple[float, ...], notes: list[str]
) -> Rows:
    """Every system numbers its modes in its own way, so a code is judged by whether the output moves under it."""
    mode = record.values["mode"]
    codes = np.unique(mode[~np.isnan(mode)])
    is_flag = tag.tag is not None and tag.tag.word in MANUAL_FLAGS and codes.max() <= 1
    if tag.is_worded and set(codes) <= {0, 1, 2} and not is_flag:
        return np.asarray(mode == MANUAL_STATE)
    if given:
        return np.isin(mode, given)

    usual = _usual_manual_codes(codes, is_flag)
    rates = {}
    for code in codes[:_MOST_CODES]:
        under_code = rows & (mode == code)
        if under_code.sum() >= _FEWEST_ROWS_OF_CODE:
            rates[code] = moves[under_code].mean()
    busiest = max(rates.values(), default=0.0)

    def is_manual(code: float) -> bool:
        if code not in rates or "op" not in record.values:
            return code in usual
        if busiest < _HARDLY_MOVING:
            return code in usual or (not usual & set(codes) and rates[code] < _STANDING_STILL)
        if code in usual and len(rates) > 1:
            return bool(rates[code] < _SOMEWHAT_QUIETER * busiest)
        return bool(rates[code] < _PLAINLY_QUIETER * busiest)

    manual = [code for code in codes if is_manual(code)]
    is_unusual = manual != [code for code in codes if code in usual]
    if is_unusual or (manual and usual != {0}):
        told = listed(f"{code:g}" for code in manual) or "no code"
        notes.append(f"By how the output moves, {told} in {tag.name} was taken as manual.")
    return np.isin(mode, manual)


def _usual_manual_codes(codes: Floats, is_flag: bool) -> set[int]:
    if is_flag:
        return {1}
    if set(codes) <= _FIELDBUS_MANUAL | _FIELDBUS_AUTOMATIC and codes.max() >= _FIELDBUS_PLAIN_MANUAL:
        return _FIELDBUS_MANUAL
    return {0}


def _shut_down(record: LoopRecord, shut: Rows, manual: Rows, flat: Rows) -> Rows:
    """The valve is shut by hand or with nothing asked for; or nothing flows, whatever the output says."""
    pv = record.pv
    sp = record.values.get("sp")
    running = np.nanquantile(np.abs(pv), 0.95)
    # A signal that swings about zero, such as a furnace's draught, is not idle there.
    is_signed = np.nanmin(pv) < -_SIGNED_SHARE * running
    idle = _no_rows(pv) if is_signed else np.abs(pv) <= _IDLE_SHARE * running

    rows = shut & (manual | idle | flat)
    if sp is not None and np.nanmax(sp) > 0:
        rows |= shut & (sp >= 0) & (sp <= _IDLE_SHARE * running)
    if np.nanmax(pv) > 0:
        rows |= idle & (manual | flat)
    if "mode" not in record.values and sp is not None:
        # With no mode to say so: far below a set point with the valve shut, though opening it raises the measurement.
        rows |= shut & (pv < 0.5 * sp) & (sp > 0)
    for first, after in stretches(rows):
        rows[first:after] = after - first >= _SHORTEST_REST
    return rows
