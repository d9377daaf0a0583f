"""Putting back the settings that an earlier change replaced."""

from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from plantloop.core.errors import FileError, SettingsError
from plantloop.core.notices import warning
from plantloop.live.journal import Journal
from plantloop.live.links.link import Link, LinkError, Loop
from plantloop.live.retuning.change import SettingsChange, is_same
from plantloop.live.retuning.writer import SettingsWriter
from plantloop.live.runner import heading_for
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.stopping import Stop, stopping_on_signals


def revert_change(
    link: Link,
    change: SettingsChange,
    safety: Safety,
    *,
    arm: bool = False,
    home: Path | None = None,
    on_alarm: Callable[[str], None] = lambda text: None,
) -> SettingsChange:
    """Returns the change with the values that stand afterwards. Unarmed, it only reads them.

    It is refused if someone has set other values since, as those are not this change's to undo.
    """
    if link.address != change.address:
        raise SettingsError(f"That change was made at {change.address}, not at {link.address}. Nothing was written.")
    link.pins |= change.pins
    reader = SettingsWriter(link, change, safety, lambda news: None)
    reader.look()
    for then, now in zip(change.terms, reader.change.terms, strict=True):
        if not any(is_same(now.seen, known) for known in (then.old, then.new, then.seen)):
            raise LinkError(
                f"{now.name} has been set to {now.text(now.seen)} since that change, so nothing was written. The "
                f"settings before it were {change.old_in_words}; write those as new ones if you want them."
            )
    # Their connection is gone, and the user was told of them when the change ended.
    terms = tuple(term.replace(unconfirmed=()) for term in reader.change.terms)
    change = change.replace(terms=terms, warnings=())
    if not arm:
        return change
    # A revert has a journal too, in case it is killed half way. But no full disk may stand in its way.
    journal = Journal(home, is_optional=True)
    heading = heading_for(link, [Loop(pv="", out="")], "Revert of settings").replace(change=change)

    def tell(news: SettingsChange) -> None:
        with suppress(FileError):
            journal.settings(news)

    with stopping_on_signals(Stop(), pass_on=True), closing(journal):
        with suppress(FileError):
            journal.begin(heading)
        writer = SettingsWriter(link, change, safety, tell)
        writer.put_back(on_alarm)
        change = writer.change
        reason = change.conclusion(writer.problem)
        with suppress(FileError):
            journal.end(heading.recording(np.zeros(0), "finished", reason, change.standing == "old", (), change))
    if change.standing != "old":
        return change.replace(warnings=(warning("not-reverted", reason),))
    return change
