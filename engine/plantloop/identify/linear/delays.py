"""Each input's delay, and a long ARX model that other estimators start from."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Complexes, Floats
from plantloop.identify.least_squares import regress, triangle_from_products, triangle_of
from plantloop.identify.record import Record
from plantloop.identify.validation.covariance import independent_rows
from plantloop.models.linear.filters import delayed, filtered

_MOST_ROWS = 8000
# The long ARX model has at most this order and this many lags round each delay, and this many rows for each term.
_MOST_MEMORY = 10
_MOST_NEAR_LAGS = 24
_ROWS_PER_TERM = 12
_LONGEST_DELAY = 1000
# A delay of fewer samples than this needs no proof. A longer one must lower the error by this many variances.
_SHORT = 10
_BEYOND_CHANCE = 25
# A valley of the error within this factor of the deepest is nearly the best.
_NEARLY_BEST = 1.03
# Chi-squared with one degree of freedom exceeds this once in 5,000 times.
_SIGNIFICANT = 14.0


class Overview(NamedTuple):
    """One output as a long ARX model sees it. `delays` holds each input's plausible delays, the likeliest first."""

    delays: tuple[tuple[int, ...], ...]
    denominator: Floats
    numerators: list[Floats]


def overview(record: Record, output: int) -> Overview:
    """A delay ends at the first lag of the input that helps a long ARX model beyond chance, given all later ones.

    Lags are tried near zero, and near the delay of the best first-order model, which may be far longer.
    """
    longest = len(record.longest)
    earliest = 1 if record.fed_back else 0
    memory = _memory(record)
    affordable = min(record.rows, _MOST_ROWS) // (_ROWS_PER_TERM * len(record.inputs))
    near = int(np.clip(affordable, 1, _MOST_NEAR_LAGS))
    rough = record.once(rough_delays)[output]
    windows = []
    for delay in rough:
        lags = {
            *range(earliest, min(near, delay + memory) + 1),
            *range(max(delay - near, earliest), delay + memory + 1),
        }
        windows.append(sorted(lag for lag in lags if lag <= max(longest // 3, 1)))
    blocks = _blocks(record, output, memory, windows)
    rows = sum(block.shape[1] for block in blocks)
    if not blocks or rows < 2 * len(blocks[0]):
        return Overview(tuple((1,) for _ in rough), np.ones(1), [np.zeros(1) for _ in rough])
    triangle = triangle_of(blocks)
    # A lag at which the input never moves leaves only rounding, which must not be scaled up to a signal.
    sizes = np.linalg.norm(triangle, axis=0)
    usual = np.repeat([*record.input_spreads, record.output_spreads[output]], [*map(len, windows), memory + 1])
    sizes = np.where(sizes > 1e-9 * usual, sizes, usual + 1e-150)
    # Without noise the lags of the output repeat those of the inputs, and a trace of ridge settles which to use.
    signals = np.vstack([triangle / sizes, 1e-6 * np.eye(len(sizes))]).T
    edges = np.cumsum([0, *map(len, windows)])
    delays = []
    for j, window in enumerate(windows):
        columns = np.arange(edges[j], edges[j + 1])
        order = [*np.setdiff1d(np.arange(len(signals) - 1), columns), *columns[::-1], len(signals) - 1]
        squares = triangle_of([signals[order]])[::-1, -1] ** 2
        left = np.cumsum(squares[: len(window) + 1]) + 1e-9
        gains = (rows - len(signals)) * np.diff(np.log(left))
        significant = np.flatnonzero(gains > _SIGNIFICANT)
        if significant.size:
            by_schwarz = int(np.argmin(np.cumsum(np.append(0.0, gains[:-1] - math.log(rows)))))
            plausible = [window[int(significant[0])], window[by_schwarz], rough[j]]
        else:
            plausible = [rough[j], 1]
        delays.append(tuple(dict.fromkeys(max(delay, earliest) for delay in plausible)))

    used = [edges[j] + k for j, window in enumerate(windows) for k, lag in enumerate(window) if lag >= delays[j][0] - 2]
    used += range(edges[-1], len(signals) - 1)
    weights = np.zeros(len(signals) - 1)
    weights[used] = regress(signals[used], signals[-1]) * sizes[-1] / sizes[used]
    numerators = [
        np.bincount(window, weights[edges[j] : edges[j + 1]]).astype(float) for j, window in enumerate(windows)
    ]
    return Overview(tuple(delays), np.append(1.0, -weights[edges[-1] :]), numerators)


def overview_at(record: Record, output: int, delay: int, terms: int) -> Overview:
    """For a delay that is given, and a numerator of so many terms. It needs no search, unless the record is poor."""
    memory = _memory(record)
    window = list(range(delay, delay + max(memory + 1, terms)))
    blocks = _blocks(record, output, memory, [window] * len(record.inputs))
    if not blocks or sum(block.shape[1] for block in blocks) < 4 * len(blocks[0]):
        return record.once(overview, output)
    if (triangle := triangle_from_products(np.sum([block @ block.T for block in blocks], axis=0))) is None:
        return record.once(overview, output)
    weights = np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])
    numerators = [np.append(np.zeros(delay), terms_of_b) for terms_of_b in weights[:-memory].reshape(-1, len(window))]
    return Overview(((delay,),) * len(numerators), np.append(1.0, -weights[-memory:]), numerators)


def _memory(record: Record) -> int:
    """The order of the long ARX model."""
    affordable = min(record.rows, _MOST_ROWS) // (_ROWS_PER_TERM * (len(record.inputs) + 1))
    return max(min(affordable, _shortest_quiet_start(record), _MOST_MEMORY), 1)


def _blocks(record: Record, output: int, memory: int, windows: list[list[int]]) -> list[Floats]:
    """For each run, about their means: each input at the lags of its window, the output's past, and the output."""
    first = max(memory, *(window[-1] for window in windows))
    blocks = []
    for run in (run for run in record.runs if len(run) > first + 1):
        end = min(first + _MOST_ROWS, len(run))
        signals = zip([*run.inputs, run.outputs[output]], [*windows, [*range(1, memory + 1), 0]], strict=True)
        block = np.array([signal[first - lag : end - lag] for signal, lags in signals for lag in lags])
        block -= block.mean(axis=1, keepdims=True)
        blocks.append(block)
    return blocks


def _shortest_quiet_start(record: Record) -> int:
    """A step must stay within the rows that are fitted, so no model may look back further than the rows before it."""
    run = record.longest
    moves = (np.flatnonzero(signal[1:] != signal[:-1]) for signal in run.inputs)
    return min((int(rows[-1]) for rows in moves if rows.size), default=len(run))


class _LagBank(NamedTuple):
    """An input through first-order lags of many sizes. `energy` is that of each response at each delay."""

    responses: Floats
    spectra: Complexes
    energy: Floats


def rough_delays(record: Record) -> list[list[int]]:
    """For each output, the delay of the best first-order model of each input, from correlations with lagged inputs."""
    run = record.longest.part(slice(_MOST_ROWS))
    rows = len(run)
    reach = min(rows // 3, _LONGEST_DELAY)
    if reach < 3:
        return [[1] * len(run.inputs) for _ in run.outputs]
    length = scipy.fft.next_fast_len(rows + reach, real=True)
    poles = np.exp(-1 / np.geomspace(0.3, rows, int(math.log(rows, 2.2)) + 2))
    banks = []
    for u in run.inputs:
        responses = np.array([filtered(np.array([0, 1 - p]), np.array([1, -p]), u - u[0]) for p in poles])
        sums, squares = (_sums_without_the_last(signals, reach) for signals in (responses, responses**2))
        energy = squares - sums**2 / rows + 1e-12 * squares[:, :1] + 1e-300
        banks.append(_LagBank(responses, scipy.fft.rfft(responses, length).conj(), energy))
    return [_best_delays(output, banks, reach, length) for output in run.outputs]


def _best_delays(output: Floats, banks: list[_LagBank], reach: int, length: int) -> list[int]:
    left = output - output.mean()
    shares = np.zeros((len(banks), len(output)))
    delays = [1] * len(banks)
    # With several inputs, a second pass sees each without the others' shares.
    passes = 2 if len(banks) > 1 else 1
    for j, (responses, spectra, energy) in [*enumerate(banks)] * passes:
        left += shares[j]
        correlations = scipy.fft.irfft(scipy.fft.rfft(left, length) * spectra, length)
        errors = np.maximum(left @ left - correlations[:, :reach] ** 2 / energy, 0)
        profile = errors.min(axis=0)
        # A periodic input fits equally well a period later, so the first valley that is nearly the best is taken.
        delay = int(np.argmax(profile <= _NEARLY_BEST * profile.min()))
        # Among hundreds of delays, one always suits a slow disturbance by chance.
        independent = independent_rows(left - _explained(responses, correlations, energy, errors, delay))
        if independent * (profile[:_SHORT].min() - profile[delay]) < _BEYOND_CHANCE * profile[delay]:
            delay = min(delay, int(profile[:_SHORT].argmin()))
        while delay + 1 < reach and delay + 1 != _SHORT and profile[delay + 1] < profile[delay]:
            delay += 1
        shares[j] = _explained(responses, correlations, energy, errors, delay)
        left = left - shares[j]
        delays[j] = delay + 1
    return delays


def _sums_without_the_last(rows: Floats, reach: int) -> Floats:
    """Each row's sum without its last 0, 1, ... reach - 1 values."""
    return np.asarray(rows[:, :-reach].sum(axis=1, keepdims=True) + np.cumsum(rows[:, -reach:], axis=1)[:, ::-1])


def _explained(bank: Floats, correlations: Floats, energy: Floats, errors: Floats, delay: int) -> Floats:
    pole = int(errors[:, delay].argmin())
    response = delayed(bank[pole], delay)
    return np.asarray(correlations[pole, delay] / energy[pole, delay] * (response - response.mean()))
