"""The choice among the candidates of one structure or of several."""

import math
import time
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantloop.core import progress
from plantloop.core.errors import DataError, LimitError
from plantloop.core.notices import warning
from plantloop.core.numbers import counted
from plantloop.identify.blending import blended
from plantloop.identify.candidate_search import MOST_WORK, MUCH_WORK, CandidateSearch, work_of
from plantloop.identify.estimate import Estimate
from plantloop.identify.estimators import AUTOMATIC, TITLES, Estimator, estimators_for, structures_with
from plantloop.identify.fit_settings import FitSettings
from plantloop.identify.process.knowledge import Knowledge
from plantloop.identify.record import MANY_PATHS, Record
from plantloop.identify.screening import excitation_order, instruments
from plantloop.identify.validation.drift import ramps_under_control
from plantloop.identify.validation.held_out import held_out_fits
from plantloop.identify.validation.ranking import HoldOut, Ranked, curves_pay, eligible, simplest_of_the_best
from plantloop.identify.validation.saved_model import starts_badly

SINGULAR = "The record cannot support this model: its equations are singular. Lower the order, or move the inputs more."

# An input with a few sines is told from one that is merely smooth only up to this rank.
_POOR_RANK = 12
# The highest orders that are tried on a rich input, and the same where each fit is much work.
_HIGHEST_ORDER = 10
_HIGHEST_WITH_MUCH_WORK = 6
# A structure with this many times the least error is far behind.
_FAR_BEHIND = 1.5
# The slowest structures are tried once a nonlinear one has less than this share of the best linear error.
_SOME_GAIN = 0.97
# The part of a long record that is searched keeps this many rows of each run, and this share of each input's spread.
_FEWEST_SEARCHED_ROWS = 2000
_FAIR_SPREAD = 0.6
# So many candidates of a structure are listed, where it is alone and where it is one of several.
_SHOWN_ALONE = 12
_SHOWN_AMONG_OTHERS = 3
_MOST_REFITS = 4
# With fewer independent rows held out than this, chance decides between near ties. A rival then wins if, fitted to all
# rows, it leaves less than this share of the error.
_FEW_INDEPENDENT_ROWS = 50
_FAR_BETTER = 2 / 3
# A refit may miss by this factor, and this many points of fit, more than before: other rows differ by chance.
_REFIT_FACTOR = 1.05
_REFIT_POINTS = 0.1


@dataclass(frozen=True)
class SearchOutcome:
    """`estimate` is the winner, fitted to everything. `ranking` has the winner first.

    `is_held_out` tells whether the ranking was on rows that were held out. `held_out_fits` are found apart from it.
    """

    estimate: Estimate
    ranking: list[Ranked]
    is_held_out: bool
    held_out_fits: tuple[float, ...] | None
    may_be_biased: bool
    was_cut_short: bool


def choose(
    record: Record, settings: FitSettings, cautions: list[str], knowledge: Knowledge | None = None
) -> SearchOutcome:
    """Candidates are fitted without the last third and ranked on it, and the winner is fitted to everything."""
    search, ranking = _ranked_candidates(
        record, settings, highest_order(record, settings, cautions), knowledge or Knowledge()
    )
    hold_out = search.hold_out
    may_be_biased = bool(record.fed_back) and hold_out.record.once(instruments, 0) is None
    progress.report(0.85, "Fitting the best to the whole record")
    curved = [ranked for ranked in ranking if ranked.is_nonlinear]
    linear = [ranked for ranked in ranking if not ranked.is_nonlinear]
    pool = eligible(linear or curved, may_be_biased)
    whole = HoldOut(record, may_hold_out=False, drifts=hold_out.drifts)
    winner, estimate = _refitted(pool, whole)
    if settings.structure in AUTOMATIC and (blend := blended(pool, winner, estimate, hold_out)):
        winner, estimate = blend
        ranking.append(winner)
    if not winner.is_nonlinear and (better := [ranked for ranked in curved if curves_pay(ranked, winner)]):
        winner, estimate = _refitted(eligible(better), whole)
    others = [ranked for ranked in _shown(ranking) if ranked.estimate is not winner.estimate]
    others.sort(key=lambda ranked: -ranked.fits.mean())
    progress.report(0.88, "Scoring the best on rows that it has not seen")
    unseen = held_out_fits(estimate, hold_out.record) if hold_out.may_hold_out else None
    is_biased = may_be_biased and not estimate.models_noise
    return SearchOutcome(estimate, [winner, *others], hold_out.holds_out, unseen, is_biased, search.was_cut_short)


