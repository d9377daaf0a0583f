"""What is done to a closed loop, and what comes of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from plantloop.core.displayable import frame_of
from plantloop.core.presentation import TimeSeries
from plantloop.core.values import Array, Floats, Value
from plantloop.models.model import Channel, columns_for
from plantloop.simulation.schedule import Schedule

# A run of more scans than this is thinned to so many after each event, and so many spread over the rest.
_MOST_UNTHINNED, _DENSE_SCANS, _SPREAD_SCANS = 500_000, 10_000, 5_000


class Valve(NamedTuple):
    """One of the `Valves`."""

    low: float
    high: float
    rate: float
    dead_band: float
    slip: float

    def are_at_limits(self, moves: Floats) -> np.ndarray:
        """For each move, but for rounding."""
        slack = 1e-12 * max(moves.max(), -moves.min())
        return np.asarray((moves <= self.low + slack) | (moves >= self.high - slack))


class Valves(NamedTuple):
    """One number for each input, or one for all, in the plant's units. The rate is per unit of time.

    The stem trails the command by half the `dead_band`, and sticks until the command has gone `slip` further.
    """

    low: Floats | float = -math.inf
    high: Floats | float = math.inf
    rate: Floats | float = math.inf
    dead_band: Floats | float = 0.0
    slip: Floats | float = 0.0

    @property
    def can_stick(self) -> bool:
        return bool(np.any(self.dead_band) or np.any(self.slip))

    @property
    def have_limits(self) -> bool:
        return any(np.isfinite(limit).any() for limit in (self.low, self.high, self.rate))

    def each(self, count: int) -> list[Valve]:
        table = np.empty((len(self), count))
        for row, values in zip(table, self, strict=True):
            row[:] = values
        return [Valve(*column) for column in table.T.tolist()]


@dataclass(frozen=True)
class Scenario:
    """From rest at the operating point, or from the `first_state` of typed equations.

    `noise` is the standard deviation of white noise on each measurement. `step` is the scan time of a controller that
    has none, or else one is chosen that acts as continuous. The run ends once an output departs by its `ceiling`.
    If it `may_thin`, a very long run keeps every scan just after each event, and ever fewer later on.
    """

    duration: float = 0.0
    schedule: Schedule = field(default_factory=lambda: Schedule((), {}))
    noise: Floats | float = 0.0
    seed: int = 0
    valves: Valves = field(default_factory=Valves)
    anti_windup: bool = True
    step: float | None = None
    ceiling: Floats | float = 1e30
    first_state: Floats | None = None
    may_thin: bool = False

    def kept_scans(self, step: float) -> np.ndarray | None:
        """Those of a run that is thinned, or else None."""
        count = round(self.duration / step) + 1
        if not self.may_thin or count <= _MOST_UNTHINNED:
            return None
        after = np.append(np.arange(-2, _DENSE_SCANS), np.geomspace(_DENSE_SCANS, count, _SPREAD_SCANS)).astype(int)
        changes = {time for event in self.schedule.events for time in (event.time, event.time + event.ramp)}
        spread = np.linspace(0, count - 1, _SPREAD_SCANS).astype(int)
        return np.unique(np.concatenate([spread, *(round(time / step) + after for time in changes)]).clip(0, count - 1))

    def with_events(self, schedule: Schedule, duration: float) -> "Scenario":
        return replace(self, schedule=schedule, duration=duration)


class Run(Value):
    """In the plant's units, with a row for each signal. `outputs` are the true ones, without noise.

    `moves` are the commands, and `positions` where the valves went, if they can stick. `watched` has what typed
    equations were asked to show, and `failure` says why they could not go on. `failures` counts the scans at which an
    MPC's solver failed.
    """

    time: Array
    setpoints: Array
    outputs: Array
    moves: Array
    positions: Array | None = None
    watched: Array | None = None
    is_whole: bool = True
    failure: str = ""
    failures: int = 0

    def trace(self) -> TimeSeries:
        return TimeSeries.of_loop(self.time, self.setpoints, self.outputs, self.moves)

    def to_frame(self) -> Any:
        """A pandas DataFrame with the columns r1, y1, u1 and so on."""
        return frame_of(self.trace())

    def series(
        self, inputs: Sequence[Channel], outputs: Sequence[Channel], held: Sequence[int], label: str = ""
    ) -> TimeSeries:
        """Under the signals' names. Only the `held` outputs have set points."""
        columns = columns_for([outputs[place] for place in held], self.setpoints[list(held)], "set point")
        columns += [*columns_for(outputs, self.outputs), *columns_for(inputs, self.moves)]
        if self.positions is not None:
            columns += columns_for(inputs, self.positions, "position")
        return TimeSeries(self.time, columns, label=label)

    def cut(self, rows: slice | np.ndarray) -> Self:
        """With only these scans."""
        arrays = {name: value[..., rows] for name, value in self if isinstance(value, np.ndarray)}
        return self.replace(**arrays)
