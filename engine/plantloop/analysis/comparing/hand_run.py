"""A loop that is run by hand. It stays in the worker, since an MPC's matrices are too large to send each frame."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from plantloop.analysis.comparing.comparison import start_loop
from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.analysis.comparing.forecast_charts import LimitsInForce
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.mpc import Forecast
from plantloop.blocks.mpc_status import MpcStatus, SignalStatus
from plantloop.blocks.pid import Pid
from plantloop.core.errors import SettingsError
from plantloop.core.values import Floats
from plantloop.loop.margins import Margins
from plantloop.loop.running import RunningLoop, Stretch
from plantloop.models.model import Channel, Model

Order = Callable[[RunningLoop], object]

# The loops by their keys, the one that ran longest ago first. No more are kept than can be watched at once.
_LOOPS: dict[str, RunningLoop] = {}
_MOST_LOOPS = 4


class LoopFrame(NamedTuple):
    """A `RunningLoop` as it stands after a `stretch`. `refusals` say why orders failed."""

    label: str
    inputs: Sequence[Channel]
    outputs: Sequence[Channel]
    held: Sequence[int]
    moved: Sequence[int]
    time: float
    step: float
    time_scale: float
    verdict: Margins
    has_run_away: bool
    failures: int
    setpoints: Floats
    loads: Floats
    pids: dict[int, Pid]
    status: MpcStatus | None
    forecast: Forecast | None
    limits: LimitsInForce | None
    stretch: Stretch
    refusals: list[str]


def begin(
    key: str,
    model: Model,
    controller: Diagram,
    settings: ComparisonSettings,
    setpoints: dict[int, float],
    margins: Margins | None = None,
) -> LoopFrame:
    """It makes one scan, so that an MPC has targets to show. Known `margins` save judging a large loop again."""
    loop = _LOOPS[key] = start_loop(model, controller, settings)
    if margins:
        loop.verdict = margins.replace(has_limits=True)
    if len(_LOOPS) > _MOST_LOOPS:
        del _LOOPS[next(iter(_LOOPS))]
    for output, value in setpoints.items():
        loop.set_setpoint(output, value)
    return carry_on(key, (), loop.step)


def carry_on(key: str, orders: Sequence[Order], duration: float) -> LoopFrame:
    """An order that is refused changes nothing, and the loop runs on."""
    if key not in _LOOPS:
        raise SettingsError("This run was interrupted. Press Restart.")
    loop = _LOOPS[key] = _LOOPS.pop(key)
    refusals = []
    for order in orders:
        try:
            order(loop)
        except SettingsError as error:
            refusals.append(str(error))
    stretch = loop.advance(duration)
    status = None if loop.has_run_away else loop.status
    return LoopFrame(
        label=loop.label,
        inputs=loop.inputs,
        outputs=loop.outputs,
        held=loop.controller.aimed,
        moved=loop.moved,
        time=loop.time,
        step=loop.step,
        time_scale=loop.time_scale,
        verdict=loop.verdict,
        has_run_away=loop.has_run_away,
        failures=loop.failures,
        setpoints=loop.setpoints,
        loads=loop.loads,
        pids=loop.pids,
        status=status,
        forecast=loop.forecast,
        limits=_limits(loop, status),
        stretch=stretch,
        refusals=refusals,
    )


def _limits(loop: RunningLoop, status: MpcStatus | None) -> LimitsInForce | None:
    if not (mpc := loop.mpc):
        return None
    if status is None:
        designed = mpc.low, mpc.high, mpc.rate, mpc.output_low, mpc.output_high
        return LimitsInForce(mpc.inputs, mpc.outputs, mpc.moved, *designed)

    def column(signals: Sequence[SignalStatus], name: str, blank: float) -> Floats:
        cells = (None if signal.state == "off" else getattr(signal, name) for signal in signals)
        return np.array([blank if cell is None else cell for cell in cells])

    return LimitsInForce(
        mpc.inputs,
        mpc.outputs,
        mpc.moved,
        low=column(status.mvs, "low", -math.inf),
        high=column(status.mvs, "high", math.inf),
        rate=column(status.mvs, "rate", math.inf) * loop.step,
        output_low=column(status.cvs, "low", -math.inf),
        output_high=column(status.cvs, "high", math.inf),
    )
