"""What `predict` may be expected to deliver on new rows, by cross-validation over the thirds of a record."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantloop.core import progress
from plantloop.core.errors import PlantloopError
from plantloop.core.values import Floats
from plantloop.identify.estimate import Estimate
from plantloop.identify.record import Record, Samples
from plantloop.identify.validation.ranking import FEWEST_SPLIT_ROWS, FreeRun, free_run, is_fair_split
from plantloop.identify.validation.saved_model import prediction, saved
from plantloop.identify.validation.starting import STATE_ROWS
from plantloop.identify.validation.transients import bounded
from plantloop.models.model import Model, values_of

_FOLDS = 3
# The ranking scores its candidates on the last third.
_RANKED_FOLD = _FOLDS - 1
# At most this share of a short stretch may set its start, or the start would be fitted to much of what is scored.
_START_SHARE = 1 / 3


class _Score(NamedTuple):
    """Each output's sums of squares: of the error, and of the measurement about its own mean."""

    missed: Floats
    spread: Floats


def held_out_fits(estimate: Estimate, record: Record) -> tuple[float, ...] | None:
    """Each output's fit in percent, or None if the record has too few moves to do without a third.

    For each third in turn, the estimate is fitted to the other two, saved, and run on that third as `predict` runs it.
    The last third also chose the estimate and so favours it: it may lower the figure, but never raise it.
    """
    scores = {fold: found for fold in range(_FOLDS) if (found := _scores(estimate, record, fold))}
    apart = [score for fold, found in scores.items() if fold != _RANKED_FOLD for score in found]
    if not apart:
        return None
    return tuple(np.minimum(_fits(apart), _fits(apart + scores.get(_RANKED_FOLD, []))).tolist())


def _fits(scores: list[_Score]) -> Floats:
    missed, spread = np.sum(scores, axis=0)
    return np.asarray(100 * (1 - np.sqrt(missed / spread)))


def _scores(estimate: Estimate, record: Record, fold: int) -> list[_Score]:
    """One for each run's held-out stretch; none if the other rows cannot stand in for the whole record."""
    progress.checkpoint()
    kept, held = _split(record, fold)
    fitted = record.on(kept)
    if not is_fair_split(record, fitted, held):
        return []
    try:
        model, best, _ = saved(estimate.refit(fitted, False).model, fitted)
        return [_score(model, record, run, best) for run in held]
    except (PlantloopError, np.linalg.LinAlgError):
        return []


def _split(record: Record, fold: int) -> tuple[list[Samples], list[Samples]]:
    """The stretches to fit, and those to hold out. A short run is only fitted."""
    kept, held = [], []
    for run in record.runs:
        rows = len(run) - run.lead
        if rows < FEWEST_SPLIT_ROWS:
            kept.append(run)
            continue
        first, after = (run.lead + rows * edge // _FOLDS for edge in (fold, fold + 1))
        # The rest that came before the run goes with its first third.
        first = first if fold else 0
        held.append(run.part(slice(first, after)))
        kept += [part for part in (run.part(slice(first)), run.part(slice(after, None))) if len(part)]
    return kept, held


def _score(model: Model, record: Record, run: Samples, best: FreeRun) -> _Score:
    """`best` is the model's run on the rows that it was fitted to."""
    if best.is_unstable:
        # It stays in bounds only from the one start that suits all rows.
        predicted = free_run(model, record.on([run])).simulated
    else:
        start = run.lead + min(STATE_ROWS, int(_START_SHARE * (len(run) - run.lead)))
        seen = np.where(np.arange(len(run)) < start, run.outputs, np.nan)
        predicted = prediction(model, record, replace(run, outputs=seen), dynamics=best.dynamics)
    measured = (run.outputs + values_of(record.outputs))[:, run.lead :]
    missed = bounded(measured - predicted[:, run.lead :], missing=np.inf)
    return _Score(np.vecdot(missed, missed), measured.var(axis=1) * measured.shape[1])
