"""The model matrix: pasted sheets, edits, what the fit is told, and collinear pairs."""

import json

import numpy as np
import pytest
import scipy
from commands import plantloop
from plant_test_records import DEAD_TIMES, GAINS, LAGS, plant_test

import plantloop as pl
from plantloop.analysis.matrix.cells import cells_of
from plantloop.core.numbers import TimeUnit

EXPECTED = "4.05*exp(-27*s)/(50*s+1), -1.5/(60*s+1); 0, 5.72*exp(-14*s)/(40*s+1)"
PAIR = "u1, u2 -> y1, y2"


@pytest.mark.parametrize(
    "sheet",
    [
        "4.05\t-1.5\n0\t5.72\n\n50\t60\n\t40\n\n27\t0\n-\t14\n",
        "4,05\t−1,500\r\n0\t5,72\r\n\t\r\n50\t60\r\n0\t40\r\n\t\r\n27\t0\r\n0\t14\r\n",
        "4,05;-1,5;;50;60;;27;0\n0;5,72;;0;40;;0;14",
        "4,05 -1,5\n0 5,72\nDead times\n27 0\n0 14\nLags\n50 60\n0 40",
        "4.05, -1.5\n0, 5.72\n\n50,60\n0,40\n\n27,0\n0,14",
        "K\tA\tB\nP\t4.05\t-1.5\nQ\t\t5.72\nL (s)\tB\tA\nQ\t840\t\nP\t0\t1620\nT\tA\tB\nP\t50\t60\nQ\t\t40",
        "\tGains\t\tLags\t\tDead times\t\n\tA\tB\tA\tB\tA\tB\nP\t4.05\t-1.5\t50\t60\t27\t0\nQ\t0\t5.72\t0\t40\t0\t14",
        "MV\tCV\tDead time\tGain\tTau (min)\nA\tP\t27\t4,05\t50\nB\tP\t0\t-1,5\t60\nB\tQ\t14\t5,72\t40",
        "P\tA\t4.05\t50\t27\nP\tB\t-1.5\t60\t0\nQ\tB\t5.72\t40\t14",
    ],
)
def test_a_sheet_is_read_however_it_is_laid_out(sheet):
    assert pl.matrix(gains=sheet, time_unit="min").model.expression == EXPECTED


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gains": "1,500\t2\n3\t4"}, "could mean 1.500 or 1500"),
        ({"gains": "1,5\t2.5\n3\t4"}, "one decimal mark"),
        ({"gains": "1,5\n2,5"}, "one number or two"),
        ({"gains": "1\t2\n3"}, "has 1 cell"),
        ({"gains": "1\t#REF!\n3\t4"}, "'#REF!' is not a number"),
        ({"gains": "1 2\n3 4", "lags": "1 2 3\n4 5 6"}, "3 inputs, but the matrix has 2"),
        ({"gains": "1 2\n3 4", "lags": "1 -2\n4 5"}, "u2 → y1: The lag cannot be negative"),
        ({"lags": "1 2\n3 4"}, "no `gains`"),
        ({"gains": "1 2\n3 4", "cvs": "a; b; c"}, "`cvs` has 3"),
        ({"gains": "1 2\n3 4", "cvs": "a; b", "inputs": "c; A"}, "Two signals"),
        ({"gains": "1 2\n3 4", "disturbances": "feed"}, "no MV or DV 'feed'"),
        ({"edits": "u1 -> y3: zero"}, "Line 1 .* no CV 'y3'"),
        ({"edits": "\nu1 -> y1: double"}, "Line 2 .* not known"),
        ({"edits": "u1 -> y1: lag 3"}, "give its gain"),
        ({"edits": "u1 -> y1: lock\nu1 -> y1: gain 2"}, "u1 → y1 is locked"),
        ({"edits": "u1 -> y1: refit"}, "needs a record"),
        ({"edits": "u1 -> y1: from 1"}, "no other fit"),
        ({"gains": "1 2\n3 -4", "edits": f"{PAIR}: collinear"}, "zeros or signs"),
        ({"gains": "1 2\n2 4", "edits": f"{PAIR}: separate"}, "which way"),
        ({"gains": "1 2\n2 4.1", "edits": f"* -> *: lock\n{PAIR}: collinear"}, "no gain free"),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, cause):
    with pytest.raises(pl.PlantloopError, match=cause):
        pl.matrix(**settings)


