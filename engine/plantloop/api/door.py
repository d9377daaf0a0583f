"""The one door at which what a caller gives becomes a model, a record or a controller.

Each function takes the `name` of the caller's argument, for its refusal. `core.arguments` checks the plain kinds.
"""

import io
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from plantloop.blocks.diagram import Diagram
from plantloop.blocks.foreign import acting_on_errors
from plantloop.blocks.pid import Pid
from plantloop.core.arguments import as_list, as_path, is_data_frame, is_several, refusal
from plantloop.core.errors import DataError, ModelError, PlantloopError, SettingsError
from plantloop.core.result import Result
from plantloop.data.dataset import Dataset
from plantloop.data.formats.arrays import as_frame
from plantloop.data.import_settings import ImportSettings, ReadingSettings
from plantloop.data.importing import import_file, import_frame, import_text
from plantloop.design.controller_file import SavedController, holds_controller, load_controller
from plantloop.design.pid.loop_card import CardResult, LoopCard
from plantloop.design.pid.pid_design import PidDesign
from plantloop.design.result import ControllerDesign
from plantloop.design.saving import as_saved, for_plant
from plantloop.models.equations.operating_point import linearise
from plantloop.models.equations.source import is_equations
from plantloop.models.model import Model
from plantloop.models.model_file import load_model
from plantloop.models.python_control import as_control_system, from_control
from plantloop.models.result import ModelResult
from plantloop.models.typed import parse_model
from plantloop.plants.catalogue import PLANTS, paper_plant
from plantloop.project.graph import Project


class ForeignSystem(Protocol):
    """A linear system of python-control or of scipy.signal, described so that neither need be imported."""

    @property
    def dt(self) -> Any: ...


class DataFrameLike(Protocol):
    """A pandas DataFrame, described so that pandas need not be imported."""

    @property
    def iloc(self) -> Any: ...


class Stepping(Protocol):
    """A controller in Python. It may also have `scan_time`, `start(readings, moves)` and `track(applied)`."""

    def step(self, setpoints: Any, readings: Any, /) -> Any: ...


ModelLike = Model | ModelResult | str | os.PathLike[str] | ForeignSystem
DataSource = str | os.PathLike[str] | io.TextIOBase | DataFrameLike | Mapping[str, Any] | NDArray[Any]
DataLike = Dataset | DataSource
Records = DataLike | Sequence[DataLike]
PidLike = Pid | PidDesign
Design = Pid | Result | Diagram | Model | str | ForeignSystem | Stepping
# A loop's card, or its fields by name, such as {"tag": "TIC-101", "p": 2, "i": 30}.
CardLike = LoopCard | CardResult | Mapping[str, Any]
Names = str | Sequence[str]
# One number for all signals or one for each, also as text such as "1, 2".
Numbers = float | Sequence[float | None] | NDArray[np.number[Any]] | str | None
# Text as it is typed in the window, or the same as numbers, a list or a dictionary.
Typed = str | float | Sequence[Any] | Mapping[str, Any] | NDArray[Any] | None

_FILE_ENDING = re.compile(r"\.[A-Za-z]{3,9}$")


def as_model(given: object, name: str = "plant") -> Model:
    if isinstance(given, Model):
        return given
    if isinstance(given, ModelResult):
        return given.model
    if isinstance(given, str):
        return _model_in_text(given, name)
    if isinstance(given, os.PathLike):
        return load_model(as_path(given, name))
    if _is_from(given, "control") or _is_from(given, "scipy.signal"):
        return from_control(as_control_system(given, name))
    wanted = "a model, a fit, an expression, a file, a plant's name, or a system of python-control or scipy.signal"
    raise refusal(name, wanted, given, ModelError)


def _model_in_text(text: str, name: str) -> Model:
    if "=" in text and is_equations(text):
        return linearise(text)
    # os.path.isfile, unlike pathlib, takes an expression that is too long for a file name.
    if os.path.isfile(text) or _FILE_ENDING.search(text):  # noqa: PTH113
        return load_model(as_path(text, name))
    return paper_plant(text) if text in PLANTS else parse_model(text)


def _is_from(given: object, package: str) -> bool:
    """Whether its class comes from that package, which is told without importing it."""
    return any(kind.__module__.startswith(f"{package}.") for kind in type(given).__mro__)


