"""The :scale= and :offset= that turn a PLC's counts into a signal's unit."""

import math
from contextlib import suppress

from plantloop.core.errors import SettingsError


def split_scaling(tag: str) -> tuple[str, float, float]:
    """The tag without its scaling, the scale and the offset."""
    numbers = {"scale": 1.0, "offset": 0.0}
    others = []
    for part in tag.split(":"):
        name, equals, number = (piece.strip() for piece in part.lower().partition("="))
        if equals and name in numbers:
            numbers[name] = _number(number, tag)
        else:
            others.append(part.strip())
    if not numbers["scale"]:
        raise SettingsError(f"In '{tag}', the scale must not be 0.")
    return ":".join(others), numbers["scale"], numbers["offset"]


def _number(text: str, tag: str) -> float:
    """It may be a fraction, such as the 100/27648 of a Siemens analogue channel."""
    above, slash, below = text.partition("/")
    with suppress(ValueError, ZeroDivisionError):
        value = float(above) / float(below) if slash else float(above)
        if math.isfinite(value):
            return value
    raise SettingsError(f"In '{tag}', '{text}' is not a number. Write decimals with a point.")
