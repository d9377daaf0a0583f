"""Ghorbani and others' heavy-duty gas turbine."""

from pathlib import Path

import numpy as np
import plants

import plantloop as pl
from example_projects.records import write_record
from plantloop.plants import heavy_duty

_LOWEST_INPUTS, _HIGHEST_INPUTS = zip(heavy_duty.FUEL_LIMITS, heavy_duty.VANE_LIMITS, strict=True)
_LOWEST_OUTPUTS, _HIGHEST_OUTPUTS = zip(heavy_duty.SPEED_BAND, heavy_duty.EXHAUST_LIMITS, strict=True)
# After Rowen. The fuel gains are 25 and 3.3/250, times the fuel's range of 0.8065.
_TURBINE_SELECTOR = {
    "loops": "N by F: kc 20.1625, ti 5, clamped\n"
    "Tx below 536 by F: kc 0.0106458, ti 3.3, filter 0.05\n"
    "Tx by G: kc -0.002, ti 2, filter 0.05",
    "input_min": _LOWEST_INPUTS,
    "input_max": _HIGHEST_INPUTS,
    "scan_time": 0.01,
}
# The horizons and the input weights are printed in the paper. The other weights are calibrated: a breach of 0.005 pu
# costs 100 and one of 1 °C costs 10,000, shared among the three samples.
_EITHER_TURBINE_MPC = {
    "disturbances": "L; Ta",
    "input_min": _LOWEST_INPUTS,
    "input_max": _HIGHEST_INPUTS,
    "output_min": _LOWEST_OUTPUTS,
    "output_max": _HIGHEST_OUTPUTS,
    "horizon": 3,
    "moves": 1,
    "input_weights": (0.1, 0.12),
    "output_weights": (1000, 0.002),
    "limit_weights": (1155, 57.74),
}
# The sample time and the move weights are printed in the paper, and the observer is calibrated.
_TURBINE_MPC = _EITHER_TURBINE_MPC | {
    "sample_time": 0.01,
    "move_weights": (0.1,),
    "sensor_noise": (1e-4, 1),
    "input_drift": (0, 0, 1e-3, 0),
    "output_drift": (0, 0.1),
    "setpoints": (1, 530),
    "schedule": "L by 0.4 at 1",
    "duration": 10,
}
# A fitted ARX model brings its own sample time and noise model. Calmer moves allow for its errors.
_TURBINE_MPC_ON_ARX = _EITHER_TURBINE_MPC | {"move_weights": (5, 0.35), "schedule": "L by 0.1 at 1", "duration": 20}

_TURBINE_MPC_ON_APPENDIX = _TURBINE_MPC_ON_ARX | {"move_weights": _TURBINE_MPC["move_weights"]}


def _turbine_test(folder: Path) -> str:
    """Ten minutes near half load under the PI loops, with random steps added to all four inputs."""
    step = 0.2
    time = step * np.arange(3001)
    turbine = heavy_duty.nonlinear_model(load=0.5)
    loop = pl.start_loop(turbine, pl.selector(turbine, **_TURBINE_SELECTOR), scan_time=step, noise=(1e-5, 0.1))
    loop.set_setpoint(1, heavy_duty.EXHAUST_SETPOINT)
    mean_spacings = np.array([0.7, 1.0, 3.0, 3.0])
    turns = np.random.default_rng(0).random((len(time), 4)) < step / mean_spacings
    signs = (-1.0) ** turns.cumsum(axis=0)
    signs[time <= 1] = 0.0
    # The vanes' loop rests on its lower limit, so they are lifted off it.
    loads = signs * [0.06, 0.15, 0.05, 2.0] + [0, 0.15, 0, 0]
    rows = []
    for added in loads:
        loop.loads[:] = added
        scan = loop.advance(step)
        rows.append(np.append(scan.moves[:, 0] + added, scan.readings))
    header = "Time (s),F (pu),G (pu),L (pu),Ta (°C),N (pu),Tx (°C)"
    return write_record(
        folder / "test-simulated.csv", header, "%.1f,%.5f,%.4f,%.2f,%.0f,%.6f,%.2f", time, np.array(rows)
    )


def _turbine_loading(folder: Path) -> str:
    signals = plants.turbine_loading()
    header = "Time (s),F (pu),N (pu),G (pu),Ta (°C),Tx (°C),CPD,Pe (pu)"
    formats = "%d,%.5f,%.3f,%.3f,%.3f,%.2f,%.4f,%.4f"
    return write_record(
        folder / "loading-simulated.csv", header, formats, np.arange(len(signals["F"])), *signals.values()
    )


