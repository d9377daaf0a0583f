"""A measurement before its test, and noticing when it first answers a move."""

import math
from dataclasses import dataclass

import numpy as np

from plantloop.core.values import Floats

QUIET_SAMPLES = 50
# Page's cumulative sum, in standard deviations. White noise alone trips it about once in 10,000 samples.
_SLACK, _ALARM = 1.25, 3.5


@dataclass(frozen=True)
class Baseline:
    """A line through quiet samples, with its `level` at the last of them, and the `noise` about it.

    `novelty` is the share of each sample that is news: 1 for white noise, less for a slow or filtered sensor.
    """

    time: float
    level: float
    slope: float
    noise: float
    novelty: float

    @classmethod
    def of(cls, times: Floats, values: Floats) -> "Baseline":
        spans, departures = times - times.mean(), values - values.mean()
        slope = float(spans @ departures / (spans @ spans))
        left = departures - slope * spans
        noise = float(left.std(ddof=2))
        memory = float(np.clip(left[1:] @ left[:-1] / (left @ left or 1.0), 0.0, 0.9))
        novelty = (1 - memory) / (1 + memory) if memory > 0.3 else 1.0
        if abs(slope) * math.sqrt(spans @ spans * novelty) < 4 * noise:
            slope, noise = 0.0, float(departures.std(ddof=1))
        level = float(values.mean() + slope * spans[-1])
        # The mean of equal numbers is off by rounding, which must not count as a response.
        return cls(float(times[-1]), level, slope, max(noise, 1e-12 * abs(level)), novelty)


class FirstResponse:
    """Finds the way in which a measurement first leaves its baseline, as early as the noise allows."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._above, self._below = baseline, 0.0, 0.0

    def direction(self, time: float, value: float) -> int:
        """1 or -1 once it is clear, and until then 0. A drift may die away or grow by half, and still not count."""
        base = self._baseline
        drift = base.slope * (time - base.time)
        departure, slack = value - base.level - 0.75 * drift, _SLACK * base.noise + 0.75 * abs(drift)
        self._above = max(self._above + base.novelty * (departure - slack), 0.0)
        self._below = max(self._below - base.novelty * (departure + slack), 0.0)
        return (self._above > _ALARM * base.noise) - (self._below > _ALARM * base.noise)
