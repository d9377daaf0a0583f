"""Judging one loop from its record."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantloop.core.errors import PlantloopError
from plantloop.core.values import Floats
from plantloop.data.dataset import Signal
from plantloop.data.prepare.cleaning import find_spikes
from plantloop.data.prepare.prepared import stretches
from plantloop.data.prepare.quality import QualitySettings, check_quality
from plantloop.surveying.grouping import Group
from plantloop.surveying.operation import Operation, Rows, operation_of
from plantloop.surveying.oscillation import Cycle, amplitude_at, strongest_cycle
from plantloop.surveying.proposal import Cycling, propose, setpoint_steps
from plantloop.surveying.ranking import ranked_findings
from plantloop.surveying.record import LoopRecord, on_grid
from plantloop.surveying.row import LoopRow, Proposal
from plantloop.surveying.settings import AssessmentSettings
from plantloop.surveying.stiction import FEWEST_ROWS_A_CYCLE, judge_stiction
from plantloop.surveying.tag_names import kind_of
from plantloop.surveying.variance import UNKNOWN_DEAD_ROWS, USUAL_DEAD_TIMES, minimum_variance

_FEWEST_JUDGED, _HARMFUL_COMPRESSION, _SKETCH_BINS, _SKETCHED_CYCLES = 100, 2.5, 300, 15
# In rows: the pace at which a loop with no cycle is searched for stiction.
_USUAL_PERIOD = 30.0
_COMPRESSED = "the historian has compressed the record"


class _Detail(NamedTuple):
    """How much of the measurement was kept. `grain` is the step in which it moves, if it often stands still."""

    is_compressed: bool
    grain: float
    still: float
    rows_a_point: float = 1.0


def assess(group: Group, settings: AssessmentSettings) -> LoopRow:
    notes = list(group.notes)
    record = _without_spikes(on_grid(group, notes))
    operation = operation_of(record, group.parts.get("mode"), settings.manual_modes, notes)
    figures = {"rows": float(record.data.rows), "sample_time": record.step, "duration": record.data.duration}
    figures |= _shares(record, operation)
    if not record.data.has_time:
        notes.append("The file has no time column, so times count rows. Give the sample time.")
    if "sp" not in record.values:
        notes.append("There is no set point, so it was taken to be fixed, and its moves would count as errors.")

    acting, detail = _in_control(operation), _detail(record, operation)
    rows = _calm(record, acting)
    if is_judged := bool(rows.sum() >= _FEWEST_JUDGED):
        cycle = _oscillation(record, rows, detail, figures, notes)
        if obstacle := _stiction(record, acting, cycle, detail, figures):
            notes.append(f"Stiction was not judged: {obstacle}.")
    proposal = _proposal(record, operation, rows, detail, settings, figures, notes) if settings.fit else None
    kind, generous = kind_of(group.name) or kind_of(group.parts["pv"].name), None
    if is_judged:
        generous = _variance(record, rows & ~operation.limited, detail, kind, settings, figures, notes)
    else:
        notes.append(_why_not_judged(figures))
    # A level is often meant to wander, so as to steady the flow out.
    is_averaging = kind == "level" or bool(proposal and proposal.structure.startswith("integrating"))
    findings, figures["priority"] = ranked_findings(figures, generous, is_averaging)
    shown = {part: trend for part, trend in group.parts.items() if part in record.values}
    return blank_row(group).replace(
        figures=figures,
        findings=findings,
        notes=tuple(notes),
        proposal=proposal,
        tags={part: trend.name for part, trend in shown.items()},
        units={part: trend.unit for part, trend in shown.items() if trend.unit},
        sketch=_sketch(record, rows, figures.get("period")),
    )


def blank_row(group: Group, error: str = "") -> LoopRow:
    trends = [group.parts["pv"], *group.parts.values()]
    return LoopRow(
        name=group.name,
        own_name=group.name,
        source=", ".join(filter(None, (trends[0].label, trends[0].sheet))),
        files=tuple(dict.fromkeys(str(trend.path) for trend in trends)),
        sheet=trends[0].sheet if len({trend.sheet for trend in trends}) == 1 else "",
        error=error,
    )


def _without_spikes(record: LoopRecord) -> LoopRecord:
    """A spike stands alone. Among moves as large as its own it is the peak of a fast cycle, and must stay."""
    spikes, moves = find_spikes(record.pv), np.nan_to_num(np.abs(np.diff(record.pv)))
    for first, after in stretches(spikes):
        sides = (moves[max(first - 6, 0) : max(first - 1, 0)], moves[after : after + 5])
        around = max((np.median(side) for side in sides if side.size), default=0.0)
        spikes[first:after] = moves[max(first - 1, 0) : after].max() > 5 * around
    if not spikes.any():
        return record
    pv, rows = record.pv.copy(), np.flatnonzero(~spikes & ~np.isnan(record.pv))
    pv[spikes] = np.interp(np.flatnonzero(spikes), rows, pv[rows])
    return replace(record, values=record.values | {"pv": pv})


def _shares(record: LoopRecord, operation: Operation) -> dict[str, float]:
    served, stopped, frozen = operation.in_service.sum(), operation.stopped.mean(), operation.frozen.mean()
    shares = {"stopped_percent": stopped, "frozen_percent": frozen}
    shares["missing_percent"] = np.mean(~(operation.in_service | operation.stopped | operation.frozen))
    if served and record.values.keys() & {"op", "mode"}:
        shares["manual_percent"] = operation.manual.sum() / served
    if served and "op" in record.values:
        shares["limit_percent"] = operation.limited.sum() / served
    return {name: 100 * float(share) for name, share in shares.items()}


def _why_not_judged(figures: dict[str, float]) -> str:
    if figures["stopped_percent"] > 50:
        return "The loop was shut down, so its control was not judged."
    if figures["missing_percent"] > 50:
        return "Most of the record is missing or stands still, so its control was not judged."
    return f"The loop was in control for fewer than {_FEWEST_JUDGED} rows, so its control was not judged."


def _in_control(operation: Operation) -> Rows:
    """With brief touches of a limit, which a large cycle makes."""
    rows = operation.controlled | operation.limited
    for first, after in stretches(operation.limited):
        rows[first:after] = after - first <= 0.03 * len(rows)
    return rows


def _calm(record: LoopRecord, rows: Rows) -> Rows:
    """Without the answers to set-point steps and to a return to automatic, unless little else is left."""
    error = record.error
    if not rows.any():
        return rows
    calm, usual = rows.copy(), 3 * np.median(np.abs(error[rows]))
    for start in np.flatnonzero(setpoint_steps(record, rows) | np.diff(rows, prepend=False) & rows):
        if abs(error[start]) > usual:
            ahead = error[start : start + len(rows) // 10 + 1] * np.sign(error[start])
            back = int(np.argmax(ahead < 0.1 * ahead[0])) or len(ahead)
            calm[start : start + max(3 * back, 10)] = False
    return calm if calm.sum() >= max(0.2 * rows.sum(), 2 * _FEWEST_JUDGED) else rows


def _detail(record: LoopRecord, operation: Operation) -> _Detail:
    pv = np.where(operation.in_service, record.pv, np.nan)
    steps = np.abs(np.diff(pv))
    if not (steps > 0).any():
        return _Detail(False, 0.0, 1.0)
    still = float(np.mean(steps[~np.isnan(steps)] == 0))
    quality = check_quality(record.data.derived(signals=(Signal(name="", values=pv),)), QualitySettings()).quality[0]
    is_compressed = "pv" in record.sparse or quality.compression > _HARMFUL_COMPRESSION
    grain = float(np.quantile(steps[steps > 0], 0.1)) * (still > 0.3)
    return _Detail(is_compressed, grain, still, quality.compression)


def _oscillation(
    record: LoopRecord, rows: Rows, detail: _Detail, figures: dict[str, float], notes: list[str]
) -> Cycle | None:
    """In the error, or else in the output, which shows a slow cycle that noise hides in the measurement."""
    error, sp = record.error, record.values.get("sp")
    cycle = strongest_cycle(error, rows)
    if not (cycle and cycle.is_significant) and "op" in record.values:
        other = strongest_cycle(record.values["op"], rows)
        if other and other.is_significant:
            cycle = other._replace(amplitude=amplitude_at(error, rows, other.period))
    figures["oscillating"] = 0.0
    if not (cycle and cycle.is_significant):
        return cycle
    if sp is not None and amplitude_at(sp, rows, cycle.period) > 0.7 * amplitude_at(error, rows, cycle.period):
        own = strongest_cycle(sp, rows)
        if setpoint_steps(record, rows | True).any():
            if own and own.is_significant:
                return None
        elif own and own.is_significant and abs(math.log(own.period / cycle.period)) < 0.2:
            figures["setpoint_oscillating"] = 1.0
            cycle = cycle._replace(amplitude=amplitude_at(record.pv, rows, cycle.period))
    if cycle.amplitude < 0.8 * detail.grain:
        notes.append("The measurement hunts by one step of its rounding, which was not counted as an oscillation.")
        return None
    figures |= {"oscillating": 1.0, "period": cycle.period * record.step, "amplitude": cycle.amplitude}
    figures |= {"regularity": cycle.regularity, "oscillation_percent": 100 * cycle.share}
    return cycle


def _stiction(record: LoopRecord, rows: Rows, cycle: Cycle | None, detail: _Detail, figures: dict[str, float]) -> str:
    """Why it cannot be judged, if it cannot. With no regular cycle it may be shown, but never ruled out."""
    oscillates, calm = bool(figures["oscillating"]), "the loop does not cycle"
    if "op" not in record.values:
        return "the controller's output was not found"
    if detail.is_compressed or "op" in record.sparse:
        return _COMPRESSED
    if detail.grain > 0.15 * np.ptp(np.quantile(record.error[rows], (0.05, 0.95))):
        return "the measurement is rounded too coarsely"
    period = cycle.period if cycle and oscillates else max(cycle.period if cycle else 0.0, _USUAL_PERIOD)
    if period < FEWEST_ROWS_A_CYCLE:
        return f"a cycle has fewer than {FEWEST_ROWS_A_CYCLE} rows"
    period = period if oscillates else min(period, max(rows.sum() / 20, _USUAL_PERIOD))
    found = judge_stiction(record.pv, record.values["op"], _without_upsets(record.error, rows), period)
    if found is None or not (oscillates or found.is_shown):
        return "too few cycles are unbroken" if oscillates else calm
    figures["stiction_index"] = found.share
    if not (found.is_shown or found.is_ruled_out):
        return "its signs are too weak to say either way"
    figures["stiction"] = float(found.is_shown)
    figures |= {"stiction_band": found.band} if figures["stiction"] else {}
    return ""


def _without_upsets(error: Floats, rows: Rows) -> Rows:
    """A few rows far beyond the rest would settle the fit of a free valve, and any sticking one would then beat it."""
    is_far = rows & (np.abs(error) > 4 * np.quantile(np.abs(error[rows]), 0.9))
    return np.asarray(rows & (np.convolve(is_far, np.ones(11), "same") == 0))


def _proposal(
    record: LoopRecord,
    operation: Operation,
    calm: Rows,
    detail: _Detail,
    settings: AssessmentSettings,
    figures: dict[str, float],
    notes: list[str],
) -> Proposal | None:
    obstacles = {
        "the controller's output was not found": "op" not in record.values,
        "the times are not known": not record.data.has_time,
        "a sticking valve would bias it": figures.get("stiction"),
    }
    try:
        if obstacle := next((text for text, holds in obstacles.items() if holds), None):
            raise PlantloopError(obstacle)
        is_compressed = detail.is_compressed or "op" in record.sparse
        period = None if figures.get("setpoint_oscillating") else figures.get("period")
        proposal = propose(record, operation, settings, is_compressed, Cycling(period, calm) if period else None)
    except PlantloopError as error:
        notes.append(f"No model: {str(error).rstrip('.')}.")
        return None
    pid = proposal.pid
    found = {"fit": proposal.fit, **proposal.parameters, "kc": pid.kc, "ti": pid.ti, "td": pid.td, "b": pid.b}
    found |= {"ms": proposal.ms, "expected_gain": proposal.expected_gain}
    figures |= {name: value for name, value in found.items() if value is not None}
    return proposal


def _variance(
    record: LoopRecord,
    rows: Rows,
    detail: _Detail,
    kind: str,
    settings: AssessmentSettings,
    figures: dict[str, float],
    notes: list[str],
) -> float | None:
    """Adds the index, and returns it for a generous dead time."""
    if detail.still > 0.6:
        notes.append("No minimum-variance index: the measurement is rounded or logged too coarsely.")
        return None
    usual = USUAL_DEAD_TIMES.get(kind) if record.data.has_time else None
    given = figures.get("dead_time", settings.dead_time)
    dead_time = given if given is not None else usual or UNKNOWN_DEAD_ROWS * record.step
    if detail.is_compressed:
        notes.append(f"No minimum-variance index: {_COMPRESSED}.")
        # Rows as far apart as the points that were kept still show whether errors linger.
        every = math.ceil(max(detail.rows_a_point, _HARMFUL_COMPRESSION))
        found = minimum_variance(record.error[::every], rows[::every], dead_time / record.step / every)
        return found.generous if found else None
    if not (found := minimum_variance(record.error, rows, dead_time / record.step)):
        notes.append("No minimum-variance index: too few rows in control follow each other.")
        return None
    if given is None:
        basis = f"{dead_time:g} s, as is usual for {kind} loops" if usual else f"{UNKNOWN_DEAD_ROWS} rows"
        notes.append(f"The minimum-variance index assumes a dead time of {basis}.")
    figures |= {"harris_index": found.harris, "harris_dead_time": dead_time}
    return found.generous


def _sketch(record: LoopRecord, rows: Rows, period: float | None) -> Floats:
    """Some cycles, or else the whole record, with each bin's two extremes in their order."""
    shown = slice(None)
    if period:
        first, after = max(stretches(rows).tolist(), key=lambda span: span[1] - span[0])
        shown = slice(first, min(after, first + int(_SKETCHED_CYCLES * period / record.step)))
    nothing = np.full(len(rows), np.nan)
    table = np.array([record.data.time, *(record.values.get(part, nothing) for part in ("pv", "sp", "op"))])[:, shown]
    if (width := -(-table.shape[1] // _SKETCH_BINS)) <= 2:
        return table
    bins = table[:, : table.shape[1] // width * width].reshape(len(table), -1, width)
    extremes = np.sort(np.stack([bins.argmin(axis=2), bins.argmax(axis=2)], axis=2), axis=2)
    return np.take_along_axis(bins, extremes, axis=2).reshape(len(table), -1)
