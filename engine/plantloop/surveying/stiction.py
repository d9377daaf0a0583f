"""Whether a sticking valve explains a loop's record better than a free one."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.identify.least_squares import lagged
from plantloop.surveying.operation import Rows

FEWEST_ROWS_A_CYCLE = 8
# Rows are averaged in blocks, so that the lags reach a fixed part of a cycle and the work is bounded.
_BLOCKS_A_CYCLE = 30
_LAGS = 8
_MOST_BLOCKS = 1500
_FEWEST_BLOCKS = 100
_MOST_STRETCHES = 10
_PIECES = 12

# Stiction is shown above this share of the error and this likelihood ratio, and ruled out below the last share.
_SHOWN_SHARE = 0.08
_SHOWN_EVIDENCE = 50
_RULED_OUT_SHARE = 0.05
# A credible stem turns this often; and it sticks for this share of the output's swing, or explains this much.
_FEWEST_TURNS = 6
_CREDIBLE_STICKING = 0.3
_CREDIBLE_SHARE = 0.25

# The search's grid: sticking as a share of the output's swing, and for each `sliding_share` and `keeps_sliding`.
_STICKING_SHARES = np.geomspace(0.1, 1.0, 13)
_WAYS_TO_SLIDE = ((0.0, False), (0.35, False), (0.7, False), (0.0, True), (0.5, True))
# Its best two valves are then moved by each stride, in sticking and in sliding.
_STRIDES = (0.08, 0.04, 0.02)
_DIRECTIONS = ((1, 0), (-1, 0), (0, 2), (0, -2))

# A ringing term forgets in so many cycles, and is cut off after three times the longer.
_RINGING_MEMORIES = (1, 4)
_RINGING_CYCLES = 12
_TINY = 1e-300
# Relative sizes below this are rounding.
_NEGLIGIBLE = 1e-9


class Stiction(NamedTuple):
    """`share` is the share of the one-step error that a sticking stem removes, and `evidence` its likelihood ratio.

    `band` is the travel of the output, in its own units, that the valve ignores when it turns. `is_credible` if that
    stem predicts better than the output does, turns often, and accounts for much of the output's travel.
    """

    share: float
    evidence: float
    band: float
    is_credible: bool

    @property
    def is_shown(self) -> bool:
        return self.is_credible and self.share >= _SHOWN_SHARE and self.evidence >= _SHOWN_EVIDENCE

    @property
    def is_ruled_out(self) -> bool:
        return self.share < _RULED_OUT_SHARE


class StickingValve(NamedTuple):
    """The friction at rest, in the output's units, and the share of it that is left while the stem slides."""

    sticking: float
    sliding_share: float
    keeps_sliding: bool

    @property
    def band(self) -> float:
        """The travel of the output that it ignores when it turns."""
        return self.sticking * (1 + self.sliding_share)

    def stem(self, commands: Floats) -> Floats:
        from plantloop.surveying.kernels import stem

        return stem(commands, self.sticking, self.sliding_share * self.sticking, self.keeps_sliding)


