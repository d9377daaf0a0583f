"""Static curves, as of a valve or a sensor: a weighted sum of basis functions."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from pydantic import ConfigDict, model_validator

from plantloop.core.values import Array, Floats, Value

CurveKind = Literal["polynomial", "piecewise-linear", "saturation", "dead-zone", "sigmoid", "wavelet", "gaussian"]
CURVE_TITLES: dict[CurveKind, str] = {
    "polynomial": "Polynomial",
    "piecewise-linear": "Piecewise linear",
    "saturation": "Saturation",
    "dead-zone": "Dead zone",
    "sigmoid": "Sigmoids",
    "wavelet": "Wavelets",
    "gaussian": "Gaussians",
}


class Curve(Value):
    """f(x) = offset + Σ weights[k] φₖ(z), where z runs from -1 to 1 as x runs from `low` to `high`.

    | kind             | φ                                                         | `shape`                 |
    | polynomial       | Legendre polynomials of degree 1, 2, ...                  |                         |
    | piecewise-linear | hats on evenly spaced knots, but for the first            |                         |
    | saturation       | z clipped to two corners                                  | the corners             |
    | dead-zone        | z less that                                               | the corners             |
    | sigmoid          | z, and tanh((z - centre) exp(steepness))                  | centres, steepnesses    |
    | wavelet          | z, and Mexican hats: one, then two of half the width, ... |                         |
    | gaussian         | z, and Gaussians on an even grid                          |                         |

    Those with no `shape` carry on in a straight line outside the range.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    kind: CurveKind
    low: float
    high: float
    offset: float = 0.0
    weights: Array
    shape: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        count = self.weights.size
        sizes = {"saturation": (1, 2), "dead-zone": (1, 2), "sigmoid": (count, 2 * count - 2)}.get(self.kind)
        if self.weights.ndim != 1 or not count or (count, len(self.shape)) != (sizes or (count, 0)):
            raise ValueError(f"has the wrong number of weights or shape values for a {self.kind} curve")
        if not self.low < self.high or not np.isfinite(self.weights).all():
            raise ValueError("needs finite weights, and a range that rises")
        return self

    @classmethod
    def through(cls, low: float, high: float, values: Floats) -> "Curve":
        """Straight lines through values that are evenly spaced over the range."""
        return cls(kind="piecewise-linear", low=low, high=high, offset=values[0], weights=values[1:] - values[0])

    def __call__(self, x: ArrayLike) -> Floats:
        z = self._scaled(x)
        if self.kind != "piecewise-linear":
            values, _ = self._basis(z)
            return np.asarray(self.offset + self.weights @ values)
        values = np.append(0.0, self.weights)
        left, share = _between_knots(z, len(self.weights))
        return np.asarray(self.offset + values[left] + share * np.diff(values)[left])

    def slope(self, x: ArrayLike) -> Floats:
        _, slopes = self._basis(self._scaled(x))
        return np.asarray(self.weights @ slopes * 2 / (self.high - self.low))

    def slope_around(self, x: float) -> float:
        """Over a tenth of the range, so that a corner does not decide it."""
        reach = 0.05 * (self.high - self.low)
        return float(np.diff(self([x - reach, x + reach]))[0] / (2 * reach))

    @property
    def parameters(self) -> Floats:
        return np.append(self.weights, self.shape)

    def with_parameters(self, values: Floats) -> "Curve":
        count = len(self.weights)
        return self.model_copy(update={"weights": values[:count], "shape": tuple(values[count:].tolist())})

    def gradient(self, x: ArrayLike) -> Floats:
        """A row of df/dp for each of the `parameters`."""
        z = self._scaled(x)
        values, slopes = self._basis(z)
        if self.kind == "sigmoid":
            steep = self.weights[1:, None] * slopes[1:]
            centres = np.array(self.shape[: len(slopes) - 1])
            return np.vstack([values, -steep, steep * (z - centres[:, None])])
        if self.shape:
            size = self.weights[0] * (1 if self.kind == "saturation" else -1)
            first, second = self.shape
            beyond = [z < first, z > second] if first <= second else [z > first, z < second]
            return np.vstack([values, size * np.array(beyond)])
        return values

    def rescaled(self, factor: float, shift: float) -> "Curve":
        """factor f(x) + shift"""
        return self.replace(offset=factor * self.offset + shift, weights=factor * self.weights)

    def moved(self, shift: float) -> "Curve":
        """f(x - shift)"""
        return self.replace(low=self.low + shift, high=self.high + shift)

    def _scaled(self, x: ArrayLike) -> Floats:
        return (2 * np.atleast_1d(np.asarray(x, dtype=float)) - self.low - self.high) / (self.high - self.low)

    def _basis(self, z: Floats) -> tuple[Floats, Floats]:
        """Each φ and each dφ/dz, in rows."""
        count = len(self.weights)
        if self.kind in ("saturation", "dead-zone"):
            clipped = np.clip(z, min(self.shape), max(self.shape))[None]
            slope = 1.0 * (clipped == z)
            return (clipped, slope) if self.kind == "saturation" else (z - clipped, 1 - slope)
        if self.kind == "sigmoid":
            centres, steepness = np.reshape(self.shape, (2, -1, 1))
            rate = np.exp(np.clip(steepness, -20, 20))
            units = np.tanh((z - centres) * rate)
            return np.vstack([z, units]), np.vstack([np.ones(len(z)), rate * (1 - units**2)])
        inside = np.clip(z, -1, 1)
        values, slopes = _FIXED_BASES[self.kind](inside, count)
        return values + slopes * (z - inside), slopes


