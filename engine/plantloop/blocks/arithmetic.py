"""Blocks with no memory: gain, sum, product and curve."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from plantloop.blocks.block import Block, Caption, Linearisation, Name, Slopes
from plantloop.blocks.lowering import Lowering, Rest, at_rest
from plantloop.blocks.signals import Operand
from plantloop.core.numbers import TimeUnit, show
from plantloop.core.values import Array, Floats, Value
from plantloop.models.curves import along


def shown(operand: Operand) -> str:
    return operand if isinstance(operand, str) else show(operand)


class Static(Block):
    out: Name

    def linearise(self, rest: Rest, step: float | None) -> Linearisation:
        return Linearisation(self.steady_slopes(rest))


class Gain(Static):
    """out = gain · source"""

    kind: Literal["gain"] = "gain"
    source: Name
    gain: float

    @property
    def is_linear(self) -> bool:
        return True

    def at_rest(self, rest: Rest) -> Sequence[float]:
        return [self.gain * rest[self.source]]

    def steady_slopes(self, rest: Rest) -> Slopes:
        return {self.out: {self.source: self.gain}}

    def lower(self, table: Lowering) -> None:
        gain = table.constant(self.out, "k", self.gain)
        table.define(self.out, table.graph.multiply(gain, table.signal(self.source)))

    def caption(self, time: TimeUnit) -> Caption:
        return Caption("Gain", (show(self.gain),))


class Sum(Static):
    """out = Σ add - Σ subtract"""

    reading = ("add", "subtract")

    kind: Literal["sum"] = "sum"
    add: tuple[Operand, ...] = ()
    subtract: tuple[Operand, ...] = ()

    @property
    def is_linear(self) -> bool:
        return True

    def at_rest(self, rest: Rest) -> Sequence[float]:
        added, subtracted = (sum(at_rest(term, rest) for term in side) for side in (self.add, self.subtract))
        return [added - subtracted]

    def steady_slopes(self, rest: Rest) -> Slopes:
        counts = Counter(self.add)
        counts.subtract(self.subtract)
        return {self.out: {name: float(count) for name, count in counts.items() if isinstance(name, str)}}

    def lower(self, table: Lowering) -> None:
        added, subtracted = (table.graph.add(*map(table.departure, side)) for side in (self.add, self.subtract))
        table.define(self.out, table.graph.subtract(added, subtracted))

    @property
    def marks(self) -> tuple[str, ...]:
        return self._marked(add="+", subtract="−")

    def caption(self, time: TimeUnit) -> Caption:
        sides = (("+", self.add), ("−", self.subtract))
        constants = (f"{sign} {shown(term)}" for sign, side in sides for term in side if not isinstance(term, str))
        return Caption("Sum", tuple(constants))


class Product(Static):
    """out = Π multiply / Π divide, as in a ratio station."""

    reading = ("multiply", "divide")

    kind: Literal["product"] = "product"
    multiply: tuple[Operand, ...] = ()
    divide: tuple[Operand, ...] = ()

    def at_rest(self, rest: Rest) -> Sequence[float]:
        return [_quotient(self.multiply, self.divide, rest)]

    def steady_slopes(self, rest: Rest) -> Slopes:
        slopes = dict.fromkeys(self.reads, 0.0)
        for n, factor in enumerate(self.multiply):
            if isinstance(factor, str):
                slopes[factor] += _quotient(self.multiply[:n] + self.multiply[n + 1 :], self.divide, rest)
        for divisor in self.divide:
            if isinstance(divisor, str):
                slopes[divisor] -= _quotient(self.multiply, (*self.divide, divisor), rest)
        return {self.out: slopes}

    def lower(self, table: Lowering) -> None:
        above, below = table.graph.one, table.graph.one
        for factor in self.multiply:
            above = table.graph.multiply(above, table.value(factor))
        for divisor in self.divide:
            below = table.graph.multiply(below, table.value(divisor))
        table.define_value(self.out, table.graph.divide(above, below))

    def caption(self, time: TimeUnit) -> Caption:
        return Caption(
            "Product", (" / ".join([" × ".join(map(shown, self.multiply)) or "1", *map(shown, self.divide)]),)
        )


def _quotient(factors: Sequence[Operand], divisors: Sequence[Operand], rest: Rest) -> float:
    above, below = (math.prod(at_rest(term, rest) for term in side) for side in (factors, divisors))
    return above / below if below else math.nan


class CurveBlock(Static):
    """Straight between the points (x, y), and straight on past the ends. If it `is_inverse`, it goes from y to x.

    For margins, its slope is taken over `reach` each way along x.
    """

    kind: Literal["curve"] = "curve"
    source: Name
    x: Array
    y: Array
    is_inverse: bool = False
    reach: float = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        is_table = self.x.ndim == 1 and self.x.shape == self.y.shape and len(self.x) > 1
        if not (is_table and np.isfinite([self.x, self.y]).all() and (np.diff(self.x) > 0).all()):
            raise ValueError("x and y must be two or more numbers each, as many of both, and x must rise")
        if self.is_inverse and not (np.diff(self.y) > 0).all():
            raise ValueError("y must rise too, or the curve has no inverse")
        return self

    @property
    def _from_and_to(self) -> tuple[Floats, Floats]:
        return (self.y, self.x) if self.is_inverse else (self.x, self.y)

    def at_rest(self, rest: Rest) -> Sequence[float]:
        return [float(along(*self._from_and_to, rest[self.source]))]

    def steady_slopes(self, rest: Rest) -> Slopes:
        # A millionth of the range is far from rounding, and within one straight piece of any real table.
        x, reach = rest[self.out if self.is_inverse else self.source], self.reach or 1e-6 * float(np.ptp(self.x))
        below, above = along(self.x, self.y, [x - reach, x + reach])
        slope = float(above - below) / (2 * reach)
        return {self.out: {self.source: 1 / slope if self.is_inverse else slope}}

    def lower(self, table: Lowering) -> None:
        knots, heights = self._from_and_to
        knots, heights = knots - table.rest[self.source], heights - table.rest[self.out]
        table.define(self.out, table.along((self.out, "curve"), knots, heights, table.signal(self.source)))

    def caption(self, time: TimeUnit) -> Caption:
        return Caption("Inverse curve" if self.is_inverse else "Curve", (f"{len(self.x)} points",))


class Characteriser(Value):
    """A rising curve of a valve or a sensor, whose inverse a controller applies. It runs on straight past its ends.

    `reach` is the half width over which its slope is taken for margins, as a model's curve's is.
    """

    x: Array
    y: Array
    reach: float

    def forward(self, x: ArrayLike) -> Floats:
        return along(self.x, self.y, x)

    def inverse(self, y: ArrayLike) -> Floats:
        return along(self.y, self.x, y)

    def undone(self, source: str, out: str) -> CurveBlock:
        return CurveBlock(source=source, out=out, x=self.x, y=self.y, is_inverse=True, reach=self.reach)
