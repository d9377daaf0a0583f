"""Whether a sticking valve explains a loop's record better than a free one."""

import math
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.identify.least_squares import lagged
from plantloop.surveying.operation import Rows

FEWEST_ROWS_A_CYCLE = 8
_ROWS_A_CYCLE, _LAGS, _MOST_ROWS, _FEWEST_ROWS, _PIECES, _FEWEST_TURNS = 30, 8, 1500, 100, 12, 6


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
        return self.is_credible and self.share >= 0.08 and self.evidence >= 50

    @property
    def is_ruled_out(self) -> bool:
        return self.share < 0.05


def judge_stiction(pv: Floats, op: Floats, rows: Rows, period: float) -> Stiction | None:
    """Predict the measurement from its own past and the output's; then add the stem of each of many sticking valves.

    In a linear loop no such stem can add anything, whatever makes it oscillate, and whether or not it integrates. The
    search is that of Jelali, "Estimation of valve stiction in control loops using separable least-squares and global
    search algorithms". The output's square and cube are allowed too, so that a curved valve is not taken for a
    sticking one. `period` is in rows.
    """
    from plantloop.surveying.kernels import stem

    size = max(int(period / _ROWS_A_CYCLE), 1)
    settling = _LAGS + min(int(period / size), _ROWS_A_CYCLE)
    spans, room = [], _MOST_ROWS
    for first, after in sorted(stretches(rows).tolist(), key=lambda span: span[0] - span[1])[:10]:
        if (blocks := min((after - first) // size - settling, room)) >= _LAGS:
            spans.append(slice(first, first + (blocks + settling) * size))
            room -= blocks
    if _MOST_ROWS - room < _FEWEST_ROWS:
        return None

    def past(signals: list[Floats], lags: range) -> Floats:
        return np.hstack([lagged(own.reshape(-1, size).mean(axis=1), lags, settling) for own in signals])

    middle, lags = op[rows].mean(), range(1, _LAGS + 1)
    outputs, commands = [pv[span] - pv[rows].mean() for span in spans], [op[span] - middle for span in spans]
    target = past(outputs, range(1))[0]
    rings = np.hstack([_ringing(y.reshape(-1, size).mean(axis=1), period / size)[:, settling:] for y in outputs])
    own = np.vstack([np.ones(len(target)), past(outputs, lags), *rings])
    free = _basis(np.vstack([own, past(commands, lags), *(past([u**n for u in commands], lags[::2]) for n in (2, 3))]))
    left = target - target @ free.T @ free
    if not (swing := _swing(commands, int(period))) > 0 or not left @ left > 0:
        return None
    pieces = np.arange(_PIECES) * len(target) // _PIECES

    def stems(valve: tuple[float, float, bool]) -> Floats:
        sticking, share, keeps_sliding = valve
        return past([stem(u, sticking, share * sticking, keeps_sliding) for u in commands], lags)

    def removed(valve: tuple[float, float, bool]) -> float:
        added = stems(valve)
        ridge = 1e-9 * swing**2 * len(target) * np.eye(_LAGS)
        added = added - added @ free.T @ free
        remaining = left - np.linalg.solve(added @ added.T + ridge, added @ left) @ added
        before, after = (np.add.reduceat(own**2, pieces) for own in (left, remaining))
        # One large upset can be explained by anything, so the piece of the record that gains most does not count.
        others = np.arange(_PIECES) != np.argmax(before - after)
        return float(1 - after[others].sum() / (before[others].sum() + 1e-300))

    kinds = ((0.0, False), (0.35, False), (0.7, False), (0.0, True), (0.5, True))
    scores = {(swing * s, *kind): 0.0 for s in np.geomspace(0.1, 1.0, 13) for kind in kinds}
    scores = {valve: removed(valve) for valve in scores}
    for stride in (0.08, 0.04, 0.02):
        for sticking, share, keeps_sliding in sorted(scores, key=scores.__getitem__)[-2:]:
            for a, b in ((1, 0), (-1, 0), (0, 2), (0, -2)):
                valve = (sticking * (1 + a * stride), min(max(share + b * stride, 0.0), 1.0), keeps_sliding)
                scores[valve] = scores.get(valve) or removed(valve)
    best = max(scores, key=scores.__getitem__)
    alone = _basis(np.vstack([own, stems(best)]))
    index = float(np.clip(scores[best], 0.0, 1 - 1e-12))
    is_better = np.sum((target - target @ alone.T @ alone) ** 2) < left @ left
    # A stem that moves only at a few large upsets merely marks their times.
    moves = [np.diff(stem(u, best[0], best[1] * best[0], best[2])) for u in commands]
    turns = sum(np.count_nonzero(np.diff(np.sign(own[own != 0]))) for own in moves)
    return Stiction(
        index,
        -(len(target) - len(free) - _LAGS) * math.log(1 - index),
        best[0] * (1 + best[1]),
        bool(is_better and turns >= _FEWEST_TURNS and (best[0] >= 0.3 * swing or index >= 0.25)),
    )


def _ringing(signal: Floats, period: float) -> Floats:
    """The sine of that period in the signal's past. Without it, a stem would help merely by keeping time."""
    ages = np.arange(min(int(12 * period), len(signal)))
    kernels = (np.exp(ages * (2j * math.pi - 1 / cycles) / period) for cycles in (1, 4))
    rings = np.array([np.append(0, np.convolve(signal, kernel)[: len(signal) - 1]) for kernel in kernels])
    return np.vstack([rings.real, rings.imag])


def _basis(terms: Floats) -> Floats:
    """Orthonormal rows. Under feedback the output's past is nearly the measurement's, so some terms add nothing."""
    _, values, rows = np.linalg.svd(
        terms / (np.linalg.norm(terms, axis=1, keepdims=True) + 1e-300), full_matrices=False
    )
    return np.asarray(rows[values > 1e-9 * values[0]])


def _swing(commands: list[Floats], period: int) -> float:
    """The output's usual travel within a cycle."""
    return float(np.median([np.ptp(u[at : at + period + 1]) for u in commands for at in range(0, len(u), period)]))
