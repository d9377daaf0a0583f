"""The roles and limits of a model's signals, checked and laid out as arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import listed, show
from plantloop.core.values import Floats
from plantloop.design.mpc.settings import CvRow, MpcSettings, MvRow
from plantloop.design.signal_lists import ENDLESS, as_limits, checked_limits, one_for_each, places
from plantloop.models.model import Channel, Model

_MAY_BE_NEGATIVE = ("setpoints", "input_min", "input_max", "output_min", "output_max", "input_targets", "costs")
_ABOVE_ZERO = ("rate_limit", "input_spans", "output_spans", "limit_weights", "sensor_noise")

# The lists that are also a column of the table of MVs, or of CVs.
_MV_COLUMNS = {"input_min": "low", "input_max": "high", "costs": "cost", "input_targets": "preferred"}
_CV_COLUMNS = {"output_min": "low", "output_max": "high", "setpoints": "setpoint"}


def title_of(name: str) -> str:
    return str(MpcSettings.model_fields[name].title)


@dataclass(frozen=True)
class Roles:
    """Inputs are `moved`, `known` or neither. Outputs that are not `free` may have a set point.

    `mvs` has a row for each moved input and `cvs` one for each output, in which the tables and the lists are merged.
    """

    settings: MpcSettings
    inputs: tuple[Channel, ...]
    outputs: tuple[Channel, ...]
    moved: list[int]
    known: list[int]
    measured: list[int]
    free: list[int]
    mvs: tuple[MvRow, ...] = ()
    cvs: tuple[CvRow, ...] = ()

    @classmethod
    def of(cls, model: Model, settings: MpcSettings) -> "Roles":
        known = places(settings.disturbances, model.inputs, title_of("disturbances"))
        unused = places(settings.unused, model.inputs, title_of("unused"))
        if not settings.disturbances:
            as_mvs = _by_place(settings.mvs, model.inputs, title_of("mvs"))
            known = [j for j, input in enumerate(model.inputs) if input.is_disturbance and j not in (*unused, *as_mvs)]
        unmeasured = places(settings.unmeasured, model.outputs, title_of("unmeasured"))
        free = places(settings.limited, model.outputs, title_of("limited"))
        moved = [j for j in range(len(model.inputs)) if j not in known + unused]
        measured = [i for i in range(len(model.outputs)) if i not in unmeasured]
        if not moved:
            raise SettingsError("No input is manipulated. Leave at least one as an MV.")
        if not measured:
            raise SettingsError("No CV is measured, so there is nothing to feed back.")
        roles = cls(settings, model.inputs, model.outputs, moved, known, measured, free)
        cvs = roles._merged_cvs()
        return replace(roles, mvs=roles._merged_mvs(), cvs=cvs, free=sorted({*free, *roles._without_setpoints(cvs)}))

    def _merged_mvs(self) -> tuple[MvRow, ...]:
        given = _by_place(self.settings.mvs, self.inputs, title_of("mvs"))
        if others := [self.inputs[j].name for j in given if j not in self.moved]:
            raise SettingsError(f"{listed(others)} is in the table of MVs, but is also a DV or unmeasured.")
        columns = {column: self.of_moved(name, math.nan) for name, column in _MV_COLUMNS.items()}
        return tuple(MvRow(**_cells(self.inputs[j], columns, n, given.get(j))) for n, j in enumerate(self.moved))

    def _merged_cvs(self) -> tuple[CvRow, ...]:
        given = _by_place(self.settings.cvs, self.outputs, title_of("cvs"))
        columns = {column: self.of_outputs(name, math.nan) for name, column in _CV_COLUMNS.items()}
        ranks = self.of_outputs("ranks", math.nan)
        rows = []
        for i, output in enumerate(self.outputs):
            row = CvRow(**_cells(output, columns, i, given.get(i)))
            if row.low is None and row.high is None:
                row = row.replace(setpoint_rank=row.setpoint_rank or row.rank, rank=None)
            elif row.rank is None and not math.isnan(ranks[i]):
                if ranks[i] < 1 or ranks[i] % 1:
                    raise SettingsError(f"The rank of {output.name} must be a whole number from 1.")
                row = row.replace(rank=int(ranks[i]))
            rows.append(row)
        return tuple(rows)

    def _without_setpoints(self, cvs: tuple[CvRow, ...]) -> list[int]:
        """Under the optimiser, a CV has a set point only if it has one, or a weight, or nothing is said of it."""
        settings = self.settings
        if not settings.follows_optimiser:
            return []
        weights = self.of_outputs("output_weights", 0.0)
        return [
            i
            for i, row in enumerate(cvs)
            if row.setpoint is None
            and not weights[i]
            and (settings.cvs or settings.setpoints or row.low is not None or row.high is not None)
        ]

    def mv_column(self, column: str, blank: float) -> Floats:
        return _column(self.mvs, column, blank)

    def cv_column(self, column: str, blank: float) -> Floats:
        return _column(self.cvs, column, blank)

    def each(self, name: str, default: float, count: int, among: Sequence[int] = ()) -> Floats:
        """A setting as `count` numbers. It may be given for those `among` them alone."""
        given = getattr(self.settings, name)
        title = title_of(name)
        numbers = [value for value in given if value is not None]
        if name not in _MAY_BE_NEGATIVE and min(numbers, default=1) < 0:
            raise SettingsError(f"{title} cannot be negative, and one is {show(min(numbers))}.")
        if name in _ABOVE_ZERO and 0 in numbers:
            raise SettingsError(f"{title} must be above 0.")
        if max(map(abs, numbers), default=0) > ENDLESS and not name.endswith(("_min", "_max", "_limit")):
            raise SettingsError(f"{title} must be below 1e20.")
        return one_for_each(given, title, default, count, among)

    def of_moved(self, name: str, default: float) -> Floats:
        return self.each(name, default, len(self.inputs), self.moved)[self.moved]

    def of_outputs(self, name: str, default: float) -> Floats:
        return self.each(name, default, len(self.outputs))


def _by_place(rows: Sequence[MvRow | CvRow], channels: Sequence[Channel], title: str) -> dict[int, MvRow | CvRow]:
    names = [channel.name for channel in channels]
    found: dict[int, MvRow | CvRow] = {}
    for row in rows:
        matches = [names.index(row.name)] if row.name in names else places(row.name, channels, title)
        if len(matches) != 1:
            raise SettingsError(f"{title}: each row needs the name of one signal. There are: {listed(names)}.")
        if matches[0] in found:
            raise SettingsError(f"{title}: {names[matches[0]]} has two rows.")
        found[matches[0]] = row
        aim, words = (row.preferred, "preferred value") if isinstance(row, MvRow) else (row.setpoint, "set point")
        low, high = -math.inf if row.low is None else row.low, math.inf if row.high is None else row.high
        if aim is not None and low <= high and not low <= aim <= high:
            raise SettingsError(f"The {words} of {names[matches[0]]}, {show(aim)}, lies outside its limits.")
    return found


def _cells(channel: Channel, columns: dict[str, Floats], place: int, row: MvRow | CvRow | None) -> dict[str, Any]:
    cells = {column: float(values[place]) for column, values in columns.items() if not math.isnan(values[place])}
    return cells | (row.model_dump(exclude_none=True) if row else {}) | {"name": channel.name}


def _column(rows: Sequence[MvRow | CvRow], column: str, blank: float) -> Floats:
    return np.array([blank if (cell := getattr(row, column)) is None else cell for row in rows], dtype=float)


@dataclass(frozen=True)
class Bounds:
    """Of the moved inputs, and of all outputs, in the plant's units. No limit is an infinite one."""

    low: Floats
    high: Floats
    rate: Floats
    output_low: Floats
    output_high: Floats

    @property
    def is_output_limited(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.output_low) | np.isfinite(self.output_high))

    @classmethod
    def of(cls, roles: Roles, step: float = math.inf) -> "Bounds":
        """The rates are a sample's. Until the sample time `step` is known, a rate per unit of time is no limit."""
        moved = [roles.inputs[j] for j in roles.moved]
        low, high = checked_limits(moved, roles.mv_column("low", -np.inf), roles.mv_column("high", np.inf))
        rate = step * roles.mv_column("rate", math.nan)
        rate = as_limits(np.where(np.isnan(rate), roles.of_moved("rate_limit", np.inf), rate))
        floor, ceiling = checked_limits(roles.outputs, roles.cv_column("low", -np.inf), roles.cv_column("high", np.inf))
        return cls(low, high, rate, floor, ceiling)
