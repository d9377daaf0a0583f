"""The one interface to a plant, whether simulated or real."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from plantloop.core.errors import PlantloopError
from plantloop.core.values import Value
from plantloop.live.stopping import Stop

# A wait is cut into naps this long, so that Stop is prompt however slow the sampling is.
NAP = 0.02


class LinkError(PlantloopError):
    """The plant cannot be reached, or it refused a request."""


class LinkLost(LinkError):
    """No answer came, so the connection must be made anew."""


class Loop(Value):
    """The tags of one loop's measurement and output, and what the record calls them."""

    pv: str
    out: str
    pv_name: str = "PV"
    out_name: str = "OP"
    pv_unit: str = ""
    out_unit: str = ""

    @property
    def wiring(self) -> "Loop":
        """The loop without what a subclass adds."""
        return Loop(**{name: getattr(self, name) for name in Loop.model_fields})


class Reading(NamedTuple):
    """`stamp` is when the source took the value, by its own clock. `fault` says why the value is not to be used."""

    value: float | str
    stamp: float | None = None
    fault: str = ""


class Entry(NamedTuple):
    """A folder or a variable on a server that can be browsed."""

    name: str
    tag: str
    is_variable: bool


@dataclass(frozen=True)
class Storage:
    """How a tag holds a number: as `raw * scale + offset`, with `raw` of the NumPy type `kind`."""

    kind: str = "float64"
    scale: float = 1.0
    offset: float = 0.0
    is_writable: bool = True
    unit: str = ""

    @property
    def is_whole(self) -> bool:
        return not self.kind.startswith("float")

    @property
    def span(self) -> tuple[float, float]:
        if self.kind == "bool":
            return 0.0, 1.0
        ends = np.iinfo(self.kind) if self.is_whole else np.finfo(self.kind)
        low, high = sorted(float(end) * self.scale + self.offset for end in (ends.min, ends.max))
        return low, high

    def raw(self, value: float) -> float:
        raw = (value - self.offset) / self.scale
        return round(raw) if self.is_whole else float(np.float32(raw)) if self.kind == "float32" else raw

    def scaled(self, raw: float) -> float:
        value = raw * self.scale + self.offset
        # 503 counts of 0.1 are 50.3, not 50.300000000000004.
        return float(f"{value:.14g}") if self.is_whole and self.scale != 1 else value

    def nearest(self, value: float, low: float = -math.inf, high: float = math.inf) -> float:
        """The closest number that the tag can hold without passing `low` or `high`."""
        value = min(max(value, low), high)
        if self.kind == "float64":
            return value
        held = self.scaled(raw := self.raw(value))
        slack = 1e-9 * abs(self.scale) if self.is_whole else 0.0
        if low - slack <= held <= high + slack:
            return held
        inward = math.copysign(1, (value - held) * self.scale)
        step = 1.0 if self.is_whole else abs(float(np.spacing(np.float32(raw))))
        return self.scaled(raw + inward * step)


class Link(ABC):
    """A connection that reads tags, and writes only those that an armed test has unlocked.

    Every request ends within the link's time-out, with its answer or a `LinkError`.
    """

    is_real = True
    address: str
    warnings: tuple[str, ...] = ()
    unlocked: frozenset[str] = frozenset()

    @abstractmethod
    def connect(self) -> None:
        """Make the connection, dropping any earlier one."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def read(self, tags: Sequence[str]) -> list[Reading]: ...

    @abstractmethod
    def storage(self, tag: str) -> Storage:
        """Raises `LinkError` if there is no such tag, or if it holds no number."""

    @abstractmethod
    def _write(self, tag: str, value: float) -> None: ...

    def write(self, tag: str, value: float) -> None:
        if tag not in self.unlocked:
            raise LinkError(f"The link is read-only: no test is armed to write to {tag}.")
        self._write(tag, value)

    def browse(self, tag: str = "") -> list[Entry]:
        """What lies under a tag, or at the top."""
        raise LinkError(f"{self.address} cannot be browsed.")

    def check_output(self, tag: str) -> None:
        """Raise `LinkError` if the tag is of a kind that can never be written."""
        self.storage(tag)

    def places(self, tag: str) -> set[str]:
        """What the tag occupies, spelt one way, so that two names for one place are seen to clash."""
        return {tag}

    def now(self) -> float:
        """Seconds on the plant's clock, from any origin."""
        return time.perf_counter()

    def wait_until(self, moment: float, stop: Stop) -> None:
        while not stop.reason and (left := moment - self.now()) > 0:
            time.sleep(min(left, NAP))

    def __enter__(self) -> Self:
        try:
            self.connect()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
