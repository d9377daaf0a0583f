"""The date and the time of day along a record."""

import datetime
import math
from typing import NamedTuple

from plantloop.core.errors import DataError
from plantloop.core.values import Value

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
# The distances between ticks that a clock face or a calendar makes natural, in seconds.
_TICK_STEPS = (
    *(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30),
    *(minutes * _MINUTE for minutes in (1, 2, 5, 10, 15, 30)),
    *(hours * _HOUR for hours in (1, 2, 3, 6, 12)),
    *(days * _DAY for days in (1, 2, 7, 14, 28, 91, 182, 364)),
)


class Tick(NamedTuple):
    time: float
    text: str


class WallClock(Value):
    """`zero` is what the clock read at the record's time 0, as seconds since it read 1 January 1970 00:00.

    `zone` says which clock that is, if the record does. Without `has_date`, the day and the month may be swapped.
    """

    zero: float
    zone: str = ""
    has_date: bool = True

    def moment(self, time: float) -> datetime.datetime:
        """A time past either end of the calendar, as a plot that is zoomed far out has, gives that end."""
        try:
            return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(self.zero + time, 3))
        except OverflowError:
            return datetime.datetime.max if self.zero + time > 0 else datetime.datetime.min

    def time_at(self, moment: object) -> float:
        """The record's time at a `datetime`, or at a text such as "2026-03-23 08:00"."""
        try:
            known = datetime.datetime.fromisoformat(str(moment))
        except ValueError:
            raise DataError(f"{moment!r} is no date and time. Write it as in '2026-03-23 08:00'.") from None
        if known.tzinfo and self.zone != "UTC":
            raise DataError(f"The record does not name its time zone, so give '{moment}' without one.")
        return round(known.replace(tzinfo=known.tzinfo or datetime.UTC).timestamp() - self.zero, 6)

    def in_words(self, time: float) -> str:
        """Such as "3 March 2026 08:00"."""
        moment = self.moment(time)
        time_of_day = f"{moment:%H:%M:%S}".removesuffix(":00")
        return f"{_date_in_words(moment)} {time_of_day}" if self.has_date else time_of_day

    def axis_title(self, first: float) -> str:
        """For an axis whose data begin at that time."""
        parts = ["Clock time", f"from {_date_in_words(self.moment(first))}" if self.has_date else "", self.zone]
        return ", ".join(filter(None, parts))

    def ticks(self, first: float, last: float, most: int) -> list[Tick]:
        """Round clock times between two times of the record. Midnight is marked with its date."""
        least_step = (last - first) / max(most, 1)
        year = _TICK_STEPS[-1]
        step = next((step for step in _TICK_STEPS if step >= least_step), year * math.ceil(least_step / year))
        counts = range(math.ceil((self.zero + first) / step), math.floor((self.zero + last) / step) + 1)
        times = (count * step - self.zero for count in counts)
        return [Tick(time, self._tick_text(self.moment(time), step)) for time in times]

    def _tick_text(self, moment: datetime.datetime, step: float) -> str:
        if step < 1:
            return f"{moment:%H:%M:%S.%f}"[: len("00:00:00.000")]
        if step < _MINUTE:
            return f"{moment:%H:%M:%S}"
        if moment.time() != datetime.time() or not self.has_date:
            return f"{moment:%H:%M}"
        day = f"{moment.day} {_MONTHS[moment.month - 1][:3]}"
        return f"{day} {moment.year}" if step >= 28 * _DAY else day


def _date_in_words(moment: datetime.datetime) -> str:
    return f"{moment.day} {_MONTHS[moment.month - 1]} {moment.year}"
