"""Plants and linear blocks as sums of small systems with exact dead times, continuous or sampled."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.errors import ModelError
from plantloop.core.numbers import show
from plantloop.core.values import Complexes, Floats
from plantloop.models.conversion import system_of
from plantloop.models.linear.matrices import System, in_parallel, minimal
from plantloop.models.linear.realisation import realise
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model

# In e-foldings. Beyond this a scan's exponential has lost the stable modes in rounding.
_MOST_GROWTH_PER_SCAN = 20.0
# Poles this near, as a share of their size, are one; and a scaled residue this small is rounding.
_SAME_POLE = 1e-6
_NO_RESIDUE = 1e-7
_POINTS_ROUND_A_POLE = 64
# A circle round a pole reaches this share of the way to the next, and so stays well clear of it.
_CIRCLE_SHARE = 0.3
# Rounding in a count of scans, and in a discrete pole.
_ROUNDING = 1e-9


class DelayedSource(NamedTuple):
    source: int
    scans: int


class Term(NamedTuple):
    """A system from some signals, each after its own delay, to some others. Sampled, its delays are whole scans."""

    system: System
    sources: Sequence[int]
    delays: Sequence[float]
    targets: Sequence[int]

    def taps(self, step: float) -> list[DelayedSource]:
        """Of a sampled term."""
        return [
            DelayedSource(source, round(delay / step)) for source, delay in zip(self.sources, self.delays, strict=True)
        ]

    def longest_delay(self, step: float | None) -> float:
        """Each state of a sampled term may hold a signal for one more scan."""
        return max(self.delays) + len(self.system.a) * (step or 0.0)


def term_of(dynamics: TransferFunction, source: int, target: int) -> Term:
    a, b, c, d = realise(dynamics)
    return Term(System(a, b[:, None], c[None], np.array([[d]])), [source], [dynamics.dead_time], [target])


def plant_terms(model: Model) -> list[Term]:
    """Of a linear model, in its own time. States that paths share stay shared."""
    if step := model.period:
        parts = [
            (part.system, [(j, delay * step) for j, delay in part.inputs], [(i, n * step) for i, n in part.outputs])
            for part in model.sampled_parts(step)
        ]
    elif shared := model.shared_states():
        before_inputs, after_outputs = shared.signal_delays
        parts = [(system_of(shared), list(enumerate(before_inputs)), list(enumerate(after_outputs)))]
    else:
        paths = ((path, j, i) for i, row in enumerate(model.all_elements()) for j, path in enumerate(row))
        return [term_of(path, source, target) for path, source, target in paths if path.gain]
    terms = []
    for (a, b, c, d), sources, targets in parts:
        for after in sorted({delay for _, delay in targets}):
            rows = [row for row, (_, delay) in enumerate(targets) if delay == after]
            delays = [before + after for _, before in sources]
            inputs = [j for j, _ in sources]
            outputs = [i for i, delay in targets if delay == after]
            terms.append(Term(System(a, b, c[rows], d[rows]), inputs, delays, outputs))
    return terms


def held(terms: Sequence[Term], step: float, is_discrete: bool) -> list[Term]:
    """A plant as a controller sees it through a zero-order hold, exactly. Outputs are read just before each move."""
    return [_read_first(term, step) if is_discrete else _held(term, step) for term in terms]


def _read_first(term: Term, step: float) -> Term:
    (a, b, c, d), sources, delays, targets = term
    if not d[:, np.array(delays) < step / 2].any():
        return term
    system = System(a, np.hstack([b, 0 * b]), c, np.hstack([0 * d, d]))
    return Term(system, [*sources, *sources], [*delays, *(max(delay, step) for delay in delays)], targets)


def _held(term: Term, step: float) -> Term:
    (a, b, c, d), sources, delays, targets = term
    order, count = b.shape
    whole = [math.floor(delay / step + _ROUNDING) for delay in delays]
    late = [step * (n + later) for later in (0, 1) for n in whole]
    # The sum bounds the eigenvalues, and is far quicker to find.
    may_run_away = np.abs(a).sum() * step > _MOST_GROWTH_PER_SCAN
    if may_run_away and np.linalg.eigvals(a).real.max() * step > _MOST_GROWTH_PER_SCAN:
        raise ModelError(f"The plant runs away many times over within one scan of {show(step)}. Shorten the scan time.")
    # The newer move acts for the last part of each scan, and the older one for the rest.
    durations = [step, *(min(step * (n + 1) - delay, step) for n, delay in zip(whole, delays, strict=True))]
    if b.shape == (1, 1):
        # By hand, since Monte Carlo runs sample thousands of these.
        rate, push = a.item(), b.item()
        full, part = (push * (math.expm1(rate * time) / rate if rate else time) for time in durations)
        transition = np.array([[math.exp(rate * step)]])
        drive = np.array([[part, full - part]])
    else:
        both = np.zeros((order + count, order + count))
        both[:order, :order], both[:order, order:] = a, b
        holds = scipy.linalg.expm(np.array(durations)[:, None, None] * both)
        newer = holds[1 + np.arange(count), :order, order + np.arange(count)].T
        transition = holds[0, :order, :order]
        drive = np.hstack([newer, holds[0, :order, order:] - newer])
    return Term(System(transition, drive, c, np.concatenate([0 * d, d], axis=1)), [*sources, *sources], late, targets)


def with_runaways_merged(terms: list[Term], outputs: int, step: float) -> list[Term]:
    """Sampled terms with each unstable pole that they share held once. Two copies would grow apart unseen."""
    radius = 1 + _ROUNDING
    growing = [term for term in terms if _has_pole_beyond(term.system.a, radius)]
    if len(growing) < 2:
        return terms
    taps = sorted({tap for term in growing for tap in term.taps(step)})
    kept = [term for term in terms if not any(term is other for other in growing)]
    parts = []
    for term in growing:
        stable, (a, b, c, _) = term.system.split(radius)
        picks = np.eye(len(taps))[[taps.index(tap) for tap in term.taps(step)]]
        kept.append(term._replace(system=stable))
        parts.append(System(a, b @ picks, np.eye(outputs)[:, term.targets] @ c, np.zeros((outputs, len(taps)))))
    sources, delays = [source for source, _ in taps], [scans * step for _, scans in taps]
    return [*kept, Term(minimal(in_parallel(*parts)), sources, delays, range(outputs))]


def _has_pole_beyond(a: Floats, radius: float) -> bool:
    # A stable pole of a first-order term is told at a glance, which matters in Monte Carlo runs.
    return bool(np.abs(a).sum() > radius and np.abs(np.linalg.eigvals(a)).max() > radius)


def interpolation(delay: float, step: float) -> tuple[int, float]:
    """A controller's dead time is a straight line between two scans: the newer one, and the older one's share."""
    whole = math.floor(delay / step + _ROUNDING)
    share = delay / step - whole
    return whole, share if share > _ROUNDING else 0.0


def with_interpolated_delays(term: Term, step: float) -> Term:
    """A term whose system is sampled already, with each dead time as one or two whole numbers of scans."""
    columns, sources, delays, shares = [], [], [], []
    for column, (source, delay) in enumerate(zip(term.sources, term.delays, strict=True)):
        whole, older_share = interpolation(delay, step)
        for scans, share in ((whole, 1 - older_share), (whole + 1, older_share)):
            if share:
                columns.append(column)
                sources.append(source)
                delays.append(step * scans)
                shares.append(share)
    a, b, c, d = term.system
    return Term(System(a, b[:, columns] * shares, c, d[:, columns] * shares), sources, delays, term.targets)


def ramped(system: System, step: float) -> System:
    """Of one input, sampled exactly for an input that is straight between scans, so it adds no lag and never rings."""
    a, b, c, d = system
    if not (order := len(a)):
        return system
    both = np.zeros((order + 2, order + 2))
    # The two further states are the input and its change over a scan.
    both[:order, :order] = a * step
    both[:order, order] = b[:, 0] * step
    both[order, -1] = 1.0
    moved = scipy.linalg.expm(both)[:order]
    transition, level, ramp = moved[:, :order], moved[:, [order]], moved[:, [-1]]
    return System(transition, level + (transition - np.eye(order)) @ ramp, c, d + c @ ramp)


def response(terms: Sequence[Term], shape: tuple[int, int], s: Complexes, step: float | None) -> Complexes:
    """The sum at points of the s plane, as points by targets by sources. Sampled terms are taken at z = exp(s h)."""
    points = np.exp(s * step) if step else s
    total = np.zeros((*shape, len(s)), dtype=complex)
    for system, sources, delays, targets in terms:
        values = _at(system, points)
        for column, (source, delay) in enumerate(zip(sources, delays, strict=True)):
            shifted = values[:, column] * np.exp(-delay * s) if delay else values[:, column]
            for row, target in enumerate(targets):
                total[target, source] += shifted[row]
    return total.transpose(2, 0, 1)


def _at(system: System, points: Complexes) -> Complexes:
    """Most terms have one or two states, and are quicker by hand."""
    a, b, c, d = system
    if len(a) == 1:
        return np.asarray((c @ b)[..., None] / (points - a[0, 0]) + d[..., None])
    if len(a) == 2:
        first, second = points - a[0, 0], points - a[1, 1]
        above = (c[:, :1] @ b[:1])[..., None] * second + (c[:, 1:] @ b[1:])[..., None] * first
        above += (a[0, 1] * c[:, :1] @ b[1:] + a[1, 0] * c[:, 1:] @ b[:1])[..., None]
        return np.asarray(above / (first * second - a[0, 1] * a[1, 0]) + d[..., None])
    return system.at(points)


def rates_of(term: Term, step: float | None) -> Complexes:
    """The term's poles in the s plane, without those at z = 0."""
    a = term.system.a
    poles = (a.diagonal() if len(a) < 2 else np.linalg.eigvals(a)).astype(complex)
    return np.asarray(np.log(poles[np.abs(poles) > _ROUNDING]) / step) if step else poles


