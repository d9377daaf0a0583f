"""A plant wired to a control scheme, run from rest for any number of scans and then for more."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from plantloop.controllers.pid import Pid
from plantloop.controllers.scheme import UNITY, Scheme
from plantloop.core import limits
from plantloop.core.errors import ModelError
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Floats
from plantloop.simulation.delayed_paths import DelayedPaths, lead
from plantloop.simulation.equation_plant import EquationPlant
from plantloop.simulation.plant import Plant
from plantloop.simulation.terms import Signals, Term, held, scheme_terms, taps, with_runaways_merged

# Finite, so that an absent limit can go through a curve.
NO_LIMIT = 1e100
_FADING_SCANS = 200
# Among wires, a path with a shorter lead would cut the blocks of all the others short.
_SHORTEST_BLOCK = 4
_TOO_LATE = "The dead time, at this scan time,"

_Wire = tuple[int, int, int, float]


class Valves(NamedTuple):
    """One number for each input, or one for all. Limits are departures from rest, and the rate is per unit of time.

    The stem trails the command by half the `dead_band`, and sticks until the command has gone `stiction` further.
    """

    low: Floats | float = -NO_LIMIT
    high: Floats | float = NO_LIMIT
    rate: Floats | float = NO_LIMIT
    dead_band: Floats | float = 0.0
    stiction: Floats | float = 0.0


IDEAL_VALVES = Valves()


class Record(NamedTuple):
    """Departures from rest, with a row for each scan. It is cut short if an output ran away."""

    outputs: Floats
    commands: Floats
    positions: Floats


class Runner:
    """Every signal and state is a column of one history, and the dynamics are weighted wires between its columns.

    The columns are the scheme's `Signals`, the plant's inputs and outputs, what the scheme asks of each input, and
    then the states. `manual` holds the command of each input that is in manual, and NaN for the others.
    """

    @one_blas_thread()
    def __init__(
        self, plant: Plant, scheme: Scheme, step: float, valves: Valves = IDEAL_VALVES, anti_windup: bool = True
    ) -> None:
        self.scheme, self.step = scheme, step
        (p, m), signals = plant.shape, Signals.of(scheme)
        self._signals, terms = signals, list(scheme_terms(scheme, step))
        asked = signals.end + m + p
        states, outputs, self._first_state = _wires(terms, 0, asked, asked + m, step)
        self._direct = np.zeros((m, m))
        self._law_states, self._law_outputs = states, []
        for wire in outputs:
            target, source, delay, weight = wire
            if not delay and signals.input <= source < signals.loop:
                self._direct[target - asked, source - signals.input] += weight
            else:
                self._law_outputs.append(wire)
        if np.abs(1 - np.linalg.eigvals(self._direct)).min() < 1e-9 or (self._direct.diagonal() == 1).any():
            raise ModelError(
                "The controller's inputs feed each other with no lag and a gain of 1, so it cannot be run."
            )
        self._solved = np.linalg.inv(np.eye(m) - self._direct)
        loops = [
            (loop.output if loop.master is None else signals.loop + loop.master, loop.output, loop.input)
            for loop in scheme.loops
        ]
        self._loops = np.array(loops, dtype=np.uint64).reshape(-1, 3)
        self._pids = np.array([self._coefficients(loop.pid) for loop in scheme.loops]).reshape(-1, 9)
        self._anti_windup, self._drivers = anti_windup, _drivers(scheme)
        self._lags = np.array([taps(delay, step) for delay in scheme.input_delays or [0.0] * m], dtype=float)
        low, high, rate, dead_band, stiction = (np.broadcast_to(np.asarray(own, dtype=float), m) for own in valves)
        self._valves = np.column_stack([low, high, rate * step, dead_band / 2 + stiction, dead_band / 2])
        tables = [*plant.curves, *_characterisers(scheme, plant)]
        self._ends = np.cumsum([0, *(0 if table is None else table.shape[1] for table in tables)])
        self._curves = np.hstack([np.zeros((2, 0)), *(table for table in tables if table is not None)])
        self.start(plant)

    def start(self, plant: Plant) -> None:
        """From rest again, on a plant that differs from the first at most in its terms."""
        m, first = self.scheme.inputs, self._signals.end
        self._equations = plant.equations and plant.equations.started(self.step)
        terms = held([] if plant.equations else plant.terms, self.step, bool(plant.period))
        terms = with_runaways_merged(terms, self.scheme.outputs, self.step)
        leads = [lead(term, self.step) for term in terms]
        limits.SIMULATED_SAMPLES.check(max(leads, default=0) * m, _TOO_LATE)
        self._is_in_blocks = self._drivers is not None and all(leads) and not self._ends[-1]
        least = 1 if self._is_in_blocks else _SHORTEST_BLOCK
        paths = [term for term, scans in zip(terms, leads, strict=True) if scans >= least]
        terms = [term for term, scans in zip(terms, leads, strict=True) if scans < least]
        self._paths = DelayedPaths.of(paths, plant.shape, self.step)
        states, outputs, columns = _wires(terms, first, first + m, self._first_state, self.step)
        groups = [*self._law_states, *states, *sorted(outputs)], sorted(self._law_outputs)
        longest = max([self._lags.max(), *(wire[2] for group in groups for wire in group)]) + 2
        limits.SIMULATED_SAMPLES.check(longest * columns, _TOO_LATE)
        self._history = np.zeros((int(longest), columns))
        self._plant, self._law = (_packed(group, self._history) for group in groups)
        self._memories, self._kept = np.zeros((len(self._loops), 3)), np.zeros((m, 3))
        self.manual, self.scans = np.full(m, np.nan), 0

    def _coefficients(self, pid: Pid) -> Floats:
        return pid.coefficients(self.step, -np.inf, np.inf, anti_windup=False)

    def _pushes(self) -> Floats:
        """How far each loop's integral moves each input, which tells whether it is pushing one into its limit."""
        scheme = self.scheme
        pushes = np.zeros((scheme.inputs, len(scheme.loops)))
        for link in scheme.links:
            if link.source == "loop":
                pushes[link.input, link.index] += link.dynamics.gain
        for n, loop in reversed(list(enumerate(scheme.loops))):
            if loop.master is not None:
                pushes[:, loop.master] += loop.pid.kc * pushes[:, n]
        return pushes * self._anti_windup

    def retune(self, loop: int, pid: Pid) -> None:
        """Without a bump: the integral takes up the change in the other two terms."""
        old, new, memory = self._pids[loop].copy(), self._coefficients(pid), self._memories[loop]
        last = self._history[(self.scans - 1) % len(self._history)]
        setpoint, reading = last[self._loops[loop, 0]], last[self._signals.output + self._loops[loop, 1]]
        derivative = memory[1] * (pid.td > 0)
        memory[0] += old[0] * (old[4] * setpoint - reading) - new[0] * (new[4] * setpoint - reading)
        memory[:] = memory[0] + memory[1] - derivative, derivative, new[5] * setpoint - reading
        self._pids[loop] = new
        self.scheme = self.scheme.with_pids([pid if n == loop else own.pid for n, own in enumerate(self.scheme.loops)])

    def run(
        self, setpoints: Floats, loads: Floats, noise: Floats | None = None, ceiling: Floats | float = 1e30
    ) -> Record:
        """Signals are departures from rest, with a row for each scan. A load joins its input after the valve."""
        p, m = self.scheme.outputs, self.scheme.inputs
        record, ceiling = np.empty((p + 2 * m, len(setpoints))), np.zeros(p) + ceiling
        signals = [setpoints, loads, np.broadcast_to(0.0, setpoints.shape) if noise is None else noise]
        if self._equations:
            count = self._run_on_equations(self._equations, signals, ceiling, record)
        else:
            # A broadcast signal goes as its one row.
            rows = [np.require(own if own.strides[0] else own[:1], float, ["C", "W"]) for own in signals]
            is_separate = self._is_in_blocks and np.isnan(self.manual).all()
            count = (self._run_separately if is_separate else self._run_together)(rows, ceiling, record)
        self.scans += count
        return Record(record[:p, :count].T, record[p : p + m, :count].T, record[p + m :, :count].T)

    def _run_separately(self, signals: list[Floats], ceiling: Floats, record: Floats) -> int:
        from plantloop.simulation.block_kernel import run_separate_loops

        law = self._drivers, self._loops, self._pids, self._memories, self._anti_windup, self._valves, self._kept
        if count := run_separate_loops(self._paths, self.scans, *law, *signals, ceiling, record):
            # Retuning reads the last set points and readings from the history.
            wanted, _, noise = (own[min(count, len(own)) - 1] for own in signals)
            last, p = self._history[(self.scans + count - 1) % len(self._history)], len(wanted)
            last[:p], last[p : 2 * p] = wanted, record[:p, count - 1] + noise
        return int(count)

    def _run_together(self, signals: list[Floats], ceiling: Floats, record: Floats) -> int:
        from plantloop.simulation.scheme_kernel import run_scheme

        return int(run_scheme(self._paths, self.scans, *self._wiring(), *signals, ceiling, record))

    def _run_on_equations(self, plant: EquationPlant, signals: list[Floats], ceiling: Floats, record: Floats) -> int:
        """The kernel then has no plant, and is given the outputs where it would take noise."""
        from plantloop.simulation.scheme_kernel import run_scheme

        p, m, wiring = self.scheme.outputs, self.scheme.inputs, self._wiring()
        wanted, loads, noise = (np.require(own, float, ["C", "W"]) for own in signals)
        count, column = 0, np.empty((len(record), 1))
        while count < len(wanted) and plant.is_within(ceiling):
            now, outputs = slice(count, count + 1), plant.departures()
            scan = wanted[now], loads[now], noise[now] + outputs, ceiling, column
            run_scheme(self._paths, self.scans + count, *wiring, *scan)
            record[:p, count], record[p:, count] = outputs, column[p:, 0]
            plant.move(column[p + m :, 0] + loads[count])
            count += 1
        return count

    def _wiring(self) -> tuple[Any, ...]:
        # An observer has no integral to take over the bias that manual leaves, so there it fades.
        fade = 1 - 1 / _FADING_SCANS if self.scheme.compensator else 1.0
        return (
            *(self._history.ravel(), self._history.shape[1], *self._plant, *self._law),
            *(self._loops, self._pids, self._memories, self._direct, self._solved, self._pushes(), self._lags),
            *(self._valves, *self._curves, self._ends, self._kept, self.manual, fade),
        )


