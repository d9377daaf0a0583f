"""A grid of step responses. Only the cells in sight are drawn, so a large one scrolls as quickly as a small one."""

from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QItemSelectionModel, QPointF, QRectF, Qt
from PySide6.QtGui import QAction, QColor, QFontMetrics, QPainter, QPen, QPolygonF, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import QHeaderView, QStyle, QStyledItemDelegate, QStyleOptionViewItem, QTableView, QWidget

from plantloop.core.numbers import show
from plantloop.core.presentation import CellCaption, Chart, GridHeading, GridLabels, Panel
from plantloop.core.values import Floats
from plantloop_gui import theme
from plantloop_gui.views.tables import Index
from plantloop_gui.widgets import column, label, tooltip

_Role = Qt.ItemDataRole
# In pixels: the least that holds a curve and two lines of text, and the most that a cell of a small grid needs.
_SMALLEST = 104, 38
_LARGEST = 330, 200
_HEIGHT_IF_SCROLLED = 54
_WIDEST_CV_NAME = 160
# A narrower cell leaves its gain's unit to the headings.
_ROOM_FOR_A_UNIT = 200
_MARGIN = 4
_LOCK_SIZE = 13
_ZOOM_STEP = 1.2
_ZOOMS = 0.3, 4.0
_BAND_OPACITY = 0.22
_NO_GRID = GridLabels((), (), ())


class _GridCells(QAbstractTableModel):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.labels = _NO_GRID
        self.panels: tuple[Panel, ...] = ()
        self.metrics = parent.fontMetrics()
        self.heading_widths = dict.fromkeys(Qt.Orientation, _WIDEST_CV_NAME)

    def show_chart(self, chart: Chart) -> None:
        """The selection and the scrolling stay, as long as the shape does."""
        labels = chart.grid or _NO_GRID
        is_new_shape = (len(labels.rows), len(labels.columns)) != (self.rowCount(), self.columnCount())
        if is_new_shape:
            self.beginResetModel()
        self.labels, self.panels = labels, chart.panels
        if is_new_shape:
            self.endResetModel()
        self.headerDataChanged.emit(Qt.Orientation.Horizontal, 0, self.columnCount() - 1)
        self.headerDataChanged.emit(Qt.Orientation.Vertical, 0, self.rowCount() - 1)

    def cell(self, index: Index) -> tuple[Panel, CellCaption]:
        place = index.row() * self.columnCount() + index.column()
        return self.panels[place], self.labels.captions[place]

    def rowCount(self, parent: Index | None = None) -> int:
        return len(self.labels.rows)

    def columnCount(self, parent: Index | None = None) -> int:
        return len(self.labels.columns)

    def data(self, index: Index, role: int = _Role.DisplayRole) -> Any:
        if role not in (_Role.ToolTipRole, _Role.AccessibleTextRole):
            return None
        panel, caption = self.cell(index)
        gain, *others = caption.gains
        text = f"{panel.y_label}: gain {gain} {caption.unit}".rstrip() + f", {caption.standing}"
        text += ", locked." if caption.is_locked else "."
        text += "".join(f" {series.name}: {other}." for series, other in zip(panel.series[1:], others, strict=True))
        return tooltip(text) if role == _Role.ToolTipRole else text

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        headings = self.labels.columns if orientation == Qt.Orientation.Horizontal else self.labels.rows
        if section >= len(headings) or role not in (_Role.DisplayRole, _Role.ToolTipRole):
            return None
        heading = headings[section]
        if role == _Role.ToolTipRole:
            return tooltip(f"{heading.name} ({heading.detail})")
        return _in_two_lines(heading, self.metrics, self.heading_widths[orientation] - 3 * _MARGIN)


