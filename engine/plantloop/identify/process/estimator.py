"""The process fit: the model and the load under which the record is likeliest.

    y = Σ G(s) exp(-L s) u + initial state + load

The load's Kalman filter turns the free run's error into one-step prediction errors ε with variances F, and

    cost = N ln(Σ ε²/F / N) + Σ ln F

is minus twice the log-likelihood. This is the prediction-error method (Ljung, "System Identification", chapter 7),
which drift does not mislead and feedback does not bias. With a white load it is least squares on the free run, or
output error. Gains and initial states are linear, so only lags, dead times and the load are searched for.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np
import scipy

from plantloop.core import progress
from plantloop.core.values import Floats
from plantloop.identify.process.load import WHITE, Load, LoadFilter, load_bounds, starting_loads
from plantloop.identify.process.structures import Structure
from plantloop.identify.runs import OutputRun, sample_time_of
from plantloop.models.linear.transfer_function import TransferFunction

# Differences between fits that are both this close, as a share of the output's spread, mean nothing.
NEGLIGIBLE_ERROR = 3e-4
# No structure is a real plant to better than this share of the output's spread. Without that floor under the noise, a
# very smooth record would be judged by its finest wiggles alone.
LEAST_MISFIT = 3e-3
# A search stops when a step lowers the cost by less than this. A difference of 4 is only just significant.
ROUGHLY = 0.3
CLOSELY = 0.01
EXACTLY = 1e-5
# It also stops after this many steps, each of which evaluates the errors once for every variable and once more.
_ROUGH_STEPS = 12
_MOST_STEPS = 40
# A dead time may take up this share of the time from the first move on, so that some response is left to see.
_LONGEST_DEAD_TIME = 0.8
# A fit is exact if its errors' variance is this far below the floor's, and its load adds this little to ln F in a row.
_EXACT_SHORTFALL = 0.98
_EXACT_LOG_VARIANCE = 0.02
# The size of a gain that rests on the bound of its known sign. It is not zero, since parameters are divided by it.
SWITCHED_OFF = 1e-100
_UNIT_STEP = np.ones(1)

Made = TypeVar("Made")
_Changes = tuple[float, ...]


class ProcessPath(NamedTuple):
    """The dynamics from one input, apart from their gain."""

    structure: Structure
    shape: Floats
    dead_time: float

    @property
    def response_time(self) -> float:
        """The dead time plus the lags."""
        if "damping" in self.structure.axes:
            natural_time, damping, *further_lags = self.shape
            return float(self.dead_time + natural_time * max(2 * damping, 1.0) + sum(further_lags))
        return self.dead_time + float(self.shape.sum())


# By the number of their input. An input that has no effect has no path.
Paths = Mapping[int, ProcessPath]


class Terms(NamedTuple):
    """Signals over one run: a path's responses of unit gain, and what its initial state can add to them."""

    forced: list[Floats]
    unforced: list[Floats]


