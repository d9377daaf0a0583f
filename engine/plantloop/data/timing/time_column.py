"""Finding a table's time column, and turning it into seconds."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from plantloop.core.errors import DataError
from plantloop.core.numbers import SECONDS_IN, TIME_UNIT_NAMES, listed, time_unit_symbol
from plantloop.core.values import Floats
from plantloop.data.dataset import find_name, median_step
from plantloop.data.roles import role_from_name, words_in
from plantloop.data.table import Column
from plantloop.data.timing import stamps

TIME_WORDS = {
    "time",
    "timestamp",
    "datetime",
    "date",
    "elapsed",
    "epoch",
    "tout",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
    "时间",
}
_COUNTER_WORDS = {"index", "idx", "row", "sample", "samples", "no", "nr", "n", "k", "i", "id", "count", "step", "#"}
_PROBED_ROWS = 10_000
_SPREADSHEET_1970 = 25569
_EPOCH_UNITS = ((1e9, 1.0), (1e12, 1e-3), (1e15, 1e-6), (1e18, 1e-9))


@dataclass(frozen=True)
class Clock:
    """The time of each row in seconds (NaN if unreadable), and the columns it came from, unless it `is_given`.

    `is_elapsed` times keep their own zero. The others start at the first row, and if they tell the date, `epoch` is
    their zero in seconds since 1970. `is_wall_clock` times are local, and so may hold a change of the clocks.
    """

    seconds: Floats
    columns: tuple[Column, ...] = ()
    is_elapsed: bool = True
    is_given: bool = False
    epoch: float | None = None
    is_wall_clock: bool = False
    detected: dict[str, str] = field(default_factory=dict)

    def rows(self, kept: Any) -> "Clock":
        return replace(self, seconds=self.seconds[kept], columns=tuple(column.rows(kept) for column in self.columns))


def own_time_columns(columns: list[Column]) -> list[int]:
    """Where each block of a time column and its signals starts, if the table has several."""
    first = columns[0]

    def is_like_the_first(column: Column) -> bool:
        if first.numbers is None or column.numbers is None:
            return all(_stamp_parts(first)) and all(_stamp_parts(column))
        is_namesake = column.name.split(" #")[0] == first.name
        if not (_rises_evenly(column) if is_namesake else False) and not (
            _is_named_as_time(column) and _is_named_as_time(first)
        ):
            return False
        ours, theirs = _known(first), _known(column)
        overlap = min(ours.max(), theirs.max()) - max(ours.min(), theirs.min())
        return column.unit == first.unit and bool(overlap >= 0.5 * max(np.ptp(ours), np.ptp(theirs)) or is_namesake)

    if first.numbers is not None and not _known(first).size:
        return []
    starts = [0, *(index for index, column in enumerate(columns[1:-1], 1) if is_like_the_first(column))]
    # "Time, Time #2" or "OP time, PV time"; but a "Residence time" beside the "Time" is a signal.
    words = [set(words_in(columns[start].name)) - TIME_WORDS - {"c"} for start in starts]
    is_a_set = len(starts) > 1 and (
        all(own == words[0] for own in words)
        or all(own <= set(words_in(columns[start + 1].name)) for start, own in zip(starts, words, strict=True))
    )
    return starts if is_a_set and (np.diff(starts) > 1).all() else []


def find_clock(
    columns: list[Column],
    wanted: str | None,
    unit: str | None,
    day_first: bool | None,
    guess: bool,
    warnings: list[str],
) -> Clock | None:
    """The table's times. With `guess`, a first column that rises evenly counts as time whatever its name."""
    if wanted is not None:
        index = find_name(wanted, [(column.name, column.unit) for column in columns])
        if index is None:
            raise DataError(f"There is no column '{wanted}'. The columns are: {listed(c.name for c in columns)}.")
        if columns[index].numbers is not None:
            return _numeric_clock(columns[index], unit, warnings)
        if not any(_stamp_parts(columns[index])):
            raise DataError(f"The column '{wanted}' holds neither numbers nor dates and times.")
        return _stamp_clock(columns, index, day_first, warnings)

    stamped = [index for index, column in enumerate(columns) if any(_stamp_parts(column))]
    named = [column for column in columns if _is_named_as_time(column)]
    if stamped:
        clock = _stamp_clock(columns, max(stamped, key=lambda i: sum(_stamp_parts(columns[i]))), day_first, warnings)
        if not named or np.mean(np.diff(clock.seconds) == 0) < 0.5 or not _is_finer(named, clock):
            return clock
    if named:
        return _numeric_clock(max(named, key=_distinct_moments) if named[1:] else named[0], unit, warnings)
    for column in columns:
        if column.text is not None and TIME_WORDS.intersection(words_in(column.name)):
            warnings.append(f"{column.name} could not be read as times: it starts with {column.text.iloc[0][:40]!r}.")
    first = columns[0]
    is_counter = _COUNTER_WORDS.intersection(words_in(first.name) or [first.name])
    if guess and len(columns) > 1 and _rises_evenly(first) and not is_counter and role_from_name(first.name) == "other":
        warnings.append(f"{first.name} rises evenly, so it was taken as the time. If it is not, use --time none.")
        return _numeric_clock(first, unit, warnings)
    return None


