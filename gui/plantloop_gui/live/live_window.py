"""The window of a live test: it leads from the plant through arming to the running test and its model.

It is a window of its own, so that the project can be worked on while a test runs.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QCloseEvent, QKeySequence, QShortcut
from PySide6.QtWidgets import QApplication, QSizePolicy, QStackedWidget, QWidget

from plantloop.core.errors import PlantloopError
from plantloop.core.numbers import TimeUnit
from plantloop.core.presentation import Tone
from plantloop.design.pid.vendor_export import Export
from plantloop.live.experiments.plan import Plan
from plantloop.live.links.connection import Connection, wired
from plantloop.live.links.link import Loop
from plantloop.live.retuning.change import SettingsChange
from plantloop.live.retuning.planning import NewSettings
from plantloop.live.retuning.running import RunningSettings
from plantloop.live.safety.restoration import Restoration
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.stopping import KEEP
from plantloop.live.safety.write_plan import WritePlan
from plantloop.live.station.practice import Served
from plantloop.live.station.process import Desk, Ended
from plantloop.project.live_loops import card_at
from plantloop_gui import dialogs
from plantloop_gui.document import Document
from plantloop_gui.live.arm_page import ArmPage
from plantloop_gui.live.parts import LivePage
from plantloop_gui.live.plan_page import LastTests, PlanPage
from plantloop_gui.live.plant_page import PlantPage
from plantloop_gui.live.records import LoopNews
from plantloop_gui.live.remote import Lost, Remote
from plantloop_gui.live.reverting import Reverter
from plantloop_gui.live.run_page import RunPage
from plantloop_gui.live.salvaging import PutBack, change_so_far, salvaged
from plantloop_gui.live.stop_controls import stop_button
from plantloop_gui.manual.viewer import offer_help
from plantloop_gui.widgets import STRETCH, button, column, frame, label, row, show_banner, styled

# Samples a second, of a simulated plant at rest.
_PREVIEW_RATE = 20


class LiveWindow(QWidget):
    """`ended` brings each record, with the kind of test to fit it as, if any. `news` is empty unless a test runs.

    `learned` brings the `loop_news` when settings were read, with the change if they were reverted.
    """

    ended = Signal(object, str)
    learned = Signal(object, object)
    news = Signal(str)
    tuning_wanted = Signal(str)
    step_wanted = Signal(str)
    closed = Signal()

    def __init__(self, document: Document, home: Path, last_tests: LastTests) -> None:
        super().__init__()
        offer_help(self, self._manual_page)
        self.setWindowTitle("Live test – Plantloop")
        self._document = document
        self.remote = Remote(home, self)
        self.remote.start()
        self.is_running = self._is_asking = self._is_closing = False
        self._ticket = 0
        self._model_step = ""
        self._writes: WritePlan | None = None
        self._journal: Path | None = None
        self._link: tuple[Connection, str] | None = None
        self._export: Export | None = None
        self._current: Export | None = None
        self._kept: SettingsChange | None = None
        self.reverter = Reverter(self.remote, self)
        self.plant = PlantPage(document, self.remote, home)
        self.plan = PlanPage(self.remote, last_tests)
        self.arm = ArmPage()
        self.run = RunPage()
        self._pages: tuple[LivePage, ...] = (self.plant, self.plan, self.arm, self.run)
        self._build()
        for page in self._pages:
            page.changed.connect(self._refresh)
        self.plant.settings_read.connect(lambda: self.learned.emit(self.loop_news, None))
        self.reverter.told.connect(self._tell)
        self.reverter.ended.connect(self._on_reverted)
        self.plan.recorded.connect(self._on_recorded)
        self.run.pace_changed.connect(self._pace)
        self.remote.faulted.connect(partial(dialogs.show_bug, self))
        self.remote.died.connect(self._on_death)
        document.changed.connect(self._refresh)
        QShortcut(QKeySequence("Esc"), self, self.stop)
        self._turn_to(self.plant)

    def _build(self) -> None:
        self._stack = QStackedWidget()
        self._guidance = label(role="muted", wrap=True)
        self._crumbs = [label(role="other") for _ in self._pages]
        for page in self._pages:
            self._stack.addWidget(page)
        self.reason = styled(label(role="muted"), tone="bad")
        self.reason.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.close_button = button("Close", self.close)
        self.back_button = button("Back", self._back)
        self.next_button = button("Next", self._go_on, "primary")
        self.stop_button = stop_button(self.stop)
        self.keep_button = button("Keep the new settings now", lambda: self.stop(KEEP))
        self.revert_button = button("Put the old settings back", self._revert_kept)
        self._title = label(role="title")
        self.model_button = button("Show the model", lambda: self._leave_for(self.step_wanted))
        self.tune_button = button("Design a PID…", lambda: self._leave_for(self.tuning_wanted), "primary")
        self.next_button.setMinimumWidth(90)
        title = row(self._title, STRETCH, *self._crumbs, spacing=2)
        buttons = (
            self.close_button,
            self.back_button,
            self.next_button,
            self.revert_button,
            self.model_button,
            self.tune_button,
            self.keep_button,
        )
        footer = row(self.reason, *buttons, self.stop_button, margin=(16, 9))
        footer.setStretch(0, 1)
        header = frame(column(title, self._guidance, margin=(16, 10), spacing=3), "header")
        layout = column(header, self._stack, frame(footer, "footer"), spacing=0)
        layout.setStretch(1, 1)
        self.setLayout(layout)

    @property
    def page(self) -> LivePage:
        return self._pages[self._stack.currentIndex()]

    @property
    def is_busy(self) -> bool:
        """Whether closing has to wait for a record, or for a revert."""
        return self.is_running or self.plan.is_recording or self.reverter.is_busy

    @property
    def loop_news(self) -> LoopNews | None:
        """Nothing unless it is one real loop. Settings count only if it is known whose numbers they are."""
        fields = self.plant.card_fields
        if not fields:
            return None
        if self.plan.loops and self.plan.loops[0].pv == fields["pv_tag"]:
            stated = self.plan.units_and_range
            fields |= {name: value for name, value in stated.items() if getattr(self.plant.card, name) in (None, "")}
        running = self.plant.running
        return LoopNews(self.plant.loop.value, fields, running.values if running and running.form else {})

    @property
    def _time(self) -> TimeUnit:
        return TimeUnit.named(self._document.project.time_unit)

    def _manual_page(self) -> str:
        if not self.plan.plan.settings.is_in_manual:
            return "live-tuning"
        return "plant-links" if self.page in (self.plant, self.arm) else "relay-tests"

    def _turn_to(self, page: LivePage) -> None:
        self._stack.setCurrentWidget(page)
        self._refresh()
        # A key that is still held from the page before must not press anything on this one.
        page.setFocus()

    def _refresh(self) -> None:
        page = self.page
        is_real = self.plant.is_real
        shown = [listed for listed in self._pages if is_real or listed is not self.arm]
        for listed, crumb in zip(self._pages, self._crumbs, strict=True):
            crumb.setVisible(listed in shown)
            crumb.setText(f"{shown.index(listed) + 1}  {listed.title}" if listed in shown else "")
            styled(crumb, role="current" if listed is page else "other")
        self._title.setText("Write the settings" if self.plan.is_trial else "Live test")
        self._guidance.setText(page.guidance)
        obstacle = "Asking the plant…" if self._is_asking else self.page.obstacle()
        self.reason.setText(obstacle)
        page.setEnabled(not self._is_asking)
        if page is self.arm:
            self.next_button.setText("Arm and write" if self.plan.is_trial else "Arm and start")
        elif page is self.plan and self.plan.only_records:
            self.next_button.setText("Stop recording" if self.plan.is_recording else "Start recording")
        elif page is self.plan and not is_real:
            self.next_button.setText("Start")
        else:
            self.next_button.setText("Next")
        self.next_button.setEnabled(not obstacle)
        self.next_button.setVisible(page is not self.run)
        self.back_button.setText("Test again" if page is self.run else "Back")
        self.back_button.setEnabled(page is not self.plant and not self._is_asking and not self.is_busy)
        for idle in (self.back_button, self.close_button):
            idle.setVisible(not self.is_running)
        self.stop_button.setVisible(self.is_running)
        self.keep_button.setVisible(self.is_running and self.plan.is_trial)
        self.revert_button.setVisible(page is self.run and self._kept is not None)
        self.revert_button.setEnabled(not self.is_busy)
        self._show_model()

    def _show_model(self) -> None:
        project = self._document.project
        id = self._model_step
        is_there = self.page is self.run and id in project
        status = project.status(id) if is_there else ""
        fit = project.result(id) if status == "ok" else None
        is_model = is_there and project.step(id).definition.kind == "model"
        is_single = is_model and self._writes is not None and len(self._writes.loops) == 1
        self.model_button.setText("Show the model" if is_model else "Show before and after")
        self.model_button.setVisible(is_there)
        self.tune_button.setVisible(is_single)
        self.tune_button.setEnabled(fit is not None)
        styled(self.model_button, role="" if is_single else "primary")
        if fit:
            self.run.show_fit(fit)
        elif status == "failed":
            show_banner(
                self.run.outcome,
                f"{'No model could be fitted' if is_model else 'They cannot be compared'}. {project.error(id)}",
                "bad",
            )
        elif is_there:
            show_banner(
                self.run.outcome, "Fitting a model to the record…" if is_model else "Comparing before and after…"
            )

    def _start_over(self, card: str | None, test: str = "", export: Export | None = None) -> bool:
        """On the first page, filled in from the card. Returns False, and changes nothing, while other work goes on."""
        if self.is_busy or self._is_asking:
            return False
        self.plan.leave()
        self._model_step = ""
        self.plant.start_over(card)
        self._aim_at(test, export)
        self._turn_to(self.plant)
        return True

    def _aim_at(self, test: str, export: Export | None) -> None:
        """With an `export`, the test is the trial of those settings."""
        self._export = export
        self.plant.write_in(export.form if export else None)
        self.plan.expect(test, is_trial=export is not None)

    def begin_test(self, card: str | None, test: str) -> None:
        if self._start_over(card, test) and test:
            self.plant.link_and(self._go_on)

    def begin_practice(self, served: Served, test: str) -> None:
        card = card_at(self._document.project, served.connection.address, served.card.pv_tag)
        if self._start_over(card, test):
            self.plant.offer(served.connection, list(served.pvs), list(served.outs), served.card)
            self.plant.connect_link()

    def begin_reading(self, card: str | None) -> None:
        if self._start_over(card):
            self.plant.link_and(self.plant.read_settings)

    def begin_writing(self, card: str, export: Export, current: Export | None) -> None:
        if self._start_over(card, export=export):
            self._current = current
            self.plant.link_and(self._go_on)

    def begin_reverting(self, card: str | None, change: SettingsChange | None) -> None:
        """A `change` that an earlier run left behind was made over the last link, which the first page recalls."""
        if self._start_over(card):
            self.plant.link_and(lambda: self.reverter.offer(change or self.plant.tags.controller.tuning), is_known=True)

    def _tell(self, text: str, tone: Tone) -> None:
        if self.page is self.run:
            self.run.say(text, tone)
        else:
            show_banner(self.plant.state, text, tone)
        self._refresh()

    def _revert_kept(self) -> None:
        if self._kept and self._writes:
            self.reverter.revert(self._kept, self._writes.safety)

    def _on_reverted(self, change: SettingsChange) -> None:
        self._kept = None if change.standing == "old" else change
        self.plant.running = None
        tags = self.plant.tags.controller.tuning.tags.values()
        if (news := self.loop_news) and all(term.tag in tags for term in change.terms):
            self.learned.emit(news, change)
        self._refresh()

    def follow(self, model_step: str) -> None:
        """The step that fits the last test's record."""
        self._model_step = model_step
        self._refresh()

    def _leave_for(self, wanted: Any) -> None:
        self.close()
        wanted.emit(self._model_step)

    def _ask(self, request: Callable[..., Any], *arguments: Any, then: Callable[[Any], object]) -> None:
        def answer(handle: Callable[[Any], object], content: Any) -> None:
            self._is_asking = False
            handle(content)
            self._refresh()

        self._is_asking = True
        self._refresh()
        self.remote.ask(request, *arguments, on_result=partial(answer, then), on_error=partial(answer, self._refuse))

    def _refuse(self, error: PlantloopError) -> None:
        if self.page is not self.plant:
            self.plan.watch()
            self.plan.show_fault(str(error))
            self._turn_to(self.plan)
        elif self.plant.is_real:
            self.plant.show_fault(error)
        else:
            dialogs.tell(self, str(error))

    def _back(self) -> None:
        self._model_step = ""
        if self.page is self.plan or (self.plant.is_real and not self.plant.connected):
            self.plan.leave()
            self._turn_to(self.plant)
        else:
            if self._kept:
                # These settings are written, so the next test is an ordinary one.
                self._aim_at("", None)
            self._look_at_plant()

    def _go_on(self) -> None:
        self.page.flush()
        if self.page.obstacle() or self._is_asking:
            return
        if self.page is self.plant:
            self._look_at_plant()
        elif self.page is self.plan and self.plan.only_records:
            self.plan.toggle_recording()
        elif self.page is self.plan:
            self.plan.leave()
            plan = Plan(**dict(self.plan.plan.settings))
            safety = self.plan.limits
            if self.plant.is_real:
                self._ask_for_writes(plan, safety)
            else:
                self._simulate(plan, safety, self._start)
        elif self._writes:
            self._start(self._writes)

    def _ask_for_writes(self, plan: Plan, safety: Safety) -> None:
        self.plan.remember()
        try:
            wanted = self._export and NewSettings(**dict(self.plant.tags.controller.tuning)).taking(self._export)
        except PlantloopError as error:
            self._refuse(error)
        else:
            self._ask(Desk.plan, self.plan.loops, plan, safety, wanted, then=self._show_writes)

    def _simulate(self, plan: Plan, safety: Safety, then: Callable[[WritePlan], object]) -> None:
        self._ask(Desk.simulate, self.plant.picker.model, self.plant.picker.flaws.settings, plan, safety, then=then)

    def _look_at_plant(self) -> None:
        def enter(loops: Sequence[Loop], simulated_step: float | None = None) -> None:
            self.plan.enter(loops, self._time, simulated_step)
            self._turn_to(self.plan)

        def enter_real(loops: Sequence[Loop], running: RunningSettings | None = None) -> None:
            plant = self.plant
            plant.running = running
            enter(loops)
            self.plan.suit_loop(plant.form.settings.address, plant.card, plant.tags.controller.mode, running)

        def read_on(loops: Sequence[Loop]) -> None:
            if (tuning := self.plant.tags.controller.tuning).tags:
                self._ask(Desk.read_settings, tuning, then=partial(enter_real, loops))
            else:
                enter_real(loops)

        def preview(writes: WritePlan) -> None:
            self._pace(_PREVIEW_RATE * writes.sample_time, False)
            enter([loop.wiring for loop in writes.loops], writes.sample_time)

        if self.plant.is_real:
            self.plant.remember()
            self.plant.tags.end_search()
            with dialogs.telling_faults(self):
                self._ask(Desk.describe, wired(*self.plant.tags.tags), then=read_on)
        else:
            self._simulate(Plan(), Safety(), preview)

    def _pace(self, speed: float | None, is_paused: bool) -> None:
        self.remote.station.pace(speed, is_paused)

    def _show_writes(self, writes: WritePlan) -> None:
        self._writes = writes
        self.arm.enter(writes, self._time, self.plant.card, self._current)
        self._turn_to(self.arm)

    def _start(self, writes: WritePlan) -> None:
        connection = self.plant.connected if self.plant.is_real else None
        self._link = (connection, self.plant.secret) if connection else None
        self._writes = writes
        self._journal = self._kept = None
        self._model_step = ""
        self.is_running = True
        self.run.enter(writes, self._time, self.plant.is_real)
        self._ticket = self.remote.ask(
            Desk.run, writes, on_result=self._on_ended, on_error=self._on_broken, on_news=self._on_news
        )
        self._turn_to(self.run)
        self.news.emit(self.run.summary)

    def stop(self, reason: str = "Stopped by the user.") -> None:
        if self.is_running:
            self.remote.stop(self._ticket, reason)
            self.run.say("Stopping, and putting back what the test changed…", "caution")

    def _on_news(self, kind: str, content: Any) -> None:
        if kind == "begin":
            _, self._journal = content
        self.run.take(kind, content)
        if kind == "alarm":
            self._draw_attention()
        self.news.emit(self.run.summary)

    def _on_ended(self, ended: Ended) -> None:
        assert self._writes is not None
        recording = ended.recording
        self.is_running = False
        self._kept = recording.change if recording.change and recording.change.standing != "old" else None
        self.run.show_end(recording)
        self.news.emit("")
        self.ended.emit(ended, self._writes.plan.test if recording.is_usable else "")
        if self._kept:
            self.plant.running = None
        self._refresh()
        if recording.needs_operator:
            self._raise_alarm(recording.reason)
        elif self._is_closing:
            self.close()
        else:
            QApplication.alert(self)

    def _on_recorded(self, ended: Ended) -> None:
        self.ended.emit(ended, "")
        if self._is_closing:
            self.close()

    def _on_death(self) -> None:
        self.plant.drop_link()
        if not self.is_running:
            self.plant.show_fault(Lost("The link ended unexpectedly. Connect again."))
            self._turn_to(self.plant)

    def _on_broken(self, error: PlantloopError) -> None:
        """The test was refused before it began, or else its process failed and may have left the output anywhere."""
        if not isinstance(error, Lost):
            self.is_running = False
            self.news.emit("")
            self._refuse(error)
            if self._is_closing:
                self.close()
        elif self._link:
            assert self._writes is not None
            self.run.say(f"{error} Putting back what the test changed…", "bad")
            salvage = partial(self._salvage, str(error))
            self.remote.ask(
                Desk.put_back,
                self._writes,
                *self._link,
                change_so_far(self._writes, self._journal),
                on_result=salvage,
                on_error=salvage,
            )
        else:
            self._salvage(str(error), (Restoration([]), None))

    def _salvage(self, cause: str, outcome: PutBack | PlantloopError) -> None:
        assert self._writes is not None
        ended = salvaged(self._writes, self._journal, cause, outcome)
        if isinstance(ended, Ended):
            self._on_ended(ended)
            return
        self.is_running = False
        self.news.emit("")
        self._refresh()
        self._raise_alarm(ended)

    def _raise_alarm(self, text: str) -> None:
        self._is_closing = False
        self.run.say(text, "bad")
        self._draw_attention()
        dialogs.tell(self, text, dialogs.Icon.Critical)

    def _draw_attention(self) -> None:
        self.bring_forward()
        QApplication.beep()

    def bring_forward(self) -> None:
        self.setWindowState(self.windowState() & ~Qt.WindowState.WindowMinimized)
        self.show()
        self.raise_()
        self.activateWindow()

    def closeEvent(self, event: QCloseEvent) -> None:
        """The window stays until the output is known to be safe, and if it is not, until the user has been told."""
        if self.is_busy:
            event.ignore()
            self._is_closing = not self.reverter.is_busy
            self.stop("Stopped by closing the window.")
            self.plan.stop_recording()
            return
        self.plant.picker.withdraw()
        self.plant.password.clear()
        self.remote.close()
        event.accept()
        self.closed.emit()
