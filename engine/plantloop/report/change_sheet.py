"""What a change sheet says: one loop's old and new settings, for those who approve, make and watch the change."""

import datetime
import math
from dataclasses import dataclass

from plantloop.analysis.grading import MODEL_CAUTION
from plantloop.core.errors import ProjectError
from plantloop.core.notices import Grade
from plantloop.core.numbers import SECONDS_IN, TimeUnit, listed, show
from plantloop.core.presentation import Chart, Presentation, Table, Tone
from plantloop.core.settings import Settings, setting
from plantloop.core.version import __version__
from plantloop.data.pace import span_in_words
from plantloop.design.pid.loop_card import LoopCard
from plantloop.design.pid.loop_result import LoopTuning
from plantloop.design.pid.pid_design import PidDesign
from plantloop.project.graph import Project
from plantloop.project.loops import card_id, card_of, with_entry
from plantloop.report.content import Section, grounds_of, section_of
from plantloop.report.sheet_appendix import appendix_of

BLANK = "__________"
SIGNATURES = Table(
    "Approval",
    ("", "Name", "Signature", "Date"),
    tuple((role, "", "", "") for role in ("Checked", "Approved", "Entered on the plant")),
)
_GRADES: dict[Grade, str] = {
    "good": "Nothing speaks against the model or the settings.",
    "rough": "Use them with care: the model is uncertain, or the loop has little margin.",
}
# These lengths keep the sheet to two pages.
_LONGEST_NAME = 100
_LONGEST_REASON = 600
_MOST_WARNING_CHARACTERS = 2500
_LONGEST_CARD_TEXT = 200
# The loop is watched for so many of its settling times.
_SETTLINGS_WATCHED = 3
_NOISIER = 1.5
_STEPS_IN_MANUAL = ("Action", "Structure")


class SheetSettings(Settings):
    author: str | None = setting(
        None, "Author", "Who proposes the change.", blank="As on the last sheet", max_length=_LONGEST_NAME
    )
    reason: str | None = setting(
        None, "Reason", "Why the loop is retuned.", blank="From the comparison", max_length=_LONGEST_REASON
    )
    number: str = setting("", "Change number", "In your plant's management of change.", max_length=_LONGEST_NAME)
    appendix: bool = setting(False, "Add the evidence as an appendix", "The record, the model and the margins.")


@dataclass(frozen=True)
class ChangeSheet:
    """`facts` are titles and their texts. The `settings` that change are `marked`, by their rows."""

    title: str
    facts: tuple[tuple[str, str], ...]
    reason: str
    objections: tuple[str, ...]
    settings: Table
    marked: frozenset[int]
    effect: Presentation
    chart: Chart
    conditions: str
    grade: str
    warnings: tuple[str, ...]
    watch: tuple[str, ...]
    back_out: str
    appendix: tuple[Section, ...]
    byline: str


@dataclass(frozen=True)
class ProposedChange:
    """A project's PID design, with its loop's card if it has one."""

    project: Project
    step: str
    tuning: LoopTuning
    card: str | None

    @property
    def time(self) -> TimeUnit:
        return TimeUnit.named(self.project.time_unit)

    @property
    def loop(self) -> LoopCard:
        return card_of(self.project, self.card) if self.card else LoopCard()

    @property
    def tag(self) -> str:
        return self.loop.tag or self.tuning.comparison.output.name

    @property
    def columns(self) -> tuple[dict[str, str] | None, dict[str, str] | None, dict[str, str]]:
        """The old settings, those of a first stage, and the new ones: the text of each by its name."""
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
    def changed(self) -> list[str]:
        """The names of the settings to enter, which is all of them if the old are not known."""
        old, _, new = self.columns
        return [name for name, text in new.items() if (old or {}).get(name) != text]

    @property
    def usual_reason(self) -> str:
        proposed, *others = self.tuning.comparison.runs
        if not others:
            return ""
        if others[0].tone != "good":
            return "The current settings leave the loop too little safety margin."
        new, old = proposed.load_performance, others[0].load_performance
        return "The loop recovers too slowly from upsets." if new and old and new.iae < old.iae else ""

    def noted_in(self, project: Project, settings: SheetSettings) -> Project:
        """With the sheet in the loop's history."""
        assert self.card is not None
        old, _, new = self.columns
        changes = (
            f"{name} {old[name]} to {new[name]}" if old and name in old else f"{name} {new[name]}"
            for name in self.changed
        )
        sheet = " ".join(filter(None, ["Change sheet", settings.number, settings.author and f"by {settings.author}"]))
        text = f"{sheet}: {listed(changes)}."
        is_noted = any(entry.text == text for entry in self.loop.history)
        return project if is_noted else with_entry(project, self.card, "proposal", text)


