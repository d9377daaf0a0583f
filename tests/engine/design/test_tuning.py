import control
import numpy as np
import pytest
import scipy.optimize
from records import P

import plantloop as pl


@pytest.mark.parametrize(
    ("plant", "simc", "best_pi", "best_pid"),
    [
        ("exp(-2*s)/(10*s+1)", (4.00, 1.59), (2.161, 6.03, 2.84), (3.178, 4.01, 0.79, 1.68)),
        ("exp(-6*s)/(60*s+1)", (9.60, 1.61), (4.172, 23.7, 5.83), (6.153, 13.9, 2.43, 3.13)),
        ("exp(-s)/(s+1)", (2.04, 1.59), (0.528, 1.054, 2.00), (0.820, 1.036, 0.341, 1.46)),
    ],
)
def test_the_reference_table_of_pid_against_a_robustness_limit(plant, simc, best_pi, best_pid):
    def figures(names, **settings):
        found = pl.tune(plant, **settings).figures()
        assert "rule" in settings or found["ms"] <= 1.6
        return tuple(found[name] for name in names.split())

    assert figures("load_iae ms", rule="simc") == pytest.approx(simc, rel=0.02)
    assert figures("kc ti load_iae") == pytest.approx(best_pi, rel=0.02)
    assert figures("kc ti td load_iae", controller="pid") == pytest.approx(best_pid, rel=0.02)


