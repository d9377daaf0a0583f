"""The editor of an MPC's table of MVs and table of CVs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from PySide6.QtWidgets import QCheckBox

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import TimeUnit, listed, parse_typed
from plantloop.core.settings import Setting
from plantloop.design.mpc.settings import MpcSettings
from plantloop.models.model import Channel
from plantloop.project.context import StepContext
from plantloop_gui.forms import mpc_cells
from plantloop_gui.forms.editors import Editor
from plantloop_gui.forms.mpc_cells import CV_EXTRAS, MV, MV_EXTRAS, ROLES, UNMEASURED, SignalRow
from plantloop_gui.forms.typed_table import CellPlace, TableColumn, TypedTable, align_names
from plantloop_gui.widgets import STRETCH, column, label, row, show_banner

_MOST_MVS, _MOST_CVS = 8, 12
_ABOVE_ZERO = ("rate", "suppression", "concern")
_RANKS = ("rank", "setpoint_rank")
_NO_VALUE = ("", "-", "–", "none", "inf", "-inf", "+inf")
_HINT = "Blank is none. Paste a block at any cell; its names and titles, if it has any, say where it goes."
_BY_LISTS = (
    "So far this MPC weighs its set points against its limits. A change in these columns makes it follow the "
    "steady-state optimiser, by rank."
)


class _SignalTable(TypedTable):
    """A number that is shown rounded keeps all its digits until its cell is changed."""

    def __init__(self, title: str, most_rows: int) -> None:
        super().__init__(title, most_rows)
        self._exact: dict[tuple[CellPlace, str], float] = {}
        self._units: list[str] = []

    def show_rows(self, columns: Sequence[TableColumn], rows: Sequence[SignalRow], channels: Sequence[Channel]) -> None:
        units = [channel.unit for channel in channels] + ["not in the model"] * (len(rows) - len(channels))
        names = [signal.name for signal in rows]
        if (columns, names, units) != (self.columns, self.names, self._units):
            self.lay_out(columns, names, units)
        self._units = units
        self._exact = {}
        for number, signal in enumerate(rows):
            texts = {key: f"{value:.7g}" for key, value in signal.numbers.items()}
            self._exact |= {(CellPlace(number, key), texts[key]): value for key, value in signal.numbers.items()}
            self.show_texts(number, {each.key: "" for each in columns} | texts | {"role": signal.role})

    def read(self, is_of_mvs: bool, faults: list[str]) -> list[SignalRow]:
        """It marks the cells that cannot be read, and adds their `faults`."""
        rows = []
        for number, name in enumerate(self.names):
            texts = self.texts(number)
            role = texts.pop("role")
            self.mark(number, "role", "")
            if not is_of_mvs:
                role = UNMEASURED if role else ""
            elif role not in ROLES:
                self.mark(number, "role", "bad")
                faults.append(f"The role of {name} must be one of {listed(ROLES)}, not '{role}'.")
            numbers = {}
            for key, title, *_ in (each for each in self.columns if each.key in texts):
                is_idle = is_of_mvs and role != MV and key not in mpc_cells.OF_ANY_INPUT
                self.mark(number, key, "idle" if is_idle else "")
                if is_idle or texts[key].lower() in _NO_VALUE:
                    continue
                try:
                    numbers[key] = self._number(CellPlace(number, key), texts[key])
                except SettingsError as error:
                    self.mark(number, key, "bad")
                    faults.append(f"{' '.join(title.split())} of {name}: {error}")
            for key in _contradicting(numbers):
                self.mark(number, key, "bad")
            rows.append(SignalRow(name, role, numbers))
        return rows

    def _number(self, place: CellPlace, text: str) -> float:
        value = self._exact[place, text] if (place, text) in self._exact else parse_typed(text)
        if place.key in _ABOVE_ZERO and value <= 0:
            raise SettingsError("it must be above 0.")
        if place.key in _RANKS and (value < 1 or value % 1):
            raise SettingsError("it must be a whole number from 1.")
        return value


def _contradicting(numbers: Mapping[str, float]) -> Iterator[str]:
    """Such cells are handed on all the same, so that the step keeps them, and its message names the signal."""
    for aim in ("setpoint", "preferred"):
        for lesser, greater in (("low", "high"), ("low", aim), (aim, "high")):
            if lesser in numbers and greater in numbers and numbers[lesser] > numbers[greater]:
                yield from (lesser, greater)


class MpcTablesEditor(Editor):
    """It edits all the `mpc_cells.SETTINGS` together."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.setToolTip("")
        self.field = self.mvs = _SignalTable("MVs and DVs", _MOST_MVS)
        self.cvs = _SignalTable("CVs", _MOST_CVS)
        self.mvs.choices = lambda place: ROLES if place.key == "role" else ()
        self.more = QCheckBox("More columns")
        self.more.toggled.connect(self._show_columns)
        self.refusal = label(role="banner", wrap=True)
        self.refusal.hide()
        self._hint = label(_HINT, "caption", wrap=True)
        self._time = TimeUnit()
        self._shape = (0, 0)
        self._signals: object = None
        self._settings: MpcSettings | None = None
        self._given: dict[str, Any] = {}
        self._as_shown: dict[str, Any] = {}
        for table in (self.mvs, self.cvs):
            table.edited.connect(self._on_edit)
            table.refused.connect(lambda text: show_banner(self.refusal, text, "bad"))
        heading = row(label("MVs and DVs", "heading"), STRETCH, self.more)
        self.setLayout(
            column(heading, self.mvs, label("CVs", "heading"), self.cvs, self.refusal, self._hint, spacing=4)
        )

    def show_values(self, values: Mapping[str, Any], context: StepContext) -> None:
        settings = _of_tables(values)
        signals = context.input_channels, context.output_channels, context.time
        if (settings, signals) == (self._settings, self._signals):
            return
        self._settings, self._signals, self._time = settings, signals, context.time
        inputs, outputs = context.input_channels, context.output_channels
        self._shape = len(outputs), len(inputs)
        self._given = {name: values[name] for name in mpc_cells.SETTINGS}
        self.mvs.show_rows(mpc_cells.mv_columns(self._time), mpc_cells.mv_rows(settings, inputs, self._time), inputs)
        self.cvs.show_rows(mpc_cells.cv_columns(), mpc_cells.cv_rows(settings, outputs), outputs)
        align_names(self.mvs, self.cvs)
        rows = self.mvs.read(True, []), self.cvs.read(False, [])
        self._as_shown = mpc_cells.table_settings(*rows, self._shape, self._time)
        self._show_columns()
        if not self.more.isChecked():
            self.wanted_width = max(self.mvs.wanted_width, self.cvs.wanted_width)
            self.resized.emit()
        is_by_lists = settings != MpcSettings() and not settings.follows_optimiser
        self._hint.setText(f"{_HINT} {_BY_LISTS}" if is_by_lists else _HINT)

    def _show_columns(self) -> None:
        """A further column that holds anything is never hidden."""
        for table, extras in ((self.mvs, MV_EXTRAS), (self.cvs, CV_EXTRAS)):
            for number, each in enumerate(table.columns):
                is_used = any(table.text(line, each.key) for line in range(table.rowCount()))
                table.setColumnHidden(number, each.key in extras and not (is_used or self.more.isChecked()))

    def _on_edit(self) -> None:
        show_banner(self.refusal, "")
        self._show_columns()
        self.touched.emit()

    def changes(self) -> dict[str, Any]:
        # Until the cells can be read, they stand for no settings, and an undo must fill them again.
        self._settings = None
        faults: list[str] = []
        mvs, cvs = self.mvs.read(True, faults), self.cvs.read(False, faults)
        if faults:
            raise SettingsError(faults[0] + (f" {len(faults) - 1} more cells are marked." if faults[1:] else ""))
        outputs, inputs = self._shape
        tables = mpc_cells.table_settings(mvs, cvs, self._shape, self._time)
        # A change in the further columns alone must not turn an MPC of lists into one of tables.
        changes = self._given if tables == self._as_shown else tables
        changes = changes | mpc_cells.list_settings(mvs[:inputs], cvs[:outputs])
        self._settings = _of_tables(changes)
        if self._settings.follows_optimiser:
            self._hint.setText(_HINT)
        return changes

    def flush(self) -> None:
        self.mvs.flush()
        self.cvs.flush()


def _of_tables(values: Mapping[str, Any]) -> MpcSettings:
    return MpcSettings(**{name: values[name] for name in mpc_cells.SETTINGS if values[name] is not None})
