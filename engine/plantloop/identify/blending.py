"""One model from several that fit about equally well but disagree.

On a short record with slow disturbances, chance decides which candidate ranks first. The mean of the near ties then
predicts better than the first does, as in Bayesian model averaging.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plantloop.core import progress
from plantloop.core.errors import PlantloopError
from plantloop.core.values import Floats
from plantloop.identify.estimate import Estimate
from plantloop.identify.linear.state_space import Innovations
from plantloop.identify.linear.subspace import Recipe, SubspaceEstimate
from plantloop.identify.record import Record
from plantloop.identify.validation.ranking import HoldOut, Ranked
from plantloop.identify.validation.saved_model import starts_badly
from plantloop.identify.validation.starting import FreeRunner
from plantloop.models.conversion import to_discrete, to_state_space, with_delays_as_states
from plantloop.models.linear.filters import output_of
from plantloop.models.linear.matrices import System, in_parallel
from plantloop.models.linear.reduction import balanced

# Fewer members than this have no median to tell an outlier by.
_FEWEST_MEMBERS = 3
_MOST_MEMBERS = 10
_MOST_OF_A_KIND = 4
_PROBE_ROWS = 3000
# Errors within this share of the outputs' spread are a tie, however many rows there are.
_ALWAYS_TIED = 0.005
# A member is an outlier beyond this many median distances from the middle, or this share of the winner's error.
_OUTLYING_DISTANCE = 1.5
_OUTLYING_ERROR = 0.6
# Disagreement matters once it is this share of the outputs' spread. The reduction may add this share of the error.
_DISAGREEMENT = 0.02
_REDUCTION_ERROR = 0.03


@dataclass(frozen=True)
class Blend(SubspaceEstimate):
    """The mean of its `members`, reduced until it errs by `tolerance`."""

    members: tuple[Estimate, ...] = ()
    tolerance: float = 0.0

    @property
    def orders(self) -> str:
        return f"order {self.recipe.order}, a blend of {len(self.members)} near ties"

    @property
    def choices(self) -> dict[str, float]:
        return {name: value for name, value in super().choices.items() if name != "horizon"}

    def refit(self, record: Record, is_final: bool = True) -> "Blend":
        if record is self.record:
            return self
        return _mean_of([member.refit(record, False) for member in self.members], self.tolerance)


class _BlendMember(NamedTuple):
    ranked: Ranked
    refitted: Estimate


def blended(
    pool: Sequence[Ranked], winner: Ranked, refitted: Estimate, hold_out: HoldOut
) -> tuple[Ranked, Estimate] | None:
    """The blend as ranked and as fitted to everything; or None if the winner can stand alone."""
    ties = _near_ties(pool)
    scored_rows = hold_out.record.rows - hold_out.fitted.rows or hold_out.record.rows
    # Residuals that look like white noise leave no doubt about the structure.
    is_white = winner.independent_rows > scored_rows / 2
    if winner.is_nonlinear or winner.is_unstable or len(ties) < _FEWEST_MEMBERS or is_white:
        return None
    try:
        members = _members(ties, winner, refitted)
        if not members:
            return None
        tolerance = _REDUCTION_ERROR * winner.error
        ranked = hold_out.rank(_mean_of([member.ranked.estimate for member in members], tolerance))
        final = _mean_of([member.refitted for member in members], tolerance)
    except (PlantloopError, np.linalg.LinAlgError):
        # Long dead times that differ from path to path can need more states than a model may have.
        return None
    is_tied = not hold_out.holds_out or ranked.error < winner.two_errors_above
    if not is_tied or starts_badly(final.model, refitted.record):
        return None
    return replace(ranked, estimate=final), final


def _members(ties: list[Ranked], winner: Ranked, refitted: Estimate) -> list[_BlendMember]:
    """The ties that settle and are no outliers; or none, if too few settle or the winner agrees with them."""
    record = refitted.record
    members = []
    for ranked in ties:
        estimate = ranked.estimate.refit(record, is_final=False)
        if not (ranked.creeps or FreeRunner(estimate.model, record.step, len(record.longest)).creeps):
            members.append(_BlendMember(ranked, estimate))
    if len(members) < _FEWEST_MEMBERS:
        return []
    runs = np.array([_probed(member.refitted) for member in members])
    middle = np.median(runs, axis=0)
    if _size(_probed(refitted) - middle) < _DISAGREEMENT:
        return []
    distances = [_size(run - middle) for run in runs]
    limit = min(_OUTLYING_DISTANCE * np.median(distances), _OUTLYING_ERROR * winner.error)
    limit = max(limit, sorted(distances)[_FEWEST_MEMBERS - 1])
    return [member for member, distance in zip(members, distances, strict=True) if distance <= limit]


def _near_ties(pool: Sequence[Ranked]) -> list[Ranked]:
    """Those within two standard errors of the best, with no more than a few of any structure."""
    in_order = [ranked for ranked in pool if not (ranked.is_nonlinear or ranked.is_unstable)]
    in_order.sort(key=lambda ranked: ranked.error)
    ties: list[Ranked] = []
    for ranked in in_order:
        alike = [other.estimate.orders for other in ties if other.estimate.structure == ranked.estimate.structure]
        is_near = ranked.error < in_order[0].two_errors_above + _ALWAYS_TIED
        if is_near and len(alike) < _MOST_OF_A_KIND and ranked.estimate.orders not in alike:
            ties.append(ranked)
    return ties[:_MOST_MEMBERS]


def _probe(record: Record) -> Floats:
    """The record's inputs played backward: of the same kind, but not what any model was fitted to."""
    return record.longest.inputs[:, : -_PROBE_ROWS - 1 : -1]


