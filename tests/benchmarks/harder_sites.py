"""A second simulated site, unlike `sites` in its plants, valves, controllers, upsets and logging."""

import math

import numpy as np
import scipy.signal
from sites import FAULTS, FLAWS, MODES, STYLES, Loop, spoil, write_loop

# Each gives the zeros' and the poles' polynomials and the dead time, in logged rows, from a lag and a share of it.
SHAPES = {
    "two lags": lambda lag, share: ([1], [[lag, 1], [share * lag, 1]], 0.15 * lag),
    "integrator with a lag": lambda lag, share: ([1], [[6 * lag, 0], [share * lag / 2, 1]], 0.1 * lag),
    "mostly dead time": lambda lag, share: ([1], [[share * lag / 2, 1]], 0.6 * lag),
    "four lags": lambda lag, share: ([1], [[lag / 2, 1], *[[share * lag / 3, 1]] * 3], 0.0),
    "inverse response": lambda lag, share: ([-share * lag / 3, 1], [[lag, 1], [lag / 3, 1]], 0.05 * lag),
    "underdamped": lambda lag, share: ([1], [[lag**2 / 9, 2 * (0.5 + share / 3) * lag / 3, 1]], 0.2 * lag),
    "slow tail": lambda lag, share: ([(1 + share) * lag, 1], [[2.5 * lag, 1], [lag / 3, 1]], 0.1 * lag),
}
# Seconds between rows, and the range of the lag in rows.
KINDS = {"F": (1, 4, 10), "P": (2, 5, 16), "T": (10, 8, 25), "A": (30, 6, 18), "L": (10, 5, 15)}
SCANS_A_ROW = 4
FREQUENCIES = np.geomspace(1e-4, 10, 3000)


def _plant(shape, gain, lag, share):
    top, factors, delay = SHAPES[shape](lag, share)
    bottom = np.array([1.0])
    for factor in factors:
        bottom = np.polymul(bottom, factor)
    return gain * np.array(top), bottom, round(delay * SCANS_A_ROW)


def _tuned(response, ms, td):
    """The PID with the most integral action within that peak sensitivity, and the gain that would make it cycle."""
    s, best = 1j * FREQUENCIES[::4], (0.0, 0.0, 1.0)
    for ti in np.geomspace(0.5, 300, 30):
        unit = response[::4] * (1 + 1 / (ti * s) + td * s / (1 + td * s / 8))
        phase = np.unwrap(np.angle(unit * s**2)) - np.pi
        if phase[0] < -np.pi or not (phase < -np.pi).any():
            continue
        ultimate = 1 / np.abs(unit[np.argmax(phase < -np.pi)])
        gains = ultimate * np.geomspace(0.02, 0.6, 40)
        allowed = gains[np.abs(1 + gains[:, None] * unit).min(axis=1) >= 1 / ms]
        if allowed.size and allowed[-1] / ti > best[0] / best[2]:
            best = (allowed[-1], ultimate, ti)
    return best


