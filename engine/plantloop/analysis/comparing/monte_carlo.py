"""One scenario on many plants with errors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plantloop.analysis.comparing.model_error import Errors, Fate, drawn_plants, judged_plants
from plantloop.analysis.comparing.unsettled import keeps_cycling, keeps_growing
from plantloop.blocks.mpc_block import MpcBlock
from plantloop.core.parallel import batch_count, in_batches, spread
from plantloop.core.values import Floats
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.plant import Plant
from plantloop.loop.scenario import Run, Scenario


class Extremes(NamedTuple):
    """Of the runs that were held: each output's least and greatest at each scan, and each run's IAEs."""

    low: Floats
    high: Floats
    scores: list[Floats]
    hopeless: int


@dataclass(frozen=True)
class DrawnRuns:
    """All that a worker needs. The scenario has its `step`, and should move each output by about its `sizes`."""

    loop: ClosedLoop
    errors: Errors
    scenario: Scenario
    sizes: Floats

    @property
    def time(self) -> Floats:
        assert self.scenario.step
        return self.scenario.step * np.arange(round(self.scenario.duration / self.scenario.step) + 1)

    def on_draws(self, count: int, seed: int) -> Extremes:
        low, high, scores, hopeless = self._none()
        batches = in_batches(drawn_plants(self.loop.plant, self.errors, count, seed))
        activity = f"{self.loop.label} on batches of plants with errors"
        for batch in spread(self._on, batches, activity, batch_count(count)):
            low, high = np.minimum(low, batch.low), np.maximum(high, batch.high)
            scores += batch.scores
            hopeless += batch.hopeless
        return Extremes(low, high, scores, hopeless)

    def _none(self) -> Extremes:
        shape = (len(self.loop.plant.outputs), len(self.time))
        return Extremes(np.full(shape, np.inf), np.full(shape, -np.inf), [], 0)

    def _fates(self, plants: list[Plant]) -> Iterable[tuple[Plant, Fate]]:
        if self.loop.has_margins:
            return judged_plants(self.loop.linear, plants, self.errors)
        # With no margins, only its run can show that a loop is lost.
        return [(plant, "held") for plant in plants]

    def _settles(self, plant: Plant, run: Run) -> bool:
        scenario, held = self.scenario, self.loop.controller.held
        if not self.loop.has_margins and keeps_growing(run, scenario, held, self.sizes):
            return False
        cycles = keeps_cycling(run, scenario, held, self.sizes)
        if cycles and scenario.valves.can_stick:
            # A valve that sticks makes a stable loop cycle too, and that is no loss to the model's errors.
            freed = replace(scenario, valves=scenario.valves._replace(dead_band=0.0, slip=0.0))
            run = self.loop.runner(freed)(plant)
            return run.is_whole and not keeps_cycling(run, freed, held, self.sizes)
        return not cycles

    def _on(self, plants: list[Plant]) -> Extremes:
        low, high, scores, hopeless = self._none()
        run_on = self.loop.runner(self.scenario)
        # An MPC that rests on its limits is another loop than the one that its margins judge.
        trusts_margins = self.loop.has_margins and not self.loop.controller.of_kind(MpcBlock)
        for plant, fate in self._fates(plants):
            if fate == "hopeless":
                hopeless += 1
            if fate != "held":
                continue
            run = run_on(plant)
            if run.is_whole and (trusts_margins or self._settles(plant, run)):
                low, high = np.minimum(low, run.outputs), np.maximum(high, run.outputs)
                step = run.time[1]
                scores.append(step * np.abs(run.outputs - run.setpoints).sum(axis=1))
        return Extremes(low, high, scores, hopeless)
