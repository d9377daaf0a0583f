"""The heavy-oil fractionator of Prett and Morari, "The Shell Process Control Workshop", in minutes and scaled units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from plantloop.models.model import Channel, Model
from plantloop.models.typed import parse_model

RECALLED = (
    "The gains, lags and dead times agree with two public copies of the problem. Its aims, its rate limit and its five "
    "cases were recalled from memory."
)
MVS = ("Top draw", "Side draw", "Bottoms reflux duty")
DVS = ("Intermediate reflux duty", "Upper reflux duty")
CVS = (
    "Top end point",
    "Side end point",
    "Top temperature",
    "Upper reflux temperature",
    "Side draw temperature",
    "Intermediate reflux temperature",
    "Bottoms reflux temperature",
)
# Each path is gain exp(-dead time s)/(lag s + 1). A row is a CV, and the columns are the MVs and then the DVs.
GAINS = (
    (4.05, 1.77, 5.88, 1.20, 1.44),
    (5.39, 5.72, 6.90, 1.52, 1.83),
    (3.66, 1.65, 5.53, 1.16, 1.27),
    (5.92, 2.54, 8.10, 1.73, 1.79),
    (4.13, 2.38, 6.23, 1.31, 1.26),
    (4.06, 4.18, 6.53, 1.19, 1.17),
    (4.38, 4.42, 7.20, 1.14, 1.26),
)
_LAGS = (
    (50, 60, 50, 45, 40),
    (50, 60, 40, 25, 20),
    (9, 30, 40, 11, 6),
    (12, 27, 20, 5, 19),
    (8, 19, 10, 2, 22),
    (13, 33, 9, 19, 24),
    (33, 44, 19, 27, 32),
)
_DEAD_TIMES = (
    (27, 28, 27, 27, 27),
    (18, 14, 15, 15, 15),
    (2, 20, 2, 0, 0),
    (11, 12, 2, 0, 0),
    (5, 7, 2, 0, 0),
    (8, 4, 1, 0, 0),
    (20, 22, 0, 0, 0),
)
_UNCERTAINTIES = (
    (2.11, 0.39, 0.59, 0.12, 0.16),
    (3.29, 0.57, 0.89, 0.13, 0.13),
    (2.29, 0.35, 0.67, 0.08, 0.08),
    (2.34, 0.24, 0.32, 0.02, 0.04),
    (1.71, 0.93, 0.30, 0.03, 0.04),
    (2.39, 0.35, 0.72, 0.08, 0.01),
    (3.11, 0.73, 1.33, 0.18, 0.18),
)
# The problem, as keywords of `mpc`. The rate is per minute.
SETTINGS: dict[str, Any] = {
    "mvs": [
        {"name": name, "low": -0.5, "high": 0.5, "rate": 0.05, "cost": cost}
        for name, cost in zip(MVS, (0, 0, 1), strict=True)
    ],
    "cvs": [
        {"name": "Top end point", "setpoint": 0, "low": -0.5, "high": 0.5},
        {"name": "Side end point", "setpoint": 0},
        {"name": "Bottoms reflux temperature", "low": -0.5},
    ],
    "disturbances": DVS,
}


class ShellCase(NamedTuple):
    """Each input's gains are off by its share, in `errors`, of their uncertainties. The DVs step to `disturbances`."""

    errors: tuple[float, ...]
    disturbances: tuple[float, float]

    @property
    def schedule(self) -> str:
        return "; ".join(f"{name} to {value} at 0" for name, value in zip(DVS, self.disturbances, strict=True))


CASES = {
    1: ShellCase((0, 0, 0, 0, 0), (0.5, 0.5)),
    2: ShellCase((-1, -1, -1, 1, 1), (-0.5, -0.5)),
    3: ShellCase((1, -1, 1, 1, 1), (-0.5, -0.5)),
    4: ShellCase((1, 1, 1, 1, 1), (0.5, -0.5)),
    5: ShellCase((-1, 1, 0, 0, 0), (-0.5, -0.5)),
}


def fractionator(errors: Sequence[float] = CASES[1].errors) -> Model:
    """The nominal model, or the true plant of a case."""
    gains = np.add(GAINS, np.multiply(_UNCERTAINTIES, errors))
    rows = (
        ", ".join(f"{gain:.6g}*exp(-{dead_time}*s)/({lag}*s+1)" for gain, lag, dead_time in zip(*row, strict=True))
        for row in zip(gains, _LAGS, _DEAD_TIMES, strict=True)
    )
    return parse_model("; ".join(rows)).replace(
        inputs=tuple(Channel(name=name, is_disturbance=name in DVS) for name in MVS + DVS),
        outputs=tuple(Channel(name=name) for name in CVS),
        time_unit="min",
    )
