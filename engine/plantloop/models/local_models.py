"""A loop whose gain, lag and dead time change with its operating point, known as linear models at several points."""

import itertools
import math
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from plantloop.core.values import Floats, Value
from plantloop.models.curves import along
from plantloop.models.evidence import PathUncertainty
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.models.model import Channel

# What the operating point is measured by: the loop's OP, its PV, or a further signal such as the throughput.
Variable = Literal["op", "pv", "signal"]
_STEADY_POINTS = 201
# A run blends this many linear models, evenly spread over the range.
_BRANCHES = 13
# This far below the lowest corner, the phase is proportional to the frequency.
_BELOW_CORNERS = 1e-4
_DYNAMICS = {"elements", "points"}


class LocalPoint(Value):
    """The plant at one `place` in the range. `region` has the plants round the edge of a fit's 95 % region."""

    place: float
    dynamics: TransferFunction
    region: tuple[TransferFunction, ...] = ()

    def scaled(self, factor: float) -> Self:
        """With every gain multiplied by this."""
        dynamics, *region = (plant.replace(gain=factor * plant.gain) for plant in (self.dynamics, *self.region))
        return self.replace(dynamics=dynamics, region=tuple(region))

    def with_dynamics(self, dynamics: TransferFunction, place: float) -> "LocalPoint":
        """Its region follows the change in gain, lag and dead time."""
        old = self.dynamics
        lags = total_lag(dynamics), total_lag(old)
        slower = lags[0] / lags[1] if min(lags) > 0 else 1.0
        region = (
            plant.slowed(slower).replace(
                gain=plant.gain * dynamics.gain / old.gain,
                dead_time=max(plant.dead_time + dynamics.dead_time - old.dead_time, 0.0),
            )
            for plant in self.region
        )
        return LocalPoint(place=place, dynamics=dynamics, region=tuple(region))


class Branch(NamedTuple):
    """One of the linear models that a run adds up. It is fed `heights`, a curve over the OP's departures `moves`."""

    moves: Floats
    heights: Floats
    dynamics: TransferFunction


def total_lag(plant: TransferFunction) -> float:
    """The sum of the time constants, less those of any leads, without the dead time."""
    frequency = _BELOW_CORNERS * float(plant.corner_frequencies().min())
    phase = float(plant.replace(dead_time=0.0).log_response(frequency).imag)
    quarter_turn = math.pi / 2
    return (quarter_turn * round(phase / quarter_turn) - phase) / frequency


def _between(first: float, second: float, share: float) -> float:
    """Gains and times change by factors, so their logarithms are interpolated wherever they have any."""
    if first * second > 0:
        return float(first * (second / first) ** share)
    return first + min(max(share, 0.0), 1.0) * (second - first)


def blended(first: TransferFunction, second: TransferFunction, share: float) -> TransferFunction:
    """So far from the first to the second in gain, in dead time and in each coefficient of the time-constant form."""

    def polynomial(roots: tuple[complex, ...], other_roots: tuple[complex, ...]) -> list[float]:
        rising = first.polynomial_of(roots)[::-1], second.polynomial_of(other_roots)[::-1]
        return [_between(*pair, share) for pair in itertools.zip_longest(*rising, fillvalue=0.0)][::-1]

    shape = TransferFunction.from_polynomials(
        polynomial(first.zeros, second.zeros), polynomial(first.poles, second.poles)
    )
    return shape.replace(
        gain=_between(first.gain, second.gain, share), dead_time=_between(first.dead_time, second.dead_time, share)
    )


def _integral(slopes: Floats, over: Floats) -> Floats:
    return np.append(0.0, np.cumsum(np.diff(over) * (slopes[1:] + slopes[:-1]) / 2))


