"""What the runner asks of any test: one move for each sample of the measurements."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from plantloop.core.values import Floats


class NoCycle(Exception):
    """The test cannot work on this plant, and must end. The message says why and what to change."""


class ExperimentFault(Exception):
    """It has found a fault that the guard cannot see, and ends as if the guard had. The message says why."""


@dataclass(frozen=True)
class LoopStatus:
    """One loop's running figures, None until known.

    `amplitude` is half the measurement's swing and `ultimate_gain` the signed describing-function estimate.
    `confidence` rises from 0 to 1, at which the loop's test ends by itself.
    """

    cycles: int = 0
    amplitude: float | None = None
    period: float | None = None
    ultimate_gain: float | None = None
    hysteresis: float | None = None
    confidence: float = 0.0


@dataclass(frozen=True)
class Status:
    """`phase` is a few words for the operator. `time_left` is the test's own guess, in seconds.

    The runner fills in `late_scans`. A plant test names the cells that are still `poorly_known`, the worst first.
    """

    phase: str
    loops: tuple[LoopStatus, ...]
    time_left: float | None = None
    late_scans: int = 0
    poorly_known: tuple[str, ...] = ()


class Experiment(ABC):
    """Arrays have an entry for each loop. Times are seconds since the first sample, and need not be evenly spaced.

    A move costs the same however long the test has run. `targets` are the values that relays switch about, and NaN
    where there is none. `notes` list what the test chose or changed by itself.
    """

    is_done: bool = False
    targets: Floats
    notes: list[str]

    def observe(self, inputs: Floats) -> None:  # noqa: B027
        """Before each move: the outputs as the plant really has them, and then any measured disturbances."""

    @abstractmethod
    def move(self, time: float, measurements: Floats) -> Floats:
        """The outputs to hold until the next sample. May raise `NoCycle` or `ExperimentFault`."""

    @abstractmethod
    def status(self) -> Status: ...

    def conclude(self) -> None:  # noqa: B027
        """Once the outputs are safe: add to the `notes` what takes too long to work out between two samples."""

    @abstractmethod
    def shortfall(self) -> str:
        """If the test ended now, why its record could not give a model; or nothing if it could."""
