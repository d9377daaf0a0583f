"""Every argument of the public API, given every wrong kind of value."""

import inspect
import math
import re
import socket
from types import NoneType, UnionType
from typing import Annotated, Union, get_args, get_origin

import numpy as np
import pytest
import sites
from numpy.typing import ArrayLike
from records import EXAMPLE

import plantloop as pl
from plantloop.live.experiments.plan import Plan
from plantloop.live.links.connection import Connection
from plantloop.live.links.protocols import PROTOCOLS
from plantloop.live.safety.settings import Safety
from plantloop.methods import METHODS

LAG = "2*exp(-s)/(10*s+1)"
SQUARE = "2/(s+1), 1/(s+1); 1/(s+1), 2/(s+1)"
TANK = "state h = 1 in 0..9\ninput q = 1 in 0..3\nconstant k = 1 in 0.1..5\ndh/dt = q - k*sqrt(h)"
PID = pl.Pid(1, 10)
DATA = pl.read(EXAMPLE / "heater-simulated.csv")

WRONG = {
    "none": None,
    "object": object(),
    "text": "nonsense",
    "number": 2.5,
    "nan": math.nan,
    "list": [2.5, 3.5],
    "list of objects": [object()],
    "dict": {"nonsense": 2.5},
    "array": np.full((2, 3), 2.5),
    "result": pl.perturb(LAG, draws=10),
}
RECORDS = {"DataLike", "DataSource", "Records"}
# The words of an annotation by which a value is of a right type, so that only its content can be at fault.
RIGHT_FOR = {
    "none": {"None", "Numbers", "Typed"},
    "text": {
        "str",
        "Names",
        "ModelLike",
        "DataLike",
        "DataSource",
        "Records",
        "Path",
        "PathLike",
        "ArrayLike",
        "Typed",
    },
    "number": {"float", "Numbers", "ArrayLike", "Typed"},
    "list": {"Numbers", "ArrayLike", "Typed"},
    "dict": {"Mapping", "CardLike", "Typed", *RECORDS},
    "array": {"ArrayLike", "Typed", *RECORDS},
    "result": {"Result"},
}
# Text here would be the name of another computer.
ADDRESSES = {*PROTOCOLS, "cluster"}
# None means "as if left out" here, as it did in the first release.
TAKES_NONE = {"setpoint", "uncertainty", "everything", "constants", "hold", "by", "axes", "along", "show", "estimate"}
TAKES_NONE |= {"inputs", "outputs"}
SAYS_WHAT_IS_WANTED = re.compile(r"\b(must|should|needs?)\b")

