"""The dynamics from one input to one output, with exact dead time."""

import cmath
import math
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, model_validator

from plantloop.core.values import Complexes, Floats, Value

# Roots this close to the stability boundary, relative to their size, are taken to lie on it.
ON_BOUNDARY = 1e-7
# A computed root this near to z = 1 is an integrator's, and one with this share of an imaginary part is real.
_AT_ONE = 1e-9
_IMAGINARY_DUST = 1e-7
# Two roots are conjugates if they are within this share of being so.
_CONJUGATE = 1e-5


class TransferFunction(Value):
    """G(s) = gain exp(-dead_time s) prod(1 - s/zero) / prod(1 - s/pole), where a root at 0 gives the factor s.

    So `gain` is the steady-state gain, or the slope per unit of input if there is an integrator. With a
    `sample_time` the roots are in z and the factors are (z - root)/(1 - root), or z - 1 for a root at 1.
    Roots are kept instead of coefficients because they stay accurate at high orders and fast sampling, and
    because they give the phase without unwrapping.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    gain: float
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()
    dead_time: float = Field(0.0, ge=0)
    sample_time: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _check_roots(self) -> Self:
        for roots in (self.zeros, self.poles):
            # Fits make thousands of these, and NumPy is slow on so few numbers.
            upper = sorted((root.real, root.imag) for root in roots if root.imag > 0)
            lower = sorted((root.real, -root.imag) for root in roots if root.imag < 0)
            are_paired = len(upper) == len(lower) and all(
                math.dist(above, below) <= _CONJUGATE * math.hypot(*below)
                for above, below in zip(upper, lower, strict=True)
            )
            if not (are_paired and all(map(cmath.isfinite, roots))):
                raise ValueError("needs finite roots, with the complex ones in conjugate pairs")
        return self

    @classmethod
    def from_polynomials(
        cls, numerator: ArrayLike, denominator: ArrayLike, dead_time: float = 0.0
    ) -> "TransferFunction":
        """From coefficients in falling powers of s."""
        top, bottom = (np.atleast_1d(np.asarray(part, dtype=float)) for part in (numerator, denominator))
        if not top.any():
            return cls(gain=0.0)
        gain = top[top != 0][-1] / bottom[bottom != 0][-1]
        return cls(gain=gain, zeros=tidy(np.roots(top)), poles=tidy(np.roots(bottom)), dead_time=dead_time)

    @classmethod
    def from_lags(cls, numerator: ArrayLike, denominator: ArrayLike, sample_time: float) -> "TransferFunction":
        """From coefficients in rising powers of 1/z. All but one of the numerator's leading zeros become dead time."""
        top, bottom = (np.trim_zeros(np.asarray(part, dtype=float), "b") for part in (numerator, denominator))
        if not top.size:
            return cls(gain=0.0, sample_time=sample_time)
        delay = max(int(np.flatnonzero(top)[0]) - 1, 0)
        length = max(len(top) - delay, len(bottom))
        top, bottom = (np.pad(part, (0, length - len(part))) for part in (top[delay:], bottom))
        zeros, poles = (tidy(np.where(np.abs(r - 1) < _AT_ONE, 1, r)) for r in (np.roots(top), np.roots(bottom)))
        above, below = (math.prod(1 - root for root in roots if root != 1) for roots in (zeros, poles))
        gain = (top[top != 0][0] / bottom[0] * above / below).real
        return cls(gain=gain, zeros=zeros, poles=poles, dead_time=delay * sample_time, sample_time=sample_time)

    @property
    def origin(self) -> float:
        """Where an integrator's pole lies: s = 0 or z = 1."""
        return 0.0 if self.sample_time is None else 1.0

    @property
    def integrators(self) -> int:
        return self.poles.count(self.origin) - self.zeros.count(self.origin)

    @property
    def steady_gain(self) -> float:
        if self.integrators == 0 or self.gain == 0:
            return self.gain
        return math.copysign(math.inf, self.gain) if self.integrators > 0 else 0.0

    def growth(self, root: complex) -> float:
        """Positive for a root on the unstable side, negative on the stable side, 0 on the boundary."""
        distance = abs(root) - 1 if self.sample_time else root.real
        return distance if abs(distance) > ON_BOUNDARY * abs(root - self.origin) else 0.0

    @property
    def unstable_poles(self) -> int:
        return sum(self.growth(pole) > 0 for pole in self.poles)

    @property
    def is_stable(self) -> bool:
        return all(self.growth(pole) < 0 for pole in self.poles)

    @property
    def control_sign(self) -> float:
        """The sign that a controller's gain needs. Each real unstable pole turns the steady-state gain round."""
        flips = sum(pole.imag == 0 and pole.real > self.origin for pole in self.poles)
        return math.copysign(1.0, self.gain) * (-1) ** flips

    def in_s_plane(self, roots: Iterable[complex]) -> Complexes:
        """Roots as continuous rates, without those at z = 0, which only delay."""
        if self.sample_time is None:
            return np.array(list(roots), dtype=complex)
        return np.log(np.array([root for root in roots if abs(root) > 1e-12], dtype=complex)) / self.sample_time

    def corner_frequencies(self) -> Floats:
        """The frequencies, in radians per unit of time, at which something happens."""
        corners = np.abs(self.in_s_plane((*self.zeros, *self.poles)))
        corners = np.append(corners[corners > 0], [1 / time for time in (self.dead_time, self.sample_time) if time])
        return corners if corners.size else np.ones(1)

    def log_response(self, frequencies: ArrayLike) -> Complexes:
        """ln G(jw): ln |G| in the real part, and the phase in radians, continuous in w, in the imaginary part.

        A root on the stability boundary is passed as a Nyquist contour passes it, leaving it on the stable side.
        """
        w = np.asarray(frequencies, dtype=float)
        phase = math.pi if self.gain < 0 else 0.0
        total = complex(math.log(abs(self.gain) or 1e-300), phase) - 1j * w * self.dead_time
        for sign, roots in ((1, self.zeros), (-1, self.poles)):
            for root in roots:
                total = total + sign * self._log_factor(root, w)
        return np.asarray(total)

    def _log_factor(self, root: complex, w: Floats) -> Complexes:
        if self.sample_time is None:
            if root == 0:
                return np.asarray(np.log(w) + 0.5j * math.pi)
            if self.growth(root) == 0:
                root = complex(-ON_BOUNDARY * abs(root), root.imag)
            return np.log(1 - 1j * w / root)
        angle = w * self.sample_time
        if root == 1:
            return np.asarray(np.log(2 * np.abs(np.sin(angle / 2))) + 0.5j * (math.pi + angle))
        if self.growth(root) > 0:
            return np.asarray(np.log(1 - np.exp(1j * angle) / root) - np.log(1 - 1 / root))
        if self.growth(root) == 0:
            root *= (1 - ON_BOUNDARY * abs(root - 1)) / abs(root)
        return np.asarray(1j * angle + np.log(1 - root * np.exp(-1j * angle)) - np.log(1 - root))

    def frequency_response(self, frequencies: ArrayLike) -> Complexes:
        """G(jw) at frequencies above zero, in radians per unit of time."""
        response = np.exp(self.log_response(frequencies))
        return response if self.gain else 0 * response

    def polynomials(self) -> tuple[Floats, Floats]:
        """Numerator and denominator in falling powers, without the dead time."""
        return self.gain * self.polynomial_of(self.zeros), self.polynomial_of(self.poles)

    def polynomial_of(self, roots: Sequence[complex]) -> Floats:
        scale = math.prod(self.origin - root for root in roots if root != self.origin)
        # np.poly spends longer on its checks than on the product.
        product: np.ndarray = np.ones(1)
        for root in roots:
            product = np.convolve(product, [1, -root])
        return np.asarray(np.real(product / scale))

    def __mul__(self, other: "TransferFunction") -> "TransferFunction":
        assert self.sample_time == other.sample_time
        # Both factors are valid, and tuning multiplies thousands of them.
        return TransferFunction.model_construct(
            gain=self.gain * other.gain,
            zeros=self.zeros + other.zeros,
            poles=self.poles + other.poles,
            dead_time=self.dead_time + other.dead_time,
            sample_time=self.sample_time,
        )

    def slowed(self, factor: float) -> "TransferFunction":
        """The same dynamics with every time multiplied by `factor`."""
        if self.sample_time:
            return self.replace(dead_time=self.dead_time * factor, sample_time=self.sample_time * factor)
        return TransferFunction(
            gain=self.gain / factor**self.integrators,
            zeros=tuple(zero / factor for zero in self.zeros),
            poles=tuple(pole / factor for pole in self.poles),
            dead_time=self.dead_time * factor,
        )

    def expression(self, digits: int = 12) -> str:
        """Text that the expression parser reads back, in time-constant form. Continuous models only."""
        assert self.sample_time is None
        gain = self.gain
        above: list[str] = []
        below: list[str] = []
        for roots, factors in ((self.zeros, above), (self.poles, below)):
            for root in sorted((root for root in roots if root.imag >= 0), key=abs):
                if root == 0:
                    factors.append("s")
                elif root.imag:
                    square = 1 / abs(root) ** 2
                    middle = -2 * root.real / abs(root) ** 2
                    factors.append(f"({square:.{digits}g}*s^2{middle + 0.0:+.{digits}g}*s+1)")
                elif root.real > 0 and factors is below:
                    gain = -gain
                    factors.append(f"({1 / root.real:.{digits}g}*s-1)")
                else:
                    factors.append(f"({-1 / root.real:.{digits}g}*s+1)")
        if self.dead_time:
            above.append(f"exp(-{self.dead_time:.{digits}g}*s)")
        text = "*".join([f"{gain:.{digits}g}", *above])
        if len(below) > 1:
            return f"{text}/({'*'.join(below)})"
        return "/".join([text, *below])


def tidy(roots: ArrayLike) -> tuple[complex, ...]:
    """Computed roots with exact conjugate pairs, and without the imaginary dust that splits a double root."""
    found = np.asarray(roots, dtype=complex)
    is_real = np.abs(found.imag) <= _IMAGINARY_DUST * np.abs(found)
    upper = found[~is_real & (found.imag > 0)]
    return tuple(complex(root) for root in (*found[is_real].real, *upper, *upper.conj()))
