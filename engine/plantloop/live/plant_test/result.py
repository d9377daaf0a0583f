"""The plan of a plant test."""

from typing import Any

import numpy as np

from plantloop.core.numbers import TimeUnit, counted, show
from plantloop.core.presentation import Chart, Highlight, Panel, Presentation, Series, Table, Tone
from plantloop.core.result import TimedResult
from plantloop.core.values import Array, Floats
from plantloop.data.dataset import Dataset
from plantloop.models.any_model import AnyModel
from plantloop.models.model import Channel

# More panels than this cannot be read on one chart.
_MOST_PANELS = 7


class PlantTestPlan(TimedResult):
    """Times are in the rough `model`'s unit, and values are distances from the start.

    `moves` has a row for each input that is `moved`, and a value for each `step`. `responses` are the model's CVs, and
    `swings` the furthest that they may go, with its error, the noise and the drift. `errors` are half the 95 % interval
    of each gain at worst, in percent, as CVs by moved inputs.
    """

    title = "Plan of a plant test"

    model: AnyModel
    moved: tuple[int, ...]
    step: float
    sample_time: float
    settling_time: float
    drift_time: float
    accuracy: float
    model_error: float
    moves: Array
    responses: Array
    swings: Array
    room: tuple[float | None, ...]
    noise: Array
    drift: Array
    errors: Array
    correlation: float

    @property
    def duration(self) -> float:
        return float(self.step * self.moves.shape[1])

    @property
    def sizes(self) -> Floats:
        return np.asarray(np.abs(self.moves).max(axis=1))

    @property
    def mvs(self) -> list[Channel]:
        """The inputs that are moved, with any DVs that are."""
        return [self.model.inputs[place] for place in self.moved]

    @property
    def only_read(self) -> tuple[int, ...]:
        return tuple(place for place in range(len(self.model.inputs)) if place not in self.moved)

    @property
    def dvs(self) -> list[Channel]:
        return [self.model.inputs[place] for place in self.only_read]

    @property
    def integrating(self) -> list[str]:
        rows = zip(self.model.outputs, self.model.all_elements(), strict=True)
        return [cv.name for cv, row in rows if any(cell.gain and cell.integrators > 0 for cell in row)]

    @property
    def short_cells(self) -> list[str]:
        """Those that may miss the wanted accuracy."""
        return [
            f"{self.mvs[j].name} → {self.model.outputs[i].name}" for i, j in np.argwhere(self.errors > self.accuracy)
        ]

    def fit_settings(self, record: Dataset) -> dict[str, Any]:
        """Those of the method `fit-model` for the record of this test. A DV that never moved is left out."""
        moving = {
            signal.name for signal in record.with_role("input") if np.nanmax(signal.values) > np.nanmin(signal.values)
        }
        inputs = [channel for channel in self.model.inputs if channel.name in moving]
        return {
            "structure": "process",
            "inputs": [channel.name for channel in inputs],
            "outputs": [cv.name for cv in self.model.outputs],
            "disturbances": [channel.name for channel in inputs if channel.is_disturbance],
            "integrating": self.integrating,
        }

    def figures(self) -> dict[str, float]:
        return {
            "duration": self.duration,
            "sample_time": self.sample_time,
            "worst_error": float(self.errors.max()),
            "correlation": self.correlation,
        }

    def records(self) -> list[dict[str, Any]]:
        """A row for each time at which an MV moves. The last brings all back to their starts."""
        moves = np.pad(self.moves, ((0, 0), (0, 1)))
        names = [mv.name for mv in self.mvs]
        return [
            {f"Time ({self.model_time_unit})": float(row * self.step)}
            | dict(zip(names, moves[:, row].tolist(), strict=True))
            for row in np.flatnonzero(np.diff(moves, prepend=0.0).any(axis=0))
        ]

    def present(self, time: TimeUnit) -> Presentation:
        worst = f"±{show(float(self.errors.max()), '%', 2)}"
        verdict = (
            f"Move {counted(len(self.moved), 'input')} at once for {time.show(self.duration)}. Each gain should then "
            f"be known within {worst}, if the rough model is right within {show(self.model_error, '%')}."
        )
        highlights = (
            Highlight("Duration", time.show(self.duration)),
            Highlight("Worst gain", worst, "caution" if self.short_cells else "good"),
            Highlight("Largest correlation", f"{self.correlation:.2f}"),
            Highlight("Settling time", time.show(self.settling_time)),
            Highlight("Sample time", time.show(self.sample_time)),
        )
        tone: Tone = "caution" if any(notice.level == "warning" for notice in self.notices) else "good"
        return Presentation(verdict, tone, highlights, self._charts(time), self._tables())

    def _charts(self, time: TimeUnit) -> tuple[Chart, ...]:
        x = self.step * np.arange(self.moves.shape[1]) / time.size
        moves = [
            Panel(mv.label, (Series("Move", x, row, "steps"),)) for mv, row in zip(self.mvs, self.moves, strict=True)
        ]
        responses = []
        for cv, row, room in zip(self.model.outputs, self.responses, self.room, strict=True):
            limits = [Series("Room", x[[0, -1]], np.full(2, side * room), "reference") for side in (-1, 1) if room]
            responses.append(Panel(cv.label, (Series("Rough model", x, row), *limits)))
        charts = []
        for title, panels in (("Moves", moves), ("Expected CVs", responses)):
            for first in range(0, len(panels), _MOST_PANELS):
                name = f"{title} from {first + 1}" if first else title
                charts.append(Chart(name, time.axis, tuple(panels[first : first + _MOST_PANELS])))
        return tuple(charts)

    def _tables(self) -> tuple[Table, ...]:
        counts = np.count_nonzero(np.diff(self.moves, prepend=0.0), axis=1)
        mvs = tuple(
            (mv.name, f"±{show(size, mv.unit)}", str(count))
            for mv, size, count in zip(self.mvs, self.sizes, counts, strict=True)
        )
        cvs = tuple(
            (cv.name, f"±{show(swing, cv.unit, 3)}", f"±{show(room, cv.unit)}" if room else "No limit")
            for cv, swing, room in zip(self.model.outputs, self.swings, self.room, strict=True)
        )
        errors = tuple(
            (cv.name, *(show(error, digits=2) for error in row))
            for cv, row in zip(self.model.outputs, self.errors, strict=True)
        )
        minor = "A cell with under a quarter of its CV's largest effect is judged against that quarter."
        return (
            Table("Sizes", ("Input", "From its start", "Moves"), mvs),
            Table("Swings", ("CV", "At worst", "Room"), cvs, note="With the model's error, the noise and the drift."),
            Table("Errors of the gains at worst (%)", ("CV", *(mv.name for mv in self.mvs)), errors, note=minor),
        )
