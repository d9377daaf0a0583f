"""From a loop's figures to its findings, and to its place in the list."""

from collections import Counter
from collections.abc import Iterable, Mapping

from plantloop.surveying.row import Finding, LoopRow

MANUAL_PERCENT, LIMIT_PERCENT, FROZEN_PERCENT, WORTHWHILE_GAIN, SLUGGISH_INDEX = 20.0, 10.0, 10.0, 40.0, 0.4


def ranked_findings(
    figures: Mapping[str, float], generous_index: float | None, is_averaging: bool
) -> tuple[tuple[Finding, ...], float]:
    """The findings, gravest first, and a priority from 0 to 100: the gravest's points and a tenth of the others'."""
    points: dict[Finding, float] = {}
    if figures.get("stiction"):
        points["stiction"] = 75 + 15 * figures["stiction_index"]
    if figures.get("oscillating"):
        share = figures["oscillation_percent"] / 100
        points["oscillating"] = 20 + 10 * share if figures.get("setpoint_oscillating") else 45 + 30 * share
    if (frozen := figures["frozen_percent"]) >= FROZEN_PERCENT:
        points["frozen"] = 40 + 0.4 * frozen
    if (manual := figures.get("manual_percent", 0.0)) >= MANUAL_PERCENT:
        points["manual"] = 25 + 0.45 * manual
    if (limited := figures.get("limit_percent", 0.0)) >= LIMIT_PERCENT:
        points["limits"] = 30 + 0.4 * limited
    if (gain := figures.get("expected_gain", 0.0)) >= WORTHWHILE_GAIN and not (is_averaging and not points):
        points["retune"] = 15 + 0.5 * gain
    is_explained = is_averaging or points.keys() & {"stiction", "oscillating"} or figures.get("expected_gain", 100) < 15
    if generous_index is not None and generous_index < SLUGGISH_INDEX and not is_explained:
        points["sluggish"] = 40 - 20 * generous_index / SLUGGISH_INDEX
    gravest = max(points.values(), default=0.0)
    findings = tuple(sorted(points, key=lambda finding: -points[finding]))
    return findings, round(min(gravest + 0.1 * (sum(points.values()) - gravest), 100.0), 1)


def in_order(rows: Iterable[LoopRow]) -> tuple[LoopRow, ...]:
    """By priority, then by the index, with failures last. Loops of one name are told apart by their files."""
    rows = list(rows)
    counts = Counter(row.name for row in rows)
    named = (row.replace(name=f"{row.name} ({row.source})") if counts[row.name] > 1 else row for row in rows)

    def place(row: LoopRow) -> tuple[float, float, str]:
        return -row.figures.get("priority", -1.0), round(row.figures.get("harris_index", 2.0), 2), row.name

    return tuple(sorted(named, key=place))
