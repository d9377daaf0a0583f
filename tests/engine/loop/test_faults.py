"""What went wrong while each kind of controller had a simulator of its own."""

import tracemalloc

import control
import numpy as np
import pytest
from columns import state_space

import plantloop as pl
from plantloop.blocks import Diagram, Gain, ModelBlock, PidBlock, Sum
from plantloop.core.errors import SettingsError
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.scenario import Scenario

pytestmark = pytest.mark.usefixtures("one_thread")
TANK = "2*exp(-2*s)/(20*s+1)"
OUT_OF_REACH = {"schedule": "r1 to 2 at 0; r1 to 0.5 at 200", "output_max": 0.5, "duration": 400}


def time_at_the_limit_after_the_return(controller, **settings):
    run = pl.closed_loop(TANK, controller, **OUT_OF_REACH, **settings).runs[0]
    return np.sum(run.moves[0, run.time >= 200] >= 0.5 - 1e-9) * run.time[1]


@pytest.mark.parametrize(
    "design",
    [
        lambda: pl.selector(TANK, "y1 by u1: kc 1, ti 20", scan_time=0.5),
        lambda: pl.selector(TANK, "y1 by u1: kc 1, ti 20, clamped", scan_time=0.5),
        lambda: pl.mpc(TANK, sample_time=1, horizon=40, moves=3, duration=10),
        lambda: pl.place("2/((20*s+1)*(2*s+1))", sample_time=0.5),
    ],
    ids=["selector", "clamped selector", "mpc", "state feedback"],
)
def test_anti_windup_can_be_switched_off_for_any_controller(design):
    controller = design()
    assert time_at_the_limit_after_the_return(controller) < 10
    assert time_at_the_limit_after_the_return(controller, anti_windup=False) > 50


@pytest.mark.parametrize("kind", ["", ", clamped"])
def test_a_selectors_loop_is_the_pid_with_its_settings(kind):
    selector = pl.selector(TANK, f"y1 by u1: kc 1.5, ti 12{kind}", scan_time=2)
    ours, pid = pl.closed_loop(TANK, selector, pl.Pid(1.5, 12), scan_time=2, duration=300).runs
    np.testing.assert_allclose(ours.moves, pid.moves, atol=1e-12)
    assert selector.margins[0].ms == pytest.approx(pl.margins(TANK, pl.Pid(1.5, 12), scan_time=2).ms, rel=1e-4)


def test_a_name_with_two_meanings_keeps_each_and_has_a_clearer_one():
    step = {"schedule": "r1 by 1", "duration": 100, "scan_time": 2}
    released = {"output_max": 0.6, "rate_limit": 0.05, "stiction": 0.02}
    clearer = {"valve_max": 0.6, "valve_rate": 0.05, "slip": 0.02}
    old, new = (pl.closed_loop(TANK, pl.Pid(1, 10), **step, **names).runs[0] for names in (released, clearer))
    np.testing.assert_array_equal(old.positions, new.positions)
    # The limit is the valve's, the rate is per second, and a valve that comes free jumps by at least its stiction.
    jumps = np.abs(np.diff(new.positions[0]))
    assert (new.moves.max(), new.moves[0, 0]) == pytest.approx((0.6, 0.1)) and jumps[jumps > 0].min() > 0.02
    for rate in ({"rate_limit": 0.05}, {"largest_move": 0.05}):
        run = pl.mpc(TANK, sample_time=2, setpoints=1, output_max=0.6, **rate).run
        assert (run.outputs[0, -1], run.moves[0, 0]) == pytest.approx((0.6, 0.05), abs=0.005)
    with pytest.raises(pl.PlantloopError, match="same setting"):
        pl.closed_loop(TANK, pl.Pid(1, 10), valve_max=1, output_max=2)


def test_a_smith_predictor_built_from_blocks_is_stable_and_answers_as_if_there_were_no_dead_time():
    plant, quick, pid = "2*exp(-30*s)/(20*s+1)", "2/(20*s+1)", pl.Pid(2, 20)
    smith = Diagram(
        [
            ModelBlock(model=pl.model(quick), sources=("u1",), outs=("soon",), imitates_plant=True),
            ModelBlock(model=pl.model(plant), sources=("u1",), outs=("now",), imitates_plant=True),
            Sum(add=("y1", "soon"), subtract=("now",), out="predicted"),
            PidBlock(pid=pid, setpoint="r1", measurement="predicted", out="u1"),
        ]
    )
    margins = pl.margins(plant, smith)
    assert (margins.stable, margins.unstable_poles) == (True, 0)
    # The loop's complementary sensitivity is exp(-30 s)/(5 s + 1).
    s = 1j * np.geomspace(1e-3, 10, 100_000)
    assert margins.ms == pytest.approx(np.abs(1 - np.exp(-30 * s) / (5 * s + 1)).max(), rel=1e-3)
    scenario = {"load_steps": 0, "duration": 200, "scan_time": 0.5}
    late, early = (pl.closed_loop(*pair, **scenario).runs[0].outputs[0] for pair in ((plant, smith), (quick, pid)))
    np.testing.assert_allclose(late[60:], early[:-60], atol=1e-10)


def test_a_run_waits_for_its_slowest_loop():
    plant = "exp(-0.2*s)/(s+1), 0; 0, exp(-2000*s)/(10000*s+1)"
    design = pl.decouple(plant, "none", gains=[1.2, 1.2], integral_times=[1, 10_000])
    # With no overshoot the IAE is the integral of the error, Ti/(K Kc).
    assert np.diag(design.iae) == pytest.approx([1 / 1.2, 10_000 / 1.2], rel=0.02)
    run = design.trial.runs[0]
    assert run.totals[1].iae == pytest.approx(10_000 / 1.2, rel=0.01)
    assert run.outputs[:, -1] == pytest.approx([1, 1], abs=0.005)
    assert len(run.time) < 50_000
    assert "run-too-short" not in [notice.code for notice in design.notices]


