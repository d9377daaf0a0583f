"""Seeded plants with limits, ranks and costs, and their optima by SciPy's linprog, which the MPC does not use."""

from typing import NamedTuple

import numpy as np
import scipy

import plantloop as pl
from plantloop.models.model import numbered


def lags_with_dead_times(gains, lags, dead_times):
    """A row at a time, since a large matrix is too long to be typed."""
    rows = [
        pl.model(", ".join(f"{k:.12g}*exp(-{d:.3g}*s)/({t:.3g}*s+1)" for k, t, d in zip(*row, strict=True)))
        for row in zip(gains, lags, dead_times, strict=True)
    ]
    return rows[0].replace(elements=tuple(row.elements[0] for row in rows), outputs=numbered("y", len(rows)))


class Economics(NamedTuple):
    """The last input is an unmeasured load of 1. Each MV lies within its size of 0. No two CVs share a rank."""

    gains: np.ndarray
    lags: np.ndarray
    dead_times: np.ndarray
    sizes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    costs: np.ndarray
    ranks: np.ndarray

    @classmethod
    def seeded(cls, seed, shape=None, is_tight=False):
        """Units differ by powers of ten. Limits that are tight cannot all be met."""
        random = np.random.default_rng(seed)
        cvs, mvs = shape or (random.integers(2, 7), random.integers(1, 5))
        sizes, spans = 10.0 ** random.integers(-2, 3, mvs), 10.0 ** random.integers(-2, 3, cvs)
        gains = random.normal(size=(cvs, mvs + 1)) * spans[:, None] / np.append(sizes, 4)
        middles = random.normal(size=cvs) * (1.5 if is_tight else 0.1)
        low, high = ((middles + side * random.uniform(0.3, 1, cvs)) * spans for side in (-1, 1))
        times = random.uniform(3, 30, gains.shape), random.uniform(0, 8, gains.shape)
        return cls(gains, *times, sizes, low, high, random.normal(size=mvs) / sizes, random.permutation(cvs) + 1)

    def wrong_by(self, error, seed):
        factors = 1 + error * np.random.default_rng(seed).uniform(-1, 1, (3, *self.gains.shape))
        gains, lags, dead_times = factors * [self.gains, self.lags, self.dead_times]
        return self._replace(gains=gains, lags=lags, dead_times=dead_times)

    @property
    def model(self):
        return lags_with_dead_times(self.gains, self.lags, self.dead_times)

    @property
    def settings(self):
        load = len(self.sizes) + 1
        limits = {"input_min": -self.sizes, "input_max": self.sizes, "output_min": self.low, "output_max": self.high}
        run = {"unused": load, "schedule": f"d{load} by 1 at 0", "rate_limit": self.sizes / 10}
        return limits | run | {"costs": self.costs, "ranks": self.ranks}

    def optimum(self, loads=None):
        """linprog's last result. Before it, one program for each CV in order of rank finds its least breach."""
        spans, count = self.high - self.low, len(self.sizes)
        loads = self.gains[:, -1] if loads is None else loads
        gains = self.gains[:, :-1] * self.sizes / spans[:, None]
        rows, room = np.vstack([gains, -gains]), np.append((self.high - loads) / spans, (loads - self.low) / spans)
        ranks = np.tile(self.ranks, 2)
        for rank in np.sort(self.ranks):
            met, bounds = ranks <= rank, [*[(-1, 1)] * count, (0, None)]
            with_breach = np.column_stack([rows, np.where(ranks == rank, -1, 0)])[met]
            breach = scipy.optimize.linprog(np.eye(count + 1)[-1], with_breach, room[met], bounds=bounds).fun
            room[ranks == rank] += breach + 1e-9
        return scipy.optimize.linprog(self.costs * self.sizes, rows, room, bounds=(-1, 1))
