"""Typed equations with fitted constants, and how they are shown."""

from dataclasses import replace

import numpy as np

from plantloop.analysis.grading import graded
from plantloop.core.numbers import TimeUnit, counted, show
from plantloop.core.presentation import Highlight, Presentation, Table
from plantloop.core.values import Floats, Value
from plantloop.identify.free_run_series import RunBesideRecord, WithResiduals
from plantloop.identify.validation.prediction import Prediction
from plantloop.identify.validation.quality import GRADE_TONES, fit_tone
from plantloop.models.result import ModelResult

# An interval of this many times the value says nothing. A constant that was typed as zero has no scale but the second.
_UNDETERMINED = 3
_UNDETERMINED_FROM_ZERO = 1e3


class Fitted(Value):
    """`margin` is half the width of its 95 % interval."""

    name: str
    unit: str
    typed: float
    value: float
    margin: float
    is_at_bound: bool

    @property
    def is_undetermined(self) -> bool:
        """Its interval is far wider than the value. One that merely holds zero says that a term may not be needed."""
        if not self.typed and self.margin < _UNDETERMINED_FROM_ZERO:
            return False
        return not self.margin < _UNDETERMINED * max(abs(self.value), abs(self.typed))

    @property
    def row(self) -> tuple[str, ...]:
        interval = f"{show(self.value - self.margin)} to {show(self.value + self.margin)}"
        remark = "At its bound" if self.is_at_bound else ""
        if self.is_undetermined:
            remark = "Not determined"
        return self.name, show(self.value, self.unit, 6), interval, remark


def _errors(run: Prediction) -> Floats:
    """Each output's root-mean-square error, which a run that failed does not have."""
    squares = np.where(np.isnan(run.measured), 0, (run.simulated - run.measured) ** 2)
    return np.asarray(np.sqrt(squares.sum(axis=1) / np.maximum(np.isfinite(run.measured).sum(axis=1), 1)))


class GreyBoxFit(ModelResult, WithResiduals):
    """`first_states` has the states of each run in turn."""

    title = "Fitted equations"

    constants: tuple[Fitted, ...]
    first_states: tuple[Fitted, ...]
    training: Prediction
    validation: Prediction | None = None

    @property
    def parameters(self) -> dict[str, float]:
        return {constant.name: constant.value for constant in self.constants}

    def run_beside_record(self) -> RunBesideRecord:
        return self.training.run_beside_record()

    def figures(self) -> dict[str, float]:
        figures = {f"constant_{name}": value for name, value in self.parameters.items()}
        for prefix, run in (("", self.training), ("validation_", self.validation)):
            if run is None:
                continue
            for n, (fit, error) in enumerate(zip(run.fit, _errors(run), strict=True), 1):
                suffix = f"_{n}" if len(self.training.fit) > 1 else ""
                if np.isfinite(fit):
                    figures |= {f"{prefix}fit{suffix}": fit, f"{prefix}rmse{suffix}": error}
        return figures

    def present(self, time: TimeUnit) -> Presentation:
        judged = self.validation or self.training
        record = "validation" if self.validation else "fitted"
        worst = float(np.nan_to_num(judged.fit, nan=-np.inf).min())
        highlights = []
        for output, fit, error in list(zip(judged.outputs, judged.fit, _errors(judged), strict=True))[:3]:
            highlights.append(Highlight(f"Fit of {output.name}", show(fit, "%", 3), fit_tone(fit)))
            highlights.append(Highlight(f"RMS error of {output.name}", show(error, output.unit)))
        runs = (("Validation", self.validation), ("Fitted record", self.training))
        charts = tuple(replace(run.present(time).charts[0], title=title) for title, run in runs if run)
        header = ("Name", "Value", "95 % interval", "Remark")
        note = "The intervals take the equations' form as right."
        tables = [Table("Constants", header, tuple(constant.row for constant in self.constants), note=note)]
        if self.first_states:
            tables.append(Table("First state", header, tuple(state.row for state in self.first_states)))
        quality = {"good": "well", "caution": "roughly", "bad": "badly"}[fit_tone(worst)]
        verdict = f"With {counted(len(self.constants), 'constant')} fitted, the free run follows the {record} record "
        verdict += f"{quality}."
        shown = Presentation(verdict, GRADE_TONES[self.grade], tuple(highlights), charts, tuple(tables))
        return graded(shown, self.model.grade)
