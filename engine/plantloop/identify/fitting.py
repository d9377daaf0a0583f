"""The method that fits a model of any structure, with any number of inputs and outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plantloop.analysis.matrix.grid import StepGrid
from plantloop.analysis.responses import Responses, responses
from plantloop.analysis.variation import Variation
from plantloop.core import progress
from plantloop.core.errors import DataError
from plantloop.core.notices import Notice, distinct, note, warning
from plantloop.core.numbers import listed
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Floats
from plantloop.data.dataset import Dataset, shared_clock
from plantloop.identify.cell_grades import FittedCells
from plantloop.identify.estimate import Estimate, suffix
from plantloop.identify.estimators import TITLES
from plantloop.identify.fit_settings import FitSettings
from plantloop.identify.model_fit import ModelFit, RankedCandidate, Traces
from plantloop.identify.process.knowledge import Knowledge
from plantloop.identify.record import Record, even_record
from plantloop.identify.search import choose
from plantloop.identify.validation.cautions import (
    PathEvidence,
    curve_cautions,
    feedback_cautions,
    free_run_cautions,
    grade_of,
    path_cautions,
    path_notes,
    recurrent_cautions,
    residual_cautions,
    response_cautions,
)
from plantloop.identify.validation.covariance import whitening_filter
from plantloop.identify.validation.quality import NO_SAMPLE_TIME
from plantloop.identify.validation.ranking import Ranked, free_run
from plantloop.identify.validation.region import uncertainty_of
from plantloop.identify.validation.residuals import ResidualTests, residual_tests
from plantloop.identify.validation.saved_model import prediction, saved
from plantloop.identify.validation.starting import STATE_ROWS, FreeRunner
from plantloop.identify.validation.transients import bounded
from plantloop.models.linear.filters import filtered
from plantloop.models.model import Model, values_of
from plantloop.simulation.sampled import errors_ahead

_ROWS_PER_PARAMETER = 10


@one_blas_thread()
def fit_model(
    data: Sequence[Dataset], settings: FitSettings, validation: Dataset | None = None, known: Model | None = None
) -> ModelFit:
    """Several records are separate runs of one plant. Orders and delays that are not given come from the data.

    The cells that are locked or absent in the `known` matrix stay as they are.
    """
    warnings: list[str] = [
        note("idle-setting", f"'{title}' has no effect on this structure.") for title in settings.idle()
    ]
    record = settings.record(data, warnings)
    cautions: list[str] = []
    knowledge = settings.knowledge(record, known)
    choice = choose(record, settings, cautions, knowledge)
    cautions += feedback_cautions(choice, record, warnings)
    if choice.was_cut_short:
        text = "The time ran out before every structure was tried, so a better model may exist. Raise `time_limit`."
        warnings.append(warning("search-cut-short", text))
    fields = evidence_for(
        choice.estimate, data, validation, cautions, warnings, choice.held_out_fits, settings.input_before, knowledge
    )
    fields["singular_values"] = choice.estimate.order_evidence
    candidates = tuple(_listed_candidate(ranked, choice.ranking[0]) for ranked in choice.ranking)
    return ModelFit(**fields, candidates=candidates, is_ranked_on_held_out_rows=choice.is_held_out)


def evidence_for(
    estimate: Estimate,
    data: Sequence[Dataset],
    validation: Dataset | None,
    cautions: list[str],
    warnings: list[str],
    held_out_fits: tuple[float, ...] | None = None,
    input_before: float | None = None,
    knowledge: Knowledge | None = None,
) -> dict[str, Any]:
    """The fields of a `ModelFit`. `cautions` are reasons not to trust the model, which it will carry with it."""
    progress.report(0.93, "Checking the model")
    record = estimate.record
    # These come first, while no run of a long record adds to the memory that they need.
    neighbours = list(estimate.neighbours())
    model, best, predicted = saved(estimate.model, record)
    trace = _traces(record, best.measured, predicted, estimate.loads).replace(clock=shared_clock(data))
    if held_out_fits:
        # Those come from fits to part of the record. If the saved model does worse even on its own rows, that counts.
        held_out_fits = tuple(np.fmin(held_out_fits, trace.fits).tolist())
    longest = record.step * len(record.longest)
    nearby = [(other.model, share) for other, share in neighbours]
    shown = responses(estimate.model, nearby, longest, record.input_spreads)
    errors = bounded(best.measured - best.simulated)
    knowledge = knowledge or Knowledge()
    paths = PathEvidence(shown, record, errors, knowledge.held.keys())
    fitted = FittedCells(estimate, nearby, paths, knowledge)
    tests = _tested(estimate, record, errors)
    grave = response_cautions(paths, trace.fits, held_out_fits)
    cautions = [*grave, *fitted.cautions(), *cautions, *_size_cautions(estimate, data), *curve_cautions(shown)]
    variation = None
    if recurrent := model.recurrent:
        variation = Variation.of_recurrent(recurrent)
        cautions += recurrent_cautions(recurrent, record, variation, warnings)
    if grade_of(grave) != "unusable":
        cautions += [*_error_cautions(estimate, tests, trace.fits, "the fitted record"), *path_cautions(paths)]
    checked = None
    if validation:
        other, other_run = _validated(model, record, validation, input_before, warnings)
        measured = np.hstack([run.outputs for run in other.runs]) + values_of(other.outputs)
        checked = _traces(other, measured, other_run, None).replace(clock=validation.clock)
        other_tests = _tested(estimate, other, bounded(measured - other_run))
        cautions += _error_cautions(estimate, other_tests, checked.fits, "the validation record")
    if best.is_unstable and not record.fed_back:
        text = "The model is unstable, yet no controller seems to hold the plant. Try a lower order."
        cautions.append(warning("unstable-in-open-loop", text))
    elif best.is_unstable:
        text = (
            "The model is unstable: it runs away unless a controller holds it. Its fit is a run from the one "
            "initial state that keeps it in bounds."
        )
        warnings.insert(0, note("unstable-plant", text))
    model = model.replace(
        name=f"{TITLES[estimate.structure]} ({estimate.orders})",
        caution=" ".join(cautions),
        grade=grade_of(cautions),
        uncertainty=uncertainty_of(estimate.model, nearby),
        cell_evidence=[cell.evidence for cell in fitted.cells(cautions)],
    )
    inputs, outputs = (listed((channel.name for channel in side), 6) for side in (record.inputs, record.outputs))
    return {
        "model": model,
        "structure": estimate.structure,
        "summary": f"{model.name}, from {inputs} to {outputs}",
        "parameters": estimate.choices | estimate.parameters,
        "intervals": _gain_intervals(shown) | _parameter_intervals(estimate, neighbours),
        "size": estimate.size,
        "held_out_fits": held_out_fits,
        "trace": trace,
        "validation_trace": checked,
        "responses": shown.replace(outputs=model.outputs),
        "residual_tests": tests,
        "variation": variation,
        "grid": StepGrid.of(model) if record.paths > 1 else None,
        "warnings": distinct([*cautions, *path_notes(paths), *fitted.notes(), *warnings]),
    }


def _gain_intervals(shown: Responses) -> dict[str, tuple[float, float]]:
    gains, widths = shown.gain.value, shown.gain.width
    return {
        "gain" + suffix(gains.shape, *path): (float(gains[path] - widths[path]), float(gains[path] + widths[path]))
        for path in np.ndindex(gains.shape)
        if np.isfinite(gains[path])
    }


def _parameter_intervals(
    estimate: Estimate, neighbours: Sequence[tuple[Estimate, float]]
) -> dict[str, tuple[float, float]]:
    parameters = estimate.parameters
    changes = np.zeros((len(neighbours), len(parameters)))
    for row, (neighbour, share) in enumerate(neighbours):
        moved = neighbour.parameters
        changes[row] = [(moved.get(name, np.inf) - value) / share for name, value in parameters.items()]
    widths = np.linalg.norm(changes, axis=0)
    return {name: (x - width, x + width) for (name, x), width in zip(parameters.items(), widths, strict=True)}


def _size_cautions(estimate: Estimate, data: Sequence[Dataset]) -> list[Notice]:
    found = [] if all(dataset.has_time for dataset in data) else [NO_SAMPLE_TIME]
    rows = int(estimate.record.real_rows.sum()) * len(estimate.record.outputs)
    if rows < _ROWS_PER_PARAMETER * estimate.size:
        text = (
            f"{rows} measurements are few for {estimate.size} parameters, so the fit flatters the model. Record for "
            "longer, or give a lower order."
        )
        found.append(warning("few-rows", text))
    return found


def _error_cautions(estimate: Estimate, tests: ResidualTests, fits: Sequence[float], record: str) -> list[Notice]:
    outputs = estimate.record.outputs
    if not estimate.models_noise and (poor := free_run_cautions(outputs, fits, record)):
        return poor
    # Under feedback, errors that are not white follow the inputs even if the model is right.
    can_tell = estimate.models_noise or not estimate.record.fed_back
    return residual_cautions(outputs, tests, fits, record) if can_tell else []


def _tested(estimate: Estimate, record: Record, errors: Floats) -> ResidualTests:
    residuals, inputs = innovations_of(estimate.model, record, errors)
    if estimate.models_noise and estimate.model.noise_system() is None:
        # The estimate allowed for a load, but its model does not carry the filter. An autoregression stands in.
        residuals = np.array([filtered(whitening_filter(row), np.ones(1), row - row[0]) for row in residuals])
    return residual_tests(residuals, inputs)


def innovations_of(model: Model, record: Record, errors: Floats) -> tuple[Floats, Floats]:
    """From a free run's errors, the residuals and the inputs beside them.

    The first rows of each run are left out, since the noise filter settles there.
    """
    parts = np.split(errors, np.cumsum(list(map(len, record.runs)))[:-1], axis=1)
    kept = [slice(run.lead + min(len(run) // 10, STATE_ROWS), None) for run in record.runs]
    residuals = [errors_ahead(model, part)[:, rows] for part, rows in zip(parts, kept, strict=True)]
    return np.hstack(residuals), np.hstack([run.inputs[:, rows] for run, rows in zip(record.runs, kept, strict=True)])


def _traces(record: Record, measured: Floats, simulated: Floats, loads: Floats | None) -> Traces:
    signals = [measured, simulated] if loads is None else [measured, simulated, loads]
    edges = np.cumsum([0, *map(len, record.runs)])
    parts = []
    for run, first in zip(record.runs, edges, strict=False):
        rows = slice(first + run.lead, first + len(run))
        real = slice(run.lead, None)
        inputs = run.inputs[:, real] + values_of(record.inputs)
        parts.append((run.time[real], inputs, *(signal[:, rows] for signal in signals)))
    return Traces.of(parts)


def _validated(
    model: Model, record: Record, data: Dataset, input_before: float | None, warnings: list[str]
) -> tuple[Record, Floats]:
    """The validation record on the model's samples, and the model's free run on it."""
    moved, measured_names = ([channel.name for channel in side] for side in (model.inputs, model.outputs))
    timed = data if data.has_time else data.replace(time=data.time * record.step)
    other = even_record([timed], moved, measured_names, (), warnings, step=record.step)
    if not other.output_spreads.all():
        still = listed(c.name for c, spread in zip(model.outputs, other.output_spreads, strict=True) if not spread)
        raise DataError(f"{still} never moves in {data.name}, so that record cannot validate a model.")
    if FreeRunner(model, record.step, len(other.longest)).runaway.size:
        return other, free_run(model, other).simulated
    first, *later = other.runs
    runs = [prediction(model, other, first, input_before), *(prediction(model, other, run) for run in later)]
    return other, np.hstack(runs)


def _listed_candidate(ranked: Ranked, winner: Ranked) -> RankedCandidate:
    if ranked is winner:
        remark = "Chosen"
    elif ranked.is_unstable and not winner.is_unstable:
        remark = "Unstable"
    else:
        remark = "Fits worse" if ranked.error > winner.error else "Gains too little"
    estimate = ranked.estimate
    return RankedCandidate(
        structure=estimate.structure,
        title=TITLES[estimate.structure],
        orders=estimate.orders,
        size=estimate.size,
        fit=float(ranked.fits.mean()),
        remark=remark,
    )
