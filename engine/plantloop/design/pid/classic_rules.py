"""Tuning rules that are formulas in a gain K, a lag τ and a dead time θ, or in the ultimate gain and period."""

import math
from typing import Literal, NamedTuple

from plantloop.analysis.interaction import residence_time
from plantloop.analysis.margins import ultimate_point
from plantloop.blocks.pid import Pid
from plantloop.core.errors import ModelError
from plantloop.core.notices import warning
from plantloop.design.low_order import by_reaction_curve
from plantloop.models.linear.transfer_function import TransferFunction

# Poles ring if damped by less than this, and it shows unless they are this many times quicker than the slowest.
_RINGING_DAMPING = 0.5
_TOO_QUICK_TO_SHOW = 3


class Process(NamedTuple):
    """exp(-θ s) times K/(τ s + 1), K/s or K/(τ s - 1)."""

    kind: Literal["settling", "integrating", "unstable"]
    gain: float
    lag: float
    dead_time: float


def process_of(plant: TransferFunction, title: str, warnings: list[str]) -> Process:
    """The lags of an integrating or unstable plant count as dead time."""
    step = plant.sample_time or 0.0
    growing = [pole for pole in plant.poles if plant.growth(pole) >= 0]
    if plant.integrators < 0:
        raise ModelError("The model's steady-state gain is zero, so no controller can hold it at a set point.")
    if len(growing) > 1 or any(plant.growth(pole) >= 0 and pole.real < 0 for pole in growing):
        raise ModelError(
            f"{title} has no rule for a plant that integrates or runs away twice over, or rings for ever. Use 'robust'."
        )
    if _oscillates(plant):
        warnings.append(
            warning("rule-unsuited", f"{title} is meant for plants that do not oscillate. Use the robust rule.")
        )
    if not growing:
        process = Process("settling", *by_reaction_curve(plant))
    else:
        rest = plant.replace(poles=tuple(pole for pole in plant.poles if pole not in growing))
        delay = max(residence_time(rest) + step / 2, plant.dead_time + step / 2)
        if plant.integrators:
            process = Process("integrating", plant.gain / (step or 1.0), math.inf, delay)
        else:
            process = Process("unstable", -plant.gain, 1 / float(plant.in_s_plane(growing)[0].real), delay)
    if not process.dead_time:
        raise ModelError(f"{title} sets the loop's speed by its dead time, and this model has none. Give a scan time.")
    # With no lag the rules give pure integral action, which the standard form can only approach.
    return process._replace(lag=max(process.lag, process.dead_time / 100))


def _oscillates(plant: TransferFunction) -> bool:
    rates = plant.in_s_plane(plant.poles)
    ringing = [rate for rate in rates if rate.imag and -rate.real < _RINGING_DAMPING * abs(rate)]
    return any(abs(rate) < _TOO_QUICK_TO_SHOW * abs(rates[rates != 0]).min() for rate in ringing)


def lambda_rule(process: Process, derivative: bool, speed: float | None) -> Pid:
    """The closed loop answers a set point with the time constant λ, by default the larger of τ and 3 θ.

    PI: Kc = τ/(K (λ + θ)), Ti = τ. Integrating: Ti = 2 λ + θ, Kc = Ti/(K (λ + θ)²), with λ = 3 θ. A PID takes θ
    as a first-order Padé term (Chien and Fruehauf, "Consider IMC tuning to improve controller performance").
    """
    kind, gain, lag, delay = process
    if kind == "unstable":
        return _unstable_imc(process, derivative, speed or 3 * delay)
    speed = speed or max(lag if kind == "settling" else 0.0, 3 * delay)
    seen = speed + (delay / 2 if derivative else delay)
    if kind == "integrating":
        integral = 2 * speed + delay
        rate = (speed * delay + delay**2 / 4) / integral if derivative else 0.0
        return Pid(integral / (gain * seen**2), integral, rate)
    if not derivative:
        return Pid(lag / (gain * seen), lag)
    integral = lag + delay / 2
    return Pid(integral / (gain * seen), integral, lag * delay / (2 * integral))


def imc(process: Process, derivative: bool, speed: float | None) -> Pid:
    """Ti = τ + θ/2, with Kc = Ti/(K λ) for a PI and Ti/(K (λ + θ/2)), Td = τ θ/(2 τ + θ) for a PID.

    From Rivera, Morari and Skogestad, "Internal model control: PID controller design". By default λ is 2 θ for a
    PI and 1.2 θ for a PID, and at least τ/10. Other plants get `lambda_rule` with λ = 2 θ.
    """
    kind, gain, lag, delay = process
    if kind != "settling":
        return lambda_rule(process, derivative, speed or 2 * delay)
    if derivative:
        return lambda_rule(process, True, speed or max(1.2 * delay, lag / 10))
    return Pid((lag + delay / 2) / (gain * (speed or max(2 * delay, lag / 10))), lag + delay / 2)


