"""The manual's API reference, made from the signatures and docstrings that `help` shows."""

import inspect
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import plantloop
from plantloop.core.displayable import Displayable

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
_HEADING = """# API reference

Every public function with its arguments and settings, as `help` shows them. [Python](python.md) says what they
return, and [Notebooks](notebooks.md) how results are drawn. In the examples, `pl` is `plantloop`.

This page is written from the docstrings by `packaging/make_stub.py`."""
_METHODS: dict[str, Callable[..., Any]] = {
    "result.plot": Displayable.plot,
    "result.to_frame": Displayable.to_frame,
    "model.poles": plantloop.Model.poles,
    "model.zeros": plantloop.Model.zeros,
}
_SECTION = re.compile(r"^(\S.*):\n((?: {4}.*\n?)+)", re.M)
_ENTRY = re.compile(r"^(\w+): (.*(?:\n .*)*)", re.M)
_WIDTH = 110


def reference() -> str:
    # Its signature is complete only once it is built.
    plantloop.Pid.model_rebuild()
    offered = {name: getattr(plantloop, name) for name in plantloop.__all__}
    functions = {name: function for name, function in offered.items() if inspect.isfunction(function)}
    contents = " · ".join(f"[{name}](#{name})" for name in functions)
    parts = [_HEADING, contents, _entry("Pid", plantloop.Pid)]
    parts += [_entry(name, function) for name, function in (functions | _METHODS).items()]
    return "\n\n".join(parts) + "\n"


def _entry(name: str, function: Callable[..., Any]) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    call = name + str(inspect.Signature(parameters)).replace("=Ellipsis", "=...")
    signature = textwrap.fill(call, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    text = _SECTION.sub(_section, inspect.getdoc(function) or "")
    return f"## {name}\n\n```text\n{signature}\n```\n\n{text.strip()}"


def _section(found: re.Match[str]) -> str:
    title, body = found[1], textwrap.dedent(found[2]).strip()
    if title == "Example":
        return f"```pycon\n{body}\n```\n"
    entries = (f"- `{name}`: {_as_text(text)}" for name, text in _ENTRY.findall(body))
    return f"**{'Arguments' if title == 'Args' else title}**\n\n" + "\n".join(entries) + "\n"


def _as_text(words: str) -> str:
    """On one line. Outside backticks, the stars of an expression would be read as emphasis."""
    pieces = re.split(r"(`[^`]*`)", " ".join(words.split()))
    return "".join(piece if piece.startswith("`") else re.sub(r"([*<\[])", r"\\\1", piece) for piece in pieces)
