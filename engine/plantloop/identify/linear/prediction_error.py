"""One output's polynomial model by prediction-error minimisation (Ljung, "System Identification", chapter 10)."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.identify.least_squares import Evaluation, Residuals, lagged, minimise, regress
from plantloop.identify.record import Record, Samples
from plantloop.identify.screening import instruments
from plantloop.identify.validation.covariance import interval_axes
from plantloop.models.linear.filters import filtered
from plantloop.simulation.sampled import creep_radius

_ONE = np.ones(1)
_MOST_RADIUS = 1 - 1e-7
# A minimisation with a tolerance above this only compares orders, and gets few steps.
_ROUGH_TOLERANCE = 1e-5
_FEW_STEPS = 12
_MANY_STEPS = 100
# The set point is used as an instrument only if it gives this many equations for each parameter.
_INSTRUMENTS_PER_PARAMETER = 1.5
# Losses as shares of the output's variance: exact fits tie at the first, and under the second there is no noise.
_LEAST_LOSS = 1e-13
_NOISELESS = 1e-12
# A pole that never settles within the record pays this much a row, so it must cut the error by a quarter.
_CREEP_PENALTY = 0.6


@dataclass(frozen=True)
class PolynomialOrders:
    """How many coefficients each polynomial has, and each input's delay in samples; None leaves an input out.

    With `is_coupled`, A also takes the other outputs' pasts.
    """

    delays: tuple[int | None, ...]
    b: int
    a: int = 0
    f: int = 0
    c: int = 0
    d: int = 0
    is_coupled: bool = False

    @cached_property
    def used(self) -> list[tuple[int, int]]:
        return [(input, delay) for input, delay in enumerate(self.delays) if delay is not None]

    @cached_property
    def reach(self) -> int:
        """The rows at the start of a run that serve only as the past of later ones."""
        return max(self.a, *(delay + self.b - 1 for _, delay in self.used))

    def sizes(self, outputs: int) -> list[int]:
        return [
            self.a * (outputs if self.is_coupled else 1),
            self.b * len(self.used),
            self.f * len(self.used),
            self.c,
            self.d,
        ]

    @property
    def start_size(self) -> int:
        """A run's offset, and the initial states of each 1/F and of D/C."""
        return 1 + self.f * len(self.used) + max(self.c, self.d)


class Filters(NamedTuple):
    """F of each input that is used, C and D. The error is linear in all else."""

    f: list[Floats]
    c: Floats = _ONE
    d: Floats = _ONE


class Parameters(NamedTuple):
    """A without its leading 1, a row of B for each input that is used, and a row of `starts` for each run."""

    a: Floats
    b: Floats
    filters: Filters
    starts: Floats


class _Regressors(NamedTuple):
    """Of one run: the output, the past outputs, and each input's lags."""

    output: Floats
    past: Floats
    moves: list[Floats]


