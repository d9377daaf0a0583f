"""The method that takes a model as a plant engineer states it: a gain, a lag and a dead time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from plantloop.analysis.given_model import AnalysedModel, analyse_model
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import TimeUnit, per, show
from plantloop.core.presentation import Highlight, Presentation
from plantloop.core.settings import Settings, setting
from plantloop.design.pid.loop_card import LoopCard
from plantloop.models.model import Channel, Model
from plantloop.models.typed import parse_model


class TypedProcessSettings(Settings):
    gain: float | None = setting(
        None,
        "Process gain",
        "How far the PV moves, in its own unit, for one unit of OP. It is negative if more OP lowers the PV. "
        "For a PV that ramps, it is the change in each second.",
        unit="process-gain",
    )
    lag: float = setting(0.0, "Lag", "The time to 63 % of the change, after the dead time.", unit="time", ge=0)
    dead_time: float = setting(0.0, "Dead time", "From a move of the OP until the PV starts.", unit="time", ge=0)
    integrating: bool = setting(False, "The PV ramps", "As a level does: it does not settle after a step of the OP.")
    second_lag: float = setting(0.0, "Second lag", "Such as a thermowell's.", unit="time", advanced=True, ge=0)

    @classmethod
    def titles(cls, values: Mapping[str, Any]) -> dict[str, str]:
        return {"gain": "Process gain, per second"} if values.get("integrating") else {}


class TypedProcess(AnalysedModel):
    typed: TypedProcessSettings

    def present(self, time: TimeUnit) -> Presentation:
        typed = self.typed
        unit = per(self.model.outputs[0].unit, self.model.inputs[0].unit)
        highlights = [Highlight("Gain", show(typed.gain, f"{unit} per s".strip() if typed.integrating else unit))]
        times = {"Lag": typed.lag, "Second lag": typed.second_lag, "Dead time": typed.dead_time}
        highlights += [Highlight(title, time.show(value)) for title, value in times.items() if value]
        verdict = f"After a step of the OP, the PV {'ramps' if typed.integrating else 'settles'} as drawn here."
        return replace(super().present(time), verdict=verdict, highlights=tuple(highlights))


def type_process(
    settings: TypedProcessSettings, card: LoopCard | None = None, replaces: Model | None = None
) -> TypedProcess:
    """K exp(-θ s)/((τ₁ s + 1)(τ₂ s + 1)), divided by s if it is integrating. Times are in seconds.

    It keeps the signals of a model that it `replaces`, and the PID that ran in that model's record.
    """
    if not settings.gain:
        raise SettingsError("Give the process gain, which must not be zero.")
    if not (settings.lag or settings.second_lag or settings.dead_time or settings.integrating):
        raise SettingsError("Give the lag and the dead time.")
    expression = f"{settings.gain!r}*exp(-{settings.dead_time!r}*s)"
    expression += "".join(f"/({lag!r}*s+1)" for lag in (settings.lag, settings.second_lag) if lag)
    if settings.integrating:
        expression += "/s"
    card = card or LoopCard()
    op, pv = Channel(name="OP", unit=card.op_unit), Channel(name="PV", unit=card.pv_unit)
    model = parse_model(expression)
    if replaces and replaces.shape == (1, 1):
        op = replaces.inputs[0].replace(unit=replaces.inputs[0].unit or op.unit)
        pv = replaces.outputs[0].replace(unit=replaces.outputs[0].unit or pv.unit, misfit=None)
        model = model.replace(running_pid=replaces.in_seconds().running_pid)
    return TypedProcess(**dict(analyse_model(model.replace(inputs=(op,), outputs=(pv,)))), typed=settings)
