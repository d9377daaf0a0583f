"""Every tuning rule under its name."""

from collections.abc import Sequence
from typing import Literal

from plantloop.analysis.uncertainty import with_unseen_delay
from plantloop.blocks.pid import Pid
from plantloop.core.notices import warning
from plantloop.core.numbers import show
from plantloop.design.pid import classic_rules
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.optimal import optimal
from plantloop.design.pid.proportional import best_proportional
from plantloop.design.pid.simc import simc
from plantloop.models.linear.realisation import discretise
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model

Rule = Literal["robust", "simc", "ziegler-nichols", "lambda", "imc", "amigo", "tyreus-luyben", "cohen-coon"]
RULES: dict[Rule, str] = {
    "robust": "Robust optimum",
    "simc": "SIMC",
    "lambda": "Lambda",
    "imc": "IMC",
    "amigo": "AMIGO",
    "tyreus-luyben": "Tyreus-Luyben",
    "ziegler-nichols": "Ziegler-Nichols",
    "cohen-coon": "Cohen-Coon",
}
# These need only the ultimate gain and period.
ULTIMATE_RULES = ("ziegler-nichols", "tyreus-luyben")
# Share of its fastest time constant that is assumed as dead time in a model that nothing else would slow down.
_ASSUMED_DELAY = 0.1


def by_rule(
    rule: Rule,
    plant: TransferFunction,
    aim: Aim,
    warnings: list[str],
    others: Sequence[TransferFunction] = (),
    region: Sequence[TransferFunction] = (),
) -> Pid:
    """A formula sees half a scan as further dead time. Only the robust optimum allows for `others` and the `region`."""
    if rule == "robust" and not aim.integral:
        return best_proportional([plant, *others], aim, warnings, region)
    if rule == "robust":
        return optimal([plant, *others], aim, warnings, region)
    if rule in ULTIMATE_RULES:
        point = classic_rules.ultimate_of(discretise(plant, aim.scan_time) if aim.scan_time else plant, RULES[rule])
        if rule == "ziegler-nichols" and not aim.integral:
            ultimate_gain, _ = point
            return Pid(ultimate_gain / 2)
        if not aim.integral:
            raise classic_rules.no_proportional_rule(RULES[rule])
        formula = classic_rules.tyreus_luyben if rule == "tyreus-luyben" else classic_rules.ziegler_nichols
        return formula(*point, aim.derivative)
    if aim.scan_time and not plant.sample_time:
        plant = plant.replace(dead_time=plant.dead_time + aim.scan_time / 2)
    if not aim.integral:
        process = classic_rules.process_of(plant, RULES[rule], warnings)
        return classic_rules.proportional(process, rule, RULES[rule], aim.closed_loop_time)
    if rule == "simc":
        return simc(plant, aim.derivative, warnings)
    process = classic_rules.process_of(plant, RULES[rule], warnings)
    if rule == "lambda":
        return classic_rules.lambda_rule(process, aim.derivative, aim.closed_loop_time)
    if rule == "imc":
        return classic_rules.imc(process, aim.derivative, aim.closed_loop_time)
    if rule == "amigo":
        return classic_rules.amigo(process, aim.derivative)
    return classic_rules.cohen_coon(process, aim.derivative)


def with_realistic_delay(
    plant: TransferFunction, model: Model, aim: Aim, warnings: list[str], may_assume: bool = True
) -> TransferFunction:
    """Every rule would give a plant with no delay an unbounded gain, and no real loop is without one."""
    plant = with_unseen_delay(plant, model, aim.scan_time, warnings)
    if plant.sample_time or plant.dead_time or aim.scan_time or not may_assume:
        return plant
    lags = len(plant.poles) - len(plant.zeros)
    lags_cancelled = 2 if aim.derivative else 1
    if lags > lags_cancelled or any(zero.real >= 0 for zero in plant.zeros):
        return plant
    delay = _ASSUMED_DELAY / float(plant.corner_frequencies().max())
    text = (
        "With no dead time or scan time, nothing in this model limits the gain, so the settings allow for a dead time "
        f"of {show(delay, model.time_unit)}. Give the loop's real dead time or scan time."
    )
    warnings.append(warning("dead-time-assumed", text))
    return plant.replace(dead_time=delay)
