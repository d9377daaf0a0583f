"""A plant's model as a listing, sampled at a fixed step with its inputs held, and as an FMU."""

import math

import numpy as np

from plantloop.blocks import signals
from plantloop.blocks.lowering import Conditions
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import TimeUnit, round_down, show
from plantloop.export.code import Symbol
from plantloop.export.fmu import fmu_file
from plantloop.export.listing import MOVES, READINGS, Listing, Wire
from plantloop.export.naming import Identifiers, check_name
from plantloop.export.printing import rendered
from plantloop.export.python_code import running
from plantloop.export.recording import RecordingLowering
from plantloop.export.request import ExportRequest
from plantloop.export.translating import Translation
from plantloop.export.vectors import as_csv
from plantloop.export.wording import Wording
from plantloop.loop.plant import Plant
from plantloop.models.equations.model import EquationModel
from plantloop.models.equations.system import nodes_of
from plantloop.models.model import Channel, Model
from plantloop.models.recurrent.model import RecurrentModel
from plantloop.simulation.terms import held, rates_of, term_of, with_runaways_merged

_MODEL = "The model"
_HEADINGS = "Each signal is carried as its departure from the operating point.", "The outputs, in their own values."
# A linear model is sampled exactly, so its step need only divide any that a simulation is likely to take.
_STEPS_IN_THE_QUICKEST, _MOST_STEPS_IN_THE_SLOWEST = 1000, 100_000
# As shares of the quickest time constant of typed equations: a step that is accurate, and one that is still stable.
_ACCURATE, _STABLE = 0.05, 1.0
_VECTOR_ROWS, _MOST_VECTOR_STEPS = 50, 20_000


def exported_model(model: Model, name: str, step: float | None = None) -> tuple[dict[str, str | bytes], list[str]]:
    """The content of each file by its name, and the warnings."""
    check_name(name)
    if model.grade == "unusable":
        raise SettingsError("The model is unusable, so it must not be exported. See its warnings.")
    if step is not None and not 0 < step < math.inf:
        raise SettingsError("`scan_time` must be above 0.")
    warnings: list[str] = []
    plant = Plant.of(model, step, warnings).in_full(model)
    quickest, slowest = _time_scales(plant)
    step = step or plant.period or _usual_step(plant, quickest, slowest)
    if plant.equations and step > _STABLE * quickest:
        raise SettingsError(
            f"These equations need a `scan_time` under {show(_STABLE * quickest, 's', 2)} to be solved."
        )
    request = ExportRequest(_listing(plant, model.name or "Plant model", step), name, warnings=warnings)
    files: dict[str, str | bytes] = dict(fmu_file(request))
    files[f"{name}_vectors.csv"] = _vectors(request.listing, model, slowest)
    files[f"{name}_wiring.md"] = rendered(
        "wiring-model.md", request=request, listing=request.listing, name=name, is_solved=bool(plant.equations)
    )
    return files, warnings


def _time_scales(plant: Plant) -> tuple[float, float]:
    rates = np.abs(np.concatenate([np.zeros(0), *(rates_of(term, plant.period) for term in plant.terms)]))
    # Beside the quickest pole, one this slow is an integrator.
    times = [
        *(1 / rates[rates > 1e-9 * rates.max(initial=0)]),
        *(delay for term in plant.terms for delay in term.delays if delay),
    ]
    return min(times, default=1.0), max(times, default=1.0)


def _usual_step(plant: Plant, quickest: float, slowest: float) -> float:
    """A power of ten."""
    step = max(quickest / _STEPS_IN_THE_QUICKEST, slowest / _MOST_STEPS_IN_THE_SLOWEST)
    return float(10.0 ** math.floor(math.log10(min(step, _ACCURATE * quickest) if plant.equations else step)))


def _listing(plant: Plant, title: str, step: float) -> Listing:
    identifiers = Identifiers()

    def wire(channel: Channel, ending: str) -> Wire:
        return Wire(
            channel.name, channel.unit, identifiers.new(channel.name, ending), channel.operating_value, is_used=True
        )

    inputs = {signals.move(n): wire(channel, "input") for n, channel in enumerate(plant.inputs)}
    outputs = {signals.measurement(n): wire(channel, "output") for n, channel in enumerate(plant.outputs)}
    wires = inputs | outputs
    table = RecordingLowering(Conditions(step), {name: wire.at_rest for name, wire in wires.items()})
    for name in inputs:
        table.define(name, table.fed(name))
    if plant.recurrent:
        answers = _recurrent(table, plant.recurrent)
    else:
        answers = _solved(table, plant.equations.model, plant) if plant.equations else _sampled(table, plant)
    for name, answer in zip(outputs, answers, strict=True):
        table.define(name, answer)
        table.record(table.value(name))
    given, made = Symbol(READINGS, "given", shape=(len(inputs),)), Symbol(MOVES, "made", shape=(len(outputs),))
    wording = Wording((), wires, identifiers, TimeUnit(plant.time_unit))
    translation = Translation(table, wording, {name: given.at(n) for n, name in enumerate(inputs)}, {})
    paragraphs = translation.paragraphs([made.at(n) for n in range(made.size)], _HEADINGS)
    return Listing(title, step, plant.time_unit, (), tuple(inputs.values()), (), tuple(outputs.values()), paragraphs)


