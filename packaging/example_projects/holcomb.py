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
        'systems with application to gas turbines". The turbine is a third-order stand-in under PI control.\n'
        "In the valve check, the chart Loop is the paper's Fig. 3 and Spectrum its Fig. 4. 'Clean against fouled' is "
        "Fig. 5. The table Starts of 'The paper's orders' is Table 1."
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
    # The same PI, as the paper's K(q).
    papers = {name: value for name, value in loop.items() if name not in ("kc", "ti")}
    papers |= {"law": "(2.5*z - 2.4375)/(z - 1)", "order": 3, "delay": 1, "bases": 9}
    inputs = {"data": "fouled", "validation": "later"}
    project = project.add("orders", "check-valve", papers, inputs=inputs, name="The paper's orders")
    project = project.add(
        "width", "check-valve", papers | {"basis_width": 0.35}, inputs=inputs, name="The paper's orders and width"
    )
    pl.save_project(_with_spectrum(project), folder)


def _with_spectrum(project: pl.Project) -> pl.Project:
    """The stand-in turbine behind a clean valve, and a first-order lag, over the clean record's spectrum."""
    signals = {"inputs": ["Fuel.OP"], "outputs": ["Speed.PV"], "setpoints": ["Speed.SP"]}
    project = project.add("spectrum", "spectrum", signals, inputs={"data": "clean"}, name="Spectrum, clean valve")
    # The gain is 120 times the nominal curve's slope at 57 %.
    models = {
        "turbine": ("1.312/((8*s+1)*(0.4*s+1)*(0.15*s+1))", "Stand-in turbine"),
        "lag": ("1.312/(8*s+1)", "Its main lag"),
    }
    for id, (expression, name) in models.items():
        project = project.add(id, "type-model", {"expression": expression}, name=name)
    inputs = {"models": list(models), "spectrum": "spectrum"}
    return project.add("compared", "compare-models", {}, inputs=inputs, name="Models on the spectrum")
