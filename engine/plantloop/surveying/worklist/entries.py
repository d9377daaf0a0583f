"""What a worklist adds to a loop's row."""

from typing import Literal

from plantloop.core.presentation import Table
from plantloop.core.values import Value

ActionKind = Literal["work-order", "retune", "detune", "bump-test", "none"]
ACTION_TITLES: dict[ActionKind, str] = {
    "work-order": "Work order",
    "retune": "New settings",
    "detune": "Detuning",
    "bump-test": "Bump test",
    "none": "Nothing to do",
}

# Empty for a loop that was sound and still is, and in a site's first survey.
Change = Literal["", "new", "worse", "better", "mended", "same", "unjudged"]
CHANGE_TITLES: dict[Change, str] = {
    "new": "New",
    "worse": "Worse",
    "better": "Better",
    "mended": "Mended",
    "same": "Same",
    "unjudged": "Not judged",
}

WorkStatus = Literal["open", "planned", "in-progress", "done", "accepted"]
STATUS_TITLES: dict[WorkStatus, str] = {
    "open": "Open",
    "planned": "Planned",
    "in-progress": "In progress",
    "done": "Done",
    "accepted": "Accepted as it is",
}

Ends = tuple[float, float]
TypedTerms = dict[str, float | None]


class LoopFacts(Value):
    """A loop's line in the tag list. `criticality` and `system` are as written there.

    `weight` is what that criticality multiplies the priority by, and `form` is that system's PID form, if it is known.
    """

    tag: str = ""
    area: str = ""
    service: str = ""
    criticality: str = ""
    weight: float = 1.0
    system: str = ""
    form: str | None = None
    scan_time: float | None = None
    pv_range: Ends | None = None
    pv_unit: str = ""
    op_range: Ends | None = None
    op_unit: str = ""


class Detuning(Value):
    """What to multiply the standard form's gain and integral time by."""

    gain_factor: float
    integral_time_factor: float


class BumpTest(Value):
    """Steps of `size`, in that signal's unit, each held for `hold` seconds. The OP is stepped in manual."""

    signal: Literal["sp", "op"]
    size: float
    hold: float


class AdvisedSettings(Value):
    """In the terms of the loop's card: `new` and `current` have p, i, d and so on as they are typed there.

    `current` was recovered from the record, and is empty if it could not be. `lines` have each setting's name, and
    its current and new values in words.
    """

    form: str
    title: str
    current: TypedTerms
    new: TypedTerms
    lines: tuple[tuple[str, str, str], ...]
    note: str

    def table(self) -> Table:
        return Table(f"Settings for {self.title}", ("Setting", "Current", "New"), self.lines, note=self.note)


class Action(Value):
    """The one thing to do next. `title` is for a table's cell. `source` is the loop whose cycle this one follows."""

    kind: ActionKind = "none"
    title: str = ""
    text: str = ""
    source: str = ""
    settings: AdvisedSettings | None = None
    detuning: Detuning | None = None
    test: BumpTest | None = None


class DatedRemark(Value):
    """`date` is local clock time, as "2026-03-03 08:00"."""

    date: str
    text: str


class Tracking(Value):
    """What the site's history says of a loop.

    `before` is what was last found in it, and `since` the date from which it has been listed. `log` has each status
    and note that it was ever given.
    """

    change: Change = ""
    before: str = ""
    since: str = ""
    status: WorkStatus = "open"
    note: str = ""
    log: tuple[DatedRemark, ...] = ()
