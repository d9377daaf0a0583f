"""A site's surveys, and each loop's status and notes. Those two are only ever added to, so none can be lost."""

import datetime
import hashlib
import sqlite3
import statistics
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from plantloop.core.arguments import as_text, refusal
from plantloop.core.errors import DataError, SettingsError
from plantloop.core.files import PathLike, as_utf8
from plantloop.core.numbers import listed
from plantloop.surveying.row import LoopRow
from plantloop.surveying.tag_names import loop_key, without_block
from plantloop.surveying.worklist.changes import LoopState, compared
from plantloop.surveying.worklist.entries import CHANGE_TITLES, STATUS_TITLES, DatedRemark, Tracking
from plantloop.surveying.worklist.history_file import transaction

_EARLIER = "(date, survey) < (?, ?) ORDER BY date DESC, survey DESC LIMIT 1"


class AddedSurvey(NamedTuple):
    """`previous` is the date of the survey before it. `absent` were listed then, and have no row now."""

    rows: list[LoopRow]
    previous: str
    absent: tuple[str, ...]
    is_repeat: bool


def date_of(rows: Sequence[LoopRow]) -> str:
    """When the records start, or else now. It is the median, so one tag with a wrong clock does not move it."""
    starts = [row.clock.moment(0.0) for row in rows if row.clock and row.clock.has_date]
    return _stamp(statistics.median_high(starts) if starts else datetime.datetime.now())


def _stamp(moment: datetime.datetime) -> str:
    return moment.isoformat(" ", "minutes")


def _key(name: str) -> str:
    return _storable(loop_key(without_block(name)) or name)


def _storable(text: str) -> str:
    return as_utf8(text).decode()


class SiteHistory:
    """The file is opened for each call, and never held."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).absolute()

    def __repr__(self) -> str:
        return f"<SiteHistory> {self.path}"

    def check(self) -> None:
        """Before a long survey: raise now if it could not be added to. A file that is not there is not made yet."""
        if self.path.exists() or not self.path.parent.is_dir():
            with transaction(self.path, to_write=True, may_create=True):
                pass

    def add(self, rows: Sequence[LoopRow], date: str) -> AddedSurvey:
        """A survey of the same records as an earlier one takes that one's place."""
        loops = {_key(row.name): row for row in rows if row.files}
        digest = hashlib.sha256(repr(sorted((key, row.digest) for key, row in loops.items())).encode()).hexdigest()
        with transaction(self.path, to_write=True, may_create=True) as base:
            values = (digest, date, _stamp(datetime.datetime.now()))
            is_repeat = not base.execute("INSERT OR IGNORE INTO surveys VALUES (NULL, ?, ?, ?)", values).rowcount
            date, id = place = base.execute("SELECT date, id FROM surveys WHERE digest = ?", (digest,)).fetchone()
            earlier = base.execute(f"SELECT date, id AS survey FROM surveys WHERE {_EARLIER}", place).fetchone()
            base.execute("DELETE FROM loops WHERE survey = ?", (id,))
            tracked = {}
            for key, row in loops.items():
                last = base.execute(f"SELECT state FROM loops WHERE key = ? AND {_EARLIER}", (key, *place)).fetchone()
                before = LoopState.model_validate_json(*last) if last else LoopState()
                change, state = compared(row, before, date)
                tracked[key] = Tracking(change=change if earlier else "", before=before.headline, since=state.since)
                line = (_storable(row.name), " ".join(row.findings), row.figures.get("priority"), tracked[key].change)
                base.execute(
                    "INSERT INTO loops VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (key, *place, *line, state.model_dump_json())
                )
            previous, previous_id = earlier or ("", None)
            then = base.execute("SELECT key, name, state FROM loops WHERE survey = ?", (previous_id,))
            gone = [(name, LoopState.model_validate_json(state)) for key, name, state in then if key not in loops]
        rows = [row.replace(tracking=tracked[_key(row.name)]) if row.files else row for row in rows]
        return AddedSurvey(rows, previous, tuple(name for name, state in gone if state.findings), is_repeat)

    def with_marks(self, rows: Sequence[LoopRow]) -> list[LoopRow]:
        """With the statuses and notes as they are now."""
        marks = self._marks()
        return [
            row.replace(tracking=row.tracking.replace(**fields)) if (fields := marks.get(_key(row.name))) else row
            for row in rows
        ]

    def _marks(self) -> dict[str, dict[str, Any]]:
        marks: dict[str, dict[str, Any]] = defaultdict(lambda: {"log": ()})
        with transaction(self.path) as base:
            for key, date, field, value in base.execute("SELECT key, date, field, value FROM marks ORDER BY id"):
                text = f"Status: {STATUS_TITLES.get(value, value)}." if field == "status" else value
                marks[key][field] = value
                marks[key]["log"] += (DatedRemark(date=date, text=text),) if text else ()
        return dict(marks)

    def mark(self, name: str, status: str | None = None, note: str | None = None) -> None:
        """Give a loop a status, a note or both. Whichever is not given stays as it is.

        Args:
            name: The loop's.
            status: "open", "planned", "in-progress", "done" or "accepted".
            note: Any text. It replaces the last, which stays in the loop's log.
        """
        fields = {}
        if status is not None:
            fields["status"] = "-".join(as_text(status, "status").casefold().split())
            if fields["status"] not in STATUS_TITLES:
                raise refusal("status", f"one of {listed(map(repr, STATUS_TITLES))}", status)
        if note is not None:
            fields["note"] = _storable(as_text(note, "note").strip())
        if not fields:
            raise SettingsError("Give a `status`, a `note` or both.")
        with transaction(self.path, to_write=True) as base:
            key = self._known_key(base, name)
            now = _stamp(datetime.datetime.now())
            base.executemany(
                "INSERT INTO marks VALUES (NULL, ?, ?, ?, ?)", ((key, now, *pair) for pair in fields.items())
            )

    def _known_key(self, base: sqlite3.Connection, name: str) -> str:
        key = _key(as_text(name, "name", "the name of a loop"))
        if not base.execute("SELECT 1 FROM loops WHERE key = ?", (key,)).fetchone():
            raise DataError(f"No survey in {self.path.name} has a loop '{name}'.")
        return key

    def surveys(self) -> list[dict[str, Any]]:
        """Oldest first, each with its `date`, when it was `added`, and how many `loops` it had, listed and changed."""
        counts = {"loops": "1", "to_work_on": "findings != ''"} | {name: f"change = '{name}'" for name in CHANGE_TITLES}
        sums = ", ".join(f"sum({condition})" for condition in counts.values())
        query = f"SELECT surveys.date, added, {sums} FROM surveys JOIN loops ON survey = id GROUP BY id ORDER BY 1, id"
        with transaction(self.path) as base:
            return [dict(zip(("date", "added", *counts), line, strict=True)) for line in base.execute(query)]

    def loop(self, name: str) -> dict[str, Any]:
        """Its `status`, `note` and `log`, and in `surveys` the `date`, `findings`, `priority` and `change` of each."""
        with transaction(self.path) as base:
            key = self._known_key(base, name)
            query = "SELECT date, findings, priority, change FROM loops WHERE key = ? ORDER BY date, survey"
            surveys = [
                {"date": date, "findings": tuple(findings.split()), "priority": priority, "change": change}
                for date, findings, priority, change in base.execute(query, (key,))
            ]
        marks = Tracking(**self._marks().get(key, {})).model_dump(include={"status", "note", "log"})
        return marks | {"surveys": surveys}
