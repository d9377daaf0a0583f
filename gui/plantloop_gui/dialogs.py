"""Messages, questions and file choosers."""

import platform
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QEventLoop, Qt
from PySide6.QtWidgets import QApplication, QDialog, QFileDialog, QLineEdit, QMessageBox, QPlainTextEdit, QWidget

from plantloop import __version__
from plantloop.core.errors import PlantloopError
from plantloop.core.overwriting import separate_task
from plantloop_gui.widgets import STRETCH, button, column, label, row

T = TypeVar("T")
Button = QMessageBox.StandardButton
Icon = QMessageBox.Icon
_FRAME_SECONDS = 0.015


def _message(parent: QWidget, icon: QMessageBox.Icon, text: str, buttons: Button = Button.Ok) -> QMessageBox:
    box = QMessageBox(icon, "Plantloop", text, buttons, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box


def tell(parent: QWidget, text: str, icon: QMessageBox.Icon = QMessageBox.Icon.Warning) -> None:
    box = _message(parent, icon, text)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.open()


def ask(parent: QWidget, text: str, buttons: Button) -> Button:
    box = _message(parent, QMessageBox.Icon.Question, text, buttons | Button.Cancel)
    answer = Button(box.exec())
    box.deleteLater()
    return answer


def offer(
    parent: QWidget,
    text: str,
    choices: Mapping[str, Callable[[], object]],
    refusal: str,
    icon: QMessageBox.Icon = Icon.Question,
) -> QMessageBox:
    """A question that does not wait for its answer. Enter and Esc both give the `refusal`."""
    box = _message(parent, icon, text, Button.NoButton)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    for title, command in choices.items():
        box.addButton(title, QMessageBox.ButtonRole.AcceptRole).clicked.connect(lambda _=False, run=command: run())
    box.setDefaultButton(box.addButton(refusal, QMessageBox.ButtonRole.RejectRole))
    box.open()
    return box


@contextmanager
def telling_faults(parent: QWidget) -> Iterator[None]:
    """A fault in the user's input ends the block with a message."""
    try:
        yield
    except PlantloopError as error:
        tell(parent, str(error))


def show_bug(parent: QWidget, trace: str) -> None:
    report = f"Plantloop {__version__}, Python {platform.python_version()}, {platform.platform()}\n\n{trace}"
    # A bug in a paint or a timer repeats, and one dialog is enough.
    if parent.findChild(QDialog, "bug"):
        return
    dialog = QDialog(parent)
    dialog.setObjectName("bug")
    dialog.setWindowTitle("Something went wrong")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    text = label(
        "This is a bug in Plantloop. Your project is unharmed. Please send this report to its makers.", wrap=True
    )
    copy = button("Copy report", lambda: QApplication.clipboard().setText(report))
    buttons = row(STRETCH, copy, button("Close", dialog.close, "primary"))
    dialog.setLayout(column(text, QPlainTextEdit(report, readOnly=True), buttons, margin=16))
    dialog.resize(720, 420)
    dialog.open()


def ask_name_and_notes(parent: QWidget, name: str, notes: str) -> tuple[str, str] | None:
    dialog = QDialog(parent)
    dialog.setWindowTitle("Project name and notes")
    name_field = QLineEdit(name)
    notes_field = QPlainTextEdit(notes, tabChangesFocus=True)
    buttons = row(STRETCH, button("Cancel", dialog.reject), button("OK", dialog.accept, "primary"))
    fields = label("Name", "muted"), name_field, label("Notes, which head the report", "muted"), notes_field
    dialog.setLayout(column(*fields, buttons, margin=16))
    dialog.resize(520, 320)
    answer = (name_field.text().strip() or name, notes_field.toPlainText().strip()) if dialog.exec() else None
    dialog.deleteLater()
    return answer


def choose_to_open(parent: QWidget, title: str, folder: Path, kinds: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, str(folder), f"{kinds};;All files (*)")
    return Path(name) if name else None


def choose_to_save(parent: QWidget, title: str, proposal: Path, kinds: Mapping[str, str]) -> Path | None:
    """A path with one of the suffixes that `kinds` names."""
    suffixes = {f"{kind} (*{suffix})": suffix for suffix, kind in kinds.items()}
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(proposal), ";;".join(suffixes))
    suffix = suffixes.get(chosen, proposal.suffix)
    # Some choosers leave the proposed ending in place when another kind is picked.
    if suffix != proposal.suffix:
        name = name.removesuffix(proposal.suffix)
    if not name:
        return None
    if name.lower().endswith(tuple(kinds)):
        return Path(name)
    # The chooser asked about overwriting the name as typed, not this one.
    path = Path(name + suffix)
    if path.exists() and ask(parent, f"{path.name} exists. Replace it?", Button.Yes) != Button.Yes:
        return None
    return path


def choose_to_keep(parent: QWidget, title: str, proposal: Path) -> Path | None:
    """A file that is added to, and so may be new or not."""
    unasked = QFileDialog.Option.DontConfirmOverwrite
    name, _ = QFileDialog.getSaveFileName(parent, title, str(proposal), "All files (*)", "", unasked)
    return Path(name) if name else None


def choose_folder(parent: QWidget, title: str, folder: Path) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title, str(folder))
    return Path(name) if name else None


def while_waiting(work: Callable[[], T]) -> T:
    """Do file work on a thread. The window keeps painting, but takes no input until it is done."""
    future: Future[T] = Future()

    def attempt() -> None:
        try:
            with separate_task():
                future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=attempt)
    thread.start()
    QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
    try:
        while thread.is_alive():
            thread.join(_FRAME_SECONDS)
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
    finally:
        QApplication.restoreOverrideCursor()
    return future.result()
