"""Step, doublet, pulse, sine, chirp and PRBS tests, through the same runner as a relay."""

import numpy as np
import pytest
from records import P

import plantloop as pl

QUIET = 50


def moves(test, **settings):
    record = pl.relay_test(P, test=test, period=120, sample_time=1, height=2, **settings)
    assert record.ending == "finished" and not record["u"][:QUIET].any() and record["u"][-1] == 0
    return record["u"][QUIET:-1]


def test_the_shapes_of_the_plain_moves():
    assert moves("step").tolist() == [2] * 120 + [0] * 120
    assert moves("doublet", height_down=1).tolist() == [2] * 60 + [-1] * 60 + [0] * 120
    assert moves("pulse").tolist() == [2] * 30 + [0] * 90
    np.testing.assert_allclose(moves("sine", cycles=3), 2 * np.sin(2 * np.pi * np.arange(360) / 120), atol=1e-6)


def test_the_prbs_has_the_correlation_of_a_maximum_length_sequence():
    bits = moves("prbs")[10::20] / 2
    assert [bits @ np.roll(bits, shift) for shift in range(63)] == [63] + [-1] * 62


def test_the_chirp_sweeps_up_from_its_period():
    halves = np.diff(np.flatnonzero(np.diff(moves("chirp") >= 0)))
    assert 30 < halves[0] < 60 and halves[-1] <= 5 and (np.diff(halves) <= 1).all()


@pytest.mark.parametrize("test", ["step", "doublet", "pulse", "chirp", "prbs"])
def test_each_gives_the_plant(test):
    fit = pl.fit_relay(pl.relay_test(P, test=test, period=200, noise=0.005))
    assert fit.cycles == 0 and fit.ultimate_gain == pytest.approx(4.251, rel=0.02)
    assert fit.model.gain[0, 0] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("test", ["step", "doublet", "pulse", "prbs"])
def test_the_same_move_in_turn_is_not_taken_for_a_long_dead_time(test):
    plant = "2*exp(-s)/(5*s+1), 1/(4*s+1); 0.5/(3*s+1), -3*exp(-2*s)/(6*s+1)"
    fit = pl.fit(pl.relay_test(plant, test=test, period=40, sample_time=0.5))
    np.testing.assert_allclose(fit.model.gain, [[2, 1], [0.5, -3]], rtol=0.01)


@pytest.mark.parametrize(("test", "order"), [("step", "in-turn"), ("prbs", "together")])
def test_several_loops_can_be_told_apart(test, order):
    record = pl.relay_test("wardle-wood", test=test, period=12_000, order=order, sample_time=60)
    np.testing.assert_allclose(pl.fit_relay(record).model.gain, [[0.126, -0.101], [0.094, -0.1]], rtol=0.01)
