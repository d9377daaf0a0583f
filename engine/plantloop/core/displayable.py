"""What a result offers in a notebook. All of it is made from the presentation that the window draws."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from plantloop.core.arguments import as_text, refusal
from plantloop.core.errors import SettingsError
from plantloop.core.notebook_html import as_notebook_html
from plantloop.core.notices import Notice
from plantloop.core.numbers import SECONDS_IN, TimeSymbol, TimeUnit
from plantloop.core.presentation import Chart, Presentation, Table, TimeSeries
from plantloop.core.values import Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Titled = TypeVar("Titled", bound=Chart | Table)


class Displayable(Value):
    """It holds all that it shows, so showing it computes nothing."""

    @property
    def notices(self) -> tuple[Notice, ...]:
        return ()

    @property
    def held_time(self) -> TimeUnit:
        """The unit that its times are held in, with which `present` shows them unchanged."""
        return TimeUnit()

    @abstractmethod
    def present(self, time: TimeUnit) -> Presentation:
        """The verdict, plots and tables, with times in the given unit."""

    def time_series(self) -> Sequence[TimeSeries]:
        """Its records or runs, if it is about any."""
        return ()

    def records(self) -> list[dict[str, Any]]:
        """The rows of its main table, in full precision, if it is not about time series."""
        return []

    def plot(self, chart: str | None = None, *, time_unit: TimeSymbol | None = None) -> "Figure":
        """A matplotlib figure of one of the charts that the window shows. With no chart, it holds the main figures.

        Args:
            chart: Its title, such as "Residuals". By default, the first.
            time_unit: "ms", "s", "min", "h" or "d". By default, the unit that the result's times are in.
        """
        from plantloop.core.plotting import chart_figure, verdict_figure

        shown = self.present(shown_in(time_unit, self.held_time))
        if chart is not None:
            return chart_figure(_titled(shown.charts, chart, "chart"))
        return chart_figure(shown.charts[0]) if shown.charts else verdict_figure(shown)

    def to_frame(self, title: str | None = None) -> "DataFrame":
        """A pandas DataFrame of its signals against time, or else of its main table.

        The index of a dated record is its clock times, and `attrs["units"]` has the signals' units.

        Args:
            title: Instead, one of the tables that the window shows, rounded as there; or a chart, with a row for
                each point.
        """
        from pandas import DataFrame

        from plantloop.core import frames

        if title is None:
            series = self.time_series()
            return frames.series_frame(series) if series else DataFrame(self.records())
        shown = self.present(self.held_time)
        parts: list[Chart | Table] = [*shown.tables, *shown.charts]
        part = _titled(parts, title, "title")
        return frames.chart_frame(part) if isinstance(part, Chart) else frames.table_frame(part)

    def __str__(self) -> str:
        shown = self.present(self.held_time)
        lines = [shown.verdict, *(f"  {item.title}: {item.value}" for item in shown.highlights)]
        return "\n".join([*lines, *(notice.labelled for notice in self.notices)])

    def __repr__(self) -> str:
        return f"<{type(self).__name__}> {self}"

    def _repr_html_(self) -> str:
        return as_notebook_html(self.present(self.held_time), self.notices)


def frame_of(*parts: TimeSeries) -> "DataFrame":
    """pandas is loaded only when it is needed."""
    from plantloop.core.frames import series_frame

    return series_frame(parts)


def shown_in(symbol: object, held: TimeUnit) -> TimeUnit:
    """For a caller's `time_unit`, where times are `held` in another."""
    if symbol is None:
        return held
    if not (isinstance(symbol, str) and symbol in SECONDS_IN):
        raise refusal("time_unit", f"one of {', '.join(map(repr, SECONDS_IN))}", symbol)
    return TimeUnit(symbol, SECONDS_IN[symbol] / SECONDS_IN[held.symbol])


def _titled(parts: Sequence[Titled], title: object, argument: str) -> Titled:
    wanted = as_text(title, argument, "a title").casefold()
    if found := next((part for part in parts if part.title.casefold() == wanted), None):
        return found
    titles = ", ".join(dict.fromkeys(repr(part.title) for part in parts))
    raise SettingsError(
        f"`{argument}`: Nothing has the title {title!r}. There {f'are {titles}' if parts else 'is none'}."
    )
