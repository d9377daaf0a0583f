"""Loops run a block of scans at a time, against a replay that takes one scan after another."""

import numpy as np
import pytest

import plantloop as pl
from plantloop.controllers.scheme import UNITY, Link, Loop, Scheme
from plantloop.simulation.plant import Plant
from plantloop.simulation.runner import Runner, Valves
from plantloop.simulation.stepped import SteppedPlant

STEP, SCANS = 0.5, 300
LAGS = ("1", "({0}*s+1)", "(({0}*s+1)*({1}*s+1))", "({0}*s^2+{1}*s+1)", "({0}*s+1)^3")


def random_case(seed, lags):
    """Two outputs and three inputs, of which one is a disturbance."""
    rng = np.random.default_rng(seed)
    moved, delays = rng.permutation(3)[:2], rng.choice([0, 0.2, 1, 3.3, 40][seed % 3 :], (2, 3))
    paths = [
        [
            f"{1 if j == moved[i] else 0.2}*exp(-{delays[i, j]}*s)/" + rng.choice(lags).format(*rng.uniform(2, 9, 2))
            for j in range(3)
        ]
        for i in range(2)
    ]
    pids = [pl.Pid(rng.uniform(0.2, 0.8), rng.uniform(3, 9), rng.choice([0, 0.4]), b=0.7, c=0.3) for _ in moved]
    loops = tuple(Loop(pid=pids[i], output=i, input=int(j)) for i, j in enumerate(moved))
    links = tuple(Link(source="loop", index=i, input=int(j)) for i, j in enumerate(moved))
    valves = Valves(-0.6, 0.8, *(rng.choice(own, 3) for own in ([0.1, 50], [0, 0.04], [0, 0.03])))
    setpoints, loads = (np.repeat(rng.uniform(-1, 1, (5, n)), SCANS // 5, axis=0) for n in (2, 3))
    signals = setpoints, 0.3 * loads, 0.01 * rng.normal(size=(SCANS, 2))
    model = pl.model("; ".join(map(", ".join, paths)))
    return model, Scheme(outputs=2, inputs=3, loops=loops, links=links), valves, signals


def replay(model, scheme, valves, signals, anti_windup):
    plant, rows = SteppedPlant(model, STEP), []
    commands, positions, (integrals, derivatives, errors) = np.zeros(3), np.zeros(3), np.zeros((3, 2))
    for setpoints, loads, noise in zip(*signals, strict=True):
        outputs = np.array(plant.outputs())
        for loop in scheme.loops:
            pid, i, j = loop.pid, loop.output, loop.input
            r, y = setpoints[i], outputs[i] + noise[i]
            change, errors[i] = pid.c * r - y - errors[i], pid.c * r - y
            derivatives[i] = (pid.tf * derivatives[i] + pid.kc * pid.td * change) / (pid.tf + STEP)
            rest, step = pid.kc * (pid.b * r - y) + integrals[i] + derivatives[i], pid.kc * STEP / pid.ti * (r - y)
            travel = valves.rate[j] * STEP
            low, high = max(valves.low, commands[j] - travel), min(valves.high, commands[j] + travel)
            commands[j] = np.clip(rest + step, low, high)
            integrals[i] += np.clip(step, min(low - rest, 0), max(high - rest, 0)) if anti_windup else step
            gap = commands[j] - positions[j]
            if abs(gap) > valves.dead_band[j] / 2 + valves.stiction[j]:
                positions[j] = commands[j] - np.sign(gap) * valves.dead_band[j] / 2
        rows.append([*outputs, *commands, *positions])
        plant.advance(positions + loads)
    return rows


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("lags", [LAGS[1:-1], LAGS], ids=["low orders", "any order"])
def test_a_run_in_uneven_pieces_is_the_scan_by_scan_replay(seed, lags):
    (model, scheme, valves, signals), anti_windup = random_case(seed, lags), seed % 4 > 0
    runner = Runner(Plant.of(model), scheme, STEP, valves, anti_windup)
    pieces = zip(*(np.split(signal, [1, 8, 141]) for signal in signals), strict=True)
    record = np.vstack([np.hstack(runner.run(*piece)) for piece in pieces])
    np.testing.assert_allclose(record, replay(model, scheme, valves, signals, anti_windup), atol=1e-9)


def with_an_idle_link(scheme):
    """The same law, but no longer one of separate loops."""
    idle = Link(source="load", index=0, input=scheme.loops[0].input, dynamics=UNITY.replace(gain=1e-15))
    return scheme.replace(links=(*scheme.links, idle))


@pytest.mark.parametrize("seed", range(4))
def test_manual_and_retuning_take_over_from_separate_loops_as_from_any_scheme(seed):
    model, scheme, valves, signals = random_case(seed, LAGS[1:-1])

    def operated(law):
        runner, records = Runner(Plant.of(model), law, STEP, valves), []
        for n, piece in enumerate(zip(*(np.split(signal, 6) for signal in signals), strict=True)):
            runner.manual[law.loops[0].input] = 0.3 if n == 3 else np.nan
            if n in (1, 5):
                runner.retune(n // 5, pl.Pid(0.4, 7, 0.2 * n))
            records.append(np.hstack(runner.run(*piece)))
        return np.vstack(records)

    np.testing.assert_allclose(operated(scheme), operated(with_an_idle_link(scheme)), atol=1e-12)


def test_a_run_ends_at_the_first_scan_on_which_any_output_passes_its_ceiling():
    model, scheme, _, signals = random_case(2, LAGS[1:-1])
    whole = np.hstack(Runner(Plant.of(model), scheme, STEP).run(*signals))
    for ceiling in np.abs(whole[:, :2]).max(axis=0) * [[0.5, 2], [2, 0.5], [0.6, 0.6]]:
        end = np.flatnonzero((np.abs(whole[:, :2]) > ceiling).any(axis=1))[0]
        np.testing.assert_array_equal(
            np.hstack(Runner(Plant.of(model), scheme, STEP).run(*signals, ceiling)), whole[:end]
        )
