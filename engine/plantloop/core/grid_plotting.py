"""A grid of step responses as a matplotlib figure. Importing this loads matplotlib."""

import textwrap
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from plantloop.core.numbers import show
from plantloop.core.presentation import SERIES_COLOURS, CellCaption, Chart, GridLabels, Panel, Tone

_MUTED = "#5b6677"
_RULE = "#d6dce5"
_INKS: dict[Tone, str] = {"neutral": _MUTED, "good": "#0b7a55", "caution": "#945a00", "bad": "#c0322b"}
_FILLS: dict[Tone, str] = {"neutral": "none", "good": "none", "caution": "#fdf3de", "bad": "#fdebe9"}
# Shares of a cell: the margin round its plot, and the height of each line of text.
_MARGIN = 0.05
_TEXT_LINE = 0.17
_LETTERS_ACROSS = 105
_LETTERS_IN_A_CV = 18


def draw_grid(figure: Figure, chart: Chart, grid: GridLabels) -> None:
    """All cells share one pair of axes, in which each is a unit square, since hundreds of axes take seconds."""
    axes = figure.subplots()
    count = len(grid.columns)
    size = min(7.5, 48 / count)
    for place, (panel, caption) in enumerate(zip(chart.panels, grid.captions, strict=True)):
        _draw_cell(axes, panel, caption, *divmod(place, count), size)
    axes.set(xlim=(0, count), ylim=(len(grid.rows), 0))
    across = max(_LETTERS_ACROSS // count, 8)
    columns = [f"{textwrap.fill(heading.name, across)}\n{heading.detail}" for heading in grid.columns]
    rows = [f"{textwrap.fill(heading.name, _LETTERS_IN_A_CV)}\n{heading.detail}" for heading in grid.rows]
    axes.set_xticks([number + 0.5 for number in range(count)], columns, fontsize=size)
    axes.set_yticks([number + 0.5 for number in range(len(rows))], rows, fontsize=size)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_color(_RULE)
    first = chart.panels[0].series
    end = show(first[0].x[-1], digits=3)
    axes.set_xlabel(f"Unit steps, each to its own scale, with 95 % bands. {chart.x_label} runs from 0 to {end}.")
    if len(first) > 1:
        figure.legend(axes.lines[1 : len(first) + 1], [series.name for series in first], **_LEGEND)


_LEGEND: dict[str, Any] = {"loc": "outside lower center", "ncols": 3, "frameon": False}


def _draw_cell(axes: Any, panel: Panel, caption: CellCaption, row: int, column: int, size: float) -> None:
    axes.add_patch(Rectangle((column, row), 1, 1, facecolor=_FILLS[caption.tone], edgecolor=_RULE, linewidth=0.6))
    low, high = panel.reach()
    top, bottom = row + _MARGIN + _TEXT_LINE, row + 1 - _MARGIN - _TEXT_LINE
    left, right = column + _MARGIN, column + 1 - _MARGIN

    def height(y: Any) -> Any:
        return bottom + (top - bottom) * (y - low) / (high - low)

    axes.plot([left, right], [height(0.0)] * 2, color=_RULE, linewidth=0.8)
    for series in panel.series:
        colour = SERIES_COLOURS[series.colour % len(SERIES_COLOURS)]
        x = left + (right - left) * series.x / series.x[-1]
        if series.width is not None:
            axes.fill_between(x, *map(height, series.band()), color=colour, alpha=0.18, linewidth=0)
        axes.plot(x, height(series.y), color=colour, linewidth=1.1)
    gain, *others = caption.gains
    standing = f"{caption.standing}, locked" if caption.is_locked else caption.standing
    above: dict[str, Any] = {"y": row + _MARGIN, "va": "top", "fontsize": size, "in_layout": False}
    below = above | {"y": row + 1 - _MARGIN / 2, "va": "bottom", "fontsize": 0.9 * size}
    axes.text(x=left, s=f"{gain} {caption.unit}".strip(), **above)
    axes.text(x=left, s=standing, color=_INKS[caption.tone], **below)
    if others:
        axes.text(x=right, s=others[0].split(" ± ")[0], ha="right", color=SERIES_COLOURS[1], **below)
