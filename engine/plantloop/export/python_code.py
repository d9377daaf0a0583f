"""A listing as a Python module that needs only NumPy."""

from typing import Any

from plantloop.design.mpc.export import design_source, law_source
from plantloop.export.code import Assignment, CurveLookup, IfElse, Instruction, MpcMove, Repeat, Symbol, applied
from plantloop.export.listing import Listing
from plantloop.export.printing import CHOICE, INDENT, CodePrinter, rendered, wrapped

_FUNCTIONS = {"min": "_lesser", "max": "_greater", "clip": "_clip", "chain": "_chain", "finite": "np.isfinite"}
_FUNCTIONS |= {
    "along": "_along_curve",
    "pow": "np.power",
    "asin": "np.arcsin",
    "acos": "np.arccos",
    "atan": "np.arctan",
}
_HOMES = {"memory": "memory.", "next": "following.", "given": "self._", "made": "self._", "line": "self._"}


class PythonPrinter(CodePrinter):
    comment_marks = "# ", "# ", ""

    def numeral(self, value: float | int | bool) -> str:
        if isinstance(value, int):
            return repr(value)
        return repr(float(value)).replace("inf", "np.inf")

    def symbol(self, symbol: Symbol) -> str:
        return symbol.name.upper() if symbol.home == "constant" else _HOMES.get(symbol.home, "") + symbol.name

    def entry(self, array: str, indices: list[str]) -> str:
        return f"{array}[{', '.join(indices)}]"

    def function(self, name: str, arguments: list[str]) -> str:
        return f"{_FUNCTIONS.get(name, f'np.{name}')}({', '.join(arguments)})"

    def conditional(self, flag: str, if_so: str, otherwise: str) -> tuple[str, int]:
        return f"{if_so} if {flag} else {otherwise}", CHOICE

    def at_first(self, symbol: Symbol) -> str:
        if symbol.shape:
            return f"np.zeros({symbol.size}, REAL)"
        return "0" if symbol.kind == "integer" else "REAL(0)"

    def curve(self, lookup: CurveLookup, depth: int) -> list[str]:
        return self.instruction(
            Assignment(lookup.target, applied("along", lookup.knots, lookup.heights, lookup.x)), depth
        )

    def instruction(self, instruction: Instruction, depth: int) -> list[str]:
        margin = INDENT * depth
        match instruction:
            case Assignment(target, value):
                left, right = self.text(target), self.text(value)
                if len(lines := wrapped(f"{left} = {right}", depth)) == 1:
                    return lines
                return [f"{margin}{left} = (", *wrapped(right, depth + 1, hanging=0), f"{margin})"]
            case IfElse(flag, if_so, otherwise):
                others = [f"{margin}else:", *self.lines(otherwise, depth + 1)] if otherwise else []
                return [f"{margin}if {self.text(flag)}:", *self.lines(if_so, depth + 1), *others]
            case Repeat(Symbol(counter), first, stop, body):
                span = f"{first}, {stop}" if first else str(stop)
                return [f"{margin}for {counter} in range({span}):", *self.lines(body, depth + 1)]
            case MpcMove(_, given, moves, kept):
                arrays = ", ".join(map(self.symbol, (given, kept, kept.next, moves)))
                return wrapped(f"self._move_by_mpc({arrays})", depth)
        raise TypeError(instruction)


def python_module(listing: Listing, is_single: bool = False) -> str:
    content: dict[str, Any] = {"listing": listing, "py": PythonPrinter(), "is_single": is_single, "mpc": None}
    for move in listing.mpc_moves:
        content |= {"mpc": move, "law": law_source().strip(), "design": design_source(move.mpc)}
    return rendered("controller.py", **content)


def running(listing: Listing, is_single: bool = False) -> Any:
    """The exported module's `Controller`, at rest. A user's text reaches that module only as comments and literals."""
    names: dict[str, Any] = {"__name__": __name__}
    exec(compile(python_module(listing, is_single), "<exported controller>", "exec"), names)
    return names["Controller"]()