def judge_stiction(pv: Floats, op: Floats, rows: Rows, period: float) -> Stiction | None:
    """Predict the measurement from its own past and the output's; then add the stem of each of many sticking valves.

    In a linear loop no such stem can add anything, whatever makes it oscillate, and whether or not it integrates. The
    search is that of Jelali, "Estimation of valve stiction in control loops using separable least-squares and global
    search algorithms". The output's square and cube are allowed too, so that a curved valve is not taken for a
    sticking one. `period` is in rows.
    """
    block = max(int(period / _BLOCKS_A_CYCLE), 1)
    settling = _LAGS + min(int(period / block), _BLOCKS_A_CYCLE)
    spans = _longest_spans(rows, block, settling)
    if not spans:
        return None
    lags = range(1, _LAGS + 1)

    def averaged(signal: Floats) -> Floats:
        return np.asarray(signal.reshape(-1, block).mean(axis=1))

    def past(signals: list[Floats], wanted_lags: range) -> Floats:
        return np.hstack([lagged(averaged(signal), wanted_lags, settling) for signal in signals])

    measurements = [pv[span] - pv[rows].mean() for span in spans]
    commands = [op[span] - op[rows].mean() for span in spans]
    (target,) = past(measurements, range(1))
    rings = np.hstack([ringing_terms(averaged(measured), period / block)[:, settling:] for measured in measurements])
    from_measurement = np.vstack([np.ones(len(target)), past(measurements, lags), *rings])
    curved = [past([command**power for command in commands], lags[::2]) for power in (2, 3)]
    free_valve = _basis(np.vstack([from_measurement, past(commands, lags), *curved]))
    free_error = _unexplained(target, free_valve)
    swing = _swing(commands, int(period))
    if not (swing > 0 and free_error @ free_error > 0):
        return None
    piece_starts = np.arange(_PIECES) * len(target) // _PIECES
    ridge = _NEGLIGIBLE * swing**2 * len(target) * np.eye(_LAGS)

    def past_of_stem(valve: StickingValve) -> Floats:
        return past([valve.stem(command) for command in commands], lags)

    def share_removed(valve: StickingValve) -> float:
        added = _unexplained(past_of_stem(valve), free_valve)
        remaining = free_error - np.linalg.solve(added @ added.T + ridge, added @ free_error) @ added
        before = np.add.reduceat(free_error**2, piece_starts)
        after = np.add.reduceat(remaining**2, piece_starts)
        # One large upset can be explained by anything, so the piece of the record that gains most does not count.
        others = np.arange(_PIECES) != np.argmax(before - after)
        return float(1 - after[others].sum() / (before[others].sum() + _TINY))

    valve, best_share = _best_valve(share_removed, swing)
    # Short of 1, which has no logarithm below.
    share = float(np.clip(best_share, 0.0, 1 - 1e-12))
    sticking_error = _unexplained(target, _basis(np.vstack([from_measurement, past_of_stem(valve)])))
    is_better = np.sum(sticking_error**2) < free_error @ free_error
    # A stem that moves only at a few large upsets merely marks their times.
    turns_often = sum(count_turns(valve.stem(command)) for command in commands) >= _FEWEST_TURNS
    is_large = valve.sticking >= _CREDIBLE_STICKING * swing or share >= _CREDIBLE_SHARE
    degrees_of_freedom = len(target) - len(free_valve) - _LAGS
    return Stiction(
        share=share,
        evidence=-degrees_of_freedom * math.log(1 - share),
        band=valve.band,
        is_credible=bool(is_better and turns_often and is_large),
    )


def _longest_spans(rows: Rows, block: int, settling: int) -> list[slice]:
    """In whole blocks, of which the first `settling` only start the lags. There are none if they hold too little."""
    by_length = sorted((range(*span) for span in stretches(rows).tolist()), key=len, reverse=True)
    spans = []
    used = 0
    for stretch in by_length[:_MOST_STRETCHES]:
        blocks = min(len(stretch) // block - settling, _MOST_BLOCKS - used)
        if blocks >= _LAGS:
            spans.append(slice(stretch.start, stretch.start + (blocks + settling) * block))
            used += blocks
    return spans if used >= _FEWEST_BLOCKS else []


def _best_valve(score: Callable[[StickingValve], float], swing: float) -> tuple[StickingValve, float]:
    grid = [StickingValve(swing * share, *way) for share in _STICKING_SHARES for way in _WAYS_TO_SLIDE]
    scores = {valve: score(valve) for valve in grid}
    for stride in _STRIDES:
        for valve in sorted(scores, key=scores.__getitem__)[-2:]:
            for more_sticking, more_sliding in _DIRECTIONS:
                nearby = valve._replace(
                    sticking=valve.sticking * (1 + more_sticking * stride),
                    sliding_share=min(max(valve.sliding_share + more_sliding * stride, 0.0), 1.0),
                )
                if nearby not in scores:
                    scores[nearby] = score(nearby)
    best = max(scores, key=scores.__getitem__)
    return best, scores[best]


def count_turns(positions: Floats) -> int:
    moves = np.diff(positions)
    return int(np.count_nonzero(np.diff(np.sign(moves[moves != 0]))))


def ringing_terms(signal: Floats, period: float) -> Floats:
    """The sine of that period in the signal's past. Without it, a stem would help merely by keeping time."""
    ages = np.arange(min(int(_RINGING_CYCLES * period), len(signal)))
    kernels = (np.exp(ages * (2j * math.pi - 1 / cycles) / period) for cycles in _RINGING_MEMORIES)
    rings = np.array([np.append(0, np.convolve(signal, kernel)[: len(signal) - 1]) for kernel in kernels])
    return np.vstack([rings.real, rings.imag])


def _basis(terms: Floats) -> Floats:
    """Orthonormal rows. Under feedback the output's past is nearly the measurement's, so some terms add nothing."""
    scaled = terms / (np.linalg.norm(terms, axis=1, keepdims=True) + _TINY)
    _, singular_values, rows = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(rows[singular_values > _NEGLIGIBLE * singular_values[0]])


def _unexplained(signals: Floats, basis: Floats) -> Floats:
    return signals - signals @ basis.T @ basis


def _swing(commands: list[Floats], period: int) -> float:
    """The output's usual travel within a cycle."""
    cycles = [command[start : start + period + 1] for command in commands for start in range(0, len(command), period)]
    return float(np.median([np.ptp(cycle) for cycle in cycles]))
