import json
import re
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pandas as pd
import pypdf
import pytest
from sites import simulated_loop, write_loop

import plantloop as pl
from plantloop.cli import main
from plantloop.report.content import report_on_project
from plantloop.surveying.row import LoopRow
from plantloop.surveying.worklist import history as history_module
from plantloop.surveying.worklist.changes import LoopState, compared


def write_week(folder, week, manual_shares):
    """Each loop is in manual for its share of the record. With None it is shut down."""
    for number, share in manual_shares.items():
        loop = simulated_loop(number + 10 * week, kind="F", is_moved=False, rows=600)
        loop.name, signals = f"FIC{number}", loop.signals
        held = slice(0, round(600 * (1 if share is None else share)))
        signals["automatic"][held], signals["op"][held] = False, 0.0 if share is None else 50.0
        signals["pv"] -= signals["sp"] if share is None else 0.0
        table = pd.read_csv(path := write_loop(loop, folder / f"week-{week}"))
        times = pd.Timestamp(2026, 3, 2 + 7 * week) + pd.to_timedelta(table.pop("Time (s)"), unit="s")
        table.set_index(times.rename("Timestamp")).to_csv(path)
    return folder / f"week-{week}"


@pytest.fixture
def weeks(site):
    first = write_week(site, 0, {1: 0, 2: 0.3, 3: 0.7, 4: 0.5, 5: 0.5, 6: 0.5, 7: 0.5})
    return first, write_week(site, 1, {1: 0.4, 2: 0.7, 3: 0.3, 4: 0, 5: 0.5, 6: None})


def changes(survey):
    return [row.tracking.change for row in sorted(survey.loops, key=lambda row: row.name)]


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["survey", "--no-fit", *map(str, arguments)])
    return ended.value.code


def test_changes_statuses_and_notes_from_survey_to_survey(site, weeks):
    def survey(folder):
        return pl.survey(folder, fit=False, history=site / "site.history")

    first = survey(weeks[0])
    assert set(changes(first)) == {""} and not first.previous
    assert first.mark("FIC-2", status="In progress", note="WO 4711")["FIC2"].tracking.status == "in-progress"
    expected = ["new", "worse", "better", "mended", "same", "unjudged"]
    for _ in range(2):
        second = survey(weeks[1])
        assert (changes(second), second.absent, second.previous) == (expected, ("FIC7",), "2026-03-02 00:00")
    tracking = second["FIC2"].tracking
    assert (tracking.status, tracking.note, tracking.since) == ("in-progress", "WO 4711", first.date)

    # Neither the shutdown nor the missing record has mended anything, or made it new.
    assert changes(survey(write_week(site, 2, {6: 0.5, 7: 0}))) == ["same", "mended"]
    assert changes(survey(weeks[1])) == expected
    history = pl.site_history(site / "site.history")
    assert [(entry["loops"], entry["mended"]) for entry in history.surveys()] == [(7, 0), (6, 1), (2, 1)]
    assert [entry["change"] for entry in history.loop("FIC6")["surveys"]] == ["", "unjudged", "same"]


@pytest.mark.parametrize(
    ("before", "figures", "change"),
    [
        (("retune",), {"harris_index": 0.3}, "unjudged"),
        (("retune",), {"expected_gain": 5}, "mended"),
        (("sluggish",), {}, "unjudged"),
        (("stiction",), {}, "unjudged"),
        (("stiction", "oscillating"), {}, "mended"),
    ],
)
def test_a_finding_is_mended_only_if_it_was_looked_for(before, figures, change):
    row = LoopRow(name="FIC1", source="", figures={"oscillating": 0, "priority": 0} | figures)
    state = LoopState(findings=before, figures={"priority": 60, "harris_index": 0.3})
    assert compared(row, state, "")[0] == change


def test_writers_at_the_same_time_lose_nothing_and_a_failed_one_leaves_nothing(site, weeks, monkeypatch):
    path = site / "site.history"
    first, second = pl.survey(weeks[0], fit=False, history=path), pl.survey(weeks[1], fit=False)
    history = pl.site_history(path)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(history_module, "compared", lambda *_: 1 / 0)
        history.add(second.loops, second.date)
    assert len(history.surveys()) == 1
    with ThreadPoolExecutor(4) as pool:
        jobs = [pool.submit(history.add, second.loops, second.date) for _ in range(3)]
        jobs += [pool.submit(first.mark, f"FIC{number}", note=f"Note {number}") for number in range(1, 8)]
        [job.result() for job in jobs]
    assert len(history.surveys()) == 2
    assert all(row.tracking.note == f"Note {row.name[-1]}" for row in first.refreshed().loops)


def test_no_other_file_is_taken_for_a_history_or_written_over_one(site, weeks, capsys):
    with closing(sqlite3.connect(site / "other.db")) as base:
        base.execute("CREATE TABLE theirs (x)")
    (site / "one-byte").write_text("x")
    for path in (site / "other.db", site / "one-byte", weeks[0] / "FIC1.csv"):
        content = path.read_bytes()
        assert run(weeks[0], "--history", path) == 2 and path.read_bytes() == content
        assert re.search("history|would replace the input", capsys.readouterr().err)
    assert run(weeks[0], "--history", site / "a.csv", "--export", site / "a.csv") == 2
    assert run(weeks[0], "--history", site / "absent" / "a.history") == 2
    with pytest.raises(pl.PlantloopError, match="with a `history`"):
        pl.survey(weeks[0], fit=False).mark("FIC1", note="Lost")


def test_a_scheduled_job_writes_the_morning_page(site, weeks, capsys):
    path = site / "site.history"
    assert run(weeks[0], "--history", path) == 0
    pl.site_history(path).mark("FIC5", status="accepted")
    capsys.readouterr()
    outputs = (
        "--report",
        site / "a.pdf",
        "--work-orders",
        site / "orders.html",
        "--work-order",
        "FIC2",
        site / "2.html",
    )
    assert run(weeks[1], "--history", path, "--site", "Mill", "--json", *outputs) == 0
    top = json.loads(capsys.readouterr().out)["loops"][0]
    assert (top["name"], top["tracking"]["change"], top["action"]["kind"]) == ("FIC2", "worse", "bump-test")
    first, *rest = (page.extract_text() for page in pypdf.PdfReader(site / "a.pdf").pages)
    assert "Loop survey: Mill" in first and "Mended" in first and "FIC5" not in first and "The details" not in first
    assert "FIC5" in rest[0] and "".join([first, *rest]).count("need work") == 1
    assert "calls for none" in (site / "orders.html").read_text("utf-8")
    assert (site / "2.html").read_text("utf-8").count("<figure>") == 3

    # A stored survey's report has a title too, and the notes of today.
    project = pl.Project().add("s", "survey", {"path": str(weeks[1]), "history": str(path), "fit": False}).run()
    pl.site_history(path).mark("FIC2", note="Since it was stored")
    page = report_on_project(project)
    assert page.title == "Loop survey: week-1" and "Since it was stored" in str(page.sections[0].shown.tables)
