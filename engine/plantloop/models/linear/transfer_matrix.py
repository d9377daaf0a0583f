"""A matrix of transfer functions, each with its own dead time."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from plantloop.core import limits
from plantloop.core.values import Floats
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model, numbered

# A process model has up to this many poles.
_LOW_ORDER = 4


def check_states(elements: Sequence[TransferFunction]) -> None:
    """Cells of low order are run one by one, so a large matrix of them may have more states than another model."""
    orders = [len(element.poles) for element in elements]
    limit = limits.MATRIX_STATES if max(orders) <= _LOW_ORDER else limits.STATES
    limit.check(sum(orders), "The model")


class TransferMatrix(Model):
    """A transfer function, each with its own dead time, for every output and input."""

    kind_title: ClassVar[str] = "transfer function"
    has_independent_paths: ClassVar[bool] = True

    kind: Literal["transfer-matrix"] = "transfer-matrix"
    elements: tuple[tuple[TransferFunction, ...], ...]

    @classmethod
    def of(cls, elements: list[list[TransferFunction]]) -> "TransferMatrix":
        """A model that rests at zero, with inputs u1, u2, ... and outputs y1, y2, ..."""
        rows = tuple(map(tuple, elements))
        return cls(elements=rows, inputs=numbered("u", len(rows[0])), outputs=numbered("y", len(rows)))

    @model_validator(mode="after")
    def _check_elements(self) -> Self:
        if len(self.elements) != len(self.outputs) or any(len(row) != len(self.inputs) for row in self.elements):
            raise ValueError("needs one element for each output and input")
        flat = [element for row in self.elements for element in row]
        if len({element.sample_time for element in flat}) > 1:
            raise ValueError("needs the same sample time in all elements")
        if any(len(element.zeros) > len(element.poles) for element in flat):
            raise ValueError("needs no more zeros than poles")
        check_states(flat)
        return self

    def element(self, output: int, input: int) -> TransferFunction:
        return self.elements[output][input]

    def _slowed(self, factor: float) -> dict[str, Any]:
        return {"elements": tuple(tuple(element.slowed(factor) for element in row) for row in self.elements)}

    def perturbed(self, change: Callable[[Floats], Floats]) -> Self:
        return self.replace(elements=[[_perturbed(element, change) for element in row] for row in self.elements])


def _perturbed(element: TransferFunction, change: Callable[[Floats], Floats]) -> TransferFunction:
    """One coefficient of the denominator only sets the scale, so it stays."""
    top, bottom = element.polynomials()
    if element.sample_time:
        delay = round(element.dead_time / element.sample_time) + len(bottom) - len(top)
        numerator = np.pad(change(top), (delay, 0))
        return TransferFunction.from_lags(numerator, np.append(bottom[0], change(bottom[1:])), element.sample_time)
    numerator = change(top)
    return TransferFunction.from_polynomials(numerator, np.append(change(bottom[:-1]), bottom[-1]), element.dead_time)
