"""Signs of stiction that need no model: stick and slip events, and the shape of a cycle.

The measurement must rise with the output, and neither may have gaps. Import this late: it loads numba.
"""

from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.surveying import kernels
from plantloop.surveying.operation import Rows
from plantloop.surveying.quantiles import median, quantile, usual_range

# A jump is the difference between the means of so many rows on either side, and is looked for at each width.
_JUMP_WIDTHS = (2, 4, 8, 16, 48)
# It is so many times the median difference (for noise, three standard deviations), and this share of the largest.
_OUTSTANDING = 4.5
_SHARE_OF_LARGEST = 0.25
# Before a slip the measurement stays within this share of the jump.
_STILL = 0.4
# The output meanwhile travels the jump's way: this share of its range, the second share of it in the later half of the
# time, and as far as so many of its usual moves.
_ONE_WAY = 0.8
_LATE_TRAVEL = 0.2
_FEWEST_MOVES = 4

# A leg runs from one turn of the output to the next, which it leaves by one of these shares of its range.
_LEG_SHARES = (0.4, 0.15)
_FEWEST_LEGS = 6
_SHORTEST_LEG = 5
_BINS_A_LEG = 6
# The part of a leg in which the stem rests. Behind a lag it jumps before the output turns, so the part comes earlier.
_RESTING_PARTS = ((0.06, 0.92), (-0.08, 0.78))


class SlipEvents(NamedTuple):
    """Of the measurement's `jumps`, `slips` came after a stick, and `reversals` of those undid the slip before.

    `size` is the measurement's jump at a usual slip, and `travel` the output's in the stick before it.
    `reversing_travel` is the output's from a slip to its reversal, which is the valve's band.
    """

    jumps: int
    slips: int
    reversals: int
    size: float
    travel: float
    reversing_travel: float

    @property
    def score(self) -> float:
        """Upsets make jumps too, and about one in three of those passes for a slip."""
        return self.slips - (self.jumps - self.slips) / 2


class CycleShape(NamedTuple):
    """How far the stem, as the measurement shows it through a lag of `lag_share` of a leg, is from a square wave.

    `mean_ripple` is its spread within the mean leg, and `usual_ripple` that within a single one, both as shares of its
    jump between legs. A sine gives 0.17 for both, and noise far more for the second. `travel` is the output's in a leg.
    """

    mean_ripple: float
    usual_ripple: float
    lag_share: float
    legs: int
    travel: float


def slip_events(pv: Floats, sp: Floats, op: Floats, rows: Rows) -> SlipEvents | None:
    """The measurement stands still while the output ramps, and then jumps the way that the output went.

    After Yamashita, "An automatic method for detection of valve stiction in process control loops", but by whole
    events, so that noise does not matter. It suits a quick plant, such as a flow, and needs no cycle.
    """
    sums = np.append(0.0, np.cumsum(pv - pv.mean()))
    found = (_events_of_width(sums, sp, op, rows, width) for width in _JUMP_WIDTHS if 40 * width < len(pv) + 400)
    return max((events for events in found if events), key=lambda events: events.score, default=None)


