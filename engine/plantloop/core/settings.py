"""Settings of methods. Each declares its title, unit, range and help once, for files, forms and messages."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError

from plantloop.core.errors import SettingsError
from plantloop.core.limits import LARGEST_NUMBER, check_magnitude
from plantloop.core.values import Value, explain

REQUIRED: Any = ...
# These settings are never multiplied. A huge limit, of which these are the endings, is a usual way to say "none".
_OF_ANY_SIZE = ("missing_value", "seed")
_LOWER_LIMITS = ("_min", "start")
_UPPER_LIMITS = ("_max", "rate_limit", "end")

Editor = Literal[
    "number",
    "numbers",
    "whole",
    "text",
    "lines",
    "schedule",
    "schedule-of-levels",  # In it, "to" gives an input its value, and not its load.
    "mpc-tables",  # The tables of MVs and CVs, which also edit the settings whose editor is "in-tables".
    "in-tables",
    "choice",
    "switch",
    "signal",
    "signals",
    "several",
    "model-input",
    "model-output",
    "column",
    "sheet",
    "file",
    "new-file",  # It need not exist yet.
    "equations",
    "states",
    "inputs",
    "disturbances",
    "drives",
    "quantities",
    "constants",
    "none",  # The program keeps it, and no form shows it.
]
Unit = Literal["", "time", "input", "output", "gain", "process-gain"]


def as_several(value: Any) -> Any:
    if isinstance(value, str):
        return [part for part in value.replace(";", ",").split(",") if part.strip()]
    if value is None:
        return ()
    return value if hasattr(value, "__len__") else (value,)


# A number for each loop or signal, shown with the editor "numbers". One alone needs no list around it.
Numbers = Annotated[tuple[float, ...], BeforeValidator(as_several)]


@dataclass(frozen=True)
class Slider:
    """The values that a slider offers, and the words at its two ends."""

    values: tuple[float, ...]
    low: str
    high: str


@dataclass(frozen=True)
class Setting:
    """How one setting is shown.

    `unit` names a kind of quantity, since the unit itself comes from the project: "time" is stored in seconds,
    "input" and "output" are the model's units, "gain" is input per output, and "process-gain" the reverse.
    `blank` says what no value means.
    The setting has an effect only while those in `needs` have the values given there, or one of a tuple of them.
    """

    name: str
    title: str
    help: str
    editor: Editor
    unit: Unit
    advanced: bool
    blank: str
    choices: Mapping[str, str]
    slider: Slider | None
    needs: Mapping[str, Any]
    default: Any

    def applies(self, values: Mapping[str, Any]) -> bool:
        for name, needed in self.needs.items():
            allowed = needed if isinstance(needed, tuple) else (needed,)
            if values[name] not in allowed:
                return False
        return True


def setting(
    default: Any,
    title: str,
    help: str,
    *,
    unit: Unit = "",
    advanced: bool = False,
    blank: str = "",
    choices: Mapping[Any, str] | None = None,
    editor: Editor | None = None,
    slider: Slider | None = None,
    needs: Mapping[str, Any] | None = None,
    **bounds: Any,
) -> Any:
    """Declare a field of a `Settings` class. `choices` maps values to titles; `bounds` are pydantic's (`gt`, ...)."""
    shown: dict[str, Any] = {
        "unit": unit,
        "advanced": advanced,
        "blank": blank,
        "choices": dict(choices or {}),
        "editor": editor,
        "slider": slider,
        "needs": dict(needs or {}),
    }
    return Field(default, title=title, description=help, json_schema_extra=shown, **bounds)


class Settings(Value):
    """Base of each method's settings. A bad value raises `SettingsError`, which names the setting."""

    model_config = ConfigDict(allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for name in values:
            if name not in fields:
                raise SettingsError(f"There is no setting '{name}'. The settings are: {', '.join(fields) or 'none'}.")
        try:
            super().__init__(**values)
        except ValidationError as error:
            titles = {name: str(field.title) for name, field in fields.items()}
            place = error.errors()[0]["loc"]
            raise SettingsError(explain(error, titles), setting=str(place[0]) if place else "") from None
        for name, field in fields.items():
            if name in values:
                _check_magnitudes(name, str(field.title), getattr(self, name))

    @classmethod
    @cache
    def describe(cls) -> tuple[Setting, ...]:
        described = []
        for name, field in cls.model_fields.items():
            assert isinstance(field.json_schema_extra, dict), f"{cls.__name__}.{name} was not declared with setting()"
            shown: dict[str, Any] = dict(field.json_schema_extra)
            shown["editor"] = shown["editor"] or ("choice" if shown["choices"] else _editor_for(field.annotation))
            default = None if field.is_required() else field.default
            described.append(Setting(name, str(field.title), str(field.description), default=default, **shown))
        return tuple(described)

    @classmethod
    def titles(cls, values: Mapping[str, Any]) -> dict[str, str]:
        """The titles that depend on these values, such as a vendor's names for the terms of a PID."""
        return {}

    def idle(self) -> list[str]:
        """The titles of the settings that were given but have no effect."""
        values = dict(self)
        given = (setting for setting in self.describe() if values[setting.name] != setting.default)
        return [setting.title for setting in given if not setting.applies(values)]

    def changed(self) -> dict[str, Any]:
        """The values that differ from their defaults, as JSON holds them."""
        return self.model_dump(mode="json", exclude_defaults=True)


def _check_magnitudes(name: str, title: str, value: Any) -> None:
    for number in value if isinstance(value, tuple) else (value,):
        if not isinstance(number, int | float) or name in _OF_ANY_SIZE:
            continue
        is_no_limit = abs(number) > LARGEST_NUMBER and name.endswith(_UPPER_LIMITS if number > 0 else _LOWER_LIMITS)
        if not is_no_limit:
            check_magnitude(number, title)


def _editor_for(annotation: Any) -> Editor:
    kinds = get_args(annotation) if get_origin(annotation) else (annotation,)
    editors: dict[type, Editor] = {bool: "switch", int: "whole", float: "number", str: "text"}
    return next(editors[kind] for kind in kinds if kind in editors)
