"""Running a controller on a real plant."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, Literal

from plantloop.api.door import Design, Names, Numbers, as_controller
from plantloop.api.plant_tests import Addresses, checked_for_plant, take_addresses
from plantloop.api.signatures import public
from plantloop.core.arguments import as_numbers, as_path, refusal
from plantloop.core.errors import SettingsError
from plantloop.core.files import PathLike
from plantloop.core.numbers import SECONDS_IN
from plantloop.design.controller_file import SavedController, load_controller
from plantloop.design.result import ControllerDesign
from plantloop.design.saving import as_saved
from plantloop.live.links.connection import Connection
from plantloop.live.recording import Recording
from plantloop.live.safety.settings import Safety
from plantloop.live.session import live_control
from plantloop.models.model import Model


@public(
    {"The plant's address": Addresses, "The limits": Safety, "Settings of the connection": Connection},
    without=["protocol", "address", "auto_value"],
)
def control(
    controller: Design | PathLike,
    *,
    pv: Names,
    out: Names,
    disturbance: Names | None = None,
    setpoint: Numbers | Callable[[float], Any] = None,
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None,
    arm: bool = False,
    record: PathLike | None = None,
    password: str | None = None,
    **settings: Any,
) -> Recording:
    """Run a controller on a rig, a pilot plant or in a supervised trial, and return the record.

    Unarmed, it runs in shadow: it writes nothing, and the record has the moves that it would make. Armed, it needs
    `pv_min`, `pv_max`, `max_duration` and limits for each output. It takes over without a bump, and writes the safe
    output at its end and on any fault. The record has `ending`, `reason`, `iae` and `late_scans`.

    Args:
        controller: A controller file, a design, a Diagram, a Pid, or a linear system that acts on the errors.
        pv: The tag of each measurement that it reads, in its model's order.
        out: The tag of each input that it moves, likewise.
        disturbance: The tag of each measured disturbance, likewise.
        setpoint: The set points, in the plant's units; or a function that gives them for the seconds since the start,
            and is called at each scan. By default each measurement is held where it starts.
        time_unit: That of a Diagram's or a Pid's times. The default is seconds. A file or a design knows its unit.
        arm: Whether it may write to the plant.
        record: A file that gets each row as it is measured.
        password: That of the `user`. By default it is the environment variable PLANTLOOP_PASSWORD.

    Example:
        >>> run = pl.control("mpc.json", **link, **tags, **limits, setpoint=65, arm=True)  # doctest: +SKIP
        >>> run.ending, run.late_scans  # doctest: +SKIP
        ('finished', 0)
    """
    saved = _to_run(controller, time_unit)
    for name, tags in (("pv", pv), ("out", out)):
        if tags is None:
            raise refusal(name, "a tag or a list of tags", tags)
    live = take_addresses(settings) | checked_for_plant(arm, password, record, pv=pv, out=out, disturbance=disturbance)
    if callable(setpoint):
        live["setpoint"] = _as_setpoints(setpoint(0.0)) or ()
        live["steering"] = lambda time: _as_setpoints(setpoint(time))
    else:
        live["setpoint"] = _as_setpoints(setpoint) or ()
    return live_control(saved, **live, **settings)


def _to_run(controller: object, time_unit: object) -> SavedController:
    """A model's file must never be taken for a linear controller, so text always names a controller's file."""
    if not (time_unit is None or (isinstance(time_unit, str) and time_unit in SECONDS_IN)):
        raise refusal("time_unit", f"one of {', '.join(SECONDS_IN)}", time_unit)
    if isinstance(controller, str | os.PathLike):
        saved = load_controller(as_path(controller, "controller"))
    elif isinstance(controller, ControllerDesign):
        if controller.grade == "unusable":
            raise SettingsError("The design is graded unusable, so it must not run a plant. See its warnings.")
        saved = as_saved(controller)
    else:
        usual = controller.time_unit if isinstance(controller, Model) else "s"
        return SavedController(diagram=as_controller(controller)).replace(time_unit=time_unit or usual)
    if time_unit not in (None, saved.time_unit):
        raise SettingsError(f"The controller's times are in {saved.time_unit}, so leave out `time_unit`.")
    return saved


def _as_setpoints(given: object) -> tuple[float, ...] | None:
    if given is None:
        return None
    numbers = as_numbers(given.split(",") if isinstance(given, str) else given, "setpoint")
    if numbers.ndim > 1:
        raise refusal("setpoint", "a number, a list of numbers or a function of time", given)
    return tuple(numbers.ravel().tolist())
