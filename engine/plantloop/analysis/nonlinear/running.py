"""The method that runs typed equations: alone, or under controllers of any kind, from any state."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from plantloop.analysis.comparison import Contender
from plantloop.analysis.nonlinear.modes import Modes
from plantloop.analysis.nonlinear.portrait import read_starts, starts_setting
from plantloop.analysis.nonlinear.run_result import EquationRun, Held, Track
from plantloop.analysis.nonlinear.servo_loop import SCANS, ServoLoop
from plantloop.analysis.trial import Entrant, enter, small_steps
from plantloop.analysis.trial_settings import TrialSettings
from plantloop.controllers.linearising import LinearisingScheme, Servo
from plantloop.controllers.scheme import Controller
from plantloop.core import progress
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import listed, round_down, show
from plantloop.core.settings import Settings, setting
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Floats
from plantloop.data.dataset import Dataset
from plantloop.models.equations.assignments import Assignments, Names
from plantloop.models.equations.chains import Chains
from plantloop.models.equations.model import NO_INPUT, EquationModel, with_equations
from plantloop.models.equations.operating_point import channels_of
from plantloop.models.equations.system import Quantity, System, values_of
from plantloop.models.linear import Model
from plantloop.simulation.equation_plant import EquationPlant
from plantloop.simulation.performance import overshoot, settling_time
from plantloop.simulation.rule_runner import RuleRunner, failure_warning, runner_for
from plantloop.simulation.schedule import Event, Schedule, first_row, read_schedule

_ROWS, _MOST_ROWS, _ROWS_AFTER_AN_EVENT = 3000, 100_000, 60
# A run whose length is not given is cut short after this many scans for each event.
_USUAL_SCANS = 60_000


def band_setting() -> Any:
    help = "An output has settled once it stays this near its set point, as a share of the step."
    return setting(2.0, "Settling band (%)", help, advanced=True, gt=0, lt=100)


class RunSettings(Settings):
    schedule: str | None = setting(
        None,
        "Schedule",
        "An event a line, such as 'u to 2 at 10' or 'd by -1 at 2 min over 30 s'. An output's name is its set point.",
        editor="lines",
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


class _Signals(NamedTuple):
    """What a schedule may name, and what is recorded: the `outputs`, the `drives`, and then all else."""

    outputs: list[Quantity]
    drives: list[Quantity]
    recorded: list[Quantity]

    def sampled(self, schedule: Schedule, time: Floats) -> tuple[Floats, Floats]:
        return schedule.sampled(time, (len(self.outputs), len(self.drives)))

    def places(self, names: Sequence[str]) -> list[int]:
        return [[own.name for own in self.recorded].index(name) for name in names]


class _Made(NamedTuple):
    """`values` has a column for each recorded signal, and `more` one for each estimate and then the law's gain."""

    time: Floats
    values: Floats
    more: Floats
    failure: str


class _InSolver:
    """A linearising law, or no controller at all."""

    def __init__(
        self, model: EquationModel, signals: _Signals, label: str, servo: Servo | None, scan: float | None
    ) -> None:
        self.label, self._signals, self._scan, self._servo = label, signals, scan, servo
        self._loop = ServoLoop(model.system(), servo, [own.name for own in signals.recorded])
        self._modes = self._loop.modes
        self.held, self.estimated = signals.places(servo.outputs if servo else ()), list(self._loop.law.estimates)
        self.limits = dict(zip(servo.inputs, zip(servo.low, servo.high, strict=True), strict=True)) if servo else {}
        self.is_stable = self._modes.stability != "unstable" and (not scan or self._loop.is_stable_at(scan))
        self.time_to_settle, self.longest = self._modes.duration, _USUAL_SCANS * (scan or math.inf)

    def steps(self) -> Floats:
        if not (servo := self._servo):
            return np.zeros(0)
        return Chains.named(servo.model.system(), servo.outputs, servo.inputs).small_steps()

    def run(self, state: Floats, schedule: Schedule, duration: float, warnings: list[str]) -> _Made:
        time = _scans(duration, self._scan) if self._scan else _times(schedule, duration, self._modes)
        # A ramp is held from row to row at its value halfway between them.
        setpoints, changes = self._signals.sampled(
            schedule, time if self._scan else time + np.diff(time, append=time[-1]) / 2
        )
        driven = np.hstack([(setpoints + values_of(self._signals.outputs))[:, self.held], changes])
        record, failure = (self._loop.run_sampled if self._scan else self._loop.run)(state, time, driven)
        count = len(self._signals.recorded)
        return _Made(time[: len(record)], record[:, :count], record[:, count + len(self.held) :], failure)


