"""What an unknown initial state can add to a model's run.

Whatever state a plant is in, earlier inputs put it there. So its transient is a sum of step responses that began
before the record, which holds for every kind of model and covers moves that are still within the dead time.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.models.model import Model

# After this many time constants a mode has died away to a ten-millionth.
_DIED_AWAY = 16
# A gain of this many times the largest step response is an integrator's.
_INTEGRATING = 1e5
# An input's usual moves are judged on this many rows. Fewer than the fewest say nothing of them.
_MOST_ROWS = 5000
_FEWEST_ROWS = 20


class Transients(NamedTuple):
    """`steps` are the step responses, for twice the `length` of a transient. `gain` is NaN for an output that
    integrates. `edges` tell how many samples before the record each of the earlier pulses ends.
    """

    steps: Floats
    length: int
    gain: Floats
    edges: np.ndarray

    def pulses(self, output: int, rows: int) -> Floats:
        """Inputs by pulses by up to so many rows: the answer to a unit pulse on each of ever longer stretches."""
        steps = self.steps[output].take(self.edges[:, None] + np.arange(min(self.length, rows)), axis=1)
        pulses = -steps
        pulses[:, :-1] += steps[:, 1:]
        # For an integrator the last row is a steady drift instead of the earliest pulse.
        if not self.integrates(output):
            pulses[:, -1] += self.gain[output, :, None]
        return pulses

    def integrates(self, output: int) -> bool:
        return math.isnan(self.gain[output, 0])

    @property
    def ramp_slopes(self) -> Floats:
        """How fast each output is still moving at the end of each step response."""
        return np.asarray(self.steps[..., -1] - self.steps[..., -2])


class SampledDynamics:
    """A model's linear part on even samples. It is the same at any level, so all runs of an estimate can share it."""

    def __init__(self, model: Model, step: float) -> None:
        self.step = step
        self._linear = model.linear_part
        self.poles = self._linear.sampled_poles(step)
        self.radius = float(np.abs(self.poles).max(initial=0))
        self._found: dict[tuple[int, float], Transients] = {}

    @cached_property
    def _settling_samples(self) -> float:
        if self.radius >= 1:
            return math.inf
        lasting = _DIED_AWAY / -math.log(self.radius) if self.radius else 0
        return lasting + len(self.poles) + self._linear.input_memory(self.step) + 2

    def transients(self, rows: int, backward_from: float) -> Transients:
        """For runs of up to so many rows. Modes with a radius past `backward_from` are run backward."""
        key = int(min(self._settling_samples, rows)), backward_from
        if key not in self._found:
            self._found[key] = self._transients(*key)
        return self._found[key]

    def _transients(self, length: int, backward_from: float) -> Transients:
        with np.errstate(all="ignore"):
            steps = self._linear.step_responses(2 * length, self.step, backward_from)
            gain = self._linear.response_at(np.array([1e-13 / self.step]))[..., 0]
        steps = bounded(steps, 1e120)
        settles = (np.abs(gain) <= _INTEGRATING * np.abs(steps).max(axis=2) + 1e-300).all(axis=1, keepdims=True)
        count = min(max(60 // len(self._linear.inputs), 12), 30)
        return Transients(steps, length, np.where(settles, gain.real, np.nan), _edges(length, count))


@lru_cache
def _edges(length: int, count: int) -> np.ndarray:
    return np.asarray(np.unique(np.geomspace(1, length + 1, count).astype(int)) - 1)


def bounded(signals: Floats, most: float = 1e100, missing: float = 0.0) -> Floats:
    """A run that overflows is held to a size that can still be squared. NaN becomes `missing`."""
    return np.where(np.isnan(signals), missing, signals).clip(-most, most)


class Shapes(NamedTuple):
    """Transients as the rows of `mixing` @ `pulses`. That product is long, and only a few mixtures of it are needed."""

    mixing: Floats
    pulses: Floats

    def principal(self, most: int) -> Floats:
        """The few shapes that the others are made of."""
        # Cholesky's factor with pivoting has only as many rows as there are such shapes, so its eigenproblem is small.
        products = self.mixing @ (self.pulses @ self.pulses.T) @ self.mixing.T
        triangle, pivots, rank, _ = scipy.linalg.lapack.dpstrf(products)
        if not rank:
            return self.pulses[:0]
        factor = np.triu(triangle[:rank])[:, np.argsort(pivots)]
        values, vectors = np.linalg.eigh(factor @ factor.T)
        kept = np.flatnonzero(values > 1e-12 * values[-1])[-most:]
        return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T @ factor @ self.mixing @ self.pulses)


class EarlierMoves:
    """Pulses and steps before a run, as large as its inputs usually move over so long a time."""

    def __init__(self, inputs: Floats, edges: np.ndarray) -> None:
        centred = inputs - inputs.mean(axis=1, keepdims=True)
        spreads = np.sqrt(np.vecdot(centred, centred) / inputs.shape[1])[:, None]
        self._sizes = None
        if spreads.all() and inputs.shape[1] >= _FEWEST_ROWS:
            self._sizes = spreads * _usual_sizes(np.divide(centred[:, : 10 * _MOST_ROWS], spreads, order="C"), edges)

    def shapes(self, pulses: Floats) -> Shapes:
        """Transients of ordinary size: from the pulses, and from a rest at another level until any of them ends, as
        when a record starts at its step.
        """
        inputs, count, length = pulses.shape
        as_pulses, as_steps = _pulses_and_steps(inputs, count)
        if self._sizes is None:
            peaks = np.abs(np.cumsum(pulses[:, ::-1], axis=1)).max(axis=(1, 2)) + 1e-150
            mixing = as_steps / peaks.repeat(count)
        else:
            mixing = np.vstack([as_pulses, as_steps]) * self._sizes[..., :count].reshape(-1, 1)
        return Shapes(mixing, pulses.reshape(-1, length))


@lru_cache(maxsize=4)
def _pulses_and_steps(inputs: int, count: int) -> tuple[Floats, Floats]:
    """Both as mixtures of pulses. A step is a pulse together with all earlier ones of its input."""
    return np.eye(inputs * count), np.kron(np.eye(inputs), np.tri(count).T)


def _usual_sizes(inputs: Floats, edges: np.ndarray) -> Floats:
    """Those of the pulses and then those of the steps, as inputs by edges, for inputs in standard deviations."""
    from plantloop.identify.validation.kernels import mean_square_changes

    longest = inputs.shape[1] // 10
    ends = np.append(edges[1:], edges[-1] + longest)
    moves = mean_square_changes(inputs, np.minimum(ends, 5 * longest), _MOST_ROWS)
    moves = np.maximum.accumulate(np.maximum(moves, 1e-4), axis=1)
    # An input that keeps returning to its mean does little on average over a long stretch.
    widths = np.append(np.minimum(ends - edges, longest), longest)
    sums = np.cumsum(inputs[:, : _MOST_ROWS + longest], axis=1)
    lasting = (4 * mean_square_changes(sums, widths, _MOST_ROWS) / widths**2).clip(1e-3, 1)
    growth = moves.copy()
    growth[:, 1:] -= moves[:, :-1]
    growth[:, 0] += 2
    return np.sqrt([moves * lasting[:, :-1] / 4, growth * lasting[:, -1:]])
