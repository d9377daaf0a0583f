"""The command that holds a plant over its whole range."""

import functools
import os
from collections.abc import Callable
from typing import Any

import click

import plantloop as pl
from plantloop.cli import options
from plantloop.cli.files import INPUT, OUTPUT
from plantloop.cli.structure_commands import Designed, structure_command

_READING = ("sheet", "time", "sample_time", "date_order")
_FITTING = ("input", "output", "setpoint", "behaviour")
_FIRST_BYTES = 100_000


def _is_record(source: str) -> bool:
    """Any file that is neither a saved model nor typed equations."""
    from plantloop.core.files import first_bytes
    from plantloop.models.equations.source import is_equations

    # os.path.isfile, unlike pathlib, takes an expression that is too long for a file name.
    if not os.path.isfile(source):  # noqa: PTH113
        return False
    start = first_bytes(source, _FIRST_BYTES)
    is_model = b"plantloop-model" in start or (start.lstrip().startswith(b"{") and b'"A"' in start)
    return not (is_model or is_equations(start.decode("utf-8-sig", "replace")))


def _plant(sources: tuple[str, ...], points: tuple[str, ...], flags: dict[str, Any]) -> Any:
    """It takes the flags that it uses out of `flags`."""
    from plantloop.identify.local.assembly import GivenPointsSettings, give_local_models

    if not (sources or points):
        raise click.UsageError("Give records, a model, or two or more of --point.")
    reading = options.given(**{name: flags.pop(name) for name in _READING})
    records = [source for source in sources if _is_record(source)]
    if records and (points or len(records) < len(sources)):
        other = next((source for source in sources if source not in records), "--point")
        raise click.UsageError(f"Give records or models, not both: '{records[0]}' is a record, and '{other}' is not.")
    if records:
        reading |= options.given(time_unit=flags["time_unit"])
        flags["time_unit"] = None
        fitting = options.given(**{name: flags.pop(name) for name in (*_FITTING, "by")})
        return pl.local_models([pl.read(record, **reading) for record in records], **fitting)
    if for_records := [*reading, *(name for name in ("setpoint", "behaviour") if flags.pop(name))]:
        raise click.UsageError(f"--{for_records[0].replace('_', '-')} is for records, and none is given.")
    models = [pl.model(source) for source in sources]
    if len(models) == 1 and not points:
        return models[0]
    return give_local_models(GivenPointsSettings(points="\n".join(points), by=flags.pop("by") or "OP"), models)


def _from_sources(command: Callable[..., None]) -> Callable[..., None]:
    """Gives the command its `model`, and with that the notices of a fit."""

    @functools.wraps(command)
    def with_model(sources: tuple[str, ...], points: tuple[str, ...], save_model: str | None, **flags: Any) -> None:
        plant = _plant(sources, points, flags)
        if save_model:
            pl.save_model(plant, save_model)
        command(model=plant, notices=getattr(plant, "warnings", ()), **flags)

    return with_model


@click.command(context_settings=options.TAKES_MODEL)
@click.argument("sources", type=INPUT, nargs=-1, metavar="[FILE... | MODEL...]")
@click.option(
    "--point",
    "points",
    multiple=True,
    metavar="'AT: EXPR'",
    help="A local model, such as '20: 0.5*exp(-5*s)/(30*s+1)' or '20: gain 0.5, lag 30, dead time 5'.",
)
@click.option("--input", metavar="NAME", help="The OP. Default: from the data, or the first input.")
@click.option("--output", metavar="NAME", help="The PV. Default: from the data, or the first output.")
@click.option("--by", metavar="NAME", help="What the plant changes with: the OP (default), the PV or another signal.")
@click.option("--setpoint", metavar="COL", help="The SP, for steps that were made in automatic.")
@click.option("--behaviour", type=click.Choice(["self-regulating", "integrating"]), help="Default: from the data.")
@click.option("--sheet", metavar="NAME", help="A workbook's sheet.")
@click.option("--time", metavar="COL", help="The time column, or 'none'.")
@click.option("--sample-time", type=float, metavar="S", help="Seconds between rows, for a file with no time.")
@options.date_order
@click.option(
    "--use",
    type=click.Choice(["auto", "schedule", "characteriser", "fixed"]),
    help="The answer to give. Default: a schedule if it is worth having, and otherwise one fixed setting.",
)
@click.option("--max-sensitivity", type=float, help="The limit on Ms, everywhere in the range. Default: 1.6.")
@click.option("--low", type=float, help="Where the range starts. Default: the model's.")
@click.option("--high", type=float, help="Where it ends.")
@click.option("--breakpoints", type=int, metavar="N", help="The most rows in the schedule. Default: 11.")
@click.option("--save-model", type=OUTPUT, metavar="MODEL", help="Write the local models as a model file.")
@_from_sources
@structure_command
def schedule(model: Any, notices: tuple[str, ...], **settings: Any) -> Designed:
    """Hold a plant that varies: by a gain schedule, a valve characteriser or one safe setting.

    Give records with steps at several operating points; or fitted models, one for each point; or typed ones with
    --point; or one model that has curves or equations.
    """
    from plantloop.analysis.grading import MODEL_CAUTION
    from plantloop.core.notices import distinct

    design = pl.schedule(model, **settings)
    others = (notice for notice in design.notices if not (notices and notice.code == MODEL_CAUTION))
    design = design.replace(warnings=distinct([*notices, *others]))
    # Equations may be run with other signals than their model's, and then the proof is traced.
    return Designed(design, _content(design), traces_proof=design.diagram.shape != model.shape)


def _content(design: Any) -> dict[str, Any]:
    curve = design.characteriser
    given = design.variation.given
    points = zip(given.places, given.gains, given.lags, given.dead_times, strict=True) if given else ()
    return {
        "use": design.chosen,
        "worthwhile": design.is_worthwhile,
        "verdict": design.verdict,
        "by": design.variation.variable.name,
        "range": design.places[[0, -1]],
        "variation": design.variation.figures(),
        "points": [dict(zip(("at", "gain", "lag", "dead_time"), point, strict=True)) for point in points],
        "schedule": [
            {"at": row.place, "pid": row.export.pid.model_dump(), "values": row.export.values}
            for row in design.breakpoints
        ],
        "filter_time": design.filter_time,
        "characteriser": curve and {"demand": curve.y, "op": curve.x},
        "options": {
            name: {
                "pid": option.export and option.export.pid.model_dump(),
                "stable": option.margins.stable,
                "ms": option.worst_ms,
                "error_ratio": design.error_ratios(name).max(),
            }
            for name, option in design.options.items()
        },
        "over_range": design.records(),
    }
