"""The guard: every reading and write of a test passes through it, and it puts the outputs back at the end."""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from plantloop.core.numbers import show
from plantloop.live.arming import ArmedLoop, WritePlan, exact
from plantloop.live.freshness import Freshness
from plantloop.live.link import Link, LinkError, LinkLost, Reading
from plantloop.live.safety import Safety

__all__ = ["Guard", "Restoration", "Safety", "Trip"]

_RETRY_PAUSE, _SECOND_LOOK = 0.2, 0.1
_MOST_BEATS = 32767


class Trip(Exception):
    """The test must stop now. The message says why."""


class Restoration(NamedTuple):
    """`outputs` are what the tags were last seen to hold, or NaN. `written_at` is on the link's clock.

    `measurements` were read just after the write. It `is_prompt` if the first write was taken. `problem` is empty if
    the safe outputs were read back.
    """

    measurements: list[float]
    outputs: list[float]
    written_at: float
    is_prompt: bool
    problem: str


class Guard:
    """`measurements` are those of the last reading, NaN where it was bad, and `held` the outputs last written.

    `on_write` hears of each write of the test before it is sent, and `on_alarm` of a safe write that is failing.
    """

    def __init__(
        self,
        link: Link,
        writes: WritePlan,
        on_write: Callable[[str, float], None],
        on_alarm: Callable[[str], None],
    ) -> None:
        self._link, self._loops, self._safety = link, writes.loops, writes.safety
        self._on_write, self._on_alarm = on_write, on_alarm
        safety, loops, plan = writes.safety, writes.loops, writes.plan
        self._outs = [loop.out for loop in loops]
        self._stores = [link.storage(tag) for tag in self._outs]
        self._tags = [loop.pv for loop in loops] + (self._outs + list(safety.mode_tags) if link.is_real else [])
        self.measurements = [math.nan] * len(loops)
        self.held = [loop.start for loop in loops]
        self._asked = list(self.held)
        # Earlier outputs that a slow server may still show, each with the time until which it may.
        self._fading: list[deque[tuple[float, float]]] = [deque() for _ in loops]
        self._is_confirmed = True
        must_move = plan.test == "relay" and (len(loops) == 1 or plan.order == "together")
        self._watches = [
            Freshness(safety.stale_after, writes.sample_time, writes.max_duration or math.inf, must_move)
            for _ in (loops if link.is_real or safety.stale_after else ())
        ]
        self._beat_tag, self._beats = safety.heartbeat_tag.strip(), 0
        self.next_beat = 0.0 if self._beat_tag else math.inf
        if self._beat_tag:
            self._beat_store = link.storage(self._beat_tag)

    def unlock(self) -> None:
        self._link.unlocked = frozenset([*self._outs, *filter(None, [self._beat_tag])])

    def read(self, now: float) -> list[float]:
        """The measurements, if all is well."""
        count = len(self._loops)
        try:
            readings = self._link.read(self._tags)
        except LinkError as error:
            self.measurements = [math.nan] * count
            raise Trip(_link_fault(error)) from None
        self.measurements = values = [good_value(reading) for reading in readings[:count]]
        for loop, value, reading in zip(self._loops, values, readings, strict=False):
            if not loop.pv_min <= value <= loop.pv_max:
                raise Trip(_out_of_limits(loop, value, reading))
        for n, watch in enumerate(self._watches):
            if fault := watch.fault(now, values[n], readings[n].stamp):
                raise Trip(f"The measurement {self._loops[n].pv} is stale: {fault}.")
        if self._link.is_real:
            # The mode comes first: a loop that went to automatic also overrides the output, but this is the cause.
            self._check_modes(readings[2 * count :])
            self._check_outputs(now, readings[count : 2 * count])
        return values

    def suspicion(self, now: float) -> str:
        """A frozen measurement also keeps a cycle from coming, and is then the cause to name."""
        found = ((loop.pv, watch.suspicion(now)) for loop, watch in zip(self._loops, self._watches, strict=False))
        return next((f"The measurement {tag} is stale: {fault}." for tag, fault in found if fault), "")

    def _check_modes(self, readings: list[Reading]) -> None:
        for tag, reading in zip(self._safety.mode_tags, readings, strict=True):
            if reading.fault:
                raise Trip(f"The mode tag {tag} has a bad reading: {reading.fault}.")
            if not self._safety.is_manual(reading.value):
                raise Trip(f"The loop left manual: {tag} is {exact(reading.value)}.")

    def _check_outputs(self, now: float, readings: list[Reading]) -> None:
        self._is_confirmed = True
        for loop, held, fading, reading in zip(self._loops, self.held, self._fading, readings, strict=True):
            if math.isnan(shown := good_value(reading)):
                raise Trip(f"The output {loop.out} has a bad reading: {_why_bad(reading)}.")
            while fading and fading[0][0] < now:
                fading.popleft()
            if abs(shown - held) > loop.tolerance:
                self._is_confirmed = False
                if not any(abs(shown - earlier) <= loop.tolerance for _, earlier in fading):
                    raise Trip(
                        f"The output was overridden or limited: {loop.out} is {exact(shown)}, where the test had set "
                        f"{exact(held)}."
                    )

    def write(self, now: float, outputs: list[float]) -> None:
        """Send those that have changed, as their tags can hold them and never past their limits."""
        if outputs == self._asked:
            return
        if len(outputs) != len(self._loops) or not all(map(math.isfinite, outputs)):
            raise Trip(f"The test asked for outputs that cannot be written: {outputs}.")
        self._asked = outputs
        for n, (loop, store) in enumerate(zip(self._loops, self._stores, strict=True)):
            if (value := store.nearest(outputs[n], loop.output_min, loop.output_max)) == self.held[n]:
                continue
            self._is_confirmed = False
            self._on_write(loop.out, value)
            began = self._link.now()
            self._send(loop.out, value)
            if self._link.is_real:
                self._fading[n].append((now + self._link.now() - began + self._safety.confirm_within, self.held[n]))
            self.held[n] = value
            for watch in self._watches:
                watch.output_moved(now)

    def beat(self, now: float) -> None:
        store = self._beat_store
        self._beats = self._beats % (_MOST_BEATS + 1) + 1
        most = 1 if store.kind == "bool" else min(_MOST_BEATS, int(store.raw(store.span[store.scale > 0])))
        value = store.scaled(self._beats % (most + 1))
        self._on_write(self._beat_tag, value)
        self._send(self._beat_tag, value)
        self.next_beat = now + self._safety.heartbeat_period

    def _send(self, tag: str, value: float) -> None:
        try:
            self._link.write(tag, value)
        except LinkError as error:
            raise Trip(f"The write of {exact(value)} to {tag} failed. {_link_fault(error)}") from None

    def restore(self) -> Restoration:
        """Write the safe outputs and read them back, reconnecting and retrying. The link is then read-only."""
        try:
            return self._restore()
        finally:
            self._link.unlocked = frozenset()

    def _restore(self) -> Restoration:
        link, safe = self._link, [loop.safe for loop in self._loops]
        deadline, attempts = time.monotonic() + self._safety.retry_for, 0
        shown, written_at, is_lost = [math.nan] * len(safe), link.now(), False
        while True:
            attempts += 1
            try:
                if is_lost:
                    link.connect()
                    is_lost = False
                written_at = link.now()
                refusal = self._write_safe()
                measured = [good_value(reading) for reading in link.read([loop.pv for loop in self._loops])]
                shown = self._read_back(is_written=not refusal)
                if self._are_safe(shown):
                    return Restoration(measured, safe, written_at, attempts == 1, "")
                problem = refusal or f"It reads back as {', '.join(map(exact, shown))}."
            except (Exception, KeyboardInterrupt) as error:
                # Even a bug in a link must not end the retries.
                is_lost, shown = True, [math.nan] * len(safe)
                problem = str(error) or type(error).__name__
                if attempts == 1:
                    continue
            if attempts > 2 and time.monotonic() > deadline:
                return Restoration([math.nan] * len(safe), shown, link.now(), False, problem)
            with suppress(Exception, KeyboardInterrupt):
                self._on_alarm("The safe output is not confirmed yet, and is being retried. Be ready to take over.")
                time.sleep(_RETRY_PAUSE)

    def _write_safe(self) -> str:
        """One output that is refused must not keep the others from being put back."""
        refusal = ""
        for loop in self._loops:
            try:
                self._link.write(loop.out, loop.safe)
            except LinkLost:
                raise
            except LinkError as error:
                refusal = str(error)
        return refusal

    def _read_back(self, is_written: bool) -> list[float]:
        """The outputs, once they have stayed safe for a while or have had their time to get there."""
        if not self._link.is_real:
            return [good_value(reading) for reading in self._link.read(self._outs)]
        # A write of the test that was never seen to land may still be on its way.
        hold = _SECOND_LOOK if self._is_confirmed else self._safety.confirm_within
        patience = time.monotonic() + (min(self._safety.confirm_within, self._safety.retry_for) if is_written else 0)
        safe_since = None
        while True:
            shown, now = [good_value(reading) for reading in self._link.read(self._outs)], time.monotonic()
            if self._are_safe(shown):
                safe_since = safe_since or now
                if now - safe_since >= hold:
                    return shown
            elif safe_since or now > patience:
                return shown
            time.sleep(_SECOND_LOOK / 2)

    def _are_safe(self, shown: list[float]) -> bool:
        return all(abs(value - loop.safe) <= loop.tolerance for value, loop in zip(shown, self._loops, strict=True))


def good_value(reading: Reading) -> float:
    """Its number, or NaN if it is not to be used."""
    value = reading.value
    return math.nan if reading.fault or isinstance(value, str) or math.isinf(value) else value


def _why_bad(reading: Reading) -> str:
    return reading.fault or f"it reads {reading.value}"


def _link_fault(error: LinkError) -> str:
    return f"The link was lost. {error}" if isinstance(error, LinkLost) else str(error)


def _out_of_limits(loop: ArmedLoop, value: float, reading: Reading) -> str:
    if math.isnan(value):
        return f"The measurement {loop.pv} has a bad reading: {_why_bad(reading)}."
    side, limit = ("above", loop.pv_max) if value > loop.pv_max else ("below", loop.pv_min)
    return f"The measurement {loop.pv} reached {show(value, loop.pv_unit, 5)}, {side} its limit of {exact(limit)}."
