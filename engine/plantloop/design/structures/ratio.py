"""One flow in ratio to another, with a trim from an analyser, and cross-limits for fuel and air."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.analysis.uncertainty import region_of
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.pid import Pid
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.limits import LARGEST_NUMBER
from plantloop.core.notices import as_notice, note, warning
from plantloop.core.numbers import round_down, show
from plantloop.core.values import Floats
from plantloop.design.low_order import by_half_rule, fitted_process
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.loop_card import LoopCard
from plantloop.design.pid.loop_result import CURRENT
from plantloop.design.pid.one_loop import OneLoop
from plantloop.design.pid.rules import with_realistic_delay
from plantloop.design.pid.vendor_export import SHOWN_DIGITS, Export
from plantloop.design.structures.carded_loop import CardedLoop, one_path
from plantloop.design.structures.no_overshoot import without_overshoot
from plantloop.design.structures.ratio_result import NOT_RICH, RatioDesign
from plantloop.design.structures.ratio_scheme import Mode, Path, RatioPids, RatioScheme, Trim
from plantloop.design.structures.ratio_settings import RatioSettings
from plantloop.design.structures.regimes import (
    PERCENT,
    Regime,
    as_linear,
    calmed,
    in_regimes,
    inner_op,
    margins_on,
    peak_of,
    resting_at,
)
from plantloop.design.structures.shared import as_far_off, frequencies_for, judged, with_unseen_delays
from plantloop.loop.margins import Margins
from plantloop.models.model import Channel, Model
from plantloop.simulation.schedule import Event

_MODES: dict[Mode, str] = {
    "steady": "steady load",
    "rising": "rising load",
    "falling": "falling load",
    "saturated": "air at its limit",
}
# The proof changes the load by this share of the normal flow, and asks for this share more than the valves can pass.
_LOAD_CHANGE, _BEYOND = 0.2, 0.1
# Its step in the analyser's set point takes this share of the trim's range upwards.
_TRIM_STEP = 0.4
# In percent, about what two flow meters leave open. A trim that takes the ratio down by more is slowed by these.
_TRIMS_DIP = 2.0
_SLOWER_TRIMS = (2, 4, 8)
# A real analyser answers the ratio, and a linear model of it the flows. They agree within about this share of load.
_FURTHEST_WITH_TRIM = 0.25


@dataclass(frozen=True)
class _Flows:
    """The two flows in a steady state, the master first. They are `gains` times the two inputs, from the model's rest.

    A wild flow counts as an input that is its own flow and has no limits.
    """

    model: Model
    paths: tuple[Path, Path]
    lows: Floats
    highs: Floats

    @property
    def gains(self) -> Floats:
        inputs = [path.input for path in self.paths]
        return np.array(
            [[1.0, 0.0] if path.output is None else self.model.gain[path.output, inputs] for path in self.paths]
        )

    @property
    def inputs(self) -> Floats:
        return np.array([self.model.inputs[path.input].operating_value for path in self.paths])

    @property
    def flows(self) -> Floats:
        channels = (
            self.model.inputs[p.input] if p.output is None else self.model.outputs[p.output] for p in self.paths
        )
        return np.array([channel.operating_value for channel in channels])

    def inputs_for(self, master: float, ratio: float) -> Floats:
        return np.asarray(self.inputs + np.linalg.solve(self.gains, master * np.array([1, ratio]) - self.flows))

    def reach(self, ratio: float) -> tuple[Floats, Floats]:
        """For each valve, the least and the most master flow at which it can keep this ratio."""
        at_none = self.inputs_for(0.0, ratio)
        slopes = self.inputs_for(1.0, ratio) - at_none
        ends = (np.array([self.lows, self.highs]) - at_none) / slopes
        return ends.min(axis=0), ends.max(axis=0)

    def placed(self, inputs: Floats, flows: Floats, others: dict[int, float]) -> "_Flows":
        outputs = {path.output: flow for path, flow in zip(self.paths, flows, strict=True) if path.output is not None}
        model = resting_at(
            self.model, {path.input: u for path, u in zip(self.paths, inputs, strict=True)}, others | outputs
        )
        return replace(self, model=model)


def design_ratio(
    model: Model,
    settings: RatioSettings,
    card: LoopCard | None = None,
    master_card: LoopCard | None = None,
    trim_card: LoopCard | None = None,
) -> RatioDesign:
    """The flow loops are tuned to follow their set points, and then the trim on what it sees through them.

    Cross-limits keep the mixture lean only if neither flow passes its set point, so those loops get no overshoot.
    The trim keeps Ms within the limit whichever side of each select is in charge.
    """
    warnings: list[str] = []
    settings = settings.with_signals(model, warnings)
    master, flow, analyser = settings.paths(model)
    typed_limits = model.input_limits()
    model = as_linear(model, warnings)
    loop = _flow_loop(model, flow, settings, card, warnings)
    master_loop = None
    if master.output is not None:
        master_loop = _flow_loop(model, master, settings.replace(pv_span=settings.master_span), master_card, warnings)
    loops = [each for each in (loop, master_loop) if each]
    scan_time = max((each.scan_time or 0.0 for each in loops), default=0.0) or None
    if len({each.scan_time for each in loops}) > 1:
        raise SettingsError("The two flow loops must have the same scan time. Give the longer one as `scan_time`.")
    model = with_unseen_delays(_with_units(model, loops), [each.path for each in loops], warnings)
    limits = [_limits(each, model, typed_limits, warnings) for each in (master_loop, loop)]
    flows = _Flows(model, (master, flow), *np.array(limits).T)
    flows, ratio = _at_the_ratio(flows, settings, analyser, warnings)
    model = flows.model
    scheme = RatioScheme(
        master=master,
        flow=flow,
        ratio=ratio,
        normal=flows.flows[0],
        is_cross_limited=settings.cross_limit,
        allowance=settings.allowance / 100 if settings.cross_limit else 0.0,
    )
    exports = [_tuned_flow(each, settings, warnings) for each in loops]
    pids = RatioPids(*(export.pid for export in exports))
    roles = ("air", "fuel") if settings.cross_limit else ("ratioed", "master")
    parts = zip(loops, exports, roles, ("card", "master_card"), strict=False)
    changes = [each.change(export, role, port) for each, export, role, port in parts]
    trim_loop, trim, wait = None, None, 0.0
    if analyser is not None:
        scheme, trim_loop, trim, wait = _trimmed(scheme, pids, flows, analyser, loop, settings, trim_card, warnings)
        model = model.replace(outputs=_replaced(model, analyser, trim_loop))

    todays = [each.today if each else None for each in (loop, master_loop, trim_loop)]
    old_scheme, old_pids, label = _compared(scheme, pids, todays, settings)
    old = old_scheme.diagram(old_pids) if old_scheme else scheme.with_fixed_flow(pids)
    flows = _with_air_to_run_out(scheme, flows, warnings)

    def proved(trim: Export | None) -> RatioDesign:
        new = scheme.diagram(pids._replace(trim=trim.pid if trim else None))
        trim_change = [trim_loop.change(trim, "trim", "trim_card")] if trim_loop and trim else []
        return judged(
            RatioDesign,
            model,
            {"Cross-limited" if settings.cross_limit else "Ratio": new, label: old},
            scan_time,
            _within(flows),
            warnings,
            _proof(scheme, flows),
            pid_changes=(*changes, *trim_change),
            plant=model,
            scheme=scheme,
        )

    design = proved(trim)
    if trim_loop and trim:
        design = _with_a_gentle_trim(design, trim_loop, proved)
        pids = pids._replace(trim=design.loops[-1])
    found = _margins(model, scheme, pids, scan_time, wait)
    compared = _margins(model, old_scheme or scheme, old_pids, scan_time, wait)
    regimes = [Regime(name=name, margins=margins, compared=compared.get(name)) for name, margins in found.items()]
    # The proof drives a valve into its limit on purpose.
    notices = [text for text in design.warnings if as_notice(text).code != "at-limit"]
    design = design.replace(warnings=[*notices, *_if_rich(design)])
    return in_regimes(design, regimes, settings.max_sensitivity, compared.values())


def _flow_loop(
    model: Model, path: Path, settings: RatioSettings, card: LoopCard | None, warnings: list[str]
) -> CardedLoop:
    assert path.output is not None
    dynamics = model.element(path.output, path.input)
    if not (dynamics.gain and dynamics.is_stable and not dynamics.integrators):
        raise ModelError(
            f"{model.outputs[path.output].name} must settle at a new value when {model.inputs[path.input].name} "
            "moves, as a flow does under its valve. Check which signal is which."
        )
    return CardedLoop.of(model, path.output, path.input, settings, card, None, "A ratio", warnings)


def _replaced(model: Model, output: int, loop: CardedLoop) -> tuple[Channel, ...]:
    """The outputs, with this one as the loop has it."""
    return (*model.outputs[:output], loop.model.outputs[loop.output], *model.outputs[output + 1 :])


def _with_units(model: Model, loops: list[CardedLoop]) -> Model:
    """Those on the cards. A loop also moves a typed model's operating point, but knows nothing of the ratio."""
    inputs, outputs = list(model.inputs), list(model.outputs)
    for loop in loops:
        inputs[loop.input] = inputs[loop.input].replace(unit=loop.model.inputs[loop.input].unit)
        outputs[loop.output] = outputs[loop.output].replace(unit=loop.model.outputs[loop.output].unit)
    return model.replace(inputs=tuple(inputs), outputs=tuple(outputs))


