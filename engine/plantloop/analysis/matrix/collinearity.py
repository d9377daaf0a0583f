"""Pairs of MVs that move a pair of CVs in nearly the same proportion, and the least change that mends them.

For the gains a, b of one CV and c, d of the other, the ratio r = b c / (a d) is 1 if they are collinear. Their relative
gain is 1/(1 - r) (Bristol, "On a new measure of interaction for multivariable process control"). No scaling of the
signals changes it, and the condition number is about four times it even under the best scaling. An optimiser uses the
small difference between the two MVs with large, opposed moves, although a small error in a gain would reverse it.

ln r is linear in the logarithms of the gains, so a repair is a small least-squares problem in those.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.analysis.matrix.cells import Cells
from plantloop.core.errors import SettingsError
from plantloop.core.values import Floats, Value

# Gains that are collinear within rounding are so to a solver too.
EXACT = 1e-9
# A pair is clearly not collinear at this share of the relative gain that counts as near.
_CLEAR = 0.5
# A cell with no interval moves as readily as one that is known within this share.
_USUAL_ERROR = 0.1
_LEAST_ERROR = 1e-4
# The weight of what must hold, against changes that are measured in intervals.
_MUST_HOLD = 1e8
_MOST_LISTED = 200
# The signs of a, b, c and d in ln r.
_SIGNS = (-1.0, 1.0, 1.0, -1.0)


class CollinearPair(Value):
    """Two CVs and two MVs, counted from 0.

    `condition` is the condition number of their scaled gains. `is_told_apart` says whether the cells' intervals rule
    out that they are exactly collinear, and is None if a cell has no interval.
    """

    cvs: tuple[int, int]
    mvs: tuple[int, int]
    relative_gain: float
    condition: float
    is_told_apart: bool | None


class Collinearity(Value):
    """`pairs` are the worst of the `near` ones. `exact` counts those that are collinear within rounding."""

    pairs: tuple[CollinearPair, ...] = ()
    near: int = 0
    exact: int = 0


class PairAim(NamedTuple):
    """That ln r of two CVs and two MVs be 0; or with a `least_gap`, that far from 0 or further, on the same side."""

    cvs: tuple[int, int]
    mvs: tuple[int, int]
    least_gap: float = 0.0

    @property
    def places(self) -> list[tuple[int, int]]:
        return [(i, j) for i in self.cvs for j in self.mvs]


def steady_gains(cells: Cells) -> Floats:
    """Of a CV that integrates, the slopes, beside which a path that settles counts for nothing."""
    gains = np.array([[cell.gain for cell in row] for row in cells])
    integrates = np.array([[cell.integrates for cell in row] for row in cells])
    return np.where(integrates == integrates.any(axis=1, keepdims=True), gains, 0.0)


def scaled(gains: Floats, moves: Floats | None = None) -> Floats:
    """Each MV's gains times its typical move, and each CV's as shares of its largest.

    With no `moves`, those are taken that bring all gains nearest to one size, so that no unit matters.
    """
    if moves is None:
        rows, columns = np.nonzero(gains)
        membership = np.hstack([np.eye(gains.shape[0])[rows], np.eye(gains.shape[1])[columns]])
        sizes = np.linalg.lstsq(membership, np.log(np.abs(gains[rows, columns])))[0]
        moves = np.exp(-sizes[gains.shape[0] :])
    effects = gains * moves
    largest = np.abs(effects).max(axis=1, keepdims=True, initial=0)
    return np.asarray(effects / np.where(largest > 0, largest, 1.0))


def relative_errors(cells: Cells) -> Floats:
    """NaN where there is no interval or no gain."""
    return np.array(
        [
            [cell.gain_error / abs(cell.gain) if cell.gain and cell.gain_error is not None else np.nan for cell in row]
            for row in cells
        ]
    )


def _gaps(gains: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Every two rows, every two columns, and one over their larger relative gain: NaN if both products are zero."""
    row_pairs, column_pairs = (np.transpose(np.triu_indices(count, 1)) for count in gains.shape)
    a, b, c, d = (gains[np.ix_(rows, columns)] for rows in row_pairs.T for columns in column_pairs.T)
    with np.errstate(divide="ignore", invalid="ignore"):
        return row_pairs, column_pairs, np.abs(a * d - b * c) / np.maximum(np.abs(a * d), np.abs(b * c))


def _is_near(gaps: Floats, threshold: float) -> np.ndarray:
    return np.asarray((gaps > EXACT) & (gaps < 1 / threshold))


def newly_near(before: Cells, after: Cells, mvs: Sequence[int], threshold: float) -> list[PairAim]:
    """The pairs that are nearly collinear `after` a change, and were not `before` it."""
    *_, old_gaps = _gaps(steady_gains(before)[:, list(mvs)])
    cv_pairs, mv_pairs, gaps = _gaps(steady_gains(after)[:, list(mvs)])
    found = np.argwhere(_is_near(gaps, threshold) & ~_is_near(old_gaps, threshold))
    return [PairAim(tuple(cv_pairs[row]), tuple(np.take(mvs, mv_pairs[column]))) for row, column in found]


