"""A result whose evidence cannot be read opens as its figures, notices and product."""

import json
import pickle
import shutil
import zipfile

import numpy as np
import pytest
from every_method_sample import PROJECT
from records import EXAMPLE
from renamed_fields import index_of, rename_last, restore_last, saved_otherwise

import plantloop as pl
from plantloop.core.numbers import TimeUnit
from plantloop.project.summary import PRODUCT_TYPES
from plantloop.report.content import report_on_project


@pytest.fixture(scope="module")
def heater():
    return pl.open_project(EXAMPLE).run()


def summaries(project):
    return {step.id for step in project.steps if project.is_summary(step.id)}


def is_current(project):
    return all(project.status(step.id) == "ok" for step in project.steps)


def test_every_method_survives_a_renamed_field_and_saving_again_loses_nothing(tmp_path):
    whole = pl.open_project(PROJECT)
    ids = {step.id for step in whole.steps}
    path = saved_otherwise(whole, tmp_path / "other.plantloop", ids)
    project = pl.open_project(path)
    assert summaries(project) == ids and is_current(project)
    for step in project.steps:
        then, now = whole.result(step.id), project.result(step.id)
        np.testing.assert_equal(now.figures(), then.figures())
        assert [notice.as_dict() for notice in now.notices] == [notice.as_dict() for notice in then.notices]
        assert now.grade == then.grade
        assert "summary-only" in [notice.code for notice in project.notices(step.id)]
        assert "must be recomputed" in str(pickle.loads(pickle.dumps(now)))
        if step.definition.kind in PRODUCT_TYPES:
            np.testing.assert_equal(now.product.model_dump(), then.product.model_dump())

    # The version that knows the fields finds everything again.
    restored = pl.open_project(saved_otherwise(project, tmp_path / "again.plantloop", ids, restore_last))
    pl.save_project(restored, tmp_path / "restored.plantloop")
    pl.save_project(whole, tmp_path / "whole.plantloop")
    assert not summaries(restored)
    assert index_of(tmp_path / "restored.plantloop") == index_of(tmp_path / "whole.plantloop")


@pytest.mark.parametrize(
    "change",
    [rename_last, lambda evidence: evidence.update(extra=1), lambda evidence: evidence.pop("model")],
    ids=["renamed", "extra", "missing"],
)
def test_running_redraws_a_summary_and_leaves_its_dependents_alone(heater, tmp_path, change):
    project = pl.open_project(saved_otherwise(heater, tmp_path / "other.plantloop", {"model"}, change))
    assert summaries(project) == {"model"} and is_current(project) and not project.ready()
    assert pl.tune(project.result("model")).pid == pl.tune(heater.result("model")).pid
    with pytest.raises(pl.PlantloopError, match="has no 'intervals'"):
        _ = project.result("model").intervals

    redrawn = project.run()
    assert not summaries(redrawn) and is_current(redrawn)
    assert redrawn.result("model").parameters == pytest.approx(heater.result("model").parameters)
    assert redrawn.result("controller") is project.result("controller")


def test_a_step_is_computed_from_a_stored_product_but_waits_for_a_whole_result(heater, tmp_path):
    (today,) = heater.step("controller").inputs["today"]
    project = pl.open_project(saved_otherwise(heater, tmp_path / "other.plantloop", {"model", today}))
    project = project.edit("controller", {"max_sensitivity": 1.3}, inputs={"fit": []})
    computed = []
    while ready := project.ready():
        computed.append(ready[0].id)
        project = project.with_outcomes({ready[0].id: project.task(ready[0].id)()})
    assert computed[:2] == [today, "controller"]
    assert summaries(project) == {"model"} and is_current(project)
    assert project.result("controller").margins.ms == pytest.approx(1.3, abs=0.02)


def test_imported_data_is_read_again_only_from_the_same_file(tmp_path):
    file = tmp_path / "heater.csv"
    shutil.copy(EXAMPLE / "heater-simulated.csv", file)
    whole = pl.Project().add("data", "import", {"path": str(file)}).add("part", "select", inputs={"data": "data"}).run()
    path = saved_otherwise(whole, tmp_path / "other.plantloop", {"data"})
    assert not summaries(pl.open_project(path).run())

    for spoil in (lambda: file.write_text("time,x\n0,1\n1,2\n"), file.unlink):
        spoil()
        project = pl.open_project(path).edit("part", {"end": 100}).run(everything=True)
        assert summaries(project) == {"data"} and is_current(project)
        assert "cannot be recomputed" in project.notices("data")[0]
        np.testing.assert_array_equal(project.result("data")["Heater"], whole.result("data")["Heater"])
    assert pl.fit(project.result("data"), "Heater", "Temperature").parameters["gain"] == pytest.approx(0.85, rel=0.01)


def test_a_report_does_not_recommend_a_summary_nor_show_unusable_settings(heater, tmp_path):
    project = pl.open_project(saved_otherwise(heater, tmp_path / "other.plantloop", {"tuning"}))
    report = report_on_project(project)
    assert report.lead_heading.startswith("Recompute before use")
    assert "kc" in [name for name, _ in report.lead.shown.tables[0].rows]
    pl.write_report(tmp_path / "report.html", project)
    assert "must be recomputed to be drawn" in (tmp_path / "report.html").read_text("utf-8")
    unusable = project.result("tuning").replace(stored_grade="unusable").present(TimeUnit())
    assert (unusable.tone, unusable.tables) == ("bad", ())


def test_a_file_of_the_first_format_keeps_its_products_and_notices(tmp_path):
    with zipfile.ZipFile(PROJECT) as archive:
        archive.extractall(tmp_path)
    index = index_of(PROJECT)
    for step in index["steps"]:
        if step["id"] in ("journal", "fit"):
            step["result"]["value"]["unknown"] = 1
    (tmp_path / "project.json").write_text(json.dumps(index))
    whole, project = pl.open_project(PROJECT), pl.open_project(tmp_path)
    assert summaries(project) == {"journal", "fit"} and is_current(project)
    assert project.result("journal").rows == whole.result("journal").rows
    assert project.result("fit").model.expression == whole.result("fit").model.expression
    assert project.result("fit").warnings == whole.result("fit").warnings != ()


def test_a_product_is_not_stored_again_in_the_evidence(heater, tmp_path):
    pl.save_project(heater, tmp_path / "heater.plantloop")
    stored = {step["id"]: step["result"] for step in index_of(tmp_path / "heater.plantloop")["steps"]}
    assert stored["data"]["value"]["signals"] == {"$product": "signals"}
    assert stored["model"]["value"]["model"] == {"$product": ""}
