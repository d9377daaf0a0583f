"""The estimators beside SIPPY, which runs in the interpreter that PLANTLOOP_PEERS names; and `linear` and `auto`."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import plants
import scipy.signal
from timing import python, report, timed

import plantloop as pl
from plantloop.core.threads import one_blas_thread
from plantloop.identify.fit_settings import FitSettings
from plantloop.identify.linear.polynomial import fit_polynomial
from plantloop.identify.linear.subspace import Recipe, fit_subspace
from plantloop.identify.record import even_record

MEMORY = """
def peak():
    return 1024 * int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""
PEER = """
import json, sys, time, numpy as np, control
from sippy_unipi import system_identification
(u, y), method, options = np.load(sys.argv[1]).values(), sys.argv[2], json.loads(sys.argv[3])
times = []
while sum(times) < 3 and len(times) < 5:
    start = time.perf_counter()
    found = system_identification(y, u, method, **options)
    times.append(time.perf_counter() - start)
system = control.ss(found.A, found.B, found.C, found.D, 1) if hasattr(found, "A") else control.ss(found.G)
print(json.dumps([np.median(times), peak(), [np.array(m).tolist() for m in control.ssdata(system)]]))
"""
OURS = """
import sys, numpy as np, plantloop as pl
from plantloop.data.dataset import Signal
u, y = np.load(sys.argv[1]).values()
roles = (("input", u), ("output", y))
signals = [Signal(name=f"{role}{n}", values=row, role=role) for role, rows in roles for n, row in enumerate(rows)]
pl.fit(pl.Dataset(name="", time=np.arange(u.shape[1]), signals=signals), structure="subspace", order=8, horizon=20)
print(peak())
"""


def peer(folder, u, y, method, options):
    """Its time, its peak memory and its matrices."""
    np.savez(Path(folder) / "record.npz", u, y)
    command = [
        os.environ["PLANTLOOP_PEERS"],
        "-c",
        MEMORY + PEER,
        Path(folder) / "record.npz",
        method,
        json.dumps(options),
    ]
    seconds, peak, matrices = json.loads(
        subprocess.run(command, check=True, capture_output=True).stdout.splitlines()[-1]
    )
    return seconds, peak, tuple(map(np.array, matrices))


def miss(system, true, u):
    """The error on a fresh input, as a percentage of the output."""
    ours, right = (plants.run_system(own, u) for own in (system, true))
    return 100 * np.linalg.norm(ours - right) / np.linalg.norm(right)


def compare(work, seconds, theirs, errors):
    print(
        f"{work:<46}{1000 * seconds:9.1f} ms  {theirs / seconds:6.1f} x as fast as SIPPY; errors {errors[0]:.3g} "
        f"and {errors[1]:.3g} %"
    )


def matrices(model):
    system = pl.to_scipy(model)
    return system.A, system.B, system.C, system.D


def estimators():
    if "PLANTLOOP_PEERS" not in os.environ:
        print("estimators: set PLANTLOOP_PEERS to a Python that has sippy_unipi")
        return
    with tempfile.TemporaryDirectory() as folder, one_blas_thread():
        _subspace(folder)
        _polynomials(folder)


def _subspace(folder):
    true, white = plants.random_system(8, 3, 3, 0), np.random.default_rng(0).normal(size=(3, 105_000))
    smooth = scipy.signal.lfilter(*scipy.signal.butter(2, 0.1), white)
    for kind, both in (("white", white), ("low-pass", smooth)):
        u, fresh = both[:, :100_000], both[:, 100_000:]
        y = plants.noisy(plants.run_system(true, u), 0.1)
        data, recipe = plants.signals(u, y), Recipe(8, 20, "cva", (0, 0, 0), (0, 0, 0), False)
        theirs, peak, found = peer(folder, u, y, "N4SID", {"SS_fixed_order": 8, "SS_f": 20, "SS_p": 20})
        works = {
            f"subspace, {kind} input": lambda data=data, recipe=recipe: fit_subspace(
                even_record([data], (), (), (), []), recipe
            ),
            "  with delays, checks and intervals": lambda data=data: pl.fit(
                data, structure="subspace", order=8, horizon=20
            ),
        }
        for title, work in works.items():
            errors = [miss(own, true, fresh) for own in (matrices(work().model), found)]
            compare(title, timed(work, 3), theirs, errors)
        if sys.platform == "linux":
            ours = int(python("-c", MEMORY + OURS, Path(folder) / "record.npz"))
            print(
                f"{'  peak memory of the whole process':<46}{ours / 1e6:9.1f} MB  {ours / peak:6.2f} x SIPPY's "
                f"({peak / 1e6:.0f} MB)"
            )


