"""The method that tunes a PI or PID controller on a model."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from plantloop.analysis.comparison import Contender
from plantloop.analysis.margins import critical_frequency, margins, open_loop
from plantloop.analysis.model_error import Errors, corners
from plantloop.controllers.pid import Pid
from plantloop.core import progress
from plantloop.core.errors import ModelError, PlantloopError, SettingsError
from plantloop.core.settings import Settings, Slider, setting
from plantloop.design.aim import Aim, Criterion, Event
from plantloop.design.one_loop import OneLoop, controller_setting, path_setting, scan_time_setting
from plantloop.design.pid_design import PidDesign, RankedRule
from plantloop.design.robust import MOST_OVERSHOOT
from plantloop.design.rules import RULES, Rule, by_rule, with_realistic_delay
from plantloop.design.vendor import Export, Target
from plantloop.design.vendor_table import form_setting, span_setting
from plantloop.identify.model_fit import ModelFit
from plantloop.identify.process.result import ProcessFit
from plantloop.models.linear import Model
from plantloop.models.result import ModelResult
from plantloop.models.transfer_function import TransferFunction

_OPTIMUM = {"rule": ("robust",)}


class TuningSettings(Settings):
    controller: Literal["pi", "pid"] = controller_setting()
    rule: Rule = setting("robust", "Rule", "The robust optimum has the least error within the limit.", choices=RULES)
    max_sensitivity: float = setting(
        1.6,
        "Peak sensitivity limit",
        "For the robust optimum: 1.2 is calm, 2 is aggressive.",
        slider=Slider(tuple(round(1.2 + 0.05 * notch, 2) for notch in range(17)), "Calm", "Aggressive"),
        needs={"rule": "robust"},
        ge=1.02,
        le=20,
    )
    closed_loop_time: float | None = setting(
        None,
        "Closed-loop time constant λ",
        "Longer is calmer.",
        unit="time",
        blank="By the rule",
        needs={"rule": ("lambda", "imc")},
        gt=0,
    )
    form: str | None = form_setting("The settings come out in its terms, and are judged with its own structure.")
    pv_span: float | None = span_setting("output")
    output_span: float | None = span_setting("input")
    rank: bool = setting(False, "Rank all the rules", "Adds a table of every rule's settings, error and margins.")
    scan_time: float | None = scan_time_setting()
    criterion: Criterion = setting(
        "iae",
        "Least",
        "ISE weighs large errors most, and ITAE late ones.",
        choices={"iae": "IAE", "ise": "ISE", "itae": "ITAE"},
        advanced=True,
    )
    event: Event = setting(
        "load",
        "After",
        "Most loops are there to reject loads.",
        choices={"load": "A load step", "setpoint": "A set-point step"},
        advanced=True,
    )
    max_noise_gain: float | None = setting(
        None,
        "Noise gain limit",
        "How far fast noise may move the output, per unit of noise. The derivative is filtered more to meet it.",
        unit="gain",
        blank="None",
        advanced=True,
        needs=_OPTIMUM,
        gt=0,
    )
    model_error: float = setting(
        0.0,
        "Model error (%)",
        "The limit must hold with gain, lags and dead time each off by this much.",
        advanced=True,
        ge=0,
        lt=90,
    )
    derivative_on: Literal["measurement", "error"] = setting(
        "measurement",
        "Derivative acts on",
        "On the error, it kicks the output at each set-point step.",
        choices={"measurement": "The measurement", "error": "The error"},
        advanced=True,
    )
    output: int | None = path_setting("output")
    input: int | None = path_setting("input")


def tune_pid(
    model: Model,
    settings: TuningSettings,
    today: Contender | None = None,
    others: Sequence[Model] = (),
    fit: ModelResult | None = None,
) -> PidDesign:
    """Settings by the chosen rule, judged on the full model and compared with today's.

    The robust optimum also holds its limits on the `others`, and across the 95 % intervals of the `fit`.
    """
    progress.report(0.0, "Searching for settings")
    loop = OneLoop.of(model, settings.output, settings.input, settings.scan_time, "Tuning")
    target = (
        Target(settings.form, loop.model, settings.pv_span, settings.output_span, settings.scan_time)
        if settings.form
        else None
    )
    aim = Aim(
        settings.controller == "pid",
        settings.max_sensitivity,
        loop.scan_time(target),
        settings.criterion,
        settings.event,
        settings.max_noise_gain,
        float(settings.derivative_on == "error"),
        settings.closed_loop_time,
    )
    rule, warnings = settings.rule, loop.warnings
    warnings += [f"'{title}' has no effect here." for title in settings.idle() if not title.startswith("Peak")]
    variants = _variants(loop, settings, others, fit, aim)
    pid, export = _tuned(rule, loop, aim, variants, target, warnings)
    method = f"{settings.controller.upper()} by {RULES[rule]}"
    if rule == "robust":
        error = "load error" if (aim.criterion, aim.event) == ("iae", "load") else _score_title(aim)
        method = f"{settings.controller.upper()} with the least {error} for Ms ≤ {settings.max_sensitivity:g}"
    label = "New settings" if rule == "robust" else f"{RULES[rule]} settings"
    design = PidDesign.judged(loop, Contender(label, pid, aim.scan_time), today, method, warnings)
    worst = max((margins(open_loop(other, pid, aim.scan_time)).ms or math.inf for other in variants), default=None)
    return design.replace(
        export=export,
        todays_export=target.export(today.pid) if target and today and target.runs_as_it_is(today.pid) else None,
        worst_ms=worst and max(worst, design.margins.ms or math.inf),
        ranking=_ranking(loop, aim, variants, target) if settings.rank else (),
        ranked_by=_score_title(aim),
        warnings=tuple(dict.fromkeys([*design.warnings, *_advice(design, settings, worst)])),
    )


def _score_title(aim: Aim) -> str:
    return f"{'load' if aim.event == 'load' else 'set-point'} {aim.criterion.upper()}"


def _tuned(
    rule: Rule, loop: OneLoop, aim: Aim, variants: list[TransferFunction], target: Target | None, warnings: list[str]
) -> tuple[Pid, Export | None]:
    """With a target, the PID is what that would run. The optimum is then sought within its structure and filter."""
    plant = with_realistic_delay(
        loop.plant, loop.model, aim, warnings, rule not in ("ziegler-nichols", "tyreus-luyben")
    )
    least_delay = plant.dead_time * (plant.dead_time > loop.plant.dead_time)
    variants = [
        other.replace(dead_time=max(other.dead_time, least_delay * (not other.sample_time))) for other in variants
    ]
    remarks: list[str] = []
    pid = by_rule(rule, plant, aim, remarks, variants)
    if rule != "robust" and pid.td:
        pid = pid.replace(c=aim.derivative_weight)
    if target and rule == "robust" and not target.runs_as_it_is(pid, with_weights=aim.event == "setpoint"):
        is_series = target.form.structure == "series"
        remarks = [
            "The best PID has no match in this series form, so the best within that form was sought."
        ] * is_series
        pid = by_rule(rule, plant, aim._replace(built=target.built, is_series=is_series), remarks, variants)
    warnings += remarks
    if not target:
        return pid, None
    export = target.export(pid)
    warnings += export.warnings
    return export.pid, export


def _variants(
    loop: OneLoop, settings: TuningSettings, others: Sequence[Model], fit: ModelResult | None, aim: Aim
) -> list[TransferFunction]:
    """The other plants that the settings must suit."""
    plants = []
    for other in others:
        path = (settings.output, settings.input) if other.shape != (1, 1) else (None, None)
        if other.time_unit != loop.model.time_unit or (other.period and not aim.scan_time):
            raise ModelError("Models that are tuned on together need one unit of time, and if discrete a scan time.")
        plants.append(OneLoop.of(other, *path, aim.scan_time, "Tuning").plant)
    errors = Errors(*(max(settings.model_error / 100, own) for own in _errors_of(fit, loop)))
    if fit:
        loop.warnings.append(
            "The fit's 95 % intervals were taken as errors of {:.2g} % in gain, {:.2g} % in lag and {:.2g} % in dead "
            "time.".format(*(100 * error for error in errors))
        )
    return plants + (corners(loop.plant, errors) if any(errors) else [])


def _errors_of(fit: ModelResult | None, loop: OneLoop) -> Errors:
    """A model with no parameters in common terms gives its bands on gain and phase where the loop crosses over."""
    if fit is None:
        return Errors(0.0, 0.0, 0.0)
    if isinstance(fit, ProcessFit):

        def share(*names: str) -> float:
            known = (name for name in names if fit.parameters.get(name))
            return max(
                (np.abs(np.divide(fit.intervals[name], fit.parameters[name]) - 1).max() for name in known), default=0.0
            )

        errors = Errors(share("gain"), share("time_constant", "natural_frequency"), share("dead_time"))
    elif isinstance(fit, ModelFit):
        frequency, own, path = critical_frequency(loop.plant) / 2, fit.responses, loop.path or (0, 0)
        decibels, degrees = (
            np.interp(frequency, own.frequencies, band.width[path]) for band in (own.decibels, own.degrees)
        )
        delay = math.radians(degrees) / frequency / (loop.plant.dead_time or math.inf)
        errors = Errors(10 ** (min(decibels, 60) / 20) - 1, math.radians(degrees) * (not delay), delay)
    else:
        raise SettingsError("Only a fitted model has intervals. For another, give the model error in percent.")
    if not max(errors.gain, errors.lag) < 0.9 or not math.isfinite(errors.dead_time):
        raise ModelError("The fit is too uncertain to tune across its intervals. Test the plant for longer.")
    return errors


def _ranking(
    loop: OneLoop, aim: Aim, variants: list[TransferFunction], target: Target | None
) -> tuple[RankedRule, ...]:
    """Those within the limit first, and then by the criterion. Each is run until it has settled."""
    found = []
    for number, (rule, title) in enumerate(RULES.items()):
        progress.report(number / len(RULES), f"Ranking: {title}")
        try:
            pid = _tuned(rule, loop, aim, variants, target, [])[0]
            design = PidDesign.judged(loop, Contender(title, pid, aim.scan_time), None, "", [])
        except PlantloopError as error:
            found.append(RankedRule(rule=rule, title=title, remark=str(error).split(". ")[0].rstrip(".")))
            continue
        run, comparison = design.comparison.runs[0], design.comparison
        judged, size = (
            (run.load_performance, abs(comparison.load_step))
            if aim.event == "load"
            else (run.setpoint_performance, 1.0)
        )
        peaks = [design.margins.ms, *(margins(open_loop(other, pid, aim.scan_time)).ms for other in variants)]
        peak = None if None in peaks else max(filter(None, peaks))
        found.append(
            RankedRule(
                rule=rule,
                title=title,
                pid=pid,
                ms=peak,
                score=judged and getattr(judged, aim.criterion) / size ** (2 if aim.criterion == "ise" else 1),
                overshoot=run.setpoint_performance and run.setpoint_performance.overshoot,
                is_within_limit=bool(peak and peak <= 1.01 * aim.max_sensitivity),
            )
        )
    return tuple(sorted(found, key=lambda own: (not own.is_within_limit, not own.ms, own.score or math.inf)))


def _advice(design: PidDesign, settings: TuningSettings, worst: float | None) -> list[str]:
    advice, is_optimum = [], settings.rule == "robust"
    if (design.margins.ms or 0) > 1.1 * settings.max_sensitivity and not is_optimum:
        advice.append(f"The peak sensitivity is {design.margins.ms:.3g}: this rule takes no notice of the limit.")
    if worst and worst > 1.1 * settings.max_sensitivity and not is_optimum:
        state = "is unstable" if math.isinf(worst) else f"has a peak sensitivity of {worst:.3g}"
        advice.append(f"On the worst of the other models the loop {state}. Only the robust optimum allows for them.")
    if is_optimum and (overshoot := design.figures().get("overshoot", 0.0)) > 2 * MOST_OVERSHOOT:
        is_least = settings.event == "load" and not settings.form
        advice.append(
            f"Set-point steps overshoot by {overshoot:.0f} %{' at best' * is_least}. "
            "Ramp the set point, or tune more calmly."
        )
    return advice