def is_pid_design(project: Project, id: str) -> bool:
    return issubclass(project.step(id).definition.result_type, PidDesign)


def proposed_change(project: Project, id: str | None = None) -> ProposedChange:
    """By default of the newest tuning. It is refused if there are no settings that may go onto the plant."""
    if id is None:
        tunings = [
            step.id
            for step in project.of_kind("controller")
            if "given" not in step.definition.traits and is_pid_design(project, step.id)
        ]
        if not tunings:
            raise ProjectError(f"A change sheet needs a tuned PID, and '{project.name}' has none. Tune a loop first.")
        id = tunings[-1]
    name = project.step(id).name
    if not is_pid_design(project, id):
        raise ProjectError(f"A change sheet needs the settings of one PID on a model, which '{name}' does not hold.")
    if error := project.error(id):
        raise ProjectError(f"There is no change sheet, since '{name}' failed: {error}")
    if project.status(id) != "ok" or project.is_summary(id) or project.superseded(id):
        raise ProjectError(f"'{name}' must be recomputed before its settings go on a change sheet.")
    design = project.result(id)
    assert isinstance(design, PidDesign)
    if design.grade == "unusable":
        raise ProjectError(f"There is no change sheet, since '{name}' is graded unusable. Its page says what to do.")
    tuning = (
        design
        if isinstance(design, LoopTuning)
        else LoopTuning(**{name: getattr(design, name) for name in PidDesign.model_fields})
    )
    change = ProposedChange(project, id, tuning, card_id(project, id))
    if not change.changed:
        raise ProjectError(f"There is nothing to change: the settings of '{name}' are the loop's current ones.")
    return change


def change_sheet(change: ProposedChange, settings: SheetSettings) -> ChangeSheet:
    project, tuning, time = change.project, change.tuning, change.time
    grounds = grounds_of(project, change.step)
    sections = [section_of(project, step, 0) for step in project.steps if step.id in {change.step, *grounds}]
    objections = [f"{section.title}: {section.shown.verdict}" for section in sections if section.is_bad]
    warnings = _warnings(sections, project.step(change.step).name)
    shown = _within_length(warnings)
    table, marked = _settings_table(change)
    chart, *_ = tuning.comparison.charts(time)
    tone: Tone = tuning.comparison.runs[0].tone
    if tone == "good" and tuning.grade == "rough":
        tone = "caution"
    today = datetime.date.today()
    return ChangeSheet(
        title=f"Change sheet: {_short(change.tag)}",
        facts=_facts(change, settings, today),
        reason=" ".join((change.usual_reason if settings.reason is None else settings.reason).split()),
        objections=tuple(f"Not recommended. {text}" for text in objections),
        settings=table,
        marked=marked,
        effect=Presentation(tuning.verdict, tone, tuning.effects(time)),
        chart=chart,
        conditions=tuning.conditions,
        grade=_grade(change),
        warnings=tuple(warnings.values())[: len(shown)] + _rest_of(warnings, shown, settings.appendix),
        watch=_watch(change),
        back_out=_back_out(change),
        appendix=appendix_of(project, change.step, change.card, set(shown)) if settings.appendix else (),
        byline=f"{today} · Plantloop {__version__}",
    )


