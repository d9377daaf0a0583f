"""The curves in the figures, against closed forms and python-control."""

import control
import numpy as np
import pytest
import scipy

import plantloop as pl

pytestmark = pytest.mark.usefixtures("closing_figures")
LAG = "2*exp(-10*s)/(50*s+1)"
S = control.tf("s")


def lag_at(frequencies):
    return 2 * np.exp(-10j * frequencies) / (50j * frequencies + 1)


def marked(figure, line=0):
    x, y = figure.axes[0].lines[line].get_data()
    return np.sort_complex(np.round(x + 1j * y, 9))


def test_the_bode_nyquist_and_step_plots_of_a_lag_with_dead_time():
    gain, phase = (axes.lines[0] for axes in pl.bode_plot(LAG, time_unit="min").axes)
    frequencies = gain.get_xdata() / 60
    assert gain.get_ydata() == pytest.approx(20 * np.log10(np.abs(lag_at(frequencies))))
    assert phase.get_ydata() == pytest.approx(-np.degrees(10 * frequencies + np.arctan(50 * frequencies)))

    real, imaginary = pl.nyquist_plot(LAG).axes[0].lines[0].get_data()
    frequencies = np.sqrt(4 / (real**2 + imaginary**2) - 1) / 50
    assert real + 1j * imaginary == pytest.approx(lag_at(frequencies), abs=1e-6)

    time, output = pl.step_plot(LAG).axes[0].lines[0].get_data()
    assert output == pytest.approx(2 * (1 - np.exp(-np.maximum(time - 10, 0) / 50)))


def test_every_path_of_every_model_has_its_curve():
    figure = pl.bode_plot("ogunnaike-ray", "wardle-wood")
    assert len({text.get_text() for text in figure.axes[0].get_legend().get_texts()}) == 9 + 4


def test_a_loops_bode_plot_and_step_are_those_of_python_control():
    plant, pi = 1 / (S + 1) ** 3, 0.8 * (1 + 1 / (2 * S))
    frequencies, decibels = pl.bode_plot(plant, controller=pl.Pid(0.8, 2)).axes[0].lines[0].get_data()
    assert decibels == pytest.approx(20 * np.log10(np.abs((plant * pi)(1j * frequencies))), abs=1e-4)
    time, output = pl.step_plot(plant, controller=pl.Pid(0.8, 2)).axes[0].lines[0].get_data()
    assert output == pytest.approx(control.step_response(control.feedback(plant * pi), time).outputs, abs=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_a_loops_poles_are_those_of_python_control_even_if_it_is_unstable(seed):
    random = np.random.default_rng(seed)
    plant = np.prod([1 / (lag * S + 1) for lag in 10 ** random.uniform(-1, 2, 3)])
    kc, ti, td = 10 ** random.uniform([-0.5, 0, -1], [1.5, 2, 1])
    expected = control.feedback(plant * kc * (1 + 1 / (ti * S) + td * S / (td / 10 * S + 1))).poles()
    found = marked(pl.pole_zero_plot(plant, controller=pl.Pid(kc, ti, td)))
    assert found == pytest.approx(np.sort_complex(np.round(expected, 9)), rel=1e-5)


@pytest.mark.parametrize("gain", [0.03, 0.1, 0.3])
def test_the_poles_of_an_integrator_with_dead_time_are_lamberts(gain):
    """s + k exp(-L s) = 0 at s = W(-k L) / L, on every branch of W."""
    exact = scipy.special.lambertw(-gain * 10, np.arange(-30, 30)) / 10
    found = marked(pl.pole_zero_plot("exp(-10*s)/s", controller=pl.Pid(gain)))
    assert np.abs(found[:, None] - exact).min(axis=1).max() < 1e-7
    assert np.abs(found[:, None] - exact[np.abs(exact) < 1.5]).min(axis=0).max() < 1e-7


def test_the_poles_of_a_state_feedback_include_those_that_were_placed():
    design = pl.place("1/(s^2+0.4*s+1)", [-1 + 1j, -1 - 1j])
    found = marked(pl.pole_zero_plot("1/(s^2+0.4*s+1)", controller=design))
    assert np.abs(found - (-1 + 1j)).min() < 1e-6


def test_the_poles_of_a_sampled_loop_are_the_logarithms_of_those_in_z():
    plant = control.tf([0.2], [1, -0.9, 0], 2.0)
    expected = np.log(control.feedback(2 * plant).poles()) / 2
    assert marked(pl.pole_zero_plot(plant, controller=pl.Pid(2))) == pytest.approx(np.sort_complex(expected))
    with pytest.raises(pl.PlantloopError, match="Plot them apart"):
        pl.pole_zero_plot(plant, LAG)


def test_an_unstable_mode_that_two_paths_share_is_not_left_among_the_poles():
    plant = "1/(s-1), 1/(s-1); 0, 1/(s+2)"
    controller = pl.model("4, 0; 0, 1")
    assert marked(pl.pole_zero_plot(plant, controller=controller)) == pytest.approx([-3], rel=1e-4)


def test_a_resonance_is_drawn_at_its_height_and_rings_without_aliasing():
    resonant = "1/(s^2 + 0.004*s + 1)"
    gain = pl.bode_plot(resonant).axes[0].lines[0]
    assert gain.get_ydata().max() == pytest.approx(20 * np.log10(250)) and gain.get_xdata()[-1] > 9.9
    time, output = pl.step_plot("1/(s^2 + 1)").axes[0].lines[0].get_data()
    between = (time[1:] + time[:-1]) / 2
    assert np.interp(between, time, output) == pytest.approx(1 - np.cos(between), abs=0.03)


def test_the_bode_plot_reaches_a_stiff_plants_quick_pole():
    phase = pl.bode_plot("1/((1000*s+1)*(0.01*s+1))").axes[1].lines[0].get_ydata()
    assert phase[-1] < -170


def test_a_zero_far_outside_the_unit_circle_is_drawn():
    sampled = control.c2d(1 / (S + 1) ** 3, 0.1)
    assert marked(pl.pole_zero_plot(sampled), -1) == pytest.approx(np.sort_complex(sampled.zeros()), abs=1e-6)


def test_one_of_a_double_pole_that_the_controller_cancels_stays_a_pole_of_the_loop():
    figure = pl.pole_zero_plot("1/(s+1)^2", controller=pl.Pid(1, 1))
    assert marked(figure) == pytest.approx(np.sort_complex([-1, *np.roots([1, 1, 1])]), abs=1e-5)


def test_a_gain_of_zero_is_refused():
    with pytest.raises(pl.PlantloopError, match="nothing to draw"):
        pl.bode_plot("0")
