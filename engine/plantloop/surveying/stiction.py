"""A sticking valve, and what every search for one in a record needs."""

import math
from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats

# A ringing term forgets in so many cycles, and is cut off after three times the longer.
_RINGING_MEMORIES = (1, 4)
_RINGING_CYCLES = 12


class StickingValve(NamedTuple):
    """The friction at rest, in the output's units, and the share of it that is left while the stem slides."""

    sticking: float
    sliding_share: float
    keeps_sliding: bool

    @classmethod
    def with_band(cls, band: float, sliding_share: float, keeps_sliding: bool) -> "StickingValve":
        return cls(band / (1 + sliding_share), sliding_share, keeps_sliding)

    @property
    def band(self) -> float:
        """The travel of the output that it ignores when it turns."""
        return self.sticking * (1 + self.sliding_share)

    @property
    def slip(self) -> float:
        """The stem's jump when it breaks free."""
        return self.sticking * (1 - self.sliding_share)

    def stem(self, commands: Floats, offset: float = 0.0) -> Floats:
        """It starts `offset` from the first command."""
        from plantloop.surveying.kernels import stem

        sliding = self.sliding_share * self.sticking
        return stem(commands, commands[0] + offset, self.sticking, sliding, self.keeps_sliding)


def count_turns(positions: Floats) -> int:
    moves = np.diff(positions)
    return int(np.count_nonzero(np.diff(np.sign(moves[moves != 0]))))


def averaged(signal: Floats, block: int) -> Floats:
    whole = signal.shape[-1] // block * block
    return np.asarray(signal[..., :whole].reshape(*signal.shape[:-1], -1, block).mean(axis=-1))


def ringing_terms(signal: Floats, period: float) -> Floats:
    """The sine of that period in the signal's past. Without it, a stem would help merely by keeping time."""
    ages = np.arange(min(int(_RINGING_CYCLES * period), len(signal)))
    kernels = (np.exp(ages * (2j * math.pi - 1 / cycles) / period) for cycles in _RINGING_MEMORIES)
    rings = np.array([np.append(0, np.convolve(signal, kernel)[: len(signal) - 1]) for kernel in kernels])
    return np.vstack([rings.real, rings.imag])
