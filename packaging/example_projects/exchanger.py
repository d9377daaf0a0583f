"""A heat exchanger: its temperature in cascade onto the steam flow, and feedforward from the feed."""

from pathlib import Path

import numpy as np

import plantloop as pl
from example_projects.records import write_record

PLANT = "0.16*exp(-1.5*s)/(6*s+1), 0; 0.8*exp(-26.5*s)/((6*s+1)*(130*s+1)), -1.2*exp(-45*s)/(90*s+1)"


def exchanger_cascade(folder: Path) -> None:
    time = np.arange(0, 3001, 2.0)
    random = np.random.default_rng(3)
    valve = sum(size * (time >= start) for start, size in {100: 8, 900: -14, 1900: 9}.items())
    feed = sum(size * (time >= start) for start, size in {500: 3, 1400: -5, 2400: 4}.items())
    steam, temperature = pl.model(PLANT).simulate([valve, feed], 2.0)
    noises = random.normal(0, [[0.04], [0.02], [0.08]], (3, len(time)))
    measured = np.array([40 + feed, 8 + steam, 110 + temperature]) + noises
    header = "Time (s),Steam valve (%),Feed (t/h),Steam flow (t/h),Outlet temperature (°C)"
    path = write_record(folder / "exchanger-simulated.csv", header, "%d,%d,%.2f,%.3f,%.2f", time, 50 + valve, *measured)

    notes = (
        "Simulated data: a temperature in cascade onto a steam flow, and feedforward from the feed.\n"
        f"The record was made from {PLANT} with added noise, and is not from a real plant."
    )
    project = pl.Project(name="Exchanger cascade and feedforward", notes=notes, folder=folder)
    project = project.add("data", "import", {"path": path}, name="Step test (simulated)").run()
    signals = {"inputs": ["Steam valve", "Feed"], "outputs": ["Steam flow", "Outlet temperature"]}
    project = project.add(
        "model", "fit-model", signals | {"structure": "process"}, inputs={"data": "data"}, name="Exchanger model"
    )
    system = {"form": "deltav-standard", "scan_time": 1}
    steam_range = {"pv_low": 0, "pv_high": 16, "pv_unit": "t/h"}
    valve_range = {"op_low": 0, "op_high": 100, "op_unit": "%"}
    secondary = {"tag": "FIC-202", "service": "Steam flow", "kind": "flow", "p": 0.25, "i": 12}
    project = project.add("flow", "loop-card", secondary | system | steam_range | valve_range, name="FIC-202")
    primary = {"tag": "TIC-201", "service": "Outlet temperature", "kind": "temperature", "p": 2.5, "i": 90}
    ranges = {"pv_low": 50, "pv_high": 150, "pv_unit": "°C", "op_low": 0, "op_high": 16, "op_unit": "t/h"}
    project = project.add("temperature", "loop-card", primary | system | ranges, name="TIC-201")

    from_feed = {"disturbance": "Feed", "disturbance_span": 60}
    alone = {"output": "Outlet temperature", "input": "Steam valve"} | from_feed | system
    alone |= {"pv_span": 100, "output_span": 100}
    inputs = {"model": "model", "data": "data"}
    project = project.add("feedforward", "feedforward", alone, inputs=inputs, name="One loop with feedforward")
    inputs |= {"card": "temperature", "secondary_card": "flow"}
    loops = {"outer": "Outlet temperature", "inner": "Steam flow", "input": "Steam valve"}
    project = project.add("both", "cascade", loops | from_feed, inputs=inputs, name="Cascade with feedforward")
    project = project.add("cascade", "cascade", loops, inputs=inputs, name="Cascade")
    pl.save_project(project, folder)
