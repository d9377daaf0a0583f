"""Subspace identification (Van Overschee and De Moor, "Subspace Identification for Linear Systems").

The Hankel matrices are factored from their inner products where that loses nothing, and else by QR a block at a time.
All that follows works on the small triangular factor, so they are never held whole.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from plantloop.core import progress
from plantloop.core.errors import DataError
from plantloop.core.numbers import counted
from plantloop.core.values import Floats
from plantloop.identify.estimate import Estimate, nudged, suffix
from plantloop.identify.fit_settings import Weighting
from plantloop.identify.least_squares import (
    ROWS_FOR_PROGRESS,
    regress,
    triangle_from_products,
    triangle_of,
    triangle_on_two_cores,
    window_products,
)
from plantloop.identify.linear.delays import overview
from plantloop.identify.linear.state_space import Aligned, Focus, Innovations, Refinement, fitted_inputs, refined
from plantloop.identify.record import Record
from plantloop.models.linear.state_space import StateSpace

_BLOCK_ROWS = 2000
# From so many rows on, factoring is worth a second thread.
_ROWS_FOR_TWO_CORES = 20_000
# A singular value below this share of the largest is rounding.
_ROUNDING = 1e-9
# Inputs that hold still for this many rows at the start are taken to have done so before.
_STILL_ROWS = 5
# CVA weights no direction by more than the inverse of this share, or it would blow up those that hold only rounding.
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class Recipe:
    """Delays are in samples, and are taken out of the signals before the fit."""

    order: int
    horizon: int
    weighting: Weighting
    input_delays: tuple[int, ...]
    output_delays: tuple[int, ...]
    has_direct_term: bool
    force_stable: bool = False
    allows_for_feedback: bool = False
    focus: Focus | None = None


@dataclass(frozen=True)
class SubspaceEstimate(Estimate):
    record: Record
    recipe: Recipe
    found: Innovations
    singular_values: Floats
    structure: str = "subspace"

    @cached_property
    def model(self) -> StateSpace:
        a, b, c, d, gain, covariance = self.found
        record = self.record
        inputs, outputs = record.input_spreads, record.output_spreads

        def dead_times(delays: tuple[int, ...]) -> tuple[float, ...]:
            return tuple(record.step * delay for delay in delays) if any(delays) else ()

        return StateSpace(
            **record.description,
            a=a,
            b=b / inputs,
            c=outputs[:, None] * c,
            d=outputs[:, None] * d / inputs,
            sample_time=record.step,
            input_delays=dead_times(self.recipe.input_delays),
            output_delays=dead_times(self.recipe.output_delays),
            kalman_gain=gain / outputs if gain.any() else None,
            noise_covariance=covariance * np.outer(outputs, outputs) if gain.any() else None,
        )

    @property
    def size(self) -> int:
        outputs, inputs = self.found.d.shape
        direct = inputs * outputs if self.recipe.has_direct_term else 0
        return self.recipe.order * (inputs + outputs) + direct

    @property
    def order_evidence(self) -> Floats:
        return self.singular_values

    @property
    def orders(self) -> str:
        recipe = self.recipe
        refinement = {None: "", "prediction": ", refined", "simulation": ", refined on the free run"}[recipe.focus]
        return f"order {recipe.order}, horizon {recipe.horizon}, {recipe.weighting.upper()}{refinement}"

    @property
    def models_noise(self) -> bool:
        return self.recipe.focus == "prediction" or (self.recipe.allows_for_feedback and not self.recipe.focus)

    @property
    def choices(self) -> dict[str, float]:
        recipe = self.recipe
        shape = self.found.d.shape
        state_delay = 0 if recipe.has_direct_term else 1
        delays = {
            f"delay{suffix(shape, i, j)}": recipe.output_delays[i] + recipe.input_delays[j] + state_delay
            for i, j in np.ndindex(shape)
        }
        return {"order": recipe.order, "horizon": recipe.horizon, **delays}

    def refit(self, record: Record, is_final: bool = True) -> "SubspaceEstimate":
        return self if record is self.record else record.once(fit_subspace, self.recipe)

    def neighbours(self) -> Iterator[tuple[Self, float]]:
        is_free_run = self.recipe.focus != "prediction" and not self.recipe.allows_for_feedback and self.found.is_stable
        aligned = aligned_signals(self.record, self.recipe)
        problem = Refinement(aligned.shortened(), self.found, "simulation" if is_free_run else "prediction")
        axes = problem.axes() * np.sqrt(problem.signals.rows / aligned.rows)
        return nudged(problem.start[: len(axes)], axes, lambda values: replace(self, found=problem.system(values)))


def delays_of(record: Record, delay: int | None) -> tuple[tuple[int, ...], tuple[int, ...], bool]:
    """The delay that each input's paths share, what each output's paths then share, and whether any delay is 0."""
    shape = len(record.outputs), len(record.inputs)
    if delay is None:
        delays = np.array([[options[0] for options in record.once(overview, i).delays] for i in range(shape[0])])
    else:
        delays = np.full(shape, delay)
    # A delay that is taken too long spoils the fit, and one too short only costs a state.
    spare = np.maximum(delays - 1, 0)
    before = spare.min(axis=0)
    return tuple(before.tolist()), tuple((spare - before).min(axis=1).tolist()), bool((delays == 0).any())


def longest_horizon(record: Record, rows_per_signal: float) -> int:
    signals = len(record.inputs) + len(record.outputs)
    return int(min(record.rows / (2 * (rows_per_signal * signals + len(record.runs))), len(record.longest) / 3))


def fit_subspace(record: Record, recipe: Recipe) -> SubspaceEstimate:
    """A and C from the leading singular vectors, the Kalman gain from what they leave, and B and D by least squares."""
    outputs = len(record.outputs)
    order, horizon = recipe.order, recipe.horizon
    if order > outputs * (horizon - 1):
        raise DataError(
            f"An order of {order} is impossible with a horizon of {horizon} and {counted(outputs, 'output')}. Raise "
            f"the horizon to {math.ceil(order / outputs) + 1} or more, or lower the order to "
            f"{outputs * (horizon - 1)} or less."
        )
    hankel = record.once(_hankel, horizon, recipe.input_delays, recipe.output_delays)
    projection = _projection_for(record, recipe)
    if projection.values[order - 1] < _ROUNDING * projection.values[0]:
        found = int(np.sum(projection.values >= _ROUNDING * projection.values[0]))
        raise DataError(
            f"The record is explained exactly by {counted(found, 'state')}, so it cannot support an order of {order}."
        )
    solve = _by_states if recipe.allows_for_feedback else _by_projections
    a, c, residuals = solve(hankel, projection, order)
    if recipe.force_stable:
        a = _stabilised(a, 1 - 1 / len(record.longest))
    aligned = aligned_signals(record, recipe)
    gain, covariance = _kalman(a, c, residuals @ residuals.T / hankel.rows)
    system = fitted_inputs(aligned, a, c, gain, covariance, recipe.allows_for_feedback)
    if recipe.focus:
        better = refined(aligned, system, recipe.focus)
        system = better if better.is_stable or not recipe.force_stable else system
    return SubspaceEstimate(record, recipe, system, projection.values / projection.values[0])


def _projection_for(record: Record, recipe: Recipe) -> "_Projection":
    window = recipe.horizon, recipe.input_delays, recipe.output_delays
    return record.once(_projection, window, recipe.weighting, recipe.allows_for_feedback)


def aligned_signals(record: Record, recipe: Recipe) -> Aligned:
    return Aligned(record.once(_shifted, recipe.input_delays, recipe.output_delays), recipe.has_direct_term)


def _shifted(record: Record, before: tuple[int, ...], after: tuple[int, ...]) -> list[tuple[Floats, Floats]]:
    """Inputs and outputs in standard deviations, without their delays."""
    found = []
    for run in record.runs:
        lead = max(before)
        if np.ptp(run.inputs[:, :_STILL_ROWS], axis=1).max() == 0:
            # This keeps an early step in the record.
            inputs = np.pad(run.inputs, ((0, 0), (lead, 0)), "edge")
            first = 0
        else:
            inputs = run.inputs
            first = lead
        rows = len(run) - first - max(after)
        if rows > 2:
            moves = np.array([row[lead - delay :][:rows] for row, delay in zip(inputs, before, strict=True)])
            answers = np.array([row[first + delay :][:rows] for row, delay in zip(run.outputs, after, strict=True)])
            found.append((moves / record.input_spreads[:, None], answers / record.output_spreads[:, None]))
    return found


@dataclass(frozen=True)
class _Hankel:
    """Short stand-ins for the Hankel matrices' rows, with the same inner products: lags by signals by columns."""

    inputs: Floats
    outputs: Floats
    rows: int

    @property
    def horizon(self) -> int:
        return len(self.inputs) // 2

    def past(self, shift: int = 0) -> Floats:
        window = slice(shift, self.horizon + shift)
        return np.vstack([*self.inputs[window], *self.outputs[window]])

    @cached_property
    def foreseen(self) -> list[Floats]:
        """The future outputs as all inputs and the past outputs account for them, and the same a sample later."""
        found = []
        for start in (self.horizon, self.horizon + 1):
            known = np.vstack([*self.inputs, *self.outputs[:start]])
            found.append(regress(known, np.vstack(list(self.outputs[start:]))) @ known)
        return found


