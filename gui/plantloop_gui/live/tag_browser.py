"""A server's tags as a tree that can be searched; or, where it has none, how its tags are written."""

from collections.abc import Sequence

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QRect, Qt, QTimer, Signal
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QApplication, QLineEdit, QPushButton, QTreeWidget, QTreeWidgetItem, QWidget

from plantloop.core.errors import PlantloopError
from plantloop.live.links.connection import Connection
from plantloop.live.links.link import BrowseEntry
from plantloop.live.links.protocols import PROTOCOLS
from plantloop.live.station.process import Desk
from plantloop_gui import theme
from plantloop_gui.live.remote import Remote
from plantloop_gui.widgets import STRETCH, button, column, frame, label, row

_IS_VARIABLE = Qt.ItemDataRole.UserRole
_TAG_COLUMN = 1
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


class TagBrowser(QWidget):
    """A subclass has the fields for the tags, and puts `_browsing` below them."""

    changed = Signal()
    failed = Signal(object)

    def __init__(self, remote: Remote) -> None:
        super().__init__()
        self._remote = remote
        self._protocol = PROTOCOLS[Connection().protocol]
        # Counts the fillings of the tree, so that a late answer for an earlier one is dropped.
        self._round = 0
        self._is_connected = False
        self._search_ticket = 0
        self.search = QLineEdit(placeholderText="Search the server's tags, such as FIC101 PV", clearButtonEnabled=True)
        self.search.setAccessibleName("Search the tags")
        self.found = label(role="muted")
        typing = QTimer(self, singleShot=True, interval=_TYPING_MS)
        typing.timeout.connect(self._fill_tree)
        self.search.textChanged.connect(lambda: typing.start())
        self.tree = _Tree()
        self.tree.setHeaderLabels(["Name", "Tag"])
        self.tree.setUniformRowHeights(True)
        self.tree.setColumnWidth(0, 320)
        self.tree.itemExpanded.connect(self._open)
        self.tree.itemSelectionChanged.connect(self._refresh)
        self._use_as = label(role="muted")
        self._copy = button("Copy the tag", lambda: QApplication.clipboard().setText(self._chosen()))

    def _browsing(self, uses: Sequence[QPushButton]) -> tuple[QWidget, QWidget]:
        """The tree with these buttons for its selected tag, and the help that may stand in its place."""
        self._uses = (*uses, self._copy)
        self._browser = frame(column(row(self.search, self.found), self.tree, row(self._use_as, *self._uses, STRETCH)))
        self.tag_help = label(role="muted", wrap=True)
        self._help = frame(column(self.tag_help, STRETCH))
        return self._browser, self._help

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

    def _refresh(self) -> None:
        self._browser.setVisible(self._protocol.can_browse)
        self._help.setVisible(not self._protocol.can_browse)
        self.tag_help.setText(self._protocol.tag_help)
        self.search.setEnabled(self._is_connected)
        for tag_button in self._uses:
            tag_button.setEnabled(bool(self._chosen()))

    def _chosen(self) -> str:
        return next((item.text(_TAG_COLUMN) for item in self.tree.selectedItems() if item.data(0, _IS_VARIABLE)), "")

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
