"""The process fit of one output to several inputs, each with its own structure and dead time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.least_squares import regress
from plantloop.identify.process.candidates import WORTHWHILE, fit_structures, priced_cost
from plantloop.identify.process.choice import (
    INADEQUATE,
    LEAST_EVIDENCE,
    believable,
    price,
    simplest_adequate,
    with_best_load,
)
from plantloop.identify.process.estimator import (
    CLOSELY,
    EXACTLY,
    LEAST_MISFIT,
    ROUGHLY,
    SWITCHED_OFF,
    Paths,
    ProcessPath,
    ProcessProblem,
    Solution,
)
from plantloop.identify.process.free_runs import share_of_output, start_of, unloaded_runs
from plantloop.identify.process.load import WHITE, Load, starting_loads
from plantloop.identify.process.plain_fit import WEAK_PATH, is_preferred, is_preferred_for_several, simplest_plain
from plantloop.identify.process.second_look import takes_over_drift, with_plain_paths, with_unbiased_load
from plantloop.identify.process.structures import STRUCTURES, Structure
from plantloop.identify.runs import OutputRun
from plantloop.models.linear.transfer_function import TransferFunction

# Among several inputs, no dead time may pass this share of the record. A longer one only mimics another input.
_LONGEST_DEAD_TIME = 0.25
# A simpler path is preferred while its frequency response is this close to the best one's.
_TOLERANCE = 0.03
# The share of its price that a structure must pay while the load is still being found.
_LOW_PRICE = 0.2
# Errors are far from white if a load would cut them to this share.
_COLOURED = 0.7
# Only a lag that takes this share of the record, which hardly sees its end, can be an integrator.
_SLOW = 0.1
# If leaving a path out costs this much, no refit of the others will make up for it.
_PLAINLY_NEEDED = 10 * LEAST_EVIDENCE
# A path whose sign is known is known to be there. It need only do better than its three parameters do by chance.
_EVIDENCE_IF_KNOWN = 6.0
# A response that the fit was told not to have must lower the cost by this much to be believed.
_PLAIN_TO_SEE = 1.5 * LEAST_EVIDENCE
# The first dead time of a run is left out only if the run is this many times as long.
_BLIND_PARTS = 5


def fit_paths(
    runs: Sequence[OutputRun],
    structures: Sequence[Structure],
    imposed: Structure | None,
    left_out: Collection[int] = (),
    signs: Mapping[int, float] = {},
) -> Solution:
    """All paths start together, from a linear regression. Each then gets its structure with the others held.

    The inputs that are `left_out` get no path, and the gains from those in `signs` have these signs or are zero.
    """
    problem = ProcessProblem(runs, least_noise=LEAST_MISFIT * ProcessProblem(runs).spread, signs=signs)
    if len(runs[0].inputs) > 1:
        problem = replace(problem, dead_time_limit=_LONGEST_DEAD_TIME * problem.duration)
    inputs = [input for input in range(len(runs[0].inputs)) if problem.longest_dead_time(input) > 0]
    inputs = [input for input in inputs if input not in left_out]
    if structures[0].kind == "integrating" and len(inputs) > 1 and any(map(problem.keeps_moving, inputs)):
        # Several inputs are hardly ever in balance at the first row, so the output is already ramping.
        problem = replace(problem, is_free=any(run.beginning == "unknown" for run in runs))
    if not inputs:
        return problem.with_likely_load({}).refined()
    best = _likeliest(problem, inputs, structures)
    if imposed and _is_richer(best, imposed):
        best = _reduced(best, imposed)
    switched_off = [input for input in best.paths if abs(best.weights_of(input)[0]) == SWITCHED_OFF]
    if not switched_off:
        return best
    return best.problem.solve({j: path for j, path in best.paths.items() if j not in switched_off}, best.load)


def _likeliest(problem: ProcessProblem, inputs: list[int], structures: Sequence[Structure]) -> Solution:
    loads = starting_loads(problem.step, problem.duration)
    best = _fitted(_joint_start(problem, inputs, structures[0], loads), structures)
    plain = None
    if not best.load.is_white:
        # A strong load can explain nearly anything, so the search under one may never find the model that needs none.
        plain = _fitted(_joint_start(problem, inputs, structures[0], [WHITE]), structures)
        loaded = with_best_load(plain.problem.with_likely_load(plain.paths, best.load).refined(ROUGHLY))
        if loaded.problem.rows == best.problem.rows:
            best = min(best, loaded, key=_score)
        elif best.problem.refine(loaded.paths, loaded.load, ROUGHLY).cost < best.cost - INADEQUATE:
            best = loaded
    is_plant_test = len(inputs) > 1 and all(map(problem.keeps_moving, inputs))
    if plain and not is_plant_test and is_preferred_for_several(plain, best):
        return best.with_model_of(plain.refined(EXACTLY))
    if len(inputs) > 1 and structures[0].kind == "self-regulating":
        best = with_plain_paths(best)
    # So many moves tell the paths from a load, so a closer free run counts only if it has not taken over a drift.
    if plain and is_plant_test and is_preferred(plain, best) and not takes_over_drift(plain, best):
        return best.with_model_of(plain.refined(EXACTLY))
    best = _without_idle_paths(best).refined(CLOSELY)
    if len(inputs) > 1:
        best = with_unbiased_load(best)
    return best.refined(EXACTLY, holds_load=True)


def left_over(best: Solution, input: int, kind: Structure) -> TransferFunction | None:
    """The response to one input, of either sign, that is still plain to see in a fit's errors."""
    if best.problem.longest_dead_time(input) <= 0:
        return None
    errors = [run.output - start_of(best, run).output for run in best.problem.runs]
    alone = replace(_alone(best.problem, input, errors), signs={})
    (found,) = fit_structures(alone, [kind], best.load)
    return found.dynamics() if found.cost < alone.solve({}, best.load).cost - _PLAIN_TO_SEE else None


