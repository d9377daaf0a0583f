"""Projects, their methods, and reports."""

from __future__ import annotations

from typing import Any

from plantloop.api.door import as_card, as_controller, as_model, as_record
from plantloop.api.signatures import public
from plantloop.core.arguments import as_instance, as_list, as_path, as_text, refusal
from plantloop.core.errors import SettingsError
from plantloop.core.files import PathLike
from plantloop.core.overwriting import protect
from plantloop.core.result import Result
from plantloop.design.result import ControllerDesign
from plantloop.methods import METHODS, Port, method_named
from plantloop.models.model import Model
from plantloop.project import storage
from plantloop.project.examples import located
from plantloop.project.graph import Project
from plantloop.report import script
from plantloop.report.author import last_author
from plantloop.report.change_sheet import SheetSettings, proposed_change
from plantloop.report.content import report_on_project, report_on_results
from plantloop.report.writing import write_reports, write_sheet


@public()
def open_project(path: PathLike) -> Project:
    """Read a project with its stored results. Nothing is computed.

    Args:
        path: A `.plantloop` file, a project's folder or its `project.json`; or the name of an example.

    Example:
        >>> pl.open_project("projects/heater-step-test").step("controller").method
        'tune-pid'
    """
    return storage.open_project(located(as_path(path, "path")))


@public()
def save_project(project: Project, path: PathLike) -> None:
    """Write a project with its results. A failure leaves the old one whole.

    Args:
        project: The project.
        path: A `.plantloop` file, or a folder to write into.

    Example:
        >>> pl.save_project(pl.Project("Boiler"), "boiler.plantloop")
        >>> pl.open_project("boiler.plantloop").name
        'Boiler'
    """
    storage.save_project(as_instance(project, Project, "project", "a Project"), as_path(path, "path"))


@public()
def write_script(project: Project, path: PathLike) -> None:
    """Write a Python script that recomputes a project.

    Args:
        project: The project.
        path: The script. What the project read from files goes into a file beside it.

    Example:
        >>> project = pl.Project().add("plant", "type-model", {"expression": "2/(50*s+1)"})
        >>> pl.write_script(project, "recompute.py")
    """
    script.write_script(as_instance(project, Project, "project", "a Project"), as_path(path, "path"))


@public()
def write_report(path: PathLike, *content: Project | Result, title: str = "Plantloop report") -> None:
    """Write one report.

    Args:
        path: A PDF file, or a self-contained HTML file.
        content: Projects, or results such as a record, a fit, a design and a run.
        title: That of the part that holds the results. A project has its own.

    Example:
        >>> pl.write_report("report.html", pl.read("heater.csv"), title="Heater")
    """
    file = as_path(path, "path")
    as_text(title, "title")
    wanted = "projects, or results from read, fit, tune, simulate, predict or analyse"
    if not content:
        raise SettingsError(f"A report needs {wanted}.")
    for item in content:
        if not isinstance(item, Project | Result):
            raise refusal("content", wanted, item)
    projects = [item for item in content if isinstance(item, Project)]
    reports = [report_on_project(project) for project in projects]
    if results := [item for item in content if isinstance(item, Result)]:
        reports.append(report_on_results(results, title))
    protect(*(source for project in projects for source in project.input_files()))
    write_reports(reports, file)


@public(SheetSettings)
def write_change_sheet(path: PathLike, project: Project, step: str | None = None, **settings: Any) -> None:
    """Write the page on which new PID settings are approved: old and new, the effect, what to watch, and the way back.

    Args:
        path: A PDF file, or a self-contained HTML file.
        project: A project that has been run.
        step: The id of its tuning. By default, the newest.

    Example:
        >>> project = pl.open_project("projects/heater-step-test").run()
        >>> pl.write_change_sheet("sheet.html", project, author="A. Engineer", number="MOC-17")
    """
    file = as_path(path, "path")
    chosen = SheetSettings(**settings)
    protect(*as_instance(project, Project, "project", "a Project").input_files())
    change = proposed_change(project, None if step is None else as_text(step, "step", "the id of a step"))
    write_sheet(change, chosen.replace(author=last_author()) if chosen.author is None else chosen, file)


@public()
def compute(method: str, /, **arguments: Any) -> Result:
    """The result of any method of a project.

    Args:
        method: Its name, as in a project's file.
        arguments: Its settings and its inputs. An input is an earlier result, or whatever the other functions take
            for a model, a record or a controller.

    Example:
        >>> pl.compute("tune-pid", model="2*exp(-10*s)/(50*s+1)", rule="simc").figures()["kc"]
        1.25
    """
    definition = method_named(as_text(method, "method", "the name of a method"))
    inputs = {}
    designs = []
    for port in definition.ports:
        given = arguments.pop(port.name, None)
        items = [] if given is None else as_list(given)
        inputs[port.name] = [_input_for(port, item) for item in items]
        designs += [item for item in items if isinstance(item, ControllerDesign)]
        if not (items or port.optional) or (len(items) > 1 and not port.many):
            amount = "at least one" if port.many else "one"
            raise SettingsError(f"'{method}' needs {amount} {port.kind} as '{port.name}'.")
    plants = [item for item in inputs.get("model", []) if isinstance(item, Model)]
    for design in designs:
        # A method with no model works on a record, or on a plant of its own, in seconds.
        design.check_time_unit(plants[0].time_unit if plants else "s")
    if definition.reads_file and "path" in arguments:
        arguments["path"] = as_path(arguments["path"], "path")
    return definition.run(arguments, inputs)


def _input_for(port: Port, given: Any) -> Any:
    result_types = (method.result_type for method in METHODS.values() if method.kind == port.kind)
    if any(isinstance(given, result_type) for result_type in result_types):
        return given if port.whole else given.product
    if port.kind == "loop":
        return as_card(given, port.name)
    if port.kind == "model" and not port.whole:
        return as_model(given, port.name)
    if port.kind == "controller":
        return as_controller(given, port.name)
    if port.kind == "data":
        return as_record(given, port.name).product
    raise refusal(port.name, f"the result of {'an' if port.kind == 'analysis' else 'a'} {port.kind} step", given)