def _sampled(table: RecordingLowering, plant: Plant) -> list[int]:
    """As the simulator runs it: linear terms between curves, or the branches of local models."""
    inputs, count = [signals.move(n) for n in range(len(plant.inputs))], len(plant.outputs)
    if plant.branches:
        bends = [(inputs[0], np.array([branch.moves, branch.heights])) for branch in plant.branches]
        terms = held([term_of(branch.dynamics, n, 0) for n, branch in enumerate(plant.branches)], table.step, False)
    else:
        bends = list(zip(inputs, plant.input_curves, strict=True))  # type: ignore[arg-type]
        terms = with_runaways_merged(held(plant.terms, table.step, bool(plant.period)), count, table.step)
    sources = []
    for number, (input, curve) in enumerate(bends, 1):
        sources.append(input if curve is None else f"curved input {number}")
        if curve is not None:
            table.define(sources[-1], table.along((sources[-1], "curve"), curve[0], curve[1], table.signal(input)))
    answers = table.linear(_MODEL, terms, sources, count)
    curves = [None] * count if plant.branches else plant.output_curves
    return [
        answer if curve is None else table.along((signals.measurement(n), "curve"), curve[0], curve[1], answer)
        for n, (answer, curve) in enumerate(zip(answers, curves, strict=True))
    ]


def _solved(table: RecordingLowering, model: EquationModel, plant: Plant) -> list[int]:
    """One step of the classical Runge-Kutta method. An output is read just before the inputs move."""
    graph, step = table.graph, table.constant("", "step time", table.step)
    system = model.system(graph=graph)
    resting = {drive.node: graph.number(drive.value) for drive in (*system.inputs, *system.disturbances)}
    driven, last = dict(resting), dict(resting)
    for number, channel in enumerate(plant.inputs):
        if drive := system.named.get(channel.name):
            name = signals.move(number)
            table.update(before := table.state(_MODEL, f"last {drive.name}"), table.signal(name))
            driven[drive.node], last[drive.node] = table.value(name), graph.add(before, table.resting(name))
    memory = [table.state(_MODEL, state.name) for state in system.states]
    values = [
        graph.add(kept, table.constant(state.name, "at rest", state.value))
        for kept, state in zip(memory, system.states, strict=True)
    ]
    stages: list[list[int]] = []
    for number, share in enumerate((0.0, 0.5, 0.5, 1.0), 1):
        reach = graph.scaled(share, step)
        points = (
            [graph.add(x, graph.multiply(reach, rate)) for x, rate in zip(values, stages[-1], strict=True)]
            if stages
            else values
        )
        rates = graph.substituted(system.rates, driven | dict(zip(nodes_of(system.states), points, strict=True)))
        stages.append(
            [table.named(state.name, f"rate {number}", rate) for state, rate in zip(system.states, rates, strict=True)]
        )
    for kept, first, second, third, fourth in zip(memory, *stages, strict=True):
        weighted = graph.add(first, graph.scaled(2, graph.add(second, third)), fourth)
        table.update(kept, graph.add(kept, graph.multiply(graph.divide(step, graph.number(6)), weighted)))
    shown = [system.named[channel.name].node for channel in plant.outputs]
    found = graph.substituted(shown, last | dict(zip(nodes_of(system.states), values, strict=True)))
    return [graph.subtract(node, table.resting(signals.measurement(n))) for n, node in enumerate(found)]


def _recurrent(table: RecordingLowering, model: RecurrentModel) -> list[int]:
    """One sample of its network. An output is read just before the inputs move."""
    if not (model.period and math.isclose(table.step, model.period)):
        raise SettingsError("This nonlinear model is exported only at its own sample time. Leave `scan_time` out.")
    graph, names = table.graph, [signals.move(n) for n in range(len(model.inputs))]
    memory = [table.state(_MODEL, f"state {n + 1}") for n in range(len(model.rest))]
    rests = list(map(graph.number, model.rest))

    def evaluated(least_delay: int) -> tuple[list[int], list[int]]:
        pairs = zip(names, model.delay_samples, strict=True)
        inputs = [graph.add(table.delayed(name, max(delay, least_delay)), table.resting(name)) for name, delay in pairs]
        return model.network.in_graph(graph, list(map(graph.add, memory, rests)), inputs)

    (outputs, _), (_, following) = evaluated(least_delay=1), evaluated(least_delay=0)
    for kept, node, rest in zip(memory, following, rests, strict=True):
        table.update(kept, graph.subtract(node, rest))
    return [graph.subtract(node, table.resting(signals.measurement(n))) for n, node in enumerate(outputs)]


def _vectors(listing: Listing, model: Model, slowest: float) -> str:
    """A small step in each input in turn. A row's outputs are read before its inputs act."""
    scans = min(round_down(max(5 * slowest / listing.scan_time, _VECTOR_ROWS)), _MOST_VECTOR_STEPS)
    stride = round(scans / _VECTOR_ROWS)
    rest = np.array([wire.at_rest for wire in listing.readings])
    sizes = model.small_moves() if model.typed_equations or model.recurrent else np.where(rest, abs(rest) / 20, 1.0)
    copy, rows = running(listing), []
    for row in range(_VECTOR_ROWS):
        inputs = rest + sizes * (2 * row * len(rest) >= _VECTOR_ROWS * np.arange(len(rest)))
        outputs = [copy.step(None, inputs) for _ in range(stride)]
        rows.append([*inputs, *outputs[0]])
    table = np.array(rows)
    return as_csv({"u": table[:, : len(rest)], "y": table[:, len(rest) :]}, stride * listing.scan_seconds)
