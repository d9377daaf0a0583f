"""What the printers of all languages share: brackets, long lines, comments and templates."""

import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from plantloop.blocks.stepper import RESOLUTION
from plantloop.core.files import bundled
from plantloop.core.numbers import show
from plantloop.core.version import __version__
from plantloop.export.code import (
    Applied,
    ArrayEntry,
    Conditional,
    CurveLookup,
    Expression,
    Infix,
    Instruction,
    Numeral,
    Symbol,
)
from plantloop.export.listing import Listing
from plantloop.export.naming import as_comment

if TYPE_CHECKING:
    import jinja2

WIDTH, INDENT = 116, "    "
# How tightly each kind of expression binds.
CHOICE, EITHER, BOTH, COMPARISON, SUM, PRODUCT, PREFIX, ATOM = range(8)
_BINDING = {"or": EITHER, "and": BOTH, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "%": PRODUCT}
_BREAKS = re.compile(r" (?=(?:[-+?:]|if|else|AND|OR) )|(?<=,) ")


class CodePrinter(ABC):
    """A language spells the leaves and the statements. `operators` has those that it writes otherwise than `Infix`."""

    operators: ClassVar[Mapping[str, str]] = {}
    # What opens a comment, continues it on a further line, and closes it.
    comment_marks: ClassVar[tuple[str, str, str]]

    @abstractmethod
    def numeral(self, value: float | int | bool) -> str: ...

    @abstractmethod
    def symbol(self, symbol: Symbol) -> str: ...

    @abstractmethod
    def entry(self, array: str, indices: list[str]) -> str: ...

    @abstractmethod
    def function(self, name: str, arguments: list[str]) -> str: ...

    @abstractmethod
    def conditional(self, flag: str, if_so: str, otherwise: str) -> tuple[str, int]:
        """Its text, and how tightly that binds."""

    @abstractmethod
    def instruction(self, instruction: Instruction, depth: int) -> list[str]:
        """Its lines, indented."""

    def text(self, expression: Expression, least: int = CHOICE) -> str:
        """In brackets, if it binds less tightly than the `least`."""
        text, binding = self._bare(expression)
        return text if binding >= least else f"({text})"

    def _bare(self, expression: Expression) -> tuple[str, int]:
        match expression:
            case Numeral(value):
                return self.numeral(value), PREFIX if value < 0 else ATOM
            case Symbol():
                return self.symbol(expression), ATOM
            case ArrayEntry(array, indices):
                return self.entry(self.symbol(array), [self.text(index) for index in indices]), ATOM
            case Infix(operator, left, right):
                binding = _BINDING.get(operator, COMPARISON)
                first, second = self.text(left, binding), self.text(right, binding + 1)
                return f"{first} {self.operators.get(operator, operator)} {second}", binding
            case Applied("negative", (argument,)):
                return f"-{self.text(argument, ATOM)}", PREFIX
            case Applied(function, arguments):
                return self.function(function, [self.text(argument) for argument in arguments]), ATOM
            case Conditional(flag, if_so, otherwise):
                return self.conditional(*(self.text(part, EITHER) for part in (flag, if_so, otherwise)))
        raise TypeError(expression)

    def lines(self, instructions: Iterable[Instruction], depth: int) -> list[str]:
        lines = []
        for each in instructions:
            lines += self.curve(each, depth) if isinstance(each, CurveLookup) else self.instruction(each, depth)
        return lines

    def curve(self, lookup: CurveLookup, depth: int) -> list[str]:
        return self.lines(lookup.steps, depth)

    def comment(self, text: str, depth: int = 0) -> str:
        """Any text is safe here."""
        opening, further, closing = self.comment_marks
        lines = textwrap.wrap(as_comment(text), WIDTH - len(INDENT * depth + opening + closing), break_long_words=False)
        return INDENT * depth + opening + f"\n{INDENT * depth}{further}".join(lines) + closing

    def scan(self, listing: Listing, depth: int) -> str:
        """All its paragraphs."""
        return "\n\n".join(
            "\n".join([self.comment(paragraph.comment, depth), *self.lines(paragraph.instructions, depth)])
            for paragraph in listing.paragraphs
        )

    def numbers(self, values: Any, depth: int, brackets: tuple[str, str] = ("{", "}")) -> str:
        """A number, a list or a list of rows, to follow an equals sign on a line at this depth."""
        array, (opening, closing) = np.asarray(values), brackets
        if not array.ndim:
            return self.numeral(array.item())
        if array.ndim == 1:
            row = ", ".join(map(self.numeral, array.tolist()))
            if len(row) < WIDTH // 2:
                return opening + row + closing
            lines = wrapped(row, depth + 1, hanging=0)
        else:
            rows = (opening + ", ".join(map(self.numeral, row)) + closing + "," for row in array.tolist())
            lines = [line for row in rows for line in wrapped(row, depth + 1)]
        return "\n".join([opening, *lines, INDENT * depth + closing])


def wrapped(code: str, depth: int, hanging: int = 1) -> list[str]:
    """A line of code. Where it is too long, it is broken before a sign or after a comma, within the fewest brackets."""
    lines, margin = [], INDENT * depth
    while len(margin) + len(code) > WIDTH:
        room = WIDTH - len(margin)
        places = [found.start() for found in _BREAKS.finditer(code, room // 3, room + 1)]
        if not places:
            break
        place = min(reversed(places), key=partial(_harm_of_a_break, code))
        lines.append(margin + code[:place])
        code, margin = code[place + 1 :], INDENT * (depth + hanging)
    return [*lines, margin + code]


def _harm_of_a_break(code: str, place: int) -> tuple[int, bool]:
    is_at_a_choice = code.startswith((" : ", " ? ", " if ", " else "), place)
    return code.count("(", 0, place) - code.count(")", 0, place), not is_at_a_choice


@cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("resources") / "export"),
        autoescape=jinja2.select_autoescape(["xml.jinja"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"safely": as_comment, "show": show}
    environment.globals |= {"version": __version__, "resolution": RESOLUTION}
    return environment


def rendered(template: str, **content: Any) -> str:
    """From `resources/export`. A user's text goes through the filter `safely`."""
    return _environment().get_template(f"{template}.jinja").render(**content)