def unstable_modes(
    terms: Sequence[Term],
    rates: list[Complexes],
    shape: tuple[int, int],
    shift: float,
    slowest: float,
    step: float | None,
) -> int:
    """The poles right of -shift, given each term's `rates`. One that several terms have counts by its McMillan degree.

    Poles that are close beside the `slowest` corner frequency are taken for the same.
    """
    count = 0
    left = [(rate, number) for number, poles in enumerate(rates) for rate in poles[poles.real > -shift]]
    while left:
        centre, _ = left[0]
        size = max(abs(centre), slowest)
        owners = [number for rate, number in left if abs(rate - centre) <= _SAME_POLE * size]
        left = [(rate, number) for rate, number in left if abs(rate - centre) > _SAME_POLE * size]
        if len(set(owners)) == 1:
            count += len(owners)
            continue
        distances = np.abs(np.concatenate(rates) - centre)
        radius = _CIRCLE_SHARE * min(distances[distances > _SAME_POLE * size].min(initial=np.inf), size)
        sharing = [terms[number] for number in set(owners)]
        count += _degree(sharing, shape, centre, radius, max(map(owners.count, owners)), step)
    return count


def _degree(
    terms: list[Term], shape: tuple[int, int], centre: complex, radius: float, order: int, step: float | None
) -> int:
    """The rank of the Hankel matrix of the Laurent coefficients about a pole, which a small circle round it gives."""
    circle = np.exp(2j * np.pi * np.arange(_POINTS_ROUND_A_POLE) / _POINTS_ROUND_A_POLE)
    values = response(terms, shape, centre + radius * circle, step)
    for axis in (2, 1):
        values = values / (np.abs(values).max(axis=(0, axis), keepdims=True) + 1e-300)
    laurent = [np.tensordot(circle**power, values, 1) / len(circle) for power in range(1, order + 1)]
    laurent += [np.zeros(shape)] * (order - 1)
    hankel = np.block([[laurent[i + j] for j in range(order)] for i in range(order)])
    return int(np.sum(np.linalg.svd(hankel, compute_uv=False) > _NO_RESIDUE))
