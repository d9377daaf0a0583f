"""What the engineer knows of a matrix before it is fitted: absent paths, signs, CVs that integrate, locked cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from plantloop.analysis.matrix.cells import Cell, cells_of
from plantloop.analysis.matrix.names import block_named, entries_in, place_of, places_of
from plantloop.analysis.matrix.typed_cell import quantities_in, with_quantities
from plantloop.core.errors import ModelError, SettingsError
from plantloop.models.conversion import continuous_path
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model
from plantloop.models.typed import parse_model

Place = tuple[int, int]
_NO_PATH = TransferFunction(gain=0.0)


@dataclass(frozen=True)
class Knowledge:
    """By CV and input, counted from 0. The `held` cells are not fitted; an absent path is one of those."""

    held: Mapping[Place, Cell] = field(default_factory=dict)
    signs: Mapping[Place, float] = field(default_factory=dict)
    integrating: frozenset[int] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.held or self.signs or self.integrating)

    def held_in(self, cv: int) -> dict[int, TransferFunction]:
        return {j: cell.dynamics for (i, j), cell in self.held.items() if i == cv}


class _Statement(NamedTuple):
    """Of those about one cell, the one of least `breadth` holds."""

    breadth: tuple[bool, int]
    keyword: str
    typed: str


def knowledge_of(
    cvs: list[str], inputs: list[str], told: Mapping[str, str], integrating: tuple[str, ...], known: Model | None
) -> Knowledge:
    """`told` has the settings `absent`, `locked`, `positive` and `negative`.

    What is said of one cell overrules what is said of many, so "* -> *" may have exceptions. Otherwise an absent or
    locked cell overrules a sign.
    """
    ramping = frozenset(i for name in integrating for i in places_of(name, cvs, "y", "CV"))
    said: dict[Place, _Statement] = {}
    for keyword, text in told.items():
        for entry in entries_in(text):
            cells, _, typed = entry.rpartition(":") if keyword == "locked" else (entry, "", "")
            try:
                places = block_named(cells or entry, cvs, inputs).places
            except SettingsError as error:
                raise SettingsError(f"`{keyword}`: {error}") from None
            if keyword == "locked" and not cells:
                raise SettingsError(f"`locked` needs the cell's model, as in '{entry}: gain 2, lag 5 min'.")
            is_broad_sign = keyword in ("positive", "negative") and len(places) > 1
            new = _Statement((is_broad_sign, len(places)), keyword, typed)
            for i, j in places:
                old = said.setdefault((i, j), new)
                if old.breadth == new.breadth and old != new:
                    raise SettingsError(f"{inputs[j]} → {cvs[i]} is in both `{old.keyword}` and `{keyword}`.")
                said[i, j] = min(old, new)
    held = _kept_from(known, cvs, inputs) if known else {}
    signs = {}
    for (i, j), (_, keyword, typed) in said.items():
        if keyword == "absent":
            held[i, j] = Cell(cvs[i], inputs[j], _NO_PATH, source="absent")
        elif keyword == "locked":
            held[i, j] = Cell(cvs[i], inputs[j], _typed(typed, i in ramping), is_locked=True)
        else:
            signs[i, j] = 1.0 if keyword == "positive" else -1.0
    for cell in held.values():
        if cell.dynamics.unstable_poles:
            raise ModelError(f"{cell.name} is unstable, so the fit cannot hold it and take its response away.")
    return Knowledge(held, {place: sign for place, sign in signs.items() if place not in held}, ramping)


def _typed(text: str, integrates: bool) -> TransferFunction:
    if given := quantities_in(text, "s"):
        if "gain" not in given:
            raise SettingsError(f"`locked`: '{text.strip()}' has no gain.")
        return with_quantities(_NO_PATH, given, integrates)
    return parse_model(text).single_loop("A locked cell")


def _kept_from(known: Model, cvs: list[str], inputs: list[str]) -> dict[Place, Cell]:
    """Its locked and absent cells, by their signals' names."""
    kept = {}
    is_matched = False
    for row in cells_of(known.in_seconds()):
        for cell in row:
            i, j = place_of(cell.cv, cvs), place_of(cell.input, inputs)
            if i is not None and j is not None:
                is_matched = True
                if cell.is_locked or cell.source == "absent":
                    kept[i, j] = replace(cell, cv=cvs[i], input=inputs[j], dynamics=continuous_path(cell.dynamics))
    if not is_matched:
        raise ModelError("No cell of the `known` matrix has the names of the signals that are fitted.")
    return kept
