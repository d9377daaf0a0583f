"""The method that undoes the curve of a valve or a sensor, so that one tuning holds over the whole range."""

from typing import Literal, NamedTuple

import numpy as np

from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.blocks import arithmetic
from plantloop.blocks.arithmetic import Characteriser
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.signals import measurement
from plantloop.core.errors import ModelError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import TimeUnit, round_down, show
from plantloop.core.presentation import Chart, Panel, Series, Table
from plantloop.core.settings import Settings, setting
from plantloop.core.values import Floats
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.one_loop import OneLoop, controller_setting, scan_time_setting
from plantloop.design.pid.rules import Rule
from plantloop.design.structures.diagrams import with_inverses
from plantloop.design.structures.result import StructureDesign
from plantloop.design.structures.shared import judged, limit_setting, rule_setting, tuned
from plantloop.models.curves import Curve
from plantloop.models.model import Channel, Model
from plantloop.simulation.schedule import Event

# An inverse multiplies the controller's gain by no more than this, however flat the curve.
_STEEPEST_INVERSE = 20.0
_CURVE_POINTS = 401
# A slope under this share of the mean one is none.
_FLAT = 1e-3
# A fitted curve wavers by up to this share of its height where the true one is flat.
_WAVERING = 0.01
# Flat parts are mentioned if they make up more than this share of the curve.
_NOTABLY_FLAT = 0.02
# For margins, a characteriser's slope is taken over this share of the curve's width each way.
_REACH = 0.05
# As many as the characteriser of a control system usually takes.
_BREAKPOINTS = 21


class InverseSettings(Settings):
    side: Literal["both", "valve", "sensor"] = setting(
        "both",
        "Invert",
        "The model's curves that are undone.",
        choices={"both": "Every curve", "valve": "The valve's", "sensor": "The sensor's"},
    )
    controller: Literal["pi", "pid"] = controller_setting()
    rule: Rule = rule_setting()
    max_sensitivity: float = limit_setting()
    scan_time: float | None = scan_time_setting()


def breakpoints_of(curve: Characteriser) -> Floats:
    """Values of x that are evenly spaced along the curve itself, which suits both its steep and its flat parts."""
    if len(curve.x) <= _BREAKPOINTS:
        return curve.x
    pieces = np.hypot(np.diff(curve.x) / np.ptp(curve.x), np.diff(curve.y) / np.ptp(curve.y))
    length = np.append(0.0, np.cumsum(pieces))
    return np.asarray(np.interp(np.linspace(0, length[-1], _BREAKPOINTS), length, curve.x))


class UndoneCurve(NamedTuple):
    """One curve that is undone, with the titles of what goes into its characteriser and what comes out."""

    given: str
    made: str
    channel: Channel
    curve: Characteriser

    @property
    def gain_spread(self) -> float:
        slopes = np.diff(self.curve.y) / np.diff(self.curve.x)
        return float(slopes.max() / slopes.min())

    def table(self) -> Table:
        curve, unit = self.curve, self.channel.unit
        breakpoints = breakpoints_of(curve)
        rows = tuple(
            (show(y, unit), show(x, unit)) for y, x in zip(curve.forward(breakpoints), breakpoints, strict=True)
        )
        title = f"Characteriser of {self.channel.name}"
        return Table(title, (self.given, self.made), rows, note="Straight between the points.")

    def chart(self) -> Chart:
        ends = self.curve.y[[0, -1]]
        series = (Series("Inverse", self.curve.y, self.curve.x), Series("Straight line", ends, ends, "reference"))
        return Chart(f"Inverse for {self.channel.name}", self.given, (Panel(self.made, series),))


class InverseDesign(StructureDesign):
    """A controller with the model's curves undone, beside the same controller without that."""

    compared_when = "Over the range"

    kind: str = "inverse"

    def _inverses(self) -> list[UndoneCurve]:
        inverses = []
        for input, output in zip(self.diagram.moved, self.diagram.outputs, strict=True):
            if output.valve:
                channel = self.trial.inputs[input]
                inverses.append(UndoneCurve("Controller's demand", "Command to the valve", channel, output.valve))
        blocks = {block.source: block for block in self.diagram.of_kind(arithmetic.CurveBlock)}
        for number, channel in enumerate(self.trial.outputs):
            if block := blocks.get(measurement(number)):
                sensor = Characteriser(x=block.x, y=block.y, reach=block.reach)
                inverses.append(UndoneCurve("Reading or set point", "Given to the controller", channel, sensor))
        return inverses

    @property
    def verdict(self) -> str:
        spreads = [inverse.gain_spread for inverse in self._inverses()]
        if not spreads:
            return super().verdict
        return f"{super().verdict} It evens out a gain that varies {max(spreads):.3g}-fold."

    def design_tables(self, time: TimeUnit) -> list[Table]:
        return [self.loop_table(time), *(inverse.table() for inverse in self._inverses())]

    def design_charts(self, time: TimeUnit) -> list[Chart]:
        return [inverse.chart() for inverse in reversed(self._inverses())]


