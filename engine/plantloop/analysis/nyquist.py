"""The multivariable Nyquist criterion, with exact dead times, for any plant under any control scheme.

With u = M u - K y and y = G u, the closed loop's poles are the zeros of det(I - M + K G). Those on the unstable side
number the open loop's own, less the turns that the determinant makes about 0 (MacFarlane and Postlethwaite, "The
generalized Nyquist stability criterion and multivariable root loci"). The contour runs a hair left of the axis, so
integrators need no indentation, and a closed-loop pole on the axis counts as unstable.
"""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plantloop.analysis.interaction import equilibrated
from plantloop.controllers.pid import Pid
from plantloop.controllers.scheme import Scheme
from plantloop.core.values import Complexes, Floats
from plantloop.simulation.plant import Plant
from plantloop.simulation.terms import Signals, Term, held, rates_of, response, scheme_terms, taps

# How far left the contour runs, as a share of the slowest corner. The second clears a very slow but stable pole.
_SHIFTS = (1e-4, 1e-8)
_LARGEST_TURN, _MOST_POINTS = 0.6, 60_000
# An unfiltered derivative is taken to be filtered at this share of its time.
_LEAST_FILTER = 1e-6


class Law(NamedTuple):
    """u = own u - feedback y, and the plant receives `after` times u. The first axis is the point of the s plane."""

    feedback: Complexes
    own: Complexes
    after: Complexes


