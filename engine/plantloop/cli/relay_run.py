"""What the `relay` command does: get a record from a model, a plant or a file, and analyse it."""

import os
import queue
import sys
import threading
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NoReturn

import click

import plantloop as pl
from plantloop.cli.flag_names import with_flags
from plantloop.cli.output import print_json, print_summary, print_warnings
from plantloop.core import progress
from plantloop.core.errors import Cancelled, PlantloopError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import TimeUnit, show
from plantloop.data.dataset import Dataset
from plantloop.data.import_settings import ReadingSettings
from plantloop.live import journal as journals
from plantloop.live.experiments.experiment import Status
from plantloop.live.links.connection import PASSWORD_VARIABLE
from plantloop.live.links.protocols import PROTOCOLS
from plantloop.live.observer import Observer
from plantloop.live.record_file import save_record
from plantloop.live.recording import Recording
from plantloop.live.runner import CancelledTest
from plantloop.live.safety.stopping import Stop, stopping_on_signals
from plantloop.live.safety.write_plan import WritePlan
from plantloop.live.session import live_test
from plantloop.methods import method_named

STOPPED = 3
Flags = dict[str, Any]

_KEYS = ("ultimate_gain", "ultimate_period", "expression", "gain", "cycles", "duration", "grade")
_TEST = {"test", "height", "sign", "hysteresis", "target", "seed", "sample_time", "max_duration", "record"}
_TEST |= {"pv_limits", "output_limits"}
_LINK = {"pv", "out", "arm", "safe_output", "stale_after", "mode_tag", "manual_value", "heartbeat_tag"}
_LINK |= {"output_range"}
_FLAGS_OF = {
    "file": {"inputs", "outputs", *ReadingSettings.model_fields},
    "plant": _TEST | {"noise", "arm"},
    **{protocol.name: _TEST | _LINK | set(protocol.settings) for protocol in PROTOCOLS.values()},
}
# A line of news comes every so many seconds, or more seldom if a long test would otherwise print more lines than this.
_NEWS_EVERY = 10.0
_MOST_NEWS = 100


def run_relay(flags: Flags) -> None:
    """`flags` holds only those that were given."""
    as_json = flags.pop("as_json", False)
    save = flags.pop("save", None)
    further = flags.pop("further", {})
    fit_type = method_named("fit-relay").settings_type
    fitting = _take(further, fit_type.model_fields) | _take(flags, ["structure"])
    # A slip in these must come to light before the plant is moved, not after.
    fit_type(**fitting)
    source = _source(flags)
    data: Dataset
    warnings: list[str] = []
    if source == "file":
        fit_type(**further)
        fitting |= {"input": flags.pop("inputs", ()), "output": flags.pop("outputs", ())}
        path = flags.pop("file")
        data = journals.read_journal(path) if path.endswith(journals.SUFFIX) else pl.read(path, **flags)
        if isinstance(data, Recording) and not data.is_usable:
            warnings.append(warning("test-stopped", data.reason))
    else:
        outcome: Recording | WritePlan
        if source == "plant":
            outcome = _simulate(_as_settings(flags) | further)
        else:
            warnings += _offer_leftovers(is_final="arm" in flags)
            outcome = _test_plant(_as_settings(flags) | further)
        if isinstance(outcome, WritePlan):
            _print_unarmed(outcome, warnings, as_json)
            return
        data = outcome
        if not (outcome.is_usable and outcome.is_restored):
            _exit_stopped(outcome, outcome.reason, warnings, as_json)
    try:
        fit = pl.fit_relay(data, **fitting)
    except PlantloopError as error:
        if source != "file" and isinstance(data, Recording) and data.ending == "timed-out":
            _exit_stopped(data, f"The longest duration came before a usable estimate. {error}", warnings, as_json)
        raise
    if save:
        pl.save_model(fit.model, save)
    warnings += [*data.warnings, *fit.warnings]
    if as_json:
        ending = _ending(data, data.reason) if isinstance(data, Recording) else {}
        print_json(fit.summary_json() | {"grade": fit.grade} | ending, warnings)
    else:
        shown = fit.present(TimeUnit())
        print_summary(shown, warnings, shown.tables[:2])


def _take(flags: Flags, names: Collection[str]) -> Flags:
    return {name: flags.pop(name) for name in names if name in flags}


def _source(flags: Flags) -> str:
    sources = [name for name in _FLAGS_OF if name in flags]
    if len(sources) != 1:
        links = ", ".join(f"--{protocol.name} {protocol.address_form}" for protocol in PROTOCOLS.values())
        raise click.UsageError(f"Give one of --plant MODEL, {links}, or the FILE of a record.")
    (source,) = sources
    for parameter in click.get_current_context().command.params:
        if parameter.name in flags.keys() - _FLAGS_OF[source] - {source}:
            raise click.UsageError(
                f"{parameter.opts[0]} does not go with {'a FILE' if source == 'file' else f'--{source}'}."
            )
    if source in PROTOCOLS and not ("pv" in flags and "out" in flags):
        raise click.UsageError("A real plant needs --pv TAG and --out TAG.")
    needed = [f"--{name.replace('_', '-')}" for name in ("pv_limits", "max_duration") if name not in flags]
    if source in PROTOCOLS and "arm" in flags and needed:
        raise click.UsageError(f"--arm needs {' and '.join(needed)}. Nothing was written.")
    return source


