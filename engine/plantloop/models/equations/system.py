"""Typed equations as a graph, with their states, inputs and outputs. Building one loads no heavy library."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from plantloop.core.errors import LimitError, SettingsError
from plantloop.core.expression import Chain, FunctionCall, Name, Node, Number, Power
from plantloop.core.numbers import SECONDS_IN, counted, labelled, listed, round_down
from plantloop.core.values import Floats
from plantloop.models.equations import operations as op
from plantloop.models.equations.graph import Graph, Origin
from plantloop.models.equations.source import (
    Formula,
    ParsedEquations,
    Statement,
    TextFault,
    full_stop,
    read_source,
    suggestion,
)

_OPERATORS = {"+": op.ADD, "-": op.SUBTRACT, "*": op.MULTIPLY, "/": op.DIVIDE}
# With the number of arguments; None is two or more.
FUNCTIONS = dict.fromkeys((*op.UNARY, "log10", "sinh", "cosh", "step"), 1) | {"min": None, "max": None, "clip": 3}
_VARIABLES = ("state", "input", "disturbance")


@dataclass(frozen=True)
class Quantity:
    """`value` is the nominal one, and `typed` the text's. The range is a state's domain, or an input's limits."""

    name: str
    kind: str
    node: int
    unit: str
    value: float
    typed: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def label(self) -> str:
        return labelled(self.name, self.unit)

    @property
    def has_range(self) -> bool:
        return math.isfinite(self.high - self.low)

    @property
    def size(self) -> float:
        """What counts as a large change."""
        return self.high - self.low if self.has_range else max(abs(self.value), abs(self.typed)) or 1.0

    @property
    def small_move(self) -> float:
        """A round step of up to a twentieth of the size, which stays within the range both ways if there is room."""
        room = min(self.value - self.low, self.high - self.value)
        return round_down(min(self.size / 20, room / 4 if room > 1e-6 * self.size else math.inf))

    @property
    def domain(self) -> tuple[float, float]:
        """The range, or if none was typed, half the value to each side of it."""
        if self.has_range:
            return self.low, self.high
        reach = self.size / 2 if self.value else self.size
        return max(self.value - reach, self.low), min(self.value + reach, self.high)


def nodes_of(quantities: Iterable[Quantity]) -> list[int]:
    return [quantity.node for quantity in quantities]


def values_of(quantities: Iterable[Quantity]) -> Floats:
    return np.array([quantity.value for quantity in quantities])


def sizes_of(quantities: Iterable[Quantity]) -> Floats:
    return np.array([quantity.size for quantity in quantities])


def domain_of(quantities: Iterable[Quantity]) -> tuple[Floats, Floats]:
    low, high = np.array([quantity.domain for quantity in quantities]).reshape(-1, 2).T
    return low, high


