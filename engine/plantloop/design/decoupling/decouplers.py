"""Decouplers for a square plant whose pairing lies on the diagonal, each made realisable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from plantloop.analysis.interaction import (
    Elements,
    normalised_relative_gains,
    relative_gains,
    relative_residence_times,
    slow_gains,
)
from plantloop.analysis.margins import critical_frequency
from plantloop.core.errors import ModelError
from plantloop.core.numbers import counted, listed, show
from plantloop.core.values import Complexes, Floats
from plantloop.design.decoupling.diagram import UNITY
from plantloop.design.low_order import MOST_LEAD, FirstOrder, by_half_rule, fitted_lead_lag, fitted_process, lead_lag
from plantloop.models.linear.realisation import realise
from plantloop.models.linear.transfer_function import TransferFunction

_NOTHING = TransferFunction(gain=0.0)
# Past this gain round an inverted decoupler, it is smoothed over this share of the quickest loop's dead time.
_MOST_ECHO = 0.8
_SMOOTHING = 0.1
# Shares that only rounding leaves: between two roots or dead times, in a sum of dead times, and in a matrix's inverse.
_SAME = 1e-9
_DUST_IN_SUM = 1e-12
_DUST_IN_INVERSE = 1e-13
# A decoupler that was typed with three or four digits is still exact if it is this near.
_AS_TYPED = 0.02
_POINTS_PER_DECADE = 40
_MOST_PATHS_NAMED = 6


class Paired(NamedTuple):
    """A plant with its inputs in the order of their outputs. The names and the unit of time serve in messages."""

    elements: Elements
    outputs: list[str]
    inputs: list[str]
    time_unit: str

    def path(self, output: int, input: int) -> str:
        return f"{self.inputs[input]} → {self.outputs[output]}"

    def time(self, time: float) -> str:
        return show(time, self.time_unit)


@dataclass
class Decoupler:
    """u = D v, where v holds the loops' moves; or if it `is_inverted`, u = v + D u with nothing on the diagonal.

    The inputs are then delayed by `input_delays`. Each loop sees about its `apparent` process. `changes` says what
    was altered so that the ideal decoupler can be built.
    """

    matrix: Elements
    apparent: list[TransferFunction]
    changes: list[str] = field(default_factory=list)
    is_inverted: bool = False
    input_delays: tuple[float, ...] = ()
    equivalents: Elements | None = None


def decentralised(plant: Paired) -> Decoupler:
    size = range(len(plant.elements))
    return Decoupler(
        [[UNITY if i == j else _NOTHING for j in size] for i in size], [plant.elements[i][i] for i in size]
    )


def static(plant: Paired) -> Decoupler:
    """D = K⁻¹ diag K, so that each loop keeps its own steady-state gain."""
    gain = slow_gains(plant.elements)
    matrix = [[TransferFunction(gain=entry) for entry in row] for row in _inverse(gain) * np.diag(gain)]
    return Decoupler(matrix, apparent_processes(plant.elements, matrix))


def simplified(plant: Paired) -> Decoupler:
    """dᵢⱼ = (G⁻¹)ᵢⱼ/(G⁻¹)ⱼⱼ, which for two loops is 1 and -gᵢⱼ/gᵢᵢ (Luyben, "Distillation decoupling").

    Whatever an element lacks to be causal, proper and stable is added to its whole column, which stays decoupled.
    """
    size = len(plant.elements)
    changes = []
    if size > 2:
        changes.append("The ideal elements are ratios of sums with dead times. Each was fitted by a lead-lag with one.")
    columns = []
    for j in range(size):
        if size > 2:
            ideal = _fitted_column(plant, j)
        else:
            other = 1 - j
            ideal = {other: _ratio(plant.elements[other][j], plant.elements[other][other])}
        wait = max(0.0, *(-delay for _, delay in ideal.values()))
        column = {j: UNITY.replace(dead_time=wait)}
        for i, (ratio, delay) in ideal.items():
            column[i], correction, faults = _realisable(ratio, delay + wait, plant)
            column[j] *= correction
            changes += [f"The move of the loop of {plant.outputs[j]} passes {fault}." for fault in faults]
        if wait:
            changes.append(
                f"The loop of {plant.outputs[j]} waits {plant.time(wait)}, or it would have to foresee its moves."
            )
        columns.append(column)
    matrix = [[column[i] for column in columns] for i in range(size)]
    return Decoupler(matrix, apparent_processes(plant.elements, matrix), changes)


def inverted(plant: Paired) -> Decoupler:
    """uᵢ = vᵢ - Σ gᵢⱼ/gᵢᵢ uⱼ, so that each loop sees its own path alone.

    Inputs are delayed as little as makes every element causal (Garrido, Vázquez and Morilla, "An extended approach
    of inverted decoupling").
    """
    elements = plant.elements
    size = len(elements)
    ideal = {
        (i, j): _ratio(elements[i][j], elements[i][i])
        for i, j in np.ndindex(size, size)
        if i != j and elements[i][j].gain
    }
    waits: list[float] = _least_waits({place: delay for place, (_, delay) in ideal.items()}, size).tolist()
    changes = [
        f"{plant.inputs[j]} is delayed by {plant.time(wait)}, or another input would have to foresee its moves."
        for j, wait in enumerate(waits)
        if wait
    ]
    matrix = [[_NOTHING] * size for _ in range(size)]
    for (i, j), (ratio, delay) in ideal.items():
        delay += waits[j] - waits[i]
        matrix[i][j], _, faults = _realisable(ratio, max(delay, 0.0), plant)
        subject = f"The element from {plant.inputs[j]} to {plant.inputs[i]}"
        changes += [f"{subject} passes {fault}. It decouples only in part." for fault in faults]
        if delay < -_SAME * elements[i][i].dead_time:
            changes.append(f"{subject} acts {plant.time(-delay)} late, which no delay of the inputs can mend.")
    changes += _calmed(matrix, min(elements[i][i].dead_time + waits[i] for i in range(size)), plant)
    apparent = [elements[i][i].replace(dead_time=elements[i][i].dead_time + waits[i]) for i in range(size)]
    return Decoupler(matrix, apparent, changes, is_inverted=True, input_delays=tuple(waits) if any(waits) else ())


def _calmed(matrix: Elements, quickest: float, plant: Paired) -> list[str]:
    """Quick moves that go round an inverted decoupler undiminished would ring, so some dead time becomes lag."""
    direct = np.array([[abs(realise(element).d) if element.gain else 0.0 for element in row] for row in matrix])
    delays = [element.dead_time for row in matrix for element in row if element.dead_time]
    if (echo := np.abs(np.linalg.eigvals(direct)).max()) < _MOST_ECHO or not delays:
        return []
    longest = _SMOOTHING * (quickest or min(delays))
    for i, j in zip(*np.nonzero(direct), strict=True):
        lag = min(matrix[i][j].dead_time, longest)
        matrix[i][j] = (matrix[i][j] * lead_lag(1.0, 0.0, lag)).replace(dead_time=matrix[i][j].dead_time - lag)
    return [
        f"A quick move would go round the decoupler with a gain of {echo:.2g} and ring, so up to {plant.time(longest)} "
        "of each dead time was made a lag."
    ]


def normalised(plant: Paired) -> Decoupler:
    """D = Ĝ⁻ᵀ R, taken element by element (Shen, Cai and Li, "Normalized decoupling control").

    The equivalent transfer function ĝᵢⱼ has the gain kᵢⱼ/λᵢⱼ, and its lag and dead time times the relative residence
    time. Each target loop in R has a gain of 1, and the longest lag and dead time of its row of Ĝ.
    """
    size = len(plant.elements)
    changes = []
    if not all(element.is_stable and not element.integrators for row in plant.elements for element in row):
        raise ModelError("Normalised decoupling is for plants whose paths all settle at a gain. Use another method.")
    simple = [[by_half_rule(element) for element in row] for row in plant.elements]
    for i, j in np.ndindex(size, size):
        if len(plant.elements[i][j].poles) > 1 or plant.elements[i][j].zeros:
            changes.append(
                f"{plant.path(i, j)} was reduced to a lag of {plant.time(simple[i][j].lag)} and a dead time of "
                f"{plant.time(simple[i][j].dead_time)}."
            )
    reduced = [[path.dynamics for path in row] for row in simple]
    inverse = _inverse(slow_gains(reduced))
    rga = relative_gains(slow_gains(reduced))
    rnga = normalised_relative_gains(reduced)
    assert rga is not None
    ratios = np.full(rga.shape, np.nan) if rnga is None else relative_residence_times(rga, rnga)
    if odd := [plant.path(i, j) for i, j in np.ndindex(size, size) if inverse[j, i] and not ratios[i, j] > 0]:
        changes.append(
            f"The relative residence time of {listed(odd, _MOST_PATHS_NAMED)} is not positive, and was taken as 1."
        )
    ratios = np.where(ratios > 0, ratios, 1.0) * (inverse.T != 0)
    lags = ratios * [[path.lag for path in row] for row in simple]
    delays = ratios * [[path.dead_time for path in row] for row in simple]
    targets = [FirstOrder(1.0, lags[i].max(), delays[i].max()) for i in range(size)]
    matrix = [
        [lead_lag(inverse[i, j], lags[j, i], targets[j].lag, targets[j].dead_time - delays[j, i]) for j in range(size)]
        for i in range(size)
    ]
    equivalents = [
        [lead_lag(1 / inverse[j, i] if inverse[j, i] else 0.0, 0.0, lags[i, j], delays[i, j]) for j in range(size)]
        for i in range(size)
    ]
    return Decoupler(matrix, [target.dynamics for target in targets], changes, equivalents=equivalents)


DECOUPLERS: dict[str, Callable[[Paired], Decoupler]] = {
    "none": decentralised,
    "static": static,
    "simplified": simplified,
    "inverted": inverted,
    "normalised": normalised,
}


def _inverse(gain: Floats) -> Floats:
    """With exact zeros where rounding would leave dust."""
    inverse = np.linalg.inv(gain)
    dust = _DUST_IN_INVERSE * (np.abs(inverse) @ np.abs(gain) @ np.abs(inverse))
    return np.where(np.abs(inverse) > dust, inverse, 0.0)


def _ratio(above: TransferFunction, below: TransferFunction) -> tuple[TransferFunction, float]:
    """-above/below without its dead time, and that dead time, which may be negative."""
    if not above.gain:
        return _NOTHING, 0.0
    zeros, poles = [*above.zeros, *below.poles], [*above.poles, *below.zeros]
    for zero in list(zeros):
        if (twin := next((pole for pole in poles if abs(pole - zero) <= _SAME * abs(zero)), None)) is not None:
            zeros.remove(zero)
            poles.remove(twin)
    ratio = TransferFunction(gain=-above.gain / below.gain, zeros=tuple(zeros), poles=tuple(poles))
    return ratio, above.dead_time - below.dead_time


def _realisable(
    ratio: TransferFunction, delay: float, plant: Paired
) -> tuple[TransferFunction, TransferFunction, list[str]]:
    """The ratio times a correction that makes it stable and proper; that correction; and what it is, in words."""
    unstable = tuple(pole for pole in ratio.poles if ratio.growth(pole) > 0)
    faults = []
    added = tuple(-pole.conjugate() for pole in unstable)
    if unstable:
        faults.append("an all-pass filter, since an inverse response or a runaway cannot be inverted")
    if (excess := len(ratio.zeros) - len(ratio.poles)) > 0:
        rate = MOST_LEAD * max(map(abs, (*ratio.zeros, *ratio.poles))) or MOST_LEAD / (delay or 1.0)
        added += (complex(-rate),) * excess
        faults.append(f"{counted(excess, 'lag')} of {plant.time(1 / rate)}, since a pure lead cannot be built")
    poles = (*(pole for pole in ratio.poles if pole not in unstable), *added)
    return ratio.replace(poles=poles, dead_time=delay), TransferFunction(gain=1.0, zeros=unstable, poles=added), faults


def _least_waits(delays: dict[tuple[int, int], float], size: int) -> Floats:
    """The least n ≥ 0 with delay[i, j] + n[j] - n[i] ≥ 0 (Bellman and Ford); none at all if there is no such n."""
    waits = np.zeros(size)
    dust = _DUST_IN_SUM * max(map(abs, delays.values()), default=0.0)
    for _ in range(size + 1):
        before = waits.copy()
        for (i, j), delay in delays.items():
            if waits[i] - delay > waits[j] + dust:
                waits[j] = waits[i] - delay
        if (waits == before).all():
            return waits
    return np.zeros(size)


def _frequencies(elements: Elements) -> Floats:
    """From far below every corner to well past where any loop can work."""
    corners = np.concatenate([element.corner_frequencies() for row in elements for element in row if element.gain])
    low = corners.min() / 1e4
    high = 20 * corners.max()
    return np.geomspace(low, high, int(_POINTS_PER_DECADE * math.log10(high / low)))


def _response(elements: Elements, frequencies: Floats) -> Complexes:
    return np.array([[element.frequency_response(frequencies) for element in row] for row in elements]).transpose(
        2, 0, 1
    )


def _fitted_column(plant: Paired, j: int) -> dict[int, tuple[TransferFunction, float]]:
    frequencies = _frequencies(plant.elements)
    inverse = np.linalg.inv(_response(plant.elements, frequencies))
    steady = _inverse(slow_gains(plant.elements))[:, j]
    if not steady[j]:
        raise ModelError(f"The loop of {plant.outputs[j]} has a relative gain of zero. Choose another pairing.")
    speed = min(critical_frequency(row[i]) for i, row in enumerate(plant.elements)) / 3
    # The error is weighted as its integral after a step would be, up to the loops' bandwidth.
    weights = np.sqrt(frequencies / (frequencies + speed / 10) ** 2) / (1 + (frequencies / speed) ** 2)
    is_settled = not any(element.integrators for row in plant.elements for element in row)
    column = {}
    for i in range(len(steady)):
        if i == j:
            continue
        wanted = inverse[:, i, j] / inverse[:, j, j] if steady[i] else np.zeros(len(frequencies), dtype=complex)
        fit = fitted_lead_lag(frequencies, wanted, weights, 1 / speed, may_foresee=True)
        gain = steady[i] / steady[j] if is_settled else fit.gain
        column[i] = lead_lag(gain, fit.lead, fit.lag), fit.dead_time
    return column


def apparent_processes(elements: Elements, matrix: Elements) -> list[TransferFunction]:
    """The diagonal of G D as process models. An unstable path has none, and stands for itself."""
    frequencies = _frequencies(elements)
    diagonal = np.einsum("nij,nji->in", _response(elements, frequencies), _response(matrix, frequencies))
    found = []
    for i, (row, response) in enumerate(zip(elements, diagonal, strict=True)):
        paths = [element * line[i] for element, line in zip(row, matrix, strict=True) if element.gain and line[i].gain]
        if len(paths) == 1:
            found.append(paths[0])
        elif any(path.unstable_poles for path in paths):
            found.append(row[i] * matrix[i][i] if matrix[i][i].gain else paths[0])
        else:
            found.append(_process_through(frequencies, response))
    return found


def apparent_processes_if_inverted(elements: Elements, matrix: Elements) -> list[TransferFunction]:
    """The diagonal of G (I - D)⁻¹ as process models. That is each loop's own path if D is exact."""
    frequencies = _frequencies(elements)
    plant = _response(elements, frequencies)
    through = plant @ np.linalg.inv(np.eye(len(matrix)) - _response(matrix, frequencies))
    found = []
    for i, row in enumerate(elements):
        is_exact = np.allclose(through[:, i, i], plant[:, i, i], rtol=_AS_TYPED, atol=0)
        is_unstable = any(path.unstable_poles for path in row)
        found.append(row[i] if is_exact or is_unstable else _process_through(frequencies, through[:, i, i]))
    return found


def _process_through(frequencies: Floats, response: Complexes) -> TransferFunction:
    slope = math.log(abs(response[0] / response[1])) / math.log(frequencies[1] / frequencies[0])
    return fitted_process(frequencies, response, max(round(slope), 0))
