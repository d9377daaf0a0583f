"""Each output differentiated until an input appears: relative degrees, and the inputs that set those derivatives.

After Isidori, "Nonlinear Control Systems", chapters 4 and 5.
"""

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.limits import Limit
from plantloop.core.numbers import listed, round_down
from plantloop.core.values import Floats
from plantloop.models.equations import operations as op
from plantloop.models.equations.steady import spread
from plantloop.models.equations.system import EquationSystem, Quantity, nodes_of, sizes_of, values_of
from plantloop.models.equations.tape import Tape, slopes_at_nominal
from plantloop.models.linear.matrices import System

HELD_OUTPUTS = Limit(6, "outputs held at once")
# A sum this much smaller than its terms is zero but for rounding.
_CANCELLED = 1e-10
# Points within this share of each variable's size are near the operating point.
_NEAR = 1e-3
# A gain, or a singular value of the scaled gains, below this share is rounding.
_NO_GAIN = 1e-9
_NEWTON_STEPS = 10
_MOST_CHOICES = 30


def holding_choices(
    system: EquationSystem, outputs: Sequence[str], inputs: Sequence[str], title: str = "Outputs"
) -> tuple[list[Quantity], list[tuple[Quantity, ...]]]:
    """The outputs, by default the first; and the inputs that were named, or else the choices of one for each."""
    if not system.inputs:
        raise ModelError("These equations have no input, so nothing can hold an output.")
    held = [system.find(name, title) for name in outputs] or system.outputs[: len(inputs or system.inputs)]
    moved = [system.find(name, "Inputs", system.inputs) for name in inputs]
    HELD_OUTPUTS.check(len(held), "The choice")
    if len(set(outputs)) < len(outputs) or len(set(inputs)) < len(inputs):
        raise SettingsError("An input or an output is named twice.")
    if len(held) > len(system.inputs) or len(moved) not in (0, len(held)):
        raise SettingsError(
            f"Each output needs one input of its own: {listed(output.name for output in held)} cannot be held by "
            f"{listed(input.name for input in moved or system.inputs)}."
        )
    return held, list(itertools.islice(itertools.combinations(moved or system.inputs, len(held)), _MOST_CHOICES))


def slopes_between(system: EquationSystem, outputs: Sequence[Quantity], inputs: Sequence[Quantity]) -> System:
    """The linear model from these inputs to these outputs, at the operating point."""
    count = len(system.states)
    roots = [*system.rates, *nodes_of(outputs)]
    slopes = np.nan_to_num(slopes_at_nominal(system.graph, roots, nodes_of([*system.states, *inputs])))
    return System(*(part for rows in np.vsplit(slopes, [count]) for part in np.hsplit(rows, [count])))


def small_setpoint_steps(system: EquationSystem, outputs: Sequence[str], inputs: Sequence[str]) -> Floats:
    """For each output, a step that small moves of the inputs can hold."""
    held, moved = ([system.named[name] for name in names] for names in (outputs, inputs))
    a, b, c, d = slopes_between(system, held, moved)
    reaches = np.full(len(held), np.inf)
    # An integrating plant reaches any level.
    with contextlib.suppress(np.linalg.LinAlgError):
        reaches = np.abs(d - c @ np.linalg.solve(a, b)) @ [input.small_move for input in moved]
    steps = zip(reaches, (output.small_move for output in held), strict=True)
    return np.array([round_down(reach) if 0 < reach < small else small for reach, small in steps])


