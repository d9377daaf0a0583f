"""Times that are spread over several columns of numbers: a year, a month, an hour, milliseconds and so on."""

import itertools

import numpy as np

from plantloop.core.numbers import time_unit_symbol
from plantloop.core.values import Floats
from plantloop.data.table import Column
from plantloop.data.timing import stamps
from plantloop.data.timing.time_names import UNIT_SECONDS, known

_ENDS = {"year": 2200, "month": 13, "d": 32, "h": 25, "min": 60, "s": 61, "ms": 1000}
_CLOCK_UNITS = ("h", "min", "s", "ms")


def time_parts(columns: list[Column]) -> dict[str, Column]:
    """The columns that are named for a part of a date or a time, and stay within its range."""
    parts: dict[str, Column] = {}
    for column in columns:
        name = column.name.lower()
        part = "ms" if name == "millitm" else time_unit_symbol(name) or name
        if part in _ENDS and len(name) > 1 and not column.unit and (values := known(column)).size:
            is_whole = part in ("s", "ms") or not (values % 1).any()
            if is_whole and values.min() >= 0 and values.max() < _ENDS[part]:
                parts.setdefault(part, column)
    if any(column.name.lower() == "max" for column in columns):
        parts.pop("min", None)
    return parts


def date_from(parts: dict[str, Column]) -> tuple[Floats, list[Column]] | None:
    """Midnight of each row in seconds since 1970, and the columns that gave it."""
    used = [parts[part] for part in ("year", "month", "d") if part in parts]
    if len(used) < 3:
        return None
    return stamps.DAY * stamps.days_since_1970(*(np.asarray(column.numbers) for column in used)), used


def clock_from(parts: dict[str, Column], largest: str) -> tuple[Floats | float, list[Column]]:
    """The sum in seconds of the parts from the `largest` down to the first that is absent, and their columns."""
    units = list(itertools.takewhile(parts.__contains__, _CLOCK_UNITS[_CLOCK_UNITS.index(largest) :]))
    seconds = sum((UNIT_SECONDS[unit] * np.asarray(parts[unit].numbers) for unit in units), 0.0)
    return seconds, [parts[unit] for unit in units]
