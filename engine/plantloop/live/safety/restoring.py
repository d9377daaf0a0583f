"""The end of every test: each output is put back and seen to stay, or handed over, or said to be not confirmed."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from plantloop.core.numbers import show
from plantloop.live.links.link import Link, LinkError, NotConnected
from plantloop.live.safety.restoration import Restoration
from plantloop.live.safety.returning_output import RETRY_PAUSE, LastMove, ReturningOutput
from plantloop.live.safety.sleep import seconds
from plantloop.live.safety.write_plan import WritePlan

_LOOK_EVERY = 0.05
# However short the time for retries is set, it allows three.
LEAST_RETRY_TIME = 3 * RETRY_PAUSE
# After this many failures in a row, an old connection is suspected of keeping a new one out.
FAILURES_OF_A_BLOCKED_LINK = 4
_RETRYING = "The safe {} is not confirmed yet, and is being retried. Be ready to take over."


def restore(
    link: Link, writes: WritePlan, last_moves: Sequence[LastMove], on_alarm: Callable[[str], None]
) -> Restoration:
    """Reconnects and retries as needed, and never raises. The link is read-only afterwards."""
    if not writes.moved:
        link.unlocked = frozenset()
        return Restoration([])
    link.pins |= writes.pins
    link.unlocked = frozenset(loop.out for loop in writes.moved)
    try:
        return _Restorer(link, writes, last_moves, on_alarm).run()
    finally:
        link.unlocked = frozenset()
        while link.open_writes:
            link.open_writes.pop().answer.give_up()


class _Restorer:
    def __init__(
        self, link: Link, writes: WritePlan, last_moves: Sequence[LastMove], on_alarm: Callable[[str], None]
    ) -> None:
        self._link = link
        self._writes = writes
        self._safety = writes.safety
        self._on_alarm = on_alarm
        pairs = zip(writes.moved, last_moves, strict=True)
        self._outputs = [ReturningOutput(loop, move, writes.safety, link.is_real) for loop, move in pairs]
        for output in self._outputs:
            for write in link.open_writes:
                if write.tag == output.loop.out and not output.loop.shows(write.value, output.loop.safe):
                    output.awaits(write)
        self._measurements = [math.nan] * len(writes.measured)
        self._written_at = link.now()
        self._watch_until = seconds() + self._safety.watch_for
        self._deadline = seconds() + max(self._safety.retry_for, LEAST_RETRY_TIME)

    def run(self) -> Restoration:
        failures = 0
        is_lost = False
        while True:
            try:
                self._tidy_open_writes(failures)
                if is_lost:
                    self._link.connect()
                self._try_once()
                failures = 0
                is_lost = False
            except (Exception, KeyboardInterrupt) as error:
                # Even a bug in a link must not end the retries.
                failures += 1
                is_lost = True
                for output in self._outputs:
                    output.lose_sight(str(error) or type(error).__name__)
                if failures == 1:
                    continue
            if self._is_over():
                break
            with suppress(Exception, KeyboardInterrupt):
                self._raise_alarms(is_lost)
                time.sleep(RETRY_PAUSE if is_lost else _LOOK_EVERY)
        is_prompt = all(output.tries <= 1 for output in self._outputs)
        outputs = [output.left(seconds()) for output in self._outputs]
        return Restoration(outputs, self._measurements, self._written_at, is_prompt)

    def _tidy_open_writes(self, failures: int) -> None:
        """Many devices take only one connection, so an old one is given up if it may be keeping the safe write out."""
        for output in self._outputs:
            output.hear_answers()
        awaited = [write for output in self._outputs for write in output.unanswered]
        for write in list(self._link.open_writes):
            if write not in awaited or failures >= FAILURES_OF_A_BLOCKED_LINK:
                self._link.open_writes.remove(write)
                write.answer.give_up()

    def _try_once(self) -> None:
        link = self._link
        outputs = self._outputs
        for output in outputs:
            if (output.has_not_shown and not output.tries) or output.loop.controlled:
                output.glance(link.read([output.loop.out])[0].number)
        self._look_at_modes()
        if self._write_safe([output for output in outputs if output.needs_write(seconds())]):
            readings = link.read([loop.pv for loop in self._writes.measured])
            self._measurements = [reading.measurement for reading in readings]
        for output, reading in zip(outputs, link.read([output.loop.out for output in outputs]), strict=True):
            output.look(seconds(), reading.number)
            if math.isnan(output.shown) and not output.is_handed_over:
                output.problem = output.problem or f"It cannot be read back: {reading.flaw}."
        if self._is_watching:
            # A write that lands at the very end of the watch still has to be undone.
            self._deadline = max(self._deadline, seconds() + self._safety.retry_for)

    def _look_at_modes(self) -> None:
        """Before every write, since a loop that has left its mode belongs to its controller or its operator."""
        tags = self._safety.mode_tags
        if not tags:
            return
        readings = dict(zip(tags, self._link.read(tags), strict=True))
        for output in self._outputs:
            modes = {tag: readings[tag] for tag in tags if output.loop in self._writes.loops_under(tag)}
            if any(not (mode.fault or self._writes.is_right_mode(mode.value)) for mode in modes.values()):
                output.hand_over()
            faults = (f"The mode tag {tag} cannot be read: {mode.fault}." for tag, mode in modes.items() if mode.fault)
            output.note_mode(seconds(), next(faults, ""))

    def _write_safe(self, outputs: list[ReturningOutput]) -> bool:
        """Returns whether any was accepted for the first time.

        One output that fails must not keep the others from being put back, so the least tried goes first.
        """
        has_news = False
        for output in sorted(outputs, key=lambda output: output.tries):
            try:
                written_at = self._link.write(output.loop.out, output.loop.safe)
            except NotConnected:
                raise
            except LinkError as error:
                output.written(seconds(), str(error))
                continue
            if not output.was_accepted:
                self._written_at = written_at
                has_news = True
            output.written(seconds(), "")
        return has_news

    @property
    def _is_watching(self) -> bool:
        return any(output.may_be_overwritten for output in self._outputs) and seconds() < self._watch_until

    def _is_over(self) -> bool:
        if self._is_watching:
            return False
        now = seconds()
        ours = [output for output in self._outputs if not output.is_handed_over]
        if all(output.is_safe and output.has_stayed(now) for output in ours):
            return True
        # One that has only just become safe gets the time to show that it stays.
        is_newly_safe = any(output.is_safe and not output.has_stayed(now) for output in ours)
        return now > self._deadline + (self._safety.confirm_within if is_newly_safe else 0.0)

    def _raise_alarms(self, is_lost: bool) -> None:
        astray = [output for output in self._outputs if not (output.is_safe or output.is_handed_over)]
        if is_lost or any(output.problem or output.tries > 1 for output in astray):
            self._on_alarm(_RETRYING.format(self._writes.loops[0].moved_name))
        elif self._is_watching:
            self._on_alarm(
                "A write of the test may still arrive. Plantloop watches the output for up to "
                f"{show(self._safety.watch_for, 's')}, and puts it back if it does. Be ready to take over."
            )
