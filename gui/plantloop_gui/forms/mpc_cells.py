"""An MPC's settings as a row for each signal, and back. The cells are in the signals' units and the project's time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import TimeUnit, listed
from plantloop.design.mpc.settings import CvRow, MpcSettings, MvRow
from plantloop.design.signal_lists import ENDLESS, one_for_each, places
from plantloop.models.model import Channel
from plantloop_gui.forms.typed_table import TableColumn

MV, DV, UNMEASURED = ROLES = "MV", "DV", "Unmeasured"
# The settings that the tables edit.
SETTINGS = tuple(each.name for each in MpcSettings.describe() if each.editor in ("mpc-tables", "in-tables"))

# Lists that a column of the tables replaces.
_MV_LISTS = {"low": "input_min", "high": "input_max", "cost": "costs", "preferred": "input_targets"}
_CV_LISTS = {"low": "output_min", "high": "output_max", "setpoint": "setpoints", "rank": "ranks"}
# Lists that are a further column, by their titles there.
MV_EXTRAS = {
    "rate_limit": "Move a\nsample",
    "input_spans": "Span",
    "move_weights": "Move\nweight",
    "input_weights": "Input\nweight",
    "input_drift": "Drift",
}
CV_EXTRAS = {
    "zones": "Zone ±",
    "output_spans": "Span",
    "output_weights": "Weight",
    "priorities": "Priority",
    "limit_weights": "Limit\nweight",
    "sensor_noise": "Noise",
    "output_drift": "Drift",
}
# These apply to inputs that are no MVs too.
OF_ANY_INPUT = ("role", "input_spans", "input_drift")
# These lists can have no gap, so a blank cell is either 0 or refused.
_BLANK_IS_ZERO = ("input_weights", "input_drift", "output_drift")
_ALL_OR_NONE = ("move_weights", "output_weights", "sensor_noise")


class SignalRow(NamedTuple):
    """`role` is one of the `ROLES` for an input, and `UNMEASURED` or empty for a CV. `numbers` has no blank cell."""

    name: str
    role: str
    numbers: dict[str, float]


def mv_columns(time: TimeUnit) -> list[TableColumn]:
    return [
        TableColumn("role", "Role", "An MV is moved, a DV is only measured, and any other input is neither.", "MV  "),
        TableColumn("low", "Low", "A hard limit."),
        TableColumn("high", "High", "A hard limit."),
        TableColumn("rate", f"Rate\n(/{time.symbol})", "The fastest that it may move."),
        TableColumn("cost", "Cost", "Of one unit of the MV. The least total is sought; a profit is negative."),
        TableColumn("preferred", "Preferred", "Where it settles, as far as limits and costs leave a choice."),
        TableColumn("suppression", "Move\nsuppression", "2 doubles the proposed weight on its moves."),
        *_extra_columns(MV_EXTRAS),
    ]


def cv_columns() -> list[TableColumn]:
    return [
        TableColumn("setpoint", "Set\npoint", "Blank for a CV that has only a range, or is only watched."),
        TableColumn("low", "Low", "A limit that is given up only if it must be."),
        TableColumn("high", "High", "A limit that is given up only if it must be."),
        TableColumn("rank", "Rank", "Of its limits, or else of its set point. Rank 1 is given up last.", "9"),
        TableColumn("setpoint_rank", "Set-point\nrank", "Blank puts it after all limits, and before the cost.", "9"),
        TableColumn("concern", "Error that\nmatters", "In the CV's unit. Errors of these sizes matter equally."),
        TableColumn("role", "No\nsensor", "It is estimated from the other CVs.", ticks=True),
        *_extra_columns(CV_EXTRAS),
    ]


def _extra_columns(titles: dict[str, str]) -> Iterator[TableColumn]:
    for name, title in titles.items():
        field = MpcSettings.model_fields[name]
        yield TableColumn(name, title, f"{field.title}. {str(field.description).partition(' One number')[0]}")


def mv_rows(settings: MpcSettings, inputs: Sequence[Channel], time: TimeUnit) -> list[SignalRow]:
    roles = dict.fromkeys(_named(settings.unused, inputs), UNMEASURED)
    roles |= dict.fromkeys(_named(settings.disturbances, inputs), DV)
    if not settings.disturbances:
        listed_as_mvs = {j for mv in settings.mvs for j in _named(mv.name, inputs)}
        roles = {j: DV for j, input in enumerate(inputs) if input.is_disturbance and j not in listed_as_mvs} | roles
    moved = [j for j in range(len(inputs)) if j not in roles]
    rows = [SignalRow(input.name, roles.get(j, MV), {}) for j, input in enumerate(inputs)]
    _fill(rows, settings, _MV_LISTS | {name: name for name in MV_EXTRAS}, moved)
    _overlay(rows, settings.mvs, inputs, MV)
    for row in rows:
        if "rate" in row.numbers:
            row.numbers["rate"] *= time.size
    return rows


def cv_rows(settings: MpcSettings, outputs: Sequence[Channel]) -> list[SignalRow]:
    unmeasured, limited = _named(settings.unmeasured, outputs), _named(settings.limited, outputs)
    rows = [SignalRow(output.name, UNMEASURED if i in unmeasured else "", {}) for i, output in enumerate(outputs)]
    measured = [i for i in range(len(outputs)) if i not in unmeasured]
    _fill(rows, settings, _CV_LISTS | {name: name for name in CV_EXTRAS}, measured)
    _overlay(rows, settings.cvs, outputs, "")
    for i, (row, output) in enumerate(zip(rows, outputs, strict=False)):
        cells = row.numbers
        is_range = settings.follows_optimiser and (settings.cvs or settings.setpoints or {"low", "high"} & cells.keys())
        if i in limited or cells.get("output_weights") == 0:
            cells.pop("setpoint", None)
        elif "output_weights" in cells or not is_range:
            cells.setdefault("setpoint", output.operating_value)
    return rows


def _named(text: str | None, channels: Sequence[Channel]) -> list[int]:
    """A name that the model has lost is passed over. The step's own message tells of it."""
    found = []
    for name in (text or "").split(";"):
        with suppress(SettingsError):
            found += places(name, channels, "")
    return found


