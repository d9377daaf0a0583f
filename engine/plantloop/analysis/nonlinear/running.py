"""The method that runs typed equations: alone, or under controllers of any kind, from any state."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from plantloop.analysis.comparing.planning import PATIENCE, rounded_up
from plantloop.analysis.comparing.run_notices import NOTABLY_OFTEN, distinctly_named
from plantloop.analysis.grading import model_notices
from plantloop.analysis.nonlinear.loops import EquationLoop, Quantities, SolvedRun
from plantloop.analysis.nonlinear.portrait import read_starts, starts_setting
from plantloop.analysis.nonlinear.run_result import EquationRun, Held, Track
from plantloop.blocks.diagram import Diagram
from plantloop.core import progress
from plantloop.core.errors import SettingsError
from plantloop.core.notices import note, prefixed, warning
from plantloop.core.numbers import listed, round_down, show
from plantloop.core.settings import Settings, setting
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Floats
from plantloop.data.dataset import Dataset
from plantloop.loop.solver import solver_times
from plantloop.models.equations.assignments import Assignments, Names
from plantloop.models.equations.model import NO_INPUT, EquationModel, with_equations
from plantloop.models.equations.operating_point import channels_of
from plantloop.models.equations.system import EquationSystem, Quantity, values_of
from plantloop.models.model import Model
from plantloop.simulation.modes import Modes
from plantloop.simulation.performance import overshoot, settling_time
from plantloop.simulation.schedule import Event, Schedule, first_row, read_schedule

# With no schedule, so many inputs or disturbances are stepped, the latter by this share of a small move.
_MOST_STEPPED_INPUTS = 4
_MOST_STEPPED_DISTURBANCES = 3
_DISTURBANCE_SHARE = 0.4
_MOST_SHOWN_OUTPUTS = 4
# As shares of a signal's size: the solver's error in it, and how near to a limit is at it.
_SOLVER_ERROR = 1e-6
_AT_LIMIT = 1e-8
# However narrow the settling band, a run that ends within this share of its peak error has reached its set point.
_REACHED = 0.02


def band_setting() -> Any:
    help = "An output has settled once it stays this near its set point, as a share of the step."
    return setting(2.0, "Settling band (%)", help, advanced=True, gt=0, lt=100)


class RunSettings(Settings):
    schedule: str | None = setting(
        None,
        "Schedule",
        "An event a line, such as 'u to 2 at 10' or 'd by -1 at 2 min over 30 s'. An output's name is its set point.",
        editor="schedule-of-levels",
    )
    starts: Assignments = starts_setting("The other states start as below.")
    duration: float | None = setting(None, "Duration", "Length of the run.", unit="time", blank="Until settled", gt=0)
    show: Names = setting((), "Also show", "Any states or helpers.", blank="The outputs", editor="quantities")
    origin: Literal["rest", "typed"] | None = setting(
        None,
        "States start at",
        "By default the operating point, or the typed values if there is nothing else to move the states.",
        choices={"rest": "The operating point", "typed": "The typed values"},
        blank="Automatic",
        advanced=True,
    )
    settling_band: float = band_setting()
    scan_time: float | None = setting(
        None, "Scan time", "How often the controllers run.", unit="time", blank="As designed", advanced=True, gt=0
    )


def run_equations(
    model: Model, settings: RunSettings, controllers: Sequence[Diagram] = (), data: Dataset | None = None
) -> EquationRun:
    """dx/dt = f(x, u, d) by RODAS, a stiff solver of order 4, with the exact Jacobian and a tolerance of 1e-8.

    A law that reads the states and has no scan time is evaluated inside the solver. Others run scan by scan.
    """
    typed = with_equations(model, "A run of the equations")
    system = typed.system()
    warnings = model_notices(typed)
    signals = _signals(typed, system, controllers, settings.show)
    with one_blas_thread():
        loops = _loops(typed, signals, controllers, settings.scan_time, warnings)
        is_typed = settings.origin == "typed" or not (settings.origin or settings.schedule or system.inputs)
        origin = np.array([state.typed if is_typed else state.value for state in system.states])
        starts = read_starts(settings.starts, system.states, origin) if settings.starts else origin[None]
        schedule, duration = _scenario(typed, signals, loops, settings, data, is_typed, warnings)
        tracks: list[Track] = []
        for loop in loops:
            for number, state in enumerate(starts, 1):
                progress.report(len(tracks) / len(loops) / len(starts), f"Running {loop.label}")
                label = loop.label
                if len(starts) > 1:
                    label = f"{loop.label}, start {number}" if len(loops) > 1 else f"Start {number}"
                solution = loop.run(state, schedule, duration, warnings)
                track = _track(label, loop, solution, signals, schedule, settings.settling_band / 100)
                beyond_the_model = _beyond_the_model(solution, signals)
                tracks.append(track.replace(is_doubtful=bool(beyond_the_model)))
                warnings += prefixed(label, [*_cautions(loop, solution, signals), *beyond_the_model])
    changed = {signals.drives[event.index].name for event in schedule.events if event.is_load}
    moved = {name for loop in loops for name in (*loop.limits, *loop.estimated)}
    held = [signals.outputs[n].name for loop in loops for n in loop.held]
    outputs = held or [output.name for output in typed.outputs[:_MOST_SHOWN_OUTPUTS]]
    drives = [drive.name for drive in signals.drives if drive.name in changed | moved]
    shown = dict.fromkeys([*outputs, *settings.show, *drives])
    return EquationRun(
        signals=channels_of(signals.recorded),
        shown=tuple(signals.places(list(shown))),
        tracks=tuple(tracks),
        settling_band=settings.settling_band,
        model_grade=typed.grade,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _signals(
    model: EquationModel, system: EquationSystem, controllers: Sequence[Diagram], show: Sequence[str]
) -> Quantities:
    held = [name for controller in controllers if (servo := controller.state_law) for name in servo.outputs]
    names = dict.fromkeys([*(output.name for output in model.outputs), *held])
    outputs = [system.find(name, "The controller") for name in names]
    drives = [*system.inputs, *system.disturbances]
    asked_for = [system.find(name, "Also show") for name in show]
    recorded = {signal.name: signal for signal in (*outputs, *drives, *system.states, *asked_for)}
    return Quantities(outputs, drives, list(recorded.values()))


def _loops(
    model: EquationModel,
    signals: Quantities,
    controllers: Sequence[Diagram],
    scan_time: float | None,
    warnings: list[str],
) -> list[EquationLoop]:
    if not controllers:
        return [EquationLoop(model, signals, Diagram(name="Open loop"), warnings)]
    if model.inputs[0].name == NO_INPUT:
        raise SettingsError("These equations have no input for a controller to move.")
    pids = [controller for controller in controllers if controller.pid]
    if len(pids) == 1 and len(controllers) > 1:
        # Beside other kinds of controller, "New settings" would not say which it is.
        controllers = [controller.named("PID") if controller.pid else controller for controller in controllers]
    for controller in controllers:
        if not controller.blocks:
            controller.check_fits(model.shape)
    timed = (each.replace(scan_time=scan_time) if scan_time else each for each in distinctly_named(controllers))
    return [EquationLoop(model, signals, controller, warnings) for controller in timed]


def _step(drive: Quantity, share: float = 1.0) -> float:
    """Upwards, unless it rests at the top of its range."""
    size = round_down(share * drive.small_move)
    return size if drive.value < drive.high else -size


def _usual_steps(signals: Quantities, loop: EquationLoop) -> list[Event]:
    """Small ones in the set points and the disturbances, or with no controller in the inputs."""
    drives = list(enumerate(signals.drives))
    if not loop.held:
        inputs = [(n, drive) for n, drive in drives if drive.kind == "input"]
        return [Event(is_load=True, index=n, time=0, change=_step(drive)) for n, drive in inputs[:_MOST_STEPPED_INPUTS]]
    events = [
        Event(is_load=False, index=n, time=0, change=step) for n, step in zip(loop.held, loop.steps(), strict=True)
    ]
    disturbances = [(n, drive) for n, drive in drives if drive.kind == "disturbance"]
    for n, drive in disturbances[:_MOST_STEPPED_DISTURBANCES]:
        events.append(Event(is_load=True, index=n, time=0, change=_step(drive, _DISTURBANCE_SHARE)))
    return events


def _scenario(
    model: EquationModel,
    signals: Quantities,
    loops: list[EquationLoop],
    settings: RunSettings,
    data: Dataset | None,
    is_typed: bool,
    warnings: list[str],
) -> tuple[Schedule, float]:
    """The schedule and the duration. With neither a schedule nor a start, the usual steps are made in turn."""
    phase = 0.0
    if not settings.duration:
        needs = [loop.time_to_settle for loop in loops]
        phase = rounded_up(min(max(needs), PATIENCE * needs[0], *(loop.longest for loop in loops)))
    if settings.schedule:
        named = model.model_copy(
            update={"inputs": channels_of(signals.drives), "outputs": channels_of(signals.outputs)}
        )
        schedule = read_schedule(settings.schedule, named, data, loads_are_levels=True)
    else:
        events = [] if settings.starts or is_typed else _usual_steps(signals, loops[0])
        phase = phase or (settings.duration or 0.0) / max(len(events), 1)
        schedule = Schedule([event.replace(time=n * phase) for n, event in enumerate(events)], {})
    held = {n for loop in loops for n in loop.held}
    if loose := {signals.outputs[e.index].name for e in schedule.events if not e.is_load and e.index not in held}:
        raise SettingsError(
            f"The schedule moves the set point of {listed(sorted(loose))}, which no controller holds. Add one, or "
            f"move one of: {listed(drive.name for drive in signals.drives) or 'none'}."
        )
    duration = settings.duration or schedule.end + phase
    if any(event.time >= duration for event in schedule.events):
        warnings.append(warning("run-too-short", "The run ends before the schedule does. Lengthen the run."))
    if not held:
        warnings += _inputs_past_range(signals, schedule, duration)
    return schedule, duration


def _inputs_past_range(signals: Quantities, schedule: Schedule, duration: float) -> list[str]:
    # Any modes will do, since these times take in every event.
    _, loads = signals.sampled(schedule, solver_times(schedule, duration, Modes.of(np.eye(1))))
    found: list[str] = []
    for drive, levels in zip(signals.drives, (values_of(signals.drives) + loads).T, strict=True):
        low, high = min(drive.low, drive.value), max(drive.high, drive.value)
        if drive.kind == "input" and (levels.min() < low or levels.max() > high):
            text = f"The schedule takes {drive.name} past its range, and the plant gets only what is within it."
            found.append(warning("past-range", text))
    return found


def _track(
    label: str, loop: EquationLoop, solution: SolvedRun, signals: Quantities, schedule: Schedule, band: float
) -> Track:
    time = solution.time
    departures, _ = signals.sampled(schedule, time)
    setpoints = departures + values_of(signals.outputs)
    held = []
    if len(time) > 1:
        for n in loop.held:
            error = setpoints[:, n] - solution.values[:, n]
            least = _SOLVER_ERROR * signals.outputs[n].size
            figures = {} if solution.failure else _figures(time, error, n, schedule, band, least)
            held.append(Held(signal=n, setpoint=setpoints[:, n], **figures))
    return Track(
        label=label,
        time=time,
        values=solution.values.T,
        held=tuple(held),
        estimates=dict(zip(loop.estimated, solution.estimates.T, strict=True)),
        failure=solution.failure,
        is_stable=loop.is_stable or not loop.held,
    )


def _figures(time: Floats, error: Floats, output: int, schedule: Schedule, band: float, least: float) -> dict[str, Any]:
    """Of the output's first step, or else of the first thing that happens, until the next. No band is below `least`."""
    steps = [event for event in schedule.events if not event.is_load and event.index == output]
    step = steps[0].change if steps else 0.0
    events = steps or schedule.events
    start = min(first_row(time, events[0].time if events else 0.0), len(time) - 2)
    later = [row for event in schedule.events if (row := first_row(time, event.time)) > start + 1]
    rows = slice(start, min(later, default=len(time)))
    size = abs(step) or np.abs(error[rows]).max()
    last_twentieth = error[-len(error) // 20 :]
    return {
        "settling_time": settling_time(time[rows], error[rows], max(band * size, least)),
        "overshoot": overshoot(-error[rows], -step, 0.0) if step else None,
        "iae": np.trapezoid(np.abs(error), time),
        "has_settled": np.abs(last_twentieth).max() <= max(max(band, _REACHED) * np.abs(error).max(), least),
    }


def _cautions(loop: EquationLoop, solution: SolvedRun, signals: Quantities) -> list[str]:
    found: list[str] = [warning("run-failed", solution.failure)] if solution.failure else []
    if loop.held and not loop.is_stable:
        found.append(warning("unstable", "the loop is unstable at the operating point."))
    for signal, values in zip(signals.recorded, solution.values.T, strict=True):
        low, high = loop.limits.get(signal.name, (-np.inf, np.inf))
        at_limit = (values <= low + _AT_LIMIT * signal.size) | (values >= high - _AT_LIMIT * signal.size)
        share = np.diff(solution.time) @ at_limit[:-1] / solution.time[-1] if len(values) > 1 else 0.0
        if share > NOTABLY_OFTEN:
            found.append(note("at-limit", f"{signal.name} is at a limit for {100 * share:.0f} % of the run."))
    return found


def _beyond_the_model(solution: SolvedRun, signals: Quantities) -> list[str]:
    """Why the run may not be what the plant would do."""
    outside = []
    for signal, values in zip(signals.recorded, solution.values.T, strict=True):
        if signal.kind == "state":
            excess = np.abs(values - values.clip(signal.low, signal.high))
            if (excess > _SOLVER_ERROR * signal.size).any():
                outside.append(signal.name)
    found: list[str] = []
    if outside:
        found.append(warning("past-range", f"the run leaves the range of {listed(outside)}."))
    if (is_singular := solution.law_gain <= 0).any():
        when = show(solution.time[is_singular.argmax()], "s")
        found.append(warning("singular-law", f"at {when} the law is singular: its gain is reversed."))
    return found