def test_a_matrix_keeps_its_names_roles_locks_and_unit_in_a_file(tmp_path):
    sheet = "\tSteam (t/h)\tFeed (DV, t/h)\nLevel [%]\t0.5\t-0.2\nTop (°C)\t3\t1"
    made = pl.matrix(gains=sheet, lags="0 2\n30 20", integrating="level", time_unit="min", edits="1 -> 2: lock")
    pl.save_model(made, tmp_path / "matrix.json")
    model = pl.model(tmp_path / "matrix.json")
    assert model.expression == "0.5/s, -0.2/(s*(2*s+1)); 3/(30*s+1), 1/(20*s+1)"
    assert (model.disturbances, model.time_unit, model.outputs[0].label) == (("Feed",), "min", "Level (%)")
    edited = pl.matrix(model, time_unit="h", edits="* -> *: gain 6, dead time 30 min").model.in_time_unit("min")
    assert np.allclose([[cell.gain for cell in row] for row in cells_of(edited)], [[0.1, 0.1], [3, 6]])
    assert np.allclose(edited.dead_times, [[30, 30], [0, 30]])


def test_a_project_holds_seconds_and_shows_the_minutes_that_were_typed(tmp_path):
    settings = {"gains": GAINS, "lags": LAGS, "dead_times": DEAD_TIMES, "time_unit": "min", "disturbances": "4, 5"}
    project = pl.Project().add("matrix", "model-matrix", settings).run()
    result = project.result("matrix")
    assert project.time_unit == "min"
    assert np.allclose(result.model.dead_times, 60 * DEAD_TIMES)
    chart = result.present(TimeUnit.named("min")).charts[0]
    (curve,) = chart.panels[5].series
    assert np.allclose(curve.y, 5.39 * (1 - np.exp(-np.maximum(curve.x - 18, 0) / 50)))
    assert [heading.role for heading in chart.grid.columns] == ["MV", "MV", "MV", "DV", "DV"]
    table = result.present(TimeUnit.named("min")).tables[0]
    copied = "\n".join("\t".join(row) for row in (table.header, *table.rows))
    assert pl.matrix(gains=copied, time_unit="s").model.expression == result.model.expression
    pl.write_report(tmp_path / "report.html", project)
    assert "4.05" in (tmp_path / "report.html").read_text("utf-8")


def test_an_mpc_reads_the_dvs_of_a_matrix_and_does_not_move_them():
    made = pl.matrix(gains="2 1", lags="10 5", inputs="Steam; Feed", disturbances="Feed", time_unit="min")
    assert [row.name for row in pl.mpc(made, sample_time=2).mvs] == ["Steam"]


def test_a_large_matrix_is_reported_in_readable_parts():
    gains = np.random.default_rng(0).uniform(1, 2, (40, 20))
    chart = pl.matrix(gains=gains, lags=10 * gains).present(TimeUnit()).charts[0]
    pages = chart.pages()
    assert sorted(panel.y_label for page in pages for panel in page.panels) == sorted(p.y_label for p in chart.panels)
    assert max(len(page.panels) for page in pages) == 50


def test_typed_transfer_functions_can_all_be_named():
    names = {"input_name": "Reflux; Steam", "output_name": "Top, Bottom", "output_unit": "%; °C"}
    model = pl.compute("type-model", expression="1/(s+1), 2/(s+1); 3/(s+1), 4/(s+1)", **names).model
    assert [channel.label for channel in (*model.inputs, *model.outputs)] == [
        "Reflux",
        "Steam",
        "Top (%)",
        "Bottom (°C)",
    ]


def test_cells_pass_between_discrete_and_continuous_models():
    plant = pl.model("2*exp(-4*s)/(10*s+1), 0.1/s")
    sampled = pl.convert(plant, "discrete", sample_time=2).model
    times = np.arange(0, 60, 2.0)
    typed = pl.matrix(sampled, edits="u1 -> y: 3/(5*s+1)\nu2 -> y: gain 0.2").model
    assert np.allclose(pl.step_response(typed, times)[0], [3 * (1 - np.exp(-times / 5)), 0.2 * times])
    taken = pl.matrix("0, 0", others=sampled, edits="* -> *: from 1").model
    assert taken.period is None
    assert np.allclose(pl.step_response(taken, times), pl.step_response(plant, times), atol=0.02)


def test_the_pairs_are_those_that_a_search_by_inversion_finds_in_any_units():
    def found(gains):
        return {
            (pair.cvs, pair.mvs): pair.relative_gain
            for pair in pl.matrix(gains=gains, disturbances="4, 5").collinear_pairs
        }

    expected = {}
    for cvs in ((i, k) for i in range(7) for k in range(i + 1, 7)):
        for mvs in ((0, 1), (0, 2), (1, 2)):
            block = GAINS[np.ix_(cvs, mvs)]
            if (largest := (block * np.linalg.inv(block).T).max()) > 10:
                expected[cvs, mvs] = pytest.approx(largest)
    assert len(expected) > 5
    assert found(GAINS) == expected == found(GAINS * np.array([1e3, -1, 1e-2, 1, 1]) * np.arange(1, 8)[:, None])


