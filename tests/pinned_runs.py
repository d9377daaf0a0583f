"""A run of every kind of loop, through the public API alone.

`samples/pinned-runs.json` holds what the first release gave for each. It was written by running this file with that
release's engine, and is never rewritten.
"""

import json
import sys

import numpy as np

import plantloop as pl

WARDLE_WOOD, OGUNNAIKE_RAY = "wardle-wood", "ogunnaike-ray"
TANK = "2*exp(-3.3*s)/((20*s+1)*(4*s+1))"
CHAIN = "exp(-2*s)/((30*s+1)*(3*s+1)); exp(-0.5*s)/(3*s+1)"
DISTURBED = "2*exp(-2*s)/(20*s+1), exp(-6.2*s)/(8*s+1)"
PAIR = "1/((4*s+1)*(s+1)), 0.4/(6*s+1); -0.3/(5*s+1), 1/((3*s+1)*(2*s+1))"
EQUATIONS = "state x = 1, y = 1; input u = 1 in 0..2; dx/dt = u - x^2; dy/dt = 0.2*(x^2 - y); output y"
OVERRIDE = "y1 by u1: kc 1, ti 25\ny2 below 0.6 by u1: kc 0.8, ti 3, filter 1"
PID = pl.Pid(1.2, 18, 2, b=0.6, c=0.3)
VALVES = {"output_min": -0.4, "output_max": 0.7, "rate_limit": 0.2, "stiction": 0.02, "dead_band": 0.01}
KEPT_ROWS = 60


def thinned(*signals):
    rows = np.vstack(signals)
    return rows[:, np.linspace(0, rows.shape[1] - 1, KEPT_ROWS).astype(int)]


def compared(plant, controller, **scenario):
    run = pl.closed_loop(plant, controller, **scenario).runs[0]
    verdict = run.robustness
    return {"run": thinned(run.time, run.outputs, run.moves), "margins": [verdict.ms, verdict.disk_margin]}


def simulated(plant, **scenario):
    run = pl.simulate(plant, PID, **scenario).runs[0]
    return {"run": thinned(run.time, run.output, run.moves), "margins": [run.margins.ms, run.margins.delay_margin]}


def operated(plant, controller, retunes=True, **scenario):
    loop, stretches = pl.start_loop(plant, controller, **scenario), []
    orders = (
        lambda: loop.set_setpoint(0, loop.setpoints[0] + 0.5),
        lambda: loop.manual(0, loop.moves[0] - 0.05),
        lambda: loop.set_load(0, 0.02),
        lambda: loop.automatic(0),
        lambda: retunes and loop.retune(0, loop.pids[0].replace(kc=0.7 * loop.pids[0].kc, td=0.2, b=0.8)),
    )
    for order in orders:
        order()
        stretch = loop.advance(60 * loop.step)
        stretches.append(np.vstack([stretch.readings, stretch.moves]))
    return {"run": thinned(np.hstack(stretches))}


def not_tracking(cascade):
    """The first release's primary stood still in manual. Today's follows the secondary, unless that is taken out."""
    if not hasattr(cascade, "diagram"):
        return cascade
    primary, *rest = cascade.diagram.blocks
    return cascade.diagram.replace(blocks=[primary.replace(tracks=None), *rest])


def decoupled(plant, method, limit):
    unit = 1 if plant == PAIR else 60
    scenario = {"output_min": -np.array(limit), "output_max": limit, "scan_time": 0.25 * unit, "duration": 1500 * unit}
    return compared(plant, pl.decouple(plant, method), **scenario)


def predictive(plant=WARDLE_WOOD, **settings):
    unit = 60 if plant == WARDLE_WOOD else 1
    design = pl.mpc(plant, sample_time=2 * unit, horizon=30, moves=3, duration=400 * unit, **settings)
    run = design.run
    return {
        "run": thinned(run.time, run.outputs, run.moves),
        "margins": [design.margins.ms],
        "plan": run.forecast.moves,
    }


def of_equations(controller, **scenario):
    run = pl.run_equations(EQUATIONS, controller, schedule="y by 0.9 at 1", duration=30, **scenario)
    return {"run": thinned(run.time, run.signal("y"), run.signal("u"))}


def on_the_turbine(method, experiment):
    settings = {"input_min": (0.1935, 0.67), "input_max": (1, 1)}
    if method == "mpc":
        settings |= {"disturbances": "L; Ta", "output_min": (0.995, 270), "output_max": (1.005, 536)}
        settings |= {"sample_time": 0.01, "horizon": 3, "moves": 1, "input_weights": (0.1, 0.12), "move_weights": 0.1}
        settings |= {"output_weights": (1000, 0.002), "limit_weights": (1155, 57.74), "sensor_noise": (1e-4, 1)}
        settings |= {"input_drift": (0, 0, 1e-3, 0), "output_drift": (0, 0.1), "duration": 1}
    else:
        loops = "N by F: kc 20.1625, ti 5, clamped\nTx below 536 by F: kc 0.0106458, ti 3.3, filter 0.05"
        settings |= {"loops": loops + "\nTx by G: kc -0.002, ti 2, filter 0.05", "scan_time": 0.01}
    design = pl.compute(method, model="heavy-duty-turbine", **settings)
    return {"run": thinned(pl.compute("turbine-run", controller=design, experiment=experiment).traces[0].signals)}


