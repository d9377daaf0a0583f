"""Live control through the real window, on the practice plant."""

import pytest
from live_driver import go_on, until
from practice_loops import practice_plant, serving
from PySide6.QtCore import Qt

import plantloop as pl
from plantloop.live.journal import leftovers
from plantloop.live.links.connection import Connection

MODEL = "2*exp(-0.1*s)/(0.6*s+1)"
# Nothing but the user may end a run, however busy the computer is.
LIMITS = {"pv_min": 40, "pv_max": 90, "max_duration": 200, "stale_after": 100, "longest_gap": 60}


@pytest.fixture(autouse=True)
def end_any_run(user):
    yield
    for live in filter(None, (user.window.live.control_window, user.window.live.test_window)):
        live.remote.close(wait=True)
        live.is_running = False
        live.news.emit("")


@pytest.fixture
def served():
    plant = practice_plant("2.6*exp(-0.1*s)/(0.6*s+1)", mode="manual")
    with serving(plant, ["modbus"]) as ways:
        yield plant, ways["modbus"]


def test_a_design_runs_in_shadow_is_armed_steered_and_stopped(user, served):
    plant, way = served
    project = pl.Project().add("model", "type-model", {"expression": MODEL})
    project = project.add("mpc", "mpc", {"sample_time": 0.1}, inputs={"model": "model"})
    user.window.document.edit("design", project)
    user.window.workspace.select("mpc")
    user.wait()
    user.window.live.run_controller.trigger()
    live = user.window.live.control_window
    live.offer_practice(way)
    live.plant.form.change({"timeout": 60})
    live.plant.connect_button.click()
    go_on(live, live.shadow)

    (field,) = live.shadow.setpoints.fields
    user.qtbot.keyClicks(field, "70")
    user.qtbot.keyClick(field, Qt.Key.Key_Return)
    live.shadow.safety.change(LIMITS | {"heartbeat_tag": way.tags["Heartbeat"]})
    until(lambda: "SP 70" in live.shadow.readout.text() and live.shadow.plot.now > 0.7)
    assert live.shadow.plot.history.columns[-1, -1] > 50
    assert (plant.values["OP"], plant.values["Heartbeat"]) == (50, 0)
    live.next_button.click()
    until(lambda: "output limits" in live.shadow.fault.text())

    live.shadow.safety.change({"output_min": 0, "output_max": 100, "safe_output": 48})
    go_on(live, live.arm)
    assert not live.next_button.isEnabled()
    live.arm.consent.click()
    go_on(live, live.run)
    until(lambda: abs(plant.values["PV"] - 70) < 0.2)
    assert user.window.live.stop_controls.strip.isVisible()

    (field,) = live.run.setpoints.fields
    field.setText("95")
    live.run.apply_button.click()
    assert "not within the measurement limits" in live.run.outcome.text()
    field.setText("65")
    live.run.apply_button.click()
    until(lambda: live.run.plot.history.count and live.run.plot.history.columns[3, -1] == 65)
    until(lambda: abs(plant.values["PV"] - 65) < 0.2)
    user.window.live.stop_controls.button.click()
    until(lambda: user.project.of_kind("data"))
    record = user.project.result(user.project.of_kind("data")[0].id)
    assert (record.name, record.ending, plant.values["OP"]) == ("Live control", "stopped", 48)
    assert set(record["SP"]) == {70, 65}
    assert not leftovers(user.home)

    live.back_button.click()
    until(lambda: live.page is live.shadow)
    live.shadow.record_button.click()
    until(lambda: live.shadow.plot.history.count > 2)
    live.close()
    until(lambda: user.window.live.control_window is None)
    assert "Shadow" in user.project.result(user.project.of_kind("data")[-1].id)


def test_the_practice_plants_link_does_not_pass_to_the_next_loop(user, served):
    _, way = served
    user.window.document.edit("card", pl.Project().add("card", "loop-card", {"tag": "TIC-101"}))
    user.window.live.run_test.trigger()
    live = user.window.live.test_window
    page = live.plant
    for leave in (
        lambda: page.start_over("card"),
        lambda: page.start_over(None),
        lambda: page.form.change({"address": ""}),
    ):
        page.start_over(None)
        page.offer(way.connection, list(way.pvs), list(way.outs), way.card)
        page.remember()
        assert page.tags.controller.mode
        leave()
        assert page.form.settings.address == Connection().address
        assert not any(page.tags.controller.values[name] for name in ("mode_tag", "manual_value", "auto_value"))
