"""What each period's upsets would have done under the other period's controller.

With the plant G, and a controller u = F r - C y, the error is

    e = (1 - T) r - S d,    S = 1 / (1 + G C),    T = G F S.

So a plant gives the upsets d from a record, and then the error under other settings. Routine records do not fix the
plant, but they narrow it down: both loops were stable, the answer to the set point must fit, and the upsets' spectrum
should be smooth and not wholly unlike on the two days. Plants with two lags and a dead time are drawn by that
likelihood, which is taken on bands of frequency, and the replay on each gives the interval.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core import progress
from plantloop.core.values import Complexes, Floats
from plantloop.surveying.before_after.laws import FittedLaw, Laws
from plantloop.surveying.before_after.periods import Period

_BANDS = 40
_FEWEST_IN_BAND = 3
# As a share of the fastest frequency that a log can show. Aliasing spoils what lies above.
_HIGHEST_FREQUENCY = 0.6
_TAPERED_SHARE = 0.05

# The logarithm of the upsets' spectrum over that of the frequency is a Gaussian process. These are its deviations: of a
# shape, with the e-folds over which it bends; of each day's level and slope; and of each band.
_SHARED_SHAPE = (3.0, 1.8)
_SHAPE_OF_A_DAY = (0.7, 1.2)
_FREE_LEVEL = 30.0
_LEVEL_OF_A_DAY = 1.5
_SLOPE_OF_A_DAY = 0.5
_ROUGHNESS = 0.3
# It usually falls as a random walk's does. It seldom rises by more than this slope, taken over so many e-folds.
_USUAL_SLOPE = -2.0
_RISE = 0.35
_SLOPE_REACH = 0.7
_OUTLIER_FREEDOM = 8.0
# The plant's form is only roughly right. So no band counts for more frequencies than this, and no plant explains a
# band better than to this share of its power.
_MOST_WEIGHT = 6.0
_LEAST_LEFT = 0.003

# The tighter loop usually has a gain margin near 3: this is the mean and the deviation of the log-odds of its inverse.
_USUAL_ODDS = (-0.8, 1.2)
# An integral time is near the plant's lag, or at most so many dead times, within this deviation of its logarithm.
_LONGEST_INTEGRAL = 10.0
_INTEGRAL_SPREAD = 0.8

_DRAWS = 2000
_PLANTS = 300
_STAGES = 10
_MOVES_A_STAGE = 3
_REPLAYS = 60
# The transform's window is damped by e to this power, so that nothing wraps round.
_DAMPING = 10.0


class Plants(NamedTuple):
    """gain exp(-dead_time s) / ((lag s + 1)(second_lag s + 1)), each field a column. A long lag is an integrator."""

    gain: Floats
    lag: Floats
    second_lag: Floats
    dead_time: Floats

    def at(self, s: Complexes) -> Complexes:
        return np.asarray(self.gain * np.exp(-self.dead_time * s) / ((self.lag * s + 1) * (self.second_lag * s + 1)))

    def phase(self, frequencies: Floats) -> Floats:
        lags = np.arctan(self.lag * frequencies) + np.arctan(self.second_lag * frequencies)
        return np.asarray(-self.dead_time * frequencies - lags)

    def chosen(self, rows: np.ndarray) -> "Plants":
        return Plants(*(field[rows] for field in self))


class Replays(NamedTuple):
    """For each likely plant: the error under the new settings over that under the old, and each loop's Ms."""

    error_ratios: Floats
    old_peaks: Floats
    new_peaks: Floats

    @property
    def median_ratio(self) -> float:
        return float(np.median(self.error_ratios))


class _Spectrum(NamedTuple):
    """`products` holds each band's means of X Y*, for X and Y among the error, the set point and the withheld output.

    `points` are three frequencies in each band, in rad/s.
    """

    points: Floats
    counts: Floats
    products: Complexes

    @property
    def centres(self) -> Floats:
        return self.points[:, 1]