def _as_settings(flags: Flags) -> Flags:
    if heights := flags.pop("height", None):
        flags["height"] = [up for up, *_ in heights]
        if any(len(pair) > 1 for pair in heights):
            # The thesis writes an asymmetric relay as +h/-2h.
            flags["height_down"] = [abs(pair[-1]) for pair in heights]
    for flag, name in (("pv_limits", "pv"), ("output_limits", "output"), ("output_range", "range")):
        if pairs := flags.pop(flag, None):
            flags[f"{name}_min"], flags[f"{name}_max"] = zip(*pairs, strict=True)
    if "mode_tag" in flags:
        flags["mode_tag"] = "|".join(flags["mode_tag"])
    return flags


def _simulate(settings: Flags) -> Recording:
    plant = settings.pop("plant")
    record = settings.pop("record", None)
    settings.pop("arm", None)
    stop = Stop()

    def heed(fraction: float | None, activity: str) -> None:
        if stop.reason:
            raise Cancelled

    try:
        with stopping_on_signals(stop, may_suspend=True), progress.listening(heed):
            recording: Recording = pl.relay_test(pl.model(plant), **settings)
    except CancelledTest as error:
        recording = error.recording.replace(reason=stop.reason)
    if record:
        save_record(recording, record)
    return recording


def _test_plant(settings: Flags) -> Recording | WritePlan:
    if "password" in settings:
        raise click.UsageError(f"A password does not belong on a command line. Put it in {PASSWORD_VARIABLE}.")
    for name in settings.keys() & {"stop", "observers", "journal"}:
        raise click.UsageError(f"There is no setting '{name}'.")
    if "user" in settings and PASSWORD_VARIABLE not in os.environ:
        if "arm" in settings or not sys.stdin.isatty():
            raise click.UsageError(f"Put the user's password in the environment variable {PASSWORD_VARIABLE}.")
        settings["password"] = click.prompt("Password", hide_input=True, err=True)
    stop = Stop()
    journal = journals.Journal(is_optional="record" in settings)
    if "arm" not in settings:
        return live_test(**settings)
    with stopping_on_signals(stop):
        outcome = live_test(**settings, stop=stop, observers=[_Commentary()], journal=journal)
    _say(f"The record is in {settings.get('record', journal.path)}.")
    return outcome


def _offer_leftovers(is_final: bool) -> list[str]:
    """A killed test is told of before anything else, and until a test is armed in the knowledge of it."""
    warnings: list[str] = []
    for leftover in journals.leftovers():
        path = journals.put_away(leftover.path) if is_final else leftover.path
        text = f'{leftover.message} Its record is kept; to analyse it: plantloop relay "{path}"'
        warnings.append(warning("unfinished-test", text))
    print_warnings(warnings)
    return warnings


def _print_unarmed(writes: WritePlan, earlier: list[str], as_json: bool) -> None:
    text = str(writes.replace(warnings=()))
    if as_json:
        _say(text)
        loops = [loop.model_dump() for loop in writes.loops]
        content = {"armed": False, "address": writes.address, "loops": loops, "sample_time": writes.sample_time}
        content |= {"heartbeat": writes.heartbeat}
        print_json(
            dict.fromkeys(_KEYS) | content, [*earlier, *writes.warnings, note("not-armed", "The test was not armed.")]
        )
    else:
        click.echo(f"{text}\nTo run it, add --arm.")
        print_warnings(writes.warnings)


def _ending(recording: Recording, reason: str) -> dict[str, object]:
    return {"ending": recording.ending, "reason": reason, "restored": recording.is_restored}


def _exit_stopped(recording: Recording, reason: str, earlier: list[str], as_json: bool) -> NoReturn:
    with suppress(OSError):
        if as_json:
            content = dict.fromkeys(_KEYS) | {"duration": recording.duration} | _ending(recording, reason)
            print_json(content, [*earlier, *recording.warnings, warning("test-stopped", reason)])
        else:
            print_warnings(recording.warnings)
    _say(f"The test was stopped. {reason}" if recording.ending != "stopped" else reason)
    sys.exit(STOPPED)


def _say(text: str) -> None:
    """The terminal may have gone, which must not change how the test ends."""
    with suppress(OSError):
        click.echo(with_flags(text), err=True)


class _Commentary(Observer):
    """Prints from a thread of its own, since a full pipe or a paused terminal would otherwise halt the guard."""

    def __init__(self) -> None:
        self._next = 0.0
        self._every = _NEWS_EVERY
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._printer = threading.Thread(target=self._keep_printing, daemon=True)

    def _keep_printing(self) -> None:
        while line := self._lines.get():
            _say(line)

    def close(self) -> None:
        if self._printer.is_alive():
            self._lines.put("")
            self._printer.join()

    def armed(self, writes: WritePlan) -> None:
        self._printer.start()
        self._every = max(_NEWS_EVERY, (writes.max_duration or 0) / _MOST_NEWS)
        lines = [f"Armed on {writes.address}. Ctrl-C stops the test and writes the safe output."]
        lines += [f"  {': '.join(row)}" for row in writes.writes(TimeUnit()).rows]
        self._lines.put("\n".join([*lines, *(notice.labelled for notice in writes.notices)]))

    def status(self, time: float, status: Status) -> None:
        if time >= self._next:
            self._next = time + self._every
            cycles = [
                f"{loop.cycles} cycles of {show(loop.period, 's')}, {loop.confidence:.0%} sure"
                for loop in status.loops
                if loop.cycles
            ]
            self._lines.put("; ".join([f"{time:6.0f} s  {status.phase}", *cycles]))

    def alarm(self, text: str) -> None:
        self._lines.put(f"ALARM: {text}")

    def end(self, recording: Recording) -> None:
        if recording.is_usable and recording.is_restored:
            self._lines.put(recording.reason)
