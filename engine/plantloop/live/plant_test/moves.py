"""The moves of a plant test: their pattern in time, and their sizes."""

import numpy as np

from plantloop.core.values import Floats

# As a share of the longest hold. Short holds show the dead times, and long ones the gains.
_SHORTEST_HOLD = 0.2
_CANDIDATES = 40
# A CV with less than this share of its room left is full.
_FULL = 1e-9


def _pattern(rows: int, longest_hold: float, random: np.random.Generator) -> Floats:
    """Pairs of equal holds at 1 and -1. Each pair leaves an integrating CV where it found it."""
    holds: list[float] = []
    while 2 * sum(holds) < rows:
        holds.append(longest_hold * random.uniform(_SHORTEST_HOLD, 1.0))
    ends = np.round(np.cumsum([0.0, *holds]) * (rows // 2) / sum(holds)).astype(int)
    firsts = random.choice([-1.0, 1.0], len(holds))
    levels = np.repeat(np.column_stack([firsts, -firsts]).ravel(), np.repeat(np.diff(ends), 2))
    return np.pad(levels, (0, rows - len(levels)))


def patterns(rows: int, longest_holds: Floats, seed: int) -> Floats:
    """A row for each MV. Each is the one among some random candidates that is least like those before it."""
    random = np.random.default_rng(seed)
    chosen = np.zeros((len(longest_holds), rows))
    for place, hold in enumerate(longest_holds):
        candidates = np.array([_pattern(rows, hold, random) for _ in range(_CANDIDATES)])
        chosen[place] = candidates[np.abs(candidates @ chosen.T).max(axis=1).argmin()]
    return chosen


def largest_correlation(moves: Floats) -> float:
    return float(np.abs(np.triu(np.atleast_2d(np.corrcoef(moves)), 1)).max())


def largest_sizes(peaks: Floats, room: Floats, most: Floats) -> Floats:
    """Sizes up to `most` with `peaks` @ sizes <= `room`, so that the CVs keep their room even if all peaks coincide.

    All grow together, each in proportion to the size that it could have alone. One stops at its `most`, or when a CV
    that it moves is full, and the others go on. An MV that nothing bounds gets an infinite size.
    """
    with np.errstate(divide="ignore"):
        alone = np.minimum((room[:, None] / peaks).min(axis=0), most)
    is_growing = np.isfinite(alone)
    sizes = np.zeros(len(most))
    while is_growing.any():
        growth = np.where(is_growing, alone, 0.0)
        filling = peaks @ growth
        until_full = (room - peaks @ sizes)[filling > 0] / filling[filling > 0]
        until_most = (most - sizes)[is_growing] / growth[is_growing]
        sizes += growth * np.concatenate([until_full, until_most]).min()
        is_full = peaks @ sizes >= room * (1 - _FULL)
        is_growing &= (sizes < most * (1 - _FULL)) & ~peaks[is_full].any(axis=0)
    return np.where(np.isfinite(alone), sizes, np.inf)
