"""Models from typed expressions in s."""

import math

import numpy as np
from pydantic import ValidationError

from plantloop.core import limits
from plantloop.core.errors import ModelError
from plantloop.core.expression import Chain, FunctionCall, Name, Node, Number, Power, fault, parse_matrix
from plantloop.core.numbers import counted
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.linear.transfer_matrix import TransferMatrix, check_states

# While an expression is evaluated its dead time may be negative, so the parts are made without validation.
_part = TransferFunction.model_construct
# No plant has a gain, a time or a rate outside these, and products of such would overflow.
_SMALLEST = 1e-30
_LARGEST = 1e30


def parse_model(text: str) -> TransferMatrix:
    """A model from text such as "2*exp(-10*s)/(50*s+1)", with "," between columns and ";" between rows."""
    rows = parse_matrix(text)
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ModelError(
                f"Row {number} of the model has {counted(len(row), 'element')}, but row 1 has {len(rows[0])}."
            )
    try:
        with np.errstate(all="raise", under="ignore"):
            elements = [[_checked(_evaluate(node, text)) for node in row] for row in rows]
    except (ArithmeticError, np.linalg.LinAlgError, ValidationError):
        raise ModelError("The expression's numbers are too large or too small to compute with.") from None
    check_states([element for row in elements for element in row])
    return TransferMatrix.of(elements)


def _checked(element: TransferFunction) -> TransferFunction:
    if element.gain == 0:
        return TransferFunction(gain=0.0)
    if element.dead_time < -1e-12:
        raise ModelError("The dead time is negative, so the plant would answer before it is asked. Write exp(-L*s).")
    zeros, poles = list(element.zeros), list(element.poles)
    for zero in element.zeros:
        # A cancelled unstable pole stays, since it would still be there in the plant.
        if zero in poles and zero.real <= 0:
            zeros.remove(zero)
            poles.remove(zero)
    if len(zeros) > len(poles):
        raise ModelError("The model has more zeros than poles, so no plant can behave like it. Add a lag.")
    sizes = [abs(element.gain), element.dead_time or 1.0, *(abs(root) or 1.0 for root in (*zeros, *poles))]
    if not _SMALLEST < min(sizes) <= max(sizes) < _LARGEST:
        raise OverflowError
    dead_time = max(element.dead_time, 0.0)
    return TransferFunction(gain=element.gain, zeros=tuple(zeros), poles=tuple(poles), dead_time=dead_time)


def _evaluate(node: Node, text: str) -> TransferFunction:
    match node:
        case Number(number):
            return _part(gain=number)
        case Name("s"):
            return _part(gain=1.0, zeros=(0j,))
        case Name("pi"):
            return _part(gain=math.pi)
        case Name(name, position):
            raise fault(text, position, f"'{name}' is not known; use s, numbers, and exp(-L*s) for a dead time")
        case FunctionCall("exp", argument, position):
            return _exponential(_evaluate(argument, text), text, position)
        case FunctionCall(function, _, position):
            hint = "write a product with '*'" if function == "s" else "the only function is exp"
            raise fault(text, position, f"'{function}(...)' is not known; {hint}")
        case Power(Name("e"), exponent, position):
            return _exponential(_evaluate(exponent, text), text, position)
        case Power(base, exponent, position):
            return _power(_evaluate(base, text), _evaluate(exponent, text), text, position)
        case Chain(operands):
            total = _evaluate(operands[0].node, text)
            for operand in operands[1:]:
                value = _evaluate(operand.node, text)
                if operand.operator in "*/":
                    total *= _power(value, _part(gain=1.0 if operand.operator == "*" else -1.0), text, operand.position)
                else:
                    value *= _part(gain=1.0 if operand.operator == "+" else -1.0)
                    total = _sum(total, value, text, operand.position)
                limits.STATES.check(max(len(total.poles), len(total.zeros)), "The model")
            return total


def _is_constant(part: TransferFunction) -> bool:
    return not (part.zeros or part.poles or part.dead_time)


def _exponential(argument: TransferFunction, text: str, position: int) -> TransferFunction:
    if _is_constant(argument) or argument.gain == 0:
        return _part(gain=math.exp(argument.gain))
    if argument.zeros != (0j,) or argument.poles or argument.dead_time:
        raise fault(text, position, "exp takes only a dead time, as in exp(-10*s)")
    return _part(gain=1.0, dead_time=-argument.gain)


def _power(base: TransferFunction, exponent: TransferFunction, text: str, position: int) -> TransferFunction:
    power = exponent.gain
    if base.gain == 0 and power < 0:
        raise fault(text, position, "this divides by zero")
    if not _is_constant(exponent) or not (float(power).is_integer() or (_is_constant(base) and base.gain >= 0)):
        raise fault(text, position, "a power must be a whole number")
    if _is_constant(base):
        return _part(gain=base.gain**power)
    count = abs(int(power))
    limits.STATES.check(count * max(len(base.zeros), len(base.poles), 1), "The model")
    zeros, poles = (base.zeros, base.poles) if power > 0 else (base.poles, base.zeros)
    return _part(gain=base.gain**power, zeros=zeros * count, poles=poles * count, dead_time=base.dead_time * power)


def _sum(left: TransferFunction, right: TransferFunction, text: str, position: int) -> TransferFunction:
    if left.gain == 0 or right.gain == 0:
        return right if left.gain == 0 else left
    if not math.isclose(left.dead_time, right.dead_time, rel_tol=1e-12):
        raise fault(text, position, "terms with different dead times cannot be added; factor one dead time out")
    only_left = list(left.poles)
    only_right = []
    for pole in right.poles:
        if pole in only_left:
            only_left.remove(pole)
        else:
            only_right.append(pole)
    numerator = np.polyadd(
        left.gain * left.polynomial_of([*left.zeros, *only_right]),
        right.gain * right.polynomial_of([*right.zeros, *only_left]),
    )
    poles = _part(gain=1.0, poles=(*left.poles, *only_right), dead_time=left.dead_time)
    return TransferFunction.from_polynomials(numerator, [1.0]) * poles
