"""Gains, lags and dead times as they are copied from a spreadsheet.

A sheet holds blocks of CVs by inputs, one under or beside another, or else a list with a row for each cell.
"""

import csv
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from plantloop.analysis.matrix.typed_cell import QUANTITIES, TIMES, Quantity
from plantloop.core.arguments import as_list, is_data_frame, is_several
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import counted, parse_typed, time_unit_symbol
from plantloop.core.values import Floats

Rows = list[list[str]]

_TITLES: dict[Quantity, str] = {
    "gain": r"(steady[ -]state |process )?gains?|kp?",
    "lag": r"lags?|time constants?|(tau|τ|t)[1p]?",
    "second lag": r"second (lag|time constant)s?|(tau|τ|t|lag) ?2",
    "lead": r"leads?",
    "dead time": r"dead[ _-]?times?|(time )?delays?|theta|θ|l|td",
    "uncertainty": r"uncertaint(y|ies)( of k)?|±",
}
# Blocks that have no titles come in this order.
_USUAL_ORDER: tuple[Quantity, ...] = ("gain", "lag", "dead time", "uncertainty")
_CV_TITLE = re.compile(r"cvs?|outputs?|pv", re.IGNORECASE)
_INPUT_TITLE = re.compile(r"(mv|dv)s?( ?(/|or|and) ?dvs?)?|inputs?", re.IGNORECASE)
_BLANKS = ("", "-", "–", "—")
_NUMBER = re.compile(r"[+\-−]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?")
_LABEL = re.compile(r"(.*?)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])")


def _as_sheet(value: Any) -> Any:
    if isinstance(value, int | float):
        return str(value)
    if is_data_frame(value):
        return _frame_as_sheet(value)
    if is_several(value):
        rows = (as_list(row) if is_several(row) else [row] for row in as_list(value))
        return "\n".join("\t".join("-" if cell is None else str(cell) for cell in row) for row in rows)
    return "" if value is None else value


def _frame_as_sheet(frame: Any) -> str:
    """Labels that are text name the signals. Those that only count the rows or the columns are left out."""
    has_cvs, has_inputs = (all(isinstance(label, str) for label in side) for side in (frame.index, frame.columns))
    return str(frame.to_csv(sep="\t", na_rep="-", index=has_cvs, header=has_inputs, index_label=""))


# Python may also give rows of numbers, or a DataFrame.
Sheet = Annotated[str, BeforeValidator(_as_sheet)]


def name_and_unit(label: str) -> tuple[str, str]:
    """From such as "Top draw (t/h)"."""
    match = _LABEL.fullmatch(label.strip())
    return (match[1], (match[2] or match[3] or "").strip()) if match and match[1] else (label.strip(), "")


@dataclass(frozen=True)
class SheetBlock:
    """One quantity, as CVs by inputs, with NaN for a blank. It has the labels and the unit that the sheet gave."""

    quantity: Quantity | None
    values: Floats
    cvs: Sequence[str] = ()
    inputs: Sequence[str] = ()
    time_unit: str | None = None


def read_sheet(text: str, first: Quantity = "gain", width: int | None = None) -> list[SheetBlock]:
    """A block with no title is of the `first` quantity, and further ones follow the usual order.

    `width` is the number of inputs, if that is known.
    """
    rows = _with_points(_split(text.removeprefix("\ufeff"), width))
    blocks = _listed(rows) or [block for part in _side_by_side(rows) for block in _stacked(part)]
    if not blocks:
        raise SettingsError("There are no numbers in it. Copy the cells, with or without their headings.")
    named = {block.quantity for block in blocks}
    unnamed = [quantity for quantity in dict.fromkeys([first, *_USUAL_ORDER]) if quantity not in named]
    if first != "gain":
        unnamed = [quantity for quantity in unnamed if quantity != "gain"]
    found: dict[Quantity, SheetBlock] = {}
    for block in blocks:
        if block.quantity in found or not (block.quantity or unnamed):
            raise SettingsError(f"It holds {counted(len(blocks), 'block')}. Give each its own title, such as Gains.")
        quantity = block.quantity or unnamed.pop(0)
        found[quantity] = replace(block, quantity=quantity)
    return [found[quantity] for quantity in QUANTITIES if quantity in found]


