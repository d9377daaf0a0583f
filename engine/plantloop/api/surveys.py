"""Judging loops from their records, and where the work runs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

from plantloop.api.door import DataLike, as_optional_record, as_record
from plantloop.api.signatures import public
from plantloop.core import parallel
from plantloop.core.arguments import as_instance, as_list, as_path, as_text, as_whole
from plantloop.core.files import PathLike
from plantloop.project import from_survey
from plantloop.project.graph import Project
from plantloop.surveying.before_after.judging import judge_change
from plantloop.surveying.before_after.result import BeforeAfter
from plantloop.surveying.before_after.settings import BeforeAfterSettings
from plantloop.surveying.result import Survey
from plantloop.surveying.settings import SiteSettings
from plantloop.surveying.site import survey_paths
from plantloop.surveying.worklist.history import SiteHistory


@public(SiteSettings)
def survey(
    *paths: PathLike | Sequence[PathLike],
    tag_list: PathLike | None = None,
    history: PathLike | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    **settings: Any,
) -> Survey:
    """Group the tags of a site's exports into loops, and rank the loops by how much they need work.

    Args:
        paths: Folders and data files, or lists of them.
        workers: The number of processes. By default, all cores are used once the work proves long.
        cluster: The address of a Dask scheduler, to run there instead.

    Example:
        >>> [loop.name for loop in pl.survey("exports", fit=False).loops]
        ['PIC101']
    """
    files = {"tag_list": tag_list, "history": history}
    chosen = SiteSettings(**settings, **{name: as_path(path, name) for name, path in files.items() if path is not None})
    listed = [as_path(path, "paths") for given in paths for path in as_list(given)]
    with spreading(workers, cluster):
        return survey_paths(listed, chosen)


@public()
def loop_project(survey: Survey, name: str) -> Project:
    """A project, not yet run: a loop's record and card and, if it was fitted, the model, its check and its settings.

    Args:
        survey: What `plantloop.survey` returned.
        name: One of its loops.

    Example:
        >>> survey = pl.survey("exports", fit=False)
        >>> [step.id for step in pl.loop_project(survey, survey.loops[0].name).steps]
        ['record', 'card']
    """
    as_instance(survey, Survey, "survey", "the result of plantloop.survey")
    return from_survey.loop_project(survey, as_text(name, "name", "the name of a loop"))


@public()
def site_history(path: PathLike) -> SiteHistory:
    """The history that surveys have added to: its `surveys()`, each `loop(name)`, and `mark` for a status or a note.

    Args:
        path: The file that was given to `survey` as its `history`.

    Example:
        >>> survey = pl.survey("exports", fit=False, history="site.history")
        >>> history = pl.site_history("site.history")
        >>> history.mark("PIC101", status="planned", note="At the next stop")
        >>> history.loop("PIC101")["status"]
        'planned'
    """
    history = SiteHistory(as_path(path, "path"))
    history.surveys()  # Raises if the file is no history.
    return history


@public(BeforeAfterSettings)
def before_after(before: DataLike, after: DataLike | None = None, **settings: Any) -> BeforeAfter:
    """Whether a loop controls better after a change, from two routine records or two set-point bumps.

    Unchanged settings on a quieter or a rougher day are "unclear".

    Args:
        before: A record, a DataFrame or a data file, with the loop's PV, SP and OP.
        after: The same after the change. Without it, `before` is split at the time `change`.

    Example:
        >>> from pathlib import Path
        >>> record = pl.read(Path("exports") / "PIC101.csv")
        >>> pl.before_after(record, change=record.duration / 2).outcome
        'unclear'
    """
    chosen = BeforeAfterSettings(**settings)
    return judge_change(as_record(before, "before"), chosen, as_optional_record(after, "after"))


@public()
def spreading(workers: int | None = None, cluster: str | None = None) -> AbstractContextManager[None]:
    """A `with` block that says where surveys, order sweeps and Monte Carlo runs do their work.

    With neither argument, an enclosing block's choice stands; and without one, all cores are used once a job is long.

    Args:
        workers: The number of processes.
        cluster: The address of a Dask scheduler, to run there instead.

    Example:
        >>> with pl.spreading(workers=1):
        ...     len(pl.survey("exports", fit=False).loops)
        1
    """
    return parallel.spreading(
        None if workers is None else as_whole(workers, "workers"),
        None if cluster is None else as_text(cluster, "cluster", "the address of a Dask scheduler"),
    )
