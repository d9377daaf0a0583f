"""How far a closed loop is from instability."""

import math
from typing import Any

import numpy as np

from plantloop.core.displayable import Displayable
from plantloop.core.numbers import TimeSymbol, TimeUnit, show
from plantloop.core.presentation import Highlight, Presentation, Tone
from plantloop.core.values import Array
from plantloop.loop.margin_charts import LoopResponse, frequencies_to_show, loop_charts
from plantloop.models.linear.transfer_function import TransferFunction

# Peak sensitivities above these are worth a caution, and a plain warning.
BRISK_MS, FRAGILE_MS = 2.05, 3.0
# Disk margins below these are too: gain errors of about 28 % and 13 %.
SLIM_DISK, FRAGILE_DISK = 0.25, 0.12
WHILE_UNLIMITED = "while no limit is active"
# A loop gain that stays below this is rounding.
_NO_GAIN = 1e-12
# The response of one PID's loop is drawn between these multiples of its bandwidth.
_DRAWN_FROM, _DRAWN_TO, _DRAWN_POINTS = 0.01, 30, 600


class Margins(Displayable):
    """An unstable loop has no margins, so they are None. `bandwidth` is the highest frequency that matters.

    `ms` is the peak of |1/(1 + L)|. The loop's gain may be multiplied by anything between `lower_gain_margin` and
    `gain_margin`; the first is None, and the second infinite, where there is no such bound. `phase_margin` is in
    degrees, and `delay_margin` is the dead time that may be added, as `lower_delay_margin` is what may be taken away.
    These are the worst among the `loops`, which has the loop round each held `output`, with all others closed.
    `responses` holds the real and then the imaginary part of each one's L at the `frequencies`.

    With a disk margin m the loop stays stable when every input, or every output, is multiplied at once by its own
    (2 + δ)/(2 - δ) with complex |δ| < m (Seiler, Packard and Gahinet, "An introduction to disk margins").

    The quick judgement of one PID, from its transfer function, gives only the fields up to `bandwidth`, and L
    itself as the `open_loop`. If the loop `has_limits`, all this holds only while none of them is active.
    """

    stable: bool
    ms: float | None = None
    gain_margin: float | None = None
    lower_gain_margin: float | None = None
    phase_margin: float | None = None
    delay_margin: float | None = None
    bandwidth: float
    unstable_poles: float | None = None
    input_disk: float | None = None
    output_disk: float | None = None
    frequencies: Array | None = None
    responses: Array | None = None
    loops: tuple["Margins", ...] = ()
    output: int | None = None
    open_loop: TransferFunction | None = None
    time_unit: TimeSymbol = "s"
    lower_delay_margin: float | None = None
    has_limits: bool = False

    def with_loops(self, loops: tuple["Margins", ...]) -> "Margins":
        def known(name: str) -> list[float]:
            return [value for loop in loops if (value := getattr(loop, name)) is not None]

        largest = {name: max(known(name), default=None) for name in ("ms", "lower_gain_margin")}
        names = ("gain_margin", "phase_margin", "delay_margin", "lower_delay_margin")
        least = {name: min(known(name), default=None) for name in names}
        return self.replace(loops=loops, **largest, **least)

    @property
    def disk_margin(self) -> float | None:
        return None if self.input_disk is None or self.output_disk is None else min(self.input_disk, self.output_disk)

    @property
    def disk_gain_margin(self) -> float | None:
        if (size := self.disk_margin) is None:
            return None
        return (2 + size) / (2 - size) if size < 2 else math.inf

    @property
    def disk_phase_margin(self) -> float | None:
        return None if self.disk_margin is None else math.degrees(2 * math.atan(self.disk_margin / 2))

    @property
    def has_an_open_loop(self) -> bool:
        """Whether a held output has no feedback at the operating point, as on a flat part of a curve."""
        if self.responses is None or not self.responses.size:
            return False
        return bool((abs(self.responses).max(axis=(0, 2)) < _NO_GAIN).any())

    @property
    def tone(self) -> Tone:
        ms = self.ms or 1.0
        disk = math.inf if self.disk_margin is None else self.disk_margin
        if not self.stable or ms > FRAGILE_MS or disk < FRAGILE_DISK:
            return "bad"
        return "caution" if ms > BRISK_MS or disk < SLIM_DISK or self.has_an_open_loop else "good"

    @property
    def in_words(self) -> str:
        if self.stable and self.has_an_open_loop:
            return "open at its operating point"
        words = {"bad": "stable but fragile", "caution": "stable but with slim margins", "good": "stable and robust"}
        return words[self.tone] if self.stable else "unstable"

    @property
    def proviso(self) -> str:
        """What must follow a verdict of stability."""
        return f" {WHILE_UNLIMITED}" if self.stable and self.has_limits else ""

    @property
    def instability(self) -> str:
        if self.unstable_poles == math.inf:
            return "its gain stays at 1 or more however high the frequency"
        return f"{self.unstable_poles or 1:.0f} of its poles lie on or past the stability boundary"

    def classical(self) -> dict[str, float | None]:
        """Those that one loop has, by name."""
        names = ("ms", "gain_margin", "lower_gain_margin", "phase_margin", "delay_margin")
        return {name: getattr(self, name) for name in names}

    def figures(self) -> dict[str, float]:
        names = ("unstable_poles", "ms", "disk_margin", "disk_gain_margin", "disk_phase_margin")
        return {"stable": float(self.stable)} | {n: value for n in names if (value := getattr(self, n)) is not None}

    def loop_responses(self) -> list[LoopResponse]:
        """Over the frequencies that are worth drawing."""
        if self.open_loop:
            highest = _DRAWN_TO * self.bandwidth
            if self.open_loop.sample_time:
                highest = min(highest, math.pi / self.open_loop.sample_time)
            frequencies = np.geomspace(_DRAWN_FROM * self.bandwidth, highest, _DRAWN_POINTS)
            return [LoopResponse("Loop", frequencies, self.open_loop.frequency_response(frequencies))]
        if self.frequencies is None or self.responses is None:
            return []
        real, imaginary = self.responses
        loops = real + 1j * imaginary
        shown = frequencies_to_show(self.frequencies, loops, self.bandwidth)
        return [LoopResponse(f"Loop {n}", self.frequencies[shown], loop[shown]) for n, loop in enumerate(loops, 1)]

    @property
    def held_time(self) -> TimeUnit:
        return TimeUnit(self.time_unit)

    def records(self) -> list[dict[str, Any]]:
        """A row for each loop."""
        return [{"stable": self.stable} | loop.classical() for loop in self.loops or [self]]

    def present(self, time: TimeUnit) -> Presentation:
        shown = {
            "Peak sensitivity": show(self.ms),
            "Gain margin": show(self.gain_margin),
            "Phase margin": show(self.phase_margin, "°"),
            "Delay margin": time.show(self.delay_margin),
        }
        if self.lower_gain_margin is not None:
            shown["Lower gain margin"] = show(self.lower_gain_margin)
        if self.disk_margin is not None:
            shown["Disk margin"] = show(self.disk_margin)
        highlights = tuple(Highlight(title, value) for title, value in shown.items() if self.stable)
        charts = loop_charts(self.loop_responses(), time)
        return Presentation(f"The loop is {self.in_words}{self.proviso}.", self.tone, highlights, charts)
