"""Where a sampled plant can rest, with or without integrators."""

from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.models.linear.matrices import System

# Added to every entry of I - A before it is balanced, since balancing would magnify rounding into coupling.
_FLOOR = 1e-7
# A singular value of I - A under this is an integrator's.
_INTEGRATING = 1e-10
# An effect under this share of the largest is rounding.
NO_EFFECT = 1e-9


class Steady(NamedTuple):
    """With constant inputs w the plant rests if drift w = 0, at x = states w + free_states h for any h.

    Its outputs are then gain w + free_outputs h. Without integrators there is no drift and no h.

    At the state x, h is `levels` x. If the plant drifts, its outputs move by `slopes` w in each sample, and are
    `trails` w from what h and the gain say.
    """

    drift: Floats
    states: Floats
    free_states: Floats
    gain: Floats
    free_outputs: Floats
    levels: Floats
    slopes: Floats
    trails: Floats

    @classmethod
    def of(cls, system: System) -> "Steady":
        a, b, c, d = system
        gap = np.eye(len(a)) - a
        scale = np.ones(len(a))
        if len(a):
            _, (scale, _) = scipy.linalg.matrix_balance(np.abs(gap) + _FLOOR, permute=False, separate=True)
        left, values, right = np.linalg.svd(gap * scale / scale[:, None])
        rank = int(np.sum(values > _INTEGRATING))
        pushes = left.T @ (b / scale[:, None])
        basis = scale[:, None] * right.T
        drift = pushes[rank:]
        drift = drift * (np.abs(drift) > NO_EFFECT * np.abs(pushes).max(axis=0, initial=0))
        states = basis[:, :rank] @ (pushes[:rank] / values[:rank, None])
        free = basis[:, rank:]
        overlap = left.T @ right[rank:].T
        # Integrators in series have no steady slope, and any measure of their drift serves to stop it.
        is_in_series = np.linalg.matrix_rank(overlap[rank:], NO_EFFECT) < len(drift) if len(drift) else False
        rates = drift if is_in_series else np.linalg.solve(overlap[rank:], drift)
        trails = -c @ basis[:, :rank] @ (overlap[:rank] @ rates / values[:rank, None])
        return cls(drift, states, free, c @ states + d, c @ free, right[rank:] / scale, c @ free @ rates, trails)

    def effects(self, rows: list[int], spans: Floats, sizes: Floats) -> Floats:
        """What inputs of these `sizes` do for good: the drifts, then what no h explains of these outputs, in spans."""
        drift = self.drift * sizes
        free = self.free_outputs[rows] / spans[rows, None]
        rest = scipy.linalg.null_space(free.T, NO_EFFECT).T if free.size else np.eye(len(rows))
        return np.vstack([unit_rows(drift), rest @ (self.gain[rows] * sizes / spans[rows, None])])


def unit_rows(matrix: Floats) -> Floats:
    sizes = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(sizes > 0, sizes, 1.0))
