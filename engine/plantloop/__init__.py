"""Plantloop: from plant data to a validated model, a robust controller and a report.

    import plantloop as pl

    data = pl.read("step-test.csv")
    fit = pl.fit(data, input="OP", output="PV")
    design = pl.tune(fit)
    run = pl.simulate(fit, design)

The names in `__all__` are the public API, and later releases keep them working. The submodules may change.
"""

from typing import TYPE_CHECKING, Any

from plantloop.core.version import __version__ as __version__

__all__ = [
    "Dataset",
    "Model",
    "Pid",
    "PlantloopError",
    "Project",
    "analyse",
    "cascade",
    "closed_loop",
    "compare",
    "compute",
    "convert",
    "decouple",
    "estimate",
    "feedforward",
    "fit",
    "fit_equations",
    "fit_relay",
    "from_control",
    "from_vendor",
    "interaction",
    "invert_curves",
    "linearising",
    "loop_project",
    "margins",
    "model",
    "mpc",
    "open_project",
    "operating_point",
    "perturb",
    "place",
    "predict",
    "prepare",
    "quasi_polynomial",
    "read",
    "relay_test",
    "run_equations",
    "save_data",
    "save_model",
    "save_project",
    "select",
    "selector",
    "simulate",
    "spectrum",
    "spreading",
    "stability_region",
    "start_loop",
    "step_response",
    "survey",
    "sweep",
    "to_control",
    "to_scipy",
    "to_vendor",
    "tune",
    "tune_ultimate",
    "write_report",
    "write_script",
    "zero_dynamics",
]

if TYPE_CHECKING:
    from plantloop.api import (
        Dataset,
        Model,
        Pid,
        PlantloopError,
        Project,
        analyse,
        compare,
        convert,
        estimate,
        fit,
        fit_relay,
        from_control,
        margins,
        model,
        open_project,
        perturb,
        predict,
        prepare,
        read,
        relay_test,
        save_data,
        save_model,
        save_project,
        select,
        simulate,
        spectrum,
        step_response,
        sweep,
        to_control,
        to_scipy,
        tune,
        write_report,
        write_script,
    )
    from plantloop.control_api import (
        cascade,
        closed_loop,
        compute,
        decouple,
        feedforward,
        from_vendor,
        interaction,
        invert_curves,
        loop_project,
        mpc,
        place,
        selector,
        spreading,
        start_loop,
        survey,
        to_vendor,
        tune_ultimate,
    )
    from plantloop.equation_api import (
        fit_equations,
        linearising,
        operating_point,
        quasi_polynomial,
        run_equations,
        stability_region,
        zero_dynamics,
    )


def __getattr__(name: str) -> Any:
    """The API loads on first use, so that `plantloop --help` and the first window wait for no numerical library."""
    if name not in __all__:
        raise AttributeError(f"module 'plantloop' has no attribute '{name}'")
    import importlib

    modules = (importlib.import_module(f"plantloop.{own}") for own in ("api", "control_api", "equation_api"))
    return next(getattr(module, name) for module in modules if name in module.__all__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
