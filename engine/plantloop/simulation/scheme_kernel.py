"""A plant under any control scheme, scan by scan, compiled. Import this late: it loads numba."""

import numpy as np
from numba import njit

from plantloop.controllers.pid_law import pid_move
from plantloop.core.values import Floats
from plantloop.simulation.block_kernel import flushed, index, run_paths, stem, unwound, within_reach
from plantloop.simulation.delayed_paths import DelayedPaths

_PASSES = 12


@njit(cache=True, error_model="numpy", forceinline=True)
def _wrapped(place: np.uint64, size: np.uint64) -> np.uint64:
    """Into the ring, from less than twice its size. Below `size` the difference is huge, as it has no sign."""
    return min(place, place - size)


@njit(cache=True, error_model="numpy", forceinline=True)
def _add(history: Floats, now: np.uint64, size: np.uint64, wires: np.ndarray, weights: Floats) -> None:
    """Each wire is a target, a place in the ring relative to `now`, and whether it is the last into that target."""
    total = 0.0
    for n in range(index(len(weights))):
        total += weights[n] * history[_wrapped(now + wires[n, 1], size)]
        if wires[n, 2]:
            history[now + wires[n, 0]], total = flushed(total), 0.0


@njit(cache=True, error_model="numpy", forceinline=True)
def _along(knots: Floats, values: Floats, ends: np.ndarray, curve: np.uint64, x: float) -> float:
    """A curve without knots changes nothing."""
    left, right = ends[curve], ends[curve + index(1)] - 1
    if right < left:
        return x
    while right - left > 1:
        middle = (left + right) // 2
        left, right = (middle, right) if knots[middle] < x else (left, middle)
    return float(values[left] + (x - knots[left]) * (values[right] - values[left]) / (knots[right] - knots[left]))


