"""A process model for each input and output, each with its own dead time, fitted together on the free-run error."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from plantloop.core import progress
from plantloop.core.errors import DataError
from plantloop.core.values import Floats
from plantloop.identify.covariance import independent_rows, interval_axes
from plantloop.identify.estimate import Estimate, nudged, suffix
from plantloop.identify.least_squares import Evaluation, minimise
from plantloop.identify.process.candidate import DECISIVE, WORTHWHILE, Candidate
from plantloop.identify.process.output_error import Problem
from plantloop.identify.process.starts import best_solution
from plantloop.identify.process.structures import STRUCTURES, Integrating, Structure
from plantloop.identify.record import Record, Samples
from plantloop.identify.runs import FEWEST_ROWS, Run
from plantloop.identify.screening import instruments
from plantloop.models.linear import TransferMatrix
from plantloop.models.transfer_function import TransferFunction

# F statistics. An element is picked from hundreds of dead times and lags, so it must stand out more than a new term.
_RESPONDS, _RICHER = 25.0, 12.0
_NUDGE = 1e-6


class Path(NamedTuple):
    structure: Structure
    shape: Floats
    dead_time: float


Paths = Mapping[int, Path]


@dataclass(frozen=True)
class Row:
    """One output, scored from row `first` of each run. With `is_free`, every path has an initial state in each,
    and with `has_drift` each run's offset is a ramp.
    """

    record: Record
    output: int
    is_free: bool
    first: int = 0
    has_drift: bool = False

    @cached_property
    def problems(self) -> list[Problem]:
        """For each input, the fit of it alone."""
        found = []
        for input in range(len(self.record.inputs)):
            runs = []
            for run in self._runs:
                time, moves = self.record.step * np.arange(len(run)), run.inputs[input]
                changes = np.flatnonzero(np.diff(moves)) + 1
                whole = Run(
                    time, run.outputs[self.output], time[changes], moves[changes] - moves[0], moves[0], bool(run.lead)
                )
                runs.append(whole.rows(slice(self.first, None)))
            found.append(Problem(STRUCTURES["fopdt"], runs, self.is_free, has_drift=self.has_drift))
        return found

    @cached_property
    def problem(self) -> Callable[[int, Structure], Problem]:
        return cache(lambda input, structure: replace(self.problems[input], structure=structure))

    @cached_property
    def _runs(self) -> list[Samples]:
        return [run for run in self.record.runs if len(run) >= self.first + FEWEST_ROWS]

    @cached_property
    def target(self) -> Floats:
        return np.concatenate([run.output for run in self.problems[0].runs])

    @cached_property
    def basis(self) -> Floats | None:
        return instruments(self.record.on(self._runs), self.first)

    def terms(self, input: int, path: Path) -> tuple[Floats, int]:
        """The path's forced responses and then its unforced ones, as rows over all runs; and how many are forced."""
        problem = self.problem(input, path.structure)
        problem = replace(problem, has_drift=False) if self.has_drift else problem
        forced, unforced = zip(*(problem.columns(run, path.shape, path.dead_time) for run in problem.runs), strict=True)
        states = (np.reshape(own[1:], (len(own) - 1, len(own[0]))) for own in unforced)
        return np.vstack([np.hstack(forced), scipy.linalg.block_diag(*states)]), len(forced[0])

    @cached_property
    def offsets(self) -> Floats:
        ramps = (np.linspace(-1, 1, len(run.time)) for run in self.problems[0].runs)
        return np.asarray(scipy.linalg.block_diag(*([np.ones(len(x)), *[x] * self.has_drift] for x in ramps)))

    def refine(self, paths: Paths, tolerance: float = 1e-5) -> "FittedRow":
        """Levenberg-Marquardt on the logarithms of the shapes and on the dead times, by variable projection."""

        def evaluate(point: Floats) -> Evaluation:
            fitted = FittedRow(self, _at(self, paths, point))
            return self.scored(fitted.residual), lambda: -fitted.unexplained(self.scored(fitted.shape_sensitivities()))

        floor = (1e-6 * self.record.output_spreads[self.output]) ** 2 * len(self.target)
        point = minimise(evaluate, _point(self, paths), tolerance, 40, floor).values if paths else np.empty(0)
        return FittedRow(self, _at(self, paths, point))

    def scored(self, signals: Floats) -> Floats:
        return signals if self.basis is None else np.asarray(signals @ self.basis.T)