def _split(text: str, width: int | None) -> Rows:
    """A spreadsheet parts its cells by tabs or semicolons, and a person by commas or spaces."""
    lines = text.strip("\r\n").splitlines()
    if len(lines) == 1 and "\t" not in text and re.search(r"\d(, +| +)[-\d]|\d\.\d+,", text):
        # As in an expression, semicolons part the rows.
        lines = text.split(";")
    whole = "\n".join(lines)
    delimiter = next((mark for mark in "\t;|" if mark in whole), None)
    if delimiter is None and "," in whole and _commas_part_cells(lines, width):
        delimiter = ","
    try:
        rows = list(csv.reader(lines, delimiter=delimiter)) if delimiter else [_words(line) for line in lines]
    except csv.Error as error:
        raise SettingsError(f"It cannot be read as a table ({error}).") from None
    return [[cell.strip() for cell in row] for row in rows]


def _words(line: str) -> list[str]:
    return [line] if _title(line) else line.split()


def _commas_part_cells(lines: Sequence[str], width: int | None) -> bool:
    words = [word for line in lines for word in line.split() if "," in word]
    if not all(re.fullmatch(r"[+\-−]?\d+,\d+([eE][+-]?\d+)?", word) for word in words):
        return True
    if width == 1 or any(len(line.split()) > 1 for line in lines if "," in line):
        return False
    if width is None:
        raise SettingsError(f"'{words[0]}' could be one number or two. Put a semicolon after each number.")
    return True


def _with_points(rows: Rows) -> Rows:
    """One sheet has one decimal mark, so a number such as 4,05 settles what 1,500 means."""
    numbers = [cell for row in rows for cell in row if _NUMBER.fullmatch(cell)]
    with_comma, with_point = ([number for number in numbers if mark in number] for mark in ",.")
    if with_comma and with_point:
        raise SettingsError(
            f"It has both '{with_comma[0]}' and '{with_point[0]}'. Use one decimal mark, and no mark for thousands."
        )
    if with_comma and all(re.fullmatch(r"[+\-−]?[1-9]\d{0,2},\d{3}", number) for number in with_comma):
        parse_typed(with_comma[0])
    return [[cell.replace(",", ".") if _NUMBER.fullmatch(cell) else cell for cell in row] for row in rows]


def _title(text: str) -> tuple[Quantity, str | None] | None:
    """The quantity that a title such as "Dead time (min)" names, and its unit of time."""
    name, unit = name_and_unit(text.rstrip(":"))
    for quantity, pattern in _TITLES.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            symbol = time_unit_symbol(unit) if quantity in TIMES else None
            if quantity in TIMES and unit and symbol is None:
                raise SettingsError(f"'{unit}' in '{text}' is not a unit of time.")
            return quantity, symbol
    return None


def _is_value(cell: str) -> bool:
    return cell in _BLANKS or bool(_NUMBER.fullmatch(cell))


def _has_numbers(row: Sequence[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) for cell in row)


def _value(cell: str) -> float:
    return math.nan if cell in _BLANKS else parse_typed(cell)


