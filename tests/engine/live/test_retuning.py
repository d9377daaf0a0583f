"""Bumps in automatic, and reading, writing and reverting a controller's settings."""

import itertools
import json
import math
import os
import random
import subprocess
import sys

import numpy as np
import pytest
from plant_servers import wait_for
from practice_loops import HOST, Cutter, practice_plant, serving

import plantloop as pl
from plantloop.cli import main
from plantloop.design.pid.vendor import Target
from plantloop.design.pid.vendor_table import FORMS, form_named
from plantloop.live.journal import leftovers, read_journal
from plantloop.live.links.connection import Connection
from plantloop.live.links.link import LateAnswer, Link, LinkError, Reading, Storage, WriteUnknown
from plantloop.live.observer import Observer
from plantloop.live.retuning import writer
from plantloop.live.retuning.change import TermChange
from plantloop.live.retuning.planning import NewSettings, plan_change, safest_order
from plantloop.live.safety.growing_cycle import CycleWatch
from plantloop.live.safety.stopping import KEEP, Stop
from plantloop.live.session import live_test

OLD = {"p": 0.3, "i": 0.9, "d": 0.0}
NEW = {"p": 0.8, "i": 0.25, "d": 0.01}
LIMITS = {"pv_min": 30, "pv_max": 90, "sample_time": 0.01, "timeout": 20, "stale_after": 60, "longest_gap": 60}


@pytest.fixture(scope="module")
def served():
    plant = practice_plant(flaws={"noise": 0.02, "wander": 0.05, "wander_time": 3}, pid=tuple(OLD.values()))
    with serving(plant) as ways:
        yield plant, ways


class Site:
    def __init__(self, plant, way):
        self.plant, self.way, tags = plant, way, way.tags
        self.link = {way.connection.protocol: way.connection.address}
        self.tuning = {"form": "standard"} | {f"{key}_tag": tags[key.upper()] for key in OLD}
        self.loop = {"pv": tags["PV"], "out": tags["OP"], "setpoint": tags["SP"]}
        self.mode = {"mode_tag": tags["Mode"], "auto_value": "1"}
        self.reset()
        self.settle()

    def reset(self):
        for name, value in {"Mode": 1, "SP": 60, **{key.upper(): value for key, value in OLD.items()}}.items():
            self.plant.set(name, value)

    def settle(self):
        """By hand, which is quicker than the sluggish controller."""
        self.plant.set("Mode", 0)
        readings = []

        def is_at_rest():
            self.plant.set("OP", 50)
            readings.append(abs(self.plant.values["PV"] - 60))
            return len(readings) > 15 and max(readings[-15:]) < 0.5

        wait_for(is_at_rest)
        self.plant.set("Mode", 1)

    @property
    def running(self):
        return {key: round(self.plant.values[key.upper()], 6) for key in OLD}

    def trial(self, new=NEW, **settings):
        usual = self.link | self.loop | self.mode | LIMITS | {"test": "watch", "max_duration": 0.1, "arm": True}
        return live_test(**usual | settings, wanted=NewSettings(**self.tuning, **new))

    def bump(self, **settings):
        usual = self.link | self.loop | self.mode | LIMITS | {"height": 4, "period": 0.5, "max_duration": 100}
        return pl.relay_test(test="bump", **usual | settings)

    def flags(self):
        return [f"--{name.replace('_', '-')}={value}" for name, value in (self.link | self.tuning | self.loop).items()]


@pytest.fixture(params=["opcua", "modbus"])
def site(request, served):
    plant, ways = served
    return Site(plant, ways[request.param])


@pytest.fixture
def plc(served):
    plant, ways = served
    return Site(plant, ways["modbus"])


class When(Observer):
    """Does something once, at the first row for which the condition holds."""

    def __init__(self, condition, deed):
        self._condition, self._deed = condition, deed

    def row(self, row):
        if self._deed and self._condition(*row):
            deed, self._deed = self._deed, None
            deed()


def once_bumped(deed):
    return [When(lambda time, pv, op, sp: sp == 64, deed)]