def _limits(loop: CardedLoop | None, model: Model, typed: tuple[Floats, Floats], warnings: list[str]) -> list[float]:
    if loop is None:
        return [-math.inf, math.inf]
    valve = model.inputs[loop.input]
    ends = [
        side[loop.input] if end is None else end for end, side in zip((loop.op_min, loop.op_max), typed, strict=True)
    ]
    if np.isfinite(ends).all():
        return ends
    if valve.unit not in ("", "%") or not PERCENT[0] <= valve.operating_value <= PERCENT[1]:
        raise SettingsError(
            f"{valve.label} is not in percent. Give its range on its card, or as `op_min` and `op_max`."
        )
    ends = [end if math.isfinite(end) else usual for end, usual in zip(ends, PERCENT, strict=True)]
    warnings.append(note("range-assumed", f"{valve.name} was taken to go from {show(ends[0])} to {show(ends[1])}."))
    return ends


def _rounded(value: float) -> float:
    return float(f"{value:.{SHOWN_DIGITS}g}")


def _at_the_ratio(
    flows: _Flows, settings: RatioSettings, analyser: int | None, warnings: list[str]
) -> tuple[_Flows, float]:
    """At rest at the normal flow and the ratio. A typed model has no flows, so a shut valve is taken to pass none."""
    model = flows.model
    gains = flows.gains
    if not np.isfinite(gains).all() or gains[0, 1] * gains[1, 0] / (gains[0, 0] * gains[1, 1]) >= 1:
        raise ModelError("Each valve must move its own flow more than the other. Check which signal is which.")
    is_typed = not flows.flows.any()
    if is_typed:
        shut = np.where(np.diag(gains) > 0, flows.lows, flows.highs)
        flows = flows.placed(np.where(np.isfinite(shut), shut, 0.0), np.zeros(2), {})
    master, flow = flows.flows
    if not (settings.ratio or min(master, flow) > 0):
        raise SettingsError("The model has no flows at its operating point, so give the `ratio`.", setting="ratio")
    ratio = settings.ratio or _rounded(flow / master)
    least, most = flows.reach(ratio)
    normal = settings.normal_flow or (master if master > 0 else _rounded(most.min() / 2))
    if not (settings.normal_flow or master > 0):
        text = f"The normal master flow was taken as {show(normal)}, half of what the valves can pass at this ratio."
        warnings.append(note("flow-assumed", text))
    inputs = flows.inputs_for(normal, ratio)
    for side, path in enumerate(flows.paths):
        if normal <= 0 or not least[side] < normal < most[side]:
            valve = model.inputs[path.input]
            raise SettingsError(
                f"A ratio of {show(ratio)} at a master flow of {show(normal)} needs {valve.name} at "
                f"{show(inputs[side], valve.unit)}, and it goes from {show(flows.lows[side])} to "
                f"{show(flows.highs[side])}. Check the `ratio` and its units, or give another `normal_flow`."
            )
    others = {}
    if analyser is not None and not is_typed:
        gains = model.gain[analyser, [path.input for path in flows.paths]]
        change = float(gains @ (inputs - flows.inputs)) if np.isfinite(gains).all() else 0.0
        others[analyser] = model.outputs[analyser].operating_value + change
    return flows.placed(inputs, normal * np.array([1, ratio]), others), ratio


