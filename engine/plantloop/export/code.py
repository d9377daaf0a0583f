"""The expressions and statements of exported code, in no language. They are what C and Structured Text both have."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from plantloop.core.values import Floats

if TYPE_CHECKING:
    from plantloop.blocks.mpc import Mpc

ValueKind = Literal["real", "integer", "flag"]
# - constant: it has a `value`;
# - local: it is assigned in each scan before it is read;
# - given, made: the scan's inputs and its results, which the frame round it holds;
# - memory: what the last scan that counted left. A scan only reads it, and writes the same name in `next`;
# - line: a delay line. There is one copy, since a scan writes only the entry that no tap reads.
Home = Literal["constant", "local", "given", "made", "memory", "next", "line"]


class Expression:
    """Python's operators build larger ones. A float is a real, and an int an index."""

    def __add__(self, other: "Operable") -> "Infix":
        return Infix("+", self, _expression(other))

    def __sub__(self, other: "Operable") -> "Infix":
        return Infix("-", self, _expression(other))

    def __mul__(self, other: "Operable") -> "Infix":
        return Infix("*", self, _expression(other))

    def __truediv__(self, other: "Operable") -> "Infix":
        return Infix("/", self, _expression(other))

    def __mod__(self, other: "Operable") -> "Infix":
        return Infix("%", self, _expression(other))


Operable = Expression | float


@dataclass(frozen=True)
class Numeral(Expression):
    value: float | int | bool


@dataclass(frozen=True)
class Symbol(Expression):
    """The name is in lower case, and a printer may put a constant's in capitals. An array has a `shape`, from 0."""

    name: str
    home: Home = "local"
    kind: ValueKind = "real"
    shape: tuple[int, ...] = ()
    meaning: str = field(default="", compare=False)
    value: float | np.ndarray | None = field(default=None, compare=False)

    def at(self, *indices: Operable) -> "ArrayEntry":
        return ArrayEntry(self, tuple(map(_expression, indices)))

    @property
    def next(self) -> "Symbol":
        return Symbol(self.name, "next", self.kind, self.shape, self.meaning)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape, dtype=int))


@dataclass(frozen=True)
class ArrayEntry(Expression):
    array: Symbol
    indices: tuple[Expression, ...]


@dataclass(frozen=True)
class Infix(Expression):
    """One of + - * / % < <= == != and or. Keep the order in which it is worked out, since rounding depends on it."""

    operator: str
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Applied(Expression):
    """The functions are:

    - negative, and finite, which is a flag;
    - min, max and clip(x, low, high), which give their first argument if any is not a number;
    - abs, sign, sqrt, exp, log, sin, cos, tan, asin, acos, atan, tanh and pow;
    - chain: a product that is 0 if either factor is, even if the other is infinite.
    """

    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True)
class Conditional(Expression):
    """Both sides may be worked out."""

    flag: Expression
    if_so: Expression
    otherwise: Expression


def applied(function: str, *arguments: Operable) -> Applied:
    return Applied(function, tuple(map(_expression, arguments)))


def _expression(given: Operable) -> Expression:
    return given if isinstance(given, Expression) else Numeral(given)


ZERO = Numeral(0.0)


@dataclass(frozen=True)
class Assignment:
    """One that `defines` its local is the only one to it, and is within no branch or loop."""

    target: Symbol | ArrayEntry
    value: Expression
    defines: bool = False


@dataclass(frozen=True)
class IfElse:
    flag: Expression
    if_so: tuple["Instruction", ...]
    otherwise: tuple["Instruction", ...] = ()


@dataclass(frozen=True)
class Repeat:
    """The counter goes from `first` to `stop` - 1."""

    counter: Symbol
    first: int
    stop: int
    body: tuple["Instruction", ...]


@dataclass(frozen=True)
class CurveLookup:
    """It defines its target. A printer that has no function for it prints the `steps`, which do the same."""

    target: Symbol
    knots: Symbol
    heights: Symbol
    x: Expression
    steps: tuple["Instruction", ...]


@dataclass(frozen=True, eq=False)
class MpcMove:
    """An MPC's estimate and optimisation. It is `given` an array, as `MpcRoutine` is, and writes the `moves`.

    What is `kept` in memory is its estimate and then its MVs' targets, as departures from `kept_at_rest`.
    """

    mpc: "Mpc"
    given: Symbol
    moves: Symbol
    kept: Symbol
    kept_at_rest: Floats


Instruction = Assignment | IfElse | Repeat | CurveLookup | MpcMove


def parts_of(roots: Iterable[Instruction | Expression]) -> Iterator[Instruction | Expression]:
    """The roots and all that is within them, in the order in which it is written."""
    waiting = list(roots)[::-1]
    while waiting:
        part = waiting.pop()
        yield part
        waiting += reversed(_within(part))


def _within(part: Instruction | Expression) -> tuple[Instruction | Expression, ...]:
    match part:
        case ArrayEntry():
            return part.array, *part.indices
        case Infix():
            return part.left, part.right
        case Applied():
            return part.arguments
        case Conditional():
            return part.flag, part.if_so, part.otherwise
        case Assignment():
            return part.target, part.value
        case IfElse():
            return part.flag, *part.if_so, *part.otherwise
        case Repeat():
            return part.counter, *part.body
        case CurveLookup():
            return part.steps
        case MpcMove():
            return part.given, part.moves, part.kept, part.kept.next
    return ()
