"""A chart with linked axes, a cursor, zooming, export, and if asked a range to drag. Importing this loads pyqtgraph."""

import html
import math
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt, QTimer, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QApplication, QFrame, QMenu, QToolButton

from plantloop.core.numbers import show
from plantloop.core.presentation import Chart, Panel
from plantloop.core.values import Floats
from plantloop_gui import theme
from plantloop_gui.plots.curve import PlotCurve, colour_of
from plantloop_gui.plots.export import KINDS, export
from plantloop_gui.plots.legend import Legend, LegendEntry
from plantloop_gui.plots.plot import Plot
from plantloop_gui.widgets import column, row, styled, tool_button

_AXIS_WIDTH = 66
_AXIS_PADDING = 14
# An axis widens in coarse steps, or the plots would twitch while a slider moves.
_AXIS_WIDTH_STEP = 16
# Some systems allow so long for a double click that a single one would seem to be ignored.
_LONGEST_DOUBLE_CLICK_MS = 300
# A handle that is dropped this near to a line is taken to be on it.
_SNAP_PIXELS = 8
# A view that has not been laid out yet is narrower than it will be.
_LEAST_PIXELS = 400
# Of the range that is shown, above and below it.
_HEADROOM = 0.06
_HINT = "Scroll to zoom, drag to pan, double-click to see all."


def _y_margin(values: Floats, least_range: float) -> float:
    spread = float(np.ptp(values))
    margin = max(_HEADROOM * spread, (least_range - spread) / 2)
    if margin > 0:
        return margin
    # A level line gets a tenth of its own value.
    return 0.1 * abs(float(values[0])) or 1.0


