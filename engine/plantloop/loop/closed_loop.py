"""A plant under a controller. It is run, stepped and judged here, whatever the two are."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plantloop.blocks.diagram import Diagram
from plantloop.blocks.mpc_block import MpcBlock
from plantloop.blocks.python_block import PythonBlock
from plantloop.core import limits, progress
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import round_down
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Floats, frozen
from plantloop.loop.margins import Margins
from plantloop.loop.nyquist import FeedbackLoop
from plantloop.loop.plant import Plant
from plantloop.loop.robustness import margins_of
from plantloop.loop.running import Recorded, RunningLoop
from plantloop.loop.scenario import Run, Scenario, Valves
from plantloop.loop.solver import SolverLoop
from plantloop.models.model import Model

# A controller with no scan time is run this many times per radian of its bandwidth, which acts as continuous.
FINE_SCANS, RUNNING_SCANS, ROUGH_SCANS = 60, 20, 12
# A long run is made up to this many times coarser, to keep to the usual number of scans. A short one has the least.
_USUAL_SCANS, _MOST_COARSENING, _LEAST_SCANS = 40_000, 6, 200
# A scan of this many squared states costs as much as the rest of it; one with a solver, at least so many times that.
_SQUARED_STATES, _COST_OF_A_SOLVER, _MOST_COST = 250, 5, 20
# To find when a slow loop settles beside a quick one, this many times the usual scans may be made.
_MOST_PATIENCE, _PATIENCE_IN_PYTHON = 2500, 20
_SLOWEST_TIME_SCALES, _LONGEST_PIECE = 40, 1 << 16
# A run is over when each output stays within this share of its largest swing.
_SETTLED = 0.003
# A well decoupled output hardly moves, and need settle only within this share of the largest swing among the others.
_LEAST_SWING = 0.05
# The first try at settling lasts so many radians of the bandwidth and so many dead times, which is enough for most.
_FIRST_RADIANS, _FIRST_DEAD_TIMES = 30, 3
# No settling time is given as fewer scans than this, which a plot needs. Each is given with some time to spare.
_LEAST_SETTLING_SCANS = 20
_TIME_TO_SPARE = 1.15
# The outputs must stand still from this share of the run on. A loop with an offset may only be slow, so from earlier.
_STILL_FROM, _STILL_FROM_IF_OFFSET = 0.7, 0.3
# At most so many scans of a try are kept, which bounds its memory.
_MOST_KEPT = 1 << 18


class Settled(NamedTuple):
    """How long one step takes to die out, and each output's IAE until then."""

    time: float
    iae: Floats
    is_found: bool = True


