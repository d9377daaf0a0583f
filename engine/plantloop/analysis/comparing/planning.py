"""The scenario of a comparison: what its settings leave open is chosen to suit the loops."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.core.errors import SettingsError
from plantloop.core.notices import warning
from plantloop.core.numbers import round_down
from plantloop.core.values import Floats
from plantloop.data.dataset import Dataset
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.scenario import Scenario, Valves
from plantloop.models.equations.model import EquationModel
from plantloop.models.model import Model
from plantloop.simulation.schedule import Event, Schedule, read_schedule

# A step that is not given is this share of the range over which a nonlinear model was fitted.
_SMALL_STEP = 0.05
# Up to this many times a loop's usual scans, all steps get the same time.
_ORDINARY_LENGTH = 6
# A run of two outputs is cut short past this many times, and one of more outputs or with many draws sooner.
_LONGEST_LENGTH = 100
_DRAWS_AS_DEAR_AS_A_RUN = 10
# One that may be thinned needs no more memory for being longer.
_LONGEST_IF_THINNED = 2000
# The other controllers are waited for until they have taken this many times as long as the first.
PATIENCE = 8
# A load should move its output by this share of the set-point step, and use no more than this share of the room.
VISIBLE_LOAD = 0.7
_ROOM_FOR_A_LOAD = 1 / 3
# Beside the strongest input's effect on the outputs, one this small is rounding.
_NO_EFFECT = 1e-9
# White noise stays within this many standard deviations.
NOISE_PEAK = 5
# An ordinary loop settles within this many radians of its bandwidth.
SETTLING_RADIANS = 30
# A duration that sets no bound on a loop's step.
ENDLESS = 1e300
# The slowest step gets at most this many times as long as the quickest, which could otherwise not be seen in the plot.
_WIDEST_RATIO = 100


class _Target(NamedTuple):
    """The set point of an output, or the load on an input."""

    is_load: bool
    channel: int

    @classmethod
    def of(cls, event: Event) -> "_Target":
        return cls(event.is_load, event.index)


class _Needs(NamedTuple):
    """The time to settle after a step in each set point or load, and whether all of them were found."""

    times: dict[_Target, float]
    are_found: bool

    @property
    def longest(self) -> float:
        return max(self.times.values())


def reach(loop: ClosedLoop) -> Floats:
    """How far a unit load on each input would move each output before the controller catches it."""
    # A little right of the axis, so that an undamped mode gives a finite answer.
    return np.abs(loop.linear.plant_at(np.array([(0.05 + 0.2j) * loop.bandwidth]))[0])


def small_steps(model: EquationModel, loop: ClosedLoop) -> Floats:
    """Set-point steps that small moves can follow, since a step of 1 means nothing in a typed model's own units."""
    moved = loop.controller.moved
    named = model.system().named
    reaches = reach(loop)[:, moved] @ model.small_moves()[moved]
    outputs = [named[channel.name] for channel in model.outputs]
    rooms = [output.small_move if output.has_range else math.inf for output in outputs]
    return np.array([round_down(min(size or 1.0, room)) for size, room in zip(reaches, rooms, strict=True)])


def planned(
    model: Model,
    loops: Sequence[ClosedLoop],
    settings: ComparisonSettings,
    data: Dataset | None,
    in_turn: Sequence[Event],
    warnings: list[str],
) -> Scenario:
    """The events `in_turn` replace the settings' steps."""
    conditions = settings.conditions(model)
    if settings.schedule:
        schedule = read_schedule(settings.schedule, model, data)
    else:
        schedule = Schedule(in_turn or _usual_steps(model, loops[0], settings, conditions.valves), {})
    optimises = any(loop.controller.optimises for loop in loops)
    if not (schedule.events or schedule.changes or np.any(conditions.noise) or (optimises and settings.duration)):
        raise SettingsError("The scenario has no set-point change, load or noise, so nothing would happen.")
    count = 1 if settings.schedule else max(len(schedule.events), 1)
    if settings.duration:
        phases = [settings.duration / count] * count
    else:
        is_smooth = not (np.any(conditions.noise) or settings.draws or schedule.recorded)
        conditions = replace(conditions, may_thin=is_smooth)
        phases = _phases(loops, schedule, conditions, count, settings.draws, warnings)
    if not settings.schedule:
        # Equal phases are multiplied, since their running sum would gather rounding.
        are_equal = len(set(phases)) == 1
        starts = phases[0] * np.arange(count) if are_equal else np.cumsum([0.0, *phases])
        events = [event.replace(time=time) for event, time in zip(schedule.events, starts, strict=False)]
        schedule = Schedule(events, {})
    return conditions.with_events(schedule, settings.duration or schedule.end + phases[-1])


