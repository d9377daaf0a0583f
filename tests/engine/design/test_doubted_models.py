import pytest

import plantloop as pl
from plantloop.core.numbers import TimeUnit
from plantloop.methods import METHODS

LOOP = "2*exp(-s)/(10*s+1)"
COLUMN = "2*exp(-s)/(10*s+1), 0.3*exp(-2*s)/(12*s+1); 0.2*exp(-2*s)/(9*s+1), 1.5*exp(-s)/(8*s+1)"


@pytest.mark.parametrize(
    ("method", "plant", "settings"),
    [
        ("tune-pid", LOOP, {}),
        ("simulate", LOOP, {}),
        ("closed-loop", LOOP, {}),
        ("mpc", LOOP, {}),
        ("selector", LOOP, {"loops": "y1 by u1: kc 1, ti 10"}),
        ("place", "2/((10*s+1)*(3*s+1))", {}),
        ("interaction", COLUMN, {}),
        ("decouple", COLUMN, {}),
        ("feedforward", "2*exp(-s)/(10*s+1), exp(-3*s)/(12*s+1)", {}),
    ],
)
def test_no_verdict_is_green_on_a_doubted_model(method, plant, settings):
    sound = pl.model(plant)
    controllers = [pl.tune(sound).product] if method in ("simulate", "closed-loop") else []
    tones = []
    for model in (sound, sound.replace(caution="The record is too short.")):
        result = METHODS[method].run(settings, {"model": [model], "controllers": controllers})
        tones.append(result.present(TimeUnit()).tone)
    assert tones == ["good", "caution"]
    assert "The record is too short." in result.warnings
