"""An MPC's step beside do-mpc and the bare solver, and the turbine's longest run."""

import ctypes
import runpy
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import daqp
import numpy as np
import peers
from economic_plants import Economics
from timing import cost_of, cpu_timed, duration, megabytes, note, report

import plantloop as pl
from plantloop.core.threads import one_blas_thread
from plantloop.models.linear.state_space import StateSpace
from plantloop.models.model import numbered

HORIZON, MOVES, INPUT, RATE, OUTPUT, CALM, FIRM, STEPS = 30, 5, 1.0, 0.2, 0.9, 0.3, 100.0, 240
PLANTS = 60
PASSES = 20
REPLAY = """
#include "ctl.h"
void replay(const double (*rows)[2][2], int count, double (*moves)[2])
{
    static ctl_state state;
    ctl_init(&state);
    for (int row = 0; row < count; row++) {
        ctl_step(&state, rows[row][1], rows[row][0], 0, moves[row]);
    }
}
"""
LONG_RUN = """
import plantloop as pl
from plantloop.project.examples import located
mpc = pl.mpc("heavy-duty-equations", **pl.open_project(located("heavy-duty-turbine")).step("mpc").settings)
turbine = pl.operating_point("heavy-duty-equations", "Ta = 28, N = 1, G = 0.67")
schedule = "Tx to 530 at 0; Ta by 4 at 0 over 14000; L by 0.75 at 350 over 10500"
pl.closed_loop(turbine, mpc, schedule=schedule, duration=14000)
"""


def _mean(work, cases):
    with one_blas_thread():
        return cpu_timed(lambda: [work(*case) for case in cases], 9) / len(cases)


