"""The method that runs controllers of one loop through a set-point step and a load step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plantloop.analysis.comparing.planning import NOISE_PEAK, PATIENCE, SETTLING_RADIANS, VISIBLE_LOAD, rounded_up
from plantloop.analysis.comparing.run_notices import NEARLY_ALWAYS, NOTABLY_OFTEN, distinctly_named, solver_failures
from plantloop.analysis.comparing.step_result import StepRun, StepSimulation
from plantloop.analysis.comparing.step_settings import StepSettings
from plantloop.analysis.comparing.step_sizes import room_to_move
from plantloop.analysis.grading import model_notices
from plantloop.analysis.margins import critical_frequency, margins, open_loop
from plantloop.analysis.uncertainty import fragility_in_region, region_of, with_unseen_delay, worst_sensitivity
from plantloop.blocks.diagram import Diagram
from plantloop.core import limits, progress
from plantloop.core.errors import SettingsError
from plantloop.core.notices import Level, Notice, note, prefixed
from plantloop.core.numbers import round_down, show
from plantloop.core.values import Floats
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.cost import RunCost, check_runs, operations_a_scan
from plantloop.loop.margins import FRAGILE_MS, Margins
from plantloop.loop.robustness import sensitivities
from plantloop.loop.scenario import Scenario, Valves
from plantloop.models.block_oriented import linearised
from plantloop.models.conversion import for_one_controller, some_paths
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.models.model import Model
from plantloop.simulation.performance import performance
from plantloop.simulation.schedule import Event, Schedule

# A controller with no scan time is run this many times per radian of its bandwidth, which acts as continuous.
_SCANS_PER_RADIAN = 150
# These are enough to find how long it takes to settle.
_ROUGH_SCANS_PER_RADIAN = 20
_MOST_AUTOMATIC_SCANS = 400_000
_LEAST_SCANS = 200
_FEWEST_ROUGH_SCANS = 20
# A step is given this many times what it needs to settle, so that the plot shows that it has.
_SPARE_TIME = 1.2
# A run is over when the output stays within this share of its largest swing.
_SETTLED = 0.008
# It must have done so from this share of the run on. A loop with an offset may only be slow, so it waits for longer.
_SETTLED_BY = 0.7
_SETTLED_WITH_OFFSET_BY = 0.3
# With dead time, each step gets at least this many radians of the critical frequency, whatever the tuning.
_LEAST_RADIANS = 35
# An unstable run is stopped at this many times the output's usual size, and a stable one only before it overflows.
_SHOWN_SIZES = 4
_NEAR_OVERFLOW = 1e30
# The sensitivity is drawn this many times below and above the bandwidth.
_ROUND_THE_BANDWIDTH = 30
# With noise and no scan time, a scan is this share of the loop's time scale.
_NOISY_STEP = 0.02


@dataclass(frozen=True)
class _OneLoop:
    """A controller on one path. One PID is judged from its transfer function, as it is while it is tuned."""

    path: TransferFunction
    closed: ClosedLoop

    @cached_property
    def open(self) -> TransferFunction | None:
        pid = self.closed.controller.pid
        return open_loop(self.path, pid, self.closed.scan_time) if pid else None

    @cached_property
    def margins(self) -> Margins:
        if self.open is None:
            return self.closed.margins()
        return margins(self.open).replace(time_unit=self.closed.plant.time_unit)

    def sensitivity(self, frequencies: Floats) -> Floats:
        if self.open:
            return np.asarray(1 / np.maximum(np.abs(1 + self.open.frequency_response(frequencies)), 1e-12))
        return np.abs(sensitivities(self.closed.linear, frequencies).at_outputs[:, 0, 0])


@limits.refusing_when_exhausted()
def simulate_steps(model: Model, controllers: Sequence[Diagram], settings: StepSettings) -> StepSimulation:
    """Run each controller on the scenario, with the plant sampled exactly, and judge its stability by Nyquist.

    A fitted model is given the dead time that its data could not show, and a PID is also judged across its 95 % region.
    """
    if not controllers:
        raise SettingsError("A simulation needs at least one controller.")
    is_linearised = bool(model.typed_equations or model.recurrent)
    if model.shape != (1, 1):
        if other := next((controller for controller in controllers if not controller.pid), None):
            raise SettingsError(f"'{other.name}' is more than one PID. Run it in a closed-loop comparison.")
        if path := controllers[0].path:
            model = some_paths(model, path[0] + 1, path[1] + 1)
    warnings = model_notices(model)
    if is_linearised:
        text = "This run is of the linear model. A closed-loop comparison runs the nonlinear one."
        warnings.append(note("linear-model-run", text))
        model = linearised(model)
    model = for_one_controller(model, settings.scan_time or controllers[0].scan_time, warnings)
    as_modelled = model.single_loop("A closed-loop simulation")
    loops = [_on_its_path(model, as_modelled, each, settings, warnings) for each in distinctly_named(controllers)]
    plant = loops[0].path
    valves = _valves(model, settings)
    critical = critical_frequency(plant)
    # How far a unit load moves the output before the controller catches it.
    reach = float(np.abs(plant.frequency_response(critical / 3)))
    if settings.load_step is None:
        # With no dead time the critical frequency is far beyond the loop's, where the plant hardly responds.
        at_bandwidth = float(np.abs(plant.frequency_response(loops[0].margins.bandwidth)))
        if reach < at_bandwidth / 100:
            reach = at_bandwidth
        settings = settings.replace(load_step=_visible_load(model, settings, reach))
    if not (settings.load_step or settings.setpoint_step or settings.noise):
        raise SettingsError("The scenario has no set-point step, load step or noise, so nothing would happen.")
    settings = _timed(settings, loops, valves, _LEAST_RADIANS / critical if plant.dead_time else 0.0)
    assert settings.duration and settings.load_step is not None
    steps = [_run_step(model, loop, settings.duration, settings.noise, warnings) for loop in loops]
    costs = [
        RunCost(settings.duration / step, operations_a_scan(loop.closed))
        for loop, step in zip(loops, steps, strict=True)
    ]
    check_runs(costs, model.shape)
    usual_size = max(abs(settings.setpoint_step), abs(settings.load_step) * reach, NOISE_PEAK * settings.noise)
    shared = Scenario(noise=settings.noise, seed=settings.seed, valves=valves, anti_windup=settings.anti_windup)
    runs = []
    for number, (loop, step) in enumerate(zip(loops, steps, strict=True)):
        progress.report(number / len(loops), f"Simulating {loop.closed.label}")
        ceiling = _NEAR_OVERFLOW if loop.margins.stable else _SHOWN_SIZES * usual_size
        # Only the first is being judged. How the others fare is the comparison's finding, and nothing to mend.
        level: Level = "warning" if number == 0 else "note"
        runs.append(_run(model, loop, settings, replace(shared, step=step, ceiling=ceiling), level, warnings))
    return StepSimulation(
        input=model.inputs[0],
        output=model.outputs[0],
        setpoint_step=settings.setpoint_step,
        load_step=settings.load_step,
        load_time=settings.load_time,
        runs=tuple(runs),
        allowed_dead_time=plant.dead_time if plant.dead_time > as_modelled.dead_time else None,
        model_grade=model.grade,
        model_time_unit=model.time_unit,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _on_its_path(
    model: Model, as_modelled: TransferFunction, controller: Diagram, settings: StepSettings, warnings: list[str]
) -> _OneLoop:
    scan_time = settings.scan_time or controller.scan_time or model.period
    path = with_unseen_delay(as_modelled, model, scan_time, warnings)
    plant = TransferMatrix(elements=((path,),), inputs=model.inputs, outputs=model.outputs, time_unit=model.time_unit)
    return _OneLoop(path, ClosedLoop.of(plant, controller, scan_time))


def _visible_load(model: Model, settings: StepSettings, reach: float) -> float:
    """About as visible as the set-point step, and well within what the valve can make up for."""
    if settings.output_min is None:
        room = room_to_move(model, 0)
    else:
        room = (model.inputs[0].operating_value - settings.output_min) or math.inf
    visible = (VISIBLE_LOAD * abs(settings.setpoint_step) / reach) or 1.0
    return round_down(min(visible, room / 3))


def _valves(model: Model, settings: StepSettings) -> Valves:
    valve = model.inputs[0]
    low = -math.inf if settings.output_min is None else settings.output_min
    high = math.inf if settings.output_max is None else settings.output_max
    if not low <= valve.operating_value <= high:
        raise SettingsError(
            f"The run starts at the model's operating point, {valve.name} = {show(valve.operating_value, valve.unit)}, "
            "which is outside the OP limits. Widen the limits."
        )
    return Valves(low, high)


def _timed(settings: StepSettings, loops: Sequence[_OneLoop], valves: Valves, shortest: float) -> StepSettings:
    """With its duration and the time of its load."""
    if settings.duration is None:
        needs = [_time_to_settle(loop, settings, valves) for loop in loops]
        phase = rounded_up(max(shortest, min(max(needs), PATIENCE * needs[0])))
        if not settings.load_step:
            return settings.replace(duration=phase, load_time=0.0)
        load_time = settings.load_time
        if load_time is None:
            load_time = phase if settings.setpoint_step else 0.0
        return settings.replace(duration=load_time + phase, load_time=load_time)
    if settings.load_time is None:
        has_both_steps = settings.setpoint_step and settings.load_step
        return settings.replace(load_time=settings.duration / 2 if has_both_steps else 0.0)
    return settings


def _run_step(model: Model, loop: _OneLoop, duration: float, noise: float, warnings: list[str]) -> float:
    if loop.closed.scan_time:
        return loop.closed.scan_time
    if noise:
        # White noise has no meaning without a rate, and valve travel grows with it.
        step = model.resolution or round_down(_NOISY_STEP / loop.margins.bandwidth)
        text = f"Noise needs a scan time and none is given, so {show(step, model.time_unit)} was used."
        warnings.append(note("scan-time-assumed", text))
        return step
    fine = 1 / (_SCANS_PER_RADIAN * loop.margins.bandwidth)
    # A long run may take coarser scans, but no more than ten times so.
    affordable = min(duration / _MOST_AUTOMATIC_SCANS, 10 * fine)
    return round_down(min(max(fine, affordable), duration / _LEAST_SCANS))


def _time_to_settle(loop: _OneLoop, settings: StepSettings, valves: Valves) -> float:
    """Long enough for the slower of the two steps to die out, found by running it."""
    verdict = loop.margins
    guess = SETTLING_RADIANS / verdict.bandwidth + 4 * loop.path.dead_time
    if not verdict.stable:
        return guess
    # A fragile loop needs finer scans, since it cannot bear the delay of coarse ones.
    fragility = min(verdict.ms or 1, 10)
    step = loop.closed.scan_time or 1 / (_ROUGH_SCANS_PER_RADIAN * verdict.bandwidth * fragility)
    first_scans = min(int(guess / step) + _FEWEST_ROUGH_SCANS, _MOST_AUTOMATIC_SCANS)
    needed = _FEWEST_ROUGH_SCANS * step
    for setpoint, load in ((settings.setpoint_step, 0.0), (0.0, settings.load_step or 0.0)):
        if setpoint or load:
            scans = _scans_to_settle(loop.closed, Scenario(valves=valves, step=step), setpoint, load, first_scans)
            needed = max(needed, _SPARE_TIME * scans * step)
    return needed


def _scans_to_settle(loop: ClosedLoop, conditions: Scenario, setpoint: float, load: float, scans: int) -> int:
    """It runs for so many `scans`, and then doubles the run until the output has stood still for long enough."""
    running = loop.start(conditions)
    rest = loop.plant.outputs_at_rest[0]
    output = np.zeros(0)
    while True:
        more = running.scan(scans, np.array([setpoint]), np.array([load]))
        output = np.append(output, more.outputs[0] - rest)
        scans = len(output)
        band = _SETTLED * np.abs(output).max()
        last_moving = int(np.flatnonzero(np.abs(output - output[-1]) > band).max(initial=0))
        is_at_setpoint = abs(output[-1] - setpoint) < band
        is_over = last_moving < (_SETTLED_BY if is_at_setpoint else _SETTLED_WITH_OFFSET_BY) * scans
        if is_over or scans > _MOST_AUTOMATIC_SCANS or running.has_run_away:
            return last_moving


def _run(
    model: Model, loop: _OneLoop, settings: StepSettings, conditions: Scenario, level: Level, warnings: list[str]
) -> StepRun:
    assert settings.duration and settings.load_time is not None and settings.load_step is not None and conditions.step
    label = loop.closed.label
    pid = loop.closed.controller.pid
    scan_time = loop.closed.scan_time
    verdict = loop.margins.replace(has_limits=True) if conditions.valves.have_limits else loop.margins
    load_from = round(settings.load_time / conditions.step)
    if round(settings.duration / conditions.step) - load_from < 2:
        raise SettingsError("The run is too short for its scan time. Lengthen it.")
    events = [
        Event(is_load=False, index=0, time=0, change=settings.setpoint_step),
        Event(is_load=True, index=0, time=load_from * conditions.step, change=settings.load_step),
    ]
    run = loop.closed.run(conditions.with_events(Schedule(events, {}), settings.duration))
    time = run.time
    setpoint, output, moves = run.setpoints[0], run.outputs[0], run.moves[0]
    error = setpoint - output
    travel = np.append(model.inputs[0].operating_value, moves)
    tracking = rejection = None
    worst_ms = worst_sensitivity(region_of(model, scan_time), pid, scan_time) if pid else None
    if worst_ms:
        worst_ms = max(worst_ms, verdict.ms or math.inf)
    warnings += prefixed(label, solver_failures(run.failures))
    if not verdict.stable:
        warnings.append(Notice("unstable", level, f"{label}: the loop is unstable on this model."))
    elif not run.is_whole:
        text = (
            f"{label}: the loop runs away, because the OP limits leave too little to hold the plant. Widen them, "
            "or take smaller steps."
        )
        warnings.append(Notice("runs-away", level, text))
    else:
        end = load_from + 1 if settings.load_step and load_from else len(time)
        if settings.setpoint_step:
            tracking = performance(time[:end], error[:end], travel[: end + 1], settings.setpoint_step)
        if settings.load_step:
            rejection = performance(time[load_from:], error[load_from:], travel[load_from:])
        warnings += _fragility(label, verdict, worst_ms, level) + _saturation(label, moves, conditions.valves, level)
    nyquist_frequency = math.pi / scan_time if scan_time else math.inf
    highest = min(_ROUND_THE_BANDWIDTH * verdict.bandwidth, nyquist_frequency)
    frequencies = np.geomspace(verdict.bandwidth / _ROUND_THE_BANDWIDTH, highest, 500)
    return StepRun(
        label=label,
        pid=pid,
        margins=verdict,
        worst_ms=worst_ms,
        time=time,
        setpoint=setpoint,
        output=output,
        moves=moves,
        setpoint_performance=tracking,
        load_performance=rejection,
        frequencies=frequencies,
        sensitivity=loop.sensitivity(frequencies),
    )


def _fragility(label: str, verdict: Margins, worst_ms: float | None, level: Level) -> list[Notice]:
    if verdict.ms and verdict.ms > FRAGILE_MS:
        text = f"{label}: the loop is fragile (Ms {verdict.ms:.3g}); a small model error can make it cycle."
        return [Notice("fragile", level, f"{text} Calmer settings are safer.")]
    return fragility_in_region(label, worst_ms, level)


def _saturation(label: str, moves: Floats, valves: Valves, level: Level) -> list[Notice]:
    at_limit = valves.each(1)[0].are_at_limits(moves)
    last_tenth = at_limit[-len(moves) // 10 :]
    if last_tenth.mean() > NEARLY_ALWAYS:
        text = f"{label}: the OP ends at a limit, so the set point is out of reach. Take smaller steps."
        return [Notice("out-of-reach", level, text)]
    if (share := at_limit.mean()) > NOTABLY_OFTEN:
        return [note("at-limit", f"{label}: the OP is at a limit for {100 * share:.0f} % of the run.")]
    return []
