"""The controller that ran during a valve check, as the paper's K(q): polynomials in q⁻¹ at the record's samples.

    u = K_r r - K y

A controller that is given in continuous time may have been sampled in several ways, and the record decides which.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantloop.blocks import signals
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.foreign import acting_on_errors
from plantloop.blocks.linear_law import LinearLaw
from plantloop.blocks.pid import Pid
from plantloop.core import progress
from plantloop.core.errors import DataError, ModelError, PlantloopError, SettingsError
from plantloop.core.notices import warning
from plantloop.core.numbers import show
from plantloop.core.values import Complexes, Floats
from plantloop.identify.least_squares import regress
from plantloop.identify.record import Record
from plantloop.models.linear.filters import filtered
from plantloop.models.typed import parse_model

# The share that the newest error has in each step of an integral: backward differences, Tustin's rule, forward ones.
_RULES = (1.0, 0.5, 0.0)
# Shares of the controller's answer that are left unexplained, past which it is only roughly right, and wrong.
_ROUGH = 0.25
_WRONG = 0.7
# A loop that tracks well hides a wrong gain among the set point's terms. So the gain is also fitted, and is believed
# if that leaves less than the first share of the misfit. Off by the second factor it is rough, and by the third wrong.
_BETTER = 0.5
_ROUGH_GAIN = 1.25
_WRONG_GAIN = 1.75
# In these first rows the controller's own state is unknown.
_SETTLING_ROWS = 5
# A scan time within this share of the sample time is the same, as rounded stamps give it.
_SAME_STEP = 1e-3
# Polynomials must match a diagram to this share, between these angles in radians a sample.
_MATCH = 1e-5
_LOWEST_ANGLE = 1e-3
_HIGHEST_ANGLE = 3.0
# They may have this many poles, and as many more as there are samples of dead time.
_MOST_POLES = 16
_MOST_DELAY = 300
_REWEIGHTINGS = 4
# A computed pole within this radius is no worse than an integrator's.
_STABLE_RADIUS = 1.0001
_Z = re.compile(r"(?<![A-Za-z_])z\b(?!\.[A-Za-z])")


class ShiftRatio(NamedTuple):
    """In rising powers of q⁻¹."""

    numerator: Floats
    denominator: Floats


class SampledLaw(NamedTuple):
    """K, and K_r up to a factor."""

    feedback: ShiftRatio
    setpoint: ShiftRatio


class _Misfit(NamedTuple):
    """The moves of the command that a law leaves, as a `share` of its answer to the measurement.

    `factor` is by how much the record shows its gain to be too large or too small, and is infinite for a wrong sign.
    """

    share: float
    factor: float


def laws_of_pid(pid: Pid, step: float) -> list[SampledLaw]:
    lag = np.array([1, -pid.tf / (pid.tf + step)])
    change = np.array([1.0, -1.0])
    derivative = pid.td / (pid.tf + step) * np.convolve(change, change)
    laws = []
    for share in _RULES:
        integral = np.array([share, 1 - share]) * (step / pid.ti if pid.ti else 0.0)
        numerator = pid.kc * (np.convolve(lag, change + integral) + derivative)
        # The set point's other terms are among those that `_misfit` leaves free.
        laws.append(SampledLaw(ShiftRatio(numerator, np.convolve(lag, change)), ShiftRatio(change, lag)))
    return laws


def is_in_z(expression: str) -> bool:
    return bool(_Z.search(expression))


def laws_of_expression(expression: str, record: Record) -> list[SampledLaw]:
    """It acts on the error. One in z runs at the record's sample time."""
    is_discrete = is_in_z(expression)
    if is_discrete and re.search(r"(?<![A-Za-z_])s\b", expression):
        raise SettingsError("The controller must be an expression in s or in z, not in both.")
    try:
        # A ratio of polynomials is read alike in either variable.
        model = parse_model(_Z.sub("s", expression))
        law = model.single_loop("A valve check's controller")
    except PlantloopError as error:
        read_as = ", with s for its z," if is_discrete else ""
        raise type(error)(f"The controller{read_as} is no linear system that can run: {error}") from None
    if not is_discrete:
        return laws_of_diagram(acting_on_errors(model, "Linear controller"), record)
    if law.dead_time:
        raise SettingsError("In a controller in z, write a delay as a power, such as z^-3.")
    numerator, denominator = (part / law.polynomial_of(law.poles)[0] for part in law.polynomials())
    on_error = ShiftRatio(np.pad(numerator, (len(denominator) - len(numerator), 0)), denominator)
    return [SampledLaw(on_error, on_error)]


