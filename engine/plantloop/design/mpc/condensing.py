"""The MPC's quadratic program, with the states eliminated and all that does not change worked out once."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.blocks.diagram import Diagram
from plantloop.blocks.mpc import Mpc, SteadyProgram
from plantloop.core.errors import SettingsError
from plantloop.core.values import Floats
from plantloop.design.mpc.distance import Affine, DistanceProblem, Limited
from plantloop.design.mpc.problem import ALL_WATCHED, LawVector, Problem, check_size, shared_checks
from plantloop.design.mpc.reducing import reduced
from plantloop.design.mpc.targets import (
    check_bounded,
    steady_program,
    target_size,
    unconstrained_shift,
    weighted_target,
)
from plantloop.design.observer_diagrams import mpc_diagram
from plantloop.models.linear.matrices import System
from plantloop.simulation.tapped import step_matrices

# In a long horizon a limit is checked at the first few samples and some later ones.
_FIRST_WATCHED = 20
_LATER_WATCHED = 40
# An unstable model that grows by more than this over the horizon leaves too few digits for the moves.
_MOST_GROWTH = 1e10
# A move with no weight is given this share of its effect, or the plan would be undecided.
_LEAST_MOVE_WEIGHT = 1e-7
# For margins, spare inputs are drawn back by this share of their move weight, or of a least share of their effect.
_LEAK = 0.03
_LEAST_LEAKING_WEIGHT = 0.01
# Keeps the scaling of a row or a column of zeros finite.
_TINY = 1e-100


def _predictions(problem: Problem, known: LawVector) -> tuple[Floats, Floats, Floats]:
    """The outputs at k+1 to k+N of the moves and of the vector, and the inputs' changes at k to k+N-1 of the moves."""
    roles, tuning = problem.roles, problem.tuning
    system = problem.predictor.system
    horizon = tuning.horizon
    count = len(roles.moved)
    outputs = len(roles.outputs)
    plant_order = problem.predictor.loads.start
    growth = np.abs(np.linalg.eigvals(system.a[:plant_order, :plant_order]))
    if (rate := math.log(max(growth.max(initial=0), 1.0))) * horizon > math.log(_MOST_GROWTH):
        raise SettingsError(
            f"The model is unstable, and grows too much over {horizon} samples for the moves to be computed "
            f"accurately. Shorten the horizon to {int(math.log(_MOST_GROWTH) / rate)} samples or fewer."
        )
    steps = step_matrices(system, horizon)
    free = np.empty((horizon, outputs, known.one.size))
    seen = system.c
    for k in range(horizon):
        free[k] = seen @ known.next
        seen = seen @ system.a
    unknown = [j for j in range(len(roles.inputs)) if j not in roles.known]
    free += steps[..., unknown] @ known.last[unknown]
    for k, change in enumerate(np.diff(known.ahead, axis=0, prepend=0.0) if roles.known else ()):
        free[k:] += steps[: horizon - k, :, roles.known] @ change
    forced = np.zeros((horizon, outputs, len(tuning.starts), count))
    changes = np.zeros((horizon, count, len(tuning.starts), count))
    for n, start in enumerate(tuning.starts):
        forced[start:, :, n] = steps[: horizon - start, :, roles.moved]
        changes[start:, :, n] = np.eye(count)
    return forced.reshape(horizon, outputs, -1), free, changes.reshape(horizon, count, -1)


class _Watched(NamedTuple):
    """For each check of a limit: its sample, its output, and the root of the number of samples that it stands for."""

    samples: np.ndarray
    outputs: np.ndarray
    shares: Floats

    def of(self, rows: Floats) -> Floats:
        """From an array that is samples by outputs."""
        return np.asarray(rows[self.samples, self.outputs])