def _point(row: Row, paths: Paths) -> Floats:
    return np.array([x for path in paths.values() for x in (*np.log(path.shape), path.dead_time / row.record.step)])


def _at(row: Row, paths: Paths, point: Floats) -> Paths:
    found, used = {}, 0
    for input, path in paths.items():
        problem, count = row.problem(input, path.structure), len(path.shape)
        low, high = problem.bounds
        shape = np.clip(np.exp(np.clip(point[used : used + count], -60, 60)), low, high)
        dead_time = min(abs(point[used + count]) * row.record.step, problem.longest_dead_time)
        found[input], used = Path(path.structure, shape, dead_time), used + count + 1
    return found


@dataclass(frozen=True)
class FittedRow:
    """Paths with the gains, offsets and states that suit them best."""

    row: Row
    paths: Paths

    @cached_property
    def _terms(self) -> dict[int, tuple[Floats, int]]:
        return {input: self.row.terms(input, path) for input, path in self.paths.items()}

    @cached_property
    def _design(self) -> tuple[Floats, Floats, Floats]:
        terms = np.vstack([*(rows for rows, _ in self._terms.values()), self.row.offsets])
        scored = self.row.scored(terms)
        gram = scored @ scored.T
        sizes = np.sqrt(gram.diagonal()) + 1e-150
        inverse = np.linalg.inv(gram / sizes / sizes[:, None] + 1e-11 * np.eye(len(gram))) / sizes / sizes[:, None]
        return terms, scored, inverse

    def unexplained(self, scored: Floats) -> Floats:
        _, terms, inverse = self._design
        return np.asarray(scored - scored @ terms.T @ inverse @ terms)

    @cached_property
    def _all_weights(self) -> Floats:
        _, scored, inverse = self._design
        return np.asarray(inverse @ (scored @ self.row.scored(self.row.target)))

    @cached_property
    def weights(self) -> dict[int, Floats]:
        edges = np.cumsum([len(rows) for rows, _ in self._terms.values()], dtype=int)
        return dict(zip(self.paths, np.split(self._all_weights, edges), strict=False))

    def gains(self, input: int) -> Floats:
        return self.weights[input][: self._terms[input][1]]

    def share(self, input: int) -> Floats:
        """What one path adds to the output."""
        return np.asarray(self.weights[input] @ self._terms[input][0]) if input in self.paths else 0 * self.residual

    @cached_property
    def residual(self) -> Floats:
        return np.asarray(self.row.target - self._all_weights @ self._design[0])

    @cached_property
    def error(self) -> float:
        floor = 3e-4 * self.row.record.output_spreads[self.row.output]
        return float(max(np.sqrt(np.mean(self.residual**2)), floor))

    def evidence_against(self, other: "FittedRow") -> float:
        """An F statistic for this fit against a plainer one, counting only independent residuals."""
        gained = other.error**2 - self.error**2
        if self.row.basis is not None and gained:
            gained = float(np.sum(self.row.scored(other.residual) ** 2 - self.row.scored(self.residual) ** 2)) / len(
                self.residual
            )
        return gained / self.error**2 * independent_rows(self.residual)

    def shape_sensitivities(self) -> Floats:
        rows = []
        for input, path in self.paths.items():
            for change in _NUDGE * np.eye(len(path.shape) + 1):
                moved = Path(
                    path.structure, path.shape * np.exp(change[:-1]), path.dead_time + change[-1] * self.row.record.step
                )
                rows.append((self.weights[input] @ self.row.terms(input, moved)[0] - self.share(input)) / _NUDGE)
        return np.array(rows)

    def alone(self, input: int, structure: Structure) -> Problem:
        """The fit of one input to what the others leave."""
        runs = self.row.problems[input].runs
        parts = np.split(self.residual + self.share(input), np.cumsum([len(run.time) for run in runs])[:-1])
        left = [replace(run, output=part) for run, part in zip(runs, parts, strict=True)]
        return replace(self.row.problem(input, structure), runs=left)

    def with_path(self, input: int, path: Path | None) -> Paths:
        paths = {**self.paths, input: path}
        return {j: own for j, own in sorted(paths.items()) if own is not None}

    def axes(self) -> Floats:
        """Of the shapes and dead times, and then the gains."""
        forced = [rows[:count] for rows, count in self._terms.values()]
        unforced = [rows[count:] for rows, count in self._terms.values()]
        own = np.vstack([self.shape_sensitivities(), *forced])
        # Paths with the same lag share one unforced response, which must not count twice.
        others = scipy.linalg.orth(np.vstack([*unforced, self.row.offsets]).T, 1e-7).T
        jacobian = np.vstack([own, others])
        jacobian = jacobian if self.row.basis is None else self.row.scored(jacobian) @ self.row.basis
        return interval_axes(jacobian, self.residual, self.row.record.output_spreads[self.row.output], len(own))


