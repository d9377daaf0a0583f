"""One scan as a readable program in no language, with all that a printer needs to put a frame round it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from plantloop.blocks.stepper import RESOLUTION
from plantloop.core.numbers import SECONDS_IN, TimeSymbol, labelled
from plantloop.export.code import Applied, CurveLookup, Expression, Home, Instruction, MpcMove, Symbol, parts_of

# The names by which a scan and its frame reach each other.
SETPOINTS, READINGS, DISTURBANCES = "setpoints", "readings", "disturbances"
IS_MANUAL, BY_HAND, MOVES = "is_manual", "by_hand", "moves"
IS_STARTING = Symbol("is_starting", "given", "flag")
IS_SOUND = Symbol("is_sound", "made", "flag")


class Wire(NamedTuple):
    """One entry of an array that the caller passes. `name` and `unit` are as the user gave them.

    `identifier` is safe in every language, and is taken by nothing else in the listing. An entry that is not used
    only keeps the others in the plant's order.
    """

    name: str
    unit: str
    identifier: str
    at_rest: float
    is_used: bool
    low: float | None = None
    high: float | None = None

    @property
    def label(self) -> str:
        return labelled(self.name, self.unit)


class Paragraph(NamedTuple):
    """The work of one block. The comment is the user's text in part, so a printer passes it through `as_comment`."""

    comment: str
    instructions: tuple[Instruction, ...]


@dataclass(frozen=True)
class Listing:
    """The scan is given the plant's own values, in these arrays:

    - `setpoints`, `readings` and `disturbances`, with the last good value of each;
    - `is_manual` and `by_hand`, for each move;

    and the flag `is_starting`. It makes `moves`, `is_sound` and the `next` of all its memory. Since it leaves its
    memory alone, a scan can be done again. The frame does the rest:

    - init: all memory, `next` and lines are 0, and the arrays are at rest.
    - step: memory = next; take the good inputs; scan. If an input that is used is not finite, the scan is in manual at
      the last moves. If it is not sound, the inputs are put back and it is done again in that way.
    - track: scan again, with each move in manual that was applied otherwise.
    - start: `start_scans` times, scan in manual while `is_starting`, and memory = next.

    A lone MPC `predicts_readings` that are bad, and holds only while all are.

    A listing of a plant's model has no manual. Its inputs are the `readings`, and its outputs the `moves`.
    """

    title: str
    scan_time: float
    time_unit: TimeSymbol
    setpoints: tuple[Wire, ...]
    readings: tuple[Wire, ...]
    disturbances: tuple[Wire, ...]
    moves: tuple[Wire, ...]
    paragraphs: tuple[Paragraph, ...]
    start_scans: int = 0
    predicts_readings: bool = False

    @property
    def is_model(self) -> bool:
        return not self.start_scans

    @property
    def resolutions(self) -> list[float]:
        """A move that is read back within this much counts as applied. With 0, that is a share of its value."""
        return [
            0.0 if move.low is None or move.high is None else RESOLUTION * (move.high - move.low) for move in self.moves
        ]

    @property
    def scan_seconds(self) -> float:
        return self.scan_time * SECONDS_IN[self.time_unit]

    @property
    def inputs(self) -> dict[str, tuple[Wire, ...]]:
        return {SETPOINTS: self.setpoints, READINGS: self.readings, DISTURBANCES: self.disturbances}

    def parts(self) -> Iterator[Instruction | Expression]:
        return parts_of(instruction for paragraph in self.paragraphs for instruction in paragraph.instructions)

    @cached_property
    def _symbols(self) -> list[Symbol]:
        return list(dict.fromkeys(part for part in self.parts() if isinstance(part, Symbol)))

    def symbols(self, home: Home) -> list[Symbol]:
        """Those that the scan uses, in the order in which it first does."""
        return [symbol for symbol in self._symbols if symbol.home == home]

    @cached_property
    def functions(self) -> set[str]:
        return {part.function for part in self.parts() if isinstance(part, Applied)}

    @property
    def has_curves(self) -> bool:
        return any(isinstance(part, CurveLookup) for part in self.parts())

    @cached_property
    def mpc_moves(self) -> list[MpcMove]:
        return [part for part in self.parts() if isinstance(part, MpcMove)]
