"""Predictions some samples ahead, spectra, overlays and parameter errors."""

import numpy as np
import plants
import pytest
import scipy.signal
from plants import noisy, signals
from records import P, binary_signal

import plantloop as pl
from plantloop.core.numbers import TimeUnit
from plantloop.identify.model_fit import Traces
from plantloop.models.linear.polynomial import Polynomial
from plantloop.models.model import numbered

B, A = [0, 0, 0.3, 0.1], [1, -1.3, 0.5]


def polynomial(a, b, c=(1,)):
    channels = {"inputs": numbered("u", 1), "outputs": numbered("y", 1)}
    return Polynomial(**channels, a=[[a]], b=[[b]], f=[[[1]]], c=[c], d=[[1]], sample_time=1)


def true_response(frequencies):
    return scipy.signal.freqz(B, A, frequencies)[1]


@pytest.mark.parametrize(("horizon", "expected"), [(1, 4), (2, 2), (3, 1)])
def test_the_horizon_counts(horizon, expected):
    found = pl.predict(polynomial([1, -0.5], [0, 1]), signals(np.zeros(4), np.full(4, 8.0)), horizon=horizon)
    assert found.simulated[0, 3] == pytest.approx(expected)


def test_a_prediction_agrees_with_the_recursion_and_never_sees_the_future():
    u, e = np.random.default_rng(0).normal(size=(2, 400))
    y = scipy.signal.lfilter(B, A, u) + scipy.signal.lfilter([1, 0.4], A, e)
    model, spoilt = polynomial(A, B, [1, 0.4]), np.append(y[:300], np.zeros(100))
    for form in (model, pl.convert(model, "state-space").model):
        ahead = pl.predict(form, signals(u, y), horizon=2).simulated[0]
        np.testing.assert_allclose((y - ahead)[60:], (e[1:] + 1.7 * e[:-1])[59:], atol=1e-6)
        np.testing.assert_allclose(
            pl.predict(form, signals(u, spoilt), horizon=2).simulated[0, :302], ahead[:302], atol=1e-9
        )


def test_a_free_run_starts_from_the_first_rows_and_ignores_the_rest():
    u = binary_signal(900, 7)
    y = 30 + scipy.signal.lfilter([0, 0, 0, 0, 0.02], [1, -0.99], u + 1)
    fit = pl.fit(signals(u[:500], y[:500]), structure="oe")
    hidden = np.append(y[500:550], np.full(350, np.nan))
    np.testing.assert_allclose(pl.predict(fit, signals(u[500:], hidden)).simulated[0], y[500:], atol=1e-3)


def test_an_overlay_shows_that_predictions_flatter():
    u = np.tile(np.repeat([1.0, -1.0], 200), 5)
    data = signals(u, scipy.signal.lfilter([0, 0.02], [1, -0.98], u))
    overlay = pl.compare(polynomial([1, -0.98], [0, 0.01]), "1/(49.5*s+1)", data=data, horizon=1)
    figures = overlay.figures()
    assert (figures["fit_1"], figures["fit_ahead_1"]) == pytest.approx((50, 98.6), abs=0.6)
    assert figures["fit_2"] > 99.9 and "Model 2" in str(overlay)
    with pytest.raises(pl.PlantloopError, match="as many inputs"):
        pl.compare(P, f"{P}, {P}")


def test_an_overlay_gives_its_whole_table():
    u = binary_signal(400, 9)
    data = signals(u, scipy.signal.lfilter([0, 0.02], [1, -0.98], u))
    overlay = pl.compare(polynomial([1, -0.98], [0, 0.01]), "1/(49.5*s+1)", data=data)
    table, figures = overlay.table, overlay.figures()
    assert list(table) == ["model", "gain", "fit", "fit_ahead"] and table["gain"] == pytest.approx([0.5, 1])
    assert table["fit"] == [figures["fit_1"], figures["fit_2"]]
    assert table["fit_ahead"] == pytest.approx([figures["fit_ahead_1"], np.nan], nan_ok=True)
    table = pl.compare("1/(s+1), 2/(s+1)", "3/(s+1), 4/(s+1)").table
    assert (table["gain_1_1"], table["gain_1_2"]) == ([1, 3], [2, 4])


