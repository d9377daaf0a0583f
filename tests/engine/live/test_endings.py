"""Late writes, restarts, changes of mode and gaps: where the valve truly is afterwards, and what is said of it."""

import contextlib
import random
import threading
import time

import pytest
from asyncua import ua
from guard_trials import HIGH, Trial, at_once, on_every_link
from plant_servers import START, LateWrite, rows_of, wait_for

from plantloop.live.experiments.plan import Plan
from plantloop.live.journal import leftovers
from plantloop.live.links.connection import Connection, wired
from plantloop.live.links.link import LinkLost
from plantloop.live.observer import Observer
from plantloop.live.safety import guard, sleep
from plantloop.live.safety.arming import plan_writes
from plantloop.live.safety.restoring import restore
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.stopping import Stop, console_handler
from plantloop.live.session import live_test
from plantloop.live.station.process import Desk

LOW = START - 5
# The time-out is long against a busy computer's stalls, and a late write is later still.
TIMEOUT, LATE = 2.0, 2.6
SWAPPED, GONE = ["urn:other", "urn:rig"], ["urn:other", "urn:third"]


def delay_next_write(rig, *late):
    return lambda: rig.late_writes.append(LateWrite(*late))


@on_every_link
def test_a_write_that_lands_after_its_time_out_is_undone_once_its_answer_comes(trial):
    recording = trial.run(delay_next_write(trial.rig, LATE, "on landing"), timeout=TIMEOUT)
    trial.rig.wait_for_late_writes()
    trial.check(recording, "guard", "The write of 45")
    assert trial.rig.writes == [HIGH, LOW, START, START]
    assert "may still arrive" in trial.saboteur.alarms[0]


@pytest.mark.parametrize(("lands_after", "answer"), [(0.6, "time-out"), (0.6, "in progress"), (None, "never")])
@on_every_link
def test_a_write_with_no_final_answer_is_watched_for_and_not_confirmed(trial, lands_after, answer):
    recording = trial.run(delay_next_write(trial.rig, lands_after, answer), timeout=TIMEOUT, watch_for=1.2)
    trial.rig.wait_for_late_writes()
    assert (trial.rig.output, recording.is_restored, recording.needs_operator) == (START, False, True)
    assert trial.rig.writes.count(START) == (1 if lands_after is None else 2)
    assert "COULD NOT BE CONFIRMED. Keep watching" in recording.reason
    assert "The write of 45 is not confirmed" in leftovers(trial.home)[0].message


@on_every_link
def test_a_write_that_is_accepted_and_lands_much_later_is_undone(trial):
    recording = trial.run(delay_next_write(trial.rig, 1.5, "done"), confirm_within=0.3, watch_for=2)
    trial.rig.wait_for_late_writes()
    assert (trial.rig.output, recording.is_restored) == (START, True)


@on_every_link
def test_a_stop_just_after_a_write_that_is_accepted_and_queued_waits_for_it(trial):
    rig, stop = trial.rig, Stop()
    rig.late_writes.append(LateWrite(1.5, "done"))
    recording = trial.run(stop.request, stop=stop, confirm_within=0.3)
    rig.wait_for_late_writes()
    assert (rig.output, rig.writes, recording.is_restored) == (START, [HIGH, START, START], True)


def test_a_link_that_keeps_dropping_does_not_keep_the_end_from_coming(modbus, tmp_path):
    is_over = threading.Event()

    def keep_hanging_up():
        while not is_over.wait(0.25):
            modbus.hang_up()

    def fault():
        modbus.output = 62.0
        threading.Thread(target=keep_hanging_up, daemon=True).start()

    try:
        recording = Trial(modbus, tmp_path).run(fault, confirm_within=1, retry_for=3)
    finally:
        is_over.set()
    assert (modbus.output, recording.is_restored) == (START, True)
    assert modbus.writes.count(START) <= 2


def test_an_old_connection_does_not_keep_the_safe_write_from_a_device_that_takes_only_one(trials):
    def check(trial):
        def fault():
            trial.rig.most_clients = 1
            trial.rig.late_writes.append(LateWrite(None, "never"))

        recording = trial.run(fault, timeout=TIMEOUT, watch_for=0.5)
        assert (trial.rig.output, recording.is_restored) == (START, False)

    at_once(check, {protocol: trials[protocol] for protocol in ("modbus", "s7", "logix")})


