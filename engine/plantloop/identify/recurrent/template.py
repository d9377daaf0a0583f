"""A network whose weights are partly unknown, and the means to draw one up."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.record import Record
from plantloop.models.model import values_of
from plantloop.models.recurrent.network import Network, NetworkNode
from plantloop.models.recurrent.node_kinds import NodeKind


class Unknown(NamedTuple):
    """A parameter, by its number. It may be the weight of several edges."""

    slot: int


Weights = Mapping[int, float | Unknown]


class Template(NamedTuple):
    """`slots` has for each edge the parameter that is its weight, or -1. `delays` are the inputs', in samples.

    Each parameter is expected within its `prior` of zero. Most priors are infinite.
    """

    network: Network
    slots: np.ndarray
    start: Floats
    priors: Floats
    delays: tuple[int, ...]

    def taking(self, values: Floats) -> Network:
        return self.network._replace(weights=np.where(self.slots < 0, self.network.weights, values[self.slots]))


class Drawing:
    """Nodes are added in order, and each is known by its number.

    `inputs` are scaled, to their distances from the `origins` in standard deviations, and so are the outputs that
    `finished` takes. The origins are those of the inputs and then of the outputs, and by default their means.
    """

    def __init__(self, record: Record, states: int, origins: Floats | None = None) -> None:
        self._record = record
        width = len(record.inputs)
        origins = values_of((*record.inputs, *record.outputs))[:, 0] if origins is None else origins
        self._input_origins, self._output_origins = np.split(origins, [width])
        self._nodes: list[tuple[NodeKind, list[tuple[int, float | Unknown]]]] = []
        self._values: list[float] = []
        self._priors: list[float] = []
        self.states, self.one = list(range(states)), states + width
        self.inputs = [
            self.node("sum", {states + j: 1 / spread, self.one: -origin / spread})
            for j, (origin, spread) in enumerate(zip(self._input_origins, record.input_spreads, strict=True))
        ]

    def unknown(self, start: float, prior: float = np.inf) -> Unknown:
        self._values.append(float(start))
        self._priors.append(prior)
        return Unknown(len(self._values) - 1)

    def unknowns(self, sources: Iterable[int], starts: Iterable[float], prior: float = np.inf) -> dict[int, Unknown]:
        return {source: self.unknown(start, prior) for source, start in zip(sources, starts, strict=True)}

    def node(self, kind: NodeKind, weights: Weights) -> int:
        self._nodes.append((kind, list(weights.items())))
        return self.one + len(self._nodes)

    def product(self, factors: Sequence[int]) -> int:
        if len(factors) < 2:
            return factors[0] if factors else self.one
        self._nodes.append(("product", [(factor, 1.0) for factor in factors]))
        return self.one + len(self._nodes)

    def within_range(self, output: int, node: int, ends: tuple[float, float]) -> int:
        """A scaled output, held within those of these values that are finite."""
        spread, origin = self._record.output_spreads[output], self._output_origins[output]
        weights = {node: 1.0}
        for side, end in zip((-1, 1), ends, strict=True):
            if np.isfinite(end):
                weights[self.node("positive", {node: side, self.one: -side * (end - origin) / spread})] = -side
        return self.node("sum", weights) if len(weights) > 1 else node

    def finished(self, outputs: Sequence[int], following: Sequence[Weights], delays: Sequence[int]) -> Template:
        """`following` has the sum that makes each next state."""
        for node, origin, spread in zip(outputs, self._output_origins, self._record.output_spreads, strict=True):
            self.node("sum", {node: spread, self.one: origin})
        for weights in following:
            self.node("sum", weights)
        nodes, slots = [], []
        for kind, edges in self._nodes:
            known = [0.0 if isinstance(weight, Unknown) else weight for _, weight in edges]
            nodes.append(
                NetworkNode.model_construct(
                    kind=kind, sources=tuple(source for source, _ in edges), weights=tuple(known)
                )
            )
            slots += [weight.slot if isinstance(weight, Unknown) else -1 for _, weight in edges]
        network = Network.of(nodes, len(self.states), len(self.inputs), len(outputs))
        return Template(network, np.array(slots), np.array(self._values), np.array(self._priors), tuple(delays))
