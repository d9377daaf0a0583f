"""From a model to a state feedback whose poles can be dragged, and an observer that runs it."""

from typing import Any

import numpy as np
from PySide6.QtWidgets import QWidget

from plantloop.core.numbers import round_down
from plantloop.design.state_feedback.placement import POLES, Placement
from plantloop.design.state_feedback.poles import moved, written
from plantloop.models.result import ModelResult
from plantloop_gui.document import Document
from plantloop_gui.live_project import LiveProject
from plantloop_gui.wizards.wizard import LaterPage, Page, Wizard

_OBSERVER = ("integral", "observer_speed", "observer_poles")
_POLES = ("poles", "form", "side", "compare", "continuous", "time_unit", "sample_time", "solvents")
_WEIGHTS = ("output_weights", "input_weights", "q", "r")
_SAMPLES_IN_A_DEAD_TIME = 4


class FeedbackWizard(Wizard):
    def __init__(self, document: Document, parent: QWidget, model: str) -> None:
        super().__init__(document, parent, "Design a state feedback")
        project = document.project
        design = project.new_id("place")
        closed_loop = project.new_id("closed-loop")
        guidance = "Try it with steps of a realistic size, limits and noise, on this model or another."
        pages = [
            PolesPage(self.draft, design),
            ObserverPage(self.draft, design),
            LaterPage(self.draft, closed_loop, "closed-loop", "Proof", guidance).adding(
                "Closed loop", {"model": model, "controllers": [design]}
            ),
        ]
        pages[-1].offer_inputs(("model",))
        result = project.result(model)
        assert isinstance(result, ModelResult)
        settings: dict[str, Any] = {"time_unit": project.time_unit if project.time_unit != "s" else None}
        delay = result.model.longest_dead_time
        if delay and not result.model.period:
            settings["sample_time"] = round_down(delay / _SAMPLES_IN_A_DEAD_TIME)
        name = project.unused_name("State feedback")
        self.start(project.add(design, "place", settings, inputs={"model": model}, name=name), pages, design)


class PolesPage(Page):
    def __init__(self, draft: LiveProject, id: str) -> None:
        guidance = (
            "Drag the poles, or type them. A pole that leaves the real axis takes its neighbour along as its pair."
        )
        super().__init__(draft, id, "place", "Poles", guidance, (*_POLES, *_WEIGHTS))
        self.view.chart_shown.connect(self._offer_handles)
        self.view.chart_view.handle_moved.connect(self._drag)

    def _wanted(self) -> np.ndarray:
        result = self.view.result
        if not isinstance(result, Placement):
            return np.zeros(0, complex)
        real, imaginary = result.wanted
        return real + 1j * imaginary

    def _offer_handles(self, title: str) -> None:
        if title == POLES:
            self.view.chart_view.show_handles([(pole.real, pole.imag) for pole in self._wanted()])

    def _drag(self, index: int, x: float, y: float, snap: float) -> None:
        poles = moved(self._wanted(), index, complex(x, y if abs(y) > snap else 0.0))
        self.edit({"poles": written(poles), "solvents": None})


class ObserverPage(Page):
    def __init__(self, draft: LiveProject, id: str) -> None:
        guidance = (
            "The observer estimates the states and the load from the measured outputs, so that the gain can be run."
        )
        super().__init__(draft, id, "place", "Observer", guidance, _OBSERVER)
        self.form.advanced_button.setChecked(True)

    def enter(self) -> None:
        self.view.open_tab("Response")
