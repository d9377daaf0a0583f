"""What the peers do, in their own environment. Each function returns the CPU time of the work, and its result."""

import os
import pickle
import statistics
import sys
import time
import warnings

import control
import numpy as np
from scipy.linalg import block_diag


def _clocked(work, *arguments, **options):
    start = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - start, result


def sippy(method, options, u, y):
    from sippy_unipi import system_identification

    seconds, found = _clocked(system_identification, y, u, method, **options)
    system = (found.A, found.B, found.C, found.D) if hasattr(found, "A") else control.ssdata(control.ss(found.G))
    return seconds, tuple(map(np.array, system))


def sysidentpy(lags, degree, u, y, unseen_u, first_outputs):
    """Its forward orthogonal least squares, which chooses the number of terms as by default; and the free run."""
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS
    from sysidentpy.parameter_estimation import LeastSquares

    model = FROLS(ylag=lags, xlag=lags, basis_function=Polynomial(degree=degree), estimator=LeastSquares())
    seconds, _ = _clocked(model.fit, X=u[:, None], y=y[:, None])
    return seconds, model.predict(X=unseen_u[:, None], y=first_outputs[:, None]).ravel()


def do_mpc_loop(a, b, c, wanted, horizon, moves, limit, rate, top, calm, firm):
    """The mean step, and the outputs. It is given the true state."""
    import casadi
    import do_mpc

    states, inputs = b.shape
    model = do_mpc.model.Model("discrete")
    x, last = model.set_variable("_x", "x", (states, 1)), model.set_variable("_x", "last", (inputs, 1))
    change, r = model.set_variable("_u", "change", (inputs, 1)), model.set_variable("_tvp", "r", (len(c), 1))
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
    template, state, times, outputs = mpc.get_tvp_template(), np.zeros(states + inputs), [], []

    def setpoints(_):
        template["_tvp", :, "r"] = casadi.DM(wanted[len(times)])
        return template

    mpc.set_tvp_fun(setpoints)
    mpc.setup()
    # do-mpc has no control horizon, so the later moves are fixed at zero through their bounds.
    for k in range(moves, horizon):
        mpc.lb_opt_x["_u", k], mpc.ub_opt_x["_u", k] = 0, 0
    mpc.x0 = state
    mpc.set_initial_guess()
    for _ in wanted:
        outputs.append(c @ state[:states])
        seconds, step = _clocked(mpc.make_step, state)
        times.append(seconds)
        move = state[states:] + step.ravel()
        state = np.append(a @ state[:states] + b @ move, move)
    return statistics.mean(times), np.transpose(outputs)


def nlsys_loop(paths, gains, integral_times, limits, step, setpoints):
    """The whole loop as one discrete system, whose state holds past moves for the dead times."""
    blocks, columns, sights = [], [], []
    for i, row in enumerate(paths):
        for j, (top, bottom, delay) in enumerate(row):
            path, whole = control.ss(control.tf(top, bottom)), int(delay / step + 1e-9)
            held = control.c2d(path, step)
            # For the rest of a dead time that ends between two scans, the move before still acts.
            newer = control.c2d(path, step * (whole + 1) - delay).B
            blocks.append(held.A)
            columns.append((len(row) * whole + j, np.hstack([newer, held.B - newer])))
            sights.append(np.outer(np.arange(len(paths)) == i, path.C))
    a, b, c, size = block_diag(*blocks), block_diag(*(both for _, both in columns)), np.hstack(sights), len(paths)
    taps, order = np.array([(first, first + size) for first, _ in columns]).ravel(), len(a)
    rates = gains * step / integral_times

    def update(_, state, wanted, parameters):
        x, integral, past = state[:order], state[order : order + size], state[order + size :]
        error = wanted - c @ x
        asked = gains * error + integral
        gained = np.minimum(np.maximum(rates * error, np.minimum(-limits - asked, 0)), np.maximum(limits - asked, 0))
        moves = np.concatenate([np.minimum(np.maximum(asked + gained, -limits), limits), past])
        return np.concatenate([a @ x + b @ moves[taps], integral + gained, moves[:-size]])

    def output(_, state, wanted, parameters):
        return c @ state[:order]

    states = order + size + size * (taps.max() // size)
    loop = control.nlsys(update, output, states=int(states), inputs=size, outputs=size, dt=step)
    seconds, run = _clocked(control.input_output_response, loop, step * np.arange(setpoints.shape[1]), setpoints)
    return seconds, np.array(run.outputs)


def _serve():
    warnings.simplefilter("ignore")
    # The solvers print, so the answers get a pipe of their own.
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        while sys.stdin.buffer.peek(1):
            name, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(globals()[name](*arguments), answers)
            answers.flush()


if __name__ == "__main__":
    _serve()
