"""Writing a controller's settings one by one, and putting the old ones back, while keeping track of which stand."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from plantloop.core.numbers import show
from plantloop.live.links.link import Link, LinkError, OpenWrite
from plantloop.live.retuning.change import SettingsChange, TermChange, is_same
from plantloop.live.safety.restoring import FAILURES_OF_A_BLOCKED_LINK, LEAST_RETRY_TIME
from plantloop.live.safety.returning_output import RETRY_PAUSE, SECOND_LOOK
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.sleep import seconds

_LOOK_EVERY = 0.02


class SettingsWriter:
    """`change` always says what is known. `on_news` hears of it before each write, and whenever it changes.

    A write stays unconfirmed from just before it is sent until it is refused or seen in its tag.
    """

    def __init__(
        self, link: Link, change: SettingsChange, safety: Safety, on_news: Callable[[SettingsChange], None]
    ) -> None:
        self.change = change
        self.problem = ""
        self._link = link
        self._safety = safety
        self._on_news = on_news
        # Taken from the link, so that putting a set point back does not give them up.
        self._unanswered: list[OpenWrite] = []
        self._accepted: list[tuple[str, float]] = []

    def _note(self, term: TermChange) -> None:
        terms = tuple(term if other.key == term.key else other for other in self.change.terms)
        if terms != self.change.terms:
            self.change = self.change.replace(terms=terms)
            self._on_news(self.change)

    def _term(self, tag: str) -> TermChange:
        return next(term for term in self.change.terms if term.tag == tag)

    def _settle(self, tag: str, value: float) -> None:
        """A write of this value is no longer on its way."""
        term = self._term(tag)
        self._note(term.replace(unconfirmed=tuple(sent for sent in term.unconfirmed if not is_same(sent, value))))

    def look(self) -> None:
        """Read them all. Raises `LinkError` if any cannot be read."""
        terms = self.change.terms
        for term, reading in zip(terms, self._link.read([term.tag for term in terms]), strict=True):
            value = term.value_of(reading, self._link.storage(term.tag))
            if math.isnan(value):
                raise LinkError(f"{term.name} ({term.tag}) cannot be read: {reading.flaw}.")
            # A tag that has changed has taken its write, also if it has cut the value to a limit.
            is_cut = not any(is_same(value, known) for known in (term.seen, term.old, term.new))
            has_answers = all(write.tag != term.tag for write in self._unanswered)
            waiting = () if is_cut and has_answers else (sent for sent in term.unconfirmed if not is_same(sent, value))
            self._note(term.replace(seen=value, unconfirmed=tuple(waiting)))

    def _send(self, tag: str, value: float) -> None:
        term = self._term(tag)
        open_before = len(self._link.open_writes)
        try:
            self._note(term.replace(unconfirmed=tuple(dict.fromkeys((*term.unconfirmed, value)))))
            self._link.write(tag, value * term.counts)
        except BaseException:
            if len(self._link.open_writes) > open_before:
                self._unanswered.append(self._link.open_writes.pop())
            else:
                self._note(term)
            raise
        self._accepted.append((tag, value))

    def write_new(self, pause: Callable[[float], None]) -> None:
        """Raises `LinkError` at the first that does not take. `pause` waits so many seconds between two looks."""
        for term in self.change.terms:
            if not term.is_changed:
                continue
            pause(0.0)
            try:
                self._send(term.tag, term.new)
            except LinkError as error:
                raise LinkError(
                    f"The write of {term.text(term.new)} to {term.name} was not confirmed. {error}"
                ) from None
            must_show_by = seconds() + self._safety.confirm_within
            self.look()
            while self._term(term.tag).unconfirmed and seconds() < must_show_by:
                pause(_LOOK_EVERY)
                self.look()
            self._check(self._term(term.tag))
        self.check_new()

    def check_new(self) -> None:
        """Raises `LinkError` unless the whole new set stands."""
        self.look()
        for term in self.change.terms:
            self._check(term)

    def _check(self, term: TermChange) -> None:
        if not is_same(term.seen, term.new):
            raise LinkError(f"{term.name} reads back as {term.text(term.seen)}, where {term.text(term.new)} was set.")

    def put_back(self, on_alarm: Callable[[str], None]) -> None:
        """Reconnects and retries as needed, and never raises. The link is read-only afterwards."""
        self._link.pins |= self.change.pins
        self._link.unlocked = frozenset(term.tag for term in self.change.terms)
        try:
            self._keep_putting_back(on_alarm)
        finally:
            self._link.unlocked = frozenset()
            self._give_up_answers()

    def _keep_putting_back(self, on_alarm: Callable[[str], None]) -> None:
        safety = self._safety
        retry_for = max(safety.retry_for, LEAST_RETRY_TIME)
        watch_until = seconds() + safety.watch_for
        deadline = seconds() + retry_for
        failures = 0
        old_since = math.inf
        while seconds() < deadline:
            try:
                if failures >= FAILURES_OF_A_BLOCKED_LINK:
                    self._give_up_answers()
                if failures:
                    self._link.connect()
                self._step_back()
                failures = 0
                self.problem = ""
            except (Exception, KeyboardInterrupt) as error:
                # Even a bug in a link must not end the retries.
                failures += 1
                self.problem = f"On the last try: {error or type(error).__name__}"
            is_old = not failures and self.change.standing == "old"
            old_since = min(old_since, seconds()) if is_old else math.inf
            if seconds() - old_since >= SECOND_LOOK:
                return
            is_only_late = not failures and all(is_same(term.seen, term.old) for term in self.change.terms)
            with suppress(Exception, KeyboardInterrupt):
                if is_only_late and not is_old:
                    if seconds() > watch_until:
                        # What was accepted and has still not shown was ignored.
                        for tag, value in self._accepted:
                            self._settle(tag, value)
                        return
                    # A write that lands at the very end of the watch still has to be undone.
                    deadline = max(deadline, seconds() + retry_for)
                    on_alarm(
                        "The write of a new setting may still arrive. Plantloop watches for it for up to "
                        f"{show(safety.watch_for, 's')}, and undoes it if it does."
                    )
                elif failures > 1:
                    on_alarm(f"The old settings are not confirmed yet, and are being retried. {self.change.state}.")
                time.sleep(RETRY_PAUSE if failures > 1 else _LOOK_EVERY)

    def _step_back(self) -> None:
        """In the reverse order. One that does not take holds up the rest, so that no other mixed set arises."""
        answered = [write for write in self._unanswered if write.answer.has_come()]
        if answered:
            # It may show some time after its answer. If it has not by then, it was refused.
            self._look_until(lambda: not any(self._term(write.tag).unconfirmed for write in answered))
        for write in answered:
            self._unanswered.remove(write)
            write.answer.give_up()
            self._settle(write.tag, write.value / self._term(write.tag).counts)
        self.look()
        for tag in [term.tag for term in reversed(self.change.terms)]:
            if not self._shows_old(tag):
                self._write_old(tag)

    def _shows_old(self, tag: str) -> bool:
        term = self._term(tag)
        return is_same(term.seen, term.old)

    def _write_old(self, tag: str) -> None:
        self._send(tag, self._term(tag).old)
        self._look_until(lambda: self._shows_old(tag))
        if not self._shows_old(tag):
            term = self._term(tag)
            raise LinkError(f"{term.name} reads back as {term.text(term.seen)}.")

    def _look_until(self, is_shown: Callable[[], bool]) -> None:
        must_show_by = seconds() + self._safety.confirm_within
        self.look()
        while not is_shown() and seconds() < must_show_by:
            time.sleep(_LOOK_EVERY)
            self.look()

    def _give_up_answers(self) -> None:
        while self._unanswered:
            self._unanswered.pop().answer.give_up()
