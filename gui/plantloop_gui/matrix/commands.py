"""What can be done to the selected cells of a matrix, or told to a fit. Each is a change of the step's settings."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from PySide6.QtWidgets import QApplication

from plantloop.analysis.matrix.cells import Cells, cells_of, integrating_cvs
from plantloop.analysis.matrix.names import block_named, entries_in, names_in, places_of, written
from plantloop.analysis.matrix.sheets import read_sheet
from plantloop.analysis.matrix.typed_cell import QUANTITIES, TIMES, Quantities, Quantity, quantities_of, with_quantities
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import parse_typed, per
from plantloop.identify.matrix.settings import MatrixSettings
from plantloop.identify.matrix.starting import SHEETS, first_draft, in_titled_time, pasted
from plantloop.models.model import Model
from plantloop_gui.document import Document
from plantloop_gui.matrix.forms import FieldsDialog
from plantloop_gui.matrix.lines import Place, as_sheet, block_text, cell_texts, names_of, quantities_text, renamed
from plantloop_gui.plots.grid_view import CellTable

# The settings that a new matrix from the clipboard keeps.
_KEPT = ("time_unit", "collinear_above")


class MatrixCommands:
    """Of the step `id`, which has a current result."""

    def __init__(self, document: Document, table: CellTable, id: str) -> None:
        self._document = document
        self._table = table
        self._id = id
        self._step = document.project.step(id)
        self._model: Model = document.project.result(id).product
        self._time_unit = self._step.settings.get("time_unit", "s")

    def _cells(self) -> Cells:
        """In the unit of time that edits are written in."""
        return cells_of(self._model.in_time_unit(self._time_unit))

    def _selected(self) -> list[Place]:
        if not (places := self._table.places):
            raise SettingsError("Select one or more cells of the matrix first.")
        return places

    def _unlocked(self) -> list[Place]:
        cells = cells_of(self._model)
        if not (places := [(i, j) for i, j in self._selected() if not cells[i][j].is_locked]):
            raise SettingsError("The selected cells are locked. Unlock them first.")
        return places

    def _change(self, description: str, settings: dict[str, Any], inputs: dict[str, Any] | None = None) -> None:
        self._document.edit(description, self._document.project.edit(self._id, settings, inputs=inputs))

    def _append(self, description: str, lines: Sequence[str], inputs: dict[str, Any] | None = None) -> None:
        self._change(description, {"edits": [*self._step.settings.get("edits", "").splitlines(), *lines]}, inputs)

    def make(self, action: str) -> None:
        places = self._selected() if action in ("lock", "unlock") else self._unlocked()
        self._append("edit of the matrix", [f"{cells}: {action}" for cells in cell_texts(places, self._model)])

    def take_from(self, other: str) -> None:
        """The other step is overlaid too, if it is not yet."""
        others = list(dict.fromkeys([*self._step.inputs.get("others", ()), other]))
        lines = [f"{cells}: from {others.index(other) + 1}" for cells in cell_texts(self._unlocked(), self._model)]
        self._append("edit of the matrix", lines, {"others": others})

    def toggle_lock(self) -> None:
        cells = cells_of(self._model)
        self.make("unlock" if all(cells[i][j].is_locked for i, j in self._selected()) else "lock")

    def mend(self, action: str) -> None:
        rows, columns = (sorted(set(side)) for side in zip(*self._selected(), strict=True))
        if min(len(rows), len(columns)) < 2:
            raise SettingsError("Select the cells of two MVs and two CVs first, or choose a pair from this menu.")
        self._append("repair of a pair", [f"{block_text(rows, columns, self._model)}: {action}"])

    def edit_cells(self) -> None:
        places = self._unlocked()
        cells = self._cells()
        i, j = places[0]
        cell = cells[i][j]
        now = quantities_of(cell.dynamics) if len(places) == 1 and cell.gain else {}
        if cell.gain_error and now:
            now["uncertainty"] = cell.gain_error
        integrating = self._integrating()
        integrates = cell.integrates or i in integrating
        unit = per(self._model.outputs[i].unit, self._model.inputs[j].unit) if len(places) == 1 else ""
        unit = f"{unit} per {self._time_unit}".strip() if integrates else unit
        fields = {}
        for name in QUANTITIES:
            shown_unit = self._time_unit if name in TIMES else unit
            title = name.capitalize() + (f" ({shown_unit})" if shown_unit else "")
            fields[str(name)] = title, f"{now[name]:.6g}" if now.get(name) else ""

        def apply(dialog: FieldsDialog) -> None:
            changed = dialog.changed()
            given: Quantities = {name: parse_typed(changed[name] or "0") for name in QUANTITIES if name in changed}
            if given and "gain" not in given and not any(cells[i][j].gain for i, j in places):
                raise SettingsError("There is no path here yet, so give its gain too.")
            for i, j in places:
                with_quantities(cells[i][j].dynamics, given, cells[i][j].integrates or i in integrating)
            if given:
                self.make(quantities_text(given))

        title = cell.name if len(places) == 1 else f"{len(places)} cells. What is left blank stays as it is."
        FieldsDialog(self._table, title, fields, apply).open()

    def _integrating(self) -> set[int]:
        text = self._step.settings.get("integrating", "")
        names = [] if text.lower() == "none" else names_in(text)
        named = {i for name in names if name for i in places_of(name, names_of(self._model)[0], "y", "CV")}
        return named | integrating_cvs(cells_of(self._model))

    def edit_signal(self, is_cv: bool, place: int) -> None:
        channel = (self._model.outputs if is_cv else self._model.inputs)[place]
        fields = {
            "name": ("Name", channel.name),
            "unit": ("Unit", channel.unit),
            "value": ("Value at rest", f"{channel.operating_value:.7g}"),
        }
        switch = "It is a DV: measured, and not moved", channel.is_disturbance
        if is_cv:
            switch = "It integrates: typed gains are slopes", place in self._integrating()
        FieldsDialog(self._table, channel.name, fields, partial(self._take_signal, is_cv, place), switch).open()

    def _take_signal(self, is_cv: bool, place: int, dialog: FieldsDialog) -> None:
        channels = self._model.outputs if is_cv else self._model.inputs
        labels_key, values_key, switch_key = (
            ("cvs", "cv_values", "integrating") if is_cv else ("inputs", "input_values", "disturbances")
        )
        changed = dialog.changed()
        old = [channel.name for channel in channels]
        new = list(old)
        changes: dict[str, Any] = {}
        if changed.keys() & {"name", "unit"}:
            name, unit = (dialog.fields[key].text().strip() for key in ("name", "unit"))
            taken = {other.casefold() for side in names_of(self._model) for other in side} - {old[place].casefold()}
            if not name or ";" in name + unit or name.casefold() in taken:
                raise SettingsError("Give the signal a name of its own, with no semicolon in it.")
            new[place] = name
            labels = names_in(self._step.settings.get(labels_key, "")) or [""] * len(old)
            labels[place] = f"{name} ({unit})" if unit or name.endswith((")", "]")) else name
            changes[labels_key] = labels
            changes["edits"] = renamed(self._step.settings.get("edits", ""), is_cv, old, new)
        if "value" in changed:
            changes[values_key] = [channel.operating_value for channel in channels]
            changes[values_key][place] = parse_typed(changed["value"] or "0")
        before = self._integrating() if is_cv else {j for j, other in enumerate(channels) if other.is_disturbance}
        marked = before | {place} if dialog.switch.isChecked() else before - {place}
        if marked or before:
            changes[switch_key] = [written([other], new) for other in sorted(marked)] or ("" if is_cv else "none")
        if changes:
            self._change("change of a signal", changes)

    def copy(self) -> None:
        cells = self._cells()
        everything = [(i, j) for i, row in enumerate(cells) for j in range(len(row))]
        QApplication.clipboard().setText(as_sheet(cells, self._table.places or everything, self._time_unit))

    def paste(self, quantity: Quantity = "gain") -> None:
        """Into an empty matrix as a new one, whose size and names it sets; into any other as edits."""
        has_signals = self._step.inputs.get("model") or self._step.settings.keys() & {"cvs", "inputs"}
        if quantity == "gain" and not (has_signals or self._model.gain.any()):
            paste_new(self._document, self._id)
            return
        blocks = read_sheet(_clipboard(), quantity)
        corner = min(self._table.places, default=(0, 0))
        cells = self._cells()
        found = pasted(blocks, names_of(self._model), self._time_unit, corner)
        integrating = self._integrating()
        lines = []
        for (i, j), given in sorted(found.items()):
            cell = cells[i][j]
            if not cell.is_locked and (cell.gain or "gain" in given):
                try:
                    with_quantities(cell.dynamics, given, cell.integrates or i in integrating)
                except SettingsError as error:
                    raise SettingsError(f"{cell.name}: {error}") from None
                lines.append(f"{block_text([i], [j], self._model)}: {quantities_text(given)}")
        if not lines:
            raise SettingsError("Nothing was pasted: those cells are locked, or have no gain yet.")
        keyword = next((keyword for keyword, name in SHEETS.items() if name == blocks[0].quantity), "")
        is_whole = len(blocks) == 1 and blocks[0].values.shape == self._model.shape
        if is_whole and keyword not in ("", "gains") and not self._step.settings.get("edits"):
            self._change("paste", {keyword: _clipboard()})
        else:
            self._append("paste", lines)

    def tell_fit(self, keyword: str) -> None:
        """What was said before of just these cells no longer holds. With no `keyword`, nothing takes its place."""
        places = self._selected()
        changes = {}
        for other in ("absent", "positive", "negative"):
            entries = []
            for entry in entries_in(self._step.settings.get(other, "")):
                said = block_named(entry, *names_of(self._model)).places
                left = [place for place in said if place not in places]
                entries += [entry] if left == said else cell_texts(left, self._model)
            changes[other] = entries + cell_texts(places, self._model) if other == keyword else entries
        self._change("change of what is known", changes)

    def toggle_role(self, keyword: str) -> None:
        """Of a fit: whether the selected cells' CVs integrate, or their inputs are DVs."""
        cvs, inputs = names_of(self._model)
        chosen = {cvs[i] if keyword == "integrating" else inputs[j] for i, j in self._selected()}
        before = set(self._step.settings.get(keyword, ()))
        after = before - chosen if chosen <= before else before | chosen
        changes = {keyword: [name for name in (*cvs, *inputs) if name in after], "inputs": inputs}
        self._change("change of what is known", changes)


def _clipboard() -> str:
    copied = QApplication.clipboard().mimeData()
    if not (copied and copied.text().strip()):
        raise SettingsError("The clipboard holds no text. Copy the cells in the spreadsheet, and paste again.")
    text = copied.text()
    if copied.hasHtml() and "<table" in copied.html().lower() and "\t" not in text:
        # A spreadsheet's single column, in which a comma can only be a decimal mark.
        return "\n".join(f"{line}\t" for line in text.splitlines())
    return text


def paste_new(document: Document, id: str) -> None:
    """The clipboard's sheet takes the place of the whole matrix."""
    project = document.project
    kept = {name: value for name, value in project.step(id).settings.items() if name in _KEPT}
    settings = in_titled_time(MatrixSettings(**kept, gains=_clipboard()))
    first_draft(None, settings, settings.time_unit or "s")
    document.edit("paste", project.edit(id, settings.field_values(), inputs={"model": []}))
