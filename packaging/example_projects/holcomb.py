"""Holcomb and others' fuel valve."""

from pathlib import Path

import numpy as np
import plants

import plantloop as pl
from example_projects.records import write_record


def fuel_valve(folder: Path) -> None:
    notes = (
        "Simulated data: a deposit on a gas turbine's fuel valve, found without opening the loop.\n"
        'The method and the deposit are from Holcomb, de Callafon and Bitmead, "Closed-loop identification of '
        "Hammerstein "
        'systems with application to gas turbines". The turbine is a third-order stand-in under PI control.'
    )
    project = pl.Project(name="Fuel valve", notes=notes, folder=folder)
    records = {"clean": (0.0, "Clean valve"), "fouled": (1.0, "Fouled valve"), "later": (1.0, "Fouled, to validate")}
    for seed, (id, (fouling, name)) in enumerate(records.items()):
        rows = 8192 if id == "fouled" else 4096
        header = "Time (s),Speed.SP (%),Fuel.OP (%),Speed.PV (%)"
        columns = plants.fuel_valve(rows, fouling, seed)
        file = write_record(
            folder / f"{id}-simulated.csv", header, "%.1f,%.3f,%.3f,%.3f", 0.1 * np.arange(rows), *columns
        )
        project = project.add(id, "import", {"path": file}, name=f"{name} (simulated)")
    project = project.run()
    loop = {
        "nominal": plants.NOMINAL,
        "kc": 2.5,
        "ti": 4,
        "inputs": ["Fuel.OP"],
        "outputs": ["Speed.PV"],
        "setpoint": "Speed.SP",
    }
    batches = loop | {"batches": True, "first_is_clean": True}
    project = project.add(
        "history", "check-valve", batches, inputs={"data": ["clean", "fouled"]}, name="Clean against fouled"
    )
    project = project.add(
        "check", "check-valve", loop, inputs={"data": "fouled", "validation": "later"}, name="Valve check"
    )
    pl.save_project(project, folder)