@pytest.mark.parametrize(
    ("form", "numbers"),
    [("standard", (0.8, 0.3)), ("band", (125, 200)), ("logix-independent", (0.8, 0.8 / 0.3))],
)
def test_the_practice_block_runs_the_pid_that_its_numbers_mean(form, numbers):
    """Each is Kc 0.8 and Ti 0.3 s. After a unit step the error's integral is Ti/(K Kc), and the first move is Kc."""
    plant = practice_plant(form=form, pid=numbers)
    plant.advance(1)
    plant.set("SP", 61)
    errors, moves = [], []
    for step in range(101, 600):
        plant.advance(step / 100)
        errors.append(61 - plant.values["PV"])
        moves.append(plant.values["OP"] - 50)
    assert sum(errors) / 100 == pytest.approx(0.3 / (2 * 0.8), rel=1e-3)
    assert moves[0] == pytest.approx(0.8 * (1 + 0.01 / 0.3))
    assert plant.set("P", 2 * numbers[0])
    plant.advance(6.01)
    assert plant.values["OP"] == pytest.approx(50.5, abs=1e-3)
    assert not plant.set("OP", 20)


@pytest.mark.parametrize("form", FORMS)
def test_the_practice_block_starts_stable_in_every_form(form):
    plant = practice_plant(
        "2*exp(-0.3*s)/(s+1)" if form in ("klipper", "marlin") else "-2*exp(-0.3*s)/(s+1)", form=form
    )
    plant.advance(0.1)
    plant.set("SP", 61)
    plant.advance(12)
    assert 60.3 < plant.values["PV"] < 61


def test_stiction_and_a_wandering_load_keep_the_practice_loop_busy():
    def spread(**flaws):
        plant, readings = practice_plant(flaws=flaws, pid=(0.8, 0.2)), []
        plant.set("SP", 61)
        for step in range(100, 400):
            plant.advance(step / 20)
            readings.append(plant.values["PV"])
        return np.std(readings)

    assert spread() < 1e-6
    assert spread(stiction=1, slip=0.8) > 0.1
    assert spread(wander=1, wander_time=2) > 0.1


def test_a_bump_moves_only_the_set_point_and_puts_it_back(site, tmp_path):
    assert "from 60 now to 64 for 0.5 s" in str(site.bump())
    assert site.plant.values["SP"] == 60
    record = site.bump(arm=True, record=tmp_path / "bump.csv")
    assert (record.ending, record.is_restored, site.plant.values["SP"]) == ("finished", True, 60)
    assert set(record["SP"]) == {60, 64}
    assert record["OP"].max() > 51
    assert [signal.role for signal in pl.read(tmp_path / "bump.csv").signals] == ["output", "input", "setpoint"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"setpoint": None}, "needs the tag of the set point"),
        ({"height": 35}, "take the set point to 95"),
        ({"auto_value": "2"}, "not in automatic"),
        ({"auto_value": ""}, "value in automatic go together"),
        ({"max_duration": 1}, "Allow a longer duration"),
        ({"setpoint": "holding:0:float32"}, "the same place"),
        ({"setpoint": "holding:500:float32:low-first"}, "another word order"),
    ],
)
def test_a_doubtful_bump_is_refused(plc, settings, words):
    with pytest.raises(pl.PlantloopError, match=words):
        plc.bump(arm=True, **settings)
    assert plc.plant.values["SP"] == 60


def test_a_bump_stops_at_a_limit_of_the_output(plc):
    record = plc.bump(arm=True, output_min=40, output_max=51)
    assert (record.ending, record.is_restored, plc.plant.values["SP"]) == ("guard", True, 60)
    assert "past its limit of 51" in record.reason


@pytest.mark.parametrize(("name", "value", "left_at"), [("Mode", 0, 64), ("SP", 55, 55)])
def test_an_operator_who_takes_over_a_bump_is_not_overwritten(plc, name, value, left_at):
    record = plc.bump(arm=True, period=20, observers=once_bumped(lambda: plc.plant.set(name, value)))
    assert (record.ending, plc.plant.values["SP"]) == ("handed-over", left_at)
    assert "It was 60 before the test" in record.reason


def test_a_watch_needs_no_arming(plc):
    record = pl.relay_test(test="watch", max_duration=0.2, sample_time=0.02, **plc.link, **plc.loop)
    assert (record.ending, set(record["SP"])) == ("finished", {60})


def test_settings_are_read_shown_written_and_reverted(site):
    assert pl.read_settings(**site.link, **site.tuning).values == OLD
    given = site.link | site.tuning | site.loop | LIMITS | NEW | {"max_duration": 0.1}
    assert "old 0.9 s, new 0.25 s" in str(pl.write_settings(**given))
    assert site.running == OLD
    trial = pl.write_settings(**given, arm=True)
    assert (trial.ending, trial.change.standing, site.running) == ("finished", "new", NEW)
    assert pl.revert_settings(trial, **site.link).standing == "new"
    assert site.running == NEW
    assert pl.revert_settings(trial, **site.link, arm=True).standing == "old"
    assert site.running == OLD
    assert not leftovers()