def _probed(estimate: Estimate) -> Floats:
    record = estimate.record
    return estimate.model.forced_response(_probe(record), record.step) / record.output_spreads[:, None]


def _size(signals: Floats) -> float:
    return float(signals.std(axis=1).mean())


def _mean_of(members: list[Estimate], tolerance: float) -> Blend:
    """As a balanced state-space model of the lowest order that runs like the mean."""
    record = members[0].record
    step = record.step
    models = [
        to_state_space(member.model if member.model.period else to_discrete(member.model, step, "hold", []))
        for member in members
    ]
    before, after = (
        np.min([m.signal_delays.inputs for m in models], 0),
        np.min([m.signal_delays.outputs for m in models], 0),
    )
    inputs, outputs = record.input_spreads, record.output_spreads[:, None]
    parts: list[System] = []
    # Variants of one structure err alike, so they share that structure's weight.
    structures = [member.structure for member in members]
    for model, structure in zip(models, structures, strict=True):
        weight = 1 / (structures.count(structure) * len(set(structures)))
        progress.checkpoint()
        left = model.replace(
            input_delays=tuple(model.signal_delays.inputs - before),
            output_delays=tuple(model.signal_delays.outputs - after),
        )
        a, b, c, d = with_delays_as_states(left).matrices
        share = balanced(System(a, weight * b * inputs, c / outputs, weight * d * inputs / outputs), True)[0]
        total, values = balanced(in_parallel(share, *parts), True)
        parts = [total]
    probe = _probe(record) / inputs[:, None]
    run = output_of(total, probe)
    a, b, c, d = total
    orders = (
        n for n in range(1, len(a)) if _size(output_of(System(a[:n, :n], b[:n], c[:, :n], d), probe) - run) < tolerance
    )
    n = next(orders, len(a))
    input_delays, output_delays = (tuple(round(delay / step) for delay in side) for side in (before, after))
    recipe = Recipe(n, 0, "cva", input_delays, output_delays, has_direct_term=bool(d.any()))
    found = Innovations(a[:n, :n], b[:n], c[:, :n], d, np.zeros((n, len(c))), np.eye(len(c)))
    return Blend(record, recipe, found, values / values[0], members=tuple(members), tolerance=tolerance)