@njit(cache=True, error_model="numpy")
def run_scheme(
    paths: DelayedPaths,
    start: int,
    history: Floats,
    columns: int,
    plant_wires: np.ndarray,
    plant_weights: Floats,
    law_wires: np.ndarray,
    law_weights: Floats,
    loops: np.ndarray,
    pids: Floats,
    memories: Floats,
    direct: Floats,
    solved: Floats,
    pushes: Floats,
    lags: Floats,
    valves: Floats,
    curve_x: Floats,
    curve_y: Floats,
    ends: np.ndarray,
    kept: Floats,
    manual: Floats,
    fade: float,
    setpoints: Floats,
    loads: Floats,
    noise: Floats,
    ceiling: Floats,
    record: Floats,
) -> int:
    """Fills `record` with a row for each output, command and valve position, and returns the scans made. See `Runner`.

    The plant is `DelayedPaths` and wires. The history is a flat ring of rows of so many `columns`. A signal with one
    row is held.
    """
    p, m, pid_count = index(setpoints.shape[1]), index(loads.shape[1]), index(len(loops))
    width, size = index(columns), index(len(history))
    now = index((start - 1) * columns % len(history))
    at_load, at_input, at_loop = p + p, p + p + m, p + p + m + m
    at_applied = at_loop + pid_count
    at_output = at_applied + m
    valve_curves, sensor_curves = m + p, m + p + m
    asked, low, high, excess, steps = np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(pid_count)
    is_curved, is_coupled, has_lags, is_by_hand = ends[-1] > 0, False, False, False
    for j in range(m):
        has_lags |= lags[j, 0] + lags[j, 1] > 0
        is_by_hand |= not np.isnan(manual[j])
        for n in range(m):
            is_coupled |= direct[j, n] != 0
    past, ahead = paths.past, paths.ahead
    total, block, mask = index(record.shape[1]), index(ahead.shape[1]), index(past.shape[1] - 1)
    in_block = block
    for k in range(total):
        if in_block == block:
            run_paths(paths, index(start) + k, min(block, total - k))
            in_block = index(0)
        now = _wrapped(now + width, size)
        k_setpoint, k_load = k * index(len(setpoints) > 1), k * index(len(loads) > 1)
        k_noise = k * index(len(noise) > 1)
        _add(history, now, size, plant_wires, plant_weights)
        for i in range(p):
            y = history[now + at_output + i] + ahead[i, in_block]
            if is_curved:
                y = _along(curve_x, curve_y, ends, m + i, y)
            if not abs(y) <= ceiling[i]:
                return int(np.int64(k))
            record[i, k] = y
            setpoint, reading = setpoints[k_setpoint, i], y + noise[k_noise, i]
            if is_curved:
                setpoint = _along(curve_y, curve_x, ends, sensor_curves + i, setpoint)
                reading = _along(curve_y, curve_x, ends, sensor_curves + i, reading)
            history[now + i], history[now + p + i] = setpoint, reading
        for j in range(m):
            history[now + at_load + j] = loads[k_load, j]
        for n in range(pid_count):
            before, setpoint, reading = memories[n, 0], history[now + loops[n, 0]], history[now + p + loops[n, 1]]
            history[now + at_loop + n] = pid_move(pids[n], memories[n], setpoint, reading)
            steps[n] = memories[n, 0] - before
            if is_by_hand and not np.isnan(manual[loops[n, 2]]):
                memories[n, 0] = before
        _add(history, now, size, law_wires, law_weights)

        inputs, is_limited = now + at_input, False
        for j in range(m):
            move = history[now + at_output + p + j] + kept[j, 0]
            least, most = within_reach(valves[j, 0], valves[j, 1], valves[j, 2], kept[j, 1])
            if is_by_hand and not np.isnan(manual[j]):
                least = most = min(max(manual[j], least), most)
            if is_curved:
                least = _along(curve_x, curve_y, ends, valve_curves + j, least)
                most = _along(curve_x, curve_y, ends, valve_curves + j, most)
            if is_coupled:
                asked[j], low[j], high[j] = move, least, most
            else:
                within = min(max(move, least), most)
                history[inputs + j], excess[j] = within, move - within
                is_limited |= move != within
        if is_coupled:
            for j in range(m):
                move = 0.0
                for n in range(m):
                    move += solved[j, n] * asked[n]
                history[inputs + j], excess[j] = min(max(move, low[j]), high[j]), 0.0
                is_limited |= not low[j] < move < high[j]
            # Inputs that feed each other within a scan are solved again, with those at a limit left there.
            for _ in range(_PASSES * is_limited):
                change = 0.0
                for j in range(m):
                    move = asked[j]
                    for n in range(m):
                        move += direct[j, n] * history[inputs + n] * (n != j)
                    move /= 1 - direct[j, j]
                    within = min(max(move, low[j]), high[j])
                    change += abs(within - history[inputs + j])
                    history[inputs + j], excess[j] = within, move - within
                if change == 0:
                    break
        if is_limited:
            for n in range(pid_count):
                back = 0.0
                for j in range(m):
                    if np.isnan(manual[j]):
                        back = max(back, unwound(pushes[j, n] * steps[n], excess[j]))
                if back and np.isnan(manual[loops[n, 2]]):
                    memories[n, 0] -= back * steps[n]

        for j in range(m):
            move = command = history[inputs + j]
            if is_by_hand and not np.isnan(manual[j]):
                # The bias follows the hand, so that the return to automatic makes no bump.
                kept[j, 0] -= excess[j] * (1 - direct[j, j])
            else:
                kept[j, 0] *= fade
                if has_lags:
                    then = inputs + j + size - index(lags[j, 0]) * width
                    newer, older = history[_wrapped(then, size)], history[_wrapped(then - width, size)]
                    command = newer + lags[j, 1] * (older - newer)
            if is_curved:
                move = _along(curve_y, curve_x, ends, valve_curves + j, move)
                command = _along(curve_y, curve_x, ends, valve_curves + j, command)
            position = stem(command, kept[j, 2], valves[j, 0], valves[j, 1], valves[j, 3], valves[j, 4])
            kept[j, 1], kept[j, 2], record[p + j, k], record[p + m + j, k] = move, position, command, position
            applied = position + loads[k_load, j]
            if is_curved:
                applied = _along(curve_x, curve_y, ends, j, applied)
            history[now + at_applied + j] = past[j, (index(start) + k) & mask] = applied
        in_block += index(1)
    return int(np.int64(total))