@dataclass(frozen=True)
class ClosedLoop:
    """With `is_quick`, the margins are a few percent rough, for use in a search."""

    plant: Plant
    controller: Diagram
    is_quick: bool = False

    @classmethod
    def of(
        cls, model: Model, controller: Diagram, scan_time: float | None = None, warnings: list[str] | None = None
    ) -> "ClosedLoop":
        """A `scan_time` replaces the controller's."""
        controller = controller.fitted_to(model.shape)
        if scan_time:
            controller = controller.model_copy(update={"scan_time": scan_time})
        return cls(Plant.of(model, controller.scan_time, warnings).in_full(model), controller)

    @property
    def label(self) -> str:
        return self.controller.name

    @property
    def scan_time(self) -> float | None:
        return self.controller.scan_time or self.plant.period

    @property
    def has_margins(self) -> bool:
        return not self.controller.of_kind(PythonBlock)

    @cached_property
    def linear(self) -> FeedbackLoop:
        """Of a controller that has no margins, only the plant is known."""
        return FeedbackLoop(self.plant, self.controller if self.has_margins else Diagram(scan_time=self.scan_time))

    def margins(self) -> Margins:
        """Near the operating point, and while no limit is active."""
        return self._margins

    @cached_property
    def _margins(self) -> Margins:
        linear = self.linear if self.has_margins else FeedbackLoop(self.plant, self.controller)
        margins = margins_of(linear, self.is_quick)
        return margins.replace(time_unit=self.plant.time_unit, has_limits=self.controller.has_limits)

    @property
    def bandwidth(self) -> float:
        return self.margins().bandwidth if self.has_margins else self.linear.corners.slowest

    @property
    def may_be_stable(self) -> bool:
        return not self.has_margins or self.margins().stable

    @cached_property
    def solver(self) -> SolverLoop | None:
        """Typed equations under a law that reads their states, or under none, run within the stiff solver."""
        law = self.controller.state_law
        if not self.plant.equations or (self.controller.blocks and not law):
            return None
        return SolverLoop(self.plant.equations.model.system(), law, self.plant.equations.watched)

    def start(self, scenario: Scenario) -> RunningLoop:
        step = self.scan_time or scenario.step or self.step_for(math.inf, RUNNING_SCANS)
        with one_blas_thread():
            return RunningLoop(self.plant, self.controller, scenario, step)

    def run(self, scenario: Scenario) -> Run:
        """A linear plant is sampled exactly, with its dead times."""
        if self.solver and self.plant.equations:
            return self.solver.run(self.plant.equations, scenario, self.scan_time)
        return self.carried_out(self.start(replace(scenario, step=self._step_in(scenario))), scenario)

    def runner(self, scenario: Scenario) -> Callable[[Plant], Run]:
        """For many runs on linear plants that differ from this one's only in their terms."""
        plant = self.plant.with_terms(self.plant.terms)
        unused = RunningLoop(plant, self.controller, scenario, self._step_in(scenario), is_exchangeable=True)
        return lambda other: self.carried_out(unused.on(other), scenario)

    def _step_in(self, scenario: Scenario) -> float:
        return self.scan_time or scenario.step or self.step_for(scenario.duration)

    def carried_out(self, running: RunningLoop, scenario: Scenario) -> Run:
        """By a loop that was just started, which is left as the run ends."""
        kept = scenario.kept_scans(running.step)
        if kept is None:
            limits.SIMULATED_SAMPLES.check(scenario.duration / running.step, "The simulation")
            time = running.step * np.arange(round(scenario.duration / running.step) + 1, dtype=float)
        else:
            time = running.step * kept
        setpoints, loads = (rows.T for rows in scenario.schedule.sampled(time, self.plant.schedule_shape))
        if kept is None:
            noise = running.fresh_noise(len(time))
            recorded = running.scan_through(scenario.schedule.changes, len(time), setpoints, loads, noise)
        else:
            recorded = self._thinned(running, scenario, kept)
        count, setpoints = recorded.outputs.shape[1], setpoints[: len(self.plant.outputs)]
        setpoints += self.plant.outputs_at_rest[:, None]
        return Run(
            time=frozen(time[:count]),
            setpoints=frozen(setpoints[:, :count]),
            **{name: frozen(rows) for name, rows in recorded._asdict().items() if rows is not None},
            is_whole=count == len(time),
            failure=running.failure,
            failures=running.failures,
        )

    def _thinned(self, running: RunningLoop, scenario: Scenario, kept: np.ndarray) -> Recorded:
        pieces, count = [], int(kept[-1]) + 1
        for first in range(0, count, _LONGEST_PIECE):
            progress.report(first / count, "Running the loop")
            time = running.step * np.arange(first, min(first + _LONGEST_PIECE, count))
            setpoints, loads = (rows.T for rows in scenario.schedule.sampled(time, self.plant.schedule_shape))
            noise = running.fresh_noise(len(time))
            whole = running.scan_through(scenario.schedule.changes, len(time), setpoints, loads, noise)
            columns = kept[(kept >= first) & (kept < first + whole.outputs.shape[1])] - first
            pieces.append([None if rows is None else rows[:, columns] for rows in whole])
            if running.has_run_away:
                break
        return Recorded.joined(pieces)

    @cached_property
    def usual_scans(self) -> int:
        """Fewer where many states, or a solver, make each scan dear."""
        states = [*(len(term.system.a) for term in self.plant.terms), *self.controller.state_counts]
        has_solver = self.plant.equations or self.controller.of_kind(MpcBlock) or not self.has_margins
        cost = max(sum(count**2 for count in states) / _SQUARED_STATES, _COST_OF_A_SOLVER if has_solver else 1)
        return int(_USUAL_SCANS / min(cost, _MOST_COST))

    def step_for(self, duration: float, scans_per_radian: float = FINE_SCANS) -> float:
        """The scan time, or else a step that acts as continuous in a run of this length."""
        if self.scan_time:
            return self.scan_time
        if not self.has_margins:
            raise SettingsError(f"'{self.label}' needs a scan time. Give scan_time, or give the object that attribute.")
        # A lightly damped loop is more easily tipped by the lag of a scan.
        ringing = min(max((self.margins().ms or 1) / 3, 1), 10)
        fine = 1 / (scans_per_radian * self.bandwidth * ringing)
        affordable = min(duration / self.usual_scans, _MOST_COARSENING * fine) if duration < math.inf else 0.0
        return round_down(min(max(fine, affordable), duration / _LEAST_SCANS))

    @property
    def _slowest_time_scale(self) -> float:
        """Of the loop's parts, or of the loop round any output, which a low gain can make slower than they are."""
        slowest = self.linear.corners.slowest
        margins = self.margins() if self.has_margins else None
        if margins and margins.frequencies is not None and margins.responses is not None:
            is_weak = (np.hypot(*margins.responses) < 1).any(axis=0)
            slowest = min(slowest, float(margins.frequencies[is_weak].min(initial=math.inf)))
        return 1 / slowest

    def settled(self, setpoints: Floats, loads: Floats, valves: Valves | None = None) -> Settled:
        """After these steps from rest. It is found by running them, twice as long each time."""
        step = self.step_for(math.inf, ROUGH_SCANS)
        running = self.start(Scenario(valves=valves or Valves(), step=step))
        patience = _MOST_PATIENCE // max(len(setpoints) // 2, 1) if self.has_margins else _PATIENCE_IN_PYTHON
        # What has not settled in this time is a cycle or a drift, and never will.
        needed = int(_SLOWEST_TIME_SCALES * self._slowest_time_scale / step)
        most = int(np.clip(needed, 2 * self.usual_scans, patience * self.usual_scans))
        loads = np.append(loads, np.zeros(self.plant.schedule_shape[1] - len(loads)))
        first_try = _FIRST_RADIANS / self.bandwidth + _FIRST_DEAD_TIMES * self.linear.dead_time
        count = min(int(first_try / step) + _LEAST_SETTLING_SCANS, most)
        # A long run is made in pieces, of which only one scan in each stride is kept.
        stride = 1
        while count > stride * _MOST_KEPT:
            stride *= 2
        outputs: Floats = np.zeros((len(setpoints), 0))
        iae = np.zeros(len(setpoints))
        while True:
            pieces: list[Floats] = [outputs]
            for first in range(0, count, _LONGEST_PIECE):
                progress.checkpoint()
                more = running.scan(min(_LONGEST_PIECE, count - first), setpoints, loads).outputs
                more -= self.plant.outputs_at_rest[:, None]
                iae += step * np.abs(more - setpoints[:, None]).sum(axis=1)
                pieces.append(more[:, ::stride].copy())
                if running.has_run_away:
                    break
            outputs = np.hstack(pieces)
            count = round(running.time / step)
            if count < 2:
                return Settled(_LEAST_SETTLING_SCANS * step, np.zeros(len(setpoints)))
            last_column, is_back = _last_movement(outputs, setpoints, self.controller.held)
            # It may have moved until just before the next scan that was kept.
            last = stride * (last_column + 1) - 1
            still_from = _STILL_FROM if is_back else _STILL_FROM_IF_OFFSET
            is_over = last < still_from * count or running.has_run_away
            if is_over or 2 * count > most:
                # By the trapezoid rule, the first and the last scan count half.
                iae -= step / 2 * np.abs(outputs[:, [0, -1]] - setpoints[:, None]).sum(axis=1)
                scans = max(_TIME_TO_SPARE * last, _LEAST_SETTLING_SCANS)
                return Settled(scans * step, iae, is_found=is_over or needed <= most)
            if outputs.shape[1] > _USUAL_SCANS and stride < _LONGEST_PIECE:
                outputs = outputs[:, ::2]
                stride *= 2


def _last_movement(outputs: Floats, setpoints: Floats, held: list[int]) -> tuple[int, bool]:
    """The last column at which an output is away from where it ends, and whether those held end at their set points."""
    swings = np.abs(outputs).max(axis=1)
    bands = _SETTLED * np.maximum(swings, _LEAST_SWING * swings[held].max(initial=0))
    is_moving = (np.abs(outputs - outputs[:, -1:]) > bands[:, None]).any(axis=0)
    is_back = (np.abs(outputs[:, -1] - setpoints) <= bands)[held].all()
    return int(np.flatnonzero(is_moving).max(initial=0)), bool(is_back)
