"""The methods that build on a PID: feedforward, a cascade, and the inverse of a valve's or a sensor's curve."""

import math
from typing import Any, Literal

import numpy as np

from plantloop.analysis.comparison import Contender
from plantloop.analysis.interaction import residence_time
from plantloop.analysis.margins import critical_frequency
from plantloop.analysis.trial import as_controller, run_trial
from plantloop.analysis.trial_settings import TrialSettings
from plantloop.controllers.pid import Pid
from plantloop.controllers.scheme import Characteriser, Controller, Link, Loop, Scheme
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.numbers import round_down, show
from plantloop.core.settings import Settings, setting
from plantloop.core.values import Floats
from plantloop.design.aim import Aim
from plantloop.design.low_order import MOST_LEAD, fitted_lead_lag, fitted_process, lead_lag
from plantloop.design.one_loop import OneLoop
from plantloop.design.rules import RULES, Rule, by_rule, with_realistic_delay
from plantloop.design.structure_design import StructureDesign
from plantloop.models.block_oriented import BlockOriented, linearised
from plantloop.models.curves import Curve
from plantloop.models.linear import Model
from plantloop.models.transfer_function import TransferFunction

# An inverse multiplies the controller's gain by no more than this, however flat the curve.
_STEEPEST_INVERSE, _CURVE_POINTS = 20.0, 401


def _pid_kind() -> Any:
    return setting("pi", "Controller", "Of the feedback.", choices={"pi": "PI", "pid": "PID"})


def _rule() -> Any:
    return setting("robust", "Rule", "The robust optimum has the least error after a load step.", choices=RULES)


def _limit() -> Any:
    return setting(
        1.6, "Peak sensitivity limit", "1.2 is calm, 2 is aggressive.", needs={"rule": "robust"}, ge=1.02, le=20
    )


def _scan_time() -> Any:
    return setting(None, "Scan time", "How often it runs.", unit="time", blank="Continuous", advanced=True, gt=0)


def _tuned(loop: OneLoop, rule: Rule, aim: Aim, warnings: list[str]) -> Pid:
    aim = aim._replace(scan_time=loop.scan_time(None))
    warnings += loop.warnings
    return by_rule(rule, with_realistic_delay(loop.plant, loop.model, aim, warnings), aim, warnings)


def _frequencies(*paths: TransferFunction) -> Floats:
    corners, step = np.concatenate([path.corner_frequencies() for path in paths]), paths[0].sample_time
    low, high = corners.min() / 1e4, math.pi / step if step else 30 * corners.max()
    return np.geomspace(low, high, int(50 * math.log10(high / low)))


class FeedforwardSettings(Settings):
    disturbance: int = setting(2, "Measured disturbance", "Which of the model's inputs it is, counted from 1.", ge=1)
    input: int = setting(1, "Input that is moved", "Counted from 1.", ge=1)
    output: int = setting(1, "Output that is held", "Counted from 1.", ge=1)
    kind: Literal["lead-lag", "static"] = setting(
        "lead-lag",
        "Feedforward",
        "A gain alone leaves a passing error.",
        choices={"lead-lag": "Lead-lag", "static": "Gain only"},
    )
    controller: Literal["pi", "pid"] = _pid_kind()
    rule: Rule = _rule()
    max_sensitivity: float = _limit()
    scan_time: float | None = _scan_time()


