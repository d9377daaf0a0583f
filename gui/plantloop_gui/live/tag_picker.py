"""Choosing the tags of each loop, by typing them or from the server's tree."""

from collections.abc import Sequence
from functools import partial
from itertools import zip_longest

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QRect, Qt, QTimer, Signal
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QApplication, QGridLayout, QLineEdit, QTreeWidget, QTreeWidgetItem, QWidget

from plantloop.core.errors import PlantloopError
from plantloop.live.links.connection import Connection
from plantloop.live.links.link import BrowseEntry
from plantloop.live.links.protocols import PROTOCOLS
from plantloop.live.station.process import Desk
from plantloop_gui import theme
from plantloop_gui.live.controller_fields import ControllerFields
from plantloop_gui.live.remote import Remote
from plantloop_gui.widgets import STRETCH, button, column, frame, label, row

_MOST_LOOPS = 8
_IS_VARIABLE = Qt.ItemDataRole.UserRole
_TAG_COLUMN = 1
# The places of a loop's three fields.
_MEASUREMENT = 0
_OUTPUT = 1
_SETPOINT = 2
_TITLES = ("Measurement (PV)", "Output (OP)", "Set point (SP)")
_OTHER_USES = {"mode_tag": "Mode", "p_tag": "P", "i_tag": "I", "d_tag": "D"}
# A search starts when typing has paused for this long.
_TYPING_MS = 300


class _Tree(QTreeWidget):
    def drawBranches(self, painter: QPainter, area: QRect, index: QModelIndex | QPersistentModelIndex) -> None:
        """The theme's trees have no arrows, since they are always open."""
        if self.model().hasChildren(index):
            place = QRect(area.right() - self.indentation(), area.top(), self.indentation(), area.height())
            theme.icon("chevron-down" if self.isExpanded(index) else "chevron-right").paint(painter, place)


def _add_items(parent: QTreeWidgetItem, entries: list[BrowseEntry]) -> None:
    icons = {False: theme.icon("folder-outline"), True: theme.icon("tag-outline", "accent")}
    for entry in entries:
        item = QTreeWidgetItem(parent, [entry.name, entry.tag])
        item.setIcon(0, icons[entry.is_variable])
        item.setData(0, _IS_VARIABLE, entry.is_variable)
        item.setChildIndicatorPolicy(QTreeWidgetItem.ChildIndicatorPolicy.ShowIndicator)


