"""The PI or PID with the least IAE after a load step, among those whose peak sensitivity is within a limit.

For given Ti and Td, the gains that keep the Nyquist curve outside the circle of radius 1/Ms about -1 follow from a
quadratic at each frequency. So a grid over Ti and Td sees the whole feasible region without any penalty, and its best
points are then polished by sequential quadratic programming with one constraint per frequency.
"""

import itertools
import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.analysis.frequencies import frequency_grid
from plantloop.analysis.margins import critical_frequency, crossings, margins
from plantloop.blocks.pid import FILTER_RATIO, Pid
from plantloop.core import progress
from plantloop.core.errors import ModelError
from plantloop.core.notices import Notice, note, warning
from plantloop.core.values import Complexes, Floats
from plantloop.design.pid.step_runs import step_run
from plantloop.models.linear.realisation import discretise, realise, sample
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.simulation.performance import overshoot

MOST_OVERSHOOT = 5.0
# At the very least Ms that a plant allows, the integral action vanishes; this much room brings it back.
ROOM_ABOVE_LEAST_MS = 1.1
# In radians of the plant's critical frequency: from nearly pure integral action to nearly none.
SHORTEST_TI = 0.02
LONGEST_TI = 2000.0
# The places of ln |Kc|, ln Ti and ln Td in a point of a search.
KC, TI, TD = range(3)
# The cost and the point are logarithms, so the tolerance and the step of the differences are relative.
SLSQP_OPTIONS = {"ftol": 1e-6, "eps": 1e-6, "maxiter": 40}
# The Nyquist curve comes close to -1 at no more places than this.
MOST_DIPS = 3
# A run is never shorter than this, however quick the loop.
LEAST_SCANS = 50
# A response has died out after this many radians of the lowest crossover frequency.
RADIANS_TO_SETTLE = 30

# The grid of Ti and of Td, in radians of the critical frequency.
_GRID_OF_TI = np.geomspace(SHORTEST_TI, LONGEST_TI, 21)
_GRID_OF_TD = np.geomspace(0.05, 100, 12)
# Frequencies are taken from this far below the critical one to this far above, which covers every corner of the grid.
_BAND_BELOW = 3e4
_BAND_ABOVE = 3e3
# A PI that is this little worse than the best PID is preferred to it.
_AS_GOOD = 1.005
# Ranges of forbidden gains that are closer than this factor leave no usable gap. So many gaps are looked at.
_LEAST_GAP = 1.02
_MOST_GAPS = 12
# A point is run if its Ti/|Kc| is within this factor of the least IAE so far, and polished if its IAE is within this.
_WORTH_RUNNING = 1.3
_WORTH_POLISHING = 1.5
_MOST_STARTS = 2
# An exact Ms that is past the limit by more than this factor is a peak that the grid of frequencies has missed.
_MISSED_PEAK = 1.2
# Limits on Ms that are tried in turn until some point of the grid is within one.
_WIDER_LIMITS = (1.5, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0)
# A round of polishing moves each logarithm by up to the reach, over which one timing of the runs serves.
_REACH = 1.0
_MOST_ROUNDS = 8
# Polishing has stalled when a round leaves more than this share of the IAE.
_STALLED = 0.995
# The constraints hold only to a tolerance, so they are set this factor inside the limit.
_INSIDE = 1.0001
# What then remains past the limit is removed by lowering ln |Kc| in these steps.
_GAIN_TRIM = 0.002
# So many scans in a radian of the crossover frequency, or in a dead time, act as continuous.
_SCANS_PER_RADIAN = 40
_SCANS_PER_DEAD_TIME = 60
_MOST_SCANS = 40_000
# The IAE of a run that ran away. It is finite, for the search's sake.
_RUNAWAY_IAE = 1e100
# In percent. Room for the full simulation's overshoot to differ from the search's.
_OVERSHOOT_ROOM = 0.3


class _Timing(NamedTuple):
    step: float
    scans: int


