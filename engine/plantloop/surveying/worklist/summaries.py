"""The worklist's tables: what to do, what has changed, and each area's share."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from plantloop.core.numbers import TimeUnit, listed
from plantloop.core.presentation import Table
from plantloop.surveying.row import LoopRow
from plantloop.surveying.worklist.entries import CHANGE_TITLES, STATUS_TITLES, ActionKind, Change

NO_AREA = "No area"
_COUNTED_ACTIONS: dict[str, tuple[ActionKind, ...]] = {
    "work_orders": ("work-order",),
    "settings": ("retune", "detune"),
    "tests": ("bump-test",),
}
_AREA_COLUMNS = {
    "area": "Area",
    "loops": "Loops",
    "to_work_on": "Need work",
    "work_orders": "Work orders",
    "settings": "New settings",
    "tests": "Tests",
    "new_or_worse": "New or worse",
    "mended": "Mended",
    "first": "Start with",
}
TOLD_CHANGES: tuple[Change, ...] = ("new", "worse", "better", "mended", "unjudged")


def with_rows(*tables: Table) -> tuple[Table, ...]:
    return tuple(table for table in tables if table.rows)


def area_records(rows: Sequence[LoopRow]) -> list[dict[str, Any]]:
    """The area with the most weighted priority comes first. There are none unless the tag list names some."""
    if not any(row.facts.area for row in rows):
        return []
    areas = defaultdict(list)
    for row in rows:
        if row.files:
            areas[row.facts.area or NO_AREA].append(row)
    records = []
    for area, loops in areas.items():
        flawed = [row for row in loops if row.findings]
        record: dict[str, Any] = {"area": area, "loops": len(loops), "to_work_on": len(flawed)}
        record |= {name: sum(row.action.kind in kinds for row in flawed) for name, kinds in _COUNTED_ACTIONS.items()}
        record["new_or_worse"] = sum(row.tracking.change in ("new", "worse") for row in loops)
        record["mended"] = sum(row.tracking.change == "mended" for row in loops)
        record["first"] = flawed[0].name if flawed else ""
        records.append(record | {"weighted_priority": round(sum(row.weighted_priority or 0.0 for row in flawed), 1)})
    return sorted(records, key=lambda record: -record["weighted_priority"])


def area_table(rows: Sequence[LoopRow], with_changes: bool) -> Table:
    names = [name for name in _AREA_COLUMNS if with_changes or name not in ("new_or_worse", "mended")]
    cells = tuple(tuple(str(record[name]) or "–" for name in names) for record in area_records(rows))
    return Table("By area", tuple(_AREA_COLUMNS[name] for name in names), cells)


def changes_table(rows: Sequence[LoopRow], previous: str, absent: Sequence[str], most_named: int) -> Table:
    changed = {
        CHANGE_TITLES[change]: [row.name for row in rows if row.tracking.change == change] for change in TOLD_CHANGES
    }
    changed["No record now"] = list(absent)
    cells = tuple((title, f"{len(names):,}", listed(names, most_named)) for title, names in changed.items() if names)
    note = ""
    if changed[CHANGE_TITLES["unjudged"]] or absent:
        note = "A listed loop that was not judged this time, or has no record, does not count as mended."
    return Table(f"Since the survey of {previous}", ("Change", "Loops", "Which"), cells, note=note)


def progress_in_words(row: LoopRow) -> str:
    """Such as "Worse. Planned. WO 4711, at the next stop"."""
    tracking = row.tracking
    change = CHANGE_TITLES.get(tracking.change, "")
    status = "" if tracking.status == "open" else STATUS_TITLES[tracking.status]
    return ". ".join(filter(None, (change, status, tracking.note)))


def loop_in_words(row: LoopRow) -> str:
    facts = row.facts
    criticality = facts.criticality and f"criticality {facts.criticality}"
    return ", ".join(filter(None, (facts.service, facts.area, criticality)))


def work_table(title: str, rows: Sequence[LoopRow], time: TimeUnit) -> Table:
    """Columns that would be empty are left out."""
    columns = {
        "Loop": [row.name for row in rows],
        "What it is": [loop_in_words(row) for row in rows],
        "Why": [row.reason(time) for row in rows],
        "Action": [row.action.text for row in rows],
        "Progress": [progress_in_words(row) for row in rows],
    }
    return filled_columns(title, columns)


def filled_columns(title: str, columns: dict[str, list[str]], note: str = "") -> Table:
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    return Table(title, tuple(filled), tuple(zip(*filled.values(), strict=True)), note=note)
