"""The operator's tables of a loop that is run by hand, and the orders that a change in them gives."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from operator import methodcaller

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from plantloop.analysis.comparing.forecast_charts import leading_outputs
from plantloop.analysis.comparing.hand_run import LoopFrame, Order
from plantloop.blocks.mpc_status import SignalStatus
from plantloop.blocks.pid import FILTER_RATIO, Pid
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import TimeUnit, parse_typed, show
from plantloop_gui.forms.typed_table import TICKED, CellPlace, TableColumn, TypedTable, align_names
from plantloop_gui.widgets import STRETCH, column, label

_MOST_MVS, _MOST_CVS = 7, 9
# At first, so many CVs and so many MVs are plotted. So many reasons are given at once.
_FIRST_PLOTTED = 3
_MOST_REASONS = 4
# A signal is shown to so many digits of the largest size that it has had, so that it does not flicker about zero.
_DIGITS = 4
_TINY = 1e-9
# In pixels. Columns widen as longer numbers arrive.
_MARGIN, _ROOM_TO_GROW = 14, 24
_NO_LIMIT = {"low": -math.inf, "high": math.inf, "rate": math.inf}
_TUNING = ("kc", "ti", "td")
_PLOT = TableColumn("plot", "Plot", "Whether it is drawn.", ticks=True)
_LOW, _HIGH = (TableColumn(key, key.capitalize(), "Blank is no limit.", "-0.000") for key in ("low", "high"))
_OPTIMUM = (
    TableColumn("target", "Steady\ntarget", "Where the MPC means it to settle.", "-0.00000"),
    TableColumn("active", "Active\nconstraint", "The limit or the set point that its target is at.", "High given up"),
    TableColumn(
        "worth",
        "Worth",
        "The fall in cost for each unit by which that limit is relaxed, or set point raised.",
        "-0.0000",
    ),
)
_VALUE_OF_AN_INPUT = TableColumn("value", "Value", "Type that of a DV, or of an MV that is off.", "-0.00000")


class OperatorTables(QWidget):
    """The cells show the loop as it is. One that was changed waits for its order, and goes back if that is refused."""

    ordered = Signal(list)
    refused = Signal(str)
    plots_chosen = Signal()

    def __init__(self, frame: LoopFrame, unit: TimeUnit) -> None:
        super().__init__()
        self._frame, self._unit = frame, unit
        self.mvs, self.cvs = TypedTable("MVs and DVs", _MOST_MVS), TypedTable("CVs", _MOST_CVS)
        self._sizes = {self.mvs: [0.0] * len(frame.inputs), self.cvs: [0.0] * len(frame.outputs)}
        self.reasons = label(wrap=True)
        self._asked_about: tuple[TypedTable, int] | None = None
        for table, channels, columns in (
            (self.mvs, frame.inputs, self._mv_columns()),
            (self.cvs, frame.outputs, self._cv_columns()),
        ):
            table.lay_out(list(columns), [each.name for each in channels], [each.unit for each in channels])
            table.edited.connect(partial(self._take, table))
            table.refused.connect(self.refused)
            table.currentCellChanged.connect(partial(self._ask_about, table))
        align_names(self.mvs, self.cvs)
        self._set_up_rows()
        parts = [label("MVs and DVs", "heading"), self.mvs, label("CVs", "heading"), self.cvs]
        if frame.status:
            parts += [label("Why", "heading"), self.reasons]
        self.setLayout(column(*parts, STRETCH, margin=(_MARGIN, 8), spacing=4))
        self.wanted_width = max(self.mvs.wanted_width, self.cvs.wanted_width) + 2 * _MARGIN + _ROOM_TO_GROW

    def _mv_columns(self) -> Iterator[TableColumn]:
        yield _PLOT
        yield TableColumn("on", "On", "An MV that is off is in manual, and stays where it is put.", ticks=True)
        yield _VALUE_OF_AN_INPUT
        if self._frame.status:
            yield from (_LOW, _HIGH, TableColumn("rate", f"Rate\n(/{self._unit.symbol})", "Blank is none.", "0.000"))
            yield from _OPTIMUM
        yield TableColumn("load", "Load", "An upset that joins it after its valve, unseen by the controller.", "0.00")

    def _cv_columns(self) -> Iterator[TableColumn]:
        yield _PLOT
        if self._frame.status:
            yield TableColumn("on", "On", "A CV that is off has no limit and no set point.", ticks=True)
        yield TableColumn("value", "Value", widest="-0.00000")
        if self._frame.status:
            yield from (_LOW, _HIGH)
        yield TableColumn("setpoint", "Set\npoint", widest="0.000")
        if self._frame.status:
            yield from _OPTIMUM
            yield TableColumn("bad", "Bad", "Its reading is ignored, and its prediction is used.", "", ticks=True)
        if self._frame.pids:
            yield TableColumn("kc", "Gain\nKc")
            yield TableColumn("ti", f"Integral\n({self._unit.symbol})", "Blank is no integral action.")
            yield TableColumn("td", f"Derivative\n({self._unit.symbol})")

    def _set_up_rows(self) -> None:
        frame = self._frame
        of_the_mpc = [mv.index for mv in frame.status.mvs] if frame.status else []
        leading = leading_outputs(frame.limits, frame.held) if frame.limits else range(len(frame.outputs))
        for table, plotted in ((self.mvs, frame.moved), (self.cvs, leading)):
            for row in range(table.rowCount()):
                table.show_texts(row, {"plot": TICKED if row in plotted[:_FIRST_PLOTTED] else ""})
                for each in _OPTIMUM:
                    table.lock(row, each.key)
        for j in range(len(frame.inputs)):
            for key in ("plot", "on", "load"):
                self.mvs.lock(j, key, j not in frame.moved)
            for key in _NO_LIMIT:
                self.mvs.lock(j, key, j not in of_the_mpc)
            self.mvs.show_texts(j, {"on": TICKED})
        for i in range(len(frame.outputs)):
            self.cvs.lock(i, "value")
            self.cvs.lock(i, "setpoint", i not in frame.held)
            for key in _TUNING:
                self.cvs.lock(i, key, i not in frame.pids)

    @property
    def plotted(self) -> tuple[list[int], list[int]]:
        """The places of the outputs and of the inputs."""
        cvs, mvs = (
            [row for row in range(table.rowCount()) if table.text(row, "plot")] for table in (self.cvs, self.mvs)
        )
        return cvs, mvs

    def show_frame(self, frame: LoopFrame, readings: Sequence[float], moves: Sequence[float]) -> None:
        """The `readings` and the `moves` are the latest, which a frame of no scans does not have."""
        self._frame = frame
        for j, move in enumerate(moves):
            is_moved = j in frame.moved
            value = move if is_moved else frame.inputs[j].operating_value + frame.loads[j]
            self.mvs.lock(j, "value", is_moved and bool(self.mvs.text(j, "on")))
            self.mvs.show_texts(
                j, {"value": self._reading(self.mvs, j, value), "load": _setting(frame.loads[j]) if is_moved else ""}
            )
        for i, reading in enumerate(readings):
            setpoint = _setting(frame.setpoints[i]) if i in frame.held else ""
            self.cvs.show_texts(i, {"value": self._reading(self.cvs, i, reading), "setpoint": setpoint})
        for i, pid in frame.pids.items():
            ti, td = pid.ti and pid.ti / self._unit.size, pid.td / self._unit.size
            self.cvs.show_texts(i, {"kc": _setting(pid.kc), "ti": _setting(ti), "td": _setting(td)})
        if frame.status:
            for mv in frame.status.mvs:
                self._show_status(self.mvs, mv, {"rate": _setting(mv.rate and mv.rate * self._unit.size)})
            for cv in frame.status.cvs:
                self._show_status(self.cvs, cv, {"on": "" if cv.state == "off" else TICKED})
        self._show_reasons()

    def _reading(self, table: TypedTable, row: int, value: float) -> str:
        if not math.isfinite(value):
            return "–"
        size = self._sizes[table][row] = max(self._sizes[table][row], abs(value))
        if size < _TINY:
            return "0"
        return f"{round(value, max(_DIGITS - math.floor(math.log10(size)) - 1, 0)) + 0.0:.7g}"

    def _show_status(self, table: TypedTable, signal: SignalStatus, others: Mapping[str, str]) -> None:
        active = signal.constraint
        if signal.given_up:
            active = f"{'SP' if signal.active == 'setpoint' else signal.active.capitalize()} given up"
        target = self._reading(table, signal.index, signal.target)
        texts = {"low": _setting(signal.low), "high": _setting(signal.high), "target": target}
        texts |= {"active": active, "worth": "" if signal.worth is None else show(signal.worth, digits=3)}
        table.show_texts(signal.index, texts | dict(others))
        for key in ("low", "high"):
            table.mark(signal.index, key, "active" if signal.active == key else "")
        is_at_limit = signal.active in ("low", "high")
        table.mark(signal.index, "active", "bad" if signal.given_up else "active" if is_at_limit else "")

    def _ask_about(self, table: TypedTable, row: int, *_: int) -> None:
        self._asked_about = table, row
        (self.cvs if table is self.mvs else self.mvs).clearSelection()
        self._show_reasons()

    def _show_reasons(self) -> None:
        """Of the signal that is selected, and then of the MVs: first those that are plotted."""
        if not (status := self._frame.status):
            return
        _, plotted = self.plotted
        signals = sorted(status.mvs, key=lambda mv: mv.index not in plotted)
        if self._asked_about:
            table, row = self._asked_about
            chosen = [each for each in (status.mvs if table is self.mvs else status.cvs) if each.index == row]
            signals = chosen + signals
        reasons = list(dict.fromkeys(signal.why for signal in signals))[:_MOST_REASONS]
        self.reasons.setText("\n".join(f"•  {reason}" for reason in reasons))

    def _take(self, table: TypedTable, places: list[CellPlace]) -> None:
        if any(place.key == "plot" for place in places):
            self.plots_chosen.emit()
        orders: list[Order] = []
        fault = ""
        for row in sorted({place.row for place in places if place.key != "plot"}):
            cells = {place.key: table.text(*place) for place in places if place.row == row}
            try:
                orders += list(self._mv_orders(row, cells) if table is self.mvs else self._cv_orders(row, cells))
            except SettingsError as error:
                fault = f"{table.names[row]} was not changed: {error}"
        self.refused.emit(fault)
        self.ordered.emit(orders)

    def _mv_orders(self, input: int, cells: Mapping[str, str]) -> Iterator[Order]:
        if "on" in cells:
            yield methodcaller("automatic" if cells["on"] else "manual", input)
        if "value" in cells and input in self._frame.moved:
            yield methodcaller("manual", input, parse_typed(cells["value"]))
        elif "value" in cells:
            rest = self._frame.inputs[input].operating_value
            yield methodcaller("set_load", input, parse_typed(cells["value"]) - rest)
        if "load" in cells:
            yield methodcaller("set_load", input, parse_typed(cells["load"] or "0"))
        if limits := _limits(cells):
            if "rate" in limits:
                limits["rate"] /= self._unit.size
            yield methodcaller("set_mv", input, **limits)

    def _cv_orders(self, output: int, cells: Mapping[str, str]) -> Iterator[Order]:
        if "on" in cells:
            yield methodcaller("set_cv", output, on=bool(cells["on"]))
        if "bad" in cells:
            yield methodcaller("set_cv", output, good=not cells["bad"])
        if "setpoint" in cells:
            yield methodcaller("set_setpoint", output, parse_typed(cells["setpoint"]))
        if limits := _limits(cells):
            yield methodcaller("set_cv", output, **limits)
        if cells.keys() & _TUNING:
            yield methodcaller("retune", output, self._retuned(self._frame.pids[output], self.cvs.texts(output)))

    def _retuned(self, old: Pid, cells: Mapping[str, str]) -> Pid:
        td = parse_typed(cells["td"] or "0") * self._unit.size
        # The filter keeps its share of the derivative time.
        tf = td * (old.tf / old.td if old.td else 1 / FILTER_RATIO)
        ti = parse_typed(cells["ti"]) * self._unit.size if cells["ti"] else None
        return old.replace(kc=parse_typed(cells["kc"]), ti=ti, td=td, tf=tf)


def _limits(cells: Mapping[str, str]) -> dict[str, float]:
    """They are changed together, so that a pasted range may lie wholly beyond the old one."""
    given = {key: text for key, text in cells.items() if key in _NO_LIMIT}
    return {key: _NO_LIMIT[key] if text.lower() in ("", "none") else parse_typed(text) for key, text in given.items()}


def _setting(value: float | None) -> str:
    return "" if value is None else f"{value + 0.0:.6g}"
