"""Checks of the plain arguments of public functions and methods. A refusal names the argument and what is wanted."""

import cmath
import io
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from plantloop.core.errors import PlantloopError, SettingsError
from plantloop.core.values import Floats, Value

Kind = TypeVar("Kind")

_LONGEST_QUOTE = 40


def refusal(name: str, wanted: str, given: object, error: type[PlantloopError] = SettingsError) -> PlantloopError:
    """Such as "`path` must be a file name, not 3"."""
    if given is None or isinstance(given, str | int | float):
        shown = f"{given!r:.{_LONGEST_QUOTE}}"
    else:
        shown = type(given).__name__
    return error(f"`{name}` must be {wanted}, not {shown}.")


def as_instance(given: object, kind: type[Kind], name: str, wanted: str) -> Kind:
    if not isinstance(given, kind):
        raise refusal(name, wanted, given)
    return given


def as_text(given: object, name: str, wanted: str = "text") -> str:
    return as_instance(given, str, name, wanted)


def as_switch(given: object, name: str) -> bool:
    """Text is refused, since "no" would count as true."""
    is_switch = given is None or (isinstance(given, numbers.Integral | np.bool_) and given in (0, 1))
    if not is_switch:
        raise refusal(name, "True or False", given)
    return bool(given)


def as_number(given: Any, name: str) -> float:
    if isinstance(given, np.ndarray) and given.size == 1:
        given = given.item()
    if not (isinstance(given, numbers.Real) and math.isfinite(given)):
        raise refusal(name, "a finite number", given)
    return float(given)


def as_whole(given: Any, name: str) -> int:
    if not (isinstance(given, numbers.Real) and float(given).is_integer()):
        raise refusal(name, "a whole number", given)
    return int(float(given))


def as_numbers(given: Any, name: str) -> Floats:
    """A number, or an array of any shape. NumPy alone would take None for NaN."""
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise refusal(name, "numbers", given) from None
    if np.isnan(array).any():
        raise refusal(name, "numbers, with none missing", given)
    return array


def as_path(given: object, name: str) -> str:
    path = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(path, str) or "\0" in path:
        raise refusal(name, "the name of a file or folder", given)
    return path


def as_names(given: object, name: str) -> tuple[str, ...]:
    """One name needs no list around it."""
    wanted = "a name or a list of names"
    if isinstance(given, str):
        return (given,)
    if not is_several(given):
        raise refusal(name, wanted, given)
    return tuple(as_text(part, name, wanted) for part in as_list(given))


def as_keywords(given: object, name: str) -> dict[str, Any]:
    """None stands for no keywords."""
    if given is None:
        return {}
    if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise refusal(name, "a dictionary by name", given)
    return dict(given)


def check_plain(given: object, name: str) -> None:
    """Refuse what could not be written as text."""
    if isinstance(given, Mapping):
        given = list(given.values())
    if is_several(given):
        for part in as_list(given):
            check_plain(part, name)
        return
    is_number = isinstance(given, numbers.Complex) and cmath.isfinite(given)
    if not (is_number or given is None or isinstance(given, str)):
        raise refusal(name, "text or finite numbers, or a list or a dictionary of them", given)


def is_several(given: object) -> bool:
    """Whether it is a list or the like. Text, a table, a file and a result can be iterated too, but are each one."""
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    is_one = isinstance(given, str | bytes | Mapping | io.IOBase | Value) or is_data_frame(given)
    return isinstance(given, Iterable) and not is_one


def as_list(given: Any) -> list[Any]:
    if isinstance(given, np.matrix):
        # Each of its rows is a matrix again, without end.
        given = np.asarray(given)
    return list(given) if is_several(given) else [given]


def is_data_frame(given: object) -> bool:
    """Told without importing pandas."""
    return hasattr(given, "columns") and hasattr(given, "iloc")
