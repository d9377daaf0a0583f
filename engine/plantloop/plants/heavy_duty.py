"""The GE MS9001E of Ghorbani, Ghaffari and Rahnama, "Constrained Model Predictive Control Implementation for a
Heavy-Duty Gas Turbine Power Plant", with a rotor added.

The inputs are the fuel F, the guide vanes G, the load L (per unit of 81.6 MW) and the ambient temperature Ta. The
outputs are the speed N and the exhaust temperature Tx. Signals are values, not departures.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.models.equations.model import EquationModel
from plantloop.models.equations.operating_point import linearise
from plantloop.models.linear.matrices import System
from plantloop.models.linear.polynomial import Polynomial
from plantloop.models.linear.state_space import StateSpace
from plantloop.models.model import Channel

# From a public implementation of Rowen's model of 1983; the paper prints none.
ROTOR_TIME = 15.64
FUEL_LIMITS = (0.1935, 1.0)
VANE_LIMITS = (0.67, 1.0)
SPEED_BAND = (0.995, 1.005)
EXHAUST_LIMITS = (270.0, 536.0)
FULL_SPEED = 1.0
# Just under its limit.
EXHAUST_SETPOINT = 530.0


class Quadratic(NamedTuple):
    """s2 s² + s1 s + s0."""

    s2: float
    s1: float
    s0: float


class Subsystem(NamedTuple):
    """Second-order transfer functions to one signal, by the name of their input, with one monic denominator."""

    numerators: dict[str, Quadratic]
    denominator: Quadratic

    def system(self) -> System:
        """In observer form."""
        _, a1, a0 = self.denominator
        b2, b1, b0 = np.array(list(self.numerators.values())).T
        return System(np.array([[-a1, 1], [-a0, 0]]), np.array([b1 - a1 * b2, b0 - a0 * b2]), np.eye(1, 2), b2[None])

    def gain(self, name: str) -> float:
        return self.numerators[name].s0 / self.denominator.s0

    def state_at_rest(self, inputs: Sequence[float] | Floats) -> Floats:
        system = self.system()
        return np.linalg.solve(-system.a, system.b @ inputs)


POWER = Subsystem(
    {"F": Quadratic(0.3827, 0.8935, 0.2562), "N": Quadratic(-0.212, -0.4496, -0.05068)},
    Quadratic(1, 1.3331, 0.2015),
)
EXHAUST = Subsystem(
    {
        "F": Quadratic(79.19, 344.5, 372.3),
        "N": Quadratic(21.98, 207.6, 327.2),
        # The paper has +312.3, with which opening the vanes would cool, heat and then cool again.
        "G": Quadratic(-119, -312.3, -148.6),
        "Ta": Quadratic(0.7975, 0.8849, -1.42),
    },
    Quadratic(1, 3.266, 0.9384),
)
PRESSURE = Subsystem(
    {
        "N": Quadratic(2.081, 5.078, 1.833),
        "G": Quadratic(-0.4447, -0.4645, 0.8496),
        "Ta": Quadratic(-0.06243, 0.1525, 0.05521),
    },
    Quadratic(1, 4.574, 1.083),
)

# Appendix B, with a row for N and one for Tx: the terms of both outputs 1 to 3 samples ago, of F, G, L and Ta now and a
# sample ago, and of the noise.
_PREDICTOR_OUTPUTS = (
    [[0.6897, 7.421e-6], [-57.13, 0.5061]],
    [[0.2019, 1.386e-5], [161.1, 0.1742]],
    [[0.1036, -1.406e-5], [-8.422, 0.03467]],
)
_PREDICTOR_INPUTS = (
    [[0.006706, 0.006172, -0.01074, -3.786e-5], [0.003951, -142.7, 273.9, 0.7871]],
    [[-0.006072, -0.002625, 0.007168, 4.694e-5], [70.6, 86.35, -214.2, -0.4043]],
)
_PREDICTOR_NOISE = [[0.003951, 0.0], [0.3314, 4.481]]
_RECORD_STEP = 1.0
_PREDICTOR_DOUBTS = (
    "The paper states no sample time for this predictor. Its record's 1 s is taken, though its controller runs at "
    "0.01 s. The direct term from F to Tx, 0.003951, repeats a noise term and is probably a misprint."
)


class FullSpeedPoint(NamedTuple):
    fuel: float
    vanes: float
    exhaust: float


def steady_state(load: float, ambient: float) -> FullSpeedPoint:
    """The vanes hold the exhaust at its set point where they can."""
    fuel = float(np.clip((load - POWER.gain("N")) / POWER.gain("F"), *FUEL_LIMITS))
    exhaust_without_vanes = EXHAUST.gain("F") * fuel + EXHAUST.gain("N") + EXHAUST.gain("Ta") * ambient
    vanes = float(np.clip((EXHAUST_SETPOINT - exhaust_without_vanes) / EXHAUST.gain("G"), *VANE_LIMITS))
    return FullSpeedPoint(fuel, vanes, exhaust_without_vanes + EXHAUST.gain("G") * vanes)


def _linear_system() -> System:
    """The rotor is taken as τ dN/dt = Pe - L."""
    states = ["p1", "p2", "x1", "x2", "N"]
    columns = [*states, "F", "G", "L", "Ta"]

    def rows_of(subsystem: Subsystem, its_states: list[str]) -> tuple[Floats, Floats]:
        """Of its two rates, and of its output."""
        a, b, c, d = subsystem.system()
        rows = np.zeros((3, len(columns)))
        rows[:, [columns.index(name) for name in (*its_states, *subsystem.numerators)]] = np.block([[a, b], [c, d]])
        return rows[:-1], rows[-1]

    power_rates, power = rows_of(POWER, ["p1", "p2"])
    exhaust_rates, exhaust = rows_of(EXHAUST, ["x1", "x2"])
    alone = dict(zip(columns, np.eye(len(columns)), strict=True))
    rates = np.vstack([power_rates, exhaust_rates, (power - alone["L"]) / ROTOR_TIME])
    a, b = np.hsplit(rates, [len(states)])
    c, d = np.hsplit(np.vstack([alone["N"], exhaust]), [len(states)])
    return System(a, b, c, d)


def linear_model(load: float = 0.2, ambient: float = 30.0) -> StateSpace:
    rest = steady_state(load, ambient)
    inputs = (
        Channel(name="F", unit="pu", operating_value=rest.fuel),
        Channel(name="G", unit="pu", operating_value=rest.vanes),
        Channel(name="L", unit="pu", operating_value=load),
        Channel(name="Ta", unit="°C", operating_value=ambient),
    )
    outputs = (
        Channel(name="N", unit="pu", operating_value=FULL_SPEED),
        Channel(name="Tx", unit="°C", operating_value=rest.exhaust),
    )
    return StateSpace(**_linear_system()._asdict(), inputs=inputs, outputs=outputs)


def predictor() -> Polynomial:
    """The ARX model that the paper's MPC predicts with, y = Σ Aₖ y[k ago] + Σ Bₖ u[k ago] + W v, from its Appendix B.

    The paper prints it in state space, with past outputs and inputs as its states. v is white noise of variance 1.
    """
    signals = linear_model()
    weights = np.array(_PREDICTOR_NOISE)
    no_filter = np.ones((len(weights), 1))
    return Polynomial(
        inputs=signals.inputs,
        outputs=signals.outputs,
        a=np.dstack([np.eye(len(weights)), *-np.array(_PREDICTOR_OUTPUTS)]),
        b=np.dstack(_PREDICTOR_INPUTS),
        f=np.ones((*signals.shape, 1)),
        c=no_filter,
        d=no_filter,
        sample_time=_RECORD_STEP,
        noise_covariance=weights @ weights.T,
        caution=_PREDICTOR_DOUBTS,
    )


def nonlinear_model(load: float = 0.2, ambient: float = 30.0, has_stops: bool = False) -> EquationModel:
    """With the signals of `linear_model`, so that a controller for either runs on the other."""
    return linearise(equations(load, ambient, has_stops), inputs=("F", "G", "L", "Ta"))


def equations(load: float = 0.2, ambient: float = 30.0, has_stops: bool = False) -> str:
    """With the true rotor, τ N dN/dt = Pe - L, at rest at full speed. With `has_stops`, F and G end at their limits."""
    rest = steady_state(load, ambient)
    values = {"F": rest.fuel, "N": FULL_SPEED, "G": rest.vanes, "Ta": ambient}
    terms = {name: name for name in values}
    lines = ["# GE MS9001E heavy-duty gas turbine, after Ghorbani, Ghaffari and Rahnama, with a rotor added."]
    for name, (low, high) in {"F": FUEL_LIMITS, "G": VANE_LIMITS}.items():
        lines.append(f"input {name} = {values[name]!r} [pu] in {low}..{high}")
        if has_stops:
            terms[name] = f"min(max({name}, {low}), {high})"
    lines += [f"disturbance L = {load!r} [pu], Ta = {ambient!r} [°C]", "state N = 1 [pu]"]
    for subsystem, states, output, unit in ((POWER, ("p1", "p2"), "Pe", "pu"), (EXHAUST, ("x1", "x2"), "Tx", "°C")):
        a, b, c, d = subsystem.system()
        at_rest = subsystem.state_at_rest([values[name] for name in subsystem.numerators]).tolist()
        signals = [*states, *(terms[name] for name in subsystem.numerators)]
        lines.append("state " + ", ".join(f"{state} = {value!r}" for state, value in zip(states, at_rest, strict=True)))
        for state, weights in zip(states, np.hstack([a, b]), strict=True):
            lines.append(f"d{state}/dt = {_weighted_sum(weights, signals)}")
        lines.append(f"{output} = {_weighted_sum(np.append(c, d), signals)} [{unit}]")
    return "\n".join([*lines, f"dN/dt = (Pe - L)/({ROTOR_TIME}*N)", "output N, Tx"])


def _weighted_sum(weights: Floats, signals: Sequence[str]) -> str:
    terms = [
        signal if weight == 1 else f"{weight:.15g}*{signal}"
        for weight, signal in zip(weights, signals, strict=True)
        if weight
    ]
    return " + ".join(terms).replace("+ -", "- ")
