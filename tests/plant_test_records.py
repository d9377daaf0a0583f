"""Seeded plant tests of the Shell fractionator, with every input moved at once. They use nothing of the engine."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

INPUTS = ["u1", "u2", "u3", "d1", "d2"]
OUTPUTS = [f"y{number}" for number in range(1, 8)]
GAINS = np.array(
    [
        [4.05, 1.77, 5.88, 1.20, 1.44],
        [5.39, 5.72, 6.90, 1.52, 1.83],
        [3.66, 1.65, 5.53, 1.16, 1.27],
        [5.92, 2.54, 8.10, 1.73, 1.79],
        [4.13, 2.38, 6.23, 1.31, 1.26],
        [4.06, 4.18, 6.53, 1.19, 1.17],
        [4.38, 4.42, 7.20, 1.14, 1.26],
    ]
)
# In minutes.
LAGS = np.array(
    [
        [50, 60, 50, 45, 40],
        [50, 60, 40, 25, 20],
        [9, 30, 40, 11, 6],
        [12, 27, 20, 5, 19],
        [8, 19, 10, 2, 22],
        [13, 33, 9, 19, 24],
        [33, 44, 19, 27, 32],
    ]
)
DEAD_TIMES = np.array(
    [
        [27, 28, 27, 27, 27],
        [18, 14, 15, 15, 15],
        [2, 20, 2, 0, 0],
        [11, 12, 2, 0, 0],
        [5, 7, 2, 0, 0],
        [8, 4, 1, 0, 0],
        [20, 22, 0, 0, 0],
    ]
)


def through_path(moves, gain, lag, dead_time):
    """Exact for moves that are held for a minute, and a dead time of whole minutes."""
    pole = np.exp(-1 / lag)
    return lfilter([0] * (dead_time + 1) + [gain * (1 - pole)], [1, -pole], moves)


def plant_test(seed, minutes=3000, every=2, drift=0.05, noise=0.02, gains=GAINS, lags=LAGS, dead_times=DEAD_TIMES):
    """Steps of about 0.1, held for 20 to 180 minutes. The record begins while the plant is already moving.

    `drift` is how far each CV wanders in 1000 minutes. A slow swing of that size, as from day to night, comes on top.
    """
    random = np.random.default_rng(seed)
    before = 300
    total = before + minutes
    inputs = []
    for _ in range(gains.shape[1]):
        holds = every * random.integers(20 // every, 180 // every, total // 20)
        levels = random.choice([-1, 1]) * random.uniform(0.03, 0.07, len(holds)) * (-1) ** np.arange(len(holds))
        inputs.append(np.repeat(levels, holds)[:total])
    columns = {"Time (min)": np.arange(total) - before} | dict(zip(INPUTS, inputs, strict=False))
    for name, *row in zip(OUTPUTS, gains, lags, dead_times, strict=False):
        response = sum(through_path(*path) for path in zip(inputs, *row, strict=True))
        wander = through_path(np.cumsum(random.normal(size=total)) / np.sqrt(1000), 1.0, 20, 0)
        swing = np.sin(2 * np.pi * (np.arange(total) / 1440 + random.uniform()))
        columns[name] = response + drift * (wander + swing) + noise * random.normal(size=total)
    return pd.DataFrame(columns).iloc[before::every].reset_index(drop=True)
