"""Seeded rough models, true plants that differ from them, and plant tests on those. They use nothing of the engine."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

NOISE, DRIFT, ROOM = 0.03, 0.05, 2.0


def expression(gains, lags, dead_times, ramps):
    def cell(i, j):
        return f"{gains[i, j]:.5g}*exp(-{dead_times[i, j]:g}*s)/(({lags[i, j]:.5g}*s+1){'*s' if ramps[i] else ''})"

    return "; ".join(", ".join(cell(i, j) for j in range(gains.shape[1])) for i in range(len(gains)))


def rough_and_true(seed, shape=(3, 3)):
    """Each true gain, lag and dead time is off by its own factor, up to 1.5 either way. Odd seeds have a level."""
    random = np.random.default_rng(seed)
    ramps = np.zeros(shape[0], dtype=bool)
    ramps[-1] = seed % 2
    gains = random.choice([-1, 1], shape) * random.uniform(0.7, 3, shape) * np.where(ramps, 0.02, 1.0)[:, None]
    rough = gains, random.uniform(10, 40, shape), random.integers(2, 12, shape).astype(float)
    gains, lags, dead_times = (part * 1.5 ** random.uniform(-1, 1, shape) for part in rough)
    return (*rough, ramps), (gains, lags, np.round(dead_times), ramps)


def record_of(plan, true, seed):
    """The plan's moves on the true plant, which is simulated second by second."""
    gains, lags, dead_times, ramps = true
    random = np.random.default_rng([seed, 1])
    step = round(plan.step)
    moves = np.repeat(np.pad(plan.moves, ((0, 0), (10, 0))), step, axis=1)
    count = moves.shape[1]
    columns = {"Time (s)": np.arange(count)} | {f"u{j + 1}": row for j, row in enumerate(moves)}
    for i, ramp in enumerate(ramps):
        response = np.zeros(count)
        for gain, lag, dead_time, row in zip(gains[i], lags[i], dead_times[i], moves, strict=True):
            pole = np.exp(-1 / lag)
            response += lfilter([0] * (int(dead_time) + 1) + [gain * (1 - pole)], [1, -pole], row)
        kept = np.exp(-1 / plan.drift_time)
        drift = lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(0, DRIFT, count))
        columns[f"y{i + 1}"] = (np.cumsum(response) if ramp else response) + drift + random.normal(0, NOISE, count)
    return pd.DataFrame(columns).iloc[::step].reset_index(drop=True)
