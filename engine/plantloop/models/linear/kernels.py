"""The sample-by-sample loops of linear models, compiled. Import this late: it loads numba."""

import numpy as np
from numba import njit

from plantloop.core.values import Floats

# A response that dies away would end in subnormal numbers, which are many times slower.
_DIED_AWAY = 1e-150
# A filter looks for that once in this many samples.
_STRETCH = 32


@njit(cache=True, fastmath={"contract", "reassoc"})
def run_states(a: Floats, states: Floats) -> None:
    """Add a x[k] to each next row x[k+1], in place."""
    count, order = states.shape
    for k in range(count - 1):
        for i in range(order):
            total = states[k + 1, i]
            for j in range(order):
                total += a[i, j] * states[k, j]
            states[k + 1, i] = 0.0 if abs(total) < _DIED_AWAY else total


@njit(cache=True, fastmath={"contract"})
def _feed_back(denominator: Floats, output: Floats, driven: int) -> None:
    """1/denominator(q), in place, on values that are zero after the first `driven`.

    Each sample waits for the last few, so eight of them, y1 to y8, never go through memory.
    """
    order = len(denominator) - 1
    padded = np.zeros(max(order, 8) + 1)
    for k in range(order + 1):
        padded[k] = denominator[k]
    d1, d2, d3, d4, d5, d6, d7, d8 = padded[1:9]
    y1 = y2 = y3 = y4 = y5 = y6 = y7 = y8 = 0.0
    for first in range(0, len(output), _STRETCH):
        stretch = output[first : first + _STRETCH]
        for t in range(len(stretch)):
            total = stretch[t]
            for k in range(min(order, first + t), 8, -1):
                total -= denominator[k] * output[np.uint64(first + t - k)]
            if order > 4:
                total = total - d8 * y8 - d7 * y7 - d6 * y6 - d5 * y5
            if order > 2:
                total = total - d4 * y4 - d3 * y3
            if order > 1:
                total -= d2 * y2
            y1, y2, y3, y4, y5, y6, y7, y8 = total - d1 * y1, y1, y2, y3, y4, y5, y6, y7
            stretch[t] = y1
        if abs(y1) + abs(y2) < _DIED_AWAY:
            # Only the whole state may be cleared: clearing part of it would keep a small cycle going.
            end = first + len(stretch)
            size = 0.0
            for t in range(max(end - order, 0), end):
                size += abs(output[t])
            if size < _DIED_AWAY:
                output[max(end - order, 0) : end] = 0.0
                y1 = y2 = y3 = y4 = y5 = y6 = y7 = y8 = 0.0
                if end >= driven:
                    return


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def run_filter(numerator: Floats, denominator: Floats, signals: Floats) -> Floats:
    """numerator(q)/denominator(q) on each row, from rest."""
    rows, count = signals.shape
    outputs = np.zeros((rows, count))
    monic = denominator / denominator[0]
    for row in range(rows):
        driven = count
        while driven and signals[row, driven - 1] == 0:
            driven -= 1
        for k in range(min(len(numerator), count)):
            weight = numerator[k] / denominator[0]
            if weight != 0:
                source, target = signals[row], outputs[row, k:]
                for t in range(len(target)):
                    target[t] += weight * source[t]
        if len(monic) > 1:
            _feed_back(monic, outputs[row], driven + len(numerator))
    return outputs
