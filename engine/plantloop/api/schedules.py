"""Plants that change with their operating point."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from plantloop.api.door import CardLike, DataLike, ModelLike, Records, as_card, as_model, as_optional_record, as_records
from plantloop.api.signatures import public
from plantloop.core.arguments import as_number, as_text
from plantloop.core.errors import SettingsError
from plantloop.design.structures.scheduling.designing import ScheduleSettings, design_schedule
from plantloop.design.structures.scheduling.result import ScheduleDesign
from plantloop.identify.local.assembly import from_placed_models, typed_model
from plantloop.identify.local.fitting import LocalFitSettings, fit_local_models
from plantloop.identify.local.result import LocalFit
from plantloop.models.model import Model
from plantloop.models.result import ModelResult


@public(LocalFitSettings)
def local_models(source: Records | Mapping[float, ModelLike] | Sequence[ModelLike], **settings: Any) -> LocalFit:
    """Models at several operating points, and how their gain, lag and dead time vary.

    Args:
        source: One or more records with steps at several operating points; or a dictionary of models by their
            operating points; or a list of fits, each of which rests at its own.

    Example:
        >>> local = pl.local_models({20: "exp(-5*s)/(30*s+1)", 80: "gain 5, lag 30, dead time 5"})
        >>> round(local.variation.spreads["gain"], 6)
        5.0
    """
    chosen = LocalFitSettings(**settings)
    placed: list[tuple[float, Model]] = []
    resting: list[Model] = []
    if isinstance(source, Mapping) and source and all(isinstance(key, numbers.Real) for key in source):
        for place, model in source.items():
            typed = typed_model(model) if isinstance(model, str) else None
            placed.append((as_number(place, "source"), typed or as_model(model, "source")))
    elif isinstance(source, list | tuple) and source and all(isinstance(each, Model | ModelResult) for each in source):
        resting = [as_model(each, "source") for each in source]
    else:
        return fit_local_models(as_records(source, "source"), chosen)
    if for_records := sorted(chosen.changed().keys() - {"by"}):
        raise SettingsError(f"`{for_records[0]}` is for fitting records, and these models are given.")
    return from_placed_models(placed, as_text(chosen.by or "OP", "by"), resting)


@public(ScheduleSettings)
def schedule(
    plant: ModelLike, *, card: CardLike | None = None, data: DataLike | None = None, **settings: Any
) -> ScheduleDesign:
    """A gain schedule, a valve characteriser and one safe PI for a plant that varies, compared over its range.

    Args:
        plant: What `local_models` gives, a model with curves, or typed equations.
        card: The loop's card, as a dictionary with such keys as tag, form, pv_low, pv_high, p and i.
        data: A record of the loop, a DataFrame or a data file, which may show the limits of the OP.

    Example:
        >>> local = pl.local_models({20: "exp(-5*s)/(30*s+1)", 80: "5*exp(-5*s)/(30*s+1)"})
        >>> design = pl.schedule(local, scan_time=1)
        >>> design.chosen, round(design.margins.ms, 1)
        ('schedule', 1.6)
    """
    return design_schedule(as_model(plant), ScheduleSettings(**settings), as_card(card), as_optional_record(data))
