"""A plant under any control scheme, scan by scan, compiled. Import this late: it loads numba."""

import numpy as np
from numba import njit

from plantloop.controllers.pid_law import pid_move
from plantloop.controllers.valve_law import valve_move
from plantloop.core.values import Floats

_valve_move = njit(inline="always")(valve_move)
# A response that dies away would end in subnormal numbers, which are many times slower.
_DIED_AWAY = 1e-150
_PASSES = 12


@njit(cache=True, inline="always")
def _add(history: Floats, now: int, wires: np.ndarray, weights: Floats) -> None:
    """Each wire is a target, a source and a delay in scans. The history is a ring, a power of two long."""
    mask = len(history) - 1
    for n in range(len(weights)):
        history[now, wires[n, 0]] += weights[n] * history[(now - wires[n, 2]) & mask, wires[n, 1]]


@njit(cache=True)
def _along(knots: Floats, values: Floats, first: int, end: int, x: float) -> float:
    left = first + min(max(int(np.searchsorted(knots[first:end], x)) - 1, 0), end - first - 2)
    return float(values[left] + (x - knots[left]) * (values[left + 1] - values[left]) / (knots[left + 1] - knots[left]))


@njit(cache=True)
def run_scheme(
    history: Floats,
    start: int,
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
    """Fills `record` with outputs, commands and valve positions, and returns the scans made. See `Runner`."""
    count, p, m, mask = len(record), setpoints.shape[1], loads.shape[1], len(history) - 1
    at_load, at_input, at_loop = 2 * p, 2 * p + m, 2 * p + 2 * m
    at_applied = at_loop + len(loops)
    at_output = at_applied + m
    asked, low, high, excess, steps = np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(len(loops))
    for k in range(count):
        now = (start + k) & mask
        for n in range(history.shape[1]):
            history[now, n] = 0.0
        _add(history, now, plant_wires, plant_weights)
        for n in range(at_output, history.shape[1]):
            if abs(history[now, n]) < _DIED_AWAY:
                history[now, n] = 0.0
        for i in range(p):
            y, first, end = history[now, at_output + i], ends[m + i], ends[m + i + 1]
            if end > first:
                y = _along(curve_x, curve_y, first, end, y)
            if not abs(y) <= ceiling[i]:
                return k
            record[k, i] = y
            setpoint, reading, first, end = (
                setpoints[k, i],
                y + noise[k, i],
                ends[2 * m + p + i],
                ends[2 * m + p + i + 1],
            )
            if end > first:
                setpoint = _along(curve_y, curve_x, first, end, setpoint)
                reading = _along(curve_y, curve_x, first, end, reading)
            history[now, i], history[now, p + i] = setpoint, reading
        for j in range(m):
            history[now, at_load + j] = loads[k, j]
        for n in range(len(loops)):
            before, setpoint, reading = memories[n, 0], history[now, loops[n, 0]], history[now, p + loops[n, 1]]
            history[now, at_loop + n] = pid_move(pids[n], memories[n], setpoint, reading)
            steps[n] = memories[n, 0] - before
            if not np.isnan(manual[loops[n, 2]]):
                memories[n, 0] = before
        _add(history, now, law_wires, law_weights)

        for j in range(m):
            asked[j] = history[now, at_output + p + j] + kept[j, 0]
            low[j], high[j] = max(valves[j, 0], kept[j, 1] - valves[j, 2]), min(valves[j, 1], kept[j, 1] + valves[j, 2])
            if not np.isnan(manual[j]):
                low[j] = high[j] = min(max(manual[j], low[j]), high[j])
            first, end = ends[m + p + j], ends[m + p + j + 1]
            if end > first:
                low[j] = _along(curve_x, curve_y, first, end, low[j])
                high[j] = _along(curve_x, curve_y, first, end, high[j])
        is_limited = False
        for j in range(m):
            move = 0.0
            for n in range(m):
                move += solved[j, n] * asked[n]
            history[now, at_input + j], excess[j] = min(max(move, low[j]), high[j]), 0.0
            is_limited = is_limited or not low[j] < move < high[j]
        # Inputs that feed each other within a scan are solved again, with those at a limit left there.
        for _ in range(_PASSES * is_limited):
            change = 0.0
            for j in range(m):
                move = asked[j]
                for n in range(m):
                    move += direct[j, n] * history[now, at_input + n] * (n != j)
                move /= 1 - direct[j, j]
                within = min(max(move, low[j]), high[j])
                change += abs(within - history[now, at_input + j])
                history[now, at_input + j], excess[j] = within, move - within
            if change == 0:
                break
        for n in range(len(loops) * is_limited):
            back = 0.0
            for j in range(m):
                if np.isnan(manual[j]) and pushes[j, n] * steps[n] * excess[j] > 0:
                    back = max(back, min(excess[j] / (pushes[j, n] * steps[n]), 1.0))
            if np.isnan(manual[loops[n, 2]]):
                memories[n, 0] -= back * steps[n]

        for j in range(m):
            move = command = history[now, at_input + j]
            if np.isnan(manual[j]):
                kept[j, 0] *= fade
                whole, share = int(lags[j, 0]), lags[j, 1]
                newer, older = (
                    history[(now - whole) & mask, at_input + j],
                    history[(now - whole - 1) & mask, at_input + j],
                )
                command = newer + share * (older - newer)
            else:
                # The bias follows the hand, so that the return to automatic makes no bump.
                kept[j, 0] -= excess[j] * (1 - direct[j, j])
            first, end = ends[m + p + j], ends[m + p + j + 1]
            if end > first:
                move, command = (
                    _along(curve_y, curve_x, first, end, move),
                    _along(curve_y, curve_x, first, end, command),
                )
            position = _valve_move(command, kept[j, 2], valves[j, 0], valves[j, 1], np.inf, valves[j, 3], valves[j, 4])
            kept[j, 1], kept[j, 2], record[k, p + j], record[k, p + m + j] = move, position, command, position
            applied, first, end = position + loads[k, j], ends[j], ends[j + 1]
            history[now, at_applied + j] = _along(curve_x, curve_y, first, end, applied) if end > first else applied
    return count