def _ranked_candidates(
    record: Record, settings: FitSettings, highest: int, knowledge: Knowledge
) -> tuple[CandidateSearch, list[Ranked]]:
    """At least one candidate, and the search that ranked them."""
    is_automatic = settings.structure in AUTOMATIC
    deadline = time.monotonic() + settings.time_limit if settings.structure == "auto" else math.inf
    with np.errstate(all="ignore"):
        drifts = ramps_under_control(record)
    if not is_automatic and settings.order and work_of(record) > MOST_WORK:
        hold_out = HoldOut(record, may_hold_out=False, drifts=drifts)
    else:
        hold_out = HoldOut(_searched_part(record), drifts=drifts)
    search = CandidateSearch(hold_out, settings, highest, knowledge, deadline)
    estimators = estimators_for(settings.structure)
    ranking: list[Ranked] = []
    for index, estimator in enumerate(estimators):
        if is_automatic and not _is_worth_trying(estimator, ranking, settings, record):
            continue
        if ranking and search.is_out_of_time():
            break
        progress.report(0.8 * index / len(estimators), f"Fitting: {estimator.title}{_best_so_far(ranking)}")
        with progress.quietly() if ranking else nullcontext():
            ranking += search.ranked(estimator.name)
    if not ranking and hold_out.holds_out:
        search = CandidateSearch(
            HoldOut(record, may_hold_out=False, drifts=drifts), settings, highest, knowledge, deadline
        )
        ranking = [ranked for estimator in estimators for ranked in search.ranked(estimator.name)]
    if not ranking:
        refusal = search.refusals[0]
        raise refusal if isinstance(refusal, DataError | LimitError) else DataError(SINGULAR)
    return search, ranking


def _best_so_far(ranking: list[Ranked]) -> str:
    if not ranking:
        return ""
    best = min(ranking, key=lambda ranked: ranked.error)
    return f". Best so far: {TITLES[best.estimate.structure]}, {max(best.fits.mean(), 0):.1f} %"


def _is_worth_trying(estimator: Estimator, ranking: list[Ranked], settings: FitSettings, record: Record) -> bool:
    """Fits of each path on its own are slow with many paths, so they are left out once one of them is far behind."""
    if settings.order and "order" not in estimator.settings:
        return False
    if estimator.is_last_resort and not _shows_more_to_find(ranking):
        return False
    output_error = next((ranked for ranked in ranking if ranked.estimate.structure == "oe"), None)
    if output_error is None or not estimator.is_slow or record.paths <= MANY_PATHS:
        return True
    least = min(ranked.error for ranked in ranking if not ranked.is_nonlinear)
    return not output_error.error > _FAR_BEHIND * least


def _shows_more_to_find(ranking: list[Ranked]) -> bool:
    """Whether a quicker nonlinear structure has gained on the linear ones, on either part of the record."""
    linear = [ranked for ranked in ranking if not ranked.is_nonlinear]
    return any(
        ranked.error < _SOME_GAIN * min((other.error for other in linear), default=math.inf)
        or ranked.overall_error < _SOME_GAIN * min((other.overall_error for other in linear), default=math.inf)
        for ranked in ranking
    )


