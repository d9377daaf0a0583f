"""One sample of a linear MPC. It needs only NumPy and daqp, because an exported controller is a copy of this file."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import daqp
import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]

# The solver takes a bound this far off as none.
FAR = 1e30
# What a rank has reached is passed on with this much room, in spans, so that rounding cannot leave the next with none.
ROOM = 1e-8
# The cost can fall for ever if a direction that no limit bars keeps this share of its slope.
ENDLESS = 1e-6
# Heavy weights on breaches make rows nearly parallel. After a failure, only rows this close count as dependent.
DEPENDENT = 1e-15
# An MV that returns to its limits has one possible move, which rounding can lose. The plan's bounds are then widened
# by these shares of the largest breach, in turn. The move itself is still kept within the limits.
WIDENINGS = (0.0, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6)


class LeastDistance:
    """Minimise |s|² subject to lower <= rows s <= upper. Each solve starts from the last one's active limits."""

    def __init__(self, rows: Floats, widenings: Sequence[float] = (0.0,)) -> None:
        self.rows, self._widenings = np.array(rows, dtype=float, order="C"), widenings
        self.count = len(rows)
        self.nothing: Floats = np.zeros(self.rows.shape[1])
        # Of the last solution: above 0 for an active upper limit, and below 0 for a lower one.
        self.multipliers: Floats = np.zeros(self.count)
        self.reset()

    def reset(self) -> None:
        if self.count:
            wide, self.solver = np.ones(self.count), daqp.Model()
            self.solver.setup(np.eye(len(self.nothing)), self.nothing.copy(), self.rows, wide, -wide)
            # Where many limits meet in a point, the solver needs many steps that make no progress.
            self.solver.settings = {"primal_tol": 1e-10, "iter_limit": 1000 + 10 * self.count, "cycle_tol": 100}

    def solve(self, bounds: Floats) -> Floats | None:
        """`bounds` holds the upper and then the lower. A warm start that fails is tried again from cold."""
        if not self.count:
            return self.nothing
        upper, lower = bounds[: self.count], bounds[self.count :]
        for _ in range(2):
            if (found := self._attempt(upper, lower)) is not None:
                return found
            self.reset()
        largest_breach = max(lower.max(), -upper.min(), 0.0)
        for share in self._widenings if math.isfinite(largest_breach) else ():
            self.solver.settings = {"sing_tol": DEPENDENT}
            found = self._attempt(upper + share * largest_breach, lower - share * largest_breach)
            self.reset()
            if found is not None:
                return found
        return None

    def _attempt(self, upper: Floats, lower: Floats) -> Floats | None:
        self.solver.update(bupper=upper, blower=lower)
        found, cost, flag, details = self.solver.solve()
        if not (flag > 0 and math.isfinite(cost)):
            return None
        self.multipliers = details["lam"]
        return found

    def nearest(self, centre: Floats, lower: Floats, upper: Floats) -> Floats | None:
        at_centre = self.rows @ centre
        found = self.solve(np.concatenate([upper - at_centre, lower - at_centre]))
        return None if found is None else centre + found

    def __reduce__(self) -> tuple[type, tuple[Floats, Sequence[float]]]:
        return type(self), (self.rows, self._widenings)


