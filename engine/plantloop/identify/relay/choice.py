"""Which structure a relay record supports.

The ultimate point needs the model to be right at one frequency to a percent, so this is finer than the choice in a
plain process fit: a richer structure wins as soon as its gain is beyond chance, provided that it is believable.
"""

import math

from plantloop.analysis.margins import ultimate_point
from plantloop.identify.process.candidate import DECISIVE, WORTHWHILE, Candidate
from plantloop.identify.process.output_error import Solution
from plantloop.identify.process.structures import Integrating, Unstable
from plantloop.identify.process.uncertainty import uncertainty
from plantloop.models.transfer_function import TransferFunction

# F statistics: for one more parameter, for a lag in place of an integrator, and for calling a plant unstable.
_RICHER, _SETTLES, _UNSTABLE = 8.0, 4.0, 30.0


def ultimate_figures(dynamics: TransferFunction) -> dict[str, float]:
    return dict(zip(("gain", "period"), ultimate_point(dynamics) or (), strict=False))


def _widths(solution: Solution) -> dict[str, float]:
    return uncertainty(solution, lambda own: ultimate_figures(own.dynamics)).half_widths


def ultimate_widths(chosen: Candidate, candidates: list[Candidate]) -> dict[str, float]:
    """Half the 95 % intervals, widened to the figures of the best fit if that lost only for having more parameters."""
    figures, widths = ultimate_figures(chosen.solution.dynamics), _widths(chosen.solution)
    rivals = sorted((c for c in candidates if c.evidence_against(chosen.error) > 2), key=lambda c: c.error)
    for rival in filter(_is_firm, rivals):
        theirs = ultimate_figures(rival.solution.dynamics)
        return {name: math.hypot(width, theirs[name] - figures[name]) for name, width in widths.items()}
    return widths


def is_white(candidate: Candidate) -> bool:
    solution = candidate.solution
    return solution.is_exact or candidate.uncertainty.independent_rows > 0.8 * len(solution.residual)


def choose(candidates: list[Candidate], sign: float) -> Candidate:
    """`sign` is the plant's as the relay took it, or 0. Only a model that explains everything may contradict it."""
    agreeing = [c for c in candidates if c.solution.dynamics.control_sign != -sign or c.solution.is_exact]
    kinds = [[c for c in agreeing or candidates if isinstance(c.structure, Unstable) == side] for side in (False, True)]
    chosen, *unstable = (_simplest(kind) for kind in kinds if kind)
    for other in unstable:
        # Run backward in time, an unstable model also soaks up a little of any other misfit.
        is_clear = other.error < WORTHWHILE * chosen.error or is_white(other)
        is_best = other.error < min(candidate.error for candidate in kinds[0])
        chosen = other if is_clear and is_best and other.evidence_against(chosen.error) > _UNSTABLE else chosen
    return chosen


def _simplest(candidates: list[Candidate]) -> Candidate:
    """Of the believable ones, the least error, counting each parameter against it."""
    by_error = sorted(candidates, key=lambda candidate: candidate.error)
    plain = next((c for c in by_error if not c.structure.has_zero and _is_believable(c, math.inf)), by_error[0])
    best = next((c for c in by_error if _is_believable(c, plain.error)), plain)

    def cost(candidate: Candidate) -> float:
        structure, starts = candidate.structure, candidate.solution.starts
        size = structure.size + structure.has_zero + isinstance(structure, Integrating) * (1 - _SETTLES / _RICHER)
        return best.evidence_against(candidate.error) + _RICHER * (size + len(starts[0]))

    return next((c for c in sorted(candidates, key=cost) if _is_believable(c, plain.error)), best)


def _is_believable(candidate: Candidate, error_without_zero: float) -> bool:
    """On a real plant no structure is the true one. A rich one then trades dead time for lags, which flatters the
    ultimate gain or does away with it, and a zero beside a pole makes room for a drift.
    """
    structure, solution = candidate.structure, candidate.solution
    if structure.has_zero:
        is_creep = abs(solution.parameters["zero_time_constant"]) > 0.25 * solution.problem.duration
        if is_creep or not (is_white(candidate) or candidate.error < DECISIVE * error_without_zero):
            return False
    return (
        structure.size <= 3 or solution.is_exact or (structure.size == 4 and is_white(candidate)) or _is_firm(candidate)
    )


def _is_firm(candidate: Candidate) -> bool:
    """The record fixes its ultimate gain within a quarter, and a rich one's steady-state gain within half."""
    solution = candidate.solution
    if candidate.structure.size > 4 and not candidate.uncertainty.half_widths["gain"] < 0.5 * abs(solution.weights[0]):
        return False
    ultimate = ultimate_figures(solution.dynamics).get("gain")
    return bool(ultimate and _widths(solution)["gain"] < 0.25 * abs(ultimate))
