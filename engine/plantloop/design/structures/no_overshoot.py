"""A PI that follows a set point as fast as it can without ever passing it, as a cross-limited flow must."""

import math
from collections.abc import Sequence

import numpy as np

from plantloop.analysis.comparing.model_error import Errors, corners
from plantloop.analysis.margins import critical_frequency
from plantloop.analysis.uncertainty import REGION_MS, peak_sensitivity, region_of, worst_sensitivity
from plantloop.blocks.pid import Pid
from plantloop.core import progress
from plantloop.core.errors import ModelError
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.rules import by_rule, with_realistic_delay
from plantloop.design.pid.step_runs import step_run
from plantloop.design.pid.vendor_export import Export
from plantloop.design.structures.carded_loop import CardedLoop
from plantloop.models.linear.realisation import SampledPlant, sample

# The response must not turn back on a plant that is this far off in gain, lag and dead time.
MODEL_ERROR = 0.2
# It may turn back by this share of the step.
_UNNOTICED = 1e-3
# Shares of the robust optimum's gain that are tried, and the multiples of its integral time between which each is.
_GAIN_SHARES = (1.0, 0.8, 0.6, 0.45, 0.3, 0.15, 0.05)
_TI_FROM, _TI_TO, _HALVINGS = 0.05, 20.0, 9
# A run lasts so many of the closed loop's mean delays, in scans of this share of a radian of the critical frequency.
_DELAYS_TO_SETTLE, _STEP_IN_RADIANS, _MOST_SCANS = 10, 0.05, 20_000


def without_overshoot(loop: CardedLoop, max_sensitivity: float, warnings: list[str]) -> Export:
    """The least IAE after a set-point step that only ever rises, within the limit on Ms.

    That IAE is Ti (1/(Kc K) + 1 - b), so for each gain the shortest such Ti is best. The gain acts on the PV alone
    if the control system allows it.
    """
    aim = Aim(False, max_sensitivity, loop.scan_time)
    plant = with_realistic_delay(loop.plant, loop.path.model, aim, warnings)
    region = region_of(loop.path.model, aim.scan_time)
    boldest = loop.target.built(by_rule("robust", plant, aim, warnings, region=region).replace(b=0.0))
    assert boldest.ti
    limit = max(max_sensitivity, peak_sensitivity(plant, boldest, aim.scan_time))
    step = plant.sample_time or max(aim.scan_time or 0.0, _STEP_IN_RADIANS / critical_frequency(plant))
    plants = [sample(each, step) for each in (plant, *corners(plant, Errors(MODEL_ERROR, MODEL_ERROR, MODEL_ERROR)))]

    def mean_delay(pid: Pid) -> float:
        return (pid.ti or math.inf) * (1 / (pid.kc * plant.gain) + 1 - pid.b)

    def suits(pid: Pid) -> bool:
        scans = int(min(_DELAYS_TO_SETTLE * (mean_delay(pid) + plant.dead_time) / step, _MOST_SCANS))
        return _only_rises(plants, pid, step, scans) and peak_sensitivity(plant, pid, aim.scan_time) <= limit

    found = []
    for share in _GAIN_SHARES:
        progress.checkpoint()
        too_short, long_enough = _TI_FROM * boldest.ti, _TI_TO * boldest.ti
        pid = boldest.replace(kc=share * boldest.kc, ti=long_enough)
        if not suits(pid):
            continue
        for _ in range(_HALVINGS):
            ti = math.sqrt(too_short * long_enough)
            too_short, long_enough = (too_short, ti) if suits(pid.replace(ti=ti)) else (ti, long_enough)
        found.append(pid.replace(ti=long_enough))
    for pid in sorted(found, key=mean_delay):
        for export in loop.roundings(pid):
            is_held = (worst_sensitivity(region, export.pid, aim.scan_time) or 0.0) <= max(REGION_MS, limit)
            if is_held and suits(export.pid):
                warnings += export.warnings
                return export
    raise ModelError(
        f"No PI that {loop.target.form.title} takes brings {loop.path.model.outputs[0].name} to its set point without "
        "overshoot, so cross-limits could not keep the mixture lean. Check that flow's model and its ranges."
    )


def _only_rises(plants: Sequence[SampledPlant], pid: Pid, step: float, scans: int) -> bool:
    """A dip below the start, as in an inverse response, is the plant's doing and does not count."""
    for plant in plants:
        output = np.maximum(step_run(plant, pid, step, scans, setpoint=1.0), 0.0)
        turned_back = (np.maximum.accumulate(output) - output).max()
        if len(output) < scans or max(turned_back, output.max() - 1) > _UNNOTICED:
            return False
    return True
