"""Models at several operating points, from records and as typed."""

import numpy as np
import pytest
from varying_plants import VaryingPlant, equal_percentage, staircase

import plantloop as pl
from plantloop.identify.local.steps import rests_of
from plantloop.identify.local.trends import trend

PLANT = VaryingPlant(lambda op: -equal_percentage(4)(op), lambda op: 30 - op / 5, lambda op: 3 + op / 15, 0.5)


def assert_close_to_plant(local, tolerance):
    for point in local.records():
        op = point["at"]
        assert point["gain"] == pytest.approx(PLANT.gain(op), rel=tolerance)
        assert point["lag"] == pytest.approx(PLANT.lag(op), rel=2 * tolerance)
        assert point["dead_time"] == pytest.approx(PLANT.dead_time(op) + 0.5, abs=1.5)


def test_records_of_a_bump_at_each_point_give_a_model_each_and_a_dead_one_is_left_out():
    records = [staircase(PLANT, [op, op + 8, op], seed=op, hold=120, noise=0.03) for op in (76, 16, 46)]
    dead = staircase(VaryingPlant(lambda op: 0 * op), [1, 5, 1], hold=60)
    local = pl.local_models([*records, dead])
    assert [point["at"] for point in local.records()] == [20, 50, 80]
    assert_close_to_plant(local, 0.05)
    assert (local.model.low, local.model.high, local.grade) == (16, 84, "rough")
    assert "point-left-out" in [notice.code for notice in local.notices]


def test_setpoint_steps_in_automatic_give_the_plant_and_the_pid_that_ran():
    random = np.random.default_rng(1)
    setpoints = np.repeat(PLANT.curve(np.array([25.0, 40, 55, 70])), [30, 250, 200, 200])
    readings, integral = [], [25.0]

    def move(scan, pv):
        readings.append(pv + random.normal(0, 0.03))
        error = setpoints[scan] - readings[-1]
        integral[0] -= error / 20
        return integral[0] - error

    ops, _ = PLANT.run(len(setpoints), 1.0, 25, move)
    local = pl.local_models({"time": np.arange(len(ops)), "SP": setpoints, "OP": ops, "PV": np.array(readings)})
    assert [point["at"] for point in local.records()] == pytest.approx([32.5, 47.5, 62.5], abs=1)
    assert_close_to_plant(local, 0.1)
    assert local.model.running_pid.kc == pytest.approx(-1, rel=0.05)


def test_steps_are_sorted_by_a_further_signal_and_stop_short_of_its_changes():
    parts = []
    for feed in (2.0, 6.0):
        plant = VaryingPlant(lambda op, feed=feed: op / feed, lambda op: 12, lambda op, feed=feed: 24 / feed, 1e-6)
        part = staircase(plant, [40, 50, 40], hold=90, noise=0.02)
        parts.append(part | {"Feed": np.full(len(part["OP"]), feed)})
    record = {name: np.concatenate([part[name] for part in parts]) for name in ("OP", "PV", "Feed")}
    local = pl.local_models(record | {"time": np.arange(len(record["OP"]))}, by="Feed")
    found = [[point[name] for name in ("at", "gain", "dead_time")] for point in local.records()]
    assert np.array(found) == pytest.approx(np.array([[2, 1 / 2, 12], [6, 1 / 6, 4]]), rel=0.1)


def test_a_level_in_a_widening_vessel_is_seen_to_ramp_and_is_sorted_by_the_pv():
    ops = np.tile(np.repeat([50.0, 55, 50, 70, 50], [40, 50, 50, 110, 20]), 2)
    # The area is 10 + h, so the volume is 10 h + h²/2.
    volumes = 400 + 0.4 * np.cumsum(np.append(np.zeros(5), ops[:-5] - 50))
    levels = np.sqrt(100 + 2 * volumes) - 10 + np.random.default_rng(0).normal(0, 0.03, len(ops))
    local = pl.local_models({"time": np.arange(len(ops)), "OP": ops, "PV": levels})
    assert (local.model.variable, local.variation.integrates) == ("pv", True)
    for point in local.records():
        assert point["gain"] == pytest.approx(0.4 / (10 + point["at"]), rel=0.15)


def test_nudges_and_ramps_are_one_step_and_a_wandering_signal_has_none():
    nudged = np.concatenate([np.repeat([10, 12, 14, 16], [100, 2, 3, 100]), np.linspace(16, 40, 20), np.full(100, 40)])
    assert [(rest.start, rest.stop) for rest in rests_of(nudged)] == [(0, 100), (105, 206), (224, 325)]
    assert rests_of(np.sin(np.arange(400) / 20)) == []


def test_a_trend_drops_scatter_and_keeps_a_real_bend():
    places, errors = np.arange(6.0), np.full(6, 0.1)
    assert np.ptp(trend(places, np.array([0.1, -0.1, 0.05, -0.05, 0.1, -0.1]), errors)) < 1e-12
    bent = np.array([0, 0, 0, 1.6, 1.6, 1.6])
    assert trend(places, bent, errors) == pytest.approx(bent, abs=0.2)


def test_typed_models_are_interpolated_run_as_one_plant_and_saved(tmp_path):
    local = pl.local_models({80: "4*exp(-2*s)/(5*s+1)", 20: "gain 1, lag 20, dead time 8"})
    assert local.model.expression == "2*exp(-4*s)/(10*s+1)"
    pl.save_model(local, tmp_path / "local.json")
    model = pl.model(tmp_path / "local.json")
    # The gain doubles in 30 of the OP, so its integral from 50 to 80 is 2 · 30/ln 2.
    rise = 60 / np.log(2)
    pvs = model.simulate(np.repeat([80, 79.9], 300), 0.5)[0] - model.outputs[0].operating_value
    assert pvs[299] == pytest.approx(rise, rel=1e-3)
    assert (pvs[299] - pvs[314]) / 0.4 == pytest.approx(1 - np.exp(-1), abs=0.01)
    run = pl.closed_loop(model, pl.Pid(0.1, 5), setpoint_steps=rise, load_steps=0, duration=400).runs[0]
    assert run.moves[0, -1] == pytest.approx(80, abs=0.05)
    in_the_middle = pl.tune(model, rule="simc")
    assert in_the_middle.pid.kc == pytest.approx(10 / (2 * 2 * 4))
    assert "one-operating-point" in [notice.code for notice in in_the_middle.notices]


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ({20: "1/(s+1)"}, "two or more operating points"),
        ({20: "1/(s+1)", 80: "-1/(s+1)"}, "gain changes sign"),
        ({20: "1/(s+1)", 80: "1/s"}, "differ in kind"),
        ({20: "1/(s+1), 2/(s+1)", 80: "1/(s+1)"}, "one input and one output"),
        ([pl.model("1/(s+1)"), pl.model("2/(s+1)")], "same operating point"),
        (staircase(PLANT, [40, 50, 40], hold=60), "at about one value of OP"),
    ],
)
def test_what_shows_no_range_is_refused(source, reason):
    with pytest.raises(pl.PlantloopError, match=reason):
        pl.local_models(source)