# Right arguments, of which the walk spoils one at a time.
CALLS = {
    "Pid": {"kc": 1},
    "Project": {},
    "analyse": {"plant": LAG},
    "before_after": {"before": DATA, "after": DATA},
    "benefit": {"mpc": pl.mpc(LAG, costs=1, input_min=-1, output_max=1), "today": PID, "plant": LAG},
    "bode_plot": {"plants": LAG},
    "local_models": {"source": {1: "1/(s+1)", 2: "2/(s+1)"}},
    "schedule": {"plant": "wiener", "low": 0, "high": 0.1, "breakpoints": 2},
    "cascade": {"plant": "1/(s+1)^3; 1/(s+1)"},
    "closed_loop": {"plant": LAG, "controllers": PID},
    "compare": {"plants": LAG},
    "compute": {"method": "paper-plant"},
    "convert": {"plant": LAG},
    "decouple": {"plant": SQUARE},
    "estimate": {"data": DATA, "structure": "arx", "order": 1},
    "ratio": {"plant": "2*exp(-s)/(4*s+1), 0", "ratio": 0.5},
    "split_range": {"plant": "-exp(-s)/(4*s+1), exp(-s)/(4*s+1)"},
    "level": {"plant": "0.01/s", "upset": 10, "max_deviation": 20},
    "smith": {"plant": "exp(-6*s)/(s+1)"},
    "feedforward": {"plant": "2/(s+1), 1/(s+1)"},
    "fit": {"data": DATA},
    "fit_equations": {"plant": TANK, "data": DATA},
    "fit_relay": {"data": DATA},
    "from_control": {},
    "from_vendor": {"form": "deltav-series", "p": 1, "pv_span": 100, "output_span": 100},
    "interaction": {"plant": SQUARE},
    "invert_curves": {"plant": "wiener"},
    "linearising": {"plant": TANK},
    "lq_servo": {"plant": TANK},
    "loop_project": {},
    "margins": {"plant": LAG, "pid": PID},
    "model": {"source": LAG},
    "mpc": {"source": LAG},
    "nyquist_plot": {"plants": LAG},
    "export_controller": {"controller": PID, "out": "exported", "scan_time": 1.0},
    "export_model": {"plant": LAG, "out": "exported"},
    "open_controller": {"path": "controller.json"},
    "open_project": {"path": EXAMPLE},
    "operating_point": {"plant": TANK},
    "matrix": {"model": LAG},
    "plan_test": {"model": LAG},
    "plant_test": {"plan": pl.plan_test(LAG)},
    "perturb": {"plant": LAG},
    "place": {"plant": "1/(s+1)^2"},
    "pole_zero_plot": {"plants": LAG},
    "predict": {"plant": LAG, "data": DATA},
    "prepare": {"data": DATA, "method": "check-quality"},
    "quasi_polynomial": {"plant": TANK},
    "read": {"path": EXAMPLE / "heater-simulated.csv"},
    "relay_test": {"plant": LAG, "height": 1},
    "run_equations": {"plant": TANK, "controllers": PID},
    "save_controller": {"controller": PID, "path": "controller.json"},
    "save_data": {"data": DATA, "path": "data.csv"},
    "save_model": {"model": LAG, "path": "model.json"},
    "save_project": {"project": pl.Project(), "path": "project.plantloop"},
    "select": {"data": DATA},
    "selector": {"plant": LAG, "loops": "y by u: kc 1, ti 10"},
    "simulate": {"plant": LAG, "controllers": PID},
    "site_history": {"path": "site.history"},
    "spectrum": {"data": DATA},
    "spreading": {},
    "stability_region": {"plant": TANK},
    "start_loop": {"plant": LAG, "controller": PID},
    "step_plot": {"plants": LAG},
    "step_response": {"model": LAG, "times": [0, 1]},
    "survey": {"paths": "exports", "fit": False},
    "sweep": {"data": DATA},
    "to_control": {"model": "1/(s+1)"},
    "to_scipy": {"model": "1/(s+1)"},
    "to_vendor": {"pid": PID, "form": "deltav-series"},
    "tune": {"plant": LAG},
    "tune_ultimate": {"ultimate_gain": 4, "ultimate_period": 36},
    "write_change_sheet": {"path": "sheet.html", "project": pl.Project()},
    "write_report": {"path": "report.html", "content": pl.Project()},
    "write_script": {"project": pl.Project(), "path": "script.py"},
    "zero_dynamics": {"plant": TANK},
}
# Right arguments but for the address, of the functions that work on a real plant.
ON_A_PLANT = {
    "relay_test": {"pv": "input:0", "out": "holding:0", "height": 1},
    "plant_test": CALLS["plant_test"] | {"pv": "input:0", "out": "holding:0"},
    "control": {"controller": PID, "pv": "input:0", "out": "holding:0"},
    "read_settings": {"p_tag": "holding:2"},
    "write_settings": {"pv": "input:0", "out": "holding:0", "form": "standard", "p_tag": "holding:2", "p": 1},
    "revert_settings": {"p_tag": "holding:2"},
}
OF_A_VALVE_CHECK = ["nominal", "batches", "first_is_clean", "bases", "basis_width"]
OF_A_REAL_PLANT = [*PROTOCOLS, "pv", "out", "setpoint", "arm", "record", "password", "stop", "observers", "journal"]
OF_A_REAL_PLANT += [name for kind in (Plan, Safety, Connection) for name in kind.model_fields]