def _tuned_flow(loop: CardedLoop, settings: RatioSettings, warnings: list[str]) -> Export:
    if not settings.cross_limit:
        return loop.tuned("robust", Aim(False, settings.max_sensitivity, event="setpoint"), warnings)
    export = without_overshoot(loop, settings.max_sensitivity, warnings)
    if export.pid.b:
        text = (
            f"{loop.target.form.title} puts its gain on the error, so {loop.path.model.outputs[0].name} needs external "
            "reset. Without it, the valve is kicked as it leaves a limit, and the mixture can go rich."
        )
        warnings.append(warning("external-reset-needed", text))
    return export


def _trimmed(
    scheme: RatioScheme,
    pids: RatioPids,
    flows: _Flows,
    analyser: int,
    flow_loop: CardedLoop,
    settings: RatioSettings,
    card: LoopCard | None,
    warnings: list[str],
) -> tuple[RatioScheme, CardedLoop, Export, float]:
    """The scheme with a trim, its loop and its settings, and how much later it acts for running less often."""
    model, scan_time = flows.model, flow_loop.scan_time
    path = (
        OneLoop.of(model, analyser + 1, scheme.flow.input + 1, scan_time, "A trim")
        if _is_seen(flows, analyser)
        else None
    )
    name = model.outputs[analyser].name
    if path is None:
        raise ModelError(f"{name} must settle at a new value when the ratio changes, or it cannot trim it.")
    by_master, by_flow = model.gain[analyser, [each.input for each in flows.paths]] @ np.linalg.inv(flows.gains)
    if scheme.is_cross_limited and by_master * by_flow >= 0:
        raise ModelError(
            f"With the air at its limit the trim works through the fuel, so {name} must answer the fuel too, and in "
            "the opposite way. Fit it to both valves."
        )
    to_analyser = with_realistic_delay(path.plant, path.model, Aim(False, scan_time=scan_time), warnings)
    frequencies = frequencies_for(flow_loop.plant, to_analyser)
    to_flow = flow_loop.plant.frequency_response(frequencies)
    from_ratio = scheme.normal * to_analyser.frequency_response(frequencies) / to_flow
    gain, lag, dead_time = map(_rounded, by_half_rule(fitted_process(frequencies, from_ratio, 0)))
    op, op_low, op_high = inner_op(card, None)
    low, high = (float(f"{scheme.ratio * (1 + side * settings.trim_range / 100):.6g}") for side in (-1, 1))
    trim = Trim(
        analyser=analyser, op_low=op_low, op_high=op_high, low=low, high=high, gain=gain, lag=lag, dead_time=dead_time
    )
    scheme = scheme.replace(trim=trim)

    law = pids.flow.feedback(scan_time).frequency_response(frequencies)
    following = to_flow * (law - pids.flow.kc * (1 - pids.flow.b)) / (1 + law * to_flow)
    seen = fitted_process(frequencies, trim.slope * from_ratio * following, 0)
    asked = {"pv_span": settings.analyser_span, "output_span": op_high - op_low, "op_min": None, "op_max": None}
    if not (settings.pv_span or settings.analyser_span):
        asked["output_span"] = None
    if not (settings.scan_time or (card and card.scan_time)):
        asked["scan_time"] = scan_time
    card = card and card.replace(op_low=op_low, op_high=op_high, op_unit=op.unit)
    alone = one_path(seen, model, op, model.outputs[analyser])
    loop = CardedLoop.of(alone, 0, 0, settings.replace(**asked), card, None, "A trim", warnings)
    region = [as_far_off(seen, other, path.plant) for other in region_of(path.model, scan_time)]
    tuned = loop.tuned("robust", Aim(False, settings.max_sensitivity), warnings, seen, region)
    wait = max((loop.scan_time or 0.0) - (scan_time or 0.0), 0.0) / 2

    def peak(pid: Pid) -> float:
        return max(map(peak_of, _trim_margins(model, scheme, pids._replace(trim=pid), scan_time, wait).values()))

    return scheme, loop, calmed(loop, tuned, peak, settings.max_sensitivity), wait


