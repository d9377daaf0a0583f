"""A reactor's jacket on a split range, and a boiler's fuel and air."""

from pathlib import Path

import numpy as np

import plantloop as pl
from example_projects.records import write_record


def _held(time: np.ndarray, values: dict[float, float]) -> np.ndarray:
    """Each value from its time on."""
    return np.array(list(values.values()))[np.searchsorted(list(values), time, "right") - 1]


def _through(path: str, signal: np.ndarray, step: float) -> np.ndarray:
    """From rest at the signal's first value, with a gain of 1."""
    return signal[0] + pl.model(path).simulate(signal - signal[0], step)[0]


def jacket_split_range(folder: Path) -> None:
    step = 5.0
    time = np.arange(0, 4801, step)
    water = _held(time, {0: 40, 100: 70, 800: 15, 1500: 40, 2200: 0})
    steam = _held(time, {0: 0, 2900: 25, 3500: 10, 4100: 30})
    cooling = _through("exp(-12*s)/((110*s+1)*(8*s+1))", water, step)
    heating = _through("exp(-18*s)/((80*s+1)*(10*s+1))", steam, step)
    temperature = 78 - 0.22 * cooling + 0.65 * heating + np.random.default_rng(3).normal(0, 0.08, len(time))
    header = "Time (s),Water valve (%),Steam valve (%),Jacket temperature (°C)"
    path = write_record(folder / "jacket-simulated.csv", header, "%d,%d,%d,%.2f", time, water, steam, temperature)

    notes = (
        "Simulated data: a jacket that is cooled by water and heated by steam. With the split at 50 %, the loop is "
        "calm on water and rings on steam.\nThe record was made from second-order paths with added noise, and is not "
        "from a real plant."
    )
    project = pl.Project(name="Jacket split range", notes=notes, folder=folder)
    project = project.add("data", "import", {"path": path}, name="Steps on both valves (simulated)")
    signals = {"inputs": ["Water valve", "Steam valve"], "outputs": ["Jacket temperature"]}
    project = project.add(
        "model", "fit-model", signals | {"structure": "process"}, inputs={"data": "data"}, name="Jacket model"
    )
    card = {"tag": "TIC-210", "service": "Jacket temperature", "kind": "temperature", "form": "deltav-standard"}
    card |= {"scan_time": 1, "pv_low": 0, "pv_high": 150, "pv_unit": "°C", "op_low": 0, "op_high": 100, "op_unit": "%"}
    project = project.add("card", "loop-card", card | {"p": 4.5, "i": 70}, name="TIC-210")
    settings = {"first": "Water valve", "second": "Steam valve"}
    project = project.add(
        "split", "split-range", settings, inputs={"model": "model", "card": "card"}, name="Split range"
    )
    pl.save_project(project, folder)


def boiler_fuel_and_air(folder: Path) -> None:
    step = 1.0
    time = np.arange(0, 801, step)
    valve = _held(time, {0: 55, 140: 52, 260: 57, 500: 55, 680: 53})
    damper = _held(time, {0: 66, 20: 70, 380: 65, 590: 69})
    gas = _through("exp(-s)/(3*s+1)", 11.0 * valve, step)
    air = _through("exp(-2*s)/(8*s+1)", 100.0 * damper, step)
    oxygen = _through("exp(-12*s)/(15*s+1)", 19 * (1 - 9.2 * gas / air), step)
    noise = np.random.default_rng(4).normal(0, [[1.0], [12.0], [0.02]], (3, len(time)))
    header = "Time (s),Gas valve (%),Damper (%),Gas flow (m³/h),Air flow (m³/h),Oxygen (%)"
    columns = time, valve, damper, *(np.array([gas, air, oxygen]) + noise)
    path = write_record(folder / "boiler-simulated.csv", header, "%d,%d,%d,%.1f,%.0f,%.2f", *columns)

    notes = (
        "Simulated data: a gas burner whose air follows its fuel, and so runs short of air on every rise in load. "
        "Cross-limits and an oxygen trim replace that.\nThe record was made from first-order flows and a combustion "
        "balance with added noise, and is not from a real plant."
    )
    project = pl.Project(name="Boiler fuel and air", notes=notes, folder=folder)
    project = project.add("data", "import", {"path": path}, name="Steps on gas and air (simulated)")
    signals = {"inputs": ["Gas valve", "Damper"], "outputs": ["Gas flow", "Air flow", "Oxygen"]}
    project = project.add(
        "model", "fit-model", signals | {"structure": "process"}, inputs={"data": "data"}, name="Burner model"
    )
    common = {"form": "deltav-standard", "scan_time": 0.5, "pv_low": 0, "op_low": 0, "op_high": 100, "op_unit": "%"}
    cards = {
        "card": {"tag": "FIC-302", "service": "Air flow", "kind": "flow", "pv_high": 10000, "p": 0.8, "i": 8},
        "master_card": {"tag": "FIC-301", "service": "Gas flow", "kind": "flow", "pv_high": 1200, "p": 0.7, "i": 3},
        "trim_card": {"tag": "AIC-303", "service": "Oxygen", "pv_high": 10},
    }
    for id, card in cards.items():
        project = project.add(id, "loop-card", common | card, name=card["tag"])
    settings = {"flow": "Air flow", "valve": "Damper", "master": "Gas flow", "master_valve": "Gas valve"}
    settings |= {"analyser": "Oxygen", "ratio": 11, "cross_limit": True}
    inputs = {"model": "model"} | {id: id for id in cards}
    project = project.add("ratio", "ratio", settings, inputs=inputs, name="Cross-limits and trim")
    pl.save_project(project, folder)
