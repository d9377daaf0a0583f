"""Plain state-space matrices with several inputs and outputs, and what can be done with them alone."""

import contextlib
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core import limits
from plantloop.core.values import Complexes, Floats

# A zero this many times as fast as the system's rates is at infinity.
_INFINITE_ZERO = 1e6
# A mode must lie this share of those rates inside the left half plane to count as there.
_MARGIN = 1e-9
# A direction that the inputs reach by less than this share is out of reach.
_OUT_OF_REACH = 1e-10
# Schur's form costs more than solving at each of so many points.
_FEW_POINTS = 12
# A pole under this share of the quickest, or of a radian a sample, is an integrator but for rounding.
_INTEGRATING = 1e-7
# A system is sized at this multiple of a rate, which is off both axes and so away from likely poles.
PROBE = 0.3 + 0.7j


class System(NamedTuple):
    """x' = a x + b u, y = c x + d u"""

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    def at(self, points: Complexes) -> Complexes:
        """c (p I - a)⁻¹ b + d at each point p, as outputs by inputs by points."""
        if not len(self.a):
            return np.repeat(self.d[..., None], len(points), axis=2).astype(complex)
        if len(points) <= _FEW_POINTS:
            # A point at a pole is left to the division below, which makes it infinite.
            with contextlib.suppress(np.linalg.LinAlgError):
                solved = np.linalg.solve(points[:, None, None] * np.eye(len(self.a)) - self.a, self.b[None])
                return np.asarray((self.c @ solved + self.d).transpose(1, 2, 0), dtype=complex)
        triangle, basis = scipy.linalg.schur(self.a, "complex")
        drive = basis.conj().T @ self.b
        gaps = 1 / (points - triangle.diagonal()[:, None])
        states = np.empty((*drive.shape, len(points)), dtype=complex)
        flat = states.reshape(len(states), -1)
        for row in reversed(range(len(triangle))):
            from_later = np.dot(triangle[row, row + 1 :], flat[row + 1 :]).reshape(states.shape[1:])
            states[row] = (drive[row, :, None] + from_later) * gaps[row]
        return np.asarray((self.c @ basis @ flat).reshape(*self.d.shape, len(points)) + self.d[..., None])

    def zeros(self) -> Complexes:
        """The transmission zeros of a square system."""
        order = len(self.a)
        size = order + len(self.d)
        b_sizes, c_sizes = (
            np.abs(side).max(axis=1, initial=0) + 1e-300 for side in (np.vstack([self.b, self.d]).T, self.c)
        )
        pencil = np.block(
            [[self.a, self.b / b_sizes], [self.c / c_sizes[:, None], self.d / b_sizes / c_sizes[:, None]]]
        )
        top, bottom = scipy.linalg.eigvals(pencil, np.diag(np.arange(size) < order), homogeneous_eigvals=True)
        finite = np.abs(top) < _INFINITE_ZERO * np.abs(self.a).max(initial=1) * np.abs(bottom)
        return np.asarray(top[finite] / bottom[finite])

    def markov(self, count: int) -> Floats:
        """d, c b, c a b, ... as outputs by inputs by lags."""
        found = [self.d]
        reached = self.b
        for _ in range(count - 1):
            found.append(self.c @ reached)
            reached = self.a @ reached
        return np.stack(found, axis=2)

    def split(self, radius: float | None) -> tuple["System", "System"]:
        """Two systems that add up to this one: the modes inside the radius with d, and the rest.

        With no radius, the first has the modes in the left half plane.
        """

        def is_inside(real: float, imaginary: float) -> bool:
            return real < -margin if radius is None else abs(complex(real, imaginary)) < radius

        margin = _MARGIN * np.abs(self.a).max(initial=0)
        a, basis, count = scipy.linalg.schur(self.a, sort=is_inside) if len(self.a) else (self.a, self.a, 0)
        b, c = basis.T @ self.b, self.c @ basis
        inner, outer = slice(count), slice(count, None)
        mixing = np.zeros((count, len(a) - count))
        if mixing.size:
            mixing = scipy.linalg.solve_sylvester(a[inner, inner], -a[outer, outer], -a[inner, outer])
        return (
            System(a[inner, inner], b[inner] - mixing @ b[outer], c[:, inner], self.d),
            System(a[outer, outer], b[outer], c[:, outer] + c[:, inner] @ mixing, 0 * self.d),
        )


def pole_rates(a: Floats, is_discrete: bool) -> Floats:
    """The rates at which a system moves, per sample if it is discrete. Integrators alone are given the rate 1."""
    rates = _rates(a, is_discrete)
    return rates[rates > 0] if rates.any() else np.ones(1)


