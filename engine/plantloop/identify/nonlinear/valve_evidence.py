"""What a valve check keeps of its way to the model: the starts, the run of the whole loop, and the spectrum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantloop.core.errors import DataError
from plantloop.identify.model_fit import Traces
from plantloop.identify.nonlinear.valve_check import Start
from plantloop.identify.nonlinear.valve_estimate import ValveEstimate
from plantloop.identify.nonlinear.valve_loop import ValveLoop
from plantloop.identify.spectrum import spectrum_of
from plantloop.identify.validation.on_spectrum import SpectrumOverlay, overlay_on_spectrum
from plantloop.models.linear.polynomial import Polynomial


class Descent(NamedTuple):
    """The paper's θ₀, θ₁ and θₛ, with its s."""

    high_order: ValveLoop
    reduced: ValveLoop
    final: ValveLoop
    iterations: int


def start_of(descent: Descent, estimate: ValveEstimate) -> Start:
    high_order, reduced, final, iterations = descent
    return Start(
        extra_order=high_order.order - reduced.order,
        rows=reduced.record.rows,
        order=reduced.order,
        bases=len(reduced.weights),
        high_order_cost=high_order.cost,
        first_cost=reduced.cost,
        final_cost=final.cost,
        iterations=iterations,
        high_order=_beside(estimate, high_order).replace(name=f"High-order start (order {high_order.order})"),
        reduced=_beside(estimate, reduced).replace(name=f"Reduced start (order {reduced.order})"),
    )


def _beside(estimate: ValveEstimate, loop: ValveLoop) -> Polynomial:
    """The loop's dynamics after the estimate's curve. Each fit shares the gain with its curve in its own way."""
    commands = np.concatenate([run.inputs[0] for run in estimate.record.runs])
    flows = np.interp(commands, loop.known.commands, loop.curve)
    slope, _ = np.polyfit(estimate.after_curve(commands), flows, 1)
    return loop.dynamics(slope)


def loop_trace(loop: ValveLoop) -> Traces:
    """The record beside the run of the whole loop from its set point, with the simulated command as the input."""
    record = loop.record
    command, output = record.inputs[0].operating_value, record.outputs[0].operating_value
    rows = slice(loop.reach, None)
    parts = []
    for run, (commands, outputs) in zip(record.runs, loop.simulated(), strict=True):
        signals = command + commands[None, rows], output + run.outputs[:, rows], output + outputs[None, rows]
        parts.append((run.time[rows], *signals))
    return Traces.of(parts)


def on_spectrum(estimate: ValveEstimate, start: Start) -> SpectrumOverlay | None:
    """The start and the final dynamics, over the spectrum from the valve's fitted flow to the measurement."""
    assert start.high_order and start.reduced
    record = estimate.record
    flows = record.on([replace(run, inputs=estimate.after_curve(run.inputs)) for run in record.runs])
    try:
        spectrum = spectrum_of(flows, "spectral", None, [])
    except DataError:
        # Runs that are too short for a spectrum may still show the curve.
        return None
    named = [(model.name, model) for model in (start.high_order, start.reduced)]
    return overlay_on_spectrum([*named, ("Final model", estimate.model.linear)], spectrum, [(0, 0)], [])
