"""What a fitted model remembers of its record, for the designs that are made on it."""

from typing import Literal

from pydantic import Field

from plantloop.core.notices import Grade
from plantloop.core.values import Value
from plantloop.models.linear.transfer_function import TransferFunction

# "absent" is a path that the engineer rules out, and "adjusted" a gain that was moved to mend a collinear pair.
CellSource = Literal["fitted", "typed", "absent", "adjusted"]


class CellEvidence(Value):
    """How well one path of a matrix is known. It counts only while that path still has this `gain`.

    `gain_error` is half the gain's 95 % interval, and `band` is that of the unit step response at the `band_times`.
    With `integrates`, the gain is a slope.
    """

    cv: str
    input: str
    gain: float
    integrates: bool = False
    gain_error: float | None = Field(None, ge=0, allow_inf_nan=False)
    band_times: tuple[float, ...] = ()
    band: tuple[float, ...] = ()
    grade: Grade = "good"
    source: CellSource = "typed"
    is_locked: bool = False

    def slowed(self, factor: float) -> "CellEvidence":
        scale = 1 / factor if self.integrates else 1.0
        return self.replace(
            gain=self.gain * scale,
            gain_error=self.gain_error and self.gain_error * scale,
            band_times=tuple(time * factor for time in self.band_times),
        )


class PathUncertainty(Value):
    """Plants round the edge of one path's 95 % region, which a design must hold too. Signals count from 0."""

    output: int = Field(ge=0)
    input: int = Field(ge=0)
    plants: tuple[TransferFunction, ...]

    def slowed(self, factor: float) -> "PathUncertainty":
        return self.replace(plants=tuple(plant.slowed(factor) for plant in self.plants))


class RunningPid(Value):
    """The PID that ran while a record was made, in the standard form and the signals' units.

    It is the PID that makes the same moves if it runs once every `row_time`, which is 0 for one that was given.
    """

    kc: float
    ti: float | None = Field(None, gt=0)
    td: float = Field(0.0, ge=0)
    b: float = Field(1.0, ge=0)
    row_time: float = Field(0.0, ge=0)

    def slowed(self, factor: float) -> "RunningPid":
        return self.replace(ti=self.ti and self.ti * factor, td=self.td * factor, row_time=self.row_time * factor)
