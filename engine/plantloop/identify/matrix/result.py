"""A model matrix, and how it is shown."""

from typing import Any

import numpy as np

from plantloop.analysis.matrix.cells import Cell, Cells, cells_of
from plantloop.analysis.matrix.collinearity import Collinearity, CollinearPair
from plantloop.analysis.matrix.grid import StepGrid
from plantloop.analysis.matrix.typed_cell import TIMES, quantities_of
from plantloop.core.numbers import TimeUnit, labelled, per, show
from plantloop.core.presentation import Presentation, Table, heat_of
from plantloop.core.values import Array
from plantloop.identify.estimate import suffix
from plantloop.identify.validation.quality import GRADE_TONES
from plantloop.models.result import ModelResult

PAIRS = "Collinear pairs"
_TOLD_APART = {True: "Yes", False: "No", None: "Not known"}


class ModelMatrix(ModelResult):
    """`scaled_gains` are CVs by MVs."""

    title = "Model matrix"

    grid: StepGrid
    scaled_gains: Array
    collinearity: Collinearity

    @property
    def held_time(self) -> TimeUnit:
        return TimeUnit(self.model.time_unit)

    @property
    def cells(self) -> Cells:
        """CVs by inputs."""
        return cells_of(self.model)

    @property
    def collinear_pairs(self) -> tuple[CollinearPair, ...]:
        """Those that are nearly so, the worst first."""
        return self.collinearity.pairs

    def figures(self) -> dict[str, float]:
        gains = self.grid.layers[0].gains
        figures = {"gain" + suffix(gains.shape, *place): float(gain) for place, gain in np.ndenumerate(gains)}
        counts = {f"{grade}_cells": float(count) for grade, count in self.grid.grade_counts().items()}
        return counts | {"nearly_collinear_pairs": float(self.collinearity.near)} | figures

    def records(self) -> list[dict[str, Any]]:
        return [
            {"cv": cell.cv, "input": cell.input}
            | {name.replace(" ", "_"): value for name, value in quantities_of(cell.dynamics).items()}
            | {"gain_error": cell.gain_error, "grade": cell.grade, "source": cell.source, "locked": cell.is_locked}
            for row in self.cells
            for cell in row
        ]

    def present(self, time: TimeUnit) -> Presentation:
        verdict = f"{self.grid.size_in_words}."
        if grades := self.grid.grades_in_words:
            verdict += f" Cells: {grades}."
        tone = GRADE_TONES[self.grade] if grades or self.grade != "good" else "neutral"
        tables = [self._cell_table(time)]
        if min(self.scaled_gains.shape) > 1:
            tables += [self._pair_table(), self._scaled_table()]
        return Presentation(verdict, tone, charts=(self.grid.chart(time),), tables=tuple(tables))

    def _cell_table(self, time: TimeUnit) -> Table:
        """Its headings are those of a list that can be pasted."""
        rows = []
        for cv, cells, standings in zip(self.model.outputs, self.cells, self.grid.standings, strict=True):
            for input, cell, standing in zip(self.model.inputs, cells, standings, strict=True):
                words = standing.words + (", locked" if cell.is_locked else "")
                unit = per(cv.unit, input.unit) + (f" per {time.symbol}" if cell.integrates else "")
                rows.append((cell.cv, cell.input, *_numbers_of(cell, time), unit.strip(), words))
        times = (labelled(name.capitalize(), time.symbol) for name in TIMES)
        header = ("CV", "MV or DV", "Gain", "Uncertainty", *times, "Unit of gain", "Grade")
        kept = [place for place in range(len(header)) if any(row[place] not in ("", "–") for row in rows)]
        return Table(
            "Cells",
            tuple(header[place] for place in kept),
            tuple(tuple(row[place] for place in kept) for row in rows),
            note="An uncertainty is half the gain's 95 % interval, or what was typed.",
        )

    def _pair_table(self) -> Table:
        found = self.collinearity
        rows = tuple(
            (
                ", ".join(self.model.inputs[j].name for j in pair.mvs),
                ", ".join(self.model.outputs[i].name for i in pair.cvs),
                show(pair.relative_gain, digits=3),
                show(pair.condition, digits=3),
                _TOLD_APART[pair.is_told_apart],
            )
            for pair in found.pairs
        )
        note = (
            f"Nearly collinear: {found.near}. Exactly collinear: {found.exact}. A pair is told apart if the cells' "
            "intervals rule out that it is exactly collinear."
        )
        if len(rows) < found.near:
            note += f" The worst {len(rows)} are listed."
        return Table(
            PAIRS, ("MVs", "CVs", "Relative gain", "Condition number", "Told apart"), rows, note=note, has_tab=True
        )

    def _scaled_table(self) -> Table:
        mvs = (channel.name for channel in self.model.inputs if not channel.is_disturbance)
        rows = tuple(
            (cv.name, *(f"{gain + 0.0:.3f}" for gain in gains))
            for cv, gains in zip(self.model.outputs, self.scaled_gains, strict=True)
        )
        note = "Each gain times its MV's typical move, as a share of the largest for its CV."
        return Table("Scaled gains", ("CV", *mvs), rows, note=note, heat=heat_of(self.scaled_gains), has_tab=True)


def _numbers_of(cell: Cell, time: TimeUnit) -> list[str]:
    known = quantities_of(cell.dynamics)
    scale = time.size if cell.integrates else 1.0
    times = [show(known[name] / time.size) if known.get(name) else "–" for name in TIMES]
    if cell.gain and not cell.dynamics.dead_time:
        times[TIMES.index("dead time")] = "0"
    return [show(cell.gain * scale), show(cell.gain_error and cell.gain_error * scale, digits=3), *times]
