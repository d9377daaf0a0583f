"""A Wiener-Hammerstein model's network and equations: v = B₁/F₁ u, w = f(v), y = B₂/F₂ w, on scaled signals."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.record import Record
from plantloop.identify.recurrent.estimate import NetworkForm
from plantloop.identify.recurrent.groundwork import transmitter_ends
from plantloop.identify.recurrent.template import Drawing, Template, Weights
from plantloop.identify.recurrent.wording import legend, sum_in_words
from plantloop.models.linear.filters import delayed, filtered
from plantloop.models.model import values_of
from plantloop.models.recurrent.first_state import UsualStates

# Corners start evenly spread between these percentiles of the inner signal.
_CORNER_PERCENTILES = 0.5, 99.5
# In standard deviations of the inner signal. It keeps a corner that no rows reach from wandering off.
_CORNER_PRIOR = 10.0
# A pole further than the first from the origin is slow, and a zero within the second of it nearly cancels it.
_SLOW_POLE = 0.93
_NEARLY_CANCELLING = 0.02


class RationalFilter(NamedTuple):
    """B/F, both in rising powers of q⁻¹. F starts with 1."""

    b: Floats
    f: Floats

    @property
    def order(self) -> int:
        return max(len(self.b), len(self.f)) - 1

    @property
    def gain(self) -> float:
        return float(self.b.sum() / self.f.sum())

    def response(self, signals: Floats) -> Floats:
        return filtered(self.b, self.f, signals)

    def after_rest(self, signals: Floats) -> Floats:
        """As if each signal had held its first value before."""
        return self.response(signals - signals[..., :1]) + self.gain * signals[..., :1]

    def scaled(self, factor: float) -> "RationalFilter":
        return RationalFilter(factor * self.b, self.f)

    def with_poles(self, factor: Floats) -> "RationalFilter":
        return RationalFilter(self.b, np.convolve(self.f, factor))

    def with_zeros(self, factor: Floats) -> "RationalFilter":
        return RationalFilter(np.convolve(self.b, factor), self.f)

    def padded(self) -> "RationalFilter":
        """The same, with room for one more zero and pole."""
        return RationalFilter(np.append(self.b, 0.0), np.append(self.f, 0.0))

    def without_slow_pair(self) -> "RationalFilter":
        """Without the slow pole and the zero that most nearly cancel, or itself if none do."""
        poles, zeros = np.roots(self.f), np.roots(self.b)
        pairs = [
            (pole, zero)
            for pole, zero in itertools.product(poles[np.abs(poles) > _SLOW_POLE], zeros)
            if abs(pole - zero) < _NEARLY_CANCELLING and np.sign(pole.imag) == np.sign(zero.imag)
        ]
        if not pairs:
            return self
        pole, zero = min(pairs, key=lambda pair: abs(np.subtract(*pair)))
        return RationalFilter(_without_root(self.b, zero), _without_root(self.f, pole))

    def later(self) -> "RationalFilter":
        return RationalFilter(np.append(0.0, self.b), self.f)

    def in_words(self, source: str, target: str, delay: int = 0) -> str:
        terms = {f"{target}(k-{lag})": -value for lag, value in enumerate(self.f) if lag}
        terms |= {f"{source}(k{-lag or ''})": value for lag, value in enumerate(self.b, delay)}
        return f"{target}(k) = {sum_in_words(terms)}"


class CurveTerms(NamedTuple):
    """1, the powers of v up to the degree, and max(v - corner, 0) for each corner."""

    degree: int = 1
    corners: tuple[float, ...] = ()

    @classmethod
    def with_corners(cls, inner: Floats, count: int) -> "CurveTerms":
        low, high = np.percentile(inner, _CORNER_PERCENTILES).tolist()
        return cls(corners=tuple(np.linspace(low, high, count + 2)[1:-1].tolist()))

    def basis(self, inner: Floats) -> Floats:
        powers = [inner**power for power in range(self.degree + 1)]
        return np.array([*powers, *(np.maximum(inner - corner, 0) for corner in self.corners)])

    @property
    def names(self) -> list[str]:
        powers = ["1", "v(k)", *(f"v(k)^{power}" for power in range(2, self.degree + 1))]
        return powers + [f"max({sum_in_words({'v(k)': 1, '1': -corner})[2:]}, 0)" for corner in self.corners]


class Sandwich(NamedTuple):
    """`weights` are those of the curve's terms."""

    first: RationalFilter
    curve: CurveTerms
    weights: Floats
    second: RationalFilter
    delay: int

    @property
    def is_stable(self) -> bool:
        return all((np.abs(np.roots(section.f)) < 1).all() for section in (self.first, self.second))

    def inner(self, moves: Floats) -> Floats:
        return self.first.after_rest(delayed(moves - moves[0], self.delay) + moves[0])


