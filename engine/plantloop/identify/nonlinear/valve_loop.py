"""The closed-loop Hammerstein model of Holcomb, de Callafon and Bitmead, "Closed-loop identification of Hammerstein
systems with application to gas turbines".

    ŷ = q^-delay B/F [f0(û) + Σ μⱼ ρⱼ(f0(û))],   û = K (r - ŷ) + what K leaves unexplained of the command

That last part is the bias alone if K is exact. So the loop is run from the set point, and noise that was fed back
cannot bias the fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.identify.least_squares import Evaluation, Residuals, lagged, minimise, regress
from plantloop.identify.linear.prediction_error import is_stable, resized
from plantloop.identify.record import Record, Samples
from plantloop.identify.validation.covariance import interval_axes
from plantloop.models.linear.filters import delayed, filtered
from plantloop.models.linear.matrices import observer_form
from plantloop.models.linear.polynomial import Polynomial
from plantloop.models.linear.reduction import reduced

_ONE = np.ones(1)
TABLE_POINTS = 2001
# Unless its width is given, a Gaussian is this many spacings wide, so that neighbours overlap into a smooth curve.
_BELL_WIDTH = 1.25
# A run that misses by this many times the output's spread has diverged.
_DIVERGED = 1e3
# The plant may integrate, so its poles may lie just outside the unit circle.
_MOST_RADIUS = 1.001


@dataclass(frozen=True)
class Known:
    """The controller's polynomials, and the nominal curve on an even grid of commands, as departures from the mean."""

    numerator: Floats
    denominator: Floats
    commands: Floats
    nominal: Floats

    def spacing(self, count: int, seen: tuple[float, float]) -> float:
        """Between the centres of so many bases, in the nominal flow."""
        return float(np.ptp(np.interp(seen, self.commands, self.nominal)) / (count - 1))

    def bases(self, count: int, seen: tuple[float, float], width: float | None = None) -> Floats:
        """Gaussians in the nominal flow, evenly spread over the commands `seen`, each less its value at the mean.

        Each is exp(-(flow - centre)²/width²).
        """
        ends = np.interp(seen, self.commands, self.nominal)
        centres = np.linspace(ends[0], ends[1], count)
        width = width or _BELL_WIDTH * self.spacing(count, seen)
        flows = np.clip(np.append(self.nominal, 0.0), ends.min(), ends.max())
        bells = np.exp(-(((flows - centres[:, None]) / width) ** 2))
        return np.asarray(bells[:, :-1] - bells[:, -1:])


