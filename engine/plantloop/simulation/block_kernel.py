"""What can be computed for a block of scans at once, compiled. Import this late: it loads numba."""

import numpy as np
from numba import njit

from plantloop.controllers.pid_law import pid_terms
from plantloop.controllers.valve_law import valve_move
from plantloop.core.values import Floats
from plantloop.simulation.delayed_paths import DelayedPaths

_valve_move = njit(forceinline=True)(valve_move)
# A response that dies away would end in subnormal numbers, which are many times slower.
_DIED_AWAY = 1e-150
# Indices are unsigned, which spares numba a test for a negative one at every access.
index = np.uint64


@njit(cache=True, forceinline=True)
def flushed(value: float) -> float:
    return 0.0 if abs(value) < _DIED_AWAY else value


@njit(cache=True, forceinline=True)
def within_reach(low: float, high: float, most_travel: float, last: float) -> tuple[float, float]:
    """The least and the most that an input can be given at this scan."""
    return max(low, last - most_travel), min(high, last + most_travel)


@njit(cache=True, error_model="numpy", forceinline=True)
def unwound(push: float, excess: float) -> float:
    """The share of the integral's last step that only drove an input past its limit. `push` is how far it drove it."""
    return min(excess / push, 1.0) if push * excess > 0 else 0.0


@njit(cache=True, forceinline=True)
def stem(command: float, last: float, low: float, high: float, sticking: float, sliding: float) -> float:
    if sticking:
        return float(_valve_move(command, last, low, high, np.inf, sticking, sliding))
    return min(max(command, low), high)


@njit(cache=True, error_model="numpy", forceinline=True)
def run_paths(paths: DelayedPaths, start: np.uint64, count: np.uint64) -> None:
    """Fills `ahead` with the outputs of so many scans from `start`."""
    places, weights, states, past, ahead = paths
    one, mask = index(1), index(past.shape[1] - 1)
    for i in range(index(len(ahead))):
        for k in range(count):
            ahead[i, k] = 0.0
    for n in range(index(len(places))):
        j, i, then = places[n, 0], places[n, 1], start - places[n, 2]
        x, older = states[n, 0], past[j, (then - one) & mask]
        a, b, b_older, c, d = weights[n, 0], weights[n, 4], weights[n, 6], weights[n, 8], weights[n, 10]
        if places[n, 3] < 2:
            for k in range(count):
                u = past[j, (then + k) & mask]
                x, older = a * x + (b * u + b_older * older), u
                ahead[i, k] += c * x + d * u
        else:
            a12, a21, a22, z = weights[n, 1], weights[n, 2], weights[n, 3], states[n, 1]
            b2, b2_older, c2 = weights[n, 5], weights[n, 7], weights[n, 9]
            for k in range(count):
                u = past[j, (then + k) & mask]
                x, z = a * x + a12 * z + (b * u + b_older * older), a21 * x + a22 * z + (b2 * u + b2_older * older)
                older = u
                ahead[i, k] += c * x + c2 * z + d * u
            states[n, 1] = flushed(z)
        states[n, 0] = flushed(x)


@njit(cache=True, error_model="numpy")
def run_separate_loops(
    paths: DelayedPaths,
    start: int,
    drivers: np.ndarray,
    loops: np.ndarray,
    pids: Floats,
    memories: Floats,
    anti_windup: bool,
    valves: Floats,
    kept: Floats,
    setpoints: Floats,
    loads: Floats,
    noise: Floats,
    ceiling: Floats,
    record: Floats,
) -> int:
    """What `run_scheme` does, where each input has at most one PID, its `driver`, and the plant is all delayed paths.

    Within a block no loop then feels another, so each runs through the block on its own.
    """
    past, ahead = paths.past, paths.ahead
    p, m, mask = index(len(ahead)), index(len(past)), index(past.shape[1] - 1)
    total, done = index(record.shape[1]), index(0)
    is_wanted_varied, is_load_varied, is_noisy = index(len(setpoints) > 1), index(len(loads) > 1), index(len(noise) > 1)
    while done < total:
        now, count = index(start) + done, min(index(ahead.shape[1]), total - done)
        run_paths(paths, now, count)
        for i in range(p):
            for k in range(count):
                record[i, done + k] = ahead[i, k]
                if not abs(ahead[i, k]) <= ceiling[i]:
                    total, count = done + index(k), index(k)
                    break
        for j in range(m):
            is_driven, n = drivers[j] >= 0, index(max(drivers[j], 0))
            low, high, most_travel = valves[j, 0], valves[j, 1], valves[j, 2]
            sticking, sliding = valves[j, 3], valves[j, 4]
            bias, command, position = kept[j, 0], kept[j, 1], kept[j, 2]
            held, integral, derivative, error = index(0), 0.0, 0.0, 0.0
            if is_driven:
                held, integral, derivative, error = loops[n, 1], memories[n, 0], memories[n, 1], memories[n, 2]
            for k in range(count):
                row, output, step = done + k, 0.0, 0.0
                if is_driven:
                    wanted = setpoints[row * is_wanted_varied, held]
                    reading = ahead[held, k] + noise[row * is_noisy, held]
                    output, step, derivative, error = pid_terms(pids[n], (integral, derivative, error), wanted, reading)
                move, integral = output + step + bias, integral + step
                least, most = within_reach(low, high, most_travel, command)
                command = min(max(move, least), most)
                if command != move and anti_windup:
                    integral -= unwound(step, move - command) * step
                position = stem(command, position, low, high, sticking, sliding)
                record[p + j, row], record[p + m + j, row] = command, position
                past[j, (now + k) & mask] = position + loads[row * is_load_varied, j]
            kept[j, 1], kept[j, 2] = command, position
            if is_driven:
                memories[n, 0], memories[n, 1], memories[n, 2] = integral, derivative, error
        done += count
    return int(np.int64(total))