def _design():
    random = np.random.default_rng(3)
    a, b, c = (random.normal(size=shape) for shape in ((6, 6), (6, 2), (2, 6)))
    a = 0.7 * np.eye(6) + 0.25 * a / np.abs(np.linalg.eigvals(a)).max()
    c = np.linalg.solve(c @ np.linalg.solve(np.eye(6) - a, b), c)
    plant = StateSpace(
        a=a, b=b, c=c, d=np.zeros((2, 2)), sample_time=1, inputs=numbered("u", 2), outputs=numbered("y", 2)
    )
    schedule = "; ".join(f"r{1 + n % 2} to {random.uniform(-1.1, 1.1):.2f} at {10 * n}" for n in range(STEPS // 10))
    limits = {"input_min": -INPUT, "input_max": INPUT, "rate_limit": RATE, "output_min": -OUTPUT, "output_max": OUTPUT}
    weights = {"move_weights": CALM, "limit_weights": FIRM}
    design = pl.mpc(plant, horizon=HORIZON, moves=MOVES, schedule=schedule, duration=STEPS, **limits, **weights)
    return (a, b, c), design, list(zip(design.run.outputs.T.copy(), design.run.setpoints.T.copy(), strict=True))


def _timer_in_c(folder, cases):
    """A function that gives the CPU time of a step, and the moves. Each pass through the run starts from rest."""
    (folder / "replay.c").write_text(REPLAY)
    sources = ["ctl.c", "ctl_mpc.c", "replay.c"]
    subprocess.run(
        ["gcc", "-std=c99", "-O2", "-shared", "-fPIC", *sources, "-lm", "-o", "ctl.so"], cwd=folder, check=True
    )
    replay, rows = ctypes.CDLL(str(folder / "ctl.so")).replay, np.array(cases)
    moves = np.zeros((len(rows), 2))

    def timed():
        seconds = cpu_timed(lambda: [replay(rows.ctypes, len(rows), moves.ctypes) for _ in range(PASSES)], 9)
        return seconds / PASSES / len(rows), moves

    return timed


def mpc_step():
    matrices, design, cases = _design()
    with tempfile.TemporaryDirectory() as folder:
        design.export(file := Path(folder) / "controller.py")
        controller = runpy.run_path(file)["Controller"]()
        pl.export_controller(design, folder, name="ctl")
        in_c = _timer_in_c(Path(folder), cases)
        numbers, turns = (HORIZON, MOVES, INPUT, RATE, OUTPUT, CALM, FIRM), []
        with peers.running() as peer:
            for _ in range(2):
                theirs, outputs = peer("do_mpc_loop", *matrices, design.run.setpoints.T, *numbers)
                seconds, moves = in_c()
                turns.append((_mean(controller.move, cases), seconds, theirs))
    python, compiled, theirs = map(statistics.mean, zip(*turns, strict=True))
    work, call = "An MPC's step, 2 by 2, horizon 30, with limits", "The exported `Controller.move`, observer included"
    gap = f"The outputs differ by {np.abs(outputs - design.run.outputs).max():.1g}"
    peers.beside(work, call, python, theirs, "do-mpc", 300, gap)
    gap = f"Its moves differ from the simulator's by {np.abs(moves - design.run.moves.T).max():.1g}"
    peers.beside("… exported as C", "`ctl_step` by `gcc -O2`, observer included", compiled, theirs, "do-mpc", 2000, gap)


def mpc_solver():
    _, design, cases = _design()
    rule, law, bounds, active = design.rule, design.rule.law(), [], 0
    for case in cases:
        law.move(*case)
        limit_offsets, _ = law.offsets
        bounds.append(np.split((rule.advance @ law.vector)[-2 * len(rule.limit_rows) :] + limit_offsets, 2))
        active += law.correction.any()
    rows = np.array(rule.limit_rows, order="C")
    identity, zeros = np.eye(rows.shape[1]), np.zeros(rows.shape[1])
    bare = _mean(lambda *both: daqp.solve(identity, zeros, rows, *both, primal_tol=1e-10), bounds)
    work = f"An MPC's step; a limit shapes {100 * active / len(cases):.0f} % of the plans"
    report(work, _mean(rule.law().move, cases), "`daqp.solve` of the same problems", bare)


def large_mpc():
    """The limits cannot all be met, and the readings are noisy, so that the active ones keep changing."""
    plant = Economics.seeded(0, shape=(40, 20), is_tight=True)
    plant = plant._replace(ranks=plant.ranks % 4 + 1)
    setpoints = [(plant.low[i] + plant.high[i]) / 2 if i < 5 else None for i in range(40)]
    model, began = plant.model, time.process_time()
    design = pl.mpc(model, setpoints=setpoints, **plant.settings)
    designing, law, seconds = time.process_time() - began, design.rule.law(), []
    noise = 0.01 * (plant.high - plant.low) * np.random.default_rng(0).normal(size=design.run.outputs.T.shape)
    with one_blas_thread():
        for readings, wanted, moves in zip(
            design.run.outputs.T + noise, design.run.setpoints.T, design.run.moves.T, strict=True
        ):
            began = time.thread_time()
            law.move(readings, wanted)
            seconds.append(time.thread_time() - began)
            law.applied(moves)
    note("Design an MPC of 20 MVs by 40 CVs, with dead times, 4 ranks and costs", duration(designing))
    verdict = "met" if max(seconds) < 0.05 and not law.failures else "missed"
    note(
        "… its step: the mean, and the slowest",
        f"{duration(statistics.mean(seconds))}, {duration(max(seconds))}",
        f"50 ms: {verdict}",
    )


def economic_optima():
    for error in (0.0, 0.2):
        at_true = at_model = failures = 0
        for seed in range(PLANTS):
            modelled = Economics.seeded(seed, is_tight=seed % 2)
            true = modelled.wrong_by(error, seed)
            run = pl.mpc(modelled.model, plant=true.model, **modelled.settings).run
            moves, failures = run.moves[:-1, -1], failures + run.failures
            as_seen = modelled.optimum(run.outputs[:, -1] - modelled.gains[:, :-1] @ moves)
            at_true += np.allclose(moves / true.sizes, true.optimum().x, rtol=0, atol=1e-3)
            at_model += np.allclose(moves / true.sizes, as_seen.x, rtol=0, atol=1e-3)
        remark = f"{at_model} at that of the model's gains; {failures} solver failures"
        note(f"Runs that end at linprog's optimum, with {error:.0%} model error", f"{at_true} of {PLANTS}", remark)


def turbine_run():
    cost = cost_of([sys.executable, "-c", LONG_RUN])
    note("The turbine's 14,000 s at 0.01 s, under MPC", f"{duration(cost.cpu)}, {megabytes(cost.peak)}")