def _watched(forced: Floats, outputs: Iterable[int], few: int | None) -> _Watched:
    """Where these outputs' limits are checked.

    Hundreds of active limits would slow the solver a hundredfold. A long horizon is therefore checked at every sample
    only where the moves first act, which each later sample comes to in its turn. Each of many outputs gets a `few`,
    close together at first.
    """
    horizon = len(forced)
    found = [np.zeros((3, 0), dtype=int)]
    for i in outputs:
        samples = np.arange(horizon)
        first = int(forced[:, i].any(axis=1).argmax())
        if few:
            samples = np.unique(first + (np.linspace(0, 1, few) ** 2 * (horizon - 1 - first)).round().astype(int))
        elif horizon > ALL_WATCHED:
            later = np.linspace(first, horizon - 1, _LATER_WATCHED).astype(int)
            samples = np.union1d(samples[first : first + _FIRST_WATCHED], later)
        found.append(np.array([samples, np.full(len(samples), i), np.diff(samples, prepend=samples[0] - 1)]))
    all_samples, their_outputs, counts = np.hstack(found)
    return _Watched(all_samples, their_outputs, np.sqrt(counts))


class _Aims(NamedTuple):
    """As rows on the law's vector: where the MVs are to settle, and what the CVs are to be at each sample."""

    known: LawVector
    optimiser: SteadyProgram
    weighted: DistanceProblem
    settled: Floats
    wanted: Floats


def _aims(problem: Problem) -> _Aims:
    roles, tuning = problem.roles, problem.tuning
    moved, count = roles.moved, len(roles.moved)
    empty = np.zeros((0, 0))
    no_problem = DistanceProblem(empty, empty, empty, empty)
    if roles.settings.follows_optimiser:
        known = LawVector(problem, target_size(problem))
        optimiser = steady_program(problem, known)
        check_bounded(problem, optimiser)
        targets = optimiser.unmoved + optimiser.effects @ known.shift
        levels, slopes = np.split(targets[count:], 2)
        # A CV that is left to drift is expected to, so that it does not pull on the MVs.
        wanted = levels - known.outputs * known.one
        if slopes.any():
            wanted = wanted + np.arange(tuning.horizon)[:, None, None] * slopes
        return _Aims(known, optimiser, no_problem, targets[:count] - known.inputs[moved] * known.one, wanted)
    known = LawVector(problem, 0)
    if not tuning.input_weights.any():
        return _Aims(known, steady_program(problem, known), no_problem, 0 * known.last[moved], known.setpoints)
    # The law's vector grows by the target's unknowns, which a first pass counts.
    known = LawVector(problem, len(weighted_target(problem, known).program.free))
    target = weighted_target(problem, known)
    best = target.program.free + target.program.spread @ known.shift
    wanted = target.outputs.of_plan @ best + target.outputs.of_known
    wanted[problem.zoned] = known.setpoints[problem.zoned]
    return _Aims(known, steady_program(problem, known), target.program, target.inputs.of_plan @ best, wanted)