def harder_loop(seed, shape, fault="", flaw="", is_moved=None, rows=2400):
    """The controller scans four times a row. The valve lags and may be curved, and loads drift and jump."""
    random, count = np.random.default_rng(seed), rows * SCANS_A_ROW
    integrates = shape == "integrator with a lag"
    kind = "L" if integrates else random.choice(list("FFPTA"))
    step, *lags = KINDS[kind]
    lag, gain, sign = random.uniform(*lags), random.uniform(0.5, 3), random.choice([-1, 1, 1])
    top, bottom, delay = _plant(shape, gain, lag, random.uniform(0.2, 0.9))
    stroke = random.uniform(0.2, 0.8)

    def plant(s):
        return np.polyval(top, s) / np.polyval(bottom, s) * np.exp(-s * delay / SCANS_A_ROW) / (stroke * s + 1)

    td = 0.1 * lag * (kind == "T" and random.random() < 0.5)
    scanned = plant(1j * FREQUENCIES) * np.exp(-0.5j * FREQUENCIES / SCANS_A_ROW)
    kc, ultimate, ti = _tuned(scanned, random.uniform(1.3, 1.75), td)
    if fault == "sluggish":
        kc, ti = kc / random.uniform(4, 8), ti * random.uniform(2, 3)
    if fault == "tight":
        kc = ultimate * random.uniform(0.85, 0.97)
    is_moved = random.random() < 0.25 if is_moved is None else is_moved
    loop = Loop(f"{kind}C{1000 + seed % 9000}", fault, flaw, step, sign * gain, lag * step, delay * step / 4, is_moved)
    loop.plant, loop.scans_a_row = lambda s: sign * plant(s * step), SCANS_A_ROW

    def filtered(memory, size):
        pole = math.exp(-1 / (memory * SCANS_A_ROW))
        return scipy.signal.lfilter([size * math.sqrt(1 - pole**2)], [1, -pole], random.normal(size=count))

    def stretch(least, most, length=rows):
        size = int(length * random.uniform(least, most))
        first = int(random.integers(0, length - size + 1))
        return slice(first, first + size)

    load = filtered(800, random.uniform(0.3, 1)) + filtered(lag, 0.08)
    for at in random.integers(0, count, random.integers(0, 5)):
        load[at:] += random.normal() * 0.8
    scale = 0.4 if integrates else gain
    noise = filtered(random.uniform(0.1, 0.7), random.uniform(0.02, 0.08) * scale)
    sp, is_manual, is_frozen = np.zeros(count), np.zeros(count, bool), np.zeros(count, bool)
    if is_moved:
        for at in np.sort(random.choice(np.arange(count // 12, count - count // 8, count // 12), 3, replace=False)):
            sp[at:] = -np.sign(sp[at] or 1) * random.uniform(1.5, 4) * scale
    rest = random.uniform(35, 65)
    low, high = random.choice([0, 0, 10]), random.choice([100, 100, 90])
    if fault == "upset":
        loop.period = step * lag * random.uniform(2.5, 8)
        turns = np.cumsum(1 + filtered(100, 0.05)) * step / SCANS_A_ROW / loop.period
        load += random.uniform(1, 3) * scipy.signal.sawtooth(2 * np.pi * turns, random.uniform(0.2, 0.8))
    if fault == "limits":
        rest = random.choice([low + 7, high - 7])
        load[stretch(0.25, 0.6, count)] += np.sign(50 - rest) * (9.5 if integrates else random.uniform(11, 15))
    if fault == "manual":
        is_manual[stretch(0.3, 1.0, count)] = True
    if fault == "frozen":
        is_frozen[stretch(0.2, 0.5, count)] = True
    static = random.uniform(0.8, 3) * (fault == "stiction")
    # The friction differs from one breakaway to the next, and the stem jumps by a part of it.
    frictions, slip = (static * (1 + filtered(20, 0.08))).tolist(), random.uniform(0.4, 1)
    curve = random.choice([0, 0.01, 0.02]) * (fault != "limits")

    a, b, c, *_ = scipy.signal.cont2discrete(scipy.signal.tf2ss(top, bottom), 1 / SCANS_A_ROW)
    b, c, state, line = b[:, 0], c[0], np.zeros(len(a)), [0.0] * delay
    pv, op, pull = [], [], 1 - math.exp(-1 / (stroke * SCANS_A_ROW))
    reading = smooth = last = command = stem = position = 0.0
    for k, (target, upset, jitter) in enumerate(zip(sp.tolist(), load.tolist(), noise.tolist(), strict=True)):
        reading = reading if is_frozen[k] and k else float(c @ state) + jitter
        smooth += (reading - smooth) / (1 + td / 8 * SCANS_A_ROW)
        acting = target - reading - 8 * (reading - smooth)
        if not is_manual[k]:
            command += kc * (acting - last + (target - reading) / ti / SCANS_A_ROW)
            command = min(max(command, low - rest), high - rest)
        last = acting
        if abs(command - stem) > frictions[k]:
            stem = command - math.copysign(frictions[k] * (1 - slip), command - stem)
        position += pull * (stem - position)
        line.append(math.expm1(curve * position) / curve if curve else position)
        state = a @ state + b * (line.pop(0) + upset)
        pv.append(reading)
        op.append(command + rest)
    level, logged = random.uniform(60, 400), slice(None, None, SCANS_A_ROW)
    loop.signals = {"time": step * np.arange(rows), "op": np.array(op)[logged].round(3)}
    loop.signals |= {"pv": level + sign * np.array(pv)[logged], "sp": level + sign * sp[logged]}
    loop.signals["automatic"] = ~is_manual[logged]
    spoil(loop.signals, flaw, stretch, random)
    return loop


def write_harder_site(folder, count, seed, shapes=tuple(SHAPES)):
    """As `write_site`. An integrating loop is never made sluggish, since a level is often meant to be."""
    random, loops = np.random.default_rng(seed), []
    for number in range(count):
        fault = FAULTS[number // 2 % len(FAULTS)] if number % 2 else ""
        shape = random.choice([shape for shape in shapes if fault != "sluggish" or "integrator" not in shape])
        flaw = random.choice(FLAWS) if random.random() < 1 / 3 else ""
        loops.append(harder_loop(9000 * seed + number, shape, fault, str(flaw)))
        loops[-1].shape = str(shape)
        style, modes = STYLES[random.integers(len(STYLES))], MODES[random.integers(len(MODES))]
        write_loop(loops[-1], folder / f"area-{number % 4 + 1}", style, modes)
    return loops
