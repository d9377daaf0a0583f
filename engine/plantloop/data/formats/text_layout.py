"""Finding the table in a text file: its separator, its decimal mark, and where its header and its data are."""

import csv
import itertools
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from plantloop.core import limits
from plantloop.core.errors import DataError
from plantloop.data.formats import cells
from plantloop.data.formats.decimal_mark import find_decimal
from plantloop.data.formats.header import Header, Row, extent, range_label, read_header

BLANKS = " "
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "blanks": BLANKS}
SAMPLE_LINES = 400
_SAMPLE_CELLS = 500
# Unless values are this share of the cells in some row, the file is prose.
_LEAST_VALUES = 0.25
# A column holds values if it has this share of as many as the fullest one.
_LEAST_FILL = 0.3
# Commas and blanks also occur inside values, so they must do clearly better than the other marks.
_SEPARATOR_WEIGHTS = {",": 0.8, BLANKS: 0.7}
# A separator that leaves one column wins only if no other finds a table.
_ONE_COLUMN_WEIGHT = 0.01
# That of lines of equally many cells, all values, before its weight.
_HIGHEST_SCORE = 1.5
_MOST_TITLES_WITH_VALUES = 3

_PAIR = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}\s+\d{1,2}:\d\d")


@dataclass(frozen=True)
class Layout:
    """Lines count from 0 in `first_row`. A row holds data if its `key` cell is a value."""

    separator: str
    decimal: str
    width: int
    key: int
    first_row: int
    values_in_a_row: int
    header: Header
    has_padded_quotes: bool

    @property
    def parser_options(self) -> dict[str, Any]:
        """What `pandas.read_csv` needs to know to read the data rows."""
        return {
            "sep": r"\s+" if self.separator == BLANKS else self.separator,
            "decimal": self.decimal,
            "header": None,
            # This takes the parser off its fast path, and only a padded quotation needs it.
            "skipinitialspace": self.has_padded_quotes,
            "low_memory": False,
            # With blanks as the separator a cell can only be absent, never empty, and the two must not be confused.
            "keep_default_na": self.separator != BLANKS,
            "na_values": [""],
        }


def split(line: str, separator: str) -> Row:
    if separator == BLANKS:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)] if line else []
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def holds_data(row: Row, key: int) -> bool:
    if key >= len(row):
        return False
    if cells.is_missing(row[key]):
        return _share_of_values(row) > 0.5 and not range_label(row)
    if row[key].lower() in cells.STATES or cells.is_bad_reading(row[key]):
        return any(map(cells.is_value, row[key + 1 :])) and key > 0
    return cells.is_value(row[key])


