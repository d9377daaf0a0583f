"""The commands that design a split range and a ratio."""

from typing import Any

import click

import plantloop as pl
from plantloop.cli import options
from plantloop.cli.files import INPUT
from plantloop.cli.structure_commands import Designed, card_with, structure_command

_MAX_SENSITIVITY = click.option("--max-sensitivity", type=float, metavar="MS", help="The limit on Ms. Default: 1.6.")


def _designed(design: Any, keys: dict[str, Any]) -> Designed:
    """A typed model rests with its valves shut, so the trace and the saved controller start where the proof does."""
    regimes = [
        {"name": regime.name, "stable": regime.margins.stable, **regime.margins.classical()}
        for regime in design.regimes
    ]
    return Designed(design, keys | {"regimes": regimes}, traces_proof=True)


@click.command("split-range", context_settings=options.TAKES_MODEL)
@click.argument("model", type=INPUT)
@click.option("--output", metavar="NAME", help="The PV, by name or from 1, if the model has several outputs.")
@click.option("--first", metavar="NAME", help="The valve that moves below the split. Default: the first input.")
@click.option("--second", metavar="NAME", help="The valve that moves above it. Default: the second input.")
@click.option("--split", type=float, metavar="PERCENT", help="Where the split is. Default: where it evens out.")
@click.option("--balance", type=click.Choice(["gain", "speed"]), help="Even out the process or the ultimate gain.")
@click.option("--overlap", type=float, metavar="PERCENT", help="The part of the OP in which both valves move.")
@click.option("--gap", type=float, metavar="PERCENT", help="The part of the OP in which neither moves.")
@click.option("--first-limits", metavar="LO,HI", help="The first valve's travel. Default: --op-limits, or 0,100.")
@click.option("--second-limits", metavar="LO,HI", help="The second valve's travel.")
@click.option("--current-split", type=float, metavar="PERCENT", help="Where the split is today. Default: 50.")
@click.option("--controller", type=click.Choice(["pi", "pid"]), help="Default: pi.")
@_MAX_SENSITIVITY
@structure_command
def split_range(model: Any, **settings: Any) -> Designed:
    """Design one PID on two valves, in sequence or heating and cooling."""
    design = pl.split_range(model, **settings)
    valves = (design.plant.inputs[valve].name for valve in design.valves)
    strokes = [{"valve": name, **stroke._asdict()} for name, stroke in zip(valves, design.strokes, strict=True)]
    keys = {name: getattr(design, name) for name in ("split", "overlap", "gap", "gains")}
    return _designed(design, keys | {"pid": design.loops[0].model_dump(), "strokes": strokes})


@click.command(context_settings=options.TAKES_MODEL)
@click.argument("model", type=INPUT)
@click.option("--flow", metavar="NAME", help="The ratioed flow, such as the air: an output, by name or from 1.")
@click.option("--valve", metavar="NAME", help="Its valve: an input.")
@click.option("--wild", metavar="NAME", help="The master, if it is only measured: an input.")
@click.option("--master", metavar="NAME", help="The master, if it has a loop, such as the fuel: an output.")
@click.option("--master-valve", metavar="NAME", help="The master's valve: an input.")
@click.option("--analyser", metavar="NAME", help="The PV of a trim controller: an output.")
@click.option("--ratio", type=float, help="The ratioed flow for each unit of the master. Default: the model's.")
@click.option("--normal-flow", type=float, help="The master flow to design at. Default: the model's.")
@click.option("--cross-limit", is_flag=True, help="Air leads on a rise, and fuel on a fall.")
@click.option("--trim-range", type=float, metavar="PERCENT", help="How far the trim may go each way. Default: 10.")
@click.option("--master-span", type=float, help="With --form: the width of the master's range.")
@click.option("--analyser-span", type=float, help="With --form: the width of the analyser's range.")
@options.pid("--master-today", 4, "The master's settings that run now. --today has the ratioed flow's.")
@options.pid("--trim-today", 4, "The trim's settings that run now.")
@_MAX_SENSITIVITY
@structure_command
def ratio(model: Any, **settings: Any) -> Designed:
    """Design a ratio of two flows, with a trim, and cross-limits for fuel and air."""
    for loop in ("master", "trim"):
        if today := settings.pop(f"{loop}_today", None):
            settings[f"{loop}_card"] = card_with(today, settings.get("form"), model.time_unit)
    design = pl.ratio(model, **settings)
    figures = design.design_figures()
    return _designed(design, {name: figures.get(name) for name in ("ratio", "lowest_ratio", "highest_ratio")})
