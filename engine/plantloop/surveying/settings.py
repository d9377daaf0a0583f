"""What can be said about a survey."""

from typing import Any, Literal

from plantloop.core.settings import REQUIRED, Numbers, Settings, setting
from plantloop.data.import_settings import DateOrder, ReadingSettings, TimeUnitText
from plantloop.surveying.tag_names import PART_TITLES, Part


def _as_in_imports(name: str) -> Any:
    (shown,) = (declared for declared in ReadingSettings.describe() if declared.name == name)
    return setting(
        None, shown.title, shown.help, unit=shown.unit, blank=shown.blank, choices=shown.choices, advanced=True
    )


def _ending(part: Part, example: str) -> Any:
    help = f"If the survey does not know your names: {example} for a tag such as FIC101.{example}."
    return setting(None, f"Ending of a {PART_TITLES[part]}", help, blank="The usual ones", advanced=True)


class ExportSettings(Settings):
    """How to read every export. The rest is detected file by file."""

    time_unit: TimeUnitText | None = _as_in_imports("time_unit")
    sample_time: float | None = _as_in_imports("sample_time")
    date_order: DateOrder | None = _as_in_imports("date_order")
    clock_changes: Literal["no"] | None = _as_in_imports("clock_changes")
    good_quality: str | None = _as_in_imports("good_quality")
    decimal: Literal["point", "comma"] | None = _as_in_imports("decimal")
    missing_value: float | None = _as_in_imports("missing_value")
    pv_ending: str | None = _ending("pv", "X")
    sp_ending: str | None = _ending("sp", "W")
    op_ending: str | None = _ending("op", "Y")
    mode_ending: str | None = _ending("mode", "STATE")

    def exports(self) -> dict[str, Any]:
        return {name: value for name in ExportSettings.model_fields if (value := getattr(self, name)) is not None}

    def reading(self) -> ReadingSettings:
        given = {name: value for name, value in self.exports().items() if not name.endswith("_ending")}
        return ReadingSettings(**given)

    def endings(self) -> dict[Part, str]:
        given = {part: (getattr(self, f"{part}_ending") or "").strip(" ._-/:") for part in PART_TITLES}
        return {part: ending for part, ending in given.items() if ending}


class _Judging(Settings):
    fit: bool = setting(True, "Fit and tune where possible", "Needs set-point steps, or output steps in manual.")
    controller: Literal["pi", "pid"] = setting(
        "pi", "Controller", "For the proposed settings.", choices={"pi": "PI", "pid": "PID"}, needs={"fit": True}
    )
    max_sensitivity: float = setting(
        1.6, "Peak sensitivity limit", "1.2 is calm, 2 is aggressive.", needs={"fit": True}, ge=1.02, le=20
    )
    dead_time: float | None = setting(
        None,
        "Dead time",
        "For the minimum-variance index of the loops that have no model.",
        unit="time",
        blank="By the kind of loop",
        ge=0,
    )
    manual_modes: Numbers = setting(
        (),
        "Codes for manual",
        "The numbers with which mode tags say that the controller is not acting.",
        blank="From the data",
        editor="numbers",
        advanced=True,
    )


class AssessmentSettings(ExportSettings, _Judging):
    """All that a loop's row depends on, besides its record."""

    def tuning(self) -> dict[str, Any]:
        return {"controller": self.controller, "max_sensitivity": self.max_sensitivity}


class WorklistSettings(Settings):
    """What is known of the site apart from its records."""

    site: str = setting("", "Site's name", "For the titles of reports.", blank="The folder's")
    tag_list: str | None = setting(
        None,
        "Tag list",
        "A workbook or CSV file with each loop's area, service, criticality, ranges and control system.",
        blank="None",
        editor="file",
    )
    most_critical: Literal["lowest", "highest"] | None = setting(
        None,
        "Most critical number",
        "Where the tag list gives criticality as numbers.",
        choices={"lowest": "The lowest", "highest": "The highest"},
        blank="By the heading",
        advanced=True,
    )
    history: str | None = setting(
        None,
        "History",
        "The file that keeps the site's surveys, and each loop's status and note. It is made if it is not there.",
        blank="None",
        editor="new-file",
    )


class _Site(Settings):
    path: str = setting(REQUIRED, "Folder or file", "A folder of exports, or one wide export.", editor="file")


class SiteSettings(AssessmentSettings, WorklistSettings):
    """All that can be said about a survey, apart from its paths."""


class SurveySettings(SiteSettings, _Site):
    """The path comes first in the form, since pydantic lists the last base's fields first."""


class _Loop(Settings):
    path: str = setting(REQUIRED, "File", "An export that holds the loop's tags.", editor="file")
    loop: str = setting(REQUIRED, "Loop", "Its name, as a survey of the file gives it.")
    sheet: str | None = setting(None, "Sheet", "Of a workbook.", blank="Any", advanced=True)
    other_files: str | None = setting(
        None, "Other files", "With more of its tags: one a line, from the file's folder.", editor="lines", advanced=True
    )


class LoopSettings(ExportSettings, _Loop):
    """One loop of an export."""