def as_record(given: object, name: str = "data") -> Dataset:
    if isinstance(given, Dataset):
        return given
    if not _is_data_source(given):
        raise refusal(
            name,
            "a record, a DataFrame, a dictionary of columns, an array or the name of a data file",
            given,
            DataError,
        )
    return read_source(given, name)


def as_optional_record(given: object, name: str = "data") -> Dataset | None:
    return None if given is None else as_record(given, name)


def as_records(given: object, name: str = "data") -> list[Dataset]:
    """One record needs no list around it."""
    runs = [given] if _is_data_source(given) else as_list(given)
    records = [as_record(run, name) for run in runs]
    if not records:
        raise DataError(f"`{name}` must hold at least one record.")
    return records


def read_source(given: object, name: str, /, **settings: Any) -> Dataset:
    are_arrays = isinstance(given, list | tuple) and given and all(map(is_several, given))
    if not (_is_data_source(given) or are_arrays):
        wanted = "a file name, a text stream, a pandas DataFrame, a dictionary of columns or arrays"
        raise refusal(name, wanted, given, DataError)
    if isinstance(given, str | os.PathLike):
        return import_file(ImportSettings(path=as_path(given, name), **settings))
    if isinstance(given, io.TextIOBase):
        return import_text(given.read(), ReadingSettings(**settings))
    if is_data_frame(given):
        return import_frame(given, ReadingSettings(**settings))
    return import_frame(as_frame(given), ReadingSettings(**settings), "The data")


def _is_data_source(given: object) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim > 0 and given.dtype.kind not in "OUS"
    return isinstance(given, str | os.PathLike | io.TextIOBase | Mapping) or hasattr(given, "iloc")


def as_controller(given: object, name: str = "controller") -> Diagram:
    """A linear system or an expression acts on the errors: u = K (r - y)."""
    if isinstance(given, Result) and isinstance(given.product, Diagram):
        return given.product
    if isinstance(given, Diagram):
        return given
    if isinstance(given, Pid):
        return Diagram.single(given)
    if isinstance(given, str | os.PathLike) and os.path.isfile(given) and holds_controller(given):  # noqa: PTH113
        return load_controller(given).diagram
    if isinstance(given, Model | str) or _is_from(given, "control") or _is_from(given, "scipy.signal"):
        try:
            return acting_on_errors(as_model(given, name), "Linear controller")
        except PlantloopError as error:
            raise type(error)(f"`{name}` must be a controller, and is no linear system either: {error}") from None
    if callable(getattr(given, "step", None)) and not isinstance(given, type | Project):
        return Diagram.stepping(given)
    raise refusal(name, "a Pid, a design, a Diagram, a linear system, an expression, or an object that steps", given)


def as_saved_controller(given: object, plant: object = None) -> SavedController:
    """With what a file or a design knows of its plant. A `plant` replaces its signals and its operating point."""
    model = None if plant is None else as_model(plant)
    if isinstance(given, SavedController):
        saved = given
    elif isinstance(given, ControllerDesign):
        saved = as_saved(given)
    elif isinstance(given, str | os.PathLike) and os.path.isfile(given) and holds_controller(given):  # noqa: PTH113
        saved = load_controller(as_path(given, "controller"))
    else:
        saved = SavedController(diagram=as_controller(given), time_unit=model.time_unit if model else "s")
    return for_plant(saved, model) if model else saved


def as_controller_for(plant: Model, given: object, name: str = "controller") -> Diagram:
    """A design in another unit of time than the plant's gives a warning. Any other controller has no unit."""
    if isinstance(given, ControllerDesign):
        given.check_time_unit(plant.time_unit)
    return as_controller(given, name)


def as_card(given: object, name: str = "card") -> LoopCard | None:
    if given is None or isinstance(given, LoopCard):
        return given
    if isinstance(given, CardResult):
        return given.card
    if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise refusal(name, "a dictionary of a loop card's fields", given)
    try:
        return LoopCard(**given)
    except SettingsError as error:
        raise SettingsError(f"`{name}` must hold a loop card's fields. {error}") from None


def as_pid(given: object, name: str = "pid") -> Pid:
    """For where only the settings of one PID make sense. A design's are given in seconds."""
    if isinstance(given, PidDesign):
        return given.pid_in_seconds
    if not isinstance(given, Pid):
        raise refusal(name, "a Pid, or a design from tune", given)
    return given