def robust(
    plant: TransferFunction, derivative: bool, max_sensitivity: float, scan_time: float | None, warnings: list[str]
) -> Pid:
    search = _GridSearch(plant, derivative, scan_time)
    limit = max_sensitivity
    starts = search.on_grid(limit)
    if not starts:
        point, least = search.most_robust()
        starts = [point]
        if least > limit:
            limit = ROOM_ABOVE_LEAST_MS * least
            warnings.append(limit_out_of_reach(derivative, max_sensitivity, "this plant", least))
    progress.report(0.5, "Polishing the settings")
    best = min((search.polished(start, limit) for start in starts), key=search.load_iae)
    if derivative and len(plant.poles) == len(plant.zeros):
        # Without any roll-off in the plant, the best Td may be 0, which has no logarithm.
        plain = _GridSearch(plant, False, scan_time)
        for point in (plain.polished(start, limit) for start in plain.on_grid(limit)[:1]):
            if plain.load_iae(point) < _AS_GOOD * search.load_iae(best):
                warnings.append(note("no-derivative", "Derivative action does not help on this plant, so Td is 0."))
                return plain.with_setpoint_weight(point)
    return search.with_setpoint_weight(best)


def limit_out_of_reach(derivative: bool, limit: float, subject: str, least: float) -> Notice:
    return warning(
        "limit-out-of-reach",
        f"No {'PID' if derivative else 'PI'} controller reaches a peak sensitivity of {limit:g} on {subject}; the "
        f"least is about {least:.3g}. These settings are the best within {ROOM_ABOVE_LEAST_MS * least:.3g}. If that "
        "will do, raise the limit to it.",
    )


