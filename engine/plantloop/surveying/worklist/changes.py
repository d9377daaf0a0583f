"""Whether a loop is new on the list, worse, better or mended."""

from collections.abc import Mapping

from plantloop.core.values import Value
from plantloop.surveying.ranking import SLUGGISH_INDEX
from plantloop.surveying.row import LoopRow
from plantloop.surveying.worklist.entries import Change

# Smaller differences are within what two records of an unchanged loop show.
_CLEAR_POINTS = 10.0
_CLEAR_RATIO = 1.5
_KEPT_FIGURES = ("priority", "amplitude", "stiction_band", "harris_index", "source_rank")
# The figure that a row has only if that finding was looked for. Any other needs the loop to have been in control.
_LOOKED_FOR_IF = {
    "frozen": "manual_percent",
    "manual": "manual_percent",
    "interventions": "interventions_per_day",
    "sluggish": "harris_index",
    "retune": "expected_gain",
}


class LoopState(Value):
    """What was last established of a loop. Its `findings` are plain texts, since a later version may have more."""

    findings: tuple[str, ...] = ()
    headline: str = ""
    figures: dict[str, float] = {}  # noqa: RUF012 - pydantic copies it
    since: str = ""


def compared(row: LoopRow, before: LoopState, date: str) -> tuple[Change, LoopState]:
    """The change, and the state for the next survey to be compared with. A finding stands until it is looked for."""
    figures = {name: row.figures[name] for name in _KEPT_FIGURES if name in row.figures}
    since = (before.since or date) if row.findings else ""
    now = LoopState(findings=row.findings, headline=row.headline, figures=figures, since=since)
    if not before.findings:
        return "new" if row.findings else "", now
    rise = figures.get("priority", 0.0) - before.figures["priority"]
    if (figures.get("source_rank", 1) > 1) != (before.figures.get("source_rank", 1) > 1):
        # A cycle scores less while it is put down to another loop, which says nothing of its size.
        rise = 0.0
    is_in_doubt = not all(_was_looked_for(finding, row, before) for finding in before.findings)
    if is_in_doubt and rise < _CLEAR_POINTS:
        return "unjudged", before
    if not row.findings:
        return "mended", now
    if abs(rise) >= _CLEAR_POINTS:
        return "worse" if rise > 0 else "better", now
    growth = _ratio(figures, before.figures, "amplitude") or _ratio(figures, before.figures, "stiction_band") or 1.0
    if growth >= _CLEAR_RATIO:
        return "worse", now
    return "better" if growth <= 1 / _CLEAR_RATIO else "same", now


def _ratio(now: Mapping[str, float], before: Mapping[str, float], name: str) -> float | None:
    return now[name] / before[name] if name in now and before.get(name) else None


def _was_looked_for(finding: str, row: LoopRow, before: LoopState) -> bool:
    if finding in row.findings:
        return True
    if finding in ("stiction", "backlash"):
        # A mended valve no longer cycles, and a record with no cycle seldom proves a valve free.
        has_stopped_cycling = "oscillating" in before.findings and row.figures.get("oscillating") == 0
        is_suspect = bool(row.verdict and row.verdict.is_suspect)
        return "stiction" in row.figures or (has_stopped_cycling and not is_suspect)
    if finding == "retune" and "expected_gain" not in row.figures:
        # With no steps there is no model, but errors that now die out quickly show the retuning too.
        has_gained = (_ratio(row.figures, before.figures, "harris_index") or 0.0) >= _CLEAR_RATIO
        return has_gained and row.figures["harris_index"] >= SLUGGISH_INDEX
    return row.is_judged and _LOOKED_FOR_IF.get(finding, "oscillating") in row.figures