def _is_richer(solution: Solution, imposed: Structure) -> bool:
    return any(path.structure is not imposed for path in solution.paths.values())


def _score(solution: Solution) -> float:
    return priced_cost(solution) + sum(price(solution, input) for input in solution.paths)


def _fitted(start: Solution, structures: Sequence[Structure]) -> Solution:
    best, _ = _searched_anew(start, structures[:1])
    best = _with_best_beginning(best)
    if len(structures) > 1:
        # While any path is too simple, the load takes up its misfit and hides it. So all first get their closest fit.
        best, candidates = _searched_anew(best, structures)
        best = _simplified(with_best_load(_with_best_beginning(best)), candidates)
    return with_best_load(best)


def _with_new_load(problem: ProcessProblem, paths: Paths, load: Load) -> Solution:
    """A search that began with no load keeps to none."""
    return problem.refine(paths, load if load.is_white else problem.with_likely_load(paths, load).load, ROUGHLY)


def _joint_start(problem: ProcessProblem, inputs: list[int], structure: Structure, loads: Sequence[Load]) -> Solution:
    """Each input drives a ladder of delayed lags, which is a smooth impulse response with few terms. One regression on
    all ladders parts the output among the inputs, and each path is first fitted to its share.
    """
    reach = max(min(problem.dead_time_limit, problem.duration / 4), 4 * problem.step)
    times = np.geomspace(problem.step / 2, reach, int(np.clip(problem.rows / (8 * len(inputs)), 3, 16)))
    rungs = [ProcessPath(STRUCTURES["fopdt"], np.array([time]), time - times[0]) for time in times]
    ladders = [
        np.array([problem.terms(run, input, rung).forced[0] for input in inputs for rung in rungs])
        for run in problem.runs
    ]

    def regression(load: Load) -> tuple[float, Floats]:
        filters = problem.filters(load)
        parts = zip(filters, ladders, problem.runs, strict=True)
        whitened = np.hstack([filter.whiten(np.vstack([ladder, run.output])) for filter, ladder, run in parts])
        weights = regress(whitened[:-1], whitened[-1], 1e-4)
        variance = np.mean((whitened[-1] - weights @ whitened[:-1]) ** 2) + problem.noise_floor**2
        return problem.rows * np.log(variance) + sum(filter.log_variance for filter in filters), weights

    costs, solutions = zip(*map(regression, loads), strict=True)
    likeliest = costs.index(min(costs))
    weights, load = solutions[likeliest], loads[likeliest]
    paths = {}
    for number, input in enumerate(inputs):
        others = weights.copy()
        others[number * len(rungs) : (number + 1) * len(rungs)] = 0.0
        outputs = [run.output - others @ ladder for run, ladder in zip(problem.runs, ladders, strict=True)]
        paths[input] = fit_structures(_alone(problem, input, outputs), [structure], load)[0].path
    # A few steps cannot fix so many terms. Paths that all start alike, with no dead time, then do better.
    shape = np.array([problem.duration / 10] * len(structure.axes))
    alike = {input: ProcessPath(structure, shape, problem.step) for input in inputs}
    starts = (_with_new_load(problem, start, load) for start in (paths, alike))
    return _with_best_beginning(min(starts, key=lambda start: start.cost))


def _alone(problem: ProcessProblem, input: int, outputs: Sequence[Floats]) -> ProcessProblem:
    runs = [
        OutputRun(run.time, output, (run.inputs[input],), "rest")
        for run, output in zip(problem.runs, outputs, strict=True)
    ]
    signs = {0: problem.signs[input]} if input in problem.signs else {}
    return replace(problem, runs=runs, is_free=False, signs=signs)


def _left_for(solution: Solution, input: int) -> list[Floats]:
    """Each run's output without the other inputs' responses, and without the initial state's."""
    found = []
    for run in solution.problem.runs:
        left = run.output - sum(solution.forced_response(run, other) for other in solution.paths)
        terms = (solution.problem.terms(run, other, path) for other, path in solution.paths.items())
        if unforced := [signal for term in terms for signal in term.unforced]:
            whitened = solution.load.filter(run.time).whiten(np.array([*unforced, left]))
            left = left - regress(whitened[:-1], whitened[-1], 1e-6) @ np.array(unforced)
        found.append(left + solution.forced_response(run, input))
    return found


