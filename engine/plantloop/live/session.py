"""A test or a controller on a real plant, or a look at its settings, from start to end, for scripts and commands."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from plantloop.core.errors import SettingsError
from plantloop.core.files import PathLike
from plantloop.core.notices import warning
from plantloop.core.numbers import listed
from plantloop.core.settings import Settings
from plantloop.design.controller_file import SavedController
from plantloop.live.control.plan import ControlPlan, Steering
from plantloop.live.experiments.plan import Plan
from plantloop.live.journal import Journal, last_change
from plantloop.live.links.connection import PASSWORD_VARIABLE, Connection, described, wired, wired_unpaired
from plantloop.live.links.link import Link
from plantloop.live.links.protocols import PROTOCOLS
from plantloop.live.observer import Observer
from plantloop.live.plant_test.planned_moves import PlannedMoves
from plantloop.live.plant_test.result import PlantTestPlan
from plantloop.live.record_file import RecordFile
from plantloop.live.recording import Recording
from plantloop.live.retuning.change import SettingsChange
from plantloop.live.retuning.planning import NewSettings
from plantloop.live.retuning.reverting import revert_change
from plantloop.live.retuning.running import RunningSettings, TuningTags, read_running
from plantloop.live.runner import run_test
from plantloop.live.safety.arming import plan_writes, timing
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.stopping import Stop
from plantloop.live.safety.write_plan import WritePlan
from plantloop.live.station.trend import record_trend

# In seconds: how long a controller runs in shadow if no duration is given.
_BRIEF_SHADOW = 5.0


def live_test(
    *,
    pv: str | Sequence[str],
    out: str | Sequence[str],
    setpoint: str | Sequence[str] = (),
    arm: bool = False,
    record: PathLike | None = None,
    password: str | None = None,
    stop: Stop | None = None,
    observers: Sequence[Observer] = (),
    journal: Journal | None = None,
    wanted: NewSettings | None = None,
    **settings: Any,
) -> Recording | WritePlan:
    """Unarmed, read the plant and return what would be written where. Armed, run the test and return its record.

    `pv`, `out` and `setpoint` are tags, one of each for every loop. `settings` are those of `Plan`, `Safety` and
    `Connection`, and the plant's address under its protocol's name, as in `modbus="plc7:502"`. The test is the trial of
    any settings that are `wanted`. A plain watch writes nothing, so it runs unarmed.
    A user's password is by default taken from the environment variable PLANTLOOP_PASSWORD.
    """
    connection = _connection(settings, Plan, Safety)
    if not isinstance(arm, bool):
        raise SettingsError(f"arm must be True or False, not {arm!r}.")
    plan = Plan(**meant_for(Plan, settings))
    safety = Safety(**meant_for(Safety, settings))
    pvs, outs, setpoints = ([tags] if isinstance(tags, str) else tags for tags in (pv, out, setpoint))
    loops = wired(pvs, outs, setpoints)
    only_records = plan.test == "watch" and not wanted
    if only_records and not safety.max_duration:
        raise SettingsError("A watch needs its duration (`max_duration`).")
    if arm and not only_records and (missing := safety.missing()):
        raise SettingsError(f"A test on a real plant needs {' and '.join(missing)}. Nothing was written.")
    with _link(connection, password) as link:
        link.warnings += tuple(
            warning("idle-setting", f"{title} has no effect here.") for title in (*plan.idle(), *connection.idle())
        )
        loops = described(link, loops)
        if only_records:
            step, duration = timing(link, safety)
            everyone = [journal or Journal(is_optional=True), *([RecordFile(record)] if record else []), *observers]
            return record_trend(link, loops, step, stop or Stop(), duration=duration, observers=everyone)
        if not arm:
            return plan_writes(link, loops, plan, safety, wanted)
        return run_test(
            link,
            loops,
            plan,
            safety,
            record=record,
            arm=True,
            stop=stop,
            observers=observers,
            journal=journal,
            wanted=wanted,
        )


def live_plant_test(
    planned: PlantTestPlan,
    *,
    pv: Sequence[str] = (),
    out: Sequence[str] = (),
    disturbance: Sequence[str] = (),
    arm: bool = False,
    record: PathLike | None = None,
    password: str | None = None,
    stop: Stop | None = None,
    observers: Sequence[Observer] = (),
    journal: Journal | None = None,
    **settings: Any,
) -> Recording | WritePlan:
    """As `live_test`, with the moves of a plan. `settings` are those of `Safety` and `Connection`, and the address."""
    connection = _connection(settings, Safety)
    plan = PlannedMoves.of(planned)
    safety = plan.timed(Safety(**meant_for(Safety, settings)))
    loops = plan.wired(pv, out, disturbance)
    if arm and (missing := safety.missing()):
        raise SettingsError(f"A test on a real plant needs {' and '.join(missing)}. Nothing was written.")
    with _link(connection, password) as link:
        loops = described(link, loops)
        if not arm:
            return plan_writes(link, loops, plan, safety)
        return run_test(
            link, loops, plan, safety, record=record, arm=True, stop=stop, observers=observers, journal=journal
        )


def live_control(
    controller: SavedController,
    *,
    pv: Sequence[str],
    out: Sequence[str],
    disturbance: Sequence[str] = (),
    setpoint: Sequence[float] = (),
    steering: Steering | None = None,
    arm: bool = False,
    record: PathLike | None = None,
    password: str | None = None,
    stop: Stop | None = None,
    observers: Sequence[Observer] = (),
    journal: Journal | None = None,
    **settings: Any,
) -> Recording:
    """Run a controller and return its record. Unarmed, it runs in shadow.

    `settings` are those of `Safety` and `Connection`, and the plant's address.
    """
    connection = _connection(settings, Safety)
    safety = Safety(**meant_for(Safety, settings))
    plan = ControlPlan(controller=controller, setpoints=tuple(setpoint), is_shadow=not arm)
    plan.terminals.check_tags(len(pv), len(out), len(disturbance))
    plan.scan_time(safety.sample_time)
    loops = wired_unpaired(pv, out, disturbance)
    if arm and (missing := safety.missing()):
        raise SettingsError(f"Live control needs {' and '.join(missing)}. Nothing was written.")
    with _link(connection, password) as link:
        link.warnings += tuple(warning("idle-setting", f"{title} has no effect here.") for title in connection.idle())
        loops = described(link, loops)
        writes = plan_writes(link, loops, plan, safety)
        if arm and writes.missing:
            raise SettingsError(
                "Live control needs output limits, and neither the controller nor the server has any. Give the lowest "
                "and the highest value that each output may take. Nothing was written."
            )
        return run_test(
            link,
            loops,
            writes.plan,
            safety,
            record=record,
            arm=writes if writes.max_duration else writes.replace(max_duration=_BRIEF_SHADOW),
            stop=stop,
            observers=observers,
            journal=journal if arm else journal or Journal(is_optional=True),
            steering=steering,
        )


def live_settings(*, password: str | None = None, **settings: Any) -> RunningSettings:
    """`settings` are those of `TuningTags` and `Connection`, and the plant's address."""
    connection = _connection(settings, TuningTags)
    tuning = TuningTags(**meant_for(TuningTags, settings))
    with _link(connection, password) as link:
        return read_running(link, tuning)


