"""One PID's new settings, as a change to the plant."""

import math
from dataclasses import dataclass

from plantloop.analysis.comparing.step_result import StepSimulation
from plantloop.core.numbers import SECONDS_IN, listed, show
from plantloop.design.pid.loop_result import LoopTuning
from plantloop.report.proposed_change import (
    IF_IT_CYCLES,
    OLD_ARE_RECOVERED,
    OLD_ARE_UNSTABLE,
    OLD_NOT_KNOWN,
    ProposedChange,
    Texts,
    how_to_watch,
)

_NOISIER = 1.5


@dataclass(frozen=True)
class PidProposal(ProposedChange):
    tuning: LoopTuning

    @property
    def design(self) -> LoopTuning:
        return self.tuning

    @property
    def proof(self) -> StepSimulation:
        return self.tuning.comparison

    @property
    def system(self) -> str:
        return self.tuning.export.title if self.tuning.export else "Standard form"

    @property
    def tag(self) -> str:
        return self.loop.tag or self.loop.service or self.tuning.comparison.output.name

    @property
    def columns(self) -> tuple[Texts | None, Texts | None, Texts]:
        tuning, stage = self.tuning, self.tuning.first_stage
        if export := tuning.export:
            others = tuning.todays_export, stage.export if stage else None
            old, first = (other.texts if other and other.form == export.form else None for other in others)
            return old, first, export.texts
        rows = tuning.settings_table(self.time).rows
        names, *texts = zip(*rows, strict=True)
        new, *rest = (dict(zip(names, column, strict=True)) for column in texts)
        first = rest.pop(0) if stage else None
        return next(iter(rest), None), first, new

    @property
    def settings_note(self) -> str:
        if export := self.tuning.export:
            return export.note
        return (
            "Standard form, in the signals' own units and not in percent of span. "
            "Reverse action lowers the OP as the PV rises."
        )

    @property
    def usual_reason(self) -> str:
        proposed, *others = self.tuning.comparison.runs
        if not others:
            return ""
        if others[0].tone != "good":
            return "The current settings leave the loop too little safety margin."
        new, old = proposed.load_performance, others[0].load_performance
        return "The loop recovers too slowly from upsets." if new and old and new.iae < old.iae else ""

    @property
    def watch(self) -> tuple[str, ...]:
        tuning = self.tuning
        proposed, *others = tuning.comparison.runs
        lines = self.in_manual
        if tuning.first_stage:
            lines.append(
                "The gain changes a lot. Enter the first stage, and go on only if the loop behaves as expected."
            )
        else:
            lines += [notice.text for notice in tuning.notices if notice.code == "large-change"]
        performances = filter(None, (proposed.setpoint_performance, proposed.load_performance))
        settling = max((performance.settling_time or 0.0 for performance in performances), default=0.0)
        lines += [how_to_watch(settling * SECONDS_IN[tuning.model_time_unit]), IF_IT_CYCLES]
        if others and others[0].pid:
            noisier = tuning.pid.noise_gain_at(tuning.scan_time) / others[0].pid.noise_gain_at(tuning.scan_time)
            if noisier > _NOISIER and math.isfinite(noisier) and not tuning.jitters:
                lines.append(f"PV noise will move the valve {show(noisier, digits=2)} times as much as it does today.")
        return tuple(lines)

    @property
    def back_out(self) -> str:
        old, _, new = self.columns
        if old is None:
            return OLD_NOT_KNOWN
        sentences = [f"Enter {listed(f'{name} {text}' for name, text in old.items() if new.get(name) != text)}."]
        if not all(run.margins.stable for run in self.proof.runs):
            sentences.append(OLD_ARE_UNSTABLE)
        if self.tuning.is_today_recovered:
            sentences.append(OLD_ARE_RECOVERED)
        return " ".join(sentences)