def _with_path(best: Solution, input: int, path: ProcessPath) -> Solution:
    now = best.paths[input]
    if path.structure is now.structure and abs(path.dead_time - now.dead_time) < best.problem.step:
        return best
    return best.problem.refine({**best.paths, input: path}, best.load, ROUGHLY, holds_load=True)


def _searched_anew(best: Solution, structures: Sequence[Structure]) -> tuple[Solution, dict[int, list[Paths]]]:
    """Each path in turn, the strongest first, is fitted to what the others leave. All its candidates are returned."""
    run = max(best.problem.runs, key=lambda run: len(run.time))
    candidates = {}
    strengths = {input: best.forced_response(run, input).std() for input in best.paths}
    for input in sorted(strengths, key=lambda input: -strengths[input]):
        alone = _alone(best.problem, input, _left_for(best, input))
        is_slow = best.paths[input].response_time > _SLOW * alone.duration
        tried = [structure for structure in structures if is_slow or structure.kind == structures[0].kind]
        found = fit_structures(alone, tried, best.load)
        closest = min(believable(found), key=lambda candidate: candidate.cost + _LOW_PRICE * price(candidate))
        if _is_coloured(closest):
            closest = simplest_plain(believable(found))
        best = min(best, _with_path(best, input, closest.path), key=lambda solution: solution.cost)
        candidates[input] = [candidate.paths for candidate in found]
    return _with_new_load(best.problem, best.paths, best.load), candidates


def _is_coloured(solution: Solution) -> bool:
    """With no load to take up slow errors, every gain in cost looks significant, and prices mean nothing."""
    return (
        solution.load.is_white and solution.problem.with_likely_load(solution.paths).error < _COLOURED * solution.error
    )


def _simplified(best: Solution, candidates: dict[int, list[Paths]]) -> Solution:
    for input, starts in candidates.items():
        alone = _alone(best.problem, input, _left_for(best, input))
        found = [alone.refine(start, best.load, ROUGHLY, holds_load=True) for start in starts]
        simplest = simplest_adequate(found, _TOLERANCE)
        best = _with_path(best, input, (simplest_plain(believable(found)) if _is_coloured(simplest) else simplest).path)
    return best.refined(ROUGHLY)


def _with_best_beginning(best: Solution) -> Solution:
    """With few moves a free state soaks up any misfit, so it must then cut the error by half."""
    problem = best.problem
    if problem.is_free or all(run.beginning != "unknown" for run in problem.runs):
        return best
    free = replace(problem, is_free=True)
    state_price = INADEQUATE * len(best.paths) * len(problem.runs) / 2
    if free.solve(best.paths, best.load).cost > best.cost - state_price / 3:
        return best
    refit = _with_new_load(free, best.paths, best.load)
    if not any(map(problem.keeps_moving, best.paths)):
        return refit if refit.error < best.error / 2 else best
    if refit.cost > best.cost - state_price or (best.load.is_white and refit.error > WORTHWHILE * best.error):
        return best
    # For its first dead time a path answers moves from before the record.
    blind = max(path.dead_time for path in refit.paths.values()) + problem.step
    runs = [
        replace(run.rows(run.time > run.time[0] + blind), beginning="upset")
        if run.beginning == "unknown" and blind < run.duration / _BLIND_PARTS
        else run
        for run in problem.runs
    ]
    return _with_new_load(free.on(runs), refit.paths, refit.load)


def _without_idle_paths(best: Solution) -> Solution:
    """A path that makes much of the output needs less evidence. Its interval then shows how unsure it is."""

    def without(input: int) -> Paths:
        return {other: path for other, path in best.paths.items() if other != input}

    for input in sorted(best.paths, key=lambda input: share_of_output(best, input)):
        needed = LEAST_EVIDENCE if share_of_output(best, input) < WEAK_PATH else LEAST_EVIDENCE / 2
        if input in best.problem.signs:
            needed = _EVIDENCE_IF_KNOWN
        refit = best.problem.solve(without(input), best.load)
        if refit.cost < best.cost + _PLAINLY_NEEDED:
            refit = refit.refined(ROUGHLY)
        if refit.cost < best.cost + needed:
            best = refit
    return best


def _reduced(best: Solution, structure: Structure) -> Solution:
    """As for one input, too simple a structure is fitted by its free run, to the record less the best one's load."""
    unloaded = best.problem.on(unloaded_runs(best))
    plain = unloaded.solve(best.paths, WHITE)
    paths = {
        input: fit_structures(_alone(unloaded, input, _left_for(plain, input)), [structure], WHITE)[0].path
        for input in best.paths
    }
    return best.with_model_of(unloaded.refine(paths, WHITE, EXACTLY))
