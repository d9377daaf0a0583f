"""Relay, step and other tests, on a model or on a real plant; and a real controller's settings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

from pydantic import create_model

from plantloop.api.door import ModelLike, Names, as_model
from plantloop.api.signatures import public
from plantloop.core.arguments import as_instance, as_list, as_names, as_path
from plantloop.core.errors import SettingsError
from plantloop.core.files import PathLike
from plantloop.core.notices import warning
from plantloop.core.settings import Settings, setting
from plantloop.design.pid.pid_design import PidDesign
from plantloop.design.pid.vendor_export import Export
from plantloop.live.experiments.plan import Plan
from plantloop.live.journal import Journal, leftovers, read_journal
from plantloop.live.links.connection import Connection
from plantloop.live.links.protocols import PROTOCOLS
from plantloop.live.observer import Observer
from plantloop.live.recording import Recording
from plantloop.live.retuning.change import SettingsChange
from plantloop.live.retuning.planning import NewSettings
from plantloop.live.retuning.running import RunningSettings, TuningTags
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.stopping import Stop
from plantloop.live.safety.write_plan import WritePlan
from plantloop.live.session import live_revert, live_settings, live_test, meant_for
from plantloop.live.simulated_test import SimulatedTestSettings, simulate_test

_ADDRESS_FIELDS: dict[str, Any] = {
    name: (str | None, setting(None, f"{protocol.title} address", f"As {protocol.address_form}."))
    for name, protocol in PROTOCOLS.items()
}
Addresses = create_model("Addresses", __base__=Settings, **_ADDRESS_FIELDS)


@overload
def relay_test(plant: ModelLike, **settings: Any) -> Recording: ...
@overload
def relay_test(plant: None = None, **settings: Any) -> Recording | WritePlan: ...
@public(
    {
        "The address of a real plant": Addresses,
        "Settings of the test": Plan,
        "Settings on a model": SimulatedTestSettings,
        "Settings on a real plant": Safety,
        "Settings of the connection": Connection,
    },
    without=["plant", "protocol", "address"],
)
def relay_test(
    plant: ModelLike | None = None,
    *,
    pv: Names | None = None,
    out: Names | None = None,
    setpoint: Names | None = None,
    arm: bool = False,
    record: PathLike | None = None,
    password: str | None = None,
    stop: Stop | None = None,
    observers: Sequence[Observer] = (),
    journal: Journal | None = None,
    **settings: Any,
) -> Recording | WritePlan:
    """Run a relay test, or another `test`: on a model at once, or on a real plant in its own time.

    A real plant is only read, and what would be written is returned, until the test is given `pv_min`, `pv_max`,
    `max_duration` and `arm=True`. The record says how the test ended in `ending`. On a real plant, the test "bump"
    steps the set point of a loop in automatic, and "watch" only records, for `max_duration` and with no arming.

    Args:
        plant: A model, or anything that `plantloop.model` takes. All the other arguments are for a real plant.
        pv: The tag of each loop's measurement.
        out: The tag of each loop's output.
        setpoint: The tag of each loop's set point, for a bump or a watch.
        arm: Whether the test may write to the plant.
        record: A file that gets each row as it is measured.
        password: That of the `user`. By default it is the environment variable PLANTLOOP_PASSWORD.
        stop: Internal: lets another thread end the test.
        observers: Internal: they are told of each sample.
        journal: Internal: what a test that is killed leaves behind.

    Example:
        >>> pl.relay_test("exp(-2*s)/(10*s+1)", height=1).ending
        'finished'
    """
    addresses = take_addresses(settings)
    if (plant is None) == (not addresses):
        raise SettingsError(f"Give one plant to test: it needs a model, or an address as {' or '.join(PROTOCOLS)}.")
    live = checked_for_plant(arm, password, record, pv=pv, out=out, setpoint=setpoint)
    if stop is not None:
        live["stop"] = as_instance(stop, Stop, "stop", "a Stop")
    if journal is not None:
        live["journal"] = as_instance(journal, Journal, "journal", "a Journal")
    if listeners := as_list(observers):
        live["observers"] = [as_instance(listener, Observer, "observers", "Observers") for listener in listeners]

    if plant is not None:
        if live:
            raise SettingsError(f"`{next(iter(live))}` is only for a test on a real plant.")
        return simulate_test(SimulatedTestSettings(**settings), as_model(plant))
    if pv is None or out is None:
        raise SettingsError("A real plant needs the tags of its measurement (pv) and its output (out).")
    return live_test(**addresses, **live, **settings)


def take_addresses(settings: dict[str, Any]) -> dict[str, Any]:
    return Addresses(**{name: settings.pop(name, None) for name in _ADDRESS_FIELDS}).changed()


def checked_for_plant(
    arm: bool, password: str | None, record: PathLike | None = None, **tags: Names | None
) -> dict[str, Any]:
    """Those of a real plant's arguments that were given."""
    if not isinstance(arm, bool):
        raise SettingsError(f"arm must be True or False, not {arm!r}.")
    live: dict[str, Any] = {name: as_names(given, name) for name, given in tags.items() if given is not None}
    if arm:
        live["arm"] = arm
    if record is not None:
        live["record"] = as_path(record, "record")
    if password is not None:
        # A refusal would quote it.
        if not isinstance(password, str):
            raise SettingsError("`password` must be text.")
        live["password"] = password
    return live