@dataclass(frozen=True)
class ProcessProblem:
    """Runs of one output, each with an unknown level. With `is_free`, those of unknown beginning also have an initial
    state; without, they begin at rest. `least_noise` is the white noise that rounding is known to add.

    `signs` are those that the gains from some inputs are known to have.
    """

    runs: Sequence[OutputRun]
    is_free: bool = False
    dead_time_limit: float = math.inf
    least_noise: float = 0.0
    signs: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def step(self) -> float:
        return sample_time_of(self.runs)

    @cached_property
    def rows(self) -> int:
        return sum(len(run.time) for run in self.runs)

    @cached_property
    def duration(self) -> float:
        return max(run.duration for run in self.runs)

    @cached_property
    def spread(self) -> float:
        """The output's standard deviation about each run's mean."""
        return float(np.concatenate([run.output - run.output.mean() for run in self.runs]).std())

    @cached_property
    def noise_floor(self) -> float:
        return max(self.least_noise, NEGLIGIBLE_ERROR * self.spread)

    def longest_response(self, input: int) -> float:
        """The time from an input's first move in a run to that run's end."""
        moved = (run for run in self.runs if run.inputs[input].times.size)
        return float(max((run.time[-1] - run.inputs[input].times[0] for run in moved), default=0.0))

    def longest_dead_time(self, input: int) -> float:
        return min(_LONGEST_DEAD_TIME * self.longest_response(input), self.dead_time_limit)

    def keeps_moving(self, input: int) -> bool:
        return sum(len(run.inputs[input].first_moves) for run in self.runs) > 3

    def bounds(self, structure: Structure) -> tuple[Floats, Floats]:
        """From a lag that no row could show, to one that the whole record cannot tell from an integrator."""
        longest = 100 * self.duration
        ranges = {"lag": (self.step / 50, longest), "growth": (2 * self.step, longest), "damping": (0.002, 1000.0)}
        low, high = np.array([ranges[axis] for axis in structure.axes]).reshape(-1, 2).T
        return low, high

    def on(self, runs: Sequence[OutputRun]) -> "ProcessProblem":
        return replace(self, runs=runs)

    def terms(self, run: OutputRun, input: int, path: ProcessPath) -> Terms:
        structure, shape, dead_time = path
        moves = run.inputs[input]
        forced = structure.forced(shape, moves.times + dead_time, moves.levels, run.time)
        if run.beginning == "upset":
            return Terms(forced, structure.unforced(shape, run.time))
        if run.beginning == "unknown" and self.is_free:
            # The input may have been moved just before the first row, and that move is still within the dead time.
            earlier_move = structure.forced(shape, run.time[:1] + dead_time, _UNIT_STEP, run.time)[0]
            return Terms(forced, [*structure.unforced(shape, run.time), earlier_move])
        return Terms(forced, structure.unforced(shape, run.time)[:1] if structure.kind == "unstable" else [])

    def signals(self, paths: Paths) -> list[Floats]:
        """For each run: the unforced responses, the forced ones, and last the output."""
        return self.stacked([self.terms_by_run(input, path) for input, path in paths.items()])

    def terms_by_run(self, input: int, path: ProcessPath) -> list[Terms]:
        return [self.terms(run, input, path) for run in self.runs]

    def stacked(self, terms_by_path: Sequence[list[Terms]]) -> list[Floats]:
        """The `signals` of paths whose `terms_by_run` are known."""
        found = []
        for run, *terms in zip(self.runs, *terms_by_path, strict=True):
            unforced = [signal for term in terms for signal in term.unforced]
            forced = [signal for term in terms for signal in term.forced]
            found.append(np.array([*unforced, *forced, run.output - run.output[0]]))
        return found

    def filters(self, load: Load) -> list[LoadFilter]:
        return [load.filter(run.time) for run in self.runs]

    def solve(
        self, paths: Paths, load: Load, signals: list[Floats] | None = None, filters: list[LoadFilter] | None = None
    ) -> "Solution":
        """The best gains, levels and states for given paths and load. Their signals and filters may be known."""
        from plantloop.identify.process.kernels import project_out

        filters = filters or self.filters(load)
        parts = []
        kept = 1 + sum(path.structure.weight_count for path in paths.values())
        for filter, run_signals in zip(filters, signals or self.signals(paths), strict=True):
            whitened = filter.whiten(run_signals)
            project_out(whitened, len(whitened) - kept)
            parts.append(whitened[-kept:])
        whitened = parts[0] if len(parts) == 1 else np.hstack(parts)
        products = np.vecdot(whitened[:-1, None], whitened)
        gram, moments = products[:, :-1], products[:, -1]
        gram.flat[::kept] = gram.diagonal() * (1 + 1e-13) + 1e-150
        weights = moments / gram.diagonal() if len(moments) <= 1 else np.linalg.solve(gram, moments)
        if self.signs and paths:
            weights = self._with_known_signs(paths, gram, moments, weights)
        for path in paths.values():
            if path.structure.kind == "unstable":
                # A mode that is run backward sees the future. A true prediction's errors are larger by a row's growth.
                whitened *= math.exp(sum(run.duration for run in self.runs) / self.rows / path.shape[0])
        return Solution(self, paths, load, weights, whitened, sum(filter.log_variance for filter in filters))

    def _with_known_signs(self, paths: Paths, gram: Floats, moments: Floats, weights: Floats) -> Floats:
        """A path whose gain has the wrong sign is all but switched off, the worst first, and the others solved anew."""
        counts = [path.structure.weight_count for path in paths.values()]
        inputs = np.repeat(list(paths), counts)
        wanted = np.zeros(len(weights))
        wanted[np.cumsum(counts, dtype=int) - counts] = [self.signs.get(input, 0.0) for input in paths]
        sizes = np.sqrt(gram.diagonal())
        is_on = np.ones(len(weights), dtype=bool)
        while (agreement := wanted * weights * sizes).min(initial=0) < 0:
            is_on &= inputs != inputs[agreement.argmin()]
            weights = SWITCHED_OFF * wanted
            weights[is_on] = np.linalg.solve(gram[np.ix_(is_on, is_on)], moments[is_on])
        return weights

    def with_likely_load(self, paths: Paths, hint: Load = WHITE) -> "Solution":
        """`solve` under the best of a few loads, as a start for `refine`."""
        loads = starting_loads(self.step, self.duration)
        signals = self.signals(paths)
        if not hint.is_white:
            loads.append(hint)
        return min((self.solve(paths, load, signals) for load in loads), key=lambda solution: solution.cost)

    def refine(
        self,
        paths: Paths,
        load: Load,
        tolerance: float = CLOSELY,
        *,
        holds_load: bool = False,
        holds_dead_time: bool = False,
    ) -> "Solution":
        """Levenberg-Marquardt on the paths, and on the load unless that is white or held."""
        progress.checkpoint()
        variables = _Variables(self, paths, load, holds_load or load.is_white, holds_dead_time)
        if not variables.size:
            return self.solve(paths, load)
        point = scipy.optimize.leastsq(
            lambda point: variables.solve(point).weighted_errors(),
            np.ones(variables.size),
            full_output=True,
            ftol=tolerance / self.rows,
            xtol=1e-9,
            epsfcn=1e-12,
            factor=0.5,
            diag=np.ones(variables.size),
            maxfev=(_ROUGH_STEPS if tolerance >= ROUGHLY else _MOST_STEPS) * (variables.size + 1),
        )[0]
        return variables.solve(point)


