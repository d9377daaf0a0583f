"""PID settings together with how they do on a model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from plantloop.analysis.comparing.step_result import StepSimulation, without_settings
from plantloop.analysis.comparing.step_settings import StepSettings
from plantloop.analysis.comparing.step_simulation import simulate_steps
from plantloop.analysis.comparing.step_sizes import room_to_move, shrunk
from plantloop.analysis.grading import MODEL_CAUTION, design_page
from plantloop.analysis.uncertainty import FOR_LESS_UNCERTAINTY, TOO_UNCERTAIN, grade_in_region
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.picture import pictures_of
from plantloop.blocks.pid import EQUATION, Pid
from plantloop.core.notices import Grade, distinct, worst_grade
from plantloop.core.numbers import SECONDS_IN, TimeUnit, per, show
from plantloop.core.presentation import Highlight, Presentation, Table, TimeSeries, Tone
from plantloop.core.values import Value
from plantloop.design.pid.first_stage import Stage
from plantloop.design.pid.one_loop import OneLoop
from plantloop.design.pid.ramp import Ramp, slow_cycle_notices
from plantloop.design.pid.vendor_export import Export
from plantloop.design.result import ControllerDesign
from plantloop.loop.margins import Margins
from plantloop.models.model import Model

_FIRST_STAGE = "First stage"
_RECOVERED = "Today's settings were recovered from the record, so check them against the controller."


class RankedRule(Value):
    """`score` is the criterion after a unit step, and `ms` the worst of any model. With no PID it has a `remark`."""

    rule: str
    title: str
    pid: Pid | None = None
    ms: float | None = None
    score: float | None = None
    overshoot: float | None = None
    is_within_limit: bool = False
    remark: str = ""

    @property
    def verdict(self) -> str:
        if self.remark:
            return self.remark
        if self.is_within_limit:
            return "Within the limit"
        return "Past the limit" if self.ms else "Unstable"


class _Row(NamedTuple):
    title: str
    text: str


# Fields of a `Pid` that shape the derivative, and mean nothing while Td is 0.
_SHAPING_DERIVATIVE = {"tf", "c"}


def _compared(model: Model, controllers: list[Diagram]) -> StepSimulation:
    """On a unit set-point step, or a smaller one if that would take the valve over half way to the end of its range."""
    comparison = simulate_steps(model, controllers, StepSettings())
    rest = model.inputs[0].operating_value
    swings = [
        float(np.abs(run.moves[run.time <= comparison.load_time] - rest).max())
        for run in comparison.runs
        if run.margins.stable
    ]
    step = shrunk(comparison.setpoint_step, max(swings, default=0.0), room_to_move(model, 0) / 2)
    if step == comparison.setpoint_step:
        return comparison
    return simulate_steps(model, controllers, StepSettings(setpoint_step=step))


def _without_amber(page: Presentation) -> Presentation:
    """Amber asks the user to act, and settings that run today are only being reported. Red stays."""

    def calmer(tone: Tone) -> Tone:
        return "neutral" if tone == "caution" else tone

    highlights = tuple(replace(item, tone=calmer(item.tone)) for item in page.highlights)
    return replace(page, tone=calmer(page.tone), highlights=highlights)


class PidDesign(ControllerDesign):
    """`comparison` holds a set-point and a load step under these settings, and under today's if they were given.

    With an `export`, `pid` is what that control system would run. `worst_ms` is over the model's 95 % region and
    all the other models tuned for. `first_stage` is for a large change from today's gain.
    """

    title = "PID settings"

    pid: Pid
    method: str
    scan_time: float | None = None
    comparison: StepSimulation
    path: tuple[int, int] | None = None
    export: Export | None = None
    todays_export: Export | None = None
    is_entered: bool = False
    is_today_recovered: bool = False
    first_stage: Stage | None = None
    worst_ms: float | None = None
    ranking: tuple[RankedRule, ...] = ()
    ranked_by: str = ""

    @classmethod
    def judged(
        cls, loop: OneLoop, controller: Diagram, today: Diagram | None, method: str, warnings: list[str]
    ) -> "PidDesign":
        comparison = _compared(loop.model, [controller, today] if today else [controller])
        ramp = Ramp.of(loop.plant) if loop.plant.integrators else None
        time = TimeUnit(loop.model.time_unit)
        cycles = [notice for run in comparison.runs for notice in slow_cycle_notices(run.label, ramp, run.pid, time)]
        return cls(
            model_time_unit=loop.model.time_unit,
            pid=controller.pid,
            method=method,
            scan_time=controller.scan_time,
            comparison=comparison,
            path=loop.path,
            worst_ms=comparison.runs[0].worst_ms,
            warnings=distinct([*warnings, *comparison.warnings, *cycles]),
        )

    def told(self, warnings: Iterable[str]) -> Self:
        """With these notices. On an unusable model only its own advice is kept, since others may quote settings."""
        notices = distinct(warnings)
        if self.comparison.model_grade == "unusable":
            notices = tuple(notice for notice in notices if notice.code == MODEL_CAUTION)
        return self.replace(warnings=notices)

    @property
    def grade(self) -> Grade:
        return worst_grade([self.comparison.design_grade, grade_in_region(self.notices)])

    @property
    def margins(self) -> Margins:
        return self.comparison.runs[0].margins

    @property
    def pid_in_seconds(self) -> Pid:
        seconds = SECONDS_IN[self.model_time_unit]
        pid = self.pid
        return pid.replace(ti=pid.ti and pid.ti * seconds, td=pid.td * seconds, tf=pid.tf * seconds)

    @property
    def product(self) -> Diagram:
        return self.diagram

    @property
    def diagram(self) -> Diagram:
        return Diagram.single(self.pid, self.comparison.runs[0].label, self.scan_time, self.path)

    def time_series(self) -> Sequence[TimeSeries]:
        return self.comparison.time_series()

    def figures(self) -> dict[str, float]:
        run = self.comparison.runs[0]
        figures = self.pid.model_dump() | {"stable": float(run.margins.stable), "worst_ms": self.worst_ms}
        figures |= run.margins.classical()
        if run.setpoint_performance and run.load_performance:
            figures["overshoot"] = run.setpoint_performance.overshoot
            figures["load_iae"] = run.load_performance.iae / abs(self.comparison.load_step)
        return {name: value for name, value in figures.items() if value is not None}

    def _rows(self, pid: Pid, time: TimeUnit) -> dict[str, _Row]:
        """By the name of the PID's field."""
        gain_unit = per(self.comparison.input.unit, self.comparison.output.unit)
        return {
            "kc": _Row("Gain Kc", show(pid.kc, gain_unit)),
            "ti": _Row("Integral time Ti", time.show(pid.ti) if pid.ti else "None"),
            "td": _Row("Derivative time Td", time.show(pid.td) if pid.td else "None"),
            "tf": _Row("Derivative filter Tf", time.show(pid.tf) if pid.td else "None"),
            "b": _Row("Set-point weight b", show(pid.b)),
            "c": _Row("Derivative weight c", show(pid.c)),
            "action": _Row("Action", "Reverse" if pid.kc > 0 else "Direct"),
        }

    def settings_table(self, time: TimeUnit) -> Table:
        labelled_pids = [(run.label, run.pid) for run in self.comparison.runs]
        if self.first_stage:
            labelled_pids.insert(1, (_FIRST_STAGE, self.first_stage.pid))
        labels, pids = zip(*labelled_pids, strict=True)
        columns = [self._rows(pid, time) for pid in pids]
        left_out = set() if any(pid.td for pid in pids) else {"td", *_SHAPING_DERIVATIVE}
        rows = [
            (row.title, *(column[name].text for column in columns))
            for name, row in columns[0].items()
            if name not in left_out
        ]
        note = (
            f"{self.method}. Standard form, {EQUATION}, in the signals' own units. Reverse action lowers the OP as "
            "the PV rises."
        )
        if self.is_today_recovered and not (self.is_entered or self.export):
            note += f" {_RECOVERED}"
        if self.export:
            return Table("The same in standard form", ("Setting", *labels), tuple(rows), note=note)
        note += " If your controller works in percent of span or in another form, choose it as the control system."
        if self.pid.b < 1:
            note += " A controller without a set-point weight is as stable, but overshoots more after set-point steps."
        return Table("Settings", ("Setting", *labels), tuple(rows), note=note)

    def export_table(self, export: Export) -> Table:
        label, *others = (run.label for run in self.comparison.runs)
        beside = []
        sentences = []
        if self.first_stage and self.first_stage.export:
            beside.append((_FIRST_STAGE, self.first_stage.export))
        if self.todays_export:
            beside.append((others[0], self.todays_export))
            sentences.append(f"To change: {', '.join(export.changes(self.todays_export)) or 'nothing'}.")
        sentences += [notice.text for notice in self.notices if notice.code == "setting-at-limit"]
        if self.is_today_recovered:
            sentences.append(f"{_RECOVERED} Unlike a typed gain, theirs changes with the spans.")
        table = export.table(label, *beside)
        return replace(table, note=" ".join([*sentences, table.note]))

    def _setting_highlights(self, time: TimeUnit) -> list[Highlight]:
        """Setting just these must give the loop that is plotted, so only what is known to stay is left out."""
        if self.export:
            texts = self.export.texts
            gain_and_integral = list(texts)[:2]
            known = None if self.is_today_recovered else self.todays_export
            wanted = {*gain_and_integral, *self.export.changes(known)}
            return [Highlight(title, text) for title, text in texts.items() if title in wanted]
        rows = self._rows(self.pid, time)
        wanted = {"kc", "ti", "b"}
        for today in self.comparison.runs[1:]:
            todays_rows = self._rows(today.pid or self.pid, time)
            wanted |= {name for name in rows if todays_rows[name] != rows[name]}
        if self.pid.td:
            wanted.add("td")
        else:
            wanted -= _SHAPING_DERIVATIVE
        return [Highlight(row.title, row.text) for name, row in rows.items() if name in wanted]

    def ranking_table(self, time: TimeUnit) -> Table:
        # `ranked_by` is stored as words, such as "load ITAE". That criterion has time in it twice.
        score_unit = time.size**2 if self.ranked_by.endswith("ITAE") else time.size
        rows = []
        for ranked in self.ranking:
            pid = ranked.pid
            settings = (show(pid.kc), time.show(pid.ti), time.show(pid.td or None)) if pid else ("–", "–", "–")
            figures = (
                show(ranked.score and ranked.score / score_unit),
                show(ranked.ms, digits=3),
                show(ranked.overshoot and round(ranked.overshoot, 1), "%"),
                show(pid.noise_gain_at(self.scan_time) if pid else None, digits=3),
            )
            rows.append((ranked.title, *settings, *figures, ranked.verdict))
        criterion = self.ranked_by[:1].upper() + self.ranked_by[1:]
        header = ("Rule", "Kc", "Ti", "Td", criterion, "Ms", "Overshoot", "Noise gain", "Verdict")
        note = f"Rules within the limit on Ms come first. The error is after a unit step, with time in {time.symbol}."
        return Table("All rules, best first", header, tuple(rows), highlighted_row=0, note=note, has_tab=True)

    def present(self, time: TimeUnit) -> Presentation:
        if self.comparison.model_grade == "unusable":
            return without_settings(self.notices)
        comparison = self.comparison
        run = comparison.runs[0]
        highlights = self._setting_highlights(time)
        tables = [self.settings_table(time), comparison.margin_table(time)]
        if self.export:
            tables = [self.export_table(self.export), *tables[::-1]]
        highlights += run.sensitivity_highlights(self.worst_ms)
        if not self.worst_ms:
            highlights.append(Highlight("Gain margin", show(run.margins.gain_margin)))
        highlights.append(Highlight("Phase margin", show(run.margins.phase_margin, "°")))
        if self.ranking:
            tables.insert(2, self.ranking_table(time))
        tables += comparison.performance_tables(time)
        verdict = comparison.verdict
        if self.first_stage:
            verdict += f" The gain changes a lot, so first try {self.first_stage.in_words(time, self.export)}."
        page = Presentation(verdict, run.tone, tuple(highlights), comparison.charts(time), tuple(tables))
        if self.is_entered:
            page = _without_amber(page)
        remedy = "Tune by the robust optimum, which is stable on the model wherever a PID can be."
        if grade_in_region(self.notices) == "unusable":
            page = replace(page, verdict=TOO_UNCERTAIN)
            remedy = FOR_LESS_UNCERTAINTY
        pictures = pictures_of(Diagram.single(self.pid), [comparison.output], [comparison.input], time)
        return design_page(page, self.grade, comparison.model_grade, remedy, pictures)
