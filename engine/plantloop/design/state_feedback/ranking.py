"""Which side of each form of solvents does better, as in Table 4 of Nail and others. Smaller is always better."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from plantloop.core.presentation import Table
from plantloop.core.values import Floats
from plantloop.design.state_feedback.variants import NORMS, StepShape, Variant

# Figures within this share of each other are equal.
_EQUAL = 1e-3


def _size(value: float | None) -> float:
    return math.inf if value is None else abs(value)


# Percentages are compared as they are shown. A response that only nears its final value never peaks.
_STEP_FIGURES: dict[str, Callable[[StepShape], float]] = {
    "Rise time": lambda shape: _size(shape.rise_time),
    "Settling time": lambda shape: _size(shape.settling_time),
    "Settling min": lambda shape: _size(shape.settling_min),
    "Settling max": lambda shape: _size(shape.settling_max),
    "Overshoot": lambda shape: round(_size(shape.overshoot), 2),
    "Undershoot": lambda shape: round(_size(shape.undershoot), 2),
    "Peak": lambda shape: shape.peak,
    "Peak time": lambda shape: shape.peak_time if shape.has_peak else math.inf,
}


def _figures(variant: Variant, as_the_paper: bool) -> dict[str, Floats]:
    """Each norm, and each step figure of every path, as far as the design has them."""
    found = {NORMS[name]: np.array([norm]) for name, norm in (variant.norms or {}).items()}
    shapes = variant.paper_shapes if as_the_paper else variant.shapes
    if paths := [shape for row in shapes for shape in row]:
        found |= {name: np.array([figure(shape) for shape in paths]) for name, figure in _STEP_FIGURES.items()}
    return found


def _wins(one: Floats, other: Floats) -> int:
    return int(np.count_nonzero(one < (1 - _EQUAL) * other))


def _better_side(right: Floats | None, left: Floats | None) -> str:
    if right is None or left is None:
        return "–"
    if _wins(right, left) > len(right) / 2:
        return "Right"
    return "Left" if _wins(left, right) > len(left) / 2 else "Neither"


def _best(figures: dict[str, Floats]) -> str:
    """The designs that are beaten least often, over all paths."""
    losses = {title: sum(_wins(other, values) for other in figures.values()) for title, values in figures.items()}
    best = [title for title, count in losses.items() if count == min(losses.values())]
    return "; ".join(best) if len(best) < len(figures) else "–"


def ranking_table(six: Sequence[Variant], as_the_paper: bool = False) -> Table:
    """The designs come in pairs: each form on the right, and then on the left."""
    figures = {variant.title: _figures(variant, as_the_paper) for variant in six}
    pairs = [(right.title, left.title) for right, left in zip(six[::2], six[1::2], strict=True)]
    rows = []
    for name in (*NORMS.values(), *_STEP_FIGURES):
        known = {title: found[name] for title, found in figures.items() if name in found}
        if known:
            sides = (_better_side(known.get(right), known.get(left)) for right, left in pairs)
            rows.append((name, *sides, _best(known)))
    forms = (right.partition(",")[0] for right, _ in pairs)
    note = (
        "A side is better if its figure is smaller in size on more than half of the paths. "
        "The best of the six is beaten least often."
    )
    title = "The better side as Nail and others read it" if as_the_paper else "The better side"
    return Table(title, ("Figure", *forms, "Best of the six"), tuple(rows), note=note)
