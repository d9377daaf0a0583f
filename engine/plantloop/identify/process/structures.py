"""The low-order process models.

Each is linear in its gain (and zero), its offset and its initial state, so only the `shape` and the dead time are
searched for. A shape holds time constants in seconds, and for second order the damping ratio.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from plantloop.core.values import Floats
from plantloop.models.transfer_function import TransferFunction

_NO_INPUT = np.empty(0)
# Over more e-foldings than this, an unstable mode that is run forward is all rounding error.
MOST_FORWARD_GROWTH = 18.0

Axis = Literal["lag", "growth", "damping"]


@dataclass(frozen=True)
class Structure(ABC):
    name: str
    title: str
    axes: tuple[Axis, ...]
    extends: str = ""
    has_zero: bool = False

    @property
    def size(self) -> int:
        """The number of parameters, with the gain and the dead time."""
        return len(self.axes) + 2 + self.has_zero

    @abstractmethod
    def forced(self, shape: Floats, arrivals: Floats, levels: Floats, times: Floats, is_free: bool) -> list[Floats]:
        """The response with unit gain, and with a zero its derivative. `is_free` allows any initial state."""

    @abstractmethod
    def unforced(self, shape: Floats, times: Floats) -> list[Floats]:
        """What an initial state can add to the output."""

    @abstractmethod
    def denominator(self, shape: Floats) -> list[float]: ...

    @abstractmethod
    def named(self, shape: Floats) -> dict[str, float]: ...

    def start_from(self, shape: Floats, dead_time: float, step: float) -> tuple[Floats, float]:
        """A start from the fit of the structure that this one extends: part of the dead time becomes the new lag."""
        if len(shape) == len(self.axes):
            return shape, dead_time
        lag = max(dead_time / 2, step / 2)
        if "damping" in self.axes:
            natural = math.sqrt(shape[0] * lag)
            return np.array([natural, (shape[0] + lag) / (2 * natural)]), dead_time / 2
        return np.append(shape, lag), dead_time / 2

    def parameters(self, shape: Floats, dead_time: float, weights: Floats) -> dict[str, float]:
        zero = {"zero_time_constant": weights[1] / weights[0]} if self.has_zero else {}
        return {"gain": weights[0], **self.named(shape), **zero, "dead_time": dead_time}

    def dynamics(self, shape: Floats, dead_time: float, weights: Floats) -> TransferFunction:
        return TransferFunction.from_polynomials(weights[::-1], self.denominator(shape), dead_time)


def _lagged(arrivals: Floats, levels: Floats, times: Floats, lag: float) -> Floats:
    from plantloop.identify.process.kernels import first_order

    # numba compiles once more for each mix of read-only, writable and strided arrays, so it gets just one kind.
    return first_order(np.array(arrivals), np.array(levels), np.array(times), lag)


def _swung(arrivals: Floats, levels: Floats, times: Floats, shape: Floats, start: float = 0.0) -> Floats:
    from plantloop.identify.process.kernels import second_order

    return second_order(np.array(arrivals), np.array(levels), np.array(times), shape[0], shape[1], start)


def _integrated(arrivals: Floats, levels: Floats, times: Floats) -> Floats:
    knots = np.append(arrivals, max(times[-1], arrivals[-1] if arrivals.size else times[-1]) + 1.0)
    return np.interp(times, knots, np.append(0.0, np.cumsum(levels * np.diff(knots))))


class FirstOrder(Structure):
    """K exp(-L s) / (τ s + 1)"""

    def forced(self, shape: Floats, arrivals: Floats, levels: Floats, times: Floats, is_free: bool) -> list[Floats]:
        return [_lagged(arrivals, levels, times, shape[0])]

    def unforced(self, shape: Floats, times: Floats) -> list[Floats]:
        return [np.exp((times[0] - times) / shape[0])]

    def denominator(self, shape: Floats) -> list[float]:
        return [shape[0], 1.0]

    def named(self, shape: Floats) -> dict[str, float]:
        return {"time_constant": shape[0]}


class SecondOrder(Structure):
    """K (Tz s + 1) exp(-L s) / (τ² s² + 2 ζ τ s + 1), which passes smoothly from overdamped to underdamped."""

    def forced(self, shape: Floats, arrivals: Floats, levels: Floats, times: Floats, is_free: bool) -> list[Floats]:
        position, slope = _swung(arrivals, levels, times, shape)
        return [position, slope / shape[0]] if self.has_zero else [position]

    def unforced(self, shape: Floats, times: Floats) -> list[Floats]:
        return list(_swung(_NO_INPUT, _NO_INPUT, times, shape, 1.0))

    def denominator(self, shape: Floats) -> list[float]:
        return [shape[0] ** 2, 2 * shape[1] * shape[0], 1.0]

    def named(self, shape: Floats) -> dict[str, float]:
        lag, damping = shape
        both = {"natural_frequency": 1 / lag, "damping": damping}
        if damping < 1:
            return both
        ratio = damping + math.sqrt(damping**2 - 1)
        return {"time_constant": lag * ratio, "second_time_constant": lag / ratio, **both}


class ThirdOrder(SecondOrder):
    """The same with one more lag, τ3 s + 1, as a sum of partial fractions."""

    def forced(self, shape: Floats, arrivals: Floats, levels: Floats, times: Floats, is_free: bool) -> list[Floats]:
        lag, damping, third = shape
        # The fractions are singular where the third pole meets another, so it is kept a hair away.
        ratio = next(r for r in lag / third * (1 + 3e-4 * np.arange(4)) if abs(r * r - 2 * damping * r + 1) > 5e-8)
        position, slope = _swung(arrivals, levels, times, shape)
        single, weight = _lagged(arrivals, levels, times, lag / ratio), 1 / (ratio**2 - 2 * damping * ratio + 1)
        response = position + weight * (single - position - ratio * slope)
        return [response, (position - response) * ratio / lag] if self.has_zero else [response]

    def unforced(self, shape: Floats, times: Floats) -> list[Floats]:
        return [*super().unforced(shape, times), np.exp((times[0] - times) / shape[2])]

    def denominator(self, shape: Floats) -> list[float]:
        return list(np.convolve(super().denominator(shape), [shape[2], 1.0]))

    def named(self, shape: Floats) -> dict[str, float]:
        return super().named(shape[:2]) | {"third_time_constant": shape[2]}


class Integrating(Structure):
    """K (Tz s + 1) exp(-L s) / (s (τ s + 1)), with or without the lag. Its state includes a steady drift."""

    def forced(self, shape: Floats, arrivals: Floats, levels: Floats, times: Floats, is_free: bool) -> list[Floats]:
        integral = _integrated(arrivals, levels, times)
        if not self.axes:
            return [integral]
        lagged = _lagged(arrivals, levels, times, shape[0])
        return [integral - shape[0] * lagged, *[lagged] * self.has_zero]

    def unforced(self, shape: Floats, times: Floats) -> list[Floats]:
        return [times - times[0], *(np.exp((times[0] - times) / lag) for lag in shape)]

    def denominator(self, shape: Floats) -> list[float]:
        return [*shape, 1.0, 0.0]

    def named(self, shape: Floats) -> dict[str, float]:
        return dict(zip(["time_constant"], shape, strict=False))


class IntegratingSecondOrder(Integrating):
    """K exp(-L s) / (s (τ² s² + 2 ζ τ s + 1))"""

    def forced(self, shape: Floats, arrivals: Floats, levels: Floats, times: Floats, is_free: bool) -> list[Floats]:
        position, slope = _swung(arrivals, levels, times, shape)
        return [_integrated(arrivals, levels, times) - shape[0] * (2 * shape[1] * position + slope)]

    def unforced(self, shape: Floats, times: Floats) -> list[Floats]:
        return [times - times[0], *_swung(_NO_INPUT, _NO_INPUT, times, shape, 1.0)]

    def denominator(self, shape: Floats) -> list[float]:
        return [*STRUCTURES["sopdt"].denominator(shape), 0.0]

    def named(self, shape: Floats) -> dict[str, float]:
        return STRUCTURES["sopdt"].named(shape)


class Unstable(Structure):
    """K exp(-L s) / ((τ s - 1)(τ2 s + 1)), with or without the second lag.

    With a free initial state the unstable mode is run backward in time, where it is stable. That is the same free
    run as the forward one from the best initial state, but it cannot overflow.
    """

    def forced(self, shape: Floats, arrivals: Floats, levels: Floats, times: Floats, is_free: bool) -> list[Floats]:
        if is_free:
            past = arrivals < times[-1]
            departures, earlier = np.append(arrivals[past], times[-1]), np.append(0.0, levels[past])
            growing = -_lagged(-departures[::-1], earlier[::-1], -times[::-1], shape[0])[::-1]
        else:
            growing = -_lagged(arrivals, levels, times, -shape[0])
        if len(shape) == 1:
            return [growing]
        return [(shape[0] * growing - shape[1] * _lagged(arrivals, levels, times, shape[1])) / shape.sum()]

    def unforced(self, shape: Floats, times: Floats) -> list[Floats]:
        return [np.exp((times - times[-1]) / shape[0]), *(np.exp((times[0] - times) / lag) for lag in shape[1:])]

    def denominator(self, shape: Floats) -> list[float]:
        return list(np.convolve([shape[0], -1.0], [*shape[1:], 1.0]))

    def named(self, shape: Floats) -> dict[str, float]:
        return dict(zip(["time_constant", "second_time_constant"], shape, strict=False))


STRUCTURES: dict[str, Structure] = {
    structure.name: structure
    for structure in (
        FirstOrder("fopdt", "First order", ("lag",)),
        SecondOrder("sopdt", "Second order", ("lag", "damping"), "fopdt"),
        SecondOrder("sopdt-zero", "Second order with a zero", ("lag", "damping"), "sopdt", has_zero=True),
        Integrating("integrating", "Integrating", ()),
        Integrating("integrating-lag", "Integrating with a lag", ("lag",), "integrating"),
        Integrating("integrating-zero", "Integrating with a zero", ("lag",), "integrating-lag", has_zero=True),
        Unstable("unstable", "Unstable", ("growth",)),
        Unstable("unstable-lag", "Unstable with a lag", ("growth", "lag"), "unstable"),
    )
}
# A relay's cycle shows the fast lags so well that two would bend to them and miss the gain. Other fits do without.
THIRD_ORDER: dict[str, Structure] = {
    structure.name: structure
    for structure in (
        IntegratingSecondOrder(
            "integrating-second", "Integrating with two lags", ("lag", "damping"), "integrating-lag"
        ),
        ThirdOrder("third-order", "Third order", ("lag", "damping", "lag"), "sopdt"),
        ThirdOrder("third-order-zero", "Third order with a zero", ("lag", "damping", "lag"), "third-order", True),
    )
}
STRUCTURE_TITLES = {name: structure.title for name, structure in (STRUCTURES | THIRD_ORDER).items()}