def test_a_design_is_written_in_its_vendors_numbers(plc):
    design = pl.tune("2*exp(-0.05*s)/(0.2*s+1)", form="standard")
    trial = pl.write_settings(design, **plc.link, **plc.tuning, **plc.loop, **LIMITS, max_duration=0.1, arm=True)
    assert plc.running == pytest.approx({"p": design.pid.kc, "i": design.pid.ti, "d": 0})
    assert any(notice.code == "set-by-hand" and "b = " in notice.text for notice in trial.notices)


def test_a_revert_does_not_undo_someone_elses_settings(plc):
    trial = plc.trial()
    plc.plant.set("P", 0.55)
    with pytest.raises(pl.PlantloopError, match=r"Kc has been set to 0\.55 since"):
        pl.revert_settings(trial, **plc.link, arm=True)
    assert plc.running == NEW | {"p": 0.55}


def test_the_journal_has_the_old_set_before_the_first_write(plc, home):
    found = []

    class Reader(Observer):
        def settings(self, change):
            (path,) = (home / "journals").glob("*.journal")
            found.append((read_journal(path).change.old, plc.running))

    plc.trial(observers=[Reader()])
    assert found[0] == (OLD, OLD)


def test_opening_and_running_a_project_writes_nothing(plc, home, tmp_path):
    plc.trial()
    plc.reset()
    (path,) = (home / "journals" / "kept").glob("*.journal")
    pl.save_project(pl.Project().add("trial", "recording", {"path": str(path)}).run(), tmp_path / "loop.plantloop")
    opened = pl.open_project(tmp_path / "loop.plantloop")
    assert opened.result("trial").change.new == opened.run(everything=True).result("trial").change.new == NEW
    assert plc.running == OLD


@pytest.mark.parametrize(
    ("new", "limits", "words"),
    [({"p": 3.6}, {"pv_min": 20, "pv_max": 100}, "The loop cycles"), ({"p": 8}, {"pv_max": 66}, "above its limit")],
)
def test_a_bad_trial_reverts_by_itself(plc, new, limits, words):
    trial = plc.trial(new, max_duration=60, **limits)
    assert words in trial.reason
    assert (trial.ending, trial.is_restored, trial.change.standing, plc.running) == ("guard", True, "old", OLD)


@pytest.mark.parametrize(("reason", "standing"), [("Stopped by the user.", OLD), (KEEP, NEW)])
def test_stop_reverts_and_keep_does_not_and_both_put_the_set_point_back(plc, reason, standing):
    stop = Stop()
    bump = {"test": "bump", "height": 4, "period": 20, "max_duration": 100}
    plc.trial(**bump, stop=stop, observers=once_bumped(lambda: stop.request(reason)))
    assert (plc.running, plc.plant.values["SP"]) == (standing, 60)


def test_a_setting_that_does_not_stay_ends_the_trial(plc):
    trial = plc.trial(max_duration=30, observers=[When(lambda *row: True, lambda: plc.plant.set("I", OLD["i"]))])
    assert "Ti reads back as 0.9 s" in trial.reason
    assert plc.running == OLD


@pytest.mark.parametrize("stays_cut", [False, True])
@pytest.mark.parametrize("is_delivered", [False, True])
def test_the_link_is_cut_at_every_step_of_the_write(site, is_delivered, stays_cut, monkeypatch):
    monkeypatch.setattr(writer, "LEAST_RETRY_TIME", 0)
    monkeypatch.setattr(writer, "RETRY_PAUSE", 0.02)
    monkeypatch.setattr(writer, "SECOND_LOOK", 0)
    protocol = site.way.connection.protocol
    cutter = Cutter(site.way.connection.endpoint()[1])
    link = {protocol: f"{HOST}:{cutter.port}"}
    left_mixed = 0

    class Cutting(Observer):
        """From the first write, until all are read back."""

        def __init__(self, request):
            self.request, self.is_past_the_write = request, False

        def settings(self, change):
            if self.request is not None:
                cutter.cut_at(self.request, is_delivered, stays_cut)
            self.request = None

        def row(self, row):
            if not cutter.has_cut:
                self.is_past_the_write = True
                cutter.mend()

    try:
        for request in itertools.count():
            cutter.mend()
            site.reset()
            cutting = Cutting(request)
            patience = {"retry_for": 0.05 if stays_cut else 60, "watch_for": 0.05, "max_duration": 0.02}
            trial = site.trial(**link, **patience, observers=[cutting])
            if cutting.is_past_the_write:
                assert site.running == NEW
                break
            change, running = trial.change, site.running
            for term in change.terms:
                assert running[term.key] in term.possible
                assert change.standing == "old" or f"{term.name} is {term.text(term.seen)} (" in trial.reason
            assert trial.is_restored == (change.standing == "old") == (not leftovers())
            assert stays_cut or running == OLD
            left_mixed += running not in (OLD, NEW)
            if not trial.is_restored:
                assert trial.reason.startswith("THE OLD SETTINGS COULD NOT BE CONFIRMED")
                cutter.mend()
                assert pl.revert_settings(**link, **site.tuning, timeout=20, arm=True).standing == "old"
                assert (site.running, leftovers()) == (OLD, [])
    finally:
        cutter.close()
    # Three writes, and four readings of three tags, which Modbus asks for one by one.
    assert request == {"opcua": 7, "modbus": 15}[protocol]
    assert bool(left_mixed) == stays_cut


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main([*arguments, "--json"])
    out = capsys.readouterr().out
    return ending.value.code, json.loads(out) if out else None


