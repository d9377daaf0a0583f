"""Making a record of a test whose process died, once a new process has tried to put everything back."""

from contextlib import suppress
from pathlib import Path

from plantloop.core.errors import PlantloopError
from plantloop.live.journal import read_journal
from plantloop.live.retuning.change import SettingsChange
from plantloop.live.safety.restoration import Restoration
from plantloop.live.safety.write_plan import WritePlan
from plantloop.live.station.process import Ended

PutBack = tuple[Restoration, SettingsChange | None]


def change_so_far(writes: WritePlan, journal: Path | None) -> SettingsChange | None:
    """Without the journal, any new value may have been sent."""
    if not (change := writes.change):
        return None
    with suppress(PlantloopError):
        if journal:
            return read_journal(journal).change
    return change.replace(terms=tuple(term.replace(unconfirmed=(term.new,)) for term in change.terms))


def salvaged(writes: WritePlan, journal: Path | None, cause: str, outcome: PutBack | PlantloopError) -> Ended | str:
    """The record, or if there is none, only what to tell the operator."""
    if isinstance(outcome, PlantloopError):
        outcome = Restoration.failed(writes, str(outcome)), change_so_far(writes, journal)
    left, change = outcome
    reason = left.conclusion(cause, writes)
    end = {"ending": left.ending("killed"), "is_restored": left.is_restored}
    if change:
        reason = change.after_failed_trial(reason)
        if change.standing != "old":
            end = {"ending": "killed", "is_restored": False}
    with suppress(PlantloopError):
        if journal:
            return Ended(read_journal(journal).replace(**end, reason=reason, change=change), journal)
    return reason
