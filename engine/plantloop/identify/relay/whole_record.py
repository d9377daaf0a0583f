"""A process model fitted to all of one loop's record, the start and every cycle.

The ultimate point needs the model to be right at one frequency to a percent, so the choice of structure is finer here
than in a plain process fit: a richer one wins as soon as its gain is beyond chance.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantloop.analysis.margins import ultimate_point
from plantloop.core import progress
from plantloop.core.numbers import listed, show
from plantloop.identify.process import repairs
from plantloop.identify.process.candidate import DECISIVE, SIGNIFICANT, WORTHWHILE, Candidate
from plantloop.identify.process.output_error import Problem, Solution
from plantloop.identify.process.starts import Start, best_solution, polished
from plantloop.identify.process.structures import THIRD_ORDER, Integrating, SecondOrder, Structure, ThirdOrder, Unstable
from plantloop.identify.process.uncertainty import uncertainty
from plantloop.identify.runs import FEWEST_ROWS, Run
from plantloop.identify.spikes import suspect_rows
from plantloop.models.transfer_function import TransferFunction

# F statistics: for one more parameter, for a lag in place of an integrator, and for calling a plant unstable.
_RICHER, _SETTLES, _UNSTABLE = 8.0, 4.0, 30.0
# A load must explain a quarter of the error, and is not looked for in an error under 2 % of the output's spread.
_LOAD_GAIN, _HARMLESS, _MOST_LOADS = 0.25, 0.02, 4
QUIET_ROWS = 20


class WholeRecord(NamedTuple):
    chosen: Candidate
    candidates: list[Candidate]


def fit_whole_record(structures: list[Structure], runs: list[Run], period: float, warnings: list[str]) -> WholeRecord:
    """`period` is the cycle's, or 0 if there is none."""
    suspects = [suspect_rows(run.output) for run in runs]
    found = _fit(structures, [run.rows(~mask) for run, mask in zip(runs, suspects, strict=True)], period)
    if any(map(np.any, suspects)):
        kept = repairs.without_spikes(found.chosen.solution, runs, suspects, warnings)
        found = found if kept is None else _fit(structures, kept, period)
    if (
        period
        and not found.chosen.leaves_only_noise
        and found.chosen.error > _HARMLESS * found.chosen.solution.problem.spread
    ):
        found = _across_loads(found, structures, period, warnings)
    best = polished(found.chosen.solution)
    if best.dead_time < 0.01 * best.problem.step:
        best = best.problem.solve(best.shape, 0.0)
    return found._replace(chosen=Candidate(best))


def _fit(structures: list[Structure], runs: list[Run], period: float) -> WholeRecord:
    quiet = [replace(run, is_known_at_rest=run.is_known_at_rest or _starts_quietly(run)) for run in runs]
    free = _chosen(_fit_each(structures, runs, period))
    if not any(run.is_known_at_rest for run in quiet):
        return free
    # A start at rest pins the steady-state gain, unless the record denies it.
    resting = [
        own if isinstance(own.structure, Unstable) else Candidate(_best(own.structure, quiet, period, [_start(own)]))
        for own in free.candidates
    ]
    rest = _chosen(resting)
    return free if free.chosen.evidence_against(rest.chosen.error) > 2 * SIGNIFICANT else rest


def _starts_quietly(run: Run) -> bool:
    return bool(run.change_times.size and np.searchsorted(run.time, run.change_times[0]) >= QUIET_ROWS)


def _start(candidate: Candidate) -> Start:
    return candidate.solution.shape, candidate.solution.dead_time


def _fit_each(structures: list[Structure], runs: list[Run], period: float) -> list[Candidate]:
    found: dict[str, Solution] = {}
    for index, structure in enumerate(structures):
        progress.report(0.1 + 0.5 * index / len(structures), f"Fitting: {structure.title.lower()}")
        parent = found.get(structure.extends)
        if structure.name in THIRD_ORDER and any(solution.is_exact for solution in found.values()):
            continue
        hints = [structure.start_from(parent.shape, parent.dead_time, parent.problem.step)] if parent else []
        hints = _third_order_starts(found) if isinstance(structure, ThirdOrder) else hints
        found[structure.name] = _best(structure, runs, period, hints)
    return list(map(Candidate, found.values()))


def _third_order_starts(found: dict[str, Solution]) -> list[Start]:
    starts = [(own.shape, own.dead_time) for own in found.values() if isinstance(own.problem.structure, ThirdOrder)]
    for own in (own for own in found.values() if type(own.problem.structure) is SecondOrder):
        (lag, damping), dead_time = own.shape, own.dead_time
        starts += [
            (np.array([lag, damping, max(dead_time / 2, lag / 20)]), dead_time / 2),
            (np.array([0.7 * lag, 0.9, 1.5 * lag]), 0.6 * dead_time),
            (np.array([0.7 * lag, 1.1, 6 * lag * max(damping, 0.5)]), dead_time),
        ]
    return starts


def _best(structure: Structure, runs: list[Run], period: float, hints: list[Start]) -> Solution:
    """A cycle looks the same half a period later with the gain's sign turned, but a relay cycles only within that."""
    is_free = isinstance(structure, Unstable) or not all(run.is_known_at_rest for run in runs)
    problem = Problem(structure, runs, is_free, dead_time_limit=0.6 * period or np.inf)
    if structure.name not in THIRD_ORDER:
        return best_solution(problem, hints)
    best = min((problem.refine(*hint, tolerance=1e-3) for hint in hints), key=lambda solution: solution.error)
    return problem.refine(best.shape, best.dead_time)


