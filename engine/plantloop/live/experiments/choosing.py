"""From a plan to the test that carries it out."""

from plantloop.core.values import Floats
from plantloop.live.experiments.experiment import Experiment
from plantloop.live.experiments.open_loop_tests import OpenLoopTest
from plantloop.live.experiments.plan import Plan
from plantloop.live.experiments.relay_test import RelayTest
from plantloop.live.experiments.watching import Watching
from plantloop.live.plant_test.planned_moves import PlannedMoves

# Of the longest duration. A plant with more dead time than that could not make the cycles that a model needs.
_SHARE_FOR_AN_ANSWER = 1 / 8


def experiment_for(plan: Plan, starts: Floats, low: Floats, high: Floats, step: float, duration: float) -> Experiment:
    """A test that starts from these outputs, never leaves `low` to `high`, and is sampled about `step` apart."""
    if isinstance(plan, PlannedMoves):
        from plantloop.live.plant_test.experiment import PlantTestMoves

        return PlantTestMoves(plan, starts, low, high)
    if plan.test == "watch":
        return Watching(step, duration)
    if plan.test != "relay":
        return OpenLoopTest(plan, starts, low, high, step)
    return RelayTest(plan, starts, low, high, plan.answer_within or _SHARE_FOR_AN_ANSWER * duration)