class FeedbackLoop:
    """A plant, linearised, under a scheme. With a scan time or a discrete plant it is the exact sampled loop."""

    def __init__(self, plant: Plant, scheme: Scheme, scan_time: float | None = None) -> None:
        self.scheme, self.step = scheme, scan_time or plant.period
        self._law_terms = list(scheme_terms(scheme, self.step))
        self._law_rates = np.concatenate([[], *(rates_of(term, self.step) for term in self._law_terms)])
        self._known_laws: dict[bytes, Law] = {}
        self._shared: tuple[float, Floats] | tuple[()] | None = None
        self._slopes = _slopes(plant, scheme)
        self._use(plant)

    def _use(self, plant: Plant) -> None:
        self._terms = held(plant.terms, self.step, bool(plant.period)) if self.step else plant.terms
        self._rates = [rates_of(term, self.step) for term in self._terms]

    def on(self, plant: Plant, spread: float) -> "FeedbackLoop":
        """On a plant whose response is at most `spread` times as large. All such share one contour."""
        if self._shared is None:
            envelope, shift = self.envelope(spread), self._shift(_SHIFTS[0])
            top = self.grid[min(self._last_large(envelope) + 1, len(self.grid) - 1)]
            frequencies = self._half_turns(shift, top, self._contour(shift, top))[1]
            self._shared = (top, frequencies) if envelope[-1] < 1 else ()
            self._known_laws.clear()
        other = copy.copy(self)
        other._use(plant)
        return other

    def plant_at(self, s: Complexes) -> Complexes:
        return np.asarray(self._slopes * response(self._terms, self._slopes.shape, s, self.step))

    def law_at(self, s: Complexes) -> Law:
        if (key := s.tobytes()) in self._known_laws:
            return self._known_laws[key]
        scheme, signals = self.scheme, Signals.of(self.scheme)
        links = response(self._law_terms, (scheme.inputs, signals.end), s, self.step)
        rate = -np.expm1(-s * self.step) / self.step if self.step else s
        moves = np.zeros((len(s), len(scheme.loops), scheme.outputs), dtype=complex)
        for n, loop in enumerate(scheme.loops):
            moves[:, n, loop.output] = _pid_at(loop.pid, rate, 1.0, 1.0)
            if loop.master is not None:
                moves[:, n] += _pid_at(loop.pid, rate, loop.pid.b, loop.pid.c)[:, None] * moves[:, loop.master]
        after = np.ones((len(s), 1, scheme.inputs), dtype=complex)
        for j, delay in enumerate(scheme.input_delays):
            whole, share = taps(delay, step := self.step or delay or 1.0)
            after[:, 0, j] = np.exp(-s * whole * step) * (1 - share + share * np.exp(-s * step))
        feedback = links[..., signals.loop :] @ moves - links[..., signals.output : signals.load]
        # A view would keep all of `links` in the cache.
        law = Law(feedback, links[..., signals.input : signals.loop].copy(), after)
        if len(self._known_laws) < 8:
            self._known_laws[key] = law
        return law

    def return_difference(self, s: Complexes) -> Complexes:
        feedback, own, after = self.law_at(s)
        return np.asarray(np.eye(self.scheme.inputs) - own + feedback @ (self.plant_at(s) * after))

    @cached_property
    def dead_time(self) -> float:
        """The most that can lie in one term of the determinant."""
        longest = np.zeros((2, max(self._slopes.shape)))
        for side, terms in enumerate((self._terms, self._law_terms)):
            for term in terms:
                own = max(term.delays) + len(term.system.a) * (self.step or 0.0)
                longest[side, list(term.targets)] = np.maximum(longest[side, list(term.targets)], own)
        return float(longest.sum() + sum(self.scheme.input_delays))

    @cached_property
    def corners(self) -> tuple[float, float]:
        """The slowest and the fastest frequency at which anything happens."""
        sizes = np.abs(np.concatenate([self._law_rates, *self._rates]))
        times = [time for loop in self.scheme.loops for time in (loop.pid.ti, loop.pid.td, loop.pid.tf)]
        times += [delay for term in (*self._terms, *self._law_terms) for delay in term.delays] + [self.step]
        known = [1 / time for time in times if time]
        corners = [*known, *sizes[sizes > 1e-7 * max([*known, *sizes], default=0.0)]] or [1.0]
        return min(corners), max(corners)

    @cached_property
    def grid(self) -> Floats:
        """Coarse, from far below to far above all that happens, with every resonance on it."""
        low, high = 1e-3 * self.corners[0], math.pi / self.step if self.step else 1e5 * self.corners[1]
        return self._with_resonances(np.geomspace(low, high, int(10 * math.log10(high / low)) + 2), 0.0)

    def _with_resonances(self, grid: Floats, shift: float) -> Floats:
        parts, rates = [grid], np.concatenate([self._law_rates, *self._rates])
        for rate in rates[rates.imag > 3 * np.abs(rates.real)]:
            narrowest = max(abs(rate.real + shift), 1e-6 * rate.imag * (not shift), 1e-13 * rate.imag) / 4
            widths = np.geomspace(narrowest, rate.imag / 2, int(6 * abs(math.log10(rate.imag / narrowest))) + 2)
            parts += [rate.imag - widths, rate.imag + widths]
        whole = np.unique(np.concatenate(parts))
        return np.asarray(whole[(whole >= grid[0]) & (whole <= grid[-1])])

    def frequencies(self, low: float, high: float, per_decade: int, most: int, shift: float = 0.0) -> Floats:
        """Dense enough to follow the dead times, as far as `most` further points allow."""
        spacing = _LARGEST_TURN * 15 / per_decade / self.dead_time if self.dead_time else high
        even = spacing * np.arange(1, min(high / spacing, most))
        spread = np.geomspace(low, high, int(per_decade * math.log10(high / low)) + 2)
        return self._with_resonances(np.unique(np.append(spread, even[even > low])), shift)

    @property
    def _infinity(self) -> Complexes:
        """A point so far right that lags and dead times pass nothing."""
        return np.array([complex(40 / self.step if self.step else 1e14 * self.corners[1])])

    def envelope(self, spread: float = 1.0) -> Floats:
        """On `grid`, a bound on how far the return difference's eigenvalues stray from their values at infinity.

        It is the Perron root of the paths' sizes, so it holds whatever the phases of the dead times.
        """
        s, far = 1j * self.grid, self._infinity
        (feedback, own, after), (last_feedback, last_own, last_after) = self.law_at(s), self.law_at(far)
        plant, last_plant = self.plant_at(s) * after, self.plant_at(far) * last_after
        last = np.eye(self.scheme.inputs) - last_own[0] + last_feedback[0] @ last_plant[0]
        if np.abs(np.linalg.eigvals(last)).min() < 1e-10:
            return np.full(len(s), np.inf)
        sizes = np.abs(own - last_own) + spread * np.abs(feedback - last_feedback) @ np.abs(plant)
        sizes += spread * np.abs(last_feedback) @ np.abs(plant - last_plant)
        return _perron_root(np.abs(np.linalg.inv(last)) @ sizes)

    @property
    def bears_no_delay(self) -> bool:
        """A continuous loop whose gain stays at 1 or more is lost to the least delay, which every controller has."""
        feedback, own, after = self.law_at(self._infinity)
        through = np.linalg.solve(np.eye(self.scheme.inputs) - own, feedback @ (self.plant_at(self._infinity) * after))
        return bool(np.abs(np.linalg.eigvals(through)).max() >= 1)

    def _last_large(self, envelope: Floats) -> int:
        return int(np.flatnonzero(envelope > min(max(0.9, (3 + envelope[-1]) / 4), 0.999)).max(initial=0))

    def unstable_poles(self) -> float:
        """The closed loop's poles on or right of the axis. Dead times in a loop that never rolls off give no end."""
        if self._shared:
            top, contour = self._shared
        elif (envelope := self.envelope())[-1] >= 1 and (not self.step or math.isinf(envelope[-1])):
            return math.inf
        else:
            top, contour = self.grid[min(self._last_large(envelope) + 1, len(self.grid) - 1)], np.zeros(0)
        count = 0
        for shift in map(self._shift, _SHIFTS):
            if shift < self._shift(_SHIFTS[0]) and self._is_lost_in_rounding(shift):
                break
            # A sharp resonance moves with the plant's errors, so the shared contour cannot be trusted with one.
            if shift < self._shift(_SHIFTS[0]) or not contour.size or self._rings:
                contour = self._contour(shift, top)
            if not (count := self._open_loop_poles(shift) - self._half_turns(shift, top, contour)[0]):
                break
        return abs(count)

    def _is_lost_in_rounding(self, shift: float) -> bool:
        """So near the integrators, the determinant of a loop with a singular gain is all rounding."""
        values = np.linalg.svd(
            equilibrated(self.return_difference(np.array([complex(-shift)]))[0].real), compute_uv=False
        )
        return bool(values[-1] < 1e-12 * values[0])

    @property
    def _rings(self) -> bool:
        return any((rates.imag > 3 * np.abs(rates.real)).any() for rates in self._rates)

    def _shift(self, share: float) -> float:
        return max(share * self.corners[0], 1e-11 / self.step if self.step else 0.0)

    def _contour(self, shift: float, top: float) -> Floats:
        low = min(shift / 10, top / 10)
        middle = min(max(self.corners[0] / 30, low), top / 2)
        slow = np.geomspace(low, middle, int(5 * math.log10(middle / low)) + 2)[:-1]
        return np.concatenate([[0.0], slow, self.frequencies(middle, top, 15, _MOST_POINTS, shift)])

    def _half_turns(self, shift: float, top: float, frequencies: Floats) -> tuple[int, Floats]:
        """Of the determinant, and the frequencies with those that had to be added to follow it."""
        matrices = self.return_difference(np.append(1j * frequencies - shift, self._infinity))
        phases, sizes = np.linalg.slogdet(matrices[:-1])
        for _ in range(30):
            turns = np.angle(phases[1:] * phases[:-1].conj())
            cells = np.flatnonzero(
                (np.abs(turns) > (2.5 if self._shared else 1.5) * _LARGEST_TURN) | (np.abs(np.diff(sizes)) > 1.5)
            )
            if not cells.size or len(frequencies) > 4 * _MOST_POINTS:
                break
            middles = (frequencies[cells] + frequencies[cells + 1]) / 2
            found = (middles, *np.linalg.slogdet(self.return_difference(1j * middles - shift)))
            frequencies, phases, sizes = (
                np.insert(old, cells + 1, new) for old, new in zip((frequencies, phases, sizes), found, strict=True)
            )
        total = turns.sum()
        if not (self.step and top == self.grid[-1]):
            # From here on no eigenvalue can circle 0, so each just turns back to the positive axis.
            total -= np.angle(np.linalg.eigvals(np.linalg.solve(matrices[-1], matrices[-2]))).sum()
        return round(float(total) / math.pi), frequencies

    def _open_loop_poles(self, shift: float) -> int:
        """Right of the contour. A pole that several of the plant's paths have counts by its McMillan degree."""
        count = int(np.sum(self._law_rates.real > -shift)) + sum(bool(loop.pid.ti) for loop in self.scheme.loops)
        left = [(rate, n) for n, rates in enumerate(self._rates) for rate in rates[rates.real > -shift]]
        while left:
            centre = left[0][0]
            near = 1e-6 * max(abs(centre), self.corners[0])
            owners = [n for rate, n in left if abs(rate - centre) <= near]
            left = [(rate, n) for rate, n in left if abs(rate - centre) > near]
            if len(set(owners)) == 1:
                count += len(owners)
                continue
            distances = np.abs(np.concatenate(self._rates) - centre)
            radius = 0.3 * min(distances[distances > near].min(initial=np.inf), max(abs(centre), self.corners[0]))
            terms = [self._terms[n] for n in set(owners)]
            count += _degree(terms, self._slopes.shape, centre, radius, max(map(owners.count, owners)), self.step)
        return count


