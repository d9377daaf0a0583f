"""The search for the Lyapunov matrix whose region covers most of the domain, by a sequence of semidefinite programs.

Each program has the LMIs J'P + P J < 0 and (1 - δ) P₀ < P < (1 + δ) P₀, and for each ray the S-procedure's condition
V - μ dV/dt ≥ 1 where that ray's V stops falling (Boyd, El Ghaoui, Feron and Balakrishnan, "Linear Matrix Inequalities
in System and Control Theory"). No answer is taken on trust: each is measured afresh, and kept only if it is better.
"""

from typing import NamedTuple

import numpy as np
import scipy

from plantloop.analysis.nonlinear.lyapunov import Candidate, Limits, exits
from plantloop.core.values import Floats

_MOST_PROGRAMS, _SAMPLES, _CEILING = 30, 24, 4.0
_FIRST_TRUST, _MOST_TRUST, _LEAST_TRUST = 0.4, 0.7, 0.01
# Near the steady state V must fall at this share of the best rate, or the search would end on the edge of validity.
_DECAY = 0.05
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class _Measured(NamedTuple):
    """`volume` is that within the domain, and `pull` its slope by each of the `edge` points' V, but for a factor."""

    candidate: Candidate
    limits: Limits
    level: float
    volume: float
    edge: Floats
    pull: Floats


def _measured(candidate: Candidate, guess: float) -> _Measured:
    space, count = candidate.space, len(candidate.matrix)
    rays = candidate.rays(240 if count == 2 else 900)
    limits = candidate.limits(rays, _SAMPLES, _CEILING * guess)
    level = float(limits.levels.min())
    radii, room = candidate.edge(limits, level), exits(rays, space.domain)

    def density(radii: Floats) -> Floats:
        stretch = space.stretch(radii[..., None] * rays) / space.stretch(np.zeros(count))
        return np.asarray(stretch.prod(axis=-1) * radii ** (count - 1))

    inside = np.minimum(radii, room)
    volume = (_WEIGHTS @ density(np.outer((_NODES + 1) / 2, inside)) * inside).mean() * abs(
        np.linalg.det(candidate.shape)
    )
    return _Measured(
        candidate, limits, level, float(volume), radii[:, None] * rays, density(inside) * radii * (radii < room)
    )


def _packed(matrices: Floats) -> Floats:
    """The upper triangle by columns, scaled so that dot products are traces, as clarabel takes it."""
    columns, rows = np.tril_indices(matrices.shape[-1])
    both = (matrices[..., rows, columns] + matrices[..., columns, rows]) / 2
    return np.asarray(both * np.where(rows == columns, 1.0, np.sqrt(2)))


def _cuts(measured: _Measured) -> tuple[Floats, Floats]:
    """φ and φ - 2 μ dφ/dt at each ray's limit. μ makes V - μ dV/dt stationary along the ray."""
    candidate, limits = measured.candidate, measured.limits
    points = limits.radii[:, None] * limits.rays
    (value, growth), (before, earlier) = candidate.measured(points), candidate.measured(0.999 * points)
    with np.errstate(all="ignore"):
        weights = np.where(limits.is_turning & (growth > earlier), (value - before) / (growth - earlier), 0.0)
    features, rates = candidate.space.motion(points)
    others = features - 2 * np.nan_to_num(weights, posinf=0).clip(0)[:, None] * rates
    is_known = np.isfinite(others).all(axis=1)
    return features[is_known], others[is_known]


def _proposed(best: _Measured, cuts: list[tuple[Floats, Floats]], trust: float) -> Floats | None:
    """A matrix for the level 1. The program is posed where the present one is the identity."""
    import clarabel

    space, root = best.candidate.space, np.linalg.cholesky(best.candidate.matrix / best.level)
    count, jacobian = len(root), root.T @ space.jacobian @ np.linalg.inv(root.T)
    identity = _packed(np.eye(count))
    basis = np.zeros((len(identity), count, count))
    columns, rows = np.tril_indices(count)
    basis[np.arange(len(identity)), rows, columns] = np.where(rows == columns, 1.0, np.sqrt(0.5))
    basis = np.maximum(basis, basis.transpose(0, 2, 1))

    def products(left: Floats, right: Floats) -> Floats:
        return _packed((left @ root)[:, :, None] * (right @ root)[:, None, :])

    edge = space.motion(best.edge)[0]
    cost = best.pull @ products(edge, edge) / best.pull.sum() + 0.01 * identity / count
    limits = np.vstack([products(*own) for own in cuts])
    sizes = np.linalg.norm(limits, axis=1)
    present = -np.linalg.eigvalsh(jacobian + jacobian.T)[-1]
    decay = min(-2 * _DECAY * np.linalg.eigvals(jacobian).real.max(), present)
    falling = _packed(2 * basis @ jacobian + decay * basis).T / np.linalg.norm(jacobian, 2)
    left = np.vstack([-limits / sizes[:, None], falling, -np.eye(len(identity)), np.eye(len(identity))])
    right = np.concatenate([-1 / sizes, 0 * identity, -identity / (1 + 2 * trust), (1 + 2 * trust) * identity])
    if not (np.isfinite(left).all() and np.isfinite(cost).all()):
        return None
    cones = [clarabel.NonnegativeConeT(len(limits)), *[clarabel.PSDTriangleConeT(count)] * 3]
    options = clarabel.DefaultSettings()
    options.verbose, options.max_threads = False, 1
    nothing = scipy.sparse.csc_matrix((len(cost), len(cost)))
    solution = clarabel.DefaultSolver(nothing, cost, scipy.sparse.csc_matrix(left), right, cones, options).solve()
    found = np.nan_to_num(np.tensordot(solution.x, basis, 1))
    is_valid = np.linalg.eigvalsh(found)[0] > 1e-3 and np.linalg.eigvalsh(found @ jacobian + jacobian.T @ found)[-1] < 0
    return np.asarray(root @ found @ root.T) if is_valid else None


def enlarged(start: Candidate) -> Candidate:
    """The best that is found from this one, which is a local optimum at most."""
    if len(start.matrix) == 1 or not start.is_valid or not (level := start.first_level(start.rays(120))) > 0:
        return start
    best, trust = _measured(start, level), _FIRST_TRUST
    cuts = [_cuts(best)]
    for _ in range(_MOST_PROGRAMS):
        if trust < _LEAST_TRUST or not (best.level > 0 and best.pull.any()):
            break
        matrix = _proposed(best, cuts, trust)
        trial = (
            None if matrix is None or np.linalg.cond(matrix) > 1e12 else _measured(Candidate(start.space, matrix), 1.0)
        )
        if trial and trial.volume > 1.001 * best.volume:
            best, cuts, trust = trial, [_cuts(trial)], min(1.5 * trust, _MOST_TRUST)
        else:
            trust /= 2.5
    return Candidate(start.space, best.candidate.matrix / best.candidate.matrix[0, 0])
