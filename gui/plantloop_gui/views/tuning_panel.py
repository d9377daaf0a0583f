"""The tuning screen's controls: the current and the proposed settings side by side, the speed, and the model."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QToolButton, QWidget

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import TimeUnit, labelled
from plantloop.design.pid.loop_card import TYPED_TERMS, LoopCard, term_titles
from plantloop.design.pid.loop_result import CURRENT, PROPOSED, LoopTuning
from plantloop.design.pid.loop_tuning import LoopTuningSettings
from plantloop.design.pid.typed_process import TypedProcessSettings
from plantloop.design.pid.vendor_export import Export
from plantloop.project.context import StepContext, context_of
from plantloop.project.graph import Project
from plantloop.project.loops import card_of, model_in_words, with_typed_model
from plantloop_gui import theme
from plantloop_gui.document import Document
from plantloop_gui.forms.editors import NumberEditor
from plantloop_gui.forms.inputs_form import InputsForm
from plantloop_gui.forms.settings_form import SettingsForm
from plantloop_gui.widgets import STRETCH, button, clear, column, frame, label, row, show_banner, styled, tool_button

_TERMS = ("p", "i", "d")
_BY_THE_RULE = dict.fromkeys(TYPED_TERMS)
_SPEED = (("max_sensitivity",), ("controller",))
# These change only the simulation, so typed settings stay when they do.
_OF_THE_PROOF = {"setpoint_step", "load_step", "noise", "op_min", "op_max", "rank"}
_COLUMN_WIDTH = 96
_RECOVERED = "The current settings were worked out from the record. Check them against the controller."
_UNKNOWN = "Type the current settings to see them beside the proposed ones."


class TermFields(QWidget):
    """One editable column of P, I and D. It is never shown itself: its editors go into the panel's grid."""

    edited = Signal(dict)

    def __init__(self, column_title: str, parent: QWidget) -> None:
        super().__init__(parent)
        self.hide()
        self.values: dict[str, Any] = {}
        self.problem = ""
        described = {setting.name: setting for setting in LoopCard.describe()}
        self.editors = {name: NumberEditor(described[name]) for name in _TERMS}
        self._unreadable: set[str] = set()
        for name, editor in self.editors.items():
            editor.field.setAccessibleName(f"{column_title} {editor.setting.title.lower()}")
            editor.touched.connect(partial(self._take, name))

    def _take(self, name: str) -> None:
        editor = self.editors[name]
        try:
            value = editor.value()
            LoopCard(**{name: value})
        except SettingsError as error:
            self.problem = str(error)
            self._unreadable.add(name)
            styled(editor.field, tone="bad")
            self.edited.emit({})
            return
        self._unreadable.discard(name)
        styled(editor.field, tone="")
        self.problem = self.problem if self._unreadable else ""
        self.edited.emit({} if value == self.values.get(name) else self.values | {name: value})

    def show_values(self, values: dict[str, Any]) -> None:
        if values != self.values:
            self.abandon_edits()
        self.values = values
        for name, editor in self.editors.items():
            if name not in self._unreadable:
                editor.show_value(values.get(name), StepContext(TimeUnit()))
                editor.field.setPlaceholderText("" if values.get("p") is None else "Off")

    def abandon_edits(self) -> None:
        while self._unreadable:
            styled(self.editors[self._unreadable.pop()].field, tone="")
        self.problem = ""

    def flush(self) -> None:
        for editor in self.editors.values():
            editor.flush()