def condense(problem: Problem) -> Diagram:
    """Minimise Σ |w_y (y - r)|² over the costed samples, + Σ |w_Δ Δu|² + Σ |w_u (u - u_target)|² + Σ |w_limit breach|².

    Under the optimiser or with input weights, r is the steady target. Each sample of an output has its breach: with
    one for the whole horizon, a breach that nothing can prevent would excuse all later ones.
    """
    roles, bounds, tuning = problem.roles, problem.bounds, problem.tuning
    soft, zoned = problem.soft, problem.zoned
    horizon = tuning.horizon
    moved = roles.moved
    count = len(moved)
    moves = len(tuning.starts)
    check_size(roles, bounds, horizon, moves, len(problem.predictor.system.a))
    known, optimiser, aim, settled, wanted = _aims(problem)
    forced, free, changes = _predictions(problem, known)
    costed = slice(tuning.first_sample - 1, None)
    samples = horizon - costed.start
    few = shared_checks(roles, bounds, horizon)
    on_limits = _watched(forced, soft, few)
    on_zones = _watched(forced[costed], zoned, few)
    # The unknowns are the breaches of limits, the excesses over zones, and then the planned moves.
    slacks = len(on_limits.samples) + len(on_zones.samples)
    unknowns = slacks + moves * count
    breach, excess, plan = np.split(np.eye(unknowns), [len(on_limits.samples), slacks])
    forced = np.pad(forced, ((0, 0), (0, 0), (slacks, 0)))
    changes = np.pad(changes, ((0, 0), (0, 0), (slacks, 0)))
    outputs = free + known.outputs * known.one
    inputs = known.last[moved] + known.inputs[moved] * known.one

    def flat(of_plan: Floats, of_known: Floats | float = 0.0) -> Affine:
        full = np.broadcast_to(of_known, (*of_plan.shape[:-1], known.one.size))
        return Affine(of_plan.reshape(-1, unknowns), full.reshape(-1, known.one.size))

    errors = (free - wanted)[costed]
    effect = np.linalg.norm(forced[costed, :, slacks:][..., :count] * tuning.output_weights[:, None], axis=(0, 1))
    least_weights = np.where(effect > 0, _LEAST_MOVE_WEIGHT * effect, 1 / problem.sizes[moved])
    move_weights = np.where(tuning.move_weights > 0, tuning.move_weights, least_weights)

    def tracking(weights: Floats) -> Affine:
        weighed = np.flatnonzero(weights)
        return flat(forced[costed][:, weighed], errors[:, weighed]).times(np.tile(weights[weighed], samples))

    costs = [
        tracking(np.where(tuning.zones > 0, 0.0, problem.tracking_weights)),
        flat(changes, known.last[moved] - settled).times(np.tile(tuning.input_weights, horizon)),
        flat(plan).times(np.tile(move_weights, moves)),
        flat(breach).times(tuning.limit_weights[on_limits.outputs] * on_limits.shares),
        flat(excess).times(tuning.output_weights[on_zones.outputs] * on_zones.shares),
    ]
    slots = problem.slots
    # Under the optimiser a later move stands for a ramp since the one before, or a slow MV would seem unable to arrive.
    ramps = np.diff(tuning.starts, prepend=-1) if optimiser.is_followed else np.ones(moves)
    limits = [
        Limited(flat(changes[list(tuning.starts)], inputs), np.tile(slots.mvs, moves)),
        Limited(flat(plan).times(np.repeat(1 / ramps, count)), np.tile(slots.rates, moves)),
        Limited(Affine(on_limits.of(forced) - breach, on_limits.of(outputs)), slots.cvs[:, on_limits.outputs]),
        Limited(
            Affine(on_zones.of(forced[costed]) - excess, on_zones.of(errors)),
            slots.zeros(len(excess)),
            tuning.zones[on_zones.outputs],
        ),
    ]
    program = DistanceProblem.of(costs, limits)
    first = changes[0]
    paths = np.concatenate([forced, changes], axis=1)
    rule = Mpc(
        sample_time=tuning.sample_time,
        inputs=tuple(known.inputs[:, 0]),
        outputs=tuple(known.outputs[:, 0]),
        moved=tuple(moved),
        known=tuple(roles.known),
        measured=tuple(roles.measured),
        preview=known.preview,
        **vars(bounds),
        begin=_begin(problem, known),
        expect=known.expected[:, [*range(len(known.next) + len(roles.inputs)), -1]],
        advance=np.vstack([known.next, inputs + first @ program.free, program.bounds]),
        correct=first @ program.spread,
        limit_rows=program.rows,
        aim=aim.bounds,
        target_rows=aim.rows,
        target_size=len(known.shift),
        paths=np.concatenate([outputs, np.tile(inputs, (horizon, 1, 1))], axis=1) + paths @ program.free,
        path_corrections=paths @ program.spread,
        optimiser=optimiser,
        limit_slots=program.slots,
        limit_scales=program.scales,
        aim_slots=aim.slots,
        aim_scales=aim.scales,
        input_channels=roles.inputs,
        output_channels=roles.outputs,
    )
    if optimiser.is_followed:
        # An integrator is left alone within its range, so the margins are those of the loop that brings it back.
        weights = np.where(problem.is_integrating, problem.importance, problem.tracking_weights)
        if zoned.size or (weights != problem.tracking_weights).any():
            program = DistanceProblem.of([tracking(weights), *costs[1:]], limits)
        held = np.flatnonzero(problem.is_integrating | (tuning.output_weights > 0)).tolist()
        move = inputs + first @ program.free
        move += move @ known.shift.T @ unconstrained_shift(problem, optimiser, known, held)
        return mpc_diagram(rule, _unconstrained(problem, known.next, move), problem.held or soft or roles.measured)
    if zoned.size or count > len(problem.held):
        # Within its zone an output is left alone, so the margins are those of the loop that brings it back.
        costs[0] = tracking(tuning.output_weights)
        if count > len(problem.held):
            # Spare inputs stay wherever they are left. That harms nothing, but would count as a pole on the boundary.
            pull = _LEAK * np.maximum(move_weights, _LEAST_LEAKING_WEIGHT * effect) / math.sqrt(horizon)
            costs.append(flat(changes, known.last[moved]).times(np.tile(pull, horizon)))
        program = DistanceProblem.of(costs, limits)
    return mpc_diagram(rule, _unconstrained(problem, known.next, inputs + first @ program.free), problem.held or soft)


