"""The matrix before its edits: the given model's cells, with the names and the pasted sheets laid over them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plantloop.analysis.matrix.cells import cells_of, integrating_cvs
from plantloop.analysis.matrix.names import names_in, place_of, places_of
from plantloop.analysis.matrix.sheets import SheetBlock, name_and_unit, read_sheet
from plantloop.analysis.matrix.typed_cell import Quantities, Quantity
from plantloop.core import limits
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import SECONDS_IN, TimeSymbol, counted, listed
from plantloop.identify.matrix.draft import MatrixDraft
from plantloop.identify.matrix.settings import MatrixSettings
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.models.model import Channel, Model

SHEETS: dict[str, Quantity] = {
    "gains": "gain",
    "lags": "lag",
    "dead_times": "dead time",
    "uncertainties": "uncertainty",
}
# With nothing given, an empty matrix has this many CVs and MVs.
_EMPTY_SIZE = 2

Pasted = dict[tuple[int, int], Quantities]


def first_draft(model: Model | None, settings: MatrixSettings, time_unit: TimeSymbol) -> MatrixDraft:
    """`model` is in the `time_unit` already."""
    blocks = _blocks(settings, len(model.inputs) if model else len(names_in(settings.inputs)) or None)
    start = model or _empty(blocks, settings, time_unit)
    cvs = _described(start.outputs, settings.cvs, settings.cv_values, "CV", "cvs", "cv_values")
    inputs = _described(start.inputs, settings.inputs, settings.input_values, "input", "inputs", "input_values")
    cv_names, input_names = ([channel.name for channel in side] for side in (cvs, inputs))
    if settings.cvs or settings.inputs or not model:
        names = [name.casefold() for name in (*cv_names, *input_names)]
        if twice := next((name for name in (*cv_names, *input_names) if names.count(name.casefold()) > 1), None):
            raise SettingsError(f"Two signals are called '{twice}'. Give each its own name.")
    if settings.disturbances:
        chosen = _chosen(settings.disturbances, input_names, "u", "MV or DV", "disturbances")
        inputs = [channel.replace(is_disturbance=place in chosen) for place, channel in enumerate(inputs)]
    cells = [
        [replace(cell, cv=cv, input=input) for input, cell in zip(input_names, row, strict=True)]
        for cv, row in zip(cv_names, cells_of(start), strict=True)
    ]
    integrating = integrating_cvs(cells) | _chosen(settings.integrating, cv_names, "y", "CV", "integrating")
    draft = MatrixDraft(start, cvs, inputs, cells, integrating)
    former = [channel.name for channel in start.outputs], [channel.name for channel in start.inputs]
    for (i, j), given in pasted(blocks, (cv_names, input_names), time_unit, former=former).items():
        if not cells[i][j].is_locked:
            draft.type_in(i, j, given)
    return draft


def in_titled_time(settings: MatrixSettings) -> MatrixSettings:
    """For a new matrix: with the unit of time that a title such as "Lags (min)" gives, if any does."""
    blocks = _blocks(settings, len(names_in(settings.inputs)) or None)
    titled = next((block.time_unit for block in blocks if block.time_unit), None)
    return settings.replace(time_unit=titled) if titled else settings


def _blocks(settings: MatrixSettings, width: int | None) -> list[SheetBlock]:
    blocks: dict[Quantity | None, SheetBlock] = {}
    for keyword, quantity in SHEETS.items():
        if (text := getattr(settings, keyword)).strip():
            try:
                found = read_sheet(text, quantity, width)
            except SettingsError as error:
                raise SettingsError(f"`{keyword}`: {error}") from None
            blocks |= {block.quantity: block for block in found}
            width = width or found[0].values.shape[1]
    return list(blocks.values())


def _empty(blocks: Sequence[SheetBlock], settings: MatrixSettings, time_unit: TimeSymbol) -> Model:
    """With the signals that the sheets name, and no paths yet."""
    shape = tuple(len(names_in(names)) or _EMPTY_SIZE for names in (settings.cvs, settings.inputs))
    if blocks:
        if not any(block.quantity == "gain" for block in blocks):
            raise SettingsError("There are no `gains`. Paste those too, or choose a model to start from.")
        shape = blocks[0].values.shape
    limits.MATRIX_STATES.check(math.prod(shape), "The matrix")
    empty = TransferMatrix.of([[TransferFunction(gain=0.0)] * shape[1]] * shape[0])
    cvs = next((block.cvs for block in blocks if len(block.cvs) == shape[0]), ())
    inputs = next((block.inputs for block in blocks if len(block.inputs) == shape[1]), ())
    return empty.replace(
        outputs=[_labelled(*pair) for pair in zip(empty.outputs, cvs, strict=False)] or empty.outputs,
        inputs=[_labelled(*pair) for pair in zip(empty.inputs, inputs, strict=False)] or empty.inputs,
        time_unit=time_unit,
    )


def _labelled(channel: Channel, label: str) -> Channel:
    """The brackets may hold a role before the unit, as the grid's headings do: "Feed (DV, t/h)"."""
    name, unit = name_and_unit(label)
    role, _, rest = unit.partition(",")
    if role.upper() in ("MV", "DV", "CV"):
        channel, unit = channel.replace(is_disturbance=role.upper() == "DV"), rest.strip()
    return channel.replace(name=name or channel.name, unit=unit or channel.unit)


