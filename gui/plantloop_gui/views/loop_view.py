"""A simulated loop that runs as the user watches, and is changed by hand as it goes."""

import time
import uuid
from collections.abc import Callable
from functools import partial

import numpy as np
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QDialog, QWidget

from plantloop.analysis.comparing import forecast_charts
from plantloop.analysis.comparing.hand_run import LoopFrame, Order, carry_on
from plantloop.core.numbers import TimeUnit, listed, round_down, show
from plantloop.core.presentation import Chart, Panel, Series
from plantloop.loop.running import Stretch
from plantloop_gui.forms.editors import DropDown
from plantloop_gui.jobs import Job, JobQueue
from plantloop_gui.manual.viewer import offer_help
from plantloop_gui.plots.chart_view import ChartView
from plantloop_gui.views.operator_table import OperatorTables
from plantloop_gui.widgets import STRETCH, button, column, frame, label, row, scrolling, show_banner

_FRAME_MS = 80
# A frame that is later than this is not made up for, and one frame never holds more scans than this.
_LONGEST_FRAME = 0.5
_MOST_SCANS_A_FRAME = 20_000
_MOST_SCANS_OF_AN_MPC = 50
# The plot holds this many of the loop's own time scales, and at first one passes in about a second.
_SHOWN_SCALES = 80
_SPEED_FACTORS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 50)
# An MPC's table takes longer to read than a plot.
_FIRST_FACTOR_OF_AN_MPC = 0.2
# A loop with a time scale from this many seconds to one is run in real time at first.
_NEARLY_REAL_TIME = 0.5
_FEWEST_SHOWN_SCANS = 100
# An MPC's past is kept to this many horizons, so that its plan can be seen beside it.
_SHOWN_HORIZONS = 4
# An output that hardly moves gets an axis of this share of the largest swing, so that rounding is not magnified.
_LEAST_RANGE = 0.01
# Of the window's width.
_MOST_FOR_TABLES = 0.62


