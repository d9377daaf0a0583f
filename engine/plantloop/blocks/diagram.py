"""Blocks joined by named signals: the one type of controller."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, ValidationError, field_validator

from plantloop.blocks import signals
from plantloop.blocks.arithmetic import CurveBlock, Gain, Product, Sum
from plantloop.blocks.block import Block
from plantloop.blocks.dynamics import Dynamics, ModelBlock, StateSpaceBlock
from plantloop.blocks.handover import plan_handover
from plantloop.blocks.limiting import Limiter, RateLimiter, Select
from plantloop.blocks.linear_servo import LinearServoBlock
from plantloop.blocks.linearising import LinearisingBlock
from plantloop.blocks.lowering import Conditions, Lowering
from plantloop.blocks.mpc_block import MpcBlock
from plantloop.blocks.output import Output, command_of
from plantloop.blocks.pid import Pid
from plantloop.blocks.pid_block import PidBlock
from plantloop.blocks.python_block import PythonBlock
from plantloop.blocks.rest import find_rest
from plantloop.blocks.split_range import SplitRange
from plantloop.blocks.state_law import NEEDS_EQUATIONS, StateLaw, StateLawBlock
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.numbers import inputs_and_outputs, listed
from plantloop.core.values import Value, explain
from plantloop.operations.program import Program

AnyBlock = Annotated[
    PidBlock
    | Gain
    | Sum
    | Product
    | CurveBlock
    | Limiter
    | RateLimiter
    | Select
    | SplitRange
    | Dynamics
    | StateSpaceBlock
    | ModelBlock
    | MpcBlock
    | LinearisingBlock
    | LinearServoBlock
    | PythonBlock
    | Output,
    Field(discriminator="kind"),
]
Kind = TypeVar("Kind", bound=Block)


class Diagram(Value):
    """It reads r1, y1, d1, ... and writes u1, ..., as `signals` describes. The order of the blocks does not matter.

    A block that writes a move gets an `Output` after it, so reading that move gives it as limited. `name` labels it in
    plots and tables. With no `scan_time` it acts as continuous. With a `shape`, it is only for a plant with that many
    outputs and inputs. `holds` lists the outputs with a set point, if it reads other set points as well.
    """

    blocks: tuple[AnyBlock, ...] = ()
    name: str = "Controller"
    scan_time: float | None = Field(None, gt=0, allow_inf_nan=False)
    shape: tuple[int, int] | None = None
    holds: tuple[int, ...] | None = None

    def __init__(self, blocks: Iterable[Block] = (), **fields: Any) -> None:
        try:
            super().__init__(**fields | {"blocks": blocks})
        except ValidationError as error:
            raise SettingsError(f"In the diagram, {explain(error)}") from None

    @field_validator("blocks")
    @classmethod
    def _completed(cls, blocks: tuple[Block, ...]) -> tuple[Block, ...]:
        _check_wiring(blocks)
        complete: list[Block] = []
        for block in blocks:
            moves = [] if isinstance(block, Output) else [name for name in block.writes if signals.terminal(name)]
            if moves:
                block = block.writing_to({name: f"{name} demand" for name in moves})
            complete += [block, *(Output(source=f"{name} demand", out=name) for name in moves)]
        _check_wiring(complete)
        return tuple(complete)

    @classmethod
    def single(
        cls, pid: Pid, name: str = "PID", scan_time: float | None = None, path: tuple[int, int] | None = None
    ) -> "Diagram":
        """One PID. With a `path`, which is an output and an input counted from 0, it suits any plant that has those."""
        output, input = path or (0, 0)
        demand, move = f"{signals.move(input)} demand", signals.move(input)
        block = PidBlock(
            pid=pid, setpoint=signals.setpoint(output), measurement=signals.measurement(output), out=demand
        )
        blocks = block, Output(source=demand, out=move)
        return cls(blocks, name=name, scan_time=scan_time, shape=None if path else (1, 1))

    @classmethod
    def stepping(cls, controller: object, shape: tuple[int, int] = (1, 1)) -> "Diagram":
        """An object that steps, as `PythonBlock` describes. It holds every output, and moves every input."""
        outputs, moves = range(shape[0]), tuple(map(signals.move, range(shape[1])))
        block = PythonBlock(
            controller=controller,
            setpoints=tuple(map(signals.setpoint, outputs)),
            measurements=tuple(map(signals.measurement, outputs)),
            applied=moves,
            outs=tuple(f"{move} demand" for move in moves),
        )
        ends = (
            Output(source=demand, out=move, handover="none") for demand, move in zip(block.outs, moves, strict=True)
        )
        scan_time = getattr(controller, "scan_time", None)
        return cls([block, *ends], name=type(controller).__name__, scan_time=scan_time, shape=shape)

    @property
    def pid(self) -> Pid | None:
        """Its settings, if it is nothing but one PID."""
        if len(self.blocks) != 2 or len(self.of_kind(PidBlock)) != 1 or len(self.held) != 1 or not self.outputs:
            return None
        pid = self.of_kind(PidBlock)[0].pid
        plain = Diagram.single(pid, path=(self.held[0], self.moved[0]))
        return pid if self.outputs[0].valve is None and plain.blocks == self.blocks else None

    @property
    def path(self) -> tuple[int, int] | None:
        """Of one PID that was made for a path of a larger plant."""
        return None if self.shape else (self.held[0], self.moved[0])

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [block for block in self.blocks if isinstance(block, kind)]

    @property
    def state_law(self) -> StateLaw | None:
        """The law that reads every state of typed equations, if it is one."""
        return next((block.servo for block in self.blocks if isinstance(block, StateLawBlock)), None)

    @property
    def lone_mpc(self) -> MpcBlock | None:
        """The MPC, if it is wired straight to the plant."""
        laws = [block for block in self.blocks if not isinstance(block, Output)]
        return laws[0] if len(laws) == 1 and isinstance(laws[0], MpcBlock) else None

    @property
    def pids(self) -> tuple[Pid, ...]:
        return tuple(block.pid for block in self.of_kind(PidBlock))

    @property
    def outputs(self) -> list[Output]:
        return sorted(self.of_kind(Output), key=lambda block: signals.terminal(block.out) or ())

    def terminals(self, kind: str) -> list[int]:
        """The numbers, from 0, of the signals of this kind that it uses."""
        return [terminal.number for terminal in self._terminals if terminal.kind == kind]

    @cached_property
    def _terminals(self) -> list[signals.Terminal]:
        names = {name for block in self.blocks for name in (*block.reads, *block.writes)}
        return sorted(filter(None, map(signals.terminal, names)))

    @property
    def held(self) -> list[int]:
        """The outputs that have a set point."""
        return self.terminals(signals.SETPOINT) if self.holds is None else list(self.holds)

    @property
    def moved(self) -> list[int]:
        """The inputs that it moves. The others are disturbances."""
        return self.terminals(signals.MOVE)

    @property
    def state_counts(self) -> list[int]:
        """Of its blocks that have many, which set the cost of a scan."""
        systems = [*self.of_kind(StateSpaceBlock), *(block.unconstrained for block in self.of_kind(MpcBlock))]
        return [len(system.a) for system in systems]

    @property
    def is_linear(self) -> bool:
        return all(block.is_linear for block in self.blocks)

    @property
    def has_limits(self) -> bool:
        """Whether a limit can take over from its linear law. An MPC can be given one as it runs."""
        is_output_limited = any(block.low is not None or block.high is not None for block in self.of_kind(Output))
        kinds = (MpcBlock, Limiter, RateLimiter, Select)
        return is_output_limited or any(isinstance(block, kinds) for block in self.blocks)

    @property
    def optimises(self) -> bool:
        """Whether it follows a steady-state optimiser, which may move a plant that nothing upsets."""
        return any(block.mpc.follows_optimiser for block in self.of_kind(MpcBlock))

    @property
    def aimed(self) -> list[int]:
        """The `held` outputs, but none for an MPC of ranges alone, which counts all as held so as to be judged."""
        return self.held if all(block.mpc.has_setpoints for block in self.of_kind(MpcBlock)) else []

    def pids_by_output(self) -> dict[int, PidBlock]:
        """Each PID by the measurement nearest before it. Where two share one, an override gives way."""
        writers = {name: block for block in self.blocks for name in block.writes}
        found: dict[int, PidBlock] = {}
        for block in sorted(self.of_kind(PidBlock), key=lambda block: not isinstance(block.setpoint, str)):
            behind = [block.measurement]
            for name in behind:
                if (terminal := signals.terminal(name)) and terminal.kind == signals.MEASUREMENT:
                    found.setdefault(terminal.number, block)
                    break
                behind += [read for read in (writers[name].reads if name in writers else ()) if read not in behind]
        return found

    def named(self, name: str) -> Self:
        return self.model_copy(update={"name": name})

    def fitted_to(self, shape: tuple[int, int]) -> "Diagram":
        """Itself, if it suits a plant with so many outputs and inputs.

        One PID goes on any plant that has one path, and an object that steps is wired to all of any plant.
        """
        if (pid := self.pid) and shape == (1, 1):
            return Diagram.single(pid, self.name, self.scan_time)
        if (objects := self.of_kind(PythonBlock)) and len(self.blocks) == 1 + len(self.outputs):
            return Diagram.stepping(objects[0].controller, shape).replace(name=self.name, scan_time=self.scan_time)
        self.check_fits(shape)
        return self

    def check_fits(self, shape: tuple[int, int]) -> None:
        outputs = max([*self.terminals(signals.SETPOINT), *self.terminals(signals.MEASUREMENT)], default=0) + 1
        inputs = max([*self.moved, *self.terminals(signals.DISTURBANCE)], default=0) + 1
        if self.state_law:
            raise ModelError(NEEDS_EQUATIONS.format(f"'{self.name}'"))
        if self.shape not in (None, shape) or outputs > shape[0] or inputs > shape[1]:
            if self.pid:
                raise ModelError(
                    f"'{self.name}' is one PID, and this plant has {inputs_and_outputs(shape)}. Tune it on this plant "
                    "with its output and input chosen, or design all the loops together with a decoupler."
                )
            raise ModelError(
                f"'{self.name}' is for a plant with {inputs_and_outputs(self.shape or (outputs, inputs))}, and this "
                f"one has {shape[1]} and {shape[0]}."
            )
        if not self.blocks and self.shape:
            raise ModelError(f"'{self.name}' needs every state to be measured, so it cannot be run from the outputs.")
        if not self.moved:
            raise ModelError(f"'{self.name}' moves nothing. One of its blocks must write a move, such as u1.")

    def with_pids(self, pids: Sequence[Pid]) -> Self:
        remaining = list(reversed(pids))
        blocks = (block.replace(pid=remaining.pop()) if isinstance(block, PidBlock) else block for block in self.blocks)
        return self.model_copy(update={"blocks": tuple(blocks)})

    def nested(self, prefix: str, /, **connections: str) -> tuple[Block, ...]:
        """Its blocks, to be part of another diagram, with each signal in `connections` joined to that one's signal.

        Its inner signals get the prefix. Its other set points, measurements and moves stay the plant's.
        """
        names = {name for block in self.blocks for name in (*block.reads, *block.writes)}
        if unknown := connections.keys() - names:
            raise SettingsError(f"'{self.name}' has no signal {listed(sorted(unknown))}.")

        def new_name(name: str) -> str:
            return connections.get(name, name if signals.terminal(name) else f"{prefix} {name}")

        blocks: list[Block] = []
        for block in self.blocks:
            if isinstance(block, Output) and not signals.terminal(new_name(block.out)):
                if block.dead_time or block.valve:
                    raise SettingsError(
                        f"{block.out} of '{self.name}' has a curve or a dead time, so it must stay a move."
                    )
                block = Limiter(source=block.source, out=block.out, low=block.low, high=block.high)
            blocks.append(block.renamed(new_name))
        return tuple(blocks)

    def rest(
        self, readings: Sequence[float], inputs: Sequence[float], setpoints: Sequence[float] | None = None
    ) -> dict[str, float]:
        """Each signal's value as it takes over a plant with these outputs and inputs."""
        outside: dict[str, float] = {}
        for output, reading in enumerate(readings):
            outside[signals.measurement(output)] = reading
            outside[signals.setpoint(output)] = reading if setpoints is None else setpoints[output]
        for input, value in enumerate(inputs):
            outside[signals.disturbance(input)] = outside[command_of(signals.move(input))] = value
        return find_rest(self.blocks, outside)

    def lowered(self, conditions: Conditions, rest: Mapping[str, float], earlier: Program | None = None) -> Lowering:
        """The measurements are left for the caller to define. Set points and disturbances are fed, as departures."""
        table = Lowering(conditions, rest, earlier.table.routines if earlier else None)
        self.lower(table)
        return table

    def lower(self, table: Lowering) -> None:
        for name in dict.fromkeys(name for block in self.blocks for name in block.reads):
            if (terminal := signals.terminal(name)) and terminal.kind in (signals.SETPOINT, signals.DISTURBANCE):
                table.define(name, table.fed(name))
        if table.conditions.allows_manual:
            plan_handover(self.blocks, table)
        for block in self.blocks:
            block.lower(table)
        if self.pids:
            for block in self.blocks:
                table.slopes |= block.steady_slopes(table.rest)
        for finish in table.afterwards:
            finish()


def _check_wiring(blocks: Sequence[Block]) -> None:
    written = Counter(name for block in blocks for name in block.writes)
    if twice := [name for name, count in written.items() if count > 1]:
        raise SettingsError(f"Two blocks write the signal '{twice[0]}'. Join them by a Sum or a Select.")
    for block in blocks:
        for name in block.writes:
            terminal = signals.terminal(name)
            if terminal and terminal.kind != signals.MOVE:
                raise SettingsError(f"'{name}' comes from the plant or the operator, so no block can write it.")
            if isinstance(block, Output) and not terminal:
                raise SettingsError(f"An Output must write a move, such as u1, not '{name}'.")
        for name in (*block.reads, *block.watches):
            terminal = signals.terminal(name)
            if name not in written and (terminal is None or terminal.kind == signals.MOVE):
                raise SettingsError(
                    f"No block writes the signal '{name}'. From outside come only set points (r1, r2, ...), "
                    "measurements (y1, ...) and measured disturbances (d1, ...)."
                )
