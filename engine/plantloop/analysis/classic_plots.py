"""The Bode, Nyquist, step and pole-zero charts of any models, or of the loops that controllers close round them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plantloop.analysis.comparing.comparison import compare_controllers
from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.analysis.response_charts import bode_chart, roots_chart
from plantloop.analysis.responses import Responses, responses
from plantloop.blocks.diagram import Diagram
from plantloop.core.errors import ModelError
from plantloop.core.numbers import TimeUnit, labelled
from plantloop.core.presentation import Chart, Panel, Series, Style
from plantloop.core.values import Complexes
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.margin_charts import LoopResponse, loop_charts
from plantloop.loop.poles import closed_loop_poles
from plantloop.models.model import Model

_NYQUIST_POINTS = 3000
# The Nyquist curve starts this much lower than the Bode plot, so that it leaves the real axis.
_NEARER_TO_REST = 100
# An integrator's curve comes from infinity, and is drawn from where its phase is this many degrees past its start.
_INTEGRATOR_TURN = 20
# Round the poles, as a share of their spread.
_ROOM = 0.08


@dataclass(frozen=True)
class ModelPlots:
    """Every path of each model. All are in the same unit of `time`."""

    models: Sequence[Model]
    time: TimeUnit

    @cached_property
    def _responses(self) -> list[Responses]:
        return [responses(model) for model in self.models]

    def _paths(self) -> Iterator[tuple[str, Model, Responses, tuple[int, int]]]:
        if not any(path.gain for model in self.models for row in model.all_elements() for path in row):
            raise ModelError("The gain of every path is zero, so there is nothing to draw.")
        for name, model, found in zip(_names(self.models), self.models, self._responses, strict=True):
            for output, input in np.ndindex(model.shape):
                path = f"{model.inputs[input].name} → {model.outputs[output].name}"
                parts = [name if len(self.models) > 1 else "", "" if model.shape == (1, 1) else path]
                if model.element(output, input).gain:
                    yield ": ".join(filter(None, parts)) or path, model, found, (output, input)

    def bode(self) -> Chart:
        gains, phases = [], []
        for colour, (name, _, found, path) in enumerate(self._paths()):
            frequencies = found.frequencies * self.time.size
            gains.append(found.decibels.series(name, frequencies, path, colour))
            phases.append(found.degrees.series(name, frequencies, path, colour))
        return bode_chart(gains, phases, self.time)

    def nyquist(self) -> Chart:
        curves = []
        for colour, (name, model, found, path) in enumerate(self._paths()):
            element = model.element(*path)
            frequencies = np.geomspace(found.frequencies[0] / _NEARER_TO_REST, found.frequencies[-1], _NYQUIST_POINTS)
            response = element.frequency_response(frequencies)
            if element.integrators > 0:
                turn = np.abs(np.angle(response / response[0], deg=True))
                response = response[np.argmax(turn > _INTEGRATOR_TURN) :]
            curves.append(Series(name, response.real, response.imag, "path", colour))
        curves.append(Series("Critical point", -np.ones(1), np.zeros(1), "crosses", len(curves)))
        return Chart("Nyquist", "Real part", (Panel("Imaginary part", tuple(curves)),), is_plane=True)

    def step(self) -> Chart:
        curves = (
            found.step_series(name, *path, colour, self.time, size=1.0)
            for colour, (name, _, found, path) in enumerate(self._paths())
        )
        return Chart("Step", self.time.axis, (Panel("Change after a unit step", tuple(curves)),))

    def poles(self) -> Chart:
        if len({bool(model.period) for model in self.models}) > 1:
            raise ModelError("Discrete poles are in z and continuous ones in s. Plot them apart, or `convert` one.")
        names = _names(self.models) if len(self.models) > 1 else [""]
        named = []
        for name, model, found in zip(names, self.models, self._responses, strict=True):
            # A result's chart leaves out the roots in z that are at the origin or far away.
            poles, zeros = model.linearise().roots()
            named.append((name, found.replace(poles=[poles.real, poles.imag], zeros=[zeros.real, zeros.imag])))
        return roots_chart(named, self.time)


@dataclass(frozen=True)
class LoopPlots:
    """Each controller on each model."""

    models: Sequence[Model]
    time: TimeUnit
    controllers: Sequence[Diagram]

    def _loops(self) -> Iterator[tuple[str, Model, ClosedLoop]]:
        for plant_name, model in zip(_names(self.models), self.models, strict=True):
            for name, controller in zip(_names(self.controllers), self.controllers, strict=True):
                label = f"{name} on {plant_name}" if len(self.models) > 1 else name
                yield label, model, ClosedLoop.of(model, controller)

    def _frequency_chart(self, title: str) -> Chart:
        found: list[LoopResponse] = []
        for name, model, loop in self._loops():
            held = loop.controller.held
            for output, response in zip(held, loop.margins().loop_responses(), strict=True):
                label = f"{name}: {model.outputs[output].name}" if len(held) > 1 else name
                found.append(response._replace(name=_with_verdict(label, loop)))
        if not found:
            raise ModelError("The controller holds no output at a set point, so there is no loop to draw.")
        return next(chart for chart in loop_charts(found, self.time) if chart.title == title)

    def bode(self) -> Chart:
        return self._frequency_chart("Bode")

    def nyquist(self) -> Chart:
        return self._frequency_chart("Nyquist")

    def step(self) -> Chart:
        """A step in each set point in turn."""
        panels: dict[str, list[Series]] = {}
        for colour, (name, model, loop) in enumerate(self._loops()):
            comparison = compare_controllers(model, [loop.controller], ComparisonSettings(load_steps=0))
            (run,) = comparison.runs
            time = run.time / self.time.size
            label = _with_verdict(name, loop)
            for place, output in enumerate(model.outputs):
                curves = panels.setdefault(output.label, [])
                curves.append(Series(label, time, run.outputs[place], colour=colour))
                if place in run.held:
                    curves.append(Series("Set point", time, run.setpoints[place], "reference"))
        return Chart("Step", self.time.axis, tuple(Panel(label, tuple(curves)) for label, curves in panels.items()))

    def poles(self) -> Chart:
        """In the s plane, for a sampled loop too."""
        series = []
        for colour, (name, _, loop) in enumerate(self._loops()):
            bandwidth = loop.margins().bandwidth
            poles = closed_loop_poles(loop.linear, bandwidth)
            series.append(self._marks(f"Poles under {_with_verdict(name, loop)}", poles, "crosses", colour))
        # Feedback does not move them.
        for name, model in zip(_names(self.models), self.models, strict=True):
            if model.shape == (1, 1):
                path = model.element(0, 0)
                zeros = path.in_s_plane(zero for zero in path.zeros if zero or not model.period)
                title = f"Zeros of {name if len(self.models) > 1 else 'the plant'}"
                series.append(self._marks(title, zeros, "circles", len(series)))
        unit = f"1/{self.time.symbol}"
        series = [marks for marks in series if marks.x.size]
        real = np.concatenate([[0.0], *(marks.x for marks in series)])
        width = np.ptp(real) or 1.0
        top = (1 + _ROOM) * (max((marks.y.max() for marks in series), default=0.0) or width)
        series.append(Series("Stability boundary", np.zeros(2), np.array([-top, top]), "reference"))
        panel = Panel(labelled("Imaginary part", unit), tuple(series))
        frame = (real.min() - _ROOM * width, real.max() + _ROOM * width, -top, top)
        return Chart("Closed-loop poles", labelled("Real part", unit), (panel,), is_plane=True, frame=frame)

    def _marks(self, name: str, roots: Complexes, style: Style, colour: int) -> Series:
        roots = roots * self.time.size
        return Series.points(name, roots.real, roots.imag, style, colour)


def _with_verdict(name: str, loop: ClosedLoop) -> str:
    return name if loop.may_be_stable else f"{name} (unstable)"


def _names(named: Sequence[Model] | Sequence[Diagram]) -> list[str]:
    """Numbered, unless each has a different one."""
    names = [item.name or "Model" for item in named]
    return names if len(set(names)) == len(names) else [f"{name} {n}" for n, name in enumerate(names, 1)]
