"""The columns of a delimited text file. It is read in chunks, so the text is never in memory whole."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from plantloop.core import limits, progress
from plantloop.core.errors import DataError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import counted
from plantloop.data.formats import cells, decimal_mark, encoding, labelled_values
from plantloop.data.formats.conversion import Collector, as_column
from plantloop.data.formats.plain_numbers import read_plain_numbers
from plantloop.data.formats.repeated_headers import ColumnOrder
from plantloop.data.formats.text_layout import BLANKS, SAMPLE_LINES, SEPARATORS, Layout, find_layout, holds_data, split
from plantloop.data.table import FileTable, check_size, titles

_HEAD_BYTES = 1_000_000
_TAIL_BYTES = 200_000
_BLOCK_BYTES = 4_000_000
_CHUNK_VALUES = 500_000
_MOST_LINES_IN_A_ROW = 200
# The last row is judged against so many before it, and needs at least a few of them.
_ROWS_COMPARED = 20
_FEWEST_COMPARED = 5
# As a share of its value, a step that even a steady signal may make. A number that has lost digits jumps by far more.
_SMALL_STEP = 0.02
# More rows of the wrong width than this share mean that the separator or the decimal mark is wrong.
_MOST_RAGGED = 0.05


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a text file. The rest is detected."""

    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    encoding: str | None = None


def read_text(stream: BinaryIO, name: str, dialect: Dialect, warnings: list[str]) -> FileTable:
    stream, page, label = encoding.with_plain_lines(stream, name, dialect.encoding, warnings)
    origin = stream.tell()
    head = stream.read(_HEAD_BYTES).split(b"\n", SAMPLE_LINES)
    size = stream.seek(0, io.SEEK_END)
    if len(head) > SAMPLE_LINES or size - origin > _HEAD_BYTES:
        head = head[:-1] or head
    head = _with_quoted_breaks_closed(head)
    lines = [encoding.line_of(raw, page) for raw in head]
    if dialect.header_row is None and labelled_values.is_labelled_log(lines):
        stream.seek(size - 1)
        is_whole = stream.read(1) == b"\n"
        stream.seek(origin)
        text = labelled_values.as_table((encoding.line_of(raw, page) for raw in stream), is_whole, name, warnings)
        table = read_text(text, name, Dialect("\t", dialect.decimal, 1, "utf-8"), warnings)
        return FileTable(table.columns, detected={"decimal": table.detected["decimal"], "encoding": label})

    def later_lines(separator: str) -> Iterator[str]:
        rest = origin + sum(len(raw) + 1 for raw in head)
        return (
            encoding.line_of(raw.rstrip(b"\n"), page)
            for raw in decimal_mark.telling_lines(stream, rest, size, separator)
        )

    layout = find_layout(lines, later_lines, name, dialect.separator, dialect.decimal, dialect.header_row, warnings)
    header = layout.header
    if not header.names and any(line.strip() for line in lines[: layout.first_row]):
        warnings.append(
            note(
                "no-header",
                "No header that matches the columns was found above the data, so they are named c1, c2, ...",
            )
        )

    start = origin + sum(len(raw) + 1 for raw in head[: layout.first_row])
    end = _end_of_data(stream, start, size, page, layout, name, warnings)
    if (end - start) * max(layout.width, 10) > limits.VALUES.most * layout.width:
        stream.seek(start)
        check_size(
            sum(block.count(b"\n") for block in iter(lambda: stream.read(_BLOCK_BYTES), b"")), layout.width, name
        )

    sampled = head[layout.first_row :]
    expected_rows = min(
        int(1.1 * (end - start) * len(sampled) / sum(len(raw) + 1 for raw in sampled)), limits.ROWS.most
    )
    first = split(lines[layout.first_row], layout.separator)
    is_numeric = all(cells.is_number(cell) or cells.is_missing(cell) for cell in first)
    if is_numeric and (numbers := read_plain_numbers(stream, start, end, layout, expected_rows, name)):
        collectors = [Collector(column, len(column)) for column in numbers]
    else:
        collectors = [Collector(np.empty(expected_rows)) for _ in range(layout.width)]
        chunks = _chunks(_DataRows(stream, start, end, page, name), layout, max(layout.width, len(first)), name)
        for chunk in _clean(chunks, layout, name, warnings):
            for index, collector in enumerate(collectors):
                collector.add(chunk[index])
    columns = []
    names = [header.names[index] if index < len(header.names) else "" for index in range(layout.width)]
    for index, (title, unit) in enumerate(titles(names, header.units)):
        parts = collectors.pop(0).parts()
        is_named = bool(names[index])
        if is_named or any(part.notna().any() for part in parts):
            column = as_column(title, unit, parts, layout.decimal, warnings)
            columns.append(replace(column, span=header.spans[index]) if is_named else column)
    detected = {
        "separator": next(word for word, mark in SEPARATORS.items() if mark == layout.separator),
        "decimal": "comma" if layout.decimal == "," else "point",
        "header_row": str(header.line),
        "encoding": label,
    }
    return FileTable(columns, detected=detected)


