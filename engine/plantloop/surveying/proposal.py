"""A model and new settings, where something from outside the loop has moved it."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.blocks.pid import Pid
from plantloop.core.errors import DataError
from plantloop.core.values import Complexes, Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.design.pid.tuning import TuningSettings, tune_pid
from plantloop.identify.process.control_law import LoopLog
from plantloop.identify.process.feedback import feedback_in
from plantloop.identify.process.free_runs import simulated
from plantloop.identify.process.grading import Assessment
from plantloop.identify.process.search import Options, ProcessFinding, find_model
from plantloop.identify.process.structures import STRUCTURES
from plantloop.identify.runs import HeldInput, OutputRun, fit_percent
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.typed import parse_model
from plantloop.surveying.operation import OperatingRows, Rows, longest_stretch
from plantloop.surveying.record import FEWEST_ROWS, LoopRecord
from plantloop.surveying.replay import Replay, expected_gain
from plantloop.surveying.row import Proposal
from plantloop.surveying.settings import AssessmentSettings

# What a model must reach: its fit in percent, its likelihood ratio, and its gain's interval as a share of the gain.
LEAST_FIT = 60.0
LEAST_EVIDENCE = 60.0
WIDEST_GAIN = 0.35
_STRUCTURES = [STRUCTURES[name] for name in ("fopdt", "sopdt", "integrating", "integrating-lag")]
# The search for a dead time stops at this share of the window.
_LONGEST_DEAD_TIME = 1 / 8
_DIGITS = 4

# A set point that moves in a larger share of the rows follows something.
_FOLLOWING_SHARE = 0.15
# A set point's step is felt if the error jumps by this share of it.
_FELT_SHARE = 0.3
# A step needs so many rows after it, and has so many before it averaged for its starting level.
_ROWS_AFTER_STEP = 10
_ROWS_BEFORE_STEP = 5
# A later move of this share of a step ends the response to it.
_NEXT_STEP_SHARE = 0.3
# The share of its change that a lag makes in one time constant.
_RISEN = 0.63
# The deviation of white noise, per median size of its differences.
_NOISE_PER_MEDIAN_MOVE = 1.05
# A window is fitted if its steps are this many times its noise, but only the strongest few are.
_LEAST_STRENGTH = 3
_MOST_WINDOWS = 2
# A window lasts for so many rise times, and is thinned to so many rows.
_RESPONSES = 12
_MOST_ROWS = 1200

_DRIFT_PIECES = 6
_DRIFT_PIECES_OF_INTEGRATOR = 18
_ROWS_A_PIECE = 40
_FEWEST_REPLAYED = 4 * FEWEST_ROWS
_MOST_REPLAYED = 50_000
# At a loop's cycle: the share by which the model may miss the record, and the band in which that is measured.
_MISS_AT_CYCLE = 0.35
_CYCLE_BAND = 0.1
_GAIN_MARGIN_AT_CYCLE = 2

_NO_RESPONSE = "its steps show no response that stands out from the upsets"
NOT_MOVED = "the set point does not step and there is no step in manual, so the record shows only the controller"


class _Window(NamedTuple):
    """Rows with steps in them, to be fitted in blocks of `every` rows. `strength` is the steps' size over the noise."""

    rows: slice
    every: int
    is_manual: bool
    strength: float


class Cycling(NamedTuple):
    """A loop's cycle, with its period in seconds, and the rows that show it apart from set-point steps."""

    period: float
    rows: Rows


def setpoint_steps(record: LoopRecord, rows: Rows) -> Rows:
    """Rows at which the set point was moved. One that moves all the time follows a master, and has none."""
    if "sp" not in record.values:
        return np.zeros(len(rows), dtype=bool)
    moved = _moves_within(record.values["sp"], rows)
    is_following = moved.sum() > _FOLLOWING_SHARE * rows.sum()
    return np.zeros_like(moved) if is_following else moved


def _moves_within(values: Floats, rows: Rows) -> Rows:
    return np.asarray(rows & np.roll(rows, 1) & (np.abs(np.diff(values, prepend=np.nan)) > 0))


