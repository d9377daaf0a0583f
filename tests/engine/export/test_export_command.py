"""From a design command's --save, through `export`, to code that repeats that command's --trace."""

import json
import runpy
import zipfile

import fmpy
import numpy as np
import pytest
from commands import plantloop
from exported_code import STRICT, CompiledController, run, saved
from fmpy.validation import validate_fmu
from nonlinear_plants import record_of

import plantloop as pl
from plantloop.blocks import Diagram, Gain, PidBlock, Sum, lead_lag
from plantloop.models.model import Channel

LAG = "2*exp(-10*s)/(50*s+1)"
COLUMN = "12.8*exp(-s)/(16.7*s+1), -18.9*exp(-3*s)/(21*s+1); 6.6*exp(-7*s)/(10.9*s+1), -19.4*exp(-3*s)/(14.4*s+1)"
BLEND = "2*exp(-s)/(4*s+1), 0; 0.1*exp(-21*s)/((4*s+1)*(30*s+1)), -0.025*exp(-20*s)/(30*s+1)"
POINTS = "--point", "20: 2*exp(-3*s)/(10*s+1)", "--point", "80: gain 7, lag 6, dead time 3"
DESIGNS = {
    "a PID with no scan time": ("tune", LAG, "--controller", "pid", "--rule", "simc"),
    "one path of two": ("tune", COLUMN, "--output", 2, "--input", 2, "--rule", "simc", "--scan-time", 0.5),
    "level": ("level", "0.01*exp(-4*s)/s", "--upset", 10, "--max-deviation", 15, "--scan-time", 1),
    "smith at a limit": ("smith", "2*exp(-60*s)/(20*s+1)", "--scan-time", 1, "--op-limits=-1,0.4"),
    "cascade": ("cascade", "exp(-12*s)/((60*s+1)*(4*s+1)); exp(-s)/(4*s+1)", "--rule", "simc", "--op-limits", "0,100"),
    "feedforward": ("feedforward", "2*exp(-2*s)/(20*s+1), exp(-6*s)/(8*s+1)", "--rule", "simc", "--scan-time", 0.5),
    "schedule": ("schedule", *POINTS, "--breakpoints", 3, "--scan-time", 0.5),
    "split range": ("split-range", "exp(-2*s)/(20*s+1), -3*exp(-s)/(12*s+1)", "--scan-time", 0.5),
    "ratio to a wild flow": ("ratio", BLEND, "--ratio", 2, "--normal-flow", 30, "--scan-time", 1),
    "inverted decoupler": ("decouple", COLUMN, "--method", "inverted", "--scan-time", 0.5),
    "state feedback": ("place", "1/((s+1)*(2*s+1)*(3*s+1))", "--poles=-1,-1.5,-2"),
    "scanned state feedback": ("place", "1/((s+1)*(2*s+1))", "--poles=-1,-1.5", "--scan-time", 0.25),
    "state feedback over a dead time": ("place", LAG, "--lqr", "--scan-time", 5),
    "mpc": ("mpc", LAG, "--scan-time", 5),
}


