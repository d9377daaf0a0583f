"""From a square model to loops that are paired, decoupled and simulated with model error."""

from PySide6.QtWidgets import QWidget

from plantloop_gui.document import Document
from plantloop_gui.wizards.wizard import LaterPage, Page, Wizard

_DRAWS = 100


class DecouplerWizard(Wizard):
    def __init__(self, document: Document, parent: QWidget, model: str) -> None:
        super().__init__(document, parent, "Design several loops")
        project = document.project
        study = project.new_id("interaction")
        design = project.new_id("decouple")
        closed_loop = project.new_id("closed-loop")
        # The result shows a decoupler in the project's unit of time, so one is typed in that too.
        settings = {} if project.time_unit == "s" else {"decoupler_time_unit": project.time_unit}
        pages = [
            Page(
                self.draft,
                study,
                "interaction",
                "Pairing",
                "A relative gain near 1 marks a good pair, and a negative one a pair to avoid. The best is used.",
            ),
            LaterPage(
                self.draft,
                design,
                "decouple",
                "Decoupler",
                "Each design is judged on the full model. Details has the settings, and the other designs.",
            ).adding("Decoupled control", {"model": model}, settings),
            LaterPage(
                self.draft,
                closed_loop,
                "closed-loop",
                "Proof",
                "Try it with realistic steps, limits and noise. The band shows plants that differ from the model.",
            ).adding("Closed loop", {"model": model, "controllers": [design]}, {"draws": _DRAWS}),
        ]
        name = project.unused_name("Interaction")
        self.start(project.add(study, "interaction", inputs={"model": model}, name=name), pages, design)