@dataclass(frozen=True)
class ValveLoop:
    """`weights` are μ. Each row of `starts` holds a run's offset and the initial state of 1/F."""

    record: Record
    known: Known
    bases: Floats
    delay: int
    b: Floats
    f: Floats
    weights: Floats
    starts: Floats

    @property
    def order(self) -> int:
        return len(self.f) - 1

    @property
    def reach(self) -> int:
        return self.delay + len(self.b) - 1

    @property
    def size(self) -> int:
        return len(self.b) + self.order + len(self.weights)

    @property
    def curve(self) -> Floats:
        return np.asarray(self.known.nominal + self.weights @ self.bases)

    @property
    def values(self) -> Floats:
        return np.concatenate([self.b, self.f[1:], self.weights, self.starts.ravel()])

    def with_values(self, values: Floats) -> Self:
        b, f, weights, starts = np.split(values, np.cumsum([len(self.b), self.order, len(self.weights)]))
        return replace(self, b=b, f=np.append(1.0, f), weights=weights, starts=starts.reshape(self.starts.shape))

    def dynamics(self, factor: float) -> Polynomial:
        """The linear part, times the factor."""
        b = np.pad(self.b * factor, (self.delay, 0))
        plain = np.ones((1, 1))
        return Polynomial(
            **self.record.description, a=[plain], b=[[b]], f=[[self.f]], c=plain, d=plain, sample_time=self.record.step
        )

    def _loop(self) -> tuple[Floats, Floats, Floats, Floats]:
        return np.pad(self.b, (self.delay, 0)), self.f, self.known.numerator.copy(), self.known.denominator.copy()

    @cached_property
    def _runs(self) -> list[tuple[Floats, Floats]]:
        """For each run, the simulated command and the simulated output without its offset."""
        from plantloop.identify.nonlinear.kernels import run_valve_loop

        grid = self.known.commands
        found = []
        for run, start in zip(self.record.runs, self.starts, strict=True):
            signals = np.array(run.inputs[0]), run.outputs[0] - start[0]
            found.append(
                run_valve_loop(*self._loop(), grid[0], grid[1] - grid[0], self.curve, *signals, start[1:].copy())
            )
        return found

    def simulated(self) -> list[tuple[Floats, Floats]]:
        """For each run, the command and the output of the loop. They hold from the row `reach` on."""
        pairs = zip(self._runs, self.starts, strict=True)
        return [(commands, output + start[0]) for (commands, output), start in pairs]

    @cached_property
    def residual(self) -> Floats:
        parts = zip(self.record.runs, self._runs, self.starts, strict=True)
        return np.concatenate([(run.outputs[0] - start[0] - output)[self.reach :] for run, (_, output), start in parts])

    @property
    def cost(self) -> float:
        """The paper's V = Σ ε² / 2N."""
        is_bounded = (np.abs(self.residual) < _DIVERGED * self.record.output_spreads[0]).all()
        return float(np.mean(self.residual**2) / 2) if is_bounded else np.inf

    def jacobian(self) -> Floats:
        """The open-loop sensitivities, each passed through the loop as linearised along its own run."""
        from plantloop.identify.nonlinear.kernels import close_sensitivities

        grid = self.known.commands
        order = self.order
        slopes = np.diff(self.curve) / (grid[1] - grid[0])
        numerator = np.pad(self.b, (self.delay, 0))
        shared, by_start = [], []
        for commands, output in self._runs:
            flow = np.interp(commands, grid, self.curve)
            rows = len(commands) - self.reach
            bells = np.array([np.interp(commands, grid, bell) for bell in self.bases]).reshape(-1, len(commands))
            drives = [
                lagged(flow, range(self.delay, self.reach + 1), self.reach),
                np.array([-delayed(output, lag)[self.reach :] for lag in range(1, order + 1)]),
                filtered(numerator, _ONE, bells)[:, self.reach :],
                filtered(self.f, _ONE, np.ones((1, rows))),
                np.eye(order, rows),
            ]
            cells = np.clip(((commands - grid[0]) / (grid[1] - grid[0])).astype(int), 0, len(slopes) - 1)
            gains = (slopes[cells] * (grid[0] < commands) * (commands < grid[-1]))[self.reach :]
            block = -close_sensitivities(*self._loop(), gains, np.ascontiguousarray(np.vstack(drives).T)).T
            shared.append(block[: self.size])
            by_start.append(block[self.size :])
        return np.vstack([np.hstack(shared), scipy.linalg.block_diag(*by_start)])

    def errors(self, values: Floats) -> Evaluation:
        moved = self.with_values(values)
        is_allowed = is_stable(moved.f, _MOST_RADIUS) and moved.cost < np.inf
        return Residuals(moved.residual, moved.jacobian) if is_allowed else None

    def refined(self, tolerance: float = 1e-5) -> Self:
        loop, _ = self.descended(tolerance)
        return loop

    def descended(self, tolerance: float = 1e-5) -> tuple[Self, int]:
        """The loop at the nearest minimum of the cost, and the number of steps that led there."""
        if self.errors(self.values) is None:
            return self, 0
        lowest: list[float] = []

        def errors(values: Floats) -> Evaluation:
            # A step is taken exactly when it lowers the cost.
            found = self.errors(values)
            if found is not None:
                squares = float(found.residual @ found.residual)
                if not lowest or squares < lowest[-1]:
                    lowest.append(squares)
            return found

        values = minimise(errors, self.values, tolerance, 50).values
        return self.with_values(values), len(lowest) - 1

    def reduced_to(self, order: int) -> Self:
        """By singular perturbation of the balanced system, with the same curve."""
        high = observer_form(self.f[None, None], np.append(0.0, self.b)[None, None])
        (a, b, c, d), _ = reduced(high, order, is_discrete=True)
        f = np.atleast_1d(np.poly(a).real)
        numerator = np.poly(a - b @ c).real + (d[0, 0] - 1) * f
        # Singular perturbation leaves a direct term, which joins the first delayed one.
        numerator = np.pad(np.append(numerator[:2].sum(), numerator[2:]), (0, order))[:order]
        return replace(self, b=numerator, f=resized(f, order)).on(self.record)

    def on(self, record: Record, hold: bool = False) -> Self:
        """The same blocks on another record, with the offsets and initial states that suit it."""
        moved = replace(self, record=record, starts=np.zeros((len(record.runs), len(self.f))))
        for _ in range(3 if hold else 1):
            if moved.cost < np.inf:
                change = regress(moved.jacobian()[self.size :], moved.residual).reshape(moved.starts.shape)
                moved = replace(moved, starts=moved.starts - change)
        return moved

    def with_bases(self, bases: Floats) -> Self:
        cells = np.searchsorted(self.known.commands, self.record.longest.inputs[0])
        weights = regress(bases[:, cells], (self.weights @ self.bases)[cells], 1e-4)
        return replace(self, bases=bases, weights=weights)

    def axes(self) -> Floats:
        return interval_axes(self.jacobian(), self.residual, self.record.output_spreads[0], len(self.values))


