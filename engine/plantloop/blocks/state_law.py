"""What the laws that read every state of typed equations share. They run within the equations' solver."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

from plantloop.blocks import signals
from plantloop.blocks.block import Block, Name
from plantloop.blocks.lowering import Lowering, Rest
from plantloop.core.errors import ModelError
from plantloop.core.numbers import listed
from plantloop.core.values import Array, Value
from plantloop.models.equations.model import EquationModel
from plantloop.models.equations.system import EquationSystem, Quantity

NEEDS_EQUATIONS = "{} needs every state of a nonlinear model. Try it in a run of the equations."


class Law(NamedTuple):
    """Nodes of the plant's graph. The controller's own `states` start at `starts`, and move at `rates`.

    The first of those states are the integrals, one for each move. `asked` are the moves before their limits.
    """

    moves: list[int]
    setpoints: list[int]
    states: list[Quantity]
    rates: list[int]
    starts: list[int]
    estimates: dict[str, int]
    gain_share: int
    asked: Sequence[int] = ()


class StateLaw(Value):
    """It was designed on `model`, and holds the `outputs` by the `inputs`, which it keeps from `low` to `high`."""

    model: EquationModel
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    low: Array
    high: Array
    anti_windup: bool = True

    @abstractmethod
    def on(self, plant: EquationSystem) -> Law:
        """The plant may differ from the model. The law reads its states by name, and is told of no disturbance."""

    def model_beside(self, plant: EquationSystem, title: str) -> EquationSystem:
        """The model in the plant's graph, if the plant has all that the law reads and moves."""
        model = self.model.system(graph=plant.graph)
        needed = {"state": [state.name for state in model.states], "input": list(self.inputs)}
        for kind, names in needed.items():
            if lost := [name for name in names if name not in plant.named or plant.named[name].kind != kind]:
                raise ModelError(f"{title} needs the {kind}(s) {listed(lost)}, which this plant does not have.")
        return model


class StateLawBlock(Block):
    """It lowers to no table."""

    reading, writing = ("setpoints", "measurements"), ("outs",)

    servo: StateLaw
    setpoints: tuple[Name, ...]
    measurements: tuple[Name, ...]
    outs: tuple[Name, ...]

    @classmethod
    def of(cls, servo: StateLaw) -> Self:
        outputs, inputs = ([channel.name for channel in side] for side in (servo.model.outputs, servo.model.inputs))
        held = [outputs.index(name) for name in servo.outputs if name in outputs]
        return cls(
            servo=servo,
            setpoints=tuple(map(signals.setpoint, held)),
            measurements=tuple(map(signals.measurement, held)),
            outs=tuple(signals.move(inputs.index(name)) if name in inputs else f"to {name}" for name in servo.inputs),
        )

    def at_rest(self, rest: Rest) -> Sequence[float]:
        raise ModelError(NEEDS_EQUATIONS.format("This law"))

    def lower(self, table: Lowering) -> None:
        raise ModelError(NEEDS_EQUATIONS.format("This law"))