class LocalModels(TransferMatrix):
    """It holds from `low` to `high` of its `variable`. A further signal is its second input, which moves nothing.

    The trend of the outermost points goes on to the ends of that range, and beyond them nothing changes any more.
    To every linear method it is the model at its operating point.
    """

    kind_title: ClassVar[str] = "local models"

    kind: Literal["local-models"] = "local-models"  # type: ignore[assignment]
    variable: Variable
    low: float
    high: float
    points: tuple[LocalPoint, ...] = Field(min_length=2)

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        places = self.places
        if not (self.low <= places[0] and (np.diff(places) > 0).all() and places[-1] <= self.high):
            raise ValueError("needs points that rise, within its range")
        if self.shape != (1, 2 if self.variable == "signal" else 1):
            raise ValueError("needs one output, and one input beside any further signal")
        if any(point.dynamics.sample_time or not point.dynamics.gain for point in self.points):
            raise ValueError("needs continuous models with a gain")
        return self

    @property
    def local_models(self) -> Self:
        return self

    @property
    def places(self) -> Floats:
        return np.array([point.place for point in self.points])

    @property
    def variable_channel(self) -> Channel:
        return self.outputs[0] if self.variable == "pv" else self.inputs[-1]

    def linearise(self) -> TransferMatrix:
        return TransferMatrix(**self.description(), elements=self.elements)

    def replace(self, **changes: Any) -> Any:
        """With other dynamics at its operating point it is no longer what its points say, and is only linear."""
        is_only_linear = changes.keys() & _DYNAMICS == {"elements"}
        return self.linearise().replace(**changes) if is_only_linear else super().replace(**changes)

    def _slowed(self, factor: float) -> dict[str, Any]:
        points = (
            point.replace(
                dynamics=point.dynamics.slowed(factor), region=tuple(plant.slowed(factor) for plant in point.region)
            )
            for point in self.points
        )
        return super()._slowed(factor) | {"points": tuple(points)}

    def _neighbours(self, place: float) -> tuple[LocalPoint, LocalPoint, float]:
        """The two points that decide the plant there, and the share of the way from the first to the second."""
        place = min(max(place, self.low), self.high)
        index = int(np.clip(np.searchsorted(self.places, place) - 1, 0, len(self.points) - 2))
        first, second = self.points[index : index + 2]
        # A trend is not carried further than the stretch on which it was seen.
        return first, second, min(max((place - first.place) / (second.place - first.place), -1.0), 2.0)

    def dynamics_at(self, place: float) -> TransferFunction:
        first, second, share = self._neighbours(place)
        return blended(first.dynamics, second.dynamics, share)

    @property
    def settles(self) -> bool:
        """Whether each OP has its PV, so that a run can go from one end of the range to the other."""
        return self.variable != "signal" and all(point.dynamics.is_stable for point in self.points)

    def steady_states(self) -> tuple[Floats, Floats, Floats]:
        """Of one that `settles`: places over the range, and the OP and the PV at each, by integrating the gain."""
        places = np.linspace(self.low, self.high, _STEADY_POINTS)
        neighbours = map(self._neighbours, places)
        gains = np.array([_between(a.dynamics.gain, b.dynamics.gain, share) for a, b, share in neighbours])
        is_by_op = self.variable == "op"
        other = _integral(gains if is_by_op else 1 / gains, places)
        other_channel = self.outputs[0] if is_by_op else self.inputs[0]
        other += other_channel.operating_value - np.interp(self.variable_channel.operating_value, places, other)
        return (places, places, other) if is_by_op else (places, other, places)

    def resting_at(self, place: float) -> Self:
        """The same plant with another operating point."""
        op, pv = self.inputs[0].operating_value, self.outputs[0].operating_value
        if self.settles:
            places, ops, pvs = self.steady_states()
            op, pv = float(np.interp(place, places, ops)), float(np.interp(place, places, pvs))
        values = [place if self.variable == "op" else op, place]
        nearest = min(self.points, key=lambda point: abs(point.place - place))
        point = nearest.with_dynamics(self.dynamics_at(place), place)
        moved: Self = self.replace(
            inputs=[channel.replace(operating_value=x) for channel, x in zip(self.inputs, values, strict=False)],
            outputs=[self.outputs[0].replace(operating_value=place if self.variable == "pv" else pv)],
            elements=[[point.dynamics, *self.elements[0][1:]]],
            uncertainty=[PathUncertainty(output=0, input=0, plants=point.region)] if point.region else [],
            points=self.points,
        )
        return moved

    def branches(self) -> list[Branch]:
        """y = Σ Gₖ(s) ∫ wₖ(u) K(u)/Kₖ du, where the weights wₖ are hats that add up to 1.

        So a small move has the gain K(u) of its place, and the dynamics of the branches on either side. This is a
        local model network (Murray-Smith and Johansen, "Multiple Model Approaches to Modelling and Control").
        It is empty unless the plant `settles`.
        """
        if not self.settles:
            return []
        places, ops, pvs = self.steady_states()
        order = np.argsort(ops)
        centres = np.linspace(self.low, self.high, _BRANCHES)
        middles = (places[1:] + places[:-1]) / 2
        moves = ops - self.inputs[0].operating_value
        found = []
        for centre, hat in zip(centres, np.eye(_BRANCHES), strict=True):
            dynamics = self.dynamics_at(centre)
            heights = np.append(0.0, np.cumsum(np.interp(middles, centres, hat) * np.diff(pvs))) / dynamics.gain
            heights -= np.interp(0.0, moves[order], heights[order])
            found.append(Branch(moves[order], heights[order], dynamics))
        return found

    def _simulate(self, inputs: Floats, step: float) -> Floats:
        if not (branches := self.branches()):
            return super()._simulate(inputs, step)
        departures = inputs[0] - self.inputs[0].operating_value
        fed = [along(branch.moves, branch.heights, departures) for branch in branches]
        linear = TransferMatrix.of([[branch.dynamics for branch in branches]])
        return linear.forced_response(np.array(fed), step) + self.outputs[0].operating_value
