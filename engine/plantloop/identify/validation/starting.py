"""The free run of a fitted model on even samples, from an initial state that is not known."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from plantloop.core.values import Floats
from plantloop.identify.least_squares import regress, triangle_of, weights_from
from plantloop.identify.validation.covariance import independent_rows
from plantloop.identify.validation.first_rows import FirstRows
from plantloop.identify.validation.recurrent_run import started_run
from plantloop.identify.validation.transients import EarlierMoves, SampledDynamics, Shapes, Transients
from plantloop.models.curves import Curve, through_curves
from plantloop.models.model import Model, values_of
from plantloop.simulation.sampled import creep_radius, runaway_radius

# This many measured rows may set the start of a free run on other data.
STATE_ROWS = 50
# The noise is judged on this many rows, and earlier moves may have been this many times the usual ones.
_MOST_ROWS = 5000
_GENEROUS = 2.0
# An input that moves more than once in this many first rows is busy.
_BUSY_ROWS = 6
# No model is taken to miss by less than this share of its output's spread.
_LEAST_MISFIT = 0.02
# In ln: an input that is busy in the first rows has hardly been still for long before them.
_UNLIKELY_REST = 10.0


class FreeRunner:
    """For runs of up to `rows` samples. With `stays_bounded`, modes that would diverge are run backward.

    `dynamics` are the model's, if they are at hand.
    """

    def __init__(
        self, model: Model, step: float, rows: int, stays_bounded: bool = True, dynamics: SampledDynamics | None = None
    ) -> None:
        self.model = model
        self.linear = model.linear_part
        self.step = step
        self.rows = rows
        self.dynamics = dynamics or SampledDynamics(model, step)
        # The poles whose modes would diverge.
        self.runaway = self.dynamics.poles[np.abs(self.dynamics.poles) >= runaway_radius(rows)]
        if model.recurrent:
            # Its poles hold only near one point, and it is always run forward.
            self.runaway = self.runaway[:0]
        self._backward_from = runaway_radius(rows) if stays_bounded and self.runaway.size else math.inf

    @property
    def creeps(self) -> bool:
        """Whether a mode is too slow to settle within a run, so that a drift could pass for it."""
        return self.dynamics.radius > creep_radius(self.rows)

    @cached_property
    def transients(self) -> Transients:
        return self.dynamics.transients(self.rows, self._backward_from)

    def _forced(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The linear part's inputs and its outputs from rest, for inputs as values and not departures."""
        if self.model.has_curves:
            inputs = through_curves(self.model.curves.inputs, inputs)
        driving = inputs - values_of(self.linear.inputs)
        with np.errstate(all="ignore"):
            outputs = self.linear.forced_response(driving, self.step, self._backward_from)
        return driving, outputs + values_of(self.linear.outputs)

    def _curve(self, output: int) -> Curve | None:
        return self.model.curves.outputs[output]

    def best_run(
        self, inputs: Floats, measured: Floats, fitted: NDArray[np.bool_] | None = None
    ) -> tuple[Floats, Floats]:
        """The outputs from the state and offset that suit the `fitted` rows best, and each output's offset.

        For an output that integrates, its drift in a sample stands in for the offset.
        """
        rows = inputs.shape[1]
        # A mode that is run backward starts from the last rows, so it needs them.
        fitted = np.ones(rows, dtype=bool) if fitted is None or self.runaway.size else fitted
        if recurrent := self.model.recurrent:
            seen = np.where(fitted, measured, np.nan)[:, :STATE_ROWS]
            return started_run(recurrent, inputs, seen), np.zeros(len(measured))
        driving, outputs = self._forced(inputs)
        transients = self.transients
        earlier_moves = EarlierMoves(driving, transients.edges)
        most = max(int(np.count_nonzero(fitted)) // 4, 1)
        offsets = np.zeros(len(measured))
        for i, (inner, target) in enumerate(zip(outputs, measured, strict=True)):
            pulses = transients.pulses(i, rows)
            curve = self._curve(i)
            if curve is None and not self.runaway.size and not transients.integrates(i):
                shapes = earlier_moves.shapes(pulses).principal(most)
                weights, start = _plausible_start(shapes, target - inner, fitted)
            else:
                pulses = pulses.reshape(-1, pulses.shape[2])
                sizes = np.abs(pulses).max(axis=1)
                alike = pulses / np.maximum(sizes, 1e-4 * sizes.max() + 1e-300)[:, None]
                shapes = Shapes(np.eye(len(alike)), alike).principal(most)
                growing = np.unique(self.runaway[self.runaway.imag >= 0])[:, None] ** np.arange(1 - rows, 1.0)
                shapes = np.pad(shapes, ((0, 0), (0, rows - shapes.shape[1])))
                terms = np.vstack([np.ones(rows), shapes, growing.real, growing.imag])
                weights = _weights_through(curve, terms[:, fitted], inner[fitted], target[fitted])
                start = weights @ terms
            offsets[i] = start[-1] - start[-2] if transients.integrates(i) else weights[0]
            outputs[i] = curve(inner + start) if curve else inner + start
        return outputs, offsets

    def from_first_rows(
        self, inputs: Floats, measured: Floats, input_before: float | None = None, may_shift: bool = True
    ) -> Floats:
        """The outputs, started from `measured`, which has only the first rows and may hold NaN.

        Earlier inputs are taken as random, about either the first input or the operating point, with the size that
        makes those rows likeliest. So the fewer the signs of a transient, the less of one is assumed. With `may_shift`,
        a plant that is plainly at rest off the operating point keeps that offset.
        """
        if recurrent := self.model.recurrent:
            return started_run(recurrent, inputs, measured, input_before)
        rows = inputs.shape[1]
        driving, outputs = self._forced(inputs)
        transients = self.transients
        earlier_moves = EarlierMoves(driving, transients.edges)
        before = driving[:, 0]
        if input_before is not None:
            earlier, _ = self._forced(np.array([[input_before]]))
            before = earlier[:, 0]
        is_busy = input_before is None and bool((np.diff(inputs[:, :_BUSY_ROWS]) != 0).sum(axis=1).max() > 1)
        for i, (inner, target) in enumerate(zip(outputs, measured, strict=True)):
            pulses = transients.pulses(i, rows)
            # Once the transients have died away, only an offset is left, so the later rows need no work.
            length = min(max(pulses.shape[2], len(target) + 1), rows)
            pulses = np.concatenate([pulses, np.zeros((*pulses.shape[:2], length - pulses.shape[2]))], axis=2)
            curve = self._curve(i)
            known = np.flatnonzero(~np.isnan(target))
            integrates = transients.integrates(i)
            resting = inner[:length] + (0.0 if integrates else before @ pulses.sum(axis=1))
            if known.size > 2:
                shapes = earlier_moves.shapes(pulses[:, : -1 if integrates else None])
                misfit = max(self.model.outputs[i].misfit or math.inf, _LEAST_MISFIT * inner.std())
                first = FirstRows(shapes, known, target[known], curve, misfit)
                # Where a curve is flat it says nothing of the state, so a second try begins as if it were straight.
                ways = (False, True) if curve else (False,)
                starts = [first.likeliest(resting, may_shift, as_straight) for as_straight in ways]
                if is_busy:
                    starts = [start._replace(evidence=start.evidence - _UNLIKELY_REST) for start in starts]
                if input_before is None:
                    starts += [first.likeliest(inner[:length], False, as_straight) for as_straight in ways]
                resting = max(starts, key=lambda start: start.evidence).signal
            resting = np.append(resting, inner[length:] + (resting[-1] - inner[length - 1]))
            with np.errstate(all="ignore"):
                outputs[i] = curve(resting) if curve else resting
        return outputs


def _plausible_start(shapes: Floats, error: Floats, fitted: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The offset and the shapes' weights, and their sum.

    The weights are held near ordinary sizes, or a slow mode that the inputs hardly reach would soak up any drift.
    """
    count, length = shapes.shape
    late = error[length:][fitted[length:]]
    # The rows after the shapes end count as one heavy row.
    heavy = math.sqrt(len(late)) * np.array([1, *np.zeros(count), late.sum() / max(len(late), 1)])
    block = np.vstack([np.ones(length), shapes, error[:length]]).compress(fitted[:length], axis=1)
    triangle = triangle_of([np.column_stack([block, heavy])])

    def solved(triangle: Floats) -> tuple[Floats, Floats]:
        (weights,) = weights_from(triangle, 1 + count)
        start = np.full(len(error), weights[0])
        start[:length] += np.dot(weights[1:], shapes)
        return weights, start

    weights, start = solved(triangle)
    left = (error - start)[fitted][:_MOST_ROWS]
    if not np.isfinite(left).all():
        return weights, start
    ridge = left.std() * math.sqrt(len(left) / independent_rows(left)) / _GENEROUS
    return solved(triangle_of([np.hstack([triangle.T, ridge * np.eye(count + 2, count, -1)])]))


def _weights_through(curve: Curve | None, terms: Floats, inner: Floats, target: Floats) -> Floats:
    """w in target ≈ curve(inner + w @ terms), by Gauss-Newton steps. The first takes the curve as straight."""
    if curve is None:
        return regress(terms, target - inner)
    weights = np.zeros(len(terms))
    for turn in range(5):
        now = inner + weights @ terms
        change = regress(terms * (curve.slope(now) if turn else 1.0), target - curve(now), 1e-4)
        tries = [weights + share * change for share in (1, 0.3, 0)]
        weights = min(tries, key=lambda tried: np.sum((target - curve(inner + tried @ terms)) ** 2))
    return weights