class Element(NamedTuple):
    path: Path
    gains: Floats


@dataclass(frozen=True)
class ProcessEstimate(Estimate):
    structure: str
    record: Record
    rows: tuple[FittedRow, ...]
    elements: Mapping[tuple[int, int], Element]

    @classmethod
    def of(cls, structure: str, rows: list[FittedRow]) -> Self:
        elements = {(i, j): Element(path, row.gains(j)) for i, row in enumerate(rows) for j, path in row.paths.items()}
        return cls(structure, rows[0].row.record, tuple(rows), elements)

    @cached_property
    def model(self) -> TransferMatrix:
        dynamics = {
            place: s.dynamics(shape, delay, gains) for place, ((s, shape, delay), gains) in self.elements.items()
        }
        inputs, nothing = range(len(self.record.inputs)), TransferFunction(gain=0.0)
        elements = tuple(tuple(dynamics.get((i, j), nothing) for j in inputs) for i in range(len(self.rows)))
        return TransferMatrix(**self.record.description, elements=elements)

    @property
    def size(self) -> int:
        return sum(element.path.structure.size for element in self.elements.values())

    @property
    def orders(self) -> str:
        names = [element.path.structure.name for element in self.elements.values()]
        counted = (f"{names.count(name)} {name}" if names[1:] else name for name in dict.fromkeys(names))
        return ", ".join(counted) or "no response"

    @property
    def parameters(self) -> dict[str, float]:
        shape = len(self.rows), len(self.record.inputs)
        return {
            name + suffix(shape, *place): float(value)
            for place, (path, gains) in self.elements.items()
            for name, value in path.structure.parameters(path.shape, path.dead_time, gains).items()
        }

    def refit(self, record: Record, is_final: bool = True) -> Self:
        tolerance = 1e-7 if is_final else 1e-4
        return self.of(
            self.structure, [replace(fitted.row, record=record).refine(fitted.paths, tolerance) for fitted in self.rows]
        )

    def neighbours(self) -> Iterator[tuple["ProcessEstimate", float]]:
        for i, fitted in enumerate(self.rows):
            if not fitted.paths:
                continue
            point, gains = _point(fitted.row, fitted.paths), [fitted.gains(j) for j in fitted.paths]

            def make(
                values: Floats, i: int = i, fitted: FittedRow = fitted, count: int = len(point)
            ) -> "ProcessEstimate":
                elements, place, gain = dict(self.elements), 0, count
                for j, (structure, shape, _) in fitted.paths.items():
                    delay, size = abs(values[place + len(shape)]) * self.record.step, 1 + structure.has_zero
                    path = Path(structure, np.exp(values[place : place + len(shape)]), delay)
                    elements[i, j] = Element(path, values[gain : gain + size])
                    place, gain = place + len(shape) + 1, gain + size
                return replace(self, elements=elements)

            yield from nudged(np.concatenate([point, *gains]), fitted.axes(), make)


def fit_process_matrix(record: Record, structure: str = "process", has_drift: bool = False) -> ProcessEstimate:
    """Each input is first fitted to what the others leave, and then all together. `process` picks each structure."""
    if len(record.longest) < FEWEST_ROWS * len(record.inputs):
        raise DataError(f"Too few samples: this fit needs {FEWEST_ROWS * len(record.inputs)} rows or more in one run.")
    rows = (Row(record, output, is_free=False, has_drift=has_drift) for output in range(len(record.outputs)))
    return ProcessEstimate.of(structure, [_fit_row(row, structure) for row in rows])


