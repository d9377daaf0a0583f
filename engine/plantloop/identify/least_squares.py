"""Linear and nonlinear least squares. Regressors and Jacobians have a row for each parameter, in any units."""

import ctypes
import itertools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from plantloop.core import progress
from plantloop.core.values import Floats


class Residuals(NamedTuple):
    """The residual at some parameters. Its Jacobian costs more, so it is computed only when asked for."""

    residual: Floats
    jacobian: Callable[[], Floats]


# None stands for parameters outside the allowed region.
Evaluation = Residuals | None
# Inner products with a condition number under the first still give nine digits. They pay from the second many samples.
_WORST_CONDITION = 1e7
_LONG = 500
# With one correction from the residual, a regression keeps as many digits up to this condition number.
_WORST_CORRECTED = 1e11
# LAPACK's estimate of a condition number is seldom too low by more than this factor.
_ESTIMATE_MARGIN = 10
# LAPACK's QR takes so many signals at a time.
_PANEL = 16
# So many rows of a few signals stay in the processor's cache.
_CACHED_ROWS = 2500
# From so many rows on, a Hankel matrix takes long enough to report its progress.
ROWS_FOR_PROGRESS = 10_000
# Levenberg and Marquardt's damping, for a Jacobian with rows of length 1, and the factor by which each try changes it.
_FIRST_DAMPING = 1e-6
_LEAST_DAMPING = 1e-13
_MOST_DAMPING = 1e6
_DAMPING_FACTOR = 8


def triangle_from_products(products: Floats, worst_condition: float = _WORST_CONDITION) -> Floats | None:
    """`triangle_of` signals with these inner products, or None if they are so alike that it would lose digits.

    Inner products take a fraction of the time of QR, but square the condition number.
    """
    sizes = np.sqrt(np.abs(products.diagonal()))
    if not 1e-100 < sizes.min() <= sizes.max() < 1e100:
        return None
    scaled = products / sizes / sizes[:, None]
    triangle, failed = scipy.linalg.lapack.dpotrf(scaled)
    if failed:
        return None
    inverse_condition, _ = scipy.linalg.lapack.dpocon(triangle, np.abs(scaled).sum(axis=0).max())
    if not inverse_condition * worst_condition > 1:
        return None
    return np.asarray(triangle * sizes)


def triangle_of(blocks: Iterable[Floats]) -> Floats:
    """R of the QR factors of the blocks' columns laid end to end, taking one block at a time.

    Each column of R then stands for one signal in any least-squares problem among them.
    """
    triangle: Floats | None = None
    for block in blocks:
        if triangle is not None:
            triangle = _triangle(np.hstack([triangle.T, block]))
        elif (triangle := quick_triangle(block)) is None:
            triangle = _triangle(np.array(block, float, order="C"))
        progress.checkpoint()
    assert triangle is not None
    return triangle


def quick_triangle(signals: Floats, worst_condition: float = _WORST_CONDITION) -> Floats | None:
    """`triangle_of` long signals from their inner products, or None if that would not pay or would lose digits."""
    if not len(signals) or signals.shape[1] < max(_LONG, 4 * len(signals)):
        return None
    with np.errstate(all="ignore"):
        return triangle_from_products(signals @ signals.T, worst_condition)


def triangle_and_basis(signals: Floats) -> tuple[Floats, Floats]:
    """R, and the orthonormal rows Q with which the signals are Rᵀ Q. The signals are overwritten."""
    rank = min(signals.shape)
    # The transpose has LAPACK's layout, so it is factored where it lies.
    factors, reflectors, _ = scipy.linalg.lapack.dgeqrt(min(_PANEL, rank), signals.T, overwrite_a=True)
    identity = np.eye(len(factors), rank, order="F")
    basis, _ = scipy.linalg.lapack.dgemqrt(factors[:, :rank], reflectors, identity, overwrite_c=True)
    return np.triu(factors[:rank]), basis.T


def triangle_on_two_cores(early: Iterable[Floats], late: Iterable[Floats]) -> Floats:
    """`triangle_of` both. Only `early` can report progress, and cancelling it stops the other."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(triangle_of, itertools.takewhile(lambda _: not stop.is_set(), late))
        try:
            return triangle_of([triangle_of(early).T, other.result().T])
        finally:
            stop.set()


@cache
def _dgeqrt() -> Any:
    """LAPACK's fastest QR of a tall matrix. SciPy's own wrapper of it would hold the interpreter's lock."""
    from numba.extending import get_cython_function_address

    address = get_cython_function_address("scipy.linalg.cython_lapack", "dgeqrt")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 9)(address)


def _triangle(signals: Floats) -> Floats:
    """Overwrites the signals, whose rows LAPACK sees as columns."""
    signals = np.require(signals, np.float64, ["C", "W"])
    count, length = signals.shape
    panel = min(_PANEL, count, length)
    m, n, nb, status = (ctypes.byref(ctypes.c_int(size)) for size in (length, count, panel, 0))
    reflectors, work = np.empty((2, count, panel))
    if panel:
        _dgeqrt()(m, n, nb, signals.ctypes.data, m, reflectors.ctypes.data, nb, work.ctypes.data, status)
    return np.triu(signals[:, :count].T)


def regress(regressors: Floats, target: Floats, cutoff: float = 1e-9) -> Floats:
    """w in target ≈ w @ regressors; of several that fit alike, the smallest."""
    if not len(regressors):
        return np.zeros((*target.shape[:-1], 0))
    progress.checkpoint()
    quick = quick_triangle(regressors, min(_WORST_CORRECTED, 1 / (_ESTIMATE_MARGIN * cutoff**2)))
    if quick is None:
        weights = weights_from(_triangle(np.vstack([regressors, target])), len(regressors), cutoff)
        return weights.reshape(*target.shape[:-1], len(regressors))

    def solved(signals: Floats) -> Floats:
        return np.asarray(scipy.linalg.lapack.dpotrs(quick, regressors @ signals.T)[0].T)

    # The normal equations, corrected once from their residual.
    weights = solved(target)
    return weights + solved(target - np.dot(weights, regressors))


