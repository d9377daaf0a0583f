"""A surge drum whose level cycles, and a belt whose dead time dominates."""

from pathlib import Path

import numpy as np

import plantloop as pl
from example_projects.records import write_record

DRUM = "-0.002*exp(-10*s)/(s*(10*s+1))"
BELT = "0.12*exp(-90*s)/(20*s+1)"
_DELTAV = {"form": "deltav-standard", "pv_low": 0, "op_low": 0, "op_high": 100, "op_unit": "%"}


def _drum_record(folder: Path) -> str:
    scenario = {"schedule": "d1 by -8 at 900; d1 by 15 at 7000; d1 by -5 at 13000", "duration": 18_000}
    run = pl.closed_loop(DRUM, pl.Pid(-1, 200), scan_time=10, **scenario).runs[0]
    level = 50 + run.outputs[0] + np.random.default_rng(2).normal(0, 0.1, len(run.time))
    header = "Time (s),LIC-201.OP (%),LIC-201.PV (%)"
    rows = slice(None, None, 2)
    columns = (column[rows] for column in (run.time, 55 + run.moves[0], level))
    return write_record(folder / "drum-simulated.csv", header, "%d,%.2f,%.2f", *columns)


def _belt_record(folder: Path) -> str:
    time = np.arange(0, 1500, 4.0)
    feeder = 50.0 + 10 * (time >= 100) - 20 * (time >= 560) + 10 * (time >= 1020)
    weight = 6 + pl.model(BELT).simulate(feeder - 50, 4)[0] + np.random.default_rng(3).normal(0, 0.03, len(time))
    header = "Time (s),Feeder (%),Weight (t/h)"
    return write_record(folder / "belt-simulated.csv", header, "%d,%d,%.2f", time, feeder, weight)


def level_and_dead_time(folder: Path) -> None:
    notes = (
        "Simulated data: a surge drum whose level cycles slowly and is retuned to average, and a weigh belt that gets "
        f"a Smith predictor.\nThe records were made from {DRUM} and {BELT} with added noise, not from a real plant."
    )
    project = pl.Project(name="Level and dead time", notes=notes, folder=folder)
    project = project.add("belt-data", "import", {"path": _belt_record(folder)}, name="Belt test (simulated)")
    project = project.add("drum-data", "import", {"path": _drum_record(folder)}, name="Drum record (simulated)").run()

    card = {"tag": "WIC-305", "service": "Ore on the belt", "pv_high": 12, "pv_unit": "t/h", "p": 0.2, "i": 60}
    project = project.add("belt", "loop-card", _DELTAV | card | {"scan_time": 1}, name="WIC-305")
    signals = {"inputs": ["Feeder"], "outputs": ["Weight"]}
    project = project.add("belt-model", "fit-process", signals, inputs={"data": "belt-data"}, name="Belt model")
    inputs = {"model": "belt-model", "card": "belt", "data": "belt-data"}
    project = project.add("smith", "smith", inputs=inputs, name="Smith predictor")

    card = {"tag": "LIC-201", "service": "Feed drum", "kind": "level", "pv_high": 100, "pv_unit": "%", "p": 1, "i": 200}
    project = project.add("drum", "loop-card", _DELTAV | card | {"scan_time": 10}, name="LIC-201")
    vessel = {"volume": 10, "max_flow": 72, "lag": 10, "dead_time": 10}
    project = project.add("drum-model", "vessel", vessel, inputs={"card": "drum"}, name="Drum, from its size")
    inputs = {"model": "drum-model", "card": "drum", "data": "drum-data"}
    limits = {"low_alarm": 25, "high_alarm": 75, "setpoint": 50}
    project = project.add("level", "level", limits, inputs=inputs, name="Averaging level")
    pl.save_project(project, folder)
