"""What an experienced engineer would say of an MPC before it runs."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from plantloop.blocks.mpc_status import MpcStatus
from plantloop.core.numbers import listed, show
from plantloop.core.values import Floats, Value
from plantloop.design.mpc.problem import Problem
from plantloop.design.mpc.proposal import Proposer
from plantloop.design.mpc.steady import NO_EFFECT, Steady, unit_rows
from plantloop.loop.margins import Margins
from plantloop.loop.scenario import Scenario
from plantloop.simulation.tapped import step_matrices

# Past this condition number, an error of 2 % in a gain can reverse the weakest direction.
_POOR_CONDITION = 50.0
# Rows and columns are scaled in turn so many times, which about gives the least condition number.
_SCALING_ROUNDS = 20
# A response that goes the wrong way by more than this share of its peak is an inverse one.
_INVERSE = 0.02
# A time that is this share longer than another is the same but for rounding.
_ROUNDING = 1e-9
# The run is looked at in about so many places, and so many of the levels that it dwells on are checked.
_PLACES = 2000
_MOST_LEVELS = 12
# A set point counts as reached within this share of its change. An output with a zone has this share of its weight.
_REACHED = 0.01
_WITH_ZONE = 0.01
# Stopping a drift weighs this many times as much as an error of one span, which is why a miss over 1 is a drift.
_FIRM = 1e4
# The solver needs each lower bound strictly under the upper, and a row of zeros a finite scale.
_GAP = 1e-12
_TINY = 1e-100


class Finding(Value):
    """The answer to one check. With `is_fault` it is also a warning."""

    check: str
    text: str
    is_fault: bool = True

    @property
    def code(self) -> str:
        """Such as "mpc-set-points". That of the MVs is older than the check's name."""
        return "mpc-inputs" if self.check == "MVs" else f"mpc-{self.check.lower().replace(' ', '-')}"


def review(
    proposer: Proposer, problem: Problem, margins: Margins, scenario: Scenario, status: MpcStatus | None
) -> tuple[Finding, ...]:
    steady = Steady.of(proposer.tapped.at_rest)
    checks = {
        "Horizon": (_horizon(proposer, problem), "It sees past every dead time and inverse response."),
        "MVs": (_inputs(problem, steady), "There are enough, and they act in different ways."),
        "Set points": (_reach(problem, steady, scenario), "The run's set points can be held within the limits."),
        "Offset": (_offset(problem), "The observer accounts for any steady load or model error."),
        "Stability": (_stability(margins), f"While no limit is active, the loop is {margins.in_words}."),
    }
    if status and problem.roles.settings.follows_optimiser:
        del checks["Set points"]
        checks["Targets"] = _given_up(status), "At the end of the run, the targets meet every limit and set point."
        checks["Settling"] = _unsettled(problem, status), "By the end of the run, the MVs have reached their targets."
    findings = []
    for check, (faults, otherwise) in checks.items():
        found = [Finding(check=check, text=text) for text in faults]
        findings += found or [Finding(check=check, text=otherwise, is_fault=False)]
    return tuple(findings)


def _horizon(proposer: Proposer, problem: Problem) -> Iterator[str]:
    roles = problem.roles
    horizon = problem.tuning.horizon
    step = proposer.step
    steps = proposer.steps if horizon <= proposer.samples else step_matrices(proposer.tapped.whole(), horizon)
    for (i, j), path in proposer.paths.items():
        if i not in problem.held + problem.soft:
            continue
        name = f"{roles.inputs[j].name} to {roles.outputs[i].name}"
        response = steps[:, i, j] * path.control_sign
        wrong = np.flatnonzero(response < -_INVERSE * np.abs(response).max())
        if horizon * step <= path.dead_time * (1 + _ROUNDING):
            yield (
                f"The horizon of {horizon} samples ends within the dead time from {name}, so the controller cannot "
                f"see what that move does. Lengthen it to well over {math.ceil(path.dead_time / step)} samples."
            )
        elif path.is_stable and wrong.size and response[problem.tuning.first_sample - 1 : horizon].sum() <= 0:
            yield (
                f"The horizon of {horizon} samples sees mostly the inverse response from {name}, so the controller "
                f"may move the wrong way. Lengthen it to {max(proposer.samples, 2 * horizon)} samples, or start the "
                f"cost after sample {wrong[-1] + 1}."
            )


