"""A fit to several inputs, guarded against the drift of a plant test.

With many paths and a short record, the paths can take over part of a drift. The load then looks smaller than it is, and
so do the intervals. So each path must beat a plain lag once the load is free again, and the load is then estimated in
a way that allows for what the paths have absorbed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.identify.process.candidates import priced_cost
from plantloop.identify.process.choice import INADEQUATE, price
from plantloop.identify.process.estimator import CLOSELY, ROUGHLY, ProcessPath, Solution
from plantloop.identify.process.free_runs import share_of_output
from plantloop.identify.process.load import WHITE, Load, load_bounds, other_kinds, starting_loads
from plantloop.identify.process.structures import STRUCTURES
from plantloop.identify.runs import OutputRun

_PLAIN_LAG = STRUCTURES["fopdt"]
# A path that takes more than this share of the record to answer is on the time scale of a drift.
_DRIFT_LIKE = 1 / 8
# Beside the prices in `choice`: a path had its pick of all that the others left, so it pays more for being unusual.
_DRIFT_LIKE_PRICE = 15.0
_RICHER_PRICE = 4.0
# A record that starts while several inputs are moving is seldom at rest, so an initial state needs little evidence.
_STATE_PRICE = 10.0
# A load must lower the restricted cost by this much, or the record is taken to have none.
_LOAD_PRICE = 2.0
# Sensitivities are taken over this share of a lag, and this share of a sample.
_LAG_NUDGE = 0.01
_DEAD_TIME_NUDGE = 0.1
_MOST_LOADS_TRIED = 150


def with_plain_paths(best: Solution) -> Solution:
    """Each path is tried again as a plain lag, and the start as a free one."""
    best = _restarted(best)
    problem = best.problem
    may_be_moving = all(map(problem.keeps_moving, best.paths)) and any(r.beginning == "unknown" for r in problem.runs)
    if may_be_moving and not problem.is_free and not best.is_exact:
        free = replace(problem, is_free=True).refine(best.paths, best.load, ROUGHLY)
        if free.cost < best.cost - _STATE_PRICE * len(problem.runs):
            best = free
    return _restarted(best)


def takes_over_drift(plain: Solution, likeliest: Solution) -> bool:
    """Whether a fit with no load has a path as slow as a drift, which the likeliest fit lacks."""
    return any(
        _is_drift_like(plain, input) and not (input in likeliest.paths and _is_drift_like(likeliest, input))
        for input in plain.paths
    )


def _is_drift_like(solution: Solution, input: int) -> bool:
    path = solution.paths[input]
    return path.structure.kind != "self-regulating" or path.response_time > _DRIFT_LIKE * solution.problem.duration


def _score(solution: Solution) -> float:
    total = priced_cost(solution)
    for input, path in solution.paths.items():
        total += price(solution, input)
        if _is_drift_like(solution, input):
            total += _DRIFT_LIKE_PRICE
        if path.structure is not _PLAIN_LAG:
            total += _RICHER_PRICE
    return total


def _as_plain_lag(path: ProcessPath) -> ProcessPath:
    return ProcessPath(_PLAIN_LAG, np.array([path.response_time - path.dead_time]), path.dead_time)


def _restarted(best: Solution) -> Solution:
    """Paths to one output tend to be alike, so the strongest that settles is a start for all the others."""
    settling = [input for input in best.paths if not _is_drift_like(best, input)]
    if not settling:
        return best
    typical = _as_plain_lag(best.paths[max(settling, key=lambda input: share_of_output(best, input))])
    for input in sorted(best.paths, key=lambda input: input in settling):
        path = best.paths[input]
        is_drift_like = _is_drift_like(best, input)
        is_plain = path.structure is _PLAIN_LAG and not is_drift_like
        starts = [typical] if is_plain or is_drift_like else [typical, _as_plain_lag(path)]
        tried = (best.problem.with_likely_load({**best.paths, input: start}, best.load) for start in starts)
        start = min(tried, key=lambda solution: solution.cost)
        if is_plain and start.cost > best.cost + INADEQUATE:
            continue
        rival = start.refined(ROUGHLY)
        # A lag that has grown as slow again only confirms an integrator.
        confirms = path.structure.kind == "integrating" and _is_drift_like(rival, input)
        if _score(rival) < _score(best) - ROUGHLY and not confirms:
            best = rival
    return best


def with_unbiased_load(best: Solution) -> Solution:
    """The fit under the load of greatest restricted likelihood, which is that of what no change of the paths explains
    (Patterson and Thompson, "Recovery of inter-block information when block sizes are unequal").

        cost = (N - p) ln Σ ε² + Σ ln F + ln det(JᵀJ)

    J has the whitened sensitivities to the p parameters.
    """
    problem = best.problem
    if not best.paths or best.noise <= problem.noise_floor:
        return best
    signals = [_with_sensitivities(best, *pair) for pair in zip(problem.runs, problem.signals(best.paths), strict=True)]
    shared = 1 + sum(path.structure.size for path in best.paths.values())
    low, high = load_bounds(problem.step, problem.duration)

    def load_at(logarithms: Floats) -> Load:
        return Load(*np.exp(np.clip(logarithms, np.log(low), np.log(high))))

    def cost_at(logarithms: Floats) -> float:
        return _restricted_cost(best, signals, shared, load_at(logarithms))

    loads = [best.load, *starting_loads(problem.step, problem.duration), *other_kinds(best.load, problem.duration)]
    start = min((np.log(np.clip(load, low, high)) for load in loads), key=cost_at)
    options = {"maxfev": _MOST_LOADS_TRIED, "xatol": 1.0, "fatol": ROUGHLY / 6}
    simplex = {"initial_simplex": np.vstack([start, start + np.eye(len(start))])}
    found = scipy.optimize.minimize(cost_at, start, method="Nelder-Mead", options=options | simplex)
    if best.load.is_white and _restricted_cost(best, signals, shared, WHITE) < found.fun + _LOAD_PRICE:
        return best
    return problem.refine(best.paths, load_at(found.x), CLOSELY, holds_load=True)


def _with_sensitivities(best: Solution, run: OutputRun, signals: Floats) -> Floats:
    """The `signals` of a run, with those to each lag and dead time before the last, which is the output."""
    problem = best.problem
    sensitivities = []
    for input, path in best.paths.items():
        nudged = [path._replace(shape=path.shape * np.exp(step)) for step in _LAG_NUDGE * np.eye(len(path.shape))]
        nudged.append(path._replace(dead_time=path.dead_time + _DEAD_TIME_NUDGE * problem.step))
        now = best.forced_response(run, input)
        for other in nudged:
            sensitivities.append(best.weights_of(input) @ np.array(problem.terms(run, input, other).forced) - now)
    return np.array([*signals[:-1], *sensitivities, signals[-1]])


def _restricted_cost(best: Solution, signals: Sequence[Floats], shared: int, load: Load) -> float:
    """The last `shared` signals of each run are common to all runs, and the others are its own initial state's."""
    total = 0.0
    products = np.zeros((shared, shared))
    freedom = best.problem.rows - shared
    for filter, run_signals in zip(best.problem.filters(load), signals, strict=True):
        whitened = filter.whiten(run_signals)
        gram = whitened @ whitened.T
        # Paths that are alike have states that are alike, which would make this singular.
        gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-9) + 1e-300
        factor = np.linalg.cholesky(gram)
        total += filter.log_variance + 2 * float(np.log(factor.diagonal()[:-shared]).sum())
        products += factor[-shared:, -shared:] @ factor[-shared:, -shared:].T
        freedom -= len(gram) - shared
    *of_parameters, of_errors = 2 * np.log(np.linalg.cholesky(products).diagonal())
    return float(total + sum(of_parameters) + max(freedom, 1) * of_errors)
