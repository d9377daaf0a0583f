"""The stability verdict and the margins of one loop, with exact dead time."""

import math

import numpy as np

from plantloop.analysis.frequencies import frequency_grid, gain_crossovers, half_turns, phase_crossovers
from plantloop.blocks.pid import Pid
from plantloop.core.values import Complexes, Floats
from plantloop.loop.margins import Margins
from plantloop.models.linear.realisation import discretise
from plantloop.models.linear.transfer_function import ON_BOUNDARY, TransferFunction

# A phase crossover with at least this gain shows in the loop's response, and so counts towards its bandwidth.
_FELT_GAIN = 0.05
# A Nyquist curve this near to -1 passes through it.
_TOUCHING = 1e-7
# A phase crossover with a gain outside these sets no margin: it is where the curve meets the origin or infinity.
_LEAST_GAIN = 1e-12
_GREATEST_GAIN = 1e6
# A zero this near to a pole, as a share of its size, cancels it.
_CANCELLING = 1e-9
_ROUNDING = 1e-12
# The nearest approach to -1 is looked for in so many dips of the grid, each narrowed eightfold so many times.
_DIPS = 6
_ZOOMS = 4
_ZOOM_POINTS = 17
# The ultimate gain is one of the lowest few at the phase crossovers, and the loop is tried just below and above each.
_ULTIMATE_CANDIDATES = 8
_JUST_BELOW = 0.9999
_JUST_ABOVE = 1.0001
# The exponential of this is still finite.
_LARGEST_LOG = 600


def open_loop(plant: TransferFunction, pid: Pid, scan_time: float | None = None) -> TransferFunction:
    """L = C G. With a scan time, or a discrete plant, it is the exact sampled loop."""
    if step := scan_time or plant.sample_time:
        return pid.feedback(step) * discretise(plant, step)
    return pid.feedback() * plant


def margins(loop: TransferFunction) -> Margins:
    grid = frequency_grid(loop)
    response = loop.log_response(grid)
    unit_gain = gain_crossovers(loop, grid, response.real)
    opposed = phase_crossovers(loop, grid, response.imag)
    phases = loop.log_response(unit_gain).imag
    gains = np.exp(loop.log_response(opposed).real)
    first_felt = opposed[gains > _FELT_GAIN][:1]
    bandwidth = float(max([*unit_gain, *first_felt / 3], default=loop.corner_frequencies().min()))
    if not _is_stable(loop, response, phases):
        return Margins(stable=False, bandwidth=loop.in_s_plane(loop.poles).real.max(initial=bandwidth), open_loop=loop)

    if loop.gain < 0 and loop.integrators == 0:
        gains = np.append(gains, -loop.gain)
    distance = _distance_to_critical_point(loop, np.unique(np.concatenate([grid, unit_gain, opposed])))
    if distance < _TOUCHING:
        return Margins(stable=False, bandwidth=bandwidth, open_loop=loop)
    at_infinity = np.exp(response[-1])
    if not loop.sample_time and len(loop.zeros) == len(loop.poles) and (loop.dead_time or at_infinity.real < 0):
        gains = np.append(gains, abs(at_infinity))
    lags = (phases + math.pi) % (2 * math.pi)
    below_one, above_one = gains[gains < 1], gains[gains > 1]
    return Margins(
        stable=True,
        ms=1 / distance,
        gain_margin=1 / below_one.max() if (below_one > _LEAST_GAIN).any() else math.inf,
        lower_gain_margin=1 / above_one.min() if (above_one < _GREATEST_GAIN).any() else None,
        phase_margin=math.degrees(np.minimum(lags, 2 * math.pi - lags).min(initial=math.inf)),
        delay_margin=0.0 if abs(at_infinity) > 1 else (lags / unit_gain).min(initial=math.inf),
        bandwidth=bandwidth,
        open_loop=loop,
    )


def is_stable(loop: TransferFunction) -> bool:
    grid = frequency_grid(loop)
    response = loop.log_response(grid)
    return _is_stable(loop, response, loop.log_response(gain_crossovers(loop, grid, response.real)).imag)


def crossings(phase: Floats) -> Floats:
    """Differences of this count the crossings of the negative real axis, a start or end on it counting half."""
    turns = half_turns(phase)
    return np.asarray((np.floor(turns + _ROUNDING) + np.ceil(turns - _ROUNDING)) / 2)


