"""A schedule as a diagram, and the run across the range in which all the options are compared."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from plantloop.analysis.comparing.comparison import compare_controllers
from plantloop.analysis.comparing.comparison_result import Comparison
from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.blocks.arithmetic import CurveBlock
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.dynamics import ModelBlock
from plantloop.blocks.pid import Pid
from plantloop.blocks.pid_block import PidBlock
from plantloop.blocks.signals import measurement, move, setpoint
from plantloop.core.errors import SettingsError
from plantloop.core.notices import warning
from plantloop.core.numbers import round_down, show
from plantloop.core.values import Floats
from plantloop.design.low_order import lead_lag
from plantloop.design.structures.carded_loop import CardedLoop
from plantloop.design.structures.scheduling.local_plants import LocalPlants
from plantloop.design.structures.scheduling.operating_range import OperatingRange
from plantloop.design.structures.scheduling.result import OptionName, RangeOption
from plantloop.design.structures.scheduling.tuning import GainTable
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.models.model import Model
from plantloop.simulation.schedule import Event

# Where a vendor's terms are not Kc and Ti, these curve between two rows, and are followed in so many pieces.
_PIECES = 8
# The run stops at these shares of the range, so that an overshoot stays within it.
_STOPS = np.linspace(0.06, 0.94, 5)
# A run at one place moves the OP by at most about this share of its range.
_SMALL_MOVE = 0.1
# The comparison says these of the place where the run starts, or of an option that was not chosen.
_SAID_OVER_THE_RANGE = ("linearised", "unstable", "fragile", "cycling", "runs-away", "at-limit", "out-of-reach")


def schedule_diagram(span: OperatingRange, table: GainTable, base: Pid, filter_time: float) -> Diagram:
    """The PID is in effect incremental, Δu = Kc (Δe + e Δt/Ti), so a change of settings moves nothing by itself."""
    places = np.array(table.places)
    if not _is_straight(table):
        places = np.unique([np.linspace(*pair, _PIECES + 1) for pair in itertools.pairwise(places)])
    pids = [table.pid_at(place) for place in places]
    # A curve goes on straight past its ends, so a flat piece is added at each.
    width = span.high - span.low
    x = np.array([places[0] - width, *places, places[-1] + width])
    gains, times = np.pad([[pid.kc for pid in pids], [pid.ti or 0.0 for pid in pids]], ((0, 0), (1, 1)), "edge")
    # Behind a hold the lag answers a scan late, so scheduling by the OP makes no algebraic loop.
    lag = TransferMatrix.of([[lead_lag(1.0, 0.0, filter_time)]])
    return Diagram(
        [
            ModelBlock(model=lag, sources=(span.signal,), outs=("operating point",), imitates_plant=True, title="Lag"),
            CurveBlock(source="operating point", x=x, y=gains, out="gain"),
            CurveBlock(source="operating point", x=x, y=times, out="integral time"),
            PidBlock(
                pid=base,
                setpoint=setpoint(span.output),
                measurement=measurement(span.output),
                out=move(span.input),
                scheduled_kc="gain",
                scheduled_ti="integral time",
            ),
        ]
    )


def _is_straight(table: GainTable) -> bool:
    form = table.target.form
    return form.structure != "parallel" and form.p.unit != "band" and form.i.unit != "repeats/min"


def run_over_range(
    plants: LocalPlants, loop: CardedLoop, options: Mapping[OptionName, tuple[Diagram, RangeOption]], table: GainTable
) -> Comparison:
    """From the end with the highest Kc to the other, within the OP's limits. Each run's margins are its worst anywhere.

    Where the model does not say how the plant gets from one place to the next, it is run at one: where the second
    option does worst.
    """
    (_, chosen), (_, second), *_ = options.values()
    span = plants.span
    scenario = loop.within_limits(ComparisonSettings())
    stops = span.low + (span.high - span.low) * _STOPS
    if abs(table.pid_at(span.high).kc) > abs(table.pid_at(span.low).kc):
        stops = stops[::-1]
    if _can_cross(plants.model_at(stops[0])):
        start, events = _crossing(plants, loop, stops)
    else:
        is_worse_in_margin = second.worst_ms > chosen.worst_ms and second.name == "current"
        hardest = second.ms.argmax() if is_worse_in_margin else np.nan_to_num(second.iae / chosen.iae).argmax()
        place = float(plants.places[hardest])
        start, events = _at_rest_with(plants.model_at(place), loop, loop.model.inputs[0].operating_value), []
        scenario = scenario.replace(setpoint_steps=(_small_step(plants, loop, place, table.pid_at(place)),))
    controllers = [
        diagram.replace(name=option.title, scan_time=loop.scan_time, shape=start.shape)
        for diagram, option in options.values()
    ]
    trial = compare_controllers(start, controllers, scenario, in_turn=events)
    pairs = zip(trial.runs, options.values(), strict=True)
    runs = [run.replace(robustness=option.margins) for run, (_, option) in pairs]
    notices = [notice for notice in trial.notices if notice.code not in _SAID_OVER_THE_RANGE]
    if runs[0].cycles or not runs[0].totals:
        text = f"{chosen.title}: the loop does not settle in the run across the range. Lower the limit on Ms."
        notices.append(warning("cycling", text))
    return trial.replace(runs=tuple(runs), warnings=tuple(notices))


def _can_cross(model: Model) -> bool:
    return model.local_models.settles if model.local_models else True


def _at_rest_with(model: Model, loop: CardedLoop, op: float) -> Model:
    """Local models with the card's units, and with that OP at rest."""
    if not model.local_models:
        return model
    first, *others = model.inputs
    return model.replace(
        inputs=(first.replace(unit=loop.model.inputs[0].unit, operating_value=op), *others),
        outputs=(model.outputs[0].replace(unit=loop.model.outputs[0].unit),),
    )


