"""The sample-by-sample loops, compiled. Import this late: it loads numba."""

import math

import numpy as np
from numba import njit

from plantloop.controllers.pid_law import STATE_SIZE, pid_move
from plantloop.core.values import Floats

# A response that dies away would end in subnormal numbers, which are many times slower.
_DIED_AWAY, _STRETCH = 1e-150, 32


@njit(cache=True)
def close_loop(
    a: Floats,
    b: Floats,
    b_late: Floats,
    c: Floats,
    d: float,
    delay: int,
    pid: Floats,
    setpoint: Floats,
    load: Floats,
    noise: Floats,
    ceiling: float,
) -> tuple[Floats, Floats]:
    """A `SampledPlant` under a PID, from rest: its true output and the moves. Ends early past `ceiling`."""
    count, order = len(setpoint), len(b)
    output, moves = np.zeros(count), np.zeros(count)
    state, following, memory = np.zeros(order), np.zeros(order), np.zeros(STATE_SIZE)
    older = 0.0
    for k in range(count):
        y = d * older
        for i in range(order):
            y += c[i] * state[i]
        if not abs(y) <= ceiling:
            return output[:k], moves[:k]
        output[k] = y
        moves[k] = pid_move(pid, memory, setpoint[k], y + noise[k])
        newer = moves[k - delay] + load[k - delay] if k >= delay else 0.0
        for i in range(order):
            total = b[i] * newer + b_late[i] * older
            for j in range(order):
                total += a[i, j] * state[j]
            following[i] = total
        for i in range(order):
            state[i] = following[i]
        older = newer
    return output, moves


@njit(cache=True)
def walk_states(transitions: Floats, drives: Floats, kinds: np.ndarray, inputs: Floats, c: Floats) -> Floats:
    """c x before each step k of x <- transitions[kinds[k]] x + drives[kinds[k]] inputs[k], and after the last.

    Column 0 starts from rest and is driven; column 1 + i starts from the unit state i and is not.
    """
    order = len(c)
    states, following = np.zeros((order, order + 1)), np.zeros((order, order + 1))
    for i in range(order):
        states[i, i + 1] = 1.0
    seen = np.zeros((len(kinds) + 1, order + 1))
    seen[0, 1:] = c
    for k in range(len(kinds)):
        for i in range(order):
            for column in range(order + 1):
                total = drives[kinds[k], i] * inputs[k] if column == 0 else 0.0
                for j in range(order):
                    total += transitions[kinds[k], i, j] * states[j, column]
                following[i, column] = total
                seen[k + 1, column] += c[i] * total
        states, following = following, states
    return seen


@njit(cache=True, fastmath={"contract", "reassoc"})
def run_states(a: Floats, drive: Floats) -> Floats:
    """A row for each x[k] of x[k+1] = a x[k] + drive[k], from rest."""
    count, order = drive.shape
    states = np.zeros((count, order))
    for k in range(count - 1):
        for i in range(order):
            total = drive[k, i]
            for j in range(order):
                total += a[i, j] * states[k, j]
            states[k + 1, i] = 0.0 if abs(total) < _DIED_AWAY else total
    return states


@njit(cache=True, fastmath={"contract"})
def _feed_back(denominator: Floats, output: Floats) -> None:
    """1/denominator(q), in place. Each sample waits for the last two, so those never go through memory."""
    order, last, earlier = len(denominator) - 1, 0.0, 0.0
    one, two = denominator[1], denominator[min(order, 2)]
    for first in range(0, len(output), _STRETCH):
        stretch = output[first : first + _STRETCH]
        for t in range(len(stretch)):
            total = stretch[t]
            for k in range(min(order, first + t), 2, -1):
                total -= denominator[k] * output[np.uint64(first + t - k)]
            if order > 1:
                total -= two * earlier
            earlier, last = last, total - one * last
            stretch[t] = last
        if abs(last) + abs(earlier) < _DIED_AWAY:
            # Only the whole state may be cleared: clearing part of it would keep a small cycle going.
            end, size = first + len(stretch), 0.0
            for t in range(max(end - order, 0), end):
                size += abs(output[t])
            if size < _DIED_AWAY:
                output[max(end - order, 0) : end] = last = earlier = 0.0


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def run_filter(numerator: Floats, denominator: Floats, signals: Floats) -> Floats:
    """numerator(q)/denominator(q) on each row, from rest."""
    rows, count = signals.shape
    outputs, monic = np.zeros((rows, count)), denominator / denominator[0]
    for row in range(rows):
        for k in range(min(len(numerator), count)):
            source, target, weight = signals[row], outputs[row, k:], numerator[k] / denominator[0]
            for t in range(len(target) * (weight != 0)):
                target[t] += weight * source[t]
        if len(monic) > 1:
            _feed_back(monic, outputs[row])
    return outputs


@njit(cache=True, error_model="numpy")
def autoregression(covariance: Floats, variance: float, rows: int) -> tuple[float, Floats]:
    """The variance left by the order that Akaike's criterion picks, and its polynomial, by Levinson and Durbin."""
    polynomial, best = np.zeros(len(covariance)), np.zeros(len(covariance))
    polynomial[0] = best[0] = 1.0
    least, left = rows * math.log(variance), variance
    for order in range(1, len(covariance)):
        reflection = 0.0
        for k in range(order):
            reflection -= polynomial[k] * covariance[order - k] / variance
        for k in range(order // 2 + 1):
            early, late = polynomial[k], polynomial[order - k]
            polynomial[k], polynomial[order - k] = early + reflection * late, late + reflection * early
        variance *= max(1 - reflection**2, 1e-12)
        criterion = rows * math.log(variance) + 2 * order
        if criterion < least:
            least, left = criterion, variance
            for k in range(order + 1):
                best[k] = polynomial[k]
    return left, best