def highest_order(record: Record, settings: FitSettings, cautions: list[str]) -> int:
    """What the inputs can support. An order past that is refused."""
    rank, name = excitation_order(record)
    if rank > _POOR_RANK:
        return _HIGHEST_ORDER if work_of(record) < MUCH_WORK else _HIGHEST_WITH_MUCH_WORK
    most = max(rank // 2, 1)
    content = f"{name} holds only {counted(most, 'sine wave')}, so the data can support an order of {most} at most"
    if settings.order and settings.order > most and settings.structure in (*AUTOMATIC, *structures_with("order")):
        raise DataError(f"{content}, not {settings.order}. Lower the order, or test with steps or a binary signal.")
    text = f"{content}, and say nothing of other frequencies. Confirm the model with a step."
    cautions.append(warning("few-frequencies", text))
    return most


def _searched_part(record: Record) -> Record:
    """Of a very long record, its start, as long as every input moves there about as much as in the whole."""
    share = MOST_WORK / work_of(record)
    while share < 1:
        part = record.on([run.part(slice(max(int(share * len(run)), _FEWEST_SEARCHED_ROWS))) for run in record.runs])
        spreads = np.array([run.inputs.std(axis=1) for run in part.runs]).max(axis=0)
        if (spreads > _FAIR_SPREAD * record.input_spreads).all():
            return part
        share *= 2
    return record


def _shown(ranking: list[Ranked]) -> list[Ranked]:
    """The best few of each structure."""
    shown = []
    structures = dict.fromkeys(ranked.estimate.structure for ranked in ranking)
    count = _SHOWN_ALONE if len(structures) == 1 else _SHOWN_AMONG_OTHERS
    for name in structures:
        alike = [ranked for ranked in ranking if ranked.estimate.structure == name]
        worst_first = sorted(alike, key=lambda ranked: -ranked.error)
        best_of_each_order = {ranked.estimate.orders: ranked for ranked in worst_first}
        shown += sorted(best_of_each_order.values(), key=lambda ranked: ranked.error)[:count]
    return shown


def _favourite(pool: list[Ranked], whole: HoldOut) -> Ranked:
    """The simplest of the best, unless another network ties with it by chance and follows all rows far better."""
    favourite = simplest_of_the_best(pool)
    if not (favourite.is_nonlinear and favourite.is_held_out and favourite.independent_rows < _FEW_INDEPENDENT_ROWS):
        return favourite
    ties = [ranked for ranked in pool if ranked.estimate.model.recurrent and ranked.error < favourite.two_errors_above]
    rivals = sorted((ranked for ranked in ties if ranked is not favourite), key=lambda ranked: ranked.error)[
        :_MOST_REFITS
    ]
    if not rivals:
        return favourite

    def error_on_all_rows(ranked: Ranked) -> float:
        try:
            refitted = whole.rank(ranked.estimate.refit(whole.record, is_final=False))
        except (DataError, np.linalg.LinAlgError):
            return math.inf
        return math.inf if refitted.faults > ranked.faults else 100 - float(refitted.fits.mean())

    least = error_on_all_rows(favourite)
    for rival in sorted(rivals, key=lambda ranked: ranked.estimate.size):
        if (error := error_on_all_rows(rival)) < _FAR_BETTER * least:
            favourite, least = rival, error
    return favourite


class _Rejected(NamedTuple):
    """`faults` sorts the least bad first."""

    faults: tuple[bool, bool, float]
    ranked: Ranked
    refitted: Estimate


def _refitted(pool: list[Ranked], whole: HoldOut) -> tuple[Ranked, Estimate]:
    """The next best takes the place of a winner that comes out worse on all rows, or that `predict` cannot start."""
    record = whole.record
    left = list(pool)
    rejected: list[_Rejected] = []
    while left and len(rejected) < _MOST_REFITS:
        winner = _favourite(left, whole)
        left = [ranked for ranked in left if ranked is not winner]
        try:
            estimate = (winner.on_all_rows or winner.estimate).refit(record)
            is_lost = len(pool) > 1 and starts_badly(estimate.model, record)
        except (DataError, np.linalg.LinAlgError):
            if left or rejected:
                continue
            raise
        if len(pool) == 1:
            return winner, estimate
        if winner.estimate.record is record and not is_lost:
            return winner, estimate
        before = whole.rank(winner.estimate)
        after = whole.rank(estimate)
        is_same_kind = after.faults <= winner.faults
        fits_as_well = 100 - after.fits.mean() < _REFIT_FACTOR * (100 - before.fits.mean()) + _REFIT_POINTS
        if is_same_kind and fits_as_well and not is_lost:
            return winner, estimate
        rejected.append(_Rejected((after.is_unstable, is_lost, after.error), winner, estimate))
        if is_lost:
            # Others with so slow a mode are likely to start as badly.
            left = [ranked for ranked in left if not ranked.creeps] or left
    least_bad = min(rejected, key=lambda entry: entry.faults)
    return least_bad.ranked, least_bad.refitted
