"""Recomputing many projects at once."""

from collections.abc import Sequence

from plantloop.core.errors import PlantloopError
from plantloop.core.parallel import DIED, is_remote, spread
from plantloop.project.graph import Project


def run_projects(projects: Sequence[Project]) -> list[Project]:
    """Each with all its steps computed anew. One alone runs here, and spreads its own sweeps and Monte Carlo runs."""
    if len(projects) == 1:
        return [_recomputed(projects[0])]
    sent = [_with_files_read(project) for project in projects] if is_remote() else projects
    finished = list(spread(_recomputed, sent, "Projects", if_lost=_lost))
    for index, project in enumerate(sent):
        # A worker that cannot see a file would give the wrong reason for not reading it.
        for step in project.steps:
            if step.definition.reads_file and project.error(step.id):
                finished[index] = finished[index].with_failure(step.id, project.error(step.id))
    return finished


def _recomputed(project: Project) -> Project:
    return project.run(everything=True)


def _with_files_read(project: Project) -> Project:
    for step in project.ready():
        if step.definition.reads_file:
            try:
                project = project.with_outcomes({step.id: project.task(step.id)()})
            except PlantloopError as error:
                project = project.with_failure(step.id, str(error))
    return project


def _lost(project: Project) -> Project:
    project = project.without_results({step.id for step in project.steps if not step.definition.reads_file})
    for step in project.ready():
        project = project.with_failure(step.id, DIED)
    return project
