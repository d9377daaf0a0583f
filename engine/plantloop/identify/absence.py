"""How large a path could be that a model leaves out, to tell one that is absent from one that the test missed."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.validation.covariance import whitening_filter
from plantloop.models.linear.filters import filtered

# The missing path's lag is not known, so lags of these multiples of the other paths' are tried.
_LAG_FACTORS = (1 / 3, 1.0, 3.0)
_STANDARD_ERRORS = 1.96
# A step response is plotted for about six lags. A missing path's dead time is tried at these multiples of one.
_LAGS_SHOWN = 6
_DELAY_FACTORS = (0.0, 0.25, 0.5, 1.0)


class _MissingPath(NamedTuple):
    """The size of a missing path's gain, its standard error, and the spread of its response at unit gain."""

    gain: float
    error: float
    spread: float

    @property
    def largest(self) -> float:
        return self.gain + _STANDARD_ERRORS * self.error


def largest_hidden_gain(error: Floats, missing: Floats, present: Floats, samples: float) -> float:
    """As `largest_hidden_effect`, for the gain. The other paths' step responses are shown for so many `samples`."""
    lag = max(samples / _LAGS_SHOWN, 1.0)
    delays = {min(round(factor * lag), len(error) // 4) for factor in _DELAY_FACTORS}
    # The lags that are tried end at that of the slowest path.
    return max(
        found.largest for found in _regressions(error, missing, present, lag / max(_LAG_FACTORS), sorted(delays))
    )


def largest_hidden_effect(error: Floats, missing: Floats, present: Floats, lag: float) -> float:
    """The upper 95 % bound on the spread that the `missing` input causes in an output, given the model's `error`.

    The error is regressed on that input through a first-order lag of about `lag` samples. The `present` inputs take
    part too, since their paths may have absorbed some of it. All are filtered so that the error is white, which makes
    the usual standard error hold (Cochrane and Orcutt's method).
    """
    return max(found.largest * found.spread for found in _regressions(error, missing, present, lag, [0]))


def _regressions(
    error: Floats, missing: Floats, present: Floats, lag: float, delays: Sequence[int]
) -> Iterator[_MissingPath]:
    whitening = whitening_filter(error)

    def whitened(signal: Floats) -> Floats:
        return np.convolve(signal, whitening, "valid")

    target = whitened(error)
    others = [whitened(_lagging(moves, factor * lag)) for moves in present for factor in _LAG_FACTORS]
    basis = np.linalg.qr(np.transpose([np.ones(len(target)), *others]))[0]
    target = target - basis @ (target @ basis)
    for factor, delay in itertools.product(_LAG_FACTORS, delays):
        response = np.pad(_lagging(missing, factor * lag), (delay, 0))[: len(missing)]
        term = whitened(response)
        term = term - basis @ (term @ basis)
        size = float(np.linalg.norm(term)) + 1e-150
        yield _MissingPath(float(abs(term @ target)) / size**2, float(target.std()) / size, float(response.std()))


def _lagging(moves: Floats, lag: float) -> Floats:
    pole = math.exp(-1 / lag)
    return filtered(np.array([0, 1 - pole]), np.array([1, -pole]), moves - moves[0])
