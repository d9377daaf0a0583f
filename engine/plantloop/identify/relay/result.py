"""What a relay test found, by each method side by side, and how it is shown."""

import math
from typing import Any

import numpy as np

from plantloop.core.numbers import TimeUnit, per, show
from plantloop.core.presentation import Chart, Highlight, Panel, Presentation, Series, Table
from plantloop.core.values import Array, Value
from plantloop.identify.estimate import suffix
from plantloop.identify.free_run_series import RunBesideRecord, WithResiduals
from plantloop.identify.model_fit import ModelFit
from plantloop.identify.process.result import ProcessFit
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.result import ModelResult

# An interval narrower than this share of a value would not show in its four digits.
_UNSEEN_WIDTH = 1e-4
METHOD_TITLES = {
    "whole_record": "Model of the whole record",
    "describing_function": "Describing function, 4h/(πa)",
    "fourier_first": "Fourier points, first order",
    "fourier_second": "Fourier points, second order",
    "subspace": "Relay and subspace",
}


class Ultimate(Value):
    """One method's ultimate gain and period. The widths are half those of their 95 % intervals."""

    gain: float | None = None
    period: float | None = None
    gain_width: float | None = None
    period_width: float | None = None
    dynamics: TransferFunction | None = None


class RelayOscillation(Value):
    """The mean of a loop's steady cycles, and its response at their harmonics, as rows of frequency, real and
    imaginary part. `amplitude` and `height` are half the swings, and `high_share` is of the period.
    """

    cycles: int
    period: float
    amplitude: float
    height: float
    high_share: float
    points: Array


class LoopResult(Value):
    """`nyquist` has the real and the imaginary part of the model's response around its ultimate frequency."""

    oscillation: RelayOscillation | None
    estimates: dict[str, Ultimate]
    nyquist: Array

    @property
    def headline(self) -> Ultimate:
        return self.estimates["whole_record"]


