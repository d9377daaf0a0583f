"""A diagram that runs one scan at a time, on readings that come from anywhere."""

import math

import numpy as np
from numpy.typing import ArrayLike

from plantloop.blocks import signals
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.dynamics import Linear
from plantloop.blocks.limiting import Limiter, Select
from plantloop.blocks.lowering import Conditions, Travel
from plantloop.blocks.mpc_block import MpcBlock, MpcSwitches
from plantloop.blocks.pid_block import PidBlock
from plantloop.blocks.python_block import PythonBlock
from plantloop.blocks.upstream import blocks_before
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import counted
from plantloop.core.values import Floats
from plantloop.operations.program import Program

# After a longer pause than this many scans, nothing is gained by making up more of them.
_MOST_MISSED = 100_000
# An input is taken to be read back to this share of its range, as by a converter of ten bits.
RESOLUTION = 1e-3


class Stepper(MpcSwitches):
    """It takes over a plant with these `readings` and `inputs` with no bump, even away from its `setpoints`.

    It runs the same table of operations as a simulation. All values are the plant's own. An input that is read back
    within its `resolution` counts as applied. By default that is 0.1 % of its range, or with no range, of its value.
    """

    def __init__(
        self,
        diagram: Diagram,
        readings: ArrayLike,
        inputs: ArrayLike,
        *,
        setpoints: ArrayLike | None = None,
        scan_time: float | None = None,
        low: ArrayLike = -math.inf,
        high: ArrayLike = math.inf,
        resolution: ArrayLike | None = None,
    ) -> None:
        if not isinstance(diagram, Diagram) or diagram.of_kind(PythonBlock):
            raise SettingsError("A stepper needs a Diagram of blocks, such as a design's `diagram`.")
        step = scan_time or diagram.scan_time
        if not (isinstance(step, int | float) and 0 < step < math.inf):
            raise SettingsError("A stepper needs a scan time above 0.")
        self.scan_time = step
        self._readings, self._inputs = _numbers(readings, "readings"), _numbers(inputs, "inputs")
        outputs, count = len(self._readings), len(self._inputs)
        self._setpoints = self._readings if setpoints is None else _numbers(setpoints, "setpoints", outputs)
        if not np.isfinite([*self._readings, *self._inputs, *self._setpoints]).all():
            raise SettingsError("A controller cannot start from readings, inputs or set points that are not numbers.")
        diagram.check_fits((outputs, count))
        lows, highs = _numbers(low, "low", count), _numbers(high, "high", count)
        if not (lows < highs).all():
            raise SettingsError("Each input's low must be a number below its high.")
        self._ranges = highs - lows
        self._resolution = None if resolution is None else _numbers(resolution, "resolution", count)
        if self._resolution is not None and not (self._resolution >= 0).all():
            raise SettingsError("The resolution must be 0 or more.")
        first_setpoints = self._setpoints
        if not _rests_with_an_error(diagram):
            self._setpoints = self._readings
        rest = diagram.rest(self._readings.tolist(), self._inputs.tolist(), self._setpoints.tolist())
        ends = zip(lows.tolist(), highs.tolist(), strict=True)
        travels = {signals.move(input): Travel(*pair) for input, pair in enumerate(ends)}
        table = diagram.lowered(Conditions(step, travels, allows_manual=True), rest)
        for output in diagram.terminals(signals.MEASUREMENT):
            table.define(signals.measurement(output), table.fed(signals.measurement(output)))
        for block in diagram.outputs:
            table.record(table.value(block.command))
        self._program, self._moved = Program(table.table()), diagram.moved
        self._lone_mpc = diagram.lone_mpc
        self._feeds = dict.fromkeys(self._program.table.feeds, 0.0)
        self._commands = self._inputs.copy()
        self._before: list[Floats] | None = None
        if (first_setpoints != self._setpoints).any() or _sets_a_setpoint_by_limits(diagram):
            # The bias takes up what the error does at once.
            given = self._departures(first_setpoints, self._readings, self._inputs)
            self._feeds = {name: given[name] for name in self._feeds}
            self._scan(self._inputs)

    def step(
        self, setpoints: ArrayLike, readings: ArrayLike, disturbances: ArrayLike | None = None, elapsed: float = 0.0
    ) -> Floats:
        """All the plant's inputs, to be held until the next scan. `disturbances` has a value for each input.

        A value that is needed and is not a number makes this a scan in manual, on the last good values: the inputs and
        the integrals stand still, while models and dead times keep time. So does a value that makes a block divide
        by zero, and each scan that was missed, if the time `elapsed` since the last step is given. A lone MPC
        carries on while it has any good reading, and predicts the others.
        """
        given = self._departures(setpoints, readings, self._inputs if disturbances is None else disturbances)
        if not (isinstance(elapsed, int | float) and 0 <= elapsed < math.inf):
            raise SettingsError("The time that has elapsed must be 0 or more.")
        if (missed := min(round(elapsed / self.scan_time) - 1, _MOST_MISSED)) > 0:
            self._scan(self._commands, missed)
        last_feeds, last_commands = self._feeds, self._commands.copy()
        self._feeds = last_feeds | {name: given[name] for name in last_feeds if math.isfinite(given[name])}
        bridged = self._bridged(given)
        is_good = all(math.isfinite(given[name]) or name in bridged for name in self._feeds)
        self._before = self._program.snapshot()
        self._scan(np.full(len(self._inputs), np.nan) if is_good else last_commands)
        if self._program.has_overflowed_since(self._before):
            self._program.take_back(self._before)
            self._feeds = last_feeds
            self._scan(last_commands)
        return self._commands.copy()

    def track(self, applied: ArrayLike) -> None:
        """Say what the plant was given after the last step, such as in manual. The next step carries on from there."""
        values = _numbers(applied, "applied", len(self._inputs))
        sizes = np.where(np.isfinite(self._ranges), self._ranges, np.maximum(abs(self._commands), abs(self._inputs)))
        resolution = RESOLUTION * sizes if self._resolution is None else self._resolution
        held = np.where(abs(values - self._commands) <= resolution, np.nan, values)
        if self._before is None:
            raise SettingsError("There is nothing to track before the first step.")
        if np.isfinite(held[self._moved]).any():
            self._program.take_back(self._before)
            # An input that was held in that scan stays so.
            self._scan(np.where(np.isfinite(held), held, self._held))

    def _bridged(self, given: dict[str, float]) -> list[str]:
        """Tell a lone MPC which readings to predict, and give their names."""
        if not self._lone_mpc:
            return []
        names = self._lone_mpc.measurements
        is_missing = np.array([not math.isfinite(given.get(name, 0.0)) for name in names])
        self._mpc_routine.do_without(is_missing)
        return [] if is_missing[list(self._lone_mpc.mpc.measured)].all() else list(names)

    def _departures(self, setpoints: ArrayLike, readings: ArrayLike, disturbances: ArrayLike) -> dict[str, float]:
        sides = (
            ("setpoints", setpoints, self._setpoints, signals.setpoint),
            ("readings", readings, self._readings, signals.measurement),
            ("disturbances", disturbances, self._inputs, signals.disturbance),
        )
        return {
            named(number): departure
            for title, values, start, named in sides
            for number, departure in enumerate((_numbers(values, title, len(start)) - start).tolist())
        }

    def _scan(self, held: Floats, scans: int = 1) -> None:
        """With the inputs in manual at those of these values that are numbers."""
        self._held = held.copy()
        for input in self._moved:
            is_manual = math.isfinite(held[input])
            self._program[signals.move(input), "is manual"] = float(is_manual)
            self._program[signals.move(input), "by hand"] = held[input] - self._inputs[input] if is_manual else 0.0
        self._commands[self._moved] = self._program.run(self._feeds, scans)[:, -1]


def _sets_a_setpoint_by_limits(diagram: Diagram) -> bool:
    """Then that set point may be elsewhere at the first scan than at rest, where no limit or select acts."""
    setpoints = [block.setpoint for block in diagram.of_kind(PidBlock) if isinstance(block.setpoint, str)]
    return any(isinstance(block, Limiter | Select) for block in blocks_before(diagram.blocks, setpoints))


def _rests_with_an_error(diagram: Diagram) -> bool:
    """A PID and an MPC know the error that they start with. A linear block sees only what changes after the start."""
    has_linear_integrator = any(isinstance(block, Linear) and block.rests_anywhere for block in diagram.blocks)
    return bool(diagram.pids or diagram.of_kind(MpcBlock)) and not has_linear_integrator


def _numbers(values: ArrayLike, name: str, count: int | None = None) -> Floats:
    try:
        numbers = np.array(values, dtype=float).reshape(-1)
        return numbers if count is None else np.broadcast_to(numbers, count).copy()
    except (TypeError, ValueError):
        raise SettingsError(f"'{name}' must be {counted(count, 'number') if count else 'numbers'}.") from None
