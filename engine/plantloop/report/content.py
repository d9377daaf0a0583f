"""What a report says, whichever form it is written in: a first page that recommends, and then the evidence."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from plantloop.core.numbers import TimeUnit
from plantloop.core.presentation import Chart, Presentation, Table
from plantloop.core.result import Result
from plantloop.core.version import __version__
from plantloop.methods import METHODS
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
    warnings: tuple[str, ...] = ()
    settings: tuple[tuple[str, str], ...] = ()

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
    byline: str = field(default_factory=lambda: f"{datetime.date.today()} · Plantloop {__version__}")

    @property
    def lead_heading(self) -> str:
        assert self.lead is not None
        if not self.is_design:
            return f"Result: {self.lead.title}"
        is_doubted = any(section.shown.tone == "bad" for section in (self.lead, *self.grounds))
        return f"{'Not recommended' if is_doubted else 'Recommendation'}: {self.lead.title}"

    @property
    def objections(self) -> tuple[Section, ...]:
        """The grounds that speak against the design."""
        return tuple(section for section in self.grounds if self.is_design and section.shown.tone == "bad")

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
    sections = {step.id: _section(project, step, number) for number, step in enumerate(project.steps, 1)}
    designs = [
        step.id
        for step in project.of_kind("controller")
        if step.method != "enter-pid" and project.status(step.id) == "ok"
    ]
    usable = [id for id in designs if sections[id].shown.tone != "bad"]
    lead = next(reversed(usable or designs or list(sections)), None)
    if lead is None:
        return Report(project.name, project.notes, ())
    grounds = _grounds(project, lead)
    return Report(
        project.name,
        project.notes,
        tuple(sections.values()),
        sections[lead],
        bool(designs),
        tuple(section for id, section in sections.items() if id in grounds),
    )


def report_on_results(results: Sequence[Result], title: str) -> Report:
    sections = tuple(
        Section(number, result.title, "", result.present(TimeUnit()), result.warnings)
        for number, result in enumerate(results, 1)
    )
    kinds = tuple(method.result_type for method in METHODS.values() if method.kind == "controller")
    designs = [section for section, result in zip(sections, results, strict=True) if isinstance(result, kinds)]
    usable = [section for section in designs if section.shown.tone != "bad"]
    return Report(title, "", sections, (usable or designs or sections)[-1], bool(designs))


def _grounds(project: Project, lead: str) -> set[str]:
    """Its data and models, and the runs that are about it. Controllers that it is only compared with are not."""
    found = list(project.step(lead).sources)
    for id in found:
        found += [source for source in project.step(id).sources if source not in found]
    grounds = {id for id in found if project.step(id).definition.kind in ("data", "model")}
    for step in project.of_kind("simulation"):
        controllers = [id for id in step.sources if project.step(id).definition.kind == "controller"]
        is_a_check = not controllers and step.inputs.get("model") == project.step(lead).inputs.get("model")
        if step.id != lead and (controllers[:1] == [lead] or is_a_check):
            grounds.add(step.id)
    return grounds


def _section(project: Project, step: Step, number: int) -> Section:
    method = step.definition
    if project.status(step.id) != "ok":
        reason = project.error(step.id) or "It has not been computed since it was changed."
        return Section(number, step.name, method.title, Presentation("This step has no result.", "bad"), (reason,))
    result, context = project.result(step.id), context_of(project, step.id)
    settings = [
        (port.title, ", ".join(project.step(id).name for id in step.inputs[port.name]))
        for port in method.ports
        if port.name in step.inputs
    ]
    values = dict(method.settings_type(**step.settings))
    titles = method.settings_type.titles(values)
    for setting in method.settings_type.describe():
        if setting.applies(values) and (setting.name in step.settings or not (setting.advanced or setting.blank)):
            value = Path(values[setting.name]).name if setting.editor == "file" else values[setting.name]
            settings.append((titles.get(setting.name, setting.title), context.show(setting, value)))
    shown = result.present(TimeUnit.named(project.time_unit))
    return Section(number, step.name, method.title, shown, result.warnings, tuple(settings))
