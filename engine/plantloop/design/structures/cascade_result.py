"""A cascade, with whether it is worth having and what its primary needs when its secondary is retuned."""

import math
from dataclasses import replace

from plantloop.blocks.pid import Pid
from plantloop.core.numbers import TimeUnit, listed, show
from plantloop.core.presentation import Chart, Highlight, Table, Tone
from plantloop.core.values import Value
from plantloop.design.pid.loop_result import CURRENT
from plantloop.design.pid.vendor_export import Export
from plantloop.design.structures.feedforward_path import FeedforwardPath
from plantloop.design.structures.result import StructureDesign
from plantloop.design.structures.upset_replay import UpsetReplay
from plantloop.loop.margins import BRISK_MS, FRAGILE_MS

SINGLE_LOOP = "Single loop"
# A second transmitter and PID pay if they leave no more than this share of a single loop's error.
WORTHWHILE_RATIO = 0.5


class SecondaryCase(Value):
    """With the `secondary` at these settings: its Ms, that of the primary as proposed and as it runs today, and the
    settings that the primary then `needs`. An unstable loop's Ms is None."""

    title: str
    secondary: Pid
    secondary_ms: float | None
    proposed_ms: float | None
    current_ms: float | None = None
    needs: Export | None


def _ms_in_words(ms: float | None) -> str:
    return "unstable" if ms is None else show(ms, digits=3)


def _terms_in_words(export: Export | None) -> str:
    """P, I and any D, which always come first."""
    return ", ".join(f"{entry.name} {entry.text}" for entry in export.entries[:3] if entry.value) if export else "–"


def _tone_of(ms: float | None) -> Tone:
    if ms is None or ms > FRAGILE_MS:
        return "bad"
    return "caution" if ms > BRISK_MS else "good"


