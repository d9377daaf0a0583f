"""The method that reads a data file, and its kin for tables in memory. Each guess that could change a number is a
warning, or a refusal that asks.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np

from plantloop.core import progress
from plantloop.core.notices import note, warning
from plantloop.data.assembly import assemble
from plantloop.data.dataset import Dataset
from plantloop.data.formats.any_file import read_table
from plantloop.data.formats.arrays import read_frame
from plantloop.data.formats.text_layout import SEPARATORS
from plantloop.data.formats.text_table import Dialect, read_text
from plantloop.data.import_settings import ImportSettings, ReadingSettings


def _dialect(settings: ReadingSettings, encoding: str | None) -> Dialect:
    separator = SEPARATORS[settings.separator] if settings.separator else None
    return Dialect(separator, {"point": ".", "comma": ",", None: None}[settings.decimal], settings.header_row, encoding)


def import_file(settings: ImportSettings) -> Dataset:
    path = Path(settings.path)
    warnings: list[str] = []
    progress.report(0.0, f"Reading {path.name}")
    table = read_table(path, settings.sheet, _dialect(settings, settings.encoding), warnings)
    return assemble(table, path.name, settings, warnings)


def import_text(text: str, settings: ReadingSettings) -> Dataset:
    name = "The text"
    warnings: list[str] = []
    return assemble(
        read_text(io.BytesIO(text.encode()), name, _dialect(settings, "utf-8"), warnings), name, settings, warnings
    )


def import_frame(frame: Any, settings: ReadingSettings, name: str = "The DataFrame") -> Dataset:
    """An unnamed numeric index is the time, unless a column or a setting gives that, or it only numbers rows."""
    warnings: list[str] = []
    record = assemble(read_frame(frame, warnings), name, settings, warnings)
    if record.has_time or settings.time or not _may_be_time(frame.index):
        return record
    text = "The index was taken as the time, in seconds. If it is not, give `time_unit`, or `sample_time`."
    # Every fifth row of a frame has such whole numbers too.
    notice = note if frame.index.dtype.kind == "f" else warning
    warnings = [] if settings.time_unit else [notice("index-as-time", text)]
    table = read_frame(frame.rename_axis("time"), warnings)
    return assemble(table, name, settings.replace(time="time", time_unit=settings.time_unit or "s"), warnings)


def _may_be_time(index: Any) -> bool:
    """Row numbers that are left after a filter are uneven, or go up by one."""
    if index.name or index.dtype.kind not in "fiu" or not index.is_monotonic_increasing:
        return False
    steps = np.unique(np.diff(index))
    return index.dtype.kind == "f" or (len(steps) == 1 and steps[0] > 1)
