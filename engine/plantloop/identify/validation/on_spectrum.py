"""Models laid over a measured frequency response, and how far each lies from it."""

import math
from collections.abc import Sequence

import numpy as np

from plantloop.analysis.response_charts import bode_chart
from plantloop.analysis.responses import Banded
from plantloop.core.errors import ModelError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import TimeUnit, counted, inputs_and_outputs, listed, show
from plantloop.core.presentation import Chart, Panel, Series, Style, Table
from plantloop.core.values import Array, Complexes, Floats, Value
from plantloop.identify.spectrum import FrequencyEstimate
from plantloop.models.model import Channel, Model
from plantloop.simulation.terms import held, plant_terms, response

# A measured point counts if its 95 % interval is within this share of it.
_TRUSTED = 0.2
_MOST_PATHS = 4
_DECIBELS_A_NEPER = 20 / math.log(10)


class ModelCurve(Value):
    """A model at the spectrum's frequencies. Its errors are root mean squares over the points that count."""

    name: str
    decibels: Array
    degrees: Array
    gain_error: float | None
    phase_error: float | None

    @property
    def error(self) -> float:
        """Of ln G, in which a gain and a phase weigh as they do in the complex plane."""
        if self.gain_error is None or self.phase_error is None:
            return math.inf
        return math.hypot(self.gain_error / _DECIBELS_A_NEPER, math.radians(self.phase_error))


class SpectrumOverlay(Value):
    """`measured` has only the models' signals. `points` is how many of its points on the `paths` count."""

    measured: FrequencyEstimate
    curves: tuple[ModelCurve, ...]
    paths: tuple[tuple[int, int], ...]
    points: int

    @property
    def nearest(self) -> ModelCurve:
        return min(self.curves, key=lambda curve: curve.error)

    def charts(self, time: TimeUnit) -> list[Chart]:
        """One for each of the first few paths."""
        measured = self.measured
        x = measured.frequencies * time.size
        is_points = measured.test == "sine"
        style: Style = "crosses" if is_points else "line"

        def series(part: Banded, of_models: Sequence[Floats], path: tuple[int, int]) -> list[Series]:
            if is_points:
                first = Series("Measured", x, part.value[path], "circles", len(self.curves))
            else:
                first = Series("Measured", x, part.value[path], "measured", width=part.width[path])
            pairs = enumerate(zip(self.curves, of_models, strict=True))
            return [first, *(Series(curve.name, x, values[path], style, colour) for colour, (curve, values) in pairs)]

        # A measured phase is known only up to whole turns, which it gains at random where it is noise.
        turns = np.nan_to_num(np.round((self.nearest.degrees - measured.degrees.value) / 360))
        degrees = measured.degrees.replace(value=measured.degrees.value + 360 * turns)
        charts = []
        for i, j in self.paths[:_MOST_PATHS]:
            gains = series(measured.decibels, [curve.decibels for curve in self.curves], (i, j))
            phases = series(degrees, [curve.degrees for curve in self.curves], (i, j))
            more = []
            if measured.coherence is not None:
                more.append(Panel("Coherence", (Series("Measured", x, measured.coherence[i], "measured"),)))
            path = f" of {measured.inputs[j].name} → {measured.outputs[i].name}" if len(self.paths) > 1 else ""
            charts.append(bode_chart(gains, phases, time, *more, title=f"Spectrum{path}"))
        return charts

    def table(self) -> Table:
        rows = tuple((curve.name, show(curve.gain_error, "dB"), show(curve.phase_error, "°")) for curve in self.curves)
        explained = (
            f"Root mean squares over the {counted(self.points, 'point')} measured to within {100 * _TRUSTED:.0f} %."
        )
        return Table("Distance from the spectrum", ("Model", "Gain error", "Phase error"), rows, note=explained)


