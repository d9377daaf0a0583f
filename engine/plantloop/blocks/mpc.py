"""A designed MPC as a value: its matrices, which are built once, and what it foresees at a sample."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from plantloop.core.values import Array, Floats, Value
from plantloop.models.model import Channel

if TYPE_CHECKING:
    from plantloop.blocks.mpc_law import MpcLaw

_FOR_DISPLAY = ("kind", "paths", "path_corrections", "input_channels", "output_channels")


class Forecast(Value):
    """The outputs from the next sample on, and the moved inputs from this one on, with a row for each signal."""

    outputs: Array
    moves: Array


class SteadyProgram(Value):
    """See `SteadyOptimiser`. Unless it `is_followed`, it only tells the operator where the plant can settle.

    `goals` count through the MVs' limits, the CVs' limits, the CVs' drifts and the CVs' set points. They stand in the
    order in which they are met: `ends` has the number of the hard ones, and then the number up to each rank. A breach
    costs as a change in z of its size over its `softness`. The MVs at the places in `prefers` have `preferred` values.
    """

    is_followed: bool
    unmoved: Array
    effects: Array
    goals: tuple[int, ...]
    ends: tuple[int, ...]
    softness: Array
    zones: Array
    costs: Array
    push: Array
    prefers: tuple[int, ...]
    preferred: Array
    pace: float = 1.0


def _no_numbers() -> Any:
    return Field(default_factory=lambda: np.zeros(0))


class Mpc(Value):
    """See `MpcLaw`. `inputs` and `outputs` are the operating point. Inputs are `moved`, `known` or neither.

    Each bound of the two problems grows by its scale times the limit in force at its slot. A controller that the first
    release stored has no `optimiser` and no slots: its limits are within its matrices, and cannot be changed.
    """

    kind: Literal["mpc"] = "mpc"
    sample_time: float
    inputs: tuple[float, ...]
    outputs: tuple[float, ...]
    moved: tuple[int, ...]
    known: tuple[int, ...]
    measured: tuple[int, ...]
    preview: int
    low: Array
    high: Array
    rate: Array
    output_low: Array
    output_high: Array
    begin: Array
    expect: Array
    advance: Array
    correct: Array
    limit_rows: Array
    aim: Array
    target_rows: Array
    target_size: int
    paths: Array
    path_corrections: Array
    optimiser: SteadyProgram | None = None
    limit_slots: tuple[int, ...] = ()
    limit_scales: Array = _no_numbers()
    aim_slots: tuple[int, ...] = ()
    aim_scales: Array = _no_numbers()
    input_channels: tuple[Channel, ...] = ()
    output_channels: tuple[Channel, ...] = ()

    @property
    def follows_optimiser(self) -> bool:
        return bool(self.optimiser and self.optimiser.is_followed)

    @property
    def has_setpoints(self) -> bool:
        first_setpoint = len(self.moved) + 2 * len(self.outputs)
        return self.optimiser is None or any(goal >= first_setpoint for goal in self.optimiser.goals)

    @property
    def design(self) -> dict[str, Any]:
        """All that the law needs."""
        design = {name: value for name, value in self if name not in _FOR_DISPLAY}
        return design | {"optimiser": dict(self.optimiser or {})}

    def law(self) -> "MpcLaw":
        from plantloop.blocks.mpc_law import MpcLaw

        return MpcLaw(self.design)

    def forecast(self, known: Floats, correction: Floats) -> Forecast:
        """The plan behind a move, from the law's `vector` and `correction` after it."""
        both = self.paths @ known + self.path_corrections @ correction
        outputs, moves = np.split(both.T, [len(self.outputs)])
        return Forecast(outputs=outputs, moves=moves)
