"""Putting a controller's old settings back, from the live window."""

from functools import partial

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from plantloop.core.errors import PlantloopError
from plantloop.live.retuning.change import SettingsChange
from plantloop.live.retuning.running import TuningTags
from plantloop.live.safety.settings import Safety
from plantloop.live.station.process import Desk
from plantloop_gui import dialogs
from plantloop_gui.live.remote import Lost, Remote


class Reverter(QObject):
    """`told` brings news and its tone, and `ended` the change with the values that stand, once any were written."""

    told = Signal(str, str)
    ended = Signal(object)

    def __init__(self, remote: Remote, window: QWidget) -> None:
        super().__init__(window)
        self._remote = remote
        self._window = window
        self.is_busy = False

    def offer(self, change: SettingsChange | TuningTags) -> None:
        """Read which values stand, and ask. With only the tags, it is about their last change."""
        self._remote.ask(Desk.revert, change, Safety(), False, on_result=self._ask, on_error=self._on_error)

    def _ask(self, change: SettingsChange) -> None:
        if change.standing == "old":
            # Nothing is written, but the change is then known to be settled.
            self.revert(change, Safety())
            return
        question = f"At {change.address}, {change.state}.\n\nSet {change.way_back}?"
        dialogs.offer(self._window, question, {"Put them back": partial(self.revert, change, Safety())}, "Cancel")

    def revert(self, change: SettingsChange, safety: Safety) -> None:
        self.is_busy = True
        self.told.emit("Putting the old settings back…", "caution")
        self._remote.ask(
            Desk.revert,
            change,
            safety,
            True,
            on_result=self._on_result,
            on_error=self._on_error,
            on_news=lambda kind, alarm: self.told.emit(alarm, "bad"),
        )

    def _on_result(self, change: SettingsChange) -> None:
        self.is_busy = False
        text = " ".join(change.warnings) or change.conclusion()
        self.told.emit(text, "good" if change.standing == "old" else "bad")
        self.ended.emit(change)
        if change.standing != "old":
            dialogs.tell(self._window, text, dialogs.Icon.Critical)

    def _on_error(self, error: PlantloopError) -> None:
        was_writing = self.is_busy and isinstance(error, Lost)
        self.is_busy = False
        outcome = "THE SETTINGS MAY BE MIXED: read them, and revert again." if was_writing else "Nothing was reverted."
        self.told.emit(f"{error} {outcome}", "bad")
