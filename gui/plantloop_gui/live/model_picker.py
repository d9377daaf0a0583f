"""Choosing the model that a simulated plant runs."""

from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from plantloop.analysis.given_model import AnalysedModel, TypedModelSettings, analyse_model, type_model
from plantloop.core.numbers import TimeUnit
from plantloop.live.links.simulated import Imperfections
from plantloop.models.model import Model
from plantloop.plants.catalogue import PLANTS, paper_plant
from plantloop.project.context import StepContext
from plantloop_gui.document import Document
from plantloop_gui.forms.editors import DropDown
from plantloop_gui.jobs import Job
from plantloop_gui.live.parts import LiveForm
from plantloop_gui.views.result_view import ResultView
from plantloop_gui.widgets import column, label

_TYPED = ("typed", "")


class ModelPicker(QWidget):
    """A model of the project, a typed one or a paper's, with its flaws. `view` previews it, wherever that is put."""

    changed = Signal()

    def __init__(self, document: Document, example: TypedModelSettings, flaws: Imperfections) -> None:
        super().__init__()
        self._document = document
        self.model: Model | None = None
        self._job: Job | None = None
        self._error = ""
        self.source = DropDown()
        self.typed = LiveForm(example)
        self.flaws = LiveForm(flaws)
        self.view = ResultView()
        self.flaws.advanced_button.setText("Load and valve")
        self.source.setAccessibleName("Model")
        project = document.project
        self._models = {
            step.id: project.result(step.id).product
            for step in project.of_kind("model")
            if project.status(step.id) == "ok"
        }
        options = {("step", id): project.step(id).name for id in reversed(self._models)} | {_TYPED: "A typed model"}
        options |= {("paper", name): plant.title for name, plant in PLANTS.items()}
        self.source.offer(options, next(iter(options)))
        self.source.activated.connect(self.look)
        self.typed.changed.connect(self.look)
        self.flaws.changed.connect(self.changed)
        document.jobs.cancelled.connect(self._on_cancelled)
        self.setLayout(
            column(column(label("Model", "muted"), self.source, spacing=3), self.typed, self.flaws, spacing=9)
        )
        self.look()

    def obstacle(self) -> str:
        waiting = "" if self.model else "Looking at the model…"
        return (self.source.value == _TYPED and self.typed.problem) or self.flaws.problem or self._error or waiting

    def look(self) -> None:
        self.withdraw()
        kind, name = self.source.value
        self.typed.setVisible(kind == "typed")
        if kind == "typed":
            work = partial(type_model, self.typed.settings)
        else:
            work = partial(analyse_model, self._models[name] if kind == "step" else paper_plant(name).in_seconds())
        self.model = None
        self._error = ""
        if self.view.result is None:
            self.view.show_message("Computing…")
        self._job = self._document.jobs.submit(Job("Simulated plant", work, self._on_result, self._on_error))
        self.changed.emit()

    def withdraw(self) -> None:
        if self._job:
            self._document.jobs.withdraw(self._job)
        self._job = None

    def _on_result(self, result: AnalysedModel) -> None:
        self._job = None
        self.model = result.model
        time = TimeUnit.named(self._document.project.time_unit)
        self.flaws.show_units(StepContext(time, result.model.inputs[0].unit, result.model.outputs[0].unit))
        self.view.show_result(result, time)
        self.changed.emit()

    def _on_error(self, message: str) -> None:
        self._job = None
        self._error = "This model cannot be used. The message above says why."
        self.view.show_message("", message)
        self.changed.emit()

    def _on_cancelled(self) -> None:
        if self._job:
            self._on_error("Computing was stopped. Choose the model again.")
