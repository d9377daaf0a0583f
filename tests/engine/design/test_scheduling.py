"""Schedules, characterisers and safe settings, judged on true plants that their models only approximate."""

import json

import numpy as np
import pytest
from commands import plantloop
from records import ROOT
from varying_plants import VaryingPlant, equal_percentage, staircase

import plantloop as pl
from plantloop.blocks import Stepper
from plantloop.core.numbers import TimeUnit
from plantloop.models.block_oriented import BlockOriented
from plantloop.models.curves import Curve
from plantloop.models.linear.polynomial import Polynomial

TRUE_PLANT = VaryingPlant(equal_percentage(5), lag=lambda op: 40 - op / 5, dead_time=lambda op: 8 - op / 25)
OPS = np.linspace(10, 90, 29)
TANK = """state h = 1 [m] in 0.2..3
input u = 50 [%] in 0..100
disturbance supply = 1 in 0.5..2
dh/dt = (supply*u/50 - sqrt(h))/(20*(0.5 + h))
output y = h"""


@pytest.fixture(scope="module")
def local():
    record = staircase(TRUE_PLANT, [10, 24, 47, 71, 90, 68, 45, 26, 12], noise=0.2, drift=0.3, backlash=0.4)
    return pl.local_models(record)


@pytest.fixture(scope="module")
def design(local):
    return pl.schedule(local, scan_time=1, op_min=0, op_max=100)


def settings_at(design, op):
    places = [row.place for row in design.breakpoints]
    return [np.interp(op, places, [getattr(pid, name) for pid in design.loops]) for name in ("kc", "ti")]


def test_a_schedule_holds_a_fivefold_gain_that_a_pi_from_the_low_gain_end_does_not(design):
    assert TRUE_PLANT.gain(90) / TRUE_PLANT.gain(10) == pytest.approx(5)
    assert (design.chosen, design.is_worthwhile) == ("schedule", True)
    peaks = [TRUE_PLANT.peak_sensitivity(op, *settings_at(design, op), 1) for op in OPS]
    assert min(peaks) > 1.3 and max(peaks) < 1.8
    assert TRUE_PLANT.peak_sensitivity(90, *settings_at(design, 10), 1) > 5
    assert design.options["low-gain"].worst_ms > 5
    assert design.margins.ms == design.options["schedule"].worst_ms < 1.61


def test_the_other_two_answers_hold_the_true_plant_too_and_one_setting_is_slow(design):
    fixed, behind = (design.options[name].export.pid for name in ("fixed", "characteriser"))
    assert max(TRUE_PLANT.peak_sensitivity(op, fixed.kc, fixed.ti, 1) for op in OPS) < 1.8
    curve = design.characteriser
    assert (len(curve.x), *curve.x[[0, -1]], *curve.y[[0, -1]]) == (21, 0, 100, 0, 100)
    slopes = 0.2 / (curve.forward(OPS + 0.1) - curve.forward(OPS - 0.1))
    assert np.ptp(np.log(slopes * TRUE_PLANT.gain(OPS))) < np.log(1.4)
    pairs = zip(OPS, slopes, strict=True)
    assert max(TRUE_PLANT.peak_sensitivity(op, slope * behind.kc, behind.ti, 1) for op, slope in pairs) < 1.8
    # A calm PI leaves an error of Ti/Kc after a unit load.
    assert design.options["fixed"].iae[0] == pytest.approx(fixed.ti / fixed.kc, rel=0.01)
    assert design.error_ratios("fixed")[0] > 4


