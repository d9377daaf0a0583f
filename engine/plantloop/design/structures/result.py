"""A control structure, together with how it does beside the plain loop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

from plantloop.analysis.comparing.comparison_result import ComparedRun, Comparison
from plantloop.analysis.grading import design_page
from plantloop.analysis.uncertainty import FOR_LESS_UNCERTAINTY, TOO_UNCERTAIN, grade_in_region
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.picture import pictures_of
from plantloop.blocks.pid import EQUATION, Pid
from plantloop.blocks.signals import terminal
from plantloop.core.notices import Grade, worst_grade
from plantloop.core.numbers import TimeUnit, listed, per, show
from plantloop.core.presentation import Chart, Highlight, Presentation, Table, TimeSeries
from plantloop.core.values import Value
from plantloop.design.pid.vendor_export import Export
from plantloop.design.result import ControllerDesign
from plantloop.loop.margins import Margins

# The rest of the comparison's highlights would crowd out the structure's.
_HIGHLIGHTS_OF_COMPARISON = 3
# A design with one of these notices fails at what it is for, however good its margins are.
_SHORTCOMINGS = ("goes-rich", "lost-with-errors", "past-the-limit", "past-the-room")


class PidChange(Value):
    """One PID's `new` settings in its control system's terms, and the `old` if they are known.

    Those `is_recovered` from a record are an estimate. `port` is where the structure's method takes this loop's card.
    """

    tag: str
    role: str = ""
    port: str = "card"
    new: Export
    old: Export | None = None
    is_recovered: bool = False
    scan_time: float | None = None

    @property
    def name(self) -> str:
        return f"{self.tag} ({self.role})" if self.role else self.tag

    def table(self) -> Table:
        others = [("From the record" if self.is_recovered else "Current", self.old)] if self.old else []
        return replace(self.new.table("Proposed", *others), title=f"{self.name}: {self.new.title}")


class StructureDesign(ControllerDesign):
    """A diagram, its settings and its picture. `trial` runs it, and then what it is meant to improve on.

    A new structure is one module, such as `cascade.py`:

    1. Subclass this, with a default for `kind` and any fields that the diagram does not hold.
    2. Override what it shows of itself: `design_tables`, `design_highlights`, `design_charts` and `design_figures`,
       and if need be `verdict`, `compared_when` and `remedy`. For its change sheet: `other_settings`, `entry_steps`,
       `reason` and `back_out`.
    3. Write a function that makes a `CardedLoop` for each PID, builds the diagram from their rounded settings, and
       returns `shared.judged(TheSubclass, ...)`.
       Annotate it as returning the subclass, since a saved result is read back as that type.
    """

    title = "Control structure"
    # What the two errors that the verdict compares were measured on.
    compared_when: ClassVar[str] = "After a load step"
    # What to do about a design that is unstable.
    remedy: ClassVar[str] = (
        "Tune by the robust optimum, and check that the inputs and outputs are the ones that you meant."
    )
    # What to undo on the plant, beside entering the PIDs' old settings.
    back_out: ClassVar[str] = ""

    kind: str
    diagram: Diagram
    scan_time: float | None = None
    trial: Comparison
    pid_changes: tuple[PidChange, ...] = ()

    @property
    def grade(self) -> Grade:
        promise: Grade = "rough" if self._falls_short else "good"
        return worst_grade([self.trial.design_grade, grade_in_region(self.notices), promise])

    @property
    def _falls_short(self) -> bool:
        return any(notice.code in _SHORTCOMINGS for notice in self.notices)

    @property
    def product(self) -> Diagram:
        return self.diagram

    @property
    def loops(self) -> tuple[Pid, ...]:
        """The diagram's PIDs."""
        return self.diagram.pids

    @property
    def exports(self) -> tuple[Export, ...]:
        """Each PID as its control system takes it."""
        return tuple(change.new for change in self.pid_changes)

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
        return self.error_ratio_to(self.trial.runs[1].label)

    def error_ratio_to(self, label: str, load: int | None = None) -> float | None:
        """As a share of that of the run with this label. With a `load`, only after the upsets in that input."""
        run = self.trial.runs[0]
        (other,) = (each for each in self.trial.runs[1:] if each.label == label)
        other_error = self._compared_error(other, load)
        if not (other_error and run.windows):
            return None
        return self._compared_error(run, load) / other_error

    @staticmethod
    def change_in_words(ratio: float) -> str:
        """Such as "40 % less"."""
        percent = f"{100 * abs(ratio - 1):.0f}"
        return "no less" if percent == "0" else f"{percent} % {'less' if ratio < 1 else 'more'}"

    def _compared_error(self, run: ComparedRun, load: int | None = None) -> float:
        has_loads = any(event.is_load for event in self.trial.events)
        # A run that was lost has no windows.
        windows = zip(run.windows, self.trial.events, strict=False)
        if load is None:
            compared = [window for window, event in windows if event.is_load or not has_loads]
        else:
            compared = [window for window, event in windows if event.is_load and event.index == load]
        return sum(window[output].iae for window in compared for output in run.held)

    @property
    def verdict(self) -> str:
        ratio = self.error_ratio
        if ratio is None:
            return self.trial.verdict
        run, plain_run, *_ = self.trial.runs
        change = self.change_in_words(ratio)
        verdict = f"{run.label}: {run.verdict_on('this model')}."
        return f"{verdict} {self.compared_when}, {change} error than '{plain_run.label}'."

    def design_figures(self) -> dict[str, float]:
        """The structure's numbers, beside the margins and the PIDs' settings."""
        return {}

    def design_highlights(self, time: TimeUnit) -> list[Highlight]:
        """Shown before the comparison's."""
        return []

    def response_chart(self, time: TimeUnit) -> Chart:
        """The proof, on the page and on the change sheet."""
        return self.trial.charts(time)[0]

    def design_charts(self, time: TimeUnit) -> list[Chart]:
        """Shown after the response."""
        return []

    def design_tables(self, time: TimeUnit) -> list[Table]:
        """The settings to type into the plant, shown before the comparison's tables."""
        tables = [change.table() for change in self.pid_changes] or [self.loop_table(time)]
        if others := self.other_settings(time):
            tables.append(Table("Other settings", ("Setting", "Value"), tuple(others.items()), note=self.settings_note))
        return tables

    def other_settings(self, time: TimeUnit) -> dict[str, str]:
        """All that there is to type in beside the PIDs' settings: the text of each by its name."""
        return {}

    @property
    def settings_note(self) -> str:
        """How the `other_settings` are meant."""
        return ""

    def entry_steps(self) -> list[str]:
        """How to put the structure to work, and what to watch."""
        return []

    @property
    def reason(self) -> str:
        """Why the change is proposed, unless its author says otherwise."""
        return ""

    def effects(self, time: TimeUnit) -> tuple[Highlight, ...]:
        """Each goes from the figure of what it is compared with to its own."""
        new, old, *_ = self.trial.runs

        def effect(title: str, figure: Callable[[ComparedRun], float | None], unit: str = "") -> Highlight:
            texts = (show(figure(run), unit, digits=3) if run.totals else "unstable" for run in (old, new))
            return Highlight(title, " → ".join(texts))

        held, moved = new.held[0], self.diagram.moved[0]
        events = [number for number, event in enumerate(self.trial.events) if event.is_load]

        def peak(run: ComparedRun) -> float:
            return max(run.windows[event][held].peak_error for event in events)

        effects = [effect("Peak of the upset", peak, self.trial.outputs[held].unit)] if events else []
        effects.append(effect("OP travel", lambda run: run.travels[moved], self.trial.inputs[moved].unit))
        effects.append(effect("Peak sensitivity", lambda run: run.margins.ms))
        return tuple(effects)

    @property
    def conditions(self) -> str:
        """What the curves show, as a sentence."""
        events = []
        for event in self.trial.events:
            channel = (self.trial.inputs if event.is_load else self.trial.outputs)[event.index]
            what = "an upset of {} in {}" if event.is_load else "an SP step of {} in {}"
            events.append(what.format(show(event.change, channel.unit), channel.name))
        return f"Simulated, beside '{self.trial.runs[1].label}': {listed(events)}."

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
        _, *further_charts = self.trial.charts(time)
        tone = self.trial.runs[0].tone
        page = Presentation(
            verdict,
            "caution" if tone == "good" and self._falls_short else tone,
            (*self.design_highlights(time), *self.trial.highlights(time)[:_HIGHLIGHTS_OF_COMPARISON]),
            (self.response_chart(time), *self.design_charts(time), *further_charts),
            (*self.design_tables(time), *self.trial.tables(time)),
        )
        pictures = pictures_of(self.diagram, self.trial.outputs, self.trial.inputs, time)
        return design_page(page, self.grade, self.trial.model_grade, remedy, pictures)
