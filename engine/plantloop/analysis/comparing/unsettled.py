"""What a run alone shows of a loop that does not settle. `sizes` are how far its scenario should move each output."""

from collections.abc import Sequence

import numpy as np

from plantloop.core.values import Floats
from plantloop.loop.scenario import Run, Scenario
from plantloop.simulation.schedule import first_row

# A cycle is worth seeing if it swings by this share of the output's usual size, and stands this far above the noise.
_VISIBLE_SWING = 0.01
_ABOVE_NOISE = 2
# A swing that has shrunk to this share of the one before is dying out.
_DYING = 0.9
# Two whole cycles pass their middle this often. A pass counts once the error is this share of the swing beyond it.
_PASSES_OF_TWO_CYCLES = 4
_CLEAR_OF_MIDDLE = 0.3
# Fewer scans than this cannot show a cycle.
_SCANS_OF_A_CYCLE = 10
# An error runs away if it is this many times its usual size, and its peak this many times the one before.
# A drift at a steady rate grows by only half from the second third of a stretch to the last.
_FAR_OUT = 5
_GROWING = 2


def keeps_cycling(run: Run, scenario: Scenario, held: Sequence[int], sizes: Floats) -> bool:
    """Whether an error swings to and fro as much in the last third of a stretch between events as in the one before."""
    if scenario.schedule.recorded:
        return False
    noise = float(np.max(scenario.noise))
    return any(
        _is_a_cycle(before, last, sizes[output], noise)
        for output in held
        for before, last in _last_thirds(run, scenario, output)
    )


def keeps_growing(run: Run, scenario: Scenario, held: Sequence[int], sizes: Floats) -> bool:
    """Whether an error is far out and still growing as the run ends. It may grow too fast to show two cycles."""
    for output in held:
        for before, last in _last_thirds(run, scenario, output)[-1:]:
            if np.abs(last).max() > max(_FAR_OUT * sizes[output], _GROWING * np.abs(before).max()):
                return True
    return False


def _last_thirds(run: Run, scenario: Scenario, output: int) -> list[tuple[Floats, Floats]]:
    """The error in the second and the last third of each stretch between events that is long enough to judge."""
    times = [event.time for event in scenario.schedule.events] + [change.time for change in scenario.schedule.changes]
    starts = sorted({first_row(run.time, time) for time in times})
    stretches = np.split(run.setpoints[output] - run.outputs[output], starts)
    thirds = [np.array_split(stretch, 3) for stretch in stretches]
    return [(before, last) for _, before, last in thirds if len(last) >= _SCANS_OF_A_CYCLE]


def _is_a_cycle(before: Floats, last: Floats, size: float, noise: float) -> bool:
    swing = np.ptp(last)
    is_worth_seeing = swing > _VISIBLE_SWING * size
    is_dying = swing <= _DYING * np.ptp(before)
    is_noise = last.std() <= _ABOVE_NOISE * noise
    if not is_worth_seeing or is_dying or is_noise:
        return False
    centred = np.append(before, last) - (last.max() + last.min()) / 2
    sides = np.sign(centred[np.abs(centred) > _CLEAR_OF_MIDDLE * swing])
    return bool(np.count_nonzero(np.diff(sides)) >= _PASSES_OF_TWO_CYCLES)
