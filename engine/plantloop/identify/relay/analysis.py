"""The method that analyses the record of a relay test, live or from a file."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from plantloop.analysis.margins import critical_frequency
from plantloop.core import progress
from plantloop.core.errors import DataError, PlantloopError
from plantloop.core.numbers import show
from plantloop.core.settings import Settings, setting
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Floats
from plantloop.data.dataset import Dataset, Signal
from plantloop.identify.converting import ConversionSettings, convert_model
from plantloop.identify.estimate import Estimate
from plantloop.identify.model_fit import ModelFit
from plantloop.identify.process import doubts
from plantloop.identify.process.result import ProcessFit
from plantloop.identify.process.single_loop import described, fit_of, model_of
from plantloop.identify.process.structures import Integrating, Unstable
from plantloop.identify.quality import NO_SAMPLE_TIME
from plantloop.identify.record import Record, choose_signals, even_record
from plantloop.identify.relay import other_fits
from plantloop.identify.relay.choice import ultimate_figures, ultimate_widths
from plantloop.identify.relay.cycles import Cycle, cycles_in, steady
from plantloop.identify.relay.fourier import harmonic_points, model_through, real_point
from plantloop.identify.relay.result import LoopResult, Oscillation, RelayFit, Ultimate
from plantloop.identify.relay.whole_record import QUIET_ROWS, WholeRecord, fit_whole_record
from plantloop.identify.runs import split_into_runs
from plantloop.models.linear import Model
from plantloop.models.transfer_function import TransferFunction

_CURVED = ("wiener", "hammerstein")
_LOPSIDED = 0.1
# In an ultimate period. A shorter one comes from a dead time too short for the samples to show.
_FEWEST_SAMPLES = 3
# A curve is looked for where a linear model misses by more than this many points of fit, and must halve the miss.
_WORTH_A_CURVE = 3.0


class RelayFitSettings(Settings):
    inputs: tuple[str, ...] = setting(
        (), "Outputs of the relays (OP)", "What was moved.", blank="From the data", editor="several"
    )
    outputs: tuple[str, ...] = setting(
        (), "Measurements (PV)", "What responded, in the same order.", blank="From the data", editor="several"
    )
    structure: Literal["auto", "process", "wiener", "hammerstein"] = setting(
        "auto",
        "Model",
        "A curved valve shows only if the relay's heights were stepped.",
        choices={
            "auto": "Linear unless clearly curved",
            "process": "Linear",
            "wiener": "Wiener (curved sensor)",
            "hammerstein": "Hammerstein (curved valve)",
        },
    )
    is_relay: bool = setting(
        True, "A relay made the moves", "Turn this off for a step, PRBS or other open-loop test.", advanced=True
    )


class _Loop(NamedTuple):
    """The longest stretch in which both signals are known, and its cycles."""

    input: Signal
    output: Signal
    time: Floats
    u: Floats
    y: Floats
    cycles: list[Cycle]
    steady: list[Cycle]

    @property
    def period(self) -> float:
        return float(np.mean([cycle.period for cycle in self.steady])) if self.steady else 0.0

    @property
    def sign(self) -> float:
        """The plant's, as the relay took it: with that sign the cycle lags by between 45° and 225°."""
        response = sum(cycle.response for cycle in self.steady)
        return -float(np.sign(response.real + response.imag))


