"""Plants for the tests of controller design, and a simulator that shares no code with Plantloop's."""

import numpy as np
import scipy.signal
from plants import OGUNNAIKE_RAY as OGUNNAIKE_RAY_PATHS

import plantloop as pl
from plantloop.models.linear.state_space import StateSpace
from plantloop.models.model import numbered

WARDLE_WOOD_PATHS = [
    [([0.126], [60, 1], 6), ([-0.101], [2160, 93, 1], 12)],
    [([0.094], [38, 1], 7), ([-0.1], [35, 1], 3)],
]
COMPRESSOR_POLES = [-0.5, -0.2, -0.35, -1, -0.75, -0.65, -0.7, -0.09, -0.8, -1.5]


def typed(paths):
    """From rows of numerator, denominator and dead time."""

    def polynomial(coefficients):
        return "+".join(f"({value:.15g})*s^{power}" for power, value in enumerate(coefficients[::-1]))

    cells = ([f"({polynomial(n)})*exp(-{delay:.15g}*s)/({polynomial(d)})" for n, d, delay in row] for row in paths)
    return "; ".join(", ".join(row) for row in cells)


WARDLE_WOOD, OGUNNAIKE_RAY = typed(WARDLE_WOOD_PATHS), typed(OGUNNAIKE_RAY_PATHS)


def state_space(a, b, c=None, d=None, **more):
    a, b = np.array(a, float), np.array(b, float)
    c = np.eye(len(a))[: b.shape[1]] if c is None else np.array(c, float)
    d = np.zeros((len(c), b.shape[1])) if d is None else d
    return StateSpace(a=a, b=b, c=c, d=d, inputs=numbered("u", b.shape[1]), outputs=numbered("y", len(c)), **more)


def replayed(paths, inputs, step):
    """The outputs for held inputs, with each dead time a straight line between the two whole numbers of steps."""
    outputs = np.zeros((len(paths), inputs.shape[1]))
    for i, row in enumerate(paths):
        for (numerator, denominator, delay), u in zip(row, inputs, strict=True):
            top, bottom, _ = scipy.signal.cont2discrete((numerator, denominator), step)
            rows = np.arange(len(u))
            outputs[i] += np.interp(rows - delay / step, rows, scipy.signal.lfilter(top[0], bottom, u), left=0)
    return outputs


def _at(elements, s):
    values = [
        [np.divide(*(np.polyval(p, s) for p in e.polynomials())) * np.exp(-e.dead_time * s) for e in row]
        for row in elements
    ]
    return np.transpose(values, (2, 0, 1))


def _law(pid, s, b=1, c=1):
    return pid.kc * (b + (1 / (pid.ti * s) if pid.ti else 0) + c * pid.td * s / (pid.tf * s + 1))


def unstable_poles_by_winding(plant, pids, decoupler=None):
    """From the phase of det(I + G D C) up the imaginary axis. Each PID has an integral."""
    s = 1j * np.geomspace(1e-7, 1e3, 20_000)
    elements = plant.all_elements()
    loop = _at(elements, s) @ _at(decoupler, s) if decoupler else _at(elements, s)
    loop = loop * np.transpose([_law(pid, s) for pid in pids])[:, None]
    difference = np.linalg.det(np.eye(len(pids)) + loop) * (s / (s + 1)) ** len(pids)
    phase = np.unwrap(np.angle(difference))
    return round((phase[0] - phase[-1]) / np.pi) + sum(path.unstable_poles for row in elements for path in row)


def errors_by_fourier(plant, design, duration, count=2**14):
    """IAE[i, j] after a unit step in set point j, from the loop's transfer functions as the design reports them."""
    damping = 8 / duration
    s = damping + 2j * np.pi * np.fft.rfftfreq(count, duration / count)

    size, decoupler = len(design.loops), _at(design.decoupler, s)
    if design.method.endswith("inverted"):
        decoupler = np.linalg.inv(np.eye(size) - decoupler)[..., np.array(design.pairing) - 1]
    through = _at(pl.model(plant).all_elements(), s) * np.exp(-np.outer(s, design.input_delays))[:, None] @ decoupler
    loop = through * np.transpose([_law(pid, s) for pid in design.loops])[:, None]
    forward = through * np.transpose([_law(pid, s, pid.b, pid.c) for pid in design.loops])[:, None]
    error = np.linalg.solve(np.eye(size) + loop, np.eye(size) + loop - forward)
    # The step at time 0 is taken out as a decay, since a Fourier series would smear it.
    errors = error / s[:, None, None] - np.eye(size) / (s + 1)[:, None, None]
    time = duration * np.arange(count // 2)[:, None, None] / count
    errors = np.fft.irfft(errors, axis=0)[: count // 2] * count / duration * np.exp(damping * time)
    return np.trapezoid(np.abs(errors + np.eye(size) * np.exp(-time)), dx=duration / count, axis=0)
