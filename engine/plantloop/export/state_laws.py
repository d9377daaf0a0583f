"""A law that reads the states of typed equations, lowered as the simulator samples it: one Euler step in each scan."""

import math
from collections.abc import Sequence

from plantloop.blocks import signals
from plantloop.blocks.block import Block
from plantloop.blocks.lowering import Conditions
from plantloop.blocks.output import Output
from plantloop.blocks.state_law import Law, StateLaw
from plantloop.export.listing import Wire
from plantloop.export.naming import Identifiers
from plantloop.export.recording import RecordingLowering
from plantloop.models.equations.system import EquationSystem, Quantity, nodes_of

# The owner of the law's signals.
LAW = "Law"


def lowered_law(
    servo: StateLaw, scan_time: float, identifiers: Identifiers
) -> tuple[RecordingLowering, list[Output], dict[str, Wire]]:
    """Its readings are the states, its set points those of the outputs that it holds, and its moves its own inputs."""
    rest: dict[str, float] = {}
    table = RecordingLowering(Conditions(scan_time, allows_manual=True), rest)
    graph = table.graph
    plant = servo.model.system(graph=graph)
    law = servo.on(plant)
    wires = wires_of_law(servo, identifiers)
    rest |= {name: wire.at_rest for name, wire in wires.items()}
    outputs = [
        Output(source=f"{move} demand", out=move, low=wire.low, high=wire.high, handover="none")
        for move, wire in wires.items()
        if move.startswith(signals.MOVE)
    ]
    for output in outputs:
        rest[output.source] = rest[output.command] = rest[output.out]

    # The law is told of no disturbance.
    known = {drive.node: graph.number(drive.value) for drive in (*plant.inputs, *plant.disturbances)}
    for named, nodes in ((signals.measurement, nodes_of(plant.states)), (signals.setpoint, law.setpoints)):
        for number, node in enumerate(nodes):
            table.define(named(number), table.as_given(named(number)))
            known[node] = table.signal(named(number))
    memory = [table.state(LAW, state.name.removeprefix("the ")) for state in law.states]
    for state, kept, start in zip(law.states, memory, law.starts, strict=True):
        known[state.node] = graph.add(kept, graph.number(graph.values[start]))
    _name_as_typed(table, plant, known)
    for output, asked in zip(outputs, graph.substituted(law.asked, known), strict=True):
        table.define_value(output.source, asked)
        output.lower(table)
        table.record(table.value(output.command))
    _keep(table, law, known, memory, outputs)
    return table, outputs, wires


def _name_as_typed(table: RecordingLowering, plant: EquationSystem, known: dict[int, int]) -> None:
    nodes = {(name, "value"): quantity.node for name, quantity in plant.named.items()}
    nodes |= {(state.name, "rate"): rate for state, rate in zip(plant.states, plant.rates, strict=True)}
    for key, node in zip(nodes, table.graph.substituted(list(nodes.values()), known), strict=True):
        table.named(*key, node)


def headings_of_law(outputs: Sequence[Block]) -> dict[str, str]:
    """For the signals that no block writes."""
    text = (
        "What the law asks of {}, as a departure from its operating point. It is worked out from the typed equations."
    )
    return {block.reads[0]: text.format(block.writes[0]) for block in outputs}


def _keep(table: RecordingLowering, law: Law, known: dict[int, int], memory: list[int], outputs: list[Output]) -> None:
    """In manual, a step of Newton's method moves the integrals to where the law asks for the moves that were made."""
    graph, count = table.graph, len(outputs)
    made = [table.value(output.out) for output in outputs]
    # An estimator is fed the moves as they were made.
    of_estimator = graph.substituted(law.rates[count:], dict(zip(law.moves, made, strict=True)))
    rates = graph.substituted([*law.rates[:count], *of_estimator], known)
    changes = [graph.multiply(table.constant("", "scan time", table.step), rate) for rate in rates]
    flags = [table.is_manual(output.out) for output in outputs]
    slopes = [graph.substituted(row, known) for row in graph.jacobian(law.asked, nodes_of(law.states[:count]))]
    wanted = []
    for output, flag, row in zip(outputs, flags, slopes, strict=True):
        gap = graph.subtract(table.signal(output.out), table.signal(output.source))
        wanted.append(table.chosen(flag, gap, graph.add(*map(graph.multiply, row, changes))))
    for number, following in enumerate(graph.solved(slopes, wanted)):
        following = table.named(LAW, "change in manual", following)
        for flag in flags:
            changes[number] = table.chosen(flag, following, changes[number])
    for number, (kept, change, start) in enumerate(zip(memory, changes, law.starts, strict=True)):
        (at_start,) = graph.substituted([graph.departure(start)], known)
        table.update(kept, graph.add(kept, change), at_start if number >= count else None)


def wires_of_law(servo: StateLaw, identifiers: Identifiers) -> dict[str, Wire]:
    plant = servo.model.system()

    def wire(quantity: Quantity, ending: str) -> Wire:
        return Wire(quantity.name, quantity.unit, identifiers.new(quantity.name, ending), quantity.value, is_used=True)

    wires = {signals.setpoint(n): wire(plant.named[name], "sp") for n, name in enumerate(servo.outputs)}
    wires |= {signals.measurement(n): wire(state, "pv") for n, state in enumerate(plant.states)}
    for number, name in enumerate(servo.inputs):
        low, high = (float(ends[number]) if math.isfinite(ends[number]) else None for ends in (servo.low, servo.high))
        wires[signals.move(number)] = wire(plant.named[name], "op")._replace(low=low, high=high)
    return wires
