"""The cells of a model: each path with how well it is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plantloop.core.notices import Grade
from plantloop.core.values import Floats
from plantloop.models.evidence import CellEvidence, CellSource, PathUncertainty
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model

# A cell is good if half its gain's 95 % interval is within this share of the gain.
GOOD_ERROR = 0.2
# Evidence belongs to a path whose gain is this near to its own, as after a conversion that keeps the gain.
_SAME_GAIN = 1e-6


def gain_of(dynamics: TransferFunction) -> float:
    """The steady-state gain; or of a path that integrates, the slope per unit of time."""
    if dynamics.integrators < 0:
        return 0.0
    return float(dynamics.gain / (dynamics.sample_time or 1.0) ** dynamics.integrators)


def grade_for(gain: float, gain_error: float) -> Grade:
    """Rough while the sign is known, and unusable once it is not."""
    if gain_error <= GOOD_ERROR * abs(gain):
        return "good"
    return "rough" if gain_error < abs(gain) else "unusable"


@dataclass(frozen=True)
class Cell:
    """The path from one MV or DV to one CV. See `CellEvidence`; `plants` are those of its `PathUncertainty`."""

    cv: str
    input: str
    dynamics: TransferFunction
    gain_error: float | None = None
    band_times: tuple[float, ...] = ()
    band: tuple[float, ...] = ()
    grade: Grade = "good"
    source: CellSource = "typed"
    is_locked: bool = False
    plants: tuple[TransferFunction, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.input} → {self.cv}"

    @property
    def gain(self) -> float:
        return gain_of(self.dynamics)

    @property
    def integrates(self) -> bool:
        return self.dynamics.integrators > 0

    @property
    def evidence(self) -> CellEvidence:
        return CellEvidence(**{name: getattr(self, name) for name in CellEvidence.model_fields})

    def band_at(self, times: Floats, step: Floats) -> Floats:
        """Half the 95 % band of its unit `step` response. Past the fit's own band, the gain's error sets it."""
        shape = np.abs(step / self.gain) if self.gain else np.ones(len(times))
        from_gain = (self.gain_error or 0.0) * shape
        if not self.band:
            return from_gain
        fitted = np.interp(times, self.band_times, self.band)
        return np.where(times <= self.band_times[-1], fitted, np.maximum(fitted, from_gain))

    def adjusted(self, factor: float) -> "Cell":
        """With its gain multiplied. The plant has not moved, so the interval grows by the change."""
        error = None if self.gain_error is None else self.gain_error + abs((factor - 1) * self.gain)
        growth = error / self.gain_error if error and self.gain_error else 1.0
        dynamics = self.dynamics.replace(gain=factor * self.dynamics.gain)
        return replace(
            self,
            dynamics=dynamics,
            gain_error=error,
            band=tuple(growth * width for width in self.band),
            grade=self.grade if error is None or self.grade != "good" else grade_for(gain_of(dynamics), error),
            source="adjusted",
        )


Cells = list[list[Cell]]


def cells_of(model: Model) -> Cells:
    """CVs by inputs. A path of which the model holds no evidence has the model's grade."""
    stored = {(evidence.cv, evidence.input): evidence for evidence in model.cell_evidence}
    plants = {(path.output, path.input): path.plants for path in model.uncertainty}
    source: CellSource = "fitted" if model.uncertainty else "typed"

    def cell_at(i: int, j: int, dynamics: TransferFunction) -> Cell:
        names = model.outputs[i].name, model.inputs[j].name
        cell = Cell(*names, dynamics, grade=model.grade, source=source, plants=plants.get((i, j), ()))
        evidence = stored.get(names)
        if evidence is None or not math.isclose(evidence.gain, cell.gain, rel_tol=_SAME_GAIN):
            return cell
        return replace(cell, **evidence.model_dump(exclude={"gain", "integrates"}))

    rows = model.linearise().all_elements()
    return [[cell_at(i, j, dynamics) for j, dynamics in enumerate(row)] for i, row in enumerate(rows)]


def poorly_known(model: Model) -> list[Cell]:
    """The cells that need more testing."""
    return [cell for row in cells_of(model) for cell in row if cell.grade != "good"]


def integrating_cvs(cells: Cells) -> set[int]:
    """Those whose every path ramps, counted from 0."""
    return {i for i, row in enumerate(cells) if {cell.integrates for cell in row if cell.gain} == {True}}


def uncertainty_in(cells: Sequence[Sequence[Cell]]) -> tuple[PathUncertainty, ...]:
    return tuple(
        PathUncertainty(output=i, input=j, plants=cell.plants)
        for i, row in enumerate(cells)
        for j, cell in enumerate(row)
        if cell.plants
    )
