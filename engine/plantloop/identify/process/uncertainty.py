"""95 % intervals for a fitted solution."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.covariance import coloured_covariance, influence_of
from plantloop.identify.process.output_error import Solution, orthonormal

_NUDGE = 1e-5
_POSITIVE = ("time_constant", "second_time_constant", "third_time_constant", "natural_frequency", "damping")


@dataclass(frozen=True)
class Uncertainty:
    """`half_widths` has each parameter's; `shape_half_widths` are those of the logarithms of the shape.

    `state_inflation` is how many times wider the gain's interval is for having estimated the initial state.
    """

    half_widths: dict[str, float]
    shape_half_widths: Floats
    independent_rows: float
    state_inflation: float

    def interval(self, name: str, value: float) -> tuple[float, float]:
        width = self.half_widths[name]
        if name in _POSITIVE:
            return (
                (value * math.exp(-width / value), value * math.exp(width / value))
                if width < 5 * value
                else (0, math.inf)
            )
        return (max(value - width, 0.0) if name == "dead_time" else value - width), value + width


def uncertainty(solution: Solution, figures: Callable[[Solution], dict[str, float]] | None = None) -> Uncertainty:
    """Of the parameters, or of any other `figures` of the model."""
    problem, order = solution.problem, len(solution.shape)
    steps = [*np.full(order, _NUDGE), 1e-3 * problem.step, *(_NUDGE * np.abs(solution.weights) + 1e-280)]
    nudged = [_nudged(solution, index, step) for index, step in enumerate(steps)]

    projected, centred = [], []
    for run, start in zip(problem.runs, solution.starts, strict=True):
        # The offset cancels in the differences, and would only drown them in rounding.
        start = np.append(0.0, start[1:])
        changes = np.array([other.simulate(run, start) for other in nudged]) - solution.simulate(run, start)
        basis = orthonormal(problem.columns(run, solution.shape, solution.dead_time)[1])
        projected.append(changes - (changes @ basis.T) @ basis)
        centred.append(changes - changes.mean(axis=1, keepdims=True))
    jacobian, caused = np.hstack(projected), problem.instruments
    influence, gain = influence_of(jacobian if caused is None else jacobian @ caused.T @ caused), order + 1
    inflation = np.linalg.norm(influence[gain]) / np.linalg.norm(influence_of(np.hstack(centred))[gain])

    fitted = len(steps) + len(solution.starts[0])
    covariance, factor, independent = coloured_covariance(influence, solution.residual, 1e-7 * problem.spread, fitted)

    (values, *moved), widths = (figures(own) if figures else own.parameters for own in (solution, *nudged)), {}
    for name, value in values.items():
        gradient = np.array([other.get(name, math.inf) - value for other in moved])
        is_defined = np.isfinite(gradient).all()
        widths[name] = factor * math.sqrt(max(gradient @ covariance @ gradient, 0.0)) if is_defined else math.inf
    return Uncertainty(widths, factor * _NUDGE * np.sqrt(covariance.diagonal()[:order]), independent, float(inflation))


def _nudged(solution: Solution, index: int, step: float) -> Solution:
    order = len(solution.shape)
    change = step * np.eye(order + 1 + len(solution.weights))[index]
    return replace(
        solution,
        shape=solution.shape * np.exp(change[:order]),
        dead_time=solution.dead_time + change[order],
        weights=solution.weights + change[order + 1 :],
    )
