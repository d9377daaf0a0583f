"""A loop behind an equal-percentage valve, whose gain varies fivefold."""

from pathlib import Path

from varying_plants import VaryingPlant, equal_percentage, staircase

import plantloop as pl
from example_projects.records import write_record


def gain_scheduling(folder: Path) -> None:
    plant = VaryingPlant(equal_percentage(), lag=lambda op: 80 - op / 2.5, dead_time=lambda op: 14.0, sensor_lag=4.0)
    record = staircase(plant, [10, 28, 50, 70, 90, 68, 48, 30, 12], hold=340, step=4.0, noise=0.08, drift=0.1)
    header = "Time (s),TIC-204.OP (%),TIC-204.PV (°C)"
    file = write_record(folder / "staircase-simulated.csv", header, "%d,%d,%.2f", *record.values())
    notes = (
        "Simulated data: steps up and down a steam valve whose gain grows fivefold as it opens, with noise and drift. "
        "The current settings were tuned with the valve nearly shut, and cycle when it is wide open.\n"
        "The record is not from a real plant."
    )
    card = {"tag": "TIC-204", "kind": "temperature", "form": "deltav-standard", "scan_time": 2, "p": 6, "i": 50}
    card |= {"pv_low": 0, "pv_high": 120, "pv_unit": "°C", "op_low": 0, "op_high": 100, "op_unit": "%"}
    project = pl.Project(name="Gain scheduling", notes=notes, folder=folder)
    project = project.add("data", "import", {"path": file}, name="Staircase (simulated)").run()
    project = project.add("card", "loop-card", card, name="TIC-204")
    project = project.add("models", "fit-local-models", inputs={"data": "data"}, name="Local models")
    project = project.add("schedule", "schedule", inputs={"model": "models", "card": "card"}, name="Schedule")
    pl.save_project(project, folder)
