"""Textbook plants as typed equations, and the low-power turbine written out separately in plain Python."""

import numpy as np
import scipy

# Khalil, "Nonlinear Systems": what returns is the inside of the Van der Pol oscillator's limit cycle.
REVERSED_VAN_DER_POL = "state x = 0 in -3..3, y = 0 in -3..3; dx/dt = -y; dy/dt = x + (x^2 - 1)*y"

# Bequette, "Process Control: Modeling, Design, and Simulation". B responds inversely below its peak yield.
VAN_DE_VUSSE = """
time in min
state A = 3 [mol/l] in 0..10, B = 1.1 [mol/l] in 0..2
input F = 4/7 [1/min] in 0..10
disturbance feed = 10 [mol/l]
constant k1 = 5/6, k2 = 5/3, k3 = 1/6
dA/dt = F*(feed - A) - k1*A - k3*A^2
dB/dt = -F*B + k1*A - k2*B
output B
"""

# Spong's link on an elastic joint, which its angle linearises wholly.
FLEXIBLE_JOINT = """
state q = 0, w = 0, motor = 0, spin = 0
input torque = 0
dq/dt = w; dw/dt = -5*sin(q) - 20*(q - motor)
dmotor/dt = spin; dspin/dt = 40*(q - motor) + 2*torque
output q
"""

# Johansson, "The Quadruple-Tank Process". The valves' shares decide the side of one zero.
FOUR_TANKS = """
state h1 = 12 in 0..20, h2 = 12 in 0..20, h3 = 2 in 0..20, h4 = 2 in 0..20
input v1 = 3 in 0..10, v2 = 3 in 0..10
constant g1 = 0.7, g2 = 0.6
q1 = 0.071*sqrt(1962*h1); q2 = 0.057*sqrt(1962*h2); q3 = 0.071*sqrt(1962*h3); q4 = 0.057*sqrt(1962*h4)
dh1/dt = (q3 - q1 + g1*3.33*v1)/28; dh2/dt = (q4 - q2 + g2*3.35*v2)/32
dh3/dt = ((1 - g2)*3.35*v2 - q3)/28; dh4/dt = ((1 - g1)*3.33*v1 - q4)/32
output h1, h2
"""

TWO_TANKS = """
state h1 = 1 in 0..4, h2 = 1 in 0..4
input q = 1 in 0..3
constant k1 = 1 in 0.1..5, k2 = 1 in 0.1..5
dh1/dt = (q - k1*sqrt(h1))/10
dh2/dt = (k1*sqrt(h1) - k2*sqrt(h2))/15
output h2
"""

FUEL_GAINS = np.array([1, 287 * 42.8e6 * 0.79161 / (717.5 * 0.005675), 0])
TURBINE_DOMAIN = {"m": (0.00305, 0.00835), "p": (154837, 325637), "n": (650, 833.33)}


def turbine_drift(m, p, n, load=50.0):
    """The rates of m, p and n without fuel."""
    p1, t1, e = 101189.15, 288.15, 2 / 7
    t3, pc, pt = p * 0.005675 / (287 * m), p / (0.93739 * p1), p * 0.98879 * 0.96687 / p1
    tip = 0.028071 * n / np.sqrt(t3)
    air = 0.0404184 * 0.0058687 * p1 / np.sqrt(t1) * (0.00035319 * n * pc + 0.0011097 * n - 0.4611 * pc + 0.16635)
    gas = 0.0404184 * 0.0117056 * p / np.sqrt(t3) * (-0.033728 * tip * pt + 0.004458 * tip + 0.048847 * pt + 0.15542)
    t2, drop = t1 * (1 + (pc**e - 1) / 0.67585), t3 * 0.85677 * (1 - pt**-e)
    power = 1004.5 * (0.9801 * gas * drop - air * (t2 - t1)) - 0.12 * np.pi * n * load
    return np.array([air - gas, 0.4 / 0.005675 * 1004.5 * (air * t2 - gas * t3), power / (0.0016 * np.pi**2 * n)])


def pressure_held(m, p, n):
    """The rates of m and n."""
    drift = turbine_drift(m, p, n)
    return np.array([drift[0] - drift[1] / FUEL_GAINS[1], drift[2]])


def solved(rates, times, start):
    """By SciPy's LSODA, with a row for each state."""
    scale = np.where(np.abs(start) > 0, np.abs(start), 1.0)
    run = scipy.integrate.solve_ivp(rates, times[[0, -1]], start, "LSODA", times, rtol=1e-10, atol=1e-11 * scale)
    assert run.success
    return run.y
