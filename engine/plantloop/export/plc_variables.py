"""The pins and the variables of a function block, and what the scan's symbols are called in it."""

from typing import Any, NamedTuple

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.export.code import Symbol, ValueKind
from plantloop.export.listing import BY_HAND, IS_MANUAL, MOVES, SETPOINTS, Listing, Wire
from plantloop.export.naming import Identifiers, is_reserved

STAGES = ("TRACKING", "STARTING", "STEPPING", "HOLDING", "FINISHED")
# The words of IEC 61131-3 and of SCL that a name could be. Those with several parts are in `naming`.
_KEYWORDS = (
    "abs abstract acos action add adr and any array asin at atan begin bit bool by byte ceil class concat "
    "configuration constant cos counter ctd ctu ctud date delete dint div dt dword elsif en eno eq exit exp expt "
    "extends false final find floor frac from function ge gt implements insert interface internal jmp ldate ldt le "
    "left len limit lint ln log lreal lt ltime ltod lword max method mid min mod move mul mux namespace ne not null "
    "of on or overlap override persistent pointer private program property protected public real ref reference region "
    "repeat replace resource retain right rol ror round rs sel shl shr sin sint sizeof sqr sqrt sr step sub super tan "
    "task then this time timer to tod tof ton tp transition true trunc type udint uint ulint until using usint var "
    "variant wchar with word wstring xor"
)
_OF_THE_SCAN = ("i", "j", "sweep", "piece", "total", "is_limited", "is_defined", "is_starting", "is_sound")


class PlcVariable(NamedTuple):
    name: str
    kind: ValueKind = "real"
    meaning: str = ""
    value: Any = None
    shape: tuple[int, ...] = ()


class InputPins(NamedTuple):
    """A set point, a reading or a disturbance. A set point has no pin `bad`."""

    wire: Wire
    column: str
    value: str
    bad: str
    taken: str
    before: str
    is_good: str


class MovePins(NamedTuple):
    wire: Wire
    number: int
    resolution: float
    value: str
    manual: str
    manual_value: str
    track: str
    applied: str
    is_manual: str
    by_hand: str
    last: str


_START = PlcVariable("start", "flag", "a rising edge takes over from the applied moves, with no bump")
_FLAGS_OUT = (
    PlcVariable("is_holding", "flag", "the moves are held, since an input is bad"),
    PlcVariable("is_start_due", "flag", "a start is waiting for good inputs"),
)
_KEPT = (
    PlcVariable("was_start", "flag", "start at the last call"),
    PlcVariable("is_sound", "flag", "the last scan gave numbers, so it counts"),
)
_OF_A_CALL = (
    PlcVariable("stage", "integer"),
    PlcVariable("scans_made", "integer"),
    *(PlcVariable(name, "flag") for name in ("are_inputs_good", "is_clearing", "is_starting")),
)
_FRAME = [each.name for each in (_START, *_FLAGS_OUT, *_KEPT, *_OF_A_CALL)] + [
    "largest",
    "start_scans",
    *map(str.lower, STAGES),
]


