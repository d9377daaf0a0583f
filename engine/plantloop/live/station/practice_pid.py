"""The practice plant's PID block, whose settings are a control system's own numbers and may change at any time."""

import math
from typing import Any, Literal

import numpy as np

from plantloop.analysis.margins import critical_frequency
from plantloop.blocks.pid import Pid
from plantloop.core.errors import PlantloopError, SettingsError
from plantloop.core.settings import Numbers, Settings, Unit, setting
from plantloop.design.pid.vendor import Target
from plantloop.design.pid.vendor_table import FORMS
from plantloop.live.retuning.running import terms_of
from plantloop.models.linear.transfer_function import TransferFunction

# The settings that it starts with are stable but sluggish, so that there is something to improve: this share of the
# ultimate gain, and an integral time of so many ultimate periods.
_SHARE_OF_ULTIMATE_GAIN = 0.1
_PERIODS_PER_REPEAT = 4.0
_SHOWN_DIGITS = 2
_PERCENT = 100.0
_MILLISECONDS = 1000.0


def _span(signal: str, unit: Unit) -> Any:
    help = "The width of its range, for a control system whose gain is in percent."
    return setting(None, f"{signal} span", help, unit=unit, blank="100", advanced=True, gt=0)


class PracticeController(Settings):
    form: str = setting("standard", "Control system", "Whose numbers the PID block's tags hold.", choices=FORMS)
    pid: Numbers = setting(
        (),
        "P, I, D",
        "The settings that it starts with, as that control system shows them.",
        blank="Sluggish ones",
        editor="numbers",
    )
    mode: Literal["manual", "automatic"] = setting(
        "manual",
        "Mode",
        "A relay or a step needs manual, and a bump automatic.",
        choices={"manual": "Manual", "automatic": "Automatic"},
    )
    pv_span: float | None = _span("PV", "output")
    output_span: float | None = _span("OP", "input")


class PracticePid:
    """u = Kc [(b r - y) + Td s/(1 + Tf s) (c r - y)] + integral, by backward differences, with times in real seconds.

    `numbers` are what its tags hold. The integral takes up any jump from a change of mode or of settings, and stops at
    the output's limits. The action is a switch that suits the plant, unless the form gives it by the gain's sign.
    """

    def __init__(
        self,
        plant: TransferFunction,
        settings: PracticeController,
        limits: tuple[float, float],
        speed: float,
        scan: float,
    ) -> None:
        pv_span, output_span = settings.pv_span, settings.output_span
        if pv_span or output_span:
            pv_span, output_span = pv_span or _PERCENT, output_span or _PERCENT
        self._target = Target(settings.form, None, pv_span, output_span, None)
        self._target.scan_seconds = scan
        self._limits = limits
        self._scan = scan
        self._sign = plant.control_sign
        form = self._target.form
        self.terms = terms_of(form)
        # As a card gives them. Only their widths matter to the block.
        self.ranges: dict[str, Any] = {}
        if form.scale == "percent" or pv_span:
            self.ranges |= {"pv_low": 0, "pv_high": pv_span or _PERCENT}
        if form.scale not in ("signals", "either") or output_span:
            self.ranges |= {"op_low": 0, "op_high": output_span or _PERCENT}
        self.numbers = self._first_numbers(plant, settings.pid, speed)
        self._pid = self._as_pid(self.numbers)
        self._running: Pid | None = None
        self._integral = self._derivative = self._last_lead = 0.0

    def _counts(self, key: str) -> float:
        return _MILLISECONDS if self.terms[key].unit == "TIME" else 1.0

    def _first_numbers(self, plant: TransferFunction, given: Numbers, speed: float) -> dict[str, float]:
        form = self._target.form
        if len(given) not in (0, 2, 3):
            raise SettingsError("Give the PID block's settings as P,I or as P,I,D.")
        if not given:
            export = self._target.describe(self._target.numbers(_sluggish(plant, speed)))
            given = tuple(float(f"{entry.value:.{_SHOWN_DIGITS}g}") for entry in export.entries[:2])
        first = {"d": 0.0, "filter": form.filter.value or 0.0, "b": 0.0 if form.b_is_complement else 1.0}
        first |= dict(zip("pid", given, strict=False))
        return {key: first[key] * self._counts(key) for key in self.terms}

    def _as_pid(self, numbers: dict[str, float]) -> Pid:
        form = self._target.form
        shown = {key: value / self._counts(key) for key, value in numbers.items()}
        if min(shown.get("filter", 0.0), shown.get("b", 0.0)) < 0 or (shown["p"] < 0 and not form.is_signed):
            raise SettingsError(f"{form.title} takes no negative number there.")
        gain = shown["p"] if form.is_signed else math.copysign(shown["p"], self._sign)
        weight = 1 - shown["b"] if form.b_is_complement else shown.get("b", 1.0)
        return self._target.pid(self._target.typed(gain, shown["i"], shown["d"], shown.get("filter"), weight, 0.0))

    def set(self, key: str, value: float) -> bool:
        """Whether the block takes it."""
        try:
            self._pid = self._as_pid(self.numbers | {key: value})
        except PlantloopError:
            return False
        self.numbers[key] = value
        return True

    def rest(self) -> None:
        """In manual."""
        self._running = None

    def output(self, setpoint: float, measurement: float, last_output: float) -> float:
        pid = self._pid
        lead = pid.c * setpoint - measurement
        proportional = pid.kc * (pid.b * setpoint - measurement)
        if pid is not self._running:
            self._running = pid
            self._derivative, self._last_lead = 0.0, lead
            self._integral = last_output - proportional
        self._derivative = (pid.tf * self._derivative + pid.kc * pid.td * (lead - self._last_lead)) / (
            pid.tf + self._scan
        )
        self._last_lead = lead
        growth = pid.kc * self._scan / pid.ti * (setpoint - measurement) if pid.ti else 0.0
        low, high = self._limits
        demand = proportional + self._derivative + self._integral
        self._integral += min(max(growth, min(low - demand, 0.0)), max(high - demand, 0.0))
        return min(max(proportional + self._derivative + self._integral, low), high)


def _sluggish(plant: TransferFunction, speed: float) -> Pid:
    if not plant.gain or not plant.corner_frequencies().size:
        return Pid(_SHARE_OF_ULTIMATE_GAIN / (plant.gain or 1.0), 1.0)
    frequency = critical_frequency(plant)
    size = math.exp(plant.log_response(np.array([frequency]))[0].real)
    return Pid(
        plant.control_sign * _SHARE_OF_ULTIMATE_GAIN / size, _PERIODS_PER_REPEAT * 2 * math.pi / frequency / speed
    )
