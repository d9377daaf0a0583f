"""Simulated records and projects of any size."""

import numpy as np
import sites

import plantloop as pl
from plantloop.project.graph import Project
from plantloop.project.step import Outcome

CHANGE = {"expression": "2.1*exp(-3*s)/(20*s+1)"}


def loop_record(rows):
    """One input that steps at random, and the noisy answer of a first-order plant."""
    import plants
    import scipy.signal

    random = np.random.default_rng(0)
    u = np.repeat(random.choice([40.0, 50.0], rows // 50 + 1), 50)[:rows]
    y = 60 + scipy.signal.lfilter([0, 0, 0.1], [1, -0.95], u - 45) + random.normal(0, 0.2, rows)
    return plants.signals(u, y)


def long_project(steps):
    """A model, and then in turn a controller and its simulation."""
    project = Project().add("model", "type-model", {"expression": "2*exp(-3*s)/(20*s+1)"})
    for number in range(1, steps):
        if number % 2:
            settings = {"kc": 0.5 + number / steps, "ti": 20}
            project = project.add(f"step-{number}", "enter-pid", settings, inputs={"model": "model"})
        else:
            inputs = {"model": "model", "controllers": f"step-{number - 1}"}
            project = project.add(f"step-{number}", "simulate", inputs=inputs)
    return project


def holding(data):
    """A project whose one step has read this record."""
    project = Project(name="Record").add("data", "import", {"path": "record.csv"})
    return project.with_outcomes({"data": Outcome(project.recipe("data"), "stored", data)})


def write_csv(path, data, others=0):
    import pandas as pd

    frame = pd.DataFrame({"time": data.time, "OP": data["u1"], "PV": data["y1"]})
    for number in range(others):
        frame[f"tag{number}"] = np.random.default_rng(number).integers(0, 100, data.rows)
    frame.round(3).to_csv(path, index=False)


def write_files_to_open(folder):
    (folder / "site").mkdir()
    sites.write_site(folder / "site", 500, 0)
    write_csv(folder / "short.csv", loop_record(1000))
    write_csv(folder / "long.csv", loop_record(1_000_000), others=7)
    pl.save_project(long_project(200).run(), folder / "many.plantloop")
    pl.save_project(holding(loop_record(10_000_000)), folder / "huge.plantloop")
