"""The linear-quadratic regulator, and weights for it that suit any plant in any units."""

import re
from typing import Annotated, Any, NamedTuple

import numpy as np
import scipy
from pydantic import BeforeValidator

from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.limits import check_magnitude
from plantloop.core.values import Floats
from plantloop.models.linear.matrices import PROBE, System, has_integrator, pole_rates

# Balancing nears its limit slowly if the plant is triangular, and any round's sizes will serve.
_BALANCING_ROUNDS = 50
# With its diagonal scaled to 1, a matrix of weights is symmetric, or singular, to within this.
_ROUNDING = 1e-9
# On a plant that integrates, the inputs' whole ranges are spent on no less than this share of an output's span.
_LEAST_BAND = 0.2


def _matrix_as_text(value: Any) -> Any:
    """A file holds a matrix as text, and a program may give it as numbers."""
    if value is None or isinstance(value, str):
        return (value or "").strip() or None
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError("must have rows of equal length") from None
    if array.dtype.kind not in "iuf" or array.ndim > 2 or not array.size:
        raise ValueError("must be a number, a list of numbers or a matrix")
    return "; ".join(", ".join(map(repr, row)) for row in np.atleast_2d(array).astype(float).tolist())


WeightMatrix = Annotated[str | None, BeforeValidator(_matrix_as_text)]
MATRIX_HELP = "A number, a diagonal, or a row on each line."


class Cost(NamedTuple):
    """The sum, or the integral, of x'Q x + 2 x'N u + u'R u. N is `cross`."""

    q: Floats
    r: Floats
    cross: Floats | None = None


class SignalSizes(NamedTuple):
    """Moves of the inputs that count alike, and how far those take each output. One that none moves has no bound."""

    inputs: Floats
    outputs: Floats


def regulator(a: Floats, b: Floats, cost: Cost, is_discrete: bool) -> Floats:
    """The K in u = -K x with the least cost."""
    # The solver takes an R whose inputs have very different units for singular.
    sizes = 1 / np.sqrt(np.diag(cost.r))
    b = b * sizes
    r = cost.r * np.outer(sizes, sizes)
    cross = np.zeros(b.shape) if cost.cross is None else cost.cross * sizes
    solve = scipy.linalg.solve_discrete_are if is_discrete else scipy.linalg.solve_continuous_are
    try:
        to_go = solve(a, b, (cost.q + cost.q.T) / 2, (r + r.T) / 2, s=cross)
    except (np.linalg.LinAlgError, ValueError):
        raise ModelError(
            "The Riccati equation has no solution: a mode on the stability boundary is out of reach or out of sight, "
            "or the weights are too far apart."
        ) from None
    if is_discrete:
        gain = np.linalg.solve(r + b.T @ to_go @ b, b.T @ to_go @ a + cross.T)
    else:
        gain = np.linalg.solve(r, b.T @ to_go + cross.T)
    return np.asarray(sizes[:, None] * gain)


def cost_of_outputs(system: System, output_weights: Floats, r: Floats) -> Cost:
    """Σ (output weight · y)² + u'R u."""
    c = output_weights[:, None] * system.c
    d = output_weights[:, None] * system.d
    return Cost(c.T @ c, r + d.T @ d, c.T @ d)


def signal_sizes(system: System, is_discrete: bool, ranges: Floats, spans: Floats) -> SignalSizes:
    """The sizes for Bryson's rule, which weighs each signal by 1 over its size.

    The inputs' are their `ranges` if all are known, and otherwise such that each moves the outputs as much as the
    others. An output's is the most that those moves do to it, at the rate of any pole. The weighted plant then has a
    gain of about 1 at most, so the loop is a few times as quick as the plant, whatever the units. An integrator
    has no rate, so there the outputs' `spans` keep a slow tank from being driven at the pace of its valve.
    """
    rates = pole_rates(system.a, is_discrete)
    if is_discrete:
        # Its states may be a dead time of as many samples, which their poles at 0 do not show.
        rates = np.append(np.minimum(rates, 1.0), 1 / (len(system.a) + 1))
    points = PROBE * rates
    gains = np.abs(system.at(np.exp(points) if is_discrete else points)).max(axis=2)
    has_ranges = np.isfinite(ranges).all() and ranges.all()
    inputs = ranges if has_ranges else _balanced_inputs(gains)
    outputs = np.linalg.norm(gains * inputs, axis=1)
    if has_ranges and np.isfinite(spans).all() and has_integrator(system.a, is_discrete):
        outputs = np.maximum(outputs, _LEAST_BAND * spans)
    return SignalSizes(inputs, np.where(outputs > 0, outputs, np.inf))


def _balanced_inputs(gains: Floats) -> Floats:
    """Sinkhorn's balancing, from the sizes that bring the gains' logarithms nearest to 0, which no unit affects."""
    output_count, input_count = gains.shape
    rows, columns = np.nonzero(gains)
    signals = np.hstack([np.eye(input_count)[columns], -np.eye(output_count)[rows]])
    logarithms, *_ = np.linalg.lstsq(signals, -np.log(gains[rows, columns]))
    sizes = np.exp(logarithms[:input_count])
    moved = gains[gains.any(axis=1)]
    for _ in range(_BALANCING_ROUNDS):
        effects = moved * sizes
        shares = np.linalg.norm(effects / np.linalg.norm(effects, axis=1, keepdims=True), axis=0)
        sizes = sizes / np.where(shares > 0, shares, 1.0)
        # Only their ratios matter.
        sizes = sizes / sizes[0]
    return np.asarray(sizes)


def read_weights(text: str, title: str, count: int, what: str, must_be_definite: bool = False) -> Floats:
    """Q or R from such as "2", "1, 2", "1, 0; 0, 2" or "[[1, 0], [0, 2]]". `what` names the rows, for a message."""
    lines = (line.replace(",", " ").split() for line in re.split(r"[;\n\[\]]", text.replace("−", "-")))
    try:
        given = np.array([[float(part) for part in line] for line in lines if line])
    except ValueError:
        raise SettingsError(f"{title} must be numbers in rows of equal length, such as 1, 0; 0, 2.") from None
    if given.shape in ((1, 1), (1, count), (count, 1)):
        given = np.diag(np.resize(given, count))
    if given.shape != (count, count):
        raise SettingsError(f"{title} must be one number, {count} for its diagonal, or {count} by {count}, for {what}.")
    if not np.isfinite(given).all():
        raise SettingsError(f"{title} must hold finite numbers.")
    check_magnitude(float(np.abs(given).max()), title)
    roots = np.sqrt(np.abs(np.diag(given)))
    roots = np.where(roots > 0, roots, 1.0)
    scaled = given / np.outer(roots, roots)
    if np.abs(scaled - scaled.T).max() > _ROUNDING:
        raise SettingsError(f"{title} must be symmetric.")
    least = np.linalg.eigvalsh(scaled).min()
    if must_be_definite and least < _ROUNDING:
        raise SettingsError(f"{title} must be positive definite, so that every move has a cost.")
    if least < -_ROUNDING:
        raise SettingsError(f"{title} must be positive semidefinite, so that no departure has a negative cost.")
    return given
