"""The method that fits one or two structures at every order, and tabulates the usual criteria."""

import math
from collections.abc import Sequence
from contextlib import closing
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from plantloop.core.errors import DataError, LimitError
from plantloop.core.notices import note
from plantloop.core.numbers import TimeUnit, show
from plantloop.core.parallel import spread, spreading
from plantloop.core.presentation import Chart, Highlight, Panel, Presentation, Series, Table
from plantloop.core.result import Result
from plantloop.core.settings import setting
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Value
from plantloop.data.dataset import Dataset
from plantloop.identify.candidate_search import CandidateSearch
from plantloop.identify.estimators import ESTIMATORS, TITLES
from plantloop.identify.fit_settings import FitSettings, RecordSettings
from plantloop.identify.fitting import innovations_of
from plantloop.identify.record import Record
from plantloop.identify.search import highest_order
from plantloop.identify.validation.held_out import held_out_fits
from plantloop.identify.validation.ranking import HoldOut, free_run

_CHOICES = {name: estimator.title for name, estimator in ESTIMATORS.items() if estimator.can_sweep}
if TYPE_CHECKING:
    Swept = str
else:
    Swept = Literal[tuple(_CHOICES)]
_CRITERIA = ("aic", "bic", "fpe")
# An input that supports an order above this is rich, and so supports any.
_POOR_ORDER = 5
# A worse fit is drawn at this percentage, or it would flatten the others.
_LOWEST_FIT_SHOWN = -20
# The logarithm of about the smallest float, which stands in for that of an exact fit's loss.
_LEAST_LOG_LOSS = -700


class SweepSettings(RecordSettings):
    structure: Swept = setting("arx", "Structure", "With several outputs, A is a full matrix.", choices=_CHOICES)
    against: Swept | None = setting(
        None, "Compare with", "A second structure at the same orders.", blank="Nothing", choices=_CHOICES
    )
    highest: int = setting(6, "Highest order", "Every order from 1 to this is fitted.", ge=2, le=40)
    delay: int | None = setting(None, "Delay", "In samples, for all paths.", blank="From the data", ge=0)


class OrderScore(Value):
    """With V the determinant of the one-step residuals' covariance, d parameters and N rows (Nail and others):
    AIC = ln V + 2d/N, BIC = ln V + d ln N / N and FPE = V (1 + d/N)/(1 - d/N). The rest are means over the outputs'
    free runs, and `held_out_fit` is from fits without each third in turn.
    """

    structure: str
    order: int
    size: int
    loss: float
    aic: float
    bic: float
    fpe: float
    rmse: float
    vaf: float
    fit: float
    held_out_fit: float | None


class OrderSweep(Result):
    title = "Order sweep"

    scores: tuple[OrderScore, ...]

    def _of(self, structure: str) -> list[OrderScore]:
        return [score for score in self.scores if score.structure == structure]

    def _best_orders(self) -> dict[str, int]:
        """Of the first structure, by each criterion."""
        first = self._of(self.scores[0].structure)
        return {name: min(first, key=attrgetter(name)).order for name in _CRITERIA}

    def records(self) -> list[dict[str, Any]]:
        return [score.field_values() for score in self.scores]

    def figures(self) -> dict[str, float]:
        figures: dict[str, float] = {f"order_by_{name}": order for name, order in self._best_orders().items()}
        for score in self.scores:
            figures[f"{score.structure}_loss_{score.order}"] = score.loss
            figures[f"{score.structure}_fit_{score.order}"] = score.fit
        return figures

    def present(self, time: TimeUnit) -> Presentation:
        criteria, fits, tables = [], [], []
        for index, structure in enumerate(dict.fromkeys(score.structure for score in self.scores)):
            scores = self._of(structure)
            title = TITLES[structure]
            orders = np.array([score.order for score in scores], dtype=float)
            for colour, name in enumerate(("aic", "bic"), 2 * index):
                values = np.array([getattr(score, name) for score in scores])
                criteria.append(Series(f"{title}: {name.upper()}", orders, values, colour=colour))
            unseen = np.array([score.fit if score.held_out_fit is None else score.held_out_fit for score in scores])
            fits.append(Series(f"{title}: fit", orders, np.maximum(unseen, _LOWEST_FIT_SHOWN), "circles", 2 * index))
            tables.append(_table(title, scores))
        best = min(self.scores, key=lambda score: score.aic)
        where = "on all rows" if best.held_out_fit is None else "on held-out rows"
        panels = (Panel("Criterion", tuple(criteria)), Panel(f"Fit {where} (%)", tuple(fits)))
        highlights = (Highlight(f"Order by {name.upper()}", show(order)) for name, order in self._best_orders().items())
        verdict = f"{TITLES[best.structure]} of order {best.order} has the least AIC."
        return Presentation(
            verdict, highlights=tuple(highlights), charts=(Chart("Criteria", "Order", panels),), tables=tuple(tables)
        )


