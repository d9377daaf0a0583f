"""The loops of a project: which card a step belongs to, and each loop's history."""

import datetime
from collections.abc import Iterator

from plantloop.core.errors import ProjectError
from plantloop.core.numbers import TimeUnit
from plantloop.data.dataset import Dataset
from plantloop.design.pid.loop_card import EntryKind, HistoryEntry, LoopCard
from plantloop.project.graph import Project
from plantloop.project.step import Step

# A model's first few figures say what it is: gain, lags and dead time.
_FIGURES_OF_A_MODEL = 4


def card_id(project: Project, id: str) -> str | None:
    """The card that a step was made with, or that its record or model was used with, or else the only card."""
    if id in project:
        lineage = project.lineage(id)
        for step in reversed(lineage):
            if step.definition.kind == "loop":
                return step.id
        for source in reversed(lineage):
            for user in reversed(project.dependents(source.id)):
                if user.inputs.get("card"):
                    return user.inputs["card"][0]
    cards = project.of_kind("loop")
    return cards[0].id if len(cards) == 1 else None


def card_of(project: Project, id: str) -> LoopCard:
    step = project.step(id)
    if step.definition.kind != "loop":
        raise ProjectError(f"'{step.name}' is not a loop's card.")
    return LoopCard(**step.settings)


def with_entry(project: Project, id: str, kind: EntryKind, text: str) -> Project:
    """With one more line in a card's history, dated now."""
    entry = HistoryEntry(date=datetime.datetime.now().isoformat(), kind=kind, text=text)
    return project.edit(id, {"history": (*card_of(project, id).history, entry)})


def with_change(project: Project, id: str, p: float, i: float | None, d: float, reason: str = "") -> Project:
    """With these as a loop's current settings, in its control system's terms, and the change in its history."""
    old = card_of(project, id).settings_in_words
    project = project.edit(id, {"p": p, "i": i, "d": d})
    new = card_of(project, id).settings_in_words
    text = f"From {old} to {new}." if old else f"To {new}."
    return with_entry(project, id, "change", f"{text} {reason}".strip())


def history_of(project: Project, id: str) -> tuple[HistoryEntry, ...]:
    """The card's entries and what the project's steps tell, oldest first. A step is dated by its newest record."""
    users = [step for step in project.dependents(id) if id in step.sources]
    steps = {source.id: source for user in users for source in project.lineage(user.id)}
    used = {source for step in steps.values() if step.definition.kind != "data" for source in step.sources}
    derived: list[HistoryEntry] = []
    for step in steps.values():
        is_only_prepared_further = step.definition.kind == "data" and step.id not in used and step not in users
        if project.status(step.id) == "ok" and not is_only_prepared_further:
            derived += _entries_from(project, step, is_about_the_loop=step in users)
    return tuple(sorted([*derived, *card_of(project, id).history], key=lambda entry: entry.date))


def _entries_from(project: Project, step: Step, is_about_the_loop: bool) -> Iterator[HistoryEntry]:
    kind = step.definition.kind
    if kind not in ("data", "model") and not (kind == "analysis" and is_about_the_loop):
        return
    shown = project.result(step.id).present(TimeUnit.named(project.time_unit))
    date = max((_end_of(project, project.step(source)) for source in step.sources), default="")
    if kind == "data":
        yield HistoryEntry(date=_end_of(project, step), kind="test", text=shown.verdict)
    elif kind == "model":
        dynamics = [item for item in shown.highlights if not item.title.startswith("Fit")][:_FIGURES_OF_A_MODEL]
        figures = ", ".join(f"{item.title.lower()} {item.value}" for item in dynamics)
        grade = project.result(step.id).grade
        yield HistoryEntry(date=date, kind="model", text=f"{step.name}: {figures}; {grade}.")
    else:
        yield HistoryEntry(date=date, kind="outcome", text=shown.verdict)


def _end_of(project: Project, step: Step) -> str:
    """The clock time of a dated record's last row. It is empty for any other step."""
    record = project.result(step.id).product if step.definition.kind == "data" else None
    if not isinstance(record, Dataset) or record.origin is None:
        return ""
    try:
        end = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=record.origin + float(record.time[-1]))
    except OverflowError:
        return ""
    return end.isoformat()
