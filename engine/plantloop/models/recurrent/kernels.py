"""A network's free run and its sensitivities, compiled. Import this late: it loads numba."""

import numpy as np
from numba import njit

from plantloop.core.kernel_cache import built_from
from plantloop.core.values import Floats
from plantloop.models.recurrent import node_kinds
from plantloop.models.recurrent.node_kinds import PRODUCT

built_from(__name__, node_kinds.__name__)

# A state this large has diverged, and its fifth power can still be held.
_DIVERGED = 1e50
# A sensitivity that has died away is cleared below this, since denormal numbers are a hundred times as slow.
_FADED = 1e-200
# A time within this share of a sample's end is at it.
_WHOLE_SAMPLE = 1e-6

_shaped = njit(inline="always")(node_kinds.shaped)


@njit(cache=True)
def evaluate_nodes(
    kinds: np.ndarray, firsts: np.ndarray, sources: np.ndarray, weights: Floats, values: Floats, slopes: Floats
) -> None:
    """`values` starts with the states, the inputs and 1. `slopes` gets each node's slope by its weighted sum."""
    given = len(values) - len(kinds)
    for node in range(len(kinds)):
        if kinds[node] == PRODUCT:
            total = 1.0
            for edge in range(firsts[node], firsts[node + 1]):
                total *= values[sources[edge]]
            values[given + node] = total
        else:
            total = 0.0
            for edge in range(firsts[node], firsts[node + 1]):
                total += weights[edge] * values[sources[edge]]
            values[given + node], slopes[node] = _shaped(kinds[node], total)


@njit(cache=True)
def run_network(
    kinds: np.ndarray,
    firsts: np.ndarray,
    sources: np.ndarray,
    weights: Floats,
    inputs: Floats,
    outputs: Floats,
    states: Floats,
) -> None:
    """Fills `outputs`, and `states` after its first row."""
    order, width = states.shape[1], inputs.shape[1]
    values, slopes = np.ones(order + width + 1 + len(kinds)), np.ones(len(kinds))
    first_state = len(values) - order
    first_output = first_state - outputs.shape[1]
    for row in range(len(inputs)):
        size = 0.0
        for n in range(order):
            values[n] = states[row, n]
            size += abs(values[n])
        if not size < _DIVERGED:
            outputs[row:] = np.nan
            states[row + 1 :] = np.nan
            return
        for j in range(width):
            values[order + j] = inputs[row, j]
        evaluate_nodes(kinds, firsts, sources, weights, values, slopes)
        for i in range(outputs.shape[1]):
            outputs[row, i] = values[first_output + i]
        for n in range(order):
            states[row + 1, n] = values[first_state + n]


@njit(cache=True)
def run_sensitivities(
    kinds: np.ndarray,
    firsts: np.ndarray,
    sources: np.ndarray,
    weights: Floats,
    slots: np.ndarray,
    state: Floats,
    inputs: Floats,
    found: Floats,
) -> None:
    """S[k+1] = (∂f/∂x) S[k] + ∂f/∂θ, and likewise for the outputs. Each row of slopes takes one sweep backward."""
    order, width = len(state), inputs.shape[1]
    _, outputs, unknowns = found.shape
    given = order + width + 1
    values, slopes = np.ones(given + len(kinds)), np.ones(len(kinds))
    adjoints = np.zeros(len(values))
    now, ends = np.zeros((order, unknowns)), np.zeros((outputs + order, unknowns))
    for n in range(order):
        values[n], now[n, n] = state[n], 1.0
    first_end = len(kinds) - len(ends)
    for row in range(len(inputs)):
        for j in range(width):
            values[order + j] = inputs[row, j]
        evaluate_nodes(kinds, firsts, sources, weights, values, slopes)
        for end in range(len(ends)):
            for unknown in range(unknowns):
                ends[end, unknown] = 0.0
            adjoints[given + first_end + end] = 1.0
            for node in range(first_end + end, -1, -1):
                share = adjoints[given + node]
                if share == 0:
                    continue
                adjoints[given + node] = 0.0
                first, after = firsts[node], firsts[node + 1]
                if kinds[node] == PRODUCT:
                    for edge in range(first, after):
                        others = share
                        for other in range(first, after):
                            if other != edge:
                                others *= values[sources[other]]
                        adjoints[sources[edge]] += others
                    continue
                share *= slopes[node]
                for edge in range(first, after):
                    adjoints[sources[edge]] += share * weights[edge]
                    if slots[edge] >= 0:
                        ends[end, order + slots[edge]] += share * values[sources[edge]]
            for n in range(order):
                share, adjoints[n] = adjoints[n], 0.0
                if share != 0:
                    for unknown in range(unknowns):
                        ends[end, unknown] += share * now[n, unknown]
        for i in range(outputs):
            for unknown in range(unknowns):
                found[row, i, unknown] = ends[i, unknown]
        for n in range(order):
            values[n] = values[len(values) - order + n]
            for unknown in range(unknowns):
                slope = ends[outputs + n, unknown]
                now[n, unknown] = 0.0 if abs(slope) < _FADED else slope


@njit(cache=True)
def hold_network(
    kinds: np.ndarray,
    firsts: np.ndarray,
    sources: np.ndarray,
    weights: Floats,
    delays: np.ndarray,
    samples: float,
    moves: Floats,
    last_moves: Floats,
    state: Floats,
    past: Floats,
    clock: Floats,
    outputs: Floats,
) -> None:
    """Hold the moves for so many samples, which need not be whole, and read the outputs.

    `past` is a ring of the inputs' means over each sample. `clock` has the samples done, and the share of the next.
    Within a sample, the outputs lie on a straight line to where they would be if the moves were held to its end.
    """
    order, width, ring = len(state), len(moves), len(past)
    values, slopes = np.ones(order + width + 1 + len(kinds)), np.ones(len(kinds))
    first_output = len(values) - order - len(outputs)
    done, share = int(clock[0]), clock[1]
    for j in range(width):
        # The sample under way was filled to its end with the last moves.
        past[done % ring, j] += (1 - share) * (moves[j] - last_moves[j])
        last_moves[j] = moves[j]
    whole = int(share + samples + _WHOLE_SAMPLE)
    left = max(share + samples - whole, 0.0)
    values[:order] = state
    # The samples that end come first, then a reading, and within a sample one more.
    for turn in range(whole + (2 if left > _WHOLE_SAMPLE else 1)):
        for j in range(width):
            if turn:
                past[(done + turn) % ring, j] = moves[j]
            values[order + j] = past[(done + turn - delays[j]) % ring, j]
        evaluate_nodes(kinds, firsts, sources, weights, values, slopes)
        if turn == whole:
            state[:] = values[:order]
            outputs[:] = values[first_output : first_output + len(outputs)]
        elif turn > whole:
            outputs += left * (values[first_output : first_output + len(outputs)] - outputs)
        for n in range(order):
            values[n] = values[len(values) - order + n]
    clock[0], clock[1] = done + whole, left
