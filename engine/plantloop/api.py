"""The public functions: thin, forgiving wrappers over the same methods that the window runs."""

import io
import os
import re
from collections.abc import Sequence
from typing import Any, Literal

from plantloop.analysis import margins as _margins
from plantloop.analysis.comparison import Comparison, Contender
from plantloop.analysis.given_model import AnalysedModel, analyse_model
from plantloop.analysis.proof import simulate_loop
from plantloop.controllers.pid import Pid
from plantloop.core.errors import ModelError, PlantloopError, SettingsError
from plantloop.core.files import PathLike
from plantloop.core.result import Result
from plantloop.data import selection
from plantloop.data.dataset import Dataset
from plantloop.data.import_settings import ImportSettings, ReadingSettings
from plantloop.data.importing import import_file, import_frame, import_text
from plantloop.design.pid_design import PidDesign
from plantloop.design.tuning import TuningSettings, tune_pid
from plantloop.identify import prediction
from plantloop.identify.process.single_loop import ProcessFitSettings, fit_process
from plantloop.identify.process.result import ProcessFit
from plantloop.methods import METHODS
from plantloop.models.linear import Model
from plantloop.models.model_file import load_model, save_model
from plantloop.models.python_control import from_control, to_control
from plantloop.models.result import ModelResult
from plantloop.models.typed import parse_model
from plantloop.project.graph import Project
from plantloop.project.storage import open_project, save_project
from plantloop.report.html import report_on_project, report_on_results, write_html
from plantloop.report.tables import save_data
from plantloop.simulation.closed_loop import Scenario
from plantloop.simulation.open_loop import step_response

__all__ = [
    "Dataset",
    "Model",
    "Pid",
    "PlantloopError",
    "Project",
    "analyse",
    "fit",
    "from_control",
    "margins",
    "model",
    "open_project",
    "predict",
    "prepare",
    "read",
    "save_data",
    "save_model",
    "save_project",
    "select",
    "simulate",
    "step_response",
    "to_control",
    "tune",
    "write_report",
]

ModelLike = Model | ModelResult | str | os.PathLike[str]
Names = str | Sequence[str]


def _names(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def read(path: PathLike | Any, *, time: str | None = None, sample_time: float | None = None, **options: Any) -> Dataset:
    """Read a data file, a text stream such as `io.StringIO(pasted)`, or a pandas DataFrame.

    `options` overrule what is detected: `sheet`, `time_unit`, `date_order`, `missing_value`, `changes_only`,
    `layout`, `separator`, `decimal`, `header_row` and `encoding`.
    """
    options |= {"time": time, "sample_time": sample_time}
    if isinstance(path, str | os.PathLike):
        return import_file(ImportSettings(path=os.fspath(path), **options))
    if isinstance(path, io.TextIOBase):
        return import_text(path.read(), ReadingSettings(**options))
    return import_frame(path, ReadingSettings(**options))


def select(
    data: Dataset,
    *,
    start: float | None = None,
    end: float | None = None,
    resample: float | None = None,
    input: Names = (),
    output: Names = (),
    setpoint: str | None = None,
) -> Dataset:
    """The rows from `start` to `end`, in seconds. Resampling holds inputs and set points, and interpolates the rest."""
    detected = next(
        (s.name for s in data.with_role("setpoint") if s.name not in (*_names(input), *_names(output))), None
    )
    settings = selection.SelectionSettings(
        inputs=_names(input),
        outputs=_names(output),
        setpoint=setpoint or detected,
        start=start,
        end=end,
        resample=resample,
    )
    return selection.select(data, settings)


def prepare(data: Dataset | Sequence[Dataset], method: str, **settings: Any) -> Dataset:
    """A record after one preparing step, such as "remove-spikes" or "useful-parts"; or several after "merge"."""
    known = [name for name, found in METHODS.items() if found.kind == "data" and found.ports]
    if method not in known:
        raise SettingsError(f"There is no preparing step '{method}'. There are: {', '.join(known)}.")
    records = [data] if isinstance(data, Dataset) else list(data)
    if not all(isinstance(record, Dataset) for record in records) or (len(records) == 1) == (method == "merge"):
        raise SettingsError("Give one record from plantloop.read, or for 'merge' a list of them.")
    if "signals" in settings:
        settings["signals"] = _names(settings["signals"])
    prepared = METHODS[method].run(settings, {"data": [record.product for record in records]})
    assert isinstance(prepared, Dataset)
    return prepared


def model(source: ModelLike) -> Model:
    """A model from an expression such as "2*exp(-10*s)/(50*s+1)", from a model file, or from a fit."""
    if isinstance(source, Model):
        return source
    if isinstance(source, ModelResult):
        return source.model
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"A model, a fit, an expression or a file is needed, not {type(source).__name__}.")
    # os.path.isfile, unlike pathlib, takes an expression that is too long for a file name.
    if isinstance(source, str) and not os.path.isfile(source) and not re.search(r"\.[A-Za-z]{3,9}$", source):  # noqa: PTH113
        return parse_model(source)
    return load_model(source)


