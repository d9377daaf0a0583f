"""Errors of a plant that integrates, as far as they are the model's."""

import math

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.linear.delays import overview
from plantloop.identify.record import Record
from plantloop.models.linear.filters import filtered

# An error is forgotten over this share of a run, and over at least so many rows, which average the noise.
_MEMORY_SHARE = 0.02
_SHORTEST_MEMORY = 20
# A step response is a ramp if it is still this many times as large after a quarter of the record as after an eighth.
_STILL_RAMPING = 1.7


def ramps_under_control(record: Record) -> bool:
    """Whether a controller held outputs that integrate, as far as a long ARX model shows."""
    if not record.fed_back:
        return False
    steps = np.ones(len(record.longest) // 4 + 1)
    for output in range(len(record.outputs)):
        _, denominator, numerators = record.once(overview, output)
        responses = [filtered(numerators[input], denominator, steps) for input in record.fed_back]
        # A ramp doubles in twice the time. What grows by more than the square of that is running away.
        growths = [abs(response[-1] / (response[len(steps) // 2] or np.inf)) for response in responses]
        if not _STILL_RAMPING < max(growths) < _STILL_RAMPING**2:
            return False
    return True


def without_drift(errors: Floats, rows: int) -> Floats:
    """(1 - q⁻¹)/(1 - λ q⁻¹) along the last axis, for a run of so many rows.

    An integrator adds up every load for ever, so even the true model's free run drifts off, by an amount that chance
    decides. This is what is left of the error for one who corrects the run by what was measured a while before.
    """
    memory = max(_MEMORY_SHARE * rows, _SHORTEST_MEMORY)
    return filtered(np.array([1.0, -1.0]), np.array([1.0, -math.exp(-1 / memory)]), errors)
