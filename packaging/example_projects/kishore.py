"""Kishore's relay tests, curved plants and distillation columns."""

from pathlib import Path

import numpy as np
import plants

import plantloop as pl
from example_projects.records import write_record

_CURVED_SCHEDULES = {
    "wiener": "r1 to 1.5 at 0\nr1 to -1 at 130\nd1 by 0.3 at 260",
    "hammerstein": "r1 to 1.5 at 0\nr1 to -2 at 130\nd1 by 0.2 at 260",
}


def wiener_hammerstein(folder: Path) -> None:
    notes = (
        "Simulated data: a curved sensor and a curved valve, fitted and then undone under PID control.\n"
        "Both are from Kishore's thesis on relay feedback with subspace identification. Its Hammerstein curve is "
        "garbled "
        "in print, and 1.5 (1 - exp(-0.5 u)) |u| is a reading of it. The inputs here are random steps."
    )
    project = pl.Project(name="Wiener and Hammerstein", notes=notes, folder=folder)
    time = 0.5 * np.arange(1600)
    cases = {"wiener": (plants.thesis_wiener, -1.5, 3), "hammerstein": (plants.thesis_hammerstein, -2, 2)}
    for seed, (name, (plant, low, high)) in enumerate(cases.items()):
        input = plants.stairs(len(time), 20, low, high, seed).round(2)
        output = plants.noisy(plant(input, 0.5), 0.03, seed)[0]
        file = write_record(folder / f"{name}-simulated.csv", "Time (s),u,y", "%.1f,%.2f,%.4f", time, input, output)
        project = project.add(f"{name}-data", "import", {"path": file}, name=f"{name.capitalize()} plant (simulated)")
    project = project.run()
    for name in cases:
        data = f"{name}-data"
        title = name.capitalize()
        roles = {"inputs": ["u"], "outputs": ["y"]}
        project = project.add(
            name, "fit-model", roles | {"structure": name}, inputs={"data": data}, name=f"{title} model"
        )
        project = project.add(
            f"{name}-linear", "fit-process", roles, inputs={"data": data}, name=f"{title} plant, linear"
        )
        both = {"models": [name, f"{name}-linear"], "data": data}
        project = project.add(f"{name}-compared", "compare-models", inputs=both, name=f"{title} against linear")
        pid = f"{name}-pid"
        inverse = f"{name}-inverse"
        true = f"{name}-plant"
        tuning = {"controller": "pid", "max_sensitivity": 1.4, "scan_time": 0.5}
        project = project.add(pid, "tune-pid", tuning, inputs={"model": name}, name=f"{title}: PID")
        project = project.add(
            inverse, "invert-curves", inputs={"model": name, "feedback": pid}, name=f"{title}: inverse curve"
        )
        project = project.add(true, "paper-plant", {"plant": name}, name=f"{title}: true plant")
        scenario = {"schedule": _CURVED_SCHEDULES[name], "noise": 0.005, "duration": 400}
        scenario |= {"output_min": -3, "output_max": 3}
        inputs = {"model": true, "controllers": [inverse, pid]}
        project = project.add(f"{name}-run", "closed-loop", scenario, inputs=inputs, name=f"{title}: with and without")
    pl.save_project(project, folder)


_THESIS = "Kishore's thesis on relay feedback with subspace identification"


