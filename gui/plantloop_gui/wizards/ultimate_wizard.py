"""PID settings from the ultimate gain and period, with no model."""

from PySide6.QtWidgets import QWidget

from plantloop.core.numbers import SECONDS_IN
from plantloop_gui.document import Document
from plantloop_gui.wizards.wizard import Page, Wizard


class UltimateWizard(Wizard):
    def __init__(self, document: Document, parent: QWidget) -> None:
        super().__init__(document, parent, "Tune from Ku and Pu")
        project = document.project
        id = project.new_id("tune-ultimate")
        guidance = "Replace the example with the gain at which your loop cycles steadily, and the period of that cycle."
        page = Page(self.draft, id, "tune-ultimate", "Settings", guidance, width=340)
        example = {"ultimate_gain": 4, "ultimate_period": 40 * SECONDS_IN[project.time_unit]}
        self.start(project.add(id, "tune-ultimate", example, name=project.unused_name("From Ku and Pu")), [page], id)
