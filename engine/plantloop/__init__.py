"""Plantloop: from plant data to a validated model, a robust controller and a report.

    import plantloop as pl

    data = pl.read("step-test.csv")
    fit = pl.fit(data, input="OP", output="PV")
    design = pl.tune(fit)
    run = pl.simulate(fit, design)

The names in `__all__`, and those of `plantloop.blocks`, are the public API, and later releases keep them working.
The other submodules may change.
"""

import importlib
from typing import Any

from plantloop.core.version import __version__ as __version__

__all__ = [
    "Dataset",
    "Model",
    "Pid",
    "PlantloopError",
    "Project",
    "analyse",
    "before_after",
    "benefit",
    "bode_plot",
    "cascade",
    "closed_loop",
    "compare",
    "compute",
    "control",
    "convert",
    "decouple",
    "estimate",
    "export_controller",
    "export_model",
    "feedforward",
    "fit",
    "fit_equations",
    "fit_relay",
    "from_control",
    "from_vendor",
    "interaction",
    "invert_curves",
    "level",
    "linearising",
    "local_models",
    "loop_project",
    "lq_servo",
    "margins",
    "matrix",
    "model",
    "mpc",
    "nyquist_plot",
    "open_controller",
    "open_project",
    "operating_point",
    "perturb",
    "place",
    "plan_test",
    "plant_test",
    "pole_zero_plot",
    "predict",
    "prepare",
    "quasi_polynomial",
    "ratio",
    "read",
    "read_settings",
    "relay_test",
    "revert_settings",
    "run_equations",
    "save_controller",
    "save_data",
    "save_model",
    "save_project",
    "schedule",
    "select",
    "selector",
    "simulate",
    "site_history",
    "smith",
    "spectrum",
    "split_range",
    "spreading",
    "stability_region",
    "start_loop",
    "step_plot",
    "step_response",
    "survey",
    "sweep",
    "to_control",
    "to_scipy",
    "to_vendor",
    "tune",
    "tune_ultimate",
    "write_change_sheet",
    "write_report",
    "write_script",
    "write_settings",
    "zero_dynamics",
]


def __getattr__(name: str) -> Any:
    """The API loads on first use, so that `plantloop --help` and the first window wait for no numerical library."""
    if name == "blocks":
        return importlib.import_module("plantloop.blocks")
    if name not in __all__:
        raise AttributeError(f"module 'plantloop' has no attribute '{name}'")
    import plantloop.api

    return getattr(plantloop.api, name)


def __dir__() -> list[str]:
    return [*__all__, "blocks", "__version__"]
