"""Excel and OpenDocument workbooks. A sheet is laid out as freely as a text file, so it is read as one."""

import csv
import datetime
import inspect
import io
import re
import zipfile
from dataclasses import replace
from typing import IO, Any, BinaryIO
from xml.parsers import expat

from plantloop.core import limits, progress
from plantloop.core.errors import DataError
from plantloop.data.formats.open_file import OpenFile
from plantloop.data.formats.text_table import read_text
from plantloop.data.table import FileTable, check_size, choose_sheet

_BLOCK_BYTES = 8_000_000
# A sheet of notes may have a few numbers, but not in so many rows.
_FEWEST_DATA_ROWS = 5
_CALENDAR_START = datetime.datetime(1899, 12, 31)


def is_workbook(file: OpenFile) -> bool:
    """A zip archive, or the compound document of Excel 97 to 2003."""
    return file.start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(file: OpenFile) -> FileTable:
    name = file.name
    book = _opened(file)
    sheets = list(book.sheet_names)
    if file.sheet is None:
        sheets.sort(key=lambda title: not _holds_numbers(_grid_of(book, title)))
    chosen = choose_sheet(sheets, file.sheet, name, file.warnings)
    grid = _grid_of(book, chosen)
    check_size(grid.height, grid.width, name)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(grid.iter_rows() if grid.height else ()):
        if number % 20_000 == 0:
            progress.report(0.5 * number / grid.total_height if grid.total_height else 0.0, f"Reading {name}")
        writer.writerow(map(_as_text, row))
    source = io.BytesIO(text.getvalue().encode())
    dialect = replace(file.dialect, separator="\t", encoding="utf-8")
    table = read_text(source, f"{name}, sheet '{chosen}',", dialect, file.warnings)
    return FileTable(
        table.columns,
        sheets=tuple(book.sheet_names),
        detected={"sheet": chosen, "header_row": table.detected["header_row"]},
    )


def cells_of_workbook(file: OpenFile) -> dict[str, list[list[str]]]:
    """Each sheet's cells as texts."""
    book = _opened(file)
    return {
        title: [list(map(_as_text, row)) for row in _grid_of(book, title).to_python()] for title in book.sheet_names
    }


def _opened(file: OpenFile) -> Any:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(file.stream):
        _check_extent(file.stream, file.name)
    file.stream.seek(0)
    return CalamineWorkbook.from_filelike(file.stream)


def _grid_of(book: Any, title: str) -> Any:
    """The ranges of merged cells are not needed. New versions of calamine want to be told, and old ones cannot be."""
    if "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters:
        return book.get_sheet_by_name(title, load_merged_cells=False)
    return book.get_sheet_by_name(title)


def _holds_numbers(grid: Any) -> bool:
    rows = [row for row in grid.to_python(nrows=100) if any(isinstance(cell, int | float) for cell in row)]
    return len(rows) >= _FEWEST_DATA_ROWS


def _as_text(cell: Any) -> str:
    # A time of day that runs past midnight comes as a date in the first days of the spreadsheet's calendar.
    if isinstance(cell, datetime.date) and cell.year <= _CALENDAR_START.year + 1:
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - _CALENDAR_START
    if isinstance(cell, datetime.timedelta):
        hours, seconds = divmod(cell.total_seconds(), 3600)
        return f"{hours:.0f}:{seconds // 60:02.0f}:{seconds % 60:06.3f}"
    if isinstance(cell, float):
        # A fourth decimal keeps 1.234 from looking like a thousand.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell).removesuffix(".0"))
    return " ".join(str(cell).split())


def _check_extent(stream: BinaryIO, name: str) -> None:
    """The reader lays a sheet out in full, so one far-off cell in a tiny file could exhaust the memory."""
    with zipfile.ZipFile(stream) as archive:
        limits.check_archive(archive, name)
        members = archive.namelist()
        if not any(member == "content.xml" or member.startswith("xl/") for member in members):
            raise DataError(f"{name} is a zip archive, but not a workbook. Unpack it, and import the file inside.")
        if "content.xml" in members:
            with archive.open("content.xml") as part:
                _check_repeats(part, name)
        for member in (member for member in members if member.endswith(".xml") and member != "content.xml"):
            rows = 0
            letters = {b"A"}
            with archive.open(member) as part:
                while block := part.read(_BLOCK_BYTES):
                    progress.checkpoint()
                    letters.update(re.findall(rb'c r="([A-Z]+)', block))
                    rows = max([rows, *map(int, re.findall(rb'c r="[A-Z]+(\d+)"', block[-2000:]))])
            widest = max(letters, key=lambda column: (len(column), column))
            check_size(rows, _column_number(widest), name)


def _column_number(letters: bytes) -> int:
    """A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _check_repeats(content: IO[bytes], name: str) -> None:
    """OpenDocument places a cell by repeating the empty rows and cells before it. Those after the last are harmless."""
    rows = cells = widest = 0

    def start(element: str, attributes: dict[str, str]) -> None:
        nonlocal rows, cells, widest
        if element == "table:table":
            rows = widest = 0
        elif element == "table:table-row":
            rows = rows + int(attributes.get("table:number-rows-repeated", 1))
            cells = 0
        elif element in ("table:table-cell", "table:covered-table-cell"):
            cells += int(attributes.get("table:number-columns-repeated", 1))
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                widest = max(widest, cells)
                check_size(rows, widest, name)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    while block := content.read(_BLOCK_BYTES):
        progress.checkpoint()
        parser.Parse(block)
