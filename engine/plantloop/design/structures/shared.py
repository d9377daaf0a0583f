"""What every structure needs: the settings of its PID, that PID, and a run beside the plain loop."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from plantloop.analysis.comparing.comparison import compare_controllers
from plantloop.analysis.comparing.comparison_result import Comparison
from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.analysis.comparing.step_sizes import room_to_move, shrunk
from plantloop.analysis.margins import critical_frequency
from plantloop.analysis.uncertainty import fragility_in_region, region_of, with_unseen_delay, worst_sensitivity
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.pid import Pid
from plantloop.core.limits import LARGEST_NUMBER
from plantloop.core.notices import distinct
from plantloop.core.settings import setting
from plantloop.core.values import Floats
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.one_loop import OneLoop
from plantloop.design.pid.rules import RULES, Rule, by_rule, with_realistic_delay
from plantloop.design.structures.result import StructureDesign
from plantloop.models.equations.model import without_equations
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model
from plantloop.simulation.schedule import Event

Design = TypeVar("Design", bound=StructureDesign)
_POINTS_PER_DECADE = 50
_MOST_TRIES = 4


def rule_setting() -> Any:
    return setting("robust", "Rule", "The robust optimum has the least error after a load step.", choices=RULES)


def limit_setting() -> Any:
    return setting(
        1.6, "Peak sensitivity limit", "1.2 is calm, 2 is aggressive.", needs={"rule": "robust"}, ge=1.02, le=20
    )


def tuned(loop: OneLoop, rule: Rule, aim: Aim, warnings: list[str]) -> Pid:
    """The loop's PID by this rule, for its scan time and its model's uncertainty. Notices are added to `warnings`."""
    aim = aim._replace(scan_time=loop.scan_time(None))
    warnings += loop.warnings
    plant = with_realistic_delay(loop.plant, loop.model, aim, warnings)
    region = region_of(loop.model, aim.scan_time)
    pid = by_rule(rule, plant, aim, warnings, region=region)
    if rule != "robust":
        warnings += fragility(loop, pid, region, aim.scan_time)
    return pid


def fragility(loop: OneLoop, pid: Pid, region: Sequence[TransferFunction], scan_time: float | None) -> Sequence[str]:
    return fragility_in_region(loop.model.outputs[0].name, worst_sensitivity(region, pid, scan_time))


def with_unseen_delays(model: Model, loops: Sequence[OneLoop], warnings: list[str]) -> Model:
    """The model with the dead times that these loops are tuned for, so that their margins are for those too."""
    if not (model.has_independent_paths and model.resolution) or model.period:
        return model
    elements = model.all_elements()
    for loop in loops:
        output, input = loop.path or (0, 0)
        elements[output][input] = with_unseen_delay(loop.plant, loop.model, loop.scan_time(None), warnings)
    return model.replace(elements=elements)


def frequencies_for(*paths: TransferFunction) -> Floats:
    """From far below every corner, where a response is its steady one, to well past where any loop can work."""
    corners = np.concatenate([path.corner_frequencies() for path in paths])
    step = paths[0].sample_time
    low = corners.min() / 1e4
    high = math.pi / step if step else 30 * corners.max()
    return np.geomspace(low, high, int(_POINTS_PER_DECADE * math.log10(high / low)))


def as_far_off(apparent: TransferFunction, other: TransferFunction, modelled: TransferFunction) -> TransferFunction:
    """The apparent process, off in gain and phase by as much as `other` is off `modelled` where the loop works."""
    frequency = critical_frequency(apparent) / 2
    log_ratio = complex(other.log_response(frequency) - modelled.log_response(frequency))
    lag = -math.remainder(log_ratio.imag, 2 * math.pi)
    dead_time = max(apparent.dead_time + lag / frequency, 0.0)
    if step := apparent.sample_time:
        dead_time = step * round(dead_time / step)
    return apparent.replace(gain=apparent.gain * math.exp(log_ratio.real), dead_time=dead_time)


def judged(
    design_type: type[Design],
    model: Model,
    diagrams: dict[str, Diagram],
    scan_time: float | None,
    scenario: ComparisonSettings,
    warnings: list[str],
    events: Sequence[Event] = (),
    **fields: Any,
) -> Design:
    """The design of the first of the `diagrams`, run beside the others. Its verdict compares it with the second.

    The keys are their names. `events` are run in turn in place of the scenario's steps.
    `fields` are those that `design_type` adds.
    """
    controllers = [
        diagram.replace(name=name, scan_time=scan_time, shape=model.shape) for name, diagram in diagrams.items()
    ]
    comparison = compare_controllers(without_equations(model), controllers, scenario, in_turn=events)
    # A run that meets a limit hides how far past it the step would go, so it may take several tries.
    for _ in range(0 if events else _MOST_TRIES):
        if (smaller := _within_range(model, scenario, comparison)) == comparison.events:
            break
        comparison = compare_controllers(without_equations(model), controllers, scenario, in_turn=smaller)
    return design_type(
        model_time_unit=model.time_unit,
        diagram=controllers[0],
        scan_time=scan_time,
        trial=comparison,
        warnings=distinct([*warnings, *comparison.warnings]),
        **fields,
    )


def _within_range(model: Model, scenario: ComparisonSettings, comparison: Comparison) -> tuple[Event, ...]:
    """The comparison's steps, made smaller where they would carry an input out of its range.

    Their effects add up, so each has an equal share of the room, and never more than half.
    """
    rooms = np.array([room_to_move(model, input) for input in range(len(model.inputs))])
    valves = scenario.valves(model)
    rests = np.array([channel.operating_value for channel in model.inputs])
    to_limits = np.minimum(valves.high - rests, rests - valves.low)
    is_limited = (to_limits > 0) & (to_limits < LARGEST_NUMBER / 2)
    rooms = np.where(is_limited & bool(scenario.output_min or scenario.output_max), to_limits, rooms)
    share = 1 / max(len(comparison.events), 2)
    ends = [event.time for event in comparison.events[1:]] + [math.inf]
    events = []
    for event, end in zip(comparison.events, ends, strict=True):
        used = abs(event.change) / rooms[event.index] if event.is_load else 0.0
        for run in (run for run in comparison.runs if run.totals):
            first, last = np.searchsorted(run.time, [event.time, end])
            before = run.moves[:, first - 1] if first else [channel.operating_value for channel in model.inputs]
            used = max(used, float((np.abs(run.moves[:, first:last].T - before) / rooms).max(initial=0.0)))
        events.append(event.replace(change=shrunk(event.change, used, share)))
    return tuple(events)
