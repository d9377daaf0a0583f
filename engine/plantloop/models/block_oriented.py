"""Hammerstein, Wiener and Hammerstein-Wiener models: static curves on either side of linear dynamics."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from plantloop.core.values import Floats
from plantloop.models.curves import Curve, StaticCurves, through_curves
from plantloop.models.linear.polynomial import Polynomial
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Channel, Model, moved, values_of


class BlockOriented(Model):
    """y = g(G f(u)). Each curve maps a value, not a departure, and None stands for a straight line.

    The channels of `linear` hold the operating point of the inner signals. As a `Model` it is its linearisation
    about its own operating point, which is what a controller is designed on.
    """

    kind_title: ClassVar[str] = "with curves"
    has_curves: ClassVar[bool] = True

    kind: Literal["block-oriented"] = "block-oriented"
    linear: Polynomial
    input_curves: tuple[Curve | None, ...]
    output_curves: tuple[Curve | None, ...]

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        if not self.shape == self.linear.shape == (len(self.output_curves), len(self.input_curves)):
            raise ValueError("needs a curve, or none, for each input and output of its linear part")
        return self

    @property
    def period(self) -> float:
        return self.linear.sample_time

    def linearise(self) -> Polynomial:
        before = _slopes(self.input_curves, self.inputs)
        after = _slopes(self.output_curves, self.linear.outputs)
        return self.linear.replace(**self.description(), b=self.linear.b * np.outer(after, before)[..., None])

    @property
    def curves(self) -> StaticCurves:
        return StaticCurves(self.input_curves, self.output_curves)

    @property
    def linear_part(self) -> Polynomial:
        return self.linear

    def with_linear_part(self, linear: Model) -> Self:
        changes = (through_curves(self.output_curves, values_of(linear.outputs)) - values_of(self.outputs))[:, 0]
        return self.replace(linear=linear, outputs=moved(self.outputs, changes))

    def element(self, output: int, input: int) -> TransferFunction:
        return self.linearise().element(output, input)

    def perturbed(self, change: Callable[[Floats], Floats]) -> Polynomial:
        return self.linearise().perturbed(change)

    def _slowed(self, factor: float) -> dict[str, Any]:
        return {"linear": self.linear.replace(time_unit="s", **self.linear._slowed(factor))}


def _slopes(curves: Sequence[Curve | None], channels: Sequence[Channel]) -> list[float]:
    pairs = zip(curves, channels, strict=True)
    return [curve.slope_around(channel.operating_value) if curve else 1.0 for curve, channel in pairs]


def linearised(model: Model) -> Model:
    """With slopes in place of its curves or its network. Unlike `Model.linearise`, this keeps typed equations."""
    return model.linearise() if model.has_curves or model.recurrent else model
