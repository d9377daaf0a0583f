"""A ratio, its trim and its cross-limits, on a burner that is written here and is not the model."""

import json
from collections import deque

import numpy as np
import pytest
from click.testing import CliRunner

import plantloop as pl
from plantloop.blocks import Stepper
from plantloop.cli import commands

SCAN, RATIO, NORMAL = 0.5, 11.0, 6.0
FLOWS = "0.1*exp(-s)/(3*s+1), 0; 0, exp(-2*s)/(8*s+1)"
# Oxygen is 19 (1 - 9.5 fuel/air) %, whose slopes at 6 and 66 are -2.735 and 0.2486.
OXYGEN = "-0.2735*exp(-13*s)/((3*s+1)*(15*s+1)), 0.2486*exp(-14*s)/((8*s+1)*(15*s+1))"
BLEND = "2*exp(-s)/(4*s+1), 0; 0.1*exp(-21*s)/((4*s+1)*(30*s+1)), -0.025*exp(-20*s)/(30*s+1)"


class Lag:
    def __init__(self, lag, dead_time, value):
        self.share, self.value = 1 - np.exp(-SCAN / lag), value
        self.waiting = deque([value] * round(dead_time / SCAN))

    def step(self, source):
        self.waiting.append(source)
        self.value += self.share * (self.waiting.popleft() - self.value)


class Burner:
    """Its valves are curved, and its gains, lags and dead times are some 15 % off the model's."""

    def __init__(self, design, air=RATIO * NORMAL, most_air=100, demand=NORMAL):
        self.needed = 9.5
        self.fuel, self.air = Lag(3.4, 1, NORMAL), Lag(7, 2.5, air)
        self.oxygen = Lag(17, 13, self.burnt())
        self.count = design.plant.shape[0]
        self.wanted = 19 * (1 - 9.5 / RATIO)
        self.valves = np.array([100 * (NORMAL / 11) ** (1 / 1.1), 100 * (air / 95) ** (1 / 0.9)])
        start = self.readings, self.valves
        limits = {"low": [10, 20], "high": [100, most_air]}
        self.stepper = Stepper(design.diagram, *start, setpoints=self.setpoints(demand), scan_time=SCAN, **limits)

    def burnt(self):
        return 19 * (1 - self.needed * self.fuel.value / self.air.value)

    @property
    def readings(self):
        return [self.fuel.value, self.air.value, self.oxygen.value][: self.count]

    def setpoints(self, demand):
        return [demand, 0, self.wanted][: self.count]

    def run(self, demand, seconds, by_hand=None):
        """Rows of fuel, air, the fuel valve and the damper."""
        rows = []
        for _ in range(round(seconds / SCAN)):
            self.valves = self.stepper.step(self.setpoints(demand), self.readings)
            if by_hand is not None:
                self.stepper.track(by_hand)
                self.valves = np.array(by_hand)
            self.oxygen.step(self.burnt())
            self.fuel.step(11 * (self.valves[0] / 100) ** 1.1)
            self.air.step(95 * (self.valves[1] / 100) ** 0.9)
            rows.append([self.fuel.value, self.air.value, *self.valves])
        return np.array(rows).T


def designed(plant=FLOWS, **settings):
    return pl.ratio(plant, ratio=RATIO, normal_flow=NORMAL, cross_limit=True, scan_time=SCAN, **settings)


@pytest.fixture(scope="module")
def limited():
    return designed()


@pytest.fixture(scope="module")
def trimmed():
    return designed(f"{FLOWS}; {OXYGEN}")


@pytest.fixture(scope="module")
def on_the_error():
    return designed(form="cont-c", pv_span=100, master_span=12, output_span=100)


def test_air_leads_on_a_rise_and_fuel_on_a_fall(limited):
    burner = Burner(limited)
    fuel, air, *_ = burner.run(7.5, 200)
    assert np.argmax(air > RATIO * 6.75) < np.argmax(fuel > 6.75)
    assert (fuel[-1], air[-1]) == pytest.approx((7.5, RATIO * 7.5), rel=1e-3)
    fuel, air, *_ = burner.run(4.5, 200)
    assert np.argmax(fuel < 6) < np.argmax(air < RATIO * 6)
    assert (fuel[-1], air[-1]) == pytest.approx((4.5, RATIO * 4.5), rel=1e-3)


@pytest.mark.parametrize(("name", "slack"), [("limited", 0.002), ("on_the_error", 0.002), ("trimmed", 0.015)])
def test_the_mixture_is_not_rich_as_either_valve_meets_a_limit_or_leaves_it(request, name, slack):
    burner = Burner(request.getfixturevalue(name), most_air=80)
    most = 95 * 0.8**0.9
    stages = [burner.run(demand, 400) for demand in (10, 5, 0, 6)]
    (fuel, air, _, damper), (_, _, valve, _), *_ = stages
    assert (damper[-1], fuel[-1]) == pytest.approx((80, most / RATIO), rel=1e-3)
    # With no windup, the fuel comes down at once.
    assert valve[1] < stages[0][2, -1] - 0.5
    fuel, air, *_ = np.hstack(stages)
    assert (air / fuel).min() > RATIO * (1 - slack)
    assert (fuel[-1], air[-1]) == pytest.approx((6, 66), rel=1e-3)


