"""The compiled half of `MpcRoutine`. Import this late: it loads numba."""

from typing import Any

import numpy as np
from numba import njit

from plantloop.core.kernel_cache import built_from
from plantloop.core.values import Floats
from plantloop.operations import calling, routine
from plantloop.operations.calling import kernel, matrix, vector
from plantloop.operations.routine import DECLINED, DONE

built_from(__name__, calling.__name__, routine.__name__)

# The solver's own, so that both take the same limits for met.
_TOLERANCE = 1e-10


@njit(cache=True, fastmath={"reassoc", "contract"})
def _times(left: Floats, right: Floats) -> Floats:
    product = np.empty(len(left))
    for i in range(len(left)):
        total = 0.0
        for j in range(len(right)):
            total += left[i, j] * right[j]
        product[i] = total
    return product


@njit(cache=True)
def _is_least(bounds: Floats, rows: Floats, sides: Floats, inverse: Floats, found: Floats) -> bool:
    """Find the least |s| on the active limits, and say whether it meets Karush, Kuhn and Tucker's conditions.

    `bounds` holds the upper and then the lower.
    """
    count, active = len(rows), 0
    found[:] = 0.0
    for row in range(count):
        if sides[row]:
            bound = bounds[row] if sides[row] > 0 else bounds[count + row]
            for j in range(len(found)):
                found[j] += bound * inverse[active, j]
            active += 1
    reached, multipliers = _times(rows, found), _times(inverse[:active], found)
    active = 0
    for row in range(count):
        if not bounds[count + row] - _TOLERANCE <= reached[row] <= bounds[row] + _TOLERANCE:
            return False
        if sides[row]:
            # An upper limit can only push s down, and a lower one up.
            if sides[row] * multipliers[active] > 0:
                return False
            active += 1
    return True


@kernel
def move_as_before(layout: Any) -> int:
    given, moves, known = vector(layout, 0), vector(layout, 1), vector(layout, 2)
    estimate, correction, bounds = vector(layout, 3), vector(layout, 4), matrix(layout, 5)
    aim, advance, correct = matrix(layout, 6), matrix(layout, 7), matrix(layout, 8)
    target_rows, target_sides, target_inverse = matrix(layout, 9), vector(layout, 10), matrix(layout, 11)
    limit_rows, limit_sides, limit_inverse = matrix(layout, 12), vector(layout, 13), matrix(layout, 14)
    limit_offsets, aim_offsets, is_all_on = vector(layout, 15), vector(layout, 16), vector(layout, 17)
    states, count = len(estimate), len(moves)
    if not (is_all_on[0] and np.isfinite(given.sum())):
        return DECLINED
    for n in range(states):
        known[n] = estimate[n]
    for n in range(len(given)):
        known[states + n] = given[n]
    if len(target_rows):
        shift = np.empty(target_rows.shape[1])
        if not _is_least(_times(aim, known) + aim_offsets, target_rows, target_sides, target_inverse, shift):
            return DECLINED
        for n in range(len(shift)):
            known[states + len(given) + n] = shift[n]
    found = _times(advance, known)
    if not _is_least(found[states + count :] + limit_offsets, limit_rows, limit_sides, limit_inverse, correction):
        return DECLINED
    for n in range(states):
        estimate[n] = found[n]
    corrections = _times(correct, correction)
    for n in range(count):
        last, low, high, rate = given[int(bounds[n, 0])], bounds[n, 1], bounds[n, 2], bounds[n, 3]
        move = min(max(found[states + n] + corrections[n], low), high)
        moves[n] = min(max(move, last - rate), last + rate)
    return DONE
