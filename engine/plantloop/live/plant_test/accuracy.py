"""How well some moves fix the gains of one CV, before the test and while it runs.

Each cell is its rough step response s, with a free gain, time scale and delay: k s((t - d) / a). Near the rough model
the CV is linear in the responses to s, t s' and s'. The noise is white, and the drift a first-order random process.
After the filter that whitens their sum, least squares gives the gains and their covariance, which is the Cramér-Rao
bound (Ljung, "System Identification: Theory for the User").
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter

from plantloop.analysis.matrix.cells import gain_of
from plantloop.core.values import Floats
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.simulation.open_loop import response_time, unit_step

# In standard errors: half a 95 % interval.
_INTERVAL = 1.96
# A cell with less than this share of its CV's largest effect is judged as if it had that much.
MINOR_EFFECT = 0.25
# On regressors of length 1. It leaves a gain that the moves cannot fix with a vast error, and none with a small one.
_RIDGE = 1e-10
_SETTLED = 0.05
_POINTS = 400
# One step changes a cell's time scale by at most this logarithm, and its delay by this share of the settling time.
_MOST_LOG_STRETCH = 0.4
_MOST_SHIFT = 0.1
_FURTHEST_STRETCH = 10.0
# Of the kinds of upset: the best so far, and some others in turn.
_TRIED_AT_ONCE = 4
# Of a step: the first of these that predicts better is taken.
_STEP_SHARES = (1.0, 0.3)


def settling_time(dynamics: TransferFunction) -> float:
    """When the step response, or an integrator's slope, stays within 5 % of its end."""
    times = np.linspace(0, response_time(dynamics), _POINTS)
    response = unit_step(dynamics, times)
    if dynamics.integrators > 0:
        response = np.gradient(response, times)
    unsettled = np.flatnonzero(np.abs(response - response[-1]) > _SETTLED * np.abs(response).max())
    return float(times[unsettled[-1] + 1]) if unsettled.size else 0.0


class Upsets(NamedTuple):
    """Standard deviations, and the share of the drift that is `kept` from one row to the next."""

    noise: float
    drift: float
    kept: float

    def whitened(self, signals: Floats) -> tuple[Floats, float]:
        """The rows' prediction errors, and the standard deviation that the upsets give those.

        The sum is (1 - c/z) / (1 - kept/z) times white noise, with c from its first two autocovariances.
        """
        variance = self.drift**2 * (1 - self.kept**2) + self.noise**2 * (1 + self.kept**2)
        covariance = self.kept * self.noise**2
        innovation = (variance + math.sqrt(max(variance**2 - 4 * covariance**2, 0.0))) / 2
        zero = covariance / innovation
        return lfilter([1, -self.kept], [1, -zero], signals), math.sqrt(innovation)


class GainEstimate(NamedTuple):
    """`errors` are half the 95 % intervals."""

    gains: Floats
    errors: Floats

    def shares(self, sizes: Floats) -> Floats:
        """Each error as a share of its gain, or of the least gain that matters for moves of these sizes."""
        effects = np.abs(self.gains) * sizes
        judged = np.maximum(effects, MINOR_EFFECT * effects.max())
        return self.errors * sizes / judged if judged.any() else np.full(len(sizes), np.inf)


class RoughCv:
    """The cells of one CV, `stretch` times as slow, on rows `step` apart. An empty cell borrows the slowest's shape."""

    def __init__(self, cells: list[TransferFunction], step: float, rows: int, stretch: float = 1.0) -> None:
        self.gains = np.array([gain_of(cell) for cell in cells])
        self.integrates = any(cell.integrators > 0 for cell in cells if cell.gain)
        times = step * np.arange(rows)

        def shape(cell: TransferFunction) -> Floats:
            return unit_step(cell, times / stretch) * stretch ** max(cell.integrators, 0) / (gain_of(cell) or 1.0)

        slowest = max((cell for cell in cells if cell.gain), key=response_time)
        self._steps = np.array([shape(cell if cell.gain else slowest) for cell in cells])
        self._ramps = np.array([(cell if cell.gain else slowest).integrators > 0 for cell in cells])
        self._dead_rows = np.array([(cell if cell.gain else slowest).dead_time * stretch / step for cell in cells])
        # A cell with no steady gain still moves the CV for a while.
        self._scales = np.array([gain_of(cell) or (1.0 if cell.gain else 0.0) for cell in cells])

    def peaks(self, moves: Floats) -> Floats:
        """The furthest that each input's moves take the CV."""
        return np.abs(self._scales * np.abs(_through(self._steps, moves)).max(axis=1))

    def response(self, moves: Floats) -> Floats:
        return self._scales @ _through(self._steps, moves)

    def regressors(self, moves: Floats) -> Floats:
        """Those of the gains come first. The last are the CV's level, and the imbalance of one that integrates."""
        count = moves.shape[1]
        rows = np.arange(count)
        steps = self._steps[:, :count]
        slopes = np.gradient(steps, axis=1)
        # A CV is read before the move of its row, whatever the delay.
        slopes[:, 0] = 0.0
        slower = rows * slopes - np.where(self._ramps[:, None], steps, 0.0)
        responses = [_through(shapes, moves) for shapes in (steps, slower, slopes)]
        return np.vstack([*responses, np.ones(count), *([rows] if self.integrates else [])])

    def expected(self, moves: Floats, upsets: Upsets) -> GainEstimate:
        regressors, spread = upsets.whitened(self.regressors(moves))
        variances = np.diag(_covariance(regressors))[: len(moves)]
        return GainEstimate(self.gains, _INTERVAL * spread * np.sqrt(variances))


