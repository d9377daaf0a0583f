"""The interpreter of a tape, and a stiff solver around it, compiled. Import this late: it loads numba."""

import numpy as np
from numba import njit

from plantloop.core.values import Floats
from plantloop.models.equations.operations import apply

_apply = njit(inline="always", error_model="numpy")(apply)

DONE, UNDEFINED, RAN_AWAY, STALLED = range(4)
_MOST_STEPS_A_SAMPLE = 20_000

# RODAS, the Rosenbrock method of order 4(3) in Hairer and Wanner, "Solving Ordinary Differential Equations II".
_GAMMA = 0.25
_A, _C = np.zeros((6, 5)), np.zeros((6, 5))
_A[1, :1] = 1.544
_A[2, :2] = 0.9466785280815826, 0.2557011698983284
_A[3, :3] = 3.314825187068521, 2.896124015972201, 0.9986419139977817
_A[4:, :4] = 1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895
_A[5, 4] = 1.0
_C[1, :1] = -5.6688
_C[2, :2] = -2.430093356833875, -0.2063599157091915
_C[3, :3] = -0.1073529058151375, -9.594562251023355, -20.47028614809616
_C[4, :4] = 7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616
_C[5, :5] = 8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054


@njit(cache=True, error_model="numpy")
def _run(code: np.ndarray, slots: Floats) -> None:
    for n in range(len(code)):
        slots[code[n, 0]] = _apply(code[n, 1], slots[code[n, 2]], slots[code[n, 3]])


@njit(cache=True)
def evaluate(
    code: np.ndarray, slots: Floats, arguments: np.ndarray, roots: np.ndarray, points: Floats, found: Floats
) -> None:
    for k in range(len(points)):
        for j in range(len(arguments)):
            slots[arguments[j]] = points[k, j]
        _run(code, slots)
        for j in range(len(roots)):
            found[k, j] = slots[roots[j]]


@njit(cache=True, error_model="numpy")
def _step(
    code: np.ndarray, slots: Floats, table: np.ndarray, x: Floats, h: float, work: Floats, pivots: np.ndarray
) -> bool:
    """One try. The rows of `work` are six stages, the new state, the rates, the Jacobian, and then its factors."""
    n, lu = len(x), 8 + len(x)
    for i in range(n):
        for j in range(n):
            work[lu + i, j] = (i == j) / (_GAMMA * h) - work[8 + i, j]
    for j in range(n):
        best = j
        for i in range(j + 1, n):
            if abs(work[lu + i, j]) > abs(work[lu + best, j]):
                best = i
        pivots[j] = best
        for m in range(n):
            work[lu + j, m], work[lu + best, m] = work[lu + best, m], work[lu + j, m]
        for i in range(j + 1, n):
            work[lu + i, j] /= work[lu + j, j]
            if work[lu + i, j] != 0:
                for m in range(j + 1, n):
                    work[lu + i, m] -= work[lu + i, j] * work[lu + j, m]
    for stage in range(7):
        for i in range(n):
            total = work[6, i] + work[5, i] if stage == 6 else x[i]
            for earlier in range(stage % 6):
                total += _A[stage, earlier] * work[earlier, i]
            work[6, i] = slots[table[i, 0]] = total
        if stage:
            _run(code, slots)
            for i in range(n):
                if not np.isfinite(slots[table[i, 1]]):
                    return False
        if stage == 6:
            break
        for i in range(n):
            total = slots[table[i, 1]] if stage else work[7, i]
            for earlier in range(stage):
                total += _C[stage, earlier] / h * work[earlier, i]
            work[stage, i] = total
        for i in range(n):
            work[stage, i], work[stage, pivots[i]] = work[stage, pivots[i]], work[stage, i]
            for j in range(i):
                work[stage, i] -= work[lu + i, j] * work[stage, j]
        for i in range(n - 1, -1, -1):
            for j in range(i + 1, n):
                work[stage, i] -= work[lu + i, j] * work[stage, j]
            work[stage, i] /= work[lu + i, i]
    return True


@njit(cache=True, error_model="numpy")
def integrate(
    rate_code: np.ndarray,
    slope_code: np.ndarray,
    shown_code: np.ndarray,
    slots: Floats,
    table: np.ndarray,
    drives: np.ndarray,
    shown: np.ndarray,
    bounds: Floats,
    x: Floats,
    clock: Floats,
    times: Floats,
    driven: Floats,
    record: Floats,
) -> tuple[int, int]:
    """Records the `shown` slots at each time, with the drives held from each row to the next. See `Flow`.

    A row of `table` has the slots of a state, its rate and its slopes; a row of `bounds` its absolute and relative
    tolerances and its ceiling. `clock` holds the time, the step, and the steps that are left to spend.
    """
    n = len(x)
    work, pivots = np.zeros((8 + 2 * n, n)), np.zeros(n, np.int64)
    for k in range(len(times)):
        span = times[k] - clock[0]
        left, steps, is_fresh = span, 0, False
        while left > 0:
            if not is_fresh:
                # The slots hold the rates at x, from the last step or the last row.
                _run(slope_code, slots)
                for i in range(n):
                    work[7, i] = slots[table[i, 1]]
                    for j in range(n):
                        slope = slots[table[i, 2 + j]]
                        work[8 + i, j] = slope if np.isfinite(slope) else 0.0
            h = left if clock[1] > 0.95 * left else clock[1]
            is_defined, error = _step(rate_code, slots, table, x, h, work, pivots), 0.0
            for i in range(n):
                error = max(error, abs(work[5, i]) / (bounds[i, 0] + bounds[i, 1] * max(abs(x[i]), abs(work[6, i]))))
            steps, is_fresh, clock[2] = steps + 1, not (is_defined and error <= 1), clock[2] - 1
            wanted = h * (min(max(0.9 / np.sqrt(np.sqrt(error)), 0.2), 6.0) if is_defined else 0.25)
            clock[1] = wanted if is_fresh or wanted < h else max(wanted, clock[1])
            if not is_fresh:
                left -= h
                clock[0] = times[k] - left
                for i in range(n):
                    x[i] = work[6, i]
                for i in range(n):
                    if abs(x[i]) > bounds[i, 2]:
                        return k, RAN_AWAY
            if (is_fresh and h < 1e-15 * max(span - left, 1e-9 * span)) or steps > _MOST_STEPS_A_SAMPLE or clock[2] < 0:
                return k, STALLED if is_defined else UNDEFINED
        for j in range(len(drives)):
            slots[drives[j]] = driven[k, j]
        for i in range(n):
            slots[table[i, 0]] = x[i]
        _run(rate_code, slots)
        _run(shown_code, slots)
        for j in range(len(shown)):
            record[k, j] = slots[shown[j]]
            if not np.isfinite(record[k, j]):
                return k, UNDEFINED
        for i in range(n):
            if not np.isfinite(slots[table[i, 1]]):
                return k, UNDEFINED
    return len(times), DONE
