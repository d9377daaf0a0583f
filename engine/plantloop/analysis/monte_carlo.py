"""One scenario on many plants with errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantloop.analysis.model_error import Errors, drawn_plants, judged_plants
from plantloop.analysis.nyquist import FeedbackLoop
from plantloop.core.parallel import batch_count, in_batches, spread
from plantloop.core.values import Floats
from plantloop.simulation.plant import Plant
from plantloop.simulation.rule_runner import RuleRunner
from plantloop.simulation.runner import Runner


class Extremes(NamedTuple):
    """Of the runs that were held: each output's least and greatest at each scan, and each run's IAEs."""

    low: Floats
    high: Floats
    scores: list[Floats]
    hopeless: int


@dataclass(frozen=True)
class DrawnRuns:
    """All that a worker needs. Signals have a row for each scan."""

    loop: FeedbackLoop
    errors: Errors
    new_runner: Callable[[], Runner | RuleRunner]
    step: float
    setpoints: Floats
    loads: Floats
    noise: Floats | None
    ceiling: Floats

    def on_draws(self, plant: Plant, count: int, seed: int, label: str) -> Extremes:
        low, high, scores, hopeless = self._none()
        batches = in_batches(drawn_plants(plant, self.errors, count, seed))
        for own in spread(self._on, batches, f"{label} on batches of plants with errors", batch_count(count)):
            low, high = np.minimum(low, own.low), np.maximum(high, own.high)
            scores, hopeless = scores + own.scores, hopeless + own.hopeless
        return Extremes(low, high, scores, hopeless)

    def _none(self) -> Extremes:
        return Extremes(np.full(self.setpoints.T.shape, np.inf), np.full(self.setpoints.T.shape, -np.inf), [], 0)

    def _on(self, plants: list[Plant]) -> Extremes:
        runner, (low, high, scores, hopeless) = self.new_runner(), self._none()
        for plant, fate in judged_plants(self.loop, plants, self.errors):
            hopeless += fate == "hopeless"
            if fate != "held":
                continue
            runner.start(plant)
            outputs = np.ascontiguousarray(runner.run(self.setpoints, self.loads, self.noise, self.ceiling).outputs.T)
            if outputs.shape == low.shape:
                low, high = np.minimum(low, outputs), np.maximum(high, outputs)
                scores.append(self.step * np.abs(outputs - self.setpoints.T).sum(axis=1))
        return Extremes(low, high, scores, hopeless)
