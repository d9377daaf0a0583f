"""The searches `linear` and `auto`, and how often an interval holds the truth."""

import numpy as np
import plants
import scipy.signal
from timing import cpu_timed, report, row, table

import plantloop as pl


def drifting_record(inputs, outputs, rows):
    u = plants.binary_signals(inputs, rows, 5) + 0.3 * np.random.default_rng(0).normal(size=(inputs, rows))
    drift = scipy.signal.lfilter([0.3], [1, -0.95], np.random.default_rng(1).normal(size=(outputs, rows)))
    y = plants.run_system(plants.random_system(6, inputs, outputs, 1), u)
    return plants.signals(u, plants.noisy(y, 0.05) + 0.1 * y.std(axis=1, keepdims=True) * drift)


def searches():
    for inputs, outputs, rows in ((1, 1, 3000), (5, 3, 5000)):
        data = drifting_record(inputs, outputs, rows)
        pl.fit(data, structure="subspace", order=2)
        single = cpu_timed(lambda data=data: pl.fit(data, structure="arx", order=6, delay=1), 3)
        for structure in ("linear", "auto"):
            seconds = cpu_timed(lambda data=data, structure=structure: pl.fit(data, structure=structure), 1)
            report(f"The search `{structure}`, {rows:,} rows, {inputs} by {outputs}", seconds, "one ARX fit", single)


def coverage(seeds=200):
    """How often the 95 % interval of the gain holds the truth."""
    table("Structure", "Noise", f"Held the truth, of {seeds} records")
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
            row(f"`{structure}`", kind, f"{100 * covered / seeds:.1f} %")
