"""How near a loop comes to the least variance that its dead time allows."""

from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.surveying.operation import Rows

# In seconds, on the long side, since too short a dead time makes a good loop look poor.
USUAL_DEAD_TIMES = {"flow": 6.0, "pressure": 10.0, "level": 20.0, "temperature": 60.0, "analyser": 180.0}
UNKNOWN_DEAD_ROWS = 5
_ORDER, _MOST_ROWS, _FEWEST_ROWS = 30, 20_000, 150


class Variance(NamedTuple):
    """`generous` is the index if the dead time lasts until an upset begins to die out, at two to four times as long."""

    harris: float
    generous: float


def minimum_variance(error: Floats, rows: Rows, dead_rows: float) -> Variance | None:
    """The index of Harris, "Assessment of control loop performance": 1 is the best possible, and 0 the worst.

    An autoregression gives the error's response f to a shock a. No controller can change its first b = dead time + 1
    terms, so the index is var(a) (f₀² + … + f_{b-1}²) / var(error).
    """
    every = max(int(dead_rows / 10), 1)
    error, rows, terms = error[::every], rows[::every], int(dead_rows / every + 1e-6) + 1
    order = int(np.clip(rows.sum() // 25, 5, _ORDER))
    if len(error) <= order:
        return None
    ends = np.flatnonzero(np.convolve(~rows, np.ones(order + 1), "valid") == 0) + order
    if len(ends) < _FEWEST_ROWS or not np.ptp(error[ends]) > 0:
        return None
    ends = ends[:: -(-len(ends) // _MOST_ROWS)]
    known = error[ends[:, None] - np.arange(order + 1)] - error[ends].mean()
    weights = np.linalg.lstsq(known[:, 1:], known[:, 0], rcond=1e-8)[0]
    shock = np.sum((known[:, 0] - known[:, 1:] @ weights) ** 2) / (len(ends) - order)
    response = np.zeros(order + 300)
    response[order] = 1.0
    for row in range(order + 1, len(response)):
        response[row] = weights @ response[row - order : row][::-1]
    response = response[order:]
    shares = np.minimum(shock * np.cumsum(response**2) / known[:, 0].var(), 1.0)
    # The first term holds the measurement's noise, which says nothing of how an upset dies out.
    smooth = np.convolve(response[1:], np.ones(5) / 5, "valid")
    top = int(smooth.argmax())
    falling = top + int(np.argmax(smooth[top:] < 0.9 * smooth[top]))
    return Variance(float(shares[terms - 1]), float(shares[np.clip(falling, 2 * terms - 1, 4 * terms - 1)]))
