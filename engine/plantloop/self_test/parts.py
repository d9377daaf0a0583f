"""Checks of the libraries and files that load only when they are used. Each gets an empty folder."""

import os
import runpy
from pathlib import Path

import numpy as np
import scipy

from plantloop import api
from plantloop.core.files import bundled
from plantloop.core.parallel import spread, spreading
from plantloop.export.targets import TARGETS
from plantloop.methods.models import SAMPLE_PLANT
from plantloop.project.examples import examples
from plantloop.report.tables import save_table
from plantloop.self_test.samples import unsettled_step
from plantloop.self_test.verdicts import expect


def main_job(folder: Path) -> None:
    save_table(list(unsettled_step().items()), folder / "step.csv")
    fit = api.fit(api.read(folder / "step.csv"), "OP", "PV", structure="fopdt")
    gain, lag = (fit.figures()[name] for name in ("gain", "time_constant"))
    expect(np.allclose([gain, lag], [2, 50], rtol=1e-3), f"A gain of 2 and a lag of 50 came out as {gain} and {lag}.")
    expect(api.tune(SAMPLE_PLANT).margins.stable, "The tuned loop is unstable.")


def compiled_kernels(folder: Path) -> None:
    from plantloop.models.linear import filters, kernels

    halving = filters.filtered(np.array([1.0]), np.array([1.0, -0.5]), np.eye(4)[0])
    expect(np.allclose(halving, 0.5 ** np.arange(4)), f"A filter that halves gave {halving}.")
    compiled = [kernel for kernel in vars(kernels).values() if getattr(kernel, "signatures", None)]
    expect(compiled, "The kernels run uncompiled, hundreds of times too slowly. Is NUMBA_DISABLE_JIT set?")


def file_formats(folder: Path) -> None:
    import h5py
    import nptdms

    columns = unsettled_step()
    save_table(list(columns.items()), folder / "record.xlsx")
    scipy.io.savemat(folder / "old.mat", columns)
    with h5py.File(folder / "new.mat", "w", userblock_size=512) as file:
        file.update({name: values[None] for name, values in columns.items()})
    with (folder / "new.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    with nptdms.TdmsWriter(folder / "record.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("Test", name, values) for name, values in columns.items()])
    rows = (f"21.12.2020 08:{k // 60:02}:{k % 60:02};0;{value}" for k, value in enumerate(columns["PV"]))
    (folder / "historian.csv").write_text("\n".join(["Zeit;Füllhöhe [°C];PV", *rows]), "cp1252")
    for path in sorted(folder.iterdir()):
        expect(np.allclose(api.read(path).signal("PV").values, columns["PV"]), f"{path.name} was read wrongly.")


def mpc_export(folder: Path) -> None:
    api.mpc(SAMPLE_PLANT, input_max=[0.1]).export(folder / "exported.py")
    controller = runpy.run_path(str(folder / "exported.py"))["Controller"]()
    controller.start([0.0], [0.0])
    move = controller.move([0.0], [100.0])
    expect(np.allclose(move, 0.1), f"The exported controller should move to its limit of 0.1, not to {move}.")


def code_export(folder: Path) -> None:
    """Every target's templates are found, and the exported Python moves as the simulator does."""
    design = api.tune(SAMPLE_PLANT, scan_time=1)
    for target in TARGETS:
        written = api.export_controller(design, folder / target, target).files
        expect(all(file.stat().st_size for file in written), f"A file of the export to {target} is empty.")
    expect(api.export_model(SAMPLE_PLANT, folder / "model").files, "The model was not exported.")
    controller = runpy.run_path(str(folder / "python" / "controller.py"))["Controller"]()
    run = design.comparison.runs[0]
    moves = [
        controller.step([setpoint], [reading])[0] for setpoint, reading in zip(run.setpoint, run.output, strict=True)
    ]
    expect(np.allclose(moves, run.moves), "The exported controller does not repeat the simulated moves.")


def python_control(folder: Path) -> None:
    system = api.to_control(api.model(SAMPLE_PLANT), pade_order=3)
    gain = api.analyse(api.from_control(system)).figures()["gain"]
    expect(np.isclose(gain, 2), f"A gain of 2 came back as {gain}.")


def matrix_solvers(folder: Path) -> None:
    """Clarabel finds SciPy's LAPACK by name, and only once it meets a matrix inequality."""
    import clarabel
    import control

    # For dx/dt = u with weights 4 and 1, Riccati's equation is 4 - P^2 = 0.
    riccati = control.care(0.0, 1.0, 4.0, 1.0)[0]
    expect(np.allclose(riccati, 2), f"A Riccati equation whose solution is 2 gave {riccati}.")
    # The least x for which [[x, 3], [3, x]] is positive semidefinite. Its off-diagonal entry is scaled by root 2.
    options = clarabel.DefaultSettings()
    options.verbose = False
    quadratic_cost = scipy.sparse.csc_matrix((1, 1))
    linear_cost = np.ones(1)
    slopes = scipy.sparse.csc_matrix([[-1.0], [0.0], [-1.0]])
    constants = np.array([0, 3 * 2**0.5, 0])
    cones = [clarabel.PSDTriangleConeT(2)]
    least = clarabel.DefaultSolver(quadratic_cost, linear_cost, slopes, constants, cones, options).solve().x
    expect(np.allclose(least, 3), f"A matrix inequality whose solution is 3 gave {least}.")


def reports(folder: Path) -> None:
    project = api.open_project(examples()[0].folder).run()
    api.write_report(folder / "report.html", project)
    page = (folder / "report.html").read_text("utf-8")
    expect("Gain Kc" in page and "svg" in page, "The HTML report lacks its settings or its charts.")
    api.write_report(folder / "report.pdf", project)
    expect((folder / "report.pdf").read_bytes().count(b"/Type /Page\n") > 1, "The PDF report lacks its evidence.")
    api.write_script(project, folder / "script.py")
    compile((folder / "script.py").read_bytes(), "script.py", "exec")


def parallel_map(folder: Path) -> None:
    with spreading(workers=2):
        answers = list(spread(_square_and_process, range(6), "Checking"))
    expect([square for square, _ in answers] == [0, 1, 4, 9, 16, 25], f"The workers' answers are wrong: {answers}.")
    expect(os.getpid() not in (process for _, process in answers), "The work was not handed to other processes.")


def _square_and_process(number: int) -> tuple[int, int]:
    return number**2, os.getpid()


def examples_and_manual(folder: Path) -> None:
    expect([api.open_project(example.folder) for example in examples()], "There are no examples.")
    expect((bundled("docs") / "window.md").is_file(), "The manual is missing.")
