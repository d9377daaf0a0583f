"""A designed MPC, with its review and its run."""

from collections.abc import Sequence

import numpy as np

from plantloop.analysis.comparing.forecast_charts import CLOSE, Activity, paged, panels
from plantloop.analysis.grading import ModelBased, design_grade, design_page
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.mpc import Forecast, Mpc
from plantloop.blocks.mpc_block import MpcBlock
from plantloop.blocks.mpc_status import MpcStatus
from plantloop.blocks.picture import pictures_of
from plantloop.core.arguments import as_path
from plantloop.core.files import PathLike, write_text
from plantloop.core.notices import Grade
from plantloop.core.numbers import TimeUnit, show
from plantloop.core.presentation import Chart, Highlight, Panel, Presentation, Series, Table, TimeSeries, Tone
from plantloop.core.values import Array, Floats
from plantloop.design.mpc.export import as_module
from plantloop.design.mpc.problem import Tuning
from plantloop.design.mpc.review import Finding
from plantloop.design.mpc.settings import CvRow, MvRow
from plantloop.design.mpc.tuning import TuningGain
from plantloop.design.result import ControllerDesign
from plantloop.loop.margins import Margins
from plantloop.loop.running import Stretch
from plantloop.loop.scenario import Run
from plantloop.models.model import Channel, Model

# More than these would crowd a cell or a chart.
_MOST_STARTS = 12
_MOST_PANELS = 4
_MOST_SERIES = 6


class MpcRun(Run):
    """`forecast` is the plan that was made at sample `now`. Among the `moves`, an input that is not moved has its load.

    `step_time` is the mean seconds that a sample took, with the plant's share. If the schedule changes a CV's limits or
    switches it off, `output_limits` has the low and the high ones at each sample. If it changes an MV's,
    `input_limits` has those and the largest moves.
    """

    largest_loads: Array
    step_time: float
    now: int
    forecast: Forecast
    output_limits: Array | None = None
    input_limits: Array | None = None


