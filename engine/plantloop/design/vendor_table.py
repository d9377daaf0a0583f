"""The table of vendors' PID forms, which is described at the top of `resources/vendor-forms.toml`."""

import tomllib
from typing import Any, Literal

from plantloop.core.errors import SettingsError
from plantloop.core.files import bundled
from plantloop.core.numbers import listed
from plantloop.core.settings import setting
from plantloop.core.values import Value


class Parameter(Value):
    name: str = ""
    unit: str = ""
    range: tuple[float, float] | None = None
    least_scans: float = 0.0


class Filter(Parameter):
    kind: Literal["time", "ratio", "divisor", "none", "scans", "kd"]
    value: float | None = None


class Option(Value):
    b: float
    c: float
    text: str


class Form(Value):
    title: str
    status: Literal["confirmed", "partial", "second-hand", "unconfirmed"]
    gap: str = ""
    structure: Literal["standard", "parallel", "series"]
    scale: Literal["signals", "percent", "percent-output", "byte", "either"]
    equation: str
    p: Parameter
    i: Parameter
    d: Parameter
    filter: Filter
    b: str = ""
    c: str = ""
    b_is_complement: bool = False
    options: tuple[Option, ...] = ()
    remark: str = ""
    zero_is_off: bool = False
    scan_time: float | None = None
    is_signed: bool = False
    reverse: str = ""
    direct: str = ""


_TABLE = tomllib.loads((bundled("resources") / "vendor-forms.toml").read_text("utf-8"))
FORMS: dict[str, str] = {name: entry["title"] for name, entry in _TABLE.items()}


def form_named(name: str) -> Form:
    if name not in FORMS:
        raise SettingsError(f"There is no controller form '{name}'. There are: {listed(FORMS)}.")
    entry = dict(_TABLE[name])
    return Form(**_TABLE.get(entry.pop("like", ""), {}) | entry)


def form_setting(help: str) -> Any:
    return setting(None, "Control system", help, choices=FORMS, blank="Standard, in the signals' units")


def span_setting(signal: Literal["input", "output"]) -> Any:
    title, subject = ("PV span", "measurement") if signal == "output" else ("Output span", "controller output")
    help = f"The width of the {subject}'s range in the control system: 250 for 50 to 300."
    return setting(None, title, help, unit=signal, blank="Not given", needs={"form": tuple(FORMS)}, gt=0)
