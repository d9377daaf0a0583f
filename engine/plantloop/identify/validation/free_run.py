"""A model's free run on a record's inputs, started from the record's first rows alone."""

import math
from collections.abc import Sequence

import numpy as np

from plantloop.core import limits
from plantloop.core.values import Floats
from plantloop.identify.least_squares import regress
from plantloop.identify.record import JITTER, held_means
from plantloop.identify.validation.starting import STATE_ROWS, FreeRunner
from plantloop.identify.validation.transients import SampledDynamics
from plantloop.models.model import Model
from plantloop.simulation.open_loop import respond
from plantloop.simulation.sampled import errors_ahead

# A richer account of the start must leave at most this share of the squared error.
_WORTHWHILE = 0.75
# A wrong offset spoils the whole run, where a wrong state fades, so an offset must be plain to see.
_PLAIN = 0.2


def free_runs(
    model: Model,
    time: Floats,
    inputs: Sequence[Floats],
    measured: Floats,
    input_before: float | None = None,
    horizon: int | None = None,
    dynamics: SampledDynamics | None = None,
) -> Floats:
    """All outputs. A fitted model with many states runs on its own samples; with a `horizon` it predicts that far."""
    step = model.period or model.resolution
    is_small = model.has_independent_paths and (model.shape == (1, 1) or not model.resolution)
    is_typed = model.has_states and not (model.resolution and model.period) and not horizon
    if not step or is_small or is_typed:
        return np.array([free_run(model, i, time, inputs, row, input_before) for i, row in enumerate(measured)])
    grid = time
    is_even = _is_even(time, step)
    if not is_even:
        limits.SIMULATED_SAMPLES.check(float(np.ptp(time)) / step, "The simulation")
        grid = time[0] + step * np.arange(math.ceil(np.ptp(time) / step - 1e-6) + 1)
    moves = np.array([held_means(time, u, grid, step) if np.isnan(u).any() or not is_even else u for u in inputs])
    known = slice(None if horizon else STATE_ROWS)
    places = np.arange(len(time[known])) if is_even else np.round((time[known] - time[0]) / step).astype(int)
    seen = np.full((len(measured), len(grid) if horizon else places[-1] + 1), np.nan)
    seen[:, places] = measured[:, known]
    runner = FreeRunner(model, step, len(grid), stays_bounded=bool(horizon), dynamics=dynamics)
    with np.errstate(all="ignore"):
        if horizon and runner.runaway.size and not np.isnan(seen).any():
            run = runner.best_run(moves, seen)[0]
        else:
            run = runner.from_first_rows(moves, seen[:, : STATE_ROWS if horizon else None], input_before, not horizon)
        if horizon:
            error = np.array([_bridged(row) for row in seen - run])
            run += error - errors_ahead(model, error, horizon)
        return run if is_even else np.array([np.interp(time, grid, row) for row in run])


def _is_even(time: Floats, step: float) -> bool:
    """Whether each row is a sample, but for jitter and a clock that runs up to a hundredth fast or slow."""
    is_regular = np.abs(np.diff(time) - step).max(initial=0) < JITTER * step
    drift = abs((time[-1] - time[0]) / step - len(time) + 1)
    return bool(is_regular and drift < 0.5 + 0.01 * len(time))


def _bridged(error: Floats) -> Floats:
    """Where nothing was measured, the last error that was known."""
    latest = np.maximum.accumulate(np.where(np.isnan(error), 0, np.arange(len(error))))
    return np.nan_to_num(error[latest])


def free_run(
    model: Model,
    output: int,
    time: Floats,
    inputs: Sequence[Floats],
    measured: Floats,
    input_before: float | None = None,
) -> Floats:
    """One output, from the plainest start that explains its first 50 measurements.

    The starts tried are: at rest with the first input; at rest with another input, held until the record began;
    any state; both; and at rest, but off the model's operating point. With `input_before`, rest with that input and
    an offset is kept unless those rows plainly deny it. With no measurements, a fitted model starts at rest with
    the first input, and any other at its operating point.
    """
    level = np.ones(len(time))
    steady = model.outputs[output].operating_value * level
    from_operating_point = np.zeros(len(time))
    states: list[Floats] = []
    histories: list[Floats] = []
    integrals: list[Floats] = []
    firsts: list[float] = []
    with np.errstate(invalid="ignore", over="ignore"):
        for number, (values, channel) in enumerate(zip(inputs, model.inputs, strict=True)):
            dynamics = model.element(output, number)
            rows = np.flatnonzero(~np.isnan(values))
            first = values[rows[0]]
            changes = rows[np.diff(values[rows], prepend=first) != 0]
            response = respond(dynamics, time[changes], values[changes] - first, time)
            step = respond(dynamics, time[:1], level[:1], time).forced
            if dynamics.integrators > 0:
                held = respond(dynamics.replace(dead_time=0.0), time[:1], level[:1], time).forced
                integrals = [level]
            else:
                held = dynamics.steady_gain * level
            steady += response.forced + (first - channel.operating_value) * held
            from_operating_point += (first - channel.operating_value) * (step - held)
            states += list(response.free.T)
            histories.append(held - step)
            firsts.append(first)

        known = np.flatnonzero(np.isfinite(measured[:STATE_ROWS] - steady[:STATE_ROWS]))
        as_told = None if input_before is None else steady + (input_before - firsts[0]) * histories[0]
        if not known.size:
            if as_told is not None:
                return as_told
            return steady if model.resolution else steady + from_operating_point

        def adapted(base: Floats, columns: list[Floats]) -> tuple[float, Floats]:
            # What hardly shows in the first rows cannot be estimated from them.
            columns = [c for c in columns if np.abs(c[known]).max() > 1e-9 * np.nanmax(np.abs(c[: 2 * STATE_ROWS]))]
            if columns and len(columns) <= max(len(known) // 2, 1):
                weights = regress(np.array([column[known] for column in columns]), (measured - base)[known])
                base = base + weights @ np.array(columns)
            return float(np.sum((measured - base)[known] ** 2)), base

        least, best = adapted(steady, integrals)
        for columns in (integrals + histories, states, states + histories):
            error, run = adapted(steady, columns)
            if error < _WORTHWHILE * least:
                least, best = error, run
        error, shifted = adapted(steady if as_told is None else as_told, [level])
        negligible = 1e-20 * float(np.sum(measured[known] ** 2))
        if as_told is None:
            return shifted if error + negligible < _PLAIN * least else best
        return shifted if _PLAIN * error <= least + negligible else best
