"""PI loops that share inputs through low and high selectors, with anti-windup (override control)."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from plantloop.core.values import Array, Floats, Value

Values = Sequence[float] | Floats


class SelectorLoop(Value):
    """It asks for I + kc (set point - filtered reading). An override has a `limit` in place of a set point.

    With `tracking`, I follows the input as it was applied, with the lag `ti` (external reset), so that a loop that is
    not selected waits just beyond the input. Otherwise I integrates unless that would move it further from the input.
    """

    output: int
    input: int
    kc: float
    ti: float
    filter: float = 0.0
    tracking: bool = True
    limit: float | None = None
    is_ceiling: bool = True

    @property
    def selects_low(self) -> bool:
        return self.is_ceiling == (self.kc > 0)


class Selector(Value):
    """Each input takes its own loop's demand, through its overrides in turn, and then its limits."""

    kind: Literal["selector"] = "selector"
    sample_time: float
    loops: tuple[SelectorLoop, ...]
    low: Array
    high: Array

    @property
    def known(self) -> tuple[int, ...]:
        return ()

    @property
    def preview(self) -> int:
        return 0

    def law(self) -> "SelectorLaw":
        return SelectorLaw(self)


class SelectorLaw:
    """Call `start` once, and then `move` at every sample. `selected` has the loop in charge of each moved input."""

    failures = 0

    def __init__(self, selector: Selector) -> None:
        self._loops, self._step = selector.loops, selector.sample_time
        self._low, self._high = selector.low.tolist(), selector.high.tolist()
        self._order = sorted(enumerate(selector.loops), key=lambda pair: pair[1].limit is not None)
        self.selected: dict[int, int] = {}

    def start(self, inputs: ArrayLike, outputs: ArrayLike) -> None:
        self._inputs, readings = np.array(inputs, dtype=float).tolist(), np.array(outputs, dtype=float).tolist()
        self._integrals = [self._inputs[loop.input] for loop in self._loops]
        self._filtered = [readings[loop.output] for loop in self._loops]
        self._errors = [0.0] * len(self._loops)

    def applied(self, inputs: ArrayLike) -> None:
        """The integrals take up what the plant was not given, so that the return from manual makes no bump.

        NaN stands for an input that was given as asked.
        """
        given = np.array(inputs, dtype=float).tolist()
        for n, loop in enumerate(self._loops):
            if math.isfinite(given[loop.input]):
                self._integrals[n] = given[loop.input] - loop.kc * self._errors[n] * (loop.limit is None)

    def move(self, readings: Values, setpoints: Values, disturbances: ArrayLike = ()) -> list[float]:
        step, inputs, integrals, filtered, demands = self._step, self._inputs, self._integrals, self._filtered, {}
        for n, loop in self._order:
            if math.isfinite(reading := readings[loop.output]):
                filtered[n] += step / max(loop.filter, step) * (reading - filtered[n])
            self._errors[n] = (setpoints[loop.output] if loop.limit is None else loop.limit) - filtered[n]
            demand = demands[n] = integrals[n] + loop.kc * self._errors[n]
            if loop.limit is None or (demand < inputs[loop.input]) == loop.selects_low:
                inputs[loop.input], self.selected[loop.input] = demand, n
        for j in self.selected:
            inputs[j] = min(max(inputs[j], self._low[j]), self._high[j])
        for n, loop in enumerate(self._loops):
            push, given = loop.kc * self._errors[n], inputs[loop.input]
            if loop.tracking:
                integrals[n] += step / loop.ti * (given - integrals[n])
            elif (demands[n] - given) * push <= 0:
                integrals[n] += step / loop.ti * push
        return inputs.copy()
