"""What a survey says about one loop."""

from typing import Literal

from pydantic import Field

from plantloop.controllers.pid import Pid
from plantloop.core.numbers import TimeUnit, labelled, show
from plantloop.core.presentation import Chart, Panel, Series
from plantloop.core.values import Array, Value

Finding = Literal["stiction", "oscillating", "frozen", "manual", "limits", "retune", "sluggish"]
FINDING_TITLES: dict[Finding, str] = {
    "stiction": "Sticking valve",
    "oscillating": "Oscillating",
    "frozen": "Frozen measurement",
    "manual": "In manual",
    "limits": "At a limit",
    "retune": "Gains by retuning",
    "sluggish": "Sluggish",
}


class Proposal(Value):
    """A model of the `stretch` between two times, about an `operating_point` (OP, PV), and settings for it.

    `expected_gain` is the percentage by which the `pid` would have cut the recorded mean absolute error.
    """

    structure: str
    expression: str
    parameters: dict[str, float]
    fit: float
    pid: Pid
    ms: float
    expected_gain: float | None
    scan_time: float
    stretch: tuple[float, float]
    operating_point: tuple[float, float]


class LoopRow(Value):
    """A loop, or with an `error` a loop or a file that could not be judged.

    `figures` lacks what could not be judged, and `notes` say why. `findings` has the gravest first. `tags` and `units`
    are by part: pv, sp, op and mode. `sketch` has rows of time, PV, SP and OP, thinned for drawing.
    """

    name: str
    source: str
    error: str = ""
    figures: dict[str, float] = Field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    proposal: Proposal | None = None
    own_name: str = ""
    files: tuple[str, ...] = ()
    sheet: str = ""
    tags: dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    sketch: Array | None = None

    @property
    def status(self) -> Literal["ok", "failed"]:
        return "failed" if self.error else "ok"

    @property
    def headline(self) -> str:
        if self.error or self.findings:
            return ", ".join(FINDING_TITLES[finding] for finding in self.findings) or "Failed"
        return "Nothing found" if "oscillating" in self.figures else "Not judged"

    def reason(self, time: TimeUnit | None = None) -> str:
        """Why the loop has its place, and what to do about it."""
        if self.error or not self.findings:
            return self.error or ("Nothing to work on." if "oscillating" in self.figures else self.notes[-1])
        return " ".join(filter(None, (self._in_words(finding, time or TimeUnit()) for finding in self.findings)))

    def _in_words(self, finding: Finding, time: TimeUnit) -> str:
        own = self.figures
        match finding:
            case "stiction":
                band = show(own["stiction_band"], self.units.get("op", ""), 2)
                return f"The valve seems to stick, by about {band} of output: test it before any retuning."
            case "oscillating":
                size, period = show(own["amplitude"], self.units.get("pv", ""), 2), own["period"] / time.size
                cycle = f"It cycles by ±{size} every {show(period, time.symbol, 3)}"
                if own.get("setpoint_oscillating"):
                    return f"{cycle}, as its set point does: look at its master."
                if "stiction" in own and not own["stiction"]:
                    return f"{cycle}, with no sign of stiction: look at its tuning, or for an upset with that period."
                if "stiction" not in own:
                    return f"{cycle}: test the valve, then look at its tuning, or for an upset with that period."
                return f"{cycle}."
            case "frozen":
                return f"Its measurement is frozen for {own['frozen_percent']:.0f} % of the time: check the instrument."
            case "manual":
                return f"It is in manual for {own['manual_percent']:.0f} % of the time: ask the operators why."
            case "limits":
                return f"Its output is at a limit for {own['limit_percent']:.0f} % of the time: check the valve's size."
            case "retune":
                return f"The proposed settings would have cut its error by about {own['expected_gain']:.0f} %."
            case "sluggish":
                return "Its errors die out slowly: the tuning may be too slow."

    def chart(self, time: TimeUnit) -> Chart | None:
        if self.sketch is None:
            return None
        x, (pv, sp, op) = self.sketch[0] / time.size, self.sketch[1:]
        measured = [Series(self.tags["pv"], x, pv)]
        measured += [Series(self.tags["sp"], x, sp, "reference")] if "sp" in self.tags else []
        panels = [Panel(labelled("PV", self.units.get("pv", "")), tuple(measured), 2)]
        if "op" in self.tags:
            panels.append(Panel(labelled("OP", self.units.get("op", "")), (Series(self.tags["op"], x, op, colour=1),)))
        return Chart(self.name, time.axis, tuple(panels))
