"""The value of every signal in a diagram that takes over a plant at rest, without a bump."""

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from plantloop.blocks.arithmetic import Static
from plantloop.blocks.block import Block
from plantloop.blocks.dynamics import Linear
from plantloop.blocks.limiting import Limiter, Select
from plantloop.blocks.output import Output
from plantloop.blocks.pid_block import PidBlock
from plantloop.blocks.split_range import SplitRange
from plantloop.blocks.upstream import blocks_before, is_controller
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import show
from plantloop.core.values import Floats

# Linear diagrams need one step and a second for rounding. Curves and products may need a few more.
_MOST_STEPS, _NUDGE, _SETTLED = 20, 1e-6, 1e-13
# As shares of the plant's largest value: an imbalance that is more than rounding, and a gain in balance that is more
# than a select's own small imbalances can make.
_NOTICEABLE, _BETTER = 1e-6, 1e-5


class _Balance(NamedTuple):
    rest: dict[str, float]
    imbalance: float


def flow_order(needs: Mapping[str, Iterable[str]], known: Iterable[str] = ()) -> tuple[list[str], list[str]]:
    """The signals, each after those that it needs; and those that had to be taken as known too, to break a loop."""
    cut: list[str] = []
    while True:
        taken = {*known, *cut}
        graph = {name: [other for other in needed if other in needs] for name, needed in needs.items()}
        graph = {name: [other for other in needed if other not in taken] for name, needed in graph.items()}
        try:
            return list(graphlib.TopologicalSorter(graph).static_order()), cut
        except graphlib.CycleError as error:
            cut.append(error.args[1][0])


def find_rest(blocks: Sequence[Block], outside: Mapping[str, float]) -> dict[str, float]:
    """`outside` has the set points, the measurements, the disturbances and the commands.

    In a select between controllers, the one in charge is the first that best holds the plant where it is. Any
    imbalance that is left at an `Output` is absorbed there, since it moves its input by departures.
    """
    blocks = list(blocks)
    starts = _starts(blocks, outside)
    balance = _balanced(blocks, outside, starts)
    for place, select in enumerate(blocks):
        if not isinstance(select, Select):
            continue
        if not _has_controller_before(blocks, select):
            blocks[place] = select.led_by(select.selected_at(balance.rest))
            balance = _balanced(blocks, outside, starts)
            continue
        for leader in select.reads:
            if leader != select.sources[0]:
                tried = [*blocks[:place], select.led_by(leader), *blocks[place + 1 :]]
                other = _balanced(tried, outside, starts)
                if other.imbalance < balance.imbalance - _BETTER * _scale_of(outside):
                    blocks[place], balance = tried[place], other
    _check_rest(blocks, balance.rest, _scale_of(outside))
    return balance.rest


def _starts(blocks: Sequence[Block], outside: Mapping[str, float]) -> dict[str, float]:
    """For the controller before each split range, the middle of the best stroke. A search cannot cross a gap."""
    starts: dict[str, float] = {}
    for split in (block for block in blocks if isinstance(block, SplitRange)):
        before = blocks_before(blocks, split.reads, lambda block: isinstance(block, Static))
        free = [name for block in before if block.rests_anywhere for name in block.writes]
        tries = [starts | dict.fromkeys(free, stroke.middle) for stroke in split.strokes]
        starts = min(tries, key=lambda tried: _balanced(blocks, outside, tried).imbalance)
    return starts


def _has_controller_before(blocks: Sequence[Block], block: Block) -> bool:
    """Short of the moves, which are given."""
    before = blocks_before(blocks, block.reads, lambda other: not isinstance(other, Output))
    return any(map(is_controller, before))


def _scale_of(outside: Mapping[str, float]) -> float:
    return max(map(abs, outside.values()), default=0.0) or 1.0


def _balanced(blocks: Sequence[Block], outside: Mapping[str, float], starts: Mapping[str, float]) -> _Balance:
    """The outputs of what integrates are free. Gauss and Newton's method finds those that leave the least imbalance."""
    writers = {name: block for block in blocks for name in block.writes}
    free = [name for name, block in writers.items() if block.rests_anywhere]
    order, cut = flow_order({name: block.rests_on for name, block in writers.items() if name not in free})

    def settled(guesses: Floats) -> tuple[dict[str, float], Floats]:
        rest = dict(outside) | dict(zip((*free, *cut), guesses.tolist(), strict=True))
        made: dict[str, float] = {}
        for name in order:
            if name not in made:
                # A block's other signals may lie on a loop that was cut elsewhere.
                made |= dict(zip(writers[name].writes, writers[name].at_rest(rest), strict=True))
            rest.setdefault(name, made[name])
        imbalances = [gap for block in blocks for gap in block.imbalances(rest)]
        return rest, np.array([*imbalances, *(made[name] - rest[name] for name in cut)])

    guesses = np.array([starts.get(name, 0.0) for name in (*free, *cut)])
    rest, imbalances = settled(guesses)
    if not np.isfinite(imbalances).all():
        # A ratio may divide by a PID's output.
        rest, imbalances = settled(guesses := guesses + 1)
    scale = _scale_of(outside)
    for _ in range(_MOST_STEPS if guesses.size else 0):
        if not np.isfinite(imbalances).all() or not imbalances.any():
            break
        nudges = _NUDGE * np.maximum(np.abs(guesses), scale)
        slopes = np.array([settled(guesses + nudge)[1] - imbalances for nudge in np.diag(nudges)]).T / nudges
        change = np.linalg.lstsq(np.nan_to_num(slopes), imbalances)[0]
        rest, imbalances = settled(guesses := guesses - change)
        if (np.abs(change) <= _SETTLED * np.maximum(np.abs(guesses), scale)).all():
            break
    return _Balance(rest, float(np.linalg.norm(imbalances)))


def _check_rest(blocks: Sequence[Block], rest: Mapping[str, float], scale: float) -> None:
    if undefined := [name for name, value in rest.items() if not np.isfinite(value)]:
        raise SettingsError(
            f"At the plant's operating point, the signal '{undefined[0]}' divides by zero. Give the plant an operating "
            "point at which the divisor is not 0."
        )
    for block in blocks:
        if isinstance(block, Linear) and block.drifts_at(rest, _NOTICEABLE * scale):
            raise SettingsError(
                f"At the plant's operating point, the block that writes '{block.writes[0]}' integrates "
                f"'{block.reads[0]}', which is {show(rest[block.reads[0]])} and not 0, so it cannot start at rest. "
                "Make that error from a set point such as r1, or use a PidBlock."
            )
        if isinstance(block, Output) and abs(rest[block.source] - rest[block.out]) > _NOTICEABLE * scale:
            before = blocks_before(blocks, block.reads, lambda other: isinstance(other, Static))
            if any(isinstance(other, Limiter | Select) for other in before) and not any(
                isinstance(other, PidBlock) for other in before
            ):
                raise SettingsError(
                    f"At the plant's operating point the diagram asks for {show(rest[block.source])} of {block.out}, "
                    f"which rests at {show(rest[block.out])}. A bias would shift the limits before it. Add the "
                    "difference with a Sum before them, or give the plant that operating point."
                )