def _polynomials(folder):
    b, a, random = [0, 1, 0.5], [1, -1.5, 0.7], np.random.default_rng(0)
    (u, fresh), e = random.normal(size=(2, 1, 10_000)), 0.3 * random.normal(size=10_000)
    true = scipy.signal.tf2ss(b[1:], a)
    cases = {
        "arx": (([1], a), {"ARX_orders": [2, 2, 0]}),
        "armax": (([1, -0.6, 0.1], a), {"ARMAX_orders": [2, 2, 2, 0]}),
        "oe": (([1], [1]), {"OE_orders": [2, 2, 0]}),
    }
    for family, (noise, options) in cases.items():
        y = scipy.signal.lfilter(b, a, u) + scipy.signal.lfilter(*noise, e)
        data, (theirs, _, found) = plants.signals(u, y), peer(folder, u, y, family.upper(), options)
        wishes = FitSettings(order=2, delay=1).wishes(2)
        works = {
            f"{family.upper()}, 10,000 samples": lambda data=data, family=family, wishes=wishes: fit_polynomial(
                even_record([data], (), (), (), []), family, wishes
            ),
            "  with checks and intervals": lambda data=data, family=family: pl.fit(
                data, structure=family, order=2, delay=1
            ),
        }
        for title, work in works.items():
            errors = [miss(own, true, fresh) for own in (matrices(work().model), found)]
            compare(title, timed(work), theirs, errors)


def searches():
    for inputs, outputs, rows in ((1, 1, 3000), (5, 3, 5000)):
        u = plants.binary_signals(inputs, rows, 5) + 0.3 * np.random.default_rng(0).normal(size=(inputs, rows))
        drift = scipy.signal.lfilter([0.3], [1, -0.95], np.random.default_rng(1).normal(size=(outputs, rows)))
        y = plants.run_system(plants.random_system(6, inputs, outputs, 1), u)
        data = plants.signals(u, plants.noisy(y, 0.05) + 0.1 * y.std(axis=1, keepdims=True) * drift)
        pl.fit(data, structure="subspace", order=2)
        single = timed(lambda data=data: pl.fit(data, structure="arx", order=6, delay=1), 3)
        for structure in ("linear", "auto"):
            seconds = timed(lambda data=data, structure=structure: pl.fit(data, structure=structure), 1)
            report(f"{structure}, {rows:,} rows, {inputs} by {outputs}", seconds, "one ARX fit", single)


def coverage(seeds=200):
    """How often the 95 % interval of the gain holds the truth."""
    for structure, options in {
        "fopdt": {},
        "arx": {},
        "oe": {"order": 1},
        "bj": {"order": 1},
        "subspace": {"order": 1},
    }.items():
        for kind, pole in (("white", 0.0), ("coloured", 0.9)):
            covered = 0
            for seed in range(seeds):
                u = plants.binary_signals(1, 600, 8, 1000 * seed)
                noise = scipy.signal.lfilter(
                    [(1 - pole**2) ** 0.5], [1, -pole], np.random.default_rng([seed, 2]).normal(size=600)
                )
                fit = pl.fit(
                    plants.signals(u, scipy.signal.lfilter([0, 0, 0.4], [1, -0.8], u) + 0.15 * noise),
                    structure=structure,
                    **options,
                )
                low, high = fit.intervals["gain"]
                covered += low < 2 < high
            print(f"{f'{structure} in {kind} noise':<46}{100 * covered / seeds:9.1f} % of {seeds} records")