def laws_of_diagram(diagram: Diagram, record: Record) -> list[SampledLaw]:
    """For small moves about the record's means, so without its limits."""
    if diagram.pid:
        return laws_of_pid(diagram.pid, record.step)
    diagram = diagram.fitted_to((1, 1))
    _check_is_usable(diagram, record.step)
    step = diagram.scan_time or record.step
    rest = diagram.rest([record.outputs[0].operating_value], [record.inputs[0].operating_value])
    # A linear law answers only measurements, so the set point is passed off as a second one.
    setpoint, second = signals.setpoint(0), signals.measurement(1)
    renamed = Diagram(block.renamed(lambda name: second if name == setpoint else name) for block in diagram.blocks)
    rest[second] = record.outputs[0].operating_value
    as_it_runs = LinearLaw(renamed, (2, 1), rest, step)
    as_given = as_it_runs if diagram.scan_time else LinearLaw(renamed, (2, 1), rest, None)
    delay = math.floor(as_given.dead_time / step)
    if delay > _MOST_DELAY:
        raise ModelError(f"'{diagram.name}' holds {delay} samples of dead time, and a valve check takes {_MOST_DELAY}.")
    count = 4 * (_MOST_POLES + delay)
    angles = np.append(np.geomspace(_LOWEST_ANGLE, 1, count), np.linspace(1 / count, _HIGHEST_ANGLE, count))
    shifts = np.exp(-1j * angles)
    if diagram.scan_time or as_given.dead_time:
        responses = [_responses(as_it_runs, 1j * angles / step)]
    else:
        responses = [_responses(as_given, (1 - shifts) / (step * (share + (1 - share) * shifts))) for share in _RULES]
    laws = []
    for from_measurement, from_setpoint in responses:
        if not from_measurement.any():
            raise ModelError(f"'{diagram.name}' does not answer the measurement, so it closes no loop.")
        feedback, forward = (_rational(response, shifts, delay) for response in (from_measurement, from_setpoint))
        if feedback and forward:
            laws.append(SampledLaw(feedback, forward))
    if not laws:
        raise ModelError(
            f"'{diagram.name}' has too many slow poles to be written as polynomials at a sample every "
            f"{show(step, 's')}. Give a controller of lower order that acts as it does."
        )
    return laws


def _check_is_usable(diagram: Diagram, step: float) -> None:
    if diagram.scan_time and not math.isclose(diagram.scan_time, step, rel_tol=_SAME_STEP):
        raise SettingsError(
            f"'{diagram.name}' scans every {show(diagram.scan_time, 's')}, but the record has a sample every "
            f"{show(step, 's')}. Give the controller in continuous time, or a record of every scan."
        )
    if any(output.valve for output in diagram.outputs):
        raise ModelError(
            f"'{diagram.name}' inverts a valve's curve, so it is not linear. Give the linear controller before that "
            "inverse, with its output as the command."
        )


def _responses(law: LinearLaw, s: Complexes) -> Complexes:
    """K and -K_r, with the loops inside the diagram closed."""
    feedback, inner, sent = law.at(s)
    return np.asarray((np.linalg.solve(np.eye(law.size) - inner, feedback)[:, 0] * sent[:, 0]).T)


