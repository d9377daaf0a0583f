"""Telling a frozen measurement from a quiet one.

Sources differ. Some stamp every scan, some stamp only a change, and Modbus stamps nothing. A clean signal that is at
rest, or waiting out its dead time, looks frozen on the last two. So the automatic limit is learnt from the signal.
"""

import math

from plantloop.core.numbers import show

# No silence shorter than this counts as frozen.
_LEAST_SECONDS = 3.0
_LEAST_SAMPLES = 10
# A silence counts as frozen at this many times the longest one so far.
_PATIENCE = 4
# So many new stamps, or so many changes, show a source's habit.
_TICKS_TO_TRUST = 3
_CHANGES_TO_TRUST = 10
# Noise turns round at two changes in three. A signal counts as noisy if it does so at one in so many.
_CHANGES_PER_REVERSAL = 5
# A clean signal that a controller has brought to rest may flicker in the last bits of a float32, which is no noise.
_ROUNDING = 3e-7
# Until its habit is known, a signal may stand still for this share of the longest duration.
_FIRST_WAIT_SHARE = 0.25


class _Rhythm:
    """When something last happened, how often it has, and the longest wait for it."""

    def __init__(self) -> None:
        self.last = 0.0
        self.count = 0
        self.longest = 0.0

    def note(self, time: float) -> None:
        self.longest = max(self.longest, time - self.last)
        self.last = time
        self.count += 1


class Freshness:
    """Watches one measurement. It `must_move` if the test never lets it come to rest, as under a relay."""

    def __init__(self, limit: float | None, step: float, duration: float, must_move: bool) -> None:
        self._limit = limit
        self._step = step
        self._must_move = must_move
        self._least = max(_LEAST_SECONDS, _LEAST_SAMPLES * step, limit or 0.0)
        self._first_wait = max(self._least, _FIRST_WAIT_SHARE * duration)
        self._stamps = _Rhythm()
        self._changes = _Rhythm()
        self._value = math.nan
        self._stamp = math.nan
        self._bare_ticks = self._reversals = 0
        self._is_rising = self._is_moved = False

    def output_moved(self, time: float) -> None:
        """Until the first move, a clean signal has had no reason to change."""
        if not self._is_moved and not self._is_noisy:
            self._changes.last = time
            if self._bare_ticks < _TICKS_TO_TRUST:
                self._stamps.last = time
        self._is_moved = True

    @property
    def _is_noisy(self) -> bool:
        return self._reversals >= max(_CHANGES_TO_TRUST, self._changes.count / _CHANGES_PER_REVERSAL)

    def suspicion(self, time: float) -> str:
        """Why it looks frozen already, though the limit has not run out."""
        stillness = time - self._changes.last
        is_odd = self._is_noisy and stillness > max(_LEAST_SAMPLES * self._step, _PATIENCE * self._changes.longest)
        return f"it has not changed for {show(stillness, 's', 3)}" if is_odd else ""

    def fault(self, time: float, value: float, stamp: float | None) -> str:
        """Take a reading, and say why it is stale if it is."""
        is_first = math.isnan(self._value)
        is_changed = value != self._value and not is_first
        if is_changed:
            self._changes.note(time)
            is_rounding = math.isclose(value, self._value, rel_tol=_ROUNDING)
            if (value > self._value) != self._is_rising and not is_rounding:
                self._reversals += 1
            self._is_rising = value > self._value
        # A clock that is set back goes on from there, so any other stamp is a new one.
        if stamp is not None and stamp != self._stamp:
            self._stamp = stamp
            if not is_first:
                self._stamps.note(time)
            if not (is_first or is_changed):
                self._bare_ticks += 1
        self._value = value

        is_stamped = self._stamps.count >= _TICKS_TO_TRUST
        is_scanned = self._bare_ticks >= _TICKS_TO_TRUST
        if not (self._is_moved or is_scanned or self._is_noisy):
            return ""
        silence, stillness = time - self._stamps.last, time - self._changes.last
        # A source that stamps only changes is as silent as its value is still, which is judged below.
        if is_stamped and (self._limit or is_scanned or stillness < silence):
            if silence > (self._limit or max(self._least, _PATIENCE * self._stamps.longest)):
                return f"its time stamp has not advanced for {show(silence, 's', 3)}"
        elif self._limit and min(silence, stillness) > self._limit:
            return f"it has not changed for {show(stillness, 's', 3)}"
        if self._is_noisy or (self._must_move and self._is_moved):
            is_known = self._changes.count >= _CHANGES_TO_TRUST
            if stillness > max(self._least if is_known else self._first_wait, _PATIENCE * self._changes.longest):
                return f"it has not changed for {show(stillness, 's', 3)}"
        return ""
