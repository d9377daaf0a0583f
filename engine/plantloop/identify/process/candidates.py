"""The best fit of each structure to one input, from rest or from an initial state as the record demands."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantloop.core import progress
from plantloop.identify.process.estimator import ROUGHLY, ProcessPath, ProcessProblem, Solution
from plantloop.identify.process.initial_state import is_state_separable, moves_before_the_input, rests_before_the_input
from plantloop.identify.process.load import WHITE, Load, wandering_load
from plantloop.identify.process.starts import valleys
from plantloop.identify.process.structures import STRUCTURES, THIRD_ORDER, Structure

# What an initial state must lower the cost by, and what that of each further run adds.
STATE_PRICE = 14.0
_FURTHER_STATE_PRICE = 3.0
# A start from rest that costs this much more with the same lags is not searched for.
_HOPELESS_REST = 10 * STATE_PRICE
# A periodic input fits equally well a period later, so a longer dead time must lower the cost by this much.
_LATER_VALLEY_PRICE = 8.0
# A dead time beyond this share of the record can line a move up with any upset, so it pays for each e-folding.
_USUAL_DELAY = 0.04
_LONG_DELAY_PRICE = 10.0
# Structures that are searched for over a grid of shapes. The others start from the one that they extend.
_MAPPED = ("fopdt", "sopdt", "sopdt-zero", "integrating", "unstable")
# A record is quiet if it is predicted within this factor as well with no load.
_QUIET = 1.02
# A plant plainly settles if it does not ring, and the record is this many times as long as its lags.
_WELL_DAMPED = 0.9
_MANY_LAGS = 6
# Two starts lead to one minimum if their shapes are within the first share, and their dead times within the second
# plus this many samples.
_SAME_SHAPE = 0.3
_SAME_DELAY = 0.1
_SAME_DELAY_SAMPLES = 1.5
# A richer account of a record matters if it leaves at most this share of the simpler one's error.
WORTHWHILE = 0.9


def priced_cost(solution: Solution) -> float:
    """The cost, with the price of any initial states and long dead times."""
    problem = solution.problem
    total = solution.cost
    if problem.is_free:
        total += STATE_PRICE + _FURTHER_STATE_PRICE * (sum(run.beginning == "unknown" for run in problem.runs) - 1)
    for path in solution.paths.values():
        total += _LONG_DELAY_PRICE * math.log(max(path.dead_time / (_USUAL_DELAY * problem.duration), 1.0))
    return total


class Candidates(NamedTuple):
    """Each structure's best fit with a load, and with none. Of the latter there are only those worth trying."""

    loaded: list[Solution]
    plain: list[Solution]


def fit_structures(problem: ProcessProblem, structures: Sequence[Structure], load: Load) -> list[Solution]:
    """Under a load that is given."""
    search = _StructureSearch(problem, load)
    return [search.fitted(structure) for structure in structures]


def fit_candidates(
    problem: ProcessProblem, structures: Sequence[Structure], tries_plain: bool = True, expects_load: bool = False
) -> Candidates:
    """A strong load can explain nearly anything, so a search under one may never find the model that needs none. Each
    structure therefore also starts from its best fit with no load. If it `expects_load`, it maps the dead time only
    under one.
    """
    search = _StructureSearch(problem, None, expects_load)
    loaded = [search.fitted(structure) for structure in structures]
    best = min(loaded, key=priced_cost)
    if not tries_plain or needs_no_load(best):
        return Candidates(loaded, [])
    worth_trying = [index for index, found in enumerate(loaded) if not _is_ruled_out(found.structure, best)]
    plain = fit_structures(problem, [structures[index] for index in worth_trying], WHITE)
    for index, start in zip(worth_trying, plain, strict=True):
        found = loaded[index]
        if not _is_alike(start.path, found.path, problem.step):
            restarted = start.problem.with_likely_load(start.paths, found.load)
            if restarted.cost < found.cost + STATE_PRICE:
                loaded[index] = min(found, restarted.refined(ROUGHLY / 3), key=priced_cost)
    return Candidates(loaded, plain)


def needs_no_load(solution: Solution) -> bool:
    return solution.problem.solve(solution.paths, WHITE).error < _QUIET * solution.error


def _is_ruled_out(structure: Structure, best: Solution) -> bool:
    """A plant that plainly settles, many times within the record, neither integrates nor runs away."""
    if structure.kind == "self-regulating" or best.structure.kind != "self-regulating":
        return False
    problem = best.problem
    lags = best.path.response_time - best.path.dead_time
    settles_soon = 3 * problem.step < lags < problem.longest_response(0) / _MANY_LAGS
    is_damped = best.damping > _WELL_DAMPED
    return settles_soon and is_damped and problem.solve(best.paths, WHITE).error < problem.spread / 2