def _inputs(problem: Problem, steady: Steady) -> Iterator[str]:
    roles, bounds = problem.roles, problem.bounds
    for j, low, high, rate in zip(roles.moved, bounds.low, bounds.high, bounds.rate, strict=True):
        input = roles.inputs[j]
        if (outside := max(low - input.operating_value, input.operating_value - high)) > 0:
            moves = math.ceil(outside / rate - _ROUNDING)
            way = f"it needs {moves} moves at its rate limit to reach" if moves > 1 else "the first move takes it to"
            yield f"{input.name} rests outside its limits, so {way} them."
    held = [i for i in problem.held if not problem.tuning.zones[i]]
    if len(held) > len(roles.moved):
        yield (
            f"There are too few MVs: {len(roles.moved)} cannot hold {len(held)} set points, so the errors are "
            "shared out by their weights. Give the less important CVs a zone, or limits only."
        )
        return
    effects = steady.effects(held, problem.spans, problem.sizes)[:, roles.moved] if held else np.zeros((0, 0))
    if not effects.size:
        return
    if not (np.abs(effects).max(axis=1) > NO_EFFECT).all():
        yield "The MVs have no lasting effect on a CV that has a set point, so it cannot be held."
        return
    for _ in range(_SCALING_ROUNDS):
        effects = unit_rows(unit_rows(effects.T).T)
    values = np.linalg.svd(effects, compute_uv=False)
    largest, least = values[0], values[-1]
    if largest > _POOR_CONDITION * least:
        number = show(largest / least, digits=3) if least > NO_EFFECT * largest else "infinite"
        yield (
            f"The plant is poorly conditioned (condition number {number}, after scaling): its MVs have nearly the "
            "same effect, so some set points need very large moves and a small model error matters. Give one "
            "CV a zone."
        )


def _reach(problem: Problem, steady: Steady, scenario: Scenario) -> Iterator[str]:
    roles, bounds = problem.roles, problem.bounds
    held = problem.held
    spans = problem.spans
    inputs = np.array([input.operating_value for input in roles.inputs])
    outputs = np.array([output.operating_value for output in roles.outputs])
    if not held:
        return
    for row in _levels(scenario, problem.tuning.sample_time, (len(outputs), len(inputs))):
        wanted, loads = np.split(row, [len(outputs)])
        if beyond := [i for i in held if not bounds.output_low[i] <= wanted[i] + outputs[i] <= bounds.output_high[i]]:
            names = listed(roles.outputs[i].name for i in beyond)
            yield f"The set point of {names} is out of reach: it lies beyond that CV's own limit, which wins."
            return
        nearest = _nearest(problem, steady, wanted, loads, inputs[roles.moved])
        if nearest is None:
            yield "The load is out of reach: no MVs within their limits stop the plant from drifting."
            return
        slack = problem.tuning.zones + _REACHED * spans * min(np.abs(wanted / spans).max() or 0.1, 1.0)
        if missed := [i for i in held if abs(nearest[i] - wanted[i]) > slack[i]]:
            parts = (
                f"{output.name} at {show(nearest[i] + outputs[i], output.unit, 5)}, not "
                f"{show(wanted[i] + outputs[i], output.unit, 5)}"
                for i, output in enumerate(roles.outputs)
                if i in missed
            )
            yield f"A set point is out of reach within the limits: the nearest steady state has {'; '.join(parts)}."
            return


