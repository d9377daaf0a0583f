"""What live control will do: which controller, with which set points, how often, and whether it writes."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

from plantloop.blocks.dynamics import ModelBlock, StateSpaceBlock
from plantloop.blocks.mpc_block import MpcBlock
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import SECONDS_IN, counted, listed, round_down, show
from plantloop.core.values import Value
from plantloop.design.controller_file import SavedController
from plantloop.live.control.terminals import Range, Terminals, terminals_of

# Is asked at each scan, with the seconds since the first, for the set points. None leaves them as they are.
Steering = Callable[[float], Sequence[float] | None]

# In seconds. A controller that was designed as continuous is scanned this often, or so many times in an integral time.
_USUAL_SCAN = 0.1
_SHORTEST_SCAN = 0.02
_SCANS_IN_INTEGRAL_TIME = 10


class ControlPlan(Value):
    """`setpoints` are in the plant's units. With none, each measurement is held where it is at the start.

    In shadow the moves are only recorded, and nothing is written.
    """

    test: Literal["control"] = "control"
    controller: SavedController
    setpoints: tuple[float, ...] = ()
    is_shadow: bool = True

    @property
    def is_in_manual(self) -> bool:
        """The plant's controller must be, since this one moves the output."""
        return True

    @property
    def needs_pairs(self) -> bool:
        return False

    @property
    def terminals(self) -> Terminals:
        return terminals_of(self.controller)

    @property
    def seconds_per_unit(self) -> float:
        """The controller's times are in its model's unit, and a link's are in seconds."""
        return SECONDS_IN[self.controller.time_unit]

    @property
    def designed_scan(self) -> float | None:
        """In seconds."""
        scan_time = self.controller.diagram.scan_time
        return scan_time * self.seconds_per_unit if scan_time else None

    def scan_time(self, asked: float | None) -> float:
        """In seconds."""
        diagram = self.controller.diagram
        designed = self.designed_scan
        if not designed:
            integral_times = [pid.ti * self.seconds_per_unit for pid in diagram.pids if pid.ti]
            fine_enough = min(integral_times, default=math.inf) / _SCANS_IN_INTEGRAL_TIME
            return asked or round_down(min(max(fine_enough, _SHORTEST_SCAN), _USUAL_SCAN))
        if not asked or math.isclose(asked, designed, rel_tol=1e-6):
            return designed
        if (
            diagram.of_kind(MpcBlock)
            or any(block.sample_time for block in diagram.of_kind(StateSpaceBlock))
            or any(block.model.period for block in diagram.of_kind(ModelBlock))
        ):
            raise SettingsError(
                f"'{diagram.name}' was designed for a scan every {show(designed, 's')}, and runs at no other. Leave "
                "out `sample_time`, or design it again."
            )
        return asked

    def checked_setpoints(self, given: Sequence[float], pv_limits: Sequence[Range]) -> tuple[float, ...]:
        """One for each output that is held. A list with one for each measurement is taken too."""
        terminals = self.terminals
        held, measured = terminals.held, terminals.measured
        if not held:
            raise SettingsError("The controller has no set point: it keeps to its limits. Leave out `setpoint`.")
        if len(given) == len(measured) != len(held) and set(held) <= set(measured):
            given = [given[measured.index(output)] for output in held]
        names = terminals.output_names(held)
        if len(given) != len(held):
            raise SettingsError(
                f"The controller has {counted(len(held), 'set point')} ({listed(names)}), but `setpoint` has "
                f"{counted(len(given), 'number')}. Give one for each, in that order."
            )
        limits = dict(zip(measured, pv_limits, strict=True))
        for output, name, value in zip(held, names, given, strict=True):
            low, high = limits.get(output, (-math.inf, math.inf))
            if not math.isfinite(value):
                raise SettingsError(f"The set point of {name} must be a number, not {value}.")
            if not low < value < high:
                raise SettingsError(
                    f"The set point of {name}, {show(value, digits=7)}, is not within the measurement limits of "
                    f"{show(low, digits=7)} and {show(high, digits=7)}. Set points are in the plant's units."
                )
        return tuple(map(float, given))
