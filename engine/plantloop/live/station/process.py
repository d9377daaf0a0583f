"""A process that holds a link and runs its tests, so that nothing in the window can delay a sample.

It never waits for the window: news goes out through a queue. If the window dies, the pipe closes, and a running test
stops and writes its safe outputs.
"""

import atexit
import multiprocessing
import queue
import sys
import threading
import time
import traceback
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection as Pipe
from pathlib import Path
from typing import Any, NamedTuple

from plantloop.core.errors import PlantloopError
from plantloop.live.control.plan import ControlPlan
from plantloop.live.experiments.experiment import Status
from plantloop.live.experiments.plan import Plan
from plantloop.live.journal import Journal, last_change
from plantloop.live.links.connection import Connection, described
from plantloop.live.links.link import BrowseEntry, Link, LinkError, LinkLost, Loop
from plantloop.live.links.simulated import Imperfections, SimulatedLink
from plantloop.live.observer import Observer
from plantloop.live.plant_test.result import PlantTestPlan
from plantloop.live.recording import Heading, Recording
from plantloop.live.retuning.change import SettingsChange
from plantloop.live.retuning.planning import NewSettings
from plantloop.live.retuning.reverting import revert_change
from plantloop.live.retuning.running import RunningSettings, TuningTags, read_running
from plantloop.live.retuning.writer import SettingsWriter
from plantloop.live.runner import run_test
from plantloop.live.safety.arming import USUAL_SAMPLES, plan_writes
from plantloop.live.safety.restoration import Restoration
from plantloop.live.safety.restoring import restore
from plantloop.live.safety.returning_output import LastMove
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.stopping import Stop, stopping_on_signals
from plantloop.live.safety.write_plan import WritePlan
from plantloop.live.station.practice import MODE, PracticePlant
from plantloop.live.station.practice_pid import PracticeController
from plantloop.live.station.trend import record_trend
from plantloop.models.model import Model

_BATCH_SECONDS = 0.03


class News(NamedTuple):
    """Of the request with this `ticket`. Its last news is "returned", "refused" (bad input) or "failed" (a bug)."""

    ticket: int
    kind: str
    content: Any


class Ended(NamedTuple):
    recording: Recording
    journal: Path


class Station:
    """The window's end. A request is a method of `Desk`; they are served in turn, and nothing here blocks."""

    def __init__(self, home: Path | None = None) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        # Not a daemon: at exit that would be killed, perhaps with a valve still off its safe value.
        self.process = context.Process(target=_serve, args=(theirs, home), name="Plantloop station")
        self.process.start()
        theirs.close()
        self._tickets = 0
        atexit.register(self.close)

    def ask(self, request: Callable[..., Any], *arguments: Any) -> int:
        self._tickets += 1
        self._send("ask", self._tickets, request.__name__, arguments)
        return self._tickets

    def stop(self, ticket: int, reason: str = "Stopped by the user.") -> None:
        self._send("stop", ticket, reason)

    def pace(self, speed: float | None, is_paused: bool) -> None:
        self._send("pace", speed, is_paused)

    def steer(self, setpoints: Sequence[float]) -> None:
        """Give the running controller new set points."""
        self._send("steer", setpoints)

    def switch_mode(self, mode: int) -> None:
        """Of the practice plant that it serves."""
        self._send("mode", mode)

    def _send(self, *message: Any) -> None:
        # If the process has died, `news` says so.
        with suppress(OSError):
            self._pipe.send(message)

    def news(self) -> list[News]:
        """Whatever has arrived. Raises `EOFError` once the process has ended and all its news has been taken."""
        found: list[News] = []
        try:
            while self._pipe.poll():
                found += self._pipe.recv()
        except (EOFError, OSError):
            if not found:
                raise EOFError from None
        return found

    def close(self, reason: str = "Plantloop was closed.", wait: bool = True) -> None:
        """A running test is stopped first; waiting lasts until its safe outputs are confirmed or given up."""
        self._send("quit", reason)
        self._pipe.close()
        if wait:
            self.process.join()
            atexit.unregister(self.close)


