"""Charts as pictures, for reports."""

import io
import warnings
from collections.abc import Sequence
from typing import Literal

from plantloop.core import progress
from plantloop.core.presentation import Chart
from plantloop.report.content import Report

# For names in scripts that DejaVu lacks, where the computer has one of these.
_OTHER_FONTS = ("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Arial Unicode MS", "Noto Sans CJK JP")
_DOTS_PER_INCH = 160
# Long curves are thinned to about the pixels across a plot.
_BINS = 900

Form = Literal["svg", "png"]


class Pictures:
    """Draws each chart of some reports once, and tells of its progress."""

    def __init__(self, reports: Sequence[Report], form: Form) -> None:
        self._total = sum(len(section.shown.charts) for report in reports for section in report.sections)
        self._form: Form = form
        self._drawn: dict[int, bytes] = {}

    def of(self, chart: Chart) -> bytes:
        if id(chart) not in self._drawn:
            progress.report(len(self._drawn) / self._total, "Drawing the report")
            self._drawn[id(chart)] = drawn(chart, self._form)
        return self._drawn[id(chart)]


def drawn(chart: Chart, form: Form) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.font_manager import get_font_names

    from plantloop.core.plotting import STYLE, draw_chart

    # The browser's fonts cover every script.
    style = STYLE | {"svg.fonttype": "none", "svg.hashsalt": "plantloop"}
    if form == "png":
        style["font.family"] = ["DejaVu Sans", *(name for name in _OTHER_FONTS if name in get_font_names())]
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=chart.inches, layout="constrained")
        draw_chart(figure, chart, _BINS)
        stream = io.BytesIO()
        if form == "svg":
            figure.savefig(stream, format=form, metadata={"Date": None, "Creator": None})
        else:
            figure.savefig(stream, format=form, dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 1})
    return stream.getvalue()
