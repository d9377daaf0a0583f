"""A plant seen as a vessel that fills, and the slow cycle that too much integral action gives it."""

import math
from typing import NamedTuple

from plantloop.analysis.interaction import residence_time
from plantloop.blocks.pid import Pid
from plantloop.core.notices import Notice, note
from plantloop.core.numbers import TimeUnit, show
from plantloop.models.linear.transfer_function import TransferFunction

# With less damping than this, the second swing is over a sixth of the first, and shows as a cycle.
_CYCLING_DAMPING = 0.5
# Past this product of slope, gain and delay, a cycle is the quick one of too much gain.
_HIGH_GAIN = 0.5


class Ramp(NamedTuple):
    """slope exp(-delay s)/(s + 1/lag). The `lag` is infinite for a level that never settles by itself."""

    slope: float
    lag: float
    delay: float

    @classmethod
    def of(cls, plant: TransferFunction) -> "Ramp | None":
        """All but the slowest lag count as delay. None if it runs away, or has neither an integrator nor a lag."""
        others = [pole for pole in plant.poles if pole != plant.origin]
        if any(plant.growth(pole) >= 0 for pole in others) or plant.integrators not in (0, 1):
            return None
        if plant.integrators:
            return cls(plant.gain / (plant.sample_time or 1.0), math.inf, max(residence_time(plant), plant.dead_time))
        rates = plant.in_s_plane(others)
        if not rates.size:
            return None
        lag = 1 / float(abs(rates).min())
        return cls(plant.gain / lag, lag, max(residence_time(plant) - lag, plant.dead_time))

    def calm_integral_time(self, kc: float) -> float:
        """The shortest with which the level does not swing: s² + k Kc s + k Kc/Ti then has a double root."""
        return min(4 / abs(self.slope * kc), self.lag)

    def slow_cycle(self, pid: Pid) -> float | None:
        """Its period, from s² + (1/τ + k Kc (1 - θ/Ti)) s + k Kc/Ti, if that is damped too little."""
        rate = self.slope * pid.kc
        if not pid.ti or rate <= 0 or rate * self.delay > _HIGH_GAIN:
            return None
        frequency = math.sqrt(rate / pid.ti)
        damping = (1 / self.lag + rate * (1 - self.delay / pid.ti)) / (2 * frequency)
        if damping >= _CYCLING_DAMPING:
            return None
        return 2 * math.pi / (frequency * math.sqrt(1 - max(damping, 0.0) ** 2))


def slow_cycle_notices(label: str, ramp: Ramp | None, pid: Pid | None, time: TimeUnit) -> list[Notice]:
    """`time` is the model's unit."""
    if not (ramp and pid and pid.ti and (period := ramp.slow_cycle(pid))):
        return []
    factor = ramp.calm_integral_time(pid.kc) / pid.ti
    text = (
        f"{label}: there is too much integral action for the gain, so the PV swings slowly, about once in "
        f"{show(period, time.symbol, digits=3)}. A lower gain makes that worse. At this gain the integral action "
        f"must be {show(factor, digits=2)} times weaker."
    )
    return [note("slow-cycle", text)]
