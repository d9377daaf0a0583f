"""Building a table from equations between named signals, given in any order."""

from collections.abc import Mapping, Sequence

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.values import Floats
from plantloop.models.equations import operations as op
from plantloop.models.equations.graph import Graph
from plantloop.operations import table as codes
from plantloop.operations.ordering import Call, Equation, Statement, in_order
from plantloop.operations.routine import MakeRoutine, Routine
from plantloop.operations.routines import AdvanceSystem, AlongCurve
from plantloop.operations.table import Key, Operation, OperationTable, Tap
from plantloop.simulation.terms import Term

# Past this many coefficients a system takes longer to compile, written out, than a loop over them takes to run.
_MOST_WRITTEN_OUT = 250
SYSTEM = "system"


class TableBuilder:
    """Expressions are nodes of `graph`. A routine among the `running` ones is carried on with, and not made anew."""

    def __init__(self, step: float, running: Mapping[Key, Routine] | None = None) -> None:
        self.step, self.graph = step, Graph()
        self._running = running or {}
        self._signals: dict[str, int] = {}
        self._defined: set[str] = set()
        self._states: dict[Key, int] = {}
        self._routines: dict[Key, Routine] = {}
        self._feeds: list[str] = []
        self._fed: dict[tuple[int, int], int] = {}
        self._lines: list[str] = []
        self._taps: dict[Tap, int] = {}
        self._statements: list[Statement] = []
        self._endings: list[Operation] = []
        self._records = 0

    def signal(self, name: str) -> int:
        """It may be defined later."""
        if name not in self._signals:
            self._signals[name] = self.graph.variable(0.0)
        return self._signals[name]

    def define(self, name: str, node: int, low: int | None = None, high: int | None = None) -> None:
        if name in self._defined:
            raise SettingsError(f"The loop already has a signal named '{name}'. Give the block's signal another name.")
        self._defined.add(name)
        self._statements.append(Equation(self.signal(name), node, low, high))

    def state(self, owner: str, name: str) -> int:
        """It starts at 0, and keeps its value unless it is given one by `update` or from outside."""
        if (owner, name) not in self._states:
            self._states[owner, name] = self.graph.variable(0.0)
        return self._states[owner, name]

    def update(self, state: int, node: int, at_start: int | None = None) -> None:
        """`at_start` is its value after a long stay where the signals now are. Only exported code needs that."""
        self._endings.append(Operation(codes.STORE, state, node))

    def constant(self, owner: str, name: str, value: float) -> int:
        """A number that exported code calls by this name."""
        return self.graph.number(value)

    def named(self, owner: str, name: str, node: int) -> int:
        """The same node, which exported code calls by this name."""
        return node

    def fed(self, name: str, ahead: int = 0) -> int:
        """What the caller gives for this scan, or for a later one."""
        if name not in self._feeds:
            self._feeds.append(name)
        place = self._feeds.index(name), ahead
        if place not in self._fed:
            self._fed[place] = self.graph.variable(0.0)
        return self._fed[place]

    def delayed(self, name: str, scans: int) -> int:
        if not scans:
            return self.signal(name)
        if name not in self._lines:
            self._endings.append(Operation(codes.PUSH, len(self._lines), self.signal(name)))
            self._lines.append(name)
        tap = Tap(self._lines.index(name), scans)
        if tap not in self._taps:
            self._taps[tap] = self.graph.variable(0.0)
        return self._taps[tap]

    def record(self, node: int) -> None:
        """As the record's next row."""
        self._endings.append(Operation(codes.RECORD, self._records, node))
        self._records += 1

    def guard(self, node: int, ceiling: int) -> None:
        self._endings.append(Operation(codes.GUARD, 0, node, ceiling))

    def running(self, key: Key) -> Routine | None:
        return self._running.get(key)

    def call(self, key: Key, make: MakeRoutine, given: Sequence[int]) -> list[int]:
        routine = self.running(key) or make()
        made = [self.graph.variable(0.0) for _ in routine.made]
        self._statements.append(Call(len(self._routines), given, made))
        self._routines[key] = routine
        return made

    def along(self, key: Key, knots: Floats, heights: Floats, node: int) -> int:
        return self.call(key, lambda: AlongCurve(knots, heights), [node])[0]

    def clipped(self, node: int, low: int | None, high: int | None) -> int:
        node = node if low is None else self.graph.make(op.MAX, node, low)
        return node if high is None else self.graph.make(op.MIN, node, high)

    def chosen(self, flag: int, if_one: int, if_zero: int) -> int:
        """The flag is exactly 0 or 1, and the others are finite."""
        graph = self.graph
        return graph.add(graph.multiply(flag, if_one), graph.multiply(graph.subtract(graph.one, flag), if_zero))

    def linear(self, owner: str, terms: Sequence[Term], sources: Sequence[str], targets: int) -> list[int]:
        """The targets of sampled terms, whose sources are these signals."""
        if sum(np.count_nonzero(matrix) for term in terms for matrix in term.system) > _MOST_WRITTEN_OUT:
            return self.linear_by_routine(owner, terms, sources, targets)
        sums = [self.graph.zero] * targets
        for number, term in enumerate(terms):
            a, b, c, d = (matrix.tolist() for matrix in term.system)
            states = [self.state(owner, f"state {n} of term {number}") for n in range(len(a))]
            taps = [self.delayed(sources[source], scans) for source, scans in term.taps(self.step)]
            for state, of_states, of_taps in zip(states, a, b, strict=True):
                # The state comes last, so that the next scan waits for one product and one sum.
                self.update(state, self._weighted([*of_taps, *of_states], [*taps, *states]))
            for target, of_states, of_taps in zip(term.targets, c, d, strict=True):
                sums[target] = self.graph.add(sums[target], self._weighted([*of_states, *of_taps], [*states, *taps]))
        return sums

    def linear_by_routine(self, owner: str, terms: Sequence[Term], sources: Sequence[str], targets: int) -> list[int]:
        """The same, with the terms in one routine, which can be exchanged for another."""
        given = [self.signal(name) for name in sources]
        following = self.call((owner, SYSTEM), lambda: AdvanceSystem(terms, len(given), targets, self.step), given)
        sums = [self.state(owner, f"target {n}") for n in range(targets)]
        for state, node in zip(sums, following, strict=True):
            self.update(state, node)
        for term in terms:
            for (source, scans), weights in zip(term.taps(self.step), term.system.d.T.tolist(), strict=True):
                for target, weight in zip(term.targets, weights, strict=True):
                    if weight and not scans:
                        sums[target] = self.graph.add(sums[target], self.graph.scaled(weight, given[source]))
        return sums

    def _weighted(self, weights: Sequence[float], nodes: Sequence[int]) -> int:
        graph = self.graph
        return graph.add(*(graph.scaled(weight, node) for weight, node in zip(weights, nodes, strict=True) if weight))

    def table(self) -> OperationTable:
        operations = [Operation(codes.FEED, variable, *place) for place, variable in self._fed.items()]
        operations += [Operation(codes.TAP, variable, number) for number, variable in enumerate(self._taps.values())]
        done: set[int] = set()

        def compute(roots: Sequence[int]) -> None:
            fresh = [node for node in self.graph.needed(roots) if node not in done]
            done.update(fresh)
            for node in fresh:
                code, first, second = self.graph.nodes[node]
                operations.append(Operation(code, node, first, second))

        for statement in in_order(self.graph, self._statements, self._entered):
            if isinstance(statement, Equation):
                root = self.clipped(statement.root, statement.low, statement.high)
                compute([root])
                operations.append(Operation(codes.COPY, statement.variable, root))
            else:
                compute(statement.given)
                routine = statement.routine
                operations += [Operation(codes.GIVE, n, routine, node) for n, node in enumerate(statement.given)]
                operations.append(Operation(codes.CALL, 0, routine))
                operations += [Operation(codes.TAKE, node, routine, n) for n, node in enumerate(statement.made)]
        for ending in self._endings:
            compute([ending.first])
            operations.append(ending)
        return OperationTable(
            operations=tuple(operations),
            values=self.graph.values,
            states=self._states,
            routines=self._routines,
            feeds=self._feeds,
            preview=max((ahead for _, ahead in self._fed), default=0),
            records=self._records,
            lines=self._lines,
            taps=list(self._taps),
        )

    def _entered(self, routine: Routine) -> int:
        self._routines["", f"algebraic loop {len(self._routines)}"] = routine
        return len(self._routines) - 1