def propose(
    record: LoopRecord,
    operation: OperatingRows,
    settings: AssessmentSettings,
    is_compressed: bool,
    cycle: Cycling | None,
) -> Proposal:
    """Raises `DataError` with the reason, as a clause, if the record allows no model that can be trusted."""
    automatic = operation.controlled | operation.limited
    output_steps = _moves_within(record.values["op"], operation.manual)
    felt_steps = setpoint_steps(record, automatic) & _is_felt(record)
    windows = _windows(record, operation.manual, output_steps, is_manual=True)
    windows += _windows(record, automatic, felt_steps, is_manual=False)
    if not windows:
        raise DataError(NOT_MOVED)
    if is_compressed:
        raise DataError("the historian has compressed the record, which would bias it")
    strong = [window for window in windows if window.strength > _LEAST_STRENGTH]
    refusal = DataError("its steps are too small beside its noise")
    for window in sorted(strong, key=lambda window: -window.strength)[:_MOST_WINDOWS]:
        try:
            return _from_window(record, operation, window, settings, cycle)
        except DataError as error:
            refusal = error
    raise refusal


def _is_felt(record: LoopRecord) -> Rows:
    """A set point that jumps together with the measurement, as when both get a new range, moves nothing."""
    error_jumps = np.abs(np.diff(record.error, prepend=np.nan))
    setpoint_jumps = np.abs(np.diff(record.error + record.pv, prepend=np.nan))
    return np.asarray(error_jumps > _FELT_SHARE * setpoint_jumps)


def _windows(record: LoopRecord, rows: Rows, steps: Rows, is_manual: bool) -> list[_Window]:
    """One for each stretch of the rows that has a step and its response."""
    return [
        _window_in(record, slice(first, after), steps, is_manual)
        for first, after in stretches(rows)
        if after - first >= FEWEST_ROWS and steps[first + 1 : after - _ROWS_AFTER_STEP].any()
    ]