def test_the_safe_output_follows_its_namespace_through_a_restart(opcua, tmp_path):
    trial = Trial(opcua, tmp_path)
    trial.check(trial.run(lambda: opcua.restart(SWAPPED)), "guard", "link was lost")
    assert opcua.stray_writes == []


def test_nothing_is_written_if_the_namespace_is_gone(opcua, tmp_path):
    recording = Trial(opcua, tmp_path).run(lambda: opcua.restart(GONE), retry_for=0.5)
    assert (opcua.output, opcua.stray_writes, recording.needs_operator) == (HIGH, [], True)
    assert "ns=2;s=OP meant nsu=urn:rig;s=OP" in recording.reason


def test_a_namespace_that_is_registered_late_is_waited_for(opcua, tmp_path):
    def restart_slowly():
        opcua.restart(GONE)
        threading.Timer(0.7, setattr, (opcua, "namespaces", SWAPPED)).start()

    trial = Trial(opcua, tmp_path)
    trial.check(trial.run(restart_slowly), "guard", "put back")
    assert opcua.stray_writes == []


def test_a_browsed_tag_keeps_its_meaning_and_its_namesake_gets_another_name(opcua):
    with Connection(address=opcua.address, timeout=20).link() as link:
        (before,) = (entry.tag for entry in link.browse("ns=2;s=Unit") if entry.name == "OP")
        opcua.namespaces, opcua.output = SWAPPED, 33.0
        link.connect()
        (after,) = (entry.tag for entry in link.browse("nsu=urn:other;s=Unit") if entry.name == "OP")
        assert (before, after) == ("ns=2;s=OP", "nsu=urn:other;s=OP")
        assert [reading.value for reading in link.read([before, after])] == [33, START]


@pytest.mark.parametrize(("namespaces", "output"), [(SWAPPED, START), (GONE, HIGH)])
def test_a_new_process_puts_back_the_output_that_was_armed(opcua, tmp_path, namespaces, output):
    connection = Connection(address=opcua.address, timeout=20)
    safety = Safety(confirm_within=0.2, retry_for=0.5)
    with connection.link() as link:
        writes = plan_writes(link, wired([opcua.pv_tag], [opcua.out_tag]), Plan(height=5), safety)
    opcua.namespaces, opcua.output = namespaces, HIGH
    with contextlib.closing(Desk(tmp_path)) as desk:
        restoration, _ = desk.put_back(writes, connection, "", None)
        desk.disconnect()
    assert (opcua.output, opcua.stray_writes, restoration.is_restored) == (output, [], output == START)


def switch_to_automatic(rig):
    rig.mode, rig.is_driven = 1, True


@on_every_link
def test_a_loop_that_leaves_manual_is_handed_over_without_a_write(trial):
    rig = trial.rig
    recording = trial.run(lambda: switch_to_automatic(rig), mode_tag=rig.mode_tag, manual_value="0")
    assert (recording.ending, recording.is_restored, recording.needs_operator) == ("handed-over", False, False)
    assert (rig.writes, trial.saboteur.alarms, leftovers(trial.home)) == ([HIGH], [], [])
    assert "handed over" in recording.reason
    assert not any(words in recording.reason for words in ("by hand", "still in manual", "put back"))
    assert rows_of(trial.record)[-1][2] != START


@pytest.mark.parametrize(("is_driven", "output"), [(False, START), (True, pytest.approx(60, abs=3))])
def test_with_its_mode_unreadable_an_output_is_put_back_only_if_nothing_else_moves_it(
    opcua, tmp_path, is_driven, output
):
    def fault():
        opcua.statuses["Mode"] = ua.StatusCodes.BadWaitingForInitialData
        opcua.mode, opcua.is_driven = int(is_driven), is_driven

    recording = Trial(opcua, tmp_path).run(fault, mode_tag=opcua.mode_tag, manual_value="0", retry_for=1.5)
    assert (opcua.output, opcua.writes_in_automatic, recording.needs_operator) == (output, [], is_driven)
    assert ("If its loop is in manual" if is_driven else "As far as Plantloop knows") in recording.reason


