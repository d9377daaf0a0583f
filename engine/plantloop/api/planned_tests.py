"""The plant test for a model matrix: planning it, and running it."""

from __future__ import annotations

from typing import Any

from plantloop.api.door import ModelLike, Names, as_model
from plantloop.api.plant_tests import Addresses, checked_for_plant, take_addresses
from plantloop.api.signatures import public
from plantloop.core.arguments import as_instance
from plantloop.core.errors import SettingsError
from plantloop.core.files import PathLike
from plantloop.live.links.connection import Connection
from plantloop.live.plant_test.result import PlantTestPlan
from plantloop.live.plant_test.settings import PlantTestSettings
from plantloop.live.plant_test.simulating import RehearsalSettings, simulate_plant_test
from plantloop.live.recording import Recording
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.write_plan import WritePlan
from plantloop.live.session import live_plant_test


@public(PlantTestSettings)
def plan_test(model: ModelLike, **settings: Any) -> PlantTestPlan:
    """Plan a plant test from a rough model: uncorrelated moves of all MVs, their `sizes`, and the `duration`.

    Times are in the model's unit. `to_frame()` lists the moves.

    Args:
        model: The rough model matrix, or anything that `plantloop.model` takes.

    Example:
        >>> plan = pl.plan_test("2/(50*s+1), 1/(30*s+1)", cv_room=5, max_move=1, noise=0.05, drift=0.05)
        >>> plan.sizes.tolist(), plan.short_cells
        ([1.0, 1.0], [])
    """
    from plantloop.live.plant_test.planning import plan_plant_test

    return plan_plant_test(PlantTestSettings(**settings), as_model(model, "model"))


@public(
    {
        "Settings on a model": RehearsalSettings,
        "The address of a real plant": Addresses,
        "Settings on a real plant": Safety,
        "Settings of the connection": Connection,
    },
    without=["protocol", "address", "auto_value"],
)
def plant_test(
    plan: PlantTestPlan,
    plant: ModelLike | None = None,
    *,
    pv: Names | None = None,
    out: Names | None = None,
    disturbance: Names | None = None,
    arm: bool = False,
    record: PathLike | None = None,
    password: str | None = None,
    **settings: Any,
) -> Recording | WritePlan:
    """Run a planned test under the guard: on a model at once, or on a real plant in its own time.

    A real plant is only read, and what would be written is returned, until it is given `pv_min`, `pv_max` and
    `arm=True`. The record has the model's names, and its `warnings` list the cells that are not yet known well enough.

    Args:
        plan: From `plan_test`.
        plant: The true plant of a simulated test. By default it is the plan's rough model.
        pv: The tag of each CV, in the model's order. This and all that follow are for a real plant.
        out: The tag of each input that is moved, likewise.
        disturbance: The tag of each DV that is only recorded, likewise.
        arm: Whether the test may write to the plant.
        record: A file that gets each row as it is measured.
        password: That of the `user`. By default it is the environment variable PLANTLOOP_PASSWORD.

    Example:
        >>> plan = pl.plan_test("2/(50*s+1), 1/(30*s+1)", cv_room=5, noise=0.05, drift=0.05)
        >>> pl.plant_test(plan, "2.5/(60*s+1), 0.8/(25*s+1)").ending
        'finished'
    """
    plan = as_instance(plan, PlantTestPlan, "plan", "a plan from plan_test")
    addresses = take_addresses(settings)
    live = checked_for_plant(arm, password, record, pv=pv, out=out, disturbance=disturbance)
    if not addresses:
        if live:
            raise SettingsError(f"`{next(iter(live))}` is only for a test on a real plant, which needs its address.")
        true_plant = None if plant is None else as_model(plant)
        return simulate_plant_test(RehearsalSettings(**settings), plan, true_plant)
    if plant is not None:
        raise SettingsError("Give one plant to test: a model or an address, not both.")
    return live_plant_test(plan, **addresses, **live, **settings)
