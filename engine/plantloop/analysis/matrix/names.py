"""Cells and signals as an engineer names them: "Reflux -> Top temperature", with * for all."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from plantloop.core.arguments import as_list, is_several
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import listed

ARROW = re.compile(r"->|→")
ALL = "*"


def _joined(value: Any, separator: str) -> Any:
    def one(part: Any) -> str:
        return " -> ".join(map(str, part)) if is_several(part) else str(part)

    if isinstance(value, Mapping):
        return separator.join(f"{one(cell)}: {what}" for cell, what in value.items())
    if is_several(value):
        return separator.join(map(one, as_list(value)))
    return "" if value is None else value


# Text that Python may also give as a list, or as a dictionary by cell. A cell may then be a pair of names.
Entries = Annotated[str, BeforeValidator(lambda value: _joined(value, "; "))]
Lines = Annotated[str, BeforeValidator(lambda value: _joined(value, "\n"))]


def entries_in(text: str) -> list[str]:
    return [part.strip() for part in re.split(r"[;\n]", text) if part.strip()]


def names_in(text: str) -> list[str]:
    """Parted by semicolons, tabs or lines; or if there are none, by commas. A blank keeps its place."""
    if not text.strip():
        return []
    separator = r"[;\t\n]" if re.search(r"[;\t\n]", text.strip("\n")) else ","
    return [part.strip() for part in re.split(separator, text.strip("\n"))]


def place_of(name: str, names: Sequence[str], letter: str = "") -> int | None:
    """By its name. With a `letter`, also by its number from 1, which may follow that letter."""
    name = name.strip()
    if name in names:
        return names.index(name)
    folded = [known.casefold() for known in names]
    if name.casefold() in folded:
        return folded.index(name.casefold())
    number = name.lower().removeprefix(letter)
    return int(number) - 1 if letter and number.isdecimal() and 1 <= int(number) <= len(names) else None


def places_of(text: str, names: Sequence[str], letter: str, kind: str) -> list[int]:
    """One signal, several with commas between them, or all."""
    if text.strip() == ALL:
        return list(range(len(names)))
    parts = [text] if place_of(text, names, letter) is not None else text.split(",")
    places = []
    for part in parts:
        if (place := place_of(part, names, letter)) is None:
            raise SettingsError(f"There is no {kind} '{part.strip()}'. There are: {listed(names, 12)}.")
        places.append(place)
    return list(dict.fromkeys(places))


class CellBlock(NamedTuple):
    """The cells of some CVs and some inputs, both counted from 0."""

    rows: list[int]
    columns: list[int]

    @property
    def places(self) -> list[tuple[int, int]]:
        return [(i, j) for i in self.rows for j in self.columns]


def block_named(text: str, cvs: Sequence[str], inputs: Sequence[str]) -> CellBlock:
    sides = ARROW.split(text)
    if len(sides) != 2:
        raise SettingsError(
            f"'{text.strip()}' does not name a cell. Write the MV or DV, an arrow and the CV, as in "
            f"'{inputs[0]} -> {cvs[0]}', with a semicolon or a new line before the next."
        )
    moved, measured = sides
    return CellBlock(places_of(measured, cvs, "y", "CV"), places_of(moved, inputs, "u", "MV or DV"))


def written(places: Sequence[int], names: Sequence[str]) -> str:
    """As `places_of` reads them. A name that holds one of the separators is given by its number."""
    return ", ".join(str(place + 1) if re.search(r"[,;*→#]|->", names[place]) else names[place] for place in places)
