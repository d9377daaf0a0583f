"""What the parts of a diagram are called in exported code."""

from collections import Counter
from collections.abc import Mapping, Sequence

from plantloop.blocks import signals
from plantloop.blocks.block import Block
from plantloop.blocks.lowering import AT_REST
from plantloop.blocks.output import Output, command_of
from plantloop.blocks.pid_block import PidBlock
from plantloop.core.numbers import TimeUnit, labelled, listed
from plantloop.export.listing import Wire
from plantloop.export.naming import Identifiers
from plantloop.operations.table import Key

# What a PID keeps is the last scan's.
_OF_THE_LAST_SCAN = ("setpoint", "reading", "kc", "derivative")
_MEANINGS = {
    "setpoint": "set point",
    "kc": "gain",
    "ti": "integral time",
    "td": "derivative time",
    "tf": "time of the derivative's filter",
    "b": "set-point weight",
    "c": "set-point weight of the derivative",
    "k": "gain",
    "low": "lowest value",
    "high": "highest value",
    "travel": "largest change in one scan",
    "fading": "share of the bias that each scan keeps",
    "bias": "what manual has added to the demand",
}
_TIMES = ("ti", "td", "tf", "scan time")


class Wording:
    """A key's owner is a signal, and stands for the block that writes it. `wires` are by the signals, such as y1."""

    def __init__(
        self, blocks: Sequence[Block], wires: Mapping[str, Wire], identifiers: Identifiers, time: TimeUnit
    ) -> None:
        self.identifiers, self._time = identifiers, time
        self._wires = dict(wires) | {command_of(name): wire for name, wire in wires.items()}
        # For signals that no block writes.
        self.headings: dict[str, str] = {}
        self._writers = {name: block for block in blocks for name in block.writes}
        titles = [self._title(block) for block in blocks]
        totals, so_far = Counter(titles), Counter[str]()
        self._titles: dict[str, str] = {}
        for block, title in zip(blocks, titles, strict=True):
            so_far[title] += 1
            self._titles |= dict.fromkeys(block.writes, f"{title} {so_far[title]}" if totals[title] > 1 else title)

    def _title(self, block: Block) -> str:
        if isinstance(block, Output):
            return block.out
        return "PID" if isinstance(block, PidBlock) else block.caption(self._time).title

    def _block_of(self, owner: str) -> Block | None:
        """A block's inner signals are called after one that it writes, as "u1: command" is."""
        return self._writers.get(owner) or self._writers.get(owner.rpartition(": ")[0])

    def title(self, owner: str) -> str:
        block = self._block_of(owner)
        return self._titles[block.writes[0]] if block else owner

    def spoken(self, signal: str) -> str:
        if not (wire := self._wires.get(signal)):
            return signal
        terminal = signals.terminal(signal)
        is_setpoint = terminal and terminal.kind == signals.SETPOINT
        return f"the set point of {wire.label}" if is_setpoint else wire.label

    def heading(self, owner: str) -> str:
        block = self._block_of(owner)
        if block is None:
            return self.headings.get(owner, owner)
        _, lines = block.caption(self._time)
        details = f" ({', '.join(lines)})" if lines else ""
        if isinstance(block, Output):
            return f"The move {block.out}, {self.spoken(block.out)}{details}: within its limits, or by hand in manual."
        reads, writes = (listed(map(self.spoken, side)) for side in (block.reads, block.writes))
        return f"{self.title(owner)}{details}: from {reads} to {writes}."

    def signal(self, name: str) -> str:
        terminal = signals.terminal(name)
        if terminal and name in self._wires:
            return self._wires[name].identifier
        return self.identifiers.new(name)

    def part(self, key: Key) -> str:
        owner, name = key
        if name == AT_REST and owner in self._wires:
            is_curved = isinstance(block := self._writers.get(owner), Output) and block.valve
            return self.identifiers.new(self._wires[owner].identifier, "curve at rest" if is_curved else name)
        if name == AT_REST:
            return self.identifiers.new(owner, name)
        if name in ("low", "high") and owner in self._wires:
            return self.identifiers.new(self._wires[owner].identifier, name)
        return self.identifiers.new(self.title(owner), name)

    def memory(self, key: Key) -> str:
        owner, name = key
        return self.part((owner, f"last {name}" if name in _OF_THE_LAST_SCAN else name))

    def meaning(self, key: Key, is_memory: bool = False) -> str:
        owner, name = key
        if is_memory and name in _OF_THE_LAST_SCAN:
            return f"{self.meaning(key)} at the last scan"
        if name == AT_REST:
            return f"{self.spoken(owner)} at the operating point"
        text = _MEANINGS.get(name, name).strip()
        subject = self.spoken(owner) if owner in self._wires else self.title(owner)
        text = labelled(text, self._time.symbol if name in _TIMES else "")
        return f"{subject}: {text}" if subject else text
