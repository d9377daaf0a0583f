import math

import control
import numpy as np
import pytest

import plantloop as pl
from plantloop.analysis.margins import ultimate_point

UNIT = pl.Pid(1)


def test_dead_time_is_exact_and_not_pade():
    found = pl.margins("exp(-4*s)/(8*s)", UNIT)
    assert found.gain_margin == pytest.approx(math.pi, rel=1e-9)
    assert found.phase_margin == pytest.approx(61.35, abs=0.005)
    assert found.ms == pytest.approx(1.590, abs=0.0006)
    assert found.delay_margin == pytest.approx(4 * math.pi - 4, rel=1e-9)


@pytest.mark.parametrize(("scan_time", "gain", "phase"), [(0.1, 3.941, 67.38), (0.01, 3.994, 67.58), (None, 4, 67.60)])
def test_margins_of_sampled_loops(scan_time, gain, phase):
    system = control.ss(control.tf([2], [1000, 300, 30, 1]))
    discrete = pl.from_control(system.sample(scan_time) if scan_time else system)
    for found in (pl.margins("2/(10*s+1)^3", UNIT, scan_time=scan_time), pl.margins(discrete, UNIT)):
        assert (found.gain_margin, found.phase_margin) == (
            pytest.approx(gain, abs=0.0005),
            pytest.approx(phase, abs=0.005),
        )


@pytest.mark.parametrize(
    ("plant", "gain", "period"),
    [
        ("exp(-2*s)/((10*s+1)*(s+1))", 7.0719, 10.498),
        ("exp(-2*s)/(10*s+1)", 8.5024, 7.4415),
        ("exp(-0.5*s)/(s-1)", 2.5366, 2.6953),
        ("exp(-0.5*s)/((2*s-1)*(0.5*s+1))", 3.2085, 4.9810),
        ("0.126*exp(-6*s)/(60*s+1)", 129.77, 23.100),
        ("-0.1*exp(-3*s)/(35*s+1)", -189.68, 11.610),
        ("-0.1016*exp(-12*s)/(2160*s^2+93*s+1)", -82.958, 107.15),
    ],
)
def test_ultimate_points_of_the_relay_thesis(plant, gain, period):
    assert ultimate_point(pl.model(plant).element(0, 0)) == pytest.approx((gain, period), rel=1e-4)


def test_a_plant_that_cannot_cycle_has_no_ultimate_point():
    assert ultimate_point(pl.model("1/((s+1)*(2*s+1))").element(0, 0)) is None
    assert ultimate_point(pl.model("exp(-1.1*s)/(s-1)").element(0, 0)) is None


def test_an_unstable_plant_has_both_gain_margins():
    found = pl.margins("exp(-0.5*s)/(s-1)", pl.Pid(2))
    assert (found.lower_gain_margin, found.gain_margin) == pytest.approx((0.5, 2.5366 / 2), rel=1e-4)
    assert [pl.margins("exp(-0.5*s)/(s-1)", pl.Pid(gain)).stable for gain in (0.9, 1.1, 2.5, 2.6)] == [
        False,
        True,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("plant", "pid"),
    [
        ("exp(-s)/(s+1)", pl.Pid(-0.1, 5)),
        ("s/(s+1)^2", pl.Pid(1, 5)),
        ("(s-1)/((s-1)*(s+2))", pl.Pid(1, 5)),
        ("exp(-0.001*s)*(2*s+1)/(s+1)", pl.Pid(0.6)),
        ("1/s^2", UNIT),
        ("1/(s+1)^3", pl.Pid(8)),
        ("exp(-1000*s)/(s+1)", pl.Pid(1.01)),
        ("1/(s^2+1)", pl.Pid(1.5e-9, 0.02)),
    ],
    ids=["sign", "cancelled integrator", "hidden pole", "no roll-off", "undamped", "ultimate", "long delay", "ringing"],
)
def test_loops_that_only_look_stable(plant, pid):
    found = pl.margins(plant, pid)
    assert (found.stable, found.ms, found.gain_margin) == (False, None, None)


@pytest.mark.parametrize("plant", ["1/(s^2+1)", "1/((s^2+1)*(s+1))", "40/(s^4+65*s^2+200)"])
def test_an_undamped_plant_that_no_pi_can_hold_gets_none(plant):
    with pytest.raises(pl.PlantloopError, match="undamped"):
        pl.tune(plant)


def random_loop(rng):
    poles = [*rng.choice([-1, -1, -1, 0.15, 0], rng.integers(1, 4)) * 10 ** rng.uniform(-1, 0.7)]
    poles = [pole * rng.uniform(0.3, 1) for pole in poles]
    if rng.random() < 0.4:
        pole = complex(rng.uniform(-0.5, 0.05), rng.uniform(0.3, 2))
        poles += [pole, pole.conjugate()]
    zeros = rng.uniform(-3, 1, rng.integers(0, min(len(poles), 3)))
    plant = control.tf(np.atleast_1d(np.poly(zeros)), np.poly(poles).real)
    gain = rng.choice([1, 1, 1, -1]) * 10 ** rng.uniform(-1.2, 0.5) / abs(plant(0.3j))
    return plant, pl.Pid(gain, rng.choice([None, 5.0, 40.0]), rng.choice([0, 0.5]))


def test_the_verdict_and_the_peak_agree_with_closed_loop_poles():
    rng, verdicts, w = np.random.default_rng(0), [], np.geomspace(1e-5, 1e3, 60_000)
    for _ in range(250):
        plant, pid = random_loop(rng)
        dead_time, s = rng.choice([0, rng.uniform(0.02, 1)]), control.tf("s")
        loop = plant * pid.kc * (1 + (1 / (pid.ti * s) if pid.ti else 0) + pid.td * s / (1 + pid.tf * s))
        delay = control.tf(*control.pade(dead_time, 9))
        growth = control.feedback(loop * delay).poles().real.max()
        if abs(growth) > 1e-4:
            found = pl.margins(pl.from_control(plant, dead_time), pid)
            assert found.stable == (growth < 0), (plant, pid, dead_time)
            verdicts.append(found.stable)
            if found.stable and found.ms < 20:
                distance = np.abs(1 + loop(1j * w) * np.exp(-1j * w * dead_time)).min()
                assert found.ms == pytest.approx(max(1 / distance, 1), rel=2e-3)
    assert 50 < sum(verdicts) < len(verdicts) - 50


def test_the_sampled_verdict_agrees_with_closed_loop_poles():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(150):
        plant, pid = random_loop(rng)
        step, delay = rng.choice([0.1, 0.7]), int(rng.integers(0, 3))
        z = control.tf([1, 0], [1], step)
        s = (z - 1) / (step * z)
        law = 1 + (1 / (pid.ti * s) if pid.ti else 0) + (pid.td * s / (1 + pid.tf * s) if pid.td else 0)
        loop = control.ss(plant).sample(step) * control.ss(pid.kc * law / z**delay)
        radius = np.abs(control.feedback(loop).poles()).max()
        if abs(radius - 1) > 1e-4:
            verdicts.append(pl.margins(pl.from_control(plant, step * delay), pid, scan_time=step).stable)
            assert verdicts[-1] == (radius < 1), (plant, pid, step, delay)
    assert 25 < sum(verdicts) < len(verdicts) - 25
