"""Where to start a fit, so that its dead time does not stick in a local minimum.

For a fixed shape, the least error at every whole-sample dead time follows from one simulation and a few FFT
correlations. A coarse grid of shapes therefore maps the whole error surface, and its valleys are the starts.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
import scipy

from plantloop.core import progress
from plantloop.core.values import Floats
from plantloop.identify.process.output_error import Problem, Solution, orthonormal
from plantloop.identify.runs import Run

_MOST_ROWS = 4000
_DAMPINGS = (0.12, 0.45, 1.0, 2.2)
# A periodic input fits equally well a period later, so a longer dead time must be clearly better.
_CLEARLY_BETTER = 0.97

Start = tuple[Floats, float]


def best_solution(problem: Problem, hints: list[Start]) -> Solution:
    """The best fit from the valleys of the error surface and from the hints."""
    stride = -(-sum(len(run.time) for run in problem.runs) // _MOST_ROWS)
    starts = _valleys(problem) + hints
    sparse = problem
    if stride > 1:
        # A long record is searched on thinned rows. Those blur fast events, so its busiest stretch is mapped too.
        starts += _valleys(problem.on([_busiest_stretch(problem.runs)]))
        sparse = problem.on([run.rows(slice(None, None, min(stride, len(run.time) // 10))) for run in problem.runs])
    solutions = []
    for start in starts:
        progress.checkpoint()
        solutions.append(sparse.refine(*start, tolerance=1e-3))
    least = min(solution.error for solution in solutions)
    close = [solution for solution in solutions if _CLEARLY_BETTER * solution.error <= least]
    soonest = min(solution.dead_time for solution in close)
    same_valley = (s for s in close if s.dead_time - soonest <= (s.response_time - s.dead_time) / 2 + 2 * problem.step)
    best = min(same_valley, key=lambda solution: solution.error)
    return problem.refine(best.shape, best.dead_time)


def polished(solution: Solution) -> Solution:
    """The error has a kink at every sample of dead time, so the neighbouring samples are tried as well."""
    problem = solution.problem
    shifts = (0.0, -0.6, 0.6) if len(solution.residual) <= 10 * _MOST_ROWS else (0.0,)
    trials = (problem.refine(solution.shape, abs(solution.dead_time + shift * problem.step), 1e-9) for shift in shifts)
    return min(trials, key=lambda trial: trial.residual @ trial.residual)


def _busiest_stretch(runs: list[Run]) -> Run:
    def busiest(run: Run) -> tuple[float, Run]:
        travel = np.append(0.0, np.cumsum(np.abs(np.diff(run.input_at(run.time)))))
        width = min(_MOST_ROWS, len(travel))
        # Moves are counted in the first part only, to leave room for the response.
        moved = travel[width // 2 : len(travel) - width + width // 2 + 1] - travel[: len(travel) - width + 1]
        tied = np.flatnonzero(moved >= moved.max())
        first = int(tied[len(tied) // 2])
        return float(moved[first]), run.cropped(slice(first, first + width)) if first else run.rows(slice(width))

    return max(map(busiest, runs), key=lambda pair: pair[0])[1]


def _shapes(problem: Problem, step: float) -> list[Floats]:
    count = int(math.log(6 * problem.duration / step, 2.2)) + 2
    lags = np.geomspace(step / 2, 3 * problem.duration, count)
    if problem.structure.axes == ("growth", "lag"):
        shapes = [np.array([lag, lag * share]) for lag in lags for share in (0.1, 0.5)]
    else:
        axes = [_DAMPINGS if axis == "damping" else lags for axis in problem.structure.axes]
        shapes = [np.array(shape) for shape in itertools.product(*axes)]
    return [shape for shape in shapes if (shape >= problem.bounds[0]).all()]


def _valleys(problem: Problem) -> list[Start]:
    step = max(problem.step, sum(run.duration for run in problem.runs) / _MOST_ROWS)
    even = []
    for run in problem.runs:
        grid = run.time[0] + step * np.arange(int(run.duration / step) + 1)
        even.append(replace(run, time=grid, output=np.interp(grid, run.time, run.output - run.output.mean())))
    shapes, delays = _shapes(problem, step), int(problem.longest_dead_time / step) + 1
    errors = np.array([_errors_by_delay(problem, even, shape, delays) for shape in shapes])
    profile = errors.min(axis=0)
    padded = np.pad(profile, 1, constant_values=np.inf)
    floors = np.flatnonzero((profile < padded[:-2]) & (profile <= padded[2:]))
    ranked = floors[np.argsort(profile[floors])]
    tolerable = max(1.5 * profile.min(), profile.min() + 0.03 * profile.max())
    chosen = dict.fromkeys(
        [*ranked[:3][profile[ranked[:3]] <= 2 * tolerable], *floors[profile[floors] <= tolerable][:1]]
    )
    return [(shapes[errors[:, delay].argmin()], step * max(delay, 0.3)) for delay in chosen]


def _errors_by_delay(problem: Problem, runs: list[Run], shape: Floats, delays: int) -> Floats:
    """The least sum of squares for a dead time of 0, 1, 2, ... samples."""
    count = 1 + problem.structure.has_zero
    gram, moment, total = np.zeros((count, count, delays)), np.zeros((count, delays)), 0.0
    for run in runs:
        forced, nuisance = problem.columns(run, shape, 0.0)
        basis, rows = orthonormal(nuisance), len(run.time)
        output = run.output - (basis @ run.output) @ basis
        length, reach = scipy.fft.next_fast_len(rows + delays, real=True), min(delays, rows)
        spectra = scipy.fft.rfft(np.vstack([output, basis]), length)[:, None] * scipy.fft.rfft(forced, length).conj()
        correlations = scipy.fft.irfft(spectra, length)[..., :reach]
        energy = np.cumsum(forced[:, None] * forced, axis=-1)[..., ::-1][..., :reach]
        gram[..., :reach] += energy - np.einsum("qal,qbl->abl", correlations[1:], correlations[1:])
        gram[range(count), range(count)] += 1e-9 * energy[..., 0].diagonal()[:, None] + 1e-280
        moment[:, :reach] += correlations[0]
        total += float(output @ output)
    explained = moment[0] ** 2 / gram[0, 0]
    if count == 2:
        share = gram[0, 1] / gram[0, 0]
        explained += (moment[1] - share * moment[0]) ** 2 / np.maximum(
            gram[1, 1] - share * gram[0, 1], 1e-9 * gram[1, 1]
        )
    return np.asarray(np.maximum(total - explained, 0.0))
