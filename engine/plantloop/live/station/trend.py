"""Watching and recording a plant without writing to it."""

import math
from array import array
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from plantloop.core import limits
from plantloop.core.notices import note
from plantloop.core.numbers import counted
from plantloop.live.links.link import Link, LinkError, Loop
from plantloop.live.observer import Observer
from plantloop.live.recording import Recording
from plantloop.live.runner import heading_for
from plantloop.live.safety.stopping import Stop

_RECONNECT_EVERY = 1.0


def record_trend(
    link: Link,
    loops: Sequence[Loop],
    sample_time: float,
    stop: Stop,
    *,
    duration: float | None = None,
    observers: Sequence[Observer] = (),
) -> Recording:
    """Until stopped, or for a duration. Bad readings and a lost link leave gaps, and the link is made anew."""
    pvs, outs = [loop.pv for loop in loops if loop.pv], [loop.out for loop in loops if loop.out]
    tags = [*pvs, *outs, *(loop.setpoint for loop in loops if loop.setpoint)]
    for tag in tags:
        link.storage(tag)
    heading = heading_for(link, loops, "Trend")
    rows = array("d")
    gaps = 0
    with ExitStack() as stack:
        for observer in observers:
            stack.callback(observer.close)
            observer.begin(heading)
        origin = link.now()
        sample = 0
        is_lost = False
        last = min(limits.ROWS.most - 1, duration / sample_time if duration else math.inf)
        while not stop.reason and sample <= last + 1e-9:
            now = link.now() - origin
            try:
                if is_lost:
                    link.connect()
                readings = link.read(tags)
                measured, others = readings[: len(pvs)], readings[len(pvs) :]
                values = [reading.measurement for reading in measured] + [reading.number for reading in others]
                now = measured[0].midpoint - origin
                is_lost = False
            except LinkError:
                values = [math.nan] * len(tags)
                is_lost = True
            if any(map(math.isnan, values)):
                gaps += 1
            first_setpoint = len(pvs) + len(outs)
            row = heading.row(now, values[: len(pvs)], values[len(pvs) : first_setpoint], values[first_setpoint:])
            rows.extend(row)
            for observer in observers:
                observer.row(row)
            pause = _RECONNECT_EVERY if is_lost else 0.0
            sample = max(sample + 1, round((link.now() - origin + pause) / sample_time))
            link.wait_until(origin + sample * sample_time, stop)
        lacking = note("missing-readings", f"The record lacks {counted(gaps, 'bad or unreadable sample')}.")
        warnings = (lacking,) if gaps else ()
        reason = f"Recorded from {link.address}. Nothing was written."
        recording = heading.recording(np.array(rows), "finished", reason, warnings=warnings)
        for observer in observers:
            observer.end(recording)
    return recording