def _events_of_width(sums: Floats, sp: Floats, op: Floats, rows: Rows, width: int) -> SlipEvents | None:
    count, half = len(op), width // 2

    def mean(first: Floats, after: Floats) -> Floats:
        starts = np.minimum(np.maximum(first, 0), count - 1).astype(int)
        ends = np.minimum(np.maximum(after, starts + 1), count).astype(int)
        return np.asarray((sums[ends] - sums[starts]) / (ends - starts))

    # The mean of `width` rows from each row on, which serves both sides of a jump.
    row = np.arange(1 - half - width, count + half, dtype=float)
    ahead = mean(row, row + width)
    steps = ahead[-count:] - ahead[:count]
    sizes = np.abs(steps)
    usual, largest = median(sizes), quantile(sizes, 0.995)
    is_peak = sizes == scipy.ndimage.maximum_filter1d(sizes, 4 * width + 1)
    jumps = np.flatnonzero(is_peak & (sizes > max(_OUTSTANDING * usual, _SHARE_OF_LARGEST * largest)))
    jumps = jumps[np.diff(jumps, prepend=0) > 2 * width]
    if not len(jumps):
        return None

    # Each stick lasts from one jump to the next.
    firsts, lasts = np.append(0, jumps[:-1]) + half + 1, jumps - half
    ways = np.sign(steps[jumps])
    breaks = np.cumsum(~rows)
    asked = np.abs(sp[np.minimum(jumps + half, count - 1)] - sp[np.maximum(jumps - 3 * width, 0)])
    counts = (breaks[firsts] == breaks[np.minimum(jumps + width, count - 1)]) & (asked < sizes[jumps] / 2)

    quarters = np.linspace(firsts, lasts, 5)
    is_still = np.ptp(mean(quarters[:-1], quarters[1:]), axis=0) < _STILL * sizes[jumps]
    bounds = np.column_stack([firsts, lasts + 1]).ravel()
    lowest, highest = np.minimum.reduceat(op, bounds)[::2], np.maximum.reduceat(op, bounds)[::2]
    travels = np.where(ways > 0, op[lasts] - lowest, highest - op[lasts])
    is_one_way = travels > _ONE_WAY * (highest - lowest)
    is_late = ways * (op[lasts] - op[(firsts + lasts) // 2]) > _LATE_TRAVEL * (highest - lowest)
    is_far = travels > _FEWEST_MOVES * median(np.abs(np.diff(op)))
    slips = counts & is_still & is_one_way & is_late & is_far
    if not slips.any():
        return None
    reversals = slips[1:] & (ways[1:] != ways[:-1])
    # From where the stem last broke free, since the controller's kick at a jump is a part of the travel.
    reversing = np.abs(np.diff(op[lasts]))[reversals]
    return SlipEvents(
        jumps=int(counts.sum()),
        slips=int(slips.sum()),
        reversals=int(reversals.sum()),
        size=median(sizes[jumps][slips]),
        travel=median(travels[slips]),
        reversing_travel=median(reversing) if reversals.any() else 0.0,
    )


def cycle_shape(pv: Floats, op: Floats, rows: Rows, lag_shares: tuple[float, ...]) -> CycleShape | None:
    """A sticking stem moves in a square wave: a flow shows it as it is, a lag as saw teeth, and a level as triangles.

    Tight tuning and most cycles from elsewhere are sines. This is the comparison of Rossi and Scali, "A comparison of
    techniques for automatic detection of stiction", made leg by leg so that the cycle may be uneven. The stem is
    y + τ dy/dt, and the lag τ that makes it squarest is taken.
    """
    sums = np.append(0.0, np.cumsum(pv - pv.mean()))
    span = usual_range(op)
    shapes = []
    for share in _LEG_SHARES:
        turns = kernels.turning_rows(op, share * span).astype(int)[1:]
        lengths, travels = np.diff(turns), np.diff(op[turns])
        is_whole = (np.diff(np.cumsum(~rows)[turns]) == 0) & (lengths >= _SHORTEST_LEG)
        is_pair = is_whole[1:] & is_whole[:-1]
        if is_pair.sum() + 1 < _FEWEST_LEGS:
            continue
        for start, end in _RESTING_PARTS:
            firsts = turns[:-1] + (np.maximum(start * lengths, 1) if start > 0 else start * lengths)
            widths = np.maximum(np.minimum(turns[:-1] + end * lengths, turns[1:] - 1) - firsts, 1) / _BINS_A_LEG
            edges = firsts[:, None] + widths[:, None] * np.arange(_BINS_A_LEG + 1)
            bins = np.diff(np.interp(edges, np.arange(len(sums)) - 0.5, sums)) / widths[:, None]
            middles, slopes = (bins[:, 1:] + bins[:, :-1]) / 2, np.diff(bins) / widths[:, None] * median(lengths)
            for lag_share in lag_shares:
                stems = middles + lag_share * slopes if lag_share else bins
                if ripples := _ripples(stems, np.sign(travels), is_whole):
                    travel = median(np.abs(travels[is_whole]))
                    shapes.append(CycleShape(*ripples, lag_share, int(is_whole.sum()), travel))
    return min(shapes, key=lambda shape: 2 * shape.mean_ripple + shape.usual_ripple, default=None)


def _ripples(stems: Floats, ways: Floats, is_whole: Rows) -> tuple[float, float] | None:
    """`stems` has a row for each leg, and `ways` the output's direction in it. None if the stem went against that."""
    levels, variances = stems.mean(axis=1), stems.var(axis=1)
    is_pair = is_whole[1:] & is_whole[:-1]
    jumps = (ways[:-1] * np.diff(levels))[is_pair]
    if not median(jumps) > 0 or not jumps.mean() > 0:
        return None
    ripples = np.sqrt((variances[1:] + variances[:-1]) / 2)[is_pair] / np.maximum(jumps, 1e-6 * jumps.mean())
    mean_leg = ((stems - levels[:, None]) * ways[:, None])[is_whole].mean(axis=0)
    return float(mean_leg.std() / jumps.mean()), median(ripples)
