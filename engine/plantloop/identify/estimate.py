"""What every estimator returns, so that one search can rank them all and one report can judge them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Self, TypeVar

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.record import Record
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model

Made = TypeVar("Made")

_MOST_AXES = 96


class Estimate(ABC):
    """A model of a record, about the record's means."""

    structure: str
    record: Record

    @property
    @abstractmethod
    def model(self) -> Model: ...

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of parameters, without offsets and initial states."""

    @property
    @abstractmethod
    def orders(self) -> str:
        """The orders in a few words."""

    @property
    def models_noise(self) -> bool:
        """Only then is a fit on a closed-loop record free of bias without the help of the set point."""
        return False

    @property
    def loads(self) -> Floats | None:
        """The estimated load on each output, in that output's unit: outputs by the record's rows, runs end to end."""
        return None

    @property
    def order_evidence(self) -> Floats | None:
        """Singular values, as shares of the largest, if the order was read from such."""
        return None

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    @property
    def choices(self) -> dict[str, float]:
        """Orders and delays by name. They have no intervals."""
        return {}

    def contradictions(self) -> dict[tuple[int, int], TransferFunction]:
        """By output and input, the responses that the record shows against what the fit was told."""
        return {}

    @abstractmethod
    def refit(self, record: Record, is_final: bool = True) -> "Estimate":
        """The same structure and orders on another record; unless `is_final`, only as precisely as ranking needs."""

    @abstractmethod
    def neighbours(self) -> Iterator[tuple[Self, float]]:
        """Estimates a tiny way along each axis of the 95 % region, each with the share of the axis that it went.

        For any figure f, the root sum of the squares of (f(neighbour) - f(self)) / share is half its interval.
        """


def nudged(
    values: Floats, axes: Floats, make: Callable[[Floats], Made], nudge: float = 1e-7
) -> Iterator[tuple[Made, float]]:
    """`Estimate.neighbours` for a vector of parameters, none of which moves by more than the share `nudge`.

    Past a hundred axes, random mixtures of them stand in.
    """
    if axes.shape[1] > _MOST_AXES:
        axes = axes @ np.random.default_rng(0).choice([-1, 1], (axes.shape[1], _MOST_AXES)) / np.sqrt(_MOST_AXES)
    # A parameter that happens to be near zero may still move by a small part of its own interval.
    sizes = np.abs(values) + np.minimum(np.linalg.norm(axes, axis=1), np.abs(values).max(initial=0)) + 1e-300
    for axis in axes.T:
        if axis.any():
            share = nudge / float(np.max(np.abs(axis) / sizes))
            yield make(values + share * axis), share


def suffix(shape: tuple[int, ...], *place: int) -> str:
    """What tells one output's or element's figure from the others', counted from 1; nothing for a single loop."""
    return "" if max(shape) == 1 else "".join(f"_{index + 1}" for index in place)
