"""The PID as a block, with its anti-windup."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from plantloop.blocks.block import Block, Caption, Linearisation, Name, Responses, Slopes
from plantloop.blocks.lowering import Lowering, Rest, at_rest
from plantloop.blocks.pid import Pid
from plantloop.blocks.signals import Operand
from plantloop.core.numbers import TimeUnit, show
from plantloop.core.values import Complexes
from plantloop.models.equations import operations as op
from plantloop.operations.program import Program

# For margins, an unfiltered derivative is taken to be filtered at this share of its time.
_LEAST_FILTER = 1e-6
# An error at the start that is this small beside the measurement is rounding.
_ROUNDING = 1e-10
# A PID that follows the operator closes this share of the gap at each scan. It knows only the slopes at rest, and stays
# stable while a curve or a product is up to 10 times as steep as that.
_FOLLOWING_SHARE = 0.2


class PidBlock(Block):
    """The law of `Pid`, by backward differences. `scheduled_kc` and `scheduled_ti` name signals that replace those.

    Its anti-windup is one of two:

    - "conditional": the integral may carry the demand up to any limit or select that it drives, but no further;
    - "external-reset": the integral follows the signal `reset` with the lag Ti (Shinskey, "Process Control Systems").

    With a `reset` it starts at that signal plus Kc times its error, and conditional integration looks only at that
    signal. This suits an override. With `held_by` it also looks only at that signal, which is the output as far as it
    can be carried out, but it starts as any PID does.

    The integral stands still while the move `paired_with` is in manual, or else while all the moves that it drives are.
    Behind a block that is not linear, it then follows the operator's value. With `tracks`, its output follows that
    signal instead, as a primary follows its secondary's measurement.
    """

    reading = ("setpoint", "measurement", "scheduled_kc", "scheduled_ti")
    watching = ("reset", "paired_with", "held_by", "tracks")

    kind: Literal["pid"] = "pid"
    pid: Pid
    setpoint: Operand
    measurement: Name
    out: Name
    anti_windup: Literal["conditional", "external-reset"] = "conditional"
    reset: Name | None = None
    paired_with: Name | None = None
    tracks: Name | None = None
    scheduled_kc: Name | None = None
    scheduled_ti: Name | None = None
    held_by: Name | None = None

    @model_validator(mode="after")
    def _check_reset(self) -> Self:
        if self.anti_windup == "external-reset" and not (self.reset and self.pid.ti):
            raise ValueError("external reset needs an integral time, and the signal to follow as reset")
        return self

    @property
    def is_linear(self) -> bool:
        return not (self.scheduled_kc or self.scheduled_ti)

    @property
    def rests_anywhere(self) -> bool:
        return self.reset is None

    @property
    def rests_on(self) -> tuple[str, ...]:
        return (*self.reads, self.reset) if self.reset else ()

    def _error_at(self, rest: Rest) -> float:
        error = at_rest(self.setpoint, rest) - rest[self.measurement]
        return error if abs(error) > _ROUNDING * abs(rest[self.measurement]) else 0.0

    def _kc_at(self, rest: Rest) -> float:
        return at_rest(self.scheduled_kc or self.pid.kc, rest)

    def at_rest(self, rest: Rest) -> Sequence[float]:
        assert self.reset
        return [rest[self.reset] + self._kc_at(rest) * self._error_at(rest)]

    def imbalances(self, rest: Rest) -> Sequence[float]:
        """A master starts at its slave's measurement."""
        return [at_rest(self.setpoint, rest) - rest[self.measurement]]

    def steady_slopes(self, rest: Rest) -> Slopes:
        return {self.out: {self.setpoint: self._kc_at(rest)} if isinstance(self.setpoint, str) else {}}

    def linearise(self, rest: Rest, step: float | None) -> Linearisation:
        pid = self.pid
        if self.scheduled_kc or self.scheduled_ti:
            pid = pid.replace(kc=self._kc_at(rest), ti=rest[self.scheduled_ti] if self.scheduled_ti else pid.ti)
        return _PidLinearisation(self, pid, step)

    def lower(self, table: Lowering) -> None:
        graph, pid, step = table.graph, self.pid, table.constant("", "scan time", table.step)
        setpoint, reading = table.departure(self.setpoint), table.signal(self.measurement)
        kc, integral = self._setting(table, "kc", self.scheduled_kc), table.state(self.out, "integral")
        last_setpoint, last_reading = table.state(self.out, "setpoint"), table.state(self.out, "reading")
        derivative = table.state(self.out, "derivative")
        table.update(last_setpoint, setpoint)
        table.update(last_reading, reading)

        def error(weight: str, setpoint: int, reading: int) -> int:
            return graph.subtract(graph.multiply(self._setting(table, weight), setpoint), reading)

        taken_up = graph.zero
        if self.scheduled_kc:
            # A change of gain moves nothing by itself: the integral takes up what it does to the last error.
            last_kc = table.state(self.out, "kc")
            table.update(last_kc, table.signal(self.scheduled_kc))
            fall = graph.subtract(last_kc, table.signal(self.scheduled_kc))
            taken_up = table.named(self.out, "taken up", graph.multiply(fall, error("b", last_setpoint, last_reading)))
        out = table.named(self.out, "proportional", graph.multiply(kc, error("b", setpoint, reading)))
        if pid.td:
            change = graph.subtract(error("c", setpoint, reading), error("c", last_setpoint, last_reading))
            td, tf = self._setting(table, "td"), self._setting(table, "tf")
            fresh_share, kept_share = (graph.divide(time, graph.add(tf, step)) for time in (td, tf))
            fresh = graph.multiply(graph.multiply(fresh_share, kc), table.named(self.out, "change", change))
            filtered = table.named(self.out, "derivative", graph.add(graph.multiply(kept_share, derivative), fresh))
            table.update(derivative, filtered, at_start=graph.zero)
            out = graph.add(out, filtered)
        increment = graph.zero
        whole_error = graph.add(graph.subtract(setpoint, reading), graph.number(self._error_at(table.rest)))
        if ti := self.scheduled_ti or pid.ti:
            rate = graph.divide(graph.multiply(step, kc), self._setting(table, "ti", self.scheduled_ti))
            increment = graph.multiply(rate, table.named(self.out, "error", whole_error))
        # At a limit, what is taken up would wind the integral up as an increment does.
        increment = table.named(self.out, "increment", graph.add(increment, taken_up))
        table.define(self.out, graph.add(out, increment, integral))

        def integrate() -> None:
            allowed = self._unwound(table, increment) if ti and table.conditions.anti_windup else increment
            in_manual = graph.zero
            if self.tracks:
                in_manual = graph.subtract(table.value(self.tracks), table.value(self.out))
            elif self.out in table.following:
                in_manual = graph.scaled(-_FOLLOWING_SHARE, self._gap(table, graph.multiply(kc, whole_error)))
            in_manual = table.named(self.out, "increment in manual", graph.add(in_manual, taken_up))
            allowed = table.named(self.out, "increment within limits", allowed)
            allowed = table.chosen(self._is_in_manual(table), in_manual, allowed)
            table.update(table.state(self.out, "integral"), graph.add(integral, allowed))

        # Only then is it known what the later blocks cut back.
        table.afterwards.append(integrate)

    def _setting(self, table: Lowering, name: str, scheduled: str | None = None) -> int:
        if scheduled:
            return table.named(self.out, name, table.value(scheduled))
        value = getattr(self.pid, name)
        # A weight of 1 then drops out of exported code.
        return table.graph.one if name in ("b", "c") and value == 1 else table.constant(self.out, name, value)

    def _unwound(self, table: Lowering, increment: int) -> int:
        graph = table.graph
        if self.reset:
            excesses = [graph.subtract(table.value(self.out), table.taken.get(self.reset, table.value(self.reset)))]
        elif self.held_by:
            excesses = [graph.subtract(table.value(self.out), table.value(self.held_by))]
        else:
            pushes = ((table.push(self.out, signal), excess) for signal, excess in table.excesses)
            excesses = [graph.scaled(1 / push, excess) for push, excess in pushes if push]
        if self.anti_windup == "external-reset":
            step, ti = table.constant("", "scan time", table.step), self._setting(table, "ti", self.scheduled_ti)
            return graph.subtract(increment, graph.multiply(graph.divide(step, graph.add(ti, step)), excesses[0]))
        allowed = increment
        for excess in excesses:
            # The part of the increment that was not cut back, which has the increment's sign or is nothing.
            room = table.named(self.out, "room", graph.subtract(increment, excess))
            allowed = table.clipped(allowed, graph.make(op.MIN, room, graph.zero), graph.make(op.MAX, room, graph.zero))
        return allowed

    def _gap(self, table: Lowering, proportional: int) -> int:
        """How far its output is from what gives the operator's values: Σ push · gap / Σ push².

        That is a step of least squares, so PIDs that share several moves through a decoupler cannot drift apart.
        """
        graph = table.graph
        at_outputs = [(table.demands[move], gap) for move, gap in table.gaps.items()]
        pushes = [(table.push(self.out, signal), gap) for signal, gap in (*at_outputs, *table.excesses)]
        weighted = graph.add(*(graph.scaled(push, gap) for push, gap in pushes if push))
        if self.reset and self.out in table.losing_sides:
            # An override that is within its limit stands off by Kc times its error, as it does at the start.
            on_losing_side = op.MAX if table.losing_sides[self.out] > 0 else op.MIN
            weighted = graph.subtract(weighted, graph.make(on_losing_side, proportional, graph.zero))
        return graph.scaled(1 / (sum(push**2 for push, _ in pushes) or 1.0), weighted)

    def _is_in_manual(self, table: Lowering) -> int:
        driven = [move for move, demand in table.demands.items() if table.push(self.out, demand)]
        moves = [self.paired_with] if self.paired_with else driven
        all_in_manual = table.graph.one if moves else table.graph.zero
        for move in moves:
            all_in_manual = table.graph.multiply(all_in_manual, table.is_manual(move))
        return all_in_manual

    def take_over(self, earlier: Pid, program: Program, rest: Rest) -> None:
        """From other settings, with no bump: the integral takes up the change in the other two terms."""
        setpoint, reading = program[self.out, "setpoint"], program[self.out, "reading"]
        kc_before, kc_after = earlier.kc, self.pid.kc
        if self.scheduled_kc:
            kc_before = kc_after = rest[self.scheduled_kc] + program[self.out, "kc"]
        before, after = kc_before * (earlier.b * setpoint - reading), kc_after * (self.pid.b * setpoint - reading)
        program[self.out, "integral"] += before - after
        if not self.pid.td:
            program[self.out, "integral"] += program[self.out, "derivative"]
            program[self.out, "derivative"] = 0.0

    @property
    def marks(self) -> tuple[str, ...]:
        return self._marked(setpoint="SP", measurement="PV", scheduled_kc="Kc", scheduled_ti="Ti")

    def caption(self, time: TimeUnit) -> Caption:
        pid, title = self.pid, "P"
        lines = [f"Kc {self.scheduled_kc or show(pid.kc)}"]
        if self.scheduled_ti or pid.ti:
            title += "I"
            lines.append(f"Ti {self.scheduled_ti or time.show(pid.ti)}")
        if pid.td:
            title += "D"
            lines.append(f"Td {time.show(pid.td)}")
        if pid.b != 1:
            lines.append(f"b {show(pid.b)}")
        if not isinstance(self.setpoint, str):
            lines.append(f"set point {show(self.setpoint)}")
        if self.anti_windup == "external-reset":
            lines.append(f"reset from {self.reset}")
        return Caption(title, tuple(lines))