def replay(before: Period, after: Period, laws: Laws) -> Replays | None:
    """None if no plant is stable under both laws."""
    periods, both = (before, after), (laws.before, laws.after)
    shortest = min(before.step, after.step)
    longest = max(period.step * len(period.automatic) for period in periods)
    frequencies = np.geomspace(2 / longest, 2 * math.pi / shortest, 120)
    plants = _likely_plants(list(map(_spectrum, periods, both)), both, frequencies, shortest, longest)
    if plants is None:
        return None
    forward = _error_ratios(before, plants, laws.before, laws.after)
    backward = _error_ratios(after, plants, laws.after, laws.before)
    s = 1j * np.geomspace(frequencies[0], frequencies[-1], 600)
    old_peaks, new_peaks = (1 / np.abs(1 + plants.at(s) * law.feedback(s)).min(axis=1) for law in both)
    return Replays(np.sqrt(forward / backward), old_peaks, new_peaks)


def _withheld_moves(period: Period, law: FittedLaw) -> Floats:
    """What a limit made the output do, beyond the law."""
    limited = period.operation.limited
    asked = -law.kc * period.moves("pv") + law.ki * period.step * period.error + law.kr * period.moves("sp")
    return np.where(limited | np.append(False, limited[:-1]), law.sign * (period.moves("op") - asked), 0.0)


