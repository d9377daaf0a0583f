"""What a record says of each cell of a fitted matrix: its gain's interval, its band and its grade."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from plantloop.analysis.matrix.cells import Cell, gain_of, grade_for
from plantloop.analysis.responses import Neighbours, banded
from plantloop.core.limits import LARGEST_NUMBER
from plantloop.core.notices import Grade, Notice, as_notice, note, warning, worst_grade
from plantloop.core.numbers import counted, listed
from plantloop.core.values import Floats
from plantloop.identify.absence import largest_hidden_gain
from plantloop.identify.estimate import Estimate
from plantloop.identify.process.knowledge import Knowledge
from plantloop.identify.validation.cautions import PathEvidence, grade_of
from plantloop.models.model import Model

# A cell hardly matters if at its very largest it has this share of the effect of its CV's well-known cells.
_NEGLIGIBLE = 0.05
# Zero will roughly do for a path that the test missed, as long as it cannot have more than this share.
_MINOR = 0.2
# On simulated plant tests the intervals held as they should with this many moves of each input, and not with half.
_ENOUGH_MOVES = 15
_BAND_POINTS = 41
_MOST_ROWS = 20_000
# These cautions are about single cells, whose own intervals grade them.
_ABOUT_CELLS = ("path-uncertain", "path-unseen")


class FittedCells:
    def __init__(self, estimate: Estimate, neighbours: Neighbours, paths: PathEvidence, knowledge: Knowledge) -> None:
        model = estimate.model
        self._paths = paths
        self._knowledge = knowledge
        self._elements = model.linearise().all_elements()
        self._gains = _gains(model)
        self._integrates = np.array([[element.integrators > 0 for element in row] for row in self._elements])
        self._errors = np.array(paths.shown.gain.width)
        if self._integrates.any():
            self._errors = np.where(self._integrates, banded(_gains, model, neighbours).width, self._errors)
        self._errors = np.nan_to_num(self._errors, nan=LARGEST_NUMBER, posinf=LARGEST_NUMBER)
        # Over the time that is shown, a slope has the effect of a gain this many times as large.
        self._horizon = float(paths.shown.time[-1])
        least = np.maximum(np.abs(self._gains) - self._errors, 0) * np.where(self._integrates, self._horizon, 1.0)
        known = np.linalg.norm(least * paths.record.input_spreads, axis=1)
        self._cv_sizes = np.where(known > 0, known, paths.record.output_spreads)
        self._contradicted = [
            (i, j)
            for (i, j), missed in sorted(estimate.contradictions().items())
            if self._matters(i, j, abs(missed.gain) * self._horizon**missed.integrators)
        ]

    def _largest_missed(self, i: int, j: int) -> float:
        """For a CV that integrates, as the gain that its slope amounts to."""
        paths = self._paths
        record = paths.record
        inputs = np.hstack([run.inputs for run in record.runs])[:, :_MOST_ROWS]
        is_fitted = ~paths.is_left_out[i]
        is_fitted[[j, *self._knowledge.held_in(i)]] = False
        samples = self._horizon / record.step
        if self._integrates[i].any():
            inputs = np.cumsum(inputs, axis=1) / samples
        return largest_hidden_gain(paths.errors[i, :_MOST_ROWS], inputs[j], inputs[is_fitted], samples)

    def _matters(self, i: int, j: int, gain: float, share: float = _NEGLIGIBLE) -> bool:
        return bool(gain * self._paths.record.input_spreads[j] > share * self._cv_sizes[i])

    def cautions(self) -> list[Notice]:
        found = []
        if places := self._contradicted:
            text = (
                f"The record contradicts what the fit was told of {self._named(places)}: a response is plainly left "
                "over. Check that, since the CV's other cells may have taken up part of it."
            )
            found.append(warning("knowledge-contradicted", text).about(*self._cvs_of(places)))
        if places := self._lone_ramps:
            text = (
                f"The fit has a ramp for {self._named(places)}, although other paths to the same CV settle. A drift "
                "can pass for that. Say which CVs integrate (`integrating`), and that the others settle (`behaviour`)."
            )
            found.append(warning("lone-ramp", text).about(*self._cvs_of(places)))
        return found

    def notes(self) -> list[Notice]:
        paths = self._paths
        record = paths.record
        moves = sum(np.count_nonzero(np.diff(run.inputs), axis=1) for run in record.runs)
        if len(record.inputs) < 2 or np.min(moves) >= _ENOUGH_MOVES or not self._drifts.any():
            return []
        text = (
            f"{record.inputs[int(np.argmin(moves))].name} moves only {counted(int(np.min(moves)), 'time')}. With fewer "
            f"than {_ENOUGH_MOVES} moves of each input, a drift can make the bands too narrow and the grades too kind."
        )
        return [note("few-moves", text)]

    @property
    def _drifts(self) -> NDArray[np.bool_]:
        return np.asarray(self._paths.errors.std(axis=1) > _NEGLIGIBLE * self._paths.record.output_spreads)

    @cached_property
    def _lone_ramps(self) -> list[tuple[int, int]]:
        """Fitted paths that integrate beside one that plainly settles, where there is drift enough to mimic them."""
        paths = self._paths
        settles = (~self._integrates & (self._errors < np.abs(self._gains))).any(axis=1)
        is_lone = self._integrates & ~paths.is_given & (settles & self._drifts)[:, None]
        return [(int(i), int(j)) for i, j in np.argwhere(is_lone) if i not in self._knowledge.integrating]

    def _cvs_of(self, places: Sequence[tuple[int, int]]) -> list[str]:
        return [self._paths.record.outputs[i].name for i, _ in places]

    def _named(self, places: Sequence[tuple[int, int]]) -> str:
        record = self._paths.record
        return listed((f"{record.inputs[j].name} → {record.outputs[i].name}" for i, j in places), 8)

    def cells(self, cautions: Sequence[str]) -> list[Cell]:
        """No cell is better than the cautions about its CV, or about the whole fit, allow."""
        general = [notice for notice in map(as_notice, cautions) if notice.code not in _ABOUT_CELLS]
        found = []
        for i, cv in enumerate(self._paths.record.outputs):
            best = grade_of(notice for notice in general if not notice.signals or cv.name in notice.signals)
            found += [self._cell(i, j, best) for j in range(len(self._paths.record.inputs))]
        return found

    def _cell(self, i: int, j: int, best: Grade) -> Cell:
        paths = self._paths
        if held := self._knowledge.held.get((i, j)):
            return replace(held, grade="unusable") if (i, j) in self._contradicted else held
        cell = Cell(paths.record.outputs[i].name, paths.record.inputs[j].name, self._elements[i][j], source="fitted")
        if paths.is_left_out[i, j]:
            largest = self._largest_missed(i, j)
            grade: Grade = "rough" if self._matters(i, j, largest) else "good"
            if self._matters(i, j, largest, _MINOR) or (i, j) in self._contradicted:
                grade = "unusable"
            return replace(cell, gain_error=min(largest, LARGEST_NUMBER), grade=worst_grade([grade, best]))
        error = float(self._errors[i, j])
        grade = grade_for(cell.gain, error)
        if paths.is_turned[i, j]:
            grade = "unusable"
        elif grade == "good" and not paths.is_fixed[i, j]:
            grade = "rough"
        if not self._matters(i, j, (abs(cell.gain) + error) * (self._horizon if cell.integrates else 1.0)):
            grade = "good"
        if (i, j) in self._contradicted or (i, j) in self._lone_ramps:
            grade = "unusable"
        times, band = _coarse_band(paths.shown.time, paths.shown.step.width[i, j])
        return replace(cell, gain_error=error, band_times=times, band=band, grade=worst_grade([grade, best]))


def _gains(model: Model) -> Floats:
    return np.array([list(map(gain_of, row)) for row in model.linearise().all_elements()])


def _coarse_band(times: Floats, widths: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Each point has the widest band as far as its neighbours, so that it also covers a response that starts sooner."""
    stride = math.ceil(len(times) / _BAND_POINTS)
    finite = np.nan_to_num(widths, nan=LARGEST_NUMBER, posinf=LARGEST_NUMBER)
    widest = scipy.ndimage.maximum_filter1d(finite, 2 * stride + 1)
    return tuple(times[::stride].tolist()), tuple(widest[::stride].tolist())