def relay_tests(folder: Path) -> None:
    notes = (
        "Simulated relay tests of stable, unstable and curved plants, with each method's ultimate point side by side.\n"
        f"The plants are from {_THESIS}. The stable ones get its relay of +1 and -2 with sinusoidal excitation; the "
        "unstable ones, which could lose that cycle, an even one. The Hammerstein curve is a reading of garbled print."
    )
    project = pl.Project(name="Relay tests", notes=notes, folder=folder)
    names = (
        "Two lags",
        "One lag",
        "Unstable",
        "Unstable with a lag",
        "Column path 1-1",
        "Column path 2-2",
        "Column path 1-2",
    )
    for number, (expression, name) in enumerate(zip(plants.RELAY_LOOPS, names, strict=True), 1):
        plant = f"plant-{number}"
        test = f"test-{number}"
        relay = (
            {} if "Unstable" in name else {"height_down": 2, "excitation": "sine", "excitation_size": 0.5, "cycles": 9}
        )
        relay |= {"noise": float(f"{0.02 * plants.relay_amplitude(expression):.1g}")}
        project = project.add(plant, "type-model", {"expression": expression}, name=f"{name}: true plant")
        project = project.add(test, "relay-test", relay, inputs={"model": plant}, name=f"{name} (simulated)")
        project = project.add(f"fit-{number}", "fit-relay", inputs={"data": test}, name=f"{name}: fitted")
    curved = {"wiener": {"filter_time": 0.5, "noise": 0.02}, "hammerstein": {"height": 2, "noise": 0.01}}
    for name, relay in curved.items():
        test = f"{name}-test"
        title = name.capitalize()
        project = project.add(test, "relay-test", relay | {"plant": name, "levels": 4}, name=f"{title} (simulated)")
        project = project.add(name, "fit-relay", {"structure": name}, inputs={"data": test}, name=f"{title}: fitted")
    project = project.add(
        "controller", "tune-pid", {"controller": "pid"}, inputs={"model": "fit-1"}, name="Two lags: PID"
    )
    pl.save_project(project, folder)


def _column(folder: Path, title: str, summary: str, relay: dict[str, object]) -> pl.Project:
    notes = f"Simulated relay tests: {summary}\nThe column is from {_THESIS}. The noise is about 2 % of each spread."
    project = pl.Project(name=title, notes=notes, time_unit="min", folder=folder)
    paths = ((path.slowed(1 / 60).expression(6) for path in row) for row in pl.model(folder.name).all_elements())
    plant = {"expression": ";\n".join(map(", ".join, paths)), "time_unit": "min"}
    project = project.add("plant", "type-model", plant, name="True column")
    project = project.add("test", "relay-test", relay, inputs={"model": "plant"}, name="Relay test (simulated)")
    project = project.add("model", "fit-relay", inputs={"data": "test"}, name="Identified column")
    project = project.add(
        "compared", "compare-models", inputs={"models": ["plant", "model"]}, name="True against identified"
    )
    project = project.add("interaction", "interaction", inputs={"model": "model"}, name="Interaction")
    project = project.add(
        "thesis", "decouple", {"method": "normalised"}, inputs={"model": "plant"}, name="The thesis's design"
    )
    for id, name, controller in (("simc", "SIMC", "pi"), ("ziegler-nichols", "Ziegler-Nichols", "pid")):
        design = {"method": "inverted", "rule": id, "controller": controller, "detuning": "none"}
        project = project.add(id, "decouple", design, inputs={"model": "model"}, name=f"Decoupled, {name}")
    inputs = {"model": "plant", "controllers": ["simc", "ziegler-nichols"]}
    project = project.add("rules", "closed-loop", {"load_steps": 0}, inputs=inputs, name="SIMC against Ziegler-Nichols")
    project = project.add("best", "decouple", inputs={"model": "model"}, name="The best design")
    inputs = {"model": "plant", "controllers": ["best"]}
    return project.add("proof", "closed-loop", {"draws": 200}, inputs=inputs, name="The best, with model error")


def wardle_wood(folder: Path) -> None:
    summary = "a distillation column of two loops, tested in turn and then decoupled."
    pl.save_project(_column(folder, "Wardle-Wood column", summary, {"noise": (2.4e-4, 2.7e-4)}), folder)


def ogunnaike_ray(folder: Path) -> None:
    summary = "a distillation column of three loops, tested all at once and then decoupled."
    relay = {"height": (1, 1, 60), "order": "together", "noise": (0.005, 0.02, 0.22)}
    pl.save_project(_column(folder, "Ogunnaike-Ray column", summary, relay), folder)
