"""The covariance of a least-squares estimate whose residuals are coloured.

With J the Jacobian and Σ the covariance of the noise, it is (JᵀJ)⁻¹ JᵀΣJ (JᵀJ)⁻¹. Σ comes from an autoregression of the
residuals.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.identify.least_squares import quick_triangle, triangle_and_basis

# The highest orders of the autoregression, for a filter that whitens and for a spectrum.
_WHITENING_LAGS = 20
_SPECTRUM_LAGS = 50
# The correction for slow noise that the fit absorbed may widen an interval fourfold at most.
_MOST_SHRINKAGE = 0.75
# Student's t is taken with at least this many degrees of freedom, below which its variance is infinite.
_LEAST_FREEDOM = 3


class Covariance(NamedTuple):
    """`factor` times a standard deviation is half the width of a 95 % interval."""

    matrix: Floats
    factor: float
    independent_rows: float


def coloured_covariance(influence: Floats, residual: Floats, floor: float, fitted: int) -> Covariance:
    """`floor` is the least noise to assume, and `fitted` counts the parameters that can absorb slow noise."""
    rows = len(residual)
    length = scipy.fft.next_fast_len(rows + min(rows, 4096), real=True)
    spectrum = _noise_spectrum(residual, length, floor)
    transformed = scipy.fft.rfft(influence, length).view(float)
    transformed *= np.sqrt(spectrum).repeat(2)
    independent = _independent(spectrum, rows)
    # The fit absorbs the slowest part of the noise, so the residuals understate it, the more so the fewer they are.
    shrinkage = min(fitted * spectrum[:4].mean() / (rows * spectrum.mean()), _MOST_SHRINKAGE)
    factor = scipy.special.stdtrit(max(independent / 2 - fitted, _LEAST_FREEDOM), 0.975) / (1 - shrinkage)
    return Covariance(2 * (transformed @ transformed.T) / length, float(factor), independent)


def independent_rows(residual: Floats) -> float:
    """How many white samples would tell as much as these."""
    return _independent(_noise_spectrum(residual / (np.abs(residual).max() or 1.0), 2048, 1e-9), len(residual))


def _independent(spectrum: Floats, rows: int) -> float:
    shares = spectrum / spectrum.sum()
    return float(min(rows / (len(shares) * (shares @ shares)), rows))


def influence_of(jacobian: Floats, redundant: int = 0) -> Floats:
    """(JJᵀ)⁻¹ J for parameters in rows. What the data cannot see comes out huge, not zero as a true one would.

    That is not so for the `redundant` directions, along which the model stays the same by its very form.
    """
    if not redundant and (triangle := quick_triangle(jacobian)) is not None:
        inverse, _ = scipy.linalg.lapack.dtrtri(triangle)
        return np.asarray(inverse @ inverse.T @ jacobian)
    sizes = np.sqrt(np.vecdot(jacobian, jacobian))[:, None]
    if not np.isfinite(sizes).all():
        raise np.linalg.LinAlgError("the sensitivities are not finite")
    sizes = np.where(sizes > 0, sizes, 1e-12 * sizes.max() + 1e-100)
    triangle, basis = triangle_and_basis(jacobian / sizes)
    right, values, left = np.linalg.svd(triangle, full_matrices=False)
    values[len(values) - redundant :] = np.inf
    return np.asarray((left.T / np.maximum(values, 1e-12) / sizes) @ right.T @ basis)


def interval_axes(jacobian: Floats, residual: Floats, spread: float, kept: int, redundant: int = 0) -> Floats:
    """Columns whose root sum of squares, after any linear map, is half a 95 % interval. `spread` is the signal's.

    Only the first `kept` parameters are described; the others, such as initial states, just widen their intervals.
    """
    return axes_of_influence(influence_of(jacobian, redundant)[:kept], residual, spread, len(jacobian))


def axes_of_influence(influence: Floats, residual: Floats, spread: float, fitted: int) -> Floats:
    """`interval_axes` from how each row's error moves each parameter, of which so many were `fitted`."""
    # Working in an orthonormal basis keeps what is well determined from drowning in what is not.
    triangle, basis = triangle_and_basis(influence)
    covariance = coloured_covariance(basis, residual, 1e-7 * spread, min(fitted, 4))
    values, vectors = np.linalg.eigh(covariance.matrix)
    spent = math.sqrt(len(residual) / max(len(residual) - fitted, 1))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return np.asarray(covariance.factor * spent * triangle.T @ root)


def autocorrelation(residual: Floats, lags: int) -> Floats:
    return np.correlate(np.concatenate([residual, np.zeros(lags)]), residual) / len(residual)


def whitening_filter(residual: Floats) -> Floats:
    """The coefficients of the short autoregression that leaves the residual about white."""
    from plantloop.identify.validation.kernels import autoregression

    covariance = autocorrelation(residual - residual.mean(), min(len(residual) // 8, _WHITENING_LAGS))
    _, polynomial = autoregression(covariance, float(covariance[0]) + 1e-300, len(residual))
    return np.trim_zeros(polynomial, "b")


def _noise_spectrum(residual: Floats, length: int, floor: float) -> Floats:
    """The spectrum of the autoregression that Akaike's criterion picks."""
    from plantloop.identify.validation.kernels import autoregression

    covariance = autocorrelation(residual, min(len(residual) // 8, _SPECTRUM_LAGS))
    variance, polynomial = autoregression(covariance, float(covariance[0] + floor**2), len(residual))
    response = scipy.fft.rfft(polynomial, length)
    return np.asarray(variance / (response.real**2 + response.imag**2))
