"""The MPC as a block. To the table it is one routine, around a solver."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from plantloop.blocks.block import Block, Caption, Linearisation, Name
from plantloop.blocks.dynamics import StateSpaceBlock, check_scan_time
from plantloop.blocks.limiting import limits_in_words
from plantloop.blocks.lowering import Lowering, Rest
from plantloop.blocks.mpc import Forecast, Mpc
from plantloop.blocks.mpc_status import MpcStatus, status_of
from plantloop.blocks.signals import disturbance
from plantloop.core.arguments import as_number, as_whole
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import TimeUnit, listed
from plantloop.core.values import Floats
from plantloop.operations.program import Program
from plantloop.operations.routine import Routine

ROUTINE = "mpc"


class MpcBlock(Block):
    """It moves on from the signals `applied`, and holds them if its solver fails.

    `unconstrained` is what it does while no limit is active, which its margins are for. Its preview of a disturbance
    is the plant's own, if it reads that straight from the plant.
    """

    reading, writing = ("setpoints", "measurements", "disturbances", "applied"), ("outs",)

    kind: Literal["mpc"] = "mpc"
    mpc: Mpc
    unconstrained: StateSpaceBlock
    setpoints: tuple[Name, ...]
    measurements: tuple[Name, ...]
    disturbances: tuple[Name, ...]
    applied: tuple[Name, ...]
    outs: tuple[Name, ...]

    @property
    def rests_on(self) -> tuple[str, ...]:
        return self.applied

    def at_rest(self, rest: Rest) -> Sequence[float]:
        return [rest[name] for name in self.applied]

    def linearise(self, rest: Rest, step: float | None) -> Linearisation:
        sources = (*self.setpoints, *self.measurements, *self.applied)
        return self.unconstrained.replace(sources=sources, outs=self.outs).linearise(rest, step)

    def lower(self, table: Lowering) -> None:
        check_scan_time(self.mpc.sample_time, table.step)
        graph, mpc, owner = table.graph, self.mpc, self.outs[0]
        inputs = [table.rest[disturbance(input)] for input in range(len(mpc.inputs))]
        last_inputs = list(map(graph.number, inputs))
        for input, name in zip((*mpc.moved, *mpc.known), (*self.applied, *self.disturbances), strict=True):
            last = table.state(owner, f"last {name}")
            table.update(last, table.signal(name))
            inputs[input] = table.rest[name]
            last_inputs[input] = graph.add(last, graph.number(inputs[input]))
        ahead = [table.foreseen(name, scans) for scans in range(mpc.preview + 1) for name in self.disturbances]
        given = [*last_inputs, *map(table.value, (*self.measurements, *self.setpoints)), *ahead]
        readings = [table.rest[name] for name in self.measurements]
        moves = table.call((owner, ROUTINE), lambda: MpcRoutine(mpc, len(given), inputs, readings), given)
        for name, move in zip(self.outs, moves, strict=True):
            table.define_value(name, move)

    def caption(self, time: TimeUnit) -> Caption:
        lines = [f"horizon {len(self.mpc.paths)}", f"every {time.show(self.mpc.sample_time)}"]
        for name, low, high in zip(self.applied, self.mpc.low.tolist(), self.mpc.high.tolist(), strict=True):
            if limits := limits_in_words(*(end if math.isfinite(end) else None for end in (low, high))):
                lines.append(f"{name} {' and '.join(limits)}")
        return Caption("MPC", tuple(lines))


class _ActiveLimits:
    """The limits that a solver last found active, and the inverse that gives its answer while they stay so.

    `sides` has 1 for an upper limit, -1 for a lower one and 0 for one that is idle. `inverse` has a row for each
    active one, in their order.
    """

    def __init__(self, rows: Floats) -> None:
        self.rows = rows
        self.sides, self.inverse = np.zeros(len(rows)), np.zeros((min(rows.shape), rows.shape[1]))
        self._last_found = self.sides.copy()

    def note(self, multipliers: Floats) -> None:
        """Inverting costs more than solving, so it waits until the same limits are found twice running."""
        sides = np.sign(multipliers)
        active = np.flatnonzero(sides)
        is_lasting = np.array_equal(sides, self._last_found) and len(active) <= len(self.inverse)
        if is_lasting and not np.array_equal(sides, self.sides):
            self.sides[:], self.inverse[: len(active)] = sides, np.linalg.pinv(self.rows[active]).T
        self._last_found = sides


class MpcRoutine(Routine):
    """While the same limits stay active, a move is a few matrix products, which the compiled code does and checks.

    At any other scan, and at every scan of a controller that follows its optimiser, `MpcLaw` itself makes the move.
    """

    def __init__(self, mpc: Mpc, given: int, inputs: list[float], readings: list[float]) -> None:
        super().__init__(given, len(mpc.moved))
        self.mpc, self.law = mpc, mpc.law()
        self.law.start(inputs, readings)
        self.made[:] = self.law.targets
        self._estimate, self._correction = self.law.estimate.copy(), self.law.correction.copy()
        self._target, self._limits = _ActiveLimits(self.law.target.rows), _ActiveLimits(self.law.limits.rows)
        self._bounds = np.column_stack([mpc.moved, mpc.low, mpc.high, mpc.rate]).astype(float, order="C")
        self._is_all_on, self._is_missing = np.ones(1), np.zeros(len(mpc.outputs), bool)

    def compiled(self) -> Any:
        if self.mpc.follows_optimiser:
            return None
        from plantloop.blocks.mpc_kernel import move_as_before

        return move_as_before

    def arrays(self) -> list[np.ndarray]:
        law, target, limits = self.law, self._target, self._limits
        return [
            *(law.vector, self._estimate, self._correction, self._bounds, law.aim, law.advance, law.correct),
            *(target.rows, target.sides, target.inverse, limits.rows, limits.sides, limits.inverse),
            *(*law.offsets, self._is_all_on),
        ]

    def memory(self) -> list[Floats]:
        return [self._estimate, self.law.targets]

    def run(self) -> None:
        law, inputs, outputs = self.law, len(self.mpc.inputs), len(self.mpc.outputs)
        readings, setpoints = self.given[inputs : inputs + 2 * outputs].reshape(2, outputs)
        law.estimate, law.inputs = self._estimate, self.given[:inputs].tolist()
        moves = law.move(np.where(self._is_missing, np.nan, readings), setpoints, self.given[inputs + 2 * outputs :])
        self.made[:] = [moves[input] for input in self.mpc.moved]
        self._estimate[:], self._correction[:] = law.estimate, law.correction
        if not law.follows_optimiser:
            self._target.note(law.target.multipliers)
            self._limits.note(law.limits.multipliers)

    @property
    def has_switches(self) -> bool:
        return self.mpc.optimiser is not None

    def set_mv(self, input: int, low: float | None, high: float | None, rate: float | None, on: bool | None) -> None:
        input = self._switchable(input, self.mpc.moved, "input", "MV")
        with self._changing(self.mpc.input_channels[input].name):
            self.law.set_mv(input, _limit(low, "low"), _limit(high, "high"), _limit(rate, "rate"), _switch(on, "on"))

    def set_cv(self, output: int, low: float | None, high: float | None, on: bool | None, good: bool | None) -> None:
        output = self._switchable(output, range(len(self.mpc.outputs)), "output", "CV")
        # The compiled code makes its moves without telling the law.
        for input, move in zip(self.mpc.moved, self.made.tolist(), strict=True):
            self.law.inputs[input] = move
        with self._changing(self.mpc.output_channels[output].name):
            self.law.set_cv(output, _limit(low, "low"), _limit(high, "high"), _switch(on, "on"), _switch(good, "good"))

    def do_without(self, is_missing: np.ndarray) -> None:
        """From now on, predict these readings, whatever is given for them."""
        self._is_missing[:] = is_missing
        self._is_all_on[0] = self.law.is_all_on and not self._is_missing.any()

    def _switchable(self, given: int, places: Sequence[int], name: str, kind: str) -> int:
        if not self.has_switches:
            raise SettingsError("This MPC was designed by an earlier Plantloop, with fixed limits. Design it again.")
        if (place := as_whole(given, name)) not in places:
            raise SettingsError(f"{place} is no {kind}. Counted from 0, there are: {listed(map(str, places))}.")
        return place

    @contextmanager
    def _changing(self, name: str) -> Iterator[None]:
        try:
            yield
        except SettingsError:
            raise
        except ValueError as error:
            raise SettingsError(f"{name} cannot be changed so: {error}.") from None
        self._bounds[:] = np.column_stack([self.mpc.moved, self.law.low, self.law.high, self.law.rate])
        self.do_without(self._is_missing)

    def status(self) -> MpcStatus | None:
        """At the last move, with the table as it is now."""
        return status_of(self.mpc, self.law, self.made, self._is_missing) if self.has_switches else None

    def forecast(self) -> Forecast:
        """The plan behind the last move."""
        return self.mpc.forecast(self.law.vector, self._correction)


def _limit(value: float | None, name: str) -> float | None:
    """A number, which may be infinite."""
    if value is None or (isinstance(value, float) and math.isinf(value)):
        return value
    return as_number(value, name)


def _switch(value: bool | None, name: str) -> bool | None:
    if not (value is None or isinstance(value, bool | np.bool_)):
        raise SettingsError(f"`{name}` must be True or False.")
    return value


class MpcSwitches:
    """The operator's table of whatever runs an MPC. Inputs and outputs count from 0, in the model's order."""

    _program: Program

    @property
    def _has_scanned(self) -> bool:
        return self._program.scans > 0

    @property
    def _mpc_routines(self) -> list[MpcRoutine]:
        return [routine for routine in self._program.table.routines.values() if isinstance(routine, MpcRoutine)]

    @property
    def _mpc_routine(self) -> MpcRoutine:
        if len(routines := self._mpc_routines) != 1:
            raise SettingsError("Only a controller with one MPC has MVs and CVs to change.")
        return routines[0]

    def set_mv(
        self,
        input: int,
        *,
        low: float | None = None,
        high: float | None = None,
        rate: float | None = None,
        on: bool | None = None,
    ) -> None:
        """Change what is given. The rate is per unit of time, and an infinite limit is none.

        An MV that is off stays where it is, and the others make up for it. One that a new limit leaves outside returns
        at its rate limit.
        """
        self._mpc_routine.set_mv(input, low, high, rate, on)

    def set_cv(
        self,
        output: int,
        *,
        low: float | None = None,
        high: float | None = None,
        on: bool | None = None,
        good: bool | None = None,
    ) -> None:
        """Change what is given. An infinite limit is none.

        A CV that is off has no limit and no set point. One that is not good is controlled on its prediction. The
        readings of both are ignored.
        """
        self._mpc_routine.set_cv(output, low, high, on, good)

    @property
    def failures(self) -> int:
        """The scans at which an MPC's solver failed."""
        return sum(routine.law.failures for routine in self._mpc_routines)

    @property
    def status(self) -> MpcStatus | None:
        """Where an MPC means the plant to settle, which limits hold it there, and what relaxing each is worth."""
        return next((routine.status() for routine in self._mpc_routines if self._has_scanned), None)
