"""Blocks that cut a signal back: a limit, a rate limit and a select. Each tells the PIDs before it by how much."""

import math
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from plantloop.blocks.arithmetic import Static, shown
from plantloop.blocks.block import Caption, Linearisation, Name, Slopes
from plantloop.blocks.lowering import Lowering, Rest, at_rest
from plantloop.blocks.signals import Operand
from plantloop.core.numbers import TimeUnit, show
from plantloop.models.equations import operations as op

# Beside the other imbalances at the start, that of a select decides only what nothing else does.
_LAST_SAY = 1e-6


class _Passing(Static):
    """Its margins are those while it is not limiting."""

    source: Name

    def at_rest(self, rest: Rest) -> Sequence[float]:
        return [rest[self.source]]

    def steady_slopes(self, rest: Rest) -> Slopes:
        return {self.out: {self.source: 1.0}}

    def _hold_between(self, table: Lowering, low: int | None, high: int | None) -> None:
        table.define(self.out, table.signal(self.source), low, high)
        excess = table.graph.subtract(table.signal(self.source), table.signal(self.out))
        table.excesses.append((self.source, table.named(self.out, "excess", excess)))


class Limiter(_Passing):
    """out = the source, held from `low` to `high`."""

    reading = ("source", "low", "high")

    kind: Literal["limiter"] = "limiter"
    low: Operand | None = None
    high: Operand | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if isinstance(self.low, float) and isinstance(self.high, float) and self.low > self.high:
            raise ValueError("low must not be above high")
        return self

    def lower(self, table: Lowering) -> None:
        self._hold_between(table, table.bound(self.low, self.out, "low"), table.bound(self.high, self.out, "high"))

    def caption(self, time: TimeUnit) -> Caption:
        return Caption("Limit", limits_in_words(self.low, self.high))


def limits_in_words(low: Operand | None, high: Operand | None) -> tuple[str, ...]:
    return tuple(f"{sign} {shown(limit)}" for sign, limit in (("≥", low), ("≤", high)) if limit is not None)


class RateLimiter(_Passing):
    """out follows the source at no more than `rate` per unit of time."""

    kind: Literal["rate-limiter"] = "rate-limiter"
    rate: float = Field(gt=0)

    def lower(self, table: Lowering) -> None:
        last, travel = table.state(self.out, "last"), table.constant(self.out, "travel", self.rate * table.step)
        self._hold_between(table, table.graph.subtract(last, travel), table.graph.add(last, travel))
        table.update(last, table.signal(self.out), at_start=table.signal(self.source))

    def caption(self, time: TimeUnit) -> Caption:
        return Caption("Rate limit", (f"{show(self.rate * time.size)} per {time.symbol}",))


class Select(Static):
    """out = the lowest or the highest of the sources. `find_rest` chooses the one in charge at the start."""

    reading = ("sources",)

    kind: Literal["select"] = "select"
    sources: tuple[Operand, ...] = Field(min_length=2)
    which: Literal["low", "high"]

    def at_rest(self, rest: Rest) -> Sequence[float]:
        return [at_rest(self.sources[0], rest)]

    def imbalances(self, rest: Rest) -> Sequence[float]:
        return [_LAST_SAY * (rest[name] - rest[self.out]) for name in self.reads]

    def steady_slopes(self, rest: Rest) -> Slopes:
        return {self.out: dict.fromkeys(self.reads, 1.0)}

    def linearise(self, rest: Rest, step: float | None) -> Linearisation:
        in_charge = [name for name in self.reads if math.isclose(rest[name], rest[self.out])]
        return Linearisation({self.out: dict.fromkeys(in_charge[:1], 1.0)})

    def led_by(self, source: Operand) -> Self:
        """With the one that is taken to be in charge at rest put first."""
        others = list(self.sources)
        others.remove(source)
        return self.replace(sources=(source, *others))

    def selected_at(self, rest: Rest) -> Operand:
        extreme = min if self.which == "low" else max
        return extreme(self.sources, key=lambda source: at_rest(source, rest))

    def lower(self, table: Lowering) -> None:
        graph, out = table.graph, table.signal(self.out)
        offsets = [graph.subtract(table.resting(source), table.resting(self.out)) for source in self.sources]
        offers = list(map(graph.add, map(table.departure, self.sources), offsets))
        selected = offers[0]
        for offer in offers[1:]:
            selected = graph.make(op.MIN if self.which == "low" else op.MAX, selected, offer)
        table.define(self.out, selected)
        for source, offer in zip(self.sources, offers, strict=True):
            if isinstance(source, str):
                table.excesses.append((source, graph.subtract(offer, out)))
                table.losing_sides[source] = 1 if self.which == "low" else -1

    def caption(self, time: TimeUnit) -> Caption:
        constants = (shown(source) for source in self.sources if not isinstance(source, str))
        return Caption(f"{self.which.capitalize()} select", tuple(constants))