def _drivers(scheme: Scheme) -> np.ndarray | None:
    """The loop that moves each input, or -1, if the scheme is nothing but PIDs that each have an input to itself."""
    own = [("loop", n, loop.input, UNITY) for n, loop in enumerate(scheme.loops) if loop.master is None]
    is_plain = [(link.source, link.index, link.input, link.dynamics) for link in scheme.links] == own
    if not is_plain or len(scheme.moved) != len(scheme.loops) or scheme.compensator or any(scheme.input_delays):
        return None
    drivers = np.full(scheme.inputs, -1)
    drivers[[loop.input for loop in scheme.loops]] = range(len(own))
    return drivers


def _wires(
    terms: Sequence[Term], first_source: int, first_target: int, first_state: int, step: float
) -> tuple[list[_Wire], list[_Wire], int]:
    """Those into the states, those into the targets, and the next free column."""
    states: list[_Wire] = []
    outputs: list[_Wire] = []
    for (a, b, c, d), sources, delays, targets in terms:
        own = range(first_state, first_state + len(a))
        columns = [(state, 0) for state in own]
        columns += [(first_source + j, round(delay / step)) for j, delay in zip(sources, delays, strict=True)]
        for wires, rows, left, right, later in ((states, own, a, b, 1), (outputs, targets, c, d, 0)):
            for row, one, other in zip(rows, left.tolist(), right.tolist(), strict=True):
                target = row if later else first_target + row
                wires += [(target, j, n + later, w) for (j, n), w in zip(columns, one + other, strict=True) if w]
        first_state += len(a)
    return states, outputs, first_state


def _packed(wires: list[_Wire], history: Floats) -> tuple[np.ndarray, Floats]:
    """As the kernel takes them. Those into one target must stand together."""
    table = np.array(wires).reshape(-1, 4)
    targets, sources, delays = table[:, :3].astype(np.int64).T
    places, is_last = (sources - delays * history.shape[1]) % history.size, targets != np.append(targets[1:], -1)
    return np.column_stack([targets, places, is_last]).astype(np.uint64), table[:, 3].copy()


def _characterisers(scheme: Scheme, plant: Plant) -> list[Floats | None]:
    """The valves' and then the sensors', as departures from this plant's rest."""
    tables: list[Floats | None] = []
    for valve, rest in zip(scheme.valves or [None] * scheme.inputs, plant.inputs_at_rest, strict=True):
        tables.append(np.array([valve.x - rest, valve.y - valve.forward(rest)]) if valve else None)
    for sensor, rest in zip(scheme.sensors or [None] * scheme.outputs, plant.outputs_at_rest, strict=True):
        tables.append(np.array([sensor.x - sensor.inverse(rest), sensor.y - rest]) if sensor else None)
    return tables
