"""All that fixes an MPC, how large it may be, and the layout of what its law knows at a sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantloop.core.errors import LimitError
from plantloop.core.values import Array, Floats, Value
from plantloop.design.mpc.observer import Predictor
from plantloop.design.mpc.signals import Bounds, Roles
from plantloop.design.mpc.steady import NO_EFFECT

# A limit is checked throughout a horizon up to so long.
ALL_WATCHED = 80
# The solver's work grows as the cube of the checks. Past the most, the CVs share fewer, but each keeps the least.
_MOST_CHECKS = 640
_SHARED_CHECKS = 240
_LEAST_CHECKS = 6
# These bound the time and the memory that a design takes.
_MOST_SAMPLES = 10_000
_MOST_UNKNOWNS = 2_000
_MOST_ENTRIES = 40_000_000


class Tuning(Value):
    """A planned move is made at each sample in `starts`. Weights are in the model's units."""

    sample_time: float
    horizon: int
    first_sample: int
    starts: tuple[int, ...]
    output_weights: Array
    move_weights: Array
    input_weights: Array
    limit_weights: Array
    zones: Array


def _watched_count(roles: Roles, bounds: Bounds) -> int:
    return int(bounds.is_output_limited.sum()) + int(np.count_nonzero(roles.of_outputs("zones", 0.0)))


def shared_checks(roles: Roles, bounds: Bounds, horizon: int) -> int | None:
    """The samples at which each limit or zone is checked, if there are so many that they must make do with a few."""
    watched = _watched_count(roles, bounds)
    is_crowded = watched * min(horizon, ALL_WATCHED) > _MOST_CHECKS
    return max(_SHARED_CHECKS // watched, _LEAST_CHECKS) if is_crowded else None


def check_size(roles: Roles, bounds: Bounds, horizon: int, moves: int, states: int = 0) -> None:
    checks = shared_checks(roles, bounds, horizon) or min(horizon, ALL_WATCHED)
    unknowns = moves * len(roles.moved) + checks * _watched_count(roles, bounds)
    width = unknowns + states + min(roles.settings.preview, horizon) * len(roles.known)
    entries = (horizon * (len(roles.outputs) + len(roles.moved)) + unknowns) * width
    for amount, most, kind in (
        (horizon, _MOST_SAMPLES, "samples in the horizon"),
        (unknowns, _MOST_UNKNOWNS, "unknowns (each move, and each sample of a CV with a limit or a zone)"),
        (entries, _MOST_ENTRIES, "matrix entries"),
    ):
        if amount > most:
            raise LimitError(
                f"The problem is too large to solve: it has {amount:,} {kind}, past the limit of {most:,}. Lengthen "
                "the sample time, and shorten the horizon or plan fewer moves."
            )


class Slots(NamedTuple):
    """Places among the law's limits in force, with a row for the low limits and one for the high. `zero` holds 0."""

    mvs: np.ndarray
    rates: np.ndarray
    cvs: np.ndarray
    zero: int

    def zeros(self, count: int) -> np.ndarray:
        return np.full((2, count), self.zero)


@dataclass(frozen=True)
class Problem:
    """All that fixes a controller. `spans` and `sizes` are those of all the outputs and all the inputs.

    Each CV has an `importance`, by which its errors are weighed within a rank, and the rank of its limits. The
    `tracking_weights` are the output weights, and also hold an unstable plant's CVs that have only limits.
    """

    roles: Roles
    bounds: Bounds
    tuning: Tuning
    predictor: Predictor
    spans: Floats
    sizes: Floats
    importance: Floats
    ranks: Floats
    tracking_weights: Floats
    response_samples: int

    @property
    def slots(self) -> Slots:
        count, outputs = len(self.roles.moved), len(self.roles.outputs)
        mvs, rates, cvs = np.split(np.arange(4 * count + 2 * outputs), [2 * count, 4 * count])
        return Slots(mvs.reshape(2, -1), rates.reshape(2, -1), cvs.reshape(2, -1), 4 * count + 2 * outputs)

    @property
    def is_integrating(self) -> np.ndarray:
        levels = np.abs(self.predictor.steady.free_outputs) / self.spans[:, None]
        return np.asarray((levels > NO_EFFECT * levels.max(axis=0)).any(axis=1))

    @property
    def soft(self) -> list[int]:
        return np.flatnonzero(self.bounds.is_output_limited).tolist()

    @property
    def held(self) -> list[int]:
        return np.flatnonzero(self.tuning.output_weights).tolist()

    @property
    def zoned(self) -> np.ndarray:
        """The outputs that have both a set point and a zone about it."""
        return np.flatnonzero(self.tuning.zones * self.tuning.output_weights)


class LawVector:
    """Rows that pick each part of the law's vector, as departures from the operating point. See `MpcLaw`."""

    def __init__(self, problem: Problem, shifts: int) -> None:
        roles = problem.roles
        predictor = problem.predictor
        a, b, c, _ = predictor.system
        self.preview = min(roles.settings.preview, problem.tuning.horizon - 1) if roles.known else 0
        counts = [len(a), b.shape[1], len(c), len(c), len(roles.known) * (self.preview + 1), shifts, 1]
        estimate, last, readings, setpoints, ahead, self.shift, one = np.split(
            np.eye(sum(counts)), np.cumsum(counts[:-1])
        )
        self.inputs = np.array([[input.operating_value] for input in roles.inputs])
        self.outputs = np.array([[output.operating_value] for output in roles.outputs])
        self.one = one
        self.last = last - self.inputs * one
        self.setpoints = setpoints - self.outputs * one
        self.ahead = ahead.reshape(self.preview + 1, len(roles.known), sum(counts)) - self.inputs[roles.known] * one
        self.state = estimate + b @ self.last
        self.expected = c @ self.state + self.outputs * one
        self.expected[roles.measured] += predictor.noise @ self.state
        self.next = a @ self.state + predictor.gain @ (readings - self.expected)[roles.measured]
