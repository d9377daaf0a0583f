"""Charts of the responses of one model, or of several laid over each other."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from plantloop.analysis.responses import CurveShape, Responses
from plantloop.core.numbers import TimeUnit, labelled
from plantloop.core.presentation import Chart, Panel, Series, Style
from plantloop.core.values import Floats

_MOST_PANELS = 4
_MOST_STEP_PANELS = 6
# The Bode plot of one model has the paths to its first few outputs, and no more curves than can be told apart.
_MOST_BODE_OUTPUTS = 2
_MOST_BODE_CURVES = 8


class _NamedCurve(NamedTuple):
    colour: int
    name: str
    shape: CurveShape


def model_charts(responses: Responses, time: TimeUnit) -> list[Chart]:
    """A panel for each output, with a curve for each input."""
    steps = []
    for i, output in enumerate(responses.outputs[:_MOST_STEP_PANELS]):
        curves = (responses.step_series(None, i, j, j, time) for j in range(len(responses.inputs)))
        steps.append(Panel(output.label, tuple(curves)))
    gains, phases = [], []
    x = responses.frequencies * time.size
    outputs = responses.outputs[:_MOST_BODE_OUTPUTS]
    for i, output in enumerate(outputs):
        for j, input in enumerate(responses.inputs[: _MOST_BODE_CURVES // len(outputs)]):
            name = f"{input.name} → {output.name}"
            colour = i * len(responses.inputs) + j
            gains.append(responses.decibels.series(name, x, (i, j), colour))
            phases.append(responses.degrees.series(name, x, (i, j), colour))
    return [
        Chart("Step", time.axis, tuple(steps)),
        bode_chart(gains, phases, time),
        roots_chart([("", responses)], time),
    ]


def overlay_charts(
    named: Sequence[tuple[str, Responses]], time: TimeUnit, paths: Sequence[tuple[int, int]] = ()
) -> list[Chart]:
    """Models of one shape: step responses of the first few paths, and the Bode plot of the first."""
    _, first = named[0]
    paths = paths or [(i, j) for i, j in np.ndindex(len(first.outputs), len(first.inputs))]
    steps = []
    for i, j in paths[:_MOST_PANELS]:
        output = first.outputs[i]
        label = output.label if len(first.inputs) == 1 else f"{first.inputs[j].name} → {output.name}"
        curves = (
            responses.step_series(name, i, j, colour, time, size=1.0) for colour, (name, responses) in enumerate(named)
        )
        steps.append(Panel(label, tuple(curves)))
    gains, phases = [], []
    for colour, (name, responses) in enumerate(named):
        x = responses.frequencies * time.size
        gains.append(responses.decibels.series(name, x, paths[0], colour))
        phases.append(responses.degrees.series(name, x, paths[0], colour))
    return [
        Chart("Step", time.axis, tuple(steps)),
        bode_chart(gains, phases, time),
        roots_chart(named, time),
        *curve_charts(named),
    ]


def bode_chart(
    gains: Iterable[Series], phases: Iterable[Series], time: TimeUnit, *more: Panel, title: str = "Bode"
) -> Chart:
    # A flat curve would otherwise be magnified until its rounding showed.
    gain = Panel("Gain (dB)", tuple(gains), 2, least_range=1.0)
    phase = Panel("Phase (°)", tuple(phases), 2, least_range=1.0)
    panels = (gain, phase, *more)
    return Chart(title, labelled("Frequency", f"rad/{time.symbol}"), panels, log_x=True)


def roots_chart(named: Sequence[tuple[str, Responses]], time: TimeUnit) -> Chart:
    """In z if all the models are discrete, and otherwise in s."""
    is_discrete = all(responses.is_discrete for _, responses in named)
    scale = 1.0 if is_discrete else time.size
    unit = "" if is_discrete else f"1/{time.symbol}"
    series = list(boundary(is_discrete))
    for colour, (name, responses) in enumerate(named):
        if responses.is_discrete != is_discrete:
            continue
        kinds: list[tuple[str, Floats, Style]] = [
            ("Poles", responses.poles, "crosses"),
            ("Zeros", responses.zeros, "circles"),
        ]
        if len(named) == 1:
            kinds.append(("95 % regions", responses.root_outlines, "dots"))
        for title, roots, style in kinds:
            if roots.size:
                x, y = roots * scale
                series.append(Series.points(f"{title} of {name}" if name else title, x, y, style, colour))
    panel = Panel(labelled("Imaginary part", unit), tuple(series))
    return Chart("Poles", labelled("Real part", unit), (panel,), is_plane=True)


def boundary(is_discrete: bool) -> tuple[Series, ...]:
    """The unit circle, or the origin of the s plane."""
    if not is_discrete:
        return (Series("Origin", np.zeros(1), np.zeros(1), "dots", 5),)
    angles = np.linspace(math.pi, 0, 90)
    return tuple(Series("Unit circle", np.cos(angles), side * np.sin(angles), "reference") for side in (1, -1))


def curve_charts(named: Sequence[tuple[str, Responses]]) -> list[Chart]:
    """One for each signal that has a curve in any of the models."""
    found: dict[tuple[str, bool], list[_NamedCurve]] = {}
    for colour, (name, responses) in enumerate(named):
        for shape in responses.curves:
            found.setdefault((shape.channel.name, shape.is_input), []).append(_NamedCurve(colour, name, shape))
    charts = []
    for (signal, is_input), curves in list(found.items())[: 2 * _MOST_PANELS]:
        first = curves[0].shape
        series = [shape.y.series(name, shape.x, (), colour) for colour, name, shape in curves]
        series.append(Series("Straight line", first.x[[0, -1]], first.x[[0, -1]], "reference"))
        inside = labelled("After the curve" if is_input else "Before the curve", first.channel.unit)
        x_label, y_label = (first.channel.label, inside) if is_input else (inside, first.channel.label)
        charts.append(
            Chart(f"Curve of {signal}" if len(found) > 1 else "Curve", x_label, (Panel(y_label, tuple(series)),))
        )
    return charts