def has_integrator(a: Floats, is_discrete: bool) -> bool:
    return not _rates(a, is_discrete).all()


def _rates(a: Floats, is_discrete: bool) -> Floats:
    """An integrator's is exactly 0."""
    poles = np.linalg.eigvals(a).astype(complex)
    rates = np.abs(np.log(poles[poles != 0])) if is_discrete else np.abs(poles)
    return np.where(rates > _INTEGRATING * (1.0 if is_discrete else rates.max(initial=0)), rates, 0.0)


def in_parallel(*systems: System) -> System:
    """The sum of systems that share their inputs and outputs."""
    a, b, c, d = zip(*systems, strict=True)
    order = sum(map(len, a))
    limits.STATES.check(order, "The model in state-space form")
    return System(scipy.linalg.block_diag(*a).reshape(order, order), np.vstack(b), np.hstack(c), np.sum(d, axis=0))


def observer_form(denominator: Floats, numerator: Floats) -> System:
    """A(q)⁻¹ B(q) as [0, -Aₙ; I, -Aₙ₋₁; ...], [Bₙ; ...; B₁], [0 ... I]. The last axes hold powers of q⁻¹."""
    outputs = len(denominator)
    blocks = max(denominator.shape[2], numerator.shape[2], 2) - 1
    limits.STATES.check(outputs * blocks, "The model in state-space form")
    left, right = (
        np.pad(part, ((0, 0), (0, 0), (0, blocks + 1 - part.shape[2]))).transpose(2, 0, 1)
        for part in (denominator, numerator)
    )
    a = np.eye(outputs * blocks, k=-outputs)
    a[:, -outputs:] = -np.concatenate(left[:0:-1])
    b = np.concatenate(right[:0:-1]) + a[:, -outputs:] @ right[0]
    return System(a + 0.0, b, np.eye(outputs * blocks)[-outputs:], right[0])


def with_input_delays(system: System, delays: list[int]) -> System:
    """A discrete system with each input's delay, in samples, as further states."""
    a, b, c, d = (np.array(matrix) for matrix in system)
    limits.STATES.check(len(a) + sum(delays), "The model with its dead times as states")
    for input, delay in enumerate(delays):
        if delay:
            order = len(a)
            a = scipy.linalg.block_diag(a, np.eye(delay, k=1)).reshape(order + delay, order + delay)
            b, c = np.pad(b, ((0, delay), (0, 0))), np.pad(c, ((0, 0), (0, delay)))
            a[:order, order], c[:, order] = b[:order, input], d[:, input]
            b[:, input], d[:, input] = np.eye(order + delay)[-1], 0
    return System(a, b, c, d)


def transposed(system: System) -> System:
    return System(system.a.T, system.c.T, system.b.T, system.d.T)


def reachable_basis(a: Floats, b: Floats) -> Floats:
    """Orthonormal columns that span the states which the inputs can reach, by the staircase algorithm."""
    # A shift changes nothing, and spreads the poles of a model that is sampled fast.
    shifted = a - np.trace(a) / max(len(a), 1) * np.eye(len(a))
    shifted /= max(np.linalg.norm(shifted), 1e-4 * np.linalg.norm(a), 1e-300)
    basis = np.zeros((len(a), 0))
    fresh = b / (np.linalg.norm(b, axis=0) + 1e-300)
    while fresh.size and basis.shape[1] < len(a):
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        left, values, _ = np.linalg.svd(fresh, full_matrices=False)
        reached = left[:, values > _OUT_OF_REACH]
        basis = np.hstack([basis, reached])
        fresh = shifted @ reached
    return basis


def balanced(system: System) -> System:
    """With states of like sizes, so that no unit makes one seem out of reach or out of sight."""
    order = len(system.a)
    if not order:
        return system
    links = np.block([[system.a, np.abs(system.b).sum(axis=1, keepdims=True)], [np.abs(system.c).sum(axis=0), 0]])
    # The diagonal is the same in any units, and would hide the links.
    _, (sizes, _) = scipy.linalg.matrix_balance(links - np.diag(np.diag(links)), permute=False, separate=True)
    sizes = sizes[:order]
    return System(system.a * sizes / sizes[:, None], system.b / sizes[:, None], system.c * sizes, system.d)


def minimal(system: System) -> System:
    """Without the states that are out of reach or out of sight. A system that has none keeps its own."""
    for _ in range(2):
        basis = reachable_basis(system.a, system.b)
        if basis.shape[1] < len(system.a):
            system = System(basis.T @ system.a @ basis, basis.T @ system.b, system.c @ basis, system.d)
        system = transposed(system)
    return system