@pytest.fixture(autouse=True)
def confined(tmp_path, monkeypatch):
    """Any name may be taken for a file to write, and no connection may be tried."""

    def refuse(*arguments, **keywords):
        pytest.fail("A call with a wrong argument tried to connect.")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PLANTLOOP_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket.socket, "connect_ex", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)


def call(function, arguments):
    positional, keywords = [], dict(arguments)
    parameters = inspect.signature(function).parameters.values()
    has_several = any(parameter.kind == parameter.VAR_POSITIONAL for parameter in parameters)
    for parameter in parameters:
        is_positional = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL)
        if is_positional or (has_several and parameter.kind == parameter.POSITIONAL_OR_KEYWORD):
            positional.append(keywords.pop(parameter.name))
    return function(*positional, **keywords)


def faults_of_argument(function, right, name, annotation):
    words = set(re.findall(r"\w+", annotation))
    for kind, value in WRONG.items():
        is_right_type = bool(words & RIGHT_FOR.get(kind, set())) or (kind == "none" and name in TAKES_NONE)
        # A number or None of the right type would only run the method, which takes long.
        if (is_right_type and kind in ("none", "number", "list")) or (kind == "text" and name in ADDRESSES):
            continue
        try:
            call(function, right | {name: value})
        except pl.PlantloopError as error:
            is_clear = re.search(rf"\b{name}\b", str(error), re.I) and SAYS_WHAT_IS_WANTED.search(str(error))
            if not (is_clear or is_right_type):
                yield f"{name} = {kind}: {error}"
        except Exception as error:
            yield f"{name} = {kind}: {error!r}"
        else:
            if not is_right_type:
                yield f"{name} = {kind}: accepted"


def faults(function, right, only=None, apart_from=()):
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        is_walked = (only is None or name in only) and name not in apart_from and not name.startswith("_")
        if is_walked and parameter.kind != parameter.VAR_KEYWORD:
            found += faults_of_argument(function, right, name, words_of(parameter.annotation))
    return found


