"""What an empty window shows."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QAction, QIcon
from PySide6.QtWidgets import QGridLayout, QLabel, QPushButton, QWidget

from plantloop.core.files import bundled
from plantloop.project.examples import examples
from plantloop_gui import theme
from plantloop_gui.autosave import Orphan
from plantloop_gui.widgets import STRETCH, button, clear, column, frame, label, row, scrolling, styled, tooltip

_WIDEST = 1240
_ACROSS = 3


def _picture(icon: QIcon, size: int) -> QLabel:
    picture = QLabel()
    picture.setPixmap(icon.pixmap(QSize(size, size)))
    picture.setFixedWidth(size)
    return picture


def _tile(icon: str, title: str, text: str, on_click: Callable[[], object], size: int, lines: int) -> QPushButton:
    tile = button("", on_click, "tile")
    tile.setAccessibleName(title)
    tile.setAccessibleDescription(text)
    tile.setToolTip(tooltip(text))
    tile.setCursor(Qt.CursorShape.PointingHandCursor)
    words = column(STRETCH, label(title, "heading"), label(text, "muted", wrap=lines > 1), STRETCH, spacing=3)
    tile.setLayout(row(_picture(theme.icon(icon, "accent"), size), words, margin=(14, 4), spacing=12))
    tile.setFixedHeight((lines + 1) * tile.fontMetrics().height() + 24)
    return tile


def _grid(tiles: list[QPushButton]) -> QGridLayout:
    grid = QGridLayout()
    grid.setSpacing(8)
    for number, tile in enumerate(tiles):
        grid.addWidget(tile, *divmod(number, _ACROSS))
    for place in range(_ACROSS):
        grid.setColumnStretch(place, 1)
    return grid


def _lead(ways: Mapping[str, QAction]) -> QWidget:
    """The first way is the usual one."""
    text = "From a record or a live test to settings in your control system's terms, and a change sheet."
    words = column(label("Tune a loop", "title"), label(text, "muted", wrap=True), spacing=2)
    line = row(_picture(theme.icon("tune-variant", "accent"), 40), words, margin=(14, 14), spacing=12)
    line.setStretch(1, 1)
    for number, (title, action) in enumerate(ways.items()):
        made = button(title, action.trigger, "" if number else "primary")
        made.setAccessibleName(f"Tune a loop: {title}")
        line.addWidget(made)
    return frame(line, "lead")


class StartPage(QWidget):
    opened = Signal(str)
    recovered = Signal(object)
    discarded = Signal(object)

    def __init__(
        self,
        tune_a_loop: Mapping[str, QAction],
        import_data: QAction,
        run_test: QAction,
        type_model: QAction,
        type_equations: QAction,
        survey: QAction,
        open_project: QAction,
    ) -> None:
        super().__init__()
        logo = _picture(QIcon(str(bundled("resources") / "icons" / "plantloop.svg")), 52)
        tagline = label("From a step or relay test to a model, robust PID settings and a report.", "muted")
        ways = (
            ("table-arrow-left", "Import data", "A step test or a closed-loop record. Or drop it here.", import_data),
            ("square-wave", "Live test", "Bump, step, relay or watch: simulated, or on a plant.", run_test),
            ("function-variant", "Type a model", "Start from a transfer function that you already have.", type_model),
            ("sigma", "Type equations", "A nonlinear plant, from its balances.", type_equations),
            ("format-list-checks", "Survey loops", "Find which of a site's loops to work on.", survey),
            ("folder-open-outline", "Open a project", "Carry on with a saved .plantloop file.", open_project),
        )
        starts = _grid(
            [_tile(icon, title, text, action.trigger, size=34, lines=1) for icon, title, text, action in ways]
        )
        samples = [
            _tile(
                "school-outline",
                example.name,
                example.summary,
                partial(self.opened.emit, str(example.folder)),
                size=24,
                lines=2,
            )
            for example in examples()
        ]
        self._recent = column()
        self._orphans = column()
        heading = row(logo, column(label("Plantloop", "display"), tagline, spacing=0), STRETCH, spacing=16)
        learning = column(label("Examples", "heading"), _grid(samples))
        content = frame(
            column(
                heading, self._orphans, _lead(tune_a_loop), starts, self._recent, learning, margin=(20, 10), spacing=12
            )
        )
        content.setMaximumWidth(_WIDEST)
        middle = row(STRETCH, content, STRETCH)
        middle.setStretch(1, _WIDEST)
        self.setLayout(column(scrolling(frame(column(STRETCH, middle, STRETCH, STRETCH, spacing=0)))))

    def show_history(self, recent: list[Path], orphans: list[Orphan]) -> None:
        clear(self._recent)
        if recent:
            tiles = [
                _tile("history", path.stem, str(path.parent), partial(self.opened.emit, str(path)), size=24, lines=1)
                for path in recent[:_ACROSS]
            ]
            self._recent.addLayout(column(label("Recent projects", "heading"), _grid(tiles)))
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
