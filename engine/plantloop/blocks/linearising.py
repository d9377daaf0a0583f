"""Input-output linearisation with a linear servo: the design as a value, and its law as part of a graph."""

from typing import Literal

import numpy as np

from plantloop.blocks.block import Caption
from plantloop.blocks.state_law import Law, StateLaw, StateLawBlock
from plantloop.core.numbers import TimeUnit, listed
from plantloop.core.values import Array, Value
from plantloop.models.equations.chains import Chains
from plantloop.models.equations.system import EquationSystem, Quantity, nodes_of

# Where the inputs' gain is under this share of its nominal value, the law returns them to rest.
SOFTNESS = 1e-7


class LoadEstimator(Value):
    """dx̂/dt = f(x, u, d̂) + 2 speed (x - x̂) for the `states`, and dd̂/dt = speed² inverse (x - x̂).

    `inverse` undoes the slopes of those states' rates by the `disturbances`, so each error has a double pole at -speed.
    """

    disturbances: tuple[str, ...]
    states: tuple[str, ...]
    speed: float
    inverse: Array


class Servo(StateLaw):
    """The inputs make each output's r-th derivative v = -gains · (y⁽ʳ⁻¹⁾, ..., y', y - y*, q), where dq/dt = r - y.

    With `anti_windup`, q also takes up what the limits took from v.
    """

    gains: tuple[tuple[float, ...], ...]
    estimator: LoadEstimator | None = None

    def on(self, plant: EquationSystem) -> Law:
        return _law_on(plant, self)


class LinearisingBlock(StateLawBlock):
    kind: Literal["linearising"] = "linearising"
    servo: Servo

    def caption(self, time: TimeUnit) -> Caption:
        estimator = self.servo.estimator
        estimates = [f"estimates {listed(estimator.disturbances)}"] if estimator else []
        return Caption("Linearising law", ("reads every state", *estimates))


def _law_on(plant: EquationSystem, servo: Servo) -> Law:
    graph, model = plant.graph, servo.model_beside(plant, "The linearising law")
    chains = Chains.named(model, servo.outputs, servo.inputs)

    def new_state(name: str, size: float, value: float = 0.0) -> Quantity:
        return Quantity(name, "state", graph.variable(value), "", value, size)

    believed = {drive.node: graph.number(drive.value) for drive in (*model.inputs, *model.disturbances)}
    believed |= {state.node: plant.named[state.name].node for state in model.states}
    estimator = servo.estimator
    guessed = [model.named[name] for name in (estimator.disturbances if estimator else ())]
    guesses = [new_state(f"the estimate of {load.name}", load.size, load.value) for load in guessed]
    believed |= dict(zip(nodes_of(guessed), nodes_of(guesses), strict=True))

    wanted, integrals, setpoints, errors = [], [], [], []
    for output, chain, gains in zip(chains.outputs, chains.derivatives, servo.gains, strict=True):
        measured, size = plant.find(output.name, "The linearising law").node, output.size / abs(gains[-1])
        integrals.append(new_state(f"the integral of {output.name}'s error", size * (gains[-2] if chain[1:] else 1)))
        fed = [*reversed(chain[1:-1]), graph.subtract(measured, graph.number(output.value))] if chain[1:] else []
        terms = zip(gains, [*fed, integrals[-1].node], strict=True)
        rest = graph.zero if chain[1:] else graph.number(output.value)
        wanted.append(graph.add(rest, *(graph.scaled(-gain, node) for gain, node in terms)))
        setpoints.append(graph.variable(output.value))
        errors.append(graph.subtract(setpoints[-1], measured))
    asked = graph.substituted(chains.inputs_for(wanted, SOFTNESS), believed)
    moves = [graph.clip(demand, low, high) for demand, low, high in zip(asked, servo.low, servo.high, strict=True)]
    believed |= dict(zip(nodes_of(chains.inputs), moves, strict=True))

    if servo.anti_windup and (np.isfinite([servo.low, servo.high]).any() or not chains.is_affine):
        lacks = graph.substituted(list(map(graph.subtract, chains.tops, wanted)), believed)
        # The tracking time is the servo's integral time, gains[-2] / -gains[-1].
        speeds = [1 / gains[-2] if gains[1:] else 1.0 for gains in servo.gains]
        errors = [graph.add(e, graph.scaled(speed, lack)) for e, speed, lack in zip(errors, speeds, lacks, strict=True)]
    states, rates, starts = integrals, errors, [graph.zero] * len(integrals)
    if estimator:
        watched = [model.named[name] for name in estimator.states]
        copies = [new_state(f"the estimate of {state.name}", state.size, state.value) for state in watched]
        misses = [graph.subtract(believed[state.node], copy.node) for state, copy in zip(watched, copies, strict=True)]
        expected = graph.substituted([model.motion[state.node] for state in watched], believed)
        rates += [
            graph.add(f, graph.scaled(2 * estimator.speed, miss)) for f, miss in zip(expected, misses, strict=True)
        ]
        rates += [graph.add(*map(graph.scaled, estimator.speed**2 * row, misses)) for row in estimator.inverse]
        states += [*copies, *guesses]
        starts += [*(believed[state.node] for state in watched), *(graph.number(load.value) for load in guessed)]
    (share,) = graph.substituted([graph.scaled(1 / graph.values[chains.determinant], chains.determinant)], believed)
    estimates = {load.name: guess.node for load, guess in zip(guessed, guesses, strict=True)}
    return Law(moves, setpoints, states, rates, starts, estimates, share, asked)