class LoopView(QDialog):
    """The loop itself runs in the worker process, where `start` makes it under a key. `loop` is its latest frame."""

    def __init__(self, jobs: JobQueue, start: Callable[[str], LoopFrame], unit: TimeUnit, parent: QWidget) -> None:
        super().__init__(parent)
        offer_help(self, lambda: "running-mpc" if self.loop and self.loop.limits else "comparing")
        self.setWindowTitle("Run the loop by hand (simulated)")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._jobs = jobs
        self._start = start
        self._key = uuid.uuid4().hex
        self._unit = unit
        self.loop: LoopFrame | None = None
        self.history: Stretch | None = None
        self.tables: OperatorTables | None = None
        self._orders: list[Order] = []
        self._limits_since = 0.0
        self._job: Job | None = None
        self._last_frame = time.monotonic()
        self._timer = QTimer(self, interval=_FRAME_MS)
        self._timer.timeout.connect(self._ask_for_frame)
        self.verdict = label(role="banner", wrap=True)
        self.problem = label(role="banner", wrap=True)
        self.problem.hide()
        self.chart = ChartView()
        self._clock = label()
        self.speed = DropDown()
        self.speed.setAccessibleName("Speed")
        self.pause_button = button("Pause", self._toggle, "primary")
        self.restart_button = button("Restart", self._restart)
        self._controls = scrolling(QWidget())
        footer = row(
            self._clock,
            label("Nothing here changes the project, or reaches a plant.", "caption"),
            STRETCH,
            label("Speed", "muted"),
            self.speed,
            self.restart_button,
            self.pause_button,
            margin=(16, 9),
        )
        plots = column(self.verdict, self.problem, self.chart, margin=(12, 8))
        plots.setStretchFactor(self.chart, 1)
        layout = column(row(self._controls, frame(plots, "sheet"), spacing=0), frame(footer, "footer"), spacing=0)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.resize(max(int(0.97 * parent.width()), 900), max(int(0.94 * parent.height()), 560))
        jobs.cancelled.connect(self._stop)
        jobs.keep_free_for(self._key, True)
        self._restart()

    def done(self, result: int) -> None:
        self._stop()
        self._jobs.keep_free_for(self._key, False)
        super().done(result)

    def _stop(self) -> None:
        self._set_running(False)
        if self._job:
            self._jobs.withdraw(self._job)
        self._job = None

    def _restart(self) -> None:
        self._stop()
        self.loop = None
        self.history = None
        self._orders = []
        self._limits_since = 0.0
        show_banner(self.verdict, "Starting…")
        show_banner(self.problem, "")
        self._job = self._jobs.submit(
            Job("Starting the loop", partial(self._start, self._key), self._on_started, self._on_error)
        )

    def _toggle(self) -> None:
        self._set_running(not self._timer.isActive() and self.loop is not None)

    def _set_running(self, is_running: bool) -> None:
        self._last_frame = time.monotonic()
        if is_running:
            self._timer.start()
        else:
            self._timer.stop()
        self.pause_button.setText("Pause" if is_running else "Run")

    def _on_error(self, message: str) -> None:
        self._job = None
        self._stop()
        show_banner(self.verdict, message, "bad")

    def _on_started(self, loop: LoopFrame) -> None:
        usual = round_down(loop.time_scale)
        if loop.time_scale > _NEARLY_REAL_TIME:
            usual = max(usual, 1.0)
        speeds = sorted({1.0, *(usual * factor for factor in _SPEED_FACTORS)})
        first = usual * _FIRST_FACTOR_OF_AN_MPC if loop.status and usual > 1 / _FIRST_FACTOR_OF_AN_MPC else usual
        self.speed.offer({speed: "Real time" if speed == 1 else f"{show(speed)} ×" for speed in speeds}, first)
        self.tables = OperatorTables(loop, self._unit)
        self.tables.ordered.connect(self._order)
        self.tables.refused.connect(lambda text: show_banner(self.problem, text, "bad"))
        self.tables.plots_chosen.connect(self._draw)
        self._controls.setWidget(self.tables)
        wanted = self.tables.wanted_width + self._controls.verticalScrollBar().sizeHint().width()
        self._controls.setFixedWidth(min(wanted, int(_MOST_FOR_TABLES * self.width())))
        self._set_running(True)
        self._on_frame(loop)

    def _order(self, orders: list[Order]) -> None:
        """While it is paused, a frame of no time still brings the new targets."""
        self._orders += orders
        if not self._timer.isActive():
            self._ask_for_frame()

    def _ask_for_frame(self) -> None:
        if self._job or not self.loop:
            return
        now = time.monotonic()
        elapsed = min(now - self._last_frame, _LONGEST_FRAME) if self._timer.isActive() else 0.0
        most_scans = _MOST_SCANS_OF_AN_MPC if self.loop.limits else _MOST_SCANS_A_FRAME
        work = partial(carry_on, self._key, self._orders, min(elapsed * self.speed.value, most_scans * self.loop.step))
        self._last_frame = now
        self._orders = []
        self._job = self._jobs.submit(Job("", work, self._on_frame, self._on_error, is_quiet=True))

    def _on_frame(self, loop: LoopFrame) -> None:
        self._job = None
        if self.loop and self.loop.limits and loop.limits and not loop.limits.are(self.loop.limits):
            self._limits_since = self.loop.time
        self.loop = loop
        cost = f"    Cost at the targets: {show(loop.status.cost)}" if loop.status and loop.status.cost else ""
        self._clock.setText(f"Simulated time: {self._unit.show(loop.time)}{cost}")
        if loop.has_run_away:
            self._set_running(False)
        if loop.refusals:
            show_banner(self.problem, " ".join(loop.refusals), "bad")
        stretch = loop.stretch
        if self.history:
            kept = self.history.time > loop.time - _shown_time(loop)
            pairs = zip(self.history, stretch, strict=True)
            stretch = Stretch(*(np.concatenate([old[..., kept], new], axis=-1) for old, new in pairs))
        self.history = stretch
        self._show_verdict(loop)
        self._draw()
        # A frame that was made before an order would put its cell back for a moment.
        if self._orders:
            self._order([])
        elif self.tables and stretch.time.size:
            self.tables.show_frame(loop, stretch.readings[:, -1].tolist(), stretch.moves[:, -1].tolist())

    def _show_verdict(self, loop: LoopFrame) -> None:
        verdict, tone = loop.verdict, loop.verdict.tone
        text = f"{loop.label}: {verdict.in_words} in automatic{verdict.proviso}"
        if verdict.stable:
            text += f", with a peak sensitivity of {show(verdict.ms, digits=3)}"
        if (limits := loop.limits) and (plan := loop.forecast):
            before = plan.moves[:, 0]
            if self.history and len(self.history.time) > 1:
                before = self.history.moves[list(limits.moved), -2]
            text += ". " + forecast_charts.active_now(limits, loop.outputs, loop.inputs, plan, before)
            if loop.failures:
                text += f". The solver has failed at {loop.failures} samples"
        if status := loop.status:
            if status.limits and tone == "good":
                # The margins say nothing of the loop as it is now.
                tone = "neutral"
            if given_up := [cv.name for cv in status.cvs if cv.given_up or cv.name in status.drifting]:
                text += f". Given up: {listed(given_up, 4)}"
            if status.is_unbounded:
                text += ". No limit bounds the cost now, so it is not sought"
            if (given_up or status.is_unbounded) and tone != "bad":
                tone = "caution"
        if loop.has_run_away:
            show_banner(self.verdict, f"{text}. The plant has run away; press Restart.", "bad")
        else:
            show_banner(self.verdict, f"{text}.", tone)

    def _draw(self) -> None:
        if self.loop and self.tables and self.history and len(self.history.time) > 1 and any(self.tables.plotted):
            self.chart.show_chart(self._chart_of(self.loop, self.history, *self.tables.plotted))

    def _chart_of(self, loop: LoopFrame, run: Stretch, outputs: list[int], inputs: list[int]) -> Chart:
        size = self._unit.size
        run = run._replace(time=run.time / size)
        if loop.limits and set(inputs) <= set(loop.limits.moved):
            limits, channels = loop.limits._replace(since=self._limits_since / size), (loop.outputs, loop.inputs)
            answers, moves = forecast_charts.panels(
                limits, channels, loop.held, run, loop.step / size, loop.forecast, (outputs, inputs)
            )
            return Chart("Running", self._unit.axis, (*answers, *moves))
        least_range = _LEAST_RANGE * np.ptp(run.readings, axis=1).max()
        panels = []
        for i in outputs:
            series = []
            if i in loop.held:
                series.append(Series("Set point", run.time, run.setpoints[i], "reference"))
            series.append(Series("Measurement", run.time, run.readings[i]))
            panels.append(Panel(loop.outputs[i].label, tuple(series), 3, least_range))
        for j in inputs:
            output = Series("Controller output", run.time, run.moves[j], "steps", 1)
            panels.append(Panel(loop.inputs[j].label, (output,), 2))
        return Chart("Running", self._unit.axis, tuple(panels))


def _shown_time(loop: LoopFrame) -> float:
    shown = max(_SHOWN_SCALES * loop.time_scale, _FEWEST_SHOWN_SCANS * loop.step)
    if loop.forecast:
        scans = max(_SHOWN_HORIZONS * loop.forecast.moves.shape[1], _FEWEST_SHOWN_SCANS)
        shown = min(shown, scans * loop.step)
    return shown
