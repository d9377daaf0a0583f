"""The simulator's routines as loops: a curve, an algebraic loop with limits, a large system and a delay line."""

from collections.abc import Sequence

from plantloop.export.code import (
    ZERO,
    Assignment,
    Conditional,
    CurveLookup,
    Expression,
    IfElse,
    Infix,
    Instruction,
    Numeral,
    Repeat,
    Symbol,
    applied,
)
from plantloop.export.listing import IS_STARTING
from plantloop.operations.routine import LIMITED_PASSES

ROW, COLUMN, SWEEP, PIECE = (Symbol(name, kind="integer") for name in ("i", "j", "sweep", "piece"))
TOTAL = Symbol("total")
_IS_LIMITED = Symbol("is_limited", kind="flag")


def filled(array: Symbol, entries: Sequence[Expression]) -> list[Instruction]:
    return [Assignment(array.at(place), entry) for place, entry in enumerate(entries)]


def along_curve(target: Symbol, knots: Symbol, heights: Symbol, x: Expression) -> CurveLookup:
    """Straight between rising knots, and straight on past the ends."""
    rise, run = heights.at(PIECE + 1) - heights.at(PIECE), knots.at(PIECE + 1) - knots.at(PIECE)
    search = Repeat(ROW, 1, knots.size - 1, (IfElse(Infix("<", knots.at(ROW), x), (Assignment(PIECE, ROW),)),))
    height = Assignment(target, heights.at(PIECE) + (x - knots.at(PIECE)) * rise / run, defines=True)
    first = Assignment(PIECE, Numeral(0))
    return CurveLookup(target, knots, heights, x, (first, search, height) if knots.size > 2 else (first, height))


def _added_to_total(matrix: Symbol, vector: Symbol) -> Repeat:
    return Repeat(COLUMN, 0, vector.size, (Assignment(TOTAL, TOTAL + matrix.at(ROW, COLUMN) * vector.at(COLUMN)),))


def product(target: Symbol, *factors: tuple[Symbol, Symbol]) -> Repeat:
    """target = the sum of each matrix times its vector."""
    sums = (_added_to_total(matrix, vector) for matrix, vector in factors)
    return Repeat(ROW, 0, target.size, (Assignment(TOTAL, ZERO), *sums, Assignment(target.at(ROW), TOTAL)))


def within_limits(
    moves: Symbol, asked: Symbol, lows: Symbol, highs: Symbol, direct: Symbol, inverse: Symbol
) -> list[Instruction]:
    """moves = clip(asked + direct moves), as `SolveWithinLimits` finds it."""
    low, high = lows.at(ROW), highs.at(ROW)
    is_at_a_limit = Infix("or", Infix("<=", TOTAL, low), Infix("<=", high, TOTAL))
    exact = (
        Assignment(TOTAL, ZERO),
        _added_to_total(inverse, asked),
        Assignment(moves.at(ROW), applied("clip", TOTAL, low, high)),
        IfElse(is_at_a_limit, (Assignment(_IS_LIMITED, Numeral(True)),)),
    )
    of_another = IfElse(Infix("!=", COLUMN, ROW), _added_to_total(direct, moves).body)
    one_move = (
        Assignment(TOTAL, asked.at(ROW)),
        Repeat(COLUMN, 0, moves.size, (of_another,)),
        Assignment(moves.at(ROW), applied("clip", TOTAL / (Numeral(1.0) - direct.at(ROW, ROW)), low, high)),
    )
    return [
        Assignment(_IS_LIMITED, Numeral(False)),
        Repeat(ROW, 0, moves.size, exact),
        IfElse(_IS_LIMITED, (Repeat(SWEEP, 0, LIMITED_PASSES, (Repeat(ROW, 0, moves.size, one_move),)),)),
    ]


def earlier(line: Symbol, head: Symbol, scans: int) -> Expression:
    """The line is a ring, whose `head` is where this scan's value goes."""
    return line.at((head + (line.size - scans)) % line.size)


def pushed(line: Symbol, head: Symbol, value: Expression, can_start: bool) -> list[Instruction]:
    advance = Assignment(head.next, Conditional(Infix("<", head, Numeral(line.size - 1)), head + 1, Numeral(0)))
    push = Assignment(line.at(head), value)
    if not can_start:
        return [push, advance]
    return [IfElse(IS_STARTING, (Repeat(ROW, 0, line.size, (Assignment(line.at(ROW), value),)),), (push,)), advance]
