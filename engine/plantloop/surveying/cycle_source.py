"""Which loop of a group most likely makes its cycle."""

import math
from collections.abc import Sequence
from statistics import fmean, median
from typing import Literal, NamedTuple

import numpy as np
import scipy

from plantloop.core.numbers import listed
from plantloop.surveying.coherence import Phasors, shared
from plantloop.surveying.cycle_groups import CycleTrace, Suspect
from plantloop.surveying.cycle_lead import Lead, lead_of
from plantloop.surveying.row import LoopRow

# In a larger group, each loop is timed against only so many of the purest cycles.
_MOST_REFERENCES = 12
# Rounding and compression alone make harmonics of this share of the fundamental.
_LEAST_HARMONICS = 0.04
# No timing is trusted to rule a loop out beyond this chance.
_LEAST_CHANCE = 0.05
_HIGHEST_PURITY = 0.97
# The signs are taken to mislead altogether in this share of groups.
_MISLED = 0.05
# The first suspect is the likely source from this likelihood.
_LIKELY = 0.7
# A loop is said to lead if its chance of being ahead of the others averages this.
_LEADING = 0.8


class Member(NamedTuple):
    row: LoopRow
    trace: CycleTrace
    phasors: Phasors


class SourceSigns(NamedTuple):
    """Each is larger for the source than for the loops that it upsets."""

    lead: float
    harmonics: float
    purity: float
    valve: float
    tuning: float
    switching: float


# Natural logarithms of the odds for each unit of a sign, fitted to simulated plants and rounded.
_WEIGHTS = SourceSigns(lead=4.5, harmonics=3.0, purity=1.3, valve=1.5, tuning=1.0, switching=4.0)


def ranked_suspects(members: Sequence[Member]) -> tuple[tuple[Suspect, ...], Literal["likely", "unclear", "outside"]]:
    """The likelihoods are the exponentials of the signs' weighted sums, scaled to add up to 1.

    Pipes and vessels filter a cycle, so its harmonics are strongest where it is made (Thornhill, "Finding the source of
    nonlinearity in a process with plant-wide oscillation"), and they delay it, so the source is ahead (Bauer and
    Thornhill, "A practical method for identifying the propagation path of plant-wide disturbances").
    """
    references = sorted(members, key=lambda member: -member.trace.purity)[:_MOST_REFERENCES]
    leads = [_leads(member, references) for member in members]
    signs = [_signs(member, ahead) for member, ahead in zip(members, leads, strict=True)]
    likelihoods = (1 - _MISLED) * scipy.special.softmax(np.array(signs) @ _WEIGHTS) + _MISLED / len(members)
    order = np.argsort(-likelihoods, kind="stable")
    suspects = tuple(
        Suspect(
            name=members[place].row.name,
            likelihood=round(float(likelihoods[place]), 3),
            harmonics=100 * members[place].trace.distortion,
            lead=_usual_lead(leads[place]),
            evidence=_evidence(signs[place], signs, leads[place]),
        )
        for place in order
    )
    first = order[0]
    makes_a_cycle = signs[first].valve or signs[first].tuning or signs[first].switching
    is_distorted = members[first].trace.distortion > _LEAST_HARMONICS
    # A clear cycle alone may be no more than a quiet sensor.
    if suspects[0].likelihood < _LIKELY or not (makes_a_cycle or is_distorted or _is_ahead(leads[first])):
        return suspects, "unclear"
    return suspects, "likely" if makes_a_cycle else "outside"


def _is_ahead(leads: Sequence[Lead]) -> bool:
    return bool(leads) and fmean(lead.chance for lead in leads) >= _LEADING


def _leads(member: Member, references: Sequence[Member]) -> list[Lead]:
    pairs = ((shared(member.phasors, other.phasors), other) for other in references if other is not member)
    return [lead_of(*pair, member.trace, other.trace) for pair, other in pairs if pair]


def _usual_lead(leads: Sequence[Lead]) -> float | None:
    known = [lead.seconds for lead in leads if lead.seconds is not None]
    return median(known) if known else None


def _signs(member: Member, leads: Sequence[Lead]) -> SourceSigns:
    """Harmonics count in both signals, since a quick loop sharpens a slow cycle in its error and not in its output."""
    trace, verdict = member.trace, member.row.verdict
    distortions = [share for share in (trace.distortion, trace.output_distortion) if share is not None]
    purity = min(trace.purity, _HIGHEST_PURITY)
    return SourceSigns(
        lead=fmean(math.log(max(lead.chance, _LEAST_CHANCE)) for lead in leads) if leads else math.log(0.5),
        harmonics=fmean(math.log(share + _LEAST_HARMONICS) for share in distortions),
        purity=math.log(purity / (1 - purity)),
        valve=member.row.figures.get("stiction", 0.0),
        tuning=float(verdict is not None and verdict.cause == "tuning"),
        switching=float(trace.is_switched),
    )


def _evidence(signs: SourceSigns, of_all: Sequence[SourceSigns], leads: Sequence[Lead]) -> str:
    has_harmonics = signs.harmonics > math.log(2 * _LEAST_HARMONICS)
    holds = {
        "its valve sticks or has play": signs.valve > 0,
        "its tuning makes it cycle": signs.tuning > 0,
        "its output switches on and off": signs.switching > 0,
        "it is ahead of most of the others": _is_ahead(leads),
        "its harmonics are the strongest": has_harmonics and signs.harmonics == max(each.harmonics for each in of_all),
        "its cycle is the clearest": signs.purity == max(each.purity for each in of_all),
    }
    return listed(words for words in holds if holds[words])
