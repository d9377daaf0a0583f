"""What every model offers: its dynamics, with the names, units and operating point of its signals.

Code outside `models` uses only these methods, and never asks for a model's class. The defaults here work path by
path, from `element`. A kind of model overrides those that its own form does better.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from plantloop.core import limits
from plantloop.core.arguments import as_number, as_numbers, as_whole, refusal
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.notices import Grade
from plantloop.core.numbers import (
    SECONDS_IN,
    TIME_UNIT_NAMES,
    TimeSymbol,
    counted,
    inputs_and_outputs,
    labelled,
    listed,
    show,
)
from plantloop.core.presentation import SeriesColumn
from plantloop.core.values import Complexes, Floats, Value
from plantloop.models.curves import StaticCurves, through_curves
from plantloop.models.evidence import CellEvidence, PathUncertainty, RunningPid
from plantloop.models.linear.filters import bounded_output_of, delayed, output_of
from plantloop.models.linear.matrices import System
from plantloop.models.linear.parts import Part, sampled_path
from plantloop.models.linear.transfer_function import TransferFunction

if TYPE_CHECKING:
    from plantloop.models.equations.model import EquationModel
    from plantloop.models.linear.state_space import StateSpace
    from plantloop.models.local_models import LocalModels
    from plantloop.models.recurrent.model import RecurrentModel


class Channel(Value):
    """An input or output of a model. The dynamics act on departures from `operating_value`.

    `misfit` is the root-mean-square error by which a fitted model missed this output. An input that
    `is_disturbance` is a DV: a controller reads it, and does not move it.
    """

    name: str
    unit: str = ""
    operating_value: float = Field(0.0, allow_inf_nan=False)
    misfit: float | None = Field(None, ge=0, allow_inf_nan=False)
    is_disturbance: bool = False

    @property
    def label(self) -> str:
        return labelled(self.name, self.unit)


def numbered(prefix: str, count: int) -> tuple[Channel, ...]:
    return tuple(Channel(name=f"{prefix}{index + 1}" if count > 1 else prefix) for index in range(count))


def values_of(channels: Sequence[Channel]) -> Floats:
    """The operating values, as a column."""
    return np.array([[channel.operating_value] for channel in channels])


def columns_for(channels: Sequence[Channel], rows: Iterable[Floats], kind: str = "") -> list[SeriesColumn]:
    """Each row under its signal's name, followed by its `kind`, such as "set point"."""
    pairs = zip(channels, rows, strict=True)
    return [SeriesColumn(f"{channel.name} {kind}".strip(), channel.unit, row) for channel, row in pairs]


def moved(channels: Sequence[Channel], changes: Floats) -> tuple[Channel, ...]:
    """With each operating value changed by so much."""
    pairs = zip(channels, changes, strict=True)
    return tuple(channel.replace(operating_value=channel.operating_value + change) for channel, change in pairs)


class Roots(NamedTuple):
    poles: Complexes
    zeros: Complexes

    @classmethod
    def joined(cls, poles: Sequence[ArrayLike], zeros: Sequence[ArrayLike]) -> "Roots":
        none = np.zeros(0, dtype=complex)
        return cls(np.concatenate([none, *poles]), np.concatenate([none, *zeros]))


