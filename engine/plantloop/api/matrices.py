"""The model matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from plantloop.api.door import ModelLike, Records, as_model, as_records
from plantloop.api.signatures import public
from plantloop.core.arguments import as_list, is_several
from plantloop.identify.matrix.building import build_matrix
from plantloop.identify.matrix.result import ModelMatrix
from plantloop.identify.matrix.settings import MatrixSettings
from plantloop.identify.matrix.starting import in_titled_time


@public(MatrixSettings, tables=("gains", "lags", "dead_times", "uncertainties"))
def matrix(
    model: ModelLike | None = None,
    *,
    others: ModelLike | Sequence[ModelLike] = (),
    data: Records | None = None,
    **settings: Any,
) -> ModelMatrix:
    """A matrix of CVs by MVs and DVs, from a fit, from a spreadsheet or both, with its edits and its collinear pairs.

    It is a model for every other function, with its times in `time_unit`.

    Args:
        model: The model to start from, or anything that `plantloop.model` takes.
        others: Other fits, which are laid over it, and from which cells can be taken.
        data: A record, or a list of them, on which cells can be refitted.

    Example:
        >>> made = pl.matrix(gains=[[2, 1], [1, 3]], lags=[[50, 40], [30, 20]], time_unit="min", edits="u2 -> y1: zero")
        >>> made.model.expression
        '2/(50*s+1), 0; 1/(30*s+1), 3/(20*s+1)'
    """
    start = None if model is None else as_model(model, "model")
    fits = [as_model(other, "others") for other in (as_list(others) if is_several(others) else [others])]
    records = [] if data is None else as_records(data)
    chosen = MatrixSettings(**settings)
    if start is None and chosen.time_unit is None:
        chosen = in_titled_time(chosen)
    return build_matrix(chosen, start, fits, records, in_seconds=False)
