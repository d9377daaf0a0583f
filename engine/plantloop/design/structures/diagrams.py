"""The diagrams of the usual structures. Outputs and inputs count from 0."""

from collections.abc import Sequence

import numpy as np

from plantloop.blocks import signals
from plantloop.blocks.arithmetic import Characteriser, Sum
from plantloop.blocks.block import Block
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.dynamics import Dynamics, lead_lag
from plantloop.blocks.limiting import Limiter, Select
from plantloop.blocks.output import Output
from plantloop.blocks.pid import Pid
from plantloop.blocks.pid_block import PidBlock
from plantloop.blocks.signals import disturbance, measurement, move, setpoint
from plantloop.core.values import Floats, Value
from plantloop.models.linear.transfer_function import TransferFunction


def feedforward_diagram(pid: Pid, output: int, input: int, disturbed: int, path: TransferFunction) -> Diagram:
    """u = PID + path · the change in the input that is `disturbed`"""
    return Diagram(
        [
            PidBlock(pid=pid, setpoint=setpoint(output), measurement=measurement(output), out="feedback"),
            Dynamics(source=disturbance(disturbed), out="feedforward", path=path),
            Sum(add=("feedback", "feedforward"), out=move(input)),
        ]
    )


def cascade_diagram(
    master: Pid,
    slave: Pid,
    outer: int,
    inner: int,
    input: int,
    limits: tuple[float, float] | None = None,
    lateness: float = 0.0,
    feedforward: tuple[int, TransferFunction] | None = None,
) -> Diagram:
    """The master's output is the slave's set point, within its `limits`. In manual it follows the slave's measurement.

    `feedforward` is a disturbed input and its path to that set point. A dead time of `lateness` stands for a master
    that is scanned more slowly than the diagram.
    """
    last = "inner set point"
    demand = "primary OP"
    tracked = "tracked OP" if feedforward else measurement(inner)
    blocks: list[Block] = [
        PidBlock(pid=master, setpoint=setpoint(outer), measurement=measurement(outer), out=demand, tracks=tracked)
    ]
    if feedforward:
        disturbed, path = feedforward
        blocks += [
            Dynamics(source=disturbance(disturbed), out="feedforward", path=path),
            Sum(add=(demand, "feedforward"), out="with feedforward"),
            Sum(add=(measurement(inner),), subtract=("feedforward",), out=tracked),
        ]
        demand = "with feedforward"
    if limits:
        low, high = limits
        blocks.append(Limiter(source=demand, low=low, high=high, out="limited"))
        demand = "limited"
    if lateness:
        blocks.append(lead_lag(demand, "held", dead_time=lateness))
        demand = "held"
    blocks.append(PidBlock(pid=slave, setpoint=demand, measurement=measurement(inner), out=move(input)))
    return Diagram(block.renamed(lambda name: last if name == demand else name) for block in blocks)


def with_inverses(
    diagram: Diagram, valves: Sequence[Characteriser | None], sensors: Sequence[Characteriser | None]
) -> Diagram:
    """Its moves go through the inverses of the valves' curves, and its readings and set points through the sensors'."""
    read = {name for block in diagram.blocks for name in block.reads}
    inverses = {
        name: sensor.undone(name, f"straightened {name}")
        for output, sensor in enumerate(sensors)
        for name in (setpoint(output), measurement(output))
        if sensor and name in read
    }
    blocks: list[Block] = list(inverses.values())
    for block in diagram.blocks:
        if isinstance(block, Output) and (terminal := signals.terminal(block.out)) and terminal.number < len(valves):
            block = block.replace(valve=valves[terminal.number])
        blocks.append(block.renamed(lambda name: inverses[name].out if name in inverses else name))
    return diagram.replace(blocks=blocks)


class SelectorLoop(Value):
    """A PI on a filtered reading. An override has a `limit` in place of a set point.

    With `tracking`, its integral follows the input as it was applied (external reset), so that a loop that is not
    selected waits just beyond the input. Otherwise it integrates unless that would move it further from the input.
    """

    output: int
    input: int
    kc: float
    ti: float
    filter: float = 0.0
    tracking: bool = True
    limit: float | None = None
    is_ceiling: bool = True

    @property
    def selects_low(self) -> bool:
        return self.is_ceiling == (self.kc > 0)


def selector_diagram(loops: Sequence[SelectorLoop], low: Floats, high: Floats) -> Diagram:
    """Each input takes its main loop's demand, through its overrides in turn, and then its limits."""
    blocks: list[Block] = []
    for number, loop in enumerate(loops, 1):
        reading = measurement(loop.output)
        if loop.filter:
            reading = f"reading {number}"
            blocks.append(lead_lag(measurement(loop.output), reading, lag=loop.filter))
        blocks.append(
            PidBlock(
                pid=Pid(loop.kc, loop.ti),
                setpoint=setpoint(loop.output) if loop.limit is None else loop.limit,
                measurement=reading,
                out=f"demand {number}",
                anti_windup="external-reset" if loop.tracking else "conditional",
                reset=move(loop.input),
            )
        )
    selected = {loop.input: f"demand {number}" for number, loop in enumerate(loops, 1) if loop.limit is None}
    for number, loop in enumerate(loops, 1):
        if loop.limit is not None:
            offers = (selected[loop.input], f"demand {number}")
            selected[loop.input] = f"selected {number}"
            blocks.append(Select(sources=offers, which="low" if loop.selects_low else "high", out=selected[loop.input]))
    for input, demand in selected.items():
        lowest, highest = (ends[input] if np.isfinite(ends[input]) else None for ends in (low, high))
        blocks.append(Output(source=demand, out=move(input), low=lowest, high=highest))
    return Diagram(blocks)