def _described(
    channels: Sequence[Channel], names: str, values: Sequence[float], kind: str, *keywords: str
) -> list[Channel]:
    labels = names_in(names)
    for keyword, given in zip(keywords, (labels, values), strict=True):
        if given and len(given) != len(channels):
            raise SettingsError(f"`{keyword}` has {len(given)}, but the matrix has {counted(len(channels), kind)}.")
    named = [_labelled(*pair) for pair in zip(channels, labels, strict=False)] or list(channels)
    return [channel.replace(operating_value=value) for channel, value in zip(named, values, strict=False)] or named


def _chosen(text: str, names: Sequence[str], letter: str, kind: str, keyword: str) -> set[int]:
    if text.strip().lower() == "none":
        return set()
    try:
        return {place for name in names_in(text) if name for place in places_of(name, names, letter, kind)}
    except SettingsError as error:
        raise SettingsError(f"`{keyword}`: {error}") from None


def pasted(
    blocks: Sequence[SheetBlock],
    names: tuple[Sequence[str], Sequence[str]],
    time_unit: str,
    corner: tuple[int, int] | None = None,
    former: tuple[Sequence[str], Sequence[str]] = ((), ()),
) -> Pasted:
    """What the blocks give for each cell of a matrix with these `names` of CVs and inputs, or once the `former` ones.

    A block with no headings must fill the matrix, unless the `corner` is given at which it starts.
    """
    found: Pasted = {}
    for block in blocks:
        sides = zip(("CV", "input"), (block.cvs, block.inputs), block.values.shape, names, former, strict=True)
        rows, columns = (
            _places(block, *side, None if corner is None else corner[axis]) for axis, side in enumerate(sides)
        )
        scale = SECONDS_IN[block.time_unit or time_unit] / SECONDS_IN[time_unit]
        for (row, column), value in np.ndenumerate(block.values):
            if block.quantity and not math.isnan(value):
                found.setdefault((rows[row], columns[column]), {})[block.quantity] = scale * float(value)
    return found


def _places(
    block: SheetBlock,
    kind: str,
    labels: Sequence[str],
    count: int,
    names: Sequence[str],
    former: Sequence[str],
    first: int | None,
) -> list[int]:
    if not labels:
        if count == len(names):
            return list(range(count))
        if first is None or first + count > len(names):
            where = "" if first is None else f", and they would start at number {first + 1}"
            raise SettingsError(
                f"The block of {block.quantity} values is for {counted(count, kind)}, but the matrix has "
                f"{len(names)}{where}. Each row is a CV, and each column an MV or a DV."
            )
        return list(range(first, first + count))
    places = []
    for label in labels:
        spellings = (label, name_and_unit(label)[0])
        matches = (place_of(spelling, known) for known in (names, former) for spelling in spellings)
        if (place := next((match for match in matches if match is not None), None)) is None:
            raise SettingsError(f"The matrix has no {kind} '{label}'. It has: {listed(names, 12)}.")
        if place in places:
            raise SettingsError(f"The block of {block.quantity} values names '{label}' twice.")
        places.append(place)
    return places