@pytest.mark.parametrize(("edit", "ratio"), [("collinear", 1.0), ("separate", 0.8)])
def test_a_repair_is_the_least_change_within_the_intervals_and_spares_locked_cells(edit, ratio):
    gains, errors = np.array([[2.0, -1.0], [3.8, -2.0]]), np.array([[0.3, 0.1], [0.076, 0.5]])
    made = pl.matrix(gains=gains, uncertainties=errors, edits=["u2 -> y2: lock", f"{PAIR}: {edit}"])
    shares = (errors / np.abs(gains)).ravel()[:3]
    best = scipy.optimize.minimize(
        lambda x: np.sum((x / shares) ** 2),
        np.zeros(3),
        bounds=list(zip(np.log(1 - shares), np.log(1 + shares), strict=True)),
        constraints={"type": "eq", "fun": lambda x: x[1] + x[2] - x[0] - np.log(ratio / 0.95)},
        tol=1e-12,
    )
    (a, b), (c, d) = made.model.gain
    assert (b * c / (a * d), d) == (pytest.approx(ratio, abs=1e-12), -2.0)
    assert [a, b, c] == pytest.approx(gains.ravel()[:3] * np.exp(best.x), rel=1e-5)
    assert not made.collinear_pairs
    assert "adjusted-beyond-interval" not in [notice.code for notice in made.notices]


def test_a_repair_keeps_earlier_ones_and_says_when_it_leaves_the_intervals():
    edits = [f"{PAIR}: collinear", "u2, u3 -> y1, y2: collinear"]
    made = pl.matrix(gains="1 2 3\n2.1 4 5.7", uncertainties=np.full((2, 3), 0.01), edits=edits)
    assert np.linalg.svd(made.model.gain)[1][1] < 1e-12
    assert "adjusted-beyond-interval" in [notice.code for notice in made.notices]
    whole = pl.matrix(gains="1 2 3\n2.1 4 5.7", uncertainties=np.full((2, 3), 0.01), edits="* -> *: collinear")
    assert np.allclose(whole.model.gain, made.model.gain)


SMALL = {
    "gains": np.array([[3.0, 0.0, 1.0], [-2.0, 2.5, 0.8]]),
    "lags": LAGS[2:4, :3],
    "dead_times": DEAD_TIMES[2:4, :3],
}
SIGNALS = ["u1", "u2", "u3"], ["y1", "y2"]


@pytest.fixture(scope="module")
def record():
    return pl.read(plant_test(0, minutes=1600, every=4, **SMALL))


@pytest.fixture(scope="module")
def fit(record):
    return pl.fit(record, ["u1", "u2"], ["y1", "y2"], disturbances="u3", structure="fopdt")


def test_a_fit_gives_each_cell_a_band_that_holds_the_plant(fit):
    grid = fit.grid
    minutes = np.maximum(grid.time / 60 - SMALL["dead_times"][..., None], 0)
    true_steps = SMALL["gains"][..., None] * (1 - np.exp(-minutes / SMALL["lags"][..., None]))
    (layer,) = grid.layers
    assert np.mean(np.abs(layer.steps - true_steps) <= layer.widths) > 0.9
    assert 0 < layer.errors.max() < 0.4
    assert (fit.model.disturbances, fit.model.gain[0, 1], grid.grade_counts()["unusable"]) == (("u3",), 0, 0)


def test_cells_are_refitted_taken_from_other_fits_and_overlaid(fit, record):
    one_loop = pl.fit(plant_test(1, 800, 4, gains=np.array([[3.3]]), lags=[[9]], dead_times=[[2]]), "u1", "y1")
    edits = ["* -> *: gain 9, lag 1", "u1 -> Top: from 2", "u2 -> y2: from 1", "u1 -> y2: refit fopdt"]
    made = pl.matrix(fit, others=[fit, one_loop], data=record, cvs=["Top", "y2"], edits=edits, time_unit="min")
    assert made.model.gain == pytest.approx(np.array([[3.3, 9, 9], [-2, 2.5, 9]]), rel=0.07)
    assert made.cells[1][1].gain_error == cells_of(fit.model)[1][1].gain_error
    assert made.cells[0][0].gain_error > 0
    assert made.cells[1][0].source == "fitted"
    assert -1 / made.model.poles(2, 1).real == pytest.approx([12], rel=0.2)
    assert np.isfinite(made.grid.layers[2].gains).sum() == 1


