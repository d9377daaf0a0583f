"""One output after its test: when to write its safe value, when to believe it, and when to yield."""

import math
from typing import NamedTuple

from plantloop.live.links.link import OpenWrite
from plantloop.live.safety.restoration import Left, set_by_hand
from plantloop.live.safety.settings import Safety, mode_name
from plantloop.live.safety.write_plan import ArmedLoop, exact

# In seconds: between failed tries, and for how long a safe output must stay if all was well before it.
RETRY_PAUSE = 0.2
SECOND_LOOK = 0.1
# One safe write may be undone by a restart of the PLC. If a second is, something else is in command.
_WRITES_BEFORE_YIELDING = 2


class LastMove(NamedTuple):
    """The test's last write that the server accepted, and what the guard saw afterwards.

    `replaces` is the value before it, for as long as the write has not shown. It `is_in_place` if the last reading
    showed it.
    """

    value: float
    replaces: float | None = None
    is_in_place: bool = False
    has_left_mode: bool = False


class ReturningOutput:
    """One output on its way back.

    Two kinds of write may still overwrite the safe one: those that are `unanswered`, and a last one that was accepted
    but `has_not_shown`.
    """

    def __init__(self, loop: ArmedLoop, last_move: LastMove, safety: Safety, is_real: bool) -> None:
        self.loop = loop
        self._last_move = last_move
        self._confirm_within = safety.confirm_within
        self.unanswered: list[OpenWrite] = []
        self.has_not_shown = is_real and last_move.replaces is not None and not loop.shows(last_move.value, loop.safe)
        self.shown = math.nan
        self.problem = ""
        self.tries = 0
        self.is_handed_over = last_move.has_left_mode
        self.was_accepted = False
        self._is_mode_watched = bool(safety.mode_tags)
        self._is_seen_in_manual = False
        self._wait_for_mode = min(safety.confirm_within, safety.retry_for / 2)
        self._test_values = [last_move.value, loop.lowest, loop.highest]
        self._is_due = True
        self._safe_since = math.inf
        self._must_show_by = math.inf
        self._mode_unknown_since = math.inf
        self._must_stay = SECOND_LOOK if last_move.is_in_place else self._confirm_within
        if not is_real:
            self._must_stay = 0.0
        self._nearest = last_move.value
        self._is_driven = False
        self._writes_undone = 0
        self._relapses = 0

    def awaits(self, write: OpenWrite) -> None:
        self.unanswered.append(write)
        self._test_values.append(write.value)

    def hear_answers(self) -> None:
        """A write may show some time after its answer, so the safe output must then be seen to stay anew."""
        for write in [write for write in self.unanswered if write.answer.has_come()]:
            self.unanswered.remove(write)
            self._safe_since = math.inf
            self._must_stay = self._confirm_within

    @property
    def is_safe(self) -> bool:
        return self.loop.shows(self.shown, self.loop.safe)

    def has_stayed(self, now: float) -> bool:
        return now - self._safe_since >= self._must_stay

    @property
    def may_be_overwritten(self) -> bool:
        """One that cannot be seen is not confirmed anyway, so only an answer is worth waiting for then."""
        return bool(self.unanswered) or (self.has_not_shown and math.isfinite(self.shown) and not self.is_handed_over)

    def note_mode(self, now: float, fault: str) -> None:
        """For a loop that has not been seen to leave manual. `fault` says why its mode could not be read."""
        self._is_seen_in_manual = not fault
        self._mode_unknown_since = min(self._mode_unknown_since, now) if fault else math.inf
        if fault and not self.is_handed_over:
            self.problem = fault

    def needs_write(self, now: float) -> bool:
        """With its mode unknown, it is written only after a wait, and only if nothing else has moved it."""
        if self.is_handed_over or not self._is_due:
            return False
        if math.isinf(self._mode_unknown_since):
            return True
        is_as_left = any(self.loop.shows(self.shown, value) for value in self._test_values)
        return is_as_left and now - self._mode_unknown_since >= self._wait_for_mode

    def written(self, now: float, refusal: str) -> None:
        self.problem = refusal
        self.tries += 1
        self._is_due = False
        self.was_accepted |= not refusal
        self._must_show_by = now + (RETRY_PAUSE if refusal else self._confirm_within)

    @property
    def _is_foreign(self) -> bool:
        """Whether it shows a value that Plantloop did not write."""
        known = (self.loop.safe, *self._test_values)
        return math.isfinite(self.shown) and not any(self.loop.shows(self.shown, value) for value in known)

    def glance(self, shown: float) -> None:
        """Before the safe write, any change shows that the test's last write is no longer on its way.

        A set point beyond the bump's own range is no limit at work, but someone's decision, which must stand.
        """
        loop = self.loop
        is_beyond = shown < loop.lowest - loop.tolerance or shown > loop.highest + loop.tolerance
        if loop.controlled and is_beyond and not self.is_handed_over:
            self.hand_over("Something else has changed the set point.")
        replaced = self._last_move.replaces
        has_changed = replaced is not None and math.isfinite(shown) and not loop.shows(shown, replaced)
        # A controller's move may be smaller than the tolerance, and so look like no change.
        if has_changed or loop.shows(shown, self._last_move.value):
            self.has_not_shown = False

    def look(self, now: float, shown: float) -> None:
        has_relapsed = math.isfinite(self._safe_since)
        self.shown = shown
        if self.loop.shows(shown, self._last_move.value):
            self.has_not_shown = False
        if self.is_safe:
            self._safe_since = min(self._safe_since, now)
            self._nearest = shown
            return
        self._safe_since = math.inf
        if self.is_handed_over:
            return
        if self._is_foreign:
            self._note_course()
        if not self._is_due and (has_relapsed or now >= self._must_show_by):
            self._retry_or_yield(has_relapsed)

    def _note_course(self) -> None:
        """A clamp or a slow valve keeps the output between the test's value and the safe one. A controller does not."""
        low, high = sorted((self._nearest, self.loop.safe))
        if low - self.loop.tolerance <= self.shown <= high + self.loop.tolerance:
            self._nearest = min(max(self.shown, low), high)
        else:
            self._is_driven = True

    def _retry_or_yield(self, has_relapsed: bool) -> None:
        """The last safe write has had its time and the output is not safe, or it `has_relapsed` from being so."""
        is_late_write = any(self.loop.shows(self.shown, write.value) for write in self.unanswered)
        has_relapsed = has_relapsed and math.isfinite(self.shown) and not is_late_write
        if has_relapsed:
            # A controller at its limit may well hold one of the test's values.
            self._relapses += 1
            self._is_driven |= self._relapses >= _WRITES_BEFORE_YIELDING
        was_refused = bool(self.problem)
        if has_relapsed or (self._is_foreign and (self._is_driven or not was_refused)):
            self._writes_undone += 1
        is_taken = self._is_foreign or (self._is_driven and not is_late_write)
        if not is_taken or self._writes_undone < _WRITES_BEFORE_YIELDING:
            self._is_due = True
        elif self._is_driven and not self._is_mode_watched:
            self.hand_over(
                f"Something else drives {self.loop.out}, and twice the safe {self.loop.moved_name} did not stay, so "
                f"the loop seems to be in {'cascade' if self.loop.controlled else 'automatic'}. Check that it is."
            )

    def hand_over(self, reason: str = "") -> None:
        self.is_handed_over = True
        self.problem = reason

    def lose_sight(self, problem: str) -> None:
        """A safe write that was accepted is not repeated, unless the next look shows that it has to be."""
        self.shown = math.nan
        if not self.is_handed_over:
            self._is_due = self._is_due or not self.was_accepted
            self.problem = problem

    def left(self, now: float) -> Left:
        loop = self.loop
        is_put_back = self.is_safe and self.has_stayed(now)
        left = Left(loop, "not confirmed", self.shown, "", "", self.was_accepted, self._is_seen_in_manual)
        if not (is_put_back or self.is_handed_over):
            reading = "It does not stay." if self.is_safe else f"It reads back as {exact(self.shown)}."
            problem = self.problem or reading
            task = set_by_hand(loop)
            if math.isfinite(self._mode_unknown_since):
                mode = mode_name(not loop.controlled)
                task = f"If its loop is in {mode}, set {loop.out} to {exact(loop.safe, loop.out_unit)} by hand now."
            elif self._is_driven and math.isfinite(self.shown):
                task = f"Find what holds {loop.out} at {exact(self.shown)}; its safe value is {exact(loop.safe)}."
            left = left._replace(task=task, problem=f"On the last try: {problem}")
        if self.unanswered:
            value = exact(self.unanswered[0].value)
            late = f"The write of {value} is not confirmed either way, and may still arrive."
            task = left.task or f"Keep watching {loop.out}, and correct it if it goes to {value}."
            return left._replace(task=task, problem=f"{left.problem} {late}".strip())
        if self.is_handed_over:
            return left._replace(fate="handed over", problem=self.problem)
        return left._replace(fate="put back") if is_put_back else left