def _hankel(record: Record, horizon: int, before: tuple[int, ...], after: tuple[int, ...]) -> _Hankel:
    runs = [np.vstack([u, y]) for u, y in record.once(_shifted, before, after) if u.shape[1] > 2 * horizon]
    signals = len(before) + len(after)
    rows = sum(run.shape[1] - 2 * horizon for run in runs)
    if rows < 2 * horizon * signals:
        raise DataError(
            f"Too few samples: a horizon of {horizon} needs at least {2 * horizon * (signals + 1):,} rows in a "
            f"run, and the longest has {len(record.longest):,}. Lower the horizon and the order, or record for longer."
        )

    def blocks(windows: Floats) -> Iterator[Floats]:
        for first in range(0, windows.shape[2], _BLOCK_ROWS):
            if windows.shape[2] > ROWS_FOR_PROGRESS:
                progress.report(0.2 + 0.6 * first / windows.shape[2], "Factoring the Hankel matrices")
            part = windows[..., first : first + _BLOCK_ROWS]
            block = np.empty((1 + 2 * horizon * signals, part.shape[2]))
            block[0] = 1.0
            block[1:].reshape(part.shape)[:] = part
            yield block

    def factor(run: Floats) -> Floats:
        if (quick := triangle_from_products(window_products(run, 2 * horizon))) is not None:
            return quick
        windows = sliding_window_view(run, 2 * horizon, axis=1).transpose(2, 0, 1)
        if windows.shape[2] < _ROWS_FOR_TWO_CORES:
            return triangle_of(blocks(windows))
        return triangle_on_two_cores(*map(blocks, np.array_split(windows, 2, axis=2)))

    # A leading row of ones takes each run's own means out of all the others.
    triangle = triangle_of(factor(run)[1:, 1:].T for run in runs)
    stand_ins = triangle.T.reshape(2 * horizon, signals, -1)
    return _Hankel(stand_ins[:, : len(before)], stand_ins[:, len(before) :], rows)


