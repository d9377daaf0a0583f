"""The columns of a survey as people see them."""

from typing import Literal, NamedTuple

from plantloop.core.numbers import TimeUnit, labelled, show
from plantloop.surveying.row import LoopRow
from plantloop.surveying.worklist.entries import CHANGE_TITLES, STATUS_TITLES


class SurveyColumn(NamedTuple):
    """`name` is a figure, unless it is text. A "share" is from 0 to 1, and is shown in percent."""

    name: str
    title: str
    style: Literal["text", "whole", "time", "number", "share", "answer"]
    help: str = ""

    def heading(self, time: TimeUnit) -> str:
        return labelled(self.title, time.symbol if self.style == "time" else "")

    def value(self, row: LoopRow) -> str | float | None:
        if self.style == "text":
            return _text_of(row, self.name) or None
        return row.weighted_priority if self is PRIORITY else row.figures.get(self.name)

    def text(self, row: LoopRow, time: TimeUnit) -> str:
        value = self.value(row)
        if value is None or isinstance(value, str):
            return value or "–"
        match self.style:
            case "time" | "number":
                return show(value / time.size if self.style == "time" else value, digits=3)
            case "answer":
                return "Yes" if value else "No"
            case _:
                return f"{round(100 * value if self.style == 'share' else value)}"


def _text_of(row: LoopRow, name: str) -> str:
    match name:
        case "name":
            return row.name
        case "findings":
            return row.headline
        case "action":
            return row.action.title
        case "model":
            return row.proposal.expression if row.proposal else ""
        case "change":
            return CHANGE_TITLES.get(row.tracking.change, "")
        case "status":
            return STATUS_TITLES[row.tracking.status] if row.tracking.log or row.tracking.since else ""
        case "note":
            return row.tracking.note
        case _:
            return str(getattr(row.facts, name))


NAME = SurveyColumn("name", "Loop", "text")
PRIORITY = SurveyColumn(
    "weighted_priority", "Priority", "whole", "From 0 to 100 for what was found, times the weight of its criticality."
)
FINDINGS = SurveyColumn("findings", "Found", "text")
WORK = (
    SurveyColumn("action", "Action", "text"),
    SurveyColumn("change", "Change", "text", "Since the site's last survey."),
    SurveyColumn("status", "Status", "text"),
    SurveyColumn("area", "Area", "text"),
    SurveyColumn("criticality", "Criticality", "text"),
    SurveyColumn("service", "Service", "text"),
    SurveyColumn("note", "Note", "text"),
)
HEALTH = (
    SurveyColumn("manual_percent", "In manual %", "whole", "Of its time in service."),
    SurveyColumn("limit_percent", "At limit %", "whole", "Of its time in service."),
    SurveyColumn("period", "Cycles every", "time"),
    SurveyColumn("stiction", "Valve sticks", "answer", "Or has backlash."),
    SurveyColumn(
        "harris_index",
        "Steadiness %",
        "share",
        "At 100, no controller could hold the PV steadier. It is only a guide.",
    ),
)
WEAR = (
    SurveyColumn("travel_per_hour", "Valve travel an hour", "number", "In the output's unit."),
    SurveyColumn("reversals_per_hour", "Reversals an hour", "whole"),
    SurveyColumn("interventions_per_day", "Operator visits a day", "number"),
)
ERROR_SAVED = SurveyColumn(
    "expected_gain", "Less error if retuned %", "whole", "How much new settings would have cut the recorded error."
)
TUNING = (
    ERROR_SAVED,
    SurveyColumn("kc", "Kc", "number"),
    SurveyColumn("ti", "Ti", "time"),
    SurveyColumn("td", "Td", "time"),
    SurveyColumn("b", "b", "number"),
    SurveyColumn("fit", "Fit %", "whole"),
    SurveyColumn("model", "Model", "text"),
)
# The window gives settings with the chosen loop, where they can be in its control system's form.
SHOWN = (NAME, PRIORITY, FINDINGS, *WORK, *HEALTH, *WEAR, ERROR_SAVED)
