"""The elements of a controller, and the `Diagram` that joins them.

    from plantloop.blocks import Diagram, PidBlock, Sum, lead_lag

The names in `__all__` are public. They load on first use, since the window needs some of these modules early.
"""

import importlib
from typing import TYPE_CHECKING, Any

_MODULES = {
    "CurveBlock": "arithmetic",
    "Diagram": "diagram",
    "Gain": "arithmetic",
    "Limiter": "limiting",
    "ModelBlock": "dynamics",
    "Output": "output",
    "PidBlock": "pid_block",
    "Product": "arithmetic",
    "RateLimiter": "limiting",
    "Select": "limiting",
    "SplitRange": "split_range",
    "StateSpaceBlock": "dynamics",
    "Stepper": "stepper",
    "Sum": "arithmetic",
    "dead_time": "dynamics",
    "lead_lag": "dynamics",
}
__all__ = [
    "CurveBlock",
    "Diagram",
    "Gain",
    "Limiter",
    "ModelBlock",
    "Output",
    "PidBlock",
    "Product",
    "RateLimiter",
    "Select",
    "SplitRange",
    "StateSpaceBlock",
    "Stepper",
    "Sum",
    "dead_time",
    "lead_lag",
]

if TYPE_CHECKING:
    from plantloop.blocks.arithmetic import CurveBlock, Gain, Product, Sum
    from plantloop.blocks.diagram import Diagram
    from plantloop.blocks.dynamics import ModelBlock, StateSpaceBlock, dead_time, lead_lag
    from plantloop.blocks.limiting import Limiter, RateLimiter, Select
    from plantloop.blocks.output import Output
    from plantloop.blocks.pid_block import PidBlock
    from plantloop.blocks.split_range import SplitRange
    from plantloop.blocks.stepper import Stepper


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'plantloop.blocks' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
