"""Nail and others' turbo-compressor."""

from pathlib import Path

import numpy as np
import plants

import plantloop as pl
from example_projects.records import write_record


def turbo_compressor(folder: Path) -> None:
    inputs, outputs = plants.compressor(3600, noise=0.06, seed=1)
    rest = np.array([[35], [52], [96], [71]])
    signals = rest + np.vstack([inputs, outputs])
    header = "Time (h),T1 (°C),P1 (bar),T2 (°C),P2 (bar)"
    file = write_record(
        folder / "compressor-simulated.csv", header, "%d,%.2f,%.2f,%.2f,%.2f", np.arange(3600), *signals
    )
    notes = (
        "Simulated data: two inputs and two outputs, from ARX and Hammerstein-Wiener fits to block solvents.\n"
        'The record was made from the model that Nail and others print in "Parametric identification and '
        "stabilization of "
        'turbo-compressor plant", with white inputs and noise, and an operating point chosen here. Their site '
        "data is not public."
    )
    project = pl.Project(name="Turbo-compressor", notes=notes, time_unit="h", folder=folder)
    project = project.add("data", "import", {"path": file}, name="Hourly record (simulated)").run()
    roles = {"inputs": ["T1", "P1"], "outputs": ["T2", "P2"]}
    project = project.add("early", "select", roles | {"end": 2400 * 3600}, inputs={"data": "data"}, name="To fit")
    project = project.add("late", "select", roles | {"start": 2401 * 3600}, inputs={"data": "data"}, name="To validate")
    fit = roles | {"structure": "arx", "order": 5, "delay": 1, "coupling": "full"}
    project = project.add(
        "model", "fit-model", fit, inputs={"data": "early", "validation": "late"}, name="Matrix fraction"
    )
    project = project.add(
        "states", "convert-model", {"form": "state-space"}, inputs={"model": "model"}, name="Block observer form"
    )
    project = project.add("check", "predict", roles, inputs={"model": "model", "data": "late"}, name="Model and errors")
    sweep = roles | {"against": "hammerstein-wiener", "delay": 1}
    project = project.add("sweep", "sweep-orders", sweep, inputs={"data": "early"}, name="Orders 1 to 6")
    project = project.add("errors", "perturb-model", inputs={"model": "model"}, name="Parameters off by 10 %")
    project = project.add("printed", "paper-plant", {"plant": "turbo-compressor"}, name="As printed")
    printed = {"model": "printed"}
    project = project.add("map", "perturb-model", inputs=printed, name="Printed parameters off by 10 %")
    project = project.add("left", "convert-model", {"form": "left-fraction"}, inputs=printed, name="Left fraction")
    tustin = {"form": "continuous", "rule": "tustin"}
    project = project.add("continuous", "convert-model", tustin, inputs=printed, name="By Tustin's rule")
    project = project.add(
        "right", "convert-model", {"form": "right-fraction"}, inputs={"model": "continuous"}, name="Right fraction"
    )
    poles = {
        "poles": "-0.5, -0.2, -0.35, -1, -0.75, -0.65, -0.7, -0.09, -0.8, -1.5",
        "continuous": "tustin",
        "time_unit": "h",
    }
    papers = poles | {"form": "controllable", "side": "right", "compare": True}
    project = project.add("smallest", "place", poles, inputs={"model": "printed"}, name="Smallest gain")
    project = project.add("lqr", "place", inputs={"model": "states"}, name="LQR on the fit")
    project = project.add("solvents", "place", papers, inputs={"model": "printed"}, name="The paper's six designs")
    pl.save_project(project, folder)
