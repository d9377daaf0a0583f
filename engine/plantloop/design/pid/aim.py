"""What a PID is tuned for."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from plantloop.analysis.uncertainty import REGION_MS
from plantloop.blocks.pid import Pid

Criterion = Literal["iae", "ise", "itae"]
Event = Literal["load", "setpoint"]
# A limit that is passed by less than this factor counts as met, since rounding the settings can cost that much.
TOLERATED = 1.01


class Ranges(NamedTuple):
    """The least and the most that a controller takes of |Kc|, Ti and Td."""

    kc: tuple[float, float] = (0.0, math.inf)
    ti: tuple[float, float] = (0.0, math.inf)
    td: tuple[float, float] = (0.0, math.inf)

    @property
    def are_limited(self) -> bool:
        return self != Ranges()


class Aim(NamedTuple):
    """Formulas take only `derivative`, `scan_time` and `closed_loop_time`; the rest is for the robust optimum.

    `derivative_weight` is the PID's c. `built` turns settings into those that the target controller would really
    run, with its own structure and filter; if it `is_series`, it takes the gain and times of a series form.
    Those stay within the `ranges`.
    `region_limit` is the limit on Ms across the model's 95 % region, unless `max_sensitivity` is higher.
    Without `integral`, every rule gives a gain alone.
    """

    derivative: bool
    max_sensitivity: float = 1.6
    scan_time: float | None = None
    criterion: Criterion = "iae"
    event: Event = "load"
    max_noise_gain: float | None = None
    derivative_weight: float = 0.0
    closed_loop_time: float | None = None
    built: Callable[[Pid], Pid] | None = None
    is_series: bool = False
    ranges: Ranges = Ranges()
    region_limit: float = REGION_MS
    integral: bool = True
