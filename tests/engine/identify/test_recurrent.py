"""NARX, Wiener-Hammerstein and nonlinear state-space fits, against the plants that made their records."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from nonlinear_plants import (
    circuit,
    drive,
    free_run_error,
    held_steps,
    linear_plant,
    narx_plant,
    record_of,
    tank,
    tank_level,
)
from scipy import signal

import plantloop as pl
from plantloop.core import progress
from plantloop.core.errors import Cancelled, DataError, ModelError, SettingsError
from plantloop.core.numbers import TimeUnit
from plantloop.simulation.recurrent_plant import RecurrentPlant


def codes(result):
    return {notice.code for notice in result.notices}


def by_factors(coefficients):
    return {
        frozenset(name.split("*")): value for name, value in coefficients.items() if name not in ("terms", "degree")
    }


@pytest.fixture(scope="module")
def tank_fit():
    return pl.fit(tank(0), "u", "y", structure="nonlinear-state-space", order=1, units=4)


@pytest.fixture(scope="module")
def narx_fit():
    return pl.fit(narx_plant(1)[0], "u", "y", structure="narx")


@pytest.mark.parametrize("noise_enters", ["plant", "measurement"])
@pytest.mark.parametrize("seed", [20, 21, 22])
def test_narx_recovers_the_true_terms(seed, noise_enters):
    record, true = narx_plant(seed, noise_enters=noise_enters)
    fit = pl.fit(record, "u", "y", structure="narx")
    assert by_factors(fit.parameters) == pytest.approx(by_factors(true), abs=0.04)


def test_a_narx_estimate_has_the_true_terms():
    record, true = narx_plant(20)
    model = pl.estimate(record, "u", "y", structure="narx", order=3, delay=1)
    assert f"{len(true)} terms" in model.name
    assert free_run_error(model, record) < 0.03


@pytest.mark.parametrize("steps", [[0, 1], [0, 1, 0, 1]])
def test_a_rest_that_outlasts_a_move_is_no_end_of_the_range(steps):
    u = 40.0 + 10 * np.repeat(steps, 80)
    y = 20 + signal.lfilter([0, 0, 0, 0.6], [1, -0.7], u - 40)
    model = pl.fit(record_of(u, y.round(2)), "u", "y", structure="narx").model
    assert model.gain[0, 0] == pytest.approx(2, rel=0.01)
    assert "never" not in " ".join(model.equation)


def test_a_transmitters_end_is_kept_in_the_model():
    u = held_steps(np.random.default_rng(0), 400, -1, 1, 12)
    y = np.minimum(signal.lfilter([0, 0.3], [1, -0.7], u), 0.3)
    model = pl.fit(record_of(u, y), "u", "y", structure="wiener-hammerstein", order=1, curve_terms=2).model
    assert "y never goes above 0.3" in model.equation


def test_narx_finds_sign_and_size_terms_unless_they_are_refused():
    random = np.random.default_rng(0)
    u, y = random.uniform(-1, 1, 800), np.zeros(800)
    for k in range(2, 800):
        y[k] = 0.5 * y[k - 1] - 0.2 * abs(y[k - 2]) + u[k - 1] - 0.3 * np.sign(u[k - 1]) + random.normal(0, 0.01)
    true = {"y(k-1)": 0.5, "abs(y(k-2))": -0.2, "u(k-1)": 1.0, "sign(u(k-1))": -0.3}
    fit = pl.fit(record_of(u, y), "u", "y", structure="narx")
    assert by_factors(fit.parameters) == pytest.approx(by_factors(true), abs=0.01)
    plain = pl.fit(record_of(u, y), "u", "y", structure="narx", sign_terms=False, order=2, degree=2)
    assert not re.search("abs|sign", plain.equation[0])


def test_the_printed_equation_is_the_model(narx_fit):
    text = re.sub(r"([uy])\(k-(\d)\)", r"\1[k-\2]", narx_fit.equation[0].removeprefix("y(k) = ")).replace("^", "**")
    model = narx_fit.model
    u = np.append(np.full(5, model.inputs[0].operating_value), np.random.default_rng(1).uniform(-1, 1, 60))
    y = np.full(len(u), model.outputs[0].operating_value)
    for k in range(5, len(u)):
        y[k] = eval(text, {"u": u, "y": y, "k": k})
    assert model.simulate([u[5:]], 1.0)[0] == pytest.approx(y[5:], abs=1e-6)


def test_two_coupled_outputs_in_two_runs():
    def run(seed):
        random = np.random.default_rng(seed)
        (a, b), (p, q) = random.uniform(-1, 1, (2, 400)), np.zeros((2, 400))
        for k in range(1, 400):
            p[k] = 0.5 * p[k - 1] + a[k - 1] - 0.2 * q[k - 1] * b[k - 1] + random.normal(0, 0.01)
            q[k] = 0.3 * q[k - 1] + 0.7 * b[k - 1] + 0.2 * p[k - 1] ** 2 + random.normal(0, 0.01)
        return pd.DataFrame({"time": np.arange(400.0), "a": a, "b": b, "p": p, "q": q})

    fit = pl.fit([run(0), run(1)], ["a", "b"], ["p", "q"], structure="narx", order=2, degree=2, validate=run(2))
    assert fit.size == 6
    assert fit.parameters["y2: y1(k-1)^2"] == pytest.approx(0.2, abs=0.01)
    assert min(fit.validation_fits) > 96


def test_sensitivities_match_differences(tank_fit, narx_fit):
    for model in (tank_fit.model, narx_fit.model):
        network = model.network
        moves = model.inputs[0].operating_value + np.random.default_rng(0).uniform(-0.5, 0.5, (40, 1))
        is_summed = np.repeat([node.kind != "product" for node in model.nodes], np.diff(network.firsts))
        slopes = network.sensitivities(model.rest, moves, np.where(is_summed, np.arange(len(is_summed)), -1))
        for edge in np.flatnonzero(is_summed):
            nudge = 1e-6 * np.eye(len(is_summed))[edge]
            up, down = (network._replace(weights=network.weights + s * nudge).run(model.rest, moves) for s in (1, -1))
            difference = (up.outputs - down.outputs) / 2e-6
            assert slopes[..., network.states + edge] == pytest.approx(difference, rel=1e-4, abs=1e-5)


def test_wiener_hammerstein_cuts_a_circuits_error_to_a_fortieth():
    fitted, unseen = circuit(0, 5000), circuit(1, 3000)
    linear, found = (pl.fit(fitted, "u", "y", structure=name) for name in ("oe", "wiener-hammerstein"))
    assert free_run_error(found, unseen) < free_run_error(linear, unseen) / 40


def test_wiener_hammerstein_refuses_several_inputs():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(300, 3)), columns=["a", "b", "y"]).assign(time=np.arange(300.0))
    with pytest.raises(DataError, match="one input and one output"):
        pl.fit(table, ["a", "b"], "y", structure="wiener-hammerstein")


def test_a_drive_with_friction_keeps_its_integrator():
    fit = pl.fit(drive(0, 2500), "u", "y", structure="narx")
    assert "sign(Δy" in fit.equation[0]
    assert fit.model.element(0, 0).integrators == 1
    assert fit.figures()["gain"] == np.inf
    assert fit.grade != "unusable"
    s = 1j * np.array([0.5, 2.0, 8.0])
    assert np.abs(fit.model.frequency_response(s.imag)[0, 0]) == pytest.approx(np.abs(1 / (s * (s + 2))), rel=0.15)


def test_an_integrator_fitted_as_a_plant_that_settles_is_not_graded_good():
    random = np.random.default_rng(0)
    u = held_steps(random, 600, -1, 1, 30)
    y = 0.05 * np.cumsum(np.append(0, u[:-1])) + random.normal(0, 0.01, 600)
    fit = pl.fit(record_of(u, y), "u", "y", structure="nonlinear-state-space", order=1, units=2)
    assert "does-not-settle" in codes(fit)


@pytest.mark.parametrize("seed", [3, 6])
def test_a_drifting_linear_plant_stays_linear(seed):
    assert not pl.fit(linear_plant(seed, rows=500, drift=0.5), "u", "y", structure="auto").model.is_nonlinear


def test_auto_reports_its_best_so_far_and_can_be_cancelled():
    seen = []

    def cancel_at_narx(fraction, activity):
        seen.append(activity)
        if "NARX" in activity:
            raise Cancelled

    with progress.listening(cancel_at_narx), pytest.raises(Cancelled):
        pl.fit(narx_plant(1, rows=200)[0], "u", "y", structure="auto")
    assert re.search(r"Best so far: .+, \d+\.\d %", seen[-1])


def test_auto_says_when_its_time_ran_out():
    fit = pl.fit(narx_plant(1, rows=300)[0], "u", "y", structure="auto", time_limit=1e-6)
    assert {candidate.structure for candidate in fit.candidates} == {"arx"}
    assert "search-cut-short" in codes(fit)


@pytest.mark.parametrize("inflow", [1.2, 2.0, 2.7])
def test_the_linearisation_anywhere_is_the_tanks(tank_fit, inflow):
    there = pl.operating_point(tank_fit, {"u": inflow})
    assert there.point["y"] == pytest.approx(inflow**2, rel=0.02)
    assert there.model.gain[0, 0] == pytest.approx(2 * inflow, rel=0.05)
    assert -1 / np.log(there.model.poles()[0].real) == pytest.approx(20 * inflow, rel=0.07)
    assert pl.operating_point(tank_fit, f"y = {there.point['y']}").point["u"] == pytest.approx(inflow, abs=1e-6)


def test_an_operating_point_is_checked(tank_fit):
    assert "beyond the fitted record" in pl.operating_point(tank_fit, "u = 3.4").model.caution
    with pytest.raises(SettingsError, match="no signal 'level'"):
        pl.operating_point(tank_fit, "level = 3")
    with pytest.raises(ModelError, match="no steady state"):
        pl.operating_point(tank_fit, "u = 1, y = 8")


def test_the_fit_shows_how_gain_and_lag_vary(tank_fit):
    known = tank_fit.variation.over_range
    assert known.gains == pytest.approx(2 * known.places, abs=0.3)
    assert known.lags == pytest.approx(20 * known.places, abs=3)
    shown = tank_fit.present(TimeUnit())
    assert {"Gain, lag and dead time", "Equation"} <= {part.title for part in (*shown.charts, *shown.tables)}
    assert "gain-varies" in codes(tank_fit)


@pytest.mark.parametrize("scan_time", [1.0, 3.0, 0.4])
def test_a_loop_on_the_model_runs_as_on_the_true_tank(tank_fit, scan_time):
    level = tank_fit.model.outputs[0].operating_value
    pid = pl.Pid(kc=0.3, ti=25)
    comparison = pl.closed_loop(tank_fit, pid, scan_time=scan_time, setpoint_steps=-2, load_steps=0, duration=300)
    run = comparison.runs[0]
    true = [level]
    for move in run.moves[0, :-1]:
        true.append(true[-1])
        for _ in range(20):
            true[-1] += scan_time / 20 * 0.1 * (move - np.sqrt(true[-1]))
    assert run.outputs[0, -1] == pytest.approx(level - 2, abs=0.02)
    assert run.outputs[0] == pytest.approx(true, abs=0.05)


def test_scans_of_any_length_add_up_to_the_same_run(narx_fit):
    model = narx_fit.model
    moves = np.random.default_rng(0).uniform(-1, 1, 12)
    whole = model.simulate([np.repeat(moves, 3)], 1.0)[0, 3::3]
    for scans in (1, 3, 4, 7):
        plant, read = RecurrentPlant(model, 3 / scans), []
        for move in moves[:-1]:
            for _ in range(scans):
                plant.advance([move])
            read.append(plant.outputs()[0])
        assert read == pytest.approx(whole, abs=1e-9)


def test_it_feeds_tuning_scheduling_and_mpc(tank_fit):
    low, high = (pl.tune(pl.operating_point(tank_fit, {"u": inflow})).pid for inflow in (1.0, 2.8))
    assert low.kc > 0 and high.kc > 0 and low != high
    assert pl.schedule(tank_fit).figures()["ms"] < 1.7
    target = tank_fit.model.outputs[0].operating_value - 2
    run = pl.mpc(tank_fit, setpoints=target, duration=400).run
    assert run.moves[0, -1] == pytest.approx(np.sqrt(target), abs=0.02)


def test_a_prediction_past_the_fitted_range_is_marked(tank_fit):
    inflows = np.append(held_steps(np.random.default_rng(5), 200, 1.2, 2.5, 60), np.full(100, 4.5))
    run = pl.predict(tank_fit, record_of(inflows, tank_level(inflows)))
    assert run.past_range == ((200.0, 299.0),)
    assert "past-range" in codes(run)
    assert "Past the fitted range" in [series.name for series in run.present(TimeUnit()).charts[0].panels[0].series]
    assert not pl.predict(tank_fit, record_of(inflows[:200], tank_level(inflows[:200]))).past_range


def test_a_model_that_can_diverge_says_so(tank_fit):
    random = np.random.default_rng(0)
    u, y = held_steps(random, 600, -0.3, 0.2, 30), np.zeros(600)
    for k in range(1, 600):
        y[k] = 0.5 * y[k - 1] + 0.3 * y[k - 1] ** 2 + u[k - 1] + random.normal(0, 0.002)
    fit = pl.fit(record_of(u, y), "u", "y", structure="narx", order=1, degree=2)
    # With u above 0.21 the plant itself has no steady state.
    assert "can-diverge" in codes(fit)
    assert "diverged" in codes(pl.predict(fit, record_of(np.full(200, 0.5), np.full(200, np.nan))))
    assert not {"can-diverge", "can-diverge-far-out"} & codes(tank_fit)


def test_a_saved_model_runs_the_same_and_a_damaged_one_is_refused(narx_fit, tmp_path):
    path = tmp_path / "model.json"
    pl.save_model(narx_fit.model, path)
    moves = [np.linspace(-1, 1, 30)]
    assert np.array_equal(pl.model(path).simulate(moves, 1.0), narx_fit.model.simulate(moves, 1.0))
    path.write_text(re.sub(r'"sources": ?\[\s*\d+', '"sources": [9999', path.read_text(), count=1))
    json.loads(path.read_text())
    with pytest.raises(pl.PlantloopError, match="earlier ones"):
        pl.model(path)
