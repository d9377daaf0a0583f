"""A state feedback, the poles that it reaches, and how both are shown."""

from collections.abc import Callable, Sequence

import numpy as np

from plantloop.analysis.comparing.comparison_result import Comparison
from plantloop.analysis.grading import design_grade, design_page
from plantloop.analysis.response_charts import boundary
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.picture import pictures_of
from plantloop.core.notices import Grade
from plantloop.core.numbers import TimeSymbol, TimeUnit, labelled, show
from plantloop.core.presentation import Chart, Highlight, Panel, Presentation, Series, Table, TimeSeries, Tone
from plantloop.core.values import Array, Complexes, Floats
from plantloop.design.result import ControllerDesign
from plantloop.design.state_feedback.poles import ROUGH, written
from plantloop.design.state_feedback.ranking import ranking_table
from plantloop.design.state_feedback.variants import NORMS, StepShape, Variant
from plantloop.models.linear.state_space import StateSpace

POLES = "Poles"
USUAL_DIGITS = 6
# More than these would crowd a chart, a table or the row of highlights.
_MOST_PANELS = 4
_MOST_COLUMNS = 16
_MOST_PATHS = 9
_LARGEST_BLOCK = 4
_HIGHLIGHTS_OF_COMPARISON = 2
# A repeated pole has no condition number, and rounding gives it one past this.
_DEFECTIVE = 1e7


