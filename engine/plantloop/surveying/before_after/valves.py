"""Whether a valve stuck in one period and was free in the other.

The measurement is predicted from its own past and the output's. In a linear loop nothing can be added to that, however
large the upsets and whatever their cause. So the moves of each of many sticking stems are tried as one further term,
which must have the sign of the plant's gain. The survey asks the same of one regular cycle. Here the valve may hunt
unevenly, and the very stem that fits one period is then tried on the other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core import progress
from plantloop.core.values import Floats
from plantloop.identify.least_squares import lagged, orthonormal_rows
from plantloop.surveying.before_after.periods import Period
from plantloop.surveying.stiction import StickingValve, count_turns, ringing_terms

# The band that the valve ignores, as shares of the output's range; and `sliding_share` and `keeps_sliding` for each.
_BAND_SHARES = np.geomspace(0.15, 1.1, 24)
_WAYS_TO_SLIDE = ((0.0, False), (0.3, False), (0.6, False), (1.0, False), (0.1, True), (0.5, True))
_FEWEST_TURNS = 4
# No working valve ignores more of an output that is in percent. A cycle between the limits can look as if it did.
_WIDEST_PERCENT = 18
# Rows are averaged in blocks, so that so many lags reach through the response of a quick plant and of a slow one.
_BLOCKS = (1, 2, 4, 8, 16, 32, 64)
_LAGS = 8
_FEWEST_BLOCKS = 60
_MOST_BLOCKS = 4000
# The stem's move is taken between these lags.
_WINDOWS = ((1, 2), (1, 4), (2, 4), (2, 6), (4, 8))
# A few large upsets can be explained by anything, so the pieces of the record that gain most do not count.
_PIECES = 16
_PIECES_DROPPED = 2

# In standard errors. Chance alone gives about 2 for the best of all stems.
_STICKS = 3.1
_SURELY_STICKS = 4.5
# A valve that matters keeps the output within so many of its bands.
_MOST_BANDS = 3.4
# A stem is absent if its effect is below this share of that in the other period, by so many standard errors.
_ABSENT_SHARE = 0.8
_SURELY_ABSENT = 0.27
_STANDARD_ERRORS = 1.5
# An output that keeps the loop in hand within this share of the band would hardly have moved the stem.
_WITHIN_BAND = 0.7
# One that just spans the band would have made a sticking valve hunt, which an error this much smaller rules out.
_NEAR_BAND = 1.15
_ERROR_NEAR_BAND = 0.3
_LINGERING_SHARE = 0.35
# A valve with this share of the other's band is as good as free.
_SLIGHT_BAND = 0.3
# The most that the free valve's error may be of the sticking one's, if that is likely and if it is sure.
_ERROR_IF_LIKELY = 0.55
_ERROR_IF_SURE = 1.15
_ROUGHEST = 2.5


class _Term(NamedTuple):
    valve: StickingValve
    block: int
    window: tuple[int, int]


class Sticking(NamedTuple):
    """The `effect` of a stem's move on the measurement. `evidence` is in standard errors, less the best pieces."""

    term: _Term
    effect: float
    standard_error: float
    evidence: float

    @property
    def band(self) -> float:
        return self.term.valve.sticking * (1 + self.term.valve.sliding_share)


def likeliest_sticking(period: Period, sign: float) -> Sticking | None:
    """If one is shown. `sign` is that of the plant's gain."""
    output = _filled(period.record.values["op"])
    bands = _BAND_SHARES * np.ptp(np.quantile(output, (0.01, 0.99)))
    if output.min() >= 0 and output.max() <= 100:
        bands = bands[bands < _WIDEST_PERCENT]
    grid = (StickingValve(band / (1 + way[0]), *way) for band in bands for way in _WAYS_TO_SLIDE)
    valves = [valve for valve in grid if count_turns(valve.stem(output)) >= _FEWEST_TURNS]
    blocks = [block for block in _BLOCKS if len(output) <= _MOST_BLOCKS * block]
    found = list(_best_fits(period, sign, valves, blocks, _WINDOWS)) if valves else []
    if not found:
        return None
    best = max(found, key=lambda sticking: sticking.evidence)
    # In a regular cycle any stem keeps some time with the measurement, so chance gives more.
    needed = _SURELY_STICKS if period.cycle_time else _STICKS
    is_shown = best.evidence >= needed and _spread(period) < _MOST_BANDS * best.band
    return best if is_shown else None


