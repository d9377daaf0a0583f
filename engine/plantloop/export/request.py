"""What a target is given to write its files from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from plantloop.core.values import Floats
from plantloop.export.listing import Listing
from plantloop.export.python_code import running
from plantloop.export.vectors import Vectors, move_sizes, replayed, vectors_of

# As shares of a move's largest value.
_DOUBLE, _WITH_A_SOLVER, _SINGLE = 1e-9, 1e-6, 1e-5
# Another compiler rounds otherwise, so its error may be this many times the one that is found here.
_OTHER_ROUNDING = 5


@dataclass
class ExportRequest:
    """The `name` is a safe identifier. A target adds to the `warnings`, which the wiring page repeats."""

    listing: Listing
    name: str
    is_single: bool = False
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def vectors(self) -> Vectors:
        """In double precision."""
        return vectors_of(self.listing)

    @cached_property
    def single_precision_errors(self) -> Floats:
        """How far each move leaves the vectors when all is computed in single precision."""
        moves = replayed(running(self.listing, is_single=True), self.vectors)
        return np.asarray(np.abs(moves - self.vectors.moves).max(axis=0))

    @property
    def tolerances(self) -> Floats:
        """Within which each move must repeat the vectors."""
        sizes = np.maximum(np.abs(self.vectors.moves).max(axis=0), move_sizes(self.listing))
        if self.is_single:
            return np.asarray(_SINGLE * sizes + _OTHER_ROUNDING * self.single_precision_errors)
        return np.asarray((_WITH_A_SOLVER if self.listing.mpc_moves else _DOUBLE) * sizes)
