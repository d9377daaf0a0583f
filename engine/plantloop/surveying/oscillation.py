"""Finding a regular oscillation among noise, drift and gaps."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.surveying.operation import Rows

FEWEST_CYCLES, SHORTEST_PERIOD = 4.0, 4.0
# A second-order loop with a damping ratio of 0.14 repeats itself this well after one period.
LEAST_REGULARITY = 0.42
_LEAST_SHARE, _BAND, _MOST_PEAKS = 0.1, 3.0, 3


class Cycle(NamedTuple):
    """`period` is in rows. `regularity` is the autocorrelation after one period, and `share` is of the variance."""

    period: float
    regularity: float
    share: float
    amplitude: float
    is_significant: bool


def centred(values: Floats, rows: Rows) -> Floats:
    """Each stretch about its own mean, with upsets clipped so that they do not drown the rest; and 0 elsewhere."""
    signal = np.zeros(len(values))
    middle = np.median(values[rows])
    reach = 2 * np.quantile(np.abs(values[rows] - middle), 0.85) or np.inf
    for first, after in stretches(rows):
        own = values[first:after].clip(middle - reach, middle + reach)
        signal[first:after] = own - (own.mean() if after - first > 0.1 * rows.sum() else middle)
    return signal


def strongest_cycle(values: Floats, rows: Rows) -> Cycle | None:
    """The strongest regular peak of the spectrum, or else the strongest of any kind.

    Round each peak a band is kept from a third to three times its frequency, which is too wide to make noise ring.
    Its autocorrelation must then swing and cross zero regularly (Thornhill, Huang and Zhang, "Detection of multiple
    oscillations in control loops"), by more than chance allows in so many cycles.
    """
    signal, count = centred(values, rows), int(rows.sum())
    size = scipy.fft.next_fast_len(2 * len(signal), real=True)
    power, frequencies = np.abs(scipy.fft.rfft(signal, size)) ** 2, scipy.fft.rfftfreq(size)
    if not power.sum() > 0:
        return None
    pairs = scipy.fft.irfft(np.abs(scipy.fft.rfft(rows.astype(float), size)) ** 2, size)[: len(signal)]
    centres = np.geomspace(FEWEST_CYCLES / count, 1 / SHORTEST_PERIOD, 120)
    total = np.append(0.0, np.cumsum(power))
    near = np.interp(centres * 1.2, frequencies, total[1:]) - np.interp(centres / 1.2, frequencies, total[1:])
    cycles = []
    for _ in range(_MOST_PEAKS):
        if near.max() <= 0.04 * total[-1]:
            break
        centre = centres[near.argmax()]
        near[np.abs(np.log(centres / centre)) < math.log(1.8)] = 0
        ratio = np.maximum(frequencies / centre, 1e-9)
        band = power / (1 + (ratio / _BAND) ** 6) / (1 + (ratio * _BAND) ** -6.0)
        covariance = scipy.fft.irfft(band, size)[: len(signal)] / np.maximum(pairs, 0.25 * count)
        cycles.append(_judged(covariance, 1 / centre, count, float(band.sum() / total[-1])))
    found = [cycle for cycle in cycles if cycle]
    return next((cycle for cycle in found if cycle.is_significant), next(iter(found), None))


def _judged(covariance: Floats, guess: float, count: int, share: float) -> Cycle | None:
    correlation = covariance[: int(2.8 * guess) + 2] / covariance[0]
    before = np.flatnonzero((correlation[:-1] > 0) != (correlation[1:] > 0))
    crossings = (before + correlation[before] / (correlation[before] - correlation[before + 1]))[:5]
    if len(crossings) < 3:
        return None
    period = float(np.mean(crossings[2:] - crossings[:-2]))
    trough, peak = correlation[before[0] : before[1] + 1].min(), correlation[before[1] : before[2] + 1].max()
    halves, cycles = np.diff(crossings), count / period
    is_regular = len(crossings) >= 4 and np.ptp(halves) < 0.5 * halves.mean() and abs(math.log(period / guess)) < 0.3
    needed = min(max(LEAST_REGULARITY, 0.25 + 1.35 / math.sqrt(cycles)), 0.88)
    repeated = min(float(peak), 0.1 - float(trough), 1.0)
    is_significant = is_regular and cycles >= FEWEST_CYCLES and repeated >= needed and share * peak >= _LEAST_SHARE
    return Cycle(
        period, repeated, share * min(peak, 1), math.sqrt(2 * covariance[0] * np.clip(peak, 0, 1)), bool(is_significant)
    )


def amplitude_at(values: Floats, rows: Rows, period: float) -> float:
    """Of a sine with the signal's power within a fifth of that period."""
    power = np.abs(scipy.fft.rfft(centred(values, rows))) ** 2
    near = np.abs(scipy.fft.rfftfreq(len(values)) * period - 1) < max(0.2, 1.5 * period / len(values))
    return math.sqrt(4 * power[near].sum() / len(values) / rows.sum())