def test_a_loop_that_was_seen_in_automatic_stays_handed_over(modbus, tmp_path, monkeypatch):
    def back_to_manual(*arguments):
        modbus.mode = 0
        return restore(*arguments)

    monkeypatch.setattr(guard, "restore", back_to_manual)
    settings = {"mode_tag": modbus.mode_tag, "manual_value": "0"}
    recording = Trial(modbus, tmp_path).run(lambda: setattr(modbus, "mode", 1), **settings)
    assert (recording.ending, modbus.writes) == ("handed-over", [HIGH])


def test_a_controller_that_holds_one_of_the_tests_values_is_not_fought(modbus, tmp_path):
    stop = Stop()

    def saturate():
        modbus.relapses_to = HIGH
        stop.request()

    recording = Trial(modbus, tmp_path).run(saturate, stop=stop)
    assert (recording.ending, modbus.writes) == ("handed-over", [HIGH, START, START])


@on_every_link
def test_retries_stop_when_the_loop_leaves_manual(trial):
    rig, stop = trial.rig, Stop()

    def refuse_and_then_switch():
        rig.refusals = 10**6
        stop.request()
        threading.Timer(0.5, switch_to_automatic, (rig,)).start()

    recording = trial.run(refuse_and_then_switch, stop=stop, mode_tag=rig.mode_tag, manual_value="0")
    assert recording.ending == "handed-over"
    # The mode may change between the look at it and the write.
    assert len(rig.writes_in_automatic) <= 1


@pytest.mark.parametrize("refusals", [0, 10**6])
@on_every_link
def test_with_no_mode_tag_a_controller_is_recognised_by_its_moves(trial, refusals):
    def switch():
        trial.rig.refusals = refusals
        switch_to_automatic(trial.rig)

    recording = trial.run(switch)
    assert recording.ending == "handed-over"
    assert "seems to be in automatic" in recording.reason
    assert trial.rig.writes_in_automatic.count(START) == 2


@on_every_link
def test_an_output_that_is_driven_in_manual_is_not_fought_and_not_confirmed(trial):
    rig = trial.rig
    # The tag that is watched is another, which stays at 0.
    settings = {"mode_tag": rig.beat_tag, "manual_value": "0", "retry_for": 2}
    recording = trial.run(lambda: switch_to_automatic(rig), **settings)
    assert (recording.ending, recording.needs_operator) == ("guard", True)
    assert f"Find what holds {rig.out_tag}" in recording.reason
    assert rig.writes.count(START) == 2


@on_every_link
def test_an_output_that_a_restart_resets_is_put_back_and_not_handed_over(trial):
    def restart():
        trial.rig.output = 0.0
        trial.rig.hang_up()

    trial.check(trial.run(restart), "guard", "put back")


def test_only_the_loop_that_left_manual_is_handed_over(modbus):
    loops = {"pv": [modbus.pv_tag, "input:5"], "out": [modbus.out_tag, "holding:15"], "pv_min": -1}
    modes = {"mode_tag": f"holding:12|{modbus.mode_tag}", "manual_value": "0"}

    class Switch(Observer):
        def write(self, time, tag, value):
            modbus.mode = 1

    settings = {"height": 5, "height_down": 5, "pv_max": 100, "max_duration": 60, "sample_time": 0.005, "timeout": 20}
    settings |= {"range_min": 0, "range_max": 100, "test": "step", "period": 10, "confirm_within": 0.3}
    recording = live_test(modbus=modbus.address, arm=True, observers=[Switch()], **loops, **modes, **settings)
    assert (recording.ending, modbus.output, modbus.stray_writes) == ("handed-over", START, [])
    assert "holding:15 was handed over" in recording.reason
    assert f"read back: {modbus.out_tag} to 50" in recording.reason


@on_every_link
def test_the_end_says_that_the_loop_is_still_in_manual(trial):
    stop = Stop()
    trial.check(trial.run(stop.request, stop=stop), "stopped", "still in manual")


@pytest.mark.parametrize("rig", ["modbus"], indirect=True)
def test_a_sleep_stops_the_test_before_any_further_move(trial, monkeypatch):
    awake = sleep.seconds
    recording = trial.run(lambda: monkeypatch.setattr(sleep, "seconds", lambda: awake() + 8))
    trial.check(recording, "guard", "There was a gap of 8")
    assert trial.rig.writes == [HIGH, START]


