import numpy as np
import plants
import pytest
from records import P, step_test_csv, write_csv

import plantloop as pl
from plantloop.core.numbers import TimeUnit
from plantloop.live.journal import Journal
from plantloop.live.plan import Plan
from plantloop.live.runner import run_test
from plantloop.live.safety import Safety
from plantloop.live.simulated import SimulatedLink
from plantloop.methods import METHODS
from plantloop.plants.heavy_duty_control import CONVENTIONAL

PREPARING = {
    **{method: {} for method in ("check-quality", "useful-parts", "fill-gaps", "remove-spikes", "detrend", "merge")},
    "cut": {"start": 200, "end": 250},
    "filter": {"period": 10},
    "resample": {"step": 5},
    "scale": {"signal": "PV", "factor": 2},
    "calculate": {"expression": "PV - OP"},
}


@pytest.fixture
def project():
    project = pl.Project().add("plant", "type-model", {"expression": P})
    project = project.add("today", "enter-pid", {"kc": 1, "ti": 20}, inputs={"model": "plant"})
    project = project.add("new", "tune-pid", inputs={"model": "plant", "today": "today"})
    return project.add("run", "simulate", inputs={"model": "plant", "controllers": ["new", "today"]}).run()


def statuses(project):
    return [project.status(step.id) for step in project.steps]


def test_an_edit_makes_only_its_dependents_stale(project):
    edited = project.edit("new", {"max_sensitivity": 1.3})
    assert statuses(edited) == ["ok", "ok", "stale", "stale"]
    with pytest.raises(pl.PlantloopError, match="no current result"):
        edited.result("run")
    assert edited.run().result("today") is project.result("today")
    assert edited.run().result("run").figures()["ms"] == pytest.approx(1.3, abs=0.002)
    assert statuses(edited.edit("new", {"max_sensitivity": 1.6}, name="Renamed")) == statuses(project) == ["ok"] * 4


def test_a_failure_stays_with_its_step_and_those_that_need_it(project):
    broken = project.edit("today", {"kc": 0}).run()
    assert statuses(broken) == ["ok", "failed", "failed", "failed"]
    assert "must not be zero" in broken.error("today")
    assert "Entered PID settings" in broken.error("new")
    assert statuses(broken.remove("today").run()) == ["ok"] * 3


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda p: p.edit("new", inputs={"today": "new"}), "circle"),
        (lambda p: p.edit("new", inputs={"model": "today"}), "needs a model step"),
        (lambda p: p.edit("new", inputs={"model": "absent"}), "no step 'absent'"),
        (lambda p: p.edit("new", inputs={"plant": "plant"}), "no input 'plant'"),
        (lambda p: p.add("x", "tune-pid"), "needs one step"),
        (lambda p: p.add("plant", "type-model", {"expression": "1"}), "same id"),
        (lambda p: p.add("x", "guess"), "no method 'guess'"),
        (lambda p: p.edit("new", {"speed": 1}), "no setting 'speed'"),
    ],
)
def test_an_edit_that_would_break_the_graph_is_refused(project, edit, cause):
    with pytest.raises(pl.PlantloopError, match=cause):
        edit(project)


def test_a_changed_file_makes_its_dependents_stale_only_when_it_is_read_again(tmp_path):
    project = pl.Project(folder=tmp_path).add("data", "import", {"path": step_test_csv(tmp_path).name})
    project = project.add("model", "fit-process", {"structure": "fopdt"}, inputs={"data": "data"}).run()
    assert project.outdated("data").run().result("model") is project.result("model")
    step_test_csv(tmp_path, noise=0.5)
    assert project.run(everything=True).result("model").fit == project.result("model").fit
    assert project.outdated("data").run().result("model").fit < project.result("model").fit - 5