def test_the_command_reads_writes_and_reverts(plc, capsys):
    line = ["settings", *plc.flags(), "--pv-limits=30,90", "--max-duration=0.2"]
    assert command(capsys, *line)[1]["running"] == OLD
    assert command(capsys, *line, "--new=0.8,0.25,0.01")[1]["new"] == NEW
    assert plc.running == OLD
    status, answer = command(capsys, *line, "--new=0.8,0.25,0.01", "--arm")
    assert (status, answer["standing"], plc.running) == (0, "new", NEW)
    assert (command(capsys, *line, "--revert")[0], plc.running) == (0, NEW)
    assert (command(capsys, *line, "--revert", "--arm")[0], plc.running) == (0, OLD)
    status, answer = command(capsys, *line, "--new=8", "--arm", "--max-duration=60", "--sample-time=0.01")
    assert (status, answer["standing"], plc.running) == (3, "old", OLD)


def test_the_command_bumps_and_fits(plc, capsys):
    line = [f"--{name}={value}" for name, value in (plc.link | plc.loop).items()]
    line += ["--test=bump", "--height=8", "--set=period=1.5", "--pv-limits=30,90", "--max-duration=60"]
    status, answer = command(capsys, "relay", *line, "--sample-time=0.01", "--arm")
    assert (status, answer["gain"]) == (0, [[pytest.approx(2, rel=0.2)]])


KILLED = """
import os, sys
from plantloop.live.links.link import Link
from plantloop.cli import main

def write_and_die(link, tag, value, usual=Link.write):
    usual(link, tag, value)
    os._exit(9)

Link.write = write_and_die
main(sys.argv[1:])
"""


def test_a_program_that_dies_in_mid_write_is_reported_and_reverted(plc, capsys):
    line = ["settings", *plc.flags(), "--pv-limits=30,90", "--max-duration=0.2"]
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, *line, "--new=0.8,0.25", "--arm"], env=os.environ, check=False
    )
    assert (killed.returncode, plc.running) == (9, OLD | {"p": 0.8})
    (told,) = command(capsys, *line)[1]["warnings"]
    assert "Kc is 0.3 (old), or 0.8 (new) if an unconfirmed write has landed" in told
    assert "Ti is 0.9 s (old);" in told
    assert "MAY BE MIXED" in str(pl.read_settings(**plc.link, **plc.tuning))
    with pytest.raises(pl.PlantloopError, match="half of an earlier change"):
        plc.trial({"p": 0.5})
    assert (command(capsys, *line, "--revert", "--arm")[0], plc.running, leftovers()) == (0, OLD, [])


class Registers(Link):
    """A controller that is only numbers. `quirks` says what becomes of the first write to a tag."""

    address = "registers"

    def __init__(self, kind="float32", quirks=None, **values):
        super().__init__()
        self.values, self._kind, self._quirks = {"pv": 60.0, "op": 50.0} | values, kind, quirks or {}
        self._late = None

    def connect(self):
        pass

    def close(self):
        pass

    def storage(self, tag):
        return Storage(self._kind)

    def _read(self, tags):
        if self._late and self.now() > self._late[0]:
            _, tag, self.values[tag] = self._late
            self._late = None
        return [Reading(self.values[tag]) for tag in tags]

    def _write(self, tag, value):
        quirk = self._quirks.pop(tag, None)
        if quirk == "refused":
            raise LinkError("No.")
        if quirk == "late":
            self._late = (self.now() + 0.15, tag, value)
            raise WriteUnknown("No answer.", LateAnswer())
        if quirk != "ignored":
            self.values[tag] = 1.1 * value if quirk == "clamped" else value


