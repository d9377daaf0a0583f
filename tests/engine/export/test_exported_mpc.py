"""The MPC's C, which has a solver of its own, against the simulator's law and DAQP."""

import ctypes

import numpy as np
import pytest
from exported_code import SANITISED, STRICT, CompiledController, run

import plantloop as pl
from plantloop.blocks import Stepper

PLANT = "2*exp(-2*s)/(20*s+1), 1/(10*s+1), -1/(15*s+1); 1/(12*s+1), -1.5*exp(-3*s)/(18*s+1), 0.7/(9*s+1)"
LIMITS = {"input_min": -0.6, "input_max": 0.6, "rate_limit": 0.1, "output_min": [-1, -0.5], "output_max": [1.5, 0.5]}
TUNING = {"sample_time": 3, "horizon": 15, "moves": 3, "duration": 60, "setpoints": [1, 0.2]}
ECONOMICS = {"costs": [1, -2, 0.5], "ranks": [1, 2]}


@pytest.mark.parametrize("economics", [ECONOMICS, {}], ids=["with economics", "as released"])
def test_it_repeats_the_simulator_through_limits_manual_and_switches(economics, tmp_path):
    design = pl.mpc(PLANT, **LIMITS, **TUNING, **economics)
    pl.export_controller(design, tmp_path, name="ctl")
    controller, loop = CompiledController(tmp_path, 3), pl.start_loop(PLANT, design)

    def follow():
        stretch = loop.advance(90)
        moves = [controller.step(*row) for row in zip(stretch.setpoints.T, stretch.readings.T, strict=True)]
        assert np.abs(moves - stretch.moves.T).max() < 1e-6
        return stretch.moves

    loop.setpoints[:] = 9, -0.3
    loop.set_load(1, 0.4)
    assert np.abs(follow()).max() == pytest.approx(0.6)
    for each in (loop, controller):
        each.manual(0, 0.3)
    follow()
    for each in (loop, controller):
        each.automatic(0)
    loop.set_mv(1, low=-2, high=2, rate=0.02)
    assert controller.set_mv(1, -2, 2, 0.02) and not controller.set_mv(1, 2, -2, 0.02)
    follow()
    loop.set_cv(0, on=False)
    assert controller.call("set_cv", 0, ctypes.c_double(-1), ctypes.c_double(1.5), False)
    follow()

    # It takes over elsewhere as a stepper does, and predicts one bad reading but holds on two.
    readings, moves = np.array([0.4, -0.2]), [0.5, -0.6, 0.1]
    stepper = Stepper(design.diagram, readings, moves)
    assert controller.start(readings, readings, moves)
    for spoilt in [(0, 0), (0.1, 0), (np.nan, 0.1), (np.nan, np.nan), (0.1, 0.1)]:
        given = readings, readings + spoilt
        assert controller.step(*given) == pytest.approx(last := stepper.step(*given), abs=1e-6)
        assert controller.flags == (np.isnan(spoilt).all(), False)
    if not economics:
        assert controller.step([1e200, -1e200], readings) == pytest.approx(last) and controller.flags == (False, True)
        assert controller.step(readings, readings) != pytest.approx(last) and controller.flags == (False, False)

    run(*STRICT, *SANITISED, "-DCTL_TEST", *tmp_path.glob("*.c"), "-lm", "-o", tmp_path / "run")
    assert " 0 moves out" in run(tmp_path / "run", input=(tmp_path / "ctl_vectors.csv").read_text())
