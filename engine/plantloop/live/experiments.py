"""From a plan to the test that carries it out."""

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import show
from plantloop.core.values import Floats
from plantloop.live.experiment import Experiment
from plantloop.live.open_loop_tests import OpenLoopTest
from plantloop.live.plan import Plan
from plantloop.live.relay_test import RelayTest


def experiment_for(plan: Plan, starts: Floats, low: Floats, high: Floats, step: float) -> Experiment:
    """A test that starts from these outputs, never leaves `low` to `high`, and is sampled about `step` apart."""
    lowest, highest = plan.reach(starts)
    slack = 1e-6 * (highest - lowest)
    for loop in np.flatnonzero((lowest < low - slack) | (highest > high + slack)):
        raise SettingsError(
            f"The test would move the output from {show(starts[loop])} to between {show(lowest[loop])} and "
            f"{show(highest[loop])}, past its limits of {show(low[loop])} and {show(high[loop])}. Lower the height."
        )
    return RelayTest(plan, starts, low, high) if plan.test == "relay" else OpenLoopTest(plan, starts, low, high, step)