def load_iae_by_inverse_fft(response, pid, limit, duration):
    """An independent judge: the load response from the frequency response, or a large cost if the loop is unfit."""
    count, damping = 4096, 6 / duration
    w = 2 * np.pi * np.fft.rfftfreq(count, duration / count)

    def law(s):
        return pid[0] * (1 + 1 / (pid[1] * s) + pid[2] * s / (1 + pid[2] * s / 10))

    s = 1j * np.geomspace(w[1] / 10, w[-1], 900)
    difference = 1 + response(s) * law(s)
    peak, phase = 1 / np.abs(difference).min(), np.unwrap(np.angle(difference))
    if peak > limit or abs(phase[-1]) > 2:
        return 1e6 + peak
    s = damping + 1j * w
    output = np.fft.irfft(response(s) / (1 + response(s) * law(s)) / s) * np.exp(
        damping * duration * np.arange(count) / count
    )
    return np.abs(output[: count // 2]).sum()


@pytest.mark.parametrize("controller", ["pi", "pid"])
@pytest.mark.parametrize(
    ("plant", "limit"),
    [
        ("(1-2*s)/(s+1)^3", 1.4),
        ("exp(-5*s)/(s+1)^2", 2.0),
        ("exp(-0.5*s)/(s^2+0.6*s+1)", 1.6),
        ("(5*s+1)*exp(-s)/((s+1)*(2*s+1)*(0.3*s+1))", 1.8),
        ("exp(-s)/(4*s+1)", 3.5),
    ],
)
def test_no_global_search_does_better(plant, limit, controller):
    dynamics = pl.model(plant).element(0, 0)
    numerator, denominator = dynamics.polynomials()

    def cost(pid):
        def response(s):
            return np.polyval(numerator, s) / np.polyval(denominator, s) * np.exp(-dynamics.dead_time * s)

        return load_iae_by_inverse_fft(response, [*pid, 0], limit * 1.0005, 400)

    bounds = [(-5, 2), (-3, 3), (-3, 2)][: len(controller)]
    best = scipy.optimize.differential_evolution(
        lambda x: cost(np.exp(x)), bounds, seed=0, maxiter=60, popsize=10, tol=1e-3, polish=False
    )
    design = pl.tune(plant, controller=controller, max_sensitivity=limit)
    assert design.margins.ms <= limit
    assert best.fun < 1e6
    assert cost([design.pid.kc, design.pid.ti, design.pid.td]) <= 1.01 * best.fun


def test_settings_scale_with_the_plants_gain_and_time():
    plain, scaled = (
        pl.tune(text, controller="pid").pid for text in ("exp(-2*s)/(10*s+1)", "-1e-4*exp(-7200*s)/(36000*s+1)")
    )
    assert (scaled.kc, scaled.ti, scaled.td) == pytest.approx(
        (-1e4 * plain.kc, 3600 * plain.ti, 3600 * plain.td), rel=0.01
    )
    assert scaled.tf == pytest.approx(scaled.td / 10)


@pytest.mark.parametrize("plant", [P, "exp(-s)/s", "exp(-0.1*s)/(s-1)", "exp(-s)/(200*s+1)"])
def test_the_set_point_weight_is_the_largest_with_a_small_overshoot(plant):
    pid = pl.tune(plant).pid
    chosen, larger = (
        pl.simulate(plant, pid.replace(b=b), load_step=0).figures()["setpoint_overshoot"] for b in (pid.b, pid.b + 0.1)
    )
    assert chosen <= 5 < larger


def test_a_limit_that_cannot_be_met_is_said_and_a_hopeless_plant_refused():
    design = pl.tune("exp(-0.5*s)/(s-1)", controller="pid")
    assert design.margins.stable
    assert design.margins.ms > 1.6
    assert "No PID controller reaches" in design.warnings[0]
    with pytest.raises(pl.PlantloopError, match="No PI controller"):
        pl.tune("exp(-1.5*s)/(s-1)")


def test_a_model_with_no_delay_gets_bounded_settings_and_a_warning():
    design = pl.tune("2/(50*s+1)")
    assert design.pid.kc == pytest.approx(pl.tune("2*exp(-5*s)/(50*s+1)").pid.kc)
    assert "dead time of 5 s" in design.warnings[0]


def test_a_scan_time_and_a_discrete_model_give_the_same_calmer_settings():
    plant = control.tf([2], [50, 15, 1])
    scanned, discrete = pl.tune(pl.from_control(plant), scan_time=2), pl.tune(pl.from_control(plant.sample(2)))
    assert (scanned.pid.kc, scanned.pid.ti) == pytest.approx((discrete.pid.kc, discrete.pid.ti), rel=0.01)
    assert scanned.margins.ms == pytest.approx(1.6, abs=0.002)
    assert scanned.pid.kc < 0.8 * pl.tune(pl.from_control(plant)).pid.kc


@pytest.mark.parametrize(
    ("plant", "controller", "series"),
    [
        (P, "pi", (1.25, 50, 0)),
        (P, "pid", (1.25, 50, 10 / 3)),
        ("0.5*exp(-2*s)/s", "pi", (0.5, 16, 0)),
        ("1/((s+1)*(0.2*s+1))", "pi", (5.5, 0.8, 0)),
        ("1/(s+1)^4", "pi", (0.3, 1.5, 0)),
        ("1/(s+1)^4", "pid", (1 / 3, 1, 1.5)),
        ("(1-2*s)/(s+1)^3", "pi", (1.5 / 7, 1.5, 0)),
        ("exp(-s)/(s*(3*s+1))", "pid", (0.5, 8, 3)),
        ("(15*s+1)*exp(-s)/((20*s+1)*(2*s+1))", "pi", (2 / 0.75 / 2, 2, 0)),
    ],
)
def test_simc_as_worked_by_hand(plant, controller, series):
    pid, (gain, integral, rate) = pl.tune(plant, rule="simc", controller=controller).pid, series
    factor = 1 + rate / integral
    assert (pid.kc, pid.ti, pid.td) == pytest.approx((gain * factor, integral * factor, rate / factor))


def test_ziegler_nichols_follows_the_ultimate_point_and_its_fragility_is_said():
    pi, pid = (pl.tune("exp(-2*s)/(10*s+1)", rule="ziegler-nichols", controller=kind) for kind in ("pi", "pid"))
    assert (pi.pid.kc, pi.pid.ti) == pytest.approx((0.45 * 8.5024, 7.4415 / 1.2), rel=1e-4)
    assert (pid.pid.kc, pid.pid.ti, pid.pid.td) == pytest.approx((0.6 * 8.5024, 7.4415 / 2, 7.4415 / 8), rel=1e-4)
    assert "peak sensitivity is" in pid.warnings[-1]


@pytest.mark.parametrize(
    ("plant", "settings", "cause"),
    [
        ("1/(s+1), 1/(s+2)", {}, "one input and one output"),
        ("0", {}, "gain is zero"),
        ("s/(s+1)^2", {}, "gain is zero"),
        ("exp(-s)/(5*s-1)", {"rule": "simc"}, "SIMC has no rule"),
        ("1/(s+1)", {"rule": "ziegler-nichols"}, "ultimate gain"),
        (P, {"max_sensitivity": 0.9}, "Peak sensitivity limit"),
        (P, {"rule": "magic"}, "'robust', 'simc'"),
    ],
)
def test_what_cannot_be_tuned_is_refused_with_its_cause(plant, settings, cause):
    with pytest.raises(pl.PlantloopError, match=cause):
        pl.tune(plant, **settings)


def test_the_automatic_load_step_suits_a_plant_with_next_to_no_dead_time():
    (run,) = pl.simulate("2*exp(-1e-6*s)/(50*s+1)", pl.Pid(1, 30)).runs
    assert 0.1 < run.load_performance.peak_error < 3
