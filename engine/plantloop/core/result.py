"""What every method returns."""

from abc import abstractmethod
from typing import Any, ClassVar

from plantloop.core.displayable import Displayable
from plantloop.core.notices import Grade, Notice, NoticeField, as_notice
from plantloop.core.numbers import TimeSymbol, TimeUnit


class Result(Displayable):
    """A method's answer, with whatever it assumed or dropped listed in `warnings`.

    A result holds all that it shows, so showing it computes nothing and loads no heavy library.
    """

    title: ClassVar[str]

    warnings: tuple[NoticeField, ...] = ()

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The `warnings`, each with its `code`, `level` and `text`."""
        return tuple(map(as_notice, self.warnings))

    @property
    def grade(self) -> Grade | None:
        """How far a model or a design can be trusted. Other results have none."""
        return None

    @property
    def product(self) -> Any:
        """What the steps that depend on this one receive."""
        return self

    @abstractmethod
    def figures(self) -> dict[str, float]:
        """The main numbers by name, with times as they are held."""

    def records(self) -> list[dict[str, Any]]:
        return [self.figures()]


class TimedResult(Result):
    """Its times are in the unit of the model that it was made on."""

    model_time_unit: TimeSymbol = "s"

    @property
    def held_time(self) -> TimeUnit:
        return TimeUnit(self.model_time_unit)
