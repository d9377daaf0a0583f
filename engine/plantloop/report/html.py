"""A report as one HTML file that needs nothing else."""

import base64
from collections.abc import Sequence

import jinja2

from plantloop.core.files import bundled
from plantloop.core.presentation import Chart
from plantloop.report.content import Report
from plantloop.report.drawing import Pictures


def as_html(reports: Sequence[Report]) -> bytes:
    pictures = Pictures(reports, "svg")

    def picture(chart: Chart) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(pictures.of(chart)).decode()

    loader = jinja2.FileSystemLoader(bundled("resources") / "report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template("report.html").render(reports=reports, picture=picture).encode(errors="replace")
