"""Work that is no fixed arithmetic, such as a search or a solver. A table calls it as one operation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plantloop.core.values import Floats

# What compiled code answers. If it declines, it has changed nothing that matters, and `run` is called instead.
DONE, DECLINED = 0, 1
# Over an algebraic loop with limits. Each shrinks the error by the gain round it, which in a decoupler is well under 1.
LIMITED_PASSES = 12


class Routine:
    """The table writes `given`, calls the routine, and reads `made`."""

    def __init__(self, given: int, made: int) -> None:
        self.given, self.made = np.zeros(given), np.zeros(made)

    def compiled(self) -> Any | None:
        """A `kernel` that takes `given`, `made` and then the `arrays`; or None if there is only `run`."""
        return None

    def arrays(self) -> list[np.ndarray]:
        """Each must be contiguous, and changed only in place, since the compiled code holds its address."""
        return []

    def memory(self) -> list[Floats]:
        """Those of the arrays that change from scan to scan."""
        return []

    def run(self) -> None:
        """In Python. A routine whose compiled code never declines needs none."""

    def layout(self) -> np.ndarray:
        """The address, rows and columns of each array, which is all that compiled code is passed."""
        arrays = [self.given, self.made, *self.arrays()]
        return np.array([(array.ctypes.data, *(*array.shape, 1)[:2]) for array in arrays], dtype=np.int64)


MakeRoutine = Callable[[], Routine]