def design_feedforward(
    model: Model, settings: FeedforwardSettings, feedback: Contender | None = None
) -> StructureDesign:
    """F = -Gd/G as a lead-lag with dead time, beside the `feedback` or a PID tuned here.

    Where that ratio is no such thing, F is the one that leaves the least ISE after a step in the disturbance.
    """
    (outputs, inputs), warnings = model.shape, list[str]()
    if (
        settings.input == settings.disturbance
        or max(settings.input, settings.disturbance) > inputs
        or settings.output > outputs
    ):
        raise ModelError(
            "Feedforward needs a model with two different inputs, the one that is moved and the measured disturbance; "
            f"this one has {inputs} input(s) and {outputs} output(s). Fit the disturbance as a further input."
        )
    i, j, k = settings.output - 1, settings.input - 1, settings.disturbance - 1
    scan_time = settings.scan_time or (feedback.scan_time if feedback else None)
    loop = OneLoop.of(model, settings.output, settings.input, scan_time, "Feedforward")
    if feedback and not isinstance(feedback, Contender):
        raise SettingsError(f"'{feedback.label}' is more than one PID. Feedforward is added to a single one.")
    aim = Aim(settings.controller == "pid", settings.max_sensitivity)
    pid = feedback.pid if feedback else _tuned(loop, settings.rule, aim, warnings)
    moved, disturbed = (linearised(model).element(i, column) for column in (j, k))
    if not disturbed.gain or disturbed.integrators != moved.integrators:
        raise ModelError(
            f"{model.inputs[k].name} must act on {model.outputs[i].name} as {model.inputs[j].name} does, both settling "
            "or both integrating, or no steady move can cancel it."
        )
    gain, lead, lag, delay = -disturbed.gain / moved.gain, 0.0, 0.0, 0.0
    if settings.kind == "lead-lag":
        lead, lag, delay = _lead_lag(moved, disturbed)
        if (late := moved.dead_time - disturbed.dead_time) > 0:
            warnings.append(
                f"The disturbance arrives {show(late, model.time_unit)} sooner than the input can answer, so some of it "
                "gets through. The lead was strengthened to make up for that."
            )
    alone = Scheme.single(pid, model.shape, i, j)
    link = Link(source="load", index=k, input=j, dynamics=lead_lag(gain, lead, lag, delay))
    schemes = {"With feedforward": alone.replace(links=(*alone.links, link)), "Feedback alone": alone}
    scenario = TrialSettings(setpoint_steps=0, load_steps=tuple(np.eye(inputs)[k]))
    return _judged("feedforward", model, schemes, loop.scan_time(None), scenario, warnings)


def _lead_lag(moved: TransferFunction, disturbed: TransferFunction) -> tuple[float, float, float]:
    delay = disturbed.dead_time - moved.dead_time
    own, other = (
        [pole for pole in path.poles if pole not in rest.poles]
        for path, rest in ((moved, disturbed), (disturbed, moved))
    )
    if not (moved.sample_time or moved.zeros or disturbed.zeros) and max(len(own), len(other)) <= 1 and delay >= 0:
        lead, lag = (sum((-1 / pole).real for pole in poles) for poles in (own, other))
        if min(lead, lag) >= 0:
            return lead, max(lag, lead / MOST_LEAD), delay
    frequencies = _frequencies(moved, disturbed)
    through, scale = moved.frequency_response(frequencies), 3 / critical_frequency(moved)
    # By Parseval this is the ISE after a step. Feedback takes out what an integrator would keep for ever.
    weights = np.abs(
        through / np.sqrt(frequencies) * (frequencies / (frequencies + 0.1 / scale)) ** max(moved.integrators, 0)
    )
    scale = max(scale, abs(residence_time(disturbed)) / 10)
    return fitted_lead_lag(frequencies, -disturbed.frequency_response(frequencies) / through, weights, scale, False)[1:]


class CascadeSettings(Settings):
    outer: int = setting(1, "Outer output", "The one that has the set point, counted from 1.", ge=1)
    inner: int = setting(2, "Inner output", "The quick one, such as a flow, counted from 1.", ge=1)
    input: int = setting(1, "Input that is moved", "Counted from 1.", advanced=True, ge=1)
    controller: Literal["pi", "pid"] = setting(
        "pi", "Outer controller", "The inner one is a PI.", choices={"pi": "PI", "pid": "PID"}
    )
    rule: Rule = _rule()
    max_sensitivity: float = _limit()
    scan_time: float | None = _scan_time()


