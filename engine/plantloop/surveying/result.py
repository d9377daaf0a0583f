"""A survey's rows, and how they are shown."""

from collections import Counter
from pathlib import Path

from plantloop.core.arguments import as_path, as_text
from plantloop.core.errors import DataError
from plantloop.core.files import PathLike
from plantloop.core.numbers import TimeUnit, counted, listed
from plantloop.core.overwriting import protect
from plantloop.core.presentation import Highlight, Presentation, Table
from plantloop.core.result import Result
from plantloop.surveying.cycle_groups import CycleGroup
from plantloop.surveying.grouping import Unused
from plantloop.surveying.row import FINDING_TITLES, LoopRow
from plantloop.surveying.settings import AssessmentSettings
from plantloop.surveying.table import HEALTH, NAME, TUNING, Cell, SurveyColumn, as_record, export_rows

_MOST_CHARTS = 6
_MOST_NAMED = 3
_MOST_TAGS_LISTED = 30
FORM_NOTE = (
    "Standard form, with Kc in the output's units per unit of the measurement, not in percent of span. Open the loop "
    "as a project to check its model and to get the settings in your control system's form."
)


class Survey(Result):
    """`loops` has the ones to work on first. `unused` lists the tags and files that are in no loop."""

    title = "Loop survey"

    loops: tuple[LoopRow, ...]
    unused: tuple[Unused, ...] = ()
    cycle_groups: tuple[CycleGroup, ...] = ()
    settings: AssessmentSettings

    def __getitem__(self, name: str) -> LoopRow:
        as_text(name, "name", "the name of a loop")
        if row := next((row for row in self.loops if row.name == name), None):
            return row
        raise DataError(f"The survey has no loop '{name}'. It has: {listed(row.name for row in self.loops)}.")

    def records(self) -> list[dict[str, Cell]]:
        """The table as it is exported, ready for `pandas.DataFrame`."""
        return [as_record(row) for row in self.loops]

    def files(self, folder: PathLike = "") -> list[Path]:
        """Those that hold its loops; and given the folder that was surveyed, those that failed too."""
        failed = [Path(folder, row.source) for row in self.loops if folder and not row.files]
        return [*map(Path, dict.fromkeys(file for row in self.loops for file in row.files)), *failed]

    def export(self, path: PathLike) -> None:
        """Write the table as .csv or .xlsx."""
        protect(*self.files())
        export_rows(self.loops, as_path(path, "path"))

    def figures(self) -> dict[str, float]:
        found = Counter(finding for row in self.loops for finding in row.findings)
        failed = sum(bool(row.error) for row in self.loops)
        counts = {"loops": len(self.loops) - failed, "failed": failed}
        counts["to_work_on"] = sum(bool(row.findings) for row in self.loops)
        counts["fitted"] = sum(row.proposal is not None for row in self.loops)
        return {**counts, **{finding: found[finding] for finding in FINDING_TITLES}}

    @property
    def verdict(self) -> str:
        counts = self.figures()
        total = counted(counts["loops"], "loop")
        worst = [row.name for row in self.loops[:_MOST_NAMED] if row.findings]
        if worst:
            verb = "needs" if len(worst) == 1 else "need"
            verdict = f"{counts['to_work_on']:,} of {total} {verb} work. Start with {listed(worst)}."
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

    def _table(
        self, title: str, columns: tuple[SurveyColumn, ...], rows: list[LoopRow], time: TimeUnit, note: str
    ) -> Table:
        cells = tuple(tuple(column.text(row, time) for column in columns) for row in rows)
        return Table(title, tuple(column.heading(time) for column in columns), cells, note=note)

    def unused_table(self, most: int | None = None) -> Table:
        rows = tuple(
            (entry.file, listed(entry.tags, _MOST_TAGS_LISTED) or "The whole file", entry.reason)
            for entry in self.unused
        )
        note = f"The report lists all {len(rows):,}." if most and len(rows) > most else ""
        return Table("Not in any loop", ("File", "Tags", "Why"), rows[:most], note=note)

    def present(self, time: TimeUnit) -> Presentation:
        counts = self.figures()
        failed = [row for row in self.loops if row.error]
        judged = [row for row in self.loops if not row.error]
        flawed = [row for row in judged if row.findings]
        fitted = [row for row in judged if row.proposal]
        note = "A dash means that it could not be judged, or that there is no cycle. The MV index is 1 at best."
        tables = (
            Table("To work on", ("Loop", "Why"), tuple((row.name, row.reason(time)) for row in flawed)),
            self._table("All loops", (NAME, *HEALTH), judged, time, note),
            self._table("Proposed settings", (NAME, *TUNING), fitted, time, f"Models are in seconds. {FORM_NOTE}"),
            Table("Failed", ("Loop or file", "Why"), tuple((row.name, row.error) for row in failed)),
            self.unused_table(),
        )
        highlights = [Highlight("Loops", f"{counts['loops']:,}")]
        highlights += [
            Highlight(title, f"{counts[name]:,}", "caution") for name, title in FINDING_TITLES.items() if counts[name]
        ]
        return Presentation(
            self.verdict,
            "good" if self.is_clear else "caution",
            tuple(highlights),
            tuple(filter(None, (row.chart(time) for row in flawed[:_MOST_CHARTS]))),
            tuple(table for table in tables if table.rows),
            leads_with_tables=True,
        )
