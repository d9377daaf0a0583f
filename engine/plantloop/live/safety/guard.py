"""The guard: every reading and write of a test passes through it, and it stops the test on any fault."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from plantloop.core.numbers import show
from plantloop.live.links.link import Link, LinkError, LinkLost, Reading, WriteUnknown
from plantloop.live.links.source_clock import SourceClock
from plantloop.live.retuning.change import SettingsChange
from plantloop.live.retuning.writer import SettingsWriter
from plantloop.live.safety.freshness import Freshness
from plantloop.live.safety.growing_cycle import CycleWatch
from plantloop.live.safety.restoration import Restoration
from plantloop.live.safety.restoring import restore
from plantloop.live.safety.returning_output import LastMove
from plantloop.live.safety.stopping import Stop
from plantloop.live.safety.write_plan import ArmedLoop, WritePlan, exact

# The heartbeat counts no higher than an int16 can, which any PLC has.
_MOST_BEATS = 32767
# Unless it is set, the longest gap is this many seconds plus so many times what the last reading took.
_LEAST_GAP = 4.0
_READINGS_IN_GAP = 3
# In seconds: how often a trial reads its settings again.
_SETTINGS_EVERY = 1.0
# An output whose range is not known is taken to be in percent.
_USUAL_RANGE = (0.0, 100.0)


class Trip(Exception):
    """The test must stop now. The message says why."""


class Sample(NamedTuple):
    """`measurements` are NaN where they were bad. They were read at `time`, and `taken` by their sources by then.

    A loop in automatic also has its `output` and its `setpoint`, as they were read. In manual, `unmoved` has the
    plant's inputs that are only read.
    """

    time: float
    taken: float
    measurements: list[float]
    output: float = math.nan
    setpoint: float = math.nan
    unmoved: tuple[float, ...] = ()


class Move(NamedTuple):
    time: float
    loop: int
    value: float


class _EarlierValue(NamedTuple):
    """What a slow server may still show, `until` that time."""

    until: float
    value: float


class _Output:
    """What the test has written to one output, and what the output may therefore show."""

    def __init__(self, loop: ArmedLoop) -> None:
        self.loop = loop
        self.last_move = LastMove(loop.start, is_in_place=True)
        self._fading: deque[_EarlierValue] = deque()

    @property
    def held(self) -> float:
        return self.last_move.value

    def moved(self, value: float, must_show_by: float) -> None:
        self._fading.append(_EarlierValue(must_show_by, self.held))
        self.last_move = LastMove(value, replaces=self.held)

    def check(self, now: float, reading: Reading) -> None:
        loop = self.loop
        shown = reading.number
        if math.isnan(shown):
            raise Trip(f"The {loop.moved_name} {loop.out} has a bad reading: {reading.flaw}.")
        while self._fading and self._fading[0].until < now:
            self._fading.popleft()
        if loop.shows(shown, self.held):
            self.last_move = LastMove(self.held, is_in_place=True)
        elif not any(loop.shows(shown, earlier.value) for earlier in self._fading):
            self.last_move = self.last_move._replace(is_in_place=False)
            raise Trip(
                f"The {loop.moved_name} was overridden or limited: {loop.out} is {exact(shown)}, where the test had "
                f"set {exact(self.held)}."
            )


class Guard:
    """Times are seconds since `unlock`. `sample` is the last reading, also if it stopped the test.

    `on_write` hears of each write of the test before it is sent, and `on_settings` of which settings stand.
    """

    def __init__(
        self,
        link: Link,
        writes: WritePlan,
        on_write: Callable[[str, float], None],
        on_settings: Callable[[SettingsChange], None],
    ) -> None:
        self._link = link
        self._writes = writes
        self._on_write = on_write
        self._loops = writes.measured
        self._safety = writes.safety
        plan = writes.plan
        self._outputs = [_Output(loop) for loop in writes.moved]
        self._stores = [link.storage(loop.out) for loop in writes.moved]
        self._unmoved_tags = [loop.out for loop in writes.loops[len(writes.moved) :] if loop.out and plan.is_in_manual]
        # In shadow the loop may be in any mode, and not even the heartbeat is written.
        self._mode_tags = () if writes.is_shadow else self._safety.mode_tags
        self._beat_tag = "" if writes.is_shadow else self._safety.heartbeat_tag.strip()
        self._tags = [loop.pv for loop in self._loops]
        if link.is_real:
            self._tags += [*(loop.wiring.out for loop in writes.loops if loop.out), *self._mode_tags]
            self._tags += [loop.setpoint for loop in self._loops if loop.setpoint]
        else:
            self._tags += self._unmoved_tags
        self.settings = SettingsWriter(link, writes.change, self._safety, on_settings) if writes.change else None
        self._cycle_watch: CycleWatch | None = None
        self._next_settings_check = math.inf
        self.sample = Sample(0.0, 0.0, [math.nan] * len(self._loops))
        self._asked = self.held
        must_move = plan.test == "relay" and (len(self._loops) == 1 or plan.order == "together")
        self._watches = [
            Freshness(self._safety.stale_after, writes.sample_time, writes.max_duration or math.inf, must_move)
            for _ in (self._loops if link.is_real or self._safety.stale_after else ())
        ]
        self._clocks = [SourceClock() for _ in self._loops]
        self.origin = 0.0
        self._due = 0.0
        self._reading_time = math.inf
        self._beats = 0
        self._next_beat = 0.0 if self._beat_tag else math.inf

    @property
    def held(self) -> list[float]:
        """The outputs last written."""
        return [output.held for output in self._outputs]

    def now(self) -> float:
        return self._link.now() - self.origin

    def unlock(self) -> None:
        self.origin = self._link.now()
        tags = [loop.out for loop in self._writes.moved]
        if change := self._writes.change:
            tags += [term.tag for term in change.terms if term.is_changed]
        if self._beat_tag:
            tags.append(self._beat_tag)
        self._link.unlocked = frozenset(tags)

    def restore(self, on_alarm: Callable[[str], None]) -> Restoration:
        return restore(self._link, self._writes, [output.last_move for output in self._outputs], on_alarm)

    def write_settings(self) -> None:
        """From now on a growing cycle stops the test too. A request to stop waits, so as not to leave half a set."""
        assert self.settings
        never = Stop()
        try:
            self.settings.write_new(lambda pause: self.wait_until(self.now() + pause, never))
        except LinkError as error:
            raise Trip(_link_fault(error)) from None
        (loop,) = self._loops
        low, high = loop.wiring.out_range or _USUAL_RANGE
        self._cycle_watch = CycleWatch(loop.pv_max - loop.pv_min, high - low, loop.pv_unit)
        self._next_settings_check = self.now() + _SETTINGS_EVERY

    def check_settings(self) -> None:
        """A PLC's program may overwrite a setting that it had taken."""
        assert self.settings
        self._next_settings_check = self.now() + _SETTINGS_EVERY
        try:
            self.settings.check_new()
        except LinkError as error:
            raise Trip(_link_fault(error)) from None

    def read(self) -> Sample:
        """Returns only if all is well."""
        count = len(self._loops)
        began = self.now()
        try:
            readings = self._link.read(self._tags)
        except LinkError as error:
            self.sample = Sample(began, began, [math.nan] * count)
            raise Trip(f"{self._gap()} {_link_fault(error)}".strip()) from None
        measured = readings[:count]
        found = dict(zip(self._tags, readings, strict=True))
        sample = self._sample_of(measured, found) if self._link.is_real else _at_once(began, measured)
        if self._unmoved_tags:
            sample = sample._replace(unmoved=tuple(found[tag].number for tag in self._unmoved_tags))
        self.sample = sample
        if self._link.is_real:
            # The mode comes first: in automatic the output and the measurement may do anything, but this is the cause.
            self._check_modes([found[tag] for tag in self._mode_tags])
            self._check_gap()
            self._reading_time = self.now() - began
        for loop, reading in zip(self._loops, measured, strict=True):
            if not loop.pv_min <= reading.measurement <= loop.pv_max:
                raise Trip(_out_of_limits(loop, reading))
        for loop, watch, reading in zip(self._loops, self._watches, measured, strict=False):
            if fault := watch.fault(sample.taken, reading.measurement, reading.stamp):
                raise Trip(f"The measurement {loop.pv} is stale: {fault}.")
        for output in self._outputs if self._link.is_real else ():
            reading = found[output.loop.out]
            output.check(reading.asked - self.origin, reading)
        _check_good(self._unmoved_tags, found)
        if not self._writes.plan.is_in_manual:
            self._check_controller(sample, found)
        return sample

    def _check_controller(self, sample: Sample, found: dict[str, Reading]) -> None:
        (loop,) = self._loops
        _check_good(filter(None, (loop.wiring.out, loop.setpoint)), found)
        low, high = loop.valve_limits
        if not low <= sample.output <= high:
            limit = exact(low if sample.output < low else high)
            raise Trip(f"The output {loop.wiring.out} reached {show(sample.output)}, past its limit of {limit}.")
        error = sample.measurements[0] - (sample.setpoint if loop.setpoint else 0.0)
        if self._cycle_watch and (fault := self._cycle_watch.fault(sample.taken, error, sample.output)):
            raise Trip(fault)
        if self.now() >= self._next_settings_check:
            self.check_settings()

    def _sample_of(self, readings: list[Reading], found: dict[str, Reading]) -> Sample:
        """Several loops share one row, and so the means of their times."""
        read = [reading.midpoint for reading in readings]
        taken = [clock.when_taken(reading) for clock, reading in zip(self._clocks, readings, strict=True)]
        time, taken_time = (sum(times) / len(times) - self.origin for times in (read, taken))
        sample = Sample(time, taken_time, [reading.measurement for reading in readings])
        if loop := self._loops[0].controlled:
            setpoint = found[loop.setpoint].number if loop.setpoint else math.nan
            return sample._replace(output=found[loop.out].number, setpoint=setpoint)
        return sample

    def suspicion(self) -> str:
        """A frozen measurement also keeps a cycle from coming, and is then the cause to name."""
        for loop, watch in zip(self._loops, self._watches, strict=False):
            if fault := watch.suspicion(self.sample.time):
                return f"The measurement {loop.pv} is stale: {fault}."
        return ""

    def _check_modes(self, readings: list[Reading]) -> None:
        faults = []
        for tag, reading in zip(self._mode_tags, readings, strict=True):
            if reading.fault:
                faults.append(f"The mode tag {tag} has a bad reading: {reading.fault}.")
            elif not self._writes.is_right_mode(reading.value):
                faults.append(f"The loop left {self._writes.mode}: {tag} is {exact(reading.value)}.")
                for output in self._outputs:
                    if output.loop in self._writes.loops_under(tag):
                        output.last_move = output.last_move._replace(has_left_mode=True)
        if faults:
            raise Trip(" ".join(dict.fromkeys(faults)))

    def _gap(self) -> str:
        """What to say if much more time has passed since the guard last looked than it had planned."""
        gap = self.now() - self._due
        if gap <= (self._safety.longest_gap or _LEAST_GAP + _READINGS_IN_GAP * self._reading_time):
            return ""
        return f"There was a gap of {show(gap, 's', 2)} in the sampling, as when the computer sleeps or stalls."

    def _check_gap(self) -> None:
        if gap := self._gap():
            raise Trip(gap)
        self._due = self.now()

    def wait_until(self, moment: float, stop: Stop) -> None:
        """The heartbeat comes from here, so that it stops whenever the guard does."""
        while self._next_beat < moment and not stop.reason:
            self._sleep_until(self._next_beat, stop)
            self._beat()
        self._sleep_until(moment, stop)

    def _sleep_until(self, moment: float, stop: Stop) -> None:
        if self._link.is_real:
            self._check_gap()
            self._due = max(self._due, moment)
        self._link.wait_until(self.origin + moment, stop)

    def write(self, values: list[float]) -> list[Move]:
        """Send those that have changed, as their tags can hold them and never past their limits."""
        if values == self._asked:
            return []
        if len(values) != len(self._outputs) or not all(map(math.isfinite, values)):
            raise Trip(f"The test asked for outputs that cannot be written: {values}.")
        self._asked = values
        moves = []
        for index, (output, store) in enumerate(zip(self._outputs, self._stores, strict=True)):
            loop = output.loop
            if (value := store.nearest(values[index], loop.output_min, loop.output_max)) != output.held:
                moves.append(Move(self._send(loop.out, value), index, value))
                output.moved(value, self.now() + self._safety.confirm_within)
                for watch in self._watches:
                    watch.output_moved(self.sample.time)
        return moves

    def _beat(self) -> None:
        store = self._link.storage(self._beat_tag)
        most = 1 if store.kind == "bool" else min(_MOST_BEATS, int(max(map(store.raw, store.span))))
        self._beats = (self._beats + 1) % (most + 1)
        self._next_beat = self.now() + self._safety.heartbeat_period
        self._send(self._beat_tag, store.scaled(self._beats))

    def _send(self, tag: str, value: float) -> float:
        if self._link.is_real:
            self._check_gap()
        self._on_write(tag, value)
        try:
            return self._link.write(tag, value) - self.origin
        except (WriteUnknown, LinkLost) as error:
            raise Trip(f"The write of {exact(value)} to {tag} has no known outcome. {_link_fault(error)}") from None
        except LinkError as error:
            raise Trip(f"The write of {exact(value)} to {tag} failed. {error}") from None


def _at_once(time: float, readings: list[Reading]) -> Sample:
    return Sample(time, time, [reading.number for reading in readings])


def _check_good(tags: Iterable[str], found: dict[str, Reading]) -> None:
    for tag in tags:
        if math.isnan(found[tag].number):
            raise Trip(f"{tag} has a bad reading: {found[tag].flaw}.")


def _link_fault(error: LinkError) -> str:
    return f"The link was lost. {error}" if isinstance(error, LinkLost) else str(error)


def _out_of_limits(loop: ArmedLoop, reading: Reading) -> str:
    if math.isnan(value := reading.measurement):
        return f"The measurement {loop.pv} has a bad reading: {reading.flaw}."
    side, limit = ("above", loop.pv_max) if value > loop.pv_max else ("below", loop.pv_min)
    return f"The measurement {loop.pv} reached {show(value, loop.pv_unit, 5)}, {side} its limit of {exact(limit)}."