def test_the_diagram_is_the_incremental_pi_of_its_table_across_the_range(design):
    start = TRUE_PLANT.curve(15)
    setpoints = np.repeat([start, *map(TRUE_PLANT.curve, (35, 60, 85))], [10, 300, 300, 300])
    stepper = Stepper(design.diagram, [start], [15], low=0, high=100)
    ops, pvs = TRUE_PLANT.run(len(setpoints), 1.0, 15, lambda scan, pv: stepper.step([setpoints[scan]], [pv])[0])
    b, op, filtered, last, by_hand = design.loops[0].b, 15.0, 15.0, (start, start), []
    for setpoint, pv in zip(setpoints, pvs, strict=True):
        kc, ti = settings_at(design, filtered)
        op += kc * (b * (setpoint - last[0]) - (pv - last[1]) + (setpoint - pv) / ti)
        filtered -= (op - filtered) * np.expm1(-1 / design.filter_time)
        last = setpoint, pv
        by_hand.append(op)
    assert ops.max() < 100
    assert ops == pytest.approx(by_hand, abs=1e-6)
    assert pvs[-1] == pytest.approx(setpoints[-1], abs=0.01)


@pytest.fixture(scope="module")
def characterised():
    local = pl.local_models({10: "gain -2, lag 0.3, dead time 0.1", 90: "gain -0.4, lag 0.3, dead time 0.1"})
    card = {"form": "deltav-standard", "pv_low": 0, "pv_high": 400, "op_low": 0, "op_high": 100, "p": 1, "i": 0.3}
    return local, pl.schedule(local, use="characteriser", scan_time=0.01, breakpoints=3, card=card)


@pytest.mark.parametrize("answer", ["schedule", "characteriser"])
def test_it_leaves_saturation_and_manual_without_windup_or_a_bump(answer, local, design, characterised):
    model, chosen = (local, design) if answer == "schedule" else characterised
    scan, gain = chosen.scan_time, model.model.element(0, 0).gain
    loop = pl.start_loop(model, chosen, output_min=0, output_max=100)
    rest = loop.setpoints[0]
    loop.set_setpoint(0, rest + 400 * gain)
    held = loop.advance(1500 * scan)
    assert held.moves[0, -1] == pytest.approx(100)
    loop.set_setpoint(0, rest)
    back = loop.advance(800 * scan)
    assert back.moves[0, 0] < 99
    assert back.moves[0, -1] == pytest.approx(50, abs=0.1)
    # The operator takes the valve to where the gain is quite another, and leaves an error standing.
    loop.manual(0, 15)
    error = rest - loop.advance(800 * scan).readings[0, -1]
    loop.automatic(0)
    resumed = loop.advance(1200 * scan)
    assert abs(resumed.moves[0, 0] - 15) < 0.1 * abs(error / gain)
    assert resumed.readings[0, -1] == pytest.approx(rest, abs=0.01)


def test_a_card_gives_the_vendors_numbers_and_the_settings_to_beat(characterised):
    _, design = characterised
    assert design.trial.runs[1].label == "Current"
    (export,) = design.exports
    assert export.entries[0].value == pytest.approx(-4 * export.pid.kc)
    # The card's gain of 1 is 0.25 in the signals' units.
    true_plant = VaryingPlant(lambda op: -2 * op, lambda op: 0.3, lambda op: 0.1, sensor_lag=1e-9)
    assert design.options["current"].worst_ms == pytest.approx(true_plant.peak_sensitivity(0, -0.25, 0.3, 0.01), 0.01)
    assert len(design.other_settings(TimeUnit())) == 21


def test_a_corner_in_a_valves_curve_is_held_between_the_breakpoints_too():
    ops = np.linspace(0, 100, 101)
    curve = Curve.through(0, 100, ops + 4 * np.maximum(ops - 43, 0))
    linear = Polynomial.sampled(pl.model("0.2*exp(-4*s)/(20*s+1)"), 1.0)
    model = BlockOriented(
        inputs=linear.inputs, outputs=linear.outputs, linear=linear, input_curves=(curve,), output_curves=(None,)
    )
    design = pl.schedule(model, low=20, high=70, breakpoints=6)
    true_plant = VaryingPlant(lambda op: 0.2 * curve(op)[0], lambda op: 20, lambda op: 4, sensor_lag=1e-9)
    peaks = [true_plant.peak_sensitivity(op, *settings_at(design, op), 1) for op in np.arange(20.25, 70, 0.5)]
    assert max(peaks) < 1.8
    assert design.loops[0].kc / design.loops[-1].kc == pytest.approx(5, rel=0.05)


