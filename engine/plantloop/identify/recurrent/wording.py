"""A fitted model's equations as text."""

import math
from collections.abc import Mapping, Sequence

from plantloop.core.numbers import show
from plantloop.core.values import Floats
from plantloop.identify.record import Record
from plantloop.models.model import numbered

# A model that is sampled quickly changes with the sixth digit of a coefficient.
_DIGITS = 8


def symbols_of(record: Record) -> list[str]:
    """For the inputs and then the outputs."""
    return [channel.name for channel in (*numbered("u", len(record.inputs)), *numbered("y", len(record.outputs)))]


def sum_in_words(coefficients: Mapping[str, float]) -> str:
    """The constant's term is named "1"."""
    terms = (f"{value:+.{_DIGITS}g}" + ("" if name == "1" else f"*{name}") for name, value in coefficients.items())
    return " ".join(f"{term[0]} {term[1:]}" for term in terms).removeprefix("+ ")


def legend(
    record: Record, origins: Floats, ends: Sequence[tuple[float, float]], scales: Floats | None = None
) -> list[str]:
    """What each symbol stands for, and where a transmitter's range holds an output."""
    lines = []
    channels = (*record.inputs, *record.outputs)
    for number, (symbol, channel) in enumerate(zip(symbols_of(record), channels, strict=True)):
        meaning = f"the recorded {channel.name}"
        if origin := origins[number]:
            meaning += f" {'less' if origin > 0 else 'plus'} {abs(origin):.{_DIGITS}g}"
        if scales is not None:
            meaning += f", divided by {scales[number]:.{_DIGITS}g}"
        if meaning != f"the recorded {symbol}":
            lines.append(f"{symbol} is {meaning}")
    for channel, pair in zip(record.outputs, ends, strict=True):
        for side, end in zip(("below", "above"), pair, strict=True):
            if math.isfinite(end):
                lines.append(f"{channel.name} never goes {side} {show(end, channel.unit)}")
    return [*lines, f"k counts samples of {show(record.step, 's')}"]
