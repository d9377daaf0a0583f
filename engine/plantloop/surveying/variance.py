"""How near a loop comes to the least variance that its dead time allows."""

import math
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.models.linear.filters import filtered
from plantloop.surveying.operation import Rows

# In seconds, on the long side, since too short a dead time makes a good loop look poor.
USUAL_DEAD_TIMES = {"flow": 6.0, "pressure": 10.0, "level": 20.0, "temperature": 60.0, "analyser": 180.0}
UNKNOWN_DEAD_ROWS = 5
# A record is thinned to about this many rows in its dead time, so that the autoregression reaches beyond it.
_ROWS_IN_DEAD_TIME = 10
_LOWEST_ORDER = 5
_HIGHEST_ORDER = 30
_ROWS_PER_WEIGHT = 25
_FEWEST_ROWS = 150
_MOST_ROWS = 20_000
_RESPONSE_ROWS = 300
# An upset begins to die out when its response, averaged over so many rows, falls to this share of its top.
_SMOOTHED_ROWS = 5
_DYING_OUT = 0.9


class Variance(NamedTuple):
    """`generous` is the index if the dead time lasts until an upset begins to die out, at two to four times as long."""

    harris: float
    generous: float


def minimum_variance(error: Floats, rows: Rows, dead_rows: float) -> Variance | None:
    """The index of Harris, "Assessment of control loop performance": 1 is the best possible, and 0 the worst.

    An autoregression gives the error's response f to a shock a. No controller can change its first b = dead time + 1
    terms, so the index is var(a) (f₀² + … + f_{b-1}²) / var(error).
    """
    every = max(int(dead_rows / _ROWS_IN_DEAD_TIME), 1)
    error, rows = error[::every], rows[::every]
    # Rounding must not take a row off a dead time of whole rows.
    fixed_terms = int(dead_rows / every + 1e-6) + 1
    order = int(np.clip(rows.sum() // _ROWS_PER_WEIGHT, _LOWEST_ORDER, _HIGHEST_ORDER))
    if len(error) <= order:
        return None
    # The rows whose whole past was in control.
    ends = np.flatnonzero(np.convolve(~rows, np.ones(order + 1), "valid") == 0) + order
    if len(ends) < _FEWEST_ROWS or not np.ptp(error[ends]) > 0:
        return None
    ends = ends[:: math.ceil(len(ends) / _MOST_ROWS)]
    windows = error[ends[:, None] - np.arange(order + 1)] - error[ends].mean()
    present, past = windows[:, 0], windows[:, 1:]
    # By the normal equations, which take a fifth of the time. Their condition is the square of the record's.
    weights = np.linalg.lstsq(past.T @ past, past.T @ present, rcond=1e-14)[0]
    shock_variance = np.sum((present - past @ weights) ** 2) / (len(ends) - order)

    response = _response_to_shock(weights)
    index_by_term = np.minimum(shock_variance * np.cumsum(response**2) / present.var(), 1.0)
    generous_term = np.clip(_start_of_decay(response), 2 * fixed_terms - 1, 4 * fixed_terms - 1)
    return Variance(harris=float(index_by_term[fixed_terms - 1]), generous=float(index_by_term[generous_term]))


def _response_to_shock(weights: Floats) -> Floats:
    shock = np.append(1.0, np.zeros(_RESPONSE_ROWS - 1))
    return filtered(np.ones(1), np.append(1.0, -weights), shock)


def _start_of_decay(response: Floats) -> int:
    # The first term holds the measurement's noise, which says nothing of how an upset dies out.
    smooth = np.convolve(response[1:], np.ones(_SMOOTHED_ROWS) / _SMOOTHED_ROWS, "valid")
    top = int(smooth.argmax())
    return top + int(np.argmax(smooth[top:] < _DYING_OUT * smooth[top]))
