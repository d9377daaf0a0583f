"""The free run of a model with feedback inside it, from an initial state that is not known, and its limits."""

import numpy as np

from plantloop.core.values import Floats
from plantloop.identify.record import Record
from plantloop.models.model import values_of
from plantloop.models.recurrent.first_state import UsualStates, likeliest_state
from plantloop.models.recurrent.model import RecurrentModel

# A model is probed on this many rows of its record, with the moves made this much larger.
_PROBE_ROWS = 5000
_LARGER = 1.25
# It has diverged once an output is this many of its fitted ranges from their middle.
_FAR_OUT = 100


def started_run(model: RecurrentModel, inputs: Floats, measured: Floats, input_before: float | None = None) -> Floats:
    """The outputs, from the state that `measured` makes likeliest. That has only the first rows, and may hold NaN.

    With nothing measured, the model starts at rest with the earlier input, or if it has no such rest, at its own.
    """
    before = inputs[:, 0] if input_before is None else np.array([input_before])
    network, arrived = model.network, model.arrived(inputs, before)
    rest = model.rest_with(dict(enumerate(before)))
    guesses = [rest.state, model.mean_state] if rest else [model.rest]
    if not np.isfinite(measured).any():
        return network.run(guesses[0], arrived).outputs.T
    usual, sizes = UsualStates(model.mean_state, model.state_axes), model.spans[len(inputs) :]
    first_inputs = arrived[: measured.shape[1]]
    starts = (likeliest_state(network, first_inputs, measured.T, sizes, usual, guess) for guess in guesses)
    return network.run(min(starts, key=lambda start: start.cost).state, arrived).outputs.T


def diverges_nearby(model: RecurrentModel, record: Record) -> bool:
    """Whether it runs away on inputs much like the record's: a little larger, and played backward, mirrored or held."""
    moves = record.longest.inputs[:, -_PROBE_ROWS:]
    means = values_of(record.inputs)
    low, high = model.ranges[: len(means)].T[..., None]
    margin = (_LARGER - 1) * (high - low) / 2
    middles, spans = model.ranges[len(means) :].mean(axis=1), model.spans[len(means) :]
    probes = [np.clip(means + _LARGER * probe, low - margin, high + margin) for probe in (moves[:, ::-1], -moves)]
    probes += [np.repeat(end, moves.shape[1] // 4, axis=1) for end in (low - margin, high + margin)]
    for inputs in probes:
        if not (np.abs(model.network.run(model.rest, inputs.T).outputs - middles) < _FAR_OUT * spans).all():
            return True
    return False
