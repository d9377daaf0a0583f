"""The method that judges PID settings as they are typed, such as those running in the plant today."""

from collections.abc import Mapping
from typing import Any, Literal

from plantloop.analysis.comparison import Contender
from plantloop.controllers.pid import Pid
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import labelled
from plantloop.core.settings import Settings, setting
from plantloop.design.one_loop import OneLoop, path_setting
from plantloop.design.pid_design import PidDesign
from plantloop.design.vendor import Target
from plantloop.design.vendor_table import FORMS, form_named, form_setting, span_setting
from plantloop.models.linear import Model

_PLAIN, _VENDOR = {"form": (None,)}, {"form": tuple(FORMS)}
_AS_SHOWN = "As the control system shows it."


class EnteredPidSettings(Settings):
    form: str | None = form_setting("With one chosen, type the settings just as it shows them.")
    kc: float | None = setting(
        None,
        "Gain Kc",
        "Change of the controller output per unit of error, in the signals' units.",
        unit="gain",
        needs=_PLAIN,
    )
    ti: float | None = setting(
        None, "Integral time Ti", "Time per repeat.", unit="time", blank="No integral", needs=_PLAIN, gt=0
    )
    td: float = setting(0.0, "Derivative time Td", "0 for a PI controller.", unit="time", needs=_PLAIN, ge=0)
    p: float | None = setting(None, "Proportional setting", _AS_SHOWN, needs=_VENDOR)
    i: float | None = setting(None, "Integral setting", _AS_SHOWN, blank="No integral", needs=_VENDOR)
    d: float = setting(0.0, "Derivative setting", _AS_SHOWN, needs=_VENDOR)
    pv_span: float | None = span_setting("output")
    output_span: float | None = span_setting("input")
    action: Literal["needed", "signed"] = setting(
        "needed",
        "Action",
        "Most control systems show a positive gain, and direct or reverse action as a switch of its own.",
        choices={"needed": "As the plant needs", "signed": "By the sign of Kc"},
        advanced=True,
    )
    tf: float | None = setting(
        None,
        "Derivative filter Tf",
        "The filter's time constant.",
        unit="time",
        blank="Td/10",
        advanced=True,
        needs=_PLAIN,
        ge=0,
    )
    filter: float | None = setting(
        None, "Filter setting", _AS_SHOWN, blank="Its default", advanced=True, needs=_VENDOR, ge=0
    )
    b: float = setting(1.0, "Set-point weight b", "1 puts the gain on the error, 0 on the PV.", advanced=True, ge=0)
    c: float = setting(0.0, "Derivative weight c", "1 puts derivative on the error, 0 on the PV.", advanced=True, ge=0)
    scan_time: float | None = setting(
        None, "Scan time", "How often the controller runs.", unit="time", blank="Continuous", advanced=True, gt=0
    )
    output: int | None = path_setting("output")
    input: int | None = path_setting("input")
    label: str = setting("Today's settings", "Name in plots", "Shown in legends and tables.", advanced=True)

    @classmethod
    def titles(cls, values: Mapping[str, Any]) -> dict[str, str]:
        if values.get("form") not in FORMS:
            return {}
        form = form_named(values["form"])
        named = {"p": form.p, "i": form.i, "d": form.d, "filter": form.filter}
        units = {"band": "band, %", "TIME": "s"}
        return {name: labelled(own.name, units.get(own.unit, own.unit)) for name, own in named.items() if own.name}

    @property
    def gain(self) -> float | None:
        return self.p if self.form else self.kc


def enter_pid(model: Model, settings: EnteredPidSettings) -> PidDesign:
    """The margins and responses of given settings on a model."""
    loop = OneLoop.of(model, settings.output, settings.input, settings.scan_time, "Judging a PID")
    sign, gain, warnings = loop.plant.control_sign, settings.gain, loop.warnings
    name = form_named(settings.form).p.name if settings.form else "Kc"
    if gain is None:
        raise SettingsError(f"Gain {name} is needed.")
    warnings += [f"'{title}' has no effect in this form." for title in settings.idle()]
    if gain * sign < 0 and settings.action == "needed":
        gain = -gain
        warnings.append(
            f"{name} was taken as {gain:g}, since this plant needs {'reverse' if gain > 0 else 'direct'} action."
        )
    elif gain * sign < 0:
        warnings.append(
            f"The sign of {name} is wrong for this plant, which needs a {'posi' if sign > 0 else 'nega'}tive one."
        )
    if not settings.form:
        pid = Pid(gain, settings.ti, settings.td, settings.tf, b=settings.b, c=settings.c)
        return PidDesign.judged(loop, Contender(settings.label, pid, settings.scan_time), None, "As entered", warnings)
    target = Target(settings.form, loop.model, settings.pv_span, settings.output_span, settings.scan_time)
    pid = target.read(gain, settings.i, settings.d, settings.filter, settings.b, settings.c)
    contender, export = Contender(settings.label, pid, loop.scan_time(target)), target.export(pid)
    return PidDesign.judged(loop, contender, None, "As entered", [*warnings, *export.warnings]).replace(export=export)
