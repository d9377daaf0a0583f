"""The engine's messages name settings as Python and projects do. A command names them by its flags."""

import re

import click

from plantloop.core.errors import KEYWORD

_ONE_WORD = re.compile(r"[\w.,-]+")


def with_flags(text: str, command: click.Command | None = None) -> str:
    """A keyword that the command, by default the running one, has no flag for stays as it is."""
    if command is None and (context := click.get_current_context(silent=True)):
        command = context.command
    options = [option for option in (command.params if command else ()) if isinstance(option, click.Option)]

    def as_flag(keyword: re.Match[str]) -> str:
        name, value = keyword["name"], keyword["value"]
        flag = "--" + name.replace("_", "-")
        for option in options:
            if option.is_flag and option.name == name and value in (None, str(option.flag_value)):
                return option.opts[0]
            if not option.is_flag and (flag in option.opts or option.name == name):
                return option.opts[0] + _as_argument(value)
        return keyword[0]

    return KEYWORD.sub(as_flag, text)


def _as_argument(value: str | None) -> str:
    if value is None:
        return ""
    if value.startswith("-"):
        return f"={value}"
    return f" {value}" if _ONE_WORD.fullmatch(value) else f' "{value}"'
