"""What a step's settings refer to: the units of its signals, and the columns that it can choose from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from plantloop.core.errors import DataError
from plantloop.core.numbers import TimeUnit, per, show
from plantloop.core.settings import Setting, Unit
from plantloop.core.values import Value
from plantloop.data.dataset import Dataset
from plantloop.design.pid.loop_card import CardResult
from plantloop.models.equations.source import read_source
from plantloop.models.model import Channel
from plantloop.models.result import ModelResult
from plantloop.project.graph import Project
from plantloop.project.step import Step


@dataclass(frozen=True)
class StepContext:
    time: TimeUnit
    input_unit: str = ""
    output_unit: str = ""
    signals: tuple[str, ...] = ()
    input_channels: tuple[Channel, ...] = ()
    output_channels: tuple[Channel, ...] = ()
    columns: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    detected: Mapping[str, str] = field(default_factory=dict)
    # The names in a model's equations, by the kind of editor that offers them.
    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def model_inputs(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.input_channels)

    @property
    def model_outputs(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.output_channels)

    def unit(self, kind: Unit) -> str:
        units = {"time": self.time.symbol, "input": self.input_unit, "output": self.output_unit}
        units["gain"] = per(self.input_unit, self.output_unit)
        units["process-gain"] = per(self.output_unit, self.input_unit)
        return units.get(kind, "")

    def scale(self, kind: Unit) -> float:
        """Stored units in one shown unit."""
        return self.time.size if kind == "time" else 1.0

    def blank(self, setting: Setting) -> str:
        """What no value means; for a guess, with what was found."""
        found = self.detected.get(setting.name)
        return f"Detected: {found}" if found else setting.blank

    def show(self, setting: Setting, value: object) -> str:
        if value is None or value in ((), [], ""):
            return setting.blank or "None"
        if isinstance(value, bool):
            return "On" if value else "Off"
        if isinstance(value, float):
            return show(value / self.scale(setting.unit), self.unit(setting.unit))
        if isinstance(value, tuple) and isinstance(value[0], Value):
            return "; ".join(map(self._row, value))
        if isinstance(value, list | tuple):
            return ", ".join(self.show(setting, item) for item in value)
        return setting.choices.get(str(value), str(value))

    def _row(self, row: Value) -> str:
        """Of a table of MVs or of CVs."""
        cells = row.model_dump(exclude_none=True)
        name = cells.pop("name")
        shown = {key: show(value) for key, value in cells.items()}
        if "rate" in cells:
            shown["rate"] = f"{show(cells['rate'] * self.time.size)}/{self.time.symbol}"
        return f"{name} ({', '.join(f'{key} {text}' for key, text in shown.items()).replace('_', ' ') or 'watched'})"


@lru_cache(maxsize=8)
def _names_in(equations: str) -> dict[str, tuple[str, ...]]:
    source = read_source(equations)
    kinds = {
        "states": ("state",),
        "inputs": ("input",),
        "disturbances": ("disturbance",),
        "drives": ("input", "disturbance"),
        "constants": ("constant",),
        "quantities": ("output", "state", "helper"),
    }
    return {
        editor: tuple(dict.fromkeys(statement.name for kind in wanted for statement in source.of_kind(kind)))
        for editor, wanted in kinds.items()
    }


def context_of(project: Project, id: str, as_source: bool = False) -> StepContext:
    """From the newest results of the step's inputs; or of the step itself, if it has none or is taken `as_source`."""
    step = project.step(id)
    sources = (id,) if as_source or not step.sources else step.sources
    results = [outcome.result for source in sources if (outcome := project.last_outcome(source))]
    data = next((result for result in results if isinstance(result, Dataset)), None)
    model = next((result.model for result in results if isinstance(result, ModelResult)), None)
    context = StepContext(TimeUnit.named(project.time_unit))
    if data:
        columns = (data.time_column, *data.names) if data.time_column else data.names
        context = replace(context, signals=data.names, columns=columns)
    if model:
        context = replace(
            context,
            input_unit=_chosen(model.inputs, step.settings.get("input")).unit,
            output_unit=_chosen(model.outputs, step.settings.get("output")).unit,
            input_channels=model.inputs,
            output_channels=model.outputs,
        )
    elif data:
        context = replace(context, input_unit=_unit_of("input", step, data), output_unit=_unit_of("output", step, data))
    if card := next((result.card for result in results if isinstance(result, CardResult)), None):
        context = replace(
            context, input_unit=context.input_unit or card.op_unit, output_unit=context.output_unit or card.pv_unit
        )
    if model and model.typed_equations:
        context = replace(context, names=_names_in(model.typed_equations.equations))
    if data is None or not step.definition.reads_file:
        return context
    found = {"time": data.time_column or "none"} | data.detected
    detected = {name: value for name, value in found.items() if name not in step.settings}
    return replace(context, sheets=data.sheets, detected=detected)


def _chosen(channels: tuple[Channel, ...], chosen: object) -> Channel:
    """That which a setting gives by name or by number from 1, or else the first."""
    named = (channel for number, channel in enumerate(channels, 1) if chosen in (number, channel.name))
    return next(named, channels[0])


def _unit_of(role: str, step: Step, data: Dataset) -> str:
    """That of the first signal which the step names for the role, or else of the first that has the role."""
    try:
        signals = [data.signal(name) for name in step.settings.get(f"{role}s", ())]
    except (DataError, TypeError, AttributeError):  # Settings that were edited by hand may hold anything.
        return ""
    if not signals:
        signals = [signal for signal in data.signals if signal.role == role]
    return signals[0].unit if signals else ""
