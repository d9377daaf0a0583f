"""Pongrácz and others' low-power gas turbine."""

import itertools
from pathlib import Path

import plantloop as pl
from plantloop.plants import low_power


def low_power_turbine(folder: Path) -> None:
    notes = (
        "Simulated: a DEUTZ T216 typed as equations, its stability region, and a linearising law for its speed.\n"
        f"After Pongrácz, Ailer, Szederkényi and Hangos. {low_power.RECALLED} The load estimator, the PID and "
        "the weights of the linear LQ servo are ours."
    )
    project = pl.Project(name="Low-power gas turbine", notes=notes, folder=folder)
    project = project.add("model", "equations", {"equations": low_power.EQUATIONS}, name="E1: operating point")

    def add(id: str, method: str, name: str, settings: dict, *controllers: str) -> None:
        nonlocal project
        inputs = {"model": "model", "controllers": list(controllers)} if controllers else {"model": "model"}
        project = project.add(id, method, settings, inputs=inputs, name=name)

    def corners(**ranges: tuple[float, float]) -> str:
        points = (zip(ranges, values, strict=True) for values in itertools.product(*ranges.values()))
        return "\n".join(", ".join(f"{name} = {value}" for name, value in point) for point in points)

    held = {"hold": ["p"]}
    speeds = (650, 833.33)
    add("terms", "quasi-polynomial", "Quasi-polynomial form", {})
    add("e2-form", "quasi-polynomial", "E2: Lotka-Volterra form", held)
    starts = {"search": "modal", "starts": corners(m=(0.00305, 0.00835), n=speeds)}
    add("e2", "stability-region", "E2: the paper's region", held | starts)
    add("e2-lmi", "stability-region", "E2: region by LMIs", held)
    points = corners(n=speeds, M=(0, 50, 150))
    add("e3", "zero-dynamics", "E3: zero dynamics", {"outputs": ["n"], "along": ["p"], "points": points})
    band = {"settling_band": 5}
    servo = {"outputs": ["n"], "weights": [1e3, 1.5e6, 5e6], "anti_windup": False, "setpoint_steps": [50]} | band
    add("pid", "tune-pid", "PI on the linear model", {"output": 1, "scan_time": 0.02})
    add("estimator", "linearising", "Servo with load estimator", servo | {"estimate": ["M"], "estimator_time": 0.05})
    # The paper prints no weights for it. These are 1 over each range squared, and the last one gives its settling time.
    linear = {"outputs": ["n"], "q": "35600, 3.43e-11, 2.98e-5, 1.3e-4", "r": "1111"}
    add("lq", "lq-servo", "Linear LQ servo", linear | {"anti_windup": False, "setpoint_steps": [50]} | band)
    add("servo", "linearising", "The paper's servo", servo)
    add(
        "e4",
        "run-equations",
        "E4: tracking",
        {"schedule": "n to 800", "duration": 5, "show": ["p", "T4"]} | band,
        "servo",
    )
    ramps = {"schedule": "n to 800 over 2\nn to 700 at 4 over 2", "duration": 10, "show": ["p", "T4"]}
    add("e4-ramps", "run-equations", "E4: tracking ramps", ramps | band, "servo")
    pressures = (154837, 325637)
    far = {"starts": corners(p=pressures, n=speeds) + "\nn = 750", "duration": 5, "show": ["T4"]} | band
    add("e5", "run-equations", "E5: far starts", far, "servo")
    add("e5-lq", "run-equations", "E5: far starts, linear LQ servo", far, "lq")
    every_corner = far | {"starts": corners(m=(0.00305, 0.00835), p=pressures, n=speeds)}
    add("corners", "run-equations", "Both servos from every corner", every_corner, "servo", "lq")
    loads = {"schedule": "n to 800\nM to 200 at 2\nM to 350 at 4", "duration": 6} | band
    add("e6", "run-equations", "E6: load steps", loads, "servo")
    steps = {"warm": "T1 by 20", "cold": "T1 by -20", "high": "p1 by 2023.783", "low": "p1 by -2023.783"}
    for id, step in steps.items():
        name = f"E7: {id} inlet {'air' if 'T1' in step else 'pressure'}"
        add(f"e7-{id}", "run-equations", name, {"schedule": step, "duration": 6} | band, "servo")
    add("e8", "run-equations", "E8: load estimator", loads, "estimator")
    add("against", "run-equations", "Servo against PI and LQ servo", loads, "servo", "pid", "lq")
    pl.save_project(project, folder)
