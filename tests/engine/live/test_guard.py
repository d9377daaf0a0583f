"""Each fault, injected while the relay is high, against a real server of each protocol."""

import math
import threading
import time

import numpy as np
import pytest
from guard_trials import HIGH, Trial, on_every_link
from plant_servers import START, rows_of

import plantloop as pl
from plantloop.core.errors import FileError
from plantloop.live.journal import leftovers
from plantloop.live.safety.stopping import Stop


@on_every_link
def test_a_whole_test_ends_at_the_start_and_its_record_reads_back(trial):
    recording = trial.run(cycles=3, mode_tag=trial.rig.mode_tag, manual_value="0", heartbeat_tag=trial.rig.beat_tag)
    trial.check(recording, "finished", "read back")
    assert set(trial.rig.writes) == {45, 50, 55}
    assert trial.rig.beats == list(range(1, len(trial.rig.beats) + 1))
    assert len(trial.rig.beats) >= 2
    data = pl.read(trial.record)
    assert [(signal.name, signal.role) for signal in data.signals] == [("PV", "output"), ("OP", "input")]
    assert data.rows == recording.rows


@pytest.mark.parametrize(("offset", "words"), [(60, "above its limit of 100"), (-60, "below its limit of 40")])
@on_every_link
def test_measurement_limit(trial, offset, words):
    recording = trial.run(lambda: setattr(trial.rig, "offset", offset))
    trial.check(recording, "guard", words)
    assert np.count_nonzero(np.abs(recording["PV"] - 70) > 30) in (1, 2)


@on_every_link
def test_frozen_measurement_stops_within_the_stale_limit(trial):
    recording = trial.run(lambda: setattr(trial.rig, "is_frozen", True), stale_after=1.0)
    trial.check(recording, "guard", "stale")
    # An earlier reading may have the same value by chance.
    last_other = (recording["PV"] != recording["PV"][-1]).nonzero()[0][-1]
    frozen = recording.time[last_other + 1 :]
    assert len(frozen) > 2
    assert frozen[-3] - frozen[0] <= 1.0


@on_every_link
def test_frozen_measurement_is_noticed_with_no_limit_set(trial):
    trial.check(trial.run(lambda: setattr(trial.rig, "is_frozen", True), after_moves=3), "guard", "stale")


@on_every_link
def test_bad_reading(trial):
    recording = trial.run(lambda: setattr(trial.rig, "is_bad", True))
    trial.check(recording, "guard", "bad reading")
    assert math.isnan(recording["PV"][-1])
    assert pl.read(trial.record).signal("PV").summary()["missing"] in (1, 2)


@on_every_link
def test_reading_that_is_not_a_number(trial):
    trial.check(trial.run(lambda: setattr(trial.rig, "offset", math.nan)), "guard", "it reads nan")


@on_every_link
def test_refused_write_and_a_safe_write_that_needs_retries(trial):
    recording = trial.run(lambda: setattr(trial.rig, "refusals", 3))
    trial.check(recording, "guard", "The write of 45")
    assert trial.rig.writes[-4:] == [45, START, START, START]
    assert 45 not in recording["OP"]
    assert "being retried" in trial.saboteur.alarms[0]


@on_every_link
def test_safe_write_that_never_succeeds_is_said_loudly_and_again_at_the_next_start(trial):
    recording = trial.run(lambda: setattr(trial.rig, "refusals", 10**6), retry_for=1.5)
    assert (recording.ending, recording.is_restored) == ("guard", False)
    assert "COULD NOT BE CONFIRMED" in recording.reason
    assert "COULD NOT BE CONFIRMED" in trial.saboteur.alarms[-1]
    assert trial.rig.writes.count(START) >= 3
    assert trial.rig.output == rows_of(trial.record)[-1][2] == HIGH
    assert "COULD NOT BE CONFIRMED" in leftovers(trial.home)[0].message


