"""Which structure the record supports."""

from plantloop.identify.process.candidate import DECISIVE, WORTHWHILE, Candidate
from plantloop.identify.process.structures import Integrating, Unstable


def simplest_adequate(candidates: list[Candidate]) -> Candidate:
    """Go from few parameters to many, and change only for a structure that earns it."""
    candidates = [candidate for candidate in candidates if not candidate.mimics_drift] or candidates
    stable = [candidate for candidate in candidates if not isinstance(candidate.structure, Unstable)]
    unstable = [candidate for candidate in candidates if isinstance(candidate.structure, Unstable)]
    is_unstable = not stable or (unstable and min(c.error for c in unstable) < DECISIVE * min(c.error for c in stable))
    chosen, *richer = sorted(unstable if is_unstable else stable, key=lambda c: (c.structure.size, c.error))
    for candidate in richer:
        if _earns_its_place(candidate, chosen):
            chosen = candidate
    return chosen


def _earns_its_place(candidate: Candidate, chosen: Candidate) -> bool:
    if candidate.error <= DECISIVE * chosen.error:
        return True
    if not candidate.is_determined:
        return not chosen.is_determined and candidate.error <= 0.75 * chosen.error
    if isinstance(chosen.structure, Integrating) and not isinstance(candidate.structure, Integrating):
        # A time constant that the record pins down shows that the plant settles, however loud the noise.
        return candidate.error < chosen.error
    return candidate.error <= (WORTHWHILE if chosen.is_determined else 1.0) * chosen.error