def _table(title: str, scores: list[OrderScore]) -> Table:
    rows = tuple(
        (
            str(score.order),
            str(score.size),
            *map(show, (score.loss, score.aic, score.bic, score.fpe, score.rmse)),
            *(show(percent, "%") for percent in (score.vaf, score.fit, score.held_out_fit)),
        )
        for score in scores
    )
    header = ("Order", "Parameters", "Loss", "AIC", "BIC", "FPE", "RMSE", "VAF", "Fit", "Held-out fit")
    note = "Loss, AIC, BIC and FPE are of the one-step error; the rest are of the free run."
    return Table(title, header, rows, scores.index(min(scores, key=lambda score: score.aic)), note)


@one_blas_thread()
def sweep_orders(data: Sequence[Dataset], settings: SweepSettings) -> OrderSweep:
    warnings: list[str] = []
    record = settings.record(data, warnings)
    supported = highest_order(record, FitSettings(), warnings)
    highest = settings.highest if supported > _POOR_ORDER else min(settings.highest, supported)
    orders = range(1, highest + 1)
    structures = dict.fromkeys(filter(None, (settings.structure, settings.against)))
    scorer = _Scorer(record)
    curves = {"input_curve": "polynomial", "output_curve": "polynomial", "curve_terms": 3}
    plain = {"coupling": "full", "weighting": "cva", "refinement": "prediction", "delay": settings.delay, **curves}
    scores: list[OrderScore] = []
    with spreading():
        for structure in structures:
            fits = [FitSettings(structure=structure, order=order, **plain) for order in orders]
            with closing(spread(scorer, fits, f"Fitting orders of {TITLES[structure]}")) as found:
                for order, score in zip(orders, found, strict=True):
                    if isinstance(score, OrderScore):
                        scores.append(score)
                        continue
                    if not scores:
                        raise score
                    warnings.append(note("sweep-stopped", f"{TITLES[structure]} stops before order {order}. {score}"))
                    break
    return OrderSweep(scores=tuple(scores), warnings=tuple(warnings))


class _Scorer:
    def __init__(self, record: Record) -> None:
        self._record = record

    def __reduce__(self) -> tuple[Any, ...]:
        # What the record has kept from earlier fits is not worth sending.
        return _Scorer, (self._record.on(self._record.runs),)

    def __call__(self, settings: FitSettings) -> OrderScore | DataError | LimitError:
        try:
            return _score(self._record, settings)
        except (DataError, LimitError) as refusal:
            return refusal


def _score(record: Record, settings: FitSettings) -> OrderScore:
    search = CandidateSearch(record.once(HoldOut), settings, settings.order or 1)
    ranked = min(search.ranked(settings.structure), key=lambda ranked: ranked.error, default=None)
    if ranked is None:
        raise DataError(str(search.refusals[0]))
    estimate = (ranked.on_all_rows or ranked.estimate).refit(record, False)
    run = free_run(estimate.model, record)
    unseen = held_out_fits(estimate, record)
    residuals, _ = innovations_of(estimate.model, record, np.nan_to_num(run.measured - run.simulated))
    errors = (run.measured - run.simulated)[:, record.real_rows]
    spreads = run.measured[:, record.real_rows].std(axis=1)
    rows = int(record.real_rows.sum())
    size = estimate.size
    covariance = residuals @ residuals.T / residuals.shape[1]
    logarithm = max(float(np.linalg.slogdet(covariance).logabsdet), _LEAST_LOG_LOSS)
    return OrderScore(
        structure=settings.structure,
        order=settings.order,
        size=size,
        loss=math.exp(logarithm),
        aic=logarithm + 2 * size / rows,
        bic=logarithm + size * math.log(rows) / rows,
        fpe=math.exp(logarithm) * (rows + size) / (rows - size) if size < rows else math.inf,
        rmse=np.sqrt(np.mean(errors**2)),
        vaf=np.mean(100 * (1 - errors.var(axis=1) / spreads**2)),
        fit=np.mean(100 * (1 - np.sqrt(np.mean(errors**2, axis=1)) / spreads)),
        held_out_fit=np.mean(unseen) if unseen else None,
    )
