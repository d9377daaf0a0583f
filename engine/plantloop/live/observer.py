"""Following a test as it runs."""

from collections.abc import Sequence

from plantloop.live.experiments.experiment import Status
from plantloop.live.recording import Heading, Recording
from plantloop.live.retuning.change import SettingsChange
from plantloop.live.safety.write_plan import WritePlan


class Observer:
    """Is called on the runner's thread, so it must be quick. What it raises during the test ends the test."""

    def armed(self, writes: WritePlan) -> None:
        """The test that is about to begin."""

    def begin(self, heading: Heading) -> None:
        """Nothing has been written to the plant yet."""

    def row(self, row: Sequence[float]) -> None:
        """The time, then each loop's measurement, each one's output and each one's target or set point."""

    def write(self, time: float, tag: str, value: float) -> None:
        """A move is told before it is sent, and a safe output once it has been."""

    def settings(self, change: SettingsChange) -> None:
        """Which of a controller's settings stand: before each is written, and whenever more is known."""

    def status(self, time: float, status: Status) -> None:
        """A few times a second."""

    def alarm(self, text: str) -> None:
        """The operator must know this at once."""

    def end(self, recording: Recording) -> None:
        """The outputs have been put back, or that has been given up."""

    def close(self) -> None:
        """Called last, whatever happened."""