def _slopes(plant: Plant, scheme: Scheme) -> Floats:
    """Of the curves on each path. A curve and the inverse that undoes it are taken together, over the same stretch."""
    slopes, ends = plant.slopes.copy(), np.array([-1.0, 1.0])

    def through(index: int, x: Floats) -> Floats:
        return x if (curve := plant.curves[index]) is None else np.interp(x, curve[0], curve[1])

    for j, valve in enumerate(scheme.valves):
        if valve:
            moves = valve.reach * ends
            slopes[j] = (through(j, moves) @ ends) / (valve.forward(plant.inputs_at_rest[j] + moves) @ ends)
    for i, sensor in enumerate(scheme.sensors):
        if sensor and (slope := abs(slopes[scheme.inputs + i])):
            readings = plant.outputs_at_rest[i] + through(scheme.inputs + i, sensor.reach / slope * ends)
            slopes[scheme.inputs + i] = sensor.inverse(readings) @ ends * slope / (2 * sensor.reach)
    return np.outer(slopes[scheme.inputs :], slopes[: scheme.inputs])


def _pid_at(pid: Pid, rate: Complexes, b: float, c: float) -> Complexes:
    derivative = c * pid.td * rate / (1 + max(pid.tf, _LEAST_FILTER * pid.td) * rate)
    return np.asarray(pid.kc * (b + (1 / (pid.ti * rate) if pid.ti else 0.0) + derivative))


def _perron_root(sizes: Floats) -> Floats:
    return sizes[:, 0, 0] if sizes.shape[1] == 1 else np.asarray(np.abs(np.linalg.eigvals(sizes)).max(axis=1))


def _degree(
    terms: list[Term], shape: tuple[int, int], centre: complex, radius: float, order: int, step: float | None
) -> int:
    """The rank of the Hankel matrix of the Laurent coefficients about a pole, which a small circle round it gives."""
    circle = np.exp(2j * np.pi * np.arange(64) / 64)
    values = response(terms, shape, centre + radius * circle, step)
    for axis in (2, 1):
        values = values / (np.abs(values).max(axis=(0, axis), keepdims=True) + 1e-300)
    laurent = [np.tensordot(circle**power, values, 1) / 64 * (power <= order) for power in range(1, 2 * order)]
    hankel = np.block([[laurent[i + j] for j in range(order)] for i in range(order)])
    return int(np.sum(np.linalg.svd(hankel, compute_uv=False) > 1e-7))
