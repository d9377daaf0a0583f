"""One part of a report."""

from dataclasses import dataclass, replace

from plantloop.core.notices import Grade, Notice, at_level
from plantloop.core.presentation import Presentation
from plantloop.methods.titles import with_titles


@dataclass(frozen=True, eq=False)
class Section:
    """The `number` 0 is not shown."""

    number: int
    title: str
    subtitle: str
    shown: Presentation
    notices: tuple[Notice, ...] = ()
    settings: tuple[tuple[str, str], ...] = ()
    grade: Grade | None = None
    starts_page: bool = False

    def __post_init__(self) -> None:
        pages = tuple(page for chart in self.shown.charts for page in chart.pages())
        object.__setattr__(self, "shown", replace(self.shown, charts=pages))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return _titled(at_level("warning", self.notices))

    @property
    def notes(self) -> tuple[Notice, ...]:
        return _titled(at_level("note", self.notices))

    @property
    def is_bad(self) -> bool:
        return self.shown.tone == "bad" or self.grade == "unusable"

    @property
    def heading(self) -> str:
        return f"{self.number}. {self.title}" if self.number else self.title


def _titled(notices: tuple[Notice, ...]) -> tuple[Notice, ...]:
    return tuple(notice.reworded(with_titles(notice)) for notice in notices)