def _spectrum(period: Period, law: FittedLaw) -> _Spectrum:
    count = len(period.automatic)
    taper = scipy.signal.windows.tukey(count, 2 * _TAPERED_SHARE)
    setpoint_moves = period.moves("sp")
    # A bump must not be faded out with the start of its record.
    if setpoint_moves[: round(_TAPERED_SHARE * count)].any():
        taper[: count // 2] = 1.0
    angles = 2 * math.pi * scipy.fft.rfftfreq(count)[1:]
    signals = np.array([period.error, setpoint_moves, _withheld_moves(period, law)])
    transforms = scipy.fft.rfft(signals * taper)[:, 1:]
    transforms[1:] /= 1 - np.exp(-1j * angles)
    last = int(_HIGHEST_FREQUENCY * len(angles))
    edges = [0]
    for edge in np.geomspace(1, last, _BANDS).astype(int):
        if edge - edges[-1] >= _FEWEST_IN_BAND:
            edges.append(edge)
    starts, counts = np.array(edges[:-1]), np.diff(edges)
    kept = transforms[:, : edges[-1]]
    products = (
        np.add.reduceat(kept[:, None] * kept.conj(), starts, axis=2) / counts * period.step / period.automatic.sum()
    )
    places = starts[:, None] + 0.5 + counts[:, None] * np.array([1, 3, 5]) / 6
    return _Spectrum(places * angles[0] / period.step, counts.astype(float), np.asarray(products, complex))


def _likely_plants(
    spectra: list[_Spectrum], laws: tuple[FittedLaw, FittedLaw], frequencies: Floats, step: float, duration: float
) -> Plants | None:
    """By sequential Monte Carlo (Del Moral, Doucet and Jasra, "Sequential Monte Carlo samplers").

    The likelihood is brought in by stages. At each, the plants are drawn again by their weight, and then moved.
    """
    random = np.random.default_rng(0)
    whitening = _whitening(spectra)
    # The logarithms of the dead time and of each lag over it, and the log-odds of the gain over the ultimate one.
    lowest = np.array([math.log(step / 2), math.log(0.3), math.log(0.05), -5.0])
    highest = np.array([math.log(max(duration / 30, step)), math.log(300), math.log(3), 4.5])

    def score(places: Floats) -> Floats:
        progress.checkpoint()
        plants = _plants_at(places, laws, frequencies)
        return _log_prior(plants, places[:, -1], laws) + _log_likelihood(plants, spectra, laws, whitening)

    places = random.uniform(lowest, highest, (_DRAWS, len(lowest)))
    scores = score(places)
    if not np.isfinite(scores).any():
        return None
    powers = np.geomspace(0.02, 1.0, _STAGES)
    for power, added in zip(powers, np.diff(powers, prepend=0.0), strict=True):
        weights = np.cumsum(np.exp(added * (scores - scores.max())))
        drawn = np.searchsorted(weights / weights[-1], (np.arange(_PLANTS) + 0.5) / _PLANTS)
        places, scores = places[drawn], scores[drawn]
        for _ in range(_MOVES_A_STAGE):
            # The way from one plant to another follows the ridge on which they lie.
            ways = random.permutation(places) - random.permutation(places)
            moved = places + ways * random.uniform(0, 1, (_PLANTS, 1)) ** 2 + random.normal(0, 0.03, places.shape)
            is_inside = ((moved > lowest) & (moved < highest)).all(axis=1)
            new_scores = score(moved.clip(lowest, highest))
            is_taken = is_inside & (power * (new_scores - scores) > np.log(random.random(_PLANTS)))
            places[is_taken], scores[is_taken] = moved[is_taken], new_scores[is_taken]
    return _plants_at(places[:: _PLANTS // _REPLAYS], laws, frequencies)


def _log_prior(plants: Plants, log_odds: Floats, laws: tuple[FittedLaw, FittedLaw]) -> Floats:
    """Somebody chose the settings for this plant, so one integral time is likely to be near its time scale."""
    usual, spread = _USUAL_ODDS
    prior = -0.5 * ((log_odds - usual) / spread) ** 2
    delay = plants.dead_time + plants.second_lag
    scale = np.minimum(plants.lag + plants.second_lag / 2, _LONGEST_INTEGRAL * delay)
    if integral_times := [law.kc / law.ki for law in laws if law.kc * law.ki > 0]:
        misfit = np.abs(np.log(scale / np.array(integral_times))).min(axis=1)
        prior -= _student(misfit / _INTEGRAL_SPREAD)
    return np.asarray(prior)


def _student(deviations: Floats) -> Floats:
    """Minus the log density of Student's t, which forgives a few large ones."""
    return np.asarray((_OUTLIER_FREEDOM + 1) / 2 * np.log1p(deviations**2 / _OUTLIER_FREEDOM))


def _plants_at(places: Floats, laws: tuple[FittedLaw, FittedLaw], frequencies: Floats) -> Plants:
    """The gain is a share of that at which the first of the two loops becomes unstable."""
    dead_time, lag, second_lag, odds = np.exp(places.T[:, :, None])
    lag = lag * dead_time
    shapes = Plants(np.ones_like(lag), lag, np.minimum(second_lag * dead_time, lag), dead_time)
    phase = shapes.phase(frequencies)
    log_size = -0.5 * np.log((1 + (shapes.lag * frequencies) ** 2) * (1 + (shapes.second_lag * frequencies) ** 2))
    each = np.arange(len(places))
    at_crossing = []
    for law in laws:
        feedback = law.feedback(1j * frequencies)
        margin = phase + np.angle(feedback) + math.pi
        sizes = log_size + np.log(np.abs(feedback))
        after = np.argmax(margin <= 0, axis=1).clip(min=1)
        share = np.clip(margin[each, after - 1] / (margin[each, after - 1] - margin[each, after]), 0, 1)
        at_crossing.append((1 - share) * sizes[each, after - 1] + share * sizes[each, after])
    return shapes._replace(gain=odds / (1 + odds) * np.exp(-np.max(at_crossing, axis=0))[:, None])


def _whitening(spectra: list[_Spectrum]) -> Floats:
    """The matrix that turns likely log spectra of the upsets, the two days end to end, into white noise."""
    x = np.log(np.concatenate([spectrum.centres for spectrum in spectra]))
    x -= x.mean()
    days = np.repeat([0, 1], [len(spectrum.counts) for spectrum in spectra])
    counts = np.concatenate([spectrum.counts for spectrum in spectra])

    def smooth(size: float, reach: float) -> Floats:
        return np.asarray(size**2 * np.exp(-0.5 * (np.subtract.outer(x, x) / reach) ** 2))

    slopes = np.outer(x, x)
    of_a_day = smooth(*_SHAPE_OF_A_DAY) + _LEVEL_OF_A_DAY**2 + _SLOPE_OF_A_DAY**2 * slopes
    covariance = smooth(*_SHARED_SHAPE) + _FREE_LEVEL**2 + slopes + np.equal.outer(days, days) * of_a_day
    covariance += np.diag(scipy.special.polygamma(1, counts) + _ROUGHNESS**2)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)))