def _fill(rows: list[SignalRow], settings: MpcSettings, lists: dict[str, str], among: Sequence[int]) -> None:
    for key, name in lists.items():
        with suppress(SettingsError):
            for row, value in zip(
                rows, one_for_each(getattr(settings, name), "", math.nan, len(rows), among), strict=True
            ):
                if abs(value) < ENDLESS:
                    row.numbers[key] = float(value)


def _overlay(rows: list[SignalRow], table: Sequence[MvRow | CvRow], channels: Sequence[Channel], role: str) -> None:
    """A row whose signal the model has lost comes last, so that its cells can be moved to another."""
    names = [channel.name for channel in channels]
    for given in table:
        cells = given.model_dump(exclude_none=True, exclude={"name"})
        if found := [names.index(given.name)] if given.name in names else _named(given.name, channels):
            rows[found[0]].numbers.update(cells)
        elif cells:
            rows.append(SignalRow(given.name, role, cells))


def table_settings(
    mvs: Sequence[SignalRow], cvs: Sequence[SignalRow], shape: tuple[int, int], time: TimeUnit
) -> dict[str, Any]:
    """Those of the main columns. The lists that they replace are emptied."""
    outputs, inputs = shape
    settings: dict[str, Any] = dict.fromkeys([*_MV_LISTS.values(), *_CV_LISTS.values(), "limited"])
    # Even a signal with no cell has a row. That says that a CV has no set point, or that a model's DV is moved.
    settings["mvs"] = [
        _cells(row, MV_EXTRAS) for j, row in enumerate(mvs) if row.role == MV and (j < inputs or row.numbers)
    ]
    for cells in settings["mvs"]:
        if "rate" in cells:
            cells["rate"] /= time.size
    settings["cvs"] = [_cells(row, CV_EXTRAS) for i, row in enumerate(cvs) if i < outputs or row.numbers]
    settings["disturbances"] = _with_role(mvs[:inputs], DV)
    settings["unused"] = _with_role(mvs[:inputs], UNMEASURED)
    settings["unmeasured"] = _with_role(cvs[:outputs], UNMEASURED)
    return settings


def _cells(row: SignalRow, extras: dict[str, str]) -> dict[str, Any]:
    return {"name": row.name} | {key: value for key, value in row.numbers.items() if key not in extras}


def _with_role(rows: Sequence[SignalRow], role: str) -> str | None:
    """By name, unless that has a mark which parts names."""
    named = ((number, row.name) for number, row in enumerate(rows, 1) if row.role == role)
    return "; ".join(str(number) if {",", ";"} & set(name) else name for number, name in named) or None


def list_settings(mvs: Sequence[SignalRow], cvs: Sequence[SignalRow]) -> dict[str, Any]:
    """Those of the further columns, for rows that the model has."""
    settings = {}
    for rows, extras in ((mvs, MV_EXTRAS), (cvs, CV_EXTRAS)):
        for name in extras:
            values = [row.numbers.get(name) for row in rows]
            settings[name] = _completed(name, rows, values) if any(value is not None for value in values) else None
    return settings


def _completed(name: str, rows: Sequence[SignalRow], values: list[float | None]) -> list[float | None]:
    if name in _BLANK_IS_ZERO:
        return [value or 0.0 for value in values]
    if name not in _ALL_OR_NONE:
        return values
    if name == "output_weights":
        values = [value if "setpoint" in row.numbers else 0.0 for row, value in zip(rows, values, strict=True)]
    else:
        values = [value for row, value in zip(rows, values, strict=True) if row.role in (MV, "")]
        rows = [row for row in rows if row.role in (MV, "")]
    if missing := [row.name for row, value in zip(rows, values, strict=True) if value is None]:
        title = MpcSettings.model_fields[name].title
        raise SettingsError(f"{title}: give one for {listed(missing, 5)} too, or clear the column.")
    return values
