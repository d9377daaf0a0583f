"""The primary of a cascade, which is tuned on what it sees through the closed secondary."""

import math
from dataclasses import dataclass

import numpy as np

from plantloop.analysis.interaction import residence_time
from plantloop.analysis.uncertainty import peak_sensitivity, region_of
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.pid import Pid
from plantloop.design.low_order import fitted_process
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.one_loop import OneLoop
from plantloop.design.pid.rules import Rule
from plantloop.design.pid.vendor_export import Export
from plantloop.design.structures.carded_loop import CardedLoop
from plantloop.design.structures.diagrams import cascade_diagram
from plantloop.design.structures.shared import as_far_off, frequencies_for
from plantloop.loop.closed_loop import ClosedLoop
from plantloop.loop.margins import FRAGILE_MS
from plantloop.loop.plant import Plant
from plantloop.models.linear.transfer_function import TransferFunction

# The gain is divided by each of these in turn, until Ms is within this factor of the one that was meant.
_CALMING_FACTORS = 1.1 ** np.arange(60)
_AS_MEANT = 1.02
# If none gets there, the boldest is taken whose Ms is within this factor of the least.
_NEAR_LEAST = 1.1


@dataclass(frozen=True)
class CascadePaths:
    """From the valve to each measurement. One unit of the primary's OP moves the secondary's SP by `sp_per_op`."""

    inner: OneLoop
    outer: OneLoop
    scan_time: float | None
    sp_per_op: float

    def seen_by_primary(self, secondary: Pid) -> TransferFunction:
        """Go Cr/(1 + C Gi), from the primary's OP."""
        apparent = _apparent_process(self.inner.plant, self.outer.plant, secondary, self.scan_time)
        return apparent.replace(gain=apparent.gain * self.sp_per_op)


@dataclass(frozen=True)
class CascadePrimary:
    """Its PIDs are in the unit of its own OP. `plant` is the whole model, and `limits` are the secondary SP's."""

    loop: CardedLoop
    paths: CascadePaths
    plant: Plant
    limits: tuple[float, float] | None

    @property
    def lateness(self) -> float:
        """A slower scan than the secondary's holds the SP for longer, which delays it by half the difference."""
        return max((self.loop.scan_time or 0.0) - (self.paths.scan_time or 0.0), 0.0) / 2

    def diagram(
        self,
        primary: Pid,
        secondary: Pid,
        feedforward: tuple[int, TransferFunction] | None = None,
        to_run: bool = False,
    ) -> Diagram:
        """One that is `to_run` on a plant has no stand-in for the slower scan, which would there be a real delay."""
        paths = self.paths
        assert paths.outer.path and paths.inner.path
        (outer, input), (inner, _) = paths.outer.path, paths.inner.path
        if feedforward:
            disturbed, path = feedforward
            feedforward = disturbed, path.replace(gain=path.gain * paths.sp_per_op)
        master = primary.replace(kc=primary.kc * paths.sp_per_op)
        lateness = 0.0 if to_run else self.lateness
        diagram = cascade_diagram(master, secondary, outer, inner, input, self.limits, lateness, feedforward)
        return diagram.replace(scan_time=paths.scan_time)

    def peak(self, primary: Pid, secondary: Pid, is_quick: bool = False) -> float | None:
        """Its Ms on the whole model, or None if the cascade is unstable."""
        margins = ClosedLoop(self.plant, self.diagram(primary, secondary), is_quick).margins()
        return margins.ms if margins.disk_margin else None

    def tuned(self, secondary: Pid, rule: Rule, aim: Aim, warnings: list[str]) -> Export:
        """On an approximation, and then calmed until the whole model has the same Ms."""
        apparent = self.paths.seen_by_primary(secondary)
        outer = self.paths.outer
        if not apparent.sample_time:
            # The tuning adds half the primary's scan, of which half the secondary's is in this already.
            held_for = (self.paths.scan_time or 0.0) / 2
            apparent = apparent.replace(dead_time=max(apparent.dead_time - held_for, 0.0))
        region = [as_far_off(apparent, other, outer.plant) for other in region_of(outer.model, self.paths.scan_time)]
        export = self.loop.tuned(rule, aim, warnings, apparent, region)
        first = export.pid
        meant = min(peak_sensitivity(apparent, first, self.loop.scan_time), FRAGILE_MS)
        tried = []
        for factor in _CALMING_FACTORS:
            if factor > 1:
                calmer = first.replace(kc=first.kc / factor)
                if first.ti and not apparent.is_stable:
                    calmer = calmer.replace(ti=first.ti * factor)
                export = next(self.loop.roundings(calmer))
            peak = self.peak(export.pid, secondary, is_quick=True) or math.inf
            if peak <= _AS_MEANT * meant:
                return export
            tried.append((peak, export))
        least = min(peak for peak, _ in tried)
        return next(export for peak, export in tried if peak <= _NEAR_LEAST * least)


def _apparent_process(
    inner: TransferFunction, outer: TransferFunction, slave: Pid, step: float | None
) -> TransferFunction:
    """From the inner set point to the outer output, as a model that the tuning rules can work on."""
    frequencies = frequencies_for(inner, outer)
    # A discrete plant has the hold's half scan in it already.
    held_for = 0.0 if inner.sample_time else step or 0.0
    hold = np.exp(-0.5j * frequencies * held_for)
    law = slave.feedback(step).frequency_response(frequencies) * hold
    without_derivative = slave.replace(td=0.0, tf=0.0).feedback(step).frequency_response(frequencies) * hold
    on_setpoint = law - (1 - slave.c) * (law - without_derivative) - slave.kc * (1 - slave.b) * hold
    seen = outer.frequency_response(frequencies) * on_setpoint
    seen /= 1 + law * inner.frequency_response(frequencies)
    if outer.unstable_poles <= inner.unstable_poles:
        return fitted_process(frequencies, seen, max(outer.integrators - inner.integrators, 0))
    # No process model stands for a runaway, so the closed inner loop alone is approximated, by a dead time.
    apparent = outer.replace(gain=outer.gain / inner.gain)
    if apparent.sample_time:
        return apparent
    closed_inner = seen / outer.frequency_response(frequencies) * inner.frequency_response(frequencies)
    lateness = -float(np.angle(closed_inner[0])) / frequencies[0] - residence_time(inner)
    return apparent.replace(dead_time=apparent.dead_time + max(lateness, 0.0))
