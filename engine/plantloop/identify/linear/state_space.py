"""A state-space model's B and D by least squares, and all of it by prediction-error minimisation."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.least_squares import (
    Evaluation,
    Residuals,
    minimise,
    regress,
    triangle_from_products,
    triangle_of,
)
from plantloop.identify.validation.covariance import interval_axes
from plantloop.models.linear.filters import output_of, states_of
from plantloop.models.linear.matrices import System
from plantloop.simulation.sampled import creep_radius

Focus = Literal["prediction", "simulation"]
_LEAP = 16
_BLOCK_ROWS = 250 * _LEAP
# Intervals are found on this many rows of a long record, if each input has this share of its spread there.
_INTERVAL_ROWS = 3000
_FAIR_SPREAD = 0.5
# A predictor that grows by this factor over the record would drown the fit in rounding.
_MOST_GROWTH = 1e6


class Innovations(NamedTuple):
    """x' = a x + b u + gain e, y = c x + d u + e, where e has the covariance."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    gain: Floats
    covariance: Floats

    @property
    def is_stable(self) -> bool:
        return _radius(self.a) < 1


@dataclass(frozen=True)
class Aligned:
    """Each run's inputs and outputs, scaled and without their delays."""

    runs: list[tuple[Floats, Floats]]
    has_direct_term: bool

    @property
    def rows(self) -> int:
        return sum(inputs.shape[1] for inputs, _ in self.runs)

    def shortened(self) -> "Aligned":
        """Of a long record, the stretch in which the inputs move most like in the whole."""
        if self.rows <= 2 * _INTERVAL_ROWS:
            return self
        starts = [
            (u, y, first)
            for u, y in self.runs
            for first in range(0, max(u.shape[1] - _INTERVAL_ROWS, 0) + 1, _INTERVAL_ROWS)
        ]
        parts = [(u[:, first:][:, :_INTERVAL_ROWS], y[:, first:][:, :_INTERVAL_ROWS]) for u, y, first in starts]
        u, y = min(parts, key=lambda part: _oddness(inputs=part[0]))
        return Aligned([(u, y)], self.has_direct_term) if u.std(axis=1).min() > _FAIR_SPREAD else self


def _oddness(inputs: Floats) -> tuple[bool, float]:
    """Of a stretch: whether it is short, and then how far an input's spread is from that in the whole record."""
    return inputs.shape[1] < _INTERVAL_ROWS, np.abs(inputs.std(axis=1) - 1).max()


def _radius(a: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(a)).max())


def _with_impulse(signals: Floats) -> Floats:
    """An impulse in the first row stands for the initial state, so that row is not scored."""
    return np.vstack([signals, np.eye(1, signals.shape[1])])


