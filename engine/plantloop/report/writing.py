"""Writing reports and change sheets, in the form that the file's name asks for."""

from collections.abc import Sequence
from pathlib import Path

from plantloop.core.errors import FileError
from plantloop.core.files import PathLike, replacing
from plantloop.report.change_sheet import SheetSettings, change_sheet
from plantloop.report.content import Report
from plantloop.report.proposed_change import ProposedChange


def check_report_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm", ".pdf"):
        raise FileError(f"Reports are written as HTML or PDF, so '{Path(path).name}' must end in .html or .pdf.")


def write_reports(reports: Sequence[Report], path: PathLike) -> None:
    check_report_path(path)
    if Path(path).suffix.lower() == ".pdf":
        from plantloop.report.pdf import as_pdf

        content = as_pdf(reports)
    else:
        from plantloop.report.html import as_html

        content = as_html(reports)
    with replacing(path) as stream:
        stream.write(content)


def write_sheet(change: ProposedChange, settings: SheetSettings, path: PathLike) -> None:
    check_report_path(path)
    sheet = change_sheet(change, settings)
    if Path(path).suffix.lower() == ".pdf":
        from plantloop.report.sheet_pdf import sheet_as_pdf

        content = sheet_as_pdf(sheet)
    else:
        from plantloop.report.html import sheet_as_html

        content = sheet_as_html(sheet)
    with replacing(path) as stream:
        stream.write(content)
