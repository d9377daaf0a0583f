"""The PID law, compiled. Import this late: it loads numba."""

from numba import njit

from plantloop.core.values import Floats

STATE_SIZE = 3


@njit(cache=True, inline="always")
def pid_terms(
    coefficients: Floats, state: tuple[float, float, float], setpoint: float, measurement: float
) -> tuple[float, float, float, float]:
    """One scan, by backward differences. Signals are departures from rest.

    The state is the integral, the derivative term and the error that it acts on. Returned are the output before the
    integral's step, that step, and the state's other two parts anew.
    """
    gain, integral_gain, derivative_gain, memory = coefficients[0], coefficients[1], coefficients[2], coefficients[3]
    derivative_error = coefficients[5] * setpoint - measurement
    derivative = memory * state[1] + derivative_gain * (derivative_error - state[2])
    output = gain * (coefficients[4] * setpoint - measurement) + state[0] + derivative
    return output, integral_gain * (setpoint - measurement), derivative, derivative_error


@njit(cache=True, inline="always")
def pid_move(coefficients: Floats, state: Floats, setpoint: float, measurement: float) -> float:
    """`pid_terms` within limits, with `state` updated in place.

    Anti-windup lets the integral carry the output up to a limit, but never further into it.
    """
    low, high, before = coefficients[6], coefficients[7], (state[0], state[1], state[2])
    output, increment, state[1], state[2] = pid_terms(coefficients, before, setpoint, measurement)
    if coefficients[8]:
        increment = min(max(increment, min(low - output, 0.0)), max(high - output, 0.0))
    state[0] += increment
    return float(min(max(output + increment, low), high))
