"""The small forms for a cell and for a signal."""

from collections.abc import Callable, Mapping

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QDialog, QLineEdit, QWidget

from plantloop.core.errors import PlantloopError
from plantloop_gui.widgets import STRETCH, button, column, label, row, show_banner


class FieldsDialog(QDialog):
    """`apply` gets the dialog. If it finds fault with what was typed, the dialog stays open and says so."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        fields: Mapping[str, tuple[str, str]],
        apply: Callable[["FieldsDialog"], None],
        switch: tuple[str, bool] | None = None,
    ) -> None:
        """Each of the `fields` has its title and its text."""
        super().__init__(parent)
        self.setWindowTitle("Model matrix")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._apply = apply
        self._first_texts = {name: text for name, (_, text) in fields.items()}
        self.fields = {name: QLineEdit(text) for name, (_, text) in fields.items()}
        for name, (heading, _) in fields.items():
            self.fields[name].setAccessibleName(heading)
        self.switch = QCheckBox()
        self.banner = label(role="banner", wrap=True)
        self.ok_button = button("OK", self._try, "primary")
        self.ok_button.setDefault(True)
        rows = (column(label(fields[name][0], "muted"), field, spacing=3) for name, field in self.fields.items())
        buttons = row(STRETCH, button("Cancel", self.reject), self.ok_button)
        self.setLayout(column(label(title, "heading", wrap=True), *rows, self.switch, self.banner, buttons, margin=16))
        self.banner.hide()
        self.switch.setVisible(switch is not None)
        if switch:
            text, is_on = switch
            self.switch.setText(text)
            self.switch.setChecked(is_on)
        self.setMinimumWidth(340)
        first = next(iter(self.fields.values()))
        first.setFocus()
        first.selectAll()

    def changed(self) -> dict[str, str]:
        texts = {name: field.text().strip() for name, field in self.fields.items()}
        return {name: text for name, text in texts.items() if text != self._first_texts[name]}

    def _try(self) -> None:
        try:
            self._apply(self)
        except PlantloopError as error:
            show_banner(self.banner, str(error), "bad")
        else:
            self.accept()
