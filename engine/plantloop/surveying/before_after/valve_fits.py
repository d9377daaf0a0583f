"""How likely a record is behind a given valve and plant.

    y = K exp(-θ s) / (τ s + 1) x + d

x is the stem, which in a free valve is the output. The upsets d are predicted from their own past, with weights fitted
anew each time, so their size and kind do not matter. What is left is taken to follow Laplace's law, which forgives a
few sudden upsets. A misfit is minus the log likelihood.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core import progress
from plantloop.core.values import Floats
from plantloop.surveying.before_after.periods import Period
from plantloop.surveying.before_after.stems import MOST_BLOCKS, StemGuess, valves_with
from plantloop.surveying.stiction import StickingValve, averaged

FREE_VALVE = StickingValve(0.0, 0.0, False)

# The upsets are predicted from their sums between these ages, in blocks.
_AGES = (0, 1, 2, 3, 5, 8, 12, 18, 28)
_UNPREDICTED_BLOCKS = 4
_RIDGE = 1e-11
_TINY = 1e-12
# The plant is sought from the best of these: factors on the guessed effect, and lags and dead times in blocks.
_FIRST_EFFECTS = (0.6, 2.0)
_FIRST_LAGS = (1.0, 4.5, 20.0)
_FIRST_DEAD_TIMES = (0.1, 1.5, 5.0, 10.0)
# The first steps in the logarithms of the effect and the lag, and in the root of the dead time.
_FIRST_STEPS = (0.4, 0.7, 0.5)
_SEARCH = {"maxfev": 60, "fatol": 0.2, "xatol": 0.2}
# The valve is sought at these factors on a band, and then by strides. The sliding share takes longer ones.
_BAND_FACTORS = np.geomspace(0.72, 1.38, 9)
_STRIDES = (0.025, 0.01)
_SLIDING_STRIDES = 4


class StemPlant(NamedTuple):
    """In blocks. `effect` is K / (1 + τ), which a record shows even where the plant integrates."""

    effect: float
    lag: float
    dead_time: float


NO_PLANT = StemPlant(0.0, 1.0, 0.0)


class ValveRecord:
    """A period in blocks of rows, with the measurement signed so that the plant's gain is positive."""

    def __init__(self, period: Period, sign: float, block: int) -> None:
        kept = slice(MOST_BLOCKS * block)
        pv = period.filled("pv")[kept]
        self.block = block
        self.output = period.filled("op")[kept]
        self.measured = averaged(sign * (pv - pv[0]), block)
        is_sound = averaged((period.free | period.operation.manual)[kept].astype(float), block) == 1
        self.rows = _UNPREDICTED_BLOCKS + np.flatnonzero(is_sound[_UNPREDICTED_BLOCKS:])
        self._past_rows = np.maximum(self.rows - np.array(_AGES)[:, None], 0)
        self._stems: dict[StickingValve, Floats] = {}

    def surprises(self, plant: StemPlant, valve: StickingValve) -> Floats:
        """The size of each block's error of prediction."""
        if valve not in self._stems:
            self._stems[valve] = averaged(valve.stem(self.output) - self.output[0], self.block)
        blocks = np.arange(len(self.measured))
        # The answer comes a block later at least. Else the controller's own law would pass for a plant.
        delayed = np.interp(blocks - 1 - plant.dead_time, blocks, self._stems[valve])
        decay = math.exp(-1 / plant.lag)
        answer = scipy.signal.lfilter([plant.effect * (1 + plant.lag) * (1 - decay)], [1, -decay], delayed)
        upsets = self.measured - answer
        sums = np.append(0.0, np.cumsum(upsets))[self._past_rows]
        past = np.vstack([sums[:-1] - sums[1:], np.ones(len(self.rows))])
        products = past @ past.T
        products += np.diag(_RIDGE * products.diagonal() + _TINY)
        now = upsets[self.rows]
        return np.asarray(np.abs(now - np.linalg.solve(products, past @ now) @ past) + _TINY)

    def misfit(self, plant: StemPlant, valve: StickingValve) -> float:
        return len(self.rows) * math.log(self.surprises(plant, valve).mean())

    def best_plant(self, start: StemPlant, valve: StickingValve) -> StemPlant:
        progress.checkpoint()

        def plant_at(place: Floats) -> StemPlant:
            effect, lag, dead_time = place
            return StemPlant(start.effect * math.exp(effect), start.lag * math.exp(lag), dead_time**2)

        first = np.array([0.0, 0.0, math.sqrt(start.dead_time)])
        options = _SEARCH | {"initial_simplex": np.vstack([first, first + np.diag(_FIRST_STEPS)])}
        found = scipy.optimize.minimize(
            lambda place: self.misfit(plant_at(place.clip(-10, 10)), valve),
            first,
            method="Nelder-Mead",
            options=options,
        )
        return plant_at(found.x.clip(-10, 10))

    def best_valve(self, plant: StemPlant, like: StickingValve) -> StickingValve:
        """Of those whose band is near that of `like`."""
        progress.checkpoint()
        valves = [like, *valves_with(like.band * _BAND_FACTORS)]
        for stride in _STRIDES:
            valves.sort(key=lambda valve: self.misfit(plant, valve))
            valves = list(_nearby(valves[:2], stride))
        return min(valves, key=lambda valve: self.misfit(plant, valve))

    def fit_sticking(self, guesses: list[StemGuess]) -> tuple[StemPlant, StickingValve]:
        """The likeliest guess gives a first plant, which then chooses among them all."""
        guess = guesses[0]
        effect = guess.effect * self.block / guess.block
        grid = itertools.product(_FIRST_EFFECTS, _FIRST_LAGS, _FIRST_DEAD_TIMES)
        starts = (StemPlant(effect * factor, lag, dead_time) for factor, lag, dead_time in grid)
        plant = self.best_plant(min(starts, key=lambda start: self.misfit(start, guess.valve)), guess.valve)
        valve = min((guess.valve for guess in guesses), key=lambda valve: self.misfit(plant, valve))
        if valve != guess.valve:
            plant = self.best_plant(plant, valve)
        valve = self.best_valve(plant, valve)
        return self.best_plant(plant, valve), valve

    def free_surprises(self, start: StemPlant) -> Floats:
        """Behind a free valve. Under feedback its moves follow from the past, so no plant at all may do as well."""
        plants = self.best_plant(start, FREE_VALVE), NO_PLANT
        return min((self.surprises(plant, FREE_VALVE) for plant in plants), key=np.sum)


def _nearby(valves: list[StickingValve], stride: float) -> Iterable[StickingValve]:
    for valve, wider, freer in itertools.product(valves, (-stride, 0, stride), (-stride, 0, stride)):
        share = min(max(valve.sliding_share + _SLIDING_STRIDES * freer, 0.0), 1.0)
        yield StickingValve.with_band(valve.band * (1 + wider), share, valve.keeps_sliding)
