"""A closed loop that runs on for as long as it is asked, and can be changed by hand between two stretches."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from plantloop.blocks import signals
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.mpc import Forecast, Mpc
from plantloop.blocks.mpc_block import ROUTINE, MpcBlock, MpcRoutine, MpcSwitches
from plantloop.blocks.pid import Pid
from plantloop.blocks.pid_block import PidBlock
from plantloop.core import limits, progress
from plantloop.core.arguments import as_instance, as_number, as_whole
from plantloop.core.displayable import frame_of
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import listed
from plantloop.core.presentation import TimeSeries
from plantloop.core.values import Floats
from plantloop.loop.equation_routine import EquationRoutine
from plantloop.loop.margins import Margins
from plantloop.loop.nyquist import FeedbackLoop
from plantloop.loop.plant import Plant
from plantloop.loop.robustness import margins_of
from plantloop.loop.scenario import Scenario
from plantloop.loop.wiring import EQUATIONS, ceiling_of, noise_on, on_another_plant, wired
from plantloop.simulation.schedule import TableChange, first_row


class Recorded(NamedTuple):
    """As in a `Run`."""

    outputs: Floats
    moves: Floats
    positions: Floats | None
    watched: Floats | None

    @classmethod
    def joined(cls, pieces: Sequence[Sequence[Floats | None]]) -> "Recorded":
        if len(pieces) == 1:
            return cls._make(pieces[0])
        return cls._make(None if parts[0] is None else np.hstack(parts) for parts in zip(*pieces, strict=True))


class Stretch(NamedTuple):
    """In the plant's units, with a row for each signal. `readings` are the outputs with their noise."""

    time: Floats
    setpoints: Floats
    readings: Floats
    moves: Floats

    def to_frame(self) -> Any:
        """A pandas DataFrame with the columns r1, y1, u1 and so on."""
        return frame_of(TimeSeries.of_loop(self.time, self.setpoints, self.readings, self.moves))


