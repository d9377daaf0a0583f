"""A split range, against closed forms and a simulation that is written here."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import plantloop as pl
from plantloop.cli import commands

# Gain, lag and dead time.
COOLING, HEATING = (-0.2, 40, 5), (0.6, 60, 8)


def typed(*paths):
    return ", ".join(f"{gain}*exp(-{dead_time}*s)/({lag}*s+1)" for gain, lag, dead_time in paths)


JACKET = typed(COOLING, HEATING)


def peak_sensitivity(pid, paths, slopes):
    s = 1j * np.geomspace(1e-4, 30, 40_000)
    plant = sum(
        slope * k * np.exp(-delay * s) / (lag * s + 1) for (k, lag, delay), slope in zip(paths, slopes, strict=True)
    )
    return np.abs(1 / (1 + pid.kc * (1 + 1 / (pid.ti * s)) * plant)).max()


@pytest.mark.parametrize(
    ("paths", "settings", "strokes"),
    [
        ((COOLING, HEATING), {}, [(0, 25, 100, 0), (25, 100, 0, 100)]),
        ((HEATING, COOLING), {"gap": 4}, [(0, 72, 100, 0), (76, 100, 0, 100)]),
        (((-1, 5, 1), (-3, 30, 20)), {"overlap": 8}, [(0, 27, 0, 100), (19, 100, 0, 100)]),
        ((COOLING, HEATING), {"second_limits": (20, 70)}, [(0, 40, 100, 0), (40, 100, 20, 70)]),
        ((COOLING, HEATING), {"second_action": "closes"}, [(0, 25, 0, 100), (25, 100, 100, 0)]),
        ((COOLING, HEATING), {"overlap": 20}, [(0, 30, 100, 0), (10, 100, 0, 100)]),
    ],
)
def test_the_gain_is_even_and_the_limit_holds_on_each_side_and_in_an_overlap(paths, settings, strokes):
    design = pl.split_range(typed(*paths), **settings)
    assert np.array(design.strokes) == pytest.approx(np.array(strokes))
    first, second = ((end - start) / (high - low) for low, high, start, end in strokes)
    assert paths[0][0] * first == pytest.approx(paths[1][0] * second)
    zones = [(first, 0), (first, second), (0, second)] if "overlap" in settings else [(first, 0), (0, second)]
    peaks = [peak_sensitivity(design.loops[0], paths, slopes) for slopes in zones]
    assert [regime.margins.ms for regime in design.regimes] == pytest.approx(peaks, rel=2e-3)
    assert design.margins.ms == pytest.approx(max(peaks), rel=2e-3)
    assert 1.57 < max(peaks) < 1.603
    assert not [notice for notice in design.notices if notice.level == "warning"]


def test_evening_out_the_ultimate_gain_gives_the_quick_valve_more_gain():
    quick, slow = (1, 40, 1), (1, 40, 10)
    assert "uneven-speeds" in [notice.code for notice in pl.split_range(typed(quick, slow)).notices]
    design = pl.split_range(typed(quick, slow), balance="speed")
    ultimate = [pl.margins(typed(path), pl.Pid(1)).gain_margin for path in (quick, slow)]
    assert design.gains[0] / design.gains[1] == pytest.approx(ultimate[0] / ultimate[1], rel=0.02)


def test_an_integrating_plant_keeps_its_limit_through_an_overlap():
    design = pl.split_range("-0.01*exp(-3*s)/s, 0.03*exp(-8*s)/s", overlap=4)
    (pid,), s = design.loops, 1j * np.geomspace(1e-4, 10, 20_000)
    first, second = (gain * np.exp(-delay * s) / s for gain, delay in zip(design.gains, (3, 8), strict=True))
    for plant in (first, second, first + second):
        assert np.abs(1 / (1 + pid.kc * (1 + 1 / (pid.ti * s)) * plant)).max() < 1.603
    assert design.grade == "good"


def simulated(design, paths, setpoints, loads):
    """A PI in positional form with a clamped integral, a table for each valve, and exact lags; 1 s a scan."""
    pid, strokes = design.loops[0], design.strokes
    rests = [channel.operating_value for channel in design.plant.inputs]
    side = 0 if 0 < rests[0] < 100 else 1
    integral = strokes[side].start + (rests[side] - strokes[side].at_start) / strokes[side].slope
    states, past, outputs = np.zeros(2), [[0.0] * path[2] for path in paths], []
    for setpoint, load in zip(setpoints, loads.T, strict=True):
        outputs.append(pv := states.sum())
        others = pid.kc * (pid.b * setpoint - pv) + integral
        increment = pid.kc / pid.ti * (setpoint - pv)
        op = others + increment
        integral += np.clip(increment, min(0 - others, 0), max(100 - others, 0))
        for n, ((gain, lag, _), (low, high, start, end)) in enumerate(zip(paths, strokes, strict=True)):
            past[n].append(np.interp(op, [low, high], [start, end]) - rests[n] + load[n])
            states[n] += (1 - np.exp(-1 / lag)) * (gain * past[n].pop(0) - states[n])
    return np.array(outputs)


@pytest.fixture(scope="module")
def jacket():
    card = {"tag": "TIC-3", "form": "deltav-standard", "pv_low": 0, "pv_high": 150, "scan_time": 1, "p": 9, "i": 40}
    return pl.split_range(JACKET, overlap=4, card=card)


def test_its_proof_crosses_the_split_as_a_separate_simulation_does(jacket):
    run = jacket.trial.runs[0]
    loads = np.zeros((2, len(run.time)))
    for event in (event for event in jacket.trial.events if event.is_load):
        loads[event.index, run.time >= event.time] += event.change
    assert run.outputs[0] - 75 == pytest.approx(
        simulated(jacket, (COOLING, HEATING), run.setpoints[0] - 75, loads), abs=1e-6
    )
    assert (run.moves.max(axis=1) > 15).all()


def test_it_leaves_both_limits_without_windup_on_a_plant_that_differs(jacket):
    true = (-0.26, 33, 6), (0.5, 75, 10)
    setpoints = np.repeat([0, 200, 0, -200, 0.0], 800)
    plant = pl.model(typed(*true)).replace(inputs=jacket.plant.inputs)
    schedule = "r1 to 200 at 800; r1 to 0 at 1600; r1 to -200 at 2400; r1 to 0 at 3200"
    run = pl.closed_loop(plant, jacket, schedule=schedule, duration=3999).runs[0]
    assert run.outputs[0] == pytest.approx(simulated(jacket, true, setpoints, np.zeros((2, 4000))), abs=1e-6)
    assert (run.moves[1, 1599], run.moves[0, 3199]) == pytest.approx((100, 100))
    assert max(run.moves[1, 1600], run.moves[0, 3200]) < 100
    assert abs(run.outputs[0, [2399, 3999]]).max() < 0.01


def test_todays_settings_are_judged_on_todays_split_and_the_new_ones_as_typed(jacket):
    (change,) = jacket.pid_changes
    assert (change.old.values["GAIN"], jacket.trial.runs[1].label) == (9, "Current")
    assert jacket.loops[0].kc == pytest.approx(change.new.values["GAIN"] * 100 / 150)
    today = pl.margins(typed((1.2, 60, 8)), pl.Pid(6, 40), scan_time=1)
    assert jacket.trial.runs[1].margins.ms == pytest.approx(today.ms, rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "settings", "words"),
    [
        ("1/(s+1)", {}, "from two valves"),
        (JACKET, {"second": 1}, "two different inputs"),
        (JACKET, {"overlap": 2, "gap": 2}, "not both"),
        (JACKET, {"split": 5, "overlap": 20}, "u1 has under 1 % of the OP to itself"),
        ("1/(s+1), 0.001/(s+1)", {}, "u2 has under 1 %"),
        ("1/(s+1), 0", {}, "u2 has no lasting effect"),
        ("1/(s+1), 1/s", {}, "must act on y alike"),
        (JACKET, {"first_limits": (50, 10)}, "the lowest and then the highest"),
    ],
)
def test_what_cannot_be_split_is_refused(plant, settings, words):
    with pytest.raises(pl.PlantloopError, match=words):
        pl.split_range(plant, **settings)


def test_a_valve_that_is_not_in_percent_needs_its_limits():
    plant = pl.model(JACKET)
    plant = plant.replace(inputs=(plant.inputs[0], plant.inputs[1].replace(unit="kW")))
    with pytest.raises(pl.PlantloopError, match="second_limits"):
        pl.split_range(plant)
    assert pl.split_range(plant, second_limits=(0, 300)).split == 10


def test_the_command_gives_the_loops_the_worst_margins_a_trace_and_a_controller(tmp_path):
    files = ["--trace", str(tmp_path / "run.csv"), "--save", str(tmp_path / "split.json")]
    done = CliRunner().invoke(commands, ["split-range", JACKET, "--overlap", "4", "--scan-time", "1", "--json", *files])
    content = json.loads(done.stdout)
    assert (content["split"], content["stable"], len(content["loops"])) == (24, True, 1)
    assert content["ms"] == max(regime["ms"] for regime in content["regimes"])
    assert (tmp_path / "run.csv").read_text().startswith("time,r1,y1,u1,u2")
    assert pl.open_controller(tmp_path / "split.json").moved == [0, 1]
