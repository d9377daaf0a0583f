"""The PI or PID with the least IAE, ISE or ITAE after a step, on one model or several, within limits.

The search starts from `robust`, which sees the whole feasible region of one model for the usual aim. From there
sequential quadratic programming first gets within the limits on every model, and then lowers the criterion.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.analysis.frequencies import frequency_grid
from plantloop.analysis.margins import critical_frequency, margins
from plantloop.controllers.pid import FILTER_RATIO, Pid
from plantloop.core import progress
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Floats
from plantloop.design.aim import Aim
from plantloop.design.robust import ROOM_ABOVE_LEAST_MS, robust, setpoint_weight
from plantloop.models.realisation import SampledPlant, discretise, realise, sample
from plantloop.models.transfer_function import TransferFunction
from plantloop.simulation.closed_loop import run_loop

_REACH, _MOST_SCANS = 0.7, 30_000
_Timing = tuple[float, int, list[SampledPlant]]


@one_blas_thread()
def optimal(plants: Sequence[TransferFunction], aim: Aim, warnings: list[str]) -> Pid:
    """With several plants, the limits hold on each, and the criterion is their mean."""
    is_usual = len(plants) == 1 and (aim.criterion, aim.event, aim.max_noise_gain, aim.built) == (
        "iae",
        "load",
        None,
        None,
    )
    if any(plant.control_sign != plants[0].control_sign for plant in plants):
        raise ModelError("The models' gains differ in sign, so no one controller can hold them all.")
    if is_usual:
        usual = robust(plants[0], aim.derivative, aim.max_sensitivity, aim.scan_time, warnings)
        return usual.replace(c=aim.derivative_weight) if usual.td else usual
    best = _solved(plants, aim)
    if aim.derivative and aim.max_noise_gain:
        # A derivative that is filtered down to nothing only complicates a PI.
        with suppress(ModelError):
            plain = _solved(plants, aim._replace(derivative=False))
            if len(plain.warnings) <= len(best.warnings) and plain.cost < best.cost + 0.03:
                best = plain
                warnings.append("Within this noise gain, derivative action does not help, so Td is 0.")
    warnings += best.warnings
    return best.pid


class _Solution(NamedTuple):
    pid: Pid
    cost: float
    warnings: list[str]


def _solved(plants: Sequence[TransferFunction], aim: Aim) -> _Solution:
    limit, warnings, kind = aim.max_sensitivity, [], "PID" if aim.derivative else "PI"
    usual = robust(plants[0], aim.derivative, min(limit, 3.0), aim.scan_time, [])
    subject, most_noise = "all these models" if len(plants) > 1 else "this plant", aim.max_noise_gain
    while True:
        search = _Search(plants, aim._replace(derivative=bool(usual.td), max_noise_gain=most_noise), usual)
        point, least = search.within(limit)
        if least < math.inf:
            break
        if not most_noise or most_noise > usual.noise_gain:
            raise ModelError(f"No {kind} controller was found that holds {subject}.")
        most_noise = max(1.3 * most_noise, abs(usual.kc) / 10)
    if most_noise != aim.max_noise_gain:
        warnings.append(
            f"No {kind} controller holds {subject} with so little noise gain; these settings need {most_noise:.3g}."
        )
    if least > limit:
        limit = ROOM_ABOVE_LEAST_MS * least
        warnings.append(
            f"No {kind} controller reaches a peak sensitivity of {aim.max_sensitivity:g} on {subject}"
            f"{' with so little noise gain' * bool(most_noise)}; the least is about {least:.3g}. These settings are "
            f"the best within {limit:.3g}."
        )
    progress.report(0.7, "Polishing the settings")
    point, b = search.polished(point, limit), 1.0
    step, scans, sampled = timing = search.timing(point)
    if aim.event == "load":
        b = setpoint_weight(*(run_loop(sampled[0], search.pid(point, b), step, scans, setpoint=1.0)[0] for b in (0, 1)))
    return _Solution(search.pid(point, b), search.cost(point, timing), warnings)


class _Search:
    """Points are ln |Kc| and ln Ti, then for a PID ln Td, and then if noise is limited ln (Td/Tf)."""

    def __init__(self, plants: Sequence[TransferFunction], aim: Aim, usual: Pid) -> None:
        self._plants, self._aim, self._sign = plants, aim, plants[0].control_sign
        self._scan_time = aim.scan_time or plants[0].sample_time
        self._systems = [realise(plant) for plant in plants]
        self._seen = [discretise(plant, self._scan_time) if self._scan_time else plant for plant in plants]
        self._critical = critical_frequency(self._seen[0])
        grids = (frequency_grid(seen, per_decade=24) for seen in self._seen)
        self._grids = [grid[(grid > self._critical / 3e3) & (grid < self._critical * 1e3)] for grid in grids]
        self._use(self._grids)
        assert usual.ti
        start = [abs(usual.kc), usual.ti, *[usual.td] * aim.derivative]
        if aim.is_series and aim.derivative:
            share = (1 + math.sqrt(max(1 - 4 * usual.td / usual.ti, 0.0))) / 2
            start = [abs(usual.kc) * share, usual.ti * share, min(usual.td / share, usual.ti * share)]
        self._start = np.log([*start, *[FILTER_RATIO] * bool(aim.derivative and aim.max_noise_gain)])

    def _use(self, grids: list[Floats]) -> None:
        self._grids, frequencies = grids, np.concatenate(grids)
        self._response = np.concatenate([seen.frequency_response(w) for seen, w in zip(self._seen, grids, strict=True)])
        self._s = (
            -np.expm1(-1j * frequencies * self._scan_time) / self._scan_time if self._scan_time else 1j * frequencies
        )

    def pid(self, point: Floats, b: float = 1.0) -> Pid:
        gain, integral, *rest = map(math.exp, point)
        rate, ratio = (*rest, FILTER_RATIO)[:2] if rest else (0.0, FILTER_RATIO)
        pid = Pid(self._sign * gain, integral, rate, rate / ratio, b=b, c=self._aim.derivative_weight * bool(rate))
        return self._aim.built(pid) if self._aim.built else pid

    def _loops(self, pid: Pid) -> np.ndarray:
        assert pid.ti
        return np.asarray(
            pid.kc * (1 + 1 / (pid.ti * self._s) + pid.td * self._s / (1 + pid.tf * self._s)) * self._response
        )

    def _noise_room(self, pid: Pid) -> float:
        most, gain = self._aim.max_noise_gain, pid.noise_gain_at(self._scan_time)
        if most and math.isinf(gain):
            raise SettingsError("This controller's derivative has no filter, so a limit on noise needs its scan time.")
        return math.log(most / gain) if most else 1.0

    def _room(self, point: Floats, clearance: float) -> Floats:
        """All positive within the limits."""
        pid = self.pid(point)
        order = [point[1] - point[2]] if self._aim.is_series and self._aim.derivative else []
        return np.concatenate([np.abs(1 + self._loops(pid)) - clearance, [self._noise_room(pid) - 1e-6], order])

    def _peak(self, point: Floats) -> float:
        law = self.pid(point).feedback(self._scan_time)
        return max(margins(law * seen).ms or math.inf for seen in self._seen)

    def _bounds(self, centre: Floats) -> list[tuple[float, float]]:
        lowest = (-math.inf, math.log(0.02 / self._critical), math.log(1e-3 / self._critical), math.log(0.2))
        highest = (math.inf, math.log(2000 / self._critical), math.inf, math.log(FILTER_RATIO))
        return [
            (min(max(x - _REACH, low), x), max(min(x + _REACH, high), x))
            for x, low, high in zip(centre, lowest, highest, strict=False)
        ]

    def _sharpen(self, point: Floats) -> None:
        """Add frequencies about the closest approaches, since the true peak lies between two of the grid's."""
        ends, grids = np.cumsum([len(grid) for grid in self._grids])[:-1], []
        for grid, clearance in zip(self._grids, np.split(np.abs(1 + self._loops(self.pid(point))), ends), strict=True):
            dips = np.flatnonzero((clearance[1:-1] <= clearance[:-2]) & (clearance[1:-1] <= clearance[2:])) + 1
            dips = dips[clearance[dips] < 1.1 * clearance.min()][:3]
            grids.append(np.unique(np.append(grid, np.linspace(grid[dips - 1], grid[dips + 1], 10))))
        self._use(grids)

    def _descend(
        self, cost: Callable[[Floats], float], room: Callable[[Floats], Floats], start: Floats, bounds: list
    ) -> Floats:
        progress.checkpoint()
        # Frequencies that are far from the limit here stay so within the bounds, or are caught by the next round.
        first = room(start)
        near = np.append(np.argsort(first)[:250], [len(first) - 2, len(first) - 1])
        constraints = {"type": "ineq", "fun": lambda point: room(point)[near]}
        options = {"ftol": 1e-6, "eps": 1e-6, "maxiter": 40}
        return np.asarray(
            scipy.optimize.minimize(
                cost, start, method="SLSQP", bounds=bounds, constraints=constraints, options=options
            ).x
        )

    def _stable_start(self) -> tuple[Floats, float]:
        size, found = len(self._start), []
        for calmer, slower in ((c, s) for c in (0, 0.5, -0.3, 1, 2, 4) for s in (0, 1.5)):
            point = self._start + np.array([-calmer, slower, 0, 0])[:size]
            if size == 4:
                point[3] = math.log(
                    np.clip((self._aim.max_noise_gain or 0) / math.exp(point[0]) - 1, 0.2, FILTER_RATIO)
                )
            for _ in range(4):
                point[0] += min(self._noise_room(self.pid(point)) - 1e-5, 0.0)
            found.append((point, self._peak(point)))
            if found[-1][1] < max(1.3 * self._aim.max_sensitivity, 2.5):
                break
        return min(found, key=lambda pair: pair[1])

    def within(self, limit: float) -> tuple[Floats, float]:
        """A point within the limits, or else the most robust one; and its peak sensitivity."""
        point, peak = self._stable_start()
        for _ in range(14):
            if not limit < peak < math.inf:
                break
            self._sharpen(point)
            found = self._descend(
                lambda x: -x[-1],
                lambda x: self._room(x[:-1], x[-1]),
                np.append(point, 1 / peak),
                [*self._bounds(point), (0, 1.01 / limit)],
            )[:-1]
            found, lower = min(((x, self._peak(x)) for x in (found, (found + point) / 2)), key=lambda pair: pair[1])
            if lower > 0.998 * peak and lower > limit:
                break
            point, peak = found, lower
        return point, peak

    def timing(self, point: Floats) -> _Timing:
        pid, frequencies = self.pid(point), np.concatenate(self._grids)
        gains, delay = np.abs(self._loops(pid)), max(plant.dead_time for plant in self._plants)
        fastest = max(
            frequencies[gains >= 1].max(initial=frequencies.min()),
            min(frequencies[gains >= 0.3].max(initial=0), 3 * self._critical) / 3,
        )
        step = self._scan_time or min(1 / (50 * fastest), pid.tf / 3 if pid.c and pid.tf else math.inf)
        assert pid.ti
        lasting = 30 / frequencies[gains < 1].min(initial=fastest) + 6 * pid.ti + 30 * delay
        step = self._scan_time or max(step, min(lasting / _MOST_SCANS, 1 / (15 * fastest)))
        sampled = [sample(plant, step, system) for plant, system in zip(self._plants, self._systems, strict=True)]
        return step, int(np.clip(lasting / step, 50, _MOST_SCANS)), sampled

    def cost(self, point: Floats, timing: _Timing) -> float:
        """The logarithm of the criterion. The slow tail that a run leaves out is known, since ∫e dt is."""
        (step, scans, sampled), pid, total = timing, self.pid(point), 0.0
        is_load, criterion = self._aim.event == "load", self._aim.criterion
        assert pid.ti
        for plant, own in zip(self._plants, sampled, strict=True):
            output = run_loop(own, pid, step, scans, setpoint=float(not is_load), load=float(is_load))[0]
            if len(output) < scans:
                return 200.0
            error = output if is_load else 1 - output
            whole = pid.ti * (1 / pid.kc if is_load else 1 - pid.b + 1 / (pid.kc * plant.steady_gain))
            tail, size = abs(whole - step * error.sum()), np.abs(error)
            if criterion == "itae":
                total += step**2 * (size @ np.arange(scans)) + tail * step * scans
            else:
                total += step * (size @ size) + tail * size[-1] / 2 if criterion == "ise" else step * size.sum() + tail
        return math.log(total)

    def polished(self, start: Floats, limit: float) -> Floats:
        best = point = start
        for _ in range(14):
            self._sharpen(point)
            timing, centre = self.timing(point), point
            point = self._descend(
                lambda x, timing=timing: self.cost(x, timing),  # type: ignore[misc]
                lambda x: self._room(x, 1.0002 / limit),
                centre,
                self._bounds(centre),
            )
            while (peak := self._peak(point)) > 1.3 * limit and np.abs(point - best).max() > 1e-3:
                point = (point + best) / 2
            if peak <= limit and self._noise_room(self.pid(point)) >= 0:
                gain = self.cost(best, timing) - self.cost(point, timing)
                best = point if gain > 0 else best
                if gain < 1e-3 or np.abs(point - centre).max() < 0.5 * _REACH:
                    break
        return best