def design_cascade(model: Model, settings: CascadeSettings) -> StructureDesign:
    """The inner loop is tuned first, and the outer one on what it then sees: Go Cr/(1 + C Gi)."""
    (outputs, inputs), warnings = model.shape, list[str]()
    if settings.inner == settings.outer or max(settings.inner, settings.outer) > outputs or settings.input > inputs:
        raise ModelError(
            "A cascade needs a model from the valve to two different outputs, the outer and the inner measurement; "
            f"this one has {inputs} input(s) and {outputs} output(s)."
        )
    inner, outer = (
        OneLoop.of(model, own, settings.input, settings.scan_time, "A cascade")
        for own in (settings.inner, settings.outer)
    )
    aim, step = Aim(settings.controller == "pid", settings.max_sensitivity), inner.scan_time(None)
    slave = _tuned(inner, settings.rule, aim._replace(derivative=False), warnings)
    frequencies = _frequencies(inner.plant, outer.plant)
    hold = np.exp(-0.5j * frequencies * (step or 0.0) * (not inner.plant.sample_time))
    law = slave.feedback(step).frequency_response(frequencies) * hold
    seen = outer.plant.frequency_response(frequencies) * (law - slave.kc * (1 - slave.b) * hold)
    seen /= 1 + law * inner.plant.frequency_response(frequencies)
    if outer.plant.unstable_poles > inner.plant.unstable_poles:
        # No process model stands for a runaway, so the closed inner loop alone is approximated, by a dead time.
        ratio = seen / outer.plant.frequency_response(frequencies) * inner.plant.frequency_response(frequencies)
        lateness = -float(np.angle(ratio[0])) / frequencies[0] - residence_time(inner.plant)
        apparent = outer.plant.replace(gain=outer.plant.gain / inner.plant.gain)
        apparent = (
            apparent if apparent.sample_time else apparent.replace(dead_time=apparent.dead_time + max(lateness, 0.0))
        )
    else:
        apparent = fitted_process(frequencies, seen, max(outer.plant.integrators - inner.plant.integrators, 0))
    # The scan's lag is in the apparent process already.
    master = by_rule(settings.rule, apparent, aim._replace(scan_time=apparent.sample_time), warnings)
    if critical_frequency(inner.plant) < 2 * critical_frequency(outer.plant):
        warnings.append(
            "The inner loop is hardly quicker than the outer one, so a cascade gains little. Are they swapped?"
        )
    i, j = settings.outer - 1, settings.input - 1
    loops = (Loop(pid=master, output=i, input=j), Loop(pid=slave, output=settings.inner - 1, input=j, master=0))
    schemes = {
        "Cascade": Scheme(outputs=outputs, inputs=inputs, loops=loops, links=(Link(source="loop", index=1, input=j),)),
        "Single loop": Scheme.single(_tuned(outer, settings.rule, aim, []), model.shape, i, j),
    }
    return _judged("cascade", model, schemes, step, TrialSettings(), warnings)


class InverseSettings(Settings):
    side: Literal["both", "valve", "sensor"] = setting(
        "both",
        "Invert",
        "The model's curves that are undone.",
        choices={"both": "Every curve", "valve": "The valve's", "sensor": "The sensor's"},
    )
    controller: Literal["pi", "pid"] = _pid_kind()
    rule: Rule = _rule()
    max_sensitivity: float = _limit()
    scan_time: float | None = _scan_time()


def invert_curves(
    model: Model, settings: InverseSettings, feedback: Contender | Controller | None = None
) -> StructureDesign:
    """The `feedback`, or a PID tuned here, with the model's curves undone.

    Each inverse keeps the slope at the operating point, so the same settings hold over the whole range.
    """
    warnings: list[str] = []
    if not isinstance(model, BlockOriented):
        raise ModelError("This model has no curve to invert. Fit a Hammerstein or Wiener model, or run a valve check.")
    if feedback is None:
        loop = OneLoop.of(model, None, None, settings.scan_time, "Tuning")
        pid = _tuned(loop, settings.rule, Aim(settings.controller == "pid", settings.max_sensitivity), warnings)
        feedback = Contender("", pid, loop.scan_time(None))
    _, plain, scan_time = as_controller(feedback, model)
    valves = tuple(
        _characteriser(curve, channel.operating_value, channel.name, warnings, False)
        if curve and settings.side != "sensor"
        else None
        for curve, channel in zip(model.input_curves, model.inputs, strict=True)
    )
    sensors = tuple(
        _characteriser(curve, inside.operating_value, channel.name, warnings, True)
        if curve and settings.side != "valve"
        else None
        for curve, inside, channel in zip(model.output_curves, model.linear.outputs, model.outputs, strict=True)
    )
    if not any((*valves, *sensors)):
        raise ModelError(f"This model has no curve of a {settings.side}.")
    schemes = {"With the inverse": plain.replace(valves=valves, sensors=sensors), "Without it": plain}
    scenario = _across_the_range(model, valves, sensors, plain)
    return _judged("inverse", model, schemes, settings.scan_time or scan_time, scenario, warnings)


