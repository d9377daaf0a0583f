"""A plant's paths of first or second order, which their dead times let be computed many scans ahead."""

from typing import NamedTuple

import numpy as np

from plantloop.core.values import Floats
from plantloop.simulation.terms import Term

_LONGEST_BLOCK = 64


class DelayedPaths(NamedTuple):
    """x[k] = a x[k-1] + b u[k-lead] + b' u[k-lead-1] and y[k] = c x[k] + d u[k-lead], with a row for each path.

    `places` are its input, output, lead and order. `weights` are a by rows, b, b', c and d, padded to two states.
    `past` is a ring of what each input was given, whose length is a power of two. `ahead` takes a block of outputs.
    """

    places: np.ndarray
    weights: Floats
    states: Floats
    past: Floats
    ahead: Floats

    @classmethod
    def of(cls, terms: list[Term], shape: tuple[int, int], step: float) -> "DelayedPaths":
        """From terms that all have a `lead`."""
        leads, weights = [lead(term, step) for term in terms], np.zeros((len(terms), 11))
        for row, ((a, b, c, d), *_) in zip(weights, terms, strict=True):
            if len(a) == 2:
                row[:10] = *a.flat, *b.T.flat, *c.flat
            elif len(a):
                row[0], (row[4], row[6]), row[8] = a[0, 0], b[0], c[0, 0]
            row[10] = d[0, 1]
        places = [(t.sources[0], t.targets[0], n, len(t.system.a)) for t, n in zip(terms, leads, strict=True)]
        return cls(
            np.array(places, dtype=np.uint64).reshape(-1, 4),
            weights,
            np.zeros((len(terms), 2)),
            np.zeros((shape[1], 1 << max(leads, default=0).bit_length())),
            np.zeros((shape[0], min([_LONGEST_BLOCK, *leads]))),
        )


def lead(term: Term, step: float) -> int:
    """The scans until a move shows in a held path's output, or 0 if the term is of another kind."""
    (a, _, _, d), sources, delays, targets = term
    if len(a) > 2 or len(targets) != 1 or len(sources) != 2 or sources[0] != sources[1] or d[0, 0]:
        return 0
    newer, older = (round(delay / step) for delay in delays)
    return older if older == newer + 1 else 0
