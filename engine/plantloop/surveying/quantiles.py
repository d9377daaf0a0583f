"""Quantiles as NumPy gives them, without its overhead: a survey takes a hundred small ones of each loop."""

from typing import Any

import numpy as np


def quantile(values: Any, share: float) -> float:
    """Of a row of numbers that is neither empty nor holds NaN."""
    return _between_neighbours(np.sort(values), share)


def median(values: Any) -> float:
    return quantile(values, 0.5)


def usual_range(values: Any) -> float:
    """Without the highest and the lowest hundredth."""
    ordered = np.sort(values)
    return _between_neighbours(ordered, 0.99) - _between_neighbours(ordered, 0.01)


def _between_neighbours(ordered: Any, share: float) -> float:
    place = share * (len(ordered) - 1)
    below = int(place)
    lower, upper = float(ordered[below]), float(ordered[min(below + 1, len(ordered) - 1)])
    return lower + (place - below) * (upper - lower)
