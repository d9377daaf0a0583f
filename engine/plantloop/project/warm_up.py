"""Loading the libraries and the compiled kernels ahead of the first job."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from plantloop.core import progress
from plantloop.methods import METHODS

if TYPE_CHECKING:
    from plantloop.data.dataset import Dataset


def rehearsals() -> list[Callable[[], object]]:
    """Short pieces of work, with what nearly every user needs first.

    The first time ever they compile the kernels; later they load them from the cache.
    """
    return [
        _fit_and_tune,
        _fit_discrete,
        _close_loop,
        partial(importlib.import_module, "plantloop.operations.kernels"),
        _design_mpc,
        _run_equations,
        _fit_nonlinear,
        *(partial(getattr, method, "function") for method in METHODS.values()),
    ]


def _step_test() -> "Dataset":
    import numpy as np

    from plantloop.data.dataset import Dataset, Signal

    time = np.arange(40.0)
    step = Signal(name="u", values=time >= 10, role="input")
    response = Signal(name="y", values=1 - np.exp(-np.maximum(time - 12, 0) / 5), role="output")
    return Dataset(name="", time=time, signals=(step, response))


def _fit_and_tune() -> None:
    import pandas  # noqa: F401

    progress.checkpoint()
    fit = METHODS["fit-process"].run({"structure": "sopdt"}, {"data": [_step_test()]})
    METHODS["tune-loop"].run({}, {"model": [fit.product]})


def _fit_discrete() -> None:
    METHODS["fit-model"].run({"structure": "oe", "order": 1, "delay": 3}, {"data": [_step_test()]})


def _fit_nonlinear() -> None:
    settings = {"structure": "nonlinear-state-space", "order": 1, "delay": 3, "degree": 2}
    METHODS["fit-model"].run(settings, {"data": [_step_test()]})


def _close_loop() -> None:
    model = METHODS["type-model"].run({"expression": "exp(-s)/(5*s+1)"}, {}).product
    METHODS["closed-loop"].run({}, {"model": [model], "controllers": [_pid_for(model)]})


def _design_mpc() -> None:
    model = METHODS["type-model"].run({"expression": "1/(2*s+1)^3"}, {}).product
    METHODS["mpc"].run({"horizon": 10, "moves": 2}, {"model": [model]})


def _run_equations() -> None:
    model = METHODS["equations"].run({"equations": "state x = 1; input u = 1; dx/dt = u - x^2; output x"}, {}).product
    METHODS["run-equations"].run({}, {"model": [model], "controllers": [_pid_for(model)]})


def _pid_for(model: Any) -> Any:
    return METHODS["enter-pid"].run({"kc": 1, "ti": 5}, {"model": [model]}).product


if __name__ == "__main__":
    for rehearse in rehearsals():
        rehearse()