class SteadyOptimiser:
    """Where the plant should settle: goals are given up in order of rank, and then the cost is made least.

    The signals are the MVs, the CVs, and each CV's drift in one sample. They settle at unmoved + `effects` z, where z
    is the change in the MVs and in the integrators' levels. A goal keeps one signal within two bounds.

    Each rank minimises its goals' breaches, plus a faint |z|², and its bounds are then widened to what it reached.
    Last comes the point within all bounds that is nearest to one far down the slope of the cost. That solves the linear
    program (Mangasarian and Meyer, "Nonlinear perturbation of linear programs"), and among equal costs it is nearest
    to the preferred values, or else to the last targets. The faint terms vanish as the MVs arrive, since z is then 0.

    Limits and set points move the targets at once. Of the further way to the optimum they go only the share `pace` in
    each sample, so that there is no bump when a limit is lifted or a CV is switched off.
    """

    def __init__(self, design: Mapping[str, Any]) -> None:
        self.unmoved, self.effects, self._push, self._preferred, self._zones, softness = (
            np.array(design[name], dtype=float, order="C")
            for name in ("unmoved", "effects", "push", "preferred", "zones", "softness")
        )
        self._goals, self._prefers = (np.array(design[name], dtype=int) for name in ("goals", "prefers"))
        # The goals past the last signal are the set points.
        self.signals = np.where(self._goals < len(self.effects), self._goals, self._goals - 2 * len(self._zones))
        self.lengths = np.linalg.norm(self.effects[self.signals], axis=1)
        self.rows = self.effects[self.signals] / self.lengths[:, None]
        ends = list(design["ends"])
        self.ranks = [
            LeastDistance(np.hstack([self.rows[:end], np.diag(softness)[:end, first:end]]))
            for first, end in itertools.pairwise(ends)
        ]
        self._cheapest, self._closest, self._escape = (LeastDistance(self.rows) for _ in range(3))
        self._pace = float(design["pace"])
        self.runaway: Floats = np.zeros(len(self._push))

    def bounds(self, low: Floats, high: Floats, setpoints: Floats, cv_on: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Of all that can be a goal: the MVs' and the CVs' limits as given, the drifts, and the set points."""
        slack = np.where(cv_on, 0.0, np.inf)
        return (
            np.concatenate([low, -slack, setpoints - self._zones - slack]),
            np.concatenate([high, slack, setpoints + self._zones + slack]),
        )

    def solve(self, unmoved: Floats, low: Floats, high: Floats, last_targets: Floats) -> Floats | None:
        """z, within these `bounds`. A cost that nothing bounds is left out, and `runaway` is then its direction."""
        rows, size = self.rows, len(self._push)
        lower, upper = (
            np.clip((side[self._goals] - unmoved[self.signals]) / self.lengths, -FAR, FAR) for side in (low, high)
        )
        for rank in self.ranks:
            end = rank.count
            if (found := rank.solve(np.concatenate([upper[:end], lower[:end]]))) is None:
                return None
            reached = rows[:end] @ found[:size]
            lower[:end], upper[:end] = (
                np.minimum(lower[:end], reached - ROOM),
                np.maximum(upper[:end], reached + ROOM),
            )
        self.runaway = self._unbarred(lower, upper)
        count = len(last_targets)
        unchanged = np.zeros(size)
        unchanged[:count] = (last_targets - unmoved[:count]) / self.lengths[:count]
        centre, prefers = unchanged.copy(), self._prefers
        centre[prefers] = (self._preferred - unmoved[prefers]) / self.lengths[prefers]
        if not self.runaway.any():
            centre += self._push
        best = self._cheapest.nearest(centre, lower, upper)
        if self._pace == 1 or best is None:
            return best
        least_change = self._closest.nearest(unchanged, lower, upper)
        return None if least_change is None else least_change + self._pace * (best - least_change)

    def _unbarred(self, lower: Floats, upper: Floats) -> Floats:
        """What is left of the cost's slope once it is projected on the directions that no bound bars."""
        count = len(self.effects) - 2 * len(self._zones)
        push = self._push[:count]
        if not ((push > 0) & (upper[:count] >= FAR) | (push < 0) & (lower[:count] <= -FAR)).any():
            return 0 * self._push
        slope = self._push / np.linalg.norm(push)
        along = self.rows @ slope
        barred = [np.where(upper < FAR, -along, FAR), np.where(lower > -FAR, -along, -FAR)]
        found = self._escape.solve(np.concatenate(barred))
        left = slope if found is None else slope + found
        return left if np.linalg.norm(left) > ENDLESS else 0 * left


class MpcLaw:
    """Call `start` once, and then `move` at every sample. Signals are in the plant's units, in the model's order.

    All that is known at a sample stands in one vector: the state estimate, the last inputs, the readings, the set
    points, the measured disturbances from now on, the steady target's correction, and 1. One product with it gives
    the next estimate, the best move without limits, and with the limits in force, the room that each leaves. The
    solver then finds the least correction that keeps within them. `failures` counts the samples at which it found none.
    """

    def __init__(self, design: Mapping[str, Any]) -> None:
        self._begin, self._expect, self.advance, self.aim, self.correct = (
            np.array(design[name], dtype=float, order="C") for name in ("begin", "expect", "advance", "aim", "correct")
        )
        self._moved, self._known, self._measured = (list(design[name]) for name in ("moved", "known", "measured"))
        self.limits = LeastDistance(np.reshape(design["limit_rows"], (-1, self.correct.shape[1])), WIDENINGS)
        self.target = LeastDistance(np.reshape(design["target_rows"], (-1, design["target_size"] or 1)))
        self._states, self._preview, outputs = len(self._begin), int(design["preview"]), len(self._expect)
        ends = np.cumsum([self._states, len(design["inputs"]), outputs, outputs]).tolist()
        ends.append(ends[-1] + len(self._known) * (self._preview + 1))
        self._last, self.readings, self.setpoints, self._ahead = map(slice, ends[:-1], ends[1:])
        self._signals, self._shift = slice(ends[0], ends[-1]), slice(ends[-1], -1)
        self.vector = np.zeros(self.advance.shape[1])
        self._sample_time = float(design["sample_time"])
        self.optimiser = SteadyOptimiser(design["optimiser"]) if design["optimiser"] else None
        self.follows_optimiser = bool(self.optimiser and design["optimiser"]["is_followed"])
        self._slots = [np.array(design[name], dtype=int) for name in ("limit_slots", "aim_slots")]
        self._scales = [np.array(design[name], dtype=float) for name in ("limit_scales", "aim_scales")]
        # The operator's table. Change it through `set_mv` and `set_cv`.
        self.low, self.high, self.rate = (list(map(float, design[name])) for name in ("low", "high", "rate"))
        self.output_low, self.output_high = (np.array(design[name], float) for name in ("output_low", "output_high"))
        self.mv_on, self.cv_on, self.cv_good = (np.ones(count, bool) for count in (len(self._moved), outputs, outputs))
        self._has_limit_rows = np.isfinite(self.output_low) | np.isfinite(self.output_high)
        # What the limits add to the bounds of the two problems, while all is on and within reach of its limits.
        self.offsets: list[Floats] = [np.zeros(2 * self.limits.count), np.zeros(2 * self.target.count)]
        # The MVs' last steady targets. With the estimate and the inputs, they are all that the law remembers.
        self.targets = np.zeros(len(self._moved))
        self._take_table()
        self.start(design["inputs"], design["outputs"])

    def start(self, inputs: ArrayLike, outputs: ArrayLike) -> None:
        """Take over, without a bump, a plant that is at rest with these inputs and outputs."""
        self.inputs = np.array(inputs, dtype=float).tolist()
        readings = np.array(outputs, dtype=float)
        self.estimate = self._begin @ np.concatenate([self.inputs, readings[self._measured], [1.0]])
        if not np.isfinite(self.estimate).all():
            raise ValueError("The controller cannot start from inputs or readings that are not numbers.")
        self.vector[:], self.vector[-1] = 0.0, 1.0
        self.targets[:] = np.take(self.inputs, self._moved)
        self._wanted, self.correction = np.nan_to_num(readings), self.limits.nothing
        self.failures = 0

    def applied(self, inputs: ArrayLike) -> None:
        """Say what the plant was given, where that was not the last move: in manual, or past a further limit."""
        for j, value in enumerate(np.array(inputs, dtype=float).tolist()):
            if j in self._moved and math.isfinite(value):
                self.inputs[j] = value

    def set_mv(
        self,
        input: int,
        low: float | None = None,
        high: float | None = None,
        rate: float | None = None,
        on: bool | None = None,
    ) -> None:
        """Change what is given. The rate is per unit of time. An MV that is off is held, and the others replan."""
        n = self._moved.index(input)
        limits = _changed(self.low[n], self.high[n], low, high)
        if rate is not None and not rate > 0:
            raise ValueError("its rate limit must be above 0")
        self.low[n], self.high[n] = limits
        self.rate[n] = self.rate[n] if rate is None else rate * self._sample_time
        self.mv_on[n] = self.mv_on[n] if on is None else on
        self._take_table()

    def set_cv(
        self,
        output: int,
        low: float | None = None,
        high: float | None = None,
        on: bool | None = None,
        good: bool | None = None,
    ) -> None:
        """Change what is given. A CV that is off is let go. One that is not good is controlled on its prediction."""
        limits = _changed(self.output_low[output], self.output_high[output], low, high)
        if np.isfinite(limits).any() and not (self._has_limit_rows[output] or self.follows_optimiser):
            raise ValueError("it was designed with no limit, so design the controller again with one")
        if not self.is_optimising:
            self.targets[:] = np.take(self.inputs, self._moved)
        self.output_low[output], self.output_high[output] = limits
        self.cv_on[output] = self.cv_on[output] if on is None else on
        self.cv_good[output] = self.cv_good[output] if good is None else good
        self._take_table()

    @property
    def is_optimising(self) -> bool:
        """A controller that does not follow the optimiser needs it only to say where a CV that is off will settle."""
        return self.follows_optimiser or not self.cv_on.all()

    def _take_table(self) -> None:
        self.is_all_on = bool(self.mv_on.all() and self.cv_on.all() and self.cv_good.all())
        if self.optimiser:
            offsets = self._offsets_of(self.low, self.high, self.output_low, self.output_high)
            for kept, fresh in zip(self.offsets, offsets, strict=True):
                kept[:] = fresh

    def _offsets_of(self, low: ArrayLike, high: ArrayLike, output_low: Floats, output_high: Floats) -> list[Floats]:
        rate = np.array(self.rate)
        in_force = np.concatenate([low, high, -rate, rate, output_low, output_high, [0.0]])
        pairs = zip(self._slots, self._scales, strict=True)
        return [np.clip(scales * in_force[slots], -FAR, FAR) for slots, scales in pairs]

    def move(self, readings: ArrayLike, setpoints: ArrayLike, disturbances: ArrayLike = ()) -> list[float]:
        """All the inputs, to be held until the next sample. A reading that is NaN is replaced by its prediction.

        `disturbances` holds the measured ones; or rows of them, now and at the samples to come.
        """
        vector, inputs, states, count = self.vector, self.inputs, self._states, len(self._moved)
        self._read(readings, setpoints, disturbances)
        low, high, (limit_offsets, aim_offsets), is_aimed = self.low, self.high, self.offsets, True
        if self.optimiser and (self.follows_optimiser or not self.is_all_on or self._is_far_outside()):
            low, high, output_low, output_high, is_aimed = self._in_force(self.optimiser)
            limit_offsets, aim_offsets = self._offsets_of(low, high, output_low, output_high)
        if self.target.count:
            shift = self.target.solve(self.aim.dot(vector) + aim_offsets)
            if is_aimed := shift is not None:
                vector[self._shift] = shift
        found = self.advance.dot(vector)
        self.estimate = found[:states]
        correction = self.limits.solve(found[states + count :] + limit_offsets)
        if correction is None:
            self.correction, moves = self.limits.nothing, [inputs[j] for j in self._moved]
        else:
            self.correction = correction
            moves = (found[states : states + count] + self.correct.dot(correction)).tolist()
        if correction is None or not is_aimed:
            self.failures += 1
        # The solver meets the limits only to its tolerance, and a held input may lie outside them.
        for j, move, least, most, rate in zip(self._moved, moves, low, high, self.rate, strict=True):
            if not least <= move <= most:
                move = least if move < least else most if move > most else inputs[j]
            if abs(move - inputs[j]) > rate:
                move = inputs[j] + math.copysign(rate, move - inputs[j])
            inputs[j] = move
        for j, value in zip(self._known, vector[self._ahead].tolist() if self._known else (), strict=False):
            inputs[j] = value
        return inputs.copy()

    def _read(self, readings: ArrayLike, setpoints: ArrayLike, disturbances: ArrayLike) -> None:
        vector = self.vector
        vector[: self._states], vector[self._last] = self.estimate, self.inputs
        vector[self.readings], vector[self.setpoints] = readings, setpoints
        if not self.is_all_on:
            vector[self.readings][~(self.cv_on & self.cv_good)] = np.nan
        if self._known:
            rows, ahead = np.reshape(disturbances, (-1, len(self._known))), vector[self._ahead]
            ahead = ahead.reshape(self._preview + 1, -1)
            ahead[:], ahead[: len(rows)] = rows[-1], rows[: len(ahead)]
        if not math.isfinite(sum(vector[self._signals].tolist())):
            self._mend()
        self._wanted = vector[self.setpoints].copy()

    def expected(self) -> Floats:
        """The readings that the model foresaw for the last move."""
        return self._expect @ np.append(self.vector[: self._last.stop], 1.0)

    def _mend(self) -> None:
        """Put the best guess in place of each signal that is not a number."""
        vector, guess = self.vector, self.vector.copy()
        guess[self.readings] = self.expected()
        guess[self.setpoints] = self._wanted
        guess[self._ahead] = np.tile(vector[self._last][self._known], self._preview + 1)
        np.copyto(vector, guess, where=~np.isfinite(vector))

    def _is_far_outside(self) -> bool:
        """Whether an MV is more than one move from its limits, as after a limit is changed."""
        for j, low, high, rate in zip(self._moved, self.low, self.high, self.rate, strict=True):
            if not low - rate <= self.inputs[j] <= high + rate:
                return True
        return False

    def steady_limits(self) -> tuple[Floats, Floats]:
        """Of the MVs and then the CVs. An MV that is off has both at its value, and a CV that is off has none."""
        last = self.vector[self._last][self._moved]
        return (
            np.append(np.where(self.mv_on, self.low, last), np.where(self.cv_on, self.output_low, -np.inf)),
            np.append(np.where(self.mv_on, self.high, last), np.where(self.cv_on, self.output_high, np.inf)),
        )

    def _in_force(self, optimiser: SteadyOptimiser) -> tuple[list[float], list[float], Floats, Floats, bool]:
        """Set the targets. Give the limits of the MVs and of the CVs for this plan, and whether a target was found."""
        vector, count, outputs = self.vector, len(self._moved), len(self.cv_on)
        low, high = self.steady_limits()
        cvs, is_aimed = slice(count, count + outputs), True
        if self.is_optimising:
            unmoved, bounds = (
                optimiser.unmoved @ vector,
                optimiser.bounds(low, high, vector[self.setpoints], self.cv_on),
            )
            shift = optimiser.solve(unmoved, *bounds, self.targets)
            if shift is None:
                shift, is_aimed = np.zeros(optimiser.effects.shape[1]), False
            targets = unmoved + optimiser.effects @ shift
            self.targets[:] = targets[:count]
            if self.follows_optimiser:
                vector[self._shift] = shift
                # A limit that was given up must not pull against the ones that were kept.
                low[cvs], high[cvs] = np.minimum(low[cvs], targets[cvs]), np.maximum(high[cvs], targets[cvs])
            else:
                np.copyto(vector[self.setpoints], targets[cvs], where=~self.cv_on)
        # An MV that is outside its limits returns to them at its rate limit.
        last = vector[self._last][self._moved]
        reachable_low, reachable_high = (
            np.minimum(low[:count], last + self.rate),
            np.maximum(high[:count], last - self.rate),
        )
        return reachable_low.tolist(), reachable_high.tolist(), low[cvs], high[cvs], is_aimed


def _changed(low: float, high: float, new_low: float | None, new_high: float | None) -> tuple[float, float]:
    low, high = low if new_low is None else float(new_low), high if new_high is None else float(new_high)
    if not (low <= high and low < math.inf and high > -math.inf):
        raise ValueError(f"no value lies between a low limit of {low:g} and a high limit of {high:g}")
    return low, high