def _is_seen(flows: _Flows, analyser: int) -> bool:
    by_master, by_flow = (flows.model.element(analyser, path.input) for path in flows.paths)
    return (
        bool(by_flow.gain)
        and all(path.is_stable and path.integrators <= 0 for path in (by_master, by_flow))
        and not by_flow.integrators
    )


def _modes(scheme: RatioScheme) -> list[Mode]:
    return list(_MODES) if scheme.is_cross_limited else ["steady"]


def _trim_margins(
    model: Model, scheme: RatioScheme, pids: RatioPids, scan_time: float | None, wait: float
) -> dict[str, Margins]:
    if not (scheme.trim and pids.trim):
        return {}
    found = {}
    for mode in _modes(scheme):
        diagram = scheme.diagram(pids, mode, wait).replace(holds=(scheme.trim.analyser,))
        found["Trim" if mode == "steady" else f"Trim, {_MODES[mode]}"] = margins_on(model, diagram, scan_time)
    return found


def _margins(
    model: Model, scheme: RatioScheme, pids: RatioPids, scan_time: float | None, wait: float
) -> dict[str, Margins]:
    """Each flow loop's at its worst, with the other closed and the trim open; and the trim's in each mode."""
    found = {}
    untrimmed = pids._replace(trim=None)
    for output in (scheme.flow.output, scheme.master.output):
        if output is not None:
            diagrams: list[Diagram] = [
                scheme.diagram(untrimmed, mode) for mode in _modes(scheme) if mode != "saturated"
            ]
            each = (margins_on(model, diagram.replace(holds=(output,)), scan_time) for diagram in diagrams)
            found[model.outputs[output].name] = max(each, key=peak_of)
    return found | _trim_margins(model, scheme, pids, scan_time, wait)


