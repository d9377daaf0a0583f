"""Telling, as the samples come, that a loop under new settings cycles more and more."""

import math
from collections import deque
from typing import NamedTuple

from plantloop.core.numbers import show

# The error has turned once it is back from its extreme by so many standard deviations of the noise, and by this share
# of the band between the PV limits.
_TURN_IN_NOISE = 6.0
_TURN_OF_BAND = 0.01
# White noise of standard deviation 1 has second differences of this mean size. It is averaged over so many samples.
_SECOND_DIFFERENCE = math.sqrt(12 / math.pi)
_NOISE_SAMPLES = 200
# A cycle has so many swings. Each lasts as long as the one a period before, within a share, and is not much smaller.
_LEAST_SWINGS = 6
_MOST_SWINGS = 400
_IRREGULARITY = 0.25
_LEAST_KEPT = 0.9
# Nor is it this many times the one before. A cycle that grows so fast meets a limit within a period or two.
_MOST_GAINED = 2.0
# It has grown if its last period is this much larger than its first. A wandering load does that now and then by chance,
# so it must also swing over this share of the band.
_GROWTH = 1.5
_NOTABLE_OF_BAND = 0.1
# One that swings the output over the first share of its range, or over the second and against a stop, has already grown
# as far as the valve lets it. A sticky valve's cycle is smaller, and is no reason to undo a change.
_LARGE_OF_RANGE = 0.25
_NOTABLE_OF_RANGE = 0.05


class _Swing(NamedTuple):
    """From one turn of the error to the next, which was recognised at `time`."""

    time: float
    size: float
    least_output: float
    most_output: float


class CycleWatch:
    """`band` is the distance between the PV limits, and `output_range` the width of the output's range."""

    def __init__(self, band: float, output_range: float, unit: str = "") -> None:
        self._band = band
        self._output_range = output_range
        self._unit = unit
        self._recent: deque[float] = deque(maxlen=3)
        self._samples = 0
        self._noise = 0.0
        self._direction = 1.0
        self._extreme = self._last_turn = math.nan
        self._least_output = math.inf
        self._most_output = -math.inf
        self._cycle: deque[_Swing] = deque(maxlen=_MOST_SWINGS)

    def fault(self, time: float, error: float, output: float) -> str:
        """Take a sample, and say why the settings must go if they must."""
        self._follow_noise(error)
        self._least_output = min(self._least_output, output)
        self._most_output = max(self._most_output, output)
        if math.isnan(self._extreme):
            self._extreme = self._last_turn = error
        retreat = self._direction * (self._extreme - error)
        if retreat < 0:
            self._extreme = error
        if retreat <= max(_TURN_IN_NOISE * self._noise, _TURN_OF_BAND * self._band):
            return ""
        self._add(_Swing(time, abs(self._extreme - self._last_turn), self._least_output, self._most_output))
        self._last_turn, self._extreme = self._extreme, error
        self._least_output = self._most_output = output
        self._direction = -self._direction
        return self._verdict()

    def _follow_noise(self, error: float) -> None:
        self._recent.append(error)
        if len(self._recent) == self._recent.maxlen:
            before, middle, last = self._recent
            self._samples += 1
            size = abs(last - 2 * middle + before) / _SECOND_DIFFERENCE
            self._noise += (size - self._noise) / min(self._samples, _NOISE_SAMPLES)

    def _add(self, swing: _Swing) -> None:
        """Keep only the swings that make one cycle with this one."""
        cycle = self._cycle
        cycle.append(swing)
        if len(cycle) >= 2 and not _LEAST_KEPT * cycle[-2].size < swing.size < _MOST_GAINED * cycle[-2].size:
            self._keep_last(1)
        if len(cycle) >= 3 and swing.size < _LEAST_KEPT * cycle[-3].size:
            self._keep_last(2)
        if len(cycle) >= 4:
            period, period_before = swing.time - cycle[-3].time, cycle[-2].time - cycle[-4].time
            if not math.isclose(period, period_before, rel_tol=_IRREGULARITY):
                self._keep_last(3)

    def _keep_last(self, count: int) -> None:
        while len(self._cycle) > count:
            self._cycle.popleft()

    def _verdict(self) -> str:
        if len(self._cycle) < _LEAST_SWINGS:
            return ""
        swings = list(self._cycle)
        first = max(swing.size for swing in swings[:2])
        last = min(swing.size for swing in swings[-2:])
        cycles = f"The loop cycles with a period of {show(swings[-1].time - swings[-3].time, 's', 3)}"
        if last > _GROWTH * first and last > _NOTABLE_OF_BAND * self._band:
            return f"{cycles}, and its swing has grown from {show(first, '', 3)} to {show(last, self._unit, 3)}."
        periods = list(zip(swings[-_LEAST_SWINGS::2], swings[1 - _LEAST_SWINGS :: 2], strict=True))
        lows = [min(swing.least_output for swing in period) for period in periods]
        highs = [max(swing.most_output for swing in period) for period in periods]
        output_swing = min(highs) - max(lows)
        is_against_stop = len(set(lows)) == 1 or len(set(highs)) == 1
        too_large = (_NOTABLE_OF_RANGE if is_against_stop else _LARGE_OF_RANGE) * self._output_range
        if output_swing > too_large and last >= _LEAST_KEPT * first:
            return f"{cycles} and does not die down, and its output swings by {show(output_swing, '', 3)}."
        return ""
