"""The routines that any diagram may need: a curve, an algebraic loop with limits, and a large linear system."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plantloop.core import limits
from plantloop.core.values import Floats
from plantloop.operations.routine import Routine
from plantloop.simulation.terms import Term

TOO_LATE = "The dead time, at this scan time,"


class AlongCurve(Routine):
    """Straight between rising knots, and straight on past the ends."""

    def __init__(self, knots: Floats, heights: Floats) -> None:
        super().__init__(given=1, made=1)
        self._knots, self._heights = np.array(knots), np.array(heights)

    def compiled(self) -> Any:
        from plantloop.operations.kernels import along_curve

        return along_curve

    def arrays(self) -> list[np.ndarray]:
        return [self._knots, self._heights]


class SolveWithinLimits(Routine):
    """u = clip(asked + direct u, low, high), given all that is asked, then the lows, and then the highs.

    Without limits it is solved exactly. With some active, Gauss and Seidel's iteration starts from that solution.
    """

    def __init__(self, direct: Floats) -> None:
        super().__init__(given=3 * len(direct), made=len(direct))
        self._direct = np.array(direct, order="C")
        self._inverse = np.array(np.linalg.inv(np.eye(len(direct)) - direct), order="C")

    def compiled(self) -> Any:
        from plantloop.operations.kernels import solve_within_limits

        return solve_within_limits

    def arrays(self) -> list[np.ndarray]:
        return [self._direct, self._inverse]


class AdvanceSystem(Routine):
    """Given the sources of sampled terms at this scan, it makes their targets at the next one.

    What a source does to a target within one scan cannot be known so early, and is left to the caller.
    """

    def __init__(self, terms: Sequence[Term], sources: int, targets: int, step: float) -> None:
        super().__init__(given=sources, made=targets)
        order = sum(len(term.system.a) for term in terms)
        tapped = [term.taps(step) for term in terms]
        # The taps that go straight to a target come first, since they are read again for the next scan.
        direct = {
            tap
            for term, taps in zip(terms, tapped, strict=True)
            for tap, is_direct in zip(taps, np.count_nonzero(term.system.d, axis=0), strict=True)
            if is_direct and tap.scans
        }
        taps = sorted({tap for taps in tapped for tap in taps}, key=lambda tap: (tap not in direct, tap))
        columns = {tap: order + number for number, tap in enumerate(taps)}
        transition, output = _SparseRows(order), _SparseRows(targets)
        first = 0
        for term, term_taps in zip(terms, tapped, strict=True):
            a, b, c, d = (matrix.tolist() for matrix in term.system)
            states, tap_columns = range(first, first + len(a)), [columns[tap] for tap in term_taps]
            for state, of_states, of_taps in zip(states, a, b, strict=True):
                transition.add(state, [*states, *tap_columns], [*of_states, *of_taps])
            for target, of_states, of_taps in zip(term.targets, c, d, strict=True):
                delayed = [weight if tap.scans else 0.0 for weight, tap in zip(of_taps, term_taps, strict=True)]
                output.add(target, [*states, *tap_columns], [*of_states, *delayed])
            first += len(a)
        longest = max((tap.scans for tap in taps), default=0)
        limits.SIMULATED_SAMPLES.check(longest * sources, TOO_LATE)
        self._known, self._following = np.zeros(order + len(taps)), np.zeros(order)
        # A ring of the sources, scan after scan. Its length is a power of two, so that a mask wraps an index.
        self._past, self._now = np.zeros(1 << ((longest + 2) * sources).bit_length()), np.zeros(1)
        places = [(tap.source - tap.scans * sources) % len(self._past) for tap in taps]
        self._fixed = [np.array(places, np.uint64), np.array([len(direct)], np.int64)]
        self._fixed += [*transition.packed(), *output.packed()]

    def compiled(self) -> Any:
        from plantloop.operations.kernels import advance_system

        return advance_system

    def arrays(self) -> list[np.ndarray]:
        return [self._known, self._following, self._past, self._now, *self._fixed]

    def memory(self) -> list[Floats]:
        return [self._known, self._past, self._now]


class _SparseRows:
    def __init__(self, count: int) -> None:
        self._rows: list[list[tuple[int, float]]] = [[] for _ in range(count)]

    def add(self, row: int, columns: Sequence[int], weights: Sequence[float]) -> None:
        self._rows[row] += [(column, weight) for column, weight in zip(columns, weights, strict=True) if weight]

    def packed(self) -> list[np.ndarray]:
        """Where each row starts, and the entries' columns and weights."""
        starts = np.cumsum([0, *map(len, self._rows)], dtype=np.uint32)
        columns = np.array([column for row in self._rows for column, _ in row], dtype=np.uint32)
        return [starts, columns, np.array([weight for row in self._rows for _, weight in row], dtype=float)]
