"""Starting the application."""

import importlib
import signal
import sys
import traceback
from functools import partial
from types import TracebackType

from PySide6.QtCore import QEvent, QTimer, Signal
from PySide6.QtGui import QFileOpenEvent, QIcon
from PySide6.QtWidgets import QApplication

from plantloop import __version__
from plantloop.core.files import bundled
from plantloop.methods import METHODS
from plantloop_gui import dialogs, theme
from plantloop_gui.preferences import Preferences
from plantloop_gui.window import MainWindow

_WHILE_BUSY_MS = 200


class Application(QApplication):
    """macOS gives a document that was opened in the Finder as an event, not as an argument."""

    file_opened = Signal(str)

    def __init__(self) -> None:
        super().__init__(sys.argv[:1])
        self.setApplicationName("Plantloop")
        self.setApplicationVersion(__version__)
        self.setDesktopFileName("plantloop")

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QFileOpenEvent) and event.file():
            self.open_soon(event.file())
            return True
        return super().event(event)

    def open_soon(self, file: str) -> None:
        """Once the event loop runs, and no wizard or question is open on the present project."""

        def attempt() -> None:
            if self.activeModalWidget():
                QTimer.singleShot(_WHILE_BUSY_MS, attempt)
            else:
                self.file_opened.emit(file)

        QTimer.singleShot(0, attempt)


def create(preferences: Preferences | None = None) -> MainWindow:
    """The main window, in the application that is already running."""
    preferences = preferences or Preferences()
    theme.apply(preferences.theme)
    window = MainWindow(preferences)
    window.setWindowIcon(QIcon(str(bundled("resources") / "icons" / "plantloop.svg")))
    return window


def run(file: str | None) -> int:
    application = Application()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    window = create()

    def report_bug(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        dialogs.show_bug(window, "".join(traceback.format_exception(kind, error, trace)))

    sys.excepthook = report_bug
    application.file_opened.connect(window.open_anything)
    window.show()
    application.processEvents()
    window.jobs.start_worker()
    if file:
        application.open_soon(file)
    _preload([method.target.split(":")[0] for method in METHODS.values()])
    return application.exec()


def _preload(modules: list[str]) -> None:
    """One module at a time while the window is idle, so that the first result shows without a pause."""
    importlib.import_module(f"plantloop.{modules[0]}" if modules else "plantloop_gui.plots.chart_view")
    if modules:
        QTimer.singleShot(10, partial(_preload, modules[1:]))
