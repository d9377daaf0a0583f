"""The commands that design several loops at once."""

from typing import Any

import click

import plantloop as pl
from plantloop.cli import options
from plantloop.cli.files import INPUT, OUTPUT

_METHODS = ["best", "none", "static", "simplified", "inverted", "normalised", "typed", "typed-inverted"]


def _as_lists(typed: list[tuple[float, ...]]) -> dict[str, Any]:
    """The settings of `decouple` for these PIDs."""
    pids = [pl.Pid(*numbers) for numbers in typed]
    if not pids:
        return {}
    return {
        "gains": [pid.kc for pid in pids],
        "integral_times": [pid.ti or 0.0 for pid in pids],
        "derivative_times": [pid.td for pid in pids],
    }


@click.command(context_settings=options.TAKES_MODEL)
@click.argument("model", type=INPUT)
@click.option("--method", type=click.Choice(_METHODS, case_sensitive=False), default="best", show_default=True)
@click.option("--rule", metavar="NAME", help="Each loop's first tuning: simc (default), robust, ziegler-nichols, ...")
@click.option("--controller", type=click.Choice(["pi", "pid"], case_sensitive=False), help="Default: pi.")
@click.option(
    "--detuning", type=click.Choice(["as-needed", "none"]), help="Default: as needed, but none for normalised."
)
@click.option("--max-sensitivity", type=float, help="For each loop with the others closed. Default: 1.8.")
@click.option("--pairing", metavar="LIST", help="Each output's input, counted from 1. Default: the best.")
@click.option("--decoupler", metavar="MATRIX", help="Your own D in s, a row for each input, such as '1, 0.8; 0.9, 1'.")
@options.pid("--pid", 3, "Your own PID, to be judged. Give one for each output, in order.", multiple=True)
@options.scan_time
@click.option("--draws", type=int, metavar="N", help="Also run it on N plants with errors in gain, lag and dead time.")
@options.further_settings
@click.option(
    "--trace", type=OUTPUT, metavar="FILE", help="Write the response to a unit step in each set point in turn as CSV."
)
@options.save_controller
@options.as_json
def decouple(
    model: str,
    pid: list[tuple[float, ...]],
    draws: int | None,
    further: dict[str, Any],
    trace: str | None,
    save: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Design a PID for each output of a square model, with a decoupler, or judge your own."""
    from plantloop.cli.output import print_json, print_summary
    from plantloop.core.numbers import TimeUnit
    from plantloop.report.tables import trace_columns, write_csv

    entered = _as_lists(pid)
    if twice := sorted(entered.keys() & further.keys()):
        raise click.UsageError(f"--pid gives '{twice[0]}' already. Leave one of the two out.")
    plant = pl.model(model)
    design = pl.decouple(plant, **options.given(**flags), **entered, **further)
    drawn = pl.closed_loop(plant, design, load_steps=0, draws=draws) if draws else None
    warnings = design.warnings + (drawn.warnings if drawn else ())
    if save:
        pl.save_controller(design, save, plant)
    if trace:
        write_csv(trace_columns(design.trial.runs[0]), trace)
    if not as_json:
        time = TimeUnit(plant.time_unit)
        tables = list(design.design_tables(time))
        if drawn and design.stable:
            tables.append(drawn.performance_table(time))
        shown = design.present(time)
        print_summary(shown, warnings, shown.tables if design.grade == "unusable" else tables)
        return
    content = {
        "method": design.method,
        "grade": design.grade,
        "pairing": design.pairing,
        "equation": design.equation,
        "decoupler": [[element.expression() for element in row] for row in design.decoupler],
        "input_delays": design.input_delays,
        "changes": design.changes,
        "loops": [pid.model_dump() for pid in design.loops],
        "stable": design.stable,
        "iae": design.iae,
        "ms": design.margins.ms,
        "disk_margin": design.margins.disk_margin,
        "candidates": [candidate.model_dump() for candidate in design.candidates],
    }
    if drawn and (envelope := drawn.runs[0].envelope):
        content["monte_carlo"] = envelope.model_dump(include={"draws", "lost", "worst_iae"})
    print_json(content, warnings)


@click.command(context_settings=options.TAKES_MODEL)
@click.argument("model", type=INPUT)
@click.option("--poles", metavar="LIST", help="One for each state, such as --poles=-1,-2+3j,-2-3j.")
@click.option("--solvents", type=INPUT, metavar="FILE", help="A JSON list of matrices.")
@click.option("--lqr", is_flag=True, help="Let LQR choose the poles.")
@click.option("--side", type=click.Choice(["right", "left"], case_sensitive=False))
@click.option(
    "--form",
    type=click.Choice(["diagonal", "controllable", "observable"], case_sensitive=False),
    help="Of the solvents. With no side and no form, the smallest well-conditioned gain is sought.",
)
@click.option("--continuous", type=click.Choice(["hold", "tustin"]), help="Make a discrete model continuous first.")
@click.option("--sample-time", type=float, help="Make a continuous model discrete first, as a dead time needs.")
@options.scan_time
@click.option("--output-weights", metavar="LIST", help="For LQR.")
@click.option("--input-weights", metavar="LIST", help="For LQR.")
@click.option("--q", metavar="MATRIX", help="For LQR, on the states: a number, a diagonal, or rows such as '1,0;0,2'.")
@click.option("--r", metavar="MATRIX", help="For LQR, on the inputs.")
@click.option("--compare", is_flag=True, help="Add the norms, step figures and ranking of each form on each side.")
@options.further_settings
@click.option(
    "--trace", type=OUTPUT, metavar="FILE", help="Write its run from the outputs, through the observer, as CSV."
)
@options.save_controller
@options.as_json
def place(
    model: str,
    solvents: str | None,
    lqr: bool,
    further: dict[str, Any],
    trace: str | None,
    save: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Find the state feedback u = -K x that gives a model these poles or block solvents."""
    from plantloop.cli.output import print_json, print_summary
    from plantloop.core.errors import ModelError, SettingsError
    from plantloop.core.files import read_bytes
    from plantloop.report.tables import trace_columns, write_csv

    are_poles_given = bool((flags["poles"] or "").strip(" ,") or solvents)
    if lqr == are_poles_given:
        raise SettingsError("Give --poles or --solvents, or else --lqr.")
    text = None
    if solvents:
        # An empty file must not pass for no file.
        text = read_bytes(solvents).decode("utf-8-sig", "replace") or "[]"
    design = pl.place(model, solvents=text, **options.given(**flags), **further)
    if trace and not design.trial:
        raise ModelError(f"There is no run to trace. {' '.join(design.warnings)}")
    if save:
        pl.save_controller(design, save)
    if trace and design.trial:
        write_csv(trace_columns(design.trial.runs[0]), trace)
    if not as_json:
        time = design.held_time
        shown = design.present(time)
        tables = [design.gain_table(), design.pole_table(), *design.weight_tables()]
        if flags["compare"]:
            tables += [design.norm_table(), *design.step_tables(time)]
        # The page of an unusable design withholds these, and says what to do next.
        print_summary(shown, design.warnings, shown.tables if design.grade == "unusable" else tables)
        return
    plant = design.model
    are_real = design.solvents.dtype.kind == "f"
    content = {
        "method": design.method,
        "grade": design.grade,
        "feedback": design.feedback,
        "poles": design.reached.T,
        "miss": design.miss,
        "norms": design.norms,
        "stable": design.is_stable,
        "output_weights": design.output_weights or None,
        "input_weights": design.input_weights or None,
        "solvents": design.solvents if are_real and design.solvents.size else None,
        "model": {
            "A": plant.a,
            "B": plant.b,
            "C": plant.c,
            "D": plant.d,
            "sample_time": plant.sample_time,
            "time_unit": plant.time_unit,
        },
        "observer": design.trial
        and {
            "gain": design.observer_gain,
            "reference_gain": design.reference_gain,
            **design.trial.runs[0].margins.figures(),
        },
        "designs": [variant.model_dump(exclude={"steps"}) for variant in design.variants[1:]],
    }
    print_json(content, design.warnings)
