"""What work on a live plant leaves on a loop's card: its link and tags, its running settings, its tests and changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from plantloop.data.pace import span_in_words
from plantloop.design.pid.loop_card import LoopCard
from plantloop.live.recording import Recording
from plantloop.live.retuning.change import SettingsChange
from plantloop.project.graph import Project
from plantloop.project.loops import card_of, edited, with_entry, with_history_written
from plantloop.project.new_card import named_by


def card_at(project: Project, address: object, pv_tag: str) -> str | None:
    """The card of the loop with this measurement."""
    for step in project.of_kind("loop"):
        card = card_of(project, step.id)
        if pv_tag and (card.connection.get("address"), card.pv_tag) == (address, pv_tag):
            return step.id
    return None


def with_live_loop(project: Project, id: str | None, fields: Mapping[str, Any]) -> tuple[Project, str]:
    """With these fields on that card; or, if its tags are those of another loop, on this loop's card or a new one."""
    given = LoopCard(**fields)
    if id is not None and id in project:
        card = card_of(project, id)
        if card.pv_tag not in ("", given.pv_tag) and card.op_tag != given.op_tag:
            id = None
    if id is None or id not in project:
        id = card_at(project, given.connection.get("address"), given.pv_tag)
    if id is None:
        id = project.new_id("loop-card")
        # Only an OPC UA node's name can say which loop it is.
        names = [tag.partition(";s=")[-1].replace('"', "") for tag in (given.pv_tag, given.op_tag)]
        card = LoopCard(**named_by(*names) | dict(fields))
        return project.add(id, "loop-card", card.changed(), name=project.unused_name(card.name)), id
    changes = dict(fields)
    if given.terms == card_of(project, id).terms:
        changes.pop("form", None)
    return edited(with_history_written(project, id), id, changes), id


def as_current(card: LoopCard, values: Mapping[str, float]) -> dict[str, Any]:
    """The card's fields for what a controller's tags hold."""
    fields: dict[str, Any] = dict(values)
    if "b" in fields and card.terms.b_is_complement:
        fields["b"] = round(1 - values["b"], 12)
    if fields.get("filter") == 0 and not fields.get("d", card.d):
        # A filter that was never set must not be kept for a derivative that is added later.
        fields["filter"] = None
    return fields


def with_running(project: Project, id: str, values: Mapping[str, float]) -> Project:
    """With the settings that were read from the controller. A change that was made elsewhere enters the history."""
    before = card_of(project, id)
    project = project.edit(id, as_current(before, values))
    old, new = before.settings_in_words, card_of(project, id).settings_in_words
    if old and old != new:
        return with_entry(project, id, "note", f"The controller was found to run with {new}; the card had {old}.")
    return project


def with_test(project: Project, id: str, step: str, record: Recording) -> Project:
    """With the test in the history, and the change of settings that it tried, if that has left any mark."""
    if (change := record.change) and change.standing != "old":
        project = project.edit(id, as_current(card_of(project, id), change.seen))
        text = f"Written to the controller: {change.in_words}."
        project = with_entry(
            project, id, "change", text if change.standing == "new" else f"Broken off: {change.state}."
        )
    text = f"{record.name}, of {span_in_words(record.duration)}."
    if record.ending != "finished" or not record.is_restored:
        tried = f" It was to change {change.in_words}." if change else ""
        text = f"{text}{tried} {record.reason}"
    return with_entry(project, id, "test", text, step)


def with_revert(project: Project, id: str, change: SettingsChange) -> Project:
    before = card_of(project, id)
    project = project.edit(id, as_current(before, change.seen))
    is_news = card_of(project, id).settings_in_words != before.settings_in_words
    text = f"Reverted to {change.old_in_words}." if change.standing == "old" else f"A revert failed: {change.state}."
    return with_entry(project, id, "change" if is_news else "note", text)


def kind_in_automatic(record: Recording) -> str:
    """A whole record of a loop under its controller is a "bump" or a "watch". Any other is neither."""
    setpoints = record.with_role("setpoint")
    if len(setpoints) != 1 or record.ending != "finished":
        return ""
    return "bump" if np.nanmax(setpoints[0].values) > np.nanmin(setpoints[0].values) else "watch"


def record_before_change(project: Project, id: str, after: Recording) -> str | None:
    """The step of the newest record like this one from before the loop's last change of settings."""
    kind = kind_in_automatic(after)
    has_passed_change = False
    for entry in reversed(card_of(project, id).history if kind else ()):
        if entry.kind == "change":
            has_passed_change = True
        elif has_passed_change and entry.step in project and project.status(entry.step) == "ok":
            record = project.result(entry.step)
            if isinstance(record, Recording) and kind_in_automatic(record) == kind:
                return entry.step
    return None