def small_mpc():
    return pl.mpc(TANK, sample_time=1, horizon=30, moves=3, input_max=0.8, duration=10)


CASES = {
    "one PID": lambda: simulated(TANK),
    "one PID, limited and noisy": lambda: simulated(TANK, noise=0.01, scan_time=0.5, output_max=0.6, duration=400),
    "one PID, wound up": lambda: simulated(TANK, output_max=0.6, anti_windup=False, duration=400),
    "one PID on a high order": lambda: simulated("(1-2*s)/(5*s+1)^4", duration=400),
    "a sticking valve": lambda: compared(TANK, PID, scan_time=0.5, duration=600, noise=0.002, **VALVES),
    "one PID by hand": lambda: operated(TANK, PID, scan_time=0.5, **VALVES),
    "separate loops": lambda: decoupled(OGUNNAIKE_RAY, "none", [2.8, 1.25, 85]),
    "static decoupler": lambda: decoupled(WARDLE_WOOD, "static", [35, 35]),
    "simplified decoupler": lambda: decoupled(OGUNNAIKE_RAY, "simplified", [2.8, 1.25, 85]),
    "inverted decoupler": lambda: decoupled(OGUNNAIKE_RAY, "inverted", [2.8, 1.25, 85]),
    "inverted decoupler with no delay": lambda: decoupled(PAIR, "inverted", [1.2, 1.4]),
    "normalised decoupler": lambda: decoupled(PAIR, "normalised", [1.2, 1.4]),
    "inverted decoupler by hand": lambda: operated(WARDLE_WOOD, pl.decouple(WARDLE_WOOD, "inverted"), scan_time=90),
    "a decoupler until it settles": lambda: compared(WARDLE_WOOD, pl.decouple(WARDLE_WOOD, "simplified")),
    "cascade": lambda: compared(CHAIN, pl.cascade(CHAIN, rule="simc"), output_max=1.5, scan_time=0.1, duration=500),
    "cascade by hand": lambda: operated(CHAIN, not_tracking(pl.cascade(CHAIN, rule="simc")), scan_time=0.25),
    "feedforward": lambda: compared(DISTURBED, pl.feedforward(DISTURBED, PID), scan_time=0.5, duration=600, **VALVES),
    "inverse of a valve": lambda: compared("hammerstein", pl.invert_curves("hammerstein", rule="simc"), duration=300),
    "inverse of a sensor": lambda: compared("wiener", pl.invert_curves("wiener", rule="simc"), duration=300),
    "state feedback": lambda: compared(
        PAIR, pl.place(PAIR, input_weights=1), output_max=1.1, scan_time=0.05, duration=200
    ),
    "state feedback by hand": lambda: operated(PAIR, pl.place(PAIR, input_weights=1, sample_time=0.2), retunes=False),
    "mpc": lambda: predictive(input_max=20, rate_limit=0.02, output_max=[None, 0.1], setpoints=[1, 0]),
    "mpc with targets": lambda: predictive(input_max=20, input_weights=0.001, setpoints=[1, 0]),
    "mpc with a preview": lambda: predictive(
        DISTURBED, disturbances="u2", move_weights=0.5, preview=8, schedule="d2 by 3 at 100"
    ),
    "mpc on a sticking valve": lambda: compared(TANK, small_mpc(), duration=400, **VALVES),
    "mpc by hand": lambda: operated(TANK, small_mpc(), retunes=False),
    "override": lambda: compared(CHAIN, pl.selector(CHAIN, OVERRIDE, scan_time=0.05), duration=300),
    "a PID on equations": lambda: of_equations(pl.Pid(2, 4), scan_time=0.05),
    "linearising": lambda: of_equations(pl.linearising(EQUATIONS, settling_time=5)),
    "linearising, sampled": lambda: of_equations(pl.linearising(EQUATIONS, settling_time=5), scan_time=0.02),
    "the turbine under MPC": lambda: on_the_turbine("mpc", "H2"),
    "the turbine under a selector": lambda: on_the_turbine("selector", "H2"),
}

if __name__ == "__main__":
    found = {name: {key: np.asarray(part).tolist() for key, part in case().items()} for name, case in CASES.items()}
    rounded = json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.12g}"))
    lines = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in rounded.items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
