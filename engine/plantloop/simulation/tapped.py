"""A sampled plant as one system whose dead times are taps on a line of past inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.limits import Limit
from plantloop.core.values import Floats
from plantloop.models.linear.matrices import System, transposed
from plantloop.simulation.terms import Term

# A discrete pole beyond this radius is an integrator's, or unstable.
LASTING = 1 - 1e-7
# A system whose a - I is smaller than this is made of integrators, and the rest is rounding that must not be scaled up.
_LEAST_CHANGE = 1e-6
# Rounding: in an input's size beside the largest, and in a new direction of unit size.
_NO_INPUT = 1e-12
_NO_DIRECTION = 1e-8
_STATES = Limit(3_000, "states, of which each sample of dead time is one; lengthen the sample time")


class Tapped(NamedTuple):
    """x[k+1] = a x[k] + b t[k], y[k] = c x[k] + d t[k]. Each of the `taps` t is an input and a delay in samples."""

    system: System
    taps: list[tuple[int, int]]
    inputs: int

    @classmethod
    def of(cls, terms: Sequence[Term], shape: tuple[int, int], step: float) -> "Tapped":
        """Of terms that are sampled already. Paths that have the same integrator or unstable mode come to share it."""
        outputs, inputs = shape
        taps = sorted({tap for term in terms for tap in term.taps(step)})
        order = sum(len(term.system.a) for term in terms)
        a, b = np.zeros((order, order)), np.zeros((order, len(taps)))
        c, d = np.zeros((outputs, order)), np.zeros((outputs, len(taps)))
        first = 0
        for term in terms:
            system = term.system
            rows = list(term.targets)
            states = slice(first, first + len(system.a))
            first = states.stop
            a[states, states] = system.a
            c[rows, states] = system.c
            for column, tap in enumerate(map(taps.index, term.taps(step))):
                b[states, tap] += system.b[:, column]
                d[rows, tap] += system.d[:, column]
        used = np.flatnonzero(b.any(axis=0) | d.any(axis=0))
        whole = cls(System(a, b[:, used], c, d[:, used]), [taps[n] for n in used], inputs)
        lasting = [term for term in terms if np.abs(np.linalg.eigvals(term.system.a)).max(initial=0) > LASTING]
        return _without_twins(whole) if len(lasting) > 1 else whole

    @property
    def at_rest(self) -> System:
        """With its dead times left out, which a steady state does not feel."""
        a, b, c, d = self.system
        sums = np.eye(self.inputs)[[j for j, _ in self.taps]]
        return System(a, b @ sums, c, d @ sums)

    @property
    def line(self) -> list[tuple[int, int]]:
        """The past inputs that must be remembered."""
        longest = dict(sorted(self.taps))
        _STATES.check(len(self.system.a) + sum(longest.values()), "The sampled model")
        return [(j, delay) for j, most in longest.items() for delay in range(1, most + 1)]

    def whole(self) -> System:
        """With the `line` as further states. An output is read before the move, so there is no direct term."""
        a, b, c, d = self.system
        line = self.line
        order = len(a)
        size = order + len(line)
        places = {tap: order + n for n, tap in enumerate(line)} | {(j, 0): size + j for j in range(self.inputs)}
        both = np.zeros((size + len(c), size + self.inputs))
        both[:order, :order], both[size:, :order] = a, c
        for column, tap in enumerate(self.taps):
            both[:order, places[tap]], both[size:, places[tap]] = b[:, column], d[:, column]
        for j, delay in line:
            both[places[j, delay], places[j, delay - 1]] = 1.0
        return System(both[:size, :size], both[:size, size:], both[size:, :size], both[size:, size:])


def _without_twins(plant: Tapped) -> Tapped:
    """No observer can tell two copies of a lasting mode apart, and rounding would make them drift.

    Copies behind different dead times are alike once each is driven without its delay, and the moves that are still
    on their way are taken off its output instead.
    """
    fading, lasting = plant.system.split(LASTING)
    taps = [*((j, 0) for j in range(plant.inputs)), *plant.line]
    picks = np.eye(len(taps))[[taps.index(tap) for tap in plant.taps]]
    back = np.linalg.inv(lasting.a)
    early = np.zeros((len(back), len(taps)))
    direct = fading.d @ picks
    for push, (j, delay) in zip(lasting.b.T, plant.taps, strict=True):
        for lag in range(delay, 0, -1):
            push = back @ push
            direct[:, taps.index((j, lag))] -= lasting.c @ push
        early[:, j] += push
    seen = transposed(_reached(transposed(System(lasting.a, early, lasting.c, direct))))
    kept = _reached(seen)
    if len(kept.a) == len(lasting.a):
        return plant
    a, b = scipy.linalg.block_diag(fading.a, kept.a), np.vstack([fading.b @ picks, kept.b])
    return Tapped(System(a, b, np.hstack([fading.c, kept.c]), direct), taps, plant.inputs)


def _reached(system: System) -> System:
    """The part that the inputs can move, by Arnoldi's process on a - I, which fast sampling does not blur."""
    a, b, c, d = system
    change = a - np.eye(len(a))
    change = change / max(np.abs(change).max(initial=0), _LEAST_CHANGE)
    sizes = np.linalg.norm(b, axis=0)
    live = sizes > _NO_INPUT * sizes.max(initial=0)
    basis = np.zeros((len(a), 0))
    fresh = b[:, live] / sizes[live]
    while fresh.size and basis.shape[1] < len(a):
        left, values, _ = np.linalg.svd(fresh - basis @ (basis.T @ fresh), full_matrices=False)
        new = left[:, values > _NO_DIRECTION]
        basis = np.hstack([basis, new])
        fresh = change @ new
    return System(basis.T @ a @ basis, basis.T @ b, c @ basis, d)


def step_matrices(system: System, count: int) -> Floats:
    """The step responses at samples 1 to `count`, as samples by outputs by inputs."""
    found = np.empty((count, len(system.c), system.b.shape[1]))
    seen = system.c
    for k in range(count):
        found[k] = seen @ system.b
        seen = seen @ system.a
    return np.asarray(found.cumsum(axis=0))
