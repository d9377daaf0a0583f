"""Where a model calls for more than one PID. Each suggestion is a note whose code names the method to try."""

from collections.abc import Iterable, Iterator

import numpy as np

from plantloop.analysis.interaction import residence_time
from plantloop.analysis.interaction_study import QUICKER_SECONDARY
from plantloop.core.notices import Notice, note
from plantloop.core.numbers import show
from plantloop.design.pid.loop_card import LoopCard
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model
from plantloop.models.recurrent.steady_line import steady_line

_PREFIX = "try-"
# Dead time dominates from this multiple of the lags. A few scans or samples of it, as any flow loop has, do not count.
_DOMINANT = 2.0
_FEWEST_SCANS = 10
# One setting bears a gain that varies by less than this factor.
_VARYING = 2.0
# A curve's slope is taken at these shares of its range, since a fit knows little of its ends.
_PLACES = np.linspace(0.1, 0.9, 9)


def suggested_methods(notices: Iterable[Notice]) -> dict[str, Notice]:
    """By the name of each method."""
    return {notice.code.removeprefix(_PREFIX): notice for notice in notices if notice.code.startswith(_PREFIX)}


def suggestions(model: Model, output: int, input: int, card: LoopCard) -> list[Notice]:
    """For the loop between this output and this input, which count from 0. The model's times are in seconds."""
    linear = model.linearise()
    plant = linear.element(output, input)
    found = {
        "level": _about_level(plant, card),
        "smith": _about_dead_time(plant, max(card.scan_time or 0.0, model.resolution or 0.0, model.period or 0.0)),
        "feedforward": next(_about_disturbances(linear, output, input), ""),
        "cascade": next(_about_quicker_outputs(linear, output, input), ""),
        "schedule": _about_varying_gain(model, output, input),
    }
    return [note(_PREFIX + method, text) for method, text in found.items() if text]


def _about_level(plant: TransferFunction, card: LoopCard) -> str:
    if card.kind == "level" or (card.kind == "other" and plant.integrators == 1):
        return "These settings hold a level tightly. If the vessel is there to take up upsets, average it instead."
    return ""


def _about_dead_time(plant: TransferFunction, scan_time: float) -> str:
    if not (plant.is_stable and plant.dead_time):
        return ""
    lags = residence_time(plant) - plant.dead_time
    if plant.dead_time < max(_DOMINANT * lags, _FEWEST_SCANS * scan_time):
        return ""
    return f"The dead time of {show(plant.dead_time, 's', 3)} dominates this loop. A Smith predictor may do better."


def _acts_elsewhere(model: Model, input: int, output: int) -> bool:
    return any(model.element(other, input).gain for other in range(len(model.outputs)) if other != output)


def _about_disturbances(model: Model, output: int, input: int) -> Iterator[str]:
    """Another input is taken for a disturbance unless it can be another loop's OP."""
    has_spare_inputs = len(model.inputs) > len(model.outputs)
    for other, channel in enumerate(model.inputs):
        is_free = has_spare_inputs or not _acts_elsewhere(model, other, output)
        if other != input and is_free and model.element(output, other).gain:
            yield f"{channel.name} upsets the PV and is measured, so feedforward can act on it before the PV moves."


def _about_quicker_outputs(model: Model, output: int, input: int) -> Iterator[str]:
    """Another output is taken for a secondary's PV unless another input can hold it."""
    plant = model.element(output, input)
    has_spare_outputs = len(model.outputs) > len(model.inputs)
    for other, channel in enumerate(model.outputs):
        path = model.element(other, input)
        is_free = has_spare_outputs or not any(
            model.element(other, rival).gain for rival in range(len(model.inputs)) if rival != input
        )
        if other == output or not (is_free and path.gain and path.is_stable):
            continue
        if plant.integrators or residence_time(plant) >= QUICKER_SECONDARY * residence_time(path):
            yield f"{channel.name} answers the OP much sooner than the PV does, so a cascade on it may do better."


def _about_varying_gain(model: Model, output: int, input: int) -> str:
    spread = 1.0
    if local := model.local_models:
        gains = [abs(point.dynamics.gain) for point in local.points]
        spread = max(gains) / min(gains)
    if model.recurrent and (gains := [abs(path.gain) for path in steady_line(model.recurrent, output, input).paths]):
        spread = max(gains) / min(gains) if min(gains) else np.inf
    for curve in (model.curves.inputs[input], model.curves.outputs[output]):
        if curve:
            slopes = np.abs([curve.slope_around(x) for x in curve.low + _PLACES * (curve.high - curve.low)])
            spread = max(spread, slopes.max() / slopes.min() if slopes.min() else np.inf)
    if spread < _VARYING:
        return ""
    return "The gain varies more than twofold over the range, and these settings suit one operating point only."
