"""Least squares on the free-run error of one structure, by variable projection."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.identify.process.structures import MOST_FORWARD_GROWTH, Integrating, Structure
from plantloop.identify.runs import Run, sample_time_of
from plantloop.models.transfer_function import TransferFunction

# Differences between fits that are both this close, as a share of the output's spread, mean nothing.
_NEGLIGIBLE_ERROR = 3e-4
_MOST_HELD_GROWTH = 8.0


def orthonormal(columns: list[Floats]) -> Floats:
    """Rows that span the same space as the given vectors; one that adds nothing is left out."""
    basis: list[Floats] = []
    for column in columns:
        size = math.sqrt(column @ column)
        for unit in basis:
            column = column - (unit @ column) * unit
        if (left := math.sqrt(column @ column)) > 1e-7 * size:
            basis.append(column / left)
    return np.array(basis)


@dataclass(frozen=True)
class Problem:
    """Each run has an offset of its own; with `is_free`, also an initial state, unless it is known to be at rest.

    With `instruments`, only the part of the error that those orthonormal rows span is minimised. With `has_drift`,
    each run's offset is a ramp.
    """

    structure: Structure
    runs: list[Run]
    is_free: bool
    instruments: Floats | None = None
    dead_time_limit: float = math.inf
    has_drift: bool = False

    def scored(self, signals: Floats) -> Floats:
        return signals if self.instruments is None else signals @ self.instruments.T

    @cached_property
    def step(self) -> float:
        return sample_time_of(self.runs)

    @cached_property
    def duration(self) -> float:
        return max(run.duration for run in self.runs)

    @cached_property
    def longest_dead_time(self) -> float:
        return min(0.8 * self.longest_response, self.dead_time_limit)

    @cached_property
    def longest_response(self) -> float:
        """The time from a run's first move to its end."""
        return max((run.time[-1] - run.change_times[0] for run in self.runs if run.change_times.size), default=0.0)

    @property
    def keeps_moving(self) -> bool:
        return sum(len(run.first_moves) for run in self.runs) > 3

    @property
    def quiet_start(self) -> float:
        return min(run.quiet_start for run in self.runs)

    @cached_property
    def spread(self) -> float:
        """The output's standard deviation about each run's own mean."""
        return float(np.concatenate([run.output - run.output.mean() for run in self.runs]).std())

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        fastest_growth = self.duration / MOST_FORWARD_GROWTH
        if self.is_free:
            # An unstable plant that is moving does not stay in bounds for long with its input held.
            fastest_growth = max(2 * self.step, *(run.longest_unattended / _MOST_HELD_GROWTH for run in self.runs))
        longest = 100 * self.duration
        ranges = {"lag": (self.step / 50, longest), "growth": (fastest_growth, longest), "damping": (0.002, 1000.0)}
        low, high = np.array([ranges[axis] for axis in self.structure.axes]).reshape(-1, 2).T
        return low, high

    def has_state(self, run: Run) -> bool:
        return self.is_free and (not run.is_known_at_rest or "growth" in self.structure.axes)

    def columns(self, run: Run, shape: Floats, dead_time: float) -> tuple[Floats, list[Floats]]:
        """The forced responses as rows, and the offset and unforced responses."""
        forced = self.structure.forced(shape, run.change_times + dead_time, run.levels, run.time, self.is_free)
        unforced = self.structure.unforced(shape, run.time) if self.has_state(run) else []
        # An integrator's state holds a drift already.
        is_ramped = self.has_drift and not (unforced and isinstance(self.structure, Integrating))
        return np.array(forced), [np.ones(len(run.time)), *unforced, *[run.time - run.time.mean()] * is_ramped]

    def solve(self, shape: Floats, dead_time: float) -> "Solution":
        """The best gain, offsets and states for a given shape and dead time."""
        parts = []
        for run in self.runs:
            forced, nuisance = self.columns(run, shape, dead_time)
            basis, both = orthonormal(nuisance), np.vstack([forced, run.output - run.output[0]])
            parts.append(both - (both @ basis.T) @ basis)
        projected = parts[0] if len(parts) == 1 else np.hstack(parts)
        regressors, output = projected[:-1], projected[-1]
        scored = self.scored(projected)
        gram = scored[:-1] @ scored[:-1].T
        ridge = np.diag(1e-13 * gram.diagonal() + 1e-280)
        weights = np.linalg.solve(gram + ridge, scored[:-1] @ scored[-1])
        return Solution(self, shape, dead_time, weights, output - weights @ regressors)

    def refine(self, shape: Floats, dead_time: float, tolerance: float = 1e-5) -> "Solution":
        """Levenberg-Marquardt on the logarithms of the shape, and the dead time."""
        low, high = self.bounds
        shape = np.clip(shape, low, high)
        scale = max(self.step, 0.1 * dead_time)

        # MINPACK sizes its first step and its differences by the variables, so they all start at 1.
        def unpack(point: Floats) -> tuple[Floats, float]:
            delay = min(abs(dead_time + scale * (point[-1] - 1)), self.longest_dead_time)
            return np.clip(shape * np.exp(np.clip(point[:-1] - 1, -40, 40)), low, high), delay

        point = scipy.optimize.leastsq(
            lambda point: self.scored(self.solve(*unpack(point)).residual) / self.spread,
            np.ones(len(shape) + 1),
            full_output=True,
            ftol=tolerance,
            xtol=tolerance / 10,
            epsfcn=1e-12,
            factor=1.0,
            diag=np.ones(len(shape) + 1),
            maxfev=int(-8 * math.log10(tolerance)) * (len(shape) + 1),
        )[0]
        return self.solve(*unpack(point))

    def on(self, runs: list[Run]) -> "Problem":
        return replace(self, runs=runs, instruments=None)


