"""Where to start a fit, so that its dead time does not stick in a local minimum.

For a fixed shape and load, the least error at every whole-sample dead time follows from one simulation and a few FFT
correlations. A coarse grid of shapes therefore maps the whole error surface, and its valleys are the starts.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Complexes, Floats
from plantloop.identify.process.estimator import ProcessPath, ProcessProblem
from plantloop.identify.process.load import Load, LoadFilter
from plantloop.identify.process.structures import Structure

_MOST_ROWS = 6000
_MOST_VALLEYS = 3
# A valley is worth a look if it explains the first share of what the deepest does, and about as good at the second.
_WORTH_A_LOOK = 0.7
_ABOUT_AS_GOOD = 0.9
# In samples. A search from no dead time at all would sit on the kink there.
_LEAST_DELAY = 0.3
_DAMPINGS = (0.15, 0.6, 1.5)
# Neighbouring lags of the grid differ by this factor.
_LAG_RATIO = 2.5


def valleys(problem: ProcessProblem, structure: Structure, load: Load) -> list[ProcessPath]:
    """For a problem of one input: the deepest valleys, and the shortest dead time that fits about as well."""
    step = max(problem.step, sum(run.duration for run in problem.runs) / _MOST_ROWS)
    shapes = _shapes(problem, structure, step)
    delays = int(problem.longest_dead_time(0) / step) + 1
    total, errors = _errors_by_delay(
        problem, [ProcessPath(structure, shape, 0.0) for shape in shapes], load, step, delays
    )
    profile = errors.min(axis=0)
    padded = np.pad(profile, 1, constant_values=np.inf)
    floors = np.flatnonzero((profile < padded[:-2]) & (profile <= padded[2:]))
    depths = total - profile[floors]
    deepest = floors[np.argsort(-depths)][: min(np.sum(depths >= _WORTH_A_LOOK * depths.max()), _MOST_VALLEYS)]
    soonest = floors[depths >= _ABOUT_AS_GOOD * depths.max()][0]
    return [
        ProcessPath(structure, shapes[errors[:, delay].argmin()], step * max(delay, _LEAST_DELAY))
        for delay in dict.fromkeys([*deepest, soonest])
    ]


def _shapes(problem: ProcessProblem, structure: Structure, step: float) -> list[Floats]:
    count = int(math.log(4 * problem.duration / step, _LAG_RATIO)) + 2
    lags = np.geomspace(step / 2, 2 * problem.duration, count)
    axes = [_DAMPINGS if axis == "damping" else lags for axis in structure.axes]
    lowest, _ = problem.bounds(structure)
    return [shape for shape in map(np.array, itertools.product(*axes)) if (shape >= lowest).all()]


def _errors_by_delay(
    problem: ProcessProblem, paths: list[ProcessPath], load: Load, step: float, delays: int
) -> tuple[float, Floats]:
    """The sum of squares that is to be explained, and each path's least one for a dead time of 0, 1, 2, ... samples.

    The problem is taken on even rows, and through the load's filter as it is once settled, which commutes with a delay.
    """
    structure = paths[0].structure
    count = structure.weight_count
    gram = np.zeros((len(paths), count, count, delays))
    moment = np.zeros((len(paths), count, delays))
    totals = np.zeros((len(paths), 1))
    for run in problem.runs:
        grid = run.time[0] + step * np.arange(int(run.duration / step) + 1)
        even = replace(run, time=grid, output=np.interp(grid, run.time, run.output - run.output[0]))
        settled = load.filter(grid, is_level_known=True).gains[-1]
        filter = LoadFilter(np.tile(settled, (len(grid), 1)), 0.0)
        reach = min(delays, len(grid))
        length = scipy.fft.next_fast_len(len(grid) + delays, real=True)
        target = None
        for index, path in enumerate(paths):
            forced, unforced = problem.terms(even, 0, path)
            # Only an initial state makes the target differ from path to path.
            if unforced or not target:
                target = _target(filter.whiten(np.array([even.output, np.ones(len(grid)), *unforced])), length)
            whitened = filter.whiten(np.array(forced))
            correlations = scipy.fft.irfft(target.spectra * scipy.fft.rfft(whitened, length).conj(), length)
            with_output, with_basis = correlations[0, :, :reach], correlations[1:, :, :reach]
            early, late = whitened[:, :-reach], whitened[:, -reach:]
            energy = (early @ early.T)[..., None] + np.cumsum(late[:, None] * late, axis=-1)[..., ::-1]
            gram[index, ..., :reach] += energy - np.einsum("qal,qbl->abl", with_basis, with_basis)
            gram[index] += np.diag(1e-9 * energy[..., 0].diagonal() + 1e-150)[..., None]
            moment[index, :, :reach] += with_output
            totals[index] += target.squares
    explained = moment[:, 0] ** 2 / gram[:, 0, 0]
    if structure.has_zero:
        share = gram[:, 0, 1] / gram[:, 0, 0]
        new_energy = np.maximum(gram[:, 1, 1] - share * gram[:, 0, 1], 1e-9 * gram[:, 1, 1])
        explained += (moment[:, 1] - share * moment[:, 0]) ** 2 / new_energy
    elif problem.signs:
        explained[problem.signs[0] * moment[:, 0] < 0] = 0.0
    return float(totals.max()), np.maximum(totals - explained, 0.0)


class _Unexplained(NamedTuple):
    """The output less what a level and an initial state explain. `spectra` are its own, and then their basis's."""

    squares: float
    spectra: Complexes


def _target(signals: Floats, length: int) -> _Unexplained:
    """From the output, and after it the level and the unforced responses."""
    basis = _orthonormal(signals[1:])
    output = signals[0] - (basis @ signals[0]) @ basis
    return _Unexplained(float(output @ output), scipy.fft.rfft(np.vstack([output, basis]), length)[:, None])


def _orthonormal(signals: Floats) -> Floats:
    """Rows that span the same space; one that adds nothing is left out."""
    basis: list[Floats] = []
    for signal in signals:
        size = math.sqrt(signal @ signal)
        for unit in basis:
            signal = signal - (unit @ signal) * unit
        if (left := math.sqrt(signal @ signal)) > 1e-6 * size:
            basis.append(signal / left)
    return np.array(basis)
