"""The window's actions, their shortcuts, and the menus and tool bar that hold them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu, QToolBar, QToolButton

from plantloop.core.numbers import TIME_UNIT_NAMES
from plantloop_gui import dialogs, theme
from plantloop_gui.about import show_about
from plantloop_gui.manual.pages import FIRST
from plantloop_gui.manual.viewer import show_manual
from plantloop_gui.preparing import PREPARING

if TYPE_CHECKING:
    from plantloop_gui.window import MainWindow

Key = QKeySequence.StandardKey

_ON_DATA = {"spectrum": "&Frequency response of the record", "sweep-orders": "&Sweep the orders"}
_ON_MODEL = {
    "convert-model": "&Convert or reduce the model",
    "perturb-model": "Try &parameter errors",
}
_ON_TURBINE = {"turbine-run": "&Run an experiment", "turbine-test": "Record a &test for fitting"}
_ON_EQUATIONS = {
    "operating-point": "Another &operating point",
    "run-equations": "&Run the equations",
    "quasi-polynomial": "&Quasi-polynomial form",
    "stability-region": "&Stability region and phase portrait",
    "zero-dynamics": "&Zero dynamics",
}
_STRUCTURES = {
    "feedforward": "Feed&forward",
    "cascade": "&Cascade",
    "invert-curves": "&Inverse of a curve",
    "selector": "&Override control with selectors",
}


class Actions:
    def __init__(self, window: "MainWindow") -> None:
        self._window = window
        files, steps, document, make = window.files, window.steps, window.document, self._make
        self.new = make("&New project", files.new, Key.New, "file-outline")
        self.open = make("&Open…", files.open, Key.Open, "folder-open-outline")
        self.save = make("&Save", files.save, Key.Save, "content-save-outline")
        self.save_as = make("Save &as…", files.save_as, "Ctrl+Shift+S")
        self.import_data = make("&Import data…", steps.import_data, "Ctrl+I", "table-arrow-left")
        self.survey = make("S&urvey loops…", window.surveys.ask, icon="format-list-checks")
        self.paste_table = make("&Paste a table…", steps.paste_table, Key.Paste)
        self.export_data = make("Export the record to E&xcel…", steps.export_data)
        self.import_model = make("Import a &model…", steps.import_model)
        self.report = make("Write a &report…", files.write_report, "Ctrl+R", "file-document-outline")
        self.export_tables = make("&Export data and runs…", files.export_tables)
        self.export_script = make("Export as Python scrip&t…", files.export_script)
        self.export_model = make("Save the mode&l…", steps.export_model)
        self.quit = make("&Quit", window.close, "Ctrl+Q")
        self.undo = make("&Undo", document.history.undo, Key.Undo, "undo")
        self.redo = make("&Redo", document.history.redo, Key.Redo, "redo")
        self.rename = make("Re&name step", window.workspace.tree.rename_current, "F2")
        # The standard key's bindings include Ctrl+D on X11.
        self.delete = make("&Delete step", steps.delete, "Del", "trash-can-outline")
        self.read_again = make("Read the &file again", steps.read_again)
        self.describe = make("Project name and n&otes…", window.describe_project)
        self.choose_stretch = make("Choose signals and stretch", steps.choose_stretch)
        self.preparing = {name: make(f"{o.title}…", partial(steps.prepare, name)) for name, o in PREPARING.items()}
        self.prepare_menu = QMenu("&Prepare", window)
        self.prepare_menu.addActions([self.choose_stretch, *self.preparing.values()])
        self.fit_model = make("&Fit a model…", steps.fit_model, "Ctrl+M", "chart-bell-curve-cumulative")
        self.type_model = make("&Type a model…", steps.type_model, "Ctrl+T", "function-variant")
        self.check_model = make("&Check against data", steps.check_model)
        self.export_matlab = make("Save the model for MATLA&B…", partial(steps.export_model, ".mat", "MATLAB file"))
        self.on_data = [make(title, partial(steps.analyse, method)) for method, title in _ON_DATA.items()]
        self.on_model = [make(title, partial(steps.analyse, method)) for method, title in _ON_MODEL.items()]
        self.on_model.append(make("C&ompare models", steps.compare_models))
        self.on_model.append(make("&Interaction and pairing", partial(steps.analyse, "interaction")))
        self.analyse_menu = QMenu("&Analyse", window)
        self.analyse_menu.addActions(self.on_data)
        self.analyse_menu.addSeparator()
        self.analyse_menu.addActions(self.on_model)
        self.design_pid = make("&Design a PID…", steps.design_pid, "Ctrl+D", "tune-variant")
        self.simulate = make("&Simulate", steps.simulate, "Ctrl+L", "chart-line")
        self.design_decoupler = make("Several &loops with a decoupler…", steps.design_decoupler)
        self.design_feedback = make("State feedback and &block solvents…", steps.design_feedback)
        self.design_mpc = make("&Model predictive control…", steps.design_mpc)
        self.export_mpc = make("Export the MPC as P&ython…", steps.export_mpc)
        self.on_turbine = [make(title, partial(steps.analyse, method)) for method, title in _ON_TURBINE.items()]
        self.turbine_menu = QMenu("On the heavy-duty t&urbine", window)
        self.turbine_menu.addActions(self.on_turbine)
        self.structures = [make(title, partial(steps.analyse, method)) for method, title in _STRUCTURES.items()]
        self.tune_ultimate = make("PID from &Ku and Pu…", steps.tune_ultimate)
        self.paper_plant = make("Take a &paper's plant", steps.add_paper_plant)
        self.compare_controllers = make("Compare c&ontrollers", steps.compare_controllers)
        self.run_by_hand = make("Run by &hand…", steps.run_by_hand)
        self.other_designs = QMenu("Oth&er designs", window)
        self.other_designs.addActions(
            [self.design_mpc, self.design_decoupler, self.design_feedback, *self.structures, self.tune_ultimate]
        )
        self.type_equations = make("&Type equations…", steps.type_equations, "Ctrl+Shift+T", "sigma")
        self.edit_equations = make("&Edit the equations…", lambda: steps.type_equations(steps.typed_equations()))
        self.on_equations = [make(title, partial(steps.analyse, method)) for method, title in _ON_EQUATIONS.items()]
        self.fit_equations = make("&Fit constants to the record", steps.fit_equations)
        self.design_linearising = make("Design a &linearising law…", steps.design_linearising)
        self.equations_menu = QMenu("Equations", window)
        self.equations_menu.addActions(
            [self.edit_equations, self.fit_equations, *self.on_equations, self.design_linearising]
        )
        self.recompute = make("&Recompute", document.recompute, "F5", "refresh")
        self.help = make("&Help on this view", window.show_help, "F1")
        self.tutorial = make("&Tutorial", partial(show_manual, window, FIRST))
        self.about = make("&About Plantloop", partial(show_about, window))
        # Delete must not fire while the user edits a setting or reads a table.
        self.delete.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        window.workspace.tree.addActions([self.rename, self.read_again, self.delete])
        self._build_menus()
        self._build_tool_bar()

    def _make(self, text: str, command: Callable[[], object], key: Key | str = "", icon: str = "") -> QAction:
        def run() -> None:
            with dialogs.telling_faults(self._window):
                self._window.workspace.panel.flush()
                command()

        action = QAction(text, self._window)
        action.setShortcuts([QKeySequence(key)] if isinstance(key, str) else QKeySequence.keyBindings(key))
        if icon:
            action.setIcon(theme.icon(icon))
        action.triggered.connect(run)
        return action

    def _menu(self, title: str, *groups: list[QAction]) -> QMenu:
        menu = self._window.menuBar().addMenu(title)
        for group in groups:
            menu.addSeparator()
            menu.addActions(group)
        return menu

    def _choices(self, menu: QMenu, options: Mapping[str, str], choose: Callable[[str], None]) -> dict[str, QAction]:
        group = QActionGroup(menu)
        actions = {value: self._make(title, partial(choose, value)) for value, title in options.items()}
        for action in actions.values():
            action.setCheckable(True)
            menu.addAction(group.addAction(action))
        return actions

    def _build_menus(self) -> None:
        window = self._window
        self._recent = QMenu("Open re&cent", window)
        self._recent.aboutToShow.connect(self._list_recent)
        saving, exports = [self.save, self.save_as], [self.report, self.export_script, self.export_tables]
        exports += [self.export_data, self.export_model, self.export_matlab, self.export_mpc]
        opening = [self.new, self.open, self._recent.menuAction()]
        self._menu(
            "&File",
            opening,
            saving,
            [self.import_data, self.paste_table, self.import_model, self.survey],
            exports,
            [self.quit],
        )
        self._menu("&Edit", [self.undo, self.redo], [self.rename, self.read_again, self.delete], [self.describe])
        models = [self.fit_model, self.type_model, self.paper_plant, self.check_model]
        window.menuBar().addMenu(self.prepare_menu)
        designs = [self.design_pid, self.other_designs.menuAction()]
        proofs = [self.simulate, self.compare_controllers, self.run_by_hand, self.turbine_menu.menuAction()]
        self._menu("&Steps", models, designs, proofs, [self.recompute])
        window.menuBar().addMenu(self.analyse_menu)
        typing, studies = [self.type_equations, self.edit_equations, self.fit_equations], self.on_equations
        self._menu("E&quations", typing, studies, [self.design_linearising])
        view = self._menu("&View")
        units = {symbol: name.capitalize() for symbol, name in TIME_UNIT_NAMES.items()}
        self.time_units = self._choices(view.addMenu("&Times in"), units, window.set_time_unit)
        self.themes = self._choices(view.addMenu("T&heme"), theme.THEMES, window.set_theme)
        self._menu("&Help", [self.help, self.tutorial], [self.about])

    def _list_recent(self) -> None:
        self._recent.clear()
        for path in self._window.preferences.recent:
            self._recent.addAction(str(path).replace("&", "&&"), partial(self._window.open_anything, str(path)))
        if self._recent.isEmpty():
            self._recent.addAction("No recent projects").setEnabled(False)

    def _build_tool_bar(self) -> None:
        bar = QToolBar("Tools", movable=False, iconSize=QSize(20, 20))
        bar.toggleViewAction().setVisible(False)
        self._window.addToolBar(bar)
        for group in ([self.open, self.save], [self.undo, self.redo, self.recompute]):
            bar.addActions(group)
            bar.addSeparator()
        for action in (self.import_data, self.fit_model, self.design_pid, self.simulate, self.report):
            action.setIconText(action.text().replace("&", "").rstrip("…"))
            bar.addAction(action)
            tool = bar.widgetForAction(action)
            assert isinstance(tool, QToolButton)
            tool.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)

    def refresh(self) -> None:
        window = self._window
        project, history, subject = window.document.project, window.document.history, window.steps.subject
        has_steps, selected = bool(project.steps), window.workspace.selected
        is_settled = has_steps and all(project.status(step.id) != "stale" for step in project.steps)
        has_equations, typed = window.steps.has_equations(subject("model")), window.steps.typed_equations()
        self.equations_menu.menuAction().setVisible(has_equations or bool(typed))
        for actions, is_enabled in (
            ((self.edit_equations,), typed),
            ((*self.on_equations, self.design_linearising), has_equations),
            ((self.fit_equations,), has_equations and subject("data")),
            ((self.save, self.save_as, self.rename, self.delete, self.describe), has_steps),
            ((self.report, self.export_script, self.export_tables), is_settled),
            ((self.recompute,), any(project.status(step.id) != "ok" for step in project.steps)),
            ((self.read_again,), selected in project and project.step(selected).definition.reads_file),
            ((self.choose_stretch, self.fit_model, self.export_data, *self.preparing.values()), subject("data")),
            (self.on_data, subject("data")),
            ((self.design_pid, self.export_model, self.export_matlab, *self.on_model), subject("model")),
            ((self.check_model,), subject("model") and project.of_kind("data")),
            ((self.export_mpc,), window.steps.current_mpc()),
            (self.on_turbine, subject("controller")),
            ((self.design_mpc, self.design_decoupler, self.design_feedback, *self.structures), subject("model")),
            ((self.simulate, self.compare_controllers), controller := subject("controller")),
            ((self.run_by_hand,), controller and project.step(controller).method != "linearising"),
            ((self.undo,), history.canUndo()),
            ((self.redo,), history.canRedo()),
        ):
            for action in actions:
                action.setEnabled(bool(is_enabled))
        self.undo.setText(f"&Undo {history.undoText()}".strip())
        self.redo.setText(f"&Redo {history.redoText()}".strip())
        self.time_units[project.time_unit].setChecked(True)
        self.themes.get(window.preferences.theme, self.themes["system"]).setChecked(True)
