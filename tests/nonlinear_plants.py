"""Seeded records of nonlinear plants, simulated by plain recursions that share nothing with the engine."""

import numpy as np
import pandas as pd
from scipy import signal

import plantloop as pl


def record_of(u, y, step=1.0):
    return pl.read(pd.DataFrame({"time": step * np.arange(len(u)), "u": u, "y": y}))


def free_run_error(model, record, skipped=50):
    run = pl.predict(model, record)
    return float(np.sqrt(np.mean((run.measured - run.simulated)[:, skipped:] ** 2)))


def _name(term):
    names = [
        f"{symbol}(k-{lag})" + (f"^{term.count((symbol, lag))}" * (term.count((symbol, lag)) > 1))
        for symbol, lag in dict.fromkeys(term)
    ]
    return "*".join(names)


def narx_plant(seed, rows=1500, noise=0.02, noise_enters="plant"):
    """A random polynomial plant of four or five terms: its record, and its coefficients by the terms' names."""
    random = np.random.default_rng(seed)
    variables = [("y", 1), ("y", 2), ("u", 1), ("u", 2), ("u", 3)]
    while True:
        terms = {(("y", 1),): random.uniform(0.2, 0.6), (("u", int(random.integers(1, 3))),): random.uniform(0.4, 1)}
        for _ in range(random.integers(2, 4)):
            places = sorted(random.integers(0, len(variables), random.integers(2, 4)))
            terms[tuple(variables[place] for place in places)] = random.choice([-1, 1]) * random.uniform(0.1, 0.3)
        past = {"u": random.uniform(-1, 1, rows), "y": np.zeros(rows)}
        upsets = random.normal(0, noise, rows)
        for k in range(3, rows):
            total = sum(
                weight * np.prod([past[symbol][k - lag] for symbol, lag in term]) for term, weight in terms.items()
            )
            past["y"][k] = np.clip(total + (upsets[k] if noise_enters == "plant" else 0), -9, 9)
        if np.abs(past["y"]).max() < 3:
            measured = past["y"] + (upsets if noise_enters == "measurement" else 0)
            return record_of(past["u"], measured), {_name(term): weight for term, weight in terms.items()}


def circuit(seed, rows):
    """A diode between two Chebyshev filters of the third order, solved four times as finely as it is sampled."""
    random, rate = np.random.default_rng(seed), 51_200
    u = signal.lfilter(*signal.butter(8, 10_000, fs=rate), random.normal(size=rows))
    u *= 0.66 / u.std()
    inner = signal.lfilter(*signal.cheby1(3, 0.5, 4400, fs=4 * rate), signal.resample_poly(u, 4, 1))
    clipped = inner - 0.05 * np.logaddexp(0, (inner - 0.42) / 0.06)
    y = signal.lfilter(*signal.cheby2(3, 40, 5000, fs=4 * rate), clipped)[::4]
    return record_of(u + random.normal(0, 2e-4, rows), y + random.normal(0, 2e-4, rows), 1 / rate)


def held_steps(random, rows, low, high, longest):
    lengths = random.integers(longest // 4, longest, rows)
    return np.repeat(random.uniform(low, high, rows), lengths)[:rows]


def tank_level(inflows, first=4.0):
    """dh/dt = 0.1 (q - √h), sampled every second. At rest h = q², the gain is 2q and the lag is 20q seconds."""
    level, levels = first, []
    for inflow in inflows:
        levels.append(level)
        for _ in range(10):
            level += 0.01 * (inflow - np.sqrt(max(level, 0)))
    return np.array(levels)


def tank(seed, rows=2500):
    random = np.random.default_rng(seed)
    inflows = held_steps(random, rows, 0.6, 3.2, 120)
    return record_of(inflows, tank_level(inflows) + random.normal(0, 0.01, rows))


def drive(seed, rows=4000):
    """A mass with viscous and Coulomb friction and a wandering load, under position control, sampled every 10 ms."""
    random = np.random.default_rng(seed)
    speeds = signal.lfilter([0.1], [1, -0.9], held_steps(random, rows, -0.3, 0.3, 120))
    loads = 0.1 + np.cumsum(random.normal(0, 2e-4, rows))
    position = speed = 0.0
    forces, positions = [], []
    for target, load in zip(0.01 * np.cumsum(speeds), loads, strict=True):
        positions.append(round(position, 7))
        forces.append(30 * (8 * (target - position) - speed))
        for _ in range(10):
            speed += 0.001 * (forces[-1] - 2 * speed - 0.4 * np.tanh(speed / 0.002) - load)
            position += 0.001 * speed
    return record_of(forces, positions, 0.01)


def linear_plant(seed, rows=900, drift=0.0):
    """Two lags and a dead time, with noise, and perhaps a load that wanders by this share of the output's spread."""
    random = np.random.default_rng(seed)
    poles = np.exp(-1 / np.array([random.uniform(4, 25), random.uniform(0.5, 4)]))
    u = 50 + held_steps(random, rows, -10, 10, int(random.integers(15, 80)))
    delay = np.zeros(random.integers(1, 8))
    y = signal.lfilter([*delay, np.prod(1 - poles)], np.poly(poles), u - u[0])
    load = np.cumsum(random.normal(size=rows))
    noise = signal.lfilter([1], [1, -random.uniform(0, 0.9)], random.normal(size=rows))
    return record_of(
        u, 80 + y + y.std() * (drift * load / load.std() + random.uniform(0.02, 0.2) * noise / noise.std())
    )
