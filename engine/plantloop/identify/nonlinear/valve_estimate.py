"""A fitted valve loop, split by convention into the plant's gain and the valve's deviation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from plantloop.analysis.responses import Banded
from plantloop.core.values import Floats
from plantloop.identify.estimate import Estimate, nudged
from plantloop.identify.linear.polynomial import coefficients_of
from plantloop.identify.nonlinear.valve_check import Batch
from plantloop.identify.nonlinear.valve_loop import ValveLoop
from plantloop.identify.record import Record
from plantloop.models.block_oriented import BlockOriented
from plantloop.models.curves import Curve

_POINTS = 121
# The curve leaves its ends along a line if its slope there departs by less than this share of the most that it does.
_ALONG_THE_LINE = 0.25
# Otherwise about this share of the slopes, those nearest to the median, are taken as sound.
_SOUND_SHARE = 0.3


class SoundParts(NamedTuple):
    """Weights on the stretches of the curve: those that fix its tilt, and those that fix its level."""

    tilt: Floats
    level: Floats


def commands_seen(record: Record, share: float) -> tuple[float, float]:
    """The range of the command, without that share of the rows at each end."""
    low, high = np.quantile(np.concatenate([run.inputs[0] for run in record.runs]), [share, 1 - share])
    return float(low), float(high)


@dataclass(frozen=True)
class ValveEstimate(Estimate):
    """`flow` is the nominal curve's value at the mean command."""

    loop: ValveLoop
    flow: float
    clean_gain: float | None
    structure: str = "hammerstein"
    sound_parts: SoundParts | None = None

    @property
    def record(self) -> Record:  # type: ignore[override]
        return self.loop.record

    @cached_property
    def commands(self) -> Floats:
        """The range that was visited often enough to judge, with the mean command as one of its points."""
        low, high = commands_seen(self.record, 0.005)
        spacing = (high - low) / (_POINTS - 1)
        return spacing * np.arange(math.ceil(low / spacing), math.floor(high / spacing) + 1)

    def _on_commands(self, table: Floats) -> Floats:
        return np.interp(self.commands, self.loop.known.commands, table)

    @cached_property
    def _slopes(self) -> Floats:
        return np.diff(self._on_commands(self.loop.curve)) / np.diff(self._on_commands(self.loop.known.nominal))

    @cached_property
    def _sound_parts(self) -> SoundParts:
        """A fault is local. If the curve leaves both ends of the range along the line that joins them, the valve is
        sound there. Otherwise the median slope is taken as sound, which gives the least total variation.
        """
        if self.sound_parts is not None:
            return self.sound_parts
        slopes = self._slopes
        spans = np.abs(np.diff(self._on_commands(self.loop.known.nominal)))
        departures = slopes - np.average(slopes, weights=spans)
        end = len(slopes) // 16
        at_the_ends = max(abs(departures[:end].mean()), abs(departures[-end:].mean()))
        if at_the_ends < _ALONG_THE_LINE * np.abs(departures).max():
            return SoundParts(spans, np.pad(np.zeros(len(slopes) - 2 * end), end, constant_values=1))
        distances = np.abs(slopes - np.median(slopes))
        weights = np.exp(-((distances / (np.quantile(distances, _SOUND_SHARE) + 1e-9)) ** 2))
        return SoundParts(weights, weights)

    @cached_property
    def _tilt(self) -> float:
        """The factor by which the fitted curve is steeper than the true one."""
        raw = self.loop.b.sum() / self.loop.f.sum()
        return float(
            np.average(self._slopes, weights=self._sound_parts.tilt)
            if self.clean_gain is None
            else self.clean_gain / raw
        )

    @property
    def gain(self) -> float:
        """Of the linear part, per unit of the nominal curve."""
        return float(self._tilt * self.loop.b.sum() / self.loop.f.sum())

    @property
    def deviation(self) -> Floats:
        found = self._on_commands(self.loop.curve / self._tilt - self.loop.known.nominal)
        return np.asarray(found - np.interp(0.0, self.commands, found))

    @property
    def _nominal_slope(self) -> float:
        known = self.loop.known
        return float((known.nominal[-1] - known.nominal[0]) / (known.commands[-1] - known.commands[0]))

    def after_curve(self, commands: Floats) -> Floats:
        """The flow in the command's units, as in any other Hammerstein model. Both are departures from the mean."""
        return np.interp(commands, self.loop.known.commands, self.loop.curve) / self._tilt / self._nominal_slope

    @cached_property
    def model(self) -> BlockOriented:
        middle = self.record.inputs[0].operating_value
        x = np.linspace(*commands_seen(self.record, 0.0), 2 * _POINTS)
        curve = Curve.through(middle + x[0], middle + x[-1], middle + self.after_curve(x))
        linear = self.loop.dynamics(self._tilt * self._nominal_slope)
        return BlockOriented(**self.record.description, linear=linear, input_curves=(curve,), output_curves=(None,))

    @property
    def size(self) -> int:
        return self.loop.size

    @property
    def orders(self) -> str:
        return f"order {self.loop.order}, delay {self.loop.delay}, {len(self.loop.weights)} Gaussians"

    @property
    def parameters(self) -> dict[str, float]:
        return {"linear_gain": self.gain} | coefficients_of(self.model.linear)

    @property
    def choices(self) -> dict[str, float]:
        return {"order": self.loop.order, "delay": self.loop.delay, "bases": len(self.loop.weights)}

    def refit(self, record: Record, is_final: bool = True) -> Self:
        return replace(self, loop=self.loop.on(record).refined())

    @cached_property
    def _neighbours(self) -> list[tuple[Self, float]]:
        loop = self.loop
        return list(
            nudged(
                loop.values,
                loop.axes(),
                lambda values: replace(self, loop=loop.with_values(values), sound_parts=self._sound_parts),
            )
        )

    def neighbours(self) -> Iterator[tuple[Self, float]]:
        return iter(self._neighbours)

    @property
    def _deviation_and_fault(self) -> Floats:
        return np.array(
            [self.deviation, self.deviation - np.average(self.deviation[1:], weights=self._sound_parts.level)]
        )

    def batch(self, name: str) -> Batch:
        values = self._deviation_and_fault
        widths = np.linalg.norm(
            [(other._deviation_and_fault - values) / share for other, share in self.neighbours()], axis=0
        )
        deviation, fault = (Banded(value=value, width=width) for value, width in zip(values, widths, strict=True))
        return Batch(
            name=name,
            input=self.record.inputs[0].operating_value + self.commands,
            nominal=self.flow + self._on_commands(self.loop.known.nominal),
            deviation=deviation,
            fault=fault,
            gain=self.gain,
        )
