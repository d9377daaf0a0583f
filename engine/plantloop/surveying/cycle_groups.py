"""Loops that cycle together, as a survey reports them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from plantloop.core.numbers import TimeUnit, labelled, listed, show
from plantloop.core.presentation import Table
from plantloop.core.values import Array, Complexes, Floats, Value

# A harmonic counts by as much as its power passes this many times that of the noise.
CHANCE_RATIO = 3
_MOST_NAMED = 8
_MOST_SUSPECTED = 3
# A suspect with a smaller likelihood is not worth a visit.
_WORTH_A_VISIT = 0.1


class CycleTrace(Value):
    """What a row carries to be compared with others, until the groups are made.

    Its samples are at `first`, `first` + 1, ... times `spacing` on the file's clock. `samples` has four rows:
    the real and imaginary parts of the cycle's phasor z, and of z'/j in rad/s. They are 0 where nothing is known.
    `harmonics` has a column for each from the fundamental up, as shares of it: the real and imaginary parts, and the
    power that noise adds. `purity` is the cycle's share of the variance. An output `is_switched` if it is on or off.
    """

    first: int
    spacing: float
    samples: Array
    harmonics: Array
    distortion: float
    output_distortion: float | None
    purity: float
    is_switched: bool = False

    @property
    def waveform(self) -> Complexes:
        real, imaginary, _ = self.harmonics
        return np.asarray(real + 1j * imaginary)

    @property
    def phase_variances(self) -> Floats:
        """Infinite for a harmonic that does not stand out from the noise."""
        real, imaginary, noise = self.harmonics
        power = real**2 + imaginary**2 - CHANCE_RATIO * noise
        return np.asarray(np.divide(noise, 2 * power, out=np.full(len(power), np.inf), where=power > 0))


class Suspect(Value):
    """A loop of a group. `harmonics` is in percent of the fundamental; `lead` is the seconds by which it is ahead."""

    name: str
    likelihood: float
    harmonics: float
    lead: float | None = None
    evidence: str = ""


class CycleGroup(Value):
    """One problem. `suspects` has every loop of it, with the likeliest source first.

    A group is "repeated" if it is one loop's cycle in records of different times. It then has the latest first.
    """

    period: float
    suspects: tuple[Suspect, ...]
    coherence: float | None
    source_is: Literal["likely", "unclear", "outside", "repeated"]

    @property
    def loops(self) -> tuple[str, ...]:
        return tuple(suspect.name for suspect in self.suspects)

    @property
    def source(self) -> str:
        return self.suspects[0].name

    def reason(self, time: TimeUnit | None = None) -> str:
        time = time or TimeUnit()
        names = listed(self.loops, _MOST_NAMED)
        period = show(self.period / time.size, time.symbol, 3)
        together = f"{names} cycle together every {period}."
        match self.source_is:
            case "repeated":
                return f"{names} seem to be one loop at different times, with the same cycle of {period} in each."
            case "likely":
                return f"{together} The likely source is {self.source}: {self.suspects[0].evidence}."
            case "outside":
                return (
                    f"{together} It shows first in {self.source}, but may come from outside the surveyed loops. Put "
                    "that loop in manual for three cycles: if the cycle goes on, look upstream of it for a load that "
                    "switches or another loop."
                )
            case "unclear":
                worth = [suspect.name for suspect in self.suspects if suspect.likelihood >= _WORTH_A_VISIT]
                tried = listed((worth or self.loops)[:_MOST_SUSPECTED])
                return (
                    f"{together} The records do not show the source, which may be outside these loops. Put {tried} "
                    "in manual for three cycles, one at a time: the cycle dies everywhere when the source is held."
                )


def groups_table(groups: Sequence[CycleGroup], time: TimeUnit) -> Table:
    rows = tuple((str(number), group.reason(time)) for number, group in enumerate(groups, 1))
    return Table("Loops that cycle together", ("Group", "What to do"), rows)


def suspects_table(group: CycleGroup, time: TimeUnit) -> Table:
    rows = tuple(
        (
            suspect.name,
            f"{100 * suspect.likelihood:.0f}",
            f"{suspect.harmonics:.0f}",
            show(None if suspect.lead is None else suspect.lead / time.size, digits=2),
            suspect.evidence or "–",
        )
        for suspect in group.suspects
    )
    header = ("Loop", "Likelihood %", "Harmonics %", labelled("Ahead by", time.symbol), "Signs of a source")
    return Table("Where the cycle may start", header, rows)