class TagPicker(QWidget):
    changed = Signal()
    failed = Signal(object)

    def __init__(self, remote: Remote) -> None:
        super().__init__()
        self._remote = remote
        self._protocol = PROTOCOLS[Connection().protocol]
        self._current = 0
        # Counts the fillings of the tree, so that a late answer for an earlier one is dropped.
        self._round = 0
        self.fields: list[tuple[QLineEdit, ...]] = []
        self._grid = QGridLayout()
        self._grid.setVerticalSpacing(3)
        for place, title in enumerate(_TITLES):
            self._grid.addWidget(label(title, "muted"), 0, place)
            self._grid.setColumnStretch(place, 1)
        self.controller = ControllerFields()
        self.controller.changed.connect(self.changed)
        self._is_connected = False
        self._search_ticket = 0
        self.search = QLineEdit(placeholderText="Search the server's tags, such as FIC101 PV", clearButtonEnabled=True)
        self.search.setAccessibleName("Search the tags")
        self.found = label(role="muted")
        typing = QTimer(self, singleShot=True, interval=_TYPING_MS)
        typing.timeout.connect(self._fill_tree)
        self.search.textChanged.connect(lambda: typing.start())
        self._add = button("Add a loop", self._add_loop)
        self._remove = button("Remove the last", self._remove_loop)
        self.tree = _Tree()
        self.tree.setHeaderLabels(["Name", "Tag"])
        self.tree.setUniformRowHeights(True)
        self.tree.setColumnWidth(0, 320)
        self.tree.itemExpanded.connect(self._open)
        self.tree.itemSelectionChanged.connect(self._refresh)
        self.as_pv = button("PV", partial(self._use, _MEASUREMENT))
        self.as_out = button("OP", partial(self._use, _OUTPUT))
        self.as_setpoint = button("SP", partial(self._use, _SETPOINT))
        self.as_other = {name: button(text, partial(self._use_for, name)) for name, text in _OTHER_USES.items()}
        self._use_as = label(role="muted")
        self._copy = button("Copy the tag", lambda: QApplication.clipboard().setText(self._chosen()))
        self._uses = (self.as_pv, self.as_out, self.as_setpoint, *self.as_other.values(), self._copy)
        self._browser = frame(column(row(self.search, self.found), self.tree, row(self._use_as, *self._uses, STRETCH)))
        self.tag_help = label(role="muted", wrap=True)
        self._help = frame(column(self.tag_help, STRETCH))
        self.buttons = row(self._add, self._remove, STRETCH)
        self.setLayout(column(self._grid, self.controller, self.buttons, self._browser, self._help))
        self._add_loop()

    @property
    def tags(self) -> tuple[list[str], list[str], list[str]]:
        """The measurements, the outputs and the set points."""
        pvs, outs, setpoints = ([field.text().strip() for field in kind] for kind in zip(*self.fields, strict=True))
        return pvs, outs, setpoints

    def show_tags(self, pvs: Sequence[str], outs: Sequence[str], setpoints: Sequence[str] = ()) -> None:
        loops = list(zip_longest(pvs, outs, setpoints, fillvalue=""))[:_MOST_LOOPS] or [("", "", "")]
        while len(self.fields) != len(loops):
            if len(self.fields) < len(loops):
                self._add_loop()
            else:
                self._remove_loop()
        for fields, tags in zip(self.fields, loops, strict=True):
            for field, tag in zip(fields, tags, strict=True):
                field.setText(tag)

    def show_server(self, protocol: str, is_connected: bool) -> None:
        self._protocol = PROTOCOLS[protocol]
        self._is_connected = is_connected
        self._fill_tree()

    def end_search(self) -> None:
        """The station serves one request at a time, so a long search would hold up the next."""
        self._remote.stop(self._search_ticket)

    def _fill_tree(self) -> None:
        self._round += 1
        self._remote.forget(self._search_ticket)
        self.tree.clear()
        self.found.clear()
        if self._is_connected and self._protocol.can_browse:
            if text := self.search.text().strip():
                self._search_for(text)
            else:
                self._browse(self.tree.invisibleRootItem(), "")
        self._refresh()

    def _search_for(self, text: str) -> None:
        def fill(answer: tuple[list[BrowseEntry], bool]) -> None:
            entries, is_complete = answer
            _add_items(self.tree.invisibleRootItem(), entries)
            self.found.setText(f"{len(entries)} found" + ("" if is_complete else "; the search ended early"))

        self.found.setText("Searching…")
        self._search_ticket = self._remote.ask(Desk.search, text, on_result=fill, on_error=self.failed.emit)

    def _add_loop(self) -> None:
        number = len(self.fields)
        fields = tuple(QLineEdit() for _ in _TITLES)
        for place, (field, name) in enumerate(zip(fields, ("Measurement", "Output", "Set point"), strict=True)):
            field.setAccessibleName(f"{name} of loop {number + 1}")
            field.textChanged.connect(self.changed)
            field.cursorPositionChanged.connect(partial(self._edit, number))
            self._grid.addWidget(field, number + 1, place)
        self.fields.append(fields)
        self._edit(number)
        self.changed.emit()

    def _remove_loop(self) -> None:
        for field in self.fields.pop():
            self._grid.removeWidget(field)
            field.deleteLater()
        self._edit(len(self.fields) - 1)
        self.changed.emit()

    def _edit(self, number: int, *_: int) -> None:
        self._current = min(number, len(self.fields) - 1)
        self._refresh()

    def _refresh(self) -> None:
        self._browser.setVisible(self._protocol.can_browse)
        self._help.setVisible(not self._protocol.can_browse)
        self.tag_help.setText(self._protocol.tag_help)
        self._add.setEnabled(len(self.fields) < _MOST_LOOPS)
        self._remove.setVisible(len(self.fields) > 1)
        which = f" in loop {self._current + 1}" if len(self.fields) > 1 else ""
        self._use_as.setText(f"Use the selected tag{which} as")
        self.controller.show_loops(len(self.fields))
        self.search.setEnabled(self._is_connected)
        for tag_button in self._uses:
            tag_button.setEnabled(bool(self._chosen()))
        for pv_field, out_field, setpoint_field in self.fields:
            setpoint_field.setPlaceholderText("For a bump or a watch")
            pv_field.setPlaceholderText(f"Such as {self._protocol.example_pv}")
            out_field.setPlaceholderText(f"Such as {self._protocol.example_out}")

    def _chosen(self) -> str:
        return next((item.text(_TAG_COLUMN) for item in self.tree.selectedItems() if item.data(0, _IS_VARIABLE)), "")

    def _use(self, place: int) -> None:
        self.fields[self._current][place].setText(self._chosen())

    def _use_for(self, name: str) -> None:
        self.controller.fields[name].setText(self._chosen())

    def _open(self, item: QTreeWidgetItem) -> None:
        if not item.childCount():
            self._browse(item, item.text(_TAG_COLUMN))

    def _browse(self, parent: QTreeWidgetItem, tag: str) -> None:
        asked_in = self._round

        def fill(entries: list[BrowseEntry]) -> None:
            if asked_in != self._round or parent.childCount():
                return
            parent.setChildIndicatorPolicy(QTreeWidgetItem.ChildIndicatorPolicy.DontShowIndicatorWhenChildless)
            _add_items(parent, entries)

        def fail(error: PlantloopError) -> None:
            if asked_in == self._round:
                self.failed.emit(error)

        self._remote.ask(Desk.browse, tag, on_result=fill, on_error=fail)