def is_mended(stuck: Period, sticking: Sticking, other: Period, in_other: Sticking | None, sign: float) -> bool:
    """Whether the `other` period rules out the valve that was found in the `stuck` one, and has none as bad."""
    if in_other and in_other.band > _SLIGHT_BAND * sticking.band:
        return False
    is_sure = sticking.evidence >= _SURELY_STICKS
    error_ratio = other.mean_error / stuck.mean_error
    is_no_rougher = error_ratio < (_ERROR_IF_SURE if is_sure else _ERROR_IF_LIKELY)
    within = _NEAR_BAND if is_sure and error_ratio < _ERROR_NEAR_BAND else _WITHIN_BAND
    if _spread(other) < within * sticking.band:
        return is_no_rougher and _lingering(other) < _LINGERING_SHARE
    valve, block, window = sticking.term
    block = max(round(block * stuck.step / other.step), 1)
    same = next(_best_fits(other, sign, [valve], [block], (window,)), None)
    if same is None:
        return False
    share = (same.effect + _STANDARD_ERRORS * same.standard_error) / sticking.effect
    # Large upsets hide a stem, so on a rougher day it must be ruled out more firmly.
    return share < _ABSENT_SHARE if is_no_rougher else is_sure and share < _SURELY_ABSENT and error_ratio < _ROUGHEST


def _lingering(period: Period) -> float:
    """The share of the error that adds up on one side. Behind a stem that never moves, nothing brings it back."""
    return float(np.ptp(np.cumsum(period.error)) / np.abs(period.error).sum())


def _spread(period: Period) -> float:
    return float(np.ptp(np.nanquantile(period.record.values["op"], (0.05, 0.95))))


def _filled(values: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _averaged(signal: Floats, block: int) -> Floats:
    whole = signal.shape[-1] // block * block
    return np.asarray(signal[..., :whole].reshape(*signal.shape[:-1], -1, block).mean(axis=-1))


def _best_fits(
    period: Period, sign: float, valves: list[StickingValve], blocks: list[int], windows: tuple[tuple[int, int], ...]
) -> Iterator[Sticking]:
    """The best of the valves for each block and window."""
    pv, output = _filled(period.record.pv), _filled(period.record.values["op"])
    slack = np.array([valve.stem(output) for valve in valves]) - output
    is_sound = (period.free | period.operation.manual).astype(float)
    lags = range(1, _LAGS + 1)
    for block in blocks:
        progress.checkpoint()
        is_whole = scipy.ndimage.minimum_filter1d(_averaged(is_sound, block) == 1, _LAGS + 1, origin=_LAGS // 2)
        rows = np.flatnonzero(is_whole[_LAGS:])
        if len(rows) < _FEWEST_BLOCKS:
            return
        y, u, slacks = (_averaged(signal, block) for signal in (pv - pv.mean(), output - output.mean(), slack))
        past = np.vstack([np.ones(len(y) - _LAGS), lagged(y, lags, _LAGS), lagged(u, lags, _LAGS)])
        # Without these, a stem would help merely by keeping time with a cycle from upstream.
        if period.cycle_time:
            past = np.vstack([past, ringing_terms(y, period.cycle_time / period.step / block)[:, _LAGS:]])
        linear = orthonormal_rows(past[:, rows])
        now = rows + _LAGS
        surprise = y[now] - y[now] @ linear.T @ linear
        piece_starts = np.arange(_PIECES) * len(rows) // _PIECES
        for newer, older in windows:
            moves = slacks[:, now - newer] - slacks[:, now - older]
            moves -= moves @ linear.T @ linear
            sizes = np.sum(moves**2, axis=1) + 1e-6 * output.var() + 1e-100
            gains = np.add.reduceat(sign * moves * surprise, piece_starts, axis=1)
            # White's standard error where it is the larger, since the upsets come in bursts.
            variances = np.maximum(moves**2 @ surprise**2, sizes * np.mean(surprise**2)) + 1e-200
            evidence = np.sort(gains, axis=1)[:, :-_PIECES_DROPPED].sum(axis=1) / np.sqrt(variances)
            best = int(evidence.argmax())
            yield Sticking(
                _Term(valves[best], block, (newer, older)),
                effect=float(gains[best].sum() / sizes[best]),
                standard_error=float(np.sqrt(variances[best]) / sizes[best]),
                evidence=float(evidence[best]),
            )