def _with_quoted_breaks_closed(lines: list[bytes]) -> list[bytes]:
    """A cell in quotation marks may hold line breaks. Each becomes a blank, so that no byte moves."""
    joined = []
    index = 0
    while index < len(lines):
        count = 1
        if lines[index].count(b'"') % 2 and re.search(rb'(^|[,;\t|])"[^"]*$', lines[index]):
            later = enumerate(lines[index + 1 : index + _MOST_LINES_IN_A_ROW], 2)
            count = next((count for count, line in later if line.count(b'"') % 2), 1)
        joined.append(b" ".join(lines[index : index + count]).replace(b"\r ", b"  "))
        index += count
    return joined


class _DataRows:
    """The data rows as pandas wants a file, with progress. Plain ASCII goes to its parser without being decoded."""

    def __init__(self, stream: BinaryIO, start: int, end: int, page: str, name: str) -> None:
        self._stream = stream
        self._end = end
        self._name = name
        self._decoder = codecs.getincrementaldecoder(page)(errors="replace")
        self._reported = stream.seek(start)

    def __iter__(self) -> Iterator[bytes | str]:
        return iter(self.read, b"")

    def read(self, size: int = _BLOCK_BYTES) -> bytes | str:
        position = self._stream.tell()
        block = self._stream.read(max(min(size, self._end - position), 0))
        if b"\0" in block:
            raise DataError(f"{self._name} is damaged: it has a zero byte near byte {position + block.index(0):,}.")
        if position - self._reported > _BLOCK_BYTES:
            self._reported = position
            progress.report(0.8 * position / self._end, f"Reading {self._name}")
        return block if block.isascii() and not self._decoder.getstate()[0] else self._decoder.decode(block, not block)


def _end_of_data(
    stream: BinaryIO, start: int, size: int, page: str, layout: Layout, name: str, warnings: list[str]
) -> int:
    """Where the last whole row of data ends."""
    first = stream.seek(max(start, size - _TAIL_BYTES))
    # A logger that loses power pads its file with zeros, and DOS tools end theirs with Ctrl-Z.
    tail = stream.read().rstrip(b"\x00\x1a").split(b"\n")

    def row(index: int) -> list[str]:
        return split(encoding.line_of(tail[index], page), layout.separator)

    def is_data(row: list[str]) -> bool:
        # After a header in another order, the key column may hold text.
        is_as_full = len(row) >= layout.width and sum(map(cells.is_value, row)) >= max(layout.values_in_a_row, 2)
        return holds_data(row, layout.key) or is_as_full

    last = next((index for index in reversed(range(len(tail))) if is_data(row(index))), len(tail) - 1)
    footer = [line for raw in tail[last + 1 :] if (line := encoding.line_of(raw, page).strip()).strip(" \t,;|")]
    if footer:
        warnings.append(
            note(
                "lines-left-out",
                f"Left out: {counted(len(footer), 'line')} after the data, starting with {footer[0][:60]!r}.",
            )
        )
    first_whole_line = 1 if first > start else 0
    before = [row(index) for index in range(max(last - _ROWS_COMPARED, first_whole_line), last)]
    if last == len(tail) - 1 and _is_cut_short(row(last), before, layout):
        if last == 0:
            raise DataError(f"{name} ends in the middle of its first row: it seems to be truncated.")
        cut = encoding.line_of(tail[last], page)[:60]
        warnings.append(
            warning(
                "truncated-file",
                f"The file ends in the middle of a row, so it may be truncated. {cut!r} was left out."
                " Export it again if the end matters.",
            )
        )
        last -= 1
    return first + sum(len(raw) + 1 for raw in tail[: last + 1]) - 1


