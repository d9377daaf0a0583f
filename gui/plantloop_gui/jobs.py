"""The queue of work for the worker process."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import QObject, Signal

from plantloop.core.errors import Cancelled, PlantloopError
from plantloop.project.worker import Worker

# How long a job may take to stop by itself before its process is killed. A new process takes seconds to warm up,
# so a job that is merely out of date gets longer than one that the user cancelled.
_GRACE_WHEN_CANCELLED = 0.3
_GRACE_WHEN_OUTDATED = 10.0


@dataclass(eq=False)
class Job:
    """`work` is pickled to the worker. A `speculative` job waits for all others. Like a quiet one, it is unseen."""

    title: str
    work: Callable[[], Any]
    on_result: Callable[[Any], None]
    on_error: Callable[[str], None]
    speculative: bool = False
    is_quiet: bool = False
    kill_at: float | None = None


class JobQueue(QObject):
    changed = Signal()
    progressed = Signal(float, str)
    cancelled = Signal()
    faulted = Signal(str)
    _finished = Signal(object, object)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._worker = Worker()
        self._waiting: list[Job] = []
        self._running: Job | None = None
        self._thread: threading.Thread | None = None
        self._watchers: set[object] = set()
        self._finished.connect(self._deliver)

    @property
    def visible(self) -> list[Job]:
        """The jobs that the user is waiting for, the running one first."""
        return [
            job
            for job in (self._running, *self._waiting)
            if job and not (job.speculative or job.is_quiet) and job.kill_at is None
        ]

    @property
    def is_idle(self) -> bool:
        return self._running is None

    def start_worker(self) -> None:
        self._worker.start()

    def submit(self, job: Job) -> Job:
        self._waiting.append(job)
        self._advance()
        return job

    def withdraw(self, job: Job, grace: float = _GRACE_WHEN_OUTDATED) -> None:
        """Neither of the job's callbacks will be called."""
        if job in self._waiting:
            self._waiting.remove(job)
        job.kill_at = min(job.kill_at or float("inf"), time.monotonic() + grace)
        self.changed.emit()

    def keep_free_for(self, watcher: object, is_watching: bool) -> None:
        """While any view needs a prompt answer for each frame, no speculative job runs."""
        self._watchers = self._watchers | {watcher} if is_watching else self._watchers - {watcher}
        if is_watching and self._running and self._running.speculative:
            self.withdraw(self._running)
        self._advance()

    def cancel_all(self) -> None:
        for job in (*self._waiting, self._running):
            if job is not None:
                self.withdraw(job, _GRACE_WHEN_CANCELLED)
        self.cancelled.emit()

    def close(self) -> None:
        self.cancel_all()
        self._worker.close()
        if self._thread:
            self._thread.join()

    def _advance(self) -> None:
        ready = [job for job in self._waiting if not (job.speculative and self._watchers)]
        if self._running is None and ready:
            self._running = min(ready, key=lambda job: job.speculative)
            self._waiting.remove(self._running)
            # Sending a large record down the pipe blocks, so even that happens off the window's thread.
            self._thread = threading.Thread(target=self._attend, args=(self._running,), daemon=True)
            self._thread.start()
        self.changed.emit()

    def _attend(self, job: Job) -> None:
        def listen(fraction: float | None, activity: str) -> None:
            if not job.speculative:
                self.progressed.emit(fraction, activity)

        try:
            self._finished.emit(self._worker.call(job.work, listen, lambda: job.kill_at), None)
        except Exception as error:
            self._finished.emit(None, error)

    def _deliver(self, result: Any, error: Exception | None) -> None:
        job = self._running
        self._running = None
        try:
            if job is None or job.kill_at is not None or isinstance(error, Cancelled):
                return
            if error is None:
                job.on_result(result)
            elif isinstance(error, PlantloopError):
                job.on_error(str(error))
            else:
                job.on_error("It stopped because of a fault in Plantloop.")
                if not job.speculative:
                    self.faulted.emit(str(error))
        finally:
            self._advance()