def columns_of(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return lambda letter: np.array([table[name] for name in table.dtype.names if name[0] == letter]).T


@pytest.mark.parametrize("design", DESIGNS)
def test_called_once_for_each_row_of_the_trace_it_gives_that_rows_moves(design, tmp_path):
    designed = plantloop(*DESIGNS[design], "--save", tmp_path / "c.json", "--trace", tmp_path / "trace.csv")
    assert designed.status == 0, designed.err
    ended = plantloop("export", tmp_path / "c.json", "--to", "c", "--name", "ctl", "--out", tmp_path / "c", "--json")
    content = json.loads(ended.out)
    assert str(tmp_path / "c" / "ctl.h") in content["files"]
    assert any("--scan-time" in text for text in content["warnings"]) == ("--scan-time" not in DESIGNS[design])
    time, r, y, d, u = map(columns_of(tmp_path / "trace.csv"), "trydu")
    assert "--scan-time" not in DESIGNS[design] or time[1] == DESIGNS[design][DESIGNS[design].index("--scan-time") + 1]
    disturbances = [[0, wild] for (wild,) in d] if d.size else [None] * len(u)
    controller = CompiledController(tmp_path / "c", u.shape[1])
    moves = [controller.step(*row) for row in zip(r[:3000], y, disturbances, strict=False)]
    assert np.ptp(moves) > 0
    assert np.abs(moves - u[:3000]).max() < 1e-9 * max(1, np.abs(u).max())
    assert ("limit" not in design or u.max() == pytest.approx(0.4)) and ("wild" not in design or d.size)


TANKS = """state h1 = 4 in 0..20
state h2 = 4 in 0..20
input q = 2 in 0..2.6
disturbance leak = 0
dh1/dt = q - sqrt(h1)
dh2/dt = sqrt(h1) - sqrt(h2) - leak
output h2"""


@pytest.mark.parametrize(("method", "settings"), [(pl.linearising, {"settling_time": 15}), (pl.lq_servo, {})])
def test_a_law_that_reads_states_repeats_its_run_and_leaves_manual_with_no_bump(method, settings, tmp_path):
    design = method(TANKS, "h2", scan_time=0.1, setpoint_steps=2.4, **settings)
    pl.export_controller(design, tmp_path, name="ctl")
    controller, track = CompiledController(tmp_path, 1), design.run.tracks[0]
    values = {signal.name: row for signal, row in zip(design.run.signals, track.values, strict=True)}
    rows = zip(track.held[0].setpoint, values["h1"], values["h2"], strict=True)
    moves = [controller.step([setpoint], levels)[0] for setpoint, *levels in rows]
    assert moves == pytest.approx(values["q"], abs=1e-9) and max(moves) == pytest.approx(2.6)

    assert controller.start([2.25], [2.25, 2.25], [1.5])
    assert controller.step([2.25], [2.25, 2.25]) == pytest.approx(1.5)
    controller.manual(0, 1.1)
    assert [controller.step([3], [3, 3])[0] for _ in range(3)] == pytest.approx([1.1] * 3)
    controller.automatic(0)
    assert controller.step([3], [3, 3]) == pytest.approx(1.1)
    assert controller.step([3], [np.nan, 3]) == pytest.approx(1.1)


def test_manual_in_a_closed_loop_is_the_simulators(tmp_path):
    design = pl.decouple(COLUMN, method="inverted", scan_time=0.5)
    pl.export_controller(design, tmp_path, "python", output_limits=(-0.3, 0.3))
    controller = runpy.run_path(str(tmp_path / "controller.py"))["Controller"]()
    loop = pl.start_loop(COLUMN, design, valve_min=-0.3, valve_max=0.3)
    loop.set_setpoint(0, 4)
    for order in [("automatic", 0), ("manual", 1, -0.1), ("manual", 0), ("automatic", 1), ("automatic", 0)]:
        for each in (loop, controller):
            getattr(each, order[0])(*order[1:])
        stretch = loop.advance(20)
        moves = [controller.step(*row) for row in zip(stretch.setpoints.T, stretch.readings.T, strict=True)]
        assert np.abs(moves - stretch.moves.T).max() < 1e-10


def simulated(file, time, **inputs):
    assert validate_fmu(str(file)) == []
    signals = np.rec.fromarrays([time, *inputs.values()], names=["time", *inputs])
    return fmpy.simulate_fmu(str(file), stop_time=time[-1], output_interval=time[1], input=signals)


def test_fmpy_validates_the_controllers_fmu_and_runs_it_to_the_trace(tmp_path):
    plantloop(*DESIGNS["smith at a limit"], "--save", tmp_path / "c.json", "--trace", tmp_path / "trace.csv")
    assert plantloop("export", tmp_path / "c.json", "--to", "fmu", "--name", "ctl", "--out", tmp_path).status == 0
    time, r, y, u = np.loadtxt(tmp_path / "trace.csv", delimiter=",", skiprows=1).T
    # FMPy records a step's move at its end.
    assert simulated(tmp_path / "ctl.fmu", time, r1=r, y1=y)["u1"][1:] == pytest.approx(u[:-1], abs=1e-9)
    starts = {"takes_over": True, "r1": 7, "y1": 7, "manual1": 0.2}
    assert fmpy.simulate_fmu(str(tmp_path / "ctl.fmu"), stop_time=200, start_values=starts)["u1"] == pytest.approx(0.2)
    zipfile.ZipFile(tmp_path / "ctl.fmu").extractall(tmp_path)
    run(*STRICT, "-fsyntax-only", tmp_path / "sources" / "ctl_fmu.c")


@pytest.mark.parametrize("plant", [COLUMN, TANKS], ids=["linear", "equations"])
def test_a_models_fmu_repeats_the_simulators_plant(plant, tmp_path):
    assert plantloop("export", plant, "--to", "fmu", "--out", tmp_path).status == 0
    model, time = pl.model(plant), 0.5 * np.arange(120)
    inputs = np.array(
        [channel.operating_value + 0.3 * np.sin(time / (3 + n)) for n, channel in enumerate(model.inputs)]
    )
    result = simulated(tmp_path / "plant.fmu", time, **{f"u{n}": row for n, row in enumerate(inputs, 1)})
    for number, expected in enumerate(model.simulate(inputs, 0.5), 1):
        assert result[f"y{number}"] == pytest.approx(expected, abs=1e-5 if plant == TANKS else 1e-9)
    zipfile.ZipFile(tmp_path / "plant.fmu").extractall(tmp_path)
    run(*STRICT, "-fsyntax-only", *(tmp_path / "sources").glob("*.c"))


@pytest.mark.parametrize("delay", [0, 4])
def test_a_nonlinear_fits_fmu_repeats_its_free_run(delay, tmp_path):
    u, y = np.random.default_rng(0).uniform(-1, 1, 300), np.zeros(300)
    for k in range(delay + 1, 300):
        y[k] = 0.6 * y[k - 1] - 0.2 * abs(y[k - 1]) + u[k - 1 - delay] + 0.3 * u[k - 1 - delay] ** 2
    model = pl.estimate(record_of(50 + u, 80 + y, 2.0), "u", "y", structure="narx", order=1, delay=1 + delay)
    pl.save_model(model, tmp_path / "model.json")
    assert plantloop("export", tmp_path / "model.json", "--to", "fmu", "--out", tmp_path).status == 0
    result = simulated(tmp_path / "plant.fmu", 2.0 * np.arange(300), u1=50 + u)
    assert result["y1"] == pytest.approx(model.simulate([50 + u], 2.0)[0], abs=1e-9)
    assert "abs" in model.equation[0]


def test_without_a_compiler_the_fmu_has_its_sources_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    written = pl.export_controller(saved("pid"), tmp_path, "fmu")
    assert "no binary" in written.warnings[0] and validate_fmu(str(written.files[0])) == []


def test_names_from_a_users_file_stay_text(tmp_path):
    nasty = '*/ #error no\n"""\nimport sys ??/ \\ (* <a>&\0 温度 {{ 7 }} /* \\'
    blocks = [
        Gain(source="y1", gain=2, out="int"),
        Gain(source="int", gain=0.5, out="INT"),
        Gain(source="INT", gain=3, out=nasty),
        Gain(source=nasty, gain=1 / 3, out="1 state"),
        PidBlock(pid=pl.Pid(2, 9), setpoint="r1", measurement="1 state", out="u1"),
    ]
    channels = {"inputs": [Channel(name=nasty, unit=nasty)], "outputs": [Channel(name="温度", unit="\\")]}
    controller = saved("pid").replace(diagram=Diagram(blocks, name=nasty, scan_time=1), low=(), high=(), **channels)
    files = [
        file for to in ("c", "python", "fmu") for file in pl.export_controller(controller, tmp_path, to, "ctl").files
    ]
    assert all(file.read_bytes().isascii() for file in files if file.suffix != ".fmu")
    for copy in (CompiledController(tmp_path, 1), runpy.run_path(str(tmp_path / "ctl.py"))["Controller"]()):
        assert copy.step([0], [-1]) == pytest.approx(2 + 2 / 9)
    assert validate_fmu(str(tmp_path / "ctl.fmu")) == []


def test_single_precision_repeats_the_vectors_as_floats(tmp_path):
    pl.export_controller(saved("schedule"), tmp_path, name="ctl", precision="single")
    assert "double" not in (tmp_path / "ctl.c").read_text() + (tmp_path / "ctl.h").read_text()
    run(*STRICT, "-Wconversion", "-DCTL_TEST", *tmp_path.glob("*.c"), "-lm", "-o", "run", cwd=tmp_path)
    vectors = (tmp_path / "ctl_vectors.csv").read_text()
    assert " 0 moves out" in run(tmp_path / "run", input=vectors)
    with pytest.raises(AssertionError, match="1 moves out"):
        run(tmp_path / "run", input=vectors.rpartition(",")[0] + ",-5\n")


def test_a_loop_within_the_diagram_is_said_to_spoil_a_start(tmp_path):
    blocks = [Sum(add=("r1",), subtract=("y1", "lagged"), out="e"), lead_lag("e", "lagged", gain=5, lag=9)]
    diagram = Diagram([*blocks, Gain(source="e", gain=2, out="u1")], scan_time=1)
    assert "feedback loop within" in pl.export_controller(diagram, tmp_path, "python").warnings[0]
    assert not pl.export_controller(saved("decoupler"), tmp_path, "python").warnings


class OnOff:
    scan_time = 1.0

    def step(self, setpoints, readings):
        return [1.0]


@pytest.mark.parametrize(
    ("controller", "settings", "words"),
    [
        (OnOff(), {}, "object in Python"),
        (pl.Pid(1, 9), {}, "no scan time"),
        (saved("pid"), {"name": "../up"}, "must start with a letter"),
        (saved("pid"), {"name": "math"}, "means something else"),
        (saved("pid"), {"to": "rust"}, "must be one of"),
        (saved("pid"), {"output_limits": (9, 1)}, "must be below"),
        (saved("pid"), {"output_limits": [(0, 1), (0, 2)]}, "once for each"),
        (saved("pid"), {"to": "fmu", "precision": "single"}, "must be double"),
    ],
)
def test_a_refusal_gives_its_reason_and_writes_nothing(controller, settings, words, tmp_path):
    with pytest.raises(pl.PlantloopError, match=words):
        pl.export_controller(controller, tmp_path / "out", **settings)
    assert not list(tmp_path.iterdir())
