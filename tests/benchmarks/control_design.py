"""A 3 by 3 loop with dead times and limits beside python-control, Monte Carlo runs, and the designs."""

import warnings

import control
import numpy as np
import scipy.signal
from columns import OGUNNAIKE_RAY, OGUNNAIKE_RAY_PATHS, WARDLE_WOOD
from timing import report, timed

import plantloop as pl
from plantloop.core.threads import one_blas_thread
from plantloop.design.state_feedback.eigenvectors import smallest_gain
from plantloop.simulation.plant import Plant
from plantloop.simulation.runner import Runner, Valves

GAINS, TIMES, LIMITS = np.array([1.5, -0.3, 2.6]), np.array([16, 18, 6.6]), np.array([2.8, 1.25, 85])


def _peers_loop():
    """Three PIs with limits and conditional integration, on fourth-order Padé terms, since it has no dead time."""
    paths = [
        control.ss(control.tf(top, bottom) * control.tf(*control.pade(delay, 4)))
        for row in OGUNNAIKE_RAY_PATHS
        for top, bottom, delay in row
    ]
    each = control.append(*paths)
    plant = control.ss(each.A, each.B @ np.tile(np.eye(3), (3, 1)), np.kron(np.eye(3), np.ones(3)) @ each.C, 0)

    def asked(state, signals):
        return state + GAINS * (signals[:3] - signals[3:])

    def integrate(time, state, signals, parameters):
        move, rate = asked(state, signals), GAINS / TIMES * (signals[:3] - signals[3:])
        return rate * ((np.abs(move) < LIMITS) | (move * rate < 0))

    def limited(time, state, signals, parameters):
        return asked(state, signals).clip(-LIMITS, LIMITS)

    names = [f"{letter}[{index}]" for letter in "ry" for index in range(3)]
    law = control.nlsys(integrate, limited, states=3, inputs=names, outputs=plant.input_labels)
    return control.interconnect([plant, law], inputs=names[:3], outputs=names[3:])


def closed_loop():
    model, time = pl.model(OGUNNAIKE_RAY), 0.1 * np.arange(6001)
    setpoints = 1.0 * (time[:, None] >= [0, 200, 400])
    design, peer = pl.decouple(model, "none", gains=GAINS, integral_times=TIMES), _peers_loop()
    scenario = {"load_steps": 0, "output_min": -LIMITS, "output_max": LIMITS, "duration": 600}

    def ours():
        return Runner(Plant.of(model), design.scheme, 0.1, Valves(-LIMITS, LIMITS)).run(setpoints, 0 * setpoints)

    def theirs():
        return control.input_output_response(peer, time, setpoints.T).outputs.T

    run, reference = ours(), timed(theirs, 3)
    gap = np.abs(np.abs(run.outputs - setpoints).sum(axis=0) / np.abs(theirs() - setpoints).sum(axis=0) - 1)
    limited = (np.abs(run.commands) >= LIMITS).any(axis=1).mean()
    print(f"At a limit in {limited:.0%} of the scans; with Padé terms the IAEs differ by up to {gap.max():.1%}.")
    for work, seconds in (
        ("3 x 3, 6,001 scans, from the model", timed(ours)),
        ("... with verdict, margins and figures", timed(lambda: pl.closed_loop(model, design, **scenario))),
    ):
        speed = f"{reference / seconds:6.0f} x as fast as python-control ({1000 * reference:.0f} ms)"
        print(f"{work:<46}{1000 * seconds:9.1f} ms  {speed}")
    best = pl.decouple(model)
    drawn = timed(lambda: pl.closed_loop(model, best, draws=200, **scenario | {"duration": None}), 3)
    report("200 Monte Carlo runs of the best design", drawn, "one run of python-control", reference)


def designs():
    yardstick = timed(lambda: pl.tune("2*exp(-10*s)/(50*s+1)"))
    for name, plant in (("Wardle-Wood", WARDLE_WOOD), ("Ogunnaike-Ray", OGUNNAIKE_RAY)):
        report(
            f"the best decoupler, {name}", timed(lambda plant=plant: pl.decouple(plant), 3), "a robust PI", yardstick
        )
    ratios, poles = [], -np.linspace(1, 4, 12)
    for seed in range(20):
        a, b = np.split(np.random.default_rng(seed).normal(size=(12, 15)), [12], axis=1)
        with warnings.catch_warnings(action="ignore"), one_blas_thread():
            gains = smallest_gain(a, b, poles + 0j), scipy.signal.place_poles(a, b, poles).gain_matrix
        norms, conditions = np.transpose(
            [(np.linalg.norm(k), np.linalg.cond(np.linalg.eig(a - b @ k)[1])) for k in gains]
        )
        ratios.append((norms[0] / norms[1], conditions[0] / conditions[1]))
    for name, own in zip(("gain's norm", "eigenvectors' condition"), np.transpose(ratios), strict=True):
        print(f"12 states, 3 inputs, {name}: {np.median(own):.2f} x SciPy's ({own.min():.2f} to {own.max():.2f})")
