"""A running design, typed in: its decoupler and its PIDs."""

import json

import control
import numpy as np
import pytest
from columns import WARDLE_WOOD, errors_by_fourier
from commands import plantloop

import plantloop as pl
from plantloop.core.numbers import TimeUnit

QUICK = {"path_error": 0}
# The best pairing is crossed, and an inverted decoupler must delay an input.
CROSSED = "0.3*exp(-s)/(7*s+1), exp(-3*s)/(9*s+1); -2*exp(-2*s)/(6*s+1), 0.5*exp(-5*s)/(5*s+1)"
DECOUPLER = "1, 0.8*exp(-6*s)/(33*s+1); 0.94*(35*s+1)*exp(-4*s)/(38*s+1), 1"
PIDS = {"gains": (30, -40), "integral_times": (60, 40), "derivative_times": (2, 1)}


def test_typed_pids_and_a_typed_decoupler_run_as_their_transfer_functions_say():
    terms = {"filter_times": (0.5, 0.4), "setpoint_weights": (0.6, 1), "derivative_weights": 1}
    design = pl.decouple(WARDLE_WOOD, decoupler=DECOUPLER, **PIDS, **terms, **QUICK)
    assert design.loops == (pl.Pid(30, 60, 2, 0.5, b=0.6, c=1), pl.Pid(-40, 40, 1, 0.4, c=1))
    assert [list(row) for row in design.decoupler] == [list(row) for row in pl.model(DECOUPLER).all_elements()]
    np.testing.assert_allclose(design.iae, errors_by_fourier(WARDLE_WOOD, design, 3000), rtol=0.01, atol=1e-4)
    assert "Tf = 0.5 s, 0.4 s and c = 1, 1" in design.present(TimeUnit("s")).tables[0].note


@pytest.mark.parametrize(("method", "as_typed"), [("simplified", "typed"), ("inverted", "typed-inverted")])
def test_a_design_typed_back_is_the_same_design(method, as_typed):
    made = pl.decouple(CROSSED, method, **QUICK)
    typed = {
        "decoupler": [[element.expression() for element in row] for row in made.decoupler],
        "input_delays": made.input_delays,
    }
    pids = {"gains": [pid.kc for pid in made.loops], "integral_times": [pid.ti for pid in made.loops]}
    again = pl.decouple(CROSSED, as_typed, **typed, **pids, **QUICK)
    assert again.pairing == (2, 1) and again.equation == made.equation
    assert again.figures() == pytest.approx(made.figures(), rel=1e-6, abs=1e-6)
    assert any(made.input_delays) == (method == "inverted")
    assert ("pairing-assumed" in [notice.code for notice in again.notices]) == (method == "inverted")
    tuned = pl.decouple(CROSSED, as_typed, **typed, **QUICK)
    assert tuned.figures() == pytest.approx(made.figures(), rel=1e-6, abs=1e-6)


def test_loops_are_tuned_for_what_an_inexact_inverted_decoupler_leaves():
    design = pl.decouple(WARDLE_WOOD, "typed-inverted", decoupler=np.array([[0, 0.4], [0.5, 0]]), **QUICK)
    steady = np.array([[0.126, -0.101], [0.094, -0.1]]) @ np.linalg.inv([[1, -0.4], [-0.5, 1]])
    assert [process.gain for process in design.apparent] == pytest.approx(np.diag(steady), rel=1e-3)
    assert design.margins.ms <= 1.801


def test_a_decoupler_in_minutes_on_a_plant_in_seconds_and_a_loop_with_no_integral():
    pids = {"gains": (30, -40), "integral_times": (3600, 0)}
    design = pl.decouple("wardle-wood", decoupler=DECOUPLER, decoupler_time_unit="min", **pids, **QUICK)
    same = pl.decouple(WARDLE_WOOD, decoupler=DECOUPLER, **pids | {"integral_times": (60, 0)}, **QUICK)
    assert design.loops[1].ti is None and design.decoupler[0][1].dead_time == pytest.approx(360)
    assert design.margins.ms == pytest.approx(same.margins.ms, rel=1e-3)


def test_the_command_takes_a_decoupler_and_a_pid_for_each_output():
    pids = ("--pid", "30,60,2", "--pid=-40,inf")
    ended = plantloop("decouple", WARDLE_WOOD, "--decoupler", DECOUPLER, *pids, "--set", "path_error=0", "--json")
    found = json.loads(ended.out)
    assert (found["method"], found["stable"]) == ("typed", True)
    assert [(pid["kc"], pid["ti"], pid["td"]) for pid in found["loops"]] == [(30, 60, 2), (-40, None, 0)]
    assert "--pid gives 'gains' already" in plantloop("decouple", WARDLE_WOOD, *pids, "--set", "gains=1,2").err


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "typed"}, "Type the decoupler D"),
        ({"method": "static", "decoupler": DECOUPLER}, "read only by the methods 'typed'"),
        ({"decoupler": "1, 0.5"}, "is 1 by 2, and this plant needs 2 by 2"),
        ({"decoupler": "1, exp(2*s); 0, 1"}, "decoupler D cannot be read.*dead time is negative"),
        ({"decoupler": "1, 1; 0, 0"}, "no loop moves that input"),
        ({"decoupler": "1, 0; 1, 0"}, "column 2 moves no input"),
        ({"decoupler": "1, 2/(s+1); 0.5, 1"}, "singular at steady state"),
        ({"method": "typed-inverted", "decoupler": DECOUPLER}, "0 on its diagonal"),
        ({"method": "typed-inverted", "decoupler": "0, 2; 0.5, 0"}, "no steady state"),
        ({"decoupler": DECOUPLER, "input_delays": (1, -1)}, "2 input delays of 0 or more"),
        ({"decoupler": DECOUPLER, "derivative_times": 1}, "Give 2 gains"),
        ({"decoupler": DECOUPLER, **PIDS, "filter_times": (1, 2, 3)}, "one number, or 2, not 3"),
        ({"decoupler": DECOUPLER, **PIDS, "derivative_times": -1}, "Derivative time"),
    ],
)
def test_what_cannot_be_judged_is_refused_with_its_cause(settings, cause):
    with pytest.raises(pl.PlantloopError, match=cause):
        pl.decouple(WARDLE_WOOD, **settings)


def test_the_decoupler_may_be_a_model_or_python_controls():
    system = control.tf([[[1], [0.8]], [[0.9], [1]]], [[[1], [33, 1]], [[1], [1]]])
    for given in (system, pl.model("1, 0.8/(33*s+1); 0.9, 1")):
        design = pl.decouple(WARDLE_WOOD, decoupler=given, **PIDS, **QUICK)
        assert design.decoupler[0][1].frequency_response(np.array([0.1])) == pytest.approx(0.8 / (1 + 3.3j))
    with pytest.raises(pl.PlantloopError, match="must be continuous"):
        pl.decouple(WARDLE_WOOD, decoupler=control.tf([[[1], [1]], [[0], [1]]], [[[1], [1, 0]], [[1], [1]]], 1))
