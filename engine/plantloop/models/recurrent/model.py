"""A fitted nonlinear model with feedback inside it, which to every linear method is its linearisation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from plantloop.core.errors import ModelError
from plantloop.core.numbers import listed, show
from plantloop.core.values import Array, Floats
from plantloop.models.linear.state_space import StateSpace
from plantloop.models.model import Channel, values_of
from plantloop.models.recurrent.network import Network, NetworkNode
from plantloop.models.recurrent.steady import RestPoint, rest_near

# Changing any other field leaves the model what its network says.
_DYNAMICS = {"a", "b", "c", "d", "sample_time", "input_delays", "output_delays", "kalman_gain"}
# A new operating point is approached in so many steps to a whole range, to stay on one branch of steady states.
_APPROACH_STEPS = 8


class RecurrentModel(StateSpace):
    """x[k+1] = f(x[k], u[k]), y[k] = g(x[k], u[k]) by its `nodes`, with each input after its dead time.

    It rests at the state `rest`, and its matrices are the slopes there. The fitted record took each input and then
    each output over its row of `ranges`, and the states by the columns of `state_axes` about the `mean_state`.
    `equation` is the model in words.
    """

    kind_title: ClassVar[str] = "nonlinear"

    kind: Literal["recurrent"] = "recurrent"  # type: ignore[assignment]
    nodes: tuple[NetworkNode, ...]
    rest: Array
    ranges: Array
    mean_state: Array
    state_axes: Array
    equation: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        states, (outputs, inputs) = len(self.a), self.shape
        if not self.sample_time or any(self.output_delays) or len(self.nodes) < outputs + states:
            raise ValueError("needs a sample time, no output delays, and a node for each output and state")
        for number, node in enumerate(self.nodes, states + inputs + 1):
            if not all(0 <= source < number for source in node.sources):
                raise ValueError("needs nodes that read only earlier ones")
        arrays = self.rest, self.mean_state, self.state_axes, self.ranges
        shapes = (states,), (states,), (states, states), (inputs + outputs, 2)
        if any(
            array.shape != shape or not np.isfinite(array).all() for array, shape in zip(arrays, shapes, strict=True)
        ):
            raise ValueError("needs finite values for each state, and a range for each signal")
        if not (self.spans > 0).all():
            raise ValueError("needs ranges that rise")
        return self

    @property
    def recurrent(self) -> Self:
        return self

    @property
    def network(self) -> Network:
        return Network.of(self.nodes, len(self.a), len(self.inputs), len(self.outputs))

    @property
    def signals(self) -> tuple[Channel, ...]:
        return (*self.inputs, *self.outputs)

    @property
    def spans(self) -> Floats:
        return np.asarray(np.diff(self.ranges)[:, 0])

    @property
    def delay_samples(self) -> list[int]:
        assert self.sample_time
        return [round(delay / self.sample_time) for delay in self.signal_delays.inputs]

    def linearise(self) -> StateSpace:
        return StateSpace(**{name: getattr(self, name) for name in StateSpace.model_fields if name != "kind"})

    def replace(self, **changes: Any) -> Any:
        """With other dynamics or another operating point it is no longer what its network says, and is only linear."""
        is_moved = any(
            not np.array_equal(values_of(changes[side]), values_of(getattr(self, side)))
            for side in changes.keys() & {"inputs", "outputs"}
        )
        if (is_moved or changes.keys() & _DYNAMICS) and "nodes" not in changes:
            return self.linearise().replace(**changes)
        return super().replace(**changes)

    def _slowed(self, factor: float) -> dict[str, Any]:
        return super()._slowed(factor) | {"nodes": self.nodes}

    def small_moves(self) -> Floats:
        return self.spans[: len(self.inputs)] / 20

    def output_spans(self) -> Floats:
        return self.spans[len(self.inputs) :]

    def is_past_range(self, signals: Floats, margin: float = 0.0) -> np.ndarray:
        """For a row of values of each signal, whether they lie outside its range by more than that share of it."""
        low, high = (self.ranges + np.outer(margin * self.spans, [-1, 1])).T[..., None]
        return np.asarray((signals < low) | (signals > high))

    def arrived(self, inputs: Floats, before: Floats) -> Floats:
        """From a row for each input, a row for each sample of what has passed the dead times."""
        rows = zip(inputs, before, self.delay_samples, strict=True)
        return np.column_stack([np.append(np.full(delay, first), row)[: len(row)] for row, first, delay in rows])

    def _simulate(self, inputs: Floats, step: float) -> Floats:
        return self.network.run(self.rest, self.arrived(inputs, values_of(self.inputs)[:, 0])).outputs.T

    def rest_with(self, held: Mapping[int, float]) -> RestPoint | None:
        """The steady state at which these of its `signals`, by number, have these values."""
        network, state, inputs = self.network, self.rest, values_of(self.inputs)[:, 0]
        now = values_of(self.signals)[:, 0]
        distance = max((abs(value - now[number]) / self.spans[number] for number, value in held.items()), default=0.0)
        rest = None
        for share in np.linspace(1, 0, math.ceil(_APPROACH_STEPS * min(distance, 1)) or 1, endpoint=False)[::-1]:
            part_way = {number: now[number] + share * (value - now[number]) for number, value in held.items()}
            if rest := rest_near(network, state, inputs, self.spans, part_way):
                state, inputs = rest.state, rest.inputs
        return rest

    def resting_with(self, held: Mapping[int, float]) -> Self:
        """The same plant at that steady state. What the fit left open keeps its share of each path's gain."""
        rest = self.rest_with(held)
        if rest is None:
            signals = self.signals
            point = listed(f"{signals[n].name} = {show(value, signals[n].unit)}" for n, value in held.items())
            raise ModelError(f"The model has no steady state with {point}. Choose a point nearer to the fitted record.")
        moved: Self = self.replace(**fields_at(rest, self.inputs, self.outputs), nodes=self.nodes, uncertainty=())
        regions = []
        for path in self.uncertainty:
            old, new = (model.element(path.output, path.input) for model in (self, moved))
            plants = [
                new.replace(gain=new.gain * edge.gain / old.gain, dead_time=max(edge.dead_time, new.dead_time))
                for edge in path.plants
            ]
            regions.append(path.replace(plants=plants))
        with_regions: Self = moved.replace(uncertainty=regions)
        return with_regions


def fields_at(rest: RestPoint, inputs: Sequence[Channel], outputs: Sequence[Channel]) -> dict[str, Any]:
    """Those of a `RecurrentModel` that follow from where it rests."""

    def resting(channels: Sequence[Channel], values: Floats) -> list[Channel]:
        return [channel.replace(operating_value=value) for channel, value in zip(channels, values, strict=True)]

    signals = {"inputs": resting(inputs, rest.inputs), "outputs": resting(outputs, rest.outputs)}
    return {"rest": rest.state, **rest.slopes._asdict(), **signals}