def design_inverse(model: Model, settings: InverseSettings, feedback: Diagram | None = None) -> InverseDesign:
    """The `feedback`, or a PID tuned here, with the model's curves undone.

    Each inverse keeps the slope at the operating point, so the same settings hold over the whole range.
    """
    warnings: list[str] = []
    if not model.has_curves:
        raise ModelError("This model has no curve to invert. Fit a Hammerstein or Wiener model, or run a valve check.")
    if feedback is None:
        loop = OneLoop.of(model, None, None, settings.scan_time, "Tuning")
        pid = tuned(loop, settings.rule, Aim(settings.controller == "pid", settings.max_sensitivity), warnings)
        feedback = Diagram.single(pid, "", loop.scan_time(None))
    plain = feedback.fitted_to(model.shape)
    valves = tuple(
        characteriser_of(curve, channel.operating_value, channel.name, warnings, is_sensor=False)
        if curve and settings.side != "sensor"
        else None
        for curve, channel in zip(model.curves.inputs, model.inputs, strict=True)
    )
    sensors = tuple(
        characteriser_of(curve, inside.operating_value, channel.name, warnings, is_sensor=True)
        if curve and settings.side != "valve"
        else None
        for curve, inside, channel in zip(model.curves.outputs, model.linear_part.outputs, model.outputs, strict=True)
    )
    if not any((*valves, *sensors)):
        raise ModelError(f"This model has no curve of a {settings.side}.")
    diagrams = {"With the inverse": with_inverses(plain, valves, sensors), "Without it": plain}
    events = _across_the_range(model, valves, sensors, plain)
    return judged(
        InverseDesign, model, diagrams, settings.scan_time or plain.scan_time, ComparisonSettings(), warnings, events
    )


def characteriser_of(curve: Curve, rest: float, name: str, warnings: list[str], is_sensor: bool) -> Characteriser:
    """Over the stretch about the operating point in which the curve keeps its direction."""
    x = np.linspace(curve.low, curve.high, _CURVE_POINTS)
    y = curve(x)
    slope = curve.slope_around(rest)
    if abs(slope) * np.ptp(x) <= _FLAT * np.ptp(y):
        raise ModelError(f"The curve of {name} is flat at the operating point, so no gain suits it there.")
    centre = min(max(int(np.searchsorted(x, rest)) - 1, 0), len(x) - 2)
    if stretch := _rising_stretch(np.sign(slope) * y, centre):
        x, y = x[stretch], y[stretch]
        text = (
            f"The curve of {name} turns back, so it is inverted only from {show(x[0])} to {show(x[-1])}."
            " Keep within that range."
        )
        warnings.append(warning("curve-turns-back", text))
    slopes = np.diff(y) / np.diff(x) / slope
    if np.mean(slopes < 1 / _STEEPEST_INVERSE) > _NOTABLY_FLAT:
        text = (
            f"The curve of {name} is nearly flat in places, where its inverse's gain is held to {_STEEPEST_INVERSE:g}."
        )
        warnings.append(note("curve-flat", text))
    heights = np.append(0.0, np.cumsum(np.maximum(slopes, 1 / _STEEPEST_INVERSE) * np.diff(x)))
    heights -= np.interp(rest, x, heights)
    reach = _REACH * (curve.high - curve.low)
    if not is_sensor:
        return Characteriser(x=x, y=rest + heights, reach=reach)
    # A sensor's table runs from what a straight sensor would read to what this one does.
    reading = float(curve(rest)[0])
    order = slice(None, None, int(np.sign(slope)))
    return Characteriser(
        x=(reading + slope * (x - rest))[order], y=(reading + slope * heights)[order], reach=reach * abs(slope)
    )


def _rising_stretch(values: Floats, centre: int) -> slice | None:
    """From the trough before the `centre` to the crest after it, or None if the values rise throughout."""
    tolerance = _WAVERING * np.ptp(values)
    backwards, onwards = values[centre::-1], values[centre + 1 :]
    turned_before = np.flatnonzero(np.minimum.accumulate(backwards) < backwards - tolerance)
    turned_after = np.flatnonzero(np.maximum.accumulate(onwards) > onwards + tolerance)
    if not (turned_before.size or turned_after.size):
        return None
    first = centre + 1 - turned_before.min(initial=len(backwards))
    trough = first + int(values[first : centre + 1].argmin())
    crest = centre + 1 + int(onwards[: turned_after.min(initial=len(onwards))].argmax())
    return slice(trough, crest + 1)


def _across_the_range(
    model: Model,
    valves: tuple[Characteriser | None, ...],
    sensors: tuple[Characteriser | None, ...],
    diagram: Diagram,
) -> list[Event]:
    """Each set point goes a good way along the curves, to one side and then to the other, where the inverse matters."""
    gains = np.nan_to_num(model.gain, posinf=0.0, neginf=0.0)
    events = []
    for output in diagram.held:
        reaches = []
        if sensor := sensors[output]:
            reaches.append(_reach(sensor, model.outputs[output].operating_value))
        for gain, valve, channel in zip(gains[output], valves, model.inputs, strict=True):
            if valve and gain:
                reaches.append(gain * _reach(valve, channel.operating_value))
        down = min((abs(reach.min()) for reach in reaches), default=1.0)
        up = min((abs(reach.max()) for reach in reaches), default=1.0)
        down, up = (round_down(size) if size > 0 else 0.0 for size in (down, up))
        changes = [change for change in (up, -up, -down, down) if change]
        events += [Event(is_load=False, index=output, time=0, change=change) for change in changes]
    return events


def _reach(curve: Characteriser, start: float) -> Floats:
    """The changes that come of going half way to each end of the curve."""
    return np.asarray(curve.forward((curve.x[[0, -1]] + start) / 2) - curve.forward(start))
