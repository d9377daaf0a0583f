"""The examples of Kishore's thesis recompute, and give the figures that the manual sets beside its tables."""

import numpy as np
import plants
import pytest
from columns import unstable_poles_by_winding
from examples import recomputed

import plantloop as pl
from plantloop.analysis.margins import ultimate_point

approx = pytest.approx
MINUTE = 60
RULES = ("simc", "ziegler-nichols")


@pytest.fixture(scope="module")
def relay_tests():
    return recomputed("relay-tests")


@pytest.fixture(scope="module", params=plants.COLUMNS)
def column(request):
    return request.param, recomputed(request.param)


def test_the_wiener_and_hammerstein_plants():
    project = recomputed("wiener-hammerstein")
    for name in ("wiener", "hammerstein"):
        figures = project.result(f"{name}-compared").figures()
        assert figures["fit_1"] > 96 and figures["fit_2"] < 70
        assert project.result(f"{name}-own-run").runs[0].tone == "good"
        inverted, plain = project.result(f"{name}-run").runs
        assert inverted.tone == "good" and plain.cycles == (name == "hammerstein")
        assert inverted.windows[1][0].overshoot < 0.6 * plain.windows[1][0].overshoot
    valve = project.result("hammerstein").responses.curves[0]
    assert np.corrcoef(valve.y.value, plants.valve_curve(valve.x))[0, 1] > 0.999


def test_the_relay_tests(relay_tests, tmp_path):
    project = relay_tests
    for number, exact in enumerate(plants.RELAY_LOOPS.values(), 1):
        fit = project.result(f"fit-{number}")
        assert (fit.ultimate_gain, fit.ultimate_period) == pytest.approx(exact, rel=0.01)
    for name, lags in (("wiener", "(s+1)^2*(2*s+1)^3"), ("hammerstein", "(s+1)*(2*s+1)^2")):
        fit, period = project.result(name), pl.analyse(f"exp(-s)/({lags})").figures()["ultimate_period"]
        assert fit.fit > 93 and fit.ultimate_period == pytest.approx(period, rel=0.02)
    (valve,) = project.result("hammerstein").whole.responses.curves
    assert np.corrcoef(valve.y.value, plants.valve_curve(valve.x))[0, 1] > 0.999
    assert project.result("wiener").model.gain[0, 0] == pytest.approx(2 * 0.693, rel=0.05)
    pl.write_report(tmp_path / "report.html", project.result("test-1"), project.result("fit-1"))
    assert "Describing function" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("number", "gain", "period", "described"),
    [(1, 7.065, 10.51, 6.502), (2, 8.502, 7.442, 7.120), (3, 2.539, 2.692, 1.929), (4, 3.210, 4.984, 2.746)],
)
def test_the_ultimate_points_that_the_manual_quotes(relay_tests, number, gain, period, described):
    figures = relay_tests.result(f"fit-{number}").figures()
    found = [figures[name] for name in ("ultimate_gain", "ultimate_period", "describing_function_gain")]
    assert found == approx([gain, period, described], rel=1e-3)


@pytest.mark.parametrize(
    ("id", "number", "amplitude", "period", "real_part"),
    [
        ("even-fit-1", 1, 0.196, 10.59, -0.143),
        ("even-fit-2", 2, 0.182, 7.36, -0.116),
        ("fit-3", 3, 0.660, 3.20, -0.451),
        ("fit-4", 4, 0.464, 5.70, -0.359),
    ],
)
def test_table_4_1(relay_tests, id, number, amplitude, period, real_part):
    cycle = relay_tests.result(id).loops[0].oscillation
    frequency, real, imaginary = cycle.points[0]
    assert (cycle.amplitude, cycle.period, real) == approx((amplitude, period, real_part), rel=5e-3)
    exact = relay_tests.result(f"plant-{number}").model.element(0, 0).frequency_response(np.array([frequency]))
    assert complex(real, imaginary) == approx(exact[0], rel=0.02)


@pytest.mark.parametrize(
    ("number", "ours", "printed_for_rival", "on_the_error"),
    [
        (1, (4.92, 4.67), 4.479, (3.77, 3.58)),
        (2, (5.21, 3.49), 3.4949, (4.24, 2.71)),
        (3, (3.61, 2.43), 2.3971, (3.19, 2.35)),
    ],
)
def test_table_4_2(relay_tests, number, ours, printed_for_rival, on_the_error):
    errors = [run.totals[0].ise for run in relay_tests.result(f"run-{number}").runs]
    assert errors == approx(ours, abs=0.01) and errors[1] == approx(printed_for_rival, rel=0.05)
    pids = [relay_tests.result(f"{source}-{number}").pid.replace(c=1.0) for source in ("thesis", "rival")]
    runs = pl.closed_loop(relay_tests.result(f"plant-{number}"), *pids, schedule="r1 by 1 at 0", duration=60).runs
    assert [run.totals[0].ise for run in runs] == approx(on_the_error, abs=0.01)


def test_both_pids_of_table_4_2_lose_the_fourth_plant(relay_tests):
    plant = relay_tests.result("plant-4").model
    for source, run in zip(("thesis", "rival"), relay_tests.result("run-4").runs, strict=True):
        pid = relay_tests.result(f"{source}-4").pid
        assert run.margins.unstable_poles == unstable_poles_by_winding(plant, [pid]) == 2