def test_models_are_scored_on_a_spectrum_behind_its_hold():
    u = np.random.default_rng(0).normal(size=6000)
    pole = np.exp(-1 / 5)
    found = pl.spectrum(signals(u, noisy(scipy.signal.lfilter([0, 0, 0, 0, 2 - 2 * pole], [1, -pole], u), 0.02)))
    overlay = pl.compare("4*exp(-3*s)/(5*s+1)", "2*exp(-3*s)/(5*s+1)", "-2*exp(-3*s)/(5*s+1)", spectrum=found)
    assert overlay.table["gain_error"] == pytest.approx([20 * np.log10(2), 0, 0], abs=0.1)
    assert overlay.table["phase_error"] == pytest.approx([0, 0, 180], abs=1)
    assert str(overlay).startswith("Model 2")
    _, phases, _ = overlay.present(TimeUnit()).charts[0].panels
    measured, _, true, _ = phases.series
    assert measured.y[-1] < -600 and np.abs(true.y - measured.y).max() < 5


def test_a_spectrum_is_matched_to_the_models_by_name():
    u = np.random.default_rng(0).normal(size=(2, 3000))
    data = signals(u, noisy(scipy.signal.lfilter(B, A, u[1]) + scipy.signal.lfilter([0, 1], [1, -0.5], u[0]), 0.02))
    found = pl.spectrum(data)
    first, second = (polynomial(A, B).replace(inputs=[channel]) for channel in found.inputs)
    assert pl.compare(second, found).figures()["gain_error_1"] < 1 < pl.compare(first, found).figures()["gain_error_1"]
    refused = [
        ((P, found), {}, "Make it of the models' signals"),
        ((first, second, found), {}, "cannot judge both"),
        ((found,), {}, "at least one model"),
        ((second, found), {"spectrum": found}, "one spectrum at a time"),
        ((second,), {"spectrum": data}, "must be the frequency response"),
    ]
    for given, keywords, message in refused:
        with pytest.raises(pl.PlantloopError, match=message):
            pl.compare(*given, **keywords)


def test_a_spectrum_of_noise_judges_no_model():
    overlay = pl.compare(P, pl.spectrum(signals(*np.random.default_rng(0).normal(size=(2, 500)))))
    assert "too uncertain" in str(overlay) and np.isnan(overlay.table["gain_error"]).all()


def test_the_spectral_estimate_and_its_band_hold_the_truth():
    u = np.random.default_rng(0).normal(size=(2, 8000))
    y = noisy(
        scipy.signal.lfilter(B, A, u[0]) + 100 * scipy.signal.lfilter([0, 1], [1, -0.5], 0.003 * (u[1] + u[0])), 0.2
    )
    found = pl.spectrum(signals([u[0], 1e3 * (u[1] + u[0])], y))
    missed = np.abs(found.decibels.value[0, 0] - 20 * np.log10(np.abs(true_response(found.frequencies))))
    assert found.test == "spectral" and np.mean(missed < found.decibels.width[0, 0]) > 0.85 and np.median(missed) < 0.5
    assert found.coherence[0, :10].min() > 0.9 > found.coherence[0, -1]


def test_the_set_point_keeps_a_closed_loop_spectrum_unbiased():
    r, e = np.random.default_rng(0).normal(size=(2, 20_000))
    closed = np.polyadd(np.pad(A, (0, 1)), 0.5 * np.array(B))
    y = scipy.signal.lfilter(0.5 * np.array(B), closed, r) + scipy.signal.lfilter(A, closed, e)
    found = pl.spectrum(signals(0.5 * (r - y), y, r=r), setpoint="r", segment=128)
    low = found.frequencies < 0.4
    assert np.median(np.abs(found.response[0, 0] / true_response(found.frequencies) - 1)[low]) < 0.12


