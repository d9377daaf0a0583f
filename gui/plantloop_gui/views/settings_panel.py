"""The selected step's inputs and settings, which recompute it as they change."""

from typing import Any

from PySide6.QtWidgets import QWidget

from plantloop.project.context import context_of
from plantloop_gui.document import Document
from plantloop_gui.forms.inputs_form import InputsForm
from plantloop_gui.forms.settings_form import SettingsForm
from plantloop_gui.widgets import STRETCH, clear, column, label


class SettingsPanel(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._id = self._method = ""
        self.form: SettingsForm | None = None
        self.inputs = InputsForm()
        self.inputs.edited.connect(self._edit_inputs)
        self._holder = column()
        self.setLayout(column(label("Settings", "heading"), self.inputs, self._holder, STRETCH, margin=14, spacing=9))

    def show_step(self, id: str) -> None:
        project = self._document.project
        step = project.step(id)
        if self.form is None or (id, step.method) != (self._id, self._method):
            if self.form:
                self.form.edited.disconnect()
            self._id, self._method = id, step.method
            self.form = SettingsForm(step.definition.settings_type, parent=self)
            self.form.edited.connect(self._edit)
            clear(self._holder)
            self._holder.addWidget(self.form)
        self.inputs.show_step(project, id)
        self.form.show_values(step.settings, context_of(project, id))
        if project.status(id) == "ok" and not self._document.is_paused:
            self._document.anticipate(id, self.form.slider_positions())

    def flush(self) -> None:
        if self.form and self._id in self._document.project:
            self.form.flush()

    def _edit(self, changes: dict[str, Any]) -> None:
        assert self.form is not None
        if self._id in self._document.project:
            title = self.form.editors[next(iter(changes))].setting.title
            self._document.edit(
                f"change of {title}", self._document.project.edit(self._id, changes), (self._id, *changes)
            )

    def _edit_inputs(self, inputs: dict[str, Any]) -> None:
        self._document.edit("change of inputs", self._document.project.edit(self._id, inputs=inputs))
