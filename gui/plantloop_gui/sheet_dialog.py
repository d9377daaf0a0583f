"""The one dialog between a tuning and its change sheet."""

import itertools
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QDialog, QFormLayout, QLineEdit, QPlainTextEdit

from plantloop.core.errors import PlantloopError
from plantloop.report.author import last_author, remember_author
from plantloop.report.change_sheet import SheetSettings
from plantloop.report.proposed_change import ProposedChange
from plantloop.report.writing import check_report_path, write_sheet
from plantloop_gui import dialogs
from plantloop_gui.jobs import Job
from plantloop_gui.manual.viewer import offer_help
from plantloop_gui.outputs import check_output, choose_output, safe_name
from plantloop_gui.project_window import ProjectWindow
from plantloop_gui.widgets import STRETCH, button, column, label, row, show_banner, tool_button

_KINDS = {".pdf": "PDF document", ".html": "Web page"}


def _unused_file(folder: Path, name: str) -> Path:
    names = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
    return next(path for stem in names if not (path := folder / f"{stem}.pdf").exists())


class SheetDialog(QDialog):
    def __init__(self, window: ProjectWindow, change: ProposedChange) -> None:
        super().__init__(window)
        self._window = window
        self._change = change
        self._chosen: Path | None = None
        self.setWindowTitle("Change sheet")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.author = QLineEdit(last_author(window.preferences.folder))
        self.number = QLineEdit()
        self.reason = QPlainTextEdit(change.usual_reason, tabChangesFocus=True)
        self.reason.setFixedHeight(4 * self.fontMetrics().lineSpacing())
        self.appendix = QCheckBox(str(SheetSettings.model_fields["appendix"].title))
        name = safe_name(f"{change.tag[:60]} change sheet")
        self.file = QLineEdit(str(_unused_file(window.preferences.last_folder, name)))
        self.file.setAccessibleName("File")
        browse = tool_button("Choose another file", "folder-open-outline")
        browse.clicked.connect(self._browse)
        self.problem = label(role="banner", wrap=True)
        self.problem.hide()
        self.save_button = button("Save", self._save, "primary")
        self.save_button.setDefault(True)

        form = QFormLayout()
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.addRow("&Author", self.author)
        form.addRow("Change &number", self.number)
        form.addRow("&Reason", self.reason)
        form.addRow("File", row(self.file, browse, spacing=2))
        form.addRow("", self.appendix)
        guidance = label("What you leave blank can be written in by hand.", "muted")
        buttons = row(STRETCH, button("Cancel", self.reject), self.save_button)
        heading = label(f"Change sheet for {change.tag}", "title", wrap=True)
        self.setLayout(column(heading, guidance, form, self.problem, buttons, margin=16))
        self.resize(620, 0)
        (self.number if self.author.text() else self.author).setFocus()
        offer_help(self, lambda: "reports")

    @property
    def _path(self) -> Path:
        return self._window.preferences.last_folder / self.file.text().strip()

    def _browse(self) -> None:
        if path := choose_output(self, "Save the change sheet", self._path, _KINDS):
            self._chosen = path
            self.file.setText(str(path))

    def _save(self) -> None:
        path = self._path
        try:
            settings = SheetSettings(
                author=self.author.text().strip(),
                number=self.number.text().strip(),
                reason=self.reason.toPlainText(),
                appendix=self.appendix.isChecked(),
            )
            check_report_path(path)
            check_output(path)
        except PlantloopError as error:
            show_banner(self.problem, str(error), "bad")
            return
        # The chooser has already asked about a file that was picked in it.
        needs_asking = path != self._chosen and path.exists()
        if (
            needs_asking
            and dialogs.ask(self, f"{path.name} exists. Replace it?", dialogs.Button.Yes) != dialogs.Button.Yes
        ):
            return
        window = self._window
        window.preferences.last_folder = path.parent
        remember_author(settings.author or "", window.preferences.folder)
        work = partial(write_sheet, self._change, settings, path)
        on_result = partial(_on_written, window, self._change, settings, path)
        window.jobs.submit(Job("Change sheet", work, on_result, partial(dialogs.tell, window)))
        self.accept()


def _on_written(window: ProjectWindow, change: ProposedChange, settings: SheetSettings, path: Path, _: None) -> None:
    project = window.document.project
    # Another project may have been opened meanwhile.
    if change.card and change.card in project and project.step(change.card) == change.project.step(change.card):
        noted = change.noted_in(project, settings.number, settings.author)
        if noted is not project:
            window.document.edit("note of the change sheet", noted)
    window.files.report_written.emit(path)
