"""The DEUTZ T216 of Pongrácz, Ailer, Szederkényi and Hangos, "Nonlinear Zero Dynamics Analysis and Control of a Low
Power Gas Turbine", as text like any other typed model."""

RECALLED = (
    "The constants that are missing from the paper's text were recalled from memory, not checked against a source, and "
    "are confirmed only by reproducing the paper's operating point."
)

EQUATIONS = """\
# DEUTZ T216 low-power gas turbine, after Pongrácz, Ailer, Szederkényi and Hangos.
state m = 0.00528 [kg] in 0.00305..0.00835    # gas in the combustor
state p = 223587 [Pa] in 154837..325637       # turbine inlet pressure
state n = 750 [1/s] in 650..833.33            # shaft speed
input u = 0.009913 [kg/s] in 0..0.03          # fuel
disturbance p1 = 101189.15 [Pa], T1 = 288.15 [K], M = 50 [N m]

# Printed in the paper.
constant R = 287, cp = 1004.5, cv = 717.5, e = 2/7
constant etaC = 0.67585, etaT = 0.85677
# Recalled, and confirmed only by reproducing the paper's operating point.
constant beta = 0.0404184, A1 = 0.0058687 [m²], A3 = 0.0117056 [m²]
constant V = 0.005675 [m³], Theta = 0.0004 [kg m²], Qf = 42.8e6 [J/kg]
constant etaComb = 0.79161, etaMech = 0.9801
constant sI = 0.98879, sC = 0.93739, sN = 0.96687
constant a1 = 0.00035319, a2 = 0.0011097, a3 = -0.4611, a4 = 0.16635
constant b1 = -0.033728, b2 = 0.004458, b3 = 0.048847, b4 = 0.15542
constant tau = 0.028071

pc = p/(sC*p1)                # compressor pressure ratio
pt = p*sI*sN/p1               # turbine pressure ratio
T2 = T1*(1 + (pc^e - 1)/etaC) [K]
T3 = p*V/(m*R) [K]
T4 = T3*(1 - etaT*(1 - pt^(-e))) [K]
nc = n/sqrt(T1/288.15)        # corrected speed
l = tau*n/sqrt(T3)
vC = beta*A1*p1/sqrt(T1)*(a1*nc*pc + a2*nc + a3*pc + a4) [kg/s]
vT = beta*A3*p/sqrt(T3)*(b1*l*pt + b2*l + b3*pt + b4) [kg/s]
power = etaMech*cp*vT*(T3 - T4) - cp*vC*(T2 - T1) [W]

dm/dt = vC + u - vT
dp/dt = R/(cv*V)*(cp*vC*T2 - cp*vT*T3 + Qf*etaComb*u)
dn/dt = (power - 2*pi*(3/50)*n*M)/(4*pi^2*Theta*n)

output n, p, T4"""
