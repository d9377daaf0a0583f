"""Loading the libraries and the compiled kernels ahead of the first job."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from plantloop.methods import METHODS

if TYPE_CHECKING:
    from plantloop.data.dataset import Dataset


def warm_up(pause: Callable[[], None] = lambda: None) -> None:
    """The first time ever this compiles the kernels; later it loads them from the cache.

    What nearly every user needs comes at once. Each further piece waits for `pause`, so that it delays no job.
    """
    _fit_and_tune()
    for rehearse in (_fit_discrete, _control, _run_equations):
        pause()
        rehearse()
    for method in METHODS.values():
        pause()
        method.function  # noqa: B018 - imports it


def _step_test() -> "Dataset":
    import numpy as np

    from plantloop.data.dataset import Dataset, Signal

    time = np.arange(40.0)
    step = Signal(name="u", values=time >= 10, role="input")
    response = Signal(name="y", values=1 - np.exp(-np.maximum(time - 12, 0) / 5), role="output")
    return Dataset(name="", time=time, signals=(step, response))


def _fit_and_tune() -> None:
    import pandas  # noqa: F401

    fit = METHODS["fit-process"].run({"structure": "sopdt"}, {"data": [_step_test()]})
    METHODS["tune-pid"].run({}, {"model": [fit.product]})


def _fit_discrete() -> None:
    METHODS["fit-model"].run({"structure": "oe", "order": 1, "delay": 3}, {"data": [_step_test()]})


def _control() -> None:
    # The first runs on the kernel for separate loops, and the second on the general one.
    for expression in ("exp(-s)/(5*s+1)", "1/(2*s+1)^3"):
        model = METHODS["type-model"].run({"expression": expression}, {}).product
        METHODS["closed-loop"].run({}, {"model": [model], "controllers": [_pid_for(model)]})
    METHODS["mpc"].run({"horizon": 10, "moves": 2}, {"model": [model]})


def _run_equations() -> None:
    model = METHODS["equations"].run({"equations": "state x = 1; input u = 1; dx/dt = u - x^2; output x"}, {}).product
    METHODS["run-equations"].run({}, {"model": [model], "controllers": [_pid_for(model)]})


def _pid_for(model: Any) -> Any:
    return METHODS["enter-pid"].run({"kc": 1, "ti": 5}, {"model": [model]}).product


if __name__ == "__main__":
    warm_up()
