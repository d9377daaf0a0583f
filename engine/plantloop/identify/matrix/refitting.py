"""Some cells of one CV, fitted again to the records."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plantloop.analysis.matrix.cells import Cell, cells_of
from plantloop.analysis.matrix.names import place_of
from plantloop.core.errors import DataError, SettingsError
from plantloop.core.notices import at_level
from plantloop.core.numbers import listed
from plantloop.data.dataset import Dataset
from plantloop.identify.fit_settings import PROCESS, FitSettings
from plantloop.identify.fitting import fit_model
from plantloop.identify.matrix.draft import MatrixDraft
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.models.model import Channel, Model

_SIGNS = ("positive", "negative")
# Every later edit makes all the earlier ones again, so the last so many fits are kept.
_MOST_KEPT = 64
_kept: dict[str, tuple[Model, tuple[str, ...]]] = {}


def refitted(
    draft: MatrixDraft, i: int, wanted: Sequence[int], words: Sequence[str], data: Sequence[Dataset]
) -> tuple[dict[int, Cell], tuple[str, ...]]:
    """The `wanted` cells of CV i whose inputs move in the records, and the fit's warnings.

    All the CV's cells that are neither locked nor absent are fitted with them, so that an error in one of those
    does not pass into the wanted ones, and the bands allow for it.
    """
    if unknown := [word for word in words if word not in (*_SIGNS, *PROCESS)]:
        raise SettingsError(
            f"After refit may stand a sign or a structure, not '{unknown[0]}': {listed(_SIGNS + PROCESS)}."
        )
    if not data:
        raise SettingsError("A refit needs a record. Choose one as `data`.")
    cv = _column(data[0], draft.cvs[i], draft.start.outputs[i])
    columns = {j: _column(data[0], *pair) for j, pair in enumerate(zip(draft.inputs, draft.start.inputs, strict=True))}
    moving = {j: name for j, name in columns.items() if name and _moves(data, name)}
    if cv is None:
        raise DataError(f"{data[0].name} has no signal {draft.cvs[i].name}.")
    if not (chosen := [j for j in wanted if j in moving]):
        raise DataError(f"{data[0].name} shows no move of {listed(draft.inputs[j].name for j in wanted)}.")
    row = []
    for j, name in moving.items():
        cell = replace(draft.cells[i][j], cv=cv, input=name)
        row.append(replace(cell, source="fitted") if j in chosen else cell)
    known = TransferMatrix(
        inputs=[Channel(name=cell.input) for cell in row],
        outputs=[Channel(name=cv)],
        elements=[[cell.dynamics for cell in row]],
        time_unit=draft.start.time_unit,
        cell_evidence=[cell.evidence for cell in row],
    )
    numbers = "; ".join(f"{list(moving).index(j) + 1} -> *" for j in chosen)
    settings = FitSettings(
        inputs=tuple(moving.values()),
        outputs=(cv,),
        structure=next((word for word in words if word in PROCESS), "process"),
        integrating=(cv,) if i in draft.integrating else (),
        **{sign: numbers for sign in _SIGNS if sign in words},
    )
    held = [cell for cell in row if cell.is_locked or cell.source == "absent"]
    key = _fingerprint(data, [cv, *moving.values()], (settings, held, known.time_unit))
    if key not in _kept:
        if len(_kept) >= _MOST_KEPT:
            del _kept[next(iter(_kept))]
        fit = fit_model(data, settings, known=known)
        # The cells' own grades say which are uncertain.
        warnings = (notice for notice in at_level("warning", fit.warnings) if not notice.code.startswith("path-"))
        _kept[key] = fit.model, tuple(warnings)
    model, remarks = _kept[key]
    (fitted,) = cells_of(model.in_time_unit(draft.start.time_unit))
    return {j: cell for j, cell in zip(moving, fitted, strict=True) if j in chosen}, remarks


def _column(record: Dataset, *namesakes: Channel) -> str | None:
    places = (place_of(channel.name, record.names) for channel in namesakes)
    return next((record.names[place] for place in places if place is not None), None)


def _moves(data: Sequence[Dataset], name: str) -> bool:
    return any(np.unique(values[~np.isnan(values)]).size > 1 for values in (record[name] for record in data))


def _fingerprint(data: Sequence[Dataset], names: Sequence[str], rest: object) -> str:
    digest = hashlib.sha256(repr((rest, [(record.name, record.runs, record.has_time) for record in data])).encode())
    for record in data:
        for values in (record.time, *(record[name] for name in names)):
            digest.update(values.tobytes())
    return digest.hexdigest()