@one_blas_thread()
def fit_relay(data: Dataset, settings: RelayFitSettings) -> RelayFit:
    """The ultimate point of a model fitted to the whole record, beside the classical estimates from its cycles."""
    warnings: list[str] = []
    # Which columns were taken shows in the result, and in a test's own record it is no guess.
    unsaid: list[str] = []
    inputs = choose_signals(data, settings.inputs, "input", unsaid)
    outputs = choose_signals(data, settings.outputs, "output", unsaid)
    if len(inputs) != len(outputs):
        raise DataError(f"Each loop has one output and one measurement, not {len(inputs)} and {len(outputs)}.")
    names = [own.name for own in inputs], [own.name for own in outputs]
    record = even_record([data], *names, (), warnings if inputs[1:] else unsaid)
    loops = [_loop(data, input, output, settings.is_relay) for input, output in zip(inputs, outputs, strict=True)]
    for loop in loops:
        warnings += _remarks_on_cycles(loop, is_alone=len(loops) == 1)
    fastest = min(loop.period for loop in loops)
    whole, widths = (_one_loop if len(loops) == 1 else _several_loops)(data, record, loops, settings, warnings)

    progress.report(0.9, "Comparing with the other methods")
    subspace = other_fits.subspace_model(record, fastest) if fastest else None
    results = [_loop_result(loop, n, whole.model, widths[n], subspace) for n, loop in enumerate(loops)]
    found = [*whole.warnings]
    for loop, result in zip(loops, results, strict=True):
        found += _remarks_on_ultimate(loop, result.headline, record.step, is_alone=len(loops) == 1)
    return RelayFit(
        model=whole.model,
        whole=whole.replace(warnings=()),
        loops=tuple(results),
        duration=data.duration,
        expression=whole.model.expression or _nearest_expression(whole.model),
        warnings=tuple(dict.fromkeys(found)),
    )


def _loop(data: Dataset, input: Signal, output: Signal, is_relay: bool) -> _Loop:
    rows = max(data.runs, key=lambda own: own.stop - own.start)
    known = ~np.isnan(input.values[rows] + output.values[rows])
    time, u, y = (values[rows][known] for values in (data.time, input.values, output.values))
    cycles = cycles_in(time, y, u) if is_relay else []
    if is_relay and len(cycles) < 2:
        raise DataError(
            f"{data.name} is no relay test: {input.name} makes {len(cycles)} whole cycle(s) between a high and a low "
            "value, and two are needed. Either the loop never oscillated, or that is not the relay's output. For "
            "any other test, fit a model in the usual way."
        )
    return _Loop(input, output, time, u, y, cycles, steady(cycles) if cycles else [])


Widths = list[dict[str, float]]


def _one_loop(
    data: Dataset, record: Record, loops: Sequence[_Loop], settings: RelayFitSettings, warnings: list[str]
) -> tuple[ProcessFit | ModelFit, Widths]:
    (loop,) = loops
    if settings.structure in _CURVED:
        if settings.structure == "hammerstein" and not _shows_input_curve(loop):
            raise DataError(
                f"{loop.input.name} takes too few values to show an input curve. Test again with stepped heights."
            )
        return _described(other_fits.discrete_estimate(record, settings.structure, loop.period), data, warnings)
    own = list(warnings)
    runs = split_into_runs(data, loop.input.name, loop.output.name, None, own)
    doubts.require_movement(runs, loop.input.name, loop.output.name)
    found = fit_whole_record(runs, loop.period, loop.sign, own)
    doubts.require_response(found.chosen, loop.input.name, loop.output.name)
    miss = 100 - fit_of(found.chosen.solution)
    may_curve = settings.structure == "auto" and found.chosen.solution.dynamics.is_stable
    if may_curve and miss > _WORTH_A_CURVE and not found.chosen.leaves_only_noise:
        progress.report(0.7, "Looking for a curve")
        if curved := _clearly_curved(record, loop, miss):
            return _described(curved, data, warnings)
    grave = doubts.doubts_about(found.chosen, 100 - miss, loop.output.name) + [NO_SAMPLE_TIME] * (not data.has_time)
    if found.chosen.solution.dynamics.control_sign == -loop.sign:
        grave.append("The model's sign is not the one that the relay ran with. Give the sign, and test again.")
    model = model_of(found.chosen.solution, loop.input, loop.output, " ".join(grave))
    widths = ultimate_widths(*found)
    return described(found.chosen, found.candidates, model, [*grave, *_remarks_on_model(found, loop), *own]), [widths]


def _shows_input_curve(loop: _Loop) -> bool:
    return len(np.unique(np.round(20 * (loop.u - loop.u.min()) / np.ptp(loop.u)))) > 3


