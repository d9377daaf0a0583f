"""`plantloop before-after`."""

from typing import Any

import click

import plantloop as pl
from plantloop.cli import options
from plantloop.cli.files import INPUT, OUTPUT


@click.command("before-after")
@click.argument("before", type=INPUT)
@click.argument("after", type=INPUT, required=False)
@click.option("--change", metavar="TIME", help="Where one file is split: seconds, or such as '2026-03-05 14:30'.")
@click.option("--pv", metavar="COL", help="The measurement; by its name if not given.")
@click.option("--setpoint", metavar="COL", help="The set point; by its name if not given.")
@click.option("--out", metavar="COL", help="The controller's output; by its name if not given.")
@click.option("--mode", metavar="COL", help="The column that says manual or automatic; by its name if not given.")
@click.option("--report", type=OUTPUT, metavar="FILE", help="Write the result to this .html or .pdf file.")
@options.reading
@options.as_json
def before_after(
    before: str,
    after: str | None,
    change: str | None,
    pv: str | None,
    setpoint: str | None,
    out: str | None,
    mode: str | None,
    report: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Say whether a loop controls better after a change.

    Give two routine records or two set-point bumps, or one file and --change.
    """
    from plantloop.cli.output import print_json, print_summary
    from plantloop.core.notices import prefixed
    from plantloop.core.numbers import TimeUnit

    if (after is None) == (change is None):
        raise click.UsageError("Give two files, or else one file and --change.")
    first = pl.read(before, **reading)
    second = pl.read(after, **reading) if after else None
    result = pl.before_after(first, second, change=change, pv=pv, setpoint=setpoint, out=out, mode=mode)
    warnings = [*result.warnings]
    for record in filter(None, (first, second)):
        warnings += prefixed(record.name, record.warnings)
    if report:
        pl.write_report(report, result)
    if not as_json:
        shown = result.present(TimeUnit())
        print_summary(shown, warnings, shown.tables, highlights=False)
        return
    old, new = result.periods
    content = {
        "outcome": result.outcome,
        "reason": result.reason,
        "before": result.before,
        "after": result.after,
        "change": result.change,
        "interval": result.interval,
        "changes": {name: figure.model_dump() for name, figure in result.changes.items()},
        "like_for_like": result.like_for_like and result.like_for_like.model_dump(),
        "intervals": {"before": old.intervals, "after": new.intervals},
    }
    print_json(content, warnings)
