"""Whether single precision is enough for a controller, found by running its exported code."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from plantloop.core.notices import warning
from plantloop.core.numbers import show
from plantloop.core.values import Floats
from plantloop.export.code import Symbol
from plantloop.export.listing import Listing, Wire
from plantloop.export.python_code import running
from plantloop.export.request import ExportRequest
from plantloop.export.vectors import ORDINARY_SHARE, move_sizes

# Rounding matters where it is worth this share of a move's range, which is about what a valve can resolve.
_MATTERS = 1e-3
# A change of load may take a move so far from its operating point, as a share of its range.
_FAR = 0.5
# The scans over which a state's drift is measured, and those that let quick states settle before that.
_WINDOW, _TO_SETTLE, _LONGEST_WAIT = 10, 20, 2000
# A slow state keeps its value, and its drift, to within this share over a window.
_STEADY = 0.1
# A drift below this share of a state's size is the rounding of double precision.
_NO_DRIFT = 1e-15
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps) / 2


def single_precision_warnings(request: ExportRequest) -> list[str]:
    trials = _PrecisionTrials(request)
    reasons = [*trials.missed_vectors(), *trials.coarse_inputs()]
    if not request.listing.mpc_moves:
        reasons += trials.stalled_states()
    if not reasons:
        return []
    advice = "Set `precision` to double, which is LREAL on a PLC."
    return [
        warning("single-precision", " ".join(["Single precision is not enough for this design.", *reasons, advice]))
    ]


class _PrecisionTrials:
    """The inputs are one array: the set points, the readings and then the disturbances."""

    def __init__(self, request: ExportRequest) -> None:
        self._request, self._listing = request, request.listing
        self._wires: list[Wire] = [wire for side in self._listing.inputs.values() for wire in side]
        self._rest = np.array([wire.at_rest for wire in self._wires], dtype=float)
        self._used = [place for place, wire in enumerate(self._wires) if wire.is_used]
        self._ranges = move_sizes(self._listing) / ORDINARY_SHARE
        self._controller = type(running(self._listing))
        longest = max((line.size for line in self._listing.symbols("line")), default=0)
        self._wait = _TO_SETTLE + min(longest, _LONGEST_WAIT)
        self._at_rest = self._moves(self._controller(), self._rest, self._wait)

    def _moves(self, controller: Any, inputs: Floats, scans: int) -> Floats:
        sides = np.split(inputs, np.cumsum([len(self._listing.setpoints), len(self._listing.readings)]))
        return np.array([controller.step(*sides) for _ in range(scans)])

    def _nudged(self, place: int, change: float) -> Floats:
        inputs = self._rest.copy()
        inputs[place] += change
        return inputs

    def _effect(self, controller: Any, inputs: Floats) -> float:
        """The furthest that a move soon goes from where it would be at rest, as a share of its range."""
        return float((np.abs(self._moves(controller, inputs, self._wait) - self._at_rest) / self._ranges).max())

    def _lasting_effect(self, inputs: Floats) -> float:
        """Without a derivative's kick: as in a start, every filter is put at its steady state."""
        controller = self._controller()
        controller._is_starting = True
        moves = self._moves(controller, inputs, _WINDOW)[-1]
        return float((np.abs(moves - self._at_rest[_WINDOW - 1]) / self._ranges).max())

    def missed_vectors(self) -> Iterator[str]:
        moves, errors = self._request.vectors.moves, self._request.single_precision_errors
        shares = errors / np.maximum(self._ranges, np.ptp(moves, axis=0))
        if shares[worst := int(np.argmax(shares))] > _MATTERS:
            move = self._listing.moves[worst]
            yield f"On the test vectors, {move.label} is wrong by {show(errors[worst], digits=2)}."

    def coarse_inputs(self) -> Iterator[str]:
        steps = np.spacing(np.abs(self._rest).astype(np.float32)).astype(float)
        effects = {place: self._effect(self._controller(), self._nudged(place, steps[place])) for place in self._used}
        if effects and effects[worst := max(effects, key=effects.__getitem__)] > _MATTERS:
            yield (
                f"Near {show(self._rest[worst])}, {self._wires[worst].label} changes only in steps of "
                f"{show(steps[worst], digits=2)}, and each shifts a move by {_percent(effects[worst])} of its range."
            )

    def stalled_states(self) -> Iterator[str]:
        """A slow state stops where a scan's change to it is less than its own rounding.

        So its drift under a small error is set against the rounding of the largest value that it must hold.
        """
        states = [
            (symbol, entry)
            for symbol in self._listing.symbols("memory")
            if symbol.kind == "real"
            for entry in range(symbol.size)
        ]
        drifts = np.max([np.zeros(len(states)), *map(self._drifts, self._small_errors())], axis=0)
        stalls = [
            (self._dead_band(symbol, entry, drift), symbol.meaning)
            for (symbol, entry), drift in zip(states, drifts, strict=True)
            if drift
        ]
        dead_band, meaning = max(stalls, default=(0.0, ""))
        if dead_band > _MATTERS:
            yield (
                f"One state ({meaning}) changes so little in a scan that rounding can stop it, with an error left that "
                f"is worth {_percent(min(dead_band, 1.0))} of a move's range. A longer scan time would cure that too."
            )

    def _change_that_matters(self, place: int) -> float:
        """In this input's units. It is infinite if the moves do not answer it at once."""
        # Small enough to reach no limit, even at a high gain.
        trial = (abs(self._rest[place]) or 1.0) * _MATTERS**2
        inputs = self._nudged(place, trial)
        effects = self._effect(self._controller(), inputs), self._lasting_effect(inputs)
        return max((trial * _MATTERS / effect for effect in effects if effect), default=np.inf)

    def _small_errors(self) -> Iterator[Floats]:
        """The inputs, with each in turn off by as much as only just matters."""
        changes = {place: self._change_that_matters(place) for place in self._used}
        for place in self._used:
            # A weight or a filter may hide a set point from the moves, or its reading, but seldom both.
            least = min(changes[other] for other in changes if self._wires[other].name == self._wires[place].name)
            yield self._nudged(place, least if np.isfinite(least) else _MATTERS * (abs(self._rest[place]) or 1.0))

    def _drifts(self, inputs: Floats) -> Floats:
        """Each state's change in a scan, or 0 if that is not steady."""
        controller = self._controller()
        seen = []
        for scans in (self._wait, _WINDOW, _WINDOW):
            self._moves(controller, inputs, scans)
            seen.append(_memory_of(controller, self._listing))
        early, late = np.diff(seen, axis=0) / _WINDOW
        return np.where(np.abs(late - early) <= _STEADY * np.abs(late), np.abs(late), 0.0)

    def _dead_band(self, symbol: Symbol, entry: int, drift: float) -> float:
        """The error under which this state stalls, as a share of a move's range."""

        def pushed(push: float) -> Any:
            controller, held = self._controller(), np.zeros(symbol.shape)
            held.flat[entry] = push
            setattr(controller._next, symbol.name, held[()])
            return controller

        def left_of(push: float) -> float:
            self._moves(controller := pushed(push), self._rest, _WINDOW)
            return float(np.ravel(getattr(controller._next, symbol.name))[entry])

        lost = abs(1 - (left_of(drift) - left_of(0.0)) / drift)
        if lost > _STEADY:
            return 0.0
        effect = self._effect(pushed(drift), self._rest)
        # It need hold no more than takes a move far, and a lag cannot get beyond its steady state.
        sizes = [_FAR * drift / effect] if effect else []
        if lost > _SINGLE_ROUNDING:
            sizes.append(_FAR / _MATTERS * drift * _WINDOW / lost)
        size = min(sizes, default=0.0)
        return _MATTERS * _SINGLE_ROUNDING * size / drift if drift > _NO_DRIFT * size else 0.0


def _memory_of(controller: Any, listing: Listing) -> Floats:
    reals = (symbol for symbol in listing.symbols("memory") if symbol.kind == "real")
    return np.hstack([[], *(getattr(controller._next, symbol.name) for symbol in reals)])


def _percent(share: float) -> str:
    return f"{show(100 * share, digits=2)} %"
