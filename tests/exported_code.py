"""Controllers of every kind, and their exported C as something to call."""

import ctypes
import subprocess

import numpy as np

from plantloop.blocks import (
    CurveBlock,
    Diagram,
    Gain,
    ModelBlock,
    Output,
    PidBlock,
    Product,
    RateLimiter,
    SplitRange,
    StateSpaceBlock,
    Sum,
    lead_lag,
)
from plantloop.blocks.arithmetic import Characteriser
from plantloop.blocks.pid import Pid
from plantloop.design.controller_file import SavedController
from plantloop.design.observer_diagrams import state_feedback_diagram
from plantloop.design.structures.diagrams import SelectorLoop, cascade_diagram, feedforward_diagram, selector_diagram
from plantloop.models.linear.matrices import System
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Channel
from plantloop.models.typed import parse_model

STRICT = ["gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wshadow", "-Wdouble-promotion"]
SANITISED = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
PID = Pid(1.7, 21, 3.1, b=0.6)
PI = Pid(0.8, 9)


def _pid(out, pid=PID, setpoint="r1", measurement="y1", **fields):
    return PidBlock(pid=pid, setpoint=setpoint, measurement=measurement, out=out, **fields)


def _smith(model, dead_time):
    return [
        ModelBlock(model=parse_model(model), sources=("u1",), outs=("early",), imitates_plant=True),
        ModelBlock(
            model=parse_model(f"{model}*exp(-{dead_time}*s)"), sources=("u1",), outs=("late",), imitates_plant=True
        ),
        Sum(add=("y1", "early"), subtract=("late",), out="predicted"),
        _pid("u1", PI, measurement="predicted"),
    ]


def _observer():
    random = np.random.default_rng(3)
    a = -np.diag([0.3, 0.5, 0.9, 1.4]) + 0.05 * random.standard_normal((4, 4))
    system = System(a, 0.3 * random.standard_normal((4, 6)), 0.4 * random.standard_normal((2, 4)), np.zeros((2, 6)))
    return state_feedback_diagram(system, (2, 2), None)


DIAGRAMS = {
    "pid": Diagram.single(PID),
    "cascade": cascade_diagram(PID, PI, 0, 1, 0, (10, 90), 1.2, (1, TransferFunction.from_polynomials([2, 1], [5, 1]))),
    "feedforward": feedforward_diagram(PI, 0, 0, 1, TransferFunction.from_polynomials([-9, -0.6], [8, 6, 1], 3.3)),
    "smith": Diagram(_smith("2/(30*s+1)", 12.3)),
    "integrating smith": Diagram(_smith("0.02/s", 4)),
    "schedule": Diagram(
        [
            lead_lag("y1", "filtered", lag=4),
            CurveBlock(source="filtered", x=[0, 65, 72, 200], y=[3, 2, 1, 0.8], out="kc"),
            CurveBlock(source="filtered", x=[0, 200], y=[10, 40], out="ti"),
            _pid("u1", scheduled_kc="kc", scheduled_ti="ti"),
        ]
    ),
    "characteriser": Diagram(
        [
            _pid("demand", PI),
            RateLimiter(source="demand", rate=9, out="slowed"),
            Output(
                source="slowed",
                out="u1",
                dead_time=1.7,
                valve=Characteriser(x=[0, 30, 60, 100], y=[0, 10, 45, 100], reach=1),
            ),
        ]
    ),
    "split range": Diagram(
        [_pid("op", PI), SplitRange(source="op", outs=("u1", "u2"), strokes=((0, 55, 0, 100), (50, 100, 0, 100)))]
    ),
    "ratio": Diagram(
        [
            Product(multiply=("y1",), divide=("d2",), out="ratio"),
            _pid("u1", Pid(9, 8), setpoint=2.0, measurement="ratio"),
        ]
    ),
    "decoupler": Diagram(
        [
            _pid("v1", PI, paired_with="u1"),
            _pid("v2", PID, "r2", "y2", paired_with="u2"),
            lead_lag("u2", "u2 to u1", gain=0.6, lead=7, lag=9),
            Gain(source="u1", gain=-0.4, out="u1 to u2"),
            Sum(add=("v1", "u2 to u1"), out="u1"),
            Sum(add=("v2", "u1 to u2"), out="u2"),
        ]
    ),
    "state feedback": _observer(),
    "linear law": Diagram(
        [
            Sum(add=("r1",), subtract=("y1",), out="e"),
            StateSpaceBlock(sources=("e",), outs=("u1",), a=[[0.0]], b=[[1.0]], c=[[0.1]], d=[[1.5]]),
        ]
    ),
    "override": selector_diagram(
        [
            SelectorLoop(output=0, input=0, kc=1.2, ti=15),
            SelectorLoop(output=1, input=0, kc=3, ti=6, filter=2, limit=56),
        ],
        np.array([5.0]),
        np.array([95.0]),
    ),
}


def saved(kind):
    """Away from zero, with valves from 0 to 100."""
    diagram = DIAGRAMS[kind].replace(name=kind, scan_time=0.5)
    outputs = (Channel(name="Temperature", unit="°C", operating_value=70), Channel(name="Flow", operating_value=55))
    inputs = (Channel(name="Steam", unit="%", operating_value=40), Channel(name="Feed", operating_value=35))
    outputs, inputs = (
        outputs[: 1 + max(diagram.terminals("y"))],
        inputs[: 1 + max(diagram.moved + diagram.terminals("d"))],
    )
    return SavedController(
        diagram=diagram, outputs=outputs, inputs=inputs, low=(0,) * len(inputs), high=(100,) * len(inputs)
    )


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class CompiledController:
    """The C named ctl in a folder, with the methods of the exported Python."""

    def __init__(self, folder, moves, real=np.float64):
        run(*STRICT, "-shared", "-fPIC", *sorted(folder.glob("*.c")), "-lm", "-o", folder / "ctl.so")
        self._library, self._real = ctypes.CDLL(str(folder / "ctl.so")), real
        self._state, self._moves = ctypes.create_string_buffer(1 << 22), np.zeros(moves, real)
        self.init()

    def _array(self, values):
        return None if values is None else np.array(values, self._real).ctypes

    def call(self, name, *arguments):
        function = getattr(self._library, f"ctl_{name}")
        function.restype = ctypes.c_bool
        return function(self._state, *arguments)

    @property
    def flags(self):
        """An MPC's `is_holding` and `has_failed`, which its state starts with."""
        return tuple(map(bool, self._state[:2]))

    def set_mv(self, move, *limits):
        return self.call("set_mv", move, *map(ctypes.c_double, limits))

    def init(self):
        self._library.ctl_init(self._state)

    def start(self, setpoints, readings, moves, disturbances=None):
        return self.call("start", *map(self._array, (setpoints, readings, disturbances, moves)))

    def step(self, setpoints, readings, disturbances=None):
        self._library.ctl_step(self._state, *map(self._array, (setpoints, readings, disturbances)), self._moves.ctypes)
        return self._moves.copy()

    def manual(self, move, value=np.nan):
        self._library.ctl_manual(self._state, move, np.ctypeslib.as_ctypes_type(self._real)(value))

    def automatic(self, move):
        self._library.ctl_automatic(self._state, move)

    def track(self, applied):
        self._library.ctl_track(self._state, self._array(applied))
