"""Exported code against the simulator."""

from copy import deepcopy as copy_of

import numpy as np
import pytest
from exported_code import DIAGRAMS, SANITISED, STRICT, CompiledController, run, saved

from plantloop.blocks import Stepper
from plantloop.export.controllers import listing_of
from plantloop.export.exporting import exported, write_files
from plantloop.export.python_code import running


def at_rest(controller):
    return [np.array([channel.operating_value for channel in side]) for side in (controller.outputs, controller.inputs)]


@pytest.mark.parametrize("kind", DIAGRAMS)
def test_c_and_python_repeat_the_stepper_through_limits_manual_and_bad_readings(kind, tmp_path):
    controller = saved(kind)
    write_files(exported(controller, "c", "ctl")[0], tmp_path)
    outputs, inputs = at_rest(controller)
    moved = controller.diagram.moved
    stepper = Stepper(controller.diagram, outputs, inputs, low=0, high=100, resolution=1e-9)
    copies = CompiledController(tmp_path, len(inputs)), running(listing_of(controller, 0.5))
    random, seen = np.random.default_rng(1), []
    for scan in range(330):
        setpoints = outputs + {1: 400, 2: -400}.get(scan // 40, 2)
        readings = outputs + 3 * np.sin(scan / 17) + 0.2 * random.standard_normal(len(outputs))
        disturbances = inputs + 4 * np.sin(scan / 29)
        if kind == "ratio":
            readings += {1: -40, 2: 90}.get(scan // 40, 0)
            disturbances[1] *= scan not in (150, 151)
        if 160 <= scan < 164:
            readings[0] = np.inf if scan % 2 else np.nan
        by_hand = np.full(len(inputs), np.nan)
        by_hand[moved[: 1 if scan < 215 else None]] = 20 + scan / 10 if 200 <= scan < 230 else np.nan
        expected = stepper.step(setpoints, readings, disturbances)
        # The stepper's manual is to track, after which it would hold these moves.
        stepper.track(by_hand)
        expected = copy_of(stepper).step(setpoints, readings * np.nan) if 200 <= scan < 230 else expected
        applied = expected.copy()
        applied[moved[-1]] += 7 if 280 <= scan < 285 or scan == 162 else 0
        stepper.track(by_hand * np.nan if 200 <= scan < 230 else applied)
        for copy in copies:
            for move, value in enumerate(by_hand):
                copy.manual(move, value) if np.isfinite(value) else copy.automatic(move)
            assert copy.step(setpoints, readings, disturbances) == pytest.approx(expected, abs=1e-10, rel=0), scan
            copy.track(applied)
        seen.append(expected[moved])
    low, high = (5, 95) if kind == "override" else (0, 100)
    assert np.isclose(np.min(seen), low) or np.isclose(np.max(seen), high)

    run(*STRICT, *SANITISED, "-DCTL_TEST", *tmp_path.glob("*.c"), "-lm", "-o", "run", cwd=tmp_path)
    assert " 0 moves out" in run(tmp_path / "run", input=(tmp_path / "ctl_vectors.csv").read_text())


@pytest.mark.parametrize("kind", sorted(DIAGRAMS.keys() - {"state feedback", "split range"}))
def test_a_start_far_from_the_operating_point_moves_nothing(kind):
    controller = saved(kind)
    outputs, inputs = at_rest(controller)
    readings, moves = 0.8 * outputs, 0.8 * inputs
    moves[0] = 77
    copy = running(listing_of(controller, 0.5))
    copy.start(readings, readings, moves, moves)
    made = np.array([copy.step(readings, readings, moves) for _ in range(100)])
    moved = controller.diagram.moved
    assert np.abs(made - moves)[:, moved].max() < 1e-6
