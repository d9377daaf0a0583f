"""Lowering for export. The operations are the simulator's, and it also keeps what the blocks call them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantloop.blocks.lowering import Conditions, Lowering, Rest
from plantloop.blocks.output import command_of
from plantloop.core.values import Floats
from plantloop.models.equations import operations as op
from plantloop.models.equations.graph import Graph
from plantloop.operations.routine import Routine
from plantloop.operations.table import Key
from plantloop.simulation.terms import Term

# A system with more states than this is easier to read as tables and loops.
_MOST_STATES_WRITTEN_OUT = 2
# A sampled pole this near to 1 is an integrator.
_INTEGRATES = 1e-7


class NamingGraph(Graph):
    """A named number has a node to itself. So has one that is worked out from it, whose formula is kept."""

    def __init__(self) -> None:
        super().__init__()
        self.constants: dict[int, Key] = {}
        self.formulas: dict[int, tuple[int, int, int]] = {}
        self._numbers: dict[Key | tuple[int, int, int], int] = {}

    def constant(self, key: Key, value: float) -> int:
        if not value:
            return self.zero
        if key not in self._numbers:
            self._numbers[key] = self._new((op.NUMBER, 0, 0), float(value), 0)
            self.constants[self._numbers[key]] = key
        return self._numbers[key]

    def make(self, operation: int, a: int, b: int = 0) -> int:
        node = super().make(operation, a, b)
        has_names = any(argument in self.constants or argument in self.formulas for argument in (a, b))
        if not has_names or self.nodes[node][0] != op.NUMBER or node in (a, b, self.zero):
            return node
        if (formula := (operation, a, b)) not in self._numbers:
            self._numbers[formula] = self._new((op.NUMBER, 0, 0), self.values[node], 0)
            self.formulas[self._numbers[formula]] = formula
        return self._numbers[formula]


class ReadStates(Routine):
    """It makes c x, where x are the states in memory."""

    def __init__(self, states: Key, c: Floats) -> None:
        super().__init__(given=0, made=len(c))
        self.states, self.c = states, c


class MoveStates(Routine):
    """It is given the taps, and then their sources. The next states are a x + b taps, or at a start steady sources."""

    def __init__(self, states: Key, a: Floats, b: Floats, steady: Floats | None) -> None:
        super().__init__(given=b.shape[1] * (1 if steady is None else 2), made=0)
        self.states, self.a, self.b, self.steady = states, a, b, steady


class ChoiceOfTwo(NamedTuple):
    flag: int
    if_one: int
    if_zero: int


class RecordingLowering(Lowering):
    """The simulator lowers a diagram anew wherever it starts. Exported code is lowered once, at the model's rest.

    So it has the flag `is_starting`, under which each state takes the value that a long stay would leave in it.
    """

    graph: NamingGraph

    def __init__(self, conditions: Conditions, rest: Rest) -> None:
        super().__init__(conditions, rest)
        self.graph = NamingGraph()
        self.is_starting = self.graph.variable(0.0) if conditions.allows_manual else self.graph.zero
        self.labels: dict[int, Key] = {}
        self.choices: dict[int, ChoiceOfTwo] = {}

    @property
    def signal_names(self) -> dict[int, str]:
        return {node: name for name, node in self._signals.items()}

    def constant(self, owner: str, name: str, value: float) -> int:
        return self.graph.constant((owner, name), value)

    def fed(self, name: str, ahead: int = 0) -> int:
        """The frame gives the plant's own values. It has no preview, so a disturbance is taken to stay as it is."""
        return self.graph.subtract(self.as_given(name), self.resting(name))

    def as_given(self, name: str) -> int:
        return super().fed(name)

    def by_hand(self, move: str) -> int:
        return self.graph.subtract(super().by_hand(move), self.resting(command_of(move)))

    def foreseen(self, name: str, scans: int) -> int:
        return self.value(name)

    def named(self, owner: str, name: str, node: int) -> int:
        if self.graph.nodes[node][0] > op.VARIABLE or node in self.graph.formulas:
            self.labels.setdefault(node, (owner, name))
        return node

    def chosen(self, flag: int, if_one: int, if_zero: int) -> int:
        if if_one == if_zero:
            return if_one
        node = super().chosen(flag, if_one, if_zero)
        if self.graph.nodes[flag][0] != op.NUMBER and node != flag:
            self.choices[node] = ChoiceOfTwo(flag, if_one, if_zero)
        return node

    def update(self, state: int, node: int, at_start: int | None = None) -> None:
        super().update(state, node if at_start is None else self.chosen(self.is_starting, at_start, node))

    def linear(self, owner: str, terms: Sequence[Term], sources: Sequence[str], targets: int) -> list[int]:
        sums = [self.graph.zero] * targets
        for number, term in enumerate(terms, 1):
            key = owner, f"path {number}" if len(terms) > 1 else ""
            for target, node in zip(term.targets, self._term(key, term, sources), strict=True):
                sums[target] = self.graph.add(sums[target], node)
        return sums

    def _term(self, key: Key, term: Term, sources: Sequence[str]) -> list[int]:
        (a, b, c, d), (owner, path) = term.system, key
        places = term.taps(self.step)
        present = [self.signal(sources[source]) for source, _ in places]
        taps = [self.delayed(sources[source], scans) for source, scans in places]
        steady: Floats = np.zeros(b.shape)
        if len(a) and np.abs(np.linalg.eigvals(a) - 1).min() > _INTEGRATES:
            steady = np.linalg.solve(np.eye(len(a)) - a, b)
        elif len(a) and self.conditions.allows_manual:
            # An integrator has no steady state, so it acts on what has changed since the start.
            origins = {source: self._origin(owner, sources[source]) for source, _ in places}
            taps = [self.graph.subtract(tap, origins[source]) for tap, (source, _) in zip(taps, places, strict=True)]
        direct = [self._weighted(row, taps) for row in d.tolist()]
        if len(a) > _MOST_STATES_WRITTEN_OUT:
            made = self.call((owner, f"{path} output"), lambda: ReadStates(key, c), [])
            moving = MoveStates(key, a, b, steady if self.conditions.allows_manual else None)
            self.call((owner, f"{path} states"), lambda: moving, [*taps, *present][: len(moving.given)])
            return list(map(self.graph.add, made, direct))
        states = [self.state(owner, f"{path} x{n + 1}") for n in range(len(a))]
        for state, of_states, of_taps, of_steady in zip(states, a.tolist(), b.tolist(), steady, strict=True):
            gains = {source: of_steady[np.equal(present, source)].sum() for source in present}
            at_start = self._weighted(list(gains.values()), list(gains))
            self.update(state, self._weighted([*of_taps, *of_states], [*taps, *states]), at_start)
        return [self.graph.add(self._weighted(row, states), node) for row, node in zip(c.tolist(), direct, strict=True)]

    def _origin(self, owner: str, source: str) -> int:
        is_new = (owner, name := f"{source} at start") not in self._states
        origin = self.state(owner, name)
        if is_new:
            self.update(origin, origin, at_start=self.signal(source))
        return origin
