"""Typed equations under one controller, with what a run of them needs to know beforehand."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.analysis.comparing.planning import ENDLESS, SETTLING_RADIANS, small_steps
from plantloop.analysis.comparing.run_notices import solver_failures
from plantloop.blocks.diagram import Diagram
from plantloop.core.notices import prefixed
from plantloop.core.values import Floats
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.plant import Plant
from plantloop.loop.scenario import Scenario
from plantloop.loop.solver import scan_times
from plantloop.models.equations.chains import small_setpoint_steps
from plantloop.models.equations.model import EquationModel
from plantloop.models.equations.system import Quantity
from plantloop.simulation.equation_plant import Equations
from plantloop.simulation.schedule import Schedule

# A run whose length is not given is cut short after this many scans for each event.
_USUAL_SCANS = 60_000


class Quantities(NamedTuple):
    """What a schedule may name, and what is recorded: the `outputs`, the `drives`, and then all else."""

    outputs: list[Quantity]
    drives: list[Quantity]
    recorded: list[Quantity]

    def sampled(self, schedule: Schedule, time: Floats) -> tuple[Floats, Floats]:
        return schedule.sampled(time, (len(self.outputs), len(self.drives)))

    def places(self, names: Sequence[str]) -> list[int]:
        return [_names(self.recorded).index(name) for name in names]


class SolvedRun(NamedTuple):
    """`values` has a column for each recorded signal, and `estimates` one for each disturbance that a law estimates.

    `law_gain` falls to zero where a linearising law is singular.
    """

    time: Floats
    values: Floats
    estimates: Floats
    law_gain: Floats
    failure: str


class EquationLoop:
    """A controller that was designed on the linear model starts at rest, and keeps to the inputs' ranges."""

    def __init__(self, model: EquationModel, signals: Quantities, controller: Diagram, warnings: list[str]) -> None:
        self.label = controller.name
        self._model = model
        self._signals = signals
        self._servo = controller.state_law
        drives = tuple(dict.fromkeys([*(channel.name for channel in model.inputs), *_names(signals.drives)]))
        self._equations = Equations(model, _names(signals.outputs), drives, _names(signals.recorded))
        if controller.blocks and not self._servo:
            controller = controller.fitted_to(model.shape)
        plant = replace(Plant.of(model, controller.scan_time, warnings), equations=self._equations)
        self._loop = loop = ClosedLoop(plant, controller)
        self._valves = ComparisonSettings().valves(model)
        # The outputs that have a set point, the disturbances that are estimated, and each moved input's limits.
        self.held: list[int] = []
        self.estimated: list[str] = []
        self.limits: dict[str, tuple[float, float]] = {}
        if solver := loop.solver:
            self.estimated = list(solver.law.estimates)
            if servo := self._servo:
                self.held = signals.places(servo.outputs)
                self.limits = dict(zip(servo.inputs, zip(servo.low, servo.high, strict=True), strict=True))
            bears_scan = not loop.scan_time or solver.is_stable_at(loop.scan_time)
            self.is_stable = solver.modes.stability != "unstable" and bears_scan
            self.longest = _USUAL_SCANS * (loop.scan_time or math.inf)
        else:
            self.held = controller.held
            low, high = model.input_limits()
            self.limits = {model.inputs[j].name: (low[j], high[j]) for j in controller.moved}
            self.is_stable = loop.may_be_stable
            self.longest = _USUAL_SCANS * loop.step_for(ENDLESS)

    def steps(self) -> Floats:
        """A small one for each output that is held."""
        if servo := self._servo:
            return small_setpoint_steps(servo.model.system(), servo.outputs, servo.inputs)
        return small_steps(self._model, self._loop)[self.held] if self.held else np.zeros(0)

    @property
    def time_to_settle(self) -> float:
        if self._loop.solver:
            return self._loop.solver.modes.duration
        if not self.is_stable:
            return SETTLING_RADIANS / self._loop.bandwidth
        steps = np.zeros(len(self._model.outputs))
        steps[self.held] = self.steps()
        return self._loop.settled(steps, np.zeros(len(self._model.inputs)), self._valves).time

    def run(self, state: Floats, schedule: Schedule, duration: float, warnings: list[str]) -> SolvedRun:
        places = [self._equations.drives.index(drive.name) for drive in self._signals.drives]
        events = [event.replace(index=places[event.index]) if event.is_load else event for event in schedule.events]
        if not self._loop.solver:
            scan_times(duration, self._loop.step_for(duration))
        run = self._loop.run(
            Scenario(duration, schedule._replace(events=events), valves=self._valves, first_state=state)
        )
        warnings += prefixed(self.label, solver_failures(run.failures))
        assert run.watched is not None
        # The scan at which the equations failed shows nothing.
        count = int(np.isfinite(run.watched).all(axis=0).cumprod().sum())
        values, of_the_law = np.split(run.watched[:, :count], [len(self._signals.recorded)])
        law_gain = of_the_law[-1] if self._loop.solver else np.ones(count)
        return SolvedRun(run.time[:count], values.T, of_the_law[: len(self.estimated)].T, law_gain, run.failure)


def _names(quantities: Sequence[Quantity]) -> tuple[str, ...]:
    return tuple(quantity.name for quantity in quantities)
