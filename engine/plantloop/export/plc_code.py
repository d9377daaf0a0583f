"""A listing as a function block: in IEC 61131-3 Structured Text, the same in PLCopen XML, and in Siemens SCL."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import ClassVar

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.export.code import ZERO, Assignment, IfElse, Instruction, Numeral, Repeat, Symbol
from plantloop.export.listing import Paragraph
from plantloop.export.loops import ROW
from plantloop.export.plc_statements import IS_DEFINED, FaultlessStatements
from plantloop.export.plc_variables import BlockVariables, PlcVariable
from plantloop.export.printing import ATOM, INDENT, WIDTH, CodePrinter, rendered, wrapped
from plantloop.export.request import ExportRequest

_FUNCTIONS = {"log": "LN", "pow": "EXPT"}
# SCL wants these by name, and CODESYS takes them only by place.
_PARAMETERS = {"SEL": ("G", "IN0", "IN1"), "LIMIT": ("MN", "IN", "MX"), "MIN": ("IN1", "IN2"), "MAX": ("IN1", "IN2")}


class StPrinter(CodePrinter):
    operators: ClassVar[Mapping[str, str]] = {"and": "AND", "or": "OR", "%": "MOD", "==": "=", "!=": "<>"}
    comment_marks = "(* ", "   ", " *)"

    def __init__(self, request: ExportRequest) -> None:
        self._is_single, statements = request.is_single, FaultlessStatements()
        paragraphs = tuple(Paragraph(comment, statements.of(body)) for comment, body in request.listing.paragraphs)
        self.listing = replace(request.listing, paragraphs=paragraphs)
        self.has_guards = IS_DEFINED in self.listing.symbols("local")
        self.variables = BlockVariables(self.listing, request.name)
        self.sections = self.variables.sections(request.is_single)
        self.types = {"real": "REAL" if request.is_single else "LREAL", "integer": "DINT", "flag": "BOOL"}

    def numeral(self, value: float | int | bool) -> str:
        if isinstance(value, int):
            return str(value).upper()
        digits, e, exponent = (str(np.float32(value)) if self._is_single else repr(float(value))).partition("e")
        return f"{digits if '.' in digits else digits + '.0'}{e.upper()}{exponent}"

    def symbol(self, symbol: Symbol) -> str:
        return self.variables.name_of(symbol)

    def entry(self, array: str, indices: list[str]) -> str:
        return self.variables.entries.get((array, indices[0])) or f"{array}[{', '.join(indices)}]"

    def function(self, name: str, arguments: list[str]) -> str:
        match name, arguments:
            case "finite", [x]:
                return f"ABS({x}) <= LARGEST"
            case "clip", [x, low, high]:
                return self.call("LIMIT", low, x, high)
        return self.call(_FUNCTIONS.get(name, name.upper()), *arguments)

    def call(self, name: str, *arguments: str) -> str:
        return f"{name}({', '.join(arguments)})"

    def conditional(self, flag: str, if_so: str, otherwise: str) -> tuple[str, int]:
        return self.call("SEL", flag, otherwise, if_so), ATOM

    def instruction(self, instruction: Instruction, depth: int) -> list[str]:
        margin = INDENT * depth
        match instruction:
            case Assignment(target, value):
                return wrapped(f"{self.text(target)} := {self.text(value)};", depth)
            case IfElse(flag, if_so, otherwise):
                others = [f"{margin}ELSE", *self.lines(otherwise, depth + 1)] if otherwise else []
                top = wrapped(f"IF {self.text(flag)} THEN", depth, hanging=2)
                return [*top, *self.lines(if_so, depth + 1), *others, f"{margin}END_IF;"]
            case Repeat(counter, first, stop, body):
                top = [f"{margin}FOR {self.text(counter)} := {first} TO {stop - 1} DO"]
                return [*top, *self.lines(body, depth + 1), f"{margin}END_FOR;"]
        raise TypeError(instruction)

    def statement(self, code: str, depth: int = 0) -> str:
        return "\n".join(wrapped(code, depth, hanging=2))

    def filled(self, target: Symbol, source: Symbol | None, depth: int) -> str:
        """From the source, or with 0. An array is filled by a loop, since not every PLC can assign a whole one."""
        zero = Numeral(0) if target.kind == "integer" else ZERO
        if not target.shape:
            return "\n".join(self.instruction(Assignment(target, source or zero), depth))
        each = Assignment(target.at(ROW), source.at(ROW) if source else zero)
        return "\n".join(self.instruction(Repeat(ROW, 0, target.size, (each,)), depth))

    def values(self, variable: PlcVariable) -> list[str]:
        """Row by row."""
        return list(map(self.numeral, np.ravel(variable.value).tolist()))

    def declaration(self, variable: PlcVariable) -> str:
        kind, value = self.types[variable.kind], ""
        if variable.shape:
            kind = f"ARRAY[{', '.join(f'0..{size - 1}' for size in variable.shape)}] OF {kind}"
        if variable.value is not None:
            value = ", ".join(self.values(variable))
            value = f" := [{value}]" if variable.shape else f" := {value}"
        code = "\n".join(wrapped(f"{variable.name} : {kind}{value};", 1))
        if not variable.meaning:
            return code
        beside = f"{code} {self.comment(variable.meaning)}"
        return beside if len(beside) <= WIDTH else f"{self.comment(variable.meaning, 1)}\n{code}"

    def body(self) -> str:
        return rendered("body.st", st=self, listing=self.listing)


class SclPrinter(StPrinter):
    comment_marks = "// ", "// ", ""

    def __init__(self, request: ExportRequest) -> None:
        super().__init__(request)
        # A constant of SCL cannot be an array.
        constants = self.sections["VAR CONSTANT"]
        self.sections["VAR"] += [constant for constant in constants if constant.shape]
        self.sections["VAR CONSTANT"] = [constant for constant in constants if not constant.shape]

    def call(self, name: str, *arguments: str) -> str:
        if name == "EXPT":
            return "(({}) ** ({}))".format(*arguments)
        if name in _PARAMETERS:
            return super().call(name, *map("{} := {}".format, _PARAMETERS[name], arguments))
        return super().call(name, *arguments)

    def body(self) -> str:
        """Each of the block's variables has a # before it."""
        names = {variable.name for section in self.sections.values() for variable in section}
        return re.sub(r"//.*|\w+", lambda word: f"#{word[0]}" if word[0] in names else word[0], super().body())


def plc_files(request: ExportRequest) -> dict[str, str]:
    if request.listing.mpc_moves:
        raise SettingsError(
            "An MPC cannot be exported as Structured Text: it solves an optimisation in double precision at every "
            "scan, with large tables and in a time that varies, which does not suit a PLC's cycle. Export it as C or "
            "Python, run that on a computer, and let it write the set points of the PLC's loops."
        )
    name, plain = request.name, StPrinter(request)
    created = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {
        f"{name}.st": rendered("block.st", st=plain, name=name, is_scl=False),
        f"{name}.xml": rendered("plcopen.xml", st=plain, name=name, created=created),
        f"{name}.scl": rendered("block.st", st=SclPrinter(request), name=name, is_scl=True),
    }