def _in_two_lines(heading: GridHeading, metrics: QFontMetrics, room: int) -> str:
    """A long name runs on before its role and unit. Plants' names differ at both ends, so any cut is in the middle."""
    words = heading.name.split()
    count = len(words)
    while count > 1 and metrics.horizontalAdvance(" ".join(words[:count])) > room:
        count -= 1
    first = metrics.elidedText(" ".join(words[:count]), Qt.TextElideMode.ElideMiddle, room)
    if count == len(words):
        return f"{first}\n{heading.detail}"
    detail = f" · {heading.detail}"
    rest = " ".join(words[count:])
    room -= metrics.horizontalAdvance(detail)
    return f"{first}\n{metrics.elidedText(rest, Qt.TextElideMode.ElideMiddle, room)}{detail}"


class _CellPainter(QStyledItemDelegate):
    def __init__(self, cells: _GridCells, parent: QWidget) -> None:
        super().__init__(parent)
        self._cells = cells
        self._lock = theme.icon("lock")

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        panel, caption = self._cells.cell(index)
        colours = theme.colours()
        box = QRectF(option.rect)
        painter.save()
        painter.setClipRect(box)
        fills = {"caution": colours.caution_fill, "bad": colours.bad_fill}
        painter.fillRect(box, QColor(fills.get(caption.tone, colours.surface)))
        is_selected = bool(option.state & QStyle.StateFlag.State_Selected)
        painter.setPen(QPen(QColor(colours.accent), 4) if is_selected else QPen(QColor(colours.border)))
        painter.drawRect(box)
        inside = box.adjusted(_MARGIN, _MARGIN, -_MARGIN, -_MARGIN)
        self._draw_curves(painter, inside, panel)
        if box.width() >= _SMALLEST[0] * 0.75:
            self._draw_caption(painter, inside, panel, caption)
        painter.restore()

    def _draw_curves(self, painter: QPainter, box: QRectF, panel: Panel) -> None:
        colours = theme.colours()
        low, high = panel.reach()

        def points(x: Floats, y: Floats) -> list[QPointF]:
            across = box.left() + box.width() * x / x.max()
            down = box.bottom() - box.height() * (y - low) / (high - low)
            return [QPointF(*point) for point in zip(across.tolist(), down.tolist(), strict=True)]

        painter.setPen(QPen(QColor(colours.border)))
        painter.drawPolyline(QPolygonF(points(np.array([0.0, 1.0]), np.zeros(2))))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for series in reversed(panel.series):
            if not np.isfinite(series.y).all():
                continue
            colour = QColor(colours.series[series.colour % len(colours.series)])
            if series.width is not None:
                below, above = series.band()
                shade = QColor(colour)
                shade.setAlphaF(_BAND_OPACITY)
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(shade)
                painter.drawPolygon(QPolygonF(points(series.x, below) + points(series.x, above)[::-1]))
            painter.setPen(QPen(colour, 1))
            painter.drawPolyline(QPolygonF(points(series.x, series.y)))

    def _draw_caption(self, painter: QPainter, box: QRectF, panel: Panel, caption: CellCaption) -> None:
        """In the corner on the right that the response leaves free."""
        colours = theme.colours()
        font = painter.font()
        font.setPointSizeF(0.88 * font.pointSizeF())
        painter.setFont(font)
        metrics = painter.fontMetrics()
        inks = {"good": colours.good, "caution": colours.caution, "bad": colours.bad, "neutral": colours.muted}
        gain, *others = caption.gains
        with_unit = f"{gain} {caption.unit}".rstrip()
        first = [(with_unit if box.width() > _ROOM_FOR_A_UNIT else gain, colours.text)]
        second = [(caption.standing, inks[caption.tone])]
        for colour, other in enumerate(others, 1):
            if other != "–":
                second.append((other.split(" ± ")[0], colours.series[colour % len(colours.series)]))
        is_falling = panel.series[0].y[-1] < 0
        top = box.top() if is_falling else box.bottom() - 2 * metrics.height() + 1
        for number, line in enumerate((first, second)):
            right = box.right() - 1
            for text, ink in line:
                painter.setPen(QColor(ink))
                right -= metrics.horizontalAdvance(text)
                painter.drawText(QPointF(right, top + number * metrics.height() + metrics.ascent()), text)
                right -= 2 * _MARGIN
        if caption.is_locked:
            down = box.bottom() - _LOCK_SIZE if is_falling else box.top()
            self._lock.paint(painter, QRectF(box.left(), down, _LOCK_SIZE, _LOCK_SIZE).toRect())


