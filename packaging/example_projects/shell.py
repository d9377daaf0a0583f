"""An MPC project from end to end, on the heavy-oil fractionator of Prett and Morari."""

from pathlib import Path

import plantloop as pl
from plantloop.plants import shell

# As an engineer might guess them: a row for each CV, and the MVs and then the DVs across. Times are in minutes.
ROUGH = {
    "gains": "4 2 5 1 1.5\n5 5 8 1.5 1.5\n3 2 5 1 1\n5 3 7 1.5 1.5\n5 2 5 1 1\n5 5 5 1 1\n5 4 6 1 1",
    "lags": "\n".join(" ".join([lag] * 5) for lag in ("50", "40", "20", "15", "15", "20", "30")),
    "dead_times": "\n".join(" ".join([delay] * 5) for delay in ("25", "15", "5", "5", "3", "3", "10")),
    "cvs": "; ".join(shell.CVS),
    "inputs": "; ".join(shell.MVS + shell.DVS),
    "disturbances": "; ".join(shell.DVS),
    "time_unit": "min",
}
PLAN = {
    "cv_room": [0.5, None, None, None, None, None, 0.5],
    "max_move": 0.5,
    "noise": 0.003,
    "drift": 0.008,
    "drift_time": 86_400,
    "move_dvs": True,
    "sample_time": 240,
}
_MINUTE = 60


def shell_fractionator(folder: Path) -> None:
    notes = (
        "Simulated data: a plant test with drift, the fitted matrix, and an MPC that pushes against its limits.\n"
        f"The true plant is the Shell heavy-oil fractionator of Prett and Morari. {shell.RECALLED}"
    )
    project = pl.Project(name="Shell fractionator", notes=notes, folder=folder, time_unit="min")
    project = project.add("plant", "paper-plant", {"plant": "shell-fractionator"}, name="True plant")
    project = project.add("rough", "model-matrix", ROUGH, name="Rough matrix")
    project = project.add("plan", "plan-test", PLAN, inputs={"model": "rough"}, name="Plan of the test")
    inputs = {"plan": "plan", "plant": "plant"}
    project = project.add("test", "plant-test", inputs=inputs, name="Plant test (simulated)").run()
    fitting = project.result("plan").fit_settings(project.result("test")) | {"structure": "fopdt"}
    project = project.add("fit", "fit-model", fitting, inputs={"data": "test"}, name="Fitted matrix")
    mvs = [row | {"rate": row["rate"] / _MINUTE} for row in shell.SETTINGS["mvs"]]
    run = {"schedule": shell.CASES[1].schedule, "duration": 1000 * _MINUTE, "sample_time": 4 * _MINUTE}
    inputs = {"model": "fit", "plant": "plant"}
    project = project.add(
        "mpc", "mpc", shell.SETTINGS | {"mvs": mvs} | run, inputs=inputs, name="MPC on the true plant"
    )
    pl.save_project(project, folder)
