"""What a record can support, found before any model is fitted: excitation, spikes and feedback."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from plantloop.core.errors import DataError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import counted, listed, show
from plantloop.core.values import Floats
from plantloop.data.prepare.prepared import stretches
from plantloop.identify.least_squares import lagged, orthonormal_rows, regress, triangle_of, window_products
from plantloop.identify.record import LONGEST_FILL, Record, Samples, from_rest
from plantloop.identify.spikes import suspect_rows

LoopMode = Literal["detect", "open", "closed"]

_MOST_ROWS = 5000
RICH = 40
# An eigenvalue below this share is taken as zero, for the rank of one input and for the independence of several.
_NEGLIGIBLE = 1e-5
# With an eigenvalue of their correlations below this, the inputs with this weight in it move almost together.
_NEARLY_COLLINEAR = 0.005
_INVOLVED = 0.1
# An input that holds still in the first share of rows is made of steps, and in the second is no controller's output.
_STEPPED = 0.9
_HELD_BY_HAND = 0.7
# A suspect row is a spike if it surprises an autoregression of this order by this many standard deviations, and by this
# share of the output's spread.
_SPIKE_ORDER = 20
_SPIKE_SURPRISE = 8
_SPIKE_SHARE = 0.25
# Feedback is judged on this many lags, by the share of an input's error that is left once more is known:
_FEEDBACK_LAGS = 8
# by its own past, for it to be a fixed pattern;
_PATTERN = 1e-4
# by the set point and the measurement together, beside either alone;
_FOLLOWS_BOTH = 0.7
# by the outputs, for them to be a cause, and for them to be the only one.
_CAUSED = 0.97
_ONLY_REACTS = 0.05
# An input with no more values than this is a relay's or a test's, whatever foresees it.
_FEW_LEVELS = 5


def screened(record: Record, loop: LoopMode, warnings: list[str]) -> Record:
    """The record without spikes and with its feedback marked, unless it cannot show the plant."""
    require_information(record, warnings)
    record = record.on(
        [from_rest(part, record.step) for run in record.runs for part in _without_spikes(run, record, warnings)]
    )
    if loop == "open":
        return record
    found = [_feedback(record, input) for input in range(len(record.inputs))]
    for channel, feedback in zip(record.inputs, found, strict=True):
        if feedback.is_all:
            raise DataError(
                f"{channel.name} only reacts to the measurement: the loop seems to be in automatic with a fixed set "
                "point, so the record shows the controller and not the plant. Move the set point, or step the OP "
                "in manual. If no controller was running, say that the loop was open (`loop='open'`)."
            )
    fed_back = tuple(j for j, feedback in enumerate(found) if feedback.is_present)
    if not fed_back and loop == "closed":
        fed_back = tuple(range(len(found)))
    return replace(record, fed_back=fed_back)


def require_information(record: Record, warnings: list[str]) -> None:
    """Every signal must move, and no input only together with others."""
    _require_movement(record)
    if len(record.inputs) > 1:
        _require_independence(record, warnings)


def _require_movement(record: Record) -> None:
    for side, advice in (
        ("inputs", "so the record cannot show its effect. Leave it out, or if it was stepped just before the first "
         "row, give its earlier value as `input_before`"),
        ("outputs", "so there is nothing to fit. Check that it is the measurement"),
    ):  # fmt: skip
        for index, channel in enumerate(getattr(record, side)):
            if all(np.ptp(getattr(run, side)[index]) <= 1e-12 * abs(channel.operating_value) for run in record.runs):
                raise DataError(f"{channel.name} never moves: it stays at {show(channel.operating_value)}, {advice}.")


def _require_independence(record: Record, warnings: list[str]) -> None:
    moves = np.hstack([run.inputs - run.inputs.mean(axis=1, keepdims=True) for run in record.runs])
    moves /= np.linalg.norm(moves, axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(moves @ moves.T)
    involved = (c.name for c, weight in zip(record.inputs, vectors[:, 0], strict=True) if abs(weight) > _INVOLVED)
    if values[0] < _NEGLIGIBLE:
        raise DataError(
            f"The inputs {listed(involved)} move together (they are collinear), so their effects cannot be told "
            "apart. Leave one out, or test again with each moved on its own."
        )
    if values[0] < _NEARLY_COLLINEAR:
        warnings.append(
            warning(
                "inputs-collinear",
                f"The inputs {listed(involved)} move almost together, so each one's own effect is uncertain. Move each "
                "on its own.",
            )
        )


def excitation_order(record: Record) -> tuple[int, str]:
    """The least rank of any input's Hankel matrix, up to `RICH`, and that input. A sine has 2, and order n needs 2n.

    Lags are also taken far apart, or an input that is merely smooth would seem poor.
    """
    least = RICH, ""
    for index, channel in enumerate(record.inputs):
        rank = 0
        stride = 1
        while rank < RICH and (stride == 1 or RICH * stride < len(record.longest) / 3):
            depth = min(RICH, len(record.longest) // 3)
            if depth < 4:
                return least
            signals = (run.inputs[index, : _MOST_ROWS + depth * stride] for run in record.runs)
            products = (_centred_products(u[stride:], depth, stride) for u in signals if len(u) > depth * stride)
            values = np.linalg.eigvalsh(sum(products, np.zeros((depth, depth))))
            found = int(np.sum(values > _NEGLIGIBLE * values[-1]))
            # A step in the first rows is no poorer than one later on, but this matrix cannot show it.
            is_stepped = np.mean(np.diff(record.longest.inputs[index]) == 0) > _STEPPED
            rank = max(rank, RICH if found > depth // 2 or is_stepped else found)
            stride *= 3
        least = min(least, (rank, channel.name))
    return least


def _centred_products(signal: Floats, depth: int, stride: int) -> Floats:
    """The inner products of the rows of its Hankel matrix, each about its mean."""
    products = window_products((signal - signal[0])[None], depth, stride)
    count, sums = products[0, 0], products[0, 1:]
    return np.asarray(products[1:, 1:] - np.outer(sums, sums) / count)


def _past(signals: Floats, lags: Sequence[int], first: int) -> Floats:
    return np.vstack([np.zeros((0, signals.shape[1] - first)), *(lagged(row, lags, first) for row in signals)])


def _without_spikes(run: Samples, record: Record, warnings: list[str]) -> list[Samples]:
    """Suspect rows are bridged or cut out, unless a long autoregression on the sound rows foresees how they begin."""
    depth = min(_SPIKE_ORDER, len(run) // (10 * (len(run.inputs) + 1)))
    if depth < 2:
        return [run]
    outputs = run.outputs.copy()
    is_cut = np.zeros(len(run), dtype=bool)
    for values, channel in zip(outputs, record.outputs, strict=True):
        suspects = np.append(np.zeros(run.lead, dtype=bool), suspect_rows(values[run.lead :]))
        if not suspects.any():
            continue
        terms = np.vstack([lagged(values, range(1, depth + 1), depth), _past(run.inputs, range(depth + 1), depth)])
        terms = np.vstack([terms, np.ones(terms.shape[1])])
        is_sound = np.convolve(suspects, np.ones(depth + 1), "valid") == 0
        if is_sound.sum() < 2 * len(terms):
            continue
        surprise = values[depth:] - regress(terms[:, is_sound], values[depth:][is_sound]) @ terms
        tolerance = max(_SPIKE_SURPRISE * surprise[is_sound].std(), _SPIKE_SHARE * values[~suspects].std())
        surprise = np.abs(np.pad(surprise, (depth, 1), constant_values=np.inf))
        places = []
        for first, after in stretches(suspects):
            if max(surprise[first], surprise[after]) > tolerance:
                places.append(run.time[first])
                is_cut[first:after] |= after - first > LONGEST_FILL
            else:
                suspects[first:after] = False
        if places:
            values[suspects] = np.interp(run.time[suspects], run.time[~suspects], values[~suspects])
            warnings.append(
                note(
                    "spikes",
                    f"{channel.name} seems to spike or drop out in {counted(suspects.sum(), 'row')}, left out of "
                    f"the fit: at {listed((show(time, 's') for time in places), 5)}.",
                )
            )
    return [replace(run, outputs=outputs).part(slice(int(first), int(after))) for first, after in stretches(~is_cut)]


class _Feedback(NamedTuple):
    """Whether an input answers the outputs, and whether it does nothing else."""

    is_present: bool
    is_all: bool = False


def _feedback(record: Record, input: int) -> _Feedback:
    """Judged by what is left of the input once its own past, the outputs and the set points are known."""
    run = record.longest.part(slice(record.longest.lead, record.longest.lead + _MOST_ROWS))
    moves = run.inputs[input]
    signals = len(run.inputs) + len(run.outputs) + len(run.setpoints)
    depth = min(_FEEDBACK_LAGS, len(run) // (8 * signals))
    if depth < 2 or np.mean(np.diff(moves) == 0) > _HELD_BY_HAND:
        return _Feedback(False)
    mean = np.ones((1, len(run) - depth))
    past_inputs = _past(run.inputs, range(1, depth + 1), depth)
    # Recent outputs must tell more than a longer past of the inputs does.
    past_outputs = _past(run.outputs, range(1, min(depth, 3) + 1), depth)
    outputs = run.outputs[:, depth:]

    def left(*known: Floats) -> list[float]:
        """The size of the input's error after each further group of regressors."""
        terms = np.vstack([*known, moves[depth:]])
        triangle = triangle_of(
            [terms / (np.linalg.norm(terms, axis=1, keepdims=True) + 1e-300), 1e-7 * np.eye(len(terms))]
        )
        return [float(np.linalg.norm(triangle[end:, -1])) for end in np.cumsum(list(map(len, known)))]

    def is_beyond_chance(before: float, after: float, terms: int) -> bool:
        """A likelihood-ratio test, with a bar well above chi-squared for that many terms."""
        return len(run) * math.log((before / after) ** 2) > 3 * terms + 15

    total, alone, past, now = left(mean, past_inputs, past_outputs, outputs)
    if alone < _PATTERN * total:
        return _Feedback(False)
    if np.ptp(run.setpoints, axis=1).any():
        setpoints = _past(run.setpoints, range(depth + 1), depth)
        _, _, with_setpoints, _, with_both = left(mean, past_inputs, setpoints, past_outputs, outputs)
        if with_both < _FOLLOWS_BOTH * min(with_setpoints, now):
            # It follows the set point and the measurement, as only a controller does.
            return _Feedback(True)
    is_caused = past < _CAUSED * alone and is_beyond_chance(alone, past, len(past_outputs))
    # An input that nothing foresees comes from outside, even if the output answers it within the same row.
    is_foreseeable = is_beyond_chance(total, past, len(past_inputs) + len(past_outputs))
    if now < _ONLY_REACTS * alone and is_foreseeable and len(np.unique(moves)) > _FEW_LEVELS:
        return _Feedback(is_present=True, is_all=True)
    is_prompt = now < _CAUSED * past and is_beyond_chance(past, now, len(outputs))
    return _Feedback(is_caused or (is_prompt and _opposes(run, input, depth)))