class _Variables:
    """A point holds each path's changes in the logarithms of its shape and in its dead time, then the load's.

    MINPACK sizes its first step and its differences by the variables, so they are all 1 at the start.
    """

    def __init__(
        self, problem: ProcessProblem, paths: Paths, load: Load, holds_load: bool, holds_dead_time: bool
    ) -> None:
        self._problem = problem
        self._load = load
        self._holds_load = holds_load
        self._holds_dead_time = holds_dead_time
        self._bounds = {input: problem.bounds(path.structure) for input, path in paths.items()}
        self._load_bounds = load_bounds(problem.step, problem.duration)
        self._longest = {input: problem.longest_dead_time(input) for input in paths}
        self._paths = {j: path._replace(shape=np.clip(path.shape, *self._bounds[j])) for j, path in paths.items()}
        self._counts = {j: len(path.shape) + (0 if holds_dead_time else 1) for j, path in paths.items()}
        self.size = sum(self._counts.values()) + (0 if holds_load else len(load))
        # A difference changes just one path or the load, so the others' parts of the work are kept.
        self._moved_paths: dict[int, dict[_Changes, tuple[ProcessPath, list[Terms]]]] = {j: {} for j in paths}
        self._moved_loads: dict[_Changes, tuple[Load, list[LoadFilter]]] = {}
        # SciPy asks for the first point more than once, and the last that it tries is mostly the answer.
        self._solutions: dict[_Changes, Solution] = {}

    def _moved_path(self, input: int, changes: _Changes) -> tuple[ProcessPath, list[Terms]]:
        structure, shape, dead_time = self._paths[input]
        shape = _scaled(shape, changes[: len(shape)], self._bounds[input])
        if not self._holds_dead_time:
            stride = max(self._problem.step, 0.1 * dead_time)
            dead_time = min(abs(dead_time + stride * changes[-1]), self._longest[input])
        path = ProcessPath(structure, shape, float(dead_time))
        return path, self._problem.terms_by_run(input, path)

    def _moved_load(self, changes: _Changes) -> tuple[Load, list[LoadFilter]]:
        load = self._load if self._holds_load else Load(*_scaled(np.array(self._load), changes, self._load_bounds))
        return load, self._problem.filters(load)

    def solve(self, point: Floats) -> "Solution":
        return _recalled(self._solutions, tuple((point - 1).tolist()), self._solved, 1)

    def _solved(self, all_changes: _Changes) -> "Solution":
        changes = iter(all_changes)
        paths, terms = {}, []
        for input, count in self._counts.items():
            of_input = tuple(itertools.islice(changes, count))
            paths[input], of_path = _recalled(
                self._moved_paths[input], of_input, partial(self._moved_path, input), count + 1
            )
            terms.append(of_path)
        load, filters = _recalled(self._moved_loads, tuple(changes), self._moved_load, 1)
        return self._problem.solve(paths, load, self._problem.stacked(terms), filters)