def _rational(response: Complexes, shifts: Complexes, delay: int) -> ShiftRatio | None:
    """The polynomials of least order that have this response at these values of q⁻¹.

    A diagram is never multiplied out, so they are found by Sanathanan and Koerner's reweighted least squares.
    """
    if not response.any():
        return ShiftRatio(np.zeros(1), np.ones(1))
    sizes = np.abs(response) + _MATCH * np.median(np.abs(response))
    for order in sorted({extra + poles for extra in (0, delay) for poles in range(_MOST_POLES + 1)}):
        progress.checkpoint()
        powers = shifts[:, None] ** np.arange(order + 1)
        equations = np.column_stack([powers, -response[:, None] * powers[:, 1:], response])
        weights = 1 / sizes
        for _ in range(_REWEIGHTINGS):
            weighted = equations * weights[:, None]
            real = np.vstack([weighted.real, weighted.imag])
            solution = np.linalg.lstsq(real[:, :-1], real[:, -1], rcond=np.finfo(float).eps)[0]
            found = ShiftRatio(solution[: order + 1], np.append(1.0, solution[order + 1 :]))
            below = powers @ found.denominator
            if (np.abs(powers @ found.numerator - response * below) < _MATCH * sizes * np.abs(below)).all():
                return found
            weights = 1 / (sizes * (np.abs(below) + np.finfo(float).eps))
    return None


def law_that_ran(laws: Sequence[SampledLaw], record: Record, is_pid: bool, cautions: list[str]) -> ShiftRatio:
    """The K that explains the recorded command best, if it does so well enough."""
    misfit, law = min(((_misfit(law, record), law) for law in laws), key=lambda pair: pair[0].share)
    title = "PID" if is_pid else "controller"
    if not misfit.share <= _WRONG or misfit.factor > _WRONG_GAIN:
        sign = "the sign of Kc" if is_pid else "its sign in u = K (r - y)"
        raise DataError(
            f"The {title} that was given does not explain how {record.inputs[0].name} answers "
            f"{record.outputs[0].name}. Check {sign}, that it is in the signals' own units, and that the times are in "
            "seconds."
        )
    if misfit.share > _ROUGH or misfit.factor > _ROUGH_GAIN:
        cautions.append(
            warning(
                "pid-mismatch",
                f"The {title} that was given explains the command only roughly, as when it hits a limit, so noise may "
                f"bias the curve. Check the {title}, or cut out the rows at a limit.",
            )
        )
    return law.feedback


def _misfit(law: SampledLaw, record: Record) -> _Misfit:
    run = record.longest
    (command,), (output,), (setpoint,) = run.inputs, run.outputs, run.setpoints
    numerator, denominator = law.feedback
    # An unstable controller cannot be run outside its loop. So every term also passes the all-pass filter that
    # reflects its unstable poles.
    stable = _reflected(denominator)
    answers = filtered(numerator, stable, np.diff(output))
    moves = filtered(denominator, stable, np.diff(command)) if stable is not denominator else np.diff(command)
    # The set point may enter with other weights, so its recent values are left free, as is the first state.
    free = np.vstack(
        [
            np.ones(len(moves)),
            setpoint[1:],
            setpoint[:-1],
            filtered(law.setpoint.numerator, _reflected(law.setpoint.denominator), np.diff(setpoint)),
            filtered(np.ones(1), stable, np.eye(len(stable) - 1, len(moves))),
        ]
    )[:, _SETTLING_ROWS:]
    left = (moves + answers)[_SETTLING_ROWS:]
    missed = np.std(left - regress(free, left) @ free)
    with_gain = np.vstack([free, answers[_SETTLING_ROWS:]])
    weights = regress(with_gain, left)
    factor = 1.0
    if np.std(left - weights @ with_gain) < _BETTER * missed:
        gain = 1 - weights[-1]
        factor = max(gain, 1 / gain) if gain > 0 else math.inf
    return _Misfit(float(missed / np.std(answers)), float(factor))


def _reflected(denominator: Floats) -> Floats:
    """With each root outside the unit circle moved to its mirror image inside."""
    roots = np.roots(denominator)
    outside = roots[np.abs(roots) > _STABLE_RADIUS]
    if not outside.size:
        return denominator
    # Dividing from the last coefficient is the stable way to take out large roots.
    others = np.polydiv(denominator[::-1], np.poly(outside).real[::-1])[0][::-1]
    return np.convolve(others, np.poly(1 / outside).real)
