"""How a fitted process model does on rows that it has not seen."""

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.free_run import free_run
from plantloop.identify.process.candidate import Candidate
from plantloop.identify.process.output_error import Problem, Solution, least_squares
from plantloop.identify.process.structures import Unstable
from plantloop.identify.runs import FEWEST_ROWS, Run, fit_percent
from plantloop.models.linear import Model


def held_out_fit(solution: Solution) -> float | None:
    """Fit again on the first two thirds, and score the rest; None where either part holds too little."""
    problem = solution.problem
    splits = [2 * len(run.time) // 3 for run in problem.runs]
    if isinstance(problem.structure, Unstable) or problem.instruments is not None or min(splits) < FEWEST_ROWS:
        return None
    pairs = list(zip(problem.runs, splits, strict=True))
    unseen = np.concatenate([run.output[split:] for run, split in pairs])
    early = problem.on([run.rows(slice(split)) for run, split in pairs])
    moves_late = any(run.change_times.size and run.change_times[-1] > run.time[split] for run, split in pairs)
    if (
        not moves_late
        or unseen.std() < 0.3 * problem.spread
        or not early.spread
        or early.longest_dead_time <= solution.dead_time
    ):
        return None
    trial = early.refine(solution.shape, solution.dead_time)
    if not Candidate(trial).is_determined:
        return None
    simulated = [trial.simulate(run, start)[split:] for (run, split), start in zip(pairs, trial.starts, strict=True)]
    return fit_percent(unseen, np.concatenate(simulated))


def on_other_run(solution: Solution, model: Model, run: Run, input_before: float | None) -> Floats:
    """The model's free run on another record. An unstable one stays near it only from the state that suits all rows."""
    structure, (input,), (output,) = solution.problem.structure, model.inputs, model.outputs
    if not isinstance(structure, Unstable):
        # Rows with no measurement may still hold a move of the input.
        time = np.sort(np.append(run.time, np.setdiff1d(run.change_times, run.time)))
        scored = np.searchsorted(time, run.time)
        measured = np.full(len(time), np.nan)
        measured[scored] = run.output
        inputs = run.input_at(time)
        if input_before is None and inputs[0] != run.input_before:
            input_before = run.input_before
        return free_run(model, 0, time, [inputs], measured, input_before)[scored]
    forced, (_, *unforced) = Problem(structure, [run], is_free=True).columns(run, solution.shape, solution.dead_time)
    known = (
        solution.weights @ forced
        + output.operating_value
        + model.gain[0, 0] * (run.input_before - input.operating_value)
    )
    return np.asarray(known + least_squares(unforced, run.output - known) @ np.array(unforced))
