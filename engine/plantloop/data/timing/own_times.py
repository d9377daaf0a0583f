"""Tables in which each signal, or each few, has a time column of its own."""

import itertools

import numpy as np

from plantloop.data.roles import words_in
from plantloop.data.table import Column
from plantloop.data.timing import time_names
from plantloop.data.timing.time_names import UNIT_SECONDS, is_named_as_time, known, qualifiers, stamp_parts

_ZONE_WORDS = {"utc", "gmt", "local"}


def blocks_with_own_times(columns: list[Column]) -> list[list[Column]]:
    """Each block starts with its time. There are none unless the table has several."""
    # Row numbers may come before the first time.
    skipped = int(len(columns) > 4 and columns[0].numbers is not None and time_names.is_counter(columns[0]))
    if blocks := _blocks(columns[skipped:]):
        return [blocks[0] + columns[:skipped], *blocks[1:]]
    # Times that follow their signals must bear their names.
    pairs = list(zip(columns[1::2], columns[::2], strict=False))
    if 2 * len(pairs) == len(columns) and all(qualifiers(time) and _is_named_for(time, own) for time, own in pairs):
        return _blocks(list(itertools.chain(*pairs)))
    return []


def _blocks(columns: list[Column]) -> list[list[Column]]:
    def is_whole_stamp(index: int) -> bool:
        has_date, has_clock = stamp_parts(columns[index])
        return has_date and (has_clock or stamp_parts(columns[index + 1]) == (False, True))

    first, later = columns[0], range(1, len(columns) - 1)
    if len(columns) < 4:
        return []
    if first.numbers is not None:
        starts = [0, *(index for index in later if _is_alike(columns[index], first))]
    elif is_whole_stamp(0):
        starts = [0, *filter(is_whole_stamp, later)]
    else:
        starts = [0, *(index for index in later if stamp_parts(columns[index]) == stamp_parts(first) == (False, True))]
    blocks = [columns[start:end] for start, end in itertools.pairwise([*starts, len(columns)])]
    if len(blocks) < 2 or not all(any(column.numbers is not None for column in block[1:]) for block in blocks):
        return []
    # "Time, Time #2", "OP time, PV time" or "Time A, Time B"; but a "Residence time" beside the "Time" is a signal.
    times = [block[0] for block in blocks]
    words = [set(qualifiers(time)) - {"c"} for time in times]
    is_a_series = first.numbers is None and all(
        time_names.TIME_WORDS.intersection(words_in(time.name)) and time_names.has_moving_stamps(time) for time in times
    )
    is_a_set = (
        all(own == words[0] for own in words)
        or all(_is_named_for(time, signal) for time, signal, *_ in blocks)
        or (is_a_series and all(qualifiers(time) and not _ZONE_WORDS.intersection(qualifiers(time)) for time in times))
    )
    return blocks if is_a_set else []


def _is_named_for(time: Column, signal: Column) -> bool:
    return set(qualifiers(time)) - {"c"} <= set(words_in(signal.name))


def _is_alike(column: Column, first: Column) -> bool:
    """Whether it is another numeric time for the same span."""
    is_namesake = column.name.split(" #")[0] == first.name and column.unit == first.unit
    if not (is_namesake and time_names.rises_evenly(column)) and not (
        is_named_as_time(column, True) and is_named_as_time(first, True)
    ):
        return False
    ours, theirs = (known(each) * UNIT_SECONDS[time_names.unit_of(each) or "s"] for each in (first, column))
    if not ours.size:
        return False
    # The same times again, in another unit and perhaps rounded.
    if column.unit != first.unit and len(ours) == len(theirs) and np.abs(ours - theirs).max() <= 0.02 * np.ptp(ours):
        return False
    overlap = min(ours.max(), theirs.max()) - max(ours.min(), theirs.min())
    return bool(overlap >= 0.5 * max(np.ptp(ours), np.ptp(theirs)) or is_namesake)
