"""Discrete filters and systems run on evenly spaced samples, from rest. Each signal is a row."""

import numpy as np

from plantloop.core.values import Floats
from plantloop.models.linear.matrices import System

# A long run's states are found so many rows at a time, which stay in the processor's cache.
_BLOCK_ROWS = 4000


def delayed(signal: Floats, samples: int) -> Floats:
    """Along the last axis, with zeros before."""
    if not samples:
        return signal
    shifted = np.zeros(signal.shape)
    shifted[..., samples:] = signal[..., :-samples]
    return shifted


def filtered(numerator: Floats, denominator: Floats, signal: Floats) -> Floats:
    """numerator(q)/denominator(q) on each row. Both are in rising powers of q⁻¹."""
    # scipy.signal.lfilter would do, but importing it takes a second and 50 MB.
    from plantloop.models.linear.kernels import run_filter

    if not signal.size:
        return np.zeros(signal.shape)
    rows = for_kernel(signal).reshape(-1, signal.shape[-1])
    return np.asarray(run_filter(for_kernel(numerator), for_kernel(denominator), rows).reshape(signal.shape))


def for_kernel(array: Floats) -> Floats:
    """Any other layout, or a read-only array, would have the kernel compiled once more."""
    return array if array.flags.carray and array.dtype == np.float64 else np.array(array, float, order="C")


def states_of(a: Floats, b: Floats, inputs: Floats, start: Floats | float = 0.0) -> Floats:
    """x[k+1] = a x[k] + b u[k], from x[0] = `start`."""
    from plantloop.models.linear.kernels import run_states

    states = np.empty((inputs.shape[1], len(a)))
    states[:1] = start
    # With one input, `@` does not reach BLAS, and takes longer than the recursion.
    np.dot(inputs[:, :-1].T, for_kernel(b).T, out=states[1:])
    run_states(for_kernel(a), states)
    return states.T


def output_of(system: System, inputs: Floats) -> Floats:
    outputs = np.dot(for_kernel(system.d), inputs)
    state: Floats = np.zeros(len(system.a))
    for first in range(0, inputs.shape[1] - 1, _BLOCK_ROWS):
        # Each block starts at the last row of the one before.
        states = states_of(system.a, system.b, inputs[:, first : first + _BLOCK_ROWS + 1], state)
        outputs[:, first + 1 : first + _BLOCK_ROWS + 1] += np.dot(system.c, states[:, 1:])
        state = states[:, -1]
    return np.asarray(outputs)


def bounded_output_of(system: System, inputs: Floats, backward_from: float) -> Floats:
    """As `output_of`, but modes with a radius past `backward_from` are run back from rest at the end."""
    settling, growing = system.split(backward_from)
    back = np.linalg.inv(growing.a)
    reversed_states = states_of(back, -back @ growing.b, np.pad(inputs[:, ::-1], ((0, 0), (0, 1))))
    return np.asarray(growing.c @ reversed_states[:, :0:-1] + output_of(settling, inputs))
