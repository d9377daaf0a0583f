"""One cell as it is typed: "gain 4, lag 50 min, dead time 27 min", or a transfer function."""

import re
from collections.abc import Mapping
from typing import Literal

from plantloop.analysis.matrix.cells import gain_of
from plantloop.core.errors import SettingsError
from plantloop.core.limits import check_magnitude
from plantloop.core.numbers import SECONDS_IN, listed, parse_typed, show, time_unit_symbol
from plantloop.models.linear.transfer_function import TransferFunction

Quantity = Literal["gain", "lag", "second lag", "lead", "dead time", "uncertainty"]
Quantities = dict[Quantity, float]
QUANTITIES: tuple[Quantity, ...] = ("gain", "lag", "second lag", "lead", "dead time", "uncertainty")
TIMES: tuple[Quantity, ...] = ("lag", "second lag", "lead", "dead time")
_WORD = re.compile(rf"\b({'|'.join(sorted(QUANTITIES, key=len, reverse=True))})\b", re.IGNORECASE)
_NUMBER_AND_UNIT = re.compile(r"(.*?[\d.])\s*([a-zA-Z]*)")


def quantities_in(text: str, time_unit: str) -> Quantities:
    """Nothing if the text does not start with a quantity's name. A time with no unit of its own is in `time_unit`."""
    before, *parts = _WORD.split(text)
    if before.strip():
        return {}
    found: Quantities = {}
    for word, typed in zip(parts[::2], parts[1::2], strict=True):
        quantity = next(name for name in QUANTITIES if name == word.lower())
        match = _NUMBER_AND_UNIT.fullmatch(typed.strip(" ,=\t"))
        if not match:
            raise SettingsError(f"'{word}' must be followed by a number, and then by one of: {listed(QUANTITIES)}.")
        number, unit = match.groups()
        symbol = time_unit_symbol(unit) if unit else time_unit
        if symbol is None or (unit and quantity not in TIMES):
            raise SettingsError(f"'{unit}' is not known after the {quantity}.")
        found[quantity] = parse_typed(number) * (SECONDS_IN[symbol] / SECONDS_IN[time_unit])
    return found


def quantities_of(dynamics: TransferFunction) -> Quantities:
    """A path that rings, runs away or is discrete has only its gain and its dead time."""
    found: Quantities = {"gain": gain_of(dynamics), "dead time": dynamics.dead_time}
    poles = [pole for pole in dynamics.poles if pole]
    is_plain = all(pole.imag == 0 and pole.real < 0 for pole in poles) and all(
        zero.imag == 0 and zero for zero in dynamics.zeros
    )
    if dynamics.sample_time or not is_plain or len(poles) > 2 or len(dynamics.zeros) > 1:
        return found
    slowest, second, *_ = *sorted((-1 / pole.real for pole in poles), reverse=True), 0.0, 0.0
    lead = next((-1 / zero.real for zero in dynamics.zeros), 0.0)
    return found | {"lag": slowest, "second lag": second, "lead": lead}


def with_quantities(dynamics: TransferFunction, given: Mapping[Quantity, float], integrates: bool) -> TransferFunction:
    """gain (lead s + 1) exp(-dead time s) / ((lag s + 1)(second lag s + 1)), over s if it `integrates`.

    What is not given stays as it is. A new gain alone keeps any shape, and so does a new dead time.
    """
    for quantity, value in given.items():
        check_magnitude(value, f"The {quantity}")
        if value < 0 and quantity not in ("gain", "lead"):
            raise SettingsError(f"The {quantity} cannot be negative, and is {show(value)}.")
    now = quantities_of(dynamics)
    wanted = now | dict(given)
    if not wanted["gain"]:
        return TransferFunction(gain=0.0)
    keeps_shape = given.keys().isdisjoint({"lag", "second lag", "lead"}) and integrates == (dynamics.integrators > 0)
    if now["gain"] and keeps_shape:
        delay = wanted["dead time"]
        if step := dynamics.sample_time:
            delay = step * round(delay / step)
        return dynamics.replace(gain=dynamics.gain * wanted["gain"] / now["gain"], dead_time=delay)
    if "lag" not in wanted:
        raise SettingsError("This cell is not a plain lag, so give its lag too, or a whole transfer function.")
    poles = [-1 / lag for lag in (wanted["lag"], wanted.get("second lag")) if lag]
    if integrates:
        poles.append(0.0)
    zeros = [-1 / lead for lead in [wanted.get("lead")] if lead]
    if len(zeros) > len(poles):
        raise SettingsError("A lead needs a lag.")
    return TransferFunction(gain=wanted["gain"], zeros=zeros, poles=poles, dead_time=wanted["dead time"])
