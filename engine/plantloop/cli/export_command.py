"""The command that writes a controller, or a plant's model, as code."""

from typing import Any

import click

import plantloop as pl
from plantloop.cli import options
from plantloop.cli.files import INPUT, OUTPUT_FOLDER


def _pairs(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> Any:
    pairs = []
    for text in texts:
        try:
            low, high = (None if end.strip().lower() in ("", "none") else float(end) for end in text.split(","))
        except ValueError:
            raise click.BadParameter(f"'{text}' is not LO,HI, such as 0,100.") from None
        pairs.append((low, high))
    return pairs or None


@click.command(context_settings=options.TAKES_MODEL)
@click.argument("controller", type=INPUT)
@click.option("--to", metavar="c|st|python|fmu", default="c", show_default=True, help="The language or the format.")
@click.option("--name", help="Of the files, and the start of each function's name. Default: controller, or plant.")
@click.option("--out", type=OUTPUT_FOLDER, metavar="DIR", default=".", help="The folder. Default: this one.")
@click.option("--scan-time", type=float, help="In the model's unit of time. Default: the design's.")
@click.option(
    "--output-limits",
    multiple=True,
    callback=_pairs,
    metavar="LO,HI",
    help="Of every move, or once for each. Default: those that the design was simulated with.",
)
@click.option("--precision", metavar="double|single", help="Default: single for a PLC, and otherwise double.")
@options.as_json
def export(controller: str, to: str, out: str, as_json: bool, **flags: Any) -> None:
    """Write a controller as C, Structured Text, Python or an FMU, with test vectors and a page on wiring it in.

    CONTROLLER is a file that a design command's --save wrote. With --to fmu it may also be a MODEL.
    """
    from plantloop.cli.output import print_json, print_warnings
    from plantloop.core.errors import ModelError, SettingsError
    from plantloop.design.controller_file import holds_controller, load_controller

    to, settings = to.lower(), options.given(**flags)
    if to == "fmu" and not holds_controller(controller):
        if settings.keys() - {"name", "scan_time"}:
            raise SettingsError("`output_limits` and `precision` are for a controller, and this is none.")
        try:
            model = pl.model(controller)
        except ModelError as error:
            raise ModelError(f"That is neither a saved controller nor a model. {error}") from None
        written = pl.export_model(model, out, **settings)
    else:
        # This refuses a model's file, which Python would take for a linear controller.
        load_controller(controller)
        written = pl.export_controller(controller, out, to, **settings)
    if as_json:
        print_json({"files": list(map(str, written.files))}, written.warnings)
        return
    for file in written.files:
        click.echo(f"Wrote {file}")
    print_warnings(written.warnings)
