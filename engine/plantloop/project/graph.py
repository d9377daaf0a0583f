"""A project: steps, what depends on what, and which results are still current."""

import copy
import graphlib
import itertools
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from plantloop.core.arguments import as_keywords, as_names, as_path, as_switch, as_text, refusal
from plantloop.core.errors import PlantloopError, ProjectError
from plantloop.core.notices import Notice, warning
from plantloop.core.numbers import SECONDS_IN, listed
from plantloop.core.result import Result
from plantloop.methods import Kind, method_named
from plantloop.project.sources import digest_of, paths_in
from plantloop.project.step import FILE_CHANGED, Outcome, ReadingTask, Step, Task, with_digest
from plantloop.project.summary import PRODUCT_TYPES, Summary

SUPERSEDED = "superseded"
SUMMARY_ONLY = "summary-only"

Status = Literal["ok", "stale", "failed"]
# The fingerprints that a step's result may have been made with. A new result gets the last.
Recipes = tuple[str, ...]
Values = Mapping[str, Any]
Inputs = Mapping[str, str | Sequence[str]]


class _Failure(NamedTuple):
    recipe: str
    message: str


class _Fingerprints(NamedTuple):
    """A step's recipes, and the step and the stamps of its inputs from which they were made."""

    step: Step
    stamps: list[str]
    recipes: Recipes


