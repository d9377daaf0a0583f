"""Charts of the responses of one model, or of several laid over each other."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from plantloop.analysis.responses import CurveShape, Responses
from plantloop.core.numbers import TimeUnit, labelled
from plantloop.core.presentation import Chart, Panel, Series

_MOST_PANELS = 4


def model_charts(own: Responses, time: TimeUnit) -> list[Chart]:
    """A panel for each output, with a curve for each input."""
    steps, gains, phases, x = [], [], [], own.frequencies * time.size
    for i, output in enumerate(own.outputs[: _MOST_PANELS + 2]):
        steps.append(Panel(output.label, tuple(own.step_series(None, i, j, j, time) for j in range(len(own.inputs)))))
        for j, input in enumerate(own.inputs[: 8 // min(len(own.outputs), 2)] if i < 2 else ()):
            name, colour = f"{input.name} → {output.name}", i * len(own.inputs) + j
            gains.append(own.decibels.series(name, x, (i, j), colour))
            phases.append(own.degrees.series(name, x, (i, j), colour))
    charts = [
        Chart("Step", time.axis, tuple(steps)),
        bode_chart(gains, phases, time),
        roots_chart([("", own)], time),
    ]
    return charts + curve_charts([("Fitted curve", own)])


def overlay_charts(
    named: Sequence[tuple[str, Responses]], time: TimeUnit, paths: Sequence[tuple[int, int]] = ()
) -> list[Chart]:
    """Models of one shape: step responses of the first few paths, and the Bode plot of the first."""
    first, steps = named[0][1], []
    paths = paths or [(i, j) for i, j in np.ndindex(len(first.outputs), len(first.inputs))]
    for i, j in paths[:_MOST_PANELS]:
        label = (
            first.outputs[i].label if len(first.inputs) == 1 else f"{first.inputs[j].name} → {first.outputs[i].name}"
        )
        steps.append(
            Panel(label, tuple(own.step_series(name, i, j, n, time, 1.0) for n, (name, own) in enumerate(named)))
        )
    gains, phases = (
        [
            getattr(own, part).series(name, own.frequencies * time.size, paths[0], n)
            for n, (name, own) in enumerate(named)
        ]
        for part in ("decibels", "degrees")
    )
    return [
        Chart("Step", time.axis, tuple(steps)),
        bode_chart(gains, phases, time),
        roots_chart(named, time),
        *curve_charts(named),
    ]


def bode_chart(gains: Iterable[Series], phases: Iterable[Series], time: TimeUnit, *more: Panel) -> Chart:
    panels = (Panel("Gain (dB)", tuple(gains), 2), Panel("Phase (°)", tuple(phases), 2), *more)
    return Chart("Bode", labelled("Frequency", f"rad/{time.symbol}"), panels, log_x=True)


def roots_chart(named: Sequence[tuple[str, Responses]], time: TimeUnit) -> Chart:
    """In z if all the models are discrete, and otherwise in s."""
    is_discrete = all(own.is_discrete for _, own in named)
    series, unit = list(boundary(is_discrete)), "" if is_discrete else f"1/{time.symbol}"
    for colour, (name, own) in enumerate(named):
        kinds = [
            ("Poles", own.poles, "crosses"),
            ("Zeros", own.zeros, "circles"),
            ("95 % regions", own.root_outlines, "dots"),
        ]
        for title, roots, style in kinds if own.is_discrete == is_discrete else ():
            if roots.size and (style != "dots" or len(named) == 1):
                x, y = roots * (1.0 if is_discrete else time.size)
                series.append(Series.points(f"{title} of {name}" if name else title, x, y, style, colour))  # type: ignore[arg-type]
    return Chart(
        "Poles", labelled("Real part", unit), (Panel(labelled("Imaginary part", unit), tuple(series)),), is_plane=True
    )


def boundary(is_discrete: bool) -> tuple[Series, ...]:
    """The unit circle, or the origin of the s plane."""
    if not is_discrete:
        return (Series("Origin", np.zeros(1), np.zeros(1), "dots", 5),)
    angles = np.linspace(math.pi, 0, 90)
    return tuple(Series("Unit circle", np.cos(angles), side * np.sin(angles), "reference") for side in (1, -1))


def curve_charts(named: Sequence[tuple[str, Responses]]) -> list[Chart]:
    """One for each signal that has a curve in any of the models."""
    found: dict[tuple[str, bool], list[tuple[int, str, CurveShape]]] = {}
    for colour, (name, own) in enumerate(named):
        for curve in own.curves:
            found.setdefault((curve.channel.name, curve.is_input), []).append((colour, name, curve))
    charts = []
    for (signal, is_input), curves in list(found.items())[: 2 * _MOST_PANELS]:
        first = curves[0][2]
        series = [curve.y.series(name, curve.x, (), colour) for colour, name, curve in curves]
        series.append(Series("Straight line", first.x[[0, -1]], first.x[[0, -1]], "reference"))
        inside = labelled("After the curve" if is_input else "Before the curve", first.channel.unit)
        x_label, y_label = (first.channel.label, inside) if is_input else (inside, first.channel.label)
        charts.append(
            Chart(f"Curve of {signal}" if len(found) > 1 else "Curve", x_label, (Panel(y_label, tuple(series)),))
        )
    return charts
