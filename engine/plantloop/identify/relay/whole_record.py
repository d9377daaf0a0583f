"""A process model fitted to all of one loop's record, the start and every cycle, through any drift or load."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plantloop.core import progress
from plantloop.core.numbers import listed, show
from plantloop.identify.process import repairs
from plantloop.identify.process.candidate import Candidate
from plantloop.identify.process.output_error import Problem, Solution
from plantloop.identify.process.starts import Start, best_solution, polished
from plantloop.identify.process.structures import STRUCTURES, THIRD_ORDER, SecondOrder, Structure, ThirdOrder, Unstable
from plantloop.identify.relay.choice import choose, is_white
from plantloop.identify.runs import FEWEST_ROWS, Run
from plantloop.identify.spikes import suspect_rows

# A load must explain a quarter of the error, and is not looked for in an error under 2 % of the output's spread.
_LOAD_GAIN, _HARMLESS, _MOST_LOADS = 0.25, 0.02, 4
QUIET_ROWS = 20


class WholeRecord(NamedTuple):
    """`candidates` has the best fit of each structure."""

    chosen: Candidate
    candidates: list[Candidate]


def fit_whole_record(runs: list[Run], period: float, sign: float, warnings: list[str]) -> WholeRecord:
    """`period` is the cycle's and `sign` the plant's as the relay took it; both are 0 if there was no relay."""
    fitter, suspects = _Fitter(period, sign), [suspect_rows(run.output) for run in runs]
    found = fitter.whole([run.rows(~mask) for run, mask in zip(runs, suspects, strict=True)])
    if any(map(np.any, suspects)):
        kept = repairs.without_spikes(found.chosen.solution, runs, suspects, warnings)
        found = found if kept is None else fitter.whole(kept)
    if not found.chosen.leaves_only_noise and found.chosen.error > _HARMLESS * found.chosen.solution.problem.spread:
        found = fitter.across_loads(found, warnings)
    best = polished(found.chosen.solution)
    if best.dead_time < 0.01 * best.problem.step:
        best = best.problem.solve(best.shape, 0.0)
    if best.problem.has_drift:
        warnings.append("The measurement drifts steadily during the test, which the fit allows for.")
    return found._replace(chosen=Candidate(best))


@dataclass(frozen=True)
class _Fitter:
    period: float
    sign: float

    def whole(self, runs: list[Run]) -> WholeRecord:
        """Each structure is searched with any start and a drift, and then tried without: a start at rest and a steady
        plant pin the steady-state gain, where the record allows them.
        """
        quiet = [replace(run, is_known_at_rest=run.is_known_at_rest or _starts_quietly(run)) for run in runs]
        found = self._each(runs, has_drift=True)
        for own in list(found):
            problems = [replace(own.problem, has_drift=False)]
            if all(run.is_known_at_rest for run in quiet) and not isinstance(own.problem.structure, Unstable):
                problems += [replace(own.problem, runs=quiet, is_free=False, has_drift=x) for x in (True, False)]
            progress.checkpoint()
            found += [problem.refine(own.shape, own.dead_time) for problem in problems]
        return self._chosen(found)

    def _chosen(self, solutions: list[Solution]) -> WholeRecord:
        # Of equal fits the later is the plainer.
        candidates = [Candidate(solution) for solution in reversed(solutions)]
        chosen = choose(candidates, self.sign)
        alike = (c for c in candidates if c.solution.problem.has_drift == chosen.solution.problem.has_drift)
        return WholeRecord(chosen, list({c.structure.name: c for c in sorted(alike, key=lambda c: -c.error)}.values()))

    def _each(self, runs: list[Run], has_drift: bool = False) -> list[Solution]:
        """A cycle looks the same half a period later with the gain's sign turned, so no dead time is much longer."""
        found: dict[str, Solution] = {}
        for index, structure in enumerate((STRUCTURES | THIRD_ORDER).values()):
            progress.report(0.1 + 0.04 * index, f"Fitting: {structure.title.lower()}")
            problem = Problem(structure, runs, True, dead_time_limit=0.6 * self.period or math.inf, has_drift=has_drift)
            if structure.name not in THIRD_ORDER:
                found[structure.name] = best_solution(problem, _starts(structure, found))
            elif not any(solution.is_exact for solution in found.values()):
                trials = (problem.refine(*start, tolerance=1e-3) for start in _starts(structure, found))
                best = min(trials, key=lambda solution: solution.error)
                found[structure.name] = problem.refine(best.shape, best.dead_time)
        return list(found.values())

    def across_loads(self, whole: WholeRecord, warnings: list[str]) -> WholeRecord:
        """Cut the record where a load came, so that each part has an offset and a state of its own.

        The dynamics for finding the cuts come from pieces of two cycles, which a load spoils only one of.
        """
        run, *others = (replace(own, is_known_at_rest=False) for own in whole.chosen.solution.problem.runs)
        count = int(min(run.duration / (2 * self.period or math.inf), len(run.time) / (3 * FEWEST_ROWS), 12))
        if others or count < 2:
            return whole
        pieces = _parts(run, np.linspace(0, len(run.time), count + 1).astype(int).tolist())
        first = self._chosen(self._each(pieces)).chosen.solution
        if count > 2:
            pieces.pop(int(np.argmax([np.mean(residual**2) for residual in first.residuals_by_run])))
            first = self._chosen(self._each(pieces)).chosen.solution

        def error(edges: list[int]) -> float:
            return first.problem.on(_parts(run, edges)).solve(first.shape, first.dead_time).error

        edges = [0, len(run.time)]
        while len(edges) - 2 < min(count // 2, _MOST_LOADS) and error(edges) > 1.1 * first.error:
            if error(finer := _with_best_cut(edges, error)) > (1 - _LOAD_GAIN) * error(edges):
                break
            edges = finer
        if len(edges) == 2:
            return whole
        parts = _parts(run, edges)
        parted = self._chosen(self._each(parts))
        # Cuts also hide a wrong structure, so they must either explain everything or very much.
        needed = (1 - _LOAD_GAIN) ** (len(parts) - 1) if is_white(parted.chosen) else _LOAD_GAIN
        if parted.chosen.error > needed * whole.chosen.error:
            return whole
        times = listed(show(part.time[0], "s") for part in parts[1:])
        warnings.append(f"A load shows at {times}, so the record was fitted in parts, each with its own level.")
        return parted


def _starts_quietly(run: Run) -> bool:
    return bool(run.change_times.size and np.searchsorted(run.time, run.change_times[0]) >= QUIET_ROWS)


def _starts(structure: Structure, found: dict[str, Solution]) -> list[Start]:
    if not isinstance(structure, ThirdOrder):
        parent = found.get(structure.extends)
        return [structure.start_from(parent.shape, parent.dead_time, parent.problem.step)] if parent else []
    starts = [(own.shape, own.dead_time) for own in found.values() if isinstance(own.problem.structure, ThirdOrder)]
    for own in (own for own in found.values() if type(own.problem.structure) is SecondOrder):
        (lag, damping), dead_time = own.shape, own.dead_time
        starts += [
            (np.array([lag, damping, max(dead_time / 2, lag / 20)]), dead_time / 2),
            (np.array([0.7 * lag, 0.9, 1.5 * lag]), 0.6 * dead_time),
            (np.array([0.7 * lag, 1.1, 6 * lag * max(damping, 0.5)]), dead_time),
        ]
    return starts


def _with_best_cut(edges: list[int], error: Callable[[list[int]], float]) -> list[int]:
    """The edges with one more, found on ever finer grids."""
    low, high, best = 0, edges[-1], edges
    while True:
        stride = max((high - low) // 40, 1)
        rows = (row for row in range(low, high, stride) if min(abs(row - edge) for edge in edges) >= FEWEST_ROWS)
        if (cut := min(rows, key=lambda row: error(sorted([*edges, row])), default=None)) is None:
            return best
        low, high, best = max(cut - stride, 0), min(cut + stride + 1, edges[-1]), sorted([*edges, cut])
        if stride == 1:
            return best


def _parts(run: Run, edges: list[int]) -> list[Run]:
    """Each keeps the earlier moves, which are still on their way through the dead time."""
    return [run.rows(slice(*span)) for span in itertools.pairwise(edges)]