@dataclass(frozen=True)
class ErrorEquation:
    """e = D/C (A y - Σ B/F u) - offset, over all runs. The parameters are A, B, F, C, D and each run's start."""

    record: Record
    output: int
    orders: PolynomialOrders

    @cached_property
    def runs(self) -> list[Samples]:
        return [run for run in self.record.runs if len(run) > self.orders.reach + self.orders.start_size]

    @cached_property
    def size(self) -> int:
        return sum(self.orders.sizes(len(self.record.outputs)))

    @property
    def spare_rows(self) -> int:
        return sum(len(run) - self.orders.reach - self.orders.start_size for run in self.runs) - self.size

    @cached_property
    def _regressors(self) -> list[_Regressors]:
        orders = self.orders
        found = []
        for run in self.runs:
            sources = run.outputs if orders.is_coupled else run.outputs[[self.output]]
            past = np.vstack([lagged(y, range(1, orders.a + 1), orders.reach) for y in sources])
            moves = [lagged(run.inputs[j], range(delay, delay + orders.b), orders.reach) for j, delay in orders.used]
            found.append(_Regressors(run.outputs[self.output, orders.reach :], past, moves))
        return found

    @cached_property
    def _instruments(self) -> Floats | None:
        """Only a model without a noise filter needs them in closed loop."""
        if self.orders.a or self.orders.c or self.orders.d or not self.record.fed_back:
            return None
        found = instruments(self.record.on(self.runs), self.orders.reach)
        needed = _INSTRUMENTS_PER_PARAMETER * (self.size + self.orders.start_size)
        return found if found is not None and len(found) > needed else None

    @cached_property
    def _parts(self) -> list[slice]:
        edges = [0, *itertools.accumulate(self.orders.sizes(len(self.record.outputs))), None]
        return [slice(*ends) for ends in itertools.pairwise(edges)]

    def unpack(self, values: Floats) -> Parameters:
        a, b, f, c, d, starts = (values[part] for part in self._parts)
        count = len(self.orders.used)
        filters = Filters([_monic(terms) for terms in f.reshape(count, -1)], _monic(c), _monic(d))
        return Parameters(a, b.reshape(count, -1), filters, starts.reshape(len(self.runs), -1))

    def errors(self, values: Floats) -> Evaluation:
        a, b, filters, starts = self.unpack(values)
        if not all(map(is_stable, (*filters.f, filters.c))):
            return None
        found = [self._run_errors(a, b, filters, *pair) for pair in zip(starts, self._regressors, strict=True)]

        def jacobian() -> Floats:
            blocks = [run.jacobian() for run in found]
            if len(blocks) == 1:
                return blocks[0]
            by_start = scipy.linalg.block_diag(*(block[self.size :] for block in blocks))
            return np.vstack([np.hstack([block[: self.size] for block in blocks]), by_start])

        return Residuals(np.concatenate([run.residual for run in found]), jacobian)

    def _run_errors(self, a: Floats, b: Floats, filters: Filters, start: Floats, regressors: _Regressors) -> Residuals:
        """`start` holds the offset, then the initial states of each 1/F, and then those of D/C."""
        output, past, moves = regressors
        count = self.orders.f
        responses = []
        for index, (weights, lags, f) in enumerate(zip(b, moves, filters.f, strict=True)):
            drive = np.dot(weights, lags)
            drive[:count] += start[1 + index * count :][:count]
            responses.append(filtered(_ONE, f, drive))
        left_side = output + np.dot(a, past) if len(a) else output
        white = disturbance = left_side - sum(responses[1:], responses[0])
        state = start[1 + len(b) * count :]
        if state.size:
            drive = filtered(filters.d, _ONE, disturbance)
            drive[: len(state)] -= state
            white = filtered(_ONE, filters.c, drive)
        jacobian = partial(self._run_jacobian, filters, past, moves, responses, disturbance, white)
        return Residuals(white - start[0], jacobian)

    def _run_jacobian(
        self,
        filters: Filters,
        past: Floats,
        moves: list[Floats],
        responses: list[Floats],
        disturbance: Floats,
        white: Floats,
    ) -> Floats:
        orders = self.orders
        found = np.empty((self.size + orders.start_size, len(white)))
        by_a, by_b, by_f, by_c, by_d, by_start = (found[part] for part in self._parts)
        impulse = np.zeros(len(white))
        impulse[0] = 1.0
        if orders.a:
            echo = filtered(filters.d, filters.c, impulse)
            for first in range(0, len(past), orders.a):
                lags = past[first : first + orders.a]
                _fill_lags(by_a[first:], filtered(filters.d, filters.c, lags[0]), lags[1:, 0], echo)
        for index, (lags, response, f) in enumerate(zip(moves, responses, filters.f, strict=True)):
            denominator = np.convolve(filters.c, f)
            echo = filtered(-filters.d, denominator, impulse)
            _fill_lags(by_b[index * orders.b :], filtered(-filters.d, denominator, lags[0]), lags[1:, 0], echo)
            if orders.f:
                _fill_shifts(by_f[index * orders.f :][: orders.f], filtered(filters.d, denominator, response), 1)
                _fill_shifts(by_start[1 + index * orders.f :][: orders.f], echo, 0)
        if orders.c:
            _fill_shifts(by_c, filtered(-_ONE, filters.c, white), 1)
        if orders.d:
            _fill_shifts(by_d, filtered(_ONE, filters.c, disturbance), 1)
        by_start[0] = -1.0
        if orders.c or orders.d:
            _fill_shifts(by_start[1 + len(by_f) :], filtered(-_ONE, filters.c, impulse), 0)
        return found

    def _objective(self, values: Floats) -> Evaluation:
        found = self.errors(values)
        basis = self._instruments
        if found is None or basis is None:
            return found
        return Residuals(basis @ found.residual, lambda: found.jacobian() @ basis.T)

    def solve(self, filters: Filters | None = None, tolerance: float = 1e-6, iterate: bool = True) -> "Solved":
        """Least squares for all that the error is linear in, and from there Levenberg-Marquardt on everything."""
        orders = self.orders
        a_size, b_size, *_ = orders.sizes(len(self.record.outputs))
        if not (orders.f or orders.c or orders.d):
            return self._solve_linear()
        filters = filters or Filters([_ONE] * len(orders.used))
        shapes = [
            *(resized(f, orders.f) for f in filters.f),
            resized(filters.c, orders.c),
            resized(filters.d, orders.d),
        ]
        values = np.concatenate(
            [np.zeros(a_size + b_size), *(s[1:] for s in shapes), np.zeros(len(self.runs) * orders.start_size)]
        )
        found = self.errors(values)
        assert found is not None
        linear = np.r_[: a_size + b_size, self.size : len(values)]
        values[linear] = -regress(found.jacobian()[linear], found.residual)
        if iterate:
            floor = 1e-20 * self.record.rows * self.record.output_spreads[self.output] ** 2
            most_steps = _FEW_STEPS if tolerance > _ROUGH_TOLERANCE else _MANY_STEPS
            values, residual = minimise(self._objective, values, tolerance, most_steps, floor)
            if self._instruments is None:
                return Solved(self, values, residual)
        found = self.errors(values)
        assert found is not None
        return Solved(self, values, found.residual)

    def plain_blocks(self) -> list[Floats]:
        """For each run, the regressors of A and B as in an ARX model, and last the output."""
        return [np.vstack([-past, *moves, output]) for output, past, moves in self._regressors]

    def _solve_linear(self) -> "Solved":
        blocks = self.plain_blocks()
        means = np.array([block.mean(axis=1) for block in blocks])
        for block, mean in zip(blocks, means, strict=True):
            block -= mean[:, None]
        centred = np.hstack(blocks) if len(blocks) > 1 else blocks[0]
        weights = regress(centred[:-1], centred[-1])
        offsets = means[:, -1] - means[:, :-1] @ weights
        return Solved(self, np.append(weights, offsets), centred[-1] - weights @ centred[:-1])


