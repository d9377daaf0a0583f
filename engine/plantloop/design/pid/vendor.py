"""PID settings to and from a vendor's own terms.

A `Pid` becomes the `Numbers` that a control system shows, those are brought within its ranges and onto its steps, and
the `Export` then holds the PID that they really make.
"""

import copy
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from plantloop.blocks.pid import FILTER_RATIO, Pid
from plantloop.core.errors import SettingsError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import SECONDS_IN, per, show
from plantloop.design.pid.aim import Ranges
from plantloop.design.pid.vendor_export import STATUS, Export, Numbers, entries_of, options_of, switches_of
from plantloop.design.pid.vendor_table import Parameter, form_named
from plantloop.models.model import Model

_SECONDS_IN = {"ms": 1e-3, "s": 1.0, "1/s": 1.0, "TIME": 1.0, "min": 60.0, "1/min": 60.0, "repeats/min": 60.0}
# Numbers that differ by less than this share are the same but for the arithmetic.
_SAME = 1e-6
# A double root can come out this far on the complex side, as a share of its square.
_DOUBLE_ROOT = 1e-9
# A filter whose ratio to Td is within this share of the fixed one is that filter, to the digits that are shown.
_SAME_RATIO = 1e-4
# Rounding by less than this share cannot be seen in a response, so it needs no words.
_NOTICEABLE = 0.01
# The standard form has no integral-only controller. This Ti, in seconds, leaves no proportional action to speak of.
_INTEGRAL_ONLY_TI = 1e-6


class _Native(NamedTuple):
    """In the form's own structure and scale, with times in seconds. `b` weighs the set point in that structure."""

    gain: float
    ti: float | None
    td: float
    tf: float
    b: float
    c: float


class Weights(NamedTuple):
    """The shares of a set-point change that the gain and the derivative act on."""

    b: float
    c: float


class SeriesTerms(NamedTuple):
    gain: float
    ti: float | None
    td: float


def to_series(pid: Pid, with_filter: bool = True) -> SeriesTerms | None:
    """K', Ti' and Td' of K' (1 + 1/(Ti' s)) (1 + Td' s)/(1 + Tf s), or None if the PID's zeros are complex.

    The times are the larger and the smaller root of x² - (Ti + Tf) x + Ti (Td + Tf).
    """
    lag = pid.tf if with_filter and pid.td else 0.0
    if not (pid.ti and pid.td):
        return SeriesTerms(pid.kc, pid.ti, pid.td + lag)
    half = (pid.ti + lag) / 2
    if (discriminant := half**2 - pid.ti * (pid.td + lag)) < -_DOUBLE_ROOT * half**2:
        return None
    integral = half + math.sqrt(max(discriminant, 0.0))
    return SeriesTerms(pid.kc * integral / pid.ti, integral, pid.ti * (pid.td + lag) / integral)