class TuningPanel(QWidget):
    """Current settings are kept on the loop's card, and proposed ones in the tuning's step."""

    step_wanted = Signal(str)

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._id = ""
        self._system = label(role="heading", wrap=True)
        self.current = TermFields(CURRENT, self)
        self.proposed = TermFields(PROPOSED, self)
        self.current.edited.connect(self._edit_current)
        self.proposed.edited.connect(self._edit_proposed)
        self._term_titles = {name: label(role="muted") for name in _TERMS}
        self._others = _grid()
        self._shown_others: object = None
        self.problem = label(role="banner", wrap=True)
        self.remark = label(role="caption", wrap=True)
        self.stage_button = button("Propose the first stage", self._take_first_stage)
        self.rule_button = button("Back to the recommended", partial(self._edit, _BY_THE_RULE))
        self.speed = SettingsForm(LoopTuningSettings, lines=_SPEED)
        self.speed.edited.connect(self._edit_rule)
        self.model_words = label(role="muted", wrap=True)
        self.typed_model = SettingsForm(TypedProcessSettings, lines=(("gain",), ("lag", "dead_time"), ("integrating",)))
        self.typed_model.edited.connect(lambda changes: self._edit(changes, self._source("model")))
        self.type_button = _link("Type one", "pencil-outline", self._type_model)
        self.card_button = _link("Card", "card-text-outline", lambda: self.step_wanted.emit(self._source("card")))
        show_model = _link("Show it", "function-variant", lambda: self.step_wanted.emit(self._source("model")))
        self.conditions = label(role="caption", wrap=True)
        self.more_button = tool_button("Rule and simulation", "chevron-right", with_text=True)
        self.more_button.setCheckable(True)
        self.more_button.toggled.connect(self._show_more)
        self.more: SettingsForm | None = None
        self.inputs = InputsForm()
        self.inputs.edited.connect(self._edit_inputs)
        self._more_place = column(self.inputs)
        self._more_frame = frame(self._more_place)
        self._more_frame.hide()
        heading = row(self._system, self.card_button)
        heading.setStretch(0, 1)
        self.setLayout(
            column(
                heading,
                self._term_grid(),
                self._others,
                self.problem,
                row(self.stage_button, self.rule_button),
                self.remark,
                self.speed,
                row(label("Model", "heading"), STRETCH, show_model, self.type_button, spacing=2),
                self.model_words,
                self.typed_model,
                self.conditions,
                row(self.more_button, STRETCH),
                self._more_frame,
                STRETCH,
                margin=(14, 10),
                spacing=6,
            )
        )
        fields = [editor.field for side in (self.current, self.proposed) for editor in side.editors.values()]
        for earlier, later in pairwise(fields):
            QWidget.setTabOrder(earlier, later)

    def _term_grid(self) -> QGridLayout:
        grid = _grid()
        for place, (title, side) in enumerate(((CURRENT, self.current), (PROPOSED, self.proposed)), 1):
            grid.addWidget(label(title, "heading"), 0, place)
            for line, editor in enumerate(side.editors.values(), 1):
                grid.addWidget(editor, line, place)
        for line, title_label in enumerate(self._term_titles.values(), 1):
            title_label.setWordWrap(True)
            grid.addWidget(title_label, line, 0)
        return grid

    def _source(self, port: str) -> str:
        return next(iter(self._document.project.step(self._id).inputs.get(port, ())), "")

    @property
    def _tuning(self) -> LoopTuning | None:
        """The newest result, even if it is out of date."""
        outcome = self._document.project.last_outcome(self._id)
        return outcome.result if outcome and isinstance(outcome.result, LoopTuning) else None

    def show_step(self, id: str) -> None:
        if id != self._id:
            self.current.abandon_edits()
            self.proposed.abandon_edits()
        self._id = id
        project = self._document.project
        settings = project.step(id).settings
        card = card_of(project, self._source("card")) if self._source("card") else LoopCard()
        is_current = project.status(id) == "ok"
        self._show_settings(card, settings, is_current)
        context = context_of(project, id)
        self.speed.show_values(settings, context)
        if self.more:
            self.more.show_values(settings, context)
            self.inputs.show_step(project, id)
        self._show_model(project)
        if is_current and not self._document.is_paused:
            self._document.anticipate(id, [position | _BY_THE_RULE for position in self.speed.slider_positions()])

    def _show_settings(self, card: LoopCard, settings: dict[str, Any], is_current: bool) -> None:
        tuning = self._tuning
        if tuning and not (tuning.export and tuning.export.form == card.system["form"]):
            tuning = None
        is_typed = "p" in settings
        old = tuning.todays_export if tuning and tuning.comparison.model_grade != "unusable" else None
        new = tuning.export if tuning and tuning.grade != "unusable" else None
        is_recovered = bool(old and card.p is None and tuning and tuning.is_today_recovered)
        on_card = {name: getattr(card, name) for name in TYPED_TERMS}
        if card.p is None and not card.d:
            on_card["d"] = None
        self.current.show_values(old.as_typed() if old and is_recovered else on_card)
        is_typing = any(editor.field.hasFocus() for editor in self.proposed.editors.values())
        if is_typed and (is_typing or not (new and is_current)):
            self.proposed.show_values(_BY_THE_RULE | {name: settings[name] for name in TYPED_TERMS if name in settings})
        else:
            self.proposed.show_values(new.as_typed() if new else {})
        for name in _TERMS:
            self.current.editors[name].setEnabled(bool(self._source("card")))
            # Numbers from here get typed into plants, so old ones must never pass for current.
            self.proposed.editors[name].setEnabled(is_typed or is_current)
        titles = term_titles(card.form)
        if (export := new or old) and card.terms.p.unit != "band":
            titles["p"] = labelled(card.terms.p.name, export.entries[0].unit)
        for name, title in self._term_titles.items():
            title.setText(titles[name])
        self._system.setText(card.terms.title)
        self._show_others(old if is_current else None, new if is_current else None)
        show_banner(self.problem, self.current.problem or self.proposed.problem, "bad")
        self.rule_button.setVisible(is_typed)
        self.stage_button.setVisible(bool(new and tuning and tuning.first_stage and not is_typed))
        self.stage_button.setEnabled(is_current)
        self.card_button.setVisible(bool(self._source("card")))
        remarks = [_RECOVERED if is_recovered else _UNKNOWN if card.p is None else "", new.scaling if new else ""]
        self.conditions.setText(tuning.conditions if tuning and new else "")
        self.remark.setText(" ".join(filter(None, remarks)))

    def _show_others(self, old: Export | None, new: Export | None) -> None:
        """The weights, the filter and the switches. What is to be changed is in bold."""
        if not new:
            for place in range(self._others.count()):
                self._others.itemAt(place).widget().setEnabled(False)  # type: ignore[union-attr]
            self._shown_others = None
            return
        before = old.texts if old else {}
        rows = [(name, before.get(name, "–"), text) for name, text in list(new.texts.items())[len(_TERMS) :]]
        if rows == self._shown_others:
            return
        self._shown_others = rows
        clear(self._others)
        top = Qt.AlignmentFlag.AlignTop
        for line, (name, was, becomes) in enumerate(rows):
            self._others.addWidget(label(name, "muted", wrap=True), line, 0, top)
            if was == becomes:
                self._others.addWidget(label(becomes, "muted", wrap=True), line, 1, 1, 2, top)
            else:
                self._others.addWidget(label(was, wrap=True), line, 1, top)
                self._others.addWidget(label(becomes, "heading", wrap=True), line, 2, top)

    def _show_model(self, project: Project) -> None:
        model = project.step(self._source("model"))
        is_typed = model.method == "type-process"
        self.typed_model.setVisible(is_typed)
        self.type_button.setVisible(not is_typed)
        self.model_words.setVisible(not is_typed)
        if is_typed:
            self.typed_model.show_values(model.settings, context_of(project, model.id))
        else:
            time = TimeUnit.named(project.time_unit)
            is_known = project.status(model.id) == "ok"
            self.model_words.setText(model_in_words(project, model.id, time) if is_known else "")

    def _show_more(self, is_open: bool) -> None:
        if self.more is None:
            shown_above = {*TYPED_TERMS, *self.speed.editors}
            self.more = SettingsForm(LoopTuningSettings, LoopTuningSettings.model_fields.keys() - shown_above)
            self.more.edited.connect(self._edit_rule)
            self._more_place.insertWidget(0, self.more)
            self.show_step(self._id)
        self._more_frame.setVisible(is_open)
        self.more_button.setIcon(theme.icon("chevron-down" if is_open else "chevron-right"))

    def flush(self) -> None:
        if self._id in self._document.project:
            for part in (self.current, self.proposed, self.speed, self.typed_model, self.more):
                if part:
                    part.flush()

    def _edit(self, changes: dict[str, Any], id: str = "") -> None:
        id = id or self._id
        project = self._document.project
        if id in project:
            self._document.edit(f"change of {project.step(id).name}", project.edit(id, changes), (id, *changes))

    def _edit_rule(self, changes: dict[str, Any]) -> None:
        self._edit(changes if changes.keys() <= _OF_THE_PROOF else changes | _BY_THE_RULE)

    def _edit_current(self, values: dict[str, Any]) -> None:
        if not values:
            self.show_step(self._id)
            return
        if values["p"] is None and self.current.values["p"] is not None:
            values = {name: LoopCard.model_fields[name].default for name in TYPED_TERMS}
        self._edit(values | {"d": values["d"] or 0.0}, self._source("card"))

    def _edit_proposed(self, values: dict[str, Any]) -> None:
        if not values:
            self.show_step(self._id)
        elif values.get("p") is None and self.proposed.values.get("p") is not None:
            self._edit(_BY_THE_RULE)
        else:
            self._edit(values)

    def _edit_inputs(self, inputs: dict[str, Any]) -> None:
        self._document.edit("change of inputs", self._document.project.edit(self._id, inputs=inputs))

    def _take_first_stage(self) -> None:
        tuning = self._tuning
        if tuning and tuning.first_stage and tuning.first_stage.export:
            self._edit(tuning.first_stage.export.as_typed())

    def _type_model(self) -> None:
        self._document.edit("typed model", with_typed_model(self._document.project, self._id))


def _link(title: str, icon: str, on_click: Callable[[], object]) -> QToolButton:
    made = tool_button(title, icon, with_text=True)
    made.clicked.connect(lambda: on_click())
    return made


def _grid() -> QGridLayout:
    grid = QGridLayout()
    grid.setHorizontalSpacing(8)
    grid.setVerticalSpacing(4)
    for place in range(3):
        grid.setColumnStretch(place, 1)
        grid.setColumnMinimumWidth(place, _COLUMN_WIDTH)
    return grid
