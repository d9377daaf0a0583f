"""A controller, its valves and its plant, lowered together into the table of one scan."""

import copy
from collections.abc import Mapping

from plantloop.blocks import signals
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.lowering import Conditions, Lowering, Travel
from plantloop.blocks.output import command_of
from plantloop.loop.equation_routine import EquationRoutine
from plantloop.loop.plant import Plant
from plantloop.loop.recurrent_routine import RecurrentRoutine
from plantloop.loop.scenario import Scenario, Valve
from plantloop.models.equations import operations as op
from plantloop.models.recurrent.model import RecurrentModel
from plantloop.operations.builder import SYSTEM
from plantloop.operations.program import Program
from plantloop.operations.routines import AdvanceSystem
from plantloop.simulation.terms import Term, held, term_of, with_runaways_merged

# The owner of the plant's states. No signal has an empty name.
PLANT = ""
EQUATIONS = (PLANT, "equations")


def noise_on(output: int) -> str:
    return f"noise on {signals.measurement(output)}"


def ceiling_of(output: int) -> tuple[str, str]:
    return PLANT, f"ceiling {output}"


def wired(
    plant: Plant,
    controller: Diagram,
    scenario: Scenario,
    step: float,
    rest: Mapping[str, float],
    allows_manual: bool = False,
    earlier: Program | None = None,
    is_exchangeable: bool = False,
) -> Program:
    """It is fed set points, loads and noise as departures. A load joins its input after the valve.

    It records values: the outputs, the commands, the stems' positions if they can stick, and what equations show.
    If it `is_exchangeable`, it runs a little slower, and `on_another_plant` can take it.
    """
    outputs, inputs = plant.shape
    valves = scenario.valves.each(inputs)
    travels = {signals.move(j): Travel(valve.low, valve.high, valve.rate) for j, valve in enumerate(valves)}
    table = controller.lowered(Conditions(step, travels, scenario.anti_windup, allows_manual), rest, earlier)
    graph, moved = table.graph, controller.moved
    commands = [table.signal(command_of(signals.move(j))) if j in moved else graph.zero for j in range(inputs)]
    positions = [_stem(table, j, command, valves[j]) for j, command in enumerate(commands)]
    drives = [table.fed(signals.disturbance(j)) for j in range(plant.schedule_shape[1])]
    drives[:inputs] = map(graph.add, positions, drives)
    if plant.equations:
        answers, watched = _equations(table, plant, scenario, drives)
    elif plant.recurrent:
        answers, watched = _network(table, plant, plant.recurrent, drives), []
    elif plant.branches:
        answers, watched = _blend_of_branches(table, plant, drives[0]), []
    else:
        answers, watched = _between_curves(table, plant, drives, is_exchangeable), []
    for i, answer in enumerate(answers):
        table.define(signals.measurement(i), graph.add(answer, table.fed(noise_on(i))))
        table.guard(answer, table.state(*ceiling_of(i)))
    rests = [*plant.outputs_at_rest, *plant.inputs_at_rest, *plant.inputs_at_rest]
    recorded = [*answers, *commands, *(positions if scenario.valves.can_stick else ())]
    for node, value in zip(recorded, rests, strict=False):
        table.record(graph.add(node, graph.number(value)))
    for node in watched:
        table.record(node)
    program = Program(table.table(), earlier)
    if isinstance(routine := program.table.routines.get(EQUATIONS), EquationRoutine) and not earlier:
        for i in range(outputs):
            program[PLANT, f"output {i}"] = routine.plant.outputs()[i] - plant.outputs_at_rest[i]
    return program