def _unstable_imc(process: Process, derivative: bool, speed: float) -> Pid:
    """The first terms of the IMC controller with the filter (T s + 1)/(λ s + 1)², where T cancels the runaway.

    From Lee, Lee and Park, "PID controller tuning for integrating and unstable processes with time delay".
    """
    _, gain, lag, delay = process
    longest_delay = 2 * lag if derivative else lag
    if delay >= longest_delay:
        kind = "PID" if derivative else "PI"
        raise ModelError(f"No {kind} controller can hold this plant: it is unstable, with too much dead time or lag.")
    lead = lag * ((speed / lag + 1) ** 2 * math.exp(delay / lag) - 1)
    first = 2 * speed + delay - lead
    second = (speed**2 + lead * delay - delay**2 / 2) / first
    third = (delay**3 / 6 - lead * delay**2 / 2) / first
    integral = lead - lag - second
    rate = max((-lag * lead - third) / integral - second, 0.0) if derivative else 0.0
    # The weight takes the filter's lead out of the set point's path.
    return Pid(-integral / (gain * first), integral, rate, b=min(round(speed / integral, 2), 1.0))


def amigo(process: Process, derivative: bool) -> Pid:
    """Åström and Hägglund, "Revisiting the Ziegler-Nichols step response method for PID control", for Ms near 1.4.

    b is 0 where θ < τ, and otherwise 1.
    """
    kind, gain, lag, delay = process
    if kind == "unstable":
        raise ModelError("AMIGO has no rule for an unstable plant. Use 'robust' or 'imc'.")
    if kind == "integrating":
        if derivative:
            return Pid(0.45 / (gain * delay), 8 * delay, delay / 2, b=0)
        return Pid(0.35 / (gain * delay), 13.4 * delay, b=0)
    b = 1.0 if delay > lag else 0.0
    if derivative:
        integral = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag)
        return Pid((0.2 + 0.45 * lag / delay) / gain, integral, 0.5 * delay * lag / (0.3 * delay + lag), b=b)
    proportional = 0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay
    return Pid(proportional / gain, delay * (0.35 + 13 * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2)), b=b)


def cohen_coon(process: Process, derivative: bool) -> Pid:
    """Cohen and Coon, "Theoretical consideration of retarded control", for a decay to a quarter in each swing."""
    kind, gain, lag, delay = process
    if kind == "unstable":
        raise ModelError("Cohen-Coon has no rule for an unstable plant. Use 'robust' or 'imc'.")
    ratio = delay / lag
    base = (1.0 if kind == "integrating" else lag) / (gain * delay)
    if derivative:
        return Pid(
            base * (4 / 3 + ratio / 4), delay * (32 + 6 * ratio) / (13 + 8 * ratio), 4 * delay / (11 + 2 * ratio)
        )
    return Pid(base * (0.9 + ratio / 12), delay * (30 + 3 * ratio) / (9 + 20 * ratio))


def proportional(process: Process, rule: str, title: str, speed: float | None) -> Pid:
    """Cohen-Coon's Kc = (1 + θ/(3 τ)) τ/(K θ). On an integrator, the rules with a λ give Kc = 1/(K (λ + θ))."""
    kind, gain, lag, delay = process
    if rule == "cohen-coon" and kind != "unstable":
        return Pid((1.0 if kind == "integrating" else lag + delay / 3) / (gain * delay))
    usual_speeds = {"simc": delay, "imc": 2 * delay, "lambda": 3 * delay}
    if kind != "integrating" or rule not in usual_speeds:
        raise no_proportional_rule(title)
    if rule == "simc" or not speed:
        speed = usual_speeds[rule]
    return Pid(1 / (gain * (speed + delay)))


def no_proportional_rule(title: str) -> ModelError:
    return ModelError(f"{title} has no P-only rule for this plant. Use the rule 'robust'.")


def ultimate_of(plant: TransferFunction, title: str) -> tuple[float, float]:
    if (point := ultimate_point(plant)) is None:
        raise ModelError(
            f"{title} needs an ultimate gain, and this model has none: a proportional loop on it either never "
            "cycles or is never stable. Use the rule 'robust'."
        )
    return point


def ziegler_nichols(gain: float, period: float, derivative: bool) -> Pid:
    """PI: 0.45 Ku, Pu/1.2. PID: 0.6 Ku, Pu/2, Pu/8. From "Optimum settings for automatic controllers"."""
    return Pid(0.6 * gain, period / 2, period / 8) if derivative else Pid(0.45 * gain, period / 1.2)


def tyreus_luyben(gain: float, period: float, derivative: bool) -> Pid:
    """PI: Ku/3.2, 2.2 Pu. PID: Ku/2.2, 2.2 Pu, Pu/6.3.

    From Tyreus and Luyben, "Tuning PI controllers for integrator/dead time processes".
    """
    return Pid(gain / 2.2, 2.2 * period, period / 6.3) if derivative else Pid(gain / 3.2, 2.2 * period)
