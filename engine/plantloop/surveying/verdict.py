"""What a survey concludes about a loop's valve, and about the cause of its cycle."""

from typing import Literal

from plantloop.core.numbers import show
from plantloop.core.values import Value

ValveState = Literal["stiction", "backlash", "free", "unknown"]
CycleCause = Literal["none", "valve", "tuning", "elsewhere", "setpoint", "unknown"]
Sureness = Literal["sure", "likely", "unsure"]

_CAUSES: dict[CycleCause, str] = {
    "tuning": "The controller is too tight for its plant: detune it.",
    "elsewhere": "The cycle seems to come from elsewhere: look for an upset with that period.",
    "setpoint": "Its set point cycles too: look at its master.",
    "unknown": "The record cannot tell what drives the cycle.",
}


class LoopVerdict(Value):
    """The state of the `valve`, with its `sureness`, and the `cause` of the loop's cycle if it has one.

    `band` is the travel that the valve ignores when it turns, and `slip` its jump on breaking free, both in the
    output's unit. `is_suspect` if the state is unknown but some sign points to the valve. `signs` are the evidence, and
    `test` is what would settle a doubt, with steps of `test_step` that are each held for `test_hold` seconds.
    """

    valve: ValveState = "unknown"
    cause: CycleCause = "none"
    sureness: Sureness = "unsure"
    is_suspect: bool = False
    band: float | None = None
    slip: float | None = None
    signs: tuple[str, ...] = ()
    test: str = ""
    test_step: float | None = None
    test_hold: float | None = None

    def valve_in_words(self, unit: str = "") -> str:
        if self.valve == "free":
            return "The valve shows no sign of sticking."
        if self.band is None or self.valve == "unknown":
            return "The valve may stick, but the record cannot tell." if self.is_suspect else ""
        size = f"it ignores about {show(self.band, unit or '%', 2)} of output when it turns"
        if self.valve == "backlash":
            return f"The valve has backlash ({self.sureness}): {size}, and does not jump."
        if self.slip:
            size += f", and jumps by about {show(self.slip, unit or '%', 2)}"
        return f"The valve sticks ({self.sureness}): {size}."

    def cause_in_words(self) -> str:
        return _CAUSES.get(self.cause, "")
