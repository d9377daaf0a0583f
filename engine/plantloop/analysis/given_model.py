"""The methods that take a model as given: typed, or read from a file."""

from plantloop.analysis.behaviour import Behaviour, behaviour
from plantloop.analysis.grading import graded, model_notices
from plantloop.analysis.matrix.names import names_in
from plantloop.core.numbers import TIME_UNIT_NAMES, TimeSymbol, TimeUnit, inputs_and_outputs
from plantloop.core.presentation import Presentation
from plantloop.core.settings import REQUIRED, Settings, setting
from plantloop.models.model import Channel, Model
from plantloop.models.model_file import load_model
from plantloop.models.result import ModelResult
from plantloop.models.typed import parse_model


class AnalysedModel(ModelResult):
    """`given_in` is the unit of time that a file or a paper had, before the model was converted to seconds."""

    behaviour: Behaviour
    given_in: TimeSymbol = "s"

    @property
    def held_time(self) -> TimeUnit:
        return TimeUnit(self.model.time_unit)

    def figures(self) -> dict[str, float]:
        figures = {}
        for i, row in enumerate(self.behaviour.elements, 1):
            for j, element in enumerate(row, 1):
                suffix = "" if self.model.shape == (1, 1) else f"_{i}_{j}"
                for name in ("gain", "ultimate_gain", "ultimate_period"):
                    if (value := getattr(element, name)) is not None:
                        figures[name + suffix] = value
        return figures

    def present(self, time: TimeUnit) -> Presentation:
        flat = [element for row in self.behaviour.elements for element in row]
        if all(element.is_stable for element in flat):
            kind = "Self-regulating"
        elif all(element.is_stable or element.is_integrating for element in flat):
            kind = "Integrating"
        else:
            kind = "Unstable or undamped"
        charts, tables = self.behaviour.charts(time), self.behaviour.tables(time)
        if len(flat) > 1:
            verdict = f"{kind} plant, with {inputs_and_outputs(self.model.shape)}."
            return graded(Presentation(verdict, charts=charts, tables=tables), self.grade)
        if text := self.model.rounded_expression(4):
            verdict = f"{kind} plant: {text}, with time in {TIME_UNIT_NAMES[self.model.time_unit]}."
        else:
            verdict = f"{kind} plant."
        return graded(Presentation(verdict, highlights=flat[0].highlights(time), charts=charts), self.grade)


def analyse_model(model: Model) -> AnalysedModel:
    warnings = model_notices(model)
    found = behaviour(model, warnings)
    return AnalysedModel(model=model, behaviour=found, warnings=tuple(warnings))


class TypedModelSettings(Settings):
    expression: str = setting(
        REQUIRED, "Transfer function", "In s, such as 2*exp(-10*s)/(50*s+1). Powers are written ^.", editor="lines"
    )
    time_unit: TimeSymbol = setting(
        "s", "Times are in", "The unit of the time constants and the dead time.", choices=TIME_UNIT_NAMES
    )
    input_name: str = setting(
        "", "Input's name", "For several, one name each: Reflux; Steam.", blank="u", advanced=True
    )
    input_unit: str = setting("", "Input's unit", "Such as %.", advanced=True)
    input_value: float = setting(0.0, "Input at rest", "The operating point, for output limits.", advanced=True)
    output_name: str = setting(
        "", "Output's name", "For several, one name each: Top; Bottom.", blank="y", advanced=True
    )
    output_unit: str = setting("", "Output's unit", "Such as °C.", advanced=True)
    output_value: float = setting(0.0, "Output at rest", "The operating point.", advanced=True)


def type_model(settings: TypedModelSettings) -> AnalysedModel:
    """A model from an expression, converted to seconds. The values at rest are of its first input and output."""
    model = parse_model(settings.expression)
    inputs = _named(model.inputs, settings.input_name, settings.input_unit, settings.input_value)
    outputs = _named(model.outputs, settings.output_name, settings.output_unit, settings.output_value)
    return analyse_model(model.replace(inputs=inputs, outputs=outputs, time_unit=settings.time_unit).in_seconds())


def _named(channels: tuple[Channel, ...], names: str, units: str, first_value: float) -> list[Channel]:
    """A list with one for each signal names them all. Any other text is for the first."""

    def each(text: str) -> list[str]:
        parts = names_in(text)
        return parts if len(parts) == len(channels) > 1 else [text, *[""] * (len(channels) - 1)]

    first, *others = (
        channel.replace(name=name or channel.name, unit=unit)
        for channel, name, unit in zip(channels, each(names), each(units), strict=True)
    )
    return [first.replace(operating_value=first_value), *others]


class ModelFileSettings(Settings):
    path: str = setting(REQUIRED, "File", "A model saved by Plantloop, or JSON with A, B, C and D.", editor="file")


def read_model_file(settings: ModelFileSettings) -> AnalysedModel:
    """A model from a file, converted to seconds."""
    model = load_model(settings.path)
    return analyse_model(model.in_seconds()).replace(given_in=model.time_unit)
