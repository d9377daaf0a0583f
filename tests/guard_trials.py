"""A live test against a rig, with a fault that comes at a known point."""

import functools
import inspect
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from plant_servers import START, rows_of

from plantloop.live.journal import Journal, leftovers, read_journal
from plantloop.live.observer import Observer
from plantloop.live.session import live_test

HIGH = START + 5


def at_once(work, by_protocol):
    """Calls it with each value, on a thread for each. Such tests mostly wait, so four take little longer than one."""
    with ThreadPoolExecutor(len(by_protocol)) as pool:
        calls = {protocol: pool.submit(work, value) for protocol, value in by_protocol.items()}
    for protocol, call in calls.items():
        if error := call.exception():
            error.add_note(f"The link was {protocol}.")
            raise error


def on_every_link(test):
    """Gives a test its `trial` on all the links at once. It must change nothing that the threads share."""

    @functools.wraps(test)
    def run(trials, **others):
        at_once(functools.partial(test, **others), trials)

    trial, *others = inspect.signature(test).parameters.values()
    run.__signature__ = inspect.Signature([trial.replace(name="trials"), *others])
    return run


class Saboteur(Observer):
    """Acts once, on the runner's own thread, so that the fault comes at a known point however busy the computer is."""

    def __init__(self, fault, after_moves):
        self._fault, self._left, self._held = fault, after_moves, START
        self.time, self.alarms = None, []

    def row(self, row):
        self._left -= row[2] != self._held
        self._held = row[2]
        if self.time is None and self._left <= 0 and row[2] >= HIGH:
            self.time = row[0]
            self._fault()

    def alarm(self, text):
        self.alarms.append(text)


class Trial:
    def __init__(self, rig, folder):
        self.rig, self.record, self.home = rig, folder / "record.csv", folder / "home"

    def run(self, fault=lambda: None, after_moves=1, **changes):
        rig, self.saboteur = self.rig, Saboteur(fault, after_moves)
        settings = {rig.protocol: rig.address, "pv": rig.pv_tag, "out": rig.out_tag, "height": 5, "sign": 1}
        settings |= {"pv_min": 40, "pv_max": 100, "max_duration": 60, "sample_time": 0.005, "cycles": 1000}
        # A hysteresis far above the noise, so that no switch comes by chance.
        settings |= {"hysteresis": 0.2, "recentre": False, "timeout": 20, "retry_for": 30, "confirm_within": 0.5}
        settings |= {"journal": Journal(self.home, is_optional=True)}
        return live_test(arm=True, record=self.record, observers=[self.saboteur], **settings | changes)

    def check(self, recording, ending, words, safe=START):
        """The server, the CSV file and the journal all end with the safe output, and hold the whole record."""
        assert (recording.ending, recording.is_restored) == (ending, True), recording.reason
        assert words in recording.reason
        assert self.rig.output == self.rig.writes[-1] == safe
        rows = np.array(rows_of(self.record))
        assert rows[-1, 2] == safe
        assert len(rows) > 10
        np.testing.assert_allclose(rows, np.column_stack([recording.time, recording["PV"], recording["OP"]]))
        (kept,) = (self.home / "journals" / "kept").iterdir()
        np.testing.assert_array_equal(read_journal(kept)["OP"], recording["OP"])
        assert not leftovers(self.home)
