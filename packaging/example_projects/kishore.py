"""Kishore's relay tests, curved plants and distillation columns."""

from pathlib import Path
from typing import NamedTuple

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
        inputs = {"model": name, "controllers": [inverse]}
        project = project.add(
            f"{name}-own-run", "closed-loop", scenario, inputs=inputs, name=f"{title}: on the fitted model"
        )
    pl.save_project(project, folder)


_THESIS = "Kishore's thesis on relay feedback with subspace identification"

# Table 4.2 by case, as Kc, Ti and Td. The gain is from the column headed Ku, since the two headings are swapped.
_TABLE_4_2 = {
    1: {"Thesis": (3.945, 4.963, 1.0245), "Chidambaram-Vivek": (4.366, 5.2217, 1.13123)},
    2: {"Thesis": (4.982, 3.012, 0.493), "Chidambaram-Vivek": (5.1333, 3.7162, 0.9292)},
    3: {"Thesis": (2.013, 2.13, 0.215), "Chidambaram-Vivek": (2.24, 2.8507, 0.263)},
    4: {"Thesis": (2.0, 2.0, 0.1345), "Chidambaram-Vivek": (2.014, 2.1672, 0.1645)},
}
_TABLE_4_2_1 = {5: (47.73, 20, 0), 6: (-65.64, 10, 0), 7: (-44.95, 55, 13.75)}


def _with_pid(project: pl.Project, id: str, number: int, terms: tuple[float, ...], label: str, name: str) -> pl.Project:
    settings = dict(zip(("kc", "ti", "td"), terms, strict=True)) | {"label": label}
    return project.add(id, "enter-pid", settings, inputs={"model": f"plant-{number}"}, name=name)


def _with_step(project: pl.Project, number: int, controllers: list[str], duration: float, name: str) -> pl.Project:
    inputs = {"model": f"plant-{number}", "controllers": controllers}
    scenario = {"schedule": "r1 by 1 at 0", "duration": duration}
    return project.add(f"run-{number}", "closed-loop", scenario, inputs=inputs, name=name)


def _with_case_study(project: pl.Project, number: int, name: str) -> pl.Project:
    """Section 4.1. Table 4.1's cycles are those of an even relay, which the unstable plants have had already."""
    if "Unstable" not in name:
        test = f"even-test-{number}"
        project = project.add(
            test, "relay-test", inputs={"model": f"plant-{number}"}, name=f"{name}: even relay (simulated)"
        )
        project = project.add(f"even-fit-{number}", "fit-relay", inputs={"data": test}, name=f"{name}: Table 4.1")
    ids = [f"thesis-{number}", f"rival-{number}"]
    for id, (label, terms) in zip(ids, _TABLE_4_2[number].items(), strict=True):
        project = _with_pid(project, id, number, terms, label, f"{name}: {label} PID")
    return _with_step(project, number, ids, 60, f"{name}: Table 4.2")


def _with_subspace_case(project: pl.Project, number: int, name: str) -> pl.Project:
    """Section 4.2."""
    test, states, printed, rule = (f"{step}-{number}" for step in ("test", "subspace", "thesis", "rule"))
    project = project.add(
        states, "fit-model", {"structure": "subspace"}, inputs={"data": test}, name=f"{name}: subspace"
    )
    both = {"models": [f"plant-{number}", states]}
    project = project.add(f"compared-{number}", "compare-models", inputs=both, name=f"{name}: true against subspace")
    _, _, td = terms = _TABLE_4_2_1[number]
    project = _with_pid(project, printed, number, terms, "Thesis", f"{name}: Thesis PID")
    record = pl.relay_test(project.step(f"plant-{number}").settings["expression"], **project.step(test).settings)
    found = pl.fit_relay(record).figures()
    tuning = {
        f"ultimate_{figure}": float(f"{found[f'describing_function_{figure}']:.4g}") for figure in ("gain", "period")
    }
    tuning |= {"rule": "ziegler-nichols", "controller": "pid" if td else "pi"}
    project = project.add(rule, "tune-ultimate", tuning, name=f"{name}: Ziegler-Nichols on the describing function")
    return _with_step(project, number, [printed, rule], 800 if td else 200, f"{name}: Table 4.2.1")


