"""The few regressors that explain a target, by orthogonal least squares.

Terms are added by the share of the error that they remove (Chen, Billings and Luo, "Orthogonal least squares methods
and their application to non-linear system identification"). That alone keeps an early choice which only resembled the
true terms, so after each addition any term that no longer pays is dropped, and at the end each is tried against all
others. All of it works on the `triangle_of` the regressors and the target, and never on their rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from plantloop.core import progress
from plantloop.core.values import Floats

# A regressor is a mixture of the chosen ones once less than this share of it is left.
_DEPENDENT = 1e-7
# Exact fits tie at this share of the target.
_EXACT = 1e-7
# Regressors that leave errors within this share of a term's price cannot be told apart, as the lags of a signal that is
# sampled quickly cannot. The first of them is taken, so the simplest should be listed first.
_ALIKE = 0.25
# A change in ln Σe² this small is rounding.
_ROUNDING = 1e-7
# The best of M useless terms lowers n ln Σe² by about 2 ln M. With this much more, one in 300 selections takes any.
_BEYOND_CHANCE = 8.0
# On very many rows every term is significant, so it must also lower the squared error by this share.
_LEAST_GAIN = 0.01
_LOOK_AHEAD = 6


def price_of_a_term(candidates: int, rows: float) -> float:
    """In n ln Σe², for so many independent rows."""
    return max(2 * math.log(candidates) + _BEYOND_CHANCE, _LEAST_GAIN * rows)


@dataclass(frozen=True)
class TermSelection:
    """The last column of `triangle` is the target. A term must lower ln Σe² by `bar`. `most` limits their number."""

    triangle: Floats
    bar: float
    most: int

    def chosen(self, start: Sequence[int] = ()) -> list[int]:
        terms = self._independent(start)
        seen = set()
        while frozenset(terms) not in seen:
            seen.add(frozenset(terms))
            progress.checkpoint()
            terms = self._exchanged(self._grown(terms))
        return sorted(terms)

    def weights(self, terms: Sequence[int]) -> Floats:
        basis, upper = np.linalg.qr(self.triangle[:, terms])
        return np.asarray(np.linalg.solve(upper, basis.T @ self.triangle[:, -1]))

    def squared_error(self, terms: Sequence[int]) -> float:
        left = self._left(terms, self.triangle[:, -1])
        return float(left @ left) + self._floor

    def pruned(self, terms: Sequence[int], fewest: int = 1) -> list[int]:
        """Without those that do not pay, the least useful first."""
        terms = self._independent(terms)
        while len(terms) > max(fewest, 1):
            _, upper = np.linalg.qr(self.triangle[:, [*terms, -1]])
            inverse = scipy.linalg.solve_triangular(upper[:-1, :-1], np.eye(len(terms)))
            losses = (inverse @ upper[:-1, -1]) ** 2 / np.vecdot(inverse, inverse)
            weakest = int(losses.argmin())
            if len(terms) <= self.most and math.log1p(losses[weakest] / (upper[-1, -1] ** 2 + self._floor)) > self.bar:
                break
            del terms[weakest]
        return terms

    @property
    def _floor(self) -> float:
        return float(_EXACT**2 * self.triangle[:, -1] @ self.triangle[:, -1]) + 1e-300

    def _left(self, terms: Sequence[int], columns: Floats) -> Floats:
        basis, _ = np.linalg.qr(self.triangle[:, terms])
        return np.asarray(columns - basis @ (basis.T @ columns))

    def _independent(self, terms: Sequence[int]) -> list[int]:
        columns = self.triangle[:, terms]
        left = np.abs(np.linalg.qr(columns).R.diagonal())
        is_new = left > _DEPENDENT * np.linalg.norm(columns, axis=0)[: len(left)]
        return [term for term, is_kept in zip(terms, is_new, strict=False) if is_kept]

    def _best_addition(self, terms: Sequence[int]) -> int | None:
        left = self._left(terms, self.triangle)
        regressors, target = left[:, :-1], left[:, -1]
        squares = np.vecdot(regressors.T, regressors.T)
        is_new = squares > _DEPENDENT**2 * np.vecdot(self.triangle.T, self.triangle.T)[:-1]
        if not is_new.any():
            return None
        gains = np.where(is_new, (target @ regressors) ** 2 / np.where(is_new, squares, 1.0), 0.0)
        errors = np.maximum(target @ target - gains, 0) + self._floor
        return int(np.argmax(is_new & (errors <= errors.min() * math.exp(_ALIKE * self.bar))))

    def _cost(self, terms: Sequence[int]) -> float:
        return math.log(self.squared_error(terms)) + self.bar * len(terms)

    def _grown(self, terms: list[int]) -> list[int]:
        """Two terms may pay only together, as a signal and its last value do, so it looks a few additions ahead."""
        best, ahead = terms, 0
        while ahead < _LOOK_AHEAD and (addition := self._best_addition(terms)) is not None:
            terms = [*terms, addition]
            pruned = self.pruned(terms)
            ahead += 1
            if not best or self._cost(pruned) < self._cost(best) - _ROUNDING:
                best, terms, ahead = pruned, pruned, 0
        return best

    def _exchanged(self, terms: list[int]) -> list[int]:
        for term in list(terms):
            others = [other for other in terms if other != term]
            instead = self._best_addition(others)
            if instead is not None:
                terms = [*others, instead]
        return self.pruned(terms)
