"""The settings of a model matrix."""

from typing import Any

from plantloop.analysis.matrix.names import Entries, Lines
from plantloop.analysis.matrix.sheets import Sheet
from plantloop.core.numbers import TIME_UNIT_NAMES, TimeSymbol
from plantloop.core.settings import Numbers, Settings, setting


def _sheet(title: str, help: str) -> Any:
    return setting("", title, help, editor="lines", advanced=True)


def _numbers(title: str, help: str, blank: str) -> Any:
    return setting((), title, help, blank=blank, editor="numbers", advanced=True)


class MatrixSettings(Settings):
    time_unit: TimeSymbol | None = setting(
        None,
        "Times are in",
        "The unit of the lags, dead times and slopes that are typed or pasted.",
        blank="The model's unit",
        choices=TIME_UNIT_NAMES,
    )
    edits: Lines = setting(
        "",
        "Edits",
        "One on each line, made in order, such as 'Steam -> Level: gain 2, lag 50, dead time 5'. After the colon may "
        "also stand a transfer function, zero, lock, unlock, refit, from 1, collinear or separate.",
        editor="lines",
    )
    disturbances: Entries = setting(
        "", "DVs", "The inputs that are measured but cannot be moved.", blank="As in the model", editor="text"
    )
    integrating: Entries = setting(
        "",
        "CVs that integrate",
        "Their typed gains are slopes, and they are refitted so.",
        blank="As in the model",
        editor="text",
    )
    gains: Sheet = _sheet(
        "Gains",
        "A row for each CV and a column for each input, with or without headings. The blocks of lags and dead times "
        "may follow, or the whole may be a list with a row for each cell.",
    )
    lags: Sheet = _sheet("Lags", "The time constants, laid out as the gains are.")
    dead_times: Sheet = _sheet("Dead times", "Laid out as the gains are.")
    uncertainties: Sheet = _sheet("Uncertainties", "How far each gain may be off, in the gain's own unit.")
    cvs: Entries = setting(
        "",
        "Names of the CVs",
        "In order, with any unit in brackets: 'Level (%); Purity'. A blank keeps its name.",
        blank="As given",
        editor="text",
        advanced=True,
    )
    inputs: Entries = setting(
        "", "Names of the MVs and DVs", "In order, as for the CVs.", blank="As given", editor="text", advanced=True
    )
    cv_values: Numbers = _numbers("CVs at rest", "The operating point: a number for each CV.", "As given")
    input_values: Numbers = _numbers("MVs and DVs at rest", "A number for each input.", "As given")
    typical_moves: Numbers = _numbers("Typical moves", "One for each MV, by which its gains are scaled.", "Balanced")
    collinear_above: float = setting(
        10.0,
        "Nearly collinear above",
        "The relative gain past which two MVs and two CVs are listed. At 10, an error of 10 % in one gain cancels "
        "their difference.",
        advanced=True,
        ge=3,
        le=1000,
    )
