"""Plants typed as equations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from plantloop.analysis.nonlinear import running
from plantloop.analysis.nonlinear.described import DescribedEquations, PointSettings, find_operating_point
from plantloop.analysis.nonlinear.holding import HoldSettings
from plantloop.analysis.nonlinear.quasi_polynomial import QuasiPolynomial, expand_equations
from plantloop.analysis.nonlinear.region import RegionSettings, find_region
from plantloop.analysis.nonlinear.region_result import StabilityRegion
from plantloop.analysis.nonlinear.run_result import EquationRun
from plantloop.analysis.nonlinear.zero_dynamics import ZeroDynamicsSettings, find_zero_dynamics
from plantloop.analysis.nonlinear.zero_result import ZeroDynamics
from plantloop.analysis.resting import RestingModel, RestSettings, rest_elsewhere
from plantloop.api.door import (
    DataLike,
    Design,
    ModelLike,
    Names,
    Records,
    as_controller_for,
    as_model,
    as_optional_record,
    as_records,
)
from plantloop.api.signatures import public
from plantloop.core.arguments import as_list, as_names, refusal
from plantloop.design.linearising.designing import LinearisingSettings, design_linearising
from plantloop.design.linearising.result import LinearisingDesign
from plantloop.design.state_feedback.servo import LqServoDesign, LqServoSettings, design_lq_servo
from plantloop.identify.nonlinear import grey_box
from plantloop.identify.nonlinear.grey_box_fit import GreyBoxFit


@public(PointSettings)
def operating_point(
    plant: ModelLike, at: str | Mapping[str, float] | None = None, **settings: Any
) -> DescribedEquations | RestingModel:
    """A nonlinear plant at rest at another point, and linearised there.

    Args:
        plant: Equations, as text, a file or a model. Or a fitted NARX, Wiener-Hammerstein or nonlinear state-space
            model, for which `at` names its inputs or outputs.

    Example:
        >>> tank = '''state h = 1 in 0..9
        ...           input q = 1 in 0..3
        ...           dh/dt = q - sqrt(h)'''
        >>> round(pl.operating_point(tank, {"h": 4}).point["q"], 6)
        2.0
    """
    if not all(part is None or isinstance(part, str | Mapping) for part in as_list(at)):
        raise refusal("at", 'text such as "n = 800", or a dictionary of values by name', at)
    model = as_model(plant)
    if model.recurrent:
        return rest_elsewhere(model, RestSettings(at=at, **settings))
    return find_operating_point(model, PointSettings(at=at, **settings))


@public(grey_box.GreyBoxSettings, without=["inputs", "outputs"])
def fit_equations(
    plant: ModelLike,
    data: Records,
    input: Names = (),
    output: Names = (),
    *,
    validate: DataLike | None = None,
    **settings: Any,
) -> GreyBoxFit:
    """Fit constants of the equations, and the first state of each record.

    Args:
        plant: Equations, as text, a file or a model.
        data: A record, a DataFrame or a data file; or a list of them, as separate runs of one plant.
        input: The columns that feed the inputs, where their names differ.
        output: The columns to compare the outputs with, where their names differ.
        validate: Another record, on which the model is only judged.

    Example:
        >>> heater = '''state T = 62
        ...             input u = 40
        ...             constant gain = 1 in 0.1..5, lag = 100 in 10..500
        ...             dT/dt = (62 + gain*(u - 40) - T)/lag'''
        >>> fit = pl.fit_equations(heater, "heater.csv", "Heater", "Temperature", searches=1)
        >>> 0.8 < fit.parameters["gain"] < 1
        True
    """
    chosen = grey_box.GreyBoxSettings(inputs=as_names(input, "input"), outputs=as_names(output, "output"), **settings)
    return grey_box.fit_equations(as_model(plant), as_records(data), chosen, as_optional_record(validate, "validate"))


@public(running.RunSettings)
def run_equations(plant: ModelLike, *controllers: Design, data: DataLike | None = None, **settings: Any) -> EquationRun:
    """Run the equations, alone or under each controller, through a schedule or from some starts.

    Args:
        plant: Equations, as text, a file or a model.
        controllers: Each a Pid or a design.
        data: A record, a DataFrame or a data file, with the signals that the `schedule` follows.

    Example:
        >>> tank = '''state h = 1 in 0..9
        ...           input q = 1 in 0..3
        ...           dh/dt = q - sqrt(h)'''
        >>> pl.run_equations(tank, schedule="q to 2", duration=60).signal("h")[-1].round(2).item()
        4.0
    """
    model = as_model(plant)
    given = [as_controller_for(model, controller, "controllers") for controller in controllers]
    return running.run_equations(model, running.RunSettings(**settings), given, as_optional_record(data))


@public(HoldSettings)
def quasi_polynomial(plant: ModelLike, **settings: Any) -> QuasiPolynomial:
    """The equations as sums of products of powers, and in Lotka-Volterra form.

    Args:
        plant: Equations, as text, a file or a model.

    Example:
        >>> tank = '''state h = 1 in 0..9
        ...           input q = 1 in 0..3
        ...           dh/dt = q - sqrt(h)'''
        >>> pl.quasi_polynomial(tank).rank
        1
    """
    return expand_equations(as_model(plant), HoldSettings(**settings))


@public(RegionSettings)
def stability_region(plant: ModelLike, **settings: Any) -> StabilityRegion:
    """A region from which the plant returns to its operating point, with its inputs at rest or some states held.

    Args:
        plant: Equations, as text, a file or a model.

    Example:
        >>> tank = '''state h = 1 in 0.5..2
        ...           input q = 1 in 0..3
        ...           dh/dt = q - sqrt(h)'''
        >>> pl.stability_region(tank, search="modal").share > 0.5
        True
    """
    return find_region(as_model(plant), RegionSettings(**settings))


@public(ZeroDynamicsSettings)
def zero_dynamics(plant: ModelLike, outputs: Names = (), **settings: Any) -> ZeroDynamics:
    """The outputs' relative degrees, and whether what moves while they are held still is stable.

    Args:
        plant: Equations, as text, a file or a model.

    Example:
        >>> study = pl.zero_dynamics("low-power-turbine", "n")
        >>> study.degrees, study.here.is_stable
        ((2,), True)
    """
    return find_zero_dynamics(as_model(plant), ZeroDynamicsSettings(outputs=outputs, **settings))


@public(LinearisingSettings)
def linearising(plant: ModelLike, outputs: Names = (), **settings: Any) -> LinearisingDesign:
    """Input-output linearisation with an LQ servo. Steps and limits are in the units of their signals.

    Args:
        plant: Equations, as text, a file or a model.

    Example:
        >>> tank = '''state h = 1 in 0..9
        ...           input q = 1 in 0..3
        ...           dh/dt = q - sqrt(h)'''
        >>> pl.linearising(tank, "h", settling_time=5).stable
        True
    """
    return design_linearising(as_model(plant), LinearisingSettings(outputs=outputs, **settings))


@public(LqServoSettings)
def lq_servo(plant: ModelLike, outputs: Names = (), **settings: Any) -> LqServoDesign:
    """A linear feedback of every state and of each error's integral, by LQR at the operating point.

    Args:
        plant: Equations, as text, a file or a model.

    Example:
        >>> tank = '''state h = 1 in 0..9
        ...           input q = 1 in 0..3
        ...           dh/dt = q - sqrt(h)'''
        >>> pl.lq_servo(tank, "h", q=[1, 4], r=1).feedback.round(3).tolist()
        [[1.791, -2.0]]
    """
    return design_lq_servo(as_model(plant), LqServoSettings(outputs=outputs, **settings))
