"""The journal: every sample and write of a test on disk as it happens, so that a killed test can be recovered.

It has a line of JSON for each event. A journal stays in `journals` until its record has been handed over, and then
moves to `journals/kept`. A test holds a lock on it while running, which the system drops however the process ends.
"""

import json
import math
import secrets
import sys
from array import array
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import numpy as np

from plantloop.core.errors import DataError, FileError, PlantloopError, SettingsError
from plantloop.core.files import PathLike, opened
from plantloop.core.notices import warning
from plantloop.core.numbers import counted
from plantloop.core.settings import REQUIRED, Settings, setting
from plantloop.live.home import journal_folder
from plantloop.live.links.link import Link, LinkError
from plantloop.live.observer import Observer
from plantloop.live.record_file import GrowingFile
from plantloop.live.recording import Heading, Recording
from plantloop.live.retuning.change import SettingsChange, is_same
from plantloop.live.safety.write_plan import exact, meaning_of

SUFFIX = ".journal"
FORMAT = 1
_SIMULATED = "simulated-"
# Simulated tests are counted apart, so that they never push out the record of a real one.
_MOST_KEPT = {"[0-9]": 100, _SIMULATED: 5}


def _journals(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"*{SUFFIX}"))


def _lock(stream: IO[bytes]) -> bool:
    """Whether the lock was free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            # Windows locks bytes against reading too, so lock one far past the end.
            stream.seek(2**31 - 2)
            try:
                msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                stream.seek(0)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        # A file system without locks.
        return True
    return True


def _is_running(path: Path) -> bool:
    with path.open("rb", buffering=0) as stream:
        return not _lock(stream)


class Journal(Observer):
    """With `is_claimed_later`, it is offered at each start until `put_away`, in case its reader dies first.

    One that `is_optional` gives way if its folder cannot be written, since the record goes to another file too.
    """

    def __init__(self, home: Path | None = None, *, is_claimed_later: bool = False, is_optional: bool = False) -> None:
        name = f"{datetime.now():%Y-%m-%d-%H%M%S}-{secrets.token_hex(3)}{SUFFIX}"
        self.path = journal_folder(home) / name
        self._is_claimed_later = is_claimed_later
        self._is_optional = is_optional
        self._file: GrowingFile | None = None
        self._is_used = self._is_settled = False

    def begin(self, heading: Heading) -> None:
        _refuse_second_test(heading, self.path.parent)
        if heading.change and heading.change.standing == "old":
            _refuse_mixed_start(heading.change, self.path.parent)
        if heading.origin is None:
            self.path = self.path.with_name(_SIMULATED + self.path.name)
        try:
            with suppress(OSError):
                self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = GrowingFile(self.path)
        except FileError as error:
            if self._is_optional:
                return
            raise FileError(f"{error} A test needs its journal: set PLANTLOOP_HOME to a folder for it.") from None
        _lock(self._file.stream)
        self._append({"plantloop_journal": FORMAT, **heading.model_dump(mode="json")})
        if heading.change:
            # The old settings must outlive a loss of power that comes with the first write.
            self._file.sync()

    def row(self, row: Sequence[float]) -> None:
        self._append([None if math.isnan(value) else value for value in row])

    def write(self, time: float, tag: str, value: float) -> None:
        self._append({"time": time, "write": tag, "value": value})

    def settings(self, change: SettingsChange) -> None:
        self._append({"settings": [term.model_dump(mode="json") for term in change.terms]})

    def end(self, recording: Recording) -> None:
        self._is_settled = not recording.needs_operator
        if recording.change and self._is_settled:
            _put_away_changes(recording.change, self.path.parent)
        self._append(
            recording.model_dump(
                include={"ending", "reason", "is_restored", "warnings", "late_scans"}, exclude_none=True
            )
        )

    def _append(self, event: Any) -> None:
        if self._file:
            self._is_used |= "plantloop_journal" not in event
            self._file.append(json.dumps(event))

    def close(self) -> None:
        if not self._file:
            return
        self._file.close()
        if not self._is_used:
            with suppress(OSError):
                self.path.unlink()
        elif self._is_settled and not self._is_claimed_later:
            self.path = put_away(self.path)


def _claimed(heading: Heading) -> set[str]:
    """The tags that no other test may write meanwhile."""
    if not heading.origin or not (heading.safe or heading.change):
        return set()
    loops = [loop for loop in heading.loops if not loop.is_disturbance]
    tags = {heading.pins.get(tag, tag) for loop in loops for tag in (loop.out, loop.setpoint) if tag}
    return tags | (_setting_tags(heading.change) if heading.change else set())


def _setting_tags(change: SettingsChange) -> set[str]:
    return {change.pins.get(term.tag, term.tag) for term in change.terms}


def _refuse_second_test(heading: Heading, folder: Path) -> None:
    for path in _journals(folder):
        try:
            with path.open("rb") as stream:
                other = _heading(stream.readline(), path) if _is_running(path) else None
        except (OSError, PlantloopError):
            continue
        if other and other.address == heading.address:
            for tag in _claimed(heading) & _claimed(other):
                raise LinkError(f"Another test, started {other.start}, is writing to {tag}. Nothing was written.")


def _changes_to(address: str, tags: Collection[str], paths: list[Path]) -> list[tuple[Path, SettingsChange]]:
    """The journals of changes to any of these tags, oldest first, each with its change as far as it is known."""
    found = []
    for path in paths:
        with suppress(OSError, PlantloopError):
            with path.open("rb") as stream:
                heading = _heading(stream.readline(), path)
            if heading.change and heading.address == address and _setting_tags(heading.change) & set(tags):
                found.append((heading.origin or 0.0, path, read_journal(path).change or heading.change))
    return [(path, change) for _, path, change in sorted(found, key=lambda entry: entry[:2])]


def last_change(link: Link, tags: Collection[str], home: Path | None = None) -> SettingsChange:
    """The newest change to any of these tags."""
    folder = journal_folder(home)
    address = link.address
    for tag in tags:
        link.storage(tag)
    changes = _changes_to(
        address, [link.pins.get(tag, tag) for tag in tags], _journals(folder) + _journals(folder / "kept")
    )
    if not changes:
        raise SettingsError(f"No journal in {folder} has a change of these settings at {address}.")
    _, change = changes[-1]
    return change


def _put_away_changes(change: SettingsChange, folder: Path) -> None:
    """Stop warning of earlier changes to these settings, now that a whole set is known to stand."""
    for path, _ in _changes_to(change.address, _setting_tags(change), _journals(folder)):
        with suppress(OSError):
            if not _is_running(path):
                put_away(path)


def _refuse_mixed_start(change: SettingsChange, folder: Path) -> None:
    """Half of a broken change must not become the old settings of the next, to which that would revert."""
    running = {term.tag: term.old for term in change.terms}
    for _, broken in _changes_to(change.address, _setting_tags(change), _journals(folder)):
        terms = [term for term in broken.terms if term.is_changed and term.tag in running]
        has_old = any(is_same(running[term.tag], term.old) for term in terms)
        has_new = any(is_same(running[term.tag], term.new) for term in terms)
        if has_old and has_new:
            raise LinkError(
                f"The controller holds {change.old_in_words}, which is half of an earlier change that was broken off. "
                f"Revert that first, to {broken.old_in_words}. Nothing was written."
            )


def put_away(path: Path) -> Path:
    """Stop offering a journal, and return where it is kept. The oldest kept ones make room."""
    if path.parent.name == "kept":
        return path
    kept = path.parent / "kept"
    try:
        kept.mkdir(exist_ok=True)
        path = path.replace(kept / path.name)
        for start, most in _MOST_KEPT.items():
            for old in sorted(kept.glob(f"{start}*{SUFFIX}"), key=lambda file: (file == path, file.name))[:-most]:
                old.unlink()
    except OSError:
        # It is then offered once more, which loses nothing.
        pass
    return path


@dataclass(frozen=True)
class Leftover:
    """The journal of a test whose record nobody has been given, or whose outputs were not put back."""

    path: Path
    recording: Recording

    @property
    def message(self) -> str:
        began = f", started {self.recording.start}," if self.recording.start else ""
        is_normal = self.recording.is_usable and not self.recording.needs_operator
        how = "did not end normally" if not is_normal else "left a record that was never opened"
        return f"An earlier {self.recording.name.lower()}{began} {how}. {self.recording.reason}"


def leftovers(home: Path | None = None) -> list[Leftover]:
    found = []
    for path in _journals(journal_folder(home)):
        with suppress(OSError, PlantloopError):
            if not _is_running(path):
                found.append(Leftover(path, read_journal(path)))
    return found


class RecordingSettings(Settings):
    path: str = setting(REQUIRED, "File", "The journal of a live test.", editor="file")


def read_recording(settings: RecordingSettings) -> Recording:
    return read_journal(settings.path)


def _heading(line: bytes, path: PathLike) -> Heading:
    try:
        fields = json.loads(line)
        version = fields.pop("plantloop_journal")
        if version <= FORMAT:
            return Heading(**fields)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DataError(f"{path} is not the journal of a live test.") from None
    raise DataError(f"{path} was written by a newer Plantloop.")


def read_journal(path: PathLike) -> Recording:
    rows = array("d")
    damaged = 0
    last_time = -math.inf
    end: dict[str, Any] = {}
    written: dict[str, float] = {}
    with opened(path) as stream:
        heading = _heading(stream.readline(1_000_000), path)
        change = heading.change
        for line in stream:
            try:
                event = json.loads(line)
                if isinstance(event, list):
                    row = array("d", [math.nan if value is None else value for value in event])
                    if len(row) != heading.width or not last_time <= row[0] < math.inf:
                        raise ValueError
                    rows.extend(row)
                    last_time = row[0]
                elif "write" in event:
                    written[event["write"]] = float(event["value"])
                elif change and "settings" in event:
                    change = change.replace(terms=event["settings"])
                else:
                    heading.recording(np.zeros(0), **event)
                    end = event
            except (ValueError, KeyError, TypeError, OverflowError):
                damaged += 1
    if change and not end:
        end = _killed_in_change(heading, written, change)
    end = end or _killed(heading, written)
    warnings = list(end.get("warnings", ()))
    if damaged:
        text = f"The journal was cut short or damaged, and lost {counted(damaged, 'line')}."
        warnings.append(warning("record-incomplete", text))
    end["warnings"] = tuple(warnings)
    return heading.recording(np.array(rows), **end, change=change)


def _killed_in_change(heading: Heading, written: dict[str, float], change: SettingsChange) -> dict[str, Any]:
    reason = (
        f"The program was killed, so THE SETTINGS AT {heading.address} MAY BE MIXED OR UNTRIED. As far as the journal "
        f"goes: {change.state}. Read them, and revert if in doubt. The old ones are {change.old_in_words}."
    )
    if heading.safe:
        reason = f"{reason} {_killed(heading, written)['reason']}"
    return {"ending": "killed", "reason": reason, "is_restored": False}


def _killed(heading: Heading, written: dict[str, float]) -> dict[str, Any]:
    if not heading.safe or heading.origin is None:
        return {"ending": "killed", "reason": "The program was killed. It had written nothing to a real plant."}
    tags = [loop.setpoint or loop.out for loop in heading.loops]
    checks = [
        f"{tag} was "
        + (f"last set to {exact(written[tag])}" if tag in written else "not moved as far as the journal goes")
        + f", and its safe value is {exact(safe)}"
        for tag, safe in zip(tags, heading.safe, strict=False)
    ]
    moved = "SET POINT" if any(loop.setpoint for loop in heading.loops) else "OUTPUT"
    reason = f"The program was killed, so THE {moved} MAY NOT HAVE BEEN PUT BACK. Check {heading.address}: "
    sentences = [reason + "; ".join(checks) + ".", *(meaning_of(tag, heading.pins) for tag in tags)]
    return {"ending": "killed", "reason": " ".join(filter(None, sentences)), "is_restored": False}
