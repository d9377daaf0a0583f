"""The commands that design a cascade and feedforward."""

from typing import Any

import click

import plantloop as pl
from plantloop.cli import options
from plantloop.cli.files import INPUT
from plantloop.cli.structure_commands import Designed, card_with, structure_command

_controller = click.option("--controller", type=click.Choice(["pi", "pid"], case_sensitive=False), help="Default: pi.")
_rule = click.option("--rule", metavar="NAME", help="robust (default), simc, lambda, ...")
_limit = click.option("--max-sensitivity", type=float, help="1.2 is calm, 2 is aggressive. Default: 1.6.")
_disturbance_span = options.span("--disturbance-span", "The width of the disturbance's range, or LO,HI.")
_data = click.option("--data", type=INPUT, metavar="FILE", help="A record, whose upsets the feedforward is tried on.")


def _with_guesses(guesses: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """The guessed signals belong together, so they are used only if they agree with all that were named."""
    agree = all(settings[name] == guess for name, guess in guesses.items() if name in settings)
    return guesses | settings if agree else settings


@click.command(context_settings=options.TAKES_MODEL)
@click.argument("model", type=INPUT)
@click.option("--primary", "outer", metavar="NAME", help="Its PV, by name or from 1. Default: the slowest output.")
@click.option("--secondary", "inner", metavar="NAME", help="Its PV. Default: the quickest output.")
@click.option("--input", metavar="NAME", help="The valve. Default: the first input in percent, or else the first.")
@click.option("--disturbance", metavar="NAME", help="Add feedforward from this input to the secondary's SP.")
@_controller
@_rule
@_limit
@click.option("--secondary-max-sensitivity", type=float, help="Default: as the primary's.")
@options.span("--secondary-span", "The width of the secondary PV's range, or LO,HI.")
@options.pid("--secondary-today", 4, "The secondary's current settings. --today is the primary's.")
@click.option("--keep-secondary", is_flag=True, default=None, help="Tune only the primary.")
@click.option("--single-today", is_flag=True, default=None, help="The settings of --today move the valve itself.")
@_disturbance_span
@_data
@structure_command
def cascade(model: Any, secondary_today: tuple[float, ...] | None = None, **settings: Any) -> Designed:
    """Design two PIDs in cascade, on a model from the valve to both PVs.

    --pv-span is the primary's, and --output-span the valve's.
    """
    from plantloop.design.structures.cascade import CascadeSettings

    if secondary_today:
        settings["secondary_card"] = card_with(secondary_today, settings.get("form"), model.time_unit)
    design = pl.cascade(model, **_with_guesses(CascadeSettings.proposed(model), settings))
    primary, secondary = design.pid_changes
    retuning = [
        case.model_dump(exclude={"needs"}) | {"needs": case.needs and case.needs.values} for case in design.cases
    ]
    keys = {"primary": primary.tag, "secondary": secondary.tag, "worth_having": design.is_worth_having}
    keys |= {name: getattr(design, name) for name in ("secondary_ms", "speed_ratio", "valve_upset_ratio")}
    keys |= {"retuning": retuning, "feedforward": design.feedforward or None}
    return Designed(design, keys | (design.replay.figures() if design.replay else {}))


@click.command(context_settings=options.TAKES_MODEL)
@click.argument("model", type=INPUT)
@click.option("--output", metavar="NAME", help="The PV, by name or from 1. Default: the first that both inputs act on.")
@click.option("--input", metavar="NAME", help="The OP. Default: the first input in percent, or else the first.")
@click.option("--disturbance", metavar="NAME", help="The measured disturbance. Default: the next input.")
@click.option("--kind", type=click.Choice(["lead-lag", "static"]), help="Default: lead-lag.")
@click.option("--max-lead-ratio", type=float, help="The most lead over lag. Default: 10.")
@click.option("--keep-pid/--no-keep-pid", default=None, help="Keep the PID of --today (the default), or tune one.")
@_controller
@_rule
@_limit
@_disturbance_span
@_data
@structure_command
def feedforward(model: Any, **settings: Any) -> Designed:
    """Design feedforward from a measured disturbance, beside a PID."""
    from plantloop.design.structures.feedforward import FeedforwardSettings

    design = pl.feedforward(model, **_with_guesses(FeedforwardSettings.proposed(model), settings))
    others = {name: figure for name, figure in design.design_figures().items() if name not in design.feedforward}
    return Designed(design, {"feedforward": design.feedforward, **others})
