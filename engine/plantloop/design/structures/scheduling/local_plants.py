"""The plants that a PID meets over a range, and how a PID that may change with the place does on them."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from plantloop.analysis.margins import margins, open_loop
from plantloop.analysis.uncertainty import region_of
from plantloop.analysis.variation import LocalParameters, Variation
from plantloop.blocks.pid import Pid
from plantloop.core import progress
from plantloop.core.errors import ModelError
from plantloop.core.values import Floats
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.one_loop import OneLoop
from plantloop.design.pid.robust import RADIANS_TO_SETTLE
from plantloop.design.pid.rules import with_realistic_delay
from plantloop.design.pid.step_runs import step_run
from plantloop.design.structures.scheduling.operating_range import OperatingRange
from plantloop.loop.margins import Margins
from plantloop.models.linear.realisation import realise, sample
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.local_models import LocalPoint
from plantloop.models.model import Model

# The range is judged at this many evenly spaced places, and at those of any local models.
_EVEN_PLACES = 41
# Where the gain is less than the largest by this factor, the OP has as good as no effect.
_WIDEST_GAINS = 200.0
# So many scans in a radian of the loop's bandwidth act as continuous.
_SCANS_PER_RADIAN = 30
_MOST_SCANS = 40_000
# A breakpoint is rounded to this power of ten below the range's, or further.
_PLACE_DIGITS = 2

PidAt = Callable[[float], Pid]


class LocalPlants:
    """`at` gives the plant of one place as it is tuned for: with any dead time that its record could hide."""

    def __init__(self, span: OperatingRange, scan_time: float | None) -> None:
        self.span = span
        self.scan_time = scan_time
        self.warnings: list[str] = []
        self.model_at: Callable[[float], Model] = cache(span.resting_at)
        self.at: Callable[[float], LocalPoint] = cache(self._point)
        self.margins_at: Callable[[float, Pid], Margins] = cache(self._margins)
        self.given = np.unique([self.rounded(place) for place in span.given if span.low <= place <= span.high])
        even = [self.rounded(place) for place in np.linspace(span.low, span.high, _EVEN_PLACES)]
        self.places: Floats = np.union1d(even, self.given)
        self._check_gains()

    def rounded(self, place: float, finer: int = 0) -> float:
        """To a number that can be typed as a breakpoint, or with so many digits more."""
        width = self.span.high - self.span.low
        return round(float(place), _PLACE_DIGITS + finer - math.floor(math.log10(width)))

    def _path(self, place: float) -> TransferFunction:
        return self.model_at(place).element(self.span.output, self.span.input)

    def _check_gains(self) -> None:
        paths = [self._path(place) for place in self.places]
        sizes = np.array([abs(path.gain) for path in paths])
        strongest = paths[int(sizes.argmax())]
        for place, path, size in zip(self.places, paths, sizes, strict=True):
            if path.control_sign != strongest.control_sign or size * _WIDEST_GAINS <= sizes.max():
                raise ModelError(
                    f"Near {self.span.at(place)} the gain vanishes or changes sign, so the OP cannot hold the PV there "
                    "with any settings. Narrow the range (`low`, `high`) to where the OP has an effect."
                )

    def _point(self, place: float) -> LocalPoint:
        progress.checkpoint()
        span = self.span
        loop = OneLoop.of(self.model_at(place), span.output + 1, span.input + 1, self.scan_time, "A schedule")
        plant = with_realistic_delay(loop.plant, loop.model, Aim(False, scan_time=self.scan_time), self.warnings)
        point = LocalPoint(place=place, dynamics=plant, region=tuple(region_of(loop.model, self.scan_time)))
        if span.steepest_gain is None:
            return point
        # A corner may lie anywhere short of the next place.
        spacing = (span.high - span.low) / (_EVEN_PLACES - 1)
        steepest = span.steepest_gain(max(place - spacing, span.low), min(place + spacing, span.high))
        return point.scaled(max(steepest / plant.gain, 1 / _WIDEST_GAINS))

    def possible_at(self, place: float) -> list[LocalPoint]:
        """The plants that settings for this place must suit.

        Beyond the outermost local model the trend is a guess. It may stop there; or a rising gain may rise twice as
        fast, as near the seat of a quick-opening valve.
        """
        point = self.at(place)
        given = self.span.given
        if not given or self.rounded(given[0]) <= place <= self.rounded(given[-1]):
            return [point]
        known = self.at(min(max(place, given[0]), given[-1]))
        rise = point.dynamics.gain / known.dynamics.gain
        return [point.scaled(rise), point] if rise > 1 else [known.replace(place=place), point]

    def variation(self, op_and_pv: Model) -> Variation:
        """`op_and_pv` lends its signals' names and units."""
        op, pv = op_and_pv.inputs[0], op_and_pv.outputs[0]

        def parameters(places: Floats) -> LocalParameters:
            return LocalParameters.of(places, [self._path(place) for place in places])

        return Variation(
            variable={"op": op, "pv": pv}.get(self.span.variable, self.span.channel),
            op=op,
            pv=pv,
            integrates=self._path(self.places[0]).integrators > 0,
            over_range=parameters(self.places),
            given=parameters(self.given) if self.given.size else None,
        )

    def _margins(self, place: float, pid: Pid) -> Margins:
        return margins(open_loop(self.at(place).dynamics, pid, self.scan_time))

    def peaks(self, pid_at: PidAt, places: Sequence[float] | Floats) -> Floats:
        """Ms at each place, which is infinite where the loop is unstable."""
        return np.array([self.margins_at(place, pid_at(place)).ms or math.inf for place in places])

    def load_iae(self, place: float, pid: Pid, margins: Margins) -> float:
        """∫|e| dt after a small load at the OP, for each unit of it. ∫e dt is Ti/Kc, which gives the run's tail."""
        if not (margins.stable and pid.ti):
            return math.inf
        plant = self.at(place).dynamics
        step = self.scan_time or 1 / (_SCANS_PER_RADIAN * margins.bandwidth)
        # A loop rings for longer the nearer it is to instability.
        duration = RADIANS_TO_SETTLE * (margins.ms or 1.0) / margins.bandwidth + 5 * plant.dead_time
        scans = int(min(duration / step, _MOST_SCANS)) + 1
        output = step_run(sample(plant, step, realise(plant)), pid, step, scans, load=1.0)
        if len(output) < scans:
            return math.inf
        return float(step * np.abs(output).sum() + abs(pid.ti / pid.kc - step * output.sum()))