class AdaptingCv(RoughCv):
    """Each estimate also takes a Gauss-Newton step in the time scale and the delay of each cell that can be seen."""

    def __init__(
        self, cells: list[TransferFunction], step: float, rows: int, settling_time: float, upsets: list[Upsets]
    ) -> None:
        super().__init__(cells, step, rows)
        self._upsets = upsets
        self._rough = self._steps
        self._most_shift = _MOST_SHIFT * settling_time / step
        self.forget()

    def forget(self) -> None:
        self._steps = self._rough.copy()
        self._candidates = list(self._upsets)
        self._stretches: Floats = np.ones(len(self._rough))
        self._shifts: Floats = np.zeros(len(self._rough))

    def estimated(self, moves: Floats, readings: Floats) -> GainEstimate:
        """Under the upsets that predict best. Only their shape counts, since the size comes from the record."""
        signals = np.vstack([self.regressors(moves), readings - readings[0]])
        fits = {upsets: _regression(upsets.whitened(signals)[0]) for upsets in self._candidates[:_TRIED_AT_ONCE]}
        best, *worse = sorted(fits, key=lambda upsets: fits[upsets].misfit)
        self._candidates = [best, *self._candidates[_TRIED_AT_ONCE:], *worse]
        fit = fits[best]
        count = len(moves)
        gains, slower, later = fit.weights[: 3 * count].reshape(3, -1)
        divisors = np.where(np.abs(gains) > fit.errors[:count], -gains, np.inf)
        log_stretches, shifts = slower / divisors, later / divisors
        # The two trade against each other, so a step that is too long is shortened without turning it.
        excess = np.maximum(np.abs(log_stretches) / _MOST_LOG_STRETCH, np.abs(shifts) / self._most_shift).clip(min=1.0)
        before = self._stretches, self._shifts
        for share in _STEP_SHARES:
            factors = np.exp(share * log_stretches / excess)
            self._reshape(self._stretches * factors, self._shifts * factors + share * shifts / excess)
            tried = _regression(best.whitened(np.vstack([self.regressors(moves), signals[-1]]))[0])
            if tried.misfit < fit.misfit:
                fit = tried
                break
            self._reshape(*before)
        return GainEstimate(fit.weights[:count], fit.errors[:count])

    def _reshape(self, stretches: Floats, shifts: Floats) -> None:
        """Shifts are in rows, and leave no dead time below zero."""
        self._stretches = stretches.clip(1 / _FURTHEST_STRETCH, _FURTHEST_STRETCH)
        self._shifts = np.maximum(shifts, -self._stretches * self._dead_rows)
        rows = np.arange(self._rough.shape[1])
        for cell, rough in enumerate(self._rough):
            at = (rows - self._shifts[cell]) / self._stretches[cell]
            steps = np.interp(at, rows, rough, left=0.0)
            if self._ramps[cell]:
                steps = self._stretches[cell] * (steps + np.maximum(at - rows[-1], 0.0) * (rough[-1] - rough[-2]))
            self._steps[cell, 1:] = steps[1:]


class _LinearFit(NamedTuple):
    misfit: float
    weights: Floats
    errors: Floats


def _regression(signals: Floats) -> _LinearFit:
    """Of the last row on the others."""
    regressors, target = signals[:-1], signals[-1]
    covariance = _covariance(regressors)
    weights = covariance @ (regressors @ target)
    misfit = float(np.linalg.norm(target - weights @ regressors)) / math.sqrt(len(target) - len(weights))
    return _LinearFit(misfit, weights, _INTERVAL * misfit * np.sqrt(np.diag(covariance)))


def _through(steps: Floats, moves: Floats) -> Floats:
    """Each row of held moves through its step response."""
    count = moves.shape[1]
    return np.asarray(fftconvolve(np.diff(moves, prepend=0.0), steps[:, :count], axes=1)[:, :count])


def _covariance(regressors: Floats) -> Floats:
    lengths = np.linalg.norm(regressors, axis=1)
    lengths[lengths == 0] = 1.0
    scaled = regressors / lengths[:, None]
    inverse = np.linalg.inv(scaled @ scaled.T + _RIDGE * np.eye(len(scaled)))
    return np.asarray(inverse / np.outer(lengths, lengths))
