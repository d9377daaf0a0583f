"""The editor of a scenario: a row for each line of its schedule."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import listed, parse_typed
from plantloop.core.settings import Setting
from plantloop.models.model import Channel
from plantloop.project.context import StepContext
from plantloop.simulation.schedule import EVENT_ACTIONS, ScheduleLine, lines_in, rate_in, signal_named, time_in
from plantloop_gui.forms.editors import Editor
from plantloop_gui.forms.typed_table import CellPlace, TableColumn, TypedTable
from plantloop_gui.widgets import STRETCH, column, label, row, show_banner, tool_button

_MOST_ROWS = 7
_LIMITS = {"Low limit to": "low to", "High limit to": "high to"}
_SWITCHES = {"Off": "off", "On": "on"}
# What can happen to each kind of signal, and the schedule's words for it.
_OF_A_CV = {"Set point to": "to", "Set point by": "by", "Set point follows": "follows"}
_OF_A_CV |= _LIMITS | _SWITCHES | {"Goes bad": "bad", "Good again": "good"}
_OF_AN_MV = {"Load to": "to", "Load by": "by", "Load follows": "follows"} | _LIMITS | {"Rate limit to": "rate to"}
_OF_AN_MV |= _SWITCHES
_OF_A_DV = {"Step by": "by", "Offset to": "to", "Follows": "follows"}
_OF_A_DRIVE = {"Value to": "to", "Value by": "by", "Follows": "follows"}
_WITHOUT_A_VALUE = ("on", "off", "good", "bad")
_HINT = "Values are in the signal's unit. A load or an offset counts from rest, and limits act on an MPC."


class ScheduleEditor(Editor):
    """A row that has no value yet is no event. A line that cannot be read stands whole in its row's signal."""

    field: TypedTable

    def __init__(self, setting: Setting, loads_are_levels: bool = False) -> None:
        super().__init__(setting)
        self.setToolTip("")
        self._loads_are_levels = loads_are_levels
        self._context: StepContext | None = None
        self._inputs: Sequence[Channel] = ()
        self._outputs: Sequence[Channel] = ()
        self._dvs: set[str] = set()
        self._shown: object = None
        self._signals: object = None
        self.field = TypedTable(setting.title, _MOST_ROWS)
        self.field.choices = self._choices
        self.field.edited.connect(self._on_edit)
        self.refusal = label(role="banner", wrap=True)
        self.refusal.hide()
        self.field.refused.connect(lambda text: show_banner(self.refusal, text, "bad"))
        self.add_button = tool_button("Add an event", "plus", with_text=True)
        self.add_button.clicked.connect(self._add)
        self.remove_button = tool_button("Remove", "minus", with_text=True)
        self.remove_button.clicked.connect(self._remove)
        self._hint = label("" if loads_are_levels else _HINT, "caption", wrap=True)
        buttons = row(self.add_button, self.remove_button, STRETCH, spacing=2)
        self.setLayout(column(self.field, buttons, self.refusal, self._hint, spacing=2))

    def show_values(self, values: Mapping[str, Any], context: StepContext) -> None:
        self._context = context
        self._inputs, self._outputs = context.input_channels, context.output_channels
        if self._loads_are_levels:
            self._inputs = [Channel(name=name) for name in context.names.get("drives", ())]
            # A law that reads the states may hold any of them.
            names = [*context.model_outputs, *context.names.get("quantities", ())]
            self._outputs = [Channel(name=name) for name in dict.fromkeys(names)]
        not_moved = ";".join(values.get(name) or "" for name in ("disturbances", "unused"))
        self._dvs = {name.strip() for name in not_moved.split(";")}
        if not values.get("disturbances"):
            moved = {dict(mv)["name"] for mv in values.get("mvs", ())}
            self._dvs |= {input.name for input in self._inputs if input.is_disturbance} - moved
        text, signals = values[self.setting.name] or None, (self._inputs, self._outputs, self._dvs, context.time)
        if (text, signals) == (self._shown, self._signals):
            return
        self._signals = signals
        names = [channel.name for channel in (*self._outputs, *self._inputs)]
        unit = context.time.symbol
        columns = [
            TableColumn("time", f"At ({unit})", "From the start of the run.", "0000"),
            TableColumn("signal", "Signal", widest=max([*names, "Signal"], key=len)[:26]),
            TableColumn("action", "Change", widest="High limit to"),
            TableColumn("amount", "Value", f"A rate is per {unit}. 'none' removes a limit."),
            TableColumn("ramp", f"Over ({unit})", "For a ramp. Blank is a step.", "0000"),
        ]
        lines = lines_in(text or "")
        self.field.lay_out(columns)
        self.field.grow_to(len(lines))
        for number, line in enumerate(lines):
            self.field.show_texts(number, self._cells(line, names))
        with suppress(SettingsError):
            self.value()
        self._shown = text
        self._show_rows()

    @property
    def _unit(self) -> str:
        return self._context.time.symbol if self._context else "s"

    def _cells(self, line: str, names: Sequence[str]) -> dict[str, str]:
        """A project's models are in seconds, and so are the bare times of its schedules."""
        size = time_in(f"1 {self._unit}", "s")
        try:
            words = ScheduleLine.read(line, names)
            time, ramp = (time_in(part or "0", "s") / size for part in (words.time, words.ramp))
            amount = words.amount
            if words.action == "rate to" and amount.lower() != "none":
                amount = f"{rate_in(amount, 's') * size:.12g}"
        except SettingsError:
            return {"signal": line}
        signal = words.signal
        with suppress(SettingsError):
            is_input, place = signal_named(signal, self._inputs, self._outputs)
            channel = (self._inputs if is_input else self._outputs)[place]
            if names.count(channel.name) == 1:
                signal = channel.name
        titles = {action: title for title, action in self._actions(signal).items()}
        cells = {"time": f"{time:.12g}", "signal": signal, "action": titles.get(words.action, words.action)}
        return cells | {"amount": amount, "ramp": f"{ramp:.12g}" if ramp else ""}

    def _actions(self, signal: str) -> dict[str, str]:
        try:
            is_input, place = signal_named(signal, self._inputs, self._outputs)
        except SettingsError:
            return _OF_A_CV
        if self._loads_are_levels:
            return (
                _OF_A_DRIVE if is_input else {title: word for title, word in _OF_A_CV.items() if word in EVENT_ACTIONS}
            )
        if not is_input:
            return _OF_A_CV
        return _OF_A_DV if {self._inputs[place].name, str(place + 1)} & self._dvs else _OF_AN_MV

    def _choices(self, place: CellPlace) -> Sequence[str]:
        if place.key == "signal":
            return [channel.name for channel in (*self._outputs, *self._inputs)]
        actions = self._actions(self.field.text(place.row, "signal"))
        if place.key == "action":
            return list(actions)
        follows = actions.get(self.field.text(place.row, "action")) == "follows"
        return self._context.signals if self._context and follows and place.key == "amount" else ()

    def _add(self) -> None:
        table, number = self.field, self.field.rowCount()
        table.flush()
        table.grow_to(number + 1)
        signal = next((channel.name for channel in (*self._outputs, *self._inputs)), "")
        time = table.text(number - 1, "time") if number else "0"
        table.show_texts(number, {"time": time, "signal": signal, "action": next(iter(self._actions(signal)))})
        self._show_rows()
        table.setCurrentItem(table.cell(number, "time"))
        table.setFocus()

    def _remove(self) -> None:
        table = self.field
        table.flush()
        table.remove_rows({index.row() for index in table.selectedIndexes()} or {table.rowCount() - 1})
        self._on_edit([])

    def _on_edit(self, places: list[CellPlace]) -> None:
        """A row that gets another kind of signal gets a change that suits it."""
        table = self.field
        for place in places:
            actions, title = self._actions(table.text(place.row, "signal")), table.text(place.row, "action")
            if place.key == "signal" and title not in actions and CellPlace(place.row, "action") not in places:
                table.show_texts(place.row, {"action": next(iter(actions))})
        show_banner(self.refusal, "")
        self._show_rows()
        self.touched.emit()

    def _show_rows(self) -> None:
        has_rows = self.field.rowCount() > 0
        for part in (self.field, self.remove_button, self._hint):
            part.setVisible(has_rows)
        self.wanted_width = self.field.wanted_width if has_rows else 0
        self.resized.emit()

    def value(self) -> Any:
        # Until the rows can be read, they stand for no schedule, and an undo must fill them again.
        self._shown = object()
        lines, faults = [], []
        for number in range(self.field.rowCount()):
            try:
                lines.append(self._line(number))
            except SettingsError as error:
                faults.append(f"Event {number + 1}, of {self.field.text(number, 'signal') or 'no signal'}: {error}")
        if faults:
            raise SettingsError(faults[0])
        self._shown = "\n".join(filter(None, lines)) or None
        return self._shown

    def _line(self, number: int) -> str:
        table = self.field
        cells = table.texts(number)
        for key in cells:
            table.mark(number, key, "")
        signal, amount = cells["signal"], cells["amount"]
        if not (cells["action"] or amount):
            return signal
        actions = self._actions(signal)
        action = actions.get(cells["action"], cells["action"].lower())
        key = "signal"
        try:
            if self._inputs or self._outputs:
                signal_named(signal, self._inputs, self._outputs)
            key = "action"
            if action not in _OF_A_CV.values() and action not in _OF_AN_MV.values():
                raise SettingsError(f"the change must be one of: {listed(actions)}.")
            times = {}
            for key in ("time", "ramp"):
                if (time := parse_typed(cells[key] or "0")) < 0:
                    raise SettingsError("a time cannot be negative.")
                times[key] = f"{time:.12g} {self._unit}" if time or key == "time" else ""
            key = "amount"
            amount = self._amount(action, amount)
        except SettingsError:
            table.mark(number, key, "bad")
            raise
        has_ramp, has_value = action in ("to", "by"), action not in _WITHOUT_A_VALUE
        table.mark(number, "ramp", "" if has_ramp else "idle")
        if has_value and not amount:
            table.mark(number, "amount", "active")
            return ""
        table.mark(number, "amount", "" if has_value else "idle")
        return ScheduleLine(
            self._written(signal), action, amount, times["time"], times["ramp"] if has_ramp else ""
        ).text

    def _amount(self, action: str, text: str) -> str:
        if action in _WITHOUT_A_VALUE or not text:
            return ""
        if action == "follows" or (text.lower() == "none" and action not in EVENT_ACTIONS):
            return text
        return f"{parse_typed(text):.15g}" + (f"/{self._unit}" if action == "rate to" else "")

    def _written(self, signal: str) -> str:
        """A semicolon in a name would end its line."""
        if ";" not in signal:
            return signal
        is_input, place = signal_named(signal, self._inputs, self._outputs)
        return f"{'d' if is_input else 'r'}{place + 1}"

    def flush(self) -> None:
        self.field.flush()
