"""Charts as matplotlib figures, for reports and for notebooks. Importing this loads matplotlib."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator
from matplotlib.transforms import Bbox

from plantloop.core.grid_plotting import draw_grid
from plantloop.core.presentation import (
    SERIES_COLOURS,
    WIDTH_INCHES,
    Chart,
    Panel,
    Presentation,
    Series,
    staircase,
    thin,
)

_GREY = "#6b7280"
_MARKERS: dict[str, dict[str, Any]] = {
    "crosses": {"marker": "x", "markersize": 7, "markeredgewidth": 1.6, "zorder": 101},
    "circles": {"marker": "o", "markersize": 6, "markerfacecolor": "none", "zorder": 101},
    "dots": {"marker": ".", "markersize": 2, "alpha": 0.5},
}
# Three names up to this long fit side by side in a legend.
_SHORT_NAME = 31
_MOST_CLOCK_TIMES = 8

# A figure that can be zoomed keeps this much of a long curve.
_BINS_TO_ZOOM = 30_000
_LINE_INCHES = 0.28
_LETTERS_ACROSS = 115
# Names from users' files are text, even with dollar signs in them.
STYLE: dict[str, Any] = {"font.size": 9, "text.parse_math": False, "axes.formatter.useoffset": False}


class NotebookFigure(Figure):
    def _repr_html_(self) -> Any:
        """A notebook shows what a cell returns, and then every open figure. Closing it here shows it only once."""
        if "inline" in matplotlib.get_backend():
            import matplotlib.pyplot as plt

            plt.close(self)
        return super()._repr_html_()


@contextmanager
def _open_figure(size: tuple[float, float]) -> Iterator[Figure]:
    """Known to pyplot, so that `plt.show()` and a notebook show it."""
    import matplotlib.pyplot as plt

    with matplotlib.rc_context(STYLE | {"figure.max_open_warning": 0}):  # type: ignore[arg-type]
        yield plt.figure(figsize=size, layout="constrained", FigureClass=NotebookFigure)


def chart_figure(chart: Chart) -> Figure:
    with _open_figure(chart.inches) as figure:
        draw_chart(figure, chart, _BINS_TO_ZOOM)
        figure.suptitle(chart.title, fontweight="bold")
    return figure


def verdict_figure(shown: Presentation) -> Figure:
    """For a result that has no chart: its verdict, and its main figures or else its first table."""
    rows: list[tuple[str, ...]] = [(item.title, item.value) for item in shown.highlights]
    if shown.tables and not rows:
        rows = [shown.tables[0].header, *shown.tables[0].rows]
    verdict = textwrap.wrap(shown.verdict, _LETTERS_ACROSS)
    with _open_figure((WIDTH_INCHES, _LINE_INCHES * (len(verdict) + len(rows) + 1))) as figure:
        axes = figure.subplots()
        axes.set_axis_off()
        axes.set_title("\n".join(verdict), loc="left", fontsize=9)
        if rows:
            axes.table(rows, cellLoc="left", edges="horizontal", bbox=Bbox.unit())
    return figure


def draw_chart(figure: Figure, chart: Chart, bins: int) -> None:
    """Long curves are thinned to so many `bins`."""
    if chart.grid:
        draw_grid(figure, chart, chart.grid)
        return
    heights = [panel.height for panel in chart.panels]
    column = figure.subplots(len(heights), 1, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, panel in zip(column, chart.panels, strict=True):
        _draw_panel(axes, panel, chart, has_legend=axes is column[0], bins=bins)
    x_axis = column[-1].xaxis
    if chart.log_x:
        column[-1].set_xscale("log")
        x_axis.set_major_formatter("{x:g}")
    if chart.clock:
        locator = _ClockLocator(chart)
        x_axis.set_major_locator(locator)
        x_axis.set_major_formatter(FuncFormatter(locator.text_at))
    x_axis.set_label_text(chart.x_title)
    figure.align_ylabels()


class _ClockLocator(Locator):
    """The ticks follow the view, so a figure can be zoomed."""

    def __init__(self, chart: Chart) -> None:
        self._chart = chart

    def _texts(self) -> dict[float, str]:
        assert self.axis is not None
        left, right = sorted(self.axis.get_view_interval())
        return dict(self._chart.clock_ticks(left, right, _MOST_CLOCK_TIMES))

    def __call__(self) -> list[float]:
        return list(self._texts())

    def text_at(self, x: float, _: object) -> str:
        return self._texts().get(x, f"{x:g}")


def _draw_panel(axes: Any, panel: Panel, chart: Chart, has_legend: bool, bins: int) -> None:
    curves = [_draw_series(axes, series, order, bins) for order, series in enumerate(panel.series)]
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


def _draw_series(axes: Any, series: Series, order: int, bins: int) -> Any:
    """Returns what stands for it in a legend. Earlier series lie on top of later ones."""
    colour = _GREY if series.is_grey else SERIES_COLOURS[series.colour % len(SERIES_COLOURS)]
    if series.is_points:
        (markers,) = axes.plot(series.x, series.y, color=colour, linestyle="", **_MARKERS[series.style])
        return markers
    if series.width is not None:
        band = axes.fill_between(series.x, *series.band(), color=colour, alpha=0.18, linewidth=0)
        if series.style == "band":
            return band
    x, y = (series.x, series.y) if series.is_path else thin(series.x, series.y, bins)
    if series.style == "steps":
        # A page cannot be zoomed, so the corners are made last. Thinning them would tilt a long level stretch.
        x, y = staircase(x, y)
    (line,) = axes.plot(
        x,
        y,
        color=colour,
        linewidth=0.8 if series.is_grey else 1.4,
        zorder=2 if series.is_grey else 100 - order,
        linestyle="--" if series.style == "reference" else "-",
    )
    return line
