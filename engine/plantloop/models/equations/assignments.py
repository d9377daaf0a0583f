"""Settings that name a model's quantities: lists such as "m, n", and values such as "n = 800, M = 100"."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import parse_typed
from plantloop.models.equations.source import NAME


def _as_names(value: Any) -> Any:
    return value.replace(",", " ").split() if isinstance(value, str) else () if value is None else value


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {number}" for name, number in value.items())
    return "\n".join(str(_as_text(own)) for own in value) if isinstance(value, list | tuple) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]
# From Python a dictionary serves too, or a list of them for several lines.
Assignments = Annotated[str | None, BeforeValidator(_as_text)]


def read_values(text: str | None, title: str) -> dict[str, float]:
    found: dict[str, float] = {}
    for part in re.split(rf"[;\n]|[,\s](?=\s*{NAME}\s*=)", text or ""):
        if not (part := part.strip(" ,\t\r")):
            continue
        if not (match := re.fullmatch(rf"({NAME})\s*=(.+)", part)):
            raise SettingsError(f"{title}: '{part[:40]}' cannot be read. Write names and numbers, as in x = 1, y = 2.")
        if match[1] in found:
            raise SettingsError(f"{title}: {match[1]} is given twice.")
        found[match[1]] = parse_typed(match[2])
        if abs(found[match[1]]) > 1e150:
            raise SettingsError(f"{title}: the value of {match[1]} is too large.")
    return found


def read_lines(text: str | None, title: str) -> list[dict[str, float]]:
    return [read_values(line, title) for line in re.split(r"[;\n]", text or "") if line.strip()]
