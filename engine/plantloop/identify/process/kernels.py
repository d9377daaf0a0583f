"""The loops over rows of the process fit. Import this late: it loads numba.

In the responses, the input is 0 until it takes each of `levels` at its time in `arrivals`. They walk from event to
event in closed form, which makes them far cheaper than a matrix exponential for each step of a fit.
"""

import math

import numpy as np
from numba import njit

from plantloop.core.values import Floats

# Steps of time that differ by less than this share, as even stamps do by rounding, share their exponentials.
_SAME_STEP = 1e-11
# The processor is slow on numbers that are all but zero, so decaying states are kept at this size or made zero.
_TINY = 1e-100
# A signal adds nothing to others if less than this share of it is new.
_NOTHING_NEW = 1e-6
# Under this angle a swing is critically damped to rounding, and under this share of the rate's time a step is short.
_CRITICAL_ANGLE = 1e-5
_SHORT_STEP = 1e-3

# The columns of a Kalman filter's rows: what carries the states to the row, the states' gains, and the reciprocal of
# the innovation's standard deviation.
TRAVEL, RATE_DECAY, FLUTTER_DECAY, LEVEL_GAIN, RATE_GAIN, FLUTTER_GAIN, WEIGHT = range(7)


@njit(cache=True, inline="always")
def _differs(step: float, last_step: float) -> bool:
    return abs(step - last_step) > _SAME_STEP * step


@njit(cache=True, fastmath={"contract"})
def first_order(arrivals: Floats, levels: Floats, times: Floats, lag: float) -> Floats:
    """x in lag x' = u - x, from rest."""
    response = np.empty(len(times))
    # x is the input's level plus an offset that decays. The last step to an event, and to a row, keep their decays.
    offset = level = to_event = to_row = 0.0
    event_decay = row_decay = 1.0
    event = 0
    now = min(times[0], arrivals[0]) if len(arrivals) else times[0]
    for row in range(len(times)):
        while event < len(arrivals) and arrivals[event] < times[row]:
            if _differs(arrivals[event] - now, to_event):
                to_event = arrivals[event] - now
                event_decay = math.exp(-to_event / lag)
            offset = offset * event_decay + level - levels[event]
            now = arrivals[event]
            level = levels[event]
            event += 1
        if _differs(times[row] - now, to_row):
            to_row = times[row] - now
            row_decay = math.exp(-to_row / lag)
        offset = offset * row_decay if abs(offset) > _TINY else 0.0
        now = times[row]
        response[row] = level + offset
    return response


@njit(cache=True, inline="always")
def _swing(elapsed: float, damping: float) -> tuple[float, float]:
    """The even and odd parts of the free motion of x'' + 2 damping x' + x = 0 over `elapsed` radians."""
    spread = math.sqrt(abs(damping * damping - 1.0))
    angle = spread * elapsed
    if angle < _CRITICAL_ANGLE:
        even = math.exp(-damping * elapsed)
        return even, even * elapsed
    if damping < 1.0:
        decay = math.exp(-damping * elapsed)
        return decay * math.cos(angle), decay * math.sin(angle) / spread
    slow, fast = math.exp(-elapsed / (damping + spread)), math.exp(-elapsed * (damping + spread))
    return (slow + fast) / 2, (slow - fast) / (2 * spread)


@njit(cache=True, inline="always")
def _advance(offset: float, slope: float, swing: tuple[float, float], damping: float) -> tuple[float, float]:
    even, odd = swing
    if abs(offset) + abs(slope) < _TINY:
        return 0.0, 0.0
    return even * offset + odd * (damping * offset + slope), even * slope - odd * (offset + damping * slope)


@njit(cache=True, fastmath={"contract"})
def second_order(arrivals: Floats, levels: Floats, times: Floats, lag: float, damping: float, start: float) -> Floats:
    """Rows x and lag x' in lag² x'' + 2 damping lag x' + x = u, from x = `start` and no slope."""
    response = np.empty((2, len(times)))
    offset = start
    slope = level = to_event = to_row = 0.0
    event_swing = row_swing = (1.0, 0.0)
    event = 0
    now = min(times[0], arrivals[0]) if len(arrivals) else times[0]
    for row in range(len(times)):
        while event < len(arrivals) and arrivals[event] < times[row]:
            if _differs(arrivals[event] - now, to_event):
                to_event = arrivals[event] - now
                event_swing = _swing(to_event / lag, damping)
            offset, slope = _advance(offset, slope, event_swing, damping)
            offset += level - levels[event]
            now = arrivals[event]
            level = levels[event]
            event += 1
        if _differs(times[row] - now, to_row):
            to_row = times[row] - now
            row_swing = _swing(to_row / lag, damping)
        offset, slope = _advance(offset, slope, row_swing, damping)
        now = times[row]
        response[0, row] = level + offset
        response[1, row] = slope
    return response


