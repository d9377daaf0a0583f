"""Writes `plantloop/__init__.pyi`, from which editors and type checkers learn each public function's settings.

It writes the manual's API reference too.
"""

import ast
import inspect
import subprocess
import sys
import textwrap
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

import plantloop

PACKAGE = Path(__file__).parents[1] / "engine" / "plantloop"
PUBLISHED = PACKAGE / "__init__.pyi"
_HEADING = "# Written by packaging/make_stub.py from the api package and the declared settings. Do not edit it."
# For the annotations that `signatures` makes.
_IMPORTS = (
    "from typing import Any, Literal, overload",
    "from matplotlib.figure import Figure",
    "from plantloop import blocks as blocks",
    "from plantloop.api.door import Names, Numbers, Typed",
    "from plantloop.core.version import __version__ as __version__",
)


class _Source(str):
    """Printed in a signature without quotes."""

    def __repr__(self) -> str:
        return str(self)


def stub() -> str:
    offered = {name: getattr(plantloop, name) for name in plantloop.__all__}
    functions = [function for function in offered.values() if not inspect.isclass(function)]
    lines = [_HEADING, f'"""{plantloop.__doc__}"""', *_IMPORTS]
    # The annotations are written in the words of their own modules. Ruff removes the imports that none needs.
    for module in sorted({function.__module__ for function in functions}):
        lines += _imports_of(module)
    lines += [f"from {kind.__module__} import {name}" for name, kind in offered.items() if inspect.isclass(kind)]
    lines.append(f"__all__ = {plantloop.__all__!r}")
    lines += [definition for function in functions for definition in _definitions(function)]
    tidied = _through_ruff("\n".join(lines), "check", "--fix-only", "--unsafe-fixes", "--select", "I,F401")
    return _through_ruff(tidied, "format")


def _imports_of(module: str) -> list[str]:
    imports = []
    for statement in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(statement, ast.ImportFrom) and statement.module != "__future__":
            imports.append(ast.unparse(statement))
        elif isinstance(statement, ast.ClassDef):
            imports.append(f"from {module} import {statement.name}")
    return imports


def _definitions(function: Callable[..., Any]) -> list[str]:
    signature = inspect.signature(function)
    definitions = []
    for variant in map(inspect.signature, typing.get_overloads(function)):
        parameters = [variant.parameters.get(name, parameter) for name, parameter in signature.parameters.items()]
        narrowed = signature.replace(parameters=parameters, return_annotation=variant.return_annotation)
        definitions.append(f"@overload\n{_definition(function, narrowed)}")
    return definitions or [_definition(function, signature)]


def _definition(function: Callable[..., Any], signature: inspect.Signature) -> str:
    parameters = []
    for parameter in signature.parameters.values():
        default = _Source("...") if parameter.default is ... else parameter.default
        parameters.append(parameter.replace(annotation=_Source(parameter.annotation), default=default))
    source = signature.replace(parameters=parameters, return_annotation=_Source(signature.return_annotation))
    docstring = textwrap.indent(f'"""{function.__doc__}\n"""'.replace("\\", "\\\\"), "    ")
    return f"def {function.__name__}{source}:\n{docstring}"


def _through_ruff(text: str, *arguments: str) -> str:
    # Under another name, since Ruff would take an unused import of an `__init__` for an export.
    command = [sys.executable, "-m", "ruff", *arguments, "--quiet", "--stdin-filename", str(PACKAGE / "stub.pyi")]
    return subprocess.run(command, input=text, capture_output=True, encoding="utf-8", check=True).stdout


if __name__ == "__main__":
    from api_reference import PAGE, reference

    PUBLISHED.write_text(stub(), "utf-8")
    PAGE.write_text(reference(), "utf-8")
