"""A model that changes with its operating point, as the linear plants that a PID meets over a range."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plantloop.blocks import signals
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.numbers import show
from plantloop.core.values import Floats
from plantloop.models.equations.model import EquationModel
from plantloop.models.equations.operating_point import linearise
from plantloop.models.local_models import LocalModels, Variable
from plantloop.models.model import Channel, Model, moved
from plantloop.models.recurrent.model import RecurrentModel
from plantloop.models.recurrent.steady_line import steady_line

# Unless it is given, a range stops this share short of each end of a curve or of a typed range, where a slope is
# least known, or none.
_SHORT_OF_ENDS = 0.05
_CURVE_POINTS = 401
# It also stops where a curve is flatter or steeper than at the operating point by this factor.
_WIDEST_SLOPES = 10.0
_NEAR_POINTS = 17


@dataclass(frozen=True)
class OperatingRange:
    """From `low` to `high` of the `variable`. `resting_at` gives the whole model at rest at one place in that range.

    The loop is from its `input` to its `output`, and a further signal is its last input. `given` has the places of
    any local models. A model takes its curves' slopes over a wide stretch, which would hide a corner, so
    `steepest_gain` gives the largest between two places.
    """

    variable: Variable
    channel: Channel
    low: float
    high: float
    resting_at: Callable[[float], Model]
    output: int = 0
    input: int = 0
    given: tuple[float, ...] = ()
    steepest_gain: Callable[[float, float], float] | None = None

    @property
    def signal(self) -> str:
        """The variable's name in a diagram."""
        if self.variable == "op":
            return signals.move(self.input)
        return signals.measurement(self.output) if self.variable == "pv" else signals.disturbance(self.input + 1)

    def at(self, place: float) -> str:
        return f"{self.channel.name} = {show(place, self.channel.unit, 3)}"


def range_of(model: Model, output: int, input: int, by: str | None, ends: tuple[float | None, ...]) -> OperatingRange:
    """`by` is a signal's name, or OP or PV. Each of the two `ends` that is None is the model's."""
    names: dict[str, Variable] = {model.inputs[input].name.lower(): "op", model.outputs[output].name.lower(): "pv"}
    names |= {"op": "op", "pv": "pv", "sp": "pv"}
    variable = names.get(by.strip().lower(), "signal") if by else None
    if model.local_models:
        return _of_local_models(model.local_models, variable, by, ends)
    if model.typed_equations:
        return _of_equations(model.typed_equations, output, input, variable, by, ends)
    if not (model.has_curves or model.recurrent):
        raise ModelError(
            "This model is linear: it is the same at every operating point, so there is nothing to schedule. Fit local "
            "models to steps at several operating points, or type them; or give a model with a curve, or equations."
        )
    if variable == "signal":
        raise SettingsError(f"A fitted model changes only with its OP and its PV, and not with '{by}'.")
    if model.recurrent:
        return _of_recurrent(model.recurrent, output, input, variable, ends)
    return _of_curves(model, output, input, variable, ends)


def _ends(asked: tuple[float | None, ...], low: float, high: float) -> tuple[float, float]:
    low, high = (usual if end is None else end for end, usual in zip(asked, (low, high), strict=True))
    if not low < high:
        raise SettingsError(f"The range must rise, and here it runs from {show(low)} (`low`) to {show(high)} (`high`).")
    return low, high


def _inner(low: float, high: float) -> tuple[float, float]:
    margin = _SHORT_OF_ENDS * (high - low)
    return low + margin, high - margin


def _check_known(name: str, asked: tuple[float, float], known: tuple[float, float]) -> None:
    (low, high), (least, most) = asked, known
    if low < least or high > most:
        raise SettingsError(
            f"The model is known only for {name} from {show(least)} to {show(most)}, so nothing can be promised from "
            f"{show(low)} to {show(high)}. Narrow the range (`low`, `high`), or test the plant there too."
        )


