"""The commands that design a cascade and feedforward."""

from typing import Any

import click

import plantloop as pl
from plantloop.cli import options
from plantloop.cli.files import INPUT
from plantloop.cli.structure_commands import Designed, structure_command


@click.command(context_settings=options.TAKES_MODEL)
@click.argument("model", type=INPUT)
@click.option("--output", metavar="NAME", help="The PV, by name or from 1. Default: the first output.")
@click.option("--input", metavar="NAME", help="The OP. Default: the first input.")
@click.option("--disturbance", metavar="NAME", help="The measured disturbance. Default: the second input.")
@structure_command
def feedforward(model: Any, **settings: Any) -> Designed:
    """Design feedforward from a measured disturbance, beside a PID."""
    design = pl.feedforward(model, **settings)
    return Designed(design, {"feedforward": design.feedforward})
