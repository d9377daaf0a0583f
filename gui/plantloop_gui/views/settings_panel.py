"""The selected step's inputs and settings, which recompute it as they change."""

from typing import Any

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QWidget

from plantloop.project.context import context_of
from plantloop.project.loops import edited
from plantloop_gui.document import Document
from plantloop_gui.forms.inputs_form import InputsForm
from plantloop_gui.forms.settings_form import SettingsForm
from plantloop_gui.widgets import STRETCH, clear, column, label

_MARGIN = 14


class SettingsPanel(QWidget):
    width_wanted = Signal(int)

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._id = ""
        self._method = ""
        self._form: SettingsForm | None = None
        self._later = QTimer(self, singleShot=True, interval=10)
        self._later.timeout.connect(self._build_form)
        self.inputs = InputsForm()
        self.inputs.edited.connect(self._edit_inputs)
        self._holder = column()
        self.setLayout(
            column(label("Settings", "heading"), self.inputs, self._holder, STRETCH, margin=_MARGIN, spacing=9)
        )

    @property
    def form(self) -> SettingsForm | None:
        if self._later.isActive():
            self._build_form()
        return self._form

    def show_step(self, id: str) -> None:
        """Another step's form gets its own turn of the event loop, since its result has taken up this one."""
        project = self._document.project
        self.inputs.show_step(project, id)
        method = project.step(id).method
        if (id, method) != (self._id, self._method):
            if self._form:
                self._form.edited.disconnect()
            self._id = id
            self._method = method
            self._form = None
        if self._form:
            self._fill(self._form)
        elif not self._later.isActive():
            self._later.start()

    def _build_form(self) -> None:
        self._later.stop()
        clear(self._holder)
        if self._id in (project := self._document.project):
            self._form = SettingsForm(project.step(self._id).definition.settings_type, parent=self)
            self._form.edited.connect(self._edit)
            self._form.resized.connect(self._ask_for_width)
            self._holder.addWidget(self._form)
            self._fill(self._form)
            self._form.show()

    def _fill(self, form: SettingsForm) -> None:
        project = self._document.project
        id = self._id
        form.show_values(project.step(id).settings, context_of(project, id))
        self._ask_for_width()
        if project.status(id) == "ok" and not self._document.is_paused:
            self._document.anticipate(id, form.slider_positions())

    def _ask_for_width(self) -> None:
        if self._form:
            self.width_wanted.emit(self._form.wanted_width + 2 * _MARGIN)

    def flush(self) -> None:
        if self._form and self._id in self._document.project:
            self._form.flush()

    def _edit(self, changes: dict[str, Any]) -> None:
        assert self.form is not None
        if self._id in self._document.project:
            editor = self.form.editors.get(next(iter(changes)))
            title = editor.setting.title if editor and editor.setting.editor != "mpc-tables" else "the MVs and CVs"
            self._document.edit(
                f"change of {title}", edited(self._document.project, self._id, changes), (self._id, *changes)
            )

    def _edit_inputs(self, inputs: dict[str, Any]) -> None:
        self._document.edit("change of inputs", self._document.project.edit(self._id, inputs=inputs))