@public(
    {"The plant's address": Addresses, "The controller": TuningTags, "Settings of the connection": Connection},
    without=["protocol", "address"],
)
def read_settings(*, password: str | None = None, **settings: Any) -> RunningSettings:
    """Read the settings that a real controller runs with. They are in `values`, as its control system shows them.

    Args:
        password: That of the `user`. By default it is the environment variable PLANTLOOP_PASSWORD.

    Example:
        >>> pl.read_settings(modbus="plc7:502", p_tag="holding:502:float32").values  # doctest: +SKIP
        {'p': 0.45}
    """
    running = live_settings(**take_addresses(settings), **checked_for_plant(False, password), **settings)
    return running.replace(warnings=(*_unsettled_changes(running.address), *running.warnings))


def _unsettled_changes(address: str) -> list[str]:
    """A script that was killed in mid-write has nowhere else to hear of it."""
    return [
        warning("unfinished-test", leftover.message)
        for leftover in leftovers()
        if (change := leftover.recording.change) and change.address == address and leftover.recording.needs_operator
    ]


@public(
    {
        "The plant's address": Addresses,
        "The controller and its new settings": NewSettings,
        "Settings of the bump": Plan,
        "Settings of the trial": Safety,
        "Settings of the connection": Connection,
    },
    without=[
        "protocol",
        "address",
        "also_needed",
        "safe_output",
        "manual_value",
        *Plan.model_fields.keys() - {"height", "period"},
    ],
)
def write_settings(
    design: PidDesign | Export | None = None,
    *,
    pv: str | None = None,
    out: str | None = None,
    setpoint: str | None = None,
    arm: bool = False,
    record: PathLike | None = None,
    password: str | None = None,
    **settings: Any,
) -> Recording | WritePlan:
    """Write new settings to a real controller, and watch their trial; with a `height`, the trial is a set-point bump.

    Unarmed, it only reads, and returns what would be written. Armed, it needs `pv_min`, `pv_max` and `max_duration`,
    and returns the trial's record. The new settings stay only if the trial runs to its end: `change.standing` is then
    "new". A PV limit, a growing cycle or any other fault puts the old ones back, and it is "old". Otherwise `reason`
    says exactly which values stand.

    Args:
        design: A PID that was tuned with a `form`, or its export. Without it, give the numbers as `p`, `i` and `d`.
        pv: The tag of the loop's measurement.
        out: The tag of its output, which is only read.
        setpoint: The tag of its set point.
        arm: Whether it may write to the plant.
        record: A file that gets each row as it is measured.
        password: That of the `user`. By default it is the environment variable PLANTLOOP_PASSWORD.

    Example:
        >>> trial = pl.write_settings(design, **link, **tags, **limits, arm=True)  # doctest: +SKIP
        >>> trial.change.standing  # doctest: +SKIP
        'new'
    """
    live = take_addresses(settings) | checked_for_plant(arm, password, record, pv=pv, out=out, setpoint=setpoint)
    wanted = NewSettings(**meant_for(NewSettings, settings))
    if design is not None:
        export = (
            design.export if isinstance(design, PidDesign) else as_instance(design, Export, "design", "a PID design")
        )
        if export is None:
            raise SettingsError("The design is in no control system's terms. Tune it with a `form`.")
        if wanted.values:
            raise SettingsError("Give a design or the new numbers, not both.")
        if isinstance(design, PidDesign) and design.grade == "unusable":
            raise SettingsError("The design is graded unusable, so it is not written.")
        wanted = wanted.taking(export)
    if not wanted.values:
        raise SettingsError("Give a design, or the new settings as p, i and d.")
    if pv is None or out is None:
        raise SettingsError("The trial needs the tags of the loop's measurement (pv) and its output (out).")
    trial = {name: value for name, value in settings.items() if name not in NewSettings.model_fields}
    outcome = live_test(**live, **trial, test="watch" if trial.get("height") is None else "bump", wanted=wanted)
    if isinstance(outcome, WritePlan):
        return outcome.replace(warnings=(*_unsettled_changes(outcome.address), *outcome.warnings))
    return outcome


@public(
    {"The plant's address": Addresses, "The controller": TuningTags, "Settings of the connection": Connection},
    without=["protocol", "address"],
)
def revert_settings(
    trial: Recording | PathLike | None = None, *, arm: bool = False, password: str | None = None, **settings: Any
) -> SettingsChange:
    """Put back the settings that `write_settings` replaced. `standing` is then "old", or else the result says why not.

    Args:
        trial: The record of that change, or its journal. Without it, give the tags, and their last change is reverted.
        arm: Whether it may write to the plant. Unarmed, it only reads which values stand.
        password: That of the `user`. By default it is the environment variable PLANTLOOP_PASSWORD.

    Example:
        >>> pl.revert_settings(trial, modbus="plc7:502", arm=True).standing  # doctest: +SKIP
        'old'
    """
    change = None
    if trial is not None:
        change = (trial if isinstance(trial, Recording) else read_journal(as_path(trial, "trial"))).change
        if change is None:
            raise SettingsError("That record is of a test that changed no settings.")
    return live_revert(change, **take_addresses(settings), **checked_for_plant(arm, password), **settings)
