"""The state that a run's first measurements make likeliest."""

import math
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.models.recurrent.network import Network

# A model's errors are slow, so about this many rows tell as much as one independent row.
_ROWS_ALIKE = 10
# In the outputs' sizes. Exact fits tie at this error.
_LEAST_ERROR = 1e-9
_MOST_STEPS = 15
_SETTLED_COST = 1e-3
# A direction in which the fitted record never took the state is still allowed this share of the widest one.
_LEAST_SPREAD = 1e-6


class UsualStates(NamedTuple):
    """States are about mean + axes @ z, where z is standard normal."""

    mean: Floats
    axes: Floats

    @classmethod
    def of(cls, states: Floats) -> "UsualStates":
        """From a row for each sample."""
        mean = states.mean(axis=0)
        _, sizes, directions = np.linalg.svd(np.asarray(np.linalg.qr(states - mean, mode="r")) / math.sqrt(len(states)))
        sizes = np.pad(sizes, (0, len(mean) - len(sizes)))
        return cls(mean, directions.T * np.maximum(sizes, _LEAST_SPREAD * (sizes[0] or 1.0)))


class LikelyState(NamedTuple):
    cost: float
    state: Floats


def likeliest_state(
    network: Network, inputs: Floats, measured: Floats, sizes: Floats, usual: UsualStates, guess: Floats
) -> LikelyState:
    """Minimises n ln Σ e² + |z|² from the guess, by Gauss and Newton's method. n counts the independent rows.

    Signals have a row for each sample, and `measured` may hold NaN. Errors e are in the outputs' `sizes`.
    """
    known = np.isfinite(measured)
    count = int(np.count_nonzero(known))
    independent = max(count / _ROWS_ALIKE, min(count, network.states))

    def judged(place: Floats) -> tuple[float, Floats]:
        missed = ((network.run(usual.mean + usual.axes @ place, inputs).outputs - measured) / sizes)[known]
        cost = independent * math.log(missed @ missed + _LEAST_ERROR**2) + float(place @ place)
        return (cost if math.isfinite(cost) else math.inf), missed

    place = np.linalg.solve(usual.axes, guess - usual.mean)
    with np.errstate(all="ignore"):
        cost, missed = judged(place)
        for _ in range(_MOST_STEPS if count and cost < math.inf else 0):
            slopes = (network.sensitivities(usual.mean + usual.axes @ place, inputs) / sizes[:, None])[
                known
            ] @ usual.axes
            if not np.isfinite(slopes).all():
                break
            noise = math.sqrt((missed @ missed + _LEAST_ERROR**2) / independent)
            terms, target = np.vstack([slopes, noise * np.eye(len(place))]), np.append(missed, noise * place)
            step = np.linalg.lstsq(terms, target)[0]
            before = cost
            for share in (1, 0.3, 0.1, 0.01):
                if (tried := judged(place - share * step))[0] < cost:
                    place, (cost, missed) = place - share * step, tried
                    break
            if before - cost < _SETTLED_COST:
                break
    return LikelyState(cost, usual.mean + usual.axes @ place)