class RunningLoop(MpcSwitches):
    """Change set points, loads, modes or tuning, and then `advance`. Outputs and inputs count from 0.

    Of the scenario, all applies but its duration and its schedule. `verdict` is on the present tuning.
    """

    def __init__(
        self, plant: Plant, controller: Diagram, scenario: Scenario, step: float, is_exchangeable: bool = False
    ) -> None:
        self._plant, self.controller, self._scenario, self.step = plant, controller, scenario, step
        self.label, self.inputs, self.outputs = controller.name, plant.inputs, plant.outputs
        self.held, self.moved = controller.held, controller.moved
        self.setpoints, self.moves = plant.outputs_at_rest.copy(), plant.inputs_at_rest.copy()
        self.loads = np.zeros(plant.schedule_shape[1])
        self.warnings: list[str] = []
        self.has_run_away, self._is_exchangeable = False, is_exchangeable
        self._scans, self._owed, self._allows_manual = 0, 0.0, False
        self._rest = controller.rest(plant.outputs_at_rest.tolist(), plant.inputs_at_rest.tolist())
        self._program = wired(plant, controller, scenario, step, self._rest, is_exchangeable=is_exchangeable)
        for output, ceiling in enumerate(np.zeros(len(self.outputs)) + scenario.ceiling):
            self._program[ceiling_of(output)] = ceiling

    def on(self, plant: Plant) -> "RunningLoop":
        """Of a loop that `is_exchangeable` and has not run: the same on a plant that differs only in its terms."""
        other = copy.copy(self)
        other._plant, other._program = plant, on_another_plant(self._program, plant, self.step)
        return other

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self._scenario.seed)

    @cached_property
    def _linear(self) -> FeedbackLoop:
        return FeedbackLoop(self._plant, self.controller)

    @cached_property
    def verdict(self) -> Margins:
        """Judging the loop takes longer than most runs, so it waits until it is asked for."""
        return margins_of(self._linear).replace(has_limits=self._has_limits)

    @property
    def _has_limits(self) -> bool:
        return self.controller.has_limits or self._scenario.valves.have_limits

    @cached_property
    def time_scale(self) -> float:
        """About how long the loop took to answer when this was first asked."""
        return 1 / self.verdict.bandwidth + self._linear.dead_time / 10

    @property
    def time(self) -> float:
        return self._scans * self.step

    @property
    def pids(self) -> dict[int, Pid]:
        """Those that can be retuned, by the output that each holds."""
        return {output: block.pid for output, block in self.controller.pids_by_output().items()}

    @property
    def mpc(self) -> Mpc | None:
        return next((block.mpc for block in self.controller.of_kind(MpcBlock)), None)

    @property
    def _has_scanned(self) -> bool:
        return self._scans > 0

    @property
    def forecast(self) -> Forecast | None:
        """What an MPC foresaw at the last scan."""
        return next((routine.forecast() for routine in self._mpc_routines if self._scans), None)

    @property
    def failure(self) -> str:
        """Why typed equations could not go on, if they could not."""
        routine = self._program.table.routines.get(EQUATIONS)
        return routine.failure if isinstance(routine, EquationRoutine) else ""

    def set_setpoint(self, output: int, value: float) -> None:
        """The value is in the output's unit."""
        self.setpoints[_among(self.held, output, "output", "output with a set point")] = as_number(value, "value")

    def set_load(self, input: int, value: float) -> None:
        """The value is added to the input, in its unit."""
        self.loads[_among(range(len(self.loads)), input, "input", "input")] = as_number(value, "value")

    def manual(self, input: int, value: float | None = None) -> None:
        """Hold an input at this value, or where it is."""
        input = _among(self.moved, input, "input", "input under control")
        wanted = self.moves[input] if value is None else as_number(value, "value")
        if not self._allows_manual:
            self._allows_manual = True
            self._rewire()
        self._program[signals.move(input), "is manual"] = 1.0
        self._program[signals.move(input), "by hand"] = wanted - self._plant.inputs_at_rest[input]
        self._tell_mpc(input, is_on=False)

    def automatic(self, input: int) -> None:
        """The controller carries on from where the input is, with no bump."""
        input = _among(self.moved, input, "input", "input under control")
        if self._allows_manual:
            self._program[signals.move(input), "is manual"] = 0.0
        self._tell_mpc(input, is_on=True)

    def _tell_mpc(self, input: int, is_on: bool) -> None:
        """So that it plans without an input that it cannot move."""
        for block in self.controller.of_kind(MpcBlock):
            if block.mpc.optimiser and signals.move(input) in block.applied:
                routine = self._program.table.routines[block.outs[0], ROUTINE]
                assert isinstance(routine, MpcRoutine)
                routine.set_mv(block.mpc.moved[block.applied.index(signals.move(input))], None, None, None, is_on)

    def apply(self, change: TableChange) -> None:
        """Of a schedule. A controller that is no MPC has no table, but an input that is off goes to manual."""
        value: Any = bool(change.value) if change.column in ("on", "good") else change.value
        if self.mpc:
            (self.set_mv if change.is_mv else self.set_cv)(change.place, **{change.column: value})
        elif change.is_mv and change.column == "on" and change.place in self.moved:
            (self.automatic if value else self.manual)(change.place)

    def retune(self, output: int, pid: Pid) -> None:
        """Give the PID of this output the settings of a Pid or a design, with no bump. The scan time stays."""
        pid = as_instance(getattr(pid, "pid", pid), Pid, "pid", "a Pid, or a design from tune")
        if not (blocks := self.controller.pids_by_output()):
            raise SettingsError("This controller has no PID, so it cannot be retuned as it runs. Change its design.")
        earlier = blocks[_among(list(blocks), output, "output", "output with a PID")]
        retuned = earlier.replace(pid=pid)
        pids = [pid if block is earlier else block.pid for block in self.controller.of_kind(PidBlock)]
        self.controller = self.controller.with_pids(pids)
        self._rewire()
        retuned.take_over(earlier.pid, self._program, self._rest)
        margins = margins_of(FeedbackLoop(self._plant, self.controller), is_quick=True)
        self.verdict = margins.replace(has_limits=self._has_limits)

    def _rewire(self) -> None:
        self._program = wired(
            self._plant,
            self.controller,
            self._scenario,
            self.step,
            self._rest,
            self._allows_manual,
            self._program,
            self._is_exchangeable,
        )

    def advance(self, duration: float) -> Stretch:
        """A part of a scan is carried over to the next call. After a runaway nothing more happens."""
        duration = as_number(duration, "duration")
        if not (np.isfinite(self.setpoints).all() and np.isfinite(self.loads).all() and duration >= 0):
            raise SettingsError("Set points and loads must be numbers, and the duration 0 or more.")
        limits.SIMULATED_SAMPLES.check(duration / self.step, "The simulation")
        count = 0 if self.has_run_away else int((self._owed + duration) / self.step + 1e-9)
        self._owed += duration - count * self.step
        start, noise = self._scans, self.fresh_noise(count)
        readings, moves, _, _ = self.scan(count, self.setpoints - self._plant.outputs_at_rest, self.loads, noise)
        made = self._scans - start
        if noise is not None:
            readings += noise[:, :made]
        time = np.arange(start, start + made, dtype=float)
        time *= self.step
        return Stretch(time, self.setpoints[:, None].repeat(made, axis=1), readings, moves)

    def fresh_noise(self, count: int) -> Floats | None:
        """For so many scans, with a row for each output."""
        if not np.any(self._scenario.noise):
            return None
        return np.asarray(self._scenario.noise * self._random.standard_normal((count, len(self.outputs)))).T

    def scan_through(
        self, changes: Sequence[TableChange], count: int, setpoints: Floats, loads: Floats, noise: Floats | None = None
    ) -> Recorded:
        """`scan` with a row for each signal, making those `changes` to the table that fall due on the way."""
        start, pieces, done = self._scans, [], 0
        time = self.step * np.arange(start - 1, start + count) if changes else np.zeros(0)
        for change in changes:
            # The first time is that of the scan before, and what was due by then has been made.
            due = first_row(time, change.time) - 1
            if 0 <= due < count and not self.has_run_away:
                if due > done:
                    pieces.append(self.scan(due - done, *_from(done, setpoints, loads, noise)))
                    done = due
                self.apply(change)
        if not (pieces and self.has_run_away):
            pieces.append(self.scan(count - done, *_from(done, setpoints, loads, noise)))
        return Recorded.joined(pieces)

    def scan(self, count: int, setpoints: Floats, loads: Floats, noise: Floats | None = None) -> Recorded:
        """Make so many scans, or fewer if the plant runs away.

        The signals are departures from rest: a number for each, or a row with one for each scan.
        """
        feeds = {signals.setpoint(output): row for output, row in enumerate(setpoints)}
        feeds |= {signals.disturbance(input): row for input, row in enumerate(loads)}
        feeds |= {noise_on(output): 0.0 if noise is None else noise[output] for output in range(len(self.outputs))}
        outputs, inputs = self._plant.shape
        program, earlier_scans = self._program, self._program.scans
        try:
            record = program.run(feeds, count, lambda done: progress.report(done / count, "Running the loop"))
        finally:
            # The plant has moved on, even if the run was interrupted.
            self._scans += program.scans - earlier_scans
            if program.scans > earlier_scans:
                self.moves = program.latest[outputs : outputs + inputs].copy()
        moves, others = record[outputs : outputs + inputs], record[outputs + inputs :]
        self.has_run_away |= record.shape[1] < count
        positions, watched = (others[:inputs], others[inputs:]) if self._scenario.valves.can_stick else (None, others)
        return Recorded(record[:outputs], moves, positions, watched if len(watched) else None)


def _from(first: int, *signals: Floats | None) -> list[Any]:
    return [None if rows is None else rows[:, first:] for rows in signals]


def _among(known: Sequence[int], given: int, name: str, kind: str) -> int:
    if (number := as_whole(given, name)) not in known:
        raise SettingsError(f"{number} is no {kind}. Counted from 0, there are: {listed(map(str, known)) or 'none'}.")
    return number
