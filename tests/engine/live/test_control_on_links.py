"""Live control over real links on the loopback address, with servers that misbehave."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from commands import plantloop
from guard_trials import at_once
from plant_servers import LEVEL, START, rows_of, wait_for
from practice_loops import practice_plant, serving

import plantloop as pl
from plantloop.live.journal import leftovers
from plantloop.live.links.protocols import PROTOCOLS

PID = pl.Pid(0.5, 0.5)
SAFE = 45
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to a process")


def test_a_saved_mpc_takes_a_practice_plant_with_a_wrong_gain_to_its_setpoint_over_each_link(tmp_path):
    file = tmp_path / "mpc.json"
    assert plantloop("mpc", "2*exp(-0.1*s)/(0.6*s+1)", "--sample-time", 0.15, "--save", file).status == 0
    plants = {protocol: practice_plant("2.6*exp(-0.1*s)/(0.6*s+1)", mode="manual") for protocol in PROTOCOLS}

    def check(way):
        protocol = way.connection.protocol
        settings = {protocol: way.connection.address, "pv": way.pvs, "out": way.outs, "timeout": 20}
        settings |= {"pv_min": 40, "pv_max": 90, "output_min": 0, "output_max": 100, "max_duration": 5}
        settings |= {"mode_tag": way.tags["Mode"], "manual_value": "0", "heartbeat_tag": way.tags["Heartbeat"]}
        record = pl.control(file, setpoint=70, arm=True, **settings)
        assert (record.ending, plants[protocol].values["OP"]) == ("finished", 50), record.reason
        last_scan = np.flatnonzero(record["OP"] != 50)[-1]
        assert (record["PV"][last_scan], record["OP"][last_scan]) == pytest.approx((70, 50 + 10 / 2.6), abs=0.3)

    with ExitStack() as stack:
        at_once(check, {name: stack.enter_context(serving(plant, [name]))[name] for name, plant in plants.items()})


def controlled(rig, fault, **changes):
    """The fault comes once, on the runner's thread, when the controller has moved the output well away."""
    faults = [fault]

    def setpoint(_):
        if rig.output > START + 2 and faults:
            faults.pop()()
        return LEVEL + 10

    settings = {rig.protocol: rig.address, "pv": rig.pv_tag, "out": rig.out_tag, "sample_time": 0.02, "timeout": 20}
    settings |= {"pv_min": 40, "pv_max": 100, "output_min": 0, "output_max": 100, "max_duration": 60}
    settings |= {"safe_output": SAFE, "confirm_within": 0.3, "arm": True}
    return pl.control(PID, setpoint=setpoint, **settings | changes)


FAULTS = {
    "bad reading": lambda rig: setattr(rig, "is_bad", True),
    "is stale": lambda rig: setattr(rig, "is_frozen", True),
    "above its limit": lambda rig: setattr(rig, "offset", 50),
    "failed": lambda rig: setattr(rig, "refusals", 1),
    "overridden": lambda rig: setattr(rig, "clamp", START + 1),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_leaves_the_safe_output_at_once(opcua, words):
    rig, began = opcua, time.monotonic()
    record = controlled(rig, lambda: FAULTS[words](rig), stale_after=1 if words == "is stale" else None)
    assert (record.ending, record.is_restored, rig.output) == ("guard", True, SAFE), record.reason
    assert words in record.reason
    assert record["OP"][-1] == SAFE
    # It would wait for 30 s if it took the last small move for one that has yet to arrive.
    assert time.monotonic() - began < 25


def test_a_link_that_drops_is_made_anew_for_the_safe_output(rig):
    record = controlled(rig, rig.hang_up, watch_for=0.3)
    assert (record.ending, rig.output) == ("guard", SAFE)


def test_a_link_that_stays_cut_calls_for_the_operator(modbus):
    record = controlled(modbus, modbus.cut, retry_for=0.5, watch_for=0.5)
    assert record.needs_operator
    assert f"to {SAFE} by hand now" in record.reason
    assert len(leftovers()) == 1


def test_an_operator_who_takes_the_loop_keeps_it(modbus):
    rig = modbus

    def take():
        rig.mode, rig.is_driven = 1, True

    record = controlled(rig, take, mode_tag=rig.mode_tag, manual_value="0")
    assert record.ending == "handed-over"
    # The scan whose reading came before the switch still makes its move.
    assert len(rig.writes_in_automatic) <= 1
    assert SAFE not in rig.writes


@posix
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_signal_to_the_command(modbus, ending, tmp_path):
    file, record = tmp_path / "pid.json", tmp_path / "record.csv"
    pl.save_controller(PID, file)
    line = [sys.executable, "-m", "plantloop", "control", file, "--modbus", modbus.address, "--pv", modbus.pv_tag]
    line += ["--out", modbus.out_tag, "--setpoint", "80", "--pv-limits", "40,100", "--output-limits", "0,100"]
    line += ["--max-duration", "100", "--set", "timeout=20", "--record", record, "--arm", "--json"]
    with subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            wait_for(lambda: modbus.output > START + 2)
            process.send_signal(getattr(signal, ending))
            out, _ = process.communicate(timeout=60)
        finally:
            process.kill()
    if ending == "SIGINT":
        assert (process.returncode, json.loads(out)["ending"], modbus.output) == (3, "stopped", START)
        assert rows_of(record)[-1][2] == START
    else:
        (leftover,) = leftovers()
        assert "MAY NOT HAVE BEEN PUT BACK" in leftover.message
        assert leftover.recording["SP"][-1] == 80
