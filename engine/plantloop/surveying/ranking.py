"""From a loop's figures to its findings, and to its place in the list."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from plantloop.surveying.health import health_findings
from plantloop.surveying.row import Diagnosis, LoopRow

MANUAL_PERCENT = 20.0
LIMIT_PERCENT = 10.0
FROZEN_PERCENT = 10.0
# Percentages by which new settings would cut the error. Under the second, tuning is not what makes a loop slow.
WORTHWHILE_GAIN = 40.0
_NEGLIGIBLE_GAIN = 15.0
SLUGGISH_INDEX = 0.4
_SHARE_OF_LESSER_FINDINGS = 0.1


class _Points(NamedTuple):
    """What a finding scores at the least, and for each unit of its figure."""

    base: float
    rate: float

    def at(self, figure: float) -> float:
        return self.base + self.rate * figure


# A fault that no tuning cures comes first, and a loop that only follows its master last.
_STICTION = _Points(75, 15)
_OSCILLATING = _Points(45, 30)
_FROZEN = _Points(40, 0.4)
_AT_LIMIT = _Points(30, 0.4)
_MANUAL = _Points(25, 0.45)
_SLUGGISH = _Points(40, -20)
_RETUNE = _Points(15, 0.5)
_FOLLOWING = _Points(20, 10)


def ranked_findings(
    figures: Mapping[str, float], generous_index: float | None, is_averaging: bool
) -> tuple[tuple[Diagnosis, ...], float]:
    """The findings, gravest first, and a priority from 0 to 100: the gravest's points and a tenth of the others'."""
    points: dict[Diagnosis, float] = {}
    if figures.get("stiction"):
        points["backlash" if figures.get("backlash") else "stiction"] = _STICTION.at(figures["stiction_index"])
    if figures.get("oscillating"):
        scale = _FOLLOWING if figures.get("setpoint_oscillating") else _OSCILLATING
        points["oscillating"] = scale.at(figures["oscillation_percent"] / 100)
    if figures["frozen_percent"] >= FROZEN_PERCENT:
        points["frozen"] = _FROZEN.at(figures["frozen_percent"])
    if figures.get("manual_percent", 0.0) >= MANUAL_PERCENT:
        points["manual"] = _MANUAL.at(figures["manual_percent"])
    if figures.get("limit_percent", 0.0) >= LIMIT_PERCENT:
        points["limits"] = _AT_LIMIT.at(figures["limit_percent"])

    gain = figures.get("expected_gain")
    is_meant_to_wander = is_averaging and not points
    # A valve that ignores its output looks just like slow tuning, and no tuning cures it.
    is_valve_in_doubt = bool(figures.get("stiction") or figures.get("valve_suspect"))
    if gain is not None and gain >= WORTHWHILE_GAIN and not (is_meant_to_wander or is_valve_in_doubt):
        points["retune"] = _RETUNE.at(gain)
    is_well_tuned = gain is not None and gain < _NEGLIGIBLE_GAIN
    is_explained = is_averaging or is_well_tuned or is_valve_in_doubt or "oscillating" in points
    if generous_index is not None and generous_index < SLUGGISH_INDEX and not is_explained:
        points["sluggish"] = _SLUGGISH.at(generous_index / SLUGGISH_INDEX)
    for finding, scored in health_findings(figures, is_at_limit="limits" in points).items():
        points[finding] = scored

    gravest = max(points.values(), default=0.0)
    priority = gravest + _SHARE_OF_LESSER_FINDINGS * (sum(points.values()) - gravest)
    findings = tuple(sorted(points, key=lambda finding: -points[finding]))
    return findings, round(min(priority, 100.0), 1)


def in_order(rows: Iterable[LoopRow]) -> tuple[LoopRow, ...]:
    """By priority, then by the index, with failures last. Loops of one name are told apart by their files."""
    rows = list(rows)
    counts = Counter(row.name for row in rows)
    named = (row.replace(name=f"{row.name} ({row.source})") if counts[row.name] > 1 else row for row in rows)
    return tuple(sorted(named, key=_place))


def weighted(rows: Sequence[LoopRow]) -> list[LoopRow]:
    """In order again, once it is known how critical each loop is, and which only follow another's cycle.

    A cycle's source has the weight of the most critical loop that it upsets.
    """
    weights = {row.name: row.facts.weight for row in rows}
    for row in rows:
        if row.is_following:
            weights[row.cycle_source] = max(weights[row.cycle_source], row.facts.weight)
    has_weights = any(row.facts.criticality for row in rows)
    ranked = []
    for row in rows:
        figures = dict(row.figures)
        if row.action.source and "oscillation_percent" in figures:
            figures["priority"] = min(
                figures["priority"], round(_FOLLOWING.at(figures["oscillation_percent"] / 100), 1)
            )
        if has_weights and "priority" in figures:
            figures["weighted_priority"] = round(figures["priority"] * weights[row.name], 1)
        ranked.append(row if figures == row.figures else row.replace(figures=figures))
    return sorted(ranked, key=_place)


def _place(row: LoopRow) -> tuple[float, float, str]:
    priority = -math.inf if row.weighted_priority is None else row.weighted_priority
    return -priority, round(row.figures.get("harris_index", math.inf), 2), row.name
