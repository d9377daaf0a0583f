"""Whether the controller's settings changed, from how it answered the error in each period.

    Δu = -Kc Δy + Ki e Δt - Kd Δ²y / Δt + Kr Δr

Upsets change the error, but never this law. It is fitted to each period alone and to both together, and the settings
differ if the one law fits clearly worse (Chow, "Tests of equality between sets of coefficients in two linear
regressions"). Rounding, compression and a scan that is faster than the log all spoil the quick moves, so the same is
done on signals that are ever more smoothed.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Complexes, Floats
from plantloop.identify.least_squares import regress
from plantloop.surveying.before_after.periods import Period
from plantloop.surveying.operation import Rows

# In rows of the slower log. Each period must hold so many stretches of that length.
_SMOOTHINGS = (1, 2, 4, 8, 16, 32, 64, 128)
_FEWEST_STRETCHES = 15
# Shares of the output's moves. A gain that changes by 10 % gives a difference of about 0.05.
_LEAST_DIFFERENCE = 0.04
_LEAST_FACTOR = 1.3
_DOUBTS_OF_A_FACTOR = 1.5
_CLOSE_FIT = 0.2
_MOST_UNEXPLAINED = 0.7
# Errors in the logged PV bias a law by about the square of what it leaves unexplained.
_BIAS = 0.7
# The difference that chance makes, for one stretch and as a share of what is unexplained.
_CHANCE = 2.5
# Less smoothing shows more of a law, so it is preferred unless it leaves this much more unexplained.
_NEARLY_AS_GOOD = 1.3
_SOUND_RATIO = 1.7
_EXACT_ENOUGH = 0.05
_DERIVATIVE_FILTER = 0.1
# A move follows from so many rows of the measurement.
_ROWS_OF_A_MOVE = 3
# Directions this much weaker than the strongest are not in the record.
_CUTOFF = 1e-6


class FittedLaw(NamedTuple):
    """Gains in the signals' units and seconds. `unexplained` is the share of the output's moves that it leaves."""

    kc: float
    ki: float
    kd: float
    kr: float
    unexplained: float
    # That of the plant's gain, from whichever of the proportional and integral terms does more.
    sign: float

    @property
    def is_close(self) -> bool:
        """Whether its gains are near enough to the controller's to be shown."""
        return self.unexplained < _CLOSE_FIT

    def feedback(self, s: Complexes) -> Complexes:
        """C in u = F r - C y. A filter on the measurement, or a late log, shows as a negative derivative."""
        kc, ki, kd = (self.sign * gain for gain in (self.kc, self.ki, self.kd))
        plain = max(kc, 0.0) + max(ki, 0.0) / s
        if kc <= 0:
            return np.asarray(plain)
        if kd < 0:
            return np.asarray(plain / (1 - kd / kc * s))
        return np.asarray(plain + kd * s / (1 + _DERIVATIVE_FILTER * kd / kc * s))

    def forward(self, s: Complexes) -> Complexes:
        """F. Like C it is signed for a plant whose gain is positive."""
        weighted = np.clip(self.sign * self.kr, 0.0, max(self.sign * self.kc, 0.0))
        return np.asarray(weighted + max(self.sign * self.ki, 0.0) / s)


class Laws(NamedTuple):
    before: FittedLaw
    after: FittedLaw
    have_changed: bool

    @property
    def unexplained(self) -> float:
        return max(self.before.unexplained, self.after.unexplained)


class _MoveEquations(NamedTuple):
    """Scaled so that the moves have a length of 1, and each period counts alike."""

    terms: Floats
    moves: Floats
    stretches: float

    def left_by(self, weights: Floats) -> float:
        return float(np.linalg.norm(self.moves - weights @ self.terms))

    def size_under(self, law: FittedLaw) -> float:
        """Of the moves that another law would have made."""
        return max(float(np.linalg.norm(np.array([law.kc, law.ki, law.kd, law.kr]) @ self.terms)), _CUTOFF)

    def law(self) -> FittedLaw:
        weights = regress(self.terms, self.moves, _CUTOFF)
        kc, ki, kd, kr = map(float, weights)
        proportional, integral, *_ = weights * np.linalg.norm(self.terms, axis=1)
        return FittedLaw(kc, ki, kd, kr, self.left_by(weights), sign=math.copysign(1.0, proportional + integral))


