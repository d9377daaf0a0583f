"""The buttons under the grid of a model matrix, or of a fit."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import QFrame, QMenu, QPushButton

from plantloop.core.numbers import show
from plantloop.identify.fit_settings import PROCESS
from plantloop.identify.matrix.result import ModelMatrix
from plantloop.identify.matrix.starting import SHEETS
from plantloop_gui import dialogs
from plantloop_gui.document import Document
from plantloop_gui.matrix.commands import MatrixCommands, paste_new
from plantloop_gui.views.result_view import ResultView
from plantloop_gui.widgets import STRETCH, button, row

Command = Callable[[MatrixCommands], object]
_MOST_PAIRS = 15
_REFITS = {
    "Any structure": "refit",
    "First order": "refit fopdt",
    "Second order": "refit sopdt",
    "With a positive gain": "refit positive",
    "With a negative gain": "refit negative",
}
_TOLD = {"There is no path": "absent", "The gain is positive": "positive", "The gain is negative": "negative"}


class MatrixBar(QFrame):
    matrix_wanted = Signal()

    def __init__(self, document: Document, view: ResultView) -> None:
        super().__init__()
        self._document = document
        self._view = view
        self._table = view.grid_view.table
        self._id = ""
        self._wants_focus = False
        self.menus = {name: QMenu(self) for name in ("Refit", "Take from", "Paste", "Collinear pairs", "Tell the fit")}
        self._editing = [
            button("Edit…", partial(self._run, MatrixCommands.edit_cells)),
            button("Zero", partial(self._run, lambda commands: commands.make("zero"))),
            button("Lock or unlock", partial(self._run, MatrixCommands.toggle_lock)),
            *map(self._menu_button, ("Refit", "Take from", "Collinear pairs")),
        ]
        self._paste = self._menu_button("Paste")
        self._take_back = button("Remove the last edit", self._remove_last_edit)
        self._tell = self._menu_button("Tell the fit")
        self._open = button("Edit the matrix", self.matrix_wanted.emit)
        self.setLayout(row(*self._editing, self._paste, self._take_back, self._tell, self._open, STRETCH, spacing=5))
        self._fill_fixed_menus()
        self.menus["Take from"].aboutToShow.connect(self._list_other_fits)
        self.menus["Collinear pairs"].aboutToShow.connect(self._list_pairs)
        self._table.doubleClicked.connect(lambda: self._run_if_matrix(MatrixCommands.edit_cells))
        self._table.horizontalHeader().sectionDoubleClicked.connect(partial(self._edit_signal, False))
        self._table.verticalHeader().sectionDoubleClicked.connect(partial(self._edit_signal, True))
        self._table.installEventFilter(self)
        view.tabs.currentChanged.connect(self._refresh)

    def _menu_button(self, name: str) -> QPushButton:
        made = QPushButton(name, autoDefault=False)
        made.setMenu(self.menus[name])
        return made

    def _add(self, menu: str, title: str, command: Command) -> None:
        self.menus[menu].addAction(title.replace("&", "&&"), partial(self._run, command))

    def _fill_fixed_menus(self) -> None:
        for title, action in _REFITS.items():
            self._add("Refit", title, partial(self._refit, action=action))
        for keyword, quantity in SHEETS.items():
            title = "Gains, or several blocks" if quantity == "gain" else keyword.replace("_", " ").capitalize()
            self._add("Paste", title, partial(MatrixCommands.paste, quantity=quantity))
        self.menus["Paste"].addSeparator()
        self.menus["Paste"].addAction("As a new matrix", self._paste_new)
        for title, keyword in (_TOLD | {"Nothing is known of these cells": ""}).items():
            self._add("Tell the fit", title, partial(MatrixCommands.tell_fit, keyword=keyword))
        self.menus["Tell the fit"].addSeparator()
        self._add("Tell the fit", "The CV integrates, or not", lambda commands: commands.toggle_role("integrating"))
        self._add("Tell the fit", "The input is a DV, or not", lambda commands: commands.toggle_role("disturbances"))

    def show_step(self, id: str) -> None:
        self._id = id
        self._refresh()
        if self._wants_focus and self._is_current and self._table.isVisible():
            # The grid is disabled while its step is recomputed, and so loses the keyboard.
            self._wants_focus = False
            self._table.setFocus()

    @property
    def _is_current(self) -> bool:
        project = self._document.project
        return self._id in project and project.status(self._id) == "ok"

    @property
    def _is_matrix(self) -> bool:
        project = self._document.project
        return self._id in project and project.step(self._id).method == "model-matrix"

    def _refresh(self) -> None:
        project = self._document.project
        step = project.step(self._id) if self._id in project else None
        shown = self._view.shown
        has_grid = bool(shown and any(chart.grid for chart in shown.charts))
        is_fit = bool(step and step.method == "fit-model" and has_grid and self._view.shows_grid)
        self.setVisible(self._is_matrix or is_fit)
        if step is None:
            return
        has_failed = project.status(step.id) == "failed"
        for made in self._editing:
            made.setVisible(self._is_matrix and not has_failed)
        self._paste.setVisible(self._is_matrix)
        self._take_back.setVisible(self._is_matrix and has_failed and bool(step.settings.get("edits")))
        self._tell.setVisible(is_fit and step.settings.get("structure") in PROCESS)
        self._open.setVisible(is_fit)
        for made in (*self._editing, self._tell, self._open):
            made.setEnabled(self._is_current)

    def _run(self, command: Command) -> None:
        if self._is_current:
            with dialogs.telling_faults(self):
                self._wants_focus = True
                command(MatrixCommands(self._document, self._table, self._id))

    def _run_if_matrix(self, command: Command) -> None:
        if self._is_matrix:
            self._run(command)

    def _edit_signal(self, is_cv: bool, place: int) -> None:
        self._run_if_matrix(lambda commands: commands.edit_signal(is_cv, place))

    def _refit(self, commands: MatrixCommands, action: str) -> None:
        if self._document.project.step(self._id).inputs.get("data"):
            commands.make(action)
        else:
            dialogs.tell(self, "A refit needs a record. Import one, and tick it under Refit on, in the settings.")

    def _paste_new(self) -> None:
        with dialogs.telling_faults(self):
            paste_new(self._document, self._id)

    def _remove_last_edit(self) -> None:
        project = self._document.project
        lines = project.step(self._id).settings["edits"].strip().splitlines()
        self._document.edit("removal of an edit", project.edit(self._id, {"edits": lines[:-1]}))

    def _list_other_fits(self) -> None:
        project = self._document.project
        menu = self.menus["Take from"]
        menu.clear()
        barred = {self._id, *(step.id for step in project.dependents(self._id))}
        for step in project.of_kind("model"):
            if step.id not in barred and project.status(step.id) == "ok":
                self._add("Take from", step.name, partial(MatrixCommands.take_from, other=step.id))
        if menu.isEmpty():
            menu.addAction("The project has no other model").setEnabled(False)

    def _list_pairs(self) -> None:
        menu = self.menus["Collinear pairs"]
        menu.clear()
        self._add("Collinear pairs", "Make the selected cells collinear", lambda commands: commands.mend("collinear"))
        self._add("Collinear pairs", "Separate the selected cells", lambda commands: commands.mend("separate"))
        menu.addSeparator()
        result = self._view.result
        if not isinstance(result, ModelMatrix):
            return
        for pair in result.collinear_pairs[:_MOST_PAIRS]:
            mvs = ", ".join(result.model.inputs[j].name for j in pair.mvs)
            cvs = ", ".join(result.model.outputs[i].name for i in pair.cvs)
            places = [(i, j) for i in pair.cvs for j in pair.mvs]
            part = menu.addMenu(f"{mvs} → {cvs}: {show(pair.relative_gain, digits=3)}".replace("&", "&&"))
            part.aboutToShow.connect(partial(self._show_cells, places))
            for title, action in {"Make collinear": "collinear", "Separate": "separate"}.items():
                part.addAction(title, partial(self._mend_pair, places, action))

    def _show_cells(self, places: list[tuple[int, int]]) -> None:
        self._view.open_tab("Matrix")
        self._table.select(places)

    def _mend_pair(self, places: list[tuple[int, int]], action: str) -> None:
        self._show_cells(places)
        self._run(lambda commands: commands.mend(action))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """The grid's keys, which come before the window's own Paste."""
        if not (isinstance(event, QKeyEvent) and self.isVisible() and (command := self._command_for(event))):
            return False
        event.accept()
        if event.type() == QEvent.Type.KeyPress:
            self._run(command)
        return True

    def _command_for(self, event: QKeyEvent) -> Command | None:
        if event.matches(QKeySequence.StandardKey.Copy):
            return MatrixCommands.copy
        if not self._is_matrix:
            return None
        if event.matches(QKeySequence.StandardKey.Paste):
            return MatrixCommands.paste
        if event.key() == Qt.Key.Key_Delete:
            return lambda commands: commands.make("zero")
        return MatrixCommands.edit_cells if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) else None
