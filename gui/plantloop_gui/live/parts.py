"""Pieces that the live pages share."""

from collections.abc import Collection, Sequence
from typing import Any, Generic, TypeVar

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLayout, QScrollArea, QWidget

from plantloop.core.numbers import TimeUnit, show
from plantloop.core.settings import Settings
from plantloop.live.links.link import Loop
from plantloop.project.context import StepContext
from plantloop_gui.forms.settings_form import SettingsForm
from plantloop_gui.widgets import STRETCH, column, frame, scrolling

S = TypeVar("S", bound=Settings)


class LiveForm(SettingsForm, Generic[S]):
    """A form that keeps its own settings, since they belong to no step of the project."""

    changed = Signal()

    def __init__(self, settings: S, only: Collection[str] | None = None) -> None:
        super().__init__(type(settings), only)
        self.settings = settings
        self._context = StepContext(TimeUnit())
        self.edited.connect(self.change)
        self.problem_changed.connect(self.changed)
        self.show_values(dict(settings), self._context)

    def change(self, changes: dict[str, Any]) -> None:
        self.settings = self.settings.replace(**changes)
        self.show_values(dict(self.settings), self._context)
        self.changed.emit()

    def show_units(self, context: StepContext) -> None:
        self._context = context
        self.show_values(dict(self.settings), context)


class LivePage(QWidget):
    """`changed` makes the wizard look again at `guidance` and `obstacle`."""

    changed = Signal()
    title = guidance = ""

    def obstacle(self) -> str:
        """Why the wizard cannot go on from here, if it cannot."""
        return ""

    def flush(self) -> None:
        for form in self.findChildren(SettingsForm):
            form.flush()


def side(*items: QWidget | QLayout, width: int = 290) -> QScrollArea:
    area = scrolling(frame(column(*items, STRETCH, margin=16, spacing=12)))
    area.setFixedWidth(width)
    return area


def limits_context(loops: Sequence[Loop], time: TimeUnit, blanks: dict[str, str]) -> StepContext:
    """The units of a form of limits, and what stands in its empty fields."""
    with_outputs = [loop for loop in loops if loop.has_output]
    units = ({loop.out_unit for loop in with_outputs}, {loop.pv_unit for loop in loops if loop.pv})
    input_unit, output_unit = (side.pop() if len(side) == 1 else "" for side in units)
    return _Context(time, input_unit, output_unit, detected=_stated_range(with_outputs) | blanks)


def _stated_range(loops: Sequence[Loop]) -> dict[str, str]:
    """What stands in the range's empty fields: the server's ends, or else a call to type them."""
    ranges = [loop.out_range for loop in loops if loop.out_range]
    if not ranges or len(ranges) < len(loops):
        return {"range_min": "Type it, such as 0", "range_max": "Type it, such as 100"}
    lows, highs = (", ".join(map(show, ends)) for ends in zip(*ranges, strict=True))
    return {"range_min": f"{lows}, from the server", "range_max": f"{highs}, from the server"}


class _Context(StepContext):
    """What a blank limit means depends on the plant, and is given in `detected`."""

    def blank(self, setting: Any) -> str:
        return str(self.detected.get(setting.name, setting.blank))
