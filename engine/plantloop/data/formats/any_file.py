"""The table of file formats. A file is known by its first bytes, since its name may say anything.

A new format is a module with a test of those bytes and a reader, and a line in `FORMATS`.
"""

import csv
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from plantloop.core.errors import Cancelled, DataError, PlantloopError
from plantloop.core.files import opened
from plantloop.core.notices import note
from plantloop.data.formats import arrays, labview, workbook
from plantloop.data.formats.encoding import with_plain_lines
from plantloop.data.formats.open_file import OpenFile
from plantloop.data.formats.text_table import Dialect, read_text
from plantloop.data.table import FileTable

_SIGNATURE_BYTES = 128
_SEPARATORS = "\t;|,"
_LINES_COMPARED = 200


@dataclass(frozen=True)
class FileFormat:
    """`suffixes` are for file choosers and for searching folders. A library reads one that `is_binary`."""

    suffixes: tuple[str, ...]
    recognises: Callable[[OpenFile], bool]
    read: Callable[[OpenFile], FileTable]
    is_binary: bool = True


def _read_delimited(file: OpenFile) -> FileTable:
    if file.sheet is not None:
        file.warnings.append(note("idle-setting", f"{file.name} is a text file, so it has no sheet to choose."))
    return read_text(file.stream, file.name, file.dialect, file.warnings)


# The first that recognises a file reads it. NumPy's archives are zip files, as workbooks are.
FORMATS = (
    FileFormat((".lvm",), labview.is_lvm, labview.read_lvm, is_binary=False),
    FileFormat((".npy", ".npz"), arrays.is_numpy, arrays.read_numpy),
    FileFormat((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), workbook.is_workbook, workbook.read_workbook),
    FileFormat((".mat",), arrays.is_matlab, arrays.read_matlab),
    FileFormat((".tdms",), labview.is_tdms, labview.read_tdms),
    FileFormat((".csv", ".tsv", ".txt", ".dat"), lambda file: True, _read_delimited, is_binary=False),
)
PATTERNS = " ".join(sorted(f"*{suffix}" for file_format in FORMATS for suffix in file_format.suffixes))


def read_table(path: Path, sheet: str | None, dialect: Dialect, warnings: list[str]) -> FileTable:
    with opened(path) as stream:
        file = OpenFile(stream, path.name, stream.read(_SIGNATURE_BYTES), sheet, dialect, warnings)
        with _refusing_damage(file.name):
            file_format = next(known for known in FORMATS if known.recognises(file))
        stream.seek(0)
        if not file_format.is_binary:
            return file_format.read(file)
        with _refusing_damage(file.name):
            return file_format.read(file)


def read_cells(path: Path) -> dict[str, list[list[str]]]:
    """A list of words, not of readings: each sheet as rows of texts, all of one length. A text file is one sheet."""
    with opened(path) as stream, _refusing_damage(path.name):
        file = OpenFile(stream, path.name, stream.read(_SIGNATURE_BYTES), None, Dialect(None, None, None, None), [])
        stream.seek(0)
        if workbook.is_workbook(file):
            return workbook.cells_of_workbook(file)
        lines, encoding, _ = with_plain_lines(stream, path.name, None, [])
        text = lines.read().decode(encoding, errors="replace")
        # The right separator is in the most lines, which decimal commas are not, since the headings lack them.
        first_lines = text.splitlines()[:_LINES_COMPARED]
        separator = max(_SEPARATORS, key=lambda separator: sum(separator in line for line in first_lines))
        rows = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    width = max(map(len, rows))
    return {"": [[" ".join(cell.split()) for cell in row] + [""] * (width - len(row)) for row in rows]}


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file, and Rust's panics too."""
    try:
        yield
    except (PlantloopError, Cancelled, KeyboardInterrupt):
        raise
    except BaseException as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise DataError(f"{name} is damaged, truncated or protected, and cannot be read ({reason}).") from None
