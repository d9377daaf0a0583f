"""Simulated plants in which one cycle spreads from a known source. Nothing here uses Plantloop.

The loops form a tree of chains and branches, with perhaps a recycle and a cascade. Each has its own controller, load,
noise and way of being logged.
"""

import datetime
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np
import scipy.signal

SOURCES = ("stiction", "tight", "on-off")
# The ranges of the lag and the dead time, in scans. A level integrates, and its lag is that of its valve.
KINDS = {"F": ((2, 6), (1, 4)), "P": ((6, 25), (2, 6)), "T": ((20, 60), (4, 14)), "L": ((2, 6), (1, 5))}
START = datetime.datetime(2026, 3, 2, 6)


@dataclass
class Unit:
    name: str
    gain: float
    lag: float
    delay: int
    kc: float = 0.0
    ti: float = 1.0
    sticking: float = 0.0
    slip: float = 0.0
    keeps_sliding: bool = False
    master: "Unit | None" = None
    slave: int | None = None
    pv: list = field(default_factory=list)
    sp: list = field(default_factory=list)
    op: list = field(default_factory=list)

    @property
    def is_level(self):
        return self.name.startswith("L")


@dataclass
class Pipe:
    """What leaves one unit upsets another: a level's outflow, or any other's measured quantity."""

    start: int
    end: int
    gain: float
    lag: float
    delay: int
    enters_at_valve: bool


@dataclass
class Plant:
    source: str
    kind: str
    scan: float
    units: list


def _unit(random, number, letters):
    letter = random.choice(list(letters))
    lags, delays = KINDS[letter]
    gain = random.choice([-1, 1]) * random.uniform(0.6, 2) * (random.uniform(0.005, 0.02) if letter == "L" else 1)
    unit = Unit(f"{letter}IC{number}", gain, random.uniform(*lags), int(random.integers(*delays)))
    if unit.is_level:
        horizon = (unit.delay + unit.lag) * random.uniform(2.5, 7)
        unit.kc, unit.ti = 1 / gain / horizon, horizon * random.uniform(2.5, 6)
    else:
        horizon = (unit.delay + 1) * random.uniform(2.2, 7)
        unit.kc, unit.ti = unit.lag / gain / horizon, min(unit.lag, 4 * horizon) * random.uniform(0.7, 1.4)
    return unit


def _ultimate_gain(unit):
    z, pole = np.exp(1j * np.geomspace(1e-3, np.pi, 3000)), math.exp(-1 / unit.lag)
    loop = abs(unit.gain) * (1 - pole) * z**-unit.delay / (z - pole) * (1 + z / (z - 1) / unit.ti)
    loop *= z / (z - 1) if unit.is_level else 1
    crossing = np.flatnonzero((loop.imag[:-1] < 0) & (loop.imag[1:] >= 0) & (loop.real[1:] < 0))[0]
    return math.copysign(1 / abs(loop[crossing]), unit.gain)


def _on_off(random, scans):
    """As a thermostat or a sump pump makes it: neither even in its halves nor steady in its period."""
    period, duty, jitter = random.uniform(60, 350), random.uniform(0.25, 0.75), random.uniform(0, 0.08)
    halves = np.tile([duty, 1 - duty], int(scans / period) + 10) * period
    switches = np.cumsum(halves * (1 + jitter * random.normal(size=len(halves))))
    return random.uniform(3, 8) * (np.searchsorted(switches, np.arange(scans)) % 2 - 0.5)


def _pipes(random, count):
    def pipe(start, end, least, most):
        gain = random.choice([-1, 1]) * random.uniform(least, most)
        return Pipe(start, end, gain, random.uniform(2, 25), int(random.integers(1, 30)), random.random() < 0.6)

    is_chain = random.random() < 0.4
    pipes = [pipe(end - 1 if is_chain else int(random.integers(end)), end, 0.5, 1.6) for end in range(1, count)]
    if random.random() < 0.35:
        pipes.append(pipe(count - 1, int(random.integers(count - 1)), 0.1, 0.3))
    return pipes


def connected_plant(seed, kind=None, scans=7000, first_number=100):
    random = np.random.default_rng(seed)
    kind = kind or SOURCES[seed % len(SOURCES)]
    count = int(random.integers(3, 9))
    # Neither the numbers nor the order of the files tell the source.
    numbers = first_number + random.permutation(count)
    units = [_unit(random, number, "FFPTL") for number in numbers]
    pipes, source = _pipes(random, count), units[0]

    def drift(memory, size):
        return scipy.signal.lfilter([size * math.sqrt(1 - memory**2)], [1, -memory], random.normal(size=scans))

    loads = [drift(0.999, random.uniform(0.2, 0.8)) + drift(0.9, random.uniform(0.02, 0.12)) for _ in units]
    if kind == "stiction" and source.name[0] in "LT" and random.random() < 0.7:
        # The valve that sticks is that of a flow loop under it.
        master, source = source, _unit(random, first_number + count + 1, "F")
        source.master, master.slave, master.kc = master, len(units), master.kc / 1.5
        units.append(source)
        loads.append(drift(0.99, 0.1))
    if kind == "stiction":
        source.sticking = random.uniform(2, 6)
        source.slip, source.keeps_sliding = source.sticking * random.uniform(0.3, 1), random.random() < 0.4
    elif kind == "tight":
        # Over 1 it cycles against the limits of its output.
        source.kc = _ultimate_gain(source) * random.uniform(0.9, 1.04)
        loads[0] += drift(0.8, 0.5)
    else:
        loads[0] += _on_off(random, scans)
    if random.random() < 0.25:
        units.append(slave := _unit(random, first_number + count, "F"))
        slave.master = units[int(random.integers(count))]
        loads.append(drift(0.99, 0.1))
    noises = [random.normal(size=scans) * random.uniform(0.01, 0.1) for _ in units]
    _run(units, pipes, loads, noises, travel=random.uniform(12, 40))
    return Plant(source.name, kind, float(random.choice([1, 2, 5])), units)


