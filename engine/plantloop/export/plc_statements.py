"""A scan's statements, rewritten in what every PLC has and so that none of them can fault.

C lets a division by zero give NaN, and tests for that afterwards. Some PLCs stop on it, and their LIMIT may hide a NaN.
So an argument that is outside its function's domain is replaced beforehand, and `IS_DEFINED` is cleared.
"""

from collections.abc import Iterable
from functools import reduce

from plantloop.export.code import (
    ZERO,
    Applied,
    ArrayEntry,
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
    parts_of,
)
from plantloop.export.listing import IS_SOUND

IS_DEFINED = Symbol("is_defined", kind="flag")
_ONE, _TWO = Numeral(1.0), Numeral(2.0)
_LOGIC, _COMPARISONS = ("and", "or"), ("<", "<=", "==", "!=")
# Written as products, since EXPT of a negative base differs between PLCs.
_SMALL_POWERS = range(2, 9)
# Beyond this, tanh is 1 in double precision.
_TANH_IS_FLAT = 20.0


class FaultlessStatements:
    def __init__(self) -> None:
        self.guard_count = 0

    def of(self, instructions: Iterable[Instruction]) -> tuple[Instruction, ...]:
        return tuple(each for instruction in instructions for each in self._rewritten(instruction))

    def _rewritten(self, instruction: Instruction) -> list[Instruction]:
        before: list[Instruction] = []
        match instruction:
            case CurveLookup():
                return list(self.of(instruction.steps))
            case Assignment(target, Conditional(flag, if_so, otherwise)):
                return self._rewritten(IfElse(flag, (Assignment(target, if_so),), (Assignment(target, otherwise),)))
            case Assignment(target, value):
                value = self._flag(value, before) if _is_flag(target) else self._number(value, before)
                if target == IS_SOUND and self.guard_count:
                    value = Infix("and", IS_DEFINED, value)
                return [*before, Assignment(target, value)]
            case IfElse(flag, if_so, otherwise):
                flag = self._flag(flag, before)
                return [*before, IfElse(flag, self.of(if_so), self.of(otherwise))]
            case Repeat(counter, first, stop, body):
                return [Repeat(counter, first, stop, self.of(body))]
        raise TypeError(instruction)

    def _flag(self, expression: Expression, before: list[Instruction]) -> Expression:
        match expression:
            case Infix(operator, left, right) if operator in _LOGIC:
                return Infix(operator, self._flag(left, before), self._flag(right, before))
            case Infix(operator, left, right) if operator in _COMPARISONS:
                return Infix(operator, self._number(left, before), self._number(right, before))
            case Applied("finite", (argument,)):
                return applied("finite", self._number(argument, before))
            case Applied("max" | "min" as function, (left, right)) if _is_flag(expression):
                return self._flag(Infix("or" if function == "max" else "and", left, right), before)
        return expression if _is_flag(expression) else Infix("!=", self._number(expression, before), ZERO)

    def _number(self, expression: Expression, before: list[Instruction]) -> Expression:
        """What must be worked out first is added to `before`."""
        if _is_flag(expression):
            return Conditional(self._flag(expression, before), _ONE, ZERO)
        match expression:
            case Infix("/", left, right) if not _is_constant(right):
                return self._number(left, before) / self._guarded(right, "/", before)
            case Infix(operator, left, right):
                return Infix(operator, self._number(left, before), self._number(right, before))
            case Conditional() if _may_fault(expression):
                # SEL would work out both sides.
                choice = self._local("choice")
                before += self._rewritten(Assignment(choice, expression))
                return choice
            case Conditional(flag, if_so, otherwise):
                return Conditional(self._flag(flag, before), *(self._number(x, before) for x in (if_so, otherwise)))
            case Applied():
                return self._function(expression, before)
        return expression

    def _function(self, call: Applied, before: list[Instruction]) -> Expression:
        match call.function, call.arguments:
            case "sqrt" | "log" | "asin" | "acos", (x,):
                return applied(call.function, self._guarded(x, call.function, before))
            case "pow", (x, Numeral(power)) if abs(power) in _SMALL_POWERS:
                product = reduce(Expression.__mul__, [x] * int(abs(power)))
                return self._number(product if power > 0 else _ONE / product, before)
            case "pow", (x, Numeral(power)) if power == int(power):
                size = applied("pow", self._guarded(applied("abs", x), "log" if power < 0 else "sqrt", before), power)
                return self._number(applied("sign", x), before) * size if power % 2 else size
            case "pow", (x, power):
                like = "sqrt" if isinstance(power, Numeral) and power.value > 0 else "log"
                return applied("pow", self._guarded(x, like, before), self._number(power, before))
            case "sign", (x,):
                at_most_zero = Conditional(Infix("<", x, ZERO), Numeral(-1.0), ZERO)
                return self._number(Conditional(Infix("<", ZERO, x), _ONE, at_most_zero), before)
            case "tanh", (x,):
                growth = applied("exp", _TWO * applied("clip", self._number(x, before), -_TANH_IS_FLAT, _TANH_IS_FLAT))
                return _ONE - _TWO / (growth + _ONE)
            case "chain", (a, b) if _may_fault(call):
                return self._number(Conditional(Infix("==", b if _may_fault(a) else a, ZERO), ZERO, a * b), before)
            case "chain", (a, b):
                return self._number(a * b, before)
        return Applied(call.function, tuple(self._number(argument, before) for argument in call.arguments))

    def _guarded(self, argument: Expression, function: str, before: list[Instruction]) -> Symbol:
        value = self._number(argument, before)
        x = self._local("divisor" if function == "/" else "argument")
        outside = {"/": Infix("==", x, ZERO), "sqrt": Infix("<", x, ZERO), "log": Infix("<=", x, ZERO)}
        is_outside = outside.get(function, Infix("<", _ONE, applied("abs", x)))
        before.append(Assignment(x, value))
        before.append(IfElse(is_outside, (Assignment(x, _ONE), Assignment(IS_DEFINED, Numeral(False)))))
        return x

    def _local(self, word: str) -> Symbol:
        """The space tells it from every name in the listing, until the printer makes it an identifier."""
        self.guard_count += 1
        return Symbol(f"{word} {self.guard_count}")


def _is_flag(expression: Expression) -> bool:
    match expression:
        case Symbol(kind="flag") | ArrayEntry(Symbol(kind="flag")) | Numeral(bool()) | Applied("finite"):
            return True
        case Infix(operator):
            return operator in _LOGIC + _COMPARISONS
        case Applied("max" | "min", arguments):
            return all(map(_is_flag, arguments))
    return False


def _is_constant(expression: Expression) -> bool:
    symbols = (part for part in parts_of([expression]) if isinstance(part, Symbol))
    return all(symbol.home == "constant" or symbol.kind == "integer" for symbol in symbols)


def _may_fault(expression: Expression) -> bool:
    for part in parts_of([expression]):
        match part:
            case Infix("/", _, divisor) if not _is_constant(divisor):
                return True
            case Applied("sqrt" | "log" | "asin" | "acos" | "pow"):
                return True
    return False
