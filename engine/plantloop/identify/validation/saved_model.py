"""An estimate as it is saved, and its run as `predict` makes it. Every fit that is reported is of that run."""

from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.record import Record, Samples
from plantloop.identify.validation.free_run import free_runs
from plantloop.identify.validation.ranking import FreeRun, free_run
from plantloop.identify.validation.starting import FreeRunner
from plantloop.identify.validation.transients import SampledDynamics, bounded
from plantloop.models.model import Model, moved, values_of

# The level is moved only for a clear gain, so that a model which is right keeps its exact level.
_CLEARLY_LESS = 0.97
# A new level changes the start that the first rows suggest, so it is corrected more than once.
_LEVEL_CORRECTIONS = 3
# An ordinary start from the first rows costs a few points of fit, and seldom this share of the output's spread.
_START_ALLOWANCE = 0.1
# An offset of this many standard deviations of its output is put down to the inputs' level, as an integrator's is.
_LARGE_OFFSET = 3
# The inputs are not moved in a direction that has less than this share of the strongest one's effect.
_WEAK_DIRECTION = 0.02


class Saved(NamedTuple):
    """`best` is the run from the start that suits all rows. `predicted` starts each run from its first rows alone."""

    model: Model
    best: FreeRun
    predicted: Floats


def saved(model: Model, record: Record) -> Saved:
    """The model at the level where `predict` follows the record best. Separate runs each keep their own offset.

    With all rows to go by, a slow mode's initial state and the level can be large and cancel each other. The first rows
    alone do not show that state, so the level that came with it would be wrong.
    """
    best = free_run(model, record)
    misfits = _root_mean_squares((best.measured - best.simulated).compress(record.real_rows, axis=1))
    model = model.replace(outputs=[c.replace(misfit=x) for c, x in zip(model.outputs, misfits, strict=True)])
    if model.recurrent:
        # Its level is part of its dynamics, and cannot be moved.
        return Saved(model, best, np.hstack([prediction(model, record, run) for run in record.runs]))
    runner = FreeRunner(model, record.step, len(record.longest), dynamics=best.dynamics)
    shares = np.array([len(run) / record.rows for run in record.runs])
    if best.is_unstable:
        return Saved(_at_rest(runner, record, shares @ best.offsets), best, best.simulated)
    levelled = [_levelled(runner, record, run, offset) for run, offset in zip(record.runs, best.offsets, strict=True)]
    offsets, predicted = zip(*levelled, strict=True)
    return Saved(_at_rest(runner, record, shares @ offsets), best, np.hstack(predicted))


def starts_badly(model: Model, record: Record) -> bool:
    """Whether the model follows the record only from a slow initial state that the first rows do not reveal."""
    if not FreeRunner(model, record.step, len(record.longest)).creeps:
        return False
    _, best, predicted = saved(model, record)
    least, found = (_root_mean_squares(best.measured - run) for run in (best.simulated, predicted))
    return bool((found > least + _START_ALLOWANCE * record.output_spreads).any())


def _levelled(runner: FreeRunner, record: Record, run: Samples, offsets: Floats) -> tuple[Floats, Floats]:
    """The offsets with which `predict` follows one run best, and that prediction."""
    measured = run.outputs + values_of(record.outputs)
    real = slice(run.lead, None)
    predicted = prediction(_at_rest(runner, record, offsets), record, run, dynamics=runner.dynamics)
    has_level = ~np.isnan(
        FreeRunner(runner.model, record.step, len(run), dynamics=runner.dynamics).transients.gain[:, 0]
    )
    for _ in range(_LEVEL_CORRECTIONS):
        missed = bounded(measured - predicted)[:, real]
        bar = _CLEARLY_LESS * _root_mean_squares(missed)
        may_gain = has_level & (missed.std(axis=1) < bar)
        if not may_gain.any():
            break
        corrected = np.where(may_gain, offsets + missed.mean(axis=1), offsets)
        again = prediction(_at_rest(runner, record, corrected), record, run, dynamics=runner.dynamics)
        gains = _root_mean_squares((measured - again)[:, real]) < bar
        if not gains.any():
            break
        offsets = np.where(gains, corrected, offsets)
        predicted = np.where(gains[:, None], again, predicted)
    return offsets, predicted


def prediction(
    model: Model,
    record: Record,
    run: Samples,
    input_before: float | None = None,
    dynamics: SampledDynamics | None = None,
) -> Floats:
    """What `predict` gives on the run's measured rows. The rest that came before them keeps its measured values."""
    inputs, measured = run.inputs + values_of(record.inputs), run.outputs + values_of(record.outputs)
    if len(inputs) == 1 and inputs[0, 0] != inputs[0, run.lead]:
        input_before = float(inputs[0, 0])
    real = slice(run.lead, None)
    time = record.step * np.arange(len(run) - run.lead)
    predicted = free_runs(model, time, list(inputs[:, real]), measured[:, real], input_before, dynamics=dynamics)
    return np.hstack([measured[:, : run.lead], predicted])


def _root_mean_squares(errors: Floats) -> Floats:
    errors = bounded(errors)
    return np.asarray(np.sqrt(np.vecdot(errors, errors) / errors.shape[1]))


def _at_rest(runner: FreeRunner, record: Record, offsets: Floats) -> Model:
    """The model about a point where it can rest: the mean inputs, or those that hold its slow outputs still."""
    transients = runner.transients
    integrates = np.isnan(transients.gain[:, 0])
    offsets = bounded(offsets)
    gain = np.where(integrates[:, None], transients.ramp_slopes, transients.gain)
    is_slow = integrates | (np.abs(offsets) > _LARGE_OFFSET * record.output_spreads)
    shift = np.zeros(len(record.inputs))
    if is_slow.any():
        scaled = gain[is_slow] * record.input_spreads
        sizes = np.linalg.norm(scaled, axis=1) + 1e-300
        moves, *_ = np.linalg.lstsq(scaled / sizes[:, None], offsets[is_slow] / sizes, rcond=_WEAK_DIRECTION)
        shift = -record.input_spreads * moves
    linear = runner.linear.replace(
        inputs=moved(runner.linear.inputs, shift),
        outputs=moved(runner.linear.outputs, (offsets + gain @ shift) * ~integrates),
    )
    return runner.model.with_linear_part(linear)