def find_layout(
    lines: list[str],
    later_lines: Callable[[str], Iterable[str]],
    name: str,
    separator: str | None,
    decimal: str | None,
    header_row: int | None,
    warnings: list[str],
) -> Layout:
    """The layout of a file from its first lines. What is given is not guessed; `header_row` 0 means no header.

    `later_lines` gives, for a separator, lines from further on that may show the decimal mark.
    """
    typical = _typical(lines)
    if typical:
        fields = max(len(typical[-1].split()), *map(typical[-1].count, ",;\t|"))
        limits.COLUMNS.check(min(fields, len(re.findall(r"[^\s,;|]+", typical[-1]))) / 3, name)
    separator = separator or _best_separator(typical)
    rows = _before_another_order([split(line, separator) for line in lines])
    if len(rows) < len(lines):
        lines = lines[: len(rows)]
        typical = _typical(lines)
    body = [row for line in typical if any(map(cells.is_value, row := split(line, separator)))]
    if not body or max(map(_share_of_values, body)) < _LEAST_VALUES:
        raise DataError(f"{name} holds no table of numbers. Its first line is: {lines[0].strip()[:80]!r}.")
    width = statistics.mode(map(len, body))
    limits.COLUMNS.check(width, name)
    filled = [sum(len(row) > column and cells.is_value(row[column]) for row in body) for column in range(width)]
    numeric = [column for column in range(width) if filled[column] >= _LEAST_FILL * max(filled)]
    if not any(filled):
        raise DataError(f"{name} holds no table of numbers: its rows differ too much in length.")
    # Values may be words in some rows, but every row of data has its stamp.
    stamped = (c for c in numeric if all(len(row) > c and cells.is_stamp(row[c]) for row in body))
    key = next(stamped, numeric[0])

    first_row = _first_data_row(rows, numeric, key, header_row or 0)
    if first_row is None:
        raise DataError(f"{name} has no rows of numbers" + (f" after line {header_row}." if header_row else "."))
    above = [_header_cells(line, separator, width, lines[first_row]) for line in lines[:first_row]]
    decimal = decimal or find_decimal(
        body + rows[first_row : first_row + _SAMPLE_CELLS // width],
        lambda: [
            row
            for row in (*rows[first_row:], *(split(line, separator) for line in later_lines(separator)))
            if holds_data(row, key)
        ],
        separator,
        name,
        warnings,
    )
    header = read_header(above, rows[first_row], numeric, header_row, decimal, name)
    return Layout(
        separator=separator,
        decimal=decimal,
        width=max(width, extent(header.names)),
        key=key,
        first_row=first_row,
        values_in_a_row=sum(map(cells.is_value, rows[first_row])),
        header=header,
        has_padded_quotes=any(' "' in line for line in lines[first_row:]),
    )


def _before_another_order(rows: list[Row]) -> list[Row]:
    """The layout is that of the rows under the first header, if it comes again with its columns in another order."""
    headers: dict[frozenset[str], Row] = {}
    for index, row in enumerate(rows):
        is_of_names = not any(map(cells.is_value, row)) and len(set(row) - {""}) > 1
        if is_of_names and headers.setdefault(frozenset(row), row)[: extent(row)] != row[: extent(row)]:
            return rows[:index]
    return rows


def _typical(lines: list[str]) -> list[str]:
    """Lines from the later half of the sample, where titles and headers are over."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    later = with_digits[len(with_digits) // 2 :] if len(with_digits) > 6 else with_digits
    return later[:: max(len(later) // 40, 1)]


def _share_of_values(row: Row) -> float:
    filled = [cell for cell in row if not cells.is_missing(cell)]
    return sum(map(cells.is_value, filled)) / max(len(filled), 1)


def _is_whole_cell(cell: str) -> bool:
    """A value, a missing one, or a number with its unit."""
    return cells.is_value(cell) or cells.is_missing(cell) or bool(re.fullmatch(r"-?[\d.]+ [^\W\d]+", cell))


def _best_separator(lines: list[str]) -> str:
    """A mark is scored only if it could still win. Those that occur nowhere all leave the lines whole."""
    text = "".join(lines)
    absent = [mark for mark in SEPARATORS.values() if mark != BLANKS and mark not in text]
    weights = {
        mark: _ONE_COLUMN_WEIGHT if mark in absent else _SEPARATOR_WEIGHTS.get(mark, 1.0)
        for mark in SEPARATORS.values()
        if mark not in absent[1:]
    }
    scores = dict.fromkeys(weights, 0.0)
    for mark in sorted(weights, key=weights.__getitem__, reverse=True):
        if _HIGHEST_SCORE * weights[mark] >= max(scores.values()):
            scores[mark] = _score(lines, mark)
    return max(scores, key=scores.__getitem__)


def _score(lines: list[str], separator: str) -> float:
    """High when the separator cuts the lines into equally many cells, and those cells are values."""
    rows = [split(line, separator) for line in lines]
    rows = [row for row in rows if any(map(cells.is_value, row))]
    if not rows:
        return 0.0
    regular = max(max(Counter(map(count, rows)).values()) for count in (len, extent)) / len(lines)
    in_values = sum(len(cell) for row in rows for cell in row if _is_whole_cell(cell))
    score = (0.5 + regular) * in_values / sum(len(cell) for row in rows for cell in row)
    if statistics.mode(map(extent, rows)) < 2:
        return score * _ONE_COLUMN_WEIGHT
    return score * _SEPARATOR_WEIGHTS.get(separator, 1.0)


def _first_data_row(rows: list[Row], numeric: list[int], key: int, start: int) -> int | None:
    def names_every_column(row: Row) -> bool:
        names = {row[column] for column in numeric if column < len(row)} - {""}
        return len(names) == len(numeric) > 1 and not holds_data(row, key) and not range_label(row)

    data = list(itertools.islice((index for index in range(start, len(rows)) if holds_data(rows[index], key)), 10))
    full = [index for index, row in enumerate(rows[:60]) if names_every_column(row)]
    # A title line may start with a date or a number; the header below it gives it away.
    if full and not start:
        titles = sum(index < full[0] for index in data)
        if titles <= min(_MOST_TITLES_WITH_VALUES, len(data) // 2):
            data = data[titles:]
    return data[0] if data else None


def _header_cells(line: str, separator: str, width: int, first_data_line: str) -> Row:
    line = re.sub(r"^\s*(#+|%(?=\s)|//)\s*(?=[^\s,;|])", "", line)
    row = split(line, separator)
    if separator != BLANKS:
        return _over_its_columns(row, split(first_data_line, separator), width)
    if len(row) == width:
        return row
    # With blanks as the separator, names may hold blanks too, and a stamp takes two cells under one name.
    for names in (re.findall(r"\S+(?:\s+[\[(][^\])]*[\])])?", line), re.split(r"\t|\s{2,}", line.strip()), row):
        if len(names) == width - 1 and _PAIR.match(first_data_line.strip()):
            return [names[0], *names]
        if len(names) == width:
            return names
    return row if len(row) < width else []


def _over_its_columns(row: Row, first_data: Row, width: int) -> Row:
    """A header may be indented by more separators than the data, or by fewer."""

    def indent(cells: Row) -> int:
        return next((index for index, cell in enumerate(cells) if cell), 0)

    surplus = extent(row) - width
    if 0 < surplus <= indent(row):
        return row[surplus:]
    is_as_wide = extent(row) == extent(first_data) - indent(first_data)
    if indent(first_data) and not indent(row) and is_as_wide and extent(row) > 1:
        return [""] * indent(first_data) + row
    return row
