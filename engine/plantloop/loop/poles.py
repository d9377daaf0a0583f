"""The poles of a closed loop, with exact dead times.

They are the zeros of det(I - M + K G), of which a dead time gives infinitely many. A rational function is fitted to the
determinant's reciprocal along the imaginary axis (Nakatsukasa, Sète and Trefethen, "The AAA algorithm for rational
approximation"). Its poles are only first guesses: each is moved onto an exact one by Newton's rule, or dropped.
The modes that the controller cancels are among them.
"""

import math
import warnings

import numpy as np
import scipy

from plantloop.core.values import Complexes
from plantloop.loop.nyquist import FeedbackLoop

# The search runs from this far below the loop's slowest corner to this far above its fastest, or its bandwidth.
_PAST_THE_CORNERS = 30
# With dead time it ends when that has turned the phase by so many radians, or this many times past the bandwidth.
_MOST_TURN, _PAST_THE_BANDWIDTH = 8, 3
_POINTS = 300
_NEWTON_STEPS = 60
# Feedback hardly moves a fast pole, so a search also starts this share away from each of the open loop's.
_BESIDE = 1e-3
# As shares of a pole's size: the step of the derivative, the last step of one that is found, and the least distance
# between two. A double pole is fixed only to the root of the rounding, and a triple one to its cube root.
_NUDGE, _FOUND, _SAME = 1e-7, 1e-5, 1e-4


def closed_loop_poles(loop: FeedbackLoop, bandwidth: float) -> Complexes:
    """In the s plane, each once; for a sampled loop z = exp(s h). With dead time, only the nearer ones."""
    lowest = min(loop.corners.slowest, bandwidth) / _PAST_THE_CORNERS
    highest = max(loop.corners.fastest, bandwidth) * _PAST_THE_CORNERS
    if loop.dead_time:
        highest = min(highest, max(_MOST_TURN / loop.dead_time, _PAST_THE_BANDWIDTH * bandwidth))
    nyquist_frequency = math.pi / loop.step if loop.step else math.inf
    highest = min(highest, nyquist_frequency)

    def determinant(s: Complexes) -> Complexes:
        return np.asarray(np.linalg.det(loop.return_difference(s)))

    open_loop_poles = loop.open_loop_poles[np.abs(loop.open_loop_poles) > lowest]
    if loop.shape != (1, 1):
        # Paths that share a mode would otherwise leave it behind as a pole of the closed loop.
        open_loop_poles = _distinct(open_loop_poles)

    def newton_steps(points: Complexes) -> Complexes:
        """On the determinant times the open loop's factors, from its values on either side of each point."""
        nudges = _NUDGE * np.abs(points)
        sizes = np.abs(points)[:, None] + np.abs(open_loop_poles)
        right, left = (
            determinant(s) * np.prod((s[:, None] - open_loop_poles) / sizes, axis=1)
            for s in (points + nudges, points - nudges)
        )
        return np.asarray(nudges * (right + left) / (right - left))

    frequencies = np.union1d(np.geomspace(lowest, highest, _POINTS), np.linspace(lowest, highest, _POINTS))
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # A fit that stops short of full precision is good enough for a guess.
        warnings.simplefilter("ignore", RuntimeWarning)
        values = 1 / determinant(1j * frequencies)
        fitted = scipy.interpolate.AAA(
            np.append(1j * frequencies, -1j * frequencies), np.append(values, values.conj()), rtol=1e-10
        )
        guesses = np.append(fitted.poles(), open_loop_poles * (1 + _BESIDE))
        poles = guesses[np.abs(guesses) < 2 * highest]
        steps = np.zeros(len(poles), dtype=complex)
        for _ in range(_NEWTON_STEPS if poles.size else 0):
            steps = np.nan_to_num(newton_steps(poles), nan=highest)
            poles = poles - steps
    is_in_reach = (np.abs(poles) < 2 * highest) & (np.abs(poles.imag) <= nyquist_frequency * (1 + _SAME))
    return _distinct(poles[is_in_reach & (np.abs(steps) < _FOUND * np.abs(poles))])


def _distinct(poles: Complexes) -> Complexes:
    """Each once, with its conjugate, the slowest first."""
    found: list[complex] = []
    for pole in sorted(poles, key=lambda pole: -pole.real):
        is_real = abs(pole.imag) < _SAME * abs(pole)
        for candidate in [complex(pole.real)] if is_real else [pole, pole.conjugate()]:
            if all(abs(candidate - other) > _SAME * abs(candidate) for other in found):
                found.append(candidate)
    return np.array(found, dtype=complex)
