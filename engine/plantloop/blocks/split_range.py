"""The block that shares one controller's output among several valves."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from plantloop.blocks.block import Block, Caption, Linearisation, Name
from plantloop.blocks.lowering import Lowering, Rest
from plantloop.blocks.output import FADING_SCANS
from plantloop.core.numbers import TimeUnit, show
from plantloop.models.equations import operations as op

# A source that is within this share of a range of its end is at that end, but for rounding.
_AT_THE_END = 1e-7


class Stroke(NamedTuple):
    """While the source goes from `start` to `end`, a valve goes from `at_start` to `at_end`."""

    start: float
    end: float
    at_start: float
    at_end: float

    @property
    def slope(self) -> float:
        return (self.at_end - self.at_start) / (self.end - self.start)

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def position(self, source: float) -> float:
        return float(np.interp(source, [self.start, self.end], [self.at_start, self.at_end]))


class SplitRange(Block):
    """Each of the `outs` makes its stroke, and stands still outside it. The strokes may overlap or leave a gap.

    A curve for each valve would do the same in automatic. But anti-windup and manual see only the slopes at rest, where
    all valves but one stand still. So this block answers for its valves to the PID before it, as if they were one:

    - the PID is at a limit only when the first valve can go no lower, or the last no higher;
    - it is in manual when all valves are, and then follows the output that has their joint effect.
    """

    writing = ("outs",)

    kind: Literal["split-range"] = "split-range"
    source: Name
    outs: tuple[Name, ...] = Field(min_length=2)
    strokes: tuple[Stroke, ...]

    @model_validator(mode="after")
    def _check_strokes(self) -> Self:
        if len(self.strokes) != len(self.outs):
            raise ValueError("there must be one stroke for each of the outs")
        if not all(stroke.start < stroke.end and stroke.slope for stroke in self.strokes):
            raise ValueError("each stroke must end above its start, and must move its valve")
        starts, ends = [stroke.start for stroke in self.strokes], [stroke.end for stroke in self.strokes]
        if starts != sorted(starts) or ends != sorted(ends):
            raise ValueError("the strokes must be in order, from the lowest")
        return self

    def at_rest(self, rest: Rest) -> Sequence[float]:
        return [stroke.position(rest[self.source]) for stroke in self.strokes]

    def linearise(self, rest: Rest, step: float | None) -> Linearisation:
        """Where one stroke ends and the next starts, the margins are those of the next."""
        shares = [(rest[self.source] - stroke.start) / (stroke.end - stroke.start) for stroke in self.strokes]
        are_moving = [-_AT_THE_END < share < 1 - _AT_THE_END for share in shares]
        if not any(are_moving):
            are_moving = [abs(share - 1) <= _AT_THE_END for share in shares]
        valves = zip(self.outs, self.strokes, are_moving, strict=True)
        return Linearisation({out: {self.source: stroke.slope if moves else 0.0} for out, stroke, moves in valves})

    def lower(self, table: Lowering) -> None:
        # It needs what the later blocks report, and the PIDs need what it makes of that.
        table.afterwards.insert(0, lambda: self._finish(table))

    def _finish(self, table: Lowering) -> None:
        for out, stroke in zip(self.outs, self.strokes, strict=True):
            self._move(table, out, stroke)
        self._report_manual(table)
        self._report_limits(table)

    def _move(self, table: Lowering, out: str, stroke: Stroke) -> None:
        """A valve that is taken over off its stroke is led there slowly, as it is after manual."""
        graph, rest = table.graph, table.rest[self.source]
        within = self._held(table, stroke.start, stroke.end)
        within_at_rest = graph.number(min(max(rest, stroke.start), stroke.end) - rest)
        departure = graph.scaled(stroke.slope, graph.subtract(within, within_at_rest))
        for move, demand in table.demands.items():
            if demand == out and (offset := table.rest[out] - table.rest[move]):
                led = table.state(out, "led")
                further = graph.scaled(1 / FADING_SCANS, graph.subtract(graph.one, led))
                table.update(led, graph.add(led, further), at_start=graph.one)
                departure = graph.add(departure, graph.scaled(offset, led))
        table.define(out, departure)

    def _held(self, table: Lowering, low: float, high: float) -> int:
        """The source's departure, with its value held between these."""
        rest = table.resting(self.source)
        lowest, highest = (table.graph.subtract(table.graph.number(end), rest) for end in (low, high))
        return table.clipped(table.signal(self.source), lowest, highest)

    def _report_manual(self, table: Lowering) -> None:
        graph = table.graph
        moves, gaps = [], []
        for out, stroke in zip(self.outs, self.strokes, strict=True):
            for move, demand in table.demands.items():
                if push := stroke.slope * table.push(out, demand):
                    moves.append(move)
                    gaps.append(graph.scaled(1 / push, table.gaps.get(move, graph.zero)))
        if moves:
            joint = f"{self.outs[0]}: split"
            table.joint_moves[joint] = moves
            table.demands[joint] = self.source
            table.gaps[joint] = table.named(self.outs[0], "gap", graph.add(*gaps))

    def _report_limits(self, table: Lowering) -> None:
        graph, first, last = table.graph, self.strokes[0], self.strokes[-1]
        parts = [graph.subtract(table.signal(self.source), self._held(table, first.start, last.end))]
        for out, stroke, furthest in ((self.outs[0], first, op.MIN), (self.outs[-1], last, op.MAX)):
            cut_back = graph.zero
            for signal, excess in table.excesses:
                if push := stroke.slope * table.push(out, signal):
                    cut_back = graph.make(furthest, cut_back, graph.scaled(1 / push, excess))
            parts.append(cut_back)
        table.excesses.append((self.source, table.named(self.outs[0], "excess", graph.add(*parts))))

    def caption(self, time: TimeUnit) -> Caption:
        lines = (
            f"{show(stroke.start)} to {show(stroke.end)} gives {show(stroke.at_start)} to {show(stroke.at_end)}"
            for stroke in self.strokes
        )
        return Caption("Split range", tuple(lines))