class Desk(Observer):
    """The station's end."""

    def __init__(self, home: Path | None) -> None:
        self._home = home
        self.outbox: queue.SimpleQueue[News | None] = queue.SimpleQueue()
        self.ticket = 0
        self.stop = Stop()
        self.link: Link | None = None
        self.practice: PracticePlant | None = None
        self.setpoints: Sequence[float] | None = None
        self._journal: Journal | None = None

    def _linked(self) -> Link:
        if self.link is None:
            raise LinkError("No plant is connected.")
        return self.link

    def _afresh(self, work: Callable[[Link], Any]) -> Any:
        """For requests that only read: a connection that was lost while idle is made again."""
        link = self._linked()
        try:
            return work(link)
        except LinkLost:
            link.connect()
            return work(link)

    def disconnect(self) -> None:
        link = self.link
        self.link = None
        if link:
            link.close()

    def connect(self, connection: Connection, password: str) -> tuple[str, tuple[str, ...]]:
        self.disconnect()
        self.link = link = connection.link(password, self._home).__enter__()
        return link.address, link.warnings

    def simulate(self, model: Model, flaws: Imperfections, plan: Plan, safety: Safety) -> WritePlan:
        """A plant at rest, with the timing that was left blank taken from the model."""
        from plantloop.live.simulated_test import default_timing, with_patience

        self.disconnect()
        step, duration = default_timing(model, plan)
        step = safety.sample_time or step
        safety = safety.replace(
            sample_time=step, max_duration=safety.max_duration or max(duration, USUAL_SAMPLES * step)
        )
        self.link = link = SimulatedLink(model, flaws, step=step, seed=plan.seed, speed=1.0)
        return plan_writes(link, link.loops, with_patience(plan, model), safety)

    def rehearse(self, plan: PlantTestPlan) -> WritePlan:
        """A planned test on its rough model."""
        from plantloop.live.plant_test.simulating import RehearsalSettings, rehearsal

        self.disconnect()
        link, writes = rehearsal(RehearsalSettings(), plan, plan.model)
        link.speed = 1.0
        self.link = link
        return writes

    def browse(self, tag: str) -> list[BrowseEntry]:
        return list(self._afresh(lambda link: link.browse(tag)))

    def search(self, text: str) -> tuple[list[BrowseEntry], bool]:
        found, is_complete = self._afresh(lambda link: link.search(text, self.stop))
        return found, is_complete

    def describe(self, loops: Sequence[Loop]) -> tuple[Loop, ...]:
        def look(link: Link) -> tuple[Loop, ...]:
            tags = [tag for loop in loops for tag in (loop.pv, loop.out, loop.setpoint) if tag]
            found = described(link, loops)
            for tag, reading in zip(tags, link.read(tags), strict=True):
                if reading.fault:
                    raise LinkError(f"{tag} has no good value: {reading.fault}.")
            return found

        return tuple(self._afresh(look))

    def plan(
        self, loops: Sequence[Loop], plan: Plan | ControlPlan, safety: Safety, wanted: NewSettings | None = None
    ) -> Any:
        return self._afresh(lambda link: plan_writes(link, loops, plan, safety, wanted))

    def read_settings(self, tuning: TuningTags) -> RunningSettings:
        running: RunningSettings = self._afresh(lambda link: read_running(link, tuning))
        return running

    def revert(self, change: SettingsChange | TuningTags, safety: Safety, arm: bool) -> SettingsChange:
        """With only the tags, it is the last change to them that has a journal."""
        link = self._linked()
        tags = change.tags.values() if isinstance(change, TuningTags) else [term.tag for term in change.terms]
        self._afresh(lambda link: link.read(list(tags)))
        if isinstance(change, TuningTags):
            change = last_change(link, tags, self._home)
        return revert_change(link, change, safety, arm=arm, home=self._home, on_alarm=self.alarm)

    def watch(
        self, loops: Sequence[Loop], sample_time: float, is_kept: bool, duration: float | None = None
    ) -> Ended | None:
        self._journal = journal = Journal(self._home, is_claimed_later=True) if is_kept else None
        observers = [journal, self] if journal else [self]
        recording = record_trend(self._linked(), loops, sample_time, self.stop, duration=duration, observers=observers)
        return Ended(recording, journal.path) if journal else None

    def shadow(self, loops: Sequence[Loop], plan: ControlPlan, safety: Safety, is_kept: bool) -> Ended | Recording:
        self._journal = journal = Journal(self._home, is_claimed_later=True) if is_kept else None
        endless = self.plan(loops, plan, safety).replace(max_duration=None)
        recording = run_test(
            self._linked(), loops, endless.plan, safety, arm=endless, stop=self.stop, observers=[self], journal=journal
        )
        return Ended(recording, journal.path) if journal else recording

    def run(self, writes: WritePlan) -> Ended:
        self.setpoints = None
        link = self._linked()
        self._journal = journal = Journal(self._home, is_claimed_later=link.is_real)
        self._afresh(lambda link: link.read([writes.loops[0].pv]))
        loops = [loop.wiring for loop in writes.loops]
        recording = run_test(
            link,
            loops,
            writes.plan,
            writes.safety,
            arm=writes,
            stop=self.stop,
            observers=[self],
            journal=journal,
            wanted=writes.wanted,
            steering=lambda _: self.setpoints,
        )
        return Ended(recording, journal.path)

    def put_back(
        self, writes: WritePlan, connection: Connection, password: str, change: SettingsChange | None
    ) -> tuple[Restoration, SettingsChange | None]:
        """For a test whose station died, with any `change` of settings as far as it got.

        The first try finds no connection, and the retries then make one.
        """
        self.disconnect()
        self.link = connection.link(password, self._home)
        if change:
            writer = SettingsWriter(self.link, change, writes.safety, lambda news: None)
            writer.put_back(self.alarm)
            change = writer.change
        return restore(self.link, writes, [LastMove(loop.start) for loop in writes.moved], self.alarm), change

    def serve(
        self, model: Model, flaws: Imperfections, controller: PracticeController, speed: float, protocol: str, port: int
    ) -> None:
        ports: dict[str, Any] = {protocol: port}
        self.practice = PracticePlant(model, flaws, controller, speed=speed)
        self.practice.serve(self.stop, lambda ways: self.tell("ready", ways[0]), **ports)

    def tell(self, kind: str, content: Any) -> None:
        self.outbox.put(News(self.ticket, kind, content))

    def armed(self, writes: WritePlan) -> None:
        if writes.is_shadow:
            self.tell("armed", writes)

    def begin(self, heading: Heading) -> None:
        self.tell("begin", (heading, self._journal and self._journal.path))

    def row(self, row: Sequence[float]) -> None:
        self.tell("rows", row)

    def status(self, time: float, status: Status) -> None:
        self.tell("status", status)

    def settings(self, change: SettingsChange) -> None:
        self.tell("settings", change)

    def alarm(self, text: str) -> None:
        self.tell("alarm", text)
        # The window may be gone, and a paused terminal must not hold up the retries.
        threading.Thread(target=_print, args=(f"ALARM: {text}",)).start()