def test_a_run_that_cannot_wait_for_its_slowest_loop_says_so(monkeypatch):
    monkeypatch.setattr("plantloop.loop.closed_loop._MOST_PATIENCE", 10)
    plant = "exp(-0.2*s)/(s+1), 0; 0, 1/(1e8*s+1)"
    loops = Diagram(
        PidBlock(pid=pl.Pid(1, ti), setpoint=f"r{n}", measurement=f"y{n}", out=f"u{n}") for n, ti in ((1, 1), (2, 1e8))
    )
    assert "run-too-short" in [notice.code for notice in pl.closed_loop(plant, loops, load_steps=0).notices]


def closed_loop_poles(model, law):
    """Of a plant with no direct term under an observer that reads set points, measurements and moves."""
    outputs = len(model.c)
    by_measurements, by_moves = law.b[:, outputs : 2 * outputs], law.b[:, 2 * outputs :]
    return np.linalg.eigvals(
        np.block([[model.a, model.b @ law.c], [by_measurements @ model.c, law.a + by_moves @ law.c]])
    )


def test_the_low_power_turbine_under_its_observer_is_stable():
    design = pl.place("low-power-turbine", output_weights=1)
    run = design.trial.runs[0]
    assert (run.robustness.stable, run.is_whole) == (True, True)
    # Its quickest pole is millions of times as quick as the rest, and must not make the move ring.
    assert np.count_nonzero(np.diff(np.sign(np.diff(run.moves[0, :500])))) < 10


def test_the_verdict_on_stiff_loops_is_that_of_their_poles_and_of_their_runs():
    random, verdicts = np.random.default_rng(5), []
    for _ in range(40):
        order = random.integers(2, 5)
        rates = 10 ** random.uniform(-2, 3, order)
        a = np.diag(-rates) + np.tril(random.normal(size=(order, order)), -1) * rates[:, None]
        b, c = random.normal(size=(order, 1)) * rates[:, None], random.normal(size=(1, order))
        design = pl.place(state_space(a, b, c), output_weights=10 ** random.uniform(0, 6), observer_speed=1)
        wrong = state_space(a * random.uniform(0.5, 2), b * random.choice([1, 0.5, 3, 30, -1]), c)
        poles = closed_loop_poles(wrong, design.diagram.blocks[0])
        if (np.abs(poles.real) < 1e-3 * np.abs(poles)).any():
            continue
        verdicts.append(pl.margins(wrong, design).stable)
        assert verdicts[-1] == (poles.real < 0).all()
        # Only a run whose scan is quick beside the plant's fastest mode stands for the continuous loop.
        loop = pl.start_loop(wrong, design, scan_time=0.01 / max(rates.max(), np.median(np.abs(poles))))
        loop.set_setpoint(0, 1)
        if (lasting := 30 / abs(poles.real.max())) < 3e5 * loop.step:
            readings = loop.advance(lasting).readings
            assert verdicts[-1] == (not loop.has_run_away and abs(readings[0, -1] - 1) < 1e-3)
    assert 8 < sum(verdicts) < len(verdicts) - 8


@pytest.mark.parametrize("sample_time", [0, 0.3])
def test_the_verdict_on_any_linear_controller_is_that_of_the_poles(sample_time):
    random, counts = np.random.default_rng(6), []
    for _ in range(40):
        size, parts = random.integers(1, 3), []
        for order, gain in ((random.integers(1, 5), 1), (random.integers(1, 4), 10 ** random.uniform(-1, 1))):
            rates = 10 ** random.uniform(-2, 2, (order, 1))
            a = (0.4 * random.normal(size=(order, order)) - np.eye(order)) * rates
            system = control.ss(
                a, rates * random.normal(size=(order, size)), gain * random.normal(size=(size, order)), 0
            )
            parts.append(system.sample(sample_time) if sample_time else system)
        poles = control.feedback(parts[0] * parts[1], np.eye(size)).poles()
        counts.append(np.sum(np.abs(poles) > 1 if sample_time else poles.real > 0))
        assert pl.margins(*parts).unstable_poles == counts[-1]
    assert 10 < counts.count(0) < 35


@pytest.mark.parametrize("name", ["u1: command", ": input 0"])
def test_a_signal_cannot_take_the_name_of_one_within_the_loop(name):
    pid = PidBlock(pid=pl.Pid(1, 20), setpoint="r1", measurement="y1", out=name)
    with pytest.raises(SettingsError, match=name):
        pl.closed_loop(TANK, Diagram([pid, Gain(source=name, gain=2, out="u1")]))


def test_a_long_dead_time_beside_a_quick_loop_settles_in_little_memory():
    plant = pl.model("exp(-0.1*s)/(s+1), 0; 0, exp(-10000*s)/(100000*s+1)")
    quick = PidBlock(pid=pl.Pid(2, 1), setpoint="r1", measurement="y1", out="u1")
    slow = PidBlock(pid=pl.Pid(2, 100_000), setpoint="r2", measurement="y2", out="u2")
    loop = ClosedLoop.of(plant, Diagram([quick, slow]))
    loop.start(Scenario()).advance(1)
    tracemalloc.start()
    try:
        settled = loop.settled(np.array([1.0, 0.0]), np.zeros(2))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 60e6
    assert settled.iae[0] == pytest.approx(0.5, rel=0.02)
    assert 2.73 < settled.time < 3
