"""A report as one HTML file that needs nothing else."""

import base64
import datetime
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from plantloop.core import progress
from plantloop.core.errors import FileError
from plantloop.core.files import PathLike, bundled, write_text
from plantloop.core.numbers import TimeUnit
from plantloop.core.presentation import Chart, Presentation
from plantloop.core.result import Result
from plantloop.core.version import __version__
from plantloop.design.decoupling_design import DecouplingDesign
from plantloop.design.pid_design import PidDesign
from plantloop.design.state_feedback.placement import Placement
from plantloop.design.structure_design import StructureDesign
from plantloop.project.context import context_of
from plantloop.project.graph import Project
from plantloop.report.drawing import as_svg

_DESIGNS = (PidDesign, DecouplingDesign, StructureDesign, Placement)


@dataclass(frozen=True)
class Section:
    title: str
    subtitle: str
    shown: Presentation
    warnings: tuple[str, ...] = ()
    settings: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Report:
    """`recommended` is the design that the report leads with."""

    title: str
    notes: str
    sections: tuple[Section, ...]
    recommended: Presentation | None

    @property
    def warnings(self) -> dict[str, str]:
        """Each different warning, with the first section that gives it."""
        found: dict[str, str] = {}
        for section in self.sections:
            for warning in section.warnings:
                found.setdefault(warning, section.title)
        return found


def report_on_project(project: Project) -> Report:
    time, sections, designs = TimeUnit.named(project.time_unit), [], []
    for step in project.steps:
        if project.status(step.id) != "ok":
            reason = project.error(step.id) or "It has not been computed since it was changed."
            shown = Presentation("This step has no result.", "bad")
            sections.append(Section(step.name, step.definition.title, shown, (reason,)))
            continue
        result, context, method = project.result(step.id), context_of(project, step.id), step.definition
        settings = [
            (p.title, ", ".join(project.step(id).name for id in step.inputs[p.name]))
            for p in method.ports
            if p.name in step.inputs
        ]
        values = dict(method.settings_type(**step.settings))
        titles = method.settings_type.titles(values)
        for setting in method.settings_type.describe():
            matters = setting.applies(values)
            if matters and (setting.name in step.settings or not (setting.advanced or setting.blank)):
                value = Path(values[setting.name]).name if setting.editor == "file" else values[setting.name]
                settings.append((titles.get(setting.name, setting.title), context.show(setting, value)))
        sections.append(Section(step.name, method.title, result.present(time), result.warnings, tuple(settings)))
        if method.kind == "controller" and step.method != "enter-pid":
            designs.append(sections[-1].shown)
    return Report(project.name, project.notes, tuple(sections), designs[-1] if designs else None)


def report_on_results(results: Sequence[Result], title: str) -> Report:
    shown = [result.present(TimeUnit()) for result in results]
    sections = tuple(
        Section(result.title, "", page, result.warnings) for result, page in zip(results, shown, strict=True)
    )
    designs = [page for result, page in zip(results, shown, strict=True) if isinstance(result, _DESIGNS)]
    return Report(title, "", sections, designs[-1] if designs else None)


def check_report_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise FileError(
            f"Reports are written as HTML, so '{Path(path).name}' must end in .html. A browser prints it to PDF."
        )


def write_html(reports: Sequence[Report], path: PathLike) -> None:
    import jinja2

    check_report_path(path)
    total, drawn = sum(len(section.shown.charts) for report in reports for section in report.sections), dict[int, str]()

    def picture(chart: Chart) -> str:
        if id(chart) not in drawn:
            progress.report(len(drawn) / total, "Drawing the report")
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                drawn[id(chart)] = "data:image/svg+xml;base64," + base64.b64encode(as_svg(chart)).decode()
        return drawn[id(chart)]

    loader = jinja2.FileSystemLoader(bundled("resources") / "report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.get_template("report.html")
    write_text(path, page.render(reports=reports, picture=picture, date=datetime.date.today(), version=__version__))
