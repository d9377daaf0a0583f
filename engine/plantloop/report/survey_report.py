"""Reports that are laid out for their readers: a survey for the morning meeting, and work orders."""

from collections.abc import Sequence
from dataclasses import replace

from plantloop.core.notices import at_level
from plantloop.core.numbers import TimeUnit, counted
from plantloop.core.presentation import Presentation, Table
from plantloop.report.sections import Section
from plantloop.surveying.result import Survey
from plantloop.surveying.row import LoopRow
from plantloop.surveying.worklist.evidence import WorkOrder
from plantloop.surveying.worklist.summaries import (
    area_table,
    changes_table,
    filled_columns,
    loop_in_words,
    progress_in_words,
    with_rows,
    work_table,
)

# So many loops, areas and names, and so many letters of a remark, leave the meeting one page.
_MOST_LOOPS = 10
_MOST_AREAS = 8
_MOST_NAMED = 12
_LONGEST_CELL = 90
# The tables say these in full.
_IN_THE_TABLES = ("loop-failed", "tags-unused", "files-unused", "tag-list-unmatched", "not-in-tag-list")


def survey_sections(survey: Survey, whole: Section, time: TimeUnit) -> tuple[Section, ...]:
    """The first page names what to decide. The pages after it give the reasons, and all that it left out."""
    # A valve that is only suspected has a test, but no finding.
    flawed = [row for row in survey.loops if row.findings or row.action.kind != "none"]
    to_decide = [row for row in flawed if row.is_to_decide]
    first = to_decide[:_MOST_LOOPS]
    areas = area_table(survey.loops, bool(survey.previous))
    more_areas = replace(areas, title="The other areas", rows=areas.rows[_MOST_AREAS:])
    tables = (
        _agenda(first, len(to_decide) - len(first)),
        changes_table(survey.loops, survey.previous, survey.absent, _MOST_NAMED),
        replace(areas, rows=areas.rows[:_MOST_AREAS]),
    )
    notices = tuple(notice for notice in whole.notices if notice.code not in _IN_THE_TABLES)
    # A stale result must not be discussed as today's.
    urgent = tuple(notice for notice in at_level("warning", notices) if notice not in survey.notices)
    meeting = Presentation(whole.shown.verdict, whole.shown.tone, whole.shown.highlights, tables=with_rows(*tables))
    details = (work_table("What to do, and why", flawed, time), more_areas, *survey.detail_tables(time))
    rest = Presentation("", charts=whole.shown.charts, tables=with_rows(*details), leads_with_tables=True)
    remarks = tuple(notice for notice in notices if notice not in urgent)
    return (
        Section(0, "For the morning meeting", survey.period_in_words, meeting, urgent),
        Section(0, "The details", "", rest, remarks, whole.settings, starts_page=True),
    )


def _agenda(rows: Sequence[LoopRow], more: int) -> Table:
    columns = {
        "Loop": [row.name for row in rows],
        "What it is": [_brief(loop_in_words(row)) for row in rows],
        "Found": [row.headline for row in rows],
        "Action": [row.action.title for row in rows],
        "Progress": [_brief(progress_in_words(row)) for row in rows],
    }
    note = f"The details have {counted(more, 'more loop')} to work on." if more else ""
    return filled_columns("To work on first", columns, note)


def _brief(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 1]}…"


def order_sections(orders: Sequence[WorkOrder]) -> tuple[Section, ...]:
    """Each starts a page, so that it can be handed on alone."""
    return tuple(
        Section(0, order.heading if len(orders) > 1 else "", "", order.present(TimeUnit()), starts_page=number > 0)
        for number, order in enumerate(orders)
    )