@pytest.mark.parametrize("quirk", ["refused", "ignored", "clamped", "late"])
def test_a_write_that_does_not_take_leaves_the_old_set(quirk, monkeypatch):
    link = Registers(quirks={"i": quirk}, **OLD)
    monkeypatch.setattr(Connection, "link", lambda *_: link)
    tags = {"form": "standard", "p_tag": "p", "i_tag": "i", "d_tag": "d", "pv": "pv", "out": "op"}
    patience = {"max_duration": 1, "confirm_within": 0.05, "watch_for": 0.1 if quirk == "ignored" else 60}
    trial = pl.write_settings(modbus=HOST, **tags, **NEW, **LIMITS, **patience, arm=True)
    assert (trial.ending, trial.change.standing, link._late) == ("guard", "old", None)
    assert {key: link.values[key] for key in OLD} == OLD


@pytest.mark.parametrize(
    ("form", "kind", "new", "words"),
    [
        ("standard", "float32", {"p": -2}, "action round"),
        ("deltav-standard", "float32", {"i": 0}, "switches the integral off"),
        ("deltav-standard", "float32", {"i": -3}, "no negative number"),
        ("abb-drive", "float32", {"p": 200}, "takes 0.1 to 100"),
        ("standard", "int16", {"p": 0.4}, "becomes 0"),
        ("standard", "float32", {"d": 1}, "no tag to write it to"),
        ("standard", "float32", {"p": 2}, "nothing to write"),
        (None, "float32", {"p": 1}, "Name the control system"),
    ],
)
def test_settings_that_cannot_be_meant_are_refused(form, kind, new, words):
    with pytest.raises(pl.PlantloopError, match=words):
        plan_change(Registers(kind, p=2, i=30), NewSettings(form=form, p_tag="p", i_tag="i", **new))


def test_a_plcs_time_is_held_in_milliseconds():
    change = plan_change(Registers("int32", i=20_000), NewSettings(form="cont-c", i_tag="i", i=12.5))
    assert change.table().rows == (("TI", "i", "T#20s", "T#12s500ms"),)


@pytest.mark.parametrize("name", ["deltav-standard", "band", "logix-independent", "yokogawa-centum"])
def test_no_set_on_the_way_is_fiercer_than_both_ends(name):
    draw, target = random.Random(1), Target(name, None, 100, 100, 1)

    def gains(numbers):
        pid = target.pid(target.typed(*numbers.values(), None, 1, 0))
        return np.array([pid.kc, pid.kc / pid.ti, pid.kc * pid.td])

    for _ in range(100):
        old, new = ({key: math.exp(draw.uniform(-2, 2)) for key in "pid"} for _ in range(2))
        terms = [TermChange(key=key, name=key, unit="", tag=key, old=old[key], new=new[key], seen=0) for key in old]
        most, standing = np.maximum(gains(old), gains(new)), dict(old)
        for term in safest_order(form_named(name), terms):
            standing[term.key] = term.new
            assert (gains(standing) <= most * (1 + 1e-9)).all()


def first_fault(gain, seed, wander, seconds=600):
    """When the watch objects to a PI loop with this share of its ultimate gain, under noise and a wandering load."""
    draw = np.random.default_rng(seed)
    watch, moves = CycleWatch(band=20, output_range=100), [0.0] * 10
    state = load = integral = 0.0
    for step, (noise, news) in enumerate(draw.standard_normal((10 * seconds, 2)).tolist()):
        load = 0.995 * load + 0.1 * wander * news
        state += 0.02 * (2 * (moves[-10] + load) - state)
        error = state + 0.05 * noise
        integral = min(max(integral - 0.1 / 5 * 3.9 * gain * error, -50), 50)
        moves.append(min(max(integral - 3.9 * gain * error, -10), 10))
        if watch.fault(step / 10, error, moves[-1]):
            return step / 10
    return None


def test_a_growing_cycle_is_told_from_a_restless_loop():
    # The loop turns unstable at about 1, with a period of 4 s.
    assert [first_fault(gain, seed, 1) for gain in (0.1, 0.3, 0.5) for seed in range(8)] == [None] * 24
    assert all(first_fault(gain, seed, 0.1, seconds=150) for gain in (1.2, 2, 4) for seed in range(8))
