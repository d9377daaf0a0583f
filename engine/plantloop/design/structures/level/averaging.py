"""The lowest gain that keeps a level within its room on a stated upset.

On k/s, a step U takes the level U/Kc from its set point under P only, and 2 U/(e Kc) under a PI with Ti = 4/(k Kc).
Dead time, lags, scans and the valve's limits add to that, so the gain is found by running the loop.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.analysis.uncertainty import peak_sensitivity
from plantloop.blocks.arithmetic import CurveBlock, Sum
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.pid import Pid
from plantloop.blocks.pid_block import PidBlock
from plantloop.blocks.signals import measurement, move, setpoint
from plantloop.core import progress
from plantloop.core.values import Value
from plantloop.design.pid.aim import Ranges
from plantloop.design.pid.proportional import edge_gain
from plantloop.design.pid.ramp import Ramp
from plantloop.design.pid.vendor_export import Export
from plantloop.design.structures.level.settings import LevelController
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.scenario import Scenario, Valves
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.simulation.schedule import Event, Schedule

# Shares of the room. The gain aims at the first, and goes down to the second for what the model leaves open.
# After rounding, any share between the last two will do.
_USUAL_SHARE, _CAUTIOUS_SHARE = 0.98, 0.92
LEAST_SHARE, _MOST_SHARE = 0.9, 0.995
# The peak is past after so many of the loop's time constants and so many delays. A run has at most so many scans.
_TIME_CONSTANTS, _DELAYS, _MOST_SCANS = 15, 20, 4000
# The level is looked at so many times in each scan, since its peak may lie between two.
_LOOKS_A_SCAN = 8
# Factors on the gain to try in turn, where coarse steps leave no rounding that uses the room well.
_OTHER_GAINS = (1.0, 1.01, 1.02, 1.04, 1.06, 0.98, 0.96, 1.1, 1.15, 1.2, 1.3, 1.4)
# The search for a gain goes by factors of two, and gives up after so many.
_MOST_DOUBLINGS = 30
_CURVE_POINTS = 81


class StatedUpset(NamedTuple):
    """A step in the `load` on the OP, and how far it may take the level."""

    load: float
    room: float


class LevelLaw(Value):
    """The PI acts on f(e) in place of the error e. Near the set point the slope of f is the `low_gain`.

    Past a gap, which is `width` either side, the slope is 1. Error-squared, f = e (low + (1 - low) |e|/width).
    """

    controller: LevelController
    width: float = 0.0
    low_gain: float = 1.0

    @property
    def steepest(self) -> float:
        """The largest slope of f within the room."""
        return 2 - self.low_gain if self.controller == "error-squared" else 1.0

    def diagram(self, pid: Pid, output: int = 0, input: int = 0) -> Diagram:
        if self.controller in ("p", "pi"):
            return Diagram.single(pid, path=(output, input))
        low = self.low_gain
        if self.controller == "gap":
            errors = np.array([-2.0, -1.0, 1.0, 2.0])
            shaped = np.array([-1 - low, -low, low, 1 + low])
        else:
            errors = np.linspace(-2, 2, _CURVE_POINTS)
            shaped = errors * (low + (1 - low) * np.abs(errors))
        return Diagram(
            [
                Sum(add=(measurement(output),), subtract=(setpoint(output),), out="deviation"),
                CurveBlock(source="deviation", out="weighted", x=self.width * errors, y=self.width * shaped),
                Sum(add=(setpoint(output), "weighted"), out="weighted level"),
                PidBlock(pid=pid, setpoint=setpoint(output), measurement="weighted level", out=move(input)),
            ]
        )


@dataclass(frozen=True)
class Averaging:
    """The `plant` is continuous, and the `valves` are departures from rest. `b` is the set-point weight to keep."""

    plant: TransferFunction
    ramp: Ramp
    law: LevelLaw
    upsets: Sequence[StatedUpset]
    valves: Valves
    scan_time: float | None
    ranges: Ranges
    b: float = 1.0

    def pid_with(self, gain: float) -> Pid:
        """The integral suits the gain near the set point, so that the level does not swing even there."""
        kc = math.copysign(gain, self.ramp.slope)
        if self.law.controller == "p":
            return Pid(kc)
        shortest, longest = self.ranges.ti
        return Pid(kc, min(max(self.ramp.calm_integral_time(gain * self.law.low_gain), shortest), longest), b=self.b)

    def peak(
        self, pid: Pid, upset: StatedUpset, plant: TransferFunction | None = None, is_direct: bool = False
    ) -> float:
        """A load that `is_direct` goes straight into the vessel, without the lags that the OP meets."""
        progress.checkpoint()
        ramp, plant = self.ramp, plant or self.plant
        filling = TransferFunction.from_polynomials([ramp.slope], [1.0, 1 / ramp.lag])
        model = TransferMatrix.of([[plant, filling if is_direct else plant]])
        rate = abs(ramp.slope * pid.kc) * math.sqrt(self.law.low_gain) + 1 / ramp.lag
        duration = _TIME_CONSTANTS / rate + _DELAYS * (ramp.delay + (self.scan_time or 0.0))
        step = max(self.scan_time or 0.0, duration / _MOST_SCANS)
        schedule = Schedule([Event(is_load=True, index=1, time=0, change=upset.load)], {})
        loop = ClosedLoop.of(model, self.law.diagram(pid).replace(shape=model.shape), step)
        run = loop.run(Scenario(duration, schedule, valves=self.valves))
        levels = run.outputs
        if step == self.scan_time and run.is_whole:
            moves = np.repeat(run.moves[0], _LOOKS_A_SCAN)
            levels = model.forced_response(np.array([moves, np.full(len(moves), upset.load)]), step / _LOOKS_A_SCAN)
        return float(np.abs(levels).max())

    def share(self, pid: Pid, plant: TransferFunction | None = None, is_direct: bool = False) -> float:
        """Of the room, on the worse of the upsets."""
        return max(self.peak(pid, upset, plant, is_direct) / upset.room for upset in self.upsets)

    def worst_share(self, pid: Pid, region: Sequence[TransferFunction]) -> float:
        """If the upset goes straight into the vessel, or the plant is another of the `region`."""
        return max([self.share(pid, is_direct=True), *(self.share(pid, plant) for plant in region)])

    def at_full_gain(self, pid: Pid) -> Pid:
        return pid.replace(kc=pid.kc * self.law.steepest)

    @property
    def first_guess(self) -> float:
        return max(abs(upset.load) / upset.room for upset in self.upsets)

    def highest_gain(self, max_sensitivity: float) -> float | None:
        """Within the limit on Ms. It is enough to know that a gain far above what the room needs is within it."""

        def is_sound(gain: float) -> bool:
            pid = self.at_full_gain(self.pid_with(gain))
            return peak_sensitivity(self.plant, pid, self.scan_time) <= max_sensitivity

        ample = 8 * self.first_guess
        gain = next((ample / 2**halvings for halvings in range(_MOST_DOUBLINGS) if is_sound(ample / 2**halvings)), None)
        return gain if gain in (None, ample) else edge_gain(is_sound, gain, 2 * gain)

    def gain_for(self, share: float, highest: float) -> float:
        """The one that uses this share of the room, or else the `highest`."""

        def excess(log_gain: float) -> float:
            return math.log(self.share(self.pid_with(math.exp(log_gain))) / share)

        high = math.log(highest)
        if excess(high) >= 0:
            return highest
        low = math.log(min(self.first_guess, highest) / 2)
        for _ in range(_MOST_DOUBLINGS):
            if excess(low) > 0:
                return math.exp(scipy.optimize.brentq(excess, low, high, xtol=1e-4))
            high, low = low, low - math.log(2)
        return math.exp(low)

    def gentlest(self, highest: float, region: Sequence[TransferFunction]) -> Pid:
        pid = self.pid_with(self.gain_for(_USUAL_SHARE, highest))
        worst = self.worst_share(pid, region)
        if worst <= _MOST_SHARE:
            return pid
        return self.pid_with(self.gain_for(max(_USUAL_SHARE * _USUAL_SHARE / worst, _CAUTIOUS_SHARE), highest))

    def rounded(self, pid: Pid, roundings: Callable[[Pid], Iterator[Export]]) -> Export | None:
        """The first that uses the room well, or else the one that uses most of it. None if all pass it."""
        shares: dict[Pid, float] = {}
        within = []
        for factor in _OTHER_GAINS:
            # The weaker integral first, since it is the one that cannot swing.
            for export in sorted(roundings(self.pid_with(factor * abs(pid.kc))), key=lambda each: -(each.pid.ti or 0)):
                if export.pid in shares:
                    continue
                share = shares[export.pid] = self.share(export.pid)
                if LEAST_SHARE <= share <= _MOST_SHARE:
                    return export
                if share <= 1:
                    within.append(export)
        return max(within, key=lambda export: shares[export.pid], default=None)