class _Projection(NamedTuple):
    """The future outputs that the past accounts for are `from_past` @ past. `directions` are their main ones."""

    from_past: Floats
    directions: Floats
    into_states: Floats
    values: Floats


def _projection(
    record: Record, window: tuple[int, tuple[int, ...], tuple[int, ...]], weighting: Weighting, has_feedback: bool
) -> _Projection:
    horizon, _, after = window
    hankel = record.once(_hankel, *window)
    past = hankel.past()
    future = np.vstack(list(hankel.outputs[horizon:]))
    moves = np.vstack(list(hankel.inputs[horizon:]))
    if has_feedback:
        # Future inputs carry the noise, so their effect is taken from an ARX model instead (Jansson's SSARX).
        both = np.concatenate([hankel.inputs, hankel.outputs], axis=1)
        terms = regress(np.vstack(list(both[:horizon])), hankel.outputs[horizon]).reshape(-1, horizon, both.shape[1])
        for k in range(1, horizon):
            known = np.tensordot(terms[:, horizon - k :], both[horizon : horizon + k], 2)
            future[k * len(after) : (k + 1) * len(after)] -= known
        moves = moves[:0]
    free_past, free_future = (rows - regress(moves, rows) @ moves for rows in (past, future))
    from_past = regress(free_past, free_future)
    scale = inverse = np.eye(len(future))
    if weighting == "cva":
        left, values, _ = np.linalg.svd(free_future, full_matrices=False)
        values = np.hypot(values, _LEAST_WEIGHT * values[0])
        scale, inverse = (left / values).T, left * values
    left, values, _ = np.linalg.svd(
        scale @ from_past @ (past if weighting == "n4sid" else free_past), full_matrices=False
    )
    return _Projection(from_past, inverse @ left, left.T @ scale, values)


