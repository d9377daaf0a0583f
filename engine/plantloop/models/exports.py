"""Models for SciPy and for MATLAB, without their operating point unless said."""

import io
from typing import Any

import numpy as np
import scipy

from plantloop.models.conversion import to_state_space, with_delays_as_states
from plantloop.models.model import Model

_CURVE_POINTS = 201


def to_scipy(model: Model) -> Any:
    """A `scipy.signal.StateSpace`. A discrete model's dead times become states; a continuous one must have none."""
    plain = with_delays_as_states(to_state_space(model))
    matrices = map(np.array, plain.matrices)
    return scipy.signal.StateSpace(*matrices, **{"dt": plain.sample_time} if plain.sample_time else {})


def as_matlab_file(model: Model) -> bytes:
    """Plain arrays, with a line of MATLAB in `usage` that makes a system of them. Dead times stay exact."""
    linear = model.linearise()
    step = model.period or 0.0
    content: dict[str, Any] = {"Ts": step, "TimeUnit": model.time_unit}
    for side, channels in (("Input", model.inputs), ("Output", model.outputs)):
        content[f"{side}Name"] = _cells([[channel.name] for channel in channels])
        content[f"{side}Unit"] = _cells([[channel.unit] for channel in channels])
        content[f"{side}Offset"] = [channel.operating_value for channel in channels]
    if plain := linear.shared_states():
        content |= dict(zip("ABCD", plain.matrices, strict=True))
        content["InputDelay"] = _delays(plain.signal_delays.inputs, step)
        content["OutputDelay"] = _delays(plain.signal_delays.outputs, step)
        if plain.kalman_gain is not None:
            content["K"] = plain.kalman_gain
        content["usage"] = "sys = ss(A, B, C, D, Ts, 'InputDelay', InputDelay, 'OutputDelay', OutputDelay)"
    else:
        elements = linear.all_elements()
        for index, name in enumerate(("num", "den")):
            content[name] = _cells([[element.polynomials()[index] for element in row] for row in elements])
        content["IODelay"] = _delays(np.array([[element.dead_time for element in row] for row in elements]), step)
        content["usage"] = "sys = tf(num, den, Ts, 'IODelay', IODelay)"
    if model.has_curves:
        for side, curves in (("Input", model.curves.inputs), ("Output", model.curves.outputs)):
            grids = [np.linspace(curve.low, curve.high, _CURVE_POINTS) if curve else np.empty(0) for curve in curves]
            content[f"{side}Curve"] = _cells(
                [[np.column_stack([x, c(x) if c else x])] for c, x in zip(curves, grids, strict=True)]
            )
    stream = io.BytesIO()
    scipy.io.savemat(stream, content)
    return stream.getvalue()


def _delays(times: np.ndarray, step: float) -> np.ndarray:
    """MATLAB counts a discrete model's delays in samples."""
    return np.round(times / step) if step else times


def _cells(rows: list[list[Any]]) -> np.ndarray:
    cells = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(cells.shape):
        cells[i, j] = rows[i][j]
    return cells