def recover_laws(before: Period, after: Period) -> Laws | None:
    """None if the output's moves do not follow from the error in both periods."""
    if any("op" not in period.record.values for period in (before, after)):
        return None
    step = max(before.step, after.step)
    fits = [fit for smoothing in _SMOOTHINGS if (fit := _fit(before, after, smoothing * step))]
    least = min((fit.unexplained for fit in fits), default=1.0)
    if least > _MOST_UNEXPLAINED:
        return None
    # Where compression spoils the fit, it also makes one law look like two.
    sound = [fit for fit in fits if fit.unexplained <= max(_SOUND_RATIO * least, _EXACT_ENOUGH)]
    old, new = _best([fit.before for fit in fits]), _best([fit.after for fit in fits])
    if not _shows_setpoint_weight(before):
        old = old._replace(kr=old.kc * _setpoint_weight(new, after))
    if not _shows_setpoint_weight(after):
        new = new._replace(kr=new.kc * _setpoint_weight(old, before))
    return Laws(old, new, any(fit.have_changed for fit in sound))


def _fit(before: Period, after: Period, smoothing: float) -> Laws | None:
    regressions = _regression(before, smoothing), _regression(after, smoothing)
    if min(regression.stretches for regression in regressions) < _FEWEST_STRETCHES:
        return None
    first, second = regressions
    shared = regress(np.hstack([first.terms, second.terms]), np.append(first.moves, second.moves), _CUTOFF)
    laws = [regression.law() for regression in regressions]
    lost = [
        regression.left_by(shared) ** 2 - law.unexplained**2 for regression, law in zip(regressions, laws, strict=True)
    ]
    doubt = max(
        _BIAS * law.unexplained**2 + _CHANCE * law.unexplained / math.sqrt(regression.stretches)
        for regression, law in zip(regressions, laws, strict=True)
    )
    old, new = laws
    fits_worse = np.mean(lost) > (_LEAST_DIFFERENCE + doubt) ** 2
    # What one law loses is bounded, so on poor records only the size of the moves shows even a tenfold gain.
    stronger, weaker = first.size_under(new), second.size_under(old)
    factor = max(min(stronger, 1 / weaker), min(weaker, 1 / stronger))
    is_rescaled = factor > _LEAST_FACTOR * math.exp(_DOUBTS_OF_A_FACTOR * doubt)
    return Laws(old, new, have_changed=bool(fits_worse or is_rescaled))


def _shows_setpoint_weight(period: Period) -> bool:
    return bool(period.moves("sp")[_usable(period)].any())


def _setpoint_weight(law: FittedLaw, period: Period) -> float:
    return law.kr / law.kc if law.kc and _shows_setpoint_weight(period) else 1.0


def _best(laws: list[FittedLaw]) -> FittedLaw:
    enough = max(_NEARLY_AS_GOOD * min(law.unexplained for law in laws), _EXACT_ENOUGH)
    return next(law for law in laws if law.unexplained <= enough)


def _usable(period: Period) -> Rows:
    whole = scipy.ndimage.minimum_filter1d(period.free, _ROWS_OF_A_MOVE, mode="constant", origin=_ROWS_OF_A_MOVE // 2)
    if whole.sum() >= _FEWEST_STRETCHES:
        return np.asarray(whole)
    # The first move off a limit is less sure, but a quick swing from limit to limit leaves no others.
    return period.free & np.append(False, period.free[:-1])


def _regression(period: Period, smoothing: float) -> _MoveEquations:
    """The law holds row by row, so rows can be blanked and the rest smoothed without harm to it."""
    usable = _usable(period)
    falls, error = -period.moves("pv"), period.error
    mean_error = (error + np.roll(error, 1)) / 2
    bends = np.diff(falls, prepend=0.0) / period.step
    signals = np.array([period.moves("op"), falls, mean_error * period.step, bends, period.moves("sp")]) * usable
    if "sp" not in period.record.values and usable.any():
        signals -= np.outer(signals[:, usable].mean(axis=1), usable)
    rows = max(round(smoothing / period.step), 1)
    for _ in range(2):
        signals = scipy.ndimage.uniform_filter1d(signals, rows, axis=1, mode="constant")
    size = np.linalg.norm(signals[0])
    if not size:
        return _MoveEquations(signals[1:], signals[0], 0.0)
    return _MoveEquations(signals[1:] / size, signals[0] / size, usable.sum() / rows)