class Model(Value):
    """A plant, which is linear or else stands for its linearisation. Its times are in `time_unit`.

    `resolution` is the sample time of the data that it was fitted to: the model says nothing of faster events.
    `caution` is a reason for care, which every design made on it repeats. `name` tells it from others in a plot.
    A fit also gives its `grade`, its `uncertainty`, and the `running_pid` if its record shows one. A matrix
    says how well each path is known in its `cell_evidence`.
    """

    # The kind of model in a few words, for one that has no name.
    kind_title: ClassVar[str]
    # Whether its states were typed or identified, and so mean something, or would be made up by a conversion.
    has_states: ClassVar[bool] = False
    # Whether each path has a transfer function and a dead time of its own: its `elements`, which can be replaced.
    has_independent_paths: ClassVar[bool] = False
    # Whether static curves lie round its linear part.
    has_curves: ClassVar[bool] = False

    inputs: tuple[Channel, ...] = Field(min_length=1)
    outputs: tuple[Channel, ...] = Field(min_length=1)
    time_unit: TimeSymbol = "s"
    resolution: float | None = Field(None, gt=0)
    caution: str = ""
    name: str = ""
    grade: Grade = "good"
    uncertainty: tuple[PathUncertainty, ...] = ()
    running_pid: RunningPid | None = None
    cell_evidence: tuple[CellEvidence, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _never_good_with_a_caution(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("caution") and fields.get("grade", "good") == "good":
            return fields | {"grade": "rough"}
        return fields

    @abstractmethod
    def element(self, output: int, input: int) -> TransferFunction:
        """The dynamics from one input to one output, both counted from 0."""

    @abstractmethod
    def _slowed(self, factor: float) -> dict[str, Any]:
        """The fields that change when every time is multiplied by `factor`."""

    @abstractmethod
    def perturbed(self, change: Callable[[Floats], Floats]) -> "Model":
        """The linear model with each array of its coefficients passed through `change`."""

    def description(self) -> dict[str, Any]:
        """The fields that tell of its signals and its standing, which every other form of it keeps."""
        return {name: getattr(self, name) for name in Model.model_fields}

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.outputs), len(self.inputs)

    @property
    def disturbances(self) -> tuple[str, ...]:
        """The names of the inputs that are DVs. The others are MVs."""
        return tuple(channel.name for channel in self.inputs if channel.is_disturbance)

    @property
    def period(self) -> float | None:
        """The sample time, if the model is discrete."""
        return self.element(0, 0).sample_time

    @property
    def longest_dead_time(self) -> float:
        return max(element.dead_time for row in self.all_elements() for element in row)

    def all_elements(self) -> list[list[TransferFunction]]:
        return [[self.element(i, j) for j in range(len(self.inputs))] for i in range(len(self.outputs))]

    def single_loop(self, purpose: str) -> TransferFunction:
        if self.shape != (1, 1):
            several = " If every input is a valve, you may decouple all the loops." if min(self.shape) > 1 else ""
            raise ModelError(
                f"{purpose} needs a model with one input and one output; this one has "
                f"{inputs_and_outputs(self.shape)}. Choose the loop's output and input, or give only its element."
                f"{several} (In an expression, a comma starts a new column.)"
            )
        dynamics = self.element(0, 0)
        if dynamics.gain == 0:
            raise ModelError("The model's gain is zero, so its input cannot control its output.")
        return dynamics

    @property
    def gain(self) -> Floats:
        """The steady-state gains, outputs by inputs. An integrator's is infinite."""
        return np.array([[element.steady_gain for element in row] for row in self.all_elements()])

    @property
    def dead_times(self) -> Floats:
        """Of each path, as outputs by inputs."""
        return np.array([[element.dead_time for element in row] for row in self.all_elements()])

    def poles(self, output: int | None = None, input: int | None = None) -> Complexes:
        """Per unit of the model's time, or in z if it is discrete. Dead times add none.

        Args:
            output: With `input`, one path, counted from 1. By default, those of the states or of each path in turn.
            input: See `output`.
        """
        return self._roots_of(output, input).poles

    def zeros(self, output: int | None = None, input: int | None = None) -> Complexes:
        """As `poles`. Of a square model in state space, the transmission zeros; of any other, a path must be chosen."""
        is_square = len(self.inputs) == len(self.outputs)
        if self.shape != (1, 1) and output is None and input is None and not (is_square and self.shared_states()):
            raise ModelError(
                "Only a square model in state space has zeros as a whole. Choose a path with `output` and `input`."
            )
        return self._roots_of(output, input).zeros

    def _roots_of(self, output: int | None, input: int | None) -> Roots:
        if output is None and input is None and (self.shape != (1, 1) or self.has_states):
            return (self.shared_states() or self).roots()
        places = []
        for name, number, count in zip(("output", "input"), (output, input), self.shape, strict=True):
            chosen = 1 if number is None and count == 1 else as_whole(number, name)
            if not 1 <= chosen <= count:
                raise refusal(name, f"a whole number from 1 to {count}", number)
            places.append(chosen - 1)
        path = self.element(*places)
        return Roots.joined([path.poles], [path.zeros])

    def __repr__(self) -> str:
        inputs, outputs = (listed((channel.label for channel in side), 6) for side in (self.inputs, self.outputs))
        form = self.rounded_expression(4) if self.has_independent_paths else None
        if self.period:
            form = f"{self.name or self.kind_title}, sampled every {show(self.period, self.time_unit)}"
        else:
            form = f"{form or self.name or self.kind_title}, with time in {TIME_UNIT_NAMES[self.time_unit]}"
        return f"<Model> {form}, from {inputs} to {outputs}. Grade: {self.grade}."

    __str__ = __repr__

    @property
    def expression(self) -> str | None:
        """The model as text that `plantloop.model` reads, if it is continuous."""
        return self.rounded_expression(12)

    def rounded_expression(self, digits: int) -> str | None:
        if self.period:
            return None
        return "; ".join(", ".join(element.expression(digits) for element in row) for row in self.all_elements())

    def frequency_response(self, frequencies: ArrayLike) -> Complexes:
        """G(jw) as outputs by inputs by frequencies; w is in radians per unit of time."""
        frequencies = as_numbers(frequencies, "frequencies")
        return np.array([[element.frequency_response(frequencies) for element in row] for row in self.all_elements()])

    def in_seconds(self) -> Self:
        return self.in_time_unit("s")

    def in_time_unit(self, symbol: TimeSymbol) -> Self:
        """The same plant, with its times counted in "ms", "s", "min", "h" or "d"."""
        if not (isinstance(symbol, str) and symbol in SECONDS_IN):
            raise refusal("symbol", f"one of {listed(SECONDS_IN)}", symbol)
        factor = SECONDS_IN[self.time_unit] / SECONDS_IN[symbol]
        if factor == 1:
            return self
        return self.replace(
            time_unit=symbol,
            cell_evidence=tuple(cell.slowed(factor) for cell in self.cell_evidence),
            resolution=self.resolution and self.resolution * factor,
            uncertainty=tuple(path.slowed(factor) for path in self.uncertainty),
            running_pid=self.running_pid and self.running_pid.slowed(factor),
            **self._slowed(factor),
        )

    # What is not linear

    def linearise(self) -> "Model":
        """The linear model for small moves about the operating point, with no curves and no equations."""
        return self

    @property
    def curves(self) -> StaticCurves:
        return StaticCurves((None,) * len(self.inputs), (None,) * len(self.outputs))

    @property
    def linear_part(self) -> "Model":
        """The dynamics between the curves, whose channels hold the operating point of the inner signals."""
        return self

    def with_linear_part(self, linear: "Model") -> "Model":
        """The same curves round other dynamics, with the outputs resting where those put them."""
        return linear

    @property
    def typed_equations(self) -> "EquationModel | None":
        """The model as the differential equations that were typed, if any were."""
        return None

    @property
    def local_models(self) -> "LocalModels | None":
        """The model as linear ones at several operating points, if it was made of those."""
        return None

    @property
    def recurrent(self) -> "RecurrentModel | None":
        """The model as a network that feeds its state back, if it was fitted as one."""
        return None

    @property
    def is_nonlinear(self) -> bool:
        """Whether a linear method sees only its slopes. Local models are left out: each of those is a plant itself."""
        return bool(self.has_curves or self.typed_equations or self.recurrent)

    def input_limits(self) -> tuple[Floats, Floats]:
        """The lowest and the highest value of each input, which are infinite unless the model says."""
        return np.full(len(self.inputs), -np.inf), np.full(len(self.inputs), np.inf)

    def output_spans(self) -> Floats:
        """How far each output may range, which is infinite unless the model says."""
        return np.full(len(self.outputs), np.inf)

    def small_moves(self) -> Floats:
        """For each input, a step that the plant should take in its stride."""
        return np.ones(len(self.inputs))

    def simulate(self, inputs: ArrayLike, step: float) -> Floats:
        """The outputs of the whole model, with its curves or equations, from rest at the operating point.

        `inputs` has a row of values for each input, and each value is held for `step` units of the model's time. The
        result has a row of values for each output. A continuous model is read just before each move.
        """
        moves = np.atleast_2d(as_numbers(inputs, "inputs"))
        if moves.ndim != 2 or len(moves) != len(self.inputs) or not moves.size or not np.isfinite(moves).all():
            raise SettingsError(f"The inputs must be {counted(len(self.inputs), 'row')} of finite numbers.")
        if as_number(step, "step") <= 0:
            raise SettingsError("The step must be a time above zero.")
        if self.period and not math.isclose(step, self.period, rel_tol=1e-9):
            raise ModelError(f"The model is discrete, so it runs only at its own sample time, {show(self.period)}.")
        limits.SIMULATED_SAMPLES.check(moves.shape[1], "The simulation")
        return self._simulate(moves, step)

    def _simulate(self, inputs: Floats, step: float) -> Floats:
        linear = self.linear_part
        departures = through_curves(self.curves.inputs, inputs) - values_of(linear.inputs)
        inner = linear.forced_response(departures, step) + values_of(linear.outputs)
        return through_curves(self.curves.outputs, inner)

    # The structure of the linear dynamics

    def shared_states(self) -> "StateSpace | None":
        """The model in state space, if its paths share their states and so must be run together."""
        return None

    def observer_form(self) -> "StateSpace | None":
        """The model in state space with one set of states for all paths, if it has such a form."""
        return self.shared_states()

    def roots(self) -> Roots:
        """Those of every path. Paths that share their states give transmission zeros, if the model is square."""
        elements = [element for row in self.all_elements() for element in row]
        return Roots.joined([element.poles for element in elements], [element.zeros for element in elements])

    def response_at(self, frequencies: Floats) -> Complexes:
        """As `frequency_response`, but from the model's own coefficients, without finding any roots."""
        return self.frequency_response(frequencies)

    def path_delays(self) -> Floats:
        """How long each input takes to show in each output, as outputs by inputs."""
        return self.dead_times

    # The noise model

    def noise_system(self) -> System | None:
        """From the innovations to the outputs, if the model says how its noise is coloured."""
        return None

    def innovations_form(self) -> "StateSpace | None":
        """The model in state space with a Kalman gain, if its noise passes through the plant's own states."""
        return None

    def noise_delays(self) -> list[int]:
        """The samples by which each output, with its noise, lags behind the output of `noise_system`."""
        return [0] * len(self.outputs)

    # The linear dynamics on even samples. Signals are departures from the operating point, a row for each. A discrete
    # model must be given its own sample time as the `step`.

    def sampled_parts(self, step: float) -> Iterator[Part]:
        """Systems that add up to the model behind a hold, exactly."""
        for output, input in np.ndindex(self.shape):
            element = self.element(output, input)
            if element.gain:
                yield sampled_path(element, step, output, input)

    def sampled_poles(self, step: float) -> Complexes:
        """In z, with repeats."""
        return Roots.joined([np.linalg.eigvals(part.system.a) for part in self.sampled_parts(step)], []).poles

    def input_memory(self, step: float) -> float:
        """For how many samples a move can still be on its way to the states."""
        return self.longest_dead_time / step + 1

    def forced_response(self, inputs: Floats, step: float, backward_from: float = math.inf) -> Floats:
        """The outputs from rest. Modes with a radius past `backward_from` are run back from the end instead.

        That is the same run from another initial state: one from which an unstable model stays in bounds.
        """
        outputs = np.zeros((len(self.outputs), inputs.shape[1]))
        for part in self.sampled_parts(step):
            arrived = np.array([delayed(inputs[input], delay) for input, delay in part.inputs])
            if backward_from < math.inf:
                rows = bounded_output_of(part.system, arrived, backward_from)
            else:
                rows = output_of(part.system, arrived)
            for (output, delay), row in zip(part.outputs, rows, strict=True):
                outputs[output] += delayed(row, delay)
        return outputs

    def step_responses(self, rows: int, step: float, backward_from: float = math.inf) -> Floats:
        """Outputs by inputs by rows."""
        unit_steps = np.eye(len(self.inputs))[..., None] * np.ones(rows)
        return np.stack([self.forced_response(inputs, step, backward_from) for inputs in unit_steps], axis=1)