def _short(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= _LONGEST_CARD_TEXT else f"{line[:_LONGEST_CARD_TEXT]}…"


def _facts(change: ProposedChange, settings: SheetSettings, today: datetime.date) -> tuple[tuple[str, str], ...]:
    scan_time = change.tuning.scan_time
    facts = {
        "Service": change.loop.service,
        "Control system": change.tuning.export.title if change.tuning.export else "Standard form",
        "Scan time": change.time.show(scan_time) if scan_time else "",
        "Author": settings.author or "",
        "Date": str(today),
        "Change number": settings.number,
    }
    return tuple((title, _short(text)) for title, text in facts.items())


def _settings_table(change: ProposedChange) -> tuple[Table, frozenset[int]]:
    old, stage, new = change.columns
    tuning, changed = change.tuning, change.changed
    columns = {"Old (current)": old or dict.fromkeys(new, BLANK), "First stage": stage, "New (proposed)": new}
    shown = {title: texts for title, texts in columns.items() if texts}
    names = list(new | (old or {}))
    rows = tuple(
        (name, *(texts.get(name, "–") for texts in shown.values()), "◄ change" if name in changed else "")
        for name in names
    )
    if export := tuning.export:
        note = export.note
    else:
        note = (
            "Standard form, in the signals' own units and not in percent of span. "
            "Reverse action lowers the OP as the PV rises."
        )
    marked = frozenset(row for row, name in enumerate(names) if name in changed)
    return Table("Settings", ("Setting", *shown, ""), rows, note=note), marked


def _grade(change: ProposedChange) -> str:
    project, grade = change.project, change.tuning.grade
    (model,) = project.step(change.step).inputs["model"]
    is_fitted = any(step.definition.kind == "data" for step in project.lineage(model))
    meaning = (
        _GRADES[grade] if is_fitted or grade != "good" else "That holds if the model does, which rests on no record."
    )
    return f"Grade: {grade}. {meaning}"


def _warnings(sections: list[Section], design: str) -> dict[str, str]:
    """Each with its step's name, by its plain text. Those of the design come first."""
    found: dict[str, str] = {}
    for section in sorted(sections, key=lambda section: section.title != design):
        for notice in section.warnings:
            if notice.code != MODEL_CAUTION:
                found.setdefault(notice.text, notice.text if section.title == design else f"{section.title}: {notice}")
    return found


def _within_length(warnings: dict[str, str]) -> list[str]:
    kept, length = [], 0
    for text, line in warnings.items():
        length += len(line)
        if length > _MOST_WARNING_CHARACTERS:
            break
        kept.append(text)
    return kept


def _rest_of(warnings: dict[str, str], shown: list[str], has_appendix: bool) -> tuple[str, ...]:
    rest = len(warnings) - len(shown)
    return (f"Further warnings: {rest}. Read them in the {'appendix' if has_appendix else 'project'}.",) if rest else ()


def _watch(change: ProposedChange) -> tuple[str, ...]:
    tuning = change.tuning
    old, stage, _ = change.columns
    proposed, *others = tuning.comparison.runs
    lines = []
    if old and (delicate := [name for name in change.changed if name.endswith(_STEPS_IN_MANUAL)]):
        lines.append(f"Make the change in manual, since a new {listed(delicate)} can make the OP jump.")
    if stage:
        lines.append("The gain changes a lot. Enter the first stage, and go on only if the loop behaves as expected.")
    else:
        lines += [notice.text for notice in tuning.notices if notice.code == "large-change"]
    performances = filter(None, (proposed.setpoint_performance, proposed.load_performance))
    settling = max((performance.settling_time or 0.0 for performance in performances), default=0.0)
    minutes = math.ceil(_SETTLINGS_WATCHED * settling * SECONDS_IN[tuning.model_time_unit] / 60)
    length = f"for {span_in_words(60 * minutes)}" if minutes else "until they settle"
    lines.append(f"Step the SP a little, and watch the PV and the OP {length}.")
    lines.append("A cycle that grows or does not die out means that the model is wrong. Back out at once.")
    if others and others[0].pid:
        noisier = tuning.pid.noise_gain_at(tuning.scan_time) / others[0].pid.noise_gain_at(tuning.scan_time)
        if noisier > _NOISIER and math.isfinite(noisier) and not tuning.jitters:
            lines.append(f"PV noise will move the valve {show(noisier, digits=2)} times as much as it does today.")
    return tuple(lines)


def _back_out(change: ProposedChange) -> str:
    old, _, new = change.columns
    if old is None:
        return (
            "The old settings are not known. Write them into the table from the controller before you change any, "
            "and enter them again to back out."
        )
    restored = [f"{name} {text}" for name, text in old.items() if new.get(name) != text]
    text = f"Enter {listed(restored)}."
    if not all(run.margins.stable for run in change.tuning.comparison.runs):
        text += " On the model the old settings are unstable, so be ready to put the loop in manual."
    if change.tuning.is_today_recovered:
        text += (
            " The old settings were recovered from the record. Check them against the controller before the change, "
            "and correct them here."
        )
    return text
