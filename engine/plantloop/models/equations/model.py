"""A plant typed as equations, which to every linear method is its linearisation."""

from collections.abc import Collection
from typing import Any, ClassVar, Literal, Self

import numpy as np

from plantloop.core.errors import ModelError
from plantloop.core.values import Floats
from plantloop.models.equations.flow import BlowUp, Flow
from plantloop.models.equations.graph import Graph
from plantloop.models.equations.system import EquationSystem
from plantloop.models.linear.state_space import StateSpace
from plantloop.models.model import Model, values_of

# A model needs an input, so equations that have none get this one, which moves nothing.
NO_INPUT = "(no input)"
_DESCRIPTION = {"name", "caution", "resolution", "grade", "uncertainty", "running_pid"}


class EquationModel(StateSpace):
    """dx/dt = f(x, u, d) as typed, and its slopes at the operating point, with times in seconds.

    `values` holds that point, and any constant that differs from the text's. The channels name some of the equations'
    inputs, disturbances and outputs.
    """

    kind_title: ClassVar[str] = "equations"

    kind: Literal["equations"] = "equations"  # type: ignore[assignment]
    equations: str
    values: dict[str, float]
    is_steady: bool = True
    point_caution: str = ""

    @property
    def equations_caution(self) -> str:
        """The part of the caution that is about the equations, and so holds at any operating point."""
        return self.caution.replace(self.point_caution, "").strip()

    def system(self, free: Collection[str] = (), graph: Graph | None = None) -> EquationSystem:
        return EquationSystem(self.equations, self.values, free, graph)

    @property
    def typed_equations(self) -> Self:
        return self

    def linearise(self) -> StateSpace:
        return StateSpace(**{name: getattr(self, name) for name in StateSpace.model_fields if name != "kind"})

    def replace(self, **changes: Any) -> Any:
        """With other dynamics or signals it is no longer what the equations say, and is only linear."""
        return super().replace(**changes) if changes.keys() <= _DESCRIPTION else self.linearise().replace(**changes)

    def input_limits(self) -> tuple[Floats, Floats]:
        """The lowest and highest of each input channel, as typed, but never short of the operating point."""
        ranges = {
            input.name: (min(input.low, input.value), max(input.high, input.value)) for input in self.system().inputs
        }
        low, high = np.array([ranges.get(channel.name, (-np.inf, np.inf)) for channel in self.inputs]).T
        return low, high

    def output_spans(self) -> Floats:
        return self.system().spans_through(self.c)

    def small_moves(self) -> Floats:
        named = self.system().named
        return np.array([named[input.name].small_move if input.name in named else 1.0 for input in self.inputs])

    def _simulate(self, inputs: Floats, step: float) -> Floats:
        system = self.at_rest("A run from rest")
        drives = [
            system.graph.variable(0) if input.name == NO_INPUT else system.named[input.name].node
            for input in self.inputs
        ]
        shown = [system.named[output.name].node for output in self.outputs]
        flow = Flow(system.graph, system.states, system.rates, drives, shown)
        # Each time comes twice: for the reading, and then for the move.
        times = np.repeat(step * np.arange(inputs.shape[1]), 2)
        held = np.hstack([values_of(self.inputs), np.repeat(inputs, 2, axis=1)[:, :-1]])
        record = flow.run(times, held.T)
        if flow.failure:
            raise BlowUp(flow.failure)
        return record[::2].T

    def at_rest(self, purpose: str) -> EquationSystem:
        if not self.is_steady:
            raise ModelError(
                f"{purpose} needs a steady state, and none was found. Type values nearer to one, or find an operating "
                "point with a state or an output held."
            )
        return self.system()


def without_equations(model: Model) -> Model:
    """Unlike `Model.linearise`, this keeps curves."""
    return model.linearise() if model.typed_equations else model


def with_equations(model: Model, purpose: str) -> EquationModel:
    if model.typed_equations is None:
        raise ModelError(f"{purpose} needs a model that was typed as differential equations, and this one was not.")
    return model.typed_equations
