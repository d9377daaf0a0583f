"""The example projects open, recompute and show their papers' results."""

import numpy as np
import plants
import pytest
from examples import recomputed

import plantloop as pl


def test_the_turbo_compressor(tmp_path):
    project = recomputed("turbo-compressor")
    np.testing.assert_allclose(project.result("states").model.b, np.vstack(plants.COMPRESSOR_B[::-1]), atol=0.03)
    np.testing.assert_allclose(project.result("model").model.gain, [[0.6888, 0.9735], [0.9978, 0.9381]], atol=0.02)
    check = project.result("check")
    _, errors = check.present(check.held_time).charts
    np.testing.assert_array_equal(errors.panels[1].series[0].y, check.measured[1] - check.simulated[1])
    sweep = project.result("sweep").figures()
    assert sweep["order_by_bic"] == 5 and sweep["arx_loss_6"] > 0.99 * sweep["arx_loss_5"]
    assert sweep["arx_loss_5"] < sweep["hammerstein-wiener_loss_5"] < sweep["hammerstein-wiener_loss_1"]
    six, smallest = project.result("solvents"), project.result("smallest")
    assert [round(own.norms["2"]) for own in six.variants[1:]] == [107, 107, 128, 599, 172, 112]
    assert smallest.norms["2"] < 60 and project.result("lqr").trial.runs[0].tone == "good"
    assert set(project.result("errors").figures().values()) == {100}
    assert set(project.result("map").figures().values()) == {100}
    assert project.result("left").fraction.degrees == project.result("right").fraction.degrees == (5, 5)
    pl.write_report(tmp_path / "report.html", project)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "The better side" in report and "Denominator D(s)" in report
    assert "Hammerstein-Wiener" in report and "Order: 5" in report and "Horizon" not in report
    assert "Norms of the gain" in report and "Step figures" in report


def test_the_fuel_valve():
    project = recomputed("fuel-valve")
    assert project.result("check").figures()["depth"] == pytest.approx(-0.036, rel=0.1)
    assert [batch.is_faulty for batch in project.result("history").batches] == [False, True]
    check, orders, width = (project.result(id) for id in ("check", "orders", "width"))
    assert np.std(check.loop_trace.measured - check.loop_trace.simulated) == pytest.approx(0.02, rel=0.03)
    assert all(curve.gain_error < 0.3 and curve.phase_error < 2.5 for curve in check.on_spectrum.curves)
    five, three, one = orders.starts
    assert five.high_order_cost < three.high_order_cost < one.high_order_cost
    assert [start.final_cost for start in orders.starts] == pytest.approx([2.2e-4] * 3, rel=0.01)
    assert all(5 <= start.iterations <= 12 for start in orders.starts)
    assert not width.batches[0].is_faulty and "basis-width" in [notice.code for notice in width.notices]
    assert project.result("compared").table["gain_error"] == pytest.approx([0.27, 4.8], rel=0.05)


def test_the_wiener_and_hammerstein_plants():
    project = recomputed("wiener-hammerstein")
    for name in ("wiener", "hammerstein"):
        figures = project.result(f"{name}-compared").figures()
        assert figures["fit_1"] > 96 and figures["fit_2"] < 70
        inverted, plain = project.result(f"{name}-run").runs
        assert inverted.tone == "good" and plain.cycles == (name == "hammerstein")
        assert inverted.windows[1][0].overshoot < 0.6 * plain.windows[1][0].overshoot
    valve = project.result("hammerstein").responses.curves[0]
    assert np.corrcoef(valve.y.value, plants.valve_curve(valve.x))[0, 1] > 0.999


def test_the_relay_tests(tmp_path):
    project = recomputed("relay-tests")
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


@pytest.mark.parametrize("name", plants.COLUMNS)
def test_the_columns(name):
    project = recomputed(name)
    assert plants.column_step_fits(name, project.result("plant").model).min() > 99.9
    assert plants.column_step_fits(name, project.result("model").model).min() > 95
    assert project.result("thesis").stable == (name == "ogunnaike-ray")
    simc, ziegler_nichols = project.result("rules").runs
    assert simc.tone == "good" and ziegler_nichols.robustness.ms > 2
    assert project.result("best").method == "inverted"
    assert project.result("proof").runs[0].envelope.lost <= 4