def _window_in(record: LoopRecord, span: slice, steps: Rows, is_manual: bool) -> _Window:
    """The window with the most movement, long enough for many responses and thinned to bound the work."""
    pv = record.pv[span]
    moved = record.values["op" if is_manual else "sp"][span]
    sizes = np.where(steps[span], np.abs(np.diff(moved, prepend=moved[0])), 0.0)
    change, rise_rows = _response_to_largest_step(pv, sizes)
    length = min(max(_MOST_ROWS, _RESPONSES * rise_rows), len(pv))

    # A window starts an eighth of its length before a step, and steps in its last fifth show too little to count.
    firsts = np.clip(np.flatnonzero(sizes) - length // 8, 0, len(pv) - length)
    counted_rows = length - length // 5
    movement_before = np.append(0.0, np.cumsum(sizes))
    first = int(firsts[(movement_before[firsts + counted_rows] - movement_before[firsts]).argmax()])

    noise = _NOISE_PER_MEDIAN_MOVE * np.median(np.abs(np.diff(pv))) or np.std(np.diff(pv)) or np.inf
    if not is_manual:
        change = float(np.ptp(moved[first : first + length]))
        noise = max(noise, np.median(np.abs(moved - pv)))
    return _Window(
        rows=slice(span.start + first, span.start + first + length),
        every=math.ceil(length / _MOST_ROWS),
        is_manual=is_manual,
        strength=float(change / noise),
    )


def _response_to_largest_step(pv: Floats, sizes: Floats) -> tuple[float, int]:
    """How far the measurement moves, and the rows that it takes to rise."""
    start = int(sizes[:-_ROWS_AFTER_STEP].argmax())
    earliest_end = start + _ROWS_AFTER_STEP
    later_steps = np.flatnonzero(sizes[earliest_end:] > _NEXT_STEP_SHARE * sizes[start])
    end = earliest_end + later_steps[0] if later_steps.size else len(pv)
    level_before = pv[max(start - _ROWS_BEFORE_STEP, 0) : start].mean()
    response = np.abs(pv[start:end] - level_before)
    # Short of the top, which noise and overshoot would set.
    change = np.quantile(response, 0.8)
    return float(change), int(np.argmax(response >= _RISEN * change)) + 1


def _from_window(
    record: LoopRecord, operation: OperatingRows, window: _Window, settings: AssessmentSettings, cycle: Cycling | None
) -> Proposal:
    spare_rows = (window.rows.stop - window.rows.start) % window.every
    whole = slice(window.rows.start, window.rows.stop - spare_rows)
    # The output's mean over a block is what was held; the measurement is taken as the block begins.
    pv = record.pv[whole][:: window.every]
    op = record.values["op"][whole].reshape(-1, window.every).mean(axis=1)
    if not (np.ptp(pv) > 0 and np.ptp(op) > 0):
        raise DataError(_NO_RESPONSE)
    step = window.every * record.step
    time = step * np.arange(len(pv))
    if window.is_manual and not feedback_in([LoopLog(time, op, pv)]).is_tested:
        raise DataError("its mode says manual, but the output only reacts to the measurement")

    options = Options(_STRUCTURES, dead_time_limit=time[-1] * _LONGEST_DEAD_TIME, is_quick=True)
    finding = find_model([OutputRun(time, pv, (HeldInput.of(time, op),))], options)
    fit = _fit_apart_from_drift(finding)
    _require_trust(finding, fit)
    dynamics = finding.chosen.dynamics()
    if not window.is_manual and _running_sign(record.error[whole], record.values["op"][whole]) * dynamics.gain < 0:
        raise DataError("the fitted gain has the wrong sign for the controller that was running")
    parameters = finding.chosen.parameters()
    if "time_constant" in parameters:
        parameters = {name: parameters[name] for name in parameters if name not in ("natural_frequency", "damping")}

    # The settings are for the model as it is printed.
    expression = dynamics.expression(_DIGITS)
    model = parse_model(expression)
    # Half a row of dead time cannot be seen in the record, and tuning for this scan time allows for it.
    design = tune_pid(model, TuningSettings(**settings.tuning(), scan_time=step))
    if not design.margins.stable or design.margins.ms is None:
        raise DataError("no stable settings were found for the fitted model")
    if cycle:
        _require_safe_at_cycle(record, cycle, model.element(0, 0), design.pid)
    error_cut = None
    if rows := _replayed_rows(record, operation, window):
        replay = Replay(record.values["sp"][rows], record.pv[rows], record.values["op"][rows], record.step, step)
        error_cut = expected_gain(model.element(0, 0), design.pid, replay)
    return Proposal(
        structure=finding.chosen.structure.name,
        expression=expression,
        parameters={name: float(f"{value:.{_DIGITS}g}") for name, value in parameters.items()},
        fit=fit,
        pid=design.pid,
        scan_time=step,
        ms=design.margins.ms,
        expected_gain=error_cut,
        stretch=(record.data.time[whole][0], record.data.time[whole][-1]),
        operating_point=(op.mean(), pv.mean()),
    )


def _replayed_rows(record: LoopRecord, operation: OperatingRows, window: _Window) -> slice | None:
    """The set-point steps; or after a test in manual, the longest time in automatic, or else the test itself."""
    if "sp" not in record.values:
        return None
    if not window.is_manual:
        return window.rows
    automatic = longest_stretch(operation.controlled)
    if len(automatic) >= _FEWEST_REPLAYED:
        return slice(automatic.start, min(automatic.stop, automatic.start + _MOST_REPLAYED))
    # A set point that tracks the measurement in manual leaves no error to cut.
    is_tracking = np.mean(np.diff(record.values["sp"][window.rows]) != 0) >= _FOLLOWING_SHARE
    return None if is_tracking else window.rows


def _fit_apart_from_drift(finding: ProcessFinding) -> float:
    """A broken line of a few pieces is taken off the free run's error. An integrator's drifts faster, and gets more."""
    (run,) = finding.runs
    error = run.output - simulated(finding.chosen, [run])[0]
    is_integrating = finding.chosen.structure.kind == "integrating"
    pieces = min(_DRIFT_PIECES_OF_INTEGRATOR if is_integrating else _DRIFT_PIECES, len(error) // _ROWS_A_PIECE)
    place = np.linspace(0, pieces, len(error))
    hats = np.maximum(1 - np.abs(place[:, None] - np.arange(pieces + 1)), 0)
    drift = hats @ np.linalg.lstsq(hats, error)[0]
    return fit_percent(run.output, run.output - error + drift)


def _require_trust(finding: ProcessFinding, fit: float) -> None:
    """Nobody looks at this fit before its numbers are listed, so it must pass more than one that is asked for."""
    if not finding.evidence >= LEAST_EVIDENCE:
        raise DataError(_NO_RESPONSE)
    if not fit >= LEAST_FIT:
        raise DataError(f"the best model follows its steps by only {max(fit, 0):.0f} %")
    gain = finding.likeliest.parameters()["gain"]
    width = finding.uncertainty.parameter_widths["gain"]
    if not width <= WIDEST_GAIN * abs(gain) or Assessment(finding).faults:
        raise DataError("its steps fix the model only loosely")


def _require_safe_at_cycle(record: LoopRecord, cycle: Cycling, plant: TransferFunction, pid: Pid) -> None:
    """The fit takes a cycle for an upset. If it is the loop's own, the plant at that frequency is PV/OP, as recorded.

    So the model must agree with that ratio, or the settings must keep a gain margin of 2 even if the ratio is right.
    Where the model lags by under 90°, the cycle is far too slow to be one of too much gain.
    """
    s = 2j * math.pi / cycle.period
    numerator, denominator = plant.polynomials()
    phase_lag = np.angle(s - np.roots(denominator)).sum() + plant.dead_time * s.imag
    # An output that is held lags by half a row.
    modelled = np.polyval(numerator, s) / np.polyval(denominator, s) * np.exp(-(plant.dead_time + record.step / 2) * s)
    recorded = recorded_response(record, cycle)
    integral = 1 / (pid.ti * s) if pid.ti else 0
    controller = pid.kc * (1 + integral + pid.td * s / (1 + pid.tf * s))

    is_too_slow = phase_lag < math.pi / 2
    is_explained = abs(modelled - recorded) < _MISS_AT_CYCLE * abs(recorded)
    keeps_margin = abs(controller * recorded) < 1 / _GAIN_MARGIN_AT_CYCLE
    if not (is_too_slow or is_explained or keeps_margin):
        raise DataError("the best model does not explain its cycle, so settings for it might not be safe")


def recorded_response(record: LoopRecord, cycle: Cycling) -> complex:
    """PV/OP near the cycle's frequency, from the signals' moves, which gaps and drift do not spoil."""
    unbroken = cycle.rows[1:] & cycle.rows[:-1]
    frequencies = scipy.fft.rfftfreq(len(cycle.rows), record.step)
    is_near = np.abs(frequencies * cycle.period - 1) < max(_CYCLE_BAND, cycle.period / record.data.duration)

    def spectrum(signal: Floats) -> Complexes:
        return np.asarray(scipy.fft.rfft(np.where(unbroken, np.diff(signal), 0.0), len(cycle.rows))[is_near])

    op = spectrum(record.values["op"])
    return complex(-np.vdot(op, spectrum(record.error)) / np.vdot(op, op))


def _running_sign(error: Floats, op: Floats) -> float:
    """The sign of a PI law's gain, from Δu = a Δe + b e; or 0 if no such law explains half of the output's moves."""
    terms = np.array([np.diff(error), error[1:]]).T
    moves = np.diff(op)
    weights = np.linalg.lstsq(terms, moves)[0]
    is_explained = np.sum((moves - terms @ weights) ** 2) < 0.5 * moves @ moves
    return float(np.sign(weights.sum())) if is_explained else 0.0
