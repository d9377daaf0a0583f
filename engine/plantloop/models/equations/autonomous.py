"""A model left to itself: with its inputs at rest, or with some of them holding states exactly still."""

from collections.abc import Sequence
from typing import NamedTuple

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import listed, show
from plantloop.models.equations.chains import Chains
from plantloop.models.equations.graph import Graph
from plantloop.models.equations.system import Quantity, System


class Autonomous(NamedTuple):
    """dx/dt = `rates`, which depend on the `states` alone. `holding` has each input that moves, and its law."""

    graph: Graph
    states: list[Quantity]
    rates: list[int]
    condition: str
    holding: list[tuple[Quantity, int]]


def autonomous(system: System, hold: Sequence[str] = (), by: Sequence[str] = ()) -> Autonomous:
    graph, held = system.graph, [system.find(name, "Hold", system.states) for name in hold]
    states = [own for own in system.states if own not in held]
    rates, moved, laws = [system.motion[own.node] for own in states], list[Quantity](), list[int]()
    condition = "with the inputs at rest" if system.inputs else "left to itself"
    if not states:
        raise SettingsError("Hold: with every state held, nothing is left to move.")
    if held:
        chains = Chains.named(system, hold, by, "Hold")
        for own, degree in zip(held, chains.degrees, strict=True):
            if degree > 1:
                raise SettingsError(
                    f"Hold: no input appears in d{own.name}/dt, so {own.name} cannot be held at once; its relative "
                    f"degree is {degree}. Study its zero dynamics instead."
                )
        moved, laws = chains.inputs, chains.holding([graph.zero] * len(held))
        rates = graph.substituted(rates, {own.node: law for own, law in zip(moved, laws, strict=True)})
        levels = listed(f"{own.name} held at {show(own.value, own.unit)}" for own in held)
        condition = f"with {levels} by {listed(own.name for own in moved)}"
    still = {own.node: graph.number(own.value) for own in (*held, *system.inputs, *system.disturbances)}
    holding = list(zip(moved, graph.substituted(laws, still), strict=True))
    return Autonomous(graph, states, graph.substituted(rates, still), condition, holding)