def _characteriser(curve: Curve, rest: float, name: str, warnings: list[str], is_sensor: bool) -> Characteriser:
    """Over the stretch about the operating point in which the curve keeps its direction."""
    x, slope = np.linspace(curve.low, curve.high, _CURVE_POINTS), curve.slope_around(rest)
    y, centre = curve(x), min(max(int(np.searchsorted(x, rest)) - 1, 0), len(x) - 2)
    if abs(slope) * np.ptp(x) <= 1e-3 * np.ptp(y):
        raise ModelError(f"The curve of {name} is flat at the operating point, so no gain suits it there.")
    # A fitted curve wavers a little where the true one is flat.
    rises = np.sign(slope) * y
    is_lost = np.append(
        (np.minimum.accumulate(rises[centre::-1]) < rises[centre::-1] - 0.01 * np.ptp(y))[::-1],
        np.maximum.accumulate(rises[centre + 1 :]) > rises[centre + 1 :] + 0.01 * np.ptp(y),
    )
    first = np.flatnonzero(is_lost[: centre + 1]).max(initial=-1) + 1
    end = centre + 1 + np.flatnonzero(np.append(is_lost[centre + 1 :], True)).min()
    if is_lost.any():
        first, end = first + int(rises[first : centre + 1].argmin()), centre + 2 + int(rises[centre + 1 : end].argmax())
        warnings.append(
            f"The curve of {name} turns back, so it is inverted only from {show(x[first])} to {show(x[end - 1])}."
        )
    x, slopes = x[first:end], np.diff(y[first:end]) / np.diff(x[first:end]) / slope
    if np.mean(slopes < 1 / _STEEPEST_INVERSE) > 0.02:
        warnings.append(
            f"The curve of {name} is nearly flat in places. There its inverse is held to a gain of {_STEEPEST_INVERSE:g}."
        )
    heights = np.append(0.0, np.cumsum(np.maximum(slopes, 1 / _STEEPEST_INVERSE) * np.diff(x)))
    heights -= np.interp(rest, x, heights)
    reach = 0.05 * (curve.high - curve.low)
    if not is_sensor:
        return Characteriser(x=x, y=rest + heights, reach=reach)
    # A sensor's table runs from what a straight sensor would read to what this one does.
    reading, order = float(curve(rest)[0]), slice(None, None, int(np.sign(slope)))
    return Characteriser(
        x=(reading + slope * (x - rest))[order], y=(reading + slope * heights)[order], reach=reach * abs(slope)
    )


def _across_the_range(
    model: BlockOriented,
    valves: tuple[Characteriser | None, ...],
    sensors: tuple[Characteriser | None, ...],
    scheme: Scheme,
) -> TrialSettings:
    """Set-point steps that go a good way along the curves, where the inverse matters."""
    steps, gain = np.zeros(len(model.outputs)), np.nan_to_num(model.gain, posinf=0.0, neginf=0.0)
    for i in scheme.held:
        rest, sensor, sizes = model.outputs[i].operating_value, sensors[i], []
        for j, valve in ((j, valve) for j, valve in enumerate(valves) if valve and gain[i, j]):
            start = model.inputs[j].operating_value
            sizes.append(gain[i, j] * float(valve.forward(start + 0.4 * _further(valve.x, start)) - start))
        if sensor:
            sizes.append(float(sensor.forward(rest + 0.4 * _further(sensor.x, rest))) - rest)
        size = min(sizes, key=abs, default=1.0)
        steps[i] = math.copysign(round_down(abs(size) or 1.0), size)
    return TrialSettings(setpoint_steps=tuple(steps))


def _further(knots: Floats, start: float) -> float:
    return float(max(knots[-1] - start, knots[0] - start, key=abs))


def _judged(
    kind: str,
    model: Model,
    schemes: dict[str, Scheme],
    scan_time: float | None,
    scenario: TrialSettings,
    warnings: list[str],
) -> StructureDesign:
    trial = run_trial(model, [Controller(label, scheme, scan_time) for label, scheme in schemes.items()], scenario)
    remarks = tuple(dict.fromkeys([*warnings, *trial.warnings]))
    return StructureDesign(
        kind=kind, scheme=next(iter(schemes.values())), scan_time=scan_time, trial=trial, warnings=remarks
    )
