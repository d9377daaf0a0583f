"""Local models put together as one model, and the method that takes them as typed or from other steps."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from plantloop.analysis.grading import model_notices
from plantloop.analysis.variation import LocalParameters, Variation
from plantloop.core.errors import ModelError, PlantloopError, SettingsError
from plantloop.core.notices import worst_grade
from plantloop.core.numbers import TIME_UNIT_NAMES, TimeSymbol, parse_typed, show
from plantloop.core.settings import Settings, setting
from plantloop.identify.local.result import LocalFit
from plantloop.models.conversion import as_continuous
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.local_models import LocalModels, LocalPoint, Variable
from plantloop.models.model import Channel, Model
from plantloop.models.typed import parse_model

_PLOTTED_PLACES = 61
_FORMS = "'20: gain 0.5, lag 30, dead time 5' or '20: 0.5*exp(-5*s)/(30*s+1)'"
_PARAMETER = re.compile(r"(gain|lag|dead[ _-]?time)\s*=?\s*([^\s;]*[^\s,;])[\s,;]*", re.IGNORECASE)


def point_of(model: Model, place: float) -> LocalPoint:
    """Of a model with one path, which is made continuous and given in seconds."""
    model = model.linearise().in_seconds()
    model.single_loop("A local model")
    if model.period:
        model, _ = as_continuous(model)
    region = (plant for path in model.uncertainty for plant in path.plants if not plant.sample_time)
    return LocalPoint(place=place, dynamics=model.element(0, 0), region=tuple(region))


def assembled(
    points: Sequence[LocalPoint],
    example: Model,
    variable: Variable,
    by: Channel,
    ends: tuple[float, float] | None = None,
    given: Sequence[LocalPoint] = (),
) -> LocalFit:
    """The `example` lends its signals, its standing and one steady state. The result rests in the middle of the range.

    That range is from the first point to the last, unless it has other `ends`.
    """
    _check_alike(points, by)
    low, high = ends or (points[0].place, points[-1].place)
    further = (by,) if variable == "signal" else ()
    description = example.in_seconds().description() | {
        "inputs": (example.inputs[0], *further),
        "name": "Local models",
        "uncertainty": (),
    }
    elements = [points[0].dynamics, *(TransferFunction(gain=0.0) for _ in further)]
    model = LocalModels(**description, elements=[elements], variable=variable, low=low, high=high, points=points)
    model = model.resting_at((low + high) / 2)
    places = np.union1d(np.linspace(low, high, _PLOTTED_PLACES), model.places)
    variation = Variation(
        variable=model.variable_channel,
        op=model.inputs[0],
        pv=model.outputs[0],
        integrates=points[0].dynamics.integrators > 0,
        over_range=LocalParameters.of(places, [model.dynamics_at(place) for place in places]),
        given=LocalParameters.of(model.places, [point.dynamics for point in given or points]),
    )
    return LocalFit(model=model, variation=variation, warnings=tuple(model_notices(model)))


def _check_alike(points: Sequence[LocalPoint], by: Channel) -> None:
    if len(points) < 2:
        raise SettingsError(f"Give models at two or more operating points, one on each line, such as {_FORMS}.")
    for first, second in itertools.pairwise(points):
        between = f"between {by.name} = {show(first.place, digits=3)} and {show(second.place, by.unit, 3)}"
        if first.place == second.place:
            raise ModelError(f"Two models are at the same operating point, {by.name} = {show(first.place, by.unit)}.")
        kinds = [(point.dynamics.integrators, point.dynamics.unstable_poles) for point in (first, second)]
        if kinds[0] != kinds[1]:
            raise ModelError(
                f"The models differ in kind {between}: one settles, ramps or runs away and the other does not, so "
                "there is no model half way. Give them all the same behaviour."
            )
        if first.dynamics.control_sign != second.dynamics.control_sign:
            raise ModelError(
                f"The gain changes sign {between}. Where it is zero the OP has no effect, so no schedule can hold the "
                "plant across that. Use the points on one side of it."
            )


class GivenPointsSettings(Settings):
    points: str | None = setting(
        None, "Local models", f"An operating point and its model on each line, such as {_FORMS}.", editor="lines"
    )
    by: str = setting(
        "OP", "Operating point", "What those numbers are values of: OP, PV, or another signal such as Feed."
    )
    time_unit: TimeSymbol = setting(
        "s", "Times are in", "The unit of the typed lags and dead times.", choices=TIME_UNIT_NAMES
    )


def give_local_models(settings: GivenPointsSettings, models: Sequence[Model] = ()) -> LocalFit:
    """Typed models at the points that are typed with them, and other `models` at the points where they rest."""
    lines = filter(None, map(str.strip, (settings.points or "").splitlines()))
    return from_placed_models([_typed(line, settings.time_unit) for line in lines], settings.by, models)


def from_placed_models(placed: Sequence[tuple[float, Model]], by: str, resting: Sequence[Model] = ()) -> LocalFit:
    """Models with their places, and those `resting` at theirs."""
    models = [*resting, *(model for _, model in placed)]
    if not models:
        raise SettingsError(f"Give models at two or more operating points, one on each line, such as {_FORMS}.")
    example = models[0].linearise()
    example.single_loop("A local model")
    op, pv = example.inputs[0], example.outputs[0]
    if (op.name, pv.name) == ("u", "y"):
        op, pv = op.replace(name="OP"), pv.replace(name="PV")
    names: dict[str, Variable] = {op.name.lower(): "op", pv.name.lower(): "pv", "op": "op", "pv": "pv", "sp": "pv"}
    variable = names.get(by.strip().lower(), "signal")
    if resting and variable == "signal":
        raise SettingsError(f"A model does not say at which {by} it holds. Type each model after its value of {by}.")
    rests = [(model.inputs if variable == "op" else model.outputs)[0].operating_value for model in resting]
    points = [point_of(model, place) for place, model in (*zip(rests, resting, strict=True), *placed)]
    first = points[0].place
    points.sort(key=lambda point: point.place)
    # The first model's operating point is the one steady state that is known.
    if variable == "op":
        op = op.replace(operating_value=first)
    elif variable == "pv":
        pv = pv.replace(operating_value=first)
    example = example.replace(
        inputs=(op,),
        outputs=(pv,),
        grade=worst_grade(model.grade for model in models),
        caution=" ".join(dict.fromkeys(model.caution for model in models if model.caution)),
    )
    channel = {"op": op, "pv": pv, "signal": Channel(name=by.strip(), operating_value=first)}[variable]
    return assembled(points, example, variable, channel)


def typed_model(text: str) -> Model | None:
    """From such as "gain 0.5, lag 30, dead time 5". Any other text gives none."""
    if not text.strip() or _PARAMETER.sub("", text.strip()):
        return None
    named = {name[0].lower(): parse_typed(number) for name, number in _PARAMETER.findall(text)}
    gain, lag, dead_time = (named.get(initial, 0.0) for initial in "gld")
    if min(lag, dead_time) < 0:
        raise SettingsError("A lag and a dead time must be 0 or more.")
    return parse_model(f"{gain!r}*exp(-{dead_time!r}*s)/({lag!r}*s+1)")


def _typed(line: str, time_unit: TimeSymbol) -> tuple[float, Model]:
    place, colon, text = (part.strip() for part in line.partition(":"))
    if not (colon and text):
        raise SettingsError(f"The line '{line[:60]}' cannot be read. Write such as {_FORMS}.")
    try:
        model = (typed_model(text) or parse_model(text)).replace(time_unit=time_unit)
        model.single_loop("A local model")
        return parse_typed(place), model
    except PlantloopError as error:
        raise SettingsError(f"In the line '{line[:60]}': {error}") from None