def _by_projections(hankel: _Hankel, projection: _Projection, order: int) -> tuple[Floats, Floats, Floats]:
    """Their robust algorithm, which is unbiased at any horizon: A, C and the residuals of both equations."""
    horizon = hankel.horizon
    outputs = hankel.outputs.shape[1]
    sight = projection.directions[:, :order] * np.sqrt(projection.values[:order])
    moves = np.vstack(list(hankel.inputs[horizon:]))
    outputs_now, outputs_following = hankel.foreseen
    now = np.linalg.pinv(sight) @ outputs_now
    following = np.linalg.pinv(sight[:-outputs]) @ outputs_following
    terms = np.vstack([now, moves])
    targets = np.vstack([following, hankel.outputs[horizon]])
    weights = regress(terms, targets)
    return weights[:order, :order], weights[order:, :order], targets - weights @ terms


def _by_states(hankel: _Hankel, projection: _Projection, order: int) -> tuple[Floats, Floats, Floats]:
    """From two consecutive states, each a function of its own past alone, as feedback demands."""
    into = projection.into_states[:order] @ projection.from_past / np.sqrt(projection.values[:order, None])
    now, following = into @ hankel.past(), into @ hankel.past(1)
    output = hankel.outputs[hankel.horizon]
    c = regress(now, output)
    terms = np.vstack([now, hankel.inputs[hankel.horizon], output - c @ now])
    weights = regress(terms, following)
    noise = following - weights[:, : -len(output)] @ terms[: -len(output)]
    return weights[:, :order], c, np.vstack([noise, output - c @ now])


def _stabilised(a: Floats, most: float) -> Floats:
    """Each pole outside the unit circle is mirrored into it, to a radius of at most `most`, and
    the others stay where they are."""
    triangle, basis = scipy.linalg.schur(a)
    row = 0
    while row < len(a):
        is_complex_pair = row + 1 < len(a) and triangle[row + 1, row] != 0
        block = slice(row, row + (2 if is_complex_pair else 1))
        if (radius := np.abs(np.linalg.eigvals(triangle[block, block])).max()) >= 1:
            triangle[block, block] *= min(1 / radius, most) / radius
        row = block.stop
    return np.asarray(basis @ triangle @ basis.T)


def _kalman(a: Floats, c: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The steady Kalman gain and the innovations' covariance, for that of the state and output noises together."""
    order = len(a)
    covariance = covariance + (1e-9 * covariance.trace() + 1e-30) * np.eye(len(covariance))
    size = covariance.trace()
    for cross in (covariance[:order, order:], np.zeros(c.T.shape)):
        state, output = covariance[:order, :order] / size, covariance[order:, order:] / size
        try:
            spread = size * scipy.linalg.solve_discrete_are(a.T, c.T, state, output, s=cross / size)
        except (np.linalg.LinAlgError, ValueError):
            continue
        innovation = c @ spread @ c.T + size * output
        gain = np.linalg.solve(innovation, (a @ spread @ c.T + cross).T).T
        if np.abs(np.linalg.eigvals(a - gain @ c)).max() < 1:
            return gain, innovation
    return np.zeros(c.T.shape), covariance[order:, order:]