class ChartView(QFrame):
    """`handle_moved` gives a handle's number, its new place, and how much a few pixels are there.

    `start_chosen` gives the states' values by name, after a click in a phase portrait.
    """

    start_chosen = Signal(dict)
    range_chosen = Signal(float, float)
    handle_moved = Signal(int, float, float, float)

    def __init__(self) -> None:
        super().__init__()
        self.chart: Chart | None = None
        self.plots: list[Plot] = []
        self.regions: list[Any] = []
        self.handles: list[Any] = []
        self._curves: list[list[PlotCurve]] = []
        self._cursors: list[Any] = []
        self._colours = theme.colours()
        self._is_zoomed = False
        self.legend = Legend()
        self.canvas = pg.GraphicsLayoutWidget()
        self.canvas.ci.setContentsMargins(0, 2, 14, 0)
        self.canvas.scene().sigMouseMoved.connect(self._move_cursor)
        self.canvas.scene().sigMouseClicked.connect(self._on_click)
        # A click counts once it is known not to be half of a double click.
        self._clicked: dict[str, float] = {}
        self._single = QTimer(
            self, singleShot=True, interval=min(QApplication.doubleClickInterval(), _LONGEST_DOUBLE_CLICK_MS)
        )
        self._single.timeout.connect(lambda: self.start_chosen.emit(self._clicked))

        whole = tool_button("See all", "fit-to-screen-outline")
        whole.clicked.connect(self.show_all)
        self.export_menu = QMenu(self)
        for suffix, kind in KINDS.items():
            self.export_menu.addAction(f"{kind}…", partial(self._export, suffix))
        save = tool_button("Export the plot", "tray-arrow-down")
        save.setMenu(self.export_menu)
        save.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self.setLayout(column(row(self.legend, whole, save, spacing=0), self.canvas, spacing=0))
        self.setMinimumHeight(220)
        styled(self, role="sheet")

    def show_chart(self, chart: Chart) -> None:
        """New data on the same axes only moves the curves, which is what keeps a slider smooth."""

        def outline(chart: Chart) -> object:
            panels = [
                (panel.y_label, [(series.name, series.style, series.colour) for series in panel.series])
                for panel in chart.panels
            ]
            return chart.title, chart.x_label, chart.x_title, chart.clock, panels

        is_same = self.chart is not None and outline(self.chart) == outline(chart) and self._colours is theme.colours()
        if not is_same:
            self._single.stop()
        self.chart = chart
        if is_same and self.plots:
            for curves, panel in zip(self._curves, chart.panels, strict=True):
                for curve, series in zip(curves, panel.series, strict=True):
                    curve.set_series(series)
        else:
            self._build(chart)
        if is_same and self._is_zoomed:
            self._redraw()
        else:
            self.show_all()

    def show_range(self, low: float, high: float) -> None:
        """Mark a stretch of the x axis, which the user can then drag."""
        if not self.regions:
            edge = QColor(self._colours.accent)
            fill = QColor(self._colours.accent)
            fill.setAlpha(26)
            for plot in self.plots:
                region = pg.LinearRegionItem(
                    brush=fill, hoverBrush=fill, pen=pg.mkPen(edge, width=3), hoverPen=pg.mkPen(edge, width=5)
                )
                region.setZValue(-1)
                region.sigRegionChanged.connect(lambda moved: self._place_regions(*moved.getRegion()))
                region.sigRegionChangeFinished.connect(lambda moved: self.range_chosen.emit(*moved.getRegion()))
                plot.view.addItem(region, ignoreBounds=True)
                self.regions.append(region)
        self._place_regions(low, high)

    def show_handles(self, points: list[tuple[float, float]]) -> None:
        """Points in the first panel that the user can drag."""
        plot = self.plots[0]
        pen = pg.mkPen(self._colours.accent, width=2)
        for handle in self.handles:
            plot.view.removeItem(handle)
        self.handles = [pg.TargetItem(point, size=16, symbol="o", pen=pen, hoverPen=pen) for point in points]
        for index, handle in enumerate(self.handles):
            handle.setZValue(200)
            handle.setCursor(Qt.CursorShape.OpenHandCursor)
            # The answer may redraw the chart, which must not happen while the handle has the mouse.
            handle.sigPositionChangeFinished.connect(
                lambda moved, index=index: QTimer.singleShot(0, self, partial(self._report_move, index, moved.pos()))
            )
            plot.view.addItem(handle, ignoreBounds=True)

    def _on_click(self, click: Any) -> None:
        self._single.stop()
        if click.double():
            self.show_all()
        elif self.chart and self.chart.states and click.button() == Qt.MouseButton.LeftButton:
            view = self.plots[0].view
            if view.sceneBoundingRect().contains(click.scenePos()):
                point = view.mapSceneToView(click.scenePos())
                self._clicked = dict(zip(self.chart.states, (point.x(), point.y()), strict=True))
                self._single.start()

    @property
    def _hint(self) -> str:
        if self.chart and self.chart.states:
            return f"Click to start a trajectory. {_HINT}"
        return _HINT

    def _report_move(self, index: int, place: QPointF) -> None:
        _, pixel_height = self.plots[0].view.viewPixelSize()
        self.handle_moved.emit(index, place.x(), place.y(), _SNAP_PIXELS * pixel_height)

    def _place_regions(self, low: float, high: float) -> None:
        for region in self.regions:
            region.blockSignals(True)
            region.setBounds(self._extent())
            region.setRegion((low, high))
            region.blockSignals(False)

    def show_all(self) -> None:
        self._is_zoomed = False
        if not (self.plots and self.chart):
            return
        view = self.plots[0].view
        if self.chart.frame:
            left, right, bottom, top = self.chart.frame
            view.setRange(xRange=(left, right), yRange=(bottom, top), padding=0)
        elif self.chart.is_plane:
            heights = np.concatenate([series.y for series in self.chart.panels[0].series])
            view.setRange(xRange=self._extent(), yRange=(np.nanmin(heights), np.nanmax(heights)), padding=_HEADROOM)
        else:
            view.setXRange(*self._extent(), padding=0.015)
        self._redraw()

    def _extent(self) -> tuple[float, float]:
        curves = [curve for curves in self._curves for curve in curves]
        ends = [curve.extent() for curve in curves]
        return float(min(low for low, _ in ends)), float(max(high for _, high in ends))

    def _build(self, chart: Chart) -> None:
        self._colours = theme.colours()
        self.canvas.clear()
        self.canvas.setBackground(self._colours.surface)
        grid = self.canvas.ci.layout
        for index in range(len(self.plots)):
            grid.setRowStretchFactor(index, 0)
        self.plots = []
        self._curves = []
        self._cursors = []
        self.regions = []
        self.handles = []
        for index, panel in enumerate(chart.panels):
            self._add_panel(chart, panel, is_last=index == len(chart.panels) - 1)
            grid.setRowStretchFactor(index, panel.height)
        # Emptying the layout shrank it, and only a resize would give it the whole canvas again.
        grid.activate()
        self.canvas.resizeEvent(None)
        view = self.plots[0].view
        view.sigXRangeChanged.connect(self._redraw)
        view.sigResized.connect(self._redraw)
        entries = (
            LegendEntry(
                series.name, colour_of(series, self._colours), "line" if series.style == "steps" else series.style
            )
            for panel in chart.panels
            for series in panel.series
        )
        self.legend.show_entries(list(dict.fromkeys(entries)))
        self.legend.show_readout(self._hint)

    def _add_panel(self, chart: Chart, panel: Panel, is_last: bool) -> None:
        colours = self._colours
        plot = Plot()
        plot.view.setMouseEnabled(x=True, y=chart.is_plane)
        if chart.is_plane and not chart.frame:
            plot.view.setAspectLocked()
            plot.view.sigResized.connect(lambda: None if self._is_zoomed else self.show_all())
        plot.view.disableAutoRange()
        plot.view.sigRangeChangedManually.connect(lambda: setattr(self, "_is_zoomed", True))
        for axis in (plot.left, plot.bottom):
            axis.setPen(colours.muted)
            axis.setTextPen(colours.muted)
            axis.setStyle(maxTickLevel=2 if chart.log_x and axis is plot.bottom else 0, tickTextOffset=5)
            axis.setTickDensity(1.6)
        plot.view.sigResized.connect(partial(self._label_y, plot.left, panel.y_label))
        self._label_y(plot.left, panel.y_label, plot.view)
        plot.left.setWidth(_AXIS_WIDTH)
        plot.bottom.setLogMode(chart.log_x)
        plot.bottom.dated = chart if chart.clock else None
        plot.bottom.setStyle(showValues=is_last)
        if is_last:
            plot.bottom.setLabel(html.escape(chart.x_title), color=colours.text)
        self.canvas.addItem(plot, row=len(self.plots), col=0)
        if self.plots:
            plot.view.setXLink(self.plots[0].view)
        curves = [PlotCurve(series, chart.log_x, colours) for series in panel.series]
        for order, curve in enumerate(curves):
            # Grey curves lie behind, and the first coloured one in front.
            curve.item.setZValue(0 if curve.series.is_grey or curve.series.style == "dots" else 100 - order)
            plot.view.addItem(curve.item)
            plot.view.addItem(curve.band, ignoreBounds=True)
        cursor = pg.InfiniteLine(pen=pg.mkPen(colours.muted, style=Qt.PenStyle.DotLine))
        cursor.hide()
        plot.view.addItem(cursor, ignoreBounds=True)
        self.plots.append(plot)
        self._curves.append(curves)
        self._cursors.append(cursor)

    def _label_y(self, axis: Any, text: str, view: Any) -> None:
        """No longer than its panel is tall, or it would run into the next one's. A long one gets two lines."""
        metrics, room = self.fontMetrics(), max(int(view.height()) + 8, 50)
        lines = [text]
        if metrics.horizontalAdvance(text) > room and (spaces := [n for n, mark in enumerate(text) if mark == " "]):
            middle = min(spaces, key=lambda place: abs(place - len(text) / 2))
            lines = [text[:middle], text[middle + 1 :]]
        markup = "<br>".join(
            html.escape(metrics.elidedText(line, Qt.TextElideMode.ElideMiddle, room)) for line in lines
        )
        if markup != axis.labelText:
            axis.setLabel(markup, color=self._colours.text)
            self._fit_axes()

    def _redraw(self) -> None:
        """Thin each curve to the visible stretch, and fit each y axis to it."""
        if not (self.plots and self.chart):
            return
        view = self.plots[0].view
        (low, high), _ = view.viewRange()
        pixels = max(int(view.width()), _LEAST_PIXELS)
        for plot, curves, panel in zip(self.plots, self._curves, self.chart.panels, strict=True):
            for curve in curves:
                curve.draw(low, high, pixels)
            shown = np.concatenate([curve.shown_values() for curve in curves])
            shown = shown[np.isfinite(shown)]
            if shown.size and not self.chart.is_plane:
                margin = _y_margin(shown, panel.least_range)
                plot.view.setYRange(shown.min() - margin, shown.max() + margin, padding=0)
        self._fit_axes()

    def _fit_axes(self) -> None:
        """All panels get the width that the longest number needs, so that their x axes stay in line."""
        axes = [plot.left for plot in self.plots]
        metrics = self.fontMetrics()
        longest = max((metrics.horizontalAdvance(text) for axis in axes for text in axis.numbers()), default=0)
        lines = 2 if any("<br>" in axis.labelText for axis in axes) else 1
        needed = longest + lines * metrics.height() + _AXIS_PADDING
        width = _AXIS_WIDTH + _AXIS_WIDTH_STEP * max(math.ceil((needed - _AXIS_WIDTH) / _AXIS_WIDTH_STEP), 0)
        for axis in axes:
            if axis.fixedWidth != width:
                axis.setWidth(width)

    def _move_cursor(self, position: QPointF) -> None:
        hit = next((i for i, plot in enumerate(self.plots) if plot.view.sceneBoundingRect().contains(position)), None)
        for cursor in self._cursors:
            cursor.setVisible(hit is not None)
        if hit is None or self.chart is None:
            self.legend.show_readout(self._hint)
            return
        x = self.plots[hit].view.mapSceneToView(position).x()
        for cursor in self._cursors:
            cursor.setValue(x)
        values = (f"{curve.series.name}: {show(curve.value_at(x))}" for curve in self._curves[hit])
        if self.chart.is_plane:
            height = self.plots[hit].view.mapSceneToView(position).y()
            values = (f"{panel.y_label}: {show(height)}" for panel in self.chart.panels)
        place = f"{self.chart.x_label}: {show(10**x if self.chart.log_x else x)}"
        if self.chart.clock:
            place = f"{self.chart.clock.in_words(x * self.chart.seconds_per_x)}     {place}"
        self.legend.show_readout("     ".join([place, *values]))

    def _export(self, suffix: str) -> None:
        if self.chart:
            self.legend.show_readout("")
            export(self, self.chart, suffix)

    def leaveEvent(self, event: QEvent) -> None:
        self._move_cursor(QPointF(-1, -1))
