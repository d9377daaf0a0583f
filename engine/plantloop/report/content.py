"""What a report says, whichever form it is written in: a first page that recommends, and then the evidence."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from plantloop.core.notices import Grade, Notice, at_level, warning
from plantloop.core.numbers import TimeUnit
from plantloop.core.presentation import Chart, Presentation, Table
from plantloop.core.result import Result
from plantloop.core.version import __version__
from plantloop.methods import METHODS
from plantloop.methods.titles import with_titles
from plantloop.project.context import context_of
from plantloop.project.graph import Project
from plantloop.project.step import Step

# Longer tables, such as a matrix of gains or a survey, would push the warnings off the first page.
_LEAD_ROWS = 14


@dataclass(frozen=True, eq=False)
class Section:
    number: int
    title: str
    subtitle: str
    shown: Presentation
    notices: tuple[Notice, ...] = ()
    settings: tuple[tuple[str, str], ...] = ()
    grade: Grade | None = None

    def __post_init__(self) -> None:
        pages = tuple(page for chart in self.shown.charts for page in chart.pages())
        object.__setattr__(self, "shown", replace(self.shown, charts=pages))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return _titled(at_level("warning", self.notices))

    @property
    def notes(self) -> tuple[Notice, ...]:
        return _titled(at_level("note", self.notices))

    @property
    def is_bad(self) -> bool:
        return self.shown.tone == "bad" or self.grade == "unusable"

    @property
    def heading(self) -> str:
        return f"{self.number}. {self.title}"


@dataclass(frozen=True)
class Report:
    """`lead` is the section on the first page. `grounds` are those that it was made from, and those that test it."""

    title: str
    notes: str
    sections: tuple[Section, ...]
    lead: Section | None = None
    is_design: bool = False
    grounds: tuple[Section, ...] = ()
    needs_recomputing: bool = False
    byline: str = field(default_factory=lambda: f"{datetime.date.today()} · Plantloop {__version__}")

    @property
    def lead_heading(self) -> str:
        assert self.lead is not None
        if not self.is_design:
            return f"Result: {self.lead.title}"
        if any(section.is_bad for section in (self.lead, *self.grounds)):
            return f"Not recommended: {self.lead.title}"
        return f"{'Recompute before use' if self.needs_recomputing else 'Recommendation'}: {self.lead.title}"

    @property
    def objections(self) -> tuple[Section, ...]:
        """The grounds that speak against the design."""
        return tuple(section for section in self.grounds if self.is_design and section.is_bad)

    @property
    def lead_tables(self) -> tuple[Table, ...]:
        """For a PID, its settings and margins beside today's."""
        return (
            tuple(table for table in self.lead.shown.tables[:2] if len(table.rows) <= _LEAD_ROWS) if self.lead else ()
        )

    @property
    def lead_chart(self) -> Chart | None:
        return next(iter(self.lead.shown.charts), None) if self.lead and self.is_design else None

    @property
    def verdicts(self) -> Table:
        rows = tuple((section.heading, section.shown.verdict) for section in self.sections)
        return Table("The evidence", ("Step", "Verdict"), rows)

    @property
    def warnings(self) -> list[str]:
        """Each different warning once, with its section. Those that bear on the first page come first."""
        found: dict[str, str] = {}
        names = tuple(f"{section.title}:" for section in self.sections)
        for section in (*filter(None, [self.lead]), *self.grounds, *self.sections):
            for text in section.warnings:
                found.setdefault(text, text if text.startswith(names) else f"{section.title}: {text}")
        return list(found.values())


def report_on_project(project: Project) -> Report:
    sections = {step.id: section_of(project, step, number) for number, step in enumerate(project.steps, 1)}
    designs = [
        step.id
        for step in project.of_kind("controller")
        if step.method != "enter-pid" and project.status(step.id) == "ok"
    ]
    usable = [id for id in designs if not sections[id].is_bad]
    lead = next(reversed(usable or designs or list(sections)), None)
    if lead is None:
        return Report(project.name, project.notes, ())
    grounds = grounds_of(project, lead)
    return Report(
        project.name,
        project.notes,
        tuple(sections.values()),
        sections[lead],
        bool(designs),
        tuple(section for id, section in sections.items() if id in grounds),
        needs_recomputing=bool(project.superseded(lead)) or project.is_summary(lead),
    )


def report_on_results(results: Sequence[Result], title: str) -> Report:
    sections = tuple(
        Section(number, result.title, "", result.present(result.held_time), result.notices, grade=result.grade)
        for number, result in enumerate(results, 1)
    )
    kinds = tuple(method.result_type for method in METHODS.values() if method.kind == "controller")
    designs = [section for section, result in zip(sections, results, strict=True) if isinstance(result, kinds)]
    usable = [section for section in designs if not section.is_bad]
    return Report(title, "", sections, (usable or designs or sections)[-1], bool(designs))


def _titled(notices: tuple[Notice, ...]) -> tuple[Notice, ...]:
    return tuple(notice.reworded(with_titles(notice)) for notice in notices)


def grounds_of(project: Project, lead: str) -> set[str]:
    """Its data and models, and the runs that are about it. Controllers that it is only compared with are not."""
    sources = project.lineage(lead)[:-1]
    grounds = {step.id for step in sources if step.definition.kind in ("data", "model")}
    for step in project.of_kind("simulation"):
        controllers = [id for id in step.sources if project.step(id).definition.kind == "controller"]
        is_a_check = not controllers and step.inputs.get("model") == project.step(lead).inputs.get("model")
        if step.id != lead and (controllers[:1] == [lead] or is_a_check):
            grounds.add(step.id)
    return grounds


def section_of(project: Project, step: Step, number: int) -> Section:
    method = step.definition
    if project.status(step.id) != "ok":
        reason = project.error(step.id) or "It has not been computed since it was changed."
        shown = Presentation("This step has no result.", "bad")
        return Section(number, step.name, method.title, shown, (warning("step-failed", reason),))
    result = project.result(step.id)
    context = context_of(project, step.id)
    settings = [
        (port.title, ", ".join(project.step(id).name for id in step.inputs[port.name]))
        for port in method.ports
        if port.name in step.inputs
    ]
    values = dict(method.settings_type(**step.settings))
    titles = method.settings_type.titles(values)
    # What was typed for an unusable controller may be its very settings.
    is_withheld = method.kind == "controller" and result.grade == "unusable"
    # A card shows its settings itself.
    for setting in () if is_withheld or method.kind == "loop" else method.settings_type.describe():
        if setting.applies(values) and (setting.name in step.settings or not (setting.advanced or setting.blank)):
            value = Path(values[setting.name]).name if setting.editor == "file" else values[setting.name]
            settings.append((titles.get(setting.name, setting.title), context.show(setting, value)))
    shown = result.present(TimeUnit.named(project.time_unit))
    return Section(number, step.name, method.title, shown, project.notices(step.id), tuple(settings), result.grade)
