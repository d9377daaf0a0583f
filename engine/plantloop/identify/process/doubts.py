"""The checks that keep a fit from being a confident wrong answer."""

import numpy as np

from plantloop.analysis.margins import is_stable, open_loop
from plantloop.controllers.pid import Pid
from plantloop.core.errors import DataError
from plantloop.core.numbers import show
from plantloop.identify.process.candidate import Candidate
from plantloop.identify.process.initial_state import FIRST_ROWS
from plantloop.identify.process.output_error import least_squares
from plantloop.identify.process.structures import Integrating, Unstable
from plantloop.identify.quality import POOR_FIT
from plantloop.identify.runs import Run
from plantloop.models.transfer_function import TransferFunction

_NEARLY_ALL = 92.0
ONLY_FEEDBACK, MOSTLY_FEEDBACK = 0.05, 0.4


def require_movement(runs: list[Run], input: str, output: str) -> None:
    if not any(run.change_times.size for run in runs):
        raise DataError(
            f"{input} never moves: it stays at {show(runs[0].input_before)}, so the record cannot show the plant's "
            "gain. If it was stepped just before the first row, give its earlier value with --input-before "
            "('Input before the record' in the window)."
        )
    if not any(run.change_times.size and np.sum(run.time > run.change_times[0]) >= 5 for run in runs):
        raise DataError(f"{input} moves only in the last rows, so the record holds no response. Use a longer stretch.")
    if not any(np.ptp(run.output) for run in runs):
        raise DataError(
            f"{output} never moves: it stays at {show(runs[0].output[0])}. Check that it is the measurement."
        )


def require_response(chosen: Candidate, input: str, output: str) -> None:
    gain, width = chosen.solution.parameters["gain"], chosen.uncertainty.half_widths["gain"]
    if chosen.evidence_against(chosen.solution.error_without_input) < 25 and not width < 0.4 * abs(gain):
        raise DataError(
            f"{output} shows no response to {input} that stands out from its noise and drift. Check the two columns, "
            "or test with larger moves. If the input was stepped just before the first row, give --input-before."
        )


def feedback_share(runs: list[Run]) -> float:
    """What is left of the input's unpredictable part once the recent output is known: near 0 under pure feedback."""
    run = max(runs, key=lambda run: len(run.time))
    input, output = run.input_at(run.time) - run.input_before, run.output - run.output.mean()
    if len(input) < 30 or len(run.levels) < 10:
        return 1.0
    own_past = [np.ones(len(input) - 2), input[1:-1], input[:-2]]
    left = [
        np.linalg.norm(input[2:] - least_squares(columns, input[2:]) @ np.array(columns))
        for columns in (own_past, [*own_past, output[2:], output[1:-1], output[:-2]])
    ]
    return float(left[1] / left[0]) if left[0] > 1e-6 * np.linalg.norm(input) else 1.0


def allow_recovery_only(chosen: Candidate, fit: float, input: str) -> str:
    """Under feedback with a fixed set point the best fit is the inverse of the controller, not the plant.

    The exception is a loop that is recovering from one upset: a model that lags its input then explains nearly all.
    """
    solution, step = chosen.solution, chosen.solution.problem.step
    if fit < _NEARLY_ALL or solution.dead_time < step / 2 or solution.response_time < 2 * step:
        raise DataError(
            f"{input} only reacts to the measurement: the loop seems to be in automatic with a fixed set point, so the "
            "record shows the controller and not the plant. Move the set point, or step the output in manual."
        )
    return "The set point seems not to move within the record, so confirm the model with a set-point or output step."


def _is_one_sine(run: Run) -> bool:
    input = run.input_at(np.linspace(run.time[0], run.time[-1], len(run.time)))
    power = np.abs(np.fft.rfft((input - input.mean()) * np.hanning(len(input)))) ** 2
    peak = int(power.argmax())
    return peak >= 3 and power[peak - 2 : peak + 3].sum() > 0.97 * power.sum()


def doubts_about(chosen: Candidate, fit: float, output: str) -> list[str]:
    """Reasons not to trust the model itself, the gravest first."""
    solution, found = chosen.solution, []
    gain, width = solution.parameters["gain"], chosen.uncertainty.half_widths["gain"]
    if fit < POOR_FIT:
        found.append(
            f"The model follows {output} poorly (fit {fit:.0f} %), so do not rely on it or on settings from it."
        )
    if len(solution.problem.runs) == 1 and solution.problem.is_free and _is_one_sine(solution.problem.runs[0]):
        found.append("The input is a single sine, which shows the plant at one frequency only. Confirm it with a step.")
    if not width < abs(gain):
        found.append("The record does not fix the model's gain. Test for longer, or with larger moves.")
    elif (
        not chosen.is_determined
        or chosen.uncertainty.half_widths["dead_time"] > solution.response_time + solution.problem.step
    ):
        found.append(
            "The record fixes the model only loosely: see its intervals. Test for longer, or with larger moves."
        )
    return found


def remarks_on(
    chosen: Candidate, candidates: list[Candidate], dynamics: TransferFunction, running: Pid | None
) -> list[str]:
    solution, found = chosen.solution, []
    problem = solution.problem
    shows_rest = problem.quiet_start > max(0.4 * solution.response_time, FIRST_ROWS * problem.step)
    if not (problem.is_free or shows_rest or all(run.is_known_at_rest for run in problem.runs)):
        found.append(
            "The plant is assumed to start at rest: the record cannot tell any other initial state from the response."
        )
    if isinstance(chosen.structure, Unstable):
        found.append("The plant is unstable: it runs away unless a controller holds it.")
    elif not isinstance(chosen.structure, Integrating):
        if problem.longest_response < 2 * solution.response_time - solution.dead_time:
            found.append("The record ends before the response settles, so the gain and the lag are extrapolated.")
    elif any(not isinstance(c.structure, Integrating | Unstable) and c.error < 1.1 * chosen.error for c in candidates):
        found.append("The output does not level off within the record; a very slow lag would fit it as well.")
    if any(other.mimics_drift and other.error < 0.7 * chosen.error for other in candidates):
        found.append("The output keeps creeping, from drift or a slow part of the plant, which shifts the fitted gain.")
    if running and not is_stable(open_loop(dynamics, running)):
        found.append("This model is unstable under the PID that ran during the record. Check the model and the PID.")
    return found