def _compared(
    scheme: RatioScheme, pids: RatioPids, todays: list[Pid | None], settings: RatioSettings
) -> tuple[RatioScheme | None, RatioPids, str]:
    """What runs today; or else the design without its last refinement, which for a bare ratio leaves no scheme."""
    todays_flow, todays_master, todays_trim = todays
    if any(todays):
        running = RatioPids(todays_flow or pids.flow, todays_master or pids.master, todays_trim)
        is_cross_limited = settings.current_cross_limit and scheme.master.output is not None
        return scheme.replace(is_cross_limited=is_cross_limited), running, CURRENT
    if scheme.is_cross_limited:
        return scheme.replace(is_cross_limited=False), pids._replace(trim=None), "Plain ratio"
    if scheme.trim:
        return scheme, pids._replace(trim=None), "No trim"
    return None, pids, "Fixed flow"


def _with_air_to_run_out(scheme: RatioScheme, flows: _Flows, warnings: list[str]) -> _Flows:
    """For the proof. The air must reach its limit before the fuel does, and near enough for an analyser's model."""
    _, (fuel_reach, air_reach) = flows.reach(scheme.ratio)
    most = math.inf if air_reach <= fuel_reach else (scheme.normal + fuel_reach) / 2
    if scheme.trim:
        most = min(most, (1 + _FURTHEST_WITH_TRIM) * scheme.normal)
    if not scheme.is_cross_limited or air_reach <= most:
        return flows
    (_, usual), (_, limit) = flows.inputs, flows.inputs_for(most, scheme.ratio)
    limit = _rounded(limit)
    valve = flows.model.inputs[scheme.flow.input]
    text = f"To show the air running out, the proof stops {valve.name} at {show(limit, valve.unit)}."
    warnings.append(note("air-held-back", text))
    if limit > usual:
        return replace(flows, highs=np.array([flows.highs[0], limit]))
    return replace(flows, lows=np.array([flows.lows[0], limit]))


