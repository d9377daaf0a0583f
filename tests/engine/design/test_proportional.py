"""Tuning with proportional action alone."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import plantloop as pl
from plantloop.cli.loop_commands import tune

S = 1j * np.geomspace(1e-4, 30, 200_000)
LEVEL = "-0.02*exp(-5*s)/s"


@pytest.mark.parametrize(
    ("model", "response"),
    [
        (LEVEL, -0.02 * np.exp(-5 * S) / S),
        ("2*exp(-10*s)/(50*s+1)", 2 * np.exp(-10 * S) / (50 * S + 1)),
        ("3*exp(-s)/(20*s-1)", 3 * np.exp(-S) / (20 * S - 1)),
    ],
)
def test_the_gain_is_the_highest_within_the_limit(model, response):
    design = pl.tune(model, controller="p")
    assert (design.pid.ti, design.margins.stable) == (None, True)
    at_gain, above = (1 / np.abs(1 + share * design.pid.kc * response).min() for share in (1, 1.01))
    assert at_gain <= 1.6 < above
    assert "offset" in [notice.code for notice in design.notices]


@pytest.mark.parametrize(
    ("rule", "gain"), [("ziegler-nichols", -np.pi / 0.4), ("simc", -5), ("lambda", -2.5), ("cohen-coon", -10)]
)
def test_the_rules_give_their_gains(rule, gain):
    pid = pl.tune(LEVEL, controller="p", rule=rule).pid
    assert (pid.kc, pid.ti) == (pytest.approx(gain, rel=1e-3), None)


def test_a_rule_with_no_such_form_says_so():
    with pytest.raises(pl.PlantloopError, match="no P-only rule"):
        pl.tune(LEVEL, controller="p", rule="amigo")


def test_the_command_gives_it_in_a_vendors_terms():
    flags = "--controller p --form deltav-standard --pv-span 50 --output-span 100 --scan-time 1 --rank --json"
    flags += " --today 2,100 --today-weights 0"
    content = json.loads(CliRunner().invoke(tune, [LEVEL, *flags.split()]).stdout)
    assert (content["pid"]["ti"], content["pid"]["b"]) == (None, 1) and 1.55 < content["ms"] <= 1.6
    assert content["export"]["parameters"]["GAIN"] == pytest.approx(-content["pid"]["kc"] / 2)


def test_the_card_of_a_loop_takes_it():
    tuning = pl.compute("tune-loop", model=LEVEL, controller="p", max_noise_gain=3)
    assert (tuning.pid.kc, tuning.pid.ti) == (-3, None)
