"""The record of a test, and how the test ended."""

from dataclasses import replace
from typing import Literal

from plantloop.core.numbers import TimeUnit
from plantloop.core.presentation import Presentation, Tone
from plantloop.data.dataset import Dataset

Ending = Literal["finished", "timed-out", "stopped", "no-cycle", "guard", "killed"]


class Recording(Dataset):
    """Each row has the measurements, and the outputs that were then held until the next row.

    The signals are the measurements (role "output"), the outputs ("input") and any relays' targets ("other"), each in
    the order of the loops. `reason` is a sentence on the `ending`; "timed-out" means that the longest duration came
    with a usable record, and "stopped" that the user asked. `is_restored` says that the safe outputs were written and
    read back, or that nothing was ever written.
    """

    title = "Test record"

    ending: Ending
    reason: str
    is_restored: bool = True

    @property
    def is_usable(self) -> bool:
        return self.ending in ("finished", "timed-out")

    def present(self, time: TimeUnit) -> Presentation:
        tones: dict[Ending, Tone] = {"finished": "good", "timed-out": "caution", "stopped": "caution"}
        tone = tones.get(self.ending, "bad") if self.is_restored else "bad"
        return replace(super().present(time), verdict=self.reason, tone=tone)
