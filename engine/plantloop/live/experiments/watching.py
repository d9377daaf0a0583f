"""The test that moves nothing."""

import numpy as np

from plantloop.core.values import Floats
from plantloop.live.experiments.experiment import Experiment, LoopStatus, Status


class Watching(Experiment):
    """It is done a sample before the longest duration, so that it ends as finished."""

    def __init__(self, step: float, duration: float) -> None:
        self._length = duration - step
        self._time = 0.0
        self.targets = np.zeros(0)
        self.notes = []

    def move(self, time: float, measurements: Floats) -> Floats:
        self._time = time
        self.is_done = time >= self._length
        return np.zeros(0)

    def status(self) -> Status:
        progress = LoopStatus(confidence=min(self._time / self._length, 1.0))
        return Status("Finished" if self.is_done else "Watching", (progress,), max(self._length - self._time, 0.0))

    def shortfall(self) -> str:
        return ""
