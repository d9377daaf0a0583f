"""Finding a regular oscillation among noise, drift and gaps."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.surveying.operation import Rows
from plantloop.surveying.quantiles import median, quantile

FEWEST_CYCLES = 4.0
# In rows.
SHORTEST_PERIOD = 4.0
# A second-order loop with a damping ratio of 0.14 repeats itself this well after one period.
LEAST_REGULARITY = 0.42
# Even a few cycles need repeat themselves no better than this.
_MOST_NEEDED_REGULARITY = 0.88
# Of the variance: a weaker cycle is not worth anyone's time, and a weaker peak is not looked at.
_LEAST_SHARE = 0.1
_LEAST_PEAK_SHARE = 0.04

# Values are clipped at twice the departure that this share of them stays within.
_USUAL_QUANTILE = 0.85
# A stretch with a smaller share of the rows is too short to have a mean of its own.
_SHORT_STRETCH = 0.1

_MOST_PEAKS = 3
_TRIED_FREQUENCIES = 120
# Ratios of frequencies: what counts towards a peak, what is the same peak, and the band that is kept round it.
_PEAK_WIDTH = 1.2
_SAME_PEAK = 1.8
_BAND = 3.0
_BAND_ORDER = 6.0
# Gaps leave few pairs of rows at some lags, and dividing by fewer than this share would blow up their noise.
_LEAST_PAIRS = 0.25

# A quicker cycle has this share of the variance within so many cycles a row of its frequency. Noise has 0.12.
_QUICK_SHARE = 0.45
_QUICK_BAND = 0.03

# This many periods hold five zero crossings.
_PERIODS_CORRELATED = 2.8
_MOST_CROSSINGS = 5
# A regular cycle's half periods differ by less than this share, and its period is this near its peak's, as a logarithm.
_UNEVEN_HALVES = 0.5
_PERIOD_MISMATCH = 0.3
# The trough half a period in may be shallower than the peak by this much.
_TROUGH_ALLOWANCE = 0.1


class Oscillation(NamedTuple):
    """`period` is in rows. `regularity` is the autocorrelation after one period, and `share` is of the variance."""

    period: float
    regularity: float
    share: float
    amplitude: float
    is_significant: bool


def centred(values: Floats, rows: Rows) -> Floats:
    """Each stretch about its own mean, with upsets clipped so that they do not drown the rest; and 0 elsewhere."""
    signal = np.zeros(len(values))
    middle = median(values[rows])
    reach = 2 * quantile(np.abs(values[rows] - middle), _USUAL_QUANTILE) or np.inf
    for first, after in stretches(rows):
        clipped = values[first:after].clip(middle - reach, middle + reach)
        is_long = after - first > _SHORT_STRETCH * rows.sum()
        signal[first:after] = clipped - (clipped.mean() if is_long else middle)
    return signal


def strongest_cycle(values: Floats, rows: Rows) -> Oscillation | None:
    """The strongest regular peak of the spectrum, or else the strongest of any kind.

    Round each peak a band is kept from a third to three times its frequency, which is too wide to make noise ring.
    Its autocorrelation must then swing and cross zero regularly (Thornhill, Huang and Zhang, "Detection of multiple
    oscillations in control loops"), by more than chance allows in so many cycles.
    """
    signal = centred(values, rows)
    count = int(rows.sum())
    size = scipy.fft.next_fast_len(2 * len(signal), real=True)
    power = np.abs(scipy.fft.rfft(signal, size)) ** 2
    if not power.sum() > 0:
        return None
    frequencies = scipy.fft.rfftfreq(size)
    pairs_by_lag = np.arange(count, 0, -1, dtype=float)
    if not rows.all():
        pairs_by_lag = scipy.fft.irfft(np.abs(scipy.fft.rfft(rows.astype(float), size)) ** 2, size)[: len(signal)]

    centres = np.geomspace(FEWEST_CYCLES / count, 1 / SHORTEST_PERIOD, _TRIED_FREQUENCIES)
    power_below = np.cumsum(power)
    total_power = power_below[-1]
    power_near = np.interp(centres * _PEAK_WIDTH, frequencies, power_below)
    power_near -= np.interp(centres / _PEAK_WIDTH, frequencies, power_below)

    cycles = []
    for _ in range(_MOST_PEAKS):
        if power_near.max() <= _LEAST_PEAK_SHARE * total_power:
            break
        centre = centres[power_near.argmax()]
        power_near[np.abs(np.log(centres / centre)) < math.log(_SAME_PEAK)] = 0
        band = _band_passed(power, frequencies / centre)
        covariance = scipy.fft.irfft(band, size)[: len(signal)] / np.maximum(pairs_by_lag, _LEAST_PAIRS * count)
        if cycle := _judged(covariance, 1 / centre, count, float(band.sum() / total_power)):
            cycles.append(cycle)
    for cycle in cycles:
        if cycle.is_significant:
            return cycle
    return cycles[0] if cycles else None


def quick_cycle(values: Floats, rows: Rows) -> Oscillation | None:
    """A cycle of fewer than `SHORTEST_PERIOD` rows, whose autocorrelation is too coarse to follow.

    A tight flow loop that is logged every 10 s makes one, and would otherwise pass for a noisy or a slow loop.
    """
    signal = centred(values, rows)
    power = np.abs(scipy.fft.rfft(signal)) ** 2
    frequencies = scipy.fft.rfftfreq(len(signal))
    width = 2 * round(_QUICK_BAND * len(signal)) + 1
    power_near = width * scipy.ndimage.uniform_filter1d(power, width, mode="constant")
    centre = int(np.argmax(np.where(frequencies > 1 / SHORTEST_PERIOD, power_near, 0.0)))
    if not (centre and power_near[centre] > _QUICK_SHARE * power.sum()):
        return None
    band = slice(centre - width // 2, centre + width // 2 + 1)
    period = 1 / float(np.average(frequencies[band], weights=power[band]))
    share = float(power_near[centre] / power.sum())
    regularity = float(np.average(np.cos(2 * np.pi * frequencies[band] * period), weights=power[band]))
    return Oscillation(period, regularity, share, math.sqrt(2 * share * signal[rows].var()), is_significant=True)


def _band_passed(power: Floats, relative_frequencies: Floats) -> Floats:
    # Zero has no negative power.
    steep = np.maximum(relative_frequencies, 1e-9) ** _BAND_ORDER
    edge = _BAND**_BAND_ORDER
    return np.asarray(power / ((1 + steep / edge) * (1 + 1 / (steep * edge))))


def _judged(covariance: Floats, guessed_period: float, count: int, share: float) -> Oscillation | None:
    correlation = covariance[: int(_PERIODS_CORRELATED * guessed_period) + 2] / covariance[0]
    # The lag before each change of sign, and the crossing interpolated after it.
    before = np.flatnonzero((correlation[:-1] > 0) != (correlation[1:] > 0))
    crossings = (before + correlation[before] / (correlation[before] - correlation[before + 1]))[:_MOST_CROSSINGS]
    # A whole period lies between a crossing and the next but one.
    if len(crossings) < 3:
        return None
    period = float(np.mean(crossings[2:] - crossings[:-2]))
    cycles = count / period

    first_fall, first_rise, second_fall = before[:3]
    trough = correlation[first_fall : first_rise + 1].min()
    peak = correlation[first_rise : second_fall + 1].max()
    regularity = min(float(peak), _TROUGH_ALLOWANCE - float(trough), 1.0)

    halves = np.diff(crossings)
    is_even = len(halves) >= 3 and np.ptp(halves) < _UNEVEN_HALVES * halves.mean()
    is_at_peak = abs(math.log(period / guessed_period)) < _PERIOD_MISMATCH
    is_repeated = cycles >= FEWEST_CYCLES and regularity >= _regularity_needed(cycles)
    is_strong = share * peak >= _LEAST_SHARE
    return Oscillation(
        period=period,
        regularity=regularity,
        share=share * min(peak, 1),
        amplitude=math.sqrt(2 * covariance[0] * np.clip(peak, 0, 1)),
        is_significant=bool(is_even and is_at_peak and is_repeated and is_strong),
    )


def _regularity_needed(cycles: float) -> float:
    """Filtered noise repeats itself by chance, by an amount that falls with the root of the number of cycles."""
    by_chance = 0.25 + 1.35 / math.sqrt(cycles)
    return min(max(LEAST_REGULARITY, by_chance), _MOST_NEEDED_REGULARITY)


def amplitude_at(values: Floats, rows: Rows, period: float) -> float:
    """Of a sine with the signal's power within a fifth of that period, or in a short record within 1.5 bins of it."""
    power = np.abs(scipy.fft.rfft(centred(values, rows))) ** 2
    width = max(0.2, 1.5 * period / len(values))
    is_near = np.abs(scipy.fft.rfftfreq(len(values)) * period - 1) < width
    return math.sqrt(4 * power[is_near].sum() / len(values) / rows.sum())
