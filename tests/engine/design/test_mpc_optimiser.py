"""The MPC's tables, its steady-state optimiser and its switches, against linear programming and closed forms."""

import json
import pickle
import runpy

import numpy as np
import pytest
from economic_plants import Economics

import plantloop as pl
from plantloop.blocks.stepper import Stepper
from plantloop.cli import main
from plantloop.core.numbers import TimeUnit
from plantloop.design.mpc import reducing
from plantloop.plants import shell

PAIR = "exp(-s)/(5*s+1), 2/(8*s+1)"
SQUARE = "exp(-s)/(5*s+1), 0.5/(8*s+1); 0.4/(4*s+1), -exp(-2*s)/(6*s+1)"
QUICK = {"sample_time": 1, "horizon": 25}
SHELL_OPTIMA = {
    1: (0.0059, -0.0356, -0.2178),
    2: (0.5, 0.0554, 0.0782),
    3: (0.5, -0.1675, -0.2146),
    4: (0.4340, -0.1523, -0.3407),
    5: (0.5, 0.0571, 0.0386),
}


def within(*costs):
    return {f"u{n}": {"low": -1, "high": 1, "rate": 0.1, "cost": cost} for n, cost in enumerate(costs, 1)}


@pytest.fixture(scope="module")
def economic():
    """It settles at u1 = 1 and u2 = -0.25."""
    return pl.mpc(PAIR, mvs=within(-1, 0), cvs={"y": {"low": -0.5, "high": 0.5}}, **QUICK)


@pytest.fixture(scope="module")
def released():
    return pl.mpc(SQUARE, input_min=-2, input_max=2, rate_limit=0.1, output_max=[3, None], **QUICK)


@pytest.mark.parametrize("number", shell.CASES)
def test_the_shell_fractionator_ends_at_its_optimum(number):
    scenario = {"plant": f"shell-case-{number}", "schedule": shell.CASES[number].schedule}
    design = pl.mpc("shell-fractionator", **scenario, **shell.SETTINGS)
    moves, step = design.run.moves[:3], design.tuning.sample_time
    assert moves[:, -1] == pytest.approx(SHELL_OPTIMA[number], abs=1e-3)
    assert design.run.outputs[:2, -1] == pytest.approx(0, abs=1e-3)
    assert np.abs(moves).max() <= 0.5 and np.abs(np.diff(moves, prepend=0)).max() <= 0.05 * step + 1e-15
    assert design.run.failures == 0 and step != 1