def _of_local_models(
    model: LocalModels, variable: Variable | None, by: str | None, ends: tuple[float | None, ...]
) -> OperatingRange:
    channel = model.variable_channel
    is_another_signal = variable == "signal" and (by or "").strip().lower() != channel.name.lower()
    if variable not in (None, model.variable) or is_another_signal:
        raise SettingsError(f"These local models vary with {channel.name}. To schedule by {by}, make them by that.")
    low, high = _ends(ends, model.low, model.high)
    _check_known(channel.name, (low, high), (model.low, model.high))
    return OperatingRange(model.variable, channel, low, high, model.resting_at, given=tuple(model.places.tolist()))


def _of_equations(
    model: EquationModel,
    output: int,
    input: int,
    variable: Variable | None,
    by: str | None,
    ends: tuple[float | None, ...],
) -> OperatingRange:
    """Each place is a steady state. With a further signal, the OP holds the PV where it rests now."""
    system = model.at_rest("A schedule")
    op, pv = model.inputs[input], model.outputs[output]
    variable = variable or ("op" if model.element(output, input).is_stable else "pv")
    if variable == "signal":
        quantity = system.find((by or "").strip(), "Operating point", [*system.inputs, *system.disturbances])
    else:
        quantity = system.named[op.name if variable == "op" else pv.name]
    if None in ends and not quantity.has_range:
        raise SettingsError(
            f"The equations give {quantity.name} no range. Give the lowest and the highest (`low`, `high`), or type "
            "its range there, such as 'in 0..100'."
        )
    low, high = _ends(ends, *_inner(quantity.low, quantity.high))
    held = {each.name: each.value for each in system.inputs if each.name != op.name}
    inputs = [op.name]
    if variable == "signal":
        held[pv.name] = pv.operating_value
        inputs.append(quantity.name)

    def resting_at(place: float) -> Model:
        advice = "Narrow the range (`low`, `high`)."
        try:
            at = held | {quantity.name: place}
            found = linearise(model.equations, model.values, at, inputs, [pv.name], model.equations_caution)
        except ModelError as error:
            raise ModelError(f"{error} {advice}") from None
        if found.point_caution:
            raise ModelError(f"At {quantity.name} = {show(place, quantity.unit, 3)}: {found.point_caution} {advice}")
        return found

    return OperatingRange(variable, Channel(name=quantity.name, unit=quantity.unit), low, high, resting_at)


def _of_recurrent(
    model: RecurrentModel, output: int, input: int, variable: Variable | None, ends: tuple[float | None, ...]
) -> OperatingRange:
    """Only the loop's OP moves the operating point."""
    line = steady_line(model, output, input, None if variable is None else variable == "pv")
    channel = model.signals[line.signal]
    if len(line.places) < 2:
        raise ModelError(
            f"The model has no range of steady states along {channel.name}, so there is nothing to schedule."
        )
    low, high = _ends(ends, line.places[0], line.places[-1])
    _check_known(channel.name, (low, high), tuple(model.ranges[line.signal]))

    def resting_at(place: float) -> Model:
        return model.resting_with(line.held | {line.signal: place})

    return OperatingRange("op" if line.signal == input else "pv", channel, low, high, resting_at, output, input)


