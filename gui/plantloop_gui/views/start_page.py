"""What an empty window shows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QAction, QIcon
from PySide6.QtWidgets import QLabel, QPushButton, QWidget

from plantloop.core.files import bundled
from plantloop.project.examples import examples
from plantloop_gui import theme
from plantloop_gui.autosave import Orphan
from plantloop_gui.widgets import STRETCH, button, clear, column, frame, label, row, scrolling, styled

_WIDTH = 900
_MOST_RECENT = 4


def _picture(icon: QIcon, size: int) -> QLabel:
    picture = QLabel()
    picture.setPixmap(icon.pixmap(QSize(size, size)))
    picture.setFixedWidth(size)
    return picture


def _tile(icon: str, title: str, text: str, on_click: Callable[[], object], size: int, lines: int) -> QPushButton:
    tile = button("", on_click, "tile")
    tile.setAccessibleName(title)
    tile.setCursor(Qt.CursorShape.PointingHandCursor)
    words = column(STRETCH, label(title, "heading"), label(text, "muted", wrap=lines > 1), STRETCH, spacing=3)
    tile.setLayout(row(_picture(theme.icon(icon, "accent"), size), words, margin=(14, 4), spacing=12))
    tile.setFixedHeight((lines + 1) * tile.fontMetrics().height() + 30)
    return tile


class StartPage(QWidget):
    opened = Signal(str)
    recovered = Signal(object)
    discarded = Signal(object)

    def __init__(self, import_data: QAction, run_test: QAction, type_model: QAction, open_project: QAction) -> None:
        super().__init__()
        logo = _picture(QIcon(str(bundled("resources") / "icons" / "plantloop.svg")), 60)
        tagline = label("From a step or relay test to a model, robust PID settings and a report.", "muted")
        ways = (
            ("table-arrow-left", "Import data", "A step test or a closed-loop record. Or drop it here.", import_data),
            ("square-wave", "Run a relay test", "Simulated, or live over OPC UA or Modbus.", run_test),
            ("function-variant", "Type a model", "Start from a transfer function that you already have.", type_model),
            ("folder-open-outline", "Open a project", "Carry on with a saved .plantloop file.", open_project),
        )
        tiles = [_tile(icon, title, text, action.trigger, 34, 1) for icon, title, text, action in ways]
        starts = column(row(*tiles[:2], spacing=14), row(*tiles[2:], spacing=14), spacing=10)
        samples = [
            _tile("school-outline", e.name, e.summary, partial(self.opened.emit, str(e.folder)), 24, 2)
            for e in examples()
        ]
        self._recent, self._orphans = column(), column()
        lists = row(spacing=14)
        lists.addWidget(frame(column(label("Examples", "heading"), *samples, STRETCH)), 1)
        lists.addWidget(frame(column(label("Recent projects", "heading"), self._recent, STRETCH)), 1)
        heading = row(logo, column(label("Plantloop", "display"), tagline, spacing=0), STRETCH, spacing=16)
        content = frame(column(heading, self._orphans, starts, lists, margin=20, spacing=22))
        content.setFixedWidth(_WIDTH)
        page = column(STRETCH, row(STRETCH, content, STRETCH), STRETCH, STRETCH)
        self.setLayout(column(scrolling(frame(page))))

    def show_history(self, recent: list[Path], orphans: list[Orphan]) -> None:
        clear(self._recent)
        for path in recent[:_MOST_RECENT]:
            folder = self.fontMetrics().elidedText(str(path.parent), Qt.TextElideMode.ElideMiddle, _WIDTH // 2 - 110)
            self._recent.addWidget(_tile("history", path.stem, folder, partial(self.opened.emit, str(path)), 24, 1))
        if not recent:
            self._recent.addWidget(label("Projects that you save will be listed here.", "muted"))
        clear(self._orphans)
        for orphan in orphans:
            text = f"Plantloop was closed with unsaved work, last copied on {orphan.saved:%Y-%m-%d at %H:%M}."
            recover = button("Recover", partial(self.recovered.emit, orphan), "primary")
            line = row(
                styled(label(text, "banner"), tone="caution"),
                recover,
                button("Discard", partial(self.discarded.emit, orphan)),
            )
            line.setStretch(0, 1)
            self._orphans.addLayout(line)
