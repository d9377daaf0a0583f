"""An MPC as a Python module that needs only NumPy and daqp."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from plantloop.blocks.mpc import Mpc
from plantloop.models.model import Channel

_HEAD = '''"""A model predictive controller, exported from Plantloop. It needs NumPy and daqp.

    controller = Controller()
    controller.start(inputs, outputs)  # the plant's present values, at rest
    inputs = controller.move(readings, setpoints, disturbances)  # once in each SAMPLE_TIME

Signals are in the order of INPUTS, OUTPUTS and DISTURBANCES. Write only the inputs in MANIPULATED to the plant, and
watch `controller.failures`: when the solver fails, the inputs are held. `set_mv` and `set_cv` change limits, and switch
signals off and on, between two moves.
"""
'''
_TAIL = """

class Controller(MpcLaw):
    def __init__(self) -> None:
        super().__init__(DESIGN)
"""


def as_module(rule: Mpc, inputs: Sequence[Channel], outputs: Sequence[Channel], time_unit: str) -> str:
    """Names go through `repr`, so they stay text."""
    facts = {
        "SAMPLE_TIME": rule.sample_time,
        "TIME_UNIT": time_unit,
        "INPUTS": [channel.label for channel in inputs],
        "OUTPUTS": [channel.label for channel in outputs],
        "MANIPULATED": [inputs[j].label for j in rule.moved],
        "DISTURBANCES": [inputs[j].label for j in rule.known],
    }
    lines = [f"{name} = {value!a}" for name, value in facts.items()]
    return _HEAD + law_source() + _TAIL + "\n\n" + "\n".join([*lines, design_source(rule)]) + "\n"


def law_source() -> str:
    """The law's own source, without its docstring."""
    return files("plantloop.blocks").joinpath("mpc_law.py").read_text("utf-8").partition("\n")[2]


def design_source(rule: Mpc) -> str:
    """Its matrices in full precision, as `DESIGN`."""
    return "\n".join(["DESIGN = {", *(f"    {name!r}: {_literal(value)}," for name, value in rule.design.items()), "}"])


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name!r}: {_literal(part)}" for name, part in value.items()) + "}"
    return repr(np.asarray(value).tolist()).replace("inf", "math.inf").replace(" 0.0,", " 0,")