def test_every_method_runs_shows_itself_and_survives_saving(project, tmp_path):
    pl.save_model(pl.model(P), tmp_path / "model.json")
    project = project.add("file", "model-file", {"path": str(tmp_path / "model.json")})
    project = project.add("data", "import", {"path": str(step_test_csv(tmp_path))})
    project = project.add("part", "select", {"end": 400}, inputs={"data": "data"})
    project = project.add("fit", "fit-process", inputs={"data": "part", "validation": "data"})
    project = project.add("check", "predict", inputs={"model": "fit", "data": "data"}).run()
    for method, settings in PREPARING.items():
        project = project.add(
            method, method, settings, inputs={"data": ["data", "part"] if method == "merge" else "data"}
        )
    header = {"time": 0.1 * np.arange(900)} | dict(zip(("SP", "OP", "PV"), plants.fuel_valve(900), strict=True))
    project = project.add("loop", "import", {"path": str(write_csv(tmp_path / "loop.csv", **header))})
    valve = {"nominal": plants.NOMINAL, "kc": 2.5, "ti": 4, "order": 2, "bases": 9}
    project = project.add("valve", "check-valve", valve, inputs={"data": "loop", "validation": "loop"})
    project = project.add("states", "fit-model", {"structure": "subspace", "order": 2}, inputs={"data": "loop"})
    project = project.add("sweep", "sweep-orders", {"highest": 2}, inputs={"data": "loop"})
    project = project.add("spectrum", "spectrum", inputs={"data": "loop"})
    project = project.add("smaller", "convert-model", {"form": "reduced"}, inputs={"model": "valve"})
    project = project.add("errors", "perturb-model", inputs={"model": "states"})
    project = project.add("both", "compare-models", inputs={"models": ["valve", "states"], "data": "loop"})
    project = project.add("relay", "relay-test", {"noise": 0.01}, inputs={"model": "file"})
    project = project.add("cycles", "fit-relay", inputs={"data": "relay"})
    link, journal = SimulatedLink(pl.model(P), step=1.0), Journal(tmp_path)
    run_test(link, link.loops, Plan(), Safety(), journal=journal)
    project = project.add("journal", "recording", {"path": str(journal.path)})
    project = project.add("column", "paper-plant").add("curved", "paper-plant", {"plant": "wiener"})
    for method in ("interaction", "decouple", "feedforward", "cascade"):
        project = project.add(method, method, inputs={"model": "column"})
    project = project.add("inverse", "invert-curves", inputs={"model": "curved"})
    project = project.add(
        "place", "place", {"poles": "0.5, 0.6, 0.7, 0.8", "compare": True}, inputs={"model": "states"}
    )
    project = project.add("trial", "closed-loop", {"draws": 3}, inputs={"model": "column", "controllers": "decouple"})
    point = {"ultimate_gain": 4, "ultimate_period": 40, "form": "series", "rank": True}
    project = project.add("point", "tune-ultimate", point)
    project = project.add("safe", "tune-pid", inputs={"model": "fit", "others": "file", "fit": "fit"})
    project = project.add("mpc", "mpc", {"output_max": [None, 0.01]}, inputs={"model": "column"})
    project = project.add("turbine", "paper-plant", {"plant": "heavy-duty-turbine"}).add("blocks", "turbine-arx")
    project = project.add("selector", "selector", CONVENTIONAL, inputs={"model": "turbine"})
    for method in ("turbine-run", "turbine-test"):
        project = project.add(method, method, inputs={"controller": "selector"})
    project = project.run()
    assert {step.method for step in project.steps} == set(METHODS)

    pl.save_project(project, tmp_path / "all.plantloop")
    reopened = pl.open_project(tmp_path / "all.plantloop")
    for step in project.steps:
        made, stored = project.result(step.id), reopened.result(step.id)
        assert made.figures() == stored.figures() != {}
        shown, again = (result.present(TimeUnit.named("min")) for result in (made, stored))
        assert (shown.verdict, shown.highlights, shown.tables) == (again.verdict, again.highlights, again.tables)
        assert all(chart.x_label and all(panel.y_label for panel in chart.panels) for chart in shown.charts)
        assert all(setting.title[0].isupper() and setting.help for setting in step.definition.settings_type.describe())
