"""How far the grades and bands of a fitted matrix hold, on simulated plant tests of the Shell fractionator.

PLANTLOOP_SEEDS chooses the seeds, as in 7 or 100-109.
"""

import statistics
import time

import numpy as np
from plant_test_records import DEAD_TIMES, GAINS, INPUTS, LAGS, OUTPUTS, plant_test
from timing import duration, row, table
from untidy import _seeds, _share

import plantloop as pl
from plantloop.analysis.matrix.cells import GOOD_ERROR, cells_of

TESTS = {
    "50 h, drift 0.05": {"minutes": 3000, "every": 4, "drift": 0.05, "noise": 0.02},
    "25 h, drift 0.15": {"minutes": 1500, "every": 4, "drift": 0.15, "noise": 0.03},
    "13 h, drift 0.1": {"minutes": 800, "every": 4, "drift": 0.1, "noise": 0.02},
}


def judged(fit):
    """For each cell: its grade, its gain's relative error, and whether its interval and its band hold the plant."""
    (layer,) = fit.grid.layers
    minutes = np.maximum(fit.grid.time / 60 - DEAD_TIMES[..., None], 0)
    is_inside = np.abs(layer.steps - GAINS[..., None] * (1 - np.exp(-minutes / LAGS[..., None]))) <= layer.widths + 1e-9
    for (i, j), gain in np.ndenumerate(GAINS):
        cell = cells_of(fit.model)[i][j]
        miss = abs(cell.dynamics.steady_gain - gain)
        yield cell.grade, miss / gain, miss <= cell.gain_error, is_inside[i, j].mean()


def cell_grades():
    table(
        "Test",
        "Gains inside their intervals",
        "Points inside their bands",
        "Good cells",
        "Of those, within 20 %",
        "Rough cells within 100 %",
        "CPU time",
    )
    for name, test in TESTS.items():
        cells, seconds = [], []
        for seed in _seeds("100-105"):
            start = time.process_time()
            fit = pl.fit(plant_test(seed, **test), INPUTS[:3], OUTPUTS, disturbances=INPUTS[3:])
            seconds.append(time.process_time() - start)
            cells += judged(fit)
        grades, errors, are_inside, shares = map(np.array, zip(*cells, strict=True))
        row(
            name,
            _share(are_inside),
            f"{100 * shares.mean():.0f} %",
            _share(grades == "good"),
            _share(errors[grades == "good"] <= GOOD_ERROR),
            _share(errors[grades == "rough"] <= 1),
            duration(statistics.median(seconds)),
        )
