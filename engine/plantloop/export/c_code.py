"""A listing as C99."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from plantloop.export.code import Assignment, CurveLookup, IfElse, Instruction, MpcMove, Repeat, Symbol, applied
from plantloop.export.listing import BY_HAND, IS_MANUAL, MOVES, Listing
from plantloop.export.loops import PIECE
from plantloop.export.mpc_tables import MpcTables
from plantloop.export.printing import CHOICE, INDENT, CodePrinter, rendered, wrapped
from plantloop.export.request import ExportRequest

# The C library's own min and max would hide a NaN.
_HELPERS = {
    "along": "along_curve",
    "min": "lesser",
    "max": "greater",
    "clip": "clip",
    "sign": "sign",
    "chain": "chain",
    "finite": "isfinite",
}
_HOMES = {"memory": "memory->", "next": "next->", "given": "state->", "made": "state->", "line": "state->"}


class CPrinter(CodePrinter):
    operators: ClassVar[Mapping[str, str]] = {"and": "&&", "or": "||"}
    comment_marks = "/* ", "   ", " */"

    def __init__(self, request: ExportRequest) -> None:
        self.real, self.suffix = ("float", "f") if request.is_single else ("double", "")
        self._name, listing = request.name, request.listing
        arrays = listing.inputs | dict.fromkeys((IS_MANUAL, BY_HAND, MOVES), listing.moves)
        # The header names each place in the caller's arrays.
        self._places = {
            (f"state->{array}", str(place)): f"{request.name}_{wire.identifier}".upper()
            for array, wires in arrays.items()
            for place, wire in enumerate(wires)
        }

    def numeral(self, value: float | int | bool) -> str:
        if isinstance(value, int):
            return str(value).lower()
        if np.isinf(value):
            return f"{'-' if value < 0 else ''}HUGE_VAL{self.suffix.upper()}"
        return f"{np.float32(value)!s}f" if self.suffix else repr(float(value))

    def symbol(self, symbol: Symbol) -> str:
        return symbol.name.upper() if symbol.home == "constant" else _HOMES.get(symbol.home, "") + symbol.name

    def entry(self, array: str, indices: list[str]) -> str:
        return array + "".join(f"[{self._places.get((array, index), index)}]" for index in indices)

    def function(self, name: str, arguments: list[str]) -> str:
        spelled = _HELPERS.get(name) or ("fabs" if name == "abs" else name) + self.suffix
        return f"{spelled}({', '.join(arguments)})"

    def conditional(self, flag: str, if_so: str, otherwise: str) -> tuple[str, int]:
        return f"{flag} ? {if_so} : {otherwise}", CHOICE

    def declaration(self, symbol: Symbol) -> str:
        kind = {"real": self.real, "integer": "int", "flag": "bool"}[symbol.kind]
        name = symbol.name.upper() if symbol.home == "constant" else symbol.name
        return f"{kind} {self.entry(name, list(map(str, symbol.shape)))}"

    def curve(self, lookup: CurveLookup, depth: int) -> list[str]:
        height = applied("along", lookup.knots, lookup.heights, lookup.knots.size, lookup.x)
        return self.instruction(Assignment(lookup.target, height, defines=True), depth)

    def instruction(self, instruction: Instruction, depth: int) -> list[str]:
        margin = INDENT * depth
        match instruction:
            case Assignment(target, value, defines):
                left = (
                    f"const {self.declaration(target)}" if defines and isinstance(target, Symbol) else self.text(target)
                )
                return wrapped(f"{left} = {self.text(value)};", depth)
            case IfElse(flag, if_so, otherwise):
                others = [f"{margin}}} else {{", *self.lines(otherwise, depth + 1)] if otherwise else []
                return [f"{margin}if ({self.text(flag)}) {{", *self.lines(if_so, depth + 1), *others, f"{margin}}}"]
            case Repeat(Symbol(counter), first, stop, body):
                top = f"{margin}for (int {counter} = {first}; {counter} < {stop}; {counter}++) {{"
                return [top, *self.lines(body, depth + 1), f"{margin}}}"]
            case MpcMove(_, given, moves, kept):
                arrays = ", ".join(map(self.symbol, (given, kept, kept.next, moves)))
                return wrapped(f"{self._name}_mpc_move(state, {arrays});", depth)
        raise TypeError(instruction)


def scratch_of(listing: Listing) -> list[Symbol]:
    """The locals that no definition, loop or helper declares."""
    declared = {part.target for part in listing.parts() if isinstance(part, Assignment) and part.defines}
    declared |= {part.counter for part in listing.parts() if isinstance(part, Repeat)}
    return [symbol for symbol in listing.symbols("local") if symbol not in declared and symbol != PIECE]


def c_files(request: ExportRequest) -> dict[str, str]:
    listing, name, printer = request.listing, request.name, CPrinter(request)
    mpc = next(map(MpcTables, listing.mpc_moves), None)
    content = {"listing": listing, "name": name, "real": printer.real, "mpc": mpc, "scratch": scratch_of(listing)}
    content["has_disturbances"] = any(wire.is_used for wire in listing.disturbances)
    kind = "model" if listing.is_model else "controller"
    files = {f"{name}.{ending}": rendered(f"{kind}.{ending}", c=printer, **content) for ending in ("h", "c")}
    if mpc:
        in_double = CPrinter(replace(request, is_single=False))
        files |= {f"{name}_{part}": rendered(part, c=in_double, **content) for part in ("mpc.c", "mpc_tables.h")}
    return files


def c_test(request: ExportRequest) -> dict[str, str]:
    """A program that replays the vectors."""
    printer = CPrinter(request)
    content = {"listing": request.listing, "name": request.name, "c": printer, "real": printer.real}
    return {f"{request.name}_test.c": rendered("test.c", tolerances=request.tolerances, **content)}
