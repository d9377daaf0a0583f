"""Where a network rests."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.models.linear.matrices import System
from plantloop.models.recurrent.network import Network

_MOST_STEPS = 40
_MOST_HALVINGS = 12
# States are scaled to about 1, and signals are counted in their fitted ranges. Misses under these are rounding, and
# are small enough to call a rest.
_ROUNDING = 1e-14
_AT_REST = 1e-10
# A direction with less than this share of the strongest one's effect is an integrator's, which rests anywhere.
_NO_EFFECT = 1e-11


class RestPoint(NamedTuple):
    state: Floats
    inputs: Floats
    outputs: Floats
    slopes: System


def rest_near(
    network: Network, state: Floats, inputs: Floats, spans: Floats, held: Mapping[int, float]
) -> RestPoint | None:
    """x = f(x, u) by Newton's method, with the least change from the given state and inputs; or None.

    Signals are numbered with the inputs first and then the outputs. `spans` has the size of each, and `held` the values
    of those that are not free.
    """
    order, width = network.states, network.inputs
    chosen, wanted = list(held), np.array(list(held.values()))
    sizes = np.append(np.ones(order), spans[:width])

    def missed(point: Floats) -> tuple[Floats, RestPoint]:
        state, inputs = np.split(point, [order])
        outputs, following, slopes = network.linearised(state, inputs)
        off = (np.append(inputs, outputs)[chosen] - wanted) / spans[chosen]
        return np.append(following - state, off), RestPoint(state, inputs, outputs, slopes)

    point = np.append(state, inputs)
    with np.errstate(all="ignore"):
        miss, rest = missed(point)
        for _ in range(_MOST_STEPS):
            size = np.linalg.norm(miss)
            if not _ROUNDING < size < np.inf:
                break
            a, b, c, d = rest.slopes
            signals = np.block([[np.zeros((width, order)), np.eye(width)], [c, d]]) / spans[:, None]
            jacobian = np.vstack([np.hstack([a - np.eye(order), b]), signals[chosen]]) * sizes
            step = sizes * np.linalg.lstsq(jacobian, -miss, rcond=_NO_EFFECT)[0]
            for halvings in range(_MOST_HALVINGS):
                tried = point + step / 2**halvings
                new_miss, new_rest = missed(tried)
                if np.linalg.norm(new_miss) < size:
                    point, miss, rest = tried, new_miss, new_rest
                    break
            else:
                break
        return rest if np.linalg.norm(miss) < _AT_REST else None
