import re

import numpy as np
import pytest
from records import binary_signal, held_response, record

import plantloop as pl

TIME = np.arange(400.0)
STEP = 1.0 * (TIME >= 40)
NOISE = np.random.default_rng(0).normal(0, 0.02, 400)
RESPONSE = held_response([2], [50, 1], 10, STEP)


def fit(input, output, **settings):
    return pl.fit(record(TIME, input, output), "u", "y", **settings)


@pytest.mark.parametrize("rows", [[200], [0], [399], [90, 91, 92, 93, 94], [20, 150, 300]], ids=str)
def test_spikes_and_drop_outs_do_not_drag_the_fit_and_are_named(rows):
    output = 70 + RESPONSE + NOISE
    output[rows] = 0
    result = fit(STEP, output)
    assert result.parameters == pytest.approx({"gain": 2, "time_constant": 50, "dead_time": 10}, rel=0.03)
    assert re.search(f"spikes or drop-outs, and not scored: {len(rows)} rows?, at {rows[0]} s", result.warnings[0])


@pytest.mark.parametrize("noise", [NOISE, 0], ids=["noisy", "clean"])
@pytest.mark.parametrize("stuck_at", [0, 150, None], ids=["low", "high", "frozen"])
def test_a_long_drop_out_does_not_drag_the_fit(stuck_at, noise):
    output = 70 + RESPONSE + noise
    output[70:130] = output[70] if stuck_at is None else stuck_at
    result = fit(STEP, output)
    assert result.parameters == pytest.approx({"gain": 2, "time_constant": 50, "dead_time": 10}, rel=0.04)
    assert "spikes or drop-outs, and not scored: 60 rows" in result.warnings[0]


@pytest.mark.parametrize("with_step", [True, False])
def test_the_answer_to_a_short_pulse_is_not_a_spike(with_step):
    input = 1.0 * ((TIME >= 100) & (TIME < 104)) + with_step * (TIME >= 250)
    result = fit(input, held_response([2], [0.5, 1], 3, input) + NOISE)
    assert result.parameters["gain"] == pytest.approx(2, rel=0.02)
    assert len(result.trace.time) == 400


def test_a_response_in_the_row_of_its_move_is_a_fast_stable_plant_with_a_doubt():
    result = fit(STEP, 2 * STEP + NOISE)
    assert (result.structure, result.parameters["gain"]) == ("fopdt", pytest.approx(2, rel=0.01))
    assert "too coarse" in result.model.caution


def test_drift_is_taken_for_a_load_and_not_for_part_of_the_plant():
    result = fit(STEP, RESPONSE + TIME / 1000 + NOISE)
    assert result.parameters == pytest.approx({"gain": 2, "time_constant": 50, "dead_time": 10}, rel=0.04)
    assert np.polyfit(TIME, result.trace.load, 1)[0] == pytest.approx(1e-3, rel=0.15)


@pytest.mark.parametrize("first_move", [8, 15, 25])
def test_an_initial_state_does_not_soak_up_a_wrong_structure(first_move):
    input = 1.0 * (first_move <= TIME)
    output = held_response([2], [8000, 1200, 60, 1], 0, input) + NOISE / 2
    assert fit(input, output, structure="fopdt").parameters["gain"] == pytest.approx(2, rel=0.03)


def test_a_transient_that_shows_before_an_early_step_is_estimated():
    input = 1.0 * (TIME >= 20)
    result = fit(input, held_response([2], [50, 1], 5, input) + np.exp(-TIME / 50) + NOISE / 2)
    assert (result.parameters["gain"], result.warnings) == (pytest.approx(2, rel=0.02), ())


def test_ripple_on_a_still_input_is_no_test():
    with pytest.raises(pl.PlantloopError, match="`input_before`"):
        fit(50 + 0.01 * binary_signal(400, 1), held_response([2], [50, 1], 10, np.ones(400)) + NOISE)


def test_a_steady_sine_is_doubted():
    input = np.sin(np.arange(900) / 15)
    assert "one frequency" in fit(input[500:], held_response([2], [50, 1], 10, input)[500:] + NOISE).model.caution