def words_of(annotation):
    """Those that say what the value itself may be, and not what it may hold."""
    if isinstance(annotation, str):
        return annotation
    if annotation == ArrayLike:
        return "ArrayLike"
    if get_origin(annotation) is Annotated:
        return words_of(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return " | ".join(map(words_of, get_args(annotation)))
    return "None" if annotation is NoneType else (get_origin(annotation) or annotation).__name__


def test_the_walk_leaves_out_no_public_name():
    only_for_isinstance = {"Dataset", "Model", "PlantloopError"}
    assert CALLS.keys() | ON_A_PLANT.keys() == set(pl.__all__) - only_for_isinstance


@pytest.mark.parametrize("name", CALLS)
def test_a_function_refuses_wrong_types(name, tmp_path):
    function, right, apart_from = getattr(pl, name), CALLS[name], []
    if name in ("survey", "loop_project", "site_history"):
        sites.write_loop(sites.simulated_loop(1, rows=300), tmp_path / "exports")
    if name == "loop_project":
        right = {"survey": pl.survey("exports", fit=False), "name": "PIC101"}
    elif name == "site_history":
        pl.survey("exports", fit=False, history="site.history")
    elif name == "from_control":
        right = {"system": pl.to_control("1/(s+1)")}
    elif name == "fit":
        apart_from = [*OF_A_VALVE_CHECK, "controller"]
    elif name == "prepare":
        apart_from = inspect.signature(function).parameters.keys() - right.keys()
    elif name == "plant_test":
        apart_from = {*OF_A_REAL_PLANT, "disturbance"} - {"seed"}
    elif name == "relay_test":
        apart_from = set(OF_A_REAL_PLANT) - METHODS["relay-test"].settings_type.model_fields.keys()
    assert faults(function, right, apart_from=apart_from) == []


def test_a_valve_check_refuses_wrong_types():
    assert faults(pl.fit, {"data": DATA, "pid": PID, "nominal": "u"}, only=OF_A_VALVE_CHECK) == []
    assert faults(pl.fit, {"data": DATA, "nominal": "u"}, only=["controller"]) == []


@pytest.mark.parametrize("step", [step for step in METHODS if f'Settings of "{step}"' in pl.prepare.__doc__])
def test_a_preparing_step_refuses_wrong_types(step):
    needed = {"start": 10, "end": 20, "period": 20, "step": 4, "signal": "Heater", "expression": "2*Heater"}
    right = {"data": [DATA, DATA] if step == "merge" else DATA, "method": step}
    fields = METHODS[step].settings_type.model_fields
    right |= {name: needed[name] for name, field in fields.items() if field.is_required()}
    found = []
    for name, field in fields.items():
        annotation = "Names" if name == "signals" else words_of(field.annotation)
        found += faults_of_argument(pl.prepare, right, name, annotation)
    assert found == []


@pytest.mark.parametrize("name", ON_A_PLANT)
def test_work_on_a_real_plant_refuses_wrong_types_before_it_connects(name, monkeypatch):
    def no_link(*arguments):
        raise pl.PlantloopError("Every argument was taken.")

    monkeypatch.setattr(Connection, "link", no_link)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        right = {"modbus": f"127.0.0.1:{reserved.getsockname()[1]}"} | ON_A_PLANT[name]
        with pytest.raises(pl.PlantloopError, match="Every argument was taken"):
            getattr(pl, name)(**right)
        of_a_model = ["plant", "upsets", "seed"] if name == "plant_test" else []
        found = faults(getattr(pl, name), right, OF_A_REAL_PLANT if name == "relay_test" else None, of_a_model)
    # On a real plant, None leaves any setting at its default.
    assert [fault for fault in found if "none: Every argument" not in fault] == []


@pytest.mark.parametrize("method", [name for name, method in METHODS.items() if method.ports])
def test_compute_refuses_wrong_inputs(method):
    ports = METHODS[method].ports
    by_kind = {"data": DATA, "model": LAG, "controller": PID, "analysis": CALLS["plant_test"]["plan"]}
    right = {"method": method} | {port.name: by_kind[port.kind] for port in ports if not port.optional}
    found = []
    for port in ports:
        annotation = {"data": "DataLike", "model": "ModelLike"}.get(port.kind, "Design")
        found += faults_of_argument(pl.compute, right, port.name, annotation + (" | None" if port.optional else ""))
    assert found == []


def test_the_methods_of_a_running_loop_refuse_wrong_types():
    loop = pl.start_loop(LAG, PID, scan_time=1)
    calls = {
        loop.advance: {"duration": 1},
        loop.set_setpoint: {"output": 0, "value": 1},
        loop.set_load: {"input": 0, "value": 1},
        loop.manual: {"input": 0},
        loop.automatic: {"input": 0},
        loop.retune: {"output": 0, "pid": PID},
    }
    assert [fault for method, right in calls.items() for fault in faults(method, right)] == []
    assert np.isfinite(loop.advance(10).readings).all()


def test_the_methods_of_a_project_refuse_wrong_types():
    project = pl.Project().add("plant", "type-model", {"expression": LAG}).run()
    by_id = ["step", "status", "error", "result", "notices", "lineage", "dependents", "edit", "remove"]
    by_id += ["superseded", "renewed", "outdated", "as_stored"]
    calls = {getattr(project, name): {"id": "plant"} for name in by_id}
    calls[project.add] = {"id": "pid", "method": "tune-pid", "inputs": {"model": "plant"}}
    calls[project.named] = {"name": "Boiler"}
    calls[project.run] = {}
    assert [fault for method, right in calls.items() for fault in faults(method, right)] == []
    assert not any(value in project for value in WRONG.values())


def test_the_methods_of_records_models_and_results_refuse_wrong_types(tmp_path):
    sites.write_loop(sites.simulated_loop(1, rows=300), tmp_path / "exports")
    survey = pl.survey("exports", fit=False)
    methods = [DATA.__getitem__, DATA.signal, survey.__getitem__, survey.export, pl.mpc(LAG).export]
    methods += [pl.model(source).frequency_response for source in (LAG, TANK, "wiener", "turbo-compressor")]
    assert [fault for method in methods for fault in faults(method, {})] == []
    assert faults(pl.model(LAG).simulate, {"inputs": [0, 1, 1], "step": 1}) == []
