"""The frequency response of loops, as Bode, Nyquist and sensitivity charts."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plantloop.core.numbers import TimeUnit, labelled
from plantloop.core.presentation import Chart, Panel, Series
from plantloop.core.values import Complexes, Floats

# The Nyquist curve is drawn only where it is this near the origin, so that -1 can be seen.
_NYQUIST_RADIUS = 2.5
# The frequency charts end this many times past the last frequency at which a loop's gain is near 1.
_NEAR_CROSSOVER = 0.7
_PAST_CROSSOVER = 20
# In degrees: a phase that starts above the first is drawn a turn lower, and dead time's fall is cut at the second.
_HIGHEST_FIRST_PHASE = 45
_LOWEST_PHASE = -540
# Keeps a logarithm or a quotient finite.
_TINY = 1e-12


class LoopResponse(NamedTuple):
    """L(jw) of one loop."""

    name: str
    frequencies: Floats
    response: Complexes


def frequencies_to_show(frequencies: Floats, responses: Complexes, bandwidth: float) -> NDArray[np.bool_]:
    """The `responses` have a row for each loop."""
    has_gain = (np.abs(responses) > _NEAR_CROSSOVER).any(axis=0)
    crossover = frequencies[has_gain].max(initial=0) or bandwidth
    return np.asarray(frequencies <= max(_PAST_CROSSOVER * crossover, frequencies[1]))


def loop_charts(loops: Iterable[LoopResponse], time: TimeUnit) -> tuple[Chart, ...]:
    gains, phases, sensitivities = [], [], []
    paths = [Series("Critical point", -np.ones(1), np.zeros(1), "crosses", 1)]
    for colour, (name, frequencies, loop) in enumerate(loops):
        x = frequencies * time.size
        phase = np.degrees(np.unwrap(np.angle(loop)))
        if phase[0] > _HIGHEST_FIRST_PHASE:
            phase -= 360
        gains.append(Series(name, x, 20 * np.log10(np.abs(loop) + _TINY), colour=colour))
        phases.append(Series(name, x, np.where(phase > _LOWEST_PHASE, phase, np.nan), colour=colour))
        sensitivities.append(Series(name, x, 1 / np.maximum(np.abs(1 + loop), _TINY), colour=colour))
        if (near := np.abs(loop) < _NYQUIST_RADIUS).any():
            real, imaginary = np.where(near, [loop.real, loop.imag], np.nan)
            paths.append(Series(name, real, imaginary, "path", colour))
    if not gains:
        return ()
    axis = labelled("Frequency", f"rad/{time.symbol}")
    # The two halves of the circle of radius 1/2 round -1.
    turn = np.linspace(math.pi, 0, 60)
    paths += [Series("Ms = 2", np.cos(turn) / 2 - 1, side * np.sin(turn), "reference") for side in (0.5, -0.5)]
    return (
        Chart("Bode", axis, (Panel("Loop gain (dB)", tuple(gains)), Panel("Phase (°)", tuple(phases))), log_x=True),
        Chart("Nyquist", "Real part of L", (Panel("Imaginary part", tuple(paths)),), is_plane=True),
        Chart("Sensitivity", axis, (Panel("Sensitivity |1/(1 + L)|", tuple(sensitivities)),), log_x=True),
    )
