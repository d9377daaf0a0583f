"""An MPC's matrices as the tables of its C, whose law is that of `blocks/mpc_law.py`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plantloop.blocks.mpc import SteadyProgram
from plantloop.core.values import Floats
from plantloop.export.code import MpcMove, Symbol


class ProblemShape(NamedTuple):
    """Only the first `width` unknowns are in many rows."""

    rows: int
    width: int
    unknowns: int


class SteadyFacts(NamedTuple):
    """`ranks` has the name of each one's problem."""

    ranks: list[str]
    preferred: list[tuple[int, float]]
    is_followed: bool
    pace: float
    room: float
    endless: float


class MpcTables:
    """`steady` is None for a controller that the first release stored, whose limits are fixed."""

    def __init__(self, move: MpcMove) -> None:
        mpc = move.mpc
        self.sample_time, self._has_slots = mpc.sample_time, mpc.optimiser is not None
        self.tables: list[Symbol] = []
        states, moved, inputs, outputs = len(mpc.begin), len(mpc.moved), len(mpc.inputs), len(mpc.outputs)
        known, unknowns = mpc.advance.shape[1], mpc.correct.shape[1]
        plan_rows = np.reshape(mpc.limit_rows, (-1, unknowns))
        # The unknowns that most rows have come first.
        order = np.argsort(-np.count_nonzero(plan_rows, axis=0), kind="stable")
        aim_rows = np.reshape(mpc.target_rows, (-1, mpc.target_size or 1))
        at_shifts = states + inputs + 2 * outputs + len(mpc.known) * (mpc.preview + 1)
        self.sizes = {
            "STATES": states,
            "INPUTS": inputs,
            "MVS": moved,
            "CVS": outputs,
            "MEASURED": len(mpc.measured),
            "KNOWN": known,
            "AT_INPUTS": states,
            "AT_READINGS": states + inputs,
            "AT_SETPOINTS": states + inputs + outputs,
            "AT_SHIFTS": at_shifts,
            "SHIFTS": known - 1 - at_shifts,
            "UNKNOWNS": unknowns,
            "PLAN_LIMITS": len(plan_rows),
            "AIM_LIMITS": len(aim_rows),
        }
        self.shapes: dict[str, ProblemShape] = {}
        self._add_places("moved", mpc.moved, "Each MV's place among the plant's inputs")
        self._add_places("measured_cvs", mpc.measured, "The CVs that are measured")
        self._add("mv_lows", mpc.low, "Each MV's lowest value")
        self._add("mv_highs", mpc.high, "Each MV's highest value")
        self._add("mv_rates", mpc.rate, "Each MV's largest move in one sample")
        self._add("cv_lows", mpc.output_low, "Each CV's low limit")
        self._add("cv_highs", mpc.output_high, "Each CV's high limit")
        self._add("begin", mpc.begin, "The estimate at rest, from the inputs, the measured CVs and 1")
        self._add("kept_at_rest", move.kept_at_rest, "The estimate and the MVs' targets at the operating point")
        self._add("expect", mpc.expect, "The readings that are expected, from the estimate, the last inputs and 1")
        self._add(
            "advance",
            mpc.advance[:states],
            "The next estimate, from what is known: the estimate, the last inputs, the readings, the set points, the "
            "measured disturbances, the shift of the steady target, and 1",
        )
        self._add(
            "free_moves", mpc.advance[states : states + moved], "The best move without limits, from what is known"
        )
        self._add("correct", mpc.correct[:, order], "What the solver's answer adds to that move")
        self._add_problem("plan", plan_rows[:, order], mpc.advance[states + moved :], mpc.limit_slots, mpc.limit_scales)
        self._add_problem("aim", aim_rows, mpc.aim, mpc.aim_slots, mpc.aim_scales)
        self.steady = self._add_optimiser(mpc.optimiser) if mpc.optimiser else None

    @property
    def most_rows(self) -> int:
        return max((shape.rows for shape in self.shapes.values()), default=1)

    @property
    def most_unknowns(self) -> int:
        return max(self.sizes["UNKNOWNS"], self.steady_unknowns)

    @property
    def steady_unknowns(self) -> int:
        return max((shape.unknowns for name, shape in self.shapes.items() if name != "plan"), default=1)

    def _add(self, name: str, values: ArrayLike, meaning: str) -> None:
        array = np.asarray(values, dtype=float)
        self.tables.append(Symbol(name, "constant", "real", array.shape, meaning, array))

    def _add_places(self, name: str, values: ArrayLike, meaning: str) -> None:
        array = np.asarray(values, dtype=int)
        self.tables.append(Symbol(name, "constant", "integer", array.shape, meaning, array))

    def _add_rows(self, name: str, rows: Floats, meaning: str) -> None:
        """Most unknowns are the breaches of soft limits, and no row has more than one of those."""
        count, size = rows.shape
        width = next(width for width in range(1, size + 1) if np.count_nonzero(rows[:, width:], axis=1).max() <= 1)
        breaches = np.where(np.arange(size) < width, 0.0, rows)
        self.shapes[name] = ProblemShape(count, width, size)
        self._add(f"{name}_rows", rows[:, :width].ravel(), f"{meaning}, row after row")
        self._add(f"{name}_breach_weights", breaches.sum(axis=1), "Each row's weight on one further unknown")
        self._add_places(f"{name}_breach_places", np.abs(breaches).argmax(axis=1), "Which unknown that is")

    def _add_problem(self, name: str, rows: Floats, bounds: Floats, slots: tuple[int, ...], scales: Floats) -> None:
        """The upper bounds and the lower ones differ only in their constants."""
        if not len(rows):
            return
        upper, lower = np.split(bounds, 2)
        self._add_rows(name, rows, f"The limits of the {name}")
        self._add(f"{name}_room", upper[:, :-1], "How each row's bounds vary with what is known")
        self._add(f"{name}_ends", [upper[:, -1], lower[:, -1]], "The constants of the upper bounds, and of the lower")
        if self._has_slots:
            self._add_places(f"{name}_slots", np.reshape(slots, (2, -1)), "Which limit in force each bound follows")
            self._add(f"{name}_scales", np.reshape(scales, (2, -1)), "How far it follows that limit")

    def _add_optimiser(self, steady: SteadyProgram) -> SteadyFacts:
        from plantloop.blocks.mpc_law import ENDLESS, ROOM, SteadyOptimiser

        optimiser = SteadyOptimiser(dict(steady))
        self.sizes |= {"GOALS": len(steady.goals), "CHANGES": len(steady.push)}
        self._add("unmoved", steady.unmoved, "Where the MVs, the CVs and their drifts settle with no move")
        self._add("effects", steady.effects, "How a change moves the MVs, the CVs and their drifts")
        self._add_places(
            "goal_kinds", steady.goals, "They count through the MVs, the CVs, the drifts and the set points"
        )
        self._add_places("goal_signals", optimiser.signals, "The signal that each goal bounds")
        self._add("goal_lengths", optimiser.lengths, "The length of that signal's row of effects")
        self._add_rows("goal", optimiser.rows, "Those rows, each of length 1")
        self._add("zones", steady.zones, "How far each CV may be from its set point")
        self._add("push", steady.push, "A point far down the slope of the cost")
        ranks = [f"rank_{number + 1}" for number in range(len(optimiser.ranks))]
        for name, rank in zip(ranks, optimiser.ranks, strict=True):
            self._add_rows(name, rank.rows, "The goals up to this rank")
        return SteadyFacts(
            ranks,
            list(zip(steady.prefers, steady.preferred.tolist(), strict=True)),
            steady.is_followed,
            steady.pace,
            ROOM,
            ENDLESS,
        )