def heavy_duty_turbine(folder: Path) -> None:
    notes = (
        "Simulated: a GE MS9001E under constrained MPC and under PI with a low-value select.\n"
        "After Ghorbani, Ghaffari and Rahnama. Printed there: the transfer functions (one sign changed), the limits, "
        "the sample time, the horizons, and the input and move weights. From Rowen's model: the rotor's time constant, "
        "the speed gain and the temperature PI. Calibrated: the speed integral, the vane loop, the output and limit "
        "weights, and the observer. Both records are simulated, since the paper's field data are not public.\n"
        "No controller can hold the speed band on the step from 0.5 (H2): even full fuel lets the speed fall to "
        "0.9769. At low load the vanes are shut and the exhaust stays under its set point, as the warnings say.\n"
        "The predictor of the paper's Appendix B is here too. It is far from the plant of Appendix A, and an MPC on it "
        "loses that plant. The paper's comparison with SpeedTronic needs the field data, so H3 has only the other two."
    )
    project = pl.Project(name="Heavy-duty gas turbine", notes=notes, folder=folder)
    project = project.add("test", "import", {"path": _turbine_test(folder)}, name="Test (simulated)")
    project = project.add("loading", "import", {"path": _turbine_loading(folder)}, name="H5: loading (simulated)").run()

    project = project.add("model", "paper-plant", {"plant": "heavy-duty-equations"}, name="MS9001E, load 0.2")
    turbine = {"model": "model"}
    for id, name, at in (("half-load", "MS9001E, load 0.5", "L = 0.5"), ("cool", "MS9001E, air at 28 °C", "Ta = 28")):
        project = project.add(id, "operating-point", {"at": f"{at}, N = 1, G = 0.67"}, inputs=turbine, name=name)

    arx = {"structure": "arx", "order": 5, "delay": 1, "coupling": "full"}
    arx |= {"inputs": ["F", "G", "L", "Ta"], "outputs": ["N", "Tx"]}
    project = project.add("arx", "fit-model", arx, inputs={"data": "test"}, name="ARX predictor")
    project = project.add("arx-mpc", "mpc", _TURBINE_MPC_ON_ARX, inputs={"model": "arx"}, name="MPC on ARX")
    project = project.add("appendix", "paper-plant", {"plant": "heavy-duty-predictor"}, name="Appendix B's predictor")
    models = {"models": ["model", "appendix"]}
    project = project.add("appendices", "compare-models", inputs=models, name="Appendix A against Appendix B")
    project = project.add(
        "appendix-mpc", "mpc", _TURBINE_MPC_ON_APPENDIX, inputs={"model": "appendix"}, name="MPC on Appendix B"
    )
    project = project.add("pi", "selector", _TURBINE_SELECTOR, inputs=turbine, name="PI with low-value select")
    # The window opens on the last controller.
    project = project.add("mpc", "mpc", _TURBINE_MPC, inputs=turbine, name="MPC")

    for output, subsystem in {"Tx": heavy_duty.EXHAUST, "CPD": heavy_duty.PRESSURE, "Pe": heavy_duty.POWER}.items():
        arx = {"structure": "arx", "order": 2, "delay": 0, "numerator_order": 3, "loop": "open"}
        arx |= {"inputs": list(subsystem.numerators), "outputs": [output]}
        id = f"h5-{output.lower()}"
        project = project.add(id, "fit-model", arx, inputs={"data": "loading"}, name=f"H5: ARX fit of {output}")
        inputs = {"model": id, "data": "loading"}
        project = project.add(
            f"{id}-ahead", "predict", {"horizon": 1}, inputs=inputs, name=f"H5: {output} a step ahead"
        )
        sweep = {"highest": 3} | {name: arx[name] for name in ("inputs", "outputs", "delay", "loop")}
        project = project.add(
            f"{id}-orders", "sweep-orders", sweep, inputs={"data": "loading"}, name=f"H5: loss and FPE of {output}"
        )

    load_step = {"schedule": "Tx to 530 at 0\nL by 0.4 at 1", "duration": 61}
    loading = {"schedule": "Tx to 530 at 0\nTa by 4 at 0 over 400\nL by 0.75 at 10 over 300", "duration": 400}
    both = ["mpc", "pi"]
    for id, name, plant, controllers, scenario in (
        ("h1-arx", "H1: MPC on ARX", "model", ["arx-mpc", "pi"], load_step),
        ("h1-appendix", "H1: MPC on Appendix B", "model", ["appendix-mpc"], load_step),
        ("h1", "H1: load step from 0.2", "model", both, load_step),
        ("h2", "H2: load step from 0.5", "half-load", both, load_step),
        ("h3", "H3: loading run", "cool", both, loading),
        ("h4", "H4: sensor noise", "model", both, load_step | {"noise": (1e-4, 1)}),
    ):
        inputs = {"model": plant, "controllers": controllers}
        project = project.add(id, "closed-loop", scenario, inputs=inputs, name=name)
    pl.save_project(project, folder)
