"""Plants that change with the operating point, simulated and judged with none of the engine's numerics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class VaryingPlant:
    """A valve's `curve`, a dead time, a lag and a sensor's lag. The first two times follow the OP."""

    curve: Callable
    lag: Callable = lambda op: 30.0
    dead_time: Callable = lambda op: 6.0
    sensor_lag: float = 2.0

    def gain(self, op):
        return (self.curve(op + 1e-3) - self.curve(op - 1e-3)) / 2e-3

    def run(self, scans, step, start, move):
        """`move(scan, pv)` gives each OP. It returns the OPs and the PVs."""
        ops, pvs = np.zeros(scans), np.zeros(scans)
        inner = reading = self.curve(start)
        for scan in range(scans):
            pvs[scan] = reading
            op = ops[scan] = move(scan, reading)
            whole, share = divmod(self.dead_time(op) / step, 1)
            newer, older = (ops[past] if past >= 0 else start for past in (scan - int(whole), scan - int(whole) - 1))
            before = inner
            inner -= (self.curve((1 - share) * newer + share * older) - inner) * np.expm1(-step / self.lag(op))
            # The sensor's lag, exactly, behind what is a ramp within the scan.
            behind = self.sensor_lag * (inner - before) / step
            reading = inner - behind + (reading - before + behind) * np.exp(-step / self.sensor_lag)
        return ops, pvs

    def peak_sensitivity(self, op, kc, ti, scan_time):
        """Of a PI by backward differences behind a hold. It is infinite if the loop is unstable."""
        s = 1j * np.geomspace(1e-3 / self.lag(op), np.pi / scan_time, 3000)
        rate = (1 - np.exp(-s * scan_time)) / scan_time
        plant = self.gain(op) * np.exp(-s * self.dead_time(op)) / (self.lag(op) * s + 1) / (self.sensor_lag * s + 1)
        distance = 1 + kc * (1 + 1 / (ti * rate)) * plant * rate / s
        is_stable = abs(np.unwrap(np.angle(distance))[-1]) < np.pi and kc * self.gain(op) > 0
        return 1 / np.abs(distance).min() if is_stable else np.inf


def equal_percentage(ratio=5.0, least=0.3):
    """A curve whose slope grows from the `least` by the `ratio` as the OP goes from 10 to 90."""
    rate = np.log(ratio) / 80
    return lambda op: 20 + least * np.expm1(rate * (op - 10)) / rate


def staircase(plant, levels, seed=0, hold=200.0, step=1.0, noise=0.1, drift=0.0, backlash=0.0):
    """A record as columns. The holds are uneven, and `drift` is about how far the load wanders in one of them."""
    random = np.random.default_rng(seed)
    rows = (hold / step * random.uniform(0.75, 1.35, len(levels))).astype(int)
    commands = np.repeat(np.array(levels, dtype=float), rows)
    stems = commands - backlash / 2 * np.repeat(np.sign(np.diff(levels, prepend=levels[0])), rows)
    _, pvs = plant.run(len(commands), step, stems[0], lambda scan, pv: stems[scan])
    pvs += np.cumsum(random.normal(0, drift * np.sqrt(step / hold), len(pvs))) + random.normal(0, noise, len(pvs))
    return {"time": step * np.arange(len(pvs)), "OP": commands, "PV": pvs.round(3)}