@dataclass(frozen=True)
class Solved:
    equation: ErrorEquation
    values: Floats
    residual: Floats = field(repr=False)

    @cached_property
    def parameters(self) -> Parameters:
        return self.equation.unpack(self.values)

    @property
    def filters(self) -> Filters:
        return self.parameters.filters

    @cached_property
    def loss(self) -> float:
        """The mean squared error, with a floor so that exact fits tie."""
        equation = self.equation
        squares = float(self.residual @ self.residual)
        spent = len(equation.runs) * equation.orders.start_size
        floor = _LEAST_LOSS * equation.record.output_spreads[equation.output] ** 2
        return float(max(squares / (len(self.residual) - spent), floor))

    def criterion(self, rows: float) -> float:
        """Schwarz's (BIC), for a record that tells as much as this many independent rows."""
        # An initial state is paid for too, or a slow pole would be added only to let it mimic a drift.
        penalty = (self.equation.size + self.equation.orders.start_size) * math.log(max(rows, 3))
        radius = creep_radius(len(self.equation.record.longest))
        if not all(is_stable(f, radius) for f in self.filters.f):
            penalty += _CREEP_PENALTY * rows
        if (basis := self.equation._instruments) is None:
            return rows * math.log(self.loss) + penalty
        if not self._is_noisy:
            return penalty
        # Under feedback a smaller error may only mean more bias, so this asks how much the set point still explains.
        explained = float(np.sum((basis @ self.residual) ** 2)) / (self.loss * len(self.residual))
        return rows * -math.log(max(1 - explained, _LEAST_LOSS)) + penalty

    @property
    def _is_noisy(self) -> bool:
        return bool(self.loss > _NOISELESS * self.equation.record.output_spreads[self.equation.output] ** 2)

    def axes(self) -> Floats:
        """Those of the 95 % region of the model's own parameters."""
        found = self.equation.errors(self.values)
        basis = self.equation._instruments
        assert found is not None
        jacobian = found.jacobian() if basis is None else found.jacobian() @ basis.T @ basis
        spread = self.equation.record.output_spreads[self.equation.output]
        return interval_axes(jacobian, self.residual, spread, self.equation.size)

    def with_values(self, parameters: Floats) -> "Solved":
        values = np.concatenate([parameters, self.values[len(parameters) :]])
        return self if (values == self.values).all() else Solved(self.equation, values, self.residual)