class MpcDesign(ModelBased, ControllerDesign):
    """`margins` are of the loop while no limit is active, on the plant that it was run on.

    `mvs` and `cvs` are the tables with the lists merged into them. `status` is the operator's table as the run ends.
    """

    title = "Model predictive control"

    inputs: tuple[Channel, ...]
    outputs: tuple[Channel, ...]
    time_unit: str
    diagram: Diagram
    tuning: Tuning
    spans: Array
    observer: str
    margins: Margins
    findings: tuple[Finding, ...]
    run: MpcRun
    gain: TuningGain | None = None
    mvs: tuple[MvRow, ...] = ()
    cvs: tuple[CvRow, ...] = ()
    status: MpcStatus | None = None

    @property
    def grade(self) -> Grade:
        is_stable = self.margins.stable and self.run.is_whole
        return design_grade(self.model_grade, is_stable, self.margins.tone == "bad" or self.run.failures > 0)

    @property
    def product(self) -> Diagram:
        return self.diagram

    @property
    def rule(self) -> Mpc:
        return self.diagram.of_kind(MpcBlock)[0].mpc

    @property
    def setpoints(self) -> dict[int, float]:
        """Those of the table of CVs, by output. A loop that is started elsewhere has them at rest until it is told."""
        return {i: cv.setpoint for i, cv in enumerate(self.cvs) if cv.setpoint is not None}

    def setpoint_lines(self, plant: Model) -> list[str]:
        """The lines of a schedule that take the plant from rest to the `setpoints`."""
        changed = {i: value for i, value in self.setpoints.items() if value != plant.outputs[i].operating_value}
        return [f"r{i + 1} to {value!r} at 0" for i, value in changed.items()]

    def export(self, path: PathLike) -> None:
        """Write the controller as a Python module that needs only NumPy and daqp."""
        write_text(as_path(path, "path"), as_module(self.rule, self.inputs, self.outputs, self.time_unit))

    @property
    def iae(self) -> tuple[float, ...]:
        """Of each output: the sample time times the sum of its errors. It is 0 for one with no set point."""
        errors = np.abs(self.run.setpoints - self.run.outputs).sum(axis=1) * self.tuning.sample_time
        return tuple((errors * (self.tuning.output_weights > 0)).tolist() if self.run.is_whole else errors + np.inf)

    @property
    def activity(self) -> Activity:
        moved = list(self.rule.moved)
        rest = np.array([self.inputs[j].operating_value for j in moved])
        activity = Activity.of(self.rule, self.run.outputs, self.run.moves[moved], rest, None, self.run.input_limits)
        if self.run.output_limits is None:
            return activity
        swings = np.abs(self.run.outputs.T - self.rule.outputs).max(axis=0)
        return activity._replace(breaking=self.breaches > CLOSE * swings[:, None])

    @property
    def breaches(self) -> Floats:
        """How far each CV is past its limits at each sample. Within them, it is negative."""
        rule, run = self.rule, self.run
        low, high = (
            (rule.output_low[:, None], rule.output_high[:, None]) if run.output_limits is None else run.output_limits
        )
        return np.asarray(np.maximum(low - run.outputs, run.outputs - high))

    @property
    def violations(self) -> int:
        """The samples at which an output is past a limit, by more than a thousandth of its largest swing."""
        return int(self.activity.breaking.any(axis=0).sum())

    def time_series(self) -> Sequence[TimeSeries]:
        return [self.run.series(self.inputs, self.outputs, self.diagram.held)]

    def figures(self) -> dict[str, float]:
        figures = self.margins.figures() | {"sample_time": self.tuning.sample_time, "horizon": self.tuning.horizon}
        figures |= {"moves": len(self.tuning.starts), "violations": self.violations, "failures": self.run.failures}
        if self.run.is_whole:
            figures |= {"iae": sum(self.iae)} | {f"iae_y{i + 1}": self.iae[i] for i in self.diagram.held}
        if self.status and any(mv.cost for mv in self.mvs):
            figures["cost"] = self.status.cost
        return figures

    def tables(self, time: TimeUnit) -> tuple[Table, ...]:
        activity = self.activity
        return (
            self._review_table(),
            *(self.status.tables() if self.status and self.rule.follows_optimiser else ()),
            self._controller_table(time),
            self._input_table(activity),
            self._output_table(activity, time),
        )

    def _review_table(self) -> Table:
        rows = tuple((finding.check, "Look" if finding.is_fault else "Fine", finding.text) for finding in self.findings)
        return Table("Review", ("Check", "Verdict", "Finding"), rows)

    def _controller_table(self, time: TimeUnit) -> Table:
        tuning = self.tuning
        starts = [str(start) for start in tuning.starts[:_MOST_STARTS]]
        if len(tuning.starts) > _MOST_STARTS:
            starts.append("…")
        rows = [
            ("Sample time", time.show(tuning.sample_time)),
            ("Prediction horizon", f"{tuning.horizon} samples, {time.show(tuning.horizon * tuning.sample_time)}"),
            ("First costed sample", str(tuning.first_sample)),
            ("Moves at samples", ", ".join(starts)),
            ("Observer", self.observer),
        ]
        if gain := self.gain:
            before, after = (
                "lost" if score is None else show(score / time.size) for score in (gain.before, gain.after)
            )
            text = f"Worst score from {before} to {after}, with {gain.model_error:g} % model error"
            rows.append(("Automatic tuning", text))
        return Table("Controller", ("Setting", "Value"), tuple(rows))

    def _input_table(self, activity: Activity) -> Table:
        rule = self.rule
        rows = []
        for n, j in enumerate(rule.moved):
            input = self.inputs[j]
            limits = (_limit_shown(limit, input.unit) for limit in (rule.low[n], rule.high[n], rule.rate[n]))
            weights = show(self.tuning.move_weights[n]), show(self.tuning.input_weights[n])
            rows.append((input.name, *limits, *weights, _share_shown(activity.at_limit[n] | activity.at_rate[n])))
        header = ("MV", "Lowest", "Highest", "Largest move", "Move weight", "MV weight", "At a limit")
        return Table("MVs", header, tuple(rows))

    def _output_table(self, activity: Activity, time: TimeUnit) -> Table:
        rule, tuning = self.rule, self.tuning
        rows = []
        for i, output in enumerate(self.outputs):
            limits = rule.output_low[i], rule.output_high[i]
            rows.append(
                (
                    output.name if i in rule.measured else f"{output.name} (estimated)",
                    *(_limit_shown(limit, output.unit) for limit in limits),
                    show(self.spans[i], output.unit),
                    show(tuning.output_weights[i]),
                    show(tuning.limit_weights[i]) if np.isfinite(limits).any() else "–",
                    time.show_integral(self.iae[i], output.unit) if tuning.output_weights[i] else "–",
                    _share_shown(activity.breaking[i]),
                )
            )
        header = ("CV", "Lowest", "Highest", "Span", "Weight", "Limit weight", "IAE", "Past a limit")
        note = "It minimises the sum of (weight × error)² and (move weight × move)², in the signals' own units."
        return Table("CVs", header, tuple(rows), note=note)

    def charts(self, time: TimeUnit) -> tuple[Chart, ...]:
        run = self.run
        step = self.tuning.sample_time / time.size
        charts = []
        recent = slice(max(run.now - self.tuning.horizon, 0), run.now + 1)
        for title, rows, plan in (("Response", slice(None), None), ("Prediction", recent, run.forecast)):
            part = Stretch(run.time[rows] / time.size, run.setpoints[:, rows], run.outputs[:, rows], run.moves[:, rows])
            of_cvs, of_mvs = (
                None if side is None else side[..., rows] for side in (run.output_limits, run.input_limits)
            )
            channels = self.outputs, self.inputs
            answers, moves = panels(self.rule, channels, self.diagram.aimed, part, step, plan, None, of_cvs, of_mvs)
            if len(answers) + len(moves) <= _MOST_PANELS:
                charts.append(Chart(title, time.axis, (*answers, *moves)))
            else:
                second = "Planned MVs" if plan else "MVs"
                charts += paged(title, time, answers) + paged(second, time, moves)
        if (frequencies := self.margins.frequencies) is not None and self.margins.responses is not None:
            real, imaginary = self.margins.responses
            sizes = 1 / np.hypot(1 + real, imaginary)
            series = tuple(
                Series(self.outputs[i].name, frequencies * time.size, sizes[n], colour=n)
                for n, i in enumerate(self.diagram.held[:_MOST_SERIES])
            )
            axis = f"Frequency (rad/{time.symbol})"
            charts.append(Chart("Sensitivity", axis, (Panel("Sensitivity |1/(1 + L)|", series),), log_x=True))
        return tuple(charts)

    def present(self, time: TimeUnit) -> Presentation:
        margins = self.margins
        run = self.run
        violations = self.violations
        tone: Tone = "bad" if run.failures or not run.is_whole else margins.tone
        verdict = f"MPC: {margins.in_words} while no limit is active."
        if self.rule.follows_optimiser and margins.stable and margins.has_an_open_loop:
            verdict = "MPC: a CV with only limits gets no feedback while no limit is active, so judge it by its run."
        has_faults = any(finding.is_fault for finding in self.findings)
        if not run.is_whole:
            verdict += " The plant runs away in this run. Do not use it."
        elif not margins.stable:
            verdict += " Do not use it."
        elif has_faults:
            verdict += " See the review."
        if tone == "good" and (violations or has_faults):
            tone = "caution"
        highlights = [
            Highlight("Peak sensitivity", show(margins.ms) if margins.stable else "Unstable", margins.tone),
            Highlight("Sample time", time.show(self.tuning.sample_time)),
            Highlight("Horizon, moves", f"{self.tuning.horizon}, {len(self.tuning.starts)}"),
            Highlight("Samples past a limit", str(violations), "caution" if violations else "neutral"),
            Highlight("Solver failures", str(run.failures), "bad" if run.failures else "neutral"),
        ]
        page = Presentation(verdict, tone, tuple(highlights), self.charts(time), self.tables(time))
        remedy = "Raise the move weights or lengthen the horizon, and check that the MVs' limits can hold the plant."
        pictures = pictures_of(self.diagram, self.outputs, self.inputs, time)
        return design_page(page, self.grade, self.model_grade, remedy, pictures)


def _limit_shown(limit: float, unit: str) -> str:
    return show(limit, unit) if np.isfinite(limit) else "None"


def _share_shown(flags: np.ndarray) -> str:
    return f"{100 * flags.mean():.3g} %"
