"""Running a test: sample, guard, move, record, and whatever happens put the outputs back."""

import math
import time
from array import array
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime

import numpy as np

from plantloop.core import progress
from plantloop.core.errors import Cancelled, FileError, SettingsError
from plantloop.core.files import PathLike
from plantloop.core.notices import note, warning
from plantloop.core.numbers import show
from plantloop.live.control.plan import ControlPlan, Steering
from plantloop.live.experiments.experiment import ExperimentFault, NoCycle, Status
from plantloop.live.experiments.plan import Plan
from plantloop.live.journal import Journal
from plantloop.live.links.link import Link, Loop
from plantloop.live.observer import Observer
from plantloop.live.record_file import RecordFile
from plantloop.live.recording import Ending, Heading, Recording
from plantloop.live.retuning.change import SettingsChange
from plantloop.live.retuning.planning import NewSettings
from plantloop.live.safety.arming import BEFORE_ARMING, plan_writes
from plantloop.live.safety.guard import Guard, Move, Sample, Trip
from plantloop.live.safety.restoration import Restoration
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.sleep import staying_awake
from plantloop.live.safety.stopping import KEEP, Stop, outlasting_console, stopping_on_signals
from plantloop.live.safety.write_plan import WritePlan

_NEWS_EVERY = 0.2
# In samples. A write that follows its reading sooner than this shares that row; rows are never closer than the second.
_SAME_ROW = 0.2
_CLOSEST_ROWS = 0.01
# As a share of the rows. A few missed samples are usual.
_MANY_MISSED = 0.02


class CancelledTest(Cancelled):
    """Brings the record as far as it got."""

    @property
    def recording(self) -> Recording:
        recording: Recording = self.args[0]
        return recording


def run_test(
    link: Link,
    loops: Sequence[Loop],
    plan: Plan | ControlPlan,
    safety: Safety,
    *,
    record: PathLike | None = None,
    arm: bool | WritePlan = False,
    stop: Stop | None = None,
    observers: Sequence[Observer] = (),
    journal: Journal | None = None,
    wanted: NewSettings | None = None,
    steering: Steering | None = None,
) -> Recording:
    """Run a test on a connected link, and return its record however it ends.

    A real link needs `arm`: True, or the `WritePlan` that the user saw, from which the test may then not differ.
    It also gets a `journal` if none is given. An exception, Ctrl-C or SIGTERM takes its course only after the safe
    outputs have been written.

    Settings that are `wanted` are written after the first good sample, and the test is their trial. They stay if it
    runs to its end, or is stopped with the reason `KEEP`. After any other ending the old ones are put back.

    A controller gets new set points from the `steering`. In shadow it unlocks no tag, so it needs no arming
    and no journal.
    """
    if link.is_real and not arm and not (plan.test == "control" and plan.is_shadow):
        raise SettingsError("The test is not armed, so nothing was written.")
    writes = plan_writes(link, loops, plan, safety, wanted)
    stop = stop or Stop()
    if writes.missing and not writes.is_shadow:
        raise SettingsError(f"A test on a real plant needs {' and '.join(writes.missing)}. Nothing was written.")
    if isinstance(arm, WritePlan):
        writes.check_unchanged(arm)
        writes = arm
    if link.is_real and not writes.is_shadow:
        journal = journal or Journal(is_optional=bool(record) and not wanted)
    everyone: list[Observer] = []
    if journal:
        everyone.append(journal)
    if record:
        everyone.append(RecordFile(record))
    everyone += observers
    with ExitStack() as stack:
        if link.is_real:
            stack.enter_context(stopping_on_signals(stop, pass_on=True))
            stack.enter_context(outlasting_console(stop))
            stack.enter_context(staying_awake())
        for observer in everyone:
            stack.callback(observer.close)
        return _Run(link, writes, stop, everyone, steering).run()


def heading_for(link: Link, loops: Sequence[Loop], kind: str, safe: Sequence[float] = ()) -> Heading:
    wiring = tuple(loop.wiring for loop in loops)
    heading = Heading(name=kind, address=link.address, loops=wiring, safe=tuple(safe))
    if not link.is_real:
        return heading
    began = datetime.now()
    pins = {tag: link.pins[tag] for loop in loops for tag in (loop.out, loop.setpoint) if tag in link.pins}
    return heading.replace(start=f"{began:%Y-%m-%d %H:%M:%S}", origin=began.timestamp(), pins=pins)