class _Scanned:
    """A controller that was designed on the linear model. It starts at rest, and keeps to the inputs' ranges."""

    def __init__(self, model: EquationModel, signals: _Signals, entrant: Entrant) -> None:
        self._model, self._signals, self._entrant, self.label = model, signals, entrant, entrant.label
        self.held, self.estimated, self.is_stable = entrant.scheme.held, list[str](), entrant.verdict.stable
        low, high = model.input_limits()
        self.limits = {model.inputs[j].name: (low[j], high[j]) for j in entrant.scheme.moved}
        self._valves, self.longest = TrialSettings().valves(model), _USUAL_SCANS * entrant.step(1e300)

    def steps(self) -> Floats:
        return small_steps(self._model, self._entrant)[self.held]

    @property
    def time_to_settle(self) -> float:
        entrant, steps = self._entrant, np.zeros(len(self._model.outputs))
        if not self.is_stable:
            return 30 / entrant.verdict.bandwidth
        steps[self.held] = self.steps()
        return entrant.settled(steps, np.zeros(len(self._model.inputs)), self._valves)[0]

    def run(self, state: Floats, schedule: Schedule, duration: float, warnings: list[str]) -> _Made:
        signals, step, drives = self._signals, self._entrant.step(duration), [own.name for own in self._signals.drives]
        time, own = _scans(duration, step), [drives.index(channel.name) for channel in self._model.inputs]
        setpoints, changes = signals.sampled(schedule, time)
        others = [n for n in range(len(drives)) if n not in own]
        plant = EquationPlant(self._model, [drives[n] for n in others], [q.name for q in signals.recorded])
        plant.first_state, plant.driven = state, (changes + values_of(signals.drives))[:, others]
        runner = runner_for(replace(self._entrant.plant, equations=plant), self._entrant.scheme, step, self._valves)
        runner.run(setpoints[:, : len(self._model.outputs)], changes[:, own])
        if isinstance(runner, RuleRunner):
            warnings += [f"{self.label}: {text}" for text in failure_warning(runner.law.failures)]
        values = np.reshape(plant.seen, (-1, len(signals.recorded)))
        return _Made(time[: len(values)], values, np.ones((len(values), 1)), plant.failure)


def _scans(duration: float, step: float) -> Floats:
    SCANS.check(duration / step, "The run")
    if duration < 3 * step:
        raise SettingsError("The run is too short for its scan time. Lengthen it.")
    return step * np.arange(round(duration / step) + 1)


def _times(schedule: Schedule, duration: float, modes: Modes) -> Floats:
    """Evenly spread, at every event exactly, and close together after each."""
    count = int(np.clip(6 * duration * np.abs(modes.imaginary).max(), _ROWS, _MOST_ROWS))
    early = np.append(
        0, np.geomspace(min(0.05 / modes.fastest, duration / count), 20 * duration / count, _ROWS_AFTER_AN_EVENT)
    )
    parts = [np.linspace(0, duration, count + 1), early]
    for event in schedule.events:
        parts += [event.time + early, event.time + np.linspace(0, event.ramp, 200)]
        parts += [event.time + schedule.recorded[event.follows][0]] if event.follows else []
    time = np.unique(np.concatenate(parts))
    return time[(time <= duration) & (np.diff(time, prepend=-np.inf) > 1e-13 * time)]


