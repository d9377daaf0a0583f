"""Typed equations under a law that reads their states, or under none: their slopes, and their runs."""

from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.blocks.state_law import Law, StateLaw
from plantloop.core import progress
from plantloop.core.errors import SettingsError
from plantloop.core.limits import Limit
from plantloop.core.values import Floats
from plantloop.loop.scenario import Run, Scenario
from plantloop.models.equations.flow import BlowUp, Flow
from plantloop.models.equations.system import EquationSystem, nodes_of, sizes_of, values_of
from plantloop.models.equations.tape import Tape, slopes_at_nominal
from plantloop.simulation.equation_plant import Equations
from plantloop.simulation.modes import Modes
from plantloop.simulation.schedule import Schedule

SCANS = Limit(2_000_000, "scans")
# A scan time is short enough while it changes no response by more than this share of that response's peak.
_FAITHFUL = 0.05
# A run has this many even rows, or more for a ringing mode, and then some close together after each event.
_ROWS, _MOST_ROWS, _ROWS_AFTER_AN_EVENT = 3000, 100_000, 60
_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


class Scans(NamedTuple):
    """The longest scan times at which the loop still acts as designed, and at which it is still stable."""

    faithful: float
    stable: float


class SolverLoop:
    """A run is driven by the law's set points, and by a change in each of the plant's inputs and disturbances.

    It records the `shown` quantities, the law's moves, its estimates, and its gain as a share of the nominal one.
    """

    def __init__(self, plant: EquationSystem, servo: StateLaw | None, shown: Sequence[str]) -> None:
        self._plant, self._graph, graph = plant, plant.graph, plant.graph
        self.law = law = servo.on(plant) if servo else Law([], [], [], [], [], {}, graph.one)
        drives = [*plant.inputs, *plant.disturbances]
        self._changes, self._held = [graph.variable(0.0) for _ in drives], [graph.variable(0.0) for _ in law.moves]
        held = dict(zip(servo.inputs if servo else (), self._held, strict=True))
        given = {
            drive.node: graph.add(held.get(drive.name, graph.number(drive.value)), change)
            for drive, change in zip(drives, self._changes, strict=True)
        }
        for drive in plant.inputs:
            given[drive.node] = graph.clip(given[drive.node], min(drive.low, drive.value), max(drive.high, drive.value))
        self._moves = graph.substituted(
            law.moves,
            {
                drive.node: graph.add(graph.number(drive.value), change)
                for drive, change in zip(drives, self._changes, strict=True)
            },
        )
        self._rates = graph.substituted([*plant.rates, *law.rates], given)
        watched = [*(plant.named[name].node for name in shown), *self._held, *law.estimates.values()]
        self._shown = graph.substituted([*watched, law.gain_share], given)
        self._outputs = [plant.named[name].node for name in servo.outputs] if servo else []
        self._inputs = [plant.named[name].node for name in servo.inputs] if servo else []
        self._held_outputs = servo.outputs if servo else ()
        self.states = [*plant.states, *law.states]

    def _closed(self, roots: Sequence[int]) -> list[int]:
        return self._graph.substituted(roots, dict(zip(self._held, self._moves, strict=True)))

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B and C of the plant and the law's states together, and the law's K, with each state over its size."""
        nodes, sizes, count = nodes_of(self.states), sizes_of(self.states), len(self.states)
        roots = [*self._plant.rates, *self.law.rates, *self._outputs]
        found = np.nan_to_num(slopes_at_nominal(self._graph, roots, [*nodes, *self._inputs]), posinf=0, neginf=0)
        gains = np.nan_to_num(slopes_at_nominal(self._graph, self.law.moves, nodes), posinf=0, neginf=0) * sizes
        a, b = found[:count, :count] * sizes / sizes[:, None], found[:count, count:] / sizes[:, None]
        return a, b, found[count:, :count] * sizes + found[count:, count:] @ gains, gains

    @property
    def modes(self) -> Modes:
        a, b, _, gains = self._slopes
        return Modes.of(a + b @ gains)

    @np.errstate(all="ignore")
    def _scan(self, step: float) -> Floats:
        """What one scan does to small departures. The moves are held, and the law's states take one Euler step."""
        (a, b, _, gains), count = self._slopes, len(self._plant.states)
        block = np.zeros((count + len(gains),) * 2)
        block[:count] = np.hstack([a[:count, :count], b[:count]])
        held, scan = scipy.linalg.expm(block * step)[:count], np.eye(len(a)) + step * (a + b @ gains)
        scan[:count] = np.hstack([held[:, :count], np.zeros((count, len(a) - count))]) + held[:, count:] @ gains
        return np.asarray(scan)

    def is_stable_at(self, step: float) -> bool:
        return bool(np.isfinite(scan := self._scan(step)).all() and np.abs(np.linalg.eigvals(scan)).max() < 1 + 1e-12)

    def _is_faithful_at(self, step: float, duration: float) -> bool:
        """By the outputs' responses to a departure in each state, after 1, 2, 4, ... scans."""
        (a, b, c, gains), count = self._slopes, len(self._plant.states)
        both, responses = np.array([self._scan(step), scipy.linalg.expm((a + b @ gains) * step)]), []
        for _ in range(max(int(np.log2(duration / step)), 0) + 1):
            responses.append(c @ both[..., :count])
            both = both @ both
        ours, exact = np.swapaxes(responses, 0, 1)
        misses, peaks = (np.abs(part).max(axis=(0, 2)) for part in (ours - exact, exact))
        return bool((misses <= _FAITHFUL * np.maximum(peaks, np.abs(c).max(axis=1))).all())

    def scans(self) -> Scans:
        """Round numbers, tried from the shortest up."""
        duration, fastest = self.modes.duration, max(self.modes.fastest, Modes.of(self._slopes[0]).fastest)
        decades = np.arange(np.floor(np.log10(1e-5 / fastest)), np.log10(duration))
        stable = list(takewhile(self.is_stable_at, np.outer(10**decades, _ROUND).ravel().tolist()))
        faithful = takewhile(lambda step: self._is_faithful_at(step, duration), stable)
        return Scans(max(faithful, default=0.0), max(stable, default=0.0))

    def _first(self, state: Floats) -> Floats:
        return np.append(state, Tape(self._graph, self.law.starts, nodes_of(self._plant.states))(state))

    def run(self, equations: Equations, scenario: Scenario, scan_time: float | None) -> Run:
        """What is watched is followed by the law's estimates, and its gain as a share of the nominal one."""
        plant, schedule, duration = self._plant, scenario.schedule, scenario.duration
        time = scan_times(duration, scan_time) if scan_time else solver_times(schedule, duration, self.modes)
        # A ramp is held from row to row at its value halfway between them.
        held_at = time if scan_time else time + np.diff(time, append=time[-1]) / 2
        setpoints, loads = schedule.sampled(held_at, (len(equations.outputs), len(equations.drives)))
        setpoints += [plant.named[name].value for name in equations.outputs]
        held = [equations.outputs.index(name) for name in self._held_outputs]
        drives = [equations.drives.index(drive.name) for drive in (*plant.inputs, *plant.disturbances)]
        state = values_of(plant.states) if scenario.first_state is None else scenario.first_state
        run = self._run_sampled if scan_time else self._run_within_solver
        record, failure = run(state, time, np.hstack([setpoints[:, held], loads[:, drives]]))
        watched, moves, others = np.split(record.T, np.cumsum([len(equations.watched), len(self._held)]))
        return Run(
            time=time[: len(record)],
            setpoints=setpoints[: len(record)].T,
            outputs=watched[[equations.watched.index(name) for name in equations.outputs]],
            moves=moves,
            watched=np.vstack([watched, others]),
            is_whole=not failure,
            failure=failure,
        )

    def _run_within_solver(self, state: Floats, time: Floats, driven: Floats) -> tuple[Floats, str]:
        """With the law inside the solver. A row for each time that was reached, and why the run ended early."""
        drives = [*self.law.setpoints, *self._changes]
        flow = Flow(self._graph, self.states, self._closed(self._rates), drives, self._closed(self._shown))
        flow.start(self._first(state))
        return flow.run(time, driven), flow.failure

    def _run_sampled(self, state: Floats, time: Floats, driven: Floats) -> tuple[Floats, str]:
        """The same with the law computed at each of these times and its moves held until the next."""
        count, drives = len(state), [*self.law.setpoints, *self._changes]
        flow = Flow(self._graph, self._plant.states, self._rates[:count], [*self._held, *self._changes], [], 1e-7)
        roots, moves = [*self._moves, *self._closed([*self._rates[count:], *self._shown])], len(self._moves)
        law, memory = Tape(self._graph, roots, [*nodes_of(self.states), *drives]), self._first(state)[count:]
        record = np.empty((len(time), len(self._shown)))
        flow.start(state)
        for k, step in enumerate(np.diff(time, append=time[-1])):
            if not k % 2000:
                progress.checkpoint()
            found = law(np.concatenate([flow.state, memory, driven[k]]))
            record[k], memory = found[moves + len(memory) :], memory + step * found[moves : moves + len(memory)]
            try:
                flow.hold(np.append(found[:moves], driven[k, len(self.law.setpoints) :]), step)
            except BlowUp as failure:
                return record[: k + np.isfinite(record[k]).all()], str(failure)
        return record, ""


def scan_times(duration: float, step: float) -> Floats:
    SCANS.check(duration / step, "The run")
    if duration < 3 * step:
        raise SettingsError("The run is too short for its scan time. Lengthen it.")
    return step * np.arange(round(duration / step) + 1)


def solver_times(schedule: Schedule, duration: float, modes: Modes) -> Floats:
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
