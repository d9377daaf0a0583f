"""Telling a parameter's change over the range from the scatter of its fits."""

import numpy as np
import scipy

from plantloop.core.values import Floats

# A trend explains the values unless chance would leave so large a misfit less often than this.
_SIGNIFICANCE = 0.05
# From a straight line to a curve through every value, beside the typical value's weight.
_STIFFNESSES = np.geomspace(1e3, 1e-6, 28)


def trend(places: Floats, values: Floats, errors: Floats) -> Floats:
    """The smoothest values that agree with these, given their standard `errors`: a constant, a line or a curve.

    The curve has the least Σ ((trend - value)/error)² + stiffness · Σ curvature² (Eilers, "A Perfect Smoother"). It is
    the stiffest whose first sum passes the χ² test, with the degrees of freedom that the smoothing leaves.
    """
    weights = errors**-2.0
    count = len(values)
    smoothers = [np.tile(weights / weights.sum(), (count, 1))]
    spacings = np.diff(places) / np.ptp(places)
    curvature = np.diff(np.diff(np.eye(count), axis=0) / spacings[:, None], axis=0)
    penalty = np.median(weights) * curvature.T @ curvature
    smoothers += [np.linalg.solve(np.diag(weights) + each * penalty, np.diag(weights)) for each in _STIFFNESSES]
    for smoother in smoothers:
        smoothed = smoother @ values
        freedom = count - np.trace(smoother)
        if freedom > 0.5 and scipy.special.chdtrc(freedom, weights @ (smoothed - values) ** 2) > _SIGNIFICANCE:
            return np.asarray(smoothed)
    return values
