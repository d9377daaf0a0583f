"""Fitting a record that holds things no process model can explain: spikes, unknown earlier moves, late stamps.

Each repair is kept only if the fit bears it out, and each is a warning.
"""

from dataclasses import replace

import numpy as np

from plantloop.core.numbers import counted, listed, show
from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.identify.process.candidate import WORTHWHILE, Candidate
from plantloop.identify.process.choice import simplest_adequate
from plantloop.identify.process.initial_state import fit_structures
from plantloop.identify.process.output_error import Solution, least_squares
from plantloop.identify.process.structures import Structure, Unstable
from plantloop.identify.runs import FEWEST_ROWS, Run
from plantloop.identify.screening import caused_by
from plantloop.identify.spikes import Mask, suspect_rows


def fit_without_spikes(structures: list[Structure], runs: list[Run], warnings: list[str]) -> list[Candidate]:
    """Spikes, drop-outs and frozen stretches are set aside, and let in again if the model then explains them."""
    suspects = [suspect_rows(run.output) for run in runs]
    candidates = fit_structures(structures, [run.rows(~mask) for run, mask in zip(runs, suspects, strict=True)])
    if not any(map(np.any, suspects)):
        return candidates
    kept = without_spikes(simplest_adequate(candidates).solution, runs, suspects, warnings)
    return candidates if kept is None else fit_structures(structures, kept)


def without_spikes(solution: Solution, runs: list[Run], suspects: list[Mask], warnings: list[str]) -> list[Run] | None:
    """The runs with the suspects that the model explains let in again, or None if it explains none."""
    spikes = [_unexplained(solution, run, mask) for run, mask in zip(runs, suspects, strict=True)]
    times = np.concatenate([run.time[mask] for run, mask in zip(runs, spikes, strict=True)])
    if times.size:
        starts = (run.time[first] for run, mask in zip(runs, spikes, strict=True) for first, _ in stretches(mask))
        places = listed((show(time, "s") for time in starts), 5)
        warnings.append(f"Taken for spikes or drop-outs, and not scored: {counted(times.size, 'row')}, at {places}.")
    if times.size == sum(map(np.sum, suspects)):
        return None
    return [run.rows(~mask) for run, mask in zip(runs, spikes, strict=True)]


def _unexplained(solution: Solution, run: Run, suspects: Mask) -> Mask:
    """The stretches of suspects in which the model misses any row."""
    forced, nuisance = solution.problem.columns(run, solution.shape, solution.dead_time)
    left = run.output - solution.weights @ forced
    left -= least_squares([column[~suspects] for column in nuisance], left[~suspects]) @ np.array(nuisance)
    found, tolerance = suspects.copy(), max(6 * solution.error, 0.05 * solution.problem.spread)
    for first, after in stretches(suspects):
        found[first:after] = np.abs(left[first:after]).max() > tolerance
    return found


def without_unknown_history(candidates: list[Candidate], warnings: list[str]) -> list[Candidate]:
    """For its first dead time the output answers moves from before the record. Where that shows, it is not scored."""
    chosen = simplest_adequate(candidates)
    # A richer structure may have been chosen only because its extra state mimics those moves.
    simpler = [candidate for candidate in candidates if candidate.structure.name == chosen.structure.extends]
    suspects = (*simpler, chosen, min(candidates, key=lambda candidate: candidate.error))
    if shortened := next(filter(None, (_without_first_dead_time(suspect.solution) for suspect in suspects)), None):
        again = fit_structures([candidate.structure for candidate in candidates], shortened)
        better = simplest_adequate(again)
        if better.error < (1.05 if better.structure.size < chosen.structure.size else WORTHWHILE) * chosen.error:
            pairs = zip(shortened, chosen.solution.problem.runs, strict=True)
            skipped = show(max(new.time[0] - old.time[0] for new, old in pairs), "s")
            warnings.append(f"The first {skipped} answer moves from before the record, and were not scored.")
            return again
    return candidates


def _without_first_dead_time(solution: Solution) -> list[Run] | None:
    problem, shortened = solution.problem, []
    if not problem.keeps_moving or solution.is_exact:
        return None
    for run, residual in zip(problem.runs, solution.residuals_by_run, strict=True):
        blind = int(np.searchsorted(run.time, run.time[0] + solution.dead_time + problem.step, "right"))
        is_possible = problem.has_state(run) and 2 < blind < (len(run.time) - FEWEST_ROWS) / 3
        is_off = is_possible and np.mean(residual[:blind] ** 2) > 2.5 * np.mean(residual[blind:] ** 2)
        shortened.append(run.rows(slice(blind, None)) if is_off else run)
    return shortened if any(new is not old for new, old in zip(shortened, problem.runs, strict=True)) else None


def with_moves_between_rows(candidates: list[Candidate], doubts: list[str]) -> list[Candidate]:
    """A slow logger first shows a move in the row that already holds the response. The move is then put a row back."""
    chosen = simplest_adequate(candidates).solution
    problem = chosen.problem
    if chosen.dead_time >= problem.step or chosen.is_exact:
        return candidates
    earlier = [replace(run, change_times=run.change_times - problem.step) for run in problem.runs]
    if problem.on(earlier).refine(chosen.shape, problem.step / 2).error > 0.75 * chosen.error:
        return candidates
    doubts.append(
        "The output responds in the very row of each move, so the record is too coarse to fix the dead time and the "
        "fastest lag. The model errs on the slow side; log faster for a better one."
    )
    return fit_structures([candidate.structure for candidate in candidates], earlier)


def without_feedback_bias(
    chosen: Candidate, candidates: list[Candidate], setpoints: list[Floats], warnings: list[str]
) -> Candidate:
    """A disturbance that the controller answers pulls a fit toward the controller's inverse. Then the set point still
    explains part of the error, and only that part is minimised.
    """
    basis = caused_by([setpoint[None] for setpoint in setpoints])
    if chosen.solution.is_exact or basis.shape[1] != len(chosen.solution.residual):
        return chosen

    def refitted(old: Solution) -> Solution:
        return replace(old.problem, instruments=basis).refine(old.shape, old.dead_time, 1e-7)

    def unexplained(solution: Solution) -> float:
        return float(np.sum((basis @ solution.residual) ** 2))

    alike = (
        c.solution for c in candidates if isinstance(c.structure, Unstable) == isinstance(chosen.structure, Unstable)
    )
    found = sorted(map(refitted, alike), key=lambda solution: (solution.problem.structure.size, unexplained(solution)))
    least = min(map(unexplained, found))
    better = Candidate(next(solution for solution in found if unexplained(solution) < 1.5 * least))
    noise = better.error**2 * basis.shape[1] / better.uncertainty.independent_rows
    if unexplained(chosen.solution) < max(1.5 * unexplained(better.solution), unexplained(better.solution) + 4 * noise):
        return chosen
    warnings.append(
        "Disturbances that the controller answered would bias a plain fit, so the set point was used to avoid that."
    )
    return better
