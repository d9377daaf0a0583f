"""The engine's messages name settings as Python and projects do. The window and reports name them by their titles."""

import re
from functools import cache

from plantloop.core.errors import KEYWORD
from plantloop.core.settings import Setting
from plantloop.methods import METHODS

# As in "Give the mode tag (`mode_tag`)", where the sentence has named the setting already.
_ASIDE = re.compile(rf" \({KEYWORD.pattern}\)")


def with_titles(text: str) -> str:
    """A keyword that is no method's setting stays as it is."""
    return KEYWORD.sub(_as_title, _ASIDE.sub(_if_it_adds, text))


def _if_it_adds(aside: re.Match[str]) -> str:
    return aside[0] if aside["value"] and aside["name"] in _settings() else ""


def _as_title(keyword: re.Match[str]) -> str:
    setting = _settings().get(keyword["name"])
    value = keyword["value"]
    if setting is None:
        return keyword[0]
    if value is None:
        return f"'{setting.title}'"
    return f"'{setting.title}: {setting.choices.get(value, value)}'"


@cache
def _settings() -> dict[str, Setting]:
    """Where methods share a name, that of the first, since most such messages are about reading and fitting."""
    methods = reversed(METHODS.values())
    return {setting.name: setting for method in methods for setting in method.settings_type.describe()}
