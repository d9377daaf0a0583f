"""What a fitted model remembers of its record, for the designs that are made on it."""

from pydantic import Field

from plantloop.core.values import Value
from plantloop.models.linear.transfer_function import TransferFunction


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