def _run(units, pipes, loads, noises, travel):
    """In departures from rest. A master with no `slave` has a valve, and only lends its output as a set point."""
    loads, noises = [load.tolist() for load in loads], [noise.tolist() for noise in noises]
    lagged, level, command, stem, last_error, sliding, leaving = ([0.0] * len(units) for _ in range(7))
    valve_lines = [deque([0.0] * unit.delay) for unit in units]
    pipe_lines, carried = [deque([0.0] * pipe.delay) for pipe in pipes], [0.0] * len(pipes)
    for scan in range(len(loads[0])):
        at_valve, at_outlet = [load[scan] for load in loads], [0.0] * len(units)
        for index, pipe in enumerate(pipes):
            pipe_lines[index].append(leaving[pipe.start])
            carried[index] += (pipe.gain * pipe_lines[index].popleft() - carried[index]) / pipe.lag
            (at_valve if pipe.enters_at_valve or units[pipe.end].is_level else at_outlet)[pipe.end] += carried[index]
        for index, unit in enumerate(units):
            actual = level[index] if unit.is_level else lagged[index] + at_outlet[index]
            reading, target = actual + noises[index][scan], unit.master.op[-1] if unit.master else 0.0
            error = target - reading
            move = unit.kc * (error - last_error[index] + error / unit.ti)
            command[index], last_error[index] = min(max(command[index] + move, -travel), travel), error
            gap, lost = command[index] - stem[index], unit.sticking - unit.slip
            is_free = abs(gap) > unit.sticking or (unit.keeps_sliding and sliding[index] * gap > lost)
            sliding[index] = math.copysign(1, gap) if is_free else 0.0
            if is_free:
                stem[index] = command[index] - sliding[index] * lost
            flow = stem[index] if unit.slave is None else leaving[unit.slave]
            valve_lines[index].append(flow)
            push = unit.gain * (valve_lines[index].popleft() + at_valve[index])
            lagged[index] += (push - lagged[index]) * (1 - math.exp(-1 / unit.lag))
            level[index] += lagged[index]
            leaving[index] = flow if unit.is_level else actual
            unit.pv.append(reading)
            unit.sp.append(target)
            unit.op.append(command[index])


def _by_exception(values, band):
    """A historian keeps a point when it has moved by the band, with the one before it, and draws lines between."""
    kept, last = {0, len(values) - 1}, values[0]
    for row, value in enumerate(values.tolist()):
        if abs(value - last) > band:
            kept |= {row - 1, row}
            last = value
    rows = sorted(kept)
    return np.interp(np.arange(len(values)), rows, values[rows])


def write_plant(plant, folder, seed, without=(), day=0):
    """A file for each loop, with its own pace, start and end; and for some, rounding, compression or a gap."""
    random = np.random.default_rng([seed, 1])
    folder.mkdir(parents=True, exist_ok=True)
    for unit in plant.units:
        count, every = len(unit.pv), int(random.choice([1, 2, 2, 3] if unit.name[0] in "FP" else [2, 3, 5]))
        rows = np.arange(random.integers(300, count // 6), count - random.integers(count // 8), every)
        rest, flaw = random.uniform(40, 200), random.choice(["", "", "", "rounded", "compressed", "gap"])
        pv, sp, op = rest + np.array(unit.pv)[rows], rest + np.array(unit.sp)[rows], 50 + np.array(unit.op)[rows]
        grain = np.std(pv) * random.uniform(0.1, 0.5)
        if flaw == "rounded":
            pv = grain * np.round(pv / grain)
        if flaw == "compressed":
            pv, op = _by_exception(pv, grain), _by_exception(op, np.std(op) * random.uniform(0.05, 0.3))
        is_logged = np.ones(len(rows), bool)
        if flaw == "gap":
            first = random.integers(len(rows))
            is_logged[first : first + len(rows) // 10] = False
        stamps = np.datetime64(START, "s") + np.timedelta64(day, "D") + (rows * plant.scan).astype("timedelta64[s]")
        table = zip(*(column[is_logged].tolist() for column in (stamps.astype(str), pv, sp, op)), strict=True)
        lines = [f"Time,{unit.name}.PV,{unit.name}.SP,{unit.name}.OP", *("%s,%.7g,%.7g,%.6g" % line for line in table)]  # noqa: UP031
        if unit.name not in without:
            (folder / f"{unit.name}.csv").write_text("\n".join(lines) + "\n")
