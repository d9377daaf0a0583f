"""A design as a change to the plant: what a change sheet needs of it, whether it is one PID or a whole structure."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from plantloop.analysis.comparing.comparison_result import Comparison
from plantloop.analysis.comparing.step_result import StepSimulation
from plantloop.core.numbers import TimeUnit, listed
from plantloop.core.presentation import Chart
from plantloop.data.pace import span_in_words
from plantloop.design.pid.loop_card import LoopCard
from plantloop.design.pid.loop_result import LoopTuning
from plantloop.design.structures.result import StructureDesign
from plantloop.project.graph import Project
from plantloop.project.loops import card_of, with_entry

# The text of each setting, by its name.
Texts = dict[str, str]

IF_IT_CYCLES = "A cycle that grows or does not die out means that the model is wrong. Back out at once."
OLD_NOT_KNOWN = (
    "The old settings are not known. Write them into the table from the controller before you change any, "
    "and enter them again to back out."
)
OLD_ARE_UNSTABLE = "On the model the old settings are unstable, so be ready to put the loop in manual."
OLD_ARE_RECOVERED = (
    "The old settings were recovered from the record. Check them against the controller before the change, "
    "and correct them here."
)
# The loop is watched for so many of its settling times.
_SETTLINGS_WATCHED = 3
_STEPS_IN_MANUAL = ("Action", "Structure")


def how_to_watch(settling_seconds: float) -> str:
    minutes = math.ceil(_SETTLINGS_WATCHED * settling_seconds / 60)
    length = f"for {span_in_words(60 * minutes)}" if minutes else "until they settle"
    return f"Step the SP a little, and watch the PV and the OP {length}."


@dataclass(frozen=True)
class ProposedChange(ABC):
    """A project's design, with its loop's card if it has one."""

    project: Project
    step: str
    card: str | None

    @property
    @abstractmethod
    def design(self) -> LoopTuning | StructureDesign: ...

    @property
    @abstractmethod
    def proof(self) -> StepSimulation | Comparison: ...

    @property
    def chart(self) -> Chart:
        return self.proof.charts(self.time)[0]

    @property
    @abstractmethod
    def tag(self) -> str: ...

    @property
    @abstractmethod
    def system(self) -> str:
        """The control system's name."""

    @property
    @abstractmethod
    def columns(self) -> tuple[Texts | None, Texts | None, Texts]:
        """The old settings, those of a first stage, and the new ones."""

    @property
    @abstractmethod
    def settings_note(self) -> str: ...

    @property
    @abstractmethod
    def usual_reason(self) -> str: ...

    @property
    @abstractmethod
    def watch(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def back_out(self) -> str: ...

    @property
    def scan_time(self) -> str:
        return self.time.show(self.design.scan_time) if self.design.scan_time else ""

    @property
    def cards(self) -> list[str]:
        """Of all the loops that it changes."""
        return [self.card] if self.card else []

    @property
    def time(self) -> TimeUnit:
        return TimeUnit.named(self.project.time_unit)

    @property
    def loop(self) -> LoopCard:
        return card_of(self.project, self.card) if self.card else LoopCard()

    @property
    def changed(self) -> list[str]:
        """The names of the settings to enter, which is all of them if the old are not known."""
        old, _, new = self.columns
        return [name for name, text in new.items() if (old or {}).get(name) != text]

    @property
    def in_manual(self) -> list[str]:
        """A sentence on the changes that are not bumpless, if there are any."""
        old = self.columns[0] or {}
        delicate = [name for name in self.changed if name in old and name.endswith(_STEPS_IN_MANUAL)]
        return [f"Make the change in manual, since a new {listed(delicate)} can make the OP jump."] if delicate else []

    def noted_in(self, project: Project, number: str, author: str | None) -> Project:
        """With the sheet in the history of each loop."""
        old, _, new = self.columns
        changes = (
            f"{name} {old[name]} to {new[name]}" if old and name in old else f"{name} {new[name]}"
            for name in self.changed
        )
        sheet = " ".join(filter(None, ["Change sheet", number, author and f"by {author}"]))
        text = f"{sheet}: {listed(changes)}."
        for card in self.cards:
            if card in project and not any(entry.text == text for entry in card_of(project, card).history):
                project = with_entry(project, card, "proposal", text)
        return project
