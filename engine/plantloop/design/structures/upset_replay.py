"""What feedforward would have done to the upsets in a record."""

import math
from dataclasses import replace

import numpy as np

from plantloop.blocks.diagram import Diagram
from plantloop.blocks.dynamics import Dynamics
from plantloop.blocks.signals import disturbance as disturbance_signal
from plantloop.core.notices import note, warning
from plantloop.core.numbers import SECONDS_IN, TimeUnit, show
from plantloop.core.presentation import Chart, Highlight, Panel, Series
from plantloop.core.values import Array, Floats, Value
from plantloop.data.dataset import Dataset
from plantloop.design.pid.loop_conditions import noise_in
from plantloop.loop.closed_loop import ROUGH_SCANS, ClosedLoop
from plantloop.loop.scenario import Run, Scenario, Valves
from plantloop.models.model import Channel, Model
from plantloop.simulation.schedule import Event, Schedule

# On a real plant the best gain drifts with the throughput, by about this share.
GAIN_ERROR = 0.2
# Of a record that would take more scans than this, the liveliest stretch is replayed.
_MOST_SCANS = 200_000
_MOST_SHOWN = 4000
_FEWEST_ROWS = 10
# A signal that stays within this many deviations of its noise has had no upset.
_UPSET_DEVIATIONS = 8
# As a standard deviation and a share of the valve's range. Its peaks are then well past a valve's usual dead band.
_MOST_JITTER = 0.01


class UpsetReplay(Value):
    """The model's answer to the recorded disturbance alone. Rows are with feedforward, and then without it.

    `ratio` is the share of the IAE that is left, and `ratio_if_off` that share with the gain off by `GAIN_ERROR`.
    """

    signals: tuple[Channel, Channel, Channel]
    time: Array
    disturbance: Array
    pvs: Array
    ops: Array
    peaks: tuple[float, float]
    ratio: float
    ratio_if_off: float

    @property
    def in_words(self) -> str:
        name = self.signals[0].name
        if self.ratio >= 1:
            return f"On the recorded upsets, feedforward adds to the error that {name} causes."
        if_off = f"{100 * (1 - self.ratio_if_off):.0f} %" if self.ratio_if_off < 1 else "none"
        return (
            f"On the recorded upsets, feedforward removes {100 * (1 - self.ratio):.0f} % of the error that {name} "
            f"causes, or {if_off} if its gain is {100 * GAIN_ERROR:.0f} % off."
        )

    @property
    def highlight(self) -> Highlight:
        _, pv, _ = self.signals
        return Highlight("Recorded upsets' peak", " → ".join(show(peak, pv.unit, 2) for peak in reversed(self.peaks)))

    def figures(self) -> dict[str, float]:
        return {"recorded_error_ratio": self.ratio, "recorded_error_ratio_if_off": self.ratio_if_off}

    def chart(self, time: TimeUnit) -> Chart:
        x = self.time / time.size
        disturbance, pv, op = self.signals

        def panel(channel: Channel, rows: Floats, height: int) -> Panel:
            named = enumerate(zip(("With feedforward", "Without"), rows, strict=True))
            return Panel(
                channel.label, tuple(Series(name, x, row, colour=colour) for colour, (name, row) in named), height
            )

        recorded = Panel(disturbance.label, (Series("Recorded", x, self.disturbance, "measured"),), height=2)
        return Chart("Recorded upsets", time.axis, (recorded, panel(pv, self.pvs, 3), panel(op, self.ops, 2)))


def replay_upsets(
    model: Model, diagram: Diagram, disturbance: int, data: Dataset | None, valves: Valves, warnings: list[str]
) -> UpsetReplay | None:
    """The `diagram` has one `Dynamics` block that reads the disturbance. With no upsets there is no replay."""
    if data is None:
        return None
    channel = model.inputs[disturbance]
    times, values = _recorded(channel.name, data, model)
    if len(values) < _FEWEST_ROWS or np.ptp(values) <= _UPSET_DEVIATIONS * noise_in(values):
        warnings.append(note("no-recorded-upsets", f"The record has no upsets in {channel.name} to try this on."))
        return None
    (path,) = (block for block in diagram.of_kind(Dynamics) if block.source == disturbance_signal(disturbance))
    loop = ClosedLoop.of(model, diagram)
    if not loop.may_be_stable:
        return None
    step = loop.step_for(math.inf, ROUGH_SCANS)
    times, values = _liveliest(times, values, _MOST_SCANS * step)

    def run(share: float, changes: Floats) -> Run:
        weaker = path.replace(path=path.path.replace(gain=share * path.path.gain))
        changed = diagram.replace(blocks=[weaker if block is path else block for block in diagram.blocks])
        event = Event(is_load=True, index=disturbance, time=0, follows=channel.name)
        schedule = Schedule([event], {channel.name: (times, changes)})
        return replace(loop, controller=changed).run(
            Scenario(valves=valves, step=step).with_events(schedule, times[-1])
        )

    runs = [run(share, values - values[0]) for share in (1, 0, 1 - GAIN_ERROR, 1 + GAIN_ERROR)]
    (output,), (input,) = diagram.held, diagram.moved
    errors = [np.abs(each.outputs[output] - each.setpoints[output]) for each in runs]
    with_it, without, *if_off = (float(error.sum()) for error in errors)
    if not (without and all(each.is_whole for each in runs)):
        return None
    noise = np.random.default_rng(0).normal(0, noise_in(values), len(values))
    jitter = float(np.std(run(1, noise).moves[input]))
    valve = valves.each(len(model.inputs))[input]
    if jitter > _MOST_JITTER * (valve.high - valve.low):
        op = model.inputs[input]
        text = (
            f"Noise in {channel.name} would shake {op.name} by {show(jitter, op.unit, 2)}, which wears a valve. Filter "
            f"{channel.name}, or allow less lead."
        )
        warnings.append(warning("noisy-feedforward", text))
    shown = slice(None, None, math.ceil(len(runs[0].time) / _MOST_SHOWN))
    time = runs[0].time[shown]
    return UpsetReplay(
        signals=(channel, model.outputs[output], model.inputs[input]),
        time=time,
        disturbance=np.interp(time, times, values),
        pvs=[each.outputs[output, shown] for each in runs[:2]],
        ops=[each.moves[input, shown] for each in runs[:2]],
        peaks=tuple(float(error.max()) for error in errors[:2]),
        ratio=with_it / without,
        ratio_if_off=max(if_off) / without,
    )


def _recorded(name: str, data: Dataset, model: Model) -> tuple[Floats, Floats]:
    """Its known values, at times in the model's unit."""
    if name not in data.names:
        return np.zeros(0), np.zeros(0)
    values = data.signal(name).values
    is_known = np.isfinite(values)
    return data.time[is_known] / SECONDS_IN[model.time_unit], values[is_known]


def _liveliest(times: Floats, values: Floats, longest: float) -> tuple[Floats, Floats]:
    """The stretch of at most this length in which the values vary most, with its times from 0."""
    pieces = np.floor((times - times[0]) / longest)
    stretches = np.split(np.arange(len(times)), np.flatnonzero(np.diff(pieces)) + 1)
    rows = max(stretches, key=lambda rows: len(rows) * float(np.var(values[rows])))
    return times[rows] - times[rows[0]], values[rows]