def _clearly_curved(record: Record, loop: _Loop, miss: float) -> Estimate | None:
    """A model with a curve also has more poles and zeros, so it must beat a linear one that has them too."""
    try:
        names = ("oe", *_CURVED[: 1 + _shows_input_curve(loop)])
        linear, *curved = (other_fits.discrete_estimate(record, name, loop.period) for name in names)
    except PlantloopError:
        return None
    best = min(curved, key=other_fits.miss_of)
    dynamics, bar = best.model.element(0, 0), min(miss, other_fits.miss_of(linear)) / 2
    return (
        best if other_fits.miss_of(best) < bar and dynamics.is_stable and dynamics.control_sign != -loop.sign else None
    )


def _several_loops(
    data: Dataset, record: Record, loops: Sequence[_Loop], settings: RelayFitSettings, warnings: list[str]
) -> tuple[ProcessFit | ModelFit, Widths]:
    progress.report(0.1, "Fitting each path")
    if settings.structure in _CURVED:
        fastest = min(loop.period for loop in loops)
        return _described(other_fits.discrete_estimate(record, settings.structure, fastest), data, warnings)
    return _described(other_fits.matrix_estimate(record), data, warnings)


def _described(estimate: Estimate, data: Dataset, warnings: list[str]) -> tuple[ModelFit, Widths]:
    widths, neighbours = [], list(estimate.neighbours())
    for n in range(estimate.model.shape[0]):
        dynamics = estimate.model.element(n, n)
        others = [(other.model.element(n, n), share) for other, share in neighbours]
        moved = [(ultimate_figures(other), share) for other, share in others if other != dynamics]
        widths.append(
            {
                name: math.hypot(*((own.get(name, math.inf) - value) / share for own, share in moved))
                for name, value in ultimate_figures(dynamics).items()
            }
        )
    return other_fits.described_fit(estimate, [data], warnings), widths


def _nearest_expression(model: Model) -> str | None:
    try:
        return convert_model(model, ConversionSettings(form="process")).model.expression
    except PlantloopError:
        return None


def _ultimate(dynamics: TransferFunction | None, widths: dict[str, float] | None = None) -> Ultimate:
    if dynamics is None:
        return Ultimate()
    spans = {f"{name}_width": width for name, width in (widths or {}).items()}
    return Ultimate(**ultimate_figures(dynamics), **spans, dynamics=None if dynamics.sample_time else dynamics)


def _crossover(dynamics: TransferFunction, sign: float, period: float) -> Ultimate:
    """Where a discrete model's phase first passes -180° near the cycle. A stray pole may deny it an ultimate point."""
    frequencies = np.geomspace(math.pi / period, 0.9 * math.pi / (dynamics.sample_time or period / 50), 2000)
    response = sign * dynamics.frequency_response(frequencies)
    for row in np.flatnonzero((response.imag[:-1] < 0) & (response.imag[1:] >= 0) & (response.real[1:] < 0))[:1]:
        return Ultimate(gain=sign / abs(response[row]), period=2 * math.pi / frequencies[row])
    return Ultimate()


