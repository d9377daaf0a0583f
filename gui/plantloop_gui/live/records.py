"""Putting records into the project, and offering those of tests that did not end normally."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtWidgets import QApplication

from plantloop.live.home import journal_folder
from plantloop.project.graph import Project
from plantloop.project.sources import FileSource
from plantloop.project.step import Outcome, fingerprint
from plantloop_gui import dialogs
from plantloop_gui.project_window import ProjectWindow

if TYPE_CHECKING:
    from plantloop.live.journal import Leftover
    from plantloop.live.plant_test.result import PlantTestPlan
    from plantloop.live.recording import Recording
    from plantloop.live.retuning.change import SettingsChange


class LoopNews(NamedTuple):
    """What the live window knows of a loop: the `card` chosen for it, that card's `fields`, and any settings read."""

    card: str | None
    fields: dict[str, Any]
    running: dict[str, float]

    def entered_in(self, project: Project) -> tuple[Project, str]:
        from plantloop.project.live_loops import with_live_loop, with_running

        project, card = with_live_loop(project, self.card, self.fields)
        return with_running(project, card, self.running), card


class Records(QObject):
    """`revert_wanted` brings the change of settings that an earlier run left unsettled."""

    revert_wanted = Signal(object)

    def __init__(self, window: ProjectWindow) -> None:
        super().__init__(window)
        self._window = window
        self._waiting: list[Callable[[], object]] = []
        self._retry = QTimer(self, singleShot=True, interval=200)
        self._retry.timeout.connect(self._add_waiting)

    def add(
        self,
        recording: "Recording",
        journal: Path,
        test: str = "",
        then: Callable[[str], object] | None = None,
        loop: LoopNews | None = None,
        planned: "PlantTestPlan | None" = None,
    ) -> None:
        """With the kind of `test`, or the plan of one, a step that fits it is added too, and `then` gets its id.

        If the `loop` has a like record from before its last change of settings, that step compares the two instead.
        """
        self._waiting.append(partial(self._add, recording, journal, test, then, loop, planned))
        self._add_waiting()

    def note(self, loop: LoopNews, reverted: "SettingsChange | None" = None) -> None:
        """Put on the loop's card what was read from its controller, or written back to it."""

        def edit() -> None:
            from plantloop.project.live_loops import with_revert

            project, card = loop.entered_in(self._window.document.project)
            self._window.document.edit("live settings", with_revert(project, card, reverted) if reverted else project)

        self._waiting.append(edit)
        self._add_waiting()

    def _add_waiting(self) -> None:
        # A wizard's Finish, or a project that is being opened or saved, would replace the edit.
        if self._window.steps.wizard or QApplication.overrideCursor() or QApplication.activeModalWidget():
            self._retry.start()
            return
        while self._waiting:
            self._waiting.pop(0)()

    def _add(
        self,
        recording: "Recording",
        journal: Path,
        test: str,
        then: Callable[[str], object] | None,
        loop: LoopNews | None,
        planned: "PlantTestPlan | None",
    ) -> None:
        from plantloop.live.journal import put_away
        from plantloop.project.live_loops import record_before_change, with_test

        # The warning of an output that was not put back is repeated at the next start.
        path = journal if recording.needs_operator else put_away(journal)
        project = self._window.document.project
        shown = data = project.new_id("recording")
        name = project.unused_name(recording.name if recording.start else f"{recording.name} (simulated)")
        project = project.add(data, "recording", {"path": str(path)}, name=name)
        source = FileSource(settings=project.step(data).settings)
        outcome = Outcome(project.recipe(data) or "", fingerprint(recording.model_dump()), recording, source)
        project = project.with_outcomes({data: outcome})
        before = None
        if loop:
            project, card = loop.entered_in(project)
            project = with_test(project, card, data, recording)
            before = record_before_change(project, card, recording)
        if before:
            shown = project.new_id("before-after")
            inputs = {"before": before, "after": data, "card": card}
            project = project.add(shown, "before-after", inputs=inputs, name=project.unused_name("Before and after"))
        elif planned or test not in ("", "watch"):
            method, settings = ("fit-model", planned.fit_settings(recording)) if planned else _fit_for(test, recording)
            shown = project.new_id(method)
            project = project.add(
                shown, method, settings, inputs={"data": data}, name=project.unused_name(f"{name} model")
            )
        self._window.document.edit("new record", project)
        self._window.workspace.select(shown)
        if shown != data and then:
            then(shown)

    def offer_leftovers(self) -> None:
        home = self._window.preferences.folder
        if any(journal_folder(home).glob("*.journal")):
            from plantloop.live.journal import leftovers

            # Not as a job: this warning must neither wait for the worker nor be cancelled with it.
            self._offer(dialogs.while_waiting(partial(leftovers, home)))

    def _offer(self, found: "list[Leftover]") -> None:
        from plantloop.live.journal import put_away

        if not found:
            return
        leftover = found[0]
        rest = found[1:]
        choices: dict[str, Callable[[], object]] = {
            "Open its recording": lambda: self.add(leftover.recording, put_away(leftover.path)),
            "Dismiss": partial(put_away, leftover.path),
        }
        if leftover.recording.change and leftover.recording.change.standing != "old":
            choices = {
                "Put the old settings back…": partial(self.revert_wanted.emit, leftover.recording.change)
            } | choices
        icon = dialogs.Icon.Critical if leftover.recording.needs_operator else dialogs.Icon.Information
        box = dialogs.offer(self._window, leftover.message, choices, "Ask next time", icon)
        box.finished.connect(lambda: QTimer.singleShot(0, self, partial(self._offer, rest)))


def _fit_for(test: str, recording: "Recording") -> tuple[str, dict[str, Any]]:
    if test == "relay":
        return "fit-relay", {}
    inputs, outputs = ([signal.name for signal in recording.with_role(role)] for role in ("input", "output"))
    if len(inputs) == 1:
        return "fit-process", {}
    return "fit-model", {"structure": "process", "inputs": inputs, "outputs": outputs}