def _padded(rows: Rows) -> Rows:
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _listed(rows: Rows) -> list[SheetBlock]:
    """From a row for each cell, which starts with two names. Nothing if the sheet is not of that form."""
    rows = _padded([row for row in rows if any(row)])
    body = [row for row in rows if _has_numbers(row)]
    if not body or len(body[0]) < 3 or any(_is_value(cell) for row in body for cell in row[:2]):
        return []
    header = next((row for row in rows[: rows.index(body[0])][::-1] if any(map(_title, row[2:]))), None)
    if header is None and rows[0] is not body[0]:
        return []
    titles = [_title(cell) for cell in header[2:]] if header else [(quantity, None) for quantity in _USUAL_ORDER]
    is_input_first = bool(header and (_INPUT_TITLE.fullmatch(header[0]) or _CV_TITLE.fullmatch(header[1])))
    places = [(row[1], row[0]) if is_input_first else (row[0], row[1]) for row in body]
    if twice := next((place for number, place in enumerate(places) if place in places[:number]), None):
        raise SettingsError(f"The cell of {twice[1]} and {twice[0]} is listed twice.")
    cvs, inputs = (list(dict.fromkeys(names)) for names in zip(*places, strict=True))
    blocks = []
    for column, title in zip(range(2, len(body[0])), titles, strict=False):
        if title:
            values = np.full((len(cvs), len(inputs)), np.nan)
            for (cv, input), row in zip(places, body, strict=True):
                values[cvs.index(cv), inputs.index(input)] = _value(row[column])
            blocks.append(SheetBlock(title[0], values, cvs, inputs, title[1]))
    return blocks


def _side_by_side(rows: Rows) -> list[Rows]:
    """Blocks are parted by an empty column, or start where a title stands or the headings repeat."""
    filled = [row for row in rows if any(row)]
    if not filled:
        return []
    columns = list(zip(*_padded(filled), strict=True))
    starts = {number + 1 for number, column in enumerate(columns) if not any(column)}
    headings = list(itertools.takewhile(lambda row: not _has_numbers(row), filled))
    if headings and not starts - {1}:
        names = headings[-1]
        first = next(name for name in names[1:] or names if name) if any(names[1:] or names) else ""
        repeats = [number for number, name in enumerate(names) if name == first]
        if len(repeats) > 1:
            starts |= {number - repeats[0] + (1 if _has_row_names(filled) else 0) for number in repeats[1:]}
    edges = sorted({0, *starts, len(columns)})
    if not starts:
        return [rows]
    parts = [[row[left:right] for row in _padded(rows)] for left, right in itertools.pairwise(edges)]
    return [_without_empty_columns(part) for part in parts if any(map(any, part))]


def _without_empty_columns(rows: Rows) -> Rows:
    kept = [any(column) for column in zip(*rows, strict=True)]
    return [list(itertools.compress(row, kept)) for row in rows]


def _has_row_names(rows: Rows) -> bool:
    return any(not _is_value(row[0]) for row in rows if _has_numbers(row))


def _stacked(rows: Rows) -> Iterator[SheetBlock]:
    """A block ends at an empty row, a title or new headings."""
    headings: Rows = []
    body: Rows = []
    for row in [*rows, []]:
        is_named_blank = bool(row and row[0] and len(row) > 1 and (body or headings) and not _title(row[0]))
        is_body = _has_numbers(row) or (any(row) and all(map(_is_value, row[1:] if is_named_blank else row)))
        if is_body:
            body.append(row)
            continue
        if body:
            yield _block(headings, body)
            headings, body = [], []
        if any(row):
            headings.append(row)


def _block(headings: Rows, body: Rows) -> SheetBlock:
    if len(set(map(len, body))) > 1:
        shortest, longest = min(body, key=len), max(body, key=len)
        raise SettingsError(
            f"The row that starts with '{shortest[0]}' has {counted(len(shortest), 'cell')}, and another has "
            f"{len(longest)}. Write 0 where there is no path."
        )
    cvs = [row[0] for row in body] if _has_row_names(body) else []
    values = np.array([[_value(cell) for cell in (row[1:] if cvs else row)] for row in body])
    width = values.shape[1]
    title = None
    inputs: list[str] = []
    for row in headings:
        filled = [cell for cell in row if cell]
        if len(filled) == 1 and _title(filled[0]):
            title = _title(filled[0])
        elif len(row) >= width and all(row[-width:]):
            inputs = row[-width:]
            title = (_title(row[0]) if len(row) > width else None) or title
        elif len(filled) > 1:
            raise SettingsError(f"There are {counted(len(filled), 'heading')} over {counted(width, 'column')}.")
    quantity, time_unit = title or (None, None)
    return SheetBlock(quantity, values, cvs, inputs, time_unit)
