"""Taking the changes to and from summer time out of local times.

The file does not name its zone, so a change counts only where a zone has one and the rows show it too.
"""

import datetime
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from plantloop.core.errors import DataError
from plantloop.core.notices import note, warning
from plantloop.core.values import Floats
from plantloop.data.pace import moment_in_words
from plantloop.data.timing.encodings import POSSIBLE_DATES
from plantloop.data.timing.ticks import Ticks
from plantloop.data.timing.vocabulary import DAY, HOUR

# One for each rule that is or was in wide use.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Mexico_City"),
    *("America/Santiago", "America/Sao_Paulo", "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem"),
    "Africa/Cairo",
)
# The pace is even if, besides the hour that was taken out, no more than this share of the steps break it.
_MOST_BREAKS = 0.15
# An hour that comes twice holds about twice the rows, or somewhat fewer if the record starts or ends within it.
_LEAST_FULLNESS = 1.4
_MOST_FULLNESS = 2.3
_OVERRULE = "If the clocks did not change, give `clock_changes='no'`."


class Rows(NamedTuple):
    """The rows of a table that one tag has, and their times."""

    numbers: NDArray[np.intp]
    time: Floats


def without_clock_changes(tags: list[Rows], warnings: list[str]) -> list[Rows]:
    """A change that any tag shows is made in all, since one that is logged seldom cannot show it."""
    days = {int(day) for tag in tags for day in _days_in(tag.time) if POSSIBLE_DATES[0] < day * DAY < POSSIBLE_DATES[1]}
    # From the last to the first, so that each finds the times before it as they were written.
    for hour, is_skipped in sorted((change for day in days for change in _changes_on(day)), reverse=True):
        if is_skipped and any(_skips(tag.time, hour) for tag in tags):
            tags = [Rows(tag.numbers, np.where(tag.time >= hour + HOUR, tag.time - HOUR, tag.time)) for tag in tags]
            text = f"The clocks went forward at {moment_in_words(hour)}, so that clock change of one hour was removed."
            warnings.append(note("clock-change", f"{text} {_OVERRULE}"))
        elif not is_skipped:
            tags = _with_hour_repeated(tags, hour, warnings)
    return tags


def _days_in(time: Floats) -> Floats:
    days = np.floor(time / DAY)
    return days[np.flatnonzero(np.diff(days, prepend=np.inf))]


@lru_cache(maxsize=4096)
def _changes_on(day: int) -> frozenset[tuple[float, bool]]:
    """The start of each local hour that some zone skips (True) or repeats (False) on that day since 1970."""

    def shifts(zone: ZoneInfo) -> Iterator[tuple[float, bool]]:
        midnight = datetime.datetime(1970, 1, 1, tzinfo=zone) + datetime.timedelta(days=day)
        if midnight.utcoffset() == midnight.replace(hour=23, minute=59, fold=1).utcoffset():
            return
        for hour in range(24):
            before, after = (midnight.replace(hour=hour, fold=fold).utcoffset() for fold in (0, 1))
            if before is not None and after is not None and before != after:
                yield day * DAY + hour * HOUR, after > before

    return frozenset(change for zone in _ZONES for change in shifts(ZoneInfo(zone)))


def _is_ordinary(step: float, others: Floats) -> bool:
    """Whether it is like the other steps of the same tag, which must be regular or well below an hour to tell."""
    others = others[others > 0]
    if not others.size:
        return False
    usual, long = np.quantile(others, [0.5, 0.95])
    if long < HOUR / 2:
        return bool(0 <= step <= 2 * long + 1)
    return bool(np.mean(others == usual) > 0.5 and step == usual)


def _skips(time: Floats, hour: float) -> bool:
    before, after = time[time < hour], time[time >= hour + HOUR]
    if not (before.size and after.size) or len(before) + len(after) < len(time):
        return False
    return _is_ordinary(after.min() - before.max() - HOUR, np.concatenate([np.diff(before), np.diff(after)]))


def _with_hour_repeated(tags: list[Rows], hour: float, warnings: list[str]) -> list[Rows]:
    inside = [np.flatnonzero((tag.time >= hour) & (tag.time < hour + HOUR)) for tag in tags]
    goes_back = any(_goes_back(tag.time, rows) for tag, rows in zip(tags, inside, strict=True))
    is_sorted = not goes_back and any(_is_twice_as_full(tag.time, rows) for tag, rows in zip(tags, inside, strict=True))
    if not (goes_back or is_sorted):
        return tags
    text = f"The clocks went back at {moment_in_words(hour + HOUR)}"
    mended = []
    for tag, rows in zip(tags, inside, strict=True):
        steps = np.diff(tag.time[rows], prepend=-np.inf)
        is_second_pass = np.cumsum(steps < 0) > 0 if goes_back else steps == 0
        if is_sorted and _is_twice_as_full(tag.time, rows) and not _is_in_pairs(steps):
            raise DataError(
                f"{text}, and the file was sorted so that the two passes of that hour are mixed. Export it unsorted, "
                f"in UTC, or without that hour. {_OVERRULE}"
            )
        time = np.where(tag.time >= hour + HOUR, tag.time + HOUR, tag.time)
        time[rows[is_second_pass]] += HOUR
        order = np.argsort(time, kind="stable") if is_sorted else slice(None)
        mended.append(Rows(tag.numbers[order], time[order]))
    text += ", so that clock change of one hour was removed."
    if is_sorted and max(map(len, inside)) > 2:
        text += " Of two rows with the same stamp, the first was taken as the earlier: check that hour in the plot."
        warnings.append(warning("clock-change", f"{text} {_OVERRULE}"))
    else:
        warnings.append(note("clock-change", f"{text} {_OVERRULE}"))
    return mended


def _goes_back(time: Floats, inside: NDArray[np.intp]) -> bool:
    steps = np.diff(time[inside])
    return bool(steps.size and steps.min() < 0 and _is_ordinary(steps.min() + HOUR, np.diff(time)))


def _is_twice_as_full(time: Floats, inside: NDArray[np.intp]) -> bool:
    """Whether the hour holds about twice the rows that the even pace of the other hours would give."""
    if len(inside) < 2 or len(time) - len(inside) < 3:
        return False
    outside = Ticks(np.delete(time, inside))
    if not outside.moves.size or outside.step > HOUR or outside.breaks > 1 + _MOST_BREAKS * len(outside.moves):
        return False
    rows_per_stamp = len(outside.known) / (len(outside.moves) + 1)
    expected = rows_per_stamp * (np.ptp(time[inside]) / outside.step + 1)
    return bool(_LEAST_FULLNESS * expected < len(inside) < _MOST_FULLNESS * expected)


def _is_in_pairs(steps: Floats) -> bool:
    """Whether every stamp comes twice."""
    return len(steps) % 2 == 0 and bool((steps[1::2] == 0).all() and (steps[::2] > 0).all())