def collinearity(cells: Cells, mvs: Sequence[int], scaled_gains: Floats, threshold: float) -> Collinearity:
    """Every two CVs with every two of the `mvs`, whose columns are those of the `scaled_gains`."""
    cv_pairs, mv_pairs, gaps = _gaps(scaled_gains)
    near = np.argwhere(_is_near(gaps, threshold))
    errors = relative_errors(cells)[:, list(mvs)]
    pairs = []
    for row, column in near[np.argsort(gaps[tuple(near.T)], kind="stable")[:_MOST_LISTED]]:
        block = np.ix_(cv_pairs[row], mv_pairs[column])
        gap = float(gaps[row, column])
        error = float(np.linalg.norm(errors[block]))
        pairs.append(
            CollinearPair(
                cvs=cv_pairs[row].tolist(),
                mvs=[mvs[place] for place in mv_pairs[column]],
                relative_gain=1 / gap,
                condition=np.linalg.cond(scaled_gains[block]),
                is_told_apart=None if math.isnan(error) else -math.log(1 - gap) > error,
            )
        )
    return Collinearity(pairs=pairs, near=len(near), exact=int(np.sum(gaps <= EXACT)))


def log_ratio(gains: Floats, aim: PairAim) -> float | None:
    """ln r; None if a gain is zero, or if the signs rule out that the pair is collinear."""
    four = np.array([gains[place] for place in aim.places])
    return float(np.log(np.abs(four)) @ _SIGNS) if np.prod(np.sign(four)) > 0 else None


def clear_gap(threshold: float) -> float:
    """The size of ln r at which a pair is clearly not collinear."""
    return -math.log(1 - 1 / (_CLEAR * threshold))


def least_change(cells: Cells, aims: Sequence[PairAim]) -> dict[tuple[int, int], float]:
    """The factor for each gain that meets all the aims with the least Σ (change of ln gain / relative error)².

    Each gain stays within its interval if the aims allow that. Locked cells do not move.
    """
    gains = steady_gains(cells)
    free = sorted({(i, j) for aim in aims for i, j in aim.places if not cells[i][j].is_locked})
    index = {place: number for number, place in enumerate(free)}
    rows = np.zeros((len(aims), len(free)))
    for row, aim in zip(rows, aims, strict=True):
        for place, sign in zip(aim.places, _SIGNS, strict=True):
            if place in index:
                row[index[place]] = sign
    needed = np.array([aim.least_gap - (log_ratio(gains, aim) or 0.0) for aim in aims])
    sides = np.sign([aim.least_gap for aim in aims])
    all_errors = relative_errors(cells)
    errors = np.maximum([all_errors[place] for place in free], _LEAST_ERROR)
    with np.errstate(divide="ignore", invalid="ignore"):
        low = np.where(errors < 1, np.log(1 - errors), -np.inf)
        high = np.where(np.isnan(errors), np.inf, np.log(1 + errors))
    endless = np.full(len(free), np.inf)
    for bounds in ((low, high), (-endless, endless)):
        changes = _solved(rows, needed, sides, np.nan_to_num(errors, nan=_USUAL_ERROR), *bounds)
        if changes is not None:
            return {place: math.exp(change) for place, change in zip(free, changes, strict=True) if abs(change) > 1e-13}
    raise SettingsError("Locked cells, or pairs that were mended before, leave no gain free to do this.")


def _solved(rows: Floats, needed: Floats, sides: Floats, errors: Floats, low: Floats, high: Floats) -> Floats | None:
    """rows x = needed, or beyond it on a row's side, within the bounds. None if that cannot be."""
    count = len(errors)
    # A row with a side gets a surplus that costs nothing.
    surpluses = -np.diag(sides)[:, sides != 0]
    spare = surpluses.shape[1]
    if not count:
        is_met = np.where(sides == 0, np.abs(needed), sides * needed) < EXACT
        return np.zeros(0) if is_met.all() else None
    matrix = np.block([[_MUST_HOLD * rows, _MUST_HOLD * surpluses], [np.diag(1 / errors), np.zeros((count, spare))]])
    bounds = np.pad(low, (0, spare)), np.pad(high, (0, spare), constant_values=np.inf)
    found = scipy.optimize.lsq_linear(matrix, np.pad(_MUST_HOLD * needed, (0, count)), bounds, "bvls", tol=1e-14).x
    changes = found[:count]
    missed = needed - rows @ changes - surpluses @ found[count:]
    return np.asarray(changes + np.linalg.lstsq(rows, missed)[0]) if np.abs(missed).max() < 100 * EXACT else None
