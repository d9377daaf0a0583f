"""A design together with the conditions under which it was simulated, as it is saved or exported."""

from collections.abc import Sequence

import numpy as np

from plantloop.analysis.comparing.comparison import compare_controllers
from plantloop.analysis.comparing.comparison_result import Comparison
from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.analysis.comparing.step_result import StepSimulation
from plantloop.blocks import signals
from plantloop.core.errors import SettingsError
from plantloop.core.limits import LARGEST_NUMBER
from plantloop.core.values import Floats
from plantloop.design.controller_file import SavedController
from plantloop.design.result import ControllerDesign
from plantloop.design.structures.result import StructureDesign
from plantloop.models.model import Channel, Model


def as_saved(design: ControllerDesign, run: Comparison | StepSimulation | None = None) -> SavedController:
    """With the signals, the limits and the step of this run, or else of the design's own."""
    if design.grade == "unusable":
        raise SettingsError("The design is unusable, so it must not be saved or exported. See its warnings.")
    saved = SavedController(diagram=design.product, time_unit=design.model_time_unit)
    run = run or getattr(design, "trial", None) or getattr(design, "comparison", None)
    if isinstance(run, Comparison):
        saved = saved.replace(inputs=run.inputs, outputs=run.outputs, low=run.low, high=run.high)
    elif isinstance(run, StepSimulation):
        saved = _on_its_path(saved, run, getattr(design, "op_min", None), getattr(design, "op_max", None))
    else:
        return saved.replace(inputs=getattr(design, "inputs", ()), outputs=getattr(design, "outputs", ()))
    return saved if saved.diagram.scan_time else saved.replace(simulated_step=_step_of(run.runs[0].time))


def _on_its_path(saved: SavedController, run: StepSimulation, low: float | None, high: float | None) -> SavedController:
    """One PID knows only its two signals. Those before them in a larger plant get stand-ins."""
    (output,), (input,) = saved.diagram.held, saved.diagram.moved
    outputs = [*(Channel(name=signals.measurement(n)) for n in range(output)), run.output]
    inputs = [*(Channel(name=signals.move(n)) for n in range(input)), run.input]
    return saved.replace(outputs=outputs, inputs=inputs, low=[None] * input + [low], high=[None] * input + [high])


def _step_of(time: Floats) -> float | None:
    return float(time[1] - time[0]) if len(time) > 1 else None


def setpoint_steps(design: StructureDesign, plant: Model) -> Comparison:
    """A step in each set point, within the limits of the design's proof, and from where that starts if it can be."""
    proof = design.trial
    if not (plant.is_nonlinear or plant.local_models):
        plant = plant.replace(inputs=proof.inputs, outputs=proof.outputs)
    lows, highs = np.outer([-1, 1], np.full(len(plant.inputs), LARGEST_NUMBER))
    for input, (low, high) in enumerate(zip(proof.low, proof.high, strict=True)):
        ends = lows[input] if low is None else low, highs[input] if high is None else high
        if ends[0] <= plant.inputs[input].operating_value <= ends[1]:
            lows[input], highs[input] = ends
    limits = (
        {"output_min": tuple(lows), "output_max": tuple(highs)} if any(np.abs([*lows, *highs]) < LARGEST_NUMBER) else {}
    )
    return compare_controllers(plant, [design.product], ComparisonSettings(load_steps=(0.0,), **limits))


def for_plant(saved: SavedController, plant: Model) -> SavedController:
    """With this plant's signals and operating point."""

    def for_each_input(ends: Sequence[float | None]) -> Sequence[float | None]:
        return [*ends, *[None] * len(plant.inputs)][: len(plant.inputs)]

    return saved.replace(
        inputs=plant.inputs, outputs=plant.outputs, low=for_each_input(saved.low), high=for_each_input(saved.high)
    )
