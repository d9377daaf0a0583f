"""From a record to a model."""

from dataclasses import replace

from PySide6.QtWidgets import QTableView, QWidget

from plantloop.data.dataset import Dataset
from plantloop.identify.process.single_loop import ProcessFitSettings
from plantloop.identify.process.result import ProcessFit
from plantloop_gui.document import Document
from plantloop_gui.live_project import LiveProject
from plantloop_gui.views.tables import TableCard
from plantloop_gui.widgets import show_banner
from plantloop_gui.wizards.wizard import Page, Wizard


class FitWizard(Wizard):
    def __init__(self, document: Document, parent: QWidget, data_id: str) -> None:
        super().__init__(document, parent, "Fit a model")
        project, data = document.project, document.project.result(data_id)
        assert isinstance(data, Dataset)
        id = project.new_id("fit-process")
        inputs, outputs = (
            [signal.name for signal in signals] for signals in (data.with_role("input"), data.with_role("output"))
        )
        name = project.unused_name(f"{outputs[0]} model" if outputs else "Model")
        project = project.add(
            id, "fit-process", {"inputs": inputs, "outputs": outputs}, inputs={"data": data_id}, name=name
        )
        self.start(project, [RecordPage(self.draft, id), CandidatesPage(self.draft, id)], id)


class RecordPage(Page):
    def __init__(self, draft: LiveProject, id: str) -> None:
        guidance = "The input must move within the record. If the record starts at the step, give the input before it."
        super().__init__(
            draft, id, "fit-process", "Record", guidance, ProcessFitSettings.model_fields.keys() - {"structure"}
        )
        self.offer_inputs()

    def preview(self) -> None:
        project = self.draft.project
        self.view.show_step(self.draft, project.step(self.id).inputs["data"][0])
        if error := project.error(self.id):
            show_banner(self.view.verdict, error, "bad")


class CandidatesPage(Page):
    def __init__(self, draft: LiveProject, id: str) -> None:
        guidance = (
            "The simplest structure that fits is chosen. Click another to use it; the residuals should look like noise."
        )
        super().__init__(draft, id, "fit-process", "Model", guidance, {"structure"}, width=400)
        self._ranked: ProcessFit | None = None
        self.candidates = TableCard()
        self.candidates.grid.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.candidates.grid.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.candidates.grid.cellClicked.connect(self._choose)
        self.parameters = TableCard()
        self.side.insertWidget(1, self.candidates)
        self.side.insertWidget(2, self.parameters)

    def enter(self) -> None:
        # The record may have changed since the candidates were ranked.
        self.edit({"structure": "process"})

    def preview(self) -> None:
        super().preview()
        project, fit = self.draft.project, self.view.result
        if isinstance(fit, ProcessFit) and self.view.shown and project.status(self.id) == "ok":
            self._ranked = fit if len(fit.alternatives) > 1 else self._ranked
            self.parameters.show_table(replace(self.view.shown.tables[-1], note=""))
            if self._ranked:
                structures = [other.structure for other in self._ranked.alternatives]
                table = self._ranked.candidate_table()
                self.candidates.show_table(replace(table, highlighted_row=structures.index(fit.structure), note=""))
        self.parameters.setEnabled(project.status(self.id) == "ok")

    def _choose(self, row: int) -> None:
        if self._ranked:
            self.edit({"structure": self._ranked.alternatives[row].structure if row else "process"})
