"""Whether two loops' cycles are one."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Complexes, Floats
from plantloop.surveying.cycle_groups import CycleTrace

# As a logarithm: periods further apart are not one cycle's.
NEAR_PERIOD = 0.2
_FEWEST_SAMPLES = 6
_FEWEST_CYCLES = 4
# Below this, the cycles have less than half of their variance in common.
_LEAST_COHERENCE = 0.7
# The band of a trace forgets its past in about so many cycles.
_CYCLES_REMEMBERED = 1.5
# One cycle's phases may slide apart by so many standard errors, and by so many radians more over the record.
_SLIDE_ERRORS = 3.5
_LEAST_SLIDE = 0.1


class Phasors(NamedTuple):
    """A trace's z and z'/j, as complex numbers."""

    first: int
    spacing: float
    period: float
    phasor: Complexes
    turning: Complexes

    @classmethod
    def of(cls, trace: CycleTrace, period: float) -> "Phasors":
        phasor, turning = trace.samples[::2] + 1j * trace.samples[1::2]
        return cls(trace.first, trace.spacing, period, phasor, turning)

    @property
    def start(self) -> float:
        return self.first * self.spacing

    @property
    def end(self) -> float:
        return (self.first + len(self.phasor) - 1) * self.spacing

    def at(self, first: int, count: int, spacing: float) -> "Phasors":
        every = round(spacing / self.spacing)
        kept = slice(first * every - self.first, (first + count - 1) * every - self.first + 1, every)
        return Phasors(first, spacing, self.period, self.phasor[kept], self.turning[kept])


class Kinship(NamedTuple):
    """`chance` is how often two unrelated cycles of about this period would agree as well."""

    coherence: float
    chance: float


def shared(one: Phasors, other: Phasors) -> tuple[Phasors, Phasors] | None:
    """Both at the times that they have in common, if those are enough to compare them."""
    spacing = max(one.spacing, other.spacing)
    first = math.ceil(max(one.start, other.start) / spacing)
    count = math.floor(min(one.end, other.end) / spacing) - first + 1
    if count < _FEWEST_SAMPLES or count * spacing < _FEWEST_CYCLES * one.period:
        return None
    return one.at(first, count, spacing), other.at(first, count, spacing)


def kinship(one: Phasors, other: Phasors) -> Kinship | None:
    """For traces at shared times; None if their cycles are not one.

    The coherence is c = |Σ a* b| / √(Σ|a|² Σ|b|²). Unrelated signals with n independent samples reach it with the
    chance (1 - c²)^(n - 1). Two steady cycles have n = 1, and then only the match of their frequencies tells.
    """
    is_known = (one.phasor != 0) & (other.phasor != 0)
    if is_known.sum() < _FEWEST_SAMPLES:
        return None
    a, b = np.where(is_known, one.phasor, 0), np.where(is_known, other.phasor, 0)
    cross = np.vdot(a, b)
    coherence = abs(cross) / math.sqrt(np.vdot(a, a).real * np.vdot(b, b).real)
    if coherence < _LEAST_COHERENCE:
        return None

    cycles = len(a) * one.spacing / one.period
    slide, error = _slide((a.conj() * b / cross)[is_known], np.flatnonzero(is_known) / len(a), cycles)
    allowed = _SLIDE_ERRORS * error + _LEAST_SLIDE
    if abs(slide) > allowed:
        return None
    same_frequency = min(max(abs(slide), error) / (2 * math.pi * cycles * NEAR_PERIOD), 1.0)
    power_a, power_b = np.abs(scipy.fft.fft([a, b], 2 * len(a))) ** 2
    independent = power_a.sum() * power_b.sum() / (power_a @ power_b) / 2
    same_wander = max(1 - coherence**2, 0.0) ** max(independent - 1, 0.0)
    return Kinship(float(coherence), float(same_frequency * same_wander))


def _slide(products: Complexes, places: Floats, cycles: float) -> tuple[float, float]:
    """The radians by which the phases part over the record, by weighted least squares, and their standard error."""
    weights, phases = np.abs(products), np.angle(products)
    places = places - weights @ places / weights.sum()
    leverage = weights * places
    slide = leverage @ phases / (leverage @ places)
    scores = leverage * (phases - slide * places)
    samples_remembered = max(_CYCLES_REMEMBERED * len(products) / cycles, 1.0)
    return float(slide), math.sqrt(samples_remembered * (scores @ scores)) / float(leverage @ places)