def _print(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def _serve(pipe: Pipe, home: Path | None) -> None:
    desk = Desk(home)
    quitting = Stop()
    requests: queue.SimpleQueue[tuple[int, str, tuple[Any, ...]]] = queue.SimpleQueue()
    stops: dict[int, Stop] = {}
    threading.Thread(target=_listen, args=(pipe, desk, requests, stops, quitting), daemon=True).start()
    sender = threading.Thread(target=_keep_sending, args=(pipe, desk.outbox), daemon=True)
    sender.start()
    with stopping_on_signals(quitting):
        while not quitting.reason:
            try:
                desk.ticket, name, arguments = requests.get(timeout=0.1)
            except queue.Empty:
                continue
            desk.stop = stops[desk.ticket]
            try:
                desk.tell("returned", getattr(desk, name)(*arguments))
            except PlantloopError as error:
                desk.tell("refused", error)
            except Exception:
                desk.tell("failed", traceback.format_exc())
            del stops[desk.ticket]
        desk.disconnect()
        desk.outbox.put(None)
        sender.join(2)


def _listen(pipe: Pipe, desk: Desk, requests: queue.SimpleQueue[Any], stops: dict[int, Stop], quitting: Stop) -> None:
    reason = "The window ended unexpectedly."
    try:
        while True:
            kind, *content = pipe.recv()
            if kind == "ask":
                ticket, name, arguments = content
                stops[ticket] = Stop(quitting)
                requests.put((ticket, name, arguments))
            elif kind == "stop":
                ticket, stop_reason = content
                if stop := stops.get(ticket):
                    stop.request(stop_reason)
            elif kind == "pace" and isinstance(link := desk.link, SimulatedLink):
                link.speed, link.is_paused = content
            elif kind == "steer":
                (desk.setpoints,) = content
            elif kind == "mode" and desk.practice:
                desk.practice.set(MODE, *content)
            elif kind == "quit":
                (reason,) = content
                return
    except (EOFError, OSError):
        pass
    finally:
        quitting.request(reason)


def _keep_sending(pipe: Pipe, outbox: queue.SimpleQueue[News | None]) -> None:
    """Rows that follow each other go as one array, so that the window's work does not grow with the sample rate."""
    is_last = False
    while not is_last:
        batch: list[News] = []
        for news in [outbox.get(), *(outbox.get() for _ in range(outbox.qsize()))]:
            if news is None:
                is_last = True
            elif news.kind != "rows":
                batch.append(news)
            elif batch and batch[-1].kind == "rows" and batch[-1].ticket == news.ticket:
                batch[-1].content.extend(news.content)
            else:
                batch.append(news._replace(content=array("d", news.content)))
        with suppress(OSError):
            pipe.send(batch)
        time.sleep(_BATCH_SECONDS)
