"""Exact responses of first- and second-order lags to a held input, at any times. Import this late: it loads numba.

The input is 0 until it takes each of `levels` at its time in `arrivals`. Both kernels walk from event to event in
closed form, which makes them far cheaper than a matrix exponential for each trial of a fit.
"""

import math

import numpy as np
from numba import njit

from plantloop.core.values import Floats


@njit(cache=True)
def first_order(arrivals: Floats, levels: Floats, times: Floats, lag: float) -> Floats:
    """x in lag x' = u - x, from rest. A negative lag is an unstable pole."""
    response = np.empty(len(times))
    state, level, event = 0.0, 0.0, 0
    now = min(times[0], arrivals[0]) if len(arrivals) else times[0]
    for row in range(len(times)):
        while event < len(arrivals) and arrivals[event] < times[row]:
            state = level + (state - level) * math.exp((now - arrivals[event]) / lag)
            now, level, event = arrivals[event], levels[event], event + 1
        state = level + (state - level) * math.exp((now - times[row]) / lag)
        now, response[row] = times[row], state
    return response


@njit(cache=True, inline="always")
def _advance(offset: float, slope: float, elapsed: float, damping: float) -> tuple[float, float]:
    """The free motion of x'' + 2 damping x' + x = 0 over `elapsed` radians."""
    spread = math.sqrt(abs(damping * damping - 1.0))
    angle = spread * elapsed
    if angle < 1e-5:
        even = math.exp(-damping * elapsed)
        odd = even * elapsed
    elif damping < 1.0:
        decay = math.exp(-damping * elapsed)
        even, odd = decay * math.cos(angle), decay * math.sin(angle) / spread
    else:
        slow, fast = math.exp(-elapsed / (damping + spread)), math.exp(-elapsed * (damping + spread))
        even, odd = (slow + fast) / 2, (slow - fast) / (2 * spread)
    return even * offset + odd * (damping * offset + slope), even * slope - odd * (offset + damping * slope)


@njit(cache=True)
def second_order(arrivals: Floats, levels: Floats, times: Floats, lag: float, damping: float, start: float) -> Floats:
    """Rows x and lag x' in lag² x'' + 2 damping lag x' + x = u, from x = `start` and no slope."""
    response = np.empty((2, len(times)))
    offset, slope, level, event = start, 0.0, 0.0, 0
    now = min(times[0], arrivals[0]) if len(arrivals) else times[0]
    for row in range(len(times)):
        while event < len(arrivals) and arrivals[event] < times[row]:
            offset, slope = _advance(offset, slope, (arrivals[event] - now) / lag, damping)
            offset += level - levels[event]
            now, level, event = arrivals[event], levels[event], event + 1
        offset, slope = _advance(offset, slope, (times[row] - now) / lag, damping)
        now, response[0, row], response[1, row] = times[row], level + offset, slope
    return response