class _Run:
    def __init__(
        self, link: Link, writes: WritePlan, stop: Stop, observers: Sequence[Observer], steering: Steering | None
    ) -> None:
        self._link = link
        self._writes = writes
        self._stop = stop
        self._observers = observers
        self._experiment = writes.experiment(steering)
        self._guard = Guard(link, writes, self._tell_write, self._tell_settings)
        heading = heading_for(link, writes.loops, writes.name, [loop.safe for loop in writes.moved])
        self._heading = heading.replace(change=writes.change)
        if writes.plan.test == "control":
            terminals = writes.plan.terminals
            held = tuple(place for place, output in enumerate(terminals.measured) if output in terminals.held)
            self._heading = self._heading.replace(held=held, is_shadow=writes.is_shadow)
        self._rows = array("d")
        self._samples = 0
        self._missed = 0
        self._overruns = 0
        self._proposed: list[float] = []
        self._last_time = -math.inf
        self._recorded = self._guard.sample
        self._outputs = self._guard.held
        self._is_over = False
        self._alarms: set[str] = set()
        self._warnings: list[str] = [notice for notice in writes.notices if notice.code not in BEFORE_ARMING]

    def run(self) -> Recording:
        guard = self._guard
        heading = self._heading
        for observer in self._observers:
            observer.armed(self._writes)
            observer.begin(heading)
        failure: BaseException | None = None
        is_kept = False
        try:
            guard.unlock()
            ending, reason = self._sample()
            if guard.settings and ending in ("finished", "timed-out"):
                guard.check_settings()
                is_kept = True
        except NoCycle as error:
            frozen = guard.suspicion()
            ending, reason = ("guard", frozen) if frozen else ("no-cycle", str(error))
        except (Trip, ExperimentFault, FileError) as error:
            ending, reason = "guard", str(error)
        except (Cancelled, KeyboardInterrupt, SystemExit) as error:
            failure = error
            ending = "stopped"
            reason = "Stopped by the user."
        except BaseException as error:
            failure = error
            ending = "guard"
            reason = f"The test failed: {type(error).__name__}: {error}."
        self._is_over = True
        # The settings go first: they may be why the loop is in trouble, and the set point's return is one more upset.
        if guard.settings and not is_kept:
            guard.settings.put_back(self._tell_alarm)
        may_be_blocked = bool(self._link.open_writes)
        restored = guard.restore(self._tell_alarm)
        # A connection that awaited the set point's answer may have kept a new one out until now.
        if guard.settings and not is_kept and may_be_blocked and guard.settings.change.standing != "old":
            guard.settings.put_back(self._tell_alarm)
        if self._link.is_real or not restored.is_restored:
            ending, reason = restored.ending(ending), restored.conclusion(reason, self._writes)
        change = guard.settings.change if guard.settings else None
        are_settings_astray = False
        if guard.settings and change:
            are_settings_astray = not is_kept and change.standing != "old"
            if is_kept:
                reason = f"{reason} The new settings stand, and were read back: {change.new_in_words}."
            else:
                reason = change.after_failed_trial(reason, guard.settings.problem)
            if are_settings_astray:
                ending = "guard"
        if restored.needs_operator or are_settings_astray:
            self._tell_alarm(reason)
        self._record_end(restored)
        self._experiment.conclude()
        self._tell_all(lambda observer: observer.status(max(self._last_time, 0.0), self._status()))
        warnings = (
            *self._warnings,
            *self._experiment.notes,
            *self._timing_warnings(ending),
            *self._control_warnings(ending),
        )
        is_restored = restored.is_restored and not are_settings_astray
        late_scans = self._late_scans if self._writes.plan.test == "control" else None
        recording = heading.recording(np.array(self._rows), ending, reason, is_restored, warnings, change, late_scans)
        self._tell_all(lambda observer: observer.end(recording))
        if isinstance(failure, Cancelled):
            raise CancelledTest(recording)
        if failure:
            failure.add_note(reason)
            raise failure
        return recording

    def _sample(self) -> tuple[Ending, str]:
        guard = self._guard
        experiment = self._experiment
        stop = self._stop
        step = self._writes.sample_time
        duration = self._writes.max_duration or math.inf
        tick = 0
        next_news = 0.0
        while not stop.reason:
            sample = guard.read()
            if guard.settings and not tick:
                guard.write_settings()
            is_time_up = sample.time >= duration - 1e-6 * step
            if is_time_up and self._writes.plan.test == "control":
                how = "in shadow, and nothing was written" if self._writes.is_shadow else "as planned"
                return "finished", f"The controller ran for {show(duration, 's')} {how}."
            if is_time_up and self._writes.moved:
                if shortfall := experiment.shortfall():
                    return "guard", f"The longest duration, {show(duration, 's')}, came first. {shortfall}"
                return "timed-out", f"The test ran for its longest duration, {show(duration, 's')}."
            experiment.observe(np.array([*guard.held, *sample.unmoved]))
            outputs = experiment.move(sample.time, np.array(sample.measurements))
            if experiment.is_done:
                return "finished", "The trial ran to its end." if guard.settings else "The test finished."
            if stop.reason:
                break
            if self._writes.is_shadow:
                self._proposed = outputs.tolist()
                self._record(sample, ())
            else:
                self._record(sample, guard.write(outputs.tolist()))
            if guard.now() > (tick + 1) * step:
                self._overruns += 1
            if (wall := time.monotonic()) >= next_news:
                next_news = wall + _NEWS_EVERY
                progress.checkpoint()
                for observer in self._observers:
                    observer.status(sample.time, self._status())
            # After a slow answer, samples that are long overdue are skipped, not bunched together.
            due = max(tick + 1, round(guard.now() / step))
            self._missed += due - tick - 1
            tick = due
            guard.wait_until(min(tick * step, duration) if self._link.is_real else tick * step, stop)
        return "finished" if stop.reason == KEEP and guard.settings else "stopped", stop.reason

    @property
    def _late_scans(self) -> int:
        """Those whose moves were not made by the time that the next was due, and those that were skipped."""
        return self._overruns + self._missed

    def _status(self) -> Status:
        return replace(self._experiment.status(), late_scans=self._late_scans)

    def _record(self, sample: Sample, moves: Sequence[Move]) -> None:
        """A row for the reading, at the time when it was taken, and a further one for each write that came well after.

        One time for both would make a late write look like dead time that comes and goes.
        """
        self._recorded = sample
        self._samples += 1
        time = sample.taken
        for move in moves:
            if move.time - time > _SAME_ROW * self._writes.sample_time:
                self._add_row(time, sample)
                time = move.time
            self._outputs[move.loop] = move.value
        self._add_row(time, sample)

    def _add_row(self, time: float, sample: Sample) -> None:
        self._last_time = max(time, self._last_time + _CLOSEST_ROWS * self._writes.sample_time)
        if self._writes.plan.is_in_manual:
            groups = [sample.measurements, [*self._outputs, *sample.unmoved], self._experiment.targets.tolist()]
        else:
            groups = [sample.measurements, [sample.output], self._outputs or [sample.setpoint]]
        if self._writes.is_shadow:
            groups.append(self._proposed)
        row = self._heading.row(self._last_time, *groups)
        self._rows.extend(row)
        if self._is_over:
            self._tell_all(lambda observer: observer.row(row))
            return
        for observer in self._observers:
            observer.row(row)

    def _record_end(self, restored: Restoration) -> None:
        """The reading that ended the test, and where the outputs were left."""
        sample = self._guard.sample
        written_at = restored.written_at - self._guard.origin
        moves = []
        for index, left in enumerate(restored.outputs):
            loop = left.loop
            if left.was_written:
                self._tell_all(lambda observer: observer.write(written_at, loop.out, loop.safe))  # noqa: B023
            if not math.isnan(left.shown):
                moves.append(Move(written_at, index, loop.safe if left.fate == "put back" else left.shown))
        self._outputs = self._guard.held
        if sample is not self._recorded:
            is_one_sample = restored.is_prompt and written_at - sample.time < self._writes.sample_time
            self._record(sample, moves if is_one_sample else ())
            if is_one_sample:
                return
        if moves:
            last = Sample(written_at, written_at, list(restored.measurements), sample.output, unmoved=sample.unmoved)
            self._record(last, moves)

    def _control_warnings(self, ending: Ending) -> list[str]:
        if self._writes.plan.is_in_manual or ending != "finished":
            return []
        _, _, outputs, _ = np.array(self._rows).reshape(-1, 4).T
        if np.nanmax(outputs) > np.nanmin(outputs):
            return []
        text = "The output never moved, so the record shows nothing of the controller. Is the loop in automatic?"
        return [warning("output-still", text)]

    def _timing_warnings(self, ending: Ending) -> list[str]:
        warnings: list[str] = []
        if ending == "timed-out":
            text = "The test reached its longest duration before it was done; a longer one would be surer."
            warnings.append(warning("test-timed-out", text))
        if self._writes.plan.test == "control":
            if self._late_scans > _MANY_MISSED * self._samples:
                text = (
                    f"{self._late_scans:,} of {self._samples + self._missed:,} scans were late, because the server or "
                    "this computer was too slow for the scan time. The loop then has more dead time than was designed."
                )
                warnings.append(warning("late-scans", text))
        elif self._missed > _MANY_MISSED * self._samples:
            text = (
                f"{self._missed:,} of {self._samples + self._missed:,} samples were missed, because the server or this "
                "computer was too slow for the sample time. The record has the true times."
            )
            warnings.append(note("samples-missed", text))
        return warnings

    def _tell_write(self, tag: str, value: float) -> None:
        for observer in self._observers:
            observer.write(self._guard.now(), tag, value)

    def _tell_settings(self, change: SettingsChange) -> None:
        if self._is_over:
            self._tell_all(lambda observer: observer.settings(change))
            return
        for observer in self._observers:
            observer.settings(change)

    def _tell_alarm(self, text: str) -> None:
        if text not in self._alarms:
            self._alarms.add(text)
            self._tell_all(lambda observer: observer.alarm(text))

    def _tell_all(self, tell: Callable[[Observer], None]) -> None:
        """Once the test is over, a full disk or a closed terminal must not keep the news from the others."""
        for observer in self._observers:
            try:
                tell(observer)
            except Exception as error:
                self._warnings.append(
                    warning("record-incomplete", f"The end of the test may not have been recorded: {error}")
                )
