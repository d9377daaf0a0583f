"""Guessing from their names which signals are the loop's input, output and set point."""

import re

import numpy as np

from plantloop.data.dataset import Role, Signal

_WORDS: dict[Role, set[str]] = {
    "setpoint": {"sp", "sv", "setpoint", "set", "tsp", "r", "ref", "reference", "target", "sollwert"},
    "input": {"op", "mv", "u", "input", "valve", "heater", "power", "command", "duty", "q"},
    "output": {"pv", "y", "output", "measurement", "temperature", "temp", "t", "level", "flow", "pressure", "speed"},
}
_OPPOSITE: dict[Role, Role] = {"input": "output", "output": "input"}
_TAG_SUFFIXES = {"sp", "sv", "op", "mv", "pv"}


def words_in(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def has_tag_suffix(name: str) -> bool:
    return bool(_TAG_SUFFIXES.intersection(words_in(name)))


def role_from_name(name: str) -> Role:
    words = set(words_in(name))
    if "controller" in words:
        return "input"
    # In FIC101.OUT or FIC101.CV the suffix is the controller's output, as Rockwell and Emerson name it.
    if re.search(r"\d[A-Z]?[._:/](OUT|CV)([./]CV)?$", name, re.I):
        return "input" if re.search(r"[A-Z]C[-_]?\d", name, re.I) else "output"
    if words in ({"out"}, {"cv"}):
        return "input"
    words = words & _TAG_SUFFIXES or words
    return next((role for role, known in _WORDS.items() if words & known), "other")


def with_guessed_roles(signals: list[Signal]) -> tuple[Signal, ...]:
    """At most one signal in each role: of those named for it, the one that moves most."""

    def swing(signal: Signal) -> float:
        return float(np.nan_to_num(np.fmax.reduce(signal.values) - np.fmin.reduce(signal.values)))

    roles: dict[str, Role] = {}
    for role in _WORDS:
        if named := [signal for signal in signals if role_from_name(signal.name) == role]:
            # A tag's suffix says more than a word such as "flow" does.
            roles[max(named, key=lambda s: (has_tag_suffix(s.name), swing(s))).name] = role
    if _is_named_from_the_controller({roles[s.name]: s for s in signals if s.name in roles}):
        roles = {name: _OPPOSITE.get(role, role) for name, role in roles.items()}
    return tuple(signal.replace(role=roles.get(signal.name, "other")) for signal in signals)


def _is_named_from_the_controller(named: dict[Role, Signal]) -> bool:
    """Siemens and Arduino call the measurement Input and the valve Output. The set point shows which is which."""
    if len(named) < 3 or "input" not in words_in(named["input"].name) or "output" not in words_in(named["output"].name):
        return False
    errors = (np.abs(named[role].values - named["setpoint"].values) for role in _OPPOSITE)
    as_input, as_output = (np.median(known) if (known := own[np.isfinite(own)]).size else np.nan for own in errors)
    return bool(as_input < as_output / 2)
