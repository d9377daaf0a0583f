"""Nonlinear models: `auto` on the public records of nonlinearbenchmark.org, and NARX beside SysIdentPy's."""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import scipy.io
from nonlinear_plants import free_run_error, narx_plant, record_of
from timing import cpu_timed, duration, figure, row, table

import plantloop as pl
from plantloop.core.threads import one_blas_thread
from plantloop.identify.validation.starting import STATE_ROWS

PLANTS = Path(os.environ.get("PLANTLOOP_DATA") or Path(__file__).parents[3] / "shared" / "data") / "plants"
LAGS, DEGREE, ROWS, UNSEEN = 3, 3, 10_000, 2000


# Each gives the record to fit, and the records to score by their names.
def _silverbox():
    file = scipy.io.loadmat(PLANTS / "silverbox.mat")

    def part(first, after):
        return record_of(file["V1"].ravel()[first:after], file["V2"].ravel()[first:after], 1 / 610.35)

    return part(40_650, 105_712), {"Silverbox, arrow": part(100, 40_575), "… multisine": part(105_712, 127_400)}


def _emps():
    files = (scipy.io.loadmat(PLANTS / f"emps-{part}.mat") for part in ("training", "test"))
    training, test = (record_of(file["vir"].ravel(), file["qm"].ravel(), 1e-3) for file in files)
    return training, {"EMPS": test}


def _tanks():
    file = pd.read_csv(PLANTS / "cascaded-tanks.csv")
    return record_of(file.uEst, file.yEst, 4.0), {"Cascaded tanks": record_of(file.uVal, file.yVal, 4.0)}


def public_records():
    table("Record", "`auto` chooses", "Test RMSE", "By the clock", "CPU time")
    if not PLANTS.is_dir():
        row("Skipped: set PLANTLOOP_DATA to the public measurements' folder", "", "", "", "")
        return
    for load, unscored_rows, scale, unit in ((_silverbox, 50, 1e3, "mV"), (_emps, 20, 1e3, "mm"), (_tanks, 0, 1, "V")):
        training, tests = load()
        wall, cpu = time.perf_counter(), time.process_time()
        fit = pl.fit(training, "u", "y", structure="auto")
        times = duration(time.perf_counter() - wall), duration(time.process_time() - cpu)
        for name, test in tests.items():
            row(name, fit.structure, f"{figure(scale * free_run_error(fit, test, unscored_rows))} {unit}", *times)


def narx_beside_sysidentpy():
    """Both choose their own terms, from the same lags and degree. Half of the plants have noise on the measurement."""
    settings = {"structure": "narx", "order": LAGS, "degree": DEGREE, "delay": 1, "sign_terms": False}
    found = {"SysIdentPy": [], "estimate": [], "fit": []}
    with peers.running() as peer, one_blas_thread():
        for seed, noise_enters in enumerate(2 * ["plant", "measurement"]):
            record, _ = narx_plant(seed, ROWS + UNSEEN, noise_enters=noise_enters)
            (u, unseen_u), (y, unseen_y) = (np.split(np.array(record[name]), [ROWS]) for name in "uy")
            seconds, simulated = peer("sysidentpy", LAGS, DEGREE, u, y, unseen_u, unseen_y[:LAGS])
            found["SysIdentPy"].append((seconds, np.sqrt(np.mean((simulated - unseen_y)[STATE_ROWS:] ** 2))))
            for name in ("estimate", "fit"):
                call = partial(getattr(pl, name), record_of(u, y), "u", "y", **settings)
                error = free_run_error(call(), record_of(unseen_u, unseen_y), STATE_ROWS)
                found[name].append((cpu_timed(call, 1), error))
    peer_seconds, peer_error = np.mean(found["SysIdentPy"], axis=0)
    for name, work, call in (
        ("estimate", f"NARX, {LAGS} lags, degree {DEGREE}, {ROWS:,} samples", "`pl.estimate`: the model alone"),
        ("fit", "… the same", "`pl.fit`: with checks and intervals"),
    ):
        seconds, error = np.mean(found[name], axis=0)
        peers.beside(work, call, seconds, peer_seconds, "SysIdentPy", 5, f"{error:.5f}, {peer_error:.5f}")
