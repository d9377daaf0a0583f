"""The steady states that one loop of a nonlinear model passes through, within the range of its record."""

from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.models.linear.realisation import Realisation, transfer_function_of
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import values_of
from plantloop.models.recurrent.model import RecurrentModel
from plantloop.models.recurrent.steady import rest_near

_PLACES = 25
# The line stops this share short of each end of the range, where few rows were.
_SHORT_OF_ENDS = 0.05


class SteadyLine(NamedTuple):
    """The loop's `paths` at rising `places` of one `signal` of the model. `held` has the other inputs."""

    signal: int
    held: dict[int, float]
    places: Floats
    paths: list[TransferFunction]


def steady_line(model: RecurrentModel, output: int, input: int, by_output: bool | None = None) -> SteadyLine:
    """Outward from the operating point, until there is no rest within the range. An integrator goes by its output."""
    network, width = model.network, len(model.inputs)
    if by_output is None:
        by_output = not model.element(output, input).is_stable
    signal = width + output if by_output else input
    values = values_of(model.signals)[:, 0]
    held = {j: float(values[j]) for j in range(width) if j != input}
    low, high = model.ranges[signal] + _SHORT_OF_ENDS * model.spans[signal] * np.array([1, -1])
    places = np.linspace(low, high, _PLACES)
    found = {}
    for outward in (places[places >= values[signal]], places[places < values[signal]][::-1]):
        state, inputs = model.rest, values[:width]
        for place in outward.tolist():
            rest = rest_near(network, state, inputs, model.spans, held | {signal: place})
            if (
                rest is None
                or model.is_past_range(np.append(rest.inputs, rest.outputs)[:, None], -_SHORT_OF_ENDS / 2).any()
            ):
                break
            state, inputs, _, (a, b, c, d) = rest
            path = transfer_function_of(Realisation(a, b[:, input], c[output], d[output, input]), model.period)
            found[place] = path.replace(dead_time=model.signal_delays.inputs[input])
    rising = sorted(found)
    return SteadyLine(signal, held, np.array(rising), [found[place] for place in rising])