def overlay_on_spectrum(
    named: Sequence[tuple[str, Model]],
    spectrum: FrequencyEstimate,
    paths: Sequence[tuple[int, int]],
    notices: list[str],
) -> SpectrumOverlay:
    """The models have one shape, and times in seconds. Each stands for its linearisation."""
    measured = _with_signals_of([model for _, model in named], spectrum)
    if measured.sample_time is None and not all(model.period for _, model in named):
        text = "The spectrum does not say its sample time, so the models lack its hold. Make the spectrum again."
        notices.append(note("no-hold", text))
    responses = [_as_sampled(model.linearise(), measured) for _, model in named]
    counts = np.zeros(measured.degrees.value.shape, dtype=bool)
    for path in paths:
        counts[path] = np.radians(measured.degrees.width[path]) < _TRUSTED
    counts &= np.isfinite(responses).all(axis=0)
    if not counts.any():
        text = (
            f"The spectrum has no point that is measured to within {100 * _TRUSTED:.0f} % at a frequency that every "
            "model reaches, so it cannot judge them. Record for longer, or with larger moves."
        )
        notices.append(warning("vague-spectrum", text))
    curves = []
    for (name, model), values in zip(named, responses, strict=True):
        with np.errstate(divide="ignore", invalid="ignore"):
            decibels = _DECIBELS_A_NEPER * np.log(np.abs(values))
        degrees = _degrees_beside(values, model.linearise().path_delays(), measured)
        gain_error, phase_error = None, None
        if counts.any():
            gain_error = _root_mean_square((decibels - measured.decibels.value)[counts])
            phase_error = _root_mean_square(np.angle(values[counts] / measured.response[counts], deg=True))
        decibels[np.isinf(decibels)] = np.nan
        curves.append(
            ModelCurve(name=name, decibels=decibels, degrees=degrees, gain_error=gain_error, phase_error=phase_error)
        )
    return SpectrumOverlay(measured=measured, curves=tuple(curves), paths=tuple(paths), points=int(counts.sum()))


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _with_signals_of(models: Sequence[Model], spectrum: FrequencyEstimate) -> FrequencyEstimate:
    outputs = _places([model.outputs for model in models], spectrum.outputs)
    inputs = _places([model.inputs for model in models], spectrum.inputs)
    if (len(outputs), len(inputs)) != models[0].shape:
        raise ModelError(
            f"The spectrum has {inputs_and_outputs((len(spectrum.outputs), len(spectrum.inputs)))}, and the models "
            f"have {inputs_and_outputs(models[0].shape)}. Make it of the models' signals."
        )
    chosen = np.ix_(outputs, inputs)
    decibels, degrees = (
        Banded(value=part.value[chosen], width=part.width[chosen]) for part in (spectrum.decibels, spectrum.degrees)
    )
    return spectrum.replace(
        outputs=tuple(spectrum.outputs[i] for i in outputs),
        inputs=tuple(spectrum.inputs[j] for j in inputs),
        decibels=decibels,
        degrees=degrees,
        coherence=None if spectrum.coherence is None else spectrum.coherence[outputs],
    )


def _places(sides: Sequence[Sequence[Channel]], measured: Sequence[Channel]) -> list[int]:
    """Where the spectrum has the models' inputs, or their outputs: by name, or else in its order."""
    names = [channel.name for channel in measured]
    wanted = {tuple(channel.name for channel in side) for side in sides}
    known = sorted(side for side in wanted if set(side) <= set(names))
    if len(known) > 1:
        raise ModelError(
            f"One model has {listed(known[0])} where another has {listed(known[1])}, so one spectrum cannot judge both."
        )
    return [names.index(name) for name in known[0]] if known else list(range(len(names)))


def _as_sampled(model: Model, measured: FrequencyEstimate) -> Complexes:
    """A continuous model is put behind the record's hold. A discrete one ends at its Nyquist frequency."""
    frequencies, step = measured.frequencies, measured.sample_time
    if model.period:
        # Rounding must not cut off a point that lies just at that frequency.
        return np.where(frequencies * model.period < math.pi + 1e-9, model.response_at(frequencies), np.nan)
    if step is None:
        return model.response_at(frequencies)
    return response(held(plant_terms(model), step, False), model.shape, 1j * frequencies, step).transpose(1, 2, 0)


def _degrees_beside(values: Complexes, delays: Floats, measured: FrequencyEstimate) -> Floats:
    """Continuous in frequency, and within half a turn of the best measured point."""
    # Dead times turn the phase too fast to unwrap, so they are taken out first.
    turned = delays[..., None] * measured.frequencies
    degrees = np.degrees(np.unwrap(np.angle(values * np.exp(1j * turned))) - turned)
    best = np.where(np.isnan(degrees), np.inf, measured.degrees.width).argmin(axis=2, keepdims=True)
    turns = np.round(np.take_along_axis(measured.degrees.value - degrees, best, axis=2) / 360)
    return np.where(values == 0, np.nan, degrees + 360 * turns)
