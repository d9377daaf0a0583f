"""Weights and horizons that do best on the user's scenario, on the model and on plants that differ from it."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from plantloop.analysis.comparing.model_error import changed_term
from plantloop.core import progress
from plantloop.core.values import Floats, Value
from plantloop.design.mpc.condensing import condense
from plantloop.design.mpc.proposal import Knobs, Proposer
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.plant import Plant
from plantloop.loop.scenario import Scenario

# The search ends after about so many tunings.
_MOST_TUNINGS = 45
# Each is run on the model and on up to three wrong plants.
MOST_TUNING_RUNS = 4 * _MOST_TUNINGS
# The price of valve travel, in response times of error for each span travelled, and of a breach against an error.
_TRAVEL = 0.01
_BREACH = 10.0
# How far past the proposal's aim for robustness a tuning may go before it pays for it.
_FRAGILITY = 1.1
# It pays by this power, which outweighs any gain in speed. A fragility past the most is all one, and stays finite.
_FRAGILITY_POWER = 4
_MOST_FRAGILITY = 1e3
# The search's steps in notches, coarse to fine. It moves only for a score under this share of the best.
_STEP_SIZES = (2.0, 1.0, 0.5)
_BETTER = 0.99
# How far it may go: in notches, as factors on the horizon, and in planned moves.
_FURTHEST = 8
_LEAST_REACH = 0.25
_MOST_REACH = 2.25
_MOST_MOVES = 12


class TuningGain(Value):
    """The worst score over the plants, of the proposal and of the tuning that was found. None is a lost loop."""

    model_error: float
    trials: int
    before: float | None
    after: float | None


def wrong_plants(plant: Plant, error: float) -> list[Plant]:
    """A strong, quick and late plant, which tests stability; a weak and slow one; and one with opposed gain errors."""

    def scaled(gains: Floats, lag: float, delay: float) -> Plant:
        terms = []
        for term in plant.terms:
            factors = np.array([[gains[input], lag, delay] for input in term.sources])
            terms.append(changed_term(term, factors, lag, plant.period))
        return plant.with_terms(terms)

    if not error:
        return []
    inputs = len(plant.inputs)
    plants = [
        scaled(np.full(inputs, 1 + error), lag=1 - error, delay=1 + error),
        scaled(np.full(inputs, 1 - error), lag=1 + error, delay=1 - error),
    ]
    if inputs > 1:
        plants.append(scaled(1 + error * (-1.0) ** np.arange(inputs), lag=1.0, delay=1.0))
    return plants


def tuned(proposer: Proposer, start: Knobs, scenario: Scenario) -> tuple[Knobs, TuningGain]:
    """A pattern search on the worst of: IAE in spans, cost, breaches of the CVs' limits, and a little for travel."""
    settings = proposer.settings
    first = proposer.problem(start)
    plants = [proposer.plant, *wrong_plants(proposer.plant, settings.model_error / 100)]
    importance = first.tuning.output_weights * first.spans
    importance = importance / (importance.max() or 1.0) / first.spans

    # The cost counts as an error does, from the least that the proposal reaches and in spans of the MVs.
    costs = np.zeros(len(first.sizes))
    costs[first.roles.moved] = first.roles.mv_column("cost", 0.0)
    least_cost = 0.0
    if costs.any():
        costs /= np.abs(costs) @ first.sizes
        least_cost = float((costs @ ClosedLoop(proposer.plant, condense(first)).run(scenario).moves).min())

    @cache
    def score(knobs: Knobs) -> float:
        progress.report(min(score.cache_info().currsize / _MOST_TUNINGS, 1.0), "Tuning the MPC")
        diagram = condense(proposer.problem(knobs))
        worst = 0.0
        for loop in (ClosedLoop(plant, diagram) for plant in plants):
            if loop.linear.unstable_poles() or not (run := loop.run(scenario)).is_whole:
                return math.inf
            outputs = run.outputs.T
            moves = run.moves.T - loop.plant.inputs_at_rest
            errors = np.maximum(np.abs(outputs - run.setpoints.T) - first.tuning.zones, 0) @ importance
            breach = np.abs(outputs - np.clip(outputs, first.bounds.output_low, first.bounds.output_high))
            travel = np.abs(np.diff(moves, axis=0, prepend=0.0)) / first.sizes
            total = proposer.step * (
                errors.sum()
                + np.maximum(costs @ run.moves - least_cost, 0).sum()
                + _BREACH * (breach / first.spans).sum()
            )
            worst = max(worst, total + _TRAVEL * proposer.response_time * travel.sum())
        fragility = min(proposer.fragility(knobs), _MOST_FRAGILITY)
        return worst * max(fragility / _FRAGILITY, 1.0) ** _FRAGILITY_POWER

    def neighbours(knobs: Knobs, size: float) -> Iterator[Knobs]:
        count = len(first.roles.moved)
        for change in (size, -size):
            yield knobs._replace(speed=knobs.speed + change)
            yield knobs._replace(observer=knobs.observer + change)
            # Coarse steps move both sliders the same way, and fine ones trade one against the other.
            observer_change = change if size > 1 else -change
            yield knobs._replace(speed=knobs.speed + change, observer=knobs.observer + observer_change)
            if not settings.horizon:
                yield knobs._replace(reach=min(max(knobs.reach * 1.5**change, _LEAST_REACH), _MOST_REACH))
            if not (settings.moves or settings.blocks):
                yield knobs._replace(moves=min(max(knobs.moves + int(2 * change), 1), _MOST_MOVES))
            for j in range(1, count):
                yield knobs._replace(inputs=tuple(np.resize(knobs.inputs, count) + change * np.eye(count)[j]))

    best = start
    for size in _STEP_SIZES:
        while score.cache_info().currsize < _MOST_TUNINGS:
            near = (
                knobs for knobs in neighbours(best, size) if max(abs(knobs.speed), abs(knobs.observer)) <= _FURTHEST
            )
            if (better := next((knobs for knobs in near if score(knobs) < _BETTER * score(best)), None)) is None:
                break
            best = better
    before, after = (value if math.isfinite(value) else None for value in (score(start), score(best)))
    return best, TuningGain(
        model_error=settings.model_error, trials=score.cache_info().currsize, before=before, after=after
    )
