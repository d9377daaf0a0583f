"""Each notebook, as the installed wheel hands it out, in a Jupyter kernel that has only that wheel's Plantloop."""

import os
import subprocess
import sys

import nbclient
import nbformat
import pytest
from installed_wheel import install_wheel

NAMES = ["first-fit", "fuel-valve", "heavy-duty-turbine", "low-power-turbine", "relay-tests", "turbo-compressor"]
# What each must have found by its end. These are the papers' figures, or the simulated plant's.
FINDINGS = {
    "first-fit": "abs(fit.model.gain[0, 0] - 0.85) < 0.05 and run.runs[0].margins.ms < 1.5",
    "fuel-valve": "abs(check.figures()['depth'] + 0.036) < 0.003 and abs(check.figures()['place'] - 59.4) < 0.5",
    "heavy-duty-turbine": "comparison.runs[0].outputs[0].min() > 0.995 > comparison.runs[1].outputs[0].min()",
    "low-power-turbine": "round(servo.gains[0][0], 3) == 60.509 and 0.3 < region.share < 0.35",
    "relay-tests": "abs(fit.ultimate_gain - 7.072) < 0.05 and design.stable",
    "turbo-compressor": "abs(design.norms['2'] - 128.18) < 0.5 and abs(fit.residuals.std() - 0.06) < 0.01",
}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    install_wheel(folder / "site")
    variables = os.environ | {"PYTHONPATH": str(folder / "site")}
    command = [sys.executable, "-m", "plantloop", "notebooks", "mine"]
    subprocess.run(command, cwd=folder, env=variables, check=True)
    return folder, variables, command


def test_a_notebook_that_was_changed_is_not_replaced(installed):
    folder, variables, command = installed
    assert sorted(path.stem for path in (folder / "mine").iterdir()) == NAMES
    (folder / "other").mkdir()
    (folder / "other" / "first-fit.ipynb").write_text("my work")
    subprocess.run([*command[:-1], "other"], cwd=folder, env=variables, check=True)
    assert (folder / "other" / "first-fit.ipynb").read_text() == "my work"


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_runs_and_shows_each_figure_once(installed, name):
    folder, variables, _ = installed
    notebook = nbformat.read(folder / "mine" / f"{name}.ipynb", as_version=4)
    check = f"assert pl.__file__.startswith({str(folder / 'site')!r})\nassert {FINDINGS[name]}"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbclient.NotebookClient(notebook, timeout=600).execute(cwd=folder / "mine", env=variables)
    for cell in notebook.cells[:-1]:
        if cell.cell_type == "code":
            pictures = [output for output in cell.outputs if "image/png" in output.get("data", {})]
            assert len(pictures) == cell.source.count("plot("), cell.source
            assert [output for output in cell.outputs if output.get("name") == "stderr"] == []
