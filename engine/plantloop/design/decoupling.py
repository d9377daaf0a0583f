"""The method that designs all the loops of a square plant together, and judges them on the full model."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from plantloop.analysis.interaction import (
    Elements,
    is_sound,
    largest_relative_gain,
    ranked_pairings,
    residence_time,
    slow_gains,
)
from plantloop.analysis.interaction_study import LARGE_RELATIVE_GAIN, square_elements
from plantloop.analysis.nyquist import FeedbackLoop
from plantloop.analysis.robustness import SLIM_DISK, Robustness, robustness
from plantloop.analysis.trial import Entrant, run_trial
from plantloop.analysis.trial_settings import TrialSettings
from plantloop.controllers.pid import Pid
from plantloop.controllers.scheme import Controller, Link, Loop, Scheme
from plantloop.core import progress
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.settings import Numbers, Settings, setting
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Floats
from plantloop.design.aim import Aim
from plantloop.design.decouplers import DECOUPLERS, Decoupler, Paired
from plantloop.design.decoupling_design import METHODS, Candidate, DecouplingDesign
from plantloop.design.low_order import process_elements
from plantloop.design.rules import RULES, Rule, by_rule, with_realistic_delay
from plantloop.models.linear import Model
from plantloop.simulation.plant import Plant
from plantloop.simulation.runner import Runner

_DETUNING_STEP, _MOST_DETUNING = 1.5, 3000.0
# A scheme, the factors by which its loops were detuned, and the verdict on it.
_Detuned = tuple[Scheme, Floats, Robustness]


class DecouplingSettings(Settings):
    method: Literal["best", "none", "static", "simplified", "inverted", "normalised"] = setting(
        "best", "Decoupler", "The best is the robust one with the least error after set-point steps.", choices=METHODS
    )
    controller: Literal["pi", "pid"] = setting(
        "pi", "Controllers", "Of every loop.", choices={"pi": "PI", "pid": "PID"}
    )
    rule: Rule = setting("simc", "Rule", "Each loop is first tuned by it on the process that it sees.", choices=RULES)
    detuning: Literal["usual", "as-needed", "none"] = setting(
        "usual",
        "Detuning",
        "Slows the loops until the whole is within the limits. Normalised decoupling is published without it.",
        choices={"usual": "As the method has it", "as-needed": "As the limits need", "none": "None"},
    )
    max_sensitivity: float = setting(
        1.8, "Peak sensitivity limit", "For each loop with the others closed: 1.3 is calm, 2 is brisk.", ge=1.05, le=20
    )
    min_disk_margin: float = setting(
        0.3, "Least disk margin", "0.3 bears gain errors of 35 % in all loops at once.", advanced=True, ge=0, le=1.5
    )
    pairing: Numbers = setting(
        (), "Pairing", "Each output's input, counted from 1.", editor="numbers", blank="The best", advanced=True
    )
    setpoint_steps: Numbers = setting(
        (),
        "Set-point steps",
        "A typical step for each output, which weighs their errors against each other.",
        editor="numbers",
        blank="1",
        advanced=True,
    )
    gains: Numbers = setting(
        (), "Gains Kc", "To judge your own PI settings.", editor="numbers", blank="By the rule", advanced=True
    )
    integral_times: Numbers = setting(
        (), "Integral times", "With the gains.", unit="time", editor="numbers", blank="By the rule", advanced=True
    )
    scan_time: float | None = setting(
        None, "Scan time", "How often the controllers run.", unit="time", blank="Continuous", advanced=True, gt=0
    )


class _Design(NamedTuple):
    method: str
    pairing: tuple[int, ...]
    decoupler: Decoupler
    scheme: Scheme
    factors: Floats
    verdict: Robustness
    warnings: list[str]


def design_decoupler(model: Model, settings: DecouplingSettings) -> DecouplingDesign:
    warnings: list[str] = []
    full = square_elements(model, "Decoupling", warnings)
    steps = TrialSettings(setpoint_steps=settings.setpoint_steps).each("setpoint_steps", len(full), 1.0)
    if not steps.all():
        raise SettingsError("Set-point steps must not be 0, since each loop is judged on its own step.")
    elements, plant = process_elements(model, warnings), Plant.of(model, settings.scan_time, warnings)
    pairings, candidates = _pairings(full, settings, warnings), []
    designs: list[tuple[Candidate, _Design]] = []
    plans: list[tuple[str, tuple[int, ...]]] = [(settings.method, pairings[0])]
    if settings.method == "best":
        if settings.gains:
            raise SettingsError("Your own gains belong to one decoupler. Choose its method.")
        plans = [(method, pairings[0]) for method in DECOUPLERS] + [("inverted", other) for other in pairings[1:]]
    with one_blas_thread():
        for number, (method, pairing) in enumerate(plans):
            is_exact = any(
                own.is_within_limits and made.method == "inverted" and not made.decoupler.changes
                for own, made in designs
            )
            if pairing != pairings[0] and is_exact:
                continue
            progress.report(number / (len(plans) + 1), f"Designing: {METHODS[method].lower()}")
            try:
                design = _design(model, plant, elements, method, pairing, settings)
            except ModelError as error:
                if len(plans) == 1:
                    raise
                candidates.append(Candidate(method=method, pairing=_from_one(pairing), remark=str(error)))
                continue
            designs.append((_candidate(design, plant, steps, settings), design))
    if not designs:
        raise ModelError(f"No design was found for this plant. {candidates[0].remark}")
    designs.sort(key=lambda pair: pair[0].rank)
    chosen, design = designs[0]
    label = METHODS[design.method] + " decoupling" * (design.method != "none")
    label += f", {RULES[settings.rule]}" * (settings.rule != "simc" or settings.detuning == "none")
    controller = Controller(label, design.scheme, settings.scan_time)
    trial = run_trial(model, [controller], TrialSettings(setpoint_steps=tuple(steps), load_steps=0))
    run, order = trial.runs[0], np.argsort(design.pairing)
    iae = _step_errors(design.scheme, plant, steps, run.time) if run.totals else None
    warnings += design.warnings + _advice(design, chosen, plant, settings)
    chosen = chosen.replace(
        ms=run.robustness.ms, disk_margin=run.robustness.disk_margin, iae=None if iae is None else iae.sum()
    )
    decoupler = design.decoupler
    return DecouplingDesign(
        method=design.method,
        pairing=_from_one(design.pairing),
        scheme=design.scheme,
        scan_time=settings.scan_time,
        tuning=f"{settings.controller.upper()} by {RULES[settings.rule]}" if not settings.gains else "As entered",
        decoupler=[
            [decoupler.matrix[i][j] for j in (order if decoupler.is_inverted else range(len(order)))] for i in order
        ],
        apparent=decoupler.apparent,
        equivalents=decoupler.equivalents and [[row[j] for j in order] for row in decoupler.equivalents],
        changes=tuple(decoupler.changes),
        detuning=tuple(design.factors),
        is_nearly_singular=largest_relative_gain(full) > LARGE_RELATIVE_GAIN,
        iae=iae,
        candidates=(chosen, *(own for own, _ in designs[1:]), *candidates) * (len(plans) > 1),
        trial=trial,
        warnings=tuple(dict.fromkeys([*trial.warnings, *warnings])),
    )


def _step_errors(scheme: Scheme, plant: Plant, steps: Floats, time: Floats) -> Floats:
    """Each step is made from rest, so that the tail of one is not counted against the next."""
    runner, columns = Runner(plant, scheme, float(time[1])), []
    for step in np.diag(steps):
        runner.start(plant)
        setpoints = np.tile(step, (len(time), 1))
        outputs = runner.run(setpoints, 0 * setpoints).outputs
        columns.append(np.trapezoid(np.abs(outputs - step), dx=time[1], axis=0))
    return np.transpose(columns)


def _from_one(pairing: Sequence[int]) -> tuple[int, ...]:
    return tuple(j + 1 for j in pairing)


def _pairings(elements: Elements, settings: DecouplingSettings, warnings: list[str]) -> list[tuple[int, ...]]:
    """The one to use, and then those that an inverted decoupler, which needs the quick paths paired, may prefer."""
    size = len(elements)
    if not settings.pairing:
        ranked = ranked_pairings(elements)
        if not ranked[0].is_sound:
            warnings.append("Every pairing has a negative relative gain or Niederlinski index: keep all loops closed.")
        return [
            tuple(j - 1 for j in pairing.inputs) for pairing in (ranked[0], *(p for p in ranked[1:2] if p.is_sound))
        ]
    if sorted(settings.pairing) != list(range(1, size + 1)):
        raise SettingsError(f"The pairing must give each output another input, from 1 to {size}.")
    pairing = tuple(int(j) - 1 for j in settings.pairing)
    for i in (i for i, j in enumerate(pairing) if not elements[i][j].gain):
        raise SettingsError(f"The pairing gives output {i + 1} an input that does not act on it.")
    if not is_sound(slow_gains(elements)[:, pairing]):
        warnings.append("This pairing has a negative relative gain or Niederlinski index: keep all its loops closed.")
    return [pairing]


def _design(
    model: Model, plant: Plant, elements: Elements, method: str, pairing: tuple[int, ...], settings: DecouplingSettings
) -> _Design:
    paired = Paired(
        [[row[j] for j in pairing] for row in elements],
        [output.name for output in model.outputs],
        [model.inputs[j].name for j in pairing],
        model.time_unit,
    )
    decoupler, warnings = DECOUPLERS[method](paired), list[str]()
    pids = _entered(settings, len(pairing)) or _tuned(model, paired, decoupler, settings, warnings)
    scheme, factors = _scheme(decoupler, pids, pairing), np.ones(len(pids))
    is_as_published = settings.detuning == "usual" and settings.method == "normalised"
    if settings.gains or settings.detuning == "none" or is_as_published:
        return _Design(method, pairing, decoupler, scheme, factors, _judged(scheme, plant, settings), warnings)
    return _Design(method, pairing, decoupler, *_detuned(scheme, decoupler, plant, settings), warnings)


def _entered(settings: DecouplingSettings, size: int) -> list[Pid]:
    counts = len(settings.gains), len(settings.integral_times)
    if counts not in ((0, 0), (size, size)):
        raise SettingsError(f"Give {size} gains and {size} integral times, one for each output, or none.")
    return [Pid(kc, ti) for kc, ti in zip(settings.gains, settings.integral_times, strict=True)]


def _tuned(
    model: Model, plant: Paired, decoupler: Decoupler, settings: DecouplingSettings, warnings: list[str]
) -> list[Pid]:
    aim = Aim(settings.controller == "pid", settings.max_sensitivity, settings.scan_time, event="setpoint")
    pids = []
    for i, (row, apparent) in enumerate(zip(plant.elements, decoupler.apparent, strict=True)):
        # A fitted process has a dead time even where the plant has none, and that must not set the loop's speed.
        is_mixed = sum(bool(line[i].gain) for line in decoupler.matrix) > 1 and not decoupler.is_inverted
        has_delay = any(path.dead_time for path in row)
        for path in [row[i], *row * (is_mixed and not has_delay)]:
            if path.gain and (least := with_realistic_delay(path, model, aim, [])).dead_time > path.dead_time:
                if least.dead_time > apparent.dead_time:
                    apparent = apparent.replace(dead_time=with_realistic_delay(path, model, aim, warnings).dead_time)
                break
        process = with_realistic_delay(apparent, model, aim, warnings)
        try:
            pids.append(by_rule(settings.rule, process, aim, warnings))
        except ModelError:
            if settings.rule != "simc":
                raise
            warnings.append("SIMC has no rule for one of the loops, which was tuned for the robust optimum instead.")
            pids.append(by_rule("robust", process, aim._replace(event="load"), warnings))
    return pids


def _scheme(decoupler: Decoupler, pids: list[Pid], pairing: tuple[int, ...]) -> Scheme:
    size, is_inverted = len(pids), decoupler.is_inverted
    links = [Link(source="loop", index=i, input=j) for i, j in enumerate(pairing)] * is_inverted
    for i, j in np.ndindex(size, size):
        if (element := decoupler.matrix[i][j]).gain:
            source, index = ("input", pairing[j]) if is_inverted else ("loop", j)
            links.append(Link(source=source, index=index, input=pairing[i], dynamics=element))
    return Scheme(
        outputs=size,
        inputs=size,
        loops=tuple(Loop(pid=pid, output=i, input=pairing[i]) for i, pid in enumerate(pids)),
        links=tuple(links),
        input_delays=tuple(decoupler.input_delays[i] for i in np.argsort(pairing)) if decoupler.input_delays else (),
    )


def _judged(scheme: Scheme, plant: Plant, settings: DecouplingSettings) -> Robustness:
    return robustness(FeedbackLoop(plant, scheme, settings.scan_time), is_quick=True)


def _excess(verdict: Robustness, settings: DecouplingSettings) -> float:
    """At most 1 for a design within the limits."""
    if not (verdict.ms and verdict.disk_margin):
        return math.inf
    return max(verdict.ms / settings.max_sensitivity, settings.min_disk_margin / verdict.disk_margin)


def _detuned(scheme: Scheme, decoupler: Decoupler, plant: Plant, settings: DecouplingSettings) -> _Detuned:
    """Gains are divided by a factor as in Luyben's BLT method, and integral times grow by it up to the loop's lag.

    The least common factor is found first, and then each loop is tightened again as far as the limits allow.
    """
    lags = [residence_time(own) - own.dead_time if own.is_stable else math.inf for own in decoupler.apparent]

    def tried(factors: Floats) -> _Detuned:
        progress.checkpoint()
        pids = [
            pid.replace(kc=pid.kc / factor, ti=pid.ti and max(pid.ti, min(pid.ti * factor, lag)))
            for pid, factor, lag in zip((loop.pid for loop in scheme.loops), factors, lags, strict=True)
        ]
        slowed = scheme.with_pids(pids)
        return slowed, factors, _judged(slowed, plant, settings)

    def tightened(best: _Detuned, bold: Floats, halvings: int) -> _Detuned:
        for _ in range(halvings if (bold < best[1]).any() else 0):
            middle = tried(np.sqrt(bold * best[1]))
            best, bold = (middle, bold) if _excess(middle[2], settings) <= 1 else (best, middle[1])
        return best

    ladder = [tried(np.ones(len(lags)))]
    while _excess(ladder[-1][2], settings) > 1:
        factors = ladder[-1][1] * _DETUNING_STEP ** (1 if ladder[-1][2].stable else 2)
        if factors[0] > _MOST_DETUNING:
            return _nearest(ladder, settings)
        ladder.append(tried(factors))
    best = tightened(ladder[-1], ladder[max(len(ladder) - 2, 0)][1], 3)
    for i in range(len(lags)):
        best = tightened(best, np.where(np.arange(len(lags)) == i, 1.0, best[1]), 3)
    return best


def _nearest(ladder: list[_Detuned], settings: DecouplingSettings) -> _Detuned:
    """Where the limits are out of reach, some of the best margin is given up, since it may need endless detuning."""
    if calm := [own for own in ladder if (own[2].ms or math.inf) <= settings.max_sensitivity and own[2].disk_margin]:
        widest = max(own[2].disk_margin or 0.0 for own in calm)
        return next(own for own in calm if (own[2].disk_margin or 0.0) >= 0.7 * widest)
    least = min(_excess(own[2], settings) for own in ladder)
    return next(own for own in ladder if _excess(own[2], settings) <= 1.1 * least)


def _candidate(design: _Design, plant: Plant, steps: Floats, settings: DecouplingSettings) -> Candidate:
    verdict, iae = design.verdict, None
    if verdict.stable and settings.method == "best":
        entrant = Entrant("", design.scheme, plant, FeedbackLoop(plant, design.scheme, settings.scan_time), verdict)
        iae = sum(entrant.settled(step, 0 * step)[1].sum() for step in np.diag(steps))
    return Candidate(
        method=design.method,
        pairing=_from_one(design.pairing),
        is_within_limits=_excess(verdict, settings) <= 1,
        ms=verdict.ms,
        disk_margin=verdict.disk_margin,
        iae=iae,
        detuning=design.factors.max(),
    )


def _advice(design: _Design, chosen: Candidate, plant: Plant, settings: DecouplingSettings) -> list[str]:
    if chosen.is_within_limits:
        return []
    limits = f"a peak sensitivity of {settings.max_sensitivity:g} and a disk margin of {settings.min_disk_margin:g}"
    if settings.method == "best" and settings.detuning != "none":
        return [f"No design reaches {limits} on this plant." + " This one comes nearest." * design.verdict.stable]
    _, factors, verdict = _detuned(design.scheme, design.decoupler, plant, settings)
    if _excess(verdict, settings) <= 1:
        return [
            f"These settings miss {limits}. Detuned by up to {factors.max():.2g} times they would not: choose the "
            "detuning 'as-needed', or the method 'best'."
        ]
    is_slim = (verdict.disk_margin or 0) < SLIM_DISK
    return [f"No detuning brings this design to {limits}." + " Try the method 'best'." * is_slim]