def _opposes(run: Samples, input: int, depth: int) -> bool:
    """Whether an output seems to answer within the row, but against its gain. That is the controller answering it."""
    effects = []
    for output in run.outputs:
        moves = _past(run.inputs, range(depth + 1), depth)
        terms = np.vstack([moves, lagged(output, range(1, depth + 1), depth), np.ones(len(output) - depth)])
        numerator = regress(terms, output[depth:], 1e-6)[input * (depth + 1) :][: depth + 1]
        direct = numerator[0]
        effects.append((abs(direct) / output.std(), direct * numerator.sum() < 0))
    _, strongest_opposes = max(effects)
    return bool(strongest_opposes)


def instruments(record: Record, first: int) -> Floats | None:
    """Orthonormal rows that span what the set points can have caused from row `first` of each run, if they suffice.

    An error projected on them holds none of the noise that the controller fed back (Söderström and Stoica,
    "Instrumental Variable Methods for System Identification").
    """
    moving = np.flatnonzero(sum(np.ptp(run.setpoints, axis=1) for run in record.runs))
    if not record.fed_back or len(moving) < len(record.fed_back):
        return None
    outside = [
        np.vstack([run.setpoints[moving], np.delete(run.inputs, record.fed_back, axis=0)]) for run in record.runs
    ]
    return caused_by([signals for signals in outside if signals.shape[1] > first], first)


def caused_by(runs: Sequence[Floats], first: int = 0) -> Floats:
    """Orthonormal rows for the signals' means over ever longer, earlier stretches, and for each run's own start."""
    reach = max(signals.shape[1] for signals in runs) // 2
    edges = np.unique(np.geomspace(1, reach + 1, min(40, max(reach // 6, 4))).astype(int)) - 1
    blocks = []
    for index, signals in enumerate(runs):
        sums = np.cumsum(np.pad(signals - signals[:, :1], ((0, 0), (reach + 1, 0))), axis=1)
        starts = np.zeros((len(runs), len(edges[::3]), signals.shape[1] - first))
        starts[index] = np.arange(signals.shape[1] - first) >= edges[::3, None]
        blocks.append(np.vstack([*(np.diff(lagged(row, edges, reach + 1 + first), axis=0) for row in sums), *starts]))
    return orthonormal_rows(np.hstack(blocks))
