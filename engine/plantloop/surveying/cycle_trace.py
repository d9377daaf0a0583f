"""A loop's cycle, cut down to the little that comparing it with other loops needs."""

import math
from collections.abc import Mapping

import numpy as np
import scipy

from plantloop.core.values import Complexes, Floats
from plantloop.surveying.cycle_groups import CHANCE_RATIO, CycleTrace
from plantloop.surveying.operation import Rows
from plantloop.surveying.oscillation import centred
from plantloop.surveying.record import LoopRecord

# The deviation of the Gaussian band that is kept round the cycle's frequency, as a share of that frequency.
_BAND = 0.3
_MOST_SAMPLES = 256
_HIGHEST_HARMONIC = 12
# The noise at a harmonic is the mean of so many places round it, and this share of the fundamental more, for leakage.
_NOISE_PLACES = 4
_LEAST_NOISE = 0.001


def trace_of(record: LoopRecord, rows: Rows, figures: Mapping[str, float]) -> CycleTrace | None:
    """The spacing is a power of two, so any two traces share the times of the coarser, whatever their files' paces."""
    if not figures.get("oscillating"):
        return None
    period = figures["period"]
    # A loop that follows its set point well has little of the cycle in its error.
    signal = centred(record.pv if figures.get("setpoint_oscillating") else -record.error, rows)
    if not signal.any():
        return None
    phasor, turning = _analytic(signal, record.step, period)
    elapsed = record.step * np.arange(len(signal))
    spacing = 2.0 ** math.ceil(math.log2(max(period / 2, elapsed[-1] / _MOST_SAMPLES)))
    first = math.ceil(record.start / spacing)
    times = np.arange(first * spacing - record.start, elapsed[-1], spacing)
    is_known = np.interp(times, elapsed, rows) == 1
    # Only the slow envelope is interpolated, and not the cycle itself.
    carrier = np.exp(2j * np.pi * elapsed / period)
    sampled_carrier = np.where(is_known, np.exp(2j * np.pi * times / period), 0)
    sampled = [np.interp(times, elapsed, whole / carrier) * sampled_carrier for whole in (phasor, turning)]

    rows_a_cycle = period / record.step
    harmonics = _harmonics(signal, phasor, rows_a_cycle)
    output_distortion = None
    is_switched = False
    if "op" in record.values and (output := centred(record.values["op"], rows)).any():
        output_distortion = _distortion(_harmonics(output, _analytic(output, record.step, period)[0], rows_a_cycle))
        is_switched = len(np.unique(record.values["op"][rows])) == 2
    return CycleTrace(
        first=first,
        spacing=spacing,
        samples=np.array([part for series in sampled for part in (series.real, series.imag)]),
        harmonics=harmonics,
        distortion=_distortion(harmonics),
        output_distortion=output_distortion,
        purity=float(np.vdot(phasor, phasor).real / 2 / (signal @ signal)),
        is_switched=is_switched,
    )


def _analytic(signal: Floats, step: float, period: float) -> tuple[Complexes, Complexes]:
    """The analytic signal z of the band round the period, and z'/j."""
    size = scipy.fft.next_fast_len(len(signal) + math.ceil(2 * period / step), real=True)
    frequencies = scipy.fft.rfftfreq(size, step)
    band = 2 * scipy.fft.rfft(signal, size) * np.exp(-0.5 * ((frequencies * period - 1) / _BAND) ** 2)
    phasor, turning = scipy.fft.ifft([band, 2 * np.pi * frequencies * band], size)[:, : len(signal)]
    return phasor, turning


def _harmonics(signal: Floats, phasor: Complexes, rows_a_cycle: float) -> Floats:
    """As `CycleTrace.harmonics`: c(k)/c(1), where c(k) = Σ x |z| exp(-jkφ) and φ is the phase of the phasor z.

    Only harmonics that keep step with the fundamental add up, however its period wanders, and only a nonlinearity
    makes those. What noise adds is measured halfway between them.
    """
    highest = int(np.clip(math.ceil(rows_a_cycle / 2) - 1, 1, _HIGHEST_HARMONIC))
    half_turn = np.exp(-0.5j * np.unwrap(np.angle(phasor)))
    # Left in, the fundamental would leak into the sums.
    term = (signal - phasor.real) * np.abs(phasor) * half_turn**2 / (np.vdot(phasor, phasor).real / 2)
    sums = np.empty(2 * highest - 1, complex)
    for place in range(len(sums)):
        term *= half_turn
        sums[place] = term.sum()
    between = np.abs(sums[::2]) ** 2
    waveform = np.append(1, sums[1::2])
    noise = scipy.ndimage.uniform_filter1d(between, _NOISE_PLACES)[1:] + _LEAST_NOISE**2
    return np.array([waveform.real, waveform.imag, np.append(0, noise)])


def _distortion(harmonics: Floats) -> float:
    """The size of all harmonics together, as a share of the fundamental's."""
    real, imaginary, noise = harmonics[:, 1:]
    return math.sqrt(np.maximum(real**2 + imaginary**2 - CHANCE_RATIO * noise, 0).sum())