def _sensitivities(a: Floats, c_row: Floats, signals: Floats) -> Iterator[tuple[slice, Floats]]:
    """For each signal s, the derivatives of c (qI - a)⁻¹ b s with respect to b: the states of x' = aᵀ x + cᵀ s.

    They come a block at a time from the second row on, as signals by states by rows, each block with its rows. Only
    every `_LEAP`th state needs the recursion. Those between are a product of matrices, which is far quicker.
    """
    order = len(a)
    # From a state and the signal's values after it, to each of the next states.
    maps = np.zeros((_LEAP + 1, order, order + _LEAP))
    maps[0, :, :order] = np.eye(order)
    for lag in range(_LEAP):
        maps[lag + 1] = a.T @ maps[lag]
        maps[lag + 1, :, order + lag] = c_row
    leap_a, leap_b = maps[-1, :, :order].copy(), maps[-1, :, order:].copy()
    within_leap = maps[1:].transpose(1, 2, 0).copy()
    states = np.zeros((len(signals), order))
    for first in range(1, signals.shape[1], _BLOCK_ROWS):
        count = min(_BLOCK_ROWS, signals.shape[1] - first)
        # A spare leap at the end starts from the state that the next block needs.
        leaps = np.zeros((len(signals), count // _LEAP + 1, _LEAP))
        leaps.reshape(len(signals), -1)[:, :count] = signals[:, first - 1 :][:, :count]
        starts = [states_of(leap_a, leap_b, values.T, state).T for values, state in zip(leaps, states, strict=True)]
        known = np.concatenate([starts, leaps], axis=2)
        states = known[:, -1, :order]
        yield slice(first, first + count), (known[:, None] @ within_leap).reshape(len(signals), order, -1)[..., :count]


def fitted_inputs(
    signals: Aligned, a: Floats, c: Floats, gain: Floats, covariance: Floats, has_feedback: bool
) -> Innovations:
    """B and D that minimise the free-run error, or under feedback or if unstable the prediction error."""
    order = len(a)
    inputs = len(signals.runs[0][0])
    used = gain if has_feedback or _radius(a) >= 1 else np.zeros(gain.shape)
    predictor = a - used @ c
    if _radius(predictor) ** signals.rows > _MOST_GROWTH:
        raise np.linalg.LinAlgError("the predictor is unstable")
    width = inputs * (order + len(c) if signals.has_direct_term else order)

    def blocks(u: Floats, y: Floats) -> Iterator[Floats]:
        targets = y - c @ states_of(predictor, used, y) if used.any() else y
        driving = _with_impulse(u)
        for i, (row, target) in enumerate(zip(c, targets, strict=True)):
            this_output = np.eye(len(c))[i, :, None]
            for rows, (*moves, start) in _sensitivities(predictor, row, driving):
                direct = np.kron(this_output, u[:, rows]) if signals.has_direct_term else u[:0, rows]
                block = np.vstack([this_output * np.ones(start.shape[1]), start, *moves, direct, target[rows]])
                block /= np.sqrt(covariance[i, i])
                yield block

    # Each run's offsets and state come first in its own factor, where they can be cut off.
    skipped = len(c) + order
    # A trace of ridge keeps a state that shows in no row from taking the place of something else.
    ridge = 1e-9 * np.eye(skipped + width + 1, skipped)

    def factor(u: Floats, y: Floats) -> Floats:
        quick = triangle_from_products(sum((block @ block.T for block in blocks(u, y)), ridge @ ridge.T))
        return triangle_of(itertools.chain([ridge], blocks(u, y))) if quick is None else quick

    stand_ins = np.hstack([factor(u, y)[skipped:, skipped:].T for u, y in signals.runs])
    weights = regress(stand_ins[:-1], stand_ins[-1])
    d = weights[inputs * order :].reshape(len(c), inputs) if signals.has_direct_term else np.zeros((len(c), inputs))
    return Innovations(a, weights[: inputs * order].reshape(inputs, order).T + used @ d, c, d, gain, covariance)


class _Shapes(NamedTuple):
    """Of the matrices that the parameters fill, in their order. Each run's start is its state and its offsets."""

    injection: tuple[int, ...]
    b: tuple[int, ...]
    mixing: tuple[int, ...]
    direct: tuple[int, ...]
    starts: tuple[int, ...]


@dataclass(frozen=True)
class Refinement:
    """The error of a predictor x' = (A + L C) x + B z, ŷ = (I + M) C x + D u, whose inputs z are u and y, or just u.

    L, B, M and D reach every model near the first one, and all their sensitivities are responses of the same filter.
    """

    signals: Aligned
    first: Innovations
    focus: Focus

    @cached_property
    def _base(self) -> System:
        a, b, c, d, gain, _ = self.first
        if self.focus == "simulation":
            return System(a, b, c, d)
        return System(a - gain @ c, np.hstack([b - gain @ d, gain]), c, d)

    @cached_property
    def _most_radius(self) -> float:
        """A free run could gain by slowing a mode until it mimics a drift, so one that settles must stay so."""
        settling = creep_radius(max(inputs.shape[1] for inputs, _ in self.signals.runs))
        return settling if self.focus == "simulation" and _radius(self._base.a) < settling else 1.0

    @cached_property
    def _shapes(self) -> _Shapes:
        outputs, inputs = self.first.d.shape
        order = len(self.first.a)
        return _Shapes(
            injection=(outputs, order),
            b=self._base.b.T.shape,
            mixing=(outputs, outputs),
            direct=(outputs, inputs if self.signals.has_direct_term else 0),
            starts=(len(self.signals.runs), order + outputs),
        )

    def _unpack(self, values: Floats) -> tuple[System, Floats]:
        edges = list(itertools.accumulate((rows * columns for rows, columns in self._shapes), initial=0))
        filled = np.concatenate([values, np.zeros(edges[-1] - len(values))])
        parts = [filled[first:after] for first, after in itertools.pairwise(edges)]
        injection, b, mixing, d, starts = (part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True))
        base = self._base
        return System(base.a + injection.T @ base.c, b.T, base.c + mixing @ base.c, d if d.size else base.d), starts

    def system(self, values: Floats) -> Innovations:
        (a, b, c, d), _ = self._unpack(values)
        inputs = self.first.d.shape[1]
        if self.focus == "simulation":
            # The first gain is kept only while it still gives a stable predictor.
            gain = self.first.gain if _radius(a - self.first.gain @ c) < 1 else np.zeros(self.first.gain.shape)
            return Innovations(a, b, c, d, gain, self.first.covariance)
        gain = b[:, inputs:]
        return Innovations(a + gain @ c, b[:, :inputs] + gain @ d, c, d, gain, self.first.covariance)

    @cached_property
    def _given(self) -> Floats:
        injection, _, mixing, direct, starts = map(np.zeros, self._shapes)
        parts = (injection, self._base.b.T, mixing, self._base.d if direct.size else direct, starts)
        return np.concatenate([part.ravel() for part in parts])

    @cached_property
    def size(self) -> int:
        return len(self._given) - int(np.prod(self._shapes.starts))

    @cached_property
    def start(self) -> Floats:
        """The first model, with the initial states and offsets that suit it."""
        values = self._given.copy()
        found = self._errors(self._given, np.eye(len(self.first.c)))
        if found is not None:
            values[self.size :] = -regress(found.jacobian()[self.size :], found.residual)
        return values

    @cached_property
    def _weights(self) -> Floats:
        """For prediction, what makes the errors alike and independent. For a free run, what maximises the mean fit."""
        found = self._errors(self.start, np.eye(len(self.first.c)))
        assert found is not None
        covariance = self.covariance(found.residual)
        covariance += (1e-6 * covariance.trace() + 1e-20) * np.eye(len(covariance))
        if self.focus == "simulation":
            return np.diag(covariance.diagonal() ** -0.25)
        return np.linalg.inv(np.linalg.cholesky(covariance))

    def covariance(self, residual: Floats) -> Floats:
        errors = residual.reshape(len(self.first.c), -1)
        return np.asarray(errors @ errors.T / errors.shape[1])

    def errors(self, values: Floats) -> Evaluation:
        return self._errors(values, self._weights)

    def _errors(self, values: Floats, weights: Floats) -> Evaluation:
        (a, b, c, d), starts = self._unpack(values)
        if not np.isfinite(a).all() or _radius(a) >= self._most_radius:
            return None
        order = len(a)
        runs, errors = [], []
        for (u, y), start in zip(self.signals.runs, starts, strict=True):
            driving = _with_impulse(u if self.focus == "simulation" else np.vstack([u, y]))
            states = states_of(a, np.column_stack([b, start[:order]]), driving)
            errors.append((weights @ (y - c @ states - d @ u - start[order:, None]))[:, 1:])
            runs.append((u, driving, self._base.c @ states))

        def jacobian() -> Floats:
            edges = np.cumsum([0, *(error.shape[1] for error in errors)])
            found = np.zeros((len(values), len(weights), edges[-1]))
            by_start = found[self.size :].reshape(*starts.shape, len(weights), -1)
            for output, (row, mixture) in enumerate(zip(-weights @ c, -weights, strict=True)):
                for number, (u, driving, seen) in enumerate(runs):
                    mixed = [seen, u] if self.signals.has_direct_term else [seen]
                    for rows, (*moved, start) in _sensitivities(a, row, np.vstack([seen, driving])):
                        # The first row of each run is not scored.
                        columns = slice(edges[number] + rows.start - 1, edges[number] + rows.stop - 1)
                        direct = (weight * signals[:, rows] for signals in mixed for weight in mixture)
                        np.concatenate([*moved, *direct], out=found[: self.size, output, columns])
                        by_start[number, :order, output, columns] = start
                        by_start[number, order:, output, columns] = mixture[:, None]
            return found.reshape(len(values), -1)

        return Residuals(np.hstack(errors).ravel(), jacobian)

    def axes(self) -> Floats:
        if self._errors(self._given, np.eye(len(self.first.c))) is None:
            return np.zeros((self.size, 0))
        found = self.errors(self.start)
        assert found is not None
        outputs, order = self.first.c.shape
        needed = order * (outputs + self._base.b.shape[1]) + int(np.prod(self._shapes.direct))
        spread = float(np.abs(found.residual).max() + 1e-30)
        return interval_axes(found.jacobian(), found.residual, spread, self.size, self.size - needed)


def refined(signals: Aligned, first: Innovations, focus: Focus) -> Innovations:
    problem = Refinement(signals, first, focus)
    if problem._errors(problem.start, np.eye(len(first.c))) is None:
        return first
    values = minimise(problem.errors, problem.start, 1e-4, 25, 1e-16).values
    found = problem.system(values)
    errors = [output_of(_error_filter(found), np.vstack([u, y]))[:, u.shape[1] // 10 :] for u, y in signals.runs]
    return found._replace(covariance=np.atleast_2d(np.cov(np.hstack(errors))))


def _error_filter(system: Innovations) -> System:
    """From u and y to the innovations."""
    a, b, c, d, gain, _ = system
    return System(a - gain @ c, np.hstack([b - gain @ d, gain]), -c, np.hstack([-d, np.eye(len(c))]))