def test_a_slow_sample_time_is_no_gap(modbus, tmp_path):
    recording = Trial(modbus, tmp_path).run(sample_time=1.0, max_duration=2, longest_gap=0.9)
    assert "longest duration" in recording.reason


@pytest.mark.skipif(not hasattr(time, "CLOCK_BOOTTIME"), reason="systemd is Linux's")
def test_sleep_is_inhibited_for_just_as_long_as_the_test_runs(modbus, tmp_path, monkeypatch):
    stand_in = tmp_path / "systemd-inhibit"
    stand_in.write_text(f'#!/bin/sh\necho "$3" >> {tmp_path}/held\n/bin/cat\necho "$3" >> {tmp_path}/released\n')
    stand_in.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    stop, seen = Stop(), []

    def look():
        wait_for(lambda: (tmp_path / "held").exists() and "--what=sleep" in (tmp_path / "held").read_text())
        seen.append((tmp_path / "released").exists())
        stop.request()

    Trial(modbus, tmp_path).run(look, stop=stop)
    assert seen == [False]
    assert "--what=sleep" in (tmp_path / "released").read_text()


def test_closing_a_windows_console_waits_for_the_end_of_the_test():
    stop, is_over = Stop(), threading.Event()
    handle = console_handler(stop, is_over)
    ctrl_c, close = 0, 2
    assert (handle(ctrl_c), stop.reason) == (False, "")
    closing = threading.Thread(target=handle, args=(close,))
    closing.start()
    wait_for(lambda: stop.reason)
    assert closing.is_alive()
    is_over.set()
    closing.join()
    assert stop.reason == "Stopped by the console closing."


def mishaps(rig, draw):
    """Things that befall a plant's link, each as a function that starts it."""

    def for_a_while(name):
        setattr(rig, name, True)
        threading.Timer(draw.uniform(0.1, 0.8), setattr, (rig, name, False)).start()

    def late_write():
        answer = draw.choice(["on landing", "on landing", "never", "time-out", "in progress", "done"])
        lands_after = draw.uniform(0.05, 1.1) if answer == "on landing" or draw.random() < 0.7 else None
        rig.late_writes.append(LateWrite(lands_after, answer))

    def outage():
        for_a_while("is_cut")
        rig.hang_up()

    def restart():
        if rig.protocol == "opcua":
            rig.restart(draw.choice([SWAPPED, SWAPPED, GONE]))
        else:
            rig.hang_up()

    def jitter():
        rig.latency = lambda: draw.expovariate(50)

    def refusals():
        rig.refusals = draw.randint(1, 4)

    return [late_write, late_write, outage, restart, jitter, refusals, lambda: for_a_while("is_deaf")]


@pytest.mark.parametrize("seed", range(10))
@on_every_link
def test_whatever_befalls_the_link_the_ending_is_true(trial, seed):
    rig, stop = trial.rig, Stop()
    draw, timers = random.Random(f"{rig.protocol} {seed}"), []

    def begin():
        first, *later = draw.choices(mishaps(rig, draw), k=draw.randint(1, 3))
        if draw.random() < 0.3:
            later.append(lambda: switch_to_automatic(rig))
        first()
        timers.extend(threading.Timer(draw.uniform(0, 0.7), mishap) for mishap in later)
        timers.append(threading.Timer(0.8, stop.request))
        for timer in timers:
            timer.start()

    limits = {"timeout": 0.6, "retry_for": 1.2, "watch_for": 1.2, "confirm_within": 0.3}
    recording = None
    while recording is None:
        # A busy computer can miss so short a time-out while it connects, when nothing has been written yet.
        with contextlib.suppress(LinkLost):
            recording = trial.run(begin, stop=stop, mode_tag=rig.mode_tag, manual_value="0", **limits)
        assert recording is not None or rig.writes == []
    for timer in timers:
        timer.cancel()
    rig.wait_for_late_writes()
    assert rig.stray_writes == []
    assert len(rig.writes_in_automatic) <= 1
    if recording.ending == "handed-over":
        assert rig.mode
    elif recording.is_restored:
        assert rig.output == START or rig.mode
    else:
        assert recording.reason.startswith("THE SAFE OUTPUT COULD NOT BE CONFIRMED")
