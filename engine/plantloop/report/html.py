"""A report or a change sheet as one HTML file that needs nothing else."""

import base64
from collections.abc import Sequence

import jinja2

from plantloop.core.files import bundled
from plantloop.core.presentation import Chart
from plantloop.core.schematic import Schematic
from plantloop.report.change_sheet import SIGNATURES, ChangeSheet
from plantloop.report.content import Report
from plantloop.report.drawing import Pictures, drawn


def as_html(reports: Sequence[Report]) -> bytes:
    return _rendered("report.html", Pictures(reports, "svg"), reports=reports)


def sheet_as_html(sheet: ChangeSheet) -> bytes:
    pictures = Pictures([Report(sheet.title, "", sheet.appendix)], "svg")
    plot = _as_address(drawn(sheet.chart, "svg"))
    return _rendered("change-sheet.html", pictures, sheet=sheet, plot=plot, signatures=SIGNATURES)


def _rendered(template: str, pictures: Pictures, **content: object) -> bytes:
    def picture(chart: Chart) -> str:
        return _as_address(pictures.of(chart))

    loader = jinja2.FileSystemLoader(bundled("resources") / "report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.get_template(template).render(picture=picture, diagram=_diagram, **content)
    return page.encode(errors="replace")


def _diagram(schematic: Schematic) -> str:
    # It measures text with the PDF library, which a page with no diagram need not load.
    from plantloop.report.schematics import as_svg

    return _as_address(as_svg(schematic))


def _as_address(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
