"""What an estimator is given when it is asked for its candidates."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from plantloop.core.errors import DataError, LimitError
from plantloop.identify.estimate import Estimate
from plantloop.identify.estimators import ESTIMATORS, function_named
from plantloop.identify.fit_settings import FitSettings
from plantloop.identify.process.knowledge import Knowledge
from plantloop.identify.record import Record
from plantloop.identify.validation.ranking import HoldOut, Ranked

Found = TypeVar("Found")

# Work is counted in rows times paths. Past the first, fewer orders are tried, and past the second they are chosen on a
# part of the record.
MUCH_WORK = 20_000
MOST_WORK = 100_000
# Each further order of a search costs as much again, which up to this many paths is quick.
_FEW_PATHS = 4
_CUT_SHORT = "cut short"
_UNSOLVABLE = (DataError, LimitError, np.linalg.LinAlgError)


def work_of(record: Record) -> int:
    return record.rows * record.paths


@dataclass(frozen=True)
class CandidateSearch:
    """`highest` is the order that the inputs can support. `refusals` gathers why candidates could not be fitted.

    The `deadline` is on the monotonic clock.
    """

    hold_out: HoldOut
    settings: FitSettings
    highest: int
    knowledge: Knowledge = field(default_factory=Knowledge)
    deadline: float = math.inf
    refusals: list[Exception] = field(default_factory=list)
    _shared: dict[Any, Any] = field(default_factory=dict)

    def ranked(self, structure: str) -> list[Ranked]:
        found: list[Ranked] = function_named(ESTIMATORS[structure].candidates)(self, structure)
        return found

    def record_for(self, structure: str) -> Record:
        """Where the structure is given, nothing competes with it, so its orders may be chosen on all rows."""
        return self.hold_out.record if structure == self.settings.structure else self.hold_out.fitted

    def affords_more_orders(self, record: Record) -> bool:
        """Whether there is time, and excitation, to try a second or third order beside the one that a search picks."""
        return record.paths <= _FEW_PATHS and work_of(record) <= MUCH_WORK and self.highest >= 3

    def is_out_of_time(self) -> bool:
        """Whoever asks must then leave something untried."""
        if time.monotonic() < self.deadline:
            return False
        self._shared[_CUT_SHORT] = True
        return True

    @property
    def was_cut_short(self) -> bool:
        return _CUT_SHORT in self._shared

    def unless_refused(self, work: Callable[..., Found], *arguments: Any) -> Found | None:
        try:
            return work(*arguments)
        except _UNSOLVABLE as refusal:
            self.refusals.append(refusal)
            return None

    def tried(self, fit: Callable[..., Estimate], *arguments: Any) -> list[Ranked]:
        """fit(*arguments) with its rank, or nothing if the record cannot support it."""
        return self.unless_refused(self._ranked, fit, arguments) or []

    def _ranked(self, fit: Callable[..., Estimate], arguments: tuple[Any, ...]) -> list[Ranked]:
        estimate = fit(*arguments)
        if estimate.record is self.hold_out.fitted:
            return [self.hold_out.rank(estimate)]
        refitted = estimate.refit(self.hold_out.fitted, is_final=False)
        return [replace(self.hold_out.rank(refitted), on_all_rows=estimate)]

    def once(self, work: Callable[..., Found], *arguments: Any) -> Found:
        """work(search, *arguments), kept for the next structure that needs it."""
        if (work, arguments) not in self._shared:
            self._shared[work, arguments] = work(self, *arguments)
        found: Found = self._shared[work, arguments]
        return found
