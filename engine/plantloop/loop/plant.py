"""A model made ready to be run under a controller."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plantloop.core.numbers import TimeSymbol
from plantloop.core.values import Floats
from plantloop.models.conversion import for_scan_time
from plantloop.models.curves import Curve
from plantloop.models.local_models import Branch
from plantloop.models.model import Channel, Model
from plantloop.models.recurrent.model import RecurrentModel
from plantloop.simulation.equation_plant import Equations
from plantloop.simulation.terms import Term, plant_terms

_CURVE_POINTS = 2001
# A curve's table goes on past each end of its range, in this many points, from and to these shares of the range.
_POINTS_BEYOND, _NEAREST_BEYOND, _FURTHEST_BEYOND = 60, 1e-3, 10


@dataclass(frozen=True)
class Plant:
    """Linear `terms` between curves. A curve is a table of departures from rest, x over y; the slopes linearise them.

    `period` is the sample time of discrete terms. With `equations`, the `branches` of local models or a `recurrent`
    model, that is what is run, and the terms are its linearisation.
    """

    inputs: tuple[Channel, ...]
    outputs: tuple[Channel, ...]
    terms: list[Term]
    period: float | None
    input_curves: list[Floats | None]
    output_curves: list[Floats | None]
    input_slopes: Floats
    output_slopes: Floats
    equations: Equations | None = None
    time_unit: TimeSymbol = "s"
    branches: tuple[Branch, ...] = ()
    recurrent: RecurrentModel | None = None

    @classmethod
    def of(cls, model: Model, scan_time: float | None = None, warnings: list[str] | None = None) -> "Plant":
        """Without the model's equations, which `in_full` adds."""
        linear = for_scan_time(model.linear_part, scan_time, [] if warnings is None else warnings)
        input_curves, input_slopes = _tabulated(model.curves.inputs, model.inputs)
        output_curves, output_slopes = _tabulated(model.curves.outputs, model.linear_part.outputs)
        curves = input_curves, output_curves, input_slopes, output_slopes
        return cls(model.inputs, model.outputs, plant_terms(linear), linear.period, *curves, time_unit=model.time_unit)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.outputs), len(self.inputs)

    @property
    def schedule_shape(self) -> tuple[int, int]:
        """How many set points and loads a schedule has. Equations may have more than the linear model."""
        return (len(self.equations.outputs), len(self.equations.drives)) if self.equations else self.shape

    @cached_property
    def outputs_at_rest(self) -> Floats:
        return np.array([channel.operating_value for channel in self.outputs])

    @cached_property
    def inputs_at_rest(self) -> Floats:
        return np.array([channel.operating_value for channel in self.inputs])

    @property
    def is_curved(self) -> bool:
        return bool(self.branches or self.recurrent) or any(
            curve is not None for curve in (*self.input_curves, *self.output_curves)
        )

    def with_terms(self, terms: list[Term]) -> "Plant":
        return replace(self, terms=terms, equations=None, branches=(), recurrent=None)

    def in_full(self, model: Model) -> "Plant":
        """With the model's equations, its local models or its network, if it has any."""
        if model.recurrent:
            return replace(self, recurrent=model.recurrent)
        if model.local_models:
            return replace(self, branches=tuple(model.local_models.branches()))
        return replace(self, equations=Equations.of(model.typed_equations)) if model.typed_equations else self


def _tabulated(curves: tuple[Curve | None, ...], channels: tuple[Channel, ...]) -> tuple[list[Floats | None], Floats]:
    pairs = [(curve, channel.operating_value) for curve, channel in zip(curves, channels, strict=True)]
    slopes = np.array([curve.slope_around(rest) if curve else 1.0 for curve, rest in pairs])
    return [_table(curve, rest) if curve else None for curve, rest in pairs], slopes


def _table(curve: Curve, rest: float) -> Floats:
    count, width = len(curve.weights) + 1 if curve.kind == "piecewise-linear" else _CURVE_POINTS, curve.high - curve.low
    beyond = width * np.geomspace(_NEAREST_BEYOND, _FURTHEST_BEYOND, _POINTS_BEYOND)
    x = np.concatenate([curve.low - beyond[::-1], np.linspace(curve.low, curve.high, count), curve.high + beyond])
    # With the operating point among the knots, a plant at rest stays exactly there.
    x = np.sort(np.append(x[np.abs(x - rest) > 1e-9 * width], rest))
    return np.array([x - rest, curve(x) - curve(rest)])
