"""Choosing the tags of each loop, by typing them or from the server's tree."""

from collections.abc import Sequence
from functools import partial
from itertools import zip_longest

from PySide6.QtWidgets import QGridLayout, QLineEdit

from plantloop_gui.live.controller_fields import ControllerFields
from plantloop_gui.live.remote import Remote
from plantloop_gui.live.tag_browser import TagBrowser
from plantloop_gui.widgets import STRETCH, button, column, label, row

_MOST_LOOPS = 8
# The places of a loop's three fields.
_MEASUREMENT = 0
_OUTPUT = 1
_SETPOINT = 2
_TITLES = ("Measurement (PV)", "Output (OP)", "Set point (SP)")
_OTHER_USES = {"mode_tag": "Mode", "p_tag": "P", "i_tag": "I", "d_tag": "D"}


class TagPicker(TagBrowser):
    def __init__(self, remote: Remote) -> None:
        super().__init__(remote)
        self._current = 0
        self.fields: list[tuple[QLineEdit, ...]] = []
        self._grid = QGridLayout()
        self._grid.setVerticalSpacing(3)
        for place, title in enumerate(_TITLES):
            self._grid.addWidget(label(title, "muted"), 0, place)
            self._grid.setColumnStretch(place, 1)
        self.controller = ControllerFields()
        self.controller.changed.connect(self.changed)
        self._add = button("Add a loop", self._add_loop)
        self._remove = button("Remove the last", self._remove_loop)
        self.as_pv = button("PV", partial(self._use, _MEASUREMENT))
        self.as_out = button("OP", partial(self._use, _OUTPUT))
        self.as_setpoint = button("SP", partial(self._use, _SETPOINT))
        self.as_other = {name: button(text, partial(self._use_for, name)) for name, text in _OTHER_USES.items()}
        browsing = self._browsing([self.as_pv, self.as_out, self.as_setpoint, *self.as_other.values()])
        self.buttons = row(self._add, self._remove, STRETCH)
        self.setLayout(column(self._grid, self.controller, self.buttons, *browsing))
        self._add_loop()

    @property
    def tags(self) -> tuple[list[str], list[str], list[str]]:
        """The measurements, the outputs and the set points."""
        pvs, outs, setpoints = ([field.text().strip() for field in kind] for kind in zip(*self.fields, strict=True))
        return pvs, outs, setpoints

    def show_tags(self, pvs: Sequence[str], outs: Sequence[str], setpoints: Sequence[str] = ()) -> None:
        loops = list(zip_longest(pvs, outs, setpoints, fillvalue=""))[:_MOST_LOOPS] or [("", "", "")]
        while len(self.fields) != len(loops):
            if len(self.fields) < len(loops):
                self._add_loop()
            else:
                self._remove_loop()
        for fields, tags in zip(self.fields, loops, strict=True):
            for field, tag in zip(fields, tags, strict=True):
                field.setText(tag)

    def _add_loop(self) -> None:
        number = len(self.fields)
        fields = tuple(QLineEdit() for _ in _TITLES)
        for place, (field, name) in enumerate(zip(fields, ("Measurement", "Output", "Set point"), strict=True)):
            field.setAccessibleName(f"{name} of loop {number + 1}")
            field.textChanged.connect(self.changed)
            field.cursorPositionChanged.connect(partial(self._edit, number))
            self._grid.addWidget(field, number + 1, place)
        self.fields.append(fields)
        self._edit(number)
        self.changed.emit()

    def _remove_loop(self) -> None:
        for field in self.fields.pop():
            self._grid.removeWidget(field)
            field.deleteLater()
        self._edit(len(self.fields) - 1)
        self.changed.emit()

    def _edit(self, number: int, *_: int) -> None:
        self._current = min(number, len(self.fields) - 1)
        self._refresh()

    def _refresh(self) -> None:
        super()._refresh()
        self._add.setEnabled(len(self.fields) < _MOST_LOOPS)
        self._remove.setVisible(len(self.fields) > 1)
        which = f" in loop {self._current + 1}" if len(self.fields) > 1 else ""
        self._use_as.setText(f"Use the selected tag{which} as")
        self.controller.show_loops(len(self.fields))
        for pv_field, out_field, setpoint_field in self.fields:
            setpoint_field.setPlaceholderText("For a bump or a watch")
            pv_field.setPlaceholderText(f"Such as {self._protocol.example_pv}")
            out_field.setPlaceholderText(f"Such as {self._protocol.example_out}")

    def _use(self, place: int) -> None:
        self.fields[self._current][place].setText(self._chosen())

    def _use_for(self, name: str) -> None:
        self.controller.fields[name].setText(self._chosen())
