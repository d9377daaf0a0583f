"""The PV-OP plot of a quick plant, such as a flow: one line if the valve is free, and a parallelogram if it sticks.

    y = K / (τ s + 1) x + c,    K >= 0, with a short τ

Choudhury, Thornhill and Shah, "Modelling valve stiction", describe those shapes.
Here the stem x that best draws it is sought. Unlike the fit of `valve_model`, nothing is predicted from the past, so
the flat runs in which the output ramps while the flow stands still count in full, and a few of them are enough.
Import this late: it loads numba.
"""

import itertools
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.surveying import kernels
from plantloop.surveying.operation import Rows
from plantloop.surveying.stiction import StickingValve, averaged

# Bands as shares of the output's range, and where in its band the stem starts. Lags are in blocks.
_BAND_SHARES = np.geomspace(0.2, 1.0, 12)
_SLIDING_SHARES = (0.4, 0.75, 1.0)
_STARTS = (-0.5, 0.0, 0.5)
_FINER_BANDS = (0.93, 0.965, 1.0, 1.035, 1.07)
_LAGS = (0.2, 0.6, 1.5, 4.0)
# A free valve is given slow plants too, since a long lag also opens the plot into a loop.
_FREE_LAGS = (*_LAGS, 10.0, 30.0, 300.0)
# A plot of which a free valve leaves a smaller share is as good as one line.
_LEAST_OPEN = 0.2
_FEWEST_BLOCKS = 50
_TINY = 1e-200


class PlotFit(NamedTuple):
    """The shares of the measurement's variance that a valve with this `band` and a free one leave."""

    band: float
    band_share: float
    left: float
    left_if_free: float


def fit_plot(pv: Floats, op: Floats, usable: Rows, block: int) -> PlotFit | None:
    """`pv` must rise with `op`, and neither may have gaps."""
    counted = averaged(usable.astype(float), block) == 1
    span = float(np.ptp(op))
    measured = averaged(pv, block)[counted]
    if len(measured) < _FEWEST_BLOCKS or not (span > 0 and np.ptp(measured) > 0):
        return None
    measured = (measured - measured.mean()) / measured.std() / np.sqrt(len(measured))

    def left(stem: Floats, lag: float) -> float:
        answer = kernels.plant_answer(stem, lag * block, 0.0, block)[counted]
        answer -= answer.sum() / len(answer)
        return float(1 - max(answer @ measured, 0.0) ** 2 / (answer @ answer + _TINY))

    def stem_of(band: float, sliding_share: float, start: float) -> Floats:
        return StickingValve.with_band(band, sliding_share, False).stem(op, start * band)

    left_if_free = min(left(op, lag) for lag in _FREE_LAGS)
    if left_if_free < _LEAST_OPEN:
        return None
    grid = itertools.product((span * _BAND_SHARES).tolist(), _SLIDING_SHARES, _STARTS)
    band, sliding_share, start = min(grid, key=lambda valve: left(stem_of(*valve), _LAGS[0]))
    stems = {band * share: stem_of(band * share, sliding_share, start) for share in _FINER_BANDS}
    least, band = min((left(stem, lag), band) for band, stem in stems.items() for lag in _LAGS)
    return PlotFit(band, band / span, least, left_if_free)