def _levels(scenario: Scenario, step: float, shape: tuple[int, int]) -> list[Floats]:
    """The set points and then the loads: at the end of the run, and wherever it dwells."""
    samples = round(scenario.duration / step) + 1
    time = step * np.arange(0, samples, max(samples // _PLACES, 1))
    rows = np.hstack(scenario.schedule.sampled(np.append(time, step * (samples - 1)), shape))
    during, last = rows[:-1], rows[-1]
    is_unchanged = (during[1:] == during[:-1]).all(axis=1)
    return [last, *np.unique(during[1:][is_unchanged], axis=0)[:_MOST_LEVELS]]


def _nearest(problem: Problem, steady: Steady, wanted: Floats, loads: Floats, rest: Floats) -> Floats | None:
    """The steady outputs nearest the set points, by the controller's weights, or None if the plant cannot rest."""
    moved = problem.roles.moved
    sizes = problem.sizes[moved]
    weights = problem.tuning.output_weights / (problem.tuning.output_weights * problem.spans).max()
    weights = np.where(problem.tuning.zones > 0, _WITH_ZONE * weights, weights)
    levels = (unit_rows(steady.free_outputs.T / problem.spans) * problem.spans).T
    outputs = np.hstack([steady.gain[:, moved] * sizes, levels])
    drift = steady.drift[:, moved] * sizes
    firm = _FIRM / (np.linalg.norm(steady.drift * problem.sizes, axis=1) + _TINY)
    matrix = np.vstack([weights[:, None] * outputs, firm[:, None] * np.pad(drift, ((0, 0), (0, len(drift))))])
    target = np.append(weights * (wanted - steady.gain @ loads), -firm * (steady.drift @ loads))
    # The integrators' levels are free.
    low = np.append((problem.bounds.low - rest) / sizes - _GAP, np.full(len(drift), -np.inf))
    high = np.append((problem.bounds.high - rest) / sizes + _GAP, np.full(len(drift), np.inf))
    found = scipy.optimize.lsq_linear(matrix, target, (low, high), method="bvls")
    still_drifts = np.abs(found.fun[len(weights) :]).max(initial=0) > 1
    return None if still_drifts else outputs @ found.x + steady.gain @ loads


def _given_up(status: MpcStatus) -> Iterator[str]:
    for cv in status.cvs:
        if cv.name in status.drifting:
            yield f"At the end of the run, {cv.why}"
        elif cv.given_up:
            yield f"At the end of the run, {cv.why} It is given up by {show(cv.given_up, cv.unit)}."
        elif cv.setpoint is not None and cv.active in ("low", "high") and show(cv.setpoint) != show(cv.target):
            yield f"At the end of the run, {cv.name} is held at its {cv.active} limit, short of its set point."
    if status.is_unbounded:
        yield "At the end of the run no limit bounds the cost, so it is not sought."


def _unsettled(problem: Problem, status: MpcStatus) -> Iterator[str]:
    """The margins say nothing of a loop with active limits, so this is the only sign of one that cycles."""
    if names := [mv.name for mv in status.mvs if abs(mv.value - mv.target) > _REACHED * problem.sizes[mv.index]]:
        yield (
            f"The run ends with {listed(names)} away from the steady target. Lengthen the run. If the loop then "
            "cycles, slow the observer or raise the move suppression."
        )


def _offset(problem: Problem) -> Iterator[str]:
    if not problem.predictor.is_offset_free:
        yield (
            "The observer has fewer independent loads than there are measured CVs, so a load or a model error "
            "can leave an offset. Let loads enter at both the inputs and the outputs."
        )
    if blind := [problem.roles.outputs[i].name for i in problem.held if i not in problem.roles.measured]:
        yield f"{listed(blind)} is only estimated, so a model error leaves an offset there that nothing shows."


def _stability(margins: Margins) -> Iterator[str]:
    if not margins.stable:
        yield (
            f"The unconstrained loop is unstable: {margins.instability}. Lengthen the horizon, or change the move "
            "weights."
        )
    elif margins.tone == "bad":
        yield (
            f"The loop is fragile (Ms {show(margins.ms, digits=3)}, disk margin "
            f"{show(margins.disk_margin, digits=2)}): a small model error can make it cycle. Try the sliders."
        )