def _log_likelihood(
    plants: Plants, spectra: list[_Spectrum], laws: tuple[FittedLaw, FittedLaw], whitening: Floats
) -> Floats:
    middle = spectra[0].centres.mean()
    misfit = np.zeros(len(plants.gain))
    shapes = []
    for spectrum, law in zip(spectra, laws, strict=True):
        log_upsets, setpoint_misfit = _implied_upsets(plants, spectrum, law)
        x = np.log(spectrum.centres / middle)
        misfit += setpoint_misfit + 0.5 * (_slopes(x, log_upsets).clip(min=0) / _RISE) ** 2 @ np.gradient(x)
        shapes.append(log_upsets - _USUAL_SLOPE * x)
    both = np.hstack(shapes)
    misfit += _student((both - both.mean(axis=1, keepdims=True)) @ whitening.T).sum(axis=1)
    return np.where(np.isfinite(misfit), -misfit, -np.inf)


def _implied_upsets(plants: Plants, spectrum: _Spectrum, law: FittedLaw) -> tuple[Floats, Floats]:
    """For each plant, the log spectrum of the upsets; and how far they follow the set point, which true ones do not."""
    s = 1j * spectrum.points
    plant = plants.at(s.ravel()).reshape(-1, *s.shape)
    sensitivity = 1 / (1 + plant * law.feedback(s))
    # S d = -e + (1 - T) r - G S w, with w for what the limits withheld.
    of_setpoint = (1 - plant * law.forward(s) * sensitivity).mean(axis=2)
    shares = np.array([-np.ones_like(of_setpoint), of_setpoint, -(plant * sensitivity).mean(axis=2)])
    with_each = np.einsum("ipb,ijb->jpb", shares, spectrum.products)
    error_power, setpoint_power, _ = np.einsum("iib->ib", spectrum.products).real
    power = (with_each * shares.conj()).real.sum(axis=0) + _LEAST_LEFT * error_power
    misfit = np.zeros(len(plant))
    if setpoint_power.all():
        _, with_setpoint, _ = with_each
        coherence = np.abs(with_setpoint) ** 2 / (setpoint_power * power)
        misfit = -np.log1p(-coherence) @ np.minimum(spectrum.counts, _MOST_WEIGHT)
    passed = (sensitivity.real**2 + sensitivity.imag**2).mean(axis=2)
    return np.log(power / passed), misfit


def _slopes(x: Floats, curves: Floats) -> Floats:
    """Of a line through the points near each x."""
    near = np.exp(-0.5 * (np.subtract.outer(x, x) / _SLOPE_REACH) ** 2)
    offsets = x - (near @ x / near.sum(axis=1))[:, None]
    return np.asarray(curves @ (near * offsets / (near * offsets**2).sum(axis=1, keepdims=True)).T)


def _error_ratios(period: Period, plants: Plants, ran: FittedLaw, other: FittedLaw) -> Floats:
    """The mean absolute error that the `other` law would have left, over that which was recorded."""
    error, setpoint, rows = period.error, np.cumsum(period.moves("sp")), period.automatic
    count = len(error)
    size = scipy.fft.next_fast_len(2 * count, real=True)
    decay = np.exp(-_DAMPING * np.arange(count) / size)
    s = (_DAMPING / size + 2j * math.pi * scipy.fft.rfftfreq(size)) / period.step
    signals = error, setpoint, np.cumsum(_withheld_moves(period, ran))
    e, r, withheld = (scipy.fft.rfft(signal * decay, size) for signal in signals)
    feedbacks, forwards = np.array([ran.feedback(s), other.feedback(s)]), np.array([ran.forward(s), other.forward(s)])
    output = forwards[0] * r - feedbacks[0] * (r - e) + withheld
    ratios = []
    for plant in zip(*plants, strict=True):
        progress.checkpoint()
        g = Plants(*plant).at(s)
        upsets = r - e - g * output
        errors = r - (upsets + g * forwards * r) / (1 + g * feedbacks)
        as_it_ran, replayed = np.abs(scipy.fft.irfft(errors, size)[:, :count] / decay)[:, rows].sum(axis=1)
        ratios.append(replayed / as_it_ran)
    return np.array(ratios)
