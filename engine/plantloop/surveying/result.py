"""A survey's rows, and how they are shown."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import field_validator

from plantloop.core.arguments import as_path, as_text
from plantloop.core.errors import DataError, SettingsError
from plantloop.core.files import PathLike
from plantloop.core.numbers import TimeUnit, counted, listed
from plantloop.core.overwriting import protect
from plantloop.core.presentation import Highlight, Presentation, Table
from plantloop.core.result import Result
from plantloop.surveying.columns import FINDINGS, HEALTH, NAME, PRIORITY, TUNING, SurveyColumn
from plantloop.surveying.cycle_groups import CycleGroup, groups_table, suspects_table
from plantloop.surveying.grouping import Unused
from plantloop.surveying.row import FINDING_TITLES, LoopRow
from plantloop.surveying.settings import AssessmentSettings
from plantloop.surveying.table import Cell, as_record, export_rows
from plantloop.surveying.worklist.actions import with_actions
from plantloop.surveying.worklist.evidence import WorkOrder
from plantloop.surveying.worklist.history import SiteHistory
from plantloop.surveying.worklist.summaries import area_records, area_table, changes_table, with_rows, work_table

_MOST_CHARTS = 6
_MOST_NAMED = 3
_MOST_TAGS_LISTED = 30
_MOST_UNMATCHED = 300
_MOST_GROUPS = 10
_FORM_NOTE = (
    "Models are in seconds. The settings are in standard form, with Kc in the output's units per unit of the "
    "measurement, not in percent of span. A loop's action and its card give them in its control system's form."
)


class Survey(Result):
    """`loops` has the ones to work on first. `unused` lists the tags and files that are in no loop.

    `date` is when its records start, or else when it was made. `tag_list` and `history` are files, if it had any.
    `unlisted` are the loops that the tag list lacks, and `unmatched_tags` its tags that no loop has. `previous` is the
    date of the survey before it, and `absent` the loops that were listed then and have no record now.
    """

    title = "Loop survey"

    loops: tuple[LoopRow, ...]
    unused: tuple[Unused, ...] = ()
    cycle_groups: tuple[CycleGroup, ...] = ()
    settings: AssessmentSettings
    site: str = ""
    date: str = ""
    tag_list: str = ""
    unlisted: tuple[str, ...] = ()
    unmatched_tags: tuple[str, ...] = ()
    history: str = ""
    previous: str = ""
    absent: tuple[str, ...] = ()

    @field_validator("loops")
    @classmethod
    def _give_actions(cls, loops: tuple[LoopRow, ...]) -> tuple[LoopRow, ...]:
        """The rows that the first release stored have none."""
        return tuple(with_actions(loops))

    def __getitem__(self, name: str) -> LoopRow:
        as_text(name, "name", "the name of a loop")
        if row := next((row for row in self.loops if row.name == name), None):
            return row
        raise DataError(f"The survey has no loop '{name}'. It has: {listed(row.name for row in self.loops)}.")

    def records(self) -> list[dict[str, Cell]]:
        """The table as it is exported, ready for `pandas.DataFrame`."""
        return [as_record(row) for row in self.loops]

    def areas(self) -> list[dict[str, Any]]:
        """A record for each area of the tag list, with the neediest first."""
        return area_records(self.loops)

    def work_order(self, name: str) -> WorkOrder:
        """That loop's action with its evidence, which `write_report` prints."""
        return WorkOrder(loop=self[name], site=self.site)

    def mark(self, name: str, status: str | None = None, note: str | None = None) -> "Survey":
        """Write a loop's status, its note or both to the history, and return the survey with them."""
        if not self.history:
            raise SettingsError("Statuses and notes are kept in the site's history, so survey it with a `history`.")
        SiteHistory(self.history).mark(name, status, note)
        return self.refreshed()

    def refreshed(self) -> "Survey":
        """With the statuses and notes that its history has now."""
        return self.replace(loops=SiteHistory(self.history).with_marks(self.loops)) if self.history else self

    def files(self, folder: PathLike = "") -> list[Path]:
        """Those that it was made from; and given the folder that was surveyed, those that failed too."""
        failed = [Path(folder, row.source) for row in self.loops if folder and not row.files]
        read = [*(file for row in self.loops for file in row.files), *filter(None, (self.tag_list, self.history))]
        return [*map(Path, dict.fromkeys(read)), *failed]

    def export(self, path: PathLike) -> None:
        """Write the table as .csv or .xlsx."""
        protect(*self.files())
        export_rows(self.loops, as_path(path, "path"))

    def figures(self) -> dict[str, float]:
        found = Counter(finding for row in self.loops for finding in row.findings)
        failed = sum(bool(row.error) for row in self.loops)
        counts: dict[str, float] = {"loops": len(self.loops) - failed, "failed": failed}
        counts["to_work_on"] = sum(bool(row.findings) for row in self.loops)
        counts["fitted"] = sum(row.proposal is not None for row in self.loops)
        if self.previous:
            changes = Counter(row.tracking.change for row in self.loops)
            counts |= {change: changes[change] for change in ("new", "worse", "better", "mended")}
        return {**counts, **{finding: found[finding] for finding in FINDING_TITLES}}

    @property
    def verdict(self) -> str:
        counts = self.figures()
        total = counted(counts["loops"], "loop")
        if flawed := counts["to_work_on"]:
            verdict = f"{flawed:,} of {total} {'needs' if flawed == 1 else 'need'} work"
            if following := sum(bool(row.findings and row.action.source) for row in self.loops):
                verdict += f", though {following:,} only {'follows' if following == 1 else 'follow'} another's cycle"
            worst = [row.name for row in self.loops if row.is_to_decide][:_MOST_NAMED]
            verdict += f". Start with {listed(worst)}." if worst else "."
        else:
            verdict = f"Nothing to work on was found in {total}."
        if unjudged := sum(not (row.error or row.findings or row.is_judged) for row in self.loops):
            verdict += f" {unjudged:,} could not be judged."
        if counts["failed"]:
            verdict += f" {counts['failed']:,} of the files or loops failed."
        return verdict

    @property
    def is_clear(self) -> bool:
        """Whether every loop was judged, and none needs work."""
        return all(row.is_judged and not row.findings for row in self.loops)

    @property
    def heading(self) -> str:
        return f"{self.title}: {self.site}" if self.site else self.title

    @property
    def period_in_words(self) -> str:
        return f"Survey of {self.date}" if self.date else ""

    def overview_tables(self, time: TimeUnit) -> tuple[Table, ...]:
        return with_rows(
            changes_table(self.loops, self.previous, self.absent, _MOST_TAGS_LISTED),
            area_table(self.loops, with_changes=bool(self.previous)),
            *self._cycle_tables(time),
        )

    def _cycle_tables(self, time: TimeUnit) -> list[Table]:
        tables = [groups_table(self.cycle_groups, time)]
        for number, group in enumerate(self.cycle_groups[:_MOST_GROUPS], 1):
            if group.source_is != "repeated":
                table = suspects_table(group, time)
                tables.append(replace(table, title=f"Group {number}: {table.title.lower()}"))
        return tables

    def _figure_tables(self, time: TimeUnit) -> tuple[Table, ...]:
        judged = [row for row in self.loops if not row.error]
        fitted = [row for row in judged if row.proposal]
        note = "A dash means that it could not be judged, or that there is no cycle. Steadiness is 100 at best."
        return (
            _table("All loops", (NAME, PRIORITY, FINDINGS, *HEALTH), judged, time, note),
            _table("Proposed settings", (NAME, *TUNING), fitted, time, _FORM_NOTE),
        )

    def left_out_tables(self) -> tuple[Table, ...]:
        unused = tuple(
            (entry.file, listed(entry.tags, _MOST_TAGS_LISTED) or "The whole file", entry.reason)
            for entry in self.unused
        )
        tags = (("Loops with no line in it", self.unlisted), ("Tags in it with no loop", self.unmatched_tags))
        unmatched = tuple((title, listed(names, _MOST_UNMATCHED)) for title, names in tags if names)
        return with_rows(
            Table("Failed", ("Loop or file", "Why"), tuple((row.name, row.error) for row in self.loops if row.error)),
            Table("Not in any loop", ("File", "Tags", "Why"), unused),
            Table("Not matched with the tag list", ("What", "Which"), unmatched),
        )

    def detail_tables(self, time: TimeUnit) -> tuple[Table, ...]:
        """What a report has after its worklist."""
        return with_rows(*self._cycle_tables(time), *self._figure_tables(time), *self.left_out_tables())

    def _highlights(self) -> tuple[Highlight, ...]:
        counts = self.figures()
        highlights = [Highlight("Loops", f"{counts['loops']:,}")]
        highlights += [
            Highlight(title, f"{counts[name]:,}", "caution") for name, title in FINDING_TITLES.items() if counts[name]
        ]
        return tuple(highlights)

    def present(self, time: TimeUnit) -> Presentation:
        flawed = [row for row in self.loops if row.findings]
        tables = (
            work_table("To work on", flawed, time),
            *self.overview_tables(time),
            *self._figure_tables(time),
            *self.left_out_tables(),
        )
        return Presentation(
            self.verdict,
            "good" if self.is_clear else "caution",
            self._highlights(),
            tuple(filter(None, (row.chart(time) for row in flawed[:_MOST_CHARTS]))),
            with_rows(*tables),
            leads_with_tables=True,
        )


def _table(title: str, columns: tuple[SurveyColumn, ...], rows: list[LoopRow], time: TimeUnit, note: str) -> Table:
    cells = tuple(tuple(column.text(row, time) for column in columns) for row in rows)
    return Table(title, tuple(column.heading(time) for column in columns), cells, note=note)
