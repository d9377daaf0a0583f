"""The running job, its progress, and the button that interrupts it."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QProgressBar, QWidget

from plantloop_gui.jobs import Job, JobQueue
from plantloop_gui.widgets import label, row, tool_button

# A job shorter than this would only make the bar flicker.
_SHOW_AFTER_MS = 200


class JobBar(QWidget):
    def __init__(self, jobs: JobQueue) -> None:
        super().__init__()
        self._jobs = jobs
        self._job: Job | None = None
        self.text = label(role="muted")
        self._bar = QProgressBar(textVisible=False)
        self._bar.setFixedWidth(160)
        # A wizard's Cancel stands beside it, and a live test's Stop may, so it has a word of its own.
        self.cancel = tool_button("Interrupt", "stop-circle-outline", "bad", with_text=True)
        self.cancel.clicked.connect(jobs.cancel_all)
        self.setLayout(row(self.text, self._bar, self.cancel, margin=(6, 0)))
        self._delay = QTimer(self, singleShot=True, interval=_SHOW_AFTER_MS)
        self._delay.timeout.connect(self.show)
        self.hide()
        jobs.changed.connect(self._refresh)
        jobs.progressed.connect(self._show_progress)

    def _refresh(self) -> None:
        job = next(iter(self._jobs.visible), None)
        if job is None:
            self._delay.stop()
            self.hide()
        elif job is not self._job:
            self.text.setText(job.title)
            self._bar.setRange(0, 0)
            if not self._delay.isActive():
                self._delay.start()
        self._job = job

    def _show_progress(self, fraction: float, activity: str) -> None:
        if self._job:
            self.text.setText(f"{self._job.title} · {activity}")
            self._bar.setRange(0, 100)
            self._bar.setValue(round(100 * fraction))
