"""The structures that a loop's tuning suggests."""

import pytest

import plantloop as pl
from plantloop.design.pid.loop_card import LoopCard
from plantloop.design.pid.suggestions import suggested_methods, suggestions
from plantloop.methods import METHODS

HEATER = "2*exp(-10*s)/(50*s+1)"
FLOW = "0.8*exp(-s)/(3*s+1)"


@pytest.mark.parametrize(
    ("model", "card", "expected"),
    [
        (HEATER, {}, []),
        ("exp(-3*s)/(s+1)", {"scan_time": 1}, []),
        ("0.01*exp(-5*s)/s", {"kind": "temperature"}, []),
        (f"{HEATER}, {FLOW}; {FLOW}, {HEATER}", {}, []),
        (f"{HEATER}; exp(-8*s)/(40*s+1)", {}, []),
        ("0.01*exp(-5*s)/s", {}, ["level"]),
        ("5/(900*s+1)", {"kind": "level"}, ["level"]),
        ("exp(-60*s)/(10*s+1)", {"scan_time": 1}, ["smith"]),
        (f"{HEATER}, {FLOW}", {}, ["feedforward"]),
        (f"{HEATER}; {FLOW}", {}, ["cascade"]),
        (f"{HEATER}, {HEATER}; {FLOW}, 0", {}, ["feedforward", "cascade"]),
    ],
)
def test_only_a_model_that_calls_for_a_structure_gets_one(model, card, expected):
    found = suggested_methods(suggestions(pl.model(model), 0, 0, LoopCard(**card)))
    assert list(found) == expected and found.keys() <= METHODS.keys()


@pytest.mark.parametrize(("gain", "expected"), [(1.3, []), (4, ["schedule"])])
def test_a_gain_that_varies_calls_for_a_schedule(gain, expected):
    points = f"20: gain 1, lag 60, dead time 10\n80: gain {gain}, lag 60, dead time 10"
    model = pl.compute("give-local-models", points=points)
    assert list(suggested_methods(pl.compute("tune-loop", model=model).notices)) == expected
