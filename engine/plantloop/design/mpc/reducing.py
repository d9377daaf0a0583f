"""Fewer states for the linear law of a large MPC. Only its margins use it, and they cost the cube of its states."""

import numpy as np
import scipy

from plantloop.core import progress
from plantloop.core.values import Floats
from plantloop.models.linear.matrices import System

# A law with more states than this is reduced.
MOST_JUDGED_STATES = 750
# States are dropped while all that they pass is under this share of what the strongest does.
_DROPPED = 1e-3
# A Gramian is whole when a sample adds this share. One that is not after so many samples belongs to a lasting mode.
_WHOLE = 1e-10
_MOST_SAMPLES = 3000
_SAMPLES_AT_ONCE = 20


def reduced(law: System, input_sizes: Floats, output_sizes: Floats) -> System:
    """Balanced truncation (Moore, "Principal component analysis in linear systems"), which keeps the steady gain."""
    a, b, c, d = law
    if len(a) <= MOST_JUDGED_STATES:
        return law
    reached, seen = _gramian_root(a, b * input_sizes), _gramian_root(a.T, c.T / output_sizes)
    if reached is None or seen is None:
        return law
    left, values, right = np.linalg.svd(seen.T @ reached, full_matrices=False)
    kept = np.cumsum(values[::-1])[::-1] > _DROPPED * values.max(initial=0)
    into = (seen @ left[:, kept] / np.sqrt(values[kept])).T
    out_of = reached @ right[kept].T / np.sqrt(values[kept])
    small = System(into @ a @ out_of, into @ b, c @ out_of, d)
    return small._replace(d=d + _steady_gain(law) - _steady_gain(small))


def _steady_gain(system: System) -> Floats:
    return np.asarray(system.c @ np.linalg.solve(np.eye(len(system.a)) - system.a, system.b))


def _gramian_root(a: Floats, b: Floats) -> Floats | None:
    """R, where R R' is the sum of aᵏ b b' aᵏ'."""
    gramian, pushed = np.zeros(a.shape), b[:, b.any(axis=0)]
    for _ in range(_MOST_SAMPLES // _SAMPLES_AT_ONCE):
        progress.checkpoint()
        columns = []
        for _ in range(_SAMPLES_AT_ONCE):
            columns.append(pushed)
            pushed = a @ pushed
        block = np.hstack(columns)
        gramian += block @ block.T
        if np.sum(pushed**2) < _WHOLE * np.trace(gramian):
            triangle, order, rank, _ = scipy.linalg.lapack.dpstrf(gramian, lower=True)
            return np.asarray(np.tril(triangle)[np.argsort(order), :rank])
    return None