def test_equations_are_scheduled_on_a_disturbance_and_run_in_full():
    design = pl.schedule(TANK, by="supply", low=0.6, high=1.8, scan_time=2, breakpoints=3)
    known = design.variation.over_range
    # With the level held at 1 m, the gain is 2 √h · supply/50 and the lag is 2 √h · 20 (0.5 + h).
    assert known.gains == pytest.approx(known.places / 25)
    assert known.lags == pytest.approx(60)
    assert design.characteriser is None
    run = design.trial.runs[0]
    assert run.moves[0, -1] * (run.moves[1, 0] + sum(event.change for event in design.trial.events)) == pytest.approx(
        50, rel=0.01
    )


def test_the_command_says_when_the_variation_is_too_small_and_saves_one_pid(tmp_path):
    points = ["--point", "20: 2*exp(-3*s)/(10*s+1)", "--point", "80: gain 2.3, lag 10, dead time 3"]
    files = ["--save", tmp_path / "pi.json", "--trace", tmp_path / "run.csv"]
    ended = plantloop("schedule", *points, "--today", "1.5,6", "--scan-time", 0.5, *files, "--json")
    content = json.loads(ended.out)
    assert (content["use"], content["worthwhile"], content["stable"]) == ("fixed", False, True)
    assert "too little to be worth a schedule" in content["verdict"]
    assert content["ms"] == pytest.approx(1.6, abs=0.01)
    assert content["options"]["current"]["ms"] == pytest.approx(
        pl.margins("2.3*exp(-3*s)/(10*s+1)", pl.Pid(1.5, 6), scan_time=0.5).ms, rel=0.01
    )
    assert pl.open_controller(tmp_path / "pi.json").pid.kc == content["loops"][0]["kc"]
    _, setpoint, pv, _ = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1).T
    assert setpoint[-1] - pv[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("plant", "settings", "reason"),
    [
        ("2*exp(-s)/(5*s+1)", {}, "nothing to schedule"),
        ("wiener", {"low": -40, "high": 1.9}, "gain vanishes or changes sign"),
        ("hammerstein", {"by": "Feed"}, "only with its OP and its PV"),
        (None, {"high": 95}, "known only for OP from 10 to 90"),
        (None, {"low": 60, "high": 40}, "must rise"),
        (None, {"by": "PV"}, "vary with OP"),
        (TANK, {"by": "PV"}, "give y no range"),
        (TANK, {"by": "supply", "use": "characteriser"}, "gain that follows the OP"),
        (TANK, {"by": "supply", "low": 0.1, "high": 1}, "outside its range"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_impossible_requests_are_refused_with_the_reason(plant, settings, reason, local):
    with pytest.raises(pl.PlantloopError, match=reason):
        pl.schedule(plant or local, **settings)


def test_the_example_finds_its_current_settings_unstable_and_writes_its_table_on_the_change_sheet(tmp_path):
    project = pl.open_project(ROOT / "projects" / "gain-scheduling").run(everything=True)
    design = project.result("schedule")
    assert design.variation.spreads["gain"] == pytest.approx(5, rel=0.1)
    assert not design.options["current"].margins.stable
    pl.write_change_sheet(tmp_path / "sheet.html", project)
    sheet = (tmp_path / "sheet.html").read_text("utf-8")
    assert all(f"GAIN {row.export.entries[0].text}" in sheet for row in design.breakpoints)


@pytest.mark.parametrize(("limits", "covered"), [({}, (20, 80)), ({"op_min": 0, "op_max": 100}, (0, 100))])
def test_a_characteriser_that_stops_short_of_the_valves_ends_says_so(limits, covered):
    local = pl.local_models({20: "gain 1, lag 40, dead time 8", 80: "gain 2, lag 40, dead time 8"})
    design = pl.schedule(local, use="characteriser", breakpoints=2, **limits)
    assert tuple(design.characteriser.x[[0, -1]]) == covered
    assert any(notice.code == "op-limits-needed" for notice in design.notices) == (not limits)
