"""A level's controller, shown against its limits."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plantloop.analysis.comparing.comparison_result import ComparedRun
from plantloop.blocks.pid import Pid
from plantloop.core.numbers import SECONDS_IN, TimeUnit, show
from plantloop.core.presentation import Chart, Highlight, Panel, Presentation, Series, Table, Tone
from plantloop.design.structures.level.averaging import LevelLaw
from plantloop.design.structures.level.upsets import RecordedLoad
from plantloop.design.structures.result import StructureDesign
from plantloop.loop.margins import Margins
from plantloop.models.model import Channel

_SECONDS_A_MINUTE = 60


class LevelDesign(StructureDesign):
    """The `trial` is the upset, in the direction that comes nearer to a limit, from which the level has the `room`.

    `peak_deviation` counts what happens between scans too. `full_gain_margins` are those of a gain that varies, at its
    highest. `cycle_period` is that of the current settings' slow cycle, if they have one.
    """

    title = "Level control"
    compared_when = "After the upset"
    remedy = "Check the model, and allow the level more room."

    kind: str = "level"
    is_tight: bool = False
    law: LevelLaw
    upset: float
    room: float | None = None
    low_limit: float | None = None
    high_limit: float | None = None
    peak_deviation: float
    full_gain_margins: Margins | None = None
    recorded: RecordedLoad | None = None
    cycle_period: float | None = None

    @property
    def pid(self) -> Pid:
        return self.loops[0]

    @property
    def margins(self) -> Margins:
        return self.full_gain_margins or self.trial.runs[0].margins

    @property
    def _pv(self) -> Channel:
        return self.trial.outputs[self.diagram.held[0]]

    @property
    def _op(self) -> Channel:
        return self.trial.inputs[self.diagram.moved[0]]

    @property
    def room_used(self) -> float | None:
        """As a share."""
        return self.peak_deviation / self.room if self.room else None

    @property
    def peak_move_rate(self) -> float:
        """The OP's fastest move on the upset, per unit of the model's time."""
        return self._move_rate(self.trial.runs[0])

    def _move_rate(self, run: ComparedRun) -> float:
        return float(np.abs(np.diff(run.moves[self.diagram.moved[0]]) / np.diff(run.time)).max())

    def _peak(self, run: ComparedRun) -> float:
        return self.peak_deviation if run is self.trial.runs[0] else run.totals[self.diagram.held[0]].peak_error

    def _overshoot(self, run: ComparedRun) -> float:
        """How far the OP goes beyond what makes up for the upset, in percent of that."""
        furthest = float(np.abs(run.moves[self.diagram.moved[0]] - self._op.operating_value).max())
        return max(100 * (furthest / self.upset - 1), 0.0)

    def _rate_in_words(self, run: ComparedRun) -> str:
        """Operators count a flow's moves by the minute."""
        rate = self._move_rate(run) * _SECONDS_A_MINUTE / SECONDS_IN[self.model_time_unit]
        return f"{show(rate, self._op.unit, digits=3)} a minute"

    @property
    def verdict(self) -> str:
        run, other = self.trial.runs
        if not run.totals:
            return self.trial.verdict
        reach = f"moves the level by {show(self.peak_deviation, self._pv.unit, digits=3)}"
        if self.room_used:
            reach += f", which is {100 * self.room_used:.0f} % of its room"
        sentences = [
            f"{run.label}: an upset of {show(self.upset, self._op.unit)} {reach}.",
            f"The OP moves by at most {self._rate_in_words(run)}.",
        ]
        if self.cycle_period:
            sentences.append("The current settings have too much integral action, which makes a level cycle slowly.")
        elif other.totals:
            sentences.append(f"'{other.label}' moves it by {self._rate_in_words(other)}.")
        return " ".join(sentences)

    @property
    def reason(self) -> str:
        if self.cycle_period:
            return "The level cycles slowly, because its controller has too much integral action."
        return "" if self.is_tight else "The vessel is to take up upsets, so that the flow changes gently."

    def design_figures(self) -> dict[str, float]:
        figures = {"upset": self.upset, "peak_deviation": self.peak_deviation, "peak_move_rate": self.peak_move_rate}
        return figures | ({"room_used": self.room_used} if self.room_used else {})

    def _measures(self) -> dict[str, Callable[[ComparedRun], str]]:
        return {
            "Largest deviation": lambda run: show(self._peak(run), self._pv.unit, digits=3),
            "Fastest OP move": self._rate_in_words,
            "OP overshoot": lambda run: f"{self._overshoot(run):.0f} %",
        }

    def effects(self, time: TimeUnit) -> tuple[Highlight, ...]:
        return tuple(
            Highlight(title, " → ".join(measure(run) if run.totals else "unstable" for run in self.trial.runs[::-1]))
            for title, measure in self._measures().items()
        )

    def design_highlights(self, time: TimeUnit) -> list[Highlight]:
        terms = self.exports[0].entries[: 2 if self.pid.ti else 1]
        highlights = [Highlight(entry.name, entry.text) for entry in terms]
        if self.room_used:
            tone: Tone = "good" if self.room_used <= 1 else "bad"
            highlights.append(Highlight("Room used", f"{100 * self.room_used:.0f} %", tone))
        highlights.append(Highlight("Fastest OP move", self._rate_in_words(self.trial.runs[0])))
        return [*highlights, Highlight("Peak sensitivity", show(self.margins.ms, digits=3), self.margins.tone)]

    def other_settings(self, time: TimeUnit) -> dict[str, str]:
        law, unit = self.law, self._pv.unit
        if law.controller == "gap":
            return {"Gap, either side of the SP": show(law.width, unit), "Gain factor in the gap": show(law.low_gain)}
        if law.controller == "error-squared":
            return {"Gain factor at the SP": show(law.low_gain), "Error at which it is 1": show(law.width, unit)}
        if law.controller == "p":
            bias = show(self._op.operating_value, self._op.unit, digits=3) if self._is_placed else "The usual OP"
            return {"Bias (manual reset)": bias}
        return {}

    @property
    def _is_placed(self) -> bool:
        """Whether the usual OP is known from a record, and not only assumed."""
        return self._pv.misfit is not None or self.recorded is not None

    @property
    def settings_note(self) -> str:
        return {
            "p": "The level rests at its SP only while the OP is at the bias. Switch the integral action off.",
            "pi": "",
            "gap": "The part of the error that is within the gap is multiplied by the factor, for P and I alike.",
            "error-squared": (
                "P and I both act on the error times a factor, which rises in a straight line with the error's size. A "
                "block that puts that factor on each change of the error acts less, and would pass the limit."
            ),
        }[self.law.controller]

    def entry_steps(self) -> list[str]:
        if self.is_tight:
            return []
        run = self.trial.runs[0]
        setpoint = run.setpoints[run.held[0], 0]
        # A typed model rests at zero, which says nothing of where the level runs.
        where = f"an SP of {show(setpoint, self._pv.unit)}, with " if setpoint else ""
        return [
            f"These settings are for {where}{show(self.room, self._pv.unit, 3)} of room. An SP nearer to an alarm "
            "needs a higher gain.",
            "Start with the level near its SP, and the two flows in balance.",
            "Tell the operators that the level is now meant to leave its SP after an upset.",
        ]

    def design_tables(self, time: TimeUnit) -> list[Table]:
        runs = self.trial.runs
        rows = tuple(
            (title, *(measure(run) if run.totals else "–" for run in runs))
            for title, measure in self._measures().items()
        )
        note = "The overshoot is how far the OP goes beyond what makes up for the upset."
        upset = Table("On the largest upset", ("Figure", *(run.label for run in runs)), rows, note=note)
        return [*super().design_tables(time), upset]

    def design_charts(self, time: TimeUnit) -> list[Chart]:
        if not self.recorded:
            return []
        load = Series("Upset, from the usual flow", self.recorded.time / time.size, self.recorded.load)
        return [Chart("Upsets in the record", time.axis, (Panel(f"As {self._op.label}", (load,)),))]

    def response_chart(self, time: TimeUnit) -> Chart:
        response = super().response_chart(time)
        ends = np.array([0.0, max(run.time[-1] for run in self.trial.runs) / time.size])
        limits = {"High limit": self.high_limit, "Low limit": self.low_limit}
        lines = [Series(name, ends, np.full(2, at), "reference") for name, at in limits.items() if at is not None]
        panels = (
            replace(panel, series=(*panel.series, *lines)) if panel.y_label == self._pv.label else panel
            for panel in response.panels
        )
        return replace(response, panels=tuple(panels))

    def present(self, time: TimeUnit) -> Presentation:
        page = super().present(time)
        if self.grade == "unusable":
            return page
        # A level's IAE says nothing of averaging, and the run's margins are those at the SP only.
        page = replace(page, highlights=tuple(self.design_highlights(time)))
        return replace(page, tone="bad") if (self.room_used or 0) > 1 else page