def _is_cut_short(row: list[str], before: list[list[str]], layout: Layout) -> bool:
    """Whether a last line that has no line end lacks cells, or the end of its last number."""
    before = [other for other in before if holds_data(other, layout.key)]
    # A logger's closing marker has a count where the stamps are, which no cut would leave in mid-row.
    is_stamped = bool(before) and not any(cells.is_number(other[layout.key]) for other in before)
    if is_stamped and layout.key < len(row) - 1 and cells.is_number(row[layout.key]):
        return False
    if len(row) < min(map(len, before), default=layout.width):
        return True
    if len(before) < _FEWEST_COMPARED or len(row[-1]) >= min(len(other[-1]) for other in before):
        return False
    value, *recent = (cells.to_number(other[-1], layout.decimal) for other in (row, *before))
    swing = max(max(recent) - min(recent), _SMALL_STEP * abs(recent[-1]))
    return not (np.isnan(swing) or abs(value - recent[-1]) <= swing)


def _chunks(source: _DataRows, layout: Layout, width: int, name: str) -> Iterator[Any]:
    import pandas as pd

    try:
        yield from pd.read_csv(
            source,
            # A spare column catches the rows that have a cell too many.
            names=range(width + 1),
            index_col=False,
            chunksize=max(_CHUNK_VALUES // width, 100),
            **layout.parser_options,
        )
    except pd.errors.ParserError as error:
        if line := re.search(r"fields in line (\d+)", str(error)):
            place = f"Line {layout.first_row + int(line[1])} of {name}"
            raise DataError(f"{place} has more cells than the table's {layout.width}. Mend or remove it.") from None
        raise DataError(f"{name} has a quotation mark that is never closed: it seems to be truncated.") from None
    except pd.errors.EmptyDataError:
        return


def _clean(chunks: Iterator[Any], layout: Layout, name: str, warnings: list[str]) -> Iterator[Any]:
    """The chunks without empty rows, lines of text, and rows whose cells cannot be matched to the columns."""
    rows = 0
    junk = 0
    ragged: list[int] = []
    order = ColumnOrder(layout.header, name)
    for frame in chunks:
        text = []
        key = frame[layout.key]
        if has_gaps := key.hasnans:
            frame = frame[frame.notna().any(axis=1)]
        if key.dtype.kind not in "fiub":
            starts = np.array(frame[layout.key].fillna("0") if has_gaps else key, dtype="U8")
            is_word = ~np.char.isdigit(np.char.lstrip(starts).astype("U1"))
            words = frame[is_word].itertuples() if is_word.any() else ()
            text = [index for index, *row in words if not any(cells.is_value(str(cell)) for cell in row)]
        if has_gaps:
            text = sorted({*text, *order.headers_among(frame[frame[layout.key].isna()])})
        frame = order.without_text(frame, text)
        junk += len(text)
        wrong = []
        if any(frame[extra].count() for extra in frame.columns[layout.width :]):
            spare = frame.iloc[:, layout.width :].dropna(how="all")
            wrong = [index for index, *row in spare.itertuples() if any(re.search(r"\d", str(cell)) for cell in row)]
        if layout.separator == BLANKS:
            wrong += list(frame.index[frame[layout.width - 1].isna()])
        rows += len(frame)
        ragged += wrong
        check_size(rows, layout.width, name)
        yield frame.drop(wrong) if wrong else frame
    if order.has_changed:
        text_on_order = "The header comes again with its columns in another order, so they were matched by name."
        warnings.append(note("columns-matched", text_on_order))
    if junk:
        warnings.append(note("lines-left-out", f"Left out: {counted(junk, 'line')} of text among the data."))
    if len(ragged) > _MOST_RAGGED * rows + 1:
        raise DataError(
            f"{len(ragged):,} rows of {name} do not have the table's {layout.width} cells, the first being data row "
            f"{min(ragged) + 1}. Check the separator and the decimal mark."
        )
    if ragged:
        warnings.append(
            note(
                "lines-left-out",
                f"Left out: {counted(len(ragged), 'row')} with the wrong number of cells, from row {min(ragged) + 1}.",
            )
        )
    if rows == len(ragged):
        raise DataError(f"{name} has no whole row of numbers.")