def first_estimate(record: Record, known: Known, bases: Floats, delay: int, long: int) -> ValveLoop:
    """The paper's start, of the high order `long`: least squares with a weight for every lag of every basis, and then
    the nearest product of one B and one μ. It has no initial states until it is put `on` a record, or reduced.
    """
    table = np.vstack([known.nominal, bases])
    commands = np.concatenate([run.inputs[0] for run in record.runs])
    flows = np.array([np.interp(commands, known.commands, row) for row in table])
    # Neighbouring Gaussians nearly repeat each other, so the split is made among orthonormal mixtures of them.
    spreads, mixtures = np.linalg.eigh(np.corrcoef(flows))
    mixtures = (mixtures / np.sqrt(np.abs(spreads)))[:, spreads > 1e-6 * spreads[-1]].T / flows.std(axis=1)
    blocks = _regressors(record.runs, known, mixtures @ table, delay, long)
    terms = np.hstack([block - block.mean(axis=1, keepdims=True) for block in blocks])
    solution = regress(terms[:-1], terms[-1], 1e-7)
    left, values, right = np.linalg.svd(solution[long:].reshape(len(mixtures), long), full_matrices=False)
    weights = left[:, 0] @ mixtures
    # The curve's own scale is set so that it follows the nominal one on the whole.
    scale = np.cov(flows[0], weights @ flows)[0, 1] / np.var(flows[0], ddof=1)
    deviation = regress(flows[1:], weights @ flows / scale - flows[0], 1e-4)
    b, f = scale * values[0] * right[0], resized(np.append(1.0, solution[:long]), long)
    return ValveLoop(record, known, bases, delay, b, f, deviation, np.empty(0))


def _regressors(runs: tuple[Samples, ...], known: Known, table: Floats, delay: int, long: int) -> Iterator[Floats]:
    first = delay + long
    for run in runs:
        flows = (lagged(np.interp(run.inputs[0], known.commands, row), range(delay, first), first) for row in table)
        yield np.vstack([-lagged(run.outputs[0], range(1, long + 1), first), *flows, run.outputs[0, first:]])