class CellTable(QTableView):
    """Its cells fill it, down to a size that can still be read. Ctrl and the wheel change their size."""

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Step responses")
        self._zoom = 1.0
        self.cells = _GridCells(self)
        self.setModel(self.cells)
        self.setItemDelegate(_CellPainter(self.cells, self))
        self.setShowGrid(False)
        self.setTabKeyNavigation(False)
        self.setCornerButtonEnabled(False)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.setVerticalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        for header in (self.horizontalHeader(), self.verticalHeader()):
            header.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
            header.setMinimumSectionSize(1)
            header.setHighlightSections(False)
            header.setStyleSheet("QHeaderView::section { padding: 0 4px; border: none; }")
        self.setStyleSheet("QTableCornerButton::section, QTableView::corner { background: transparent; border: none; }")

    @property
    def places(self) -> list[tuple[int, int]]:
        """Of the selected cells: their CVs and inputs, counted from 0."""
        return sorted((index.row(), index.column()) for index in self.selectionModel().selectedIndexes())

    def select(self, places: list[tuple[int, int]]) -> None:
        selection = self.selectionModel()
        selection.setCurrentIndex(self.cells.index(*places[0]), QItemSelectionModel.SelectionFlag.ClearAndSelect)
        for place in places:
            selection.select(self.cells.index(*place), QItemSelectionModel.SelectionFlag.Select)

    def fit_cells(self) -> None:
        room = self.maximumViewportSize()
        if self.cells.rowCount() * _SMALLEST[1] > room.height():
            room.setWidth(room.width() - self.verticalScrollBar().sizeHint().width())
            room.setHeight(self.cells.rowCount() * _HEIGHT_IF_SCROLLED)
        sides = (
            (self.horizontalHeader(), room.width(), self.cells.columnCount()),
            (self.verticalHeader(), room.height(), self.cells.rowCount()),
        )
        for (header, length, count), smallest, largest in zip(sides, _SMALLEST, _LARGEST, strict=True):
            header.setDefaultSectionSize(int(self._zoom * np.clip(length // max(count, 1), smallest, largest)))
        self.cells.metrics = self.horizontalHeader().fontMetrics()
        self.cells.heading_widths[Qt.Orientation.Horizontal] = self.horizontalHeader().defaultSectionSize()
        self.viewport().update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.fit_cells()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if not event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            super().wheelEvent(event)
            return
        self._zoom = float(np.clip(self._zoom * _ZOOM_STEP ** np.sign(event.angleDelta().y()), *_ZOOMS))
        self.fit_cells()


class GridView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._chart: Chart | None = None
        self.table = CellTable()
        self.caption = label(role="caption", wrap=True)
        self.setLayout(column(self.table, self.caption, spacing=2))
        for suffix, kind in {".png": "a picture", ".svg": "a drawing", ".csv": "a table"}.items():
            action = QAction(f"Export as {kind}…", self.table)
            action.triggered.connect(partial(self._export, suffix))
            self.table.addAction(action)

    def show_chart(self, chart: Chart) -> None:
        self._chart = chart
        self.table.cells.show_chart(chart)
        self.table.fit_cells()
        first, *others = chart.panels[0].series
        text = (
            f"Unit steps, each to its own scale, with 95 % bands. {chart.x_label}: 0 to {show(first.x[-1], digits=3)}."
        )
        names = zip(others, ("Orange", "Green", "Pink", "Yellow"), strict=False)
        self.caption.setText(" ".join([text, *(f"{colour} is {series.name}." for series, colour in names)]))

    def _export(self, suffix: str, checked: bool = False) -> None:
        from plantloop_gui.plots.export import export

        if self._chart:
            export(self, self._chart, suffix)