def weights_from(triangle: Floats, count: int, cutoff: float = 1e-9) -> Floats:
    """`regress` from the `triangle_of` so many regressors and then the targets: a row of weights for each target."""
    terms, targets = triangle[:count, :count], triangle[:count, count:]
    sizes = np.sqrt(np.vecdot(terms.T, terms.T))
    sizes[sizes < 1e-120] = np.inf
    terms = terms / sizes
    if len(terms) == count and _is_well_conditioned(terms, cutoff):
        weights, _ = scipy.linalg.lapack.dtrtrs(terms, targets)
    else:
        weights, *_ = np.linalg.lstsq(terms, targets, rcond=cutoff)
    return np.asarray(weights.T / sizes)


def _is_well_conditioned(triangle: Floats, cutoff: float) -> bool:
    """Whether its singular values are surely all above that share of the largest. Its columns have length 1."""
    # A triangle is its own LU factor, and the 1-norm of its inverse is within its size of the condition number.
    reciprocal_norm, _ = scipy.linalg.lapack.dgecon(triangle, 1.0)
    return bool(reciprocal_norm > _ESTIMATE_MARGIN * len(triangle) * cutoff)


def orthonormal_rows(rows: Floats, cutoff: float = 1e-6) -> Floats:
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    scaled = rows / np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    kept = values > cutoff**2 * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T @ scaled)


def lagged(signal: Floats, lags: Iterable[int], first: int) -> Floats:
    """A row signal[t - lag] for each lag, from t = `first` on."""
    rows = [signal[first - lag : len(signal) - lag] for lag in lags]
    return np.array(rows).reshape(len(rows), len(signal) - first)


def window_products(signals: Floats, depth: int, stride: int = 1) -> Floats:
    """The inner products of a row of ones and the rows of a Hankel matrix, in the order of lags and then signals.

    Its `depth` lags are `stride` samples apart. One lag later on both sides, a product only loses its first terms and
    gains as many more.
    """
    reach = (depth - 1) * stride
    count = signals.shape[1] - reach
    windows = sliding_window_view(signals, count, axis=1)[:, ::stride].transpose(1, 0, 2)
    products = np.zeros((depth, len(signals), depth, len(signals)))
    for first in range(0, count, _CACHED_ROWS):
        if count > ROWS_FOR_PROGRESS:
            progress.report(0.2 * first / count, "Multiplying the Hankel matrices")
        part = windows[..., first : first + _CACHED_ROWS]
        products[0] += np.vecdot(part[0, :, None, None], part)
    products[:, :, 0] = products[0].transpose(1, 2, 0)
    lost, gained = (
        ends.reshape(len(signals), depth - 1, stride).transpose(1, 0, 2)
        for ends in (signals[:, :reach], signals[:, count:])
    )
    changes = np.inner(gained, gained) - np.inner(lost, lost)
    for lag in range(1, depth):
        products[lag, :, 1:] = products[lag - 1, :, :-1] + changes[lag - 1]
    sums = np.cumsum(np.vstack([windows[0].sum(axis=1), (gained - lost).sum(axis=2)]), axis=0).reshape(1, -1)
    return np.block([[np.full((1, 1), count), sums], [sums.T, products.reshape(sums.size, -1)]])


class Minimum(NamedTuple):
    values: Floats
    residual: Floats


def minimise(
    evaluate: Callable[[Floats], Evaluation],
    start: Floats,
    tolerance: float = 1e-6,
    most_steps: int = 60,
    floor: float = 0.0,
) -> Minimum:
    """Levenberg-Marquardt on the sum of squares, until two steps in a row each gain less than `tolerance` of it.

    SciPy's cannot be told that a step is forbidden, as one to an unstable filter is, and it factors the whole
    Jacobian at every step. A sum under `floor` counts as zero.
    """
    found = evaluate(start)
    assert found is not None, "the start must be allowed"
    values = start
    residual, jacobian_at = found
    damping = _FIRST_DAMPING
    idle = 0
    cost = float(residual @ residual)
    for _ in range(most_steps):
        if cost <= floor or idle == 2:
            break
        progress.checkpoint()
        jacobian = jacobian_at()
        gram = jacobian @ jacobian.T
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        curvature = gram / sizes / sizes[:, None]
        slope = jacobian @ residual / sizes
        if slope @ _damped_step(curvature, slope, _LEAST_DAMPING) < tolerance * cost:
            break
        while damping < _MOST_DAMPING:
            proposed = values - _damped_step(curvature, slope, damping) / sizes
            with np.errstate(all="ignore"):
                found = evaluate(proposed)
                reached = np.inf if found is None else float(found.residual @ found.residual)
            if found is not None and reached < cost:
                idle = idle + 1 if cost - reached < tolerance * cost else 0
                values = proposed
                residual, jacobian_at = found
                cost = reached
                damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
                break
            damping *= _DAMPING_FACTOR
        else:
            break
    return Minimum(values, residual)


def _damped_step(curvature: Floats, slope: Floats, damping: float) -> Floats:
    """(curvature + damping I)⁻¹ slope, by Cholesky's factors unless rounding has made a curvature negative."""
    _, step, failed = scipy.linalg.lapack.dposv(curvature + damping * np.eye(len(slope)), slope, lower=True)
    if not failed:
        return np.asarray(step)
    values, axes = np.linalg.eigh(curvature)
    return np.asarray(axes @ (slope @ axes / (np.maximum(values, 0) + damping)))