def test_the_command_holds_what_it_is_told_and_says_what_the_record_contradicts(tmp_path):
    plant_test(0, minutes=1600, every=4, **SMALL).to_csv(tmp_path / "test.csv", index=False)
    flags = [
        "--input",
        "u1",
        "--input",
        "u2",
        "--disturbance",
        "u3",
        "--output",
        "y1",
        "--output",
        "y2",
        "--structure",
        "fopdt",
        "--json",
    ]
    flags += [
        "--absent",
        "u2 -> y1",
        "--positive",
        "* -> *",
        "--locked",
        "u1 -> y1: gain 3, lag 9 min, dead time 2 min",
    ]
    found = json.loads(plantloop("fit", tmp_path / "test.csv", *flags).out)
    top, bottom = found["cells"]
    assert found["expression"].startswith("3*exp(-120*s)/(540*s+1), 0, ")
    assert (top[1]["source"], top[2]["gain"]) == ("absent", pytest.approx(1, abs=top[2]["gain_error"]))
    assert bottom[0]["gain"] >= 0
    assert bottom[0]["grade"] == "unusable"
    (contradiction,) = (notice["text"] for notice in found["notices"] if notice["code"] == "knowledge-contradicted")
    assert "u1 → y2:" in contradiction
    assert "y1" not in contradiction


def test_a_drift_is_not_taken_for_a_ramp_in_a_weak_path():
    frame = plant_test(1, minutes=1500, every=4, drift=0.15, noise=0.03)
    (row,) = cells_of(pl.fit(frame, ["u1", "u2", "u3", "d1", "d2"], "y2").model)
    # One 95 % interval in five may miss.
    assert sum(abs(cell.gain - gain) <= cell.gain_error for gain, cell in zip(GAINS[1], row, strict=True)) >= 4
    assert not any(cell.integrates for cell in row)


def test_a_cv_that_is_said_to_integrate_gets_slopes():
    frame = plant_test(2, minutes=1200, every=4, **SMALL)
    level = 4 * np.cumsum(0.02 * frame.u1 - 0.03 * frame.u2 + 0.0004).shift(1, fill_value=0)
    frame["level"] = level + np.random.default_rng(0).normal(0, 0.005, len(frame))
    fit = pl.fit(frame, SIGNALS[0], ["y1", "level"], structure="fopdt", integrating="level", absent="u3 -> level")
    top, ramps = cells_of(fit.model.in_time_unit("min"))
    assert [cell.integrates for cell in (*top, *ramps)] == [False, False, False, True, True, False]
    assert [cell.gain for cell in ramps] == pytest.approx([0.02, -0.03, 0], rel=0.05)
    assert all(cell.grade == "good" for cell in ramps)
    assert "few-moves" in [notice.code for notice in fit.notices]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"absent": "u9 -> y1"}, "`absent`: There is no MV or DV 'u9'"),
        ({"positive": "u1"}, "does not name a cell"),
        ({"positive": "u1 -> y1", "negative": [("u1", "y1")]}, "both `positive` and `negative`"),
        ({"locked": "u1 -> y1"}, "needs the cell's model"),
        ({"absent": "u1 -> y1", "structure": "arx"}, "Only process models"),
    ],
)
def test_knowledge_that_cannot_be_used_is_refused(record, settings, cause):
    with pytest.raises(pl.PlantloopError, match=cause):
        pl.fit(record, *SIGNALS, **settings)


def test_a_data_frame_gives_its_labels_as_names():
    import pandas as pd

    gains = pd.DataFrame([[1.5, np.nan], [-2e-5, 4]], index=["Top (%)", "Level"], columns=["Steam", "Feed (DV)"])
    lags = pd.DataFrame([[10, 20], [30, 40]])
    found = pl.matrix(gains=gains, lags=lags, dead_times=lags.set_axis(["Feed", "Steam"], axis=1)).model
    assert [channel.name for channel in (*found.outputs, *found.inputs)] == ["Top", "Level", "Steam", "Feed"]
    assert found.inputs[1].is_disturbance and not found.element(0, 1).gain
    path = found.element(1, 0)
    assert (path.gain, path.dead_time, *path.poles) == pytest.approx((-2e-5, 40, -1 / 30))


def test_a_repair_that_makes_another_pair_nearly_collinear_says_so():
    sheets = {"gains": [[1, 1], [1, 1.02], [1, 1.15]], "lags": np.full((3, 2), 10)}
    edits = ["* -> 1: lock", "* -> 1, 2: separate"]
    assert "1 other pair nearly collinear" in str(pl.matrix(**sheets, edits=edits).warnings)
    again = pl.matrix(**sheets, edits=[*edits, "* -> 2, 3: collinear"])
    assert not again.collinear_pairs and "other pair" not in str(again.warnings)


def test_a_title_in_minutes_makes_a_model_in_minutes():
    model = pl.matrix(gains="Gains\n2\t1\n\nLags (min)\n50\t40\n\nDead times\n3\t0").model
    assert model.time_unit == "min" and model.expression == "2*exp(-3*s)/(50*s+1), 1/(40*s+1)"
