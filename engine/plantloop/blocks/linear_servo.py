"""A linear feedback of every state and of each error's integral: the design as a value, and its law in a graph."""

from typing import Literal

import numpy as np

from plantloop.blocks.block import Caption
from plantloop.blocks.state_law import Law, StateLaw, StateLawBlock
from plantloop.core.numbers import TimeUnit
from plantloop.core.values import Array
from plantloop.models.equations.system import EquationSystem, Quantity, nodes_of, sizes_of

_TITLE = "The LQ servo"


class LinearServo(StateLaw):
    """u = u* - `feedback` (x - x*, q), where dq/dt = r - y and the stars are the model's operating point.

    With `anti_windup`, q also takes up what the limits took from u, at the `tracking_rate`.
    """

    feedback: Array
    tracking_rate: float

    def on(self, plant: EquationSystem) -> Law:
        graph = plant.graph
        model = self.model_beside(plant, _TITLE)
        inputs = [model.named[name] for name in self.inputs]
        by_moves = np.linalg.inv(self.feedback[:, len(model.states) :])
        integrals = [
            Quantity(f"the integral of {name}'s error", "state", graph.variable(0.0), "", 0.0, size)
            for name, size in zip(self.outputs, np.abs(by_moves) @ sizes_of(inputs), strict=True)
        ]
        departures = [graph.subtract(plant.named[x.name].node, graph.number(x.value)) for x in model.states]
        fed_back = [*departures, *nodes_of(integrals)]
        asked = [
            graph.add(graph.number(input.value), *map(graph.scaled, -gains, fed_back))
            for input, gains in zip(inputs, self.feedback, strict=True)
        ]
        moves = list(map(graph.clip, asked, self.low, self.high))
        setpoints = [graph.variable(model.named[name].value) for name in self.outputs]
        rates = list(map(graph.subtract, setpoints, (plant.find(name, _TITLE).node for name in self.outputs)))
        if self.anti_windup:
            withheld = list(map(graph.subtract, asked, moves))
            rates = [
                graph.add(error, *map(graph.scaled, self.tracking_rate * shares, withheld))
                for error, shares in zip(rates, by_moves, strict=True)
            ]
        return Law(moves, setpoints, integrals, rates, [graph.zero] * len(integrals), {}, graph.one, asked)


class LinearServoBlock(StateLawBlock):
    kind: Literal["lq-servo"] = "lq-servo"
    servo: LinearServo

    def caption(self, time: TimeUnit) -> Caption:
        return Caption("LQ servo", ("reads every state",))