@njit(cache=True, fastmath={"contract"})
def kalman_gains(times: Floats, load: tuple[float, float, float, float], is_level_known: bool) -> tuple[Floats, float]:
    """The Kalman filter of a `Load` over one run, and the sum of the logarithms of its innovations' variances.

    The states are the wander's level and rate, and the flutter; white noise of unit variance is added to them. An
    unknown level is taken from the first row.
    """
    rate_size, rate_time, flutter_size, flutter_time = load
    rate_variance = rate_size**2
    flutter_variance = flutter_size**2
    gains = np.zeros((len(times), WEIGHT + 1))
    # The covariance of the states: l is the level, r its rate and f the flutter.
    ll = lr = lf = rf = 0.0
    rr = rate_variance
    ff = flutter_variance
    if not is_level_known:
        ll = 1.0 + flutter_variance
        lf = -flutter_variance
        gains[0, LEVEL_GAIN] = 1.0
    step = travel = 0.0
    rate_decay = flutter_decay = 1.0
    # What the noise adds to the covariance in one step.
    new_ll = new_lr = new_rr = new_ff = 0.0
    log_variances = 0.0
    product = 1.0
    for row in range(0 if is_level_known else 1, len(times)):
        if row and _differs(times[row] - times[row - 1], step):
            step = times[row] - times[row - 1]
            x = step / rate_time
            faded = -math.expm1(-x)
            travel = rate_time * faded
            rate_decay = 1.0 - faded
            flutter_decay = math.exp(-step / flutter_time)
            # The closed form cancels to nothing in a short step, where its series is exact enough.
            spread = x**3 * (2 / 3 - x / 2 + 7 * x * x / 30) if x < _SHORT_STEP else 2 * (x - faded) - faded**2
            new_ll = rate_variance * rate_time**2 * spread
            new_lr = rate_variance * rate_time * faded**2
            new_rr = rate_variance * faded * (2.0 - faded)
            new_ff = flutter_variance * (1.0 - flutter_decay**2)

        # The prediction.
        ll += travel * (2 * lr + travel * rr) + new_ll
        lr = rate_decay * (lr + travel * rr) + new_lr
        lf = flutter_decay * (lf + travel * rf)
        rr = rate_decay**2 * rr + new_rr
        rf = rate_decay * flutter_decay * rf
        ff = flutter_decay**2 * ff + new_ff

        # The correction, from the measurement's covariance with each state.
        with_level = ll + lf
        with_rate = lr + rf
        with_flutter = lf + ff
        variance = max(with_level + with_flutter + 1.0, 1.0)
        weight = 1.0 / variance
        level_gain = with_level * weight
        rate_gain = with_rate * weight
        flutter_gain = with_flutter * weight
        ll -= level_gain * with_level
        lr -= level_gain * with_rate
        lf -= level_gain * with_flutter
        rr -= rate_gain * with_rate
        rf -= rate_gain * with_flutter
        ff -= flutter_gain * with_flutter

        gains[row, TRAVEL] = travel
        gains[row, RATE_DECAY] = rate_decay
        gains[row, FLUTTER_DECAY] = flutter_decay
        gains[row, LEVEL_GAIN] = level_gain
        gains[row, RATE_GAIN] = rate_gain
        gains[row, FLUTTER_GAIN] = flutter_gain
        gains[row, WEIGHT] = math.sqrt(weight)
        # One logarithm for many rows.
        product *= variance
        if product > 1 / _TINY:
            log_variances += math.log(product)
            product = 1.0
    return gains, log_variances + math.log(product)


@njit(cache=True, fastmath={"contract"})
def innovations(signals: Floats, gains: Floats) -> Floats:
    """Each row of `signals` less what `kalman_gains` foresee of it, in units of that error's standard deviation."""
    count, rows = signals.shape
    found = np.empty((count, rows))
    level, rate, flutter = np.zeros(count), np.zeros(count), np.zeros(count)
    dither = _TINY
    for row in range(rows):
        travel = gains[row, TRAVEL]
        rate_decay = gains[row, RATE_DECAY]
        flutter_decay = gains[row, FLUTTER_DECAY]
        level_gain = gains[row, LEVEL_GAIN]
        rate_gain = gains[row, RATE_GAIN]
        flutter_gain = gains[row, FLUTTER_GAIN]
        weight = gains[row, WEIGHT]
        dither = -dither
        for n in range(count):
            next_level = level[n] + travel * rate[n]
            next_flutter = flutter_decay * flutter[n]
            error = signals[n, row] + dither - next_flutter - next_level
            level[n] = next_level + level_gain * error
            rate[n] = rate_decay * rate[n] + rate_gain * error
            flutter[n] = next_flutter + flutter_gain * error
            found[n, row] = weight * error
    return found


@njit(cache=True, fastmath=True)
def project_out(signals: Floats, count: int) -> None:
    """Take from each row of `signals`, in place, all that the first `count` rows explain (modified Gram-Schmidt)."""
    total, rows = signals.shape
    floors = np.zeros(count)
    for n in range(count):
        for row in range(rows):
            floors[n] += (_NOTHING_NEW * signals[n, row]) ** 2
    for n in range(count):
        # The floor fades a signal out smoothly as it ceases to be new, so that differences of the result stay smooth.
        energy = floors[n] + _TINY
        for row in range(rows):
            energy += signals[n, row] ** 2
        for other in range(n + 1, total):
            overlap = 0.0
            for row in range(rows):
                overlap += signals[n, row] * signals[other, row]
            share = overlap / energy
            for row in range(rows):
                signals[other, row] -= share * signals[n, row]