def _begin(problem: Problem, known: LawVector) -> Floats:
    """From the inputs, the readings and 1 to the estimate of a plant at rest, with loads that explain the readings."""
    predictor = problem.predictor
    steady = predictor.steady
    measured = problem.roles.measured
    count = len(problem.roles.inputs)
    inputs, readings, one = np.split(np.eye(count + len(measured) + 1), [count, count + len(measured)])
    inputs = inputs - known.inputs * one
    readings = readings - known.outputs[measured] * one
    both = np.block([[steady.drift, np.zeros((len(steady.drift),) * 2)], [steady.gain, steady.free_outputs]])
    both = both[[*range(len(steady.drift)), *(len(steady.drift) + i for i in measured)]]
    wanted = np.vstack([0 * steady.drift[:, :1] * one, readings]) - both[:, :count] @ inputs
    rows = np.abs(both[:, count:]).max(axis=1, keepdims=True, initial=0) + _TINY
    columns = np.abs(both[:, count:] / rows).max(axis=0, initial=0) + _TINY
    found = np.linalg.lstsq(both[:, count:] / rows / columns, wanted / rows * (rows > 10 * _TINY))[0] / columns[:, None]
    loads, levels = np.split(found, [predictor.loads.stop - predictor.loads.start])
    state = np.zeros((len(known.next), one.size))
    state[: predictor.loads.start] = steady.states @ np.vstack([inputs, loads]) + steady.free_states @ levels
    state[predictor.loads] = loads
    state[len(state) - len(predictor.line) :] = inputs[[j for j, _ in predictor.line]]
    return np.asarray(state - predictor.system.b @ inputs)


def _unconstrained(problem: Problem, estimate: Floats, move: Floats) -> System:
    """The law while no limit is active. Its states are the estimate and the last moves."""
    moved = problem.roles.moved
    order = len(estimate)
    outputs = len(problem.roles.outputs)
    inputs = len(problem.roles.inputs)
    states = [*range(order), *(order + j for j in moved)]
    setpoints_and_readings = order + inputs + np.roll(np.arange(2 * outputs), outputs)
    law = System(
        a=np.pad(estimate[:, states], ((0, len(moved)), (0, 0))),
        b=scipy.linalg.block_diag(estimate[:, setpoints_and_readings], np.eye(len(moved))),
        c=move[:, states],
        d=np.pad(move[:, setpoints_and_readings], ((0, 0), (0, len(moved)))),
    )
    # No margin depends on the set points.
    sizes = problem.sizes[moved]
    return reduced(law, np.concatenate([0 * problem.spans, problem.spans, sizes]), sizes)
