"""Telling that a measurement without noise has frozen, from its standing exactly still while the outputs travel.

The guard knows a frozen signal by its time stamps or its noise. A clean one on a link without stamps has neither, and
integral action would then drive the output to its limit.
"""

import math

import numpy as np

from plantloop.core.values import Floats

# As shares of an output's span: the travel that must get an answer, and that from which a dead time is counted.
_TELLING_TRAVEL = 0.1
_FIRST_TRAVEL = 0.001
# As a share of the value: what a float32 may round away.
_ROUNDING = 1e-6
# No wait shorter than this counts, in seconds and in scans.
_LEAST_SECONDS = 3.0
_LEAST_SCANS = 10
# A wait counts at this many times the longest so far.
_PATIENCE = 4
# Until it has answered once, its dead time may be as much as this share of the longest duration.
_FIRST_WAIT_SHARE = 0.25


class ResponseWatch:
    """Watches one measurement. `slowest` is the longest time in the controller, which bounds the dead time."""

    def __init__(self, low: Floats, high: Floats, step: float, duration: float, slowest: float) -> None:
        self._low, self._high = low, high
        self._least = max(_LEAST_SECONDS, _LEAST_SCANS * step, slowest)
        self._first_wait = _FIRST_WAIT_SHARE * duration
        self._longest_wait: float | None = None
        self._value = math.nan
        self._outputs: Floats = np.zeros(len(low))
        self._moved_at = self._told_at = math.inf

    def is_frozen(self, time: float, value: float, setpoint: float, outputs: Floats) -> bool:
        has_changed = value != self._value
        if has_changed and not math.isnan(self._value):
            self._longest_wait = max(self._longest_wait or 0.0, time - self._moved_at)
        if has_changed or self._may_rest(setpoint, outputs):
            self._value, self._outputs = value, outputs
            self._moved_at = self._told_at = math.inf
            return False
        travel = float(np.max(np.abs(outputs - self._outputs) / (self._high - self._low)))
        if travel > _FIRST_TRAVEL:
            self._moved_at = min(self._moved_at, time)
        if travel > _TELLING_TRAVEL:
            self._told_at = min(self._told_at, time)
        usual = self._first_wait if self._longest_wait is None else _PATIENCE * self._longest_wait
        return time - self._told_at > max(self._least, usual)

    def _may_rest(self, setpoint: float, outputs: Floats) -> bool:
        """Other loops' moves need not reach one that is at its set point, or whose output has stayed at a limit."""
        distance = np.minimum(outputs - self._low, self._high - outputs) / (self._high - self._low)
        has_stayed_at_limit = (distance < _FIRST_TRAVEL) & (outputs == self._outputs)
        return bool(has_stayed_at_limit.any()) or math.isclose(self._value, setpoint, rel_tol=_ROUNDING)
