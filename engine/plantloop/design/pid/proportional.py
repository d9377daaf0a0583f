"""Proportional action alone. It has one setting, and the highest gain within the limits leaves the least offset."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from plantloop.analysis.margins import critical_frequency
from plantloop.analysis.uncertainty import worst_sensitivity
from plantloop.blocks.pid import Pid
from plantloop.core.errors import ModelError
from plantloop.core.notices import Notice, note, warning
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.robust import ROOM_ABOVE_LEAST_MS
from plantloop.models.linear.transfer_function import TransferFunction

# Gains to try, highest first, as multiples of the one that makes the loop's gain 1 at the critical frequency.
_GAINS = np.geomspace(30, 1e-4, 70)
# The edge between an allowed gain and one that is not is found to this factor.
_CLOSE_ENOUGH = 1.0005


def edge_gain(is_allowed: Callable[[float], bool], allowed: float, too_high: float) -> float:
    """The highest allowed gain between these two, by bisection."""
    while too_high > _CLOSE_ENOUGH * allowed:
        middle = math.sqrt(allowed * too_high)
        if is_allowed(middle):
            allowed = middle
        else:
            too_high = middle
    return allowed


def best_proportional(
    plants: Sequence[TransferFunction], aim: Aim, warnings: list[str], region: Sequence[TransferFunction] = ()
) -> Pid:
    """The highest gain whose Ms is within the limit on the `plants`, and within the wider one on the `region`."""
    plant = plants[0]
    if plant.integrators < 0:
        raise ModelError("The model's steady-state gain is zero, so no controller can hold it at a set point.")
    leeway = aim.region_limit / aim.max_sensitivity

    def pid_with(gain: float) -> Pid:
        pid = Pid(plant.control_sign * gain)
        return aim.built(pid) if aim.built else pid

    def peak(gain: float) -> float:
        """The region's Ms is scaled by the ratio of the two limits, so that one limit serves."""
        on_plants = worst_sensitivity(plants, pid_with(gain), aim.scan_time) or math.inf
        if math.isinf(on_plants):
            return on_plants
        return max(on_plants, (worst_sensitivity(region, pid_with(gain), aim.scan_time) or 0.0) / leeway)

    least, most = aim.ranges.kc
    most = min(most, aim.max_noise_gain or math.inf)
    unit_gain = 1 / float(np.abs(plant.frequency_response(critical_frequency(plant))))
    gains = np.unique(np.clip(unit_gain * _GAINS, least, most))[::-1].tolist()
    limit = aim.max_sensitivity
    if not any(peak(gain) <= limit for gain in gains):
        reached = min(map(peak, gains))
        if math.isinf(reached):
            raise ModelError("No gain holds this plant, and all that it may be, with proportional action alone.")
        limit = ROOM_ABOVE_LEAST_MS * reached
        text = (
            f"No P-only controller reaches a peak sensitivity of {aim.max_sensitivity:g} here; the least is about "
            f"{reached:.3g}. This gain is the highest within {limit:.3g}. If that will do, raise the limit to it."
        )
        warnings.append(warning("limit-out-of-reach", text))
    place = next(place for place, gain in enumerate(gains) if peak(gain) <= limit)
    return pid_with(edge_gain(lambda gain: peak(gain) <= limit, gains[place], gains[max(place - 1, 0)]))


def offset_notice(plant: TransferFunction, pid: Pid) -> Notice:
    """A load d at the input leaves the error d/(Kc + 1/K), where K is the steady gain."""
    offset = abs(1 / (pid.kc + 1 / plant.steady_gain))
    text = (
        f"With no integral action the PV stays off its SP by {offset:.3g} for each unit of OP that an upset takes. "
        "Some control systems switch the integral off by a choice of structure. Set the bias, or manual reset, to "
        "the usual OP."
    )
    return note("offset", text)
