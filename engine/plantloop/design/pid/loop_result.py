"""One loop's proposed settings beside its current ones, in the words of those who run the plant."""

from collections.abc import Callable
from dataclasses import replace

from plantloop.analysis.comparing.step_result import StepRun
from plantloop.analysis.grading import graded
from plantloop.core.numbers import TimeUnit, show
from plantloop.core.presentation import Highlight, Presentation
from plantloop.design.pid.pid_design import PidDesign
from plantloop.loop.margins import BRISK_MS, FRAGILE_MS

PROPOSED = "Proposed"
CURRENT = "Current"
NOISY_OP = "noisy-op"
# A model is rarely right to better than this, so a smaller change in the error would not be seen on the plant.
_WORTHWHILE_PERCENT = 10
# In percent of the step.
_VISIBLE_OVERSHOOT = 5


def _behaviour(run: StepRun) -> str:
    ms = run.margins.ms
    if ms is None:
        return "is unstable"
    if ms > FRAGILE_MS:
        return "is close to cycling"
    if ms > BRISK_MS:
        return "has little safety margin"
    if run.is_fragile_in_region:
        return "is steady on the model, but may cycle if the model is off"
    return "is steady, with a good safety margin"


def _gain_in_words(proposed: StepRun, current: StepRun) -> str:
    new, old = (run.load_performance or run.setpoint_performance for run in (proposed, current))
    if not (new and old and old.iae):
        return ""
    change = 100 * (new.iae / old.iae - 1)
    event = "an upset" if proposed.load_performance else "an SP step"
    if change <= -_WORTHWHILE_PERCENT:
        return f"The change gives {-change:.0f} % less error after {event}."
    if change < _WORTHWHILE_PERCENT:
        advice = ", so there is little to gain" if current.tone == "good" else ""
        return f"The change leaves the error after {event} about the same{advice}."
    is_safer = (proposed.margins.ms or 0) < (current.margins.ms or 0)
    excuse = ", in return for a wider margin" if is_safer else ""
    return f"The change gives {change:.0f} % more error after {event}{excuse}."


class LoopTuning(PidDesign):
    """`export` is the proposed settings, and `todays_export` the current ones.

    The `comparison` has the loop's own step and limits. Its curves have the `noise` too, and its figures do not.
    `jitters` has, for each run, the standard deviation of what that noise adds to the OP. `free_overshoot` is that
    of the proposed settings after a step which leaves the OP within its limits.
    """

    title = "Loop tuning"

    is_typed: bool = False
    noise: float = 0.0
    op_min: float | None = None
    op_max: float | None = None
    free_overshoot: float = 0.0
    jitters: tuple[float | None, ...] = ()

    @property
    def verdict(self) -> str:
        proposed, *others = self.comparison.runs
        sentences = [f"With the proposed settings the loop {_behaviour(proposed)}."]
        if proposed.tone == "bad":
            sentences.append("Do not use them.")
        elif others and others[0].pid == proposed.pid:
            sentences.append("They are the current ones.")
        elif others:
            if others[0].tone != "good":
                sentences.append(f"With the current ones it {_behaviour(others[0])}.")
            sentences.append(_gain_in_words(proposed, others[0]))
        tracking = proposed.setpoint_performance
        if tracking and self.free_overshoot > (tracking.overshoot or 0) + _VISIBLE_OVERSHOOT:
            sentences.append(
                f"The OP's limit softens this SP step: smaller ones overshoot by {self.free_overshoot:.0f} %."
            )
        return " ".join(filter(None, sentences))

    @property
    def conditions(self) -> str:
        """What the curves show, as a sentence."""
        comparison = self.comparison
        pv_unit, op_unit = comparison.output.unit, comparison.input.unit
        events = []
        if comparison.setpoint_step:
            events.append(f"an SP step of {show(comparison.setpoint_step, pv_unit)}")
        if comparison.load_step:
            events.append(f"an upset worth {show(comparison.load_step, op_unit)} of OP")
        text = f"Simulated: {', then '.join(events)}, with "
        text += f"PV noise of {show(self.noise, pv_unit)}" if self.noise else "no noise"
        limits = {"from": self.op_min, "up to": self.op_max}
        if held := [f"{word} {show(limit, op_unit)}" for word, limit in limits.items() if limit is not None]:
            text += f" and the OP {' '.join(held)}"
        return f"{text}."

    def effects(self, time: TimeUnit) -> tuple[Highlight, ...]:
        """Each goes from the current settings' figure to the proposed ones'."""
        runs = self.comparison.runs

        def effect(title: str, figure: Callable[[int], str | None]) -> Highlight:
            texts = (figure(number) if run.margins.stable else "unstable" for number, run in enumerate(runs))
            return Highlight(title, " → ".join(reversed([text or "–" for text in texts])))

        def overshoot(number: int) -> str | None:
            tracking = runs[number].setpoint_performance
            return f"{tracking.overshoot or 0:.0f} %" if tracking else None

        def settling(number: int) -> str | None:
            tracking = runs[number].setpoint_performance
            if tracking is None or tracking.settling_time is None:
                return "long" if tracking else None
            return show(tracking.settling_time / time.size, time.symbol, digits=3)

        def peak(number: int) -> str | None:
            rejection = runs[number].load_performance
            return show(rejection.peak_error, self.comparison.output.unit, digits=2) if rejection else None

        effects = [effect("SP overshoot", overshoot), effect("Settles in", settling), effect("Peak of the upset", peak)]
        if self.jitters:
            unit = self.comparison.input.unit
            effects.append(effect("OP noise", lambda number: show(self.jitters[number], unit, digits=2)))
        effects.append(effect("Gain margin", lambda number: show(runs[number].margins.gain_margin, digits=2)))
        return tuple(effects)

    def present(self, time: TimeUnit) -> Presentation:
        page = super().present(time)
        if self.comparison.model_grade == "unusable":
            return page
        if self.grade == "unusable":
            is_stable = self.margins.stable
            return page if is_stable else replace(page, verdict=self.verdict, leads_with_tables=False)
        verdict = self.verdict
        if self.first_stage:
            verdict += " The gain changes a lot, so try the first stage before this."
        settings, margins, *others = page.tables
        tables = (settings, replace(margins, note=f"{margins.note} {self.conditions}"), *others)
        tone = self.comparison.runs[0].tone
        if tone == "good" and any(notice.code == NOISY_OP for notice in self.notices):
            tone = "caution"
        plain = replace(page, verdict=verdict, tone=tone, highlights=self.effects(time), tables=tables)
        return graded(plain, self.comparison.model_grade)

    def __str__(self) -> str:
        settings = self.export.texts if self.export and self.grade != "unusable" else {}
        return "\n".join([super().__str__(), *(f"  Proposed {name}: {text}" for name, text in settings.items())])
