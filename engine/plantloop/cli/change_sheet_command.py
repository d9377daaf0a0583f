"""`plantloop change-sheet`."""

import click

import plantloop as pl
from plantloop.cli import options
from plantloop.cli.files import INPUT, OUTPUT, check_files


@click.command("change-sheet")
@click.argument("project", type=INPUT)
@click.argument("file", type=OUTPUT)
@click.option("--step", metavar="ID", help="The project's tuning; the newest if not given.")
@click.option("--author", metavar="NAME", help="Who proposes the change; as on the last sheet if not given.")
@click.option("--reason", metavar="TEXT", help="Why the loop is retuned.")
@click.option("--number", default="", metavar="TEXT", help="The change number.")
@click.option("--appendix", is_flag=True, help="Add the evidence.")
@options.as_json
def change_sheet(
    project: str,
    file: str,
    step: str | None,
    author: str | None,
    reason: str | None,
    number: str,
    appendix: bool,
    as_json: bool,
) -> None:
    """Write a project's new PID settings as a change sheet.

    FILE ends in .pdf or .html. Steps that are out of date are recomputed first.
    """
    from plantloop.cli.output import print_json, print_warnings
    from plantloop.project.examples import located
    from plantloop.report.author import remember_author
    from plantloop.report.change_sheet import proposed_change
    from plantloop.report.writing import check_report_path

    check_report_path(file)
    opened = pl.open_project(located(project))
    check_files()
    computed = opened.run()
    change = proposed_change(computed, step)
    pl.write_change_sheet(file, computed, change.step, author=author, reason=reason, number=number, appendix=appendix)
    if author is not None:
        remember_author(author)
    old, _, new = change.columns
    warnings = computed.notices(change.step)
    if as_json:
        content = {"file": file, "loop": change.tag, "old": old, "new": new, "changed": change.changed}
        print_json(content | {"grade": change.design.grade}, warnings)
    else:
        click.echo(f"Change sheet for {change.tag}: {file}")
        print_warnings(warnings)
