"""Local models, with how they vary and the fits that they came from."""

from typing import Any

import numpy as np

from plantloop.analysis.grading import graded
from plantloop.analysis.variation import Variation
from plantloop.core.notices import Grade
from plantloop.core.numbers import TimeUnit, show
from plantloop.core.presentation import Chart, Panel, Presentation, Series, Table
from plantloop.core.values import Value
from plantloop.identify.process.result import Trace
from plantloop.models.result import ModelResult


class PointFit(Value):
    """The fit to the `steps` at one operating point."""

    steps: int
    fit: float
    grade: Grade
    trace: Trace


class LocalFit(ModelResult):
    """`fits` has one for each of the variation's given points, if they were fitted here."""

    title = "Local models"

    variation: Variation
    fits: tuple[PointFit, ...] = ()

    def figures(self) -> dict[str, float]:
        return {"points": len(self.records())} | self.variation.figures()

    def records(self) -> list[dict[str, Any]]:
        """Each point as it was fitted or given, before any scatter was smoothed out."""
        given = self.variation.given
        assert given
        rows = np.column_stack([given.places, given.gains, given.lags, given.dead_times]).tolist()
        return [dict(zip(("at", "gain", "lag", "dead_time"), row, strict=True)) for row in rows]

    def _table(self, time: TimeUnit) -> Table:
        variation = self.variation
        header: tuple[str, ...] = (variation.variable.name, "Gain", "Lag", "Dead time")
        rows: list[tuple[str, ...]] = [
            (
                show(point["at"], variation.variable.unit),
                show(point["gain"] * variation.gain_scale(time), variation.gain_unit(time)),
                time.show(point["lag"]) if "lag" in variation.spreads else "None",
                time.show(point["dead_time"]),
            )
            for point in self.records()
        ]
        if not self.fits:
            return Table("Local models", header, tuple(rows))
        pairs = zip(rows, self.fits, strict=True)
        rows = [(*row, str(fit.steps), f"{fit.fit:.1f} %", fit.grade.capitalize()) for row, fit in pairs]
        note = "Each is the fit at that point. The curves over the range leave out the scatter that noise explains."
        return Table("Local models", (*header, "Steps", "Fit", "Grade"), tuple(rows), note=note)

    def _fit_chart(self, time: TimeUnit) -> Chart:
        """The points side by side, since they may come from any records."""
        parts: list[Any] = []
        end = 0.0
        for fit in self.fits:
            trace = fit.trace
            # The time between a point's separate steps is left out.
            gaps = np.where(np.isnan(trace.simulated[:-1]), 0.0, np.diff(trace.time))
            times = end + np.append(0.0, np.cumsum(gaps))
            end = float(times[-1])
            parts += [[times, trace.input, trace.measured, trace.simulated], [[end], [np.nan], [np.nan], [np.nan]]]
        x, moves, measured, simulated = np.hstack(parts)
        x = x / time.size
        curves = (Series("Measured", x, measured, "measured"), Series("Local models", x, simulated))
        op = Series(self.variation.op.name, x, moves, "steps", 1)
        panels = (Panel(self.variation.pv.label, curves, 5), Panel(self.variation.op.label, (op,), 2))
        return Chart("Fits, in the order of the range", time.axis, panels)

    def present(self, time: TimeUnit) -> Presentation:
        variation = self.variation
        verdict = f"{len(self.records())} local models from {variation.op.name} to {variation.pv.name}."
        charts = (variation.chart(time), *([self._fit_chart(time)] if self.fits else []))
        shown = Presentation(
            f"{verdict} {variation.sentence}", "neutral", tuple(variation.highlights()), charts, (self._table(time),)
        )
        return graded(shown, self.grade)