def _crossing(plants: LocalPlants, loop: CardedLoop, stops: Floats) -> tuple[Model, list[Event]]:
    """The model at the first stop that the OP can hold, and the steps to the others."""
    span = plants.span
    models = [plants.model_at(stop) for stop in stops]
    ops = np.array([model.inputs[span.input].operating_value for model in models])
    low = -math.inf if loop.op_min is None else loop.op_min
    high = math.inf if loop.op_max is None else loop.op_max
    is_op_unknown = models[0].local_models and not models[0].resolution and span.variable != "op"
    if is_op_unknown and math.isfinite(high - low):
        ops += (low + high - ops.min() - ops.max()) / 2
    held = np.flatnonzero((ops >= low) & (ops <= high))
    if len(held) < 2:
        raise SettingsError(
            f"Holding the plant over this range takes an OP from {show(ops.min())} to {show(ops.max())}, and its "
            "limits allow almost none of that. Correct the limits, or narrow the range (`low`, `high`)."
        )
    if span.variable == "signal":
        changes = np.diff(stops[held])
        events = [Event(is_load=True, index=span.input + 1, time=0, change=change) for change in changes]
    else:
        changes = np.diff([models[stop].outputs[span.output].operating_value for stop in held])
        events = [Event(is_load=False, index=span.output, time=0, change=change) for change in changes]
    return _at_rest_with(models[held[0]], loop, ops[held[0]]), events


def _small_step(plants: LocalPlants, loop: CardedLoop, place: float, pid: Pid) -> float:
    """An SP step that the OP can follow, both at once and in the end."""
    if loop.op_min is None or loop.op_max is None:
        return 1.0
    move_for_each_unit = max(abs(pid.kc), 1 / abs(plants.at(place).dynamics.steady_gain))
    return round_down(_SMALL_MOVE * (loop.op_max - loop.op_min) / move_for_each_unit)
