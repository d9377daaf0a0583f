"""A first loop: a step test on a heater."""

from pathlib import Path

import numpy as np

import plantloop as pl


def heater_step_test(folder: Path) -> None:
    plant = "0.85*exp(-22*s)/((140*s+1)*(9*s+1))"
    moves = {120: 15, 820: -25, 1500: 10}
    time = np.arange(0, 2201, 2.0)
    power = 40 + sum(size * (time >= start) for start, size in moves.items())
    rises = (
        size * pl.step_response(pl.model(plant), np.maximum(time - start, 0))[0, 0] for start, size in moves.items()
    )
    temperature = 62 + sum(rises) + np.random.default_rng(1).normal(0, 0.18, len(time))
    header = "Time (s),Heater (%),Temperature (°C)"
    table = np.column_stack([time, power, temperature])
    np.savetxt(folder / "heater-simulated.csv", table, "%d,%d,%.2f", header=header, comments="", encoding="utf-8")

    notes = (
        "Simulated data: steps on a heater, a model, and PI settings to replace a loop that rings.\n"
        f"The record was made from {plant} with added noise, and is not from a real plant."
    )
    project = pl.Project(name="Heater step test", notes=notes, folder=folder)
    project = project.add("data", "import", {"path": "heater-simulated.csv"}, name="Step test (simulated)").run()
    signals = {"inputs": ["Heater"], "outputs": ["Temperature"]}
    project = project.add("model", "fit-process", signals, inputs={"data": "data"}, name="Heater model")
    project = project.add(
        "today", "enter-pid", {"kc": 1.5, "ti": 30, "scan_time": 2}, inputs={"model": "model"}, name="Today's settings"
    )
    project = project.add(
        "controller", "tune-pid", {"scan_time": 2}, inputs={"model": "model", "today": "today"}, name="Robust PI"
    )
    scenario = {"setpoint_step": 10, "load_step": -15, "noise": 0.1, "output_min": 0, "output_max": 100}
    inputs = {"model": "model", "controllers": ["controller", "today"]}
    project = project.add("simulation", "simulate", scenario, inputs=inputs, name="New against today's")
    pl.save_project(project, folder)
