"""What Plantloop is, and the licences of the libraries that an installer brings with it."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QDialog, QPlainTextEdit, QWidget

from plantloop import __version__
from plantloop.core.files import bundled
from plantloop_gui import dialogs
from plantloop_gui.widgets import STRETCH, button, column, row

_ABOUT = (
    f"Plantloop {__version__}\n\nFrom plant data to a model, robust PID settings and a report.\n"
    "MIT licence. It uses Qt, PySide6, asyncua and npTDMS under the GNU LGPL, version 3."
)


def show_about(parent: QWidget) -> None:
    """Only a frozen build has the file of licences: pip installs each library with its own."""
    file = bundled("resources") / "licences.txt"
    choices = {"Third-party licences": lambda: _show_licences(parent, file)} if file.exists() else {}
    dialogs.offer(parent, _ABOUT, choices, "Close", dialogs.Icon.Information)


def _show_licences(parent: QWidget, file: Path) -> None:
    dialog = QDialog(parent)
    dialog.setWindowTitle("Third-party licences")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    text = QPlainTextEdit(file.read_text("utf-8"), readOnly=True)
    text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
    dialog.setLayout(column(text, row(STRETCH, button("Close", dialog.close, "primary")), margin=16))
    dialog.resize(980, 600)
    dialog.show()
