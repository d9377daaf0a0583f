"""What every structure gets from its loop's card, with feedforward as the structure."""

import json

import numpy as np
import pytest
from commands import plantloop

import plantloop as pl
from plantloop.report.change_sheet import SheetSettings, change_sheet, proposed_change

PLANT = "2*exp(-10*s)/(50*s+1), 3*exp(-15*s)/(20*s+1)"
RANGES = {"pv_low": 50, "pv_high": 300, "op_low": 0, "op_high": 100}
CARD = {"tag": "TIC-7", "form": "deltav-standard", "scan_time": 1, "p": 1.5, "i": 80, **RANGES}


@pytest.fixture(scope="module")
def project():
    project = pl.Project().add("plant", "type-model", {"expression": PLANT}).add("card", "loop-card", CARD)
    settings = {"rule": "simc", "disturbance": "u2", "keep_pid": False}
    return project.add("design", "feedforward", settings, inputs={"model": "plant", "card": "card"}).run()


def test_the_settings_are_judged_as_rounded_and_beside_the_cards(project):
    design = project.result("design")
    (change,) = design.pid_changes
    gain, reset = change.new.values["GAIN"], change.new.values["RESET"]
    assert gain == float(f"{gain:.4g}") == pytest.approx(2.5 * 50 / (2 * 21), rel=1e-3)
    assert (design.loops[0].kc, design.loops[0].ti) == pytest.approx((gain / 2.5, reset), rel=1e-12)
    assert design.trial.runs[1].label == "Current"
    alone = pl.margins("2*exp(-10.5*s)/(50*s+1)", pl.Pid(1.5 / 2.5, 80))
    assert design.trial.runs[1].margins.ms == pytest.approx(alone.ms, rel=0.01)


def test_feedforward_keeps_the_cards_pid_unless_told_otherwise():
    design = pl.feedforward(PLANT, card=CARD)
    assert design.exports[0].changes(design.pid_changes[0].old) == []
    assert [run.label for run in design.trial.runs] == ["With feedforward", "Current"]


def test_the_proof_stays_within_the_limits_of_the_op():
    design = pl.feedforward(PLANT, rule="simc", op_min=40, op_max=42)
    for run in design.trial.runs:
        assert 40 < run.moves[0].min() < 41 <= run.moves[0].max() < 42


def test_a_card_in_seconds_suits_a_model_in_minutes(project):
    slow = pl.model(PLANT).replace(time_unit="min")
    design = pl.feedforward(slow, rule="simc", keep_pid=False, card=CARD | {"scan_time": 60, "i": 4800})
    assert design.scan_time == 1
    assert design.pid_changes[0].old.pid.ti == pytest.approx(80)
    assert design.exports[0].values["RESET"] == 60 * project.result("design").exports[0].values["RESET"]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"disturbance": "Feed"}, "one of u1, u2, not 'Feed'"),
        ({"disturbance": "u1"}, "u1 is chosen as both"),
        ({"card": CARD, "form": "parallel"}, "the card of TIC-7 has deltav-standard"),
        ({"card": {"form": "deltav-standard"}}, "Give the PV range"),
        ({"op_min": 5, "op_max": 5}, "lowest OP must be below"),
    ],
)
def test_what_cannot_be_meant_is_refused(settings, reason):
    with pytest.raises(pl.PlantloopError, match=reason):
        pl.feedforward(PLANT, **settings)


def test_the_change_sheet_has_the_pid_and_the_other_settings(project, tmp_path):
    sheet = change_sheet(proposed_change(project), SheetSettings())
    rows = {name: cells for name, *cells in sheet.settings.rows}
    assert sheet.title == "Change sheet: TIC-7"
    assert rows["RESET"][:2] == ["80 s", "50 s"]
    assert rows["Lead"][:2] == ["–", "50 s"]
    assert "GAIN 1.5" in sheet.back_out
    pl.write_change_sheet(tmp_path / "sheet.html", project, appendix=True)
    assert "Lead" in (tmp_path / "sheet.html").read_text("utf-8")


def test_a_command_prints_traces_and_saves_what_it_designed(tmp_path):
    saved, trace = tmp_path / "controller.json", tmp_path / "trace.csv"
    system = ["--form", "deltav-standard", "--pv-span", "50,300", "--output-span", "100", "--scan-time", "1"]
    files = ["--save", str(saved), "--trace", str(trace), "--json"]
    ran = plantloop("feedforward", PLANT, *system, "--today", "1.5,80", "--no-keep-pid", *files)
    printed = json.loads(ran.out)
    assert (printed["stable"], printed["compared_with"]) == (True, "Current")
    assert printed["ms"] == pytest.approx(1.6, abs=0.02)
    assert printed["export"]["parameters"]["GAIN"] == pytest.approx(2.5 * printed["loops"][0]["kc"])
    diagram = pl.open_controller(saved)
    assert (diagram.scan_time, diagram.pids[0].model_dump()) == (1, printed["loops"][0])
    rows = np.genfromtxt(trace, delimiter=",", names=True)
    again = pl.closed_loop(PLANT, str(saved), load_steps=0)
    assert rows["y1"][-1] == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(again.runs[0].moves[0], rows["u1"], atol=1e-6)


@pytest.mark.parametrize(
    "arguments",
    [
        ["tune", "2*exp(-s)/(9*s+1)", "--rule", "simc"],
        ["decouple", "wardle-wood", "--method", "inverted"],
        ["place", "1/((s+1)*(2*s+1))", "--poles=-2+1j,-2-1j"],
        ["mpc", "2*exp(-s)/(9*s+1)", "--input-max", "0.6"],
    ],
)
def test_every_design_command_saves_a_controller_that_runs(arguments, tmp_path):
    saved = tmp_path / "controller.json"
    ran = plantloop(*arguments, "--save", saved)
    assert ran.status == 0, ran.err
    run = pl.closed_loop(arguments[1], saved, load_steps=0).runs[0]
    np.testing.assert_allclose(run.outputs[:, -1], 1, atol=0.02)


def test_a_file_with_no_controller_is_refused(tmp_path):
    pl.save_model("1/(s+1)", tmp_path / "model.json")
    with pytest.raises(pl.PlantloopError, match="holds no controller"):
        pl.open_controller(tmp_path / "model.json")
