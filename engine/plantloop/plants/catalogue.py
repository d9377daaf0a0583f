"""The papers' plants by name, as models with times in seconds, but for the Shell fractionator's minutes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from plantloop.core.errors import ModelError
from plantloop.core.numbers import listed
from plantloop.core.values import Floats
from plantloop.models.block_oriented import BlockOriented
from plantloop.models.curves import Curve
from plantloop.models.equations.operating_point import linearise
from plantloop.models.linear.matrices import observer_form
from plantloop.models.linear.polynomial import Polynomial
from plantloop.models.linear.state_space import StateSpace
from plantloop.models.model import Channel, Model
from plantloop.models.typed import parse_model
from plantloop.plants import shell
from plantloop.plants.heavy_duty import linear_model, nonlinear_model, predictor
from plantloop.plants.low_power import EQUATIONS, RECALLED

_WARDLE_WOOD = """
    0.126*exp(-6*s)/(60*s+1), -0.101*exp(-12*s)/(2160*s^2+93*s+1);
    0.094*exp(-7*s)/(38*s+1), -0.1*exp(-3*s)/(35*s+1)
"""
_OGUNNAIKE_RAY = """
    0.66*exp(-2.6*s)/(6.7*s+1), -0.61*exp(-3.6*s)/(8.64*s+1), -0.0049*exp(-s)/(9.06*s+1);
    1.11*exp(-6.5*s)/(3.25*s+1), -2.36*exp(-3*s)/(5*s+1), -0.01*exp(-1.2*s)/(7.09*s+1);
    -34.68*exp(-9.2*s)/(8.15*s+1), 46.2*exp(-9.42*s)/(10.9*s+1), 0.87*(11.61*s+1)*exp(-s)/((3.89*s+1)*(18.8*s+1))
"""
# A1 to A5 and B1 to B5 of Nail and others, "Parametric identification and stabilization of turbo-compressor plant".
_COMPRESSOR_A = [
    [[0.0052, -0.0145], [-0.0699, -0.0038]],
    [[0.0171, -0.0319], [-0.1294, -0.0158]],
    [[-0.0959, -0.0784], [-0.0508, -0.0701]],
    [[-0.0666, -0.0696], [-0.0881, -0.108]],
    [[0.0152, -0.0185], [-0.0389, -0.0436]],
]
_COMPRESSOR_B = [
    [[0.0857, 0.2576], [-0.0801, -0.0413]],
    [[0.1762, 0.0941], [0.3274, 0.1871]],
    [[0.082, 0.2317], [0.1615, 0.1233]],
    [[0.0219, 0.0425], [0.0199, 0.071]],
    [[0.0245, 0.0262], [0.0686, 0.0045]],
]
_SECONDS_IN_AN_HOUR = 3600.0
# The curved plants are sampled at a tenth of their shortest lag, and their curves tabulated well past any test's range.
_CURVED_STEP = 0.1
_CURVE_REACH = 5.0
_CURVE_POINTS = 501


class PaperPlant(NamedTuple):
    title: str
    build: Callable[[], Model]
    notice: str = ""


def _column(expression: str) -> Model:
    return parse_model(expression).replace(time_unit="min").in_seconds()


def _curved(expression: str, curve: Callable[[Floats], Floats], is_at_input: bool) -> Model:
    table = Curve.through(-_CURVE_REACH, _CURVE_REACH, curve(np.linspace(-_CURVE_REACH, _CURVE_REACH, _CURVE_POINTS)))
    linear = Polynomial.sampled(parse_model(expression), _CURVED_STEP)
    return BlockOriented(
        inputs=linear.inputs,
        outputs=linear.outputs,
        linear=linear,
        input_curves=(table if is_at_input else None,),
        output_curves=(None if is_at_input else table,),
    )


def _wiener() -> Model:
    return _curved("exp(-s)/((s+1)^2*(2*s+1)^3)", lambda v: 2 * (1 - np.exp(-0.693 * v)), is_at_input=False)


def _hammerstein() -> Model:
    """The thesis's curve is garbled in print, and this is a reading of it."""
    return _curved("exp(-s)/((s+1)*(2*s+1)^2)", lambda u: 1.5 * (1 - np.exp(-0.5 * u)) * np.abs(u), is_at_input=True)


def _compressor() -> Model:
    a = np.dstack([np.eye(2), *_COMPRESSOR_A])
    b = np.dstack([np.zeros((2, 2)), *_COMPRESSOR_B])
    inputs = (Channel(name="T1"), Channel(name="P1"))
    outputs = (Channel(name="T2"), Channel(name="P2"))
    return StateSpace(**observer_form(a, b)._asdict(), sample_time=_SECONDS_IN_AN_HOUR, inputs=inputs, outputs=outputs)


# The first four are the cases of Kishore's thesis on relay feedback with subspace identification.
PLANTS = {
    "wardle-wood": PaperPlant("Wardle-Wood column, 2 by 2", lambda: _column(_WARDLE_WOOD)),
    "ogunnaike-ray": PaperPlant("Ogunnaike-Ray column, 3 by 3", lambda: _column(_OGUNNAIKE_RAY)),
    "wiener": PaperPlant("Wiener plant, with a curved sensor", _wiener),
    "hammerstein": PaperPlant("Hammerstein plant, with a curved valve", _hammerstein),
    "turbo-compressor": PaperPlant("Turbo-compressor, 2 by 2", _compressor),
    "heavy-duty-turbine": PaperPlant("GE MS9001E turbine, linear, at a load of 0.2", linear_model),
    "heavy-duty-equations": PaperPlant("GE MS9001E turbine, nonlinear", nonlinear_model),
    "heavy-duty-predictor": PaperPlant("GE MS9001E turbine, the paper's ARX predictor", predictor),
    "low-power-turbine": PaperPlant("DEUTZ T216 turbine, nonlinear", lambda: linearise(EQUATIONS), RECALLED),
    "shell-fractionator": PaperPlant("Shell heavy-oil fractionator, 7 by 5", shell.fractionator, shell.RECALLED),
    **{
        f"shell-case-{number}": PaperPlant(
            f"Shell fractionator, true plant of case {number}", partial(shell.fractionator, case.errors), shell.RECALLED
        )
        for number, case in shell.CASES.items()
    },
}


def paper_plant(name: str) -> Model:
    if name not in PLANTS:
        raise ModelError(f"There is no plant '{name}'. There are: {listed(PLANTS)}.")
    return PLANTS[name].build().replace(name=PLANTS[name].title)
