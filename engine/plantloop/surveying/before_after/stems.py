"""First guesses at a sticking valve, which need no model of the plant.

The measurement is predicted from its own past and the output's. In a linear loop nothing can be added to that, however
large the upsets and whatever their cause. So the moves of each of many sticking stems are tried as one further term,
which must have the sign of the plant's gain.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core import progress
from plantloop.identify.least_squares import lagged, orthonormal_rows
from plantloop.surveying.before_after.periods import Period
from plantloop.surveying.stiction import StickingValve, averaged, count_turns, ringing_terms

FEWEST_TURNS = 3
MOST_BLOCKS = 4000
# The band that the valve ignores, as shares of the output's range; and `sliding_share` and `keeps_sliding` for each.
_BAND_SHARES = np.geomspace(0.1, 1.1, 24)
_WAYS_TO_SLIDE = ((0.0, False), (0.3, False), (0.6, False), (1.0, False), (0.1, True), (0.5, True))
# No working valve ignores more of an output that is in percent. A cycle between the limits can look as if it did.
_WIDEST_PERCENT = 18
# Rows are averaged in blocks, so that so many lags reach through the response of a quick plant and of a slow one.
_BLOCKS = (1, 2, 4, 8, 16, 32, 64)
_LAGS = 8
_FEWEST_BLOCKS = 60
# The stem's move is taken between these lags.
_WINDOWS = ((1, 2), (1, 4), (2, 4), (2, 6), (4, 8))
# A few large upsets can be explained by anything, so the pieces of the record that gain most do not count.
_PIECES = 16
_PIECES_DROPPED = 2


class StemGuess(NamedTuple):
    """`effect` is that of the stem's move on the next `block` of the measurement. `evidence` is in standard errors."""

    valve: StickingValve
    block: int
    effect: float
    evidence: float


def guess_stems(period: Period, sign: float) -> list[StemGuess]:
    """The likeliest comes first. `sign` is that of the plant's gain."""
    output = period.filled("op")
    bands = _BAND_SHARES * np.ptp(np.quantile(output, (0.01, 0.99)))
    if output.min() >= 0 and output.max() <= 100:
        bands = bands[bands < _WIDEST_PERCENT]
    valves = [valve for valve in valves_with(bands) if count_turns(valve.stem(output)) >= FEWEST_TURNS]
    return sorted(_guesses(period, sign, valves), key=lambda guess: -guess.evidence) if valves else []


def valves_with(bands: Iterable[float]) -> list[StickingValve]:
    return [StickingValve.with_band(band, share, slides) for band in bands for share, slides in _WAYS_TO_SLIDE]


def _guesses(period: Period, sign: float, valves: list[StickingValve]) -> Iterator[StemGuess]:
    """The best of the valves for each block and window."""
    pv, output = period.filled("pv"), period.filled("op")
    slack = np.array([valve.stem(output) for valve in valves]) - output
    is_sound = (period.free | period.operation.manual).astype(float)
    lags = range(1, _LAGS + 1)
    for block in (block for block in _BLOCKS if len(output) <= MOST_BLOCKS * block):
        progress.checkpoint()
        is_whole = scipy.ndimage.minimum_filter1d(averaged(is_sound, block) == 1, _LAGS + 1, origin=_LAGS // 2)
        rows = np.flatnonzero(is_whole[_LAGS:])
        if len(rows) < _FEWEST_BLOCKS:
            return
        y, u, slacks = (averaged(signal, block) for signal in (pv - pv.mean(), output - output.mean(), slack))
        past = np.vstack([np.ones(len(y) - _LAGS), lagged(y, lags, _LAGS), lagged(u, lags, _LAGS)])
        # Without these, a stem would help merely by keeping time with a cycle from upstream.
        if period.cycle_time:
            past = np.vstack([past, ringing_terms(y, period.cycle_time / period.step / block)[:, _LAGS:]])
        linear = orthonormal_rows(past[:, rows])
        now = rows + _LAGS
        surprise = y[now] - y[now] @ linear.T @ linear
        piece_starts = np.arange(_PIECES) * len(rows) // _PIECES
        for newer, older in _WINDOWS:
            moves = slacks[:, now - newer] - slacks[:, now - older]
            moves -= moves @ linear.T @ linear
            sizes = np.sum(moves**2, axis=1) + 1e-6 * output.var() + 1e-100
            gains = np.add.reduceat(sign * moves * surprise, piece_starts, axis=1)
            # White's standard error where it is the larger, since the upsets come in bursts.
            variances = np.maximum(moves**2 @ surprise**2, sizes * np.mean(surprise**2)) + 1e-200
            evidence = np.sort(gains, axis=1)[:, :-_PIECES_DROPPED].sum(axis=1) / np.sqrt(variances)
            best = int(evidence.argmax())
            yield StemGuess(valves[best], block, float(gains[best].sum() / sizes[best]), float(evidence[best]))
