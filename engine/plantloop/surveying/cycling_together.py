"""Finding the loops that share a cycle."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean, median

import scipy

from plantloop.core import progress
from plantloop.surveying.coherence import NEAR_PERIOD, Phasors, kinship, shared
from plantloop.surveying.cycle_groups import CycleGroup, Suspect
from plantloop.surveying.cycle_source import Member, ranked_suspects
from plantloop.surveying.row import LoopRow

# A loop is compared with so many of the next longer periods, so the work grows only as the number of loops.
_NEIGHBOURS = 30
# As a logarithm: a crowd of periods is taken to be this wide at least.
_NARROWEST_CROWD = 0.02
# Two loops are joined if chance agrees as well less often than this. Each rival makes it this much stricter, since a
# false join would hide a fault.
_FALSE_JOIN = 0.03
_RIVAL_WEIGHT = 3
# As a logarithm: one loop's cycle keeps its period this well from one record to another.
_REPEATED_PERIOD = 0.05


def grouped(rows: Sequence[LoopRow]) -> tuple[tuple[LoopRow, ...], tuple[CycleGroup, ...]]:
    """The rows in their order, without their traces and with their places in the groups; and the groups."""
    members = [
        Member(row, row.trace, Phasors.of(row.trace, row.figures["period"])) for row in rows if row.trace is not None
    ]
    groups: list[CycleGroup] = []
    alone = []
    for together in _at_one_time(members):
        for joined, coherence in _joined(together):
            if len(joined) > 1:
                suspects, source_is = ranked_suspects(joined)
                period = median(member.phasors.period for member in joined)
                groups.append(CycleGroup(period=period, suspects=suspects, coherence=coherence, source_is=source_is))
            else:
                alone += joined
    groups += _repeated(alone)
    groups.sort(key=lambda group: (-len(group.suspects), group.source))

    places = {}
    for number, group in enumerate(groups, 1):
        for rank, suspect in enumerate(group.suspects, 1):
            figures = {"cycle_group": number, "source_rank": rank, "source_likelihood": suspect.likelihood}
            if group.source_is == "repeated":
                figures["repeated_record"] = 1
            places[suspect.name] = group.source, figures

    def placed(row: LoopRow) -> LoopRow:
        source, figures = places.get(row.name, ("", {}))
        return row.replace(trace=None, cycle_source=source, figures=row.figures | figures)

    return tuple(row if row.trace is None else placed(row) for row in rows), tuple(groups)


def _at_one_time(members: Sequence[Member]) -> Iterator[list[Member]]:
    """Sets of records with no pause between them, each in the order of its periods."""
    runs: list[list[Member]] = []
    end = -math.inf
    for member in sorted(members, key=lambda member: member.phasors.start):
        if member.phasors.start > end:
            runs.append([])
        runs[-1].append(member)
        end = max(end, member.phasors.end)
    for run in runs:
        yield sorted(run, key=lambda member: (member.phasors.period, member.row.name))


def _joined(members: Sequence[Member]) -> list[tuple[list[Member], float | None]]:
    """Sets that a chain of coherent pairs links, with those pairs' mean coherence.

    A loop's rivals are the unrelated cycles near its period. The more there are, the sooner one agrees by chance.
    """
    kin = {}
    rivals = [0.0] * len(members)
    for first, one in enumerate(members):
        progress.checkpoint()
        neighbours = members[first + 1 : first + 1 + _NEIGHBOURS]
        # In a crowd, each that is tried stands for several that are as near in period.
        reach = (
            math.log(neighbours[-1].phasors.period / one.phasors.period) if len(neighbours) == _NEIGHBOURS else math.inf
        )
        crowding = max(NEAR_PERIOD / max(reach, _NARROWEST_CROWD), 1.0)
        for second, other in enumerate(neighbours, first + 1):
            if math.log(other.phasors.period / one.phasors.period) > NEAR_PERIOD:
                break
            if both := shared(one.phasors, other.phasors):
                if found := kinship(*both):
                    kin[first, second] = found
                else:
                    rivals[first] += crowding
                    rivals[second] += crowding

    sets = scipy.cluster.hierarchy.DisjointSet(range(len(members)))
    links = [
        pair
        for pair in kin
        if kin[pair].chance * (1 + _RIVAL_WEIGHT * max(rivals[place] for place in pair)) < _FALSE_JOIN
    ]
    for pair in links:
        sets.merge(*pair)
    coherences = defaultdict(list)
    for pair in links:
        coherences[sets[pair[0]]].append(kin[pair].coherence)
    return [
        (
            [members[place] for place in sorted(places)],
            fmean(coherences[sets[min(places)]]) if len(places) > 1 else None,
        )
        for places in sets.subsets()
    ]


def _repeated(members: Sequence[Member]) -> Iterator[CycleGroup]:
    """Records of different times cannot be compared row by row, so these must have one tag and one period."""
    by_tag = defaultdict(list)
    for member in sorted(members, key=lambda member: (-member.phasors.end, member.row.name)):
        by_tag[_tag_of(member.row.own_name)].append(member)
    for latest, *earlier in by_tag.values():
        records = [latest]
        for member in earlier:
            is_alike = abs(math.log(member.phasors.period / latest.phasors.period)) < _REPEATED_PERIOD
            if is_alike and member.phasors.end < records[-1].phasors.start:
                records.append(member)
        if len(records) > 1:
            suspects = tuple(
                Suspect(name=member.row.name, likelihood=1 / len(records), harmonics=100 * member.trace.distortion)
                for member in records
            )
            period = median(member.phasors.period for member in records)
            yield CycleGroup(period=period, suspects=suspects, coherence=None, source_is="repeated")


def _tag_of(name: str) -> str:
    """Without a last letter and count that follow the loop's number, as in LIC101_run2 or LIC101R14."""
    found = re.fullmatch(r"(.*\d{3}[A-Za-z]?)[ _.-]*(?:[Rr]|run|day|part|copy)[ _-]*\d{1,2}", name)
    return found[1] if found else name