def _distinct_moments(column: Column) -> int:
    return int(np.count_nonzero(np.diff(_known(column))))


def _is_finer(named: list[Column], clock: Clock) -> bool:
    """Whether a numeric time column tells apart the rows that share a stamp."""
    return max(map(_distinct_moments, named)) > 1.5 * int(np.count_nonzero(np.diff(clock.seconds)))


def _known(column: Column) -> Floats:
    if column.numbers is None:
        return np.empty(0)
    missing = np.isnan(column.numbers)
    return column.numbers[~missing] if missing.any() else column.numbers


def _rises_evenly(column: Column, backwards: bool = False) -> bool:
    values = _known(column)[:: -1 if backwards else 1]
    steps, step = np.diff(values), median_step(values)
    if step is None or len(values) < 3:
        return False
    return bool(np.mean(steps < 0) < 0.01 and np.mean(np.abs(steps / step - 1) < 0.35) > 0.85)


def _is_named_as_time(column: Column) -> bool:
    words = ["t"] if column.name.endswith(".t") else words_in(column.name)
    if not (TIME_WORDS.intersection(words) or words[:1] == ["t"] or _unit_of(column)):
        return False
    values = _known(column)
    if not values.size or (np.ptp(values) == 0 and values.size > 1):
        return False
    if len(words) == 1 and words[0] in TIME_WORDS:
        return True
    steps = np.diff(values)
    is_ordered = min(np.sum(steps < 0), np.sum(steps > 0)) <= 0.05 * len(steps)
    if TIME_WORDS.intersection(words):
        return bool(is_ordered)
    # A bare "T" may as well be a temperature, and "h" a level.
    if words[:1] == ["t"] and column.name[0] == "t" and (len(words) == 1 or _unit_of(column)):
        return bool(is_ordered)
    is_short_name = words == ["t"] or (bool(words) and _unit_of(column) is not None and len(words) <= 2)
    return is_short_name and (_rises_evenly(column) or _rises_evenly(column, backwards=True))


def _unit_of(column: Column) -> str | None:
    return next(filter(None, map(time_unit_symbol, [column.unit, *words_in(column.name)[::-1]])), None)


