"""Small simulated records for the self-test, from closed forms and plain recursions."""

from pathlib import Path

import numpy as np
import scipy

from plantloop.api import model, save_model
from plantloop.core.values import Floats
from plantloop.live.experiments.plan import Plan
from plantloop.live.journal import Journal
from plantloop.live.links.simulated import SimulatedLink
from plantloop.live.runner import run_test
from plantloop.live.safety.settings import Safety
from plantloop.methods.models import SAMPLE_PLANT
from plantloop.report.tables import write_csv


def write_samples(folder: Path) -> None:
    write_csv(list(_step_test().items()), folder / "step.csv")
    write_csv(list(_valve_loop().items()), folder / "loop.csv")
    write_csv(list(_staircase().items()), folder / "staircase.csv")
    save_model(model(SAMPLE_PLANT), folder / "model.json")
    link = SimulatedLink(model(SAMPLE_PLANT), step=1.0)
    journal = Journal(folder)
    run_test(link, link.loops, Plan(), Safety(), journal=journal)
    (folder / "relay.journal").write_bytes(journal.path.read_bytes())


def unsettled_step() -> dict[str, Floats]:
    """A gain of 2 and a lag of 50 s, stepped before an earlier move has died away."""
    time = np.arange(401.0)
    output = 70 + 5 * np.exp(-time / 50) + 10 * (1 - np.exp(-np.maximum(time - 60, 0) / 50))
    return {"time": time, "OP": 40 + 5.0 * (time >= 60), "PV": output}


def _step_test() -> dict[str, Floats]:
    """`SAMPLE_PLANT`, stepped from rest."""
    time = np.arange(500.0)
    noise = np.random.default_rng(0).normal(0, 0.02, 500)
    output = 70 + 10 * (1 - np.exp(-np.maximum(time - 70, 0) / 50)) + noise
    return {"time": time, "OP": 40 + 5.0 * (time >= 60), "PV": output}


def _staircase() -> dict[str, Floats]:
    """Two equal steps, of which the second meets three times the gain."""
    time = np.arange(220.0)
    rises = (size * -np.expm1(-np.maximum(time - start - 3, 0) / 12) for start, size in ((20, 10), (120, 30)))
    noise = np.random.default_rng(0).normal(0, 0.02, len(time))
    return {"time": time, "OP": np.select([time < 20, time < 120], [20.0, 40.0], 60.0), "PV": 50 + sum(rises) + noise}


def _valve_loop(rows: int = 900, step: float = 0.1) -> dict[str, Floats]:
    """Two lags under PI control, behind `SAMPLE_VALVE_CURVE` with a dent in it."""
    random = np.random.default_rng(0)
    a, b, c, *_ = scipy.signal.cont2discrete(scipy.signal.tf2ss([120], np.polymul([8, 1], [0.5, 1])), step)
    setpoint = 100 + np.repeat(random.uniform(-4, 4, rows), 16)[:rows]
    command = np.zeros(rows)
    output = random.normal(100, 0.02, rows)
    state = np.zeros(2)
    integral = 0.0

    def flow(opening: float) -> float:
        return float(4e-3 * opening + 8e-5 * opening**2 - 0.03 * np.exp(-((opening - 60) ** 2) / 10))

    for k in range(rows):
        output[k] += (c @ state)[0]
        command[k] = 57 + 2.5 * (setpoint[k] - output[k] + integral / 4)
        integral += step * (setpoint[k] - output[k])
        state = a @ state + b[:, 0] * (flow(command[k]) - flow(57))
    return {"time": step * np.arange(rows), "SP": setpoint, "OP": command, "PV": output}
