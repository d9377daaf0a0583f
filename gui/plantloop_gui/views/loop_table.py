"""A survey's loops in a table that sorts, and keeps their names in view as it scrolls sideways."""

from typing import Any

from PySide6.QtCore import QAbstractTableModel, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QFrame, QHeaderView, QTableView

from plantloop.core.numbers import TimeUnit
from plantloop.surveying.columns import NAME, PRIORITY, SHOWN, SurveyColumn
from plantloop.surveying.row import LoopRow
from plantloop_gui import theme
from plantloop_gui.views.tables import Index, prepare
from plantloop_gui.widgets import tooltip

_WIDEST_COLUMN = 190
# Measuring more rows than these would hold the window up.
_MEASURED_ROWS = 200
Role = Qt.ItemDataRole


class LoopTable(QAbstractTableModel):
    """Sorts by the figures themselves, not by their text, and keeps what was not judged at the bottom."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[LoopRow] = []
        self.columns: tuple[SurveyColumn, ...] = (NAME, PRIORITY)
        self.time = TimeUnit()
        # The list starts with the loops that most need work.
        self.sorted_by = PRIORITY
        self.is_falling = True
        self._all: tuple[LoopRow, ...] = ()
        self._wanted = ""

    def show_loops(self, loops: tuple[LoopRow, ...], time: TimeUnit) -> None:
        """A column that is empty in every row is left out."""
        self.beginResetModel()
        self._all = loops
        self.time = time
        filled = (shown for shown in SHOWN if any(shown.value(loop) is not None for loop in loops))
        self.columns = tuple(dict.fromkeys((NAME, PRIORITY, *filled)))
        if self.sorted_by not in self.columns:
            self.sorted_by, self.is_falling = PRIORITY, True
        self._arrange()

    def find(self, text: str) -> None:
        self.beginResetModel()
        self._wanted = text.strip().casefold()
        self._arrange()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self.beginResetModel()
        self.sorted_by = self.columns[column]
        self.is_falling = order == Qt.SortOrder.DescendingOrder
        self._arrange()

    def _arrange(self) -> None:
        value: Any = self.sorted_by.value
        shown = [loop for loop in self._all if self._is_wanted(loop)]
        known = sorted((loop for loop in shown if value(loop) is not None), key=value, reverse=self.is_falling)
        self.rows = known + [loop for loop in shown if value(loop) is None]
        self.endResetModel()

    def _is_wanted(self, loop: LoopRow) -> bool:
        texts = (shown.text(loop, self.time) for shown in self.columns if shown.style == "text")
        return not self._wanted or any(self._wanted in text.casefold() for text in texts)

    def rowCount(self, parent: Index | None = None) -> int:
        return len(self.rows)

    def columnCount(self, parent: Index | None = None) -> int:
        return len(self.columns)

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        loop = self.rows[index.row()]
        shown = self.columns[index.column()]
        if role == Role.DisplayRole:
            return shown.text(loop, self.time)
        if role == Role.ToolTipRole:
            texts = {"action": loop.action.text, "note": loop.tracking.note, "service": loop.facts.service}
            return tooltip(texts.get(shown.name) or loop.reason(self.time))
        if role == Role.ForegroundRole and shown.name == "findings" and (loop.findings or loop.error):
            return QColor(theme.colours().bad if loop.error else theme.colours().caution)
        return None

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        if role == Role.ToolTipRole:
            return tooltip(self.columns[section].help)
        return self.columns[section].heading(self.time) if role == Role.DisplayRole else None


class LoopGrid(QTableView):
    """`names` is a second view of the first column, which lies over it and does not scroll sideways."""

    def __init__(self, loops: LoopTable) -> None:
        super().__init__()
        self._loops = loops
        self.setCornerWidget(QFrame())
        self.names = QTableView(self)
        for view in (self, self.names):
            view.setModel(loops)
            prepare(view)
            view.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
            view.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
            view.horizontalHeader().setSortIndicatorShown(True)
            view.horizontalHeader().sortIndicatorChanged.connect(self._sort)
        self.names.setSelectionModel(self.selectionModel())
        # As a focus proxy, the grid would become its own child's child in PySide, which then hangs.
        self.names.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.names.pressed.connect(lambda: self.setFocus())
        self.names.setFrameShape(QFrame.Shape.NoFrame)
        self.names.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.names.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.names.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.names.verticalScrollBar().valueChanged.connect(self.verticalScrollBar().setValue)
        self.verticalScrollBar().valueChanged.connect(self.names.verticalScrollBar().setValue)
        self.names.doubleClicked.connect(lambda index: self.activated.emit(index))
        self.horizontalHeader().sectionResized.connect(self._place_names)
        loops.modelReset.connect(self._show_order)

    def _sort(self, column: int, order: Qt.SortOrder) -> None:
        self._loops.sort(column, order)

    def _show_order(self) -> None:
        loops = self._loops
        order = Qt.SortOrder.DescendingOrder if loops.is_falling else Qt.SortOrder.AscendingOrder
        for header in (self.horizontalHeader(), self.names.horizontalHeader()):
            header.blockSignals(True)
            header.setSortIndicator(loops.columns.index(loops.sorted_by), order)
            header.blockSignals(False)
        for index in range(1, len(loops.columns)):
            self.names.hideColumn(index)

    def fit_columns(self) -> None:
        loops = self._loops
        # Tables are clear in the theme, and the other columns must not show through.
        colours = theme.colours()
        edge = f"border: none; border-right: 1px solid {colours.border}"
        self.names.setStyleSheet(f"QTableView {{ {edge}; background: {colours.surface}; }}")
        width = self.fontMetrics().horizontalAdvance
        for index, shown in enumerate(loops.columns):
            cells = [width(shown.text(loop, loops.time)) for loop in loops.rows[:_MEASURED_ROWS]]
            needed = max([width(shown.heading(loops.time)) + 12, *cells]) + 16
            self.setColumnWidth(index, min(needed, _WIDEST_COLUMN))
        self._place_names()

    def updateGeometries(self) -> None:
        super().updateGeometries()
        self._place_names()

    def _place_names(self) -> None:
        if self.names.model() is None:
            return
        header, room = self.horizontalHeader().geometry(), self.viewport().geometry()
        self.names.setColumnWidth(0, self.columnWidth(0))
        self.names.setGeometry(room.left(), header.top(), self.columnWidth(0) + 1, header.height() + room.height())