def _fit_row(row: Row, name: str) -> FittedRow:
    record = row.record
    keeps_moving = any(problem.keeps_moving for problem in row.problems)
    first = STRUCTURES["fopdt" if name == "process" else name]
    fitted = FittedRow(replace(row, is_free=keeps_moving or "growth" in first.axes), {})
    inputs = [j for j, problem in enumerate(row.problems) if problem.longest_dead_time > 0]
    # Where inputs make the same moves in turn, an early one with a long dead time could pass for a later one.
    latest = sorted(inputs, key=lambda input: -int(20 * row.problems[input].quiet_start / row.problems[input].duration))
    fitted, *other = [_one_by_one(fitted, order, first) for order in dict.fromkeys([tuple(inputs), tuple(latest)])]
    fitted = next((own for own in other if own.error < DECISIVE * fitted.error), fitted)
    if keeps_moving:
        # For its first dead time a path answers moves from before the record.
        blind = int(max(path.dead_time for path in fitted.paths.values()) / record.step) + 1
        if not record.longest.lead and blind < len(record.longest) / 5:
            fitted = replace(fitted.row, first=blind).refine(fitted.paths)
    elif (free := replace(row, is_free=True).refine(fitted.paths)).error < DECISIVE * fitted.error:
        fitted = free
    for input in sorted(inputs, key=lambda input: -fitted.share(input).std()) * (name == "process"):
        fitted = _enriched(fitted, input)
    for input in sorted(inputs, key=lambda input: fitted.share(input).std()):
        without = fitted.row.refine(fitted.with_path(input, None), 1e-3)
        fitted = (
            without
            if fitted.evidence_against(without) < _RESPONDS and fitted.error > DECISIVE * without.error
            else fitted
        )
    return fitted.row.refine(fitted.paths, 1e-7)


def _one_by_one(fitted: FittedRow, inputs: tuple[int, ...], structure: Structure) -> FittedRow:
    for _ in range(min(len(inputs), 2)):
        for input in inputs:
            fitted = FittedRow(fitted.row, fitted.with_path(input, _searched(fitted, input, structure)[0]))
        fitted = fitted.row.refine(fitted.paths, 1e-3)
    return fitted


def _searched(fitted: FittedRow, input: int, structure: Structure) -> tuple[Path, Candidate]:
    progress.checkpoint()
    problem, now = fitted.alone(input, structure), fitted.paths.get(input)
    hints = []
    if now is not None and now.structure.name in (structure.name, structure.extends):
        hints.append(structure.start_from(now.shape, now.dead_time, problem.step))
    solution = best_solution(problem, hints)
    return Path(structure, solution.shape, solution.dead_time), Candidate(solution)


def _enriched(fitted: FittedRow, input: int) -> FittedRow:
    """A richer structure must be beyond chance, determined, and change the path's response by a hundredth or more."""
    is_slow = bool(fitted.paths[input].shape[0] > 0.3 * fitted.row.problems[input].duration)
    for names in (["sopdt", "sopdt-zero"], ["integrating", "integrating-lag", "integrating-zero"] * is_slow):
        latest = fitted
        for structure in (STRUCTURES[name] for name in names):
            path, alone = _searched(latest, input, structure)
            latest = FittedRow(fitted.row, fitted.with_path(input, path))
            is_plainer = structure.size <= fitted.paths[input].structure.size
            if latest.evidence_against(fitted) > (-_RICHER if is_plainer else _RICHER / 3):
                latest = fitted.row.refine(latest.paths, 1e-4)
                if _earns_its_place(latest, fitted, input, alone, is_plainer):
                    fitted = latest
    return fitted


def _earns_its_place(new: FittedRow, old: FittedRow, input: int, alone: Candidate, is_plainer: bool) -> bool:
    evidence = new.evidence_against(old)
    if is_plainer and isinstance(alone.structure, Integrating):
        return evidence > -_RICHER / 2
    if new.error < DECISIVE * old.error:
        return True
    matters = (
        new.error < WORTHWHILE * old.error
        or (new.share(input) - old.share(input)).std() > 0.01 * old.share(input).std()
    )
    return bool(evidence > _RICHER and matters and alone.is_determined and not alone.mimics_drift)