class _GridSearch:
    """Points are (ln |Kc|, ln Ti) or (ln |Kc|, ln Ti, ln Td)."""

    def __init__(self, plant: TransferFunction, derivative: bool, scan_time: float | None) -> None:
        if plant.integrators < 0:
            raise ModelError("The model's steady-state gain is zero, so no controller can hold it at a set point.")
        self._plant = plant
        self._derivative = derivative
        self._scan_time = scan_time
        # A polish tries many settings at one step.
        self._sampled = lru_cache(maxsize=4)(partial(sample, plant, system=realise(plant)))
        seen = discretise(plant, scan_time) if scan_time else plant
        self._seen = seen
        self._peaks: dict[tuple[float, ...], float] = {}
        self._critical = critical_frequency(seen)
        self._sign = plant.control_sign
        grid = frequency_grid(seen, per_decade=30)
        self._use(grid[(grid > self._critical / _BAND_BELOW) & (grid < self._critical * _BAND_ABOVE)])

    def _use(self, frequencies: Floats) -> None:
        self._frequencies = frequencies
        self._log_plant = self._seen.replace(gain=self._seen.gain * self._sign).log_response(frequencies)
        self._response = np.exp(self._log_plant)
        self._s: Complexes = 1j * frequencies
        if self._scan_time:
            self._s = (1 - np.exp(-self._s * self._scan_time)) / self._scan_time

    def _pid(self, point: Floats) -> Pid:
        gain, *times = map(math.exp, point)
        return Pid(self._sign * gain, *times)

    def _shape(self, point: Floats) -> Complexes:
        """C(jw)/Kc."""
        shape = 1 + 1 / (math.exp(point[TI]) * self._s)
        if self._derivative:
            lead = math.exp(point[TD]) * self._s
            shape = shape + lead / (1 + lead / FILTER_RATIO)
        return shape

    def _clearance(self, point: Floats) -> Floats:
        """The loop's distance from -1 at each frequency, which is 1/|S|."""
        return np.abs(1 + math.exp(point[KC]) * self._shape(point) * self._response)

    def _peak(self, point: Floats) -> float:
        key = tuple(point.tolist())
        if key not in self._peaks:
            self._peaks[key] = margins(self._pid(point).feedback(self._scan_time) * self._seen).ms or math.inf
        return self._peaks[key]

    def _highest_gain(self, point: Floats, limit: float) -> float | None:
        """The highest |Kc| that is stable and within the limit with this point's times, if there is one."""
        shape = self._shape(point)
        loop = shape * self._response
        # |1 + k L| < 1/Ms between the roots of |L|² k² + 2 Re(L) k + 1 - 1/Ms² = 0.
        square = np.abs(loop) ** 2
        discriminant = loop.real**2 - square * (1 - limit**-2)
        hit = (discriminant > 0) & (loop.real < 0)
        if not hit.any():
            return None
        lower, upper = ((-loop.real[hit] + side * np.sqrt(discriminant[hit])) / square[hit] for side in (-1, 1))
        order = np.argsort(lower)
        is_free_below = lower[order] > _LEAST_GAP * np.append(0.0, np.maximum.accumulate(upper[order])[:-1])
        gains = lower[order][is_free_below][:_MOST_GAPS]

        first_phase = math.pi if self._seen.gain * self._sign < 0 else 0.0
        phase = np.append(first_phase, self._log_plant.imag + np.angle(shape))
        if self._scan_time:
            phase[-1] = math.pi * round(phase[-1] / math.pi)
        passes = np.diff(crossings(phase))
        size = np.sqrt(square)
        size[0] = np.inf
        cells = np.flatnonzero(passes)
        encirclements = 2 * (gains[:, None] * size[cells] > 1) @ passes[cells]
        stable = gains[encirclements == self._seen.unstable_poles]
        return float(stable[-1]) if stable.size else None

    def _feasible(self, limit: float) -> list[Floats]:
        axes = [_GRID_OF_TI, _GRID_OF_TD] if self._derivative else [_GRID_OF_TI]
        points = []
        for times in itertools.product(*axes):
            point = np.append(0.0, np.log(np.array(times) / self._critical))
            if (gain := self._highest_gain(point, limit)) is not None:
                point[KC] = math.log(gain)
                points.append(point)
        return points

    def on_grid(self, limit: float) -> list[Floats]:
        """The best few distinct points of the grid."""
        scored: list[tuple[float, Floats]] = []
        least_iae = math.inf
        # The IAE is at least Ti/|Kc|, so points are tried in that order until it rules out the rest.
        for point in sorted(self._feasible(limit), key=_log_of_least_iae):
            if math.exp(_log_of_least_iae(point)) > _WORTH_RUNNING * least_iae:
                break
            iae = self.load_iae(point)
            scored.append((iae, point))
            least_iae = min(least_iae, iae)
        starts: list[Floats] = []
        for iae, point in sorted(scored, key=lambda pair: pair[0]):
            if len(starts) == _MOST_STARTS or iae >= _WORTH_POLISHING * least_iae:
                break
            is_new = all(np.abs(point - start).max() > _REACH for start in starts)
            if is_new and self._peak(point) < _MISSED_PEAK * limit:
                starts.append(point)
        return starts

    def most_robust(self) -> tuple[Floats, float]:
        """The point with the least peak sensitivity, and that peak."""
        for limit in _WIDER_LIMITS:
            if points := [point for point in self._feasible(limit) if self._peak(point) < _MISSED_PEAK * limit]:
                break
        else:
            kind = "PID controller" if self._derivative else "PI controller (a PID might)"
            raise ModelError(
                f"No {kind} can hold this plant: it is unstable or undamped, with too much dead time or lag."
            )
        start = min(points, key=_log_of_least_iae)
        # Robustness comes of a lower gain and a longer Ti, so the bounds reach furthest that way.
        bounds = [(start[KC] - 5, start[KC] + 1), (start[TI], max(start[TI], math.log(LONGEST_TI / self._critical)))]
        if self._derivative:
            bounds.append((start[TD] - 2, start[TD] + 2))
        # The least clearance is a further unknown, which is raised as far as every frequency allows.
        found = scipy.optimize.minimize(
            lambda point: -point[-1],
            np.append(start, self._clearance(start).min()),
            method="SLSQP",
            bounds=[*bounds, (0, 1)],
            constraints={"type": "ineq", "fun": lambda point: self._clearance(point[:-1]) - point[-1]},
        ).x[:-1]
        best = min((found, start), key=self._peak)
        return best, self._peak(best)

    def _timing(self, point: Floats) -> _Timing:
        """A step that acts as continuous, and enough of them for the response to die out."""
        gains = math.exp(point[KC]) * np.abs(self._shape(point) * self._response)
        crossover = max(self._frequencies[gains >= 1].max(initial=0.0), self._frequencies[0])
        # A loop whose gain stays near 1 well past its crossover still moves at those frequencies.
        still_active = self._frequencies[gains >= 0.25].max(initial=0.0)
        step = self._scan_time or 1 / (_SCANS_PER_RADIAN * max(crossover, still_active / 3))
        if self._plant.dead_time and not self._scan_time:
            step = max(step, min(self._plant.dead_time / _SCANS_PER_DEAD_TIME, 1 / (_SCANS_PER_RADIAN * crossover)))
        ringing = [-1 / rate.real for rate in self._plant.in_s_plane(self._plant.poles) if rate.imag and rate.real < 0]
        first_crossover = self._frequencies[np.argmax(gains < 1)]
        duration = RADIANS_TO_SETTLE / first_crossover + 5 * self._plant.dead_time + 5 * max(ringing, default=0.0)
        return _Timing(step, int(np.clip(duration / step, LEAST_SCANS, _MOST_SCANS)))

    def _output(self, pid: Pid, timing: _Timing, setpoint: float = 0.0, load: float = 0.0) -> Floats:
        return step_run(self._sampled(timing.step), pid, timing.step, timing.scans, setpoint, load)

    def load_iae(self, point: Floats, timing: _Timing | None = None) -> float:
        """∫|e| dt for a unit load. ∫e dt is Ti/Kc exactly, which gives the slow tail that the run leaves out."""
        timing = timing or self._timing(point)
        pid = self._pid(point)
        output = self._output(pid, timing, load=1.0)
        if len(output) < timing.scans:
            return _RUNAWAY_IAE
        tail = abs(math.exp(point[TI]) / pid.kc - timing.step * output.sum())
        return float(timing.step * np.abs(output).sum() + tail)

    def polished(self, start: Floats, limit: float) -> Floats:
        best = point = start
        for _ in range(_MOST_ROUNDS):
            centre = point
            timing = self._timing(centre)
            point = scipy.optimize.minimize(
                lambda point, timing=timing: math.log(self.load_iae(point, timing)),
                centre,
                method="SLSQP",
                bounds=self._bounds(centre),
                constraints={"type": "ineq", "fun": lambda point: self._clearance(point) - _INSIDE / limit},
                options=SLSQP_OPTIONS,
            ).x
            if self._peak(point) > _MISSED_PEAK * limit:
                break
            best = point
            is_inside_bounds = np.abs(point - centre).max() < 0.99 * _REACH
            has_stalled = self.load_iae(point, timing) > _STALLED * self.load_iae(centre, timing)
            if (is_inside_bounds or has_stalled) and self._peak(point) <= limit:
                break
            self._refine_grid(point)
        return self._trimmed(best, limit)

    def _bounds(self, centre: Floats) -> list[tuple[float, float]]:
        lows = centre - _REACH
        lows[TI] = max(lows[TI], min(math.log(SHORTEST_TI / self._critical), centre[TI]))
        return list(zip(lows, centre + _REACH, strict=True))

    def _trimmed(self, point: Floats, limit: float) -> Floats:
        """With the gain lowered until Ms is within the limit, for as long as that helps."""
        while (peak := self._peak(point)) > limit:
            calmer = point.copy()
            calmer[KC] -= _GAIN_TRIM
            if self._peak(calmer) >= peak:
                break
            point = calmer
        return point

    def _refine_grid(self, point: Floats) -> None:
        """Add frequencies about the closest approaches, since the true peak lies between two of the grid's."""
        clearance = self._clearance(point)
        grid = self._frequencies
        dips = dips_of(clearance)
        dips = dips[np.argsort(clearance[dips])[:MOST_DIPS]]
        self._use(np.unique(np.append(grid, np.linspace(grid[dips - 1], grid[dips + 1], 22))))

    def with_setpoint_weight(self, point: Floats) -> Pid:
        pid = self._pid(point)
        timing = self._timing(point)
        without, full = (self._output(pid.replace(b=b), timing, setpoint=1.0) for b in (0, 1))
        return pid.replace(b=setpoint_weight(without, full))


def _log_of_least_iae(point: Floats) -> float:
    """ln (Ti/|Kc|)"""
    return float(point[TI] - point[KC])


def dips_of(values: Floats) -> np.ndarray:
    """The places of the local minima, the two ends aside."""
    return np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:])) + 1


def setpoint_weight(without: Floats, full: Floats) -> float:
    """From the responses with b = 0 and 1: the largest b, in steps of 0.05, with little or near the least overshoot."""
    weights = np.arange(21) / 20
    overshoots = np.array([overshoot(without + b * (full - without), 0.0, 1.0) for b in weights])
    allowed = max(MOST_OVERSHOOT - _OVERSHOOT_ROOM, overshoots.min() + _OVERSHOOT_ROOM)
    return float(weights[overshoots <= allowed][-1])