class RelayFit(ModelResult, WithResiduals):
    """`whole` is the fit of the whole record. With several loops, the figures below are tuples, one for each."""

    whole: ProcessFit | ModelFit
    loops: tuple[LoopResult, ...]
    duration: float
    expression: str | None = None

    def _each(self, values: list[Any]) -> Any:
        return values[0] if len(values) == 1 else tuple(values)

    @property
    def ultimate_gain(self) -> Any:
        return self._each([loop.headline.gain for loop in self.loops])

    @property
    def ultimate_period(self) -> Any:
        return self._each([loop.headline.period for loop in self.loops])

    @property
    def cycles(self) -> Any:
        return self._each([loop.oscillation.cycles if loop.oscillation else 0 for loop in self.loops])

    @property
    def fit(self) -> float:
        return self.whole.fit

    def _loop_figures(self, loop: LoopResult) -> dict[str, float | None]:
        cycle = loop.oscillation
        figures: dict[str, float | None] = {"cycles": cycle.cycles if cycle else 0}
        figures |= {name: getattr(cycle, name, None) for name in ("period", "amplitude", "high_share")}
        for method, estimate in loop.estimates.items():
            lead = "ultimate" if estimate is loop.headline else method
            figures |= {f"{lead}_gain": estimate.gain, f"{lead}_period": estimate.period}
        return figures

    def run_beside_record(self) -> RunBesideRecord:
        return self.whole.run_beside_record()

    def figures(self) -> dict[str, float]:
        of_loops = {
            name + suffix((len(self.loops),), index): value
            for index, loop in enumerate(self.loops)
            for name, value in self._loop_figures(loop).items()
            if value is not None
        }
        return of_loops | self.whole.figures() | {"duration": self.duration}

    def summary_json(self) -> dict[str, Any]:
        """The keys of `plantloop relay --json`."""
        loops = [self._loop_figures(loop) for loop in self.loops]
        each = {name: self._each([figures.get(name) for figures in loops]) for name in loops[0]}
        whole = {"structure": self.whole.structure, "parameters": self.whole.parameters, "fit": list(self.whole.fits)}
        return each | {"expression": self.expression, "gain": self.model.gain, "duration": self.duration} | whole

    def _gain_unit(self, index: int) -> str:
        return per(self.model.inputs[index].unit, self.model.outputs[index].unit)

    def _name(self, index: int) -> str:
        return f"{self.model.inputs[index].name} → {self.model.outputs[index].name}"

    def _methods(self, time: TimeUnit) -> Table:
        rows = []
        is_several = len(self.loops) > 1
        for index, loop in enumerate(self.loops):
            for method, estimate in loop.estimates.items():
                gain = _with_width(estimate.gain, estimate.gain_width, 1.0, self._gain_unit(index))
                period = _with_width(estimate.period, estimate.period_width, time.size, time.symbol)
                dynamics = estimate.dynamics.slowed(1 / time.size).expression(4) if estimate.dynamics else "–"
                row = (METHOD_TITLES[method], gain, period, dynamics)
                rows.append((self._name(index), *row) if is_several else row)
        titles = ("Method", "Ultimate gain", "Ultimate period", f"Model, times in {time.symbol}")
        header = ("Loop", *titles) if is_several else titles
        note = (
            "Use the whole record's figures; ± is their 95 % interval. The describing function takes the cycle for a "
            "sine at the ultimate frequency, which hysteresis, a filter or a lopsided relay moves it further from."
        )
        return Table("Methods", header, tuple(rows), None if is_several else 0, note)

    def _cycles(self, time: TimeUnit) -> list[Table]:
        rows = []
        for index, loop in enumerate(self.loops):
            if cycle := loop.oscillation:
                input, output = self.model.inputs[index], self.model.outputs[index]
                _, real, imaginary = cycle.points[0]
                point = complex(real, imaginary)
                sign = math.copysign(1.0, loop.estimates["describing_function"].gain or 1.0)
                sizes = show(cycle.height, input.unit), show(cycle.amplitude, output.unit), time.show(cycle.period)
                response = (
                    show(abs(point), per(output.unit, input.unit)),
                    show(math.degrees(np.angle(point * sign)) % -360, "°"),
                )
                rows.append(
                    (self._name(index), str(cycle.cycles), *sizes, f"{100 * cycle.high_share:.0f} %", *response)
                )
        header = ("Loop", "Cycles", "Height", "Amplitude", "Period", "Time high", "Gain there", "Phase there")
        return [Table("Oscillation", header, tuple(rows))] if rows else []

    def _nyquist(self) -> list[Chart]:
        loop = self.loops[0]
        if len(self.loops) > 1 or not loop.oscillation:
            return []
        model_real, model_imaginary = loop.nyquist
        _, real, imaginary = loop.oscillation.points.T
        series = [
            Series.points("Model", model_real, model_imaginary, "dots"),
            Series.points("Fourier points", real, imaginary, "circles", 1),
        ]
        for colour, method in enumerate(("whole_record", "describing_function"), 2):
            if gain := loop.estimates[method].gain:
                name = "−1/Ku" if method == "whole_record" else "Describing function"
                series.append(Series(name, np.array([-1 / gain]), np.zeros(1), "crosses", colour))
        return [Chart("Nyquist plot", "Real part", (Panel("Imaginary part", tuple(series)),), is_plane=True)]

    def present(self, time: TimeUnit) -> Presentation:
        shown = self.whole.present(time)
        highlights = []
        for index, loop in enumerate(self.loops):
            number = f" {index + 1}" if len(self.loops) > 1 else ""
            highlights += [
                Highlight(f"Ultimate gain{number}", show(loop.headline.gain, self._gain_unit(index))),
                Highlight(f"Ultimate period{number}", time.show(loop.headline.period)),
            ]
        highlights += shown.highlights if len(self.loops) == 1 else self.whole.fit_highlights()
        charts = (shown.charts[0], *self._nyquist(), *shown.charts[1:])
        tables = (self._methods(time), *self._cycles(time), *shown.tables)
        return Presentation(shown.verdict, shown.tone, tuple(highlights), charts, tables)


def _with_width(value: float | None, width: float | None, scale: float, unit: str) -> str:
    if value is None or width is None or width < _UNSEEN_WIDTH * abs(value):
        return show(value and value / scale, unit)
    return f"{show(value / scale)} ± {show(width / scale, unit, 2)}"