def _of_curves(
    model: Model, output: int, input: int, variable: Variable | None, ends: tuple[float | None, ...]
) -> OperatingRange:
    """Only the loop's OP moves the operating point. A sensor's curve alone is scheduled by the PV."""
    valve, sensor = model.curves.inputs[input], model.curves.outputs[output]
    op, pv, linear = model.inputs[input], model.outputs[output], model.linear_part
    gain = float(linear.gain[output, input])
    if not (valve or sensor):
        raise ModelError(f"Neither {op.name} nor {pv.name} has a curve in this model, so there is nothing to schedule.")
    if not (math.isfinite(gain) and gain):
        raise ModelError(f"{pv.name} does not settle at a value for each {op.name}, so its curves cannot be scheduled.")
    variable = variable or ("op" if valve else "pv")

    def inner_change(ops: Floats) -> Floats:
        return valve(ops) - valve(op.operating_value) if valve else ops - op.operating_value

    inner_rest = linear.outputs[output].operating_value
    if valve:
        known = valve.low, valve.high
    else:
        assert sensor
        first, second = (op.operating_value + (end - inner_rest) / gain for end in (sensor.low, sensor.high))
        known = min(first, second), max(first, second)
    ops = np.linspace(*known, _CURVE_POINTS)
    inner = inner_rest + gain * inner_change(ops)
    pvs = sensor(inner) if sensor else inner
    if not np.ptp(pvs):
        raise ModelError(f"The curves are flat, so {op.name} has no effect on {pv.name}.")
    places = ops if variable == "op" else pvs
    usual_ops = _usual_ops(ops, pvs, op.operating_value)
    usual = np.interp(usual_ops, ops, places)
    channel = op if variable == "op" else pv
    low, high = _ends(ends, usual.min(), usual.max())
    # Where the curve turns back, a PV has several OPs, and those of the usual range are meant.
    start = np.searchsorted(ops, usual_ops[0])
    direction = np.sign(usual[1] - usual[0])
    turns = np.flatnonzero(direction * np.diff(places) <= 0)
    first = turns[turns < start].max(initial=-1) + 1
    last = turns[turns >= start].min(initial=len(ops) - 1)
    order = np.arange(first, last + 1)[:: int(direction)]
    _check_known(channel.name, (low, high), (places[order[0]], places[order[-1]]))

    def resting_at(place: float) -> Model:
        changes = np.zeros(len(model.inputs))
        changes[input] = np.interp(place, places[order], ops[order]) - op.operating_value
        inner_changes = np.zeros(len(model.inputs))
        (inner_changes[input],) = inner_change(op.operating_value + changes[[input]])
        outputs = moved(linear.outputs, np.nan_to_num(linear.gain, posinf=0.0, neginf=0.0) @ inner_changes)
        shifted = model.with_linear_part(linear.replace(inputs=moved(linear.inputs, inner_changes), outputs=outputs))
        shifted = shifted.replace(inputs=moved(model.inputs, changes), uncertainty=())
        # What the fit left open is a share of the gain, wherever the plant rests.
        factor = shifted.element(output, input).gain / (model.element(output, input).gain or math.inf)
        paths = (path for path in model.uncertainty if (path.output, path.input) == (output, input) and factor > 0)
        scaled = [path.replace(plants=[p.replace(gain=factor * p.gain) for p in path.plants]) for path in paths]
        return shifted.replace(uncertainty=scaled)

    def steepest_gain(first: float, last: float) -> float:
        start, end = np.interp([first, last], places[order], ops[order])
        near = np.linspace(start, end, _NEAR_POINTS)
        slopes = np.diff(np.interp(near, ops, pvs)) / np.diff(near)
        return float(slopes[np.abs(slopes).argmax()])

    return OperatingRange(variable, channel, low, high, resting_at, output, input, steepest_gain=steepest_gain)


def _usual_ops(ops: Floats, pvs: Floats, rest: float) -> tuple[float, float]:
    """Short of the curve's ends, and of where it turns back or is quite unlike itself at the operating point."""
    slopes = np.gradient(pvs, ops)
    centre = np.abs(ops - rest).argmin()
    typical = np.median(np.abs(slopes[slopes != 0]))
    if abs(slopes[centre]) < typical / _WIDEST_SLOPES:
        centre = np.abs(np.abs(slopes) - typical).argmin()
    ratios = slopes / slopes[centre]
    far = ops[(ratios < 1 / _WIDEST_SLOPES) | (ratios > _WIDEST_SLOPES)]
    return _inner(far[far < ops[centre]].max(initial=ops[0]), far[far > ops[centre]].min(initial=ops[-1]))
