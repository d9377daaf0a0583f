"""What happens in a closed-loop run: steps, ramps and recorded signals in the set points and the loads."""

import math
import re
import string
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.limits import check_magnitude
from plantloop.core.numbers import SECONDS_IN, listed, parse_typed, time_unit_symbol
from plantloop.core.values import Floats, Value
from plantloop.data.dataset import Dataset
from plantloop.models.model import Channel, Model

EXAMPLES = "'r1 by 2 at 0', 'r1 to 75 at 10 min over 5 min', 'd1 by -0.5 at 600' or 'r1 follows SP'"
EVENT_ACTIONS = ("by", "to", "follows")
# A time within this share of an event's own is that time, but for rounding.
_ROUNDING = 1e-12
_TIME = r"[\d.,]+(?:e[+-]?\d+)?\s*[a-z]*?"
_LINE = re.compile(
    rf"(?P<signal>.+?)\s+(?:(?P<verb>by|to)\s+(?P<amount>\S+)|follows\s+(?P<column>.+?))"
    rf"(?:\s+at\s+(?P<time>{_TIME}))?(?:\s+over\s+(?P<ramp>{_TIME}))?",
    re.IGNORECASE,
)
_CHANGE = re.compile(
    rf"(?P<signal>.+?)\s+(?:(?P<switch>on|off|good|bad)|(?P<limit>low|high|rate)\s+to\s+(?P<amount>\S+))"
    rf"(?:\s+at\s+(?P<time>{_TIME}))?",
    re.IGNORECASE,
)


class Event(Value):
    """A change in an output's set point, or in the load on an input, that is spread over the time `ramp`.

    One that `follows` a recorded signal changes as that does from its first value.
    """

    is_load: bool
    index: int
    time: float
    change: float = 0.0
    ramp: float = 0.0
    follows: str = ""


class TableChange(NamedTuple):
    """A new value in an MPC's table of MVs or of CVs. The `column` is low, high or rate; or on or good, with 1 or 0."""

    time: float
    is_mv: bool
    place: int
    column: str
    value: float


class Schedule(NamedTuple):
    """`recorded` has the times and the changes of each signal that an event follows. `changes` are in order of time."""

    events: Sequence[Event]
    recorded: dict[str, tuple[Floats, Floats]]
    changes: Sequence[TableChange] = ()

    @property
    def end(self) -> float:
        ends = [event.time + self._length_of(event) for event in self.events]
        return max([*ends, *(change.time for change in self.changes)], default=0)

    def _length_of(self, event: Event) -> float:
        if not event.follows:
            return event.ramp
        times, _ = self.recorded[event.follows]
        return float(times[-1])

    def sampled(self, time: Floats, shape: tuple[int, int]) -> tuple[Floats, Floats]:
        """The set points and the loads, as departures from rest, with a row for each time."""
        # Each signal lies in one piece of memory.
        setpoints, loads = (np.zeros((count, len(time))).T for count in shape)
        for event in self.events:
            first = first_row(time, event.time)
            signal = (loads if event.is_load else setpoints)[first:, event.index]
            if event.follows:
                times, changes = self.recorded[event.follows]
                since = time[first:] - event.time
                rows = np.searchsorted(times, since * (1 + _ROUNDING), "right") - 1
                signal += changes[np.maximum(rows, 0)]
            elif event.ramp:
                signal += event.change * np.clip((time[first:] - event.time) / event.ramp, 0, 1)
            else:
                signal += event.change
        return setpoints, loads

    def extremes(self, shape: tuple[int, int], duration: float) -> tuple[Floats, Floats]:
        """The largest departure of each set point and of each load."""
        corners = [np.array([event.time, event.time + event.ramp]) for event in self.events]
        for event in self.events:
            if event.follows:
                times, _ = self.recorded[event.follows]
                corners.append(event.time + times)
        setpoints, loads = self.sampled(np.unique(np.concatenate([[0.0], *corners]).clip(0, duration)), shape)
        return np.abs(setpoints).max(axis=0), np.abs(loads).max(axis=0)


