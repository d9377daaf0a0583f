import json

import numpy as np
import pytest

from plantloop.cli import main

P = "2*exp(-10*s)/(50*s+1)"


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["mpc", *map(str, arguments)])
    return ended.value.code, *capsys.readouterr()


def test_the_first_move_minimises_the_stated_cost(capsys, tmp_path):
    flags = "--sample-time 2 --horizon 20 --moves 1 --output-weights 3 --move-weights 0.5 --setpoint=-1 --duration 400"
    code, out, _ = run(capsys, P, *flags.split(), "--trace", tmp_path / "run.csv", "--json")
    trace, answer = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True), json.loads(out)
    assert code == 0 and trace.dtype.names == ("time", "r1", "y1", "u1")
    np.testing.assert_allclose(trace["time"], np.arange(0, 401, 2))
    response = 2 * (1 - np.exp(-np.maximum(2 * np.arange(1, 21) - 10, 0) / 50))
    assert trace["u1"][0] == pytest.approx(-9 * response.sum() / (9 * response @ response + 0.25))
    assert answer["iae"] == pytest.approx(2 * np.abs(trace["r1"] - trace["y1"]).sum())
    assert answer["violations"] == 0 and answer["step_time"] > 0 and answer["warnings"] == []


def test_a_long_run_is_traced_without_a_seam(capsys, tmp_path):
    flags = "--sample-time 1 --horizon 40 --input-min 1 --input-max 1 --setpoint 0 --duration 60000"
    assert run(capsys, "1/s", *flags.split(), "--trace", tmp_path / "run.csv")[0] == 0
    time, _, level, _ = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose([time, level], [np.arange(60001)] * 2)


def test_limits_a_true_plant_and_the_export(capsys, tmp_path):
    model, plant = (
        "1/(5*s+1), 0.5/(8*s+1); 0.3/(4*s+1), -1/(6*s+1)",
        "1.2/(5*s+1), 0.5/(8*s+1); 0.3/(4*s+1), -1/(7*s+1)",
    )
    flags = "--setpoint=1,-0.5 --input-min=-1,-inf --input-max 0.8 --rate-limit 0.1 --output-max 0.9,inf --duration 200"
    files = ["--trace", tmp_path / "run.csv", "--export", tmp_path / "mpc.py"]
    code, out, err = run(capsys, model, "--plant", plant, *flags.split(), *files)
    trace = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    assert code == 0 and "Review" not in err and "out of reach" in err and "Prediction horizon" in out
    assert trace[-1, 3:5] == pytest.approx([0.9, -0.5], abs=1e-3)
    assert trace[:, 5:].max() <= 0.8 and np.abs(np.diff(trace[:, 5:], axis=0)).max() <= 0.1 + 1e-12
    assert "class Controller" in (tmp_path / "mpc.py").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--input-min 2 --input-max 1", "limits of u are crossed"),
        ("--output-min 2 --output-max 1", "limits of y are crossed"),
        ("--move-weights=-1", "Move weights cannot be negative"),
        ("--output-weights=-1", "Output weights cannot be negative"),
        ("--output-weights 0", "nothing to do"),
        ("--horizon 5 --moves 6", "more moves than the horizon"),
        ("--horizon 10000000", "too large to solve"),
        ("--horizon 5000 --moves 5000", "too large to solve"),
        ("--moves 1000000000", "too large to solve"),
        ("--sample-time 1e-6", "lengthen the sample time"),
        ("--duration 1e12", "simulated samples"),
        ("--horizon 0", "Prediction horizon"),
        ("--rate-limit 0", "above 0"),
        ("--setpoint 1,2", "give one number"),
        ("--setpoint inf", "Set points"),
        ("--input-max nan", "finite"),
        ("--disturbances 1", "No input is manipulated"),
        ("--plant 1/s,1/s", "must agree"),
    ],
)
def test_bad_input_is_refused_in_words(capsys, flags, words):
    code, out, err = run(capsys, P, *flags.split(), "--json")
    assert (code, out) == (2, "") and words in err
