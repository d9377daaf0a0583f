"""What the commands of all control structures have in common."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import click

from plantloop.cli import options
from plantloop.cli.files import OUTPUT
from plantloop.cli.loop_commands import export_content, typed_plant


class Designed(NamedTuple):
    """A structure's design, its own JSON `keys`, and whether it `traces_proof` in place of a unit set-point step.

    Its `plant` takes the place of the model, if there was none.
    """

    design: Any
    keys: Mapping[str, Any] = {}
    traces_proof: bool = False
    plant: Any = None


def _limits(context: click.Context, parameter: click.Parameter, text: str | None) -> dict[str, float]:
    if text is None:
        return {}
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise click.BadParameter(f"'{text}' is not LO,HI, such as 0,100.") from None
    return options.given(op_min=None if low == -math.inf else low, op_max=None if high == math.inf else high)


def card_with(today: tuple[float, ...], form: str | None, time_unit: str) -> dict[str, Any]:
    """The card of a loop with these current settings. With no form they are in the model's time, and a card's in s."""
    from plantloop.core.numbers import SECONDS_IN

    seconds = 1.0 if form else {str(unit): size for unit, size in SECONDS_IN.items()}[time_unit]
    gain, *times = today
    terms = zip(("i", "d", "filter"), (None if math.isinf(time) else time * seconds for time in times), strict=False)
    return {"p": gain, **dict(terms)}


_FLAGS = (
    options.control_system,
    options.scan_time,
    click.option("--op-limits", callback=_limits, metavar="LO,HI", help="The limits of the valve, in the proof."),
    options.pid("--today", 4, "The settings that run now, to compare with. With --form, as that shows them."),
    options.further_settings,
    click.option("--trace", type=OUTPUT, metavar="FILE", help="Write a closed-loop run as CSV."),
    options.save_controller,
    options.as_json,
)


def structure_command(design: Callable[..., Designed]) -> Callable[..., None]:
    """Adds the common flags to a function that designs, and prints, traces and saves what it returns.

    The function gets the settings that were given, with a `card` for --today. An argument `model` is read for it.
    """

    @functools.wraps(design)
    def command(
        time_unit: str | None,
        op_limits: dict[str, float],
        today: tuple[float, ...] | None,
        further: dict[str, Any],
        trace: str | None,
        save: str | None,
        as_json: bool,
        **flags: Any,
    ) -> None:
        plant = typed_plant(flags["model"], time_unit) if flags.get("model") else None
        settings = options.given(**flags) | op_limits | further
        if "model" in flags:
            settings["model"] = plant
        if today:
            settings["card"] = card_with(today, flags["form"], plant.time_unit if plant else "s")
        found = design(**settings)
        if save or trace:
            _save_and_trace(found, plant, save, trace)
        _print(found, as_json)

    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def _save_and_trace(found: Designed, plant: Any, save: str | None, trace: str | None) -> None:
    """From one run, so that the saved controller repeats the trace."""
    from plantloop.design.controller_file import save_controller
    from plantloop.design.saving import as_saved, setpoint_steps
    from plantloop.report.tables import loop_trace_columns, write_csv

    design, plant = found.design, found.plant or plant
    run = design.trial if found.traces_proof or not plant else setpoint_steps(design, plant)
    if save:
        save_controller(as_saved(design, run), save)
    if trace:
        write_csv(loop_trace_columns(run, design.diagram), trace)


def _print(found: Designed, as_json: bool) -> None:
    from plantloop.cli.output import print_json, print_summary

    design = found.design
    time = design.held_time
    if not as_json:
        shown = design.present(time)
        # The page of an unusable design withholds its settings, and says what to do next.
        print_summary(
            shown, design.warnings, shown.tables if design.grade == "unusable" else design.design_tables(time)
        )
        return
    content = {
        "loops": [pid.model_dump() for pid in design.loops],
        "grade": design.grade,
        "stable": design.margins.stable,
        **design.margins.classical(),
        **({"margins_hold": design.margins.proviso.strip()} if design.margins.proviso else {}),
        "error_ratio": design.error_ratio,
        "compared_with": design.trial.runs[1].label,
        "exports": [export_content(change.new, change.old) for change in design.pid_changes],
        "settings": design.other_settings(time),
    }
    if content["exports"]:
        content["export"] = content["exports"][0]
    print_json(content | dict(found.keys), design.warnings)
