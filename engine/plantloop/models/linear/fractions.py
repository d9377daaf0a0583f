"""Coprime matrix fractions: G = N D⁻¹ on the right, and G = D⁻¹ N on the left (Kailath, "Linear Systems", chapter 6).

The right one comes from the vectors B, A B, A² B, ... taken in turn. Column j of D says how the first Aᵏ bⱼ that is
not new depends on those before it. That is Popov's form, which is the only one of its kind, and in which D is monic if
all columns have the same degree. The left fraction is the right one of the transposed system.
"""

from typing import Literal, Self

import numpy as np
import scipy

from plantloop.core.errors import ModelError
from plantloop.core.values import Array, Floats, Value
from plantloop.models.linear.matrices import PROBE, System, balanced, minimal, pole_rates, transposed

FractionSide = Literal["left", "right"]

# A direction is new if this share of it lies outside those before it.
_NEW = 1e-9
# A fraction must give each path's response to within this share of that path's largest, or else of its output's.
_FAITHFUL = 1e-4
_SMALLEST_PATH = 1e-6


class MatrixFraction(Value):
    """`denominator` and `numerator` are lists of matrices: the coefficients of s or z, from the highest power down.

    `degrees` are those of D's columns on the right, and of its rows on the left. `direct` is G at infinity.
    """

    side: FractionSide
    degrees: tuple[int, ...]
    denominator: Array
    numerator: Array
    direct: Array

    @property
    def strictly_proper_numerator(self) -> Floats:
        """That of G less `direct`. It holds the blocks of C in the controller form, or of B in the observer form."""
        through = self.direct @ self.denominator if self.side == "right" else self.denominator @ self.direct
        return np.asarray(self.numerator - through)

    def in_time_unit(self, size: float) -> Self:
        """A continuous fraction with s per a unit that is `size` of the present one, such as 3600 for hours."""
        powers = np.arange(len(self.denominator))[::-1, None]
        factors = float(size) ** (np.array(self.degrees) - powers)
        factors = factors[:, None, :] if self.side == "right" else factors[:, :, None]
        return self.replace(denominator=self.denominator * factors, numerator=self.numerator * factors)


def matrix_fraction(system: System, side: FractionSide, is_discrete: bool) -> tuple[MatrixFraction, System]:
    """The fraction, and the system that its coefficients give: in controller form, or on the left in observer form."""
    rates = pole_rates(system.a, is_discrete)
    # In a unit of time in which the poles are about 1, the powers of A stay within range.
    pace = 1.0 if is_discrete else float(np.exp(np.log(rates).mean()))
    scaled = system._replace(a=system.a / pace, b=system.b / pace)
    fraction = _right_fraction(scaled if side == "right" else transposed(scaled))
    rebuilt = _controller_form(fraction)
    if side == "left":
        rebuilt = transposed(rebuilt)
        parts = {name: np.swapaxes(getattr(fraction, name), -1, -2) for name in ("denominator", "numerator", "direct")}
        fraction = fraction.replace(side="left", **parts)
    rebuilt = rebuilt._replace(a=rebuilt.a * pace, b=rebuilt.b * pace)
    points = np.exp(PROBE * rates) if is_discrete else PROBE * rates
    exact = system.at(points)
    sizes = np.abs(exact).max(axis=2, keepdims=True)
    sizes = np.maximum(sizes, _SMALLEST_PATH * sizes.max(axis=1, keepdims=True))
    if not (np.abs(rebuilt.at(points) - exact) <= _FAITHFUL * np.where(sizes > 0, sizes, np.inf)).all():
        raise ModelError(
            "Polynomials cannot hold this model accurately: its poles are too many, too far apart or sampled too fast. "
            "Reduce it first, or keep it in state space."
        )
    return fraction if is_discrete else fraction.in_time_unit(pace), rebuilt


def _degrees(a: Floats, b: Floats) -> list[int]:
    """The controllability indices. Orthogonal vectors stand in for Aᵏ bⱼ, which soon all point the same way."""
    # A shift changes nothing, and spreads the poles of a model that is sampled fast.
    shifted = a - np.trace(a) / len(a) * np.eye(len(a))
    shifted /= np.linalg.norm(shifted) or 1.0
    basis = np.zeros((len(a), 0))
    degrees = [0] * b.shape[1]
    waiting = [(input, column / np.linalg.norm(column)) for input, column in enumerate(b.T) if column.any()]
    while waiting and basis.shape[1] < len(a):
        input, vector = waiting.pop(0)
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        if (length := np.linalg.norm(vector)) > _NEW:
            basis = np.column_stack([basis, vector / length])
            degrees[input] += 1
            waiting.append((input, shifted @ vector / length))
    return degrees


def _states(degrees: list[int] | tuple[int, ...]) -> list[tuple[int, int]]:
    """The power and the input of each vector that is new, in their turn."""
    return [(power, input) for power in range(max(degrees)) for input, degree in enumerate(degrees) if power < degree]


def _right_fraction(system: System) -> MatrixFraction:
    """With Σ Aᵏ B Dₖ = 0, (sI - A)⁻¹ B D(s) is a polynomial, which Horner's rule gives."""
    a, b, c, direct = minimal(balanced(system))
    if not len(a):
        raise ModelError("The model has no dynamics, so its fraction would be its gain alone.")
    degrees = _degrees(a, b)
    highest = max(degrees)
    reached = [b]
    for _ in range(highest):
        reached.append(a @ reached[-1])
    rising = np.zeros((highest + 1, len(degrees), len(degrees)))
    for input, degree in enumerate(degrees):
        rising[degree, input, input] = 1.0
        if earlier := [state for state in _states(degrees) if state < (degree, input)]:
            vectors = np.column_stack([reached[power][:, other] for power, other in earlier])
            lengths = np.linalg.norm(vectors, axis=0)
            shares, *_ = np.linalg.lstsq(vectors / lengths, reached[degree][:, input])
            powers, others = np.transpose(earlier)
            rising[powers, others, input] = -shares / lengths
    denominator = rising[::-1] + 0.0
    numerator = []
    of_states = np.zeros(b.shape)
    for power, coefficient in zip(range(highest, -1, -1), denominator, strict=True):
        numerator.append(c @ of_states * (power < np.array(degrees)) + direct @ coefficient)
        of_states = a @ of_states + b @ coefficient
    return MatrixFraction(side="right", degrees=degrees, denominator=denominator, numerator=numerator, direct=direct)


def _controller_form(fraction: MatrixFraction) -> System:
    """The states are ξ and its derivatives, where D ξ = u and y = N ξ."""
    states = _states(fraction.degrees)
    rising, outputs = fraction.denominator[::-1], fraction.strictly_proper_numerator[::-1]
    leading = np.column_stack([rising[degree, :, input] for input, degree in enumerate(fraction.degrees)])
    lower = np.column_stack([rising[power, :, input] for power, input in states])
    by_inputs = scipy.linalg.solve_triangular(leading, np.eye(len(leading)))
    a, b = np.zeros((len(states), len(states))), np.zeros((len(states), len(leading)))
    for row, (power, input) in enumerate(states):
        if (power + 1, input) in states:
            a[row, states.index((power + 1, input))] = 1.0
        else:
            a[row], b[row] = -by_inputs[input] @ lower, by_inputs[input]
    c = np.column_stack([outputs[power, :, input] for power, input in states])
    return System(a + 0.0, b, c, fraction.direct)