class CascadeDesign(StructureDesign):
    """Two PIDs in cascade, beside today's and a single loop. `loops` are the primary and then the secondary.

    The first of the `cases` is the proposed secondary. `speed_ratio` is how many times quicker than the primary the
    secondary can be. `bypassing` names the model's other inputs that upset the primary and not the secondary.
    """

    back_out = "Take the secondary out of cascade first. Undo any new connection, and any feedforward that was added."

    kind: str = "cascade"
    cases: tuple[SecondaryCase, ...] = ()
    speed_ratio: float | None = None
    was_single_loop: bool = False
    bypassing: tuple[str, ...] = ()
    typed_path: FeedforwardPath | None = None
    replay: UpsetReplay | None = None

    @property
    def secondary_ms(self) -> float | None:
        """The secondary's peak sensitivity with the primary in manual. `margins` are the primary's."""
        return self.cases[0].secondary_ms if self.cases else None

    @property
    def feedforward(self) -> dict[str, float]:
        return self.typed_path.terms if self.typed_path else {}

    @property
    def valve_upset_ratio(self) -> float | None:
        """The share of a single loop's error that is left after an upset at the valve, such as in supply pressure."""
        return self.error_ratio_to(SINGLE_LOOP, self.diagram.moved[0])

    @property
    def is_worth_having(self) -> bool:
        ratio = self.valve_upset_ratio
        if ratio is None:
            single_loop = self.trial.runs[-1]
            return single_loop.is_unstable and not self.trial.runs[0].is_unstable
        return ratio <= WORTHWHILE_RATIO

    @property
    def _has_current(self) -> bool:
        return self.trial.runs[1].label == CURRENT

    @property
    def _is_cascade_today(self) -> bool:
        return self._has_current and not self.was_single_loop

    @property
    def verdict(self) -> str:
        ratio = self.valve_upset_ratio
        if ratio is None or not self.cases:
            return super().verdict
        worth = "It is worth having" if self.is_worth_having else "It is hardly worth having"
        sentences = [
            f"Cascade: {self.trial.runs[0].verdict_on('this model')}.",
            f"{worth}: an upset at the valve gives {self.change_in_words(ratio)} error than with a single loop.",
        ]
        if self._has_current:
            current, gain = self.trial.runs[1], self.error_ratio
            if current.tone != "good":
                sentences.append(f"With the current settings it is {current.in_words}.")
            elif gain is not None:
                sentences.append(f"Upsets give {self.change_in_words(gain)} error than with the current settings.")
        if self.replay:
            sentences.append(self.replay.in_words)
        elif self.bypassing and not self.typed_path:
            sentences.append(f"The secondary does not see upsets in {listed(self.bypassing)}; feedforward would.")
        return " ".join(sentences)

    @property
    def reason(self) -> str:
        if self._is_cascade_today or not self.is_worth_having:
            return ""
        return "A secondary loop corrects upsets at the valve before they reach the primary's PV."

    @property
    def order_of_entry(self) -> str:
        """What the primary needs as the secondary gets its new settings."""
        if not self._is_cascade_today:
            return "Put the secondary in automatic first, and step its SP. Only then put it in cascade."
        primary, secondary = self.pid_changes
        if not secondary.new.changes(secondary.old):
            return "The secondary stays as it is."
        ms = self.cases[0].current_ms
        today_ms = self.trial.runs[1].margins.ms or math.inf
        if ms and ms <= max(BRISK_MS, min(today_ms, FRAGILE_MS)):
            return (
                f"Enter the secondary's settings first. {primary.tag} may stay in automatic on its current ones "
                f"meanwhile, with a peak sensitivity of {_ms_in_words(ms)}."
            )
        state = "would be unstable" if ms is None else f"would have a peak sensitivity of {_ms_in_words(ms)}"
        return (
            f"Do not retune the secondary alone: on its current settings {primary.tag} {state}. Take the secondary "
            "out of cascade until both have their new settings."
        )

    def entry_steps(self) -> list[str]:
        tracking = (
            "Check that the primary stops integrating when the valve is at a limit, and that it follows the secondary "
            "when that is out of cascade."
        )
        rewiring = ["In manual, connect the primary's OP to the secondary's SP, and the valve to the secondary."]
        return [
            *(rewiring if self.was_single_loop else ()),
            self.order_of_entry,
            tracking,
            *(self.typed_path.entry_steps if self.typed_path else ()),
        ]

    def other_settings(self, time: TimeUnit) -> dict[str, str]:
        return self.typed_path.texts(time) if self.typed_path else {}

    @property
    def settings_note(self) -> str:
        return self.typed_path.note if self.typed_path else ""

    def design_figures(self) -> dict[str, float]:
        figures = {name: getattr(self, name) for name in ("secondary_ms", "speed_ratio", "valve_upset_ratio")}
        known = {name: value for name, value in figures.items() if value is not None}
        return known | self.feedforward | (self.replay.figures() if self.replay else {})

    def design_highlights(self, time: TimeUnit) -> list[Highlight]:
        if not self.cases:
            return []
        return [
            *(Highlight(change.name, _terms_in_words(change.new)) for change in self.pid_changes),
            Highlight("Secondary's Ms", _ms_in_words(self.secondary_ms), _tone_of(self.secondary_ms)),
        ]

    def response_chart(self, time: TimeUnit) -> Chart:
        """The primary's PV comes first, whichever output it is."""
        chart = super().response_chart(time)
        primary = self.trial.outputs[self.diagram.held[0]].label
        return replace(chart, panels=tuple(sorted(chart.panels, key=lambda panel: panel.y_label != primary)))

    def design_charts(self, time: TimeUnit) -> list[Chart]:
        return [self.replay.chart(time)] if self.replay else []

    def design_tables(self, time: TimeUnit) -> list[Table]:
        if not self.cases:
            return [self.loop_table(time, "Put the inner loop in automatic first.")]
        return [*super().design_tables(time), self._retuning_table()]

    def _retuning_table(self) -> Table:
        columns = {
            "Secondary": [case.title for case in self.cases],
            "Its Ms": [_ms_in_words(case.secondary_ms) for case in self.cases],
            "Proposed primary's Ms": [_ms_in_words(case.proposed_ms) for case in self.cases],
        }
        if self.pid_changes[0].old and not self.was_single_loop:
            columns["Current primary's Ms"] = [_ms_in_words(case.current_ms) for case in self.cases]
        columns["The primary then needs"] = [_terms_in_words(case.needs) for case in self.cases]
        rows = tuple(zip(*columns.values(), strict=True))
        note = (
            f"Ms is the peak sensitivity: 1.2 is calm, 2 is aggressive. The secondary can be "
            f"{show(self.speed_ratio, digits=2)} times as quick as the primary. {self.order_of_entry}"
        )
        return Table("If the secondary is retuned", tuple(columns), rows, note=note)
