"""The fields for a loop's mode tag, and for the tags of its controller's settings."""

from collections.abc import Collection
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QLabel, QLineEdit, QWidget

from plantloop.design.pid.loop_card import LoopCard
from plantloop.design.pid.vendor_table import FORMS
from plantloop.live.retuning.running import TuningTags
from plantloop.live.safety.settings import Safety
from plantloop_gui.forms.editors import DropDown
from plantloop_gui.widgets import column, frame, label, tooltip

MODE_FIELDS = ("mode_tag", "manual_value", "auto_value")
_TUNING_FIELDS = ("form", "p_tag", "i_tag", "d_tag", "filter_tag", "b_tag")
_HINTS = {"mode_tag": "Advised", "manual_value": "Such as 0 or MAN", "auto_value": "Such as 1 or AUTO"}
_ACROSS = 3


class ControllerFields(QWidget):
    """They have the names of the card's fields. Settings belong to one loop, so several loops have only the mode."""

    changed = Signal()

    def __init__(self, only: Collection[str] = (*MODE_FIELDS, *_TUNING_FIELDS)) -> None:
        super().__init__()
        self._only = only
        self._is_one_loop = True
        self.form = DropDown()
        self.show_form(None)
        self.fields = {name: QLineEdit() for name in (*MODE_FIELDS, *_TUNING_FIELDS) if name != "form"}
        self._settings = {setting.name: setting for setting in (*Safety.describe(), *TuningTags.describe())}
        self._titles: dict[str, QLabel] = {}
        self._cells: dict[str, QWidget] = {}
        grid = QGridLayout()
        grid.setContentsMargins(0, 0, 0, 0)
        for place, name in enumerate((*MODE_FIELDS, *_TUNING_FIELDS)):
            editor = self.fields.get(name, self.form)
            editor.setAccessibleName(self._settings[name].title)
            editor.setToolTip(tooltip(self._settings[name].help))
            self._titles[name] = label(role="muted")
            self._cells[name] = frame(column(self._titles[name], editor, spacing=3))
            grid.addWidget(self._cells[name], *divmod(place, _ACROSS))
            grid.setColumnStretch(place % _ACROSS, 1)
        self.setLayout(grid)
        for name, field in self.fields.items():
            field.setPlaceholderText(_HINTS.get(name, "To read or write it"))
            field.textChanged.connect(self.changed)
        self.form.currentIndexChanged.connect(self._on_form)
        self._refresh()

    def show_form(self, form: str | None) -> None:
        self.form.offer({None: "Not known", **FORMS}, form)

    def show_card(self, card: LoopCard) -> None:
        # A card with no form has its settings in the standard one.
        self.show_form(card.form or ("standard" if card.p is not None else None))
        for name, field in self.fields.items():
            field.setText(getattr(card, name))

    def show_loops(self, count: int) -> None:
        self._is_one_loop = count == 1
        self._refresh()

    def _on_form(self) -> None:
        self._refresh()
        self.changed.emit()

    def _refresh(self) -> None:
        titles = TuningTags.titles({"form": self.form.value})
        for name, cell in self._cells.items():
            self._titles[name].setText(titles.get(name, self._settings[name].title))
            is_in_form = name in titles or name not in ("filter_tag", "b_tag")
            cell.setVisible(name in self._only and (name in MODE_FIELDS or (self._is_one_loop and is_in_form)))

    @property
    def values(self) -> dict[str, Any]:
        texts = {
            name: "" if self._cells[name].isHidden() else field.text().strip() for name, field in self.fields.items()
        }
        return texts | ({"form": self.form.value} if self.form.value else {})

    @property
    def mode(self) -> dict[str, str]:
        """As `Safety` takes it. The values may stay in their fields when there is no tag."""
        values = self.values
        return {name: values[name] for name in MODE_FIELDS} if values["mode_tag"] else {}

    @property
    def tuning(self) -> TuningTags:
        return TuningTags(**{name: value for name, value in self.values.items() if name in _TUNING_FIELDS})
