"""A loop's plots, and the work order that carries them to the workshop."""

import numpy as np

from plantloop.core.numbers import TimeUnit, labelled, show
from plantloop.core.presentation import Chart, Highlight, Panel, Presentation, Series, Table, Tone
from plantloop.core.result import Result
from plantloop.core.values import Floats
from plantloop.data.pace import span_in_words
from plantloop.surveying.row import LoopRow
from plantloop.surveying.worklist.entries import ACTION_TITLES, STATUS_TITLES

TREND, ORBIT, SPECTRUM = "Trend", "PV against OP", "Spectrum"
_FRAME_MARGIN = 0.06
_TO_FILL_IN = ("Found", "Done", "By, and when")


def evidence_of(row: LoopRow, time: TimeUnit) -> dict[str, Chart]:
    """Those of the three plots that its record allows, by their titles."""
    charts = {TREND: row.chart(time), ORBIT: _orbit(row), SPECTRUM: _spectrum(row, time)}
    return {title: chart for title, chart in charts.items() if chart}


def _orbit(row: LoopRow) -> Chart | None:
    if row.orbit is None:
        return None
    op, pv = row.orbit
    name = row.tags["pv"]
    series = Series(name, op, pv, "path") if "period" in row.figures else Series.points(name, op, pv, "dots")
    pv_label, op_label = (labelled(part.upper(), row.units.get(part, "")) for part in ("pv", "op"))
    frame = (*_with_margins(op), *_with_margins(pv))
    return Chart(f"{row.name}: {ORBIT}", op_label, (Panel(pv_label, (series,)),), is_plane=True, frame=frame)


def _with_margins(values: Floats) -> tuple[float, float]:
    margin = _FRAME_MARGIN * float(np.ptp(values)) or 1.0
    return float(values.min()) - margin, float(values.max()) + margin


def _spectrum(row: LoopRow, time: TimeUnit) -> Chart | None:
    if row.spectrum is None:
        return None
    periods, error, op = row.spectrum
    series = [Series("Error", periods / time.size, error)]
    if "op" in row.tags:
        series.append(Series("OP", periods / time.size, op, colour=1))
    panel = Panel("Share of variance (%)", tuple(series))
    return Chart(f"{row.name}: spectrum", labelled("Period", time.symbol), (panel,), log_x=True)


def record_in_words(row: LoopRow) -> str:
    """Such as "6 h from 3 March 2026 08:00, in FIC101.csv"."""
    if "duration" not in row.figures:
        return row.source
    start = f" from {row.clock.in_words(0.0)}" if row.clock else ""
    return f"{span_in_words(row.figures['duration'])}{start}, in {row.source}"


class WorkOrder(Result):
    """One loop's action with its evidence, for `write_report`."""

    title = "Work order"

    loop: LoopRow
    site: str = ""

    @property
    def heading(self) -> str:
        return f"{ACTION_TITLES[self.loop.action.kind]}: {self.loop.name}"

    def figures(self) -> dict[str, float]:
        return dict(self.loop.figures)

    def _highlights(self, time: TimeUnit) -> tuple[Highlight, ...]:
        row = self.loop
        figures = row.figures
        highlights = [Highlight("Found", row.headline, "caution" if row.findings else "neutral")]
        if row.verdict and row.verdict.valve in ("stiction", "backlash"):
            highlights.append(Highlight("How sure", row.verdict.sureness.capitalize()))
        if "stiction_band" in figures:
            band = show(figures["stiction_band"], row.units.get("op", "%"), 2)
            highlights.append(Highlight("Travel that the valve ignores", band))
        if "period" in figures:
            highlights.append(Highlight("Period", show(figures["period"] / time.size, time.symbol, 3)))
            highlights.append(
                Highlight("Swing of the PV", f"±{show(figures['amplitude'], row.units.get('pv', ''), 2)}")
            )
        return tuple(highlights)

    def present(self, time: TimeUnit) -> Presentation:
        row = self.loop
        facts, tracking = row.facts, row.tracking
        about = {
            "Service": facts.service,
            "Where": ", ".join(filter(None, (self.site, facts.area))),
            "Criticality": facts.criticality,
            "Tags": ", ".join(row.tags.values()),
            "Record": record_in_words(row),
            "Why": row.reason(time),
            "Evidence": " ".join(row.verdict.signs) if row.verdict else "",
            "Listed since": tracking.since,
            "Status": STATUS_TITLES[tracking.status] if tracking.log else "",
            "Note": tracking.note,
        }
        tables = [Table("The loop", ("Loop", row.name), tuple((title, text) for title, text in about.items() if text))]
        if row.action.settings:
            tables.append(row.action.settings.table())
        if row.action.kind != "none":
            tables.append(Table("To fill in", _TO_FILL_IN, (("\n \n \n ", "", ""),)))
        charts = tuple(evidence_of(row, time).values())
        tone: Tone = "neutral" if row.action.kind == "none" else "caution"
        return Presentation(
            row.action.text, tone, self._highlights(time), charts, tuple(tables), leads_with_tables=True
        )