class _StructureSearch:
    def __init__(self, problem: ProcessProblem, load: Load | None, expects_load: bool = False) -> None:
        self._problem = problem
        self._expects_load = expects_load
        self._given_load = load
        self._found: dict[str, Solution] = {}
        self._may_be_free = any(run.beginning == "unknown" for run in problem.runs)

    def fitted(self, structure: Structure) -> Solution:
        if structure.name not in self._found:
            if structure.extends:
                self.fitted((STRUCTURES | THIRD_ORDER)[structure.extends])
            progress.report(None, f"Fitting: {structure.title.lower()}")
            self._found[structure.name] = self._further(structure) if self._found else self._first(structure)
        return self._found[structure.name]

    def _first(self, structure: Structure) -> Solution:
        """Nothing is known of the load yet, so the map is made both without one and with a strong one."""
        step = self._problem.step
        guesses = [wandering_load(step)] if self._expects_load else [WHITE, wandering_load(step)]
        loads = [self._given_load] if self._given_load else guesses
        found = []
        for is_free in (False, True) if self._may_be_free else (False,):
            problem = replace(self._problem, is_free=is_free)
            starts = [start for load in loads for start in valleys(problem, structure, load)]
            found.append(self._best(problem, starts, None))
        return found[0] if len(found) == 1 else self._rest_or_free(*found)

    def _further(self, structure: Structure) -> Solution:
        """From the load and the beginning that suit the structures so far, and from the one that this extends."""
        leader = min(self._found.values(), key=priced_cost)
        parent = self._found.get(structure.extends)
        problem = (parent or leader).problem
        if _is_ruled_out(structure, leader):
            return self._roughly(problem, structure, leader)
        starts = valleys(problem, structure, leader.load) if structure.name in _MAPPED else []
        if parent:
            starts += [ProcessPath(structure, *start) for start in structure.starts_from(parent.path, problem.step)]
        found = self._best(problem, starts, leader.load)
        return self._with_best_beginning(found, starts) if self._may_be_free else found

    def _with_best_beginning(self, found: Solution, starts: list[ProcessPath]) -> Solution:
        """The other beginning is searched for only if, with the same lags, it comes near enough to have a chance."""
        problem = found.problem
        other = replace(problem, is_free=not problem.is_free).solve(found.paths, found.load)
        if problem.is_free:
            is_rest_hopeless = other.cost > found.cost + _HOPELESS_REST and is_state_separable(found)
            if is_rest_hopeless:
                return found
            # A state that has taken the response's place has also spoilt the lags, so they are no start.
            restart = [] if is_state_separable(found) else starts
            return self._rest_or_free(self._best(other.problem, [found.path, *restart], found.load), found)
        if other.cost > found.cost - STATE_PRICE / 3:
            return found
        return self._rest_or_free(found, self._best(other.problem, [found.path], found.load))

    def _roughly(self, problem: ProcessProblem, structure: Structure, leader: Solution) -> Solution:
        """Only to show the user how far behind it is."""
        lag = leader.path.response_time - leader.path.dead_time
        shape = np.array([problem.duration if axis == "growth" else lag / 4 for axis in structure.axes])
        start = {0: ProcessPath(structure, shape, leader.path.dead_time)}
        return problem.refine(start, leader.load, 30 * ROUGHLY, holds_load=True)

    def _rest_or_free(self, rest: Solution, free: Solution) -> Solution:
        """After a step in the first rows, a free state can mimic any response, of either sign. So besides paying its
        price, it must be separable from the response or show before the first move.
        """
        is_better = priced_cost(free) < priced_cost(rest)
        if self._given_load:
            # A load that is held may leave slow errors, which make every gain in cost look significant.
            is_better = is_better and free.error < WORTHWHILE * rest.error
        if free.structure.kind == "self-regulating" and rests_before_the_input(rest):
            is_better = is_better and free.error < rest.error / 2
        return free if is_better and (is_state_separable(free) or moves_before_the_input(free.problem)) else rest

    def _best(self, problem: ProcessProblem, starts: list[ProcessPath], load: Load | None) -> Solution:
        """Each start is refined with the load held, which is quick, and only the best together with the load."""
        solutions = []
        for start in _distinct(starts, problem.step):
            likely = self._given_load or load or problem.with_likely_load({0: start}).load
            solutions.append(problem.refine({0: start}, likely, ROUGHLY, holds_load=bool(self._given_load or load)))
        least = min(map(priced_cost, solutions))
        close = [solution for solution in solutions if priced_cost(solution) <= least + _LATER_VALLEY_PRICE]
        soonest = min(solution.path.dead_time for solution in close)

        def is_in_first_valley(path: ProcessPath) -> bool:
            return path.dead_time - soonest <= (path.response_time - path.dead_time) / 2 + 2 * problem.step

        best = min((solution for solution in close if is_in_first_valley(solution.path)), key=lambda s: s.cost)
        if self._given_load:
            return best
        return problem.with_likely_load(best.paths, best.load).refined(ROUGHLY / 3)


def _is_alike(path: ProcessPath, other: ProcessPath, step: float) -> bool:
    is_same_delay = abs(path.dead_time - other.dead_time) <= _SAME_DELAY_SAMPLES * step + _SAME_DELAY * path.dead_time
    return is_same_delay and bool((np.abs(path.shape - other.shape) <= _SAME_SHAPE * other.shape).all())


def _distinct(starts: list[ProcessPath], step: float) -> list[ProcessPath]:
    kept: list[ProcessPath] = []
    for start in starts:
        if not any(_is_alike(start, other, step) for other in kept):
            kept.append(start)
    return kept


def with_slow_tail(second_order: Solution) -> Solution:
    """The same with a slow lag and a zero beside it, as when a heater also warms its wall. The zero may vanish."""
    problem = second_order.problem
    _, shape, dead_time = second_order.path
    lags = second_order.path.response_time * np.array([3.0, 10.0])
    starts = ({0: ProcessPath(THIRD_ORDER["third-order-zero"], np.append(shape, lag), dead_time)} for lag in lags)
    best = min((problem.refine(start, WHITE, ROUGHLY) for start in starts), key=lambda solution: solution.cost)
    return problem.with_likely_load(best.paths, second_order.load).refined(ROUGHLY)