def _proof(scheme: RatioScheme, flows: _Flows) -> list[Event]:
    """A rise in load and a fall. With cross-limits, also a demand that the air cannot meet. Last, the trim's SP."""
    least, most = flows.reach(scheme.ratio)
    normal = scheme.normal
    rooms = most.min() - normal, normal - least.max()
    rise, fall = (round_down(min(_LOAD_CHANGE * normal, room / 2)) for room in rooms)
    loads = [normal, normal + rise, normal - fall, normal]
    if scheme.is_cross_limited:
        loads += [normal + float(f"{(1 + _BEYOND) * most.min() - normal:.2g}"), normal]
    is_wild = scheme.master.output is None
    index = scheme.master.input if scheme.master.output is None else scheme.master.output
    events = [Event(is_load=is_wild, index=index, time=0, change=change) for change in np.diff(loads)]
    if trim := scheme.trim:
        step = math.copysign(round_down(_TRIM_STEP * abs(trim.gain) * (trim.high - scheme.ratio)), trim.gain)
        events.append(Event(is_load=False, index=trim.analyser, time=0, change=step))
    return events


def _within(flows: _Flows) -> ComparisonSettings:
    lows, highs = (np.full(flows.model.shape[1], side * LARGEST_NUMBER) for side in (-1, 1))
    inputs = [path.input for path in flows.paths]
    lows[inputs], highs[inputs] = np.clip([flows.lows, flows.highs], -LARGEST_NUMBER, LARGEST_NUMBER)
    return ComparisonSettings(output_min=tuple(lows), output_max=tuple(highs))


def _floor(scheme: RatioScheme) -> float:
    """The lowest ratio that the proof should show. An allowance lets the fuel run ahead on purpose."""
    shortfall = _TRIMS_DIP if scheme.trim else NOT_RICH
    return scheme.ratio * (1 - shortfall / 100) / (1 + scheme.allowance)


def _goes_rich(design: RatioDesign) -> bool:
    run = design.trial.runs[0]
    return design.scheme.is_cross_limited and bool(run.totals) and design.ratios(run).min() < _floor(design.scheme)


def _with_a_gentle_trim(design: RatioDesign, loop: CardedLoop, proved: Callable[[Export], RatioDesign]) -> RatioDesign:
    """Where the compensator leaves much of a load change in the trim's PV, a slower trim makes less of that."""
    if not _goes_rich(design):
        return design
    pid = design.loops[-1]
    for factor in _SLOWER_TRIMS:
        slower = proved(loop.rounded(pid.replace(kc=pid.kc / factor), []))
        if not _goes_rich(slower):
            text = f"The trim's gain was divided by {factor}, so that it does not cut the air after a change of load."
            return slower.replace(warnings=[*slower.warnings, note("trim-slowed", text)])
    return design


def _if_rich(design: RatioDesign) -> list[str]:
    if not _goes_rich(design):
        return []
    shortfall = design.shortfall(design.trial.runs[0])
    remedy = "Ramp the demand, or set the ratio higher by that much."
    if design.scheme.trim:
        remedy = "Check the analyser's model, and narrow the trim's range until its lower end still has excess air."
    text = f"In the proof the ratio falls {shortfall:.1f} % short, in spite of the cross-limits. {remedy}"
    return [warning("goes-rich", text)]
