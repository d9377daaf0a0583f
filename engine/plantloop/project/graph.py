"""A project: steps, what depends on what, and which results are still current."""

import graphlib
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from plantloop.core.errors import PlantloopError, ProjectError
from plantloop.core.numbers import SECONDS_IN, listed
from plantloop.core.result import Result
from plantloop.methods import Kind, method_named
from plantloop.project.step import Outcome, Step, Task, fingerprint

Status = Literal["ok", "stale", "failed"]
Values = Mapping[str, Any]
Inputs = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class Project:
    """A graph of steps. It never changes: every edit returns a new project, which is what makes undo simple.

    A result is current while the fingerprint of its method, settings and inputs is the one that it was made with.
    Relative file paths in settings start at `folder`. Times are shown in `time_unit`, and stored in seconds.
    """

    name: str = "Untitled"
    notes: str = ""
    time_unit: str = "s"
    steps: tuple[Step, ...] = ()
    folder: Path | None = None
    _outcomes: Mapping[str, Outcome] = field(default_factory=dict, repr=False)
    _failures: Mapping[str, tuple[str, str]] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if self.time_unit not in SECONDS_IN:
            raise ProjectError(f"The time unit must be one of {listed(SECONDS_IN)}, not '{self.time_unit}'.")
        if len(self._by_id) < len(self.steps):
            raise ProjectError("Two steps have the same id.")
        for step in self.steps:
            self._check_inputs(step)
        self._in_order  # noqa: B018 - raises on a cycle

    def _check_inputs(self, step: Step) -> None:
        ports = {port.name: port for port in step.definition.ports}
        if unknown := step.inputs.keys() - ports.keys():
            raise ProjectError(
                f"'{step.name}' has no input '{min(unknown)}'. Its inputs are: {listed(ports) or 'none'}."
            )
        for port in ports.values():
            ids = step.inputs.get(port.name, ())
            if not (ids or port.optional) or (len(ids) > 1 and not port.many):
                raise ProjectError(
                    f"'{step.name}' needs {'at least ' * port.many}one step for its input '{port.name}'."
                )
            for source in map(self.step, ids):
                if source.definition.kind != port.kind:
                    raise ProjectError(f"'{step.name}' needs a {port.kind} step as '{port.name}', not '{source.name}'.")

    @cached_property
    def _by_id(self) -> dict[str, Step]:
        return {step.id: step for step in self.steps}

    @cached_property
    def _in_order(self) -> tuple[Step, ...]:
        try:
            order = graphlib.TopologicalSorter({step.id: step.sources for step in self.steps}).static_order()
            return tuple(map(self.step, order))
        except graphlib.CycleError as error:
            names = listed(self.step(id).name for id in error.args[1][1:])
            raise ProjectError(f"These steps depend on each other in a circle: {names}.") from None

    @cached_property
    def _recipes(self) -> dict[str, str]:
        """The fingerprint of each step whose inputs are all current."""
        recipes: dict[str, str] = {}
        stamps: dict[str, str] = {}
        for step in self._in_order:
            if all(source in stamps for source in step.sources):
                inputs = {port: [stamps[source] for source in ids] for port, ids in step.inputs.items()}
                recipes[step.id] = fingerprint([step.method, step.settings, inputs])
                if (outcome := self._outcomes.get(step.id)) and outcome.recipe == recipes[step.id]:
                    stamps[step.id] = outcome.stamp
        return recipes

    @cached_property
    def _errors(self) -> dict[str, str]:
        errors: dict[str, str] = {}
        for step in self._in_order:
            recipe, message = self._failures.get(step.id, (None, ""))
            if message and recipe == self._recipes.get(step.id):
                errors[step.id] = message
            elif broken := [source for source in step.sources if source in errors]:
                errors[step.id] = f"It needs '{self.step(broken[0]).name}', which failed."
        return errors

    def step(self, id: str) -> Step:
        if id not in self._by_id:
            raise ProjectError(f"There is no step '{id}'. The steps are: {listed(self._by_id) or 'none'}.")
        return self._by_id[id]

    def __contains__(self, id: object) -> bool:
        return id in self._by_id

    def of_kind(self, kind: Kind) -> tuple[Step, ...]:
        return tuple(step for step in self.steps if step.definition.kind == kind)

    def status(self, id: str) -> Status:
        outcome = self._outcomes.get(self.step(id).id)
        if id in self._errors:
            return "failed"
        return "ok" if outcome and outcome.recipe == self._recipes.get(id) else "stale"

    def error(self, id: str) -> str:
        return self._errors.get(id, "")

    def result(self, id: str) -> Result:
        """The step's current result. A stale or failed step has none."""
        if self.status(id) != "ok":
            raise ProjectError(f"'{self.step(id).name}' has no current result. {self.error(id) or 'Run the project.'}")
        return self._outcomes[id].result

    def last_outcome(self, id: str) -> Outcome | None:
        """The newest result, even if it is stale."""
        return self._outcomes.get(id)

    def dependents(self, id: str) -> tuple[Step, ...]:
        found = {id: self.step(id)}
        for step in self._in_order:
            if any(source in found for source in step.sources):
                found[step.id] = step
        return tuple(found.values())[1:]

    def new_id(self, method: str, taken: Collection[str] = ()) -> str:
        ids = (f"{method_named(method).kind}-{number}" for number in itertools.count(1))
        return next(id for id in ids if id not in self and id not in taken)

    def unused_name(self, name: str) -> str:
        names = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
        return next(name for name in names if all(step.name != name for step in self.steps))

    def named(self, name: str) -> "Project":
        return replace(self, name=name)

    def add(
        self,
        id: str,
        method: str,
        settings: Values | None = None,
        *,
        inputs: Inputs | None = None,
        name: str | None = None,
    ) -> "Project":
        """The project with one more step, not yet computed."""
        definition = method_named(method)
        checked = definition.settings_type(**settings or {}).changed()
        step = Step(id=id, name=name or definition.title, method=method, settings=checked, inputs=inputs or {})
        return replace(self, steps=(*self.steps, step))

    def edit(
        self, id: str, settings: Values | None = None, *, inputs: Inputs | None = None, name: str | None = None
    ) -> "Project":
        """The project with a step's name, or some of its inputs or settings, changed."""
        old = self.step(id)
        checked = old.definition.settings_type(**{**old.settings, **settings}).changed() if settings else old.settings
        new = old.replace(name=name or old.name, settings=checked, inputs={**old.inputs, **(inputs or {})})
        return replace(self, steps=tuple(new if step is old else step for step in self.steps))

    def remove(self, id: str) -> "Project":
        """The project without a step, and without the steps that cannot do without it."""
        gone, kept = {self.step(id).id}, {}
        for step in self._in_order:
            inputs = {port: [source for source in ids if source not in gone] for port, ids in step.inputs.items()}
            if step.id in gone or any(not (port.optional or inputs[port.name]) for port in step.definition.ports):
                gone.add(step.id)
            else:
                kept[step.id] = step.replace(inputs=inputs)
        return replace(self.without_results(gone), steps=tuple(kept[step.id] for step in self.steps if step.id in kept))

    def without_results(self, ids: set[str]) -> "Project":
        outcomes = {id: outcome for id, outcome in self._outcomes.items() if id not in ids}
        return replace(self, _outcomes=outcomes, _failures={id: f for id, f in self._failures.items() if id not in ids})

    def ready(self) -> tuple[Step, ...]:
        """The stale steps whose inputs are current."""
        return tuple(step for step in self._in_order if step.id in self._recipes and self.status(step.id) == "stale")

    def recipe(self, id: str) -> str | None:
        return self._recipes.get(id)

    def task(self, id: str) -> Task:
        step = self.step(id)
        settings = dict(step.settings)
        if step.definition.reads_file and self.folder and isinstance(settings.get("path"), str):
            settings["path"] = str(self.folder / settings["path"])
        whole = {port.name for port in step.definition.ports if port.whole}
        results = {port: list(map(self.result, ids)) for port, ids in step.inputs.items()}
        inputs = {port: own if port in whole else [one.product for one in own] for port, own in results.items()}
        return Task(self._recipes[id], step.method, settings, inputs)

    def with_outcomes(self, outcomes: Mapping[str, Outcome]) -> "Project":
        failures = {id: failure for id, failure in self._failures.items() if id not in outcomes}
        return replace(self, _outcomes={**self._outcomes, **outcomes}, _failures=failures)

    def with_failure(self, id: str, message: str) -> "Project":
        """The step's last result is kept, since data read from a file may not be there to read again."""
        return replace(self, _failures={**self._failures, id: (self._recipes[id], message)})

    def outdated(self, id: str) -> "Project":
        """The project with a step marked stale, as when its file has changed."""
        outcome = self._outcomes.get(id)
        return self.retried().with_outcomes({id: replace(outcome, recipe="outdated")} if outcome else {})

    def retried(self) -> "Project":
        return replace(self, _failures={})

    def run(self, everything: bool = False) -> "Project":
        """The project with its stale steps computed, or with `everything` all but the data that it has stored."""
        derived = {step.id for step in self.steps if everything and not step.definition.reads_file}
        project = self.retried().without_results(derived)
        while ready := project.ready():
            for step in ready:
                try:
                    project = project.with_outcomes({step.id: project.task(step.id)()})
                except PlantloopError as error:
                    project = project.with_failure(step.id, str(error))
        return project
