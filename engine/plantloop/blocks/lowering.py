"""What a block is given to write its operations with."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

from plantloop.blocks.signals import DISTURBANCE, Operand, terminal
from plantloop.operations.builder import TableBuilder
from plantloop.operations.routine import Routine
from plantloop.operations.table import Key

Rest = Mapping[str, float]
AT_REST = "at rest"


def at_rest(operand: Operand, rest: Rest) -> float:
    return rest[operand] if isinstance(operand, str) else operand


class Travel(NamedTuple):
    """What a plant's input can be given, in its own units. The rate is per unit of time."""

    low: float = -math.inf
    high: float = math.inf
    rate: float = math.inf


class Conditions(NamedTuple):
    """Under which a diagram runs. `travels` are by the moves' signals. Manual costs time, so it must be asked for."""

    step: float
    travels: Mapping[str, Travel] = {}
    anti_windup: bool = True
    allows_manual: bool = False


class Lowering(TableBuilder):
    """A signal is carried as its departure from its value at `rest`, so that a loop at rest stays exactly there.

    Linear blocks need only the departures. The others work on values, which `value` and `define_value` convert.
    """

    def __init__(self, conditions: Conditions, rest: Rest, running: Mapping[Key, Routine] | None = None) -> None:
        super().__init__(conditions.step, running)
        self.conditions, self.rest = conditions, rest
        # For a signal that a limit or a select has cut back: by how much. Anti-windup reads these.
        self.excesses: list[tuple[str, int]] = []
        # For a move: the value of the demand that would have given it.
        self.taken: dict[str, int] = {}
        # For a signal: how far it goes, in a steady state, for each unit of each signal that it is made from.
        self.slopes: dict[str, dict[str, float]] = {}
        # For a move: the signal that asks for it.
        self.demands: dict[str, str] = {}
        # For a name that stands for several moves among the demands and the gaps: those moves.
        self.joint_moves: dict[str, list[str]] = {}
        # For a move in manual: how far its demand, without the bias, is from the operator's value.
        self.gaps: dict[str, int] = {}
        # The moves whose bias fades after manual, and the PIDs that follow the operator meanwhile. See `handover`.
        self.fading: set[str] = set()
        self.following: set[str] = set()
        # For a signal that is offered to a select: 1 if the lowest is chosen, and -1 if the highest.
        self.losing_sides: dict[str, int] = {}
        self.afterwards: list[Callable[[], None]] = []

    def departure(self, operand: Operand) -> int:
        return self.signal(operand) if isinstance(operand, str) else self.graph.zero

    def value(self, operand: Operand) -> int:
        return self.graph.add(self.departure(operand), self.resting(operand))

    def resting(self, operand: Operand) -> int:
        """Its value at rest."""
        if isinstance(operand, str):
            return self.constant(operand, AT_REST, self.rest[operand])
        return self.graph.number(operand)

    def define_value(self, name: str, value: int) -> None:
        self.define(name, self.graph.subtract(value, self.resting(name)))

    def foreseen(self, name: str, scans: int) -> int:
        """The value of one of the plant's disturbances so many scans ahead. Of any other signal, its value now."""
        found = terminal(name)
        if not (found and found.kind == DISTURBANCE):
            return self.value(name)
        return self.graph.add(self.fed(name, scans), self.resting(name))

    def bound(self, limit: Operand | None, signal: str, name: str) -> int | None:
        """A limit on a signal as a departure, or None if it is no limit. A fixed one is a constant with this name."""
        if limit is None or math.isinf(at_rest(limit, self.rest)):
            return None
        level = self.resting(limit) if isinstance(limit, str) else self.constant(signal, name, limit)
        return self.graph.add(self.departure(limit), self.graph.subtract(level, self.resting(signal)))

    def is_manual(self, move: str) -> int:
        """1 or 0."""
        if move in self.joint_moves:
            return reduce(self.graph.multiply, map(self.is_manual, self.joint_moves[move]))
        return self.state(move, "is manual") if self.conditions.allows_manual else self.graph.zero

    def by_hand(self, move: str) -> int:
        """The operator's value of its command, as a departure."""
        return self.state(move, "by hand")

    def push(self, source: str, signal: str) -> float:
        """How far a lasting change in one signal drives another, without going round any loop."""
        known = {source: 1.0}

        def reached(name: str) -> float:
            if name not in known:
                known[name] = 0.0
                known[name] = sum(slope * reached(other) for other, slope in self.slopes.get(name, {}).items())
            return known[name]

        return reached(signal)