@on_every_link
def test_overridden_write(trial):
    recording = trial.run(lambda: setattr(trial.rig, "output", 62.0))
    trial.check(recording, "guard", "is 62, where the test had set 55")
    assert trial.rig.writes == [HIGH, START]


@on_every_link
def test_clamped_write(trial):
    trial.rig.clamp = 53
    trial.check(trial.run(), "guard", "is 53, where the test had set 55")


@on_every_link
def test_write_that_is_accepted_and_ignored(trial):
    trial.rig.ignores_writes = True
    trial.check(trial.run(watch_for=0.5), "guard", "is 50, where the test had set 55")


@on_every_link
def test_slow_server_that_shows_writes_late_is_no_fault(trial):
    trial.rig.write_delay = 0.1
    recording = trial.run(lambda: setattr(trial.rig, "latency", 0.01), cycles=2, confirm_within=1.5)
    trial.check(recording, "finished", "read back")
    assert any("samples were missed" in warning for warning in recording.warnings)


@on_every_link
def test_lost_link_that_comes_back(trial):
    def cut():
        trial.rig.cut()
        threading.Timer(0.5, setattr, (trial.rig, "is_cut", False)).start()

    trial.check(trial.run(cut), "guard", "link was lost")


@on_every_link
def test_server_that_goes_silent_and_comes_back(trial):
    def deafen():
        trial.rig.is_deaf = True
        threading.Timer(2.5, setattr, (trial.rig, "is_deaf", False)).start()

    trial.check(trial.run(deafen, timeout=2), "guard", "did not answer within 2 s")


@on_every_link
def test_link_lost_for_good(trial):
    recording = trial.run(trial.rig.cut, retry_for=0.3)
    assert (recording.ending, recording.is_restored) == ("guard", False)
    assert f"Set {trial.rig.out_tag} to 50" in recording.reason
    assert trial.rig.output == rows_of(trial.record)[-1][2] != START


@on_every_link
def test_stop_writes_the_agreed_safe_output(trial):
    stop = Stop()
    trial.check(trial.run(stop.request, stop=stop, safe_output=42), "stopped", "Stopped by the user", safe=42)
    assert trial.rig.writes == [HIGH, 42]


@on_every_link
def test_longest_duration_before_any_cycle(trial):
    trial.check(trial.run(max_duration=2, test="step", period=100, cycles=None), "guard", "longest")


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_any_exception_is_raised_after_the_safe_write(trial, error):
    def fail():
        raise error

    with pytest.raises(error):
        trial.run(fail)
    assert trial.rig.writes == [HIGH, START]
    assert trial.rig.output == rows_of(trial.record)[-1][2] == START


@on_every_link
def test_full_disk_stops_the_test(trial):
    def fail():
        raise FileError("Cannot write the record: No space left on device.")

    trial.check(trial.run(fail), "guard", "No space left")


@on_every_link
def test_integer_outputs_are_rounded_inside_their_limits(trial):
    limits = {"height": 5.56, "output_min": 44.44, "output_max": 55.56}
    trial.check(trial.run(out=trial.rig.whole_out_tag, cycles=2, **limits), "finished", "read back")
    assert set(trial.rig.writes) == ({45, 50, 55} if trial.rig.protocol == "opcua" else {44.5, 50, 55.5})


@on_every_link
def test_clean_signal_that_is_stamped_only_on_change_is_not_stale(trial):
    trial.rig.noise, trial.rig.stamps = 0, "on change"
    time.sleep(0.05)
    trial.check(trial.run(cycles=2, sample_time=0.03, stale_after=1.2), "finished", "read back")


def test_time_stamp_that_stops_under_a_changing_value(opcua, tmp_path):
    trial = Trial(opcua, tmp_path)
    recording = trial.run(lambda: setattr(opcua, "stamps", "never"), stale_after=1.0)
    trial.check(recording, "guard", "time stamp has not advanced")