@dataclass(frozen=True)
class SandwichForm(NetworkForm):
    """Each block's states are the past of its input through g/F, where the `state_gains` g bring them near 1."""

    record: Record
    first_sandwich: Sandwich
    state_gains: tuple[float, float]
    template: Template
    usual: UsualStates
    structure: str = "wiener-hammerstein"

    @classmethod
    def of(cls, record: Record, sandwich: Sandwich, moves: Floats) -> Self:
        """`moves` is a stretch of the scaled input."""
        if not sandwich.first.order + sandwich.second.order:
            sandwich = sandwich._replace(second=sandwich.second.padded())
        first, curve, weights, second, delay = sandwich
        curved = weights @ curve.basis(sandwich.inner(moves))
        gains, states = [], []
        for section, signal in ((first, moves), (second, curved)):
            filtered_signal = RationalFilter(np.ones(1), section.f).after_rest(signal)
            gains.append(1 / (float(np.sqrt(np.mean(filtered_signal**2))) or 1.0))
            states += [np.roll(gains[-1] * filtered_signal, lag) for lag in range(1, section.order + 1)]
        drawing = Drawing(record, len(states))
        following: list[Weights] = []

        def through(section: RationalFilter, source: int, gain: float) -> int:
            past = drawing.states[len(following) :][: section.order]
            now = drawing.node("sum", {source: gain, **drawing.unknowns(past[: len(section.f) - 1], -section.f[1:])})
            following.extend({node: 1.0} for node in [now, *past][: section.order])
            return drawing.node("sum", drawing.unknowns([now, *past][: len(section.b)], section.b / gain))

        inner = through(first, drawing.inputs[0], gains[0])
        terms = [drawing.product([inner] * power) for power in range(curve.degree + 1)]
        for corner in curve.corners:
            terms.append(drawing.node("positive", {inner: 1.0, drawing.one: drawing.unknown(-corner, _CORNER_PRIOR)}))
        output = through(second, drawing.node("sum", drawing.unknowns(terms, weights)), gains[1])
        template = drawing.finished([drawing.within_range(0, output, *transmitter_ends(record))], following, [delay])
        usual = UsualStates.of(np.array(states).T[len(states) :])
        return cls(record, sandwich, (gains[0], gains[1]), template, usual)

    def sandwich(self, values: Floats) -> Sandwich:
        """The parameters lie in the order in which `of` draws them."""
        old, left = self.first_sandwich, iter(values.tolist())

        def section(like: RationalFilter, gain: float) -> RationalFilter:
            f = np.append(1.0, -_taken(left, len(like.f) - 1))
            return RationalFilter(gain * _taken(left, len(like.b)), f)

        first_gain, second_gain = self.state_gains
        first = section(old.first, first_gain)
        curve = old.curve._replace(corners=tuple((-_taken(left, len(old.curve.corners))).tolist()))
        weights = _taken(left, len(old.weights))
        return Sandwich(first, curve, weights, section(old.second, second_gain), old.delay)

    @property
    def size(self) -> int:
        """Each block's gain can be traded against the curve."""
        return len(self.template.start) - 2

    @property
    def orders(self) -> str:
        first, curve, _, second, delay = self.first_sandwich
        shape = f"{len(curve.corners) + 1} straight pieces" if curve.corners else f"degree {curve.degree}"
        return f"orders {len(first.f) - 1} and {len(second.f) - 1}, delay {delay}, curve: {shape}"

    @property
    def choices(self) -> dict[str, float]:
        first, _, _, second, delay = self.first_sandwich
        return {"first_order": len(first.f) - 1, "second_order": len(second.f) - 1, "delay": delay}

    def equation(self, values: Floats) -> tuple[str, ...]:
        first, curve, weights, second, delay = self.sandwich(values)
        record = self.record
        return (
            first.scaled(1 / record.input_spreads[0]).in_words("u", "v", delay),
            f"w(k) = {sum_in_words(dict(zip(curve.names, weights, strict=True)))}",
            second.scaled(record.output_spreads[0]).in_words("w", "y"),
            *legend(record, values_of((*record.inputs, *record.outputs))[:, 0], transmitter_ends(record)),
        )


def factor_of(root: complex) -> Floats:
    """The real polynomial in q⁻¹ of a real root, or of a complex one and its conjugate."""
    return np.asarray(np.poly([root, root.conjugate()] if root.imag else [root]).real)


def _without_root(polynomial: Floats, root: complex) -> Floats:
    quotient, _ = np.polydiv(polynomial, factor_of(root))
    return quotient


def _taken(values: Iterator[float], count: int) -> Floats:
    return np.fromiter(values, float, count)