def cv_limits(changes: Sequence[TableChange], low: Floats, high: Floats, time: Floats) -> Floats:
    """The low and the high limits of each CV at each time, from these. A CV that is off has none."""
    low, high = (np.repeat(side[:, None], len(time), axis=1) for side in (low, high))
    columns = {"low": low, "high": high, "on": np.ones(low.shape), "good": np.ones(low.shape)}
    for change in changes:
        if not change.is_mv:
            columns[change.column][change.place, first_row(time, change.time) :] = change.value
    return np.array([np.where(columns["on"], low, -np.inf), np.where(columns["on"], high, np.inf)])


def mv_limits(changes: Sequence[TableChange], moved: Sequence[int], first: Floats, time: Floats) -> Floats:
    """The low, the high and the rate limits of each `moved` input at each time, from these three rows."""
    limits = np.repeat(first[..., None], len(time), axis=2)
    columns = dict(zip(("low", "high", "rate"), limits, strict=True))
    for change in changes:
        if change.is_mv and change.column in columns and change.place in moved:
            columns[change.column][moved.index(change.place), first_row(time, change.time) :] = change.value
    return limits


def first_row(time: Floats, moment: float) -> int:
    return int(np.searchsorted(time, moment * (1 - _ROUNDING)))


class ScheduleLine(NamedTuple):
    """The words of one line. The `action` is by, to or follows; low to, high to or rate to; or on, off, good or bad."""

    signal: str
    action: str
    amount: str = ""
    time: str = ""
    ramp: str = ""

    @classmethod
    def read(cls, line: str, names: Sequence[str]) -> "ScheduleLine":
        """The signals' `names` settle whether 'Feed rate to 5' is about the Feed, or the Feed rate."""
        event, change = _LINE.fullmatch(line), _CHANGE.fullmatch(line)
        is_named = event and event["signal"].strip("\"'").lower() in [name.lower() for name in names]
        if event and (is_named or event["column"] or not change):
            amount = event["amount"] or event["column"].strip("\"'")
            action = (event["verb"] or "follows").lower()
            return cls(event["signal"], action, amount, event["time"] or "", event["ramp"] or "")
        if change:
            action = change["switch"] or f"{change['limit']} to"
            return cls(change["signal"], action.lower(), change["amount"] or "", change["time"] or "")
        raise SettingsError(f"The schedule's line '{line[:60]}' cannot be read. Write such as {EXAMPLES}.")

    @property
    def text(self) -> str:
        parts = (
            self.signal,
            self.action,
            self.amount,
            self.time and f"at {self.time}",
            self.ramp and f"over {self.ramp}",
        )
        return " ".join(filter(None, parts))


def lines_in(text: str) -> list[str]:
    return [line for part in re.split(r"[;\n]", text) if (line := part.strip())]


def read_schedule(text: str, model: Model, data: Dataset | None, loads_are_levels: bool = False) -> Schedule:
    """One event to a line, or between semicolons. A bare time is in the model's unit.

    'd1 to 5' makes the load 5, or with `loads_are_levels` the input itself.
    """
    found, recorded, changes = [], {}, []
    for line in lines_in(text):
        words = ScheduleLine.read(line, [channel.name for channel in (*model.inputs, *model.outputs)])
        is_load, index = signal_named(words.signal, model.inputs, model.outputs)
        time, ramp = (time_in(part or "0", model.time_unit) for part in (words.time, words.ramp))
        if words.action not in EVENT_ACTIONS:
            changes.append(_table_change(words, time, is_load, index, model.time_unit))
            continue
        if column := words.amount if words.action == "follows" else "":
            recorded[column] = _recorded(column, data, model)
        change = 0.0 if column else parse_typed(words.amount)
        for number in (time, ramp, change):
            check_magnitude(number, f"A number in the schedule's line '{line[:60]}'")
        event = Event(is_load=is_load, index=index, time=time, change=change, ramp=ramp, follows=column)
        found.append((event, words.action == "to"))
    events: list[Event] = []
    for event, is_target in sorted(found, key=lambda pair: pair[0].time):
        if is_target:
            channel = model.inputs[event.index] if event.is_load else model.outputs[event.index]
            level = 0.0 if event.is_load and not loads_are_levels else channel.operating_value
            level += sum(e.change for e in events if (e.is_load, e.index) == (event.is_load, event.index))
            event = event.replace(change=event.change - level)
        events.append(event)
    return Schedule(events, recorded, sorted(changes, key=lambda change: change.time))


