"""What a result shows, in a form that the window, the report and the command line each draw their own way.

All strings here are plain text, never markup: they may hold names from users' files.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from plantloop.core.numbers import TimeUnit
from plantloop.core.schematic import Schematic
from plantloop.core.values import Floats
from plantloop.core.wall_clock import Tick, WallClock

Item = TypeVar("Item")
Tone = Literal["neutral", "good", "caution", "bad"]
Style = Literal["line", "steps", "measured", "reference", "crosses", "circles", "dots", "path", "trace", "band"]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
SERIES_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# A plot can look through this many points within one frame.
MOST_POINTS_A_FRAME = 100_000
# Thinning keeps a bin's two extremes and a gap, so each level of a series is about a tenth of the one before.
_POINTS_A_BIN = 32
_KEPT_OF_A_BIN = 3
_BLUE = (0, 114, 178)
_ORANGE = (213, 94, 0)
# Text can still be read through this.
_DEEPEST_OPACITY = 0.55
WIDTH_INCHES = 8.6
_ROWS_A_PAGE = 10
_COLUMNS_A_PAGE = 6
_LONGEST_PHRASE = 80


@dataclass(frozen=True)
class Series:
    """One curve or set of points, in order of x; NaN leaves a gap. `colour` is its place in the palette.

    With a `width`, a band reaches that far above and below it; the style "band" draws nothing else. Only a "path",
    or its faint kind the "trace", may turn back in x, and only in a plane.
    """

    name: str
    x: Floats
    y: Floats
    style: Style = "line"
    colour: int = 0
    width: Floats | None = None

    @classmethod
    def points(cls, name: str, x: Floats, y: Floats, style: Style, colour: int = 0) -> "Series":
        order = np.argsort(x)
        return cls(name, x[order], y[order], style, colour)

    @classmethod
    def between(cls, name: str, x: Floats, low: Floats, high: Floats, colour: int = 0) -> "Series":
        return cls(name, x, (low + high) / 2, "band", colour, (high - low) / 2)

    @property
    def is_points(self) -> bool:
        return self.style in ("crosses", "circles", "dots")

    def band(self) -> tuple[Floats, Floats]:
        """Its edges, which stop at a few times the curve's own range so that a vast one does not flatten the plot."""
        assert self.width is not None
        width = self.width
        known = self.y[np.isfinite(self.y)]
        if self.style != "band" and known.size:
            # A flat curve has no range, and its level stands in for one.
            widest = 2 * np.ptp(known) or np.abs(known[0]) or 1.0
            width = np.fmin(width, widest)
        return self.y - width, self.y + width

    @cached_property
    def levels(self) -> list[tuple[Floats, Floats]]:
        """Its points, and then ever fewer of their extremes, so that no frame has to look at them all."""
        x, y = self.x, self.y
        levels = [(x, y)]
        while len(x) > MOST_POINTS_A_FRAME:
            x, y = thin(x, y, len(x) // _POINTS_A_BIN)
            levels.append((x, y))
        return levels

    @property
    def is_grey(self) -> bool:
        return self.style in ("measured", "reference", "trace")

    @property
    def is_path(self) -> bool:
        return self.style in ("path", "trace")


@dataclass(frozen=True)
class Panel:
    """Its y axis spans at least `least_range`, so that rounding in a still signal is not magnified."""

    y_label: str
    series: tuple[Series, ...]
    height: int = 1
    least_range: float = 0.0

    def reach(self) -> tuple[float, float]:
        """The lowest and highest of zero, its curves and their bands."""
        parts = [part for series in self.series for part in ((series.y,) if series.width is None else series.band())]
        values = np.concatenate([[0.0], *parts])
        low, high = float(values[np.isfinite(values)].min()), float(values[np.isfinite(values)].max())
        return (low, high) if high > low else (-1.0, 1.0)


class GridHeading(NamedTuple):
    """`role` is MV, DV or CV."""

    name: str
    unit: str
    role: str

    @property
    def detail(self) -> str:
        return f"{self.role}, {self.unit}" if self.unit else self.role


class CellCaption(NamedTuple):
    """A panel's gain for each of its series, their unit, and its grade in words."""

    gains: tuple[str, ...]
    unit: str
    standing: str
    tone: Tone
    is_locked: bool


@dataclass(frozen=True)
class GridLabels:
    """The `captions` run along each row in turn, as the panels do."""

    rows: tuple[GridHeading, ...]
    columns: tuple[GridHeading, ...]
    captions: tuple[CellCaption, ...]


@dataclass(frozen=True)
class Chart:
    """Panels stacked on one shared x axis. In a plane, both axes have the same scale, unless it has a `frame`.

    That is the left, right, bottom and top of what is shown. If the axes are `states`, a click starts a trajectory.
    With a `clock`, x is a time in units of `seconds_per_x`, and is shown as the time of day.
    With a `grid`, the panels stand in its rows and columns, and each has its own scale.
    """

    title: str
    x_label: str
    panels: tuple[Panel, ...]
    log_x: bool = False
    is_plane: bool = False
    frame: tuple[float, float, float, float] | None = None
    states: tuple[str, ...] = ()
    clock: WallClock | None = None
    seconds_per_x: float = 1.0
    grid: GridLabels | None = None

    @classmethod
    def trend(cls, title: str, panels: Sequence[Panel], time: TimeUnit, clock: WallClock | None) -> "Chart":
        """Of a record, with x in the given unit of time. It shows clock time if the record is dated."""
        return cls(title, time.axis, tuple(panels), clock=clock, seconds_per_x=time.size)

    @property
    def inches(self) -> tuple[float, float]:
        """Its width and height on a page."""
        if self.grid:
            return WIDTH_INCHES, 0.9 + max(0.8 * len(self.grid.rows), min(1.3 * len(self.grid.rows), 4.0))
        height = 1.6 + 1.3 * len(self.panels)
        if self.is_plane:
            height += 1.5
        return WIDTH_INCHES, height

    def pages(self) -> list["Chart"]:
        """A grid in parts that can be read on a page; any other chart as it is."""
        grid = self.grid
        if grid is None or (len(grid.rows) <= _ROWS_A_PAGE and len(grid.columns) <= _COLUMNS_A_PAGE):
            return [self]
        pages = []
        for rows in _even_parts(len(grid.rows), _ROWS_A_PAGE):
            for columns in _even_parts(len(grid.columns), _COLUMNS_A_PAGE):
                places = [row * len(grid.columns) + column for row in rows for column in columns]
                part = GridLabels(
                    tuple(grid.rows[row] for row in rows),
                    tuple(grid.columns[column] for column in columns),
                    tuple(grid.captions[place] for place in places),
                )
                title = f"{self.title}: CVs {rows[0] + 1}–{rows[-1] + 1}, inputs {columns[0] + 1}–{columns[-1] + 1}"
                pages.append(Chart(title, self.x_label, tuple(self.panels[place] for place in places), grid=part))
        return pages

    @property
    def x_title(self) -> str:
        """What is written under the axis."""
        if self.clock is None:
            return self.x_label
        first = min((series.x[0] for panel in self.panels for series in panel.series if series.x.size), default=0.0)
        return self.clock.axis_title(first * self.seconds_per_x)

    def clock_ticks(self, left: float, right: float, most: int) -> list[Tick]:
        """With their places as values of x."""
        assert self.clock is not None
        ticks = self.clock.ticks(left * self.seconds_per_x, right * self.seconds_per_x, most)
        return [Tick(tick.time / self.seconds_per_x, tick.text) for tick in ticks]


def _even_parts(count: int, most: int) -> list[list[int]]:
    return [part.tolist() for part in np.array_split(np.arange(count), math.ceil(count / most))]


@dataclass(frozen=True)
class Table:
    """With `heat`, it is a heat map: each cell after a row's first has a value from -1 to 1 for its shade."""

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    highlighted_row: int | None = None
    note: str = ""
    heat: tuple[tuple[float, ...], ...] = ()
    # The user asked for it, so the window gives it a tab and opens that.
    has_tab: bool = False

    @property
    def is_wide(self) -> bool:
        """Whether it holds sentences, which need a page's whole width."""
        return any(len(cell) > _LONGEST_PHRASE for row in self.rows for cell in row)

    def shade(self, row: int, column: int) -> tuple[int, int, int, float] | None:
        """Red, green, blue and opacity: blue for positive and orange for negative, light enough to read through."""
        if not (self.heat and column and np.isfinite(value := self.heat[row][column - 1])):
            return None
        return (*(_BLUE if value >= 0 else _ORANGE), _DEEPEST_OPACITY * abs(value))


@dataclass(frozen=True)
class Highlight:
    """One of the few figures that a reader should see first."""

    title: str
    value: str
    tone: Tone = "neutral"


@dataclass(frozen=True)
class Presentation:
    verdict: str
    tone: Tone = "neutral"
    highlights: tuple[Highlight, ...] = ()
    charts: tuple[Chart, ...] = ()
    tables: tuple[Table, ...] = ()
    leads_with_tables: bool = False
    schematics: tuple[Schematic, ...] = ()


class SeriesColumn(NamedTuple):
    name: str
    unit: str
    values: Floats


@dataclass(frozen=True)
class TimeSeries:
    """A record or a run in full, for a table of numbers. It has no `time` if its rows only count."""

    time: Floats | None
    columns: Sequence[SeriesColumn]
    clock: WallClock | None = None
    label: str = ""

    @classmethod
    def of_loop(cls, time: Floats, setpoints: Floats, outputs: Floats, moves: Floats) -> "TimeSeries":
        """Where the signals have no names: r1, y1, u1 and so on. Each array has a row for each signal."""
        sides = {"r": setpoints, "y": outputs, "u": moves}
        columns = [
            SeriesColumn(f"{letter}{number}", "", row)
            for letter, rows in sides.items()
            for number, row in enumerate(np.atleast_2d(rows), 1)
        ]
        return cls(time, columns)


def in_rows(items: Sequence[Item], width_of: Callable[[Item], float], room: float) -> list[list[Item]]:
    """Highlights in as few rows as fit. The last two are evened out, so that none is stretched across a page alone."""
    rows: list[list[Item]] = []
    for item in items:
        if not rows or sum(map(width_of, [*rows[-1], item])) > room:
            rows.append([])
        rows[-1].append(item)
    while len(rows) > 1:
        *shorter, moved = rows[-2]
        longer = [moved, *rows[-1]]
        if sum(map(width_of, longer)) > sum(map(width_of, shorter)):
            break
        rows[-2:] = shorter, longer
    return rows


def heat_of(matrix: Floats) -> tuple[tuple[float, ...], ...]:
    """For `Table.heat`: the full shade is for the largest size, or for 1 if that is more."""
    return tuple(map(tuple, (matrix / max(float(np.nanmax(np.abs(matrix))), 1.0)).tolist()))


def from_rest(time: Floats, moves: Floats, rest: float, longest: float) -> tuple[Floats, Floats]:
    """With a moment before time 0 that shows where the valve started, in points as close as the others."""
    before = np.linspace(-0.01 * longest, 0, len(time) // 100 + 2)
    return np.append(before, time), np.append(np.full(len(before), rest), moves)


def staircase(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The corners of a held signal. Make them before thinning, which would otherwise move the steps."""
    moves = np.flatnonzero(y[1:] != y[:-1]) + 1
    kept = np.concatenate([[0], np.repeat(moves, 2), [len(y) - 1]])
    levels = kept.copy()
    levels[1:-1:2] -= 1
    return x[kept], y[levels]


def thin(x: Floats, y: Floats, bins: int) -> tuple[Floats, Floats]:
    """At most three points a bin, which draw as the whole curve would: its extremes, and any gap."""
    width = math.ceil(len(y) / bins)
    if width <= _KEPT_OF_A_BIN:
        return x, y
    # The points in whole bins are gone through a stretch at a time, so that other threads get their turns.
    whole = len(y) // width * width
    stride = width * math.ceil(MOST_POINTS_A_FRAME / width)
    is_kept = np.zeros(len(y), dtype=bool)
    is_kept[0] = is_kept[whole - 1 :] = True
    for first in range(0, whole, stride):
        stretch = slice(first, min(first + stride, whole))
        blocks = y[stretch].reshape(-1, width)
        marks = is_kept[stretch].reshape(-1, width)
        # NaN counts as both extremes, so this marks the first gap of a bin that has one.
        each = np.arange(len(blocks))
        lowest = blocks.argmin(axis=1)
        marks[each, lowest] = marks[each, blocks.argmax(axis=1)] = True
        if (gapped := np.flatnonzero(np.isnan(blocks[each, lowest]))).size:
            missing = np.isnan(blocks[gapped])
            marks[gapped, np.where(missing, np.inf, blocks[gapped]).argmin(axis=1)] = True
            marks[gapped, np.where(missing, -np.inf, blocks[gapped]).argmax(axis=1)] = True
    kept = np.flatnonzero(is_kept)
    return x[kept], y[kept]