class Chains:
    """`derivatives` has y, y', ... for each output. The last of each, its top, is the first that an input moves.

    `gains` is the decoupling matrix: the tops' slopes by the inputs.
    """

    def __init__(self, system: EquationSystem, outputs: Sequence[Quantity], inputs: Sequence[Quantity]) -> None:
        self.system = system
        self.outputs, self.inputs = list(outputs), list(inputs)
        self.derivatives = [self._chain(output) for output in outputs]
        self.degrees = [len(chain) - 1 for chain in self.derivatives]
        self.tops = [chain[-1] for chain in self.derivatives]
        self.gains = system.graph.jacobian(self.tops, nodes_of(inputs))
        self.is_affine = not any(system.graph.depends(gain, nodes_of(inputs)) for row in self.gains for gain in row)
        self.determinant = system.graph.determinant(self.gains)
        self._check_gains()

    @classmethod
    def named(
        cls, system: EquationSystem, outputs: Sequence[str], inputs: Sequence[str], title: str = "Outputs"
    ) -> "Chains":
        """With no inputs named, the first choice of them that can hold these outputs."""
        held, choices = holding_choices(system, outputs, inputs, title)
        faults = []
        for choice in choices:
            try:
                return cls(system, held, choice)
            except ModelError as error:
                faults.append(error)
        raise faults[0]

    @property
    def below_tops(self) -> list[int]:
        return [node for chain in self.derivatives for node in chain[:-1]]

    def _chain(self, output: Quantity) -> list[int]:
        graph = self.system.graph
        inputs = nodes_of(self.inputs)
        at_rest = {input.node: graph.number(input.value) for input in self.inputs}
        chain = [output.node]
        if graph.depends(output.node, inputs):
            return chain
        for _ in self.system.states:
            (rate,) = graph.along(chain[-1:], self.system.motion)
            if graph.depends(rate, inputs) and self._is_moved(chain[-1]):
                return [*chain, rate]
            chain += graph.substituted([rate], at_rest)
        raise ModelError(
            f"{listed(input.name for input in self.inputs)} does not move {output.name} near the operating point, "
            "however often it is differentiated. Choose another output or input."
        )

    def _is_moved(self, node: int) -> bool:
        """Whether the inputs move this node's rate anywhere near the operating point, as they may cancel in it."""
        graph = self.system.graph
        variables = [*self.system.states, *self.inputs]
        (by_state,) = graph.jacobian([node], nodes_of(self.system.states))
        by_input = graph.jacobian(self.system.rates, nodes_of(self.inputs))
        terms = [graph.multiply(slope, gain) for slope, row in zip(by_state, by_input, strict=True) for gain in row]
        reach = _NEAR * sizes_of(variables)
        points = spread(values_of(variables) - reach, values_of(variables) + reach, 16)
        found = np.nan_to_num(Tape(graph, terms, nodes_of(variables))(points), posinf=0, neginf=0)
        found = found.reshape(len(points), len(by_state), -1)
        return bool((np.abs(found.sum(axis=1)) > _CANCELLED * np.abs(found).sum(axis=1)).any())

    def _check_gains(self) -> None:
        graph = self.system.graph
        variables = [*self.system.states, *self.inputs]
        names, movers = (listed(quantity.name for quantity in side) for side in (self.outputs, self.inputs))
        flat = [gain for row in self.gains for gain in row]
        if failure := graph.failure([*self.tops, *flat]):
            term, _ = failure
            raise ModelError(f"The derivatives of {names} have no value at the operating point: {term} has no slope.")
        gains = np.array([[graph.values[gain] for gain in row] for row in self.gains])
        # Beside what each gain becomes a little way off, so that rounding is not taken for a gain.
        drift = np.abs(np.nan_to_num(slopes_at_nominal(graph, flat, nodes_of(variables)))) @ sizes_of(variables)
        nudged = Tape(graph, flat, nodes_of(variables))(values_of(variables) + _NEAR * sizes_of(variables))
        scale = np.fmax(drift, np.abs(nudged)).reshape(gains.shape)
        gains = np.where(np.abs(gains) > _NO_GAIN * scale, gains, 0.0)
        for axis in (0, 1):
            gains = gains / np.maximum(np.abs(gains).max(axis=axis, keepdims=True), 1e-300)
        if np.linalg.svd(gains, compute_uv=False)[-1] > _NO_GAIN:
            return
        if len(gains) == 1:
            raise ModelError(
                f"{names} has no relative degree at this operating point: {movers} appears in its derivative of order "
                f"{self.degrees[0]}, but with a gain that is zero just there. Choose another output or operating point."
            )
        raise ModelError(
            f"{movers} cannot move {names} independently at the operating point: the decoupling matrix is singular. "
            "Choose other outputs, or make an input a state and drive its rate."
        )

    def holding(self, wanted: Sequence[int]) -> list[int]:
        """As `inputs_for`, but undefined where no inputs give the tops these values."""
        graph = self.system.graph
        moves = self.inputs_for(wanted)
        if self.is_affine:
            return moves
        reached = graph.substituted(self.tops, dict(zip(nodes_of(self.inputs), moves, strict=True)))
        for target, top, row in zip(wanted, reached, self.gains, strict=True):
            slack = 1e-6 * sum(abs(graph.values[gain]) * u.size for gain, u in zip(row, self.inputs, strict=True))
            room = graph.subtract(graph.number(slack), graph.make(op.ABS, graph.subtract(target, top)))
            moves = [graph.only_where(room, move) for move in moves]
        return moves

    def inputs_for(self, wanted: Sequence[int], softness: float = 0.0) -> list[int]:
        """The inputs that give the tops these values. They are not held within their limits.

        With a `softness`, they return to rest where the determinant is under that share of its nominal value, and do
        not divide by zero. Where the inputs enter nonlinearly, they are Newton's steps from rest, written out.
        """
        graph = self.system.graph
        count = len(self.inputs)
        moves = [graph.number(input.value) for input in self.inputs]
        for turn in range(1 if self.is_affine else _NEWTON_STEPS):
            at_moves = dict(zip(nodes_of(self.inputs), moves, strict=True))
            found = graph.substituted([*self.tops, *(gain for row in self.gains for gain in row)], at_moves)
            gains = [found[count * row :][:count] for row in range(1, count + 1)]
            misses = [graph.subtract(target, top) for target, top in zip(wanted, found[:count], strict=True)]
            steps = graph.solved(gains, misses, softness * abs(graph.values[self.determinant]))
            if not self.is_affine:
                most = sizes_of(self.inputs) * 2.0 ** (turn - 1)
                steps = [graph.clip(step, -size, size) for step, size in zip(steps, most, strict=True)]
            moves = [graph.add(move, step) for move, step in zip(moves, steps, strict=True)]
            if not self.is_affine:
                # Just inside the range, since a curve such as a root has no slope at its end.
                ends = ((input.low + 1e-9 * input.size, input.high - 1e-9 * input.size) for input in self.inputs)
                moves = [graph.clip(move, low, high) for move, (low, high) in zip(moves, ends, strict=True)]
        return moves
