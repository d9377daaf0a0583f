import numpy as np
import pytest

import plantloop as pl


def test_the_heater_step_gives_its_model_which_fits_the_sine_test(shared_data):
    step, sine = (pl.read(shared_data / "plants" / f"tclab-{name}.csv") for name in ("step", "sine"))
    result = pl.fit(step, "Q1", "T1", structure="fopdt", input_before=0, validate=sine)
    assert result.parameters["gain"] == pytest.approx(0.78, rel=0.05)
    assert result.parameters["time_constant"] + result.parameters["dead_time"] == pytest.approx(166, rel=0.05)
    assert result.fit == pytest.approx(90, abs=3)
    assert pl.predict(result, sine).fit[0] == pytest.approx(90, abs=3)


@pytest.mark.parametrize("structure", ["process", "fopdt"])
@pytest.mark.parametrize(("number", "gain"), [(1, 0.776), (2, 0.820)])
def test_the_heater_under_pi_control(shared_data, number, gain, structure):
    data = pl.read(shared_data / "plants" / f"tclab-closed-loop-{number}.txt")
    result = pl.fit(data, "Q1", "T1", setpoint="TSP1", structure=structure)
    assert result.fit >= 95
    assert result.parameters["gain"] == pytest.approx(gain, rel=0.05)


def test_a_relay_test_from_cold(shared_data):
    result = pl.fit(pl.read(shared_data / "plants" / "relay-heated-bed.csv"))
    assert result.parameters == pytest.approx({"gain": 59, "time_constant": 160, "dead_time": 5.2}, rel=0.02)


def test_a_level_loop_that_cycles_at_a_fixed_set_point_gives_no_model(shared_data):
    with pytest.raises(pl.PlantloopError, match="fixed set point"):
        pl.fit(pl.read(shared_data / "exports" / "refinery-level-loop.txt"))


def columns(first, last):
    return [f"c{number}" for number in range(first, last + 1)]


def on_the_second_half(data, inputs, outputs, structure):
    half = data.rows // 2
    fit = pl.fit(data.rows_in(slice(half)), inputs, outputs, structure=structure)
    return np.array(pl.predict(fit, data.rows_in(slice(half, None))).fit)


@pytest.mark.parametrize(
    ("file", "inputs", "outputs", "plain"),
    [
        ("hair-dryer.dat", ["c1"], ["c2"], 85.9),
        ("heat-exchanger.dat", ["c2"], ["c3"], 50.7),
        ("heated-plate.dat", ["c2"], ["c3"], 82.5),
        ("glass-furnace.dat", columns(2, 4), columns(5, 10), 55.3),
        ("cd-player.dat", columns(1, 2), columns(3, 4), [72.0, 81.1]),
        ("steam-generator.mat", columns(2, 5), columns(6, 9), [81.2, 50.3, 82.9, 85.9]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_best_linear_model_is_near_the_plain_figure(shared_data, file, inputs, outputs, plain):
    fits = on_the_second_half(pl.read(shared_data / "plants" / file), inputs, outputs, "linear")
    assert np.all((fits if np.ndim(plain) else fits.mean()) >= np.subtract(plain, 2))


def test_the_glass_furnace_reports_no_more_than_it_delivers(shared_data):
    data = pl.read(shared_data / "plants" / "glass-furnace.dat")
    first, second = data.rows_in(slice(data.rows // 2)), data.rows_in(slice(data.rows // 2, None))
    fit = pl.fit(first, columns(2, 4), columns(5, 10), structure="linear")
    assert fit.fits == pytest.approx(pl.predict(fit, first).fit, abs=0.1)
    assert -12 < fit.held_out_fit - np.mean(pl.predict(fit, second).fit) < 2


def test_a_nonlinear_model_pays_on_the_heat_exchanger(shared_data):
    assert on_the_second_half(pl.read(shared_data / "plants" / "heat-exchanger.dat"), "c2", "c3", "auto") > 80


def test_the_cascaded_tanks(shared_data):
    data = pl.read(shared_data / "plants" / "cascaded-tanks.csv")
    run = pl.predict(pl.fit(data, "uEst", "yEst", structure="auto"), data, input="uVal", output="yVal")
    assert np.sqrt(np.mean((run.measured - run.simulated) ** 2)) <= 0.40


def test_the_gas_furnace_gives_box_and_jenkins_model(shared_data):
    fit = pl.fit(pl.read(shared_data / "plants" / "gas-furnace.csv"), "InputGasRate", "CO2", structure="bj")
    printed = {"b3": -0.53, "b4": -0.38, "b5": -0.52, "f1": -0.55, "d1": -1.53, "d2": 0.63}
    assert {name: fit.parameters[name] for name in fit.intervals if name != "gain"} == pytest.approx(printed, abs=0.03)


def test_the_two_heaters_cross_terms_are_called_uncertain(shared_data):
    data = pl.read(shared_data / "plants" / "tclab-two-heaters.txt")
    fit = pl.fit(data, data.names[:2], data.names[2:4])
    assert np.all(np.array(fit.fits) >= [93, 91.7]) and "uncertain" in fit.model.caution
    assert f"{data.names[1]} → {data.names[2]}" in fit.model.caution
