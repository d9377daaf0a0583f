"""One PID on two valves: the start, the limits and manual, on either side of the split."""

import numpy as np
import pytest

import plantloop as pl
from plantloop.blocks import Diagram, PidBlock, SplitRange, Stepper
from plantloop.core.errors import SettingsError

from .test_diagram import placed

PLANT = "-0.4*exp(-s)/(10*s+1), 0.6*exp(-2*s)/(10*s+1)"
PID = pl.Pid(1, 10)


def split(first_end=40.0, second_start=40.0):
    strokes = ((0, first_end, 100, 0), (second_start, 100, 0, 100))
    return Diagram(
        [
            PidBlock(pid=PID, setpoint="r1", measurement="y1", out="op"),
            SplitRange(source="op", outs=("u1", "u2"), strokes=strokes),
        ]
    )


def started(inputs, diagram=None, valve_max=100):
    plant = placed(PLANT, [70], inputs)
    return pl.start_loop(plant, diagram or split(), scan_time=0.1, valve_min=0, valve_max=valve_max)


@pytest.mark.parametrize(
    ("ends", "inputs", "op", "seen"),
    [
        ((38, 42), [50, 0], 19, f"{40 / 38}*exp(-s)/(10*s+1)"),
        ((38, 42), [0, 50], 71, f"{60 / 58}*exp(-2*s)/(10*s+1)"),
        ((40, 40), [0, 0], 40, "exp(-2*s)/(10*s+1)"),
    ],
)
def test_it_starts_on_the_stroke_that_the_valves_are_on_and_is_judged_there(ends, inputs, op, seen):
    assert split(*ends).rest([70], inputs)["op"] == pytest.approx(op)
    assert pl.margins(placed(PLANT, [70], inputs), split(*ends)).ms == pytest.approx(pl.margins(seen, PID).ms, rel=1e-3)


@pytest.mark.parametrize(("valve_max", "beyond", "valve"), [(100, 400, 1), (80, 400, 1), (100, -400, 0), (80, -400, 0)])
def test_a_valve_leaves_its_limit_as_soon_as_the_error_turns(valve_max, beyond, valve):
    running = started([30, 0], valve_max=valve_max)
    running.set_load(1, -beyond / 2)
    assert running.advance(300).moves[valve, -1] == valve_max
    running.set_load(1, 0)
    stretch = running.advance(300)
    has_turned = np.argmax((70 - stretch.readings[0]) * beyond < 0)
    assert stretch.moves[valve, has_turned] < valve_max
    assert stretch.moves[:, -1] == pytest.approx([30, 0], abs=1e-3)


@pytest.mark.parametrize("by_hand", [(0, 60), (70, 0), (30, 50)])
def test_the_return_from_manual_makes_no_bump_wherever_the_operator_left_the_valves(by_hand):
    running = started([30, 0])
    for valve, position in enumerate(by_hand):
        running.manual(valve, position)
    running.set_setpoint(0, reached := running.advance(200).readings[0, -1])
    running.advance(10)
    for valve in range(2):
        running.automatic(valve)
    stretch = running.advance(400)
    assert stretch.moves[:, 0] == pytest.approx(by_hand, abs=1e-3)
    # Two valves that work against each other are led back onto their strokes, with the same joint effect.
    assert np.abs(stretch.readings[0] - reached).max() < (1 if all(by_hand) else 1e-3)
    assert stretch.moves[:, -1].min() == pytest.approx(0, abs=1e-3)


def test_one_valve_in_manual_leaves_the_other_in_control():
    running = started([30, 0])
    running.manual(0)
    running.set_setpoint(0, 85)
    assert running.advance(400).moves[:, -1] == pytest.approx([30, 25], abs=1e-3)


def test_valves_that_are_taken_over_off_their_strokes_are_led_onto_them():
    stepper = Stepper(split(), [70], [50, 50], scan_time=1, low=0, high=100)
    moves = np.array([stepper.step(70, 70) for _ in range(3000)])
    assert moves[0] == pytest.approx([50, 50])
    assert np.abs(np.diff(moves, axis=0)).max() < 0.3
    assert moves[-1].min() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("strokes", "words"),
    [
        ([(0, 50, 0, 100)], "one stroke for each"),
        ([(50, 0, 0, 100), (50, 100, 0, 100)], "end above its start"),
        ([(50, 100, 0, 100), (0, 50, 0, 100)], "in order"),
    ],
)
def test_bad_strokes_are_refused(strokes, words):
    with pytest.raises(SettingsError, match=words):
        SplitRange(source="op", outs=("u1", "u2"), strokes=strokes)