class _PidLinearisation(Linearisation):
    def __init__(self, block: PidBlock, pid: Pid, step: float | None) -> None:
        self._reset = block.reset if block.anti_windup == "external-reset" else None
        reads = (block.setpoint, block.measurement, self._reset)
        super().__init__({block.out: {name: 1.0 for name in reads if isinstance(name, str)}})
        self._block, self._pid, self._step = block, pid, step
        self.times = [pid.ti or 0.0, pid.td, pid.tf]
        if pid.td and pid.tf and not step:
            self.rates = np.array([-1 / pid.tf], dtype=complex)

    def at(self, s: Complexes) -> Responses:
        block, pid = self._block, self._pid
        rate = -np.expm1(-s * self._step) / self._step if self._step else s
        integral = 1 / (pid.ti * rate) if pid.ti else 0.0
        derivative = pid.td * rate / (1 + max(pid.tf, _LEAST_FILTER * pid.td) * rate) if pid.td else 0.0
        row: dict[str, Any] = {block.measurement: -pid.kc * (1 + integral + derivative)}
        if isinstance(block.setpoint, str):
            row[block.setpoint] = row.get(block.setpoint, 0.0) + pid.kc * (pid.b + integral + pid.c * derivative)
        if self._reset and pid.ti:
            # The integral is a lag on the reset signal: out = (law · lag + reset) / (lag + 1), where lag is Ti s.
            lag = (pid.ti + self._step) * np.expm1(s * self._step) / self._step if self._step else pid.ti * s
            row = {name: response * lag / (lag + 1) for name, response in row.items()}
            row[self._reset] = row.get(self._reset, 0.0) + 1 / (lag + 1)
        return {block.out: row}

    def unstable_poles(self, shift: float, slowest: float) -> int:
        return 1 if self._pid.ti and not self._reset else 0
