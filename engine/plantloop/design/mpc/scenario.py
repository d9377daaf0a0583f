"""The run on which an MPC is shown and tuned: set points from time 0, then any schedule."""

import math

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import round_down
from plantloop.data.dataset import Dataset
from plantloop.design.mpc.problem import Problem
from plantloop.design.mpc.proposal import Proposer
from plantloop.loop.cost import RunCost, check_runs, operations_of_an_mpc
from plantloop.loop.scenario import Scenario
from plantloop.models.model import Model
from plantloop.simulation.schedule import Event, Schedule, read_schedule

# An output that is this many spans from rest has run away.
_RUNAWAY = 1e9
# The usual step, as a share of its signal's span.
_STEP = 0.1
# An input with no limit counts as having this much room, which is finite so that it can be multiplied by 0.
_AMPLE_ROOM = 1e9
# A run that is this little short of a whole number of samples has that number.
_ROUNDING = 1e-6


def scenario_of(proposer: Proposer, problem: Problem, plant: Model, data: Dataset | None, repeats: int) -> Scenario:
    """It is refused if running it that many times would cost too much."""
    settings = proposer.settings
    step = proposer.step
    rest = np.array([channel.operating_value for channel in plant.outputs])
    changes = np.nan_to_num(proposer.roles.cv_column("setpoint", math.nan) - rest)
    first = [Event(is_load=False, index=i, time=0, change=change) for i, change in enumerate(changes) if change]
    # Time enough for the closed loop to settle after each event.
    phase = step * math.ceil(max(2.5 * proposer.response_time / step, 1.5 * proposer.samples))
    if settings.follows_optimiser:
        # The targets move on while the observer learns the plant.
        phase *= 2
    if settings.schedule:
        # Written as events, so that a later "to" counts from these set points.
        lines = [f"r{event.index + 1} by {float(event.change)!r} at 0" for event in first]
        schedule = read_schedule("\n".join([*lines, settings.schedule]), plant, data)
    elif settings.setpoints or (settings.follows_optimiser and (first or not _stays_at_rest(problem))):
        schedule = Schedule(first, {})
    else:
        events = _usual_events(proposer, problem)
        phase = settings.duration / len(events) if settings.duration else phase
        schedule = Schedule([event.replace(time=n * phase) for n, event in enumerate(events)], {})
    duration = settings.duration or schedule.end + phase
    operations = operations_of_an_mpc(len(problem.predictor.system.a))
    check_runs([RunCost(duration / step, operations, repeats)], plant.shape)
    if (samples := math.floor(duration / step + _ROUNDING)) < 1:
        raise SettingsError("The run is shorter than one sample. Lengthen it.")
    largest_setpoints, _ = schedule.extremes(plant.shape, duration)
    return Scenario(samples * step, schedule, step=step, ceiling=_RUNAWAY * (problem.spans + largest_setpoints))


def _stays_at_rest(problem: Problem) -> bool:
    """Whether the tables give it no reason to move, so that a run with no event would show nothing."""
    roles, bounds = problem.roles, problem.bounds
    channels = [*(roles.inputs[j] for j in roles.moved), *roles.outputs]
    rest = np.array([channel.operating_value for channel in channels])
    low, high = np.append(bounds.low, bounds.output_low), np.append(bounds.high, bounds.output_high)
    has_aims = any(mv.cost or mv.preferred is not None for mv in roles.mvs)
    return bool(roles.settings.cvs and not has_aims and ((low <= rest) & (rest <= high)).all())


def _usual_events(proposer: Proposer, problem: Problem) -> list[Event]:
    """A step in each set point, then in each measured disturbance, then an unmeasured load; all well within reach."""
    roles, bounds = problem.roles, problem.bounds
    rest = np.array([roles.inputs[j].operating_value for j in roles.moved])
    room_up = np.minimum(bounds.high - rest, _AMPLE_ROOM)
    room_down = np.minimum(rest - bounds.low, _AMPLE_ROOM)
    events = []
    for i in problem.held:
        size = round_down(_STEP * problem.spans[i] + 2 * problem.tuning.zones[i])
        # The step goes up, unless the inputs or the output have little room that way and more the other.
        level = roles.outputs[i].operating_value
        pushes = proposer.steps[-1, i, roles.moved]
        can_rise = min(bounds.output_high[i] - level, np.abs(pushes) @ np.where(pushes > 0, room_up, room_down))
        can_fall = min(level - bounds.output_low[i], np.abs(pushes) @ np.where(pushes < 0, room_up, room_down))
        change = size if can_rise >= min(2 * size, can_fall) else -size
        events.append(Event(is_load=False, index=i, time=0, change=change))
    for j in (*roles.known, roles.moved[0]):
        effect = (np.abs(proposer.steps[..., j]).max(axis=0) / problem.spans).max()
        size = round_down(min(_STEP * problem.sizes[j], _STEP / effect if effect else math.inf))
        is_low = j in roles.moved and rest[0] - bounds.low[0] < bounds.high[0] - rest[0]
        events.append(Event(is_load=True, index=j, time=0, change=-size if is_low else size))
    return events
