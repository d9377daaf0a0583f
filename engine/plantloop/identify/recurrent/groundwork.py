"""What these structures read off a record before they fit it."""

import numpy as np

from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.identify.linear.delays import overview
from plantloop.identify.record import Record
from plantloop.models.model import values_of

# A linear model may miss an input's first effects, if they are even functions of it, by this many samples.
DELAY_DOUBT = 2
# A form is searched for on about this many rows, from this many places in each run. A short run is kept whole.
_SEARCHED_ROWS = 16_000
_SEARCHED_PLACES = 4
_SHORTEST_STRETCH = 100
# An output has met the end of its transmitter's range if this share of the rows, and this many in a row, lie at its
# extreme: several times as many as at any other value.
_PINNED_SHARE = 0.01
_PINNED_ROWS = 5
_PINNED_EXCESS = 3


def ranges_of(record: Record) -> Floats:
    """The lowest and the highest value of each input and then of each output."""
    signals = np.hstack([np.vstack([run.inputs, run.outputs]) for run in record.runs])
    return np.column_stack([signals.min(axis=1), signals.max(axis=1)]) + values_of((*record.inputs, *record.outputs))


def searched_part(record: Record) -> Record:
    """Of a long record, stretches from all over it."""
    share = _SEARCHED_ROWS / (record.rows * len(record.outputs))
    if share > 0.5:
        return record
    parts = []
    for run in record.runs:
        length = int(share * len(run) / _SEARCHED_PLACES)
        if length < _SHORTEST_STRETCH:
            parts.append(run)
            continue
        firsts = np.linspace(0, len(run) - length, _SEARCHED_PLACES).astype(int).tolist()
        parts += [run.part(slice(first, first + length)) for first in firsts]
    return record.on(parts)


def plausible_delays(record: Record, given: int | None) -> list[tuple[int, ...]]:
    """Each input's as a linear model sees it; and none, since two lags under a smooth input pass for a long one."""
    inputs, outputs = range(len(record.inputs)), range(len(record.outputs))
    if given is not None:
        return [(given,) * len(inputs)]
    seen = tuple(min(record.once(overview, i).delays[j][0] for i in outputs) for j in inputs)
    return [seen] if max(seen) <= 1 + DELAY_DOUBT else [seen, (1,) * len(inputs)]


def transmitter_ends(record: Record) -> list[tuple[float, float]]:
    """For each output, the lowest and the highest value that it can show. They are infinite unless it was pinned."""
    found = []
    for i, channel in enumerate(record.outputs):
        values = np.concatenate([run.outputs[i, run.lead :] for run in record.runs])
        levels, counts = np.unique(values, return_counts=True)
        usual = counts[1:-1].max(initial=1)
        ends = [-np.inf, np.inf]
        for side in (0, -1):
            streaks = np.convolve(values == levels[side], np.ones(_PINNED_ROWS), "valid")
            is_frequent = counts[side] > max(_PINNED_SHARE * len(values), _PINNED_EXCESS * usual)
            if is_frequent and streaks.max() >= _PINNED_ROWS and _is_driven_at(record, i, levels[side]):
                ends[side] = float(levels[side] + channel.operating_value)
        low, high = ends
        found.append((low, high))
    return found


def _is_driven_at(record: Record, output: int, level: float) -> bool:
    """Whether the output stays at that level under several inputs.

    A plant at rest also sits at its extreme, and stays there for a dead time after a move. So only the first half of
    each stay counts, and not the stay with which a run opens.
    """
    inputs = [
        run.inputs[:, first : (first + after + 1) // 2]
        for run in record.runs
        for first, after in stretches(run.outputs[output] == level)
        if first > run.lead
    ]
    return bool(inputs and np.ptp(np.hstack(inputs), axis=1).any())
