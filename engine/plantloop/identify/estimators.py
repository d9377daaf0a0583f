"""The table of model structures. The settings, the search, the order sweep and `estimate` all follow from it.

To add a structure, write a module with a subclass of `Estimate` and a function that gives its candidates, and add a
line to `ESTIMATORS`.
"""

import pkgutil
from dataclasses import dataclass
from typing import Any

from plantloop.identify.process.structures import STRUCTURES


@dataclass(frozen=True)
class Estimator:
    """One structure. Its functions are named as "module:function" within `identify`, and imported on first use.

    `candidates(search, name) -> list[Ranked]` fits the orders that are worth ranking; see `CandidateSearch`.
    `direct(record, settings) -> Estimate` fits one given order, if the structure can do without a search.
    `settings` are those of `FitSettings` that it reads.
    `turn` is its place among those that "linear" and "auto" try, if they try it. Only "auto" tries one that
    `is_nonlinear`. One that `is_slow` on many paths is left out there once output error has fallen far behind.
    One that `is_last_resort` is left out unless a quicker one has shown that the plant is not linear.
    """

    name: str
    title: str
    candidates: str
    settings: tuple[str, ...]
    direct: str | None = None
    turn: int | None = None
    is_nonlinear: bool = False
    is_slow: bool = False
    can_sweep: bool = True
    is_last_resort: bool = False


def function_named(reference: str) -> Any:
    return pkgutil.resolve_name(f"plantloop.identify.{reference}")


_ORDERS = ("order", "delay")


def _process(name: str, title: str, **traits: Any) -> Estimator:
    return Estimator(name, title, "process.matrix:candidates", ("behaviour",), is_slow=True, can_sweep=False, **traits)


def _polynomial(name: str, title: str, settings: tuple[str, ...], **traits: Any) -> Estimator:
    settings = (*_ORDERS, "numerator_order", *settings)
    return Estimator(name, title, "linear.polynomial:candidates", settings, "linear.polynomial:direct", **traits)


def _curved(name: str, title: str, curves: tuple[str, ...], turn: int) -> Estimator:
    settings = (*_ORDERS, "numerator_order", "curve_terms", *curves)
    return Estimator(name, title, "nonlinear.block_search:candidates", settings, None, turn, True, is_slow=True)


def _recurrent(name: str, title: str, module: str, settings: tuple[str, ...], turn: int, **traits: Any) -> Estimator:
    candidates, settings = f"recurrent.{module}:candidates", (*_ORDERS, *settings)
    return Estimator(
        name, title, candidates, settings, turn=turn, is_nonlinear=True, is_slow=True, can_sweep=False, **traits
    )


_LINES = (
    _process("process", "Process models", turn=6),
    _polynomial("arx", "ARX", ("coupling",), turn=1),
    _polynomial("els", "ARMAX by extended least squares", ("coupling", "noise_order")),
    _polynomial("armax", "ARMAX", ("coupling", "noise_order"), turn=4),
    _polynomial("oe", "Output error", (), turn=3, is_slow=True),
    _polynomial("bj", "Box-Jenkins", ("noise_order",), turn=5, is_slow=True),
    Estimator(
        "subspace",
        "State space (subspace)",
        "linear.subspace_search:candidates",
        (*_ORDERS, "horizon", "weighting", "refinement", "force_stable"),
        direct="linear.subspace_search:direct",
        turn=2,
    ),
    Estimator("fir", "Impulse response (FIR)", "linear.impulse:candidates", _ORDERS, can_sweep=False),
    _curved("hammerstein", "Hammerstein", ("input_curve",), turn=8),
    _curved("wiener", "Wiener", ("output_curve",), turn=9),
    _curved("hammerstein-wiener", "Hammerstein-Wiener", ("input_curve", "output_curve"), turn=10),
    _recurrent(
        "narx", "Polynomial NARX", "narx", ("behaviour", "degree", "sign_terms"), turn=7, direct="recurrent.narx:direct"
    ),
    _recurrent(
        "wiener-hammerstein", "Wiener-Hammerstein", "wiener_hammerstein", ("curve_terms",), turn=11, is_last_resort=True
    ),
    _recurrent(
        "nonlinear-state-space",
        "Nonlinear state space",
        "nonlinear_states",
        ("degree", "units"),
        turn=12,
        is_last_resort=True,
    ),
    *(_process(name, f"{structure.title}, each path") for name, structure in STRUCTURES.items()),
)
ESTIMATORS = {estimator.name: estimator for estimator in _LINES}

# These two are no structures, but try several and rank them.
AUTOMATIC = {"linear": "Best linear", "auto": "Best of all"}
TITLES = AUTOMATIC | {name: estimator.title for name, estimator in ESTIMATORS.items()}


def estimators_for(structure: str) -> list[Estimator]:
    """Those that a choice of structure stands for, in the order in which they are tried."""
    if structure not in AUTOMATIC:
        return [ESTIMATORS[structure]]
    tried = [line for line in ESTIMATORS.values() if line.turn and (structure == "auto" or not line.is_nonlinear)]
    return sorted(tried, key=lambda line: line.turn or 0)


def structures_with(setting: str) -> tuple[str, ...]:
    return tuple(name for name, estimator in ESTIMATORS.items() if setting in estimator.settings)