def _loop_result(loop: _Loop, n: int, model: Model, widths: dict[str, float], subspace: Model | None) -> LoopResult:
    dynamics = model.element(n, n)
    headline = _ultimate(dynamics, widths)
    if headline.period and headline.period < _FEWEST_SAMPLES * (model.resolution or 0):
        headline = Ultimate(dynamics=headline.dynamics)
    estimates, oscillation = {"whole_record": headline}, None
    if loop.steady:
        means = np.mean([(c.amplitude, c.height, c.high_time / c.period) for c in loop.steady], axis=0)
        amplitude, height, high_share = means.tolist()
        points, sign = harmonic_points(loop.time, loop.y, loop.u, loop.steady), loop.sign or dynamics.control_sign
        table = [(point.s.imag, point.response.real, point.response.imag) for point in points]
        oscillation = Oscillation(
            cycles=len(loop.cycles),
            period=loop.period,
            amplitude=amplitude,
            height=height,
            high_share=high_share,
            points=table,
        )
        estimates["describing_function"] = Ultimate(gain=sign * 4 * height / (math.pi * amplitude), period=loop.period)
        if model.shape == (1, 1):
            is_at_rest = not np.ptp(loop.u[:QUIET_ROWS])
            real = [real_point(loop.time, loop.y, loop.u, loop.period)] if is_at_rest else []
            first = model_through([points[0], *(real or points[1:])], 1, sign)
            estimates["fourier_first"] = _ultimate(first)
            estimates["fourier_second"] = _ultimate(model_through(points + real, 2, sign))
        estimates["subspace"] = _crossover(subspace.element(n, n), sign, loop.period) if subspace else Ultimate()
    middle = 2 * math.pi / loop.period if loop.period else critical_frequency(dynamics)
    curve = dynamics.frequency_response(
        np.geomspace(0.6 * middle, min(5 * middle, math.pi / (model.period or 1e-300)), 300)
    )
    return LoopResult(oscillation=oscillation, estimates=estimates, nyquist=[curve.real, curve.imag])


def _remarks_on_cycles(loop: _Loop, is_alone: bool) -> list[str]:
    if not loop.steady or not is_alone:
        return []
    found, share = [], float(np.mean([cycle.high_time / cycle.period for cycle in loop.steady]))
    if abs(share - 0.5) > _LOPSIDED:
        found.append(
            f"The cycle is lopsided: {loop.input.name} is high for {100 * share:.0f} % of it. That misleads the "
            "describing function, but not the fitted model."
        )
    if len(loop.steady) < 2:
        found.append(
            f"The record has only {len(loop.cycles)} cycles and no two steady ones, so it is not known whether they "
            "repeat. Test for longer."
        )
    return found


def _remarks_on_model(found: WholeRecord, loop: _Loop) -> list[str]:
    chosen = found.chosen
    if isinstance(chosen.structure, Unstable):
        return ["The plant is unstable: it runs away unless a controller holds it."]
    if isinstance(chosen.structure, Integrating):
        return ["The measurement does not level off within the record; a very slow lag would fit it as well."]
    gain, width = chosen.solution.parameters["gain"], chosen.uncertainty.half_widths["gain"]
    is_slow = chosen.solution.response_time > max((cycle.period for cycle in loop.cycles), default=math.inf) / 4
    if is_slow and not chosen.solution.is_exact and (width > 0.1 * abs(gain) or not chosen.leaves_only_noise):
        return [
            "A relay shows the plant mainly at its cycle, so the steady-state gain and the slowest lag are less sure "
            "than the ultimate point. An asymmetric relay or added excitation shows them better."
        ]
    return []


def _remarks_on_ultimate(loop: _Loop, headline: Ultimate, step: float, is_alone: bool) -> list[str]:
    name = f"{loop.input.name} → {loop.output.name}"
    if headline.gain is None or headline.period is None:
        return [f"The model of {name} has no ultimate point: no gain makes it cycle, as far as these samples show."]
    if headline.period < 8 * step:
        return [
            f"The ultimate period of {name} is only {show(headline.period / step, digits=2)} samples. Sample faster."
        ]
    if not is_alone:
        return []
    seen = 1 / float(np.mean([abs(cycle.response) for cycle in loop.steady])) if loop.steady else math.inf
    if loop.period < 1.2 * headline.period and seen < 0.6 * abs(headline.gain):
        return [
            f"Over the relay's whole swing, the cycle of {name} shows an ultimate gain of only {show(seen)}. The "
            "model's holds near its operating point alone, so tune for the smaller one."
        ]
    if loop.period > 2 * headline.period:
        return [
            f"The cycle is {loop.period / headline.period:.1f} times as slow as the ultimate period of {name}, as "
            "with much hysteresis, so the ultimate point rests on the model's dead time."
        ]
    return []