def test_the_command_solves_the_shell_problem_from_lists(capsys):
    flags = "--plant shell-case-4 --disturbances 4,5 --input-min -0.5 --input-max 0.5 --sample-time 4 --rate-limit 0.2"
    flags += " --setpoint 0,0,none,none,none,none,none --output-min=-0.5,none,none,none,none,none,-0.5 --costs 0,0,1"
    with pytest.raises(SystemExit):
        main(["mpc", "shell-fractionator", *flags.split(), "--schedule", "d4 to 0.5; d5 to -0.5", "--json"])
    answer = json.loads(capsys.readouterr().out)
    assert [answer["targets"][name] for name in shell.MVS] == pytest.approx(SHELL_OPTIMA[4], abs=1e-3)
    (limit,) = answer["active_limits"]
    assert (limit["name"], limit["limit"], limit["value"]) == ("Bottoms reflux temperature", "low", -0.5)
    # The MVs that hold both end points and lower this temperature by 1, by the model's gains.
    assert limit["worth"] == pytest.approx(np.linalg.inv(np.array(shell.GAINS)[[0, 1, 6], :3])[2, 2], rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_plant_ends_at_linprogs_optimum_with_the_ranks_kept(seed):
    plant = Economics.seeded(seed, is_tight=seed % 2)
    design, best = pl.mpc(plant.model, **plant.settings), plant.optimum()
    assert design.run.moves[:-1, -1] / plant.sizes == pytest.approx(best.x, abs=1e-3) and design.run.failures == 0
    if not any(cv.given_up for cv in design.status.cvs):
        of_cvs = -best.ineqlin.marginals.reshape(2, -1).sum(axis=0) / (plant.high - plant.low)
        of_mvs = (best.lower.marginals - best.upper.marginals) / plant.sizes
        worths = [signal.worth or 0 for signal in (*design.status.mvs, *design.status.cvs)]
        assert worths == pytest.approx([*of_mvs, *of_cvs], rel=2e-3)


def test_two_plants_that_no_steady_reading_tells_apart_can_have_different_optima():
    """So under model error the run ends at the optimum of the model's gains, with the true plant's limits met."""
    options = {"mvs": within(-1, -1.9), "cvs": {"y": {"high": 1}}, **QUICK}
    for gain in (2, 1.8):
        run = pl.mpc(PAIR, plant=PAIR.replace("2/", f"{gain}/"), **options).run
        # With a gain of 1.8, u2 = 1 and u1 = -0.8 would cost less. At u2 = 0 both plants read the same.
        assert (*run.moves[:, -1], run.outputs[0, -1]) == pytest.approx((1, 0, 1), abs=1e-4)


@pytest.mark.parametrize(("ranks", "level"), [((1, 2), 1.0), ((2, 1), 0.5)])
def test_a_first_rank_yields_to_no_weight_or_cost(ranks, level):
    cvs = {"y1": {"low": 1, "rank": ranks[0], "concern": 100}, "y2": {"high": 0.5, "rank": ranks[1], "concern": 0.1}}
    design = pl.mpc("1/(5*s+1); 1/(3*s+1)", cvs=cvs, costs=1e6, duration=600)
    assert design.run.outputs[:, -1] == pytest.approx(level, abs=1e-5)
    assert design.status.cvs[ranks.index(2)].given_up == pytest.approx(0.5, abs=1e-5)
    assert any("given up by 0.5" in warning for warning in design.warnings)


@pytest.mark.parametrize(("rank", "level"), [(None, 0.5), (1, 1.0)])
def test_a_set_point_comes_after_the_limits_unless_it_has_a_rank(rank, level):
    cvs = {"y1": {"setpoint": 1, "rank": rank}, "y2": {"high": 0.5, "rank": 2}}
    assert pl.mpc("1/(5*s+1); 1/(3*s+1)", cvs=cvs).run.outputs[0, -1] == pytest.approx(level, abs=1e-5)


def test_within_a_rank_errors_are_shared_by_their_concerns():
    cvs = {"y1": {"setpoint": 1, "concern": 1}, "y2": {"setpoint": 0, "concern": 2}}
    assert pl.mpc("1/(5*s+1); 1/(3*s+1)", cvs=cvs).run.outputs[0, -1] == pytest.approx(0.8, abs=1e-5)


def test_a_preferred_value_needs_no_weight():
    for options in ({"input_targets": [0.2, None]}, {"mvs": {"u1": {"preferred": 0.2}}}):
        design = pl.mpc(PAIR, plant=PAIR.replace("2/", "2.5/"), setpoints=1, **options, **QUICK)
        assert design.run.moves[:, -1] == pytest.approx((0.2, 0.32), abs=1e-4)
        assert "preferred" in design.status.mvs[0].why


def test_suppression_calms_one_mv():
    usual, calm = (pl.mpc(PAIR, setpoints=1, mvs={"u1": {"suppression": factor}}, **QUICK) for factor in (1, 10))
    assert calm.run.moves[0, 0] < 0.2 * usual.run.moves[0, 0]


def test_costs_that_tie_do_not_chatter_in_noise():
    design = pl.mpc(PAIR, mvs=within(1, 2), cvs={"y": {"low": -0.5}}, **QUICK)
    moves = pl.closed_loop(PAIR, design, noise=0.005, schedule="d1 by 0 at 0", duration=600).runs[0].moves[:, 100:]
    # The targets retreat at once and return at their pace, so the noise keeps the CV a little within its limit.
    assert np.ptp(moves, axis=1).max() < 0.03 and -0.5 < np.mean([1, 2] @ moves) < -0.49


@pytest.mark.parametrize("level", [{"setpoint": 1}, {"low": -2, "high": 2}])
def test_an_integrating_cv_is_balanced(level):
    model = "0.1*exp(-s)/s, -0.2/(s*(2*s+1)); 1/(5*s+1), 0"
    options = {"mvs": within(-1, 0), "schedule": "d2 by 0.1 at 50", "duration": 600}
    design = pl.mpc(model, cvs={"y1": level, "y2": {"high": 0.8}}, **options)
    assert design.run.moves[:, -1] == pytest.approx([0.8, 0.3], abs=1e-4) and design.margins.stable
    assert design.run.outputs[0, -1] == pytest.approx(level.get("setpoint", 0), abs=level.get("high", 1e-4))
    assert "y1 in balance" in design.status.mvs[1].why


def test_an_integrating_cv_that_is_off_is_left_to_drift():
    model = "0.1*exp(-s)/s, -0.2/(s*(2*s+1)); 1/(5*s+1), 0"
    cvs = {"y1": {"setpoint": 0}, "y2": {"high": 0.8}}
    design = pl.mpc(model, mvs=within(-1, 1), cvs=cvs, schedule="y1 off at 100", duration=400)
    assert design.run.moves[:, -1] == pytest.approx([0.8, -1], abs=1e-4)
    stuck = pl.mpc(model, mvs=within(-1, 1), cvs=cvs, schedule="d2 by 3 at 0", duration=100)
    assert stuck.status.drifting == ("y1",) and any("drifts" in warning for warning in stuck.warnings)


def test_an_unstable_plant_is_held_at_its_limit():
    run = pl.mpc("exp(-0.2*s)/(s-1)", mvs=within(1), cvs={"y": {"high": 0.05}}, duration=100).run
    assert (run.outputs[0, -1], run.moves[0, -1]) == pytest.approx((0.05, -0.05), abs=1e-5)


def test_the_others_make_up_for_an_mv_that_is_off(economic):
    loop = pl.start_loop(PAIR, economic)
    assert loop.status is None
    before = loop.advance(300).moves[:, -1]
    assert loop.status.mvs[0].active == "high"
    loop.set_mv(1, on=False)
    assert np.abs(loop.advance(20).moves.T - before).max() < 1e-6
    loop.set_load(0, 0.3)
    moves = loop.advance(200).moves
    assert np.ptp(moves[1]) == 0 and moves[0, -1] == pytest.approx(0.2 - 2 * before[1], abs=1e-5)
    assert loop.status.mvs[1].state == "off" and "y at its high limit" in loop.status.mvs[0].why
    loop = pickle.loads(pickle.dumps(loop))
    loop.set_mv(1, on=True)
    assert loop.advance(300).moves[0, -1] == pytest.approx(1) and loop.failures == 0


def test_a_limit_that_is_moved_past_an_mv_is_regained_at_the_rate_limit(economic, released):
    for model, design in ((PAIR, economic), (SQUARE, released)):
        loop = pl.start_loop(model, design)
        loop.setpoints[0] = 1
        start = loop.advance(300).moves[0, -1]
        loop.set_mv(0, high=0.2, rate=0.05)
        np.testing.assert_allclose(loop.advance(8).moves[0], start - 0.05 * np.arange(1, 9), atol=1e-9)
        assert loop.advance(100).moves[0, -1] == pytest.approx(0.2) and loop.failures == 0


@pytest.mark.parametrize("aim", [{"costs": 1}, {"setpoints": 0}])
def test_an_mv_that_starts_outside_its_limits_returns_at_its_rate(aim):
    """Each move is the only one possible, and breaches weigh far more than moves, which strains the solver."""
    model = "2*exp(-3*s)/(20*s+1); -exp(-s)/(10*s+1)"
    limits = {"input_min": 1.2, "input_max": 1.5, "rate_limit": 0.05, "output_min": -0.3, "output_max": 0.3}
    design = pl.mpc(model, **limits, **aim, move_weights=0.01, duration=40, **QUICK)
    np.testing.assert_allclose(design.run.moves[0, :24], 0.05 * np.arange(1, 25), atol=1e-9)
    assert design.run.failures == 0 and "needs 24 moves" in str(design.warnings)


def test_the_charts_have_every_limited_signal_and_the_scheduled_limits():
    model = "; ".join(", ".join(f"{1 + (i == j)}/({4 + j}*s+1)" for j in range(5)) for i in range(5))
    schedule = "u5 high to 0.2 at 30; u5 rate to 0.02 at 30"
    tuning = {"sample_time": 2, "horizon": 10, "move_weights": 1, "output_drift": 0.1, "duration": 200}
    design = pl.mpc(model, mvs=within(-1, -1, -1, -1, -1), output_max=9, schedule=schedule, **tuning)
    charts = {chart.title: chart for chart in design.charts(TimeUnit())}
    assert len(charts["Response"].panels) + len(charts["Response 2"].panels) == 5
    ceiling = [series for series in charts["MVs 2"].panels[-1].series if series.name == "Limit"][-1]
    assert (ceiling.y[0], ceiling.y[-1]) == (1, 0.2)
    assert design.activity.at_rate[4, 16] and design.activity.at_limit[4, -1]


def test_equal_limits_show_the_one_that_costs_and_an_untyped_set_point_is_noted():
    """y = u1 + 2 u2 stays at 0, so each unit less of u1 saves 1 - 1/2."""
    design = pl.mpc(PAIR, costs=[1, 1], input_min=[0.3, -1], input_max=[0.3, 1], **QUICK)
    assert (design.status.mvs[0].active, design.status.mvs[0].worth) == ("low", 0.5)
    assert "held-at-rest" in [notice.code for notice in design.notices]


def test_a_controller_without_economics_has_the_same_switches(released):
    loop = pl.start_loop(SQUARE, released)
    loop.set_setpoint(0, 1)
    loop.advance(200)
    loop.set_cv(0, high=0.7)
    settled = loop.advance(200)
    assert settled.readings[:, -1] == pytest.approx([0.7, 0], abs=1e-3)
    loop.set_cv(1, on=False)
    loop.set_setpoint(1, 5)
    assert np.abs(loop.advance(50).moves - settled.moves[:, -1:]).max() < 1e-4
    with pytest.raises(pl.PlantloopError, match=r"y2 .* designed with no limit"):
        loop.set_cv(1, low=0)
    with pytest.raises(pl.PlantloopError, match=r"u1 .* low limit of 3 and a high limit of 2"):
        loop.set_mv(0, low=3)


def test_a_stepper_carries_on_through_one_bad_reading_and_holds_on_all(released):
    run = released.run
    stepper = Stepper(released.diagram, [0, 0], [0, 0])
    for k in range(12):
        readings = [np.nan, run.outputs[1, k]] if 3 <= k < 9 else run.outputs[:, k]
        assert stepper.step(run.setpoints[:, k], readings) == pytest.approx(run.moves[:, k], abs=1e-9)
        assert stepper.status.cvs[0].state == ("bad" if 3 <= k < 9 else "on")
    assert stepper.step([1, 1], [np.nan, np.nan]) == pytest.approx(run.moves[:, 11], abs=1e-9)


def test_a_schedule_changes_the_table_and_the_export_follows(tmp_path):
    schedule = "y high to 0.2 at 100; u2 off at 150; y bad at 160; d1 by 0.2 at 170; y good at 200; u2 on at 300"
    options = {"mvs": within(-1, 0), "cvs": {"y": {"high": 0.5}}, "duration": 400}
    design = pl.mpc(PAIR, schedule=schedule, **options, **QUICK)
    run = design.run
    assert run.outputs[0, [99, 149, 199, 299]] == pytest.approx([0.5, 0.2, 0.4, 0.2], abs=5e-3)
    assert np.ptp(run.moves[1, 149:300]) == 0 and run.moves[1, 300] != run.moves[1, 299]
    assert design.breaches[0, [99, 100, 199]] == pytest.approx([0, 0.3, 0.2], abs=5e-3)
    beside = pl.closed_loop(PAIR, design, schedule=schedule, duration=400).runs[0]
    np.testing.assert_allclose(beside.moves, run.moves, atol=1e-9)
    design.export(tmp_path / "controller.py")
    law = runpy.run_path(str(tmp_path / "controller.py"))["Controller"]()
    for k in range(150):
        law.set_cv(0, high=0.5 if k < 100 else 0.2)
        assert law.move(run.outputs[:, k], [0]) == pytest.approx(run.moves[:, k], abs=1e-9)


def test_an_mv_that_is_off_is_in_manual_for_a_pid_on_drawn_plants_too():
    pid = pl.tune(PAIR, output=1, input=1)
    run = pl.closed_loop(PAIR, pid, schedule="u1 off at 5; r1 to 1 at 10; u1 on at 30", duration=90, draws=2).runs[0]
    assert not run.moves[0, run.time < 30].any() and run.outputs[0, -1] == pytest.approx(1, abs=0.01)


def test_a_cv_that_is_switched_off_is_let_go_without_a_bump():
    options = {"input_min": -1, "costs": 1, "output_min": -0.2, "duration": 200, **QUICK}
    moves = pl.mpc("1/(5*s+1)", schedule="y off at 100", **options).run.moves[0]
    assert moves[[99, -1]] == pytest.approx([-0.2, -1], abs=1e-4) and abs(moves[100] - moves[99]) < 0.8 / 10


def test_a_cost_that_loses_its_bound_in_mid_run_is_not_sought():
    design = pl.mpc("1/(5*s+1)", costs=1, output_min=-2, schedule="y off at 200", duration=300)
    assert design.run.moves[0, -1] == pytest.approx(-2, abs=1e-4) and design.status.is_unbounded


def test_the_margins_of_a_reduced_law_are_those_of_the_whole(monkeypatch):
    options = {"setpoints": 0, "duration": 1, "sample_time": 0.2, "move_weights": 3, "input_drift": 0.01, "horizon": 99}
    whole = pl.mpc(SQUARE, **options)
    monkeypatch.setattr(reducing, "MOST_JUDGED_STATES", 0)
    small = pl.mpc(SQUARE, **options)
    assert small.diagram.state_counts < whole.diagram.state_counts
    assert small.margins.ms == pytest.approx(whole.margins.ms, rel=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mvs": {"u2": {"low": 2, "high": 1}}}, "limits of u2 are crossed"),
        ({"cvs": {"y": {"low": 2}}, "output_max": 1}, "limits of y are crossed"),
        ({"cvs": {"y": {"setpoint": 2, "high": 1}}}, "set point of y, 2, lies outside"),
        ({"costs": [1, 0]}, "unbounded: it falls for ever as u1 falls, u2 rises"),
        ({"costs": [0, -1], "input_min": -1, "output_min": 0}, "as u2 rises,"),
        ({"costs": [0, 1], "output_weights": 0}, "as u2 falls,"),
        ({"mvs": {"Steam": {}}}, "there is no 'Steam'"),
        ({"mvs": {"u1": {"price": 1}}}, "price is not known"),
        ({"mvs": {"u1": {"rate": 0}}}, "rate should be greater than 0"),
        ({"mvs": [{"name": "u1"}, {"name": "1"}]}, "u1 has two rows"),
        ({"mvs": {"u2": {}}, "disturbances": 2}, "also a DV"),
        ({"ranks": 1.5, "output_max": 1}, "whole number"),
        ({"schedule": "y rate to 1 at 5"}, "Only an MV"),
        ({"schedule": "u1 low to 5 at 5", "input_max": 1}, "u1 cannot be changed so"),
    ],
)
def test_bad_tables_are_refused_by_name(options, words):
    with pytest.raises(pl.PlantloopError, match=words):
        pl.mpc(PAIR, **options, **QUICK)
