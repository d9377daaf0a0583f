"""A process model from a record of routine operation, in which loads drift and the controller answers them.

A free-run fit takes such drift for part of the plant. Here y = G u + e/A is fitted by its one-step error, with a long
autoregression A for the upsets, which is unbiased under feedback (the direct method in Ljung, "System
Identification").
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from plantloop.core import progress
from plantloop.core.values import Floats
from plantloop.identify.runs import fit_percent

_ORDER, _DRIFT_PIECES = 16, 6
# With no noise at all, A could stand in for any part of the plant. So this share of the spread is assumed.
_NOISE_FLOOR = 0.015
# What one more parameter must earn, in twice the log-likelihood.
_PRICE = 15.0
_LAGS = {"integrating": 0, "fopdt": 1, "integrating-lag": 1, "sopdt": 2}


class DriftingFit(NamedTuple):
    """Times are in rows. `evidence` is twice the log-likelihood that the input adds to the output's own past. Under
    feedback alone that is about 0, since the input is then made of that past.

    `spread` is the relative half-width of the gain's 95 % interval, and `fit` the free run's apart from slow drift.
    """

    structure: str
    gain: float
    lags: tuple[float, ...]
    dead_time: float
    evidence: float
    spread: float
    fit: float


class _Problem:
    def __init__(self, pv: Floats, op: Floats) -> None:
        self.pv, self.op, self.time = pv - pv.mean(), op - op[:5].mean(), np.arange(float(len(pv)))
        self.order = min(_ORDER, len(pv) // 12)
        self.past = self.lagged(self.pv)
        self.rows = len(self.past)
        self.floor = self.rows * (_NOISE_FLOOR * self.pv.std()) ** 2 * np.eye(self.order + 1)
        self.gram = self.past.T @ self.past + self.floor

    def lagged(self, signal: Floats) -> Floats:
        windows = sliding_window_view(signal, self.order + 1)[:, ::-1]
        return np.asarray(windows - windows.mean(axis=0))

    def response(self, structure: str, shape: Floats) -> Floats:
        """Of unit gain. `shape` has the dead time, and then the logarithm of each lag."""
        from plantloop.identify.process.kernels import first_order, second_order

        arrivals, lags = self.time + shape[0], np.exp(shape[1:])
        if structure == "sopdt":
            mean = math.sqrt(lags.prod())
            return np.asarray(second_order(arrivals, self.op, self.time, mean, lags.sum() / 2 / mean, 0.0)[0])
        lagging = first_order(arrivals, self.op, self.time, lags[0]) if lags.size else 0.0
        if structure == "fopdt":
            return np.asarray(lagging)
        return np.asarray(np.interp(self.time, arrivals, np.cumsum(self.op) - self.op) - lags.sum() * lagging)

    def whitened(self, gram: Floats) -> tuple[float, Floats]:
        filter = np.append(1.0, -np.linalg.solve(gram[1:, 1:], gram[1:, 0]))
        return self.rows * math.log(max(filter @ gram @ filter, 1e-300)), filter

    def solved(self, structure: str, shape: Floats) -> tuple[float, float, Floats]:
        """The cost, the gain and A, each of which is linear in the record once the other is known."""
        moved = self.lagged(self.response(structure, shape))
        own, shared = moved.T @ moved, moved.T @ self.past
        cost, filter = self.whitened(self.gram)
        gain, shared = 0.0, (shared + shared.T) / 2
        for _ in range(12):
            last, gain = gain, float(filter @ shared @ filter / (filter @ own @ filter + 1e-300))
            cost, filter = self.whitened(self.gram - 2 * gain * shared + gain**2 * own)
            if abs(gain - last) <= 2e-3 * abs(gain):
                break
        return cost, gain, filter

    def best(self, structure: str, starts: list[tuple[float, ...]], longest: float) -> tuple[float, Floats]:
        def cost(shape: Floats) -> float:
            return self.solved(structure, shape)[0]

        progress.checkpoint()
        start = np.array(min(starts, key=lambda shape: cost(np.array(shape))))
        bounds = [(0.0, longest), *[(math.log(0.25), math.log(3 * len(self.pv)))] * _LAGS[structure]]
        start = np.clip(start, *np.transpose(bounds))
        strides = np.diag([0.4 + 0.15 * start[0], *[0.4] * _LAGS[structure]])
        options = {"initial_simplex": [start, *(start + strides)], "xatol": 0.03, "fatol": 0.1, "maxfev": 120}
        found = scipy.optimize.minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)
        return float(found.fun), found.x


def fit_drifting(pv: Floats, op: Floats, rise: float) -> DriftingFit:
    """The simplest structure that the record asks for. `rise` is about how many rows the loop takes to answer."""
    problem, longest = _Problem(pv, op), len(pv) / 8
    delays = np.unique(np.round([0, *np.geomspace(1, np.clip(1.5 * rise, 6, longest), 10)]))
    lags = np.log(np.geomspace(1, max(4 * rise, 30), 4))
    found = {"fopdt": problem.best("fopdt", list(itertools.product(delays, lags)), longest)}
    delay, lag = found["fopdt"][1]
    split = [(delay * (1 - share), math.log(delay * share + 0.5)) for share in (0.2, 0.5, 0.8)]
    found["integrating"] = problem.best("integrating", [(own,) for own in (delay, *delays)], longest)
    found["integrating-lag"] = problem.best("integrating-lag", [*split, (delay, lag)], longest)
    shorter = [(own, lag - shift, second) for own, second in split for shift in (0, 0.5)]
    found["sopdt"] = problem.best("sopdt", [*shorter, (0.7 * delay, lag - 0.7, lag - 0.9)], longest)
    structure = min(found, key=lambda name: found[name][0] + _PRICE * _LAGS[name])
    shape = found[structure][1]
    cost, gain, filter = problem.solved(structure, shape)
    residual = problem.pv - gain * problem.response(structure, shape)
    return DriftingFit(
        structure,
        gain,
        tuple(sorted(np.exp(shape[1:]).tolist(), reverse=True)),
        float(shape[0]),
        problem.whitened(problem.gram)[0] - cost,
        _gain_spread(problem, structure, shape, gain, filter, residual),
        _fit_apart_from_drift(problem.pv, residual, structure.startswith("integrating")),
    )


def _gain_spread(
    problem: _Problem, structure: str, shape: Floats, gain: float, filter: Floats, residual: Floats
) -> float:
    unit, past = problem.response(structure, shape), problem.lagged(residual)
    slopes = [unit, *(problem.response(structure, shape + nudge) - unit for nudge in 0.05 * np.eye(len(shape)))]
    columns = np.column_stack([*(problem.lagged(slope) @ filter for slope in slopes), past[:, 1:]])
    own = columns[:, 0] - columns[:, 1:] @ np.linalg.lstsq(columns[:, 1:], columns[:, 0])[0]
    return 1.96 * float(np.std(past @ filter)) / (abs(gain) * float(np.linalg.norm(own)) + 1e-300)


def _fit_apart_from_drift(pv: Floats, residual: Floats, is_integrating: bool) -> float:
    """A broken line of a few pieces is taken off the free run's error. An integrator's drifts faster, and gets more."""
    pieces = min(_DRIFT_PIECES * (3 if is_integrating else 1), len(pv) // 40)
    place = np.linspace(0, pieces, len(pv))
    hats = np.maximum(1 - np.abs(place[:, None] - np.arange(pieces + 1)), 0)
    return fit_percent(pv, pv - residual + hats @ np.linalg.lstsq(hats, residual)[0])