class Target:
    """A control system in one loop. Spans are in the signals' units, and the scan time in the model's unit of time."""

    def __init__(
        self, name: str, model: Model | None, pv_span: float | None, output_span: float | None, scan_time: float | None
    ) -> None:
        self.name = name
        self.form = form_named(name)
        self.warnings: list[str] = []
        self.assumed_spans: list[str] = []
        self.kept_weights: Weights | None = None
        self._kept_filter: float | None = None
        self._seconds = SECONDS_IN[model.time_unit] if model else 1.0
        pv_unit, output_unit = (model.outputs[0].unit, model.inputs[0].unit) if model else ("", "")
        self.scan_time = scan_time or (self.form.scan_time and self.form.scan_time / self._seconds)
        self.scan_seconds = (self.scan_time or 0.0) * self._seconds
        if self.form.scan_time and not scan_time:
            self.warnings.append(
                note("scan-time-assumed", f"{self.form.title} is taken to run every {show(self.form.scan_time, 's')}.")
            )
        self._cycle = self._cycle_setting(self.form.cycle) if self.form.cycle else None
        # The span that the gain is scaled by, and what the OP is counted in if only that is scaled.
        self.pv_span: float | None = None
        self.op_counts = ""
        kind = self.form.scale
        if kind == "signals" or (kind == "either" and not (pv_span or output_span)):
            self.gain_scale = 1.0
            self.gain_unit = per(output_unit, pv_unit)
            self._scaling = "The gain is in the signals' own units."
            return
        output_span = self._span(output_span, output_unit, "OP")
        spans = f"an OP span of {show(output_span, output_unit)}"
        if kind in ("percent", "either"):
            pv_span = self.pv_span = self._span(pv_span, pv_unit, "PV")
            self.gain_scale = pv_span / output_span
            self.gain_unit = "%/%"
            self._scaling = f"For a PV span of {show(pv_span, pv_unit)} and {spans}."
        else:
            full, counts = (255.0, "counts") if kind == "byte" else (100.0, "%")
            self.op_counts = counts
            self.gain_scale = full / output_span
            self.gain_unit = per(counts, pv_unit or "unit of PV")
            self._scaling = f"For {spans}, which is 0 to {full:g} in the controller."

    def _span(self, given: float | None, unit: str, signal: str) -> float:
        if not given and unit not in ("", "%"):
            raise SettingsError(
                f"{self.form.title} scales its gain by the {signal} span, so give the width of that range, in {unit}."
            )
        if not (given or unit):
            self.assumed_spans.append(signal)
            self.warnings.append(
                warning(
                    "span-assumed",
                    f"No {signal} span is given, so that signal was taken to be in percent of its span."
                    " Give the span, which is 100 for a signal in percent.",
                )
            )
        return given or 100.0

    def _cycle_setting(self, cycle: Parameter) -> float | None:
        """It is never guessed or rounded: a block that is told a wrong period has wrong I and D."""
        if not self.scan_seconds:
            text = (
                f"{cycle.name} must be the time between two runs of the controller, or it will not act as shown. "
                f"Give that as the scan time, and {cycle.name} is listed with the settings."
            )
            self.warnings.append(warning("scan-time-needed", text))
            return None
        value = self.scan_seconds / _SECONDS_IN[cycle.unit]
        for typed in cycle.neighbours(cycle.within(value, 0.0), None, 0.0):
            if math.isclose(typed, value, rel_tol=_SAME):
                return typed
        steps = f", in steps of {cycle.show(cycle.resolution)}" if cycle.resolution else ""
        raise SettingsError(
            f"{self.form.title} cannot run every {show(self.scan_seconds, 's')}: {cycle.name} takes "
            f"{cycle.range_in_words(0.0)}{steps}. Correct the scan time."
        )

    def keeping(self, b: float, c: float, filter: float | None) -> "Target":
        """The same control system with its weights left at these, and its filter too if one is given."""
        target = copy.copy(self)
        target.kept_weights = self._weights(b, c)
        if filter is not None:
            target._kept_filter = self.form.filter.within(filter, self.scan_seconds)
        return target

    def _weights(self, b: float, c: float) -> Weights:
        """The nearest that can be set."""
        if self.kept_weights:
            return self.kept_weights
        if self.form.b:
            return Weights(min(b, 1.0), min(c, 1.0) if self.form.c else 0.0)
        option = min(self.form.options, key=lambda option: abs(option.b - b) + abs(option.c - c))
        return Weights(option.b, option.c)

    def _filter_setting(self, td: float, tf: float) -> float | None:
        """What to type for a filter time of `tf`. None where there is nothing to type."""
        if not (self.form.filter.name and td):
            return None
        if self._kept_filter is not None:
            return self._kept_filter
        return {"time": tf, "ratio": tf / td, "divisor": td / tf if tf else math.inf}[self.form.filter.kind]

    def _filter_time(self, value: float | None, gain: float, td: float) -> float:
        """From the filter's setting, or its default."""
        kind = self.form.filter.kind
        if kind == "none":
            return 0.0
        if value is None:
            value = self.form.filter.value
        if value is None:
            return td / FILTER_RATIO
        if kind == "divisor":
            return td / value if value else 0.0
        return value * {"time": 1.0, "ratio": td, "scans": self.scan_seconds, "kd": abs(gain) * td}[kind]

    def _engine(self, native: _Native) -> Pid:
        gain, ti, td, tf, b, c = native
        if not td:
            tf = c = 0.0
        elif self.form.structure == "series":
            if tf > min(td, ti or td):
                raise SettingsError("The derivative's filter is longer than the derivative time or the integral time.")
            share = (ti + td - tf) / ti if ti else 1.0
            gain = gain * share
            ti = ti and ti * share
            td = max(td / share - tf, 0.0)
            b = b / share
        seconds = self._seconds
        return Pid(gain / self.gain_scale, ti and ti / seconds, td / seconds, tf / seconds if td else 0.0, b=b, c=c)

    def built(self, pid: Pid) -> Pid:
        """What this control system runs if it is given the PID's gain and times, unconverted."""
        gain = pid.kc * self.gain_scale
        ti = pid.ti and pid.ti * self._seconds
        td = pid.td * self._seconds
        setting = self._filter_setting(td, pid.tf * self._seconds)
        if setting is not None:
            setting = self.form.filter.within(setting, self.scan_seconds)
        tf = self._filter_time(setting, gain, td)
        if self.form.structure == "series":
            tf = min(tf, td, ti or td)
        return self._engine(_Native(gain, ti, td, tf, *self._weights(pid.b, pid.c)))

    @property
    def ranges(self) -> Ranges:
        """Of the gain and times that `built` takes.

        Limits on a parallel form's Ki and Kd are not limits on Ti and Td alone, so only `exports` applies those.
        """
        form = self.form

        def times(parameter: Parameter) -> tuple[float, float]:
            if form.structure == "parallel":
                return 0.0, math.inf
            low, high = parameter.limits(self.scan_seconds)
            if parameter.unit == "repeats/min":
                low, high = 1 / high, 1 / low if low else math.inf
            size = _SECONDS_IN[parameter.unit] / self._seconds
            return low * size, high * size

        low, high = form.p.limits(self.scan_seconds)
        if form.p.unit == "band":
            low, high = 100 / high, 100 / low if low else math.inf
        return Ranges((low / self.gain_scale, high / self.gain_scale), times(form.i), times(form.d))

    def _as_series(self, pid: Pid) -> Pid:
        exact = to_series(pid)
        fixed_ratio = self._kept_filter if self.form.filter.name else self.form.filter.value
        if exact and pid.td and fixed_ratio and not math.isclose(pid.tf / exact.td, fixed_ratio, rel_tol=_SAME_RATIO):
            exact = None
        if (found := exact or to_series(pid, with_filter=False)) is None:
            raise SettingsError(
                f"{self.form.title} is a series form, which needs Ti to be at least 4 Td, and here it is "
                f"{(pid.ti or 0) / pid.td:.3g} Td. Tune in that form, with the rule 'robust', or use a PI."
            )
        gain, ti, td = found
        return Pid(gain, ti, td, pid.tf, b=pid.b * pid.kc / gain, c=pid.c)

    def numbers(self, pid: Pid) -> Numbers:
        """The exact conversion, whatever the ranges and steps, with the nearest weights that can be set."""
        form = self.form
        if not (form.is_signed or pid.kc > 0 or form.direct):
            raise SettingsError(f"{form.title} can only heat: its OP must raise the PV, and here it lowers it.")
        if form.structure == "series":
            pid = self._as_series(pid)
        gain = abs(pid.kc) * self.gain_scale
        td = pid.td * self._seconds
        i = pid.ti and pid.ti * self._seconds / _SECONDS_IN[form.i.unit]
        d = td / _SECONDS_IN[form.d.unit]
        if form.structure == "parallel":
            i = gain / i if i else 0.0
            d = gain * d
        elif i and form.i.unit == "repeats/min":
            i = 1 / i
        b, c = self._weights(pid.b, pid.c)
        return Numbers(
            p=100 / gain if form.p.unit == "band" else gain,
            i=0.0 if i is None and form.zero_is_off else i,
            d=d,
            filter=self._filter_setting(td, pid.tf * self._seconds),
            b=b,
            c=c,
            cycle=self._cycle,
            is_reverse=pid.kc > 0,
        )

    def typed(self, p: float, i: float | None, d: float, filter: float | None, b: float, c: float) -> Numbers:
        """From what the control system shows. The sign of `p`, even of a zero, gives the action."""
        form = self.form
        if form.structure == "parallel":
            i = i or 0.0
            if not (p or i):
                raise SettingsError(f"{form.p.name} and {form.i.name} must not both be zero.")
        elif not p:
            raise SettingsError(f"{form.p.name} must not be zero.")
        elif min(i or 0, d) < 0:
            raise SettingsError(f"{form.i.name} and {form.d.name} must not be negative.")
        elif form.zero_is_off:
            i = i or 0.0
        elif i == 0:
            raise SettingsError(
                f"{form.i.name} is 0, which switches the integral off in some controllers and leaves nothing else in "
                "others. Leave it empty if there is no integral action."
            )
        if filter is not None and not form.filter.name:
            raise SettingsError(f"{form.title} has no setting for the derivative's filter. Leave it empty.")
        b, c = self._weights(b, c)
        numbers = Numbers(
            p=abs(p), i=i and abs(i), d=abs(d), b=b, c=c, cycle=self._cycle, is_reverse=math.copysign(1, p) > 0
        )
        if filter is None and form.filter.name:
            filter = form.filter.value
            if filter is None:
                td = self._native(numbers).td
                filter = self._filter_setting(td, td / FILTER_RATIO)
        return numbers.replace(filter=filter)

    def _native(self, numbers: Numbers) -> _Native:
        form = self.form
        i = numbers.i
        gain = 100 / numbers.p if form.p.unit == "band" else numbers.p
        ti = None
        td = numbers.d * _SECONDS_IN[form.d.unit]
        if form.structure == "parallel":
            per_second = (i or 0.0) / _SECONDS_IN[form.i.unit]
            gain = gain or per_second * _INTEGRAL_ONLY_TI
            ti = gain / per_second if i else None
            td = td / gain
        elif i:
            ti = _SECONDS_IN[form.i.unit] * (1 / i if form.i.unit == "repeats/min" else i)
        tf = self._filter_time(numbers.filter, gain, td)
        return _Native(gain if numbers.is_reverse else -gain, ti, td, tf, numbers.b, numbers.c)

    def pid(self, numbers: Numbers) -> Pid:
        """What this control system runs when it shows these numbers."""
        return self._engine(self._native(numbers))

    def past_range(self, numbers: Numbers) -> dict[str, float]:
        """The terms that are outside their ranges, each with the nearest value within."""
        found = {}
        for key, value in numbers.terms.items():
            nearest = self.form.terms[key].within(value, self.scan_seconds)
            if not math.isclose(nearest, value, rel_tol=_SAME):
                found[key] = nearest
        return found

    def runs_as_it_is(self, pid: Pid, with_weights: bool = False) -> bool:
        """Whether this form can hold the very same feedback, its ranges and steps aside."""
        try:
            running = self.pid(self.numbers(pid))
        except SettingsError:
            return False
        names = ("kc", "ti", "td", "tf", "b", "c") if with_weights else ("kc", "ti", "td", "tf")
        return all(math.isclose(getattr(running, name) or 0, getattr(pid, name) or 0, rel_tol=_SAME) for name in names)

    def export(self, pid: Pid, digits: int | None = None) -> Export:
        """The nearest numbers that can be typed. They have at most so many `digits`, if that is given."""
        return next(self.exports(pid, digits))

    def exports(self, pid: Pid, digits: int | None = None) -> Iterator[Export]:
        """Every way to round the PID's numbers up or down to ones that can be typed, the nearest first."""
        exact = self.numbers(pid)
        terms = self.form.terms
        notices = self._about_weights(pid)
        limited = exact.replace(**self.past_range(exact))
        for key, nearest in self.past_range(exact).items():
            term = terms[key]
            text = (
                f"{term.name} would be {term.show(exact.terms[key])}, past its range of "
                f"{term.range_in_words(self.scan_seconds)}, and was set to {term.show(nearest)}. The robust optimum, "
                "tuned for this control system, suits the other settings to such a limit."
            )
            notices.append(warning("setting-past-range", text))
        self.pid(limited)  # Raises if no rounding could run either.
        for numbers in self._roundings(limited, digits):
            rounded = [
                note("setting-rounded", _rounding_in_words(terms[key], limited.terms[key], value))
                for key, value in numbers.terms.items()
                if not math.isclose(value, limited.terms[key], rel_tol=_NOTICEABLE)
            ]
            try:
                export = self.describe(numbers, [*notices, *rounded])
            except SettingsError:
                # A series form's filter was rounded up past its derivative time.
                continue
            yield export

    def _roundings(self, numbers: Numbers, digits: int | None) -> list[Numbers]:
        exact = numbers.terms
        if self._kept_filter is not None:
            exact.pop("filter", None)
        if digits and not self.kept_weights:
            numbers = numbers.replace(b=round(numbers.b, digits - 1))
        choices = (self.form.terms[key].neighbours(value, digits, self.scan_seconds) for key, value in exact.items())

        def distance(values: tuple[float, ...]) -> float:
            pairs = zip(values, exact.values(), strict=True)
            return sum(abs(math.log(new / old)) for new, old in pairs if new != old)

        nearest_first = sorted(itertools.product(*choices), key=distance)
        return [numbers.replace(**dict(zip(exact, values, strict=True))) for values in nearest_first]

    def _about_weights(self, pid: Pid) -> list[str]:
        wanted = self._as_series(pid) if self.form.structure == "series" else pid
        b, c = self._weights(wanted.b, wanted.c)
        if self.kept_weights or (abs(b - min(wanted.b, 1.0)) < _SAME and (c == pid.c or not pid.td)):
            return []
        weights = f"b = {pid.b:.2g} and c = {pid.c:g}" if pid.td else f"b = {pid.b:.2g}"
        text = f"{self.form.title} cannot take {weights}, so set-point steps are shown as it would make them."
        return [note("weights-not-taken", text)]

    def describe(self, numbers: Numbers, notices: list[str] | None = None) -> Export:
        """These very numbers, under the form's names."""
        form = self.form
        notices = [*(notices or ()), *self.warnings]
        if form.status != "confirmed":
            # A note, since nothing in the project can clear it.
            text = f"The form of {form.title} is {STATUS[form.status].lower()}. Check it against its manual."
            notices.append(note("form-unconfirmed", text))
        if numbers.is_reverse:
            action = "More OP raises the PV, so the OP must fall as the PV rises"
            switch = form.reverse or "a positive gain"
        else:
            action = "More OP lowers the PV, so the OP must rise as the PV rises"
            switch = form.direct or "a negative gain"
        return Export(
            form=self.name,
            title=form.title,
            status=form.status,
            gap=form.gap,
            equation=form.equation,
            entries=entries_of(form, numbers, self.gain_unit),
            switches=switches_of(form, numbers),
            remark=form.remark,
            options=options_of(form, numbers),
            action=f"{action}: {switch}.",
            scaling=self._scaling,
            numbers=numbers,
            pid=self.pid(numbers),
            warnings=tuple(notices),
        )


def _rounding_in_words(term: Parameter, exact: float, typed: float) -> str:
    return f"{term.name} goes in steps of {term.show(term.resolution)}, so {exact:.3g} became {term.show(typed)}."