class Placement(ControllerDesign):
    """`feedback` is K in u = -K x, for the states of `model`. The first of the `variants` is this design.

    Continuous poles, solvents, block forms and the observer's gain are per `time_unit`, which is `unit_size` of the
    model's. Roots are rows of real and imaginary parts. `sensitivity` is the eigenvectors' condition number.
    `trial` runs u = `reference_gain` r - K x̂ - d̂ from the outputs, on the model as it was given.
    `output_weights` and `input_weights` are those that LQR chose, if it was given none.
    """

    title = "State feedback"

    model: StateSpace
    time_unit: TimeSymbol
    unit_size: float
    feedback: Array
    wanted: Array
    reached: Array
    open_loop: Array
    miss: float
    is_stable: bool
    digits: int
    sensitivity: float
    solvent_parts: Array
    polynomial: Array
    vandermonde_condition: float | None
    controller_form: Array | None
    observer_form: Array | None
    step_time: Array | None
    variants: tuple[Variant, ...]
    diagram: Diagram | None = None
    reference_gain: Array | None = None
    observer_gain: Array | None = None
    observer_poles: Array | None = None
    trial: Comparison | None = None
    output_weights: tuple[float, ...] = ()
    input_weights: tuple[float, ...] = ()

    @property
    def poles(self) -> Complexes:
        """Those reached, in the order of those asked for."""
        return np.asarray(self.reached[0] + 1j * self.reached[1])

    @property
    def solvents(self) -> np.ndarray:
        real, imaginary = self.solvent_parts
        return np.asarray(real + 1j * imaginary if imaginary.any() else real)

    @property
    def norms(self) -> dict[str, float]:
        return self.variants[0].norms or {}

    @property
    def method(self) -> str:
        return self.variants[0].title

    @property
    def grade(self) -> Grade:
        """A gain that fails only through its observer can still be used where every state is measured."""
        is_fragile = self.trial is not None and self.trial.runs[0].tone == "bad"
        return design_grade(self.model.grade, self.is_stable, is_fragile)

    @property
    def product(self) -> Diagram:
        """With no observer it has no blocks, and cannot be run."""
        return (self.diagram or Diagram(shape=self.model.shape)).named(self.method)

    def time_series(self) -> Sequence[TimeSeries]:
        return self.trial.time_series() if self.trial else ()

    def figures(self) -> dict[str, float]:
        figures = {f"norm_{name}": value for name, value in self.norms.items()} | {"miss": self.miss}
        for variant in self.variants[1:]:
            name = variant.title.lower().replace(", ", "_")
            figures |= {f"{name}_norm_{key}": value for key, value in (variant.norms or {}).items()}
        running = self.trial.runs[0].margins.figures() if self.trial else {}
        return (
            figures | {"stable": float(self.is_stable)} | {f"observed_{name}": value for name, value in running.items()}
        )

    def _with_the_poles(self, time: TimeUnit) -> TimeUnit:
        """If a unit was chosen for the poles, times are shown in it too."""
        return time if self.unit_size == 1 else TimeUnit(self.time_unit, self.unit_size)

    def _pole_chart(self) -> Chart:
        is_discrete = bool(self.model.sample_time)
        series = [
            *boundary(is_discrete),
            Series.points("Asked for", self.wanted[0], self.wanted[1], "circles", 0),
            Series.points("Reached", self.reached[0], self.reached[1], "crosses", 0),
            Series.points("The model's own", self.open_loop[0], self.open_loop[1], "crosses", 1),
        ]
        unit = "" if is_discrete else f"1/{self.time_unit}"
        panel = Panel(labelled("Imaginary part", unit), tuple(series))
        return Chart(POLES, labelled("Real part", unit), (panel,), is_plane=True)

    def _step_chart(self, time: TimeUnit) -> list[Chart]:
        if self.step_time is None:
            return []
        # Where forms are compared, the chart is of those, which follow this design.
        compared = self.variants[1:] or self.variants
        shown = [variant for variant in compared if variant.steps is not None]
        if not shown:
            return []
        # Designs differ in their final values by orders of magnitude, so several are shown as shares of them.
        as_shares = len(shown) > 1
        panels = []
        for i, j in list(np.ndindex(self.model.shape))[:_MOST_PANELS]:
            series = []
            for colour, variant in enumerate(shown):
                assert variant.steps is not None
                shape = variant.shapes[i][j]
                size = shape.final if as_shares and shape.rise_time is not None else 1.0
                series.append(
                    Series(variant.title, self.step_time / time.size, variant.steps[i, j] / size, colour=colour)
                )
            panels.append(Panel(self._path(i, j), tuple(series)))
        return [Chart("Steps, each over its final value" if as_shares else "Steps", time.axis, tuple(panels))]

    def _path(self, output: int, input: int) -> str:
        return f"{self.model.inputs[input].name} → {self.model.outputs[output].name}"

    def norm_table(self) -> Table:
        rows = []
        for variant in self.variants:
            norms = (show((variant.norms or {}).get(name), digits=5) for name in NORMS)
            rows.append((variant.title, *norms, show(variant.miss, digits=2)))
        note = " ".join(
            f"{variant.title}: {variant.remark.rstrip('.')}." for variant in self.variants[1:] if variant.remark
        )
        return Table("Norms of the gain", ("Design", *NORMS.values(), "Poles' largest miss"), tuple(rows), note=note)

    def step_table(self, time: TimeUnit, as_the_paper: bool = False) -> Table:
        time = self._with_the_poles(time)
        size = 1.0 if self.model.sample_time else self.unit_size

        def moment(value: float | None) -> str:
            return time.show(None if value is None else value * size)

        figures: dict[str, Callable[[StepShape], str]] = {
            "Rise time": lambda shape: moment(shape.rise_time),
            "Settling time": lambda shape: moment(shape.settling_time),
            "Settling min": lambda shape: show(shape.settling_min),
            "Settling max": lambda shape: show(shape.settling_max),
            "Overshoot": lambda shape: show(shape.overshoot and round(shape.overshoot, 2), "%"),
            "Undershoot": lambda shape: show(shape.undershoot and round(shape.undershoot, 2), "%"),
            "Peak": lambda shape: show(shape.peak),
            "Peak time": lambda shape: moment(shape.peak_time) if shape.has_peak else "–",
        }
        shown = [variant for variant in self.variants if variant.shapes]
        readings = [variant.paper_shapes if as_the_paper else variant.shapes for variant in shown]
        rows = tuple(
            (f"{self._path(i, j)}: {name.lower()}", *(cell(shapes[i][j]) for shapes in readings))
            for j, i in list(np.ndindex(self.model.shape[::-1]))[:_MOST_PATHS]
            for name, cell in figures.items()
        )
        header = ("Figure", *("This design" if variant is self.variants[0] else variant.title for variant in shown))
        if as_the_paper:
            note = "With y = C x + D v, and settling to 2 % of the largest error."
            if self.model.d.any():
                note += " That leaves out − D K x, so the plant's outputs do not respond like this."
            return Table("Step figures as Nail and others read them", header, rows, note=note)
        note = "After a unit step in v under u = v − K x, so y = (C − D K) x + D v. Rise is 10 to 90 %, settling 2 %."
        return Table("Step figures", header, rows, note=note)

    def step_tables(self, time: TimeUnit) -> list[Table]:
        """Where the six designs are compared, with the paper's reading, their ranking and their gains."""
        first, *six = self.variants
        tables = [self.step_table(time)] if first.shapes else []
        if any(variant.norms for variant in six):
            tables.append(ranking_table(six))
        if any(variant.paper_shapes for variant in six):
            tables += [self.step_table(time, as_the_paper=True), ranking_table(six, as_the_paper=True)]
        gains = {variant.title: variant.feedback for variant in six if variant.feedback is not None}
        states = [f"x{n + 1}" for n in range(self.feedback.shape[1])]
        if gains and len(states) <= _MOST_COLUMNS:
            rows = [f"{title}: {input.name}" for title in gains for input in self.model.inputs]
            note = "For comparing. Choose a form and a side to get its gain with all the digits that it needs."
            tables.append(matrix_table("The six gains", "Design", rows, states, np.vstack([*gains.values()]), note))
        return tables

    def weight_tables(self) -> list[Table]:
        if not self.input_weights:
            return []
        sides = {"Output": (self.model.outputs, self.output_weights), "Input": (self.model.inputs, self.input_weights)}
        rows = tuple(
            (channel.label, side, show(weight, digits=USUAL_DIGITS))
            for side, (channels, weights) in sides.items()
            for channel, weight in zip(channels, weights, strict=True)
        )
        note = "Chosen to suit the plant. To tune, type both sets in, and raise an output's weight to make it quicker."
        return [Table("LQR's weights", ("Signal", "Kind", "Weight"), rows, note=note)]

    def gain_table(self) -> Table:
        states = [f"x{n + 1}" for n in range(self.feedback.shape[1])]
        inputs = [input.name for input in self.model.inputs]
        note = "u = −K x, in departures from rest."
        if self.digits > USUAL_DIGITS:
            note += f" The poles need all {self.digits} digits."
        return matrix_table("Gain K, transposed", "State", states, inputs, self.feedback.T, note, self.digits)

    def pole_table(self) -> Table:
        wanted = self.wanted[0] + 1j * self.wanted[1]
        rows = tuple(
            (written([a], 6), written([b], 6), show(abs(a - b), digits=2))
            for a, b in zip(wanted, self.poles, strict=True)
        )
        note = "In z." if self.model.sample_time else f"Per {self.time_unit}."
        return Table("Poles", ("Asked for", "Reached", "Miss"), rows, note=note)

    def _block_tables(self) -> list[Table]:
        blocks = {
            "Solvent S": self.solvents,
            "Closed loop's D": self.polynomial,
            "Controller form's A": self.controller_form,
            "Observer form's A": self.observer_form,
        }
        known = {
            name: matrices
            for name, matrices in blocks.items()
            if matrices is not None and len(matrices) and len(matrices[0]) <= _LARGEST_BLOCK
        }
        if not known:
            return []

        def cell(matrices: np.ndarray, k: int) -> str:
            return f"[{'; '.join(written(row) for row in matrices[k])}]" if k < len(matrices) else ""

        count = max(map(len, known.values()))
        rows = tuple((str(k + 1), *(cell(matrices, k) for matrices in known.values())) for k in range(count))
        note = "Each matrix polynomial is I sˡ + A₁ sˡ⁻¹ + … + Aₗ."
        if self.vandermonde_condition:
            note += f" The block Vandermonde matrix has a condition number of {self.vandermonde_condition:.3g}."
        return [Table("Blocks", ("Number", *known), rows, note=note)]

    def _matrix_tables(self) -> list[Table]:
        model = self.model
        tables = []
        inputs = [input.name for input in model.inputs]
        outputs = [output.name for output in model.outputs]
        states = [f"x{n + 1}" for n in range(len(model.a))]
        if self.reference_gain is not None and self.observer_gain is not None:
            known = list(states)
            if model.sample_time and model.d.any():
                known += [f"Last {name}" for name in inputs]
            loads = [f"d{n + 1}" for n in range(len(self.observer_gain) - len(known))]
            tables.append(
                matrix_table("Set-point gain N", "Input", inputs, outputs, self.reference_gain, "u = N r − K x̂ − d̂.")
            )
            tables.append(matrix_table("Observer's gain", "Estimate", known + loads, outputs, self.observer_gain))
        if len(states) + len(inputs) <= _MOST_COLUMNS:
            size = 1.0 if model.sample_time else self.unit_size
            whole = np.block([[model.a * size, model.b * size], [model.c, model.d]])
            tables.append(matrix_table("The model: A, B over C, D", "", states + outputs, states + inputs, whole))
        return tables

    def _verdict(self) -> tuple[str, Tone]:
        opening = f"{self.method}: the poles are reached"
        if self.miss > ROUGH:
            opening += f" within {100 * self.miss:.2g} %"
        if not self.is_stable:
            return f"{opening}, but they are unstable. Do not use this gain.", "bad"
        if self.trial is None:
            return f"{opening}. It needs every state to be measured.", "caution"
        run = self.trial.runs[0]
        return f"{opening}. Run from the outputs through its observer, it is {run.in_words}{run.proviso}.", run.tone

    def present(self, time: TimeUnit) -> Presentation:
        time = self._with_the_poles(time)
        condition = show(self.sensitivity, digits=3) if self.sensitivity < _DEFECTIVE else "Over 1e7"
        highlights = [
            Highlight("Gain, 2-norm", show(self.norms["2"])),
            Highlight("Gain, Frobenius", show(self.norms["frobenius"])),
            Highlight("Poles' largest miss", show(self.miss, digits=2), "caution" if self.miss > ROUGH else "neutral"),
            Highlight("Eigenvectors' condition", condition),
        ]
        charts = [self._pole_chart(), *self._step_chart(time)]
        tables = [self.gain_table(), self.pole_table(), self.norm_table()]
        tables += self.step_tables(time) + self.weight_tables() + self._block_tables() + self._matrix_tables()
        if self.trial:
            highlights += self.trial.highlights(time)[:_HIGHLIGHTS_OF_COMPARISON]
            charts += self.trial.charts(time)
            tables.append(self.trial.margin_table())
        page = Presentation(*self._verdict(), tuple(highlights), tuple(charts), tuple(tables))
        region = "within the unit circle" if self.model.sample_time else "with negative real parts"
        remedy = f"Ask for poles {region}, or let LQR choose them."
        pictures = pictures_of(self.product, self.model.outputs, self.model.inputs, time)
        return design_page(page, self.grade, self.model.grade, remedy, pictures)


def matrix_table(
    title: str,
    corner: str,
    rows: list[str],
    columns: list[str],
    values: Floats,
    note: str = "",
    digits: int = USUAL_DIGITS,
) -> Table:
    cells = tuple(
        (name, *(show(value, digits=digits) for value in row)) for name, row in zip(rows, values, strict=True)
    )
    return Table(title, (corner, *columns), cells, note=note)
