"""The command that recomputes projects."""

import sys
from typing import TYPE_CHECKING, Any

import click

import plantloop as pl
from plantloop.cli import options

if TYPE_CHECKING:
    from plantloop.project.graph import Project

STEP_FAILED = 1


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="PROJECT...")
@click.option("--report", metavar="FILE", help="Write a report, as .html or .pdf.")
@click.option("--script", metavar="FILE", help="Write a Python script that reproduces the figures.")
@click.option("--export", metavar="DIR", help="Write each data set and run as CSV.")
@click.option("--save", metavar="FILE", help="Write the project with its new results.")
@options.as_json
def run(
    paths: tuple[str, ...], report: str | None, script: str | None, export: str | None, save: str | None, as_json: bool
) -> None:
    """Recompute projects: .plantloop files, project folders, or examples by name (heater-step-test)."""
    from plantloop.cli.output import print_json
    from plantloop.project.examples import located
    from plantloop.report.tables import export_tables
    from plantloop.report.writing import check_report_path

    if (save or script) and len(paths) > 1:
        raise click.UsageError(f"--{'save' if save else 'script'} takes one project at a time.")
    if report:
        check_report_path(report)
    opened = [pl.open_project(located(path)) for path in paths]
    projects = [project.run(everything=True) for project in opened]
    if save:
        pl.save_project(projects[0], save)
    if script:
        pl.write_script(projects[0], script)
    if export:
        export_tables(projects, export)
    if report:
        pl.write_report(report, *projects)

    if as_json:
        warnings = (f"{step.name}: {text}" for p in projects for step in p.steps for text in _warnings(p, step.id))
        print_json({"projects": [_as_json(project) for project in projects]}, warnings)
    else:
        for project in projects:
            _print(project)
        if report:
            click.echo(f"\nReport: {report}")
    failed = [(project, step) for project in projects for step in project.steps if project.error(step.id)]
    for project, step in failed:
        click.echo(f"Error in '{step.name}': {project.error(step.id)}", err=True)
    sys.exit(STEP_FAILED if failed else 0)


def _warnings(project: "Project", id: str) -> tuple[str, ...]:
    return (project.error(id),) if project.error(id) else project.result(id).warnings


def _as_json(project: "Project") -> dict[str, Any]:
    steps = []
    for step in project.steps:
        error = project.error(step.id)
        outcome = {"figures": {}, "error": error} if error else {"figures": project.result(step.id).figures()}
        steps.append({"name": step.name, "method": step.method, "status": project.status(step.id), **outcome})
    return {"name": project.name, "steps": steps}


def _print(project: "Project") -> None:
    from plantloop.cli.output import print_summary
    from plantloop.core.numbers import TimeUnit

    click.echo("\n".join([project.name, *project.notes.splitlines()[:1]]))
    for step in project.steps:
        click.echo(f"\n[{step.name}] ", nl=False)
        if project.error(step.id):
            click.echo("Failed.")
        else:
            result = project.result(step.id)
            print_summary(result.present(TimeUnit.named(project.time_unit)), result.warnings)
