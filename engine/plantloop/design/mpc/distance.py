"""A least-squares problem within limits, turned into the least-distance problem that the law solves."""

from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats


class Affine(NamedTuple):
    """Quantities that are `of_plan` z + `of_known` v, for unknowns z and the law's vector v."""

    of_plan: Floats
    of_known: Floats

    def times(self, weights: Floats) -> "Affine":
        return Affine(self.of_plan * weights[:, None], self.of_known * weights[:, None])


class Limited(NamedTuple):
    """The values stay between two limits in force, whose places are the rows of `slots`, widened by the `margin`."""

    values: Affine
    slots: np.ndarray
    margin: Floats | float = 0.0


class DistanceProblem(NamedTuple):
    """The best z is free v + spread s, where s is the shortest vector with `rows` s within its bounds.

    Those are `bounds` v + `scales` times the limits in force at the `slots`: the upper ones, and then the lower.
    """

    free: Floats
    spread: Floats
    rows: Floats
    bounds: Floats
    slots: tuple[int, ...] = ()
    scales: Floats = np.zeros(0)

    @classmethod
    def of(cls, costs: list[Affine], limits: list[Limited]) -> "DistanceProblem":
        """Minimise the sum of squares of the costs. QR, unlike the normal equations, does not square the condition."""
        matrix = np.vstack([cost.of_plan for cost in costs])
        known = np.vstack([cost.of_known for cost in costs])
        # Householder's method needs the heavy rows first when weights differ by many orders.
        order = np.argsort(-np.abs(matrix).max(axis=1))
        basis, triangle = np.linalg.qr(matrix[order])
        spread = scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))
        free = -spread @ (basis.T @ known[order])
        plan = np.vstack([limit.values.of_plan for limit in limits])
        given = np.vstack([limit.values.of_known for limit in limits])
        low_slots, high_slots = np.hstack([limit.slots for limit in limits]).tolist()
        margins = np.concatenate([np.broadcast_to(limit.margin, len(limit.values.of_plan)) for limit in limits])
        rows = plan @ spread
        # The solver's tolerance then means the same whatever the units of the signals and the size of the weights.
        sizes = np.linalg.norm(rows, axis=1)
        bounds = np.tile(-(plan @ free + given) / sizes[:, None], (2, 1))
        bounds[:, -1] += np.append(margins / sizes, -margins / sizes)
        return cls(free, spread, rows / sizes[:, None], bounds, (*high_slots, *low_slots), np.tile(1 / sizes, 2))
