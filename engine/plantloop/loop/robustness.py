"""How far any loop is from instability: disk margins, and each loop's margins with the others closed."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Complexes, Floats
from plantloop.loop.margins import Margins
from plantloop.loop.nyquist import FeedbackLoop

_SHOWN_POINTS, _ENTRIES_AT_ONCE = 1200, 100_000
# A grid may hold an undamped mode's frequency, or half the scan rate, exactly. This keeps each point just off it.
_JUST_BELOW = 1 - 1e-9
# Stands for 0 in a logarithm or a quotient.
_TINY = 1e-30
# A loop gain that is found from a sensitivity has no phase to trust below this.
_LEAST_FELT = 1e-6
# No disk margin is larger: at 2, any gain from 0 to infinity is borne.
_WHOLE_DISK = 2.0
# Osborne's scaling has settled after this many sweeps, and a peak that is found to this factor is good enough.
_SWEEPS, _CLOSE_ENOUGH = 6, 1.002


class Sensitivities(NamedTuple):
    at_inputs: Complexes
    at_outputs: Complexes

    def bounds(self) -> Floats:
        """On μ(S - I/2), with a row for each side."""
        return np.array(
            [np.concatenate([_structured_bound(part) for part in _parts(side, side.shape[1])]) for side in self]
        )


def _parts(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """Few enough frequencies each that their matrices of this size stay in the processor's cache."""
    return np.array_split(rows, 1 + len(rows) * size**2 // _ENTRIES_AT_ONCE)


def sensitivities(loop: FeedbackLoop, frequencies: Floats) -> Sensitivities:
    parts = [_sensitivities_at(loop, 1j * part) for part in _parts(frequencies, max(loop.size, *loop.shape))]
    return Sensitivities(*map(np.vstack, zip(*parts, strict=True)))


def _sensitivities_at(loop: FeedbackLoop, s: Complexes) -> Sensitivities:
    (feedback, inner, forward), (outputs, inputs) = loop.parts_at(s), loop.shape
    # The nudge keeps a loop that is singular at some frequency from stopping the work; it is unstable anyway.
    closed = np.linalg.solve(np.eye(loop.size) * (1 + 1e-14j) - inner + feedback @ forward, feedback)[:, :inputs]
    forward = forward[..., :inputs]
    return Sensitivities(
        np.eye(inputs, dtype=complex) - closed @ forward, np.eye(outputs, dtype=complex) - forward @ closed
    )


class _Sweep(NamedTuple):
    """`bounds` are those of `Sensitivities.bounds`, and are found only for a stable loop."""

    frequencies: Floats
    sensitivities: Sensitivities
    bounds: Floats


def margins_of(loop: FeedbackLoop, is_quick: bool = False) -> Margins:
    """`is_quick` leaves the margins a few percent rough, for use in a search."""
    unstable_poles = loop.unstable_poles()
    bandwidth, highest = _reach_of_feedback(loop)
    verdict = Margins(stable=not unstable_poles, unstable_poles=unstable_poles, bandwidth=bandwidth)
    if unstable_poles and is_quick:
        return verdict
    lowest = min(loop.corners.slowest, bandwidth) / 30
    frequencies = loop.frequencies(lowest, highest, per_decade=40, most=400 if is_quick else 1500)
    found = sensitivities(loop, frequencies * _JUST_BELOW)
    response = _Sweep(frequencies, found, found.bounds() if verdict.stable else np.zeros(0))
    if verdict.stable:
        for _ in range(1 if is_quick else 3):
            response = _closer_at_peaks(loop, response)
    frequencies, (at_inputs, at_outputs), bounds = response
    held = at_outputs[:, loop.held, loop.held].T
    loop_gains = 1 / np.where(held == 0, _TINY, held) - 1
    shown = np.unique(np.linspace(0, len(frequencies) - 1, _SHOWN_POINTS).astype(int))
    parts = [loop_gains.real[:, shown], loop_gains.imag[:, shown]]
    verdict = verdict.replace(frequencies=frequencies[shown], responses=parts)
    if not verdict.stable:
        return verdict
    loops = [_loop_margins(i, frequencies, gain, bandwidth) for i, gain in zip(loop.held, loop_gains, strict=True)]
    if not is_quick:
        loops = [_with_far_gain_margin(each, loop, highest) for each in loops]
    input_bounds, output_bounds = bounds
    return verdict.with_loops(tuple(loops)).replace(
        input_disk=0.0 if loop.bears_no_delay else _disk_margin(at_inputs, input_bounds, is_quick),
        output_disk=_disk_margin(at_outputs, output_bounds, is_quick),
    )


def _with_far_gain_margin(margins: Margins, loop: FeedbackLoop, highest: float) -> Margins:
    """A gentle loop, such as an averaging level, meets the negative real axis only beyond where its feedback acts."""
    if margins.gain_margin != math.inf or margins.output is None or highest >= loop.grid[-1]:
        return margins
    frequencies = loop.frequencies(highest, loop.grid[-1], per_decade=40, most=400)
    held = sensitivities(loop, frequencies * _JUST_BELOW).at_outputs[:, margins.output, margins.output]
    loop_gain = np.asarray(1 / np.where(held == 0, _TINY, held) - 1, dtype=complex)
    is_felt = np.abs(loop_gain) > _LEAST_FELT
    if is_felt.sum() < 2:
        return margins
    far = _loop_margins(margins.output, frequencies[is_felt], loop_gain[is_felt], margins.bandwidth)
    return margins.replace(gain_margin=far.gain_margin)


def _reach_of_feedback(loop: FeedbackLoop) -> tuple[float, float]:
    """The bandwidth, and the highest frequency at which a margin could be decided."""
    grid = loop.grid
    # |T| = |1 - S|, at whichever input or output it is largest.
    action = np.max(
        [np.abs(1 - np.einsum("nii->ni", side)).max(axis=1) for side in sensitivities(loop, grid * _JUST_BELOW)], axis=0
    )

    def highest_above(share: float) -> float:
        last = np.flatnonzero(action >= share * min(action.max(), 1.0)).max()
        return float(grid[min(last + 1, len(grid) - 1)])

    # A loop that rolls off slowly, as one with a derivative does, still matters where |T| is a tenth.
    bandwidth = max(highest_above(0.5), highest_above(0.1) / 5)
    never_rolls_off = action[-1] > 0.1 or not action.any()
    if never_rolls_off:
        bandwidth = min(bandwidth, 3 * loop.corners.fastest)
    return bandwidth, min(max(highest_above(0.01), 10 * bandwidth), grid[-1])


def _closer_at_peaks(loop: FeedbackLoop, response: _Sweep) -> _Sweep:
    """With ten more frequencies round the peak of each bound, and of each loop's sensitivity."""
    frequencies, known, bounds = response
    sizes = [*bounds, *(np.abs(known.at_outputs[:, i, i]) for i in loop.held)]
    peaks = np.unique([size.argmax() for size in sizes]).clip(1, len(frequencies) - 2)
    more = np.setdiff1d(np.linspace(frequencies[peaks - 1], frequencies[peaks + 1], 12)[1:-1], frequencies)
    added, places = sensitivities(loop, more), np.searchsorted(frequencies, more)
    joined = Sensitivities(*(np.insert(old, places, new, axis=0) for old, new in zip(known, added, strict=True)))
    return _Sweep(np.insert(frequencies, places, more), joined, np.insert(bounds, places, added.bounds(), axis=1))


def _balanced(sensitivity: Complexes) -> Complexes:
    """S - I/2 under the diagonal scaling of Osborne, "On pre-conditioning of matrices", which removes the units."""
    size = sensitivity.shape[1]
    matrix = sensitivity - np.eye(size) / 2
    squares, scales = np.abs(matrix) ** 2 * (1 - np.eye(size)), np.ones((len(matrix), size))
    if size == 1:
        return np.asarray(matrix)
    for i in list(range(size)) * _SWEEPS:
        # The small terms keep the scale of a loop that touches no other where it is.
        row, column = (squares[:, i] / scales).sum(axis=1), (squares[:, :, i] * scales).sum(axis=1)
        scales[:, i] = np.sqrt((column + 1e-24 * scales[:, i]) / (row + 1e-24 / scales[:, i]))
    roots = np.sqrt(scales)
    return np.asarray(matrix * roots[:, :, None] / roots[:, None])


def _structured_bound(sensitivity: Complexes) -> Floats:
    scaled = _balanced(sensitivity)
    return np.asarray(np.sqrt(np.linalg.eigvalsh(scaled @ scaled.conj().transpose(0, 2, 1))[:, -1]))


def _disk_margin(sensitivity: Complexes, bounds: Floats, is_quick: bool) -> float:
    """1 over the peak of μ(S - I/2). The scaled norm that stands for μ is exact up to three loops, and safe beyond."""
    if is_quick or sensitivity.shape[1] < 3:
        return min(1 / float(bounds.max()), _WHOLE_DISK)
    peak, scales = 0.0, np.zeros(sensitivity.shape[1])
    for index in np.argsort(-bounds):
        if bounds[index] <= _CLOSE_ENOUGH * peak:
            break
        matrix = _balanced(sensitivity[[index]])[0]

        def norm(logarithms: Floats, matrix: Complexes = matrix) -> tuple[float, Floats]:
            left, values, right = np.linalg.svd(matrix * np.exp(logarithms[:, None] - logarithms))
            return math.log(values[0]), np.abs(left[:, 0]) ** 2 - np.abs(right[0]) ** 2

        if math.exp(norm(scales)[0]) > _CLOSE_ENOUGH * peak:
            found = scipy.optimize.minimize(norm, 0 * scales, jac=True, bounds=[(-9, 9)] * len(scales), tol=1e-5)
            peak, scales = max(peak, math.exp(found.fun)), found.x
    return min(1 / peak, _WHOLE_DISK)


def _loop_margins(output: int, frequencies: Floats, loop_gain: Complexes, bandwidth: float) -> Margins:
    """Angles are those of -L, which are 0 on the negative real axis."""
    logarithm = np.log(np.where(loop_gain == 0, _TINY, -loop_gain))
    log_gain, angle = logarithm.real, logarithm.imag
    changes_side = np.diff(angle > 0) & (np.abs(np.diff(angle)) < math.pi)
    gains = np.exp(_where_zero(angle, changes_side, log_gain))
    # A sampled loop ends on the axis, to rounding. One with no integral starts near it, where its gain is level.
    ends_on_axis = abs(angle[-1]) < 1e-6
    starts_on_axis = abs(angle[0]) < 0.1 and abs(log_gain[1] - log_gain[0]) < 1e-3
    if ends_on_axis:
        gains = np.append(gains, math.exp(log_gain[-1]))
    if starts_on_axis:
        gains = np.append(gains, math.exp(log_gain[0]))
    crosses_over = np.diff(log_gain > 0)
    lags = _where_zero(log_gain, crosses_over, np.unwrap(angle)) % (2 * math.pi)
    crossovers = np.exp(_where_zero(log_gain, crosses_over, np.log(frequencies)))
    return Margins(
        stable=True,
        output=output,
        bandwidth=bandwidth,
        ms=1 / float(np.abs(1 + loop_gain).min()),
        gain_margin=1 / gains[gains < 1].max() if (gains < 1).any() else math.inf,
        lower_gain_margin=1 / gains[gains > 1].min() if (gains > 1).any() else None,
        phase_margin=math.degrees(np.minimum(lags, 2 * math.pi - lags).min(initial=math.inf)),
        delay_margin=(lags / crossovers).min(initial=math.inf),
        lower_delay_margin=((2 * math.pi - lags) / crossovers).min(initial=math.inf),
    )


def _where_zero(values: Floats, changes_sign: np.ndarray, other: Floats) -> Floats:
    """The other quantity where the values pass through 0, in each of the cells that are marked."""
    cells = np.flatnonzero(changes_sign)
    share = values[cells] / (values[cells] - values[cells + 1])
    return np.asarray(other[cells] + share * (other[cells + 1] - other[cells]))