def run_equations(
    model: Model, settings: RunSettings, controllers: Sequence[Contender | Controller] = (), data: Dataset | None = None
) -> EquationRun:
    """dx/dt = f(x, u, d) by RODAS, a stiff solver of order 4, with the exact Jacobian and a tolerance of 1e-8.

    A linearising law with no scan time is evaluated inside the solver. Other controllers run scan by scan.
    """
    typed = with_equations(model, "A run of the equations")
    system, warnings = typed.system(), [typed.caution] * bool(typed.caution)
    signals = _signals(typed, system, controllers, settings.show)
    with one_blas_thread():
        loops = _loops(typed, signals, controllers, settings.scan_time, warnings)
        is_typed = settings.origin == "typed" or not (settings.origin or settings.schedule or system.inputs)
        origin = np.array([own.typed if is_typed else own.value for own in system.states])
        starts = read_starts(settings.starts, system.states, origin) if settings.starts else origin[None]
        schedule, duration = _scenario(typed, signals, loops, settings, data, is_typed, warnings)
        tracks: list[Track] = []
        for loop in loops:
            for number, state in enumerate(starts, 1):
                progress.report(len(tracks) / len(loops) / len(starts), f"Running {loop.label}")
                label = (
                    loop.label
                    if len(starts) == 1
                    else f"{loop.label}, start {number}"
                    if loops[1:]
                    else f"Start {number}"
                )
                made = loop.run(state, schedule, duration, warnings)
                track, doubts = (
                    _track(label, loop, made, signals, schedule, settings.settling_band / 100),
                    _doubts(made, signals),
                )
                tracks.append(track.replace(is_doubtful=bool(doubts)))
                warnings += [f"{label}: {text}" for text in (*_cautions(loop, made, signals), *doubts)]
    changed = {signals.drives[event.index].name for event in schedule.events if event.is_load}
    moved = {name for loop in loops for name in (*loop.limits, *loop.estimated)}
    held = [signals.outputs[n].name for loop in loops for n in loop.held]
    drives = [own.name for own in signals.drives if own.name in changed | moved]
    shown = dict.fromkeys([*(held or [own.name for own in typed.outputs[:4]]), *settings.show, *drives])
    return EquationRun(
        signals=channels_of(signals.recorded),
        shown=tuple(signals.places(list(shown))),
        tracks=tuple(tracks),
        settling_band=settings.settling_band,
        is_model_doubted=bool(typed.caution),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _servo_of(controller: Contender | Controller) -> Servo | None:
    scheme = controller.scheme if isinstance(controller, Controller) else None
    return scheme.servo if isinstance(scheme, LinearisingScheme) else None


def _signals(
    model: EquationModel, system: System, controllers: Sequence[Contender | Controller], show: Sequence[str]
) -> _Signals:
    held = [name for own in controllers if (servo := _servo_of(own)) for name in servo.outputs]
    outputs = [system.find(name, "The controller") for name in dict.fromkeys([*(c.name for c in model.outputs), *held])]
    drives = [*system.inputs, *system.disturbances]
    recorded = {
        own.name: own for own in (*outputs, *drives, *system.states, *(system.find(n, "Also show") for n in show))
    }
    return _Signals(outputs, drives, list(recorded.values()))


def _loops(
    model: EquationModel,
    signals: _Signals,
    controllers: Sequence[Contender | Controller],
    scan_time: float | None,
    warnings: list[str],
) -> list[_InSolver | _Scanned]:
    if controllers and model.inputs[0].name == NO_INPUT:
        raise SettingsError("These equations have no input for a controller to move.")
    pids = [own for own in controllers if isinstance(own, Contender)]
    if len(pids) == 1 < len(controllers):
        # Beside other kinds of controller, "New settings" would not say which it is.
        controllers = [own._replace(label="PID") if own is pids[0] else own for own in controllers]
    labels, loops = [own.label for own in controllers], list[_InSolver | _Scanned]()
    for number, own in enumerate(controllers, 1):
        own = own._replace(label=f"{own.label} {number}") if labels.count(own.label) > 1 else own
        if servo := _servo_of(own):
            loops.append(_InSolver(model, signals, own.label, servo, scan_time or own.scan_time))
        else:
            loops.append(_Scanned(model, signals, enter(model, own, scan_time, warnings)))
    return loops or [_InSolver(model, signals, "Open loop", None, None)]


def _step(drive: Quantity, share: float = 1.0) -> float:
    return round_down(share * drive.small_move) * (1 if drive.value < drive.high else -1)


def _scenario(
    model: EquationModel,
    signals: _Signals,
    loops: list[_InSolver | _Scanned],
    settings: RunSettings,
    data: Dataset | None,
    is_typed: bool,
    warnings: list[str],
) -> tuple[Schedule, float]:
    """With neither a schedule nor a start: small steps in the set points and disturbances, or else in the inputs."""
    phase = 0.0
    if not settings.duration:
        needs = [loop.time_to_settle for loop in loops]
        phase = min(max(needs), 8 * needs[0], *(loop.longest for loop in loops))
        phase = (unit := round_down(phase / 8)) * math.ceil(phase / unit)
    if settings.schedule:
        named = model.model_copy(
            update={"inputs": channels_of(signals.drives), "outputs": channels_of(signals.outputs)}
        )
        schedule = read_schedule(settings.schedule, named, data, loads_are_levels=True)
    else:
        events = [
            Event(is_load=False, index=n, time=0, change=step)
            for n, step in zip(loops[0].held, loops[0].steps(), strict=True)
        ]
        inputs = [(n, own) for n, own in enumerate(signals.drives[:4]) if own.kind == "input" and not events]
        events += [Event(is_load=True, index=n, time=0, change=_step(own)) for n, own in inputs]
        upsets = [(n, own) for n, own in enumerate(signals.drives) if own.kind == "disturbance" and loops[0].held]
        events += [Event(is_load=True, index=n, time=0, change=_step(own, 0.4)) for n, own in upsets[:3]]
        events *= not (settings.starts or is_typed)
        phase = phase or (settings.duration or 0.0) / max(len(events), 1)
        schedule = Schedule([event.replace(time=n * phase) for n, event in enumerate(events)], {})
    held = {n for loop in loops for n in loop.held}
    if loose := {signals.outputs[e.index].name for e in schedule.events if not e.is_load and e.index not in held}:
        raise SettingsError(
            f"The schedule moves the set point of {listed(sorted(loose))}, which no controller holds. Add one, or "
            f"move one of: {listed(own.name for own in signals.drives) or 'none'}."
        )
    duration = settings.duration or schedule.end + phase
    if any(event.time >= duration for event in schedule.events):
        warnings.append("The run ends before the schedule does.")
    if not any(loop.held for loop in loops):
        levels = (
            values_of(signals.drives) + signals.sampled(schedule, _times(schedule, duration, Modes.of(np.eye(1))))[1]
        )
        for own, level in zip(signals.drives, levels.T, strict=True):
            if own.kind == "input" and (
                level.min() < min(own.low, own.value) or level.max() > max(own.high, own.value)
            ):
                warnings.append(
                    f"The schedule takes {own.name} past its range, and the plant gets only what is within it."
                )
    return schedule, duration


def _track(
    label: str, loop: _InSolver | _Scanned, made: _Made, signals: _Signals, schedule: Schedule, band: float
) -> Track:
    time, held = made.time, []
    setpoints = signals.sampled(schedule, time)[0] + values_of(signals.outputs)
    for n in loop.held if len(time) > 1 else ():
        error, figures = setpoints[:, n] - made.values[:, n], {}
        if not made.failure:
            # The figures are of the output's first step, or else of the first thing that happens, until the next.
            own = [event for event in schedule.events if (event.is_load, event.index) == (False, n)]
            first = next(iter(own or schedule.events), None)
            start = min(first_row(time, first.time if first else 0.0), len(time) - 2)
            later = [row for event in schedule.events if (row := first_row(time, event.time)) > start + 1]
            rows, step = slice(start, min(later, default=len(time))), first.change if first and own else 0.0
            least = 1e-6 * signals.outputs[n].size
            figures = {
                "settling_time": settling_time(
                    time[rows], error[rows], max(band * (abs(step) or np.abs(error[rows]).max()), least)
                ),
                "overshoot": overshoot(-error[rows], -step, 0.0) if step else None,
                "iae": np.trapezoid(np.abs(error), time),
                "has_settled": abs(error[-len(error) // 20 :]).max()
                <= max(max(band, 0.02) * np.abs(error).max(), least),
            }
        held.append(Held(signal=n, setpoint=setpoints[:, n], **figures))
    estimates = dict(zip(loop.estimated, made.more.T, strict=False))
    is_stable = loop.is_stable or not loop.held
    return Track(
        label=label,
        time=time,
        values=made.values.T,
        held=tuple(held),
        estimates=estimates,
        failure=made.failure,
        is_stable=is_stable,
    )


def _cautions(loop: _InSolver | _Scanned, made: _Made, signals: _Signals) -> list[str]:
    found = [made.failure] * bool(made.failure)
    if loop.held and not loop.is_stable:
        found.append("the loop is unstable at the operating point.")
    for own, values in zip(signals.recorded, made.values.T, strict=True):
        low, high = loop.limits.get(own.name, (-np.inf, np.inf))
        at_limit = (values <= low + 1e-8 * own.size) | (values >= high - 1e-8 * own.size)
        if len(values) > 1 and (share := np.diff(made.time) @ at_limit[:-1] / made.time[-1]) > 0.02:
            found.append(f"{own.name} is at a limit for {100 * share:.0f} % of the run.")
    return found


def _doubts(made: _Made, signals: _Signals) -> list[str]:
    """Why the run may not be what the plant would do."""
    outside = (
        own.name
        for own, values in zip(signals.recorded, made.values.T, strict=True)
        if own.kind == "state" and (np.abs(values - values.clip(own.low, own.high)) > 1e-6 * own.size).any()
    )
    found = [f"the run leaves the range of {names}."] if (names := listed(outside)) else []
    if (is_singular := made.more[:, -1] <= 0).any():
        found.append(f"at {show(made.time[is_singular.argmax()], 's')} the law is singular: its gain is reversed.")
    return found