def _scaled(values: Floats, log_changes: _Changes, bounds: tuple[Floats, Floats]) -> Floats:
    low, high = bounds
    return np.asarray(np.minimum(np.maximum(values * np.exp(np.minimum(log_changes, 40)), low), high))


def _recalled(memory: dict[_Changes, Made], changes: _Changes, make: Callable[[_Changes], Made], most: int) -> Made:
    """make(changes), unless it is among the last so many."""
    if changes not in memory:
        if len(memory) >= most:
            del memory[next(iter(memory))]
        memory[changes] = make(changes)
    return memory[changes]


@dataclass(frozen=True)
class Solution:
    """`weights` are each path's gain and, with a zero, the gain times its time constant.

    `whitened` has the forced responses and last the output, through the load's filter and without what the initial
    states explain.
    """

    problem: ProcessProblem
    paths: Paths
    load: Load
    weights: Floats
    whitened: Floats
    log_variance: float

    @property
    def path(self) -> ProcessPath:
        """The only one."""
        (path,) = self.paths.values()
        return path

    @property
    def structure(self) -> Structure:
        return self.path.structure

    @property
    def damping(self) -> float:
        """Of the only path. One that cannot ring has 1."""
        return self.parameters().get("damping", 1.0)

    @cached_property
    def innovations(self) -> Floats:
        """The one-step prediction errors, scaled to the size of the white noise."""
        return np.asarray(self.whitened[-1] - np.dot(self.weights, self.whitened[:-1]))

    @cached_property
    def _variance(self) -> float:
        return float(self.innovations @ self.innovations) / self.problem.rows

    @property
    def noise(self) -> float:
        """The standard deviation of the white noise."""
        return max(math.sqrt(self._variance), self.problem.noise_floor)

    @property
    def _shortfall(self) -> float:
        """By what share the errors' variance is below the floor's. The likelihood then holds the noise at its floor."""
        return max(1 - self._variance / self.problem.noise_floor**2, 0.0)

    @property
    def _scale(self) -> float:
        return math.exp((self.log_variance / self.problem.rows - self._shortfall) / 2)

    @property
    def error(self) -> float:
        """The usual size of a one-step prediction's error. Near-perfect fits tie at the floor."""
        return self.noise * self._scale

    @property
    def cost(self) -> float:
        """Minus twice the log-likelihood, but for a constant. Chance lowers it by about 1 for each parameter."""
        return 2 * self.problem.rows * math.log(self.error)

    def weighted_errors(self) -> Floats:
        """Numbers whose root mean square is the `error`, as a share of the output's spread."""
        problem = self.problem
        errors = np.empty(self.problem.rows + 1)
        errors[:-1] = self.innovations
        errors[-1] = math.sqrt(problem.rows * self._shortfall) * problem.noise_floor
        return errors * (self._scale / problem.spread)

    @property
    def is_exact(self) -> bool:
        return self._shortfall > _EXACT_SHORTFALL and self.log_variance < _EXACT_LOG_VARIANCE * self.problem.rows

    def weights_of(self, input: int) -> Floats:
        first = sum(path.structure.weight_count for j, path in self.paths.items() if j < input)
        return self.weights[first : first + self.paths[input].structure.weight_count]

    def parameters(self, input: int = 0) -> dict[str, float]:
        structure, shape, dead_time = self.paths[input]
        named = structure.parameters(shape, dead_time, self.weights_of(input))
        return {name: float(value) for name, value in named.items()}

    def dynamics(self, input: int = 0) -> TransferFunction:
        return self._dynamics[input]

    @cached_property
    def _dynamics(self) -> dict[int, TransferFunction]:
        return {
            input: structure.dynamics(shape, dead_time, self.weights_of(input))
            for input, (structure, shape, dead_time) in self.paths.items()
        }

    def forced_response(self, run: OutputRun, input: int = 0) -> Floats:
        return np.asarray(self.weights_of(input) @ np.array(self.problem.terms(run, input, self.paths[input]).forced))

    def refined(self, tolerance: float = CLOSELY, *, holds_load: bool = False) -> "Solution":
        return self.problem.refine(self.paths, self.load, tolerance, holds_load=holds_load)

    def with_model_of(self, other: "Solution") -> "Solution":
        """Another fit's paths and gains, on this one's rows and under its load."""
        return replace(self.problem.solve(other.paths, self.load), weights=other.weights)
