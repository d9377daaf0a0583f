"""The block through which a diagram moves one of the plant's inputs."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from plantloop.blocks.arithmetic import Characteriser
from plantloop.blocks.block import Block, Caption, Linearisation, Name
from plantloop.blocks.limiting import limits_in_words
from plantloop.blocks.lowering import Lowering, Rest, Travel
from plantloop.core.numbers import TimeUnit
from plantloop.core.values import Complexes
from plantloop.simulation.terms import interpolation

# Where no integral can stand for the bias that manual leaves, it fades over about this many scans.
FADING_SCANS = 200
# Stands for no limit where one must be finite.
FAR = 1e100


class Output(Block):
    """It holds a demand within its limits and the valve's, or takes the operator's value in manual.

    Blocks that read `out` get that limited move. The plant gets it after the `dead_time` and the inverse of the
    `valve`'s curve. `handover` says how the return from manual is made with no bump:

    - "bias": the integrals stand still, and a bias takes up the difference for good, but see `handover.py`;
    - "fading": the same for an observer, which is fed `out`, so the bias fades;
    - "none": the law moves on from `out` by itself, as an MPC does.

    For the last two, being fed the limited move is the anti-windup. With that off, they are fed their demand.
    """

    kind: Literal["output"] = "output"
    source: Name
    out: Name
    low: float | None = None
    high: float | None = None
    dead_time: float = Field(0.0, ge=0)
    valve: Characteriser | None = None
    handover: Literal["bias", "fading", "none"] = "bias"

    @property
    def command(self) -> str:
        """The signal that goes to the plant."""
        return command_of(self.out)

    @property
    def is_linear(self) -> bool:
        return self.low is None and self.high is None and self.valve is None

    @property
    def rests_on(self) -> tuple[str, ...]:
        return (self.command,)

    def at_rest(self, rest: Rest) -> Sequence[float]:
        return [float(self.valve.forward(rest[self.command])) if self.valve else rest[self.command]]

    def imbalances(self, rest: Rest) -> Sequence[float]:
        return [rest[self.source] - rest[self.out]]

    def linearise(self, rest: Rest, step: float | None) -> Linearisation:
        return Linearisation({self.out: {self.source: 1.0}})

    def delay_at(self, s: Complexes, step: float | None) -> Complexes:
        if not step:
            return np.exp(-s * self.dead_time)
        whole, share = interpolation(self.dead_time, step)
        return np.asarray(np.exp(-s * whole * step) * (1 - share + share * np.exp(-s * step)))

    def lower(self, table: Lowering) -> None:
        graph, is_manual = table.graph, table.is_manual(self.out)
        has_bias = table.conditions.allows_manual and self.handover != "none"
        bias = table.state(self.out, "bias") if has_bias else graph.zero
        demand = table.named(self.out, "asked", graph.add(table.signal(self.source), bias))
        lowest_command, highest_command = self._limits(table)
        by_hand = graph.zero
        if table.conditions.allows_manual:
            command_by_hand = table.clipped(table.by_hand(self.out), lowest_command, highest_command)
            by_hand = table.named(self.out, "by hand", self._through_curve(table, "by hand", command_by_hand))
        low = None if lowest_command is None else self._through_curve(table, "low", lowest_command)
        high = None if highest_command is None else self._through_curve(table, "high", highest_command)
        if table.conditions.anti_windup or self.handover == "bias":
            table.define(self.out, demand, *_unless_manual(table, is_manual, by_hand, low, high))
            limited = table.signal(self.out)
        else:
            table.define(self.out, demand, *_unless_manual(table, is_manual, by_hand, None, None))
            limited = table.clipped(table.signal(self.out), low, high)
        excess = table.named(self.out, "excess", graph.subtract(demand, limited))
        table.demands[self.out] = self.source
        table.taken[self.out] = graph.add(graph.subtract(limited, bias), table.resting(self.source))
        if low is not None or high is not None:
            cut_back = table.named(self.out, "cut back", table.chosen(is_manual, graph.zero, excess))
            table.excesses.append((self.source, cut_back))
        if has_bias:
            table.gaps[self.out] = table.named(self.out, "gap", graph.subtract(table.signal(self.source), limited))
            fades = self.handover == "fading" or self.out in table.fading
            kept = graph.multiply(table.constant(self.out, "fading", 1 - 1 / FADING_SCANS), bias) if fades else bias
            table.update(bias, table.chosen(is_manual, graph.subtract(bias, excess), kept))
        self._send(table, limited)

    def _limits(self, table: Lowering) -> tuple[int | None, int | None]:
        """At this scan, as departures of the command."""
        travel = table.conditions.travels.get(self.out, Travel())
        low = table.bound(travel.low if self.low is None else max(travel.low, self.low), self.command, "low")
        high = table.bound(travel.high if self.high is None else min(travel.high, self.high), self.command, "high")
        low = None if low is None else table.named(self.out, "lowest", low)
        high = None if high is None else table.named(self.out, "highest", high)
        if math.isinf(travel.rate):
            return low, high
        last, most = table.state(self.out, "last"), table.graph.number(travel.rate * table.step)
        down, up = table.graph.subtract(last, most), table.graph.add(last, most)
        return table.clipped(down, low, None), table.clipped(up, None, high)

    def _send(self, table: Lowering, limited: int) -> None:
        graph, undelayed = table.graph, self._through_inverse(table, "move", limited)
        if math.isfinite(table.conditions.travels.get(self.out, Travel()).rate):
            table.update(table.state(self.out, "last"), undelayed)
        if not self.dead_time:
            table.define(self.command, undelayed)
            return
        table.define(waiting := f"{self.out}: waiting", limited)
        whole, share = interpolation(self.dead_time, table.step)
        newer, older = table.delayed(waiting, whole), table.delayed(waiting, whole + 1)
        late = self._through_inverse(table, "late", graph.add(newer, graph.scaled(share, graph.subtract(older, newer))))
        # The operator's hand does not wait.
        table.define(self.command, table.chosen(table.is_manual(self.out), undelayed, late))

    def _through_curve(self, table: Lowering, name: str, node: int) -> int:
        if not self.valve:
            return node
        commands, moves = self.valve.x - table.rest[self.command], self.valve.y - table.rest[self.out]
        return table.along((self.out, name), commands, moves, node)

    def _through_inverse(self, table: Lowering, name: str, node: int) -> int:
        if not self.valve:
            return node
        commands, moves = self.valve.x - table.rest[self.command], self.valve.y - table.rest[self.out]
        return table.along((self.out, name), moves, commands, node)

    def caption(self, time: TimeUnit) -> Caption:
        lines = list(limits_in_words(self.low, self.high))
        if self.dead_time:
            lines.append(f"dead time {time.show(self.dead_time)}")
        if self.valve:
            lines.append("inverse of the valve's curve")
        return Caption("Output", tuple(lines))


def command_of(move: str) -> str:
    return f"{move}: command"


def _unless_manual(
    table: Lowering, is_manual: int, by_hand: int, low: int | None, high: int | None
) -> tuple[int | None, int | None]:
    """In manual, both limits close on the operator's value."""
    if is_manual == table.graph.zero:
        return low, high
    low = table.graph.number(-FAR) if low is None else low
    high = table.graph.number(FAR) if high is None else high
    return table.chosen(is_manual, by_hand, low), table.chosen(is_manual, by_hand, high)
