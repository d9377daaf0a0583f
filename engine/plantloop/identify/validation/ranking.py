"""Candidates are fitted on part of the record and ranked by their free run on the rest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from numpy.typing import NDArray

from plantloop.core.values import Floats
from plantloop.identify.estimate import Estimate
from plantloop.identify.record import Record, Samples
from plantloop.identify.screening import instruments
from plantloop.identify.validation.covariance import independent_rows, whitening_filter
from plantloop.identify.validation.drift import without_drift
from plantloop.identify.validation.recurrent_run import diverges_nearby
from plantloop.identify.validation.starting import FreeRunner
from plantloop.identify.validation.transients import SampledDynamics, bounded
from plantloop.models.model import Model, values_of
from plantloop.simulation.sampled import errors_ahead

# A shorter run is not split, since a third of it would say nothing.
FEWEST_SPLIT_ROWS = 45
# A fair split leaves each input this many moves and this share of its spread to fit on. The outputs that are held out
# have the same share of their spread on average, and each has at least the least.
_FEWEST_MOVES = 3
_FAIR_SPREAD = 0.3
_LEAST_SPREAD = 0.1
# Errors are shares of each output's spread. Two tie if they differ by less than a tenth, and by less than half a point.
_TIED_SHARE = 0.1
_TIED_POINTS = 0.005
_NEGLIGIBLE = 3e-4
_DIVERGED = 1e6
# On many independent rows even a small gain is real: a tie is then this number over them, down to the least share.
_TIED_ROWS = 20
_LEAST_TIED_SHARE = 0.01
# Curves must cut the error by a tenth, or with no rows held out halve it, as an unstable model must.
_RICHER_SHARE = 0.9
_DECISIVE_SHARE = 0.5
# A model that feedback may flatter must cut it by a twentieth.
_BIASED_SHARE = 0.95
# A real start has faded after this share of a run. After that it may move the outputs by this share of their spread.
_EARLY_SHARE = 0.2
_MUCH_MOVEMENT = 0.1
# An autoregression only approximates a wandering load, so a mode that mimics one gains a few percent on it.
_UNDER_LOAD_SHARE = 0.95


@dataclass(frozen=True)
class FreeRun:
    """A model on a record, from the start that suits the fitted rows. Signals are values, with all runs end to end.

    `offsets` has a row for each run.
    """

    measured: Floats
    simulated: Floats
    offsets: Floats
    is_unstable: bool
    creeps: bool
    dynamics: SampledDynamics


def free_run(model: Model, record: Record, fitted: Sequence[NDArray[np.bool_]] | None = None) -> FreeRun:
    runner = FreeRunner(model, record.step, len(record.longest))
    measured, simulated, offsets = [], [], []
    for index, run in enumerate(record.runs):
        measured.append(run.outputs + values_of(record.outputs))
        with np.errstate(all="ignore"):
            outputs, offset = runner.best_run(
                run.inputs + values_of(record.inputs), measured[-1], fitted[index] if fitted else None
            )
        simulated.append(outputs)
        offsets.append(offset)
    return FreeRun(
        np.hstack(measured),
        np.hstack(simulated),
        np.array(offsets),
        bool(runner.runaway.size),
        runner.creeps,
        runner.dynamics,
    )


@dataclass(frozen=True)
class Ranked:
    """`fits` are free-run percentages on the scored rows, apart from an offset: a comparison and not a forecast.

    `error` is what the ranking goes by, as a share of the outputs' spread, and `independent_rows` tells how far chance
    can move it. If the orders were chosen on all rows, that fit is kept. `surprise` is seldom needed, so it is
    computed only when asked for.
    """

    estimate: Estimate
    fits: Floats
    error: float
    independent_rows: float
    overall_error: float
    is_unstable: bool
    creeps: bool
    is_held_out: bool
    one_step_error: float
    surprise: Callable[[], float]
    measurements: int
    leans_on_start: bool
    may_diverge: bool
    on_all_rows: Estimate | None = None

    def error_under_load(self) -> float:
        """The `surprise`, with Schwarz's price on the parameters."""
        return self.surprise() * math.exp(self.estimate.size * math.log(self.measurements) / (2 * self.measurements))

    @property
    def two_errors_above(self) -> float:
        """Its error, plus two standard errors of that."""
        return self.error * (1 + 2 / math.sqrt(self.independent_rows))

    @property
    def faults(self) -> tuple[bool, ...]:
        """The gravest first."""
        return self.is_unstable, self.may_diverge, self.creeps

    @property
    def is_nonlinear(self) -> bool:
        return self.estimate.model.is_nonlinear


