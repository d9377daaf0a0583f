"""The loops of the checks, compiled. Import this late: it loads numba."""

import math

import numpy as np
from numba import njit

from plantloop.core.values import Floats


@njit(cache=True, error_model="numpy")
def autoregression(covariance: Floats, variance: float, rows: int) -> tuple[float, Floats]:
    """The variance left by the order that Akaike's criterion picks, and its polynomial, by Levinson and Durbin."""
    polynomial, best = np.zeros(len(covariance)), np.zeros(len(covariance))
    polynomial[0] = best[0] = 1.0
    least = rows * math.log(variance)
    left = variance
    for order in range(1, len(covariance)):
        reflection = 0.0
        for k in range(order):
            reflection -= polynomial[k] * covariance[order - k] / variance
        for k in range(order // 2 + 1):
            early, late = polynomial[k], polynomial[order - k]
            polynomial[k], polynomial[order - k] = early + reflection * late, late + reflection * early
        variance *= max(1 - reflection**2, 1e-12)
        criterion = rows * math.log(variance) + 2 * order
        if criterion < least:
            least = criterion
            left = variance
            for k in range(order + 1):
                best[k] = polynomial[k]
    return left, best


@njit(cache=True, fastmath={"contract", "reassoc"})
def mean_square_changes(signals: Floats, lags: np.ndarray, most_rows: int) -> Floats:
    """Signals by lags: the mean of (x[t + lag] - x[t])² over up to so many first rows."""
    found = np.empty((len(signals), len(lags)))
    for row in range(len(signals)):
        for column in range(len(lags)):
            earlier, later = signals[row], signals[row, lags[column] : lags[column] + most_rows]
            total = 0.0
            for t in range(len(later)):
                change = later[t] - earlier[t]
                total += change * change
            found[row, column] = total / len(later)
    return found