def _chosen(candidates: list[Candidate]) -> WholeRecord:
    kinds = [[c for c in candidates if isinstance(c.structure, Unstable) == side] for side in (False, True)]
    chosen, *unstable = (_simplest(kind) for kind in kinds if kind)
    for other in unstable:
        # Run backward in time, an unstable model also soaks up a little of any other misfit.
        is_clear = other.error < WORTHWHILE * chosen.error or other.leaves_only_noise
        least = min(candidate.error for candidate in kinds[0])
        is_needed = other.evidence_against(chosen.error) > _UNSTABLE and other.evidence_against(least) > 0
        chosen = other if is_clear and is_needed else chosen
    return WholeRecord(chosen, candidates)


def _simplest(candidates: list[Candidate]) -> Candidate:
    """The least error, counting each parameter against it."""
    # On a real plant no structure is the true one. A rich one then trades dead time for lags, which flatters the
    # ultimate gain or does away with it.
    candidates = [c for c in candidates if c.structure.size <= 3 + _is_white(c) or c.solution.is_exact or _is_firm(c)]
    # A zero beside a pole also makes room for a drift, so it must explain all the rest, or most of it.
    least = min(c.error for c in candidates if not c.structure.has_zero)
    candidates = [c for c in candidates if not c.structure.has_zero or _is_white(c) or c.error < DECISIVE * least]
    best = min(candidates, key=lambda candidate: candidate.error)

    def cost(candidate: Candidate) -> float:
        structure = candidate.structure
        size = structure.size + structure.has_zero + isinstance(structure, Integrating) * (1 - _SETTLES / _RICHER)
        return best.evidence_against(candidate.error) + _RICHER * size

    return min(candidates, key=cost)


def ultimate_figures(dynamics: TransferFunction) -> dict[str, float]:
    return dict(zip(("gain", "period"), ultimate_point(dynamics) or (), strict=False))


def ultimate_widths(solution: Solution) -> dict[str, float]:
    return uncertainty(solution, lambda own: ultimate_figures(own.dynamics)).half_widths


def _is_white(candidate: Candidate) -> bool:
    return candidate.uncertainty.independent_rows > 0.8 * len(candidate.solution.residual)


def _is_firm(candidate: Candidate) -> bool:
    """The record fixes its steady-state gain within half, and its ultimate gain within a quarter."""
    solution = candidate.solution
    ultimate = ultimate_figures(solution.dynamics).get("gain")
    is_known = candidate.uncertainty.half_widths["gain"] < 0.5 * abs(solution.parameters["gain"])
    return bool(ultimate and is_known and ultimate_widths(solution)["gain"] < 0.25 * abs(ultimate))


def _across_loads(whole: WholeRecord, structures: list[Structure], period: float, warnings: list[str]) -> WholeRecord:
    """Cut the record where a load came, so that each part has an offset and a state of its own.

    The dynamics for finding the cuts come from pieces of two cycles, which a load spoils only one of.
    """
    runs = whole.chosen.solution.problem.runs
    if len(runs) > 1 or runs[0].duration < 4 * period:
        return whole
    run, edges = replace(runs[0], is_known_at_rest=False), [0, len(runs[0].time)]
    count = int(min(run.duration / (2 * period), len(run.time) / (3 * FEWEST_ROWS), 12))
    if count < 2:
        return whole
    pieces = _parts(run, np.linspace(0, len(run.time), count + 1).astype(int).tolist())
    first = _chosen(_fit_each(structures, pieces, period)).chosen.solution
    misses = [np.mean(residual**2) for residual in first.residuals_by_run]
    if count > 2:
        pieces.pop(int(np.argmax(misses)))
        first = _chosen(_fit_each(structures, pieces, period)).chosen.solution

    def error(edges: list[int]) -> float:
        return first.problem.on(_parts(run, edges)).solve(first.shape, first.dead_time).error

    while len(edges) - 2 < min(run.duration // (4 * period), _MOST_LOADS) and error(edges) > 1.1 * first.error:
        low, high = 0, len(run.time)
        while (stride := max((high - low) // 40, 1)) and (
            rows := [row for row in range(low, high, stride) if min(abs(row - edge) for edge in edges) >= FEWEST_ROWS]
        ):
            cut = min(rows, key=lambda row: error(sorted([*edges, row])))
            if stride == 1:
                break
            low, high = max(cut - stride, 0), min(cut + stride + 1, len(run.time))
        if not rows or error(sorted([*edges, cut])) > (1 - _LOAD_GAIN) * error(edges):
            break
        edges = sorted([*edges, cut])
    if len(edges) == 2:
        return whole
    parts = _parts(run, edges)
    parted = _chosen(_fit_each(structures, parts, period))
    # Cuts also hide a wrong structure, so they must either explain everything or very much.
    needed = (1 - _LOAD_GAIN) ** (len(parts) - 1) if _is_white(parted.chosen) else _LOAD_GAIN
    if parted.chosen.error > needed * whole.chosen.error:
        return whole
    times = listed(show(part.time[0], "s") for part in parts[1:])
    warnings.append(f"A load or a drift shows at {times}, so the record was fitted in parts, each with its own level.")
    return parted


def _parts(run: Run, edges: list[int]) -> list[Run]:
    """Each keeps the earlier moves, which are still on their way through the dead time."""
    return [run.rows(slice(*span)) for span in itertools.pairwise(edges)]
