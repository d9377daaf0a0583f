"""One step of a project, and the work of computing it."""

import hashlib
import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from plantloop.core.errors import PlantloopError
from plantloop.core.notices import Level, Notice
from plantloop.core.result import Result
from plantloop.core.values import Value
from plantloop.data.dataset import Dataset
from plantloop.methods import Method, method_named
from plantloop.project.sources import FileSource, digest_of, located, paths_in

FILE_CHANGED = "file-changed"
# 80 bits, so that no two in a project are alike by chance. They are stored, so this cannot change.
_FINGERPRINT_DIGITS = 20


class Step(Value):
    """A method, its settings as JSON holds them, and for each of its ports the ids of the steps that feed it."""

    id: str = Field(min_length=1)
    name: str
    method: str
    settings: dict[str, Any] = Field(default_factory=dict)
    inputs: dict[str, tuple[str, ...]] = Field(default_factory=dict)

    @field_validator("inputs", mode="before")
    @classmethod
    def _as_lists(cls, inputs: Any) -> Any:
        if not isinstance(inputs, dict):
            return inputs
        return {port: (ids,) if isinstance(ids, str) else ids for port, ids in inputs.items() if ids}

    @property
    def definition(self) -> Method:
        return method_named(self.method)

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(source for ids in self.inputs.values() for source in ids)

    def recipes(self, stamps: Mapping[str, str]) -> tuple[str, ...]:
        """Its fingerprint under each revision of its method, oldest first, given the stamps of its sources."""
        inputs = {port: [stamps[source] for source in ids] for port, ids in self.inputs.items()}
        content = [self.method, self.settings, inputs]
        # Files of format 1 have no revision in their fingerprints.
        later = (fingerprint([*content, revision]) for revision in range(1, self.definition.revision + 1))
        return fingerprint(content), *later


@dataclass(frozen=True)
class Outcome:
    """A result, the fingerprint of the `recipe` that made it, and the `stamp` by which later steps know it.

    The two differ where some settings are `only_kept`, and for a result read from a file, since the same recipe may
    meet a changed file. Such a result has a `source`. It `is_outdated` while its file is to be read again, and
    `trouble` says why that last failed.
    """

    recipe: str
    stamp: str
    result: Result
    source: FileSource | None = None
    is_outdated: bool = False
    trouble: str = ""

    def is_current(self, recipes: Collection[str]) -> bool:
        return self.recipe in recipes and not self.is_outdated


@dataclass(frozen=True)
class Task:
    """All that is needed to compute a step, in any process."""

    recipe: str
    method: str
    settings: dict[str, Any]
    inputs: dict[str, list[Any]]

    def __call__(self) -> Outcome:
        method = method_named(self.method)
        stamp = self.recipe
        if method.only_kept:
            assert not method.ports, "the stamp would not follow the inputs"
            stamp = fingerprint({name: value for name, value in self.settings.items() if name not in method.only_kept})
        return Outcome(self.recipe, stamp, method.run(self.settings, self.inputs))


@dataclass(frozen=True)
class ReadingTask(Task):
    """That of a step which reads a file, from `folder`.

    `earlier` is the source of the result that it will replace. If that has no digest, as in files of format 1, the
    fingerprint of its `earlier_values` stands in.
    """

    folder: Path | None
    earlier: FileSource | None = None
    earlier_values: str = ""
    expects_change: bool = False

    @classmethod
    def of(cls, step: Step, recipe: str, folder: Path | None, stored: Outcome | None) -> "ReadingTask":
        task = cls(recipe, step.method, dict(step.settings), {}, folder)
        if not (stored and stored.source):
            return task
        values = "" if stored.source.digest else _values_in(stored.result)
        return replace(task, earlier=stored.source, earlier_values=values, expects_change=stored.is_outdated)

    def __call__(self) -> Outcome:
        paths = paths_in(self.settings, self.folder)
        source = FileSource(settings=self.settings, digest=digest_of(paths))
        result = self._read(self.settings)
        stamp = fingerprint(result.model_dump())
        if self._is_namesake(source, result):
            level: Level = "note" if self.expects_change else "warning"
            text = (
                f"{paths[0]} does not hold what this step read before: it has changed, or is another file of the same "
                "name. These are its present contents."
            )
            result = result.model_copy(update={"warnings": (Notice(FILE_CHANGED, level, text), *result.warnings)})
        return Outcome(self.recipe, stamp, result, source)

    def _read(self, settings: dict[str, Any]) -> Result:
        paths = paths_in(self.settings, self.folder)
        given = located(settings, self.folder)
        return method_named(self.method).run(given | {"path": str(paths[0])} if paths else given, {})

    def _is_namesake(self, source: FileSource, result: Result) -> bool:
        if not self.earlier or self.earlier.file_names != source.file_names:
            return False
        if not self.earlier_values:
            return self.earlier.differs_from(source.digest)
        try:
            as_before = result if self.earlier.settings == self.settings else self._read(self.earlier.settings)
        except PlantloopError:
            return True
        return _values_in(as_before) != self.earlier_values


def with_digest(step: Step, stored: Outcome, folder: Path | None) -> Outcome:
    """Data that was stored without a digest gets its file's, if that file still gives the same values."""
    if not stored.source or stored.source.digest or not isinstance(stored.result, Dataset):
        return stored
    if digest_of(paths_in(step.settings, folder)):
        with suppress(PlantloopError):
            fresh = ReadingTask(stored.recipe, step.method, dict(step.settings), {}, folder)()
            if _values_in(fresh.result) == _values_in(stored.result):
                return replace(stored, source=fresh.source)
    return stored


def _values_in(result: Result) -> str:
    return fingerprint([signal.values for signal in result.signals]) if isinstance(result, Dataset) else ""


def fingerprint(content: Any) -> str:
    def plain(value: Any) -> str:
        return array_fingerprint(value) if isinstance(value, np.ndarray) else str(value)

    text = json.dumps(content, sort_keys=True, default=plain)
    return hashlib.sha256(text.encode()).hexdigest()[:_FINGERPRINT_DIGITS]


def array_fingerprint(array: np.ndarray) -> str:
    digest = hashlib.sha256(str(array.shape).encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:_FINGERPRINT_DIGITS]
