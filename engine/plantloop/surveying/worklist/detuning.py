"""Settings that would stop a loop's own cycle, where there is no model.

A loop that cycles by its tuning has C G = -1 at that frequency. That is one point of the plant's response, as in
Ziegler and Nichols's test. Many plants pass through it, so the new settings must be calm on all the usual ones.
"""

import cmath
import math

import numpy as np

from plantloop.surveying.worklist.entries import Detuning

# By a plant's number of lags. Two long ones are rare, and the first limit on them would leave most loops very slow.
_MOST_SENSITIVITY = {1: 1.7, 2: 2.5}
_GAIN_FACTORS = (1.0, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1)
_TIME_FACTORS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 20.0, 30.0)
# Each plant's time constants, in units of one radian of the cycle. Dead time makes up the rest of its lag.
_INTEGRATOR = 1e4
_QUICK = ((0.3,), (1.0,), (3.0,), (1.0, 1.0))
_SLOW = ((10.0,), (10.0, 1.0), (3.0, 3.0))
_RAMPING = ((_INTEGRATOR,), (_INTEGRATOR, 0.5), (_INTEGRATOR, 1.5))
_PLANTS = {"flow": _QUICK, "level": _RAMPING}
_ANY_PLANT = (*_QUICK, *_SLOW, *_RAMPING)
# As multiples of the cycle's.
_FREQUENCIES = np.geomspace(0.01, 6, 70)


def detuning_for(integral: float, derivative: float, excess: float, kind: str) -> Detuning | None:
    """The factors that keep the most integral action within the limit on Ms for every plant; or None if none do.

    The controller is Kc (1 + `integral`/s + `derivative` s), with s in units of the cycle's frequency. The loop's gain
    there is `excess`, which is above 1 where only the output's limits keep the cycle from growing.
    """
    s = 1j * _FREQUENCIES
    at_cycle = 1 + integral / 1j + derivative * 1j
    plant_lag = math.pi + cmath.phase(at_cycle)
    pairs = [(gain, time) for gain in _GAIN_FACTORS for time in _TIME_FACTORS]
    pairs.sort(key=lambda pair: pair[1] / pair[0])
    gains, times = np.array(pairs).T[:, :, None]
    controllers = gains * (1 + integral / (times * s) + derivative * s)
    controller_phases = np.angle(controllers)

    is_calm = np.ones(len(pairs), dtype=bool)
    for lags in _PLANTS.get(kind, _ANY_PLANT):
        dead_time = plant_lag - sum(map(math.atan, lags))
        if dead_time < 0:
            continue
        size = excess / abs(at_cycle) * math.prod(math.hypot(1, lag) / np.abs(1 + lag * s) for lag in lags)
        phase = -dead_time * _FREQUENCIES - sum(np.arctan(lag * _FREQUENCIES) for lag in lags)
        loops = controllers * (size * np.exp(1j * phase))
        circles_the_point = (np.abs(loops) >= 1) & (controller_phases + phase <= -math.pi)
        is_too_near = np.abs(1 + loops) < 1 / _MOST_SENSITIVITY[len(lags)]
        is_calm &= ~(circles_the_point | is_too_near).any(axis=1)
    if not is_calm.any():
        return None
    gain, time = pairs[int(is_calm.argmax())]
    return Detuning(gain_factor=gain, integral_time_factor=time)
