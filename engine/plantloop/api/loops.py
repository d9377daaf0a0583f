"""Running and judging a closed loop."""

from __future__ import annotations

from typing import Any

from plantloop.analysis import margins as loop_margins
from plantloop.analysis.comparing.comparison import compare_controllers
from plantloop.analysis.comparing.comparison import start_loop as _start_loop
from plantloop.analysis.comparing.comparison_result import Comparison
from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.analysis.comparing.step_result import StepSimulation
from plantloop.analysis.comparing.step_settings import StepSettings
from plantloop.analysis.comparing.step_simulation import simulate_steps
from plantloop.api.door import DataLike, Design, ModelLike, as_controller_for, as_model, as_optional_record
from plantloop.api.signatures import public
from plantloop.core.threads import one_blas_thread
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.margins import Margins
from plantloop.loop.running import RunningLoop
from plantloop.models.conversion import some_paths

# An MPC's output limits are on the plant's outputs and its rate is per sample, and a relay test's stiction is a band.
_VALVE_LIMITS = {"output_min": "valve_min", "output_max": "valve_max"}
_VALVES = _VALVE_LIMITS | {"rate_limit": "valve_rate", "stiction": "slip"}


@public()
def margins(plant: ModelLike, pid: Design, *, scan_time: float | None = None) -> Margins:
    """The stability verdict and the margins of a loop, with exact dead time, on the model as it is given.

    Args:
        plant: A model, or anything that `plantloop.model` takes.
        pid: Any controller but an object that steps. A PID that was tuned for one path of a larger plant
            is judged on that path.
        scan_time: How often the controller runs, in seconds. By default it is the design's, or else continuous.

    Example:
        >>> margins = pl.margins("2*exp(-10*s)/(50*s+1)", pl.Pid(kc=1.25, ti=50))
        >>> margins.stable, round(margins.gain_margin, 2)
        (True, 3.14)
    """
    model = as_model(plant)
    controller = as_controller_for(model, pid, "pid")
    scan_time = StepSettings(scan_time=scan_time).scan_time or controller.scan_time
    if not controller.pid:
        with one_blas_thread():
            return ClosedLoop.of(model, controller, scan_time).margins()
    if controller.path and model.shape != (1, 1):
        output, input = controller.path
        model = some_paths(model, output + 1, input + 1)
    loop = loop_margins.open_loop(model.single_loop("Judging a PID"), controller.pid, scan_time)
    return loop_margins.margins(loop).replace(time_unit=model.time_unit)


@public(StepSettings, clearer=_VALVE_LIMITS)
def simulate(plant: ModelLike, *controllers: Design, **settings: Any) -> StepSimulation:
    """Run each controller through a set-point step and a load step.

    Args:
        plant: A model, or anything that `plantloop.model` takes.
        controllers: Each a controller of one loop, of any kind that has margins.

    Example:
        >>> comparison = pl.simulate("2*exp(-10*s)/(50*s+1)", pl.Pid(1.25, 50), setpoint_step=5, load_step=0)
        >>> comparison.runs[0].output[-1].round(1).item()
        5.0
    """
    model = as_model(plant)
    given = [as_controller_for(model, controller, "controllers") for controller in controllers]
    return simulate_steps(model, given, StepSettings(**settings))


@public(ComparisonSettings, clearer=_VALVES)
def closed_loop(plant: ModelLike, *controllers: Design, data: DataLike | None = None, **settings: Any) -> Comparison:
    """Run controllers of any kind on one scenario.

    Steps, noise, limits, stiction and dead band are in the units of their signals.

    Args:
        plant: A model, or anything that `plantloop.model` takes.
        controllers: Each a Pid, a design, a Diagram, a linear system or an expression K that gives
            u = K (r - y), or an object that steps.
        data: A record, a DataFrame or a data file, with the signals that the `schedule` follows.

    Example:
        >>> result = pl.closed_loop("2*exp(-10*s)/(50*s+1)", pl.Pid(1.25, 50), schedule="r1 to 3 at 0", output_max=2)
        >>> result.runs[0].moves.max().item()
        2.0
    """
    model = as_model(plant)
    given = [as_controller_for(model, controller, "controllers") for controller in controllers]
    return compare_controllers(model, given, ComparisonSettings(**settings), as_optional_record(data))


@public(ComparisonSettings, clearer=_VALVES)
def start_loop(plant: ModelLike, controller: Design, **settings: Any) -> RunningLoop:
    """A closed loop at rest, to be run on with `advance` and changed by hand in between.

    Of the settings, those of the noise, the valves and the scan time apply. They are in the units of their signals.

    Args:
        plant: A model, or anything that `plantloop.model` takes.
        controller: Any that `closed_loop` takes.

    Example:
        >>> loop = pl.start_loop("2*exp(-10*s)/(50*s+1)", pl.Pid(1.25, 50), scan_time=1)
        >>> loop.set_setpoint(0, 5)
        >>> loop.advance(300).readings[0, -1].round(2).item()
        5.0
    """
    model = as_model(plant)
    return _start_loop(model, as_controller_for(model, controller), ComparisonSettings(**settings))
