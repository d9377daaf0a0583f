"""A change of a controller's settings: the old set, the new one, and which values stand."""

import math
from typing import Literal

from pydantic import Field

from plantloop.core.numbers import TimeUnit
from plantloop.core.presentation import Presentation, Table
from plantloop.core.result import Result
from plantloop.live.retuning.running import KEYS, TuningTag

Standing = Literal["old", "new", "mixed", "unknown"]
# A controller may round a setting by this share and still be said to hold it.
_ROUNDING = 1e-3


def is_same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_ROUNDING)


class TermChange(TuningTag):
    """`seen` is the value last read. Those in `unconfirmed` were sent, and may have been or may yet be carried out."""

    old: float
    new: float
    seen: float
    unconfirmed: tuple[float, ...] = ()

    @property
    def is_changed(self) -> bool:
        return self.old != self.new

    @property
    def possible(self) -> list[float]:
        """Every value that the controller may hold."""
        return [self.seen, *(value for value in dict.fromkeys(self.unconfirmed) if not is_same(value, self.seen))]

    def surely_holds(self, value: float) -> bool:
        return all(is_same(value, possible) for possible in self.possible)

    def _labelled(self, value: float) -> str:
        if is_same(value, self.old):
            return f"{self.text(value)} ({'old' if self.is_changed else 'unchanged'})"
        return f"{self.text(value)} ({'new' if is_same(value, self.new) else 'neither old nor new'})"

    @property
    def state(self) -> str:
        seen, *others = map(self._labelled, self.possible)
        return ", or ".join([seen, *(f"{other} if an unconfirmed write has landed or lands later" for other in others)])


class SettingsChange(Result):
    """The `terms` are in the order of writing. `pins` say what their tags meant when they were first read."""

    title = "Change of settings"

    address: str
    form: str
    terms: tuple[TermChange, ...]
    pins: dict[str, str] = Field(default_factory=dict)

    @property
    def old(self) -> dict[str, float]:
        return {term.key: term.old for term in self._as_listed}

    @property
    def new(self) -> dict[str, float]:
        return {term.key: term.new for term in self._as_listed}

    @property
    def seen(self) -> dict[str, float]:
        return {term.key: term.seen for term in self._as_listed}

    @property
    def _as_listed(self) -> list[TermChange]:
        return sorted(self.terms, key=lambda term: KEYS.index(term.key))

    @property
    def standing(self) -> Standing:
        if any(len(term.possible) > 1 for term in self.terms):
            return "unknown"
        if all(term.surely_holds(term.old) for term in self.terms):
            return "old"
        return "new" if all(term.surely_holds(term.new) for term in self.terms) else "mixed"

    @property
    def old_in_words(self) -> str:
        return ", ".join(f"{term.name} {term.text(term.old)}" for term in self._as_listed)

    @property
    def new_in_words(self) -> str:
        return ", ".join(f"{term.name} {term.text(term.new)}" for term in self._as_listed)

    @property
    def in_words(self) -> str:
        changed = (term for term in self._as_listed if term.is_changed)
        return ", ".join(f"{term.name} from {term.text(term.old)} to {term.text(term.new)}" for term in changed)

    @property
    def state(self) -> str:
        """Exactly which values stand."""
        return "; ".join(f"{term.name} is {term.state}" for term in self._as_listed)

    @property
    def way_back(self) -> str:
        """For someone who has to do it by hand."""
        astray = [term for term in reversed(self.terms) if not term.surely_holds(term.old)]
        return ", then ".join(f"{term.name} ({term.tag}) to {term.text(term.old)}" for term in astray)

    def conclusion(self, problem: str = "") -> str:
        """Of an attempt to put the old settings back."""
        if self.standing == "old":
            return f"The old settings stand, and were read back: {self.old_in_words}."
        return (
            f"THE OLD SETTINGS COULD NOT BE CONFIRMED. When they were last read: {self.state}. "
            f"Set {self.way_back} by hand, or revert when the link is back. {problem}"
        ).strip()

    def after_failed_trial(self, reason: str, problem: str = "") -> str:
        """Why the trial ended, and where the settings are. What the operator has to do comes first."""
        return f"{reason} {self.conclusion()}" if self.standing == "old" else f"{self.conclusion(problem)} {reason}"

    def figures(self) -> dict[str, float]:
        sets = {"old": self.old, "new": self.new}
        return {f"{name}_{key}": value for name, values in sets.items() for key, value in values.items()}

    def table(self) -> Table:
        rows = tuple(
            (term.name, term.tag, term.text(term.old), term.text(term.new) if term.is_changed else "Unchanged")
            for term in sorted(self.terms, key=lambda term: not term.is_changed)
        )
        note = "They are written in this order, and each is read back before the next. Reverting goes the other way."
        return Table("Settings", ("Setting", "Tag", "Old", "New"), rows, note=note)

    def present(self, time: TimeUnit) -> Presentation:
        is_whole = self.standing in ("old", "new")
        return Presentation(f"At {self.address}: {self.state}.", "good" if is_whole else "bad", tables=(self.table(),))
