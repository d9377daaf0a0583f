"""A project with a step for every registered method. A new method adds its line to `STEPS`."""

from pathlib import Path
from typing import Any

from plantloop.plants.heavy_duty_control import CONVENTIONAL
from plantloop.project.graph import Project
from plantloop.project.step import Step
from plantloop.self_test.samples import PLANT, VALVE_CURVE, write_samples

_EQUATIONS = "state x = 1, y = 1; input u = 1; k = 0.05 in 0..1; dx/dt = u - x^2; dy/dt = k*(x^2 - y); output y"


def _step(id: str, method: str, settings: dict[str, Any] | None = None, /, **inputs: str | list[str]) -> Step:
    return Step(id=id, name=id, method=method, settings=settings or {}, inputs=inputs)


# Paths are those of the files that `write_samples` makes.
STEPS = (
    _step("data", "import", {"path": "step.csv"}),
    _step("loop", "import", {"path": "loop.csv"}),
    _step("site", "survey", {"path": "loop.csv"}),
    _step("surveyed", "survey-loop", {"path": "loop.csv", "loop": "loop"}),
    _step("journal", "recording", {"path": "relay.journal"}),
    _step("file", "model-file", {"path": "model.json"}),
    _step("plant", "type-model", {"expression": PLANT}),
    _step("column", "paper-plant"),
    _step("curved", "paper-plant", {"plant": "wiener"}),
    _step("part", "select", {"end": 400}, data="data"),
    _step("quality", "check-quality", data="data"),
    _step("useful", "useful-parts", data="data"),
    _step("filled", "fill-gaps", data="data"),
    _step("despiked", "remove-spikes", data="data"),
    _step("level", "detrend", data="data"),
    _step("merged", "merge", data=["data", "part"]),
    _step("cut", "cut", {"start": 200, "end": 250}, data="data"),
    _step("filtered", "filter", {"period": 10}, data="data"),
    _step("coarse", "resample", {"step": 5}, data="data"),
    _step("scaled", "scale", {"signal": "PV", "factor": 2}, data="data"),
    _step("difference", "calculate", {"expression": "PV - OP"}, data="data"),
    _step("fit", "fit-process", data="part", validation="data"),
    _step("check", "predict", model="fit", data="data"),
    _step(
        "valve",
        "check-valve",
        {"nominal": VALVE_CURVE, "kc": 2.5, "ti": 4, "order": 2, "bases": 9},
        data="loop",
        validation="loop",
    ),
    _step("states", "fit-model", {"structure": "subspace", "order": 2}, data="loop"),
    _step("sweep", "sweep-orders", {"highest": 2}, data="loop"),
    _step("spectrum", "spectrum", data="loop"),
    _step("smaller", "convert-model", {"form": "reduced"}, model="valve"),
    _step("errors", "perturb-model", model="states"),
    _step("both", "compare-models", models=["valve", "states"], data="loop"),
    _step("relay", "relay-test", {"noise": 0.01}, model="file"),
    _step("cycles", "fit-relay", data="relay"),
    _step("today", "enter-pid", {"kc": 1, "ti": 20}, model="plant"),
    _step("new", "tune-pid", model="plant", today="today"),
    _step("run", "simulate", model="plant", controllers=["new", "today"]),
    _step("safe", "tune-pid", model="fit", others="file", fit="fit"),
    _step("point", "tune-ultimate", {"ultimate_gain": 4, "ultimate_period": 40, "form": "series", "rank": True}),
    _step("interaction", "interaction", model="column"),
    _step("decouple", "decouple", model="column"),
    _step("feedforward", "feedforward", model="column"),
    _step("cascade", "cascade", model="column"),
    _step("inverse", "invert-curves", model="curved"),
    _step("place", "place", {"compare": True}, model="states"),
    _step("trial", "closed-loop", {"draws": 3}, model="column", controllers="decouple"),
    _step("mpc", "mpc", {"output_max": [None, 0.01]}, model="column"),
    _step("typed", "equations", {"equations": _EQUATIONS}),
    _step("moved", "operating-point", {"at": "y = 2"}, model="typed"),
    _step("constants", "fit-equations", {"searches": 1}, model="typed", data="coarse"),
    _step("powers", "quasi-polynomial", model="typed"),
    _step("region", "stability-region", {"within_domain": True}, model="typed"),
    _step("zeros", "zero-dynamics", model="typed"),
    _step("law", "linearising", model="typed"),
    _step("nonlinear", "run-equations", model="moved", controllers="law"),
    _step("turbine", "paper-plant", {"plant": "heavy-duty-turbine"}),
    _step("blocks", "turbine-arx"),
    _step("selector", "selector", CONVENTIONAL, model="turbine"),
    _step("turbine-run", "turbine-run", controller="selector"),
    _step("turbine-test", "turbine-test", controller="selector"),
)


def every_method(folder: Path) -> Project:
    """Not yet computed. The files that it reads are written into `folder`."""
    write_samples(folder)
    project = Project(name="Self-test", folder=folder)
    for step in STEPS:
        project = project.add(step.id, step.method, step.settings, inputs=step.inputs, name=step.name)
    return project
