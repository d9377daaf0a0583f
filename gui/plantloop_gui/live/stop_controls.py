"""Stop, wherever the user happens to be while a test runs."""

from collections.abc import Callable

from PySide6.QtCore import QObject, Qt, QTimer
from PySide6.QtWidgets import QApplication, QMainWindow, QPushButton, QToolBar, QWidget
from shiboken6 import isValid

from plantloop_gui import theme
from plantloop_gui.widgets import STRETCH, button, frame, label, row, styled

# The same red in both themes: it has to be found without looking for it.
_STOP_LOOK = """
    QPushButton { background: #c62828; border: 2px solid #c62828; color: white; font-weight: 700; padding: 5px 30px; }
    QPushButton:hover { background: #a61c1c; }
    QPushButton:focus { border-color: palette(text); }
"""


def stop_button(on_click: Callable[[], object]) -> QPushButton:
    made = button("Stop", on_click)
    made.setStyleSheet(_STOP_LOOK)
    made.setIcon(theme.icon("stop", "on-accent"))
    made.setToolTip("Stop the test, and put back what it changed")
    return made


class StopControls(QObject):
    """A strip in the main window; and since a dialog blocks that, a small window on top of any dialog."""

    def __init__(self, window: QMainWindow, stop: Callable[[], object], show_test: Callable[[], object]) -> None:
        super().__init__(window)
        self._stop = stop
        self._text = styled(label(role="banner"), tone="caution")
        self.button = stop_button(stop)
        line = row(self._text, button("Show the test", show_test), self.button)
        line.setStretch(0, 1)
        self.strip = QToolBar("Running test", movable=False)
        self.strip.toggleViewAction().setVisible(False)
        self.strip.addWidget(frame(line))
        window.addToolBarBreak()
        window.addToolBar(self.strip)
        self.strip.hide()
        self.floating: QWidget | None = None
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._follow_dialogs)

    def show_running(self, text: str) -> None:
        """With no text, no test is running."""
        self._text.setText(text)
        self.strip.setVisible(bool(text))
        if not text:
            self._timer.stop()
            self._follow_dialogs()
        elif not self._timer.isActive():
            self._timer.start()

    def _follow_dialogs(self) -> None:
        dialog = QApplication.activeModalWidget() if self._timer.isActive() else None
        if self.floating and isValid(self.floating):
            if self.floating.parent() is dialog:
                return
            self.floating.hide()
            self.floating.deleteLater()
        self.floating = None
        if dialog:
            # A modal dialog blocks every window but its own children.
            kind = Qt.WindowType.Tool | Qt.WindowType.CustomizeWindowHint | Qt.WindowType.WindowTitleHint
            self.floating = QWidget(dialog, kind | Qt.WindowType.WindowStaysOnTopHint)
            self.floating.setWindowTitle("Live test")
            self.floating.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
            self.floating.setLayout(row(label("A test is running."), STRETCH, stop_button(self._stop), margin=8))
            self.floating.adjustSize()
            screen = dialog.screen().availableGeometry()
            self.floating.move(screen.center().x() - self.floating.width() // 2, screen.top())
            self.floating.show()