class BlockVariables:
    """The pins get their names first, so that they are the signals' own."""

    def __init__(self, listing: Listing, name: str) -> None:
        if is_reserved(name.lower()) or name.lower() in (*_KEYWORDS.split(), *_FRAME, *_OF_THE_SCAN):
            raise SettingsError(f"'{name}' means something else in Structured Text. Choose another `name`.")
        self._listing = listing
        self._identifiers = Identifiers([name.lower(), *_FRAME, *_OF_THE_SCAN])
        # What stands for each entry of the listing's arrays.
        self.entries: dict[tuple[str, str], str] = {}
        self.inputs = [
            self._input(array, place, f"{prefix}{place + 1}", wire)
            for prefix, (array, wires) in zip("ryd", listing.inputs.items(), strict=True)
            for place, wire in enumerate(wires)
            if wire.is_used
        ]
        self.moves = [self._move(place, wire) for place, wire in enumerate(listing.moves) if wire.is_used]
        self._names: dict[Symbol, str] = {}

    def _pins(self, wire: Wire, *endings: str) -> list[str]:
        return [self._identifiers.unique(wire.identifier + ending) for ending in ("", *endings)]

    def _input(self, array: str, place: int, column: str, wire: Wire) -> InputPins:
        pins = InputPins(wire, column, *self._pins(wire, "_bad", "_taken", "_before", "_is_good"))
        self.entries[array, str(place)] = pins.taken
        return pins._replace(bad="") if array == SETPOINTS else pins

    def _move(self, place: int, wire: Wire) -> MovePins:
        names = self._pins(wire, "_manual", "_manual_value", "_track", "_applied", "_is_set", "_set_to", "_last")
        pins = MovePins(wire, place + 1, self._listing.resolutions[place], *names)
        for array, name in {MOVES: pins.value, IS_MANUAL: pins.is_manual, BY_HAND: pins.by_hand}.items():
            self.entries[array, str(place)] = name
        return pins

    def name_of(self, symbol: Symbol) -> str:
        if symbol.home in ("given", "made") or symbol.name in _OF_THE_SCAN:
            return symbol.name
        if symbol not in self._names:
            stem = symbol.name.replace(" ", "_")
            if symbol.home == "next":
                stem += "_next"
            elif any(stem == pins.wire.identifier for side in (self.inputs, self.moves) for pins in side):
                stem += "_signal"
            name = self._identifiers.unique(stem)
            self._names[symbol] = name.upper() if symbol.home == "constant" else name
        return self._names[symbol]

    def _declared(self, *symbols: Symbol) -> list[PlcVariable]:
        meanings = ("" if symbol.home == "next" else symbol.meaning for symbol in symbols)
        return [
            PlcVariable(self.name_of(symbol), symbol.kind, meaning, symbol.value, symbol.shape)
            for symbol, meaning in zip(symbols, meanings, strict=True)
        ]

    def sections(self, is_single: bool) -> dict[str, list[PlcVariable]]:
        """By their keywords."""
        inputs, outputs, kept, passing = [], [], list(_KEPT), list(_OF_A_CALL)
        for pins in self.inputs:
            label, at_rest = pins.wire.label, float(pins.wire.at_rest)
            inputs.append(PlcVariable(pins.value, "real", label if pins.bad else f"the set point of {label}", at_rest))
            if pins.bad:
                inputs.append(PlcVariable(pins.bad, "flag", "its quality is bad"))
            kept.append(PlcVariable(pins.taken, "real", "its last good value", at_rest))
            passing += [PlcVariable(pins.before), PlcVariable(pins.is_good, "flag")]
        for move in self.moves:
            at_rest = float(move.wire.at_rest)
            inputs += [
                PlcVariable(move.manual, "flag", f"{move.wire.label} is in manual"),
                PlcVariable(move.manual_value, "real", "the operator's value", at_rest),
                PlcVariable(move.track, "flag", "carry on from the applied move, where it differs"),
                PlcVariable(move.applied, "real", "what the plant has been given since the last call", at_rest),
            ]
            outputs.append(PlcVariable(move.value, "real", move.wire.label, at_rest))
            kept.append(PlcVariable(move.is_manual, "flag", "the scan is given this move, and does not choose it"))
            kept.append(PlcVariable(move.by_hand, "real", "the move that it is given"))
            passing.append(PlcVariable(move.last))
        symbols = self._listing.symbols
        constants = [
            *self._declared(*sorted(symbols("constant"), key=lambda symbol: (bool(symbol.shape), symbol.name))),
            PlcVariable("LARGEST", "real", "only a number is within this", 3e38 if is_single else 1e308),
            PlcVariable("START_SCANS", "integer", "so many bring every block to rest", self._listing.start_scans),
            *(PlcVariable(stage, "integer", value=number) for number, stage in enumerate(STAGES, 1)),
        ]
        if is_single and any(np.abs(each.value).max() > np.finfo(np.float32).max for each in constants):
            raise SettingsError("A setting of this controller is too large for a REAL. Set `precision` to double.")
        memory = [each for symbol in symbols("memory") for each in (symbol, symbol.next)]
        return {
            "VAR_INPUT": [*inputs, _START],
            "VAR_OUTPUT": [*outputs, *_FLAGS_OUT],
            "VAR": [*self._declared(*memory, *symbols("line")), *kept],
            "VAR_TEMP": [*passing, *self._declared(*symbols("local"))],
            "VAR CONSTANT": constants,
        }
