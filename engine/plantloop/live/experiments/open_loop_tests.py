"""Tests whose moves are fixed beforehand: step, doublet, pulse, sine, chirp, PRBS and the set point's bump."""

import math
from collections.abc import Callable

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import show
from plantloop.core.values import Floats
from plantloop.live.experiments.baseline import QUIET_SAMPLES
from plantloop.live.experiments.experiment import Experiment, LoopStatus, Status
from plantloop.live.experiments.plan import TESTS, Plan

_FEWEST_SAMPLES = 10
# The register of x⁶ + x⁵ + 1 repeats after 63 bits, and its longest run is 6 of them.
_BITS = 63
_LONGEST_RUN = 6
_SINE_CYCLES = 6
_CHIRP_PERIODS = 5
# A chirp's last frequency over its first, as far as its fastest cycle keeps enough samples.
_CHIRP_SPAN = 20.0
_LEAST_CHIRP_SPAN = 1.5
_SAMPLES_OF_A_CYCLE = 8
# In periods. Equal moves at one time could not be told apart, so each loop starts this long after the one before.
_STAGGER = 0.6

# From the time in periods to a move from -1 to 1.
Shape = Callable[[float], float]


def _maximum_length_sequence() -> list[float]:
    bits = [1] * _LONGEST_RUN
    while len(bits) < _BITS:
        bits.append(bits[-6] ^ bits[-5])
    return [2.0 * bit - 1 for bit in bits]


def _signal(plan: Plan, samples: float, loop: int, loops: int) -> tuple[Shape, float]:
    """The shape, and its length in periods, of `samples` each. Loops that run at once get signals unlike each other."""
    if plan.test == "prbs":
        bits = _maximum_length_sequence()
        shift = plan.seed + loop * _BITS // loops
        return lambda x: bits[(int(x * _LONGEST_RUN) + shift) % _BITS], _BITS / _LONGEST_RUN
    if plan.test == "sine":
        cycles = plan.cycles or _SINE_CYCLES
        return lambda x: math.sin(2 * math.pi * x * (cycles + loop) / cycles), cycles
    if plan.test == "chirp":
        rate = math.log(min(_CHIRP_SPAN, max(samples / _SAMPLES_OF_A_CYCLE, _LEAST_CHIRP_SPAN))) / _CHIRP_PERIODS
        offset = loop * _CHIRP_PERIODS / loops

        def chirp(x: float) -> float:
            return math.sin(2 * math.pi * math.expm1(rate * ((x + offset) % _CHIRP_PERIODS)) / rate)

        return chirp, _CHIRP_PERIODS
    ends, levels = {
        "step": ((1.0, 2.0), (1.0, 0.0)),
        "bump": ((1.0, 2.0), (1.0, 0.0)),
        "doublet": ((0.5, 1.0, 2.0), (1.0, -1.0, 0.0)),
        "pulse": ((0.25, 1.0), (1.0, 0.0)),
    }[plan.test]
    delay = _STAGGER * loop

    def steps(x: float) -> float:
        return next((level for end, level in zip(ends, levels, strict=True) if 0 <= x - delay < end), 0.0)

    return steps, ends[-1] + _STAGGER * (loops - 1)


class OpenLoopTest(Experiment):
    """Starts with a quiet stretch, which shows the fit the noise and that the plant was at rest."""

    def __init__(self, plan: Plan, starts: Floats, low: Floats, high: Floats, step: float) -> None:
        if plan.period is None:
            raise SettingsError(f"A {plan.test} test needs its period: about the time that the plant takes to settle.")
        if plan.period < _FEWEST_SAMPLES * step:
            raise SettingsError(
                f"A period of {show(plan.period, 's')} is under {_FEWEST_SAMPLES} samples. Sample faster."
            )
        count = len(starts)
        is_together = plan.order == "together"
        self._plan = plan
        self._period = plan.period
        self._starts = starts
        self._limits = (low, high)
        self._up, self._down = plan.heights(count)
        places = [(index, count) if is_together else (0, 1) for index in range(count)]
        signals = [_signal(plan, plan.period / step, *place) for place in places]
        self._shapes, lengths = zip(*signals, strict=True)
        self._length = lengths[0] * plan.period
        turns = np.zeros(count) if is_together else np.arange(count)
        self._begins = QUIET_SAMPLES * step + self._length * turns
        self._slack = 1e-6 * step
        self._time = 0.0
        self.targets = np.full(count, np.nan)
        self.notes = []

    def move(self, time: float, measurements: Floats) -> Floats:
        self._time = time + self._slack
        spent = self._time - self._begins
        self.is_done = bool(spent[-1] >= self._length)
        pairs = zip(self._shapes, spent, strict=True)
        shares = np.array([shape(age / self._period) if 0 <= age < self._length else 0.0 for shape, age in pairs])
        return np.asarray(np.clip(self._starts + shares * np.where(shares > 0, self._up, self._down), *self._limits))

    def status(self) -> Status:
        shares = np.clip((self._time - self._begins) / self._length, 0.0, 1.0)
        if self.is_done:
            phase = "Finished"
        elif shares[0]:
            phase = TESTS[self._plan.test]
        else:
            phase = "Measuring the noise"
        left = max(float(self._begins[-1]) + self._length - self._time, 0.0)
        return Status(phase, tuple(LoopStatus(confidence=float(share)) for share in shares), left)

    def shortfall(self) -> str:
        if self._time - self._begins[-1] >= 0.5 * self._length:
            return ""
        return f"The test needs {show(self._begins[-1] + self._length, 's')}, and was not half done. Allow more time."
