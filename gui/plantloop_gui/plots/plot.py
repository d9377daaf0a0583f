"""One panel of a chart: a view between two axes."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtWidgets import QGraphicsGridLayout, QSizePolicy

from plantloop.core.presentation import Chart

_GRID_ALPHA = 40
_PIXELS_A_CLOCK_TIME = 85
# Over more decades, numbers at 2 and 5 would run into each other.
_MOST_DIVIDED_DECADES = 4


class Axis(pg.AxisItem):
    """It shows clock times while it has a `dated` chart."""

    dated: Chart | None = None

    def tickValues(self, low: float, high: float, size: float) -> Any:
        if self.dated is None:
            return super().tickValues(low, high, size)
        self._clock_texts = dict(self.dated.clock_ticks(low, high, int(size // _PIXELS_A_CLOCK_TIME)))
        return [(high - low, list(self._clock_texts))]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> Any:
        if self.dated is None:
            return super().tickStrings(values, scale, spacing)
        return [self._clock_texts[value] for value in values]

    def numbers(self) -> list[str]:
        """The texts of the main ticks."""
        low, high = self.range
        levels = self.tickValues(low, high, max(self.height(), 50))[:1]
        return [text for spacing, values in levels for text in self.tickStrings(values, 1.0, spacing)]

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        low, high = self.range
        first_digits = ("1",) if high - low > _MOST_DIVIDED_DECADES else ("1", "2", "5")
        return [f"{10**value:.3g}" if f"{10**value:e}".startswith(first_digits) else "" for value in values]

    def updateAutoSIPrefix(self) -> None:
        """No prefix is ever shown, so a new range need not lay the title out again."""
        self.picture = None
        self.update()


class Plot(pg.GraphicsWidget):
    """pyqtgraph's `PlotItem` also builds menus, a title and two more axes, which takes longer than all the rest."""

    def __init__(self) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.view: Any = pg.ViewBox(parent=self, enableMenu=False)
        self.left, self.bottom = (Axis(side, parent=self, maxTickLength=0) for side in ("left", "bottom"))
        for axis in (self.left, self.bottom):
            axis.linkToView(self.view)
            axis.setGrid(_GRID_ALPHA)
            axis.setFlag(axis.GraphicsItemFlag.ItemNegativeZStacksBehindParent)
            axis.setZValue(-2)
        grid = QGraphicsGridLayout()
        grid.setContentsMargins(1, 1, 1, 1)
        grid.setSpacing(0)
        grid.addItem(self.left, 0, 0)
        grid.addItem(self.view, 0, 1)
        grid.addItem(self.bottom, 1, 1)
        grid.setRowStretchFactor(0, 100)
        grid.setColumnStretchFactor(1, 100)
        self.setLayout(grid)