@dataclass(frozen=True)
class Solution:
    """`weights` are the gain and, with a zero, the gain times its time constant."""

    problem: Problem
    shape: Floats
    dead_time: float
    weights: Floats
    residual: Floats

    @cached_property
    def error(self) -> float:
        """The root-mean-square free-run error, with a floor so that near-perfect fits tie."""
        return max(
            math.sqrt(self.residual @ self.residual / len(self.residual)), _NEGLIGIBLE_ERROR * self.problem.spread
        )

    @property
    def is_exact(self) -> bool:
        return self.error <= _NEGLIGIBLE_ERROR * self.problem.spread

    @property
    def residuals_by_run(self) -> list[Floats]:
        return np.split(self.residual, np.cumsum([len(run.time) for run in self.problem.runs])[:-1])

    @property
    def error_without_input(self) -> float:
        """The error that the offsets and initial states alone would leave."""
        return (
            self.problem.on([replace(run, levels=0 * run.levels) for run in self.problem.runs])
            .solve(self.shape, 0.0)
            .error
        )

    @cached_property
    def starts(self) -> list[Floats]:
        """For each run, its offset followed by the weights of its unforced responses."""
        found = []
        for run in self.problem.runs:
            forced, nuisance = self.problem.columns(run, self.shape, self.dead_time)
            found.append(least_squares(nuisance, run.output - self.weights @ forced))
        return found

    def simulate(self, run: Run, start: Floats) -> Floats:
        forced, nuisance = self.problem.columns(run, self.shape, self.dead_time)
        return np.asarray(self.weights @ forced + start @ np.array(nuisance))

    @property
    def parameters(self) -> dict[str, float]:
        named = self.problem.structure.parameters(self.shape, self.dead_time, self.weights)
        return {name: float(value) for name, value in named.items()}

    @property
    def dynamics(self) -> TransferFunction:
        return self.problem.structure.dynamics(self.shape, self.dead_time, self.weights)

    @property
    def response_time(self) -> float:
        """The dead time plus the lags."""
        if "damping" in self.problem.structure.axes:
            return self.dead_time + float(self.shape[0] * max(2 * self.shape[1], 1.0) + self.shape[2:].sum())
        return self.dead_time + float(self.shape.sum())


def least_squares(columns: list[Floats], target: Floats) -> Floats:
    matrix = np.array(columns).T
    sizes = np.maximum(np.abs(matrix).max(axis=0), 1e-280)
    return np.asarray(np.linalg.lstsq(matrix / sizes, target, rcond=1e-9)[0] / sizes)
