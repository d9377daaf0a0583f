"""A planned plant test through the real window."""

import pytest
from live_driver import go_on, until
from practice_loops import practice_plant, serving

import plantloop as pl

MODEL = "2/(0.1*s+1), 1/(0.15*s+1)"


@pytest.fixture
def live(user):
    settings = {"cv_room": 9, "noise": 0.05, "drift": 0, "duration": 3, "sample_time": 0.02}
    project = pl.Project().add("model", "type-model", {"expression": MODEL})
    user.window.document.edit("plan", project.add("plan", "plan-test", settings, inputs={"model": "model"}))
    user.window.workspace.select("plan")
    user.wait()
    user.window.live.run_planned.trigger()
    opened = user.window.live.planned_window
    yield opened
    opened.remote.close(wait=True)
    opened.is_running = False
    opened.news.emit("")


def test_it_is_rehearsed_and_then_armed_on_a_link_and_each_record_is_fitted(user, live):
    live.rehearse_button.click()
    until(lambda: live.page is live.run and not live.is_running)
    assert "known within 20 %" in live.run.outcome.text()
    live.back_button.click()

    with serving(practice_plant(MODEL, mode="manual"), ["modbus"]) as ways:
        live.offer_practice(ways["modbus"])
        live.plant.form.change({"timeout": 60})
        live.plant.connect_button.click()
        go_on(live, live.limits)
        assert not live.next_button.isEnabled()
        live.limits.safety.change(
            {"pv_min": 30, "pv_max": 90, "stale_after": 60, "longest_gap": 60, "max_duration": 60}
        )
        go_on(live, live.arm)
        live.arm.consent.click()
        go_on(live, live.run)
        until(lambda: not live.is_running)
    assert live.run.banner.text().startswith("The test finished")
    fits = [step for step in user.window.document.project.steps if step.method == "fit-model"]
    assert [list(step.settings["inputs"]) for step in fits] == [["u1", "u2"]] * 2
