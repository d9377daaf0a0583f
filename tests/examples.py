"""Running a project both ways: as it is, and as the script that it exports."""

import runpy
import tempfile
from pathlib import Path

import pytest
from records import ROOT

import plantloop as pl

# These are measured on the clock.
TIMINGS = ("step_time",)


def figures_of(result):
    return {name: value for name, value in result.figures().items() if name not in TIMINGS}


def check_script(project):
    with tempfile.TemporaryDirectory() as folder:
        pl.write_script(project, script := Path(folder) / "script.py")
        results = runpy.run_path(script)["results"]
    assert list(results) == [step.name for step in project.steps]
    for step in project.steps:
        expected = pytest.approx(figures_of(project.result(step.id)), rel=1e-6, abs=1e-9, nan_ok=True)
        assert figures_of(results[step.name]) == expected, step.name
        assert type(results[step.name]) is type(project.result(step.id))


def recomputed(name):
    """An example project, once every step has run and its script has given the same figures."""
    project = pl.open_project(ROOT / "projects" / name).run(everything=True)
    assert [project.error(step.id) for step in project.steps if project.status(step.id) != "ok"] == []
    check_script(project)
    return project