def _is_stable(loop: TransferFunction, response: Complexes, crossover_phases: Floats) -> bool:
    """Nyquist's criterion: the curve must circle -1 to the left once for each unstable pole of the open loop.

    It can pass left of -1 only where |L| > 1. The phase is known without wrapping, so the phases at the two ends of
    each such band give its crossings, however often the dead time spins the curve in between.
    """
    # An unstable pole that a zero hides from the loop is beyond the reach of feedback.
    for zero in loop.zeros:
        if loop.growth(zero) >= 0 and any(abs(zero - pole) <= _CANCELLING * abs(pole) for pole in loop.poles):
            return False
    # The response gives an undamped mode a trace of damping, which must not pass for the work of the feedback.
    ringing = loop.in_s_plane(pole for pole in loop.poles if pole != loop.origin and loop.growth(pole) == 0)
    if ringing.size and (loop.log_response(np.abs(ringing) * (1 - 100 * ON_BOUNDARY)).real < 0).any():
        return False
    ends = list(crossover_phases)
    if response[0].real > 0:
        ends.insert(0, math.pi if loop.gain < 0 else 0.0)
    if response[-1].real > 0:
        if loop.dead_time and not loop.sample_time:
            return False
        arc = 0 if loop.sample_time else (len(loop.zeros) - len(loop.poles)) / 2
        ends.append(math.pi * round(response[-1].imag / math.pi - arc))
    counts = crossings(np.array(ends))
    return bool(2 * (counts[1::2] - counts[0::2]).sum() == loop.unstable_poles)


def _distance_to_critical_point(loop: TransferFunction, grid: Floats) -> float:
    distance = np.abs(1 + loop.frequency_response(grid))
    closest = float(distance.min())
    ends_at_origin = len(loop.poles) > len(loop.zeros) and not loop.sample_time
    if ends_at_origin:
        closest = min(closest, 1.0)
    dips = np.flatnonzero((distance[1:-1] <= distance[:-2]) & (distance[1:-1] <= distance[2:])) + 1
    if not dips.size:
        return closest
    dips = dips[np.argsort(distance[dips])[:_DIPS]]
    rows = np.arange(len(dips))
    left, right = grid[dips - 1], grid[dips + 1]
    for _ in range(_ZOOMS):
        points = np.linspace(left, right, _ZOOM_POINTS, axis=1)
        zoomed = np.abs(1 + loop.frequency_response(points))
        best = zoomed.argmin(axis=1).clip(1, _ZOOM_POINTS - 2)
        left, right = points[rows, best - 1], points[rows, best + 1]
        closest = min(closest, float(zoomed.min()))
    return closest


def ultimate_point(plant: TransferFunction) -> tuple[float, float] | None:
    """The signed gain Ku at which a proportional loop stops being stable and cycles, and the period Pu of that cycle.

    None if no gain makes it cycle, or none makes it stable.
    """
    if plant.gain == 0:
        return None
    loop = plant.replace(gain=plant.gain * plant.control_sign)
    grid = frequency_grid(loop)
    opposed = phase_crossovers(loop, grid, loop.log_response(grid).imag)
    gains = np.exp(np.minimum(-loop.log_response(opposed).real, _LARGEST_LOG))
    # Of equal gains, as a pure dead time has, the one at the lowest frequency comes first.
    order = np.argsort(gains * (1 + _ROUNDING * np.arange(len(gains))))
    for index in order[:_ULTIMATE_CANDIDATES]:
        cycling_gain = loop.gain * gains[index]
        is_stable_below = is_stable(loop.replace(gain=cycling_gain * _JUST_BELOW))
        if is_stable_below and not is_stable(loop.replace(gain=cycling_gain * _JUST_ABOVE)):
            return plant.control_sign * float(gains[index]), 2 * math.pi / float(opposed[index])
    return None


def critical_frequency(plant: TransferFunction) -> float:
    """About the highest frequency at which feedback can work: where the plant's lag reaches 180°, or its top corner."""
    loop = plant.replace(gain=plant.gain * plant.control_sign)
    grid = frequency_grid(loop, per_decade=20)
    lag = -loop.log_response(grid).imag
    if loop.gain < 0:
        lag = lag + 2 * math.pi
    rising = np.flatnonzero((lag[:-1] < math.pi) & (lag[1:] >= math.pi))
    if rising.size:
        cell = slice(rising[0], rising[0] + 2)
        return float(np.interp(math.pi, lag[cell], grid[cell]))
    return float(plant.corner_frequencies().max())
