"""What a node of a network may do with the values that it reads."""

import math
from typing import Literal, get_args

# "positive" is max(z, 0). "sign" is z held between -1 and 1, of a sum so steep that it is nearly always at one of them.
NodeKind = Literal["sum", "product", "abs", "positive", "sign", "tanh"]
KINDS: tuple[NodeKind, ...] = get_args(NodeKind)
SUM, PRODUCT, ABS, POSITIVE, SIGN, TANH = range(len(KINDS))


def shaped(kind: int, total: float) -> tuple[float, float]:
    """A node's value, and its slope by the weighted sum. The compiled code is made from this too."""
    if kind == SUM:
        return total, 1.0
    if kind == TANH:
        value = math.tanh(total)
        return value, 1 - value * value
    if kind == SIGN:
        return (total, 1.0) if abs(total) < 1 else (math.copysign(1.0, total), 0.0)
    if total > 0:
        return total, 1.0
    if kind == ABS and total < 0:
        return -total, -1.0
    return 0.0, 0.0
