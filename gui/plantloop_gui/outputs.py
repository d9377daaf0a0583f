"""Choosing a file to write, which must not be one that an open project needs."""

from collections.abc import Mapping
from pathlib import Path

from PySide6.QtWidgets import QApplication, QWidget

from plantloop.core.overwriting import check_outputs, protect, separate_task
from plantloop.project.archive import holds_project
from plantloop.project.storage import SUFFIX
from plantloop_gui import dialogs
from plantloop_gui.live_project import LiveProject


def choose_output(parent: QWidget, title: str, proposal: Path, kinds: Mapping[str, str]) -> Path | None:
    """Nothing, if the user cancels, or has been told why that file cannot be written."""
    path = dialogs.choose_to_save(parent, title, proposal, kinds)
    if path is None or (SUFFIX in kinds and holds_project(path)):
        return path
    with dialogs.telling_faults(parent):
        check_output(path)
        return path
    return None


def check_output(path: Path) -> None:
    with separate_task():
        # Every window's document, and every wizard's draft.
        for window in filter(QWidget.isVisible, QApplication.topLevelWidgets()):
            for live in window.findChildren(LiveProject):
                protect(*live.needed_files())
        check_outputs(path)


def safe_name(name: str) -> str:
    """Without the characters that some system forbids in a file's name."""
    return "".join("-" if character in '\\/:*?"<>|' else character for character in name)
