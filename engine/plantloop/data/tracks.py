"""Signals with times of their own, and putting them in shared rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from plantloop.core.values import Floats
from plantloop.data.dataset import Signal, median_step
from plantloop.data.table import check_size


@dataclass(frozen=True)
class Track:
    """Signals that share their times, which run forward."""

    time: Floats
    signals: list[Signal]


def in_shared_rows(tracks: list[Track], name: str) -> tuple[Floats, list[Signal], list[NDArray[np.bool_]]]:
    """One row per moment; and for each signal, the rows in which it was not logged. Nothing is interpolated.

    Stamps that differ by a small part of the fastest step, as when tags are polled in turn, make one row.
    """
    if all(np.array_equal(track.time, tracks[0].time) for track in tracks):
        signals = [signal for track in tracks for signal in track.signals]
        return tracks[0].time, signals, [np.zeros(len(tracks[0].time), dtype=bool)] * len(signals)
    moments = np.unique(np.concatenate([track.time for track in tracks]))
    shortest = min(
        (np.quantile(steps, 0.05) for track in tracks if (steps := np.diff(np.unique(track.time))).size), default=0.0
    )
    slack = min(0.2 * shortest, 0.2 * min(median_step(track.time) or np.inf for track in tracks))
    time = moments[np.diff(moments, prepend=-np.inf) > slack]
    # A chain of close stamps that spans more than a step is no single moment.
    if (moments - time[np.searchsorted(time, moments, "right") - 1]).max() > 2.5 * slack:
        time = moments
    check_size(len(time), sum(len(track.signals) for track in tracks), name)
    signals, silences = [], []
    for track in tracks:
        rows, is_silent = np.searchsorted(time, track.time, "right") - 1, np.ones(len(time), dtype=bool)
        is_silent[rows] = False
        for signal in track.signals:
            values = np.full(len(time), np.nan)
            values[rows] = signal.values
            signals.append(signal.replace(values=values))
            silences.append(is_silent)
    return time, signals, silences
