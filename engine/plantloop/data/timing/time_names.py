"""Whether a column is a time, going by its name and by how its values run."""

import re

import numpy as np

from plantloop.core.numbers import SECONDS_IN, time_unit_symbol
from plantloop.core.values import Floats
from plantloop.data.dataset import median_step
from plantloop.data.roles import words_in
from plantloop.data.table import Column
from plantloop.data.timing import stamps

TIME_WORDS = {"time", "timestamp", "datetime", "date", "elapsed", "epoch", "zeit", "temps", "tiempo", "tempo", "时间"}
UNIT_SECONDS = {**SECONDS_IN, "µs": 1e-6, "ns": 1e-9}
_SHORT_UNITS = {
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"), "µs"),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), "ns"),
}
_COUNTER_WORDS = {"index", "idx", "row", "sample", "samples", "no", "nr", "n", "k", "i", "id", "count", "step", "#"}


def known(column: Column) -> Floats:
    if column.numbers is None:
        return np.empty(0)
    missing = np.isnan(column.numbers)
    return column.numbers[~missing] if missing.any() else column.numbers


def rises_evenly(column: Column, backwards: bool = False) -> bool:
    values = known(column)[:: -1 if backwards else 1]
    steps, step = np.diff(values), median_step(values)
    if step is None or len(values) < 3:
        return False
    return bool(np.mean(steps < 0) < 0.01 and np.mean(np.abs(steps / step - 1) < 0.35) > 0.85)


def is_counter(column: Column) -> bool:
    return bool(_COUNTER_WORDS.intersection(words_in(column.name) or [column.name]))


def unit_of(column: Column) -> str | None:
    """A key of `UNIT_SECONDS`. In "t/min" the unit is the time's, but "l/min" is a rate."""
    words = words_in(column.name)
    if re.search(r"/|\bper\b", column.name) and not (TIME_WORDS | {"t"}).intersection(words):
        words = []
    symbols = (time_unit_symbol(word) or _SHORT_UNITS.get(word.lower()) for word in [column.unit, *words[::-1]])
    return next(filter(None, symbols), None)


def qualifiers(column: Column) -> list[str]:
    """The words of a name that are neither "time" nor its unit."""
    return [w for w in words_in(column.name) if not (w in TIME_WORDS or w in _SHORT_UNITS or time_unit_symbol(w))]


def is_named_as_time(column: Column, is_first: bool = False) -> bool:
    """A name that a signal could have too counts only if the values run as times do."""
    # Simulink calls its time "tout", and plants their outlet temperature "Tout".
    name = "t" if column.name.endswith((".t", ".tout")) or column.name == "tout" else column.name
    words, unit = words_in(name), unit_of(column)
    is_called_time = bool(TIME_WORDS.intersection(words))
    if not (is_called_time or words[:1] == ["t"] or unit):
        return False
    values = known(column)
    if not values.size or (np.ptp(values) == 0 and values.size > 1):
        return False
    if is_called_time and len(words) == 1:
        return True
    steps = np.diff(values)
    ups, downs = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    is_ordered = min(ups, downs) <= 0.05 * len(steps)
    if is_called_time:
        # A "Dead time" or a "Cycle time" that was changed once or twice is a setting.
        return bool(is_ordered and (not qualifiers(column) or max(ups, downs) >= min(5, 0.2 * len(steps))))
    if column.unit and not unit:
        return False
    is_spelt_out = len(words) == 1 and len(words[0]) > 4 and not qualifiers(column)
    if is_spelt_out or (words[:1] == ["t"] and name[0] == "t" and (len(words) == 1 or unit)):
        return bool(is_ordered)
    # A bare "T" may as well be a temperature on a ramp, and "h" a level in a tank that fills.
    is_short_name = words == ["t"] or (bool(words) and unit is not None and len(words) <= 2)
    is_placed = is_first or bool(column.unit) or (values.min() == 0 and words not in (["h"], ["d"]))
    return is_short_name and is_placed and (rises_evenly(column) or rises_evenly(column, backwards=True))


def stamp_parts(column: Column) -> tuple[bool, bool]:
    """Whether most of the column's cells hold a date, and whether most hold a time of day."""
    if column.text is None:
        return False, False
    probe = [stamps.parts_of(cell) for cell in column.text.iloc[:: max(len(column.text) // 50, 1)] if cell]
    date, clock = np.mean(probe or [(False, False)], axis=0) > 0.5
    return bool(date), bool(clock)


def has_moving_stamps(column: Column) -> bool:
    """Unlike the start of a batch, which is the same in every row."""
    return any(stamp_parts(column)) and bool((column.text != column.text.iloc[0]).any())
