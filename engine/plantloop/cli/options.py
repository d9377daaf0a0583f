"""Flags that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from plantloop.cli.files import OUTPUT

Command = TypeVar("Command", bound=Callable[..., Any])

# A model with a negative gain starts with "-", and must not be taken for a flag.
TAKES_MODEL = {"ignore_unknown_options": True}
# Its place in KC,TI,TD,TF.
_TI = 1

as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a summary.")
scan_time = click.option("--scan-time", type=float, help="The controller's scan time; continuous if not given.")
save_controller = click.option("--save", type=OUTPUT, metavar="FILE", help="Write the controller as a file.")
input_before = click.option(
    "--input-before", type=float, metavar="V", help="The plant was at rest with this input before the record."
)


def given(**flags: Any) -> dict[str, Any]:
    """Those that have a value, so that the others keep the method's defaults."""
    return {name: value for name, value in flags.items() if value is not None}


def all_of(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _span(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        if "," not in text:
            return float(text)
        low, high = text.split(",")
        return float(high) - float(low)
    except ValueError:
        raise click.BadParameter(f"'{text}' is not a width such as 250, or a range such as 50,300.") from None


def span(flag: str, help: str) -> Callable[[Command], Command]:
    return click.option(flag, callback=_span, metavar="SPAN", help=help)


def _one_order(context: click.Context, parameter: click.Parameter, orders: tuple[str, ...]) -> str | None:
    if len(set(orders)) > 1:
        flags = " and ".join(f"--{order}" for order in dict.fromkeys(orders))
        raise click.UsageError(f"{flags} contradict each other. Give one of them.")
    return next(iter(orders), None)


_DATE_ORDERS = {
    "day-first": "01/02/2026 is 1 February.",
    "month-first": "01/02/2026 is 2 January.",
    "year-first": "26-02-01 is 1 February 2026.",
}
date_order = all_of(
    *(
        click.option(f"--{order}", "date_order", flag_value=order, multiple=True, callback=_one_order, help=help)
        for order, help in _DATE_ORDERS.items()
    )
)
time_unit = click.option(
    "--time-unit", metavar="UNIT", help="Of a numeric time column: s, min, h, d, ms, 100ms, hhmmss, ..."
)
doubtful_values = all_of(
    click.option("--clock-changes", type=click.Choice(["no"]), help="Keep an hour that looks like summer time's."),
    click.option("--good-quality", metavar="CODES", help="What marks a good reading in a quality column, or 'none'."),
    click.option("--missing-value", type=float, metavar="V", help="A number that marks a missing reading."),
)
reading = all_of(
    click.option("--sheet", metavar="NAME", help="A workbook's sheet, or a group of arrays or channels."),
    click.option("--time", metavar="COL", help="The time column, or 'none'."),
    time_unit,
    click.option("--sample-time", type=float, metavar="S", help="Seconds between rows, for a file with no time."),
    date_order,
    doubtful_values,
    click.option("--changes-only", type=click.Choice(["yes", "no"]), help="Whether an empty row means no change."),
    click.option("--layout", type=click.Choice(["plain"]), help="One time column, and a column per signal."),
    click.option("--separator", type=click.Choice(["tab", "semicolon", "bar", "comma", "blanks"])),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option("--header-row", type=int, metavar="N", help="The line with the names, from 1; 0 for none."),
    click.option("--encoding", metavar="NAME", help="Such as cp1252 or gbk."),
)
signals = all_of(
    click.option("--input", "inputs", multiple=True, metavar="COL", help="What was moved: the controller output."),
    click.option("--output", "outputs", multiple=True, metavar="COL", help="What responded: the measurement."),
)
ONE_LOOP = ("form", "pv_span", "output_span", "scan_time", "output", "input")
control_system = all_of(
    click.option(
        "--form", metavar="NAME", is_eager=True, help="The control system, such as parallel, series or deltav-standard."
    ),
    click.option("--pv-span", callback=_span, metavar="SPAN", help="The width of the PV's range there, or LO,HI."),
    click.option("--output-span", callback=_span, metavar="SPAN", help="The width of the output's range, or LO,HI."),
    click.option("--time-unit", type=click.Choice(["ms", "s", "min", "h", "d"]), help="Of a typed model, for --form."),
)
one_loop = all_of(
    control_system,
    scan_time,
    click.option("--output", type=int, metavar="N", help="Which of the model's outputs the loop holds, from 1."),
    click.option("--input", type=int, metavar="N", help="Which of the model's inputs the loop moves, from 1."),
)


def _pairs(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    if odd := next((text for text in texts if "=" not in text), None):
        raise click.BadParameter(f"'{odd}' is not NAME=VALUE, such as weighting=moesp.")
    pairs = {}
    for text in texts:
        name, _, value = text.partition("=")
        pairs[name.strip().replace("-", "_")] = value.strip()
    flags = {flag.name for flag in context.command.params} | {"data", "input", "output", "setpoint", "kc", "ti", "td"}
    # What the Python functions call their inputs.
    flags |= {"card", "plant", "source", "validate", "self"}
    if context.command.name == "survey":
        # Scripts gave it these by --set before it had their flags.
        flags -= {"time_unit", "clock_changes", "good_quality", "missing_value"}
    if taken := next((name for name in pairs if name in flags), None):
        raise click.BadParameter(f"'{taken}' is set by a flag of its own; see --help.")
    return pairs


further_settings = click.option(
    "--set", "further", multiple=True, metavar="NAME=VALUE", callback=_pairs, help="Any other setting of the method."
)


def pid(flag: str, most: int, help: str, multiple: bool = False) -> Callable[[Command], Command]:
    """KC,TI[,TD[,TF]] as a tuple of numbers. A TI of inf, none or nothing means no integral action."""
    form = "KC,TI[,TD[,TF]]" if most == 4 else "KC,TI[,TD]"

    def parse(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float, ...] | None:
        if text is None:
            return None
        parts = [part.strip().lower() for part in text.split(",")]
        if len(parts) > _TI and parts[_TI] in ("", "none", "null"):
            parts[_TI] = "inf"
        try:
            numbers = tuple(map(float, parts))
        except ValueError:
            numbers = ()
        if not 1 <= len(numbers) <= most:
            raise click.BadParameter(f"'{text}' is not {form}, such as 2.5,40. Write decimals with a point.")
        # A control system's own form, which is parsed first, may take 0 for no integral action.
        if len(numbers) > _TI and numbers[_TI] == 0 and not context.params.get("form"):
            raise click.BadParameter("TI must be above 0. For no integral action, write inf.")
        return numbers

    def parse_each(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
        return [parse(context, parameter, text) for text in texts]

    return click.option(flag, metavar=form, multiple=multiple, callback=parse_each if multiple else parse, help=help)
