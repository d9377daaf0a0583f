"""The multivariable Nyquist criterion, with exact dead times, for any plant under any controller.

With v = M v - K y and y = G v, the closed loop's poles are the zeros of det(I - M + K G). Those on the unstable side
number the open loop's own, less the turns that the determinant makes about 0 (MacFarlane and Postlethwaite, "The
generalized Nyquist stability criterion and multivariable root loci"). The contour runs a hair left of the axis, so
integrators need no indentation, and a closed-loop pole on the axis counts as unstable.
"""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plantloop.blocks.diagram import Diagram
from plantloop.blocks.linear_law import LawResponse, LinearLaw
from plantloop.core.values import Complexes, Floats
from plantloop.loop.plant import Plant
from plantloop.models.linear.scaling import equilibrated
from plantloop.simulation.terms import held, rates_of, response, unstable_modes

# How far left the contour runs, as a share of the slowest corner. The second clears a very slow but stable pole.
_USUAL_SHIFT, _SLIGHT_SHIFT = 1e-4, 1e-8
# Between two points of the contour the dead times turn by at most this angle, at this many points a decade.
_LARGEST_TURN, _POINTS_A_DECADE, _MOST_POINTS = 0.6, 15, 60_000
# A cell is halved while the determinant turns by more than this many such angles in it, or its logarithm moves so far.
# A contour that drawn plants share is fine enough already.
_COARSE_TURNS, _COARSE_TURNS_IF_SHARED, _COARSE_GROWTH, _MOST_HALVINGS = 1.5, 2.5, 1.5, 30
# A mode rings if it turns this many times as fast as it decays.
_RINGING = 3
# A pole that is this much slower than the fastest corner is an integrator with rounding.
_ROUNDED_INTEGRATOR = 1e-7
_MOST_KNOWN_LAWS = 10
# The grid may grow so many times by three decades, and infinity lies this many times beyond its top.
_MOST_EXTENSIONS, _FAR_BEYOND = 6, 1e9
# For a sampled loop, infinity is this many e-foldings in one scan.
_FAR_IN_A_SCAN = 40
# An envelope is clear of 1 below the usual level. One that ends near that is clear once it has come this share of the
# way from 1 to its end, but never above the highest level, since the grid is coarse.
_USUALLY_CLEAR, _SHARE_OF_THE_WAY, _HIGHEST_CLEAR = 0.9, 0.25, 0.999


class Corners(NamedTuple):
    """The frequencies between which anything happens."""

    slowest: float
    fastest: float


class _Contour(NamedTuple):
    top: float
    frequencies: Floats


class LoopParts(NamedTuple):
    """v = inner v - feedback y, and y = forward v. The first axis is the point of the s plane."""

    feedback: Complexes
    inner: Complexes
    forward: Complexes