class StaticCurves(NamedTuple):
    """A model's curve before each input and after each output. None stands for a straight line."""

    inputs: tuple[Curve | None, ...]
    outputs: tuple[Curve | None, ...]


def through_curves(curves: Sequence[Curve | None], signals: Floats) -> Floats:
    """Each row through its curve."""
    return np.array([curve(row) if curve else row for curve, row in zip(curves, signals, strict=True)])


def along(knots: Floats, heights: Floats, places: ArrayLike) -> Floats:
    """Straight between the points, and straight on past the ends."""
    x = np.asarray(places, dtype=float)
    left = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    return np.asarray(heights[left] + (x - knots[left]) * np.diff(heights)[left] / np.diff(knots)[left])


def _between_knots(z: Floats, count: int) -> tuple[np.ndarray, Floats]:
    """The knot to the left, and the share of the way to the next."""
    position = (z + 1) * count / 2
    left = np.clip(np.nan_to_num(position), 0, count - 1).astype(int)
    return left, position - left


def _hats(z: Floats, count: int) -> tuple[Floats, Floats]:
    left, share = _between_knots(z, count)
    columns = np.arange(len(z))
    values, slopes = np.zeros((2, count + 1, len(z)))
    values[left, columns], values[left + 1, columns] = 1 - share, share
    slopes[left, columns], slopes[left + 1, columns] = -count / 2, count / 2
    return values[1:], slopes[1:]


def _legendre(z: Floats, count: int) -> tuple[Floats, Floats]:
    values = legendre.legvander(z, count).T
    return values[1:], legendre.legder(np.eye(count + 1)).T[1:] @ values[:-1]


def _gaussians(z: Floats, count: int) -> tuple[Floats, Floats]:
    width = 2 / max(count - 1, 1)
    distance = (z - (width * (np.arange(count - 1) + 0.5) - 1)[:, None]) / width
    bells = np.exp(-(distance**2))
    return np.vstack([z, bells]), np.vstack([np.ones(len(z)), -2 * distance / width * bells])


def _wavelets(z: Floats, count: int) -> tuple[Floats, Floats]:
    index = np.arange(1, count)[:, None]
    in_level = 2 ** np.floor(np.log2(index))
    distance = (z + 1) * in_level - 2 * (index - in_level) - 1
    bells = np.exp(-(distance**2) / 2)
    slopes = in_level * distance * (distance**2 - 3) * bells
    return np.vstack([z, (1 - distance**2) * bells]), np.vstack([np.ones(len(z)), slopes])


_FIXED_BASES = {"polynomial": _legendre, "piecewise-linear": _hats, "gaussian": _gaussians, "wavelet": _wavelets}
