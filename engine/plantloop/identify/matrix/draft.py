"""A matrix while it is being edited."""

from dataclasses import dataclass, replace

from plantloop.analysis.matrix.cells import Cell, Cells, cells_of, gain_of, grade_for
from plantloop.analysis.matrix.names import place_of
from plantloop.analysis.matrix.typed_cell import Quantities, with_quantities
from plantloop.core.errors import SettingsError
from plantloop.core.notices import worst_grade
from plantloop.core.numbers import TimeSymbol
from plantloop.identify.converting import ConversionSettings, convert_model
from plantloop.models.linear.realisation import discretise
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.models.model import Channel, Model


@dataclass
class MatrixDraft:
    """`start` is the model that it began as, whose time unit and sample time all its cells keep."""

    start: Model
    cvs: list[Channel]
    inputs: list[Channel]
    cells: Cells
    integrating: set[int]

    @property
    def cv_names(self) -> list[str]:
        return [channel.name for channel in self.cvs]

    @property
    def input_names(self) -> list[str]:
        return [channel.name for channel in self.inputs]

    def put(self, i: int, j: int, cell: Cell) -> None:
        dynamics = _with_period(cell.dynamics, self.start.period)
        self.cells[i][j] = replace(cell, cv=self.cvs[i].name, input=self.inputs[j].name, dynamics=dynamics)

    def type_in(self, i: int, j: int, given: Quantities) -> None:
        """A gain that is not typed anew keeps its interval and its grade."""
        old = self.cells[i][j]
        try:
            dynamics = with_quantities(old.dynamics, given, i in self.integrating or old.integrates)
        except SettingsError as error:
            raise SettingsError(f"{old.name}: {error}") from None
        error_of_gain = given.get("uncertainty", None if "gain" in given else old.gain_error)
        if not dynamics.gain:
            if "gain" in given:
                self.put(i, j, Cell("", "", dynamics, source="absent"))
            return
        grades = [] if "gain" in given or "uncertainty" in given else [old.grade]
        plants: tuple[TransferFunction, ...] = ()
        if error_of_gain:
            grades.append(grade_for(gain_of(dynamics), error_of_gain))
            plants = (dynamics.replace(gain=dynamics.gain * (1 + error_of_gain / abs(gain_of(dynamics)))),)
        self.put(i, j, Cell("", "", dynamics, error_of_gain, grade=worst_grade(grades), plants=plants))

    def aligned(self, other: Model, time_unit: TimeSymbol) -> list[list[Cell | None]]:
        """Another model's cells in this one's places: by their names, or if none match, as they stand."""
        cells = cells_of(other.in_time_unit(time_unit))
        rows = _places_in(other.outputs, self.cvs, self.start.outputs)
        columns = _places_in(other.inputs, self.inputs, self.start.inputs)
        return [[None if i is None or j is None else cells[i][j] for j in columns] for i in rows]


def _places_in(theirs: tuple[Channel, ...], ours: list[Channel], former: tuple[Channel, ...]) -> list[int | None]:
    names = [channel.name for channel in theirs]
    places = []
    for channel, before in zip(ours, former, strict=True):
        place = place_of(channel.name, names)
        place = place_of(before.name, names) if place is None else place
        if place is not None and channel.unit and theirs[place].unit not in ("", channel.unit, before.unit):
            raise SettingsError(
                f"{channel.name} is in {channel.unit} here, but in {theirs[place].unit} in the other fit."
            )
        places.append(place)
    is_unnamed = any(all(_is_numbered(channel) for channel in side) for side in (theirs, former))
    if is_unnamed and len(theirs) == len(ours) and all(place is None for place in places):
        return list(range(len(ours)))
    return places


def _is_numbered(channel: Channel) -> bool:
    return channel.name.rstrip("0123456789") in ("u", "y")


def _with_period(dynamics: TransferFunction, period: float | None) -> TransferFunction:
    """A discrete path goes into a matrix of another kind as the process model of its step response, with its gain."""
    if dynamics.sample_time == period:
        return dynamics
    if not dynamics.gain:
        return TransferFunction(gain=0.0, sample_time=period)
    if dynamics.sample_time:
        process = convert_model(TransferMatrix.of([[dynamics]]), ConversionSettings()).model.element(0, 0)
        dynamics = process.replace(gain=gain_of(dynamics)) if process.integrators == dynamics.integrators else process
    return discretise(dynamics, period) if period else dynamics
