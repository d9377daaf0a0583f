"""A table that is typed into, and that takes blocks pasted from a spreadsheet."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from PySide6.QtCore import QAbstractItemModel, QEvent, QObject, QSignalBlocker, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence, QPainter, QPalette
from PySide6.QtWidgets import (
    QAbstractItemDelegate,
    QApplication,
    QComboBox,
    QHeaderView,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import counted, labelled, listed
from plantloop_gui import theme
from plantloop_gui.views.tables import Index, prepare
from plantloop_gui.widgets import styled, tooltip

TICKED = "yes"
_UNTICKED = ("", "no", "off", "false", "0")
# In pixels.
_WIDEST_NAME = 185
_PADDING = 13
_MOST_PASTED_ROWS = 1000
_TONE = Qt.ItemDataRole.UserRole
_ENTER = (Qt.Key.Key_Return, Qt.Key.Key_Enter)
_Trigger = QTableWidget.EditTrigger

CellTone = Literal["", "idle", "active", "bad"]


class TableColumn(NamedTuple):
    """It is wide enough for its title and for the `widest` text. The cells of `ticks` are `TICKED` or empty."""

    key: str
    title: str
    help: str = ""
    widest: str = "-0.000"
    ticks: bool = False


class CellPlace(NamedTuple):
    row: int
    key: str


class _Cells(QStyledItemDelegate):
    """A cell that can be typed into looks like a field, and one that has choices opens a list of them."""

    def __init__(self, table: "TypedTable") -> None:
        super().__init__(table)
        self._table = table

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        colours, tone = theme.colours(), index.data(_TONE)
        is_field = bool(index.flags() & Qt.ItemFlag.ItemIsEditable) and tone != "idle"
        fill = {"bad": colours.bad_fill, "active": colours.caution_fill}.get(tone)
        painter.fillRect(option.rect, QColor(fill or (colours.surface if is_field else colours.window)))
        if tone == "idle":
            option.palette.setColor(QPalette.ColorRole.Text, QColor(colours.muted))
        super().paint(painter, option, index)

    def createEditor(self, parent: QWidget, option: QStyleOptionViewItem, index: Index) -> QWidget:
        if not (choices := self._table.choices(self._table.place_of(index))):
            return styled(super().createEditor(parent, option, index), role="cell")
        box = QComboBox(parent)
        box.addItems(list(dict.fromkeys(filter(None, [*choices, index.data()]))))
        box.view().setMinimumWidth(box.view().sizeHintForColumn(0) + 2 * _PADDING)
        box.activated.connect(lambda: self._table.flush())
        QTimer.singleShot(0, box, box.showPopup)
        return styled(box, role="cell")

    def eventFilter(self, editor: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.KeyPress and isinstance(event, QKeyEvent) and event.key() in _ENTER:
            self._table.keyPressEvent(event)
            return True
        return super().eventFilter(editor, event)

    def setModelData(self, editor: QWidget, model: QAbstractItemModel, index: Index) -> None:
        if isinstance(editor, QComboBox):
            model.setData(index, editor.currentText())
        else:
            super().setModelData(editor, model, index)


class TypedTable(QTableWidget):
    """Its cells hold text. `edited` gives the places that the user changed, and `refused` says why a paste failed.

    Rows that have names show them at the left, and a pasted block finds its rows by those and its columns by their
    titles, if it has any. A table whose rows have no names grows to take a block.
    """

    edited = Signal(list)
    refused = Signal(str)

    def __init__(self, title: str, most_rows: int) -> None:
        super().__init__()
        self.choices: Callable[[CellPlace], Sequence[str]] = lambda place: ()
        self.columns: Sequence[TableColumn] = ()
        self.names: Sequence[str] = ()
        self._most_rows = most_rows
        self._keys: list[str] = []
        self._widths: list[int] = []
        prepare(self)
        styled(self, role="typed")
        self.setAccessibleName(title)
        self.setShowGrid(True)
        self.setCornerButtonEnabled(False)
        self.setItemDelegate(_Cells(self))
        self.setEditTriggers(_Trigger.DoubleClicked | _Trigger.AnyKeyPressed | _Trigger.EditKeyPressed)
        self.setHorizontalScrollMode(QTableWidget.ScrollMode.ScrollPerPixel)
        self.horizontalHeader().setMinimumSectionSize(2 * _PADDING)
        self.horizontalHeader().setStretchLastSection(True)
        names = self.verticalHeader()
        names.setDefaultSectionSize(self.fontMetrics().height() + 7)
        names.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        names.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        names.setHighlightSections(False)
        self.horizontalScrollBar().rangeChanged.connect(self._fit_height)
        self.itemChanged.connect(self._fit_column)
        self.itemChanged.connect(lambda item: self.edited.emit([self.place_of(self.indexFromItem(item))]))
        self.clicked.connect(self._offer_choices)
        self.addAction("Paste", self.paste)
        self.addAction("Clear", self._clear_selected)

    def lay_out(self, columns: Sequence[TableColumn], names: Sequence[str] = (), units: Sequence[str] = ()) -> None:
        """All cells start empty."""
        self.columns, self.names = columns, names
        self._keys = [column.key for column in columns]
        self.setRowCount(0)
        self.setColumnCount(len(columns))
        self._widths = [self._width_of(column) for column in columns]
        for number, column in enumerate(columns):
            heading = QTableWidgetItem(column.title)
            heading.setToolTip(tooltip(column.help))
            self.setHorizontalHeaderItem(number, heading)
            self.setColumnWidth(number, self._widths[number])
        self.grow_to(len(names))
        labels = [labelled(name, unit) for name, unit in zip(names, units, strict=True)]
        for row, text in enumerate(labels):
            heading = QTableWidgetItem(text)
            heading.setToolTip(tooltip(text))
            self.setVerticalHeaderItem(row, heading)
        self.verticalHeader().setVisible(bool(names))
        self.verticalHeader().setFixedWidth(min(self._width_for(labels), _WIDEST_NAME) if names else 0)

    def _width_for(self, texts: Iterable[str]) -> int:
        return max(map(self.fontMetrics().horizontalAdvance, texts)) + _PADDING

    def _width_of(self, column: TableColumn) -> int:
        width = self._width_for([*column.title.splitlines(), "" if column.ticks else column.widest])
        return max(width, self.horizontalHeader().minimumSectionSize())

    def grow_to(self, rows: int) -> None:
        first = self.rowCount()
        self.setRowCount(max(rows, first))
        with QSignalBlocker(self):
            for row in range(first, rows):
                for number, column in enumerate(self.columns):
                    item = QTableWidgetItem()
                    if column.ticks:
                        item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                        item.setCheckState(Qt.CheckState.Unchecked)
                    self.setItem(row, number, item)
        self._fit_height()

    def remove_rows(self, rows: Iterable[int]) -> None:
        for row in sorted(rows, reverse=True):
            self.removeRow(row)
        self._fit_height()

    def _fit_height(self) -> None:
        """Half of a further row shows that the table scrolls."""
        rows = min(self.rowCount(), self._most_rows + 0.5)
        bar = self.horizontalScrollBar()
        height = self.horizontalHeader().sizeHint().height() + int(rows * self.verticalHeader().defaultSectionSize())
        self.setFixedHeight(height + (bar.sizeHint().height() if bar.maximum() else 0) + 2)

    @property
    def wanted_width(self) -> int:
        bar = self.verticalScrollBar().sizeHint().width() if self.rowCount() > self._most_rows else 0
        shown = [width for number, width in enumerate(self._widths) if not self.isColumnHidden(number)]
        return self.verticalHeader().maximumWidth() + bar + sum(shown) + 2

    def place_of(self, index: Index) -> CellPlace:
        return CellPlace(index.row(), self._keys[index.column()])

    def cell(self, row: int, key: str) -> QTableWidgetItem:
        item = self.item(row, self._keys.index(key))
        assert item is not None
        return item

    def text(self, row: int, key: str) -> str:
        item = self.cell(row, key)
        if self.columns[item.column()].ticks:
            return TICKED if item.checkState() == Qt.CheckState.Checked else ""
        return item.text().strip()

    def texts(self, row: int) -> dict[str, str]:
        return {key: self.text(row, key) for key in self._keys}

    def show_texts(self, row: int, texts: Mapping[str, str]) -> None:
        """A cell that is being typed into is left alone, and so is a key that has no column."""
        with QSignalBlocker(self):
            for key, text in texts.items():
                if key not in self._keys or (self.is_typing and self.cell(row, key) is self.currentItem()):
                    continue
                item = self.cell(row, key)
                if not self.columns[item.column()].ticks:
                    item.setText(text)
                    self._fit_column(item)
                elif item.flags() & Qt.ItemFlag.ItemIsUserCheckable:
                    item.setCheckState(Qt.CheckState.Unchecked if text.lower() in _UNTICKED else Qt.CheckState.Checked)

    def _fit_column(self, item: QTableWidgetItem) -> None:
        """A number is never cut short."""
        wanted = min(self._width_for([item.text()]), _WIDEST_NAME)
        if wanted > self._widths[item.column()]:
            self._widths[item.column()] = wanted
            self.setColumnWidth(item.column(), wanted)

    def mark(self, row: int, key: str, tone: CellTone) -> None:
        if key in self._keys:
            with QSignalBlocker(self):
                self.cell(row, key).setData(_TONE, tone)

    def lock(self, row: int, key: str, is_locked: bool = True) -> None:
        """A tick that is locked is not shown."""
        if key not in self._keys:
            return
        item = self.cell(row, key)
        has_tick = self.columns[item.column()].ticks
        flag = Qt.ItemFlag.ItemIsUserCheckable if has_tick else Qt.ItemFlag.ItemIsEditable
        with QSignalBlocker(self):
            item.setFlags(item.flags() & ~flag if is_locked else item.flags() | flag)
            if has_tick and is_locked:
                item.setData(Qt.ItemDataRole.CheckStateRole, None)

    def _is_open(self, place: CellPlace) -> bool:
        item = self.cell(*place)
        has_tick = self.columns[item.column()].ticks
        return bool(item.flags() & (Qt.ItemFlag.ItemIsUserCheckable if has_tick else Qt.ItemFlag.ItemIsEditable))

    @property
    def is_typing(self) -> bool:
        return self.state() == QTableWidget.State.EditingState

    def flush(self) -> None:
        """Take in the cell that is being typed into."""
        if self.is_typing and (editor := self.indexWidget(self.currentIndex())):
            self.commitData(editor)
            self.closeEditor(editor, QAbstractItemDelegate.EndEditHint.NoHint)

    def _offer_choices(self, index: Index) -> None:
        if not self.is_typing and self.choices(self.place_of(index)) and len(self.selectedIndexes()) == 1:
            self.edit(index)

    def _enter(self, texts: Mapping[CellPlace, str]) -> None:
        places = [place for place in texts if self._is_open(place)]
        for place in places:
            spelt = {choice.lower(): choice for choice in self.choices(place)}
            self.show_texts(place.row, {place.key: spelt.get(texts[place].lower(), texts[place])})
        if places:
            self.edited.emit(places)

    def _clear_selected(self) -> None:
        places = (self.place_of(index) for index in self.selectedIndexes())
        self._enter({place: "" for place in places if not self.columns[self._keys.index(place.key)].ticks})

    def paste(self) -> None:
        text = QApplication.clipboard().text()
        lines = [[cell.strip() for cell in line.split("\t")] for line in text.splitlines()]
        try:
            texts = self._placed(lines) if text.strip() else {}
        except SettingsError as error:
            self.refused.emit(f"Nothing was pasted. {error}")
            return
        self.grow_to(max((place.row + 1 for place in texts), default=0))
        self._enter(texts)

    def _placed(self, lines: list[list[str]]) -> dict[CellPlace, str]:
        selected = self.selectedIndexes()
        if len(lines) == len(lines[0]) == 1 and selected:
            return dict.fromkeys(map(self.place_of, selected), lines[0][0])
        top = min((index.row() for index in selected), default=0)
        left = min((index.column() for index in selected), default=0)
        titles = {_plain(word): column.key for column in self.columns for word in (column.key, column.title)}
        header = lines.pop(0) if any(_plain(cell) in titles for cell in lines[0][bool(self.names) :]) else []
        known = {name.lower(): row for row, name in enumerate(self.names)}
        named = [known.get(line[0].lower(), known.get(_plain(line[0]))) for line in lines]
        if any(row is not None for row in named):
            if strangers := [line[0] for line, row in zip(lines, named, strict=True) if row is None and any(line)]:
                raise SettingsError(f"This table has no row for {listed(strangers, 5)}.")
            rows = {row: line[1:] for row, line in zip(named, lines, strict=True) if row is not None}
            header = header[1:]
        else:
            rows = dict(enumerate(lines, top))
        if strangers := [cell for cell in header if _plain(cell) not in titles]:
            raise SettingsError(f"This table has no column '{strangers[0]}'.")
        keys = [titles[_plain(cell)] for cell in header] or [
            key for number, key in enumerate(self._keys) if number >= left and not self.isColumnHidden(number)
        ]
        room, width = len(self.names) or _MOST_PASTED_ROWS, max(map(len, rows.values()), default=0)
        if max(rows, default=0) >= room or width > len(keys):
            size = f"{counted(len(rows), 'row')} and {counted(width, 'column')}"
            raise SettingsError(f"The block has {size}, which do not fit from the selected cell.")
        return {CellPlace(row, key): text for row, line in rows.items() for key, text in zip(keys, line, strict=False)}

    def event(self, event: QEvent) -> bool:
        """Paste is the table's, and not the window's."""
        is_asking = event.type() == QEvent.Type.ShortcutOverride
        if is_asking and isinstance(event, QKeyEvent) and event.matches(QKeySequence.StandardKey.Paste):
            event.accept()
            return True
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Paste):
            self.paste()
        elif event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._clear_selected()
        elif event.key() in _ENTER:
            # As in a spreadsheet. It must not press a wizard's Next.
            self.flush()
            self.setCurrentCell(min(self.currentRow() + 1, self.rowCount() - 1), self.currentColumn())
        else:
            super().keyPressEvent(event)


def align_names(*tables: TypedTable) -> None:
    """Tables that stand one under another start their cells at the same place."""
    widest = max(table.verticalHeader().maximumWidth() for table in tables)
    for table in tables:
        table.verticalHeader().setFixedWidth(widest)


def _plain(title: str) -> str:
    """Without its case, its line breaks, or a unit in brackets."""
    return " ".join(title.partition("(")[0].split()).lower()