def live_revert(
    change: SettingsChange | None = None,
    *,
    arm: bool = False,
    password: str | None = None,
    on_alarm: Callable[[str], None] = lambda text: None,
    **settings: Any,
) -> SettingsChange:
    """Without a `change`, it is the last one to the tags among the `settings` that has a journal."""
    connection = _connection(settings, TuningTags, Safety)
    tags = TuningTags(**meant_for(TuningTags, settings)).tags
    safety = Safety(**meant_for(Safety, settings))
    if not (change or tags):
        raise SettingsError("A revert needs the record of the change, or the tags of its settings (`p_tag`).")
    with _link(connection, password) as link:
        return revert_change(link, change or last_change(link, tags.values()), safety, arm=arm, on_alarm=on_alarm)


def _connection(settings: dict[str, Any], *other_kinds: type[Settings]) -> Connection:
    """It takes the address out of the settings, and refuses any that belong to none of the kinds."""
    protocol, address = _take_address(settings)
    known = {*Connection.model_fields} - {"protocol", "address"}
    known |= {name for kind in other_kinds for name in kind.model_fields}
    if unknown := settings.keys() - known:
        raise SettingsError(f"There is no setting '{min(unknown)}'. The settings are: {listed(sorted(known), 99)}.")
    return Connection(protocol=protocol, address=address, **meant_for(Connection, settings))


def _link(connection: Connection, password: str | None) -> Link:
    if password is None:
        password = os.environ.get(PASSWORD_VARIABLE, "")
    return connection.link(password if connection.needs_password else "")


def _take_address(settings: dict[str, Any]) -> tuple[str, str]:
    """Remove the addresses from the settings, and return the one protocol that has one, with its address."""
    addresses = {name: settings.pop(name, None) for name in PROTOCOLS}
    given = [(name, address) for name, address in addresses.items() if address is not None]
    if len(given) != 1:
        raise SettingsError(f"Give the plant's address as one of {', '.join(PROTOCOLS)}.")
    return given[0]


def meant_for(kind: type[Settings], settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name in kind.model_fields and value is not None}