def on_another_plant(unused: Program, plant: Plant, step: float) -> Program:
    """A program that has not run, on a plant that differs only in its terms. This spares lowering it again."""
    outputs, inputs = plant.shape
    system = AdvanceSystem(_sampled(plant, step), inputs, outputs, step)
    routines = unused.table.routines
    fresh = {key: system if key == (PLANT, SYSTEM) else copy.deepcopy(routine) for key, routine in routines.items()}
    program = Program(unused.table._replace(routines=fresh))
    for output in range(outputs):
        program[ceiling_of(output)] = unused[ceiling_of(output)]
    return program


def _sampled(plant: Plant, step: float) -> list[Term]:
    return with_runaways_merged(held(plant.terms, step, bool(plant.period)), len(plant.outputs), step)


def _stem(table: Lowering, input: int, command: int, valve: Valve) -> int:
    """As `valve_move`, with no limit on its speed."""
    if not (valve.dead_band or valve.slip):
        return command
    graph, last = table.graph, table.state(PLANT, f"stem {input}")
    gap, sliding = graph.subtract(command, last), valve.dead_band / 2
    beyond = graph.subtract(graph.make(op.ABS, gap), graph.number(sliding + valve.slip))
    is_free = graph.make(op.MAX, graph.make(op.SIGN, beyond), graph.zero)
    travel = graph.subtract(gap, graph.scaled(sliding, graph.make(op.SIGN, gap)))
    table.update(last, position := graph.add(last, graph.multiply(is_free, travel)))
    return position


def _between_curves(table: Lowering, plant: Plant, drives: list[int], is_exchangeable: bool) -> list[int]:
    sources = [f"{PLANT}: input {j}" for j in range(len(drives))]
    for name, node, curve in zip(sources, drives, plant.input_curves, strict=True):
        table.define(name, node if curve is None else table.along((PLANT, name), curve[0], curve[1], node))
    lower = table.linear_by_routine if is_exchangeable else table.linear
    inner = lower(PLANT, _sampled(plant, table.step), sources, len(plant.outputs))
    return [
        node if curve is None else table.along((PLANT, f"output {i}"), curve[0], curve[1], node)
        for i, (node, curve) in enumerate(zip(inner, plant.output_curves, strict=True))
    ]


def _blend_of_branches(table: Lowering, plant: Plant, drive: int) -> list[int]:
    sources = [f"{PLANT}: branch {number}" for number in range(len(plant.branches))]
    for name, branch in zip(sources, plant.branches, strict=True):
        table.define(name, table.along((PLANT, name), branch.moves, branch.heights, drive))
    terms = [term_of(branch.dynamics, number, 0) for number, branch in enumerate(plant.branches)]
    return list(table.linear(PLANT, held(terms, table.step, is_discrete=False), sources, 1))


def _network(table: Lowering, plant: Plant, model: RecurrentModel, drives: list[int]) -> list[int]:
    values = list(map(table.graph.add, drives, map(table.graph.number, plant.inputs_at_rest)))
    return _read_next_scan(
        table, plant, table.call((PLANT, "network"), lambda: RecurrentRoutine(model, table.step), values)
    )


def _read_next_scan(table: Lowering, plant: Plant, made: list[int]) -> list[int]:
    """The outputs' departures, from their values as a routine made them at the scan before."""
    answers = [table.state(PLANT, f"output {i}") for i in range(len(plant.outputs))]
    for answer, following, rest in zip(answers, made, plant.outputs_at_rest, strict=False):
        table.update(answer, table.graph.subtract(following, table.graph.number(rest)))
    return answers


def _equations(table: Lowering, plant: Plant, scenario: Scenario, drives: list[int]) -> tuple[list[int], list[int]]:
    assert plant.equations
    graph, outputs = table.graph, len(plant.outputs)
    routine = table.running(EQUATIONS) or EquationRoutine(plant.equations, table.step, scenario.first_state)
    assert isinstance(routine, EquationRoutine)
    values = list(map(graph.add, drives, map(graph.number, routine.plant.drives_at_rest)))
    made = table.call(EQUATIONS, lambda: routine, values)
    return _read_next_scan(table, plant, made), made[outputs:]