@dataclass(frozen=True)
class Project:
    """A graph of steps. It never changes: every edit returns a new project, which is what makes undo simple.

    A result is current while the fingerprint of its method, settings and inputs is the one that it was made with.
    One that an earlier revision of the method made is still current, but is `superseded`. One that was
    opened as a `Summary` is current too, until it is `redrawn`.
    Relative file paths in settings start at `folder`. Times are shown in `time_unit`, and stored in seconds.
    """

    name: str = "Untitled"
    notes: str = ""
    time_unit: str = "s"
    steps: tuple[Step, ...] = ()
    folder: Path | None = None
    _outcomes: Mapping[str, Outcome] = field(default_factory=dict, repr=False)
    _failures: Mapping[str, _Failure] = field(default_factory=dict, repr=False)
    # The steps whose superseded results no longer count as current. Those are kept until new ones replace them.
    _renewed: frozenset[str] = field(default=frozenset(), repr=False)
    # Each step's last fingerprints, shared by all versions of a project.
    _fingerprints: dict[str, _Fingerprints] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("name", "notes", "time_unit"):
            as_text(getattr(self, name), name)
        if not (isinstance(self.steps, tuple | list) and all(isinstance(step, Step) for step in self.steps)):
            raise refusal("steps", "steps of a project", self.steps)
        if self.folder is not None:
            as_path(self.folder, "folder")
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
                how_many = "at least one" if port.many else "one"
                raise ProjectError(f"'{step.name}' needs {how_many} step for its input '{port.name}'.")
            for source in map(self.step, ids):
                if source.definition.kind != port.kind:
                    raise ProjectError(f"'{step.name}' needs a {port.kind} step as '{port.name}', not '{source.name}'.")

    def _unchecked(self, **changes: Any) -> "Project":
        """As `replace`, for a change that is known to leave the graph sound, so that it costs no pass over it."""
        twin = copy.copy(self)
        outdated = ["_recipes", "_errors"]
        if "steps" in changes:
            outdated += ["_by_id", "_in_order"]
        for cached in outdated:
            vars(twin).pop(cached, None)
        vars(twin).update(changes)
        return twin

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
    def _recipes(self) -> dict[str, Recipes]:
        """Those of each step whose inputs are all current."""
        found: dict[str, Recipes] = {}
        stamps: dict[str, str] = {}
        for step in self._in_order:
            if recipes := self._recipes_from(step, stamps):
                found[step.id] = recipes
                if (outcome := self._outcomes.get(step.id)) and outcome.is_current(recipes):
                    stamps[step.id] = outcome.stamp
        return found

    def _recipes_from(self, step: Step, stamps: Mapping[str, str]) -> Recipes:
        """Empty unless every input has a stamp."""
        try:
            given = [stamps[source] for ids in step.inputs.values() for source in ids]
        except KeyError:
            return ()
        known = self._fingerprints.get(step.id)
        if not (known and known.step is step and known.stamps == given):
            known = self._fingerprints[step.id] = _Fingerprints(step, given, step.recipes(stamps))
        return known.recipes[-1:] if step.id in self._renewed else known.recipes

    @cached_property
    def _errors(self) -> dict[str, str]:
        errors: dict[str, str] = {}
        if not self._failures:
            return errors
        for step in self._in_order:
            failure = self._failures.get(step.id)
            if failure and failure.message and failure.recipe == self.recipe(step.id):
                errors[step.id] = failure.message
            elif broken := [source for source in step.sources if source in errors]:
                errors[step.id] = f"It needs '{self.step(broken[0]).name}', which failed."
        return errors

    def step(self, id: str) -> Step:
        if _as_id(id) not in self._by_id:
            raise ProjectError(f"There is no step '{id}'. The steps are: {listed(self._by_id) or 'none'}.")
        return self._by_id[id]

    def __repr__(self) -> str:
        steps = (f"  {step.id}: {step.name} ({step.method}, {self.status(step.id)})" for step in self.steps)
        return "\n".join([f"<Project> {self.name}", *steps])

    def __contains__(self, id: object) -> bool:
        return isinstance(id, str) and id in self._by_id

    def of_kind(self, kind: Kind) -> tuple[Step, ...]:
        return tuple(step for step in self.steps if step.definition.kind == kind)

    def status(self, id: str) -> Status:
        outcome = self._outcomes.get(self.step(id).id)
        if id in self._errors:
            return "failed"
        return "ok" if outcome and outcome.is_current(self._recipes.get(id, ())) else "stale"

    def error(self, id: str) -> str:
        return self._errors.get(_as_id(id), "")

    def result(self, id: str) -> Result:
        """The step's current result. A stale or failed step has none."""
        if self.status(id) != "ok":
            raise ProjectError(f"'{self.step(id).name}' has no current result. {self.error(id) or 'Run the project.'}")
        return self._outcomes[id].result

    def notices(self, id: str) -> tuple[Notice, ...]:
        """Why the step failed; or those of its current result, after any on its age and on its file."""
        if self.status(id) != "ok":
            return (warning("step-failed", self.error(id)),) if self.error(id) else ()
        found = []
        if self._is_superseded(id):
            text = "The method has improved since this result was stored. Recompute it before you rely on it."
            found.append(warning(SUPERSEDED, text))
        if self.is_summary(id):
            remedy = "Recompute it: press F5 in the window, or run the project."
            if not self._can_redraw(id):
                remedy = "It cannot be recomputed, since its file is gone or may have changed."
            found.append(warning(SUMMARY_ONLY, f"This result was stored in a form that cannot be drawn. {remedy}"))
        if on_file := self.file_notice(id):
            found.append(on_file)
        return *found, *self.result(id).notices

    def file_notice(self, id: str) -> Notice | None:
        """Why the step's current result is not what its file holds now."""
        outcome = self._outcomes.get(id)
        if not (outcome and outcome.source and self.status(id) == "ok"):
            return None
        if outcome.trouble:
            return warning("file-unreadable", f"{outcome.trouble} The stored copy is still used.")
        if outcome.source.differs_from(digest_of(paths := self.paths(id))):
            text = f"{paths[0]} has changed since it was read, or is another file of the same name."
            return warning(FILE_CHANGED, f"{text} The stored copy is still used.")
        return None

    def _is_superseded(self, id: str) -> bool:
        return self.status(id) == "ok" and self._outcomes[id].recipe != self.recipe(id)

    def superseded(self, id: str | None = None) -> tuple[Step, ...]:
        """The steps whose methods have improved since their results were stored: all, or those that one rests on."""
        steps = self.steps if id is None else self.lineage(id)
        return tuple(step for step in steps if self._is_superseded(step.id))

    def renewed(self, id: str | None = None) -> "Project":
        """The project with those `superseded` steps stale, and so all that depends on them.

        A step whose file is gone keeps its result, since it could not be made again.
        """
        renewable = {step.id for step in self.superseded(id) if not self.lacks_file(step.id)}
        return self._unchecked(_renewed=self._renewed | renewable)

    def is_summary(self, id: str) -> bool:
        """Whether the step's newest result is only the `Summary` of one that could not be read whole."""
        return id in self._outcomes and isinstance(self._outcomes[id].result, Summary)

    def _can_redraw(self, id: str) -> bool:
        """What was read from a file is never given up for other contents, just to be drawn."""
        source = self._outcomes[id].source
        return not self.lacks_file(id) and (source is None or source.digest == digest_of(self.paths(id)))

    def redrawable(self) -> tuple[Step, ...]:
        """The steps that have only a summary, and can be computed again."""
        return tuple(step for step in self.steps if self.is_summary(step.id) and self._can_redraw(step.id))

    def redrawn(self) -> "Project":
        """The project with the `redrawable` steps stale. Their dependents are current again once they are."""
        outdated = {step.id: replace(self._outcomes[step.id], is_outdated=True) for step in self.redrawable()}
        return self.with_outcomes(outdated) if outdated else self

    def awaited_inputs(self, id: str) -> set[str]:
        """The steps that must be recomputed before this one can be, since their summaries lack what it takes."""
        step = self.step(id)
        awaited = set()
        for port in step.definition.ports:
            for source in step.inputs.get(port.name, ()):
                if not self.is_summary(source) or self.step(source).definition.reads_file:
                    continue
                if port.whole or port.kind not in PRODUCT_TYPES:
                    awaited.add(source)
        return awaited

    def paths(self, id: str) -> list[Path]:
        """The file or folder that the step reads, and then any further files."""
        step = self.step(id)
        return paths_in(step.settings, self.folder) if step.definition.reads_file else []

    def lacks_file(self, id: str) -> bool:
        return not all(map(os.path.exists, self.paths(id)))

    def input_files(self) -> list[Path]:
        """All that its steps read, with the files that a survey found in its folder."""
        found = []
        for step in self.steps:
            paths = self.paths(step.id)
            found += paths
            outcome = self._outcomes.get(step.id)
            if paths and step.method == "survey" and outcome and not self.is_summary(step.id):
                found += outcome.result.product.files(paths[0])
        return found

    def lineage(self, id: str) -> tuple[Step, ...]:
        """All that a step is made from, and lastly the step itself."""
        wanted = {self.step(id).id}
        for step in reversed(self._in_order):
            if step.id in wanted:
                wanted.update(step.sources)
        return tuple(step for step in self._in_order if step.id in wanted)

    def last_outcome(self, id: str) -> Outcome | None:
        """The newest result, even if it is stale."""
        return self._outcomes.get(id)

    def dependents(self, id: str) -> tuple[Step, ...]:
        found = {_as_id(id): self.step(id)}
        for step in self._in_order:
            if any(source in found for source in step.sources):
                found[step.id] = step
        return tuple(found.values())[1:]

    def new_id(self, method: str, taken: Collection[str] = ()) -> str:
        ids = (f"{method_named(method).kind}-{number}" for number in itertools.count(1))
        return next(id for id in ids if id not in self and id not in taken)

    def unused_name(self, name: str) -> str:
        names = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
        taken = {step.name for step in self.steps}
        return next(name for name in names if name not in taken)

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
        if not _as_id(id):
            raise ProjectError("A step's `id` must not be empty.")
        definition = method_named(as_text(method, "method", "the name of a method"))
        checked = definition.settings_type(**as_keywords(settings, "settings")).changed()
        title = _as_name(name) or definition.title
        step = Step(id=id, name=title, method=method, settings=checked, inputs=_as_inputs(inputs))
        if id in self or id in step.sources:
            return replace(self, steps=(*self.steps, step))
        grown = self._unchecked(steps=(*self.steps, step), _by_id=self._by_id | {id: step})
        grown._check_inputs(step)
        return grown._in_time_unit_of(step, "s")

    def edit(
        self, id: str, settings: Values | None = None, *, inputs: Inputs | None = None, name: str | None = None
    ) -> "Project":
        """The project with a step's name, or some of its inputs or settings, changed."""
        old = self.step(id)
        settings = as_keywords(settings, "settings")
        inputs = _as_inputs(inputs)
        checked = old.definition.settings_type(**{**old.settings, **settings}).changed() if settings else old.settings
        new = old.replace(name=_as_name(name) or old.name, settings=checked, inputs={**old.inputs, **inputs})
        steps = _swapped(self.steps, old, new)
        if inputs:
            edited = replace(self, steps=steps)
        else:
            edited = self._unchecked(steps=steps, _in_order=_swapped(self._in_order, old, new))
        return edited._in_time_unit_of(new, old.settings.get("time_unit", "s"))

    def _in_time_unit_of(self, step: Step, before: str) -> "Project":
        """A model that is typed in minutes is shown in minutes, unless another unit has been chosen for the project."""
        symbol = step.settings.get("time_unit", "s")
        if step.definition.kind != "model" or self.time_unit != before or symbol == before:
            return self
        return self._unchecked(time_unit=symbol)

    def remove(self, id: str) -> "Project":
        """The project without a step, and without the steps that cannot do without it."""
        gone = {self.step(id).id}
        kept = {}
        for step in self._in_order:
            inputs = {port: [source for source in ids if source not in gone] for port, ids in step.inputs.items()}
            if step.id in gone or any(not (port.optional or inputs[port.name]) for port in step.definition.ports):
                gone.add(step.id)
            else:
                kept[step.id] = step.replace(inputs=inputs)
        return replace(self.without_results(gone), steps=tuple(kept[step.id] for step in self.steps if step.id in kept))

    def without_results(self, ids: set[str]) -> "Project":
        outcomes = {id: outcome for id, outcome in self._outcomes.items() if id not in ids}
        failures = {id: failure for id, failure in self._failures.items() if id not in ids}
        return self._unchecked(_outcomes=outcomes, _failures=failures)

    def ready(self) -> tuple[Step, ...]:
        """The stale steps whose inputs are current; or in the place of one, its `awaited_inputs`."""
        found = []
        awaited: set[str] = set()
        for step in reversed(self._in_order):
            if step.id in awaited or (step.id in self._recipes and self.status(step.id) == "stale"):
                if first := self.awaited_inputs(step.id):
                    awaited |= first
                else:
                    found.append(step)
        return tuple(reversed(found))

    def recipe(self, id: str) -> str | None:
        """The fingerprint that a new result of the step would get, or None while an input is not current."""
        return self._recipes[id][-1] if id in self._recipes else None

    def task(self, id: str) -> Task:
        results = {source: self.result(source) for source in self.step(id).sources}
        return self._task(self.step(id), self._recipes[id][-1], results)

    def _task(self, step: Step, recipe: str, known: Mapping[str, Result]) -> Task:
        if step.definition.reads_file:
            return ReadingTask.of(step, recipe, self.folder, self._outcomes.get(step.id))
        whole = {port.name for port in step.definition.ports if port.whole}
        inputs = {}
        for port, ids in step.inputs.items():
            results = [known[source] for source in ids]
            inputs[port] = results if port in whole else [result.product for result in results]
        return Task(recipe, step.method, dict(step.settings), inputs)

    def with_outcomes(self, outcomes: Mapping[str, Outcome]) -> "Project":
        failures = {id: failure for id, failure in self._failures.items() if id not in outcomes}
        time_unit = self._time_unit_after(outcomes)
        return self._unchecked(_outcomes={**self._outcomes, **outcomes}, _failures=failures, time_unit=time_unit)

    def _time_unit_after(self, outcomes: Mapping[str, Outcome]) -> str:
        """As for a typed model, but a file's or a paper's unit is known only once it has been read."""
        if self.time_unit != "s":
            return self.time_unit
        news = (_given_in(outcome) for id, outcome in outcomes.items() if _given_in(self._outcomes.get(id)) == "s")
        return next((symbol for symbol in news if symbol != "s"), "s")

    def with_failure(self, id: str, message: str) -> "Project":
        """The step's last result is kept, since data read from a file may not be there to read again."""
        if stored := _fallback(self._outcomes.get(id), self._recipes[id], message):
            return self.with_outcomes({id: stored})
        return self._unchecked(_failures={**self._failures, id: _Failure(self._recipes[id][-1], message)})

    def outdated(self, id: str) -> "Project":
        """The project with a step marked stale, as when its file has changed."""
        outcome = self._outcomes.get(_as_id(id))
        return self.retried().with_outcomes({id: replace(outcome, is_outdated=True)} if outcome else {})

    def as_stored(self, id: str) -> "Project":
        """The project with a step that reads a file put back to the settings of its stored result."""
        old = self.step(id)
        outcome = self._outcomes.get(id)
        if not (outcome and outcome.source):
            raise ProjectError(f"'{old.name}' has stored nothing from a file.")
        steps = _swapped(self.steps, old, old.replace(settings=outcome.source.settings))
        restored = replace(self, steps=steps, _renewed=self._renewed - {id})
        return restored.with_outcomes({id: replace(outcome, is_outdated=False, trouble="")})

    def retried(self) -> "Project":
        return self._unchecked(_failures={})

    def run(self, everything: bool = False) -> "Project":
        """The project with its stale steps and summaries computed, or with `everything` all but its stored data."""
        everything = as_switch(everything, "everything")
        return self.redrawn()._computed(everything)

    def _computed(self, everything: bool) -> "Project":
        derived = {step.id for step in self.steps if everything and not step.definition.reads_file}
        outcomes = {id: outcome for id, outcome in self._outcomes.items() if id not in derived}
        failures: dict[str, _Failure] = {}
        stamps: dict[str, str] = {}
        results: dict[str, Result] = {}
        for step in self._in_order:
            if not (recipes := self._recipes_from(step, stamps)):
                continue
            stored = outcomes.get(step.id)
            if stored and stored.is_current(recipes):
                outcomes[step.id] = with_digest(step, stored, self.folder)
            else:
                try:
                    outcomes[step.id] = self._task(step, recipes[-1], results)()
                except PlantloopError as error:
                    if not (stored := _fallback(stored, recipes, str(error))):
                        failures[step.id] = _Failure(recipes[-1], str(error))
                        continue
                    outcomes[step.id] = stored
            stamps[step.id] = outcomes[step.id].stamp
            results[step.id] = outcomes[step.id].result
        return self._unchecked(_outcomes=outcomes, _failures=failures, time_unit=self._time_unit_after(outcomes))


def _as_id(given: object) -> str:
    return as_text(given, "id", "the id of a step")


def _as_name(given: object) -> str:
    return "" if given is None else as_text(given, "name")


def _as_inputs(given: object) -> dict[str, tuple[str, ...]]:
    """A port that is given None or no ids is left without a step."""
    ports = as_keywords(given, "inputs")
    blank = {port for port, ids in ports.items() if ids is None or (isinstance(ids, str) and not ids)}
    return {port: () if port in blank else as_names(ids, f"inputs[{port!r}]") for port, ids in ports.items()}


def _swapped(steps: tuple[Step, ...], old: Step, new: Step) -> tuple[Step, ...]:
    return tuple(new if step is old else step for step in steps)


def _given_in(outcome: Outcome | None) -> str:
    return getattr(outcome.result, "given_in", "s") if outcome else "s"


def _fallback(stored: Outcome | None, recipes: Recipes, trouble: str) -> Outcome | None:
    """What was read before stays in use when its file cannot be read again, if the step's settings are the same."""
    if stored and stored.source and stored.is_outdated and stored.recipe in recipes:
        return replace(stored, is_outdated=False, trouble=trouble)
    return None
