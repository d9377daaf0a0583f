"""The linear LQ servo against python-control's gain, and against runs of plants written out in plain Python."""

import control
import numpy as np
import pytest
from equations import FOUR_TANKS, FUEL_GAINS, TWO_TANKS, VAN_DE_VUSSE, solved, turbine_drift

import plantloop as pl

pytestmark = pytest.mark.usefixtures("one_thread")


def test_the_gain_is_python_controls_with_integral_action():
    tanks = pl.model(FOUR_TANKS)
    q, r = np.diag([1, 2, 0, 0.5, 0.01, 0.02]), np.array([[1, 0.3], [0.3, 2]])
    design = pl.lq_servo(tanks, q=q, r=r)
    # It integrates the output less the set point.
    gain, _, poles = control.lqr(tanks.a, tanks.b, q, r, integral_action=tanks.c)
    np.testing.assert_allclose(design.feedback, gain * [1, 1, 1, 1, -1, -1], rtol=1e-7)
    np.testing.assert_allclose(np.sort_complex(design.poles.values), np.sort_complex(poles), rtol=1e-5)
    assert all(output.has_settled for output in design.run.tracks[0].held)


def test_a_run_from_far_away_into_the_fuels_limit_is_that_of_the_plain_equations():
    turbine = pl.model("low-power-turbine")
    design = pl.lq_servo(turbine, "n", input_max=0.011, anti_windup=False)
    run = pl.run_equations(turbine, design, starts="m = 0.004, p = 2e5, n = 650", duration=4)
    rest = [*(turbine.values[name] for name in "mpn"), 0]

    def rates(_, z):
        fuel = np.clip(turbine.values["u"] - design.feedback[0] @ (z - rest), 0, 0.011)
        return [*(turbine_drift(*z[:3]) + fuel * FUEL_GAINS), turbine.values["n"] - z[2]]

    exact = solved(rates, run.time, np.array([0.004, 2e5, 650, 0]))
    np.testing.assert_allclose([run.signal(name) for name in "mpn"], exact[:3], rtol=1e-5)
    assert run.signal("u").max() == 0.011


def test_the_default_is_the_same_loop_in_other_units_and_its_weights_can_be_given_back():
    litres = TWO_TANKS.replace("q = 1 in 0..3", "q = 1e5 in 0..3e5").replace("(q -", "(q/1e5 -")
    litres = litres.replace("output h2", "level = 1000*h2\noutput level")
    first, second = pl.lq_servo(TWO_TANKS), pl.lq_servo(litres)
    np.testing.assert_allclose(second.feedback, 1e5 * first.feedback / [1, 1, 1000], rtol=1e-7)
    np.testing.assert_allclose(pl.lq_servo(litres, q=second.q, r=second.r).feedback, second.feedback, rtol=1e-12)


def test_it_holds_an_output_with_unstable_zero_dynamics_against_a_disturbance():
    design = pl.lq_servo(VAN_DE_VUSSE, scan_time=1)
    run = pl.run_equations(VAN_DE_VUSSE, design, schedule="feed to 10.5", duration=600)
    level = run.signal("B")
    assert design.grade == "good" and np.ptp(level) > 0.005 and level[-1] == pytest.approx(level[0], abs=1e-5)
    slow = pl.lq_servo(VAN_DE_VUSSE, scan_time=1.5 * design.longest_scan_time)
    assert (slow.stable, slow.grade) == (False, "unusable")


def test_anti_windup_leaves_a_limit_sooner():
    def time_to_leave(anti_windup):
        design = pl.lq_servo(TWO_TANKS, input_max=1.2, anti_windup=anti_windup)
        run = pl.run_equations(TWO_TANKS, design, schedule="h2 to 3; h2 to 1 at 500", duration=3000)
        return run.time[run.signal("q") >= 1.2].max() - 500

    assert time_to_leave(True) < 60 and time_to_leave(False) > 1000


def test_it_takes_the_first_input_that_can_hold_the_output():
    washout = "state x = 0, y = 0; input a = 0, b = 0; dx/dt = a - x; dy/dt = a - x + b - y; output y"
    assert pl.lq_servo(washout).servo.inputs == ("b",)
    with pytest.raises(pl.PlantloopError, match=r"a cannot hold y .* steady gain is zero"):
        pl.lq_servo(washout, inputs="a")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pl.lq_servo("1/(s+1)"), "typed as differential equations"),
        (lambda: pl.lq_servo(TWO_TANKS, q=[1, 1]), "for h1, h2, ∫ error of h2"),
        (lambda: pl.lq_servo(TWO_TANKS, q=[1, 1, 0]), "does not die out|stability boundary"),
        (lambda: pl.lq_servo(TWO_TANKS, r=-1), "positive definite"),
        (lambda: pl.closed_loop(TWO_TANKS, pl.lq_servo(TWO_TANKS)), "needs every state"),
        (lambda: pl.run_equations(VAN_DE_VUSSE, pl.lq_servo(TWO_TANKS)), "h2"),
    ],
)
def test_refusals_name_their_cause(call, cause):
    with pytest.raises(pl.PlantloopError, match=cause):
        call()


@pytest.mark.parametrize(
    "rates",
    ["dh/dt = (q - 0.01)/20", "state flow = 0.01 in 0..0.02; dflow/dt = (q - flow)/2; dh/dt = (flow - 0.01)/20"],
)
def test_by_default_a_slow_tank_is_held_at_a_pace_that_its_valve_can_keep(rates):
    tank = f"state h = 1 in 0..3; input q = 0.01 in 0..0.02; {rates}; output h"
    design = pl.lq_servo(tank)
    assert all(output.has_settled for output in design.run.tracks[0].held) and not design.warnings
    # The valve's range is spent on a fifth of the level's.
    assert pl.place(tank).feedback[0, 0] == pytest.approx(0.02 / 0.6)