class FeedbackLoop:
    """A plant under a controller, both linearised. With a scan time or a discrete plant, exactly as sampled."""

    def __init__(self, plant: Plant, controller: Diagram) -> None:
        self.step, self.shape = controller.scan_time or plant.period, plant.shape
        self.held, self.moved = controller.held, controller.moved
        rest = controller.rest(plant.outputs_at_rest.tolist(), plant.inputs_at_rest.tolist())
        self._law = LinearLaw(controller, plant.shape, rest, self.step)
        self.size = self._law.size
        self._known_laws: dict[bytes, LawResponse] = {}
        self._shared: _Contour | None = None
        self._has_tried_sharing = False
        self._slopes = _slopes(plant, controller)
        self._use(plant)

    def _use(self, plant: Plant) -> None:
        self._terms = held(plant.terms, self.step, bool(plant.period)) if self.step else plant.terms
        self._rates = [rates_of(term, self.step) for term in self._terms]

    def on(self, plant: Plant, spread: float) -> "FeedbackLoop":
        """On a plant whose response is at most `spread` times as large. All such share one contour."""
        if not self._has_tried_sharing:
            envelope, shift = self.envelope(spread), self._shift(_USUAL_SHIFT)
            if envelope[-1] < 1:
                top = self._last_turn(envelope)
                _, frequencies = self._half_turns(shift, top, self._contour(shift, top))
                self._shared = _Contour(top, frequencies)
            self._has_tried_sharing = True
            self._known_laws.clear()
        other = copy.copy(self)
        other._use(plant)
        return other

    def plant_at(self, s: Complexes) -> Complexes:
        return np.asarray(self._slopes * response(self._terms, self._slopes.shape, s, self.step))

    def law_at(self, s: Complexes) -> LawResponse:
        if (key := s.tobytes()) in self._known_laws:
            return self._known_laws[key]
        law = self._law.at(s)
        if len(self._known_laws) < _MOST_KNOWN_LAWS:
            self._known_laws[key] = law
        return law

    def parts_at(self, s: Complexes) -> LoopParts:
        feedback, inner, sent = self.law_at(s)
        forward = self.plant_at(s) * sent
        if further := self.size - forward.shape[2]:
            forward = np.pad(forward, ((0, 0), (0, 0), (0, further)))
        return LoopParts(feedback, inner, forward)

    def return_difference(self, s: Complexes) -> Complexes:
        feedback, inner, forward = self.parts_at(s)
        return np.asarray(np.eye(self.size) - inner + feedback @ forward)

    @cached_property
    def dead_time(self) -> float:
        """The most that can lie in one term of the determinant."""
        longest = np.zeros(self.shape[0])
        for term in self._terms:
            longest[list(term.targets)] = np.maximum(longest[list(term.targets)], term.longest_delay(self.step))
        return float(longest.sum()) + self._law.dead_time

    @property
    def open_loop_poles(self) -> Complexes:
        """Of the controller's blocks and the plant's terms, in the s plane."""
        return np.concatenate([self._law.rates, *self._rates])

    @cached_property
    def corners(self) -> Corners:
        sizes = np.abs(self.open_loop_poles)
        times = [*self._law.times, *(delay for term in self._terms for delay in term.delays), self.step]
        known = [1 / time for time in times if time]
        corners = [*known, *sizes[sizes > _ROUNDED_INTEGRATOR * max([*known, *sizes], default=0.0)]] or [1.0]
        return Corners(min(corners), max(corners))

    @cached_property
    def _top(self) -> float:
        """Of a continuous loop's grid. High gain can put a closed-loop pole far beyond every corner of its parts."""
        top = 1e5 * self.corners.fastest
        for _ in range(_MOST_EXTENSIONS):
            below, at_top = self._envelope_at(np.array([top / 10, top]), 1.0, _FAR_BEYOND * top)
            is_still_falling = 0.5 < at_top < 0.5 * below
            if not is_still_falling:
                break
            top *= 1e3
        return top

    @cached_property
    def grid(self) -> Floats:
        """Coarse, from far below to far above all that happens, with every resonance on it."""
        low, high = 1e-3 * self.corners.slowest, math.pi / self.step if self.step else self._top
        return self._with_resonances(np.geomspace(low, high, int(10 * math.log10(high / low)) + 2), 0.0)

    def _with_resonances(self, grid: Floats, shift: float) -> Floats:
        parts, rates = [grid], np.concatenate([self._law.rates, *self._rates])
        for rate in rates[rates.imag > _RINGING * np.abs(rates.real)]:
            # On the axis itself, an undamped mode is approached only so far. Left of it, as far as rounding allows.
            least_width = (1e-13 if shift else 1e-6) * rate.imag
            narrowest = max(abs(rate.real + shift), least_width) / 4
            widths = np.geomspace(narrowest, rate.imag / 2, int(6 * abs(math.log10(rate.imag / narrowest))) + 2)
            parts += [rate.imag - widths, rate.imag + widths]
        whole = np.unique(np.concatenate(parts))
        return np.asarray(whole[(whole >= grid[0]) & (whole <= grid[-1])])

    def frequencies(self, low: float, high: float, per_decade: int, most: int, shift: float = 0.0) -> Floats:
        """Dense enough to follow the dead times, as far as `most` further points allow."""
        spacing = _LARGEST_TURN * _POINTS_A_DECADE / per_decade / self.dead_time if self.dead_time else high
        even = spacing * np.arange(1, min(high / spacing, most))
        spread = np.geomspace(low, high, int(per_decade * math.log10(high / low)) + 2)
        return self._with_resonances(np.unique(np.append(spread, even[even > low])), shift)

    @property
    def _infinity(self) -> Complexes:
        """A point so far right that lags and dead times pass nothing."""
        return np.array([complex(_FAR_IN_A_SCAN / self.step if self.step else _FAR_BEYOND * self._top)])

    def envelope(self, spread: float = 1.0) -> Floats:
        """On `grid`, a bound on how far the return difference's eigenvalues stray from their values at infinity.

        It is the Perron root of the paths' sizes, so it holds whatever the phases of the dead times.
        """
        return self._envelope_at(self.grid, spread, self._infinity[0].real)

    def _envelope_at(self, frequencies: Floats, spread: float, infinity: float) -> Floats:
        near, far = self.parts_at(1j * frequencies), self.parts_at(np.array([complex(infinity)]))
        last = np.eye(self.size) - far.inner[0] + far.feedback[0] @ far.forward[0]
        if np.abs(np.linalg.eigvals(last)).min() < 1e-10:
            return np.full(len(frequencies), np.inf)
        sizes = np.abs(near.inner - far.inner) + spread * np.abs(near.feedback - far.feedback) @ np.abs(near.forward)
        sizes += spread * np.abs(far.feedback) @ np.abs(near.forward - far.forward)
        return _perron_root(np.abs(np.linalg.inv(last)) @ sizes)

    @property
    def bears_no_delay(self) -> bool:
        """A continuous loop whose gain stays at 1 or more is lost to the least delay, which every controller has."""
        feedback, inner, forward = self.parts_at(self._infinity)
        through = np.linalg.solve(np.eye(self.size) - inner, feedback @ forward)
        return bool(np.abs(np.linalg.eigvals(through)).max() >= 1)

    def _last_turn(self, envelope: Floats) -> float:
        """The frequency past which the envelope stays clear of 1, so that no eigenvalue can circle 0 any more."""
        towards_its_end = 1 - _SHARE_OF_THE_WAY * (1 - envelope[-1])
        clear = min(max(_USUALLY_CLEAR, towards_its_end), _HIGHEST_CLEAR)
        last = np.flatnonzero(envelope > clear).max(initial=0)
        return float(self.grid[min(last + 1, len(self.grid) - 1)])

    def unstable_poles(self) -> float:
        """The closed loop's poles on or right of the axis. Dead times in a loop that never rolls off give no end."""
        if self._shared:
            top = self._shared.top
        else:
            envelope = self.envelope()
            never_rolls_off = math.isinf(envelope[-1]) if self.step else envelope[-1] >= 1
            if never_rolls_off:
                return math.inf
            top = self._last_turn(envelope)
        usual, slight = self._shift(_USUAL_SHIFT), self._shift(_SLIGHT_SHIFT)
        # A sharp resonance moves with the plant's errors, so the shared contour cannot be trusted with one.
        contour = self._shared.frequencies if self._shared and not self._rings else self._contour(usual, top)
        count = self._poles_right_of(usual, top, contour)
        if count and slight < usual and not self._is_lost_in_rounding(slight):
            count = self._poles_right_of(slight, top, self._contour(slight, top))
        return abs(count)

    def _poles_right_of(self, shift: float, top: float, contour: Floats) -> int:
        half_turns, _ = self._half_turns(shift, top, contour)
        return self._open_loop_poles(shift) - half_turns

    def _is_lost_in_rounding(self, shift: float) -> bool:
        """So near the integrators, the determinant of a loop with a singular gain is all rounding."""
        values = np.linalg.svd(
            equilibrated(self.return_difference(np.array([complex(-shift)]))[0].real), compute_uv=False
        )
        return bool(values[-1] < 1e-12 * values[0])

    @property
    def _rings(self) -> bool:
        return any((rates.imag > _RINGING * np.abs(rates.real)).any() for rates in self._rates)

    def _shift(self, share: float) -> float:
        """In a sampled loop, it must move z by more than rounding."""
        return max(share * self.corners.slowest, 1e-11 / self.step if self.step else 0.0)

    def _contour(self, shift: float, top: float) -> Floats:
        low = min(shift / 10, top / 10)
        middle = min(max(self.corners.slowest / 30, low), top / 2)
        slow = np.geomspace(low, middle, int(5 * math.log10(middle / low)) + 2)[:-1]
        return np.concatenate([[0.0], slow, self.frequencies(middle, top, _POINTS_A_DECADE, _MOST_POINTS, shift)])

    def _half_turns(self, shift: float, top: float, frequencies: Floats) -> tuple[int, Floats]:
        """Of the determinant, and the frequencies with those that had to be added to follow it."""
        matrices = self.return_difference(np.append(1j * frequencies - shift, self._infinity))
        phases, sizes = np.linalg.slogdet(matrices[:-1])
        for _ in range(_MOST_HALVINGS):
            turns = np.angle(phases[1:] * phases[:-1].conj())
            largest = (_COARSE_TURNS_IF_SHARED if self._shared else _COARSE_TURNS) * _LARGEST_TURN
            cells = np.flatnonzero((np.abs(turns) > largest) | (np.abs(np.diff(sizes)) > _COARSE_GROWTH))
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
        """Right of the contour."""
        in_plant = unstable_modes(self._terms, self._rates, self.shape, shift, self.corners.slowest, self.step)
        return in_plant + self._law.unstable_poles(shift, self.corners.slowest)


def _slopes(plant: Plant, controller: Diagram) -> Floats:
    """Of the curves on each path. A valve's curve and its inverse are taken together, over the same stretch."""
    slopes, ends = plant.input_slopes.copy(), np.array([-1.0, 1.0])
    for input, output in zip(controller.moved, controller.outputs, strict=True):
        if output.valve:
            commands, curve = output.valve.reach * ends, plant.input_curves[input]
            flows = commands if curve is None else np.interp(commands, curve[0], curve[1])
            slopes[input] = (flows @ ends) / (output.valve.forward(plant.inputs_at_rest[input] + commands) @ ends)
    return np.outer(plant.output_slopes, slopes)


def _perron_root(sizes: Floats) -> Floats:
    return sizes[:, 0, 0] if sizes.shape[1] == 1 else np.asarray(np.abs(np.linalg.eigvals(sizes)).max(axis=1))