def test_sine_tests_give_gain_and_phase():
    runs = []
    for frequency in (0.31, 0.083):
        u = 40 + np.sin(frequency * np.arange(700) + 1)
        runs.append(signals(u, noisy(scipy.signal.lfilter(B, A, u - 40), 0.05) + 0.001 * np.arange(700)))
    found = pl.spectrum(runs)
    assert found.test == "sine"
    np.testing.assert_allclose(found.frequencies, [0.083, 0.31], rtol=1e-6)
    np.testing.assert_allclose(found.response[0, 0], true_response(found.frequencies), rtol=0.01)


@pytest.mark.parametrize("end", [26, 200])
def test_a_pulse_or_a_step_gives_gain_and_phase(end):
    u = 5.0 * ((np.arange(200) >= 20) & (np.arange(200) < end))
    found = pl.spectrum(signals(u, 70 + scipy.signal.lfilter(B, A, u)))
    assert found.test == "pulse" and len(found.frequencies) > 50
    np.testing.assert_allclose(found.response[0, 0], true_response(found.frequencies), rtol=1e-6)


def test_parameter_errors_unsettle_a_slow_pole_as_often_as_they_should():
    # a1 = -0.95 (1 + e), with e even in ±10 %, passes -1 when e > 1/19.
    found = pl.perturb(polynomial([1, -0.95], [0, 1]), 10, draws=1000)
    assert found.figures() == pytest.approx(
        {"stable": 100 * (0.1 + 1 / 19) / 0.2, "controllable": 100, "observable": 100}, abs=3
    )
    assert "no longer stable" in str(found)


def test_a_mode_out_of_reach_is_reported(tmp_path):
    (tmp_path / "m.json").write_text('{"A": [[-1, 0], [0, -2]], "B": [[3], [0]], "C": [[2, 2]]}')
    found = pl.perturb(tmp_path / "m.json")
    assert found.figures() == {"stable": 100, "controllable": 0, "observable": 100}


def test_bands_on_responses_and_poles_hold_the_truth():
    u = binary_signal(1500, 3)
    shown = pl.fit(signals(u, noisy(scipy.signal.lfilter(B, A, u), 0.2)), structure="oe", order=2).responses
    step = scipy.signal.lfilter(B, A, np.ones(200))[shown.time.astype(int)]
    assert (np.abs(shown.step.value - step) <= 1.5 * shown.step.width).all() and shown.step.width.max() < 0.06
    phase = np.degrees(np.unwrap(np.angle(true_response(shown.frequencies))))
    assert (np.abs(shown.degrees.value - phase) <= 1.5 * shown.degrees.width + 1e-6).all()
    upper = shown.root_outlines[:, shown.root_outlines[1] > 0.1]
    pole = np.roots(A)[0]
    assert upper[0].min() < pole.real < upper[0].max() < upper[0].min() + 0.05


def test_a_validation_record_is_scored_for_each_output():
    first, second = (signals(*plants.compressor(1500, 0.05, seed)) for seed in (0, 1))
    fit = pl.fit(first, structure="arx", validate=second)
    assert fit.fits == pytest.approx(pl.predict(fit, second).fit) and fit.fits != fit.estimation_fits


@pytest.mark.parametrize(("count", "titles"), [(1, ["Fit"]), (2, ["Fit", "Load", "Inputs"])])
def test_estimated_loads_are_drawn_under_the_fit_or_in_a_chart_of_their_own(count, titles):
    time, signals = np.arange(5.0), np.ones((count, 5))
    traces = Traces.of([(time, signals, signals, signals, level * signals) for level in (2, 3)])
    charts = traces.charts("Fit", numbered("u", count), numbered("y", count), TimeUnit(), with_inputs=True)
    drawn = [s.y for chart in charts for panel in chart.panels for s in panel.series if s.name == "Estimated load"]
    assert [chart.title for chart in charts] == titles
    np.testing.assert_array_equal(drawn, np.tile([2, 2, 2, 2, 2, np.nan, 3, 3, 3, 3, 3], (count, 1)))
