"""Columns as a file holds them, before it is known which is the time and which are signals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from plantloop.core import limits
from plantloop.core.errors import DataError
from plantloop.core.notices import Notice, note, warning
from plantloop.core.numbers import counted, listed, time_unit_symbol
from plantloop.core.values import Floats
from plantloop.data.timing.vocabulary import word_set

UNIT = re.compile(
    r"[\[(].*[\])]|.*[%°/].*|-|[mkM]?(s|A|V|W|Pa|bar|m|g|l|L|Hz)|sec|min|h|[CFK]|deg ?[CF]|psi[ag]?|rpm|pH"
)
VALUE_WORDS = word_set("value values val wert messwert reading valeur valor valore значение 值 数值 値")
_WIDE_BRACKETS = str.maketrans("（）", "()")
# Losing up to this share of the rows widens a fit's intervals by only about 5 %.
_HARMLESS_LOSS = 0.1
# Just under the largest float32, which no measurement comes near.
LARGEST_READING = 1e37

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Column:
    """`numbers`, or a pandas Series of `text` where most cells are not numbers. `channel_time` is in seconds.

    `words` is an array of the words that stood among the numbers, with "" in the other rows. With `has_states`, some
    cells named states such as AUTO.
    """

    name: str
    unit: str = ""
    numbers: Floats | None = None
    text: Any = None
    channel_time: Floats | None = None
    has_bad_readings: bool = False
    has_states: bool = False
    words: Any = None
    span: Span | None = None

    @property
    def length(self) -> int:
        return len(self.text if self.numbers is None else self.numbers)

    def rows(self, kept: Any) -> "Column":
        if self.numbers is None:
            return replace(self, text=self.text.iloc[kept].reset_index(drop=True))
        return replace(self, numbers=self.numbers[kept], words=None if self.words is None else self.words[kept])


@dataclass
class FileTable:
    """`detected` holds what was found for each import setting, and `sheets` the file's other tables too."""

    columns: list[Column]
    sample_time: float | None = None
    sheets: tuple[str, ...] = ()
    detected: dict[str, str] = field(default_factory=dict)


def check_size(rows: float, columns: int, name: str) -> None:
    limits.ROWS.check(rows, name)
    limits.COLUMNS.check(columns, name)
    limits.VALUES.check(rows * columns, name)


def choose_sheet(sheets: Sequence[str], wanted: str | None, name: str, warnings: list[str]) -> str:
    """The one that was named or numbered from 1, or else the first."""
    if wanted is None:
        if len(sheets) > 1:
            warnings.append(
                note(
                    "sheet-chosen",
                    f"{name} holds several tables ({listed(sheets, 8)}); '{sheets[0]}' was read. See `sheet`.",
                )
            )
        return sheets[0]
    by_name = {str(number): sheet for number, sheet in enumerate(sheets, 1)} | {s.strip().casefold(): s for s in sheets}
    if wanted.strip().casefold() not in by_name:
        raise DataError(f"{name} has no sheet '{wanted}'. It has: {listed(sheets)}.")
    return by_name[wanted.strip().casefold()]


def titles(written: Sequence[str], units: Sequence[str] = ()) -> list[tuple[str, str]]:
    """Each column's name and unit, with no two names alike."""
    # An apostrophe before a formula's first mark only told a spreadsheet that this is text.
    written = [re.sub(r"^'(?=[-=+@])", "", " ".join(name.split())) for name in written]
    found = []
    for index, title in enumerate(written):
        name, unit = _split_unit(title)
        found.append((name or f"c{index + 1}", unit or (units[index] if index < len(units) else "")))
    shared = Counter(name for name, _ in found)
    seen = Counter[str]()
    for index, (name, unit) in enumerate(found):
        if shared[name] > 1:
            name = name if written.count(written[index]) > 1 else written[index] or name
            seen[name] += 1
            found[index] = (name if seen[name] == 1 else f"{name} #{seen[name]}", unit)
    return found


def _split_unit(title: str) -> tuple[str, str]:
    """Name and unit from "Flow [kg/h]" or "Flow (kg/h)". In "CO(GT)" and "x[2]" the brackets belong to the name."""
    match = re.fullmatch(r"(.+?)( ?\[| ?\()([^\[\]()]+)[\])]", title.translate(_WIDE_BRACKETS))
    if not match:
        return title, ""
    name, bracket, unit = match.groups()
    unit = unit.strip()
    if unit.isdigit() or (bracket == "(" and not (UNIT.fullmatch(unit) or time_unit_symbol(unit))):
        return title, ""
    return name, unit


def missing_readings(text: str, share: float) -> Notice:
    """A note if that `share` of the rows is small enough to fit round, and otherwise a warning."""
    if share <= _HARMLESS_LOSS:
        return note("missing-readings", text)
    return warning("missing-readings", f"{text} Check the export, or use a stretch with fewer of them.")


def finite(numbers: Any, name: str, warnings: list[str]) -> Floats:
    """Loggers write the largest float, or infinity, for a reading that failed."""
    values = np.asarray(numbers, dtype=float)
    if np.fmax.reduce(values, initial=0.0) > LARGEST_READING or np.fmin.reduce(values, initial=0.0) < -LARGEST_READING:
        failed = np.abs(values) > LARGEST_READING
        text = f"{name} is infinite or overflows in {counted(failed.sum(), 'row')}, counted as missing."
        warnings.append(missing_readings(text, failed.mean()).about(name))
        return np.where(failed, np.nan, values)
    return values
