"""One sample of a nonlinear model as a list of nodes: x[k+1] = f(x[k], u[k]) and y[k] = g(x[k], u[k]).

Values are numbered: first the states, then the inputs, then the number 1, and then each node. A node is a product of
earlier values, or a shape of their weighted sum. The last nodes are the outputs, and after them the next states.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, model_validator

from plantloop.core.values import Floats, Value
from plantloop.models.equations import operations as op
from plantloop.models.equations.graph import Graph
from plantloop.models.linear.filters import for_kernel
from plantloop.models.linear.matrices import System
from plantloop.models.recurrent.node_kinds import ABS, KINDS, PRODUCT, SIGN, NodeKind, shaped

# Sums are scaled to about 1, and a change at rest is zero but for rounding.
_AT_CORNER = 1e-6
_HELD_WITHIN = {"positive": (0.0, math.inf), "sign": (-1.0, 1.0)}
_OPERATIONS = {"abs": op.ABS, "tanh": op.TANH}


class NetworkNode(Value):
    """A product has a weight of 1 for each factor."""

    model_config = ConfigDict(allow_inf_nan=False)

    kind: NodeKind
    sources: tuple[int, ...]
    weights: tuple[float, ...]

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if len(self.sources) != len(self.weights):
            raise ValueError("needs a weight for each source")
        return self


class FreeResponse(NamedTuple):
    """With a row for each sample. `states` has one more, for the sample after the last."""

    outputs: Floats
    states: Floats


class Network(NamedTuple):
    """The nodes, packed for the compiled code. The edges of node n are those from `firsts[n]` to `firsts[n + 1]`."""

    kinds: np.ndarray
    firsts: np.ndarray
    sources: np.ndarray
    weights: Floats
    states: int
    inputs: int
    outputs: int

    @classmethod
    def of(cls, nodes: Sequence[NetworkNode], states: int, inputs: int, outputs: int) -> "Network":
        # Unsigned, so that the compiled code need not test for negative indices.
        return cls(
            np.array([KINDS.index(node.kind) for node in nodes], dtype=np.uint32),
            np.cumsum([0, *(len(node.sources) for node in nodes)], dtype=np.uint32),
            np.array([source for node in nodes for source in node.sources], dtype=np.uint32),
            np.array([weight for node in nodes for weight in node.weights], dtype=float),
            states,
            inputs,
            outputs,
        )

    def nodes(self) -> tuple[NetworkNode, ...]:
        sources, weights = self.sources.tolist(), self.weights.tolist()
        return tuple(
            NetworkNode(kind=KINDS[kind], sources=sources[first:after], weights=weights[first:after])
            for kind, first, after in zip(self.kinds, self.firsts[:-1], self.firsts[1:], strict=True)
        )

    @property
    def multiplies_feedback(self) -> bool:
        """Whether a product holds a state that is made from that product in turn. Such a loop is unstable far out."""
        given = self.states + self.inputs + 1
        # For each value, the values that it is made from, over any number of samples.
        reads = np.zeros((given + len(self.kinds),) * 2, dtype=bool)
        reads[np.repeat(np.arange(given, len(reads)), np.diff(self.firsts)), self.sources] = True
        reads[np.arange(self.states), np.arange(len(reads) - self.states, len(reads))] = True
        for middle in range(len(reads)):
            reads |= np.outer(reads[:, middle], reads[middle])
        return bool(reads.diagonal()[given:][self.kinds == PRODUCT].any())

    def run(self, state: Floats, inputs: Floats) -> FreeResponse:
        """`inputs` has a row for each sample. Once a run has diverged, the rest is NaN."""
        from plantloop.models.recurrent.kernels import run_network

        outputs, states = np.empty((len(inputs), self.outputs)), np.empty((len(inputs) + 1, self.states))
        states[0] = state
        run_network(self.kinds, self.firsts, self.sources, self.weights, for_kernel(inputs), outputs, states)
        return FreeResponse(outputs, states)

    def sensitivities(self, state: Floats, inputs: Floats, slots: np.ndarray | None = None) -> Floats:
        """Samples by outputs by unknowns: the slopes of a run by each first state, and then by each parameter.

        `slots` has for each edge the number of the parameter that is its weight, or -1.
        """
        from plantloop.models.recurrent.kernels import run_sensitivities

        slots = np.full(len(self.weights), -1) if slots is None else slots
        found = np.empty((len(inputs), self.outputs, self.states + slots.max() + 1))
        run_sensitivities(
            self.kinds, self.firsts, self.sources, self.weights, slots, for_kernel(state), for_kernel(inputs), found
        )
        return found

    def in_graph(self, graph: Graph, states: Sequence[int], inputs: Sequence[int]) -> tuple[list[int], list[int]]:
        """The outputs and the next states as arithmetic on these nodes of a graph."""
        values = [*states, *inputs, graph.one]
        for node in self.nodes():
            factors = [values[source] for source in node.sources]
            if node.kind == "product":
                values.append(functools.reduce(graph.multiply, factors))
                continue
            total = graph.add(*map(graph.scaled, node.weights, factors))
            if node.kind in _HELD_WITHIN:
                total = graph.clip(total, *_HELD_WITHIN[node.kind])
            values.append(graph.make(_OPERATIONS[node.kind], total) if node.kind in _OPERATIONS else total)
        return values[-self.outputs - self.states : -self.states], values[-self.states :]

    def linearised(self, state: Floats, inputs: Floats) -> tuple[Floats, Floats, System]:
        """The outputs, the next state, and their slopes. A sign has none, nor has |z| at its corner.

        This is plain NumPy, so that a window can move a model's operating point without loading the compiler.
        """
        given = self.states + self.inputs
        values = np.concatenate([state, inputs, np.ones(1 + len(self.kinds))])
        slopes = np.eye(len(values), given)
        for number, (kind, first, after) in enumerate(zip(self.kinds, self.firsts, self.firsts[1:], strict=False)):
            node, sources = given + 1 + number, self.sources[first:after]
            if kind == PRODUCT:
                factors = values[sources].tolist()
                others = [math.prod(factors[:left_out] + factors[left_out + 1 :]) for left_out in range(len(factors))]
                values[node], slopes[node] = math.prod(factors), others @ slopes[sources]
            else:
                weights = self.weights[first:after]
                total = weights @ values[sources]
                values[node], slope = shaped(kind, total)
                has_no_slope = kind == SIGN or (kind == ABS and abs(total) < _AT_CORNER)
                slopes[node] = 0.0 if has_no_slope else slope * weights @ slopes[sources]
        outputs, following = np.split(values[-self.outputs - self.states :], [self.outputs])
        reading, advancing = np.split(slopes[-self.outputs - self.states :], [self.outputs])
        return outputs, following, System(*np.hsplit(advancing, [self.states]), *np.hsplit(reading, [self.states]))
