"""Fitting each structure with its initial state, or from rest where the record cannot tell that from the response."""

import numpy as np

from plantloop.core import progress
from plantloop.identify.process.candidate import DECISIVE, SIGNIFICANT, WORTHWHILE, Candidate
from plantloop.identify.process.output_error import Problem, Solution
from plantloop.identify.process.starts import Start, best_solution
from plantloop.identify.process.structures import STRUCTURES, Structure, Unstable
from plantloop.identify.runs import Run

# How many times wider estimating the state may make the gain's interval.
_HARMLESS_INFLATION, _TOLERABLE_INFLATION = 3.0, 10.0
FIRST_ROWS = 5


def fit_structures(structures: list[Structure], runs: list[Run]) -> list[Candidate]:
    found: dict[str, Candidate] = {}

    def fitted(structure: Structure) -> Candidate:
        """A structure also starts from the simpler one that it extends, so that it does not end up worse."""
        if structure.name not in found:
            parents = [fitted(STRUCTURES[structure.extends]).solution] if structure.extends else []
            hints = [structure.start_from(parent.shape, parent.dead_time, parent.problem.step) for parent in parents]
            found[structure.name] = _fit(structure, runs, hints)
        return found[structure.name]

    for index, structure in enumerate(structures):
        progress.report(0.9 * index / len(structures), f"Fitting: {structure.title.lower()}")
        fitted(structure)
    # A doubtful initial state is not needed if some structure does as well from rest.
    resting = [c.at_rest or c for c in found.values() if c.at_rest or not c.solution.problem.is_free]
    least = min((candidate.error for candidate in resting), default=0.0)
    asked = (found[structure.name] for structure in structures)
    return [c.at_rest if c.at_rest and c.evidence_against(least) < SIGNIFICANT else c for c in asked]


def _fit(structure: Structure, runs: list[Run], hints: list[Start]) -> Candidate:
    resting = Problem(structure, runs, is_free=False)
    is_known_at_rest = all(run.is_known_at_rest for run in runs)
    if is_known_at_rest and not isinstance(structure, Unstable):
        return Candidate(best_solution(resting, hints))
    free = Candidate(best_solution(Problem(structure, runs, is_free=True), hints))
    inflation, is_early = free.uncertainty.state_inflation, resting.quiet_start <= FIRST_ROWS * resting.step
    is_separable = free.is_determined and inflation <= _HARMLESS_INFLATION and not is_known_at_rest
    if is_separable and (resting.keeps_moving or (free.leaves_only_noise and not is_early)):
        return free

    rest = Candidate(best_solution(resting, [*hints, (free.solution.shape, free.solution.dead_time)]))
    needed = WORTHWHILE if inflation < _TOLERABLE_INFLATION else DECISIVE
    if (resting.keeps_moving or len(runs) > 1) and free.error < needed * rest.error:
        return free
    if free.evidence_against(rest.error) < SIGNIFICANT or not resting.quiet_start:
        return rest
    # With few moves a free state also soaks up a wrong structure. So it must show before the first move, or else
    # leave nothing unexplained.
    is_seen = not is_early and _shows_before_the_first_move(free.solution)
    explains_all = free.is_determined and free.leaves_only_noise and (not is_early or free.error < rest.error / 3)
    return Candidate(free.solution, at_rest=rest) if is_seen or explains_all else rest


def _shows_before_the_first_move(solution: Solution) -> bool:
    """Whether the fitted transient follows those rows clearly better than a level line does."""
    level = transient = rows = 0.0
    for run, residual in zip(solution.problem.runs, solution.residuals_by_run, strict=True):
        if quiet := int(np.searchsorted(run.time, run.time[0] + run.quiet_start, "right")):
            level, transient = level + quiet * run.output[:quiet].var(), transient + quiet * residual[:quiet].var()
            rows += quiet
    return (level - transient) * rows > SIGNIFICANT * transient
