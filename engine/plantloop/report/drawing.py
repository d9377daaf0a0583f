"""Charts as pictures, for reports."""

import io
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from plantloop.core import progress
from plantloop.core.presentation import SERIES_COLOURS, Chart, Panel, Series, staircase, thin
from plantloop.report.content import Report

_GREY = "#6b7280"
_MARKERS: dict[str, dict[str, Any]] = {
    "crosses": {"marker": "x", "markersize": 7, "markeredgewidth": 1.6, "zorder": 101},
    "circles": {"marker": "o", "markersize": 6, "markerfacecolor": "none", "zorder": 101},
    "dots": {"marker": ".", "markersize": 2, "alpha": 0.5},
}
# For names in scripts that DejaVu lacks, where the computer has one of these.
_OTHER_FONTS = ("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Arial Unicode MS", "Noto Sans CJK JP")
_DOTS_PER_INCH = 160
# Long curves are thinned to about the pixels across a plot.
_BINS = 900
# Three names up to this long fit side by side in a legend.
_SHORT_NAME = 31
_MOST_CLOCK_TIMES = 8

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


def size_of(chart: Chart) -> tuple[float, float]:
    """Width and height in inches."""
    height = 1.6 + 1.3 * len(chart.panels)
    if chart.is_plane:
        height += 1.5
    return 8.6, height


def drawn(chart: Chart, form: Form) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.font_manager import get_font_names

    # Names from users' files are text, even with dollar signs in them, and the browser's fonts cover every script.
    style = {"font.size": 9, "text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "plantloop"}
    if form == "png":
        style["font.family"] = ["DejaVu Sans", *(name for name in _OTHER_FONTS if name in get_font_names())]
    style["axes.formatter.useoffset"] = False
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size_of(chart), layout="constrained")
        heights = [panel.height for panel in chart.panels]
        column = figure.subplots(len(heights), 1, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        for axes, panel in zip(column, chart.panels, strict=True):
            _draw_panel(axes, panel, chart, has_legend=axes is column[0])
        if chart.log_x:
            column[-1].set_xscale("log")
            column[-1].xaxis.set_major_formatter("{x:g}")
        if chart.clock:
            _show_clock_time(column[-1].xaxis, chart)
        column[-1].set_xlabel(chart.x_title)
        figure.align_ylabels()
        stream = io.BytesIO()
        if form == "svg":
            figure.savefig(stream, format=form, metadata={"Date": None, "Creator": None})
        else:
            figure.savefig(stream, format=form, dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 1})
    return stream.getvalue()


def _show_clock_time(axis: Any, chart: Chart) -> None:
    """The ticks follow the view, so a figure can be zoomed."""
    from matplotlib.ticker import FuncFormatter, Locator

    def texts() -> dict[float, str]:
        left, right = sorted(axis.get_view_interval())
        return dict(chart.clock_ticks(left, right, _MOST_CLOCK_TIMES))

    class ClockLocator(Locator):
        def __call__(self) -> list[float]:
            return list(texts())

    axis.set_major_locator(ClockLocator())
    axis.set_major_formatter(FuncFormatter(lambda x, _: texts().get(x, f"{x:g}")))


def _draw_panel(axes: Any, panel: Panel, chart: Chart, has_legend: bool) -> None:
    curves = [_draw_series(axes, series, order) for order, series in enumerate(panel.series)]
    axes.set_ylabel(panel.y_label)
    limits = axes.get_ylim()
    if np.ptp(limits) < panel.least_range:
        axes.set_ylim(np.mean(limits) + panel.least_range * np.array([-0.5, 0.5]))
    # A marker at the very edge would be cut in half.
    has_markers = any(series.is_points for series in panel.series)
    axes.margins(x=0.04 if has_markers else 0.0)
    if chart.frame:
        axes.axis(chart.frame)
    elif chart.is_plane:
        axes.set_aspect("equal", adjustable="datalim")
    axes.grid(color="#e5e7eb", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    if has_legend and len(curves) > 1:
        named = {series.name: curve for series, curve in zip(panel.series, curves, strict=True)}
        across = 3 if max(map(len, named)) <= _SHORT_NAME else 2
        axes.legend(named.values(), named, loc="lower left", bbox_to_anchor=(0, 1), ncols=across, frameon=False)


def _draw_series(axes: Any, series: Series, order: int) -> Any:
    """Returns what stands for it in a legend. Earlier series lie on top of later ones."""
    colour = _GREY if series.is_grey else SERIES_COLOURS[series.colour % len(SERIES_COLOURS)]
    if series.is_points:
        (markers,) = axes.plot(series.x, series.y, color=colour, linestyle="", **_MARKERS[series.style])
        return markers
    if series.width is not None:
        band = axes.fill_between(series.x, *series.band(), color=colour, alpha=0.18, linewidth=0)
        if series.style == "band":
            return band
    x, y = staircase(series.x, series.y) if series.style == "steps" else (series.x, series.y)
    if not series.is_path:
        x, y = thin(x, y, _BINS)
    (line,) = axes.plot(
        x,
        y,
        color=colour,
        linewidth=0.8 if series.is_grey else 1.4,
        zorder=2 if series.is_grey else 100 - order,
        linestyle="--" if series.style == "reference" else "-",
    )
    return line