def _table_change(line: ScheduleLine, time: float, is_mv: bool, place: int, time_unit: str) -> TableChange:
    """Such as 'u1 off at 100', 'y2 high to 80 at 10 min' or 'u1 rate to 0.05/min'."""
    word = line.action.removesuffix(" to")
    if not line.amount:
        # An MV that goes bad cannot be moved, which is the same as being off.
        column = "on" if is_mv or word in ("on", "off") else "good"
        return TableChange(time, is_mv, place, column, 1.0 if word in ("on", "good") else 0.0)
    if word == "rate" and not is_mv:
        raise SettingsError(f"The schedule's line '{line.text[:60]}' gives a rate limit to a CV. Only an MV has one.")
    if line.amount.lower() == "none":
        return TableChange(time, is_mv, place, word, -math.inf if word == "low" else math.inf)
    value = rate_in(line.amount, time_unit) if word == "rate" else parse_typed(line.amount)
    return TableChange(time, is_mv, place, word, value)


def rate_in(text: str, time_unit: str) -> float:
    """A rate such as '0.05' or '0.05/min', for each `time_unit`."""
    number, _, unit = text.partition("/")
    return parse_typed(number) / time_in(f"1 {unit}".strip(), time_unit)


def signal_named(name: str, inputs: Sequence[Channel], outputs: Sequence[Channel]) -> tuple[bool, int]:
    """Whether the name is that of a load, and the index of its input or else of its output."""
    known: dict[str, tuple[bool, int]] = {"r": (False, 0), "d": (True, 0)}
    # Typed equations may have both an m and an M, so a name as it is spelt comes first.
    as_spelt: dict[str, tuple[bool, int]] = {}
    for is_load, letter, channels in ((False, "r", outputs), (True, "d", inputs)):
        for index, channel in enumerate(channels):
            known[f"{letter}{index + 1}"] = known[channel.name.lower()] = as_spelt[channel.name] = (is_load, index)
            known.setdefault(f"{'u' if is_load else 'y'}{index + 1}", (is_load, index))
    known |= as_spelt
    bare = name.strip("\"'")
    found = known.get(bare) or known.get(bare.lower())
    if found is None:
        raise SettingsError(
            f"The schedule names '{name}', which this plant does not have. Set points are r1 to r{len(outputs)} "
            f"or {listed(c.name for c in outputs)}; loads are d1 to d{len(inputs)} or "
            f"{listed(c.name for c in inputs)}."
        )
    return found


def time_in(text: str, time_unit: str) -> float:
    """A time such as '10' or '10 min', in the `time_unit`."""
    number = text.rstrip(string.ascii_letters)
    if (unit := time_unit_symbol(text[len(number) :] or time_unit)) is None:
        raise SettingsError(f"In the schedule, '{text}' is not a time. The units are: {listed(SECONDS_IN)}.")
    return parse_typed(number) * SECONDS_IN[unit] / SECONDS_IN[time_unit]


def _recorded(name: str, data: Dataset | None, model: Model) -> tuple[Floats, Floats]:
    if data is None:
        raise SettingsError(f"The schedule follows '{name}', but no record is given to take it from.")
    if not data.has_time:
        raise SettingsError(f"The record with '{name}' has no time. Give its sample time when it is read.")
    values = data.signal(name).values
    if not (known := np.isfinite(values)).any():
        raise SettingsError(f"'{name}' has no readings to follow.")
    time, readings = data.time[known], values[known]
    return (time - time[0]) / SECONDS_IN[model.time_unit], readings - readings[0]