def _numeric_clock(column: Column, unit: str | None, warnings: list[str]) -> Clock:
    assert column.numbers is not None
    values, known = column.numbers, _known(column)
    unit = unit or _unit_of(column)
    if not known.size:
        raise DataError(f"The time column '{column.name}' is empty.")
    start, step = known.min(), median_step(np.sort(known[:_PROBED_ROWS])) or 1.0
    if unit is None and (written := _as_stamp_text(values)) is not None:
        warnings.append(f"{column.name} was read as stamps without their marks, such as {written.iloc[0]}.")
        return replace(_stamp_clock([Column(column.name, text=written)], 0, None, warnings), columns=(column,))
    for size, seconds in _EPOCH_UNITS:
        if 0.5 * size < start < 4 * size and (unit is None or SECONDS_IN[unit] == seconds):
            warnings += [f"{column.name} was read as time since 1970, in units of {seconds:g} s."] * (unit is None)
            return Clock(values * seconds, (column,), is_elapsed=False, epoch=0.0, detected={"time_unit": "since 1970"})
    # Spreadsheets count days from 1900, in steps that are round only as seconds.
    is_day_step = step < 1e-3 or (step < 0.05 and abs(float(f"{step:.2g}") / step - 1) > 1e-3)
    if unit is None and 30_000 < start < 70_000 and (is_day_step or {"date", "datetime"} & set(words_in(column.name))):
        days = np.round((values - _SPREADSHEET_1970) * stamps.DAY, 3)
        # Six decimals of a day are good to a twentieth of a second.
        days = np.round(days) if np.nanmax(np.abs(days - np.round(days))) < 0.05 else days
        warnings.append(f"{column.name} was read as spreadsheet dates, which count days.")
        return Clock(
            days,
            (column,),
            False,
            epoch=0.0,
            is_wall_clock=True,
            detected={"time_unit": "spreadsheet days"},
        )
    if unit is None and column.unit:
        raise DataError(
            f"The unit '{column.unit}' of the time column '{column.name}' is not known. Set the time unit "
            f"(--time-unit) to one of: {listed(TIME_UNIT_NAMES)}."
        )
    return Clock(
        values if unit in (None, "s") else values * SECONDS_IN[unit or "s"],
        (column,),
        detected={"time_unit": TIME_UNIT_NAMES[unit or "s"]},
    )


def _as_stamp_text(values: Floats) -> Any:
    """For 20260101103000, or for 103000 if the numbers leap at each full minute as no count of seconds would."""
    import pandas as pd

    probe = values[:_PROBED_ROWS]
    if (probe % 1 != 0).any() or (probe % 100 >= 60).any() or (probe % 10_000 >= 6000).any():
        return None
    if 1.97e13 < probe.min() <= probe.max() < 2.1e13:
        pattern, spelling = r"(....)(..)(..)(..)(..)(..)", r"\1-\2-\3 \4:\5:\6"
    elif probe.min() >= 0 and probe.max() < 240_000 and (np.diff(probe) == 40 + (median_step(probe) or np.inf)).any():
        pattern, spelling = r"(..)(..)(..)", r"\1:\2:\3"
    else:
        return None
    return pd.Series([f"{value:06.0f}" for value in values]).str.replace(pattern, spelling, regex=True)


def _stamp_parts(column: Column) -> tuple[bool, bool]:
    """Whether most of the column's cells hold a date, and whether most hold a time of day."""
    if column.text is None:
        return False, False
    probe = [stamps.parts_of(cell) for cell in column.text.iloc[:: max(len(column.text) // 50, 1)] if cell]
    date, clock = np.mean(probe or [(False, False)], axis=0) > 0.5
    return bool(date), bool(clock)


def _stamp_clock(columns: list[Column], index: int, day_first: bool | None, warnings: list[str]) -> Clock:
    used = [columns[index]]
    parts = _stamp_parts(used[0])
    if not all(parts):
        used += [column for column in columns if _stamp_parts(column) == parts[::-1]][:1]
        used.sort(key=lambda column: _stamp_parts(column)[1])
    halves = (
        c for c in columns if c.text is not None and c.text.iloc[:50].str.strip().str.upper().isin(["AM", "PM"]).all()
    )
    used += list(halves)[:1]
    text = used[0].text
    for column in used[1:]:
        text = text.str.strip() + " " + column.text.str.strip()
    read = stamps.to_seconds(text, f"the column '{used[0].name}'", day_first, warnings)
    epoch, is_local = 0.0 if read.has_date else None, read.has_date and not read.has_zone
    detected = {"time_unit": "stamps"} | ({"date_order": read.date_order} if read.has_date else {})
    return Clock(read.seconds, tuple(used), is_elapsed=False, epoch=epoch, is_wall_clock=is_local, detected=detected)