def _fill_shifts(rows: Floats, signal: Floats, first: int) -> None:
    """With the signal delayed by `first` samples, by one more, and so on."""
    for lag, row in enumerate(rows, first):
        row[:lag] = 0.0
        row[lag:] = signal[: len(signal) - lag]


def _fill_lags(rows: Floats, newest: Floats, earlier: Floats, echo: Floats) -> None:
    """With a filter's response to each lag of a signal, from that to the `newest` and to an impulse, the `echo`.

    Each further lag is the one before a sample later, behind one of the values that came `earlier`.
    """
    rows[0] = newest
    for lag, value in enumerate(earlier, 1):
        np.multiply(echo, value, out=rows[lag])
        rows[lag, 1:] += rows[lag - 1, :-1]


def _monic(terms: Floats) -> Floats:
    return np.concatenate([_ONE, terms])


def is_stable(polynomial: Floats, radius: float = _MOST_RADIUS) -> bool:
    """By the Schur-Cohn recursion, which is far cheaper than the roots."""
    terms = [term / radius**power for power, term in enumerate(polynomial.tolist())]
    while len(terms) > 1:
        if not abs(reflection := terms[-1] / terms[0]) < 1:
            return False
        terms = [term - reflection * mirrored for term, mirrored in zip(terms[:-1], terms[:0:-1], strict=True)]
    return True


def resized(polynomial: Floats, order: int) -> Floats:
    """A stable polynomial of that order: roots outside the unit circle are mirrored, and the fastest are dropped."""
    if len(polynomial) <= order + 1 and is_stable(polynomial):
        return np.concatenate([polynomial, np.zeros(order + 1 - len(polynomial))])
    roots = np.roots(np.nan_to_num(polynomial)).astype(complex)
    roots = np.where(np.abs(roots) > 1, 1 / np.where(roots == 0, 1, roots).conj(), roots)
    roots = roots[np.argsort(-np.abs(roots), kind="stable")][:order]
    if abs(roots.imag.sum()) > 1e-9:
        roots[-1] = roots[-1].real
    found = np.atleast_1d(np.poly(roots).real)
    while not is_stable(found):
        found = found * 0.9995 ** np.arange(len(found))
    return np.pad(found, (0, order + 1 - len(found)))
