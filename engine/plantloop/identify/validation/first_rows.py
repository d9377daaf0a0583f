"""The initial state that a record's first rows make likeliest, as a Gaussian process would estimate it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats, frozen
from plantloop.identify.validation.transients import Shapes
from plantloop.models.curves import Curve

# An offset spoils the whole run if it is wrong, so the first rows must be this much likelier with it, in ln.
_PLAIN_OFFSET = 12.0
# How large earlier moves may have been beside ordinary ones, and in ln how unlikely each size is.
_SPREADS = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 30])[:, None]
_SURPRISES = np.array([0, 0, 0, 0, 0, 0, 2, 30])[:, None]
# The ratios of their variance to the noise's that are tried.
_RATIOS = np.logspace(-4, 18, 45)
# The accounts of the first rows are a transient under white noise, the same under four kinds of slow noise, and last an
# offset under white noise.
_SLOW_NOISE = slice(1, 5)
_OFFSET = 5
# What is left of a transient once it is this small a share of the largest is rounding.
_ROUNDING = 1e-13


class LikelyStart(NamedTuple):
    """A signal with its transient, and ln of how likely that makes the first rows."""

    evidence: float
    signal: Floats


class _Regressions(NamedTuple):
    """The singular value decomposition of each account's whitened terms, and what follows from it for any error.

    `shrinking` is accounts by ratios by terms. `priors` is accounts by spreads by ratios, in ln.
    """

    left: Floats
    values: Floats
    right: Floats
    shrinking: Floats
    priors: Floats


class FirstRows:
    """One output's `target` values in the `known` rows. `shapes` are transients of ordinary size over the whole run.

    The output is the `curve` of the inner signal, if there is one, and the model usually misses it by `misfit`.
    """

    def __init__(self, shapes: Shapes, known: np.ndarray, target: Floats, curve: Curve | None, misfit: float) -> None:
        self._known = known
        self._target = target
        self._curve = curve
        self._misfit = misfit
        seen = shapes.mixing @ shapes.pulses[:, known]
        size = math.sqrt(np.vecdot(seen.T, seen.T).max()) or 1.0
        # The shapes' weights are independent and alike, and so are those of any orthonormal mixtures of them.
        self._terms = _spanning_mixtures(seen / size) @ shapes.mixing @ shapes.pulses / size
        self._variances = (size * _SPREADS) ** 2 / _RATIOS
        self._whitenings = _whitenings(tuple(known.tolist()))
        self._straight = self._regressions(1.0)

    def likeliest(self, base: Floats, is_at_rest: bool, as_straight: bool) -> LikelyStart:
        """The inner signal. `as_straight` ignores the curve at first."""
        known, curve = self._known, self._curve
        run = base
        evidence = -math.inf
        for turn in range(5 if curve else 1):
            regressions = self._straight
            error = self._target - base[known]
            if curve and (turn or not as_straight):
                slope = curve.slope(run[known])
                regressions = self._regressions(slope[:, None])
                error = self._target - curve(run[known]) + slope * (run - base)[known]
            # A slow transient and an offset look alike at first, so an offset is tried only on a plant at rest.
            evidence, change = self._fitted(regressions, error, may_be_offset=is_at_rest)
            run = base + change
        return LikelyStart(evidence, run)

    def _regressions(self, slopes: Floats | float) -> _Regressions:
        rows = len(self._known)
        terms = np.zeros((len(self._whitenings), rows, len(self._terms)))
        terms[:_OFFSET] = self._terms[:, self._known].T
        terms[_OFFSET, :, 0] = 1.0
        left, values, right = np.linalg.svd(self._whitenings @ (terms * slopes), full_matrices=False)
        shrinking = 1 / (1 + _RATIOS[:, None] * values[:, None] ** 2)
        costs = rows * np.log(self._variances) - np.log(shrinking).sum(axis=2)[:, None]
        # Slow noise far larger than the model's usual error would explain any transient away.
        costs[_SLOW_NOISE] += rows * np.log(np.maximum(self._variances / (2 * self._misfit + 1e-150) ** 2, 1)) ** 2
        log_determinants = np.log(self._whitenings.diagonal(axis1=1, axis2=2)).sum(axis=1)
        priors = log_determinants[:, None, None] - costs / 2 - _SURPRISES
        priors[_OFFSET] -= _PLAIN_OFFSET
        return _Regressions(left, values, right, shrinking, priors)

    def _fitted(self, regressions: _Regressions, error: Floats, may_be_offset: bool) -> LikelyStart:
        """Ridge regression, with the account and the sizes of the weights and of the noise that are likeliest."""
        left, values, right, shrinking, priors = regressions
        whitened = self._whitenings @ error[:, None]
        along = left.mT @ whitened
        unexplained = whitened - left @ along
        squares = unexplained.mT @ unexplained + (shrinking @ along**2).mT
        chances = priors - squares / (2 * self._variances)
        if not may_be_offset:
            chances = chances[:_OFFSET]
        account, spread, ratio = np.unravel_index(chances.argmax(), chances.shape)
        weights = _RATIOS[ratio] * values[account] * along[account, :, 0] * shrinking[account, ratio] @ right[account]
        change = np.full(self._terms.shape[1], weights[0]) if account == _OFFSET else weights @ self._terms
        return LikelyStart(float(chances[account, spread, ratio]), change)


@lru_cache(maxsize=16)
def _whitenings(known: tuple[int, ...]) -> Floats:
    """For each account. A model's error is seldom white, and a smooth one must not be taken for a transient."""
    lags = np.abs(np.subtract.outer(known, known))
    white = np.eye(len(known))
    fading = [memory**lags for memory in (0.7, 0.97)]
    smooth = [(1 + lags / 8) * np.exp(-lags / 8) + trace * white for trace in (1e-2, 1e-5)]
    return frozen(np.linalg.inv(np.linalg.cholesky(np.array([white, *fading, *smooth, white]))))


def _spanning_mixtures(shapes: Floats) -> Floats:
    """Orthonormal rows that mix the shapes into about as few as the model has states, by QR with pivoting."""
    factors, _, scales, *_ = scipy.linalg.lapack.dgeqp3(shapes)
    rank = max(np.count_nonzero(np.abs(factors.diagonal()) > _ROUNDING), 1)
    mixtures, *_ = scipy.linalg.lapack.dorgqr(factors[:, :rank], scales[:rank])
    return np.asarray(mixtures.T)
