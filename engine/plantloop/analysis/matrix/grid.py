"""The grid of step responses, CVs by MVs and DVs, with each cell's gain, band and grade."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from plantloop.analysis.matrix.cells import Cell, Cells, cells_of
from plantloop.core.notices import Grade
from plantloop.core.numbers import TimeUnit, counted, listed, per, show
from plantloop.core.presentation import CellCaption, Chart, GridHeading, GridLabels, Panel, Series, Tone
from plantloop.core.values import Array, Floats, Value
from plantloop.models.evidence import CellSource
from plantloop.models.model import Channel, Model
from plantloop.simulation.open_loop import response_time, unit_step

TITLE = "Matrix"
_POINTS = 81
# `response_time` leaves a long flat end, for which a small plot has no room.
_SHOWN_SHARE = 0.65
# One very slow cell may stretch the time axis to this many times the usual cell's, and no further.
_MOST_STRETCH = 5.0
_TONES: dict[Grade, Tone] = {"good": "good", "rough": "caution", "unusable": "bad"}


class GridLayer(Value):
    """One model's unit step responses and half bands, and its gains and their errors. NaN is for what it lacks."""

    name: str
    steps: Array
    widths: Array
    gains: Array
    errors: Array
    integrators: Array

    @classmethod
    def of(cls, name: str, cells: Sequence[Sequence[Cell | None]], times: Floats) -> "GridLayer":
        shape = len(cells), len(cells[0])
        steps, widths = np.full((2, *shape, len(times)), np.nan)
        gains, errors, integrators = np.full((3, *shape), np.nan)
        for i, j in np.ndindex(shape):
            if cell := cells[i][j]:
                steps[i, j] = unit_step(cell.dynamics, times) if cell.dynamics.gain else 0.0
                widths[i, j] = cell.band_at(times, steps[i, j])
                gains[i, j], integrators[i, j] = cell.gain, max(cell.dynamics.integrators, 0)
                errors[i, j] = np.nan if cell.gain_error is None else cell.gain_error
        return cls(name=name, steps=steps, widths=widths, gains=gains, errors=errors, integrators=integrators)

    def series(self, i: int, j: int, x: Floats, colour: int) -> Series:
        width = self.widths[i, j]
        return Series(self.name, x, self.steps[i, j], colour=colour, width=width if np.any(width > 0) else None)

    def shown_gain(self, i: int, j: int, time: TimeUnit) -> str:
        """Such as "4.05 ± 0.2", or for a slope "0.3 ± 0.02 /min"."""
        gain, error, integrators = (float(array[i, j]) for array in (self.gains, self.errors, self.integrators))
        if math.isnan(gain):
            return "–"
        scale = time.size**integrators
        text = show(gain * scale, digits=3)
        if error > 0:
            text += f" ± {show(error * scale, digits=2)}"
        return f"{text} /{time.symbol}" if integrators else text


class CellStanding(Value):
    grade: Grade
    source: CellSource
    is_locked: bool = False
    has_interval: bool = True

    @property
    def is_graded(self) -> bool:
        """Nothing is known for or against what was typed with no uncertainty."""
        return self.has_interval or self.source == "fitted" or self.grade != "good"

    @property
    def words(self) -> str:
        words = [self.grade] if self.is_graded else []
        return ", ".join([*words, *([] if self.source == "fitted" else [self.source])])


class StepGrid(Value):
    """The first layer is the model itself, and the others are laid over it."""

    inputs: tuple[Channel, ...]
    cvs: tuple[Channel, ...]
    time: Array
    layers: tuple[GridLayer, ...]
    standings: tuple[tuple[CellStanding, ...], ...]

    @classmethod
    def of(cls, model: Model, others: Mapping[str, Sequence[Sequence[Cell | None]]] = {}) -> "StepGrid":
        """The cells of `others` are in the model's order and time unit."""
        cells = cells_of(model)
        times = np.linspace(0, _duration(cells), _POINTS)
        layers = [GridLayer.of(name, layer, times) for name, layer in [("This matrix", cells), *others.items()]]
        standings = tuple(tuple(map(_standing, row)) for row in cells)
        return cls(inputs=model.inputs, cvs=model.outputs, time=times, layers=layers, standings=standings)

    @property
    def size_in_words(self) -> str:
        disturbances = sum(channel.is_disturbance for channel in self.inputs)
        text = f"{counted(len(self.cvs), 'CV')} by {counted(len(self.inputs) - disturbances, 'MV')}"
        return f"{text} and {counted(disturbances, 'DV')}" if disturbances else text

    def grade_counts(self) -> dict[Grade, int]:
        counts = Counter(standing.grade for row in self.standings for standing in row if standing.is_graded)
        return {grade: counts[grade] for grade in _TONES}

    @property
    def grades_in_words(self) -> str:
        return listed(f"{count} {grade}" for grade, count in self.grade_counts().items() if count)

    def chart(self, time: TimeUnit) -> Chart:
        x = self.time / time.size
        panels, captions = [], []
        for i, cv in enumerate(self.cvs):
            for j, input in enumerate(self.inputs):
                standing = self.standings[i][j]
                series = tuple(layer.series(i, j, x, colour) for colour, layer in enumerate(self.layers))
                panels.append(Panel(f"{input.name} → {cv.name}", series))
                gains = tuple(layer.shown_gain(i, j, time) for layer in self.layers)
                tone = _TONES[standing.grade] if standing.is_graded else "neutral"
                captions.append(CellCaption(gains, per(cv.unit, input.unit), standing.words, tone, standing.is_locked))
        rows = tuple(GridHeading(cv.name, cv.unit, "CV") for cv in self.cvs)
        columns = tuple(
            GridHeading(input.name, input.unit, "DV" if input.is_disturbance else "MV") for input in self.inputs
        )
        return Chart(TITLE, time.axis, tuple(panels), grid=GridLabels(rows, columns, tuple(captions)))


def _standing(cell: Cell) -> CellStanding:
    has_interval = cell.gain_error is not None
    return CellStanding(grade=cell.grade, source=cell.source, is_locked=cell.is_locked, has_interval=has_interval)


def _duration(cells: Cells) -> float:
    moving = [cell for row in cells for cell in row if cell.dynamics.gain]
    trusted = [cell for cell in moving if cell.grade != "unusable"] or moving
    times = [max(_SHOWN_SHARE * response_time(cell.dynamics), 2 * cell.dynamics.dead_time) for cell in trusted] or [1.0]
    return min(max(times), _MOST_STRETCH * float(np.median(times)))