def fit(
    data: Dataset | Sequence[Dataset],
    input: Names = (),
    output: Names = (),
    *,
    structure: str = "process",
    input_before: float | None = None,
    setpoint: str | None = None,
    pid: Pid | None = None,
    validate: Dataset | None = None,
) -> ProcessFit:
    """Fit a process model with dead time. Several records are separate runs of one plant.

    `input_before` says that the plant was at rest with that input. `setpoint` and `pid` describe a closed-loop record.
    """
    records = [data] if isinstance(data, Dataset | str | os.PathLike) else list(data)
    if not all(isinstance(record, Dataset) for record in (*records, *filter(None, [validate]))):
        raise SettingsError("A fit needs records from plantloop.read, not file names or arrays.")
    running = {"running_kc": pid.kc, "running_ti": pid.ti, "running_td": pid.td} if pid else {}
    settings = ProcessFitSettings(
        inputs=_names(input),
        outputs=_names(output),
        structure=structure,
        input_before=input_before,
        setpoint=setpoint,
        **running,
    )
    return fit_process(records, settings, validate)


def predict(
    plant: ModelLike, data: Dataset, *, input: Names = (), output: Names = (), input_before: float | None = None
) -> prediction.Prediction:
    """The model's free run on the record's inputs. Measured outputs only set the start, from the first 50 rows."""
    settings = prediction.PredictionSettings(inputs=_names(input), outputs=_names(output), input_before=input_before)
    return prediction.predict(model(plant), data, settings)


def analyse(plant: ModelLike) -> AnalysedModel:
    """Gains, ultimate points, step and frequency responses, and for a square plant its interaction."""
    return analyse_model(model(plant))


def margins(plant: ModelLike, pid: Pid, *, scan_time: float | None = None) -> _margins.Margins:
    """The stability verdict and the margins, with exact dead time; with `scan_time`, those of the sampled loop."""
    scan_time = Scenario(scan_time=scan_time).scan_time
    return _margins.margins(_margins.open_loop(model(plant).single_loop("Judging a PID"), pid, scan_time))


def tune(
    plant: ModelLike,
    *,
    controller: Literal["pi", "pid"] = "pi",
    rule: str = "robust",
    max_sensitivity: float = 1.6,
    scan_time: float | None = None,
    today: Pid | None = None,
) -> PidDesign:
    """Settings by `robust`, `simc` or `ziegler-nichols`, with their margins, compared with `today`'s if given."""
    settings = TuningSettings(controller=controller, rule=rule, max_sensitivity=max_sensitivity, scan_time=scan_time)
    return tune_pid(model(plant), settings, Contender("Today's settings", today, scan_time) if today else None)


def simulate(plant: ModelLike, *controllers: Pid | PidDesign, **scenario: Any) -> Comparison:
    """Run each controller through a set-point step and a load step.

    `scenario` takes `setpoint_step`, `load_step`, `load_time`, `duration`, `noise`, `seed`, `output_min`,
    `output_max`, `anti_windup` and `scan_time`.
    """
    if not all(isinstance(item, Pid | PidDesign) for item in controllers):
        raise SettingsError("A controller must be a Pid, or a design from plantloop.tune.")
    contenders = [item.product if isinstance(item, PidDesign) else Contender("PID", item) for item in controllers]
    return simulate_loop(model(plant), contenders, Scenario(**scenario))


def write_report(path: PathLike, *content: Project | Result, title: str = "Plantloop report") -> None:
    """Write projects, or results such as data, a fit, a design and a run, as one self-contained HTML file."""
    reports = [report_on_project(item) for item in content if isinstance(item, Project)]
    if results := [item for item in content if isinstance(item, Result)]:
        reports.append(report_on_results(results, title))
    if not content or not all(isinstance(item, Project | Result) for item in content):
        raise SettingsError("A report needs projects, or results from read, fit, tune, simulate, predict or analyse.")
    write_html(reports, path)
