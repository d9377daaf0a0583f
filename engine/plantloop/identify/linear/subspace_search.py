"""Which orders, horizons and weightings of the subspace method are tried, and which of them are then refined."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from plantloop.identify.candidate_search import MOST_WORK, CandidateSearch, work_of
from plantloop.identify.fit_settings import FitSettings, Weighting
from plantloop.identify.linear.state_space import Focus
from plantloop.identify.linear.subspace import Recipe, SubspaceEstimate, delays_of, fit_subspace, longest_horizon
from plantloop.identify.record import Record
from plantloop.identify.validation.ranking import Ranked, simplest_of_the_best

_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
# A search tries a short and a long horizon. A single estimate takes one between them.
_HORIZONS = (10, 25)
_DIRECT_HORIZON = 20
# An input that supports an order above this is rich, and so supports any.
_POOR_ORDER = 5
# So many of the best are refined, beside the simplest that ties with them.
_REFINED = 3
# A step of a refinement costs about rows times parameters squared, and never less than with this many parameters.
# Unless it was asked for, one that would cost more than the most is left out.
_CHEAPEST_SIZE = 60
_MOST_COST = 3e8
# An unstable estimate is kept only if it has less than this share of the error of its stable twin.
_DECISIVE_SHARE = 0.5


def direct(record: Record, settings: FitSettings) -> SubspaceEstimate:
    assert settings.order
    least = _least_horizon(settings.order, record)
    horizon = settings.horizon or max(min(max(_DIRECT_HORIZON, 2 * least), longest_horizon(record, 2)), least)
    focus = None if settings.refinement == "none" else settings.refinement
    delays = delays_of(record, settings.delay)
    recipe = Recipe(settings.order, horizon, settings.weighting or "cva", *delays, settings.force_stable, focus=focus)
    return fit_subspace(record, recipe)


def candidates(search: CandidateSearch, structure: str) -> list[Ranked]:
    """Plain estimates of many orders, horizons and weightings, and then the best of them refined."""
    asked = search.settings.refinement
    record = search.hold_out.fitted
    plain = [ranked for recipe in _recipes(search) for ranked in _stable_if_better(search, recipe)]
    if not plain or asked == "none":
        return plain
    focuses: list[Focus] = [asked] if asked else ["simulation", "prediction"]
    refined = []
    for recipe, focus in itertools.product(_worth_refining(plain), focuses):
        size = recipe.order * (len(record.inputs) + 2 * len(record.outputs))
        cost = record.rows * len(record.outputs) * size * max(size, _CHEAPEST_SIZE)
        if asked or cost < _MOST_COST:
            refined += search.tried(fit_subspace, record, replace(recipe, focus=focus))
    return refined if asked else plain + refined


def _worth_refining(plain: list[Ranked]) -> list[Recipe]:
    """At most one of each order."""
    in_order = [*sorted(plain, key=lambda ranked: ranked.error), simplest_of_the_best(plain)]
    recipes = [cast(SubspaceEstimate, ranked.estimate).recipe for ranked in in_order]
    by_order = {recipe.order: recipe for recipe in reversed(recipes[:_REFINED])}
    simplest = recipes[-1]
    by_order[simplest.order] = simplest
    return list(by_order.values())


def _stable_if_better(search: CandidateSearch, recipe: Recipe) -> list[Ranked]:
    """Too high an order adds poles that mean nothing, and some of those fall outside the unit circle."""
    record = search.hold_out.fitted
    plain = search.tried(_marked_if_stable, record, replace(recipe, force_stable=search.settings.force_stable))
    if not plain or cast(SubspaceEstimate, plain[0].estimate).found.is_stable:
        return plain
    forced = search.tried(fit_subspace, record, replace(recipe, force_stable=True))
    return plain if forced and plain[0].error < _DECISIVE_SHARE * forced[0].error else forced


def _marked_if_stable(record: Record, recipe: Recipe) -> SubspaceEstimate:
    """An estimate that comes out stable is kept so when it is refitted."""
    estimate = fit_subspace(record, recipe)
    return replace(estimate, recipe=replace(recipe, force_stable=True)) if estimate.found.is_stable else estimate


def _least_horizon(order: int, record: Record) -> int:
    return math.ceil(order / len(record.outputs)) + 1


def _horizons(record: Record, settings: FitSettings) -> list[int]:
    if settings.horizon:
        return [settings.horizon]
    least = _least_horizon(settings.order or 1, record)
    longest = max(longest_horizon(record, 2), 2)
    wanted = (*_HORIZONS, 2 * least) if settings.order else _HORIZONS
    return sorted({max(min(horizon, longest), least) for horizon in wanted})


def _recipes(search: CandidateSearch) -> Iterator[Recipe]:
    settings = search.settings
    record = search.hold_out.fitted
    weightings: list[Weighting] = [settings.weighting or "cva"]
    if not settings.weighting and work_of(record) <= MOST_WORK:
        weightings.append("n4sid")
    feedback = [bool(record.fed_back)]
    if record.fed_back and settings.structure != "subspace":
        # Without a set point to judge by, the open-loop method is tried too, and has to be clearly better.
        feedback.append(False)
    delays = delays_of(record, settings.delay)
    supported = _ORDERS[-1] if search.highest > _POOR_ORDER else search.highest * len(record.inputs)
    for horizon, weighting, allows in itertools.product(_horizons(record, settings), weightings, feedback):
        most = min(len(record.outputs) * (horizon - 1), supported)
        orders = [settings.order] if settings.order else [order for order in _ORDERS if order <= most]
        for order in orders:
            yield Recipe(order, horizon, weighting, *delays, allows_for_feedback=allows)