class EquationSystem:
    """dx/dt = `rates`, per second. `values` replace the typed ones, and `free` constants stay variables."""

    def __init__(
        self,
        text: str | ParsedEquations,
        values: Mapping[str, float] | None = None,
        free: Collection[str] = (),
        graph: Graph | None = None,
    ) -> None:
        self.source = source = read_source(text) if isinstance(text, str) else text
        source.check()
        self.graph = graph or Graph()
        self._values = values or {}
        self._free = free
        self.named: dict[str, Quantity] = {}
        self._variables: list[int] = []
        for statement in source.defined.values():
            self.named[statement.name] = self._quantity(statement)
        self.states, self.inputs, self.disturbances, self.constants = (
            [self.named[statement.name] for statement in source.of_kind(kind)] for kind in (*_VARIABLES, "constant")
        )
        typed = {rate.name: self._built(rate, rate.value) for rate in source.of_kind("rate")}
        self.graph.origin = None
        self.rates = [self.graph.scaled(1 / SECONDS_IN[source.time_unit], typed[state.name]) for state in self.states]
        chosen = [(self.named[output.name], output.unit) for output in source.of_kind("output")]
        self.outputs = [replace(output, unit=unit or output.unit) for output, unit in chosen] or self.states
        self.named |= {output.name: output for output in self.outputs}
        if not source.problems:
            self._check_values()
        source.check()

    def spans_through(self, slopes: Floats) -> Floats:
        """How far the states' domains take signals that have these slopes, a row for each."""
        low, high = domain_of(self.states)
        return np.abs(slopes) @ (high - low)

    @property
    def motion(self) -> dict[int, int]:
        """Each state's rate, for `Graph.along`."""
        return dict(zip(nodes_of(self.states), self.rates, strict=True))

    def find(self, name: str, purpose: str, among: Sequence[Quantity] | None = None) -> Quantity:
        known = self.named if among is None else {quantity.name: quantity for quantity in among}
        if name not in known:
            hint = suggestion(name, known)
            raise SettingsError(full_stop(f"{purpose}: '{name}' is not one of {listed(known, 20) or 'none'}{hint}"))
        return known[name]

    def _quantity(self, statement: Statement) -> Quantity:
        graph = self.graph
        node = self._built(statement, statement.value)
        bounds = [self._built(statement, formula) for formula in statement.bounds or ()]
        is_settable = statement.kind in (*_VARIABLES, "constant")
        for fixed in [*bounds, node] if is_settable else bounds:
            if graph.depends(fixed, self._variables):
                reason = f"the value and the range of {statement.name} may use only numbers and constants"
                self.source.complain(statement.start, len(statement.name), reason)
        low, high = [graph.values[bound] for bound in bounds] or (-math.inf, math.inf)
        if not low < high:
            self.source.complain(
                statement.start, len(statement.name), f"the range of {statement.name} must go from low to high"
            )
        middle = (low + high) / 2 if math.isfinite(high - low) else 0.0
        typed = graph.values[node] if statement.value else middle
        value = self._values.get(statement.name, typed) if is_settable else typed
        if not math.isfinite(typed):
            value = typed
        elif statement.kind in _VARIABLES or statement.name in self._free:
            node = graph.variable(value)
            if statement.kind in _VARIABLES:
                self._variables.append(node)
        elif value != typed:
            node = graph.number(value)
        return Quantity(statement.name, statement.kind, node, statement.unit, value, typed, low, high)

    def _built(self, statement: Statement, formula: Formula | None) -> int:
        return self._node(formula.tree, statement, formula.start) if formula else self.graph.zero

    def _node(self, tree: Node, statement: Statement, start: int) -> int:
        graph = self.graph

        def parts(*trees: Node) -> list[int]:
            made = [self._node(part, statement, start) for part in trees]
            graph.origin = Origin(statement.line, statement.subject, tree)
            return made

        match tree:
            case Number(value):
                return graph.number(value)
            case Name(name):
                if name in self.named:
                    return self.named[name].node
                return graph.number(math.pi if name == "pi" else math.inf)
            case Power(base, exponent):
                return graph.make(op.POWER, *parts(base, exponent))
            case Chain(operands):
                total, *others = parts(*(operand.node for operand in operands))
                for operand, node in zip(operands[1:], others, strict=True):
                    total = graph.make(_OPERATORS[operand.operator], total, node)
                return total
            case FunctionCall(function, argument, position, more):
                arguments = parts(argument, *more)
                count = FUNCTIONS.get(function, 0)
                if len(arguments) == count or (count is None and more):
                    return self._call(function, arguments)
                reason = f"{function} takes {counted(count, 'argument') if count else 'two or more arguments'}"
                if function in self.source.defined and count == 0:
                    reason = f"write a product with '*', as in {function}*(...)"
                elif count == 0:
                    hint = suggestion(function, FUNCTIONS) or f"; there are {listed(FUNCTIONS)}"
                    reason = f"there is no function '{function}'{hint}"
                self.source.complain(start + position, len(function), f"in {statement.subject}, {reason}")
                return graph.one

    def _call(self, function: str, arguments: list[int]) -> int:
        graph = self.graph
        first = arguments[0]
        match function:
            case "min" | "max":
                return reduce(lambda a, b: graph.make(op.MIN if function == "min" else op.MAX, a, b), arguments)
            case "clip":
                return graph.make(op.MIN, graph.make(op.MAX, first, arguments[1]), arguments[2])
            case "log10":
                return graph.scaled(1 / math.log(10), graph.make(op.LOG, first))
            case "step":
                return graph.scaled(0.5, graph.add(graph.one, graph.make(op.SIGN, first)))
            case "sinh" | "cosh":
                up, down = graph.make(op.EXP, first), graph.make(op.EXP, graph.scaled(-1, first))
                return graph.scaled(0.5, graph.make(op.ADD if function == "cosh" else op.SUBTRACT, up, down))
        return graph.make(op.UNARY[function], first)

    def _check_values(self) -> None:
        if failure := self.graph.failure([*nodes_of(self.named.values()), *self.rates]):
            origin, reason = failure
            statement = next((s for s in self.source.statements if origin and s.subject == origin.subject), None)
            where = "given" if self._values else "typed"
            start, length = (statement.start, len(statement.name)) if statement else (0, 1)
            self.source.complain(start, length, f"at the {where} values, {origin or 'a term'} {reason}")


def problems_in(text: str) -> list[TextFault]:
    """All that is wrong with the text, quickly enough to mark as it is typed."""
    source = read_source(text)
    try:
        EquationSystem(source)
    except LimitError as error:
        source.complain(0, 1, str(error).rstrip("."))
    except ValueError:
        if not source.problems:
            raise
    return sorted(source.problems)
