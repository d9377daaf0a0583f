"""A form for the steps that feed a step."""

from collections.abc import Collection, Sequence
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QWidget

from plantloop.methods import Port
from plantloop.project.graph import Project
from plantloop.project.step import Step
from plantloop_gui.forms.editors import Choice
from plantloop_gui.widgets import clear, column, frame, label, scrolling, tooltip

_MOST_BOXES = 7


def _suits(source: Step, step: Step, port: Port) -> bool:
    """Only a fit has an uncertainty, and a model is not one of its own others."""
    if source.id in step.inputs.get(port.name, ()):
        return True
    if port.kind == "simulation":
        return source.method == step.method
    if port.whole:
        return source.method in ("fit-process", "fit-model")
    return port.name != "others" or source.id not in step.inputs["model"]


class InputsForm(QWidget):
    """Emits `edited` with a port's name and its new step ids."""

    edited = Signal(dict)

    def __init__(self, only: Collection[str] | None = None) -> None:
        super().__init__()
        self._only = only
        self._shown: object = None
        self._rows = column(spacing=9)
        self.setLayout(self._rows)

    def show_step(self, project: Project, id: str) -> None:
        step = project.step(id)
        barred = {id, *(dependent.id for dependent in project.dependents(id))}
        ports = [port for port in step.definition.ports if self._only is None or port.name in self._only]
        offers = {
            port: {s.id: s.name for s in project.of_kind(port.kind) if s.id not in barred and _suits(s, step, port)}
            for port in ports
        }
        if self._shown == (offers, step.inputs):
            return
        self._shown = offers, step.inputs
        clear(self._rows)
        for port, offer in offers.items():
            if offer:
                fields = self._fields(port, offer, step.inputs.get(port.name, ()))
                self._rows.addLayout(column(label(port.title, "muted"), *fields, spacing=3))
        self.setHidden(not self._rows.count())

    def _fields(self, port: Port, offer: dict[str, str], chosen: tuple[str, ...]) -> Sequence[QWidget]:
        if not port.many:
            choice = Choice()
            choice.setAccessibleName(port.title)
            choice.offer(({"": "None"} if port.optional else {}) | offer, chosen[0] if chosen else "")
            choice.activated.connect(lambda: self.edited.emit({port.name: choice.value}))
            return [choice]
        boxes = []
        for id, name in offer.items():
            box = QCheckBox(name.replace("&", "&&"))
            box.setChecked(id in chosen)
            box.setToolTip(tooltip(name))
            box.setMinimumWidth(60)
            toggled = [other for other in chosen if other != id] if id in chosen else [*chosen, id]
            box.clicked.connect(partial(self._toggle, box, port, toggled))
            boxes.append(box)
        if len(boxes) <= _MOST_BOXES:
            return boxes
        # A long list would push the step's own settings out of sight. What is ticked comes first.
        area = scrolling(frame(column(*sorted(boxes, key=lambda box: not box.isChecked()), spacing=3)))
        area.setFixedHeight(int((_MOST_BOXES - 1.5) * (boxes[0].sizeHint().height() + 3)))
        return [area]

    def _toggle(self, box: QCheckBox, port: Port, ids: list[str], checked: bool = False) -> None:
        if ids or port.optional:
            self.edited.emit({port.name: ids})
        else:
            box.setChecked(True)
