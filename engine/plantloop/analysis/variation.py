"""How a loop's gain, lag and dead time change over its range."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from plantloop.core.numbers import TimeUnit, labelled, per, show
from plantloop.core.presentation import Chart, Highlight, Panel, Series
from plantloop.core.values import Array, Floats, Value
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.local_models import total_lag
from plantloop.models.model import Channel
from plantloop.models.recurrent.model import RecurrentModel
from plantloop.models.recurrent.steady_line import steady_line

# A parameter that changes by less than this factor is spoken of as constant.
_CONSTANT = 1.1
# A time under this share of the plant's lag and dead time together is as good as none.
_NEGLIGIBLE = 1e-3
# A larger factor than this mostly comes of a time that is nearly none somewhere.
_LARGEST_SHOWN = 50


def _fold(spread: float) -> str:
    return f"{spread:.2g}-fold" if spread < _LARGEST_SHOWN else f"more than {_LARGEST_SHOWN}-fold"


class LocalParameters(Value):
    """At each of the `places`. A lag is the sum of the time constants, and an integrator's gain is its slope."""

    places: Array
    gains: Array
    lags: Array
    dead_times: Array

    @classmethod
    def of(cls, places: Sequence[float] | Floats, plants: Sequence[TransferFunction]) -> Self:
        gains = [plant.gain / (plant.sample_time or 1.0) ** plant.integrators for plant in plants]
        return cls(
            places=np.array(places, dtype=float),
            gains=np.array(gains),
            lags=np.array([total_lag(plant) for plant in plants]),
            dead_times=np.array([plant.dead_time for plant in plants]),
        )


class Variation(Value):
    """The parameters `over_range` of the `variable`, and those that were `given` or fitted, if any were."""

    variable: Channel
    op: Channel
    pv: Channel
    integrates: bool
    over_range: LocalParameters
    given: LocalParameters | None = None

    @classmethod
    def of_recurrent(cls, model: RecurrentModel) -> Self | None:
        """Of its first output and input, or None if it has too few steady states with a gain."""
        line = steady_line(model, 0, 0)
        here = model.element(0, 0)
        alike = [n for n, path in enumerate(line.paths) if path.gain and path.integrators == here.integrators]
        if len(alike) < 2:
            return None
        return cls(
            variable=model.signals[line.signal],
            op=model.inputs[0],
            pv=model.outputs[0],
            integrates=here.integrators > 0,
            over_range=LocalParameters.of(line.places[alike], [line.paths[n] for n in alike]),
        )

    @property
    def changes_sign(self) -> bool:
        return bool(self.over_range.gains.min() < 0 < self.over_range.gains.max())

    @property
    def spreads(self) -> dict[str, float]:
        """The largest value of each parameter over its least. One that the plant does not have is left out."""
        known = self.over_range
        none = _NEGLIGIBLE * float((np.abs(known.lags) + known.dead_times).max())
        spreads = {"gain": float(np.abs(known.gains).max() / np.abs(known.gains).min())}
        for name, times in (("lag", np.abs(known.lags)), ("dead time", known.dead_times)):
            if times.max() > none:
                spreads[name] = float(times.max() / max(times.min(), none))
        return spreads

    def at(self, place: float) -> str:
        return f"{self.variable.name} = {show(place, self.variable.unit, 3)}"

    @property
    def range_in_words(self) -> str:
        places = self.over_range.places
        return f"{self.variable.name} from {show(places[0], digits=3)} to {show(places[-1], self.variable.unit, 3)}"

    @property
    def sentence(self) -> str:
        changes = [f"the {name} varies {_fold(size)}" for name, size in self.spreads.items() if size >= _CONSTANT]
        if self.changes_sign:
            return f"Over {self.range_in_words}, the gain changes sign."
        if not changes:
            return f"Over {self.range_in_words}, the gain, lag and dead time hardly vary."
        *others, last = changes
        return f"Over {self.range_in_words}, {', '.join(others)}{' and ' if others else ''}{last}."

    def figures(self) -> dict[str, float]:
        return {f"{name.replace(' ', '_')}_ratio": spread for name, spread in self.spreads.items()}

    def highlights(self) -> list[Highlight]:
        return [
            Highlight(name.capitalize(), f"Varies {_fold(spread)}" if spread >= _CONSTANT else "About constant")
            for name, spread in self.spreads.items()
        ]

    def gain_unit(self, time: TimeUnit) -> str:
        unit = per(self.pv.unit, self.op.unit)
        return f"{unit} per {time.symbol}".strip() if self.integrates else unit

    def gain_scale(self, time: TimeUnit) -> float:
        return time.size if self.integrates else 1.0

    def chart(self, time: TimeUnit) -> Chart:
        shown = [("gains", labelled("Gain", self.gain_unit(time)), self.gain_scale(time))]
        for field, name in (("lags", "lag"), ("dead_times", "dead time")):
            if name in self.spreads:
                shown.append((field, labelled(name.capitalize(), time.symbol), 1 / time.size))
        panels = []
        for field, label, scale in shown:
            values = scale * getattr(self.over_range, field)
            series = [Series("Over the range", self.over_range.places, values)]
            if self.given:
                series.append(
                    Series("Local models", self.given.places, scale * getattr(self.given, field), "circles", 1)
                )
            panels.append(Panel(label, tuple(series), least_range=float(np.abs(values).max()) / 2))
        return Chart("Gain, lag and dead time", self.variable.label, tuple(panels))
