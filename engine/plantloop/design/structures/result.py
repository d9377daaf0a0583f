"""A control structure, together with how it does beside the plain loop."""

from collections.abc import Sequence
from typing import ClassVar

from plantloop.analysis.comparing.comparison_result import ComparedRun, Comparison
from plantloop.analysis.grading import design_page
from plantloop.analysis.uncertainty import FOR_LESS_UNCERTAINTY, TOO_UNCERTAIN, grade_in_region
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.picture import pictures_of
from plantloop.blocks.pid import EQUATION, Pid
from plantloop.blocks.signals import terminal
from plantloop.core.notices import Grade, worst_grade
from plantloop.core.numbers import TimeUnit, per, show
from plantloop.core.presentation import Chart, Highlight, Presentation, Table, TimeSeries
from plantloop.design.result import ControllerDesign
from plantloop.loop.margins import Margins

# The rest of the comparison's highlights would crowd out the structure's.
_HIGHLIGHTS_OF_COMPARISON = 3


class StructureDesign(ControllerDesign):
    """A diagram, its settings and its picture. `trial` runs it, and then the plain loop that it is meant to improve on.

    A new structure is one module, such as `cascade.py`:

    1. Subclass this, with a default for `kind` and any fields that the diagram does not hold.
    2. Override what it shows of itself: `design_tables`, `design_highlights`, `design_charts` and `design_figures`,
       and if need be `verdict`, `compared_when` and `remedy`.
    3. Write a function that builds the diagram and the plain loop's, and returns `shared.judged(TheSubclass, ...)`.
       Annotate it as returning the subclass, since a saved result is read back as that type.
    """

    title = "Control structure"
    # What the two errors that the verdict compares were measured on.
    compared_when: ClassVar[str] = "After a load step"
    # What to do about a design that is unstable.
    remedy: ClassVar[str] = (
        "Tune by the robust optimum, and check that the inputs and outputs are the ones that you meant."
    )

    kind: str
    diagram: Diagram
    scan_time: float | None = None
    trial: Comparison

    @property
    def grade(self) -> Grade:
        return worst_grade([self.trial.design_grade, grade_in_region(self.notices)])

    @property
    def product(self) -> Diagram:
        return self.diagram

    @property
    def loops(self) -> tuple[Pid, ...]:
        """The diagram's PIDs."""
        return self.diagram.pids

    @property
    def margins(self) -> Margins:
        return self.trial.runs[0].margins

    @property
    def feedforward(self) -> dict[str, float]:
        """Empty, unless the structure has feedforward."""
        return {}

    @property
    def error_ratio(self) -> float | None:
        """This diagram's IAE as a share of the plain loop's, after the loads if there are any."""
        run, plain_run = self.trial.runs
        plain_error = self._compared_error(plain_run)
        if not (plain_error and run.windows):
            return None
        return self._compared_error(run) / plain_error

    def _compared_error(self, run: ComparedRun) -> float:
        has_loads = any(event.is_load for event in self.trial.events)
        # A run that was lost has no windows.
        windows = zip(run.windows, self.trial.events, strict=False)
        compared = [window for window, event in windows if event.is_load or not has_loads]
        return sum(window[output].iae for window in compared for output in run.held)

    @property
    def verdict(self) -> str:
        ratio = self.error_ratio
        if ratio is None:
            return self.trial.verdict
        run, plain_run = self.trial.runs
        change = f"{100 * abs(ratio - 1):.0f} % {'less' if ratio < 1 else 'more'}"
        return (
            f"{run.label}: {run.in_words} on this model. {self.compared_when}, {change} error than '{plain_run.label}'."
        )

    def design_figures(self) -> dict[str, float]:
        """The structure's numbers, beside the margins and the PIDs' settings."""
        return {}

    def design_highlights(self, time: TimeUnit) -> list[Highlight]:
        """Shown before the comparison's."""
        return []

    def design_charts(self, time: TimeUnit) -> list[Chart]:
        """Shown after the response."""
        return []

    def design_tables(self, time: TimeUnit) -> list[Table]:
        """The settings to type into the plant, shown before the comparison's tables."""
        return [self.loop_table(time)]

    def loop_table(self, time: TimeUnit, advice: str = "") -> Table:
        """The settings of each PID, with any `advice` below them."""
        blocks = self.diagram.pids_by_output()
        rows = []
        for output, block in blocks.items():
            held = self.trial.outputs[output]
            inner_output = next((other for other, inner in blocks.items() if inner.setpoint == block.out), None)
            if inner_output is None:
                paired = terminal(block.paired_with or "")
                moved = self.trial.inputs[paired.number if paired else self.diagram.moved[0]]
                name = f"{held.name} by {moved.name}"
            else:
                moved = self.trial.outputs[inner_output]
                name = f"{held.name} by the set point of {moved.name}"
            pid = block.pid
            gain = show(pid.kc, per(moved.unit, held.unit))
            rows.append((name, gain, time.show(pid.ti), time.show(pid.td) if pid.td else "None", show(pid.b)))
        header = ("Loop", "Gain Kc", "Integral time", "Derivative time", "Weight b")
        note = f"Standard form, {EQUATION}, in the signals' own units. {advice}".rstrip()
        return Table("Loops", header, tuple(rows), note=note)

    def time_series(self) -> Sequence[TimeSeries]:
        return self.trial.time_series()

    def figures(self) -> dict[str, float]:
        figures = self.margins.figures() | self.design_figures() | {"error_ratio": self.error_ratio}
        for number, pid in enumerate(self.loops, 1):
            figures |= {f"{name}_{number}": getattr(pid, name) for name in ("kc", "ti", "td", "b")}
        return {name: value for name, value in figures.items() if value is not None}

    def present(self, time: TimeUnit) -> Presentation:
        is_too_uncertain = grade_in_region(self.notices) == "unusable"
        verdict = TOO_UNCERTAIN if is_too_uncertain else self.verdict
        remedy = FOR_LESS_UNCERTAINTY if is_too_uncertain else self.remedy
        response, *further_charts = self.trial.charts(time)
        page = Presentation(
            verdict,
            self.trial.runs[0].tone,
            (*self.design_highlights(time), *self.trial.highlights(time)[:_HIGHLIGHTS_OF_COMPARISON]),
            (response, *self.design_charts(time), *further_charts),
            (*self.design_tables(time), *self.trial.tables(time)),
        )
        pictures = pictures_of(self.diagram, self.trial.outputs, self.trial.inputs, time)
        return design_page(page, self.grade, self.trial.model_grade, remedy, pictures)