@pytest.mark.parametrize(("demand", "most_air"), [(NORMAL, 100), (9, 75)])
def test_the_trim_finds_the_air_that_another_fuel_needs_even_with_the_air_at_its_limit(trimmed, demand, most_air):
    burner = Burner(trimmed, most_air=most_air)
    burner.run(demand, 200)
    burner.needed *= 1.06
    fuel, air, *_ = burner.run(demand, 500)
    assert air[-1] / fuel[-1] == pytest.approx(1.06 * RATIO, rel=1e-3)


def test_a_demand_that_keeps_turning_round_never_makes_it_rich(limited):
    burner, random = Burner(limited, most_air=80), np.random.default_rng(0)
    fuel, air, *_ = np.hstack([burner.run(random.uniform(2, 10), random.uniform(2, 40)) for _ in range(60)])
    assert (air / fuel).min() > 0.999 * RATIO


def test_the_trim_stops_at_its_range_and_comes_straight_back(trimmed):
    burner = Burner(trimmed)
    burner.needed = 7.5
    fuel, air, *_ = burner.run(NORMAL, 800)
    assert air[-1] / fuel[-1] == pytest.approx(0.9 * RATIO, rel=1e-3)
    burner.needed = 9.5
    fuel, air, *_ = burner.run(NORMAL, 250)
    assert air[-1] / fuel[-1] == pytest.approx(RATIO, rel=5e-3)


@pytest.mark.parametrize("name", ["limited", "on_the_error", "trimmed"])
def test_it_takes_over_and_returns_from_manual_with_no_bump(request, name):
    design = request.getfixturevalue(name)
    burner = Burner(design, air=56, demand=6.5)
    air_pid, fuel_pid, *_ = design.loops

    def first_moves_are_only_integral():
        fuel, air, *_ = burner.readings
        before = burner.valves
        # A trim may have the ratio up to a tenth off.
        errors = abs(fuel - min(6.5, air / RATIO)) + 0.1 * fuel, abs(air - RATIO * max(6.5, fuel)) + 0.1 * air
        most = [SCAN * pid.kc / pid.ti * error for pid, error in zip((fuel_pid, air_pid), errors, strict=True)]
        return (abs(burner.run(6.5, 500)[2:, 0] - before) <= most).all()

    assert first_moves_are_only_integral()
    burner.run(6.5, 100, by_hand=[45, 75])
    assert first_moves_are_only_integral()
    assert burner.readings[:2] == pytest.approx([6.5, 6.5 * RATIO], rel=2e-3)


def test_the_proof_saturates_the_air_and_shows_what_a_plain_ratio_does(limited, on_the_error):
    new, plain = limited.trial.runs
    assert (new.moves[1].max(), new.outputs[0].max()) == pytest.approx((100, 100 / RATIO), rel=1e-3)
    assert (new.outputs[1] / new.outputs[0]).min() > 0.9995 * RATIO > 1.1 * (plain.outputs[1] / plain.outputs[0]).min()
    assert "never goes rich" in limited.verdict
    assert "external-reset-needed" in [notice.code for notice in on_the_error.notices]


def test_the_trims_margins_with_the_air_at_its_limit_are_those_of_its_path_through_the_fuel():
    design = pl.ratio(f"{FLOWS}; {OXYGEN}", ratio=RATIO, normal_flow=NORMAL, cross_limit=True)
    _, fuel, trim = design.loops
    scheme, s = design.scheme.trim, 1j * np.geomspace(1e-4, 5, 20_000)
    valve = 0.1 * np.exp(-s) / (3 * s + 1)
    following = fuel.kc * (fuel.b + 1 / (fuel.ti * s)) * valve / (1 + fuel.kc * (1 + 1 / (fuel.ti * s)) * valve)
    law = trim.kc * (1 + 1 / (trim.ti * s)) * 0.2 * RATIO / 100
    compensator = scheme.gain * np.exp(-scheme.dead_time * s) / (scheme.lag * s + 1)
    to_oxygen = 2.735 * NORMAL / RATIO * following * np.exp(-12 * s) / (15 * s + 1)
    loop = to_oxygen * law / (1 + law * compensator * (1 - following))
    assert design.regimes[-1].margins.ms == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=2e-3)
    assert design.margins.ms == max(regime.margins.ms for regime in design.regimes) < 1.602


@pytest.mark.parametrize(("by_fuel", "code"), [(-0.3, "trim-slowed"), (-0.2, "goes-rich")])
def test_a_trim_that_would_cut_the_air_is_slowed_or_else_warned_of(by_fuel, code):
    # This analyser answers both valves alike, though their flows differ. At -0.2 it also wants less air at high load.
    plant = f"{FLOWS}; {by_fuel}*exp(-10*s)/(20*s+1), 0.3*exp(-10*s)/(20*s+1)"
    design = pl.ratio(plant, ratio=10, cross_limit=True, scan_time=1)
    is_rich = code == "goes-rich"
    assert (design.grade, "stays within" in design.verdict) == (("rough", False) if is_rich else ("good", True))
    assert code in [notice.code for notice in design.notices]
    fuel, air, _ = design.trial.runs[0].outputs
    assert ((air / fuel).min() > 9.8) == (code == "trim-slowed")


