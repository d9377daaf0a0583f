"""An MPC step beside the bare solver and do-mpc, which runs in the interpreter that PLANTLOOP_PEERS names."""

import json
import os
import statistics
import subprocess
import time

import daqp
import numpy as np
from identification import MEMORY
from timing import python

import plantloop as pl
from plantloop.core.threads import one_blas_thread
from plantloop.models.linear import StateSpace, numbered

HORIZON, MOVES, INPUT, RATE, OUTPUT, CALM, FIRM, STEPS = 30, 5, 1.0, 0.2, 0.9, 0.3, 100.0, 240
# do-mpc has no control horizon, so the moves after the fifth are fixed at zero through their bounds.
PEER = """
import json, statistics, sys, time, warnings
warnings.simplefilter("ignore")
import casadi, do_mpc, numpy as np
a, b, c, wanted, (horizon, moves, limit, rate, top, calm, firm) = json.loads(sys.stdin.read())
a, b, c = map(np.array, (a, b, c))
model = do_mpc.model.Model("discrete")
x, last = model.set_variable("_x", "x", (6, 1)), model.set_variable("_x", "last", (2, 1))
change, r = model.set_variable("_u", "change", (2, 1)), model.set_variable("_tvp", "r", (2, 1))
model.set_rhs("x", a @ x + b @ (last + change))
model.set_rhs("last", last + change)
model.setup()
mpc = do_mpc.controller.MPC(model)
mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.store_full_solution = horizon, 1.0, False
mpc.settings.supress_ipopt_output()
error = casadi.sumsqr(c @ x - r)
mpc.set_objective(mterm=error, lterm=error + calm**2 * casadi.sumsqr(change))
mpc.set_rterm(change=0)
for side, sign in (("lower", -1), ("upper", 1)):
    mpc.bounds[side, "_x", "last"], mpc.bounds[side, "_u", "change"] = sign * limit, sign * rate
    after = sign * c @ (a @ x + b @ (last + change))
    mpc.set_nl_cons(side, after, ub=top, soft_constraint=True, penalty_term_cons=firm)
template, now = mpc.get_tvp_template(), [0]
def setpoints(_):
    template["_tvp", :, "r"] = casadi.DM(wanted[now[0]])
    return template
mpc.set_tvp_fun(setpoints)
mpc.setup()
for k in range(moves, horizon):
    mpc.lb_opt_x["_u", k], mpc.ub_opt_x["_u", k] = 0, 0
state, times, outputs = np.zeros(8), [], []
mpc.x0 = state
mpc.set_initial_guess()
for now[0] in range(len(wanted)):
    outputs.append((c @ state[:6]).tolist())
    start = time.perf_counter()
    move = state[6:] + mpc.make_step(state).ravel()
    times.append(time.perf_counter() - start)
    state = np.append(a @ state[:6] + b @ move, move)
print(json.dumps([statistics.median(times), outputs]))
"""
LONG_RUN = """
import time
import plantloop as pl
from plantloop.plants.heavy_duty_control import PREDICTIVE
from plantloop.plants.heavy_duty_runs import TurbineSettings, run_turbine
design, start = pl.mpc("heavy-duty-turbine", duration=1, **PREDICTIVE), time.perf_counter()
error = run_turbine(design.product, TurbineSettings(experiment="long")).figures()["largest_speed_error"]
print(f"14,000 s at 0.01 s: {time.perf_counter() - start:.0f} s, {peak() / 1e6:.0f} MB, speed error {error:.2g}")
"""


def _median(work, cases):
    times = []
    for case in cases:
        start = time.perf_counter()
        work(*case)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def mpc_step():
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
    rule, run, law = design.rule, design.run, design.rule.law()
    cases, bounds, active = list(zip(run.outputs.T.copy(), run.setpoints.T.copy(), strict=True)), [], 0
    for case in cases:
        law.move(*case)
        bounds.append(np.split((rule.advance @ law.vector)[-2 * len(rule.limit_rows) :], 2))
        active += law.correction.any()
    rows, solver = np.array(rule.limit_rows, order="C"), daqp.Model()
    identity, zeros = np.eye(rows.shape[1]), np.zeros(rows.shape[1])
    solver.setup(identity, zeros, rows, *bounds[0])
    solver.settings = {"primal_tol": 1e-10}

    def warm(upper, lower):
        solver.update(bupper=upper, blower=lower)
        solver.solve()

    with one_blas_thread():
        ours = statistics.median(_median(rule.law().move, cases) for _ in range(9))
        kept = statistics.median(_median(warm, bounds) for _ in range(9))
        cold = _median(lambda *both: daqp.solve(identity, zeros, rows, *both, primal_tol=1e-10), bounds * 9)
    print(f"whole step {1e6 * ours:.1f} µs; a limit shapes {100 * active / len(cases):.0f} % of the plans")
    print(f"  {ours / cold:.2f} x daqp.solve ({1e6 * cold:.1f} µs), {ours / kept:.2f} x warm ({1e6 * kept:.1f} µs)")
    if "PLANTLOOP_PEERS" not in os.environ:
        print("  set PLANTLOOP_PEERS to a Python that has do-mpc")
        return
    numbers = [HORIZON, MOVES, INPUT, RATE, OUTPUT, CALM, FIRM]
    given = json.dumps([own.tolist() for own in (a, b, c, run.setpoints.T)] + [numbers])
    command = [os.environ["PLANTLOOP_PEERS"], "-c", PEER]
    answer = subprocess.run(command, input=given, check=True, capture_output=True, text=True).stdout
    theirs, outputs = json.loads(answer.splitlines()[-1])
    gap = np.abs(np.transpose(outputs) - run.outputs).max()
    print(f"  {theirs / ours:.0f} x as fast as do-mpc ({1e3 * theirs:.1f} ms); the outputs differ by up to {gap:.1g}")


def turbine_run():
    print(python("-c", MEMORY + LONG_RUN), end="")
