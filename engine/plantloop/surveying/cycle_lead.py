"""Which of two loops that share a cycle is ahead.

The phase between them cannot say: the link may have either sign, and a lag of most of a period looks like a lead. The
slope of the phase with frequency has neither doubt. It shows near the fundamental if the cycle wanders, and from one
harmonic to the next if it has any.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.surveying.coherence import Phasors
from plantloop.surveying.cycle_groups import CycleTrace

# In periods: the leads that are weighed, and the size of a usual one.
_LEADS = np.linspace(-1, 1, 400)
_USUAL_LEAD = 0.25
# In radians: a link is no pure delay, so its phases stray from a straight line by about this much.
_PHASE_STRAY = 0.4
# The wander's estimate is coarse: it may be off by this share of itself, and its errors have Student's tails.
_WANDER_STRAY = 0.3
_DEGREES_OF_FREEDOM = 4
_FEWEST_SAMPLES = 8
# A lead is given in seconds if it has its sign with this chance.
_SURE = 0.9


class Lead(NamedTuple):
    """The chance that the first loop is ahead; and by how much, if the records show it."""

    chance: float
    seconds: float | None


def lead_of(one: Phasors, other: Phasors, trace: CycleTrace, other_trace: CycleTrace) -> Lead:
    """For phasors at shared times."""
    cross = complex(np.vdot(one.phasor, other.phasor))
    if not cross:
        return Lead(0.5, None)
    evidence = _by_wander(one, other) + _by_harmonics(trace, other_trace, cross)
    weights = scipy.special.softmax(evidence - np.abs(_LEADS) / _USUAL_LEAD)
    chance = float(weights[_LEADS > 0].sum())
    is_shown = max(chance, 1 - chance) >= _SURE
    return Lead(chance, float(_LEADS[weights.argmax()] * one.period) if is_shown else None)


def _by_wander(one: Phasors, other: Phasors) -> Floats:
    """The log-likelihood of each lead τ, from the cross-spectrum's moments about its mean frequency ω.

    With phasors a and b, and p, q = z'/j - ωz for each, -Im Σ(a* q + p* b)/2 = τ Re Σ p* q, where both sums are taken
    over Σ a* b. Noise that is in one loop only biases neither.
    """
    # Within a period of an end or a gap the band's filter rings, and alike in both, which would pass for wander.
    reach = math.ceil(one.period / one.spacing)
    inner = scipy.ndimage.binary_erosion((one.phasor != 0) & (other.phasor != 0), iterations=reach)
    if inner.sum() < _FEWEST_SAMPLES:
        return np.zeros(len(_LEADS))
    a, b, a_turning, b_turning = one.phasor[inner], other.phasor[inner], one.turning[inner], other.turning[inner]
    cross = np.vdot(a, b)
    frequency = ((np.vdot(a, b_turning) + np.vdot(a_turning, b)) / 2 / cross).real
    p, q = a_turning - frequency * a, b_turning - frequency * b
    tilts = -((a.conj() * q + p.conj() * b) / 2 / cross).imag
    spreads = (p.conj() * q / cross).real
    # A long lead turns the band's edges so far that the spread shrinks, so it is never taken as less than its error.
    spread = max(spreads.sum(), np.linalg.norm(spreads))
    error = math.hypot(np.linalg.norm(tilts), _WANDER_STRAY * tilts.sum())
    if not error:
        return np.zeros(len(_LEADS))
    misses = (tilts.sum() - _LEADS * one.period * spread) / error
    return np.asarray(-(_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(misses**2 / _DEGREES_OF_FREEDOM))


def _by_harmonics(trace: CycleTrace, other: CycleTrace, cross: complex) -> Floats:
    """The log-likelihood of each lead τ, in periods: |Σ w(k) exp(j(θ(k) + 2πkτ))|.

    θ(k) is the phase between the loops at harmonic k, and w(k) is 1 over its variance.
    """
    count = min(len(trace.waveform), len(other.waveform))
    orders = np.arange(1, count + 1)
    phases = np.angle(other.waveform[:count] * trace.waveform[:count].conj()) + orders * np.angle(cross)
    weights = 1 / (trace.phase_variances[:count] + other.phase_variances[:count] + _PHASE_STRAY**2)
    return np.asarray(np.abs(np.exp(2j * np.pi * np.outer(_LEADS, orders)) @ (weights * np.exp(1j * phases))))
