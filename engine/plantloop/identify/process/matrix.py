"""A process model for each input and output of a record, as an `Estimate` that can be ranked beside other kinds."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from plantloop.core import progress
from plantloop.core.errors import DataError
from plantloop.core.values import Floats
from plantloop.identify.candidate_search import CandidateSearch
from plantloop.identify.estimate import Estimate, suffix
from plantloop.identify.process.estimator import CLOSELY, ROUGHLY, Solution
from plantloop.identify.process.free_runs import load_on, start_of
from plantloop.identify.process.knowledge import Knowledge
from plantloop.identify.process.several_inputs import fit_paths, left_over
from plantloop.identify.process.structures import STRUCTURES, Behaviour, structures_for
from plantloop.identify.process.uncertainty import Uncertainty
from plantloop.identify.record import Record, Samples
from plantloop.identify.runs import FEWEST_ROWS, HeldInput, OutputRun
from plantloop.identify.validation.ranking import Ranked
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.simulation.open_loop import respond


def _run(samples: Samples, output: int, record: Record, knowledge: Knowledge) -> OutputRun:
    """Without the responses of the cells that are held."""
    time = record.step * np.arange(len(samples))
    inputs = tuple(HeldInput.of(time, values) for values in samples.inputs)
    left = samples.outputs[output]
    for input, dynamics in knowledge.held_in(output).items():
        if dynamics.gain:
            left = left - respond(dynamics, inputs[input].times, inputs[input].levels, time).forced
    measured = slice(samples.lead, None)
    return OutputRun(time[measured], left[measured], inputs, "rest" if samples.lead else "unknown")


def _runs(record: Record, output: int, knowledge: Knowledge) -> list[OutputRun]:
    long_enough = (samples for samples in record.runs if len(samples) - samples.lead >= FEWEST_ROWS)
    return [_run(samples, output, record, knowledge) for samples in long_enough]


@dataclass(frozen=True)
class ProcessEstimate(Estimate):
    """`solutions` has one for each output."""

    structure: str
    record: Record
    solutions: tuple[Solution, ...]
    knowledge: Knowledge = field(default_factory=Knowledge)

    @cached_property
    def model(self) -> TransferMatrix:
        nothing = TransferFunction(gain=0.0)
        elements = []
        for output, solution in enumerate(self.solutions):
            paths = self.knowledge.held_in(output) | {input: solution.dynamics(input) for input in solution.paths}
            elements.append([paths.get(input, nothing) for input in range(len(self.record.inputs))])
        return TransferMatrix(**self.record.description, elements=elements)

    @property
    def _structures(self) -> list[str]:
        return [path.structure.name for solution in self.solutions for path in solution.paths.values()]

    @property
    def size(self) -> int:
        return sum(STRUCTURES[name].size for name in self._structures)

    @property
    def orders(self) -> str:
        names = self._structures
        counted = (f"{names.count(name)} {name}" if len(names) > 1 else name for name in dict.fromkeys(names))
        return ", ".join(counted) or "no response"

    @property
    def models_noise(self) -> bool:
        return True

    @property
    def loads(self) -> Floats | None:
        if all(solution.load.is_white for solution in self.solutions):
            return None
        rows = []
        for output, solution in enumerate(self.solutions):
            runs = [(samples.lead, _run(samples, output, self.record, self.knowledge)) for samples in self.record.runs]
            loads = (np.pad(load_on(solution, run, start_of(solution, run).output), (lead, 0)) for lead, run in runs)
            rows.append(np.concatenate(list(loads)))
        return np.array(rows)

    @property
    def parameters(self) -> dict[str, float]:
        shape = len(self.solutions), len(self.record.inputs)
        return {
            name + suffix(shape, output, input): value
            for output, solution in enumerate(self.solutions)
            for input in solution.paths
            for name, value in solution.parameters(input).items()
        }

    def contradictions(self) -> dict[tuple[int, int], TransferFunction]:
        found = {}
        for i, j in {*self.knowledge.held, *self.knowledge.signs}:
            ramps = any(element.integrators for element in self.model.elements[i])
            missed = left_over(self.solutions[i], j, STRUCTURES["integrating" if ramps else "fopdt"])
            if missed and self.knowledge.signs.get((i, j), 0.0) * missed.gain <= 0:
                found[i, j] = missed
        return found

    def refit(self, record: Record, is_final: bool = True) -> Self:
        if record is self.record:
            return self
        solutions = []
        for output, solution in enumerate(self.solutions):
            problem = solution.problem.on(_runs(record, output, self.knowledge))
            solutions.append(problem.refine(solution.paths, solution.load, CLOSELY if is_final else ROUGHLY))
        return replace(self, record=record, solutions=tuple(solutions))

    def neighbours(self) -> Iterator[tuple[Self, float]]:
        for output, solution in enumerate(self.solutions):
            if not solution.paths:
                continue
            for other, share in Uncertainty(solution).neighbours():
                solutions = (*self.solutions[:output], other, *self.solutions[output + 1 :])
                yield replace(self, solutions=solutions), share


def candidates(search: CandidateSearch, structure: str) -> list[Ranked]:
    record = search.record_for(structure)
    return search.tried(fit_process_matrix, record, structure, search.settings.behaviour, search.knowledge)


def fit_process_matrix(
    record: Record, structure: str = "process", behaviour: Behaviour | None = None, knowledge: Knowledge | None = None
) -> ProcessEstimate:
    """Each output is fitted to all inputs at once. "process" picks each path's structure among the stable ones."""
    fewest = FEWEST_ROWS * len(record.inputs)
    if len(record.longest) - record.longest.lead < fewest:
        raise DataError(f"Too few samples: this fit needs {fewest} rows or more in one run.")
    knowledge = knowledge or Knowledge()
    solutions = []
    for output, channel in enumerate(record.outputs):
        if len(record.outputs) > 1:
            progress.report(None, f"Fitting CV {output + 1} of {len(record.outputs)}: {channel.name}")
        imposed = STRUCTURES.get(structure)
        structures = structures_for(structure, behaviour)
        if output in knowledge.integrating and not (imposed and imposed.kind == "integrating"):
            imposed, structures = None, structures_for("process", "integrating")
        if not imposed:
            structures = [candidate for candidate in structures if candidate.kind != "unstable"]
        signs = {j: sign for (i, j), sign in knowledge.signs.items() if i == output}
        runs = _runs(record, output, knowledge)
        solutions.append(fit_paths(runs, structures, imposed, knowledge.held_in(output).keys(), signs))
    return ProcessEstimate(structure, record, tuple(solutions), knowledge)