def relay_tests(folder: Path) -> None:
    notes = (
        "Simulated relay tests of stable, unstable and curved plants, with each method's ultimate point side by side.\n"
        f"The plants are from {_THESIS}. The stable ones get its relay of +1 and -2 with sinusoidal excitation; the "
        "unstable ones, which could lose that cycle, an even one. The Hammerstein curve is a reading of garbled "
        "print.\n"
        "The PIDs are those of its Tables 4.2 and 4.2.1. Table 4.2's gains are read from the column headed Ku. Both of "
        "its PIDs for the last unstable plant lose the loop."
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
        with_results = _with_case_study if number in _TABLE_4_2 else _with_subspace_case
        project = with_results(project, number, name)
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


class _PrintedDesign(NamedTuple):
    """In minutes. The `targets` are the loops that the decoupler should leave, and each PID is Kc, Ti and Td."""

    table: str
    decoupler: str
    targets: str
    pids: dict[str, list[tuple[float, float, float]]]
    steps: tuple[float, ...]


_WARDLE_WOOD_DESIGN = _PrintedDesign(
    "Table 4.4.5",
    "32.26*exp(-4.97*s), -(221.65*s+27.0)/(14.3*s+1);\n(460.864*s+30.4)/(24.48*s+1), -30.7*exp(-0.281*s)",
    "exp(-7.42*s)/(24.48*s+1), 0;\n0, exp(-1.505*s)/(14.3*s+1)",
    {
        "SIMC": [(1.63, 14.925, 0), (4.75, 12.04, 0)],
        "Ziegler-Nichols": [(3.4334, 13.374, 3.3435), (9.157, 2.892, 0.723)],
    },
    (0.96, 0.03),
)
_OGUNNAIKE_RAY_DESIGN = _PrintedDesign(
    "Table 4.5.6",
    "3.164, -0.581*(1.355*s+1)*exp(-7.169*s)/(6.22*s+1), 0.0105*(2.5*s+1)*exp(-5.7*s)/(9.88*s+1);\n"
    "1.183*(3.95*s+1)*exp(-0.413*s)/(4.596*s+1), -0.77*(3.9*s+1)*exp(-0.37*s)/(6.22*s+1), 2.814e-3;\n"
    "-52.63*(1.513*s+1)*exp(-1.617*s)/(4.596*s+1), 17.86*exp(-1.656*s), 1.67*(5.745*s+1)*exp(-7.7*s)/(9.88*s+1)",
    "exp(-1.784*s)/(4.596*s+1), 0, 0;\n0, exp(-2.71*s)/(6.22*s+1), 0;\n0, 0, exp(-8.54*s)/(9.88*s+1)",
    {
        "SIMC": [(1.288, 4.272, 0), (1.148, 6.22, 0), (0.578, 9.88, 0)],
        "Ziegler-Nichols": [(2.768, 3.14, 0.785), (2.51, 4.71, 1.177), (1.471, 13.54, 3.384)],
    },
    (0.96, 0.96, 0.96),
)


def _with_printed_design(project: pl.Project, printed: _PrintedDesign) -> pl.Project:
    """Each row of its table of PIDs: with its decoupler on the column, and alone on the target loops."""
    targets = {"expression": printed.targets, "time_unit": "min"}
    project = project.add("targets", "type-model", targets, name="The thesis's target loops")
    on_targets = []
    for rule, pids in printed.pids.items():
        gains, *times = np.transpose(pids)
        integral_times, derivative_times = np.round(60 * np.array(times), 6).tolist()
        loops = {"gains": gains.tolist(), "integral_times": integral_times, "derivative_times": derivative_times}
        loops |= {"label": rule, "path_error": 0}
        typed = {"method": "typed", "decoupler": printed.decoupler, "decoupler_time_unit": "min"}
        id, name = rule.lower(), f"{printed.table}, {rule}"
        project = project.add(f"printed-{id}", "decouple", typed | loops, inputs={"model": "plant"}, name=name)
        on_targets.append(f"targets-{id}")
        project = project.add(
            on_targets[-1],
            "decouple",
            {"method": "none"} | loops,
            inputs={"model": "targets"},
            name=f"{name}, on the targets",
        )
    inputs = {"model": "targets", "controllers": on_targets}
    scenario = {"setpoint_steps": printed.steps, "load_steps": 0}
    return project.add("targets-run", "closed-loop", scenario, inputs=inputs, name="Both rules on the targets")


def _column(folder: Path, title: str, summary: str, relay: dict[str, object], printed: _PrintedDesign) -> pl.Project:
    notes = (
        f"Simulated relay tests: {summary}\nThe column is from {_THESIS}. The noise is about 2 % of each spread.\n"
        f"With the thesis's printed decoupler, both rows of its {printed.table} are unstable on the column. They are "
        "stable on its target loops, which an exact decoupler would leave."
    )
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
    project = _with_printed_design(project, printed)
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
    pl.save_project(
        _column(folder, "Wardle-Wood column", summary, {"noise": (2.4e-4, 2.7e-4)}, _WARDLE_WOOD_DESIGN), folder
    )


def ogunnaike_ray(folder: Path) -> None:
    summary = "a distillation column of three loops, tested all at once and then decoupled."
    relay = {"height": (1, 1, 60), "order": "together", "noise": (0.005, 0.02, 0.22)}
    pl.save_project(_column(folder, "Ogunnaike-Ray column", summary, relay, _OGUNNAIKE_RAY_DESIGN), folder)
