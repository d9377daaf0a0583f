"""The compiled halves of `routines.py`. Import this late: it loads numba."""

from typing import Any

import numpy as np
from numba import njit

from plantloop.core.kernel_cache import built_from
from plantloop.core.values import Floats
from plantloop.operations import calling, routine
from plantloop.operations.calling import kernel, matrix, vector
from plantloop.operations.routine import DONE, LIMITED_PASSES

built_from(__name__, calling.__name__, routine.__name__)


@kernel
def along_curve(layout: Any) -> int:
    given, made, knots, heights = vector(layout, 0), vector(layout, 1), vector(layout, 2), vector(layout, 3)
    x, left, right = given[0], 0, len(knots) - 1
    while right - left > 1:
        middle = (left + right) // 2
        if knots[middle] < x:
            left = middle
        else:
            right = middle
    made[0] = heights[left] + (x - knots[left]) * (heights[right] - heights[left]) / (knots[right] - knots[left])
    return DONE


@kernel
def solve_within_limits(layout: Any) -> int:
    given, moves, direct, inverse = vector(layout, 0), vector(layout, 1), matrix(layout, 2), matrix(layout, 3)
    size, is_limited = len(moves), False
    lows, highs = size, 2 * size
    for i in range(size):
        move = 0.0
        for j in range(size):
            move += inverse[i, j] * given[j]
        moves[i] = min(max(move, given[lows + i]), given[highs + i])
        is_limited |= not given[lows + i] < move < given[highs + i]
    for _ in range(LIMITED_PASSES if is_limited else 0):
        change = 0.0
        for i in range(size):
            move = given[i]
            for j in range(size):
                if j != i:
                    move += direct[i, j] * moves[j]
            move = min(max(move / (1 - direct[i, i]), given[lows + i]), given[highs + i])
            change += abs(move - moves[i])
            moves[i] = move
        if change == 0:
            break
    return DONE


@njit(forceinline=True)
def _sparse_product(starts: np.ndarray, columns: np.ndarray, weights: Floats, factor: Floats, product: Floats) -> None:
    entry = np.uint64(0)
    for row in range(len(product)):
        total, end = 0.0, np.uint64(starts[row + 1])
        while entry < end:
            total += weights[entry] * factor[columns[entry]]
            entry += np.uint64(1)
        product[row] = total


@njit(forceinline=True)
def _gather(past: Floats, places: np.ndarray, now: int, taps: Floats, count: int) -> None:
    # Unsigned indices spare numba a test for a negative one.
    mask = np.uint64(len(past) - 1)
    for tap in range(count):
        taps[tap] = past[(np.uint64(now) + places[tap]) & mask]


@kernel
def advance_system(layout: Any) -> int:
    given, made = vector(layout, 0), vector(layout, 1)
    known, following, past = vector(layout, 2), vector(layout, 3), vector(layout, 4)
    now, places, direct_taps = vector(layout, 5), vector(layout, 6, np.uint64), vector(layout, 7, np.int64)[0]
    order, start, mask = len(following), int(now[0]), len(past) - 1
    # Plain loops compile many times faster than assignments to slices.
    for source in range(len(given)):
        past[(start + source) & mask] = given[source]
    _gather(past, places, start, known[order:], len(places))
    _sparse_product(vector(layout, 8, np.uint32), vector(layout, 9, np.uint32), vector(layout, 10), known, following)
    for state in range(order):
        known[state] = following[state]
    now[0] = start = (start + len(given)) & mask
    _gather(past, places, start, known[order:], direct_taps)
    _sparse_product(vector(layout, 11, np.uint32), vector(layout, 12, np.uint32), vector(layout, 13), known, made)
    return DONE