def _usual_steps(model: Model, loop: ClosedLoop, settings: ComparisonSettings, valves: Valves) -> list[Event]:
    outputs, inputs = model.shape
    steps = settings.each("setpoint_steps", outputs, 1.0)
    loads = settings.each("load_steps", inputs, 0.0)
    if model.typed_equations and not settings.setpoint_steps:
        steps = small_steps(model.typed_equations, loop)
    if model.recurrent and not settings.setpoint_steps:
        steps = np.array([round_down(span * _SMALL_STEP) for span in model.output_spans()])
    if not settings.load_steps:
        loads = _visible_loads(loop, steps, valves)
    events = [Event(is_load=False, index=i, time=0, change=steps[i]) for i in loop.controller.held if steps[i]]
    return events + [Event(is_load=True, index=j, time=0, change=load) for j, load in enumerate(loads) if load]


def _visible_loads(loop: ClosedLoop, steps: Floats, valves: Valves) -> Floats:
    """For each input, a load that moves some held output about as far as that output's set-point step."""
    relative_reach = reach(loop) / np.where(steps == 0, 1.0, np.abs(steps))[:, None]
    if held := loop.controller.held:
        relative_reach = relative_reach[held]
    effects = relative_reach.max(axis=0)
    rooms = loop.plant.inputs_at_rest - valves.low
    loads = np.zeros(len(effects))
    for input in np.flatnonzero(effects > _NO_EFFECT * effects.max()):
        room = rooms[input] or math.inf
        loads[input] = round_down(min(VISIBLE_LOAD / effects[input], _ROOM_FOR_A_LOAD * room))
    return loads


def _phases(
    loops: Sequence[ClosedLoop], schedule: Schedule, conditions: Scenario, count: int, draws: int, warnings: list[str]
) -> list[float]:
    """The time after each of so many steps, or after a whole schedule if there is one."""
    awaited = [loop for loop in loops if loop.may_be_stable] or loops
    counted = [_needs(loop, schedule, conditions.valves) for loop in awaited]
    longest = min(max(needs.longest for needs in counted), PATIENCE * counted[0].longest)
    usual = min(loop.usual_scans * loop.step_for(ENDLESS) for loop in loops)
    phases = [longest] * count
    if count * longest > _ORDINARY_LENGTH * usual and count > 1:
        # A quick loop beside a slow one: its steps need not wait as long.
        phases = []
        for event in schedule.events:
            needed = max(needs.times.get(_Target.of(event), 0.0) for needs in counted)
            phases.append(max(min(needed, longest), longest / _WIDEST_RATIO))
    cost = max(len(loops[0].plant.outputs) / 2, 1) * len(loops) * (1 + draws / _DRAWS_AS_DEAR_AS_A_RUN)
    most = _LONGEST_IF_THINNED if conditions.may_thin else _LONGEST_LENGTH
    share = min(usual * max(most / cost, _ORDINARY_LENGTH) / sum(phases), 1.0)
    if share < 1 or not counted[0].are_found:
        text = (
            "The loop is both quick and slow to settle, so the run was cut short, and its figures leave out the rest."
        )
        warnings.append(warning("run-too-short", f"{text} Give a duration, or a longer scan time."))
    return [rounded_up(share * phase, loops[0].scan_time) for phase in phases]


def rounded_up(time: float, scan_time: float | None = None) -> float:
    """To a round time that is at most an eighth longer, or else to whole scans."""
    unit = max(round_down(time / 8), scan_time or 0.0)
    return unit * math.ceil(time / unit)


def _needs(loop: ClosedLoop, schedule: Schedule, valves: Valves) -> _Needs:
    usual = SETTLING_RADIANS / loop.bandwidth
    targets = {_Target.of(event) for event in schedule.events} or {_Target(is_load=False, channel=0)}
    if not loop.may_be_stable:
        long_enough_to_run_away = 5 * usual + 10 * loop.linear.dead_time
        return _Needs(dict.fromkeys(targets, long_enough_to_run_away), are_found=True)
    # A valve that sticks may never let the loop settle.
    free_valves = valves._replace(dead_band=0.0, slip=0.0)
    found = {}
    for target in targets:
        changes = [event.change for event in schedule.events if _Target.of(event) == target]
        if any(changes):
            setpoints, loads = (np.zeros(count) for count in loop.plant.shape)
            stepped = loads if target.is_load else setpoints
            stepped[target.channel] = max(changes, key=abs)
            found[target] = loop.settled(setpoints, loads, free_valves)
    times = {target: settled.time for target, settled in found.items()}
    return _Needs(times or dict.fromkeys(targets, usual), all(settled.is_found for settled in found.values()))
