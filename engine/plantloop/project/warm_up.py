"""Loading the libraries and the compiled kernels ahead of the first job."""


def warm_up() -> None:
    """Fit and tune a tiny plant. The first time ever this compiles the kernels; later it loads them from the cache."""
    import numpy as np
    import pandas  # noqa: F401

    from plantloop.controllers.scheme import Scheme
    from plantloop.data.dataset import Dataset, Signal
    from plantloop.design.tuning import TuningSettings, tune_pid
    from plantloop.identify.process.single_loop import ProcessFitSettings, fit_process
    from plantloop.simulation.plant import Plant
    from plantloop.simulation.runner import Runner
    from plantloop.simulation.sampled import filtered, states_of

    time = np.arange(40.0)
    step = Signal(name="u", values=time >= 10, role="input")
    response = Signal(name="y", values=1 - np.exp(-np.maximum(time - 12, 0) / 5), role="output")
    fit = fit_process([Dataset(name="", time=time, signals=(step, response))], ProcessFitSettings(structure="sopdt"))
    pid = tune_pid(fit.model, TuningSettings()).pid
    filtered(np.ones(1), np.ones(2), time)
    states_of(np.eye(1), np.eye(1), time[None])
    Runner(Plant.of(fit.model), Scheme.single(pid), 1.0).run(time[:, None], time[:, None])


if __name__ == "__main__":
    warm_up()
