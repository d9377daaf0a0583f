"""What can be said about a data file, in place of what would be detected."""

from typing import Literal

from plantloop.core.numbers import TIME_UNIT_NAMES, TimeSymbol
from plantloop.core.settings import REQUIRED, Settings, setting
from plantloop.data.formats.text_layout import SAMPLE_LINES, SEPARATORS

NO_TIME_COLUMN = "none"


class ReadingSettings(Settings):
    sheet: str | None = setting(
        None, "Sheet", "Of a workbook; or a group of arrays or channels.", blank="First", editor="sheet"
    )
    time: str | None = setting(
        None, "Time column", "The column of times or stamps, or 'none'.", blank="Detect", editor="column"
    )
    time_unit: TimeSymbol | None = setting(
        None,
        "Time column's unit",
        "For a numeric time column. Otherwise taken from its name, or else seconds.",
        blank="Detect",
        choices=TIME_UNIT_NAMES,
    )
    sample_time: float | None = setting(
        None,
        "Sample time",
        "The time between rows, for a file with no time column.",
        unit="time",
        blank="From file",
        gt=0,
    )
    missing_value: float | None = setting(
        None, "Missing value", "A number, such as -9999, that marks a missing reading.", blank="None"
    )
    changes_only: Literal["yes", "no"] | None = setting(
        None,
        "Empty rows of a signal",
        "Historians may log a value only when it changes.",
        blank="Detect",
        choices={"yes": "Keep the last value", "no": "Are missing"},
        advanced=True,
    )
    layout: Literal["plain"] | None = setting(
        None,
        "Layout",
        "Tables with a row or a time column per tag are detected.",
        blank="Detect",
        choices={"plain": "One time, a column per signal"},
        advanced=True,
    )
    date_order: Literal["day-first", "month-first"] | None = setting(
        None,
        "Date order",
        "How to read a date such as 01/02/2026.",
        blank="Detect",
        choices={"day-first": "Day first", "month-first": "Month first"},
        advanced=True,
    )
    separator: Literal["tab", "semicolon", "bar", "comma", "blanks"] | None = setting(
        None,
        "Separator",
        "What stands between the columns.",
        blank="Detect",
        choices={name: name.capitalize() for name in SEPARATORS},
        advanced=True,
    )
    decimal: Literal["point", "comma"] | None = setting(
        None,
        "Decimal mark",
        "Decides whether 1,234 is about one or about a thousand.",
        blank="Detect",
        choices={"point": "Point", "comma": "Comma"},
        advanced=True,
    )
    header_row: int | None = setting(
        None,
        "Header line",
        "The line that names the columns, counted from 1; 0 if there is none.",
        blank="Detect",
        advanced=True,
        ge=0,
        lt=SAMPLE_LINES,
    )
    encoding: str | None = setting(None, "Encoding", "Such as utf-8, cp1252 or gbk.", blank="Detect", advanced=True)


class _File(Settings):
    path: str = setting(REQUIRED, "File", "Text, a workbook, or a MATLAB, LabVIEW or NumPy file.", editor="file")


class ImportSettings(ReadingSettings, _File):
    """The file comes first in the form, since pydantic lists the last base's fields first."""