@pytest.mark.parametrize(
    ("number", "by_rule", "iae"),
    [(5, (47.97, 21.35, 0), 18.3), (6, (-68.04, 10.91, 0), 9.63), (7, (-45.71, 57.9, 14.48), 67.5)],
)
def test_table_4_2_1(relay_tests, number, by_rule, iae):
    printed, rule = (relay_tests.result(f"{source}-{number}").pid for source in ("thesis", "rule"))
    assert (rule.kc, rule.ti, rule.td) == approx(by_rule, rel=1e-3)
    assert (rule.kc, rule.ti, rule.td) == approx((printed.kc, printed.ti, printed.td), rel=0.1)
    described = relay_tests.result(f"fit-{number}").loops[0].estimates["describing_function"]
    typed = relay_tests.step(f"rule-{number}").settings
    assert (typed["ultimate_gain"], typed["ultimate_period"]) == approx((described.gain, described.period), rel=2e-3)
    assert relay_tests.result(f"run-{number}").runs[0].totals[0].iae == approx(iae, rel=3e-3)
    true, fitted = (relay_tests.result(f"{step}-{number}").model for step in ("plant", "subspace"))
    assert fitted.gain == approx(true.gain, rel=0.02)


def test_the_columns(column):
    name, project = column
    assert plants.column_step_fits(name, project.result("plant").model).min() > 99.9
    assert plants.column_step_fits(name, project.result("model").model).min() > 95
    assert project.result("thesis").stable == (name == "ogunnaike-ray")
    simc, ziegler_nichols = project.result("rules").runs
    assert simc.tone == "good" and ziegler_nichols.robustness.ms > 2
    assert project.result("best").method == "inverted"
    assert project.result("proof").runs[0].envelope.lost <= 4


def test_the_identified_columns_and_their_best_designs_as_the_manual_quotes_them(column):
    name, project = column
    true, fitted = (project.result(id).model for id in ("plant", "model"))
    assert plants.column_step_fits(name, fitted).min() > {"wardle-wood": 99.5, "ogunnaike-ray": 98.5}[name]
    assert plants.column_step_fits(name, fitted)[-1, -1] > 99.6
    for true_row, row in zip(true.all_elements(), fitted.all_elements(), strict=True):
        for exact, path in zip(true_row, row, strict=True):
            assert (path.gain, path.dead_time) == approx((exact.gain, exact.dead_time), rel=5e-3)
    iae, crossed, ms, disk, lost = {
        "wardle-wood": ((15.00, 8.09), 0, 1.62, 0.81, 2),
        "ogunnaike-ray": ((5.63, 6.50, 8.93), 1.18, 1.59, 0.80, 0),
    }[name]
    best = project.result("best")
    errors = best.iae / MINUTE
    assert np.diag(errors) == approx(iae, abs=0.02)
    assert (errors - np.diag(np.diag(errors))).max() == approx(crossed, rel=0.01, abs=1e-3)
    assert (best.margins.ms, best.margins.disk_margin) == approx((ms, disk), abs=0.01)
    assert project.result("proof").runs[0].envelope.lost == lost
    if name == "ogunnaike-ray":
        assert np.diag(project.result("thesis").iae) / MINUTE == approx((6.14, 8.19, 16.3), rel=5e-3)


def test_the_printed_designs_of_tables_4_4_5_and_4_5_6_are_unstable_on_their_columns(column):
    name, project = column
    plant = project.result("plant").model
    for rule, poles in zip(RULES, {"wardle-wood": (2, 6), "ogunnaike-ray": (2, 8)}[name], strict=True):
        design = project.result(f"printed-{rule}")
        assert (
            design.margins.unstable_poles == unstable_poles_by_winding(plant, design.loops, design.decoupler) == poles
        )


def test_other_readings_of_the_printed_designs_are_unstable_too(column):
    name, project = column
    settings = dict(project.step("printed-simc").settings)
    if name == "wardle-wood":
        # The text's first integral time, in place of the table's.
        settings["integral_times"] = (24.48 * MINUTE, 12.04 * MINUTE)
    else:
        # The two signs that differ from those of the inverse of the gain matrix.
        settings["decoupler"] = settings["decoupler"].replace("-52.63", "52.63").replace("2.814e-3", "-2.814e-3")
        assert (np.sign(pl.model(settings["decoupler"]).gain) == np.sign(np.linalg.inv(pl.model(name).gain))).all()
    assert pl.decouple(name, **settings).margins.unstable_poles == 2


def test_the_printed_pids_on_the_target_loops(column):
    name, project = column
    expected = {
        "wardle-wood": ((19.85, 0.110), (17.77, 0.140)),
        "ogunnaike-ray": ((3.84, 5.65, 17.8), (3.98, 5.82, 14.9)),
    }[name]
    for run, iae in zip(project.result("targets-run").runs, expected, strict=True):
        assert [total.iae / MINUTE for total in run.totals] == approx(iae, rel=5e-3)
    targets = project.result("targets").model
    for i, pid in enumerate(project.result("targets-ziegler-nichols").loops):
        gain, period = ultimate_point(targets.element(i, i))
        assert (pid.kc, pid.ti, pid.td) == approx((gain / 1.7, period / 2, period / 8), rel=1e-3)
