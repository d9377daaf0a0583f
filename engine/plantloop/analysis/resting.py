"""The method that moves a fitted nonlinear model to another operating point."""

import re
from dataclasses import replace

from plantloop.analysis.given_model import AnalysedModel, analyse_model
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.numbers import TimeUnit, listed, show
from plantloop.core.presentation import Presentation
from plantloop.core.settings import Settings, setting
from plantloop.models.equations.assignments import Assignments, read_values
from plantloop.models.model import Model, values_of
from plantloop.models.recurrent.model import RecurrentModel


class RestSettings(Settings):
    at: Assignments = setting(
        None,
        "Operating point",
        "Such as 'u = 2' for an input, or 'y = 5' to find the input that holds y there.",
        blank="Where the model rests now",
    )


class RestingModel(AnalysedModel):
    title = "Operating point"

    @property
    def point(self) -> dict[str, float]:
        return {channel.name: channel.operating_value for channel in (*self.model.inputs, *self.model.outputs)}

    def figures(self) -> dict[str, float]:
        return {f"value_{name}": value for name, value in self.point.items()} | super().figures()

    def present(self, time: TimeUnit) -> Presentation:
        shown = super().present(time)
        point = listed(
            f"{c.name} = {show(c.operating_value, c.unit)}" for c in (*self.model.inputs, *self.model.outputs)
        )
        return replace(shown, verdict=f"At rest with {point}. {shown.verdict}")


def rest_elsewhere(model: Model, settings: RestSettings) -> RestingModel:
    """The same plant at the steady state where the named signals have these values, and linearised there."""
    whole = model.recurrent
    if whole is None:
        raise ModelError("Only a NARX, Wiener-Hammerstein or nonlinear state-space model is moved in this way.")
    moved = whole.resting_with(_held(whole, settings.at)) if settings.at else whole
    is_past = moved.is_past_range(values_of(moved.signals))[:, 0]
    if past := listed(channel.name for channel, is_it in zip(moved.signals, is_past, strict=True) if is_it):
        caution = f"This operating point takes {past} beyond the fitted record, where the model is only a guess."
        moved = moved.replace(caution=f"{moved.caution} {caution}".strip())
    return RestingModel(**analyse_model(moved).field_values())


def _held(model: RecurrentModel, at: str) -> dict[int, float]:
    """Inputs that are not named stay where they are, unless they are needed to hold an output."""
    names = [channel.name for channel in model.signals]
    # A tag may hold blanks and dots, which a name in equations cannot.
    for name in sorted(names, key=len, reverse=True):
        at = re.sub(rf"(?<![^\s,;]){re.escape(name)}\s*=", f"signal_{names.index(name)} =", at, flags=re.IGNORECASE)
    numbers = {f"signal_{number}": number for number in range(len(names))}
    asked = read_values(at, "Operating point")
    if unknown := [name for name in asked if name not in numbers]:
        raise SettingsError(f"The model has no signal '{unknown[0]}'. Its signals are: {listed(names)}.")
    held = {numbers[name]: value for name, value in asked.items()}
    if max(held, default=0) < len(model.inputs):
        return {j: channel.operating_value for j, channel in enumerate(model.inputs)} | held
    return held