def test_a_flow_follows_a_wild_one_and_lags_by_what_its_integral_needs():
    design = pl.ratio("2*exp(-s)/(4*s+1), 0", ratio=0.5, normal_flow=160, scan_time=0.1)
    (pid,), run, (rise, fall, _) = design.loops, design.trial.runs[0], design.trial.events
    errors = (0.5 * design.master_flows(run) - run.outputs[0])[run.time < fall.time]
    assert 0.1 * errors.sum() == pytest.approx(0.5 * rise.change * pid.ti * (1 / (2 * pid.kc) + 1 - pid.b), rel=0.01)
    assert design.plant.inputs[0].operating_value == pytest.approx(40)


def test_a_blends_trim_does_not_wind_up_behind_a_saturated_valve():
    design = pl.ratio(BLEND, ratio=0.5, normal_flow=200, trim_range=40, scan_time=0.5)

    def overdose(anti_windup):
        running = pl.start_loop(design.plant, design, valve_min=0, valve_max=[100, 1000], anti_windup=anti_windup)
        running.set_load(1, 260)
        assert running.advance(3000).moves[0, -1] == 100
        running.set_load(1, 0)
        return running.advance(600).readings[1]

    held, wound_up = overdose(True), overdose(False)
    assert abs(held[-1]) < 0.01 < 1 < wound_up[-1]


def test_a_recorded_burner_is_known_by_its_names_and_keeps_its_ratio():
    plant = pl.model("0, exp(-2*s)/(8*s+1); 0.1*exp(-s)/(3*s+1), 0")
    named = {"inputs": [("Gas valve", 55), ("Damper", 70)], "outputs": [("Air flow", 63), ("Gas flow", 6)]}
    sides = {
        side: [
            channel.replace(name=name, operating_value=at)
            for channel, (name, at) in zip(getattr(plant, side), pairs, strict=True)
        ]
        for side, pairs in named.items()
    }
    design = pl.ratio(plant.replace(**sides), cross_limit=True, master_card={"tag": "FIC-1", "p": 5, "i": 2})
    assert (design.ratio, design.scheme.master.output, design.scheme.flow.input) == (10.5, 1, 1)
    assert [change.name for change in design.pid_changes] == ["Air flow (air)", "FIC-1 (fuel)"]
    assert (design.trial.runs[1].label, design.plant.inputs) == ("Current", tuple(sides["inputs"]))


@pytest.mark.parametrize(
    ("plant", "settings", "words"),
    [
        ("1/(s+1)", {"ratio": 1}, "two inputs"),
        (FLOWS, {}, "give the `ratio`"),
        (FLOWS, {"ratio": 20, "normal_flow": 6}, "needs u2 at 120, and it goes from 0 to 100"),
        (BLEND, {"ratio": 1, "cross_limit": True}, "cannot be a wild flow"),
        (FLOWS, {"ratio": 1, "flow": 1, "valve": 1}, "Name the master"),
        (FLOWS, {"ratio": 1, "flow": 1, "valve": 1, "wild": 1}, "only one part"),
        (FLOWS, {"ratio": 1, "flow": 1, "valve": 2, "wild": 1}, "y1 must settle at a new value when u2 moves"),
        (f"{FLOWS}; 0, 1/(9*s+1)", {"ratio": 9, "cross_limit": True}, "must answer the fuel too"),
        (f"{FLOWS}; -1/s, 1/s", {"ratio": 9}, "y3 must settle"),
    ],
)
def test_what_cannot_be_held_in_ratio_is_refused(plant, settings, words):
    with pytest.raises(pl.PlantloopError, match=words):
        pl.ratio(plant, **settings)


def test_the_command_gives_every_loop_and_a_trace_that_the_saved_controller_repeats(tmp_path):
    files = ["--trace", str(tmp_path / "run.csv"), "--save", str(tmp_path / "ratio.json")]
    flags = ["--ratio", "11", "--cross-limit", "--master-today", "8,2", "--scan-time", "1", "--json"]
    content = json.loads(CliRunner().invoke(commands, ["ratio", FLOWS, *flags, *files]).stdout)
    assert (len(content["loops"]), content["stable"], content["compared_with"]) == (2, True, "Current")
    assert content["ms"] <= 1.6
    assert content["lowest_ratio"] == pytest.approx(11, rel=1e-3)
    _, r, y, u = np.split(np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1), [1, 3, 5], axis=1)
    saved = pl.open_controller(tmp_path / "ratio.json")
    stepper = Stepper(saved, y[0], y[0] / [0.1, 1], low=0, high=100)
    assert np.array([stepper.step(*row) for row in zip(r, y, strict=True)]) == pytest.approx(u, abs=1e-4)
