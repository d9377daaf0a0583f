"""Quasi-polynomial forms, stability regions and zero dynamics of textbook plants."""

import numpy as np
import pytest
from equations import FLEXIBLE_JOINT, FOUR_TANKS, REVERSED_VAN_DER_POL, VAN_DE_VUSSE, solved
from matplotlib.path import Path

import plantloop as pl


def test_competing_species_are_their_own_lotka_volterra_form():
    form = pl.quasi_polynomial("state x = 1, y = 1; dx/dt = x*(3 - 2*x - y); dy/dt = y*(4 - x - 3*y)")
    order = np.argmax(form.b, axis=0)
    np.testing.assert_allclose(form.lv_matrix[np.ix_(order, order)], [[-2, -1], [-1, -3]])
    np.testing.assert_allclose(form.lv_constant[order], [3, 4])


def test_the_lotka_volterra_form_moves_as_the_reactor_does():
    form, start = pl.quasi_polynomial(VAN_DE_VUSSE), np.array([6.0, 0.3])
    run = pl.run_equations(VAN_DE_VUSSE, starts="A = 6, B = 0.3", duration=200)

    def monomials(states):
        return np.exp(form.b @ np.log(states.T / form.scales).T)

    moved = solved(lambda _, z: z * (form.lv_constant + form.lv_matrix @ z), run.time, monomials(start))
    np.testing.assert_allclose(moved, monomials(np.array([run.signal("A"), run.signal("B")])), rtol=1e-5)


@pytest.mark.parametrize(
    ("rate", "named"),
    [("1 - x/(0.5 + x)*2", "x/.0.5 . x.*divides by a sum"), ("1 - exp(x - 1)", r"exp\(x - 1\) in dx/dt")],
)
def test_the_term_that_prevents_the_form_is_named(rate, named):
    with pytest.raises(pl.PlantloopError, match=named):
        pl.quasi_polynomial(f"state x = 1; dx/dt = {rate}")


def test_the_region_lies_inside_van_der_pols_cycle_and_is_larger_than_the_textbooks():
    region = pl.stability_region(REVERSED_VAN_DER_POL, starts="x = 1, y = 1\nx = 2.5, y = 0")
    times = np.append(0, np.linspace(60, 66.664, 800))
    cycle = solved(lambda _, x: (x[1], -x[0] - (x[0] ** 2 - 1) * x[1]), times, np.array([2.0, 0]))[:, 1:]
    assert Path(cycle.T).contains_points(region.edge).all()
    # Khalil's 1.5 x² - x y + y² < 2.25 has this area.
    assert region.share * 36 > np.pi * 2.25 / np.sqrt(1.25)
    assert [run.has_returned for run in region.started] == [True, False]
    assert "not proved" in str(region)


def test_one_state_has_its_exact_region_and_an_unstable_point_has_none():
    region = pl.stability_region("state x = 0 in -2..2; dx/dt = x^3 - x")
    assert sorted(region.edge.ravel()) == pytest.approx([-1, 1], abs=0.002) and np.abs(region.edge).max() < 1
    upright = pl.stability_region("state q = 0, w = 0; dq/dt = w; dw/dt = sin(q) - w")
    assert upright.share == 0 and "unstable" in str(upright)


def test_a_pendulums_region_stops_short_of_the_top():
    region = pl.stability_region("state q = 0 in -4..4, w = 0 in -4..4; dq/dt = w; dw/dt = -sin(q) - 0.3*w")
    for start in region.edge[::20]:
        end = solved(lambda _, x: (x[1], -np.sin(x[0]) - 0.3 * x[1]), np.array([0, 100.0]), start)[:, -1]
        assert np.abs(end).max() < 1e-4
    assert region.share > 0.1


def test_the_reactors_zero_dynamics_change_side_at_its_peak_yield():
    slow = pl.zero_dynamics(VAN_DE_VUSSE, "B", points="F = 2.8744")
    assert slow.degrees == (1,) and slow.modes.values * 60 == pytest.approx([3.1472 / 1.117], rel=1e-4)
    assert slow.figures()["stable"] == 0 and "unstable zero dynamics" in str(slow)
    assert slow.elsewhere[0].is_stable
    (a, rate, _), b = slow.here.diagram, slow.outputs[0].operating_value
    by_hand = (5 / 6 * a / b - 5 / 3) * (10 - a) - 5 / 6 * a - a**2 / 6
    np.testing.assert_allclose(rate * 60, by_hand, atol=1e-9)


@pytest.mark.parametrize("shares", [(0.7, 0.6), (0.43, 0.34)])
def test_the_four_tanks_zeros_are_johanssons(shares):
    (g1, g2), plant = shares, pl.operating_point(FOUR_TANKS, dict(zip(("g1", "g2"), shares, strict=True)))
    t3, t4 = (ratio * np.sqrt(2 * plant.point[h] / 981) for ratio, h in ((28 / 0.071, "h3"), (32 / 0.057, "h4")))
    exact = np.roots([t3 * t4, t3 + t4, 1 - (1 - g1) * (1 - g2) / (g1 * g2)])
    zeros = pl.zero_dynamics(plant)
    assert zeros.degrees == (1, 1) and sorted(zeros.modes.real) == pytest.approx(sorted(exact))
    assert zeros.figures()["stable"] == (g1 + g2 > 1)


def test_relative_degrees_and_their_absence():
    assert pl.zero_dynamics(FLEXIBLE_JOINT).figures() == {"relative_degree": 4, "order": 0, "stable": 1}
    ringing = pl.zero_dynamics(FLEXIBLE_JOINT, "motor")
    assert ringing.modes.values == pytest.approx([5j, -5j]) and ringing.figures()["stable"] == 0
    with pytest.raises(pl.PlantloopError, match="no relative degree at this operating point"):
        pl.zero_dynamics("state x = 0; input u = 0; dx/dt = x*u - x")
    with pytest.raises(pl.PlantloopError, match="does not move y"):
        pl.zero_dynamics("state x = 0, y = 0; input u = 0; dx/dt = u - x; dy/dt = -y; output y")