def is_fair_split(record: Record, fitted: Record, held: Sequence[Samples]) -> bool:
    """Whether every input moves enough in the `fitted` rows, and every output in the `held` ones."""
    if not held:
        return False
    spreads = np.hstack([_centred(run.outputs) for run in held]).std(axis=1) / record.output_spreads
    # A move in the last rows before a cut shows no response there.
    moves = sum(np.count_nonzero(np.diff(run.inputs[:, : 9 * len(run) // 10]), axis=1) for run in fitted.runs)
    return bool(
        spreads.min() > _LEAST_SPREAD
        and spreads.mean() > _FAIR_SPREAD
        and any(np.ptp(run.inputs, axis=1).any() for run in held)
        and (fitted.input_spreads > _FAIR_SPREAD * record.input_spreads).all()
        and np.min(moves) >= _FEWEST_MOVES
    )


@dataclass(frozen=True)
class HoldOut:
    """The last third of each run is held out, if both parts hold enough. Otherwise parameters are paid for.

    If any model's free run `drifts`, as an integrator's does, errors and outputs are compared `without_drift`.
    """

    record: Record
    may_hold_out: bool = True
    drifts: bool = False

    @cached_property
    def _ends(self) -> list[int]:
        """Where the fitted rows of each run end."""
        runs = self.record.runs
        whole = [len(run) for run in runs]
        ends = []
        for run in runs:
            measured = len(run) - run.lead
            ends.append(len(run) - measured // 3 if measured >= FEWEST_SPLIT_ROWS else len(run))
        late = [run.part(slice(end - 1, None)) for run, end in zip(runs, ends, strict=True) if end < len(run)]
        return ends if self.may_hold_out and is_fair_split(self.record, self._until(ends), late) else whole

    def _until(self, ends: list[int]) -> Record:
        return self.record.on([run.part(slice(end)) for run, end in zip(self.record.runs, ends, strict=True)])

    @cached_property
    def fitted(self) -> Record:
        return self._until(self._ends) if self.holds_out else self.record

    @property
    def holds_out(self) -> bool:
        return sum(self._ends) < self.record.rows

    @cached_property
    def _masks(self) -> list[NDArray[np.bool_]]:
        return [np.arange(len(run)) < end for run, end in zip(self.record.runs, self._ends, strict=True)]

    def _without_drift(self, signals: Floats) -> Floats:
        parts = (without_drift(part - part[:, :1], part.shape[1]) for part in _by_run(signals, self.record))
        return bounded(np.hstack(list(parts)), missing=np.inf)

    def rank(self, estimate: Estimate) -> Ranked:
        """A steady offset on the scored rows is not counted, since a slow drift would then decide the ranking."""
        run = free_run(estimate.model, self.record, self._masks)
        scored = ~np.concatenate(self._masks) if self.holds_out else self.record.real_rows
        missed, whole = bounded(run.measured - run.simulated, missing=np.inf), run.measured
        if self.drifts:
            missed, whole = (self._without_drift(signals) for signals in (missed, whole))
        # Unlike an index, `compress` keeps each signal's values side by side, where sums over them are quick.
        scored_missed, scored_measured = missed.compress(scored, axis=1), whole.compress(scored, axis=1)
        counted, measured = _centred(scored_missed), _centred(scored_measured)
        fits = 100 * (1 - _shares(counted, measured))
        rows = list(map(independent_rows, counted))
        if (basis := self.record.once(instruments, 0)) is not None:
            # Under feedback a model can gain by mimicking the controller, so only what the set point caused counts.
            counted, measured = _centred(missed) @ basis.T, _centred(whole) @ basis.T
        error = float(_shares(counted, measured).mean())
        overall = float(_shares(missed, _centred(whole)).mean())
        if overall >= _DIVERGED:
            # Held at its bound, such a run would look like a steady offset, which does not count.
            error, fits = _DIVERGED, np.full(len(fits), 100 * (1 - _DIVERGED))
        if overall > _NEGLIGIBLE:
            # Schwarz's price on the parameters, for as many independent rows as the whole record has.
            independent = sum(rows) * len(scored) / np.count_nonzero(scored)
            price = math.exp(min(estimate.size * math.log(independent + 1) / (2 * independent), 10))
            overall *= price
            if not self.holds_out:
                error *= price
        ahead = _centred(errors_ahead(estimate.model, missed)[:, scored]) if run.is_unstable else scored_missed
        one_step = max(float(_shares(ahead, scored_measured - values_of(self.record.outputs)).mean()), _NEGLIGIBLE)
        recurrent = estimate.model.recurrent
        return Ranked(
            estimate,
            fits,
            error=max(error, _NEGLIGIBLE),
            independent_rows=float(np.mean(rows)),
            overall_error=max(overall, _NEGLIGIBLE),
            is_unstable=run.is_unstable,
            creeps=run.creeps,
            is_held_out=self.holds_out,
            one_step_error=one_step,
            surprise=cache(partial(_surprise, estimate, self.record, self._masks)),
            measurements=int(self.record.real_rows.sum()) * len(self.record.outputs),
            may_diverge=bool(recurrent and diverges_nearby(recurrent, self.record)),
            leans_on_start=_leans_on_start(estimate.model, self.record, run),
        )


def _surprise(estimate: Estimate, record: Record, fitted: Sequence[NDArray[np.bool_]]) -> float:
    """The one-step error on all rows if the load is a ramp plus an autoregression."""
    run = free_run(estimate.model, record, fitted)
    missed = bounded(run.measured - run.simulated, missing=np.inf)
    level = np.hstack([_without_line(part) for part in _by_run(missed, record)]).compress(record.real_rows, axis=1)
    surprises = [np.convolve(row, whitening_filter(row), "valid").std() for row in level]
    shares = np.maximum(surprises / record.output_spreads, _NEGLIGIBLE)
    return math.exp(float(np.log(shares).mean()))


def _leans_on_start(model: Model, record: Record, run: FreeRun) -> bool:
    """Whether much of the run's late movement comes from its initial state, and not from the inputs' moves."""
    if run.is_unstable or model.is_nonlinear:
        return False
    late_transients = []
    for samples, simulated in zip(record.runs, _by_run(run.simulated, record), strict=True):
        with np.errstate(all="ignore"):
            transient = simulated - model.forced_response(samples.inputs - samples.inputs[:, :1], record.step)
        late_transients.append(_centred(transient[:, int(_EARLY_SHARE * len(samples)) :]))
    return bool(np.mean(np.hstack(late_transients).std(axis=1) / record.output_spreads) > _MUCH_MOVEMENT)


def _by_run(signals: Floats, record: Record) -> list[Floats]:
    return np.split(signals, np.cumsum(list(map(len, record.runs)))[:-1], axis=1)


def _centred(signals: Floats) -> Floats:
    return np.asarray(signals - signals.mean(axis=1, keepdims=True))


def _without_line(signals: Floats) -> Floats:
    ramp = np.arange(signals.shape[1]) - (signals.shape[1] - 1) / 2
    return np.asarray(_centred(signals) - np.outer(signals @ ramp / (ramp @ ramp or 1.0), ramp))


def _shares(parts: Floats, wholes: Floats) -> Floats:
    return np.minimum(np.sqrt(np.vecdot(parts, parts)) / (np.sqrt(np.vecdot(wholes, wholes)) + 1e-100), _DIVERGED)


def eligible(candidates: Sequence[Ranked], may_be_biased: bool = False) -> list[Ranked]:
    """Without the unstable, the creeping, and those that feedback may flatter, unless they are clearly better."""
    # The fading start of a slow mode can mimic a drift, so it must also beat faster models that are allowed a load.
    faster = [candidate for candidate in candidates if not (candidate.leans_on_start or candidate.creeps)]
    pool = [
        candidate
        for candidate in candidates
        if not candidate.leans_on_start
        or all(candidate.error_under_load() < _UNDER_LOAD_SHARE * other.error_under_load() for other in faster)
    ]
    tests: list[tuple[Callable[[Ranked], bool], float]] = [
        (lambda candidate: candidate.is_unstable, _DECISIVE_SHARE),
        (lambda candidate: candidate.may_diverge, _DECISIVE_SHARE),
        (lambda candidate: candidate.creeps, _RICHER_SHARE),
        (lambda candidate: may_be_biased and not candidate.estimate.models_noise, _BIASED_SHARE),
    ]
    for is_suspect, share in tests:
        plain = [candidate for candidate in pool if not is_suspect(candidate)]
        bar = min(plain, key=lambda candidate: candidate.error, default=None)
        if bar is not None and _least(pool) >= share * bar.error:
            pool = plain
    if unstable := [candidate for candidate in pool if candidate.is_unstable]:
        # A mode that is run backward sees the future, and a larger model can exploit that. A prediction cannot.
        return [replace(candidate, error=candidate.one_step_error) for candidate in unstable]
    return pool


def curves_pay(candidate: Ranked, linear: Ranked) -> bool:
    """The rows held out may not reach where a curve bends, so it is enough if it ties there and gains on all rows.

    A supple model can follow a drifting load by chance. It then foresees the next row no better than the linear one.
    """
    is_newly_stable = linear.is_unstable and not candidate.is_unstable
    share = _RICHER_SHARE if candidate.is_held_out and not is_newly_stable else _DECISIVE_SHARE
    bar = linear.error if candidate.overall_error < share * linear.overall_error else share * linear.error
    if not candidate.error < bar:
        return False
    return (
        candidate.error < _DECISIVE_SHARE * linear.error or candidate.surprise() < _UNDER_LOAD_SHARE * linear.surprise()
    )


def simplest_of_the_best(candidates: Sequence[Ranked]) -> Ranked:
    best = min(candidates, key=lambda candidate: candidate.error)
    share = min(_TIED_SHARE, max(_TIED_ROWS / best.independent_rows, _LEAST_TIED_SHARE))
    tolerable = best.error + max(min(share * best.error, _TIED_POINTS), _NEGLIGIBLE)
    return min(
        (candidate for candidate in candidates if candidate.error <= tolerable),
        key=lambda candidate: (candidate.estimate.size, candidate.error),
    )


def _least(candidates: Sequence[Ranked]) -> float:
    return min((candidate.error for candidate in candidates), default=math.inf)
